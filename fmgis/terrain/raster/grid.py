"""A north-up grid of cells, and its tiles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
import pyproj
from affine import Affine

from fmgis.errors import InputError
from fmgis.messages import tr

if TYPE_CHECKING:
    import xarray as xr

Bounds = tuple[float, float, float, float]  # west, south, east, north
Window = tuple[slice, slice]  # rows, columns

TILE_CELLS = 1024


@dataclass(frozen=True)
class Grid:
    """Rows run from north to south, and a value belongs to its cell's centre. Lengths are in the CRS's unit."""

    west: float
    north: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int
    crs: pyproj.CRS

    @classmethod
    def covering(cls, bounds: Bounds, resolution: float, crs: pyproj.CRS) -> "Grid":
        """The smallest grid of square cells, with edges on multiples of the resolution, that holds the bounds."""
        # Rounded, because 0.3 / 0.1 is just under 3.
        west, south, east, north = (round(edge / resolution, 6) for edge in bounds)
        left, top = math.floor(west), math.ceil(north)
        rows, columns = max(top - math.floor(south), 1), max(math.ceil(east) - left, 1)
        return cls(left * resolution, top * resolution, resolution, resolution, rows, columns, crs)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> Bounds:
        south, east = self.north - self.rows * self.cell_height, self.west + self.columns * self.cell_width
        return self.west, south, east, self.north

    @property
    def transform(self) -> Affine:
        return Affine(self.cell_width, 0, self.west, 0, -self.cell_height, self.north)

    @property
    def eastings(self) -> np.ndarray:
        """Of the columns' centres."""
        return self.west + (np.arange(self.columns) + 0.5) * self.cell_width

    @property
    def northings(self) -> np.ndarray:
        """Of the rows' centres."""
        return self.north - (np.arange(self.rows) + 0.5) * self.cell_height

    def __getitem__(self, window: Window) -> "Grid":
        """The grid of a window, which may reach past this grid's edges: a negative start lies outside."""
        rows, columns = window
        return replace(
            self,
            west=self.west + columns.start * self.cell_width,
            north=self.north - rows.start * self.cell_height,
            rows=rows.stop - rows.start,
            columns=columns.stop - columns.start,
        )

    def window(self, bounds: Bounds) -> Window:
        """The cells of this grid that the bounds touch. The slices are empty if there are none."""
        west, south, east, north = bounds
        rows = _span((self.north - north) / self.cell_height, (self.north - south) / self.cell_height, self.rows)
        return rows, _span((west - self.west) / self.cell_width, (east - self.west) / self.cell_width, self.columns)

    def tiles(self, size: int = TILE_CELLS) -> Iterator[Window]:
        """Windows of at most `size` cells a side that cover the grid, row by row from the north-west."""
        for row, column in product(range(0, self.rows, size), range(0, self.columns, size)):
            yield slice(row, min(row + size, self.rows)), slice(column, min(column + size, self.columns))

    def to_cells(self, xy: np.ndarray) -> np.ndarray:
        """Easting and northing, shape (n, 2), as column and row. The north-west cell's centre is at (0.5, 0.5)."""
        return (xy - (self.west, self.north)) / (self.cell_width, -self.cell_height)

    def from_cells(self, cells: np.ndarray) -> np.ndarray:
        return cells * (self.cell_width, -self.cell_height) + (self.west, self.north)

    def to_array(self, values: Any, name: str = "elevation") -> "xr.DataArray":
        """Label a numpy or dask array of this shape. In an array of floats, NaN means no data."""
        import rioxarray  # noqa: F401  (gives DataArrays their `rio` accessor)
        import xarray as xr

        array = xr.DataArray(values, dims=("y", "x"), coords={"y": self.northings, "x": self.eastings}, name=name)
        array.rio.write_crs(self.crs, inplace=True).rio.write_transform(self.transform, inplace=True)
        return array.rio.write_nodata(np.nan, inplace=True) if array.dtype.kind == "f" else array


def tile_name(bounds: Bounds) -> str:
    """For progress and errors."""
    return tr("tile E {west:.10g} N {south:.10g}", west=bounds[0], south=bounds[1])


def require_length(parameter: str, length: float) -> float:
    if not (isinstance(length, SupportsFloat) and np.ndim(length) == 0 and 0 < length < math.inf):
        template = "The value of {parameter} is {length!r}. Give a positive number of metres."
        raise InputError(template, parameter=parameter, length=length)
    return float(length)


def _span(start: float, stop: float, count: int) -> slice:
    first = min(max(math.floor(start), 0), count)
    return slice(first, min(max(math.ceil(stop), first), count))
