"""One patch among contours or profiles, kriged with a linear trend."""

# It is kriged twice: with d³, which carries the slope on from one line to the next and so rounds summits and valley
# floors, and with −d, the cone, which does not overshoot at banks.
#
# A spline meets every bend of a level line most cheaply by lying flat there, so plain kriging flattens the ground. It
# takes the points' places for given. But a contour's points lie where the ground crosses a level, and the chance of a
# crossing is in proportion to the slope (Rice, 1944). So the likelihood has a factor for the slope at each of them.

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from fmgis.core.jit import kernel

# The noise of a height, as a share of the kernel's scale. Measured heights take the likeliest, and contours the least.
_NUGGETS = (1e-5, 3e-4, 1e-2, 0.3)
# Points along a line are far from independent, so their likelihood overstates much: here, by this many times.
_LIKELIHOOD_SCALE = 80.0
_NEWTON_STEPS = 3


class _Spline(NamedTuple):
    factors: np.ndarray
    trend: np.ndarray
    likelihood: float
    scale: float
    cholesky: np.ndarray


class _System(NamedTuple):
    """What the cubics' fit knows of the nodes' places."""

    design: np.ndarray  # the trend's terms at each
    inverse: np.ndarray  # from heights to their trend
    distances: np.ndarray
    cubes: np.ndarray
    whitening: np.ndarray  # the inverse of the Cholesky factor


def krige(nodes: np.ndarray, places: np.ndarray, levels: tuple[float, ...] | None, with_errors: bool) -> np.ndarray:
    """Heights and variances, and each place's distance from the nearest node. Profiles have no `levels`."""
    design, base = np.column_stack([np.ones(len(nodes)), nodes[:, :2]]), nodes[0, 2]
    # Nodes on one straight line leave the slope across it open, and the pseudo-inverse makes that level.
    left, strengths, right = np.linalg.svd(design, full_matrices=False)
    rank = int((strengths > 1e-3 * strengths[0]).sum())
    planes, inverse = left[:, :rank], (right[:rank].T / strengths[:rank]) @ left[:, :rank].T
    distances = cdist(nodes[:, :2], nodes[:, :2])
    cubes = distances * distances * distances
    fit = partial(_fit, heights=nodes[:, 2] - base, planes=planes, inverse=inverse)
    cones = fit(-distances, _NUGGETS[0])
    cubics = max(
        (fit(cubes, nugget) for nugget in _NUGGETS[: 1 if levels else None]), key=lambda spline: spline.likelihood
    )
    whitening, tilts = lapack.dtrtri(cubics.cholesky, lower=True)[0], np.zeros((2, len(nodes)))
    if levels and rank == 3:
        system = _System(design, inverse, distances, cubes, whitening)
        cubics, tilts = _steepened(cubics, system, (nodes[:, 2:] == levels).any(axis=1))
    share = 0.5 + 0.5 * np.tanh((cubics.likelihood - cones.likelihood) / (2 * _LIKELIHOOD_SCALE))
    factors = np.vstack([-(1 - share) * cones.factors, share * cubics.factors, share * tilts])
    trend = (1 - share) * cones.trend + share * cubics.trend + [base, 0, 0]
    kriging = inverse, inverse @ cubes, np.ascontiguousarray(whitening)
    found = np.zeros((3, len(places)))
    _evaluate(np.ascontiguousarray(nodes.T), factors, trend, kriging, with_errors, places, found)
    found[1] *= cubics.scale
    return found


def _fit(matrix: np.ndarray, nugget: float, heights: np.ndarray, planes: np.ndarray, inverse: np.ndarray) -> _Spline:
    """Kriging with a generalised covariance, and its restricted log-likelihood. `planes` is an orthonormal basis."""
    # With the planes projected out on both sides, and the identity put in their place, the matrix is positive definite.
    across = matrix @ planes
    across -= planes @ (planes.T @ across + np.eye(planes.shape[1])) / 2
    covariance = matrix - np.hstack([across, planes]) @ np.hstack([planes, across]).T
    while True:  # nodes nearly on one line can leave the cubics' matrix slightly indefinite
        covariance.flat[:: len(matrix) + 1] += nugget
        cholesky, failed = lapack.dpotrf(covariance.T, lower=True)
        if not failed:
            break
        nugget *= 100
    residuals, freedom = heights - planes @ (heights @ planes), max(len(heights) - planes.shape[1], 1)
    factors = lapack.dpotrs(cholesky, residuals, lower=True)[0]
    scale = max(factors @ residuals / freedom, 1e-12)
    likelihood = -np.log(cholesky.diagonal()).sum() - freedom / 2 * np.log(scale)
    return _Spline(factors, inverse @ (heights - matrix @ factors), likelihood, scale, cholesky)


def _steepened(spline: _Spline, system: _System, on_contour: np.ndarray) -> tuple[_Spline, np.ndarray]:
    """The likeliest surface that crosses its contours at the nodes; and its factors of ∂d³/∂x and ∂d³/∂y at each."""
    design, inverse, distances, cubes, whitening = system
    xy = np.ascontiguousarray(design[:, 1:].T)
    weighted = 3 * distances * spline.factors
    gradients = xy * weighted.sum(axis=1) - xy @ weighted.T + spline.trend[1:, None]
    slopes = np.hypot(*gradients) + 1e-9
    uphill = gradients / slopes * on_contour
    with_heights, among_slopes = _slope_covariances(xy, uphill, distances)
    # The covariance of those slopes once the heights are known: less what the trend tells, and then the residuals.
    by_trend, trend_rows = uphill.T @ inverse[1:], inverse[1:] @ cubes
    rest = with_heights - uphill.T @ trend_rows
    among_slopes -= np.vstack([inverse[1:] @ with_heights.T, uphill]).T @ np.vstack([uphill, inverse[1:] @ rest.T])
    rest -= (rest @ design) @ inverse
    told = blas.dtrmm(1.0, whitening, rest.T, lower=True, overwrite_b=True)
    among_slopes -= told.T @ told
    evenness = _evenness(spline, system)
    forces = _forces(slopes, among_slopes, spline.scale * evenness**4)
    change = -forces @ by_trend - (told @ forces) @ whitening  # which keeps the heights at the nodes
    trend = spline.trend - inverse @ (forces @ with_heights + cubes @ change)
    scale = spline.scale / evenness  # on uneven ground the errors have heavy tails
    return spline._replace(factors=spline.factors + change, trend=trend, scale=scale), forces * uphill


