"""Writing tables as CSV, Parquet or a workbook of one sheet."""

import codecs
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.atomic_files import replacing, task_draft
from fmgis.core.columns import decimals_stored, unit_of_column
from fmgis.core.layers.values import to_frame
from fmgis.core.number_parsing import is_number
from fmgis.core.partitions import PartitionedTable
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import run_tasks
from fmgis.core.workbook import Workbook
from fmgis.io.files.arrow_rows import ArrowRows, as_text, concatenated, to_arrow_rows, write_where_spooled
from fmgis.io.files.paths import check_suffix
from fmgis.io.tables.layout import exact_layout, find_layout, rows_to_skip
from fmgis.io.tables.read import HEAD_LINES
from fmgis.io.tables.xlsx_write import write_workbook
from fmgis.messages import tr

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_HARMLESS = r"^(-|[+-]\d+([.,]\d+)?)$"  # a dash or a signed number computes nothing


def write_table(
    table: pd.DataFrame | PartitionedTable | FilePath, path: FilePath, *, turkish_excel: bool = False
) -> None:
    """Write a table as CSV, Parquet or an .xlsx workbook of one sheet.

    CSV is UTF-8 with commas and decimal points. In it, text that a spreadsheet would run as a formula gets an
    apostrophe before it, and a row that looks like a total or a remark is quoted, so that `read_table` keeps it.

    Parameters
    ----------
    table : DataFrame, PartitionedTable or path
        The table, or a table file to convert. A named index is written as a column.
    path : path
        The file to write. Its suffix chooses the format: .csv, .parquet or .xlsx. An older file is replaced, but only
        when the new one is complete.
    turkish_excel : bool, default False
        Write CSV as a Turkish Excel opens it: with a byte-order mark, semicolons and decimal commas.

    Raises
    ------
    InputError
        The suffix is not one of these.

    See Also
    --------
    write_workbook : Several sheets, with headings and notes.
    write_layer : A table with its geometry.

    Examples
    --------
    >>> import fmgis
    >>> import pandas as pd
    >>> from pathlib import Path
    >>> areas = pd.DataFrame({"parcel_id": ["101/7"], "geodesic_m2": [2992.25]})
    >>> fmgis.write_table(areas, "outputs/one_parcel.csv", turkish_excel=True)
    >>> Path("outputs/one_parcel.csv").read_text("utf-8-sig").splitlines()
    ['parcel_id;geodesic_m2', '101/7;2992,2500']
    """
    suffix = check_suffix(Path(path), TABLE_SUFFIXES, "a table")
    frame = read_if_path(table, "read_table")
    if suffix == ".xlsx":
        return write_workbook(Workbook({Path(path).stem: frame}), path)
    with replacing(path) as draft:
        rows = to_arrow_rows(frame, draft.parent)
        if suffix == ".csv":
            _write_csv(rows, draft, turkish_excel)
        else:
            write_where_spooled([rows], partial(write_parquet, rows, rows.schema, draft))
    return None


def write_parquet(batches: Iterable[pa.RecordBatch], schema: pa.Schema, path: Path) -> None:
    """One row group a batch, so that a task can later read a partition and nothing else."""
    from pyarrow.parquet import ParquetWriter

    plain = [field.name for field in schema if field.type != pa.binary()]
    repetitive = [field.name for field in schema if field.type == pa.string()]
    # Compressing coordinates saves a quarter at best, and makes every reading of the layer five times as slow.
    compression = {name: "snappy" if name in plain else "none" for name in schema.names}
    with ParquetWriter(
        path, schema, use_dictionary=repetitive, write_statistics=plain, compression=compression
    ) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_csv(rows: ArrowRows, path: Path, turkish_excel: bool) -> None:
    """Spelling numbers is slow, so each part's lines are made in a task of its own, and then joined."""
    pieces = {path.with_name(uuid.uuid4().hex): part for part in rows.split()} if len(rows.parts) > 1 else {}
    run_tasks([partial(_write_lines, part, piece, turkish_excel) for piece, part in pieces.items()], tr("Writing rows"))
    write_where_spooled([rows], partial(_join_lines, rows, list(pieces), path, turkish_excel))


