"""Parcels as flat arrays of rings, which is the form that every method measures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fmgis.core.jit import kernel
from fmgis.core.layers.geometries import Geometries


@dataclass(frozen=True)
class Rings:
    """Ring `i` is `xy[starts[i] : starts[i + 1]]`, and ends on its first corner. No ring is empty."""

    xy: np.ndarray
    starts: np.ndarray
    parcel: np.ndarray  # the row that each ring belongs to, in rising order
    is_hole: np.ndarray
    parcel_count: int

    @classmethod
    def of(cls, geometries: Geometries | np.ndarray) -> Self:
        """Those of the polygons and multipolygons; any other row has none. Heights are dropped."""
        return cls(*Geometries.of(geometries).polygons(), len(geometries))

    def __len__(self) -> int:
        return len(self.parcel)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def points(self) -> np.ndarray:
        """`xy` as complex numbers. A kernel then knows the stride, and can load several corners at once."""
        return _as_points(self.xy)

    def moved_to(self, xy: np.ndarray, sizes: np.ndarray | None = None) -> Self:
        """The same rings with other coordinates, and perhaps other numbers of corners."""
        return replace(self, xy=xy, starts=self.starts if sizes is None else _offsets(sizes))

    def select(self, wanted: np.ndarray) -> Self:
        if wanted.all():
            return self
        xy, starts = self.xy[self.per_corner(wanted)], _offsets(self.sizes[wanted])
        return replace(self, xy=xy, starts=starts, parcel=self.parcel[wanted], is_hole=self.is_hole[wanted])

    def batches(self, costs: np.ndarray, limit: float) -> Iterator[Self]:
        """The rings in order, in runs whose costs add up to about `limit`."""
        cuts = np.flatnonzero(np.diff(np.cumsum(costs) // limit)) + 1
        for first, end in zip([0, *cuts], [*cuts, len(self)], strict=True):
            starts = self.starts[first : end + 1]
            xy, parcel, is_hole = self.xy[starts[0] : starts[-1]], self.parcel[first:end], self.is_hole[first:end]
            yield replace(self, xy=xy, starts=starts - starts[0], parcel=parcel, is_hole=is_hole)

    def per_corner(self, ring_values: np.ndarray) -> np.ndarray:
        return np.repeat(ring_values, self.sizes, axis=0)

    def per_ring(self, corner_values: np.ndarray, reduction: np.ufunc = np.add) -> np.ndarray:
        return reduction.reduceat(corner_values, self.starts[:-1])

    def per_parcel(self, ring_values: np.ndarray) -> np.ndarray:
        """The sum over each parcel's rings; NaN for a parcel that has none."""
        sums = np.bincount(self.parcel, ring_values, self.parcel_count).astype(float)
        return np.where(np.bincount(self.parcel, minlength=self.parcel_count) > 0, sums, np.nan)

    def parcel_totals(self, corner_values: np.ndarray) -> np.ndarray:
        """The sums of (corners, 2) values over each parcel."""
        return np.column_stack([self.per_parcel(sums) for sums in self.per_ring(corner_values.astype(float)).T])

    def net_areas(self, ring_areas: np.ndarray) -> np.ndarray:
        """Each parcel's shells less its holes, whichever way they are wound."""
        return self.per_parcel(np.where(self.is_hole, -1, 1) * np.abs(ring_areas))

    def ahead(self, corner_values: np.ndarray) -> np.ndarray:
        """Each corner's successor. A ring's last corner is its own, so the edge from it is of length 0."""
        following = np.roll(corner_values, -1, axis=0)
        following[self.starts[1:] - 1] = corner_values[self.starts[1:] - 1]
        return following

    def plane_areas(self, step: int = 1) -> np.ndarray:
        """Each ring's signed area in the plane of its coordinates, through every `step`th corner."""
        return _shoelace(self.points, self.starts, step)

    def bounds(self) -> np.ndarray:
        """West, south, east and north of each ring."""
        return _bounds(self.points, self.starts)

    def parcel_bounds(self) -> np.ndarray:
        """The same of each parcel, as (4, parcels); NaN for a parcel that has no ring."""
        if np.array_equal(self.parcel, np.arange(self.parcel_count)):
            return self.bounds().T
        sides = np.full((4, self.parcel_count), np.nan)
        for side, reduction, values in zip(sides, (np.fmin, np.fmin, np.fmax, np.fmax), self.bounds().T, strict=True):
            reduction.at(side, self.parcel, values)
        return sides


def _as_points(xy: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(xy).view(complex).ravel()


def _offsets(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes)])


@kernel()
def _shoelace(points: np.ndarray, starts: np.ndarray, step: int) -> np.ndarray:
    # Gauss's formula, ½·Σ (xᵢ·yᵢ₊₁ − xᵢ₊₁·yᵢ); anticlockwise is positive.
    areas = np.zeros(len(starts) - 1)
    for ring in range(len(areas)):
        corners = points[starts[ring] : starts[ring + 1] : step]
        twice = east = north = 0.0
        for i in range(len(corners)):
            # Relative to the first corner: at northings of 4e6 m the plain sum loses square centimetres.
            next_east, next_north = corners[i].real - corners[0].real, corners[i].imag - corners[0].imag
            twice += east * next_north - north * next_east
            east, north = next_east, next_north
        areas[ring] = twice / 2
    return areas


@kernel()
def _bounds(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    bounds = np.empty((len(starts) - 1, 4))
    for ring in range(len(bounds)):
        corners = points[starts[ring] : starts[ring + 1]]
        west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
        for i in range(len(corners)):
            west, east = min(west, corners[i].real), max(east, corners[i].real)
            south, north = min(south, corners[i].imag), max(north, corners[i].imag)
        bounds[ring, 0], bounds[ring, 1], bounds[ring, 2], bounds[ring, 3] = west, south, east, north
    return bounds
