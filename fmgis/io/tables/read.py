"""The one reader for tables that people typed, in any usual encoding, separator and spelling of numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fmgis.core.columns import TEXT, distinct_names
from fmgis.core.layers.values import to_frame
from fmgis.core.name_matching import did_you_mean, heading_words, listing
from fmgis.core.notices import notify
from fmgis.core.number_parsing import NumberTexts, decimal_mark, parse_numbers
from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance, report_balance
from fmgis.io.files.encodings import decode
from fmgis.io.files.options import DETECT, ReadOptions
from fmgis.io.files.paths import require_file
from fmgis.io.files.unread_formats import refuse_unread_format
from fmgis.io.tables.csv_dialect import BLANKS, detect_separator, parse_separator, quoted_rows, split_lines, split_rows
from fmgis.io.tables.layout import Row, TableLayout, exact_layout, find_layout, rows_to_skip
from fmgis.io.tables.xlsx_read import StoredNumber, is_own_workbook, read_sheet
from fmgis.messages import tr

HEAD_LINES = 300
MOST_COLUMNS = 2_000

_ID_WORDS = {"id", "no", "nn", "name", "ad", "adi", "code", "kod", "kodu", "nokta", "point", "parsel", "parcel", "ada"}
_ID_WORDS |= {"from", "to", "station", "target", "durulan", "bakilan", "region", "bolme", "pafta", "note", "status"}


@dataclass(frozen=True, eq=False)
class TextTable:
    """Trimmed text, "" where empty, indexed by line number. Without headings the columns are "1", "2" and so on.

    `separator` is None for a workbook, whose `stored` holds, by column and line, the cells that are numbers already.
    `shown_mark` is the decimal mark that other rows of the same file have shown. `skipped` are the lines among the rows
    that are no data, and `balance` counts them; a quoted cell with a line break in it is still one line there.
    """

    name: str
    cells: pd.DataFrame
    has_headings: bool
    separator: str | None
    balance: Balance
    skipped: pd.Index
    decimal: DecimalMark | None = None
    stored: Mapping[str, pd.Series] = field(default_factory=dict)
    shown_mark: DecimalMark | None = None

    def find(self, *headings: str) -> str | None:
        """The column with the first of these headings that is there. Case, accents, spacing and "(m)" do not count."""
        names = list(self.cells)
        spellings = names, [re.sub(r"[(\[].*", "", name) for name in names]
        keys = [["".join(heading_words(text)) for text in texts] for texts in spellings]
        for heading in headings if self.has_headings else ():
            if heading in names:
                return heading
            wanted = "".join(heading_words(heading))
            for each in keys:
                found = [name for name, key in zip(names, each, strict=True) if key == wanted]
                if len(found) > 1:
                    raise InputError(
                        "{file}: {columns} could each be {heading!r}. Rename one of them.",
                        file=self.name,
                        columns=listing(found),
                        heading=heading,
                    )
                if found:
                    return found[0]
        return None

    def column(self, named: str | int) -> str:
        """The column that the user named, by its heading or by its number from 1."""
        text, names = str(named).strip(), list(self.cells)
        if found := self.find(text):
            return found
        if text.isdecimal() and 1 <= int(text[:9]) <= len(names):
            return names[int(text[:9]) - 1]
        raise InputError(
            "{file} has no column {name!r}. {hint}", file=self.name, name=text, hint=did_you_mean(text, names)
        )

    def place(self, line: int, column: str | None = None) -> str:
        """For an error message: "a.csv, line 7, column Y"."""
        if self.separator:
            template = "{file}, line {line}, column {column}" if column else "{file}, line {line}"
            return tr(template, file=self.name, line=line, column=column)
        template = "{file}, row {row}, column {column}" if column else "{file}, row {row}"
        return tr(template, file=self.name, row=line, column=column)

    def numbers(self, column: str, *, required: bool = True) -> np.ndarray:
        """The column as floats. An empty cell is an error if `required`, and otherwise NaN."""
        values = parse_numbers(
            self.typed(column),
            decimal=self.decimal,
            where=lambda position: self.place(self.cells.index[position], column),
            settle=self._settle,
        )
        if column in self.stored:
            values = np.where(np.isnan(values), self.stored[column].reindex(self.cells.index), values)
        if required and np.isnan(values).any():
            line = self.cells.index[np.isnan(values).argmax()]
            raise InputError(
                "{place}: the number is missing. Fill it in, or remove the row.", place=self.place(line, column)
            )
        return values

    def holds_numbers(self, column: str) -> bool:
        """Whether most of what the column holds is numbers."""
        spelling = NumberTexts.of(self.cells[column].iloc[:1000])
        return bool(2 * spelling.foreign.sum() < (~spelling.missing).sum())

    def typed(self, column: str) -> pd.Series:
        """Its cells, with "" for those that a workbook holds as numbers."""
        texts = self.cells[column]
        return texts.mask(texts.index.isin(self.stored[column].index), "") if column in self.stored else texts

    @cached_property
    def _number_columns(self) -> list[NumberTexts]:
        """The columns that can show the table's decimal mark. A point called 1.10 shows nothing."""
        names = list(self.cells)[0 if self.has_headings or self.cells.shape[1] < 4 else 1 :]
        return [NumberTexts.of(self.typed(name)) for name in names if not is_id(name) and self.holds_numbers(name)]

    def _settle(self, doubted: str) -> DecimalMark | None:
        if self.shown_mark == doubted:
            return self.shown_mark
        if any(column.marks for column in self._number_columns):
            shown = decimal_mark(self._number_columns, doubted)
            # A text such as "1,5" in another column is too weak a sign that 2.992 between commas is thousands.
            return None if shown != doubted and (self.separator, doubted) in ((",", "."), (";", ",")) else shown
        if (self.separator, doubted) == ("\t", "."):
            notify("assumption", "{file}: a point was taken for the decimal mark.", file=self.name)
        # Spreadsheets use semicolons just where the comma is the decimal mark.
        usual: dict[str | None, DecimalMark] = {",": ".", BLANKS: ".", "\t": ".", ";": ","}
        return usual[self.separator] if usual.get(self.separator) == doubted else None


