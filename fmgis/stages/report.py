"""Stages that present a region's results.

Topic: Reports
parcels: The measured parcels, such as the `layer` of terrain.parcels.
"""

import pandas as pd
import xarray as xr

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.translation import Language, LanguageCode
from fmgis.core.workbook import Workbook
from fmgis.pipeline import Later, Record, Workspace, stage
from fmgis.report.page import Page
from fmgis.report.regional.page import regional_report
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
    """
    inputs = parcels, comparison, dem, accuracy, changes, uncertainty, canopy, stands
    return regional_report(*inputs, region=region, language=language, notices=lambda: work.notices)


@stage("report.workbook", version=2)
def workbook(parcels: PartitionedTable, comparison: pd.DataFrame, *, language: LanguageCode = "en") -> Workbook:
    """Put every parcel's areas and terrain statistics, and the comparison of methods, in a workbook."""
    return regional_workbook(parcels, comparison, Language(language))
