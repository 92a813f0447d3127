"""Creating, replacing or upserting a table, in one transaction."""

import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psycopg
import pyarrow as pa

from fmgis.cadastre.backends import base
from fmgis.cadastre.backends.addresses import database_name
from fmgis.cadastre.backends.postgis import connect, postgis_schema
from fmgis.core.columns import free_name
from fmgis.core.layers.parts import stored
from fmgis.core.name_matching import Names, find_column, find_columns, like_named, listing, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError, LockedError
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import tr
from fmgis.parcels.etl.column_types import common_type
from fmgis.parcels.etl.layers import Layer, layer_in_parts
from fmgis.parcels.etl.outlines import checked_extent
from fmgis.parcels.layer_schema import schema_of
from fmgis.postgis.merging import Merge
from fmgis.postgis.shapes import fitted, new_column_kind
from fmgis.postgis.staging import stage_rows
from fmgis.postgis.table import NAME_BYTES, Column, Destination, Session, Table

Mode = Literal["create", "replace", "upsert"]
ExtraColumns = Literal["refuse", "ignore", "add"]

COUNTS = "inserted", "updated", "unchanged", "deleted", "untouched"
# Whatever the server's own settings: all digits of a number are compared, and 03.04.2024 is in April.
_SETTINGS = {"extra_float_digits": "3", "datestyle": "ISO, DMY", "tcp_keepalives_idle": "60"}


@dataclass(frozen=True)
class WriteSettings:
    """The options of `write_postgis`, which explains them."""

    mode: Mode
    key: Names | None
    columns: Mapping[str, str] | None
    extra_columns: ExtraColumns

    def __post_init__(self) -> None:
        require_choice("mode", self.mode, Mode)
        require_choice("extra_columns", self.extra_columns, ExtraColumns)
        if self.mode == "upsert" and not self.key:
            raise InputError("An upsert finds its rows by a key. Name the columns with `--key`.")


@dataclass(frozen=True)
class TableChanges:
    """What `write_postgis` did, in rows.

    Attributes
    ----------
    table : str
        The table's name, with its schema.
    created : bool
        Whether the table is new.
    inserted : int
        Rows that were added.
    updated : int
        Rows that the table had, and that got new values.
    unchanged : int
        Rows that the table had with the same values.
    deleted : int
        Rows that were deleted, which only the mode "replace" does.
    untouched : int
        Rows of the table that the layer does not have, and that stay.

    Examples
    --------
    >>> import fmgis
    >>> changes = fmgis.write_postgis("data/regions/sample/parcels.gpkg", "postgresql:///orman", "bolmecik")
    >>> changes.created, changes.inserted
    (True, 25)
    """

    table: str
    created: bool
    inserted: int
    updated: int
    unchanged: int
    deleted: int
    untouched: int

    def __repr__(self) -> str:
        counts = [f"{getattr(self, name):,} {name}" for name in COUNTS if getattr(self, name)]
        return f"TableChanges({self.table}: {', '.join(['created'] * self.created + counts) or 'no rows'})"


