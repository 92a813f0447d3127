"""Robinson's projection, interpolated from his table as in İpbüker, "Robinson Projeksiyonu".

Either interpolant is kept as one polynomial for each 5° of latitude. In one dimension a sum of cones is a broken
line, so a point costs one step instead of nineteen, and the line inverts exactly.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmgis.core.jit import kernel
from fmgis.errors import InputError
from fmgis.projections.base import EDGE, Pair, Pseudocylindrical, Triple, as_pair

Interpolation = Literal["multiquadric", "spline"]

# Robinson's table, every 5° from the equator: a parallel's length and its distance from the equator (A* and B*).
# 0.8487 and 1.3523 are his factors from the table's ratios to radii.
_STEP = 5.0
_NODES = np.radians(np.arange(19) * _STEP)
_WIDTHS = 0.8487 * np.array([
    1.0000, 0.9986, 0.9954, 0.9900, 0.9822, 0.9730, 0.9600, 0.9427, 0.9216, 0.8962,
    0.8679, 0.8350, 0.7986, 0.7597, 0.7186, 0.6732, 0.6213, 0.5722, 0.5322,
])  # fmt: skip
_HEIGHTS = 1.3523 * np.array([
    0.0000, 0.0620, 0.1240, 0.1860, 0.2480, 0.3100, 0.3720, 0.4340, 0.4958, 0.5571,
    0.6176, 0.6769, 0.7346, 0.7903, 0.8435, 0.8936, 0.9394, 0.9761, 1.0000,
])  # fmt: skip


class Coefficients(NamedTuple):
    """The cones' weights: for width (p) and height (q) by latitude, width by height (m) and latitude by both (n)."""

    p: np.ndarray
    q: np.ndarray
    m: np.ndarray
    n: np.ndarray


@dataclass(frozen=True, repr=False)
class Robinson(Pseudocylindrical):
    """Neither equal-area nor conformal. The multiquadric has a corner every 5°, where its slope is both sides' mean."""

    interpolation: Interpolation = "multiquadric"

    def inverse(self, easting: ArrayLike, northing: ArrayLike, *, exact: bool = True) -> Pair:
        """Longitude and latitude. With `exact=False`, by the paper's eqs. (12) to (15), up to 0.0042° off."""
        if exact:
            return super().inverse(easting, northing)
        if self.interpolation != "multiquadric":
            raise InputError("The paper's inverse belongs to the multiquadric. Use 'robinson', or leave exact=True.")
        easting, northing = as_pair(easting, northing)
        return self._unproject(easting, *_paper_parallel_at(northing / self.radius))

    def _parallel(self, latitude: np.ndarray) -> Pair:
        width, height = _evaluate(_pieces(self.interpolation), latitude.flatten())
        return width.reshape(latitude.shape), height.reshape(latitude.shape)

    def _slopes(self, latitude: np.ndarray) -> Triple:
        pieces, place = _pieces(self.interpolation), np.abs(latitude) / _STEP
        below, above = (_slope(pieces, piece, place) for piece in (np.ceil(place) - 1, np.floor(place)))
        narrowing, rise = (below + above) / 2 / np.radians(_STEP)
        return self._parallel(latitude)[0], np.sign(latitude) * narrowing, rise

    def _parallel_at(self, height: np.ndarray) -> Pair:
        width, latitude = _invert(_pieces(self.interpolation), np.ravel(height), EDGE)
        return width.reshape(np.shape(height)), latitude.reshape(np.shape(height))


@cache
def coefficients() -> Coefficients:
    """The paper's Table 2, solved from Robinson's table."""
    p, q = np.linalg.solve(_cones(_NODES, _NODES), np.column_stack([_WIDTHS, _HEIGHTS])).T
    m = np.linalg.solve(_cones(_HEIGHTS, _HEIGHTS), _WIDTHS)
    outline = _WIDTHS + 1j * _HEIGHTS
    return Coefficients(p, q, m, np.linalg.solve(_cones(outline, outline), _NODES))


