"""From a cloud to its ground points in a store, or to the reason why they make no terrain."""

from collections import Counter
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pyproj

from fmgis.core.array_store import ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.tasks import run_task
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.points.cache import CachedSource, PointBlock, cache_sources
from fmgis.terrain.points.cloud import PointCloud, PointSource
from fmgis.terrain.points.contour_lines import Contours, widest_hole
from fmgis.terrain.points.density import PointCounts, PointSpacing

_CONTOUR_SHARE = 0.1  # where fewer of the points lie on contours, they are gridded as any others
_FEWEST_TO_FILTER = 1000
_OVER_GROUND = 0.8  # of a file's returns; a tile's buffer is far less
_WATER_RELIEF = 1.0  # metres between the 10th and the 90th percentile of the heights
_SHORE = 2.0  # metres from 0
_LEAST_RELIEF = 0.05  # metres from 0; ground that stays within this was levelled by a program


@dataclass(frozen=True)
class GroundPoints:
    sources: list[CachedSource]
    dropped: Counter[str]
    keys: set[str]  # in the store
    point_counts: PointCounts
    blocks: list[PointBlock]
    with_returns: list[CachedSource]  # also those that hold no ground
    filtered: list[CachedSource]  # those in which the ground filter sought it

    @property
    def name(self) -> str:
        return listing(sorted(cached.source.name for cached in self.sources), most=3)

    @property
    def has_other_returns(self) -> bool:
        """Whether the files hold more than ground, so that a gap without any return is no gap under trees."""
        return any(reason in self.dropped for reason in ("not ground", "other class"))

    @property
    def contours(self) -> Contours:
        return reduce(Contours.joined, (cached.contours for cached in self.sources))

    @property
    def is_level(self) -> bool:
        """Whether the ground of every file lies at height 0, as in a height-normalised cloud."""
        counts = (cached.point_counts for cached in self.sources)
        return all(each.median(_furthest_from_zero(each)) < _LEAST_RELIEF for each in counts)

    def spacing(self, max_gap: float | None, store: ArrayStore) -> PointSpacing:
        count, contours = self.point_counts.counts.sum(), self.contours
        scanned = sum(cached.count for cached in self.sources if cached.source.is_cloud) > count / 2
        spacing = partial(
            PointSpacing.of, self.point_counts, max_gap, scanned=scanned, points=partial(self._read, store)
        )
        if contours.points <= _CONTOUR_SHARE * count:
            return spacing()
        return spacing(contour_gap=max(2 * contours.widest, widest_hole(self.point_counts)), levels=contours.levels)

    def require_heights(self) -> None:
        for cached in self.sources:
            _require_heights(cached, self.point_counts)

    def _read(self, store: ArrayStore) -> np.ndarray:
        return np.vstack([block.read(store) for block in self.blocks])


def ground_points(cloud: PointCloud, store: ArrayStore) -> GroundPoints:
    """Decode every source. Those without a ground class go through the ground filter, unless others hold it."""
    sources = cache_sources(cloud.sources, store)
    keys = {cached.key for cached in sources}
    groundless = [
        c for c in sources if c.count == c.water and "not ground" in c.dropped and c.source.with_every_class()
    ]
    if any(cached.count > cached.water for cached in sources):
        groundless = [c for c in _beyond_classed_ground(groundless, sources) if _is_unclassified_land(c, store, keys)]
    if groundless:
        filtered = {cached.key for cached in groundless}
        sources = [cached for cached in sources if cached.key not in filtered]
        sources += _filter(groundless, cloud.crs, store, keys)
    dropped = sum((Counter(cached.dropped) for cached in sources), Counter[str]())
    if not any(cached.count for cached in sources):
        counts = (tr("{reason}: {count:,}", reason=tr(why), count=count) for why, count in sorted(dropped.items()))
        raise InputError(
            "{files}: there are no points to make a DEM from{reasons}. Check the files, and the choice of `--classes`.",
            files=listing(source.name for source in cloud.sources),
            reasons="".join(f"; {count}" for count in counts),
        )
    keys = keys.union(*(cached.keys for cached in sources))
    with_returns, sources = [cached for cached in sources if cached.returns], [c for c in sources if c.count]
    point_counts = PointCounts.joined(cached.point_counts for cached in sources)
    blocks = [block for cached in sources for block in cached.blocks]
    return GroundPoints(sources, dropped, keys, point_counts, blocks, with_returns, groundless)


