"""Stages that measure the forest in a point cloud.

Topic: Forest canopy
points: A point cloud with all its returns, and with the ground classified.
"""

from typing import NamedTuple

import geopandas as gpd
import pandas as pd
import xarray as xr
from pydantic import NonNegativeFloat, PositiveFloat

from fmgis.areas.measure import parcel_ids
from fmgis.canopy.by_parcel import ParcelCanopy
from fmgis.canopy.closure import closure_column, compare_measured, surveyed_stands
from fmgis.canopy.delivery import NoCanopyError, NoFirstReturnsError
from fmgis.canopy.loss import LEAST_AREA, LEAST_HEIGHT, loss_between
from fmgis.canopy.rasters import COVER_RESOLUTION, CanopyRaster, checked_resolution
from fmgis.canopy.survey import CANOPY_VERSION, Survey
from fmgis.core.array_store import ArrayStore
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.io.files.paths import once_for_all_files
from fmgis.pipeline import Record, Workspace, stage
from fmgis.report.regional.canopy import summary_record
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.raster.dem_reader import DemReader


class CanopyModel(NamedTuple):
    height: xr.DataArray | None = None
    cover: xr.DataArray | None = None
    returns: Record | None = None


@stage("canopy.model", version=CANOPY_VERSION)
def model(
    points: PointCloud,
    work: Workspace,
    dem: xr.DataArray | None = None,
    *,
    resolution: PositiveFloat | None = None,
    cover_resolution: PositiveFloat = COVER_RESOLUTION,
) -> CanopyModel:
    """Make rasters of canopy height and canopy cover.

    Only tiles near a changed file are computed again. A cloud with only ground points gives nothing, and a notice.

    dem: The DEM of terrain.dem. If that stage has `keep_returns`, no file is decoded again.
    resolution (m): The cell size of the heights. By default that of `dem`, or 1.
    cover_resolution (m): The cell size of the cover.
    -> height: The canopy's height above the ground, in metres.
    -> cover: The canopy cover, from 0 to 1.
    -> returns: The counts of returns that were used and left out.
    """
    resolution = resolution or (1.0 if dem is None else DemReader.of(dem, true_to_scale=False).grid.cell_width)
    if (survey := _survey_if_any(points, work)) is None:
        return CanopyModel()
    height = CanopyRaster.of(survey, "canopy_height", checked_resolution(resolution))
    cover = CanopyRaster.of(survey, "canopy_cover", checked_resolution(cover_resolution))
    work.needed |= height.keys | cover.keys
    work.figures["tiles_total"] = len(height.tiles) + len(cover.tiles)
    computed, returns = height.finish()
    work.figures["tiles_computed"] = computed + cover.finish()[0]
    return CanopyModel(height.array(), cover.array(), returns)


class StandCanopy(NamedTuple):
    table: PartitionedTable | None = None
    layer: PartitionedLayer | None = None
    closure: pd.DataFrame | None = None
    visits: pd.DataFrame | None = None
    summary: Record | None = None


@stage("canopy.parcels", version=CANOPY_VERSION)
def canopy_of_parcels(
    parcels: PartitionedLayer,
    points: PointCloud,
    work: Workspace,
    returns: Record | None = None,
    *,
    closure: str | None = None,
) -> StandCanopy:
    """Measure each parcel's canopy cover and heights, and check its recorded closure class.

    returns: The `returns` of canopy.model, to go into the summary.
    closure: The column of closure classes or stand codes. By default KAPALILIK, MES_TIP or a similar name.
    -> table: Each parcel's id and canopy statistics.
    -> layer: The parcels with those statistics.
    -> closure: Hectares by recorded and measured class. It needs a closure column.
    -> visits: The stands whose cover is well outside their class. It needs a closure column.
    -> summary: The totals, for report.regional.
    """
    if (survey := _survey_if_any(points, work)) is None:
        return StandCanopy()
    column, canopy = closure_column(parcels, closure), ParcelCanopy.of(parcels, survey)
    work.needed |= canopy.keys
    work.figures |= {"tiles_total": len(canopy.keys), "tiles_computed": canopy.tiles_computed}
    tables = canopy.joined(_ids(parcels)).without_geometry(), canopy.joined(parcels)
    if column is None:
        return StandCanopy(*tables, summary=summary_record(surveyed_stands(canopy, None), None, returns))
    comparison = compare_measured(canopy, column)
    summary = summary_record(comparison.stands, comparison, returns)
    return StandCanopy(*tables, comparison.table, comparison.to_visit, summary)


class LostCanopy(NamedTuple):
    polygons: gpd.GeoDataFrame
    table: pd.DataFrame | None


@stage("canopy.loss", version=CANOPY_VERSION)
def loss(
    before: PointCloud,
    after: PointCloud,
    work: Workspace,
    parcels: PartitionedLayer | None = None,
    *,
    least_height: PositiveFloat = LEAST_HEIGHT,
    least_area: NonNegativeFloat = LEAST_AREA,
) -> LostCanopy:
    """Find where canopy was lost between two flights.

    A shift between the flights is found and corrected.

    before: The earlier point cloud.
    after: The later point cloud.
    parcels: Parcels to add up the loss by.
    least_height (m): A loss is a drop of at least this much, to under half the height.
    least_area (m²): Leave out losses that are smaller.
    -> polygons: The losses, with their true areas.
    -> table: The loss in each parcel. It needs `parcels`.
    """
    lost = loss_between(_survey(before, work), _survey(after, work), least_height, least_area)
    work.figures["lost_m2"] = round(float(lost.polygons["geodesic_m2"].sum()), 2)
    if parcels is None:
        return LostCanopy(lost.polygons, None)
    return LostCanopy(lost.polygons, _ids(parcels).without_geometry().compute().join(lost.by_parcel(parcels)))


def _survey(points: PointCloud, work: Workspace) -> Survey:
    with once_for_all_files():
        survey = Survey.of(points, ArrayStore(work.store.folder, work.earlier_stores))
    work.needed |= survey.keys
    return survey


def _survey_if_any(points: PointCloud, work: Workspace) -> Survey | None:
    try:
        return _survey(points, work)
    except NoFirstReturnsError:  # a warning has named the files
        return None
    except NoCanopyError:
        notify("assumption", "The points hold nothing but the ground, so the canopy was not measured.")
        return None


def _ids(parcels: PartitionedLayer) -> PartitionedLayer:
    return parcels.select(["parcel_id"]).map_rows(_with_ids)


def _with_ids(rows: Rows) -> Rows:
    return rows.with_columns({"parcel_id": parcel_ids(rows)})
