"""How far a DEM's grid reaches, and the refusal of one that a mistake has made far too large."""

from typing import TYPE_CHECKING

import numpy as np
import pyproj
import shapely

from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.points.density import PointCounts, PointSpacing, is_inside
from fmgis.terrain.raster.grid import Bounds, Grid

if TYPE_CHECKING:
    from fmgis.terrain.raster.to_dem_crs import Shapes

MOST_CELLS = 20_000_000_000
MOST_CELLS_PER_POINT = 10_000  # in a raster of more than ALWAYS_ALLOWED_CELLS
ALWAYS_ALLOWED_CELLS = 100_000_000

_SPARSEST_CLAIM = 100.0  # m² a point; a header that claims fewer has stale bounds, or strays
_FAR_IN_WIDTHS = 5.0  # of the middle four fifths of the points
_FAR = 1000.0  # metres, at least


def require_likely_resolution(cloud: PointCloud, resolution: float) -> None:
    """Refuse by the files' headers, before hours are spent on decoding, what `checked_grid` would refuse after."""
    claims = [claim for source in cloud.sources if (claim := getattr(source, "claim", None))]
    areas = [area for area, count in claims if area <= _SPARSEST_CLAIM * count]
    if len(claims) == len(cloud.sources) and areas:
        # Flight strips overlap, so only the largest file is sure to be no larger than the DEM.
        count = sum(count for _, count in claims)
        _require_few_cells(max(max(areas), sum(areas) / 4) / resolution**2, count, resolution)


def surveyed_bounds(spacing: PointSpacing, ground: PointCounts, returns: PointCounts, extrapolate: float) -> Bounds:
    """Of the ground points, and of the other returns beside them."""
    kept = ground.select(is_inside(ground.lows, np.add(spacing.bounds, [0, 0, 1, 1])))
    _warn_of_far_points(kept)
    steps = np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
    beside = returns.select(np.isin(returns.squares, kept.squares[:, None] + steps))
    # A return is known only to its square metre. So the inner edge of that counts, where it lies clearly further out.
    low, high = np.reshape(spacing.bounds, (2, 2))
    first, last = (
        np.vstack([low, beside.lows[:, :2] + 0.999]).min(axis=0),
        np.vstack([high, beside.highs[:, :2] + 0.001]).max(axis=0),
    )
    west, south = (np.where(first < low - 1, first, low) - extrapolate).tolist()
    east, north = (np.where(last > high + 1, last, high) + extrapolate).tolist()
    return west, south, east, north


def boundary_on(clip: "Shapes | shapely.Geometry", bounds: Bounds, crs: pyproj.CRS) -> shapely.Geometry:
    """A user's polygons as one, in the CRS of the points that have these bounds."""
    from fmgis.terrain.raster import to_dem_crs

    grid = Grid.covering(bounds, 1.0, crs)
    geometries, crs = to_dem_crs.geometries_of(clip, "clip", grid.crs)
    polygons = to_dem_crs.valid_polygons(geometries[to_dem_crs.near(geometries, crs, grid)])
    if len(polygons):
        polygons = to_dem_crs.valid_polygons(shapely.transform(polygons, to_dem_crs.onto_grid(crs, grid)))
    boundary = shapely.union_all(polygons)
    if not boundary.intersection(shapely.box(*bounds)).area:
        west, south, east, north = bounds
        raise InputError(
            "No polygon of `--clip` meets the points, which lie from easting {west:,.0f} to {east:,.0f} and northing "
            "{south:,.0f} to {north:,.0f}. Give closed boundaries, and check the CRS of both.",
            west=west,
            east=east,
            south=south,
            north=north,
        )
    return boundary


def checked_grid(bounds: Bounds, count: int, resolution: float, crs: pyproj.CRS) -> Grid:
    west, south, east, north = bounds
    _require_few_cells(((east - west) / resolution + 1) * ((north - south) / resolution + 1), count, resolution, bounds)
    return Grid.covering(bounds, resolution, crs)


def _require_few_cells(cells: float, count: int, resolution: float, bounds: Bounds | None = None) -> None:
    """Without `bounds`, the cells are only the least that there can be."""
    if cells <= min(MOST_CELLS, max(ALWAYS_ALLOWED_CELLS, MOST_CELLS_PER_POINT * count)):
        return
    if bounds is None:
        template = (
            "At a resolution of {resolution:g} m the DEM would have {cells:,.0f} cells or more, for "
            "{count:# point|# points}."
        )
    else:
        template = (
            "At a resolution of {resolution:g} m the DEM would have {cells:,.0f} cells, for "
            "{count:# point|# points} from easting {west:,.0f} to {east:,.0f} and northing {south:,.0f} to "
            "{north:,.0f}."
        )
    edges = dict(zip(("west", "south", "east", "north"), bounds or (), strict=False))
    raise InputError(
        "{size} The limit is {most_cells:,} cells, and {most_per_point:,} a point. Check the resolution, which is in "
        "metres, and that all the points belong to one area.",
        size=tr(template, resolution=resolution, cells=cells, count=count, **edges),
        most_cells=MOST_CELLS,
        most_per_point=MOST_CELLS_PER_POINT,
    )


def _warn_of_far_points(points: PointCounts) -> None:
    """Of a small group far from the rest. Too many to be left out as strays, they may be a second survey."""
    low, high = np.quantile(points.lows[:, :2], [0.1, 0.9], axis=0, weights=points.counts, method="inverted_cdf")
    distances = np.hypot(*np.maximum(np.maximum(low - points.lows[:, :2], points.lows[:, :2] - high), 0).T)
    if (far := distances > max(_FAR, _FAR_IN_WIDTHS * (high - low).max())).any():
        template = (
            "{count:# point|# points} up to {kilometres:,.1f} km from the rest {count:stretches|stretch} the DEM, out "
            "to easting {easting:.0f}, northing {northing:.0f}. If {count:it is|they are} wrong, remove "
            "{count:it|them}, or give a boundary with `--clip`."
        )
        (east, north, _), kilometres = points.lows[distances.argmax()].tolist(), round(float(distances.max()) / 1000, 1)
        count = int(points.counts[far].sum())
        notify("warning", template, kilometres=kilometres, count=count, easting=east, northing=north)
