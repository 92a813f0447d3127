"""ESRI's shape buffers as WKB. They are a Shapefile's records, with more types and with curves. M is dropped."""

import struct
import zlib
from itertools import pairwise

import numpy as np
import shapely

from fmgis.io.vector.geodatabase.curves import LAYOUTS, inner_points
from fmgis.io.vector.rings_to_polygons import FARTHEST, assemble

_NOTHING, _POINT, _LINES, _POLYGON, _POINTS, _PATCHES = range(6)
# The codes of each kind: plain, with Z, with M, and with both. The fifth has flags that say which.
_CODES: dict[int, tuple[int | None, ...]] = {
    _POINT: (1, 9, 21, 11, 52),
    _POINTS: (8, 20, 28, 18, 53),
    _LINES: (3, 10, 23, 13, 50),
    _POLYGON: (5, 19, 25, 15, 51),
    _PATCHES: (None, 32, None, 31, 54),
}
_KINDS: dict[int | None, tuple[int, int]] = {
    code: (kind, form) for kind, codes in _CODES.items() for form, code in enumerate(codes)
}
_FLAGGED = 4
_HAS_Z, _HAS_M, _HAS_CURVES, _NEWER_FLAGS = 1 << 31, 1 << 30, 1 << 29, 0x3F << 24
_STRIP, _FAN, _OUTER_RING, _INNER_RING, _FIRST_RING, _RING, _TRIANGLES = range(7)
_MOST_BYTES = 2**27
_MOST_POINTS = 5_000_000


def shape_wkb(buffer: bytes) -> bytes | None:
    """None for an empty shape. Raises a ValueError for one that cannot be read."""
    try:
        with np.errstate(all="ignore"):
            return _Shape(_inflated(buffer)).wkb() if buffer else None
    except (struct.error, zlib.error, OverflowError, ZeroDivisionError, shapely.errors.ShapelyError) as error:
        raise ValueError(str(error)) from error


def _inflated(buffer: bytes) -> bytes:
    """ArcGIS may compress a large shape, and then gives both its lengths."""
    if buffer[12:14] == b"\x78\xda" and struct.unpack_from("<I", buffer, 8)[0] == len(buffer) - 12:
        return zlib.decompressobj().decompress(buffer[12:], _MOST_BYTES)
    return buffer


