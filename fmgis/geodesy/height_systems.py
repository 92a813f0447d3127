"""What heights are counted from, and in which unit: from a CRS, from WKT and from GeoTIFF keys."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import pyproj
from pyproj import CRS
from pyproj.database import get_units_map, query_crs_info

from fmgis.core.name_matching import fold
from fmgis.core.notices import notify
from fmgis.errors import CRSError
from fmgis.geodesy.crs import METRES_PER_UNIT
from fmgis.geodesy.wkt import Node
from fmgis.messages import tr

ELLIPSOID = "Ellipsoid"
VERTICAL_KEYWORDS = ("VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS")

_FOOT, _US_FOOT = METRES_PER_UNIT["ft"], METRES_PER_UNIT["us-ft"]
# GeoTIFF 1.0 had codes of its own for heights above an ellipsoid, and used EPSG's datums for the others.
_OLD_ELLIPSOIDS, _OLD_DATUMS = range(5001, 5034), range(5100, 5107)
_WKT1_ELLIPSOIDAL = 2002
_NO_NAME = re.compile(
    r"|(d )?(unknown|unnamed|unspecified|undefined|none|not specified|user.?defined)\b.*"  # English: as files say
)
_FILLERS = re.compile(
    r"\b(d|heights?|depth|yukseklik|mean|sea|level|msl|vertical|datum|of|the|orthometric|ortometrik|geoid\w*|"
    r"m|met(er|re)s?|ft|ftus|us|survey|feet|foot|international|intl)\b"
)
_OTHER_NAMES = {"tudka": "antalya", "tudka99": "antalya"}  # Turkey's levelling network starts at that tide gauge


@dataclass(frozen=True)
class HeightSystem:
    """`datum` is a name, or `ELLIPSOID`. `metres` is the unit, negative for depths. None is "not stated"."""

    datum: str | None = None
    metres: float | None = None
    datum_code: int | None = None

    @property
    def is_ellipsoidal(self) -> bool:
        return self.datum == ELLIPSOID

    @property
    def name(self) -> str:
        return "ellipsoidal heights" if self.is_ellipsoidal else self.datum or "not stated"

    @property
    def unit_name(self) -> str | None:
        """A name that `length_unit` knows."""
        nearest = min(METRES_PER_UNIT, key=lambda name: abs(METRES_PER_UNIT[name] - (self.metres or 0)))
        return nearest if self.metres and _is_near(METRES_PER_UNIT[nearest], self.metres) else None

    def or_else(self, other: "HeightSystem") -> "HeightSystem":
        """This one, with what it leaves open taken from the other."""
        return replace(self if self.datum else other, metres=self.metres or other.metres)

    def differs_from(self, other: "HeightSystem") -> bool:
        """Whether both name a datum, and not the same one, however they spell it."""
        if not (self.datum and other.datum) or self.datum == other.datum:
            return False
        if ELLIPSOID in (self.datum, other.datum):
            return True
        if self.datum_code and other.datum_code:
            return self.datum_code != other.datum_code
        keys = _datum_key(self.datum), _datum_key(other.datum)
        return all(keys) and keys[0] != keys[1]  # "mean sea level" alone fits any gauge

    def crs(self) -> CRS:
        """A vertical CRS. PROJ has none for ellipsoidal heights, so there the datum's name alone tells them."""
        return CRS.from_wkt(self.wkt().replace(f'",{_WKT1_ELLIPSOIDAL}]', '",2005]'))

    def wkt(self) -> str:
        """As WKT1, in which a datum's type tells ellipsoidal heights from orthometric ones."""
        datum, metres = (self.datum or "unknown").replace('"', "'"), self.metres or 1.0
        code = f',AUTHORITY["EPSG","{self.datum_code}"]' if self.datum_code else ""
        kind = _WKT1_ELLIPSOIDAL if datum == ELLIPSOID else 2005
        units = {1.0: ("metre", 9001), _FOOT: ("foot", 9002), _US_FOOT: ("US survey foot", 9003)}
        unit, number = next((known for size, known in units.items() if math.isclose(size, abs(metres))), ("unit", 0))
        authority = f',AUTHORITY["EPSG","{number}"]' if number else ""
        return (
            f'VERT_CS["{datum} height",VERT_DATUM["{datum}",{kind}{code}],UNIT["{unit}",{abs(metres)!r}{authority}],'
            + ('AXIS["Up",UP]]' if metres > 0 else 'AXIS["Depth",DOWN]]')
        )


