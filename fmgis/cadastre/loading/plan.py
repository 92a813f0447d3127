"""What a load would do to the store, worked out before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
import pyproj

from fmgis.cadastre import history
from fmgis.cadastre.attributes import merge_fields
from fmgis.cadastre.backends.base import ColumnType, Database
from fmgis.cadastre.changes import Decision, Load, change_list
from fmgis.cadastre.column_mapping import ColumnMapping, checked_columns, column_kinds
from fmgis.cadastre.ground import KEYS, Ground, Outlines, compare_ground, stored_outlines
from fmgis.cadastre.history import RegionState
from fmgis.cadastre.last_load import KnownLoad
from fmgis.cadastre.lineage import trace_lineage
from fmgis.cadastre.loading.diff import Statistics, compare_statistics
from fmgis.cadastre.loading.map_layer import shown_statistics
from fmgis.cadastre.loading.prepare import PreparedLoad
from fmgis.cadastre.schema import TERRAIN, identity
from fmgis.cadastre.verdicts import Policy, Verdict
from fmgis.core.name_matching import fold, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.crs import own_shift

MAX_RETIRED_PERCENT = 10.0


@dataclass(frozen=True)
class LoadRequest:
    """`columns` of None keeps the region's mapping. A revert names the `region_id` that it is meant for.

    With `once`, an input that the region's last load has brought in already makes no new load: that one is the result.
    The store should hold the `known` loads. Without `mix_synthetic`, the sample and real parcels never share a store.
    """

    region: str
    kind: Literal["full", "partial", "revert"]
    columns: Mapping[str, str] | None = None
    max_retired_percent: float = MAX_RETIRED_PERCENT
    dry_run: bool = False
    policy: Policy = field(default_factory=Policy)
    decision: Decision = field(default_factory=Decision)
    known: tuple[KnownLoad, ...] = ()
    mix_synthetic: bool = True
    once: bool = False
    region_id: int | None = None


@dataclass(frozen=True)
class LoadPlan:
    """It holds within the transaction that made it. What stems from the loaded rows is indexed by row number."""

    db: Database
    request: LoadRequest
    prepared: PreparedLoad
    others: list[RegionState]
    mapping: ColumnMapping
    kinds: dict[str, ColumnType]
    covered_count: int  # of the current parcels that have heights
    accepted: pd.DataFrame
    rejected: pd.DataFrame
    retired: pd.DataFrame
    recomputed: pd.DataFrame
    statistics: Statistics
    ground: Ground
    verdicts: tuple[Verdict, ...] = ()

    @property
    def before(self) -> RegionState | None:
        return self.prepared.current.state

    @property
    def current_count(self) -> int:
        return len(self.prepared.current.keys)

    @property
    def current_m2(self) -> float:
        return float(self.prepared.current.keys["geodesic_m2"].sum())

    @property
    def keeps_a_shape(self) -> bool:
        return not self.prepared.keys["reshaped"].all()

    @property
    def is_synthetic(self) -> bool:
        """An edited export of the sample has lost its mark, but is still the sample."""
        was = self.before is not None and self.before.is_synthetic and self.request.kind != "revert"
        goes_on = self.keeps_a_shape or (self.request.kind == "partial" and self.current_count > 0)
        return self.prepared.source.is_synthetic or (was and goes_on)

    @property
    def changes_shift(self) -> bool:
        """Whether the same coordinates now lie elsewhere on the map."""
        now = pyproj.CRS(self.prepared.shifted_crs or self.prepared.srid)
        before = self.before
        return before is not None and before.srid == self.prepared.srid and own_shift(before.crs) != own_shift(now)

    @property
    def repeats_last_load(self) -> bool:
        if self.before is None or self.verdicts or len(self.accepted) or len(self.retired) or len(self.recomputed):
            return False
        last, source = history.read_load(self.db, self.before), self.prepared.source
        then = last.kind, last.source, last.source_sha256 if pd.notna(last.source_sha256) else None, last.rejected
        return (
            then == (self.request.kind, source.name, source.sha256, len(self.rejected))
            and (self.mapping, self.is_synthetic) == (self.before.mapping, self.before.is_synthetic)
            and not self.changes_shift
            and self.request.decision in (Decision(), Decision.behind(last))
        )

    def result(self, load_id: int | None, loaded_at: datetime) -> Load:
        changed, decision = int(self.accepted["version_id"].notna().sum()), self.request.decision
        return Load(
            self.db.name,
            self.request.region,
            load_id,
            loaded_at,
            added=len(self.accepted) - changed,
            changed=changed,
            retired=len(self.retired),
            unchanged=len(self.prepared.keys) - len(self.accepted) - len(self.rejected),
            rejected=len(self.rejected),
            parcels=change_list(self.accepted, self.retired, self.rejected, self.recomputed),
            recomputed=len(self.recomputed),
            lineage=trace_lineage(self.ground),
            decision_date=decision.day,
            decision_reference=decision.reference,
            store_id=identity(self.db),
            verdicts=self.verdicts,
        )


def make_plan(db: Database, prepared: PreparedLoad, request: LoadRequest) -> LoadPlan:
    """The prepared load's current parcels must still hold."""
    before, current, rows = prepared.current.state, prepared.current.keys, prepared.keys
    if before and request.region_id not in (None, before.region_id):
        raise InputError(
            "That load's region was retired, and another is called {region!r} now. Rename that.", region=request.region
        )
    absent = current[~np.isin(current["version_id"].to_numpy(int), rows["version_id"].dropna().to_numpy(int))]
    is_rejected = rows["status"] == "rejected"
    accepted, rejected = rows[rows["differs"] & ~is_rejected], rows[is_rejected]
    retired = absent[:0] if request.kind == "partial" else absent
    carried = rejected["version_id"].notna().sum() + len(absent) - len(retired)
    mapping = _mapping(db, prepared, request, before, carried)
    stored = _stored_statistics(db, before, mapping)
    statistics = compare_statistics(rows[~is_rejected] if len(rejected) else rows, stored, prepared.terrain)
    recomputed = rows.loc[statistics.after.index.difference(accepted.index), ["parcel_id", "fid", "geodesic_m2"]]
    plan = LoadPlan(
        db,
        request,
        prepared,
        others=[state for state in history.latest_states(db) if state != before and not state.is_retired],
        mapping=mapping,
        kinds=column_kinds(db, mapping),
        covered_count=int((stored["dem_coverage"] > 0).sum()),
        accepted=accepted,
        rejected=rejected,
        retired=retired,
        recomputed=recomputed.sort_values("fid"),
        statistics=statistics,
        ground=_ground(db, prepared, accepted[accepted["reshaped"]], retired),
    )
    _warn(plan)
    return plan


