"""Reading the record: its loads, its regions, and a region as it stood after any load."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.cadastre import attributes
from fmgis.cadastre.backends.base import ColumnType, Database, number_list
from fmgis.cadastre.column_mapping import ColumnMapping
from fmgis.cadastre.schema import (
    LOAD_COLUMNS,
    MEASURED,
    TERRAIN,
    VERSION_COLUMNS,
    loads_table,
    statistics_table,
    stored_version,
)
from fmgis.core.columns import free_name
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.partitions import ROWS_PER_PART, PartitionedTable
from fmgis.errors import InputError

Moment = str | date | datetime
Reading = Callable[[], AbstractContextManager[Database]]

_EXPORTED = {"version": "parcel_version", "from_load": "load_id"}


@dataclass(frozen=True)
class RegionState:
    """A region as one load left it. Its `region_id` outlasts a change of name.

    `shifted_crs` is the WKT of its CRS, where that brought its own shift to WGS 84.
    """

    region: str
    region_id: int
    load_id: int
    srid: int
    mapping: ColumnMapping
    shifted_crs: str | None = None
    is_synthetic: bool = False
    is_retired: bool = False

    @property
    def crs(self) -> pyproj.CRS:
        return pyproj.CRS(self.shifted_crs or self.srid)

    @property
    def in_force(self) -> str:
        """SQL for the condition on its versions and statistics. Those of a past load never change."""
        return (
            f"region_id = {self.region_id} AND from_load <= {self.load_id} "
            f"AND (to_load IS NULL OR to_load > {self.load_id})"
        )

    @property
    def versions(self) -> str:
        return f"cadastre_versions WHERE {self.in_force}"

    @property
    def statistics(self) -> list[str]:
        return [*TERRAIN, *self.mapping.statistics]


def select_loads(db: Database, condition: str = "TRUE", *values: Any) -> pd.DataFrame:
    return db.select(LOAD_COLUMNS, f"{loads_table(db)} WHERE {condition} ORDER BY load_id", *values)


def read_loads(db: Database, region: str | None = None) -> pd.DataFrame:
    """The loads of one region, under all the names that it has had. Or all, if none is named."""
    return select_loads(db, "TRUE" if region is None else f"region_id = {_region_id(db, region)}")


def read_load(db: Database, state: RegionState) -> Any:
    """The load that left this state."""
    return next(select_loads(db, f"load_id = {state.load_id}").itertuples())


def load_time(db: Database, load: int) -> datetime | None:
    """None if there is no such load."""
    moment = db.value(f"SELECT loaded_at FROM cadastre_loads WHERE load_id = {int(load)}")
    return moment and (datetime.fromisoformat(moment) if isinstance(moment, str) else moment).astimezone(UTC)


def latest_states(db: Database, until: int | None = None) -> list[RegionState]:
    """Every region, now or after a load. The one that was loaded last comes last."""
    if not stored_version(db):
        return []
    then = "TRUE" if until is None else f"load_id <= {until}"
    return _states(db, f"load_id IN (SELECT max(load_id) FROM cadastre_loads WHERE {then} GROUP BY region_id)")


def state_after(db: Database, load: int) -> RegionState:
    """Of that load's region."""
    last = db.next_key("cadastre_loads", "load_id") - 1
    if states := _states(db, f"load_id = {int(load) if load in range(last + 1) else 0}"):
        return states[0]
    raise InputError(
        "{store} has no load {load}. Its loads are numbered from 1 to {last}.", store=db.name, load=load, last=last
    )


def named(states: list[RegionState], region: str) -> RegionState | None:
    """A retired region gives up its name to one that is renamed later."""
    return next((state for state in reversed(states) if state.region == region), None)


def latest_state(db: Database, region: str) -> RegionState:
    """The region that has this name now."""
    if state := named(states := latest_states(db), region):
        return state
    region_id = _region_id(db, region)
    now = next(state.region for state in states if state.region_id == region_id)
    raise InputError(
        "The region {region!r} of {store} was renamed. It is {new_name!r} now.",
        region=region,
        store=db.name,
        new_name=now,
    )


