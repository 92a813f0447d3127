"""Terrain classes (Cömert 1988, §2): each zone's roughness, Silar's class, and the sampling density that he advises."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.columns import drop_geometry
from fmgis.core.display import notebook_html
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import LanguageCode, tr
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.cell_coverage import Outlines
from fmgis.terrain.raster.dem_reader import Dem, DemReader, ReadHeights
from fmgis.terrain.raster.grid import TILE_CELLS, Grid, Window, require_length
from fmgis.terrain.raster.to_dem_crs import Shapes
from fmgis.terrain.study.class_map import class_map
from fmgis.terrain.study.roughness import HALO, BreakLinks, roughness
from fmgis.terrain.study.statistical_tests import ALPHA, require_alpha
from fmgis.terrain.study.zone_merging import ZoneMoments, merge_zones

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPACING_M, LEAST_BREAK_PERCENT = 2.0, 20.0
CLASSES = ("I", "II", "III", "IV")
POINTS_PER_HA = {"min": {"I": 20, "II": 40, "III": 100}, "max": {"I": 40, "II": 100, "III": 400}}
PARAMETERS = (
    "gradient_mean", "gradient_variance", "curvature_mean", "curvature_variance", "surface_ratio",
    "bump_mean_m", "bump_variance_m2", "vector_strength", "vector_dispersion", "plane_slope_mean",
    "plane_slope_variance", "eigenvalue_1", "eigenvalue_2", "eigenvalue_3", "eigenvector_deg", "slope_skewness",
    "slope_excess", "breaks_per_ha", "break_length_m",
)  # fmt: skip

_USUAL_BLOCKS, _MOST_BLOCKS = 2500, 250_000
_OBSERVATIONS_PER_HA = 25  # cells side by side say nearly the same, so they cannot each count in a test


@dataclass(frozen=True, eq=False, repr=False)
class TerrainClasses:
    """The roughness and terrain class of each zone, as `classify_terrain` gives them.

    Attributes
    ----------
    zones : geopandas.GeoDataFrame
        A row for each block or parcel. A parcel that is off the DEM has no class.

        - `block`: its number, in rows from the north-west; or the parcels' index, and their `parcel_id`.
        - `terrain_class`: "I" (gentle), "II", "III" (rough) or "IV" (man-made).
        - `points_per_ha_min`, `points_per_ha_max`: the density of points that Silar advises.
        - `group`: the same number for zones of one class that are alike.
        - `covered_ha`: its area on the DEM.
        - `gradient_mean`, `gradient_variance`: of the slope, as rise over run.
        - `curvature_mean`, `curvature_variance`: of the curvature, in 1/m.
        - `surface_ratio`: sloping area over plan area.
        - `bump_mean_m`, `bump_variance_m2`: of the distance from the best-fitting plane.
        - `vector_strength`, `vector_dispersion`, `plane_slope_mean`, `plane_slope_variance`: of small triangles.
        - `eigenvalue_1` to `eigenvalue_3`, `eigenvector_deg`, `slope_skewness`, `slope_excess`: of their normals.
        - `breaks_per_ha`, `break_length_m`: of the break lines found in it.
    breaklines : geopandas.GeoDataFrame
        The break lines found in the DEM. Their `kind` is "convex" or "concave".
    spacing_m : float
        The distance at which the DEM was read.
    summary : pandas.DataFrame
        A row for each `terrain_class`: its `zones`, `covered_ha`, the advised points per ha, and those in all,
        `points_min` and `points_max`.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> fmgis.classify_terrain(dem, block=100)
    TerrainClasses(6 zones: 2 of class I, 3 of class II, 1 of class III)
    """

    zones: gpd.GeoDataFrame
    breaklines: gpd.GeoDataFrame
    spacing_m: float

    @property
    def summary(self) -> pd.DataFrame:
        by_class = self.zones.groupby("terrain_class")
        table = by_class.agg(zones=("covered_ha", "size"), covered_ha=("covered_ha", "sum"))
        table = table.join(by_class[["points_per_ha_min", "points_per_ha_max"]].first())
        for end in "min", "max":
            table[f"points_{end}"] = (table[f"points_per_ha_{end}"] * table["covered_ha"]).round()
        return table.reset_index()

    def __repr__(self) -> str:
        counts = self.zones["terrain_class"].value_counts().sort_index()
        classes = ", ".join(f"{count:,} of class {name}" for name, count in counts.items())
        return Language()("TerrainClasses({count:# zone|# zones}: {classes})", count=len(self.zones), classes=classes)

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, drop_geometry(self.zones))

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw a map of the classes, the merged groups and the break lines found.

        Each zone is labelled with its `block`, its `parcel_id` or else its index. Where there is no room for all
        labels, an evenly spread choice is shown.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return class_map(self.zones, self.breaklines, Language(language))


def classify_terrain(
    dem: Dem,
    parcels: Shapes | None = None,
    *,
    block: float | None = None,
    man_made: Shapes | None = None,
    spacing: float = SPACING_M,
    least_break: float = LEAST_BREAK_PERCENT,
    alpha: float = ALPHA,
) -> TerrainClasses:
    """Measure the roughness of parcels or square blocks, and give each its terrain class.

    The classes are Silar's (Cömert 1988, §2): I up to a mean slope of 5 %, II up to 20 %, and III above. Many break
    lines raise a zone's class. Neighbours of one class that an analysis of variance cannot tell apart form a group.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    parcels : GeoDataFrame, GeoSeries or path, optional
        The zones, in any CRS. By default the DEM is cut into blocks.
    block : float, optional
        A block's side in metres, without `parcels`. By default 100; 50 for a small DEM, and 200, 400 and so on for a
        large one.
    man_made : GeoDataFrame, GeoSeries or path, optional
        Polygons of artificial ground. A zone that lies mostly in them is of class IV.
    spacing : float, default 2.0
        Roughness depends on scale, so a finer DEM is read at about this distance, in metres.
    least_break : float, default 20.0
        The change of slope, in per cent, that makes a break line.
    alpha : float, default 0.05
        The significance level of the tests, from 0.001 to under 0.5.

    Returns
    -------
    TerrainClasses
        With a row for each zone in `zones`, a `summary` by class, and the `breaklines` found.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> fmgis.classify_terrain(dem, block=100).zones[["block", "terrain_class"]]
       block terrain_class
    0      1           III
    1      2            II
    2      3             I
    3      4            II
    4      5            II
    5      6             I
    """
    require_alpha(alpha)
    require_length("spacing", spacing)
    if not 0 < least_break < math.inf:
        raise InputError(
            "The least_break is {least_break!r}. Give a change of slope in per cent, such as 20.",
            least_break=least_break,
        )
    if parcels is not None and block is not None:
        raise InputError("Both parcels and a block of {block:g} m are given. Leave one out.", block=block)
    reader, layer = _coarsened(DemReader.of(dem), spacing), to_dem_crs.in_memory(parcels)
    grid = reader.grid
    polygons = _blocks(grid, block) if layer is None else _on_grid(layer, grid, "parcels")
    table, breaklines = _measure(reader, polygons, least_break / 100)
    measured = table["gradient_mean"].notna().to_numpy()
    if not measured.any():
        raise InputError("The DEM has no slope in any zone. Check that they overlap, and that their CRSs are right.")
    classes = _silar_classes(table, _mostly_in(polygons, man_made, grid)).where(measured)
    advice = {f"points_per_ha_{end}": classes.map(points).astype(float) for end, points in POINTS_PER_HA.items()}
    head = pd.DataFrame({"terrain_class": classes, **advice, "group": _groups(table, polygons, classes, alpha)})
    table = pd.concat([head, table], axis=1)
    if layer is None:
        zones = gpd.GeoDataFrame(table, geometry=polygons, crs=grid.crs)[measured].reset_index(drop=True)
        zones.insert(0, "block", zones.index + 1)
    else:
        zones = gpd.GeoDataFrame(table.set_axis(layer.index), geometry=layer.geometry.array)
        if "parcel_id" in getattr(layer, "columns", ()):
            zones.insert(0, "parcel_id", layer["parcel_id"].array)
    return TerrainClasses(zones, breaklines, grid.cell_width)


def _coarsened(reader: DemReader, spacing: float) -> DemReader:
    grid = reader.grid
    down, across = (max(round(spacing / side), 1) for side in (grid.cell_height, grid.cell_width))
    if down == across == 1:
        return reader
    if min(len(range(step // 2, count, step)) for step, count in zip((down, across), grid.shape, strict=True)) < 3:
        raise InputError(
            "At a spacing of {spacing:g} m the DEM is under 3 cells wide. Give a smaller one.", spacing=spacing
        )
    return reader.every(down, across)


def _blocks(grid: Grid, side: float | None) -> np.ndarray:
    area = grid.rows * grid.cell_height * grid.columns * grid.cell_width
    if side is None:
        side = 50.0 if area < 16 * 100**2 else 100.0
        while area / side**2 > _USUAL_BLOCKS or side < 5 * grid.cell_width:
            side *= 2
    require_length("block", side)
    if side < 3 * grid.cell_width or area / side**2 > _MOST_BLOCKS:
        raise InputError(
            "Blocks of {side:g} m are too small. A block must be 3 cells wide or more, and there can be at most "
            "{most_blocks:,} blocks.",
            side=side,
            most_blocks=_MOST_BLOCKS,
        )
    # A rim under a cell wide is no block of its own.
    inner = tuple(np.add(grid.bounds, np.array([1, 1, -1, -1]) * grid.cell_width))
    lattice = Grid.covering(inner, side, grid.crs)
    east, north = (centres.ravel() for centres in np.meshgrid(lattice.eastings, lattice.northings))
    squares = shapely.box(east - side / 2, north - side / 2, east + side / 2, north + side / 2)
    return shapely.intersection(squares, shapely.box(*grid.bounds))


def _on_grid(layer: Any, grid: Grid, parameter: str) -> np.ndarray:
    """Valid polygons in the DEM's CRS; None for those far from it, or without area."""
    geometries, crs = to_dem_crs.geometries_of(layer, parameter)
    near, polygons = to_dem_crs.near(geometries, crs, grid), np.full(len(geometries), None)
    if near.any():
        polygons[near] = to_dem_crs.valid_polygons(shapely.transform(geometries[near], to_dem_crs.onto_grid(crs, grid)))
    return polygons


