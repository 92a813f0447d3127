"""Grids of heights as text, in ESRI's, GRASS's and Surfer's layout. Each cell with a height is a point."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmgis.errors import InputError
from fmgis.geodesy.height_systems import heights_of
from fmgis.io.files.declared_crs import crs_of_prj, heights_in_prj
from fmgis.io.files.paths import side_file
from fmgis.io.points.classes import PointHeader
from fmgis.terrain.points.cloud import PointChunk

BLOCK_BYTES = 2**22

_KEYS = (
    "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?"  # ESRI
    "|(?:north|south|east|west|rows|cols|null|type|multiplier)(?=[ \\t]*:)"  # GRASS
)
_ENTRY = re.compile(rf"(?:\xef\xbb\xbf)?\s*({_KEYS})[ \t:=]+(\S+)[ \t]*(?=[\r\n])".encode("latin-1"), re.I)
_SURFER = re.compile(rb"(?:\xef\xbb\xbf)?\s*DSAA" + rb"\s+(\S+)" * 8)
_SURFER_BLANK = 1.7014e38  # and anything above it


@dataclass(frozen=True)
class AsciiGrid:
    """`first` is the centre of the first cell in the file, and `step` leads to the next column and the next row."""

    format: str
    columns: int
    rows: int
    first: tuple[float, float]
    step: tuple[float, float]
    start: int  # the first byte of the values
    blank: bytes = b"nan"
    multiplier: float = 1.0

    def chunks(self, path: Path) -> Iterator[PointChunk]:
        """With NaN for a blank cell."""
        cell, promised = 0, self.columns * self.rows
        for words in _words(path, self.start):
            heights = self._heights(words, path.name, cell)
            if cell + len(words) <= promised:
                yield PointChunk(np.column_stack([self.places(np.arange(cell, cell + len(words))), heights]))
            cell += len(words)
        if cell != promised:
            template = (
                "{file} is cut short: it holds {count:# value|# values}, and its header gives "
                "{columns:# column|# columns} and {rows:# row|# rows}. Copy or export it again."
                if cell < promised
                else "{file} does not fit its header: it holds {count:# value|# values}, and its header gives "
                "{columns:# column|# columns} and {rows:# row|# rows}. Copy or export it again."
            )
            raise InputError(template, file=path.name, count=cell, columns=self.columns, rows=self.rows)

    def places(self, cells: np.ndarray) -> np.ndarray:
        row, column = np.divmod(cells, self.columns)
        return np.column_stack([column, row]) * self.step + self.first

    def _heights(self, words: list[bytes], name: str, cell: int) -> np.ndarray:
        try:
            heights = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            heights = np.array([self._height(word, name, cell + at) for at, word in enumerate(words)])
        with np.errstate(over="ignore", invalid="ignore"):
            # A header may give float32's limit with fewer digits than the cells do.
            is_blank = (heights.astype("f4") == np.float32(_number(self.blank))) | (heights >= _SURFER_BLANK)
            return np.where(is_blank, np.nan, heights * self.multiplier)

    def _height(self, word: bytes, name: str, cell: int) -> float:
        if math.isnan(height := _number(word)) and word.lower() not in (self.blank.lower(), b"*", b"nan", b"null"):
            row, column = divmod(cell, self.columns)
            raise InputError(
                "{file}, row {row}, column {column}: {text!r} is not a number. Correct it, or put the no-data value "
                "in its place.",
                file=name,
                row=row + 1,
                column=column + 1,
                text=word[:40].decode("latin-1"),
            )
        return height


def is_ascii_grid(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(2000)
    keys = _entries(start)[0].keys()
    return bool(_SURFER.match(start) or keys & {"ncols", "nrows"} or {"rows", "cols"} <= keys)


def open_ascii_grid(path: Path) -> tuple[PointHeader, AsciiGrid]:
    """Its CRS is that of the .prj file beside it."""
    with path.open("rb") as file:
        start = file.read(2000)
    surfer = _SURFER.match(start)
    grid = _surfer_grid(path.name, surfer) if surfer else _keyed_grid(path.name, *_entries(start))
    if 2 * grid.columns * grid.rows > path.stat().st_size:
        raise InputError(
            "{file} is cut short: it is too small for the {columns:# column|# columns} and {rows:# row|# rows} that "
            "its header gives. Copy it again.",
            file=path.name,
            columns=grid.columns,
            rows=grid.rows,
        )
    prj = side_file(path, ".prj")
    crs = crs_of_prj(prj) if prj else None
    sample = grid.places(np.linspace(0, grid.columns * grid.rows - 1, 50).astype(np.int64))
    return PointHeader(grid.format, sample, crs, heights_of(crs).or_else(heights_in_prj(prj))), grid


def _entries(start: bytes) -> tuple[dict[str, bytes], int]:
    entries, end = {}, 0
    while entry := _ENTRY.match(start, end):
        entries[entry[1].decode().lower().replace("centre", "center")], end = entry[2], entry.end()
    return entries, end


def _keyed_grid(name: str, entries: dict[str, bytes], start: int) -> AsciiGrid:
    def value(*keys: str) -> float:
        key = next((key for key in keys if key in entries), keys[0])
        if not abs(number := _number(entries.get(key, b""))) < 1e12:
            raise InputError(
                "{file}: its header gives no number for {key}. Correct it, or export the grid again.",
                file=name,
                key=key,
            )
        return number

    columns, rows = _shape(name, value("ncols", "cols"), value("nrows", "rows"))
    if "north" in entries:
        width, height = (value("east") - value("west")) / columns, (value("north") - value("south")) / rows
        first = value("west") + width / 2, value("north") - height / 2
        multiplier = value("multiplier") if "multiplier" in entries else 1.0
        step, blank = _step(name, width, height), entries.get("null", b"*")
        return AsciiGrid("GRASS ASCII grid", columns, rows, first, step, start, blank, multiplier)
    width, height = value("cellsize", "dx"), value("cellsize", "dy")
    east = value("xllcenter") if "xllcenter" in entries else value("xllcorner") + width / 2
    north = value("yllcenter") if "yllcenter" in entries else value("yllcorner") + height / 2
    blank = entries.get("nodata_value") or entries.get("nodata") or b"-9999"
    first = east, north + (rows - 1) * height
    return AsciiGrid("ESRI ASCII grid", columns, rows, first, _step(name, width, height), start, blank)


def _surfer_grid(name: str, header: re.Match[bytes]) -> AsciiGrid:
    """Its limits are those of the nodes, and its rows run from the south."""
    *counts, west, east, south, north, _, _ = map(_number, header.groups())
    columns, rows = _shape(name, *counts)
    width, height = _step(name, (east - west) / max(columns - 1, 1), (north - south) / max(rows - 1, 1))
    return AsciiGrid("Surfer ASCII grid", columns, rows, (west, south), (width, -height), header.end())


def _shape(name: str, columns: float, rows: float) -> tuple[int, int]:
    if not all(1 <= count < 2**31 and count % 1 == 0 for count in (columns, rows)):
        raise InputError(
            "{file}: its header gives {columns:g} columns and {rows:g} rows. Export the grid again.",
            file=name,
            columns=columns,
            rows=rows,
        )
    return int(columns), int(rows)


def _step(name: str, width: float, height: float) -> tuple[float, float]:
    if not (0 < width < 1e12 and 0 < height < 1e12):
        raise InputError(
            "{file}: its header gives cells of {width:g} by {height:g}. Export the grid again.",
            file=name,
            width=width,
            height=height,
        )
    return width, -height


def _number(word: bytes) -> float:
    """ArcGIS writes decimal commas on a Turkish Windows."""
    try:
        return float(word.replace(b",", b"."))
    except ValueError:
        return math.nan


def _words(path: Path, start: int) -> Iterator[list[bytes]]:
    """The values in blocks. Where the lines break means nothing."""
    rest = b""
    with path.open("rb") as file:
        file.seek(start)
        while block := file.read(BLOCK_BYTES):
            text = rest + block.replace(b",", b".").replace(b"\x1a", b" ")
            words = text.split()
            rest = words.pop()[:100] if not text[-1:].isspace() else b""
            yield words
    yield rest.split()
