"""A layer that holds each piece of land once: where its shapes overlap, the first has it."""

import uuid
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from fmgis.areas.measure import parcel_ids, prepared
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.spool import StoredRows
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.messages import tr
from fmgis.parcels.overlay.cutter import Cutter
from fmgis.parcels.overlay.slices import row_counts

_ROW = "row"


def without_overlaps(layer: PartitionedLayer, scratch: Path) -> tuple[PartitionedLayer, float]:
    """The layer in `scratch`, and the m² that its shapes gave up. It must have no column called "row".

    A shape that gives up nothing keeps its outline, and one that gives up all is left out.
    """
    starts = np.cumsum([0, *row_counts(layer)])
    parts = (ArrowPart(partial(_numbered, part, start)) for part, start in zip(layer.parts, starts, strict=False))
    numbered = PartitionedLayer(tuple(parts), layer.crs)
    cutter = Cutter(NearbyShapes.stored(numbered.select([_ROW]), scratch)[0], [_ROW], 0, with_outlines=True)
    stored, lost = zip(
        *numbered.each_rows(tr("Looking for overlaps"), _own_land, cutter, scratch.absolute()), strict=True
    )
    return PartitionedLayer(tuple(map(ArrowPart, stored)), layer.crs), sum(lost)


def _numbered(part: Part, start: int, _: Selection) -> Rows:
    rows = read_rows(part)
    return rows.with_columns({_ROW: start + np.arange(len(rows))})


def _own_land(part: Rows, cutter: Cutter, scratch: Path) -> tuple[StoredRows, float]:
    """Each shape is cut by the whole layer, itself included. What goes to an earlier row is not its own."""
    parcels, numbers = prepared(part), part.table[_ROW].to_numpy()
    batches = cutter(parcels, parcel_ids(part))
    parcel = np.concatenate([pieces.parcels for pieces in batches])
    owner = np.concatenate([pieces.classes[_ROW].to_numpy() for pieces in batches])
    areas = np.concatenate([pieces.true_areas for pieces in batches])
    is_lost, losers = owner < numbers[parcel], np.zeros(len(part), bool)
    losers[parcel[is_lost]] = True

    rests = np.flatnonzero(losers[parcel] & (owner == numbers[parcel]))
    rests = rests[np.argsort(parcel[rests])]
    outlines = Geometries(pa.chunked_array([pieces.wkb for pieces in batches])).shapes(rests)
    notes = pa.array([parcels.repaired.get(row) for row in range(len(part))], pa.string())
    rows = part.with_geometry(parcels.geometries.replaced(parcel[rests], outlines)).with_columns({"repair_note": notes})
    losers[parcel[rests]] = False
    return StoredRows.of(rows.take(~losers), scratch / uuid.uuid4().hex), float(areas[is_lost].sum())
