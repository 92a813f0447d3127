"""Gaps that are open to the outside. Nothing marks where one ends, so it is the ground between two parcels.

It is a fault if a part of it is a sliver, or if it is a strip between a parcel and a neighbour. A wider strip between
two parcels of one layer may be a road.
"""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import compress

import numpy as np
import shapely

from fmgis.core.tasks import run_tasks
from fmgis.messages import tr
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage, widened
from fmgis.parcels.topology.edges import TOUCH_M
from fmgis.parcels.topology.faults import Fault, mean_widths, polygons_of, wide_pieces
from fmgis.parcels.topology.overlaps import REACH, gaps_between, is_strip

WIDEST = 20  # in slivers' widths: so wide an open gap is followed
OPEN_NOTE = "open to the outside: the empty ground may go on"

_PAIRS_PER_TASK = 200

Pair = tuple[int, int]


def pairs_with_neighbours(parcels: CellParcels, own_end: int, sliver_width: float) -> list[Pair]:
    """The rows of the layer and of its neighbours that may have a gap between them."""
    own, beside = np.split(parcels.suspects, [parcels.rows[parcels.suspects].searchsorted(own_end)])
    other, one = shapely.STRtree(parcels.shapes[own]).query(parcels.shapes[beside], "dwithin", WIDEST * sliver_width)
    return list(zip(parcels.rows[own[one]].tolist(), parcels.rows[beside[other]].tolist(), strict=True))


def open_gaps(
    coverage: Coverage, slivers: Sequence[Fault], pairs: Collection[Pair], enclosed: np.ndarray, sliver_width: float
) -> list[Fault]:
    """The whole gaps of these slivers, and the strips between these pairs; but for what lies in an enclosed gap."""
    slivers = _outside(slivers, enclosed)
    by_pair: dict[Pair, list[shapely.Geometry]] = {pair: [] for pair in pairs}
    for sliver in slivers:
        by_pair.setdefault((sliver.one, sliver.other), []).append(sliver.shape)
    asked = sorted(by_pair.items())
    batches = (asked[start : start + _PAIRS_PER_TASK] for start in range(0, len(asked), _PAIRS_PER_TASK))
    tasks = [partial(_between, coverage, dict(batch), WIDEST * sliver_width) for batch in batches]
    pieces = [
        *slivers,
        *_outside([gap for found in run_tasks(tasks, tr("Following open gaps")) for gap in found], enclosed),
    ]
    return [gap._replace(kind="gap", note=OPEN_NOTE) for gap in _joined(pieces)]


def _between(coverage: Coverage, slivers: dict[Pair, list[shapely.Geometry]], width: float) -> list[Fault]:
    asked, found = np.unique([*slivers]), []
    boxes = widened(shapely.bounds(coverage.shapes(asked)), REACH * width)[asked.searchsorted([*slivers])]
    windows = np.hstack([boxes[..., :2].max(axis=1), boxes[..., 2:].min(axis=1)])
    parcels = CellParcels.of(coverage, Cell(coverage.bounds(), coverage.near(windows)))
    for (pair, seeds), window in zip(slivers.items(), windows, strict=True):
        both = polygons_of(shapely.intersection(parcels.shapes[parcels.rows.searchsorted(pair)], shapely.box(*window)))
        gaps = gaps_between(parcels.tree, both, window, width)
        for gap, border in zip(gaps, parcels.borders(gaps), strict=True):
            # Twice the mean width is a wedge's greatest.
            is_long = is_strip(gap, [border.get(row, 0.0) for row in pair], 2 * float(mean_widths(gap)))
            has_sliver = shapely.area(shapely.intersection(gap, np.array(seeds, object))).any()
            if has_sliver or (is_long and pair[1] >= coverage.layers[0].end):
                found.append(Fault("gap", *pair, gap))
    return found


def _outside(gaps: Sequence[Fault], enclosed: np.ndarray) -> list[Fault]:
    shapes = np.array([gap.shape for gap in gaps], object)
    gap, other = shapely.STRtree(enclosed).query(shapes, "intersects")
    within = np.bincount(gap, shapely.area(shapely.intersection(shapes[gap], enclosed[other])), len(shapes))
    return [*compress(gaps, within < shapely.area(shapes) / 2)]


def _joined(pieces: Sequence[Fault]) -> list[Fault]:
    """Those that meet are one, which names the parcels of the largest."""
    pieces = sorted(wide_pieces(pieces, TOUCH_M), key=lambda piece: (-round(shapely.area(piece.shape), 4), piece[1:3]))
    shapes = np.array([piece.shape for piece in pieces], object)
    wholes = polygons_of(shapely.disjoint_subset_union_all(shapes))
    piece, whole = shapely.STRtree(wholes).query_nearest(shapely.point_on_surface(shapes), all_matches=False)
    return [pieces[piece[first]]._replace(shape=wholes[whole[first]]) for first in np.unique(whole, True)[1]]
