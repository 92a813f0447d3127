"""The check of a layer's topology: in itself, in the layers that it is cut from, and against its neighbours."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.areas.geometry.boxes import total_bounds
from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.nearby import NearbyShapes, in_crs
from fmgis.core.display import notebook_html
from fmgis.core.name_matching import Names, did_you_mean, like_named, listed, listing
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.tasks import run_tasks
from fmgis.errors import CRSError, InputError
from fmgis.messages import LanguageCode, tr
from fmgis.parcels.layer_schema import schema_of
from fmgis.parcels.topology import gaps, nesting, open_gaps, overlaps, unmatched
from fmgis.parcels.topology.cell_parcels import CellParcels
from fmgis.parcels.topology.coverage import Cell, Coverage, store, with_texts
from fmgis.parcels.topology.edges import ROUNDING_SLACK_M, TOUCH_M, lie_in
from fmgis.parcels.topology.faults import KINDS, NOBODY, TOLERANCE_M, Fault, fault_layer, wide_pieces
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M
from fmgis.parcels.topology.plots import Backdrop, backdrop_of, fault_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROLES = ("layer", "parents", "boundary", "neighbours")


@dataclass(frozen=True, repr=False)
class TopologyCheck:
    """What `check_topology` found.

    Attributes
    ----------
    faults : GeoDataFrame
        A row and a shape for each fault, by layer and kind, the largest first. `check_topology` lists its columns.
    counts : dict
        The number of rows that were checked, by the name of their layer.
    tolerance_m : float
        The tolerance of the check, in metres.
    sliver_width_m : float
        The width up to which an open gap counted as a fault, in metres.
    backdrop : Backdrop
        Internal: the outlines that `plot` draws behind the faults.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> boxes = [shapely.box(0, 0, 100, 100), shapely.box(98, 0, 200, 100)]
    >>> stands = geopandas.GeoSeries(boxes, crs=5254).translate(500_000, 4_350_000)
    >>> check = fmgis.check_topology(stands)
    >>> check, check.is_valid
    (TopologyCheck(overlap: 1), False)
    >>> check.summary[["kind", "count", "area_m2"]].round(2)
          kind  count  area_m2
    0  overlap      1    200.0
    """

    faults: gpd.GeoDataFrame
    counts: dict[str, int]
    tolerance_m: float
    sliver_width_m: float
    backdrop: Backdrop

    @property
    def is_valid(self) -> bool:
        """Whether there is no fault."""
        return self.faults.empty

    @property
    def summary(self) -> pd.DataFrame:
        """The `count`, `area_m2` and `length_m` of the faults, by `layer`, `other_layer` and `kind`."""
        groups = self.faults.groupby(["layer", "other_layer", "kind"], sort=False, dropna=False)
        sums = groups[["area_m2", "length_m"]].sum(min_count=1)
        return pd.concat([groups.size().rename("count"), sums], axis=1).reset_index()

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw a map of the faults, with close-ups of the largest.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            The map.
        """
        return fault_map(self.faults, self.backdrop, language)

    def __repr__(self) -> str:
        kinds = self.faults["kind"].value_counts(sort=False).items()
        return f"TopologyCheck({', '.join(f'{kind}: {count:,}' for kind, count in kinds) or 'no faults'})"

    def _repr_html_(self) -> str:
        if self.is_valid:
            return notebook_html(tr("The topology has no faults."))
        return notebook_html(tr("The topology has {count:# fault|# faults}.", count=len(self.faults)), self.summary)


@dataclass(frozen=True)
class CheckSettings:
    """`ids` and `names` are by role."""

    ids: Mapping[str, Names] = field(default_factory=dict)
    parent_column: Names = ()
    tolerance_m: float = TOLERANCE_M
    sliver_width_m: float = SLIVER_WIDTH_M
    names: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (TOUCH_M <= self.tolerance_m < math.inf and 0 < self.sliver_width_m < math.inf):
            raise InputError(
                "The tolerance must be {least:.5f} m or more, and a sliver's width above 0: not {tolerance} and "
                "{width}.",
                least=TOUCH_M,
                tolerance=self.tolerance_m,
                width=self.sliver_width_m,
            )
        for role in sorted(set(self.names) - set(ROLES)):
            raise InputError("There is no layer {role!r} to name. {hint}", role=role, hint=did_you_mean(role, ROLES))
        if len({self.name(role) for role in ROLES}) < len(ROLES):
            raise InputError(
                "Each layer needs a name of its own, but these repeat one: {names}.", names=dict(self.names)
            )

    def name(self, role: str) -> str:
        return self.names.get(role, role)


