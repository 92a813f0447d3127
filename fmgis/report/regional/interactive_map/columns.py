"""The parcels' columns as the map shows them. Numbers are rounded here, so that they agree with the tables."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

from fmgis.core.columns import TEXT, decimals_shown
from fmgis.core.translation import Language
from fmgis.report.table_cells import cell_text, names_ids

_LARGEST_EXACT = 2.0**53
_DIGITS, _MOST_DECIMALS = 15, 8


def packed_column(name: str, values: pd.Series, say: Language, decimals: int | None = None) -> dict[str, Any] | None:
    """None if it has no value at all. A missing value is NaN in `numbers`.

    Beside `decimals`, `numbers` counts units of the last decimal. Beside `texts`, it holds places in that list.
    """
    if values.dtype.kind in "iuf" and not names_ids(name):
        numbers = values.to_numpy(float, na_value=np.nan)
        if np.isnan(numbers).all():
            return None
        places = _decimals(name, numbers, values.dtype.kind) if decimals is None else decimals
        if np.nanmax(np.abs(numbers)) < _LARGEST_EXACT / 10**places:
            # A year or a compartment's number takes no thousands mark.
            grouped = places > 0 or decimals_shown(name) is not None
            return {"numbers": _packed_numbers(last_decimals(numbers, places)), "decimals": places, "grouped": grouped}
    codes, distinct = pd.factorize(values.mask(values.eq("")) if values.dtype == TEXT else values)
    if not len(distinct):
        return None
    if isinstance(distinct, pd.DatetimeIndex):
        distinct = distinct.astype(str)  # without the time, if all are midnight
    texts = [cell_text(value, say) for value in distinct.tolist()]
    return {"numbers": _packed_numbers(np.where(codes < 0, np.nan, codes)), "texts": packed_texts(texts)}


def last_decimals(numbers: np.ndarray, places: int) -> np.ndarray:
    """The digits that `format` gives each number, as one whole number."""
    scaled = numbers * 10.0**places
    digits = np.rint(scaled)
    # The product is itself rounded, which can carry it across a half: 2.675 is 2.67, but 2.675 * 100 is 267.5.
    unsure = np.abs(np.abs(scaled - digits) - 0.5) <= np.spacing(np.abs(scaled))
    digits[unsure] = [int(f"{number:.{places}f}".replace(".", "")) for number in numbers[unsure].tolist()]
    return digits


def packed_texts(texts: list[str]) -> str:
    return _packed(json.dumps(texts, separators=(",", ":")).encode())


def _packed_numbers(values: np.ndarray) -> str:
    """As float64: the first bytes of all, then the second bytes, and so on. Most of those runs are constant."""
    return _packed(values.astype("<f8").view(np.uint8).reshape(-1, 8).T.tobytes())


def _packed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 1)).decode("ascii")


def _decimals(name: str, numbers: np.ndarray, kind: str) -> int:
    """By the column's unit. Without one, as many as its values have, up to the digits that a float holds."""
    if kind != "f":
        return 0
    finite = numbers[np.isfinite(numbers)]
    if (by_unit := decimals_shown(name)) is not None:
        return by_unit
    most = int(np.clip(_DIGITS - np.ceil(np.log10(np.abs(finite).max(initial=1.0))), 0, _MOST_DECIMALS))
    return next((places for places in range(most) if (finite.round(places) == finite).all()), most)
