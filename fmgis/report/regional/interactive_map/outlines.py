"""Outlines in few bytes: corners moved onto a lattice, as differences, in whole numbers of variable length.

Each row is its number of rings; each ring its number of corners, without the closing one; each corner its two
differences from the corner before, in steps. A number is written as in Protocol Buffers: seven bits to a byte, and a
difference with its sign in the lowest bit. Holes need no mark, for they are filled and picked by the even-odd rule.
Deflating these bytes would save an eighth of them, and take three times as long as making them.
"""

import base64
from typing import NamedTuple

import numpy as np

from fmgis.core.jit import kernel
from fmgis.core.layers.geometries import Geometries
from fmgis.report.regional.interactive_map.plane import Plane
from fmgis.terrain.raster.to_dem_crs import valid_polygons

_STEPS = 0.01 * 2.0 ** np.arange(20)  # metres
# The lattice alone keeps neighbours' common boundaries identical. Only a coarser one than this drops corners as well.
_COARSEST_UNSIMPLIFIED = 0.2
_SAMPLED_ROWS = 500
_LEAST_REACH = 10_000.0


class Outlines(NamedTuple):
    """Of one part. No point of a drawn outline is further than `error` from the true one."""

    rows: int
    step: float
    error: float
    text: str  # base64


def packed_outlines(geometries: Geometries, plane: Plane, most_bytes: float) -> Outlines:
    """With the finest step that fits into about `most_bytes`. A row that is no area near the view has no rings."""
    others = ~geometries.is_polygonal & np.isfinite(geometries.bounds).all(axis=1)
    if others.any():
        geometries = geometries.replaced(others, valid_polygons(geometries.shapes(others)))
    xy, starts, row, _ = geometries.polygons()
    rows, reach = np.arange(len(geometries)), max(3 * max(plane.size), _LEAST_REACH)
    first_rings = np.searchsorted(row, np.arange(len(rows) + 1))
    rings = xy, starts, first_rings, plane.placing, reach
    sample = rows[:: len(rows) // _SAMPLED_ROWS + 1].copy()
    # By corners, not by rows, so that a few huge outlines count whether or not they are in the sample.
    share = np.diff(starts[first_rings])[sample].sum() / max(len(xy), 1)
    for step in _STEPS.tolist():
        tolerance = float(step > _COARSEST_UNSIMPLIFIED)
        if len(_encode(*rings, sample, step, tolerance)) <= most_bytes * share + len(sample):
            break
    text = base64.b64encode(_encode(*rings, rows, step, tolerance).data).decode("ascii")
    return Outlines(len(rows), step, step * (0.5**0.5 + tolerance), text)


@kernel()
def _encode(
    xy: np.ndarray,
    starts: np.ndarray,
    first_rings: np.ndarray,
    placing: np.ndarray,
    reach: float,
    rows: np.ndarray,
    step: float,
    tolerance: float,
) -> np.ndarray:
    """`tolerance` is in steps. Of the buffers, the pages that are not needed are never touched."""
    out, at = np.empty(12 * len(xy) + 5 * (len(starts) + len(rows)), np.uint8), 0
    corners, pending = np.empty((len(xy), 2), np.int64), np.empty(len(xy), np.int64)
    last_x = last_y = 0
    for row in rows:
        first, end = first_rings[row], first_rings[row + 1]
        if not _is_within(xy[starts[first] : starts[end]], placing, reach):
            end = first
        at = _put(out, at, end - first)
        for ring in range(first, end):
            count = _snap(xy[starts[ring] : starts[ring + 1]], placing, step, corners)
            if tolerance:
                count = _simplify(corners[:count], tolerance, pending)
            count = max(count - 1, 1)
            at = _put(out, at, count)
            for i in range(count):
                across, down = corners[i, 0] - last_x, corners[i, 1] - last_y
                at = _put(out, _put(out, at, (across << 1) ^ (across >> 63)), (down << 1) ^ (down >> 63))
                last_x, last_y = corners[i, 0], corners[i, 1]
    return out[:at]


@kernel(inline="always")
def _put(out: np.ndarray, at: int, number: int) -> int:
    while number > 127:
        out[at] = number & 127 | 128
        at, number = at + 1, number >> 7
    out[at] = number
    return at + 1


@kernel()
def _is_within(xy: np.ndarray, placing: np.ndarray, reach: float) -> bool:
    """A rejected parcel may lie anywhere, and its corners may be no numbers."""
    west, north, across, down = placing[0, 0], placing[0, 1], placing[1, 0], placing[1, 1]
    within = True
    for i in range(len(xy)):
        within &= (abs((xy[i, 0] - west) * across) < reach) & (abs((xy[i, 1] - north) * down) < reach)
    return within


@kernel()
def _snap(ring: np.ndarray, placing: np.ndarray, step: float, corners: np.ndarray) -> int:
    """Fill `corners` with the ring's nearest lattice points, without repeats, and count them."""
    west, north, across, down = placing[0, 0], placing[0, 1], placing[1, 0] / step, placing[1, 1] / step
    count = 0
    for i in range(len(ring)):
        x, y = int(np.rint((ring[i, 0] - west) * across)), int(np.rint((ring[i, 1] - north) * down))
        if count == 0 or x != corners[count - 1, 0] or y != corners[count - 1, 1]:
            corners[count, 0], corners[count, 1] = x, y
            count += 1
    return count


@kernel()
def _simplify(corners: np.ndarray, tolerance: float, pending: np.ndarray) -> int:
    """Douglas and Peucker (1973), in place. Returns how many corners are kept. A ring keeps three, if it has them."""
    pending[0], waiting, start, kept = len(corners) - 1, int(len(corners) > 1), 0, 1
    while waiting:
        end = pending[waiting - 1]
        x, y = corners[start, 0], corners[start, 1]
        dx, dy = float(corners[end, 0] - x), float(corners[end, 1] - y)
        per_length = 1 / max(dx * dx + dy * dy, 1.0)
        furthest, most = 0, tolerance**2 if kept + waiting > 3 else 0.0
        for i in range(start + 1, end):
            u, v = float(corners[i, 0] - x), float(corners[i, 1] - y)
            along = min(max((u * dx + v * dy) * per_length, 0.0), 1.0)
            squared = (u - along * dx) ** 2 + (v - along * dy) ** 2
            if squared > most:
                furthest, most = i, squared
        if furthest:
            pending[waiting] = furthest
            waiting += 1
        else:
            corners[kept, 0], corners[kept, 1] = corners[end, 0], corners[end, 1]
            start, kept, waiting = end, kept + 1, waiting - 1
    return kept
