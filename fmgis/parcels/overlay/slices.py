"""A layer of few parts in more of them, so that a small layer too is cut on all cores."""

from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.messages import tr

LEAST_ROWS = 1000  # fewer are not worth fetching their zones for

_SLICES = 4  # not the number of cores, for a file's bytes must not depend on the machine


def in_slices(layer: PartitionedLayer, scratch: Path) -> PartitionedLayer:
    """The same rows, in the same order."""
    if (most := _SLICES // len(layer.parts)) < 2:
        return layer
    layer, slices = layer.spool(scratch, tr("Reading the parcels")), []
    for part, count in zip(layer.parts, row_counts(layer), strict=True):
        ends = np.linspace(0, count, np.clip(count // LEAST_ROWS, 1, most) + 1).astype(int)
        slices += [ArrowPart(partial(_slice, part, start, end)) for start, end in pairwise(ends.tolist())]
    return PartitionedLayer(tuple(slices), layer.crs)


def row_counts(layer: PartitionedLayer) -> list[int]:
    return layer.select([]).without_geometry().each_rows("", len)


def _slice(part: Part, start: int, end: int, _: Selection) -> Rows:
    return read_rows(part).take(np.arange(start, end))
