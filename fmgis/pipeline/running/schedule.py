"""Running jobs side by side, so that it looks as if they ran one after another.

A free core goes to the job with the longest chain behind it. A job's log lines are held back until the jobs before it
in the list have ended, so the log does not depend on which is the quickest.
"""

import bisect
import ctypes
import importlib._bootstrap
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from typing import Any, Literal

from fmgis.core.notices import log
from fmgis.core.tasks import one_blas_thread
from fmgis.core.tasks.cores import Cores, Holder, holder, next_from, release_freed_memory

Awaited = Literal["inputs", "turn"]

UNWINDING_SECONDS = 3  # within the command's grace after Ctrl-C

# A thread that comes back from a kernel or a file waits this long for the GIL, each time. Python's default is 5 ms.
_SWITCH_SECONDS = 0.0005
_LONGEST_IMPORT_SECONDS = 30


@dataclass(eq=False)
class Job:
    """It starts once those `after` have ended. On its way it can `wait_for` those of a name in `later`.

    All stand before it in the list. A job that is `brief` or `alone` runs in the caller's thread.
    """

    work: Callable[[], None]
    after: list["Job"] = field(default_factory=list, repr=False)
    later: dict[Awaited, list["Job"]] = field(default_factory=dict, repr=False)
    manner: Literal["concurrent", "brief", "alone"] = "brief"
    name: str = ""
    region: str | None = None


@dataclass(eq=False)
class _Progress:
    """How far one job has come."""

    job: Job
    holder: Holder
    awaits: list[Job]
    chain: int = 1
    claims: frozenset[str] = frozenset()
    thread: threading.Thread | None = None
    go_on: SimpleQueue[None] = field(default_factory=SimpleQueue)
    held_lines: list[logging.LogRecord] | None = field(default_factory=list)  # None once it may speak

    def rank(self) -> tuple[bool, int]:
        return self.job.manner != "brief", -self.chain


class _Stopped(BaseException):
    """Raised in a job's thread, as Ctrl-C is in the main one."""


_current: ContextVar[tuple["_Schedule", _Progress] | None] = ContextVar("job", default=None)


def run_jobs(jobs: list[Job], cores: Cores) -> None:
    """On one core they run in the list's order. An error in a job, or Ctrl-C, stops them all."""
    _Schedule(jobs, cores).run()


def wait_for(awaited: Awaited) -> None:
    """Meanwhile another job has this one's core."""
    if current := _current.get():
        schedule, progress = current
        if not schedule.ended.issuperset(jobs := progress.job.later[awaited]):
            schedule.pause(progress, jobs)


