"""Shapefiles, loose or zipped: their side files, their true encoding and their true length."""

import struct
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.digests import FileState
from fmgis.core.notices import notify
from fmgis.errors import CRSError, InputError
from fmgis.io.files.archives import GIB, members
from fmgis.io.files.balance import Balance
from fmgis.io.files.encodings import STRAY_BYTES, choose_code_page, codec_named, require_codec
from fmgis.io.files.options import choose_layer
from fmgis.io.files.paths import side_file
from fmgis.io.vector.features import Features, RowBatch, row_ranges
from fmgis.io.vector.gdal import dbf
from fmgis.io.vector.gdal.layer import GdalLayer, features_of, gdal_name, in_memory, warn_of_stale_count

SUFFIXES = (".shp", ".shx", ".dbf", ".prj", ".cpg")
MAGIC = b"\0\0\x27\x0a"

# The .dbf header's own mark, where it tells something: most programs write "ANSI" (0x57) whatever the text is.
_LANGUAGE_DRIVERS = {
    0x13: "cp932", 0x26: "cp866", 0x4D: "cp936", 0x4E: "cp949", 0x4F: "cp950", 0x64: "cp852", 0x65: "cp866",
    0x6B: "cp857", 0x7D: "cp1255", 0x7E: "cp1256", 0x88: "cp857", 0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254",
    0xCB: "cp1253", 0xCC: "cp1257",
}  # fmt: skip
_HEADER = 100
_MOST_BYTES_MENDED = 4 * GIB


@dataclass(frozen=True)
class _Part:
    open: Callable[[], IO[Any]]
    size: int

    def read(self, most: int | None = None) -> bytes:
        with self.open() as file:
            return file.read(self.size if most is None else most)


Parts = Mapping[str, _Part]


def shapefile_parts(path: Path) -> dict[str, Path]:
    """The files that make up the layer, by suffix."""
    return {suffix: file for suffix in SUFFIXES if (file := side_file(path, suffix))} | {".shp": path}


def open_shapefile(path: Path, encoding: str | None) -> Features:
    states = {suffix: FileState.of(file) for suffix, file in shapefile_parts(path).items()}
    parts = {suffix: _Part(partial(state.path.open, "rb"), state.size) for suffix, state in states.items()}
    return _open(GdalLayer(path.name, gdal_name(path), tuple(states.values())), parts, encoding)


def open_zipped_shapefile(path: Path, archive: zipfile.ZipFile, layer: str | None, encoding: str | None) -> Features:
    found = members(archive, ".shp")
    stems = [PurePosixPath(name).stem for name in found]
    names = stems if len(set(stems)) == len(stems) else [name[:-4] for name in found]
    member = found[names.index(choose_layer(path.name, names, layer))]
    parts = {
        suffix: _Part(partial(archive.open, name), archive.getinfo(name).file_size)
        for suffix in SUFFIXES
        for name in members(archive, suffix)
        if name[:-4] == member[:-4]
    }
    return _open(GdalLayer(path.name, f"/vsizip/{{{path}}}/{member}", (FileState.of(path),)), parts, encoding)


def _open(dataset: GdalLayer, parts: Parts, encoding: str | None) -> Features:
    name, mends, codec = dataset.name, dict[str, bytes | bytearray](), "utf-8"
    if ".shx" not in parts:
        raise InputError("{file} lacks its .shx file. Copy all of the Shapefile's files.", file=name)
    if ".dbf" in parts:
        with parts[".dbf"].open() as file:
            header = dbf.read_header(name, file, parts[".dbf"].size)
            rows = _count_shapes(name, parts, header.held, mends)
            _require_a_row_each(name, header, rows)
            content = dbf.scan_records(file, header, rows)
        codec = require_codec(encoding) if encoding else _encoding(name, parts, content.text, header.driver)
        has_cut_name = codec == "utf-8" and any(dbf.whole_name(field.name) != field.name for field in header.fields)
        if has_cut_name or content.long_numbers or header.claimed != rows:
            _require_small_enough(name, parts)
            mends[".dbf"] = dbf.mended(parts[".dbf"].read(), header, content, codec == "utf-8")
        warn_of_stale_count(name, header.claimed, rows)
        deleted = content.deleted
    else:
        notify("warning", "{file} has no .dbf file, so it has no attributes.", file=name)
        deleted = np.zeros(rows := _count_shapes(name, parts, None, mends), bool)
    dataset = replace(dataset, options={"encoding": codec.upper().replace("ISO8859", "ISO-8859")})
    dataset, info = _with_crs(dataset, parts, mends)
    if info["features"] != rows:
        raise InputError(
            "{file} is damaged or incomplete: its .shx cannot be read. Copy or export it again.", file=name
        )
    pieces = [
        RowBatch(len(span) - int(deleted[span.start : span.stop].sum()), partial(_read_records, dataset, span))
        for span in row_ranges(rows)
    ]
    balance = Balance(name, "rows", rows, {"marked as deleted": deleted.sum()}, ["marked as deleted"])
    return features_of(dataset, "Shapefile", info, pieces, balance)


