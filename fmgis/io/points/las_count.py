"""How many points a LAS or LAZ file really holds. A writer that was stopped leaves its header's count too low, or 0."""

import io
import struct
from bisect import bisect_left
from typing import BinaryIO

import laspy
import lazrs
import numpy as np

from fmgis.errors import InputError
from fmgis.messages import tr

_NEAR_M = (200_000, 200_000, 20_000)  # bytes that are no points give places further apart than this
_CHUNKED = (2, 3)  # LASzip's compressors
_LAYERED = 3
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}  # by LASzip's type of item; extra bytes have one each
_MOST_IN_A_CHUNK = 50_000_000


def count_points(file: BinaryIO, header: laspy.LasHeader, name: str, *, quick: bool = False) -> int:
    """The count that the content gives. If `quick`, a LAZ file is only checked as far as its first points need.

    Damage raises a ValueError, or whatever lazrs raises.
    """
    size = file.seek(0, io.SEEK_END)
    if header.are_points_compressed:
        return _count_compressed(file, header, name, size, quick and header.point_count > 0)
    start, width = header.offset_to_point_data, header.point_format.size
    after = (header.start_of_first_evlr * bool(header.number_of_evlrs), header.start_of_waveform_data_packet_record)
    held = (min([size, *(offset for offset in after if offset >= start)]) - start) // width
    if held < header.point_count:
        raise _cut_short(name, held, header.point_count)
    return header.point_count + _uncounted(file, header, held) if held > header.point_count else held


def largest_chunk(file: BinaryIO, header: laspy.LasHeader, name: str) -> int:
    """The most points that one chunk of a LAZ file may hold; 0 if it has none."""
    if not (header.are_points_compressed and header.point_count):
        return 0
    record = header.vlrs.get("LasZipVlr")[0].record_data
    if struct.unpack_from("<H", record)[0] not in _CHUNKED:
        return 0
    chunks = _chunks(file, header, name, lazrs.LazVlr(record), file.seek(0, io.SEEK_END))
    return max((count for _, _, count in chunks), default=0)


def _cut_short(name: str, held: int, promised: int) -> InputError:
    return InputError(
        "{file} is cut short: it holds {held:,} of the {stated:# point|# points} that its header counts. Copy it "
        "again.",
        file=name,
        held=held,
        stated=promised,
    )


def _uncounted(file: BinaryIO, header: laspy.LasHeader, held: int) -> int:
    """How many records after the counted ones are points, and not padding or something that a program appended."""
    start, width = header.offset_to_point_data, header.point_format.size

    def stored(number: int) -> np.ndarray | None:
        file.seek(start + number * width)
        record = file.read(width)
        return np.frombuffer(record, "<i4", 3) * header.scales if any(record) else None

    def is_point(number: int) -> bool:
        place = stored(number)
        return place is not None and first is not None and bool((np.abs(place - first) < _NEAR_M).all())

    first, counted = stored(0), header.point_count
    if is_point(counted) and is_point(held - 1):
        return held - counted
    # Whatever else there is follows the points.
    return bisect_left(range(counted, held), True, key=lambda number: not is_point(number)) * is_point(counted)


def _count_compressed(file: BinaryIO, header: laspy.LasHeader, name: str, size: int, quick: bool) -> int:
    if size <= header.offset_to_point_data + 8 and not header.point_count:
        return 0
    record = header.vlrs.get("LasZipVlr")[0].record_data
    vlr, compressor = lazrs.LazVlr(record), struct.unpack_from("<H", record)[0]
    if vlr.item_size() != header.point_format.size:
        raise ValueError(tr("its header and its compression give different sizes of a point"))
    if compressor not in _CHUNKED:  # LASzip 1 left no trace of the count
        return header.point_count
    chunks = _chunks(file, header, name, vlr, size)
    if compressor == _LAYERED:
        counts = [_layered_count(file, record, *chunk[:2]) for chunk in chunks[: 1 if quick else None]]
    else:
        counts = [count for _, _, count in chunks]
        if chunks and not vlr.uses_variable_size_chunks() and not quick:
            counts[-1] = _last_count(file, header, name, vlr, chunks[-1], sum(counts[:-1]))
    if not quick and sum(counts) < header.point_count:
        raise _cut_short(name, sum(counts), header.point_count)
    return header.point_count if quick else sum(counts)


