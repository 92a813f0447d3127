"""Which vector format a file is in, by its content rather than its name; and several files as one layer."""

import filecmp
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.columns import distinct_names
from fmgis.core.digests import FileState
from fmgis.core.name_matching import fold, listing
from fmgis.core.notices import notify
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import describe_crs, same_crs
from fmgis.io.files.archives import MOST_BYTES, MOST_BYTES_IN_MEMORY, members, open_archive
from fmgis.io.files.balance import total_balance
from fmgis.io.files.declared_crs import resolve_crs
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.paths import FilePaths, name_of_several, once_for_all_files, require_files, side_file
from fmgis.io.files.unread_formats import refuse_unread_format
from fmgis.io.files.xml import parse_xml
from fmgis.io.vector import kml
from fmgis.io.vector.features import Features, RowBatch
from fmgis.io.vector.gdal import file_geodatabase, flatgeobuf, geojson, geopackage, gml, mapinfo, shapefile
from fmgis.io.vector.gdal.layer import require_own_data
from fmgis.io.vector.geoparquet import open_geoparquet
from fmgis.io.vector.suffixes import LAYER_FILES, SUFFIXES
from fmgis.messages import tr
from fmgis.parcels.ids import place_columns

_CURES = {
    **dict.fromkeys((".shx", ".dbf", ".prj", ".cpg", ".sbn", ".qix"), "Give the Shapefile's .shp file."),
    **dict.fromkeys((".map", ".id", ".ind"), "Give the MapInfo table's .tab file."),
    **dict.fromkeys((".gdbtable", ".gdbtablx", ".gdbindexes"), "Give the whole .gdb folder."),
    **dict.fromkeys((".las", ".laz"), "It is a point cloud, which `fmgis dem` takes."),
    **dict.fromkeys((".tif", ".tiff", ".img"), "It is a raster. Give a layer of parcels."),
    ".mid": "Give the .mif file beside it.",
}

# The land registry has spelt its export's fields in two ways.
_SYNONYMS = {"adano": "ada", "parsel": "parselno"}


@once_for_all_files()
def open_features(path: FilePaths, options: ReadOptions) -> Features:
    files = require_files(path, SUFFIXES, "layer file")
    layers = [_open_file(file, options) for file in files]
    _warn_of_copies(files)
    merged = layers[0] if len(layers) == 1 else _merge(layers, options.crs is not None)
    formats = {layer.format for layer in layers}
    registry = _registry_label(merged) if formats & {"GeoJSON", "KML"} else ()
    label = registry or merged.label
    places = place_columns(merged.schema.names) if registry or (label and "corner list" in formats) else []
    return replace(merged, label=label, places=tuple(name for name in places if name not in label))


def parts_of(path: Path) -> list[Path]:
    """Every file whose content makes up this one's layers."""
    match path.suffix.lower():
        case ".gdb" if path.is_dir():
            return file_geodatabase.geodatabase_parts(path)
        case ".shp":
            return list(shapefile.shapefile_parts(path).values())
        case ".mif" | ".tab":
            return list(mapinfo.mapinfo_parts(path).values())
        case ".gml" | ".xml":
            return list(filter(None, [path, side_file(path, ".xsd")]))
    return [path, *geopackage.logs_of(path)]


def _warn_of_copies(files: list[Path]) -> None:
    """As a browser leaves them, when a parcel is downloaded twice."""
    alike = defaultdict(list)
    for file in filter(Path.is_file, files if len(files) > 1 else []):
        state = FileState.of(file)
        alike[state.size, state.ends_checksum].append(file)
    for first, *others in alike.values():
        for other in others:
            if filecmp.cmp(first, other, shallow=False):
                template = "{file} is the same as {original}, so their features count twice. Remove one."
                notify("warning", template, file=other.name, original=first.name)


