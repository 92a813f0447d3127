"""GeoPackage layers: counted by SQLite, with the edits in their log, and never changed by being read."""

import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fmgis.core.digests import FileState
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import held_against_code
from fmgis.io.vector.features import Features, RowBatch, row_ranges
from fmgis.io.vector.gdal.layer import GdalLayer, features_of, gdal_name, scanned_pieces, warn_of_stale_count


def logs_of(path: Path) -> list[Path]:
    """What QGIS, or a crash, has left beside the file: edits not yet written back, or not yet undone."""
    logs = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    return [log for log in logs if log.is_file() and log.stat().st_size]


def open_geopackage(path: Path, layer: str | None) -> Features:
    files = tuple(FileState.of(file) for file in (path, *logs_of(path)))
    # With any filter, GDAL asks SQLite for the rows. Without one, it plans its reading by the cached count.
    dataset = GdalLayer(path.name, _settled(files) if files[1:] else gdal_name(path), files, read_as={"where": "1 = 1"})
    whole, chosen = replace(dataset, read_as={}), dataset.choose(layer)
    dataset = replace(dataset, options={"layer": chosen})
    info = dataset.info()
    keys = _keys(whole, dataset, chosen, info["fid_column"])
    warn_of_stale_count(path.name, info["features"], len(keys))
    definition, code = _own_crs(whole, chosen) if info["driver"] == "GPKG" and info["crs"] else (None, None)
    info["crs"] = definition or info["crs"]
    pieces = _keyed_pieces(dataset, info["fid_column"], keys)
    features = features_of(dataset, "GeoPackage", info, pieces, Balance(path.name, "rows", len(keys)))
    _tell_of_times_without_zone(whole, chosen, features.schema)
    return replace(features, crs=held_against_code(features.crs, code)) if code else features


def _settled(files: tuple[FileState, ...]) -> bytes:
    """The database as its log leaves it. That is settled on a copy, for SQLite would write to the user's file."""
    with tempfile.TemporaryDirectory() as folder:
        copy, *_ = [Path(shutil.copyfile(file.path, Path(folder, file.path.name))) for file in files]
        try:
            with closing(sqlite3.connect(copy)) as database:
                database.execute("SELECT count(*) FROM sqlite_master").fetchall()
                database.execute("PRAGMA journal_mode = DELETE").fetchall()
        except sqlite3.Error as error:
            raise InputError(
                "{file} is damaged or incomplete ({error}). Copy or export it again.", file=copy.name, error=error
            ) from error
        return copy.read_bytes()


def _quoted(name: str, mark: str = '"') -> str:
    return mark + name.replace(mark, 2 * mark) + mark


def _first_row(database: GdalLayer, sql: str) -> list[Any]:
    is_file = isinstance(database.source, str)  # content is too large to keep
    return (_asked if is_file else _asked.__wrapped__)(database, sql)


@lru_cache(maxsize=64)  # a query may read every page, and each stage of a run opens the file anew
def _asked(database: GdalLayer, sql: str) -> list[Any]:
    with suppress(InputError, IndexError):  # no such table: it is no GeoPackage, or the layer is a view's second shape
        return [column[0].as_py() for column in database.read(False, sql=sql).columns]
    return []


def _keys(database: GdalLayer, dataset: GdalLayer, table: str, key: str) -> range | np.ndarray:
    """The rows' keys, in order. As a rule they run without a gap, which SQLite shows without decoding a row."""
    queries = (
        f"(SELECT {what} FROM {_quoted(table)})"
        for what in ("count(*)", f"min({_quoted(key)})", f"max({_quoted(key)})")
    )
    match _first_row(database, "SELECT {} AS n, {} AS low, {} AS high".format(*queries)) if key else []:
        case [int(rows), int(low), int(high)] if rows == high - low + 1:
            return range(low, high + 1)
    return dataset.keys()


def _own_crs(database: GdalLayer, table: str) -> tuple[str | None, int | None]:
    """Its WKT and its EPSG code. GDAL would give the code alone, and hide a contradiction or the file's own shift."""
    tables = "gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)"
    columns = "definition, upper(organization) AS body, CAST(organization_coordsys_id AS INTEGER) AS code"
    found = _first_row(database, f"SELECT {columns} FROM {tables} WHERE table_name = " + _quoted(table, "'"))
    if not found or "[" not in str(found[0]):
        return None, None
    return found[0], found[2] if found[1] == "EPSG" else None


def _tell_of_times_without_zone(database: GdalLayer, table: str, schema: pa.Schema) -> None:
    """GDAL takes them for UTC without a word. A column's first time stands for all."""

    def lacks_zone(column: str) -> bool:
        name = _quoted(column)
        first = _first_row(database, f"SELECT {name} || '' AS t FROM {_quoted(table)} WHERE {name} NOT NULL LIMIT 1")
        return bool(first) and not re.search(r"(Z|:\d\d(\.\d+)? ?[+-][\d:]+)$", str(first[0]))

    if names := [field.name for field in schema if getattr(field.type, "tz", None) and lacks_zone(field.name)]:
        template = "{file}: the times in {columns} state no zone. They were read as UTC, as GeoPackage prescribes."
        notify("assumption", template, file=database.name, columns=listing(names))


def _keyed_pieces(dataset: GdalLayer, key: str, keys: range | np.ndarray) -> list[RowBatch]:
    """Ranges of the primary key: SQLite finds them at once, whereas it walks to an offset."""
    if len(keys) <= ROWS_PER_PART or not key or not (isinstance(keys, range) or np.diff(keys).all()):  # as in a view
        return scanned_pieces(dataset, len(keys))
    spans = {f"{_quoted(key)} BETWEEN {keys[span[0]]} AND {keys[span[-1]]}": span for span in row_ranges(len(keys))}
    return [RowBatch(len(span), partial(dataset.read, where=where), selects=True) for where, span in spans.items()]
