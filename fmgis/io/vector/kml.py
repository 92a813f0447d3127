"""KML and KMZ: every placemark of every folder."""

import posixpath
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from pyproj import CRS

from fmgis.core.columns import distinct_names
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.files.archives import members, read_member
from fmgis.io.files.balance import Balance
from fmgis.io.files.options import choose_layer
from fmgis.io.files.xml import parse_xml
from fmgis.io.vector.features import Features, features_in_memory
from fmgis.io.vector.rings_to_polygons import FARTHEST, assemble, ring_polygon

Placemark = tuple[tuple[str, ...], Element]

_ALONG_DEG = 1e-6  # 0.1 m
_CLOSED_LINES = "{file}: closed lines were taken for the outlines of parcels."
_LINKS_OUT = "{file} links to other files, which were not read."


def is_kml(root: Element) -> bool:
    return root.tag in ("kml", "Document", "Folder", "Placemark")


def open_kml(name: str, root: Element, folder: str | None) -> Features:
    """`folder` keeps only what is in it or beneath it."""
    if root.find(".//NetworkLink") is not None:
        notify("warning", _LINKS_OUT, file=name)
    return _features(name, [root], [], folder)


def open_kmz(path: Path, archive: zipfile.ZipFile, folder: str | None, encoding: str | None) -> Features:
    """The main document and those that it links, as Google Earth shows it. A plain zip of KML files gives them all."""
    names = {_inner_path(name): name for name in members(archive, ".kml")}
    main = min(names, key=lambda name: (name != "doc.kml", "/" in name))
    pending = list(names) if path.suffix.lower() == ".zip" and posixpath.basename(main) != "doc.kml" else [main]
    roots: dict[str, Element] = {}
    for name in pending:
        roots[name] = parse_xml(read_member(archive, names[name]), path.name, encoding)
        if not is_kml(roots[name]):
            raise InputError(
                "{file}: {member} in it is XML, but not KML. Export it again.", file=path.name, member=names[name]
            )
        for link in roots[name].iterfind(".//NetworkLink//href"):
            address = (link.text or "").strip().partition("#")[0]
            spellings = (
                posixpath.join(start, each)
                for start in (posixpath.dirname(name), "")
                for each in (address, unquote(address))
            )
            target = next((each for each in map(_inner_path, spellings) if each in names), None)
            if target is None:
                notify("warning", _LINKS_OUT, file=path.name)
            elif target not in pending:
                pending.append(target)
    spare = []
    for name in names.keys() - roots.keys():
        with suppress(InputError):  # nothing of it is used
            spare.append(parse_xml(read_member(archive, names[name]), path.name, encoding))
    return _features(path.name, list(roots.values()), spare, folder)


def _inner_path(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lower()


def _features(name: str, roots: Sequence[Element], unlinked: Sequence[Element], folder: str | None) -> Features:
    placemarks = every = [placemark for root in roots for placemark in _placemarks(root)]
    if folder is not None:
        chosen = choose_layer(name, list(dict.fromkeys(f for path, _ in placemarks for f in path)), folder, "folder")
        placemarks = [(path, element) for path, element in placemarks if chosen in path]
    records = [_attributes(path, element) for path, element in placemarks]
    shapes = [_geometry(element, name) for _, element in placemarks]
    label = ("name",) if any("name" in record for record in records) else ()
    found, spare = (sum(len(list(root.iter("Placemark"))) for root in each) for each in (roots, unlinked))
    left_out = {"in another folder": len(every) - len(placemarks), "in a file that the document does not link": spare}
    balance = Balance(name, "rows", found + spare, left_out, ["in another folder"])
    return features_in_memory(balance, "KML", _wgs84(), records, shapes, label)


@cache
def _wgs84() -> CRS:
    return CRS.from_epsg(4326)


def _placemarks(root: Element) -> Iterator[Placemark]:
    """In the file's order, each with the names of the folders that it is in."""
    pending: list[Placemark] = [((), root)]
    while pending:
        path, element = pending.pop()
        if element.tag == "Placemark":
            yield path, element
        elif element.tag == "Folder" and (title := _text(element, "name")):
            path = (*path, title)
        pending.extend((path, child) for child in reversed(element))


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _attributes(path: tuple[str, ...], placemark: Element) -> dict[str, str]:
    own = {"name": _text(placemark, "name"), "folder": "/".join(path), "description": _text(placemark, "description")}
    data = [(item.get("name", ""), _text(item, "value")) for item in placemark.iter("Data")]
    data += [(item.get("name", ""), (item.text or "").strip()) for item in placemark.iter("SimpleData")]
    names = distinct_names([name for name, _ in data], own)
    record = own | {name: value for name, (_, value) in zip(names, data, strict=True)}
    return {name: value for name, value in record.items() if value}


def _geometry(placemark: Element, file: str) -> shapely.Geometry | None:
    """Its polygons, without the point that carries the label. CAD programs export a parcel as a closed line."""
    try:
        if polygons := [polygon for element in placemark.iter("Polygon") for polygon in _polygons(element)]:
            return _with_lines(polygons, _free_lines(placemark), file)
        lines = [_points(element) for element in placemark.iter("coordinates")]
        rings = [ring_polygon(points) for points in lines if _is_closed(points)]
        if rings and len(rings) == sum(len(points) > 1 for points in lines):
            notify("assumption", _CLOSED_LINES, file=file)
            return assemble(rings)
        shapes = [shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0]) for points in lines]
    except (ValueError, IndexError, shapely.errors.ShapelyError):
        return None
    return shapely.GeometryCollection(shapes) if len(shapes) > 1 else next(iter(shapes), None)


