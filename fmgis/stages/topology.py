"""Stages that check a layer's topology, and repair it.

Topic: Layers and topology
parents: The layer that this one subdivides, such as the compartments of stands.
neighbours: Neighbouring plans, whose edges the layer must meet.
"""

from typing import NamedTuple, cast

import geopandas as gpd
import pandas as pd
from pydantic import BaseModel, NonNegativeFloat, PositiveFloat

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.datum_change import Guards
from fmgis.messages import LanguageCode, current_language, tr
from fmgis.parcels.topology.check import ROLES, CheckSettings, check_layers
from fmgis.parcels.topology.faults import TOLERANCE_M
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M
from fmgis.parcels.topology.plots import kind_names
from fmgis.parcels.topology.repair import RepairSettings, SpecialAreas, repair_layer
from fmgis.pipeline import Workspace, stage
from fmgis.report.page import Page
from fmgis.report.topology import check_report, repair_report


class Checked(NamedTuple):
    faults: gpd.GeoDataFrame
    summary: pd.DataFrame
    page: Page


class Repaired(NamedTuple):
    layer: PartitionedLayer
    changes: pd.DataFrame
    page: Page


class Special(BaseModel, extra="forbid"):
    column: str
    values: list[str | int | float]
    merge_below_m2: NonNegativeFloat


@stage("topology.check", version=2)
def check(
    layer: PartitionedLayer,
    work: Workspace,
    parents: PartitionedLayer | None = None,
    boundary: PartitionedLayer | None = None,
    neighbours: PartitionedLayer | None = None,
    *,
    id: str | list[str] | None = None,
    parent_id: str | list[str] | None = None,
    boundary_id: str | list[str] | None = None,
    neighbour_id: str | list[str] | None = None,
    parent_column: str | list[str] | None = None,
    tolerance_m: PositiveFloat = TOLERANCE_M,
    sliver_width_m: PositiveFloat = SLIVER_WIDTH_M,
    names: dict[str, str] | None = None,
    guards: Guards = "warn",
    language: LanguageCode = "en",
) -> Checked:
    """Find gaps, overlaps and unmatched edges, in a layer and against its parents and neighbours.

    boundary: The outer boundary that the parents must fill.
    parent_id: The id columns of `parents`.
    boundary_id: The id columns of `boundary`.
    neighbour_id: The id columns of `neighbours`.
    parent_column: The layer's columns that hold its parent's id.
    tolerance_m (m): Edges that are closer than this count as the same.
    sliver_width_m (m): A gap that is open to the outside counts if it narrows to this width, or lies along a neighbour.
    names: What the report calls each input, as in `{layer: BOLMECIK, parents: BOLME}`.
    guards: Whether faults give a warning, or stop the run.
    -> faults: Each fault, with its shape.
    -> summary: The counts of faults by layer and kind.
    """
    given = zip(ROLES, (layer, parents, boundary, neighbours), strict=True)
    ids = {role: each or () for role, each in zip(ROLES, (id, parent_id, boundary_id, neighbour_id), strict=True)}
    settings = CheckSettings(ids, parent_column or (), tolerance_m, sliver_width_m, names or {})
    found = check_layers({role: each for role, each in given if each is not None}, work.scratch, settings)
    faults = found.faults
    if len(faults) and guards == "refuse":
        first = faults.drop_duplicates(["layer", "kind"]).itertuples()
        names = kind_names(Language(current_language()))
        raise InputError(
            "Faults of topology: {count:,}. Among them: {examples}. Set the stage's guards to warn, to get the report "
            "and the layer of faults.",
            count=len(faults),
            examples=listing(
                tr("{kind} at {layer} {id}", kind=names[fault.kind], layer=fault.layer, id=fault.parcel_id)
                for fault in first
            ),
        )
    page = check_report(found, language, work.notices)
    if len(faults):
        notify("warning", "Faults of topology: {count:,}.", count=len(faults))
    work.figures.update(faults=len(faults))
    return Checked(faults, found.summary, page)


@stage("topology.repair", version=2)
def repair(
    layer: PartitionedLayer,
    work: Workspace,
    parents: PartitionedLayer | None = None,
    neighbours: PartitionedLayer | None = None,
    *,
    id: str | list[str] | None = None,
    snap_m: NonNegativeFloat = TOLERANCE_M,
    merge_below_m2: NonNegativeFloat = 0.0,
    merge_within: str | list[str] | None = None,
    special: Special | None = None,
    language: LanguageCode = "en",
) -> Repaired:
    """Snap a layer's edges together, and merge its small parcels.

    The edges also snap to `parents` and `neighbours`, which do not move. A small parcel goes to the neighbour with the
    longest common border, within the same parent.

    snap_m (m): Gaps and overlaps up to this width are closed.
    merge_below_m2 (m²): Smaller parcels are merged.
    merge_within: Columns in which two parcels must have the same values to be merged.
    special: Another limit for the parcels that have certain `values` in a `column`.
    -> layer: The repaired layer.
    -> changes: Every parcel that changed, with its old and new area.
    """
    own_limit = cast(SpecialAreas, special.model_dump()) if special else None
    settings = RepairSettings(id or (), snap_m, merge_below_m2, merge_within or (), own_limit)
    fixed = {role: each for role, each in {"parents": parents, "neighbours": neighbours}.items() if each is not None}
    done = repair_layer(layer, fixed, work.scratch, settings)
    work.figures.update(changed=len(done.changed), gone=len(done.gone))
    return Repaired(done.in_parts(layer), done.changes, repair_report(done, language, work.notices))
