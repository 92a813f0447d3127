"""What a surface must know about a whole cloud: its extent, its spacing, and stray points far from all others.

The counts of several parts add up to those of the whole, so it does not matter how points are divided among files.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.terrain.points.z_order import sorting_order, z_order

SQUARE = 64.0  # metres; points are counted in such squares
FINE_SQUARE = 4.0  # metres; points are sorted by such squares
USUAL_ROOT = 32.0  # metres: the least power of two above the default max_gap
GAP_IN_ROOTS = 30 / 32  # so the default max_gap is 30 m, or 60, 120… for sparse points
MOST_STRAYS_TOGETHER = 10

_WIDEST_CONTOUR_GAP = 2048.0  # metres; a point then reaches 7 km
_SPARSE = 4.0  # metres; a scanner's lines lie closer than that allows
_DENSE_CLOUD, _DENSE_SURVEY = 8.0, 2.0  # metres between points, up to which they show where they end
_LARGEST_SURVEY = 200_000  # points
_FAR = 2.0**31  # no place on Earth has such a coordinate


class PointCounts(NamedTuple):
    """A row for each square that holds points."""

    counts: np.ndarray
    lows: np.ndarray  # (n, 3): least easting, northing and height
    highs: np.ndarray

    @classmethod
    def of(cls, xyz: np.ndarray) -> "PointCounts":
        order, codes = order_by_place(xyz)
        return cls.of_sorted(xyz.take(order, axis=0), codes)

    @classmethod
    def of_sorted(cls, xyz: np.ndarray, codes: np.ndarray) -> "PointCounts":
        starts = _run_starts(codes)
        return cls(np.diff(starts, append=len(xyz)), np.minimum.reduceat(xyz, starts), np.maximum.reduceat(xyz, starts))

    @classmethod
    def joined(cls, parts: Iterable["PointCounts"]) -> "PointCounts":
        empty = cls(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3)))
        counts, lows, highs = map(np.concatenate, zip(empty, *parts, strict=True))
        codes = _codes(lows)
        order = sorting_order(codes)
        starts = _run_starts(codes[order])
        return cls(
            np.add.reduceat(counts[order], starts),
            np.minimum.reduceat(lows[order], starts),
            np.maximum.reduceat(highs[order], starts),
        )

    @property
    def squares(self) -> np.ndarray:
        """Each one's column and row, as a complex number."""
        return np.floor(self.lows[:, 0] / SQUARE) + 1j * np.floor(self.lows[:, 1] / SQUARE)

    def select(self, rows: np.ndarray) -> "PointCounts":
        return PointCounts(self.counts[rows], self.lows[rows], self.highs[rows])

    def counts_around(self, side: float) -> np.ndarray:
        """For each row, the points in the 3 × 3 lattice squares of this side around it."""
        column, row = np.floor(np.clip(self.lows[:, :2], -_FAR, _FAR) / side).astype(np.int64).T
        squares, index = np.unique(column * 2**32 + row, return_inverse=True)
        running = np.concatenate([[0], np.cumsum(np.bincount(index, self.counts))])
        middles = squares + np.arange(-1, 2)[:, None] * 2**32
        return (running[squares.searchsorted(middles + 2)] - running[squares.searchsorted(middles - 1)]).sum(0)[index]

    def count_within(self, other: "PointCounts") -> float:
        """About how many of the points lie among the other's, judged by the boxes of both in each square."""
        _, own, others = np.intersect1d(self.squares, other.squares, return_indices=True)
        low, high = self.lows[own, :2] - 0.5, self.highs[own, :2] + 0.5  # so that a single point has a box
        shared = np.minimum(high, other.highs[others, :2] + 0.5) - np.maximum(low, other.lows[others, :2] - 0.5)
        return float(self.counts[own] @ np.prod(shared.clip(min=0) / (high - low), axis=1))

    def median(self, values: np.ndarray) -> float:
        """Over the points, of a value given for each row."""
        return float(np.quantile(values, 0.5, weights=self.counts, method="inverted_cdf"))

    def area_per_point(self) -> float:
        return self.median(np.prod((self.highs - self.lows)[:, :2], axis=1) / self.counts)


