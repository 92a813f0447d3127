"""Zip archives (zipped Shapefiles, KMZ, workbooks), which are never unpacked to disk."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from fmgis.errors import InputError

GIB = 2**30
MOST_BYTES = 8 * GIB
MOST_BYTES_IN_MEMORY = 1 * GIB
MOST_MEMBERS = 10_000
# A .dbf of empty wide fields packs about 300 to 1. Deflate's own bound is 1,032 to 1.
MOST_RATIO = 500
_ALWAYS_ALLOWED = 64 * 2**20


@contextmanager
def open_archive(path: Path, most_bytes: int = MOST_BYTES_IN_MEMORY) -> Iterator[zipfile.ZipFile]:
    """Open it if it stays within the limits. No member can be read past the size that is checked here."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_limits(path, archive.infolist(), most_bytes)
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError, OSError) as error:
        raise InputError(
            "{file} is a damaged or incomplete archive ({error}). Copy it again.", file=path.name, error=error
        ) from error


def members(archive: zipfile.ZipFile, suffix: str) -> list[str]:
    """The names that end in this suffix, in any case, without the shadows that macOS adds."""
    paths = {name: PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()}
    return [name for name, path in paths.items() if path.suffix.lower() == suffix and not path.name.startswith("._")]


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more is unpacked than the archive declares, whatever it holds."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def _check_limits(path: Path, entries: list[zipfile.ZipInfo], most_bytes: int) -> None:
    if len(entries) > MOST_MEMBERS:
        raise InputError(
            "{file} holds {count:# file|# files}, and the limit is {most_members:,}. Unpack it first.",
            file=path.name,
            count=len(entries),
            most_members=MOST_MEMBERS,
        )
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError("{file} is protected by a password. Unpack it first.", file=path.name)
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(
            "{file} is compressed by an unusual method, so its size cannot be checked. Unpack it first.", file=path.name
        )
    size = sum(entry.file_size for entry in entries)
    if size > min(most_bytes, max(_ALWAYS_ALLOWED, MOST_RATIO * path.stat().st_size)):
        raise InputError(
            "{file} would expand to {size:,.0f} MiB. The limit is {most_gib} GiB, and {most_ratio} times the "
            "archive's own size. If you trust it, unpack it or export it in another format.",
            file=path.name,
            size=size / 2**20,
            most_gib=most_bytes // GIB,
            most_ratio=MOST_RATIO,
        )
