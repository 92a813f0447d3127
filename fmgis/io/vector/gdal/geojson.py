"""GeoJSON layers, in any encoding, with every feature and every digit."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fmgis.core.digests import FileState
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.encodings import decode
from fmgis.io.vector.features import Features
from fmgis.io.vector.gdal.layer import (
    GdalLayer,
    features_of,
    gdal_name,
    require_own_data,
    scanned_pieces,
    warn_of_partial_download,
)

_LONG_NUMBER = re.compile(rb":\s*-?\d{16,}\s*[,}]")
_COUNTS = ("numberMatched", "totalFeatures", "numberReturned")
_CLAIM = re.compile(rb'"(?:%b)"\s*:\s*(\d{1,15})' % "|".join(_COUNTS).encode())
_MORE = re.compile(rb'"(?:exceededTransferLimit"\s*:\s*true|rel"\s*:\s*"next")')
_LINK = re.compile(rb"""type["']\s*:\s*["'](?:link|url)""", re.I)


def open_geojson(path: Path, encoding: str | None) -> Features:
    # Left alone, GDAL turns a text such as "2012/5/3" into a date.
    dataset = GdalLayer(path.name, gdal_name(path), (FileState.of(path),), {"DATE_AS_STRING": "YES"})
    content = path.read_bytes()
    utf8 = content if content.isascii() and b"\0" not in content else decode(content, path.name, encoding).encode()
    dataset = dataset if utf8 == content else replace(dataset, source=utf8)
    if not re.search(rb'"(coordinates|features|geometry)"', utf8):
        raise InputError(
            "{file} is JSON, but not GeoJSON: it holds no features. Give a file of parcels.", file=path.name
        )
    require_own_data(path.name, utf8[:100_000])
    _require_no_linked_crs(path.name, utf8)
    info = dataset.info()
    _require_every_feature(path.name, utf8, info["features"])
    _warn_of_missing_pages(path.name, utf8, info["features"])
    numbers = [name for name, kind in zip(info["fields"], info["dtypes"], strict=True) if kind in ("float64", "int64")]
    if numbers and _LONG_NUMBER.search(utf8) and (exact := _with_every_digit(utf8, numbers)):
        dataset = replace(dataset, source=exact)
    pieces = scanned_pieces(dataset, info["features"])  # this count is no claim: GDAL has parsed every feature for it
    return features_of(dataset, "GeoJSON", info, pieces, Balance(path.name, "rows", info["features"]))


def _require_no_linked_crs(name: str, content: bytes) -> None:
    """In every spelling that GDAL's parser takes: any case, either quotation mark, and escaped letters."""
    if b"\\u00" in content:
        content = re.sub(rb"\\u00([4-7][0-9A-Fa-f])", lambda escape: bytes.fromhex(escape[1].decode()), content)
    if _LINK.search(content) and re.search(rb"""["']crs["']\s*:\s*(?:/|\{(?![^{}]*["']name["']))""", content, re.I):
        raise InputError(
            '{file} gives its CRS as a link, which is never fetched. Remove "crs", and pass `--crs`.', file=name
        )


def _require_every_feature(name: str, content: bytes, found: int) -> None:
    """GDAL passes over a feature whose "type" is misspelt, and a second collection behind the first."""
    if content.count(b'"geometry"') <= found:
        return
    with suppress(json.JSONDecodeError, KeyError, TypeError, RecursionError):
        text = content.decode().strip()
        collection, end = json.JSONDecoder(strict=False).raw_decode(text)
        if (listed := len(collection["features"])) > found:
            raise InputError(
                '{file} lists {listed:# feature|# features}, but only {found:# has|# have} "type": "Feature". Correct '
                "it.",
                file=name,
                listed=listed,
                found=found,
            )
        if '"geometry"' in text[end:]:
            raise InputError(
                "{file} holds more features after its collection. Give each collection its own file.", file=name
            )


def _warn_of_missing_pages(name: str, content: bytes, found: int) -> None:
    """A web service hands a long answer out in pages. The file is parsed only if its text hints at that."""
    if not (any(int(count) > found for count in _CLAIM.findall(content)) or _MORE.search(content)):
        return
    with suppress(ValueError, AttributeError, TypeError, RecursionError):
        collection = json.loads(content, strict=False)
        said = (collection.get("properties") or {}) | collection if "features" in collection else {}
        claimed = max((count for key in _COUNTS if isinstance(count := said.get(key), int)), default=0)
        if claimed > found:
            warn_of_partial_download(name, found, claimed)
        elif said.get("exceededTransferLimit") or (
            not claimed and any(link.get("rel") == "next" for link in said.get("links", ()))
        ):
            notify("warning", "{file} holds {found:# feature|# features}, and says that its server had more. Fetch "
                   "the rest.",
                   file=name, found=found)  # fmt: skip


def _with_every_digit(content: bytes, columns: Sequence[str]) -> bytes | None:
    """The file with text in each column that no number type can hold exactly; None if there is no such column."""
    try:
        documents = [json.loads(content, strict=False)]
    except ValueError:
        try:
            documents = [json.loads(line.strip(b"\x1e"), strict=False) for line in content.splitlines() if line.strip()]
        except ValueError:
            return None
    features = [feature for document in documents for feature in document.get("features", [document])]
    rows = [row for each in features if isinstance(each, dict) and isinstance(row := each.get("properties"), dict)]
    changed = False
    for column in columns:
        values = [row.get(column) for row in rows]
        limit = 2**53 if any(isinstance(value, float) for value in values) else 2**63 - 1
        if any(isinstance(value, int) and abs(value) > limit for value in values):
            changed = True
            for row in rows:
                row[column] = None if row.get(column) is None else str(row[column])
    return "\n".join(map(json.dumps, documents)).encode() if changed else None
