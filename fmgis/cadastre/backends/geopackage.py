"""The cadastre in a GeoPackage. It is written with SQLite itself, for GDAL offers no transaction over a whole load."""

import json
import os
import sqlite3
import struct
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyproj
import shapely

from fmgis.cadastre.backends import base, rtree
from fmgis.cadastre.backends.base import MAP_SRID, ColumnType, Database, as_bytes, number_list, side_by_side, split_text
from fmgis.core.notices import log
from fmgis.errors import FmgisError, InputError
from fmgis.messages import tr
from fmgis.styles.geopackage import add_styles

_APPLICATION_ID, _STANDARD = 0x47504B47, 10200
_HEADER = np.dtype([("magic", "S2"), ("version", "u1"), ("flags", "u1"), ("srid", "<i4"), ("box", "<f8", 4)])
_BOX = ["west", "east", "south", "north"]
_WITH_ENVELOPE = 0b011
_EDGES = ("ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY")
# Of one statement. Python takes and gives the GIL for each; but a longer one is slow to compile, and leaves the cache.
_VALUES_AT_ONCE = 2_000
_EDITS = ("insert", "update", "delete")
_NOW = "strftime('%Y-%m-%dT%H:%M:%fZ','now')"

# The tables that the GeoPackage standard requires, column for column.
_REQUIRED = {
    "gpkg_spatial_ref_sys": """srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
        organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT""",
    "gpkg_contents": f"""table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
        description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT ({_NOW}), min_x DOUBLE, min_y DOUBLE,
        max_x DOUBLE, max_y DOUBLE, srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id)""",
    "gpkg_geometry_columns": """table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name),
        column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
        srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id), z TINYINT NOT NULL, m TINYINT NOT NULL,
        PRIMARY KEY (table_name, column_name)""",
    "gpkg_extensions": """table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
        scope TEXT NOT NULL, UNIQUE (table_name, column_name, extension_name)""",
}


@contextmanager
def connect(path: Path, *, create: bool) -> Iterator["GeoPackage"]:
    """Reading opens the file for writing too, where it may: only so can SQLite undo what a killed load began."""
    if create:
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path if create or path.exists() else ":memory:", isolation_level=None)) as opened:
            store = GeoPackage(opened, path)
            try:
                store.configure()
                yield store
            except sqlite3.OperationalError as error:
                raise store._busy() if _is_busy(error) else error from None
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise InputError(
                "{file} is damaged or no GeoPackage ({error}). It was left as it is.", file=path.name, error=error
            ) from None
        raise FmgisError(
            "{file}: {error}. Nothing was changed. Check the disk's free space and the permissions.",
            file=path.name,
            error=error,
        ) from None


