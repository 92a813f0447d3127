"""Rows on their way into a file: plain values under distinct names and common types, a part at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.columns import distinct_names, free_name
from fmgis.core.layers.parts import ArrowPart, stored
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.spool import StoredRows
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART, Partitioned
from fmgis.core.tasks import run_task
from fmgis.errors import FmgisError
from fmgis.messages import tr


@dataclass(frozen=True)
class ArrowRows:
    """All of a table's rows, under one schema. With geometry, the last column is WKB."""

    parts: tuple[ArrowPart, ...]
    stored: tuple[StoredRows, ...]
    schema: pa.Schema

    @property
    def count(self) -> int:
        return sum(len(part.index) for part in self.stored)

    @property
    def size(self) -> int:
        """The attributes' bytes, as Arrow holds them."""
        return sum(part.size for part in self.stored)

    @property
    def geometry_types(self) -> list[str]:
        """Names such as "Polygon Z"."""
        return sorted({name for part in self.stored for name in part.geometry_types or ()})

    def split(self) -> list["ArrowRows"]:
        """One for each part."""
        return [ArrowRows((part,), (rows,), self.schema) for part, rows in zip(self.parts, self.stored, strict=True)]

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for part, rows in zip(self.parts, self.stored, strict=True):
            table = rows.read(part.selection).rename_columns(self.schema.names).cast(self.schema)
            yield from filter(len, table.combine_chunks().to_batches(ROWS_PER_PART))


def to_arrow_rows(value: pd.DataFrame | Partitioned, scratch: Path, *, geometry: bool = False) -> ArrowRows:
    """Convert a frame, or a lazy frame's parts in parallel into `scratch`. A named index becomes a column."""
    if isinstance(value, pd.DataFrame):
        frame = value if geometry else pd.DataFrame(value)
        value = Partitioned((ArrowPart(StoredRows.of(_with_index(Rows.of(frame)), None)),))
    elif not all((rows := stored(part)) and not any(rows.index.names) for part in value.parts):
        value = value.map_rows(_with_index).spool(scratch, tr("Preparing rows"))
    parts = [part for part in value.parts if isinstance(part, ArrowPart)]
    sources = [rows for part in parts if (rows := stored(part))]
    schemas = [
        pa.schema([field for field in rows.schema if field.name in part.selection])
        for part, rows in zip(parts, sources, strict=True)
    ]
    if geometry:
        schemas = [schema.append(pa.field(free_name("geometry", schema.names), pa.binary())) for schema in schemas]
    parts = [replace(part, selection=part.selection & Selection(geometry=geometry)) for part in parts]
    return ArrowRows(tuple(parts), tuple(sources), _common_schema(schemas))


def write_where_spooled(sources: Iterable[ArrowRows], write: Callable[[], None]) -> None:
    """Write where the rows are: on a worker if they were spooled, so that they never pass through the client."""
    if any(isinstance(part.content, Path) for rows in sources for part in rows.stored):
        run_task(write)
    else:
        write()


def as_text(values: pa.Array) -> pa.Array:
    """Text that any program reads: hexadecimal for bytes, and numbers in full, with no exponent."""
    if pa.types.is_binary(values.type):
        return pa.array([None if value is None else value.hex() for value in values.to_pylist()], pa.string())
    text = values.cast(pa.string())
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(text, r"\.0+($|Z|[+-])", r"\1")
    if pa.types.is_floating(values.type):
        exponent = pc.match_substring(text, "e").fill_null(False)
        in_full = [np.format_float_positional(value, trim="-") for value in values.filter(exponent).to_numpy()]
        return pc.replace_with_mask(text, exponent, pa.array(in_full, pa.string())) if in_full else text
    return text


def iso_times(times: pa.Array) -> pa.Array:
    """As in 2024-06-01T12:00:00+03:00: the local time, and its zone if it has one."""
    text = pc.replace_substring(as_text(times), " ", "T")
    return pc.replace_substring_regex(text, r"([+-]\d\d)(\d\d)$", r"\1:\2")


def concatenated(texts: pa.Array) -> pa.Buffer:
    """All the texts, end to end, as UTF-8."""
    return pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "")[0].as_buffer()


def _with_index(rows: Rows) -> Rows:
    named = [name for name in rows.index.names if name is not None and name not in rows]
    return rows.with_columns({str(name): rows.index.get_level_values(name).to_series() for name in named}, at=0)


def _common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    if odd := next((schema for schema in schemas if schema.names != schemas[0].names), None):
        raise FmgisError(
            "The parts of a table have different columns: {first} and {second}.",
            first=schemas[0].names,
            second=odd.names,
        )
    types = [_common_type(set(column)) for column in zip(*(schema.types for schema in schemas), strict=True)]
    return pa.schema(zip(_distinct(schemas[0].names), types, strict=True))


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    """A part whose values are all missing has no say."""
    types -= {pa.null()}
    if len(types) == 1:
        return types.pop()
    if types and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in types):
        return pa.int64() if all(map(pa.types.is_integer, types)) else pa.float64()
    return pa.string()


def _distinct(names: Sequence[str]) -> list[str]:
    """The first of two like names keeps it, and ours come first."""
    distinct = distinct_names([name.replace("\0", "") for name in names])
    for name, new in zip(names, distinct, strict=True):
        if new != name:
            notify("warning", "The column {name!r} is written as {new!r}, to keep it apart.", name=name, new=new)
    return distinct
