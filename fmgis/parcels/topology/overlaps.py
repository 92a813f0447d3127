"""Where parcels overlap, and where a narrow gap lies between them.

The plane is cut into cells, and each is searched by itself. Only a parcel with an edge that no neighbour shares
corner for corner can be at fault, so the inside of a clean layer needs no overlay at all.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.areas.geometry.boxes import split_into_cells
from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage, store, widened
from fmgis.parcels.topology.edges import TOUCH_M
from fmgis.parcels.topology.faults import Fault, fault_layer, polygons_of

SLIVER_WIDTH_M = 0.5
SMALLEST_M2 = 0.01
PARCELS_PER_UNION = 150  # a union's time grows faster than its size
REACH = 8  # in widths: a mitred corner reaches 2.5, both when a parcel grows and when it shrinks; the rest is spare

NarrowGap = tuple[shapely.Polygon, dict[int, float]]  # with the length that each parcel borders it


def find_overlaps(
    parcels: Parcels, *, sliver_width_m: float = SLIVER_WIDTH_M, smallest_m2: float = SMALLEST_M2
) -> gpd.GeoDataFrame:
    """Find where two parcels overlap, and the slivers: narrow gaps between parcels.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        Their ids are the column `parcel_id`, or else the index.
    sliver_width_m : float, default 0.5
        A gap that is narrower than this, in metres, is a sliver.
    smallest_m2 : float, default 0.01
        Overlaps and slivers with a smaller true area are left out.

    Returns
    -------
    GeoDataFrame
        A row and a shape for each, the largest first: `kind` (overlap or sliver), `parcel_id`, `other_id`, the true
        `area_m2` and the mean `width_m`. A sliver names the two parcels that border it longest.

    See Also
    --------
    check_topology : Also finds wide gaps and unmatched edges, and compares layers.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> boxes = [shapely.box(0, 0, 100, 100), shapely.box(98, 0, 200, 100)]
    >>> stands = geopandas.GeoSeries(boxes, crs=5254).translate(500_000, 4_350_000)
    >>> fmgis.find_overlaps(stands)[["kind", "parcel_id", "other_id", "area_m2"]].round(2)
          kind parcel_id other_id  area_m2
    0  overlap         0        1    200.0
    """
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return overlaps_of(as_layer(parcels), Path(scratch), sliver_width_m, smallest_m2)


def overlaps_of(layer: PartitionedLayer, scratch: Path, width: float, smallest: float) -> gpd.GeoDataFrame:
    """`find_overlaps` for a layer of any size."""
    if not (0 < width < math.inf and 0 <= smallest < math.inf):
        raise InputError(
            "A sliver's width must be above 0, and the least area 0 or more: not {width} and {area}.",
            width=width,
            area=smallest,
        )
    coverage = Coverage.of(store(layer, scratch, "parcels")[0])
    searches = [partial(_search_cell, coverage, cell, width) for cell in coverage.cells(REACH * width)]
    found = run_tasks(searches, tr("Looking for overlaps"))
    overlaps = [overlap for in_cell, _ in found for overlap in in_cell]
    faults = fault_layer([*overlaps, *slivers([gap for _, in_cell in found for gap in in_cell], width)], coverage)
    faults = faults[["kind", "parcel_id", "other_id", "area_m2", "width_m", "geometry"]]
    faults = faults[faults["area_m2"] >= smallest]
    _warn_of(faults)
    return faults.sort_values(["area_m2", "parcel_id", "other_id"], ascending=[False, True, True], ignore_index=True)


def _warn_of(faults: pd.DataFrame) -> None:
    overlaps, slivers = (faults["area_m2"][faults["kind"] == kind] for kind in ("overlap", "sliver"))
    if len(overlaps):
        notify("warning", "Overlaps of parcels: {count:,}, with {area:,.2f} m² in all.",
               count=len(overlaps), area=float(overlaps.sum()))  # fmt: skip
    if len(slivers):
        notify("warning", "Slivers between parcels: {count:,}, with {area:,.2f} m² in all.",
               count=len(slivers), area=float(slivers.sum()))  # fmt: skip


def _search_cell(coverage: Coverage, cell: Cell, width: float) -> tuple[list[Fault], list[NarrowGap]]:
    parcels = CellParcels.of(coverage, cell)
    return list(overlaps_in(parcels)), narrow_gaps_in(parcels, width)


def overlaps_in(parcels: CellParcels) -> Iterator[Fault]:
    """A parcel that is overlapped becomes a suspect: two whole blocks, each clean in itself, may lie on each other."""
    shapes, tree, suspects, cell = parcels.shapes, parcels.tree, parcels.suspects, parcels.box
    bounds, searched = shapely.bounds(shapes), np.zeros(len(shapes), bool)
    while len(suspects):
        one, other = tree.query(shapes[suspects], "intersects")
        one = suspects[one]
        fresh = ~searched[other] & ((one < other) | ~np.isin(other, suspects))
        one, other = np.sort([one[fresh], other[fresh]], axis=0)
        common = shapely.intersection(shapes[one], shapes[other])
        has_area = shapely.area(common) > 0
        # Several cells may hold both parcels. The one with the south-west corner of their common box reports them.
        corner = np.maximum(bounds[one, :2], bounds[other, :2])
        ours = has_area & ((cell[:2] <= corner) & (corner < cell[2:])).all(axis=1)
        yield from map(partial(Fault, "overlap"), parcels.rows[one[ours]], parcels.rows[other[ours]], common[ours])
        searched[suspects] = True
        overlapped = np.union1d(one[has_area], other[has_area])
        suspects = overlapped[~searched[overlapped]]


def narrow_gaps_in(parcels: CellParcels, width: float, within: list[shapely.Polygon] | None = None) -> list[NarrowGap]:
    """All of them, or at least those `within` these places."""
    shapes, tree, unshared = parcels.shapes, parcels.tree, parcels.suspects
    if within is not None:
        unshared = np.intersect1d(unshared, tree.query(np.array(within, object), "dwithin", REACH * width)[1])
    boxes = widened(shapely.bounds(shapes), REACH * width)
    one, other = tree.query(shapes[unshared], "dwithin", width)
    suspects = np.unique(unshared[one][(unshared[one] != other) & np.isin(other, unshared)])
    pieces = split_into_cells(boxes, suspects, parcels.box, PARCELS_PER_UNION)
    gaps = np.array([gap for piece, near in pieces for gap in gaps_between(tree, shapes[near], piece, width)], object)
    return list(zip(gaps, parcels.borders(gaps), strict=True))


def gaps_between(tree: shapely.STRtree, suspects: np.ndarray, cell: np.ndarray, width: float) -> np.ndarray:
    """What closes when the parcels grow by half the width and shrink back, and is no parcel."""
    land = shapely.union_all(suspects)
    closed = land.buffer(width / 2, join_style="mitre").buffer(-width / 2 - TOUCH_M, join_style="mitre")
    gaps = polygons_of(closed.intersection(shapely.box(*cell)).difference(land))
    others = shapely.union_all(tree.geometries[np.unique(tree.query(gaps, "intersects")[1])])
    return polygons_of(shapely.multipolygons(gaps).difference(others)) if len(gaps) else gaps


def slivers(gaps: list[NarrowGap], width: float) -> Iterator[Fault]:
    """Join what the cells cut apart, and keep the gaps that lie between parcels, not in a nook of their outline."""
    pieces = np.array([gap for gap, _ in gaps], object)
    wholes = polygons_of(shapely.disjoint_subset_union_all(pieces))
    borders: list[Counter[int]] = [Counter() for _ in wholes]
    for piece, whole in shapely.STRtree(wholes).query_nearest(shapely.point_on_surface(pieces), all_matches=False).T:
        borders[whole].update(gaps[piece][1])
    for whole, border in zip(wholes, borders, strict=True):
        longest, bordered = border.most_common(2), sum(border.values())
        is_enclosed = bordered > whole.length - 10 * TOUCH_M
        if len(longest) == 2 and (is_enclosed or is_strip(whole, border.values(), width)):
            one, other = sorted(parcel for parcel, _ in longest)
            yield Fault("sliver", one, other, whole)


def is_strip(gap: shapely.Geometry, borders: Collection[float], width: float) -> bool:
    """Mostly bordered, ten widths long, and not by one parcel alone. These limits are a judgement, and not derived."""
    bordered = sum(borders)
    return bordered > 0.7 * gap.length and bordered > 20 * width and max(borders) < 0.9 * bordered
