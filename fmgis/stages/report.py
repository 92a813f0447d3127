"""Stages that present the results of a region, or of several.

Topic: Reports
parcels: The measured parcels, such as the `layer` of terrain.parcels.
"""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.messages import LanguageCode
from fmgis.pipeline import Later, Record, RegionResult, Workspace, stage
from fmgis.report.page import Page
from fmgis.report.regional.night_summary import RegionNight, summary_page, summary_table
from fmgis.report.regional.page import regional_report
from fmgis.report.regional.totals import total_parcels
from fmgis.report.regional.workbook import regional_workbook


@stage("report.regional", version=2, output="page")
def regional(
    parcels: PartitionedLayer,
    comparison: pd.DataFrame,
    work: Workspace,
    dem: xr.DataArray | None = None,
    accuracy: Record | None = None,
    changes: Later[Record] | None = None,
    uncertainty: xr.DataArray | None = None,
    canopy: xr.DataArray | None = None,
    stands: Record | None = None,
    canopy_table: Later[pd.DataFrame] | None = None,
    *,
    region: str = "",
    language: LanguageCode = "en",
) -> Page:
    """Report on one region: maps, areas, terrain, the DEM's error, the forest and the cadastre's changes.

    accuracy: The `accuracy` of terrain.dem.
    changes: The `changes` of cadastre.load.
    uncertainty: The `uncertainty` of terrain.dem.
    canopy: The `height` of canopy.model.
    stands: The `summary` of canopy.parcels.
    canopy_table: The `table` of canopy.parcels, for the interactive map.
    """
    inputs = parcels, comparison, dem, accuracy, changes, uncertainty, canopy, stands, canopy_table
    return regional_report(
        *inputs, region=region, language=language, notices=lambda: work.notices, scratch=work.scratch
    )


@stage("report.workbook", version=2)
def workbook(parcels: PartitionedTable, comparison: pd.DataFrame, *, language: LanguageCode = "en") -> Workbook:
    """Put every parcel's areas and terrain statistics, and the comparison of methods, in a workbook."""
    return regional_workbook(parcels, comparison, Language(language))


class Summary(NamedTuple):
    table: pd.DataFrame
    page: Page


@stage("regions.summary", version=2)
def summary(
    regions: list[RegionResult[PartitionedTable]], work: Workspace, *, language: LanguageCode = "en"
) -> Summary:
    """Summarise every region of a repeated pipeline.

    A failed region has its reason, and the command that runs it again. A region that only earlier runs had is listed as
    gone. There is no row of totals, because it would hide such a gap.

    regions: The regions' measured parcels.
    -> table: A row for each region: its parcels by status, true area, DEM coverage, load and warnings.
    """
    nights = [*map(_night_of, regions), *(RegionNight(name, "gone") for name in work.gone)]
    return Summary(summary_table(nights), summary_page(nights, Language(language), work.upstream))


def _night_of(region: RegionResult[PartitionedTable]) -> RegionNight:
    status = "failed" if region.failure else "ok" if region.load else "incomplete"
    totals = total_parcels(region.load()) if region.load else None
    load = region.figures.get("cadastre.load", {})
    return RegionNight(region.region, status, totals, load, region.warnings, region.failure, region.rerun)
