"""The guards of a load. Each measures one of an office's mishaps, in per cent; `verdicts` says what follows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from fmgis.cadastre import history
from fmgis.cadastre.loading.map_layer import can_show
from fmgis.cadastre.loading.plan import LoadPlan
from fmgis.cadastre.schema import LAYER
from fmgis.cadastre.verdicts import Finding
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice

Values = dict[str, str | int | float]

_OVERLAP_LIMIT = 10.0
_PROBES = 2_500  # points thrown on a whole layer: the share that they find has a standard error of at most 1 point
# A parcel has lost heights if it lost this much of itself and of its covered part, or else this area. A new cell size
# moves the DEM's edge by a cell or so, which is less.
_LOST_OF_PARCEL, _LOST_OF_COVERED, _LOST_M2 = 0.05, 0.2, 50_000.0


@dataclass(frozen=True)
class Guard:
    """`measure` gives None where there is nothing to find."""

    name: str
    measure: Callable[[LoadPlan], Finding | None]
    limit_percent: float
    always_refuses: bool = False


def judged(plan: LoadPlan) -> LoadPlan:
    """The plan with the verdicts of the guards that are over their limit."""
    guards = [
        Guard("store", _another_store, 0),
        Guard("retired", _retired, plan.request.max_retired_percent, always_refuses=True),
        Guard("moved", _moved, 5),
        Guard("rejected", _rejected, 10),
        Guard("area", _area, 10),
        Guard("overlap", _overlap, _OVERLAP_LIMIT),
        Guard("coverage", _coverage, 0),
    ]
    if plan.request.kind == "revert":  # it undoes on purpose, but another region may have come to its ground since
        guards = [guard for guard in guards if guard.name == "overlap"]
    verdicts = [
        plan.request.policy.judge(guard.name, finding, guard.limit_percent, always_refuses=guard.always_refuses)
        for guard in guards
        if (finding := guard.measure(plan))
    ]
    return replace(plan, verdicts=tuple(filter(None, verdicts)))


def _another_store(plan: LoadPlan) -> Finding | None:
    return next(filter(None, (known.loss(plan.db) for known in plan.request.known)), None)


def _retired(plan: LoadPlan) -> Finding | None:
    template = (
        "{file} would retire {count:,} of the {total:# parcel|# parcels} of {region!r} ({percent:.1f} %, over the "
        "limit of {limit:g} % that `--max-retired-percent|max_retired_percent` sets): {ids}. Is it cut off, or "
        "another region's? If it holds only some parcels, pass `--partial`."
    )
    notice = Notice("warning", template, {"limit": plan.request.max_retired_percent})
    return _share_of_parcels(plan, notice, plan.retired[["parcel_id"]], plan.current_count)


def _moved(plan: LoadPlan) -> Finding | None:
    template = (
        "In {file}, {count:,} of the {total:# id|# ids} that {region!r} has already ({percent:.1f} %) "
        "{count:lies|lie} on other ground: {ids}. Is it another region's file, are its ids shifted, or is its CRS "
        "wrong?"
    )
    known = len(plan.prepared.keys) - len(plan.rejected) - int(plan.accepted["version_id"].isna().sum())
    moved = plan.accepted.loc[_moved_rows(plan), ["parcel_id", "shape_digest"]]
    return _share_of_parcels(plan, Notice("warning", template), moved, known)


def _rejected(plan: LoadPlan) -> Finding | None:
    """Only those that are new since the last whole load count, so that a known fault does not stop every night."""
    fresh = plan.rejected[["parcel_id"]]
    if plan.before and len(fresh):
        loads = f"cadastre_loads WHERE region_id = {plan.before.region_id}"
        since = f"(SELECT coalesce(max(load_id), 0) FROM {loads} AND kind = 'full')"
        source = f"cadastre_rejections WHERE load_id >= {since} AND load_id IN (SELECT load_id FROM {loads})"
        fresh = fresh[~fresh["parcel_id"].isin(plan.db.select({"parcel_id": "text"}, source)["parcel_id"])]
    template = (
        "In {file}, the geometry of {count:,} of the {total:# parcel|# parcels} of {region!r} ({percent:.1f} %) "
        "is newly rejected: {ids}. Is the file damaged, or the layer wrong?"
    )
    return _share_of_parcels(plan, Notice("warning", template), fresh, len(plan.prepared.keys))


def _area(plan: LoadPlan) -> Finding | None:
    gain = plan.accepted["geodesic_m2"].sum() - plan.accepted["old_m2"].sum() - plan.retired["geodesic_m2"].sum()
    if plan.before is None or not gain or not (plan.current_count or plan.before.is_retired):
        return None
    values = _place(plan) | {"before": plan.current_m2 / 1e4, "after": max(float(plan.current_m2 + gain), 0) / 1e4}
    evidence = [*_moment(plan), round(gain, 2)]
    if plan.before.is_retired:
        template = "{file} brings {after:,.2f} ha back to {region!r}, which was retired. Should it still be loaded?"
        return Finding(100, Notice("warning", template, values), evidence)
    percent = round(float(100 * gain / plan.current_m2), 1)
    template = (
        "{file} changes the area of {region!r} by {percent:+.1f} %, from {before:,.2f} to {after:,.2f} ha. Is it "
        "incomplete, or does it hold other land too?"
    )
    return Finding(abs(percent), Notice("warning", template, values | {"percent": percent}), evidence)


def _overlap(plan: LoadPlan) -> Finding | None:
    """The share of the layer's area that comes to lie on other regions, found by throwing points on the map."""
    new = plan.accepted[plan.accepted["version_id"].isna() | plan.accepted.index.isin(_moved_rows(plan))]
    share = new["geodesic_m2"].sum() / plan.prepared.keys["geodesic_m2"].sum() if len(new) else 0
    if 100 * share <= _OVERLAP_LIMIT or not plan.others or not can_show(plan.db, None):
        return None
    points = _random_points(plan, new["geodesic_m2"], int(share * _PROBES))
    hits = pd.DataFrame(plan.db.regions_at(LAYER, points, plan.request.region), columns=["point", "region"])
    percent = float(100 * share * hits["point"].nunique() / len(points))
    others = hits.drop_duplicates()["region"].value_counts().index
    template = (
        "About {percent:.0f} % of the area of {file}, loaded as {region!r}, lies on parcels of {others}, and would "
        "count twice. If a region has a new name, use `fmgis cadastre rename-region`; if it has ended, `retire-region`."
    )
    values: Values = {**_place(plan), "percent": percent, "others": listing(map(repr, others))}
    evidence = [*_moment(plan), _digest(new[["parcel_id", "shape_digest"]]), others[:1].tolist()]
    return Finding(percent, Notice("warning", template, values), evidence)


