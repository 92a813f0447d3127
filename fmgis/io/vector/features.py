"""The one shape that every vector format is read into: pieces of an Arrow table, with WKB for geometry."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from pyproj import CRS

from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import FmgisError
from fmgis.io.files.balance import Balance


@dataclass(frozen=True)
class RowBatch:
    """Some rows of a file. `load(True)` gives the attributes and then the WKB, `load(False)` the attributes alone.

    If it `selects`, `load` also takes `columns`, the names of the only attributes to read.
    """

    rows: int
    load: Callable[..., pa.Table]
    selects: bool = False

    def read(self, with_geometry: bool, **selection: list[str]) -> pa.Table:
        """As `load`, but held against the count."""
        table = self.load(with_geometry, **selection)
        if table.num_columns and len(table) != self.rows:
            raise FmgisError(
                "A part of the layer gave {count:# row|# rows}, where {counted:,} had been counted.",
                count=len(table),
                counted=self.rows,
            )
        return table

    def read_columns(self, schema: pa.Schema, places: list[int], with_geometry: bool) -> pa.Table:
        """The attributes in these places of the layer's schema, and then perhaps the WKB."""
        if not (places or with_geometry):
            return pa.table({})
        # GDAL finds a column by its name in any case.
        if self.selects and len(places) < len(schema) == len({name.casefold() for name in schema.names}):
            return self.read(with_geometry, columns=[schema.names[place] for place in places])
        table = self.read(with_geometry)
        return table.select(places + [table.num_columns - 1] * with_geometry)


@dataclass(frozen=True)
class Features:
    """A layer, not yet read. `label` names the columns that the format itself offers as an id.

    `places` are the columns whose values stand before the label, where that is a number within a village.
    `balance` accounts for the file. If its unit is "rows", each used one is a row here. Any other unit, such as a
    drawing's entities, is what the rows were put together from.
    """

    name: str
    format: str
    crs: CRS | None
    schema: pa.Schema
    pieces: tuple[RowBatch, ...]
    balance: Balance
    label: tuple[str, ...] = ()
    places: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.balance.unit == "rows" or not (self.rows and self.balance.used):
            self.balance.require_used(self.rows)

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)


def features_in_memory(
    balance: Balance,
    format: str,
    crs: CRS | None,
    records: Sequence[Mapping[str, Any]],
    geometries: Sequence[shapely.Geometry | None],
    label: tuple[str, ...] = (),
    numbers: Mapping[str, pa.DataType] | None = None,
) -> Features:
    """For the formats that must be read whole. Their attributes are text, but for the `numbers` that lose nothing."""
    names = list(dict.fromkeys(key for record in records for key in record))
    columns = [_column([record.get(key) for record in records], (numbers or {}).get(key)) for key in names]
    table = pa.table([*columns, pa.array(shapely.to_wkb(np.array(geometries, object)), pa.binary())], [*names, ""])
    # Copies, for a pickled slice would carry the whole table to a worker.
    parts = [table.take(list(rows)) for rows in row_ranges(len(table)) if rows]
    pieces = tuple(RowBatch(len(part), partial(_held, part)) for part in parts)
    return Features(balance.file, format, crs, table.schema.remove(len(names)), pieces, balance, label)


def row_ranges(rows: int, size: int = ROWS_PER_PART) -> list[range]:
    return [range(start, min(start + size, rows)) for start in range(0, rows, size)]


def _column(values: list[str | None], kind: pa.DataType | None) -> pa.Array:
    texts = pa.array(values, pa.string())
    # A float drops the last digits of a long number, and any number the zeros of 007.
    lossy = r"^-?0\d" if kind == pa.int64() else r"^-?(0\d|\d{16})"
    if kind is not None and not pc.any(pc.match_substring_regex(texts, lossy)).as_py():
        with suppress(pa.ArrowInvalid):
            return texts.cast(kind)
    return texts


def _held(table: pa.Table, with_geometry: bool) -> pa.Table:
    return table if with_geometry else table.remove_column(table.num_columns - 1)
