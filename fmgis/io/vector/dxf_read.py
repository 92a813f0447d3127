"""From a DXF drawing: parcels (outlines, the holes in them and the label inside each), lines, or heights."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import shapely

from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.crs import parse_crs, unit_of
from fmgis.io.files.options import ReadOptions, choose_layer
from fmgis.io.vector.drawings import reasons
from fmgis.io.vector.drawings.entities import Entity, read_entities
from fmgis.io.vector.drawings.labels import best_first, find_bubbles, labels_inside
from fmgis.io.vector.drawings.ledger import Ledger
from fmgis.io.vector.drawings.outlines import TOLERANCE, Outline, could_hold_parcels, find_markers, find_outlines
from fmgis.io.vector.features import Features, features_in_memory
from fmgis.io.vector.rings_to_polygons import enclosing, is_area, with_holes
from fmgis.messages import tr

# An outline that others fill to this share is a block (ada) round its parcels, and not a parcel full of holes.
_FILLED = 0.99
_SYMBOL_SIZE = 5.0  # a block or a circle up to this far across stands for a spot height
_EARTH_RADIUS = 6_371_000
_CURVES = ("line", "polyline", "circle")


def open_dxf(path: Path, options: ReadOptions) -> Features:
    ledger, metre = Ledger(path.name, read_entities(path, options.encoding)), _metre(options)
    texts = [entity for entity in ledger.entities if entity.kind == "text"]
    with _refusing_tangles(path.name):
        markers = find_markers(ledger.entities, metre)
        drawn = [entity for entity in ledger.entities if entity.kind != "text" and entity not in markers]
        if options.layer is None:
            chosen = _parcel_layer(path.name, drawn, metre)
        elif (chosen := choose_layer(path.name, _layers([*drawn, *markers]), options.layer)) not in _layers(drawn):
            markers = {marker for marker in markers if marker.layer != chosen}  # they are what was asked for
        ledger.leave_out(markers, reasons.MARKER)
        shapes = [each for each in ledger.on_layer(chosen) if each not in markers]
        bubbles = set(find_bubbles(path.name, shapes, texts, metre))
        ledger.leave_out(bubbles, reasons.BUBBLE)
        outlines = find_outlines([each for each in shapes if each not in bubbles], texts, ledger, metre)
        labels = labels_inside(outlines, texts)
        holes = _cut_holes(path.name, outlines, labels)
    if not any(is_area(outline.shape) for outline in outlines):
        place = tr("{file}, layer {layer},", file=path.name, layer=chosen)
        raise _no_parcels(place, [entity for entity in drawn if entity.layer == chosen])
    _warn_of_loose_lines(ledger)
    kept = [outline for outline in outlines if outline not in holes]
    ledger.use(label for outline in kept for label in labels[outline])
    records = [_record(path.name, outline, labels[outline]) for outline in kept]
    label = ("label",) if any(labels[outline] for outline in kept) else ()
    return features_in_memory(ledger.balance(), "DXF", None, records, [outline.shape for outline in kept], label)


def open_dxf_lines(path: Path, layer: str | None, encoding: str | None) -> Features:
    """Every line, arc and polyline of one layer, open or closed, with its heights."""
    ledger = Ledger(path.name, read_entities(path, encoding))
    lines = [entity for entity in ledger.entities if entity.kind in _CURVES and len(entity.paths[0]) > 1]
    if not lines:
        raise InputError("{file} holds no lines. Draw them as lines or polylines.", file=path.name)
    chosen = choose_layer(path.name, _layers(lines), layer)
    ledger.leave_out(ledger.on_layer(chosen), reasons.NO_LINE)
    ledger.use(lines := [line for line in lines if line.layer == chosen])
    shapes = [shapely.LineString(line.paths[0]) for line in lines]
    return features_in_memory(ledger.balance(), "DXF", None, [{"Layer": chosen}] * len(shapes), shapes)


def open_dxf_heights(path: Path, layer: str | None, encoding: str | None) -> Features:
    """Points and lines with their heights, and the column `Layer`: of one layer, or else all that are not at 0.

    A small block or circle gives the point that it marks, and a face or a mesh its corners.
    """
    ledger = Ledger(path.name, read_entities(path, encoding))
    chosen = layer and choose_layer(path.name, _layers([each for each in ledger.entities if each.paths]), layer)
    rows: list[tuple[str, np.ndarray]] = []
    spots: set[tuple[float, ...]] = set()
    for entity in ledger.on_layer(chosen):
        marked = _marked_points(entity)
        xyz = entity.paths[0] if marked is None else marked
        if marked is None and entity.kind == "fill":
            ledger.leave_out([entity], reasons.ANNOTATION)
        elif not (chosen or xyz[:, 2].any()):
            ledger.leave_out([entity], reasons.NO_HEIGHT)
        else:
            ledger.use([entity])
            new = [] if marked is None else [spot for spot in dict.fromkeys(map(tuple, marked)) if spot not in spots]
            rows += [(entity.layer, xyz)] if marked is None else [(entity.layer, np.array([spot])) for spot in new]
            spots.update(new)
    shapes = [shapely.LineString(xyz) if len(xyz) > 1 else shapely.Point(xyz[0]) for _, xyz in rows]
    return features_in_memory(ledger.balance(), "DXF", None, [{"Layer": name} for name, _ in rows], shapes)


def _marked_points(entity: Entity) -> np.ndarray | None:
    xyz = np.vstack(entity.paths)
    if entity.anchor and entity.anchor[2] and np.abs(xyz - entity.anchor).max() <= _SYMBOL_SIZE:
        return np.array([entity.anchor])
    if entity.kind == "circle" and np.ptp(xyz, axis=0).max() <= _SYMBOL_SIZE * 1.001:
        return np.array([(xyz[0] + xyz[len(xyz) // 2]) / 2]).round(8)
    return xyz if entity.kind in ("face", "point") else None


def _metre(options: ReadOptions) -> float:
    """A metre in the drawing's unit, which is that of the CRS."""
    if options.crs is None:
        return 1.0
    crs = parse_crs(options.crs)
    return 1 / (unit_of(crs) * (_EARTH_RADIUS if crs.is_geographic else 1))


