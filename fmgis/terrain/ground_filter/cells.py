"""The lowest point of each square metre, and planes through those that are ground. Lengths are metres, and cells."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fmgis.core.jit import kernel

SEARCH = 16  # how far a cell looks for ground
MARGIN = 25  # empty cells around the points, so that no step from a point leaves the grid
WALL = 2.0  # the least height of a wall: lower steps are kerbs, banks and terraces
DENSE_SPACING = 0.5  # from 4 points per m², returns from undergrowth can be told from the ground
SMOOTH = 0.3  # the misfit to a plane of a road, a roof or a floor of soil: treetops and rock are rougher
LAYER, LAYERS = 0.5, 64  # the height of the layers in which a cell's returns are noted, and after how many they repeat

_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])
_GAP = 4  # further than this from every point, nothing was surveyed


class Planes(NamedTuple):
    """One plane for each cell asked for. `above` is the height of the cell's point over it; NaN if there is none."""

    above: np.ndarray
    rise_x: np.ndarray
    rise_y: np.ndarray
    rms: np.ndarray
    nearest: np.ndarray  # the distance to the nearest of the plane's points

    @property
    def slope(self) -> np.ndarray:
        return np.hypot(self.rise_x, self.rise_y)


@dataclass(frozen=True)
class Cells:
    """A grid as one flat row. A set of cells is a mask over that row, or an array of positions in it."""

    shape: tuple[int, int]
    lowest: np.ndarray  # x, y and z; infinite in empty cells
    layers: np.ndarray  # a bit for each layer that holds a return
    occupied: np.ndarray
    spacing: np.ndarray  # of all points nearby
    stand_in: np.ndarray  # the nearest occupied cell; -1 in a gap of the survey

    @classmethod
    def of(cls, lowest: np.ndarray, layers: np.ndarray, counts: np.ndarray) -> "Cells":
        window = 11
        points = (ndimage.uniform_filter(counts, window, np.float32, mode="constant") * window**2).round()
        # At most 3 m, or the tolerances would grow without bound at a survey's edge.
        spacing = np.minimum(window / np.sqrt(np.maximum(points, 1)), 3.0)
        occupied = counts > 0
        shape, flat = (len(counts), counts.shape[1]), np.ascontiguousarray(lowest).reshape(-1, 3)
        return cls(shape, flat, layers.ravel(), occupied.ravel(), spacing.ravel(), nearest_cells(occupied, _GAP))

    @cached_property
    def dense(self) -> np.ndarray:
        return self.spacing <= DENSE_SPACING

    def has_return(self, at: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Which cells have a return in one of the two layers nearest to a height."""
        bits = (np.round(heights / LAYER) - [[0], [1]]) % LAYERS
        return (self.layers[at] >> bits.astype(np.uint64) & np.uint64(1)).any(axis=0)

    def steps(self, radius: int) -> np.ndarray:
        """From a cell to those within a radius, nearest first: the first is to itself."""
        return offsets(radius) @ (self.shape[1], 1)

    def sides(self) -> list[np.ndarray]:
        """The steps into each half of the near surroundings, towards eight points of the compass."""
        near = offsets(SEARCH // 2)
        return [near[near @ side > 0] @ (self.shape[1], 1) for side in _SIDES]

    def planes(self, through: np.ndarray, at: np.ndarray, steps: np.ndarray, count: int = 8) -> Planes:
        """Planes through the first `count` cells of a mask that the steps lead to, with nearer points weighing more."""
        return Planes(*_fit_planes(self.lowest, through, at, steps, count))


@cache
def offsets(radius: int) -> np.ndarray:
    square = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    squares = (square**2).sum(axis=1)
    return square[np.argsort(squares, kind="stable")[: (squares <= radius**2).sum()]]


@kernel()
def nearest_cells(chosen: np.ndarray, limit: int) -> np.ndarray:
    """For each cell of a grid, the flat position of the nearest chosen one, or -1 if none is within the limit.

    Each cell takes over its neighbours' nearest, in four sweeps. Now and then that misses by a fraction of a cell.
    """
    columns, rows = chosen.shape
    east, north = np.empty(chosen.shape, np.int16), np.empty(chosen.shape, np.int16)
    square = np.empty(chosen.shape, np.int32)
    for i in range(columns):  # numba takes seconds to compile np.where
        for j in range(rows):
            east[i, j] = north[i, j] = 0 if chosen[i, j] else 5000
            square[i, j] = 0 if chosen[i, j] else limit * limit + 1
    for across in (1, -1):
        for i in range(1 if across > 0 else columns - 2, columns - 1 if across > 0 else 0, across):
            for along in (1, -1):
                for j in range(1 if along > 0 else rows - 2, rows - 1 if along > 0 else 0, along):
                    if square[i, j] > 1:
                        for a, b in ((-across, 0), (0, -along)):
                            u, v = east[i + a, j + b] + a, north[i + a, j + b] + b
                            if u * u + v * v < square[i, j]:
                                east[i, j], north[i, j], square[i, j] = u, v, u * u + v * v
    nearest = np.empty(columns * rows, np.int32)
    for i in range(columns):
        for j in range(rows):
            nearest[i * rows + j] = (i + east[i, j]) * rows + j + north[i, j] if square[i, j] <= limit * limit else -1
    return nearest


@kernel()
def _fit_planes(lowest: np.ndarray, through: np.ndarray, at: np.ndarray, steps: np.ndarray, count: int) -> np.ndarray:
    planes = np.empty((5, len(at)))
    for number, cell in enumerate(at):
        found, nearest = 0, np.inf
        total = x = y = z = xx = xy = yy = xz = yz = zz = 0.0
        for k in range(len(steps)):
            other = np.uint64(cell + steps[k])
            if not through[other]:
                continue
            dx, dy = lowest[other, 0] - lowest[cell, 0], lowest[other, 1] - lowest[cell, 1]
            dz, square = lowest[other, 2] - lowest[cell, 2], dx * dx + dy * dy
            # Weighted least squares, from running sums. The 1 m² keeps the cell's own weight finite.
            w = 1 / (square + 1)
            total, x, y, z = total + w, x + w * dx, y + w * dy, z + w * dz
            xx, xy, yy = xx + w * dx * dx, xy + w * dx * dy, yy + w * dy * dy
            xz, yz, zz = xz + w * dx * dz, yz + w * dy * dz, zz + w * dz * dz
            found, nearest = found + 1, min(nearest, square)
            if found == count:
                break
        if found < 3:
            plane = np.nan, 0.0, 0.0, 0.0, np.inf
        else:
            x, y, z = x / total, y / total, z / total
            xx, yy = xx / total - x * x + 0.02, yy / total - y * y + 0.02  # points on a line must not tip the plane
            xy, xz, yz, zz = xy / total - x * y, xz / total - x * z, yz / total - y * z, zz / total - z * z
            rise_x, rise_y = (xz * yy - yz * xy) / (xx * yy - xy * xy), (yz * xx - xz * xy) / (xx * yy - xy * xy)
            rms = np.sqrt(max(zz - rise_x * xz - rise_y * yz, 0.0))
            plane = rise_x * x + rise_y * y - z, rise_x, rise_y, rms, np.sqrt(nearest)
        for k in range(5):
            planes[k, number] = plane[k]
    return planes
