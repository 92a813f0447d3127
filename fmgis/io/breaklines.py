"""Break lines: from a vector layer, a drawing, or a list of point numbers."""

import re
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.name_matching import did_you_mean
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.io.files.declared_crs import fault_of, resolve_crs
from fmgis.io.files.encodings import decode
from fmgis.io.files.options import ColumnNames, ReadOptions
from fmgis.io.files.paths import require_file, side_file
from fmgis.io.points.point_file import PointFile
from fmgis.io.points.read import SUFFIXES
from fmgis.io.points.xyz_ncn import named_points
from fmgis.io.vector.detect_format import open_features
from fmgis.io.vector.features import Features
from fmgis.io.vector.parcels import parcel_files
from fmgis.io.vector.read import column_names, layer_of
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud

_LIST_SUFFIXES = (*SUFFIXES[1], *SUFFIXES[2])
_PARAMETER = "breaklines_crs"


def read_breaklines(
    path: FilePath,
    *,
    crs: CRSLike | None = None,
    layer: str | None = None,
    points: gpd.GeoDataFrame | None = None,
    columns: ColumnNames | None = None,
) -> gpd.GeoDataFrame:
    """Read break lines from a layer, a DXF drawing, or a .brk file of point numbers.

    A .brk file holds one line a row, as point numbers joined by hyphens: `875-876-877`. A `#` starts a comment.

    Parameters
    ----------
    path : path
        The file.
    crs : CRS, str or int, optional
        The CRS that the coordinates are in, where the file does not say or is wrong. Needed for a drawing, and for a
        .brk file without `points`.
    layer : str, optional
        The layer. Needed only if several hold lines.
    points : GeoDataFrame, optional
        The points that a .brk file names, as `read_point_table` gives them. By default they are read from the point
        list of the same name beside it.
    columns : str or dict, optional
        The columns of that list, as in "id=1,easting=Y,northing=X,height=4". Detected if not given.

    Returns
    -------
    GeoDataFrame
        Lines or polygons in the file's own units, with a Z where they have heights. A layer keeps its attributes. A
        drawing has the column `Layer`, and a .brk file has `line`, the number of its row.

    Raises
    ------
    CRSError
        The CRS is not known.
    InputError
        The file is missing or damaged, or it names a point that the list does not have.

    See Also
    --------
    build_dem : A DEM that follows the lines.

    Examples
    --------
    >>> import fmgis
    >>> lines = fmgis.read_breaklines("data/surveys/sample/synthetic.brk", crs="EPSG:5254")
    >>> lines.length.round(1).tolist()
    [207.2, 207.2]
    """
    file = require_file(path)
    if is_numbered(file):
        return _numbered(file, points, ReadOptions(crs=crs, columns=columns))
    return _as_lines(_open_lines(file, ReadOptions(crs=crs, layer=layer)), crs)


def breaklines_for(cloud: PointCloud, path: FilePath, options: ReadOptions) -> gpd.GeoDataFrame:
    """The break lines of a cloud that was read with `options`, in which `layer` is now that of the lines."""
    file, files = require_file(path), [source for source in cloud.sources if isinstance(source, PointFile)]
    if is_numbered(file):
        if any(source.table and (source.swap_axes or source.scale[0] != source.scale[1]) for source in files):
            raise InputError(
                "{file} cannot follow `--swap-axes` or `--height-unit`. Use `--columns`, or a layer of lines.",
                file=file.name,
            )
        lists = [named_points(source.state.path, source.table.options) for source in files if source.table]
        return _numbered(file, pd.concat(lists) if lists else None, ReadOptions(crs=options.crs or cloud.crs))
    features = _open_lines(file, ReadOptions(layer=options.layer, encoding=options.encoding))
    # A drawing has no CRS, so the points' is meant for it too, unless they were converted on their way in.
    is_labelled = features.crs and not (options.crs and fault_of(features.crs))
    if is_labelled or not (options.crs or all(source.scale[0] == 1 and not source.target for source in files)):
        return _as_lines(features, None)
    notify("assumption", "{file} was taken to be in the points' CRS.", file=file.name)
    return _as_lines(features, options.crs or cloud.crs)


def _open_lines(file: Path, options: ReadOptions) -> Features:
    if file.suffix.lower() != ".dxf":
        return open_features(file, options)
    from fmgis.io.vector.dxf_read import open_dxf_lines

    return open_dxf_lines(file, options.layer, options.encoding)


def _as_lines(features: Features, crs: CRSLike | None) -> gpd.GeoDataFrame:
    return layer_of(
        features, resolve_crs(features.crs, crs, features.name, _PARAMETER), column_names(features)
    ).compute()


def _numbered(file: Path, points: gpd.GeoDataFrame | None, options: ReadOptions) -> gpd.GeoDataFrame:
    if points is None:
        if (beside := _point_list_beside(file)) is None:
            raise InputError(
                "{file} names points by number. Put their list beside it, as {stem}.csv.",
                file=file.name,
                stem=file.stem,
            )
        points = named_points(beside, options)
    lines = dict(_numbered_lines(file, points))
    return gpd.GeoDataFrame({"line": list(lines)}, geometry=list(lines.values()), crs=points.crs)


def is_numbered(path: Path) -> bool:
    return path.suffix.lower() == ".brk"


def breakline_files(path: FilePath) -> list[Path]:
    """Every file whose content counts. Empty if there is none."""
    file = Path(path)
    if not is_numbered(file):
        return parcel_files(path)
    return [found for found in (file, _point_list_beside(file)) if found] if file.is_file() else []


def _point_list_beside(file: Path) -> Path | None:
    return next(filter(None, (side_file(file, suffix) for suffix in _LIST_SUFFIXES)), None)


def _numbered_lines(file: Path, points: gpd.GeoDataFrame) -> Iterator[tuple[int, shapely.LineString]]:
    places: dict[str, list[shapely.Point]] = {}
    for name, point in zip(points["id"], points.geometry, strict=True):
        places.setdefault(str(name), []).append(point)
    for row, text in enumerate(decode(file.read_bytes(), file.name).splitlines(), start=1):
        where = tr("{file}, line {line}", file=file.name, line=row)
        words = re.findall(r"[^\s,;]+", text.partition("#")[0])
        # A point's own name may hold a hyphen.
        names = [name for word in words for name in ([word] if word in places else re.findall(r"[^-–]+", word))]
        if len(names) == 1:
            raise InputError(
                "{place}: {text!r} is one point. Join two or more, as in 875-876-877.", place=where, text=text.strip()
            )
        if names:
            yield row, shapely.LineString([_corner(name, places, where) for name in names])


def _corner(name: str, places: dict[str, list[shapely.Point]], where: str) -> np.ndarray:
    if name not in places:
        raise InputError(
            "{place}: the point list has no point {name!r}. {hint}",
            place=where,
            name=name,
            hint=did_you_mean(name, places),
        )
    corners = shapely.get_coordinates(places[name], include_z=True)
    if len(np.unique(corners[:, :2], axis=0)) > 1:
        raise InputError(
            "{place}: {count} points are called {name!r}. Give each its own number.",
            place=where,
            count=len(corners),
            name=name,
        )
    return corners[0]
