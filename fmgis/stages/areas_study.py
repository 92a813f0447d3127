"""The further stages on areas: the projection study, registered areas, and parcels' area sheets.

Topic: Areas
areas: The `layer` of areas.measure.
classes: The `classes` of areas.compare.
sizes: The `sizes` of areas.compare.
causes: The `causes` of areas.recommend.
recommendation: The `record` of areas.recommend.
registered: The `table` of areas.registered.
column: The column of registered areas. By default it is found by its heading, such as Tapu Alanı.
unit: The unit of the registered areas. By default that of the heading, or m².
decimal: The decimal mark of the registered areas, if text such as 2.992 leaves it open.
tolerance: The rule for the allowed difference, or the terms of your own rule.
map_scale: The scale of the map, such as 5000. The rules of 1988 need it, and so do most survey methods.
survey_method: How the corners were surveyed, for the rule 2022-provisional.
rounding (m): The step that the corners were rounded to. By default their decimals show it.
"""

from typing import Any, Literal, NamedTuple

import pandas as pd

from fmgis.areas.formulas.projected import Parameters
from fmgis.areas.methods import PROJECTIONS
from fmgis.areas.provisional import SurveyMethod
from fmgis.areas.recommendation import recommend_projection
from fmgis.areas.registered import RegisterSettings, RuleName, Tolerance, check_registered_in_parts
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.translation import DecimalMark, Language
from fmgis.core.workbook import Workbook
from fmgis.io.corner_names import CornerLists
from fmgis.messages import LanguageCode, tr
from fmgis.parcels.area_sheets.papers import draw_up
from fmgis.pipeline import Record, Workspace, stage
from fmgis.report.area_sheets.page import sheets_page
from fmgis.report.page import Page
from fmgis.report.projection_study.page import projection_report
from fmgis.report.projection_study.tables import StudyTables, projection_workbook
from fmgis.stages.areas import Methods


class Recommended(NamedTuple):
    record: Record
    causes: pd.DataFrame


class Sheets(NamedTuple):
    page: Page
    parcels: pd.DataFrame
    corners: pd.DataFrame
    splits: pd.DataFrame


@stage("areas.recommend", version=2)
def recommend(
    parcels: PartitionedLayer,
    *,
    methods: Methods = list(PROJECTIONS),  # noqa: B006
    parameters: Parameters = "fitted",
    tm3_meridian: int | None = None,
    utm_zone: int | None = None,
) -> Recommended:
    """Find the projection whose areas are closest to the true ones.

    Of several that are equal within what can be measured, it takes the most widely supported.

    methods: The projections to choose from, named as in areas.measure.
    -> record: The projection's WKT, PROJ string and worst error, and how many parcels cross a zone's edge.
    -> causes: Each projection's differences, split into those from its scale and those from straight edges.
    """
    found = recommend_projection(parcels, methods, parameters=parameters, tm3_meridian=tm3_meridian, utm_zone=utm_zone)
    return Recommended(found.record(), found.causes)


@stage("areas.registered", version=3, output="table")
def registered(
    parcels: PartitionedLayer,
    work: Workspace,
    *,
    column: str | None = None,
    unit: Literal["m2", "dekar", "ha"] | None = None,
    decimal: DecimalMark | None = None,
    tolerance: RuleName | Literal[2022] | Tolerance = "2022",
    map_scale: float | None = None,
    grid: str | int | None = None,
    corner_accuracy: float | None = None,
    rounding: float | None = None,
    survey_method: SurveyMethod | list[SurveyMethod] | None = None,
) -> PartitionedTable:
    """Check the registered areas against the grid areas and the true areas.

    grid: The projection that the register was computed in. By default the layer's own, or tm3 for a layer in degrees.
    corner_accuracy (m): The standard error of a corner's coordinates. With it, each area gets a standard error.
    -> table: Each parcel's areas and verdict: within, outside, or too coarse if the corners' rounding could decide it.
    """
    settings = RegisterSettings(
        column, unit, decimal, tolerance, map_scale, grid, corner_accuracy, rounding, survey_method
    )
    return check_registered_in_parts(parcels, settings).spool(work.scratch, tr("Checking registered areas"))


@stage("areas.sheets", version=2)
def sheets(
    parcels: PartitionedLayer,
    work: Workspace,
    earlier: PartitionedLayer | None = None,
    corners: CornerLists | None = None,
    *,
    ids: str | list[str] | None = None,
    parents: str | list[str] | None = None,
    column: str | None = None,
    unit: Literal["m2", "dekar", "ha"] | None = None,
    decimal: DecimalMark | None = None,
    tolerance: RuleName | Literal[2022] | Tolerance = "2022",
    map_scale: float | None = None,
    survey_method: SurveyMethod | list[SurveyMethod] | None = None,
    rounding: float | None = None,
    language: LanguageCode = "en",
) -> Sheets:
    """Make printable area sheets, and check split parcels against their parents.

    earlier: The layer that holds the parents. By default they are among the parcels.
    corners: An NCN file or a corner list that names the corners.
    ids: The parcels that get a sheet. Without `ids` and `parents`, every parcel does.
    parents: The ids of the parcels that were split.
    -> page: The sheets, ready to print.
    -> parcels: A row for each sheet, with its areas.
    -> corners: A row for each corner on the sheets.
    -> splits: A row for each parent, with the check of its parts.
    """
    settings = RegisterSettings(column, unit, decimal, tolerance, map_scale, None, None, rounding, survey_method)
    papers = draw_up(parcels, ids, parents, earlier, corners.read(parcels.crs) if corners else None, settings)
    page = sheets_page(papers, settings, Language(language), work.notices)
    return Sheets(page, page.parcels, page.corners, page.splits)


@stage("areas.study_report", version=2, output="page")
def study_report(
    areas: PartitionedLayer,
    comparison: pd.DataFrame,
    classes: pd.DataFrame,
    sizes: pd.DataFrame,
    causes: pd.DataFrame,
    recommendation: dict[str, Any],
    work: Workspace,
    registered: PartitionedTable | None = None,
    *,
    region: str = "",
    language: LanguageCode = "en",
) -> Page:
    """Report on the projection study: the recommendation, tables, charts and registered areas."""
    study = StudyTables(areas.without_geometry(), comparison, classes, sizes, causes, recommendation, registered)
    return projection_report(study, areas, region, language, work.notices)


@stage("areas.study_workbook", version=2, output="workbook")
def study_workbook(
    areas: PartitionedTable,
    comparison: pd.DataFrame,
    classes: pd.DataFrame,
    sizes: pd.DataFrame,
    causes: pd.DataFrame,
    recommendation: dict[str, Any],
    registered: PartitionedTable | None = None,
    *,
    language: LanguageCode = "en",
) -> Workbook:
    """Put the projection study's tables, with every parcel, in a workbook.

    areas: The `table` of areas.measure.
    """
    study = StudyTables(areas, comparison, classes, sizes, causes, recommendation, registered)
    return projection_workbook(study, language)
