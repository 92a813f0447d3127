"""Shapes in longitude and latitude: bringing a layer there, and cutting it at the meridian where a map ends."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import check_coordinates, describe_crs
from fmgis.geodesy.ellipsoid import to_degrees
from fmgis.geodesy.zones import wrap_longitude

_INSET_DEG = 1e-9  # this far inside the edge, a point is on one side of the map beyond doubt
_TOLERANCE_DEG = 1e-6  # by this much files miss 180° or a pole


class Window(NamedTuple):
    """A part of the globe, in degrees. Across 180°, `east` runs on past it."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, shapes: np.ndarray) -> Self:
        """The narrowest window that holds the shapes, with a margin."""
        west, south, east, north = shapely.bounds(shapes).T
        order = np.argsort(west % 360)
        starts, ends = (west % 360)[order], np.maximum.accumulate((west % 360 + east - west)[order])
        gaps = np.append(starts[1:], starts[0] + 360) - np.maximum(ends, ends[-1] - 360)
        width, start = 360 - gaps.max(), float(wrap_longitude(starts[(gaps.argmax() + 1) % len(starts)]))
        tight = cls(start, south.min(), start + width, north.max())
        return tight.widened(max(0.05 * min(width, tight.north - tight.south), 0.01 * tight.span, 1e-4))

    def widened(self, margin: float) -> Self:
        encircles = self.east - self.west + 2 * margin >= 360
        west, east = (-180, 180) if encircles else (self.west - margin, self.east + margin)
        return type(self)(west, max(self.south - margin, -90), east, min(self.north + margin, 90))

    def grid(self, across: int, up: int) -> tuple[np.ndarray, ...]:
        return np.meshgrid(np.linspace(self.west, self.east, across), np.linspace(self.south, self.north, up))

    @property
    def span(self) -> float:
        return max(self.east - self.west, self.north - self.south)

    @property
    def encircles(self) -> bool:
        return self.east - self.west >= 360

    def about(self, meridian: float) -> Self:
        """A window round the whole globe begins and ends where the map does."""
        return self._replace(west=meridian - 180, east=meridian + 180) if self.encircles else self


WORLD = Window(-180.0, -90.0, 180.0, 90.0)


def shapes_of(layer: Any) -> np.ndarray:
    """Those that are not empty, of a GeoDataFrame or GeoSeries, also of dask-geopandas."""
    shapes = (layer.compute() if hasattr(layer, "compute") else layer).geometry.to_numpy()
    if not (drawable := shapely.get_num_coordinates(shapes) > 0).any():
        raise InputError("The layer has no geometry. Give one with at least one point, line or polygon.")
    return shapes[drawable]


def layer_in_degrees(layer: Any) -> np.ndarray:
    """The single points, lines and valid polygons of a layer, on its own datum.

    An edge takes the short way round, so a shape across 180° has longitudes that run on past it.
    """
    shapes = single_parts(shapely.force_2d(shapes_of(layer)))
    west, south, east, north = shapely.bounds(shapes).T
    check_coordinates([west, east], [south, north], layer.crs)
    if layer.crs.is_projected and (size := max(east.max() - west.min(), north.max() - south.min())) > 0:
        shapes = shapely.segmentize(shapes, size / 200)  # its edges are straight in its own plane
    shapes = shapely.transform(shapes, partial(_unproject, layer.crs))
    west, _, east, _ = shapely.bounds(shapes).T
    shapes[east - west > 180] = [_unwrapped(shape) for shape in shapes[east - west > 180]]
    return repaired(shapes)


def single_parts(shapes: np.ndarray, dimension: int | None = None) -> np.ndarray:
    """No collections and nothing empty. With `dimension`, only the points (0), lines (1) or polygons (2)."""
    shapes = np.asarray(shapes, object)
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes = shapely.get_parts(shapes)
    shapes = shapes[shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)]
    return shapes if dimension is None else shapes[shapely.get_dimensions(shapes) == dimension]


def repaired(shapes: np.ndarray) -> np.ndarray:
    valid = shapely.is_valid(shapes)
    return np.append(shapes[valid], single_parts(shapely.make_valid(shapes[~valid], method="structure")))


def outlines(polygons: np.ndarray) -> np.ndarray:
    """Rings as lines, less the edges along 180° and the poles, which only close a polygon that the file has cut."""
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    on_cut = np.abs(wrap_longitude(points[:, 0])) > 180 - _TOLERANCE_DEG
    on_pole = np.abs(points[:, 1]) > 90 - _TOLERANCE_DEG
    along_cut = on_cut[1:] & on_cut[:-1] & (np.abs(np.diff(points[:, 0])) < 1)
    return join_points(points, (np.diff(ring) == 0) & ~along_cut & ~(on_pole[1:] & on_pole[:-1]))


