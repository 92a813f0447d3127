"""Cutting a layer at a boundary."""

import tempfile
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from fmgis.areas.geometry import validity
from fmgis.areas.geometry.boxes import BoxTree
from fmgis.areas.geometry.prepared_parcels import PreparedParcels
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.rows import Rows
from fmgis.core.layers.spool import StoredRows
from fmgis.core.name_matching import Names, find_columns, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.geodesy.crs import same_crs, unit_of
from fmgis.messages import tr
from fmgis.parcels.etl.area_columns import area_columns, marked_as_former
from fmgis.parcels.etl.layers import Columns, Layer, layer_in_parts
from fmgis.parcels.etl.outlines import Faults, checked_extent, require_plane, union_of
from fmgis.parcels.layer_schema import schema_of

Side = Literal["inside", "outside"]

_SLIVER_M2 = 0.01  # a parcel that crosses by less only touches: areas are stated to this
_NOTABLE_BEND_M = 0.1  # that of 2.5 km along a parallel in Turkey


@dataclass(frozen=True)
class _Clipped:
    rows: StoredRows
    cut: int
    area_m2: float  # before
    kept_m2: float
    faults: Faults


def clip_layer(layer: Layer, boundary: Layer, *, keep: Side = "inside", areas: Names | None = None) -> gpd.GeoDataFrame:
    """Cut a layer at a boundary, and keep what lies inside it, or outside.

    A notice counts the rows that are whole, cut and left out.

    Parameters
    ----------
    layer : GeoDataFrame or path
        Polygons, lines or points. Faulty outlines are repaired first.
    boundary : GeoDataFrame or path
        Polygons in any CRS, which count as one. They may overlap. Their edges are straight in the layer's CRS, as in
        `overlay_areas`.
    keep : {"inside", "outside"}, default "inside"
        The side of the boundary to keep.
    areas : str or list of str, optional
        More columns that a cut makes untrue, such as a stand's volume.

    Returns
    -------
    GeoDataFrame
        One row for each that has something left, with its true area in `geodesic_m2`. Columns of areas, found by
        their headings or their values, are renamed `former_…`. A row that is not cut keeps its exact corners.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, shapely
    >>> parcel = gpd.GeoDataFrame({"ALAN": [10_000]}, geometry=[shapely.box(5e5, 44e5, 500_100, 4_400_100)], crs=5254)
    >>> fmgis.clip_layer(parcel, parcel.translate(75)).drop(columns="geometry").round(2).to_dict("records")
    [{'former_ALAN': 10000, 'geodesic_m2': 2500.0}]
    """
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return clipped(layer_in_parts(layer), layer_in_parts(boundary), keep, areas, Path(scratch)).compute()


def clipped(
    layer: PartitionedLayer, boundary: PartitionedLayer, keep: Side, areas: Names | None, scratch: Path
) -> PartitionedLayer:
    require_choice("keep", keep, Side)
    names = schema_of(layer).names
    stale = [*area_columns(layer), *find_columns(areas, names)]
    ids = Columns.of(layer, {"parcel_id"} & {*names}, names)
    checked_extent(boundary, "boundary")
    border = NearbyShapes.of(boundary.select([]), scratch, layer.crs)
    if not np.isfinite(border.part_bounds).any():
        raise InputError(
            "The boundary has no polygon. Give a layer of areas; lines must be closed into polygons first."
        )
    if not same_crs(boundary.crs, layer.crs):
        _warn_of_long_edges(boundary, layer.crs)
    layer = marked_as_former(layer, [name for name in names if name in stale], names)
    parts = layer.each_rows(tr("Clipping"), _clip_part, border, keep, scratch.absolute())
    Faults.warn([part.faults for part in parts], ids)
    count, cut = sum(len(part.rows.index) for part in parts), sum(part.cut for part in parts)
    notify("assumption" if count or not len(ids) else "warning",
           "Of {total:# row|# rows}, the clip kept {whole:,} whole, cut {cut:,} and left out {others:,}. "
           "Of {area:,.2f} m², it kept {kept:,.2f} m².",
           total=len(ids), whole=count - cut, cut=cut, others=len(ids) - count,
           area=sum(part.area_m2 for part in parts), kept=sum(part.kept_m2 for part in parts))  # fmt: skip
    return replace(layer, parts=tuple(ArrowPart(part.rows) for part in parts))


def _warn_of_long_edges(boundary: PartitionedLayer, crs: pyproj.CRS) -> None:
    if (bend := max(boundary.select([]).each_rows("", _largest_bend_m, crs))) >= _NOTABLE_BEND_M:
        notify("warning", "The boundary's edges were taken as straight in the layer's CRS. In its own CRS, a long one "
               "runs up to {metres:,.1f} m from there. If that is the line you mean, give it more corners first.",
               metres=bend)  # fmt: skip


