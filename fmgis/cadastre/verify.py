"""Holding the history against itself, and the map layer against the history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.cadastre import history
from fmgis.cadastre.backends.base import Database, number_list, quoted
from fmgis.cadastre.column_mapping import column_kinds
from fmgis.cadastre.history import RegionState
from fmgis.cadastre.loading import map_layer
from fmgis.cadastre.loading.digests import shape_digests, text_digests
from fmgis.cadastre.loading.measure import map_operation, measure, middle_of, stored_geometries
from fmgis.cadastre.loading.seal import broken_seals
from fmgis.cadastre.schema import (
    LAYER,
    LAYER_COLUMNS,
    LISTED,
    MEASURED,
    TABLES,
    identity,
    loads_table,
    statistics_table,
    stored_version,
)
from fmgis.core import display
from fmgis.core.layers.geometries import Geometries
from fmgis.core.name_matching import listing
from fmgis.core.notices import collecting
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.core.translation import Language
from fmgis.geodesy.ellipsoid import to_degrees
from fmgis.messages import current_language, tr

# A recorded area may differ from today's by round-off, or by another version of GEOS's repair.
_AREA_M2, _AREA_SHARE = 0.01, 1e-9
_MAP_DEG, _SHIFTED_MAP_DEG = 1e-8, 3e-4  # about a millimetre, and 30 m

UNDECIDED = "parcels that differ from the layer, with no seal to tell which is right"
_ALTERED = {"shape_digest": "outlines that were altered", "attribute_digest": "attributes that were altered"}

Part = Literal["history", "layer"]
Fault = tuple[Part, str, list[Any]]  # with the parcels, loads or tables that have it


@dataclass(frozen=True)
class Verification:
    """What `Cadastre.verify` found. It is true if there is no fault.

    Attributes
    ----------
    store : str
        The cadastre's name, without user or password.
    store_id : str or None
        Its identity, which its copies and dumps share.
    loads : int
        The number of its loads.
    parcels : int
        The number of its current parcels, in all regions.
    faults : DataFrame
        A row for each kind of fault: `part` (history or layer), `fault`, `count`, and some `examples` of the parcels,
        loads or tables that have it. After a repair, those that remain.
    repaired : DataFrame
        After a repair, the faults that were found before it, in the same columns.
    ok : bool
        Whether there is no fault.
    history_is_sound : bool
        Whether the history has no fault, so that the map layer can be rebuilt from it.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    >>> cadastre = fmgis.open_cadastre("outputs/cadastre_sound.gpkg")
    >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
    >>> cadastre.verify()
    cadastre_sound.gpkg is sound: 1 load, 25 parcels. Its identity is ...
    """

    store: str
    store_id: str | None
    loads: int
    parcels: int
    faults: pd.DataFrame
    repaired: pd.DataFrame

    @property
    def ok(self) -> bool:
        return self.faults.empty

    @property
    def history_is_sound(self) -> bool:
        return not (self.faults["part"] == "history").any()

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._summary(Language("en"))

    def __str__(self) -> str:
        return self._summary(Language(current_language()))

    def _repr_html_(self) -> str:
        tables = (table.assign(fault=table["fault"].map(tr)) for table in (self.faults, self.repaired) if len(table))
        return display.notebook_html(str(self), *tables)

    def _summary(self, say: Language) -> str:
        if self.ok:
            template = "{store} is sound: {counts}. Its identity is {identity}."
        elif self.history_is_sound:
            template = "{store} has a damaged map layer: {counts}. Its identity is {identity}."
        else:
            template = "{store} has a damaged history: {counts}. Its identity is {identity}."
        counts = say("{loads:# load|# loads}, {parcels:# parcel|# parcels}", loads=self.loads, parcels=self.parcels)
        verdict = say(template, store=self.store, counts=counts, identity=self.store_id)
        return f"{say('The map layer was rebuilt.')} {verdict}" if len(self.repaired) else verdict


def verify(db: Database) -> Verification:
    """Every version is measured again, a part at a time."""
    found: dict[tuple[Part, str], list[Any]] = {}
    for part, fault, places in _faults(db):
        found.setdefault((part, fault), []).extend(places)
    rows = [(*key, len(places), listing(places)) for key, places in found.items() if places]
    faults = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["part", "fault", "count", "examples"])
    loads, parcels = (
        db.value(f"SELECT count(*) FROM {table} WHERE {condition}") if db.columns(table) else 0
        for table, condition in (("cadastre_loads", "TRUE"), ("cadastre_versions", "to_load IS NULL"))
    )
    store_id = identity(db) if stored_version(db) == 1 or db.columns("cadastre_identity") else None
    return Verification(db.name, store_id, loads, parcels, faults, faults[:0])


def _faults(db: Database) -> Iterator[Fault]:
    tables = TABLES if stored_version(db) > 1 else TABLES[:4]
    if lost := [table for table in tables if table != LAYER and not db.columns(table)]:
        yield "history", "tables that are missing", lost
        return
    yield from _loads_faults(db)
    yield from _sequence_faults(db)
    yield "history", "loads whose rows were altered", broken_seals(db)
    states = history.latest_states(db)
    needed = {*LAYER_COLUMNS, *(name for state in states for name in state.mapping.columns)}
    needed |= set(map_layer.shown_statistics(db))
    lacking = sorted(needed - set(db.columns(LAYER)))
    yield from _content_faults(db, [] if lacking else states)
    unlisted = [t for t in LISTED if t in tables and db.columns(t) and not db.is_registered(t, as_layer=t == LAYER)]
    yield "layer", "tables that GIS programs cannot open, or not by an index", unlisted
    yield "layer", "tables that are open to edits", [t for t in tables if db.columns(t) and not db.is_protected(t)]
    if lacking:
        yield ("layer", "columns that are missing", lacking) if db.columns(LAYER) else ("layer", "no table", [LAYER])
        return
    yield "layer", "a spatial index that is stale", [] if LAYER in unlisted or db.is_indexed(LAYER) else [LAYER]
    current = "cadastre_versions WHERE to_load IS NULL"
    for fault, (one, other) in {
        "parcels that are missing": (current, LAYER),
        "parcels that the history lacks": (f"{LAYER} WHERE TRUE", current),
    }.items():
        sql = f"SELECT parcel_id FROM {one} AND fid IN (SELECT fid FROM {one} EXCEPT SELECT fid FROM {other})"
        yield "layer", fault, _column(db, f"{sql} ORDER BY fid")
    for state in states:
        yield "layer", "parcels whose values differ from the history's", _differing(db, state)
        yield "history", UNDECIDED, _undecided(db, state)


def _loads_faults(db: Database) -> Iterator[Fault]:
    """What each load says that it did, against the rows that name it."""
    loads = history.select_loads(db).set_index("load_id")
    expected = {
        ("cadastre_versions", "from_load"): loads["added"] + loads["changed"],
        ("cadastre_versions", "to_load"): loads["changed"] + loads["retired"],
        ("cadastre_rejections", "load_id"): loads["rejected"],
    }
    named, wrong = {*loads.index}, set()
    for (table, column), counts in expected.items():
        found = dict(db.execute(f"SELECT {column}, count(*) FROM {table} WHERE {column} IS NOT NULL GROUP BY 1"))
        named |= set(found)
        wrong |= {load for load, count in counts.items() if found.get(load, 0) != count}
    yield "history", "loads that are missing", sorted({*range(1, max(named, default=0) + 1)} - {*loads.index})
    yield "history", "loads whose counts differ from their versions", sorted(wrong)


def _sequence_faults(db: Database) -> Iterator[Fault]:
    """A parcel's versions follow one another, and so do its statistics, which end when it does."""
    parcel, statistics = "PARTITION BY region_id, fid ORDER BY from_load", statistics_table(db)
    spans = f"from_load, to_load, lead(from_load) OVER ({parcel}) AS next_load"
    overlapping = "to_load <= from_load OR to_load > next_load OR (to_load IS NULL AND next_load IS NOT NULL)"
    versions = f"SELECT parcel_id, version, row_number() OVER ({parcel}) AS place, {spans} FROM cadastre_versions"
    in_force = "FROM cadastre_versions WHERE to_load IS NULL"
    renamed = "SELECT min(parcel_id) FROM cadastre_versions GROUP BY fid HAVING min(parcel_id) <> max(parcel_id)"
    for fault, sql in {
        "versions out of sequence": f"SELECT parcel_id FROM ({versions}) AS v WHERE version <> place OR {overlapping}",
        "parcels whose versions differ in their id": renamed,
        "ids in force twice": f"SELECT parcel_id {in_force} GROUP BY region_id, parcel_id HAVING count(*) > 1",
        "statistics out of sequence, by fid": f"""
            SELECT fid FROM (SELECT fid, {spans} FROM {statistics}) AS s WHERE {overlapping}
            UNION SELECT fid FROM (SELECT fid FROM {statistics} WHERE to_load IS NULL EXCEPT SELECT fid {in_force}) AS e
            UNION SELECT fid FROM (
                SELECT fid, to_load FROM {statistics} WHERE to_load IS NOT NULL
                EXCEPT SELECT fid, from_load FROM {statistics} EXCEPT SELECT fid, to_load FROM cadastre_versions) AS cut
        """,
    }.items():
        yield "history", fault, _column(db, sql)


