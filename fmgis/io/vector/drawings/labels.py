"""Which texts label an outline, and which circles only ring such a text."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from fmgis.core.name_matching import listing
from fmgis.core.notices import collecting, notify
from fmgis.io.vector.drawings.entities import Entity
from fmgis.io.vector.drawings.ledger import Ledger
from fmgis.io.vector.drawings.outlines import Outline, closes, find_outlines, label_places, shapes_of
from fmgis.io.vector.rings_to_polygons import enclosing, ring_polygon, smallest_round, valid_areas

_ROUND = 0.85  # of the area of a circle with the same perimeter; a square has 0.79


def labels_inside(outlines: list[Outline], texts: Sequence[Entity]) -> dict[Outline, list[Entity]]:
    """Each label goes to the smallest outline round it."""
    found: dict[Outline, list[Entity]] = {outline: [] for outline in outlines}
    for text, at in zip(texts, smallest_round(label_places(texts), shapes_of(outlines)).tolist(), strict=True):
        if at >= 0:
            found[outlines[at]].append(text)
    return found


def best_first(labels: Sequence[Entity], outline: Outline) -> list[Entity]:
    """Of several texts, such as a number, an area and corner names, the likeliest to be the id comes first."""
    if len(labels) < 2:
        return list(labels)
    corners, centre = shapely.get_coordinates(outline.shape), shapely.get_coordinates(shapely.centroid(outline.shape))

    def rank(label: Entity) -> tuple[float, ...]:
        place, is_elsewhere = label.paths[0][0, :2], label.layer != outline.entities[0].layer
        to_corner, to_centre = (np.hypot(*(each - place).T).min(initial=np.inf) for each in (corners, centre))
        is_at_corner = to_corner < min(3 * label.text_height, to_centre)
        return label.is_hidden, -float(f"{label.text_height:.3g}"), is_at_corner, is_elsewhere, -place[1]

    return sorted(labels, key=rank)


def find_bubbles(file: str, entities: Sequence[Entity], texts: Sequence[Entity], metre: float) -> list[Entity]:
    """Circles that ring a parcel's number: they fit a text closely, in an outline that has no other number."""
    if not (ringed := _ringed_texts(entities, texts, metre)):
        return []
    rings = {ring for its in ringed.values() for ring in its}
    with collecting(silent=True):  # a trial, to see which parcels there are without them
        outlines = find_outlines([each for each in entities if each not in rings], texts, Ledger(file, ()), metre)
    shapes = shapes_of(outlines)
    parents = enclosing(list(shapes))
    taken = np.bincount(parents + 1, np.nan_to_num(shapely.area(shapes)), len(shapes) + 1)[1:]
    bubbles: list[Entity] = []
    doubts: list[Entity] = []
    for at, (outline, labels) in enumerate(labels_inside(outlines, texts).items()):
        if not (inside := [text for text in labels if text in ringed]):
            continue
        number = min(inside, key=lambda text: min(ringed[text].values()) / text.text_height**2)
        if taken[at] + max(ringed[number].values()) > shapely.area(outline.shape) / 2:
            continue  # a block or a frame round its parcels, or the round parcel is most of it
        own = {} if any(_rivals(text, number) for text in labels if text not in ringed) else ringed[number]
        bubbles += own
        doubts += [text for text in inside if ringed[text].keys() - own.keys()]
    if bubbles:
        notify("assumption", "{file}: {count:# small circle only rings|# small circles only ring} the number of the "
               "parcel around {count:it, and was|them, and were} left out. If one is a parcel, give the outer parcel "
               "a number too.",
               file=file, count=len(bubbles))  # fmt: skip
    if doubts:
        notify("warning", "{file}: the small circles around {labels} were taken for parcels, because the parcel "
               "around each has another number. If they only ring a text, move them to another layer.",
               file=file, labels=listing(text.text for text in doubts))  # fmt: skip
    return bubbles


def _ringed_texts(
    entities: Sequence[Entity], texts: Sequence[Entity], metre: float
) -> dict[Entity, dict[Entity, float]]:
    """For a text, the round outlines that fit it closely, with their areas."""
    curves = [each for each in entities if each.kind != "face" and closes(each, metre) and len(each.paths[0]) > 6]
    shapes = valid_areas([ring_polygon(each.paths[0][:, :2]) for each in curves])
    areas = shapely.area(shapes)
    shapes[~(4 * math.pi * areas > _ROUND * shapely.length(shapes) ** 2)] = None
    ringed: dict[Entity, dict[Entity, float]] = defaultdict(dict)
    for curve, at in shapely.STRtree(label_places(texts)).query(shapes, predicate="contains").T.tolist():
        text = texts[at]
        # A letter is about as wide as it is tall, and draughtsmen leave a margin.
        if math.sqrt(areas[curve] / math.pi) <= text.text_height * (2.5 + min(len(text.text), 8) / 2):
            ringed[text][curves[curve]] = areas[curve]
    return dict(ringed)


def _rivals(text: Entity, number: Entity) -> bool:
    """Whether it may be a parcel's number as well, and not its area or a corner's name."""
    if text.is_hidden != number.is_hidden:
        return number.is_hidden
    share = text.text_height / number.text_height
    return share > 1.01 or (share > 0.99 and text.layer == number.layer)
