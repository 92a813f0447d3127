"""Lists of points as text or workbooks: whole as a frame, or in blocks for a cloud of any size."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pyproj import CRS

from fmgis.core.columns import TEXT, distinct_names
from fmgis.core.name_matching import listing
from fmgis.core.notices import collecting, notify
from fmgis.core.number_parsing import NumberTexts
from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike, check_coordinates, unit_of
from fmgis.geodesy.no_data_codes import without_codes
from fmgis.io.files.declared_crs import resolve_crs
from fmgis.io.files.encodings import decode, detect_encoding
from fmgis.io.files.options import ColumnNames, ReadOptions
from fmgis.io.files.paths import require_file
from fmgis.io.points.classes import WATER, Classes, is_return, select_classes, select_returns
from fmgis.io.tables.coordinate_columns import (
    CoordinateColumns,
    find_coordinates,
    heights_in,
    plane_coordinates,
    report_height_column,
)
from fmgis.io.tables.csv_dialect import BLANKS, split_lines, split_rows
from fmgis.io.tables.layout import TableLayout
from fmgis.io.tables.read import TextTable, is_workbook, open_table, report_titles, table_of_rows, text_layout
from fmgis.terrain.points.cloud import PointChunk

BLOCK_BYTES = 2**22
_HEAD_BYTES = 2**16
_LONGEST_CELL = 2**15  # as in Excel


def open_start(path: Path, options: ReadOptions) -> TextTable:
    """The first rows alone, of a file that may be huge."""
    return open_table(path, options) if is_workbook(path) else _head(path, options)[0]


def read_point_table(
    path: FilePath,
    *,
    crs: CRSLike | None = None,
    columns: ColumnNames | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
) -> gpd.GeoDataFrame:
    """Read a list of named points, such as a Netcad NCN file, a CSV file or a workbook.

    The headings, the size of the numbers and the CRS show which column is the easting. If they do not, the list is
    refused until `columns` says it.

    Parameters
    ----------
    path : path
        The file.
    crs : CRS, str or int
        The CRS that the coordinates are in, such as "EPSG:5254". It must be given, because a list states none.
    columns : str or dict, optional
        The columns, by heading or by number from 1, as in "id=1,easting=Y,northing=X,height=4". Detected if not given.
    sheet : str, optional
        The sheet of a workbook. Needed only if several sheets hold a table.
    encoding : str, optional
        Text encoding, such as "windows-1254". Detected if not given.
    separator : str, optional
        Column separator of a text table: one character, or "tab", "semicolon", "bar", "comma" or "space". Detected if
        not given.
    decimal : {".", ","}, optional
        Decimal mark. Detected if not given. A number such as 2.992 is refused if nothing shows which is meant.

    Returns
    -------
    GeoDataFrame
        `id` as text, the other columns as text, and a point for each row. Without a column of names, the ids are the
        row numbers. The points have a Z if the list has heights, which is NaN where one is missing. No unit is
        converted.

    Raises
    ------
    CRSError
        `crs` is not given, or the coordinates cannot lie in it.
    InputError
        The columns are not clear, or a coordinate is missing or is not a number.

    See Also
    --------
    read_points : Points for a DEM, from files of any size.

    Examples
    --------
    >>> import fmgis
    >>> points = fmgis.read_point_table("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> points.columns.tolist()
    ['id', 'code', 'geometry']
    >>> points.geometry[0].wkt
    'POINT Z (515000 4349000 1077.193)'
    """
    options = ReadOptions(
        crs=crs, columns=columns, layer=sheet, encoding=encoding, separator=separator, decimal=decimal
    )
    return named_points(require_file(path), options)


def named_points(file: Path, options: ReadOptions) -> gpd.GeoDataFrame:
    system = resolve_crs(None, options.crs, file.name, "points_crs")
    table = open_table(file, options)
    found = find_coordinates(table, system, options.columns)
    xy = plane_coordinates(table, found)
    check_coordinates(xy[:, 0], xy[:, 1], system, file.name)
    unit = unit_of(system) if system.is_projected else 1.0
    report_height_column(table, found)
    heights = without_codes(heights_in(table, found.height), unit) if found.height else None
    used = [name for name in (found.id, found.easting, found.northing, found.height) if name]
    frame = table.cells.drop(columns=used).reset_index(drop=True)
    frame.columns = pd.Index(distinct_names(list(frame), ["id", "geometry"]))
    frame.insert(0, "id", table.cells[found.id].array if found.id else (frame.index + 1).astype(TEXT))
    return gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(xy[:, 0], xy[:, 1], heights), crs=system)


@dataclass(frozen=True)
class PointList:
    """How to read a list for a cloud, as its start shows. A workbook has no `layout`."""

    options: ReadOptions
    columns: CoordinateColumns
    layout: TableLayout | None = None
    names: tuple[str, ...] = ()
    shown_mark: DecimalMark | None = None
    aligned: bool = False

    def chunks(self, path: Path, classes: Classes, metres: float, scan: bool = False) -> Iterator[PointChunk]:
        """The chosen points in the file's own units, of which one across is about `metres` long."""
        held = 0
        for values in self.blocks(path):
            held += len(values)
            yield _by_class(values, classes, metres, scan) if self.columns.classes else PointChunk(values)
        if held < (stated := _stated_count(path)):
            raise InputError(
                "{file} is cut short: it holds {held:,} of the {stated:# point|# points} that its first line counts. "
                "Copy it again, or correct that line.",
                file=path.name,
                held=held,
                stated=stated,
            )

    def blocks(self, path: Path) -> Iterator[np.ndarray]:
        """Easting, northing, height, and the class if there is one. NaN is missing."""
        if self.layout is None:
            yield self._values(open_table(path, self.options))
            return
        line = 1
        for block, at_end in _blocks(path, self.options.encoding or "utf-8"):
            quick = self._quickly(block, max(self.layout.first_line - line, 0))
            values, lines = quick or self._carefully(path.name, block, line, at_end)
            line += lines
            yield values

    @property
    def wanted(self) -> list[str]:
        found = self.columns
        return [name for name in (found.easting, found.northing, found.height, found.classes) if name]

    def _values(self, table: TextTable) -> np.ndarray:
        height, *classes = self.wanted[2:]
        rest = [heights_in(table, height), *(table.numbers(name, required=False) for name in classes)]
        return np.column_stack([plane_coordinates(table, self.columns, required=False), *rest])

    def _quickly(self, block: bytes, skipped: int) -> tuple[np.ndarray, int] | None:
        """By Arrow, if the block is nothing but full rows of plain numbers."""
        if self.shown_mark is None or b"#" in block or (b"/" in block and b"//" in block):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(_single_spaced(block) if self.aligned else block),
                pyarrow.csv.ReadOptions(column_names=self.names, skip_rows=skipped, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self.options.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(self.wanted, pa.float64()),
                    include_columns=self.wanted,
                    null_values=[],
                    decimal_point=self.shown_mark,
                ),
            )
        except pa.ArrowException:
            return None
        if b'"' in block and len(table) + skipped < block.count(b"\n"):  # a quotation mark has swallowed lines
            return None
        if any(word in block[-20_000:].lower() for word in (b"toplam", b"total", b"sum")):
            return None
        values = np.concatenate(
            [np.empty((0, table.num_columns)), *(b.to_tensor().to_numpy() for b in table.to_batches())]
        )
        return values, len(table) + skipped

    def _carefully(self, name: str, block: bytes, line: int, at_end: bool) -> tuple[np.ndarray, int]:
        assert self.layout and self.options.separator
        lines = split_lines(block.decode("utf-8", "replace"))
        rows = split_rows(lines, self.options.separator, name, line)
        table = table_of_rows(name, rows, self.layout, self.options.separator, self.options.decimal, at_end=at_end)
        cells = table.cells.reindex(columns=list(dict.fromkeys([*table.cells, *self.wanted])), fill_value="")
        return self._values(replace(table, cells=cells, shown_mark=self.shown_mark)), len(lines)


