"""Stages that find the ground, grid it, measure it under parcels, and derive products from the DEM.

Topic: Terrain
line: Lines, such as the axis of a road.
step (m): The distance between heights. By default one cell.
"""

from typing import Annotated, NamedTuple

import geopandas as gpd
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from pydantic import Field, FiniteFloat, NonNegativeFloat, PositiveFloat

from fmgis.core.array_store import ArrayStore
from fmgis.core.columns import rounded
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.translation import LanguageCode
from fmgis.errors import InputError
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
from fmgis.terrain.products import profiles, relief
from fmgis.terrain.products.contours import contour_layer
from fmgis.terrain.products.cut_and_fill import cut_and_fill as measure_cut_and_fill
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


class TableAndChart(NamedTuple):
    table: pd.DataFrame
    chart: Figure


class CutAndFillOutputs(NamedTuple):
    table: pd.DataFrame
    depth: xr.DataArray
    chart: Figure


@stage("terrain.slope", version=1)
def slope(dem: xr.DataArray, *, percent: bool = False) -> xr.DataArray:
    """Compute each cell's steepest slope.

    percent: Give the slope in per cent, instead of degrees.
    -> slope: The slopes.
    """
    return relief.slope(dem, percent=percent)


@stage("terrain.aspect", version=1)
def aspect(dem: xr.DataArray) -> xr.DataArray:
    """Compute the direction that each cell faces.

    -> aspect: Degrees clockwise from grid north.
    """
    return relief.aspect(dem)


@stage("terrain.hillshade", version=1)
def hillshade(
    dem: xr.DataArray, *, azimuth: FiniteFloat = 315.0, altitude: Annotated[float, Field(ge=0, le=90)] = 45.0
) -> xr.DataArray:
    """Shade the relief.

    azimuth (°): The sun's direction, clockwise from north.
    altitude (°): The sun's height above the horizon.
    -> hillshade: The brightness, from 1 (shadow) to 255.
    """
    return relief.hillshade(dem, azimuth=azimuth, altitude=altitude)


@stage("terrain.contours", version=1)
def contours(dem: xr.DataArray, work: Workspace, *, interval: PositiveFloat = 5.0) -> PartitionedLayer:
    """Trace contour lines.

    interval (m): The height between contours.
    -> contours: The lines, each with its height.
    """
    return contour_layer(dem, interval, ArrayStore(work.scratch / "contours"))


@stage("terrain.profile", version=1)
def profile(
    dem: xr.DataArray, line: gpd.GeoDataFrame, *, step: PositiveFloat | None = None, language: LanguageCode = "en"
) -> TableAndChart:
    """Give the height and grade along each line.

    -> table: A row for each step and each corner of the lines.
    """
    found = profiles.profile(dem, line, step)
    return TableAndChart(rounded(found.table), found.plot(language))


@stage("terrain.cross_sections", version=1)
def cross_sections(
    dem: xr.DataArray,
    line: gpd.GeoDataFrame,
    *,
    spacing: PositiveFloat = 20.0,
    half_width: PositiveFloat = 15.0,
    step: PositiveFloat | None = None,
    language: LanguageCode = "en",
) -> TableAndChart:
    """Give the heights across each line, at regular intervals.

    spacing (m): The distance between sections, along the line.
    half_width (m): How far a section reaches on each side.
    -> table: A row for each point of each section.
    """
    found = profiles.cross_sections(dem, line, spacing, half_width, step)
    return TableAndChart(rounded(found.table), found.plot(language))


@stage("terrain.cut_and_fill", version=1)
def cut_and_fill(
    dem: xr.DataArray,
    design: xr.DataArray | None = None,
    within: gpd.GeoDataFrame | None = None,
    *,
    level: FiniteFloat | None = None,
    language: LanguageCode = "en",
) -> CutAndFillOutputs:
    """Measure cut and fill against a level or a design surface.

    With neither, the level is the one at which cut equals fill.

    design: A DEM of the design surface, instead of `level`.
    within: Polygons to measure within. By default the whole DEM.
    level (m): The height of a level surface.
    -> table: The volumes of cut and fill, in m³.
    -> depth: The ground minus the design, in metres.
    """
    if design is not None and level is not None:
        raise InputError("Both a design DEM and the level {level:g} m are given. Leave one out.", level=level)
    found = measure_cut_and_fill(dem, level if design is None else design, within=within)
    return CutAndFillOutputs(rounded(found.table), found.depth, found.plot(language))
