"""What the absence of a contour says: the ground stays within its interval, and a wide gap in steep ground is flat.

A spline knows neither. It carries the slope of a valley's sides on under the floor, and rings behind a scarp. Cut off
at the levels, its ringing would leave terraces, and a crater in a summit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from fmgis.core.jit import kernel
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.multiquadric.contour_mode import ContourSurface
from fmgis.terrain.multiquadric.local_mode import LocalSurface
from fmgis.terrain.points.contour_tin import Bands, ContourTin, Gaps, Sides

_KNEE = 0.7  # intervals from the nearest contour, beyond which a height is bent to stay short of the next one
_UNKNOWN = 0.29  # intervals: the standard deviation of a height of which only the interval is known, 1 / √12
_LEEWAY = 0.1  # intervals by which a height may leave its band: a triangle cuts across the bends of a line
_OUTSIDE = 3.0  # a spline that leaves its interval is so many times as doubtful as one that is as far off within it
_ERROR_FLOOR = 0.01  # intervals: a line is drawn as chords, and its points are thinned
# A gap's width is its radius in distances between the contours at its rim. Even ground has 0.5, and a round summit that
# takes up a whole interval 2.4. Between each pair of widths a gap comes to count as open, and as flat.
_OPEN, _FLAT = (0.9, 1.5), (2.0, 3.0)
_DOUBT = 0.5  # of the rise from the rim of an open gap: the ground may as well level off at once
_RIM = 0.7  # distances between contours, over which the slope joins a flat
_TRUSTED = 1.5  # root squares from a contour, beyond which it limits nothing
_OPEN_WAY = (0.5, 1.0)  # of the way to a line: a band as wide there leads to it, and a narrower one does not
_SPOTS = 8  # the nearest spot heights, which give a flat its level


class _Nearest(NamedTuple):
    """The nearest contour to each of some places."""

    distances: np.ndarray
    levels: np.ndarray
    intervals: np.ndarray
    across: np.ndarray
    rows: np.ndarray  # of its nearest point


@dataclass(frozen=True, eq=False)
class BetweenContours:
    """A surface, held to what its contours allow. This looks no further than the surface does."""

    surface: ContourSurface | LocalSurface
    levels: tuple[float, ...]
    breaklines: BreakLines | None

    def heights(self, xy: np.ndarray) -> np.ndarray:
        return self.heights_and_errors(xy)[0]  # the spline counts for less where its error is large

    def heights_and_errors(self, xy: np.ndarray) -> np.ndarray:
        found = self.surface.heights_and_errors(xy)
        rows = np.flatnonzero(np.isfinite(found[0]))
        if not (len(rows) and self._contours.intervals.any()):
            return found
        xy, nearest, gaps = xy[rows], self._nearest(xy[rows]), self._gaps()
        bands = self._contours.bands(xy, nearest.rows, self._root)
        heights = spline = found[0, rows]
        errors = found[1, rows]
        if isinstance(self.surface, ContourSurface):  # the user's own choice of cones or hyperboloids stays
            change = self._to_even(xy, spline, errors, nearest, bands)
            heights = spline + (1 - self.surface.by_break_lines(xy)) * change
        heights, variances = _within_levels(heights, spline, errors, nearest, bands)
        heights, variances = self._with_flats(xy, nearest, gaps, heights, variances)
        # Far from the contours, and in no gap between them or past their ends, lies ground on which none is drawn.
        far = np.flatnonzero(nearest.distances > nearest.across)
        in_gap = _painted(gaps, np.ones(len(gaps.radii)), xy[far], 1e-6)[0]
        beyond = np.delete(far, in_gap[~bands.past_end[far[in_gap]]])
        variances[beyond] = np.maximum(variances, errors**2 + (spline - heights) ** 2)[beyond]
        found[:, rows] += self._trust(xy, nearest) * ([heights, np.sqrt(variances)] - found[:, rows])
        return found

    @property
    def _root(self) -> float:
        return self.surface.tree.root

    @cached_property
    def _all(self) -> ContourTin:
        return ContourTin(self.surface.tree.by_easting())

    @cached_property
    def _on_contour(self) -> np.ndarray:
        """A spot height that happens to be a contour's has no neighbour of that height."""
        (one, other), heights = self._all.edges(slice(None)), self._all.xyz[:, 2]
        return np.isin(heights, self.levels) & (np.bincount(one, heights[one] == heights[other], len(heights)) > 0)

    @cached_property
    def _spots(self) -> np.ndarray:
        return self._all.xyz[~self._on_contour]

    @cached_property
    def _contours(self) -> ContourTin:
        return ContourTin(self._all.xyz[self._on_contour]) if len(self._spots) else self._all

    @cached_property
    def _search(self) -> tuple[KDTree, np.ndarray]:
        """Of the points on contours; and for each the nearest that adjoins a second contour, as a rule itself."""
        xy, known = self._contours.xyz[:, :2], self._contours.intervals > 0
        rows = np.arange(len(xy))
        rows[~known] = rows[known][KDTree(xy[known]).query(xy[~known])[1]]
        return KDTree(xy), rows

    def _nearest(self, xy: np.ndarray) -> _Nearest:
        (tree, adjoining), tin = self._search, self._contours
        distances, rows = tree.query(xy)
        return _Nearest(
            distances, tin.xyz[rows, 2], tin.intervals[adjoining[rows]], tin.sides.across[adjoining[rows]], rows
        )

    def _trust(self, xy: np.ndarray, nearest: _Nearest) -> np.ndarray:
        """From 1 to 0 towards ground whose contours are not drawn: far from all, or by spot heights that defy them."""
        trust, root, spots = (
            _ramp(nearest.distances / self._root, (_TRUSTED, 1)),
            self._root,
            self._nearest(self._spots[:, :2]),
        )
        defiant = (np.abs(self._spots[:, 2] - spots.levels) > spots.intervals) & (spots.distances < _TRUSTED * root)
        if not defiant.any():
            return trust
        to_spot = KDTree(self._spots[defiant, :2]).query(xy)[0]
        return trust * (1 - _ramp(to_spot / root, (1, 0.5)) * _ramp(to_spot / (nearest.distances + 1e-9), (3, 1)))

    def _to_even(
        self, xy: np.ndarray, heights: np.ndarray, errors: np.ndarray, nearest: _Nearest, bands: Bands
    ) -> np.ndarray:
        """The change towards an even slope from one line to the next, where the spline is unsure or far from that."""
        rows = np.flatnonzero(np.isfinite(bands.lows))
        lows, highs, implied = bands.lows[rows], bands.highs[rows], np.maximum(nearest.across, nearest.distances)[rows]
        below, above = (self._to_line(xy[rows], *pair, implied) for pair in ((lows, highs), (highs, lows)))
        share = below / (below + above + 1e-9)
        off = heights[rows] - lows - share * (highs - lows)
        outside = np.abs(heights[rows] - heights[rows].clip(lows, highs))
        misfit = (np.hypot(errors[rows], off) + _OUTSIDE * outside) / (highs - lows)
        doubt = (misfit / (share * (1 - share) + _LEEWAY)) ** 4
        weights = doubt / (1 + doubt)
        if len(self._spots):  # a spot height has the last word
            weights *= _ramp(KDTree(self._spots[:, :2]).query(xy[rows])[0] / (nearest.distances[rows] + 1e-9), (0, 2))
        return np.bincount(rows, -weights * off, len(xy))

    def _to_line(self, xy: np.ndarray, levels: np.ndarray, others: np.ndarray, implied: np.ndarray) -> np.ndarray:
        """The distance to each place's level. On a summit or a spur, where that line lies behind those of the `others`,
        it is no more than the slope has `implied`."""
        distances, points = self._contours.distances(xy, levels, self._root)
        widths = self._contours.distances(points, others, self._root)[0]
        is_open = _ramp(widths / (distances + 1e-9), _OPEN_WAY) * _ramp(distances / self._root, (1, 0.75))
        return is_open * distances + (1 - is_open) * np.minimum(distances, implied)

    def _gaps(self) -> Gaps:
        """Among the contours, between them and the spot heights, and around each spot height."""
        gaps = self._contours.gaps(self._contours.sides)
        if len(self._spots):
            distances, levels, intervals, across, _ = self._nearest(self._spots[:, :2])
            lows = levels - intervals * (self._spots[:, 2] < levels)
            across[(distances > _TRUSTED * self._root) | (np.abs(self._spots[:, 2] - levels) > intervals)] = np.inf
            sides = np.empty((3, len(self._on_contour)))
            sides[:, self._on_contour] = self._contours.sides
            sides[:, ~self._on_contour] = np.where(distances > self._root, np.inf, across), lows, lows + intervals
            around = Gaps(self._spots[:, :2], distances.clip(max=self._root), across, lows, lows + intervals)
            gaps = Gaps(*map(np.concatenate, zip(gaps, self._all.gaps(Sides(*sides)), around, strict=True)))
        gaps = gaps.select(np.isfinite(gaps.across) & (gaps.radii <= self._root))
        if not self.breaklines:
            return gaps
        cut = self.breaklines.index.query(shapely.points(gaps.centres), "dwithin", gaps.radii)[0]
        return gaps.select(np.setdiff1d(np.arange(len(gaps.radii)), cut))

    def _with_flats(
        self, xy: np.ndarray, nearest: _Nearest, gaps: Gaps, heights: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take a flat to the level of its spot heights, or else to the middle of its interval."""
        widths = gaps.radii / gaps.across
        rows, weights, own = _painted(gaps, _ramp(widths, _FLAT), xy, _RIM)
        levels, unknown = self._from_spots(xy[rows], own.lows, own.highs, nearest.distances[rows])
        in_flat = (unknown * _UNKNOWN**2 + _ERROR_FLOOR**2) * (own.highs - own.lows) ** 2
        heights[rows] += weights * (levels - heights[rows])
        variances[rows] += weights * (in_flat - variances[rows])
        rows, weights, own = _painted(gaps, _ramp(widths, _OPEN), xy, _RIM / 2)
        unknown = self._from_spots(xy[rows], own.lows, own.highs, nearest.distances[rows])[1]
        doubt = np.minimum(_DOUBT * np.abs(heights - nearest.levels), _UNKNOWN * nearest.intervals)[rows]
        variances[rows] = np.maximum(variances[rows], unknown * (weights * doubt) ** 2)
        return heights, variances

    def _from_spots(
        self, xy: np.ndarray, lows: np.ndarray, highs: np.ndarray, to_contour: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By Shepard's weights, the level of flat ground; and from 1 to 0, how far the spot heights leave it open."""
        middles, reach = (lows + highs) / 2, 2 * self._root
        if not len(self._spots):
            return middles, np.ones(len(xy))
        distances, rows = KDTree(self._spots[:, :2]).query(xy, _SPOTS + 1, distance_upper_bound=reach)
        heights, distances = np.append(self._spots[:, 2], 0)[rows], distances.clip(1e-6, reach)
        weights = (1 / distances - 1 / distances[:, -1:]) ** 2  # so that a spot height fades before it is dropped
        prior, within = 1 / (2 * reach) ** 2, weights * (heights >= lows[:, None]) * (heights <= highs[:, None])
        levels = (prior * middles + (within * heights).sum(axis=1)) / (prior + within.sum(axis=1))
        return levels, 1 / (1 + weights.sum(axis=1) / (prior + 1 / (to_contour + 1e-6) ** 2))


def _within_levels(
    heights: np.ndarray, spline: np.ndarray, errors: np.ndarray, nearest: _Nearest, bands: Bands
) -> tuple[np.ndarray, np.ndarray]:
    """Heights and variances. Between two contours the ground lies between their levels. Anywhere it stays short of
    the level beyond the nearest contour, or that would be drawn there."""
    (lows, highs, _), levels, intervals = bands, nearest.levels, nearest.intervals
    free = heights.clip(lows, highs).clip(levels - _KNEE * intervals, levels + _KNEE * intervals)
    excess, leeway = heights - free, _LEEWAY * (highs - lows)
    room = np.where(
        excess > 0,
        np.minimum(highs + leeway, levels + intervals) - free,
        free - np.maximum(lows - leeway, levels - intervals),
    ).clip(1e-9)
    held = free + excess * room / (room + np.abs(excess))  # a hyperbola, so that no summit becomes flat
    variances = errors**2 / (1 + (errors / (_UNKNOWN * intervals)) ** 2) + (_ERROR_FLOOR * intervals) ** 2
    # A spline that had to be cut is wrong about the ground there, which may lie anywhere in the interval.
    return held, variances + np.minimum(np.abs(spline - held), 1.5 * _UNKNOWN * intervals) ** 2


def _ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """Smoothly from 0 at the first end to 1 at the second."""
    shares = np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)
    return shares * shares * (3 - 2 * shares)


