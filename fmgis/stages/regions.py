"""Stages that gather the results of several regions.

Topic: Reports
"""

from typing import NamedTuple

import pandas as pd

from fmgis.core.partitions import PartitionedTable
from fmgis.core.translation import Language, LanguageCode
from fmgis.pipeline import RegionResult, Workspace, stage
from fmgis.report.page import Page
from fmgis.report.regional.night_summary import RegionNight, summary_page, summary_table
from fmgis.report.regional.totals import total_parcels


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