def _count_shapes(name: str, parts: Parts, table_rows: int | None, mends: dict[str, bytes | bytearray]) -> int:
    """By the index and by what follows its last shape. An index that says otherwise is mended."""
    head, index, size = parts[".shp"].read(_HEADER), parts[".shx"].read(), parts[".shp"].size
    if not head.startswith(MAGIC) or min(len(head), len(index)) < _HEADER:
        raise InputError("{file} is damaged or incomplete: its .shp or .shx has no header. Copy it again.", file=name)
    # Offsets and lengths are in words of two bytes.
    entries = np.frombuffer(index, ">u4", (len(index) - _HEADER) // 8 * 2, _HEADER).reshape(-1, 2)
    end, stated = 2 * int(entries.sum(axis=1, dtype=np.int64).max(initial=46)) + 8, 2 * int.from_bytes(head[24:28])
    if max(end, stated) > size:
        raise InputError("{file} is cut short: the .shp is smaller than its header says. Copy it again.", file=name)
    unlisted = _shapes_from(parts[".shp"], end, len(entries) + 1) if end < size else []
    if stated <= end and table_rows != len(entries) + len(unlisted):  # what an edit has left behind the file's end
        unlisted = []
    if unlisted and 2 * int.from_bytes(index[24:28]) > len(index):  # the lost entries may have pointed elsewhere
        raise InputError("{file} is cut short: the .shx is smaller than its header says. Copy it again.", file=name)
    count = len(entries) + len(unlisted)
    if unlisted or 2 * int.from_bytes(index[24:28]) != _HEADER + 8 * count:
        _require_small_enough(name, parts)
        notify("warning", "{file}: its .shx does not fit its shapes. All {count:,} were read.", file=name, count=count)
        length = struct.pack(">I", (_HEADER + 8 * count) // 2)
        mends[".shx"] = b"".join([index[:24], length, index[28:_HEADER], entries.tobytes(), *unlisted])
    return count


def _shapes_from(shapes: _Part, at: int, number: int) -> list[bytes]:
    """Index entries for the records that go on from this place and this number."""
    entries: list[bytes] = []
    with shapes.open() as file:
        while at + 8 <= shapes.size:
            file.seek(at)
            found, words = struct.unpack(">II", file.read(8))
            if found != number + len(entries) or not 2 <= words <= (shapes.size - at - 8) // 2:
                break
            entries.append(struct.pack(">II", at // 2, words))
            at += 8 + 2 * words
    return entries


def _require_a_row_each(name: str, header: dbf.DbfHeader, shapes: int) -> None:
    if header.held < min(header.claimed, shapes):
        raise InputError("{file} is cut short: the .dbf is smaller than its header says. Copy it again.", file=name)
    if shapes not in (header.held, header.claimed) or (header.width == 1 and header.claimed != shapes):
        raise InputError(
            "{file} has {shapes:# shape|# shapes} but {rows:# row|# rows} in its .dbf, so they cannot be matched. If "
            "a file was cut short, copy it again; or else export the layer again.",
            file=name,
            shapes=shapes,
            rows=header.held,
        )


def _require_small_enough(name: str, parts: Parts) -> None:
    if sum(part.size for part in parts.values()) > _MOST_BYTES_MENDED:
        raise InputError(
            "{file} needs repair in memory, and is too large for that. Export it as GeoPackage.", file=name
        )


def _read_records(dataset: GdalLayer, span: range, with_geometry: bool) -> pa.Table:
    """Records by number. GDAL passes over deleted ones, and so may run into the next piece."""
    table = dataset.read(
        with_geometry, skip_features=span.start, max_features=len(span), batch_size=len(span), return_fids=True
    )
    return table.filter(pc.less(table.column(0), span.stop)).remove_column(0)


def _with_crs(
    dataset: GdalLayer, parts: Parts, mends: dict[str, bytes | bytearray]
) -> tuple[GdalLayer, dict[str, Any]]:
    """The dataset and its info, with the .prj as written: GDAL rewrites the names, by which a CRS is recognised."""
    definition = parts[".prj"].read(100_000).decode("utf-8-sig", STRAY_BYTES).strip() if ".prj" in parts else ""
    is_wkt = "[" in definition or not definition.isascii()  # ESRI's older form is left to GDAL
    if mends:
        wanted = (".shp", ".shx", ".dbf") if is_wkt else (".shp", ".shx", ".dbf", ".prj")
        files = {suffix: mends.get(suffix) or parts[suffix].read() for suffix in wanted if suffix in parts}
        dataset = replace(dataset, source=in_memory(files))
    if mends or definition.isascii():
        with suppress(*() if mends else [CRSError]):
            info = dataset.info()
            return dataset, info | {"crs": definition if is_wkt else info["crs"]}
    dataset = _without_prj(dataset)
    return dataset, dataset.info() | {"crs": definition}


def _without_prj(dataset: GdalLayer) -> GdalLayer:
    """pyogrio opens no layer whose .prj is damaged or in a code page. So it is shown one with a stand-in for a CRS."""
    source = str(dataset.source)
    layer = (
        f'<OGRVRTLayer name="{escape(Path(source).stem)}"><SrcDataSource>{escape(source)}</SrcDataSource>'
        f'<OpenOptions><OOI key="ENCODING">{dataset.options["encoding"]}</OOI></OpenOptions>'
        "<LayerSRS>WGS84</LayerSRS></OGRVRTLayer>"
    )
    return replace(dataset, source=f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode(), options={})


def _encoding(name: str, parts: Parts, text: bytes, driver: int) -> str:
    stated = codec_named(parts[".cpg"].read(100).decode("utf-8", "ignore")) if ".cpg" in parts else None
    return choose_code_page(text, name, stated, _LANGUAGE_DRIVERS.get(driver))