@dataclass(frozen=True)
class PointSpacing:
    """Its lengths move in steps of two, so that one file more or less seldom changes them."""

    count: int
    bounds: tuple[float, float, float, float]
    root: float  # the side of the largest patch
    max_gap: float
    typical: float  # the distance between neighbouring points
    strays: PointCounts
    dense: bool  # the points lie so close that a gap among them means something: water, or the survey's end
    along_lines: bool  # as those of contours and profiles do
    levels: tuple[float, ...] | None  # of the contours, if the points are mainly theirs

    @classmethod
    def of(
        cls,
        point_counts: PointCounts,
        max_gap: float | None = None,
        *,
        scanned: bool = False,
        contour_gap: float = 0.0,
        levels: Sequence[float] = (),
        points: Callable[[], np.ndarray] | None = None,
    ) -> "PointSpacing":
        """`scanned` points are a cloud's. Points along contours have `levels`, and a `contour_gap` to be bridged.

        `points` reads them all. It is called only for a small survey, which may have a sparse part, or be profiles.
        """
        is_survey = point_counts.counts.sum() <= _LARGEST_SURVEY
        is_uneven = not scanned and np.quantile(point_counts.counts, 0.2) < (SQUARE / _DENSE_SURVEY) ** 2
        sparse = _sparse_spacing(points()) if points and is_survey and is_uneven else 0.0
        spacing = max(_overall_spacing(point_counts), sparse)
        own_root = max(USUAL_ROOT, _power_of_two(2 * spacing / GAP_IN_ROOTS))  # it bridges twice the spacing
        if profiles := bool(points and is_survey and not levels and spacing > _SPARSE and _lie_along_lines(points())):
            own_root *= 2  # the lines are further apart than points spread evenly would be
        own_root = max(own_root, _power_of_two(min(contour_gap, _WIDEST_CONTOUR_GAP) or 1))
        root = max(own_root, _power_of_two(max_gap or 1))
        is_stray = _find_strays(point_counts, root)
        kept = point_counts.select(~is_stray)
        (west, south, _), (east, north, _) = kept.lows.min(axis=0).tolist(), kept.highs.max(axis=0).tolist()
        if max_gap is None:  # test functions on a unit square need a finer lattice than a forest does
            root = min(root, _power_of_two(max(math.hypot(east - west, north - south), 1e-9)))
        typical = math.sqrt(kept.area_per_point())
        closest = _DENSE_CLOUD if scanned else _DENSE_SURVEY
        dense = own_root == USUAL_ROOT and not levels and 0 < typical <= closest and sparse <= _SPARSE
        typical = _power_of_two(min(max(typical, root / 128), root / 2) if typical else root / 2)
        bounds, strays = (west, south, east, north), point_counts.select(is_stray)
        max_gap = max_gap or GAP_IN_ROOTS * root
        return cls(
            int(kept.counts.sum()),
            bounds,
            root,
            max_gap,
            typical,
            strays,
            dense and root >= USUAL_ROOT,
            profiles or bool(levels),
            tuple(levels) or None,
        )

    @property
    def whole_root(self) -> float:
        """A root so large that every point reaches every place among them."""
        west, south, east, north = self.bounds
        return _power_of_two(math.hypot(east - west, north - south))

    def with_strays_in(self, bounds: tuple[float, ...]) -> "PointSpacing":
        touch = np.all((self.strays.highs[:, :2] >= bounds[:2]) & (self.strays.lows[:, :2] <= bounds[2:]), axis=1)
        return replace(self, strays=self.strays.select(touch))

    def report_strays(self) -> None:
        if len(self.strays.counts):
            template = (
                "{count:# point|# points} far from all others {count:was left out, at|were left out, the first at} "
                "easting {easting:.0f}, northing {northing:.0f}. If {count:it is|they are} right, set a larger max_gap."
            )
            easting, northing, _ = self.strays.lows[0].tolist()
            notify("warning", template, count=int(self.strays.counts.sum()), easting=easting, northing=northing)


def is_inside(points: np.ndarray, bounds: Sequence[float] | np.ndarray) -> np.ndarray:
    (west, south, east, north), eastings, northings = bounds, points[:, 0], points[:, 1]
    return (eastings >= west) & (eastings < east) & (northings >= south) & (northings < north)


