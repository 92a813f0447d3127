"""Stages that find the ground, grid it, and measure it under parcels.

Topic: Terrain
"""

from typing import NamedTuple

import geopandas as gpd
import xarray as xr
from pydantic import NonNegativeFloat, PositiveFloat

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.io.files.paths import once_for_all_files
from fmgis.io.points.classified_las import ClassifiedFiles
from fmgis.parcels.terrain import with_mean_slope, with_slope_classes, with_terrain
from fmgis.pipeline import Record, Workspace, stage
from fmgis.terrain.dem.extent import require_likely_resolution
from fmgis.terrain.dem.plan import DemPlan
from fmgis.terrain.dem.tiles import SURFACE_VERSION
from fmgis.terrain.ground_filter.classify import filter_ground, work_keys
from fmgis.terrain.multiquadric.estimator import Kernel, Mode, Multiquadric, Trend
from fmgis.terrain.points.cache import cache_scans, scans_of
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.products.zonal_statistics import SLOPE_LIMITS


class GriddedPoints(NamedTuple):
    dem: xr.DataArray
    accuracy: Record
    uncertainty: xr.DataArray
    density: xr.DataArray


@stage("terrain.dem", version=SURFACE_VERSION)
def dem(
    points: PointCloud,
    work: Workspace,
    breaklines: gpd.GeoDataFrame | None = None,
    clip: gpd.GeoDataFrame | None = None,
    *,
    resolution: PositiveFloat = 1.0,
    extrapolate: NonNegativeFloat = 0.0,
    max_gap: PositiveFloat | None = None,
    mode: Mode = "local",
    trend: Trend = 1,
    kernel: Kernel = "auto",
    keep_returns: bool = False,
) -> GriddedPoints:
    """Make a DEM from ground points or contours, with each cell's standard error.

    Only tiles near a changed file are computed again.

    points: Ground points or contours.
    clip: Polygons outside which cells stay empty.
    resolution (m): The cell size.
    extrapolate (m): Also give heights this far beyond the survey's edge.
    max_gap (m): Cells further than this from every point stay empty. By default 30, and more for a sparse survey.
    kernel: `cone` passes through every point, and `hyperboloid` is rounded. `auto` chooses from the points.
    keep_returns: Keep every return in the work files, so that later canopy stages need not decode the files again.
    -> dem: The heights, in metres.
    -> accuracy: The error statistics, and the counts of points that were used and left out.
    -> uncertainty: Each cell's standard error, in metres.
    -> density: The number of points per m².
    """
    method = Multiquadric(mode, trend=trend, kernel=kernel, breaklines=breaklines, max_gap=max_gap)
    with once_for_all_files():
        if keep_returns:
            require_likely_resolution(points, resolution)
            work.needed.update(*(scan.keys for scan in cache_scans(scans_of(points.sources), work.store)))
        plan = DemPlan.of(points, resolution, method, work.store, clip=clip, extrapolate=extrapolate)
    work.needed |= plan.keys
    work.figures["tiles_total"] = len(plan.tiles)
    work.figures["tiles_computed"], accuracy = plan.finish()
    return GriddedPoints(plan.array(), accuracy, plan.array("uncertainty"), plan.array("point_density"))


@stage("terrain.ground", version=3)
def ground(points: PointCloud, work: Workspace) -> PointCloud:
    """Find the ground in a point cloud, and keep only those points.

    points: A point cloud. Its classes are ignored.
    -> ground: The ground points, as one LAZ file.
    """
    with once_for_all_files():
        filtered = filter_ground(points, work.store)
    work.needed |= work_keys(filtered)
    return filtered


@stage("terrain.parcels", version=2, output="layer")
def terrain_of_parcels(
    parcels: PartitionedLayer,
    dem: xr.DataArray | None = None,
    uncertainty: xr.DataArray | None = None,
    density: xr.DataArray | None = None,
) -> PartitionedLayer:
    """Add terrain statistics to each parcel.

    dem: The elevation model. Without one, the new columns are empty.
    uncertainty: The `uncertainty` of terrain.dem, for the RMSE of each parcel's cells.
    density: The `density` of terrain.dem, for each parcel's points per m².
    -> layer: The parcels with DEM coverage, elevations, mean slope, the area at terrain height and the surface area.
        The two areas need 99 % coverage.
    """
    return with_terrain(parcels, dem, uncertainty, density)


@stage("terrain.slope_classes", version=1, output="table")
def slope_class_table(
    parcels: PartitionedLayer, dem: xr.DataArray, *, limits: tuple[PositiveFloat, ...] = SLOPE_LIMITS
) -> PartitionedTable:
    """Measure each parcel's true area in each class of slope.

    limits (%): The slopes between the classes.
    -> table: A row for each parcel, with its area in each class.
    """
    return with_slope_classes(parcels, dem, limits).without_geometry()


@stage("terrain.mean_slope", version=1, output="layer")
def mean_slope(parcels: PartitionedLayer, dem: xr.DataArray | None = None) -> PartitionedLayer:
    """Add each parcel's mean slope.

    dem: The elevation model. Without one, the layer is passed on as it is.
    -> layer: The parcels with their DEM coverage, and the mean slope of the covered part in per cent.
    """
    return parcels if dem is None else with_mean_slope(parcels, dem)


@stage("terrain.classify", version=2, output="classified")
def classify(points: PointCloud, work: Workspace) -> ClassifiedFiles:
    """Copy point clouds as LAZ, with the ground in class 2 and low noise in class 7.

    points: LAS or LAZ files.
    -> classified: A folder with a copy of each file. Every point, attribute and record is kept.
    """
    classified = ClassifiedFiles.of(points, work.store)
    work.needed |= work_keys(classified.ground)
    return classified