class _Shape:
    def __init__(self, buffer: bytes) -> None:
        self.buffer, self.at = buffer, 0
        (word,) = self._take("<I")
        if word & 0xFF and word & 0xFF not in _KINDS:
            raise ValueError(f"the shape type {word & 0xFF}")  # English: never shown
        self.kind, form = _KINDS.get(word & 0xFF, (_NOTHING, 0))
        self.has_z = bool(word & _HAS_Z if form == _FLAGGED else form & 1) or self.kind == _PATCHES
        self.has_m = bool(word & _HAS_M if form == _FLAGGED else form & 2)
        # Before there was a flag for curves, every shape of the flagged types had a count of them.
        self.may_curve = form == _FLAGGED and bool(word & _HAS_CURVES or not word & _NEWER_FLAGS)

    def wkb(self) -> bytes | None:
        if self.kind == _NOTHING:
            return None
        if self.kind == _POINT:
            point = self._array("<f8", 2 + self.has_z)
            return self._header(1) + point.tobytes() if (np.abs(point[:2]) < FARTHEST).all() else None
        self.at += 32  # its bounds
        parts, count = (0, *self._take("<I")) if self.kind == _POINTS else self._take("<II")
        if not count:
            return None
        limits = [*self._array("<u4", parts).tolist(), count]
        roles = (self._array("<u4", parts) & 0xF).tolist() if self.kind == _PATCHES else []
        points = self._points(count)
        if self.kind == _POINTS:
            return self._several(4, [self._header(1) + point.tobytes() for point in points])
        if limits[0] or limits != sorted(limits):
            raise ValueError("its parts are out of order")  # English: never shown
        if self.kind == _PATCHES:
            return shapely.MultiPolygon(_faces(np.split(points, limits[1:-1]), roles)).wkb
        curves = self._curves(points) if self.may_curve and self.at < len(self.buffer) else {}
        paths = [_path(points, start, end, curves) for start, end in pairwise(limits) if start < end]
        return self._lines(paths) if self.kind == _LINES else self._polygon(paths)

    def _points(self, count: int) -> np.ndarray:
        points = self._array("<f8", 2 * count).reshape(count, 2)
        if not np.abs(points).max() < FARTHEST:
            raise ValueError("a coordinate is no number")  # English: never shown
        if self.has_z:
            z = self._array("<f8", 2 + count)[2:]
            points = np.column_stack([points, np.where(np.abs(z) < FARTHEST, z, np.nan)])
        self.at += 8 * (2 + count) * self.has_m
        return points

    def _curves(self, points: np.ndarray) -> dict[int, np.ndarray]:
        """By the vertex that it starts at, each curve's inner points. Heights rise evenly along it."""
        curves, total = {}, 0
        for _ in range(self._take("<I")[0]):
            at, kind = self._take("<II")
            if kind not in LAYOUTS or at + 1 >= len(points) or total > _MOST_POINTS:
                raise ValueError(f"a curve of the type {kind} at vertex {at}")  # English: never shown
            start, end = points[at], points[at + 1]
            inner = inner_points(kind, self._take(LAYOUTS[kind].format), complex(*start[:2]), complex(*end[:2]))
            if not (np.abs(inner) < FARTHEST).all():
                raise ValueError("a curve has no place")  # English: never shown
            heights = np.linspace(start[2:], end[2:], len(inner) + 2)[1:-1]
            curves[at], total = np.column_stack([inner.real, inner.imag, heights]), total + len(inner)
        return curves

    def _lines(self, paths: list[np.ndarray]) -> bytes:
        lines = [self._header(2) + _counted(path if len(path) > 1 else path[[0, 0]]) for path in paths]
        return lines[0] if len(lines) == 1 else self._several(5, lines)

    def _polygon(self, rings: list[np.ndarray]) -> bytes:
        """A ring's role follows from what it lies in, for files do not keep to ESRI's rule of winding."""
        rings = [ring for ring in rings if len(ring) > 2] or rings[:1]  # fewer corners enclose nothing
        if len(rings) == 1:
            return self._header(3) + struct.pack("<I", 1) + _counted(rings[0])
        return assemble([shapely.Polygon(ring) for ring in rings]).wkb

    def _header(self, kind: int) -> bytes:
        return struct.pack("<BI", 1, kind + 1000 * self.has_z)

    def _several(self, kind: int, parts: list[bytes]) -> bytes:
        return self._header(kind) + struct.pack("<I", len(parts)) + b"".join(parts)

    def _take(self, layout: str) -> tuple:
        self.at += struct.calcsize(layout)
        return struct.unpack_from(layout, self.buffer, self.at - struct.calcsize(layout))

    def _array(self, kind: str, count: int) -> np.ndarray:
        values = np.frombuffer(self.buffer, kind, count, self.at)
        self.at += values.nbytes
        return values


def _counted(points: np.ndarray) -> bytes:
    return struct.pack("<I", len(points)) + points.tobytes()


def _path(points: np.ndarray, start: int, end: int, curves: dict[int, np.ndarray]) -> np.ndarray:
    if not curves:
        return points[start:end]
    pieces = [piece for at in range(start, end - 1) for piece in (points[at : at + 1], curves.get(at, points[:0]))]
    return np.vstack([*pieces, points[end - 1 : end]])


def _faces(parts: list[np.ndarray], roles: list[int]) -> list[shapely.Polygon]:
    """A multipatch's faces may stand upright, so here the stated roles count."""
    faces: list[list[np.ndarray]] = []
    takes_holes = False
    for points, role in zip(parts, roles, strict=True):
        if role in (_INNER_RING, _RING) and takes_holes:
            faces[-1].append(points)
            continue
        takes_holes = role in (_OUTER_RING, _FIRST_RING)
        if role in (_STRIP, _FAN, _TRIANGLES):
            firsts = range(0, len(points) - 2, 3 if role == _TRIANGLES else 1)
            faces += [[points[[0 if role == _FAN else at, at + 1, at + 2]]] for at in firsts]
        else:
            faces.append([points])
    return [shapely.Polygon(shell, holes) for shell, *holes in faces]