def open_table(path: FilePath, options: ReadOptions = DETECT) -> TextTable:
    """Read a text table or a workbook as text, without its title, blank and totals rows."""
    file = require_file(path)
    table = _open_workbook(file, options) if is_workbook(file) else _open_text(file, options)
    report_balance(table.balance)
    return table


def _open_workbook(file: Path, options: ReadOptions) -> TextTable:
    rows = read_sheet(file, options.layer)
    if is_own_workbook(file) and rows:
        return table_of_rows(file.name, rows, exact_layout(rows[0][1]), None, options.decimal)
    layout = find_layout(rows[:HEAD_LINES])
    report_titles(file.name, layout)
    return table_of_rows(file.name, rows, layout, None, options.decimal)


def _open_text(file: Path, options: ReadOptions) -> TextTable:
    text = decode(file.read_bytes(), file.name, options.encoding)
    layout, separator = text_layout(file.name, text, options.separator)
    text = text.replace("\0", "")  # padding, from fixed-width fields
    quoted = quoted_rows(text, separator)
    if 1 in quoted:
        layout = exact_layout(split_rows(split_lines(text)[:1], separator, file.name)[0][1])
    layout = replace(layout, data_lines=quoted)
    report_titles(file.name, layout)
    if (cells := _regular_cells(text, layout, separator)) is None:
        rows = split_rows(split_lines(text), separator, file.name)
        return table_of_rows(file.name, rows, layout, separator, options.decimal)
    data, balance, skipped = _data_rows(file.name, cells, layout, layout.first_line - 1)
    return TextTable(file.name, data, bool(layout.headings), separator, balance, skipped, options.decimal)


def is_workbook(path: Path) -> bool:
    refuse_unread_format(path, start := first_bytes(path))
    return start.startswith(b"PK\x03\x04")


def text_layout(name: str, text: str, separator: str | None) -> tuple[TableLayout, str]:
    """The layout and the separator, from the start of a text."""
    lines = split_lines(text[:1_000_000])[:HEAD_LINES]
    if len(re.findall(r"[\0-\x08\x0e-\x19]", "".join(lines))) > max(2, len(lines)):
        raise InputError("{file} is not a text table, nor in another format that fmgis reads here.", file=name)
    separator = parse_separator(separator) if separator else detect_separator(lines)
    while len(lines) == HEAD_LINES and sum(line.count('"') for line in lines) % 2:
        lines = lines[: max(at for at, line in enumerate(lines) if line.count('"') % 2)]  # cut inside a quoted cell
    return find_layout(split_rows(lines, separator, name), blank_separated=separator == BLANKS), separator


def report_titles(name: str, layout: TableLayout) -> None:
    if layout.titles:
        notify(
            "assumption",
            "{file}: these lines were taken for a title: {lines}.",
            file=name,
            lines=listing(layout.titles),
        )


