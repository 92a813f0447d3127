"""The one reading of anybody's raster: its orientation and grid, and its nodata, scale and unit."""

import math
from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import DTypeLike
from rioxarray.exceptions import DimensionError

from fmgis.core.name_matching import fold
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.height_systems import HeightSystem, heights_of, length_unit
from fmgis.terrain.raster.grid import Grid

_AXIS_NAMES = (("y", "x"), ("northing", "easting"), ("latitude", "longitude"), ("lat", "lon"))
_NO_UNIT = ("", "unknown", "unspecified", "undefined", "none", "elevation", "height")
_NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value", "nodata")


@dataclass(frozen=True)
class Decoding:
    """From stored values to floats, with NaN for nodata."""

    nodata: float | None
    factor: float = 1.0
    offset: float = 0.0

    @classmethod
    def to_metres(cls, dem: xr.DataArray, crs: pyproj.CRS) -> "Decoding":
        unit = fold(str(dem.attrs.get("units") or ""))
        stated, named = heights_of(crs).metres or 1.0, length_unit(unit)
        if named is None and unit not in _NO_UNIT:
            raise InputError(
                'The DEM\'s values are in {units!r}. For heights, set dem.attrs["units"] to "m" or "ft".',
                units=dem.attrs["units"],
            )
        metres = math.copysign(named or stated, stated)
        factor, offset = dem.attrs.get("scale_factor", 1.0), dem.attrs.get("add_offset", 0.0)
        return cls(nodata_of(dem), float(factor) * metres, float(offset) * metres)

    def __call__(self, stored: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
        values = stored.astype(dtype)
        if self.nodata is not None:
            values[stored == (stored.dtype.type(self.nodata) if stored.dtype.kind == "f" else self.nodata)] = np.nan
        return values if (self.factor, self.offset) == (1.0, 0.0) else values * self.factor + self.offset


def height_system(dem: xr.DataArray) -> HeightSystem:
    """What its heights are counted from, as its CRS says, or else its file."""
    return heights_of(dem.rio.crs and pyproj.CRS(dem.rio.crs)).or_else(HeightSystem(dem.attrs.get("height_system")))


def nodata_of(raster: xr.DataArray) -> float | None:
    """The number that marks a missing cell, if it is not NaN."""
    marks = [raster.attrs[name] for name in _NODATA_ATTRIBUTES if name in raster.attrs] or [raster.rio.nodata]
    return next((float(mark) for mark in marks if mark is not None and not np.isnan(float(mark))), None)


def north_up(raster: xr.DataArray, *, for_file: bool = False) -> tuple[xr.Variable, Grid, dict[str, np.ndarray]]:
    """The stored values from the north-west, their grid, and the raster's own y and x in that order."""
    if raster.rio.crs is None:
        raise CRSError('The raster has no CRS. Give it the one that it is in, as in dem.rio.write_crs("EPSG:5254").')
    stored, recorded = _one_band(raster), _geotransform(raster)
    # A slope needs even cells. A file only needs each value in its own cell, as float32 coordinates give.
    tolerance = 0.5 if for_file else 1e-4
    y, height = _axis(raster, str(stored.dims[0]), recorded[3::2], tolerance)
    x, width = _axis(raster, str(stored.dims[1]), recorded[:2], tolerance)
    rows, columns = slice(None, None, -1 if height > 0 else 1), slice(None, None, 1 if width > 0 else -1)
    stored, width, height = stored if height < 0 < width else stored[rows, columns], abs(width), abs(height)
    # A slice with a step keeps its parent's transform, so the coordinates decide. Where the two agree, a file
    # gets the recorded size: 0.3, and not 0.30000000001.
    if for_file and recorded and np.allclose((recorded[1], -recorded[5]), (width, height), rtol=1e-7, atol=0):
        width, height = recorded[1], -recorded[5]
    grid = Grid(x.min() - width / 2, y.max() + height / 2, width, height, len(y), len(x), pyproj.CRS(raster.rio.crs))
    return stored, grid, {"y": y[rows], "x": x[columns]}


def _one_band(raster: xr.DataArray) -> xr.Variable:
    """The values with the two axes of the map and no other, rows first."""
    by_name = {str(dimension).lower(): dimension for dimension in raster.dims}
    named = [(by_name[y], by_name[x]) for y, x in _AXIS_NAMES if y in by_name and x in by_name]
    try:
        axes = named[0] if named else (raster.rio.y_dim, raster.rio.x_dim)
    except DimensionError as error:
        raise InputError(
            "The raster's dimensions are {dimensions}. Rename those of the map to y and x.", dimensions=raster.dims
        ) from error
    for name, count in raster.sizes.items():
        if count == 0:
            raise InputError("The raster has no cells: its dimension {dimension!r} is empty.", dimension=name)
        if name not in axes and count > 1:
            raise InputError(
                "The raster has {count:# layer|# layers} along {dimension!r}. Choose one, as in "
                "dem.isel({dimension}=0).",
                count=count,
                dimension=name,
            )
    band = raster.variable.squeeze([name for name in raster.dims if name not in axes])
    return band if band.dims == axes else band.transpose(*axes)


def _geotransform(raster: xr.DataArray) -> list[float]:
    """GDAL's six terms, if they are recorded: x edge, x step, rotation, y edge, rotation, y step."""
    attributes = raster[raster.rio.grid_mapping].attrs if raster.rio.grid_mapping in raster.coords else {}
    terms = [float(term) for term in attributes.get("GeoTransform", "").split()]
    if terms and (terms[2] or terms[4]):
        raise InputError("The raster is rotated. Resample it first, with gdalwarp for instance.")
    return terms


def _axis(raster: xr.DataArray, name: str, recorded: list[float], tolerance: float) -> tuple[np.ndarray, float]:
    """The cell centres along a dimension, and the signed step. `recorded` is the transform's first edge and step."""
    count, centres = raster.sizes[name], raster[name].values.astype(np.float64)
    if name not in raster.coords or count == 1:
        if not recorded:
            raise InputError(
                "The raster's cells have no size along {dimension!r}. Give it with dem.rio.write_transform.",
                dimension=name,
            )
        edge, step = recorded
        return centres if name in raster.coords else edge + step * (np.arange(count) + 0.5), step
    step, steps = (centres[-1] - centres[0]) / (count - 1), np.abs(np.diff(centres))
    if not np.abs(centres - centres[0] - step * np.arange(count)).max() < tolerance * abs(step):
        raise InputError(
            "The raster's {dimension!r} coordinates are not evenly spaced: they step by {smallest:g} to {largest:g}. "
            "Resample it to a regular grid, and keep its coordinates as float64.",
            dimension=name,
            smallest=steps.min(),
            largest=steps.max(),
        )
    return centres, float(step)