def _evenness(spline: _Spline, system: _System) -> float:
    """1 where the ground is equally rough all over, as the kernel assumes; real ground has 0.5 to 0.9.

    It is smoothest where it is flat, and there the factor for the slope does most. So the patch's variance is taken
    as a harmonic mean. If its logarithm is normal, that is the usual mean times the fourth power of this.
    """
    whitening = system.whitening - (system.whitening @ system.design) @ system.inverse
    # Each node's error if it were left out, in standard errors. The mean size of a normal variable is √(2/π).
    errors = np.abs(spline.factors) / np.sqrt(np.einsum("ij,ij->j", whitening, whitening) + 1e-12) + 1e-12
    return min(float(np.pi / 2 * errors.mean() ** 2 / np.mean(errors * errors)), 1.0)


def _forces(slopes: np.ndarray, covariance: np.ndarray, scale: float) -> np.ndarray:
    """The f > 0 that make the slopes s + C·f likeliest, by Newton's method: at each node, f · (s + C·f) = scale."""
    forces = 2 * scale / (slopes + np.sqrt(slopes * slopes + 4 * scale * np.abs(covariance).sum(axis=1)))
    for _ in range(_NEWTON_STEPS):
        hessian = covariance.copy()
        hessian.flat[:: len(slopes) + 1] += scale / (forces * forces)
        _, step, failed = lapack.dposv(hessian.T, scale / forces - slopes - covariance @ forces, True, True)
        if failed:  # round-off, among nodes that nearly coincide
            break
        forces = np.maximum(forces + step, forces / 4)
    return forces


@kernel(fastmath={"reassoc", "contract"})
def _slope_covariances(xy: np.ndarray, uphill: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the uphill slope at each node with the height at each, and with the slope at each: the derivatives of d³."""
    with_heights, among_slopes = np.empty_like(distances), np.empty_like(distances)
    for i in range(len(distances)):
        for j in range(len(distances)):
            du, dv, distance = xy[0, i] - xy[0, j], xy[1, i] - xy[1, j], distances[i, j]
            own, other = du * uphill[0, i] + dv * uphill[1, i], du * uphill[0, j] + dv * uphill[1, j]
            cosine = uphill[0, i] * uphill[0, j] + uphill[1, i] * uphill[1, j]
            with_heights[i, j] = 3 * distance * own
            among_slopes[i, j] = -3 * (distance * cosine + own * other / (distance + 1e-12))
    return with_heights, among_slopes


@kernel(fastmath={"reassoc", "contract"})
def _evaluate(
    nodes: np.ndarray,
    factors: np.ndarray,
    trend: np.ndarray,
    kriging: tuple,
    with_errors: bool,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    """Height, the cubics' variance, and the distance from the nearest node.

    A matrix product over all places would be shorter, but its last bits would depend on the tile's size.
    """
    count = nodes.shape[1]
    distances, cubes, rests = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(places)):
        u, v = places[i, 0], places[i, 1]
        height, nearest = trend[0] + trend[1] * u + trend[2] * v, np.inf
        for k in range(count):
            du, dv = nodes[0, k] - u, nodes[1, k] - v
            squared = du * du + dv * dv
            distances[k] = np.sqrt(squared)
            cubes[k] = distances[k] * squared
            tilt = 3 * (factors[2, k] * du + factors[3, k] * dv)
            height += (factors[0, k] + tilt) * distances[k] + factors[1, k] * cubes[k]
        for k in range(count):
            nearest = min(nearest, distances[k])
        found[0, i], found[2, i] = height, nearest
        if with_errors:
            found[1, i] = _variance(nodes, kriging, u, v, cubes, rests)


@kernel(fastmath={"reassoc", "contract"})
def _variance(nodes: np.ndarray, kriging: tuple, u: float, v: float, cubes: np.ndarray, rests: np.ndarray) -> float:
    """With the trend's terms q at a place, its cubes k, the nodes' cubes K, the trend's inverse T and the whitening W,
    let r = k − K·Tᵀq. The variance is −qᵀT·(k + r) − |W·(r less its own trend)|². `kriging` holds T, T·K and W."""
    (inverse, through_trend, whitening), count = kriging, len(cubes)
    variance = level = east = north = 0.0
    for k in range(count):
        rests[k] = cubes[k] - through_trend[0, k] - through_trend[1, k] * u - through_trend[2, k] * v
        variance -= (inverse[0, k] + inverse[1, k] * u + inverse[2, k] * v) * (cubes[k] + rests[k])
        level += inverse[0, k] * rests[k]
        east += inverse[1, k] * rests[k]
        north += inverse[2, k] * rests[k]
    for k in range(count):
        rests[k] -= level + east * nodes[0, k] + north * nodes[1, k]
    for row in range(count):
        known = 0.0
        for k in range(min((row + 16) // 16 * 16, count)):  # W is triangular; whole vectors are quicker than a tail
            known += whitening[row, k] * rests[k]
        variance -= known * known
    return max(variance, 0.0)
