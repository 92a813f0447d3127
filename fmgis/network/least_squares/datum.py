"""What holds a network in place: fixed points, observed coordinates, or the least movement of its datum points."""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fmgis.core.name_matching import listing
from fmgis.errors import UndeterminedError
from fmgis.messages import tr
from fmgis.network.least_squares.equations import Equations


@dataclass(frozen=True)
class Datum:
    """The similarity motions that change no observation. There are as many as the datum defect."""

    equations: Equations
    shifts: bool = False
    turns: bool = False
    scales: bool = False
    pivot: int | None = None  # the one point that is held, if there is just one

    @classmethod
    def of(cls, equations: Equations) -> Self:
        """Raises if the network falls into parts, and one of them is not held."""
        held = equations.network.with_role("fixed") & equations.observed_points
        held[equations.station[~equations.sighted]] = True
        labels = _parts(equations)
        parts, sizes = np.unique(labels[equations.observed_points], return_counts=True)
        anchors = np.bincount(labels[held], minlength=len(labels))
        for part in parts[np.lexsort((sizes, anchors[parts]))]:
            if anchors[part] >= 2:
                break
            inside = labels[equations.station] == part
            if not equations.sighted[inside].any():  # a lone point with observed coordinates
                continue
            turns, scales = not equations.of_type("azimuth")[inside].any(), not equations.distance[inside].any()
            pivot = int(np.argmax(held & (labels == part))) if anchors[part] else None
            datum = cls(equations, pivot is None, turns, scales, pivot)
            if len(parts) == 1:
                return datum
            if datum.defect:
                raise _disconnected(equations, labels == part)
        return cls(equations)

    @property
    def defect(self) -> int:
        return 2 * self.shifts + self.turns + self.scales

    def motions(self, unknowns: np.ndarray) -> np.ndarray:
        """G: one column for each motion, with a row for each unknown."""
        equations, observed = self.equations, self.equations.observed_points
        points = equations.coordinates(unknowns)
        arms = points - (points[observed].mean(axis=0) if self.pivot is None else points[self.pivot])
        reach = np.abs(arms[observed]).max() or 1.0
        east, north = np.broadcast_to([1.0, 0.0], arms.shape), np.broadcast_to([0.0, 1.0], arms.shape)
        of_points = np.stack([east, north, arms[:, ::-1] * [1, -1] / reach, arms / reach], axis=2)
        of_sets = np.broadcast_to([0, 0, equations.sense / reach, 0], (equations.set_count, 4))
        every = np.vstack([(of_points * observed[:, None, None]).reshape(-1, 4), of_sets])
        return every[:, [self.shifts, self.shifts, self.turns, self.scales]]

    def solved_for(self, unknowns: np.ndarray) -> np.ndarray:
        """The unknowns of the normal equations. A defect is filled by holding as many well-spread coordinates."""
        equations = self.equations
        moving = np.repeat(equations.observed_points & ~equations.network.with_role("fixed"), 2)
        if self.defect:
            moving[linalg.qr(self.motions(unknowns)[: len(moving)].T, mode="r", pivoting=True)[1][: self.defect]] = 0
        return np.flatnonzero(np.r_[moving, np.ones(equations.set_count, bool)])

    def fitting(self, motions: np.ndarray) -> np.ndarray:
        """H: it gives the motion that best fits a change of the datum points. I − G·H is the S-transformation."""
        chosen = np.r_[np.repeat(self.equations.network.with_role("datum"), 2), np.zeros(self.equations.set_count)]
        at_datum = motions * chosen[:, None]
        if self.defect and np.linalg.matrix_rank(at_datum, tol=1e-9) < self.defect:
            names = tr("shift"), tr("turn"), tr("change scale")
            raise UndeterminedError(
                tr(
                    "{network}: the whole network can {motions} (datum defect {defect}). Fix two points, or mark datum "
                    'points (role datum, or adj="XY"), or adjust it with the model free.',
                    network=self.equations.network.name,
                    motions=tr(" and ").join(compress(names, (self.shifts, self.turns, self.scales))),
                    defect=self.defect,
                )
            )
        return np.linalg.solve(at_datum.T @ at_datum, at_datum.T)


def _parts(equations: Equations) -> np.ndarray:
    ends = np.tile(equations.station, 2), np.r_[equations.target, equations.backsight]
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(equations.point_count,) * 2)
    return connected_components(links, directed=False)[1]


def _disconnected(equations: Equations, members: np.ndarray) -> UndeterminedError:
    names = equations.network.points["id"][members].tolist()
    template = (
        "{network}: the points {points} are disconnected: no observation in use joins them to the rest, and nothing "
        "else holds them. Add observations, fix two of them, or take them out."
    )
    return UndeterminedError(tr(template, network=equations.network.name, points=listing(names, 10)), names)
