"""Ground points from an unclassified cloud, with no setting to choose."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.digests import digest_of
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import run_tasks, run_to_the_end
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.ground_filter.steps import Constants
from fmgis.terrain.ground_filter.tiles import (
    GROUND,
    LOW_NOISE,
    OTHER,
    Place,
    by_tile,
    ground_model,
    planes_by_cell,
    point_classes,
    reach,
)
from fmgis.terrain.points.cache import CachedSource, PointBlock, blocks_within, cache_sources
from fmgis.terrain.points.cloud import PointChunk, PointCloud, as_rows

_VERSION = "ground-4"  # raise it whenever the same points would be classified otherwise
_LARGEST_COORDINATE = 1e9
_WIDE_ROOF = 1000  # m²: about the opening's widest window
_REASONS = {"not ground": OTHER, "noise": LOW_NOISE}


def classify_ground(xyz: ArrayLike) -> np.ndarray:
    """Find which points of an array lie on the ground.

    The filter has no settings. It removes trees, buildings and low noise. For files, use `filter_ground`.

    Parameters
    ----------
    xyz : array_like
        Easting, northing and height in metres, with shape (n, 3).

    Returns
    -------
    numpy.ndarray
        Booleans with shape (n,), true for the ground. A point with a missing coordinate is not ground.

    Examples
    --------
    >>> import fmgis
    >>> field = [(x, y, 900 + 0.1 * x) for x in range(20) for y in range(20)]
    >>> treetop = (10.5, 10.5, 915.0)
    >>> ground = fmgis.classify_ground([*field, treetop])
    >>> int(ground.sum()), bool(ground[-1])
    (400, False)
    """
    return classify_points(xyz, Constants()) == GROUND


def classify_points(xyz: ArrayLike, constants: Constants) -> np.ndarray:
    """Each point's class: ground, low noise or other."""
    points = _checked(xyz)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    tiles = {place: finite[rows] for place, rows in by_tile(points if len(finite) == len(points) else points[finite])}
    parts = {place: points[rows] for place, rows in tiles.items()}
    tasks = [
        partial(_classify, place, {p: parts[p] for p in _around(place) if p in parts}, constants) for place in tiles
    ]
    classes = np.full(len(points), OTHER, np.uint8)
    results = run_tasks(tasks, tr("Finding the ground"))
    for rows, (found, _) in zip(tiles.values(), results, strict=True):
        classes[rows] = found
    _tell_of_roofs([roofs for _, roofs in results])
    return classes


def filter_ground(cloud: PointCloud | FilePath, store: ArrayStore | None = None) -> PointCloud:
    """Keep only the ground points of a point cloud.

    The classes in the files are ignored. The result is that of `classify_ground` on all files together, but the work
    is done tile by tile, so the cloud need not fit in memory. `build_dem` does this by itself for files that have no
    ground class.

    Parameters
    ----------
    cloud : PointCloud or path
        The result of `read_points`, or the files.
    store : ArrayStore, optional
        The work files of a pipeline, with which a later run works only near the files that changed. By default they
        go to a temporary folder.

    Returns
    -------
    PointCloud
        The ground points, in the same CRS.

    Examples
    --------
    >>> import fmgis
    >>> import os
    >>> import numpy as np
    >>> field = [(515_100 + x, 4_349_100 + y, 900 + 0.1 * x) for x in range(20) for y in range(20)]
    >>> treetop = (515_110.5, 4_349_110.5, 915.0)
    >>> os.makedirs("outputs", exist_ok=True)
    >>> np.savetxt("outputs/scan.xyz", [*field, treetop], fmt="%.2f")
    >>> ground = fmgis.filter_ground(fmgis.read_points("outputs/scan.xyz", crs="EPSG:5254"))
    >>> ground.compute().shape
    (400, 3)
    """
    cloud, store = read_if_path(cloud, "read_points"), store or ArrayStore.temporary()
    if not isinstance(cloud, PointCloud):
        raise InputError("filter_ground takes a path, or the result of read_points. For an array, use classify_ground.")
    sources = cache_sources([source.with_every_class() or source for source in cloud.sources], store)
    places = sorted({place for cached in sources for place in _places(cached)})
    tiles = dict(zip(places, map(_FilterTile, places, blocks_within(sources, map(reach, places))), strict=True))
    missing = (tile for tile in tiles.values() if tile.key not in store or tile.roofs_key not in store)
    tasks = {tr("tile {place}", place=tile.place): partial(tile.roofs, store) for tile in missing}
    run_to_the_end(tasks, tr("Finding the ground"))
    _tell_of_roofs([tile.roofs(store) for tile in tiles.values()])
    filtered = (FilteredSource(cached, {place: tiles[place] for place in _places(cached)}, store) for cached in sources)
    return replace(cloud, sources=tuple(filtered))


def work_keys(cloud: PointCloud) -> set[str]:
    """The entries of the store that a filtered cloud rests on."""
    filtered = (source for source in cloud.sources if isinstance(source, FilteredSource))
    return {key for source in filtered for key in source.keys}