def _content_faults(db: Database, on_map: list[RegionState]) -> Iterator[Fault]:
    states = {(state.region_id, state.srid): state for state in on_map}
    columns = ["fid", "region_id", "to_load", "parcel_id", "shape_digest", "attribute_digest", "attributes"]
    columns += ["geodesic_m2", "grid_m2", "surveyed_srid", "surveyed"]
    for first in range(1, db.next_key("cadastre_versions", "version_id"), ROWS_PER_PART):
        source = f"cadastre_versions WHERE version_id BETWEEN {first} AND {first + ROWS_PER_PART - 1}"
        for key, versions in history.select_versions(db, columns, source).groupby(["region_id", "surveyed_srid"]):
            try:
                geometries = stored_geometries(versions, int(key[1]))
            except pyproj.exceptions.CRSError:
                yield "history", _ALTERED["shape_digest"], versions["parcel_id"].tolist()
            else:
                yield from _measured_again(db, versions, geometries, states.get(key))


def _measured_again(
    db: Database, versions: pd.DataFrame, geometries: Geometries, on_map: RegionState | None
) -> Iterator[Fault]:
    ids, srid = versions["parcel_id"], int(versions["surveyed_srid"].iloc[0])
    with collecting(silent=True):
        to_wgs84 = map_operation(on_map.crs, geometries) if on_map else None
    today = measure(geometries, to_wgs84).set_axis(versions.index)
    today["shape_digest"] = shape_digests(geometries.wkb, srid)
    today["attribute_digest"] = text_digests(versions["attributes"])
    for name, fault in _ALTERED.items():
        yield "history", fault, ids[(today[name] != versions[name]).fillna(True)].tolist()
    areas = ["geodesic_m2", "grid_m2"]
    agree = np.isclose(today[areas], versions[areas], _AREA_SHARE, _AREA_M2, equal_nan=True).all(axis=1)
    yield "history", "areas that are not those of their outlines", ids[~agree].tolist()
    if on_map:
        fids = versions["fid"][versions["to_load"].isna()]
        drawn = db.select({"fid": "key", db.outline_wkb: "bytes"}, f"{LAYER} WHERE fid IN {number_list(fids)}")
        both = fids.reset_index().merge(drawn, on="fid").set_index("index")
        found = shapely.from_wkb(both[db.outline_wkb].to_numpy(), on_invalid="ignore")
        expected = shapely.from_wkb(today["geom"].loc[both.index].to_numpy(), on_invalid="ignore")
        same = shapely.equals_exact(found, expected, _map_tolerance(on_map.crs, to_wgs84, middle_of(geometries)))
        yield "layer", "parcels that are drawn otherwise than surveyed", ids.loc[both.index[~same]].tolist()


