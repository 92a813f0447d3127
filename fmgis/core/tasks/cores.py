"""Sharing a process's cores, so that N workers mean N pieces of work at a time, however many stages are under way.

A stage holds one core from its start to its end. Its tasks take turns on that one, and borrow those that are idle.
"""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_M_ARENA_MAX = -8  # of glibc's malloc.h


@dataclass(eq=False)
class Holder:
    """One who holds a core. `claim` returns once no other holder uses the thing that it names."""

    cores: "Cores"
    name: str = ""
    claim: Callable[[str], object] = lambda thing: None
    queued: deque[tuple[Future[Any], Callable[[], Any]]] = field(default_factory=deque)
    running: int = 0


holder: ContextVar[Holder | None] = ContextVar("holder", default=None)
_on_pool: ContextVar[bool] = ContextVar("on_pool", default=False)


class Cores(Executor):
    """Also dask's `pool`, so that lazy arrays keep to the same bound."""

    def __init__(self, count: int) -> None:
        self.count = self._max_workers = count  # dask reads the second
        self._lock = threading.Lock()
        self._holders: list[Holder] = []
        self._on_free: Callable[[], None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Cores, (self.count,)  # dask hands its settings to the processes that it starts

    def take(self, taker: Holder, on_free: Callable[[], None]) -> bool:
        """Give it a core, if one is idle. If not, no more are lent out, and `on_free` says when to try again."""
        with self._lock:
            self._on_free = on_free
            if is_free := self._idle() > 0:
                self._holders.append(taker)
            return is_free

    def give_back(self, taker: Holder) -> None:
        with self._lock:
            self._holders.remove(taker)

    def lend(self) -> None:
        """Nobody waits for a core of their own, so tasks may have the idle ones."""
        with self._lock:
            self._on_free = None
            self._start_tasks()

    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        call, sender = partial(copy_context().run, _pooled, partial(function, *args, **kwargs)), holder.get()
        if _on_pool.get():  # a task that waited for a thread could wait for ever
            _settle(future, call)
        elif sender is None or sender.cores is not self:
            _threads(self.count).submit(_settle, future, call)
        else:
            with self._lock:
                sender.queued.append((future, call))
                self._start_tasks()
        return future

    def _idle(self) -> int:
        return self.count - sum(max(each.running, 1) for each in self._holders)

    def _start_tasks(self) -> None:
        for each in self._holders:
            while each.queued and (not each.running or (self._on_free is None and self._idle() > 0)):
                each.running += 1
                future, call = each.queued.popleft()
                _threads(self.count).submit(self._run, each, future, call)

    def _run(self, sender: Holder, future: Future[T], call: Callable[[], T]) -> None:
        _settle(future, call)
        with self._lock:
            sender.running -= 1
            self._start_tasks()
            if self._on_free and self._idle() > 0:
                self._on_free()


def current_cores() -> Cores:
    """The run's. Outside a run, as many as dask would use."""
    if current := holder.get():
        return current.cores
    import dask.system

    return Cores(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def claim(thing: str) -> None:
    """Wait until no other stage uses this library, and keep it to the end of this one."""
    if (current := holder.get()) and not _on_pool.get():
        current.claim(thing)


def next_from(queue: SimpleQueue[T]) -> T:
    """A wait without end would hear no Ctrl-C: on Windows, and in any thread but the main one."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.1)


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread alone, so the peaks of all threads would add up."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def share_freed_memory() -> None:
    """Before any thread starts. With a heap for each, a large run holds a fifth more memory than it does with these."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_ARENA_MAX, ((os.cpu_count() or 1) + 1) // 2)


def _pooled(call: Callable[[], T]) -> T:
    _on_pool.set(True)
    return call()


def _settle(future: Future[T], call: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


@cache
def _threads(count: int) -> ThreadPoolExecutor:
    # They are kept, for PROJ opens its database anew in each thread.
    return ThreadPoolExecutor(count, "fmgis-task")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_threads.cache_clear)

_blas_lock = threading.Lock()
_blas_users: set[object] = set()
_blas_limits = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted when the last thread is done."""
    with _blas_lock:
        pools = _blas_pools("scipy.linalg" in sys.modules)
        if any(pool.num_threads > 1 for pool in pools.lib_controllers):
            _blas_limits.enter_context(pools.limit(limits=1))
        _blas_users.add(user := object())
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.remove(user)
            if not _blas_users:
                _blas_limits.close()


@cache
def _blas_pools(with_scipy: bool) -> ThreadpoolController:
    # Finding the pools is slow, so it is done once, and once more when scipy has brought its own BLAS.
    return ThreadpoolController().select(user_api="blas")
