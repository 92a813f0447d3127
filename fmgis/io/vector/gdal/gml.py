"""GML. Features and attributes come from the XML itself, and GDAL is shown nothing but their shapes.

So no schema, link or CRS address is fetched, no .gfs is written, and no stale schema can hide a feature.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from fmgis.core.layers.arcs import from_wkb, swap_axes
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import same_crs
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.files.options import choose_layer
from fmgis.io.files.paths import side_file
from fmgis.io.files.xml import parse_xml
from fmgis.io.vector.features import Features, features_in_memory
from fmgis.io.vector.gdal.layer import GdalLayer, gdal_setting, warn_of_partial_download

_SURFACES = {"Polygon", "Surface", "MultiPolygon", "MultiSurface", "CompositeSurface", "OrientableSurface"}
_SURFACES |= {"PolyhedralSurface", "TriangulatedSurface", "Tin"}
_SHAPES = {"Point", "MultiPoint", "LineString", "MultiLineString", "LinearRing", "Curve", "MultiCurve"} | _SURFACES
_SHAPES |= {"CompositeCurve", "OrientableCurve", "MultiGeometry", "Solid"}
_KEPT_ATTRIBUTES = ("srsDimension", "dimension", "orientation", "interpolation", "cs", "ts", "decimal", "uom")
_MOST_DEPTH = 60
_MOST_GROWTH = 20  # by links within the file
_XSD_TYPES = dict.fromkeys(("int", "integer", "long", "short", "nonNegativeInteger", "positiveInteger"), pa.int64())
_XSD_TYPES |= dict.fromkeys(("decimal", "double", "float"), pa.float64())


class _BrokenLinkError(Exception):
    pass


def is_gml(root: Element) -> bool:
    return root.tag.endswith("FeatureCollection") or any(_is_shape(element) for element in root.iter())


def open_gml(path: Path, root: Element, layer: str | None) -> Features:
    """Each type of feature is a layer."""
    name, every = path.name, _features(root)
    kinds = list(dict.fromkeys(feature.tag for feature in every))
    writer = _ShapeWriter(name, {key: each for each in root.iter() if (key := _attribute(each, "id"))})
    spatial = list(dict.fromkeys(feature.tag for feature in every if writer.shapes_in(feature)))
    chosen = choose_layer(name, spatial if spatial and layer is None else kinds, layer) if every else None
    features = [feature for feature in every if feature.tag == chosen]
    _warn_of_missing_pages(name, root, len(every))
    envelope = next(root.iterfind("boundedBy/*"), root)
    shapes, crs = _read_shapes(writer, features, envelope, _MOST_GROWTH * path.stat().st_size)
    balance = Balance(name, "rows", len(every), {"on another layer": len(every) - len(features)}, ["on another layer"])
    records = [_record(feature) for feature in features]
    return features_in_memory(balance, "GML", crs, records, shapes, numbers=_number_columns(path))


def _attribute(element: Element, name: str) -> str | None:
    """In whichever namespace."""
    return next((value for key, value in element.attrib.items() if key.rpartition("}")[2] == name), None)


def _is_shape(element: Element) -> bool:
    return element.tag in _SHAPES and len(element) > 0


def _features(root: Element) -> list[Element]:
    """The members of the collection and of those in it. Where it names none, whatever has a shape as a property."""
    found, pending = [], [root]
    while pending:
        element = pending.pop()
        holders = [child for child in element if re.search(r"[Mm]embers?$", child.tag)]
        is_collection = element is root or element.tag.endswith("Collection")
        if is_collection and not any(_is_shape(shape) for part in element if part not in holders for shape in part):
            pending += [member for holder in reversed(holders) for member in reversed(holder)]
        else:
            found.append(element)
    if found:
        return found
    within = {part for element in root.iter() if _is_shape(element) for part in element.iter()}
    kinds = {each.tag for each in root.iter() if each not in within and any(map(_is_shape, each.iterfind("*/*")))}
    return [element for element in root.iter() if element.tag in kinds]


def _warn_of_missing_pages(name: str, root: Element, found: int) -> None:
    """A web service hands a long answer out in pages."""
    claims = [root.get(key, "") for key in ("numberMatched", "numberReturned", "numberOfFeatures")]
    if (claimed := max((int(text) for text in claims if re.fullmatch(r"[0-9]{1,15}", text)), default=0)) > found:
        warn_of_partial_download(name, found, claimed)


@dataclass
class _ShapeWriter:
    """Writes shapes out again with their local links filled in, and without anything that names an address."""

    file: str
    by_id: dict[str, Element]
    room: int = 0

    def shapes_in(self, feature: Element) -> list[Element]:
        found, pending = [], list(reversed(feature))
        while pending:
            element = pending.pop()
            target = self.by_id.get((_attribute(element, "href") or "").partition("#")[2], element)
            if _is_shape(shape := element if len(element) else target):
                found.append(shape)
            elif element.tag != "boundedBy":
                pending += reversed(element)
        return found

    def write(self, element: Element, systems: set[str], depth: int = 0) -> Iterator[str]:
        text, children = escape(element.text or ""), list(element)
        self.room -= len(text) + len(element.tag) + 5
        if depth > _MOST_DEPTH or self.room < 0:
            raise InputError(
                "{file}: its shapes nest or link without end. Export it again, as simple features.", file=self.file
            )
        if not children and (link := _attribute(element, "href")):
            before, _, key = link.partition("#")
            if before not in ("", self.file) or key not in self.by_id:
                raise _BrokenLinkError
            children = [self.by_id[key]]
        systems.update(filter(None, [element.get("srsName")]))
        kept = "".join(f" {key}={quoteattr(element.attrib[key])}" for key in _KEPT_ATTRIBUTES if key in element.attrib)
        yield f"<gml:{element.tag}{kept}>{text}"
        for child in children:
            yield from self.write(child, systems, depth + 1)
        yield f"</gml:{element.tag}>"


def _read_shapes(
    writer: _ShapeWriter, features: Sequence[Element], envelope: Element, room: int
) -> tuple[list[shapely.Geometry | None], CRS | None]:
    """Of a feature's several shapes, such as its outline and the point for its label, the first surface counts."""
    name, writer.room = writer.file, max(room, 2**20)
    texts, names, broken = {}, {}, 0
    for row, feature in enumerate(features):
        if not (shapes := sorted(writer.shapes_in(feature), key=lambda shape: shape.tag not in _SURFACES)):
            continue
        if sum(shape.tag in _SURFACES for shape in shapes) > 1:
            notify("warning", "{file}: of a feature's several surfaces, only the first was read.", file=name)
        try:
            texts[row] = "".join(writer.write(shapes[0], systems := set[str]()))
        except _BrokenLinkError:
            broken += 1
            continue
        boxes = (*feature.iterfind("boundedBy/*"), envelope)
        names[row] = sorted(systems) or [box.attrib["srsName"] for box in boxes if "srsName" in box.attrib][:1]
    if broken:
        notify("warning", "{file}: shapes that link to other files are never fetched. Rows without one: {count:,}.",
               file=name, count=broken)  # fmt: skip
    crs, north_first = _one_crs(name, {each for found in names.values() for each in found})
    if any(len({each in north_first for each in found}) > 1 for found in names.values()):
        raise CRSError("{file}: one shape has its axes in both orders. Export it again, in one CRS.", file=name)
    is_3d = envelope.get("srsDimension") == "3" or (crs is not None and len(crs.axis_info) == 3)
    result = _decoded(name, texts, len(features), is_3d)
    swapped = [row for row, found in names.items() if north_first.intersection(found)]
    result[swapped] = swap_axes(result[swapped])
    return list(result), crs


