"""Knowing the synthetic sample's files, and keeping them apart from a user's data."""

import hashlib
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from fmgis.core.notices import Notice
from fmgis.errors import PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.config.parameters import Parameters
from fmgis.pipeline.config.steps import Step, sources_of, without_absent

PARAMETER = "mix_synthetic"

_LAS_SYSTEM_IDENTIFIER = slice(26, 58)
_UNMARKED_LAYERS = ("parcels.gpkg", "road.gpkg")  # of version 1.0, which said it only in a column
# A list of points has no place for a mark. These are the starts of the SHA-256 of the sample's.
_LISTS = {"be7a098a1d60ceb6", "ae7ad406d49f559b", "9682b7fef6e9f757", "31f487f38cbd6ee2"}
_LARGEST_LIST = 20_000
_DATA_SUFFIXES = (".las", ".laz", ".gpkg")  # never a side file
_NO_PLACE = ("record", "text")  # kinds that describe no ground, and so go with any


def is_synthetic(file: Path, layer: str | None = None) -> bool:
    with suppress(OSError, sqlite3.Error), file.open("rb") as content:  # whoever reads it reports the fault
        start = content.read(_LARGEST_LIST if file.stat().st_size < _LARGEST_LIST else _LAS_SYSTEM_IDENTIFIER.stop)
        if start.startswith(b"LASF"):
            return start[_LAS_SYSTEM_IDENTIFIER].rstrip(b"\0 ") == b"SYNTHETIC"
        if start.startswith(b"SQLite format 3"):
            return _is_synthetic_layer(file, layer)
        return hashlib.sha256(start).hexdigest()[:16] in _LISTS
    return False


def are_synthetic(files: Iterable[Path], layer: str | None) -> bool:
    """Whether a layer's files hold any of the sample."""
    return any(is_synthetic(file, layer) for file in files)


def _is_synthetic_layer(file: Path, layer: str | None) -> bool:
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)) as database:

        def column(sql: str) -> set[str]:
            with suppress(sqlite3.OperationalError):  # no such table or column
                return {value for (value,) in database.execute(sql)}
            return set()

        layers = {layer} if layer else column("SELECT table_name FROM gpkg_contents WHERE data_type = 'features'")
        marked = column(
            "SELECT table_name FROM gpkg_metadata_reference JOIN gpkg_metadata ON id = md_file_id "
            """WHERE metadata LIKE '%key="SYNTHETIC">YES<%'"""
        )
        if file.name in _UNMARKED_LAYERS and column(f"SELECT DISTINCT source FROM {file.stem} LIMIT 2") == {
            "synthetic"
        }:
            marked.add(file.stem)
        return bool(layers) and layers <= marked


def is_sample(sources: Iterable[Dataset]) -> bool:
    """Whether there are some, and all are wholly synthetic."""
    sources = list(sources)
    return bool(sources) and all(_files_of(dataset).keys() == {True} for dataset in sources)


def _files_of(dataset: Dataset) -> dict[bool, str]:
    """The name of one synthetic file under True, and of one of the user's under False."""
    if dataset.kind_name in _NO_PLACE:
        return {}
    if dataset.kind.state:
        return {False: dataset.name}
    marks = {file: is_synthetic(file, dataset.options.get("layer")) for file in dataset.files()}
    if any(marks.values()):
        marks = {file: mark for file, mark in marks.items() if mark or file.suffix.lower() in _DATA_SUFFIXES}
    return {mark: file.name for file, mark in reversed(marks.items())}


def may_mix(parameters: Parameters) -> bool | None:
    """False refuses and True allows. None, in a catalog that does not say, warns."""
    value = parameters.value(PARAMETER)
    if value is not None and str(value).lower() not in ("true", "false"):
        raise PipelineError(
            "{place}: {parameter} cannot be {value!r}. Give true or false.",
            place=parameters.defaults[PARAMETER][1],
            parameter=PARAMETER,
            value=value,
        )
    return None if value is None else str(value).lower() == "true"


def kept_apart(steps: list[Step], parameters: Parameters) -> list[Step]:
    """The steps, each with a warning if its inputs mix the sample with other data. Raises if the catalog refuses that.

    If it does not say, a step also goes without a sample that is only a default, where it can.
    """
    sources, allowed = sources_of(steps), may_mix(parameters)
    files = {name: _files_of(dataset) for name, dataset in sources.items()}
    stand_ins = {n for n, d in sources.items() if files[n].keys() == {True} and d.parameter not in parameters.given}
    origins = {name: {name} for name in sources}  # the sources that each dataset is made from

    def drawn_on(step: Step, synthetic: bool) -> list[str]:
        names = {source for d in step.inputs.values() if d.path for source in origins.get(d.name, ())}
        return sorted(name for name in names if synthetic in files[name])

    checked = []
    for step in steps:
        sample, own = drawn_on(step, True), drawn_on(step, False)
        if sample and own and not (step.stage.is_check or step.lacking()):
            values: dict[str, str | int | float] = {"sample": files[sample[0]][True], "own": files[own[0]][False]}
            if allowed is False:
                raise PipelineError(_refusal(step, sources[sample[0]], sources[own[0]], **values))
            optional = [d.name for port, d in step.inputs.items() if d.path and not step.stage.inputs[port].required]
            step = step.without({n for n in optional if allowed is None and origins.get(n, {n}) <= stand_ins})
            mixed = "The synthetic sample ({sample}) is mixed with other data ({own}), so these results are not real."
            left_out = "The synthetic sample ({sample}) is only a default, so it was not used with {own}."
            step = replace(step, notices=(Notice("warning", mixed if drawn_on(step, True) else left_out, values),))
        made_from = set() if step.lacking() else {*drawn_on(step, True), *drawn_on(step, False)}
        origins |= {dataset.name: made_from for dataset in step.written}
        checked.append(step)
    return without_absent(checked)


def _refusal(step: Step, synthetic: Dataset, other: Dataset, sample: object, own: object) -> str:
    if synthetic is other:
        cure = tr("Take the sample's files out of the dataset {name!r}.", name=synthetic.name)
    elif name := synthetic.parameter:
        cure = tr("Name your own with `--set {name}=PATH`, or do without: `--set {name}=`.", name=name)
    else:
        cure = tr("Give the dataset {name!r} a file of your own.", name=synthetic.name)
    return tr(
        "{place}: the stage {stage!r} would mix the synthetic sample ({sample}) with other data ({own}). {cure} "
        "To mix them on purpose, run with `--set mix_synthetic=true`.",
        place=step.place,
        stage=step.name,
        sample=sample,
        own=own,
        cure=cure,
    )
