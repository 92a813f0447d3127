"""The repair of a layer's topology, with an account of every area that it changes."""

import math
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.areas.geometry.prepared_parcels import Parcels, PreparedParcels
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.columns import id_text
from fmgis.core.display import notebook_html
from fmgis.core.layers.parts import ArrowPart, narrowed, read_rows
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import Names, listed, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.topology import merging
from fmgis.parcels.topology.check import Search, as_layers
from fmgis.parcels.topology.coverage import Coverage, store
from fmgis.parcels.topology.edges import ROUNDING_SLACK_M
from fmgis.parcels.topology.faults import NOBODY, TOLERANCE_M
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M
from fmgis.parcels.topology.snapping import snap

CHANGES = ("made_valid", "snapped", "enlarged", "collapsed", "merged")  # the last that holds names a parcel's change


class SpecialAreas(TypedDict):
    """The parcels with one of these `values` in the `column` have a limit of their own."""

    column: str
    values: Sequence[str | float]
    merge_below_m2: float


@dataclass(frozen=True)
class RepairSettings:
    id: Names = ()
    snap_m: float = TOLERANCE_M
    merge_below_m2: float = 0.0
    merge_within: Names = ()
    special: SpecialAreas | None = None

    def __post_init__(self) -> None:
        if self.special is not None and set(self.special) != set(SpecialAreas.__annotations__):
            raise InputError("special takes column, values and merge_below_m2, not {keys}.", keys=listing(self.special))
        limits = {"snap_m": self.snap_m, "merge_below_m2": self.merge_below_m2}
        limits |= {"special.merge_below_m2": self.special["merge_below_m2"]} if self.special else {}
        for name, value in limits.items():
            if not 0 <= value < math.inf:
                raise InputError("{option} must be 0 or more, not {value}.", option=name, value=value)

    @property
    def within(self) -> dict[str, str]:
        """The columns, by the names that they are stored under."""
        return {f"within {column}": column for column in listed(self.merge_within)}


@dataclass(frozen=True, repr=False)
class TopologyRepair:
    """What `repair_topology` made, and what it changed.

    Attributes
    ----------
    layer : GeoDataFrame
        The repaired layer, with the same columns, less the rows that are gone.
    changes : DataFrame
        Every parcel whose outline changed: `parcel_id`, `change` (made_valid, snapped, enlarged, collapsed or merged),
        `merged_into`, and the true areas `old_m2`, `new_m2` and `change_m2`.
    too_small : DataFrame
        The `parcel_id` and true `area_m2` of the small parcels that found no neighbour to join.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> boxes = [shapely.box(0, 0, 100, 100), shapely.box(100, 0, 110, 100)]
    >>> stands = geopandas.GeoSeries(boxes, crs=5254).translate(500_000, 4_350_000)
    >>> repair = fmgis.repair_topology(stands, merge_below_m2=5000)
    >>> repair, len(repair.layer)
    (TopologyRepair(enlarged: 1, merged: 1), 1)
    """

    layer: gpd.GeoDataFrame
    changes: pd.DataFrame
    too_small: pd.DataFrame

    def __repr__(self) -> str:
        counts = self.changes["change"].value_counts(sort=False).items()
        return f"TopologyRepair({', '.join(f'{change}: {count:,}' for change, count in counts) or 'no changes'})"

    def _repr_html_(self) -> str:
        if self.changes.empty:
            return notebook_html(tr("The repair changed no parcel."))
        return notebook_html(
            tr("The repair changed {count:# parcel|# parcels}.", count=len(self.changes)), self.changes
        )


