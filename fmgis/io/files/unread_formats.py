"""The formats that offices are given and fmgis does not read: the name of each, and the way to convert it."""

from pathlib import Path

from fmgis.errors import InputError
from fmgis.messages import tr

_BY_QGIS = "Open it in QGIS, and export it as GeoPackage."
_UNPACK = "Unpack it, and give what is in it."
_TO_XLSX = "Save it as .xlsx or CSV."
_TO_LAS = "Export it as LAS, from CloudCompare or from the scanner's program."

# The name, the cure, the suffixes, and the bytes that such a file starts with whatever it is called.
_FORMATS: list[tuple[str, str, str, tuple[bytes, ...]]] = [
    ("an AutoCAD DWG drawing", "Save it as DXF, or convert it with the free ODA File Converter.", ".dwg", (b"AC10",)),
    ("an AutoCAD print file", "Export the drawing itself as DXF.", ".dwf .dwfx", (b"(DWF V",)),
    ("a Netcad drawing", "Export the drawing as DXF, or its parcels as a Shapefile.", ".ncz .nca .ncy", ()),
    ("a MicroStation drawing", "Export the drawing as DXF.", ".dgn", ()),
    ("a RAR archive", _UNPACK, ".rar", (b"Rar!\x1a\x07",)),
    ("a 7-Zip archive", _UNPACK, ".7z", (b"7z\xbc\xaf\x27\x1c",)),
    ("a packed file", _UNPACK, ".gz .tgz .tar .bz2 .xz", (b"\x1f\x8b\x08", b"\xfd7zXZ\0")),
    ("an old or password-protected Office file", _TO_XLSX, "", (b"\xd0\xcf\x11\xe0",)),
    ("a workbook other than .xlsx", _TO_XLSX, ".ods .xlsb .numbers", ()),
    ("a text document", "Copy its table into a workbook, and save that as .xlsx.", ".doc .docx .odt .rtf", ()),
    ("a PDF document", "Ask for the layer, drawing or table from which it was printed.", ".pdf", (b"%PDF-",)),
    ("a GIS project or style", "Give one of the files that its layers come from.",
     ".qgs .qgz .qlr .qml .mxd .aprx .lyr .lyrx .wor", ()),
    ("an ArcGIS package", "Unpack it with 7-Zip, and give the .gdb folder in it.", ".lpk .lpkx .mpk .mpkx .ppkx", ()),
    ("an ArcInfo coverage or grid", "Open it in QGIS, and export it as GeoPackage or GeoTIFF.", ".e00 .adf", ()),
    ("a GPX file", "Open it in QGIS, turn its tracks into polygons, and export them as GeoPackage.", ".gpx", ()),
    ("an OpenStreetMap extract or a set of map tiles", _BY_QGIS, ".osm .pbf .mbtiles .pmtiles .mvt", ()),
    ("an Autodesk SDF file", "Export it from AutoCAD Map as a Shapefile.", ".sdf", ()),
    ("an Arrow file", "Write it as GeoParquet.", ".feather .arrow", (b"ARROW1",)),
    ("a point cloud other than LAS", _TO_LAS, ".e57 .ply .pcd .rcp .rcs", (b"ASTM-E57",)),
    ("an ESRI point cloud", "Convert it to LAS in ArcGIS, with Convert LAS.", ".zlas .lasd", ()),
    ("a picture", "Digitise its parcels in a GIS, and give that layer.", ".jpg .jpeg .png .ecw .sid .bmp", ()),
]  # fmt: skip


def refuse_unread_format(path: Path, start: bytes) -> None:
    """`start` is the file's first bytes. A text may begin as a DWG does, but then holds no 0."""
    by_suffix = (each for each in _FORMATS if path.suffix.lower() in each[2].split())
    by_content = (each for each in _FORMATS if start.startswith(each[3]) and (b"\0" in start or start[:2] != b"AC"))
    for name, cure, _, _ in (*by_suffix, *by_content):
        raise InputError(
            "{file} is {format}, which fmgis does not read. {cure}", file=path.name, format=tr(name), cure=tr(cure)
        )
