"""Writing a Cloud-Optimized GeoTIFF window by window, in flat memory."""

import os
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import RasterioError
from rasterio.windows import Window as FileWindow

from fmgis.errors import FmgisError
from fmgis.terrain.raster.grid import TILE_CELLS, Grid, Window

# Not NaN, which some CAD and GIS programs draw as a height.
NODATA = -9999.0
# A tag of the band. A compound CRS would say the same, but programs would no longer find the plane's EPSG code.
HEIGHT_SYSTEM = "height_system"

_BLOCK_CELLS = 256
_CACHE_BYTES = 128 * 2**20  # GDAL would otherwise take 5 % of the machine's memory


def write_cog(
    read: Callable[[Window], np.ndarray],
    grid: Grid,
    attributes: Mapping[Any, Any],
    path: Path,
    dtype: str = "float32",
    nodata: float | None = NODATA,
) -> None:
    """`read` gives a new array of a window's cells. `attributes` are named as a DataArray's, such as `units`."""
    # Straight to COG, GDAL would hold the whole raster in memory. So a plain tiled file comes first.
    plain, floats = path.with_name(f"plain-{os.getpid()}-{path.name}"), dtype == "float32"
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, COG_TMP_COMPRESSION="NONE"):
            with rasterio.open(
                plain,
                "w",
                driver="GTiff",
                height=grid.rows,
                width=grid.columns,
                count=1,
                dtype=dtype,
                crs=grid.crs.to_wkt(),
                transform=grid.transform,
                nodata=nodata,
                tiled=True,
                sparse_ok=True,
                bigtiff="if_safer",
            ) as file:
                _describe(file, attributes)
                for window in grid.tiles(4 * TILE_CELLS):  # 16 million cells
                    values = read(window).astype(dtype, copy=False)
                    if floats:
                        values[~np.isfinite(values)] = nodata
                    file.write(values, 1, window=FileWindow.from_slices(*window))
            rasterio.shutil.copy(
                plain,
                path,
                driver="COG",
                blocksize=_BLOCK_CELLS,
                compress="deflate",
                level=1,
                predictor="yes",
                overview_resampling=attributes.get("overviews", "average" if floats else "nearest"),
                bigtiff="if_safer",
                num_threads=dask.config.get("num_workers", None) or "all_cpus",
            )
    except (RasterioError, rasterio._err.CPLE_BaseError) as error:
        raise FmgisError(
            "{file} could not be written ({cause}). Is the disk full?", file=path.name, cause=error.__cause__ or error
        ) from error
    finally:
        plain.unlink(missing_ok=True)


def _describe(file: Any, attributes: Mapping[Hashable, Any]) -> None:
    file.scales, file.offsets = [attributes.get("scale_factor", 1.0)], [attributes.get("add_offset", 0.0)]
    file.units = [str(attributes.get("units") or "")]
    if attributes.get(HEIGHT_SYSTEM):
        file.update_tags(1, **{HEIGHT_SYSTEM: attributes[HEIGHT_SYSTEM]})
