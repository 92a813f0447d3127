"""Two flights over one forest, read on the same cells, and the shift between them, across and in height."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fmgis.canopy.cells import at_centres, heights_at_centres, reach_of_heights
from fmgis.canopy.rasters import tile_grid
from fmgis.canopy.survey import Survey, Window, prepare_ground
from fmgis.core.tasks import run_tasks
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import describe_crs, same_crs
from fmgis.messages import tr
from fmgis.terrain.raster.grid import Grid

LARGEST_SHIFT = 30.0  # metres east or north

_TILES_MATCHED = 9
_CROWN_CELLS = 15  # heights are matched by how they depart from their mean in such a square
_LEAST_MATCH = 0.2  # a correlation; unrelated forests stay below half of it
_CHANCE = 15.0  # over the root of the cells in common: on little ground, unrelated forests match better
_DISTANCE_COST = 0.3  # of the match, at the largest shift: a plantation matches itself one row further on
_STEP_CM = 50  # in which the shift in height is found


class View(NamedTuple):
    """One flight's heights on some cells."""

    grid: Grid
    window: Window
    pulse_spacing: float

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """In centimetres: the heights above the ground, with -1 where nothing was surveyed; and the ground's own."""
        reading = self.window.read()
        ground = at_centres(reading.ground, reading.lattice, self.grid)
        return heights_at_centres(reading, self.grid, self.pulse_spacing), 100 * ground


@dataclass(frozen=True)
class Flights:
    """`tiles` are those that both reach, with the fullest first. Their cells are those of the sparser flight."""

    before: Survey
    after: Survey
    tiles: list[Grid]

    @classmethod
    def of(cls, before: Survey, after: Survey) -> "Flights":
        grid, later = before.ground.grid, after.ground.grid
        if not same_crs(grid.crs, later.crs):
            raise CRSError(
                "The first flight is in {first}, and the second in {second}. Transform one of them, or "
                "correct its label with `--crs|points_crs`.",
                first=describe_crs(grid.crs),
                second=describe_crs(later.crs),
            )
        cell, side = max(before.cell, after.cell), min(before.tile_side, after.tile_side)
        first, second = (_returns_by_tile(survey, side) for survey in (before, after))
        places = sorted(first.keys() & second.keys(), key=lambda place: (-min(first[place], second[place]), place))
        if not places:
            raise InputError("The two flights have no ground in common. Check the files, and their CRS.")
        return cls(before, after, [tile_grid(np.array(place), round(side / cell), cell, grid) for place in places])

    @property
    def cell(self) -> float:
        return self.tiles[0].cell_width

    def views(self, tiles: list[Grid], halo: int, shift: tuple[float, float]) -> list[tuple[View, View]]:
        """Of both flights on each tile, with `halo` more cells around it. The second's cells are moved by `shift`."""
        grids = [tile[slice(-halo, tile.rows + halo), slice(-halo, tile.columns + halo)] for tile in tiles]
        moved = [replace(grid, west=grid.west + shift[0], north=grid.north + shift[1]) for grid in grids]
        return list(zip(_views(self.before, grids), _views(self.after, moved), strict=True))

    def shift(self) -> tuple[float, float] | None:
        """Metres east and north by which the second flight's crowns lie off the first's; None if they do not match."""
        reach = int(LARGEST_SHIFT / self.cell)
        views = self.views(self.tiles[:_TILES_MATCHED], 0, (0, 0))
        tasks = [partial(_correlate, *pair, reach) for pair in views]
        products, norms, cells = zip(*run_tasks(tasks, tr("Matching the crowns")), strict=True)
        match, steps = np.sum(products, axis=0) / (sum(norms) or 1), np.arange(-reach, reach + 1)
        worth = match * (1 - _DISTANCE_COST * np.hypot(steps, steps[:, None]) / reach)
        down, across = np.unravel_index(worth.argmax(), worth.shape)
        least = max(_LEAST_MATCH, _CHANCE / np.sqrt(sum(cells) or 1))
        if match[down, across] < least or reach in (abs(steps[down]), abs(steps[across])):
            return None
        return float(steps[across] * self.cell), float(-steps[down] * self.cell)

    def lift_cm(self, shift: tuple[float, float]) -> float | None:
        """How far the second flight lies above the first. None if either is height-normalised.

        It is the commonest difference of the grounds and of the tops together: felling changes only the tops, and
        crowns that were taken for ground change only the grounds.
        """
        if self.before.is_level or self.after.is_level:
            return None
        tasks = [partial(_differences, *pair) for pair in self.views(self.tiles[:_TILES_MATCHED], 0, shift)]
        counts = sum(run_tasks(tasks, tr("Matching heights")), Counter[int]())
        return _STEP_CM * max(sorted(counts), key=lambda k: counts[k - 1] + 2 * counts[k] + counts[k + 1], default=0)


def _returns_by_tile(survey: Survey, side: float) -> dict[tuple[int, ...], int]:
    """Roughly: enough to tell full tiles from slivers."""
    found = dict.fromkeys(map(tuple, survey.places(side, survey.ground.grid).tolist()), 0)
    for place, count in zip(
        map(tuple, (survey.counts.lows[:, :2] // side).tolist()), survey.counts.counts, strict=True
    ):
        if place in found:
            found[place] += count
    return found


def _views(survey: Survey, grids: list[Grid]) -> list[View]:
    windows = survey.windows((grid.bounds for grid in grids), reach_of_heights(grids[0].cell_width, survey.cell))
    prepare_ground(windows)
    return [View(grid, window, survey.pulse_spacing) for grid, window in zip(grids, windows, strict=True)]


def _correlate(before: View, after: View, reach: int) -> tuple[np.ndarray, float, int]:
    """The sum of products for each shift in rows and columns, what it would be for a perfect match, and of how many."""
    heights = before.read()[0], after.read()[0]
    common = (heights[0] >= 0) & (heights[1] >= 0)
    first, second = (_relief(values, common) for values in heights)
    shape, steps = [count + reach for count in common.shape], np.arange(-reach, reach + 1)
    products = np.fft.irfft2(np.fft.rfft2(first, shape).conj() * np.fft.rfft2(second, shape), shape)
    return products[np.ix_(steps, steps)], float(np.linalg.norm(first) * np.linalg.norm(second)), int(common.sum())


def _differences(before: View, after: View) -> Counter[int]:
    """How many cells have each difference, in steps."""
    (first, first_ground), (second, second_ground) = before.read(), after.read()
    grounds = second_ground - first_ground
    common = (first >= 0) & (second >= 0) & np.isfinite(grounds)
    steps = np.rint(np.append(grounds[common], (grounds + second - first)[common]) / _STEP_CM).astype(int)
    return Counter(dict(zip(*(each.tolist() for each in np.unique(steps, return_counts=True)), strict=True)))


def _relief(heights: np.ndarray, known: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    sums, counts = (uniform_filter(values, _CROWN_CELLS) for values in (heights * 1.0 * known, 1.0 * known))
    return np.where(known, heights - sums / np.maximum(counts, 1e-9), 0)
