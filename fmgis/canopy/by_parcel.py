"""Canopy statistics per parcel, from the returns themselves. Each tile is read once, for all parcels on it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.canopy import in_polygons
from fmgis.canopy.in_polygons import CANOPY_RETURNS, PERCENTILE, SURVEYED_M2, sum_polygons
from fmgis.canopy.survey import Survey, Window, prepare_ground
from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.columns import rename_clashing
from fmgis.core.digests import digest_of, result_hash
from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import run_to_the_end
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.cell_coverage import Outlines
from fmgis.terrain.raster.grid import Bounds, Grid, tile_name

COVER, SURVEYED = "canopy_cover", "surveyed_share"
HEIGHTS = ("canopy_mean_m", "canopy_p95_m", "canopy_max_m")
COLUMNS = (COVER, *HEIGHTS, "returns_per_m2", SURVEYED)


def measure_canopy(
    parcels: Parcels, points: PointCloud | FilePath, *, work_folder: FilePath | None = None
) -> pd.DataFrame:
    """Measure each parcel's canopy cover and heights, from the returns that lie in it.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        Polygons in any CRS. They may overlap, and have holes.
    points : PointCloud or path
        The result of `read_points`, or LAS or LAZ files. They may be height-normalised, or unclassified.
    work_folder : path, optional
        As for `build_canopy`.

    Returns
    -------
    pandas.DataFrame
        With the parcels' index. The statistics are those of the surveyed part, and NaN if there is none.

        - `canopy_cover`: the share, 0 to 1, of first returns that are 2 m or more above the ground.
        - `canopy_mean_m`, `canopy_p95_m`, `canopy_max_m`: of all returns of 2 m or more; NaN without any.
        - `returns_per_m2`: all returns that were used, over the surveyed area.
        - `surveyed_share`: of the parcel's area, 0 to 1.

    Examples
    --------
    >>> import fmgis
    >>> stands = fmgis.measure_canopy("data/regions/sample/parcels.gpkg", "data/regions/sample/later_flight")
    >>> stands.surveyed_share.round(2).head(2).tolist()
    [0.11, 0.0]
    """
    layer = as_layer(parcels)
    return pd.concat(ParcelCanopy.of(layer, Survey.of(points, ArrayStore.at(work_folder))).tables)


class PlacedParcels(NamedTuple):
    """Of one part of a layer: the parcels that may touch a survey, as valid polygons in its CRS."""

    labels: pd.Index  # of all the part's rows
    has_area: np.ndarray
    rows: np.ndarray
    polygons: np.ndarray

    @classmethod
    def of(cls, part: Rows, crs: pyproj.CRS, grid: Grid) -> "PlacedParcels":
        geometries = part.geometries
        has_area = geometries.is_polygonal & np.isfinite(geometries.bounds).all(axis=1)
        rows = np.flatnonzero(to_dem_crs.boxes_near(geometries.bounds, crs, grid))
        polygons = to_dem_crs.valid_polygons(geometries.shapes(rows))
        has_area[rows] = valid = ~shapely.is_missing(polygons)
        rows, polygons = rows[valid], polygons[valid]
        if len(rows):
            polygons = shapely.transform(polygons, to_dem_crs.onto_grid(crs, grid))
        shown = np.isfinite(shapely.area(polygons))  # a projection cannot show a corner that is very far away
        return cls(part.index, has_area, rows[shown], polygons[shown])

    @classmethod
    def of_layer(cls, layer: PartitionedLayer, grid: Grid) -> list["PlacedParcels"]:
        return layer.select([]).each_rows(tr("Placing the parcels"), cls.of, layer.crs.to_2d(), grid)


@dataclass(frozen=True)
class ParcelCanopy:
    """`tables` hold the `COLUMNS` of each of the layer's parts."""

    layer: PartitionedLayer
    tables: list[pd.DataFrame]
    keys: set[str]  # of its tiles, in the store
    tiles_computed: int

    @classmethod
    def of(cls, layer: PartitionedLayer, survey: Survey) -> "ParcelCanopy":
        grid = survey.ground.grid
        grid = grid[slice(-1, grid.rows + 1), slice(-1, grid.columns + 1)]  # a return may lie on the very edge
        parts = PlacedParcels.of_layer(layer, grid)
        polygons = np.concatenate([part.polygons for part in parts])
        tiles = list(_tiles(polygons, survey, grid))
        missing = [tile for tile in tiles if tile.key not in survey.store]
        prepare_ground([tile.window for tile in missing])
        tasks = {tile_name(tile.bounds): tile.sums for tile in tiles}
        sums = run_to_the_end(tasks, tr("Canopy by parcel"))
        values = _statistics(shapely.area(polygons), tiles, list(sums.values()))
        if not values[:, -1].any():
            notify("warning", "The point cloud covers none of the parcels, so they have no canopy statistics.")
        by_part = np.split(values, np.cumsum([len(part.rows) for part in parts])[:-1])
        return cls(layer, list(map(_table, parts, by_part)), {tile.key for tile in tiles}, len(missing))

    def joined(self, layer: PartitionedLayer) -> PartitionedLayer:
        """The layer, or a selection of its columns, with the statistics after them."""
        sources = (partial(_joined, part, table) for part, table in zip(layer.parts, self.tables, strict=True))
        return replace(layer, parts=tuple(map(ArrowPart, sources)))


