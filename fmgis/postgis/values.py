"""Numbers and times for a table's column, which would misread or change some of them without a word."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.postgis.table import Column, Session

_LONG = r"^(\D*\d){16}[^eE]*$"  # more digits than a float is sure to hold
_ZONE = r"(?i)\d:\d\d(?::\d\d)?(?:\.\d+)? *(?:[ap]m)? *(?P<zone>(?:[+-]\d[\d:]*|[a-z][a-z/_]*(?:[+-][\d:]+)?)?)$"


def for_column(db: Session, values: pa.Array, name: str, column: Column) -> pa.Array:
    """For a column of numbers, days or times."""
    if column.category == "N":
        values, rounded = _numbers(values, name, column)
    elif column.base == "date":
        rounded = keys.truths(pc.match_substring(keys.as_text(values), ":"))
    else:
        _judge_zones(db, keys.trimmed(values).drop_null(), name, column, is_text=pa.types.is_string(values.type))
        return values
    if rounded.any():
        notify("warning", "Values of {column} that were rounded to the table's type {type}: {count:,}.",
               column=name, type=column.type, count=int(rounded.sum()))  # fmt: skip
    return values


def _numbers(values: pa.Array, name: str, column: Column) -> tuple[pa.Array, np.ndarray]:
    """The values, and which of them the column rounds. The server would read the Turkish 1.500 as 1.5."""
    given, rounded = values, np.zeros(len(values), bool)
    if pa.types.is_string(values.type) and keys.truths(pc.match_substring_regex(values, "[.,]")).any():
        values = pa.array(keys.numbers_of(values, name), from_pandas=True)
    if keys.is_numeric(values.type):
        numbers = stored = keys.numbers_of(values, name)
        if column.base == "float4":
            stored = keys.numbers_of(pa.array(numbers).cast(pa.float32()), name)
        elif column.decimals is not None:
            stored = numbers.round(column.decimals)
        rounded = ~np.isclose(stored, numbers, rtol=1e-14, atol=0, equal_nan=True)
    if pa.types.is_floating(given.type):
        return values, rounded
    is_long = keys.truths(pc.match_substring_regex(texts := keys.trimmed(given), _LONG))
    if not is_long.any():
        return values, rounded
    pairs = zip(texts.filter(is_long).to_pylist(), keys.numbers_of(values, name)[is_long], strict=True)
    exact = [_with_all_digits(text, number) for text, number in pairs]
    rounded[is_long] = [_is_rounded(text, column) for text in exact]
    return pc.replace_with_mask(keys.as_text(values), is_long, pa.array(exact)), rounded


def _with_all_digits(text: str, number: float) -> str:
    """The text's digits, with the sign and the point where the float has them."""
    digits = re.sub(r"\D", "", text)
    decimals = round(np.log10(int(digits) / abs(number))) if number else 0
    whole, fraction = digits[: len(digits) - decimals], digits[len(digits) - decimals :]
    return f"{'-' * int(number < 0)}{whole or 0}.{fraction}".rstrip("0").rstrip(".")


def _is_rounded(text: str, column: Column) -> bool:
    if column.base in ("float4", "float8"):
        return Decimal(str(np.float32(text) if column.base == "float4" else float(text))) != Decimal(text)
    return column.decimals is not None and len(text.partition(".")[2]) > column.decimals


def _judge_zones(db: Session, texts: pa.Array, name: str, column: Column, *, is_text: bool) -> None:
    """A column without a zone drops the offset from UTC, and one with a zone supposes the server's."""
    found = pc.struct_field(pc.extract_regex(texts, _ZONE), "zone").fill_null("").unique().to_pylist()
    zones = sorted(set(map(_offset, found)))
    if column.base.endswith("tz"):
        if "" in zones:
            notify("assumption", "Times of {column} that name no time zone were taken to be in the server's, {zone}.",
                   column=name, zone=db.value("SHOW timezone"))  # fmt: skip
    elif zones[1:] and is_text:  # a column of times has one zone, whose offset may change in summer
        raise InputError(
            "The times of {column} have different offsets from UTC ({zones}), and the table's type {type} holds none. "
            "Bring them to one, or have the type changed to timestamptz. Nothing was changed.",
            column=name,
            zones=listing(zone or tr("no offset") for zone in zones),
            type=column.type,
        )
    elif any(zones):
        notify("warning", "The times of {column} were stored as a clock at {zone} shows them, for the table's type "
               "{type} holds no time zone.", column=name, zone=listing(zones), type=column.type)  # fmt: skip


def _offset(zone: str) -> str:
    """One spelling for +03, +0300 and +03:00."""
    if parts := re.fullmatch(r"([+-])(\d\d?):?(\d\d)?", "+0" if zone.upper() in ("Z", "UTC", "GMT") else zone):
        return f"{parts[1]}{parts[2]:0>2}:{parts[3] or '00'}"
    return zone
