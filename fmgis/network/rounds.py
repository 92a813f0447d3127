"""From raw readings in two faces and several rounds to their means, and the precision that they show."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.network.faces import has_two_faces, paired, refuse_gross, with_faces
from fmgis.network.network import DISTANCES, PER_DEGREE, SMALL_UNIT, WEATHER, AngleUnit, Rounds, turned

_DOUBTFUL = 5.0  # standard deviations; a sound book of a thousand readings stays within this
_FINEST_DEG = 2 / PER_DEGREE["cc"]  # readings that agree to the last digit are no more precise than this
_GROSS_M = 0.1  # between readings of one distance
_LEAST_FREEDOM = 8  # at which a standard deviation is known within a quarter, and may serve as a weight


class _Means(NamedTuple):
    """Of one type. `pairs` has each round's `residual`, and its `freedom`: its share of the redundancy."""

    rows: pd.DataFrame
    pairs: pd.DataFrame


def mean_readings(readings: pd.DataFrame, unit: AngleUnit, file: str) -> tuple[pd.DataFrame, Rounds | None]:
    """The observations that the readings make (see faces.py), each with the zenith angle of its sight.

    A book without two faces keeps every reading. Otherwise a stated `stdev` of an angle is that of one round in both
    faces, and shrinks with the number of rounds. That of a distance does not: repeating it removes little of its error.
    """
    readings = with_faces(readings)
    if not has_two_faces(readings):
        return _with_zeniths(readings.assign(sight=readings["line"]), file), None
    sights = readings.reindex(columns=["setup", "to", "target_height_m"]).fillna(0.0)
    readings = readings.assign(sight=sights.groupby(list(sights), sort=False).ngroup(), order=range(len(readings)))
    means = {
        name: mean(own)
        for name, mean in [("direction", _directions), ("zenith", _zeniths), *((name, _lengths) for name in DISTANCES)]
        if len(own := readings[readings["type"] == name])
    }
    _warn_of_doubtful(means, file)
    rows = [_weighted(name, one) for name, one in means.items()]
    observations = pd.concat([*rows, readings[~readings["type"].isin(list(means))]]).sort_values("order")
    return _with_zeniths(observations, file), _summary(means, unit)


def _with_zeniths(rows: pd.DataFrame, file: str) -> pd.DataFrame:
    zeniths, rows = rows[rows["type"] == "zenith"].set_index("sight"), rows[rows["type"] != "zenith"]
    if len(alone := zeniths["line"][~zeniths.index.isin(rows["sight"])]):
        template = "{file}: these lines hold a zenith angle but no direction or distance, and were not used: {lines}."
        notify("warning", template, file=file, lines=listing(alone))
    if len(zeniths):
        rows = rows.assign(
            zenith_deg=rows["sight"].map(zeniths["value"]), zenith_stdev_deg=rows["sight"].map(zeniths["stdev"])
        )
    working = ["setup", "face", "round", "sine", "sight", "order", "error", "weight", "residual", "freedom"]
    return rows.drop(columns=working, errors="ignore").reset_index(drop=True)


def _directions(readings: pd.DataFrame) -> _Means:
    """Each set's directions count from its first target."""
    pairs = paired(readings, "to")
    sets, values = _in_sets(pairs)
    columns = pairs["to"].to_numpy(object), pairs["round"].to_numpy(), values, pairs["weight"].to_numpy()
    results = np.empty((3, len(pairs)))
    for own in pairs.groupby(sets).indices.values():
        results[:, own] = _station_adjustment(*(column[own] for column in columns))
    pairs = pairs.assign(set=sets, value=results[0], residual=results[1], freedom=results[2])
    rows = pairs.assign(weight=pairs.groupby(["set", "to"])["weight"].transform("sum")).drop_duplicates(["set", "to"])
    return _Means(rows.assign(set=rows.groupby("from")["set"].rank(method="dense").astype(int).astype(str)), pairs)