def _chunks(
    file: BinaryIO, header: laspy.LasHeader, name: str, vlr: lazrs.LazVlr, size: int
) -> list[tuple[int, int, int]]:
    """Each chunk's first byte, its length, and the points that it holds at most. lazrs would believe any of them."""
    start = header.offset_to_point_data + 8
    file.seek(start - 8)
    if (table := int.from_bytes(file.read(8), "little", signed=True)) == -1:  # a stream has the pointer at its end
        file.seek(size - 8)
        table = int.from_bytes(file.read(8), "little", signed=True)
    if not start <= table <= size - 8:
        raise InputError(
            "{file} is cut short or incomplete: the table of its chunks is missing, so the count in its header cannot "
            "be checked. Copy or export it again.",
            file=name,
        )
    file.seek(table + 4)
    if struct.unpack("<I", file.read(4))[0] > 1 + (table - start) // header.point_format.size:
        raise ValueError(tr("it claims more chunks than it holds"))
    file.seek(table)
    chunks = []
    for count, length in lazrs.read_chunk_table_only(file, vlr):
        if length > header.point_format.size:
            chunks.append((start, length, count if vlr.uses_variable_size_chunks() else vlr.chunk_size()))
        start += length
    if start > table:
        raise ValueError(tr("its chunks are longer than the file"))
    return chunks


def _layered_count(file: BinaryIO, record: bytes, start: int, length: int) -> int:
    """From LAS 1.4 on, a chunk starts with its first point, its count and the length of each field's layer."""
    items = list(struct.iter_unpack("<3H", record[34 : 34 + 6 * struct.unpack_from("<H", record, 32)[0]]))
    width, layers = sum(size for _, size, _ in items), sum(_LAYERS.get(kind, size) for kind, size, _ in items)
    file.seek(start + width)
    count, *lengths = struct.unpack(f"<{1 + layers}I", file.read(4 + 4 * layers))
    if width + 4 + 4 * layers + sum(lengths) != length or count > _MOST_IN_A_CHUNK:
        raise ValueError(tr("a chunk's layers do not fill it"))
    return count


def _last_count(
    file: BinaryIO, header: laspy.LasHeader, name: str, vlr: lazrs.LazVlr, chunk: tuple[int, int, int], before: int
) -> int:
    """Older formats do not count their last chunk. But its last point is the one that needs its last byte."""
    start, length, most = chunk
    file.seek(start)
    content, stated = file.read(length), header.point_count - before
    if 0 < stated <= min(most, _MOST_IN_A_CHUNK) and _Chunk(content, vlr).decode(stated) == 0:
        return stated
    decoder, fitting = _Chunk(content, vlr), []
    for count in range(1, min(most, 100 * length) + 1):
        if (left := decoder.decode(1)) < 0:
            break
        fitting += [count] * (left == 0)
    by_return = int(sum(header.number_of_points_by_return)) - before
    if len(fitting) == 1 or by_return in fitting or (fitting and stated > fitting[-1]):
        return by_return if by_return in fitting else fitting[-1]
    raise InputError(
        "{file} is incomplete: its header counts {stated:# point|# points}, which is not what it holds. Export it "
        "again.",
        file=name,
        stated=header.point_count,
    )


class _Chunk:
    """One chunk, decoded as a file of its own."""

    def __init__(self, content: bytes, vlr: lazrs.LazVlr) -> None:
        # The stream must not hold its decoder: Python cannot collect a ring that passes through lazrs.
        self.stream, self.width = _Stream(8 + len(content)), vlr.item_size()
        self.stream.write(struct.pack("<q", self.stream.end) + content)
        lazrs.write_chunk_table(self.stream, [(0, len(content))], vlr)
        self.stream.seek(0)
        self.decoder = lazrs.LasZipDecompressor(self.stream, vlr.record_data())
        self.stream.is_decoding, self.stream.reached = True, 0

    def decode(self, points: int) -> int:
        """Decode more points. Above 0 if bytes are left then, and below 0 if they did not suffice."""
        try:
            self.decoder.decompress_many(bytearray(points * self.width))
        except lazrs.LazrsError:
            return -1
        return self.stream.end - self.stream.reached


class _Stream(io.BytesIO):
    """Notes how far it was read. Once the table of chunks has been read, it ends at `end`."""

    def __init__(self, end: int) -> None:
        super().__init__()
        self.end, self.reached, self.is_decoding = end, 0, False

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        """The last byte is handed over alone, so that no buffer can take it before it is needed."""
        at = self.tell()
        if at < self.end:
            buffer = memoryview(buffer)[: max(self.end - 1 - at, 1)]
        elif self.is_decoding:
            return 0
        count = super().readinto(buffer)
        self.reached = at + count
        return count
