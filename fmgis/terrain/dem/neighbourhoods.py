"""Each point beside its nearest neighbours: gross errors, and steps between files or flight strips."""

import numpy as np

from fmgis.core.jit import kernel
from fmgis.terrain.points.density import is_inside

NEIGHBOURS = 16
_LEAST_BLUNDER = 1.5  # metres; stones, stumps and ruts stay below it
_UNSEEN_SLOPE = 0.3  # the ground may leave the plane so steeply on the way from the nearest point
_DEVIATIONS = 8.0  # robust standard deviations of the neighbours about their plane
_SAME_PLACE = 0.01  # metres: a copy of a point is no witness for it
_SPOT_INTERVALS = 1.5
_MOST_SAMPLES = 200
_OF_EACH_SIDE = 8  # points through which a step across a gap is fitted
_ALONG_A_LINE = (70, 200)  # neighbours among which a ditch is sought: one that bends, and one that is seldom hit
_DIRECTIONS = 8  # tried for it


class Neighbourhoods:
    """Points, shape (n, 3), of which those marked `own` are judged and the others are only neighbours."""

    def __init__(self, xyz: np.ndarray, own: np.ndarray) -> None:
        self.xyz, self.own = xyz, own
        # A coarse lattice picks the few points that are worth a search. Its squares hold about four points each.
        low, high = (np.array([extreme(xyz[:, axis]) for axis in range(3)]) for extreme in (np.min, np.max))
        width, height, _ = high - low
        self.local = xyz - low
        self.side = float(max(2 * np.sqrt(width * height / len(xyz)), max(width, height) / 512, _SAME_PLACE))
        self.shape = int(height / self.side) + 3, int(width / self.side) + 3
        self.squares, self.order, self.starts = _sorted_into_squares(self.local, self.side, self.shape)

    def blunders(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of lone points far off the plane of their neighbours, and how far above it each lies.

        A point at a cliff or in a ditch has company, and on rough ground the neighbours scatter too.
        """
        rough = _above_rough_planes(self.local, self.squares, self.side, self.shape)
        rows = np.flatnonzero(self.own & ~(np.abs(rough) < 0.7 * _LEAST_BLUNDER))
        if not len(rows):
            return rows, np.empty(0)
        offsets = self.xyz[self._nearest(rows)] - self.xyz[rows, None]
        distances, heights = np.hypot(offsets[..., 0], offsets[..., 1]), offsets[..., 2]
        design, others = _plane_terms(offsets), distances > _SAME_PLACE
        # Least absolute deviations, by reweighting: a second blunder among the neighbours does not tilt that plane.
        residuals = heights - np.median(heights, axis=1, keepdims=True)
        for _ in range(5):
            terms = _solved(design, heights, others / np.maximum(np.abs(residuals), 0.1))
            residuals = heights - (design @ terms[..., None])[..., 0]
        above = -terms[:, 0]
        leverage = np.linalg.inv(_normal(design, others))[:, 0, 0]
        deviation = 1.4826 * np.median(np.abs(residuals), axis=1) * np.sqrt(1 + leverage)
        nearest = np.where(others, distances, np.inf).min(axis=1)
        company = (others & (np.abs(residuals - above[:, None]) < np.abs(above[:, None]) / 2)).sum(axis=1)
        # Neighbours that all lie to one side, as along a road, leave the plane free to tilt. Their level must agree.
        off = np.where(leverage > 1, np.minimum(np.abs(above), np.abs(np.median(heights, axis=1))), np.abs(above))
        gross = off > np.maximum(_DEVIATIONS * deviation, _LEAST_BLUNDER + _UNSEEN_SLOPE * nearest)
        found = np.flatnonzero(gross & (company <= 1) & (others.sum(axis=1) >= NEIGHBOURS / 2))
        found = found[~self._in_line(rows[found], above[found], rough)]
        return rows[found], above[found]

    def beyond_contours(self, interval: float) -> tuple[np.ndarray, np.ndarray]:
        """As `blunders`, for spot heights. Ground an interval beyond all its neighbours would have a contour."""
        rows = np.flatnonzero(self.own)
        offsets = self.xyz[self._nearest(rows)] - self.xyz[rows, None]
        places = offsets[..., :2] @ [1, 1j]
        offsets[..., 2][np.abs(places) <= _SAME_PLACE] = np.nan
        above = -np.clip(0, np.fmin.reduce(offsets[..., 2], axis=1), np.fmax.reduce(offsets[..., 2], axis=1))
        # Beyond a sheet's edge the ground may go on rising, but hardly by more than 45°.
        bearings = np.sort(np.angle(places[:, 1:]), axis=1)
        is_outside = np.diff(bearings, append=bearings[:, :1] + 2 * np.pi).max(axis=1) > np.pi
        gross = np.abs(above) > _SPOT_INTERVALS * interval + is_outside * np.abs(places[:, 1])
        return rows[gross], above[gross]

    def steps(self, groups: np.ndarray, fewest: int) -> np.ndarray:
        """A sample of the places where two groups meet. Each row has both groups, the lower number first, how far the
        second lies above the first, and the easting and northing. Each has at least `fewest` points there."""
        if groups.min() == groups.max():
            return np.empty((0, 5))
        rows = np.flatnonzero(self.own & _mixed_around(groups.astype(np.int64), self.squares, self.shape))
        rows = rows[:: len(rows) // _MOST_SAMPLES + 1]
        nearest = self._nearest(rows)
        theirs, ours = groups[nearest], groups[rows, None]
        other = np.take_along_axis(theirs, (theirs != ours).argmax(axis=1)[:, None], axis=1)
        first, second = np.minimum(ours, other), np.maximum(ours, other)
        offsets = self.xyz[nearest] - self.xyz[rows, None]
        # One plane through both, and a jump between them.
        design = np.dstack([_plane_terms(offsets), theirs == second])
        rises = _solved(design, offsets[..., 2], (theirs == first) | (theirs == second))[:, 3]
        enough = np.minimum((theirs == first).sum(axis=1), (theirs == second).sum(axis=1)) >= fewest
        return np.column_stack([first, second, rises, self.xyz[rows, :2]])[enough & (first < second)[:, 0]]

    def _in_line(self, rows: np.ndarray, above: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """Which points lie in a narrow ditch or on a wall: along some line, three of four others are as far off."""
        near = self._nearest(rows, _ALONG_A_LINE[-1])
        offsets = (self.local[near, :2] - self.local[rows, None, :2]) @ [1, 1j]
        apart, share = np.abs(offsets) > _SAME_PLACE, rough[near] / above[:, None]
        alike = apart & (share > 0.5) & (share < 2)
        directions = np.take_along_axis(offsets, np.argsort(~alike, axis=1, kind="stable")[:, :_DIRECTIONS], axis=1)
        beside = np.abs((offsets[:, None] * np.exp(-1j * np.angle(directions))[..., None]).imag)
        beside, found = np.where(apart[:, None], beside, np.inf), np.zeros(len(rows), bool)
        for count in _ALONG_A_LINE:
            on_line = np.argpartition(beside[..., :count], 4, axis=2)[..., :4]
            found |= (np.take_along_axis(alike[:, None], on_line, axis=2).sum(axis=2) >= 3).any(axis=1)
        return found

    def _nearest(self, rows: np.ndarray, count: int = NEIGHBOURS) -> np.ndarray:
        """Each point itself, and its neighbours from near to far."""
        lattice = self.squares, self.order, self.starts
        rows = np.ascontiguousarray(rows)  # a strided array would compile the kernel again
        return _nearest(self.local, rows, min(count + 1, len(self.xyz)), lattice, self.side, self.shape)


def steps_across_gap(first: np.ndarray, second: np.ndarray, reach: float) -> np.ndarray:
    """For two sets of points that do not mingle: rows of how far the second lies above the first, the easting and
    northing of a point of the sparser, and its distance from the other set."""
    near = [
        one[is_inside(one, np.append(other[:, :2].min(axis=0) - reach, other[:, :2].max(axis=0) + reach))]
        for one, other in ((first, second), (second, first))
    ]
    if min(map(len, near)) < _OF_EACH_SIDE / 2:
        return np.empty((0, 4))
    sides = [xyz[:: len(xyz) // (2 * _MOST_SAMPLES) + 1] for xyz in near]
    samples, design, heights, gaps = sides[int(len(near[1]) < len(near[0]))], [], [], []
    for number, xyz in enumerate(sides):
        squared = (xyz[:, 0] - samples[:, :1]) ** 2 + (xyz[:, 1] - samples[:, 1:2]) ** 2
        nearest = np.argpartition(squared, min(_OF_EACH_SIDE, len(xyz)) - 1)[:, :_OF_EACH_SIDE]
        offsets = xyz[nearest] - samples[:, None]
        design.append(np.dstack([_plane_terms(offsets), np.full(offsets.shape[:2], number)]))
        heights.append(offsets[..., 2])
        gaps.append(np.sqrt(squared.min(axis=1)))
    rises = _solved(np.hstack(design), np.hstack(heights), np.ones_like(np.hstack(heights)))[:, 3]
    return np.column_stack([rises, samples[:, :2], np.maximum(*gaps)])[np.maximum(*gaps) < reach]


@kernel()
def _sorted_into_squares(xyz: np.ndarray, side: float, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """Each point's square, the points square by square, and where each square starts. An empty rim surrounds them."""
    squares, order = np.empty(len(xyz), np.int64), np.empty(len(xyz), np.int64)
    starts = np.zeros(shape[0] * shape[1] + 2, np.int64)
    for i in range(len(xyz)):
        squares[i] = (int(xyz[i, 1] / side) + 1) * shape[1] + int(xyz[i, 0] / side) + 1
        starts[squares[i] + 2] += 1
    for square in range(2, len(starts)):
        starts[square] += starts[square - 1]
    for i in range(len(xyz)):
        order[starts[squares[i] + 1]] = i
        starts[squares[i] + 1] += 1
    return squares, order, starts


@kernel()
def _nearest(
    xyz: np.ndarray, rows: np.ndarray, count: int, lattice: tuple[np.ndarray, ...], side: float, shape: tuple[int, int]
) -> np.ndarray:
    """Ring by ring of squares, until no further ring can hold a nearer point."""
    (squares, order, starts), found, squared = lattice, np.empty((len(rows), count), np.int64), np.empty(count)
    for at in range(len(rows)):
        i, held, ring = rows[at], 0, 0
        own_row, own_column = squares[i] // shape[1], squares[i] % shape[1]
        while held < count or squared[count - 1] > (max(ring - 1, 0) * side) ** 2:
            for row in range(max(own_row - ring, 0), min(own_row + ring + 1, shape[0])):
                step = 1 if abs(row - own_row) == ring else 2 * ring
                for column in range(own_column - ring, own_column + ring + 1, step):
                    if not 0 <= column < shape[1]:
                        continue
                    for k in range(starts[row * shape[1] + column], starts[row * shape[1] + column + 1]):
                        distance = (xyz[order[k], 0] - xyz[i, 0]) ** 2 + (xyz[order[k], 1] - xyz[i, 1]) ** 2
                        if held == count and distance >= squared[count - 1]:
                            continue
                        held = min(held + 1, count)
                        place = held - 1
                        while place > 0 and squared[place - 1] > distance:
                            squared[place], found[at, place] = squared[place - 1], found[at, place - 1]
                            place -= 1
                        squared[place], found[at, place] = distance, order[k]
            ring += 1
    return found


@kernel()
def _mixed_around(groups: np.ndarray, squares: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Which points have one of another group in the nine squares around them."""
    lows, highs = np.full(shape[0] * shape[1], 2**62), np.full(shape[0] * shape[1], -1)
    for i in range(len(groups)):
        lows[squares[i]], highs[squares[i]] = min(lows[squares[i]], groups[i]), max(highs[squares[i]], groups[i])
    mixed = np.zeros(len(groups), np.bool_)
    for i in range(len(groups)):
        for middle in squares[i] - shape[1], squares[i], squares[i] + shape[1]:
            for square in range(middle - 1, middle + 2):
                mixed[i] |= (lows[square] < groups[i]) | (highs[square] > groups[i])
    return mixed


@kernel()
def _above_rough_planes(xyz: np.ndarray, squares: np.ndarray, side: float, shape: tuple[int, int]) -> np.ndarray:
    """Each point's height above the plane of the nine squares around it; NaN where they hold too few."""
    sums, planes, around = np.zeros((shape[0] * shape[1], 9)), np.full((shape[0] * shape[1], 3), np.nan), np.empty(9)
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        for term, value in enumerate((1.0, x, y, z, x * x, y * y, x * y, x * z, y * z)):
            sums[squares[i], term] += value
    for square in range(len(sums)):
        if sums[square, 0] == 0:
            continue
        for term in range(9):
            around[term] = 0.0
            for middle in square - shape[1], square, square + shape[1]:
                around[term] += sums[middle - 1, term] + sums[middle, term] + sums[middle + 1, term]
        if around[0] < 8:
            continue
        share, damping = 1 / around[0], 1e-3 * side * side  # for points on one line
        x, y, z = around[1] * share, around[2] * share, around[3] * share
        xx, yy = around[4] * share - x * x + damping, around[5] * share - y * y + damping
        xy, xz, yz = around[6] * share - x * y, around[7] * share - x * z, around[8] * share - y * z
        east, north = (yy * xz - xy * yz) / (xx * yy - xy * xy), (xx * yz - xy * xz) / (xx * yy - xy * xy)
        planes[square, 0], planes[square, 1], planes[square, 2] = z - east * x - north * y, east, north
    above = np.empty(len(xyz))
    for i in range(len(xyz)):
        square = squares[i]
        above[i] = xyz[i, 2] - planes[square, 0] - planes[square, 1] * xyz[i, 0] - planes[square, 2] * xyz[i, 1]
    return above


def _plane_terms(offsets: np.ndarray) -> np.ndarray:
    return np.dstack([np.ones(offsets.shape[:2]), offsets[..., :2]])


def _normal(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (design * weights[..., None]).transpose(0, 2, 1) @ design + 1e-6 * np.eye(design.shape[2])


def _solved(design: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Many small weighted least squares at once."""
    return np.linalg.solve(_normal(design, weights), design.transpose(0, 2, 1) @ (weights * heights)[..., None])[..., 0]
