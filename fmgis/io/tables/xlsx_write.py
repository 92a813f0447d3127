"""Excel workbooks of any length, written in flat memory."""

import re
import textwrap
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.atomic_files import replacing
from fmgis.core.columns import decimals_shown, free_name
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.errors import InputError
from fmgis.io.files.arrow_rows import ArrowRows, as_text, concatenated, to_arrow_rows, write_where_spooled
from fmgis.io.files.paths import check_suffix

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LONGEST_TEXT = 32_767
OWN_COMMENT = b"fmgis"  # tells the reader that every row is data

# A cell names its style by its place in `styles()`. The style for n decimals is DECIMALS + n.
PLAIN, HEADING, WRAPPED, NUMBERS_HEADING, DATE, DATE_AND_TIME, DECIMALS = range(7)
MOST_DECIMALS = 10
TOTAL = DECIMALS + MOST_DECIMALS + 1  # a row of totals has this style, and the next ones for 0 and more decimals

_FIRST_SAFE_DAY, _LAST_DAY = 61, 2_958_465  # Excel takes 1900 for a leap year, and ends with 9999
_UNIX_EPOCH = 25_569
_NOT_XML = "[\x00-\x08\x0b-\x1f\ufffe\uffff]"


def styles() -> str:
    formats = ["yyyy\\-mm\\-dd", "yyyy\\-mm\\-dd\\ hh:mm:ss"]
    formats += [f"#,##0.{'0' * decimals}".rstrip(".") for decimals in range(MOST_DECIMALS + 1)]
    codes = "".join(f'<numFmt numFmtId="{164 + n}" formatCode="{code}"/>' for n, code in enumerate(formats))
    numbers = "".join(f'<xf numFmtId="{164 + n}" applyNumberFormat="1"/>' for n in range(len(formats)))
    total = '<xf numFmtId="{}" fontId="2" fillId="3" applyNumberFormat="1" applyFont="1" applyFill="1"/>'
    numbers += "".join(map(total.format, [0, *range(166, 164 + len(formats))]))
    return (
        f'<styleSheet xmlns="{MAIN}"><numFmts>{codes}</numFmts>'
        '<fonts><font><sz val="11"/><name val="Calibri"/></font>'
        '<font><b/><sz val="11"/><color rgb="FFFFFFFF"/><name val="Calibri"/></font>'
        '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
        '<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
        '<fill><patternFill patternType="solid"><fgColor rgb="FF2F6B45"/></patternFill></fill>'
        '<fill><patternFill patternType="solid"><fgColor rgb="FFE3EDE6"/></patternFill></fill></fills>'
        "<borders><border><left/><right/><top/><bottom/><diagonal/></border></borders>"
        '<cellStyleXfs><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
        '<cellXfs><xf numFmtId="0"/><xf numFmtId="0" fontId="1" fillId="2" applyFont="1" applyFill="1" '
        'applyAlignment="1"><alignment vertical="top" wrapText="1"/></xf>'
        f'<xf numFmtId="0" applyAlignment="1"><alignment vertical="top" wrapText="1"/></xf>'
        '<xf numFmtId="0" fontId="1" fillId="2" applyFont="1" applyFill="1" applyAlignment="1">'
        # The indent leaves room for the filter's button.
        f'<alignment horizontal="right" vertical="top" wrapText="1" indent="2"/></xf>{numbers}</cellXfs>'
        '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
    )


def column_letters(position: int) -> str:
    """A for 0, Z for 25, AA for 26."""
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def rows_xml(columns: Sequence[pa.Array], column_styles: Sequence[int], first_row: int) -> pa.Buffer:
    """Text is always a string cell, so it is never run as a formula. A missing value has no cell."""
    numbers = pa.array(np.arange(first_row, first_row + len(columns[0]))).cast(pa.string())
    whole = f'" s="{TOTAL}" customFormat="1">' if column_styles[0] >= TOTAL else '">'  # it shades the empty cells
    pieces, follows_gap = ['<row r="', numbers, whole], True
    for position, (values, style) in enumerate(zip(columns, column_styles, strict=True)):
        # A cell that follows its neighbour needs no address. That saves a third of the text to compress.
        cell = [f'<c r="{column_letters(position)}', numbers, '"'] if follows_gap else ["<c"]
        cell += _cell_ends(values, style) if values.null_count < len(values) else [pa.nulls(len(values), pa.string())]
        gaps = max(piece.null_count for piece in cell if isinstance(piece, pa.Array))
        if gaps < len(values):
            pieces += [_joined(*cell).fill_null("")] if gaps else cell
        follows_gap = gaps > 0
    return concatenated(_joined(*pieces, "</row>"))


