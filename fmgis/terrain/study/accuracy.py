"""How well a surface meets check points: its statistics, and the tests of Cömert (1988), §5."""

import math
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from fmgis.core.display import notebook_html
from fmgis.core.notices import notify
from fmgis.core.translation import Language, LanguageCode
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.terrain.dem.error_statistics import ErrorStatistics
from fmgis.terrain.dem.input_points import Points, read_in_own_crs
from fmgis.terrain.multiquadric.breaklines import Lines
from fmgis.terrain.multiquadric.estimator import Mode, Multiquadric, Trend, fit_surface
from fmgis.terrain.points.density import PointCounts, PointSpacing
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.study import plots, statistical_tests
from fmgis.terrain.study.point_sample import ON_LINE, PointSample, open_if_raster
from fmgis.terrain.study.statistical_tests import ALPHA, Finding
from fmgis.terrain.study.tin import on_hull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELD_SHARE, _MOST_HELD, _FEWEST_HELD = 0.2, 1000, 3


@dataclass(frozen=True, eq=False)
class Accuracy:
    """`points` are the check points, each with its `difference_m`: interpolated minus known.

    `spacing_m` is the mean distance from a reference point to its nearest neighbour; NaN for a ready DEM.
    """

    points: gpd.GeoDataFrame
    figures: ErrorStatistics
    spacing_m: float
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, checks: PointSample, heights: np.ndarray, spacing: float, alpha: float) -> "Accuracy":
        differences = heights - checks.xyz[:, 2]
        statistics = ErrorStatistics.of(differences)
        mean = statistical_tests.t_test(statistics.mean_m, statistics.deviation_m, statistics.count, alpha)
        findings = mean, *statistical_tests.normality_tests(differences, alpha)
        return cls(checks.frame(interpolated_m=heights, difference_m=differences), statistics, spacing, findings)

    @property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(self.figures) | {"spacing_m": self.spacing_m}])

    @property
    def tests(self) -> pd.DataFrame:
        """Each test's statistic, limit, p-value and verdict."""
        return statistical_tests.findings_table(self.findings, Language())

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, self.tests)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """The histogram and a map of the differences."""
        return plots.differences(self.points, self.figures, Language(language))


def assess_accuracy(
    source: Dem | Points,
    check_points: Points | None = None,
    *,
    crs: CRSLike | None = None,
    breaklines: Lines | None = None,
    mode: Mode = "local",
    trend: Trend = 1,
    alpha: float = ALPHA,
) -> Accuracy:
    """Judge a DEM, or the multiquadric through some points, at check points.

    source: a DEM or its GeoTIFF; or points as for `build_dem`, with its `crs`, `breaklines`, `mode` and `trend`.
    check_points: points with known heights. Without them a fifth of the points, 1,000 at most, are held out.
    """
    statistical_tests.require_alpha(alpha)
    if isinstance(source := open_if_raster(source, crs), xr.DataArray):
        if check_points is None or breaklines is not None:
            raise InputError("A ready DEM is judged at check_points, without break lines. Or give its own points.")
        reader = DemReader.of(source)
        checks = PointSample.of_check_points(read_in_own_crs(check_points, "read_points", crs), reader.grid.crs)
        heights, spacing = reader.heights_at(checks.xyz[:, :2]), math.nan
    else:
        reference, checks = split_checks(*PointSample.with_checks(source, crs, breaklines, check_points))
        heights, spacing = interpolate(reference, Multiquadric(mode, trend=trend), checks), reference.spacing()
    covered = covered_by_all([heights])
    return Accuracy.of(checks.select(covered), heights[covered], spacing, alpha)


def compare_accuracy(*runs: Accuracy, alpha: float = ALPHA) -> Finding:
    """Are the runs equally precise? The F test for two, and Bartlett's for more."""
    statistical_tests.require_alpha(alpha)
    if len(runs) < 2:
        raise InputError(
            "A comparison needs two results of assess_accuracy or more, and there are {count}.", count=len(runs)
        )
    test = statistical_tests.f_test if len(runs) == 2 else statistical_tests.bartlett_test
    return test([run.figures.deviation_m for run in runs], [run.figures.count - 1 for run in runs], alpha)


def split_checks(sample: PointSample, checks: PointSample | None) -> tuple[PointSample, PointSample]:
    """Reference points and check points, of which none is among the others."""
    if checks is not None:
        # The surface passes through its own points, so such a check would show no error.
        own = KDTree(sample.xyz).query(checks.xyz)[0] < ON_LINE / 10
        if own.all():
            raise InputError("The check points are among the points. Give others, or none to have points held out.")
        if count := int(own.sum()):
            notify("warning", "Check points that are also reference points were not used: {count:,}.", count=count)
        return sample, checks.select(~own)
    draws, free = sample.draws(), sample.core & ~always_kept(sample)
    count = min(round(_HELD_SHARE * free.sum()), _MOST_HELD)
    if count < _FEWEST_HELD:
        raise InputError(
            "Of {count:,} points, too few can be held out. Give more points, or check points.", count=len(draws)
        )
    held = free & (draws <= np.sort(draws[free])[count - 1])
    return sample.select(~held), replace(sample.select(held), lines=None)


def always_kept(sample: PointSample) -> np.ndarray:
    """The points that are never left out: the hull's corners, and those whose heights a break line repeats."""
    return on_hull(sample.xyz) | sample.on_lines()


def interpolate(reference: PointSample, method: Multiquadric, checks: PointSample) -> np.ndarray:
    spacing = PointSpacing.of(PointCounts.of(reference.xyz))
    return fit_surface(method, reference.xyz, spacing, reference.lines).heights(checks.xyz[:, :2].copy())


def covered_by_all(heights: list[np.ndarray]) -> np.ndarray:
    covered = np.logical_and.reduce(np.isfinite(heights))
    if not covered.any():
        raise InputError("No check point lies on the surface. Check that both are in the same CRS.")
    if missed := int((~covered).sum()):
        notify("warning", "Check points where a surface has no height were not used: {count:,}.", count=missed)
    return covered
