"""Writing layers as GeoPackage, GeoParquet, GeoJSON, FlatGeobuf, Shapefile, DXF or NCN."""

import json
import os
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import pyproj
from pyogrio.errors import DataLayerError, DataSourceError

from fmgis.core.atomic_files import replacing, temporary_folder
from fmgis.core.columns import free_name
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.notices import collecting
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.errors import CRSError, FmgisError, InputError
from fmgis.geodesy.crs import horizontal_crs
from fmgis.io.files.arrow_rows import ArrowRows, as_text, iso_times, to_arrow_rows, write_where_spooled
from fmgis.io.files.paths import check_suffix
from fmgis.io.tables.write import write_parquet
from fmgis.io.vector.dxf_write import write_dxf
from fmgis.io.vector.gdal import shapefile_write
from fmgis.io.vector.gdal.layer import gdal_setting, is_plain_name
from fmgis.io.vector.gdal.shapefile import open_shapefile
from fmgis.io.vector.ncn_write import write_ncn
from fmgis.io.vector.read import open_layer
from fmgis.messages import tr
from fmgis.styles.geopackage import STYLE_TABLE, add_styles

Layer: TypeAlias = gpd.GeoDataFrame | PartitionedLayer

LAYER_SUFFIXES = (".gpkg", ".parquet", ".geojson", ".fgb", ".shp", ".dxf", ".ncn")

_TIME_STAMP = "2000-01-01T00:00:00.000Z"  # fixed, so that the same layer gives the same bytes
_AT_ONCE = 100  # rows. pyogrio holds the GIL while it writes a batch, and so stops all other stages.
_SHAPEFILE = "ESRI Shapefile"
# A Shapefile's number loses only the decimals that a float does not have.
_HANDLED_WARNINGS = r"'crs' was not provided|Value .* not successfully written"  # English: GDAL's
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf", ".shp": _SHAPEFILE}


def write_layer(
    value: Layer | Mapping[str, Layer] | FilePath,
    path: FilePath,
    *,
    layer: str | None = None,
    synthetic: bool = False,
    colours: str | None = None,
    labels: str | None = None,
) -> None:
    """Write a layer as GeoPackage, GeoParquet, GeoJSON, FlatGeobuf, Shapefile, DXF or Netcad NCN.

    The coordinates are written as they are, in the layer's own CRS. A GeoPackage gets a style for QGIS. What a
    Shapefile cannot hold, such as a long column name, is named in a warning. A DXF drawing holds the shapes and their
    ids, but no other attributes and no CRS. An NCN list takes points, named by their column `id`.

    Parameters
    ----------
    value : GeoDataFrame, PartitionedLayer, dict or path
        The layer; or layers by name, for one GeoPackage or DXF drawing; or a layer file to convert.
    path : path
        The file to write. Its suffix chooses the format: .gpkg, .parquet, .geojson, .fgb, .shp, .dxf or .ncn. An older
        file is replaced with all its layers, but only when the new one is complete.
    layer : str, optional
        The name of a single layer. By default that of the file.
    synthetic : bool, default False
        Mark a GeoPackage's layers as invented data, so that reading them gives a warning.
    colours : str, optional
        The column of a management plan's colour codes, for a GeoPackage's style. By default RENK_KODU.
    labels : str, optional
        The column to label the features by, in a GeoPackage's style.

    Raises
    ------
    CRSError
        GeoJSON is asked for a CRS that has no code, or NCN for one in degrees.
    InputError
        The suffix is not one of these, or the format cannot hold the layers.

    See Also
    --------
    read_parcels : Read it again.
    write_table : The attributes alone.

    Examples
    --------
    >>> import fmgis
    >>> import geopandas as gpd
    >>> import shapely
    >>> square = shapely.box(515000, 4349000, 515100, 4349100)
    >>> parcels = gpd.GeoDataFrame({"parcel_id": ["101/7"]}, geometry=[square], crs="EPSG:5254")
    >>> centres = parcels.set_geometry(parcels.centroid)
    >>> fmgis.write_layer({"parcels": parcels, "centres": centres}, "outputs/square.gpkg")
    >>> fmgis.read_parcels("outputs/square.gpkg", layer="centres").geometry[0].wkt
    'POINT (515050 4349050)'
    """
    target = Path(path)
    suffix = check_suffix(target, LAYER_SUFFIXES, "a layer")
    if synthetic and suffix != ".gpkg":
        raise InputError("{file} cannot be marked as synthetic. Write a .gpkg file.", file=target.name)
    value = open_layer(value) if isinstance(value, str | os.PathLike) else value
    layers = dict(value) if isinstance(value, Mapping) else {layer or target.stem: value}
    for name, frame in layers.items():
        if not isinstance(frame, gpd.GeoDataFrame | PartitionedLayer):
            raise InputError(
                "{file}: {name!r} is of type {type}, not a layer. Give a GeoDataFrame.",
                file=target.name,
                name=name,
                type=type(frame).__name__,
            )
    if not layers:
        raise InputError("{file}: there is no layer to write.", file=target.name)
    if len(layers) > 1 and suffix not in (".gpkg", ".dxf"):
        raise InputError(
            "{file} can hold one layer, and there are {count}. Write a .gpkg file.", file=target.name, count=len(layers)
        )
    if suffix == ".shp":
        return _write_shapefile(next(iter(layers.values())), target)
    with replacing(target) as draft:
        if suffix == ".dxf":
            return write_dxf(layers, draft)
        if suffix == ".ncn":
            return write_ncn(next(iter(layers.values())), draft)
        names: list[str] = []
        for name, frame in layers.items():
            # GeoPackage, SQLite and QGIS keep these prefixes for their own tables.
            reserved = name.lower().startswith(("gpkg", "sqlite_", "rtree_", STYLE_TABLE)) or not name[:1].isalnum()
            names.append(free_name(f"layer_{name}" if reserved else name, names))
            rows = to_arrow_rows(frame, draft.parent, geometry=True)
            if suffix == ".parquet":
                write_where_spooled([rows], partial(_write_geoparquet, rows, frame.crs, draft))
            else:
                write_where_spooled([rows], partial(_write_with_gdal, rows, frame.crs, draft, names[-1], synthetic))
        if suffix == ".gpkg":
            _style(draft, names, colours, labels)
    return None


