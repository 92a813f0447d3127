"""The search of a whole survey for blunders and steps, in squares that do not depend on the DEM's tiles."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.notices import notify
from fmgis.core.tasks import run_to_the_end
from fmgis.messages import tr
from fmgis.terrain.dem.neighbourhoods import NEIGHBOURS, Neighbourhoods, steps_across_gap
from fmgis.terrain.points.cache import CachedSource, PointBlock, blocks_within
from fmgis.terrain.points.contour_lines import Contours
from fmgis.terrain.points.density import SQUARE, PointCounts, PointSpacing, is_inside
from fmgis.terrain.raster.grid import tile_name

_VERSION = "screening 3"  # raise it whenever the same points would be judged otherwise
_SIDE, _HALO = 8, 0.5  # roots
_LEAST_STEP = 0.2  # metres; well-adjusted flight strips agree within half of it
# In intervals, between two sheets of contours, and between contours and spot heights, which favour summits and hollows.
_LEAST_SHEET_STEP, _LEAST_SPOT_STEP = 0.35, 1.0
_FEWEST_OF_A_GROUP = 3  # points among a sample's neighbours; among contours, one spot height will do
_FEWEST_SAMPLES = 10
_BEND = 0.2  # the change of slope that a gap between two files may hide
_MOST_NAMED = 10


@dataclass(frozen=True)
class Screening:
    blunders: np.ndarray  # (n, 3): the points of clouds that are left out
    keys: set[str]


def screen(
    sources: list[CachedSource], point_counts: PointCounts, spacing: PointSpacing, store: ArrayStore
) -> Screening:
    """Find the blunders of clouds. Tell the user of those in field surveys, which are kept, and of steps."""
    root, interval = spacing.root, _interval(spacing.levels or ())
    side = max(_SIDE * root, SQUARE)  # so that no square of `point_counts` lies in two
    corners = np.unique(np.floor(point_counts.lows[:, :2] / side), axis=0) * side
    boxes = np.hstack([corners, corners + side])
    reaches = boxes + _HALO * root * np.array([-1, -1, 1, 1])
    squares = [
        _Square(box, reach, sorted(blocks, key=lambda block: (block.digest, block.source.name)), interval)
        for box, reach, blocks in zip(boxes, reaches, blocks_within(sources, reaches), strict=True)
    ]
    tasks = {tile_name(tuple(square.box)): partial(square.findings, store) for square in squares}
    left_out, kept = [np.empty((0, 3))], []
    between_files: dict[tuple[str, str], list] = defaultdict(list)
    across_gaps: dict[tuple[str, str], list] = defaultdict(list)
    between_strips = defaultdict(list)
    for square, found in zip(squares, run_to_the_end(tasks, tr("Checking points")).values(), strict=True):
        files = [square.blocks[first].source for first in square.files]
        for *point, above, block in found["blunders"].tolist():
            if files[int(block)].is_cloud:
                left_out.append(np.array([point]))
            else:
                kept.append((-abs(above), files[int(block)].name, *point, above))
        for samples, kind in (between_files, "files"), (across_gaps, "apart"):
            for first, second, rise, *place in found[kind].tolist():
                names = files[int(first)].name, files[int(second)].name
                samples[min(names), max(names)].append((rise if names[0] <= names[1] else -rise, *place))
        for first, second, *sample in found["strips"].tolist():
            between_strips[int(first), int(second)].append(sample)
    between_files |= {pair: rows for pair, rows in across_gaps.items() if len(between_files[pair]) < _FEWEST_SAMPLES}
    steps = _steps(between_files, partial(_least_step, {cached.source.name: cached.contours for cached in sources}))
    # The points beside a step are off their neighbours too, but the cure is another.
    _report_kept(sorted(row for row in kept if not any(row[1] in step[:2] for step in steps)))
    _report_steps(steps, _steps(between_strips, lambda *_: _LEAST_STEP))
    return Screening(np.vstack(left_out), {square.key for square in squares})


@dataclass(frozen=True, eq=False)
class _Square:
    box: np.ndarray
    reach: np.ndarray
    blocks: list[PointBlock]
    interval: float  # of the contours; 0 if the DEM is not one of contours

    @cached_property
    def files(self) -> list[int]:
        """For each block, the first that comes from the same file."""
        keys = [block.source_key for block in self.blocks]
        return [keys.index(key) for key in keys]

    @cached_property
    def key(self) -> str:
        return digest_of(
            _VERSION, self.reach.tolist(), [block.digest for block in self.blocks], self.files, self.interval
        )

    def findings(self, store: ArrayStore) -> Arrays:
        if (found := store.get(self.key)) is None:
            store.put(self.key, found := self._search(store))
        return found

    def _search(self, store: ArrayStore) -> Arrays:
        parts = []
        for block, file in zip(self.blocks, self.files, strict=True):
            arrays = block.arrays(store)
            rows = np.flatnonzero(is_inside(arrays["xyz"], self.reach))
            strips = arrays["strips"][rows] if "strips" in arrays else np.zeros(len(rows), np.int32)
            parts.append((arrays["xyz"].take(rows, axis=0), np.full(len(rows), file), strips))
        xyz, files, strips = map(np.concatenate, zip(*parts, strict=True))
        if len(xyz) <= NEIGHBOURS:
            return {name: np.empty((0, 5)) for name in ("blunders", "files", "apart", "strips")}
        points = Neighbourhoods(xyz, is_inside(xyz, self.box))
        rows, above = points.beyond_contours(self.interval) if self.interval else points.blunders()
        fewest = 1 if self.interval else _FEWEST_OF_A_GROUP
        blunders = np.column_stack([xyz[rows], above, files[rows]])
        # Where two files meet, a step between them is none between strips.
        same_file = points.steps(files * 2**16 + strips, fewest) if np.ptp(strips) else np.empty((0, 5))
        same_file = same_file[same_file[:, 0] // 2**16 == same_file[:, 1] // 2**16]
        same_file[:, :2] %= 2**16
        touching, apart = points.steps(files, fewest), [np.empty((0, 6))]
        for pair in combinations(np.unique(files).tolist(), 2):
            if np.count_nonzero((touching[:, :2] == pair).all(axis=1)) < _FEWEST_SAMPLES:
                found = steps_across_gap(xyz[files == pair[0]], xyz[files == pair[1]], 2 * (self.box - self.reach)[0])
                found = found[is_inside(found[:, 1:3], self.box)]
                apart.append(np.column_stack([np.tile(pair, (len(found), 1)), found]))
        return {"blunders": blunders, "files": touching, "apart": np.vstack(apart), "strips": same_file}


def _report_kept(blunders: list[tuple]) -> None:
    template = (
        "{file}: the point at easting {easting:.2f}, northing {northing:.2f} has the height {height:.2f} m, which is "
        "{offset:+.1f} m off its neighbours. It was used. If it is wrong, correct or remove it."
    )
    for _, file, east, north, height, above in blunders[:_MOST_NAMED]:
        notify("warning", template, file=file, easting=east, northing=north, height=height, offset=round(above, 2))
    if len(blunders) > _MOST_NAMED:
        template = "In all, {count:# point far off its neighbours was|# points far off their neighbours were} used."
        notify("warning", template, count=len(blunders))


def _interval(levels: Sequence[float]) -> float:
    return round(float(np.median(np.diff(levels))), 3) if len(levels) > 1 else 0.0


def _least_step(contours: dict[str, Contours], *files: str) -> float:
    """Between two files, that is more than the ground between their points may do by itself."""
    intervals = [_interval(contours[name].levels) for name in files if contours[name].levels]
    return max(_LEAST_STEP, max(intervals, default=0) * (_LEAST_SHEET_STEP if len(intervals) > 1 else _LEAST_SPOT_STEP))


def _report_steps(between_files: list[tuple], between_strips: list[tuple]) -> None:
    files = (
        "The heights of {second} lie {step:+,.2f} m from those of {first} where the two meet, as at easting "
        "{easting:.0f}, northing {northing:.0f}. The DEM has a step there. Check their height units and systems."
    )
    for first, second, step, east, north in between_files:
        notify("warning", files, first=first, second=second, step=step, easting=east, northing=north)
    strips = (
        "Flight strip {second} lies {step:+,.2f} m from strip {first} where the two meet, as at easting {easting:.0f}, "
        "northing {northing:.0f}. The DEM is rough or has a step there. Ask the supplier to adjust the strips."
    )
    for first, second, step, east, north in between_strips:
        notify("warning", strips, first=first, second=second, step=step, easting=east, northing=north)


def _steps(samples: dict, least: Callable[..., float]) -> list[tuple]:
    """The largest steps that most of their samples agree on, each with its two groups and a place."""
    found = []
    for groups, rows in sorted(samples.items()):
        if len(rows) < _FEWEST_SAMPLES:
            continue
        ordered = np.array(sorted(rows))
        low, (step, east, north), high = ordered[np.array([1, 2, 3]) * len(rows) // 4, :3].tolist()
        gap = np.median(ordered[:, 3]) if ordered.shape[1] > 3 else 0
        if abs(step) > least(*groups) + _BEND * gap and low[0] * high[0] > 0:
            found.append((*groups, round(step, 3), east, north))
    return sorted(found, key=lambda row: -abs(row[2]))[:_MOST_NAMED]
