"""A pipeline file read, joined with its catalog and validated, before any work."""

import glob
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmgis.advice import called_from
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import Notice
from fmgis.core.path_arguments import FilePath
from fmgis.core.redaction import redact
from fmgis.errors import PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config import project_language, synthetic
from fmgis.pipeline.config.catalog import Catalog, Dataset
from fmgis.pipeline.config.file_schema import CatalogFile, PipelineFile, RepeatEntry, catalog_path, read_file
from fmgis.pipeline.config.graph_drawing import draw_graph
from fmgis.pipeline.config.parameters import Given, Parameters, absolute, command_line, given_here
from fmgis.pipeline.config.steps import (
    Problems,
    Step,
    bind_step,
    in_order,
    missing_sources,
    saved_by,
    sources_of,
    upstream_steps,
    with_upstream,
    without_absent,
)
from fmgis.pipeline.config.yaml_reader import YamlLocation


@dataclass(frozen=True, repr=False)
class Pipeline:
    """A validated pipeline. `open_pipeline` gives one, and Jupyter shows its graph.

    Attributes
    ----------
    path : Path
        Its file.
    catalog : Catalog
        The project's datasets and parameters, with the pipeline's own.
    outputs : Path
        The folder for run.json, the logs and the work files.
    steps : list
        Its stages in running order. Each has a `name`, the registered stage's name in `use`, and its `options`.
    regions : dict of Pipeline
        For each region's name, the repeated pipeline. They run before the steps.
    notices : tuple
        Warnings about its settings.
    stage : str or None
        The one stage that was asked for with `only`.
    unasked : list
        The steps that this stage does not need.
    all_steps : list
        `steps` and `unasked` together.
    sources : list
        The datasets that it reads and does not write.

    Examples
    --------
    >>> import fmgis
    >>> pipeline = fmgis.open_pipeline("pipelines/overlaps.yaml")
    >>> [step.use for step in pipeline.steps], [dataset.name for dataset in pipeline.sources]
    (['cadastre.overlaps'], ['parcels'])
    """

    path: Path
    catalog: Catalog
    outputs: Path
    steps: list[Step]
    regions: dict[str, "Pipeline"]
    notices: tuple[Notice, ...] = ()
    stage: str | None = None
    unasked: list[Step] = field(default_factory=list)

    @property
    def all_steps(self) -> list[Step]:
        return [*self.steps, *self.unasked]

    @property
    def sources(self) -> list[Dataset]:
        return list(sources_of(self.steps).values())

    def only(self, stage: str) -> "Pipeline":
        """Keep one stage, what it needs, and the checks on that.

        Parameters
        ----------
        stage : str
            Its name in this file, or in the repeated pipeline.

        Returns
        -------
        Pipeline
        """
        names = [step.name for step in self.steps]
        repeated = [step.name for region in self.regions.values() for step in region.steps]
        if stage not in names + repeated:
            hint = did_you_mean(stage, dict.fromkeys(repeated + names))
            raise PipelineError("{path} has no stage {stage!r}. {hint}", path=self.path, stage=stage, hint=hint)
        steps = _with_checks(with_upstream({stage}, self.steps), self.steps)
        regions = self.regions if stage in names else {name: each.only(stage) for name, each in self.regions.items()}
        unasked = [step for step in self.steps if step not in steps]
        return replace(self, steps=steps, regions=regions, stage=stage, unasked=unasked)

    def command(self) -> str:
        """Give the command that runs this pipeline with these parameters, from any folder.

        Returns
        -------
        str
            Passwords in it are starred.
        """
        parameters, settings = self.catalog.parameters, {}
        for name, given in parameters.given.items():
            if given.value is None and parameters.defaults[name][0] is None:
                continue
            is_path = name in parameters.used_as_paths and isinstance(given.value, str)
            settings[name] = absolute(given.value, given.folder) if is_path else given.value
        return command_line(self.path, settings, *(("--stage", self.stage) if self.stage else ()))

    def __repr__(self) -> str:
        regions = f"; regions: {listing(self.regions)}" if self.regions else ""
        return f"Pipeline({self.path}: {', '.join(step.name for step in self.steps)}{regions})"

    def _repr_svg_(self) -> str:
        return draw_graph(self.steps)


