"""Coordinate reference systems: reading their names, recognising them, and checking coordinates against them."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj import CRS

from fmgis.core.notices import notify
from fmgis.core.path_arguments import read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs_aliases import (
    ED50_ZONES,
    TUREF,
    TUREF_ZONES,
    TURKISH_MERIDIANS,
    UNOFFICIAL_CODES,
    WEB_MERCATOR,
    is_web_mercator,
    typed_zone,
)
from fmgis.geodesy.ellipsoid import to_degrees
from fmgis.geodesy.misfit import Cause, Misfit
from fmgis.messages import tr

# Degrees outside a CRS's area of use. Offices keep a whole country in one zone, so only FAR is refused.
NEAR = 1.5
FAR = 20.0

CRSLike = CRS | str | int
METRES_PER_UNIT = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us-ft", "us survey foot", "us survey feet", "ftus", "foot_us"), 1200 / 3937),
    **{"dm": 0.1, "cm": 0.01, "mm": 0.001},
}

_TUREF_NAMES = re.compile(r"itrf(19)?96|internationalterrestrialreferenceframe1996|turef|turkishnationalreference")
_ED50_NAMES = re.compile(r"ed(19)?50|european(datum)?1950")
# EPSG's codes for the parameters of a transverse Mercator.
_LATITUDE, _MERIDIAN, _SCALE, _FALSE_EASTING, _FALSE_NORTHING = "8801", "8802", "8805", "8806", "8807"


def parse_crs(value: Any) -> CRS:
    """A CRS from an EPSG code (5254, "EPSG:5254"), a name, WKT or a PROJ string."""
    if code := re.fullmatch(r"\s*(?:epsg[\s:_-]*)?(\d{4,6})\s*", value if isinstance(value, str) else "", re.I):
        value = int(code[1])
    if isinstance(value, int) and (official := UNOFFICIAL_CODES.get(value)):
        notify("assumption", "EPSG:{code} is no official code. It was read as EPSG:{official}.",
               code=str(value), official=str(official))  # fmt: skip
        value = official
    if isinstance(value, str) and (zone := typed_zone(value)):
        return zone
    try:
        crs = CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise CRSError(
            "{value!r} is not a known CRS. Give an EPSG code such as EPSG:5254, WKT or a PROJ string.",
            value=str(value)[:80],
        ) from None
    # PROJ takes any word for part of a name: "TM30" would be whichever datum's zone it met first.
    if isinstance(value, str) and not re.search(r"[:=\[{]", value) and _simplified(value) != _simplified(crs.name):
        raise CRSError(
            "{value!r} is not the full name of a CRS. Give its code. Did you mean {crs}?",
            value=value,
            crs=describe_crs(crs),
        )
    return identify(crs)


def layer_with_crs(layer: Any) -> Any:
    """A public function's layer, read if it is a path."""
    layer = read_if_path(layer, "read_parcels")
    if not hasattr(layer, "crs"):
        raise InputError(
            "A layer is a GeoDataFrame or GeoSeries with an active geometry, or a path, not {type}. Wrap bare "
            "shapes, as in geopandas.GeoSeries(shapes, crs=5254).",
            type=type(layer).__name__,
        )
    if layer.crs is None:
        raise CRSError("The layer has no CRS. Give it one with set_crs, such as layer.set_crs(5254).")
    return layer


def horizontal_crs(crs: CRS, *, keep_shift: bool = False) -> CRS:
    """The two-dimensional part, without a height system. Its own shift to WGS 84 matters only in a change of datum."""
    bound = None
    while crs.is_bound or crs.is_compound:
        bound = crs if crs.is_bound else bound
        crs = (crs.source_crs if crs.is_bound else crs.sub_crs_list[0]) or crs
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    return _with_shift_of(bound, crs) if keep_shift and bound else crs


def own_shift(crs: CRS) -> tuple[float, ...] | None:
    """The parameters of the shift to WGS 84 that a definition brings with it, as TOWGS84 or +towgs84."""
    bound = crs.sub_crs_list[0] if crs.is_compound and not crs.is_bound else crs
    shift = bound.coordinate_operation if bound.is_bound else None
    return tuple(shift.towgs84) if shift else None


def vertical_crs(crs: CRS) -> CRS | None:
    return next((part for part in crs.sub_crs_list if part.is_vertical), None)


