"""Provisional coordinates: how far a parcel's area can change if each corner may lie anywhere within a radius."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import shapely

from fmgis.areas.geometry.rings import Rings
from fmgis.core.jit import kernel
from fmgis.core.name_matching import did_you_mean, listed, listing
from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.geodesy.zones import wrap_longitude

SurveyMethod = Literal[
    "digital",
    "prismatic",
    "tacheometric",
    "tacheometric-within-100-m",
    "prismatic-sheet",
    "tacheometric-sheet",
    "photogrammetric",
    "digital-photogrammetric",
    "photoplan",
]

# The radius MK in metres, from one transcription of the regulation of 2022. A row ends at the last of the scales.
_AT_EVERY_SCALE = {"digital": 0.09, "prismatic": 0.21, "tacheometric": 1.0, "tacheometric-within-100-m": 0.5}
_SCALES = (200, 250, 500, 1000, 2000, 2500, 3000, 4000, 5000, 10_000)
_BY_SCALE = {
    "prismatic-sheet": (0.21, 0.22, 0.25, 0.35, 0.60, 0.74, 1.11, 1.28, 1.43, 2.01),
    "tacheometric-sheet": (1.0, 1.0, 1.01, 1.04, 1.15, 1.22, 1.31, 1.51, 1.73, 3.0),
    "photogrammetric": (0.60, 0.75, 0.90, 1.2, 1.5, 3.0),
    "digital-photogrammetric": (0.09, 0.15, 0.15, 0.20, 0.25, 0.30, 0.40),
    "photoplan": (0.65, 0.80, 0.95, 1.35, 1.75, 3.5),
}
_MOST_SWEEPS = 100
_SETTLED_M = 1e-6


def corner_radius(methods: str | Sequence[str] | None, map_scale: float | None) -> float:
    """MK in metres. Where methods are mixed, the largest counts."""
    if not methods:
        raise InputError(
            "The rule 2022-provisional depends on how the parcels were surveyed. Give survey_method, one or several "
            "of: {methods}.",
            methods=listing(get_args(SurveyMethod), most=9),
        )
    return max(_radius(method, map_scale) for method in listed(methods))


def area_margins(degrees: Rings, ellipsoid: Ellipsoid, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The m² that each parcel can lose, and can gain, when its corners move by up to `radius` metres."""
    rings = _in_local_planes(degrees, ellipsoid)
    growing = np.where(rings.is_hole, -1, 1) * np.sign(rings.plane_areas())
    areas = rings.net_areas(rings.plane_areas())
    loss, gain = (rings.per_parcel(_most_added(rings.points, rings.starts, way * growing, radius)) for way in (-1, 1))
    # Corners that are closer than the radius can pass each other, and the sum then counts loops that enclose no
    # ground. No outline leaves the band of that width, so the band is the limit.
    outlines = shapely.linearrings(rings.xy, indices=rings.per_corner(np.arange(len(rings))))
    parts = shapely.polygons(outlines, indices=np.cumsum(~rings.is_hole) - 1)
    shapes = np.full(rings.parcel_count, None)
    if len(rings):
        shapely.multipolygons(parts, indices=rings.parcel[~rings.is_hole], out=shapes)
    inner, outer = (shapely.area(shapely.buffer(shapes, way * radius, quad_segs=16)) for way in (-1, 1))
    return np.minimum(loss, areas - inner), np.minimum(gain, outer - areas)


def _radius(method: str, map_scale: float | None) -> float:
    if method in _AT_EVERY_SCALE:
        return _AT_EVERY_SCALE[method]
    if method not in _BY_SCALE:
        raise InputError(
            "There is no survey_method {method!r}. {hint}",
            method=method,
            hint=did_you_mean(str(method), get_args(SurveyMethod)),
        )
    radii = dict(zip(_SCALES[-len(_BY_SCALE[method]) :], _BY_SCALE[method], strict=True))
    if map_scale is None or map_scale not in radii:
        raise InputError(
            "The method {method} needs a map_scale of {scales}. For another, give the radius itself, as the tolerance "
            "{{corner_radius_m: 1.5}}.",
            method=method,
            scales=listing(radii, most=10),
        )
    return radii[int(map_scale)]


def _in_local_planes(degrees: Rings, ellipsoid: Ellipsoid) -> Rings:
    """In metres from each parcel's first corner, and without corners that repeat the one before."""
    first = degrees.xy[degrees.starts[np.searchsorted(degrees.parcel, degrees.parcel)]]
    (longitude, latitude), (start_longitude, start_latitude) = degrees.xy.T, degrees.per_corner(first).T
    # Each corner's own parallel makes it the sinusoidal projection, which keeps areas.
    east = np.radians(wrap_longitude(longitude - start_longitude)) * np.cos(np.radians(latitude))
    north = np.radians(latitude - start_latitude) * ellipsoid.meridian_radius((latitude + start_latitude) / 2)
    xy = np.column_stack([east * ellipsoid.normal_radius(latitude), north])
    distinct = (degrees.ahead(xy) != xy).any(axis=1)
    distinct[degrees.starts[1:] - 1] = True
    return degrees.moved_to(xy[distinct], degrees.per_ring(distinct.astype(np.int64)))


@kernel()
def _most_added(points: np.ndarray, starts: np.ndarray, ways: np.ndarray, radius: float) -> np.ndarray:
    """The most that each ring's signed area can change, upward if its way is 1 and downward if it is -1."""
    added = np.zeros(len(ways))
    for ring in range(len(ways)):
        corners = points[starts[ring] : starts[ring + 1] - 1]
        moved, count = corners.copy(), len(corners)
        # The area is linear in one corner, whose best place is thus at right angles to its neighbours' chord.
        # Each such move adds area, so the sweeps rise to a maximum.
        for _ in range(_MOST_SWEEPS):
            largest_step = 0.0
            for i in range(count):
                chord = moved[(i + 1) % count] - moved[i - 1]
                if abs(chord) > 0:
                    place = corners[i] - 1j * ways[ring] * radius * chord / abs(chord)
                    added[ring] += ways[ring] * ((place - moved[i]).conjugate() * chord).imag / 2
                    largest_step, moved[i] = max(largest_step, abs(place - moved[i])), place
            if largest_step < _SETTLED_M:
                break
    return added