def with_sources_checked(pipeline: Pipeline) -> Pipeline:
    """Apart from the definition, so that a region's faulty sources stop no other region."""
    Problems(missing_sources(pipeline.steps, pipeline.catalog)).raise_any()
    return replace(pipeline, steps=synthetic.kept_apart(pipeline.steps, pipeline.catalog.parameters))


def _with_checks(chosen: list[Step], steps: list[Step]) -> list[Step]:
    """With the checks on what they read or write. A target waits for every check that can come before it."""
    datasets = {d.name for step in chosen for d in (*step.inputs.values(), *step.written) if d.path}
    names = {step.name for step in chosen}
    last_target = max((steps.index(step) for step in chosen if step.targets), default=0)
    for number, step in enumerate(steps):
        reads = {dataset.name for dataset in step.inputs.values()}
        ready = all(maker in chosen for maker in upstream_steps(step, steps))
        if step.stage.is_check and (number < last_target or (ready and reads & datasets)):
            names.add(step.name)
    return with_upstream(names, steps)


def open_pipeline(path: FilePath, params: Mapping[str, Any] | None = None) -> Pipeline:
    """Read and validate a pipeline, without running its stages. The project's `stage_files` are executed.

    Parameters
    ----------
    path : str or path
        The pipeline's YAML file.
    params : dict, optional
        Values in place of the parameters' defaults, as in `run`.

    Returns
    -------
    Pipeline

    Raises
    ------
    PipelineError
        With the file and line of each fault, such as an unknown stage, option or dataset.

    Examples
    --------
    >>> import fmgis
    >>> pipeline = fmgis.open_pipeline("pipelines/overlaps.yaml", {"sliver_width_m": 2})
    >>> pipeline.steps[0].options
    {'sliver_width_m': 2.0, 'smallest_m2': 0.01}
    """
    with called_from(project_language.caller_in(Path(path), params)):
        pipeline = _define(Path(path), given_here(params), may_repeat=True)
    parameters = pipeline.catalog.parameters
    used = parameters.used | {project_language.PARAMETER}
    unused = [name for name, given in parameters.given.items() if name not in used and given.value is not None]
    template = "The parameter {name} was set, but {pipeline} does not use it."
    return _noting(pipeline, *(Notice("warning", template, {"name": n, "pipeline": Path(path).name}) for n in unused))


def _noting(pipeline: Pipeline, *notices: Notice) -> Pipeline:
    return replace(pipeline, notices=(*pipeline.notices, *notices))


def _define(path: Path, given: dict[str, Given], *, may_repeat: bool) -> Pipeline:
    file, place = read_file(path, PipelineFile)
    if not (file.stages or file.repeat):
        raise PipelineError("{place}: this file has no `stages`, so it is not a pipeline.", place=place)
    if file.repeat and not may_repeat:
        raise PipelineError(
            "{place}: a repeated pipeline cannot repeat another. Move this section up.", place=place / "repeat"
        )
    pipeline = _bind(path, file, place, _catalog_of(file, place, given))
    if for_sample := _sample_defaults(pipeline, file, place):
        catalog = _catalog_of(file, place, given)
        catalog.parameters.defaults.update(for_sample)
        pipeline = _bind(path, file, place, catalog)
    return _noting(pipeline, *_shadowed(pipeline.catalog))