def _stored_statistics(db: Database, before: RegionState | None, mapping: ColumnMapping) -> pd.DataFrame:
    stored = history.read_statistics(db, before) if before else pd.DataFrame()
    return stored.reindex(columns=[*TERRAIN, *mapping.statistics]).astype(float)


def _ground(db: Database, prepared: PreparedLoad, reshaped: pd.DataFrame, retired: pd.DataFrame) -> Ground:
    before, current = prepared.current.state, prepared.current.keys
    ended = current["version_id"].isin(pd.concat([reshaped["version_id"].dropna(), retired["version_id"]]))
    old = stored_outlines(db, current[ended], before.srid if before else prepared.srid, prepared.srid)
    return compare_ground(old, Outlines(reshaped[KEYS], pyproj.CRS(prepared.srid), prepared.shapes))


def _mapping(
    db: Database, prepared: PreparedLoad, request: LoadRequest, before: RegionState | None, carried: int
) -> ColumnMapping:
    """`carried` parcels stay as earlier loads left them, with those loads' CRS and attributes."""
    if before and carried and before.srid != prepared.srid:
        raise InputError(
            "{file} is in EPSG:{new_srid}, but {count:# parcel|# parcels} of {region!r} would stay in "
            "EPSG:{old_srid}, so nothing was loaded. A region has one CRS: to change it, load all its parcels at "
            "once, with none rejected.",
            file=prepared.source.name,
            new_srid=prepared.srid,
            count=carried,
            region=request.region,
            old_srid=before.srid,
        )
    fields = merge_fields([before.mapping.fields, prepared.fields]) if before and carried else prepared.fields
    columns = request.columns if request.columns is not None else before.mapping.columns if before else {}
    statistics = [*(before.statistics if before else ()), *(() if prepared.terrain is None else prepared.terrain)]
    further = [str(name) for name in dict.fromkeys(statistics) if name not in TERRAIN]
    checked = checked_columns(columns, fields, shown_statistics(db) if columns else ())
    return ColumnMapping(prepared.id_columns, fields, checked, further)


def _warn(plan: LoadPlan) -> None:
    before, region = plan.before, plan.request.region
    if len(repaired := plan.accepted["parcel_id"][plan.accepted["status"] == "repaired"]):
        notify("warning", "The cadastre keeps these faulty outlines as surveyed, with the area of their repair: {ids}.",
               ids=listing(repaired))  # fmt: skip
    if len(plan.rejected):
        notify("warning", "The cadastre took no new version of these parcels, whose geometry was rejected: {ids}.",
               ids=listing(plan.rejected["parcel_id"]))  # fmt: skip
    if before and before.mapping.id_columns != plan.mapping.id_columns:
        notify("warning", "The cadastre's ids came from {before} last time, and come from {now} now.",
               before=listing(before.mapping.id_columns), now=listing(plan.mapping.id_columns))  # fmt: skip
    if plan.changes_shift:
        notify("warning", "The CRS of {region} has another shift to WGS 84 (TOWGS84) than last time, so its parcels "
               "move on the map. Their surveyed coordinates and areas are not affected.", region=region)  # fmt: skip
    for other in () if before else plan.others:
        if fold(other.region) == fold(region):
            notify("warning", "{region} is a new region of the cadastre, beside {other}.",
                   region=region, other=other.region)  # fmt: skip
    if before and (reference := plan.request.decision.reference) and (len(plan.accepted) or len(plan.retired)):
        condition = f"region_id = {before.region_id} AND decision_reference = $1"
        if len(earlier := history.select_loads(plan.db, condition, reference)):
            notify("warning", "Load {load} named the decision {reference} too. Is it behind these changes as well?",
                   load=int(earlier["load_id"].iloc[0]), reference=reference)  # fmt: skip
