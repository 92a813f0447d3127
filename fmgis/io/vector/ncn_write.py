"""Writing points as a Netcad NCN list: name, easting, northing and height, parted by spaces."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.columns import id_text
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.height_systems import heights_of

_HEIGHT_COLUMNS = ("height", "height_m", "elevation_m")


def write_ncn(layer: gpd.GeoDataFrame | PartitionedLayer, path: Path) -> None:
    """Names come from the column `id`, or are row numbers. Heights come from Z or a column `height`.

    A missing height is 0, as in Netcad. The format holds no CRS and no other column, so heights
    are written in the unit of the eastings.
    """
    points = layer.compute() if isinstance(layer, PartitionedLayer) else layer
    if points.crs is not None and points.crs.is_geographic:
        raise CRSError(
            "{file}: an NCN file holds metres, and {crs} is in degrees. Project it first.",
            file=path.name,
            crs=points.crs.name,
        )
    names = _names(points, path.name)
    lines = [
        f'{name} {easting:.4f} {northing:.4f} {height:.4f} 0 "" "" ""\r\n'
        for name, (easting, northing, height) in zip(names, _coordinates(points, names, path.name), strict=True)
    ]
    try:
        path.write_bytes("".join(lines).encode("cp1254"))  # as Netcad on a Turkish Windows
    except UnicodeEncodeError as error:
        raise InputError(
            "{file}: an NCN file is in Windows-1254, which has no {letter!r}. Rename that point, or write a .csv or "
            ".gpkg file.",
            file=path.name,
            letter=error.object[error.start],
        ) from None


def _names(points: gpd.GeoDataFrame, file: str) -> pd.Series:
    numbers = pd.Series(np.arange(1, len(points) + 1), points.index).astype(str)
    given = id_text(points["id"]) if "id" in points else numbers
    # A blank or a quotation mark would move the numbers into other columns, and # or // starts a remark.
    names = given.str.replace(r'[\s";|\x00-\x1f\xa0]+|^#|^//', "_", regex=True).where(given != "", "_" + numbers)
    if (changed := names != given).any():
        notify("warning", "{file}: an NCN file cannot hold some names as they are. They became {names}.",
               file=file, names=listing(names[changed]))  # fmt: skip
    if names.nunique() < given.nunique():
        raise InputError(
            "{file}: two points would get one name, because blanks become _. Rename one of them.", file=file
        )
    return names


def _coordinates(points: gpd.GeoDataFrame, names: pd.Series, file: str) -> np.ndarray:
    shapes = points.geometry.to_numpy()
    placed = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT) & ~shapely.is_empty(shapes)
    xyz = np.full((len(shapes), 3), np.nan)
    xyz[placed] = shapely.get_coordinates(shapes[placed], include_z=True)
    if (unplaced := ~np.isfinite(xyz[:, :2]).all(axis=1)).any():
        raise InputError(
            "{file} can hold only points with coordinates, unlike {names}. Write a .gpkg or .dxf.",
            file=file,
            names=listing(names[unplaced]),
        )
    across = unit_of(points.crs) if points.crs else 1.0
    up = heights_of(points.crs).metres or across
    xyz[:, 2] *= up / across
    if column := next((name for name in _HEIGHT_COLUMNS if name in points), None):
        heights = pd.to_numeric(points[column], errors="coerce").astype(float)
        xyz[:, 2] = np.where(np.isnan(xyz[:, 2]), heights * (1 if column.endswith("_m") else up) / across, xyz[:, 2])
    if up != 1 and across == 1:
        notify("assumption", "{file}: heights were converted to metres, at {metres} m to the unit.",
               file=file, metres=round(up, 10))  # fmt: skip
    if across != 1:
        notify("warning", "{file}: an NCN file cannot state its unit. All three coordinates are in units of "
               "{metres} m.", file=file, metres=round(across, 10))  # fmt: skip
    return np.where(np.isfinite(xyz), xyz, 0).round(4) + 0  # adding 0 clears the sign of -0
