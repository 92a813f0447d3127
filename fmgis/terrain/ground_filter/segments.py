"""Pieces of surface that walls cut off from the ground around them: roofs, the tops of cliffs, and pits."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from fmgis.core.jit import kernel
from fmgis.terrain.ground_filter.cells import SEARCH, WALL, Cells, nearest_cells

LONGEST_ROOF = 200  # from west to east, and from south to north. A tile's halo must hold a roof whole.

_REACH = 30  # cells are neighbours across removed objects up to twice this wide
_LARGEST_CLUSTER = 200  # m²
_SMALLEST_LAND, _SMALLEST_PIT = 10_000, 30  # m²
_SHORTEST_CLIFF = 50  # a shorter wall along the survey's edge is more likely a house's
_STOREYS = 3  # of a stepped roof that are taken off, one after another


class Segments(NamedTuple):
    """Cells joined wherever one can walk from one to the next. From `area` on, a field has a value for each segment."""

    labels: np.ndarray  # on the grid: the segment of the nearest chosen cell; -1 if there is none
    on_wall: np.ndarray  # on the grid: whether the segment drops by a wall here
    area: np.ndarray
    border: np.ndarray  # its length against other segments
    wall: np.ndarray  # the part of that which drops by a wall
    drop: np.ndarray  # the height over the other segments, summed along the border
    edge: np.ndarray  # the length of the border beyond which nothing is known
    bounds: np.ndarray  # west, south, east and north

    @classmethod
    def of(cls, cells: Cells, chosen: np.ndarray) -> "Segments":
        # Two cells are neighbours if the areas nearest to them touch, however many empty cells lie between.
        owner = np.where(cells.stand_in < 0, np.int32(-1), nearest_cells(chosen.reshape(cells.shape), _REACH))
        labels = _join(cells.lowest, cells.spacing, owner, cells.shape[1])
        bounds = np.tile([np.inf, np.inf, -np.inf, -np.inf], (labels.max() + 1, 1))
        on_wall, sums = _measure(cells.lowest, owner, labels, cells.shape[1], WALL, bounds)
        area, border, wall, drop, edge = sums.T
        return cls(labels.reshape(cells.shape), on_wall.reshape(cells.shape), area, border, wall, drop, edge, bounds)

    def members(self, which: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Those chosen cells that lie in some of the segments."""
        return chosen & np.append(which, False)[self.labels.ravel()]

    @property
    def length(self) -> np.ndarray:
        return (self.bounds[:, 2:] - self.bounds[:, :2]).max(axis=1)

    @property
    def is_walled(self) -> np.ndarray:
        return self.wall > 2 / 3 * self.border

    @property
    def is_small(self) -> np.ndarray:
        """Small enough for noise. A pit five times as large counts if it is five walls deep."""
        deep = -self.drop > 5 * WALL * self.border
        return self.area < _LARGEST_CLUSTER * np.where(deep, 5, 1)

    def raised_bounds(self) -> np.ndarray:
        """The bounds of the segments that might prove roofs, if more of them were seen."""
        return self.bounds[(self.wall > self.border / 4) & ~self.is_small & (self.length <= LONGEST_ROOF)]

    def roofs(self) -> np.ndarray:
        # Where the survey's edge cuts it, it may be the top of a terrace or a cliff. A building shows about as much
        # wall as edge or more, and the wider it is the higher: 5 m for 80 m.
        high = (self.wall > 0.7 * self.edge) & (self.drop > self.edge * np.sqrt(self.area) * 5 / 80)
        return self.enclosed(self.is_walled & high)

    def enclosed(self, which: np.ndarray) -> np.ndarray:
        """Those of some segments that walls go around, as they do around a building. A cliff passes by on one side."""
        found = which & (self.length <= LONGEST_ROOF)
        for label in np.flatnonzero(found & ~self.is_small & (self.edge > self.wall / 4)):
            found[label] = self._walls_go_around(int(label))
        return found

    def _walls_go_around(self, label: int) -> bool:
        own = self.labels == label
        box = np.ix_(own.any(axis=1), own.any(axis=0))
        own = own[box]
        outline = own & ~ndimage.binary_erosion(ndimage.binary_fill_holes(own))  # without its yards and sinkholes
        if _hull(outline).area > 0.9 * self.area.sum():
            return False  # it spans the survey, so its walls are those of pits
        on_wall = outline & self.on_wall[box]
        hull = _hull(on_wall)
        inside, length = shapely.intersects_xy(hull, np.argwhere(own)).sum(), self.length[label]
        # The walls' hull holds half of a roof at the survey's corner. Of a winding cliff it holds bays as well.
        if inside - (hull.area - inside) / 2 < self.area[label] / 3:
            return False
        # A long and shallow bulge is a cliff's, unless its walls are straight and square.
        return length < LONGEST_ROOF / 2 or hull.area > length**2 / 6 or _squareness(own, on_wall) > 0.5


def _hull(mask: np.ndarray) -> shapely.Geometry:
    return shapely.convex_hull(shapely.multipoints(np.argwhere(mask)))


def _squareness(shape: np.ndarray, outline: np.ndarray) -> float:
    """1 if a shape's outline runs in two directions at right angles, and 0 if it runs in all alike."""
    east, north = (
        ndimage.gaussian_filter(1.0 * shape, 3, order, mode="constant")[outline] for order in ((1, 0), (0, 1))
    )
    return float(np.abs(np.exp(4j * np.arctan2(north, east)).mean()))