def _require_heights(cached: CachedSource, whole: PointCounts) -> None:
    """Refuse a file whose heights are missing or were taken out."""
    name, point_counts = cached.source.name, cached.point_counts
    from_zero = point_counts.median(_furthest_from_zero(point_counts))
    # A tile of sea lies at 0 too, but then the land beside it comes down to meet it.
    on_shore = (_furthest_from_zero(whole) > _SHORE) & (np.abs(whole.lows[:, 2]) < _SHORE)
    if from_zero < _SHORE and cached.count < whole.counts.sum() and (on_shore & (whole.highs[:, 2] < 100)).any():
        return
    if from_zero < _LEAST_RELIEF:
        raise InputError(
            "{file}: every height is 0, or nearly. Either the file has no heights, or it is height-normalised: it "
            "holds heights above the ground. Use the points with their heights above sea level.",
            file=name,
        )
    if from_zero < _SHORE and point_counts.median(point_counts.lows[:, 2] * point_counts.highs[:, 2]) < 0:
        notify("warning", "{file}: the ground scatters about height 0. It may be height-normalised.", file=name)
    if cached.zero_heights and point_counts.median(point_counts.highs[:, 2]) > 100:
        template = (
            "{file}: {count:# point has|# points have} a height of exactly 0, far below the others. That makes "
            "{count:a pit|pits} in the DEM. Remove any point whose height was not measured."
        )
        notify("warning", template, file=name, count=cached.zero_heights)


def _furthest_from_zero(point_counts: PointCounts) -> np.ndarray:
    return np.maximum(-point_counts.lows[:, 2], point_counts.highs[:, 2])


def _filter(groundless: list[CachedSource], crs: pyproj.CRS, store: ArrayStore, keys: set[str]) -> list[CachedSource]:
    from fmgis.terrain.ground_filter.classify import filter_ground, work_keys

    template = "{files}: no point is classed as ground, so fmgis found the ground with its own filter."
    notify("assumption", template, files=listing(sorted(cached.source.name for cached in groundless)))
    sources = tuple(filter(None, (cached.source.with_every_class() for cached in groundless)))
    ground = filter_ground(PointCloud(sources, crs), store)
    keys |= work_keys(ground)
    return cache_sources(ground.sources, store)


def _beyond_classed_ground(groundless: list[CachedSource], sources: list[CachedSource]) -> list[CachedSource]:
    """Not the files of trees or buildings whose ground is in other files. The filter would take crowns for it."""
    if not groundless:
        return []
    ground = PointCounts.joined(c.point_counts for c in sources if c.source.is_cloud and c.count > c.water)
    above = {
        cached.key: cached.source.name
        for cached in groundless
        if cached.return_counts.count_within(ground) > _OVER_GROUND * cached.return_counts.counts.sum()
    }
    if above:
        template = "{files}: no point is classed as ground, but other files hold the ground there. Theirs was used."
        notify("assumption", template, files=listing(sorted(above.values())))
    return [cached for cached in groundless if cached.key not in above]


def _is_unclassified_land(cached: CachedSource, store: ArrayStore, keys: set[str]) -> bool:
    """Among classified files, one without ground may be a lake, or a sliver that holds only treetops."""
    keys.add(key := digest_of("land", cached.key))
    if (verdict := store.get(key)) is None:
        verdict = {"land": np.array([run_task(partial(_has_relief, cached.source))])}
        store.put(key, verdict)
    if not verdict["land"][0] and not cached.water:
        template = "{file} has no ground points, and is level like water or very small, so it was left out."
        notify("warning", template, file=cached.source.name)
    return bool(verdict["land"][0])


def _has_relief(source: PointSource) -> bool:
    for chunk in (source.with_every_class() or source).chunks():
        if len(chunk.xyz) >= _FEWEST_TO_FILTER and np.ptp(np.percentile(chunk.xyz[:, 2], [10, 90])) > _WATER_RELIEF:
            return True
    return False
