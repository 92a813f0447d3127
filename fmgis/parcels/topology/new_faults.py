"""The ground that was sound before a snap, and is faulty after it."""

import itertools
from functools import partial

import numpy as np
import shapely

from fmgis.core.tasks import run_tasks
from fmgis.messages import tr
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage, widened
from fmgis.parcels.topology.edges import TOUCH_M, as_lines, lie_in
from fmgis.parcels.topology.faults import TOLERANCE_M, are_wide, polygons_of
from fmgis.parcels.topology.nesting import find_parents
from fmgis.parcels.topology.overlaps import REACH, gaps_between


def new_faults(
    before: Coverage, after: Coverage, parents: Coverage | None, changed: np.ndarray, gap_width: float
) -> np.ndarray:
    """As polygons. The rows `changed` are of the first layer, and a second holds its neighbours.

    With parents, all that is empty in them is a gap. Without, it is what is up to `gap_width` wide.
    """
    cells = [cell._replace(rows=np.intersect1d(cell.rows, changed)) for cell in before.cells(TOUCH_M)]
    tasks = [partial(_in_cell, before, after, parents, cell, gap_width) for cell in cells if len(cell.rows)]
    return np.concatenate([np.empty(0, object), *run_tasks(tasks, tr("Checking the snap"))])


def _in_cell(before: Coverage, after: Coverage, parents: Coverage | None, cell: Cell, gap_width: float) -> np.ndarray:
    bounds = shapely.bounds(before.shapes(cell.rows))
    ours = lie_in(bounds[:, 0] + 1j * bounds[:, 1], cell.box)
    rows = np.union1d(*(each.near(bounds[ours], REACH * gap_width) for each in (before, after)))
    changed = rows.searchsorted(cell.rows[ours])
    if not len(changed):
        return np.empty(0, object)
    old, now = before.shapes(rows), CellParcels.of(after, Cell(cell.box, rows))
    new = np.where(shapely.is_missing(now.shapes), np.array(shapely.Polygon()), now.shapes)

    # How many parcels claim a point changes only across a free edge.
    free = shapely.STRtree(as_lines(now.edges.ends(now.edges.free)))
    doubtful = shapely.is_empty(new[changed])
    for shapes in old, new:
        doubtful[free.query(shapes[changed], "intersects")[0]] = True
    homes, land = np.full(len(rows), None, object), None
    if parents:
        nesting = find_parents(old, parents, TOUCH_M)
        homes, land = np.append(nesting.shapes, np.array([shapely.Polygon()]))[nesting.parent], nesting.shapes
        doubtful |= ~shapely.covers(homes[changed], new[changed])

    found, trees = [np.empty(0, object)], (shapely.STRtree(old), shapely.STRtree(new))
    for moved in shapely.symmetric_difference(old[changed[doubtful]], new[changed[doubtful]]):
        if not (ground := _wide(moved)).is_empty:
            faulty = _wide(_faulty(ground, trees[1], homes, land, gap_width))
            if not faulty.is_empty:
                found.append(polygons_of(_wide(faulty - _faulty(faulty, trees[0], homes, land, gap_width))))
    return np.concatenate(found)


def _faulty(
    ground: shapely.Geometry, parcels: shapely.STRtree, homes: np.ndarray, parents: np.ndarray | None, gap_width: float
) -> shapely.Geometry:
    """The part of the ground that two parcels claim, or one outside its own parent, or none."""
    near = np.sort(parcels.query(ground, "intersects"))
    claims = np.array([_area_of(claim) for claim in shapely.intersection(ground, parcels.geometries[near])], object)
    faults = [one & other for one, other in itertools.combinations(claims[shapely.area(claims) > 0], 2)]
    empty = _wide(ground - shapely.union_all(claims))
    if parents is not None:
        faults += [*shapely.difference(claims, homes[near])]
        faults += [*shapely.intersection(empty, parents[shapely.intersects(parents, empty)])]
    elif not empty.is_empty:
        around = parcels.geometries[np.sort(parcels.query(empty, "dwithin", gap_width))]
        gaps = gaps_between(parcels, around, widened(shapely.bounds(empty), gap_width), gap_width)
        faults += [*shapely.intersection(empty, gaps)]
    return shapely.union_all(polygons_of(np.array(faults, object)))


def _area_of(shape: shapely.Geometry) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([*polygons_of(shape)])


def _wide(shape: shapely.Geometry) -> shapely.MultiPolygon:
    pieces = polygons_of(shape)
    return shapely.MultiPolygon([*pieces[are_wide(pieces, TOLERANCE_M)]])
