"""Parcels in their parents, as stands lie in compartments. A parcel's parent is the one that holds most of it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from fmgis.core.tasks import run_tasks
from fmgis.messages import tr
from fmgis.parcels.topology.coverage import Cell, Coverage
from fmgis.parcels.topology.edges import TOUCH_M
from fmgis.parcels.topology.faults import NOBODY, Fault, are_wide, polygons_of, wide_pieces


class Nesting(NamedTuple):
    parent: np.ndarray  # each parcel's, as a position in `shapes`; or NOBODY
    rest: np.ndarray  # what lies outside that parent, or None
    rows: np.ndarray  # of the parents nearby
    shapes: np.ndarray

    @property
    def parent_rows(self) -> np.ndarray:
        return np.append(self.rows, NOBODY)[self.parent]


def find_parents(children: np.ndarray, parents: Coverage, tolerance: float) -> Nesting:
    shapes = parents.shapes(rows := parents.near(shapely.bounds(children)))
    shapely.prepare(shapes)
    parent, rest = np.full(len(children), len(shapes)), children.copy()
    # Nearly always it is the parent under a point of the parcel, and the parcel lies wholly in it.
    under, child = shapely.STRtree(shapely.point_on_surface(children)).query(shapes, "intersects")
    np.minimum.at(parent, child, under)
    parent[parent == len(shapes)] = NOBODY
    placed = np.flatnonzero(parent != NOBODY)
    rest[placed] = None
    across = placed[~shapely.covers(shapes[parent[placed]], children[placed])]
    rest[across] = shapely.difference(children[across], shapes[parent[across]])

    tree = shapely.STRtree(shapes)
    for child in np.flatnonzero(shapely.area(rest) >= shapely.area(children) / 2):
        met = np.sort(tree.query(children[child], "intersects"))
        shares = shapely.intersection(children[child], shapes[met])
        if (areas := shapely.area(shares) * are_wide(shares, tolerance)).any():
            parent[child] = met[areas.argmax()]
            rest[child] = shapely.difference(children[child], shapes[parent[child]])
    return Nesting(parent, rest, rows, shapes)


def parent_of_each(layer: Coverage, parents: Coverage | None) -> np.ndarray:
    """For each row of the layer its parent's row, or NOBODY."""
    found = np.full(layer.layers[0].end, NOBODY)
    if parents:
        cells = layer.cells(TOUCH_M)
        tasks = [partial(_parents_in, layer, cell, parents) for cell in cells]
        for cell, rows in zip(cells, run_tasks(tasks, tr("Finding the parents")), strict=True):
            found[cell.rows] = rows
    return found


def _parents_in(layer: Coverage, cell: Cell, parents: Coverage) -> np.ndarray:
    return find_parents(layer.shapes(cell.rows), parents, TOUCH_M).parent_rows


def nesting_faults(rows: np.ndarray, nesting: Nesting, tolerance: float) -> list[Fault]:
    """The parts of these rows that lie in another parent than their own, or in none."""
    faults, tree, parent_rows = [], shapely.STRtree(nesting.shapes), nesting.parent_rows
    for child in np.flatnonzero(are_wide(nesting.rest, tolerance)):
        pieces = polygons_of(nesting.rest[child])
        rest = shapely.multipolygons(pieces[are_wide(pieces, tolerance)])
        for other in np.setdiff1d(tree.query(rest, "intersects"), nesting.parent[child]):
            faults.append(Fault("crossing", rows[child], nesting.rows[other], rest & nesting.shapes[other]))
            rest -= nesting.shapes[other]
        faults.append(Fault("outside", rows[child], parent_rows[child], rest))
    return wide_pieces(faults, tolerance)


def wrong_parents(
    rows: np.ndarray, shapes: np.ndarray, named: np.ndarray, nesting: Nesting, parents: Coverage
) -> list[Fault]:
    """The rows that name another parent than the one that they lie in."""
    parent_rows = nesting.parent_rows
    wrong = np.flatnonzero((parent_rows != NOBODY) & (named != parents.texts("id", parent_rows)))
    return [Fault("wrong_parent", rows[n], parent_rows[n], shapes[n], note=named[n]) for n in wrong]
