"""The table as the database describes it, and the SQL that creates it or adds to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import psycopg
import pyarrow as pa

from fmgis.cadastre.backends.addresses import database_name
from fmgis.cadastre.backends.base import quoted
from fmgis.core.columns import free_name
from fmgis.core.name_matching import find_column, fold, listing
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import tr

NAME_BYTES = 63  # PostgreSQL cuts a longer name, with no more than a remark
_SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
_TYPES = {pa.bool_(): "boolean", pa.binary(): "bytea", pa.date32(): "date"}


@dataclass(frozen=True)
class Destination:
    """`geometry` names the column, where there are several. `crs` is that of rows whose SRID is 0."""

    address: str = field(repr=False)
    table: str
    schema: str | None = None
    geometry: str | None = None
    crs: CRSLike | None = None


@dataclass(frozen=True)
class Session:
    connection: psycopg.Connection
    postgis: str  # the schema of its functions, as SQL. The search path stays as the office's triggers expect it.

    def execute(self, sql: str, *values: Any) -> psycopg.Cursor:
        return self.connection.execute(sql, values, prepare=False)

    def rows(self, sql: str, *values: Any) -> list[Any]:
        return self.execute(sql, *values).fetchall()

    def value(self, sql: str, *values: Any) -> Any:
        return next((row[0] for row in self.rows(sql, *values)), None)


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # as SQL
    base: str  # the name of the type, or of that under its domain
    modifier: int
    category: str  # PostgreSQL's: N for numbers, S for text, D for dates and times
    is_generated: bool
    sequence: str | None  # of a serial or an identity
    is_primary: bool  # it is the primary key, or a part of it
    is_counted: bool  # the table gives each new row a number or a UUID in it

    @property
    def sql(self) -> str:
        return quoted(self.name)

    @property
    def decimals(self) -> int | None:
        """Of a numeric that has a fixed number of them."""
        return (self.modifier - 4) % (1 << 16) if self.base == "numeric" and self.modifier > 0 else None

    @property
    def is_spatial(self) -> bool:
        return self.base in ("geometry", "geography")


@dataclass(frozen=True)
class Table:
    schema: str
    name: str
    exists: bool

    @classmethod
    def find(cls, db: Session, to: Destination) -> "Table":
        """Without a schema, the user's search path counts, unless the name is written as schema.table."""
        schema, name = to.schema, to.table
        sql = """SELECT nspname::text, relname::text, relkind::text, pg_table_is_visible(c.oid) FROM pg_class c
                 JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p', 'v', 'm', 'f')"""
        every = db.rows(sql)
        if schema is None and "." in name and not any(own == name and visible for _, own, _, visible in every):
            schema, _, name = name.partition(".")
        near = [(home, own, kind) for home, own, kind, visible in every if (home == schema if schema else visible)]
        for home, own, kind in near:
            if own == name and kind not in "rp":
                raise InputError(
                    "{schema}.{table} is a view or a foreign table. Name the table that holds its rows.",
                    schema=home,
                    table=own,
                )
            if own == name:
                return cls(home, own, True)
        if like := [own for _, own, _ in near if fold(own) == fold(name)]:
            raise InputError(
                "{database} has no table {table!r}, but it has {similar!r}. Spell it so.",
                database=database_name(to.address),
                table=name,
                similar=like[0],
            )
        _require_name(name, "{name!r} cannot name a table: {rule}. Choose another.")
        return cls(schema or db.value("SELECT current_schema()::text") or "public", name, False)

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"

    @property
    def sql(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.name)}"

    def columns(self, db: Session) -> dict[str, Column]:
        sql = """SELECT attname::text, format_type(atttypid, atttypmod), base.typname::text,
                        greatest(atttypmod, own.typtypmod), base.typcategory::text, attgenerated <> '',
                        pg_get_serial_sequence($1, attname),
                        attnum IN (SELECT unnest(conkey) FROM pg_constraint
                                   WHERE conrelid = attrelid AND contype = 'p'),
                        attidentity <> '' OR coalesce(pg_get_expr(adbin, adrelid), '') ~ 'nextval[(]|uuid\\w*[(]'
                 FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
                 JOIN pg_type own ON own.oid = atttypid
                 JOIN pg_type base ON base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
                 WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
        return {row[0]: Column(*row) for row in db.rows(sql, self.sql)}

    def shape_column(self, columns: Mapping[str, Column], wanted: str | None) -> Column | None:
        spatial = [name for name, column in columns.items() if column.is_spatial and not column.is_generated]
        if wanted is not None:
            return columns[find_column(wanted, spatial, tr("Among its geometries, {table}", table=self))]
        if spatial[1:]:
            raise InputError(
                "{table} has the geometry columns {columns}. Name one with `--geometry`.",
                table=self,
                columns=listing(spatial),
            )
        return columns[spatial[0]] if spatial else None

    def referrers(self, db: Session, *, cascading: bool = False) -> list[str]:
        """The tables with a foreign key to this one; or only those that a deletion here changes."""
        sql = """SELECT DISTINCT conrelid::regclass::text FROM pg_constraint
                 WHERE confrelid = to_regclass($1) AND (NOT $2 OR confdeltype IN ('c', 'n', 'd')) ORDER BY 1"""
        return [name for (name,) in db.rows(sql, self.sql, cascading)]

    def create(self, db: Session, types: Mapping[str, pa.DataType], key: Sequence[str], shape: str, kind: str) -> None:
        """`kind` is the geometry's type and SRID. A GIS can edit only a table with a whole number as primary key."""
        _require_column_names([*types, shape], ())
        columns = [f"{quoted(free_name('fid', [*types, shape]))} bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY"]
        columns += [f"{quoted(name)} {_sql_type(own)}{' NOT NULL' * (name in key)}" for name, own in types.items()]
        columns += [f"{quoted(shape)} {db.postgis}.geometry({kind})"]
        columns += [f"UNIQUE ({', '.join(map(quoted, key))})"] if key else []
        db.execute(f"CREATE TABLE {self.sql} ({', '.join(columns)})")

    def add_columns(self, db: Session, types: Mapping[str, pa.DataType], beside: Collection[str]) -> None:
        _require_column_names(list(types), beside)
        for name, own in types.items():
            db.execute(f"ALTER TABLE {self.sql} ADD {quoted(name)} {_sql_type(own)}")


