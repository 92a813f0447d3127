"""The observation equations of the Gauss-Markov model, in radians and metres.

The unknowns are the easting and northing of every point in turn, then one orientation for each direction set.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fmgis.errors import InputError
from fmgis.network.network import ANGULAR, DISTANCES, Network


class Equations:
    """One for each observation in use. `values` are all the network's, in the plane, in degrees and metres."""

    def __init__(self, network: Network, values: np.ndarray) -> None:
        self.network = network
        self.rows = np.flatnonzero(network.used)
        self.station, self.target, self.backsight = network.ends[:, self.rows]
        self.angular, self.distance = self.of_type(*ANGULAR), self.of_type(*DISTANCES)
        self.direction, self.angle = self.of_type("direction"), self.of_type("angle")
        self.northing = self.of_type("northing")
        self.sighted = self.angular | self.distance
        self.target = np.where(self.sighted, self.target, self.station)
        self.backsight = np.where(self.angle, self.backsight, self.station)
        self.sense = 1.0 if network.clockwise else -1.0
        self.unit = np.where(self.angular, np.pi / 180, 1.0)
        self.values = values[self.rows] * self.unit
        self.stdevs = network.observations["stdev"].to_numpy(float)[self.rows] * self.unit
        self.sets = pd.factorize(network.sets[self.rows[self.direction]])[0]
        self.point_count, self.set_count = len(network.points), int(self.sets.max(initial=-1)) + 1

    def of_type(self, *types: str) -> np.ndarray:
        return self.network.of_type(*types)[self.rows]

    @cached_property
    def observed_points(self) -> np.ndarray:
        return np.bincount(np.r_[self.station, self.target, self.backsight], minlength=self.point_count) > 0

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The inverse of the observations' covariance. σ₀ is left out here, and comes in with the results."""
        scale = sparse.diags_array(1 / self.stdevs)
        if self.network.correlations is None:
            return sparse.csr_array(scale @ scale)
        return sparse.csr_array(scale @ self._inverse(self.network.correlations[self.rows][:, self.rows]) @ scale)

    def start(self, coordinates: np.ndarray) -> np.ndarray:
        """The unknowns at these coordinates. Each set is oriented by its median, which one blunder does not move."""
        unknowns = np.r_[np.nan_to_num(coordinates).ravel(), np.zeros(self.set_count)]
        turns = -self.misclosures(unknowns)[self.direction]
        mean = np.arctan2(np.bincount(self.sets, np.sin(turns)), np.bincount(self.sets, np.cos(turns)))
        median = pd.Series(wrapped(turns - mean[self.sets])).groupby(self.sets).median().to_numpy()
        unknowns[2 * self.point_count :] = mean + median
        return unknowns

    def coordinates(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns[: 2 * self.point_count].reshape(-1, 2)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        """Where each unknown lies on the map."""
        stations = np.zeros(self.set_count, int)
        stations[self.sets] = self.station[self.direction]
        return self.coordinates(unknowns)[np.r_[np.repeat(np.arange(self.point_count), 2), stations]]

    def misclosures(self, unknowns: np.ndarray) -> np.ndarray:
        """Observed minus computed, by the nonlinear equations."""
        fore, back = self._sights(unknowns)
        turned = self.sense * (np.arctan2(*fore.T) - np.arctan2(*back.T))
        turned[self.direction] -= unknowns[2 * self.point_count + self.sets]
        linear = np.where(self.distance, np.hypot(*fore.T), unknowns[2 * self.station + self.northing])
        return np.where(self.angular, wrapped(self.values - turned), self.values - linear)

    def lever_arms(self, unknowns: np.ndarray) -> np.ndarray:
        """Metres on the ground for one unit of each observation. An angle's is the length of its first arm."""
        fore, back = self._sights(unknowns)
        return np.where(self.angle, np.hypot(*back.T), np.where(self.angular, np.hypot(*fore.T), 1.0))

    def design(self, unknowns: np.ndarray) -> sparse.csr_array:
        """The derivatives. Both coordinates of a point are stored, even where one derivative is 0."""
        fore, back = self._sights(unknowns)
        self._require_apart(fore, back)
        at_target, at_backsight = np.zeros_like(fore), np.zeros_like(back)
        at_target[self.angular] = self._turning(fore[self.angular])
        at_target[self.distance] = fore[self.distance] / np.hypot(*fore[self.distance].T)[:, None]
        at_backsight[self.angle] = -self._turning(back[self.angle])
        at_station = np.where(self.sighted[:, None], -at_target - at_backsight, np.eye(2)[self.northing.astype(int)])

        sets = np.zeros(len(fore), int)
        sets[self.direction] = 2 * self.point_count + self.sets
        ends = np.column_stack([self.station, self.target, self.backsight])
        columns = np.column_stack([(2 * ends[:, :, None] + [0, 1]).reshape(-1, 6), sets])
        entries = np.column_stack([at_station, at_target, at_backsight, -np.ones(len(fore))])
        present = np.column_stack([np.ones(len(fore), bool), self.sighted, self.angle, self.direction])
        present = np.repeat(present, [2, 2, 2, 1], axis=1)
        starts = np.r_[0, present.sum(axis=1).cumsum()]
        return sparse.csr_array((entries[present], columns[present], starts), shape=(len(fore), len(unknowns)))

    def _sights(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = self.coordinates(unknowns)
        return points[self.target] - points[self.station], points[self.backsight] - points[self.station]

    def _turning(self, sights: np.ndarray) -> np.ndarray:
        return self.sense * sights[:, ::-1] * [1, -1] / (sights**2).sum(axis=1, keepdims=True)

    def _require_apart(self, fore: np.ndarray, back: np.ndarray) -> None:
        together = (self.sighted & ~fore.any(axis=1)) | (self.angle & ~back.any(axis=1))
        if together.any():
            raise InputError(
                "{observation} joins points with the same coordinates. Correct them, or leave a new point's "
                "coordinates empty to have them computed.",
                observation=self.network.locate(self.rows[together.argmax()]),
            )

    def _inverse(self, correlations: sparse.csr_array) -> sparse.csr_array:
        _, groups = connected_components(correlations, directed=False)
        alone = np.bincount(groups)[groups] == 1
        order = np.lexsort((groups, ~alone))
        blocks = [sparse.eye_array(int(alone.sum()))]
        together = order[alone.sum() :]
        for members in np.split(together, np.flatnonzero(np.diff(groups[together])) + 1) if len(together) else []:
            block = correlations[members][:, members].toarray() + np.eye(len(members))
            if np.linalg.eigvalsh(block)[0] < 1e-12:
                raise InputError(
                    "{observation} has a covariance matrix that is not positive definite. Check the order and the "
                    "units of its entries.",
                    observation=self.network.locate(self.rows[members[0]]),
                )
            blocks.append(np.linalg.inv(block))
        back = np.argsort(order)
        return sparse.csr_array(sparse.block_diag(blocks))[back][:, back]


def wrapped(radians: np.ndarray) -> np.ndarray:
    """The same angles between −π and π."""
    return radians - 2 * np.pi * np.round(radians / (2 * np.pi))