def write_postgis(
    layer: Layer,
    address: str,
    table: str,
    *,
    mode: Mode = "create",
    key: Names | None = None,
    schema: str | None = None,
    columns: Mapping[str, str] | None = None,
    extra_columns: ExtraColumns = "refuse",
    geometry: str | None = None,
    crs: CRSLike | None = None,
) -> TableChanges:
    """Write a layer into a PostGIS table, whole or not at all.

    A table that exists is never dropped, so its other columns, constraints, triggers, views and grants stay.
    If the database refuses a row, the error names it.

    Parameters
    ----------
    layer : GeoDataFrame or path
        The rows to write. They must be in the table's CRS.
    address : str
        As in "postgresql://USER@HOST/DATABASE". Keep the password in PGPASSWORD or the password file.
    table : str
        The table's name. It is created if it does not exist.
    mode : {"create", "replace", "upsert"}, default "create"
        "create" refuses a table that exists. "upsert" updates the rows whose key it finds, and adds the others.
        "replace" also deletes the rows that the layer lacks; without a key, that is all of them.
    key : str or list of str, optional
        The layer's columns that tell its rows apart.
    schema : str, optional
        The table's schema. By default the user's search path counts.
    columns : dict, optional
        The table's name for a column of the layer, where they differ by more than case and Turkish letters.
    extra_columns : {"refuse", "ignore", "add"}, default "refuse"
        For the layer's columns that the table lacks.
    geometry : str, optional
        The table's geometry column, if it has several; or that of a new table, by default "geom".
    crs : int, str or pyproj.CRS, optional
        What the table's rows are in, if their SRID is 0.

    Returns
    -------
    TableChanges
        The counts of rows `inserted`, `updated`, `unchanged`, `deleted` and `untouched`, and whether it was `created`.

    Raises
    ------
    InputError
        If the layer does not fit the table, or the database refuses a row. Nothing is then changed.
    LockedError
        If another program keeps the table locked.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    >>> fmgis.write_postgis(parcels[:20], "postgresql:///orman", "parsel", key="parcel_id")
    TableChanges(public.parsel: created, 20 inserted)
    >>> fmgis.write_postgis(parcels, "postgresql:///orman", "parsel", mode="upsert", key="parcel_id")
    TableChanges(public.parsel: 5 inserted, 20 unchanged)
    """
    to, settings = Destination(address, table, schema, geometry, crs), WriteSettings(mode, key, columns, extra_columns)
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return write(layer_in_parts(layer), to, settings, Path(scratch))


def write(
    layer: PartitionedLayer,
    to: Destination,
    settings: WriteSettings,
    scratch: Path,
    before_commit: Callable[[], None] = lambda: None,
) -> TableChanges:
    """The workers prepare the rows, and the caller's process writes them."""
    layer = layer.spool(scratch, tr("Preparing rows"))  # before the lock: the layer may be read from this very table
    checked_extent(layer)
    with connect(to.address) as connection, connection.transaction():
        connection.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")  # to see a load that it waited for
        db = Session(connection, postgis_schema(connection, database_name(to.address)))
        for setting, value in (_SETTINGS | {"lock_timeout": f"{base.LOCK_TIMEOUT_S * 1000:.0f}"}).items():
            db.execute("SELECT set_config($1, $2, true)", setting, value)
        table = _locked(db, to)
        if table.exists and settings.mode == "create":
            raise InputError(
                "{table} exists already. Pass `--mode upsert` or `--mode replace`, or name a new table.", table=table
            )
        counts = _write_rows(db, table, layer, to, settings)
        before_commit()
    if not table.exists and settings.mode != "create":
        notify("assumption", "The table {table} did not exist, and was created.", table=str(table))
    return TableChanges(str(table), not table.exists, *(counts[name] for name in COUNTS))


def _locked(db: Session, to: Destination) -> Table:
    """Others can still read it. The first lock is for two loads that would both create it."""
    try:
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", f"fmgis {Table.find(db, to)}")
        if (table := Table.find(db, to)).exists:
            db.execute(f"LOCK TABLE {table.sql} IN SHARE ROW EXCLUSIVE MODE")
    except psycopg.errors.LockNotAvailable:
        raise LockedError(
            "Another program has been changing {table} for {seconds:g} s. Nothing was changed. Have its edits saved, "
            "and run again.",
            table=to.table,
            seconds=base.LOCK_TIMEOUT_S,
        ) from None
    return table


