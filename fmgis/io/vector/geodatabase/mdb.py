"""A feature class of a personal geodatabase, as a layer that is read in parts."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from fmgis.core.name_matching import fold, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.files.encodings import require_codec
from fmgis.io.files.options import choose_layer
from fmgis.io.vector.features import Features, RowBatch, row_ranges
from fmgis.io.vector.geodatabase.jet import CATALOG, Column, DamageError, JetFile, open_jet
from fmgis.io.vector.geodatabase.jet_columns import Rows, arrow_type
from fmgis.io.vector.geodatabase.shapes import shape_wkb

_LOCAL_TABLE = 1
# ArcGIS keeps its own catalog and a topology's errors as feature classes too.
_INTERNAL = re.compile(r"GDB_.*|MSys.*|T_\d+_(DirtyAreas|(Point|Line|Poly)Errors)|N_\d+_.*|.*_Shape_Index", re.I)


@dataclass(frozen=True)
class _Layer:
    path: Path
    encoding: str | None
    attributes: tuple[Column, ...]
    shape: Column | None

    def load(self, pointers: list[int], first_row: int, with_geometry: bool) -> pa.Table:
        with open_jet(self.path, self.encoding) as jet:
            rows = Rows(jet, pointers)
            columns = [rows.values(column) for column in self.attributes]
            if with_geometry:
                buffers = rows.values(self.shape).to_pylist() if self.shape else [None] * len(pointers)
                columns.append(self._geometries(buffers, first_row))
        return pa.table(columns, [*(column.name for column in self.attributes), ""][: len(columns)])

    def _geometries(self, buffers: list[bytes | None], first_row: int) -> pa.Array:
        shapes, unreadable = [], []
        for row, buffer in enumerate(buffers, first_row):
            try:
                shapes.append(shape_wkb(buffer or b""))
            except ValueError:
                shapes.append(None)
                unreadable.append(row)
        if unreadable:
            notify("warning", "{file}: the shapes in these rows cannot be read: {rows}.",
                   file=self.path.name, rows=listing(unreadable))  # fmt: skip
        return pa.array(shapes, pa.binary())


def open_mdb(path: Path, layer: str | None, encoding: str | None = None) -> Features:
    """A table without shapes may be named too. `encoding` replaces the code page of an Access 97 file."""
    encoding = encoding and require_codec(encoding)
    with open_jet(path, encoding) as jet:
        objects = _records(jet, CATALOG, Name=str, Type=int, Id=int)
        pages = {name: page & 0xFFFFFF for name, kind, page in objects if kind & 0x7F == _LOCAL_TABLE}
        classes = _feature_classes(jet, path.name, pages)
        name = _choose(path.name, list(pages), list(classes), layer)
        shape_name, definition = classes.get(name, (None, None))
        table = jet.table(pages[name])
        pointers = jet.rows(table)
        shape = next((column for column in table.columns if shape_name and fold(column.name) == fold(shape_name)), None)
        if shape_name and (shape is None or arrow_type(shape) != pa.binary()):
            raise DamageError("{layer} has no shapes in a column {column}", layer=name, column=shape_name)
    if len(pointers) != table.stated_rows:
        notify("warning", "{file}: the table {table} counts {stated:# row|# rows}, but holds {held:,}. Those were "
               "read.",
               file=path.name, table=name, stated=table.stated_rows, held=len(pointers))  # fmt: skip
    source = _Layer(path, encoding, tuple(column for column in table.columns if column is not shape), shape)
    pieces = [
        RowBatch(len(rows), partial(source.load, pointers[rows.start : rows.stop], rows.start + 1))
        for rows in row_ranges(len(pointers))
    ]
    schema = pa.schema([(column.name, arrow_type(column)) for column in source.attributes])
    crs, balance = declared_crs(definition, path.name), Balance(path.name, "rows", len(pointers))
    return Features(path.name, "Personal geodatabase", crs, schema, tuple(pieces), balance)


def _choose(file: str, tables: list[str], classes: list[str], wanted: str | None) -> str:
    is_there = wanted is not None and any(fold(name) == fold(wanted) for name in tables)
    return choose_layer(file, tables if is_there else [n for n in classes if not _INTERNAL.fullmatch(n)], wanted)


def _feature_classes(jet: JetFile, file: str, pages: dict[str, int]) -> dict[str, tuple[str, str | None]]:
    """By its table's name, each one's column of shapes and its CRS."""
    names = {name.lower(): name for name in pages}
    if not {"gdb_geomcolumns", "gdb_spatialrefs"} <= names.keys():
        raise InputError(
            "{file} is an Access database, but not an ESRI geodatabase: it has no table GDB_GeomColumns. Export its "
            "table as CSV, or its layer as GeoPackage.",
            file=file,
        )
    systems = dict(_records(jet, pages[names["gdb_spatialrefs"]], SRID=int, SRTEXT=str))
    # An unknown system is given as a GUID.
    return {
        names[table.lower()]: (column, None if systems.get(srid, "{").startswith("{") else systems[srid])
        for table, column, srid in _records(
            jet, pages[names["gdb_geomcolumns"]], TableName=str, FieldName=str, SRID=int
        )
        if table.lower() in names
    }


def _records(jet: JetFile, page: int, **types: type) -> list[tuple[Any, ...]]:
    """These columns of one of the database's own tables, with 0 or "" for null."""
    table = jet.table(page)
    rows, by_name = Rows(jet, jet.rows(table)), {column.name.lower(): column for column in table.columns}
    columns = []
    for name, kind in types.items():
        values = rows.values(by_name[name.lower()]).to_pylist() if name.lower() in by_name else None
        if values is None or not all(value is None or type(value) is kind for value in values):
            raise DamageError("its catalog has no usable column {column}", column=name)
        columns.append([value or kind() for value in values])
    return list(zip(*columns, strict=True))
