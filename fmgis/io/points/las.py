"""LAS, LAZ and COPC files: their points by chunks, and ground points written as one."""

import io
import multiprocessing
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import BinaryIO

import laspy
import numpy as np

from fmgis.core.atomic_files import replacing
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import run_task
from fmgis.core.tasks.cores import current_cores
from fmgis.errors import FmgisError, InputError
from fmgis.io.files.paths import check_suffix
from fmgis.io.points.classes import GROUND, WATER, Classes, PointHeader, is_return, select_classes, select_returns
from fmgis.io.points.las_count import count_points, largest_chunk
from fmgis.io.points.las_crs import add_crs, declaration
from fmgis.messages import tr
from fmgis.terrain.points.cloud import LATER_RETURN, OF_SEVERAL, PointChunk, PointCloud

POINTS_PER_CHUNK = 500_000

_Layers = laspy.DecompressionSelection
# LAS 1.4 compresses each field by itself, so times, colours and intensities need not be decoded at all.
_NEEDED = _Layers.XY_RETURNS_CHANNEL | _Layers.Z | _Layers.CLASSIFICATION | _Layers.FLAGS | _Layers.POINT_SOURCE_ID
_EVLR_BYTES = 60


def read_header(path: Path) -> PointHeader:
    with _reading(path, _NEEDED) as (file, reader):
        header = reader.header
        declared = declaration(header, path.name)
        sample = _first_points(file, reader, path.name)
    kind, number = "LAZ" if header.are_points_compressed else "LAS", header.point_format.id
    name = tr("{kind} {version}, point format {number}", kind=kind, version=str(header.version), number=number)
    return PointHeader(name, sample, declared.crs, declared.heights, declared.plane_unit, _claim(header, sample))


def _claim(header: laspy.LasHeader, sample: np.ndarray) -> tuple[float, int] | None:
    """None if the first points already show the bounds to be stale."""
    low, high, step = header.mins[:2], header.maxs[:2], header.scales[:2]
    holds = len(sample) and ((sample >= low - step) & (sample <= high + step)).all()
    return (float(np.prod(high - low)), header.point_count) if holds else None


def las_chunks(path: Path, classes: Classes, metres: float, scan: bool = False) -> Iterator[PointChunk]:
    """The chosen points in the file's own units, of which one across is about `metres` long.

    The header's bounds, which may be stale, are never used.
    """
    with opened(path) as reader:
        for records in _records(reader, path):
            yield _choose(records, reader.header, classes, metres, scan)


def _records(reader: laspy.LasReader, path: Path) -> Iterator[np.ndarray]:
    """lazrs holds the GIL, so only its own threads can share the work. Each takes one of the file's own chunks."""
    header, step = reader.header, POINTS_PER_CHUNK
    # Its threads would not survive a fork, and a cluster's processes share the work as it is.
    if (cores := current_cores().count) > 1 and not multiprocessing.parent_process():
        with path.open("rb") as file:
            if 0 < (largest := largest_chunk(file, header, path.name)) <= POINTS_PER_CHUNK:
                reader.laz_backend, step = laspy.LazBackend.LazrsParallel, cores * largest
    for start in range(0, header.point_count, POINTS_PER_CHUNK):
        count = min(POINTS_PER_CHUNK, header.point_count - start)
        parts = [reader.read_points(min(step, count - done)).array.view(np.uint8) for done in range(0, count, step)]
        yield np.concatenate(parts).view(header.point_format.dtype())


@contextmanager
def opened(path: Path, every_field: bool = False) -> Iterator[laspy.LasReader]:
    """A reader whose header has the content's count. In the block, what a damaged file raises becomes an InputError."""
    with _reading(path, _Layers.all() if every_field else _NEEDED) as (file, reader):
        stated = reader.header.point_count
        if (held := _recount(file, reader.header, path.name)) != stated:
            notify("warning", "{file}: its header counts {stated:# point|# points}, but it holds {held:,}. All were "
                   "read.",
                   file=path.name, stated=stated, held=held)  # fmt: skip
        yield reader


@contextmanager
def _reading(path: Path, fields: laspy.DecompressionSelection) -> Iterator[tuple[BinaryIO, laspy.LasReader]]:
    with path.open("rb") as file:
        try:
            _require_sane_header(file)
            reader = laspy.open(file, closefd=False, laz_backend=laspy.LazBackend.Lazrs, decompression_selection=fields)
            yield file, reader
        except BaseException as error:
            if not _is_damage(error):
                raise
            raise InputError(
                "{file} is damaged or incomplete ({error}). Copy it again.", file=path.name, error=error
            ) from error


def _recount(file: BinaryIO, header: laspy.LasHeader, name: str, quick: bool = False) -> int:
    header.point_count = count_points(file, header, name, quick=quick)
    file.seek(header.offset_to_point_data)
    return header.point_count


def _is_damage(error: BaseException) -> bool:
    """laspy raises many kinds of error, and lazrs may panic, which is no Exception."""
    is_failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
    return is_failure and not isinstance(error, FmgisError | MemoryError)


