"""Projections ranked by their mean distortion over a region."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.projections.base import Projection
from fmgis.projections.maps.antimeridian import Window, halves, longer_sides

Criterion = Literal["overall", "area", "angle"]

CRITERIA = {"overall": "overall_percent", "area": "area_mean_percent", "angle": "omega_mean_deg"}
_SAMPLE_COUNT = 5000
_DECIMALS = 6  # 0.01 ppm; what lies below is round-off, and must not part two equal-area projections


class Samples(NamedTuple):
    """Points that each stand for a small piece of a region, whose size is in square degrees."""

    longitude: np.ndarray
    latitude: np.ndarray
    size: np.ndarray

    @classmethod
    def of_window(cls, window: Window) -> Self:
        """The middles of 180 by 180 cells. Over the world, none straddles a corner of Robinson's table."""
        shares = (np.arange(180) + 0.5) / 180
        width, height = window.east - window.west, window.north - window.south
        longitude, latitude = np.meshgrid(window.west + width * shares, window.south + height * shares)
        return cls(longitude.ravel(), latitude.ravel(), np.full(longitude.size, width * height / longitude.size))

    @classmethod
    def of_polygons(cls, polygons: np.ndarray) -> Self:
        """The centroids of small polygons, and of the pieces that large ones are cut into."""
        if not len(polygons):
            raise InputError("The layer has no polygon to rank over. Give one with areas, or rank over the world.")
        longest = max(2 * np.sqrt(shapely.area(polygons).sum() / _SAMPLE_COUNT), longer_sides(polygons).max() / 1000)
        pieces = []
        while len(polygons):
            small = longer_sides(polygons) <= longest
            pieces.append(polygons[small])
            polygons = halves(polygons[~small])
        every = np.concatenate(pieces)
        longitude, latitude = shapely.get_coordinates(shapely.centroid(every)).T
        return cls(longitude, latitude, shapely.area(every))

    def areas_m2(self, ellipsoid: Ellipsoid) -> np.ndarray:
        return self.size * np.radians(ellipsoid.gauss_radius(self.latitude)) ** 2 * np.cos(np.radians(self.latitude))


def rank_projections(projections: Sequence[Projection], samples: Samples, by: Criterion) -> pd.DataFrame:
    """One row a projection, the best first. One that misses a part of the region comes after all that cover it."""
    if by not in CRITERIA:
        raise InputError("Projections cannot be ranked by {by!r}. Choose overall, area or angle.", by=by)
    table = pd.DataFrame([_means(projection, samples) for projection in projections]).round(_DECIMALS)
    table["misses"] = table["coverage_percent"] < 100
    keys = list(dict.fromkeys(["misses", CRITERIA[by], "overall_percent"]))
    table = table.sort_values(keys, kind="stable", ignore_index=True)
    table.insert(0, "rank", np.maximum.accumulate(np.where(table.duplicated(keys), 0, table.index + 1)))
    return table.drop(columns="misses")


def _means(projection: Projection, samples: Samples) -> dict[str, str | float]:
    distortion = projection.distortion(samples.longitude, samples.latitude)
    covered, areas = (distortion["area_scale"] > 0).to_numpy(), samples.areas_m2(projection.ellipsoid)
    if not covered.any():
        raise InputError("{title} does not reach this region. Choose another projection.", title=projection.title)
    known, weights = distortion[covered], areas[covered] / areas[covered].sum()
    return {
        "projection": projection.name,
        # Airy and Kavrayskiy's criterion: halving a length counts as much as doubling it.
        "overall_percent": 100 * np.sqrt(weights @ (np.log(known["a"]) ** 2 + np.log(known["b"]) ** 2) / 2),
        "area_mean_percent": 100 * weights @ np.abs(known["area_scale"] - 1),
        "omega_mean_deg": weights @ known["omega_deg"],
        "coverage_percent": 100 * areas[covered].sum() / areas.sum(),
    }
