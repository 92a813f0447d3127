"""One adjustment, from the observations as given to coordinates with their statistics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.errors import InputError, UndeterminedError
from fmgis.geodesy.helmert import HelmertFit, ScaleTest
from fmgis.messages import LanguageCode, tr
from fmgis.network.approximate_coordinates import approximate_coordinates
from fmgis.network.control import Control
from fmgis.network.heights import Heights
from fmgis.network.least_squares.datum import Datum
from fmgis.network.least_squares.equations import Equations
from fmgis.network.least_squares.precision import ModelTest, is_estimated, mean_precision_mm, point_table
from fmgis.network.least_squares.reliability import Reliability, observation_table
from fmgis.network.least_squares.solution import Solution, solve
from fmgis.network.network import PER_DEGREE, SMALL_UNIT, Network, coordinate_rows
from fmgis.network.reductions import Reductions, reduce_observations
from fmgis.network.screening import GROSS, without_gross_errors, without_unusable
from fmgis.network.traverses import Traverses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = Literal["stated", "free", "hierarchical", "dynamic", "semi-dynamic"]

# Reductions are worked out again if the points end further than this from where they were assumed.
_NEAR_ENOUGH_M = 0.5


@dataclass(frozen=True, eq=False)
class ModelComparison:
    """`models` has a row for each model, and `points` one for each point. Shifts are from the hierarchical result."""

    models: pd.DataFrame
    points: pd.DataFrame

    def __repr__(self) -> str:
        return f"ModelComparison({self.models['model'].tolist()})"

    def _repr_html_(self) -> str:
        return notebook_html(self.models, self.points)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The steps before the final adjustment.

    `control` has a row for each control point, with its Helmert residuals, its `verdict` (passed, failed or untested)
    and whether it was `held`. `doubtful` sets fixed against freed. `helmert` is None if fewer than two control points
    are in the free network, `scale_test` also if no distance is, and `comparison` if the control has no precision.
    """

    free: "Adjustment"
    helmert: HelmertFit | None
    scale_test: ScaleTest | None
    control: pd.DataFrame
    doubtful: pd.DataFrame
    comparison: ModelComparison | None

    @property
    def freed_ids(self) -> list[str]:
        return self.control["id"][~self.control["held"]].tolist()

    def __repr__(self) -> str:
        return f"Hierarchy(control={len(self.control)}, freed=[{listing(self.freed_ids)}])"

    def _repr_html_(self) -> str:
        return notebook_html(self.control)


