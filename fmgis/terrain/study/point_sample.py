"""Points in memory, with their names and break lines. Of a cloud too large for that, some plots at full density."""

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import collecting, notify
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import CRSLike, same_crs
from fmgis.messages import tr
from fmgis.terrain.dem.ground_points import GroundPoints, ground_points
from fmgis.terrain.dem.input_points import as_cloud, read_in_own_crs
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.points.cache import PointBlock
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.points.density import PointCounts, PointSpacing, require_spread, without_strays
from fmgis.terrain.raster.dem_reader import DemReader
from fmgis.terrain.raster.to_dem_crs import in_memory

MOST_IN_MEMORY = 2_000_000
SAMPLE_POINTS = 40_000
ON_LINE = 0.01  # metres

_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img")
_PLOTS, _SMALLEST_PLOT = 16, 100
_CORE = 0.6  # the share of a plot's points that lie well inside it


@dataclass(frozen=True, eq=False)
class PointSample:
    """`total` counts the points that these were taken from. `plots` is 0 unless they are a sample."""

    xyz: np.ndarray
    crs: pyproj.CRS
    ids: np.ndarray | None
    core: np.ndarray  # False towards a plot's rim, where neighbours are missing
    total: int
    plots: int = 0
    lines: BreakLines | None = None

    @classmethod
    def of(cls, points: Any, crs: CRSLike | None = None, breaklines: Any = None) -> "PointSample":
        """All the points of a cloud, a GeoDataFrame, an (n, 3) array or a DEM's cells."""
        if isinstance(points, PointSample):
            return points
        points, crs, breaklines = _read_paths(points, crs, breaklines)
        sample = cls._unchecked(points, crs)
        _require_at_most(len(sample.xyz))
        require_spread([sample.xyz], tr("The points"))
        return sample._checked(PointCounts.of(sample.xyz), breaklines)

    @classmethod
    def with_checks(
        cls, points: Any, crs: CRSLike | None, breaklines: Any, check_points: Any, store: ArrayStore | None = None
    ) -> tuple["PointSample", "PointSample | None"]:
        """The points and the check points. A large cloud gives plots: around the check points, or spread over it."""
        if isinstance(points, PointSample):
            return points, check_points
        check_points = read_in_own_crs(check_points, "read_points", crs)
        points, crs, breaklines = _read_paths(points, crs, breaklines)
        cloud, store = as_cloud(points, crs), store or ArrayStore.temporary()
        checks = None if check_points is None else cls.of_check_points(check_points, cloud.crs)
        with collecting(silent=True):  # told below, by whichever way the points go
            total = int(ground_points(cloud, store).point_counts.counts.sum())
        if total <= SAMPLE_POINTS:
            return cls.of(points, crs, breaklines), checks
        ground = ground_points(cloud, store)
        ground.require_heights()
        centres = _plot_centres(ground.point_counts) if checks is None else checks.xyz[:, :2]
        xyz, core, plots = _plots(ground, store, centres)
        template = (
            "{count:,} of {total:# point|# points} were studied: all those in {plots:# round plot|# round plots}."
        )
        notify("assumption", template, total=total, count=len(xyz), plots=plots)
        return cls(xyz, cloud.crs, None, core, total, plots)._checked(ground.point_counts, breaklines), checks

    @classmethod
    def of_check_points(cls, points: Any, crs: pyproj.CRS) -> "PointSample":
        """Check points in this CRS. An array is taken to be in it already."""
        checks = cls._unchecked(points, getattr(points, "crs", None) or crs)
        if not len(checks.xyz):
            raise InputError("There are no check points. Give some, or leave them out to have points held out.")
        if same_crs(checks.crs, crs):
            return checks
        east, north, height = checks.xyz.T
        move = datum_operations.transformer(checks.crs, crs, (east.min(), north.min(), east.max(), north.max()))
        return replace(checks, xyz=np.column_stack([*move.transform(east, north), height]), crs=crs)

    def select(self, rows: np.ndarray) -> "PointSample":
        return replace(self, xyz=self.xyz[rows], ids=None if self.ids is None else self.ids[rows], core=self.core[rows])

    def frame(self, **columns: Any) -> gpd.GeoDataFrame:
        named = {} if self.ids is None else {"id": self.ids}
        places = dict(zip(("easting_m", "northing_m", "height_m"), self.xyz.T, strict=True))
        return gpd.GeoDataFrame(named | places | columns, geometry=shapely.points(self.xyz), crs=self.crs)

    def on_lines(self) -> np.ndarray:
        return self.lines.touches(self.xyz, ON_LINE) if self.lines else np.zeros(len(self.xyz), bool)

    def spacing(self) -> float:
        """The mean distance to the nearest neighbour. Points at one place count once."""
        places = np.unique(self.xyz[:, :2], axis=0)
        return float(KDTree(places).query(places, k=2)[0][:, 1].mean())

    def draws(self) -> np.ndarray:
        """A seeded random number from 0 to 1 for each point, whatever their order. Duplicate points share theirs."""
        places, index = np.unique(self.xyz[:, :2].round(2), axis=0, return_inverse=True)
        return (np.random.default_rng(1988).permutation(len(places)) / len(places))[index.ravel()]

    @classmethod
    def _unchecked(cls, points: Any, crs: CRSLike | None) -> "PointSample":
        """The points as they are, however few."""
        if isinstance(points, xr.DataArray):
            points, crs = _cells_of(points)
        cloud = as_cloud(points, crs)
        if isinstance(points, PointCloud):
            ground = ground_points(cloud, store := ArrayStore.temporary())
            _require_at_most(ground.point_counts.counts.sum())
            xyz, ids = np.concatenate([block.read(store) for block in ground.blocks]), None
        else:
            xyz, ids = cloud.compute(), _ids_of(points)
        return cls(xyz, cloud.crs, ids, np.ones(len(xyz), bool), len(xyz))

    def _checked(self, point_counts: PointCounts, breaklines: Any) -> "PointSample":
        """Without stray points, and with the break lines among the others."""
        spacing = PointSpacing.of(point_counts)
        spacing.report_strays()
        kept = np.isin(self.xyz[:, :2] @ [1, 1j], without_strays(self.xyz, spacing.strays)[:, :2] @ [1, 1j])
        lines = BreakLines.among(breaklines, self.crs, point_counts, spacing.bounds)
        return replace(self.select(kept), lines=(lines and lines.within(spacing.bounds)) or None)


