"""The shapes of another layer that lie near one part, for work on two layers that are both too large to hold."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj

from fmgis.areas.geometry.boxes import BoxTree, total_bounds
from fmgis.areas.geometry.validity import check_shapes
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.moving import moved
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import same_crs
from fmgis.messages import tr

Move = Callable[[np.ndarray], np.ndarray]

BATCH_BYTES = 32 * 2**20  # of the shapes that a task holds at once; no result depends on it

_PLACES = np.dtype([("box", float, 4), ("bytes", np.int64)])


@dataclass(frozen=True)
class NearbyShapes:
    """A layer's valid polygons in scratch files, to be fetched by place. It is small, and can be given to tasks.

    The rows that it gives are in the layer's order, and their index is their position in it, counted from 0.
    """

    files: tuple[Path, ...]  # for each part, its rows in Arrow, and beside that file their boxes and sizes
    starts: np.ndarray  # the position of each part's first row, and then the count of all
    part_bounds: np.ndarray
    crs: pyproj.CRS

    @classmethod
    def of(cls, layer: PartitionedLayer, scratch: Path, crs: pyproj.CRS | None = None) -> Self:
        """Bring the layer to `crs`, and repair its outlines. The user is told of those, and of rows without an area."""
        shapes, repaired, rejected = cls.stored(layer if crs is None else in_crs(layer, crs), scratch)
        if rows := _numbered(repaired):
            template = "Outlines of the other layer that were repaired: {count:,}. They are in the rows {notes}."
            notify("warning", template, count=len(rows), notes=listing(rows, most=3))
        if rows := _numbered(rejected):
            template = "Rows of the other layer that were left out, having no area: {count:,}. They are {notes}."
            notify("warning", template, count=len(rows), notes=listing(rows, most=3))
        return shapes

    @classmethod
    def stored(cls, layer: PartitionedLayer, scratch: Path) -> tuple[Self, dict[int, str], dict[int, str]]:
        """As `of`, but the caller is told: why rows were repaired, and why left out, by their positions."""
        stored = layer.each_rows(tr("Reading outlines"), _store, scratch.absolute())
        files, counts, bounds, *reasons = zip(*stored, strict=True)
        starts = np.cumsum([0, *counts])
        repaired, rejected = (
            {int(start) + row: text for part, start in zip(parts, starts, strict=False) for row, text in part.items()}
            for parts in reasons
        )
        return cls(files, starts, np.array(bounds), layer.crs), repaired, rejected

    def boxes(self) -> np.ndarray:
        """Of all rows; NaN for those that were left out."""
        return np.concatenate([np.load(file.with_suffix(".npy"))["box"] for file in self.files])

    def near(self, boxes: np.ndarray, margin: float = 0.0) -> Rows:
        """The rows whose boxes come within `margin`, in the CRS's unit, of any of these."""
        return self.take(self.positions_near(boxes, margin))

    def positions_near(self, boxes: np.ndarray, margin: float = 0.0) -> np.ndarray:
        return np.unique(self._pairs(boxes, margin)[1])

    def batches(self, boxes: np.ndarray, margin: float = 0.0) -> Iterator[tuple[np.ndarray, Rows]]:
        """As `near`, for a few of the boxes at a time. Each box's position is in one batch, in rising order."""
        for positions, rows in _halved(boxes, np.arange(len(boxes)), *self._pairs(boxes, margin)):
            yield positions, self.take(rows)

    def counts(self, boxes: np.ndarray) -> np.ndarray:
        """How many rows' boxes meet each of these."""
        return np.bincount(self._pairs(boxes, 0)[0], minlength=len(boxes))

    def take(self, positions: np.ndarray) -> Rows:
        """The rows at these positions, which are in rising order."""
        by_part = zip(
            self.files, self.starts, np.split(positions, positions.searchsorted(self.starts[1:-1])), strict=False
        )
        tables = [_read(file, rows - start) for file, start, rows in by_part if len(rows) or file == self.files[0]]
        table = pa.concat_tables(tables, promote_options="permissive")
        geometries = Geometries(table.columns[-1], self.crs)
        return Rows(table.remove_column(table.num_columns - 1), pd.Index(positions), geometries)

    def _pairs(self, boxes: np.ndarray, margin: float) -> np.ndarray:
        """(3, pairs): the position of a box, that of a row which it meets, and the row's bytes."""
        tree, pairs = BoxTree.of(boxes + margin * np.array([-1, -1, 1, 1])), [np.empty((3, 0), np.int64)]
        for part in np.unique(tree.pairs(self.part_bounds)[0]):
            places = np.load(self.files[part].with_suffix(".npy"))
            rows, positions = tree.pairs(places["box"])
            pairs.append(np.array([positions, self.starts[part] + rows, places["bytes"][rows]]))
        return np.hstack(pairs)


