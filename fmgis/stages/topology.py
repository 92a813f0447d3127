"""Stages that check a layer's topology, and repair it."""

from typing import NamedTuple, cast

import geopandas as gpd
import pandas as pd
from pydantic import BaseModel, NonNegativeFloat, PositiveFloat

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import LanguageCode
from fmgis.errors import InputError
from fmgis.geodesy.datum_change import Guards
from fmgis.parcels.topology.check import ROLES, CheckSettings, check_layers
from fmgis.parcels.topology.faults import TOLERANCE_M
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M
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
    """Find gaps, overlaps and unmatched edges: in a layer, in its `parents` and their `boundary`, and at `neighbours`.

    The ids are columns of each of the four, and `names` says what to call them. `parent_column` is where the layer
    holds its parent's id. A gap that is open to the outside counts if it narrows to `sliver_width_m`, or lies along a
    neighbour. `guards` warn of faults, or refuse the run.
    """
    given = zip(ROLES, (layer, parents, boundary, neighbours), strict=True)
    ids = {role: each or () for role, each in zip(ROLES, (id, parent_id, boundary_id, neighbour_id), strict=True)}
    settings = CheckSettings(ids, parent_column or (), tolerance_m, sliver_width_m, names or {})
    found = check_layers({role: each for role, each in given if each is not None}, work.scratch, settings)
    faults = found.faults
    if len(faults) and guards == "refuse":
        first = faults.drop_duplicates(["layer", "kind"]).itertuples()
        raise InputError(
            "Faults of topology: {count:,}, such as {first}. Set the stage's guards to warn, to get the report and "
            "the layer of faults.",
            count=len(faults),
            first=listing(f"{fault.kind} at {fault.layer} {fault.parcel_id}" for fault in first),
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
    """Snap a layer's edges to each other and to `parents` and `neighbours`, and merge its small parcels.

    Gaps and overlaps up to `snap_m` wide are closed. A parcel under `merge_below_m2` goes to the neighbour with the
    longest border, of those with the same parent and the same values in `merge_within`. `special` gives another limit
    to the parcels with certain values in a column. `changes` lists every parcel that changed, with both its areas.
    """
    own_limit = cast(SpecialAreas, special.model_dump()) if special else None
    settings = RepairSettings(id or (), snap_m, merge_below_m2, merge_within or (), own_limit)
    fixed = {role: each for role, each in {"parents": parents, "neighbours": neighbours}.items() if each is not None}
    done = repair_layer(layer, fixed, work.scratch, settings)
    work.figures.update(changed=len(done.changed), gone=len(done.gone))
    return Repaired(done.in_parts(layer), done.changes, repair_report(done, language, work.notices))
