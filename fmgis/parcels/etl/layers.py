"""What the operations share. Each reads the few columns that decide it, whole, and then changes the parts lazily."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.layers.rows import Rows, Selection, has_geometry
from fmgis.core.name_matching import find_column, find_columns, listing
from fmgis.core.partitions import ROWS_PER_PART, Part, Partitioned, PartitionedLayer, PartitionedTable
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import InputError
from fmgis.geodesy.crs import layer_with_crs
from fmgis.messages import tr
from fmgis.parcels.etl.keys import as_text
from fmgis.parcels.layer_schema import InParts, attributes_of, schema_of

Layer: TypeAlias = gpd.GeoDataFrame | FilePath
LayerOrTable: TypeAlias = gpd.GeoDataFrame | pd.DataFrame | FilePath


def in_parts(value: LayerOrTable) -> Partitioned:
    """A user's frame or file. It is converted whole, so that a column has one type in all parts."""
    frame = require_frame(read_if_path(value, "read_parcels"))
    rows = Rows.of(frame)
    starts = range(0, max(len(rows), 1), ROWS_PER_PART)
    pieces = (rows.take(np.arange(start, min(start + ROWS_PER_PART, len(rows)))) for start in starts)
    parts = tuple(ArrowPart(piece.select) for piece in pieces)
    return PartitionedLayer(parts, frame.crs) if has_geometry(frame) else PartitionedTable(parts)


def require_frame(value: Any) -> Any:
    frame = gpd.GeoDataFrame(geometry=value) if isinstance(value, gpd.GeoSeries) else value
    if not isinstance(frame, pd.DataFrame):
        raise InputError("Give a GeoDataFrame, a DataFrame or a path, not {type}.", type=type(frame).__name__)
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError("Several columns are called {column!r}. Rename or drop all but one.", column=twice[0])
    return frame


def layer_in_parts(value: Layer) -> PartitionedLayer:
    layer = in_parts(layer_with_crs(value))
    assert isinstance(layer, PartitionedLayer)
    return layer


@dataclass(frozen=True)
class Columns:
    """Some columns of all rows of a layer. `names` are those of all its columns, and `sizes` its parts' rows."""

    table: pa.Table
    names: list[str]
    sizes: list[int]

    @classmethod
    def of(cls, layer: Partitioned, wanted: Iterable[str], names: list[str] | None = None) -> "Columns":
        names = schema_of(layer).names if names is None else names
        chosen = attributes_of(layer).select(find_columns(list(wanted), names))
        tables, sizes = zip(*chosen.each_rows(tr("Reading columns"), _table_and_size), strict=True)
        return cls(pa.concat_tables(tables, promote_options="permissive").combine_chunks(), names, list(sizes))

    def __len__(self) -> int:
        return sum(self.sizes)

    def __getitem__(self, wanted: str) -> pa.Array:
        return self.table[find_column(wanted, self.names)].combine_chunks()

    def split(self, by_row: np.ndarray) -> list[np.ndarray]:
        """A value for each row, by part."""
        return np.split(by_row, np.cumsum(self.sizes)[:-1])


def map_each(layer: InParts, function: Callable[..., Rows], *by_part: Iterable[Any]) -> InParts:
    """As `map_rows`, with arguments of its own for each part, so that a task carries no other part's."""
    calls = zip(layer.parts, *by_part, strict=True)
    return replace(layer, parts=tuple(ArrowPart(partial(_call, function, part, own)) for part, *own in calls))


def with_ids_renamed(layer: InParts, new_names: dict[str, str]) -> InParts:
    """A layer's `id_columns` follow their columns. `parcel_id` holds the ids, so without it there are none."""
    if not isinstance(layer, PartitionedLayer):
        return layer
    ids = [new_names[name] for name in layer.id_columns if name in new_names] or ["parcel_id"]
    has_ids = layer.id_columns and new_names.get("parcel_id") == "parcel_id"
    return replace(layer, id_columns=tuple(ids) if has_ids else ())


def row_labels(ids: Sequence[pa.Array], rows: np.ndarray, unnamed: str = "#{row}") -> list[str]:
    """These rows by their ids, or else by their numbers. By default that takes no word, so it suits a notice."""
    texts = [as_text(column.take(rows)).fill_null("").to_pylist() for column in ids]
    return [
        "/".join(own) if any(own) else unnamed.format(row=row + 1)
        for row, *own in zip(rows.tolist(), *texts, strict=True)
    ]


def some_of(labels: Callable[[np.ndarray], Iterable[str]], rows: np.ndarray, most: int = 5) -> str:
    """A listing that spells out only the rows which it shows."""
    return listing([*labels(rows[:most]), *[""] * (len(rows) - most)], most)


def pairs_of(own: Sequence[pa.Array], theirs: Sequence[pa.Array], rows: np.ndarray, partners: np.ndarray) -> str:
    """A listing of these rows' keys, each beside its partner's: '007' ~ '7'."""

    def labels(some: np.ndarray) -> Iterable[str]:
        return map("{!r} ~ {!r}".format, row_labels(own, some), row_labels(theirs, partners[some]))

    return some_of(labels, rows)


def _table_and_size(rows: Rows) -> tuple[pa.Table, int]:
    return rows.plain().table, len(rows)


def _call(function: Callable[..., Rows], part: Part, arguments: Sequence[Any], _: Selection) -> Rows:
    return function(read_rows(part), *arguments)
