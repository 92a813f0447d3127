"""The history as tables for people: of all loads, and of one parcel."""

import pandas as pd

from fmgis.cadastre.backends.base import Database, number_list
from fmgis.cadastre.changes import COUNTS, past_lineage
from fmgis.cadastre.history import select_versions
from fmgis.cadastre.schema import statistics_table
from fmgis.cadastre.verdicts import verdicts_from_json
from fmgis.core.columns import TEXT
from fmgis.core.name_matching import listing
from fmgis.errors import InputError

_DECISION = ["decision_date", "decision_reference"]
_MOST_NAMED = 20
# How a kind of link reads, for the old parcel and for the new.
_PHRASES = {
    "split": ("split into", "split from"),  # English: a table's values
    "merge": ("merged into", "merged from"),  # English: a table's values
    "renumber": ("renumbered to", "renumbered from"),  # English: a table's values
    "redivision": ("redivided into", "redivided from"),  # English: a table's values
}


def load_history(loads: pd.DataFrame) -> pd.DataFrame:
    guards = [", ".join(f"{v.guard} {v.outcome}" for v in verdicts_from_json(text)) for text in loads["guards"]]
    loads = loads.assign(recomputed=loads["recomputed"].fillna(0), guards=pd.array(guards, TEXT))
    shown = ["load_id", "region", "kind", "loaded_at", "loaded_by", "source", "source_sha256", *COUNTS]
    return loads[[*shown, "recomputed", *_DECISION, "guards"]].reset_index(drop=True)


def parcel_history(db: Database, loads: pd.DataFrame, parcel_id: str) -> pd.DataFrame:
    """A row for each thing that happened to the parcels of this id, in the regions of these loads."""
    columns = ["region_id", "fid", "version", "from_load", "to_load", "differs_in", "geodesic_m2", "attributes"]
    regions = f"region_id IN {number_list(loads['region_id'].unique())}"
    versions = select_versions(db, columns, f"cadastre_versions WHERE {regions} AND parcel_id = $1", parcel_id)
    begun = versions.rename(columns={"from_load": "load_id", "differs_in": "detail"})
    begun["change"] = begun["detail"].eq("").map({True: "added", False: "changed"})
    ended = versions[versions["to_load"].notna() & ~versions["to_load"].isin(versions["from_load"])]
    ended = ended[["version"]].assign(load_id=ended["to_load"], change="retired")
    refused = db.select({"load_id": "integer", "note": "text"}, "cadastre_rejections WHERE parcel_id = $1", parcel_id)
    refused = refused.rename(columns={"note": "detail"}).assign(change="rejected")
    events = pd.concat([begun, ended, refused, _recomputed(db, regions, versions)])
    events = loads.merge(events.drop(columns="region_id"), on="load_id")
    if events.empty:
        raise InputError(
            "{store} has never had a parcel {parcel!r} there. Write an id of several columns as 101/7.",
            store=db.name,
            parcel=parcel_id,
        )
    lineage = [
        _in_words(past_lineage(db, event, parcel_id), parcel_id) if event.detail != "terrain" else ""
        for event in events.itertuples()
    ]
    shown = ["load_id", "region", "loaded_at", "loaded_by", "source", "change", "detail", "version", "geodesic_m2"]
    events = events.assign(lineage=pd.array(lineage, TEXT))
    return events[[*shown, "attributes", "lineage", *_DECISION]].fillna({"detail": ""})


def _recomputed(db: Database, regions: str, versions: pd.DataFrame) -> pd.DataFrame:
    """The loads that gave the parcel new statistics while a version stayed in force."""
    source = f"{statistics_table(db)} WHERE {regions} AND fid IN {number_list(versions['fid'].unique())}"
    loads = db.select({"fid": "integer", "from_load": "integer"}, source).rename(columns={"from_load": "load_id"})
    both = loads.merge(versions, on="fid")
    within = (both["from_load"] < both["load_id"]) & (both["load_id"] < both["to_load"]).fillna(True)
    return both[within].assign(change="recomputed", detail="terrain")


def _in_words(links: pd.DataFrame, parcel_id: str) -> str:
    """Such as "split into 16-32, 16-33". A parcel that only kept its own ground is named in neither."""
    phrases = []
    for side, (own, other) in enumerate((("old_id", "new_id"), ("new_id", "old_id"))):
        ours = links[links[own] == parcel_id]
        if (ours[other] != parcel_id).any():
            phrases.append(f"{_PHRASES[ours['kind'].iloc[0]][side]} {listing(ours[other], _MOST_NAMED)}")
    return "; ".join(phrases)
