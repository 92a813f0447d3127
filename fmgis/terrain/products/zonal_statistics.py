"""Terrain statistics per parcel. A cell counts by the share of it that lies in the parcel."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import Ellipsoid, to_degrees
from fmgis.messages import tr
from fmgis.terrain.products.relief import gradient
from fmgis.terrain.raster import cell_coverage, to_dem_crs
from fmgis.terrain.raster.cell_coverage import CELLS, FIRST_CLASS, HIGHEST, LOWEST, SLOPED_CELLS, Outlines
from fmgis.terrain.raster.dem_reader import DemReader, ReadHeights
from fmgis.terrain.raster.grid import Grid, Window

ERROR, DENSITY = "cell_rmse_m", "ground_points_per_m2"
COLUMNS = (
    "dem_coverage",
    "elevation_min_m",
    "elevation_mean_m",
    "elevation_max_m",
    "slope_mean_deg",
    "terrain_level_m2",
    "surface_m2",
    ERROR,
    DENSITY,
)
SLOPE_LIMITS = (10.0, 20.0, 35.0, 50.0, 70.0)  # per cent

# An area is a statement about the whole parcel, so it is given only where the DEM covers this much.
LEAST_COVERAGE = 0.99

# The measure of true areas, which lies in a package that this one may not import.
TrueArea = Callable[[gpd.GeoSeries], pd.Series]


def terrain_statistics(
    parcels: gpd.GeoDataFrame, reader: DemReader, true_area: TrueArea, others: Mapping[str, DemReader]
) -> pd.DataFrame:
    """`COLUMNS` for each parcel. Areas need LEAST_COVERAGE, and the rest are of the covered part.

    `others` are the rasters, on the DEM's grid, that ERROR and DENSITY come from. Without one, its column is empty.
    """
    coverage, (sums, *other_sums) = _sums(parcels, [reader, *others.values()], ())
    means = {name: part / part[:, [CELLS]] for name, part in zip(others, other_sums, strict=True)}
    error = np.sqrt(means[ERROR][:, cell_coverage.HEIGHT_SQUARED]) if ERROR in means else np.nan
    density = means[DENSITY][:, cell_coverage.HEIGHT] if DENSITY in means else np.nan
    with np.errstate(invalid="ignore"):
        mean, mean_square = (sums[:, k] / sums[:, CELLS] for k in (cell_coverage.HEIGHT, cell_coverage.HEIGHT_SQUARED))
        slope, secant = (sums[:, k] / sums[:, SLOPED_CELLS] for k in (cell_coverage.SLOPE, cell_coverage.SECANT))
    meridian, normal = _radii(reader.grid)
    lift = 1 + mean * (1 / meridian + 1 / normal) + mean_square / (meridian * normal)  # the mean of (1+h/M)(1+h/N)
    level = _true_areas(parcels, coverage >= LEAST_COVERAGE, true_area) * lift
    lowest, highest = sums[:, LOWEST], sums[:, HIGHEST]
    values = coverage, lowest, mean.clip(lowest, highest), highest, np.degrees(slope), level, level * secant
    return pd.DataFrame(dict(zip(COLUMNS, (*values, error, density), strict=True)), index=parcels.index)


def slope_class_areas(
    parcels: gpd.GeoDataFrame, reader: DemReader, limits: Sequence[float], true_area: TrueArea
) -> pd.DataFrame:
    """`dem_coverage`, then the true area in each class of slope, and that of the part which the DEM lacks."""
    if not (len(limits) and np.isfinite(limits).all() and (np.diff([0, *limits]) > 0).all()):
        raise InputError(
            "The slope limits {limits} must be rising percentages above 0, such as [10, 30, 50].", limits=list(limits)
        )
    coverage, (sums,) = _sums(parcels, [reader], limits)
    with np.errstate(invalid="ignore"):
        shares = sums[:, FIRST_CLASS:] / sums[:, [SLOPED_CELLS]]
    areas = _true_areas(parcels, coverage > 0, true_area)
    covered = areas * coverage
    names = [f"slope_{low:g}_to_{high:g}_pct_m2" for low, high in pairwise([0, *limits])]
    table = pd.DataFrame(shares * covered[:, None], parcels.index, [*names, f"slope_over_{limits[-1]:g}_pct_m2"])
    table.insert(0, "dem_coverage", coverage)
    return table.assign(slope_unknown_m2=np.where(np.isnan(shares[:, 0]), areas, areas - covered))


def mean_slopes(parcels: gpd.GeoDataFrame, percent: DemReader) -> pd.DataFrame:
    """From a raster of slopes in per cent. Their mean is more than the tangent of the mean angle."""
    coverage, (sums,) = _sums(parcels, [percent], ())
    means = sums[:, cell_coverage.HEIGHT] / sums[:, CELLS]
    return pd.DataFrame({"dem_coverage": coverage, "slope_mean_percent": means}, parcels.index)


def _true_areas(parcels: gpd.GeoDataFrame, wanted: np.ndarray, true_area: TrueArea) -> np.ndarray:
    areas = np.full(len(parcels), np.nan)
    if wanted.any():
        areas[wanted] = true_area(parcels.geometry[wanted])
    return areas


def _radii(grid: Grid) -> tuple[float, float]:
    """The ellipsoid's radii of curvature at the middle of the DEM, along the meridian and across it."""
    west, south, east, north = grid.bounds
    _, latitude = to_degrees(grid.crs, (west + east) / 2, (south + north) / 2)
    ellipsoid = Ellipsoid.of(grid.crs)
    return float(ellipsoid.meridian_radius(latitude)), float(ellipsoid.normal_radius(latitude))


