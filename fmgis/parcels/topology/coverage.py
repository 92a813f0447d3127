"""Layers that should fit together, in scratch files, and the cells in which they are searched one at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from fmgis.areas.geometry.boxes import split_into_cells, total_bounds
from fmgis.areas.measure import parcel_ids
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.columns import TEXT, id_text, joined_ids
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.repair import made_valid
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import Names, find_columns
from fmgis.core.partitions import PartitionedLayer
from fmgis.geodesy.ellipsoid import Ellipsoid, to_degrees
from fmgis.messages import tr
from fmgis.parcels.layer_schema import schema_of

PARCELS_PER_CELL = 5_000  # no result depends on it
OFF_ROUND_M = 0.37419  # keeps the cuts between cells off round coordinates, along which edges often run


class Layer(NamedTuple):
    name: str
    stored: NearbyShapes  # with the column `id`
    first: int = 0  # the number of its first row: the rows of all layers are counted on

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.first, self.end)

    @property
    def end(self) -> int:
        return self.first + int(self.stored.starts[-1])

    def in_parts(self) -> PartitionedLayer:
        """Indexed by position."""
        sources = (partial(_take, self.stored, start, end) for start, end in pairwise(self.stored.starts))
        return PartitionedLayer(tuple(map(ArrowPart, sources)), self.stored.crs)


class Cell(NamedTuple):
    box: np.ndarray
    rows: np.ndarray  # of the parcels that reach into it, or nearly do


@dataclass(frozen=True)
class Coverage:
    """Its boxes and shapes are in metres: the CRS, stretched by `metres` along each axis. Rows are in rising order."""

    layers: tuple[Layer, ...]
    metres: np.ndarray

    @classmethod
    def of(cls, first: Layer) -> Self:
        corners = first.stored.boxes()[:, :2]
        corners = corners[~np.isnan(corners[:, 0])]
        metres = _metres_per_unit(first.stored.crs, np.median(corners, axis=0)) if len(corners) else np.ones(2)
        return cls((first,), metres)

    @property
    def crs(self) -> pyproj.CRS:
        return self.layers[0].stored.crs

    def and_also(self, name: str, stored: NearbyShapes) -> Self:
        return replace(self, layers=(*self.layers, Layer(name, stored, self.layers[-1].end)))

    def only(self, *layers: Layer) -> Self:
        return replace(self, layers=layers)

    def and_parents(self) -> tuple[Self, Self | None]:
        """The first layer, and the one called "parents". Without that, the first comes with its neighbours."""
        parents = [layer for layer in self.layers if layer.name == "parents"]
        return (self.only(self.layers[0]), self.only(*parents)) if parents else (self, None)

    def rewritten(self, change: Callable[[Rows], Rows], folder: Path) -> Self:
        """With each part of the first layer passed through `change`, checked again, and stored in a new folder."""
        folder.mkdir()
        first, *others = self.layers
        stored = NearbyShapes.stored(first.in_parts().map_rows(change), folder)[0]
        return self.only(first._replace(stored=stored), *others)

    def boxes(self) -> np.ndarray:
        return np.concatenate([layer.stored.boxes() for layer in self.layers]) * np.tile(self.metres, 2)

    def bounds(self) -> np.ndarray:
        sides = np.concatenate([layer.stored.part_bounds for layer in self.layers])
        return total_bounds(sides) * np.tile(self.metres, 2)

    def cells(self, margin: float, bounds: np.ndarray | None = None) -> list[Cell]:
        """They fill the bounds and a margin around them. They follow from the boxes alone, not from the parts."""
        frame = widened(self.bounds() if bounds is None else bounds, margin + 1)
        if not np.isfinite(frame).all():
            return []
        boxes, rows = widened(self.boxes(), margin), np.concatenate([layer.rows for layer in self.layers])
        cells = split_into_cells(
            boxes + OFF_ROUND_M * np.array([0, 0, 1, 1]), np.arange(len(boxes)), frame, PARCELS_PER_CELL
        )
        return [Cell(box, rows[within]) for box, within in cells] or [Cell(frame, rows[~np.isnan(boxes[:, 0])])]

    def near(self, boxes: np.ndarray, margin: float = 0.0) -> np.ndarray:
        boxes = widened(boxes, margin) / np.tile(self.metres, 2)
        return np.concatenate([layer.first + layer.stored.positions_near(boxes) for layer in self.layers])

    def drawn(self, rows: np.ndarray) -> Geometries:
        """In the CRS's own unit."""
        return Geometries(pa.chunked_array([taken.geometries.wkb for taken in self._by_layer(rows)]), self.crs)

    def shapes(self, rows: np.ndarray) -> np.ndarray:
        shapes = self.drawn(rows).shapes()
        has_heights = shapely.has_z(shapes)
        shapes[has_heights] = shapely.force_2d(shapes[has_heights])
        return shapes if (self.metres == 1).all() else scaled(shapes, self.metres)

    def texts(self, column: str, rows: np.ndarray) -> np.ndarray:
        """Of rows in any order; None for -1."""
        known = np.unique(rows[rows >= 0])
        texts = [taken[column].to_numpy(object, na_value=None) for taken in self._by_layer(known)]
        return np.concatenate([*texts, [None]])[np.where(rows < 0, -1, known.searchsorted(rows))]

    def names(self, rows: np.ndarray) -> np.ndarray:
        """Of each row's layer; None for -1."""
        names = np.array([None, *(layer.name for layer in self.layers)], object)
        return names[np.searchsorted([layer.first for layer in self.layers], rows, "right")]

    def _by_layer(self, rows: np.ndarray) -> Iterator[Rows]:
        for layer in self.layers:
            yield layer.stored.take(rows[(layer.first <= rows) & (rows < layer.end)] - layer.first)