def describe_crs(crs: CRS) -> str:
    """Its name and code, as in "TUREF / TM30 (EPSG:5254)"."""
    if crs.is_bound and crs.source_crs:
        return f"{describe_crs(crs.source_crs)} + TOWGS84"
    if code := authority_code(crs):
        return f"{crs.name} ({code})"
    if crs.name == "unknown" and crs.coordinate_operation and crs.ellipsoid:
        return f"{crs.coordinate_operation.method_name} on {crs.ellipsoid.name}"
    return crs.name


def authority_code(crs: CRS) -> str | None:
    authority = crs.to_json_dict().get("id")
    return f"{authority['authority']}:{authority['code']}" if authority else None


@lru_cache(maxsize=256)
def identify(crs: CRS) -> CRS:
    """The registered CRS that this definition stands for, or else the definition itself.

    Turkish .prj files call TUREF "ITRF96". PROJ takes that for another datum, and would then shift it to ED50 by zero.
    """
    if crs.is_bound and crs.source_crs:
        shift, plane = own_shift(crs), identify(crs.source_crs)
        # A shift of zero is what old programs wrote where they knew none. For ED50 it would be 116 m wrong.
        is_blank = shift and not any(shift) and plane.geodetic_crs and authority_code(plane.geodetic_crs)
        return plane if is_blank or authority_code(plane) == f"EPSG:{WEB_MERCATOR}" else _with_shift_of(crs, plane)
    if crs.is_compound:
        plane = identify(crs.sub_crs_list[0])
        if (plane.name, plane.is_bound) == (crs.sub_crs_list[0].name, crs.sub_crs_list[0].is_bound):
            return crs
        return CRS(pyproj.crs.CompoundCRS(crs.name, [plane, *crs.sub_crs_list[1:]]))
    if crs.is_projected and len(crs.axis_info) == 3:  # ellipsoidal heights
        definition = identify(crs.to_2d()).to_3d().to_json_dict()
        definition["coordinate_system"]["axis"][2] = crs.to_json_dict()["coordinate_system"]["axis"][2]
        return CRS.from_json_dict(definition)
    if is_web_mercator(crs):
        return CRS.from_epsg(WEB_MERCATOR)
    if turkish := _turkish_zone(crs):
        return turkish
    # By its code or name. PROJ's own search takes seconds, and would invent a datum from an ellipsoid.
    for name in authority_code(crs), crs.name:
        with suppress(pyproj.exceptions.CRSError):
            if name and name != "unknown" and _is_same_system(registered := CRS.from_user_input(name), crs):
                return registered
    return crs


def same_crs(first: CRS, second: CRS) -> bool:
    """Whether an easting and a northing mean the same place in both, whatever the names and the order of axes."""
    first, second = horizontal_crs(first), horizontal_crs(second)
    if first.equals(second, ignore_axis_order=True):
        return True
    return (
        first.is_projected
        and second.is_projected
        and first.datum == second.datum
        and first.coordinate_operation == second.coordinate_operation
        and math.isclose(unit_of(first), unit_of(second), rel_tol=1e-12)
        and {axis.direction for axis in first.axis_info} == {axis.direction for axis in second.axis_info}
    )


def unit_of(crs: CRS) -> float:
    """Metres, or radians, in one unit of the first axis."""
    return crs.axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def in_metres(crs: CRS) -> CRS:
    """The same projection counted in metres: its coordinates are those of `crs` times `unit_of(crs)`."""
    if unit_of(crs) == 1:
        return crs
    if crs.is_bound:
        return _with_shift_of(crs, in_metres(horizontal_crs(crs)))
    definition = crs.to_json_dict()
    for key in "id", "ids":
        definition.pop(key, None)
        definition["conversion"].pop(key, None)
    definition["name"] = re.sub(r"\s*\(ft\w*\)$", "", crs.name) + " in metres"  # English: a stored name
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    for parameter in definition["conversion"].get("parameters", []):
        unit = parameter.get("unit")
        if isinstance(unit, dict) and unit["type"] == "LinearUnit":
            parameter.update(value=parameter["value"] * unit["conversion_factor"], unit="metre")
    return CRS.from_json_dict(definition)


def degrees_outside(easting: ArrayLike, northing: ArrayLike, crs: CRS) -> np.ndarray:
    """How far each point lies outside the CRS's area of use: 0 inside, and infinite if it is nowhere on Earth."""
    crs = _registered_horizontal(crs)
    try:
        longitude, latitude = to_degrees(crs, np.atleast_1d(easting), np.atleast_1d(northing))
    except pyproj.exceptions.ProjError:
        raise CRSError(
            "PROJ cannot compute with {crs}. Pass another CRS with `--crs`.", crs=describe_crs(crs)
        ) from None
    on_earth = (np.abs(longitude) <= 540) & (np.abs(latitude) <= 90.000001)
    with np.errstate(invalid="ignore"):
        return np.where(on_earth, _beyond_area(longitude, latitude, crs), np.inf)


