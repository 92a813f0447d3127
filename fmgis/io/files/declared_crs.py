"""The one reading of the CRS that a file declares, and the settling between it and the one that the user gives."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from pyproj import CRS
from pyproj.crs import CompoundCRS

from fmgis.core.notices import notify
from fmgis.errors import CRSError
from fmgis.geodesy.crs import describe_crs, horizontal_crs, identify, own_shift, parse_crs, same_crs
from fmgis.geodesy.crs_faults import contradiction
from fmgis.geodesy.height_systems import (
    NOT_STATED,
    VERTICAL_KEYWORDS,
    HeightSystem,
    heights_in_wkt,
    heights_of,
    length_unit,
)
from fmgis.geodesy.wkt import Node, is_wkt, parse_wkt
from fmgis.io.files.encodings import decode
from fmgis.messages import tr

_UNUSABLE = "an unusable definition"  # English: the name by which the placeholder is known
_CODE = re.compile(r"\s*(epsg:)?[0-9]{4,6}\s*", re.I)
_PART = re.compile(r"\b(PROJECTION|PARAMETER|UNIT)\s*[\[(]", re.I)
_COMPOUND = ("COMPD_CS", "COMPOUNDCRS")


def declared_crs(definition: Any, file: str) -> CRS | None:
    """What a file says, with its heights. None if it says nothing, or places nothing on Earth.

    A definition that is malformed or contradicts itself gives a placeholder, which `resolve_crs` refuses with
    the fault unless the user gives a CRS.
    """
    if not definition:
        return None
    stated: CRS | None
    if isinstance(definition, str) and is_wkt(text := definition.strip("\0\ufeff \t\r\n")):
        stated, heights = _read_wkt(text, file)
    else:
        stated, heights = _read_other(definition), NOT_STATED
    if stated is not None and not fault_of(stated):
        stated = _checked(stated, file)
    return stated and with_heights(stated, heights)


def crs_of_prj(file: Path) -> CRS | None:
    return declared_crs(decode(file.read_bytes(), file.name), file.name)


def heights_in_prj(file: Path | None) -> HeightSystem:
    """The line `Zunits` of ArcInfo's old .prj: a name, or the units in a metre. Its foot is the US survey foot."""
    stated = file and re.search(rb"(?im)^[ \t]*zunits[ \t]+(\S+)", file.read_bytes())
    unit = stated[1].decode("latin-1").lower() if stated else ""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", unit) and float(unit):
        return HeightSystem(metres=1 / float(unit))
    return HeightSystem(metres=length_unit("us-ft" if unit == "feet" else unit))


def held_against_code(declared: CRS | None, code: int) -> CRS | None:
    """For a file that gives an EPSG code beside its definition. If they differ, the placeholder with that fault."""
    labelled = _read_other(code)
    if declared is None or labelled is None or fault_of(declared) or not _is_on_earth(labelled):
        return declared
    fault = contradiction(declared, horizontal_crs(labelled))
    return with_heights(unusable_crs(fault), heights_of(declared)) if fault else declared


def resolve_crs(declared: CRS | None, given: Any, file: str, parameter: str = "crs") -> CRS:
    """The user's word counts over the file's. It labels the coordinates, and does not move them."""
    fault = fault_of(declared)
    if given is None:
        if declared is None:
            raise CRSError(
                "{file} does not say which CRS its coordinates are in. Pass it, as in `--crs|{parameter} EPSG:5254`.",
                file=file,
                parameter=parameter,
            )
        if fault:
            raise CRSError(
                "{file}: {fault}. Correct it, or pass the right CRS, as in `--crs|{parameter} EPSG:5254`.",
                file=file,
                fault=fault,
                parameter=parameter,
            )
        return declared
    crs = parse_crs(given)
    if not _is_on_earth(crs):
        raise CRSError("{crs} has no easting and northing. Pass a projected or geographic CRS.", crs=describe_crs(crs))
    if fault:
        notify("assumption", "{file} has no usable CRS of its own, and was read as {crs}, as asked.",
               file=file, crs=describe_crs(crs))  # fmt: skip
    elif declared is not None and (not same_crs(declared, crs) or own_shift(declared) not in (None, own_shift(crs))):
        notify("assumption", "{file} says {declared}, but was read as {crs}, as asked.",
               file=file, declared=describe_crs(declared), crs=describe_crs(crs))  # fmt: skip
    return crs


