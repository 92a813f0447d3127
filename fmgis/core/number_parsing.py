"""Numbers as people spell them: 2.992,00 or 2,992.00 or 2 992. One that could be either is not guessed."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.messages import tr

MISSING = frozenset({"", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "#yok", "null", "none"})

_GAPS = "[ \u00a0\u2009\u202f'’]"
_EXPONENT = "(?:[eE][+-]?[0-9]{1,3})?"


def _pattern(decimal: str, group: str) -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?:{_GAPS}[0-9]{{3}})+))"
    tail = "[.][0-9]*" if decimal == "." else ",[0-9]+"
    return f"^'?[+−-]?(?:{whole}(?:{tail})?|[{decimal}][0-9]+){_EXPONENT}$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join(_PATTERNS.values()))
_OTHER: dict[str, DecimalMark] = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    """Whether it is a number under either convention."""
    return _EITHER.match(text) is not None


@dataclass(frozen=True)
class NumberTexts:
    """What a column of texts shows about how its numbers are written."""

    texts: pa.Array

    @classmethod
    def of(cls, texts: Iterable[Any]) -> "NumberTexts":
        column = pa.array(texts if isinstance(texts, pd.Series) else list(texts), pa.string(), from_pandas=True)
        whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        return cls(pc.utf8_trim_whitespace(whole.fill_null("")))

    def matching(self, pattern: str) -> np.ndarray:
        return pc.match_substring_regex(self.texts, pattern).to_numpy(zero_copy_only=False)

    @cached_property
    def valid(self) -> dict[str, np.ndarray]:
        """By decimal mark, the texts that are numbers under it."""
        return {mark: self.matching(pattern) for mark, pattern in _PATTERNS.items()}

    @cached_property
    def missing(self) -> np.ndarray:
        return pc.is_in(pc.utf8_lower(self.texts), pa.array(sorted(MISSING))).to_numpy(zero_copy_only=False)

    @cached_property
    def foreign(self) -> np.ndarray:
        """The texts that are neither numbers nor missing."""
        return ~(self.valid["."] | self.valid[","] | self.missing)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """The texts whose one mark may part decimals or thousands."""
        return self.valid["."] & self.valid[","] & self.matching("[.,]")

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some text proves."""
        return {mark for mark, other in _OTHER.items() if (self.valid[mark] & ~self.valid[other]).any()}

    @cached_property
    def ungrouped(self) -> bool:
        """Whether a number of four digits or more, with decimals, goes without a thousands mark."""
        return bool(self.matching("^[+−-]?[0-9]{4,}[.,][0-9]+$").any())

    def refuse(self, rows: np.ndarray, template: str, where: Callable[[int], str], **values: str) -> None:
        """Raise for the first of these rows, if there is one. The template names its `place` and its `text`."""
        if rows.any():
            position = int(rows.argmax())
            raise InputError(template, place=where(position), text=self.texts[position].as_py()[:40], **values)

    def read(self, rows: np.ndarray, decimal: str) -> np.ndarray:
        texts = self.texts.filter(rows)
        if decimal == "," or pc.any(pc.match_substring_regex(texts, "[^0-9.eE-]")).as_py():
            texts = pc.replace_substring_regex(texts, f"{_GAPS}|[+{_OTHER[decimal]}]", "")
            texts = pc.replace_substring(pc.replace_substring(texts, ",", "."), "−", "-")
        return texts.cast(pa.float64()).to_numpy()


def decimal_mark(columns: Iterable[NumberTexts], doubted: str) -> DecimalMark | None:
    """The decimal mark that these columns agree on, for reading numbers whose one mark is `doubted`."""
    columns = list(columns)
    marks = {mark for column in columns for mark in column.marks}
    if marks == {doubted}:
        return "." if doubted == "." else ","
    # 108.713 beside 521855,386 is more likely a slip than a hundred thousand.
    return _OTHER[doubted] if len(marks) == 1 and not any(column.ungrouped for column in columns) else None


def parse_numbers(
    values: Iterable[Any],
    *,
    decimal: DecimalMark | None = None,
    where: Callable[[int], str] = lambda position: tr("Row {row}", row=position + 1),
    settle: Callable[[str], DecimalMark | None] = lambda doubted: None,
) -> np.ndarray:
    """A column of texts or numbers as floats, with NaN for what is missing.

    The column itself shows its decimal mark, unless `decimal` gives it. Where it does not, `settle` is asked, with the
    mark in doubt. `where(position)` names a value's place in an error.
    """
    if decimal not in (None, ".", ","):
        raise InputError("{decimal!r} is not a decimal mark. Give a point or a comma.", decimal=decimal)
    column = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    result, texts = _numbers_and_texts(column)
    spelling = NumberTexts.of(texts)
    spelling.refuse(spelling.foreign, "{place}: {text!r} is not a number. Correct it, or leave it empty.", where)
    if decimal:
        others = ~spelling.valid[decimal] & ~spelling.missing
        spelling.refuse(
            others, "{place}: {text!r} is not a number with the decimal mark {mark!r}.", where, mark=decimal
        )
    mark = decimal or _mark_for_doubtful(spelling, where, settle)
    rest = spelling.valid[_OTHER[mark]] & ~spelling.valid[mark]
    result[spelling.valid[mark]] = spelling.read(spelling.valid[mark], mark)
    result[rest] = spelling.read(rest, _OTHER[mark])
    spelling.refuse(np.isinf(result), "{place}: {text!r} is too large to be a number.", where)
    return result


def _numbers_and_texts(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """The values that are numbers already, with NaN elsewhere; and the others as text."""
    numbers = np.full(len(column), np.nan)
    if isinstance(column.dtype, pd.StringDtype):
        return numbers, column
    is_real = np.array([isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in column], bool)
    numbers[is_real] = column[is_real].to_numpy(float)
    return numbers, column.astype(object).where(~is_real & column.notna(), "").map(str).astype(object)


def _mark_for_doubtful(
    spelling: NumberTexts, where: Callable[[int], str], settle: Callable[[str], DecimalMark | None]
) -> DecimalMark:
    if len(spelling.marks) == 2:
        template = (
            "{place}: {text!r} stands among numbers with decimal points and numbers with decimal commas. "
            "Write them all in one way."
        )
        spelling.refuse(spelling.matching("[.,].*[.,]") | spelling.doubtful, template, where)
    if not spelling.doubtful.any():
        return "."
    doubted = "." if "." in spelling.texts[int(spelling.doubtful.argmax())].as_py() else ","
    mark = decimal_mark([spelling], doubted) if spelling.marks else settle(doubted)
    if mark is None:
        template = (
            "{place}: {text!r} may have decimals or a thousands mark. "
            'Give the decimal mark, "." or ",", as the option decimal.'
        )
        spelling.refuse(spelling.doubtful, template, where)
    return mark or "."
