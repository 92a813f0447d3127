"""Rasters: opened lazily, and written as Cloud-Optimized GeoTIFFs in flat memory."""

import os
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pyproj
import rasterio
import xarray as xr
from dask.base import tokenize
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from fmgis.core.atomic_files import replacing
from fmgis.core.digests import FileState
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import cluster_client, run_task
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.geodesy.height_systems import NOT_STATED, heights_of, length_unit, settle_unit
from fmgis.io.cog import HEIGHT_SYSTEM, write_cog
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs, heights_in_prj, resolve_crs
from fmgis.io.files.paths import side_file
from fmgis.io.geo_keys import GeoKeys
from fmgis.terrain.raster.grid import TILE_CELLS, Grid
from fmgis.terrain.raster.stored_values import Decoding, nodata_of, north_up

_SIDE_SUFFIXES = (".prj", ".xml", ".tfw", ".wld", ".hdr")
_AUXILIARY_MEANING = re.compile(
    rb"<(SRS|GeoTransform|GCPList|NoDataValue|Scale|Offset|UnitType|ColorInterp)\b|SpatialRef"
)


def open_raster(path: FilePath, *, crs: CRSLike | None = None) -> xr.DataArray:
    """Open the first band of a raster, such as a GeoTIFF DEM. Its cells are read when they are needed.

    Parameters
    ----------
    path : path
        A GeoTIFF, a VRT, or another raster that GDAL reads.
    crs : CRS, str or int, optional
        The CRS that the raster is in, where the file does not say or is wrong. Nothing is reprojected.

    Returns
    -------
    DataArray
        Floats with the dimensions (y, x), north up, with NaN for nodata. The file's scale and offset are applied. The
        values keep their unit. The attributes `units` and `height_system` are set if the file states them.

    Raises
    ------
    CRSError
        The file has no CRS, and `crs` is not given.
    InputError
        The file is missing, is not a raster, is rotated or is not georeferenced.

    See Also
    --------
    write_raster : Write a raster.

    Examples
    --------
    >>> import fmgis
    >>> from pathlib import Path
    >>> Path("outputs").mkdir(exist_ok=True)
    >>> header = "ncols 2\\nnrows 2\\nxllcorner 515000\\nyllcorner 4349000\\ncellsize 10\\nNODATA_value -9999\\n"
    >>> _ = Path("outputs/heights.asc").write_text(header + "1077.5 1078\\n1076 -9999\\n")
    >>> raster = fmgis.open_raster("outputs/heights.asc", crs="EPSG:5254")
    >>> raster.values.tolist()
    [[1077.5, 1078.0], [1076.0, nan]]
    >>> raster.x.values.tolist()
    [515005.0, 515015.0]
    """
    file = Path(path).absolute()
    with _opened(file) as raster:
        cells, shape = raster.transform, raster.shape
        stated = raster.crs and raster.crs.to_wkt()
        tags = {name.lower(): text for name, text in raster.tags(1).items()}
        band = raster.units[0] or tags.get("units"), tags.get(HEIGHT_SYSTEM)
        dtype = np.dtype("float64" if raster.dtypes[0].endswith(("float64", "int32", "int64")) else "float32")
    if not (crs or stated):
        raise CRSError("{file} has no CRS. Give one, as in crs: EPSG:5254.", file=file.name)
    declared = declared_crs(stated, file.name)
    known = resolve_crs(declared, crs, file.name) if crs or declared else pyproj.CRS(stated)  # a site's own grid
    if cells.b or cells.d or cells.a <= 0 or cells.is_identity:
        raise InputError("{file} is rotated or is not georeferenced. Resample it first, with gdalwarp.", file=file.name)
    from dask.array import core  # it takes half a second, which a run without rasters is spared

    values = core.map_blocks(
        partial(_read_block, file, dtype),
        chunks=core.normalize_chunks(TILE_CELLS, shape),
        meta=np.empty((0, 0), dtype),
        name=f"raster-{tokenize(str(file), [FileState.of(part).signature for part in raster_files(file)])}",
    )
    north = max(cells.f, cells.f + shape[0] * cells.e)
    grid = Grid(cells.c, north, cells.a, abs(cells.e), shape[0], shape[1], known)
    array = grid.to_array(values if cells.e < 0 else values[::-1])
    return array if crs and heights_of(known).metres else array.assign_attrs(_stated_heights(file, declared, *band))


def _stated_heights(
    file: Path, declared: pyproj.CRS | None, band_unit: str | None, band_datum: str | None
) -> dict[str, str]:
    """The attributes `units` and `height_system`. GDAL passes over the vertical keys of GeoTIFF 1.0."""
    keys = GeoKeys.of_tiff(file).heights(file.name) if file.is_file() else NOT_STATED
    heights = keys.or_else(heights_of(declared)).or_else(heights_in_prj(side_file(file, ".prj")))
    unit = band_unit or heights.unit_name
    if band_unit and heights.metres and (metres := length_unit(band_unit)):
        settle_unit(file.name, [metres, heights.metres])
    return {name: text for name, text in {"units": unit, HEIGHT_SYSTEM: heights.datum or band_datum}.items() if text}


