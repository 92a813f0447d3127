"""The least-squares solution, iterated to convergence, and the cofactors of its unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fmgis.core.name_matching import listing
from fmgis.errors import ConvergenceError, UndeterminedError
from fmgis.messages import tr
from fmgis.network.least_squares.datum import Datum
from fmgis.network.least_squares.equations import Equations
from fmgis.network.least_squares.precision import diagonal_blocks, variance_factor
from fmgis.network.least_squares.robust import fit_robustly
from fmgis.network.least_squares.sparse_cholesky import Dissection, Normals
from fmgis.network.network import coordinate_rows

_CONVERGED_M = 1e-5  # a tenth of the 0.1 mm to which coordinates are reported
_MOST_ITERATIONS = 40
# A motion that changes no observation by this share of its own size is free. A traverse of n legs that hangs by one
# end bends at about 1/n², and round-off stays near 1e-12.
_SINGULAR_RATIO = 1e-8


@dataclass(frozen=True, eq=False)
class Solution:
    """Cofactors are for σ₀ = 1, so they are the a priori covariances, in radians and metres."""

    equations: Equations
    unknowns: np.ndarray
    residuals: np.ndarray  # of the linear equations
    iterations: int
    solved_for: np.ndarray
    design: sparse.csr_array  # the columns that were solved for
    normals: Normals
    motions: np.ndarray
    fitting: np.ndarray

    @property
    def coordinates(self) -> np.ndarray:
        return self.equations.coordinates(self.unknowns)

    @property
    def defect(self) -> int:
        return self.motions.shape[1]

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.solved_for)

    @property
    def squares(self) -> float:
        return float(self.residuals @ (self.equations.weights @ self.residuals))

    @property
    def variance_factor(self) -> float:
        return variance_factor(self.equations.network, self.squares, self.freedom)

    @cached_property
    def selected_inverse(self) -> sparse.csr_array:
        return self.normals.selected_inverse()

    def cofactor_columns(self, points: np.ndarray) -> np.ndarray:
        """Between every coordinate (rows) and the coordinates of these points (columns)."""
        columns = coordinate_rows(points)
        right = -self.fitting.T @ self.motions[columns].T
        right[columns, np.arange(len(columns))] += 1
        held = self._solve(right)
        return (held - self.motions @ (self.fitting @ held))[: 2 * self.equations.point_count]

    def point_cofactors(self) -> np.ndarray:
        """A 2 × 2 block for each point. In a free network, those of the held solution are S-transformed."""
        size = 2 * self.equations.point_count
        spread = sparse.eye_array(size, len(self.unknowns), format="csc")[:, self.solved_for]
        blocks = diagonal_blocks(spread @ self.selected_inverse @ spread.T)
        coupling = self._solve(self.fitting.T)
        motions, coupled = (matrix[:size].reshape(size // 2, 2, self.defect) for matrix in (self.motions, coupling))
        mixed = motions @ coupled.mT
        return blocks - mixed - mixed.mT + motions @ (self.fitting @ coupling) @ motions.mT

    def _solve(self, right: np.ndarray) -> np.ndarray:
        solved = np.zeros_like(right)
        solved[self.solved_for] = self.normals.solve(right[self.solved_for])
        return solved

    def __repr__(self) -> str:
        return f"Solution(f = {self.freedom}, defect={self.defect}, iterations={self.iterations})"


def solve(equations: Equations, coordinates: np.ndarray) -> Solution:
    """Iterate from these coordinates. A free network ends nearest to the coordinates of its datum points."""
    datum, unknowns = Datum.of(equations), equations.start(coordinates)
    given = equations.network.coordinates
    reference = np.r_[np.where(np.isnan(given), equations.coordinates(unknowns), given).ravel(), unknowns[given.size :]]
    solved_for = datum.solved_for(unknowns)
    reach = np.ptp(coordinates[equations.observed_points], axis=0).max() + 1000
    design = equations.design(unknowns)[:, solved_for]
    dissection = Dissection(design, equations.weights, equations.places(unknowns)[solved_for])
    for iteration in range(1, _MOST_ITERATIONS + 1):
        design, misclosures = equations.design(unknowns)[:, solved_for], equations.misclosures(unknowns)
        motions = datum.motions(unknowns)
        fitting = datum.fitting(motions)
        normals = Normals(design, equations.weights, dissection)
        if iteration == 1 and _is_singular(equations, unknowns, solved_for, design, normals):
            raise _undetermined(datum, unknowns, solved_for, design)
        step = np.zeros(len(unknowns))
        step[solved_for] = normals.solve(design.T @ (equations.weights @ misclosures))
        residuals = design @ step[solved_for] - misclosures
        step -= motions @ (fitting @ (unknowns - reference + step))
        unknowns = unknowns + step
        largest = np.abs(step[: given.size]).max()
        if largest < _CONVERGED_M:
            return Solution(equations, unknowns, residuals, iteration, solved_for, design, normals, motions, fitting)
        if not largest < 100 * reach:  # diverging, or NaN
            break
        del normals  # or two factors would be in memory at once
    raise _not_converging(equations, coordinates)


def _is_singular(
    equations: Equations, unknowns: np.ndarray, solved_for: np.ndarray, design: sparse.csr_array, normals: Normals
) -> bool:
    """Judged on the design matrix, in metres: pivots cannot tell a loose point from a very heavy weight."""
    is_coordinate = solved_for < 2 * equations.point_count
    if not is_coordinate.any():
        return False
    motion = normals.weakest_motion()
    change = np.abs(design @ motion * equations.lever_arms(unknowns)).max()
    return design.shape[0] < design.shape[1] or not change > _SINGULAR_RATIO * np.abs(motion[is_coordinate]).max()


def _undetermined(datum: Datum, unknowns: np.ndarray, solved_for: np.ndarray, design: sparse.csr_array) -> Exception:
    equations = datum.equations
    motion = np.zeros(len(unknowns))
    # Equal weights and a ridge mix all the free motions, so that every loose point shows.
    weights = sparse.csr_array(sparse.diags_array(equations.lever_arms(unknowns) ** 2))
    dissection = Dissection(design, weights, equations.places(unknowns)[solved_for])
    motion[solved_for] = Normals(design, weights, dissection, ridge=1e-12).weakest_motion()
    moving = _moving_points(datum, motion, datum.motions(unknowns))
    names = equations.network.points["id"][moving].tolist()
    template = (
        "{network}: the observations do not determine the {count:point|points} {points}. Each needs two lines of "
        "position that cross, such as a direction and a distance. Add an observation, or take the point out."
    )
    message = tr(template, network=equations.network.name, count=len(names), points=listing(names, 10))
    return UndeterminedError(message, names)


def _moving_points(datum: Datum, motion: np.ndarray, motions: np.ndarray) -> np.ndarray:
    """In a free network, relative to whichever observed line has the most points that move rigidly with it."""
    equations, choices = datum.equations, []
    lines = np.column_stack([equations.station, equations.target])
    for line in lines[:: max(len(lines) // 50, 1)] if datum.defect else lines[:1]:
        ends = coordinate_rows(line)
        rest = motion - motions @ np.linalg.lstsq(motions[ends], motion[ends])[0]
        lengths = np.hypot(*equations.coordinates(rest).T)
        choices.append(lengths > 1e-6 * lengths.max())
    return min(choices, key=np.count_nonzero)


def _not_converging(equations: Equations, coordinates: np.ndarray) -> Exception:
    network = equations.network
    unknowns = fit_robustly(equations, coordinates, ~network.with_role("fixed"))
    misses = np.abs(equations.misclosures(unknowns))
    worst = int(np.argmax(misses / equations.stdevs))
    row = int(equations.rows[worst])
    template = (
        "{observation} stops the adjustment from converging: it misses the other observations by {metres:,.3f} m. "
        "Check its value, its unit, the names of its points and their approximate coordinates."
    )
    metres = misses[worst] * equations.lever_arms(unknowns)[worst]
    return ConvergenceError(tr(template, observation=network.locate(row), metres=metres), row)
