"""The hillshade and the canopy as pictures on the map's plane."""

import base64
import math
from collections.abc import Callable
from io import BytesIO
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fmgis.core.notices import collecting
from fmgis.core.translation import Language
from fmgis.geodesy.crs import same_crs
from fmgis.report.regional import canopy, maps
from fmgis.report.regional.interactive_map.plane import Plane
from fmgis.terrain.products.relief import hillshade
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.grid import Bounds, Grid

if TYPE_CHECKING:
    from PIL.Image import Image

_MOST_CELLS = 2400  # along the longer side of a picture that is warped
_PATCH = 64  # cells. Across a patch, a change of CRS is bilinear to far less than a cell.

Record = dict[str, Any]


def terrain_background(raster: maps.Raster, plane: Plane, say: Language) -> Record | None:
    """Grey, with level ground nearly white, so that the parcels' colours can be multiplied with it."""

    def paint(heights: xr.DataArray) -> tuple[np.ndarray, Record]:
        grey = np.minimum(65 + 0.96 * hillshade(heights).to_numpy(), 250)  # level ground is 180
        return np.nan_to_num(grey, nan=255).astype(np.uint8), {"title": say("Hillshade")}

    return _background(raster, plane, paint)


def canopy_background(raster: maps.Raster, plane: Plane, say: Language) -> Record | None:
    def paint(heights: xr.DataArray) -> tuple[np.ndarray, Record]:
        tallest = canopy.tallest_shown(heights.to_numpy())
        colours = canopy.tints().with_extremes(bad="white")(heights.to_numpy() / tallest, bytes=True)[..., :3]
        ramp = {"colours": canopy.TINTS, "ends": ["0", say.number(tallest)]}
        return colours, {"title": say("Canopy height (m)"), "ramp": ramp}

    return _background(raster, plane, paint)


def _background(
    raster: maps.Raster, plane: Plane, paint: Callable[[xr.DataArray], tuple[np.ndarray, Record]]
) -> Record | None:
    """Of the raster's cells around the parcels; None if it has none there."""
    from PIL import Image

    crs, whole = plane.view.crs, raster.whole.grid
    is_same = same_crs(crs, whole.crs)
    around = np.array(plane.view.bounds)
    around += np.repeat([-0.5, 0.5], 2) * np.tile(around[2:] - around[:2], 2)  # a screen is wider than the view
    reach = whole.bounds if is_same else _bounds_of(maps.outline_in(crs, whole))
    bounds = (*np.maximum(around[:2], reach[:2]), *np.minimum(around[2:], reach[2:]))
    if not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        return None
    # The very operation that gave the parcels their terrain statistics, which has reported it.
    with collecting(silent=True):
        onto_raster = to_dem_crs.onto_grid(crs, whole)
    lattice = np.array(list(product(*np.linspace(bounds[:2], bounds[2:], 9).T)))
    if (overview := raster.overview_of(_bounds_of(onto_raster(lattice)))) is None:
        return None
    grid = overview.grid
    pixels, record = paint(grid.to_array(overview.stored.to_numpy()))
    picture, file = Image.fromarray(pixels), BytesIO()
    if not is_same:
        target = _grid_over(bounds, plane.view, max(grid.shape))
        picture, grid = _warped(picture, grid, target, onto_raster), target
    picture.save(file, "jpeg", quality=80)
    source = "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode("ascii")
    return record | {"source": source, "box": plane.box(grid.bounds)}


def _bounds_of(xy: np.ndarray) -> Bounds:
    return (*xy.min(axis=0), *xy.max(axis=0))


def _grid_over(bounds: Bounds, view: Grid, cells: int) -> Grid:
    """Whole patches of cells in the shape of the view's dots. They are finer than the source's, or would blur it."""
    west, south, east, north = bounds
    dots = np.array([(north - south) / view.cell_height, (east - west) / view.cell_width])
    rows, columns = (_PATCH * math.ceil(side * min(2 * cells, _MOST_CELLS) / dots.max() / _PATCH) for side in dots)
    return Grid(west, north, (east - west) / columns, (north - south) / rows, rows, columns, view.crs)


def _warped(picture: "Image", source: Grid, target: Grid, onto_source: Callable[[np.ndarray], np.ndarray]) -> "Image":
    from PIL import Image

    corners = np.array(list(product(range(0, target.columns, _PATCH), range(0, target.rows, _PATCH))))
    patches = corners[:, None] + _PATCH * np.array([(0, 0), (0, 1), (1, 1), (1, 0)])  # in Pillow's order
    quads = source.to_cells(onto_source(target.from_cells(patches.reshape(-1, 2)))).reshape(-1, 8)
    mesh = list(zip(patches[:, ::2].reshape(-1, 4).tolist(), quads.tolist(), strict=True))
    size = target.columns, target.rows
    return picture.transform(size, Image.Transform.MESH, mesh, Image.Resampling.BILINEAR, fillcolor="white")
