"""Attributes that come back through a format that could not hold them. What the format altered is no change.

A Shapefile cuts texts and decimals, and has no empty text. It and GeoJSON spell times, bytes and long numbers as text.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from fmgis.cadastre.attributes import Fields, encode_record
from fmgis.core.columns import TEXT

SUFFIXES = (".shp", ".zip", ".geojson", ".json")

_TEXT_BYTES, _LAST_DECIMAL = 254, 1e-15


def with_known_kinds(table: pd.DataFrame, known: Fields) -> pd.DataFrame:
    """Columns of text get back the kind that the region has for them, if every value is of that kind."""
    table = table.copy(deep=False)
    for name, kind in known.items():
        if name in table and kind not in (None, "text") and isinstance(table[name].dtype, pd.StringDtype):
            with suppress(ValueError, KeyError):
                table[name] = _parsed(table[name], kind)
    return table


def as_stored(loaded: pd.Series, stored: pd.Series, known: Fields) -> pd.Series:
    """The loaded attributes, with the stored value wherever only its spelling differs."""
    texts = []
    for new, old in zip(map(json.loads, loaded), map(json.loads, stored), strict=True):
        edited = (name for name in new | old if not _is_same(new.get(name), old.get(name), known.get(name)))
        texts.append(encode_record(old | {name: new.get(name) for name in edited}))
    return pd.Series(texts, loaded.index, TEXT)


def _parsed(texts: pd.Series, kind: str | None) -> pd.Series:
    if kind in ("time", "local_time"):
        return pd.to_datetime(texts, format="ISO8601", utc=kind == "time")
    if texts.str.match(r"-?0\d").any() and kind != "bytes":
        raise ValueError("007 is a code, and no number")  # English: caught, and never shown
    parsers: dict[str | None, Callable[[str], object]] = {"integer": int, "real": float, "bytes": bytes.fromhex}
    parse = parsers.get(kind, {"true": True, "false": False}.__getitem__)
    return pd.Series([None if pd.isna(text) else parse(text) for text in texts], texts.index, object)


def _is_same(new: Any, old: Any, kind: str | None) -> bool:
    if new == old or new is None or old is None:
        return new == old or not str(old if new is None else new).strip()
    with suppress(ValueError, TypeError):
        if kind in ("time", "local_time"):  # some formats give a time a zone, and some keep only milliseconds
            one, other = (datetime.fromisoformat(value) for value in (new, old))
            one = one if other.tzinfo else one.replace(tzinfo=None)
            return abs(one - other) < timedelta(milliseconds=1)
        if kind == "real":
            return abs(new - old) <= _LAST_DECIMAL * max(1, abs(old))
    is_text = isinstance(new, str) and isinstance(old, str)
    return is_text and new.strip() == old.encode()[:_TEXT_BYTES].decode(errors="ignore").strip()
