"""Fitting a layer's geometry to a column: its SRID, single or multiple parts, and heights."""

from collections.abc import Collection
from contextlib import suppress

import psycopg
import pyproj

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import CRSError
from fmgis.geodesy.crs import CRSLike, authority_code, describe_crs, horizontal_crs, identify, parse_crs, same_crs
from fmgis.postgis.table import Column, Session, Table

_OWN_SRIDS = 910_000, 998_999  # of the range that PostGIS leaves to users, above Google's old 900913


def new_column_kind(db: Session, crs: pyproj.CRS, types: Collection[str]) -> str:
    """As in MultiPolygon,5254: a later night may bring a parcel in two parts."""
    kinds = {name.removesuffix(" Z").removeprefix("Multi") for name in types}
    kind = kinds.pop() if len(kinds) == 1 else "Geometry"
    is_multiple = kind in ("Polygon", "LineString") or any(name.startswith("MultiPoint") for name in types)
    has_heights = bool(types) and all(name.endswith(" Z") for name in types)
    return f"{'Multi' * (is_multiple and kind != 'Geometry')}{kind}{'Z' * has_heights},{_srid_of(db, crs)}"


def fitted(
    db: Session, table: Table, column: Column, shape: str, crs: pyproj.CRS, types: Collection[str], said: CRSLike | None
) -> str:
    """SQL that makes `shape` fit the column. `types` are the layer's, and `said` is the user's word on SRID 0."""
    # A table from before PostGIS 2 has constraints in place of a typed column.
    sql = f"""SELECT coalesce({db.postgis}.postgis_constraint_type($1, $2, $3), {db.postgis}.postgis_typmod_type($4)),
                     coalesce({db.postgis}.postgis_constraint_srid($1, $2, $3), {db.postgis}.postgis_typmod_srid($4)),
                     coalesce({db.postgis}.postgis_constraint_dims($1, $2, $3), {db.postgis}.postgis_typmod_dims($4))"""
    ((kind, srid, dimensions),) = db.rows(sql, table.schema, table.name, column.name, column.modifier)
    srid = srid if srid > 0 else _srid_of_rows(db, table, column, crs)
    _require_same_crs(db, table, srid, crs, said)
    shape = f"{db.postgis}.ST_SetSRID({shape}, {int(srid)})"
    if dimensions == 2 and any(name.endswith(" Z") for name in types):
        notify("warning", "The corners' heights were left out, for {table} holds none.", table=str(table))
        shape = f"{db.postgis}.ST_Force2D({shape})"
    if kind.upper().startswith("MULTI"):
        return f"{db.postgis}.ST_Multi({shape})"
    if kind.upper().startswith(("POLYGON", "LINESTRING", "POINT")):  # the database refuses one with several parts
        only_part = f"{db.postgis}.ST_GeometryN({shape}, 1)"
        return f"CASE {db.postgis}.ST_NumGeometries({shape}) WHEN 1 THEN {only_part} ELSE {shape} END"
    return shape


def _srid_of_rows(db: Session, table: Table, column: Column, crs: pyproj.CRS) -> int:
    """For a column that takes any."""
    sql = f"SELECT DISTINCT {db.postgis}.ST_SRID({column.sql}) FROM {table.sql} WHERE {column.sql} IS NOT NULL"
    srids = sorted(srid for (srid,) in db.rows(sql))
    if srids[1:]:
        raise CRSError(
            "The table {table} mixes the SRIDs {srids}. Bring its rows to one of them first.",
            table=table,
            srids=listing(srids),
        )
    return srids[0] if srids else 4326 if column.base == "geography" else _srid_of(db, crs)


def _require_same_crs(db: Session, table: Table, srid: int, crs: pyproj.CRS, said: CRSLike | None) -> None:
    sql = f"""SELECT CASE WHEN upper(auth_name) = 'EPSG' THEN 'EPSG:' || auth_srid END, srtext, proj4text
              FROM {db.postgis}.spatial_ref_sys WHERE srid = $1"""
    definitions = [text for row in db.rows(sql, srid) for text in row if text]
    theirs = next(filter(None, map(_crs_or_none, definitions)), None if said is None else parse_crs(said))
    if theirs is None:
        raise CRSError(
            "The rows of {table} have the SRID {srid}, which names no CRS. If they are in the layer's, {crs}, say so "
            "with `--crs`.",
            table=table,
            srid=srid,
            crs=describe_crs(crs),
        )
    if not same_crs(theirs, identify(crs)):
        raise CRSError(
            "The layer is in {layer_crs}, but {table} is in {table_crs}. Take the layer there first, with "
            "etl.reproject or fmgis.reproject_layer.",
            layer_crs=describe_crs(crs),
            table=table,
            table_crs=describe_crs(theirs),
        )


def _srid_of(db: Session, crs: pyproj.CRS) -> int:
    """Never 0. A CRS that the database lacks, as UTM on ITRF96 has no code, is added to its list."""
    crs, systems = horizontal_crs(identify(crs), keep_shift=True), f"{db.postgis}.spatial_ref_sys"
    sql = f"SELECT min(srid) FROM {systems} WHERE upper(auth_name) || ':' || auth_srid = $1"
    if srid := db.value(sql, "EPSG:4326" if (code := authority_code(crs)) == "OGC:CRS84" else code):
        return srid
    sql = f"SELECT srid, srtext FROM {systems} WHERE coalesce(upper(auth_name), '') NOT IN ('EPSG', 'ESRI') ORDER BY 1"
    for srid, text in db.rows(sql):
        if (known := _crs_or_none(text)) and same_crs(known, crs):
            return srid
    sql = f"""INSERT INTO {systems} (srid, auth_name, auth_srid, srtext)
              SELECT srid, 'fmgis', srid, $3 FROM (SELECT coalesce(max(srid) + 1, $1) AS srid FROM {systems}
                                                   WHERE srid BETWEEN $1 AND $2) AS next RETURNING srid"""
    try:
        srid = db.value(sql, *_OWN_SRIDS, crs.to_wkt("WKT1_GDAL"))
    except psycopg.errors.InsufficientPrivilege:
        raise CRSError(
            "The database does not know {crs}, and this user may not add it to spatial_ref_sys. Have its "
            "administrator add it, or reproject the layer to a CRS that has an EPSG code.",
            crs=describe_crs(crs),
        ) from None
    notify("assumption", "{crs} was added to the database's list of CRSs, as the SRID {srid}.",
           crs=describe_crs(crs), srid=str(srid))  # fmt: skip
    return srid


def _crs_or_none(definition: str | None) -> pyproj.CRS | None:
    with suppress(pyproj.exceptions.CRSError):
        return identify(pyproj.CRS.from_user_input(definition))
    return None
