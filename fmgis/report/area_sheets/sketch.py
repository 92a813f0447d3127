"""A parcel's sketch, laid out in millimetres of paper at a round scale. The template draws it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import shapely
import shapely.affinity

from fmgis.core.translation import Language
from fmgis.parcels.area_sheets.sheet import Sheet
from fmgis.parcels.area_sheets.split import Split

_MARGIN_MM = 7.0
_BAR_MM = 25.0  # at most
_NAMES_APART_MM = 1.5  # or those of two parts read as one
_LETTER = 0.6  # of a text's size: the width of a digit


class Text(NamedTuple):
    text: str
    x: float
    y: float
    size: float
    kind: str
    turn: float = 0.0


@dataclass
class Sketch:
    """y runs down the page. A text that would cover another is left out, and counted if it names a corner."""

    width: float
    height: float
    scale: int
    centre: np.ndarray
    paths: list[tuple[str, str]] = field(default_factory=list)  # the kind, and the SVG path
    dots: list[list[float]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    unnamed: int = 0
    _taken: list[shapely.Geometry] = field(default_factory=list)

    @classmethod
    def around(cls, shapes: Iterable[shapely.Geometry], width: float, height: float) -> Self:
        low, high = shapely.total_bounds(list(shapes)).reshape(2, 2)
        needed = max(*(1000 * (high - low) / (np.array([width, height]) - 2 * _MARGIN_MM)), 10)
        scale = min(step for step in _round_numbers(needed, (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10)) if step >= needed)
        return cls(width, height, round(scale), (low + high) / 2)

    @property
    def bar(self) -> tuple[float, float]:
        """The scale bar's length in metres, and on paper."""
        most = _BAR_MM * self.scale / 1000
        metres = max(step for step in _round_numbers(most, (1, 2, 5)) if step <= most)
        return metres, 1000 * metres / self.scale

    def on_paper(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self.centre) * [1, -1] * 1000 / self.scale + [self.width / 2, self.height / 2]

    def outline(self, shape: shapely.Geometry, kind: str) -> None:
        rings = (self.on_paper(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shapely.get_parts(shape)))
        self.paths.append((kind, "".join("M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in xy) + "Z" for xy in rings)))

    def write(self, text: str, place: np.ndarray, size: float, kind: str, turn: float = 0.0) -> bool:
        half = np.array([_LETTER * len(text), 1]) * size / 2
        box = shapely.affinity.rotate(shapely.box(*(place - half), *(place + half)), turn)
        is_crowded = shapely.dwithin(box, self._taken, _NAMES_APART_MM if kind == "id" else 0).any()
        if is_crowded or not shapely.box(0, 0, self.width, self.height).contains(box):
            return False
        self._taken.append(box)
        self.texts.append(Text(text, round(place[0], 2), round(place[1], 2), size, kind, round(turn, 1)))
        return True

    def name(self, sheet: Sheet) -> None:
        largest = max(shapely.get_parts(sheet.shape), key=shapely.area)
        radius, centroid = shapely.maximum_inscribed_circle(largest), largest.centroid
        has_room = largest.contains(centroid.buffer(0.7 * radius.length))
        middle = shapely.get_coordinates(centroid if has_room else radius)[0]
        number = "/".join(part for part in sheet.parcel_id.split("/") if part not in sheet.places.values())
        if self.write(number, self.on_paper(middle), 3.2, "id"):
            return
        # A neighbour's name is in the way: take the nearest free place inside, with smaller letters.
        low, high = np.reshape(largest.bounds, (2, 2))
        places = np.stack(np.meshgrid(*np.linspace(low, high, 21).T), axis=-1).reshape(-1, 2)
        places = np.vstack([middle, places[shapely.contains_xy(largest, *places.T)]])
        for place in places[np.hypot(*(places - middle).T).argsort()]:
            if self.write(number, self.on_paper(place), 2.4, "id"):
                return


def parcel_sketch(sheet: Sheet, say: Language) -> Sketch:
    sketch = Sketch.around([sheet.shape], 112, 98)
    sketch.outline(sheet.shape, "parcel")
    sketch.name(sheet)
    rings, names = [sketch.on_paper(ring.xy) for ring in sheet.calculation.rings], iter(sheet.names)
    for xy in rings:
        sketch.dots += xy.round(2).tolist()
        for place, outward in zip(xy, _outward(xy), strict=True):
            name = next(names)
            reach = np.array([_LETTER * len(name), 1]) * 1.1 + 0.8
            sketch.unnamed += not sketch.write(name, place + outward / np.abs(outward / reach).max(), 2.2, "corner")
    for xy in rings:
        for start, along in zip(xy, np.roll(xy, -1, axis=0) - xy, strict=True):
            length = math.hypot(*along)
            if length > 1.9 * _LETTER * len(text := say.number(length * sketch.scale / 1000, 2)) + 2:
                inside = start + along / 2 + 1.6 * np.array([-along[1], along[0]]) / length
                sketch.write(
                    text, inside, 1.9, "length", (math.degrees(math.atan2(along[1], along[0])) + 90) % 180 - 90
                )
    return sketch


def split_sketch(split: Split) -> Sketch:
    sketch = Sketch.around([split.parent.shape, *(part.shape for part in split.parts)], 180, 115)
    for part in split.parts:
        sketch.outline(part.shape, "part")
        sketch.name(part)
    sketch.outline(split.parent.shape, "parent")
    sketch.outline(split.misfit, "misfit")
    return sketch


def _round_numbers(near: float, steps: Iterable[float]) -> Iterator[float]:
    return (step * 10.0 ** math.floor(math.log10(near)) for step in steps)


def _outward(xy: np.ndarray) -> np.ndarray:
    """At each corner, the direction that halves the angle outside the parcel, which lies to the right of a ring."""
    along = np.roll(xy, -1, axis=0) - xy
    along /= np.hypot(*along.T)[:, None]
    halving = along + np.roll(along, 1, axis=0)
    return np.where(np.hypot(*halving.T)[:, None] > 1e-6, halving[:, ::-1] * [1, -1], -along)