@dataclass(frozen=True, eq=False)
class FilteredSource:
    """The points of one source that lie on the ground."""

    cached: CachedSource
    tiles: dict[Place, "_FilterTile"]
    store: ArrayStore
    is_cloud = True

    @property
    def name(self) -> str:
        return self.cached.source.name

    @property
    def keys(self) -> list[str]:
        return [*self.cached.keys, *(key for tile in self.tiles.values() for key in (tile.key, tile.roofs_key))]

    def key(self) -> str:
        return digest_of(_VERSION, self.cached.key, sorted(tile.key for tile in self.tiles.values()))

    def chunks(self) -> Iterator[PointChunk]:
        yield PointChunk(np.empty((0, 3)), self.cached.dropped)
        classify = self.classifier()
        for block in self.cached.blocks:
            xyz = block.read(self.store)
            classes = classify(xyz)
            counts = np.bincount(classes, minlength=LOW_NOISE + 1)
            dropped = {reason: int(counts[code]) for reason, code in _REASONS.items() if counts[code]}
            yield PointChunk(xyz[classes == GROUND], dropped, returns=xyz[classes != LOW_NOISE, :2])

    def classifier(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function from any of the source's points, in metres, to their classes: ground, low noise or other."""

        @lru_cache(maxsize=1)  # points come in order of place, more or less
        def planes(place: Place) -> np.ndarray:
            return planes_by_cell(self.tiles[place].model(self.store))

        def classify(xyz: np.ndarray) -> np.ndarray:
            classes = np.full(len(xyz), OTHER, np.uint8)
            for place, rows in by_tile(xyz):
                if place in self.tiles:
                    classes[rows] = point_classes(xyz[rows], place, planes(place))
            return classes

        return classify

    def with_every_class(self) -> None:
        """None, so that a cloud in which the filter found no ground is not filtered again."""


@dataclass(frozen=True)
class _FilterTile:
    place: Place
    blocks: list[PointBlock]

    @cached_property
    def key(self) -> str:
        return digest_of(_VERSION, self.place, sorted(block.digest for block in self.blocks))

    @property
    def roofs_key(self) -> str:
        return digest_of("roofs", self.key)

    def model(self, store: ArrayStore) -> Arrays:
        model = store.get(self.key)
        if model is None:
            model = ground_model(self.place, lambda: (block.read(store) for block in self.blocks), Constants())
            store.put(self.key, model)
        return model

    def roofs(self, store: ArrayStore) -> np.ndarray:
        """An entry of their own, so that telling of them does not read every model again."""
        entry = store.get(self.roofs_key)
        if entry is None:
            store.put(self.roofs_key, entry := {"roofs": self.model(store)["roofs"]})
        return entry["roofs"]


def _around(place: Place) -> Iterator[Place]:
    return ((place[0] + east, place[1] + north) for east, north in product((-1, 0, 1), repeat=2))


def _classify(place: Place, parts: dict[Place, np.ndarray], constants: Constants) -> tuple[np.ndarray, np.ndarray]:
    model = ground_model(place, parts.values, constants)
    return point_classes(parts[place], place, planes_by_cell(model)), model["roofs"]


def _tell_of_roofs(of_tiles: list[np.ndarray]) -> None:
    """Rock with cliffs around it has the shape of a building, and the DEM's error would not show the loss."""
    roofs = np.unique(np.vstack([np.empty((0, 5)), *of_tiles]), axis=0)
    if len(wide := roofs[roofs[:, 4] > _WIDE_ROOF]):
        west, south, east, north, area = wide[wide[:, 4].argmax()]
        template = (
            "{count:# wide surface|# wide surfaces} with walls around {count:it was|them were} taken for "
            "{count:a roof|roofs}. {count:It|The largest} has {area:,} m², around easting {easting:.0f}, northing "
            "{northing:.0f}. If it is rock, add the neighbouring files, or classify its ground yourself."
        )
        middle = {"easting": float(west + east) / 2, "northing": float(south + north) / 2}
        notify("assumption", template, count=len(wide), area=round(area), **middle)


def _checked(xyz: ArrayLike) -> np.ndarray:
    points = as_rows(xyz, 3)
    if len(absurd := np.argwhere(np.isfinite(points) & (np.abs(points) > _LARGEST_COORDINATE))):
        row, column = absurd[0]
        raise InputError(
            "Point {row} has the coordinate {coordinate:g}. Give metres, or NaN for none.",
            row=row,
            coordinate=points[row, column],
        )
    if len(points) > 1000 and 0 < (np.fmax.reduce(points[:, :2]) - np.fmin.reduce(points[:, :2])).max() < 1:
        raise InputError("All points lie within one unit of each other, as if in degrees. Project them to metres.")
    return points


def _places(cached: CachedSource) -> list[Place]:
    # No square of PointCounts lies in two tiles.
    return [place for place, _ in by_tile(cached.point_counts.lows)]
