"""The one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from fmgis.core.tasks.progress import activity
from fmgis.messages import tr

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(FunctionCache):
    """numba's own first imports its whole compiler, and scipy, which takes a second. Cached code needs neither."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _ShowCompiling(event.Listener):
    """numba compiles in one thread at a time, and a kernel's callees within its own compilation."""

    def __init__(self) -> None:
        self.shown: list[ExitStack] = []

    def on_start(self, started: event.Event) -> None:
        compiled = started.data["dispatcher"]
        is_first = not self.shown and isinstance(getattr(compiled, "_cache", None), _QuickCache)
        self.shown.append(ExitStack())
        if is_first:
            topic = compiled.py_func.__module__.rpartition(".")[2].replace("_", " ")
            self.shown[0].enter_context(activity(tr("Compiling for this computer, once: {topic}", topic=topic)))

    def on_end(self, ended: event.Event) -> None:
        if self.shown:
            self.shown.pop().close()


event.register("numba:compile", _ShowCompiling())


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a serial function that releases the GIL; tasks supply the threads.

    Keep a kernel and its callees in one file: numba's cache does not notice a change in another.
    """
    # No kernel is called through a C pointer, and its wrapper for that would take a fifth of the time to compile.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no cache folder is writable
            compiled._cache = _QuickCache(function)
        return compiled

    return compile_lazily