def _mostly_in(polygons: np.ndarray, mask: Any, grid: Grid) -> np.ndarray:
    if mask is None:
        return np.zeros(len(polygons), bool)
    union = shapely.union_all(_on_grid(mask, grid, "man_made"))
    return shapely.area(shapely.intersection(polygons, union)) > shapely.area(polygons) / 2


def _silar_classes(table: pd.DataFrame, artificial: np.ndarray) -> pd.Series:
    """Table 2.1. Where slope and break lines disagree, the rougher class holds."""
    slope, breaks = table["gradient_mean"].round(6), table["breaks_per_ha"].round(6)
    rank = np.select([artificial, (slope > 0.2) | (breaks > 20), (slope > 0.05) | (breaks >= 10)], [3, 2, 1], 0)
    return pd.Series(np.array(CLASSES)[rank])


def _groups(table: pd.DataFrame, polygons: np.ndarray, classes: pd.Series, alpha: float) -> pd.Series:
    """Only zones of one class merge: a cliff's large variance would let it swallow the plain beside it."""
    means, variances = (table[[f"gradient_{m}", f"curvature_{m}"]].fillna(0).to_numpy() for m in ("mean", "variance"))
    moments = ZoneMoments(np.maximum(_OBSERVATIONS_PER_HA * table["covered_ha"].to_numpy(), 2), means, variances)
    firsts = np.full(len(table), np.nan)
    for name in CLASSES:
        rows = np.flatnonzero(classes == name)
        firsts[rows] = rows[merge_zones(moments.select(rows), polygons[rows], alpha)]
    return pd.Series(firsts).rank(method="dense").astype("Int64")


