"""Which parcels can be measured as they are, which after a repair, and which not at all."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from fmgis.areas.geometry.rings import Rings
from fmgis.areas.geometry.self_intersection import surely_simple
from fmgis.core.layers.geometries import POLYGONAL, Geometries
from fmgis.core.layers.repair import made_valid
from fmgis.geodesy.crs import FAR, NEAR, degrees_outside, unit_of
from fmgis.geodesy.ellipsoid import from_degrees, to_degrees
from fmgis.geodesy.zones import wrap_longitude

NO_GEOMETRY = "it has no geometry"
NOT_AN_AREA = "it is not an area"
NO_AREA = "its outline encloses no area"
NOT_FINITE = "a coordinate is not a number"
OFF_THE_MAP = "it lies far outside its CRS"
COLLECTION = "it was a collection of polygons"
MIXED = "its points and lines were dropped"
FAULTY = "its outline is faulty"
UNMEASURABLE = "these methods cannot measure it"

GEOS_REASONS = {
    "Self-intersection": "its outline crosses itself",
    "Ring Self-intersection": "its outline touches itself",
    "Hole lies outside shell": (  # English: GEOS's
        "a hole lies outside it"
    ),
    "Holes are nested": (  # English: GEOS's
        "a hole lies inside another"
    ),
    "Interior is disconnected": (  # English: GEOS's
        "its holes cut it in two"
    ),
    "Nested shells": (  # English: GEOS's
        "one part lies inside another"
    ),
    "Duplicate Rings": "a ring is there twice",
    "Too few points in geometry component": (  # English: GEOS's
        "a ring has fewer than three corners"
    ),
}

_POLE = 90 + 1e-6  # published layers overshoot it by round-off
_FLAT = 1e-12  # an area below this share of the perimeter's square is round-off: the outline is a line
_STRAIGHT_DEG = 1.0  # up to this size, a parcel's edges are as good as straight in longitude and latitude


@dataclass(frozen=True)
class CheckedShapes:
    """`geometries` has the repairs, and a rejected parcel's geometry as it came. Such a parcel has no `rings`."""

    geometries: Geometries
    rings: Rings
    repaired: dict[int, str]  # the reason, by row
    rejected: dict[int, str]
    reaches_pole: bool  # a latitude may then overshoot 90° by round-off


def check_shapes(shapes: Geometries | np.ndarray, crs: pyproj.CRS) -> CheckedShapes:
    geometries = Geometries.of(shapes)
    rings, bounds = Rings.of(geometries), geometries.bounds
    off_map = _are_off_the_map(bounds, crs)
    wide = _spans_degrees(bounds, crs, 180)
    valid = np.zeros(len(geometries), bool)
    valid[rings.parcel] = surely_simple(rings)
    doubtful = geometries.is_polygonal & (~valid | (np.bincount(rings.parcel, minlength=len(geometries)) > 1))
    decoded = geometries.shapes(doubtful)
    valid[doubtful] = shapely.is_valid(decoded) & ~shapely.is_empty(decoded)

    repairs, repaired, rejected = [], {}, {}
    suspects = np.flatnonzero(~valid | wide | off_map)
    for row, suspect in zip(suspects.tolist(), geometries.shapes(suspects), strict=True):
        shape, note = _check_one(suspect, crs, off_map[row])
        if shape is None:
            rejected[row] = note
        elif note:
            repaired[row] = note
            repairs.append(shape)
    if repaired:
        rings = Rings.of(geometries := geometries.replaced(list(repaired), repairs))
    if rejected:
        rings = rings.select(~np.isin(rings.parcel, list(rejected)))
    reaches_pole = crs.is_geographic and (np.abs(bounds[:, 1::2]) * np.degrees(unit_of(crs)) > 180 - _POLE).any()
    return CheckedShapes(geometries, rings, repaired, rejected, bool(reaches_pole))