@contextmanager
def _refusing_tangles(file: str) -> Iterator[None]:
    try:
        yield
    except shapely.errors.GEOSException as error:
        raise InputError(
            "{file}: its lines are too tangled to join ({error}). Close each parcel's outline.", file=file, error=error
        ) from None


def _layers(entities: Sequence[Entity]) -> list[str]:
    return list(dict.fromkeys(entity.layer for entity in sorted(entities, key=lambda entity: entity.number)))


def _parcel_layer(file: str, entities: Sequence[Entity], metre: float) -> str:
    """The only layer that could hold parcels."""
    layers = defaultdict(list)
    for entity in entities:
        layers[entity.layer].append(entity)
    if not (fitting := [name for name in layers if len(layers) == 1 or could_hold_parcels(layers[name], metre)]):
        raise _no_parcels(file, entities)
    chosen = choose_layer(file, fitting, None)
    if any(entity.kind in _CURVES and entity.layer != chosen for entity in entities):
        notify(
            "assumption",
            "{file}: the layer {layer} was read, because no other encloses an area.",
            file=file,
            layer=chosen,
        )
    return chosen


def _no_parcels(place: str, entities: Sequence[Entity]) -> InputError:
    if any(entity.text == reasons.ACIS for entity in entities):
        return InputError(
            "{place} holds regions or 3D solids, which are not read. EXPLODE them into lines first.", place=place
        )
    return InputError(
        "{place} holds no closed polyline, and no lines that enclose an area with gaps of up to {tolerance} m. Close "
        "each parcel's outline.",
        place=place,
        tolerance=TOLERANCE,
    )


def _warn_of_loose_lines(ledger: Ledger) -> None:
    if loose := [entity for entity, reason in ledger.left_out.items() if reason == reasons.LOOSE]:
        easting, northing, _ = min(loose, key=lambda entity: entity.number).paths[0][0].tolist()
        notify("warning", "{file}: {count:# single line or arc bounds|# single lines and arcs bound} no parcel, and "
               "{count:was|were} left out. The first starts at {easting:.2f} {northing:.2f}.",
               file=ledger.file, count=len(loose), easting=easting, northing=northing)  # fmt: skip


def _cut_holes(file: str, outlines: list[Outline], labels: dict[Outline, list[Entity]]) -> set[Outline]:
    """Cut each ring out of the one round it, and return those that are nothing but holes: the unlabelled ones."""
    rings = [outline for outline in outlines if not outline.is_fill and is_area(outline.shape)]
    children = defaultdict(list)
    for ring, parent in zip(rings, enclosing([ring.shape for ring in rings]).tolist(), strict=True):
        if parent >= 0:
            children[rings[parent]].append(ring)
    holes: set[Outline] = set()
    cut: list[shapely.Geometry] = []
    for outer in sorted(children, key=lambda outline: -shapely.area(outline.shape)):
        inner = [child.shape for child in children[outer]]
        if outer in holes:
            continue
        if len(inner) > 1 and shapely.area(inner).sum() >= _FILLED * shapely.area(outer.shape):
            notify("warning", "{file}: an outline that other parcels fill is listed too, so totals count it twice.",
                   file=file)  # fmt: skip
            continue
        holes.update(child for child in children[outer] if not labels[child])
        outer.shape = with_holes(outer.shape, inner)
        outer.notes += [note for child in children[outer] for note in child.notes if note not in outer.notes]
        # A tree's symbol is a block, and so may be a pylon whose ground is not the parcel's.
        if symbols := sum(child in holes and child.entities[0].anchor is not None for child in children[outer]):
            outer.notes.append(f"{reasons.SYMBOLS} ({symbols})")
        cut += inner
    if cut:
        easting, northing = shapely.get_coordinates(cut[0])[0].tolist()
        notify("assumption", "{file}: {count:# outline inside another was|# outlines inside others were} cut out of "
               "{count:it|them}, the first at {easting:.2f} {northing:.2f}. One that has a label is a parcel too.",
               file=file, count=len(cut), easting=easting, northing=northing)  # fmt: skip
    return holes


def _record(file: str, outline: Outline, labels: list[Entity]) -> dict[str, str | None]:
    labels = best_first(labels, outline)
    texts, first = list(dict.fromkeys(label.text for label in labels)), outline.entities[0]
    record = {"label": texts[0] if texts else None, "layer": first.layer, "handle": first.handle}
    if len(texts) > 1:
        notify("assumption", "{file}: of several texts in a parcel, the tallest visible one was taken for its id.",
               file=file)  # fmt: skip
        record["other_texts"] = " | ".join(texts[1:])
    if outline.notes:
        record["repair_note"] = "; ".join(outline.notes)
    return record
