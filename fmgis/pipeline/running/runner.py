"""Running a pipeline: its regions, then its stages, as many at a time as there are workers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fmgis.advice import called_from, caller
from fmgis.core import atomic_files
from fmgis.core.name_matching import listing
from fmgis.core.notices import log
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import cluster_client
from fmgis.core.tasks.cores import Cores, current_cores
from fmgis.errors import FmgisError, InputError, RunError, UnusableInputError
from fmgis.messages import tr
from fmgis.pipeline.config.pipeline import Pipeline, open_pipeline
from fmgis.pipeline.config.project_language import caller_in
from fmgis.pipeline.running.early_failure import record_undefined
from fmgis.pipeline.running.order import Order
from fmgis.pipeline.running.run_keeper import RunKeeper
from fmgis.pipeline.running.run_record import Run, explain
from fmgis.pipeline.running.schedule import Job, run_jobs

CONNECT_SECONDS = 15


def run(
    pipeline: FilePath,
    params: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    json_logs: bool = False,
    stage: str | None = None,
) -> Run:
    """Run a pipeline, redoing only what has changed.

    Results are replaced together, and only if every stage passes. Messages are in the project's `language`, unless
    FMGIS_LANGUAGE is set.

    Parameters
    ----------
    pipeline : str or path
        The pipeline's YAML file.
    params : dict, optional
        Values in place of the parameters' defaults, as `--set` gives them. A relative path starts from the current
        folder, and None leaves a dataset out.
    workers : int, optional
        The number of cores to use. By default all.
    scheduler : str, optional
        The address of a dask cluster to run on. Its workers must see the project at the same path.
    force : bool, default False
        Run every stage, also those that are cached.
    json_logs : bool, default False
        Write the log file with one JSON object on each line.
    stage : str, optional
        Run only this stage, and what it needs.

    Returns
    -------
    Run
        Its `outputs` are the results' paths, and its `load` reads one.

    Raises
    ------
    PipelineError
        If the files are wrong, or an input is missing. Nothing was run.
    RunError
        If a stage or a region failed. The others have finished, and the error's `run` holds what they did.
    LockedError
        If another run is writing to the same folder.

    Examples
    --------
    >>> import fmgis
    >>> run = fmgis.run("pipelines/overlaps.yaml")
    >>> run.stages["overlaps"].figures
    {'overlaps': 0, 'slivers': 0}
    >>> fmgis.run("pipelines/overlaps.yaml").stages["overlaps"].status
    'cached'
    """
    with called_from(caller_in(Path(pipeline), params)._replace(pipeline=True)):
        try:
            definition = open_pipeline(pipeline, params)
        except Exception as error:
            record_undefined(Path(pipeline), params or {}, explain(error))
            raise
        pipelines = definition, *definition.regions.values()
        names = frozenset(name for each in pipelines for name in each.catalog.parameters.defaults)
        caller.set(caller.get()._replace(parameters=names))
        done = Run(definition.only(stage) if stage else definition)
        _go(RunKeeper(done, force, json_logs=json_logs), partial(_computing_on, workers, scheduler))
        if done.status == "failed":
            errors = [result.error for result in done.stages.values() if result.error]
            refused = errors and all(isinstance(error, UnusableInputError) for error in errors)
            raise RunError(_failure_message(done), done, 2 if refused else 1) from next(iter(errors), None)
    return done


def _failure_message(done: Run) -> str:
    kept = "" if done.published else tr("No result was replaced, and finished work is kept.") + " "
    again = tr("The log is {log}. To run it again:\n  {command}", log=done.log_file, command=done.pipeline.command())
    return f"{done.error}\n{kept}{again}"


def plan(pipeline: Pipeline) -> Run:
    """What a run would do, without doing it. A stage that would run has the status `ran`."""
    planned = Run(pipeline)
    _go(RunKeeper(planned, dry=True), lambda: nullcontext(Cores(1)))
    return planned


def _go(whole: RunKeeper, computing: Callable[[], AbstractContextManager[Cores]]) -> None:
    regions = [
        _Region(name, RunKeeper(Run(pipeline), whole.force, whole.dry, whole.json_logs), whole.run)
        for name, pipeline in whole.pipeline.regions.items()
    ]
    try:
        whole.begin()
        with computing() as cores:
            _require_shared(whole)
            order = Order(regions_at_once=cores.count)
            for region in regions:
                region.add_to(order)
            order.add_steps(whole.pipeline, whole.take, order.regions_end)
            run_jobs(order.jobs, cores)
            whole.finish()
    except BaseException as error:
        for region in regions:
            if region.name not in whole.run.regions:
                region.keeper.abort(error)
        whole.abort(error)
        raise


@dataclass
class _Region:
    """Its failure stops no other."""

    name: str
    keeper: RunKeeper
    whole: Run
    error: Exception | None = None

    def add_to(self, order: Order) -> None:
        if not self.keeper.dry:
            heading = tr("Region {region}", region=self.name)
            order.jobs.append(Job(partial(log.info, heading, extra={"facts": {"region": self.name}})))
        order.add_region(self.name, self.keeper.pipeline, self._begin, self._take, self._end)

    def _begin(self) -> None:
        self._unless_failed(partial(self.keeper.begin, self.name))
        self._unless_failed(partial(_require_shared, self.keeper))

    def _take(self, stage: str) -> None:
        self._unless_failed(partial(self.keeper.take, stage))

    def _end(self) -> None:
        self._unless_failed(self.keeper.finish)
        if self.error:
            self.keeper.abort(self.error)
            log.debug(tr("The region {region} failed: {error}", region=self.name, error=self.keeper.run.error))
        self.whole.regions[self.name] = self.keeper.run

    def _unless_failed(self, work: Callable[[], None]) -> None:
        try:
            if self.error is None:
                work()
        except (FmgisError, OSError) as error:
            self.error = error


@contextmanager
def _computing_on(workers: int | None, scheduler: str | None) -> Iterator[Cores]:
    import dask

    if workers is not None and workers < 1:
        raise InputError("There cannot be {workers} workers. Give 1 or more.", workers=workers)
    cores = Cores(workers or current_cores().count)
    with dask.config.set(num_workers=cores.count, pool=cores), _client(scheduler) if scheduler else nullcontext():
        yield cores


def _client(scheduler: str) -> Any:
    from distributed import Client

    try:
        return Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            "No dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`, and give the "
            "address that it prints.",
            scheduler=scheduler,
            error=error,
        ) from error


def _require_shared(keeper: RunKeeper) -> None:
    if not keeper.dry and (client := cluster_client()):
        with atomic_files.temporary_folder(folder := keeper.run.work.scratch) as probe:
            blind = [worker for worker, sees in client.run(probe.is_dir).items() if not sees]
        if blind:
            raise InputError(
                "The workers {workers} do not see {folder}. Mount the project's folder at the same path on every "
                "machine.",
                workers=listing(blind),
                folder=folder,
            )
