"""How coarsely a parcel's corners were rounded. Their decimals show it until a transformation fills them up."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import shapely

from fmgis.core.jit import kernel
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.number_parsing import parse_numbers
from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.messages import tr

ROUNDING_COLUMNS = ("rounding_east_m", "rounding_north_m")

_HARMLESS_M = 0.002  # corners in millimetres move a parcel's area by a hundredth of its tolerance, or less
_CUT_NAMES = ("rounding_e", "rounding_n"), ("rounding_m", "roundin1_m")  # in a Shapefile of GDAL's, and of ours


def rounding_columns(names: Iterable[str]) -> dict[str, int]:
    """Those that record a rounding, each with its axis."""
    spelt = {str(name).lower(): name for name in names}
    pairs = [ROUNDING_COLUMNS, *(pair for pair in _CUT_NAMES if spelt.keys() >= {*pair})]
    return {spelt[name]: axis for pair in pairs for axis, name in enumerate(pair) if name in spelt}


def rounding_steps(layer: gpd.GeoDataFrame | Rows) -> np.ndarray:
    """For each parcel, the steps east and north in metres: what its decimals show, or its columns if that is more."""
    steps = _steps_of_decimals(Geometries.of(layer.geometry))
    for column, axis in rounding_columns(layer.names if isinstance(layer, Rows) else layer.columns).items():
        carried = parse_numbers(layer[column], where=lambda row: tr("The rounding in row {row}", row=row + 1))
        steps[:, axis] = np.fmax(steps[:, axis], carried)
    return steps


def is_coarse(layer: gpd.GeoDataFrame | Rows) -> bool:
    """Whether any parcel's rounding is worth recording."""
    return bool((rounding_steps(layer) > _HARMLESS_M).any())


def recorded_rounding(layer: gpd.GeoDataFrame | Rows) -> dict[str, np.ndarray]:
    """The steps as columns, which a file keeps."""
    return dict(zip(ROUNDING_COLUMNS, rounding_steps(layer).round(6).T, strict=True))


def _steps_of_decimals(geometries: Geometries) -> np.ndarray:
    """The last decimal that a parcel's coordinates use; 0 if they use all, or if it is no area.

    Three in four of them decide, for a repair or an edit adds corners that are not rounded.
    """
    crs = geometries.crs
    assert crs is not None
    xy, parcel = _corners_of_areas(geometries)
    steps, corners = np.zeros(len(geometries)), np.bincount(parcel, minlength=len(geometries))
    for decimals in range(9, 2, -1) if crs.is_geographic else range(4, -1, -1):
        rounded = _count_round(xy, parcel, 10.0**decimals, len(geometries))
        steps[(rounded >= 0.75 * 2 * corners) & (corners > 0)] = 10.0**-decimals * unit_of(crs)
    if not crs.is_geographic:
        return np.column_stack([steps, steps])
    mean = np.bincount(parcel, xy[:, 1], len(geometries)) / np.maximum(corners, 1)
    latitude, ellipsoid = np.clip(np.degrees(np.nan_to_num(mean) * unit_of(crs)), -90, 90), Ellipsoid.of(crs)
    east = ellipsoid.normal_radius(latitude) * np.cos(np.radians(latitude))
    return steps[:, None] * np.column_stack([east, ellipsoid.meridian_radius(latitude)])


def _corners_of_areas(geometries: Geometries) -> tuple[np.ndarray, np.ndarray]:
    """With the row of each. A collection may hold an area too."""
    xy, starts, rows, _ = geometries.polygons()
    shapes = geometries.shapes(others := np.flatnonzero(~geometries.is_polygonal))
    shapes[shapely.get_dimensions(shapes) != 2] = None
    more, places = shapely.get_coordinates(shapes, return_index=True)
    parcel = np.repeat(rows, np.diff(starts))
    return (np.concatenate([xy, more]), np.concatenate([parcel, others[places]])) if len(more) else (xy, parcel)


@kernel()
def _count_round(xy: np.ndarray, parcel: np.ndarray, scale: float, parcels: int) -> np.ndarray:
    counts = np.zeros(parcels, np.int64)
    for i in range(len(xy)):
        east, north = xy[i, 0] * scale, xy[i, 1] * scale
        counts[parcel[i]] += int(abs(east - np.rint(east)) < 1e-3) + int(abs(north - np.rint(north)) < 1e-3)
    return counts
