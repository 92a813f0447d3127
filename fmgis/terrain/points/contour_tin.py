"""A TIN of the points along contours, which shows how far apart the lines lie, which way is up, and the flats."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_SLIVER = 1.2  # a circle as wide as this many longest sides means an angle of 124°, as along the rim of a sheet
_JITTER = 1e-5  # metres; so that four points on one circle are joined alike, whatever other points there are
_FACING = 0.5  # the cosine of 60°
_APART = 1e7  # metres for each metre of height, so that a search keeps to its level


class Bands(NamedTuple):
    """The levels below and above some places; infinite where the lines do not tell."""

    lows: np.ndarray
    highs: np.ndarray
    past_end: np.ndarray  # between two lines, of which the nearer ends there: a coarser sheet may begin


class Sides(NamedTuple):
    """For each point, the distance between the contours beside it, and the interval of the open ground beyond it.

    The distance is infinite where no second contour is adjacent.
    """

    across: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


class Gaps(NamedTuple):
    """Discs without a contour, and the interval that the ground in them lies in."""

    centres: np.ndarray
    radii: np.ndarray
    across: np.ndarray  # the distance between the contours at the gentlest part of the rim
    lows: np.ndarray
    highs: np.ndarray

    def select(self, rows: np.ndarray) -> "Gaps":
        return Gaps(*(values[rows] for values in self))


class ContourTin:
    """Of points of shape (n, 3). Only `edges` and `gaps` allow for spot heights among them."""

    def __init__(self, xyz: np.ndarray) -> None:
        from scipy.spatial import Delaunay, QhullError

        self.xyz = xyz
        self.triangles, self.on_rim = np.empty((0, 3), np.int32), np.empty(0, bool)
        if len(xyz) < 3:
            return
        try:
            self._tin = tin = Delaunay(xyz[:, :2] - xyz[0, :2].round() + _JITTER * np.sin(1e3 * xyz[:, 1::-1]))
        except QhullError:  # all on one line
            return
        self.triangles, self.on_rim = np.sort(tin.simplices, axis=1), (tin.neighbors < 0).any(axis=1)

    def edges(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Both ends of the sides of these triangles, in both directions."""
        triangles = self.triangles[rows]
        return triangles[:, [0, 0, 1, 1, 2, 2]].ravel(), triangles[:, [1, 2, 0, 2, 0, 1]].ravel()

    @cached_property
    def sides(self) -> Sides:
        """Beyond a contour the ground goes on as it came from the nearest other one."""
        one, other = self._between_levels(slice(None))
        offsets = self.xyz[other] - self.xyz[one]
        lengths = np.hypot(offsets[:, 0], offsets[:, 1])
        across, beyond = np.full(len(self.xyz), np.inf), self.xyz[:, 2].copy()
        np.minimum.at(across, one, lengths)
        shortest = lengths == across[one]
        beyond[one[shortest]] -= offsets[shortest, 2]
        return Sides(across, np.minimum(self.xyz[:, 2], beyond), np.maximum(self.xyz[:, 2], beyond))

    @cached_property
    def intervals(self) -> np.ndarray:
        """At each point, the larger of the intervals on both sides: one side may have a supplementary contour."""
        one, other = self._between_levels(self._circles[2] < _SLIVER)
        intervals = self.sides.highs - self.sides.lows
        np.maximum.at(intervals, one, np.abs(self.xyz[other, 2] - self.xyz[one, 2]))
        return intervals

    def gaps(self, sides: Sides) -> Gaps:
        """The circles of the triangles that lie within one interval, but for slivers."""
        (centres, radii, obtuseness), known = self._circles, np.isfinite(sides.across)[self.triangles]
        rows = np.flatnonzero((obtuseness < _SLIVER) & known.any(axis=1))
        corners, known = self.triangles[rows], known[rows]
        # The steep corners tell the interval, and must agree. A gentle one's next contour may lie across the gap.
        steepest = corners[np.arange(len(corners)), sides.across[corners].argmin(axis=1)]
        lows, highs, heights = sides.lows[steepest], sides.highs[steepest], self.xyz[corners, 2]
        within = (heights.min(axis=1) > lows - 0.01) & (heights.max(axis=1) < highs + 0.01)
        agree = (np.abs(sides.lows[corners] - lows[:, None]) < 0.01) | (sides.across[corners] > radii[rows, None])
        across = np.max(sides.across[corners], axis=1, where=known, initial=0)
        across *= obtuseness[rows]  # at the rim of a sheet, such a circle is wider than the gap
        return Gaps(centres[rows], radii[rows], across, lows, highs).select(within & agree.all(axis=1))

    def bands(self, xy: np.ndarray, nearest: np.ndarray, widest: float) -> Bands:
        """The two levels that each place lies between: its triangle's, or those on its side of the `nearest` point."""
        rows = self._tin.find_simplex(xy - self.xyz[0, :2].round())
        heights, (_, radii, obtuseness) = self.xyz[self.triangles[rows], 2], self._circles
        lows, highs = heights.min(axis=1), heights.max(axis=1)
        between = (rows >= 0) & (lows < highs) & (radii[rows] <= widest) & (obtuseness[rows] < _SLIVER)
        # The triangle's corners on that level may object: the points of a tiny ring hardly know which way is up.
        witnesses, levels = np.column_stack([nearest, self.triangles[rows]]), self.xyz[nearest, 2]
        offsets = (xy[:, None] - self.xyz[witnesses, :2]) @ [1, 1j]
        facings = (offsets * self._uphill[witnesses].conj()).real / (np.abs(offsets) + 1e-9)
        facing, objects = facings[:, 0], np.sign(facings[:, :1]) * facings[:, 1:] < -_FACING
        objects &= (rows >= 0)[:, None] & (heights == levels[:, None])
        beyond = levels + np.sign(facing) * self.intervals[nearest]
        lows, highs = np.where(between, [lows, highs], np.sort([levels, beyond], axis=0))
        tells = between | (np.abs(facing) > _FACING) & ~objects.any(axis=1)
        past_end = between & (self._onward[:, nearest] == 0).any(axis=0)
        return Bands(np.where(tells, lows, -np.inf), np.where(tells, highs, np.inf), past_end)

    def distances(self, xy: np.ndarray, levels: np.ndarray, furthest: float) -> tuple[np.ndarray, np.ndarray]:
        """From each place to the nearest line of its level, or `furthest` if that is nearer; and a point of it."""
        found, rows = self._by_level.query(np.column_stack([xy, levels * _APART]), distance_upper_bound=_APART / 100)
        rows[np.isinf(found)] = 0
        offsets, onward = (xy - self.xyz[rows, :2]) @ [1, 1j], self._onward[:, rows]
        along = ((offsets * onward.conj()).real / (np.abs(onward) ** 2 + 1e-12)).clip(0, 1)
        distances = np.abs(offsets - along * onward).min(axis=0)
        return np.where(np.isinf(found), furthest, np.minimum(distances, furthest)), self.xyz[rows, :2]

    @cached_property
    def _by_level(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.xyz * [1, 1, _APART])

    @cached_property
    def _onward(self) -> np.ndarray:
        """From each point to the next on its line, both ways, as complex numbers; 0 at a line's end."""
        (one, other), onward = self.edges(slice(None)), np.zeros((2, len(self.xyz)), complex)
        steps = (self.xyz[other, :2] - self.xyz[one, :2]) @ [1, 1j]
        fitting = self.xyz[one, 2] == self.xyz[other, 2]
        for way in onward:
            rows = np.flatnonzero(fitting)[np.argsort(-np.abs(steps[fitting]), kind="stable")]
            way[one[rows]] = steps[rows]  # the shortest comes last, and stays
            fitting &= ((steps * way[one].conj()).real < 0) & (np.abs(steps) < 3 * np.abs(way[one]))
        return onward

    @cached_property
    def _uphill(self) -> np.ndarray:
        """At each point, as a complex number of length 1; 0 where no other level is adjacent."""
        (one, other), places = self._between_levels(slice(None)), self.xyz[:, :2] @ [1, 1j]
        sums = np.zeros(len(places), complex)
        np.add.at(sums, one, np.sign(self.xyz[other, 2] - self.xyz[one, 2]) / (places[other] - places[one]).conj())
        return sums / (np.abs(sums) + 1e-12)

    def _between_levels(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        one, other = self.edges(rows)
        between = self.xyz[one, 2] != self.xyz[other, 2]
        return one[between], other[between]

    @cached_property
    def _circles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each triangle's circumcentre and radius, and its diameter in longest sides."""
        first, second, third = (self.xyz[:, 0] + 1j * self.xyz[:, 1])[self.triangles.T]
        a, b = second - first, third - first
        with np.errstate(divide="ignore", invalid="ignore"):
            to_centre = a * b * (a - b).conj() / (a.conj() * b - a * b.conj())
        centres, radii = first + to_centre, np.abs(to_centre)
        return np.column_stack([centres.real, centres.imag]), radii, 2 * radii / np.abs([a, b, a - b]).max(axis=0)
