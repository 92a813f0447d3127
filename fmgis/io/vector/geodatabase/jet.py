"""The pages of an Access database (Jet 3 and 4): its tables, their rows, and the long values that rows point to."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fmgis.errors import InputError
from fmgis.messages import tr

CATALOG = 2  # the page that defines MSysObjects

_DATA_PAGE, _DEFINITION_PAGE, _MAP_PAGE = 1, 2, 5
_DELETED, _MOVED, _OFFSET = 0x8000, 0x4000, 0x1FFF
_IN_THE_ROW, _ON_ONE_PAGE, _LENGTH = 1 << 31, 1 << 30, (1 << 30) - 1
_HEADER_KEY = bytes.fromhex("c7da396b")  # the same in every file
_MOST_COLUMNS = 255
_MOST_MOVES = 20
_PAGES_KEPT = 64
_CODE_PAGES = (874, 932, 936, 949, 950, *range(1250, 1259))


class DamageError(ValueError):
    """A pointer or a length leads outside what the file holds."""

    def __init__(self, template: str, /, **values: object) -> None:
        super().__init__(tr(template, **values))


@dataclass(frozen=True)
class Version:
    """Where the two versions keep what they have in common. Each layout gives the fields that are read, in order."""

    number: int
    page_size: int
    row_count_at: int
    table: struct.Struct  # rows, columns, indexes, and the pointer to the map of its pages
    index_size: int
    column: struct.Struct  # type, number, place among the variable ones, precision, scale, flags, offset, size


JET3 = Version(3, 2048, 8, struct.Struct("<12xI9xH4xII4x"), 8, struct.Struct("<BHH6xBBBHH"))
JET4 = Version(4, 4096, 12, struct.Struct("<16xI25xH4xII4x"), 12, struct.Struct("<B4xHH2xBB2xB5xHH"))


@dataclass(frozen=True)
class Column:
    """A row has a bit for it at `number`. A fixed one lies at `offset`, and any other in the row's `slot`."""

    name: str
    kind: int
    number: int
    slot: int
    precision: int
    scale: int
    is_fixed: bool
    offset: int
    size: int


@dataclass(frozen=True)
class Table:
    page: int
    columns: tuple[Column, ...]
    stated_rows: int
    page_map: int


@contextmanager
def open_jet(path: Path, encoding: str | None = None) -> Iterator["JetFile"]:
    """Within the block, damage becomes an InputError."""
    with path.open("rb") as file:
        try:
            yield JetFile(file, path.name, encoding)
        except (DamageError, struct.error) as error:
            fault = error if isinstance(error, DamageError) else tr("a record ends too early")
            raise InputError(
                "{file} is damaged or cut short ({fault}). Copy it again, or compact it in ArcCatalog or Access.",
                file=path.name,
                fault=fault,
            ) from error