@dataclass(frozen=True, eq=False, repr=False)
class Adjustment:
    """The result of `adjust`: coordinates, residuals, precision and tests.

    Attributes
    ----------
    network : Network
        The network as it was adjusted. Its `left_out` column says what was not used.
    points : DataFrame
        A row for each of the network's points, in its order:

        - `id`, `role`, `easting` and `northing` in metres, and `x` and `y` in the network's own axes.
        - `sx_mm`, `sy_mm`, their covariance `cxy_mm2`, and `position_error_mm`.
        - The error ellipse: `ellipse_a_mm`, `ellipse_b_mm` and `ellipse_bearing_deg`. The confidence ellipse:
          `confidence_a_mm` and `confidence_b_mm`.
        - With zenith angles, `height_m` and `height_stdev_mm`.
    observations : DataFrame
        A row for each observation, in the network's order:

        - `type`, `from`, `to`, `backsight` and `set`.
        - `observed`, `reduced` and `adjusted`, in `unit`.
        - `residual`, `stdev`, `adjusted_stdev` and `detectable_error`, in `residual_unit`.
        - `redundancy`, and the test statistics `w` and `tau`.
        - `status` ("used", "suspect", "re-measure" or "left out"), and a `note` with the reason.
    reductions : Reductions
        The tables `distances` and `directions`, with each step from the reading to the plane.
    model_test : ModelTest
        The two-sided test of m₀ / σ₀: `ratio`, `lower`, `upper` and `passed`.
    solution : Solution
        The least-squares solution, with its `iterations` and datum `defect`.
    reliability : Reliability
        The outlier tests, with their critical values `w_limit` and `tau_limit`.
    model : str
        The model that was used.
    outliers : DataFrame or None
        What data snooping found, in order, with each `error` and the `action` taken. None if it was not run.
    hierarchy : Hierarchy or None
        The steps of the hierarchical model: the `free` adjustment, the `helmert` fit, the `control` table with each
        point's `verdict`, the `freed_ids`, and the `comparison` of the models.
    unchanged : Control or None
        The control that the semi-dynamic model left as it was.
    notices : tuple
        What was assumed or found in reading and adjusting the network.
    heights : Heights or None
        The tables `points`, `differences`, `reciprocal` and `routes`. None without zenith angles.
    traverses : Traverses or None
        The tables `misclosures` and `sheets`. None if the network has no traverse.
    degrees_of_freedom : int
        The redundancy of the adjustment.
    sigma0_aposteriori : float
        m₀, in the unit of the network's σ₀. NaN without redundancy.
    mean_precision_mm : float
        Root mean square of the standard errors of the adjusted coordinates, in millimetres.
    summary : dict
        The statistics of summary.json.

    Examples
    --------
    >>> import fmgis
    >>> result = fmgis.adjust("data/networks/poligon")
    >>> result.degrees_of_freedom, result.model_test.passed
    (9, True)
    >>> result.traverses
    Traverses({'within limits': 1})
    >>> result.covariance(["K1", "K2"]).shape
    (4, 4)
    """

    network: Network
    points: pd.DataFrame
    observations: pd.DataFrame
    reductions: Reductions
    model_test: ModelTest
    solution: Solution
    reliability: Reliability
    model: Model = "stated"
    outliers: pd.DataFrame | None = None
    hierarchy: Hierarchy | None = None
    unchanged: Control | None = None
    notices: tuple[Notice, ...] = ()
    heights: Heights | None = None
    traverses: Traverses | None = None

    @property
    def degrees_of_freedom(self) -> int:
        return self.solution.freedom

    @property
    def sigma0_aposteriori(self) -> float:
        """m₀, in the unit of the network's σ₀. NaN without redundancy."""
        return self.model_test.ratio * self.network.sigma0

    @property
    def mean_precision_mm(self) -> float:
        return mean_precision_mm(self.points)

    @property
    def summary(self) -> dict[str, str | float | Mapping[str, float | None]]:
        """The statistics of summary.json."""
        network, solution = self.network, self.solution
        return {
            "model": self.model,
            "equations": len(solution.residuals),
            "unknowns": len(solution.solved_for) + solution.defect,
            "defect": solution.defect,
            "degrees_of_freedom": solution.freedom,
            "iterations": solution.iterations,
            "sum_pvv": solution.squares * network.sigma0**2,
            "sigma0_apriori": network.sigma0,
            "sigma0_aposteriori": self.sigma0_aposteriori,
            "sigma0_used": "aposteriori" if is_estimated(network, solution.freedom) else "apriori",
            "model_test": asdict(self.model_test),
            "outlier_test": {"w_limit": self.reliability.w_limit, "tau_limit": self.reliability.tau_limit},
            "mean_precision_mm": self.mean_precision_mm,
            "nonlinear_check": self._nonlinear_check(),
        }

    def covariance(self, ids: Sequence[str]) -> np.ndarray:
        """Compute the full covariance of some points, as `area_standard_error` takes it.

        Parameters
        ----------
        ids : list of str
            Names of points.

        Returns
        -------
        ndarray, shape (2n, 2n)
            In m², with the easting and northing of each point in turn.
        """
        rows = self.network.require_rows(ids)
        own = coordinate_rows(rows)
        batches = np.array_split(rows, math.ceil(len(rows) / 100) or 1)
        cofactors = np.hstack([self.solution.cofactor_columns(batch)[own] for batch in batches])
        scale = np.full(len(own), math.sqrt(self.solution.variance_factor))
        if self.unchanged:
            held = np.repeat(np.isin(rows, self.unchanged.rows), 2)
            cofactors[np.ix_(held, held)], scale[held] = self.unchanged.covariance_of(rows[held[::2]]), 1.0
        return cofactors * np.outer(scale, scale)

    def station_abstract(self) -> pd.DataFrame:
        """List the directions with their orientations and bearings: the "Genel Abris".

        Returns
        -------
        DataFrame
            A row for each direction: `from`, `set`, `to`, `observed_gon`, `arc_to_chord_cc`, `residual_cc`,
            `adjusted_gon`, `orientation_gon`, `bearing_gon`, `side_m` and `status`. In a network in degrees the names
            end in `_deg` and `_arcsec`. Where a direction was used, adjusted + orientation = bearing.
        """
        table, unit = self.observations[self.network.of_type("direction")], self.network.angle_unit
        # The last row stands for a point that is not declared.
        places = np.vstack([self.solution.coordinates, [np.nan, np.nan]])
        places[:-1][self.points["easting"].isna()] = np.nan
        stations, targets = self.network.ends[:2, table.index]
        sights = places[targets] - places[stations]
        turn, small = 360 * PER_DEGREE[unit], PER_DEGREE[SMALL_UNIT[unit]] / PER_DEGREE[unit]
        bearings = np.degrees(np.arctan2(*sights.T)) * PER_DEGREE[unit] * self.solution.equations.sense % turn
        columns = {
            f"observed_{unit}": table["observed"],
            f"arc_to_chord_{SMALL_UNIT[unit]}": (table["reduced"] - table["observed"]) * small,
            f"residual_{SMALL_UNIT[unit]}": table["residual"],
            f"adjusted_{unit}": table["adjusted"],
            f"orientation_{unit}": (bearings - table["adjusted"]) % turn,
            f"bearing_{unit}": bearings,
            "side_m": np.hypot(*sights.T),
            "status": table["status"],
        }
        return table[["from", "set", "to"]].assign(**columns).reset_index(drop=True)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the network with its confidence ellipses.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            Language of the labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook. Save it with `savefig`.
        """
        from fmgis.network.plots import plot_network

        freed = self.hierarchy.freed_ids if self.hierarchy else []
        return plot_network(self.network, self.points, self.observations["status"], freed, Language(language))

    def _nonlinear_check(self) -> dict[str, float]:
        """By how much the residuals differ from those that the adjusted coordinates give directly."""
        equations = self.solution.equations
        gaps = np.abs(self.solution.residuals + equations.misclosures(self.solution.unknowns))
        return {
            "largest_mm": float(gaps[~equations.angular].max(initial=0)) * 1000,
            "largest_cc": math.degrees(gaps[equations.angular].max(initial=0)) * PER_DEGREE["cc"],
        }

    def __repr__(self) -> str:
        return f"Adjustment({self.network.name!r}, f = {self.degrees_of_freedom}, m₀ = {self.sigma0_aposteriori:.4g})"

    def _repr_html_(self) -> str:
        template = "{count:# degree|# degrees} of freedom, m₀ / σ₀ = {ratio:.3f}"
        return notebook_html(tr(template, count=self.degrees_of_freedom, ratio=self.model_test.ratio), self.points)


def adjust_once(network: Network, unverified: np.ndarray | None = None) -> Adjustment:
    """Adjust what the network states. The given coordinates of `unverified` points are no reason to reject anything."""
    network = without_unusable(network)
    equations = _equations(network, reduce_observations(network, None))
    missing = np.isnan(network.coordinates[:, 0])
    if missing.any():
        Datum.of(equations)  # a disconnected part is a plainer cause than the points that cannot be placed
    start = approximate_coordinates(equations)
    reductions = reduce_observations(network, start)
    if network.gross_limit_m is not None:
        unverified = missing if unverified is None else missing | unverified
        network, start = without_gross_errors(_equations(network, reductions), start, unverified)
    try:
        _require_still_observed(equations, network)
        solution = solve(_equations(network, reductions), start)
    except UndeterminedError as error:
        raise _with_gross_errors(error, network) from None
    is_raw = not network.reduced or len(reductions.distances) > 0
    if is_raw and np.nanmax(np.abs(solution.coordinates - start)) > _NEAR_ENOUGH_M:
        start = np.where(solution.equations.observed_points[:, None], solution.coordinates, start)
        reductions = reduce_observations(network, start)
        solution = solve(_equations(network, reductions), start)
    return _results(solution, reductions, start)


def _equations(network: Network, reductions: Reductions) -> Equations:
    if not network.used.any():
        sentences = [tr("{network} has no observation that can be used.", network=network.name)]
        for reason in network.observations["left_out"][:1]:
            sentences.append(
                tr("{observation} is left out: {reason}.", observation=network.locate(0), reason=tr(reason))
            )
        raise InputError(" ".join(sentences))
    return Equations(network, reductions.values)


def _require_still_observed(before: Equations, network: Network) -> None:
    if network is not before.network:
        after = Equations(network, network.observations["value"].to_numpy(float))
        lost = before.observed_points & ~after.observed_points & ~network.with_role("fixed")
        if names := network.points["id"][lost].tolist():
            template = "{network}: no observation is left to determine {points}."
            raise UndeterminedError(tr(template, network=network.name, points=listing(names)), names)


def _with_gross_errors(error: UndeterminedError, network: Network) -> UndeterminedError:
    gross = (network.observations["left_out"] == GROSS) & network.touching(error.points)
    if not gross.any():
        return error
    cause = tr(
        "These were left out, because they miss the approximate coordinates by more than {limit:g} m: {observations}. "
        "Correct them or the coordinates, or raise tol-abs.",
        limit=network.gross_limit_m,
        observations=listing(map(network.describe, np.flatnonzero(gross).tolist())),
    )
    return UndeterminedError(f"{error} {cause}", error.points)


def _results(solution: Solution, reductions: Reductions, start: np.ndarray) -> Adjustment:
    network, reliability = solution.equations.network, Reliability.of(solution)
    covariances = solution.point_cofactors() * solution.variance_factor
    unused = ~solution.equations.observed_points & ~network.with_role("fixed")
    coordinates = np.where(solution.equations.observed_points[:, None], solution.coordinates, network.coordinates)
    coordinates[unused], covariances[unused] = np.nan, np.nan
    points = point_table(network, coordinates, covariances, solution.freedom)
    # A further adjustment starts where this one did, and screens nothing anew.
    start = np.where(np.isnan(network.coordinates) & ~unused[:, None], start, network.coordinates)
    return Adjustment(
        network.starting_at(start),
        points.assign(role=points["role"].mask(unused, "unused")),
        observation_table(solution, reliability, reductions.values),
        reductions,
        ModelTest.of(network, solution.squares, solution.freedom),
        solution,
        reliability,
    )
