"""Merging the parcels that have the same values into one outline each.

The groups are dealt into batches of about a part's size. Each part leaves its outlines in a file for each batch, and
each batch is then merged by a task of its own, so that only the largest group bounds the memory.
"""

import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from fmgis.areas.geometry.prepared_parcels import PreparedParcels
from fmgis.core.columns import rename_clashing
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.spool import StoredRows
from fmgis.core.name_matching import Names, find_columns, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART, Part, PartitionedLayer
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.layers import Columns, Layer, layer_in_parts, pairs_of, row_labels, some_of
from fmgis.parcels.etl.lookup import taken
from fmgis.parcels.etl.outlines import Faults, require_plane, union_of
from fmgis.parcels.layer_schema import schema_of

_LEAST_OVERLAP_M2 = 0.01


@dataclass(frozen=True)
class Aggregates:
    """The options of `dissolve_layer`, which explains them."""

    by: Names | None
    sum: Names | None
    mean: Names | None
    keep: Names | None


def dissolve_layer(
    layer: Layer,
    by: Names | None = None,
    *,
    sum: Names | None = None,
    mean: Names | None = None,
    keep: Names | None = None,
) -> gpd.GeoDataFrame:
    """Merge the parcels that have the same values.

    Faulty outlines are repaired first, and overlaps are reported.

    Parameters
    ----------
    layer : GeoDataFrame or path
        The parcels, such as stands.
    by : str or list of str, optional
        The columns whose values make a group. Rows with an empty cell are a group too. By default all is one.
    sum : str or list of str, optional
        Columns to add up.
    mean : str or list of str, optional
        Columns to average, weighted by the true areas.
    keep : str or list of str, optional
        Columns that have one value in each group. A group with two is refused.

    Returns
    -------
    GeoDataFrame
        A row for each group, in the order of `by`: those columns, `row_count`, the merged outline's true area
        `geodesic_m2`, and the columns of `keep`, `sum` and `mean`. A notice names the columns that are left out.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, shapely
    >>> boxes = shapely.box([5e5, 500_100], 44e5, [500_100, 500_400], 4_400_100)
    >>> stands = gpd.GeoDataFrame({"BLM_NO": [7, 7], "EGIM": [10, 50]}, geometry=boxes, crs=5254)
    >>> fmgis.dissolve_layer(stands, "BLM_NO", mean="EGIM").drop(columns="geometry").round(2).values.tolist()
    [[7, 2, 40000.0, 40.0]]
    """
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return dissolved(layer_in_parts(layer), Aggregates(by, sum, mean, keep), Path(scratch)).compute()