NOT_STATED = HeightSystem()


def length_unit(name: str) -> float | None:
    """Metres in the unit that a text names, in any spelling: "Foot_US", "ftUS", "NAVD88 (Feet)", "m a.s.l."."""
    words = set(re.findall(r"[a-z]+", fold(name)))
    if words & {"ft", "foot", "feet", "ftus", "usft", "usfeet", "usfoot", "sft", "footus", "ift"}:
        return _US_FOOT if words & {"us", "u", "survey", "ftus", "usft", "usfeet", "usfoot", "sft", "footus"} else _FOOT
    if re.search(r"[\d/²³^]", name):  # a rate or an area
        return None
    prefixes = {"": 1.0, "deci": 0.1, "centi": 0.01, "santi": 0.01, "milli": 0.001, "mili": 0.001}
    for word in sorted(words):
        if (spelt := re.fullmatch(r"(\w*)met(?:er|re)s?", word)) and spelt[1] in prefixes:
            return prefixes[spelt[1]]
    return next((METRES_PER_UNIT[word] for word in ("m", "dm", "cm", "mm") if word in words), None)


@lru_cache(maxsize=64)
def unit_of_code(code: int | None) -> float | None:
    """Metres in one of EPSG's units of length."""
    units = get_units_map(auth_name="EPSG", category="linear", allow_deprecated=True).values() if code else ()
    return next((unit.conv_factor for unit in units if unit.code == str(code)), None)


def heights_of(crs: CRS | None) -> HeightSystem:
    """PROJ gives orthometric heights a CRS of their own, but makes ellipsoidal ones a third axis."""
    while crs is not None and (crs.is_bound or crs.is_compound):
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[-1]
    axis = next((axis for axis in crs.axis_info if axis.direction in ("up", "down")), None) if crs else None
    if crs is None or axis is None:
        return NOT_STATED
    metres = axis.unit_conversion_factor * (1 if axis.direction == "up" else -1)
    if not crs.is_vertical:
        return HeightSystem(None if crs.is_engineering else ELLIPSOID, metres)
    definition = crs.to_json_dict()
    datum = definition.get("datum") or definition.get("datum_ensemble") or {}
    code = datum.get("id", {}).get("code") or (crs.datum and crs.datum.to_json_dict().get("id", {}).get("code"))
    return HeightSystem(_datum_name(datum.get("name", ""), crs.name), metres, code if isinstance(code, int) else None)


def heights_in_wkt(vertical: Node, file: str) -> HeightSystem:
    """From a vertical CRS in any dialect. Where its statements of the unit differ, the user is told."""
    datum = vertical.find("VERT_DATUM", "VDATUM", "VERTICALDATUM", "VRF", "DATUM", "ENSEMBLE") or Node("", 0)
    registered = _registered(vertical.code)
    if datum.number(1) == _WKT1_ELLIPSOIDAL or datum.find("SPHEROID", "ELLIPSOID"):
        system = HeightSystem(ELLIPSOID)
    else:
        system = HeightSystem(_datum_name(datum.name, vertical.name), None, datum.code)
        system = registered if registered.datum and not datum.code else system
    unit = vertical.find("UNIT", "LENGTHUNIT") or Node("", 0)
    factor = unit.number(1)
    factor = factor if factor and 1e-6 < factor < 1e6 else None
    named = unit_of_code(unit.code) or length_unit(unit.name)
    # Writers leave the factor at 1, or turn it over. So a unit's name counts, unless it is only the default.
    metres = named if named and named != 1 and not (factor and _is_near(named, factor)) else factor or named
    others = [factor, named, registered.metres, _feet_in(vertical.name)]
    metres = settle_unit(file, [metres, *others])
    is_down = any("down" in map(str.lower, axis.values[1:]) for axis in vertical.every("AXIS")) or any(
        fold(parameter.name) == "direction" and parameter.number(1) == -1 for parameter in vertical.every("PARAMETER")
    )
    return replace(system, metres=metres and (-metres if is_down else metres))