def states_at(db: Database, region: str | None, as_of: Moment | None, load: int | None) -> list[RegionState]:
    """The region that had this name then or has it now, as it stood then. Or each that was not retired."""
    if as_of is not None and load is not None:
        raise InputError("Give a date or a load, not both.")
    if region is not None and as_of is None and load is None:
        return [latest_state(db, region)]
    until = None if load is None else state_after(db, load).load_id
    if as_of is not None:
        times = db.select({"load_id": "key", "loaded_at": "time"}, "cadastre_loads")
        until = int(max(times["load_id"][times["loaded_at"] <= _moment(as_of)], default=0))
    states = latest_states(db, until)
    if region is None:
        states = [state for state in states if not state.is_retired] or states[-1:]
    else:
        region_id = found.region_id if (found := named(states, region)) else _region_id(db, region)
        states = [state for state in states if state.region_id == region_id]
    if not states:
        raise _no_load_by_then(db, region)
    return states


def _no_load_by_then(db: Database, region: str | None) -> InputError:
    first = next(read_loads(db, region).itertuples(), None)
    if first is None:
        return InputError("{store} has had no load yet.", store=db.name)
    template = (
        "{store} had no load of {region!r} by then. The first was load {load}, on {time}."
        if region
        else "{store} had no load by then. The first was load {load}, on {time}."
    )
    return InputError(template, store=db.name, region=region, load=first.load_id, time=local_time(first.loaded_at))


def then_and_now(db: Database, region: str | None, load: int) -> tuple[RegionState, RegionState]:
    """The region that has this name now, or else that of this load: after the load, and at present."""
    loaded = state_after(db, load)
    region_id = (loaded if region is None else latest_state(db, region)).region_id
    then, now = (
        next((state for state in latest_states(db, until) if state.region_id == region_id), None)
        for until in (loaded.load_id, None)
    )
    if then is None or now is None:
        raise InputError(
            "{store} had no load of {region!r} by then. The first was load {load}.",
            store=db.name,
            region=region,
            load=region_id,
        )
    return then, now


def single_region(states: list[RegionState], store: str) -> RegionState:
    if len(states) > 1:
        raise InputError(
            "{store} has several regions: {regions}. Name one.",
            store=store,
            regions=listing((s.region for s in states), most=20),
        )
    return states[0]


def local_time(moment: pd.Timestamp) -> str:
    return moment.to_pydatetime().astimezone().isoformat(" ", "seconds")


def select_versions(db: Database, columns: list[str], source: str, *values: Any) -> pd.DataFrame:
    return db.select({name: VERSION_COLUMNS[name] for name in columns}, source, *values)


def read_statistics(db: Database, state: RegionState, condition: str = "TRUE") -> pd.DataFrame:
    """The state's terrain statistics by `fid`. A parcel that never had any has no row."""
    columns: dict[str, ColumnType] = {"fid": "integer", **dict.fromkeys(state.statistics, "real")}
    return db.select(columns, f"{statistics_table(db)} WHERE {state.in_force} AND {condition}").set_index("fid")


