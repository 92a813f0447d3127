"""Contour lines, traced tile by tile and joined level by level."""

import math
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple, cast
from uuid import uuid4

import contourpy
import geopandas as gpd
import numpy as np
import shapely

from fmgis.core.array_store import ArrayStore
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.tasks import run_tasks
from fmgis.errors import FmgisError, InputError
from fmgis.messages import tr
from fmgis.terrain.raster.dem_reader import Dem, DemReader, ReadHeights
from fmgis.terrain.raster.grid import Grid, Window, require_length

INDEX_EVERY = 5
CORNERS_PER_PART = 1_000_000

_MOST_LEVELS = 5000
# Lines are traced this far above their level. In a DEM of whole metres they would otherwise run through cell
# centres, where several meet and cannot be joined.
_LEVEL_OFFSET_M = 1e-7
_SHORTEST_LINE = 1e-3  # of a cell: the offset leaves a shorter ring in a pit that only touches a level


def trace_contours(dem: Dem, interval: float = 5.0) -> gpd.GeoDataFrame:
    """Trace a DEM's contour lines.

    Heights are interpolated between the cells' centres. Higher ground lies to the left of a line.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    interval : float, default 5.0
        The height between two contours, in metres. The levels are its multiples.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each line, in the DEM's CRS, with its height as Z.

        - `elevation_m`: the line's height.
        - `is_index`: true for every fifth level, which a map draws thicker.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> contours = fmgis.trace_contours(dem, interval=10)
    >>> contours.elevation_m.unique().tolist()
    [1040.0, 1050.0, 1060.0, 1070.0, 1080.0]
    """
    return contour_layer(dem, interval, ArrayStore.temporary()).compute().reset_index(drop=True)


def contour_layer(dem: Dem, interval: float, scratch: ArrayStore) -> PartitionedLayer:
    """Trace into `scratch` now. Each part of the layer joins the lines of a few levels when it is read."""
    interval = require_length("interval", interval)
    reader, run = DemReader.of(dem, true_to_scale=False), uuid4().hex
    tasks = [
        partial(_trace_tile, reader.read_task(window, halo=1), window, interval, scratch, f"{run}-{number}")
        for number, window in enumerate(reader.tiles())
    ]
    by_level: dict[int, list[_TileLines]] = defaultdict(list)
    for traced in run_tasks(tasks, tr("Tracing contours")):
        for level, tile_lines in traced.items():
            by_level[level].append(tile_lines)
    parts = (partial(_join, band, interval, reader.grid, scratch) for band in _bands(by_level))
    return PartitionedLayer(tuple(parts), reader.grid.crs)


class _TileLines(NamedTuple):
    """The lines of one level in one tile."""

    key: str
    corners: int


def _trace_tile(
    read: ReadHeights, window: Window, interval: float, scratch: ArrayStore, stem: str
) -> dict[int, _TileLines]:
    heights = read()[1:, 1:]  # the last row and column are the next tile's first
    lowest, highest = np.fmin.reduce(heights, axis=None), np.fmax.reduce(heights, axis=None)
    if np.isnan(lowest):
        return {}
    if (highest - lowest) / interval > _MOST_LEVELS:
        raise InputError(
            "Heights from {lowest:,.1f} to {highest:,.1f} m make over {most_levels:,} contour levels at an interval "
            "of {interval:g} m. Choose a wider one.",
            lowest=lowest,
            highest=highest,
            most_levels=_MOST_LEVELS,
            interval=interval,
        )
    # In the whole DEM's columns and rows, so that two tiles give the very same point where a line passes between them.
    rows, columns = (np.arange(cells.start, cells.stop + 1) + 0.5 for cells in window)
    tracer = contourpy.contour_generator(columns, rows, heights, line_type="ChunkCombinedOffset", corner_mask=False)
    traced = {}
    for level in range(math.floor(lowest / interval), math.floor(highest / interval) + 1):
        (corners,), (starts,) = cast(Any, tracer.lines(level * interval + _LEVEL_OFFSET_M))
        if corners is not None:
            traced[level] = _TileLines(f"{stem}-{level}", len(corners))
            scratch.put(traced[level].key, {"corners": corners, "starts": starts.astype(np.int64)})
    return traced


def _bands(by_level: dict[int, list[_TileLines]]) -> list[dict[int, list[_TileLines]]]:
    bands: list[dict[int, list[_TileLines]]] = [{}]
    corners = 0
    for level in sorted(by_level):
        if corners >= CORNERS_PER_PART:
            bands, corners = [*bands, {}], 0
        bands[-1][level] = by_level[level]
        corners += sum(tile_lines.corners for tile_lines in by_level[level])
    return bands


def _join(band: dict[int, list[_TileLines]], interval: float, grid: Grid, scratch: ArrayStore) -> gpd.GeoDataFrame:
    lines = [_join_level(tiles, scratch) for tiles in band.values()]
    levels = np.repeat(np.array(list(band), np.int64), [len(joined) for joined in lines])
    elevations = (levels * interval).round(9)
    in_cells = np.concatenate([np.empty(0, object), *lines])
    shapes = shapely.force_3d(shapely.transform(in_cells, grid.from_cells), elevations)
    columns = {"elevation_m": elevations, "is_index": levels % INDEX_EVERY == 0}
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=grid.crs)


def _join_level(tiles: list[_TileLines], scratch: ArrayStore) -> np.ndarray:
    lines = []
    for tile_lines in tiles:
        if (stored := scratch.get(tile_lines.key)) is None:
            raise FmgisError(
                "Contours that were traced into {folder} are lost or damaged. Run again.", folder=scratch.folder
            )
        lines.append(shapely.from_ragged_array(shapely.GeometryType.LINESTRING, stored["corners"], (stored["starts"],)))
    joined = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(np.concatenate(lines)), directed=True))
    # Rows run southwards, which put the higher ground on the right.
    return shapely.reverse(joined[shapely.length(joined) > _SHORTEST_LINE])
