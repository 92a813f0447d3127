"""Laying shapes on a map without stray lines.

Shapes are first cut at the meridian opposite the central one. Other edges (a horizon, an interruption, a point that
goes to infinity) are found by halving: a piece of line that stays long on the map however short it is on the globe
longer_sides one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from fmgis.errors import InputError
from fmgis.projections.base import Projection
from fmgis.projections.maps.antimeridian import (
    Window,
    cut_to_map,
    halves,
    join_points,
    longer_sides,
    repaired,
    single_parts,
)

_STEPS_ACROSS = 400  # the longest straight piece is this share of the map
_PROBES = 73, 37  # points that find the map's size: every 5° of the world
_HALVINGS = 24  # from a 400th of the globe down to 6 mm
# A map that reaches beyond the first number of radii from its middle is cut off at the second: Mercator's at 86°.
_UNBOUNDED, _REACH = 6.0, 3.3


@dataclass(frozen=True)
class MapWindow:
    """A window of the globe in one projection. Shapes come in degrees and leave in metres."""

    projection: Projection
    window: Window

    def place(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Easting + i·northing; NaN off the map."""
        easting, northing = self.projection.forward(longitude, latitude)
        places, (middle, reach) = easting + 1j * northing, self._clip_square
        return np.where(_square_distance(places - middle) <= reach, places, np.nan)

    def points(self, points: np.ndarray) -> np.ndarray:
        places = self.place(*shapely.get_coordinates(self._cut(points, 0)).T)
        return shapely.points(_columns(places[np.isfinite(places)]))

    def lines(self, lines: np.ndarray) -> np.ndarray:
        places, _, joined = self._trace(self._cut(lines, 1))
        return join_points(_columns(places), joined)

    def simplified_lines(self, lines: np.ndarray) -> np.ndarray:
        """Without the corners that no plot could show, which would make up most of a drawing's file."""
        return shapely.simplify(self.lines(lines), self.size / 50_000, preserve_topology=False)

    def faces(self, polygons: np.ndarray) -> np.ndarray:
        """Polygons to fill. One that an edge runs through is halved until the rest is too small to see."""
        polygons, done = single_parts(repaired(self._cut(polygons, 2)), 2), [np.empty(0, object)]
        while len(polygons):
            faces, unseen = self._faces(polygons)
            done.append(faces[shapely.is_geometry(faces)])
            least = self.window.span / np.where(unseen, 16, 2 * _STEPS_ACROSS)
            polygons = halves(polygons[shapely.is_missing(faces) & (longer_sides(polygons) > least)])
        return np.concatenate(done)

    @cached_property
    def face(self) -> Any:
        """The whole map, as one shape."""
        pieces = repaired(self.faces(np.array([shapely.box(*self.window)])))
        overlap = self.size / _STEPS_ACROSS / 4  # closes slivers between pieces, and the slit in a polar map
        grown = shapely.union_all(shapely.buffer(pieces, overlap, join_style="mitre", mitre_limit=2))
        closed = grown.buffer(-overlap, join_style="mitre", mitre_limit=2)
        return pieces[0] if len(pieces) == 1 and closed.length > 0.98 * pieces[0].length else closed

    @cached_property
    def size(self) -> float:
        """The map's longer side, in metres."""
        places = self.place(*self.window.grid(*_PROBES))
        return float(np.ptp(_columns(places[np.isfinite(places)]), axis=0).max())

    @cached_property
    def _clip_square(self) -> tuple[complex, float]:
        """The middle and half side of the square that is drawn."""
        easting, northing = self.projection.forward(*self.window.grid(*_PROBES))
        places, radius = (easting + 1j * northing)[np.isfinite(easting)], self.projection.ellipsoid.a
        if len(places) < 2:
            raise InputError(
                "{title} does not reach this region. Choose another projection.", title=self.projection.title
            )
        middle = complex(np.median(places.real), np.median(places.imag))
        return middle, _REACH * radius if _square_distance(places - middle).max() > _UNBOUNDED * radius else np.inf

    def _cut(self, shapes: np.ndarray, dimension: int) -> np.ndarray:
        pieces = cut_to_map(single_parts(shapes, dimension), self.window, self.projection.central_meridian)
        return single_parts(pieces, dimension)

    def _trace(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places along the lines, the line of each, and whether each but the last is joined to the next."""
        dense = shapely.segmentize(lines[shapely.length(lines) > 0], self.window.span / _STEPS_ACROSS)
        points, line = shapely.get_coordinates(dense, return_index=True)
        line, places = np.flatnonzero(shapely.length(lines) > 0)[line], self.place(*points.T)
        longest, most = self.size / _STEPS_ACROSS, 2 * len(points) + 500_000
        for _ in range(_HALVINGS):
            seen = np.isfinite(places)
            unsure = (np.abs(np.diff(places)) > longest) | (seen[1:] != seen[:-1])
            after = np.flatnonzero(unsure & (np.diff(line) == 0)) + 1
            if not len(after) or len(points) > most:
                break
            middles = (points[after - 1] + points[after]) / 2
            points, line = np.insert(points, after, middles, axis=0), np.insert(line, after, line[after])
            places = np.insert(places, after, self.place(*middles.T))
        return places, line, (np.diff(line) == 0) & (np.abs(np.diff(places)) <= longest)

    def _faces(self, polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each polygon on the map, or None if it is not whole there; and whether all its outline is off the map."""
        rings, polygon = shapely.get_rings(polygons, return_index=True)
        places, ring, joined = self._trace(rings)
        owner = polygon[ring]
        torn = np.bincount(owner[1:][(np.diff(ring) == 0) & ~joined], minlength=len(polygons)) > 0
        unseen = np.bincount(owner[np.isfinite(places)], minlength=len(polygons)) == 0
        faces, whole = np.full(len(polygons), None), ~torn[owner]
        if whole.any():
            kept, number = np.unique(ring[whole], return_inverse=True)
            projected = shapely.linearrings(_columns(places[whole]), indices=number)
            shapely.polygons(projected, indices=polygon[kept], out=faces)
        # A ring about the point opposite an azimuthal map's centre comes out inside out, round the whole map.
        turned = shapely.is_ccw(shapely.get_exterior_ring(faces)) != shapely.is_ccw(shapely.get_exterior_ring(polygons))
        faces[turned != self._is_mirrored] = None
        return faces, unseen

    @cached_property
    def _is_mirrored(self) -> bool:
        by = self.projection.derivatives(*self.window.grid(*_PROBES))
        turn = by.easting_by_longitude * by.northing_by_latitude - by.easting_by_latitude * by.northing_by_longitude
        return bool(np.nanmedian(turn) < 0)


def _columns(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])


def _square_distance(offsets: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(offsets.real), np.abs(offsets.imag))
