"""FlatGeobuf layers, whose header's count is held against the features that follow it."""

import mmap
import struct
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from fmgis.core.digests import FileState
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.vector.features import Features
from fmgis.io.vector.gdal.layer import GdalLayer, features_of, gdal_name, scanned_pieces, warn_of_stale_count

_HEADER = 12  # after the magic bytes and the header's length
_COUNT_FIELD, _NODE_SIZE_FIELD = 8, 9
_NODE_BYTES = 40


def open_flatgeobuf(path: Path) -> Features:
    dataset = GdalLayer(path.name, gdal_name(path), (FileState.of(path),))
    claimed, found, count_at = count_features(path)
    if claimed not in (0, found):  # 0 says that the writer did not know
        warn_of_stale_count(path.name, claimed, found)
        content = bytearray(path.read_bytes())
        struct.pack_into("<Q", content, count_at, found)
        dataset = replace(dataset, source=bytes(content))
    info = dataset.info()
    times = [name for name, kind in zip(info["fields"], info["dtypes"], strict=True) if kind.startswith("datetime64[m")]
    if times and _have_zones(as_text := replace(dataset, read_as={"datetime_as_string": True}), times):
        dataset = as_text  # as times, GDAL would drop their zones
    return features_of(dataset, "FlatGeobuf", info, scanned_pieces(dataset, found), Balance(path.name, "rows", found))


def _have_zones(dataset: GdalLayer, columns: list[str]) -> bool:
    texts = dataset.read(False, columns=columns).columns
    return any(pc.any(pc.match_substring_regex(each.cast("string"), r"T.*[Z+-]")).as_py() for each in texts)


def count_features(path: Path) -> tuple[int, int, int]:
    """What the header claims, what the file holds, and where the claim stands."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:

        def number(code: str, at: int) -> int:
            return struct.unpack_from("<" + code, content, at)[0]

        try:
            # A flatbuffer's table points back to a list of where its fields stand; 0 is a field's default.
            table = _HEADER + number("I", _HEADER)
            places = table - number("i", table)
            count_at, size_at = (
                number("H", places + 4 + 2 * field) if 4 + 2 * field < number("H", places) else 0
                for field in (_COUNT_FIELD, _NODE_SIZE_FIELD)
            )
            claimed = number("Q", table + count_at) if count_at else 0
            index = _index_bytes(claimed, number("H", table + size_at) if size_at else 16)
            start = _HEADER + number("I", _HEADER - 4) + index
            # The index's last leaf points to the last feature. If that ends the file, the count is proved.
            if index and (last := start + number("Q", start - 8)) + 4 + number("I", last) == len(content):
                return claimed, claimed, 0
        except (struct.error, OverflowError):
            raise InputError(
                "{file} is damaged or incomplete: its header does not fit it. Copy it again.", file=path.name
            ) from None
        found, end = _walk(content, start)
        if (found == claimed > 0) or (end == len(content) and found >= claimed and not index):
            return claimed, found, table + count_at
    raise InputError(
        "{file} is cut short or damaged: its header counts {claimed:# row|# rows}, and {found:# follows|# follow}. "
        "Copy it again.",
        file=path.name,
        claimed=claimed,
        found=found,
    )


def _index_bytes(count: int, node_size: int) -> int:
    """A packed R-tree, which has a root even above one leaf."""
    if not (count and node_size):
        return 0
    nodes = count + (level := -(-count // max(node_size, 2)))
    while level > 1:
        nodes += (level := -(-level // max(node_size, 2)))
    return nodes * _NODE_BYTES


def _walk(content: mmap.mmap, at: int) -> tuple[int, int]:
    """How many whole features follow, each behind its length, and where they end."""
    count, end, length_at = 0, len(content), struct.Struct("<I").unpack_from
    while at + 4 <= end and 0 < (length := length_at(content, at)[0]) <= end - at - 4:
        count, at = count + 1, at + 4 + length
    return count, at
