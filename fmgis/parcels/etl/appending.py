"""Several layers as one, whatever their columns, types and CRSs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from fmgis.core.columns import TEXT, free_name
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import like_named, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike, parse_crs
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.column_types import common_type, converted
from fmgis.parcels.etl.layers import Columns, Layer, layer_in_parts, map_each
from fmgis.parcels.etl.reprojecting import reprojected
from fmgis.parcels.layer_schema import schema_of


def append_layers(
    layers: Sequence[Layer] | Mapping[str, Layer], *, crs: CRSLike | None = None, source_column: str | None = None
) -> gpd.GeoDataFrame:
    """Put the rows of several layers into one, in turn.

    Notices say where the layers' columns, types or CRSs differ.

    Parameters
    ----------
    layers : list or dict of GeoDataFrame or path
        A dict gives them names. Otherwise they are called 1, 2 and so on.
    crs : int, str or pyproj.CRS, optional
        By default the first layer's. The others get there as by `reproject_layer`.
    source_column : str, optional
        A new column for the name of each row's layer.

    Returns
    -------
    GeoDataFrame
        All the columns, empty where a layer lacks one. Names that differ only by case or Turkish letters are one
        column. A column that is numbers in one layer and text in another becomes text, so that 007 stays 007.

    Examples
    --------
    >>> import fmgis, geopandas as gpd
    >>> west = gpd.GeoDataFrame({"ADA": [12.0]}, geometry=gpd.points_from_xy([5e5], [44e5]), crs=5254)
    >>> east = gpd.GeoDataFrame({"Ada": ["007"]}, geometry=gpd.points_from_xy([6e5], [44e5]), crs=5254)
    >>> fmgis.append_layers([west, east]).ADA.tolist()
    ['12', '007']
    """
    if not isinstance(layers, Mapping | list | tuple) or not layers:
        raise InputError("Give the layers to append as a list or a dict, with one or more in it.")
    named = layers.items() if isinstance(layers, Mapping) else enumerate(layers, 1)
    return appended({str(name): layer_in_parts(layer) for name, layer in named}, crs, source_column).compute()


def appended(
    layers: Mapping[str, PartitionedLayer], crs: CRSLike | None, source_column: str | None
) -> PartitionedLayer:
    target = next(iter(layers.values())).crs if crs is None else parse_crs(crs)
    moved = {name: reprojected(layer, target) for name, layer in layers.items()}
    schemas = {name: schema_of(layer) for name, layer in moved.items()}
    sources = _matched_columns(schemas)
    if source_column is not None and like_named(source_column, [*sources, "geometry"]):
        raise InputError(
            "A layer has a column {column!r} already. Give `--source-column` a new name.", column=source_column
        )
    schema = pa.schema((column, _type_of(column, own, schemas)) for column, own in sources.items())
    _notify_of_missing(sources, list(layers))
    ids = {name: Columns.of(layer, {"parcel_id"} & {*schemas[name].names}) for name, layer in layers.items()}
    _warn_of_shared_ids([columns["parcel_id"] for columns in ids.values() if "parcel_id" in columns.names])
    parts: list[Part] = []
    start = 0
    for name, layer in moved.items():
        own = [sources[column].get(name) for column in schema.names]
        starts = start + np.cumsum([0, *ids[name].sizes])
        label = {} if source_column is None else {source_column: name}
        parts += map_each(layer, partial(_conformed, schema, own, label), starts[:-1].tolist()).parts
        start = starts[-1]
    have_ids = all(layer.id_columns for layer in layers.values())
    return PartitionedLayer(tuple(parts), next(iter(moved.values())).crs, ("parcel_id",) * have_ids)


def _matched_columns(schemas: Mapping[str, pa.Schema]) -> dict[str, dict[str, str]]:
    """For each column of the result, its name in each layer that has it."""
    sources: dict[str, dict[str, str]] = {}
    for layer, schema in schemas.items():
        for name in schema.names:
            free = [column for column, own in sources.items() if layer not in own and column not in schema.names]
            alike = [name] if name in sources and layer not in sources[name] else like_named(name, free)
            column = alike[0] if len(alike) == 1 else free_name(name, sources)
            sources.setdefault(column, {})[layer] = name
            if column != name:
                notify("assumption", "The column {name} of the layer {layer} was appended as {column}.",
                       name=name, layer=layer, column=column)  # fmt: skip
    return sources


def _type_of(column: str, own: Mapping[str, str], schemas: Mapping[str, pa.Schema]) -> pa.DataType:
    types = {schemas[layer].field(name).type for layer, name in own.items()} - {pa.null()}
    if (kind := common_type(types)) == pa.string() and len(types) > 1:
        notify("warning", "The column {column} has different types in the layers, and so became text.", column=column)
    return kind


def _notify_of_missing(sources: Mapping[str, Mapping[str, str]], layers: Sequence[str]) -> None:
    for layer in layers:
        if missing := [column for column, own in sources.items() if layer not in own]:
            notify("assumption", "The layer {layer} lacks these columns, which are empty in its rows: {columns}.",
                   layer=layer, columns=listing(missing, most=20))  # fmt: skip


def _warn_of_shared_ids(ids: Sequence[pa.Array]) -> None:
    every = pd.Series(
        pa.chunked_array([keys.trimmed(own).drop_null().unique() for own in ids], pa.string()), dtype=TEXT
    )
    if len(shared := every[every.duplicated()].unique()):
        notify("warning", "Values of parcel_id that are in more than one layer: {count:,}. They are {ids}.",
               count=len(shared), ids=listing(shared))  # fmt: skip


def _conformed(schema: pa.Schema, own: Sequence[str | None], label: Mapping[str, str], rows: Rows, start: int) -> Rows:
    table = rows.plain().table
    cells = [pa.nulls(len(rows)) if name is None else table[name].combine_chunks() for name in own]
    columns = {
        field.name: converted(values, field.type, field.name) for field, values in zip(schema, cells, strict=True)
    }
    columns |= {column: pa.repeat(name, len(rows)) for column, name in label.items()}
    return replace(rows, table=pa.table(columns), index=pd.RangeIndex(start, start + len(rows)))