def _painted(gaps: Gaps, strengths: np.ndarray, xy: np.ndarray, rim: float) -> tuple[np.ndarray, np.ndarray, Gaps]:
    """The rows of the places in any disc, each one's greatest weight, and that disc. A weight rises over the rim."""
    weights, which, order = np.zeros(len(xy)), np.zeros(len(xy), np.int64), np.argsort(xy[:, 0])
    spans = xy[order, 0].searchsorted(gaps.centres[:, :1] + (gaps.radii * (strengths > 0))[:, None] * [-1, 1])
    _paint(np.column_stack([gaps.centres, gaps.radii, rim * gaps.across, strengths]), spans, xy[order], weights, which)
    inside = weights > 0
    return order[inside], weights[inside], gaps.select(which[inside])


@kernel()
def _paint(discs: np.ndarray, spans: np.ndarray, xy: np.ndarray, weights: np.ndarray, which: np.ndarray) -> None:
    for disc in range(len(discs)):
        east, north, radius, rim, strength = discs[disc]
        for i in range(spans[disc, 0], spans[disc, 1]):
            if weights[i] < strength and abs(xy[i, 1] - north) < radius:
                share = min((radius - np.sqrt((xy[i, 0] - east) ** 2 + (xy[i, 1] - north) ** 2)) / rim, 1.0)
                if share > 0 and strength * share * share * (3 - 2 * share) > weights[i]:
                    weights[i], which[i] = strength * share * share * (3 - 2 * share), disc