class JetFile:
    """A pointer to a row has the page's number in its upper three bytes, and the row's number in the lowest."""

    def __init__(self, file: BinaryIO, name: str, encoding: str | None) -> None:
        header = file.read(0x98)
        if header[4:19] == b"Standard ACE DB":
            raise InputError(
                "{file} is in the format of Access 2007 or later. Save it as an Access 2003 .mdb.", file=name
            )
        if header[4:19] != b"Standard Jet DB" or len(header) < 0x98 or header[0x14] > 1:
            raise DamageError("it does not start as an Access database does")
        self.version = JET4 if header[0x14] else JET3
        code_page, self._key = struct.unpack_from("<HI", _rc4(_HEADER_KEY, header[0x18:]), 0x3C - 0x18)
        self.encoding = encoding or (f"cp{code_page}" if code_page in _CODE_PAGES else "cp1254")
        self.size = file.seek(0, 2)
        self._file, self._pages = file, dict[int, bytes]()
        self._unread = 2 * self.size  # of long values. Many rows of a crafted file could point to the same one.

    def table(self, page: int) -> Table:
        definition = self._definition(page)
        rows, count, indexes, page_map = self.version.table.unpack_from(definition)
        if not 0 < count <= _MOST_COLUMNS:
            raise DamageError("a table claims {count} columns", count=count)
        start, layout = self.version.table.size + indexes * self.version.index_size, self.version.column
        at, columns = start + count * layout.size, []
        for number in range(count):
            kind, bit, slot, precision, scale, flags, *place = layout.unpack_from(
                definition, start + number * layout.size
            )
            length = struct.Struct("<B" if self.version is JET3 else "<H")
            end = at + length.size + length.unpack_from(definition, at)[0]
            name, at = self.text(definition[at + length.size : end]), end
            columns.append(Column(name, kind, bit, slot, precision, scale, bool(flags & 1), *place))
        return Table(page, tuple(sorted(columns, key=lambda column: column.number)), rows, page_map)

    def rows(self, table: Table) -> list[int]:
        """A pointer to each row that is not deleted.

        A page that was given up keeps its old rows, so the table's map says which pages count. But if the pages
        themselves and the table's count agree against the map, the map is what is wrong.
        """
        mapped = self._rows_on(self._mapped_pages(table.page_map), table)
        if len(mapped) == table.stated_rows:
            return mapped
        owned = self._rows_on(range(1, self.size // self.version.page_size), table)
        return owned if len(owned) == table.stated_rows else mapped

    def row(self, pointer: int) -> bytes:
        """A row that outgrew its page has left a pointer to its new place."""
        for _ in range(_MOST_MOVES):
            content, flags = self._record(pointer)
            if not flags & _MOVED:
                return content
            (pointer,) = struct.unpack_from("<I", content)
        raise DamageError("a row's pointers form a loop")

    def long_value(self, field: bytes) -> bytes:
        """It follows its 12 bytes in the row, or lies on one page, or on a chain of pages."""
        word, pointer = struct.unpack_from("<II", field)
        length = word & _LENGTH
        self._unread -= length
        if self._unread < 0:
            raise DamageError("its values claim more than the file holds")
        if word & _IN_THE_ROW or not length:
            value = field[12:]
        elif word & _ON_ONE_PAGE:
            value = self._record(pointer)[0]
        else:
            parts, seen = [], set()
            while pointer and pointer not in seen:
                seen.add(pointer)
                part = self._record(pointer)[0]
                parts.append(part[4:])
                (pointer,) = struct.unpack_from("<I", part)
            value = b"".join(parts)
        if len(value) < length:
            raise DamageError("a long value is shorter than its row says")
        return value[:length]

    def text(self, stored: bytes) -> str:
        """Jet 4 may store Latin-1 letters in one byte each. A zero byte then switches to two bytes, and back."""
        if self.version is JET3:
            return stored.decode(self.encoding, "replace")
        if not stored.startswith(b"\xff\xfe"):
            return stored.decode("utf-16-le", "replace")
        parts, at = [], 2
        while (end := stored.find(b"\0", at)) >= 0:
            wide = end + 1 + 2 * (stored[end + 1 :: 2] + b"\0").index(0)
            parts += [stored[at:end].decode("latin-1"), stored[end + 1 : wide].decode("utf-16-le", "replace")]
            at = wide + 1
        return "".join(parts) + stored[at:].decode("latin-1")

    def _page(self, number: int, kind: int | None = None) -> bytes:
        if (page := self._pages.get(number)) is None:
            size = self.version.page_size
            if not 0 < number < self.size // size:
                raise DamageError("page {page} is missing", page=number)
            self._file.seek(number * size)
            page = self._file.read(size)
            if self._key:  # "encoded" in Access. The key is in the header, so this hides nothing.
                page = _rc4(struct.pack("<I", self._key ^ number), page)
            if len(self._pages) >= _PAGES_KEPT:
                del self._pages[next(iter(self._pages))]
            self._pages[number] = page
        if kind is not None and page[0] != kind:
            raise DamageError("page {page} is of the wrong kind", page=number)
        return page

    def _definition(self, number: int) -> bytes:
        parts: dict[int, bytes] = {}
        while number and number not in parts:
            page = self._page(number, _DEFINITION_PAGE)
            parts[number] = page[8:] if parts else page
            (number,) = struct.unpack_from("<I", page, 4)
        return b"".join(parts.values())

    def _record(self, pointer: int) -> tuple[bytes, int]:
        """Records fill a page from its end, so each one ends where the one before it starts."""
        page, number, at = self._page(pointer >> 8, _DATA_PAGE), pointer & 0xFF, self.version.row_count_at
        if number >= struct.unpack_from("<H", page, at)[0]:
            raise DamageError("page {page} has no row {row}", page=pointer >> 8, row=number)
        before, own = struct.unpack_from("<2H", page, at + 2 * number)
        return page[own & _OFFSET : before & _OFFSET if number else None], own

    def _mapped_pages(self, pointer: int) -> Iterator[int]:
        """The map is a bit for each page: in its own record, or on the pages that this record lists."""
        record = self._record(pointer)[0]
        if record[:1] == b"\0":
            yield from _set_bits(record[5:], struct.unpack_from("<I", record, 1)[0])
        elif record[:1] == b"\1":
            span = 8 * (self.version.page_size - 4)
            for place, number in enumerate(struct.unpack_from(f"<{(len(record) - 1) // 4}I", record, 1)):
                yield from _set_bits(self._page(number, _MAP_PAGE)[4:], place * span) if number else ()
        else:
            raise DamageError("a table has no map of its pages")

    def _rows_on(self, pages: Iterator[int] | range, table: Table) -> list[int]:
        pointers, at = [], self.version.row_count_at
        for number in pages:
            page = self._page(number)
            if page[0] == _DATA_PAGE and struct.unpack_from("<I", page, 4)[0] == table.page:
                if (count := struct.unpack_from("<H", page, at)[0]) > 256:
                    raise DamageError("page {page} claims {count:# row|# rows}", page=number, count=count)
                # A moved row counts as deleted in its new place, so it is met only once.
                offsets = struct.unpack_from(f"<{count}H", page, at + 2)
                pointers += [number << 8 | row for row, offset in enumerate(offsets) if not offset & _DELETED]
        return pointers


def _set_bits(bits: bytes, first: int) -> list[int]:
    return (np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8), bitorder="little")) + first).tolist()


def _rc4(key: bytes, content: bytes) -> bytes:
    state, j = list(range(256)), 0
    for i in range(256):
        j = (j + state[i] + key[i % len(key)]) % 256
        state[i], state[j] = state[j], state[i]
    plain, j = bytearray(content), 0
    for at in range(len(plain)):
        i = (at + 1) % 256
        j = (j + state[i]) % 256
        state[i], state[j] = state[j], state[i]
        plain[at] ^= state[(state[i] + state[j]) % 256]
    return bytes(plain)
