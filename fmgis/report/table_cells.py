"""A table's columns as the texts that a page shows, and the width that they need on paper."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmgis.core.columns import decimals_for, decimals_shown
from fmgis.core.translation import Language

_LONGEST_TEXT = 500
# In ems, of the widest usual font, DejaVu Sans. The last two are set in page.css.
_LETTER, _BOLD_LETTER, _PADDING, _LONG_TEXT = 0.6, 0.68, 1.0, 11


class Cell(NamedTuple):
    """A number sorts by its `order`, for its text is rounded and has the language's marks."""

    text: str
    order: str = ""


class Column(NamedTuple):
    heading: str
    numeric: bool
    cells: list[Cell]
    longest_unbroken: int = 24

    def least_ems(self, *, is_first: bool) -> float:
        """With a line broken wherever it can be. Numbers and the first column's texts cannot."""
        widths = [_BOLD_LETTER * len(word) for word in self.heading.split()]
        for text in {cell.text for cell in self.cells}:
            if len(text) > self.longest_unbroken and not self.numeric:
                widths.append(_LONG_TEXT)
            else:
                widths += [_LETTER * len(word) for word in ([text] if is_first else text.split(" "))]
        return max(widths, default=0) + _PADDING


def column_of(name: str, heading: str, column: pd.Series, decimals: Mapping[str, int], say: Language) -> Column:
    values = [None if pd.api.types.is_scalar(value) and pd.isna(value) else value for value in column.tolist()]
    present = [value for value in values if value is not None]
    has_unit = decimals_shown(name) is not None
    is_id = name not in decimals and names_ids(name)
    if is_id or not (present or has_unit) or not all(isinstance(v, Real) and not isinstance(v, bool) for v in present):
        # An id that is broken inside a number reads as another parcel's.
        return Column(heading, False, [Cell(cell_text(value, say)) for value in values], 48 if is_id else 24)
    places = decimals.get(name, decimals_for(name, present))
    cells = [Cell("–") if v is None else Cell(say.number(v, places), _order(v)) for v in values]
    return Column(heading, True, cells)


def names_ids(name: str) -> bool:
    """Whether a column of this name holds ids. Those are shown as text, without a thousands mark."""
    return name == "id" or name.endswith("_id")


def _order(value: float) -> str:
    return f"{value:.15g}".replace("inf", "Infinity")


def cell_text(value: Any, say: Language) -> str:
    if isinstance(value, bool | np.bool_):
        return say("yes") if value else say("no")
    text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
