"""A layer's entities as outlines: closed curves, faces, what loose lines enclose, and fills. Each counts once."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from fmgis.core.notices import notify
from fmgis.io.vector.drawings import reasons
from fmgis.io.vector.drawings.entities import Entity
from fmgis.io.vector.drawings.ledger import Ledger
from fmgis.io.vector.drawings.loose_lines import Face, could_enclose, find_faces
from fmgis.io.vector.rings_to_polygons import assemble, is_area, ring_polygon, smallest_round, valid_areas

# All in metres. A gap is closed up to the tolerance, and two outlines that are nowhere further apart are one.
TOLERANCE = 0.1
_ROUND_OFF = 0.001
_WIDE_GAP = 2.0
# The largest marker at a point or a line's end, at a bend, and at an outline's corner: of any shape, and of a circle.
# 2.5 m is a symbol 1 mm across at 1/5,000.
_MARKER_RADII = {False: (1.0, 1.0, 2.5), True: (1.0, 2.5, 10.0)}


@dataclass(eq=False)
class Outline:
    """`shape` is a line or None where the drawing has something that is no area. `notes` say what was repaired."""

    shape: shapely.Geometry | None
    entities: list[Entity]
    notes: list[str] = field(default_factory=list)
    is_fill: bool = False


def shapes_of(outlines: Sequence[Outline]) -> np.ndarray:
    """Valid areas, for GEOS to compare, and None for the rest."""
    return valid_areas([outline.shape for outline in outlines])


def could_hold_parcels(entities: Sequence[Entity], metre: float) -> bool:
    if any(each.kind in ("face", "fill") or each.text == reasons.ACIS or closes(each, metre) for each in entities):
        return True
    lines = _as_lines([each for each in entities if each.kind in ("line", "polyline")])
    return bool(len(lines)) and (could_enclose(lines, TOLERANCE * metre) or could_enclose(lines, _WIDE_GAP * metre))


def find_markers(entities: Sequence[Entity], metre: float) -> set[Entity]:
    """Symbols round a corner. The less surely a vertex is a parcel's corner, the smaller its symbol must be.

    So a pylon's square on a power line, a sample plot round its centre and a round parcel at a road's end stay.
    """
    small = {}
    for entity in entities:
        if (entity.kind == "fill" and len(entity.paths) <= 2) or closes(entity, metre):
            low, high = entity.paths[0][:, :2].min(axis=0), entity.paths[0][:, :2].max(axis=0)
            radius, limits = round((high - low).max() / 2 / metre, 2), _MARKER_RADII[entity.kind == "circle"]
            if radius <= limits[-1]:
                small[entity] = (low + high) / 2, np.searchsorted(limits, radius)
    others = [each for each in entities if each.kind in ("line", "polyline", "face", "point") and each not in small]
    if not (small and others):
        return set()
    corners, weights = [np.vstack(each.paths)[:, :2] for each in others], []
    for entity, xy in zip(others, corners, strict=True):  # an end or a point weighs 1, a bend 2, an outline's corner 4
        weights.append(np.full(len(xy), 4 if entity.kind == "face" or closes(entity, metre) else 2))
        weights[-1][[0, -1]] //= 1 if weights[-1][0] == 4 else 2
    centres, needs = zip(*small.values(), strict=True)
    tree = shapely.STRtree(shapely.points(centres))
    corner, centre = tree.query(shapely.points(np.vstack(corners)), predicate="dwithin", distance=0.01 * metre)
    found = np.concatenate(weights)[corner]
    weight, on_outline = (np.bincount(centre, each, len(small)) for each in (found, found == 4))
    is_marker = np.choose(needs, [weight >= 1, weight >= 2, on_outline > 0])
    return {entity for entity, marks in zip(small, is_marker, strict=True) if marks}


def find_outlines(entities: Sequence[Entity], labels: Sequence[Entity], ledger: Ledger, metre: float) -> list[Outline]:
    """In the drawing's order. `metre` is a metre in the drawing's unit. Each entity is entered in the ledger."""
    ledger.leave_out((each for each in entities if each.kind == "point"), reasons.POINT)
    curves = [each for each in entities if each.kind in ("line", "polyline", "circle")]
    outlines = [_closed_curve(each, metre) for each in curves if closes(each, metre)]
    outlines += _faces([each for each in entities if each.kind == "face"], ledger)
    outlines = _without_twins(outlines, ledger, metre)
    if lines := [each for each in curves if not closes(each, metre)]:
        outlines = _without_twins(_with_loose_lines(outlines, lines, labels, ledger, metre), ledger, metre)
    outlines += _uncovered_fills([each for each in entities if each.kind == "fill"], outlines, ledger, metre)
    ledger.use(entity for outline in outlines for entity in outline.entities)
    return sorted(outlines, key=lambda outline: [entity.number for entity in outline.entities])


def _gap(entity: Entity) -> float:
    return math.dist(entity.paths[0][0, :2], entity.paths[0][-1, :2])


def closes(entity: Entity, metre: float) -> bool:
    if entity.is_closed or entity.kind not in ("line", "polyline") or len(entity.paths[0]) < 4:
        return entity.is_closed
    gap = _gap(entity)
    return gap <= TOLERANCE * metre * (1 + 1e-6) and 10 * gap < np.ptp(entity.paths[0][:, :2], axis=0).max()


def _gap_notes(gap: float, metre: float) -> list[str]:
    return [f"{reasons.GAP} ({gap / metre:.3f} m)"] if gap > _ROUND_OFF * metre else []


def _closed_curve(entity: Entity, metre: float) -> Outline:
    points, notes = entity.paths[0][:, :2], _gap_notes(_gap(entity), metre)
    ring = np.vstack([points if notes else points[:-1], points[0]])
    shape = ring_polygon(ring)
    if notes and is_area(shape) and not shapely.is_valid(shape) and len(ring) > 4:  # the end runs on past the start
        shape = next((each for each in [ring_polygon(np.delete(ring, -2, 0))] if shapely.is_valid(each)), shape)
    return Outline(shape, [entity], notes)


def _faces(faces: Sequence[Entity], ledger: Ledger) -> list[Outline]:
    """A mesh is one parcel, seen from above. So are faces that share invisible edges."""
    groups = {face: [face] for face in faces}
    first_with: dict[frozenset[tuple[float, ...]], Entity] = {}
    for face in faces:
        corners = face.paths[0][:, :2].round(9).tolist()
        for at in face.hidden_edges:
            edge = frozenset([tuple(corners[at]), tuple(corners[(at + 1) % len(corners)])])
            smaller, larger = sorted([groups[face], groups[first_with.setdefault(edge, face)]], key=len)
            if smaller is not larger:
                larger += smaller
                groups.update(dict.fromkeys(smaller, larger))
    outlines = []
    for group in {id(group): group for group in groups.values()}.values():
        pieces = valid_areas([ring_polygon(path[:, :2]) for face in group for path in face.paths])
        if (shape := shapely.union_all(pieces)).area:
            outlines.append(Outline(shape, sorted(group, key=lambda face: face.number)))
        else:
            ledger.leave_out(group, reasons.NO_AREA)
    return outlines


def _without_twins(outlines: list[Outline], ledger: Ledger, metre: float) -> list[Outline]:
    """Of outlines that are one within the tolerance, the first that needed no repair stays."""
    outlines = sorted(outlines, key=lambda outline: bool(outline.notes))
    shapes = np.array([outline.shape if is_area(outline.shape) else None for outline in outlines], object)
    boxes, tolerance = shapely.bounds(shapes), TOLERANCE * metre
    later, first = shapely.STRtree(shapes).query(shapes)
    alike = (first < later) & (np.abs(boxes[first] - boxes[later]).max(axis=1) <= tolerance)
    twins: set[int] = set()
    for one, other in sorted(zip(first[alike].tolist(), later[alike].tolist(), strict=True)):
        if not {one, other} & twins and shapely.hausdorff_distance(shapes[one], shapes[other]) <= tolerance:
            twins.add(other)
            ledger.leave_out(outlines[other].entities, reasons.TWICE)
            differs = abs(shapes[one].area - shapes[other].area) > _ROUND_OFF * metre * shapes[one].length
            if differs and reasons.OTHER_COPY not in outlines[one].notes:
                outlines[one].notes.append(reasons.OTHER_COPY)
    if twins:
        notify("assumption", "{file}: {count:# outline that was|# outlines that were} drawn twice {count:was|were} "
               "counted once.", file=ledger.file, count=len(twins))  # fmt: skip
    return [outline for at, outline in enumerate(outlines) if at not in twins]


def _as_lines(entities: Sequence[Entity]) -> np.ndarray:
    paths = [entity.paths[0][:, :2] for entity in entities]
    return np.array([shapely.linestrings(xy if len(xy) > 1 else xy[[0, 0]]) for xy in paths], object)


def _with_loose_lines(
    closed: list[Outline], entities: list[Entity], labels: Sequence[Entity], ledger: Ledger, metre: float
) -> list[Outline]:
    """The closed outlines, and the faces that lines enclose by themselves, beside such outlines or within them."""
    lines, areas, tolerance = _as_lines(entities), shapes_of(closed), TOLERANCE * metre
    borders = shapely.boundary(areas)
    line, border = shapely.STRtree(borders).query(lines, predicate="dwithin", distance=tolerance)
    faces = [face for face in find_faces(lines, borders[np.unique(border)], tolerance) if len(face.lines)]
    owners = smallest_round(shapely.point_on_surface([face.polygon for face in faces]), areas)
    within: dict[int, list[Face]] = defaultdict(list)
    for face, owner in zip(faces, owners.tolist(), strict=True):
        within[-1 if face.stands_alone else owner].append(face)
    faces, outlines, places = within.pop(-1, []), list(closed), shapely.STRtree(label_places(labels))
    for owner, parts in within.items():
        inside = [labels[at] for at in places.query(areas[owner], predicate="contains")]
        if _divides(areas[owner], parts, lines, inside, tolerance):
            notify("assumption", "{file}: a closed outline was divided by the lines across it.", file=ledger.file)
            ledger.use(closed[owner].entities)
            outlines.remove(closed[owner])
            faces += parts
    if faces:
        notify("assumption", "{file}: loose lines were joined into {count:# outline|# outlines}, across gaps of up to "
               "{gap} m.", file=ledger.file, count=len(faces), gap=TOLERANCE)  # fmt: skip
    for face in faces:
        notes = _gap_notes(face.gap, metre) + [reasons.LOOSE_INSIDE] * face.has_loose_end
        outlines.append(Outline(shapely.Polygon(face.polygon.exterior), [entities[at] for at in face.lines], notes))
    bounding = {at for face in faces for at in face.lines.tolist()}
    pairs = [pair for pair in zip(line.tolist(), border.tolist(), strict=True) if pair[0] not in bounding]
    strips = {at: borders[at].buffer(tolerance) for at in {at for _, at in pairs}}
    retraced = {at for at, along in pairs if strips[along].covers(lines[at])}
    ledger.leave_out((entities[at] for at in retraced), reasons.TWICE)
    for at in set(range(len(lines))) - bounding - retraced:
        if entities[at].kind == "polyline":  # probably a parcel, so it gets a row, which is rejected with its reason
            outlines.append(Outline(lines[at], [entities[at]]))
        else:
            ledger.leave_out([entities[at]], reasons.LOOSE)
    return outlines


def label_places(labels: Sequence[Entity]) -> np.ndarray:
    return shapely.points(np.array([label.paths[0][0, :2] for label in labels]).reshape(-1, 2))


def _divides(
    area: shapely.Geometry, parts: list[Face], lines: np.ndarray, labels: list[Entity], tolerance: float
) -> bool:
    """Lines divide an outline if its parts have labels of their own. Without labels, they must end at the outline."""
    if labels:
        labels = [label for label in labels if not label.is_hidden] or labels
        tallest = max(label.text_height for label in labels)
        places = label_places([label for label in labels if label.text_height >= 0.99 * tallest])
        return sum(bool(shapely.contains(part.polygon, places).any()) for part in parts) > 1
    across = lines[np.concatenate([part.lines for part in parts])]
    return len(parts) > 1 and bool(shapely.covers(area.buffer(tolerance), across).all())


def _uncovered_fills(fills: Sequence[Entity], outlines: list[Outline], ledger: Ledger, metre: float) -> list[Outline]:
    """A fill only colours the outlines, or smaller fills, that it lies on. What they leave of it is a parcel."""
    found = []
    for entity in fills:
        rings = [ring for path in entity.paths if is_area(ring := ring_polygon(path[:, :2]))]
        if rings and valid_areas([shape := assemble(rings)])[0] is not None:
            found.append(Outline(shape, [entity], is_fill=True))
        else:
            ledger.leave_out([entity], reasons.NO_AREA)
    found.sort(key=lambda fill: shapely.area(fill.shape))
    areas, kept = shapes_of([*outlines, *found]), []
    tree = shapely.STRtree(areas)
    for at, fill in enumerate(found, len(outlines)):
        under = tree.query(areas[at], predicate="intersects")
        parts = shapely.get_parts(areas[at].difference(shapely.union_all(areas[under[under < at]])))
        if shapely.area(parts).sum() >= areas[at].area * (1 - 1e-7):
            kept.append(fill)
        elif len(parts := parts[~shapely.is_empty(shapely.buffer(parts, -TOLERANCE * metre))]):
            rest = shapely.union_all(parts)
            is_cut = not shapely.covers(areas[at].boundary.buffer(_ROUND_OFF * metre), rest.boundary)
            kept.append(Outline(rest, fill.entities, [reasons.REST_OF_FILL] * is_cut, is_fill=True))
        else:
            ledger.leave_out(fill.entities, reasons.FILL)
    return kept
