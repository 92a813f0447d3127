"""Point files as one lazy cloud, in one projected CRS and in metres."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
from pyproj import CRS

from fmgis.core.digests import FileState
from fmgis.core.notices import notify
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.crs import (
    METRES_PER_UNIT,
    CRSLike,
    check_coordinates,
    describe_crs,
    horizontal_crs,
    identify,
    in_metres,
    parse_crs,
    same_crs,
    unit_of,
)
from fmgis.geodesy.height_systems import HeightSystem, common_heights, heights_of
from fmgis.io.files.declared_crs import fault_of, resolve_crs
from fmgis.io.files.options import ColumnNames, HeightUnit, ReadOptions
from fmgis.io.files.paths import FilePaths, find_files, once_for_all_files, require_files, side_file
from fmgis.io.points.ascii_grid import is_ascii_grid, open_ascii_grid
from fmgis.io.points.classes import PointHeader, parse_classes, unit_in_heading
from fmgis.io.points.las import read_header
from fmgis.io.points.point_file import POINT_LIST, Content, PointFile
from fmgis.io.vector.suffixes import LAYER_FILES
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud

_ONE_SYSTEM = (
    "Convert them to one, or, if the labels are wrong, pass a compound CRS such as `--crs|points_crs EPSG:5254+5775`."
)
SUFFIXES = (
    (".las", ".laz"),
    (".xyz", ".ncn"),
    (".csv", ".tsv", ".txt", ".asc", ".pts", ".dat", ".xlsx"),
    (".grd", *LAYER_FILES),
)


def read_points(
    path: FilePaths,
    *,
    crs: CRSLike | None = None,
    classes: str | int | Sequence[int] = "ground",
    height_unit: HeightUnit | None = None,
    height_column: str | None = None,
    swap_axes: bool = False,
    layer: str | None = None,
    encoding: str | None = None,
    columns: ColumnNames | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
) -> PointCloud:
    """Open points with heights as one cloud: LiDAR, point lists, ASCII grids, or contours and spot heights.

    It reads LAS, LAZ and COPC; lists as text (CSV, XYZ, Netcad NCN, PTS) or .xlsx; ESRI, GRASS and Surfer ASCII grids;
    and points and lines from a layer or a DXF drawing. Of a LAS file, a text list or a grid only the start is read
    now, so a cloud may be larger than memory. Feet are converted to metres, and files in different CRSs are
    transformed to one, with a notice.

    Parameters
    ----------
    path : path or list of paths
        A file, a folder or a glob.
    crs : CRS, str or int, optional
        The CRS that the coordinates are in, where the files do not say or are wrong. Needed for a list and a drawing.
        If the files state several CRSs, each keeps its own, and a projected `crs` becomes that of the cloud.
    classes : "ground", "all", int or list of int, default "ground"
        The LAS classes to use. "ground" is 2, 8 and 9, and "all" is every class but noise (7 and 18). Withheld points
        are always left out. A file without classes gives all its points.
    height_unit : {"m", "ft", "us-ft"}, optional
        The unit of the heights, where the files do not say or are wrong.
    height_column : str, optional
        The column of a layer or list that holds the heights. By default Z, or a column with a name such as "KOT".
    swap_axes : bool, default False
        The files hold the northing first.
    layer : str, optional
        The sheet or layer. Join several layers with commas, such as those of the contours and of the spot heights.
    encoding : str, optional
        Text encoding, such as "windows-1254". Detected if not given.
    columns : str or dict, optional
        The columns of a list, by heading or by number from 1, as in "easting=Y,northing=X,height=4". The other roles
        are `id` and `class`. Detected if not given.
    separator : str, optional
        Column separator of a text table: one character, or "tab", "semicolon", "bar", "comma" or "space". Detected if
        not given.
    decimal : {".", ","}, optional
        Decimal mark. Detected if not given. A number such as 2.992 is refused if nothing shows which is meant.

    Returns
    -------
    PointCloud
        The points in one projected CRS, in metres. Its `compute()` gives an array with a row of easting, northing and
        height for each point.

    Raises
    ------
    CRSError
        The CRS is not known, or the coordinates cannot lie in it.
    InputError
        A file is missing or damaged, or has no heights. Damage further into a file is found when its points are read.

    See Also
    --------
    build_dem : A DEM from the points.
    read_point_table : A list of points with their names and other columns.

    Examples
    --------
    >>> import fmgis
    >>> points = fmgis.read_points("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> xyz = points.compute()
    >>> xyz.shape
    (267, 3)
    >>> xyz[0].round(3).tolist()
    [515000.0, 4349000.0, 1077.193]
    """
    return open_points(path, ReadOptions(**{name: value for name, value in locals().items() if name != "path"}))


@once_for_all_files()
def open_points(path: FilePaths, options: ReadOptions) -> PointCloud:
    if options.height_unit not in (None, *METRES_PER_UNIT):
        raise InputError(
            "{unit!r} is not a unit of height. Give `--height-unit` as m, ft or us-ft.", unit=options.height_unit
        )
    given = None if options.crs is None else parse_crs(options.crs)
    states = [FileState.of(file) for file in require_files(path, SUFFIXES, "point file")]
    opened = [_open(state.path, given, options) for state in states]
    stated = {state.path.name: header.heights for state, (header, _) in zip(states, opened, strict=True)}
    heights = common_heights(
        dict.fromkeys(stated, heights_of(given)) if heights_of(given).datum else stated, tr(_ONE_SYSTEM)
    )
    # Among files that state several systems, one given CRS can only be meant for those that state none.
    mixed = len(_group([header.crs for header, _ in opened if header.crs and not fault_of(header.crs)])) > 1
    files = [
        _source(state, header, content, None if mixed and header.crs and not fault_of(header.crs) else given, options)
        for state, (header, content) in zip(states, opened, strict=True)
    ]
    target = in_metres(_plane(given)) if mixed and given and given.is_projected else _common_crs(files)
    _warn_of_scale(files[0], target)
    return PointCloud(
        tuple(_with_target(file, target) for file in files), target, heights.crs() if heights.datum else None
    )


def point_files(path: FilePaths) -> list[Path]:
    """Every file whose content counts, side files included. Empty if there is none."""
    return [part for file in find_files(path, SUFFIXES) for part in _parts(file)]


def is_las(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"LASF" or path.suffix.lower() in SUFFIXES[0]


def is_point_list(path: Path) -> bool:
    return not (_is_layer(path) or is_las(path) or is_ascii_grid(path))


def _is_layer(path: Path) -> bool:
    return path.suffix.lower() in LAYER_FILES


def _parts(file: Path) -> list[Path]:
    if _is_layer(file):
        from fmgis.io.vector.parcels import parcel_files

        return parcel_files(file)
    prj = side_file(file, ".prj")
    return [file, prj] if prj and is_ascii_grid(file) else [file]


def _open(path: Path, crs: CRS | None, options: ReadOptions) -> tuple[PointHeader, Content]:
    # The readers of layers and lists bring pandas, which is slow to import.
    if _is_layer(path):
        from fmgis.io.points.height_layers import open_height_layers

        return open_height_layers(path, options)
    if is_las(path):
        return read_header(path), None
    if is_ascii_grid(path):
        return open_ascii_grid(path)
    from fmgis.io.points.xyz_ncn import open_point_list

    points, sample = open_point_list(path, resolve_crs(None, crs, path.name, "points_crs"), options)
    return PointHeader(
        POINT_LIST, sample, heights=HeightSystem(metres=unit_in_heading(points.columns.height, crs))
    ), points


def _units(
    name: str, header: PointHeader, stated: CRS, given: CRS | None, height_unit: str | None
) -> tuple[float, float]:
    """Metres in the file's unit across, and in its unit up. Degrees are left as they are."""
    plane = horizontal_crs(stated)
    is_relabelled = given is not None and not (header.crs and same_crs(header.crs, given))
    across = (not is_relabelled and header.plane_unit) or unit_of(plane) if plane.is_projected else 1.0
    up = METRES_PER_UNIT[height_unit] if height_unit else heights_of(given).metres or header.heights.metres
    if up is None and across != 1:
        notify("assumption", "{file} states no unit of height, so that of its CRS was taken. "
               "If that is wrong, pass `--height-unit`.", file=name)  # fmt: skip
    if across != 1:
        notify("assumption", "{file}: eastings and northings were converted to metres, at {metres} m to the unit.",
               file=name, metres=round(across, 10))  # fmt: skip
    if (up := up or across) != 1:
        notify("assumption", "{file}: heights were converted to metres, at {metres} m to the unit.",
               file=name, metres=round(up, 10))  # fmt: skip
    return across, up


def _source(
    state: FileState, header: PointHeader, content: Content, given: CRS | None, options: ReadOptions
) -> PointFile:
    name, classes, swap_axes = state.path.name, parse_classes(options.classes), options.swap_axes
    stated = resolve_crs(header.crs, given, name, "points_crs")
    scale, plane = _units(name, header, stated, given, options.height_unit), _plane(stated)
    sample = header.sample[np.isfinite(header.sample).all(axis=1), :: -1 if swap_axes else 1] * scale[0]
    east, north = sample.T / (unit_of(plane) if plane.is_projected else 1)
    check_coordinates(east, north, plane, name)
    bounds = tuple(np.quantile(sample, [0.1, 0.9], axis=0).ravel().tolist()) if len(sample) else None
    crs = in_metres(plane) if plane.is_projected else plane
    parts = tuple(state if part == state.path else FileState.of(part) for part in _parts(state.path))
    claim = (header.claim[0] * scale[0] ** 2, header.claim[1]) if header.claim and plane.is_projected else None
    return PointFile(state, parts, header.format, content, classes, swap_axes, scale, crs, bounds, claim)


def _plane(crs: CRS) -> CRS:
    return identify(horizontal_crs(crs, keep_shift=True))


def _group(systems: list[CRS]) -> list[list[CRS]]:
    groups: list[list[CRS]] = []
    for crs in systems:
        group = next((group for group in groups if group[0] is crs or same_crs(group[0], crs)), None)
        if group is None:
            groups.append([crs])
        else:
            group.append(crs)
    return groups


def _common_crs(files: list[PointFile]) -> CRS:
    """The projected CRS of most files. If all are in degrees, the UTM zone of the first, on its own datum."""
    if groups := _group([file.crs for file in files if file.crs.is_projected]):
        return max(groups, key=len)[0]
    first = next((file for file in files if file.bounds), files[0])
    longitude, latitude = (math.degrees(angle * unit_of(first.crs)) for angle in (first.bounds or (0, 0))[:2])
    zone, half = int((longitude + 180) // 6 % 60) + 1, "N" if latitude >= 0 else "S"
    name = f"{first.crs.name} / UTM zone {zone}{half}"
    conversion = pyproj.crs.coordinate_operation.UTMConversion(str(zone), half)
    return parse_crs(CRS(pyproj.crs.ProjectedCRS(conversion, name, geodetic_crs=horizontal_crs(first.crs))))


def _with_target(file: PointFile, target: CRS) -> PointFile:
    if file.crs is target or file.bounds is None or same_crs(file.crs, target):
        return file
    notify("assumption", "{file} was transformed from {source} to {target}.",
           file=file.name, source=describe_crs(file.crs), target=describe_crs(target))  # fmt: skip
    return replace(file, target=target)


def _warn_of_scale(file: PointFile, target: CRS) -> None:
    """Web Mercator's metre is 0.77 m at 39°, so slopes and volumes would be wrong."""
    if file.bounds is None or not same_crs(file.crs, target):
        return
    projection = pyproj.Proj(horizontal_crs(target))
    scale = projection.get_factors(*projection(file.bounds[0], file.bounds[1], inverse=True)).tissot_semimajor
    if 1.02 < scale < math.inf:
        notify("warning", "{crs} stretches lengths by {percent:.0f} % here, and so falsifies slopes and volumes.",
               crs=describe_crs(target), percent=round(100 * (scale - 1)))  # fmt: skip
