"""Stages that find the ground, grid it, measure it under parcels, and derive products from the DEM."""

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
    """Grid ground points or contours, with each cell's standard error and its points per m².

    Only tiles near a changed file are computed again. Cells stay empty outside `clip`, more than `extrapolate` metres
    beyond the survey, and further than `max_gap` metres from every point; its default is 30, and more for a sparse
    survey. `breaklines` are lines, or polygons of sub-regions, that keep steps in the ground sharp.
    `mode: global` solves one system for up to 5,000 points. `keep_returns` keeps every return in the work files, so
    that canopy stages that follow need not decode the files again.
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
    """Find the ground in a point cloud, whatever classes it has, and keep those points alone, as one LAZ file."""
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
    """Add DEM coverage, elevations, mean slope, the area at terrain height and the surface area to each parcel.

    The two areas are empty unless the DEM covers 99 % of the parcel. Without a DEM all these columns are empty.
    `uncertainty` and `density`, from terrain.dem, give each parcel the RMSE of its cells and its points per m².
    """
    return with_terrain(parcels, dem, uncertainty, density)


@stage("terrain.slope_classes", version=1, output="table")
def slope_class_table(
    parcels: PartitionedLayer, dem: xr.DataArray, *, limits: tuple[PositiveFloat, ...] = SLOPE_LIMITS
) -> PartitionedTable:
    """Give each parcel's true area in each class of slope. `limits` separate the classes, in per cent."""
    return with_slope_classes(parcels, dem, limits).without_geometry()


@stage("terrain.mean_slope", version=1, output="layer")
def mean_slope(parcels: PartitionedLayer, dem: xr.DataArray | None = None) -> PartitionedLayer:
    """Add each parcel's DEM coverage, and the mean slope of the covered part in per cent. A DEM is optional."""
    return parcels if dem is None else with_mean_slope(parcels, dem)


@stage("terrain.classify", version=2, output="classified")
def classify(points: PointCloud, work: Workspace) -> ClassifiedFiles:
    """Copy each LAS file into a folder as LAZ, with the ground in class 2 and low noise in class 7.

    Every point, attribute and record is kept. The output is a `points` dataset whose path is the folder.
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
    """Give each cell's steepest slope, in degrees or in per cent."""
    return relief.slope(dem, percent=percent)


@stage("terrain.aspect", version=1)
def aspect(dem: xr.DataArray) -> xr.DataArray:
    """Give the direction that each cell faces, in degrees clockwise from grid north."""
    return relief.aspect(dem)


@stage("terrain.hillshade", version=1)
def hillshade(
    dem: xr.DataArray, *, azimuth: FiniteFloat = 315.0, altitude: Annotated[float, Field(ge=0, le=90)] = 45.0
) -> xr.DataArray:
    """Shade the relief, from 1 (shadow) to 255, for a sun at this azimuth and altitude in degrees."""
    return relief.hillshade(dem, azimuth=azimuth, altitude=altitude)


@stage("terrain.contours", version=1)
def contours(dem: xr.DataArray, work: Workspace, *, interval: PositiveFloat = 5.0) -> PartitionedLayer:
    """Trace contour lines every `interval` metres."""
    return contour_layer(dem, interval, ArrayStore(work.scratch / "contours"))


@stage("terrain.profile", version=1)
def profile(
    dem: xr.DataArray, line: gpd.GeoDataFrame, *, step: PositiveFloat | None = None, language: LanguageCode = "en"
) -> TableAndChart:
    """Give the height and grade along each line, at every `step` metres (one cell by default) and at its corners."""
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
    """Give the heights across each line, every `spacing` metres along it, out to `half_width` on each side."""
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
    """Measure cut and fill against a `level` in metres or a `design` DEM, `within` polygons if any are given.

    With neither, the level is the one at which cut equals fill.
    """
    if design is not None and level is not None:
        raise InputError("Both a design DEM and the level {level:g} m are given. Leave one out.", level=level)
    found = measure_cut_and_fill(dem, level if design is None else design, within=within)
    return CutAndFillOutputs(rounded(found.table), found.depth, found.plot(language))