def past_values(db: Database, state: RegionState, fids: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By id, all that these parcels have ever had: in an export's own columns, and in their attributes."""
    theirs = f"region_id = {state.region_id} AND fid IN {number_list(fids)}"
    columns = ["parcel_id", "fid", "version", "from_load", "attributes", *MEASURED]
    versions = select_versions(db, columns, f"cadastre_versions WHERE {theirs}").set_index("parcel_id")
    kinds: dict[str, ColumnType] = {"fid": "integer", **dict.fromkeys(state.statistics, "real")}
    statistics = db.select(kinds, f"{statistics_table(db)} WHERE {theirs}").set_index("fid")
    ours = versions.join(statistics, on="fid").rename(columns=_EXPORTED)
    return ours, attributes.decode(versions["attributes"], state.mapping.fields)


def versions_in_parts(reading: Reading, state: RegionState) -> PartitionedTable:
    """The state's versions with their statistics, in the order in which the parcels first came.

    Each part opens the store for itself.
    """
    with reading() as db:
        fids = select_versions(db, ["fid"], f"{state.versions} ORDER BY fid")["fid"].to_numpy(int)
    spans = [fids[start : start + ROWS_PER_PART] for start in range(0, len(fids), ROWS_PER_PART)] or [np.zeros(1, int)]
    conditions = [f"fid BETWEEN {span[0]} AND {span[-1]}" for span in spans]
    return PartitionedTable(
        tuple(partial(_read_part, reading, state, each, n * ROWS_PER_PART) for n, each in enumerate(conditions))
    )


def as_parcels(versions: pd.DataFrame, state: RegionState, computed: bool) -> gpd.GeoDataFrame:
    """Versions as the layer that they came from."""
    ours = versions[["parcel_id", *([*MEASURED, *state.statistics, "version", "from_load"] if computed else [])]]
    ours = ours.rename(columns=_EXPORTED)
    own, taken = attributes.decode(versions["attributes"], state.mapping.fields), {*ours.columns, "geometry"}
    free = {name: free_name(name, own.columns) for name in taken & set(own.columns)}
    geometry = gpd.GeoSeries(shapely.from_wkb(versions["surveyed"].to_numpy()), versions.index, crs=state.crs)
    return gpd.GeoDataFrame(ours.join(own.rename(columns=free)), geometry=geometry)


def _read_part(reading: Reading, state: RegionState, condition: str, first_row: int) -> pd.DataFrame:
    with reading() as db:
        versions = db.select(VERSION_COLUMNS, f"{state.versions} AND {condition} ORDER BY fid")
        versions = versions.join(read_statistics(db, state, condition), on="fid")
    return versions.set_axis(pd.RangeIndex(first_row, first_row + len(versions)))


def _states(db: Database, condition: str) -> list[RegionState]:
    is_retired = "kind IN ('retire', 'rename') AND unchanged = 0"
    sql = f"""SELECT region, region_id, load_id, surveyed_srid, CAST(layout AS text), surveyed_crs, synthetic,
              {is_retired} FROM {loads_table(db)} WHERE {condition} ORDER BY load_id"""
    return [
        RegionState(region, region_id, load_id, srid, ColumnMapping.from_json(layout), crs, *map(bool, marks))
        for region, region_id, load_id, srid, layout, crs, *marks in db.execute(sql)
    ]


def _region_id(db: Database, region: str) -> int:
    """Of the region that has this name, or else that had it last."""
    if state := named(states := latest_states(db), region):
        return state.region_id
    if former := db.value("SELECT region_id FROM cadastre_loads WHERE region = $1 ORDER BY load_id DESC", region):
        return former
    raise InputError(
        "{store} has no region {region!r}. {hint}",
        store=db.name,
        region=region,
        hint=did_you_mean(region, [state.region for state in states]),
    )


def _moment(value: Moment) -> datetime:
    """A day means its end, and a time without a zone is this computer's."""
    if isinstance(value, str):
        value = parse_date(value.strip())
    moment = value if isinstance(value, datetime) else datetime.combine(value, time.max)
    if not 1971 < moment.year < 2200:  # beyond what every system's clock can convert
        return datetime(1971 if moment.year <= 1971 else 2200, 1, 1, tzinfo=UTC)
    if not moment.microsecond:  # as the history shows it, a load's time must find that load
        moment = moment.replace(microsecond=999_999)
    return datetime.astimezone(moment, UTC)


def parse_date(text: str) -> date:
    for parse in date.fromisoformat, datetime.fromisoformat, lambda text: datetime.strptime(text, "%d.%m.%Y").date():
        with suppress(ValueError):
            return parse(text)
    raise InputError("{text!r} is not a date. Write 2026-03-31, 31.03.2026 or 2026-03-31T18:00+03:00.", text=text)