def _style(path: Path, layers: list[str], colours: str | None, labels: str | None) -> None:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")  # it is a draft, which is flushed when it is published
            add_styles(database, layers, _TIME_STAMP, colours, labels)
    except sqlite3.Error as error:
        raise FmgisError(
            "{file} could not be written. Is the disk full? SQLite says: {error}", file=path.name, error=error
        ) from error


def _write_shapefile(frame: Layer, target: Path) -> None:
    with temporary_folder(target.parent) as scratch, temporary_folder(target.parent) as drafts:
        rows, draft = to_arrow_rows(frame, scratch, geometry=True), drafts / f"{target.stem}.shp"
        write_where_spooled([rows], partial(_write_with_gdal, rows, frame.crs, draft, "layer", False))
        shapefile_write.publish_shapefile(draft, target, frame.crs)


def _write_geoparquet(rows: ArrowRows, crs: pyproj.CRS | None, path: Path) -> None:
    name = rows.schema.names[-1]
    column = {"encoding": "WKB", "geometry_types": rows.geometry_types, "crs": crs.to_json_dict() if crs else None}
    geo = {"version": "1.1.0", "primary_column": name, "columns": {name: column}}
    write_parquet(rows, rows.schema.with_metadata({"geo": json.dumps(geo)}), path)


def _write_with_gdal(rows: ArrowRows, crs: pyproj.CRS | None, path: Path, layer: str, synthetic: bool) -> None:
    driver = _DRIVERS[path.suffix.lower()]
    geometry_type = _one_type(rows.geometry_types, driver)
    promote = geometry_type.startswith("Multi") and len(rows.geometry_types) > 1
    plain, batches = shapefile_write.fitted_rows(rows, path.name) if driver == _SHAPEFILE else (rows.schema, iter(rows))
    schema = _for_gdal(pa.RecordBatch.from_pylist([], plain), driver, promote).schema
    tables = (pa.table(_for_gdal(batch, driver, promote)) for batch in batches)
    stream = pa.RecordBatchReader.from_batches(schema, (few for each in tables for few in each.to_batches(_AT_ONCE)))
    crs_text, options = _crs_text(crs, driver, path), _layer_options(driver, schema.names[:-1])
    extras = {"layer_options": options, "layer_metadata": {"SYNTHETIC": "YES"} if synthetic else None}
    try:
        with _under_a_plain_name(path) as place:
            with gdal_setting("OGR_CURRENT_DATE", _TIME_STAMP), hiding_warnings(_HANDLED_WARNINGS):
                pyogrio.write_arrow(stream, place, layer, driver, schema.names[-1], geometry_type, crs_text, **extras)
            is_whole = _is_complete(place, layer, rows.count)
    except (DataSourceError, DataLayerError) as error:
        question = tr("Is the disk full, or is a part over 2 GB?" if driver == _SHAPEFILE else "Is the disk full?")
        raise FmgisError(
            "{file} could not be written. {question} GDAL says: {error}", file=path.name, question=question, error=error
        ) from error
    if not is_whole:
        raise FmgisError(
            "{file} was not written to its end, with {count:its # row|all # rows}. Is the disk full?",
            file=path.name,
            count=rows.count,
        )