def open_point_list(path: Path, crs: CRS, options: ReadOptions) -> tuple[PointList, np.ndarray]:
    """How to read the file, and its first eastings and northings."""
    lines: list[str] = []
    if is_workbook(path):
        table, layout = open_table(path, options), None
    else:
        _require_last_line_whole(path)
        table, layout, options, lines = _head(path, options)
    found = find_coordinates(table, crs, options.columns)
    if (wanted := options.height_column) and (found.height is None or wanted.isdecimal() or table.find(wanted)):
        found = replace(found, height=table.column(wanted), height_is_named=True)
    elif wanted and found.height:  # one name serves several files, so a list may lack it
        notify("warning", "{file} has no column {column}, so its column {taken} was taken for the heights.",
               file=path.name, column=wanted, taken=found.height)  # fmt: skip
    if found.height is None:
        raise InputError(
            "{file}: no single column of heights was found among {columns}. Name it, by heading or number, as in "
            "`--columns height=4`.",
            file=path.name,
            columns=listing(table.cells, most=10),
        )
    report_height_column(table, found)
    _report_unused(table, found)
    points = PointList(options, found)
    if layout:
        body = [line for line in lines[layout.first_line - 1 :] if line.strip()]
        width = len(split_rows(body, options.separator or BLANKS, path.name)[0][1])
        names = (*table.cells, *(f"\0{place}" for place in range(table.cells.shape[1], width)))
        aligned = options.separator == BLANKS and any(line != " ".join(line.split()) for line in body)
        points = PointList(options, found, layout, names, options.decimal or _shown_mark(table, points.wanted), aligned)
    return points, plane_coordinates(table, found, required=False)