def _bind(path: Path, file: PipelineFile, place: YamlLocation, catalog: Catalog) -> Pipeline:
    parameters = catalog.parameters
    parameters.values()  # a wrong reference is an error even where no stage uses it
    synthetic.may_mix(parameters)
    outputs = outputs_folder(parameters, place)
    regions = _regions(file.repeat, place / "repeat", parameters, outputs) if file.repeat else {}
    repeated = next((region.catalog for region in regions.values()), None)
    problems = Problems()
    steps = [
        bind_step(name, entry, place / "stages" / name, catalog, repeated, problems)
        for name, entry in file.stages.items()
    ]
    steps = in_order(steps, problems)
    if problems:
        problems += missing_sources(steps, catalog)
    problems.raise_any()
    return Pipeline(path, catalog, outputs, without_absent(steps), regions)


def outputs_folder(parameters: Parameters, place: YamlLocation) -> Path:
    template = "${outputs}" if "outputs" in parameters.defaults else f"outputs/{place.path.stem}"
    outputs = parameters.path(template, place / "params" / "outputs")
    if outputs is None or Path(outputs).is_file():
        raise PipelineError("{place}: the parameter 'outputs' must name a folder.", place=place / "params" / "outputs")
    return Path(outputs)


def _catalog_of(file: PipelineFile, place: YamlLocation, given: dict[str, Given]) -> Catalog:
    path = catalog_path(place.path, file.catalog)
    if path is None:
        return Catalog.merged([(file, place)], given, place.path.parent)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return Catalog.merged([read_file(shown, CatalogFile), (file, place)], given, path.parent)


def _sample_defaults(
    pipeline: Pipeline, file: PipelineFile, place: YamlLocation
) -> dict[str, tuple[Any, YamlLocation]]:
    """They take the place only of the sample's own files and of nulls, so they can hide no setting of the user's."""
    parameters, shared = pipeline.catalog.parameters, pipeline.catalog.files[0][0].params
    for name in file.sample.keys() - parameters.defaults.keys():
        hint = did_you_mean(name, parameters.defaults)
        raise PipelineError(
            "{place}: there is no parameter {name!r}. {hint}", place=place / "sample" / name, name=name, hint=hint
        )
    named = {dataset.parameter: dataset for dataset in pipeline.sources if dataset.parameter in shared}
    if not (file.sample and synthetic.is_sample(named.values())):
        return {}
    free = [name for name in file.sample if name in named or parameters.defaults[name][0] is None]
    return {name: (file.sample[name], place / "sample" / name) for name in free}


def _shadowed(catalog: Catalog) -> Iterator[Notice]:
    """Every pipeline has its own `outputs`. Any other parameter belongs in one file."""
    (shared, _), (own, place) = catalog.files[0], catalog.files[-1]
    for name, value in own.params.items():
        counts = name != "outputs" and name in catalog.parameters.used and name not in catalog.parameters.given
        if counts and shared.params.get(name) not in (None, value):
            template = "{pipeline} sets {name} to {value}, so the catalog's {hidden} is not used. Keep it in one file."
            shown = {"value": "null" if value is None else str(value), "hidden": str(shared.params[name])}
            yield Notice("warning", template, {"pipeline": place.path.name, "name": name, **redact(shown)})


def _regions(repeat: RepeatEntry, place: YamlLocation, outer: Parameters, outputs: Path) -> dict[str, Pipeline]:
    path = Path(outer.path(repeat.pipeline, place / "pipeline") or "")
    regions: dict[str, Pipeline] = {}
    folders = {str(outputs).casefold(): tr("the whole run")}
    for name, location, own in _members(repeat.over, place / "over", outer):
        if not name.strip(". ") or re.search(r'[\x00-\x1f/\\:*?"<>|]', name):
            raise PipelineError(
                "{place}: {name!r} cannot name a region, because it cannot name a folder.",
                place=place / "over",
                name=name,
            )
        region = {"name": Given(name, outer.folder), "path": Given(location, outer.folder)}
        inner = Parameters(outer.defaults, outer.given | region, outer.folder, used=outer.used)
        given = {
            key: Given(inner.fill(template, place / "set" / key), inner.start_of(template))
            for key, template in repeat.settings.items()
        }
        pipeline = _without_what_it_lacks(_define(path, given | own, may_repeat=False))
        folder = str(pipeline.outputs).casefold()
        if name in regions or folder in folders:
            raise PipelineError(
                "{place}: the region {name!r} has the same name or outputs as {other}. Give each its own name, and "
                "set `outputs` from ${{name}}.",
                place=place,
                name=name,
                other=folders.get(folder, repr(name)),
            )
        regions[name], folders[folder] = pipeline, repr(name)
    if not regions:
        shown = outer.fill(repeat.over, place / "over")
        raise PipelineError(
            "{place}: {over!r} matches no region. Check the path, or give a list.", place=place / "over", over=shown
        )
    return _with_sample_kept_out(regions)