def unusable_crs(fault: str) -> CRS:
    """A placeholder that lies nowhere on Earth, so that nothing can be computed with it by mistake."""
    remark = fault.replace('"', "'").encode("utf-8", "replace").decode().replace("\0", "")
    axes = 'CS[Cartesian,2],AXIS["x",east],AXIS["y",north],LENGTHUNIT["metre",1]'
    return CRS.from_wkt(f'ENGCRS["{_UNUSABLE}",EDATUM["none"],{axes},REMARK["{remark}"]]')


def fault_of(declared: CRS | None) -> str | None:
    """What is wrong with the definition, if this is its placeholder."""
    return horizontal_crs(declared).remarks if declared is not None and declared.name.startswith(_UNUSABLE) else None


def with_heights(crs: CRS, heights: HeightSystem) -> CRS:
    """The CRS with these heights. It stays as it is if it has them already."""
    own = heights_of(crs)
    if not heights.metres or (
        math.isclose(own.metres or 0, heights.metres) and own.is_ellipsoidal == heights.is_ellipsoidal
    ):
        return crs
    plane, vertical = horizontal_crs(crs, keep_shift=True), heights.crs()
    return CRS(CompoundCRS(f"{plane.name} + {vertical.name}", [plane, vertical]))


def _read_wkt(text: str, file: str) -> tuple[CRS, HeightSystem]:
    """The heights are read apart, for PROJ passes over a vertical CRS that stands in the wrong place."""
    root, fault = parse_wkt(text)
    vertical = root.find(*VERTICAL_KEYWORDS)
    heights = heights_in_wkt(vertical, file) if vertical else NOT_STATED
    plane = _horizontal_node(root)
    # PROJ stops at the bracket that seems to close the CRS, and takes zero for every parameter after it.
    rest = text[plane.end : vertical.start if vertical else None] if plane and plane.end else ""
    if stray := _PART.search(rest):
        fault = tr("{keyword} stands outside its brackets", keyword=stray[1])
    elif plane and plane.end and all(node.end for node in root.children):
        for attempt in text, text[plane.start : plane.end]:
            try:
                return _by_proj(attempt), heights
            except (RuntimeError, UnicodeError) as error:
                fault = fault or _reason(error)
    return unusable_crs(tr("the WKT of its CRS is malformed ({fault})", fault=fault or tr("it holds no CRS"))), heights


@lru_cache(maxsize=64)
def _by_proj(wkt: str) -> CRS:
    """PROJ takes 50 ms to look up ESRI's names, and a thousand tiles have the same ones."""
    return CRS.from_wkt(wkt)


def _horizontal_node(root: Node) -> Node | None:
    node = next(iter(root.children), None)
    return next(iter(node.children), None) if node and node.keyword in _COMPOUND else node


def _reason(error: Exception) -> str:
    said = re.search(r"Internal Proj Error: (?:proj_create: )?([^\n]{1,100}?)\)?(\n|$)", str(error))
    return said[1] if said else tr("PROJ cannot read it")


def _read_other(definition: Any) -> CRS | None:
    """A code, PROJJSON or a PROJ string."""
    if isinstance(definition, int) or (isinstance(definition, str) and _CODE.fullmatch(definition)):
        try:
            return parse_crs(definition)
        except CRSError:
            return unusable_crs(tr("its CRS has the unknown code {code}", code=definition))
    try:
        return CRS.from_user_input(definition)
    except (RuntimeError, UnicodeError):
        return None


def _checked(stated: CRS, file: str) -> CRS | None:
    if not _is_on_earth(stated) or stated.name.lower().startswith("undefined"):
        return None
    if fault := contradiction(stated):
        return with_heights(unusable_crs(fault), heights_of(stated))
    known = identify(stated)
    if not same_crs(stated, known):
        notify("assumption", "{file}: the CRS {name} was recognised by its parameters as {crs}.",
               file=file, name=stated.name, crs=describe_crs(known))  # fmt: skip
    return known


def _is_on_earth(crs: CRS) -> bool:
    plane = horizontal_crs(crs)
    return plane.is_projected or plane.is_geographic
