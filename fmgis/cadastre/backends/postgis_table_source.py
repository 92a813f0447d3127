"""Any table or view of a PostGIS database, to be read in parts that all show one state of it."""

from dataclasses import dataclass, field
from typing import Any

import psycopg
import pyarrow as pa

from fmgis.cadastre.backends.addresses import database_name
from fmgis.cadastre.backends.base import quoted
from fmgis.cadastre.backends.postgis import connect, postgis_schema
from fmgis.core.digests import digest_of
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import CRSError, InputChangedError, InputError

# Each type that is kept, with the type that it is read as. Any other is read as text.
_TYPES = {
    **dict.fromkeys(("int2", "int4", "int8"), ("int8", pa.int64())),
    **dict.fromkeys(("float4", "float8", "numeric"), ("float8", pa.float64())),
    "date": ("date", pa.date32()),
    "timestamp": ("timestamp", pa.timestamp("us")),
    "timestamptz": ("timestamptz", pa.timestamp("us", "UTC")),
    "bool": ("bool", pa.bool_()),
    "bytea": ("bytea", pa.binary()),
}
_TEXT = "text", pa.string()
_SPATIAL = ("geometry", "geography")

# A row's digest covers its key, so that a part notices rows that have changed places, too.
_DIGEST = "hashtextextended(whole::text || key::text, 0)"


@dataclass(frozen=True)
class Span:
    """Some rows, from one key to another, and the sum of their digests when they were counted."""

    first: str
    last: str
    rows: int
    digest: int


@dataclass(frozen=True)
class Table:
    """`keyed` is SQL for its rows as `key` and `whole`. `columns` are SQL for the attributes, and then the WKB."""

    name: str
    address: str = field(repr=False)
    keyed: str
    key_type: str
    columns: list[str]
    schema: pa.Schema
    crs: str | None
    spans: list[Span]

    def read(self, span: Span, with_geometry: bool) -> pa.Table:
        count = len(self.schema) + with_geometry
        between = f"key BETWEEN $1::text::{self.key_type} AND $2::text::{self.key_type}"
        sql = f"SELECT {', '.join([_DIGEST, *self.columns[:count]])} FROM {self.keyed} WHERE {between} ORDER BY key"
        with connect(self.address) as connection:
            rows = connection.execute(sql, (span.first, span.last), binary=True).fetchall()
        if (len(rows), sum(row[0] for row in rows)) != (span.rows, span.digest):
            raise InputChangedError(
                "{table} was changed while it was being read. Run again when the edit has ended.", table=self.name
            )
        types, (_, *columns) = [*self.schema.types, pa.binary()], zip(*rows, strict=True)
        return pa.table(list(map(pa.array, columns, types)), [*self.schema.names, ""][:count])


def open_table(address: str, table: str, schema: str | None, geometry: str | None) -> Table:
    """`geometry` names the column, where there are several. Without a `schema`, the user's search path counts."""
    with connect(address) as connection, connection.transaction():
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        postgis = postgis_schema(connection, database_name(address))
        relation = _find(connection, address, table, schema)
        columns = _columns(connection, relation)
        shape = f"(whole).{quoted(_geometry_column(columns, geometry, table))}::{postgis}.geometry"
        readings = {name: _reading(name, *kind) for name, kind in columns.items() if kind[0] not in _SPATIAL}
        floats = [name for name, (_, kind) in readings.items() if (columns[name][0], kind) == ("numeric", pa.float64())]
        readings |= {name: _reading(name, "text", 0) for name in _too_long(connection, relation, floats, table)}
        key, key_type = _key(connection, relation)
        keyed = f"(SELECT {key} AS key, source.*::{relation} AS whole FROM {relation} AS source) AS keyed"
        spans, srids = _spans_and_srids(connection, keyed, f"{postgis}.ST_SRID({shape})")
        crs = _crs(connection, postgis, srids, table)
    selected = [*(sql for sql, _ in readings.values()), f"{postgis}.ST_AsBinary({shape})"]
    fields = pa.schema((name, kind) for name, (_, kind) in readings.items())
    return Table(table, address, keyed, key_type, selected, fields, crs, spans)


def table_digest(address: str, table: str, schema: str | None) -> str:
    """A text that changes with the table's content, and not when VACUUM moves its rows."""
    with connect(address) as connection:
        relation = _find(connection, address, table, schema)
        content = connection.execute(f"SELECT sum(hashtextextended(t.*::text, 0)) FROM {relation} AS t").fetchone()
        return digest_of(content, list(_columns(connection, relation).items()))


def _find(connection: psycopg.Connection, address: str, table: str, schema: str | None) -> str:
    """The table's full name, as SQL."""
    sql = """SELECT nspname::text, relname::text, pg_table_is_visible(c.oid) FROM pg_class c
             JOIN pg_namespace n ON n.oid = relnamespace
             WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname !~ '^(pg_|information_schema$)'"""
    every = connection.execute(sql).fetchall()
    for home, name, is_visible in every:
        is_in_schema = home == schema if schema else is_visible
        if (name == table and is_in_schema) or (table, schema) == (f"{home}.{name}", None):
            return f"{quoted(home)}.{quoted(name)}"
    wanted, known = f"{schema}.{table}" if schema else table, [f"{home}.{name}" for home, name, _ in every]
    raise InputError(
        "{database} has no table {table!r}. {hint}",
        database=database_name(address),
        table=wanted,
        hint=did_you_mean(wanted, known),
    )