def _one_crs(file: str, names: set[str]) -> tuple[CRS | None, set[str]]:
    """The CRS, and those of its names that put the northing first. A URN keeps EPSG's order, and EPSG:5254 does not."""
    systems = {}
    for name in sorted(names):
        code = re.search(r"(?i)epsg.*?(\d+)\s*$", name)
        known = f"EPSG:{code[1]}" if code and "," not in name else "OGC:CRS84" if name.endswith("84") else name
        systems[name] = declared_crs(known if re.fullmatch(r"[\w:,.-]+", known) else None, file)
    first, *others = systems.values() or [None]
    if any(crs is not first and not (crs and first and same_crs(crs, first)) for crs in others):
        raise CRSError(
            "{file} has shapes in several systems: {systems}. Export it again, in one CRS.",
            file=file,
            systems=listing(systems),
        )
    official = {name: crs for name, crs in systems.items() if crs and re.match(r"(?i)urn:|https?:.*/def/crs", name)}
    return first, {name for name, crs in official.items() if _is_north_first(crs)}


def _is_north_first(crs: CRS) -> bool:
    return [axis.direction for axis in crs.axis_info[:2]] == ["north", "east"]


def _decoded(file: str, texts: dict[int, str], count: int, is_3d: bool) -> np.ndarray:
    shapes = np.full(count, None, object)
    if not texts:
        return shapes
    if is_3d:
        texts = {
            row: text if "imension=" in text else text.replace(">", ' srsDimension="3">', 1)
            for row, text in texts.items()
        }
    members = (
        f"<gml:featureMember><f><g>{text}</g><n>{row}</n></f></gml:featureMember>" for row, text in texts.items()
    )
    document = (
        f'<FeatureCollection xmlns:gml="http://www.opengis.net/gml">{" " * 2000}{"".join(members)}</FeatureCollection>'
    )
    options = {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO", "SKIP_CORRUPTED_FEATURES": "YES"}
    with gdal_setting("GML_SKIP_CORRUPTED_FEATURES", True):  # a row whose shape is faulty is rejected by itself
        table = GdalLayer(file, document.encode(), (), options).read(True, columns=["n"])
    if len(table):
        shapes[table.column("n").to_numpy()] = from_wkb(table.columns[-1].to_numpy().astype(object))
    return shapes


def _record(feature: Element) -> dict[str, str]:
    """A nested value is named by the property that holds it and by its own tag. Repeated ones are joined."""
    record = {"gml_id": key} if (key := _attribute(feature, "id") or feature.get("fid")) else {}
    for part in feature:
        pending = [] if part.tag == "boundedBy" else [part]
        while pending:
            element = pending.pop()
            pending += () if _is_shape(element) else reversed(element)
            if not len(element) and (value := (element.text or "").strip() or _attribute(element, "href")):
                name = part.tag if element is part else f"{part.tag}_{element.tag}"
                record[name] = f"{record[name]} | {value}" if name in record else value
    return record


def _number_columns(path: Path) -> dict[str, pa.DataType]:
    """By the .xsd beside the file. Without one all is text, so that 007 and 1.10 stay what they are."""
    columns = {}
    with suppress(InputError):
        schema = side_file(path, ".xsd")
        for element in parse_xml(schema.read_bytes(), schema.name).iter("element") if schema else ():
            kind = element.get("type") or next(element.iterfind("simpleType/restriction"), element).get("base", "")
            if number := _XSD_TYPES.get(kind.rpartition(":")[2]):
                columns[element.get("name", "")] = number
    return columns
