"""Terrain statistics of parcels, which take both their true areas and a DEM."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.measure import measure_area
from fmgis.core.columns import rename_clashing
from fmgis.core.layers.rows import Rows
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.products.relief import slope
from fmgis.terrain.products.zonal_statistics import (
    COLUMNS,
    DENSITY,
    ERROR,
    SLOPE_LIMITS,
    mean_slopes,
    slope_class_areas,
    terrain_statistics,
)
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.raster.to_dem_crs import boxes_near


def measure_terrain(parcels: Parcels, dem: Dem | xr.Dataset, *, uncertainty: Dem | None = None) -> pd.DataFrame:
    """Measure each parcel's elevation, its slope, and the area of its ground.

    A cell of the DEM counts by the share of it that lies in the parcel. The two areas are empty unless the DEM covers
    99 % of the parcel. The other statistics are those of the covered part.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        The parcels, in any CRS.
    dem : DataArray, Dataset or path
        The DEM, or the Dataset of `build_dem(uncertainty=True)`.
    uncertainty : DataArray or path, optional
        The standard error of each cell, in metres, on the DEM's grid. A Dataset brings its own.

    Returns
    -------
    DataFrame
        A row for each parcel, with the parcels' index:

        - `dem_coverage`: the share of the parcel that has heights, 0 to 1.
        - `elevation_min_m`, `elevation_mean_m`, `elevation_max_m` and `slope_mean_deg`.
        - `terrain_level_m2`: the true area, raised to the terrain's height.
        - `surface_m2`: the area of the sloping ground.
        - `cell_rmse_m`, given an uncertainty: the root mean square of its cells' standard errors.
        - `ground_points_per_m2`, given a Dataset that has `point_density`.

    See Also
    --------
    slope_classes : The area in each class of slope.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, numpy as np, rioxarray, shapely, xarray as xr
    >>> east, north = 500_005 + 10 * np.arange(10), 4_400_095 - 10 * np.arange(10)
    >>> heights = np.tile(1000 + 0.25 * (east - 500_050), (10, 1))  # a slope of 25 %
    >>> dem = xr.DataArray(heights, {"y": north, "x": east}).rio.write_crs(5254)
    >>> parcels = gpd.GeoSeries([shapely.box(500_020, 4_400_020, 500_080, 4_400_080)], crs=5254)
    >>> fmgis.measure_terrain(parcels, dem)[["elevation_mean_m", "slope_mean_deg", "surface_m2"]].round(1)
       elevation_mean_m  slope_mean_deg  surface_m2
    0            1000.0            14.0      3712.0
    """
    density = None
    if isinstance(dem, xr.Dataset) and {"elevation", "uncertainty"} <= dem.keys():
        dem, uncertainty, density = dem["elevation"], dem["uncertainty"], dem.get("point_density")
    layer, (reader, others) = as_layer(parcels), _readers(dem, uncertainty, density)
    table = pd.concat(layer.select([]).each_rows(tr("Terrain of the parcels"), _terrain, reader, others))
    return table.drop(columns=[name for name in (ERROR, DENSITY) if name not in others])


def slope_classes(parcels: Parcels, dem: Dem, limits: Sequence[float] = SLOPE_LIMITS) -> pd.DataFrame:
    """Measure each parcel's true area in each class of slope.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        The parcels, in any CRS.
    dem : DataArray or path
        The DEM.
    limits : list of float, default (10, 20, 35, 50, 70)
        The rising slopes between the classes, in per cent.

    Returns
    -------
    DataFrame
        A row for each parcel, with the parcels' index: `dem_coverage` (0 to 1), a column for each class, from
        `slope_0_to_10_pct_m2` to `slope_over_70_pct_m2`, and `slope_unknown_m2` for the part without a slope. The areas
        are empty for a parcel that the DEM does not reach.

    See Also
    --------
    overlay_classes : The same with a row for each class, as `area_table` takes it.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, numpy as np, rioxarray, shapely, xarray as xr
    >>> east, north = 500_005 + 10 * np.arange(10), 4_400_095 - 10 * np.arange(10)
    >>> heights = np.tile(1000 + 0.25 * (east - 500_050), (10, 1))  # a slope of 25 %
    >>> dem = xr.DataArray(heights, {"y": north, "x": east}).rio.write_crs(5254)
    >>> parcels = gpd.GeoSeries([shapely.box(500_020, 4_400_020, 500_080, 4_400_080)], crs=5254)
    >>> fmgis.slope_classes(parcels, dem, limits=[20]).round(1)
       dem_coverage  slope_0_to_20_pct_m2  slope_over_20_pct_m2  slope_unknown_m2
    0           1.0                   0.0                3600.0               0.0
    """
    layer, reader = as_layer(parcels), DemReader.of(dem)
    return pd.concat(layer.select([]).each_rows(tr("Slope classes"), _slopes, reader, limits))


def with_terrain(
    parcels: PartitionedLayer,
    dem: xr.DataArray | None,
    uncertainty: xr.DataArray | None = None,
    density: xr.DataArray | None = None,
) -> PartitionedLayer:
    """The layer with the columns of `measure_terrain`, which are empty without a DEM."""
    if dem is None:
        return parcels.map_rows(_with_statistics, _no_statistics)
    reader, others = _readers(dem, uncertainty, density)
    return parcels.map_rows(_with_statistics, _terrain, reader, others)


def with_slope_classes(parcels: PartitionedLayer, dem: xr.DataArray, limits: Sequence[float]) -> PartitionedLayer:
    return parcels.map_rows(_with_statistics, _slopes, DemReader.of(dem), limits)


def with_mean_slope(parcels: PartitionedLayer, dem: xr.DataArray) -> PartitionedLayer:
    # The reader is one of heights, and passes on those in metres as they are.
    percent = DemReader.of(slope(dem, percent=True).assign_attrs(units="m"), true_to_scale=False)
    return parcels.map_rows(_with_statistics, _near_the_dem, percent, partial(mean_slopes, percent=percent))


def _readers(dem: Any, uncertainty: Dem | None, density: Dem | None) -> tuple[DemReader, dict[str, DemReader]]:
    """Of the DEM, and of the other rasters by the column that each gives."""
    reader, rasters = DemReader.of(dem), {ERROR: uncertainty, DENSITY: density}
    others = {name: DemReader.of(raster, true_to_scale=False) for name, raster in rasters.items() if raster is not None}
    for grid in (other.grid for other in others.values()):
        if grid.shape != reader.grid.shape or not np.allclose(grid.bounds, reader.grid.bounds, rtol=0, atol=1e-3):
            raise InputError("The uncertainty or the density is on another grid than the DEM. Take all from one run.")
    return reader, others


def _terrain(part: Rows, reader: DemReader, others: dict[str, DemReader]) -> pd.DataFrame:
    return _near_the_dem(part, reader, lambda near: terrain_statistics(near, reader, measure_area, others))


def _slopes(part: Rows, reader: DemReader, limits: Sequence[float]) -> pd.DataFrame:
    return _near_the_dem(part, reader, lambda near: slope_class_areas(near, reader, limits, measure_area))


def _near_the_dem(
    part: Rows, reader: DemReader, statistics: Callable[[gpd.GeoDataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """A region's LiDAR often covers few of its parcels. The others are not decoded, and have no coverage."""
    geometries, bounds = part.geometries, part.geometries.bounds
    assert geometries.crs is not None
    rows = np.flatnonzero(boxes_near(bounds, geometries.crs.to_2d(), reader.grid) | np.isnan(bounds).any(axis=1))
    found = statistics(gpd.GeoDataFrame(geometry=geometries.shapes(rows), index=rows, crs=geometries.crs))
    table = found.reindex(range(len(part))).set_axis(part.index)
    return table.assign(dem_coverage=found["dem_coverage"].reindex(range(len(part)), fill_value=0.0).to_numpy())


def _no_statistics(part: Rows) -> pd.DataFrame:
    return pd.DataFrame(np.nan, part.index, list(COLUMNS))


def _with_statistics(part: Rows, statistics: Callable[..., pd.DataFrame], *args: object) -> Rows:
    """Our columns go after those of an areas table, or else after the id, and before the layer's own."""
    ours = statistics(part, *args)
    names = rename_clashing(part.names, ours.columns)
    place = next((names.index(name) + 1 for name in ("note", "parcel_id") if name in names), 0)
    return part.with_names(names).with_columns(dict(ours.items()), at=place)
