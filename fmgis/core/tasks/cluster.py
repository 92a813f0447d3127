"""Running calls on a dask.distributed cluster."""

import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from fmgis.core.tasks.cores import Cores, Holder, holder, one_blas_thread
from fmgis.errors import FmgisError

T = TypeVar("T")

WORKER_PATIENCE_SECONDS = 120

_claimed = threading.RLock()


def cluster_client() -> Any:
    """The current dask.distributed client, or None. Without one, the slow import of distributed is spared."""
    if not hasattr(sys.modules.get("distributed"), "default_client"):  # another stage may be importing it just now
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def on_cluster(client: Any, attempts: Sequence[Callable[[], T]], advance: Callable[[], None]) -> list[T]:
    batch = uuid.uuid4().hex
    futures = [client.submit(_on_worker, attempt, key=f"fmgis-{batch}-{n}") for n, attempt in enumerate(attempts)]
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    results: dict[str, Any] = {}
    try:
        # Each result is fetched as it arrives, so that a worker that is lost later takes none with it.
        while len(results) < len(futures):
            future = _next_finished(client, finished)
            results[future.key] = future.result()
            advance()
        return [results[future.key] for future in futures]
    finally:
        client.cancel(futures)


def _next_finished(client: Any, finished: SimpleQueue[Any]) -> Any:
    deserted = 0
    while deserted < WORKER_PATIENCE_SECONDS:
        try:
            return finished.get(timeout=1)
        except Empty:
            deserted = 0 if client.nthreads() else deserted + 1
    raise FmgisError(
        "The cluster has had no worker for {seconds} s. Start one with `dask worker`, and run again.",
        seconds=deserted,
    )


def _on_worker(attempt: Callable[[], T]) -> T:
    """A worker with several threads may be running other stages."""
    with one_blas_thread(), ExitStack() as claims:
        here = Holder(Cores(1), claim=lambda thing: claims.enter_context(_claimed))
        claims.callback(holder.reset, holder.set(here))
        return attempt()