def _require_sane_header(file: BinaryIO) -> None:
    """laspy would go on looking for as many records, and as long ones, as a damaged header claims."""
    header, size = file.read(375), file.seek(0, io.SEEK_END)
    if not header.startswith(b"LASF"):
        raise ValueError(tr("it does not start as a LAS file does"))
    start, records = struct.unpack_from("<II", header, 96)
    place, extended = struct.unpack_from("<QI", header, 235) if header[25] >= 4 else (0, 0)
    if start > size or records * 54 > start or extended * _EVLR_BYTES > size:
        raise ValueError(tr("its header claims more than the file holds"))
    for _ in range(extended):
        file.seek(min(place + 20, size))
        if (place := place + _EVLR_BYTES + int.from_bytes(file.read(8), "little")) > size:
            raise ValueError(tr("it is cut short within the records that follow its points"))
    scales, offsets = np.abs(np.frombuffer(header, "<f8", 6, 131)).reshape(2, 3)
    if not ((scales > 1e-20) & (scales < 1e6) & (offsets < 1e12)).all():
        raise ValueError(tr("its header gives an impossible scale or offset"))
    file.seek(0)


def _first_points(file: BinaryIO, reader: laspy.LasReader, name: str) -> np.ndarray:
    try:
        _recount(file, reader.header, name, quick=True)
        points = reader.read_points(200)
    except BaseException as error:
        if not (_is_damage(error) or isinstance(error, InputError)):
            raise
        return np.empty((0, 2))  # the task that decodes the file reports it, and the other tiles go on
    return np.column_stack([points.x, points.y])


def _choose(records: np.ndarray, header: laspy.LasHeader, classes: Classes, metres: float, scan: bool) -> PointChunk:
    from fmgis.io.points.returns import first_in_each_square

    if header.point_format.id < 6:
        packed = np.ascontiguousarray(records["raw_classification"])
        codes, withheld = packed & 0x1F, packed >= 0x80
    else:
        codes, withheld = np.ascontiguousarray(records["classification"]), records["classification_flags"] & 4 > 0
    rows, dropped = select_classes(codes, withheld, classes)
    scales, offsets = header.scales * metres, header.offsets * metres
    firsts = first_in_each_square(records["X"], records["Y"], is_return(codes, withheld), scales, offsets)
    return PointChunk(
        _coordinates(records, rows, header, "XYZ"),
        dropped,
        returns=_coordinates(records, firsts, header, "XY"),
        water=codes[rows] == WATER,
        strips=records["point_source_id"][rows],
        scan=_scan(records, header, codes, withheld, classes) if scan else None,
    )


def _scan(
    records: np.ndarray, header: laspy.LasHeader, codes: np.ndarray, withheld: np.ndarray, ground: Classes
) -> PointChunk:
    from fmgis.io.points.returns import scaled_coordinates

    # The byte starts with the return's number, and then the pulse's count of returns.
    count, number = np.divmod(np.arange(256), base := 8 if header.point_format.id < 6 else 16)
    of_pulse = ((number > 1) * LATER_RETURN | (count % base > 1) * OF_SEVERAL).astype(np.uint8)
    rows, dropped, kinds = select_returns(codes, withheld, of_pulse.take(records["bit_fields"]), ground)
    xyz = scaled_coordinates((records["X"], records["Y"], records["Z"]), rows, header.scales, header.offsets)
    return PointChunk(xyz, dropped, kinds=kinds)


def _coordinates(records: np.ndarray, rows: np.ndarray, header: laspy.LasHeader, fields: str) -> np.ndarray:
    values = np.empty((len(rows), len(fields)))
    for axis, field in enumerate(fields):
        values[:, axis] = records[field][rows] * header.scales[axis] + header.offsets[axis]
    return values


_STEP_M = 0.001


def write_ground_points(cloud: PointCloud, path: FilePath) -> None:
    """Write a cloud's coordinates to the millimetre, all in the ground class, as one LAS 1.4 file with its CRS."""
    check_suffix(Path(path), (".laz", ".las"), "points")
    with replacing(path) as draft:
        run_task(partial(_write, cloud, draft))


def _write(cloud: PointCloud, path: Path) -> None:
    batches = (chunk.xyz for source in cloud.sources for chunk in source.chunks() if len(chunk.xyz))
    if (xyz := next(batches, None)) is None:
        raise InputError("{file}: there are no ground points to write. Check the point files.", file=path.name)
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.offsets, header.scales = np.array([*xyz[0, :2].round(-3), 0]), np.full(3, _STEP_M)
    header.generating_software, header.creation_date = "fmgis", date(2000, 1, 1)  # the same points, the same file
    add_crs(header, cloud.crs, cloud.heights)
    with laspy.open(path, "w", header=header) as file:
        while xyz is not None:
            if np.abs(xyz - header.offsets).max() >= 2**31 * _STEP_M:
                raise InputError(
                    "{file}: the points lie over 2,000 km apart, too far for one file. Split them.", file=path.name
                )
            points = laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header)
            points.x, points.y, points.z = xyz.T
            points.classification[:], points.return_number[:], points.number_of_returns[:] = GROUND, 1, 1
            file.write_points(points)
            xyz = next(batches, None)