class GeoPackage(Database):
    types: ClassVar[Mapping[ColumnType, str]] = {
        "key": "INTEGER PRIMARY KEY NOT NULL",
        "integer": "INTEGER",
        "srid": "MEDIUMINT",
        "real": "REAL",
        "text": "TEXT",
        "boolean": "BOOLEAN",
        "local_time": "DATETIME",
        "time": "DATETIME",
        "json": "TEXT",
        "bytes": "BLOB",
        "outline": "MULTIPOLYGON",
    }
    outline_wkb = f"substr(geom, {_HEADER.itemsize + 1})"

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.connection, self.path, self.name = connection, path, path.name
        self._unindexed: list[np.ndarray] = []

    def configure(self) -> None:
        self._wait(base.LOCK_TIMEOUT_S)
        # While a load fits the cache, the file is untouched until the commit, and QGIS can go on reading it.
        self.execute("PRAGMA cache_size = -16384")
        self.execute("PRAGMA page_size = 16384")  # of a new file. The usual 4096 would hold three parcels and a gap.
        define = partial(self.connection.create_function, deterministic=True)
        for place, edge in enumerate(_EDGES):
            define(edge, 1, partial(_edge, place))
        define("ST_IsEmpty", 1, lambda blob: blob[3] >> 4 & 1)
        define("fmgis_attribute", 3, _attribute)
        define("changed_only_by_fmgis_loads", 0, lambda: None)

    @contextmanager
    def reading(self) -> Iterator[None]:
        self.execute("BEGIN")
        try:
            yield
        finally:
            self.connection.rollback()

    @contextmanager
    def writing(self) -> Iterator[None]:
        self._lock()
        with self.connection:
            yield

    def execute(self, sql: str, *values: Any) -> Any:
        return self.connection.execute(sql, {str(number): value for number, value in enumerate(values, 1)})

    def columns(self, table: str) -> dict[str, str]:
        return dict(self.execute("SELECT name, type FROM pragma_table_info($1)", table))

    def prepare(self) -> None:
        if not (self.columns("gpkg_contents") or self.columns("cadastre_schema")):
            if self.value("SELECT count(*) FROM sqlite_master"):
                raise InputError("{file} is a database, but no GeoPackage. Choose another file.", file=self.name)
            self.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self.execute(f"PRAGMA user_version = {_STANDARD}")
        for table, columns in _REQUIRED.items():
            self.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
        for system in (
            ("Undefined Cartesian SRS", -1, "NONE", "undefined"),
            ("Undefined geographic SRS", 0, "NONE", "undefined"),  # English: as the standard names it
            ("WGS 84", MAP_SRID, "EPSG", pyproj.CRS(MAP_SRID).to_wkt("WKT1_GDAL")),
        ):
            self.execute(
                """INSERT OR IGNORE INTO gpkg_spatial_ref_sys
                   (srs_name, srs_id, organization, organization_coordsys_id, definition)
                   VALUES ($1, $2, $3, $2, $4)""",
                *system,
            )

    def register(self, table: str, *, as_layer: bool = False) -> None:
        contents = ("features", MAP_SRID) if as_layer else ("attributes", None)
        sql = "INSERT INTO gpkg_contents (table_name, identifier, data_type, srs_id) VALUES ($1, $1, $2, $3)"
        self.execute(sql, table, *contents)
        if as_layer:
            sql = "INSERT INTO gpkg_geometry_columns VALUES ($1, 'geom', 'MULTIPOLYGON', $2, 0, 0)"
            self.execute(sql, table, MAP_SRID)
            self._index(table)
            add_styles(self.connection, [table], self.value(f"SELECT {_NOW}"))

    def unregister(self, table: str) -> None:
        for trigger in self._triggers(table):
            if trigger.startswith(f"rtree_{table}_geom_"):
                self.execute(f"DROP TRIGGER {base.quoted(trigger)}")
        self.execute(f"DROP TABLE IF EXISTS rtree_{table}_geom")
        for register in "gpkg_extensions", "gpkg_geometry_columns", "gpkg_contents":
            self.execute(f"DELETE FROM {register} WHERE table_name = $1", table)

    def is_registered(self, table: str, *, as_layer: bool = False) -> bool:
        def lists(register: str, condition: str) -> bool:
            sql = f"SELECT 1 FROM {register} WHERE table_name = $1 AND {condition}"
            return bool(self.columns(register) and self.value(sql, table))

        if not as_layer:
            return lists("gpkg_contents", "data_type = 'attributes'")
        tree, in_wgs84 = f"rtree_{table}_geom", f"srs_id = {MAP_SRID}"
        return (
            lists("gpkg_contents", f"data_type = 'features' AND {in_wgs84}")
            and lists("gpkg_geometry_columns", f"column_name = 'geom' AND {in_wgs84}")
            and lists("gpkg_extensions", "extension_name = 'gpkg_rtree_index'")
            and bool(self.columns("gpkg_spatial_ref_sys"))
            and bool(self.value(f"SELECT 1 FROM gpkg_spatial_ref_sys WHERE {in_wgs84}"))
            and bool(self.columns(tree))
            and self._triggers(table).keys() >= {f"{tree}_insert", f"{tree}_delete"}
        )

    def is_indexed(self, layer: str) -> bool:
        tree = f"rtree_{layer}_geom"
        holds = "minx <= ST_MinX(geom) AND maxx >= ST_MaxX(geom) AND miny <= ST_MinY(geom) AND maxy >= ST_MaxY(geom)"
        sources = layer, tree, f"{layer} JOIN {tree} ON id = fid WHERE {holds}"
        is_whole = self.value("SELECT rtreecheck($1)", tree) == "ok"
        return is_whole and len({self.value(f"SELECT count(*) FROM {source}") for source in sources}) == 1

    def protect(self, table: str) -> None:
        # Another program lacks the function, so it fails, and its error gives the name.
        for edit in _EDITS:
            call = "SELECT changed_only_by_fmgis_loads()"
            self.execute(f"CREATE TRIGGER IF NOT EXISTS {table}_no_{edit} BEFORE {edit} ON {table} BEGIN {call}; END")

    def is_protected(self, table: str) -> bool:
        return self._triggers(table).keys() >= {f"{table}_no_{edit}" for edit in _EDITS}

    def may_alter(self, table: str) -> bool:
        return os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)  # the journal lies beside it

    def regions_at(self, layer: str, points: np.ndarray, besides: str) -> list[tuple[int, str]]:
        sql = f"""SELECT fid, region FROM rtree_{layer}_geom CROSS JOIN {layer} ON fid = id
                  WHERE minx <= $1 AND maxx >= $1 AND miny <= $2 AND maxy >= $2 AND region <> $3"""
        rows = (self.execute(sql, *point, besides) for point in points.tolist())
        near = [(n, fid, region) for n, found in enumerate(rows) for fid, region in found]
        sql = f"SELECT fid, {self.outline_wkb} FROM {layer} WHERE fid IN {number_list({fid for _, fid, _ in near})}"
        shapes = {fid: shapely.from_wkb(wkb, on_invalid="ignore") for fid, wkb in self.execute(sql)}
        shapely.prepare(list(shapes.values()))
        return [(n, region) for n, fid, region in near if shapely.intersects_xy(shapes[fid], *points[n])]

    def append(self, table: str, columns: Mapping[str, ColumnType], rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        values = {name: pa.array(rows[name], from_pandas=True) for name in columns}
        if "geom" in columns:
            values["geom"] = _with_headers(rows)
            self._unindexed.append(rtree.as_cells(rows["fid"].to_numpy(int), rows[_BOX].to_numpy()))
        # A value that all rows share is passed once.
        shared = {name: each[0].as_py() for name, each in list(values.items())[1:] if _is_constant(each)}
        varying = [name for name in values if name not in shared]
        start = f"INSERT OR FAIL INTO {table} ({', '.join([*shared, *varying])}) SELECT {'?, ' * len(shared)} * FROM"
        row, step = f"({','.join('?' * len(varying))})", _VALUES_AT_ONCE // len(varying)
        with self._without_trigger(table, f"{table}_no_insert"):
            for some in _python_rows([values[name] for name in varying], step):
                sql = f"{start} (VALUES {','.join([row] * len(some))})"
                self.connection.execute(sql, [*shared.values(), *some.ravel().tolist()])

    @contextmanager
    def bulk_insert(self, layer: str) -> Iterator[None]:
        tree, self._unindexed = f"rtree_{layer}_geom", []
        with self._without_trigger(layer, f"{tree}_insert"), self._without_trigger(layer, f"{layer}_no_insert"):
            yield
        if self._unindexed:
            cells, self._unindexed = rtree.joined(self._unindexed), []
            rtree.add_cells(self, tree, cells)

    def aggregated(self, columns: Mapping[str, ColumnType], source: str) -> dict[str, np.ndarray | pa.Array]:
        # SQLite's text of a real may be a bit off, so that comes as two whole numbers: exactly, from 0.001 up.
        reals = [name for name, kind in columns.items() if kind == "real"]
        values = [f"CAST({name} AS integer)" if name in reals else name for name in columns]
        values += [f"CAST(({name} - CAST({name} AS integer)) * {2**62} AS integer)" for name in reals]
        joins = ", ".join(f"CAST(group_concat({value}, CAST(x'ff' AS text)) AS blob)" for value in values)
        texts = [split_text(joined) for joined in self.execute(f"SELECT {joins} FROM {source}").fetchone()]
        found = {
            name: each if kind == "text" else each.cast(pa.int64()).to_numpy()
            for (name, kind), each in zip(columns.items(), texts, strict=False)
        }
        fractions = (each.cast(pa.int64()).to_numpy() / 2**62 for each in texts[len(columns) :])
        return found | {name: found[name] + fraction for name, fraction in zip(reals, fractions, strict=True)}

    def attribute(self, name: str, kind: ColumnType) -> str:
        return f"fmgis_attribute(attributes, {name}, '{kind}')"  # SQLite's own JSON paths cannot hold every name

    def refresh(self, layer: str) -> None:
        sql = f"UPDATE gpkg_contents SET last_change = {_NOW}, (min_x, max_x, min_y, max_y) = ($2, $3, $4, $5)"
        self.execute(f"{sql} WHERE table_name = $1", layer, *rtree.extent(self, f"rtree_{layer}_geom"))
        if self.columns("gpkg_ogr_contents"):  # GDAL's note of the count, which it renews when it finds none
            self.execute("UPDATE gpkg_ogr_contents SET feature_count = NULL WHERE table_name = $1", layer)

    def _index(self, table: str) -> None:
        """The standard's R-tree, with the triggers that it prescribes."""
        tree = f"rtree_{table}_geom"
        self.execute(f"CREATE VIRTUAL TABLE {tree} USING rtree(id, minx, maxx, miny, maxy)")
        self.execute(
            "INSERT INTO gpkg_extensions VALUES ($1, 'geom', 'gpkg_rtree_index', $2, 'write-only')",
            table,
            "http://www.geopackage.org/spec120/#extension_rtree",
        )
        add = f"INSERT OR REPLACE INTO {tree} VALUES (NEW.fid, {', '.join(f'{edge}(NEW.geom)' for edge in _EDGES)});"
        drop = f"DELETE FROM {tree} WHERE id = OLD.fid;"
        solid = "(NEW.geom NOT NULL AND NOT ST_IsEmpty(NEW.geom))"
        for name, (event, condition, action) in {
            "insert": ("INSERT", solid, add),
            "update1": ("UPDATE OF geom", f"OLD.fid = NEW.fid AND {solid}", add),
            "update2": ("UPDATE OF geom", f"OLD.fid = NEW.fid AND NOT {solid}", drop),
            "update3": ("UPDATE", f"OLD.fid != NEW.fid AND {solid}", drop + add),
            "update4": ("UPDATE", f"OLD.fid != NEW.fid AND NOT {solid}", drop),
            "delete": ("DELETE", "OLD.geom NOT NULL", drop),
        }.items():
            self.execute(f"CREATE TRIGGER {tree}_{name} AFTER {event} ON {table} WHEN {condition} BEGIN {action} END")

    def _triggers(self, table: str) -> dict[str, str]:
        """The SQL of each, by name."""
        return dict(self.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = $1", table))

    @contextmanager
    def _without_trigger(self, table: str, name: str) -> Iterator[None]:
        """It would call Python for each row. Nobody sees the gap, and after an error the rollback puts it back."""
        if definition := self._triggers(table).get(name):
            self.execute(f"DROP TRIGGER {name}")
        yield
        if definition:
            self.execute(definition)

    def _lock(self) -> None:
        # In short waits, for SQLite's own cannot be stopped by Ctrl-C.
        self._wait(0.25)
        for attempt in range(max(1, round(base.LOCK_TIMEOUT_S / 0.25))):
            try:
                self.execute("BEGIN IMMEDIATE")
                return self._wait(base.LOCK_TIMEOUT_S)
            except sqlite3.OperationalError as error:
                if not _is_busy(error):
                    raise
                if not attempt:
                    log.info(tr("Waiting for another load into {store}.", store=self.name))
        raise self._busy()

    def _wait(self, seconds: float) -> None:
        self.execute(f"PRAGMA busy_timeout = {seconds * 1000:.0f}")


def _with_headers(rows: pd.DataFrame) -> pa.Array:
    headers = np.full(len(rows), np.array((b"GP", 0, _WITH_ENVELOPE, MAP_SRID, 0), _HEADER))
    headers["box"] = rows[_BOX]
    return side_by_side(as_bytes(headers.view(f"V{_HEADER.itemsize}")), as_bytes(rows["geom"]))


def _is_constant(values: pa.Array) -> bool:
    if values.null_count or values[0] != values[-1]:
        return values.null_count == len(values)
    return pc.all(pc.equal(values, values[0])).as_py()


def _python_rows(columns: list[pa.Array], step: int) -> Iterator[np.ndarray]:
    """`step` rows at a time. They are made in blocks that are small enough to use the same memory again and again."""
    for first in range(0, len(columns[0]), 16 * step):
        block = np.column_stack([_python_values(values.slice(first, 16 * step)) for values in columns])
        yield from np.split(block, range(step, len(block), step))


def _python_values(values: pa.Array) -> np.ndarray:
    """SQLite takes NaN for NULL. Whole numbers must not pass through floats."""
    if values.null_count and pa.types.is_integer(values.type):
        return np.array(values.to_pylist(), object)
    return values.to_numpy(zero_copy_only=False).astype(object, copy=False)


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY


def _edge(place: int, blob: bytes | None) -> float | None:
    start = _HEADER.itemsize - 8 * (4 - place)
    return struct.unpack_from("<d", blob, start)[0] if blob and len(blob) >= _HEADER.itemsize else None


def _attribute(attributes: str, name: str, kind: ColumnType) -> Any:
    """As PostgreSQL's ->> and a cast: into a text column, a number goes as it is written."""
    value = json.loads(attributes, parse_int=str, parse_float=str).get(name)
    if value is None:
        return None
    if isinstance(value, bool):
        return json.dumps(value) if kind == "text" else value
    if kind in ("time", "local_time"):
        return datetime.fromisoformat(value).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return {"integer": int, "real": float}.get(kind, str)(value)
