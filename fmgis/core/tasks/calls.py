"""Running calls in parallel. Their results, notices and errors come back in the order of the calls."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from fmgis.advice import Caller, called_from, caller
from fmgis.core import notices
from fmgis.core.name_matching import listing
from fmgis.core.tasks.cluster import cluster_client, on_cluster
from fmgis.core.tasks.cores import current_cores, next_from, one_blas_thread, release_freed_memory
from fmgis.core.tasks.progress import progress_bar
from fmgis.errors import InputChangedError, InputError, TasksError
from fmgis.messages import current_language, tr

T = TypeVar("T")

_inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


@dataclass(frozen=True)
class _Outcome(Generic[T]):
    value: T
    notices: list[notices.Notice]
    error: Exception | None = None


def run_tasks(tasks: Iterable[Callable[[], T]], label: str) -> list[T]:
    """Run picklable calls in parallel, and return their results in order. The first error stops the rest.

    Results travel to the caller, so a task leaves bulk data in a file and returns little.
    """
    return [outcome.value for outcome in _run(_attempts(tasks, catch=False), label)]


def run_task(task: Callable[[], T]) -> T:
    """Run one call, on a worker if there is a cluster."""
    return run_tasks([task], "")[0]


def run_to_the_end(tasks: Mapping[str, Callable[[], T]], label: str) -> dict[str, T]:
    """Run named calls in parallel. A failure stops no other task; all failures are raised together at the end."""
    outcomes = dict(zip(tasks, _run(_attempts(tasks.values(), catch=True), label), strict=True))
    errors = {name: outcome.error for name, outcome in outcomes.items() if outcome.error}
    if not errors:
        return {name: outcome.value for name, outcome in outcomes.items()}
    first = next(iter(errors.values()))
    if len(errors) == 1 and isinstance(first, InputError | InputChangedError):
        raise first
    message = tr(
        "{work}: {count} of {total} failed ({names}). The first: {error}",
        work=label,
        count=len(errors),
        total=len(tasks),
        names=listing(errors),
        error=first,
    )
    if all(isinstance(error, InputError) for error in errors.values()):
        raise InputError(message) from first
    raise TasksError(message, {name: str(error) for name, error in errors.items()}) from first


def _attempts(tasks: Iterable[Callable[[], Any]], *, catch: bool) -> list[partial[_Outcome[Any]]]:
    origin = caller.get()._replace(language=current_language())  # a cluster's workers have their own environment
    return [partial(_attempt, task, catch, origin) for task in tasks]


def _attempt(task: Callable[[], T], catch: bool, origin: Caller) -> _Outcome[Any]:
    token = _inside_task.set(True)
    try:
        with called_from(origin), notices.collecting(silent=True) as collected:
            return _Outcome(task(), collected)
    except Exception as error:
        if not catch:
            raise
        return _Outcome(None, collected, error)
    finally:
        _inside_task.reset(token)


def _run(attempts: list[partial[_Outcome[Any]]], label: str) -> list[_Outcome[Any]]:
    client = None if _inside_task.get() else cluster_client()
    if _inside_task.get() or (len(attempts) < 2 and client is None):
        outcomes = [attempt() for attempt in attempts]
    else:
        with progress_bar(label, len(attempts)) as advance:
            outcomes = on_cluster(client, attempts, advance) if client else _on_threads(attempts, advance)
    for outcome in outcomes:
        for notice in outcome.notices:
            notices.post(notice)
    return outcomes


def _on_threads(attempts: Sequence[Callable[[], T]], advance: Callable[[], None]) -> list[T]:
    cores, futures = current_cores(), []
    failed: list[int] = []
    ended: SimpleQueue[Future[Any]] = SimpleQueue()

    def unless_too_late(number: int) -> Any:
        try:
            return None if failed and number > min(failed) else attempts[number]()
        except BaseException:
            failed.append(number)
            raise

    try:
        with one_blas_thread():
            for number in range(len(attempts)):
                futures.append(cores.submit(unless_too_late, number))
                futures[-1].add_done_callback(ended.put)
            for _ in futures:
                next_from(ended)
                advance()
    finally:
        failed.append(-1)  # after Ctrl-C, no more start
    release_freed_memory()
    return [future.result() for future in futures]