def _in_sets(pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's set, and its value turned to agree with the set's first round.

    The rounds of one setup make one set if they share two targets.
    """
    names, setups, values = pairs["to"].to_numpy(object), pairs["setup"].to_numpy(), pairs["value"].to_numpy(copy=True)
    sets, gaps = np.zeros(len(pairs), int), np.zeros(len(pairs))
    begun: dict[int, dict[int, dict[str, float]]] = defaultdict(dict)  # directions, by setup, set and target
    for number, (_, own) in enumerate(sorted(pairs.groupby("round").indices.items())):
        targets, of_setup = names[own].tolist(), begun[setups[own[0]]]
        sets[own] = next((key for key, known in of_setup.items() if len(known.keys() & targets) > 1), number)
        if known := of_setup.setdefault(sets[own[0]], {}):
            shifts = values[own] - [known.get(target, np.nan) for target in targets]
            start = shifts[np.isfinite(shifts)][0]
            values[own] -= start + np.nanmedian(turned(shifts - start))
        earlier = np.array([known.setdefault(*pair) for pair in zip(targets, values[own], strict=True)])
        gaps[own] = turned(values[own] - earlier)
        values[own] = earlier + gaps[own]
    refuse_gross(pairs, gaps, tr("the other rounds"))
    return sets, values


def _station_adjustment(names: np.ndarray, labels: np.ndarray, read: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Least squares for a direction to each target and an orientation of each round. For full rounds, the mean.

    Returns each reading's mean direction, its residual, and its share of the redundancy.
    """
    targets, rounds = pd.factorize(names)[0], pd.factorize(labels)[0]
    weights, values = np.zeros((2, targets.max() + 1, rounds.max() + 1))
    weights[targets, rounds], values[targets, rounds] = weight, read
    shares = weights / weights.sum(axis=1, keepdims=True)
    # The directions are eliminated, and the first round's orientation is held.
    normals = np.diag(weights.sum(axis=0)) - weights.T @ shares
    right = (weights * (values - (shares * values).sum(axis=1, keepdims=True))).sum(axis=0)
    oriented = values - np.r_[0.0, np.linalg.solve(normals[1:, 1:], right[1:])]
    means = (shares * oriented).sum(axis=1)
    freedom = np.full(len(read), (len(read) - sum(weights.shape) + 1) / len(read))
    return np.array([(means - means[0])[targets] % 360, means[targets] - oriented[targets, rounds], freedom])


def _zeniths(readings: pd.DataFrame) -> _Means:
    pairs = paired(readings.assign(round=readings.groupby(["sight", "face"]).cumcount()), "sight")
    middle = pairs.groupby("sight")["value"].transform("median")
    refuse_gross(pairs, (pairs["value"] - middle).to_numpy(), tr("the other rounds"))
    return _by_sight(pairs)


def _lengths(readings: pd.DataFrame) -> _Means:
    gaps = (readings["value"] - readings.groupby("sight")["value"].transform("median")).abs()
    if gaps.max() > _GROSS_M:
        one = readings.iloc[int(gaps.argmax())]
        raise InputError(
            "{place}: the distance {station} → {target} differs from the middle of its readings by {metres:.3f} m. "
            "Check them, and their target and its height.",
            place=one["place"],
            station=one["from"],
            target=one["to"],
            metres=gaps.max(),
        )
    weather = readings.groupby("sight")[[name for name in WEATHER if name in readings]].transform("mean")
    return _by_sight(readings.assign(**weather, weight=1.0, error=np.nan))


def _by_sight(pairs: pd.DataFrame) -> _Means:
    weights = pairs.groupby("sight")["weight"].transform("sum")
    means = (pairs["value"] * pairs["weight"]).groupby(pairs["sight"]).transform("sum") / weights
    pairs = pairs.assign(value=means, residual=means - pairs["value"], freedom=1 - pairs["weight"] / weights)
    return _Means(pairs.assign(weight=weights).drop_duplicates("sight"), pairs)


def _precision(pairs: pd.DataFrame, groups: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviation of one round and its degrees of freedom, for each of the numbered groups or for all.

    It is √([vv] / f) between the rounds. With one round only, half the difference of two faces scatters about the
    instrument's error just as their mean does about the truth.
    """
    groups = np.zeros(len(pairs), int) if groups is None else groups
    errors = pairs.groupby("setup")["error"]
    shares = 1 - 1 / errors.transform("count").where(pairs["error"].notna())
    of_faces = (pairs["error"] - errors.transform("mean")) ** 2, shares
    of_rounds = pairs["weight"] * pairs["residual"] ** 2, pairs["freedom"]
    by_rounds, by_faces = ([np.bincount(groups, np.nan_to_num(one)) for one in each] for each in (of_rounds, of_faces))
    squares, freedom = np.where(by_rounds[1] > 0.5, by_rounds, by_faces)
    freedom = freedom.round().astype(int)
    return np.sqrt(squares / np.where(freedom, freedom, np.nan)), freedom


def _weighted(name: str, means: _Means) -> pd.DataFrame:
    rows = means.rows.assign(id="")
    if name in DISTANCES:
        return rows
    (shown,), (freedom,) = _precision(means.pairs)
    if rows["stdev"].isna().any() and freedom >= _LEAST_FREEDOM:
        notify("assumption", "Angles without a standard deviation are weighted by the precision of the rounds.")
        rows["stdev"] = rows["stdev"].fillna(max(shown, _FINEST_DEG))
    return rows.assign(stdev=rows["stdev"] / np.sqrt(rows["weight"]))


def _warn_of_doubtful(means: dict[str, _Means], file: str) -> None:
    """A slip in one reading all but vanishes in the mean, where the adjustment would not find it."""
    lines: list[int] = []
    for name, (_, pairs) in means.items():
        errors = pairs.groupby("setup")["error"]
        usual = errors.transform("median").where(errors.transform("count") > 3, pairs["error"].dropna().median())
        residuals = pairs["residual"] * np.sqrt(pairs["weight"] / pairs["freedom"].where(pairs["freedom"] > 1e-9))
        finest = 0.001 if name in DISTANCES else _FINEST_DEG
        by_faces, by_rounds = (_is_far(gaps, pairs["stdev"], finest) for gaps in (pairs["error"] - usual, residuals))
        # The faces point at the one line, while its residual spreads over the other rounds.
        lines += pairs["line"][by_faces | (by_rounds & ~pairs["setup"].isin(pairs["setup"][by_faces]))].tolist()
    if lines:
        template = (
            "{file}: the readings on these lines disagree with their other face or with the other rounds: {lines}. "
            "They are still in the means. Check them."
        )
        notify("warning", template, file=file, lines=listing(sorted({*lines}), 12))


def _is_far(gaps: pd.Series, stated: pd.Series, finest: float) -> pd.Series:
    scatter = 1.4826 * gaps.abs().dropna().median()  # a standard deviation that a few slips do not raise
    return gaps.abs() > _DOUBTFUL * np.fmax(stated, np.fmax(scatter, finest))


def _summary(means: dict[str, _Means], unit: AngleUnit) -> Rounds:
    small_unit = SMALL_UNIT[unit]
    large, small = PER_DEGREE[unit], PER_DEGREE[small_unit]
    error_names = {"direction": "collimation", "zenith": "index"}
    sights, stations, precision = [], [], []
    for name, (rows, pairs) in means.items():
        (stdev,), (freedom,) = _precision(pairs)
        keys = rows[["setup", "from", "to", "order"]].assign(turn=rows.groupby(["setup", "to"]).cumcount())
        if name in DISTANCES:
            sights.append(keys.assign(**{f"{name}_m": rows["value"]}))
            precision.append((name, 1000 * stdev, "mm", freedom))
            continue
        sights.append(keys.assign(rounds=rows["weight"], **{f"{name}_{unit}": rows["value"] * large}))
        precision.append((name, small * stdev, small_unit, freedom))
        setups = pairs.groupby(["setup", "from"])
        own = {
            f"{error_names[name]}_{small_unit}": small * setups["error"].mean(),
            f"{name}_stdev_{small_unit}": small * _precision(pairs, setups.ngroup().to_numpy())[0],
        }
        stations.append(pd.DataFrame(own))
    by_sight = pd.concat(sights).groupby(["setup", "from", "to", "turn"]).first().sort_values("order").reset_index()
    by_setup = by_sight.groupby(["setup", "from"]).agg(targets=("to", "nunique"), rounds=("rounds", "max"))
    return Rounds(
        by_sight.drop(columns=["setup", "turn", "order"]),
        by_setup.join(stations).reset_index().drop(columns="setup"),
        pd.DataFrame(precision, columns=["type", "round_stdev", "unit", "degrees_of_freedom"]),
    )
