"""The shape of catalog and pipeline files, and the wording of what does not fit it."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from fmgis.core.name_matching import did_you_mean
from fmgis.core.redaction import redact
from fmgis.errors import PipelineError
from fmgis.pipeline.config.yaml_reader import YamlLocation, read_document

FILE_VERSION = 1

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")
Section = Annotated[dict[str, T], BeforeValidator(lambda entries: {} if entries is None else entries)]


class _Shape(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True)


class DatasetEntry(_Shape):
    """Further keys are the options of the dataset's kind."""

    model_config = ConfigDict(extra="allow")
    kind: str
    path: str | None
    """A file, folder, glob or database address. Null means that the dataset is not given."""


class StageEntry(_Shape):
    use: str
    """The registered stage; `fmgis stages` lists them."""
    inputs: Section[str] = Field({}, alias="in")
    """The dataset for each input."""
    options: Section[Any] = Field({}, alias="with")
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
    params: Section[Any] = {}
    """Parameters with their defaults. `${name}` stands for one, and `--set name=value` changes it."""
    datasets: Section[DatasetEntry] = {}
    stage_files: str | list[str] = []
    """Python files in the catalog's folder that hold the project's own stages. Opening a pipeline runs them."""


class PipelineFile(CatalogFile):
    catalog: str | None = None
    """By default, the nearest catalog.yaml at or above this file."""
    sample: Section[Any] = {}
    """Parameters that hold only while the data which the catalog names is the synthetic sample."""
    repeat: RepeatEntry | None = None
    stages: Section[StageEntry] = {}


_SHAPE_AT: dict[tuple[str, int], type[BaseModel]] = {
    ("datasets", 2): DatasetEntry,
    ("stages", 2): StageEntry,
    ("repeat", 1): RepeatEntry,
}


def read_file(path: Path, shape: type[Model]) -> tuple[Model, YamlLocation]:
    if not path.is_file():
        nearby = [str(file) for folder in (path.parent, Path("pipelines")) for file in folder.glob("*.y*ml")]
        cure = did_you_mean(str(path), nearby) if nearby else "Start a project with `fmgis init DIR`."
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


def validate(shape: type[Model], data: dict[str, Any], place: YamlLocation, noun: str) -> Model:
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


def _describe(fault: Any, shape: type[BaseModel], where: YamlLocation, noun: str) -> str:
    *parents, name = fault["loc"]
    if fault["type"] == "missing":
        return f"the {noun} {name!r} is missing. Add it."
    if fault["type"] == "extra_forbidden":
        owner = _SHAPE_AT.get((parents[0], len(parents))) if parents else shape
        known = [field.alias or key for key, field in owner.model_fields.items()] if owner else []
        return f"there is no {noun} {name!r}. {did_you_mean(name, known) if owner else 'Remove it.'}"
    name = next((key for key in reversed(where.keys) if isinstance(key, str)), name)
    rule = "Input should be a mapping" if fault["type"] == "model_type" else fault["msg"].removeprefix("Value error, ")
    comma = " Write decimals with a point." if "parsing" in fault["type"] and "," in str(fault["input"]) else ""
    return f"{name} cannot be {fault['input']!r:.80}. {rule.replace('Input should', 'It should').rstrip('.')}.{comma}"