def _columns(connection: psycopg.Connection, relation: str) -> dict[str, tuple[str, int]]:
    """Each column's type, or the type under its domain, and that type's modifier."""
    sql = """SELECT attname::text, base.typname::text, greatest(atttypmod, own.typtypmod) FROM pg_attribute
             JOIN pg_type own ON own.oid = atttypid
             JOIN pg_type base ON base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
             WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
    return {name: (kind, modifier) for name, kind, modifier in connection.execute(sql, (relation,))}


def _geometry_column(columns: dict[str, tuple[str, int]], wanted: str | None, table: str) -> str:
    spatial = [name for name, (kind, _) in columns.items() if kind in _SPATIAL]
    if wanted in spatial or (wanted is None and len(spatial) == 1):
        return wanted or spatial[0]
    if not spatial:
        raise InputError("The table {table} has no geometry column. Name one that has.", table=table)
    raise InputError(
        "The table {table} has the geometry columns {columns}. Name one with `geometry`.",
        table=table,
        columns=listing(spatial),
    )


def _reading(name: str, kind: str, modifier: int) -> tuple[str, pa.DataType]:
    cast, arrow = _TYPES.get(kind, _TEXT)
    digits, decimals = divmod(modifier - 4, 1 << 16)
    if kind == "numeric" and modifier > 0 and decimals == 0:  # perhaps an id, which must not be rounded
        cast, arrow = _TYPES["int8"] if digits <= 18 else _TEXT
    if kind == "float4":  # as it is shown: 0.1, not 0.100000001490116
        cast = "text::float8"
    return f"(whole).{quoted(name)}::{cast}", arrow


def _too_long(connection: psycopg.Connection, relation: str, names: list[str], table: str) -> list[str]:
    """Of these numerics, those that a float would change within six decimals. Less is no reason to make them text."""
    if not names:
        return []
    connection.execute("SET LOCAL extra_float_digits = 3")
    misses = (f"max(nullif(abs({own} - {own}::float8::text::numeric), 'NaN'))" for own in map(quoted, names))
    (largest,) = connection.execute(f"SELECT {', '.join(misses)} FROM {relation}").fetchall()
    long = [name for name, miss in zip(names, largest, strict=True) if (miss or 0) >= 5e-7]
    if long:
        notify("assumption", "{table}: these columns have more digits than a number holds, and were read as text: "
               "{columns}.", table=table, columns=listing(long))  # fmt: skip
    if rounded := [name for name, miss in zip(names, largest, strict=True) if miss and name not in long]:
        notify("assumption", "{table}: these columns were read to about 16 digits, which changes them by less than a "
               "millionth: {columns}.", table=table, columns=listing(rounded))  # fmt: skip
    return long


def _key(connection: psycopg.Connection, relation: str) -> tuple[str, str]:
    """What orders the rows, and finds a range of them quickly, with its type."""
    sql = """SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_index
             JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
             WHERE indrelid = $1::regclass AND indisprimary AND indnkeyatts = 1"""
    if primary := connection.execute(sql, (relation,)).fetchone():
        return f"source.{quoted(primary[0])}", primary[1]
    sql = "SELECT 1 FROM pg_class WHERE oid = $1::regclass AND relkind IN ('r', 'm') AND NOT relhassubclass"
    return ("ctid", "tid") if connection.execute(sql, (relation,)).fetchone() else ("row_number() OVER ()", "int8")


def _spans_and_srids(connection: psycopg.Connection, keyed: str, srid: str) -> tuple[list[Span], set[int]]:
    sql = f"""SELECT (array_agg(key::text ORDER BY key))[1], (array_agg(key::text ORDER BY key DESC))[1],
                     count(*), sum(digest), array_agg(DISTINCT srid)
              FROM (SELECT key, digest, srid, (row_number() OVER (ORDER BY key) - 1) / {ROWS_PER_PART} AS part
                    FROM (SELECT key, {_DIGEST} AS digest, {srid} AS srid FROM {keyed} OFFSET 0) AS digested) AS parted
              GROUP BY part ORDER BY part"""
    parts: list[Any] = connection.execute(sql).fetchall()
    spans = [Span(first, last, rows, int(digest)) for first, last, rows, digest, _ in parts]
    return spans, {srid for part in parts for srid in part[-1] if srid is not None}


def _crs(connection: psycopg.Connection, postgis: str, srids: set[int], table: str) -> str | None:
    if len(srids) > 1:
        raise CRSError(
            "The table {table} mixes the SRIDs {srids}. Read a view of one of them.",
            table=table,
            srids=listing(sorted(srids)),
        )
    sql = f"""SELECT CASE WHEN upper(auth_name) = 'EPSG' THEN 'EPSG:' || auth_srid ELSE srtext END
              FROM {postgis}.spatial_ref_sys WHERE srid = $1"""
    found = connection.execute(sql, (next(iter(srids), 0),)).fetchone()
    return found[0] if found else None
