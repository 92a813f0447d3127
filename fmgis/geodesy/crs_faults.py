"""Definitions of a CRS that say two things."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyproj
from pyproj import CRS

from fmgis.geodesy.crs import authority_code, describe_crs, horizontal_crs, identify, same_crs, unit_of
from fmgis.geodesy.ellipsoid import from_degrees, to_degrees
from fmgis.geodesy.height_systems import length_unit
from fmgis.messages import tr

# Parameters that were rounded to five decimals of a degree move a place by less than this.
_ROUNDING_M = 1.0
_METRES_PER_DEGREE = 111_000


def contradiction(crs: CRS, labelled: CRS | None = None) -> str | None:
    """How a definition contradicts its unit's name, or its own code, or else `labelled`. None if it does not."""
    plane = horizontal_crs(crs)
    axis = plane.axis_info[0]
    if plane.is_projected and not math.isclose(
        length_unit(axis.unit_name) or unit_of(plane), unit_of(plane), rel_tol=1e-4
    ):
        return tr(
            "its CRS has the unit {unit!r}, but with the parameter {metres:g} m for its length",
            unit=axis.unit_name,
            metres=unit_of(plane),
        )
    registered = labelled or _registered(authority_code(plane))
    if registered is None or places_alike(registered, plane):
        return None
    return tr(
        "its CRS is labelled {crs}, but its parameters differ: {differences}",
        crs=describe_crs(registered),
        differences=_difference(registered, plane),
    )


@lru_cache(maxsize=64)
def places_alike(first: CRS, second: CRS) -> bool:
    """Whether both have one ellipsoid and one projection, whatever their names and the order of their axes."""
    first, second = (identify(horizontal_crs(crs)) for crs in (first, second))
    if same_crs(first, second):
        return True
    if first.is_projected != second.is_projected or not (first.ellipsoid and second.ellipsoid):
        return False
    if not np.allclose(_axes(first), _axes(second), rtol=0, atol=_ROUNDING_M):
        return False
    try:
        longitude, latitude = _places(first if first.area_of_use else second)
        # Sorted, because WKT1 often leaves out the axes of a CRS that counts southwards and westwards.
        one, other = (np.sort(np.abs(from_degrees(crs, longitude, latitude)), axis=0) for crs in (first, second))
    except pyproj.exceptions.ProjError:
        return True  # PROJ cannot compute with one of them, which is reported where it is used
    metres = unit_of(first) if first.is_projected else _METRES_PER_DEGREE
    with np.errstate(invalid="ignore"):
        return not (np.abs(one - other) * metres > _ROUNDING_M).any()


@lru_cache(maxsize=64)
def _registered(code: str | None) -> CRS | None:
    with suppress(pyproj.exceptions.CRSError):
        if code and ((crs := horizontal_crs(CRS.from_user_input(code))).is_projected or crs.is_geographic):
            return crs
    return None


def _axes(crs: CRS) -> tuple[float, float]:
    assert crs.ellipsoid is not None
    return crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre


def _places(crs: CRS) -> tuple[np.ndarray, np.ndarray]:
    """Three places that the CRS is meant for."""
    if crs.area_of_use is None:
        origin = {each.code: each.value for each in crs.coordinate_operation.params} if crs.coordinate_operation else {}
        east = float(origin.get("8806", origin.get("8826", 0))) if crs.is_projected else 30.0
        longitude, latitude = to_degrees(crs, [east], [0.0])
        return longitude + np.array([-1, 0, 1]), np.clip(latitude + np.array([1, 10, 30]), -80, 80)
    west, south, east, north = crs.area_of_use.bounds
    shares = np.array([0.2, 0.5, 0.8])
    return west + shares * ((east - west) % 360 or 360), south + shares * (north - south)


def _difference(registered: CRS, crs: CRS) -> str:
    theirs, own = _parameters(registered), _parameters(crs)
    differing = [name for name, value in own.items() if name in theirs and value != theirs[name]]
    said = [
        tr("{parameter} is {own}, not {registered}", parameter=name, own=own[name], registered=theirs[name])
        for name in differing
    ]
    return "; ".join(said[:3]) or tr("it is another kind of CRS")


def _parameters(crs: CRS) -> dict[str, str]:
    """By their names, in the user's language."""
    found = {}
    if crs.ellipsoid:
        major, minor = _axes(crs)
        found[tr("the ellipsoid's size")] = tr("{major:,.0f} by {minor:,.0f} m", major=major, minor=minor)
    found[tr("the unit")] = f"{unit_of(crs):.9g} " + ("m" if crs.is_projected else "rad")
    if crs.prime_meridian:
        found[tr("the prime meridian")] = f"{crs.prime_meridian.longitude:g}"
    if conversion := crs.coordinate_operation:
        found[tr("the projection")] = conversion.method_name
        names = {"8802": tr("the central meridian"), "8805": tr("the scale")}
        names |= {"8801": tr("the latitude of natural origin")}
        names |= {"8806": tr("the false easting"), "8807": tr("the false northing")}
        for each in conversion.params:
            value = float(each.value) * each.unit_conversion_factor
            value = math.degrees(value) if each.unit_category == "angular" else value
            found[names.get(each.code, tr("the {parameter}", parameter=each.name.lower()))] = f"{value:.10g}"
    return found
