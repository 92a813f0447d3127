"""Which cells lie within a survey. Both rules look no further than 3.5 roots, on lattices fixed to the CRS's origin.

Dense returns show where they end, so there the survey is all that no large empty disc reaches. Between sparse points
such discs would bite deep into the edge, so there it is the union of the convex hulls of near points.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from fmgis.core.jit import kernel
from fmgis.terrain.points.density import is_inside

STEP = 8  # metres between the centres of empty discs
OPEN_RADIUS = 44.0  # an empty disc of this radius lies outside the survey; a smaller one is a gap in it
_LARGEST_RADIUS = 55  # under half the reach, and so far above OPEN_RADIUS that the lattice has a centre in between
_HULL_SQUARES = 6  # a hull spans this many half roots


class EmptyDiscs(NamedTuple):
    """Around each point of a lattice, the largest disc without a return. A return is its square metre's middle."""

    eastings: np.ndarray
    northings: np.ndarray
    radii: np.ndarray

    @classmethod
    def among(cls, places: np.ndarray, bounds: tuple[float, ...]) -> "EmptyDiscs":
        """Those that may reach into the bounds. `places` are eastings and northings, shape (n, 2)."""
        west, south = (int((edge - 2 * _LARGEST_RADIUS) // STEP) * STEP for edge in bounds[:2])
        width, height = (int(edge) + 2 * _LARGEST_RADIUS + 2 for edge in (bounds[2] - west, bounds[3] - south))
        occupied = np.zeros((height, width), bool)
        _mark(np.ascontiguousarray(places), west, south, occupied)
        radii = _clearances(occupied)
        rows, columns = np.nonzero(radii > STEP / 2)
        discs = np.array([west + STEP * columns + 0.5, south + STEP * rows + 0.5, radii[rows, columns]])
        # Further out, returns beyond the raster would be missed.
        near = is_inside(discs.T, np.add(bounds, _LARGEST_RADIUS * np.array([-1, -1, 1, 1])))
        return cls(*discs.compress(near, axis=1))

    def surveyed(self, eastings: np.ndarray, northings: np.ndarray, margin: float) -> np.ndarray:
        """Which cells of a north-up grid lie within `margin` of the survey."""
        return self._outside(np.where(self.radii >= OPEN_RADIUS, self.radii - margin, 0), eastings, northings)

    def near_returns(self, eastings: np.ndarray, northings: np.ndarray, margin: float, max_gap: float) -> np.ndarray:
        """Which of those cells lie within `max_gap` of a return. Of the others it says nothing."""
        counted = (self.radii < OPEN_RADIUS) | (margin > max_gap)
        return self._outside(np.where(counted, self.radii - max_gap, 0), eastings, northings)

    def _outside(self, radii: np.ndarray, eastings: np.ndarray, northings: np.ndarray) -> np.ndarray:
        return ~_in_discs(self.eastings, self.northings, radii, eastings, np.ascontiguousarray(northings[::-1]))[::-1]


def within_hulls(
    places: np.ndarray, root: float, eastings: np.ndarray, northings: np.ndarray, margin: float
) -> np.ndarray:
    """Which cells of a grid lie within `margin` of the convex hull of the places in any window three roots wide."""
    side, span = root / 2, np.arange(_HULL_SQUARES)
    spare = int(np.ceil(margin / side))
    rim = spare + _HULL_SQUARES
    first = np.floor(np.array([eastings.min(), northings.min()]) / side) - rim
    columns = (np.floor(eastings / side) - first[0]).astype(np.int64)
    rows = (np.floor(northings / side) - first[1]).astype(np.int64)
    occupied, has_cells = np.zeros((2, rows.max() + rim + 1, columns.max() + rim + 1), bool)
    squares = np.floor(places / side) - first
    near = is_inside(squares, (0, 0, *occupied.shape[::-1]))
    places, (column_of, row_of) = places[near], squares[near].astype(np.int64).T
    occupied[row_of, column_of] = has_cells[np.ix_(rows, columns)] = True
    # A square with a near point in each diagonal direction lies inside their hull.
    surrounded = np.all([_any_at(occupied, *steps) for steps in product(((1, 2), (-1, -2)), repeat=2)], axis=0)
    around = range(-spare, rim)
    windows = _any_at(has_cells & ~surrounded, around, around) & _any_at(occupied, span, span)  # by south-west square
    inside = surrounded[np.ix_(rows, columns)]
    if not windows.any():
        return inside
    corners = _corners_by_square(places[_any_at(windows, -span, -span)[row_of, column_of]], side)
    origins = (np.argwhere(windows.T) + first).astype(np.int64).tolist()
    area = shapely.union_all([_hull(corners, west, south) for west, south in origins])
    down, across = np.nonzero(~inside)
    # Only cells near the outline are measured: that is slow, but unlike a buffer it is the same in every tile.
    near = shapely.contains_xy(area.buffer(1.1 * margin), eastings[across], northings[down])
    down, across = down[near], across[near]
    found = shapely.contains_xy(area, eastings[across], northings[down])
    shapely.prepare(area)
    found[~found] = shapely.dwithin(area, shapely.points(eastings[across[~found]], northings[down[~found]]), margin)
    inside[down, across] = found
    return inside


def _any_at(marked: np.ndarray, north: Iterable[int], east: Iterable[int]) -> np.ndarray:
    """Which squares have a marked one at any of these steps from them. It is wrong near the rim."""
    marked = np.any([np.roll(marked, -step, axis=0) for step in north], axis=0)
    return np.any([np.roll(marked, -step, axis=1) for step in east], axis=0)


def _corners_by_square(places: np.ndarray, side: float) -> dict[tuple[int, int], np.ndarray]:
    """The corners of the convex hull of the places in each square of a lattice."""
    codes = np.floor(places[:, 0] / side) + 1j * np.floor(places[:, 1] / side)
    order = np.argsort(codes)
    squares, counts = np.unique(codes[order], return_counts=True)
    # Each place twice, for a line needs two.
    lines = shapely.linestrings(places[order.repeat(2)], indices=np.arange(len(squares)).repeat(2 * counts))
    corners, owners = shapely.get_coordinates(shapely.convex_hull(lines), return_index=True)
    parts = np.split(corners, np.flatnonzero(np.diff(owners)) + 1)
    return {(int(square.real), int(square.imag)): part for square, part in zip(squares, parts, strict=True)}


def _hull(corners: dict[tuple[int, int], np.ndarray], west: int, south: int) -> shapely.Geometry:
    squares = product(range(west, west + _HULL_SQUARES), range(south, south + _HULL_SQUARES))
    parts = [corners[square] for square in squares if square in corners]
    return shapely.convex_hull(shapely.linestrings(np.concatenate([*parts, parts[0]])))


@kernel()
def _mark(places: np.ndarray, west: int, south: int, occupied: np.ndarray) -> None:
    for i in range(len(places)):
        row, column = int(np.floor(places[i, 1])) - south, int(np.floor(places[i, 0])) - west
        if 0 <= row < occupied.shape[0] and 0 <= column < occupied.shape[1]:
            occupied[row, column] = True


@kernel()
def _clearances(occupied: np.ndarray) -> np.ndarray:
    """A distance transform, at every STEP-th cell: first along the columns, then along the rows that are wanted."""
    height, width = occupied.shape
    rows, columns = (height + STEP - 1) // STEP, (width + STEP - 1) // STEP
    vertical, radii = np.full((rows, width), _LARGEST_RADIUS, np.int32), np.empty((rows, columns))
    for northwards in True, False:
        run = np.full(width, _LARGEST_RADIUS, np.int32)
        for step in range(height):
            row = step if northwards else height - 1 - step
            for column in range(width):
                run[column] = (run[column] + 1) * (not occupied[row, column])
            if row % STEP == 0:
                for column in range(width):
                    vertical[row // STEP, column] = min(vertical[row // STEP, column], run[column])
    for row in range(rows):
        for column in range(columns):
            middle, reach = column * STEP, vertical[row, column * STEP]
            least = reach * reach
            for other in range(max(middle - reach, 0), min(middle + reach + 1, width)):
                least = min(least, (other - middle) * (other - middle) + vertical[row, other] * vertical[row, other])
            radii[row, column] = np.sqrt(least)
    return radii


@kernel()
def _in_discs(
    east: np.ndarray, north: np.ndarray, radii: np.ndarray, eastings: np.ndarray, northings: np.ndarray
) -> np.ndarray:
    """Which cells lie in any disc. Both axes rise. Each disc notes where it starts and ends in each row."""
    changes, inside = (
        np.zeros((len(northings), len(eastings) + 1), np.int32),
        np.empty((len(northings), len(eastings)), np.bool_),
    )
    for disc in range(len(radii)):
        radius = radii[disc]
        if radius <= 0 or not eastings[0] - radius < east[disc] < eastings[-1] + radius:
            continue
        for row in range(_count_below(northings, north[disc] - radius), _count_below(northings, north[disc] + radius)):
            half = np.sqrt(max(radius * radius - (northings[row] - north[disc]) ** 2, 0.0))
            changes[row, _count_below(eastings, east[disc] - half)] += 1
            changes[row, _count_below(eastings, east[disc] + half)] -= 1
    for row in range(len(northings)):
        depth = 0
        for column in range(len(eastings)):
            depth += changes[row, column]
            inside[row, column] = depth > 0
    return inside


@kernel(inline="always")
def _count_below(axis: np.ndarray, value: float) -> int:
    """As a search in an evenly spaced axis. The guess is corrected, so that its round-off never decides."""
    count = len(axis)
    at = int(min(max((value - axis[0]) / (axis[-1] - axis[0] + 1e-9) * (count - 1), 0), count))
    while at > 0 and axis[at - 1] >= value:
        at -= 1
    while at < count and axis[at] < value:
        at += 1
    return at
