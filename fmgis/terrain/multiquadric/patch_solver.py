"""Fitting cones and hyperboloids to many small patches at once.

Below `_fit_groups`, each value stands for a group of patches, one in each lane.
"""

# Hardy's (1971) multiquadric, with a constant and smoothing. With Φ[i, j] = √(d[i, j]² + width²), where a cone has
# width 0, the factors c and the level m solve
#     (Φ − smoothing·I)·c + m = heights,   Σc = 0.
# Taking the first point's equation from the others removes m and leaves a positive definite matrix B, which Cholesky's
# method solves without pivoting. Read as kriging, the n − 1 differences z have the restricted log-likelihood
#     −½·ln det B − (n − 1)/2·ln(zᵀB⁻¹z) + a constant.
# The same reading gives the variance of a height: with γ = Φ − width + smoothing, the first point p₀, and
# r[i] = γ(x, p₀) + γ(p₀, pᵢ) − γ(x, pᵢ), it is zᵀB⁻¹z / (n − 1) · (2·γ(x, p₀) − rᵀB⁻¹r − smoothing).
# tests/terrain/multiquadric/plain_patches.py has the same in numpy.
#
# No theory gives the constants. Unless a comment says otherwise, they were found by trial, on held-out points of
# real LiDAR (docs/methods/terrain.md). After changing one, raise SURFACE_VERSION and run benchmarks/dem_accuracy.py.

from typing import Any, NamedTuple

import numpy as np

from fmgis.terrain.multiquadric import simd
from fmgis.terrain.multiquadric.patch_points import GAP_SPACING, MOST_POINTS, Patches
from fmgis.terrain.multiquadric.simd import WIDTH, Arrays, broadcast, inner_kernel, load, maximum, outer_kernel, store

# The least and the most smoothing of cones and of hyperboloids, in spacings of points; NaN leaves a kind out.
# Cones follow breaks of slope, hyperboloids follow rounded ground, and smoothing averages noise away.
SMOOTHINGS = {
    "auto": ((0.0, 0.25), (0.003, 0.02)),
    "cone": ((0.0, 0.0), (np.nan, np.nan)),
    "hyperboloid": ((np.nan, np.nan), (0.002, 0.002)),
}

HYPERBOLOID_WIDTH = 1.0  # in spacings
_LEAST_SMOOTHING = 1e-4  # also the least pivot: it keeps B positive definite in float32 when points nearly coincide
_ROUNDNESS = 0.2  # the less, the further a patch may be stretched: at most √(1.2 / 0.2) = 2.4 to 1
_SLOPE_SHARE = 0.5  # how much of the trend's slope counts towards the stretch
_NOISY_RELIEF = 0.5  # metres from the trend, as an RMS, at which smoothing is halfway between its least and most
_LIKELIHOOD_SCALE = 2.4  # a few dozen points overstate how much likelier one model is than another

_U, _V, _HEIGHT, _PRESENT = range(4)  # the last is 1 where a lane's patch has such a point, and else 0


class Fits(NamedTuple):
    """A patch's height is trend + level + shares of Σ factor·d and Σ factor·√(d² + width²), with d stretched."""

    factors: np.ndarray  # (n, 2, MOST_POINTS): of each point's cone and hyperboloid
    shares: np.ndarray  # (n, 2): what the sum of the cones and that of the hyperboloids count for
    levels: np.ndarray
    stretches: np.ndarray  # (n, 3): u, v become a·u + b·v, c·v
    widths: np.ndarray


