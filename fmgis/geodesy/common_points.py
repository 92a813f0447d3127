"""Points known in two datums: reading their table, and what to tell the user of the fit to them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyproj

from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import Notice, notify
from fmgis.core.number_parsing import parse_numbers
from fmgis.errors import InputError
from fmgis.geodesy.crs import find_misfit
from fmgis.geodesy.helmert import HelmertFit
from fmgis.messages import tr

_COLUMN_COUNT = 5
_MOST_NAMED = 20
_SAME_MARK_M = 0.5  # a judgement: wider than a rounded or remeasured copy, and no two marks stand so close
_REMOTE = 3  # times the usual point's detectable error, which is a tenth of its redundancy


@dataclass(frozen=True)
class FitLimits:
    """In metres. The defaults are a judgement: a sound local network keeps them, and a wrong metre does not."""

    max_sigma0: float = 0.1
    max_residual: float = 0.3


def parse_common_points(
    table: pd.DataFrame, columns: Sequence[str] | None, source: pyproj.CRS, target: pyproj.CRS
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The ids, and the eastings and northings in the source and in the target."""
    names = [str(name) for name in table.columns]
    chosen = list(columns or names[:_COLUMN_COUNT])
    if len(set(chosen)) != _COLUMN_COUNT:
        raise InputError(
            "The common points have the columns {columns}. Give five: id, source easting, source northing, "
            "target easting, target northing.",
            columns=listing(chosen, 9),
        )
    if missing := [name for name in chosen if name not in names]:
        raise InputError(
            "The common points have no column {column!r}. {hint}",
            column=missing[0],
            hint=did_you_mean(missing[0], names),
        )
    ids, *coordinates = (table.iloc[:, names.index(name)] for name in chosen)
    if ids.duplicated().any():
        raise InputError(
            "The common point {id} is listed twice. Keep one of its rows.", id=str(ids[ids.duplicated()].iloc[0])
        )

    def place(column: pd.Series, position: int) -> str:
        return tr("The common point {id}, column {column}", id=str(ids.iloc[position]), column=column.name)

    numbers = np.column_stack([parse_numbers(column, where=partial(place, column)) for column in coordinates])
    _check_systems(numbers, chosen, source, target)
    return [str(name) for name in ids], numbers[:, :2], numbers[:, 2:]


def _check_systems(numbers: np.ndarray, columns: list[str], source: pyproj.CRS, target: pyproj.CRS) -> None:
    """A reader's advice names options that a change of datum does not have."""
    order, swapped = columns.copy(), []
    sides = (tr("The common points' source columns"), source, 0), (tr("The common points' target columns"), target, 2)
    for side, crs, at in sides:
        if (misfit := find_misfit(numbers[:, at], numbers[:, at + 1], crs)) is None:
            continue
        if misfit.cause is None:
            template = "The common points lie {degrees:.0f}° outside the area of {crs}. Check the CRS and its unit."
            notify("warning", template, degrees=misfit.degrees, crs=misfit.crs)
        elif misfit.cause.is_swap:
            order[at + 1], order[at + 2] = order[at + 2], order[at + 1]
            swapped.append(partial(misfit.error, side))
        elif at:
            raise misfit.error(side, misfit.cause.cure.replace("`--crs", "`--target|target"))
        else:
            cure = tr("They must be in the layer's CRS: convert them, or name other columns with the option `columns`.")
            raise misfit.error(side, cure)
    if swapped:
        raise swapped[0](tr("Give the option `columns` as {columns}.", columns=json.dumps(order, ensure_ascii=False)))


def first_of_each_mark(ids: Sequence[str], old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The rows that repeat no earlier one in both systems. A copy agrees with its original, even a wrong one."""
    from scipy.spatial import KDTree

    places = np.hstack([old, new])
    rows = np.flatnonzero(np.isfinite(places).all(axis=1))
    pairs = rows[KDTree(places[rows]).query_pairs(_SAME_MARK_M, p=np.inf, output_type="ndarray")]
    originals = {copy: first for first, copy in sorted(pairs.tolist(), reverse=True)}
    if originals:
        template = "These common points repeat another's place, so they check nothing and were left out: {ids}."
        repeats = (f"{ids[copy]} = {ids[first]}" for copy, first in sorted(originals.items()))
        notify("warning", template, ids=listing(repeats, _MOST_NAMED))
    return np.delete(np.arange(len(ids)), list(originals))


def faults_of(fit: HelmertFit, limits: FitLimits) -> list[Notice]:
    """The reasons not to trust a fit; none if it is sound."""
    faults, sound = _broken_limits(fit, limits), len(fit.points) - len(fit.outliers)
    if faults and fit.suspects:
        template = "It would keep its limits without these common points, so check them first: {ids}."
        faults.append(Notice("warning", template, {"ids": listing(fit.suspects, _MOST_NAMED)}))
    elif faults and sound == fit.points["used"].sum():
        template = (
            "Too few common points agree to tell which are wrong. Check them all, and add more. "
            "If the old network is itself distorted, raise the limits."
        )
        faults.append(Notice("warning", template))
    if fit.rivals:
        template = "Too few common points remain to tell which are wrong: it may be {rivals} rather than {ids}."
        ids = {"rivals": listing(fit.rivals, _MOST_NAMED), "ids": listing(fit.outliers, _MOST_NAMED)}
        faults.append(Notice("warning", template, {**ids}))
    if sound < 4 and fit.outliers:
        template = "Only three common points remain, too few to tell whether another is wrong. Add more."
        faults.append(Notice("warning", template))
    elif sound < 4:
        faults.append(Notice("warning", "With fewer than four common points, a wrong one cannot be found."))
    return faults


def outlier_notices(fit: HelmertFit) -> list[Notice]:
    if not fit.outliers:
        return []
    template = (
        "These common points failed their test, and were kept: {ids}."
        if fit.points["used"].all()
        else "These common points failed their test, and were left out: {ids}."
    )
    return [Notice("warning", template, {"ids": listing(fit.outliers, _MOST_NAMED)})]


def warn_of_weak_checks(fit: HelmertFit, limits: FitLimits) -> None:
    """Where a wrong point could pass, although all went well."""
    sound = fit.points[~fit.points["outlier"]]
    if len(sound) in (4, 5):
        template = "Only {count} common points passed their test. It takes six to name two wrong ones among those."
        notify("warning", template, count=len(sound))
    detectable = sound["detectable_m"]
    remote = sound[detectable > max(_REMOTE * detectable.min(), limits.max_residual)]
    for name, metres in zip(remote["id"], remote["detectable_m"], strict=True):
        template = (
            "The common point {id} lies so far from the others that an error of {metres:,.2f} m in it could pass."
        )
        notify("warning", template, id=name, metres=metres)


def _broken_limits(fit: HelmertFit, limits: FitLimits) -> list[Notice]:
    broken = []
    if fit.sigma0 > limits.max_sigma0:
        template = "The fit's standard error, {error:,.3f} m, is over its limit of {limit:g} m (max_sigma0)."
        broken.append(Notice("warning", template, {"error": fit.sigma0, "limit": limits.max_sigma0}))
    if fit.largest_residual_m > limits.max_residual:
        template = "The fit's largest residual, {residual:,.3f} m, is over its limit of {limit:g} m (max_residual)."
        broken.append(Notice("warning", template, {"residual": fit.largest_residual_m, "limit": limits.max_residual}))
    return broken
