"""The rows of an Access table as Arrow columns. All rows are cut up at once, a column at a time."""

import uuid
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fmgis.io.vector.geodatabase.jet import JET3, Column, DamageError, JetFile

_BOOLEAN, _CURRENCY, _DATE, _TEXT, _LONG_BINARY, _MEMO, _GUID, _DECIMAL = 1, 5, 8, 10, 11, 12, 15, 16
_STORED_AS = {2: "u1", 3: "<i2", 4: "<i4", _CURRENCY: "<i8", 6: "<f4", 7: "<f8", _DATE: "<f8"}
_TYPES = {
    _BOOLEAN: pa.bool_(),
    2: pa.int16(),
    3: pa.int16(),
    4: pa.int32(),
    _CURRENCY: pa.float64(),
    6: pa.float32(),
    7: pa.float64(),
    _DATE: pa.timestamp("ms"),
    **dict.fromkeys((_TEXT, _MEMO, _GUID), pa.string()),
}
_EPOCH_DAYS = 25_569  # from 30 December 1899 to 1970
_FIRST_DAY, _LAST_DAY = -657_435, 2_958_466  # the years 100 to 9999


def arrow_type(column: Column) -> pa.DataType:
    """A whole number too long for 64 bits is text, for it is an id and must keep every digit."""
    if column.kind == _DECIMAL:
        return pa.float64() if column.scale else pa.int64() if column.precision <= 18 else pa.string()
    return _TYPES.get(column.kind, pa.binary())


class Rows:
    """A row is its count of columns, the fixed values, the others, their offsets backwards, and a bit for each column.

    A row is not rewritten when its table gains a column, so each says how many it has.
    """

    def __init__(self, jet: JetFile, pointers: Sequence[int]) -> None:
        rows = [jet.row(pointer) for pointer in pointers]
        self.jet, self.width, self.content = jet, 1 if jet.version is JET3 else 2, b"".join(rows)
        self.bytes = np.frombuffer(self.content, np.uint8)
        self.sizes = np.array([len(row) for row in rows], np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.counts = self._numbers(np.zeros_like(self.sizes), self.width)
        self.bits = self.sizes - (self.counts + 7) // 8

    def values(self, column: Column) -> pa.Array:
        present = column.number < self.counts
        present &= self._numbers(self.bits + column.number // 8, 1, present) >> column.number % 8 & 1 > 0
        if column.kind == _BOOLEAN:
            return pa.array(present)
        start, end = self._span(column, present)
        if (present & ((start > end) | (end > self.bits))).any():
            raise DamageError("a value of {column} lies outside its row", column=column.name)
        start, end = (self.starts + start)[present], (self.starts + end)[present]
        if column.kind in _STORED_AS:
            found = _converted(column, self._fixed_width(column, start, end))
        else:
            cells = [self.content[first:last] for first, last in zip(start.tolist(), end.tolist(), strict=True)]
            found = pa.array([self._value(column, cell) for cell in cells], arrow_type(column))
        return found.take(pa.array(np.cumsum(present) - 1, mask=~present))

    def _numbers(self, offsets: np.ndarray, width: int, wanted: np.ndarray | bool = True) -> np.ndarray:
        """The little-endian number at this offset in each row; 0 in the rows that are not wanted."""
        if (wanted & ((offsets < 0) | (offsets + width > self.sizes))).any():
            raise DamageError("a row is shorter than its columns")
        at = np.where(wanted, self.starts + offsets, 0)
        return self.bytes[at[:, None] + np.arange(width)] @ 256 ** np.arange(width) * wanted

    def _span(self, column: Column, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if column.is_fixed:
            start = np.full(len(present), self.width + column.offset)
            return start, start + column.size
        slots = self._numbers(self.bits - self.width, self.width, present)
        present &= column.slot < slots
        return self._offset(column.slot, slots, present), self._offset(column.slot + 1, slots, present)

    def _offset(self, slot: int, slots: np.ndarray, present: np.ndarray) -> np.ndarray:
        if self.width == 2:
            return self._numbers(self.bits - 4 - 2 * slot, 2, present)
        # Jet 3 has one byte for an offset, and lists the first slot that starts beyond each further 256 bytes.
        jumps = (self.sizes - 1) // 256
        table = self.bits - 2 - jumps
        offset, used = self._numbers(table - slot, 1, present), np.minimum(jumps, (table - slots) // 256)
        for jump in range(used.max(initial=0)):
            listed = present & (jump < used)
            offset += 256 * (listed & (self._numbers(self.bits - 2 - jump, 1, listed) <= slot))
        return offset

    def _fixed_width(self, column: Column, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        stored = np.dtype(_STORED_AS[column.kind])
        if (end - start != stored.itemsize).any():
            raise DamageError("a value of {column} has the wrong size", column=column.name)
        return self.bytes[start[:, None] + np.arange(stored.itemsize)].view(stored).ravel()

    def _value(self, column: Column, cell: bytes) -> str | bytes | int | float:
        if column.kind in (_LONG_BINARY, _MEMO):
            cell = self.jet.long_value(cell)
        if column.kind in (_TEXT, _MEMO):
            return self.jet.text(cell)
        if column.kind not in (_GUID, _DECIMAL):
            return cell
        if len(cell) != (16 if column.kind == _GUID else 17):
            raise DamageError("a value of {column} has the wrong size", column=column.name)
        return f"{{{uuid.UUID(bytes_le=cell)}}}".upper() if column.kind == _GUID else _decimal(column, cell)


def _converted(column: Column, stored: np.ndarray) -> pa.Array:
    if column.kind == _CURRENCY:
        return pa.array(stored / 10_000)
    if column.kind != _DATE:
        return pa.array(stored, arrow_type(column))
    if not ((stored > _FIRST_DAY) & (stored < _LAST_DAY)).all():
        raise DamageError("a value of {column} is not a date", column=column.name)
    # Before 1899 the day counts backwards, but the time of day still forwards.
    days = np.trunc(stored)
    milliseconds = (days - _EPOCH_DAYS) * 86_400_000 + np.round(np.abs(stored - days) * 86_400_000)
    return pa.array(milliseconds.astype(np.int64), arrow_type(column))


def _decimal(column: Column, cell: bytes) -> str | int | float:
    """A sign, and four little-endian words of which the first is the highest."""
    digits = int.from_bytes(b"".join(cell[at : at + 4] for at in (13, 9, 5, 1)), "little") * (-1 if cell[0] else 1)
    if column.scale:
        return digits / 10**column.scale
    if column.precision <= 18 and abs(digits) >= 2**63:
        raise DamageError("a value of {column} has too many digits", column=column.name)
    return digits if column.precision <= 18 else str(digits)