def without_strays(xyz: np.ndarray, strays: PointCounts) -> np.ndarray:
    for low, high in zip(strays.lows, strays.highs, strict=True):
        xyz = xyz[((xyz < low) | (xyz > high)).any(axis=1)]
    return xyz


def order_by_place(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Z-order of the points' fine squares, and those squares' codes in that order."""
    codes = _codes(xyz)
    order = sorting_order(codes)
    return order, codes[order]


def require_spread(parts: Iterable[np.ndarray], source: str) -> None:
    """Refuse points that span no surface. Parts are read only until that is ruled out."""
    count, origin, moments = 0, None, np.zeros((3, 3))
    for part in filter(len, parts):
        origin = part[0, :2] if origin is None else origin
        columns = np.column_stack([np.ones(len(part)), part[:, :2] - origin])
        count, moments = count + len(part), moments + columns.T @ columns
        scatter = (moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / count) / count
        across, along = np.sqrt(np.maximum(np.linalg.eigvalsh(scatter), 0))
        if across > min(1e-3 * along, 0.5):
            return
    if count < 3:
        raise InputError(
            "{source}: a surface needs at least 3 points, and there {count:is #|are #}.", source=source, count=count
        )
    raise InputError(
        "{source}: {count:the point lies|all # points lie} on one line (they are collinear), so the slope across it is "
        "unknown. Add points to either side, and check that the easting and northing are different columns.",
        source=source,
        count=count,
    )


def _overall_spacing(point_counts: PointCounts) -> float:
    """The distance between the points around a usual one, if they were spread evenly."""
    side, enough = SQUARE, min(32, 0.6 * point_counts.counts.sum())
    while (around := point_counts.median(point_counts.counts_around(side))) < enough:
        side *= 2
    return 3 * side / math.sqrt(around)


def _sparse_spacing(xyz: np.ndarray) -> float:
    """The distance between the points in the sparsest fifth of the area, however many lie along a road beside it."""
    from scipy.spatial import KDTree

    xy = _distinct_places(xyz)
    if len(xy) <= 2 * MOST_STRAYS_TOGETHER:
        return 0.0
    distances = np.sort(KDTree(xy).query(xy, [4])[0].ravel())  # to the third neighbour
    distances = distances.clip(max=distances[-MOST_STRAYS_TOGETHER - 1])
    # A point stands for an area as its distance squared. For points at random this quantile is 1.32 spacings.
    return float(np.quantile(distances, 0.8, weights=distances**2, method="inverted_cdf")) / 1.32


def _distinct_places(xyz: np.ndarray) -> np.ndarray:
    return np.unique(xyz[:, 0] + 1j * xyz[:, 1]).view(float).reshape(-1, 2)


def _lie_along_lines(xyz: np.ndarray) -> bool:
    """Whether most points lie nearly in a row with their six nearest. Of scattered ones, hardly any do."""
    from scipy.spatial import KDTree

    xy = _distinct_places(xyz)
    if len(xy) < 50:
        return False
    groups = xy[KDTree(xy).query(xy[:: len(xy) // 2000 + 1], 7)[1]]
    groups -= groups.mean(axis=1, keepdims=True)
    across, along = np.linalg.eigvalsh(groups.transpose(0, 2, 1) @ groups).T
    return bool(np.mean(across < 0.2**2 * along) > 0.5)


def _find_strays(point_counts: PointCounts, root: float) -> np.ndarray:
    """Lone points beyond the reach of all others. If there are many, they are a sparse survey and no mistake."""
    total, around = point_counts.counts.sum(), point_counts.counts_around(4 * root)
    lone = around <= min(MOST_STRAYS_TOGETHER, max(total / 10, 1))
    few = point_counts.counts[lone].sum() <= min(total / 4, max(MOST_STRAYS_TOGETHER, total / 10_000))
    return lone & few


def _codes(points: np.ndarray) -> np.ndarray:
    if len(points) and max(-points.min(), points.max()) > _FAR:
        points = np.clip(points, -_FAR, _FAR)
    return z_order(points, np.full(2, -2 * _FAR), FINE_SQUARE)


def _run_starts(codes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(codes // int(SQUARE / FINE_SQUARE) ** 2, prepend=-1))


def _power_of_two(least: float) -> float:
    return 2.0 ** math.ceil(math.log2(least))
