"""Every entity of a DXF drawing, with its blocks expanded, in world coordinates."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import ezdxf
import numpy as np

from fmgis.errors import FmgisError, InputError
from fmgis.io.files.encodings import codec_named, decode, is_utf8, require_codec
from fmgis.io.tables.csv_dialect import split_lines
from fmgis.io.vector.drawings import reasons
from fmgis.io.vector.drawings.curves import curve_points, face_rings, fill_rings
from fmgis.io.vector.rings_to_polygons import FARTHEST

MOST_BLOCK_ENTITIES = 2_000_000
MOST_BLOCK_POINTS = 50_000_000
_MOST_BLOCK_DEPTH = 20

Kind = Literal["line", "polyline", "circle", "face", "fill", "point", "text", "unread"]

_CURVES: dict[str, Kind] = {"LINE": "line", "ARC": "line", "CIRCLE": "circle"}
_CURVES |= dict.fromkeys(("LWPOLYLINE", "POLYLINE", "SPLINE", "ELLIPSE"), "polyline")
_ANNOTATION = re.compile(r".*(DIMENSION|LEADER|UNDERLAY)|ACAD_TABLE|ATTDEF|IMAGE|OLE2?FRAME|RAY|SHAPE|TOLERANCE|"
                         r"VIEWPORT|WIPEOUT|XLINE")  # fmt: skip
_ACIS = re.compile(r"REGION|3DSOLID|BODY|.*SURFACE")


@dataclass(frozen=True, eq=False)
class Entity:
    """`paths` are rows of easting, northing and height. Only a fill, with its rings, and a mesh have several.

    A "line" is one line or arc. A "polyline" is any longer curve, which `is_closed` if the drawing says so.
    """

    kind: Kind
    paths: list[np.ndarray] = field(default_factory=list)
    is_closed: bool = False
    hidden_edges: tuple[int, ...] = ()  # of a face, by the corner at which they start
    text: str = ""  # or why it is unread
    text_height: float = 0.0
    layer: str = "0"
    handle: str = ""
    number: int = 0  # its place in the drawing
    anchor: list[float] | None = None  # where its block is inserted
    is_hidden: bool = False  # on a frozen or switched-off layer, or an invisible attribute


def layer_key(name: str) -> str:
    """Layer names ignore case, on a Turkish Windows and on any other."""
    return re.sub("[ıİ]", "i", name).casefold()


def read_entities(path: Path, encoding: str | None) -> list[Entity]:
    expansion = _Expansion(path.name)
    try:
        document = _document(path, encoding)
        space = document.modelspace()
        hidden = (layer for layer in document.layers if layer.is_frozen() or layer.is_off())
        expansion.hidden_layers = {layer_key(_unescaped(layer.dxf.name)) for layer in hidden}
        if _size(space, {}, 0) - len(space) > MOST_BLOCK_ENTITIES:
            raise expansion.too_large()
        with np.errstate(all="ignore"):
            expansion.add(space)
        for layout in document.layouts:
            for _ in () if layout.is_modelspace else layout:
                expansion.keep(Entity("unread", text=reasons.ON_A_LAYOUT))
    except (FmgisError, MemoryError):
        raise
    except Exception as error:  # ezdxf raises many kinds
        raise InputError(
            "{file} is a damaged or incomplete DXF file ({error}). Export it again.", file=path.name, error=error
        ) from error
    return expansion.entities


def _document(path: Path, encoding: str | None) -> Any:
    content = path.read_bytes()
    if content.startswith(b"AutoCAD Binary"):
        return ezdxf.readfile(path, encoding=encoding and require_codec(encoding), errors="replace")
    # The header says ANSI_1252 in many a Turkish drawing, so only another page is believed.
    page = re.search(rb"\$DWGCODEPAGE\s+3\s+(ANSI_(?!1252)\d+)", content, re.I)
    stated = codec_named(page[1].decode()) if page and not is_utf8(content) else None
    lines = split_lines(decode(content, path.name, encoding or stated))
    return ezdxf.read(io.StringIO(_with_true_version("".join(line.rstrip() + "\n" for line in lines))))


def _with_true_version(text: str) -> str:
    """In a drawing that says R12, or nothing, ezdxf loses the layers and the closing of newer entities."""
    stated = re.search(r"\$ACADVER\s+1\s+(AC\d+)", text)
    if (stated and stated[1] > "AC1009") or "\nAcDbEntity\n" not in text:
        return text
    if stated:
        return text.replace(stated[0], "$ACADVER\n1\nAC1015", 1)
    text, found = re.subn(r"SECTION\s+2\s+HEADER\n", r"\g<0>9\n$ACADVER\n1\nAC1015\n", text, count=1)
    return text if found else "0\nSECTION\n2\nHEADER\n9\n$ACADVER\n1\nAC1015\n0\nENDSEC\n" + text


def _unescaped(text: str) -> str:
    """Old drawings spell a letter as \\U+015F, and some programs in lower case, which ezdxf's decoder can miss."""
    text = re.sub(r"\\U\+([0-9A-Fa-f]{4})", lambda escape: chr(int(escape[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # an escape may be half of a pair


def _size(entities: Iterable[Any], sizes: dict[str, float], depth: int) -> float:
    """How many entities there are once blocks are expanded, without expanding them."""
    total = 0.0 if depth < _MOST_BLOCK_DEPTH else math.inf
    for entity in entities if depth < _MOST_BLOCK_DEPTH else ():
        total += 1
        if entity.dxftype() == "INSERT":
            if entity.dxf.name not in sizes:
                sizes[entity.dxf.name] = math.inf  # for a block that holds itself
                sizes[entity.dxf.name] = _size(entity.block() or (), sizes, depth + 1)
            copies = max(entity.dxf.row_count, 1) * max(entity.dxf.column_count, 1)
            total += (1 + sizes[entity.dxf.name]) * copies
    return total


@dataclass
class _Expansion:
    """A block's curves become chords in the block, and are moved after. So an arc keeps its area at any scale."""

    file: str
    entities: list[Entity] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)
    in_blocks: dict[Any, Entity] = field(default_factory=dict)
    block_points: int = 0
    hidden_layers: set[str] = field(default_factory=set)

    def add(self, sources: Iterable[Any], move: np.ndarray | None = None, outer: Entity | None = None) -> None:
        """Within a block, layer 0 stands for the layer of the `outer` reference, whose handle all share."""
        for source in sources:
            own = _unescaped(source.dxf.layer) if source.dxf.is_supported("layer") else _layer_in_tags(source)
            place = Entity("unread", layer=own, handle=source.dxf.handle or "")
            place = replace(outer, layer=outer.layer if own == "0" else own) if outer else place
            if layer_key(place.layer) in self.hidden_layers or (source.dxftype() == "ATTRIB" and source.is_invisible):
                place = replace(place, is_hidden=True)
            if source.dxf.is_supported("invisible") and source.dxf.invisible:
                self.keep(replace(place, text=reasons.INVISIBLE))
            elif source.dxftype() == "INSERT":
                self._insert(source, move, place)
            else:
                found = self._moved(source, move) if move is not None else _entity(source)
                self.keep(
                    replace(
                        found, layer=place.layer, handle=place.handle, anchor=place.anchor, is_hidden=place.is_hidden
                    )
                )

    def keep(self, entity: Entity) -> None:
        if not all(np.abs(path).max() < FARTHEST for path in entity.paths):
            entity = Entity("unread", text=reasons.DAMAGED, layer=entity.layer)
        layer = self.spellings.setdefault(layer_key(entity.layer), entity.layer)
        self.entities.append(replace(entity, layer=layer, number=len(self.entities)))

    def too_large(self) -> InputError:
        return InputError(
            "{file}: its blocks expand past the limit of {most_entities:,} entities, {most_points:,} points or "
            "{most_levels} levels. Export the parcels' layer alone.",
            file=self.file,
            most_entities=MOST_BLOCK_ENTITIES,
            most_points=MOST_BLOCK_POINTS,
            most_levels=_MOST_BLOCK_DEPTH,
        )

    def _insert(self, source: Any, move: np.ndarray | None, place: Entity) -> None:
        block = source.block()
        is_missing = block is None or block.block_record.is_xref
        if is_missing or not len(block):
            self.keep(replace(place, text=reasons.MISSING_BLOCK if is_missing else reasons.ANNOTATION))
        for copy in source.multi_insert() if source.mcount > 1 else [source]:
            here = replace(place, anchor=_apply(move, np.array(copy.ocs().to_wcs(copy.dxf.insert).xyz)).tolist())
            self.add(copy.attribs, move, here)  # they stand beside the reference, and not in the block
            if not is_missing:
                matrix = np.array(list(copy.matrix44().rows()))
                self.add(block, matrix if move is None else matrix @ move, here)

    def _moved(self, source: Any, move: np.ndarray) -> Entity:
        if source not in self.in_blocks:
            self.in_blocks[source] = _entity(source)
        found = self.in_blocks[source]
        self.block_points += sum(map(len, found.paths))
        if self.block_points > MOST_BLOCK_POINTS:
            raise self.too_large()
        paths = [_apply(move, path) for path in found.paths]
        return replace(found, paths=paths, text_height=found.text_height * math.hypot(*move[1, :2]))


def _apply(move: np.ndarray | None, xyz: np.ndarray) -> np.ndarray:
    return xyz if move is None else xyz @ move[:3, :3] + move[3, :3]


def _layer_in_tags(source: Any) -> str:
    """Of a kind of entity that ezdxf does not know."""
    return _unescaped(next((str(tag.value) for tag in getattr(source, "xtags", ()) if tag.code == 8), "0"))


def _entity(source: Any) -> Entity:
    try:
        found = _by_kind(source, source.dxftype())
    except (ValueError, ArithmeticError, IndexError, TypeError, AttributeError, ezdxf.DXFError):
        return Entity("unread", text=reasons.DAMAGED)
    if found.kind != "unread" and not (found.paths and all(map(len, found.paths))):
        return Entity("unread", text=reasons.DAMAGED)
    return found


def _by_kind(source: Any, kind: str) -> Entity:
    if kind in ("TEXT", "ATTRIB", "MTEXT"):
        return _text(source)
    if kind == "POINT":
        return Entity("point", [np.array([source.dxf.location.xyz])])
    if kind in ("HATCH", "MPOLYGON", "SOLID", "TRACE"):
        return Entity("fill", face_rings(source) if kind in ("SOLID", "TRACE") else fill_rings(source))
    if kind == "3DFACE":
        (corners,), shown = face_rings(source), source.get_edges_visibility()
        shown = shown if len(corners) == 4 else [*shown[:2], shown[2] and shown[3]]
        return Entity("face", [corners], hidden_edges=tuple(np.flatnonzero(np.logical_not(shown)).tolist()))
    if kind == "MESH" or (kind == "POLYLINE" and (source.is_poly_face_mesh or source.is_polygon_mesh)):
        return Entity("face", face_rings(source))
    if kind in _CURVES:
        is_closed = kind == "CIRCLE" or getattr(source, "closed", False) or getattr(source, "is_closed", False)
        return Entity(_CURVES[kind], [curve_points(source)], bool(is_closed))
    if _ANNOTATION.fullmatch(kind):
        return Entity("unread", text=reasons.ANNOTATION)
    return Entity("unread", text=reasons.ACIS if _ACIS.fullmatch(kind) else reasons.OTHER_KIND)


def _text(source: Any) -> Entity:
    if source.dxftype() == "MTEXT":
        place, height = source.dxf.insert, source.dxf.char_height
    else:
        _, first, second = source.get_placement()
        place, height = source.ocs().to_wcs(first if second is None else first.lerp(second)), source.dxf.height
    if not (text := " ".join(_unescaped(source.plain_text()).split())):
        return Entity("unread", text=reasons.ANNOTATION)
    return Entity("text", [np.array([place.xyz])], text=text, text_height=height)