def raster_balance(raster: xr.DataArray, file: str) -> Balance:
    """How many of its cells have a value. This reads all of them."""
    return Balance(file, "cells", raster.size, {"no data": int(raster.isnull().sum())}, expected=["no data"])


def write_raster(array: xr.DataArray | FilePath, path: FilePath) -> None:
    """Write a raster as a Cloud-Optimized GeoTIFF, with its CRS, nodata, scale, offset, unit and overviews.

    Floats are stored as float32, with -9999 for nodata. Integers keep their type. Overviews hold means; but they hold
    the nearest value for integers, and for a raster whose attribute `overviews` is "nearest", such as aspects. A lazy
    raster is computed and written part by part, so it may be larger than memory.

    Parameters
    ----------
    array : DataArray or path
        A raster with a CRS, such as a DEM from `build_dem`; or a raster file to convert.
    path : path
        The file to write. An older file is replaced, but only when the new one is complete.

    See Also
    --------
    open_raster : Read it again.

    Examples
    --------
    >>> import fmgis
    >>> import rioxarray
    >>> import xarray as xr
    >>> centres = {"y": [4349015.0, 4349005.0], "x": [515005.0, 515015.0]}
    >>> dem = xr.DataArray([[1077.5, 1078.0], [1076.0, 1076.5]], centres).rio.write_crs("EPSG:5254")
    >>> fmgis.write_raster(dem, "outputs/four_cells.tif")
    >>> float(fmgis.open_raster("outputs/four_cells.tif").mean())
    1077.0
    """
    raster = read_if_path(array, "open_raster")
    stored, grid, _ = north_up(raster, for_file=True)
    with replacing(path) as draft:
        run_task(partial(_write, stored, grid, nodata_of(raster), draft))


def raster_files(path: FilePath) -> list[Path]:
    """Every file whose content counts: side files, and a VRT's tiles with theirs. Empty if there is none."""
    waiting, found = [Path(path).absolute()], {}
    while waiting:
        file = waiting.pop()
        if not os.path.isfile(file) or file.resolve() in found:  # noqa: PTH113  (Path's raises for a long name)
            continue
        found[file.resolve()] = file
        if file.suffix.lower() not in _SIDE_SUFFIXES:
            with suppress(InputError), _opened(file) as raster:  # whoever reads it reports the fault
                waiting += [Path(name).absolute() for name in raster.files if not _is_only_for_display(name)]
    return sorted(found.values())


def _is_only_for_display(name: str) -> bool:
    """A GIS adds overviews, and statistics in an .aux.xml, to a raster that it merely shows."""
    if name.lower().endswith(".aux.xml"):
        return not _AUXILIARY_MEANING.search(Path(name).read_bytes())
    return name.lower().endswith(".ovr")


def _opened(file: Path) -> Any:
    if not file.exists():
        raise InputError("{file} does not exist. Check the path.", file=file)
    try:
        with hiding_warnings("Dataset has no geotransform"):  # English: rasterio's
            return rasterio.open(file)
    except RasterioError as error:
        raise InputError(
            "{file} cannot be read as a raster ({error}). Give a GeoTIFF.", file=file.name, error=error
        ) from error


def _read_block(file: Path, dtype: np.dtype, block_info: Any = None) -> np.ndarray:
    try:
        with rasterio.open(file) as raster:
            window = Window.from_slices(*block_info[None]["array-location"])
            values = raster.read(1, window=window, masked=True, out_dtype=dtype).filled(np.nan)
            # GDAL takes an alpha band for a mask only if it holds bytes, and a mask hides the nodata value from it.
            if ColorInterp.alpha in raster.colorinterp[1:]:
                values[raster.read(raster.colorinterp.index(ColorInterp.alpha, 1) + 1, window=window) == 0] = np.nan
            nodata = None if MaskFlags.nodata in raster.mask_flag_enums[0] else raster.nodata
            return Decoding(nodata, raster.scales[0], raster.offsets[0])(values, dtype)
    except RasterioError as error:
        raise InputError(
            "{file} is damaged or cut short ({cause}). Copy it again.", file=file.name, cause=error.__cause__ or error
        ) from error


def _write(stored: xr.Variable, grid: Grid, nodata: float | None, path: Path) -> None:
    floats = stored.dtype.kind == "f"
    # On a cluster this runs on a worker, which must not hand the work back to the scheduler.
    scheduler = "synchronous" if cluster_client() else "threads"

    def read(window: tuple[slice, slice]) -> np.ndarray:
        (values,) = dask.compute(stored.data[window], scheduler=scheduler)
        return Decoding(nodata)(values, "float32") if floats else values

    if floats:
        write_cog(read, grid, stored.attrs, path)
    else:
        write_cog(read, grid, stored.attrs, path, "uint8" if stored.dtype == bool else stored.dtype.name, nodata)
