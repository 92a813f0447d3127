"""A pipeline's stages bound to their datasets and options, checked, and put in order."""

import graphlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmgis.core.atomic_files import refuse_to_overwrite
from fmgis.core.digests import digest_of
from fmgis.core.library_errors import one_of
from fmgis.core.name_matching import did_you_mean
from fmgis.core.notices import Notice
from fmgis.core.redaction import redact
from fmgis.errors import InputError, PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Catalog, Dataset
from fmgis.pipeline.config.file_schema import StageEntry, validate
from fmgis.pipeline.config.stage_files import StageFile, own_stages
from fmgis.pipeline.config.yaml_reader import YamlLocation
from fmgis.pipeline.registry import Port, Stage, all_stages, find_stage, kinds_for
from fmgis.pipeline.signatures import option_values


@dataclass(frozen=True)
class Step:
    """One use of a stage. It names the stage, so that it can travel to a worker."""

    name: str
    use: str
    place: YamlLocation
    options: dict[str, Any] = field(default_factory=dict)
    options_digest: str = ""
    inputs: dict[str, Dataset] = field(default_factory=dict)
    gathered: dict[str, str] = field(default_factory=dict)  # input -> a dataset of the repeated pipeline
    outputs: dict[str, list[Dataset]] = field(default_factory=dict)
    stage_files: tuple[StageFile, ...] = ()  # the project's, if the stage is one of its own
    notices: tuple[Notice, ...] = ()  # about its inputs

    @property
    def stage(self) -> Stage:
        stage = own_stages(self.stage_files).get(self.use) or find_stage(self.use)
        if stage is None:
            raise PipelineError(
                "The stage {use!r} is not installed here. Install its package on every worker.", use=self.use
            )
        return stage

    @property
    def written(self) -> list[Dataset]:
        return [dataset for datasets in self.outputs.values() for dataset in datasets if dataset.path]

    @property
    def targets(self) -> list[Dataset]:
        """Those that it changes in place. Such a change cannot be held back, as files are."""
        ports = self.stage.outputs
        return [d for port, datasets in self.outputs.items() if ports[port].in_place for d in datasets if d.path]

    @property
    def saved(self) -> list[Dataset]:
        return [dataset for dataset in self.written if dataset not in self.targets]

    @property
    def runs_alone(self) -> bool:
        """fmgis's own stages and kinds are safe in threads. Another package's must say that they are."""
        datasets = *self.inputs.values(), *self.written
        used = self.stage.function, *(function for dataset in datasets for function in dataset.kind.functions)
        return not (self.stage.concurrent or all(function.__module__.startswith("fmgis.") for function in used))

    def before_its_turn(self) -> "Step":
        """The same step without the inputs that it takes later."""
        return replace(self, inputs={port: d for port, d in self.inputs.items() if not self.stage.inputs[port].later})

    def without(self, absent: set[str]) -> "Step":
        """The same step with these datasets not given."""
        inputs = {port: replace(d, path=None) if d.name in absent else d for port, d in self.inputs.items()}
        return replace(self, inputs=inputs)

    def lacking(self) -> list[str]:
        """The datasets that it cannot run without, and that are not given."""
        needed = [d for port, d in self.inputs.items() if self.stage.inputs[port].required]
        for port, datasets in self.outputs.items():
            needed += datasets if self.stage.outputs[port].in_place or not self.written else []
        return [dataset.name for dataset in needed if dataset.path is None]


class Problems(list[str]):
    """All that is wrong with a pipeline, so that one attempt shows it all."""

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except PipelineError as error:
            self.append(str(error))

    def add(self, place: YamlLocation, problem: str) -> None:
        self.append(f"{place}: {problem}")

    def raise_any(self) -> None:
        if self:
            raise PipelineError("\n".join(dict.fromkeys(self)))


