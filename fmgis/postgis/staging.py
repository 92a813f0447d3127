"""The layer's rows in a temporary table whose columns have the types of the office's."""

import binascii
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fmgis.cadastre.backends.base import quoted
from fmgis.core.columns import free_name
from fmgis.core.layers.parts import read_rows
from fmgis.core.layers.wkb import as_large_binary, bytes_and_offsets
from fmgis.core.name_matching import listing
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.conditions import is_empty
from fmgis.parcels.etl.layers import Columns, row_labels, some_of
from fmgis.postgis.refusals import Step, apply_all
from fmgis.postgis.table import Column, Session, Table
from fmgis.postgis.values import for_column

STAGED = "pg_temp.fmgis_staged"

_ROWS_AT_ONCE = 2_000  # so that the server reads some rows while the next are being written


@dataclass(frozen=True)
class Staged:
    """`number` and `shape` are the SQL names of the two columns beside the table's own. `ids` name a row."""

    count: int
    number: str
    shape: str
    ids: list[pa.Array]

    def labels(self, rows: Sequence[int] | np.ndarray, unnamed: str = "#{row}") -> list[str]:
        """As in "101/7 (#3)", for a notice."""
        rows = np.asarray(rows, np.int64)
        named = zip(row_labels(self.ids, rows, unnamed), row_labels([], rows, unnamed), strict=True)
        return [label if label == number else f"{label} ({number})" for label, number in named]

    def in_words(self, rows: Sequence[int] | np.ndarray) -> list[str]:
        """As in "101/7 (row 3)", for an error."""
        return self.labels(rows, tr("row {row}"))

    def label(self, row: int, start: int = 0) -> str:
        return self.in_words([start + row])[0]


def stage_rows(
    db: Session, table: Table, layer: PartitionedLayer, names: list[str], targets: Mapping[str, Column], key: list[str]
) -> Staged:
    """`layer` is spooled, and has the columns `names`. `targets` has the table's column for some of them."""
    ids = key or ["parcel_id"] * ("parcel_id" in names)
    judged = [name for name, column in targets.items() if column.category in ("N", "D")]
    whole = Columns.of(layer, [*ids, *judged], names)
    _require_keys(whole, key)
    ready = {name: for_column(db, whole[name], name, targets[name]) for name in judged}
    ready |= {name: keys.trimmed(ready.get(name, whole[name])) for name in key}
    own = [column.name for column in targets.values()]
    staged = Staged(len(whole), quoted(free_name("n", own)), quoted(free_name("shape", own)), [whole[n] for n in ids])

    columns = [f"{staged.number} bigint", *(f"{column.sql} {column.type}" for column in targets.values())]
    db.execute(
        f"CREATE TEMP TABLE {STAGED} ({', '.join(columns)}, {staged.shape} {db.postgis}.geometry) ON COMMIT DROP"
    )
    db.execute(f"ALTER TABLE {STAGED} ALTER {staged.shape} SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160)")
    for part, rows in zip(layer.select(targets).parts, whole.split(np.arange(len(whole))), strict=True):
        if len(rows):
            read = read_rows(part)
            cells = [ready[name].take(rows) if name in ready else read.table[name].combine_chunks() for name in targets]
            texts = [pa.array(rows), *map(_as_input, cells, targets.values()), _hexadecimal(read.geometries.wkb)]
            copy = partial(_copy, db, pa.table(texts, [""] * len(texts)))
            apply_all(db, table, [Step("take", copy, len(rows), partial(staged.label, start=rows[0]))])
    db.execute(f"ANALYZE {STAGED} ({', '.join([staged.number, *(targets[name].sql for name in key)])})")
    if key:
        _require_distinct_keys(db, staged, [targets[name] for name in key])
    return staged


def _require_keys(whole: Columns, key: Sequence[str]) -> None:
    for name in key:
        if len(rows := np.flatnonzero(is_empty(whole[name]))):
            raise InputError(
                "Rows whose key column {column} is empty: {count:,}. They are {rows}. Fill it in. Nothing was changed.",
                column=name,
                count=len(rows),
                rows=some_of(partial(row_labels, [], unnamed=tr("row {row}")), rows),
            )


def _require_distinct_keys(db: Session, staged: Staged, key: Sequence[Column]) -> None:
    """As the table sees them: in a column of numbers, 007 and 7 are one key."""
    sql = f"""SELECT array_agg({staged.number} ORDER BY {staged.number}) FROM {STAGED}
              GROUP BY {", ".join(column.sql for column in key)} HAVING count(*) > 1 ORDER BY 1"""
    if twins := db.rows(sql):
        raise InputError(
            "Keys that the layer has more than once: {count:,}. The first is that of {rows}. Keep one row of each, or "
            "add a column to `--key`. Nothing was changed.",
            count=len(twins),
            rows=listing(staged.in_words(twins[0][0])),
        )


def _as_input(values: pa.Array, column: Column) -> pa.Array:
    """Text for the column's own type to read, which refuses what it cannot hold. A cast would cut a long text short."""
    if column.base == "bytea" and pa.types.is_binary(values.type):
        return pc.binary_join_element_wise("\\x", _hexadecimal(values).cast(pa.string()), "")
    return keys.as_text(values) if column.category == "S" else keys.trimmed(values)


def _hexadecimal(values: pa.Array) -> pa.Array:
    data, ends = bytes_and_offsets(as_large_binary(values))
    buffers = [None, pa.py_buffer(2 * (ends - ends[0])), pa.py_buffer(binascii.hexlify(data[ends[0] : ends[-1]].data))]
    texts = pa.Array.from_buffers(pa.large_string(), len(values), buffers)
    return pc.if_else(values.is_valid(), texts, pa.scalar(None, texts.type)) if values.null_count else texts


def _copy(db: Session, texts: pa.Table, first: int, end: int) -> None:
    # Arrow quotes every text and leaves a null bare, which is how COPY tells "" from NULL.
    with db.connection.cursor().copy(f"COPY {STAGED} FROM STDIN (FORMAT csv)") as copy:
        for batch in texts.slice(first, end - first).to_batches(_ROWS_AT_ONCE):
            csv.write_csv(batch, lines := io.BytesIO(), csv.WriteOptions(include_header=False))
            copy.write(lines.getbuffer())
