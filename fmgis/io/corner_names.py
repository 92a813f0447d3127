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
from fmgis.io.vector.detect_format import LAYER_FILES, SUFFIXES


def read_corner_names(
    path: FilePath, *, crs: CRSLike, columns: ColumnNames | None = None, sheet: str | None = None
) -> gpd.GeoDataFrame:
    """Read the named points of a Netcad NCN, a point list or a list of parcels' corners, for `area_sheets`.

    Parameters
    ----------
    path : path
        A file, a folder or a glob.
    crs : CRS, str or int
        That the coordinates are in.
    columns : str, optional
        Where the headings do not show them, as in "id=1,easting=Y,northing=X".
    sheet : str, optional
        Of a workbook.

    Returns
    -------
    GeoDataFrame
        `id` and a point for each named row, in the file's order. Unlike `read_point_table`, it makes up no names.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("corners.ncn").write_text("52 484582.53 4504631.09 0\\n53 484662.41 4504687.86 0\\n")
    >>> read_corner_names("corners.ncn", crs=5254)["id"].tolist()
    ['52', '53']
    """
    points = CornerLists(str(path), ReadOptions(crs=crs, columns=columns, layer=sheet)).read(crs)
    if points.empty:
        raise InputError(
            "{file} is no list with names of corners. Name their column: `--columns id=1`.", file=Path(path).name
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
