"""When two cells are the same key or code, and a column as numbers.

Spaces around a text never count, and 12.0 in a column of numbers is 12. Case, Turkish letters and the zeros of 007
do count, because Çk and ÇK, or 1.1 and 1.10, may be two things. Keys that differ only so are *loosely* the same.
"""

from collections.abc import Sequence
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.columns import TEXT
from fmgis.core.number_parsing import parse_numbers
from fmgis.errors import InputError
from fmgis.messages import tr

Match = Literal["exact", "loose"]

# With the no-break and zero-width spaces that come along from web pages and spreadsheets.
_SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\ufeff"
_BETWEEN = "\x1f"  # the parts of a key of several columns


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def as_text(values: pa.Array) -> pa.Array:
    """As people write it: 12 for 12.0, and a day without its midnight."""
    if pa.types.is_binary(values.type):
        return pa.array([None if value is None else value.hex() for value in values.to_pylist()], pa.string())
    text = values.cast(pa.string())
    if pa.types.is_timestamp(values.type):
        return pc.replace_substring_regex(text, r"( 00:00:00(\.0+)?|\.0+)$", "")
    if pa.types.is_floating(values.type):  # Arrow gives eleven digits an exponent
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
        return pc.if_else(is_whole, pc.if_else(is_whole, values, 0).cast(pa.int64()).cast(pa.string()), text)
    return text


def trimmed(values: pa.Array) -> pa.Array:
    """As text without the spaces around it; null where nothing is left."""
    text = pc.utf8_trim(as_text(values), _SPACES)
    return pc.if_else(pc.equal(text, ""), pa.scalar(None, pa.string()), text)


def exact_keys(values: pa.Array) -> pa.Array:
    """To compare, not to show: Ç is one character in most files, and two in some."""
    return pc.utf8_normalize(trimmed(values), "NFD")


def loose_keys(keys: pa.Array) -> pa.Array:
    """`name_matching.fold` for a column. Also the spacing goes, and the zeros that a number can do without."""
    text = pc.utf8_normalize(pc.replace_substring(keys, "ı", "i"), "NFKD")
    for pattern, replacement in (
        (r"\p{Mn}", ""),
        (" +", " "),
        (r" ?([/.,:_-]) ?", r"\1"),
        (r"(^|[^\d.,])0+(\d)", r"\1\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return number_keys(pc.utf8_lower(text))


def number_keys(keys: pa.Array) -> pa.Array:
    """Texts such as 007, 12.0 and 12,50, as a column of numbers would have them. 1.000 may be a thousand, and stays."""
    is_number = pc.and_not(
        pc.match_substring_regex(keys, r"^[+-]?\d+([.,]\d+)?$"),
        pc.match_substring_regex(keys, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"),
    )
    text = pc.replace_substring(keys, ",", ".")
    for pattern, replacement in (r"^\+?(-?)0*(\d)", r"\1\2"), (r"(\.\d*?)0+$", r"\1"), (r"\.$", ""):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return pc.if_else(is_number, text, keys)


def combined(keys: Sequence[pa.Array]) -> pa.Array:
    """One key from those of several columns; null if one of them is."""
    return pc.binary_join_element_wise(*keys, _BETWEEN) if keys[1:] else keys[0]


def codes_of(keys: pa.Array) -> np.ndarray:
    """The same number for the same key, counted in the order of first appearance; -1 for null."""
    return keys.dictionary_encode().indices.fill_null(-1).to_numpy().astype(np.int64)


def places_in(keys: pa.Array, known: pa.Array) -> np.ndarray:
    """Where each key first stands among the known ones; -1 if it does not, or is null."""
    return pc.index_in(keys, known, skip_nulls=True).fill_null(-1).to_numpy().astype(np.int64)


def truths(values: pa.Array) -> np.ndarray:
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def numbers_of(values: pa.Array, column: str) -> np.ndarray:
    """Floats, with NaN for an empty cell. Text may be written either way: 2.992,00 or 2,992.00."""
    if is_numeric(values.type):
        # The single-precision 0.1 is not above 0.1.
        shown = values.cast(pa.string()) if pa.types.is_float32(values.type) else values
        return shown.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    def refuse(mark: str) -> NoReturn:
        raise InputError(
            "The column {column} is text, and nothing in it shows whether {mark!r} marks decimals or thousands. Store "
            "it as numbers.",
            column=column,
            mark=mark,
        )

    texts = pd.Series(trimmed(values), dtype=TEXT)
    return parse_numbers(
        texts, where=lambda row: tr("Row {row}, column {column}", row=row + 1, column=column), settle=refuse
    )
