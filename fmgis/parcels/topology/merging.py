"""The planners' rule: a small parcel goes to the neighbour with which it has the longest border."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import shapely

from fmgis.core.layers.rows import Rows
from fmgis.core.tasks import run_tasks
from fmgis.messages import tr
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage
from fmgis.parcels.topology.edges import TOUCH_M, lie_in
from fmgis.parcels.topology.faults import NOBODY
from fmgis.parcels.topology.nesting import find_parents

Borders = dict[int, Counter[int]]  # in whole micrometres, whose sums are the same in any order


def are_small(areas: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.round(areas, 2) < limits  # to 0.01 m², as areas are stated


def find_borders(layer: Coverage, small: np.ndarray, within: Sequence[str], parents: Coverage | None) -> Borders:
    """Of each small row, with the rows that it may join: those with the same texts `within`, and the same parent."""
    cells = [(cell, np.isin(cell.rows, small)) for cell in layer.cells(TOUCH_M)]
    tasks = [partial(_borders_in, layer, cell, is_small, within, parents) for cell, is_small in cells if is_small.any()]
    borders: Borders = {row: Counter() for row in small.tolist()}
    for found in run_tasks(tasks, tr("Measuring borders")):
        for (row, other), length in found.items():
            borders[row][other] += length
    return borders


def choose_targets(borders: Borders, areas: np.ndarray, limits: np.ndarray) -> dict[int, int]:
    """The row that each small one ends up in. The smallest goes first, and one that has grown enough stays.

    Of equal borders the larger neighbour's counts, and then the earlier one's.
    """
    areas, into = areas.copy(), dict[int, int]()
    waiting = sorted((round(areas[row], 2), row) for row in borders)

    def holder(row: int) -> int:
        while row in into:
            row = into[row]
        return row

    while waiting:
        area, row = heapq.heappop(waiting)
        if row in into or area != round(areas[row], 2) or not are_small(areas[row], limits[row]):
            continue
        lengths: Counter[int] = Counter()
        for other, length in borders[row].items():
            lengths[holder(other)] += length
        del lengths[row]
        if lengths:
            into[row] = target = max(lengths, key=lambda other: (lengths[other], round(areas[other], 2), -other))
            areas[target] += areas[row]
            if target in borders:
                borders[target].update(lengths)
                heapq.heappush(waiting, (round(areas[target], 2), target))
    return {row: holder(row) for row in sorted(into)}


def merged(layer: Coverage, into: Mapping[int, int], part: Rows) -> Rows:
    """The part with its targets enlarged, and without a geometry where a row has gone into another."""
    members = defaultdict(list)
    for row, target in into.items():
        if target in part.index:
            members[target].append(row)
    needed = np.array(sorted(row for target, rows in members.items() for row in (target, *rows)), int)
    shapes = layer.drawn(needed).shapes()
    new = dict.fromkeys(row for row in into if row in part.index)
    new |= {target: _union(shapes[needed.searchsorted([target, *rows])]) for target, rows in members.items()}
    rows = sorted(new)
    return part.with_geometry(part.geometries.replaced(part.index.get_indexer(rows), [new[row] for row in rows]))


def _union(shapes: np.ndarray) -> shapely.Geometry:
    return shapely.coverage_union_all(shapes) if shapely.coverage_is_valid(shapes) else shapely.union_all(shapes)


def _borders_in(
    layer: Coverage, cell: Cell, is_small: np.ndarray, within: Sequence[str], parents: Coverage | None
) -> dict[tuple[int, int], int]:
    parcels = CellParcels.of(layer, cell)
    edges, shared = parcels.edges, np.flatnonzero(parcels.edges.is_shared)
    twins = shared[np.argsort(edges.line[shared], kind="stable")].reshape(-1, 2)
    own, twin = np.concatenate([twins, twins[:, ::-1]]).T
    kept = is_small[edges.parcel[own]] & lie_in(edges.ends(own).mean(axis=1), cell.box)
    own, one, other = own[kept], edges.parcel[own[kept]], edges.parcel[twin[kept]]

    involved = np.union1d(one, other)
    one, other, rows = involved.searchsorted(one), involved.searchsorted(other), cell.rows[involved]
    allowed = one != other
    for texts in (layer.texts(column, rows) for column in within):
        allowed &= (texts[one] == texts[other]) & (texts[one] != "")
    if parents:
        parent = find_parents(parcels.shapes[involved], parents, TOUCH_M).parent
        allowed &= (parent[one] == parent[other]) & (parent[one] != NOBODY)
    lengths = pd.Series(np.round(1e6 * np.abs(np.diff(edges.ends(own[allowed]))[:, 0])).astype(np.int64))
    return lengths.groupby([rows[one[allowed]], rows[other[allowed]]]).sum().to_dict()
