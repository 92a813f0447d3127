"""Stages that derive products from a DEM. They stand apart, so that the main job starts without matplotlib.

Topic: Terrain
line: Lines, such as the axis of a road.
step (m): The distance between heights. By default one cell.
"""

from typing import Annotated, NamedTuple

import geopandas as gpd
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from pydantic import Field, FiniteFloat, PositiveFloat

from fmgis.core.array_store import ArrayStore
from fmgis.core.columns import rounded
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import LanguageCode
from fmgis.pipeline import Workspace, stage
from fmgis.terrain.products import profiles, relief
from fmgis.terrain.products.contours import contour_layer
from fmgis.terrain.products.cut_and_fill import cut_and_fill as measure_cut_and_fill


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
