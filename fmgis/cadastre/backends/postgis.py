"""The cadastre in a schema of a PostGIS database."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import psycopg
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.cadastre.backends import base
from fmgis.cadastre.backends.addresses import connection_settings, database_name
from fmgis.cadastre.backends.base import MAP_SRID, ColumnType, Database, as_bytes, quoted, side_by_side, split_text
from fmgis.core.notices import log
from fmgis.errors import FmgisError, InputError
from fmgis.messages import tr

_LOCK_CLASS = 0x666D6769  # "fmgi", to keep apart from other programs' advisory locks

# A link that died without a word must end the transaction on both sides, or its lock would stop every later load.
_DEFAULTS = {"application_name": "fmgis", "connect_timeout": "20", "keepalives_idle": "60"}
_NUMBERS = {"key": ">i8", "integer": ">i8", "srid": ">i4", "real": ">f8"}
_COPY_START, _COPY_END = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"


@contextmanager
def connect(address: str) -> Iterator[psycopg.Connection]:
    """A connection whose errors are ours, and hold no password."""
    settings: dict[str, Any] = _DEFAULTS | connection_settings(address) | {"client_encoding": "UTF8"}
    try:
        connection = psycopg.connect(**settings, autocommit=True, cursor_factory=psycopg.RawCursor)
    except psycopg.Error as error:
        raise FmgisError(
            "{database} cannot be reached: {error}", database=database_name(address), error=_one_line(error)
        ) from None
    with closing(connection):
        try:
            yield connection
        except psycopg.Error as error:
            raise _explained(error, database_name(address), lost=connection.broken) from None


@contextmanager
def open_schema(address: str, schema: str, name: str) -> Iterator["PostGIS"]:
    with connect(address) as connection:
        yield PostGIS(connection, schema, name)


def postgis_schema(connection: psycopg.Connection, name: str) -> str:
    """The schema that holds PostGIS's functions, as SQL."""
    found = connection.execute("SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'")
    if row := found.fetchone():
        return row[0]
    raise InputError("{database} has no PostGIS. Have its administrator run: CREATE EXTENSION postgis;", database=name)


