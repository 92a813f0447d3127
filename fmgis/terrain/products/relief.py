"""Slope, aspect and hillshade, from Horn's gradient, as gdaldem has them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyproj
import xarray as xr

from fmgis.core.jit import kernel
from fmgis.errors import InputError
from fmgis.terrain.raster.dem_reader import Dem, DemReader

FromGradient = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DIRECTIONS: dict[str, complex] = {"east": 1, "north": 1j, "west": -1, "south": -1j}


def slope(dem: Dem, *, percent: bool = False) -> xr.DataArray:
    """Compute the steepest slope in each cell of a DEM.

    The gradient is Horn's, as in `gdaldem`. At an edge the differences are one-sided, so edge cells have a slope too.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    percent : bool, default False
        Give the slope in per cent, not in degrees.

    Returns
    -------
    xarray.DataArray
        On the DEM's grid, and lazy if the DEM is. NaN where the DEM has no height.

    See Also
    --------
    measure_terrain : The mean slope of each parcel.
    slope_classes : Each parcel's area by class of slope.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> round(float(fmgis.slope(dem, percent=True).mean()))
    14
    """
    if percent:
        return _derive(DemReader.of(dem), _slope_percent, "slope", "%")
    return _derive(DemReader.of(dem), _slope_degrees, "slope", "degree")


def aspect(dem: Dem) -> xr.DataArray:
    """Compute the direction that each cell of a DEM faces.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.

    Returns
    -------
    xarray.DataArray
        Degrees clockwise from grid north, 0 to 360: ground that falls to the east has 90. On the DEM's grid, and lazy
        if the DEM is. NaN where a cell is level or has no height.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> facing = fmgis.aspect(dem).sel(x=515_165, y=4_349_125)  # on the escarpment, which faces east
    >>> 45 < float(facing) < 135
    True
    """
    return _derive(DemReader.of(dem), _aspect_degrees, "aspect", "degree").assign_attrs(overviews="nearest")


def hillshade(dem: Dem, *, azimuth: float = 315.0, altitude: float = 45.0) -> xr.DataArray:
    """Shade a DEM as if the sun shone on it.

    A cell's brightness depends on its own slope and aspect alone: hills cast no shadows.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    azimuth : float, default 315.0
        The sun's direction, in degrees clockwise from grid north.
    altitude : float, default 45.0
        The sun's height above the horizon, in degrees from 0 to 90.

    Returns
    -------
    xarray.DataArray
        Brightness from 1 (dark) to 255, on the DEM's grid, and lazy if the DEM is. NaN where the DEM has no height.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> morning, evening = fmgis.hillshade(dem, azimuth=90), fmgis.hillshade(dem, azimuth=270)
    >>> bool(morning.mean() > evening.mean())  # the ground falls to the east
    True
    """
    if not (0 <= altitude <= 90 and np.isfinite(azimuth)):
        raise InputError(
            "The sun cannot stand at azimuth {azimuth} and altitude {altitude}. Give degrees, with an altitude of 0 "
            "to 90.",
            azimuth=azimuth,
            altitude=altitude,
        )
    shade = partial(_brightness, azimuth=np.radians(azimuth), altitude=np.radians(altitude))
    return _derive(DemReader.of(dem, true_to_scale=False), shade, "hillshade", "1")


@kernel()
def gradient(heights: np.ndarray, width: float, height: float) -> tuple[np.ndarray, np.ndarray]:
    """The rise per metre to the east and to the north, for all cells but a rim of one.

    Beside a missing cell the differences are one-sided, so a plane's gradient is exact right up to its edge.
    """
    rows, columns = heights.shape[0] - 2, heights.shape[1] - 2
    east, north = np.empty((rows, columns)), np.empty((rows, columns))
    for row in range(rows):
        for column in range(columns):
            a, b, c = heights[row, column], heights[row, column + 1], heights[row, column + 2]
            d, e, f = heights[row + 1, column], heights[row + 1, column + 1], heights[row + 1, column + 2]
            g, h, i = heights[row + 2, column], heights[row + 2, column + 1], heights[row + 2, column + 2]
            # Horn (1981), "Hill shading and the reflectance map": central differences, weighted 1, 2, 1.
            eastward, northward = ((c - a) + 2 * (f - d) + (i - g)) / 8, ((a - g) + 2 * (b - h) + (c - i)) / 8
            if np.isnan(e):
                eastward = northward = np.nan
            elif np.isnan(eastward + northward):
                eastward = _weighted_mean(_difference(a, b, c), _difference(d, e, f), _difference(g, h, i))
                northward = _weighted_mean(_difference(g, d, a), _difference(h, e, b), _difference(i, f, c))
            east[row, column], north[row, column] = eastward / width, northward / height
    return east, north


def _derive(reader: DemReader, formula: FromGradient, name: str, units: str) -> xr.DataArray:
    grid = reader.grid
    block = partial(_block, formula=formula, width=grid.cell_width, height=grid.cell_height, axes=_compass(grid.crs))
    meta = np.empty((0, 0), np.float32)
    values = reader.lazy_heights().map_overlap(block, depth=1, boundary=np.nan, meta=meta)
    return reader.raster(values, name, units)


def _compass(crs: pyproj.CRS) -> tuple[complex, complex]:
    """Where x and y point, as east + north·i. South Africa's grids count west and south, Czechia's south and west."""
    x, y = (_DIRECTIONS.get(axis.direction, 0) for axis in crs.axis_info[:2])
    # GDAL swaps the axes only where they are north and east. A polar grid names the same direction twice.
    return (1, 1j) if (x, y) == (1j, 1) or (x * y).real or not x * y else (x, y)


def _block(
    heights: np.ndarray, formula: FromGradient, width: float, height: float, axes: tuple[complex, complex]
) -> np.ndarray:
    east, north = gradient(np.ascontiguousarray(heights), width, height)
    if axes != (1, 1j):
        rise = east * axes[0] + north * axes[1]
        east, north = rise.real, rise.imag
    return np.pad(formula(east, north).astype(np.float32), 1)


def _slope_percent(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return 100 * np.sqrt(east**2 + north**2)


def _slope_degrees(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan(np.sqrt(east**2 + north**2)))


def _aspect_degrees(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    bearing = (np.degrees(np.arctan2(east, north)) + 180).astype(np.float32) % 360
    return np.where((east == 0) & (north == 0), np.nan, bearing)


def _brightness(east: np.ndarray, north: np.ndarray, azimuth: float, altitude: float) -> np.ndarray:
    # Lambert's law: the cosine between the ground's normal and the sun. 0 is left free, as in gdaldem.
    rise_to_sun = east * np.sin(azimuth) + north * np.cos(azimuth)
    incidence = (np.sin(altitude) - np.cos(altitude) * rise_to_sun) / np.sqrt(1 + east**2 + north**2)
    return 1 + 254 * np.maximum(incidence, 0)


@kernel()
def _difference(before: float, middle: float, after: float) -> float:
    if np.isnan(before):
        return after - middle
    return middle - before if np.isnan(after) else (after - before) / 2


@kernel()
def _weighted_mean(first: float, middle: float, last: float) -> float:
    total = weights = 0.0
    for step, weight in (first, 1.0), (middle, 2.0), (last, 1.0):
        if not np.isnan(step):
            total, weights = total + weight * step, weights + weight
    return total / weights