def store(
    layer: PartitionedLayer, scratch: Path, name: str, id: Names = (), texts: Mapping[str, Names] | None = None
) -> tuple[Layer, dict[int, str], dict[int, str]]:
    """The layer with its ids and other `texts`; and why rows were repaired, and why left out."""
    stored, repaired, rejected = NearbyShapes.stored(with_texts(layer, name, id, texts), scratch)
    return Layer(name, stored), repaired, rejected


def with_texts(
    layer: PartitionedLayer, name: str, id: Names = (), texts: Mapping[str, Names] | None = None
) -> PartitionedLayer:
    """The layer with only `id` and the `texts`, each of which is some of its columns, joined by /."""
    asked = {key: columns for key, columns in {"id": id, **(texts or {})}.items() if columns}
    known = schema_of(layer).names if asked else []
    found = {key: find_columns(columns, known, tr("The layer {name!r}", name=name)) for key, columns in asked.items()}
    return layer.select({"parcel_id"}.union(*found.values())).map_rows(_texts_only, found)


def widened(boxes: np.ndarray, margin: float) -> np.ndarray:
    return boxes + margin * np.array([-1, -1, 1, 1])


def scaled(shapes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    shapes = shapes if (factors == 1).all() else shapely.transform(shapes, lambda xy: xy * factors)
    return made_valid(shapes)  # one may be faulty by round-off, or as a parcel across 180° is in the plane


def _take(stored: NearbyShapes, start: int, end: int, _: Selection) -> Rows:
    return stored.take(np.arange(start, end))


def _texts_only(rows: Rows, columns: dict[str, list[str]]) -> Rows:
    texts = {key: joined_ids([id_text(rows[name]) for name in names]) for key, names in columns.items()}
    return rows.with_attributes(pd.DataFrame({"id": parcel_ids(rows).astype(str).astype(TEXT), **texts}))


def _metres_per_unit(crs: pyproj.CRS, middle: np.ndarray) -> np.ndarray:
    """Along each axis. A mere stretch keeps straight edges straight, as a projection would not."""
    step = 1e-4 if crs.is_geographic else 10.0
    start, ends = to_degrees(crs, *np.tile(middle, (2, 1)).T), to_degrees(crs, *(middle - step * np.eye(2)).T)
    metres = Ellipsoid.of(crs).geod.inv(*start, *ends)[2] / step
    return np.ones(2) if np.allclose(metres, 1, rtol=0.01) else metres
