"""Snapping a layer: each rule in turn lists its edits cell by cell, and they are made part by part."""

import shutil
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from fmgis.core.layers.rows import Rows
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.topology import snap_rules
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage
from fmgis.parcels.topology.edges import as_xy
from fmgis.parcels.topology.faults import polygons_of
from fmgis.parcels.topology.nesting import parent_of_each
from fmgis.parcels.topology.new_faults import new_faults
from fmgis.parcels.topology.snap_rules import EDIT, MOVE, REACH, Site

ROUNDS = 3  # one nearly always does; more would zip up a wedge that is wider than the snap distance
ATTEMPTS = 50  # the first mostly does, and each further one has about half as many new faults

Rule = Callable[[Site], np.ndarray]


def snap(coverage: Coverage, distance: float, scratch: Path) -> tuple[Coverage, np.ndarray]:
    """The coverage with its first layer snapped, and the rows that changed. Ground that was sound stays sound.

    No rule that sees only corners can promise that. So the result is checked, and where it has a new fault the snap
    starts again, and keeps all edges off that ground.
    """
    before, parents = coverage.and_parents()
    parent_rows, held = parent_of_each(coverage.only(coverage.layers[0]), parents), np.empty(0, object)
    for _ in range(ATTEMPTS):
        (folder := scratch / uuid.uuid4().hex).mkdir()
        attempt = _Attempt(coverage, parent_rows, held, distance, folder)
        attempt.run()
        harmed = new_faults(before, attempt.coverage.and_parents()[0], parents, attempt.snapped, 2 * distance)
        if not len(harmed):
            return attempt.coverage, attempt.snapped
        held = np.append(held, harmed)
        shutil.rmtree(folder)
    raise InputError(
        "Snapping within {distance:.3f} m keeps making new faults in this layer. Give a smaller snap_m.",
        distance=distance,
    )


@dataclass
class _Attempt:
    """After `run`, `coverage` has the snapped layer first. `misfits` are the rows that GEOS faults."""

    coverage: Coverage
    parent_rows: np.ndarray  # of each row
    held: np.ndarray
    distance: float
    scratch: Path
    snapped: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    misfits: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    _folder: Path | None = None

    def run(self) -> None:
        self._match_parcels()
        if len(self.coverage.layers) > 1:
            # After the parcels, so that both sides of a border move as one.
            rules = snap_rules.move_onto_lines, snap_rules.add_corners_of_lines
            if sum(self._apply(rule, self._cells()) for rule in rules):
                self._match_parcels()

    def _match_parcels(self) -> None:
        self._find_misfits()
        for _ in range(ROUNDS):
            if not sum(self._apply_to_misfits(rule) for rule in (snap_rules.join_corners, snap_rules.add_corners)):
                return
            self._find_misfits()

    def _cells(self) -> list[Cell]:
        return self.coverage.only(self.coverage.layers[0]).cells(REACH * self.distance)

    def _find_misfits(self) -> None:
        tasks = [partial(_misfits_in, self.coverage, cell, self.distance) for cell in self._cells()]
        self.misfits = np.unique(np.concatenate([self.misfits[:0], *run_tasks(tasks, tr("Looking for faulty edges"))]))

    def _apply_to_misfits(self, rule: Rule) -> bool:
        return self._apply(rule, [cell for cell in self._cells() if np.isin(cell.rows, self.misfits).any()])

    def _apply(self, rule: Rule, cells: Sequence[Cell]) -> bool:
        """Whether it changed anything."""
        (lists := self.scratch / uuid.uuid4().hex).mkdir()
        sites = [(cell, np.intersect1d(cell.rows, self.misfits), self.parent_rows[cell.rows]) for cell in cells]
        site_of = partial(Site.of, self.coverage, held=self.held, distance=self.distance)
        tasks = [partial(_list_edits, rule, partial(site_of, *site), lists) for site in sites]
        found = [(path, rows) for path, rows in run_tasks(tasks, tr("Snapping")) if len(rows)]
        if found:
            spans = [(path, rows[0], rows[-1]) for path, rows in found]
            self.coverage = self.coverage.rewritten(partial(_edited, spans), lists / "layer")
            self.snapped = np.unique(np.concatenate([self.snapped, *(rows for _, rows in found)]))
        spent, self._folder = (self._folder, lists) if found else (lists, self._folder)
        if spent:
            shutil.rmtree(spent)
        return bool(found)


def _misfits_in(coverage: Coverage, cell: Cell, distance: float) -> np.ndarray:
    parcels = CellParcels.of(coverage, cell)
    return cell.rows[parcels.misfits(np.unique(parcels.edges.parcel[parcels.free_edges(distance)]), distance)]


def _list_edits(rule: Rule, site: Callable[[], Site], folder: Path) -> tuple[Path, np.ndarray]:
    edits = np.sort(rule(site()), order="row", kind="stable")
    np.save(path := folder / f"{uuid.uuid4().hex}.npy", edits)
    return path, np.unique(edits["row"])


def _edited(lists: Sequence[tuple[Path, int, int]], part: Rows) -> Rows:
    first, end = (part.index[0], part.index[-1] + 1) if len(part) else (0, 0)
    in_files = (np.load(path, mmap_mode="r") for path, low, high in lists if low < end and high >= first)
    edits = np.concatenate(
        [np.empty(0, EDIT), *(each[slice(*each["row"].searchsorted([first, end]))] for each in in_files)]
    )
    if not len(edits):
        return part
    rows, shape = np.unique(edits["row"] - first, return_inverse=True)
    return part.with_geometry(part.geometries.replaced(rows, _with_edits(part.geometries.shapes(rows), shape, edits)))


def _with_edits(shapes: np.ndarray, shape: np.ndarray, edits: np.ndarray) -> np.ndarray:
    """A corner that moves keeps its height, and a new one gets that of its edge."""
    has_heights, sizes = shapely.has_z(shapes), shapely.get_num_coordinates(shapes)
    kind, corners, offsets = shapely.to_ragged_array(shapes, include_z=bool(has_heights.any()))
    at, moves = (np.cumsum(sizes) - sizes)[shape] + edits["corner"], edits["along"] == MOVE
    corners[at[moves], :2] = as_xy(edits["to"][moves])

    order = np.lexsort((edits["to"].imag, edits["to"].real, edits["along"], at))
    added, at = edits[order[~moves[order]]], at[order[~moves[order]]]
    heights = corners[at, 2:] + added["along"][:, None] * (corners[at + 1, 2:] - corners[at, 2:])
    corners = np.insert(corners, at + 1, np.hstack([as_xy(added["to"]), heights]), axis=0)
    edited = shapely.from_ragged_array(kind, corners, (offsets[0] + at.searchsorted(offsets[0]), *offsets[1:]))
    edited = np.where(has_heights, edited, shapely.force_2d(edited)) if has_heights.any() else edited
    # By linework: by structure, GEOS can lose a whole parcel whose tip has been folded flat.
    for number in np.flatnonzero(~shapely.is_valid(edited)):
        edited[number] = shapely.MultiPolygon([*polygons_of(shapely.get_parts(shapely.make_valid(edited[number])))])
    return edited
