"""Projections by name."""

import math
import re

import pyproj

from fmgis.core.name_matching import did_you_mean, fold
from fmgis.core.notices import notify
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import CRSLike, authority_code, parse_crs
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.geodesy.zones import wrap_longitude
from fmgis.projections.base import Projection
from fmgis.projections.from_proj import ProjProjection
from fmgis.projections.quartic_authalic import QuarticAuthalic
from fmgis.projections.robinson import Robinson

ProjectionLike = Projection | CRSLike

MEAN_RADIUS = 6_371_000.0

_FROM_PROJ = {
    "sinusoidal": ("Sinusoidal", "sinu"),
    "mollweide": ("Mollweide", "moll"),
    "eckert_iv": ("Eckert IV", "eck4"),
    "eckert_vi": ("Eckert VI", "eck6"),
    "kavrayskiy_vii": ("Kavrayskiy VII", "kav7"),
    "wagner_vi": ("Wagner VI", "wag6"),
    "equal_earth": ("Equal Earth", "eqearth"),
    "natural_earth": ("Natural Earth", "natearth"),
}
PSEUDOCYLINDRICAL = ("robinson", "quartic_authalic", *_FROM_PROJ)


def projection(
    name: ProjectionLike, *, radius: float | None = None, central_meridian: float | None = None
) -> Projection:
    """Get a map projection by its name or its CRS.

    A projection by name maps a sphere. A CRS keeps its own ellipsoid and central meridian.

    Parameters
    ----------
    name : str, int, CRS or Projection
        "robinson", "robinson_spline", "quartic_authalic", "sinusoidal", "mollweide", "eckert_iv", "eckert_vi",
        "kavrayskiy_vii", "wagner_vi", "equal_earth", "natural_earth", PROJ's short name of another, such as "wintri",
        or any projected CRS.
    radius : float, optional
        Radius of the sphere in metres, for a projection by name. By default 6,371,000.
    central_meridian : float, optional
        In degrees east of Greenwich, for a projection by name. By default 0.

    Returns
    -------
    Projection
        It has `forward`, `inverse`, `derivatives`, `distortion` and `tissot`.

    Examples
    --------
    >>> import fmgis
    >>> easting, northing = fmgis.projection("robinson").forward(30, 40)
    >>> round(easting), round(northing)
    (2609173, 4271567)
    >>> fmgis.projection(5254).distortion(31.5, 40)[["k", "area_scale"]].round(6)
              k  area_scale
    0  1.000202    1.000404
    """
    if isinstance(name, Projection):
        found = name
    elif isinstance(name, str) and (named := _built_in(name, *_sphere_and_meridian(radius, central_meridian))):
        return named
    else:
        found = _from_crs(name)
    if radius is not None or central_meridian is not None:
        template = "{projection} keeps its own ellipsoid and central meridian. Those given were not applied to it."
        notify("warning", template, projection=found.title)
    return found


def _sphere_and_meridian(radius: float | None, central_meridian: float | None) -> tuple[Ellipsoid, float]:
    radius, meridian = MEAN_RADIUS if radius is None else radius, central_meridian or 0.0
    if not 0 < radius < math.inf:
        raise InputError("The radius is {radius}. Give a positive length in metres, such as 6371000.", radius=radius)
    if not abs(meridian) <= 360:
        raise InputError(
            "The central meridian is {meridian}. Give degrees east of Greenwich, from -180 to 180.", meridian=meridian
        )
    return Ellipsoid(float(radius), 0.0), float(wrap_longitude(meridian))


def _built_in(name: str, sphere: Ellipsoid, meridian: float) -> Projection | None:
    key = re.sub(r"[\s-]+", "_", fold(name))
    if key == "robinson":
        return Robinson(key, "Robinson", sphere, meridian)
    if key == "robinson_spline":
        return Robinson(key, "Robinson (spline)", sphere, meridian, "spline")
    if key == "quartic_authalic":
        return QuarticAuthalic(key, "Quartic Authalic", sphere, meridian)
    title, short_name = _FROM_PROJ.get(key) or (pyproj.get_proj_operations_map().get(key), key)
    if title is None:
        return None
    try:
        crs = pyproj.CRS(f"+proj={short_name} +lon_0={meridian!r} {sphere.proj_terms}")
    except pyproj.exceptions.CRSError:
        raise CRSError(
            "{title} needs more parameters. Give a whole PROJ string: '+proj={short_name} …'.",
            title=title,
            short_name=short_name,
        ) from None
    return ProjProjection.of(crs, key, title if key in _FROM_PROJ else f"{title} (PROJ {key})")


def _from_crs(value: CRSLike) -> Projection:
    try:
        crs = parse_crs(value)
    except CRSError:
        if not (isinstance(value, str) and re.fullmatch(r"[^\W\d][\w\s-]*", value)):
            raise
        raise InputError(
            "There is no projection {name!r}. {hint} You can also give an EPSG code or a PROJ string.",
            name=value,
            hint=did_you_mean(value, [*PSEUDOCYLINDRICAL, "robinson_spline"]),
        ) from None
    if code := authority_code(crs):
        return ProjProjection.of(crs, code)
    if isinstance(value, str) and "proj=" in value and "[" not in value:  # its parameters are all that tells it apart
        return ProjProjection.of(crs, value.strip(), value.strip())
    return ProjProjection.of(crs)
