"""The canopy height model and the raster of cover: tiles on the DEM's lattice, each computed once and kept."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fmgis.canopy import cells
from fmgis.canopy.returns import AIRBORNE, FIRST, LATER, REPEATED
from fmgis.canopy.survey import Survey, Window, prepare_ground
from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import run_to_the_end
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.dem.extent import checked_grid
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.points.packing import pack, unpack
from fmgis.terrain.raster.grid import TILE_CELLS, Grid, require_length, tile_name
from fmgis.terrain.raster.mosaic import lazy_mosaic

if TYPE_CHECKING:
    import xarray as xr

Quantity = Literal["canopy_height", "canopy_cover"]

COVER_RESOLUTION = 20.0  # metres: a cell holds several crowns
_FINEST, _COARSEST = 0.05, 200.0  # metres


def build_canopy(
    points: PointCloud | FilePath, resolution: float = 1.0, *, work_folder: FilePath | None = None
) -> "xr.DataArray":
    """Make a canopy height model, on the grid that `build_dem` gives for the same points.

    A cell holds its highest first return above the ground. Small gaps are filled and pits removed. Noise, birds and
    wires are left out. The points are read now, and each tile is computed when it is first needed.

    Parameters
    ----------
    points : PointCloud or path
        The result of `read_points`, or LAS or LAZ files. They may be height-normalised, or unclassified.
    resolution : float, default 1.0
        The side of a cell, from 0.05 to 200 metres.
    work_folder : path, optional
        Keeps the decoded points and finished tiles for later calls, also of `build_dem` and `measure_canopy`.
        A cluster needs one that its workers share.

    Returns
    -------
    xarray.DataArray
        Lazy, with dims (y, x): heights in metres, to the centimetre. NaN where the ground was not surveyed.

    Examples
    --------
    >>> import fmgis
    >>> canopy = fmgis.build_canopy("data/regions/sample/later_flight", resolution=10.0)
    >>> canopy.shape
    (60, 60)
    """
    resolution = checked_resolution(resolution)
    return CanopyRaster.of(Survey.of(points, ArrayStore.at(work_folder)), "canopy_height", resolution).array()


def build_canopy_cover(
    points: PointCloud | FilePath, resolution: float = COVER_RESOLUTION, *, work_folder: FilePath | None = None
) -> "xr.DataArray":
    """Make a raster of canopy cover: the share of each cell's first returns that are 2 m or more above the ground.

    Parameters
    ----------
    points : PointCloud or path
        As for `build_canopy`.
    resolution : float, default 20.0
        The side of a cell, from 0.05 to 200 metres. A cell should hold several crowns.
    work_folder : path, optional
        As for `build_canopy`.

    Returns
    -------
    xarray.DataArray
        Lazy, with dims (y, x): shares from 0 to 1. NaN where a cell has no first return.

    Examples
    --------
    >>> import fmgis
    >>> cover = fmgis.build_canopy_cover("data/regions/sample/later_flight")
    >>> float(cover.min()), float(cover.max())
    (0.0, 1.0)
    """
    resolution = checked_resolution(resolution)
    return CanopyRaster.of(Survey.of(points, ArrayStore.at(work_folder)), "canopy_cover", resolution).array()


def checked_resolution(resolution: float) -> float:
    if not _FINEST <= require_length("resolution", resolution) <= _COARSEST:
        raise InputError(
            "The canopy's resolution is {resolution:g}. Give from {finest:g} to {coarsest:g} metres.",
            resolution=resolution,
            finest=_FINEST,
            coarsest=_COARSEST,
        )
    return float(resolution)


@dataclass(frozen=True, eq=False)
class CanopyTile:
    quantity: Quantity
    grid: Grid
    window: Window
    pulse_spacing: float

    @cached_property
    def key(self) -> str:
        return digest_of(self.quantity, self.grid.bounds, self.grid.shape, self.pulse_spacing, self.window.key)

    def values(self) -> np.ndarray:
        stored = self.window.store.get(self.key) or self._compute()
        if self.quantity == "canopy_cover":
            return stored["cover"]
        heights = unpack(stored)["heights"].reshape(self.grid.shape)
        return np.where(heights < 0, np.float32("nan"), heights / np.float32(100))

    def finish(self) -> tuple[bool, np.ndarray]:
        """See that the store has the tile. Returns whether it was computed now, and its returns by status."""
        stored = self.window.store.get(self.key)
        return stored is None, (stored or self._compute())["returns"].copy()

    def _compute(self) -> Arrays:
        reading = self.window.read()
        if self.quantity == "canopy_cover":
            stored = {"cover": cells.canopy_cover(reading, self.grid)}
        else:
            stored = pack({"heights": cells.canopy_heights(reading, self.grid, self.pulse_spacing).ravel()})
        stored["returns"] = cells.count_by_status(reading, self.grid)
        self.window.store.put(self.key, stored)
        return stored


@dataclass(frozen=True)
class CanopyRaster:
    """`tiles` are by column and row. Those with no return near them are not among them."""

    quantity: Quantity
    grid: Grid
    tiles: dict[tuple[int, int], CanopyTile]
    survey: Survey

    @classmethod
    def of(cls, survey: Survey, quantity: Quantity, resolution: float) -> "CanopyRaster":
        ground = survey.ground
        grid = checked_grid(ground.bounds, ground.spacing.count, resolution, ground.grid.crs)
        size = min(max(round(survey.tile_side / resolution), 1), TILE_CELLS)
        places = survey.places(size * resolution, grid)
        grids = [tile_grid(place, size, resolution, grid) for place in places]
        margin = cells.reach_of_heights(resolution, survey.cell) if quantity == "canopy_height" else 0.0
        windows = survey.windows((each.bounds for each in grids), margin)
        tiles = (CanopyTile(quantity, *pair, survey.pulse_spacing) for pair in zip(grids, windows, strict=True))
        return cls(quantity, grid, dict(zip(map(tuple, places.tolist()), tiles, strict=True)), survey)

    @property
    def keys(self) -> set[str]:
        return {tile.key for tile in self.tiles.values()}

    def finish(self) -> tuple[int, dict[str, Any]]:
        """Compute the tiles that the store lacks. Returns how many those were, and what became of the returns."""
        tiles = self.tiles.values()
        prepare_ground([tile.window for tile in tiles if tile.key not in self.survey.store])
        tasks = {tile_name(tile.grid.bounds): tile.finish for tile in tiles}
        computed, counts = zip(*run_to_the_end(tasks, tr("Canopy tiles")).values(), strict=True)
        by_status = np.sum(counts, axis=0).tolist()
        used, dropped = by_status[FIRST] + by_status[LATER], self.survey.dropped
        dropped.update({"bird or wire": by_status[AIRBORNE], "duplicate": by_status[REPEATED]})
        dropped["outside the DEM"] = (
            int(self.survey.counts.counts.sum()) - used - dropped["bird or wire"] - dropped["duplicate"]
        )
        counted = {"returns_used": used, "first_returns": by_status[FIRST], "dropped": dict(sorted((+dropped).items()))}
        return sum(computed), {"version": 1, "resolution_m": self.grid.cell_width, **counted}

    def array(self) -> "xr.DataArray":
        name = "canopy-" + digest_of(self.grid.bounds, sorted(self.keys))[:32]
        readers = {place: partial(CanopyTile.values, tile) for place, tile in self.tiles.items()}
        size = next(iter(self.tiles.values())).grid.rows
        array = self.grid.to_array(lazy_mosaic(self.grid, readers, size, name), self.quantity)
        return array.assign_attrs(units="m") if self.quantity == "canopy_height" else array


def tile_grid(place: np.ndarray, size: int, resolution: float, like: Grid) -> Grid:
    """The cells of the tile in this column and row, in another grid's CRS."""
    west, north = int(place[0]) * size * resolution, (int(place[1]) + 1) * size * resolution
    return Grid(west, north, resolution, resolution, size, size, like.crs)
