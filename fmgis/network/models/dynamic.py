"""The dynamic model, in which the control's coordinates are observations, and the semi-dynamic one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import InputError
from fmgis.network.adjustment import Adjustment, adjust_once
from fmgis.network.control import Control, as_free
from fmgis.network.heights import with_carried_heights
from fmgis.network.least_squares.precision import ModelTest, diagonal_blocks, point_table, variance_factor
from fmgis.network.network import COORDINATES, Network, coordinate_rows
from fmgis.network.screening import without_unusable


@dataclass(frozen=True, eq=False)
class TwoSteps:
    """The dynamic model by Pelzer's way. `free` is the first step."""

    free: Adjustment
    points: pd.DataFrame
    degrees_of_freedom: int
    model_test: ModelTest

    def __repr__(self) -> str:
        ratio = self.model_test.ratio
        return f"TwoSteps({self.free.network.name!r}, f = {self.degrees_of_freedom}, m₀ / σ₀ = {ratio:.4g})"

    def _repr_html_(self) -> str:
        return notebook_html(self.points)


def control_with_precision(network: Network) -> Control:
    control = Control.of(without_unusable(network))
    if not control.has_precision.any():
        raise InputError(
            "{network}: the dynamic models need to know how precise the control is. Give the fixed points a stdev_mm, "
            "or all of them one with `--control-stdev-mm`.",
            network=network.name,
        )
    return control


def dynamic_network(network: Network, control: Control) -> Network:
    """Coordinates that are observations already stay where they are among the others."""
    still_fixed = control.only(network.with_role("fixed")[control.rows])
    if not still_fixed.has_precision.any():
        return network
    return still_fixed.as_observations_in(network.assigning("new", still_fixed.rows))


def without_rejected(control: Control, adjusted: Network) -> Control:
    """A point whose given coordinate was left out as an outlier is a new point, and must not keep that coordinate."""
    rejected = np.isin(control.rows, adjusted.ends[0, adjusted.of_type(*COORDINATES) & ~adjusted.used])
    if rejected.any():
        names = listing(adjusted.points["id"][control.rows[rejected]], 20)
        notify("warning", "Control that failed its test and got new coordinates: {names}.", names=names)
    return control.only(~rejected)


def as_dynamic(adjustment: Adjustment, control: Control) -> Adjustment:
    return replace(adjustment, points=_with_control_named(adjustment.points, control))


def as_semi_dynamic(dynamic: Adjustment, control: Control) -> Adjustment:
    """The new points of the dynamic model, beside the control as it was given."""
    network, points = dynamic.network, dynamic.points.copy()
    coordinates, covariances = np.zeros((len(points), 2)), np.zeros((len(points), 2, 2))
    coordinates[control.rows], covariances[control.rows] = control.coordinates, diagonal_blocks(control.covariance)
    given = point_table(network, coordinates, covariances, freedom=0).drop(columns=["id", "role"])
    points.loc[control.rows, given.columns] = given.loc[control.rows]
    return replace(dynamic, points=points, unchanged=control)


def adjust_in_two_steps(network: Network | FilePath) -> TwoSteps:
    """Adjust by the dynamic model after Pelzer (1978): first freely, and then together with the control.

    The second step is an adjustment by conditions, that each control point has one place, with the free network's datum
    as the unknowns. It is a check on `adjust(network, "dynamic")`, which takes one step.

    Parameters
    ----------
    network : Network or path
        A network whose control has a precision. A path is read with `read_network`.

    Returns
    -------
    TwoSteps
        It has `points`, `degrees_of_freedom` and `model_test`, as an `Adjustment` has, and the first step as `free`.

    Raises
    ------
    InputError
        If the control has no precision, or is too little to place the network.

    Examples
    --------
    >>> import fmgis
    >>> network = fmgis.read_network("data/networks/sample")
    >>> two, one = fmgis.network.adjust_in_two_steps(network), fmgis.adjust(network, "dynamic")
    >>> bool((two.points["easting"] - one.points["easting"]).abs().max() < 0.0001)
    True
    """
    network = with_carried_heights(read_if_path(network, "read_network"))
    control = control_with_precision(network)
    return in_two_steps(control.as_new_points_in(network), control)


def in_two_steps(released: Network, control: Control) -> TwoSteps:
    free = adjust_once(as_free(released, control.rows))
    solution, pairs = free.solution, coordinate_rows(control.rows)
    coupling = solution.cofactor_columns(control.rows)
    motions = solution.motions[: len(coupling)]
    gaps = (control.coordinates - solution.coordinates[control.rows]).ravel()

    # [Q + K, G; Gᵀ, 0]·[correlates; datum change] = [gaps; 0], and every coordinate moves by [Q, G] times those.
    joint = coupling[pairs] + control.covariance.toarray()
    motions = motions * joint.diagonal().mean()
    bordered = np.block([[joint, motions[pairs]], [motions[pairs].T, np.zeros((solution.defect,) * 2)]])
    if np.linalg.matrix_rank(bordered) < len(bordered):
        raise InputError(
            "{network}: there is too little control to place the network. Give two points or more.",
            network=released.name,
        )
    influence = np.hstack([coupling, motions])
    gain = np.linalg.solve(bordered, influence.T).T
    coordinates = free.points[["easting", "northing"]].to_numpy() + (gain[:, : len(gaps)] @ gaps).reshape(-1, 2)
    shape = len(coordinates), 2, len(bordered)
    cofactors = solution.point_cofactors() - gain.reshape(shape) @ influence.reshape(shape).mT

    correlates = np.linalg.solve(bordered, np.r_[gaps, np.zeros(solution.defect)])[: len(gaps)]
    squares, freedom = solution.squares + float(gaps @ correlates), solution.freedom + len(gaps) - solution.defect
    network = released.assigning("fixed", control.rows[~control.has_precision])
    points = point_table(network, coordinates, cofactors * variance_factor(network, squares, freedom), freedom)
    return TwoSteps(free, _with_control_named(points, control), freedom, ModelTest.of(network, squares, freedom))


def _with_control_named(points: pd.DataFrame, control: Control) -> pd.DataFrame:
    return points.assign(role=points["role"].mask(points.index.isin(control.rows[control.has_precision]), "control"))