@dataclass(frozen=True)
class Repair:
    """The new shapes in scratch files. `changed` and `gone` are positions in the layer."""

    shapes: NearbyShapes
    changed: np.ndarray
    gone: np.ndarray
    changes: pd.DataFrame
    too_small: pd.DataFrame
    settings: RepairSettings

    def in_parts(self, layer: PartitionedLayer) -> PartitionedLayer:
        starts, parts = self.shapes.starts, []
        for part, start, end in zip(layer.parts, starts, starts[1:], strict=False):
            changed, gone = (rows[(start <= rows) & (rows < end)] for rows in (self.changed, self.gone))
            parts.append(ArrowPart(partial(_repaired_part, part, start, self.shapes, changed, gone)))
        return replace(layer, parts=tuple(parts))

    def of_frame(self, frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        shapes = frame.geometry.to_numpy().copy()
        shapes[self.changed] = _tidied(self.shapes.take(self.changed).geometries.shapes(), shapes[self.changed])
        repaired = frame.assign(**{frame.geometry.name: gpd.array.GeometryArray(shapes, crs=frame.crs)})
        return repaired.iloc[np.delete(np.arange(len(frame)), self.gone)]


def repair_topology(
    layer: Parcels,
    *,
    parents: Parcels | None = None,
    neighbours: Parcels | None = None,
    id: Names = (),
    snap_m: float = TOLERANCE_M,
    merge_below_m2: float = 0.0,
    merge_within: Names = (),
    special: SpecialAreas | None = None,
) -> TopologyRepair:
    """Snap the edges that do not match, and merge small parcels.

    A parcel that needs neither stays as it is.

    Parameters
    ----------
    layer : GeoDataFrame, GeoSeries or path
        The parcels, such as stands.
    parents : GeoDataFrame, GeoSeries or path, optional
        What the layer is cut from, such as compartments, in any CRS. Their lines never move. A parcel that has a
        parent is snapped to that one's lines alone, and parcels of different parents are not merged.
    neighbours : GeoDataFrame, GeoSeries or path, optional
        What lies beside the layer, in any CRS. The layer is snapped to their lines, which never move.
    id : str or list of str, optional
        The columns that name a parcel, joined by /. By default `parcel_id`, or else the index.
    snap_m : float, default 0.001
        Gaps and overlaps up to this width are closed, unless that would make a new fault. 0 snaps nothing.
    merge_below_m2 : float, default 0
        A parcel with a smaller true area goes to the neighbour with the longest common border.
    merge_within : str or list of str, optional
        Columns in which the two must agree, such as the compartment's number.
    special : dict, optional
        Another limit for some parcels: `{"column": "MES_TIP", "values": ["OT", "Z"], "merge_below_m2": 3000}`.

    Returns
    -------
    TopologyRepair
        The repaired `layer`, the `changes` with their true areas, and the parcels that are still `too_small`.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> boxes = [shapely.box(0, 0, 100, 100), shapely.box(100.2, 0, 200, 100)]
    >>> stands = geopandas.GeoSeries(boxes, crs=5254).translate(500_000, 4_350_000)
    >>> fmgis.repair_topology(stands, snap_m=0.5).changes[["parcel_id", "change", "change_m2"]].round(2)
      parcel_id   change  change_m2
    0         1  snapped       20.0
    """
    settings = RepairSettings(id, snap_m, merge_below_m2, merge_within, special)
    fixed = as_layers({"layer": layer, "parents": parents, "neighbours": neighbours})
    parts = fixed.pop("layer")
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        repair = repair_layer(parts, fixed, Path(scratch), settings)
        return TopologyRepair(repair.of_frame(parts.compute()), repair.changes, repair.too_small)


def repair_layer(
    layer: PartitionedLayer, fixed: Mapping[str, PartitionedLayer], scratch: Path, settings: RepairSettings
) -> Repair:
    """`repair_topology` for a layer of any size. `fixed` may have "parents", and then "neighbours"."""
    texts = settings.within | ({"special": settings.special["column"]} if settings.special else {})
    stored, made_valid, rejected = store(layer, scratch, "layer", settings.id, texts)
    coverage = original = Coverage.of(stored)
    for role, other in fixed.items():
        coverage = coverage.and_also(role, NearbyShapes.of(other.select([]), scratch, layer.crs))
    _warn(original, [*rejected], "Rows that have no area, and stay as they are: {count:,}. They are {parcels}.")
    old = _true_areas(original)

    snapped = np.empty(0, np.int64)
    if settings.snap_m:
        coverage, snapped = snap(coverage, settings.snap_m + ROUNDING_SLACK_M, scratch.absolute())
        _warn_of_faults(coverage, scratch)
    own, parents = coverage.only(coverage.layers[0]), coverage.and_parents()[1]
    new = _true_areas(own) if len(snapped) else old
    collapsed = np.flatnonzero(np.isnan(new) & ~np.isnan(old))
    template = "Parcels that were thinner than the snap distance, and are gone: {count:,}. They are {parcels}."
    _warn(original, collapsed, template)

    limits = _limits(own, settings)
    into: dict[int, int] = {}
    if len(small := np.flatnonzero(merging.are_small(new, limits))):
        into = merging.choose_targets(merging.find_borders(own, small, [*settings.within], parents), new, limits)
    if into:
        own = own.rewritten(partial(merging.merged, own, into), scratch / uuid.uuid4().hex)
        new = _true_areas(own)
    small = np.flatnonzero(merging.are_small(new, limits))
    _warn(original, small, "Small parcels that have no neighbour to join: {count:,}. They are {parcels}.")

    by_change = [*made_valid], snapped, [*into.values()], collapsed, [*into]
    changes = _changes(original, by_change, into, old, new)
    rows = changes.index.to_numpy()
    template = "Changed parcels whose id is not theirs alone: {count:,}. They are {parcels}."
    _warn(original, rows[changes["parcel_id"].duplicated(keep=False)], template)
    too_small = pd.DataFrame({"parcel_id": pd.array(original.texts("id", small), "string"), "area_m2": new[small]})
    changed, gone = rows[~np.isnan(new[rows])], rows[np.isnan(new[rows])]
    return Repair(own.layers[0].stored, changed, gone, changes.reset_index(drop=True), too_small, settings)


def _true_areas(layer: Coverage) -> np.ndarray:
    return np.concatenate(layer.layers[0].in_parts().each_rows(tr("Measuring areas"), _areas_of))


def _areas_of(part: Rows) -> np.ndarray:
    return PreparedParcels(part.geometries).true_areas


def _limits(layer: Coverage, settings: RepairSettings) -> np.ndarray:
    limits = np.full(layer.layers[0].end, float(settings.merge_below_m2))
    if special := settings.special:
        values = [special["values"]] if isinstance(special["values"], str) else special["values"]
        texts = [id_text(pd.Series([value]))[0] for value in values]
        chosen = layer.layers[0].in_parts().each_rows(tr("Finding the special areas"), _has_one_of, texts)
        limits[np.concatenate(chosen)] = special["merge_below_m2"]
    return limits


def _has_one_of(part: Rows, texts: list[str]) -> np.ndarray:
    return part["special"].isin(texts).to_numpy()


def _changes(
    layer: Coverage,
    by_change: Sequence[Sequence[int] | np.ndarray],
    into: Mapping[int, int],
    old: np.ndarray,
    new: np.ndarray,
) -> pd.DataFrame:
    """Indexed by position."""
    change = np.full(len(old), -1, np.int8)
    for number, rows in enumerate(by_change):
        change[np.array(rows, int)] = number
    rows = np.flatnonzero(change >= 0)
    columns = {
        "parcel_id": pd.array(layer.texts("id", rows), "string"),
        "change": pd.array(np.array(CHANGES, object)[change[rows]], "string"),
        "merged_into": pd.array(
            layer.texts("id", np.array([into.get(row, NOBODY) for row in rows.tolist()], int)), "string"
        ),
        "old_m2": old[rows],
        "new_m2": np.nan_to_num(new[rows]),
    }
    return pd.DataFrame(columns | {"change_m2": columns["new_m2"] - columns["old_m2"]}, rows)


def _warn_of_faults(coverage: Coverage, scratch: Path) -> None:
    layer, parents = coverage.and_parents()
    width = 0.0 if parents else SLIVER_WIDTH_M
    faults = Search(layer, parents, scratch.absolute(), TOLERANCE_M + ROUNDING_SLACK_M, width).run()
    rows = [row for fault in faults for row in (fault.one, fault.other) if 0 <= row < layer.layers[0].end]
    _warn(layer, np.unique(rows), "Parcels at a fault that the snap did not mend: {count:,}. They are {parcels}.")
    if uncovered := {fault.one for fault in faults if fault.kind == "uncovered"}:
        notify("warning", "Parents that their parcels do not fill: {count:,}.", count=len(uncovered))


def _warn(layer: Coverage, rows: Sequence[int] | np.ndarray, template: str) -> None:
    if len(rows):
        notify("warning", template, count=len(rows), parcels=listing(layer.texts("id", np.array(rows)), most=3))


def _repaired_part(
    part: Part, start: int, shapes: NearbyShapes, changed: np.ndarray, gone: np.ndarray, selection: Selection
) -> Rows:
    rows = read_rows(narrowed(part, selection))
    if rows.geometry is not None:
        new = _tidied(shapes.take(changed).geometries.shapes(), rows.geometry.shapes(changed - start))
        rows = rows.with_geometry(rows.geometry.replaced(changed - start, new))
    return rows.take(np.delete(np.arange(len(rows)), gone - start)) if len(gone) else rows


def _tidied(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Without the corners that fell on each other, and of the old type where that can hold them."""
    new = shapely.remove_repeated_points(new)
    single = shapely.get_num_geometries(new) == 1
    new[single] = shapely.get_geometry(new[single], 0)
    wrapped = single & (shapely.get_type_id(old) == shapely.GeometryType.MULTIPOLYGON)
    new[wrapped] = shapely.multipolygons(new[wrapped, None])
    return new