def check_topology(
    layer: Parcels,
    *,
    parents: Parcels | None = None,
    boundary: Parcels | None = None,
    neighbours: Parcels | None = None,
    id: Names = (),
    parent_id: Names = (),
    boundary_id: Names = (),
    neighbour_id: Names = (),
    parent_column: Names = (),
    tolerance_m: float = TOLERANCE_M,
    sliver_width_m: float = SLIVER_WIDTH_M,
    names: Mapping[str, str] | None = None,
) -> TopologyCheck:
    """Find the gaps, overlaps and unmatched edges in a layer, in the layers above it, and against its neighbours.

    Parameters
    ----------
    layer : GeoDataFrame, GeoSeries or path
        The parcels, such as stands. The other layers may be in any CRS.
    parents : GeoDataFrame, GeoSeries or path, optional
        What the layer is cut from, such as compartments. They are checked in themselves too.
    boundary : GeoDataFrame, GeoSeries or path, optional
        What the parents are cut from, such as the plan's boundary; without parents, the layer.
    neighbours : GeoDataFrame, GeoSeries or path, optional
        What lies beside the outermost of those, such as other plans. Faults among them alone are left out.
    id : str or list of str, optional
        The columns that name the layer's rows, joined by /. By default `parcel_id`, or else the index.
    parent_id : str or list of str, optional
        The same for the parents.
    boundary_id : str or list of str, optional
        The same for the boundary.
    neighbour_id : str or list of str, optional
        The same for the neighbours.
    parent_column : str or list of str, optional
        The layer's columns that hold its parent's id. Without `parent_id`, the parents have that id in columns of the
        same names, or else in `parcel_id`.
    tolerance_m : float, default 0.001
        Lines that are nearer to each other than this are one line.
    sliver_width_m : float, default 0.5
        A gap that is open to the outside is a fault if it narrows to this width, or lies along a neighbour. It is
        measured up to 20 times this width. An enclosed one is always a fault.
    names : dict, optional
        What the results call "layer", "parents", "boundary" and "neighbours".

    Returns
    -------
    TopologyCheck
        With `is_valid`, `summary`, `plot()` and `faults`, a GeoDataFrame in the layer's CRS. Its columns are `kind`
        (invalid, overlap, gap, outside, uncovered, crossing, wrong_parent or unmatched_edge), `layer`, `parcel_id`,
        `other_layer`, `other_id`, the true `area_m2`, an unmatched edge's `length_m`, the mean `width_m`, and `note`.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> boxes = [shapely.box(0, 0, 100, 100), shapely.box(98, 0, 200, 100)]
    >>> stands = geopandas.GeoSeries(boxes, crs=5254).translate(500_000, 4_350_000)
    >>> fmgis.check_topology(stands).faults[["kind", "parcel_id", "other_id", "area_m2"]].round(2)
          kind parcel_id other_id  area_m2
    0  overlap         0        1    200.0
    """
    given = zip(ROLES, (layer, parents, boundary, neighbours), strict=True)
    layers = as_layers(dict(given))
    ids = dict(zip(ROLES, (id, parent_id, boundary_id, neighbour_id), strict=True))
    settings = CheckSettings(ids, parent_column, tolerance_m, sliver_width_m, names or {})
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return check_layers(layers, Path(scratch), settings)