def _require_name(name: str, template: str) -> None:
    if not name.strip() or "\0" in name or len(name.encode()) > NAME_BYTES:
        rule = tr("PostgreSQL takes 1 to {most} bytes, and a Turkish letter counts as two", most=NAME_BYTES)
        raise InputError(template, name=name, rule=rule)


def _require_column_names(names: Sequence[str], beside: Collection[str]) -> None:
    cure, taken = tr("Give it another name under `--columns`."), {name.casefold(): name for name in beside}
    for name in names:
        _require_name(name, "{name!r} cannot name a column: {rule}. Give it another name under `--columns`.")
        if name in _SYSTEM_COLUMNS:
            raise InputError("PostgreSQL keeps the column name {column} for itself. {cure}", column=name, cure=cure)
        if name.casefold() in taken:
            raise InputError(
                "A GIS could not tell the column {column!r} from {other!r}. {cure}",
                column=name,
                other=taken[name.casefold()],
                cure=cure,
            )
        taken[name.casefold()] = name


def _sql_type(kind: pa.DataType) -> str:
    """Wide enough for later nights' values too."""
    if pa.types.is_timestamp(kind):
        return "timestamptz" if kind.tz else "timestamp"
    if pa.types.is_floating(kind):
        return "double precision"
    return "bigint" if pa.types.is_integer(kind) else _TYPES.get(kind, "text")
