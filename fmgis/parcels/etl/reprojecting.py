"""Taking a layer to another CRS."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyproj

from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError
from fmgis.geodesy.crs import (
    FAR,
    NEAR,
    CRSLike,
    degrees_outside,
    describe_crs,
    identify,
    parse_crs,
    same_crs,
    vertical_crs,
)
from fmgis.geodesy.datum_operations import choose_operation, same_datum
from fmgis.geodesy.transformation import DatumChange
from fmgis.parcels.etl.area_columns import grid_columns, marked_as_former
from fmgis.parcels.etl.layers import Layer, layer_in_parts
from fmgis.parcels.etl.outlines import checked_extent
from fmgis.parcels.layer_schema import schema_of


def reproject_layer(layer: Layer, crs: CRSLike, *, operation: str | None = None) -> gpd.GeoDataFrame:
    """Take every corner to another CRS.

    A change of datum is named with its accuracy, or refused if none is known.

    Parameters
    ----------
    layer : GeoDataFrame or path
        Polygons, lines or points, with a CRS.
    crs : int, str or pyproj.CRS
        The new CRS, such as 5254 or "EPSG:5254".
    operation : str, optional
        PROJ's change of datum, such as "EPSG:1783". By default the most accurate for the place. For a fit to common
        points, use `change_datum`.

    Returns
    -------
    GeoDataFrame
        Heights stay as they are. Areas of the old plane, such as `grid_m2` and `Shape_Area`, are renamed `former_…`;
        on a new datum so are those of every method. Coarsely rounded corners are recorded as by `change_datum`.

    Examples
    --------
    >>> import fmgis, geopandas as gpd
    >>> corner = gpd.GeoDataFrame(geometry=gpd.points_from_xy([30], [40]), crs=5252)
    >>> fmgis.reproject_layer(corner, 5254).get_coordinates().round(2).values.tolist()
    [[500000.0, 4429529.03]]
    """
    return reprojected(layer_in_parts(layer), crs, operation).compute()


def reprojected(layer: PartitionedLayer, crs: CRSLike, operation: str | None = None) -> PartitionedLayer:
    source, target = identify(layer.crs), parse_crs(crs)
    if (heights := vertical_crs(target)) and heights != vertical_crs(source):
        raise CRSError(
            "Heights are not changed, so they cannot be labelled {system}. Give a CRS without heights.",
            system=heights.name,
        )
    if same_crs(source, target) and operation is None:
        return replace(layer.map_rows(_labelled, target), crs=target)
    names = schema_of(layer).names
    bounds, middles = checked_extent(layer)
    layer = marked_as_former(layer, grid_columns(names, of_datum=not same_datum(source, target)), names)
    if not len(middles):
        return replace(layer.map_rows(_labelled, target), crs=target)
    change = DatumChange(source, target, choose_operation(source, target, bounds, operation))
    _require_within(change.move(middles), target)
    notify("assumption", "A layer was reprojected from {source} to {target}.",
           source=describe_crs(source), target=describe_crs(target))  # fmt: skip
    return change.in_parts(layer)


def _require_within(points: np.ndarray, target: pyproj.CRS) -> None:
    degrees = float(np.quantile(degrees_outside(points[:, 0], points[:, 1], target), 0.5, method="lower"))
    if degrees > FAR:
        raise CRSError(
            "The layer lies far outside the area of {crs}. Choose a CRS for its place.", crs=describe_crs(target)
        )
    if degrees > NEAR:
        notify("warning", "The layer lies {degrees:.0f}° outside the area of {crs}, which distorts it.",
               degrees=round(degrees), crs=describe_crs(target))  # fmt: skip


def _labelled(rows: Rows, crs: pyproj.CRS) -> Rows:
    return rows.with_geometry(Geometries(rows.geometries.wkb, crs))