def _map_tolerance(crs: pyproj.CRS, to_wgs84: str | None, middle: np.ndarray | None) -> float:
    """Wide only for a datum that is shifted against WGS 84, as ED50 is: there each load chose its own operation."""
    if to_wgs84 is None or middle is None or crs.is_bound:
        return _MAP_DEG
    drawn = pyproj.Transformer.from_pipeline(to_wgs84).transform(*middle)
    unshifted = np.ravel(to_degrees(crs, middle[:1], middle[1:]))
    return _MAP_DEG if np.allclose(drawn, unshifted, 0, _MAP_DEG) else _SHIFTED_MAP_DEG


def _differing(db: Database, state: RegionState) -> list[Any]:
    """The region's parcels that have any value in the layer but that of the record."""
    pairs = [(f"p.{name}", f"v.{name}") for name in ("parcel_id", "version", "from_load", *MEASURED, "surveyed_srid")]
    pairs += [(f"p.{name}", f"s.{name}") for name in map_layer.shown_statistics(db)]
    pairs += [("p.region", "$1"), ("CAST(p.attributes AS text)", "CAST(v.attributes AS text)")]
    found = _column(db, f"SELECT v.parcel_id FROM {_beside_layer(db, state)} AND {_any_differs(pairs)}", state.region)
    if kinds := column_kinds(db, state.mapping):
        pairs = [(quoted(name), db.attribute(f"${n}", kinds[name])) for n, name in enumerate(kinds, 1)]
        source = f"{LAYER} WHERE fid IN (SELECT fid FROM {state.versions}) AND {_any_differs(pairs)}"
        found += _column(db, f"SELECT parcel_id FROM {source}", *state.mapping.columns.values())
    return list(dict.fromkeys(found))


