"""`build_dem`: a user's points or contours as a DEM."""

from typing import Literal, get_args, overload

import rioxarray  # noqa: F401  (programs rely on getting its `rio` accessor with this function)
import shapely
import xarray as xr

from fmgis.core.array_store import ArrayStore
from fmgis.core.path_arguments import FilePath
from fmgis.geodesy.crs import CRSLike
from fmgis.terrain.dem.input_points import Points, as_cloud, read_in_own_crs
from fmgis.terrain.dem.plan import DemPlan
from fmgis.terrain.dem.tiles import Raster
from fmgis.terrain.multiquadric.estimator import Kernel, Mode, Multiquadric, Trend
from fmgis.terrain.raster.to_dem_crs import Lines, Shapes


@overload
def build_dem(
    points: Points,
    resolution: float = ...,
    *,
    crs: CRSLike | None = ...,
    height_column: str | None = ...,
    uncertainty: Literal[False] = ...,
    clip: Shapes | shapely.Geometry | None = ...,
    extrapolate: float = ...,
    breaklines: Lines | None = ...,
    max_gap: float | None = ...,
    mode: Mode = ...,
    trend: Trend = ...,
    kernel: Kernel = ...,
    tile_size: int | None = ...,
    work_folder: FilePath | None = ...,
) -> xr.DataArray: ...


@overload
def build_dem(
    points: Points,
    resolution: float = ...,
    *,
    crs: CRSLike | None = ...,
    height_column: str | None = ...,
    uncertainty: Literal[True],
    clip: Shapes | shapely.Geometry | None = ...,
    extrapolate: float = ...,
    breaklines: Lines | None = ...,
    max_gap: float | None = ...,
    mode: Mode = ...,
    trend: Trend = ...,
    kernel: Kernel = ...,
    tile_size: int | None = ...,
    work_folder: FilePath | None = ...,
) -> xr.Dataset: ...


@overload
def build_dem(
    points: Points,
    resolution: float = ...,
    *,
    crs: CRSLike | None = ...,
    height_column: str | None = ...,
    uncertainty: bool,
    clip: Shapes | shapely.Geometry | None = ...,
    extrapolate: float = ...,
    breaklines: Lines | None = ...,
    max_gap: float | None = ...,
    mode: Mode = ...,
    trend: Trend = ...,
    kernel: Kernel = ...,
    tile_size: int | None = ...,
    work_folder: FilePath | None = ...,
) -> xr.DataArray | xr.Dataset: ...


def build_dem(
    points: Points,
    resolution: float = 1.0,
    *,
    crs: CRSLike | None = None,
    height_column: str | None = None,
    uncertainty: bool = False,
    clip: Shapes | shapely.Geometry | None = None,
    extrapolate: float = 0.0,
    breaklines: Lines | None = None,
    max_gap: float | None = None,
    mode: Mode = "local",
    trend: Trend = 1,
    kernel: Kernel = "auto",
    tile_size: int | None = None,
    work_folder: FilePath | None = None,
) -> xr.DataArray | xr.Dataset:
    """Make a digital elevation model (DEM) from points or contour lines.

    The points are read now, and each tile is computed when it is first needed. Files without a ground class go
    through the ground filter. Gross errors are left out of a laser scan; in a field survey they are named and kept.

    Parameters
    ----------
    points : PointCloud, GeoDataFrame, array_like or path
        The result of `read_points`, or the files; a layer of points or contour lines; or an array of easting, northing
        and height with shape (n, 3).
    resolution : float, default 1.0
        The side of a cell, in metres.
    crs : str, int or pyproj.CRS, optional
        The points' CRS, as for `read_points`. An array needs it. It also holds for a file of break lines or a boundary
        that states none.
    height_column : str, optional
        The column that holds the heights, where they are not the layer's Z.
    uncertainty : bool, default False
        Compute every tile now, and also return each cell's standard error.
    clip : GeoDataFrame, GeoSeries, shapely polygon or path, optional
        A boundary. Cells whose centres lie outside it are empty. A shapely polygon must be in the points' CRS.
    extrapolate : float, default 0.0
        How many metres beyond the survey's edge also get heights.
    breaklines : GeoDataFrame, shapely geometries or path, optional
        Lines, or the polygons of sub-regions, across which points have no influence. Heights on a line are used.
    max_gap : float, optional
        A cell that is more metres than this from every point is empty. By default it follows the points' spacing.
    mode : {"local", "global"}, default "local"
        "local" takes any number of points. "global" solves one system, for up to 5,000.
    trend : {0, 1, 2}, default 1
        The degree of the polynomial that is fitted first.
    kernel : {"auto", "cone", "hyperboloid"}, default "auto"
        The shape of the surface between the points. See `Multiquadric`.
    tile_size : int, optional
        Cells along a tile's side. It changes the memory that a task takes, never the heights.
    work_folder : path, optional
        Keeps the decoded points and finished tiles for later calls. A cluster needs one that its workers share.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A lazy DataArray with dims (y, x): the height in metres at each cell's centre, and NaN beyond the survey. Where
        the points state a height system, the attribute `height_system` names it.

        With `uncertainty=True`, a Dataset whose `attrs` are the accuracy record, with `cell_rmse_m`:

        - `elevation`: that DataArray.
        - `uncertainty`: each cell's standard error, in metres.
        - `point_density`: points per m².

    Raises
    ------
    InputError
        If the points span no surface, have no heights, or would make a grid that is far too large.
    CRSError
        If their CRS is unknown, or is not in metres.

    See Also
    --------
    Multiquadric : The same surface at any place, without a grid.
    assess_accuracy : Test a DEM at check points.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> dem.shape
    (20, 30)
    >>> round(float(dem.sel(x=515_255, y=4_349_105)), 1)
    1041.5
    """
    breaklines, clip = read_in_own_crs(breaklines, "read_breaklines", crs), read_in_own_crs(clip, "read_parcels", crs)
    method = Multiquadric(mode, trend=trend, kernel=kernel, breaklines=breaklines, max_gap=max_gap)
    store = ArrayStore.at(work_folder)
    cloud = as_cloud(points, crs, height_column)
    plan = DemPlan.of(cloud, resolution, method, store, tile_size, clip=clip, extrapolate=extrapolate)
    if not uncertainty:
        return plan.array()
    _, accuracy = plan.finish()
    return xr.Dataset({name: plan.array(name) for name in get_args(Raster)}, attrs=accuracy)