def _open_file(path: Path, options: ReadOptions) -> Features:
    if path.is_dir():
        return file_geodatabase.open_file_geodatabase(path, options.layer)
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("{file} is empty.", file=path.name)
    refuse_unread_format(path, start)
    if features := _open_binary(path, start, options) or _open_text(path, start, options):
        return features
    suffix = path.suffix.lower()
    if suffix in _CURES:
        raise InputError("{file} cannot be read as a layer. {cure}", file=path.name, cure=tr(_CURES[suffix]))
    if suffix in LAYER_FILES and suffix != ".tab":  # which is also a name for tab-separated text
        raise InputError("{file} is damaged, or is not what its suffix says. Copy or export it again.", file=path.name)
    return _open_corner_list(path, options)


def _open_binary(path: Path, start: bytes, options: ReadOptions) -> Features | None:
    if start.startswith(b"SQLite format 3\0"):
        return geopackage.open_geopackage(path, options.layer)
    if start.startswith(b"PAR1"):
        return open_geoparquet(path)
    if start.startswith(b"fgb\x03"):
        return flatgeobuf.open_flatgeobuf(path)
    if start.startswith(shapefile.MAGIC) and path.suffix.lower() == ".shp":
        return shapefile.open_shapefile(path, options.encoding)
    if start.startswith((b"Standard Jet DB", b"Standard ACE DB"), 4):
        from fmgis.io.vector.geodatabase.mdb import open_mdb

        return open_mdb(path, options.layer, options.encoding)
    return _open_zip(path, options) if start.startswith(b"PK\x03\x04") else None


def _open_text(path: Path, start: bytes, options: ReadOptions) -> Features | None:
    suffix, text = path.suffix.lower(), start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n\x1e")
    require_own_data(path.name, text)
    if text.startswith(b"{"):
        return geojson.open_geojson(path, options.encoding)
    if text.startswith(b"<"):
        root = parse_xml(path.read_bytes(), path.name, options.encoding)
        if kml.is_kml(root):
            return kml.open_kml(path.name, root, options.layer)
        if gml.is_gml(root):
            return gml.open_gml(path, root, options.layer)
        raise InputError(
            "{file} is XML ({tag}), but not KML or GML. Export it as GeoPackage or Shapefile.",
            file=path.name,
            tag=root.tag,
        )
    if (suffix, True) in [(".mif", text[:7].lower() == b"version"), (".tab", text[:6].lower() == b"!table")]:
        return mapinfo.open_mapinfo(path, options.encoding)
    if suffix == ".dxf" or re.match(rb"0\s+SECTION\s|AutoCAD Binary DXF", text):
        from fmgis.io.vector.dxf_read import open_dxf

        return open_dxf(path, options)
    return None


def _open_zip(path: Path, options: ReadOptions) -> Features:
    with open_archive(path, MOST_BYTES) as archive:
        tables = members(archive, ".gdbtable") + members(archive, ".gdbtablx")
        if members(archive, ".shp"):
            if tables:
                notify("warning", "{file} also holds a File Geodatabase, which was not read.", file=path.name)
            return shapefile.open_zipped_shapefile(path, archive, options.layer, options.encoding)
        if tables:
            return file_geodatabase.open_zipped_geodatabase(path, archive, tables, options.layer)
    with open_archive(path, MOST_BYTES_IN_MEMORY) as archive:
        if members(archive, ".kml"):
            return kml.open_kmz(path, archive, options.layer, options.encoding)
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                "{file} holds no Shapefile, File Geodatabase or KML, but {names}. Unpack it, and give the file that "
                "is in it.",
                file=path.name,
                names=listing(archive.namelist()),
            )
    return _open_corner_list(path, options)


def _open_corner_list(path: Path, options: ReadOptions) -> Features:
    from fmgis.io.tables.read import open_table
    from fmgis.io.vector.corner_list import corner_features

    table = open_table(path, options)
    return corner_features(table, resolve_crs(None, options.crs, path.name), options.columns, options.id_columns)


def _key(name: str) -> str:
    letters = re.sub(r"[\s_]", "", fold(name))
    return _SYNONYMS.get(letters, letters)


