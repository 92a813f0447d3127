"""The stage that measures, ranks and draws map projections.

Topic: Datums, networks and projections
"""

from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from fmgis.io.projection_files import Drawings, drawing_files, read_places, write_drawings
from fmgis.messages import LanguageCode
from fmgis.pipeline import Workspace, dataset_kind, stage
from fmgis.projections.by_name import PSEUDOCYLINDRICAL
from fmgis.projections.comparison import Over, compare_projections
from fmgis.projections.ranking import Criterion
from fmgis.report.page import Page
from fmgis.report.world_projections import projections_page
from fmgis.stages import READING

places = dataset_kind("places", "A list of longitudes and latitudes, in degrees.", version=2, meanings=READING)
places.loader(read_places)
dataset_kind("drawings", "A folder with each projection's maps as PNG, SVG and DXF.", files=drawing_files).saver(
    write_drawings
)


class Distortion(NamedTuple):
    table: pd.DataFrame
    ranking: pd.DataFrame
    drawings: Drawings
    page: Page


@stage("projections.distortion", version=1)
def distortion(
    work: Workspace,
    layer: gpd.GeoDataFrame | None = None,
    points: pd.DataFrame | None = None,
    *,
    projections: tuple[str | int, ...] | str | int = PSEUDOCYLINDRICAL,
    over: Over = "world",
    rank_by: Criterion = "overall",
    step: float | None = None,
    radius: float | None = None,
    central_meridian: float | None = None,
    language: LanguageCode = "en",
) -> Distortion:
    """Measure, rank and draw the distortion of map projections.

    layer: A layer to draw on each map, such as coastlines.
    points: Longitudes and latitudes to tabulate instead of the graticule.
    projections: Names such as robinson, EPSG codes or PROJ strings.
    over: Whether to map and rank over the world, or over the layer's polygons.
    rank_by: Which distortion decides the ranking.
    step (°): The spacing of the graticule. By default 15 for the world, and less for a region.
    radius (m): The radius of the sphere of named projections. By default 6371000.
    central_meridian (°): The central meridian of named projections. By default 0.
    -> table: The distortion of each projection at each point.
    -> ranking: A row for each projection, the best first.
    -> drawings: Each projection's maps.
    """
    result = compare_projections(
        projections,
        layer,
        over=over,
        rank_by=rank_by,
        step=step,
        points=points,
        radius=radius,
        central_meridian=central_meridian,
    )
    page = projections_page(result, language, work.notices)
    return Distortion(result.table, result.ranking, Drawings(result.drawings, language), page)
