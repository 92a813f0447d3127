"""The names of corners, from a list of points or of parcels' corners."""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np

from fmgis.core.columns import TEXT
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.io.files.declared_crs import resolve_crs
from fmgis.io.files.options import ColumnNames, ReadOptions
from fmgis.io.files.paths import require_files
from fmgis.io.tables.coordinate_columns import find_coordinates, plane_coordinates
from fmgis.io.tables.read import open_table
from fmgis.io.vector.suffixes import LAYER_FILES, SUFFIXES


def read_corner_names(
    path: FilePath, *, crs: CRSLike, columns: ColumnNames | None = None, sheet: str | None = None
) -> gpd.GeoDataFrame:
    """Read the names of corners from a Netcad NCN file, a point list or a list of parcels' corners.

    Parameters
    ----------
    path : path
        A file, a folder or a glob.
    crs : CRS, str or int
        The CRS that the coordinates are in, such as "EPSG:5254".
    columns : str or dict, optional
        The columns, by heading or by number from 1, as in "id=1,easting=Y,northing=X". Detected if not given.
    sheet : str, optional
        The sheet of a workbook. Needed only if several sheets hold a table.

    Returns
    -------
    GeoDataFrame
        `id` as text and a point for each named row, in the file's order. Unlike `read_point_table`, it leaves out rows
        without a name or coordinates, and makes up no names.

    Raises
    ------
    InputError
        No column of names was found.

    See Also
    --------
    area_sheets : Area sheets that use these names.

    Examples
    --------
    >>> import fmgis
    >>> corners = fmgis.read_corner_names("data/networks/poligon/noktalar.csv", crs="EPSG:5254")
    >>> corners["id"].head(3).tolist()
    ['N1', 'N2', 'N3']
    """
    points = CornerLists(str(path), ReadOptions(crs=crs, columns=columns, layer=sheet)).read(crs)
    if points.empty:
        raise InputError(
            "{file} is not a list with names of corners. Name their column: `--columns id=1`.", file=Path(path).name
        )
    return points


@dataclass(frozen=True)
class CornerLists:
    """Files that may hold names. They are read when the parcels' CRS is known, for a list states none."""

    path: str
    options: ReadOptions

    def read(self, parcels_crs: CRSLike) -> gpd.GeoDataFrame:
        """A layer's outlines have no names, so it adds no row."""
        crs = resolve_crs(None, self.options.crs or parcels_crs, Path(self.path).name)
        names, places = [np.empty(0, object)], [np.empty((0, 2))]
        for file in require_files(self.path, SUFFIXES, "list of corners"):
            if file.suffix.lower() in (*LAYER_FILES, ".xml"):
                continue
            table = open_table(file, self.options)
            if (found := find_coordinates(table, crs, self.options.columns)).id:
                xy, ids = plane_coordinates(table, found, required=False), table.cells[found.id].to_numpy(object)
                is_corner = np.isfinite(xy).all(axis=1) & (ids != "")
                names, places = [*names, ids[is_corner]], [*places, xy[is_corner]]
        points = gpd.points_from_xy(*np.concatenate(places).T)
        return gpd.GeoDataFrame({"id": np.concatenate(names)}, geometry=points, crs=crs).astype({"id": TEXT})