def _is_closed(points: np.ndarray) -> bool:
    return len(points) > 3 and bool((points[0] == points[-1]).all())


def _free_lines(placemark: Element) -> list[np.ndarray]:
    in_polygons = {element for polygon in placemark.iter("Polygon") for element in polygon.iter("coordinates")}
    elements = [each for each in placemark.iter("coordinates") if each not in in_polygons and (each.text or "").strip()]
    return [points for points in map(_points, elements) if len(points) > 1]


def _with_lines(polygons: list[shapely.Polygon], lines: list[np.ndarray], file: str) -> shapely.Geometry:
    """A line along a polygon only draws its outline. Any other is kept, so that measuring the parcel tells of it."""
    outlines = shapely.multilinestrings(shapely.get_rings(polygons)).buffer(_ALONG_DEG) if lines else None
    others = []
    for points in lines:
        if shapely.covers(outlines, line := shapely.LineString(points)):
            continue
        if _is_closed(points) and not shapely.intersects(polygons, ring := shapely.Polygon(points)).any():
            notify("assumption", _CLOSED_LINES, file=file)
            polygons.append(ring)
        else:
            others.append(line)
    area = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    return shapely.GeometryCollection([area, *others]) if others else area


def _polygons(element: Element) -> list[shapely.Polygon]:
    """Some programs give one polygon several outer rings. Which hole is in which is settled later, by containment."""
    first, *others = (_points(ring) for ring in element.findall("outerBoundaryIs//coordinates"))
    holes = [_points(ring) for ring in element.findall("innerBoundaryIs//coordinates")]
    return [shapely.Polygon(first, holes), *map(shapely.Polygon, others)]


def _points(coordinates: Element) -> np.ndarray:
    text = (coordinates.text or "").strip().strip(",")
    tuples = [each.split(",") for each in ",".join(map(str.strip, text.split(","))).split()]
    if "." in text and any(len(numbers) > 3 for numbers in tuples):  # commas between the corners too
        points = _in_corners(np.array([number for numbers in tuples for number in numbers], float))
    elif all(len(numbers) in (2, 3) for numbers in tuples):
        points = np.array([numbers[:2] for numbers in tuples], float)
    else:
        raise ValueError("decimal commas cannot be told from the commas between numbers")  # English: never shown
    if not np.abs(points).max() < FARTHEST:
        raise ValueError("not longitude and latitude")  # English: never shown
    return points


def _in_corners(numbers: np.ndarray) -> np.ndarray:
    """Two numbers to a corner, or three. The wrong choice mixes longitudes with latitudes, and so spreads far wider."""
    choices = [numbers.reshape(-1, width)[:, :2] for width in (2, 3) if len(numbers) % width == 0]
    with np.errstate(all="ignore"):
        return min(choices, key=lambda points: np.ptp(points, axis=0).sum())