class Kriging(NamedTuple):
    """What the variance of a patch's heights takes, for its cones, or for its hyperboloids if those are likelier."""

    triangles: np.ndarray  # the first row of Φ, then B's Cholesky factor by columns, with reciprocals on its diagonal
    terms: np.ndarray  # (n, 3): zᵀB⁻¹z / (n − 1), the width and the smoothing

    @classmethod
    def blank(cls, count: int) -> "Kriging":
        return cls(
            np.empty((count, MOST_POINTS * (MOST_POINTS + 1) // 2), np.float32), np.empty((count, 3), np.float32)
        )


class _Group(NamedTuple):
    """The arrays that one group is fitted in. Each has a last axis of lanes."""

    points: np.ndarray  # by point: _U, _V, _HEIGHT, _PRESENT
    matrix: np.ndarray  # B, then a row of height differences and two spare rows
    first: np.ndarray  # the first row of Φ
    factors: np.ndarray
    scalars: np.ndarray  # three values on their way into the lanes, or out


def fit_patches(patches: Patches, kernel: str, creased: np.ndarray, kriging: Kriging | None = None) -> Fits:
    """Fit cones and hyperboloids, and average them by how likely each makes the patch's heights.

    Patches marked as `creased` take unsmoothed cones, if the kernel allows any. `kriging` is filled, if given.
    """
    count = len(patches.counts)
    smoothings, kinds = _smoothings(patches, kernel, creased), np.flatnonzero(np.isfinite(SMOOTHINGS[kernel])[:, 0])
    # Patches of like size share lanes. The last lanes repeat a patch, which does no harm.
    order = np.argsort(patches.counts.astype(np.uint8), kind="stable")
    groups = np.append(order, order[-1:].repeat(-count % WIDTH)).reshape(-1, WIDTH)
    stretches, factors = np.empty((count, 3), np.float32), np.zeros((count, 2, MOST_POINTS), np.float32)
    levels, likelihoods = np.zeros((2, count)), np.full((2, count), -1e9)
    shapes = (MOST_POINTS, 4), (MOST_POINTS + 3, MOST_POINTS + 1), (MOST_POINTS,), (MOST_POINTS,), (3,)
    work = _Group(*(simd.zeros(*shape) for shape in shapes))
    if kernel == "auto":
        likelihoods[1, creased] = -np.inf
    out = stretches, factors, levels, likelihoods
    _fit_groups(patches, groups, kinds, smoothings, out, kriging or Kriging.blank(0), work)
    # The hyperboloids' share: a logistic curve, but with 0.6 for 0.5. So a small share becomes none, which spares
    # its square roots at every cell.
    share = np.clip(0.5 + 0.6 * np.tanh((likelihoods[1] - likelihoods[0]) / (2 * _LIKELIHOOD_SCALE)), 0, 1)
    shares, widths = np.column_stack([1 - share, share]).astype(np.float32), HYPERBOLOID_WIDTH * patches.spacings
    return Fits(factors, shares, (1 - share) * levels[0] + share * levels[1], stretches, widths.astype(np.float32))


def _smoothings(patches: Patches, kernel: str, creased: np.ndarray) -> np.ndarray:
    """Where heights depart from the trend by more than noise would, they are the ground's own shape, and are kept."""
    least, most = np.array(SMOOTHINGS[kernel]).T[:, :, None]
    relief = np.einsum("pk,pk->p", patches.points[:, 2], patches.points[:, 2]) / np.maximum(patches.counts, 1)
    return (least + (most - least) * ~creased / (1 + relief / _NOISY_RELIEF**2)) * patches.spacings + _LEAST_SMOOTHING


@outer_kernel
def _fit_groups(
    patches: Patches,
    groups: np.ndarray,
    kinds: np.ndarray,
    smoothings: np.ndarray,
    out: Arrays,
    kriging: Kriging,
    work: _Group,
) -> None:
    """Move patches into lanes, fit them, and move their results into `out`. A likelihood of −∞ rules a kind out."""
    (counts, points, trends, spacings), (stretches, factors, levels, likelihoods) = patches, out
    scalars = work.scalars
    for group in groups:
        size = max(counts[group[-1]], 1)
        for lane in range(WIDTH):
            patch = group[lane]
            for i in range(size):
                for axis in range(3):
                    work.points[i, axis, lane] = points[patch, axis, i]
                work.points[i, _PRESENT, lane] = i < counts[patch]
            scalars[0, lane], scalars[1, lane], scalars[2, lane] = trends[patch, 1], trends[patch, 2], spacings[patch]
        spacing = load(scalars, 2)
        _stretch(work.points, size, _SLOPE_SHARE * load(scalars, 0), _SLOPE_SHARE * load(scalars, 1), scalars)
        for lane in range(WIDTH):
            for term in range(3):
                stretches[group[lane], term] = scalars[term, lane]
        for kind in kinds:
            for lane in range(WIDTH):
                scalars[0, lane] = smoothings[kind, group[lane]]
            smoothing = load(scalars, 0)
            _fill(work.points, size, kind * HYPERBOLOID_WIDTH * spacing, smoothing, work.first, work.matrix)
            _factorise(work.matrix, size)
            _solve(work, size, smoothing)
            for lane in range(WIDTH):
                patch, determinant = group[lane], 1.0
                for i in range(counts[patch]):
                    factors[patch, kind, i] = work.factors[i, lane]
                    determinant *= work.matrix[i, i, lane]  # reciprocals, so this becomes 1 / √det B
                levels[kind, patch] = scalars[0, lane]
                if likelihoods[kind, patch] > -np.inf:
                    likelihoods[kind, patch] = np.log(determinant) - (counts[patch] - 1) / 2 * np.log(scalars[1, lane])
                # Hyperboloids take the ground for smooth at every scale, and would be far too sure of a gap.
                likelier = likelihoods[1, patch] > likelihoods[0, patch] and spacings[patch] < GAP_SPACING
                if len(kriging.terms) and (kind == kinds[0] or likelier):
                    _keep_triangle(work, lane, counts[patch], kriging.triangles[patch])
                    kriging.terms[patch, 0] = scalars[1, lane] / max(counts[patch] - 1, 1)
                    kriging.terms[patch, 1] = kind * HYPERBOLOID_WIDTH * spacings[patch]
                    kriging.terms[patch, 2] = smoothings[kind, patch]


@inner_kernel
def _keep_triangle(work: _Group, lane: int, count: int, triangle: np.ndarray) -> None:
    at, stop = np.uint64(count), np.uint64(count)  # unsigned, which spares the test for a negative index
    for column in range(stop):
        triangle[column] = work.first[column, lane]
    for column in range(np.uint64(1), stop):
        for row in range(column, stop):
            triangle[at] = work.matrix[row, column, lane]
            at += np.uint64(1)


@inner_kernel
def _stretch(points: np.ndarray, size: int, trend_east: Any, trend_north: Any, stretch: np.ndarray) -> None:
    """Lengthen distances across ridges and banks and shorten them along, keeping areas.

    Their direction shows in the structure tensor: the sum of the outer products of the slopes at the points.
    """
    uu = uv = vv = broadcast(0)
    for i in range(size):
        east, north = _slope_at(points, size, i)
        present = load(points, (i, _PRESENT))
        east, north = present * (east + trend_east), present * (north + trend_north)
        uu, uv, vv = uu + east * east, uv + east * north, vv + north * north
    total = uu + vv + 1e-20
    uu, uv, vv = uu / total + _ROUNDNESS, uv / total, vv / total + _ROUNDNESS
    # [[a, b], [0, c]] is the Cholesky factor of that tensor, scaled to a determinant of 1.
    area = simd.sqrt(uu * vv - uv * uv)
    a = simd.sqrt(uu / area)
    b, c = uv / (area * a), 1.0 / a
    for i in range(size):
        store(points, (i, _U), a * load(points, (i, _U)) + b * load(points, (i, _V)))
        store(points, (i, _V), c * load(points, (i, _V)))
    store(stretch, 0, a)
    store(stretch, 1, b)
    store(stretch, 2, c)


@inner_kernel
def _slope_at(points: np.ndarray, size: int, i: int) -> tuple[Any, Any]:
    """Of the plane through one point that best fits those nearest to it."""
    u, v, height = load(points, (i, _U)), load(points, (i, _V)), load(points, (i, _HEIGHT))
    # Weighted least squares. 1e-3 and 1e-6 keep it solvable for points on a line. The weight falls with the sixth
    # power of the distance, softened within half a side.
    uu = vv = broadcast(1e-3)
    uv = uz = vz = broadcast(0)
    for j in range(size):
        du, dv, dz = load(points, (j, _U)) - u, load(points, (j, _V)) - v, load(points, (j, _HEIGHT)) - height
        softened = du * du + dv * dv + 0.25
        weight = load(points, (j, _PRESENT)) / (softened * softened * softened)
        wu, wv = weight * du, weight * dv
        uu, uv, vv, uz, vz = uu + wu * du, uv + wu * dv, vv + wv * dv, uz + wu * dz, vz + wv * dz
    determinant = maximum(uu * vv - uv * uv, 1e-6)
    return (vv * uz - uv * vz) / determinant, (uu * vz - uv * uz) / determinant


@inner_kernel
def _fill(points: np.ndarray, size: int, width: Any, smoothing: Any, first: np.ndarray, matrix: np.ndarray) -> None:
    """B, and in row `size` the heights' differences. A point that a lane lacks gets a row of the identity."""
    for i in range(size):
        u, v, present = load(points, (i, _U)), load(points, (i, _V)), load(points, (i, _PRESENT))
        du, dv = u - load(points, (0, _U)), v - load(points, (0, _V))
        store(first, i, simd.sqrt(du * du + dv * dv + width * width))
        shared = load(first, i) - width + smoothing
        for j in range(1, i):
            du, dv = u - load(points, (j, _U)), v - load(points, (j, _V))
            store(matrix, (i, j), present * (shared + load(first, j) - simd.sqrt(du * du + dv * dv + width * width)))
        store(matrix, (i, i), present * 2.0 * shared + (1.0 - present))
        store(matrix, (size + 1, i), broadcast(0))
        store(matrix, (size + 2, i), broadcast(0))
        store(matrix, (size, i), present * (load(points, (i, _HEIGHT)) - load(points, (0, _HEIGHT))))


@inner_kernel
def _factorise(matrix: np.ndarray, size: int) -> None:
    """Cholesky in place, with reciprocals on the diagonal. Row `size` comes out forward-substituted."""
    store(matrix, (0, 0), broadcast(1))
    for j in range(1, size):
        pivot = load(matrix, (j, j))
        for k in range(1, j):
            pivot -= load(matrix, (j, k)) * load(matrix, (j, k))
        reciprocal = 1.0 / simd.sqrt(maximum(pivot, _LEAST_SMOOTHING))
        store(matrix, (j, j), reciprocal)
        # Three rows at a time, so that no sum waits for its own last step. Two spare rows take the overrun.
        for i in range(j + 1, size + 1, 3):
            one, two, three = load(matrix, (i, j)), load(matrix, (i + 1, j)), load(matrix, (i + 2, j))
            for k in range(1, j):
                known = load(matrix, (j, k))
                one -= load(matrix, (i, k)) * known
                two -= load(matrix, (i + 1, k)) * known
                three -= load(matrix, (i + 2, k)) * known
            store(matrix, (i, j), one * reciprocal)
            store(matrix, (i + 1, j), two * reciprocal)
            store(matrix, (i + 2, j), three * reciprocal)


@inner_kernel
def _solve(work: _Group, size: int, smoothing: Any) -> None:
    """Substitute back, and undo the differencing. `scalars` gets the level, and zᵀB⁻¹z."""
    points, matrix, first, factors, scalars = work
    total, level, misfit = broadcast(0), load(points, (0, _HEIGHT)), broadcast(1e-20)
    for i in range(size - 1, 0, -1):
        value = load(matrix, (size, i))
        misfit += value * value
        for j in range(size - 1, i, -1):
            value += load(matrix, (j, i)) * load(factors, j)
        value *= load(matrix, (i, i))
        store(factors, i, -1.0 * value)
        total += value
        level += value * (load(first, i) - load(first, 0) + smoothing)
    store(factors, 0, total)
    store(scalars, 0, level)
    store(scalars, 1, misfit)