def _undecided(db: Database, state: RegionState) -> list[Any]:
    """Of loads without a seal, the values that neither a digest nor a measurement vouches for."""
    unsealed = f"(SELECT load_id FROM {loads_table(db)} WHERE seal IS NULL)"
    own = _any_differs([(f"p.{name}", f"v.{name}") for name in ("parcel_id", "status", "note")])
    derived = _any_differs([(f"p.{name}", f"s.{name}") for name in map_layer.shown_statistics(db)])
    doubt = f"(v.from_load IN {unsealed} AND {own}) OR (coalesce(s.from_load, v.from_load) IN {unsealed} AND {derived})"
    return _column(db, f"SELECT v.parcel_id FROM {_beside_layer(db, state)} AND ({doubt})")


def _beside_layer(db: Database, state: RegionState) -> str:
    """SQL for the region's current versions `v`, their statistics `s` and their rows `p` of the layer."""
    return f"""cadastre_versions v JOIN {LAYER} p ON p.fid = v.fid
               LEFT JOIN {statistics_table(db)} s ON s.region_id = v.region_id AND s.fid = v.fid AND s.to_load IS NULL
               WHERE v.region_id = {state.region_id} AND v.to_load IS NULL"""


def _any_differs(pairs: list[tuple[str, str]]) -> str:
    same = (f"coalesce({one} = {other}, {one} IS NULL AND {other} IS NULL)" for one, other in pairs)
    return f"NOT ({' AND '.join(same)})"


def _column(db: Database, sql: str, *values: Any) -> list[Any]:
    return [value for (value,) in db.execute(sql, *values)]
