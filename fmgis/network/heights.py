"""Trigonometric heights: the differences that zenith angles give, adjusted by least squares between known heights.

The instrument's axis at each setup is an unknown of its own, tied to the mark by the taped instrument height. So a
tape's error is shared by the setup's sights, as it is in the field.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import collecting, notify
from fmgis.network.height_misclosures import TAPE_STDEV_M, misclosures
from fmgis.network.least_squares.precision import ModelTest, is_estimated, variance_factor
from fmgis.network.least_squares.reliability import outlier_limits
from fmgis.network.least_squares.sparse_cholesky import Dissection, Normals
from fmgis.network.network import ABOVE_MARKS, DISTANCES, PER_DEGREE, Network
from fmgis.network.reductions import MEAN_RADIUS, corrected_lengths, on_the_ground, sighted_rise, working_heights

_REFRACTION_STDEV = 0.1  # of k, from sight to sight
_USUAL_ZENITH_STDEV_CC = 10.0
_FAR_OFF_M = 1.0  # a given height that is further than this from the carried one is no measured height


@dataclass(frozen=True, eq=False)
class Heights:
    """`points` has a row for each point that a zenith angle reaches, and `differences` one for each sight.

    `reciprocal` sets the two ways of a line against each other. `routes` holds the misclosure of each route between
    held heights, and of each loop. See docs/methods/networks.md.
    """

    points: pd.DataFrame
    differences: pd.DataFrame
    reciprocal: pd.DataFrame
    routes: pd.DataFrame
    degrees_of_freedom: int
    model_test: ModelTest

    def __repr__(self) -> str:
        return (
            f"Heights(points={len(self.points)}, f = {self.degrees_of_freedom}, m₀ / σ₀ = {self.model_test.ratio:.4g})"
        )

    def _repr_html_(self) -> str:
        return notebook_html(self.points, self.routes)


class _Fit(NamedTuple):
    heights: np.ndarray
    cofactors: np.ndarray
    w: np.ndarray  # of the sights, and then of the instrument heights
    failing: np.ndarray
    squares: float
    freedom: int


def with_carried_heights(network: Network) -> Network:
    """With a height for the reductions at each point that has none, or only a rough one."""
    # The copy is also checked and indexed again, in case the tables were edited.
    network = replace(network, points=network.points.drop(columns="carried_m", errors="ignore"))
    with collecting(silent=True):  # all of it is said when the heights are adjusted for good
        heights = adjust_heights(network, network.coordinates, snoop=True)
    if heights is None:
        return network
    carried = network.points["id"].map(heights.points.set_index("id")["height_m"])
    is_close = (carried - network.points["height_m"]).abs() <= _FAR_OFF_M
    return replace(network, points=network.points.assign(carried_m=carried.mask(is_close)))


def adjust_heights(network: Network, coordinates: np.ndarray, *, snoop: bool) -> Heights | None:
    """None without zenith angles. `coordinates` give the length of a sight whose distance was not measured."""
    if (sights := _sights(network, coordinates)).empty:
        return None
    held, is_local = _held_heights(network, sights)
    kept = np.ones(len(sights), bool)
    fit = _fit(network, sights, held)
    while snoop and (worst := _plain_outlier(fit, int(kept.sum()))) is not None:
        kept[np.flatnonzero(kept)[worst]] = False
        fit = _fit(network, sights[kept], held)
    suspect, w = np.zeros(len(sights), bool), np.full(len(sights), np.nan)
    suspect[kept], w[kept] = fit.failing[: kept.sum()], fit.w[: kept.sum()]
    zenith = f"zenith_{network.angle_unit}"
    differences = sights.assign(**{zenith: sights["zenith_deg"] * PER_DEGREE[network.angle_unit]})
    differences = differences[["from", "to", "length_m", zenith, *ABOVE_MARKS, "difference_m"]].assign(
        difference_stdev_mm=1000 * np.hypot(sights["stdev"], TAPE_STDEV_M),
        residual_mm=1000 * (fit.heights[sights["end"]] - fit.heights[sights["start"]] - sights["difference_m"]),
        w=w,
        status=np.select([~kept, suspect], ["left out", "suspect"], "used"),
    )
    heights = Heights(
        _point_table(network, sights, fit, held, is_local),
        differences,
        *misclosures(network, sights[kept], held),
        fit.freedom,
        ModelTest.of(network, fit.squares, fit.freedom),
    )
    _notify_of_faults(heights)
    return heights


def _sights(network: Network, coordinates: np.ndarray) -> pd.DataFrame:
    """A row for each pair of instrument and target, with the difference of their marks and its `stdev` in metres."""
    zenith = network.condition("zenith_deg")
    rows = np.isfinite(zenith) & (network.ends[:2] >= 0).all(axis=0)
    if not rows.any():
        return pd.DataFrame()
    above = {name: np.nan_to_num(network.condition(name)[rows]) for name in ABOVE_MARKS}
    measured = rows & network.used & network.of_type(*(("slope_distance",) if network.reduced else DISTANCES))
    start, end = network.ends[:2, rows]
    table = network.observations.loc[rows, ["from", "to"]].assign(
        start=start, end=end, **above, zenith_deg=np.minimum(zenith, 360 - zenith)[rows],
        zenith_stdev=_zenith_stdevs(network, rows),
        length_stdev=np.where(measured, network.observations["stdev"], 0.0)[rows],
        length_m=_slope_lengths(network, coordinates, rows, measured),
        source=(measured * (1 + network.of_type("slope_distance")))[rows],
    )  # fmt: skip
    # A line of a field book gives its zenith angle to each of its observations. Its best length counts, once.
    keys = ["start", "end", *ABOVE_MARKS]
    table = table[table["source"] == table.groupby(keys)["source"].transform("max")].dropna(subset="length_m")
    if table.empty:
        return table
    groups = table.groupby([*keys, "from", "to"], sort=False)
    sights = groups.mean().assign(count=groups.size()).reset_index()
    lengths, zeniths = sights["length_m"].to_numpy(), sights["zenith_deg"].to_numpy()
    level = lengths * np.sin(np.radians(zeniths))
    errors = [
        level * np.radians(sights["zenith_stdev"]) / np.sqrt(sights["count"]),
        sights["length_stdev"] * np.cos(np.radians(zeniths)),
        _REFRACTION_STDEV * level**2 / (2 * MEAN_RADIUS),
        np.full(len(sights), TAPE_STDEV_M),
    ]
    rise = sighted_rise(lengths, zeniths, network.refraction)
    return sights.assign(
        difference_m=rise + sights["instrument_height_m"] - sights["target_height_m"],
        stdev=np.linalg.norm(errors, axis=0),
        setup=sights.groupby(["start", "instrument_height_m"]).ngroup(),
    )


def _slope_lengths(network: Network, coordinates: np.ndarray, rows: np.ndarray, measured: np.ndarray) -> np.ndarray:
    lengths = np.full(len(rows), np.nan)
    lengths[measured] = corrected_lengths(network, measured)[1]
    computed = rows & ~measured & np.isfinite(coordinates[network.ends[:2], 0]).all(axis=0)
    ends, heights = network.ends[:2, computed], pd.Series(working_heights(network))
    middle = heights.fillna(heights.mean()).fillna(0.0).to_numpy()[ends].mean(axis=0)
    lengths[computed] = on_the_ground(network, coordinates[ends[0]], coordinates[ends[1]], middle).level_m
    # A level length is square to the plumb line halfway along the sight, which leans from the instrument's.
    zenith = np.radians(network.condition("zenith_deg"))
    halfway = np.minimum(zenith, math.tau - zenith) - (1 - network.refraction) * lengths / (2 * MEAN_RADIUS)
    sines = np.where(np.sin(halfway) > 0.1, np.sin(halfway), np.nan)  # a sight near the vertical needs its own length
    return np.where(measured & network.of_type("slope_distance"), lengths, lengths / sines)[rows]


def _zenith_stdevs(network: Network, rows: np.ndarray) -> np.ndarray:
    stdevs = network.condition("zenith_stdev_deg")[rows]
    if np.isnan(stdevs).any():
        like = network.observations["stdev"][network.of_type("direction", "angle")]
        cc = float(like.median()) * PER_DEGREE["cc"] if len(like) else _USUAL_ZENITH_STDEV_CC
        notify("assumption", "Zenith angles without a standard deviation are given {cc:.1f} cc.", cc=cc)
        stdevs = np.nan_to_num(stdevs, nan=cc / PER_DEGREE["cc"])
    return stdevs


def _held_heights(network: Network, sights: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The heights to hold, NaN at other points; and which points lie in a part without any height, held at 0."""
    ids, given = network.points["id"], network.points["height_m"].to_numpy(float)
    links = sparse.coo_array((np.ones(len(sights)), (sights["start"], sights["end"])), shape=(len(ids),) * 2)
    parts = connected_components(links, directed=False)[1]
    reached = np.bincount(parts)[parts] > 1
    benchmarks = network.points["benchmark"].to_numpy(bool)
    # Point lists from CAD programs hold 0 where no height was measured.
    is_held = (benchmarks | (network.with_role("fixed") & (given != 0))) & ~np.isnan(given)
    if (zeros := reached & (given == 0) & ~is_held).any() and np.nan_to_num(given).any():
        notify("assumption", "A height of 0 is taken as unknown: {names}.", names=listing(ids[zeros], 10))
        given = np.where(zeros, np.nan, given)
    held, is_local = np.where(is_held, given, np.nan), np.zeros(len(ids), bool)
    for part in np.setdiff1d(parts[reached], parts[is_held]):
        members = np.flatnonzero(parts == part)
        first = members[np.isnan(given[members]).argmin()]
        held[first], is_local[members] = np.nan_to_num(given[first]), np.isnan(given[first])
        if is_local[first]:
            template = "No known height reaches these points, so only their differences are given: {names}."
            notify("warning", template, names=listing(ids[members], 10))
        else:
            notify("assumption", "Heights are carried from {name}, though it is no fixed point.", name=ids[first])
    return held, is_local


