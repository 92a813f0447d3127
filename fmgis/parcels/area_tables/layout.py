"""An area table laid out: its rows, columns and totals, as a frame and as a workbook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmgis.areas.register_column import UNITS_M2
from fmgis.core.columns import TEXT, distinct_names
from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing, require_choice
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.errors import InputError
from fmgis.messages import LanguageCode, tr
from fmgis.parcels.area_tables.rounding import round_to_totals
from fmgis.parcels.overlay.pieces import AreaUnit

MOST_COLUMNS = 1000  # across; more are a column of ids or measurements, named by mistake

_DECIMALS = {"m2": 2, "dekar": 3, "ha": 2}  # by default
_MOST_DECIMALS = {"m2": 4, "dekar": 7, "ha": 8}  # a square centimetre, which is what files keep


@dataclass(frozen=True)
class TableStyle:
    """The options that `area_table` and `change_table` share, and explain."""

    unit: AreaUnit = "ha"
    decimals: int | None = None
    subtotals: bool = True
    title: str | None = None
    headings: Mapping[str, str] = field(default_factory=dict)
    language: LanguageCode = "en"

    def __post_init__(self) -> None:
        require_choice(tr("The unit"), self.unit, AreaUnit)
        if self.decimals is not None and self.decimals not in range(_MOST_DECIMALS[self.unit] + 1):
            most = _MOST_DECIMALS[self.unit]
            raise InputError(
                "Areas in {unit} cannot have {decimals} decimals. Give 0 to {most}.",
                unit=self.unit,
                decimals=self.decimals,
                most=most,
            )

    @property
    def say(self) -> Language:
        return Language(self.language)

    @property
    def places(self) -> int:
        return _DECIMALS[self.unit] if self.decimals is None else int(self.decimals)

    def heading(self, column: str) -> str:
        """The user's, or else that of a column which fmgis made."""
        say = self.say
        ours = {"parcel_id": say("Parcel"), "inside": say("Inside"), "class": say("Class")}
        ours |= {"slope_class": say("Slope (%)"), "elevation_class": say("Elevation (m)")}
        ours |= {"main_species": say("Main species"), "species": say("Species"), "stage": say("Stage of growth")}
        ours |= {"closure": say("Closure class"), "sheet": say("Map sheet")}
        return self.headings.get(column, ours.get(column, column))


class Grouping(NamedTuple):
    """One column that areas are grouped by."""

    name: str
    ranks: np.ndarray  # of each area's value
    labels: list[str]  # by rank


@dataclass(frozen=True)
class AreaTable:
    """Areas by group, rounded so that they add up: the result of `area_table` and `change_table`.

    Attributes
    ----------
    table : DataFrame
        The groups as text, and then the areas, whose columns end in their unit. A cell without land is empty.
    totals : list of int
        The positions of the rows that are subtotals, and of the last, which is the grand total.
    workbook : Workbook
        The same with headings, bold totals and notes, for `write_workbook`.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"BLM_NO": [1, 1, 2], "geodesic_m2": [12_000.0, 8_000.0, 5_000.0]})
    >>> fmgis.area_table(stands, rows="BLM_NO")
    Areas by BLM_NO
    BLM_NO Area (ha)
         1      2.00
         2      0.50
     Total      2.50
    """

    table: pd.DataFrame
    totals: list[int]
    workbook: Workbook

    def __repr__(self) -> str:
        return f"{self.workbook.header}\n{self._as_text().to_string(index=False, max_rows=24, max_cols=12)}"

    def _repr_html_(self) -> str:
        return notebook_html(self.workbook.header, self._as_text())

    def _as_text(self) -> pd.DataFrame:
        say, decimals = Language(self.workbook.language), self.workbook.decimals
        areas = {name: [say.number(area, places) for area in self.table[name]] for name, places in decimals.items()}
        return self.table.assign(**areas).fillna("").rename(columns=self.workbook.headings)