def bind_step(
    name: str, entry: StageEntry, place: YamlLocation, catalog: Catalog, repeated: Catalog | None, problems: Problems
) -> Step:
    own = own_stages(catalog.stage_files)
    stage = own.get(entry.use) or find_stage(entry.use)
    options, options_digest, inputs, gathered = {}, "", {}, {}
    outputs: dict[str, list[Dataset]] = {}
    if stage is None:
        hint = did_you_mean(entry.use, own | all_stages())
        problems.add(place / "use", tr("there is no stage {name!r}. {hint}", name=entry.use, hint=hint))
    else:
        problems += _port_problems(stage, "in", stage.inputs, entry.inputs, place)
        problems += _port_problems(stage, "out", stage.outputs, entry.outputs, place)
        with problems.noting():
            model = validate(stage.options, catalog.settings(entry.options, place / "with"), place / "with", "option")
            options, options_digest = option_values(model), digest_of(model.model_dump(mode="json"))
    if stage and not (stage.is_check or any(entry.outputs.values())):
        problems.add(place, tr("the stage {name!r} saves nothing. Name a dataset under `out`.", name=name))
    for port_name, dataset_name in entry.inputs.items():
        port, at = stage.inputs.get(port_name) if stage else None, place / "in" / port_name
        with problems.noting():
            if not (port and port.gathers):
                inputs[port_name] = _fitting(catalog.dataset(dataset_name, at), port, at, saving=False)
            elif repeated:
                gathered[port_name] = _fitting(repeated.dataset(dataset_name, at), port, at, saving=False).name
            else:
                problems.add(at, tr("{use} gathers regions. Add a `repeat` section to the pipeline.", use=entry.use))
    for port_name, names in entry.outputs.items():
        port, at = stage.outputs.get(port_name) if stage else None, place / "out" / port_name
        for dataset_name in [names] if isinstance(names, str) else names:
            with problems.noting():
                dataset = catalog.dataset(dataset_name, at)
                outputs.setdefault(port_name, []).append(dataset)
                _fitting(dataset, port, at, saving=not (port and port.in_place))
    files = catalog.stage_files if entry.use in own else ()
    return Step(name, entry.use, place, options, options_digest, inputs, gathered, outputs, files)


def _port_problems(
    stage: Stage, side: str, ports: dict[str, Port], bound: dict[str, Any], place: YamlLocation
) -> list[str]:
    if unknown := [name for name in bound if name not in ports]:
        template = (
            "{place}: {stage} has no input {name!r}. {hint}"
            if side == "in"
            else "{place}: {stage} has no output {name!r}. {hint}"
        )
        return [
            tr(template, place=place / side / name, stage=stage.name, name=name, hint=did_you_mean(name, ports))
            for name in unknown
        ]
    needs = "{place}: {stage} needs a dataset for {name!r} under `{side}`."
    missing = [name for name, port in ports.items() if port.required and name not in bound]
    return [tr(needs, place=place / side, stage=stage.name, name=name, side=side) for name in missing]


def _fitting(dataset: Dataset, port: Port | None, place: YamlLocation, *, saving: bool) -> Dataset:
    kind = dataset.kind
    if port and not (kind.saver_for(port.type) if saving else kind.loader_for(port.type)):
        kinds = kinds_for(port.type, saving=saving)
        raise PipelineError(
            "{place}: the dataset {dataset!r} is of the kind {kind}, but {port!r} needs one of the kind {kinds}."
            if kinds
            else "{place}: the dataset {dataset!r} is of the kind {kind}, but {port!r} has a type that no installed "
            "kind takes.",
            place=place,
            dataset=dataset.name,
            kind=kind.name,
            port=place.keys[-1],
            kinds=kinds and one_of(kinds),
        )
    if saving and dataset.path and kind.suffixes and not dataset.path.lower().endswith(kind.suffixes):
        raise PipelineError(
            "{place}: the {kind} {dataset!r} cannot be written as {file}. End its path in {suffixes}.",
            place=place,
            kind=kind.name,
            dataset=dataset.name,
            file=Path(dataset.path).name,
            suffixes=", ".join(kind.suffixes),
        )
    return dataset


