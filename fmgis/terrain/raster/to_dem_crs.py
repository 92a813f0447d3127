"""Bringing polygons and lines from any CRS onto a DEM's grid."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike

from fmgis.core.layers.repair import made_valid
from fmgis.core.path_arguments import FilePath, Reader, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import same_crs
from fmgis.terrain.raster.grid import Bounds, Grid

Shapes = gpd.GeoDataFrame | gpd.GeoSeries | FilePath
Lines = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | Iterable[shapely.Geometry | ArrayLike] | FilePath

_DATUM_SHIFT_M = 2000.0  # more than any two datums differ by
_POLYGONAL = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]


def in_memory(layer: Any, reader: Reader = "read_parcels") -> Any:
    """A file's layer, or a lazy one such as dask-geopandas has, as a whole. Anything else stays as it is."""
    return layer.compute() if hasattr(layer, "compute") and hasattr(layer, "geometry") else read_if_path(layer, reader)


def geometries_of(layer: Any, parameter: str, shape_crs: pyproj.CRS | None = None) -> tuple[np.ndarray, pyproj.CRS]:
    """A layer's geometries and their CRS. Errors name the user's `parameter`; `shape_crs` is that of a shapely one."""
    if shape_crs and isinstance(layer, shapely.Geometry):
        return np.array([layer]), shape_crs
    layer = in_memory(layer)
    if not isinstance(layer, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(
            "The argument `{parameter}` must be a GeoDataFrame, a GeoSeries or a path, not {kind}.",
            parameter=parameter,
            kind=type(layer).__name__,
        )
    if layer.crs is None:
        raise CRSError('No CRS is known for `{parameter}`. Give one, as in set_crs("EPSG:5254").', parameter=parameter)
    return np.asarray(layer.geometry.array), layer.crs.to_2d()


def near(geometries: np.ndarray, crs: pyproj.CRS, grid: Grid) -> np.ndarray:
    """Which geometries may touch the grid. Only those are transformed: far away a projection gives nonsense."""
    boxes = [shapely.box(*bounds) for bounds in _search_boxes(grid, crs)]
    shapely.prepare(boxes)
    found = np.zeros(len(geometries), bool)
    for box in boxes:
        found |= shapely.intersects(box, geometries)
    return found


def boxes_near(bounds: np.ndarray, crs: pyproj.CRS, grid: Grid) -> np.ndarray:
    """As `near`, by the geometries' bounds alone."""
    found = np.zeros(len(bounds), bool)
    for box in _search_boxes(grid, crs):
        found |= ((bounds[:, :2] <= box[2:]) & (bounds[:, 2:] >= box[:2])).all(axis=1)
    return found


def valid_polygons(geometries: np.ndarray) -> np.ndarray:
    """Each geometry as a valid polygon or multipolygon, or None if it has no area."""
    polygons = made_valid(geometries)
    for number in np.flatnonzero(~np.isin(shapely.get_type_id(polygons), _POLYGONAL)):
        parts = shapely.get_parts(polygons[number])
        polygons[number] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    return np.where(shapely.area(polygons) > 0, polygons, None)  # type: ignore[call-overload]


def onto_grid(crs: pyproj.CRS, grid: Grid) -> Callable[[np.ndarray], np.ndarray]:
    """The function that takes coordinates near the grid, shape (n, 2), into its CRS."""
    if same_crs(crs, grid.crs):
        return np.asarray
    # The operation is chosen for the DEM's extent, so every partition of a layer gets the same one.
    return partial(_transformed, datum_operations.transformer(crs, grid.crs, _bounds_in(crs, grid, margin=0)))


def _transformed(transformer: pyproj.Transformer, xy: np.ndarray) -> np.ndarray:
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def _search_boxes(grid: Grid, crs: pyproj.CRS) -> list[Bounds]:
    if same_crs(crs, grid.crs):
        return [grid.bounds]
    west, south, east, north = bounds = _bounds_in(crs, grid, _DATUM_SHIFT_M)
    if not np.isfinite(bounds).all():
        return []
    if not crs.is_geographic:
        return [bounds]
    turn = 2 * np.pi / crs.axis_info[0].unit_conversion_factor
    east += turn * (east < west)
    return [(west + shift, south, east + shift, north) for shift in (-turn, 0, turn)]


def _bounds_in(crs: pyproj.CRS, grid: Grid, margin: float) -> Bounds:
    """Roughly where the grid lies in another CRS; not finite if that CRS does not reach so far."""
    try:
        rough = pyproj.Transformer.from_crs(grid.crs, crs, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise CRSError(
            "There is no transformation from {crs} to the DEM's {dem_crs}. Give both the same CRS.",
            crs=crs.name,
            dem_crs=grid.crs.name,
        ) from error
    west, south, east, north = grid.bounds
    centre = (west + east) / 2, (south + north) / 2
    returned = rough.transform(*rough.transform(*centre), direction="INVERSE")
    if not np.abs(np.subtract(returned, centre)).max() < _DATUM_SHIFT_M:
        return np.inf, np.inf, np.inf, np.inf
    return rough.transform_bounds(west - margin, south - margin, east + margin, north + margin)
