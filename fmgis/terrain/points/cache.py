"""A source of points, decoded once into compact blocks in a store, so that a tile reads only what lies near it."""

import json
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import chain, pairwise

import numpy as np
import shapely

from fmgis.core import notices
from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.digests import digest_of, result_hash
from fmgis.core.tasks import run_to_the_end
from fmgis.errors import FmgisError
from fmgis.messages import tr
from fmgis.terrain.points.cloud import OF_SEVERAL, PointChunk, PointSource, Scan, ScannedSource
from fmgis.terrain.points.contour_lines import Contours, contour_points
from fmgis.terrain.points.density import FINE_SQUARE, PointCounts, order_by_place
from fmgis.terrain.points.packing import pack, unpack
from fmgis.terrain.points.scan_blocks import sort_into_boxes

_FORMAT = "blocks 3"  # part of every stored key
_POINTS_AT_ONCE = 2_000_000
_LARGEST_BLOCK, _SMALLEST_BLOCK = 2**16, 2**11  # points
_SMALLEST_PACKED = 2**16  # bytes; a smaller block would save little room, and be slow to read
_WIDEST_BLOCK = 256  # metres, unless that would leave it smaller than the smallest

_repairs: dict[str, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True, eq=False)
class PointBlock:
    source: PointSource
    source_key: str
    number: int
    box: np.ndarray  # west, south, east, north
    digest: str  # of its points alone, so an edit at one end of a large file leaves the other end's tiles valid

    @property
    def key(self) -> str:
        return digest_of(_FORMAT, self.source_key, self.number)

    def read(self, store: ArrayStore) -> np.ndarray:
        """Its points."""
        return self.arrays(store)["xyz"]

    def arrays(self, store: ArrayStore) -> Arrays:
        """`xyz`, and `strips` if the file has them; or the `squares` of a metre that hold returns; or part of a scan.

        If they are missing from the store or damaged, the source is decoded again.
        """
        if (stored := store.get(self.key)) is None:
            with _repairs[self.source_key]:
                if store.get(self.key) is None:
                    _write_blocks(self.source, self.source_key, store)
            if (stored := store.get(self.key)) is None:
                raise FmgisError(
                    "The work files of {file} cannot be read back. Check {folder}.",
                    file=self.source.name,
                    folder=store.folder,
                )
        return unpack(stored)


@dataclass(frozen=True)
class CachedSource:
    """All that is known of a source without its points."""

    source: PointSource
    key: str
    blocks: list[PointBlock]
    point_counts: PointCounts
    zero_heights: int
    dropped: dict[str, int]
    returns: list[PointBlock]
    return_counts: PointCounts  # of those square metres, by their south-west corners
    water: int  # how many of the points
    contours: Contours
    return_kinds: np.ndarray  # of a scan: how many returns there are of each kind

    @property
    def count(self) -> int:
        return int(self.point_counts.counts.sum())

    @property
    def keys(self) -> set[str]:
        """Its entries in the store."""
        return {self.key, *(block.key for block in self.blocks + self.returns)}


def cache_sources(sources: Sequence[PointSource], store: ArrayStore) -> list[CachedSource]:
    """One task for each source. A file that cannot be read is named, and does not stop the others."""
    return _read_all((source.name, partial(_cache_source, source, source.key(), store)) for source in sources)


def scans_of(sources: Iterable[PointSource]) -> list[Scan]:
    """Of those sources that a scanner measured."""
    scanned = (source.with_scan() for source in sources if isinstance(source, ScannedSource))
    return [Scan(source) for source in scanned if source]


def cache_scans(scans: Sequence[Scan], store: ArrayStore) -> list[CachedSource]:
    """Store the scans, and in the same pass their ground for `cache_sources`. Empty if there is nothing but ground."""
    tasks = ((scan.name, partial(_cache_with_scan, scan, scan.source.key(), scan.key(), store)) for scan in scans)
    return cache_sources(scans, store) if any(_has_vegetation(ground.dropped) for ground in _read_all(tasks)) else []


def blocks_within(
    sources: Iterable[CachedSource], boxes: Iterable[np.ndarray], *, returns: bool = False
) -> list[list[PointBlock]]:
    """For each box of west, south, east and north, the blocks of points, or of returns, that reach into it."""
    blocks = [block for cached in sources for block in (cached.returns if returns else cached.blocks)]
    index = shapely.STRtree([shapely.box(*block.box) for block in blocks])
    return [[blocks[number] for number in sorted(index.query(shapely.box(*box)))] for box in boxes]


