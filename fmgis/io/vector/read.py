"""Any vector file as it is, in parts that each read their own rows."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import pyarrow as pa
from pyproj import CRS

from fmgis.core.columns import distinct_names
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.wkb import as_large_binary
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART, PartitionedLayer, PartitionedTable
from fmgis.geodesy.crs import CRSLike
from fmgis.io.files.balance import report_balance
from fmgis.io.files.declared_crs import resolve_crs
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.paths import FilePaths
from fmgis.io.vector.detect_format import open_features
from fmgis.io.vector.features import Features, RowBatch
from fmgis.io.vector.ring_roles import settle_ring_roles


def open_layer(path: FilePaths, *, layer: str | None = None, crs: CRSLike | None = None) -> PartitionedLayer:
    """The attributes and then the geometry. `crs` replaces what the file says."""
    features = open_features(path, ReadOptions(crs=crs, layer=layer))
    return layer_of(features, resolve_crs(features.crs, crs, features.name), column_names(features))


def open_attributes(path: FilePaths, *, layer: str | None = None) -> PartitionedTable:
    """The attributes alone. No geometry is decoded."""
    features = open_features(path, ReadOptions(layer=layer))
    return PartitionedTable(lazy_parts(features, column_names(features), None))


def layer_of(features: Features, crs: CRS, names: Sequence[str]) -> PartitionedLayer:
    """The features as a layer, whose attributes have these names."""
    return PartitionedLayer(lazy_parts(features, names, crs), crs)


def column_names(features: Features) -> list[str]:
    return distinct_names(features.schema.names, ["geometry"])


def lazy_parts(features: Features, names: Sequence[str], crs: CRS | None) -> tuple[ArrowPart, ...]:
    """Small pieces, such as files of one parcel, share a part."""
    report_balance(features.balance)
    groups: list[tuple[int, list[RowBatch]]] = [(0, [])]
    row = 0
    for piece in features.pieces:
        if row > groups[-1][0] and row + piece.rows - groups[-1][0] > ROWS_PER_PART:
            groups.append((row, []))
        groups[-1][1].append(piece)
        row += piece.rows
    read = partial(_read, features.name, features.schema, list(names), crs)
    return tuple(ArrowPart(partial(read, pieces, start)) for start, pieces in groups)


def _read(
    file: str,
    schema: pa.Schema,
    names: list[str],
    crs: CRS | None,
    pieces: list[RowBatch],
    start: int,
    selection: Selection,
) -> Rows:
    places = [place for place, name in enumerate(names) if name in selection]
    with_geometry = crs is not None and selection.geometry
    tables = [piece.read_columns(schema, places, with_geometry) for piece in pieces if piece.rows]
    columns = [
        pa.chunked_array([chunk for table in tables for chunk in table.column(at).cast(kind).chunks], kind)
        for at, kind in enumerate(schema.types[place] for place in places)
    ]
    index = pd.RangeIndex(start, start + sum(piece.rows for piece in pieces))
    rows = Rows(pa.table(columns, [names[place] for place in places]), index)
    if crs is None or not with_geometry:
        return rows
    wkb = pa.chunked_array([as_large_binary(table.columns[-1]) for table in tables], pa.large_binary())
    wkb, changed = settle_ring_roles(wkb, crs.is_geographic)
    if changed:
        notify("warning", "{file}: holes and outer rings were told apart by containment, against their winding or "
               "order, in {count:# row|# rows}: {rows}.", file=file, count=len(changed),
               rows=listing([start + row + 1 for row in changed]))  # fmt: skip
    return rows.with_geometry(Geometries(wkb, crs))
