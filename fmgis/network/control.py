"""The control of a densification network: its old points, and how well they are known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from fmgis.errors import InputError
from fmgis.network.network import COORDINATES, Network, coordinate_rows

AS_CONTROL = "the model treats it as control"


@dataclass(frozen=True, eq=False)
class Control:
    """Fixed points and points with observed coordinates. `covariance` is in m², and 0 for a point without error."""

    rows: np.ndarray  # of the network's points, in order
    coordinates: np.ndarray
    covariance: sparse.csr_array

    @classmethod
    def of(cls, network: Network) -> Self:
        """A point that no sight reaches takes no part."""
        table, size = network.observations, 2 * len(network.points)
        observed = np.flatnonzero(network.used & network.of_type(*COORDINATES))
        places = 2 * network.ends[0, observed] + network.of_type("northing")[observed]
        counts = np.bincount(places, minlength=size).reshape(-1, 2)
        if (odd := counts.any(axis=1) & ((counts != 1).any(axis=1) | network.with_role("fixed"))).any():
            raise InputError(
                "{network}: the control point {id} must be either fixed, or have one observed easting and one "
                "observed northing. Otherwise adjust it with the model stated.",
                network=network.name,
                id=network.points["id"][odd.argmax()],
            )
        coordinates = network.coordinates.ravel()
        coordinates[places] = table["value"][observed]
        spread = sparse.csr_array((table["stdev"][observed], (places, observed)), shape=(size, len(table)))
        covariance = spread @ spread.T
        if network.correlations is not None:
            covariance += spread @ network.correlations @ spread.T
        if network.control_covariance is not None:
            fixed = sparse.diags_array(np.repeat(network.with_role("fixed"), 2).astype(float))
            covariance += fixed @ network.control_covariance @ fixed
        sighted = np.isin(np.arange(size // 2), network.ends[:, network.used & ~network.of_type(*COORDINATES)])
        every = cls(np.arange(size // 2), coordinates.reshape(-1, 2), sparse.csr_array(covariance))
        return every.only(sighted & (network.with_role("fixed") | counts.any(axis=1)))

    @property
    def has_precision(self) -> np.ndarray:
        return (self.covariance.diagonal().reshape(-1, 2) > 0).all(axis=1)

    def only(self, kept: np.ndarray) -> Self:
        pairs = np.flatnonzero(np.repeat(kept, 2))
        return type(self)(self.rows[kept], self.coordinates[kept], self.covariance[pairs][:, pairs])

    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        pairs = coordinate_rows(np.searchsorted(self.rows, rows))
        return self.covariance[pairs][:, pairs].toarray()

    def as_new_points_in(self, network: Network) -> Network:
        """The network of the sights alone: the control's points are new, and start at their given coordinates."""
        coordinates = network.coordinates
        coordinates[self.rows] = self.coordinates
        network = replace(network, points=network.points.assign(easting=coordinates[:, 0], northing=coordinates[:, 1]))
        network = network.assigning("new", network.with_role("datum")).assigning("new", self.rows)
        return network.leaving_out(network.of_type(*COORDINATES), AS_CONTROL)

    def as_observations_in(self, released: Network) -> Network:
        """The dynamic model: the control's coordinates are observations. A point without error stays fixed."""
        loose = self.only(self.has_precision)
        stdevs = np.sqrt(loose.covariance.diagonal())
        added = pd.DataFrame(
            {
                "type": COORDINATES * len(loose.rows),
                "from": np.repeat(released.points["id"].to_numpy()[loose.rows], 2),
                "value": loose.coordinates.ravel(),
                "stdev": stdevs,
            }
        ).assign(to="", backsight="", set="", place="", left_out="")
        across = loose.covariance - sparse.diags_array(loose.covariance.diagonal())
        uncorrelated = sparse.csr_array((len(released.observations),) * 2)
        own = uncorrelated if released.correlations is None else released.correlations
        scale = sparse.diags_array(1 / stdevs)
        correlations = sparse.csr_array(sparse.block_diag([own, scale @ across @ scale]))
        correlations.eliminate_zeros()
        return replace(
            released.assigning("fixed", self.rows[~self.has_precision]),
            observations=pd.concat([released.observations, added]),
            correlations=correlations if correlations.nnz else None,
        )

    def __repr__(self) -> str:
        return f"Control(points={len(self.rows)})"


def as_free(network: Network, datum: np.ndarray) -> Network:
    """With these rows as the datum points, or all points if those are fewer than two."""
    every = np.ones(len(network.points), bool)
    return network.assigning("new", every).assigning("datum", datum if len(datum) >= 2 else every)