def _read_all(named: Iterable[tuple[str, Callable[[], CachedSource]]]) -> list[CachedSource]:
    tasks: dict[str, Callable[[], CachedSource]] = {}
    for number, (name, task) in enumerate(named, start=1):
        tasks[tr("{name} (file {number})", name=name, number=number) if name in tasks else name] = task
    return list(run_to_the_end(tasks, tr("Reading points")).values())


def _cache_source(source: PointSource, source_key: str, store: ArrayStore) -> CachedSource:
    """Split a source into blocks, unless the store shows that it has been."""
    key = digest_of(_FORMAT, source_key)
    index = store.get(key) or _write_blocks(source, source_key, store)
    summary = json.loads(index["facts"].tobytes())
    for notice in summary["notices"]:
        notices.post(notices.Notice(*notice))
    blocks: dict[str, list[PointBlock]] = {"points": [], "returns": []}
    for number, (kind, digest) in enumerate(summary["blocks"]):
        blocks[kind].append(PointBlock(source, source_key, number, index["boxes"][number], digest))
    points, returns = (PointCounts(*(index[f"{kind} {name}"] for name in PointCounts._fields)) for kind in blocks)
    zero_heights, dropped, water = summary["zero_heights"], summary["dropped"], summary["water"]
    contours, kinds = Contours(*summary["contours"]), index["return kinds"]
    return CachedSource(
        source, key, blocks["points"], points, zero_heights, dropped, blocks["returns"], returns, water, contours, kinds
    )


def _write_blocks(source: PointSource, source_key: str, store: ArrayStore) -> Arrays:
    writer = _BlockWriter(source.name, source_key, store)
    with notices.collecting(silent=True) as said:
        for chunk in source.chunks():
            writer.add(chunk)
    return writer.finish(said)


def _has_vegetation(dropped: Mapping[str, int]) -> bool:
    """Whether the choice of the ground left out more than noise."""
    return bool(dropped.get("not ground") or dropped.get("other class"))


def _cache_with_scan(scan: Scan, source_key: str, scan_key: str, store: ArrayStore) -> CachedSource:
    if not store.get(digest_of(_FORMAT, source_key)):
        _write_with_scan(scan, source_key, scan_key, store)
    return _cache_source(scan.source, source_key, store)


def _write_with_scan(scan: Scan, source_key: str, scan_key: str, store: ArrayStore) -> None:
    """Both in one pass. But a file that starts with nothing but ground is spared a scan that will hardly be needed."""
    with notices.collecting(silent=True) as said:
        chunks, start = scan.source.chunks(), list[PointChunk]()
        for chunk in chunks:
            start.append(chunk)
            if _has_vegetation(chunk.dropped) or sum(len(each.xyz) for each in start) >= _POINTS_AT_ONCE:
                break
        wanted = any(_has_vegetation(chunk.dropped) for chunk in start)
        ground = _BlockWriter(scan.name, source_key, store, packed=wanted)  # to leave room for the scan
        returns = _BlockWriter(scan.name, scan_key, store)
        for chunk in chain(start, chunks):
            ground.add(chunk)
            if wanted and chunk.scan:
                returns.add(chunk.scan)
    if wanted:
        returns.finish(said)
    ground.finish(said)