def without_roofs(cells: Cells, ground: np.ndarray) -> tuple[np.ndarray, Segments, np.ndarray]:
    """The ground without its roofs; its segments; and a row for each roof that is not small, of its bounds and area."""
    found = []
    for _ in range(_STOREYS):
        segments = Segments.of(cells, ground)
        roofs = segments.roofs()
        large = roofs & ~segments.is_small
        found.append(np.column_stack([segments.bounds[large], segments.area[large]]))
        if not large.any():
            break
        ground = ground & ~segments.members(large, ground)
    # Small ones go only once, or a hall would decide how often the thickets of its whole tile are judged.
    return ground & ~segments.members(roofs, ground), segments, np.vstack(found)


def cliff_tops(segments: Segments, narrow: np.ndarray) -> np.ndarray:
    """Those narrow cells that lie between a long cliff and the survey's edge, where no wide window fits.

    Each strip is judged alone: the segment that it belongs to may reach beyond any halo.
    """
    free = (segments.length > _SHORTEST_CLIFF) & ~segments.enclosed(segments.is_walled)
    candidates = segments.members(free, narrow)
    around = nearest_cells(candidates.reshape(segments.labels.shape), SEARCH).reshape(segments.labels.shape)
    strips, count = ndimage.label((around >= 0) & (segments.labels.ravel()[around] == segments.labels))
    on_edge = ndimage.binary_dilation(segments.labels < 0)
    on_border = ndimage.morphological_gradient(segments.labels, footprint=ndimage.generate_binary_structure(2, 1)) > 0
    sides = segments.on_wall, on_edge, on_border & ~on_edge
    wall, edge, border = (np.bincount(strips[side], minlength=count + 1) for side in sides)
    tops = candidates & ((wall > _SHORTEST_CLIFF) & (wall > 2 / 3 * border) & (edge > wall / 2))[strips.ravel()]
    if tops.any():
        for side in segments.on_wall, on_edge:
            tops &= nearest_cells(side, 2 * SEARCH) >= 0
    return tops


def pitted_land(cells: Cells, segments: Segments, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks: the chosen cells of wide segments that are no roofs, and the cells of walled pits in those."""
    is_land = (segments.area > min(_SMALLEST_LAND, segments.area.sum() / 2)) & ~segments.roofs()
    is_pit = (-segments.drop > WALL / 2 * segments.border) & (segments.edge < segments.border) & ~is_land
    land, floors = (segments.members(which, chosen) for which in (is_land, is_pit & (segments.area > _SMALLEST_PIT)))
    if not floors.any():
        return land, floors
    near = np.flatnonzero(cells.occupied & ~land & (nearest_cells(floors.reshape(cells.shape), SEARCH) >= 0))
    rim = nearest_cells(land.reshape(cells.shape), LONGEST_ROOF // 2)[near]
    pits = np.zeros_like(chosen)
    pits[near] = (rim >= 0) & (cells.lowest[near, 2] < cells.lowest[rim, 2])
    return land, pits


@kernel()
def _apart(lowest: np.ndarray, a: int, b: int) -> float:
    return np.sqrt((lowest[a, 0] - lowest[b, 0]) ** 2 + (lowest[a, 1] - lowest[b, 1]) ** 2)


@kernel()
def _root(parents: np.ndarray, cell: int) -> int:
    while parents[cell] != cell:
        parents[cell] = parents[parents[cell]]
        cell = parents[cell]
    return cell


@kernel()
def _join(lowest: np.ndarray, spacing: np.ndarray, owner: np.ndarray, rows: int) -> np.ndarray:
    """The segment of each cell's owner, numbered from 0."""
    parents = np.arange(len(owner)).astype(np.int32)
    for cell in range(len(owner) - rows):
        for step in (1, rows):
            a, b = owner[cell], owner[cell + step]
            if a >= 0 and b >= 0 and a != b:
                # A step of 0.5 m and a slope of 50 %, but no further than points lie apart: a gap may hide a wall.
                rise = abs(lowest[a, 2] - lowest[b, 2]) - 0.5
                if rise < 0 or rise < 0.5 * min(_apart(lowest, a, b), 2 * max(spacing[a], spacing[b], 1.0)):
                    first, second = _root(parents, a), _root(parents, b)
                    parents[max(first, second)] = min(first, second)
    labels, count = np.full(len(owner), -1, np.int32), 0
    for cell in range(len(owner)):
        if owner[cell] >= 0:
            root = _root(parents, owner[cell])
            if labels[root] < 0:
                labels[root], count = count, count + 1
            labels[cell] = labels[root]
    return labels


@kernel()
def _measure(
    lowest: np.ndarray, owner: np.ndarray, labels: np.ndarray, rows: int, wall: float, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of `Segments`: `on_wall`, and a row of the five sums for each segment. It widens `bounds`."""
    on_wall, sums = np.zeros(len(owner), np.bool_), np.zeros((len(bounds), 5))
    for cell in range(rows, len(owner) - rows):
        a, label = owner[cell], labels[cell]
        if a < 0:
            continue
        sums[label, 0] += 1
        for step in (1, rows, -1, -rows):
            other = labels[cell + step]
            if other == label:
                continue
            for axis in range(2):
                bounds[label, axis] = min(bounds[label, axis], lowest[a, axis])
                bounds[label, 2 + axis] = max(bounds[label, 2 + axis], lowest[a, axis])
            if other < 0:
                sums[label, 4] += 1
                continue
            b = owner[cell + step]
            drop = lowest[a, 2] - lowest[b, 2]
            sums[label, 1] += 1
            sums[label, 3] += drop
            if drop > wall + 0.1 * _apart(lowest, a, b):
                sums[label, 2] += 1
                on_wall[cell] = True
    return on_wall, sums
