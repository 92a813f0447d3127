"""What must wait for what, so that the results are those of running everything in the list's order."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from fmgis.pipeline.config.pipeline import Pipeline
from fmgis.pipeline.config.steps import saved_by, upstream_steps
from fmgis.pipeline.running.schedule import Job

Work = Callable[[], None]
Take = Callable[[str], None]  # brings the stage of that name up to date


@dataclass
class Order:
    """The jobs of a run's regions, and then those of its own stages."""

    regions_at_once: int
    jobs: list[Job] = field(default_factory=list)
    _regions: list[tuple[Pipeline, Job]] = field(default_factory=list)  # each with its last job
    _last_alone: list[Job] = field(default_factory=list)
    _last_change: list[Job] = field(default_factory=list)  # of a target
    _readers_since: list[Job] = field(default_factory=list)

    def add_region(self, name: str, pipeline: Pipeline, begin: Work, take: Take, end: Work) -> None:
        """Regions are published in their order. One that reads or writes another's files starts after it."""
        first = Job(begin, name=name, region=name)
        for distance, (earlier, last) in enumerate(reversed(self._regions[-self.regions_at_once :]), 1):
            if distance == self.regions_at_once or _uses_results(pipeline, earlier) or _uses_results(earlier, pipeline):
                first.after.append(last)
        self.jobs.append(first)
        steps = self.add_steps(pipeline, take, [first], name)
        self.jobs.append(Job(end, [first, *steps, *self.regions_end], name=name, region=name))
        self._regions.append((pipeline, self.jobs[-1]))

    @property
    def regions_end(self) -> list[Job]:
        return [last for _, last in self._regions[-1:]]

    def add_steps(self, pipeline: Pipeline, take: Take, start: list[Job], region: str | None = None) -> list[Job]:
        jobs: dict[str, Job] = {}
        targets = {dataset.path for step in pipeline.steps for dataset in step.targets}
        for step in pipeline.steps:
            inputs, first_inputs = (
                [jobs[maker.name] for maker in upstream_steps(each, pipeline.steps)]
                for each in (step, step.before_its_turn())
            )
            # Whatever may refuse has its say before a target changes. Another package's stage may count on the order.
            turn = list(jobs.values()) if step.targets or step.runs_alone else inputs
            after = [*start, *(first_inputs if step.stage.starts_early and not step.runs_alone else turn)]
            name = step.name if region is None else f"{region}/{step.name}"
            job = Job(partial(take, step.name), after, {"inputs": inputs, "turn": turn}, "concurrent", name, region)
            if step.runs_alone:
                job.manner, job.after = "alone", [*job.after, *self._last_alone]
                start = self._last_alone = [job]
            if step.targets:
                job.after += [*self._last_change, *self._readers_since]
                self._last_change, self._readers_since = [job], []
            elif any(d.path and (d.kind.state or d.path in targets) for d in step.inputs.values()):
                job.after += self._last_change
                self._readers_since.append(job)
            jobs[step.name] = job
        self.jobs += jobs.values()
        return list(jobs.values())


def _uses_results(pipeline: Pipeline, other: Pipeline) -> bool:
    """Whether it names one of the other's files: by its path, by a folder, or by a glob."""
    places = [str(dataset.path) for dataset in (*pipeline.sources, *saved_by(pipeline.steps))]
    files = [dataset.file for dataset in saved_by(other.steps)]
    return any(Path(place) in (file, file.parent) or fnmatch(str(file), place) for place in places for file in files)