class _BlockWriter:
    """Joins or cuts chunks to batches that make few files and still take little memory, and stores their blocks."""

    def __init__(self, name: str, source_key: str, store: ArrayStore, *, packed: bool = False) -> None:
        self.name, self.source_key, self.store, self.packed = name, source_key, store, packed
        self.waiting: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {"points": [], "returns": []}
        self.counts = dict.fromkeys(self.waiting, PointCounts.joined([]))
        self.blocks: list[tuple[str, str]] = []  # kind and digest
        self.boxes: list[list[float]] = []
        self.dropped, self.contours, self.zero_heights, self.water = Counter[str](), Contours(), 0, 0
        self.return_kinds = np.zeros(2 * OF_SEVERAL, np.int64)

    def add(self, chunk: PointChunk) -> None:
        self.dropped.update({reason: int(count) for reason, count in chunk.dropped.items()})
        if chunk.kinds is not None:
            self._add_scan(chunk.xyz, chunk.kinds)
            return
        if chunk.lines is not None and len(chunk.xyz):
            xyz, found = contour_points(chunk.xyz, chunk.lines, self.name)
            chunk, self.contours = replace(chunk, xyz=xyz), self.contours.joined(found)
        self.zero_heights += int(np.count_nonzero(chunk.xyz[:, 2] == 0))
        self.water += 0 if chunk.water is None else int(np.count_nonzero(chunk.water))
        self._add("points", chunk.xyz, chunk.strips)
        if chunk.returns is not None:
            self._add("returns", np.column_stack([np.floor(chunk.returns), np.zeros(len(chunk.returns))]), None)

    def finish(self, said: list[notices.Notice]) -> Arrays:
        """Store the source's index: last, so that it exists only if all blocks do."""
        for kind in self.waiting:
            self._flush(kind)
        summary = {"blocks": self.blocks, "zero_heights": self.zero_heights, "dropped": self.dropped}
        summary |= {"water": self.water, "contours": self.contours, "notices": [*map(astuple, said)]}
        index: Arrays = {"facts": np.frombuffer(json.dumps(summary).encode(), np.uint8)}
        index |= {"boxes": np.reshape(self.boxes, (-1, 4)), "return kinds": self.return_kinds}
        for kind, counts in self.counts.items():
            index |= {f"{kind} {name}": values for name, values in counts._asdict().items()}
        self.store.put(digest_of(_FORMAT, self.source_key), index)
        return index

    def _add(self, kind: str, xyz: np.ndarray, strips: np.ndarray | None) -> None:
        strips = np.zeros(len(xyz), np.uint16) if strips is None else strips.astype(np.uint16, copy=False)
        for start in range(0, len(xyz), _POINTS_AT_ONCE):
            self.waiting[kind].append((xyz[start : start + _POINTS_AT_ONCE], strips[start : start + _POINTS_AT_ONCE]))
            if sum(len(part) for part, _ in self.waiting[kind]) >= _POINTS_AT_ONCE:
                self._flush(kind)

    def _flush(self, kind: str) -> None:
        if not self.waiting[kind]:
            return
        parts, self.waiting[kind] = self.waiting[kind], []
        xyz, strips = np.concatenate([xyz for xyz, _ in parts], dtype=np.float64), np.concatenate([s for _, s in parts])
        order, codes = order_by_place(xyz)
        xyz, strips = xyz.take(order, axis=0), strips[order]
        self.counts[kind] = PointCounts.joined([self.counts[kind], PointCounts.of_sorted(xyz, codes)])
        for start, stop in _block_runs(codes, 0, len(codes)):
            block, spare = xyz[start:stop], float(kind == "returns")
            arrays = {"xyz": block} if kind == "points" else {"squares": block[:, :2].astype(np.int32)}
            if strips[start:stop].any():
                arrays["strips"] = strips[start:stop]
            box = [block[:, 0].min(), block[:, 1].min(), block[:, 0].max() + spare, block[:, 1].max() + spare]
            self._store(kind, arrays, box)

    def _add_scan(self, xyz: np.ndarray, kinds: np.ndarray) -> None:
        if not len(xyz):
            return
        self.return_kinds += [np.count_nonzero(kinds == kind) for kind in range(len(self.return_kinds))]
        boxes, returns, counts, codes = sort_into_boxes(xyz, kinds)
        self.counts["points"] = PointCounts.joined([self.counts["points"], counts])
        stops = np.cumsum(counts.counts)
        for start, stop in _block_runs(codes.repeat(counts.counts), 0, len(xyz)):
            own = slice(*stops.searchsorted([start, stop], side="right"))
            box = [*counts.lows[own, :2].min(axis=0), *counts.highs[own, :2].max(axis=0)]
            self._store("points", {"boxes": boxes[own], "returns": returns[start:stop]}, box)

    def _store(self, kind: str, arrays: Arrays, box: list[float]) -> None:
        packed = self.packed and sum(values.nbytes for values in arrays.values()) >= _SMALLEST_PACKED
        self.store.put(digest_of(_FORMAT, self.source_key, len(self.blocks)), pack(arrays) if packed else arrays)
        self.blocks.append((kind, digest_of([result_hash(values.data).hexdigest() for values in arrays.values()])))
        self.boxes.append(box)


def _block_runs(codes: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Quarter the smallest lattice square that holds a run of sorted codes, until the runs make good blocks."""
    level = (int(codes[start] ^ codes[stop - 1]).bit_length() + 1) // 2
    most = _LARGEST_BLOCK if FINE_SQUARE * 2**level <= _WIDEST_BLOCK else _SMALLEST_BLOCK
    if level == 0 or stop - start <= most:
        yield start, stop
        return
    quarters = (codes[start] >> 2 * level) * 4 + np.arange(1, 4) << 2 * (level - 1)
    for first, last in pairwise([start, *codes.searchsorted(quarters).tolist(), stop]):
        if first < last:
            yield from _block_runs(codes, first, last)
