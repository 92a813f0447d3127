"""What GDAL does not check in a Shapefile's .dbf: its true length, its encoding, cut names and long numbers."""

import re
import struct
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from fmgis.errors import InputError
from fmgis.io.files.encodings import STRAY_BYTES
from fmgis.io.vector.features import row_ranges

NAME_BYTES = 10

_SAMPLE_BYTES = 1_000_000
_EXACT_DIGITS = 15  # of a float
_WIDEST_INTEGER = 18  # GDAL reads a wider field as floats
_CUT_LETTER = re.compile(rb"[\xc3-\xc5](?=(?:_?\d+)?$)")  # the first of a Turkish letter's two bytes, in UTF-8


@dataclass(frozen=True)
class DbfField:
    name: bytes
    at: int  # in the header
    cells: slice  # in a record
    may_lose_digits: bool


@dataclass(frozen=True)
class DbfHeader:
    claimed: int
    held: int  # the whole records that the file has room for
    start: int
    width: int
    driver: int  # the mark of its code page
    fields: tuple[DbfField, ...]


@dataclass(frozen=True)
class DbfContent:
    """`text` is a sample of what is not ASCII. `long_numbers` have more digits than a float keeps."""

    deleted: np.ndarray
    text: bytes
    long_numbers: frozenset[int]


def read_header(name: str, file: IO[Any], size: int) -> DbfHeader:
    if len(head := file.read(32)) < 32:
        raise InputError("{file} is cut short: the .dbf is smaller than its header says. Copy it again.", file=name)
    claimed, start, width = struct.unpack_from("<IHH", head, 4)
    header, fields, offset = head + file.read(max(start - 32, 0)), [], 1
    for at in range(32, len(header) - 31, 32):
        if header[at] == 0x0D:
            break
        length, decimals = header[at + 16 : at + 18]
        is_float = header[at + 11] in b"NF" and (decimals or length > _WIDEST_INTEGER)
        may_lose_digits = bool(is_float) and length - decimals > _EXACT_DIGITS
        fields.append(
            DbfField(header[at : at + 11].split(b"\0")[0], at, slice(offset, offset + length), may_lose_digits)
        )
        offset += length
    if not 32 <= start <= size or offset > width:
        raise InputError(
            "{file} is damaged or incomplete: the columns of its .dbf do not fit it. Export it again.", file=name
        )
    return DbfHeader(claimed, (size - start) // width, start, width, head[29], tuple(fields))


def scan_records(file: IO[Any], header: DbfHeader, rows: int) -> DbfContent:
    """One pass over the records, which follow where `read_header` stopped."""
    names = (
        _CUT_LETTER.sub(b"", field.name) if len(field.name) >= NAME_BYTES else field.name for field in header.fields
    )
    text, deleted, long_numbers = [name for name in names if not name.isascii()], [np.zeros(0, bool)], set()
    for span in row_ranges(rows, 2**24 // header.width):
        block = file.read(len(span) * header.width)
        records = np.frombuffer(block, np.uint8).reshape(-1, header.width)
        deleted.append(records[:, 0] == ord("*"))
        if not block.isascii() and sum(map(len, text)) < _SAMPLE_BYTES:
            text.append(records[records.max(axis=1) > 127].tobytes()[:_SAMPLE_BYTES] + b" ")
        long_numbers |= {f.at for f in header.fields if f.may_lose_digits and _has_long_number(records[:, f.cells])}
    return DbfContent(np.concatenate(deleted), b" ".join(text), frozenset(long_numbers))


def _has_long_number(cells: np.ndarray) -> bool:
    # Wherever in the cell 16 digits in a row stand, they cover one of these places. Most cells are blank there.
    is_digit = cells[:, _EXACT_DIGITS :: _EXACT_DIGITS + 1] - ord("0") < 10
    suspects = cells[is_digit.any(axis=1)]
    texts = np.column_stack([suspects, np.full(len(suspects), ord("\n"), np.uint8)]).tobytes()
    return bool(re.search(rb"\n *-?[1-9]\d{15,}(?:\.0*)?[ \0]*\n", b"\n" + texts))


def whole_name(name: bytes) -> bytes:
    """A column's name as UTF-8, without a letter that the limit of ten bytes has cut in two."""
    try:
        return name.decode().encode()
    except UnicodeDecodeError:
        errors = "ignore" if len(name) >= NAME_BYTES else STRAY_BYTES
        return name.decode("utf-8", errors).encode()[:NAME_BYTES].decode("utf-8", "ignore").encode()


def mended(table: bytes, header: DbfHeader, content: DbfContent, is_utf8: bool) -> bytearray:
    """The table with its true count, whole letters in its names, and its long numbers as text."""
    result, rows = bytearray(table), len(content.deleted)
    struct.pack_into("<I", result, 4, rows)
    records = np.frombuffer(result, np.uint8, rows * header.width, header.start).reshape(rows, header.width)
    for field in header.fields:
        if is_utf8:
            result[field.at : field.at + 11] = whole_name(field.name).ljust(11, b"\0")
        if field.at in content.long_numbers:
            result[field.at + 11], result[field.at + 17] = ord("C"), 0
            for cell in records[:, field.cells]:  # stars are a missing number
                text = re.sub(rb"\.0*$|^\*+$", b"", cell.tobytes().strip(b" \0"))
                cell[:] = np.frombuffer(text.ljust(len(cell)), np.uint8)
    return result
