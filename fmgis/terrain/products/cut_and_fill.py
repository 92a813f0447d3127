"""Cut and fill between the ground and a design: a level, or a second DEM."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from fmgis.core.display import notebook_html
from fmgis.core.notices import notify
from fmgis.core.path_arguments import read_if_path
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.height_systems import HeightSystem, common_heights
from fmgis.messages import LanguageCode, tr
from fmgis.terrain.products import plots
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.cell_coverage import Outlines, areas_in_cells
from fmgis.terrain.raster.dem_reader import Dem, DemReader, ReadHeights
from fmgis.terrain.raster.grid import Grid, Window
from fmgis.terrain.raster.stored_values import height_system
from fmgis.terrain.raster.to_dem_crs import Shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class CutAndFill:
    """The earthwork between the ground and a design, as `cut_and_fill` gives it. Areas are in the DEM's grid.

    Attributes
    ----------
    cut_m3 : float
        The volume of ground above the design.
    fill_m3 : float
        The volume between the design and the ground below it.
    net_m3 : float
        Cut minus fill.
    cut_area_m2 : float
        The area on which the ground lies above the design.
    fill_area_m2 : float
        The area on which it lies below.
    compared_m2 : float
        The area on which both have a height.
    coverage : float
        That area's share, 0 to 1, of the boundary; or without one, of the cells in which the ground has a height.
    level_m : float
        The design's level. NaN if the design is a DEM.
    depth : xarray.DataArray
        Ground minus design in each cell, in metres: positive for cut.
    table : pandas.DataFrame
        All of these but `depth`, as one row.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> earthwork = fmgis.cut_and_fill(dem, 1050)
    >>> earthwork.coverage, earthwork.depth.shape
    (1.0, (20, 30))
    """

    cut_m3: float
    fill_m3: float
    net_m3: float
    cut_area_m2: float
    fill_area_m2: float
    compared_m2: float
    coverage: float
    level_m: float
    depth: xr.DataArray

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([{field.name: getattr(self, field.name) for field in fields(self)[:-1]}])

    def __repr__(self) -> str:
        level = "" if math.isnan(self.level_m) else f" to the level {self.level_m:,.2f} m"
        volumes = f"cut {self.cut_m3:,.0f} m³, fill {self.fill_m3:,.0f} m³"
        return f"CutAndFill({volumes}{level}, on {self.compared_m2:,.0f} m²)"

    def _repr_html_(self) -> str:
        return notebook_html(self.table)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw a map of the depth of cut and fill.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.depth_map(self.depth, self.cut_m3, self.fill_m3, Language(language))


def cut_and_fill(
    dem: Dem, design: float | Dem | None = None, *, within: Shapes | shapely.Geometry | None = None
) -> CutAndFill:
    """Compute the earth to move to turn the ground into a design.

    Each cell counts with its area times the depth at its centre. No allowance is made for swell or for side slopes.

    Parameters
    ----------
    dem : xarray.DataArray or path
        The ground: a DEM with a CRS in metres, or its raster file.
    design : float, xarray.DataArray or path, optional
        A level in metres, or a second DEM on any grid. By default the level at which cut equals fill.
    within : GeoDataFrame, GeoSeries, shapely polygon or path, optional
        The boundary of the work, in any CRS; a shapely polygon must be in the DEM's. A cell on its edge counts by the
        share that lies inside. By default the whole DEM.

    Returns
    -------
    CutAndFill
        With `cut_m3`, `fill_m3`, `net_m3` and the raster `depth`.

    Raises
    ------
    InputError
        If ground, design and boundary do not overlap, or the two DEMs state different height systems.

    Examples
    --------
    >>> import fmgis
    >>> import shapely
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> landing = shapely.box(515_200, 4_349_080, 515_260, 4_349_120)
    >>> earthwork = fmgis.cut_and_fill(dem, 1040, within=landing)
    >>> round(earthwork.cut_m3, -2), earthwork.fill_m3
    (5900.0, 0.0)
    """
    ground = DemReader.of(dem := read_if_path(dem, "open_raster"))
    heights = height_system(cast(xr.DataArray, dem))
    ground, boundary = (ground, None) if within is None else _clipped(ground, within)
    work = _Earthwork(ground.grid, _design(design, ground.grid, heights), boundary)
    if design is None:
        cut, fill, _, _, compared, _ = work.totals(ground)
        work = replace(work, design=(cut - fill) / compared)
    cut, fill, cut_area, fill_area, compared, known = work.totals(ground)
    whole = areas_in_cells(boundary)[0] * ground.grid.cell_width * ground.grid.cell_height if boundary else known
    coverage = 1.0 if compared > whole * (1 - 1e-7) else compared / whole
    if coverage < 1:
        template = "Cut and fill cover only {percent:.2f} % of the area. In the rest, a DEM has no height."
        notify("warning", template, percent=math.floor(1e4 * coverage) / 100)
    depth = ground.lazy_heights().map_blocks(partial(_depth_block, work), meta=np.empty((0, 0), np.float32))
    level = work.design if isinstance(work.design, float) else math.nan
    values = cut, fill, cut - fill, cut_area, fill_area, compared, float(coverage), level
    return CutAndFill(*values, ground.raster(depth, "depth", "m"))


@dataclass(frozen=True)
class _Earthwork:
    grid: Grid
    design: float | Callable[[np.ndarray], np.ndarray]
    boundary: Outlines | None

    def totals(self, ground: DemReader) -> list[float]:
        """Cut, fill, their areas, the area compared, and the area in which the ground is known."""
        tasks = [partial(self.sums, ground.read_task(window), window) for window in ground.tiles()]
        totals = np.sum(run_tasks(tasks, tr("Cut and fill")), axis=0) * self.grid.cell_width * self.grid.cell_height
        if totals[4] == 0:
            raise InputError("There is no place where both ground and design have a height. Check that they overlap.")
        return totals.tolist()

    def sums(self, read: ReadHeights, window: Window) -> list[float]:
        shares = self.shares(window)
        if not shares.any():
            return [0.0] * 6
        heights = read()
        depth = self.depth(heights, window)
        cut, fill = depth > 0, depth < 0
        areas = [shares[cells].sum() for cells in (cut, fill, np.isfinite(depth), np.isfinite(heights))]
        return [shares[cut] @ depth[cut], shares[fill] @ -depth[fill], *areas]

    def shares(self, window: Window) -> np.ndarray:
        return self.boundary.shares(0, window) if self.boundary else np.broadcast_to(1.0, self.grid[window].shape)

    def depth(self, heights: np.ndarray, window: Window) -> np.ndarray:
        if isinstance(self.design, float):
            return heights - self.design
        eastings, northings, depth = self.grid[window].eastings, self.grid[window].northings, heights.copy()
        for start in range(0, len(depth), 512):  # in strips: interpolation takes ten times its result's memory
            centres = np.stack(np.meshgrid(eastings, northings[start : start + 512]), axis=-1)
            depth[start : start + 512] -= self.design(centres.reshape(-1, 2)).reshape(centres.shape[:2])
        return depth


def _depth_block(work: _Earthwork, heights: np.ndarray, block_info: Any = None) -> np.ndarray:
    rows, columns = (slice(*ends) for ends in block_info[None]["array-location"])
    depth = work.depth(heights, (rows, columns))
    return np.where(work.shares((rows, columns)) > 0, depth, np.nan).astype(np.float32)


def _clipped(ground: DemReader, within: Any) -> tuple[DemReader, Outlines]:
    """The part of the DEM around the boundary, and the boundary as one polygon in the cells of that part."""
    shapes, crs = to_dem_crs.geometries_of(within, "within", shape_crs=ground.grid.crs)
    polygon = np.array([shapely.union_all(to_dem_crs.valid_polygons(shapes))])
    if not shapely.area(polygon)[0] > 0:
        raise InputError("The boundary encloses no area. Give polygons; around a line, give its buffer.")
    if to_dem_crs.near(polygon, crs, ground.grid)[0]:
        outlines = Outlines.of(polygon, to_dem_crs.onto_grid(crs, ground.grid))
        if not np.isfinite(corners := outlines.corners).all():
            raise InputError(
                "The boundary has a corner that is not a place in {crs}. Correct it.", crs=ground.grid.crs.name
            )
        window = ground.grid.window((*corners.min(axis=0), *corners.max(axis=0)))
        if all(ground.grid[window].shape):
            return ground[window], outlines._replace(corners=ground.grid[window].to_cells(corners))
    raise InputError("The boundary lies outside the DEM. Check its CRS, and that its easting comes first.")


def _design(design: Any, grid: Grid, heights: HeightSystem) -> float | Callable[[np.ndarray], np.ndarray]:
    """A level, or the function that gives the design's heights at places in the grid's CRS."""
    if isinstance(design, xr.DataArray) and design.ndim == 0:  # such as dem.mean()
        design = float(design)
    if isinstance(design, xr.DataArray) or (isinstance(design, str | os.PathLike) and Path(design).exists()):
        reader = DemReader.of(design := read_if_path(design, "open_raster"), true_to_scale=False)
        common_heights({"dem": heights, "design": height_system(design)}, tr("Convert one to the other's."))
        if not to_dem_crs.near(np.array([shapely.box(*grid.bounds)]), grid.crs, reader.grid)[0]:
            raise InputError("The two DEMs do not overlap. Check their CRSs.")
        return partial(_design_heights, reader, to_dem_crs.onto_grid(grid.crs, reader.grid))
    if design is not None and not (isinstance(design, Real) and math.isfinite(design)):
        raise InputError(
            "The design is {design!r}. Give a level in metres, a DEM, or the path of one that exists.", design=design
        )
    return float(design or 0)


def _design_heights(reader: DemReader, move: Callable[[np.ndarray], np.ndarray], xy: np.ndarray) -> np.ndarray:
    return reader.heights_at(move(xy))
