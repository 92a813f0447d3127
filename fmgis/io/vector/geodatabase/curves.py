"""The curves of ESRI's shapes as chords that keep the area: circular and elliptic arcs, and cubic Béziers."""

import cmath
import math
import struct

import numpy as np

from fmgis.core.layers.arcs import arc_by_bulge

_CIRCLE, _STRAIGHT, _BEZIER, _ELLIPSE = 1, 2, 4, 5
LAYOUTS = {
    _CIRCLE: struct.Struct("<2dI"),
    _STRAIGHT: struct.Struct(""),
    _BEZIER: struct.Struct("<4d"),
    _ELLIPSE: struct.Struct("<5dI"),
}

_EMPTY, _ANTICLOCKWISE, _MINOR, _LINE, _POINT, _THROUGH_A_POINT = 0x1, 0x8, 0x10, 0x20, 0x40, 0x80
_ELLIPSE_FLAT, _ELLIPSE_BY_ANGLES, _ELLIPSE_ANTICLOCKWISE, _ELLIPSE_WHOLE = 0x1 | 0x40 | 0x80, 0x600, 0x800, 0x2000
_SAGITTA = 0.001
_FEWEST_CHORDS, _MOST_CHORDS = 64, 20_000


def inner_points(kind: int, values: tuple[float, ...], start: complex, end: complex) -> np.ndarray:
    """The points between a curve's ends, as easting + northing·i. One that is not understood is a ValueError."""
    if kind == _STRAIGHT:
        return np.empty(0, complex)
    if kind == _BEZIER:
        return _bezier(start, complex(*values[:2]), complex(*values[2:]), end)
    if kind == _CIRCLE:
        return _circular(start, complex(*values[:2]), end, int(values[2]))
    return _elliptic(start, end, complex(*values[:2]), values[2], values[3], values[4], int(values[5]))


def _circular(start: complex, point: complex, end: complex, flags: int) -> np.ndarray:
    """`point` lies on the arc; in older files it is the centre."""
    if flags & (_EMPTY | _LINE | _POINT):
        return np.empty(0, complex)
    if not flags & _THROUGH_A_POINT:
        return _around(point, start, end, bool(flags & _ANTICLOCKWISE), start == end and not flags & _MINOR)
    if start == end:
        return _around((start + point) / 2, start, end, bool(flags & _ANTICLOCKWISE), True)
    return _arc(start, end, 2 * cmath.phase((end - point) * (point - start).conjugate()))


def _elliptic(
    start: complex, end: complex, centre: complex, rotation: float, major: float, ratio: float, flags: int
) -> np.ndarray:
    """Stretched to a circle, whose chords keep the area also when it is squeezed again."""
    if flags & _ELLIPSE_FLAT:
        return np.empty(0, complex)
    if flags & _ELLIPSE_BY_ANGLES or not (major > 0 and 1e-9 < ratio < 1e9):
        raise ValueError("an elliptic arc without a centre")  # English: never shown
    axis = cmath.rect(1, rotation)
    first, last = (complex(z.real, z.imag / ratio) for z in ((start - centre) / axis, (end - centre) / axis))
    circle = _around(0, first, last, bool(flags & _ELLIPSE_ANTICLOCKWISE), bool(flags & _ELLIPSE_WHOLE))
    return centre + axis * (circle.real + 1j * ratio * circle.imag)


def _around(centre: complex, start: complex, end: complex, anticlockwise: bool, is_whole: bool) -> np.ndarray:
    sign = 1 if anticlockwise else -1
    if is_whole:
        opposite = 2 * centre - start
        return np.concatenate([_arc(start, opposite, sign * math.pi), [opposite], _arc(opposite, end, sign * math.pi)])
    turn = cmath.phase((end - centre) * (start - centre).conjugate())
    return _arc(start, end, sign * (sign * turn % math.tau))


def _arc(start: complex, end: complex, sweep: float) -> np.ndarray:
    points = arc_by_bulge(np.array([start.real, start.imag]), np.array([end.real, end.imag]), math.tan(sweep / 4))
    return points[1:-1, 0] + 1j * points[1:-1, 1]


def _bezier(start: complex, first: complex, second: complex, end: complex) -> np.ndarray:
    first, second, end = first - start, second - start, end - start
    bend = max(abs(second - 2 * first), abs(end - 2 * second + first))
    pairs = min(max(math.ceil(math.sqrt(0.75 * bend / _SAGITTA)), _FEWEST_CHORDS), _MOST_CHORDS) // 2 + 1
    t = np.linspace(0, 1, 2 * pairs + 1)
    points = 3 * (1 - t) * t * ((1 - t) * first + t * second) + t**3 * end
    # Archimedes: a parabola's segment is 4/3 of the triangle in it. So each second point moves out by a third.
    points[1::2] += (points[1::2] - (points[:-1:2] + points[2::2]) / 2) / 3
    return start + points[1:-1]