def _registry_label(layer: Features) -> tuple[str, ...]:
    names = {_key(name): name for name in layer.schema.names}
    return (names["ada"], names["parselno"]) if {"ada", "parselno"} <= names.keys() else ()


def _merge(layers: Sequence[Features], crs_given: bool) -> Features:
    """One layer with the columns of all, and a last one that names each row's file."""
    name = name_of_several([layer.name for layer in layers])
    if odd := next((layer for layer in layers if not _agree(layer, layers[0], crs_given)), None):
        stated = [
            tr("{file} has {crs}", file=each.name, crs=describe_crs(each.crs))
            if each.crs
            else tr("{file} has no CRS", file=each.name)
            for each in (layers[0], odd)
        ]
        cure = tr("Read them one system at a time." if odd.crs and layers[0].crs else "Pass it with `--crs`.")
        raise CRSError("The files differ in CRS: {stated}. {cure}", stated=listing(stated), cure=cure)
    if len(one_of_each := {layer.format: layer.name for layer in layers}) > 1:
        notify("warning", "Files of several formats were read as one layer, such as {files}. Check that no parcel is "
               "in two.", files=listing(sorted(one_of_each.values())))  # fmt: skip
    keys = [distinct_names([_key(column) for column in layer.schema.names]) for layer in layers]
    fields: dict[str, list[pa.Field]] = {}
    for layer, its_keys in zip(layers, keys, strict=True):
        for key, field in zip(its_keys, layer.schema, strict=True):
            fields.setdefault(key, []).append(field)
    types = {key: _common_type({field.type for field in same}) for key, same in fields.items()}
    for layer, its_keys in zip(layers, keys, strict=True):
        for place, key in enumerate(its_keys):
            if pa.types.is_floating(types[key]) and _has_long_numbers(layer, place):
                types[key] = pa.string()
    schema = pa.schema([(same[0].name, types[key]) for key, same in fields.items()])
    pieces = [
        RowBatch(piece.rows, partial(_conform, piece, places, schema, layer.name))
        for layer, its_keys in zip(layers, keys, strict=True)
        for places in [[its_keys.index(key) if key in its_keys else None for key in fields]]
        for piece in layer.pieces
    ]
    source = pa.field(distinct_names(["source_file"], schema.names)[0], pa.string())
    crs = next((layer.crs for layer in layers if layer.crs), None)
    balance = total_balance([layer.balance for layer in layers])
    return Features(name, layers[0].format, crs, schema.append(source), tuple(pieces), balance, layers[0].label)


def _agree(one: Features, other: Features, crs_given: bool) -> bool:
    if one.crs is None or other.crs is None:
        return crs_given or one.crs is other.crs
    return one.crs is other.crs or same_crs(one.crs, other.crs)


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    if len(types) > 1 and all(pa.types.is_timestamp(kind) and kind.tz for kind in types):
        return pa.timestamp("us", "UTC")
    try:
        return pa.unify_schemas([pa.schema([("", kind)]) for kind in types], promote_options="permissive")[0].type
    except pa.ArrowException:
        return pa.string()


def _has_long_numbers(layer: Features, place: int) -> bool:
    """Whole numbers that would lose digits beside another file's floats."""
    if layer.schema.types[place] not in (pa.int64(), pa.uint64()):
        return False
    extremes = (pc.min_max(piece.read(False).column(place)).as_py().values() for piece in layer.pieces)
    return any(abs(value or 0) > 2**53 for values in extremes for value in values)


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | pa.Array:
    try:
        return column.cast(kind, safe=False)
    except pa.ArrowException:  # a list in one file and text in another
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], kind)


def _conform(piece: RowBatch, places: list[int | None], schema: pa.Schema, file: str, with_geometry: bool) -> pa.Table:
    table = piece.read(with_geometry)
    columns = [
        pa.nulls(piece.rows, field.type) if place is None else _cast(table.column(place), field.type)
        for place, field in zip(places, schema, strict=True)
    ]
    columns += [pa.repeat(file, piece.rows), *table.columns[-1:][:with_geometry]]
    return pa.table(columns, [""] * len(columns))