def _join_lines(rows: ArrowRows, pieces: list[Path], path: Path, turkish_excel: bool) -> None:
    """Without `pieces`, the lines are made here."""
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8 if turkish_excel else b"")
        if not rows.schema.names:
            return
        headings = [_text_fields(pa.array([name])) for name in rows.schema.names]
        file.write(_lines(headings if _headings_are_found(rows) else list(map(_quoted, headings)), turkish_excel))
        file.writelines(map(Path.read_bytes, pieces) if pieces else _lines_of(rows, turkish_excel))


def _write_lines(rows: ArrowRows, path: Path, turkish_excel: bool) -> None:
    with task_draft(path) as draft, draft.open("wb") as file:
        file.writelines(_lines_of(rows, turkish_excel))


def _lines_of(rows: ArrowRows, turkish_excel: bool) -> Iterator[pa.Buffer]:
    for batch in rows if rows.schema.names else ():
        fields = [_fields(name, batch[name], turkish_excel) for name in batch.schema.names]
        if (marked := _like_remarks(batch)).any():
            fields = [pc.if_else(marked, _quoted(column), column) for column in fields]
        if turkish_excel and len(fields) == 1:  # with no semicolon in sight, a decimal comma would split the cell
            fields = [pc.if_else(pc.match_substring(fields[0], ","), _quoted(fields[0]), fields[0])]
        yield _lines(fields, turkish_excel)


def _headings_are_found(rows: ArrowRows) -> bool:
    """Whether the reader of typed tables would take the first line for the headings, and the second for data."""
    names = rows.schema.names
    is_areas_table = names[0] == "parcel_id" and not any(map(is_number, names))
    if is_areas_table or (first := next(iter(rows), None)) is None:
        return True
    cells = zip(*(as_text(column[:HEAD_LINES]).fill_null("").to_pylist() for column in first.columns), strict=True)
    layout = find_layout(list(enumerate([names, *map(list, cells)], 1)))
    return (layout.headings, layout.first_line) == (tuple(names), 2)


def _like_remarks(batch: pa.RecordBatch) -> np.ndarray:
    """The rows that the reader of typed tables would take for totals, remarks or blank lines."""
    if batch.schema.names[0] == "parcel_id":  # the reader trusts these tables, so they are spared the search
        return np.zeros(len(batch), bool)
    texts = [pc.utf8_trim_whitespace(_without_formulas(as_text(column)).fill_null("")) for column in batch.columns]
    layout = replace(exact_layout(batch.schema.names), data_lines=())
    return np.logical_or(*rows_to_skip(to_frame(pa.table(texts, batch.schema.names)), layout))


def _quoted(fields: pa.Array) -> pa.Array:
    fields = fields.fill_null("")
    return pc.if_else(pc.starts_with(fields, '"'), fields, pc.binary_join_element_wise('"', fields, '"', ""))


def _lines(fields: list[pa.Array], turkish_excel: bool) -> pa.Buffer:
    separator, ending = (";", "\r\n") if turkish_excel else (",", "\n")
    lines = pc.binary_join_element_wise(*(column.fill_null("") for column in fields), separator)
    lines = pc.if_else(pc.equal(lines, ""), '""', lines)  # readers skip an empty line
    return concatenated(pc.binary_join_element_wise(lines, ending, ""))


def _fields(name: str, values: pa.Array, turkish_excel: bool) -> pa.Array:
    if pa.types.is_floating(values.type):
        numbers = _numbers(name, values)
        return pc.replace_substring(numbers, ".", ",") if turkish_excel else numbers
    return _text_fields(values) if values.type == pa.string() else as_text(values)


def _numbers(name: str, values: pa.Array) -> pa.Array:
    """Areas line up at their four decimals. Other numbers lose the zeros at their end."""
    decimals = decimals_stored(name)
    if decimals is None or not (pc.max(pc.abs(values)).as_py() or 0) < 1e20:
        return as_text(values)
    fixed = values.cast(pa.decimal128(38, decimals)).cast(pa.string())
    return fixed if unit_of_column(name) == "m2" else as_text(fixed.cast(pa.float64()))


def _without_formulas(text: pa.Array) -> pa.Array:
    formula = pc.match_substring_regex(text, _FORMULA)
    if pc.any(formula).as_py():
        formula = pc.and_not(formula, pc.match_substring_regex(text, _HARMLESS))
        text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    return text


def _text_fields(text: pa.Array) -> pa.Array:
    text = _without_formulas(text)
    special = pc.match_substring_regex(text, '[",;\t\r\n]')
    if pc.any(special).as_py():
        text = pc.if_else(
            special, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text
        )
    return text
