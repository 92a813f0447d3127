"""Anybody's DEM, checked once and then read the same way: north-up, in metres, with NaN where it has no height."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.ellipsoid import Ellipsoid, to_degrees
from fmgis.geodesy.no_data_codes import no_data_codes
from fmgis.messages import tr
from fmgis.terrain.raster.grid import TILE_CELLS, Grid, Window
from fmgis.terrain.raster.stored_values import Decoding, north_up

Dem = xr.DataArray | FilePath
ReadHeights = Callable[[], np.ndarray]

TILE_SIDE = 2 * TILE_CELLS

_NO_SUCH_HEIGHT = 9999.0  # -9999, -32768 and 3.4e38 are nodata values that somebody forgot to declare
_SCALE_ERROR_NOTED, _SCALE_ERROR_REFUSED = 0.001, 0.01
_ON_CENTRE = 1e-7  # of a cell: a place this near a centre takes nothing from the next cell, which may be empty
_REPROJECT = "Reproject it first: dem.rio.reproject(dem.rio.estimate_utm_crs(), resampling=1), or gdalwarp -r bilinear."


@dataclass(frozen=True, eq=False)
class DemReader:
    """A DEM that is read window by window. It is as small to pickle as the DEM was."""

    stored: xr.Variable
    decoding: Decoding
    grid: Grid
    coordinates: dict[str, np.ndarray]  # the user's own, to the last bit, so that results align with the DEM

    @classmethod
    def of(cls, dem: Dem, *, true_to_scale: bool = True) -> "DemReader":
        """Check a DEM without reading it. Only a picture can do without `true_to_scale`."""
        dem = read_if_path(dem, "open_raster")
        if not isinstance(dem, xr.DataArray):
            raise InputError("A DEM must be an xarray.DataArray or a file's path, not {kind}.", kind=type(dem).__name__)
        if dem.dtype.kind not in "iuf":
            raise InputError("The DEM's values are of type {dtype}. Heights must be numbers.", dtype=dem.dtype)
        stored, grid, coordinates = north_up(dem)
        _require_metres(grid.crs)
        reader = cls(stored, Decoding.to_metres(dem, grid.crs), replace(grid, crs=grid.crs.to_2d()), coordinates)
        if true_to_scale:
            _check_scale(reader.grid)
        return reader

    def __getitem__(self, window: Window) -> "DemReader":
        coordinates = {axis: self.coordinates[axis][cells] for axis, cells in zip("yx", window, strict=True)}
        return DemReader(self.stored[window], self.decoding, self.grid[window], coordinates)

    def tiles(self, box: Sequence[float] = (0, 0, np.inf, np.inf)) -> list[Window]:
        """Windows for work that needs a halo of one cell: those that meet a box of left, top, right and bottom.

        Each ends a cell short of the chunks of a file, or its halo would have a further row of chunks decoded.
        """
        seams = ([0, *range(TILE_SIDE - 1, count - 1, TILE_SIDE), count] for count in self.grid.shape)
        rows, columns = (
            [slice(start, stop) for start, stop in pairwise(edges) if start <= high and low <= stop]
            for edges, (low, high) in zip(seams, (box[1::2], box[::2]), strict=True)
        )
        return list(product(rows, columns))

    def read_task(self, window: Window, halo: int = 0) -> ReadHeights:
        """A picklable call that reads these cells and a halo around them. Beyond the DEM, heights are NaN."""
        inside, padding = [], []
        for cells, count in zip(window, self.grid.shape, strict=True):
            start, stop = int(cells.start) - halo, int(cells.stop) + halo
            inside.append(slice(max(start, 0), min(stop, count)))
            padding.append((max(-start, 0), max(stop - count, 0)))
        return partial(_read, self.stored[tuple(inside)], self.decoding, padding)

    def heights_at(self, xy: np.ndarray) -> np.ndarray:
        """Shape (n, 2) to (n,). NaN beyond the outermost cell centres, and where a cell that counts has no height."""
        cells = self.grid.to_cells(xy) - 0.5
        with np.errstate(invalid="ignore"):
            cells = np.where(np.abs(cells - cells.round()) < _ON_CENTRE, cells.round(), cells)
        inside = np.flatnonzero(((cells >= 0) & (cells <= (self.grid.columns - 1, self.grid.rows - 1))).all(axis=1))
        heights = np.full(len(xy), np.nan)
        if not len(inside):
            return heights
        column, row = cells[inside].T
        for rows, columns in self.tiles((column.min(), row.min(), column.max(), row.max())):
            here = (rows.start <= row) & (row < rows.stop) & (columns.start <= column) & (column < columns.stop)
            if here.any():
                down, across = row[here], column[here]
                top, left = int(down.min()), int(across.min())
                window = slice(top, math.ceil(down.max()) + 1), slice(left, math.ceil(across.max()) + 1)
                heights[inside[here]] = _bilinear(self.read_task(window)(), down - top, across - left)
        return heights

    def every(self, down: int, across: int) -> "DemReader":
        """Every so many rows and columns, each cell standing for the rectangle around its centre."""
        rows, columns = slice(down // 2, None, down), slice(across // 2, None, across)
        y, x = self.coordinates["y"][rows], self.coordinates["x"][columns]
        width, height = self.grid.cell_width * across, self.grid.cell_height * down
        coarse = Grid(x[0] - width / 2, y[0] + height / 2, width, height, len(y), len(x), self.grid.crs)
        return DemReader(self.stored[rows, columns], self.decoding, coarse, {"y": y, "x": x})

    def lazy_heights(self) -> Any:
        """All heights as a dask array."""
        chunked = self.stored if self.stored.chunks else self.stored.chunk(TILE_CELLS)
        return chunked.data.map_blocks(partial(_heights, self.decoding), meta=np.empty((0, 0)))

    def raster(self, values: Any, name: str, units: str) -> xr.DataArray:
        """Label a dask array on this grid. It stays lazy if the DEM was."""
        array = self.grid.to_array(values, name).assign_coords(self.coordinates).assign_attrs(units=units)
        return array if self.stored.chunks else array.compute()


def _read(stored: xr.Variable, decoding: Decoding, padding: list[tuple[int, int]]) -> np.ndarray:
    values = stored.data.compute(scheduler="synchronous") if stored.chunks else stored.copy(deep=False).values
    return np.pad(_heights(decoding, values), padding, constant_values=np.nan)


def _heights(decoding: Decoding, stored: np.ndarray) -> np.ndarray:
    heights = decoding(stored)
    absurd = np.abs(heights) >= _NO_SUCH_HEIGHT
    if (heights < 0).any():
        absurd |= np.isin(heights, [code for code in no_data_codes(heights) if code < 0])
    if absurd.any():
        if (undeclared := stored[absurd & np.isfinite(heights)]).size:
            raise InputError(
                "The DEM holds {value}, which is not a height in metres. If it marks missing cells, declare it: "
                "dem.rio.write_nodata({value}), or gdal_edit -a_nodata {value}.",
                value=str(undeclared[0]),
            )
        heights[absurd] = np.nan
    return heights


def _require_metres(crs: pyproj.CRS) -> None:
    axis = crs.axis_info[0]
    if crs.is_geographic or axis.unit_conversion_factor != 1.0:
        raise CRSError(
            "The DEM is in {crs}, whose unit is the {unit}; terrain products need a grid in metres. {cure} "
            'If its heights are in feet, also say so: dem.attrs["units"] = "ft".',
            crs=crs.name,
            unit=tr(axis.unit_name),
            cure=tr(_REPROJECT),
        )


def _check_scale(grid: Grid) -> None:
    """Slopes and volumes take the grid's metre for a metre on the ground, so it has to be nearly that."""
    crs = grid.crs
    if not crs.is_projected:  # a site's own grid
        return
    west, south, east, north = grid.bounds
    directions = np.linspace(0, np.pi, 8, endpoint=False)
    start = np.full((8, 2), ((west + east) / 2, (south + north) / 2))
    end = start + 100 * np.column_stack([np.sin(directions), np.cos(directions)])
    lengths = Ellipsoid.of(crs).geod.inv(*to_degrees(crs, *start.T), *to_degrees(crs, *end.T))[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        error = float(np.abs(100 / lengths - 1).max())
    if not np.isfinite(error):
        raise CRSError(
            "The DEM's corner at easting {west:,.0f}, northing {north:,.0f} is not a place in {crs}. Give the DEM "
            "its true CRS.",
            west=west,
            north=north,
            crs=crs.name,
        )
    if error > _SCALE_ERROR_REFUSED:
        raise CRSError(
            "At the DEM, distances in {crs} are off by {percent:.1f} %, and its slopes would be too. {cure}",
            crs=crs.name,
            percent=100 * error,
            cure=tr(_REPROJECT),
        )
    if error > _SCALE_ERROR_NOTED:
        template = (
            "At the DEM, distances in {crs} are off by {percent:.2f} %. "
            "Slopes are off by as much, volumes by up to twice that."
        )
        notify("warning", template, crs=crs.name, percent=100 * error)


def _bilinear(heights: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    top, left, bottom, right = (edge(along).astype(int) for edge in (np.floor, np.ceil) for along in (down, across))
    upper = heights[top, left] + (across - left) * (heights[top, right] - heights[top, left])
    lower = heights[bottom, left] + (across - left) * (heights[bottom, right] - heights[bottom, left])
    return upper + (down - top) * (lower - upper)