def lay_out(
    areas_m2: np.ndarray,
    rows: Sequence[Grouping],
    across: Sequence[Grouping],
    style: TableStyle,
    title: str,
    notes: Sequence[str],
) -> AreaTable:
    """`rows` are at least one. `title` is for a style that has none."""
    row_keys, row = _distinct(rows, len(areas_m2))
    column_keys, column = _distinct(across, len(areas_m2))
    if len(column_keys) > MOST_COLUMNS:
        raise InputError(
            "The {count:# value|# values} of {columns} cannot go across; {most:,} can. Put them in rows.",
            count=len(column_keys),
            columns=listing(grouping.name for grouping in across),
            most=MOST_COLUMNS,
        )
    # Level n groups the rows by their first n columns, so level 0 is the grand total.
    levels = range(len(rows) + 1) if style.subtotals else (0, len(rows))
    groups = {level: np.cumsum(_changes(row_keys[:, :level])) - 1 for level in levels}
    width = max(len(column_keys), 1)
    places, cell = np.unique(row * width + column, return_inverse=True)
    row, column = np.divmod(places, width)
    steps = np.bincount(cell, areas_m2 * 10**style.places / UNITS_M2[style.unit])
    steps = round_to_totals(steps, *(_sums_to_keep(groups, row, column) if across else [[*groups.values()][1:-1]]))

    say = style.say
    blocks = [_block(level, row_keys, group, row, column, steps, width) for level, group in groups.items()]
    last_rows, depths, keys, values = map(np.concatenate, zip(*blocks, strict=True))
    order = np.lexsort((-depths, last_rows))  # a total follows its rows
    depths, keys, values = depths[order], keys[order], values[order]
    texts = [_row_labels(each.labels, keys[:, at], depths - at, say) for at, each in enumerate(rows)]
    labels = [" / ".join(each.labels[rank] for each, rank in zip(across, key, strict=True)) for key in column_keys]
    stems, titles = (
        ([*distinct_names(labels, ["total"]), "total"], [*labels, say("Total")])
        if across
        else (["area"], [say("Area")])
    )
    numbers = np.column_stack([values[:, : len(stems) - 1], np.nansum(values, axis=1)]) / 10**style.places

    area_names = [f"{stem}_{style.unit}" for stem in stems]
    names = [*distinct_names([each.name for each in rows], area_names), *area_names]
    table = pd.DataFrame(dict(zip(names, [*texts, *numbers.T], strict=True)))
    unit, totals = "m²" if style.unit == "m2" else style.unit, np.flatnonzero(depths < len(rows)).tolist()
    headings = [*(style.heading(each.name) for each in rows), *(f"{text} ({unit})" for text in titles)]
    title, decimals = style.title or title, dict.fromkeys(names[len(rows) :], style.places)
    notes = [title, *notes, *_rounding_explained(style, unit)]
    headed = dict(zip(names, headings, strict=True))
    sheet = style.title or say("Areas")
    workbook = Workbook({sheet: table}, headed, notes, style.language, decimals, header=title, totals={sheet: totals})
    return AreaTable(table, totals, workbook)


def _distinct(groupings: Sequence[Grouping], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of ranks that occur, in order, and which of them each area has."""
    numbers = np.zeros(count, np.int64)
    for grouping in groupings:
        numbers = np.unique(numbers * len(grouping.labels) + grouping.ranks, return_inverse=True)[1]
    examples = np.unique(numbers, return_index=True)[1]
    ranks = [grouping.ranks[examples] for grouping in groupings]
    return np.array(ranks, np.int64).reshape(len(groupings), len(examples)).T, numbers


def _changes(keys: np.ndarray) -> np.ndarray:
    """Which rows differ from the one before. The first does."""
    return np.append(True, (keys[1:] != keys[:-1]).any(axis=1))[: len(keys)]


def _sums_to_keep(groups: Mapping[int, np.ndarray], row: np.ndarray, column: np.ndarray) -> list[list[np.ndarray]]:
    """For `round_to_totals`: each level's totals across, and its totals in each column."""
    by_level = [group[row] for group in groups.values()]
    width = column.max(initial=0) + 1
    return [by_level[1:], [np.unique(group * width + column, return_inverse=True)[1] for group in by_level[:-1]]]


def _block(
    level: int,
    row_keys: np.ndarray,
    group: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    steps: np.ndarray,
    width: int,
) -> tuple[np.ndarray, ...]:
    """One level's lines: the last row of each, the level, the keys, and the sums, with NaN where there is no land."""
    if not len(row_keys):  # a table of nothing still has its total
        row_keys, group = np.zeros((int(level == 0), row_keys.shape[1]), np.int64), np.zeros(int(level == 0), np.int64)
    last_rows = np.flatnonzero(np.diff(group, append=len(group)))
    cells, size = group[row] * width + column, len(last_rows) * width
    sums = np.where(np.bincount(cells, minlength=size), np.bincount(cells, steps, size), np.nan)
    return last_rows, np.full(len(last_rows), level), row_keys[last_rows], sums.reshape(-1, width)


def _row_labels(labels: list[str], ranks: np.ndarray, reach: np.ndarray, say: Language) -> pd.Series:
    """A total's line has its group's values, then the word, and then nothing. `reach` is 0 at the word."""
    texts = np.array([*labels, say("Total"), None], object)
    return pd.Series(texts[np.select([reach > 0, reach == 0], [ranks, -2], -1)], dtype=TEXT)


def _rounding_explained(style: TableStyle, unit: str) -> list[str]:
    say = style.say
    template = "Each figure is rounded up or down to {step} {unit}, so that all rows and columns add up."
    return [
        say(template, step=say.number(10.0**-style.places, style.places), unit=unit),
        say("So its last digit may differ from that of the same area rounded by itself."),
    ]