def heights_in_keys(code: int | None, datum: int | None, unit: int | None, citation: str, file: str) -> HeightSystem:
    """From the GeoTIFF keys 4096, 4098, 4099 and 4097."""
    if code in _OLD_ELLIPSOIDS:
        system = HeightSystem(ELLIPSOID)
    else:
        system = NOT_STATED if code in _OLD_DATUMS else _registered(code)
    for number in datum, code:  # many files have the two mixed up
        system = system.or_else(_registered_datum(number))
    system = system.or_else(_registered(datum))
    if not system.datum and re.search("ellipsoid", citation, re.I):
        system = replace(system, datum=ELLIPSOID)
    metres = settle_unit(file, [unit_of_code(unit), _feet_in(citation), system.metres and abs(system.metres)])
    return replace(system, metres=metres and math.copysign(metres, system.metres or 1))


def common_heights(systems: Mapping[str, HeightSystem], cure: str) -> HeightSystem:
    """The one datum of these files, by their names. Two would put a step between them."""
    first_with = {system.name: (file, system) for file, system in [*systems.items()][::-1] if system.datum}
    stated = sorted(first_with.values(), key=lambda pair: pair[0])
    if any(one.differs_from(other) for _, one in stated for _, other in stated):
        said = ", ".join(tr("{file} has {heights}", file=file, heights=tr(system.name)) for file, system in stated)
        raise CRSError(
            "The files differ in height system: {systems}. That would make a step between them. {cure}",
            systems=said,
            cure=cure,
        )
    best = max((system for _, system in stated), key=lambda system: bool(system.datum_code), default=NOT_STATED)
    if best.is_ellipsoidal:
        notify("assumption", "{file} has heights above the ellipsoid, not above the sea. They were kept as they are.",
               file=stated[0][0])  # fmt: skip
    return replace(best, metres=1.0) if best.datum else NOT_STATED


def settle_unit(file: str, statements: list[float | None]) -> float | None:
    """Of a file's statements of its unit in metres, the first counts. The user is told if another differs."""
    if not (stated := [abs(metres) for metres in statements if metres]):
        return None
    first = stated[0]
    if other := next((metres for metres in stated if not _is_near(metres, first)), None):
        notify("warning", "{file} gives its unit of height both as {taken:g} m and as {other:g} m. The first was "
               "taken.", file=file, taken=first, other=other)  # fmt: skip
    return first


def _is_near(one: float, other: float) -> bool:
    """The two feet differ by 2 mm in a kilometre of height."""
    return math.isclose(one, other, rel_tol=1e-4)


def _feet_in(name: str) -> float | None:
    return unit if (unit := length_unit(name)) in (_FOOT, _US_FOOT) else None


def _datum_name(datum: str, crs: str) -> str | None:
    if re.search("ellipsoid|elipsoid", f"{datum} {crs}", re.I):
        return ELLIPSOID
    if not _NO_NAME.fullmatch(fold(datum.replace("_", " "))):
        return datum
    return crs if _bare(crs) and _bare(crs) in _registered_names() else None


@lru_cache(maxsize=64)
def _registered(code: int | None) -> HeightSystem:
    with suppress(pyproj.exceptions.CRSError):
        crs = CRS.from_epsg(code) if code else None
        return HeightSystem(ELLIPSOID) if crs and crs.is_geographic and not crs.is_compound else heights_of(crs)
    return NOT_STATED


@lru_cache(maxsize=64)
def _registered_datum(code: int | None) -> HeightSystem:
    with suppress(pyproj.exceptions.CRSError):
        if code and "Vertical" in (datum := pyproj.crs.Datum.from_epsg(code)).type_name:
            return HeightSystem(datum.name, None, code)
    return NOT_STATED


def _bare(name: str) -> str:
    return "".join(_FILLERS.sub("", " ".join(re.findall(r"[a-z0-9]+", fold(name)))).split())


@lru_cache(maxsize=1)
def _registered_names() -> dict[str, str]:
    """By its bare name, each vertical CRS's code. Such a name, like NAVD88, is often given for its datum."""
    known = query_crs_info("EPSG", pyproj.enums.PJType.VERTICAL_CRS)
    return {_bare(each.name): each.code for each in reversed(known)}


def _datum_key(name: str) -> str:
    """The same for every spelling of a datum's name."""
    bare = _OTHER_NAMES.get(_bare(name), _bare(name))
    bare = re.sub(r"^([a-z]{3,5})19(\d\d)$", r"\1\2", bare) if bare not in _registered_names() else bare
    code = _registered_names().get(bare) if bare else None
    datum = CRS.from_epsg(code).datum if code else None
    return _bare(datum.name) if datum else bare
