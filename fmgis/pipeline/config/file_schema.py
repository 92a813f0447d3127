"""The shape of catalog and pipeline files, and the wording of what does not fit it."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from fmgis.core.library_errors import broken_rule, decimal_hint
from fmgis.core.name_matching import did_you_mean
from fmgis.core.redaction import redact
from fmgis.errors import PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config.yaml_reader import YamlLocation, read_document

FILE_VERSION = 1

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")
Noun = Literal["key", "option"]
Section = Annotated[dict[str, T], BeforeValidator(lambda entries: {} if entries is None else entries)]


class _Shape(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True)


class DatasetEntry(_Shape):
    """Further keys are the options of the dataset's kind."""

    model_config = ConfigDict(extra="allow")
    kind: str
    """The kind of dataset; `fmgis stages` lists them."""
    path: str | None
    """A file, folder, glob or database address. Null means that the dataset is not given."""


class StageEntry(_Shape):
    use: str
    """The registered stage; `fmgis stages` lists them."""
    inputs: Section[str] = Field({}, alias="in")
    """The dataset for each input."""
    options: Section[Any] = Field({}, alias="with")
    """The stage's options; `fmgis stages NAME` explains them."""
    outputs: Section[str | list[str]] = Field({}, alias="out")
    """The dataset, or datasets, that each wanted output is saved to."""


class RepeatEntry(_Shape):
    pipeline: str
    """The pipeline that runs once for each region."""
    over: str | list[str | dict[str, Any]]
    """A glob, or a list of names, paths, or mappings of a `name` and that region's own parameters."""
    settings: Section[Any] = Field({}, alias="set")
    """The repeated pipeline's parameters. `${name}` and `${path}` are the region's."""


class CatalogFile(_Shape):
    version: Literal[1]
    """The version of this file's format."""
    params: Section[Any] = {}
    """Parameters with their defaults. `${name}` stands for one, and `--set name=value` changes it."""
    datasets: Section[DatasetEntry] = {}
    """The datasets by name, each with its kind and path."""
    stage_files: str | list[str] = []
    """Python files in the catalog's folder that hold the project's own stages. Opening a pipeline runs them."""


class PipelineFile(CatalogFile):
    catalog: str | None = None
    """The catalog's path. By default, the nearest catalog.yaml at or above this file."""
    sample: Section[Any] = {}
    """Parameters that hold only while the data which the catalog names is the synthetic sample."""
    repeat: RepeatEntry | None = None
    """Another pipeline to run first, once for each region."""
    stages: Section[StageEntry] = {}
    """The stages by name. They run in the order that their inputs and outputs need."""


_SHAPE_AT: dict[tuple[str, int], type[BaseModel]] = {
    ("datasets", 2): DatasetEntry,
    ("stages", 2): StageEntry,
    ("repeat", 1): RepeatEntry,
}


_MISSING = {"key": "the key {name!r} is missing. Add it.", "option": "the option {name!r} is missing. Add it."}
_UNKNOWN = {"key": "there is no key {name!r}. {hint}", "option": "there is no option {name!r}. {hint}"}


def catalog_path(pipeline: Path, named: str | None) -> Path | None:
    nearest = [above / "catalog.yaml" for above in (pipeline.parent, *pipeline.parent.absolute().parents, Path())]
    return pipeline.parent / named if named else next(filter(Path.is_file, nearest), None)


def read_file(path: Path, shape: type[Model]) -> tuple[Model, YamlLocation]:
    if not path.is_file():
        nearby = [str(file) for folder in (path.parent, Path("pipelines")) for file in folder.glob("*.y*ml")]
        cure = did_you_mean(str(path), nearby) if nearby else tr("Start a project with `fmgis init DIR`.")
        raise PipelineError("There is no file {path}. {cure}", path=path, cure=cure)
    data, place = read_document(path)
    if not isinstance(data, dict):
        raise PipelineError(
            "{place}: expected a mapping that starts with `version: {file_version}`.",
            place=place,
            file_version=FILE_VERSION,
        )
    if data.get("version") in ("1", "1.0"):
        data["version"] = 1
    if isinstance(version := data.get("version"), int) and version > FILE_VERSION:
        raise PipelineError(
            "{place}: this file has version {version}, and this fmgis reads up to {file_version}. Upgrade fmgis.",
            place=place / "version",
            version=version,
            file_version=FILE_VERSION,
        )
    return validate(shape, data, place, "key"), place


def validate(shape: type[Model], data: dict[str, Any], place: YamlLocation, noun: Noun) -> Model:
    try:
        return shape.model_validate(data)
    except ValidationError as error:
        # A union reports once for each member; the first is enough.
        problems: dict[str, str] = {}
        for fault in error.errors():
            where = _locate(place, data, fault["loc"])
            subject = fault["loc"] if fault["type"] == "missing" else where.keys
            problems.setdefault(str(subject), f"{where}: {_describe(fault, shape, where, noun)}")
        raise PipelineError(redact("\n".join(problems.values()))) from None


def _locate(place: YamlLocation, data: Any, keys: tuple[Any, ...]) -> YamlLocation:
    for key in keys:
        if (isinstance(data, dict) and key in data) or (isinstance(data, list) and isinstance(key, int)):
            place, data = place / key, data[key]
    return place


def _describe(fault: Any, shape: type[BaseModel], where: YamlLocation, noun: Noun) -> str:
    *parents, name = fault["loc"]
    if fault["type"] == "missing":
        return tr(_MISSING[noun], name=name)
    if fault["type"] == "extra_forbidden":
        owner = _SHAPE_AT.get((parents[0], len(parents))) if parents else shape
        known = [field.alias or key for key, field in owner.model_fields.items()] if owner else []
        return tr(_UNKNOWN[noun], name=name, hint=did_you_mean(name, known) if owner else tr("Remove it."))
    name = next((key for key in reversed(where.keys) if isinstance(key, str)), name)
    rule = broken_rule(fault) + decimal_hint(fault)
    return tr("{name} cannot be {value}. {rule}", name=name, value=f"{fault['input']!r:.80}", rule=rule)
