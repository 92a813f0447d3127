"""A cloud made ready for measuring its canopy: its returns in a store, its ground, and windows that a task can read."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fmgis.canopy.airborne import mark_airborne, spread
from fmgis.canopy.delivery import NoCanopyError, count_pulses, report_kinds, with_first_returns
from fmgis.canopy.returns import GROUND_HALO, LARGEST_CELL, Returns
from fmgis.core.array_store import ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.name_matching import listing
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import run_to_the_end
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.dem.plan import DemPlan
from fmgis.terrain.dem.tiles import Tile
from fmgis.terrain.multiquadric.estimator import Multiquadric
from fmgis.terrain.points.cache import CachedSource, PointBlock, blocks_within, cache_scans, scans_of
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.points.density import MOST_STRAYS_TOGETHER, PointCounts
from fmgis.terrain.raster.grid import Bounds, Grid
from fmgis.terrain.raster.mosaic import assemble, places_near

CANOPY_VERSION = 2  # raise it whenever the same returns would give another result

VOID = 4  # cells: a square without returns that reaches so far from its middle cell was not surveyed

_TILE_CELLS = 256  # of the lattice, at most
_TILE_RETURNS = 2_500_000  # at most, at the usual density


class Reading(NamedTuple):
    """What a window holds. `surveyed` and `ground` are north-up on `lattice`, as the returns' cells are."""

    lattice: Grid
    returns: Returns
    surveyed: np.ndarray
    ground: np.ndarray


@dataclass(frozen=True, eq=False)
class Window:
    """All that decides the returns' heights in part of the survey. It is small to pickle."""

    lattice: Grid
    blocks: list[PointBlock]
    ground: list[Tile]
    is_level: bool
    store: ArrayStore

    @cached_property
    def key(self) -> str:
        content = sorted(block.digest for block in self.blocks), [tile.keys["elevation"] for tile in self.ground]
        return digest_of(CANOPY_VERSION, self.lattice.bounds, self.lattice.shape, self.is_level, content)

    def read(self) -> Reading:
        readers = {(tile.column, tile.row): partial(tile.raster, "elevation") for tile in self.ground}
        ground = assemble(readers, self.ground[0].cells if readers else 0, *_ground_ranges(self.lattice))
        if self.is_level:
            ground[:] = 0
        returns = Returns.of((block.arrays(self.store) for block in self.blocks), self.lattice, ground)
        mark_airborne(returns)
        voids = spread(~spread(returns.occupied, VOID), VOID)
        ground = ground[GROUND_HALO:-GROUND_HALO, GROUND_HALO:-GROUND_HALO]
        return Reading(self.lattice, returns, np.isfinite(ground) & ~voids, ground)