def as_layers(given: Mapping[str, Parcels | None]) -> dict[str, PartitionedLayer]:
    """By their roles, less those that are not given. An error says which of them it is about."""
    layers = {"layer": as_layer(given["layer"])}
    for role in (role for role in given if role != "layer" and given[role] is not None):
        if getattr(given[role], "crs", True) is None:
            raise CRSError(
                "There is no CRS on the {role}. Give one with set_crs, such as {role}.set_crs(5254).", role=role
            )
        try:
            layers[role] = as_layer(given[role])
        except InputError as error:
            raise type(error)("In the {role}: {error}", role=role, error=error) from None
    return layers


def check_layers(layers: Mapping[str, PartitionedLayer], scratch: Path, settings: CheckSettings) -> TopologyCheck:
    """`check_topology` for layers of any size, by their roles."""
    if settings.parent_column and "parents" not in layers:
        raise InputError("parent_column says which parent each parcel lies in. Give the parents too, or leave it out.")
    if settings.parent_column and not settings.ids.get("parents"):
        settings = replace(settings, ids={**settings.ids, "parents": _parent_id(layers["parents"], settings)})
    coverage, invalid = _store_all(layers, scratch, settings)
    nested = coverage.layers[: len(layers) - ("neighbours" in layers)]
    tolerance, found = settings.tolerance_m + ROUNDING_SLACK_M, [fault_layer(invalid, coverage)]
    for inner, outer in pairwise(nested):
        names_parent = inner is nested[0] and bool(settings.parent_column)
        search = Search(coverage.only(inner), coverage.only(outer), scratch.absolute(), tolerance, 0.0, names_parent)
        faults = fault_layer(search.run(), coverage)
        others = np.select([faults["kind"] == "outside", faults["kind"] == "uncovered"], [outer.name, inner.name], "")
        found.append(faults.assign(other_layer=faults["other_layer"].mask(others != "", others)))
    outermost = coverage.only(*coverage.layers[len(nested) - 1 :])
    search = Search(outermost, None, scratch.absolute(), tolerance, settings.sliver_width_m)
    found.append(fault_layer(search.run(), coverage))
    faults = _in_order(pd.concat(found, ignore_index=True), [layer.name for layer in nested])
    counts = {layer.name: layer.end - layer.first for layer in coverage.layers}
    backdrop = backdrop_of(coverage, len(nested), faults)
    return TopologyCheck(faults, counts, settings.tolerance_m, settings.sliver_width_m, backdrop)


def _parent_id(parents: PartitionedLayer, settings: CheckSettings) -> Names:
    """What `parent_column` refers to. A row's number is nothing that a layer would store."""
    known = schema_of(parents).names
    for columns in listed(settings.parent_column), ["parcel_id"]:
        if all(like_named(column, known) for column in columns):
            return columns
    raise InputError(
        "The parents have no column like {columns} to compare parent_column with. Name the one that holds their id in "
        "parent_id.",
        columns=listing(listed(settings.parent_column)),
    )


def _store_all(
    layers: Mapping[str, PartitionedLayer], scratch: Path, settings: CheckSettings
) -> tuple[Coverage, list[Fault]]:
    """The layers from the innermost out, and the faults of single outlines."""
    crs, coverage, invalid = layers["layer"].crs, None, []
    for role in (role for role in ROLES[:3] if role in layers):
        texts = {"parent": settings.parent_column if role == "layer" else ()}
        layer = in_crs(layers[role], crs)
        stored, repaired, rejected = store(layer, scratch, settings.name(role), settings.ids.get(role, ()), texts)
        coverage = Coverage.of(stored) if coverage is None else coverage.and_also(stored.name, stored.stored)
        first = coverage.layers[-1].first
        for row, shape in zip(repaired, coverage.shapes(first + np.array([*repaired], int)), strict=True):
            invalid.append(Fault("invalid", first + row, NOBODY, shape, note=repaired[row]))
        invalid += [Fault("invalid", first + row, NOBODY, None, note=reason) for row, reason in rejected.items()]
    assert coverage is not None
    if "neighbours" in layers:
        name = settings.name("neighbours")
        neighbours = with_texts(layers["neighbours"], name, settings.ids.get("neighbours", ()))
        coverage = coverage.and_also(name, NearbyShapes.of(neighbours, scratch, crs))
    return coverage, invalid


