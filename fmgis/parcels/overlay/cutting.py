"""Parcels cut by zones that are in memory, and the pieces measured so that they add up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fmgis.areas.geometry.geodesic_area import geodesic_areas
from fmgis.areas.geometry.prepared_parcels import PreparedParcels, in_degrees
from fmgis.areas.geometry.rings import Rings
from fmgis.errors import FmgisError
from fmgis.geodesy.crs import unit_of
from fmgis.parcels.overlay.faces import NO_ZONE, OUTSIDE, Faces
from fmgis.parcels.overlay.linework import Linework, gather
from fmgis.parcels.overlay.noding import Graph, node, sides_of
from fmgis.parcels.overlay.outlines import as_wkb, trace
from fmgis.parcels.overlay.pieces import ROUND_OFF_M2, SLIVER_M2

_THIN = 1e-3  # width over length; a lens in degrees reaches that along 75 km at 40° north
_LENS_SHARE = 0.01  # of a thin ring's area: more than this is no difference of scale


class Cut(NamedTuple):
    """The first seven are by piece, in the order of the parcels and then of the classes."""

    parcels: np.ndarray
    classes: np.ndarray
    true_areas: np.ndarray
    plane_areas: np.ndarray  # in the CRS's unit
    gaps: np.ndarray  # what each true area was given so that they add up
    on_outline: np.ndarray  # whether it shares an edge with its parcel
    wkb: pa.Array | None
    slivers: np.ndarray  # the area of each
    overlaps: np.ndarray  # (faces, 3): the parcel, and the first two zones that hold the face
    overlap_areas: np.ndarray


class _Run(NamedTuple):
    """What one run of parcels gives. After `points`, the next six are by ring."""

    points: np.ndarray
    sizes: np.ndarray
    parts: np.ndarray
    is_hole: np.ndarray
    on_outline: np.ndarray
    parcels: np.ndarray
    classes: np.ndarray
    slivers: np.ndarray
    overlaps: np.ndarray
    overlap_areas: np.ndarray


def cut(
    parcels: PreparedParcels,
    own: Rings,
    zones: Rings,
    classes: np.ndarray,
    sliver_m2: float,
    with_outlines: bool,
    are_tiles: bool = False,
    spare_zones: bool = False,
) -> Cut:
    """Cut those parcels that `own` has the rings of, which are not none. Land in several zones goes to the first.

    `classes` has a number from 0 for each zone, and then one for the land in no zone. If the parcels `are_tiles` of
    a larger one, a part that reaches the side of its tile is no sliver, unless it is too small to show. To
    `spare_zones` is to look for slivers only in the land of no zone.
    """
    metres = _metres_per_unit(parcels, own)
    tiles = own.parcel_bounds().T if are_tiles else None
    runs = [_cut_run(lines, classes, metres, sliver_m2, tiles, spare_zones) for lines in gather(own, zones)]
    run = _Run(*map(np.concatenate, zip(*runs, strict=True)))
    del runs
    keys, piece = np.unique(run.parcels * (classes.max() + 1) + run.classes, return_inverse=True)
    parcel, piece_classes = np.divmod(keys, classes.max() + 1)
    xy, starts = run.points.view(float).reshape(-1, 2), np.append(0, np.cumsum(run.sizes))
    rings = Rings(xy, starts, piece, run.is_hole, len(keys))

    plane = np.abs(rings.plane_areas())
    true = _true_areas(rings, plane, parcels, metres.prod(axis=1)[run.parcels])
    true, plane = rings.net_areas(true), rings.net_areas(plane)
    on_outline = rings.per_parcel(run.on_outline) > 0
    gaps = shares_of_gaps(parcel, true, on_outline, parcels.true_areas)
    wkb = as_wkb(rings, run.parts) if with_outlines else None
    return Cut(parcel, piece_classes, true + gaps, plane, gaps, on_outline, wkb, *run[-3:])


def _true_areas(rings: Rings, plane: np.ndarray, parcels: PreparedParcels, scales: np.ndarray) -> np.ndarray:
    """Of each ring. `scales` take its area in the `plane` roughly to m², by its parcel's mean.

    A hairline can be thinner than the lens between an edge and its geodesic. It is then measured as it is drawn.
    """
    ellipsoid, is_geographic = parcels.ellipsoid, parcels.crs.is_geographic
    true = geodesic_areas(in_degrees(rings, parcels.crs, reaches_pole=is_geographic), ellipsoid)
    west, south, east, north = rings.bounds().T
    if is_geographic:
        latitude = (south + north) / 2 * unit_of(parcels.crs)
        scales = (ellipsoid.gauss_radius(np.degrees(latitude)) * unit_of(parcels.crs)) ** 2 * np.cos(latitude)
    drawn, is_thin = plane * scales, plane < _THIN * np.hypot(east - west, north - south) ** 2
    return np.where((is_thin | (drawn < SLIVER_M2)) & (np.abs(true - drawn) > _LENS_SHARE * drawn), drawn, true)


def _metres_per_unit(parcels: PreparedParcels, own: Rings) -> np.ndarray:
    """Along each axis, for each parcel. It only weighs slivers and overlaps."""
    scale = np.sqrt(parcels.true_areas / own.net_areas(own.plane_areas()))
    if not parcels.crs.is_geographic:
        return np.column_stack([scale, scale])
    stretch = np.sqrt(np.cos(own.parcel_bounds()[1::2].mean(axis=0) * unit_of(parcels.crs)))
    return np.column_stack([scale * stretch, scale / stretch])


def _cut_run(
    lines: Linework,
    zone_classes: np.ndarray,
    metres: np.ndarray,
    sliver_m2: float,
    tiles: np.ndarray | None,
    spare_zones: bool,
) -> _Run:
    graph, unsettled = node(lines)
    if len(unsettled):
        graph, unsettled = node(lines := lines.noded_by_geos(unsettled))
    if len(unsettled):
        place = lines.points[lines.starts[unsettled[0]]]
        raise FmgisError(
            "The parcel with the corner {easting:.10g}, {northing:.10g} cannot be cut, because lines in it nearly "
            "coincide. Snap the zones to each other and to the parcels first (topology.repair).",
            easting=place.real,
            northing=place.imag,
        )
    faces = Faces.of(graph, sides := sides_of(graph), metres[lines.first_parcel :])
    classes, _ = faces.without_slivers(zone_classes[faces.zones[:, 0]], ROUND_OFF_M2)
    judged = faces
    if tiles is not None:
        judged = faces.unbounded_at(_leave_from_sides(graph, tiles[lines.first_parcel :]), SLIVER_M2)
    if spare_zones:
        judged = replace(judged, areas=np.where(classes == zone_classes[-1], judged.areas, np.inf))
    classes, slivers = judged.without_slivers(classes, sliver_m2)
    parts = faces.parts(classes)
    traced = trace(graph, sides, np.append(parts, OUTSIDE)[faces.left])
    face = np.unique(parts, return_index=True)[1][traced.parts]
    parcels, twice = lines.first_parcel + faces.parcels, faces.zones[:, 1] != NO_ZONE
    overlaps = np.column_stack([parcels[twice], faces.zones[twice]])
    return _Run(*traced, parcels[face], classes[face], slivers, overlaps, faces.areas[twice])


def _leave_from_sides(graph: Graph, boxes: np.ndarray) -> np.ndarray:
    """Which half-edges begin on a side of their parcel's box."""
    corners = graph.nodes[origins := graph.origins].view(float).reshape(-1, 2)
    return (np.tile(corners, 2) == boxes[graph.parcels_of(origins)]).any(axis=1)


def shares_of_gaps(parcel: np.ndarray, areas: np.ndarray, on_outline: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Each piece's share of what the pieces miss of their parcel.

    A cut puts a corner on the straight edge, beside the geodesic, so the gap lies along the parcel's outline. The
    pieces there share it by area, and one within keeps its own true area; unless those are too small to bear it.
    """
    missed = (whole - np.bincount(parcel, areas, len(whole)))[parcel]
    bearable = 2 * np.abs(missed) < np.bincount(parcel, areas * on_outline)[parcel]
    weights = areas * (on_outline | ~bearable)
    return missed * weights / np.bincount(parcel, weights)[parcel]