@dataclass(frozen=True)
class Survey:
    """Its lengths move in steps of two, so that one file more or less seldom changes them.

    The ground is the DEM on a lattice of 1 m, or a coarser one for sparse pulses. So no statistic depends on the
    resolution that a user asks for, and a DEM of 1 m is not computed twice.
    """

    scans: list[CachedSource]
    stripped: list[CachedSource]  # scans that give only their ground
    counts: PointCounts  # of all returns in the scans
    ground: DemPlan
    pulse_spacing: float
    tile_side: float
    store: ArrayStore

    @classmethod
    def of(cls, points: PointCloud | FilePath, store: ArrayStore) -> "Survey":
        cloud = read_if_path(points, "read_points")
        if not isinstance(cloud, PointCloud):
            raise InputError(
                "The points are of type {kind}. Give a path, or the result of read_points.", kind=type(cloud).__name__
            )
        scans = scans_of(cloud.sources)
        if not (cached := cache_scans(scans, store)):
            raise NoCanopyError(
                "{files}: there are only ground points, so no canopy can be measured. Give a point cloud with all "
                "its returns, as LAS, LAZ or a list with classes.",
                files=listing((source.name for source in cloud.sources), most=3),
            )
        used = with_first_returns(cached)
        keys, counts = {scan.key for scan in used}, PointCounts.joined(scan.point_counts for scan in used)
        return_m2 = max(counts.area_per_point(), 1e-4)
        spacing = 2.0 ** math.ceil(math.log2(return_m2 * counts.counts.sum() / count_pulses(used)) / 2)
        cell = min(max(spacing / 2, 1.0), LARGEST_CELL)
        side = min(_TILE_CELLS * cell, 2.0 ** math.floor(math.log2(_TILE_RETURNS * return_m2) / 2))
        others = [source for source in cloud.sources if not scans_of([source])]  # such as a field survey of the ground
        cloud = replace(cloud, sources=(*(scan.source for scan in scans), *others))
        tile_size = None if cell == 1 else _TILE_CELLS // 2  # at 1 m the usual tiles, which a DEM may have left
        ground = DemPlan.of(cloud, cell, Multiquadric(), store, tile_size, as_reference=True)
        report_kinds(used, ground.ground)
        if ground.ground.is_level:  # no ground is needed, so the returns count however far they lie from it
            ground = _over_all_returns(ground, counts)
        stripped = [scan for scan in cached if scan.key not in keys]
        return cls(used, stripped, counts, ground, min(spacing, 2 * cell), max(side, 32.0), store)

    @property
    def cell(self) -> float:
        return self.ground.grid.cell_width

    @property
    def is_level(self) -> bool:
        """Whether the cloud is height-normalised."""
        return self.ground.ground.is_level

    @property
    def keys(self) -> set[str]:
        """Its entries in the store."""
        return self.ground.keys.union(*(scan.keys for scan in self.scans + self.stripped))

    @property
    def dropped(self) -> Counter[str]:
        """The returns that were left out by their class, or with their file."""
        stripped = Counter({"first returns missing": sum(scan.count for scan in self.stripped)})
        return sum((Counter(scan.dropped) for scan in self.scans + self.stripped), stripped)

    def places(self, side: float, grid: Grid) -> np.ndarray:
        """Column and row of the tiles of this side that hold any of the grid's surveyed cells."""
        boxes = np.hstack([self.counts.lows[:, :2], self.counts.highs[:, :2]])
        return places_near(boxes, (VOID + 1) * self.cell, side, grid)

    def windows(self, boxes: Iterable[Bounds], margin: float = 0.0) -> list[Window]:
        """For each box, a window whose reading is right within it and a margin around it."""
        spare = (margin + 2 * VOID * self.cell) * np.array([-1, -1, 1, 1])  # birds are judged within less
        lattices = [Grid.covering(tuple(box + spare), self.cell, self.ground.grid.crs) for box in boxes]
        near = blocks_within(self.scans, (np.array(lattice.bounds) for lattice in lattices))
        tiles, cells = {(tile.column, tile.row): tile for tile in self.ground.tiles}, self.ground.tiles[0].cells
        windows, is_level = [], self.is_level
        for lattice, blocks in zip(lattices, near, strict=True):
            down, across = _ground_ranges(lattice)
            columns, rows = _tiles_in(across[0], across[-1], cells), _tiles_in(-1 - down[-1], -1 - down[0], cells)
            ground = [tiles[place] for place in product(columns, rows) if place in tiles and not is_level]
            windows.append(Window(lattice, blocks, ground, is_level, self.store))
        return windows


def prepare_ground(windows: Sequence[Window]) -> None:
    """Compute the ground under these windows now. Neighbours share tiles, and would each compute them."""
    tiles = {tile.name: tile for window in windows for tile in window.ground}
    missing = {name: tile for name, tile in tiles.items() if tile.keys["elevation"] not in tile.store}
    run_to_the_end({name: partial(_keep_ground, tile) for name, tile in missing.items()}, tr("Ground under the canopy"))


def _over_all_returns(ground: DemPlan, counts: PointCounts) -> DemPlan:
    dense = counts.select(counts.counts > MOST_STRAYS_TOGETHER)
    corners = np.vstack([np.reshape(ground.bounds, (2, 2)), dense.lows[:, :2], dense.highs[:, :2]])
    west, south, east, north = np.append(corners.min(axis=0), corners.max(axis=0)).tolist()
    bounds = west, south, east, north
    return replace(ground, bounds=bounds, grid=Grid.covering(bounds, ground.grid.cell_width, ground.grid.crs))


def _keep_ground(tile: Tile) -> None:
    tile.raster("elevation")  # a task returns no bulk data


def _ground_ranges(lattice: Grid) -> tuple[range, range]:
    """The cells of ground that a lattice needs, southwards and eastwards from the CRS's origin."""
    top, left = -round(lattice.north / lattice.cell_width), round(lattice.west / lattice.cell_width)
    down = range(top - GROUND_HALO, top + lattice.rows + GROUND_HALO)
    return down, range(left - GROUND_HALO, left + lattice.columns + GROUND_HALO)


def _tiles_in(first_cell: int, last_cell: int, cells: int) -> range:
    return range(first_cell // cells, last_cell // cells + 1)