def in_crs(layer: PartitionedLayer, crs: pyproj.CRS) -> PartitionedLayer:
    """The layer with its corners in `crs`, lazily. One operation moves all parts, and the user is told which."""
    if same_crs(layer.crs, crs):
        return layer
    bounds = total_bounds(np.array(layer.select([]).each_rows(tr("Finding the layer's extent"), _bounds_of)))
    move = mover(layer.crs, crs, bounds) if np.isfinite(bounds).all() else np.asarray
    return replace(layer.map_rows(_moved, move, crs), crs=crs)


def mover(source: pyproj.CRS, target: pyproj.CRS, bounds: np.ndarray) -> Move:
    """The function that takes rows of easting and northing within `bounds` to the target."""
    return partial(_transformed, datum_operations.transformer(source, target, bounds))


def _bounds_of(part: Rows) -> np.ndarray:
    boxes = part.geometries.bounds
    return total_bounds(boxes[np.isfinite(boxes).all(axis=1)])


def _moved(part: Rows, move: Move, crs: pyproj.CRS) -> Rows:
    return part.with_geometry(moved(part.geometries, move, crs))


def _transformed(transformer: pyproj.Transformer, corners: np.ndarray) -> np.ndarray:
    return np.column_stack(transformer.transform(*corners.T))


def _store(part: Rows, scratch: Path) -> tuple[Path, int, np.ndarray, dict[int, str], dict[int, str]]:
    assert part.geometries.crs is not None
    checked = check_shapes(Geometries(part.geometries.wkb), part.geometries.crs)
    wkb, places = checked.geometries.wkb, np.empty(len(part), _PLACES)
    places["box"] = checked.rings.parcel_bounds().T
    places["bytes"] = 16 * np.bincount(checked.rings.parcel, checked.rings.sizes, len(part))
    table = pa.table([*part.plain().table.columns, wkb], [*part.names, ""]).combine_chunks()
    path = scratch / f"{uuid.uuid4().hex}.arrow"
    np.save(path.with_suffix(".npy"), places)
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)
    return path, len(part), total_bounds(checked.rings.bounds()), checked.repaired, checked.rejected


def _read(path: Path, rows: np.ndarray) -> pa.Table:
    # Mapped, so that only these rows are read. `take` copies them, and so lets go of the file.
    with pa.memory_map(str(path)) as file:
        return pa.ipc.open_file(file).read_all().take(rows)


def _numbered(reasons: dict[int, str]) -> list[str]:
    return [f"{row + 1}: {text}" for row, text in reasons.items()]


def _halved(
    boxes: np.ndarray, positions: np.ndarray, box: np.ndarray, row: np.ndarray, size: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Halve the positions by place until the rows that they meet are few. Yield both."""
    needed = _bytes_of(row, size)
    if needed > BATCH_BYTES and len(meeting := np.unique(box)) > 1:
        middles = boxes[meeting, :2] + boxes[meeting, 2:]
        first_half = meeting[np.argsort(middles[:, np.ptp(middles, axis=0).argmax()])[: len(meeting) // 2]]
        first, sides = np.isin(positions, first_half), np.isin(box, first_half)
        # Halving does not help if both halves need the same few large shapes.
        if min(_bytes_of(row[side], size[side]) for side in (sides, ~sides)) < 0.9 * needed:
            for chosen, side in (first, sides), (~first, ~sides):
                yield from _halved(boxes, positions[chosen], box[side], row[side], size[side])
            return
    yield positions, np.unique(row)


def _bytes_of(row: np.ndarray, size: np.ndarray) -> int:
    return size[np.unique(row, return_index=True)[1]].sum()
