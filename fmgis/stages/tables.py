"""Stages that add areas up in tables.

Topic: Areas
unit: The unit of the areas in the result.
decimals: The number of decimals. By default it follows the unit.
subtotals: Add a subtotal for each group of rows.
title: The title in the workbook.
headings: What the workbook calls the columns, as in `{BLM_NO: Bölme}`.
language: The language of the words in the table and the workbook.
-> table: The areas with their totals. Rounded cells add up to the totals.
"""

from typing import NamedTuple

import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.workbook import Workbook
from fmgis.messages import LanguageCode
from fmgis.parcels.area_tables.changes import changes_in_parts
from fmgis.parcels.area_tables.layout import TableStyle
from fmgis.parcels.area_tables.table import TRUE_AREA, codes_among, table_in_parts
from fmgis.parcels.overlay.pieces import SLIVER_M2, AreaUnit
from fmgis.pipeline import Workspace, stage
from fmgis.stages.kinds import TableOfFile


class Tabulated(NamedTuple):
    table: pd.DataFrame
    workbook: Workbook


@stage("tables.areas", version=3)
def areas(
    table: PartitionedTable,
    *,
    rows: list[str] | str,
    across: list[str] | str = [],  # noqa: B006
    area: str = TRUE_AREA,
    unit: AreaUnit = "ha",
    decimals: NonNegativeInt | None = None,
    subtotals: bool = True,
    title: str | None = None,
    headings: dict[str, str] = {},  # noqa: B006
    language: LanguageCode = "en",
) -> Tabulated:
    """Add areas up by groups, in a table with totals.

    table: A table of areas, such as that of areas.measure or of an overlay.
    rows: The columns whose values make the rows.
    across: The columns whose values make the columns.
    area: The column to add up. It must be in m².
    """
    if isinstance(table, TableOfFile):
        table = table.with_text(codes_among(rows, across, area))
    result = table_in_parts(table, rows, across, area, TableStyle(unit, decimals, subtotals, title, headings, language))
    return Tabulated(result.table, result.workbook)


@stage("tables.changes", version=3)
def changes(
    before: PartitionedLayer,
    after: PartitionedLayer,
    work: Workspace,
    *,
    by: list[str] | str,
    sliver_m2: NonNegativeFloat = SLIVER_M2,
    unit: AreaUnit = "ha",
    decimals: NonNegativeInt | None = None,
    subtotals: bool = True,
    title: str | None = None,
    headings: dict[str, str] = {},  # noqa: B006
    language: LanguageCode = "en",
) -> Tabulated:
    """Tabulate what changed into what between two editions of a layer.

    before: The earlier edition. Its values make the rows.
    after: The later edition. Its values make the columns.
    by: The columns to compare, such as the stand type.
    """
    style = TableStyle(unit, decimals, subtotals, title, headings, language)
    result = changes_in_parts(before, after, by, sliver_m2, style, work.scratch)
    return Tabulated(result.table, result.workbook)
