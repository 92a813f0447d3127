"""Bringing one stage up to date: from its held results, from its published ones, or by running it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from fmgis.core import atomic_files, notices
from fmgis.core.digests import digest_of
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice, log
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Snapshot
from fmgis.pipeline.config.steps import Step, downstream_of, sources_of, upstream_steps, with_upstream
from fmgis.pipeline.running.cache import (
    CacheEntry,
    Snapshots,
    dependency_digests,
    input_cause,
    placed_in,
    reason_to_run,
)
from fmgis.pipeline.running.execute_stage import execute, load, runs_on_a_worker
from fmgis.pipeline.running.run_record import (
    Run,
    StageResult,
    each_once,
    explain,
    folder_of,
    recorded_figures,
    where_now,
)
from fmgis.pipeline.running.schedule import Awaited, wait_for
from fmgis.pipeline.workspace import RegionResult, Workspace

_Made = tuple[dict[str, dict[str, str]], Workspace]  # the outputs' digests, and the workspace as the stage left it


class _NotRun(BaseException):
    """It passes through the code of a stage that started early, which must not take it for an error."""

    def __init__(self, result: StageResult) -> None:
        self.result = result


@dataclass
class StageRunner:
    """A step reads only the results of those before it, and writes only into its own folder.

    It may start before its turn, but how it ends is decided after that. So no result depends on what was quickest.
    """

    run: Run
    defined: Step
    contents: Snapshots
    force: bool
    dry: bool
    _has_inputs: bool = False
    _has_turn: bool = False
    _waited: float = 0.0
    _work: Workspace | None = None
    _read: list[Snapshot] = field(default_factory=list)

    def result(self) -> StageResult:
        start, is_quiet = time.perf_counter(), self.defined.stage.starts_early  # it may yet be skipped
        try:
            with notices.collecting(silent=is_quiet) as own:
                result = self._result_or_failure(own)
        except _NotRun as ending:
            return ending.result
        for notice in own if is_quiet else ():
            notices.post(notice)
        seconds = time.perf_counter() - start - self._waited
        return replace(result, seconds=seconds, notices=(*self._upstream(), *result.notices))

    def _result_or_failure(self, own: list[Notice]) -> StageResult:
        try:
            try:
                return self._bring_up_to_date(own)
            except Exception:
                self._take_turn()
                with suppress(Exception):  # so that run.json names the inputs, however soon the stage has failed
                    for snapshot in self._read:
                        self.contents.of(snapshot.dataset)
                raise
        except Exception as error:
            log.debug(tr("The stage {stage} raised:", stage=self.defined.name), exc_info=error)
            failures = {"failed": error.failures} if hasattr(error, "failures") else {}
            return StageResult("failed", explain(error), 0, failures, tuple(own), is_broken=True, error=error)

    def _results_of(self, steps: list[Step]) -> dict[str, StageResult]:
        """Before its turn, of those that have ended."""
        return {step.name: self.run.stages[step.name] for step in steps if step.name in self.run.stages}

    def _makers(self) -> dict[str, StageResult]:
        return self._results_of(upstream_steps(self.defined, self.run.pipeline.steps))

    def _step(self) -> Step:
        """With its inputs as this run has them."""
        step = self.defined.without({name for result in self._makers().values() for name in result.unmade})
        step = step if self._has_inputs else step.before_its_turn()
        return replace(step, inputs={port: where_now(self.run, dataset) for port, dataset in step.inputs.items()})

    def _upstream(self) -> tuple[Notice, ...]:
        told = [*self.run.notices, *(n for result in self._makers().values() for n in result.notices)]
        return tuple(each_once([*told, *self.defined.notices]))

    def _input_names(self) -> tuple[str, ...]:
        """The user's files that its results go back to, if it writes a report, which names them."""
        if not any(dataset.kind.banner for dataset in self.defined.saved):
            return ()
        sources = [*sources_of(with_upstream({self.defined.name}, self.run.pipeline.steps)).values()]
        for region in self.run.regions.values() if self.defined.gathered else ():
            sources += region.pipeline.sources
        return tuple(dict.fromkeys(filter(None, (source.file_names() for source in sources))))

    def _wait_for(self, awaited: Awaited) -> None:
        start = time.perf_counter()
        wait_for(awaited)
        self._has_inputs, self._waited = True, self._waited + time.perf_counter() - start

    def _take_turn(self) -> None:
        if self._has_turn:
            return
        self._wait_for("turn")
        self._has_turn = True
        if result := self._reason_not_to_run():
            raise _NotRun(result)
        if self._work:
            self._work.upstream = self._upstream()
            self._require_publishable()

    def _reason_not_to_run(self) -> StageResult | None:
        step, steps, makers = self._step(), self.run.pipeline.steps, self._makers()
        if waiting := [name for name, result in makers.items() if result.is_broken]:
            return StageResult("skipped", tr("{stages} did not finish", stages=listing(waiting)), is_broken=True)
        if lacking := step.lacking():
            reason = tr("{datasets} not given", datasets=listing(lacking))
            return StageResult("skipped", reason, unmade=tuple(d.name for d in step.saved))
        earlier = self._results_of(steps[: steps.index(self.defined)] if step.targets else [])
        if failed := [name for name, result in earlier.items() if result.status == "failed"]:
            reason = tr("{stages} failed, so nothing is changed", stages=listing(failed))
            return StageResult("skipped", reason, is_broken=True)
        regions = self.run.regions.items() if step.gathered else ()
        busy = [name for name, region in regions if any(r.status == "ran" for r in region.stages.values())]
        busy += [name for name, result in makers.items() if result.status == "ran"]
        if self.dry and busy:
            return StageResult("ran", tr("if {stages} gives a new result", stages=listing(busy)))
        return None

    def _bring_up_to_date(self, own: list[Notice]) -> StageResult:
        folder, reason = folder_of(self.run, self.defined), tr("forced")
        held, published = folder.held_entry(), folder.published_entry()
        # The published results still count: a refused input may simply have been taken back.
        entries = [] if self.force else [held, published] if held and published else [held or published]
        gathered, gathered_causes = self._gather()
        made = self._execute(gathered, held or published) if self._is_worth_starting_early(entries) else None
        self._take_turn()
        if not (made or self.dry or any(entries)):  # with nothing to compare them with, the digests can wait
            made = self._execute(gathered, held or published)
        step = self._step()
        causes = dependency_digests(step, self.contents, self._upstream()) | gathered_causes
        causes |= {"the inputs' names": digest_of(names)} if (names := self._input_names()) else {}
        for entry in entries:
            is_held = entry is not None and entry is held
            saved = [placed_in(folder.held, dataset) for dataset in step.saved] if is_held else step.saved
            found = reason_to_run(causes, entry, saved, step.targets, self.contents)
            if entry and found is None:
                return self._cached(entry, is_held)
            reason = str(found)
        if self.dry:
            return StageResult("ran", reason)
        outputs, work = made or self._execute(gathered, held or published)
        folder.finish(CacheEntry(causes, outputs, work.figures, own, sorted(work.needed), self.run.id))
        return StageResult("ran", reason, 0, work.figures, tuple(own), self.run.id, True, unmade=_unmade(outputs))

    def _is_worth_starting_early(self, entries: Sequence[CacheEntry | None]) -> bool:
        """Only if what is known by now shows that it is out of date."""
        step = self._step()
        if self.dry or not step.stage.starts_early or runs_on_a_worker(step) or self._reason_not_to_run():
            return False
        causes = dependency_digests(step, self.contents, None)
        return not any(entry and causes.items() <= entry.causes.items() for entry in entries)

    def _cached(self, entry: CacheEntry, is_held: bool) -> StageResult:
        for notice in () if self.dry else entry.notices:
            notices.post(notice)
        figures = entry.figures | {name: 0 for name in entry.figures if name.endswith("_computed")}
        reason = tr("kept from a run that published nothing" if is_held else "nothing changed")
        said, unmade = tuple(entry.notices), _unmade(entry.outputs)
        return StageResult("cached", reason, 0, figures, said, entry.made_by, is_held, unmade=unmade)

    def _require_publishable(self) -> None:
        """A target's change cannot be taken back, so a file that is open must be found before it."""
        step, steps = self.defined, self.run.pipeline.steps
        held = [other for other in steps if other.name in self.run.stages and self.run.stages[other.name].is_held]
        for other in (*held, step, *downstream_of({step.name}, steps)) if step.targets else ():
            for dataset in other.saved:
                if dataset.file.is_file():
                    atomic_files.require_replaceable(dataset.file)

    def _execute(self, gathered: dict[str, Any], last: CacheEntry | None) -> _Made:
        run, step, folder = self.run, self._step(), folder_of(self.run, self.defined)
        if self._has_turn:
            self._require_publishable()
        folder.begin()
        if self.force:
            folder.store.keep_only([])
        later = {port: partial(self._load_later, port) for port in self.defined.inputs if port not in step.inputs}
        self._read += map(self.contents.begun, step.inputs.values())
        short_lived = partial(atomic_files.temporary_folder, run.work.scratch, prefix="")
        with short_lived() as scratch, short_lived() as drafts:
            work = Workspace(folder.store, scratch, self._upstream(), run_id=run.id, started=run.started, gone=run.gone)
            if step.stage.has_workspace:
                upstream = with_upstream({step.name}, run.pipeline.steps)[:-1]
                work.earlier_stores = tuple(folder_of(run, other).store for other in upstream)
                work.previous = last.figures if last else recorded_figures(run.pipeline, step.name)
            if not self._has_turn:
                self._work, work.wait_for_turn = work, self._take_turn
            stamp = replace(run.stamp, inputs=self._input_names())
            work = execute(step, gathered | later, work, drafts, self._read, stamp)
            self._take_turn()
            folder.hold(drafts)
        held = [placed_in(folder.held, dataset) for dataset in step.saved]
        outputs = {d.name: self.contents.of_saved(d, atomic_files.files_below(d.file.parent)) for d in held}
        return outputs | {dataset.name: dataset.snapshot().digests for dataset in step.targets}, work

    def _load_later(self, port: str) -> Any:
        self._wait_for("inputs")
        if self._reason_not_to_run():
            self._take_turn()  # which ends the stage
        dataset = self._step().inputs[port]
        self._read.append(self.contents.of(dataset))
        return load(dataset, self.defined.stage.inputs[port].type)

    def _gather(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The inputs that gather regions, and their digests."""
        step, gathered, causes = self.defined, {}, {}
        for port, dataset_name in step.gathered.items():
            results, seen = [], []
            for name, region in self.run.regions.items():
                dataset = where_now(region, region.pipeline.catalog.dataset(dataset_name, step.place))
                usable = region.status == "ok" and dataset_name in region.outputs | sources_of(region.pipeline.steps)
                loader = partial(dataset.load, step.stage.inputs[port].type) if usable else None
                figures, warnings = _lasting_figures(region), tuple(region.warnings)
                results.append(RegionResult(name, region.error, region.pipeline.command(), loader, figures, warnings))
                digests = usable and dataset.snapshot().digests
                seen.append((name, region.error, digests, figures, [asdict(notice) for notice in warnings]))
            gathered[port], causes[input_cause(port)] = results, digest_of(seen)
        return gathered, causes


def _unmade(outputs: dict[str, dict[str, str]]) -> tuple[str, ...]:
    return tuple(name for name, digests in outputs.items() if not digests)


def _lasting_figures(region: Run) -> dict[str, dict[str, int | float | str]]:
    """Without the counts of work, which differ between a night that ran a stage and one that had it cached."""
    return {
        step.use: {name: value for name, value in region.stages[step.name].figures.items() if "_computed" not in name}
        for step in region.finished_steps
    }
