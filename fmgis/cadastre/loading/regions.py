"""Renaming and retiring a whole region. Each is a load, with its place in the history."""

from dataclasses import replace
from datetime import UTC, datetime

from fmgis.cadastre import history
from fmgis.cadastre.backends.base import Database
from fmgis.cadastre.changes import Decision, Load, change_list
from fmgis.cadastre.history import RegionState
from fmgis.cadastre.loading import map_layer
from fmgis.cadastre.loading.inputs import Source
from fmgis.cadastre.loading.merge import close_rows, next_load, record_load
from fmgis.cadastre.loading.seal import Seal
from fmgis.cadastre.schema import LAYER, STATISTICS, identity
from fmgis.errors import InputError


def rename_region(db: Database, region: str, new_name: str, decision: Decision, dry_run: bool) -> Load:
    """The parcels keep their versions, and the loads before this one the name that they had."""
    before = history.latest_state(db, region)
    holder = history.named(history.latest_states(db), new_name)
    if holder == before:
        raise InputError("The region is called {new_name!r} already. Give another name.", new_name=new_name)
    if holder and (before.is_retired or not holder.is_retired):
        raise InputError(
            "{store} has a region {new_name!r} already. If that is a second copy of {region!r}, retire it first, with "
            "`fmgis cadastre retire-region`.",
            store=db.name,
            new_name=new_name,
            region=region,
        )
    load = replace(_load(db, before, decision, dry_run, retires=False), region=new_name)
    if load.load_id:
        map_layer.mend(db, before, load.unchanged)
        db.execute(f"UPDATE {LAYER} SET region = $1 WHERE fid IN (SELECT fid FROM {before.versions})", new_name)
        db.refresh(LAYER)
        state = replace(before, region=new_name, load_id=load.load_id)
        record_load(db, load, state, "rename", Source(f"region {region}"), Seal())
    return load


def retire_region(db: Database, region: str, decision: Decision, dry_run: bool) -> Load:
    before = history.latest_state(db, region)
    if before.is_retired:
        raise InputError(
            "The region {region!r} is retired already. To bring it back, revert to an earlier load.", region=region
        )
    load = _load(db, before, decision, dry_run, retires=True)
    if load.load_id:
        map_layer.mend(db, before, 0)
        db.execute(f"DELETE FROM {LAYER} WHERE fid IN (SELECT fid FROM {before.versions})")
        db.refresh(LAYER)
        state = replace(before, load_id=load.load_id)
        for table in "cadastre_versions", STATISTICS:
            close_rows(db, table, state)
        record_load(db, load, state, "retire", Source(f"region {region}"), Seal())
    return load


def _load(db: Database, before: RegionState, decision: Decision, dry_run: bool, *, retires: bool) -> Load:
    current = history.select_versions(db, ["parcel_id", "geodesic_m2"], f"{before.versions} ORDER BY fid")
    retired, none = current if retires else current[:0], current[:0]
    load_id, now = (None, datetime.now(UTC)) if dry_run else next_load(db)
    return Load(
        db.name,
        before.region,
        load_id,
        now,
        added=0,
        changed=0,
        retired=len(retired),
        unchanged=len(current) - len(retired),
        rejected=0,
        parcels=change_list(none.assign(old_m2=0.0), retired, none, none),
        decision_date=decision.day,
        decision_reference=decision.reference,
        store_id=identity(db),
    )
