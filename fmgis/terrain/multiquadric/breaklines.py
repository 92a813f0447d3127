"""Break lines: the ground on one side of a line is fitted without the points on the other."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely

from fmgis.core.notices import notify
from fmgis.core.path_arguments import read_if_path
from fmgis.errors import InputError
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import horizontal_crs, same_crs, unit_of
from fmgis.geodesy.height_systems import heights_of
from fmgis.terrain.multiquadric.patch_points import Faces
from fmgis.terrain.multiquadric.quadtree import Leaves
from fmgis.terrain.points.density import PointCounts
from fmgis.terrain.raster.grid import Bounds

_END_REFINEMENTS = 4  # how often a patch that holds a line's free end is quartered


@dataclass(frozen=True, eq=False)
class BreakLines:
    """Straight segments, shape (n, 2, 3). A height is NaN where the line has none."""

    segments: np.ndarray

    @classmethod
    def of(cls, lines: Any) -> "BreakLines":
        """From lines or polygons: a GeoDataFrame, shapely geometries, or arrays of shape (k, 2) or (k, 3)."""
        if isinstance(lines, BreakLines):
            return lines
        segments = [_segments_of(line) for line in _simple_lines(lines)]
        joined = np.concatenate([np.empty((0, 2, 3)), *segments])
        if not np.isfinite(joined[..., :2]).all():
            raise InputError("A break line has a corner without coordinates. Repair or remove that line.")
        return cls(joined[(joined[:, 0, :2] != joined[:, 1, :2]).any(axis=1)])

    @classmethod
    def among(cls, lines: Any, crs: pyproj.CRS | None, counts: PointCounts, bounds: Bounds) -> "BreakLines | None":
        """A user's lines, if any, checked against these points, and brought into their CRS if they have one."""
        if lines is None:
            return None
        found = cls.of(lines := read_if_path(lines, "read_breaklines"))
        if len(found) and crs and getattr(lines, "crs", None) is not None and not same_crs(lines.crs, crs):
            found = found._transformed(lines.crs, crs)
        if len(found) and not len(found.within(bounds)):
            notify("warning", "No break line lies among the points. Check that both are in the same CRS.")
        return found._with_checked_heights(float(counts.lows[:, 2].min()), float(counts.highs[:, 2].max()))

    def __len__(self) -> int:
        return len(self.segments)

    def key(self) -> str:
        return hashlib.sha256(np.unique(self.segments.reshape(-1, 6), axis=0).tobytes()).hexdigest()

    @cached_property
    def lines(self) -> np.ndarray:
        return shapely.linestrings(self.segments[..., :2])

    @cached_property
    def index(self) -> shapely.STRtree:
        return shapely.STRtree(self.lines)

    def within(self, bounds: Bounds) -> "BreakLines":
        return BreakLines(self.segments[np.sort(self.index.query(shapely.box(*bounds), "intersects"))])

    def touches(self, points: np.ndarray, distance: float) -> np.ndarray:
        near = self.index.query(shapely.points(points[:, :2]), "dwithin", distance)[0]
        return np.isin(np.arange(len(points)), near)

    def points(self, step: float) -> np.ndarray:
        """Points at most `step` apart along the segments that have heights."""
        starts, ends = self.segments[np.isfinite(self.segments).all(axis=(1, 2))].transpose(1, 0, 2)
        steps = np.ceil(np.hypot(*(ends - starts)[:, :2].T) / step).astype(int)
        segment = np.repeat(np.arange(len(steps)), steps + 1)
        share = ((np.arange(len(segment)) - segment.searchsorted(segment)) / steps[segment])[:, None]
        return starts[segment] + share * (ends - starts)[segment]

    def divide(self, leaves: Leaves, root: float) -> Faces:
        """Give each leaf that lines cut through one patch for each part."""
        squares = leaves.squares
        near_leaf, near_line = self.index.query(_boxes(squares, 2.5))
        limits = near_leaf.searchsorted(np.arange(len(squares) + 1))
        cut = np.unique(self.index.query(_boxes(squares, 1), "intersects")[0])
        # Near a line, a patch keeps to its own window: points borrowed from beyond might lie across the line.
        roots, root_of = np.unique(np.floor(squares[:, :2] / root), axis=0, return_inverse=True)
        root_windows = _boxes(np.column_stack([roots + 0.5, np.ones(len(roots))]) * root, 2.5)
        near_lines = np.isin(root_of.ravel(), self.index.query(root_windows, "intersects")[0])
        own_windows = np.column_stack([squares[:, :2], np.where(near_lines, 2.5 * squares[:, 2], np.inf)])
        whole = np.setdiff1d(np.arange(len(squares)), cut)
        parts = [(leaf, *part) for leaf in cut for part in self._faces(squares[leaf], _END_REFINEMENTS)]
        leaf = np.concatenate([whole, [part[0] for part in parts]]).astype(np.int64)
        polygons = np.array([part[2] for part in parts], object)
        edges, owners = _outlines(polygons)
        ends = len(near_line) + owners.searchsorted(np.arange(len(parts) + 1))
        return Faces(
            leaf,
            np.vstack([squares[whole], *(part[1] for part in parts)]),
            np.vstack([squares[whole, :2], shapely.get_coordinates(_anchors(polygons))]),
            own_windows[leaf],
            np.column_stack([limits[leaf], limits[leaf + 1]]),
            np.vstack([np.zeros((len(whole), 2), np.int64), np.column_stack([ends[:-1], ends[1:]])]),
            np.vstack([self.segments[near_line, :, :2].reshape(-1, 4), edges]),
        )

    def _transformed(self, source: pyproj.CRS, target: pyproj.CRS) -> "BreakLines":
        """Heights become metres, from the unit of the source's height system, or else of its projection."""
        east, north, height = np.moveaxis(self.segments, -1, 0)
        plane = horizontal_crs(source)
        move = datum_operations.transformer(source, target, (east.min(), north.min(), east.max(), north.max()))
        unit = heights_of(source).metres or (unit_of(plane) if plane.is_projected else 1)
        return BreakLines(np.stack([*move.transform(east, north), height * unit], axis=-1))

    def _with_checked_heights(self, lowest: float, highest: float) -> "BreakLines":
        """These lines without heights that cannot be meant, given the points' range."""
        # CAD programs save a flat drawing with every height 0.
        flat = (self.segments[..., 2] == 0).all(axis=1)
        margin, heights = 50 + highest - lowest, self.segments[~flat, :, 2]
        if (far := heights[(heights < lowest - margin) | (heights > highest + margin)]).size:
            template = (
                "A break line has the height {height:.1f} m, but the points lie from {lowest:.1f} to {highest:.1f} m. "
                "Check the lines' heights and their unit."
            )
            notify("warning", template, height=float(far[0]), lowest=lowest, highest=highest)
        if not flat.any() or (lowest <= 0 <= highest and not flat.all()):
            return self
        notify("assumption", "Break lines at height 0 were taken as lines without heights.")
        return BreakLines(np.where(flat[:, None, None], self.segments * [1, 1, np.nan], self.segments))

    def _faces(self, support: np.ndarray, refinements: int) -> Iterator[tuple[np.ndarray, shapely.Polygon]]:
        """A line that ends in a support cuts nothing off. Smaller patches there carry the step up to its end."""
        box = _boxes(support[None], 1)[0]
        noded = shapely.union_all([box.exterior, *self.lines[self.index.query(box)]])
        polygons, bridges, loose_ends, _ = shapely.polygonize_full(shapely.get_parts(noded))
        loose = shapely.get_parts([bridges, loose_ends])
        if refinements and shapely.contains(box, shapely.centroid(loose)).any():
            for step in (-1, -1), (1, -1), (-1, 1), (1, 1):
                yield from self._faces(support + support[2] * np.array([*step, -2]) / 4, refinements - 1)
        else:
            faces = shapely.get_parts(polygons)
            yield from ((support, face) for face in faces[shapely.contains(box, shapely.point_on_surface(faces))])