def in_order(steps: list[Step], problems: Problems) -> list[Step]:
    """Each step after those whose outputs it reads, and otherwise in the file's order.

    A step with a target goes as late as it can: whatever may refuse the inputs has its say before it.
    """
    problems += _clashes(steps)
    needs = {step.name: {maker.name for maker in upstream_steps(step, steps)} for step in steps}
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        place = next(step.place for step in steps if step.name == cycle[0])
        problem = tr("the stages form a cycle: {cycle}. Save one output to a new dataset.", cycle=" -> ".join(cycle))
        problems.add(place, problem)
        return steps
    steps = steps if problems else sorted(steps, key=lambda step: bool(step.targets))
    ordered: dict[str, Step] = {}
    while len(ordered) < len(steps):
        ready = next(step for step in steps if step.name not in ordered and needs[step.name] <= ordered.keys())
        ordered[ready.name] = ready
    return list(ordered.values())


def upstream_steps(step: Step, steps: list[Step]) -> list[Step]:
    wanted = {dataset.name for dataset in step.inputs.values() if dataset.path}
    return [maker for maker in steps if any(dataset.name in wanted for dataset in maker.written)]


def with_upstream(names: set[str], steps: list[Step]) -> list[Step]:
    """These steps and all that they need. `steps` are in running order, and so is the result."""
    names = set(names)
    for step in reversed(steps):
        names |= {maker.name for maker in upstream_steps(step, steps)} if step.name in names else set()
    return [step for step in steps if step.name in names]


def downstream_of(names: set[str], steps: list[Step]) -> list[Step]:
    """Those that need these steps, directly or not."""
    reached = set(names)
    for step in steps:
        reached |= {step.name} if any(maker.name in reached for maker in upstream_steps(step, steps)) else set()
    return [step for step in steps if step.name in reached - names]


def without_absent(steps: list[Step]) -> list[Step]:
    """A file that an earlier run left is no input when the step that writes it cannot run tonight."""
    absent: set[str] = set()
    settled = []
    for step in steps:
        settled.append(step.without(absent))
        absent |= {dataset.name for dataset in step.written} if settled[-1].lacking() else set()
    return settled


def saved_by(steps: list[Step]) -> list[Dataset]:
    return [dataset for step in steps for dataset in step.saved]


def sources_of(steps: list[Step]) -> dict[str, Dataset]:
    """The given datasets that are read and that no step writes."""
    written = {dataset.name for step in steps for dataset in step.written}
    return {d.name: d for step in steps for d in step.inputs.values() if d.path and d.name not in written}


def _clashes(steps: list[Step]) -> Iterator[str]:
    sources = sources_of(steps).values()
    inputs = [file for dataset in sources for file in dataset.files()]
    writers: dict[Path, tuple[Step, Dataset]] = {}
    for step in steps:
        for dataset in step.written:
            path = Path(str(dataset.path)).resolve()
            first, earlier = writers.setdefault(path, (step, dataset))
            # A database takes many writers.
            if (first is not step or earlier is not dataset) and not (dataset.kind.state and earlier.kind.state):
                problem = tr("{stage!r} writes {path} already. Give each its own file.", stage=first.name, path=path)
                yield f"{step.place / 'out'}: {problem}"
            try:
                if not dataset.kind.state:
                    refuse_to_overwrite(path, inputs)
            except InputError as error:
                problem = tr("the dataset {name!r} cannot be written. {error}", name=dataset.name, error=error)
                yield f"{step.place / 'out'}: {problem}"


def missing_sources(steps: list[Step], catalog: Catalog) -> Iterator[str]:
    for dataset in sources_of(steps).values():
        if not dataset.kind.state and not dataset.files():
            place = catalog.entries[dataset.name][1] / "path"
            cure = _cure_for_missing(Path(str(dataset.path)), catalog.parameters.folder)
            if dataset.kind.optional and dataset.parameter:
                cure += " " + tr("To do without it, run with `--set {parameter}=`.", parameter=dataset.parameter)
            problem = tr("the dataset {name!r} has no file at {path}.", name=dataset.name, path=redact(dataset.path))
            yield f"{place}: {problem} {cure}"


def _cure_for_missing(path: Path, project: Path) -> str:
    if path.is_relative_to(project / "data") and not (project / "data").exists():
        return tr("Name your own in the parameters, or write the sample with `fmgis init .` in the project's folder.")
    absent = next((part for part in [*reversed(path.parents), path] if not part.exists()), path)
    beside = [entry.name for entry in absent.parent.glob("*")]
    return did_you_mean(absent.name, beside) if beside else tr("Check the path.")
