"""Reading a control network from gama-local XML, a workbook or a folder of tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import CRS
from scipy import sparse

from fmgis.core.notices import collecting, post
from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import DecimalMark
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import CRSLike, check_coordinates, describe_crs, horizontal_crs, parse_crs, unit_of
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.paths import require_file
from fmgis.io.network.gama_xml import read_gama
from fmgis.io.network.settings import changed_limits
from fmgis.io.network.sources import table_files
from fmgis.io.network.tables import read_network_tables
from fmgis.messages import tr
from fmgis.network.network import AngleUnit, Network


def read_network(
    path: FilePath,
    *,
    crs: CRSLike | None = None,
    angle_unit: AngleUnit | None = None,
    reduced: bool | None = None,
    control_stdev_mm: float | None = None,
    traverse_limits: str | Mapping[str, float] | None = None,
    ignore_columns: str | Sequence[str] | None = None,
    columns: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
) -> Network:
    """Read a control network or a traverse, from tables or from GNU Gama's gama-local XML.

    The tables are the sheets of one workbook, or files in one folder. They are called `points` and `observations`,
    and optionally `settings`, `covariances` and `parcels`; or `noktalar`, `ölçüler`, `ayarlar`, `kovaryanslar` and
    `parseller`. Headings may be English or Turkish. Observations stand one to a row, or as in a field book, whose
    faces and rounds are averaged.

    gama-local observations lie in the plane and state their own units, so only `crs`, `control_stdev_mm` and
    `traverse_limits` apply to them.

    Parameters
    ----------
    path : path
        A workbook, a folder of tables or any one file in it, or an XML file.
    crs : CRS, str or int, optional
        The projected CRS of the coordinates, in metres. It replaces that of the settings. Without a CRS, nothing is
        reduced to sea level or to a projection.
    angle_unit : {"gon", "deg"}, optional
        The unit of angles that state none. It replaces that of the settings. If neither gives one, gon is assumed,
        unless other angles are in degrees.
    reduced : bool, optional
        Whether the observations already lie in the plane of the CRS. It replaces the setting, whose default is False.
    control_stdev_mm : float, optional
        The standard deviation, in mm, of each coordinate of the fixed points that have none of their own.
    traverse_limits : str or dict, optional
        Changes to the largest misclosures of a traverse, as in "angular_cc=100,along_m=0.03". The names are
        `angular_cc`, `across_m`, `across_growth_m`, `along_m` and `along_growth_m`.
    ignore_columns : str or list of str, optional
        Columns to ignore, as in "Saat,Kod". A column of numbers that is not understood is refused unless it is named.
    columns : str, optional
        The columns of the table of points, by heading or by number from 1, as in "easting=Y,northing=X". Detected if
        not given.
    encoding : str, optional
        Text encoding, such as "windows-1254". Detected if not given.
    separator : str, optional
        Column separator of a text table: one character, or "tab", "semicolon", "bar", "comma" or "space". Detected if
        not given.
    decimal : {".", ","}, optional
        Decimal mark. Detected if not given. A number such as 2.992 is refused if nothing shows which is meant.

    Returns
    -------
    Network
        Its `points` and `observations`, in metres and degrees, with the settings, and the `notices` of what was
        assumed.

    Raises
    ------
    CRSError
        The CRS is not a projected one in metres, or the coordinates cannot lie in it.
    InputError
        A table is missing, or a heading or value is not understood. The message names the file and the line.

    See Also
    --------
    adjust : Adjust the network.

    Examples
    --------
    >>> import fmgis
    >>> network = fmgis.read_network("data/networks/sample")
    >>> network.points[["id", "role"]].head(3)
         id   role
    0    K1  fixed
    1  N101    new
    2    K2  fixed
    >>> sorted(set(network.observations["type"]))
    ['direction', 'slope_distance']
    """
    place = Path(path).expanduser()
    with collecting(silent=True) as notices:
        if place.is_dir() or not _is_xml(require_file(place)):
            ignored = ignore_columns if isinstance(ignore_columns, str) else ",".join(ignore_columns or ())
            given = {"crs": crs, "angle_unit": angle_unit, "reduced": reduced, "ignore_columns": ignored or None}
            options = ReadOptions(columns=columns, encoding=encoding, separator=separator, decimal=decimal)
            network = read_network_tables(place, given, options)
        else:
            network = replace(read_gama(place), crs=None if crs is None else horizontal_crs(parse_crs(crs)))
        if network.crs is not None:
            _check_plane(network, network.crs)
    for notice in notices:
        post(notice)
    limits = changed_limits(network.traverse_limits, traverse_limits or {})
    network = replace(network, notices=tuple(notices), traverse_limits=limits)
    return network if control_stdev_mm is None else _with_control_stdev(network, control_stdev_mm)


def network_files(path: str) -> list[Path]:
    """Every file that `read_network` reads."""
    place = Path(path)
    if place.is_file() and _is_xml(place):
        return [place]
    return sorted(set(table_files(place).values())) if place.exists() else []


def _is_xml(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1024).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return start.startswith(b"<") or path.suffix.lower() == ".gkf"


def _check_plane(network: Network, crs: CRS) -> None:
    if not crs.is_projected or unit_of(crs) != 1 or {axis.direction for axis in crs.axis_info} & {"west"}:
        raise CRSError(
            "{file}: a network is adjusted in a plane whose eastings and northings are metres, and {crs} is "
            "not one. Give a projected CRS, as in `--crs|network_crs EPSG:5254`.",
            file=network.name,
            crs=describe_crs(crs),
        )
    # A network has other means to say which axis is which.
    cure = tr("Name the columns, as in `--columns easting=Y,northing=X`; in gama-local XML, correct axes-xy.")
    check_coordinates(network.points["easting"], network.points["northing"], crs, network.name, swap_cure=cure)


def _with_control_stdev(network: Network, stdev_mm: float) -> Network:
    if not 0 < stdev_mm < np.inf:
        raise InputError("The control's standard deviation is {stdev_mm} mm. Give one above 0.", stdev_mm=stdev_mm)
    own = network.control_covariance
    own = sparse.csr_array((2 * len(network.points),) * 2) if own is None else own
    lacking = np.repeat(network.with_role("fixed"), 2) & (own.diagonal() == 0)
    return replace(network, control_covariance=own + sparse.diags_array(lacking * (stdev_mm / 1000) ** 2))