def _boxes(squares: np.ndarray, radius: float) -> np.ndarray:
    centres, reach = squares[:, :2], radius * squares[:, 2:]
    return shapely.box(*(centres - reach).T, *(centres + reach).T)


def _anchors(polygons: np.ndarray) -> np.ndarray:
    centroids = shapely.centroid(polygons)
    return np.where(shapely.contains(polygons, centroids), centroids, shapely.point_on_surface(polygons))


def _outlines(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All edges, each from south to north, and the polygon that each belongs to."""
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[:-1] == ring[1:]
    edges = np.hstack([corners[:-1], corners[1:]])[joined]
    return np.where(edges[:, 1:2] <= edges[:, 3:], edges, np.roll(edges, 2, axis=1)), polygon[ring[:-1][joined]]


def _simple_lines(lines: Any) -> Iterator[shapely.LineString]:
    lines = getattr(lines, "geometry", lines)
    alone = isinstance(lines, shapely.Geometry) or (isinstance(lines, np.ndarray) and lines.ndim == 2)
    for number, line in enumerate([lines] if alone else lines, start=1):
        if line is not None:
            yield from _lines_of(_as_geometry(line, number), number)


def _as_geometry(line: Any, number: int) -> shapely.Geometry:
    try:
        return line if isinstance(line, shapely.Geometry) else shapely.LineString(line)
    except (TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            "Break line {number} is not a line. Give a geometry, or two or more corners.", number=number
        ) from error


def _lines_of(geometry: shapely.Geometry, number: int) -> Iterator[shapely.LineString]:
    if isinstance(geometry, shapely.Point):
        raise InputError("Break line {number} is a point. Give lines, or the polygons of sub-regions.", number=number)
    if isinstance(geometry, shapely.LineString):
        yield geometry
    else:
        for part in shapely.get_rings(geometry) if isinstance(geometry, shapely.Polygon) else geometry.geoms:
            yield from _lines_of(part, number)


def _segments_of(line: shapely.LineString) -> np.ndarray:
    corners = shapely.get_coordinates(line, include_z=True)
    return np.stack([corners[:-1], corners[1:]], axis=1)
