"""The area table: a layer's areas added up by some of its columns."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from fmgis.areas.measure import measure_area
from fmgis.areas.register_column import UNITS_M2, stem_and_unit
from fmgis.core.columns import drop_geometry
from fmgis.core.layers.parts import read_rows
from fmgis.core.layers.rows import Rows, has_geometry
from fmgis.core.name_matching import Names, find_column, find_columns, like_named, listed, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedTable
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.messages import LanguageCode, tr
from fmgis.parcels.area_tables.labels import ranked
from fmgis.parcels.area_tables.layout import AreaTable, Grouping, TableStyle, lay_out
from fmgis.parcels.overlay.pieces import AreaUnit

TRUE_AREA = "geodesic_m2"


def area_table(
    table: pd.DataFrame | FilePath,
    rows: Names,
    across: Names = (),
    *,
    area: str = TRUE_AREA,
    unit: AreaUnit = "ha",
    decimals: int | None = None,
    subtotals: bool = True,
    title: str | None = None,
    headings: Mapping[str, str] | None = None,
    language: LanguageCode = "en",
) -> AreaTable:
    """Add up areas by groups.

    The rounded cells add up to the rounded totals, both down and across.

    Parameters
    ----------
    table : DataFrame, GeoDataFrame or path
        Such as the result of `overlay_areas`. A layer without the column `geodesic_m2` is measured first.
    rows : str or list of str
        The columns whose values make the rows, the widest group first.
    across : str or list of str, optional
        The columns whose values make the columns.
    area : str, default "geodesic_m2"
        The column to add up, in m², such as "grid_m2" or "prorated_m2".
    unit : {"ha", "dekar", "m2"}, default "ha"
        The unit of the result.
    decimals : int, optional
        The decimal places of the result. By default 2, and 3 for dekar.
    subtotals : bool, default True
        Whether each group of rows is followed by its total.
    title : str, optional
        The title of the workbook's sheet and its printed pages.
    headings : dict, optional
        What the workbook calls the columns in `rows` and `across`.
    language : {"en", "tr"}, default "en"
        The language of the words in the table and the workbook.

    Returns
    -------
    AreaTable
        Its `table` has the `rows` columns, and then `area_ha`, or one column for each value across and `total_ha`.
        Its `workbook` is for `write_workbook`.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"BLM_NO": [1, 1, 2], "MES_TIP": ["Çk", "OT", "Çk"], "geodesic_m2": [3333.0] * 3})
    >>> fmgis.area_table(stands, rows="BLM_NO", across="MES_TIP").table
      BLM_NO  Çk_ha  OT_ha  total_ha
    0      1   0.34   0.33      0.67
    1      2   0.33    NaN      0.33
    2  Total   0.67   0.33      1.00
    """
    style = TableStyle(unit, decimals, subtotals, title, headings or {}, language)
    return table_in_parts(_with_areas(_read(table, codes_among(rows, across, area)), area), rows, across, area, style)


def table_in_parts(table: PartitionedTable, rows: Names, across: Names, area: str, style: TableStyle) -> AreaTable:
    """`area_table` for a table of any size."""
    names = read_rows(table.parts[0]).names
    rows, across = (find_columns(wanted, names, tr("The table")) for wanted in (rows, across))
    if not rows:
        raise InputError("An area table needs a column for its rows. Name one, as in `--rows BLM_NO`.")
    if twice := [name for name in rows if name in across]:
        raise InputError("The column {column} is named both for the rows and across. Name it once.", column=twice[0])
    area = _area_column(area, names)
    values, areas = sums_by_group(table, [*rows, *across], area)

    say = style.say
    groupings = [Grouping(name, *ranked(values[name], say)) for name in values]
    title = say("Areas by {columns}", columns=", ".join(map(style.heading, [*rows, *across])))
    kinds = {TRUE_AREA: say("These are true areas, on the ellipsoid."), "grid_m2": say("These are grid areas.")}
    kinds["prorated_m2"] = say("These are registered areas, shared out among each parcel's pieces by their true areas.")
    note = kinds.get(area, say("These are the areas in the column {column}.", column=area))
    return lay_out(areas, groupings[: len(rows)], groupings[len(rows) :], style, title, [note])


def codes_among(rows: Names, across: Names, area: str) -> list[str]:
    """The columns to read as they are spelt, for 1.1 and 1.10 are two groups."""
    return [name for name in map(str, [*listed(rows), *listed(across)]) if not like_named(area, [name])]


def sums_by_group(table: PartitionedTable, columns: Sequence[str], area: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Each part's groups, and their areas. The user is told of rows without one."""
    values, areas, lacking = zip(
        *table.select([*columns, area]).each_rows(tr("Adding up"), _sums, columns, area), strict=True
    )
    if len(rows := np.flatnonzero(np.concatenate(lacking))):
        template = "Rows with nothing in {column}, which are in no total: {count:,}. They are the rows {rows}."
        notify("warning", template, column=area, count=len(rows), rows=listing(rows + 1))
    return pd.concat(values, ignore_index=True), np.concatenate(areas)


def _sums(part: Rows, columns: Sequence[str], area: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    given = part[area]
    if given.notna().any() and given.dtype.kind not in "iuf":
        raise InputError(
            "The column {column} holds {value!r}, which is no number. Name one of areas in m².",
            column=area,
            value=given.dropna().iloc[0],
        )
    areas = given.to_numpy(float, na_value=np.nan)
    if (wrong := (areas < 0) | np.isinf(areas)).any():
        raise InputError(
            "The column {column} holds {value}, which is no area. Correct it, or leave it empty.",
            column=area,
            value=areas[wrong][0],
        )
    values, lacking = part.attributes()[list(columns)].reset_index(drop=True), np.isnan(areas)
    values = values[~lacking]
    group = values.groupby(list(columns), dropna=False, sort=False).ngroup().to_numpy(np.int64)
    return values.iloc[np.unique(group, return_index=True)[1]], np.bincount(group, areas[~lacking]), lacking


def _area_column(wanted: str, names: Sequence[str]) -> str:
    if wanted == TRUE_AREA and not like_named(wanted, names):
        raise InputError(
            "The table has no column {column}. Measure the layer first (areas.measure), or name a column of areas in "
            "m², as in `--area ALAN`.",
            column=TRUE_AREA,
        )
    name = find_column(wanted, names, tr("The table"))
    if UNITS_M2[unit := stem_and_unit(name)[1] or "m2"] != 1:
        raise InputError(
            "The column {column} is in {unit}, as its heading says. Name a column of areas in m².",
            column=name,
            unit=unit,
        )
    return name


def _read(table: pd.DataFrame | FilePath, codes: Sequence[str]) -> pd.DataFrame:
    suffix = Path(table).suffix.lower() if isinstance(table, str | PathLike) else ""
    if suffix in (".csv", ".tsv", ".txt", ".xlsx"):
        return read_if_path(table, "read_table", text=codes)
    try:
        return read_if_path(table, "read_parcels")
    except CRSError:
        if suffix != ".parquet":
            raise
        return read_if_path(table, "read_table")


def _with_areas(table: pd.DataFrame, area: str) -> PartitionedTable:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "An area table is made from a DataFrame, a GeoDataFrame or a path, not {type}.", type=type(table).__name__
        )
    if not has_geometry(table):
        return PartitionedTable.of(table)
    if area == TRUE_AREA and not like_named(area, list(map(str, table.columns))):
        table = table.assign(**{area: measure_area(table).to_numpy()})
    return PartitionedTable.of(drop_geometry(table))
