"""A workbook's sheet as rows of text."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.notices import notify
from fmgis.core.number_parsing import is_number
from fmgis.errors import FmgisError, InputError
from fmgis.io.files.archives import open_archive
from fmgis.io.files.options import choose_layer
from fmgis.io.tables.layout import Row
from fmgis.io.tables.xlsx_write import OWN_COMMENT

MOST_CELLS = 50_000_000
_MOST_ROWS = 1_048_576


class StoredNumber(str):
    """A cell's text, with the number that the workbook holds for it. That needs no decimal mark to be read."""

    value: float


@hiding_warnings()  # openpyxl's, about styles and extensions, which are not read
def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    """The rows of the sheet that was asked for, or of the only one that holds numbers."""
    import openpyxl

    with open_archive(path) as archive:
        if not any(name.lower().startswith("xl/workbook.xml") for name in archive.namelist()):
            raise InputError(
                "{file} is an archive, but not an .xlsx workbook. Unpack it, or save it as .xlsx.", file=path.name
            )
    with path.open("rb") as file:  # openpyxl would judge a path by its suffix
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs state them wrongly, and rows would be lost
            name = _choose_sheet(path.name, book.worksheets, sheet)
            return list(_rows(path.name, book[name]))
        except (FmgisError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises many kinds
            raise InputError(
                "{file} is a damaged workbook ({error}). Save it again.", file=path.name, error=error
            ) from error


def is_own_workbook(path: Path) -> bool:
    """Whether fmgis was the last to save it. A spreadsheet that saves it again drops the archive's comment."""
    with open_archive(path) as archive:
        return archive.comment == OWN_COMMENT


def _rows(file: str, page: Any) -> Iterator[Row]:
    seen = 0
    for line, cells in enumerate(page.iter_rows(max_row=_MOST_ROWS), 1):
        if (seen := seen + len(cells)) > MOST_CELLS:
            raise InputError(
                "{file} spreads over more than the limit of {most_cells:,} cells. Save it as CSV.",
                file=file,
                most_cells=MOST_CELLS,
            )
        texts = [_text(cell) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        yield line, texts


def _choose_sheet(file: str, pages: list[Any], wanted: str | None) -> str:
    if wanted is not None or len(pages) == 1:
        return choose_layer(file, [page.title for page in pages], wanted, "sheet")
    names = [page.title for page in pages if page.sheet_state == "visible" and _holds_numbers(page)]
    name = choose_layer(file, names or [page.title for page in pages], None, "sheet")
    notify("assumption", "{file}: the sheet {sheet} was read, because no other holds a table.", file=file, sheet=name)
    return name


def _holds_numbers(page: Any) -> bool:
    """A cover or a page of notes has no row with a number beside something else."""
    rows = ([str(value) for value in row if value is not None] for row in page.iter_rows(max_row=500, values_only=True))
    return any(len(row) > 1 and any(map(is_number, row)) for row in rows)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).replace("_x000D_", "\r").strip()  # Excel's carriage return
    number = StoredNumber(_as_shown(value, cell.number_format or ""))
    number.value = float(value)
    return number


def _as_shown(value: float, number_format: str) -> str:
    """With the zeros that the format adds, for they are part of an id such as 007 or 1.10. No digit is dropped."""
    if zeros := re.fullmatch(r"(0+)(?:\.(0+))?", number_format):
        text = f"{value:0{len(number_format)}.{len(zeros[2] or '')}f}"
        if float(text) == value:
            return text
    return repr(value).removesuffix(".0")