def check_coordinates(
    easting: ArrayLike, northing: ArrayLike, crs: CRS, file: str | None = None, *, swap_cure: str | None = None
) -> None:
    """Refuse coordinates that cannot belong to the CRS, with the likely cause. `file` is None for a layer in memory.

    `swap_cure` is for a caller that has no `--swap-axes`.
    """
    if (misfit := find_misfit(easting, northing, crs)) is None:
        return
    if misfit.cause:
        raise misfit.error(file or tr("The layer"), swap_cure if misfit.cause.is_swap else None)
    if file:
        template = "{file} lies {degrees:.0f}° outside the area of {crs}. Check the CRS and its unit."
        notify("warning", template, file=file, degrees=misfit.degrees, crs=misfit.crs)
    else:
        template = "The layer lies {degrees:.0f}° outside the area of {crs}. Check the CRS and its unit."
        notify("warning", template, degrees=misfit.degrees, crs=misfit.crs)


def find_misfit(easting: ArrayLike, northing: ArrayLike, crs: CRS) -> Misfit | None:
    """Most of the points decide, so that a stray one does not condemn a file."""
    points = np.array([np.ravel(easting), np.ravel(northing)], float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if not points.size:
        return None
    east, north = points[:, :: max(1, points.shape[1] // 500)]
    crs = _registered_horizontal(crs)
    distance = _typical_distance(east, north, crs)
    cause = _degrees_as_lengths(east, north, crs, distance)
    if not cause and distance > NEAR:
        cause = _zone_prefix(east, north, crs) or _swapped(east, north, crs)
    if not cause and distance > FAR:
        cure = tr("Pass the CRS that they are really in with `--crs`.")
        cause = _lengths_as_degrees(east, north, crs) or Cause("", cure)
    return Misfit(points, describe_crs(crs), round(min(distance, 180)), cause) if cause or distance > NEAR else None


def zone_number(crs: CRS) -> int:
    """The number that this CRS's eastings carry before their six digits, or 0."""
    return int(_transverse_mercator(crs).get(_FALSE_EASTING, 0) * (unit_of(crs) == 1) // 1e6)


@lru_cache(maxsize=64)
def _registered_horizontal(crs: CRS) -> CRS:
    """WKT in a file has no area of use, but the registered CRS has."""
    return identify(horizontal_crs(crs))


def _with_shift_of(bound: CRS, crs: CRS) -> CRS:
    return CRS.from_json_dict(bound.to_json_dict() | {"source_crs": crs.to_json_dict()})


def _is_same_system(registered: CRS, crs: CRS) -> bool:
    return len(registered.axis_info) == len(crs.axis_info) and same_crs(registered, crs)


def _simplified(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _transverse_mercator(crs: CRS) -> dict[str, float]:
    """The parameters by EPSG code, in degrees and metres. Empty for any other projection."""
    conversion = crs.coordinate_operation
    if not conversion or _simplified(conversion.method_name) not in ("transversemercator", "gausskruger"):
        return {}
    values = {p.code: float(p.value) * p.unit_conversion_factor for p in conversion.params}
    return {code: round(math.degrees(v) if code in (_LATITUDE, _MERIDIAN) else v, 9) for code, v in values.items()}


def _turkish_zone(crs: CRS) -> CRS | None:
    zone = _transverse_mercator(crs)
    if zone.get(_MERIDIAN) not in TURKISH_MERIDIANS or not crs.datum or not crs.ellipsoid:
        return None
    datum, axis = _simplified(crs.datum.name), crs.ellipsoid.semi_major_metre
    if _TUREF_NAMES.search(datum) and axis == 6_378_137:
        plain, prefixed = TUREF_ZONES
    elif _ED50_NAMES.fullmatch(datum.removeprefix("d")) and axis == 6_378_388:
        plain, prefixed = ED50_ZONES
    else:
        return None
    number = int(zone[_MERIDIAN]) // 3
    first_code = {500_000.0: plain, number * 1e6 + 500_000: prefixed}.get(zone.get(_FALSE_EASTING, 0))
    if first_code and (zone.get(_SCALE), zone.get(_LATITUDE), zone.get(_FALSE_NORTHING), unit_of(crs)) == (1, 0, 0, 1):
        return CRS.from_epsg(first_code + number - 9)
    if plain in TUREF_ZONES and not authority_code(crs):  # UTM on ITRF96, as in management maps, has no code
        return CRS.from_json_dict(crs.to_json_dict() | {"base_crs": CRS.from_epsg(TUREF).to_json_dict()})
    return None


def _beyond_area(longitude: np.ndarray, latitude: np.ndarray, crs: CRS) -> np.ndarray:
    if crs.area_of_use:
        west, south, east, north = crs.area_of_use.bounds
    elif (meridian := _transverse_mercator(crs).get(_MERIDIAN)) is not None:
        west, south, east, north = meridian - 6, -90, meridian + 6, 90
    else:
        return np.zeros_like(longitude)
    half_width = (east - west + (360 if east < west else 0)) / 2
    across = np.abs((longitude - west - half_width + 180) % 360 - 180) - half_width
    return np.maximum.reduce([across, south - latitude, latitude - north, np.zeros_like(across)])


def _typical_distance(east: np.ndarray, north: np.ndarray, crs: CRS) -> float:
    return float(np.quantile(degrees_outside(east, north, crs), 0.5, method="lower"))


def _degrees_as_lengths(east: np.ndarray, north: np.ndarray, crs: CRS, distance: float) -> Cause | None:
    if not crs.is_projected or np.abs(east).max() > 180 or np.abs(north).max() > 90:
        return None
    if np.median(_beyond_area(east, north, crs)) > NEAR or (distance == 0 and np.ptp(east) > 5):
        return None
    return Cause(tr("They look like degrees."), tr("Pass their geographic CRS, such as `--crs EPSG:4326`."))


def _lengths_as_degrees(east: np.ndarray, north: np.ndarray, crs: CRS) -> Cause | None:
    if crs.is_geographic and np.median(np.maximum(np.abs(east), np.abs(north))) > 400:
        cure = tr("Pass their projected CRS, such as `--crs EPSG:5254`.")
        return Cause(tr("They look like metres, not degrees."), cure)
    return None


def _swapped(east: np.ndarray, north: np.ndarray, crs: CRS) -> Cause | None:
    if _typical_distance(north, east, crs) > (NEAR if crs.is_projected else 0) and not _zone_prefix(north, east, crs):
        return None
    return Cause(tr("The axes look swapped: the northing stands first."), tr("Pass `--swap-axes`."), is_swap=True)


def _zone_prefix(east: np.ndarray, north: np.ndarray, crs: CRS) -> Cause | None:
    zone = _transverse_mercator(crs)
    if not zone or unit_of(crs) != 1 or zone.get(_FALSE_EASTING, 0) % 1e6 != 500_000:
        return None
    number = int(np.median(east) // 1e6)
    if not 0 <= number <= 120 or _typical_distance(east + (zone_number(crs) - number) * 1e6, north, crs) > NEAR:
        return None
    meridian = zone[_MERIDIAN]
    if number and number not in (meridian % 360 / 3, (meridian % 360 + 3) / 6, (meridian + 183) / 6):
        if number == 1:  # as likely a place 1,000 km east of the meridian
            return None
        if zone.get(_SCALE) != 1 or 3 * number not in TURKISH_MERIDIANS:
            finding = tr("They start with the zone number {number}, which is another zone's.", number=number)
            return Cause(finding, tr("Pass its CRS with `--crs`."))
        meridian = 3 * number
    code = _zone_code(crs, meridian, number)
    if number:
        finding = tr("They start with the zone number {number}.", number=number)
        return Cause(finding, tr("Pass `--crs {code}`, the zone-prefixed form.", code=code))
    return Cause(tr("They lack the zone number."), tr("Pass `--crs {code}`, the form without a prefix.", code=code))


def _zone_code(crs: CRS, meridian: float, number: int) -> str:
    """What to type for this CRS with another central meridian and zone prefix."""
    definition = {key: value for key, value in crs.to_json_dict().items() if key in ("type", "base_crs", "conversion")}
    definition["conversion"].pop("id", None)
    for parameter in definition["conversion"]["parameters"]:
        changed = {_MERIDIAN: meridian, _FALSE_EASTING: number * 1e6 + 500_000}
        parameter["value"] = changed.get(str(parameter.get("id", {}).get("code")), parameter["value"])
    axes = crs.to_json_dict()["coordinate_system"]
    other = CRS.from_json_dict(definition | {"name": f"{crs.name}, zone {number}", "coordinate_system": axes})
    code = identify(other).to_epsg()
    return f"EPSG:{code}" if code else other.to_wkt("WKT1_GDAL")