def _joined(*pieces: pa.Array | str) -> pa.Array:
    runs = groupby(pieces, lambda piece: isinstance(piece, str))
    return pc.binary_join_element_wise(
        *(each for is_text, run in runs for each in (["".join(run)] if is_text else run)), ""
    )


def _cell_ends(values: pa.Array, style: int) -> list[pa.Array | str]:
    """The pieces of each cell's XML after its address."""
    if pa.types.is_boolean(values.type):
        return [' t="b"><v>', values.cast(pa.int8()).cast(pa.string()), "</v></c>"]
    if pa.types.is_floating(values.type):
        numbers, fits = values, pc.is_finite(values)
    elif pa.types.is_integer(values.type):
        numbers, fits = values, pc.less(pc.abs(values.cast(pa.float64(), safe=False)), 1e15)  # Excel keeps 15 digits
    elif pa.types.is_temporal(values.type) and not getattr(values.type, "tz", None):
        style = DATE if pa.types.is_date(values.type) else DATE_AND_TIME
        milliseconds = values.cast(pa.timestamp("ms"), safe=False).cast(pa.int64())
        numbers = pc.add(pc.divide(milliseconds, 86_400_000.0), _UNIX_EPOCH)
        fits = pc.and_(pc.greater_equal(numbers, _FIRST_SAFE_DAY), pc.less(numbers, _LAST_DAY + 1))
    else:
        return _text_ends(as_text(values), style if style in (HEADING, NUMBERS_HEADING, WRAPPED, TOTAL) else PLAIN)
    ends = [f' s="{style}"><v>' if style else "><v>", numbers.cast(pa.string()), "</v></c>"]
    if pc.all(fits, min_count=0).as_py():
        return ends
    return [pc.if_else(fits, _joined(*ends), _joined(*_text_ends(as_text(values), PLAIN)))]


def _text_ends(text: pa.Array, style: int) -> list[pa.Array | str]:
    text = pc.if_else(pc.equal(text, ""), pa.scalar(None, pa.string()), text)
    if (pc.max(pc.binary_length(text)).as_py() or 0) > LONGEST_TEXT:
        text = pa.array([_shortened(value) for value in text.to_pylist()], pa.string())
    special = pc.match_substring_regex(text, f"[&<>]|_x|{_NOT_XML}").fill_null(False)
    if pc.any(special).as_py():
        text = pc.replace_with_mask(text, special, pa.array(map(escaped, text.filter(special).to_pylist())))
    opening = (f' s="{style}"' if style else "") + ' t="inlineStr"><is><t xml:space="preserve">'
    return [opening, text, "</t></is></c>"]


def _shortened(text: str | None) -> str | None:
    if text is None or len(units := text.encode("utf-16-le")) <= 2 * LONGEST_TEXT:
        return text
    notify(
        "warning", "A workbook's cell holds {most:,} characters. Longer text was cut, and ends in …", most=LONGEST_TEXT
    )
    return units[: 2 * LONGEST_TEXT - 2].decode("utf-16-le", "ignore") + "…"