def _fit(network: Network, sights: pd.DataFrame, held: np.ndarray) -> _Fit:
    setups, count = pd.factorize(sights["setup"])[0], len(held)
    stations = sights["start"].groupby(setups).first().to_numpy()
    starts = np.r_[count + setups, stations]
    ends = np.r_[sights["end"], count + np.arange(len(stations))]
    values = np.r_[sights["difference_m"], np.zeros(len(stations))]
    weights = np.r_[sights["stdev"], np.full(len(stations), TAPE_STDEV_M)] ** -2.0
    nodes = sparse.eye_array(count + len(stations), format="csr")
    links, heights = nodes[ends] - nodes[starts], np.r_[held, np.full(len(stations), np.nan)]
    unknown = np.intersect1d(np.r_[starts, ends], np.flatnonzero(np.isnan(heights)))
    design, diagonal = sparse.csr_array(links[:, unknown]), sparse.csr_array(sparse.diags_array(weights))
    # Points that stand near each other in the list mostly do so in the field, which is all that the solver asks.
    places = np.r_[np.arange(count), stations][unknown, None]
    normals = Normals(design, diagonal, Dissection(design, diagonal, places))
    heights[unknown] = normals.solve(design.T @ (weights * (values - links @ np.nan_to_num(heights))))
    inverse, cofactors = normals.selected_inverse(), np.zeros(len(heights))
    cofactors[unknown] = inverse.diagonal()

    residuals = heights[ends] - heights[starts] - values
    redundancy = 1 - weights * (design @ inverse).multiply(design).sum(axis=1)
    w = residuals * np.sqrt(weights / np.where(redundancy > 1e-3, redundancy, np.nan))
    squares, freedom = float(weights @ residuals**2), len(values) - len(unknown)
    w_limit, tau_limit = outlier_limits(network, int(np.isfinite(w).sum()), freedom)
    limit = max(w_limit, tau_limit * math.sqrt(squares / freedom)) if tau_limit else w_limit
    return _Fit(heights[:count], cofactors[:count], w, np.abs(w) > limit, squares, freedom)


