"""The CRS and the heights that a LAS file declares, as WKT or as GeoTIFF keys."""

import math
from dataclasses import dataclass, replace

import laspy
from laspy.vlrs.known import WktCoordinateSystemVlr
from pyproj import CRS
from pyproj.exceptions import CRSError

from fmgis.core.notices import notify
from fmgis.geodesy.crs import describe_crs, horizontal_crs, in_metres, unit_of
from fmgis.geodesy.crs_faults import contradiction, places_alike
from fmgis.geodesy.height_systems import NOT_STATED, HeightSystem, heights_of
from fmgis.io.files.declared_crs import declared_crs, fault_of, unusable_crs
from fmgis.io.geo_keys import DOUBLES, KEYS, TEXTS, GeoKeys
from fmgis.messages import tr

_WKT = 2112


@dataclass(frozen=True)
class Declaration:
    """`plane_unit` is in metres, where a key states it apart from the CRS."""

    crs: CRS | None = None
    heights: HeightSystem = NOT_STATED
    plane_unit: float | None = None

    @property
    def is_usable(self) -> bool:
        return self.crs is not None and not fault_of(self.crs)


def declaration(header: laspy.LasHeader, file: str) -> Declaration:
    """Of two records, LAS 1.4's WKT bit says which counts. Older versions know only the keys."""
    records = {
        record.record_id: record.record_data_bytes()
        for record in [*header.vlrs, *(header.evlrs or [])]
        if record.user_id == "LASF_Projection"
    }
    wkt = _from_wkt(records.get(_WKT, b""), file)
    keys = _from_keys(GeoKeys(records.get(KEYS, b""), records.get(DOUBLES, b""), records.get(TEXTS, b"")), file)
    has_bit = header.version.minor >= 4
    first, second = (wkt, keys) if has_bit and header.global_encoding.wkt else (keys, wkt)
    if not first.is_usable and (first.crs is None or (first is keys and second.is_usable)):
        return replace(second, heights=first.heights.or_else(second.heights))
    if not first.is_usable:
        return first
    assert first.crs is not None
    if second.crs is not None and second.is_usable and not _agree(first, second):
        notify("warning", "{file} states {taken} and also {other}. By the LAS specification the first counts. "
               "If that is wrong, pass `--crs`.",
               file=file, taken=describe_crs(first.crs), other=describe_crs(second.crs))  # fmt: skip
        return first
    if not has_bit:  # WKT was added to such files for what the keys cannot hold
        first = replace(first, heights=first.heights.or_else(second.heights))
        first = replace(wkt, heights=first.heights) if wkt.is_usable else first
    if second.heights.metres and not math.isclose(second.heights.metres, first.heights.metres or 1, rel_tol=1e-4):
        notify("warning", "{file} has a second record of its CRS, with heights in units of {metres:g} m. By the LAS "
               "specification it does not count. If it is right, pass `--height-unit`.",
               file=file, metres=second.heights.metres)  # fmt: skip
    return first


def add_crs(header: laspy.LasHeader, crs: CRS, heights: CRS | None) -> None:
    """Declare a projected CRS and a height system as the specification asks: in WKT1, with the WKT bit set."""
    system = heights_of(heights)
    try:
        text = crs.to_wkt("WKT1_GDAL")
    except CRSError:  # a few projections have no name in WKT1
        text = crs.to_wkt()
    else:
        name = f"{crs.name} + {system.name}".replace('"', "'")
        text = f'COMPD_CS["{name}",{text},{system.wkt()}]' if system.metres else text
    header.vlrs.append(WktCoordinateSystemVlr(text))
    header.global_encoding.wkt = True


def _agree(one: Declaration, other: Declaration) -> bool:
    assert one.crs is not None and other.crs is not None
    planes = [horizontal_crs(one.crs), horizontal_crs(other.crs)]
    units = [each.plane_unit or unit_of(plane) for each, plane in zip((one, other), planes, strict=True)]
    if not all(plane.is_projected for plane in planes):
        return places_alike(*planes)
    return math.isclose(*units, rel_tol=1e-7) and places_alike(*map(in_metres, planes))


def _from_wkt(record: bytes, file: str) -> Declaration:
    text = record.decode("utf-8", "replace").strip("\0").partition("\0")[0].strip("'\" \r\n")
    crs = declared_crs(text, file)
    if crs is None and text and not text.upper().startswith(("LOCAL_CS", "ENG", "VERT", "COMP", "GEOC")):
        crs = unusable_crs(tr("the WKT of its CRS is malformed ({fault})", fault=tr("it starts with no known keyword")))
    return Declaration(crs, heights_of(crs))


def _from_keys(keys: GeoKeys, file: str) -> Declaration:
    crs = declared_crs(keys.code or keys.own_definition(), file)
    if crs and crs.is_projected and keys.code and (own := declared_crs(keys.own_definition(crs), file)):
        # Only the projection is compared, for the key of the unit may rightly differ from the code.
        fault = not fault_of(own) and contradiction(in_metres(horizontal_crs(own)), in_metres(horizontal_crs(crs)))
        crs = unusable_crs(fault) if fault else crs
    return Declaration(crs, keys.heights(file).or_else(heights_of(crs)), keys.plane_unit if keys.code else None)