def escaped(text: str) -> str:
    """Characters that XML cannot hold are spelt _x001B_, as Excel does. So is the _ of text that looks like that."""
    text = re.sub(f"_(?=x[0-9A-Fa-f]{{4}}_)|{_NOT_XML}", lambda found: f"_x{ord(found[0]):04X}_", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")


ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the headings
MOST_COLUMNS = 16_384

_PROLOGUE = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


@dataclass(frozen=True)
class _Worksheet:
    name: str
    rows: ArrowRows
    headings: list[str]
    styles: list[int]
    span: range
    totals: Sequence[int] = ()

    @property
    def last_cell(self) -> tuple[str, int]:
        return column_letters(len(self.headings) - 1), len(self.span) + 1

    @property
    def has_filter(self) -> bool:
        return self.styles not in ([], [WRAPPED])


def write_workbook(workbook: Workbook, path: FilePath) -> None:
    """Write tables as a formatted Excel workbook.

    Each sheet has frozen headings and a filter, and prints one A4 page wide. Text is never run as a formula. A table
    that is too long for one sheet goes on in further ones.

    Parameters
    ----------
    workbook : Workbook
        The sheets with their headings and notes, such as the `workbook` of an `area_table`.
    path : path
        The .xlsx file to write. An older file is replaced, but only when the new one is complete.

    Raises
    ------
    InputError
        The path does not end in .xlsx, or a table has more columns than a sheet holds.

    See Also
    --------
    write_table : One table.

    Examples
    --------
    >>> import fmgis
    >>> import pandas as pd
    >>> areas = pd.DataFrame({"parcel_id": ["101/7"], "geodesic_m2": [2992.25]})
    >>> workbook = fmgis.Workbook({"Alanlar": areas}, headings={"parcel_id": "Parsel", "geodesic_m2": "Alan (m²)"})
    >>> fmgis.write_workbook(workbook, "outputs/alanlar.xlsx")
    >>> fmgis.read_table("outputs/alanlar.xlsx", sheet="Alanlar")
      Parsel  Alan (m²)
    0  101/7    2992.25
    """
    check_suffix(Path(path), (".xlsx",), "a workbook")
    with replacing(path) as draft:
        sheets = _lay_out(workbook, draft.parent)
        write_where_spooled([sheet.rows for sheet in sheets], partial(_write, sheets, _margins(workbook), draft))


def _lay_out(workbook: Workbook, scratch: Path) -> list[_Worksheet]:
    say, notes = Language(workbook.language), list(workbook.notes)
    sheets: list[_Worksheet] = []
    for name, table in workbook.sheets.items():
        rows = to_arrow_rows(table, scratch)
        if len(rows.schema) > MOST_COLUMNS:
            raise InputError(
                "{sheet} has {count:# column|# columns}, and a sheet holds {most:,}. Use .csv.",
                sheet=name,
                count=len(rows.schema),
                most=MOST_COLUMNS,
            )
        headings = [workbook.headings.get(column, column) for column in rows.schema.names]
        styles = [_style(column, workbook.decimals) for column in rows.schema]
        starts = range(0, max(rows.count, 1), ROWS_PER_SHEET)
        for number, start in enumerate(starts, 1):
            label = _sheet_name(name, f" ({number})" if len(starts) > 1 else "", sheets)
            span = range(start, min(start + ROWS_PER_SHEET, rows.count))
            sheets.append(_Worksheet(label, rows, headings, styles, span, workbook.totals.get(name, ())))
        if len(starts) > 1:
            template = (
                "{name} has {count:# row|# rows}, more than a sheet holds. It runs over {sheets} sheets: use them all."
            )
            notes.insert(0, say(template, name=name, count=rows.count, sheets=len(starts)))
    if notes or not sheets:
        rows = to_arrow_rows(pd.DataFrame({"notes": notes}, dtype=object), scratch)
        label = _sheet_name(say("Notes"), "", sheets)
        sheets.append(_Worksheet(label, rows, [say("Notes")], [WRAPPED], range(rows.count)))
    return sheets


def _style(column: pa.Field, chosen: Mapping[str, int]) -> int:
    decimals = chosen.get(column.name, decimals_shown(column.name))
    return PLAIN if decimals is None else DECIMALS + min(decimals, MOST_DECIMALS)


def _sheet_name(wanted: str, ending: str, others: Sequence[_Worksheet]) -> str:
    """Excel takes 31 characters, none of []:*?/\\, and keeps the name History for itself."""
    taken = ["History", *(sheet.name for sheet in others)]
    stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)
    names = (free_name((stem[:length].strip("' ") or "Sheet") + ending, taken) for length in range(31, 0, -1))
    return next(name for name in names if len(name.encode("utf-16-le")) <= 62)


def _write(sheets: Sequence[_Worksheet], margins: str, path: Path) -> None:
    # Entries opened by name carry a fixed date, so the same tables give the same bytes.
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.comment = OWN_COMMENT
        for name, xml in _framework(sheets).items():
            with archive.open(name, "w") as file:
                file.write((_PROLOGUE + xml).encode())
        for number, sheet in enumerate(sheets, 1):
            # Some spreadsheets refuse ZIP64, so it is only for a sheet that could pass 2 GiB.
            huge = len(sheet.span) * len(sheet.headings) * 90 + sheet.rows.size > zipfile.ZIP64_LIMIT
            with archive.open(f"xl/worksheets/sheet{number}.xml", "w", force_zip64=huge) as file:
                _write_sheet(sheet, margins, file)


def _write_sheet(sheet: _Worksheet, margins: str, file: IO[bytes]) -> None:
    file.write(f'{_PROLOGUE}<worksheet xmlns="{MAIN}">'.encode())
    if not sheet.headings:
        file.write(b"<sheetData/></worksheet>")
        return
    area, widths = "A1:{}{}".format(*sheet.last_cell), _widths(sheet)
    columns = "".join(
        f'<col min="{n}" max="{n}" width="{width}" customWidth="1"/>' for n, width in enumerate(widths, 1)
    )
    file.write(
        f'<sheetPr><pageSetUpPr fitToPage="1"/></sheetPr><dimension ref="{area}"/><sheetViews>'
        '<sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
        f"</sheetView></sheetViews><cols>{columns}</cols><sheetData>".encode()
    )
    headings = [pa.array([heading]) for heading in sheet.headings]
    # LibreOffice prints a row without a height as one line, and so would cut long headings. A line is 15 points.
    are_numbers = [pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in sheet.rows.schema.types]
    rooms = np.subtract(widths, np.where(are_numbers, 4, 2)).tolist()
    lines = max(map(len, map(textwrap.wrap, sheet.headings, rooms)))
    heading_styles = np.where(are_numbers, NUMBERS_HEADING, HEADING).tolist()
    opening = f'<row ht="{min(15 * lines, 409)}"' if lines > 1 else "<row"
    file.write(rows_xml(headings, heading_styles, 1).to_pybytes().replace(b"<row", opening.encode(), 1))
    row = 2
    for batch in _batches(sheet):
        for run, run_styles in _runs(batch, sheet, sheet.span.start + row - 2):
            file.write(rows_xml(run.columns, run_styles, row))
            row += len(run)
    buttons = f'<autoFilter ref="{area}"/>' if sheet.has_filter else ""
    paper = '<pageSetup paperSize="9" orientation="landscape" fitToHeight="0"/>'  # A4, one page wide
    file.write(f"</sheetData>{buttons}{paper}{margins}</worksheet>".encode())