def _write_rows(
    db: Session, table: Table, layer: PartitionedLayer, to: Destination, settings: WriteSettings
) -> Counter[str]:
    parts, names = [rows for part in layer.parts if (rows := stored(part))], schema_of(layer).names
    types = {name: common_type(part.schema.field(name).type for part in parts) for name in names}
    shape_types = {name for part in parts for name in part.geometry_types or ()}
    wanted = {name: name for name in names}
    wanted |= {find_column(own, names): theirs for own, theirs in (settings.columns or {}).items()}
    if twice := [name for name, count in Counter(wanted.values()).items() if count > 1]:
        raise InputError(
            "Several of the layer's columns would go into {column!r}. Correct `--columns`.", column=twice[0]
        )
    key = find_columns(settings.key, names)
    if not table.exists:
        new, kind = {wanted[name]: types[name] for name in names}, new_column_kind(db, layer.crs, shape_types)
        table.create(db, new, [wanted[name] for name in key], to.geometry or free_name("geom", new), kind)
    targets = _targets(db, table, wanted, types, key, settings.extra_columns)
    values = {column: f"s.{column.sql}" for column in targets.values()}
    shape = table.shape_column(table.columns(db), to.geometry)
    if shape is None and settings.extra_columns != "ignore":
        raise InputError("{table} has no geometry column. Add one, or pass `--extra-columns ignore`.", table=table)
    if shape is None and not targets:
        raise InputError("{table} has none of the layer's columns. Name them under `--columns`.", table=table)
    if shape is None:
        notify("assumption", "The shapes were not written, for {table} has no geometry column.", table=str(table))
    staged = stage_rows(db, table, layer, names, targets, key)
    if shape:
        values[shape] = fitted(db, table, shape, f"s.{staged.shape}", layer.crs, shape_types, to.crs)
    counts = Merge(db, table, staged, values, [targets[name] for name in key], settings.mode == "replace").apply()
    if shape and not table.exists:  # sorting builds an index many times faster than inserting does
        db.execute(f"CREATE INDEX ON {table.sql} USING gist ({shape.sql})")
        db.execute(f"ANALYZE {table.sql}")
    return counts


def _targets(
    db: Session,
    table: Table,
    wanted: Mapping[str, str],
    types: Mapping[str, pa.DataType],
    key: list[str],
    extra_columns: ExtraColumns,
) -> dict[str, Column]:
    """The table's column for each of the layer's that is written."""
    columns = table.columns(db)
    known = [name for name, column in columns.items() if not column.is_spatial]
    found = {name: own for name, theirs in wanted.items() if (own := _stored_name(theirs, known, table))}
    if twice := [name for name, own in found.items() if [*found.values()].count(own) > 1]:
        raise InputError(
            "The columns {columns} would go into one column of {table}. Correct `--columns`.",
            columns=listing(twice),
            table=table,
        )
    # The reader of parcels adds parcel_id to every layer. Nobody need have asked for it.
    extra = [name for name in wanted if name not in found and (wanted[name] != "parcel_id" or name in key)]
    needed = [name for name in extra if extra_columns == "refuse" or name in key or wanted[name] != name]
    if extra_columns == "add":
        table.add_columns(db, {wanted[name]: types[name] for name in extra}, columns)
        found, columns = found | {name: wanted[name] for name in extra}, table.columns(db)
        if extra:
            notify("assumption", "These columns were added to {table}: {columns}.",
                   table=str(table), columns=listing(map(wanted.get, extra), most=20))  # fmt: skip
    elif needed:
        raise InputError(
            "{table} lacks the columns {missing}. It has {known}. Give their names there under `--columns`, or pass "
            "`--extra-columns add` or `--extra-columns ignore`.",
            table=table,
            missing=listing(map(wanted.get, needed), most=20),
            known=listing(known, most=20),
        )
    targets = {name: columns[own] for name, own in found.items() if not columns[own].is_generated}
    if computed := [name for name in key if name not in targets]:
        raise InputError(
            "{table} computes its column {column} itself. Choose another `--key`.",
            table=table,
            column=found[computed[0]],
        )
    # A file's fid is its own row number. The table's is what other tables and a GIS know the row by.
    counted = [name for name, column in targets.items() if column.is_counted and key and name not in key]
    if counted:
        notify("assumption", "These columns were not written, for {table} numbers its rows itself: {columns}.",
               table=str(table), columns=listing(counted))  # fmt: skip
    if unwritten := [name for name in wanted if name not in targets]:
        notify("assumption", "These columns were not written, for {table} lacks or computes them: {columns}.",
               table=str(table), columns=listing(unwritten, most=20))  # fmt: skip
    return {name: column for name, column in targets.items() if name not in counted}


def _stored_name(name: str, known: list[str], table: Table) -> str | None:
    """Another program may have created the table with the name cut short."""
    short = name.encode()[:NAME_BYTES].decode(errors="ignore")
    alike = next((own for own in (name, short) if like_named(own, known)), None)
    return alike and find_column(alike, known, str(table))