def join_points(points: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Lines through the points, where `joined` says of each point but the last whether it leads to the next."""
    if not joined.any():
        return np.empty(0, object)
    to_last, to_next = np.append(False, joined), np.append(joined, False)
    used = to_last | to_next
    return shapely.linestrings(points[used], indices=np.cumsum(~to_last[used]) - 1)


def cut_to_map(shapes: np.ndarray, window: Window, meridian: float) -> np.ndarray:
    """What lies in the window, in pieces that do not cross the edge of a map about `meridian`, with its longitudes."""
    pieces = shapes if window == WORLD.about(meridian) else _clip(shapes, window)
    edge = np.array([180 - _INSET_DEG, np.inf])
    middle = np.array([meridian, 0])
    pieces = _clip(pieces, WORLD.about(meridian))
    return shapely.transform(pieces, lambda points: np.clip(points, middle - edge, middle + edge))


def halves(polygons: np.ndarray) -> np.ndarray:
    """Each polygon cut across the middle of its longer side."""
    west, south, east, north = shapely.bounds(polygons).T
    wide = east - west >= north - south
    across, up = (west + east) / 2, (south + north) / 2
    first = shapely.box(west, south, np.where(wide, across, east), np.where(wide, north, up))
    second = shapely.box(np.where(wide, across, west), np.where(wide, south, up), east, north)
    return single_parts(shapely.intersection(np.tile(polygons, 2), np.append(first, second)), 2)


def longer_sides(shapes: np.ndarray) -> np.ndarray:
    boxes = shapely.bounds(shapes)
    return (boxes[:, 2:] - boxes[:, :2]).max(axis=1)


def _clip(shapes: np.ndarray, window: Window) -> np.ndarray:
    west, south, east, north = shapely.bounds(shapes).T
    within = (west >= window.west - _INSET_DEG) & (east <= window.east + _INSET_DEG)
    within &= (south >= window.south) & (north <= window.north)
    pieces = [shapes[within]]
    for turn in 0, -360, 360, -720, 720:
        reaches = ~within & (west + turn < window.east + _INSET_DEG) & (east + turn > window.west - _INSET_DEG)
        turned = shapely.transform(shapes[reaches], partial(np.add, (turn, 0)))
        pieces.append(single_parts(shapely.clip_by_rect(turned, *window)))
    return np.concatenate(pieces)


def _unproject(crs: Any, points: np.ndarray) -> np.ndarray:
    longitude, latitude = to_degrees(crs, *points.T)
    if (nowhere := ~((np.abs(longitude) <= 540) & (np.abs(latitude) <= 90 + _TOLERANCE_DEG))).any():
        easting, northing = points[nowhere][0]
        raise CRSError(
            "The layer's corner at {easting:.10g}, {northing:.10g} is nowhere on Earth in {crs}. Correct it, or "
            "give the CRS that the layer is really in.",
            easting=easting,
            northing=northing,
            crs=describe_crs(crs),
        )
    return np.column_stack([longitude, np.clip(latitude, -90, 90)])


def _unwrapped(shape: Any) -> Any:
    if not isinstance(shape, shapely.Polygon):
        return shapely.LineString(_unwrap_longitudes(shapely.get_coordinates(shape)))
    shell, *holes = (_unwrap_longitudes(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shape))
    if any(abs(ring[-1, 0] - ring[0, 0]) > 180 for ring in (shell, *holes)):
        return _ring_interior(shell).difference(shapely.union_all([_ring_interior(hole) for hole in holes]))
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    return shapely.Polygon(shell, [hole + (360 * round((middle - hole[0, 0]) / 360), 0) for hole in holes])  # noqa: RUF005


def _ring_interior(ring: np.ndarray) -> Any:
    """The ring's inside, cut at 180°. A ring that goes round the globe encloses the nearer pole."""
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        pole = np.copysign(90, ring[:, 1].mean())
        ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole)])
    pieces = _clip(repaired(np.array([shapely.Polygon(ring)])), WORLD)
    return shapely.union_all(repaired(pieces), grid_size=_INSET_DEG)


def _unwrap_longitudes(points: np.ndarray) -> np.ndarray:
    steps = np.diff(points[:, 0])
    before, after = np.roll(steps, 1), np.roll(steps, -1)
    # A step from −180° to 180° is a whole parallel, unless the line arrives and leaves heading the other way.
    passes_through = (before * np.sign(steps) < -_TOLERANCE_DEG) & (after * np.sign(steps) < -_TOLERANCE_DEG)
    whole_parallel = (np.abs(np.abs(steps) - 360) < _TOLERANCE_DEG) & ~passes_through
    turns = np.where(whole_parallel, 0, np.round(steps / 360))
    return np.column_stack([points[:, 0] - 360 * np.append(0, np.cumsum(turns)), points[:, 1]])