def table_of_rows(
    name: str,
    rows: Sequence[Row],
    layout: TableLayout,
    separator: str | None,
    decimal: DecimalMark | None,
    *,
    at_end: bool = True,
) -> TextTable:
    """The table that these rows make. They may be a stretch from the middle of a long file."""
    body = {line: cells for line, cells in rows if line >= layout.first_line}
    width = max(len(layout.headings), layout.width, *map(len, body.values()))
    if not layout.width:
        raise InputError("{file} is empty.", file=name)
    if width > MOST_COLUMNS:
        raise InputError(
            "{file} has {width:# column|# columns}, and the limit is {most_columns:,}. Is it a table?",
            file=name,
            width=width,
            most_columns=MOST_COLUMNS,
        )
    columns = [[cells[place] if place < len(cells) else "" for cells in body.values()] for place in range(width)]
    names = _names(layout, width)
    cells = pd.DataFrame(dict(zip(names, columns, strict=True)), index=pd.Index(list(body), dtype=int), dtype=TEXT)
    cells, balance, skipped = _data_rows(name, cells, layout, len(rows) - len(body), at_end)
    cells = _within_headings(name, cells, layout, separator)
    stored = {} if separator else {n: _stored(body, column) for n, column in zip(names, columns, strict=True)}
    return TextTable(name, cells, bool(layout.headings), separator, balance, skipped, decimal, stored)


def _stored(lines: Iterable[int], cells: list[str]) -> pd.Series:
    pairs = zip(lines, cells, strict=True)
    return pd.Series({line: cell.value for line, cell in pairs if isinstance(cell, StoredNumber)}, dtype=float)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _names(layout: TableLayout, width: int) -> list[str]:
    headings = [*layout.headings, *[""] * width][:width]
    # Geodesy tells h from H, so only exact twins are renamed.
    names = [heading or str(place) for place, heading in enumerate(headings, 1)]
    return names if len(set(names)) == len(names) else distinct_names(names)


def _regular_cells(text: str, layout: TableLayout, separator: str) -> pd.DataFrame | None:
    """A long table by Arrow's reader, if each of its lines is one row of the same width."""
    lines = text.count("\n") + (not text.endswith("\n"))
    if separator == BLANKS or lines <= HEAD_LINES or len(layout.headings) < max(layout.width, 1):
        return None
    names = _names(layout, len(layout.headings))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=layout.first_line - 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if len(table) != lines - layout.first_line + 1 or f'{separator} "' in text:
        return None
    trimmed = pa.table([pc.utf8_trim_whitespace(column) for column in table.columns], names)
    return to_frame(trimmed).set_axis(pd.RangeIndex(layout.first_line, lines + 1))


def _data_rows(
    name: str, cells: pd.DataFrame, layout: TableLayout, above: int, at_end: bool = True
) -> tuple[pd.DataFrame, Balance, pd.Index]:
    """The rows that hold data, the balance, and the lines that were passed over. `above` rows stand before these."""
    empty, remarks = rows_to_skip(cells, layout, at_end=at_end)
    if remarks.any():
        notify("assumption", "{file}: these lines were taken for totals or remarks: {lines}.",
               file=name, lines=listing(cells.index[remarks]))  # fmt: skip
    left_out = {
        "title or heading": above,
        "blank, ruled or heading again": empty.sum(),
        "total or remark": remarks.sum(),
    }
    balance, skipped = Balance(name, "lines", above + len(cells), left_out, list(left_out)), empty | remarks
    balance.require_used(len(data := cells[~skipped] if skipped.any() else cells))
    return data, balance, cells.index[skipped]


def _within_headings(name: str, cells: pd.DataFrame, layout: TableLayout, separator: str | None) -> pd.DataFrame:
    """Drop empty columns at the right. A cell beyond the headings means that the cells before it have moved."""
    expected = len(layout.headings)
    filled = (at + 1 for at in reversed(range(expected, cells.shape[1])) if (cells.iloc[:, at] != "").any())
    used = next(filled, max(expected, 1))
    if separator == "," and expected and used > expected:
        line = cells.index[(cells.iloc[:, expected:] != "").any(axis=1)][0]
        raise InputError(
            "{file}, line {line} has more cells than the {count:# heading|# headings}. If its numbers have decimal "
            "commas, separate the cells with semicolons.",
            file=name,
            line=line,
            count=expected,
        )
    return cells.iloc[:, :used] if used < cells.shape[1] else cells


def is_id(heading: str) -> bool:
    words = heading_words(heading)
    return bool(words) and (words[-1] in _ID_WORDS or "".join(words).removesuffix("no") in _ID_WORDS)