def _without(region: Pipeline, dataset: Dataset, notice: Notice) -> Pipeline:
    """Defined again with the dataset's parameter null, so that the command which runs it alone does the same."""
    parameters = region.catalog.parameters
    given = parameters.given | {str(dataset.parameter): Given(None, parameters.folder)}
    return replace(_define(region.path, given, may_repeat=False), notices=(*region.notices, notice))


def _without_what_it_lacks(region: Pipeline) -> Pipeline:
    """Files that were there for the last results have been lost, not left out. The region fails for those."""
    for dataset in region.sources:
        readers = [step for step in region.steps if dataset in step.inputs.values()]
        had_it = any(made.file.exists() for made in saved_by(readers))
        if dataset.kind.optional and dataset.parameter and not had_it and not dataset.files():
            others_near = dataset.kind.files(str(dataset.file.parent))  # as with *.laz for a folder of .las
            values: dict[str, str | int | float] = {"name": dataset.name, "files": "/".join(dataset.file.parts[-2:])}
            template = "This region has no {files}, so it was run without the dataset {name}."
            region = _without(region, dataset, Notice("warning" if others_near else "assumption", template, values))
    return region


def _with_sample_kept_out(regions: dict[str, Pipeline]) -> dict[str, Pipeline]:
    """The sample region is not loaded into a database that other regions share."""
    samples = [name for name, region in regions.items() if synthetic.is_sample(region.sources)]
    others = [step for name, region in regions.items() if name not in samples for step in region.steps]
    shared = {target.path for step in others for target in step.targets}
    for name in samples:
        for target in [target for step in regions[name].steps for target in step.targets if target.path in shared]:
            values: dict[str, str | int | float] = {"region": name, "name": target.name}
            if synthetic.may_mix(regions[name].catalog.parameters) is False and target.parameter:
                template = "The region {region} is the synthetic sample, so it is kept out of the others' {name}."
                regions[name] = _without(regions[name], target, Notice("warning", template, values))
            else:
                template = "The region {region} is the synthetic sample, and goes into the others' {name}. Remove it."
                regions[name] = _noting(regions[name], Notice("warning", template, values))
    return regions


def _members(over: Any, place: YamlLocation, parameters: Parameters) -> Iterator[tuple[str, str, dict[str, Given]]]:
    """Each region's name, path and own parameters."""
    members, folder = parameters.fill(over, place), parameters.start_of(over, is_path=True)
    if not isinstance(members, list):
        found = glob.glob(str(members or ""), root_dir=folder)  # noqa: PTH207  (pathlib's takes no absolute pattern)
        members = sorted(found)
    for number, member in enumerate(members):
        if not isinstance(member, dict):
            path = Path(absolute(str(member), folder))
            yield path.stem if path.is_file() else path.name, str(path), {}
        elif member.get("name") is None:
            raise PipelineError("{place}: this region has no `name`. Add one.", place=place / number)
        else:
            own = {key: Given(value, folder) for key, value in member.items() if key not in ("name", "path")}
            yield str(member["name"]), absolute(str(member.get("path", member["name"])), folder), own
