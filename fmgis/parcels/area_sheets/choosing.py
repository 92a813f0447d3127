"""Taking a few parcels out of a layer of any size: those with certain ids, and the parts of a parent."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd
import shapely

from fmgis.areas.measure import parcel_ids, prepared
from fmgis.core.columns import id_text
from fmgis.core.layers.parts import read_rows
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import did_you_mean
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr

MOST_SHEETS = 1000


def ids_of(layer: PartitionedLayer) -> pd.Series:
    """Every row's id as text, by its position."""
    parts = layer.select(["parcel_id"]).without_geometry().each_rows(tr("Reading ids"), _ids)
    return pd.concat(parts, ignore_index=True)


def positions_of_ids(wanted: Sequence[str], ids: pd.Series) -> list[int]:
    found = ids[ids.isin(wanted)]
    for name in wanted:
        if (count := int((found == name).sum())) > 1:
            raise InputError(
                "{count:# parcel has|# parcels have} the id {parcel!r}. Name them by more columns, with `--id`.",
                count=count,
                parcel=name,
            )
        if not count:
            hint = did_you_mean(name, ids.iloc[:20_000])
            raise InputError(
                "There is no parcel {parcel!r}. {hint} The columns that name a parcel are set by `--id`.",
                parcel=name,
                hint=hint,
            )
    return [int(found.index[found == name][0]) for name in wanted]


def rows_at(layer: PartitionedLayer, positions: Sequence[int]) -> Rows:
    """In the order given, with a `parcel_id`."""
    if len(positions) > MOST_SHEETS:
        raise InputError(
            "That would be {count:# sheet|# sheets}. Choose up to {most:,} parcels, with ids.",
            count=len(positions),
            most=MOST_SHEETS,
        )
    rising = np.unique(np.asarray(positions, np.int64))
    sizes = layer.select(["parcel_id"]).without_geometry().each_rows(tr("Counting parcels"), len)
    starts = np.cumsum([0, *sizes[:-1]])
    by_part = zip(layer.parts, np.split(rising, rising.searchsorted(starts[1:])), starts, strict=True)
    parts = run_tasks(
        [partial(_taken, part, own - start) for part, own, start in by_part if len(own)], tr("Reading the parcels")
    )
    return Rows.concat(parts).take(rising.searchsorted(positions))


def parts_of(parents: np.ndarray, layer: PartitionedLayer, besides: Collection[int]) -> list[list[int]]:
    """For each parent, the positions of the parcels that have more than half of their area in it."""
    parts: list[list[int]] = [[] for _ in parents]
    start = 0
    for pairs, size in layer.select([]).each_rows(tr("Finding the parts"), _within, parents):
        for parent, row in pairs:
            parts[parent] += [start + row] * (start + row not in besides)
        start += size
    return parts


def _ids(rows: Rows) -> pd.Series:
    return id_text(parcel_ids(rows))


def _taken(part: Part, positions: np.ndarray) -> Rows:
    chosen = read_rows(part).take(positions)
    return chosen.with_columns({"parcel_id": _ids(chosen)}).plain()


def _within(rows: Rows, parents: np.ndarray) -> tuple[list[tuple[int, int]], int]:
    near = np.unique(shapely.STRtree(parents).query(shapely.box(*rows.geometries.bounds.T))[0])
    parcels = prepared(rows.take(near))
    shapes = np.where(np.isnan(parcels.true_areas), np.array(None), parcels.geometries.shapes())
    own, parent = shapely.STRtree(parents).query(shapes)
    inside = 2 * shapely.area(shapely.intersection(shapes[own], parents[parent])) > shapely.area(shapes[own])
    return list(zip(parent[inside].tolist(), near[own[inside]].tolist(), strict=True)), len(rows)
