"""How well the observations check each other, and which of them fail that check."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse, special

from fmgis.errors import InputError
from fmgis.network.least_squares.precision import is_estimated
from fmgis.network.least_squares.solution import Solution
from fmgis.network.network import ANGULAR, PER_DEGREE, SMALL_UNIT, Network

# w and the detectable error are from Baarda (1968), "A testing procedure for use in geodetic networks". τ is from
# Pope (1976), "The statistics of residuals and the detection of outliers".

_LEAST_REDUNDANCY = 1e-3  # below this, a blunder leaves next to nothing in its residual, and w is not computed
_DELTA_0 = 4.13  # 3.29 + 0.84, the normal quantiles for a two-sided level of 0.1 % and a power of 80 %
_TAU_LEVEL = 0.01  # of one test: τ only confirms what w has found, so it needs no correction for their number
_ROWS_AT_ONCE = 20_000  # bounds the memory of A·Qxx


@dataclass(frozen=True, eq=False)
class Reliability:
    """A value for each observation in use. The formulas hold for correlated observations too."""

    redundancy: np.ndarray  # the diagonal of Qvv·P
    tested_weights: np.ndarray  # the diagonal of P·Qvv·P; NaN where nothing checks the observation
    adjusted_cofactors: np.ndarray
    w: np.ndarray
    tau: np.ndarray
    w_limit: float
    tau_limit: float | None  # None if σ₀ is taken as known

    @classmethod
    def of(cls, solution: Solution) -> Self:
        network, weights = solution.equations.network, solution.equations.weights
        design, weighted = solution.design, sparse.csr_array(weights @ solution.design)
        # The diagonals of A·Qxx·Aᵀ and of A·Qxx·Aᵀ·P, which is I − Qvv·P.
        adjusted, explained = _diagonals(solution.selected_inverse, design, design, weighted)
        # The trace of a projection is its rank. One that misses by a hundredth shows an inverse lost in round-off.
        if not abs(explained.sum() - design.shape[1]) < 0.01:
            raise InputError(
                "{observation} may weigh too much: the weights are too far apart, or the figure too weak, to "
                "compute with. Raise the smallest stdevs.",
                observation=network.locate(solution.equations.rows[solution.equations.stdevs.argmin()]),
            )
        if network.correlations is None:
            tested = weights.diagonal() * (1 - explained)
            explained = np.clip(explained, 0, 1)
        else:
            tested = weights.diagonal() - _diagonals(solution.selected_inverse, weighted, weighted)[0]
        tested[tested < _LEAST_REDUNDANCY * weights.diagonal()] = np.nan
        w = weights @ solution.residuals / np.sqrt(tested)  # (P·v)ᵢ / √(P·Qvv·P)ᵢᵢ
        m0 = math.sqrt(solution.squares / solution.freedom) if solution.freedom and solution.squares else math.nan
        limits = outlier_limits(network, int(np.isfinite(w).sum()), solution.freedom)
        return cls(1 - explained, tested, adjusted, w, w / m0, *limits)

    @property
    def failing(self) -> np.ndarray:
        """w alone would reject good observations if σ₀ is too small, and τ alone would find outliers in exact data."""
        return (np.abs(self.w) > self.w_limit) & (np.abs(self.tau) > (self.tau_limit or 0))

    def __repr__(self) -> str:
        return f"Reliability(observations={len(self.w)}, failing={self.failing.sum()})"


def outlier_limits(network: Network, tests: int, freedom: int) -> tuple[float, float | None]:
    """The limits of w and of τ. That of τ is None if σ₀ is taken as known."""
    # Šidák's correction: n tests at a confidence of c^(1/n) all pass with the network's confidence c.
    w_limit = float(-special.ndtri((1 - network.confidence ** (1 / max(tests, 1))) / 2))
    if not is_estimated(network, freedom - 1):  # with one degree of freedom, every τ is ±1
        return w_limit, None
    # τ = t·√(f / (f − 1 + t²)), where t is Student's with f − 1 degrees of freedom.
    t = special.stdtrit(freedom - 1, 1 - _TAU_LEVEL / 2)
    return w_limit, float(t * math.sqrt(freedom / (freedom - 1 + t**2)))


def observation_table(solution: Solution, reliability: Reliability, plane: np.ndarray) -> pd.DataFrame:
    """Every observation in the order given. `plane` are their reduced values."""
    equations, network = solution.equations, solution.equations.network
    angular, unit, small_unit = network.of_type(*ANGULAR), network.angle_unit, SMALL_UNIT[network.angle_unit]
    large, small = np.where(angular, PER_DEGREE[unit], 1.0), np.where(angular, PER_DEGREE[small_unit], 1000.0)

    def spread(values: np.ndarray) -> np.ndarray:
        every = np.full(len(angular), np.nan)
        every[equations.rows] = values
        return every

    residuals = spread(solution.residuals / equations.unit)
    adjusted = np.where(angular, (plane + residuals) % 360, plane + residuals)
    errors = np.sqrt(solution.variance_factor * np.maximum(reliability.adjusted_cofactors, 0))
    return network.observations[["type", "from", "to", "backsight", "set"]].assign(
        observed=network.observations["value"] * large,
        reduced=np.where(network.used, plane * large, np.nan),
        adjusted=adjusted * large,
        unit=np.where(angular, unit, "m"),
        residual=residuals * small,
        stdev=network.observations["stdev"] * small,
        adjusted_stdev=spread(errors / equations.unit) * small,
        detectable_error=spread(_DELTA_0 / np.sqrt(reliability.tested_weights) / equations.unit) * small,
        residual_unit=np.where(angular, small_unit, "mm"),
        redundancy=spread(reliability.redundancy),
        w=spread(reliability.w),
        tau=spread(reliability.tau),
        status=np.select([~network.used, spread(reliability.failing) == 1], ["left out", "suspect"], "used"),
        note=network.observations["left_out"],
    )


def _diagonals(inverse: sparse.csr_array, left: sparse.csr_array, *rights: sparse.csr_array) -> np.ndarray:
    """The diagonal of left·inverse·rightᵀ, for each right."""
    diagonals = np.empty((len(rights), left.shape[0]))
    for start in range(0, left.shape[0], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        product = left[rows] @ inverse
        diagonals[:, rows] = [product.multiply(right[rows]).sum(axis=1) for right in rights]
    return diagonals