@contextmanager
def _under_a_plain_name(path: Path) -> Iterator[Path]:
    """pyogrio cuts a path at "!", so such a file is written elsewhere, and moved here with its side files."""
    if is_plain_name(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        place = Path(folder, f"layer{path.suffix}")
        if path.exists():  # a GeoPackage's earlier layers
            shutil.move(path, place)
        yield place
        for file in Path(folder).iterdir():
            shutil.move(file, path.with_suffix(file.suffix))


def _one_type(types: list[str], driver: str) -> str:
    """GIS programs want one type a layer, so single shapes among multiple ones are written as multiple."""
    plain = {name.removesuffix(" Z") for name in types}
    heights = {name.endswith(" Z") for name in types}
    heights = {any(heights)} if driver == _SHAPEFILE else heights
    if len({name.removeprefix("Multi") for name in plain}) != 1 or len(heights) != 1:
        return "Unknown"
    return "Unknown" if driver == "GeoJSON" else max(plain, key=len) + " Z" * heights.pop()


def _for_gdal(batch: pa.RecordBatch, driver: str, promote: bool) -> pa.RecordBatch:
    *columns, wkb = batch.columns
    columns = [_column_for_gdal(column, driver) for column in columns]
    return pa.record_batch([*columns, _as_multiple(wkb) if promote else wkb], batch.schema.names)


def _column_for_gdal(column: pa.Array, driver: str) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # GDAL knows offsets but no named zones, and would write the time in UTC without saying so.
        return iso_times(column) if driver == "GeoJSON" else column.cast(pa.timestamp(column.type.unit, "UTC"))
    return as_text(column) if driver == "GeoJSON" and column.type == pa.binary() else column


def _as_multiple(wkb: pa.Array) -> pa.Array:
    # In WKB a shape of several parts is a heading and then the parts, so nothing needs decoding.
    for code in 1, 2, 3, 1001, 1002, 1003:
        single = pc.equal(pc.binary_slice(wkb, 0, 5), struct.pack("<BI", 1, code))
        if pc.any(single).as_py():
            wkb = pc.if_else(single, pc.binary_join_element_wise(struct.pack("<BII", 1, code + 3, 1), wkb, b""), wkb)
    return wkb


def _crs_text(crs: pyproj.CRS | None, driver: str, path: Path) -> str | None:
    if crs is None:
        return None
    if authority := crs.to_authority("EPSG", min_confidence=100):
        return ":".join(authority)
    if driver != "GeoJSON":
        return crs.to_wkt()
    if authority := crs.to_authority(min_confidence=70) or horizontal_crs(crs).to_authority(min_confidence=70):
        return ":".join(authority)
    raise CRSError(
        "{file}: GeoJSON can name a CRS only by its code, and {crs!r} has none. Write a .gpkg.",
        file=path.name,
        crs=crs.name,
    )


def _layer_options(driver: str, attributes: list[str]) -> dict[str, Any]:
    if driver == "GPKG":  # the format's own two columns get names that the user's do not have
        return {"FID": free_name("fid", attributes), "GEOMETRY_NAME": free_name("geom", attributes)}
    if driver == "FlatGeobuf":  # its index would reorder the rows
        return {"SPATIAL_INDEX": "NO"}
    return shapefile_write.LAYER_OPTIONS if driver == _SHAPEFILE else {}


def _is_complete(path: Path, layer: str, count: int) -> bool:
    """GDAL does not report every failed write, least of all those made as it closes the file."""
    is_geopackage = path.suffix.lower() == ".gpkg"
    if path.suffix.lower() == ".shp":
        with suppress(InputError), collecting(silent=True):
            return open_shapefile(path, "utf-8").rows == count
        return False
    info = pyogrio.read_info(path, layer=layer if is_geopackage else 0, force_feature_count=True)
    whole = info["features"] == count
    if is_geopackage:
        whole &= info["capabilities"]["fast_spatial_filter"]  # the index is written last
    elif count and path.suffix.lower() == ".fgb":  # its count comes from the heading
        whole &= len(pyogrio.raw.read(path, skip_features=count - 1)[2]) == 1
    return whole