def _margins(workbook: Workbook) -> str:
    """What is printed on every page. In it, & starts a code: &L is the left part."""
    texts = ("oddHeader", workbook.header), ("oddFooter", workbook.footer)
    parts = "".join(f"<{tag}>{escaped('&L' + text.replace('&', '&&'))}</{tag}>" for tag, text in texts if text)
    return parts and f"<headerFooter>{parts}</headerFooter>"


def _runs(batch: pa.RecordBatch, sheet: _Worksheet, start: int) -> Iterator[tuple[pa.RecordBatch, list[int]]]:
    """The batch, whose first row is the table's `start`, in runs of totals and of other rows, with their styles."""
    is_total = np.isin(np.arange(start, start + len(batch)), sheet.totals)
    bold = [TOTAL + max(style - DECIMALS + 1, 0) for style in sheet.styles]
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(is_total)) + 1).tolist(), len(batch)]):
        yield batch.slice(first, end - first), bold if is_total[first] else sheet.styles


def _batches(sheet: _Worksheet) -> Iterator[pa.RecordBatch]:
    start = 0
    for batch in sheet.rows:
        first, last = max(sheet.span.start - start, 0), min(sheet.span.stop - start, len(batch))
        if first < last:
            yield batch.slice(first, last - first)
        start += len(batch)


def _widths(sheet: _Worksheet) -> list[int]:
    first = next(_batches(sheet), None)
    return [
        _width(heading, style, pa.nulls(0, pa.string()) if first is None else first.column(position))
        for position, (heading, style) in enumerate(zip(sheet.headings, sheet.styles, strict=True))
    ]


def _width(heading: str, style: int, sample: pa.Array) -> int:
    """Excel shows ### for a number that does not fit, so there is room for later rows to be larger."""
    if style == WRAPPED:
        return 120
    if style >= DECIMALS and (pa.types.is_floating(sample.type) or pa.types.is_integer(sample.type)):
        content = len(f"{pc.max(pc.abs(sample)).as_py() or 0:,.{style - DECIMALS}f}") + 4
    elif pa.types.is_floating(sample.type):
        content = 12
    else:
        content = pc.max(pc.utf8_length(as_text(sample))).as_py() or 0
    return min(max(content, min(len(heading) + 2, 20), 8) + 2, 60)


def _framework(sheets: Sequence[_Worksheet]) -> dict[str, str]:
    """The archive's small files, which tie the sheets together."""
    parts = [("worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(sheets) + 1)] + [("styles", "styles.xml")]
    types = "".join(
        f'<Override PartName="/xl/{name}" '
        f'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for kind, name in [("sheet.main", "workbook.xml"), *parts]
    )
    names = "".join(
        f'<sheet name="{escaped(sheet.name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, sheet in enumerate(sheets, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relations([("officeDocument", "xl/workbook.xml")]),
        "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{names}</sheets>{_defined_names(sheets)}</workbook>",
        "xl/_rels/workbook.xml.rels": _relations(parts),
        "xl/styles.xml": styles(),
    }


def _defined_names(sheets: Sequence[_Worksheet]) -> str:
    """Excel keeps each filter's range under a hidden name, and the headings to print on every page under another."""
    names = []
    for number, sheet in enumerate(sheets):
        if sheet.has_filter:
            quoted, (column, row) = escaped(sheet.name).replace("'", "''"), sheet.last_cell
            names += [
                f'<definedName name="_xlnm._FilterDatabase" localSheetId="{number}" hidden="1">'
                f"'{quoted}'!$A$1:${column}${row}</definedName>",
                f'<definedName name="_xlnm.Print_Titles" localSheetId="{number}">',
                f"'{quoted}'!$1:$1</definedName>",
            ]
    return f"<definedNames>{''.join(names)}</definedNames>" if names else ""


def _relations(targets: Sequence[tuple[str, str]]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_PACKAGE}/relationships">{links}</Relationships>'