def _measure(reader: DemReader, polygons: np.ndarray, least_change: float) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """Zones that start in one tile share a task, and one reading of the DEM."""
    grid = reader.grid
    tiles: dict[tuple[int, int], dict[Any, Window]] = defaultdict(dict)
    for number in np.flatnonzero(~shapely.is_missing(polygons)):
        rows, columns = window = grid.window(polygons[number].bounds)
        if rows.start < rows.stop and columns.start < columns.stop:
            tiles[rows.start // TILE_CELLS, columns.start // TILE_CELLS][number] = window
    tasks = []
    for windows in tiles.values():
        ends = np.array([(rows.start, rows.stop, columns.start, columns.stop) for rows, columns in windows.values()])
        rows, columns = slice(ends[:, 0].min(), ends[:, 1].max()), slice(ends[:, 2].min(), ends[:, 3].max())
        around = grid[slice(rows.start - HALO, rows.stop + HALO), slice(columns.start - HALO, columns.stop + HALO)]
        zones = {number: polygons[number] for number in windows}
        tasks.append(partial(_measure_tile, reader.read_task((rows, columns), HALO), around, zones, least_change))
    results = run_tasks(tasks, tr("Roughness"))
    by_zone = {number: row for found, _ in results for number, row in found.items()}
    records = [by_zone.get(number, {}) for number in range(len(polygons))]
    table = pd.DataFrame(records, columns=["covered_ha", *PARAMETERS], dtype=float)
    lines = [line for _, found in results for line in found]
    layer = gpd.GeoDataFrame({"kind": [kind for kind, _ in lines]}, geometry=[line for _, line in lines], crs=grid.crs)
    return table.fillna({"covered_ha": 0.0}), layer


def _measure_tile(
    read: ReadHeights, grid: Grid, zones: dict[int, shapely.Geometry], least_change: float
) -> tuple[dict[int, dict[str, float]], list[tuple[str, shapely.LineString]]]:
    heights = read()
    breaks = BreakLinks.of(heights, grid, least_change)
    outlines = Outlines.of(np.array(list(zones.values())), grid.to_cells)
    parameters, links = {}, defaultdict(list)
    for place, (number, polygon) in enumerate(zones.items()):
        rows, columns = window = _inside_rim(grid.window(polygon.bounds), grid)
        shares = outlines.shares(place, window) * np.isfinite(heights[window])
        found = roughness(heights[rows.start - 1 : rows.stop + 1, columns.start - 1 : columns.stop + 1], shares, grid)
        if found:
            own = breaks.starting_in(window, shares)
            segments = shapely.linestrings(grid.from_cells(own.links[..., ::-1] + 0.5))
            hectares = float(shares.sum()) * grid.cell_width * grid.cell_height / 1e4
            found |= {"covered_ha": hectares, "breaks_per_ha": len(np.unique(own.line)) / hectares}
            parameters[number] = found | {"break_length_m": float(shapely.length(segments).sum())}
            links["convex"].extend(segments[own.convex])
            links["concave"].extend(segments[~own.convex])
    merged = {kind: shapely.line_merge(shapely.multilinestrings(parts)) for kind, parts in links.items() if parts}
    return parameters, [(kind, line) for kind, lines in merged.items() for line in shapely.get_parts(lines)]


def _inside_rim(window: Window, grid: Grid) -> Window:
    rows, columns = (slice(max(s.start, 1), min(s.stop, n - 1)) for s, n in zip(window, grid.shape, strict=True))
    return rows, columns
