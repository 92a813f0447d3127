"""A DEM from a cloud of any size: tiles on a lattice fixed to the CRS's origin, each computed once and kept."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from fmgis.core.array_store import ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.notices import notify
from fmgis.core.tasks import run_task, run_to_the_end
from fmgis.errors import InputError
from fmgis.geodesy.height_systems import heights_of
from fmgis.messages import tr
from fmgis.terrain.dem import extent
from fmgis.terrain.dem.error_statistics import ErrorStatistics, histogram
from fmgis.terrain.dem.ground_points import GroundPoints, ground_points
from fmgis.terrain.dem.screening import Screening, screen
from fmgis.terrain.dem.tiles import Raster, Tile, TileSummary
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.multiquadric.estimator import Multiquadric, require_global_size
from fmgis.terrain.multiquadric.quadtree import REACH
from fmgis.terrain.points.cache import blocks_within
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.points.density import PointCounts, PointSpacing, is_inside, require_spread, without_strays
from fmgis.terrain.raster.grid import TILE_CELLS, Bounds, Grid, Window, require_length
from fmgis.terrain.raster.mosaic import TileReaders, lazy_mosaic, places_near, read_window

if TYPE_CHECKING:
    import xarray as xr

    from fmgis.terrain.raster.to_dem_crs import Shapes

_TILE_IN_ROOTS = 8
_DENSE_SPACING = 0.25  # metres; such points get smaller tiles, to spare memory
_MOST_CHECKS = 200_000


@dataclass(frozen=True)
class DemPlan:
    """The tiles that make up a DEM. Those with no point near them are not among them."""

    grid: Grid
    tiles: list[Tile]
    ground: GroundPoints
    spacing: PointSpacing
    screening: Screening
    bounds: Bounds  # of the survey; the grid is the smallest that holds them
    height_system: str | None  # its name, where the points state one

    @classmethod
    def of(
        cls,
        cloud: PointCloud,
        resolution: float,
        method: Multiquadric,
        store: ArrayStore,
        tile_size: int | None = None,
        *,
        clip: "Shapes | shapely.Geometry | None" = None,
        extrapolate: float = 0.0,
        as_reference: bool = False,
    ) -> "DemPlan":
        """Ground that only serves `as_reference` for other heights may be 0 everywhere, and have any extent."""
        resolution = require_length("resolution", resolution)
        extrapolate = 0.0 if extrapolate == 0 else require_length("extrapolate", extrapolate)
        if tile_size is not None and not (isinstance(tile_size, int | np.integer) and 0 < tile_size <= 4 * TILE_CELLS):
            raise InputError(
                "The tile_size is {tile_size!r}. Give a number of cells from 1 to {most_cells}.",
                tile_size=tile_size,
                most_cells=4 * TILE_CELLS,
            )
        if not as_reference:
            extent.require_likely_resolution(cloud, resolution)
        ground = ground_points(cloud, store)
        spacing = ground.spacing(method.max_gap, store)
        if method.max_gap is None and extrapolate > spacing.max_gap:
            spacing = ground.spacing(extrapolate, store)
        spacing.report_strays()
        if not (as_reference and ground.is_level):
            ground.require_heights()
        run_task(partial(_require_spread, ground, spacing.strays, store))
        if method.mode == "global":
            require_global_size(spacing.count)
        returns = PointCounts.joined(cached.return_counts for cached in ground.with_returns)
        bounds = extent.surveyed_bounds(spacing, ground.point_counts, returns, extrapolate)
        boundary = None if clip is None else extent.boundary_on(clip, bounds, cloud.crs)
        if boundary is not None:
            bounds = boundary.intersection(shapely.box(*bounds)).bounds
        if as_reference:
            grid = Grid.covering(bounds, resolution, cloud.crs)
        else:
            grid = extent.checked_grid(bounds, spacing.count, resolution, cloud.crs)
        screening = screen(ground.sources, ground.point_counts, spacing, store)
        lines = BreakLines.among(method.breaklines, cloud.crs, ground.point_counts, spacing.bounds)
        cells = int(tile_size or _usual_tile_size(method, spacing, resolution))
        method = replace(method, breaklines=None)  # each tile carries only the lines within its reach
        shared = cells, resolution, extrapolate, method, spacing, store
        template = Tile(
            0, 0, *shared, grid.bounds, [], [], lines, screening.blunders, boundary, ground.has_other_returns
        )
        if not (tiles := _lay_tiles(template, grid, ground)):
            raise InputError("No point lies inside or near the polygons of `--clip`. Check the boundary and its CRS.")
        if not any(tile.has_cells for tile in tiles):
            raise InputError(
                "The polygons of `--clip` are so small that no cell of {resolution:g} m has its centre in them. Check "
                "the boundary, or give a finer `--resolution`.",
                resolution=resolution,
            )
        return cls(grid, tiles, ground, spacing, screening, bounds, heights_of(cloud.heights).datum)

    @property
    def keys(self) -> set[str]:
        """Every entry of the store that this DEM uses."""
        return self.ground.keys | self.screening.keys | {key for tile in self.tiles for key in tile.keys.values()}

    def finish(self) -> tuple[int, dict[str, Any]]:
        """Compute the tiles that the store lacks. Returns how many those were, and the accuracy record."""
        share = _MOST_CHECKS / self.spacing.count
        tasks = {tile.name: partial(tile.finish, share, self.grid.bounds) for tile in self.tiles}
        summaries = list(run_to_the_end(tasks, tr("DEM tiles")).values())
        accuracy = self._accuracy(summaries)
        if not accuracy["cells"]:
            raise InputError(
                "The DEM would be empty: no cell's centre lies within the survey. If there is a `--clip`, it lies in a "
                "gap or beyond the survey's edge. Check it and the `--resolution`, or give a larger `--max-gap`."
            )
        if accuracy["levelled_m2"]:
            template = (
                "Gaps without returns that have a level shore were taken for lakes, and levelled: {area:,.0f} m²."
            )
            notify("assumption", template, area=accuracy["levelled_m2"])
        return sum(summary.computed for summary in summaries), accuracy

    def array(self, raster: Raster = "elevation") -> "xr.DataArray":
        name = "dem-" + digest_of(self.grid.bounds, [tile.keys[raster] for tile in self.tiles])[:32]
        values = lazy_mosaic(self.grid, self._readers(raster), self.tiles[0].cells, name)
        return self.grid.to_array(values, raster).assign_attrs(self.attributes(raster))

    def attributes(self, raster: Raster) -> dict[str, str]:
        system = {"height_system": self.height_system} if self.height_system and raster == "elevation" else {}
        return {} if raster == "point_density" else {"units": "m", **system}

    def reader(self, raster: Raster) -> Callable[[Window], np.ndarray]:
        """What gives the cells in a window of the grid. Unlike `array` it needs no xarray, which is slow to import."""
        return partial(read_window, self.grid, self._readers(raster), self.tiles[0].cells)

    def _readers(self, raster: Raster) -> TileReaders:
        return {(tile.column, tile.row): partial(tile.raster, raster) for tile in self.tiles}

    def _accuracy(self, summaries: list[TileSummary]) -> dict[str, Any]:
        # Cut to the smallest share of any tile, so that every point has had the same chance.
        share = min(tile.checks.share for tile in summaries)
        errors = np.sort(np.concatenate([tile.checks.errors[tile.checks.draws < share] for tile in summaries]))
        statistics, (edges, counts) = ErrorStatistics.of(errors), histogram(errors)
        strays, blunders = int(self.spacing.strays.counts.sum()), len(self.screening.blunders)
        dropped = self.ground.dropped + Counter({"far from all others": strays, "gross error": blunders})
        cells, variances = sum(tile.cells for tile in summaries), math.fsum(tile.variances for tile in summaries)
        names = "mean_m", "rmse_m", "nmad_m", "p95_m"
        return {
            "version": 1,
            "cell_rmse_m": round(math.sqrt(variances / cells), 5) if cells else None,
            "cells": cells,
            "levelled_m2": round(sum(tile.lake_cells for tile in summaries) * self.grid.cell_width**2, 2),
            "points_used": self.spacing.count - blunders,
            "contours_used": self.ground.contours.lines,
            "dropped": dict(sorted(dropped.items())),
            "resolution_m": self.grid.cell_width,
            "max_gap_m": self.spacing.max_gap if self.tiles[0].method.mode == "local" else None,
            "check_points": statistics.count,
            **{name: round(getattr(statistics, name), 5) if statistics.count else None for name in names},
            "histogram": {"edges_m": edges.tolist(), "counts": counts.tolist()},
        }


def _require_spread(ground: GroundPoints, strays: PointCounts, store: ArrayStore) -> None:
    require_spread((without_strays(block.read(store), strays) for block in ground.blocks), ground.name)


def _usual_tile_size(method: Multiquadric, spacing: PointSpacing, resolution: float) -> int:
    if method.mode == "global":  # each tile solves the whole system
        return min(TILE_CELLS, math.ceil(np.ptp(np.reshape(spacing.bounds, (2, 2)), axis=0).max() / resolution))
    roots = _TILE_IN_ROOTS // 2 if spacing.typical <= _DENSE_SPACING else _TILE_IN_ROOTS
    return int(np.clip(2 ** round(math.log2(roots * spacing.root / resolution)), 1, TILE_CELLS))


def _lay_tiles(template: Tile, grid: Grid, ground: GroundPoints) -> list[Tile]:
    """A copy of the template for each place on the grid that is near a point, with only what can reach it."""
    side, spacing, lines = template.cells * template.resolution, template.spacing, template.lines
    # The hulls of sparse points span three roots, and the margin comes on top.
    reach = max(REACH * spacing.root, 3 * spacing.root + template.margin) if template.method.mode == "local" else 1e10
    occupied = np.hstack([ground.point_counts.lows[:, :2], ground.point_counts.highs[:, :2]])
    # Dense returns may have a lake, whose level reaches almost as far as a point does.
    gap = reach if spacing.dense or template.method.mode == "global" else spacing.max_gap
    places = places_near(np.vstack([occupied, shapely.bounds(lines.lines)]) if lines else occupied, gap, side, grid)
    if template.clip is not None:
        shapely.prepare(template.clip)
        places = places[shapely.intersects(template.clip, shapely.box(*(places * side).T, *(places * side + side).T))]
    reaches = np.hstack([places * side - reach, (places + 1) * side + reach])
    near = blocks_within(ground.sources, reaches), blocks_within(ground.with_returns, reaches, returns=True)
    tiles, levels = [], {cached.blocks[0].source_key: cached.contours.levels for cached in ground.sources}
    for (column, row), box, blocks, returns in zip(places.tolist(), reaches, *near, strict=True):
        bounds, blunders = tuple(box.tolist()), template.blunders[is_inside(template.blunders, box)]
        tile = replace(
            template, column=column, row=row, reach=bounds, blocks=blocks, returns=returns, blunders=blunders
        )
        # A tile that is wholly inside the boundary stays valid when that is redrawn.
        clip = None if tile.clip is None or tile.clip.covers(shapely.box(*tile.bounds)) else tile.clip
        # So does one that is far from a new sheet, whatever levels that brings.
        own_levels = sorted({level for block in blocks for level in levels[block.source_key]})
        own = replace(spacing.with_strays_in(bounds), levels=spacing.levels and tuple(own_levels))
        tiles.append(replace(tile, spacing=own, lines=lines and lines.within(bounds), clip=clip))
    return tiles