def open_if_raster(source: Any, crs: CRSLike | None) -> Any:
    """For an argument that takes points or a DEM: a DEM's path as the DEM, and anything else as it is."""
    is_raster = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _RASTER_SUFFIXES
    return read_in_own_crs(source, "open_raster", crs) if is_raster else source


def _read_paths(points: Any, crs: CRSLike | None, breaklines: Any) -> tuple[Any, CRSLike | None, Any]:
    breaklines = read_in_own_crs(breaklines, "read_breaklines", crs)
    # Once read, points may be in another CRS than the one that was given: its form in metres, for instance.
    if isinstance(points, str | os.PathLike):
        return as_cloud(points, crs), None, breaklines
    return points, crs, breaklines


def _require_at_most(count: int, most: int = MOST_IN_MEMORY) -> None:
    if count > most:
        raise InputError(
            "There {count:is # point|are # points}, and the limit is {most:,}. Give one part at a time.",
            count=count,
            most=most,
        )


def _ids_of(points: Any) -> np.ndarray:
    """A frame's `id` column or its index, or an array's row numbers; without the rows that `as_cloud` leaves out."""
    if not hasattr(points, "geometry"):
        return np.flatnonzero(np.isfinite(np.asarray(points, float)).all(axis=1))
    points = in_memory(points)
    xyz, rows = shapely.get_coordinates(points.geometry.array, include_z=True, return_index=True)
    ids = points["id"] if "id" in getattr(points, "columns", ()) else points.index
    return np.asarray(ids)[rows[np.isfinite(xyz).all(axis=1)]]


def _cells_of(dem: xr.DataArray) -> tuple[np.ndarray, pyproj.CRS]:
    grid = (reader := DemReader.of(dem)).grid
    _require_at_most(dem.size, 4 * MOST_IN_MEMORY)  # many cells may be empty
    heights = reader.read_task((slice(0, grid.rows), slice(0, grid.columns)))()
    rows, columns = np.nonzero(np.isfinite(heights))
    return np.column_stack([grid.eastings[columns], grid.northings[rows], heights[rows, columns]]), grid.crs


def _plot_centres(point_counts: PointCounts) -> np.ndarray:
    """The squares run along a space-filling curve, so equal steps in their count are spread like the points."""
    running = np.cumsum(point_counts.counts)
    squares = np.unique(running.searchsorted((np.arange(_PLOTS) + 0.5) / _PLOTS * running[-1]))
    return (point_counts.lows + point_counts.highs)[squares, :2] / 2


def _plots(ground: GroundPoints, store: ArrayStore, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The points nearest to each centre, which of them lie well inside a plot, and how many plots hold any."""
    each = max(SAMPLE_POINTS // len(centres), _SMALLEST_PLOT)
    # Half as wide again as a plot of the usual density, so that a thin one fills up too.
    radius, tree = 1.5 * math.sqrt(each * ground.point_counts.area_per_point() / math.pi), KDTree(centres)
    index = shapely.STRtree(shapely.points(centres))
    blocks = (block for block in ground.blocks if len(index.query(shapely.box(*block.box), "dwithin", radius)))
    tasks = [partial(_near, block, store, tree, radius) for block in blocks]
    xyz = np.unique(np.concatenate([np.empty((0, 3)), *run_tasks(tasks, tr("Sampling plots"))]), axis=0)
    if len(xyz) < _SMALLEST_PLOT // 10:
        raise InputError("No check point lies among the points. Check that both are in the same CRS.")
    distances, nearest = KDTree(xyz[:, :2]).query(centres, k=each, distance_upper_bound=radius)
    found = np.isfinite(distances)
    inner = np.arange(each) < _CORE * found.sum(axis=1, keepdims=True)
    taken = np.unique(nearest[found])
    return xyz[taken], np.isin(taken, nearest[inner]), int(found[:, 0].sum())


def _near(block: PointBlock, store: ArrayStore, centres: KDTree, radius: float) -> np.ndarray:
    xyz = block.read(store)
    return xyz[np.isfinite(centres.query(xyz[:, :2], distance_upper_bound=radius)[0])]