@dataclass(frozen=True, eq=False)
class _Tile:
    bounds: Bounds
    window: Window
    parcels: np.ndarray  # their numbers among all placed parcels
    outlines: Outlines
    key: str

    def sums(self) -> Arrays:
        if (stored := self.window.store.get(self.key)) is None:
            stored = sum_polygons(self.window.read(), self.bounds, self.outlines)
            self.window.store.put(self.key, stored)
        return stored


def _tiles(polygons: np.ndarray, survey: Survey, grid: Grid) -> Iterator[_Tile]:
    """Those with returns and parcels."""
    corners = survey.places(survey.tile_side, grid) * survey.tile_side
    boxes = np.hstack([corners, corners + survey.tile_side])
    # From the side of the parcels, so that GEOS prepares each of them once, however many tiles it spans.
    parcel, tile = shapely.STRtree(shapely.box(*boxes.T)).query(polygons, predicate="intersects")
    order = np.lexsort((parcel, tile))
    used, starts = np.unique(tile[order], return_index=True)
    bounds = [tuple(box) for box in boxes[used].tolist()]
    for box, window, parcels in zip(bounds, survey.windows(bounds), np.split(parcel[order], starts)[1:], strict=True):
        outlines = Outlines.of(polygons[parcels])
        shapes = [result_hash(values.tobytes()).hexdigest() for values in outlines]
        yield _Tile(box, window, parcels, outlines, digest_of("parcels", window.key, shapes))


def _statistics(areas: np.ndarray, tiles: list[_Tile], found: list[Arrays]) -> np.ndarray:
    """A row of `COLUMNS` for each placed parcel."""
    sums, histograms = np.zeros((len(areas), SURVEYED_M2 + 1)), defaultdict(list)
    for tile, piece in zip(tiles, found, strict=True):
        sums[tile.parcels] += piece["sums"]
        for parcel, start, stop in zip(tile.parcels, [0, *piece["stops"][:-1]], piece["stops"], strict=True):
            if start < stop:
                histograms[parcel].append((piece["heights"][start:stop], piece["counts"][start:stop]))
    tops = np.full((len(areas), 2), np.nan)
    for parcel, pieces in histograms.items():
        histogram = np.bincount(*map(np.concatenate, zip(*pieces, strict=True)))
        tops[parcel] = _percentile(histogram, int(sums[parcel, CANOPY_RETURNS])), len(histogram) - 1
    surveyed = np.where(sums[:, SURVEYED_M2] > 0, sums[:, SURVEYED_M2], np.nan)
    with np.errstate(invalid="ignore"):
        cover = sums[:, in_polygons.CANOPY_PULSES] / sums[:, in_polygons.PULSES]
        mean = sums[:, in_polygons.HEIGHT_SUM_CM] / sums[:, CANOPY_RETURNS]
    share = np.where(surveyed > (1 - 1e-7) * areas, 1.0, sums[:, SURVEYED_M2] / areas)
    return np.column_stack([cover, mean / 100, tops / 100, sums[:, in_polygons.RETURNS] / surveyed, share])


def _percentile(histogram: np.ndarray, count: int) -> float:
    """Linear between two ranks, as numpy's and R's is. It counts from the top, for the rest may be left out."""
    rank = (1 - PERCENTILE) * (count - 1)
    steps = np.cumsum(histogram[::-1]).searchsorted([int(rank), min(int(rank) + 1, count - 1)], side="right")
    return len(histogram) - 1 - steps[0] - (rank - int(rank)) * (steps[1] - steps[0])


def _table(part: PlacedParcels, values: np.ndarray) -> pd.DataFrame:
    table = np.full((len(part.labels), len(COLUMNS)), np.nan)
    table[part.has_area, -1] = 0
    table[part.rows] = values
    return pd.DataFrame(table, part.labels, list(COLUMNS))


def _joined(part: Part, table: pd.DataFrame, _: object) -> Rows:
    rows = read_rows(part)
    return rows.with_names(rename_clashing(rows.names, COLUMNS)).with_columns({name: table[name] for name in COLUMNS})