def _coverage(plan: LoadPlan) -> Finding | None:
    if plan.prepared.terrain is None or not plan.covered_count:
        return None
    before, after = (
        side["dem_coverage"].where(side[["elevation_mean_m", "slope_mean_deg"]].notna().all(axis=1)).fillna(0)
        for side in (plan.statistics.before, plan.statistics.after)
    )
    pairs, parcels = plan.ground.pairs, plan.prepared.keys.loc[before.index]
    lost = (before - after).mask(before.index.isin(pairs["new"][~pairs["steady"]]), 0)  # other ground, other heights
    is_much = (lost > np.maximum(_LOST_OF_PARCEL, _LOST_OF_COVERED * before)) | (
        lost * parcels["geodesic_m2"] > _LOST_M2
    )
    template = (
        "Of the {total:# parcel|# parcels} of {region!r} with heights, {count:,} ({percent:.1f} %) "
        "{count:loses|lose} them, wholly or in part: {ids}. Is a file of points missing, or the resolution wrong?"
    )
    losers = parcels.loc[is_much, ["parcel_id"]].assign(left=after[is_much].round(2))
    return _share_of_parcels(plan, Notice("warning", template), losers, plan.covered_count)


def _share_of_parcels(plan: LoadPlan, notice: Notice, parcels: pd.DataFrame, total: int) -> Finding | None:
    """All the columns of `parcels` are the evidence."""
    if parcels.empty:
        return None
    percent = 100 * len(parcels) / total
    values: Values = {"count": len(parcels), "total": total, "percent": percent, "ids": listing(parcels["parcel_id"])}
    notice = replace(notice, values=notice.values | _place(plan) | values)
    return Finding(percent, notice, [*_moment(plan), _digest(parcels)])


def _moved_rows(plan: LoadPlan) -> pd.Series:
    return plan.ground.pairs["new"][plan.ground.pairs["moved"]]


def _random_points(plan: LoadPlan, areas: pd.Series, count: int) -> np.ndarray:
    """Longitudes and latitudes, spread evenly over these rows' parcels, and the same in every run."""
    random = np.random.default_rng(0)
    rows, place = np.unique(random.choice(areas.index, count, p=areas / areas.sum()), return_inverse=True)
    shapes = plan.prepared.shapes(pd.Index(rows), "geom")
    shapely.prepare(shapes)
    shapes, points = shapes[place], shapely.get_coordinates(shapely.point_on_surface(shapes))[place]
    bounds, missing = shapely.bounds(shapes), np.arange(count)
    for _ in range(20):  # a very thin parcel may be missed every time, and then keeps its inner point
        tried = random.uniform(bounds[missing, :2], bounds[missing, 2:])
        is_inside = shapely.contains_xy(shapes[missing], *tried.T)
        points[missing[is_inside]], missing = tried[is_inside], missing[~is_inside]
    return points


def _place(plan: LoadPlan) -> Values:
    return {"file": plan.prepared.source.name, "region": plan.request.region}


def _moment(plan: LoadPlan) -> list[object]:
    """The region's last load is part of the evidence, so a code is spent by the load that it lets in."""
    last = plan.before and (plan.before.load_id, history.load_time(plan.db, plan.before.load_id))
    return [plan.request.region, last]


def _digest(rows: pd.DataFrame) -> int:
    """In any order of the rows."""
    return int(pd.util.hash_pandas_object(rows, index=False, categorize=False).to_numpy().sum())
