"""Writing a Shapefile, and saying what it could not hold."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS

from fmgis.core.atomic_files import move_together, refuse_to_overwrite
from fmgis.core.columns import decimals_shown
from fmgis.core.name_matching import listing
from fmgis.core.notices import collecting, notify
from fmgis.errors import InputError
from fmgis.geodesy.crs import own_shift, same_crs
from fmgis.io.files.arrow_rows import ArrowRows, as_text, iso_times
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.vector.gdal.dbf import NAME_BYTES

# The date is fixed, so that the same layer gives the same bytes.
LAYER_OPTIONS = {"ENCODING": "UTF-8", "DBF_DATE_LAST_UPDATE": "2000-01-01", "2GB_LIMIT": "YES", "RESIZE": "YES"}

_TEXT_BYTES = 254
_MOST_COLUMNS = 255
_MOST_BYTES = 2**31
# An older layer's indexes and CRS would be taken for the new one's.
_SIDE_FILES = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")


def fitted_rows(rows: ArrowRows, file: str) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The rows under names and with types that a .dbf can hold."""
    _require_room(rows, file)
    *attributes, shapes = rows.schema
    names = _short_names([each.name for each in attributes])
    if changed := [f"{old.name} → {new}" for old, new in zip(attributes, names, strict=True) if old.name != new]:
        notify("warning", "{file}: a Shapefile's column names have 10 bytes at most, so these were cut: {names}.",
               file=file, names=listing(changed, most=_MOST_COLUMNS))  # fmt: skip
    unfit, too_long = set(), Counter[str]()
    for batch in rows:
        unfit |= {each.name for each in attributes if not _fits(batch[each.name])}
        too_long += Counter({each.name: _count_too_long(batch[each.name]) for each in attributes})
    if texts := [each.name for each in attributes if each.name in unfit]:
        notify("warning", "{file}: a Shapefile has no type that holds these columns, so they are text: {names}.",
               file=file, names=listing(texts, most=_MOST_COLUMNS))  # fmt: skip
    for column, count in too_long.items():
        notify("warning", "{file}: a Shapefile's texts have 254 bytes at most, so {count:,} in {column} "
               "{count:was|were} cut.",
               file=file, count=count, column=column)  # fmt: skip
    types = [pa.string() if each.name in unfit else each.type for each in attributes]
    schema = pa.schema([*zip(names, types, strict=True), shapes.with_name("the_geometry")])
    return schema, (pa.record_batch(list(map(_fitted, batch.columns, schema.types)), schema) for batch in rows)


def _require_room(rows: ArrowRows, file: str) -> None:
    kinds = sorted({name.removeprefix("Multi").removesuffix(" Z") for name in rows.geometry_types})
    if len(kinds) > 1 or kinds == ["GeometryCollection"]:
        raise InputError(
            "{file}: a Shapefile can hold only one kind of shape, and the layer has {kinds}. Write a .gpkg file.",
            file=file,
            kinds=listing(rows.geometry_types),
        )
    if len(rows.schema) - 1 > _MOST_COLUMNS:
        raise InputError(
            "{file}: a Shapefile can hold only {most} columns, and the layer has {count:,}. Write a .gpkg file.",
            file=file,
            most=_MOST_COLUMNS,
            count=len(rows.schema) - 1,
        )
    if max(rows.size, sum(part.geometry_size for part in rows.stored)) > _MOST_BYTES:
        raise InputError(
            "{file}: a Shapefile can hold only 2 GB of shapes and 2 GB of attributes. Write a .gpkg file.", file=file
        )
    if len({name.endswith(" Z") for name in rows.geometry_types}) > 1:
        notify("warning", "{file}: shapes without heights got the height 0, beside those with.", file=file)


def _count_too_long(values: pa.Array) -> int:
    if values.type not in (pa.string(), pa.binary()):
        return 0
    return pc.sum(pc.greater(pc.binary_length(as_text(values)), _TEXT_BYTES)).as_py() or 0


def _fitted(values: pa.Array, kind: pa.DataType) -> pa.Array:
    if kind != pa.string():
        return values
    texts = iso_times(values) if pa.types.is_timestamp(values.type) else as_text(values)
    if _count_too_long(texts):
        return pa.array([text and _cut(text, _TEXT_BYTES) for text in texts.to_pylist()], pa.string())
    return texts


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode("utf-8", "ignore")


def _short_names(names: list[str]) -> list[str]:
    """A name keeps its unit, for geodesic_m would pass for a length. Names that fit come first."""
    plain = [name.strip().replace(":", "_") for name in names]
    short = {at: name for at, name in enumerate(names) if name == plain[at] == _cut(name, NAME_BYTES)}
    for at, name in enumerate(plain):
        stem, _, unit = name.rpartition("_") if "_" in name and decimals_shown(name) is not None else (name, "", "")
        ending, taken = {"": "", "percent": "_pct"}.get(unit, f"_{unit}"), {each.casefold() for each in short.values()}
        endings = (f"{number or ''}{ending}" for number in range(len(names) + 1))
        candidates = (_cut(stem, NAME_BYTES - len(end)).rstrip() + end for end in endings)
        short.setdefault(at, next(each for each in candidates if each.casefold() not in taken))
    return [short[at] for at in range(len(names))]


def _fits(values: pa.Array) -> bool:
    """A .dbf spells numbers out: whole ones in 18 places, and others in 24, of which up to 15 are decimals.

    It has dates, but no times.
    """
    if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
        return not (pa.types.is_timestamp(values.type) or pa.types.is_binary(values.type))
    sizes = np.abs(values.drop_null().to_numpy().astype(float))
    is_tiny = (sizes > 0) & (sizes < 1e-15)
    return not (sizes >= (1e17 if pa.types.is_integer(values.type) else 1e15)).any() and not is_tiny.any()


def publish_shapefile(draft: Path, target: Path, crs: CRS | None) -> None:
    """Move the draft's files to the target's name, and remove what is left of an older layer there."""
    if crs is not None:
        prj = draft.with_suffix(".prj")
        if own_shift(crs):  # ESRI's dialect has no TOWGS84
            prj.write_text(crs.to_wkt("WKT1_GDAL"), "utf-8")
        with collecting(silent=True):
            written = declared_crs(prj.read_text("utf-8"), prj.name) if prj.is_file() else None
        if written is None or not same_crs(written, crs):
            notify("warning", "{file}: a .prj cannot say all of {crs}. Pass the CRS when you read it.",
                   file=target.name, crs=crs.name)  # fmt: skip
    cased = str.upper if target.suffix.isupper() else str.lower
    moves = {target.with_suffix(cased(file.suffix)): file for file in sorted(draft.parent.iterdir())}
    moves[target] = moves.pop(target.with_suffix(cased(".shp")))
    beside = [file for file in target.parent.iterdir() if file.stem == target.stem]
    old = [file for file in beside if file.suffix.lower() in _SIDE_FILES and file not in moves]
    for file in moves:
        refuse_to_overwrite(file)
    move_together([*((None, file) for file in old), *((source, file) for file, source in moves.items())])
