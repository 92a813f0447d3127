"""From what a user hands to `build_dem` to a cloud."""

import os
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from fmgis.core.name_matching import did_you_mean
from fmgis.core.path_arguments import FilePath, Reader, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import CRSLike, describe_crs, horizontal_crs, identify, parse_crs, same_crs, unit_of
from fmgis.geodesy.height_systems import heights_of
from fmgis.geodesy.no_data_codes import without_codes
from fmgis.terrain.points.cloud import PointCloud, PointsInMemory, as_rows, complete_rows
from fmgis.terrain.raster.to_dem_crs import in_memory

Points = PointCloud | gpd.GeoDataFrame | gpd.GeoSeries | ArrayLike | FilePath


def as_cloud(points: Any, crs: CRSLike | None, height_column: str | None = None) -> PointCloud:
    """A user's `Points` as a cloud."""
    if isinstance(points, str | os.PathLike):
        return read_if_path(points, "read_points", crs=crs, height_column=height_column)
    if hasattr(points, "geometry"):
        layer = in_memory(points)
        return _in_memory(_vertices(layer, height_column), crs or layer.crs)
    if height_column is not None:
        raise InputError("height_column is for a path or a GeoDataFrame. Give it to read_points, or leave it out.")
    if isinstance(points, PointCloud):
        if crs is not None and not same_crs(parse_crs(crs), points.crs):
            raise CRSError(
                "The points are in {crs}. To override that, give crs to read_points.", crs=describe_crs(points.crs)
            )
        return points
    xyz = as_rows(points, 3)
    return _in_memory(PointsInMemory(xyz.compress(complete_rows(xyz), axis=0)), crs)


def read_in_own_crs(value: Any, reader: Reader, crs: CRSLike | None) -> Any:
    """As `read_if_path`, for what comes with the points. Their `crs` counts only for a file that states none."""
    try:
        return read_if_path(value, reader)
    except CRSError:
        return read_if_path(value, reader, crs=crs)


def _vertices(layer: gpd.GeoDataFrame | gpd.GeoSeries, height_column: str | None) -> PointsInMemory:
    """Of points and lines, with the heights of a column or else of their Z."""
    shapes, feature = shapely.get_parts(np.asarray(layer.geometry.array), return_index=True)
    dimensions = shapely.get_dimensions(shapes)
    if (dimensions > 1).any():
        raise InputError("The layer holds polygons. Give points or contour lines; polygons may go in as breaklines.")
    xyz, part = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if height_column is not None:
        columns = [str(name) for name in getattr(layer, "columns", ())]
        if height_column not in columns:
            raise InputError(
                "The layer has no column {column!r}. {hint}",
                column=height_column,
                hint=did_you_mean(height_column, columns),
            )
        heights = pd.to_numeric(layer[height_column], errors="coerce").to_numpy(float, na_value=np.nan)
        xyz[:, 2] = without_codes(heights)[feature[part]]
    elif len(shapes) and not shapely.has_z(shapes).any():
        raise InputError(
            'The layer has no heights. Name their column, as in height_column="YUKSEKLIK", or make points with '
            "geopandas.points_from_xy(easting, northing, z)."
        )
    elif dimensions.any():
        xyz[:, 2] = without_codes(xyz[:, 2])
    kept = complete_rows(xyz)
    lines = np.where(dimensions[part] > 0, part, -1)[kept] if dimensions.any() else None
    return PointsInMemory(xyz[kept], lines=lines, dropped={} if kept.all() else {"no height": int((~kept).sum())})


def _in_memory(points: PointsInMemory, crs: Any) -> PointCloud:
    """With its heights in metres, where the CRS has a height system in feet, or of depths."""
    if crs is None:
        raise CRSError('The points have no CRS. Give one, as in crs="EPSG:5254".')
    plane = identify(horizontal_crs(parse_crs(crs)))
    if plane.is_geographic or unit_of(plane) != 1:
        raise CRSError(
            "{crs} is not in metres. Transform the points first, as in "
            "points.to_crs(points.estimate_utm_crs()), and check that their heights are in metres too.",
            crs=describe_crs(plane),
        )
    heights = heights_of(parse_crs(crs))
    if heights.metres not in (None, 1):
        points = replace(points, xyz=points.xyz * [1, 1, heights.metres])
    return PointCloud((points,), plane, replace(heights, metres=1.0).crs() if heights.datum else None)
