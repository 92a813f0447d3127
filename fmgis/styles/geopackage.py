"""The table in which QGIS looks for a GeoPackage's default styles."""

import sqlite3
from collections.abc import Sequence

from fmgis.core.name_matching import find_column, like_named
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.styles.choice import style_for
from fmgis.styles.qml import Shape, to_qml

STYLE_TABLE = "layer_styles"

_SHAPES: dict[str, Shape] = {"POINT": "marker", "LINESTRING": "line", "POLYGON": "fill"}
_CREATE = f"""CREATE TABLE IF NOT EXISTS {STYLE_TABLE} (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
    f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT, owner TEXT(30),
    ui TEXT(30), update_time DATETIME DEFAULT CURRENT_TIMESTAMP)"""
# GDAL, and so QGIS, does not see a table that is not listed.
_LIST = f"""INSERT OR IGNORE INTO gpkg_contents (table_name, identifier, data_type, last_change)
    VALUES ('{STYLE_TABLE}', '{STYLE_TABLE}', 'attributes', :time)"""
_INSERT = f"""INSERT INTO {STYLE_TABLE}
    (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML, useAsDefault, update_time)
    SELECT '', '', :layer, :geometry, 'fmgis', :qml, 1, :time
    WHERE NOT EXISTS (SELECT 1 FROM {STYLE_TABLE} WHERE f_table_name = :layer)"""


def add_styles(
    database: sqlite3.Connection,
    layers: Sequence[str],
    time: str,
    colours: str | None = None,
    labels: str | None = None,
) -> None:
    """Give these layers a default style, unless they have one. Mixed shapes get none: QGIS opens them as several.

    `colours` and `labels` are columns, which at least one layer must have.
    """
    sql = "SELECT table_name, column_name, geometry_type_name FROM gpkg_geometry_columns ORDER BY rowid"
    found = [row for row in database.execute(sql).fetchall() if row[0] in layers]
    sql = "SELECT name FROM pragma_table_info(?) WHERE NOT pk AND name <> ?"
    columns = {layer: [name for (name,) in database.execute(sql, (layer, own))] for layer, own, _ in found}
    for wanted in filter(None, (colours, labels)):
        _require_column(wanted, [name for names in columns.values() for name in names])
    for layer, geometry, kind in found:
        if shape := _SHAPES.get(kind.upper().removeprefix("MULTI")):
            named = (next(iter(like_named(name, columns[layer])), None) if name else None for name in (colours, labels))
            qml = to_qml(style_for(layer, shape, columns[layer], *named), shape)
            for sql in _CREATE, _LIST, _INSERT:
                database.execute(sql, {"layer": layer, "geometry": geometry, "qml": qml, "time": time})


def _require_column(wanted: str, names: list[str]) -> None:
    found = like_named(wanted, names) or [find_column(wanted, names, tr("The layer to be styled"))]
    if not all(name.isprintable() for name in found):
        raise InputError(
            "A style cannot name the column {column!r}, because it has a control character. Rename it.", column=wanted
        )