def _stated_count(path: Path) -> int:
    """A PTS file starts with the count of its first scan."""
    with path.open("rb") as file:
        count = re.match(rb"\s*(\d{1,12})\s*[\r\n]", file.read(40))
    return int(count[1]) if count and path.suffix.lower() == ".pts" else 0


def _by_class(values: np.ndarray, classes: Classes, metres: float, scan: bool) -> PointChunk:
    from fmgis.io.points.returns import first_in_each_square

    codes, withheld = np.nan_to_num(values[:, 3]).clip(0, 255).astype(np.uint8), np.zeros(len(values), bool)
    rows, dropped = select_classes(codes, withheld, classes)
    counted = is_return(codes, withheld) & np.isfinite(values[:, :2]).all(axis=1)
    firsts = first_in_each_square(values[:, 0], values[:, 1], counted, np.full(2, metres), np.zeros(2))
    chunk = PointChunk(values[rows, :3], dropped, returns=values[firsts, :2], water=codes[rows] == WATER)
    if not scan:
        return chunk
    rows, dropped, kinds = select_returns(codes, withheld, np.zeros(len(values), np.uint8), classes)
    return replace(chunk, scan=PointChunk(values[rows, :3], dropped, kinds=kinds))


def _head(path: Path, options: ReadOptions) -> tuple[TextTable, TableLayout, ReadOptions, list[str]]:
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    encoding = detect_encoding(start, path.name, options.encoding)
    whole = len(start) < _HEAD_BYTES
    text = decode(start, path.name, encoding) if whole else start.decode(encoding, "replace").lstrip("\ufeff")
    if not whole:
        stored = text.replace("\r\n", "\n").replace("\r", "\n").encode()
        text = stored[: _before_open_cell(stored, stored.rfind(b"\n") + 1)].decode()
    lines = split_lines(text)
    layout, separator = text_layout(path.name, "\n".join(lines), options.separator)
    report_titles(path.name, layout)
    with collecting(silent=True):  # the rows are reported on when they are read for good
        table = table_of_rows(
            path.name, split_rows(lines, separator, path.name), layout, separator, options.decimal, at_end=whole
        )
    return table, layout, replace(options, encoding=encoding, separator=separator), lines