def _sums(
    parcels: gpd.GeoDataFrame, readers: list[DemReader], limits: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Each parcel's coverage by the first raster, and for each raster its row of sums, NaN if it covers no value."""
    reader = readers[0]
    geometries, crs = to_dem_crs.geometries_of(parcels, "parcels")
    coverage = np.where(shapely.is_missing(geometries) | shapely.is_empty(geometries), np.nan, 0.0)
    sums = np.full((len(readers), len(geometries), FIRST_CLASS + len(limits) + 1), np.nan)
    numbers = np.flatnonzero(to_dem_crs.near(geometries, crs, reader.grid))
    polygons = to_dem_crs.valid_polygons(geometries[numbers])
    has_area = ~shapely.is_missing(polygons)
    coverage[numbers[~has_area]] = np.nan
    if has_area.any():
        move = to_dem_crs.onto_grid(crs, reader.grid)
        outlines = Outlines.of(polygons[has_area], lambda corners: reader.grid.to_cells(move(corners)))
        tangents = np.asarray(limits, float) / 100
        found = np.array([_sum_tiles(outlines, other, tangents, sloped=other is reader) for other in readers])
        covered = found[0, :, CELLS] > 0
        numbers = numbers[has_area][covered]
        sums[:, numbers] = np.where(found[..., [CELLS]] > 0, found, np.nan)[:, covered]
        share = found[0, covered, CELLS] / cell_coverage.areas_in_cells(outlines)[covered]
        coverage[numbers] = np.where(share > 1 - 1e-7, 1.0, share)
    return coverage, sums


def tiles_under(outlines: Outlines, reader: DemReader) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """For each tile that some polygons meet: the window to read, and those polygons and their boxes for `sum_cells`."""
    boxes = outlines.boxes()
    boxes[~np.isfinite(boxes).all(axis=1)] = 0  # a corner that the DEM's projection cannot show
    starts, stops = np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])
    for rows, columns in reader.tiles((*starts.min(axis=0), *stops.max(axis=0))):
        start, stop = np.maximum(starts, (columns.start, rows.start)), np.minimum(stops, (columns.stop, rows.stop))
        if (inside := np.flatnonzero((start < stop).all(axis=1))).size:
            cut = np.hstack([start[inside], stop[inside]]).astype(np.int64)
            window = slice(cut[:, 1].min(), cut[:, 3].max()), slice(cut[:, 0].min(), cut[:, 2].max())
            yield window, inside, cut


def _sum_tiles(outlines: Outlines, reader: DemReader, limits: np.ndarray, *, sloped: bool) -> np.ndarray:
    members, tasks, count = [], [], len(outlines.first_rings) - 1
    for window, inside, cut in tiles_under(outlines, reader):
        members.append(inside)
        read = reader.read_task(window, halo=1)
        tasks.append(partial(_sum_tile, read, reader.grid if sloped else None, outlines, inside, cut, limits))
    sums = np.zeros((count, FIRST_CLASS + len(limits) + 1))
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    for inside, part in zip(members, run_tasks(tasks, tr("Terrain of the parcels")), strict=True):
        sums[inside] += part
        lowest[inside] = np.minimum(lowest[inside], part[:, LOWEST])
        highest[inside] = np.maximum(highest[inside], part[:, HIGHEST])
    sums[:, LOWEST], sums[:, HIGHEST] = lowest, highest
    return sums


def _sum_tile(
    read: ReadHeights,
    grid: Grid | None,
    outlines: Outlines,
    polygons: np.ndarray,
    boxes: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    """Without a grid the values are no heights, and have no slopes."""
    heights = read()
    if grid is None:
        values = heights[1:-1, 1:-1]
        return cell_coverage.sum_cells(outlines, polygons, boxes, values, np.full(values.shape, np.nan), limits)
    east, north = gradient(heights, grid.cell_width, grid.cell_height)
    east *= east
    east += np.square(north, out=north)
    return cell_coverage.sum_cells(outlines, polygons, boxes, heights[1:-1, 1:-1], np.sqrt(east, out=east), limits)
