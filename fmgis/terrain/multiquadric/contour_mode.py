"""The surface between contours or profiles: large patches of cubics and cones, blended as in the local mode."""

# A contour says nothing of the slope across it. So a patch must hold several of them, which takes some 150 points.

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from fmgis.terrain.multiquadric.contour_spline import krige
from fmgis.terrain.multiquadric.local_mode import LocalSurface, blended
from fmgis.terrain.multiquadric.quadtree import DEPTH, Quadtree

_SUPPORT = 0.75  # sides from a square's centre, within which its patch takes every point and gives heights
_WINDOW = 2.5  # as in quadtree.py, so that a point's reach is the same
_SUPPORT_POINTS = 120
_SHIELDING_POINTS = 24  # those of about three contours
_SECTORS, _RING_GROWTH = 20, 1.35  # around the support, a patch takes one point from each sector of each ring


@dataclass(frozen=True)
class ContourSurface:
    local: LocalSurface  # of the same points
    levels: tuple[float, ...] | None  # of the contours; None for profiles

    @property
    def tree(self) -> Quadtree:
        return self.local.tree

    def heights(self, xy: np.ndarray) -> np.ndarray:
        return self._estimate(xy, with_errors=False)[0]

    def heights_and_errors(self, xy: np.ndarray) -> np.ndarray:
        return self._estimate(xy, with_errors=True)

    def by_break_lines(self, xy: np.ndarray) -> np.ndarray:
        """The local surface's share, from 1 to 0. These patches would reach across a line with few points before it."""
        shares, reach = np.zeros(len(xy)), 2 * self.tree.root
        if self.local.breaklines is not None:
            (rows, _), to_line = self.local.breaklines.index.query_nearest(shapely.points(xy), reach, True)
            to_points = KDTree(self.tree.xyz[:, :2]).query(xy[rows], [_SHIELDING_POINTS])[0][:, 0]
            shares[rows] = (3 - 2 * to_line / to_points.clip(1e-9, reach / 1.5)).clip(0, 1)
        return shares

    def _estimate(self, xy: np.ndarray, with_errors: bool) -> np.ndarray:
        if self.local.breaklines is None:
            return self._blend(xy, with_errors)
        found, shares = np.zeros((2, len(xy))), self.by_break_lines(xy)
        found[:, shares > 0] = self.local.heights_and_errors(xy[shares > 0])
        shares[np.isnan(found[0])] = 0  # beside a steep side, a small patch may have no contour on its own
        found, far = shares * np.nan_to_num(found), shares < 1
        found[:, far] += (1 - shares[far]) * self._blend(xy[far], with_errors)
        return found

    def _blend(self, xy: np.ndarray, with_errors: bool) -> np.ndarray:
        xyz = self.tree.by_easting()
        sums, covered, root = np.zeros((3, len(xy))), np.zeros(len(xy), bool), self.tree.root
        held = np.unique(np.floor(xy / root).view(complex)) + (0.5 + 0.5j)
        for centre in np.unique(held[:, None] + [complex(*step) for step in product((-1, 0, 1), repeat=2)]) * root:
            middle = np.array([centre.real, centre.imag])
            points = xyz[_furthest(xyz[:, :2] - middle) < _WINDOW * root]
            for side, around, rows, places in self._patches(middle, root, points, xy, np.arange(len(xy))):
                rest = 1 - np.abs(places) / _SUPPORT
                weights = (rest * rest * (3 - 2 * rest)).prod(axis=1)
                inside = _furthest(around) < _SUPPORT
                nodes = np.vstack([around[inside], _spread(around[~inside])])
                heights, variances, nearest = krige(nodes, places, self.levels, with_errors)
                sums[:, rows] += weights, weights * heights, weights * (heights * heights + variances)
                covered[rows] |= nearest * side <= self.local.max_gap
        sums[:, ~covered] = np.nan
        return np.array(blended(*sums))

    def _patches(
        self, centre: np.ndarray, side: float, points: np.ndarray, xy: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray, np.ndarray]]:
        """Quarter a square while its support is crowded. Gives each leaf's side, points, rows of `xy` and places."""
        places = (xy[rows] - centre) / side
        served = _furthest(places) < _SUPPORT
        if not served.any() or len(points) < 4:
            return
        nodes = (points - [*centre, 0]) / [side, side, 1]
        distances = _furthest(nodes)
        if np.count_nonzero(distances < _SUPPORT) <= _SUPPORT_POINTS or side <= self.tree.root / 2**DEPTH:
            yield side, nodes, rows[served], places[served]
            return
        for step in product((-0.25, 0.25), repeat=2):
            yield from self._patches(
                centre + side * np.array(step), side / 2, points[distances < _WINDOW], xy, rows[served]
            )


def _furthest(offsets: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(offsets[:, 0]), np.abs(offsets[:, 1]))


def _spread(nodes: np.ndarray) -> np.ndarray:
    """The nearest in each sector of each ring: the further away, the sparser."""
    distances = np.hypot(nodes[:, 0], nodes[:, 1])
    rings = np.floor(np.log(distances / _SUPPORT) / np.log(_RING_GROWTH))
    slots = rings * 2 * _SECTORS + np.floor(np.arctan2(nodes[:, 0], nodes[:, 1]) * _SECTORS / (2 * np.pi))
    order = np.lexsort((distances, slots))
    return nodes[order[np.diff(slots[order], prepend=-np.inf) > 0]]