def _cones(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.abs(np.subtract.outer(places, nodes))


def _paper_parallel_at(height: np.ndarray) -> Pair:
    weights = coefficients()
    size = np.where(np.abs(height) <= _HEIGHTS[-1] + EDGE, np.abs(height), np.nan)
    # Cone by cone, so that memory does not grow nineteenfold.
    width = sum(m * np.abs(size - node) for m, node in zip(weights.m, _HEIGHTS, strict=True))
    angle = sum(n * np.hypot(width - a, size - b) for n, a, b in zip(weights.n, _WIDTHS, _HEIGHTS, strict=True))
    return np.asarray(width), np.sign(height) * np.minimum(np.degrees(angle), 90)


@cache
def _pieces(interpolation: Interpolation) -> np.ndarray:
    """Cubics in the share of a step, by [width or height, step, power]."""
    if interpolation == "spline":
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(np.arange(len(_NODES)), np.column_stack([_WIDTHS, _HEIGHTS]), bc_type="natural")
        return np.ascontiguousarray(spline.c[::-1].T)
    values = np.array(coefficients()[:2]) @ _cones(_NODES, _NODES)
    values[1, 0] = 0  # the equator, without the solution's round-off
    pieces = np.zeros((2, len(_NODES) - 1, 4))
    pieces[..., 0], pieces[..., 1] = values[:, :-1], np.diff(values)
    return pieces


def _slope(pieces: np.ndarray, piece: np.ndarray, place: np.ndarray) -> np.ndarray:
    number = np.clip(np.nan_to_num(piece), 0, pieces.shape[1] - 1).astype(int)
    cubic, share = pieces[:, number], place - number
    return cubic[..., 1] + share * (2 * cubic[..., 2] + 3 * share * cubic[..., 3])


@kernel(inline="always")
def _cubic_value(pieces: np.ndarray, which: int, piece: int, share: float) -> float:
    inner = pieces[which, piece, 2] + share * pieces[which, piece, 3]
    return pieces[which, piece, 0] + share * (pieces[which, piece, 1] + share * inner)


@kernel()
def _evaluate(pieces: np.ndarray, latitudes: np.ndarray) -> Pair:
    widths, heights = np.empty_like(latitudes), np.empty_like(latitudes)
    for point, latitude in enumerate(latitudes):
        place = abs(latitude) / _STEP
        piece = int(place) if place < pieces.shape[1] else pieces.shape[1] - 1  # the last also for NaN
        widths[point] = _cubic_value(pieces, 0, piece, place - piece)
        heights[point] = np.copysign(_cubic_value(pieces, 1, piece, place - piece), latitude)
    return widths, heights


@kernel()
def _invert(pieces: np.ndarray, heights: np.ndarray, tolerance: float) -> Pair:
    widths, latitudes = np.empty_like(heights), np.empty_like(heights)
    top = _cubic_value(pieces, 1, pieces.shape[1] - 1, 1.0) + tolerance
    for point, height in enumerate(heights):
        size = abs(height) if abs(height) <= top else np.nan
        piece = 0
        for node in range(1, pieces.shape[1]):  # counting has no branch to mispredict
            piece += pieces[1, node, 0] <= size
        start = pieces[1, piece, 0]
        share = (size - start) / (_cubic_value(pieces, 1, piece, 1.0) - start)
        # Eight steps are only a bound. On the spline the chord is close, and each step squares the error.
        for _ in range(8):  # Newton's method from the chord, which is exact already on a straight piece
            slope = pieces[1, piece, 1] + share * (2 * pieces[1, piece, 2] + 3 * share * pieces[1, piece, 3])
            step = (size - _cubic_value(pieces, 1, piece, share)) / slope
            share += step
            if not abs(step) > 1e-7:  # the next would be about its square, which is round-off
                break
        share = np.minimum(share, 1.0)
        widths[point] = _cubic_value(pieces, 0, piece, share)
        latitudes[point] = np.copysign((piece + share) * _STEP, height)
    return widths, latitudes