def _shown_mark(table: TextTable, names: list[str]) -> DecimalMark | None:
    """The decimal mark, if the first rows prove it, or if it can only be the point."""
    marks = {mark for name in names for mark in NumberTexts.of(table.cells[name]).marks}
    if marks == {","}:
        return ","
    return "." if marks == {"."} or (not marks and table.separator in (BLANKS, ",")) else None


def _report_unused(table: TextTable, found: CoordinateColumns) -> None:
    """A nameless column of a few whole numbers may tell ground from trees."""
    names = list(table.cells)
    for name in names[names.index(found.height) + 1 :][:1] if not (table.has_headings or found.classes) else []:
        if table.cells[name].str.fullmatch(r"\d{1,2}").all() and table.cells[name].nunique() > 1:
            notify("warning", "{file}: every point was taken for ground. If column {column} holds classes, "
                   "pass `--columns class={column}`, and the ground's number with `--classes`.",
                   file=table.name, column=name)  # fmt: skip


def _require_last_line_whole(path: Path) -> None:
    """A copy that broke off ends within a line, whose last number is then too small or is not there."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2000, 0))
        tail = file.read().decode("latin-1")
    *before, last = re.split(r"[\r\n]", tail.replace("\0", ""))
    before = [line for line in before[1:] if line]
    if len(before) < 10 or not re.fullmatch(r"[-\d\s.,;]+", last) or not re.search(r"\d[.,]\d", before[-1]):
        return
    decimals = [len(re.findall(r"\d[.,]\d", line)) for line in before]
    if len(re.findall(r"\d[.,]\d", last)) < min(decimals) and len(last) < min(map(len, before)) - 4:
        raise InputError(
            "{file} is cut short: it ends within a line, at {text!r}. Copy it again.", file=path.name, text=last.strip()
        )


def _blocks(path: Path, encoding: str) -> Iterator[tuple[bytes, bool]]:
    """Whole lines as UTF-8, and whether they are the last."""
    decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
    rest, size = b"", path.stat().st_size
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            if decoder is None and not rest and b"\n" in block:
                block += file.readline(BLOCK_BYTES)  # the usual case, with no copy but this one
            else:
                block = rest + (decoder.decode(block).encode() if decoder else block)
            at_end = file.tell() >= size
            end = len(block) if at_end else block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
            if not end and not at_end:
                raise InputError(
                    "{file} has a line of more than {most:,} characters. Is it a point list?",
                    file=path.name,
                    most=BLOCK_BYTES,
                )
            end = end if at_end else _before_open_cell(block, end)
            rest = block[end:]
            yield block.rstrip(b"\r\n\x1a") if at_end else block[:end], at_end


def _before_open_cell(block: bytes, end: int) -> int:
    """`end`, unless it lies within a quoted cell of several lines. Then the start of that cell's row."""
    cut = end
    if b'"' in block[max(end - _LONGEST_CELL, 0) : end]:
        quotes = block.count(b'"', 0, end)
        while quotes % 2 and 0 < cut > end - _LONGEST_CELL:
            start = block.rfind(b"\n", 0, block.rfind(b'"', 0, cut)) + 1
            quotes, cut = quotes - block.count(b'"', start, cut), start
    return cut if 0 < cut > end - _LONGEST_CELL else end  # a lone mark, as for inches, opens no cell


def _single_spaced(block: bytes) -> bytes:
    """Columns that were lined up with runs of blanks, parted by one space each."""
    codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    codes = codes[(codes != 32) | (np.append(codes[1:], 10) > 32)]
    return codes[(codes != 32) | (np.append(10, codes[:-1]) > 32)].tobytes()
