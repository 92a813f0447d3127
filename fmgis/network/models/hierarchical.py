"""The hierarchical model: test the observations, then test the control, then hold the control that passed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError, UndeterminedError
from fmgis.geodesy.helmert import HelmertFit, fit_helmert
from fmgis.network.adjustment import Adjustment, Hierarchy, adjust_once
from fmgis.network.control import Control, as_free
from fmgis.network.models.comparison import compare_models, shifts_mm
from fmgis.network.models.snooping import WEAK, find_outliers, with_outliers_of
from fmgis.network.network import Network, coordinate_rows
from fmgis.network.screening import without_unusable

_NOT_DETERMINED = "it reaches a point that a free network does not determine"
_DOUBTFUL = ["id", "shift_mm", "most_moved", "most_moved_mm", "sigma0_ratio_fixed", "sigma0_ratio_freed", "held"]


def adjust_hierarchically(network: Network, keep_fixed: Sequence[str], doubtful: Sequence[str]) -> Adjustment:
    network = without_unusable(network)
    control = Control.of(network)
    ids = network.points["id"].to_numpy()[control.rows]
    if not len(ids):
        raise InputError(
            "{network} has no control to densify. Fix some points, or use the model free.", network=network.name
        )
    for name in sorted({*keep_fixed, *doubtful} - {*ids}):
        raise InputError(
            "{network} has no control point {id!r}. {hint}",
            network=network.name,
            id=name,
            hint=did_you_mean(name, ids),
        )

    released = control.as_new_points_in(network)
    free = _adjust_freely(released, control)
    helmert = _fit_control(free, control)
    table = _control_table(ids, helmert)
    failed = (table["verdict"] == "failed").to_numpy()
    held = ~failed | np.isin(ids, list(keep_fixed))

    cleaned = free.network.restoring(WEAK, _NOT_DETERMINED).assigning("new", free.network.with_role("datum"))
    cleaned = cleaned.assigning("fixed", network.with_role("fixed")).assigning("new", control.rows)
    final = adjust_once(cleaned.assigning("fixed", control.rows[held]))
    questioned = np.flatnonzero(failed | np.isin(ids, list(doubtful)))
    trials = pd.DataFrame([_fixed_against_freed(final, control.rows[at]) for at in questioned], columns=_DOUBTFUL)
    kept = control.only(held)
    comparison = compare_models(final, cleaned, kept) if kept.has_precision.any() else None
    scale_test = helmert.scale_test if helmert and free.solution.equations.distance.any() else None
    hierarchy = Hierarchy(free, helmert, scale_test, table.assign(held=held), trials, comparison)
    _notify_of_findings(hierarchy)
    return replace(with_outliers_of(free, final), hierarchy=hierarchy)


def _adjust_freely(released: Network, control: Control) -> Adjustment:
    """Points that only the control's coordinates hold, such as a spire seen from one station, wait until the end."""
    network, inside = released, np.ones(len(control.rows), bool)
    # A control point may have moved, so its coordinates are no reason to reject an observation.
    unverified = np.isin(network.points.index, control.rows)
    while True:
        try:
            return replace(find_outliers(as_free(network, control.rows[inside]), unverified), model="free")
        except UndeterminedError as error:
            fewer = without_unusable(network.leaving_out(network.touching(error.points), _NOT_DETERMINED))
            if not 0 < fewer.used.sum() < network.used.sum():
                adjust_once(released.assigning("fixed", control.rows))  # which names a plainer cause, if there is one
                raise InputError(
                    "{network}: the observations make no rigid figure without the control, so they cannot test it. "
                    "Add observations between the points, or use the model stated.",
                    network=network.name,
                ) from error
            network, inside = fewer, np.isin(control.rows, fewer.ends[:, fewer.used])


def _fit_control(free: Adjustment, control: Control) -> HelmertFit | None:
    control = control.only(free.solution.equations.observed_points[control.rows])
    if len(control.rows) < 2:
        return None
    if not control.has_precision.all():
        notify("assumption", "Control points without a standard deviation are tested as if they had no error.")
    solution, pairs = free.solution, coordinate_rows(control.rows)
    # An m₀ that is small by chance must not make the test stricter than the observations' stated precision.
    factor = max(solution.variance_factor, 1.0)
    fit = partial(
        fit_helmert,
        control.coordinates,
        solution.coordinates[control.rows],
        ids=free.points["id"][control.rows].tolist(),
        covariance=factor * solution.cofactor_columns(control.rows)[pairs] + control.covariance.toarray(),
        alpha=1 - free.network.confidence,
    )
    result = fit(drop_outliers=True)
    if result.outliers and result.points["used"].sum() < 3:
        notify("warning", "The control does not fit the observations, and has too few sound points to show which is "
               "at fault. All of it is held fixed.")  # fmt: skip
        result = fit()
        return replace(result, points=result.points.assign(statistic=np.nan, outlier=False))
    return result


def _control_table(ids: np.ndarray, helmert: HelmertFit | None) -> pd.DataFrame:
    lengths = ["residual_easting_m", "residual_northing_m", "residual_m"]
    fitted = helmert.points.set_index("id") if helmert else pd.DataFrame()
    table = fitted.reindex(index=pd.Index(ids, name="id"), columns=[*lengths, "statistic", "limit"]).astype(float)
    table[lengths] *= 1000
    tested, failed = table["statistic"].notna(), table["statistic"] > table["limit"]
    table["verdict"] = np.select([failed, tested], ["failed", "passed"], "untested")
    return table.rename(columns={name: f"{name}m" for name in lengths}).reset_index()


def _fixed_against_freed(final: Adjustment, row: int) -> dict[str, object]:
    """How far the point moves when it is freed, and which other point moves most with it."""
    held = bool(final.network.with_role("fixed")[row])
    other = adjust_once(final.network.assigning("new" if held else "fixed", np.array([row])))
    fixed, freed = (final, other) if held else (other, final)
    shifts, ids = np.nan_to_num(shifts_mm(fixed.points, freed.points)), final.points["id"]
    own, shifts[row] = shifts[row], 0.0
    values = ids[row], own, ids[shifts.argmax()], shifts.max(), fixed.model_test.ratio, freed.model_test.ratio, held
    return dict(zip(_DOUBTFUL, values, strict=True))


def _notify_of_findings(hierarchy: Hierarchy) -> None:
    table, scale = hierarchy.control, hierarchy.scale_test
    if freed := hierarchy.freed_ids:
        notify("warning", "Control that failed its test and got new coordinates: {names}.", names=listing(freed, 20))
    if len(untested := table["id"][table["verdict"] == "untested"]):
        notify("warning", "Control that the observations cannot test: {names}.", names=listing(untested, 20))
    if scale and scale.significant:
        template = (
            "The scale of the distances differs from the control's by {ppm:+.1f} ppm. Check the "
            "calibration, the heights and the CRS."
        )
        notify("warning", template, ppm=scale.difference_ppm)