class _Schedule:
    """Only the caller's thread changes it. The jobs' threads send it `events`."""

    def __init__(self, jobs: list[Job], cores: Cores) -> None:
        self.cores, self.events = cores, SimpleQueue[Callable[[], None]]()
        found = {job: _Progress(job, Holder(cores, job.name), job.after) for job in jobs}
        for job in reversed(jobs):
            for earlier in *job.after, *job.later.get("turn", ()):
                found[earlier].chain = max(found[earlier].chain, found[job].chain + 1)
        self.waiting = sorted(found.values(), key=_Progress.rank) if cores.count > 1 else list(found.values())
        self.running: list[_Progress] = []
        self.ended: set[Job] = set()
        self.untold, self.telling = deque(found.values()), threading.Lock()

    def run(self) -> None:
        log.addFilter(self._may_be_told)
        try:
            with _python_set_for_threads() if self.cores.count > 1 else nullcontext():
                while self.waiting or self.running:
                    self._tell()
                    self._step()
        finally:
            self._stop()
            self.ended.update(progress.job for progress in self.untold)
            self._tell()
            log.removeFilter(self._may_be_told)

    def pause(self, progress: _Progress, awaits: list[Job]) -> None:
        self.events.put(partial(self._put_back, progress, awaits))
        next_from(progress.go_on)

    def _step(self) -> None:
        ready = next(filter(self._is_ready, self.waiting), None)
        if ready and self.cores.take(ready.holder, on_free=partial(self.events.put, lambda: None)):
            self._start(ready)
            return
        if ready is None:
            self.cores.lend()
        next_from(self.events)()

    def _is_ready(self, progress: _Progress) -> bool:
        in_the_way = (progress.job.manner == "alone" or progress.claims & other.claims for other in self.running)
        return self.ended.issuperset(progress.awaits) and not any(in_the_way)

    def _start(self, progress: _Progress) -> None:
        self.waiting.remove(progress)
        self.running.append(progress)
        if progress.thread:
            progress.go_on.put(None)
        elif progress.job.manner == "concurrent" and self.cores.count > 1:
            progress.holder.claim = partial(self._claim, progress)
            progress.thread = threading.Thread(target=copy_context().run, args=[self._in_thread, progress], daemon=True)
            progress.thread.start()
        else:
            self.cores.lend()
            copy_context().run(self._work, progress)
            self._end(progress, None)

    def _work(self, progress: _Progress) -> None:
        _current.set((self, progress))
        holder.set(progress.holder)
        with nullcontext() if progress.job.manner == "alone" and self.cores.count > 1 else one_blas_thread():
            progress.job.work()

    def _in_thread(self, progress: _Progress) -> None:
        try:
            self._work(progress)
            self.events.put(partial(self._end, progress, None))
        except BaseException as error:
            self.events.put(partial(self._end, progress, error))

    def _claim(self, progress: _Progress, thing: str) -> None:
        if thing not in progress.claims:
            progress.claims |= {thing}
            self.pause(progress, [])

    def _put_back(self, progress: _Progress, awaits: list[Job]) -> None:
        self._leave_core(progress)
        progress.awaits = awaits
        bisect.insort_left(self.waiting, progress, key=_Progress.rank)

    def _end(self, progress: _Progress, error: BaseException | None) -> None:
        self._leave_core(progress)
        self.ended.add(progress.job)
        if error:
            raise error

    def _leave_core(self, progress: _Progress) -> None:
        if progress.job.manner != "brief":
            release_freed_memory()
        self.running.remove(progress)
        self.cores.give_back(progress.holder)

    def _stop(self) -> None:
        """A thread that is inside a library for longer than this waits is stopped when it comes out."""
        threads = [each.thread for each in (*self.running, *self.waiting) if each.thread and each.thread.is_alive()]
        for thread in threads:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Stopped))
        deadline = time.monotonic() + UNWINDING_SECONDS
        for thread in threads:
            thread.join(deadline - time.monotonic())

    def _may_be_told(self, record: logging.LogRecord) -> bool:
        schedule, progress = _current.get() or (None, None)
        if schedule is not self or progress is None:
            return True
        record.region = progress.job.region
        with self.telling:
            if progress.held_lines is not None:
                progress.held_lines.append(record)
            return progress.held_lines is None

    def _tell(self) -> None:
        """Log the lines that were held back, up to those of the first job that has not ended."""
        with self.telling:
            while self.untold:
                first = self.untold[0]
                lines, first.held_lines = first.held_lines, None
                for record in lines or ():
                    log.callHandlers(record)
                if first.job not in self.ended:
                    return
                self.untold.popleft()


@contextmanager
def _python_set_for_threads() -> Iterator[None]:
    """Imports take turns: two threads that enter a library's ring of imports at two points would get half a module."""
    importer: Any = importlib._bootstrap
    find_and_load, interval, importing = importer._find_and_load, sys.getswitchinterval(), threading.RLock()

    def in_turn(*arguments: Any) -> Any:
        has_turn = importing.acquire(timeout=_LONGEST_IMPORT_SECONDS)  # that import may be waiting for this thread
        try:
            return find_and_load(*arguments)
        finally:
            if has_turn:
                importing.release()

    importer._find_and_load = in_turn
    sys.setswitchinterval(min(interval, _SWITCH_SECONDS))
    try:
        yield
    finally:
        importer._find_and_load = find_and_load
        sys.setswitchinterval(interval)