def _largest_bend_m(rows: Rows, crs: pyproj.CRS) -> float:
    """How far an edge's middle comes to lie from the line between its ends. A shift of the datum moves all alike."""
    own = rows.geometries.crs
    assert own is not None
    rings = shapely.get_rings(shapely.get_parts(rows.geometries.shapes()))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring) == 0)
    points = np.vstack([corners, (corners[starts] + corners[starts + 1]) / 2]).T
    for source, target in (own, own.geodetic_crs), (crs.geodetic_crs, crs):
        points = np.array(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*points))
    with np.errstate(invalid="ignore"):
        edge, middle = (ends - points[:, starts] for ends in (points[:, starts + 1], points[:, len(corners) :]))
        bends = np.abs(edge[0] * middle[1] - edge[1] * middle[0]) / np.hypot(*edge)
    return float(bends[np.isfinite(bends)].max(initial=0)) * unit_of(crs) * (6.371e6 if crs.is_geographic else 1)


def _clip_part(rows: Rows, border: NearbyShapes, keep: Side, scratch: Path) -> _Clipped:
    parcels = PreparedParcels(rows.geometries)
    geometries, areas = parcels.geometries, parcels.true_areas.copy()
    require_plane(geometries)
    unusable = {row: text for row, text in parcels.rejected.items() if not text.startswith(validity.NOT_AN_AREA)}
    usable = np.delete(np.arange(len(rows)), list(unusable))
    is_inside = np.zeros(len(rows), bool)
    sides: dict[int, tuple[shapely.Geometry, shapely.Geometry]] = {}  # of a row that is cut: what is kept, and the rest
    for positions, near in border.batches(geometries.bounds[usable]):
        if len(near):
            require_plane(near.geometries)
            own = usable[positions]
            is_inside[own], cut_here = _cut(geometries.take(own), areas[own], near.geometries.shapes())
            sides |= {own[row]: both if keep == "inside" else both[::-1] for row, both in cut_here.items()}
    cut, is_kept = np.array(sorted(sides), np.int64), np.zeros(len(rows), bool)
    is_kept[usable], is_kept[cut] = is_inside[usable] == (keep == "inside"), True
    geometries = geometries.replaced(cut, [sides[row][0] for row in cut])
    # A cut puts a corner on the straight edge, beside the geodesic. Both sides share what they miss of the whole.
    rest = Geometries(np.array([sides[row][1] for row in cut], object), geometries.crs)
    own_m2, rest_m2 = (PreparedParcels(side).true_areas for side in (geometries.take(cut), rest))
    areas[cut] *= own_m2 / (own_m2 + rest_m2)
    kept = rows.with_geometry(geometries).with_columns({"geodesic_m2": areas}).take(is_kept)
    totals = float(np.nansum(parcels.true_areas)), float(np.nansum(areas[is_kept]))
    return _Clipped(
        StoredRows.of(kept, scratch / uuid.uuid4().hex), len(cut), *totals, Faults(parcels.repaired, unusable)
    )


def _cut(
    geometries: Geometries, areas_m2: np.ndarray, near: np.ndarray
) -> tuple[np.ndarray, dict[int, tuple[shapely.Geometry, shapely.Geometry]]]:
    """Which rows are wholly inside; and for those that cross the boundary, what is inside and what outside."""
    zones = shapely.get_parts(union_of(near))
    shapely.prepare(zones)
    row, zone = BoxTree.of(shapely.bounds(zones)).pairs(geometries.bounds)
    shapes, is_inside = np.full(len(geometries), None), np.zeros(len(geometries), bool)
    shapes[np.unique(row)] = geometries.shapes(np.unique(row))
    is_inside[row[shapely.covers(zones[zone], shapes[row])]] = True
    row, zone = row[~is_inside[row]], zone[~is_inside[row]]
    meeting = np.flatnonzero(shapely.intersects(zones[zone], shapes[row]))
    if not len(meeting := meeting[np.argsort(row[meeting], kind="stable")]):
        return is_inside, {}
    row, places = np.unique(row[meeting], return_inverse=True)
    masks, shapes = shapely.multipolygons(zones[zone[meeting]], indices=places), shapes[row]
    inside = _of_dimension(shapely.intersection(shapes, masks), shapely.get_dimensions(shapes))
    share = _sizes(inside) / _sizes(shapes)
    least = np.where(np.isnan(areas_m2[row]), 1e-9, _SLIVER_M2 / areas_m2[row])
    crosses = np.minimum(share, 1 - share) >= least
    is_inside[row] = share > 0.5
    pieces = zip(inside[crosses], shapely.difference(shapes[crosses], masks[crosses]), strict=True)
    return is_inside, dict(zip(row[crosses].tolist(), pieces, strict=True))


def _of_dimension(shapes: np.ndarray, dimensions: np.ndarray) -> np.ndarray:
    """Without the lines and points where a shape only touches the boundary."""
    shapes = np.where(shapely.get_dimensions(shapes) == dimensions, shapes, shapely.Point())
    for row in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapes[row])
        shapes[row] = shapely.union_all(parts[shapely.get_dimensions(parts) == dimensions[row]])
    return shapes


def _sizes(shapes: np.ndarray) -> np.ndarray:
    measures = shapely.get_num_coordinates(shapes), shapely.length(shapes), shapely.area(shapes)
    return np.choose(np.maximum(shapely.get_dimensions(shapes), 0), measures)