class PostGIS(Database):
    types: ClassVar[Mapping[ColumnType, str]] = {
        "key": "bigint PRIMARY KEY",
        "integer": "bigint",
        "srid": "integer",  # as PostGIS's functions take it
        "real": "double precision",
        "text": "text",
        "boolean": "boolean",
        "local_time": "timestamp without time zone",  # English: SQL
        "time": "timestamp with time zone",  # English: SQL
        "json": "json",  # not jsonb, which rewrites numbers
        "bytes": "bytea",
        "outline": f"geometry(MultiPolygon,{MAP_SRID})",
    }
    outline_wkb = "ST_AsBinary(geom)"

    def __init__(self, connection: psycopg.Connection, schema: str, name: str) -> None:
        self.connection, self.schema, self.name = connection, schema, name
        self.search_path = f"{quoted(schema)}, {postgis_schema(connection, name)}"

    def reading(self) -> AbstractContextManager[None]:
        return self._transaction("REPEATABLE READ READ ONLY")

    @contextmanager
    def writing(self) -> Iterator[None]:
        # Under a stricter level, a load that had waited would not see the one that it waited for.
        with self._transaction("READ COMMITTED"):
            self._set("fmgis.loading", "on")
            self._set("tcp_keepalives_idle", "60")
            self._set("lock_timeout", f"{base.LOCK_TIMEOUT_S * 1000:.0f}")
            lock = f"({_LOCK_CLASS}, {zlib.crc32(self.schema.encode()) >> 1})"
            try:
                if not self.value(f"SELECT pg_try_advisory_xact_lock{lock}"):
                    log.info(tr("Waiting for another load into {store}.", store=self.name))
                    self.execute(f"SELECT pg_advisory_xact_lock{lock}")
                yield
            except psycopg.errors.LockNotAvailable:
                raise self._busy() from None

    def execute(self, sql: str, *values: Any) -> Any:
        # Binary, so that no setting of the server rounds a number. Unprepared, for the sake of connection poolers.
        return self.connection.execute(sql, values, binary=True, prepare=False)

    def columns(self, table: str) -> dict[str, str]:
        sql = """SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute
                 WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
        return dict(self.execute(sql, f"{quoted(self.schema)}.{quoted(table)}"))

    def prepare(self) -> None:
        # IF NOT EXISTS would need the right to create schemas, also where this one exists.
        if not self.value("SELECT to_regnamespace($1) IS NOT NULL", quoted(self.schema)):
            self.execute(f"CREATE SCHEMA {quoted(self.schema)}")
        if self.value("SELECT current_schema()::text") != self.schema:  # tables would land in the next on the path
            raise InputError(
                "{store} cannot be used by this user. Ask for the privilege, or choose another schema.", store=self.name
            )

    def register(self, table: str, *, as_layer: bool = False) -> None:
        if as_layer:
            self.execute(f"CREATE INDEX {table}_geom ON {table} USING gist (geom)")

    def unregister(self, table: str) -> None:
        self.execute(f"DROP INDEX IF EXISTS {quoted(self.schema)}.{table}_geom")

    def is_registered(self, table: str, *, as_layer: bool = False) -> bool:
        return not as_layer or self.value("SELECT to_regclass($1) IS NOT NULL", f"{quoted(self.schema)}.{table}_geom")

    def is_indexed(self, layer: str) -> bool:
        return self.value("SELECT indisvalid FROM pg_index WHERE indexrelid = to_regclass($1)", f"{layer}_geom")

    def protect(self, table: str) -> None:
        self._define_guard()
        self.execute(f"DROP TRIGGER IF EXISTS cadastre_guard ON {table}")
        self.execute(
            f"""CREATE TRIGGER cadastre_guard BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON {table}
                FOR EACH STATEMENT EXECUTE FUNCTION cadastre_guard()"""
        )

    def is_protected(self, table: str) -> bool:
        sql = "SELECT tgenabled <> 'D' FROM pg_trigger WHERE tgrelid = to_regclass($1) AND tgname = 'cadastre_guard'"
        return bool(self.value(sql, table))

    def may_alter(self, table: str) -> bool:
        sql = """SELECT pg_has_role(relowner, 'USAGE') AND has_schema_privilege(relnamespace, 'CREATE')
                        AND NOT pg_is_in_recovery() AND current_setting('default_transaction_read_only') = 'off'
                 FROM pg_class WHERE oid = to_regclass($1)"""
        return bool(self.value(sql, table))

    def share_like(self, table: str, model: str) -> None:
        owner = self.value("SELECT relowner::regrole::text FROM pg_class WHERE oid = to_regclass($1)", model)
        self.execute(f"ALTER TABLE {table} OWNER TO {owner}")
        sql = """SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
                 FROM pg_class, aclexplode(relacl) WHERE oid = to_regclass($1)"""
        for right, role in self.execute(sql, model).fetchall():  # regrole quotes the name
            self.execute(f"GRANT {right} ON {table} TO {role}")

    def regions_at(self, layer: str, points: np.ndarray, besides: str) -> list[tuple[int, str]]:
        # OFFSET 0 holds the planner to one search of the index for each point, also in a table not yet analysed.
        sql = f"""SELECT n - 1, region FROM unnest($1::float8[], $2::float8[]) WITH ORDINALITY AS points (x, y, n),
                  LATERAL (SELECT region FROM {layer}
                           WHERE ST_Intersects(geom, ST_SetSRID(ST_Point(x, y), {MAP_SRID})) AND region <> $3
                           OFFSET 0) AS found"""
        return self.execute(sql, *points.T.tolist(), besides).fetchall()

    def append(self, table: str, columns: Mapping[str, ColumnType], rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        with self.connection.cursor().copy(f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)") as copy:
            for block in _COPY_START, _copy_rows(rows, columns), _COPY_END:
                copy.write(block)

    @contextmanager
    def bulk_insert(self, layer: str) -> Iterator[None]:
        # Sorting builds an index many times faster than inserting does. But dropping one shuts readers out until
        # the commit, so that is only for a table in which there is nothing to read.
        sql = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = to_regclass($1)"
        anew = not self.value("SELECT count(*) FROM cadastre_loads") and self.value(sql, f"{layer}_geom")
        if anew:
            self.execute(f"DROP INDEX {layer}_geom")
        yield
        if anew:
            self.register(layer, as_layer=True)

    def create(self, table: str, columns: Mapping[str, ColumnType], *, temporary: bool = False) -> None:
        super().create(table, columns, temporary=temporary)
        self.execute(f"ALTER TABLE {table} SET (toast_tuple_target = 8160)")  # coordinates do not compress

    def aggregated(self, columns: Mapping[str, ColumnType], source: str) -> dict[str, np.ndarray | pa.Array]:
        sql = {"text": r"convert_to({}, 'UTF8'), '\xff'::bytea", "real": "float8send({}), ''::bytea"}
        values = (sql.get(kind, "int8send({}), ''::bytea").format(name) for name, kind in columns.items())
        row = self.execute(f"SELECT {', '.join(f'string_agg({value})' for value in values)} FROM {source}").fetchone()
        return {
            name: split_text(joined)
            if kind == "text"
            else np.frombuffer(joined or b"", _NUMBERS[kind]).astype(_NUMBERS[kind][1:])
            for (name, kind), joined in zip(columns.items(), row, strict=True)
        }

    def attribute(self, name: str, kind: ColumnType) -> str:
        return f"CAST(attributes ->> CAST({name} AS text) AS {self.types[kind]})"

    @contextmanager
    def _transaction(self, level: str) -> Iterator[None]:
        with self.connection.transaction():
            self.execute(f"SET TRANSACTION ISOLATION LEVEL {level}")
            self._set("search_path", self.search_path)
            self._set("timezone", "UTC")
            yield

    def _define_guard(self) -> None:
        if not self.value("SELECT to_regproc($1) IS NOT NULL", f"{quoted(self.schema)}.cadastre_guard"):
            self.execute(
                """CREATE FUNCTION cadastre_guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                       IF current_setting('fmgis.loading', true) = 'on' THEN RETURN NULL; END IF;
                       RAISE 'The cadastre changes only by fmgis loads. Edit the source layer, and load it.';
                   END $$"""  # English: stored in the database
            )

    def _set(self, setting: str, value: str) -> None:
        self.execute("SELECT set_config($1, $2, true)", setting, value)


def _copy_rows(rows: pd.DataFrame, columns: Mapping[str, ColumnType]) -> memoryview:
    """COPY's binary form, made column by column: a row's count of fields, then each field's length and bytes."""
    pieces: list[pa.Array] = []
    fixed = [np.full(len(rows), len(columns), ">i2")]  # numbers of fixed width share a piece
    for name, kind in columns.items():
        missing = rows[name].isna().to_numpy()
        if missing.all():
            fixed.append(np.full(len(rows), -1, ">i4"))
        elif kind in _NUMBERS and not missing.any():
            numbers = rows[name].to_numpy().astype(_NUMBERS[kind])
            fixed += np.full(len(rows), numbers.itemsize, ">i4"), numbers
        else:
            values = as_bytes(rows[name].to_numpy(_NUMBERS[kind], na_value=0) if kind in _NUMBERS else rows[name])
            values = pc.if_else(missing, b"", values) if missing.any() else values
            pieces += _packed([*fixed, np.where(missing, -1, pc.binary_length(values)).astype(">i4")]), values
            fixed = []
    pieces += [_packed(fixed)] if fixed else []
    joined = side_by_side(*pieces)
    return memoryview(joined.buffers()[2])[: joined.total_values_length]


def _packed(columns: list[np.ndarray]) -> pa.Array:
    return as_bytes(np.hstack([numbers.view(np.uint8).reshape(len(numbers), -1) for numbers in columns]))


def _explained(error: psycopg.Error, database: str, *, lost: bool) -> FmgisError:
    if lost:
        template = (
            "The connection to {database} was lost: {error}.\n"
            "A load is whole or absent, never half done. Run it again when the server is back."
        )
    elif isinstance(error, psycopg.errors.InsufficientPrivilege):
        template = "{database} says: {error}. Nothing was changed. Ask its administrator for that right."
    else:
        template = "{database} says: {error}. Nothing was changed."
    return FmgisError(template, database=database, error=_one_line(error).rstrip("."))


def _one_line(error: psycopg.Error) -> str:
    return " ".join((error.diag.message_primary or str(error)).split())
