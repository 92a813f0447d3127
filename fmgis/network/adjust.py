"""The one entry to all models of adjustment."""

from dataclasses import replace
from typing import get_args

import numpy as np

from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import collecting, notify, post
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import InputError
from fmgis.network.adjustment import Adjustment, Model, adjust_once
from fmgis.network.control import AS_CONTROL, as_free
from fmgis.network.heights import adjust_heights, with_carried_heights
from fmgis.network.models import snooping
from fmgis.network.models.dynamic import (
    as_dynamic,
    as_semi_dynamic,
    control_with_precision,
    dynamic_network,
    without_rejected,
)
from fmgis.network.models.hierarchical import adjust_hierarchically
from fmgis.network.network import COORDINATES, ENDS, Network, PointNames, point_names
from fmgis.network.screening import UNDECLARED
from fmgis.network.slips import check_heights_above_marks, doubt_pressures, doubt_twin_points
from fmgis.network.traverses import find_traverses


def adjust(
    network: Network | FilePath,
    model: Model = "stated",
    *,
    snoop: bool = False,
    keep_fixed: PointNames = (),
    doubtful: PointNames = (),
) -> Adjustment:
    """Reduce a network's observations to the plane, and adjust it by least squares.

    Approximate coordinates are computed for new points that have none. Zenith angles give heights, which are adjusted
    on their own. Each traverse in the network gets its sheet.

    Parameters
    ----------
    network : Network or path
        A path is read with `read_network`.
    model : {"stated", "free", "hierarchical", "dynamic", "semi-dynamic"}, default "stated"
        How the control is treated:

        - "stated" takes the datum that the points' roles give.
        - "free" holds no point, and moves those with coordinates least.
        - "hierarchical" removes outliers in a free adjustment, tests the control against it, and then holds the control
          that passed.
        - "dynamic" takes the control's coordinates as observations, so it needs their precision.
        - "semi-dynamic" does too, but leaves the control as it was.
    snoop : bool, default False
        Remove outliers one at a time (data snooping), and not only mark them. "hierarchical" always does.
    keep_fixed : str or list of str, default ()
        For "hierarchical": control points to hold even if they fail their test.
    doubtful : str or list of str, default ()
        For "hierarchical": control points to adjust both fixed and freed, as is done for those that fail.

    Returns
    -------
    Adjustment
        Coordinates, residuals, precision and tests.

    Raises
    ------
    UndeterminedError
        If the observations leave some points free to move. Its `points` names them.
    ConvergenceError
        If the iteration does not settle. Its `row` is the observation that fits worst.

    Examples
    --------
    >>> import fmgis
    >>> result = fmgis.adjust("data/networks/sample", "hierarchical")
    >>> result.hierarchy.freed_ids
    ['K4']
    >>> result.points[["id", "easting", "northing", "position_error_mm"]].head(2).round(2)
         id    easting    northing  position_error_mm
    0    K1  510910.04  4360050.88               0.00
    1  N101  516610.28  4359782.09               8.55
    """
    if model not in get_args(Model):
        raise InputError("There is no model {model!r}. {hint}", model=model, hint=did_you_mean(model, get_args(Model)))
    keep_fixed, doubtful = point_names(keep_fixed), point_names(doubtful)
    if (keep_fixed or doubtful) and model != "hierarchical":
        raise InputError("Only the hierarchical model tests the control. Choose it, or name no control points.")
    given: Network = read_if_path(network, "read_network")
    with collecting(silent=True) as notices:
        check_heights_above_marks(given)
        given = with_carried_heights(given)
        doubt_pressures(given)
        result = _by_model(given, model, snoop, keep_fixed, doubtful)
        _notify_of_faults(result)
        doubt_twin_points(given, result.points[["easting", "northing"]].to_numpy())
        result = _with_heights_and_traverses(result, given, snoop=snoop or model == "hierarchical")
    for notice in notices:
        post(notice)
    return replace(result, model=model, notices=(*given.notices, *notices))


def _by_model(network: Network, model: Model, snoop: bool, keep_fixed: list[str], doubtful: list[str]) -> Adjustment:
    run = snooping.snoop if snoop else adjust_once
    if model == "stated":
        return run(network)
    if model == "free":
        sights = network.leaving_out(network.of_type(*COORDINATES), AS_CONTROL)
        return run(as_free(sights, np.flatnonzero(network.points["easting"].notna())))
    if model == "hierarchical":
        return adjust_hierarchically(network, keep_fixed, doubtful)
    control = control_with_precision(network)
    dynamic = run(dynamic_network(network, control))
    control = without_rejected(control, dynamic.network)
    dynamic = as_dynamic(dynamic, control)
    return dynamic if model == "dynamic" else as_semi_dynamic(dynamic, control)


def _with_heights_and_traverses(result: Adjustment, given: Network, *, snoop: bool) -> Adjustment:
    """Both hold the control as it was given, whatever the model did with it."""
    points, coordinates = result.points, result.points[["easting", "northing"]].to_numpy()
    traverses = find_traverses(given, result.network, result.reductions.values, coordinates)
    sound = given.leaving_out(~result.network.used[: len(given.observations)], "it is not in the plane adjustment")
    if heights := adjust_heights(sound, coordinates, snoop=snoop):
        points = points.join(heights.points.set_index("id")[["height_m", "height_stdev_mm"]], on="id")
    return replace(result, points=points, heights=heights, traverses=traverses)


def _notify_of_faults(result: Adjustment) -> None:
    network, points, table = result.network, result.points, result.observations
    if count := int(((table["status"] == "left out") & (table["note"] != AS_CONTROL)).sum()):
        notify("warning", "Observations left out: {count:,}. Each is listed with its reason.", count=count)
    unknown = table.loc[table["note"] == UNDECLARED, list(ENDS)].to_numpy().ravel()
    if undeclared := sorted({*unknown[network.rows_of(unknown) < 0]} - {""}):
        notify("warning", "Observed, but not among the points: {names}.", names=listing(undeclared, 20))
    if len(unused := points["id"][points["role"] == "unused"]):
        notify("warning", "No observation reaches these new points: {names}.", names=listing(unused, 20))
    if count := int((table["status"] == "re-measure").sum()):
        notify("warning", "Observations to re-measure: {count:,}. Until then the result is provisional.", count=count)
    if count := int((table["status"] == "suspect").sum()):
        notify("warning", "Observations that look like outliers, and are still in use: {count:,}.", count=count)
