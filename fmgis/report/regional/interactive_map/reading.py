"""One reading of the layer for all its maps, the static ones and the interactive one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from fmgis.core.layers.rows import Rows
from fmgis.core.layers.values import to_frame
from fmgis.core.partitions import PartitionedLayer
from fmgis.messages import tr
from fmgis.report.regional.interactive_map.outlines import Outlines, packed_outlines
from fmgis.report.regional.interactive_map.plane import Plane
from fmgis.report.regional.parcel_shapes import ParcelShapes, merged_shapes, shapes_in_views, shapes_of_part
from fmgis.report.regional.totals import TRUE_AREA, Totals
from fmgis.terrain.products import zonal_statistics
from fmgis.terrain.raster.grid import Grid

MOST_PARCELS = 150_000

_OUTLINE_BYTES = 11_000_000  # 15 MB of the page, which a browser still loads in about a second
_LEAST_PART_BYTES = 100_000  # the last part may be one intricate parcel
_MOST_ATTRIBUTE_CELLS = 4_000_000  # which bounds the memory, and the time


class MapParcels(NamedTuple):
    plane: Plane
    outlines: Sequence[Outlines]  # by part
    rows: pd.DataFrame
    attributes: list[str]  # the user's columns among those of `rows`
    unread: int  # the number of the user's other columns


def read_for_maps(
    parcels: PartitionedLayer, totals: Totals, views: Mapping[str, Grid]
) -> tuple[dict[str, ParcelShapes], MapParcels | None]:
    """The shapes in each view, and what the interactive map shows, if there is a view "parcels" and not too many."""
    grids = list(views.values())
    if "parcels" not in views or totals.count > MOST_PARCELS:
        return dict(zip(views, shapes_in_views(parcels, grids), strict=True)) if views else {}, None
    plane, attributes = Plane(views["parcels"]), totals.attributes[: _MOST_ATTRIBUTE_CELLS // totals.count]
    wanted = parcels.select(["parcel_id", TRUE_AREA, "status", "note", *zonal_statistics.COLUMNS, *attributes])
    parts = wanted.each_rows(tr("Drawing the parcels"), _read_part, grids, plane, _OUTLINE_BYTES / totals.count)
    shapes, outlines, tables = zip(*parts, strict=True)
    rows = to_frame(pa.concat_tables(tables, promote_options="permissive"))
    for_map = MapParcels(plane, outlines, rows, attributes, len(totals.attributes) - len(attributes))
    return dict(zip(views, merged_shapes(shapes), strict=True)), for_map


def _read_part(
    part: Rows, views: list[Grid], plane: Plane, bytes_per_row: float
) -> tuple[list[ParcelShapes], Outlines, pa.Table]:
    outlines = packed_outlines(part.geometries, plane, max(bytes_per_row * len(part), _LEAST_PART_BYTES))
    return shapes_of_part(part, views), outlines, part.table