class _Found(NamedTuple):
    """In one cell. All but `faults` may go on in the next."""

    faults: list[Fault]
    voids: list[gaps.Void]
    stretches: pd.DataFrame
    narrow_gaps: list[overlaps.NarrowGap]
    pairs: list[open_gaps.Pair]


@dataclass(frozen=True)
class Search:
    """For the faults of one layer, which is the first of `coverage`; a second holds its neighbours."""

    coverage: Coverage
    parents: Coverage | None
    scratch: Path
    tolerance: float
    sliver_width: float  # 0 where the parents show every open gap
    names_parent: bool = False

    def run(self) -> list[Fault]:
        bounds = total_bounds(np.array([each.bounds() for each in (self.coverage, self.parents) if each]))
        cells = self.coverage.cells(max(open_gaps.WIDEST * self.sliver_width, 2 * self.tolerance), bounds)
        found = run_tasks([partial(self._search, cell) for cell in cells], tr("Checking the topology"))
        faults, own_end = [fault for cell in found for fault in cell.faults], self.coverage.layers[0].end

        overlapping = {(fault.one, fault.other) for fault in faults if fault.kind == "overlap"}
        faults += unmatched.unmatched_faults([cell.stretches for cell in found], overlapping)
        frame = total_bounds(np.reshape([cell.box for cell in cells], (-1, 4)))
        enclosed, outside = gaps.join_voids([void for cell in found for void in cell.voids], frame)
        faults += gaps.gap_faults(enclosed, own_end, self.parents is not None, self.tolerance)
        slivers = overlaps.slivers([gap for cell in found for gap in cell.narrow_gaps], self.sliver_width)
        ours = wide_pieces([sliver for sliver in slivers if sliver.one < own_end], self.tolerance)
        if (pairs := {pair for cell in found for pair in cell.pairs}) or ours:
            shut = np.array([void.read().shape for voids in enclosed for void in voids], object)
            faults += wide_pieces(
                open_gaps.open_gaps(self.coverage, ours, pairs, shut, self.sliver_width), self.tolerance
            )
        return [fault for fault in faults if fault.one < own_end] + gaps.uncovered_faults(outside, self.tolerance)

    def _search(self, cell: Cell) -> _Found:
        parcels = CellParcels.of(self.coverage, cell)
        faults = wide_pieces(list(overlaps.overlaps_in(parcels)), self.tolerance)
        if self.parents:
            bounds = shapely.bounds(parcels.shapes)
            ours = lie_in(bounds[:, 0] + 1j * bounds[:, 1], cell.box)
            rows, shapes = cell.rows[ours], parcels.shapes[ours]
            nest = nesting.find_parents(shapes, self.parents, self.tolerance)
            faults += nesting.nesting_faults(rows, nest, self.tolerance)
            if self.names_parent:
                faults += nesting.wrong_parents(rows, shapes, self.coverage.texts("parent", rows), nest, self.parents)
        voids = gaps.voids_in(parcels, self.parents, self.tolerance)
        maybe_open = [void.read().shape for void in voids if len(void.seams)]
        narrow = overlaps.narrow_gaps_in(parcels, self.sliver_width, maybe_open) if self.sliver_width else []
        voids = [void.put_aside(self.scratch) for void in voids]
        pairs = open_gaps.pairs_with_neighbours(parcels, self.coverage.layers[0].end, self.sliver_width)
        return _Found(faults, voids, unmatched.stretches_in(parcels, self.tolerance), narrow, pairs)


def _in_order(faults: gpd.GeoDataFrame, names: list[str]) -> gpd.GeoDataFrame:
    """By layer and kind, and then the largest first."""
    keys = faults[["parcel_id", "other_id"]].assign(
        layer=faults["layer"].map(names.index),
        kind=faults["kind"].map(KINDS.index),
        size=-faults["area_m2"].fillna(faults["length_m"]).round(4),
    )
    return faults.loc[keys.sort_values(["layer", "kind", "size", "parcel_id", "other_id"]).index].reset_index(drop=True)