def dissolved(layer: PartitionedLayer, wanted: Aggregates, scratch: Path) -> PartitionedLayer:
    names = schema_of(layer).names
    by, kept, summed, averaged = (find_columns(own, names) for own in (wanted.by, wanted.keep, wanted.sum, wanted.mean))
    used = [*by, *kept, *summed, *averaged]
    if twice := [name for name in names if used.count(name) > 1]:
        raise InputError(
            "The column {column} is named in more than one of by, keep, sum and mean. Choose one.", column=twice[0]
        )
    columns = Columns.of(layer, used + ["parcel_id"] * ("parcel_id" in names), names)
    groups, values = _groups(columns, by)
    counts = np.bincount(groups)
    results = {name: _same(columns[name], name, groups, values) for name in kept}
    results |= {name: _total(columns[name], name, groups) for name in summed}
    numbers = {name: keys.numbers_of(columns[name], name) for name in averaged}

    batches = np.unique((np.cumsum(counts) - counts) // ROWS_PER_PART, return_inverse=True)[1]
    stem = scratch.absolute() / uuid.uuid4().hex
    by_part = enumerate(zip(layer.select([]).parts, columns.split(groups), strict=True))
    tasks = [partial(_deal, part, own, batches[own], f"{stem}.{number}") for number, (part, own) in by_part]
    dealt, areas, faults = zip(*run_tasks(tasks, tr("Sorting parcels")), strict=True)
    Faults.warn(faults, columns)
    results |= {name: _mean(own, name, groups, np.concatenate(areas)) for name, own in numbers.items()}
    if dropped := [name for name in names if name not in used]:
        notify("assumption", "These columns do not describe the merged outlines, and were left out: {columns}.",
               columns=listing(dropped, most=20))  # fmt: skip

    headings = rename_clashing(used, ["row_count", "geodesic_m2", "geometry"])
    table = pa.table([*values, counts, *results.values()], [*headings[: len(by)], "row_count", *headings[len(by) :]])
    merges = []
    for batch in range(batches.max(initial=0) + 1):
        rows = np.flatnonzero(batches == batch)
        attributes = Rows(table.take(rows), pd.Index(rows), Geometries(pa.nulls(len(rows), pa.binary()), layer.crs))
        sources = [files[batch] for files in dealt if batch in files]
        merges.append(partial(_merge, sources, attributes, len(by) + 1, Path(f"{stem}.merged.{batch}")))
    stored, overlaps = zip(*run_tasks(merges, tr("Merging outlines")), strict=True)
    _warn_of_overlaps(np.concatenate(overlaps), values)
    return PartitionedLayer(tuple(map(ArrowPart, stored)), layer.crs)


def _groups(columns: Columns, by: Sequence[str]) -> tuple[np.ndarray, list[pa.Array]]:
    """Each row's group, and the groups' values in rising order."""
    if not by:
        return np.zeros(len(columns), np.int64), []
    texts = [keys.exact_keys(columns[name]).fill_null("") for name in by]
    _, first, groups = np.unique(keys.codes_of(keys.combined(texts)), return_index=True, return_inverse=True)
    values = [columns[name].take(first) for name in by]
    values = [keys.trimmed(own) if own.type in (pa.string(), pa.null()) else own for own in values]
    loose = keys.combined([keys.loose_keys(text.take(first)) for text in texts])
    if len(twins := np.flatnonzero((like := keys.places_in(loose, loose)) != np.arange(len(first)))):
        pairs = pairs_of(values, values, twins, like)
        notify("warning", "These groups differ only in spelling, and were kept apart: {pairs}.", pairs=pairs)
    order = pc.sort_indices(pa.table(values, list(by)), [(name, "ascending") for name in by]).to_numpy()
    return np.argsort(order)[groups], [own.take(order) for own in values]


def _same(cells: pa.Array, name: str, groups: np.ndarray, values: Sequence[pa.Array]) -> pa.Array:
    """An empty cell has no say."""
    codes = keys.codes_of(keys.exact_keys(cells))
    filled = np.flatnonzero(codes >= 0)
    first, (present, places) = np.full(groups.max(initial=-1) + 1, -1), np.unique(groups[filled], return_index=True)
    first[present] = filled[places]
    if len(other := filled[codes[filled] != codes[first[groups[filled]]]]):
        one, two = cells.take([first[groups[other[0]]], other[0]]).to_pylist()
        template = (
            "The column {column} holds both {one!r} and {other!r} in the group {group}. Correct it, or name it under "
            "`--by`."
            if values
            else "The column {column} holds both {one!r} and {other!r}. Correct it, or name it under `--by`."
        )
        raise InputError(template, column=name, one=one, other=two, group=row_labels(values, groups[other[:1]])[0])
    return taken(cells, first)


def _total(cells: pa.Array, name: str, groups: np.ndarray) -> pa.Array:
    numbers = (
        cells.cast(pa.int64())
        if pa.types.is_integer(cells.type)
        else pa.array(keys.numbers_of(cells, name), from_pandas=True)
    )
    _warn_of_empty(name, numbers.null_count)
    totals = pa.table({"group": groups, "": numbers}).group_by("group", use_threads=False).aggregate([("", "sum")])
    return totals.sort_by("group")["_sum"].combine_chunks()


def _mean(numbers: np.ndarray, name: str, groups: np.ndarray, areas: np.ndarray) -> pa.Array:
    _warn_of_empty(name, int(np.isnan(numbers).sum()))
    weights = np.where(np.isnan(numbers), 0, np.nan_to_num(areas))
    with np.errstate(invalid="ignore"):
        means = np.bincount(groups, weights * np.nan_to_num(numbers)) / np.bincount(groups, weights)
    return pa.array(means, pa.float64(), from_pandas=True)


def _warn_of_empty(column: str, count: int) -> None:
    if count:
        notify("warning", "Rows without a value in {column}, which its sum or mean leaves out: {count:,}.",
               column=column, count=count)  # fmt: skip


def _warn_of_overlaps(overlaps_m2: np.ndarray, values: Sequence[pa.Array]) -> None:
    if len(groups := np.flatnonzero(overlaps_m2 >= _LEAST_OVERLAP_M2)):
        notify("warning", "Parcels of the same group overlap by {area:,.2f} m² in all. geodesic_m2 counts that once, "
               "and a sum does not. The groups: {groups}.", area=float(overlaps_m2[groups].sum()),
               groups=some_of(partial(row_labels, values), groups))  # fmt: skip


def _deal(
    part: Part, groups: np.ndarray, batches: np.ndarray, stem: str
) -> tuple[dict[int, StoredRows], np.ndarray, Faults]:
    """The repaired outlines by batch, indexed by their groups; and each row's true area."""
    parcels = PreparedParcels(read_rows(part).geometries)
    require_plane(parcels.geometries)
    rows, has_area = Rows(pa.table({}), pd.Index(groups), parcels.geometries), np.isfinite(parcels.true_areas)
    files = {
        batch: StoredRows.of(rows.take(has_area & (batches == batch)), Path(f"{stem}.{batch}"))
        for batch in np.unique(batches[has_area]).tolist()
    }
    return files, parcels.true_areas, Faults(parcels.repaired, parcels.rejected)


def _merge(sources: Sequence[StoredRows], groups: Rows, at: int, path: Path) -> tuple[StoredRows, np.ndarray]:
    """The groups with their outlines and true areas; and by how much each group's parcels overlap."""
    shares = np.zeros(len(groups))
    if sources:
        members = Rows.concat([source(Selection()) for source in sources])
        order = np.argsort(members.index, kind="stable")
        present, starts = np.unique(members.index[order], return_index=True)
        shapes = np.split(members.geometries.shapes(order), starts[1:])
        unions, places = np.array([union_of(own) for own in shapes], object), present - groups.index[0]
        shares[places] = np.array([shapely.area(own).sum() for own in shapes]) / shapely.area(unions) - 1
        groups = groups.with_geometry(groups.geometries.replaced(places, unions))
    areas = PreparedParcels(groups.geometries).true_areas
    return StoredRows.of(groups.with_columns({"geodesic_m2": areas}, at), path), shares * areas
