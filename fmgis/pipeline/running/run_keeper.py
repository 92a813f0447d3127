"""One output folder through a run: its lock, its log and its record. Only if all stages pass are results published."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

from fmgis.core import notices
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice, log
from fmgis.core.records import Banner
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.config.pipeline import Pipeline, with_sources_checked
from fmgis.pipeline.config.steps import saved_by
from fmgis.pipeline.running import publishing
from fmgis.pipeline.running.cache import Snapshots
from fmgis.pipeline.running.early_failure import record_failure
from fmgis.pipeline.running.run_log import logging_to
from fmgis.pipeline.running.run_record import Run, StageResult, explain, folder_of, last_record, region_outputs_in
from fmgis.pipeline.running.stage_runner import StageRunner

_ENDINGS = {
    "ran": "{stage}: ran in {seconds:.1f} s ({reason})",
    "cached": "{stage}: cached ({reason})",
    "skipped": "{stage}: skipped ({reason})",
    "failed": "{stage}: failed ({reason})",
}


@dataclass
class RunKeeper:
    """Call `begin`, `take` for each stage from any thread, and `finish`; after an error in any of them, `abort`."""

    run: Run
    force: bool = False
    dry: bool = False
    json_logs: bool = False
    contents: Snapshots = field(default_factory=Snapshots)
    _was_ok: bool = False
    _open: ExitStack | None = None  # the lock and the log
    _recording: threading.Lock = field(default_factory=threading.Lock)

    @property
    def pipeline(self) -> Pipeline:
        return self.run.pipeline

    def begin(self, region: str | None = None) -> None:
        run, outputs = self.run, self.pipeline.outputs
        if not self.dry:
            if not (outputs / "run.json").exists():
                with_sources_checked(self.pipeline)  # so that a mistyped first run leaves no folder
            with ExitStack() as opening:
                opening.enter_context(run.work.locked())
                opening.enter_context(logging_to(run.log_file, as_json=self.json_logs, region=region))
                self._open = opening.pop_all()
        run.work.recall_digests()
        last = last_record(outputs, self.pipeline.path)
        self._was_ok = last.get("status") == "ok"
        self._recall_regions(last)
        if not self.dry:
            self._record_start()
        self._check_sources()

    def take(self, name: str) -> None:
        """Bring this stage up to date."""
        run, steps = self.run, {step.name: step for step in self.pipeline.steps}
        result = StageRunner(run, steps[name], self.contents, self.force, self.dry).result()
        with self._recording:
            results = run.stages | {name: result}
            run.stages = {each: results[each] for each in steps if each in results}  # a new one: others read the old
            if not self.dry:
                self._tell(name, result)

    def finish(self) -> None:
        self.run.stages |= {step.name: StageResult("skipped", tr("not asked for")) for step in self.pipeline.unasked}
        if not (self.dry or any(result.is_broken for result in self.run.stages.values())):
            self._publish()
        self._conclude()
        self._close()

    def abort(self, error: BaseException) -> None:
        self.run.status, self.run.error = "failed" if isinstance(error, Exception) else "interrupted", explain(error)
        if self._open:
            log.debug("%s", self.run.error)
        with suppress(OSError):
            self._close()

    def _close(self) -> None:
        opened, self._open = self._open, None
        if opened:
            with opened:
                self._record_end()

    def _record_start(self) -> None:
        log.debug(tr("Run {id}: {command}", id=self.run.id, command=self.pipeline.command()))
        try:
            self.run.save()
        except OSError:
            # With no room even for this, take last night's record away, or it would pass for tonight's.
            (self.pipeline.outputs / "run.json").unlink(missing_ok=True)
            raise
        publishing.finish_publishing(self.run.work)
        self.run.work.note_stages(self.pipeline.path.stem, [step.name for step in self.pipeline.all_steps])

    def _recall_regions(self, last: Mapping[str, Any]) -> None:
        known, current = region_outputs_in(last, self.pipeline.outputs), self.pipeline.regions
        folders = [region.outputs for region in current.values()]
        self.run.gone_outputs = {n: folder for n, folder in known.items() if n not in current and folder not in folders}

    def _check_sources(self) -> None:
        self.run.pipeline = with_sources_checked(self.pipeline)
        template = "The region {region} has gone: earlier runs had it. If that is right, delete or move its outputs."
        self.run.notices = [
            *self.pipeline.notices,
            *(Notice("warning", template, {"region": n}) for n in self.run.gone),
        ]
        with notices.collecting():
            for notice in *self.run.notices, *(notice for step in self.pipeline.steps for notice in step.notices):
                notices.post(notice)

    def _tell(self, name: str, result: StageResult) -> None:
        facts = {"stage": name, "status": result.status, "seconds": round(result.seconds, 3)}
        tell = log.error if result.status == "failed" else log.info
        tell(
            tr(_ENDINGS[result.status], stage=name, seconds=result.seconds, reason=result.reason),
            extra={"facts": facts},
        )
        if result.status == "ran":
            with suppress(OSError):  # only a progress note; the last save is the one that must succeed
                self._save()

    def _publish(self) -> None:
        results, steps, contents = self.run.stages, self.pipeline.steps, self.contents
        skipped = [step for step in steps if results[step.name].status == "skipped"]
        moves = []
        for step in steps:
            if (is_held := results[step.name].is_held) or step in skipped:
                moves += publishing.moves_of(step, folder_of(self.run, step), contents, is_held=is_held)
        publishing.publish(self.run.work, moves)
        self.run.published = True
        if removed := [target.name for draft, target in moves if draft is None]:
            log.info(tr("Removed, because this run did not make them: {files}.", files=listing(removed, most=20)))
        contents.moved((draft, target) for draft, target in moves if draft)
        for step in steps:
            with suppress(OSError):
                folder_of(self.run, step).settle()
        publishing.set_banner(saved_by(steps), None)
        for dataset in [d for step in steps for d in step.saved if d.name in results[step.name].unmade]:
            if dataset.file.is_file():
                template = "{file} is not a result of this run. It was kept, because it is not as fmgis wrote it."
                self._warn(Notice("warning", template, {"file": dataset.file.name}))
        regions_ran = any(result.is_held for region in self.run.regions.values() for result in region.stages.values())
        if moves or regions_ran or not self._was_ok:
            self._mark_outdated([dataset for dataset in saved_by(self.pipeline.unasked) if dataset.file.exists()])

    def _mark_outdated(self, datasets: list[Dataset]) -> None:
        """Results of stages that were not asked for may no longer go with the new ones."""
        if datasets:
            names = listing(dataset.file.name for dataset in datasets)
            template = "These results may be out of date until a whole run: {names}."
            self._warn(Notice("warning", template, {"names": names}))
            self.run.status = "partial"
            publishing.set_banner(datasets, Banner(self.run.stamp, "partial"))

    def _warn(self, notice: Notice) -> None:
        self.run.notices.append(notice)
        notices.post(notice)

    def _conclude(self) -> None:
        of_region = "The region {region} failed. {error}\nTo run it alone:\n  {command}"
        failures = [
            tr(of_region, region=name, error=region.error, command=region.pipeline.command())
            for name, region in self.run.regions.items()
            if region.status == "failed"
        ]
        failures += [
            tr("The stage {stage} failed: {reason}", stage=name, reason=result.reason)
            for name, result in self.run.stages.items()
            if result.status == "failed"
        ]
        if failures:
            self.run.status, self.run.error = "failed", "\n".join(failures)
        elif self.run.status == "running":
            self.run.status = "ok"

    def _record_end(self) -> None:
        run = self.run
        if not run.published:
            stopped = run.status == "interrupted"
            banner = Banner(run.stamp, "interrupted" if stopped else "failed", run.error or "", self._changed_targets())
            publishing.set_banner(saved_by(self.pipeline.all_steps), banner)
        self._save()
        for name, region in self.pipeline.regions.items():
            if name not in run.regions and run.status == "failed":
                record_failure(region.outputs, region.path, region.command(), str(run.error))

    def _changed_targets(self) -> tuple[str, ...]:
        """Those that are ahead of the published files."""
        changed = []
        for step in self.pipeline.steps:
            held, published = folder_of(self.run, step).held_entry(), folder_of(self.run, step).published_entry()
            if held and published:
                changed += [d.name for d in step.targets if held.outputs.get(d.name) != published.outputs.get(d.name)]
        return tuple(changed)

    def _save(self) -> None:
        self.run.inputs = self.contents.seen(self.pipeline.sources)
        self.run.save()
        self.run.work.store_digests(list(self.contents.files.values()))