def _plain_outlier(fit: _Fit, sights: int) -> int | None:
    """The sight that fails worst, unless another is as likely, as along a line that was sighted one way only."""
    sizes = np.nan_to_num(np.abs(fit.w))
    worst = int(sizes.argmax())
    return worst if worst < sights and fit.failing[worst] and (sizes > 0.98 * sizes[worst]).sum() == 1 else None


def _point_table(
    network: Network, sights: pd.DataFrame, fit: _Fit, held: np.ndarray, is_local: np.ndarray
) -> pd.DataFrame:
    rows = np.setdiff1d(np.r_[sights["start"], sights["end"]], np.flatnonzero(is_local))
    stdevs = 1000 * np.sqrt(fit.cofactors[rows] * variance_factor(network, fit.squares, fit.freedom))
    tail = (1 + network.confidence) / 2
    enlarged = special.stdtrit(fit.freedom, tail) if is_estimated(network, fit.freedom) else special.ndtri(tail)
    return pd.DataFrame(
        {
            "id": network.points["id"].to_numpy()[rows],
            "height_m": fit.heights[rows],
            "height_stdev_mm": stdevs,
            "height_confidence_mm": enlarged * stdevs,
            "given_m": network.points["height_m"].to_numpy(float)[rows],
            "held": ~np.isnan(held[rows]),
        }
    )


def _notify_of_faults(heights: Heights) -> None:
    def lines(table: pd.DataFrame) -> str:
        return listing(table["from"] + " → " + table["to"], 10)

    differences, points = heights.differences, heights.points
    if len(left_out := differences[differences["status"] == "left out"]):
        notify("warning", "Height differences that were left out as outliers: {names}.", names=lines(left_out))
    if len(suspect := differences[differences["status"] == "suspect"]):
        template = "Height differences that look like outliers, and are still in use: {names}."
        notify("warning", template, names=lines(suspect))
    closed = pd.concat([heights.reciprocal, heights.routes.rename(columns={"start": "from", "end": "to"})])
    if len(beyond := closed[closed["verdict"] == "exceeded"]):
        template = (
            "Heights do not close within their limit: {names}. Check the heights of the instrument, the targets "
            "and the control."
        )
        notify("warning", template, names=lines(beyond))
    if len(off := points[((points["height_m"] - points["given_m"]).abs() > _FAR_OFF_M) & (points["given_m"] != 0)]):
        template = "The zenith angles put these points over 1 m from their given heights, which were not used: {names}."
        notify("warning", template, names=listing(off["id"], 10))
