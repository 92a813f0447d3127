"""One file of a cloud: its points by chunks, in metres and in the cloud's CRS, with those left out counted."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from pyproj import CRS, Transformer

from fmgis.core.digests import FileState, digest_of
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.no_data_codes import no_data_codes
from fmgis.io.files.balance import Balance, report_balance
from fmgis.io.points.ascii_grid import AsciiGrid
from fmgis.io.points.classes import ROUTINE_REASONS, Classes, ground_classes
from fmgis.io.points.las import las_chunks
from fmgis.terrain.points.cloud import PointChunk

if TYPE_CHECKING:
    from fmgis.io.points.height_layers import HeightLayers
    from fmgis.io.points.xyz_ncn import PointList

Content: TypeAlias = "PointList | AsciiGrid | HeightLayers | None"  # None for LAS, which describes itself
POINT_LIST = "point list"  # a format

_VERSION = 2  # of what a file's points are taken to be; part of its key
_METRES_PER_DEGREE = 111_000.0
_FARTHEST = 1e9  # metres; no map reaches so far
_MOST_CODES = 100
_CONTEXT = 1000  # heights
_MOST_WAITING = 5_000_000  # points


@dataclass(frozen=True)
class PointFile:
    """`scale` turns its units into those of `crs`, from where `target` is reached if it is set.

    `parts` are the file and its side files. `claim` is the area in m² and the count that a LAS header gives.
    """

    state: FileState
    parts: tuple[FileState, ...]
    format: str
    content: Content
    classes: Classes
    swap_axes: bool
    scale: tuple[float, float]
    crs: CRS
    bounds: tuple[float, ...] | None
    claim: tuple[float, int] | None = None
    target: CRS | None = None
    scan: bool = False  # whether its chunks have one; the points, and so the key, are the same

    @property
    def name(self) -> str:
        return self.state.path.name

    @property
    def table(self) -> "PointList | None":
        return cast("PointList", self.content) if self.format == POINT_LIST else None

    @property
    def is_cloud(self) -> bool:
        """Whether a scanner measured these points and a program classed them, and no surveyor chose each one."""
        return self.content is None or (self.table is not None and self.table.columns.classes is not None)

    def key(self) -> str:
        move = self.target and (self.crs.to_wkt(), self.target.to_wkt())
        digests = [part.digest() for part in self.parts]
        return digest_of(_VERSION, digests, self.content, self.classes, self.swap_axes, self.scale, move)

    def chunks(self) -> Iterator[PointChunk]:
        """After the last one, the file's balance is reported."""
        found, used, left_out = 0, 0, Counter[str]()
        try:
            for stored in self._without_codes(self._stored_chunks()):
                chunk = self._finish(stored)
                found, used = found + len(stored.xyz) + sum(stored.dropped.values()), used + len(chunk.xyz)
                left_out.update(chunk.dropped)
                yield chunk
        except (InputError, OSError):
            self._require_unchanged()  # a file that is still being copied is not a damaged one
            raise
        self._require_unchanged()
        expected = (*ROUTINE_REASONS, *(["no height"] if isinstance(self.content, AsciiGrid) else []))
        balance = Balance(self.name, "points", found, left_out, expected)
        balance.require_used(used)
        report_balance(balance)

    def with_every_class(self) -> "PointFile | None":
        return replace(self, classes="all", scan=False) if self.classes == "ground" and self.is_cloud else None

    def with_scan(self) -> "PointFile | None":
        return replace(self, classes=ground_classes(self.classes), scan=True) if self.is_cloud else None

    def in_metres(self, stored: np.ndarray) -> np.ndarray:
        """Rows of two or three coordinates as the file has them, as the cloud has them. No row is left out."""
        width = stored.shape[1]
        values = np.ascontiguousarray(stored[:, [1, 0, 2][:width]]) if self.swap_axes else stored
        if self.scale != (1, 1):
            values = values * [self.scale[0], self.scale[0], self.scale[1]][:width]
        if self._move:
            values = np.column_stack([*self._move.transform(values[:, 0], values[:, 1]), values[:, 2:]])
        return values

    @cached_property
    def _move(self) -> Transformer | None:
        if self.target is None or self.bounds is None:
            return None
        from fmgis.geodesy import datum_operations

        return datum_operations.transformer(self.crs, self.target, self.bounds)

    def _require_unchanged(self) -> None:
        for part in self.parts:
            part.require_unchanged()

    def _stored_chunks(self) -> Iterator[PointChunk]:
        path, across = self.state.path, self.scale[0] if self.crs.is_projected else _METRES_PER_DEGREE
        if self.content is None:
            return las_chunks(path, self.classes, across, self.scan)
        if isinstance(self.content, AsciiGrid):
            return self.content.chunks(path)
        if self.table is not None:
            return self.table.chunks(path, self.classes, across, self.scan)
        return cast("HeightLayers", self.content).chunks(self.name, abs(self.scale[1]))

    def _without_codes(self, chunks: Iterable[PointChunk]) -> Iterator[PointChunk]:
        """With NaN for no-data codes. A chunk may hold nothing else, so each is judged beside those before it."""
        found: set[float] = set()
        context = np.empty(0)
        for batch in _with_relief(chunks):
            heights = np.concatenate([context, *map(_distinct_heights, batch)])
            codes = no_data_codes(heights, self.scale[1])
            found.update(codes)
            if self.content is None and len(found) > _MOST_CODES:  # LAZ has no checksum: damage decodes as nonsense
                raise InputError(
                    "{file} has {count:# height|# different heights} that no place on Earth has, so it is probably "
                    "damaged. Copy it again, or check `--height-unit`.",
                    file=self.name,
                    count=len(found),
                )
            for chunk in batch if found else ():
                chunk.xyz[np.isin(chunk.xyz[:, 2], list(found)), 2] = np.nan
            context = heights[:: max(len(heights) // _CONTEXT, 1)]
            yield from batch
        if found:
            notify("assumption", "{file}: these values are not plausible heights, and were taken for no data: {codes}.",
                   file=self.name, codes=listing(f"{code:.8g}" for code in sorted(found)))  # fmt: skip

    def _finish(self, chunk: PointChunk) -> PointChunk:
        xyz, returns, scan = self.in_metres(chunk.xyz), chunk.returns, chunk.scan and self._finish(chunk.scan)
        if returns is not None and not _is_placed(returns := self.in_metres(returns)):
            returns = returns[(np.abs(returns) < _FARTHEST).all(axis=1)]
        if _is_placed(xyz):
            return replace(chunk, xyz=xyz, returns=returns, scan=scan)
        placed, measured = (np.abs(xyz[:, :2]) < _FARTHEST).all(axis=1), np.abs(xyz[:, 2]) < _FARTHEST
        lost = Counter({"no position": int((~placed).sum()), "no height": int((placed & ~measured).sum())})
        kept = placed & measured
        water, strips, kinds = (None if of is None else of[kept] for of in (chunk.water, chunk.strips, chunk.kinds))
        lines = None if chunk.lines is None else _cut_at_gaps(chunk.lines, kept)
        return PointChunk(xyz[kept], dict(Counter(chunk.dropped) + lost), returns, water, strips, lines, scan, kinds)


def _is_placed(values: np.ndarray) -> bool:
    return bool(values.min(initial=0) > -_FARTHEST and values.max(initial=0) < _FARTHEST)


def _with_relief(chunks: Iterable[PointChunk]) -> Iterator[list[PointChunk]]:
    """The chunks one by one. But the first ones wait while they have a single height, as a grid's empty rim has."""
    waiting: list[PointChunk] = []
    has_relief = False
    for chunk in chunks:
        waiting.append(chunk)
        heights = chunk.xyz[:, 2]
        has_relief = has_relief or np.fmin.reduce(heights, initial=np.inf) < np.fmax.reduce(heights, initial=-np.inf)
        if has_relief or sum(len(each.xyz) for each in waiting) > _MOST_WAITING:
            yield waiting
            waiting = []
    yield waiting


def _distinct_heights(chunk: PointChunk) -> np.ndarray:
    """A contour's height was typed once, however many vertices it has."""
    heights, lines = chunk.xyz[:, 2], chunk.lines
    if lines is None:
        return heights
    return heights[(lines < 0) | (np.diff(lines, prepend=-1) != 0) | (np.diff(heights, prepend=np.nan) != 0)]


def _cut_at_gaps(lines: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Line numbers for the kept vertices. A line that lost a vertex goes on under a new one."""
    numbers = np.cumsum((np.diff(lines, prepend=-1) != 0) | ~kept)
    return np.where(lines < 0, -1, numbers)[kept]