def _are_off_the_map(bounds: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Whether each box is nowhere on Earth or, in a projection, far from where that is used."""
    west, south, east, north = bounds.T
    if crs.is_geographic:
        degrees = np.degrees(unit_of(crs))
        return (np.maximum(-west, east) * degrees > 540) | (np.maximum(-south, north) * degrees > _POLE)
    whole = np.fmin.reduce(bounds[:, :2], initial=np.inf), np.fmax.reduce(bounds[:, 2:], initial=-np.inf)
    corners = np.meshgrid(*np.transpose(whole))
    if (degrees_outside(corners[0].ravel(), corners[1].ravel(), crs) <= FAR - NEAR).all():
        return np.zeros(len(bounds), bool)
    with np.errstate(invalid="ignore"):
        return degrees_outside((west + east) / 2, (south + north) / 2, crs) > FAR


def _spans_degrees(bounds: np.ndarray, crs: pyproj.CRS, degrees: float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return crs.is_geographic & ((bounds[..., 2] - bounds[..., 0]) * np.degrees(unit_of(crs)) >= degrees - 1e-9)


def _check_one(shape: shapely.Geometry | None, crs: pyproj.CRS, off_map: bool) -> tuple[shapely.Geometry | None, str]:
    """The shape to measure, if any, and what was wrong, if anything."""
    if shape is None or shape.is_empty:
        return None, NO_GEOMETRY
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        return None, NOT_FINITE
    polygons = _polygons_of(shape)
    if polygons.is_empty:
        return None, f"{NOT_AN_AREA} ({shape.geom_type})"
    if off_map:
        return None, OFF_THE_MAP
    only_polygons = polygons is shape or shapely.get_num_coordinates(polygons) == shapely.get_num_coordinates(shape)
    result, fault = _repair(polygons, crs)
    if result.is_empty:
        return None, NO_AREA
    if polygons is not shape and not fault:
        fault = COLLECTION if only_polygons else MIXED
    return result, fault


def _polygons_of(shape: shapely.Geometry) -> shapely.Geometry:
    if shapely.get_type_id(shape) in POLYGONAL:
        return shape
    members = shapely.get_parts(shape) if shape.geom_type == "GeometryCollection" else []
    return shapely.MultiPolygon([part for member in members for part in shapely.get_parts(_polygons_of(member))])


def _repair(shape: shapely.Geometry, crs: pyproj.CRS) -> tuple[shapely.Geometry, str]:
    if not _spans_degrees(shapely.bounds(shape), crs, _STRAIGHT_DEG):
        return _repair_in_plane(shape, crs)
    # Longitude and latitude are no plane for an edge across 180°, and a poor one for a long edge.
    crosses = _crosses_antimeridian(shape, crs)
    if not crosses and shape.is_valid:
        return shape, ""
    local = _LocalProjection.of(shape, crs)
    projected = shapely.transform(shape, local.forward, interleaved=False)
    if projected.is_valid and projected.area > _FLAT * projected.length**2:
        return shape, ""
    if not crosses:
        return _repair_in_plane(shape, crs)
    result = _made_valid(projected) if projected.convex_hull.area > _FLAT * projected.length**2 else shapely.Polygon()
    return shapely.transform(result, local.inverse, interleaved=False), _reason(projected)[0]


def _repair_in_plane(shape: shapely.Geometry, crs: pyproj.CRS) -> tuple[shapely.Geometry, str]:
    if shape.is_valid:
        return shape, ""
    reason, place = _reason(shape)
    decimals = 7 if crs.is_geographic else 2
    return _made_valid(shape), f"{reason} ({' '.join(f'{value:.{decimals}f}' for value in place[:2])})"


def _made_valid(shape: shapely.Geometry) -> shapely.Geometry:
    return _polygons_of(made_valid(np.array([shape]))[0])


def _reason(shape: shapely.Geometry) -> tuple[str, list[float]]:
    reason, _, place = shapely.is_valid_reason(shape).rstrip("]").partition("[")
    return GEOS_REASONS.get(reason, FAULTY), [float(value) for value in place.split()]


def _crosses_antimeridian(shape: shapely.Geometry, crs: pyproj.CRS) -> bool:
    """Whether an edge goes the other way round the globe than its longitudes say. One along a pole goes nowhere."""
    rings = Rings.of(np.array([shape]))
    longitude, latitude = to_degrees(crs, *rings.xy.T)
    at_pole = np.minimum(np.abs(latitude), np.abs(rings.ahead(latitude))) > 180 - _POLE
    return bool(((np.abs(rings.ahead(longitude) - longitude) >= 180) & ~at_pole).any())


@dataclass(frozen=True)
class _LocalProjection:
    """The globe as seen from above a shape: a gnomonic view, in which geodesics are straight, if that can hold it."""

    crs: pyproj.CRS
    projection: pyproj.Transformer

    @classmethod
    def of(cls, shape: shapely.Geometry, crs: pyproj.CRS) -> "_LocalProjection":
        longitude, latitude = np.radians(to_degrees(crs, *shapely.get_coordinates(shape).T))
        rays = np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
        x, y, z = middle = rays.mean(axis=1)
        # A gnomonic map ends 90° from its centre. 0.1 is the cosine of 84°.
        name = "gnom" if (middle @ rays).min() > 0.1 * np.linalg.norm(middle) else "aeqd"
        centre = f"+lon_0={np.degrees(np.arctan2(y, x)):.6f} +lat_0={np.degrees(np.arctan2(z, np.hypot(x, y))):.6f}"
        return cls(crs, pyproj.Transformer.from_pipeline(f"+proj={name} {centre} +R=1"))

    def forward(self, easting: np.ndarray, northing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = to_degrees(self.crs, easting, northing)
        return self.projection.transform(wrap_longitude(longitude), np.clip(latitude, -90, 90))

    def inverse(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return from_degrees(self.crs, *self.projection.transform(x, y, direction="INVERSE"))
