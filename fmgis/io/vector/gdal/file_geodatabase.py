"""ESRI File Geodatabases: a folder whose name ends in .gdb, also in a zip."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fmgis.core.digests import FileState
from fmgis.core.name_matching import listing
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.vector.features import Features
from fmgis.io.vector.gdal.layer import GdalLayer, counted_pieces, features_of, gdal_name, warn_of_stale_count

Opener = Callable[[], IO[Any]]
Openers = Mapping[str, Opener]

_CATALOGUE = "a00000001.gdbtable"


def geodatabase_parts(folder: Path) -> list[Path]:
    """The tables and their row indexes. ArcGIS's locks and time stamps come and go while nothing changes."""
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in (".gdbtable", ".gdbtablx"))


def open_file_geodatabase(folder: Path, layer: str | None) -> Features:
    parts = geodatabase_parts(folder)
    _require_whole(folder.name, [part.name for part in parts])
    dataset = GdalLayer(folder.name, gdal_name(folder), tuple(map(FileState.of, parts)))
    return _open(dataset, layer, {part.name.lower(): partial(part.open, "rb") for part in parts})


def open_zipped_geodatabase(path: Path, archive: zipfile.ZipFile, tables: list[str], layer: str | None) -> Features:
    """`tables` are the archive's .gdbtable and .gdbtablx members."""
    paths = [PurePosixPath(name.replace("\\", "/")) for name in tables]
    if len(folders := sorted({table.parent for table in paths})) > 1:
        raise InputError(
            "{file} holds several geodatabases: {folders}. Unpack it, and give one.",
            file=path.name,
            folders=listing(folders),
        )
    _require_whole(path.name, [table.name for table in paths])
    if folders[0].suffix.lower() == ".gdb":
        source = f"/vsizip/{{{path}}}/{folders[0]}"
    elif not folders[0].name and path.name.lower().endswith(".gdb.zip"):
        source = f"/vsizip/{path}"
    else:
        raise InputError(
            "{file} holds a geodatabase's files. Unpack them into a folder whose name ends in .gdb.", file=path.name
        )
    files = {table.name.lower(): partial(archive.open, name) for table, name in zip(paths, tables, strict=True)}
    return _open(GdalLayer(path.name, source, (FileState.of(path),)), layer, files)


def _require_whole(name: str, files: list[str]) -> None:
    """Without its index, GDAL guesses where a table's rows are, and may bring deleted ones back."""
    names = {file.lower() for file in files}
    if missing := {_CATALOGUE, *(file[:-1] + end for file in names for end in "ex")} - names:
        raise InputError(
            "{file} is an incomplete File Geodatabase: it lacks {missing}. Copy it again.",
            file=name,
            missing=listing(sorted(missing)),
        )


def _open(dataset: GdalLayer, layer: str | None, files: Openers) -> Features:
    dataset = replace(dataset, options={"layer": dataset.choose(layer)})
    info, found = dataset.info(), len(dataset.keys())
    if not found and any(_hides_rows(files[name], files[name[:-1] + "x"]) for name in files if name.endswith("e")):
        raise InputError(
            "{file}: a table's header counts no rows, but it has some. Compact it in ArcGIS.", file=dataset.name
        )
    warn_of_stale_count(dataset.name, info["features"], found)
    pieces = counted_pieces(dataset, info["features"], found)
    return features_of(dataset, "File Geodatabase", info, pieces, Balance(dataset.name, "rows", found))


def _hides_rows(open_table: Opener, open_index: Opener) -> bool:
    """GDAL believes a count of 0. The index has blocks of 1,024 offsets, of which a deleted row's is 0."""
    with open_table() as table, open_index() as index:
        head, index_head = table.read(8), index.read(16)
        blocks, width = (int.from_bytes(index_head[at : at + 4], "little") for at in (4, 12))
        return head == b"\3\0\0\0\0\0\0\0" and any(index.read(min(1024 * blocks * width, 2**26)))
