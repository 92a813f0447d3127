"""How well a surface meets check points: its statistics, and the tests of Cömert (1988), §5."""

import math
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial import KDTree

from fmgis.core.display import notebook_html
from fmgis.core.notices import notify
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import LanguageCode, current_language
from fmgis.terrain.dem.error_statistics import ErrorStatistics
from fmgis.terrain.dem.input_points import Points, read_in_own_crs
from fmgis.terrain.multiquadric.estimator import Mode, Multiquadric, Trend, fit_surface
from fmgis.terrain.points.density import PointCounts, PointSpacing
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.raster.to_dem_crs import Lines
from fmgis.terrain.study import plots, statistical_tests
from fmgis.terrain.study.point_sample import ON_LINE, PointSample, open_if_raster
from fmgis.terrain.study.statistical_tests import ALPHA, Finding
from fmgis.terrain.study.tin import on_hull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELD_SHARE, _MOST_HELD, _FEWEST_HELD = 0.2, 1000, 3


@dataclass(frozen=True, eq=False, repr=False)
class Accuracy:
    """How well a surface meets check points, as `assess_accuracy` gives it. A difference is interpolated minus known.

    Attributes
    ----------
    points : geopandas.GeoDataFrame
        The check points: `easting_m`, `northing_m`, the known `height_m`, `interpolated_m` and `difference_m`. Points
        from a GeoDataFrame or an array also have an `id`.
    figures : ErrorStatistics
        The differences' `count`, `mean_m`, standard deviation `deviation_m`, `rmse_m`, `nmad_m` (a deviation that
        ignores outliers), and `p95_m`, the 95th percentile of their absolute values.
    spacing_m : float
        The mean distance from a point of the surface to its nearest neighbour. NaN for a finished DEM.
    findings : tuple of Finding
        The t test of the mean, then four tests of normality, which need 20 check points.
    summary : pandas.DataFrame
        `figures` and `spacing_m`, as one row.
    tests : pandas.DataFrame
        A row for each finding: `test`, `statistic`, `limit`, `p_value`, `significant` and `verdict`.

    Examples
    --------
    >>> import fmgis
    >>> accuracy = fmgis.assess_accuracy("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> accuracy.tests.test.tolist()
    ['t test', 'Mann-Wald χ²', 'Skewness', 'Kurtosis', 'Kolmogorov-Smirnov']
    """

    points: gpd.GeoDataFrame
    figures: ErrorStatistics
    spacing_m: float
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, checks: PointSample, heights: np.ndarray, spacing: float, alpha: float) -> "Accuracy":
        """Make the result from heights that were already interpolated. `assess_accuracy` is the usual way.

        Parameters
        ----------
        checks : PointSample
            The check points.
        heights : numpy.ndarray
            The surface's height at each, in metres.
        spacing : float
            The value of `spacing_m`.
        alpha : float
            The significance level of the tests.

        Returns
        -------
        Accuracy
            With its statistics and tests.
        """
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
        return statistical_tests.findings_table(self.findings, Language())

    def __repr__(self) -> str:
        template = "Accuracy({count:# check point|# check points}: RMSE {rmse_m:.3f} m, mean {mean_m:+z.3f} m)"
        return Language()(template, **asdict(self.figures))

    def _repr_html_(self) -> str:
        tests = statistical_tests.findings_table(self.findings, Language(current_language()))
        return notebook_html(self.summary, tests)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the histogram and a map of the differences.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.differences(self.points, self.figures, Language(language))


@dataclass(frozen=True, repr=False, kw_only=True)
class AccuracyComparison(Finding):
    """Whether several surfaces are equally precise, as `compare_accuracy` gives it. It is a `Finding` with its runs.

    Attributes
    ----------
    test : str
        "f" for two runs, and "bartlett" for more.
    statistic : float
        The test statistic. NaN if there was too little to test.
    limit : float
        Its critical value.
    p_value : float
        The chance of so large a statistic if the runs are equally precise.
    significant : bool
        Whether the precision differs.
    deviations_m : tuple of float
        Each run's standard deviation, in the order given.
    counts : tuple of int
        Each run's number of check points.
    alpha : float
        The significance level.
    summary : pandas.DataFrame
        A row for each `run`, from 1: `check_points`, `deviation_m`, and `low_m` and `high_m`, the ends of the
        deviation's confidence interval at the level 1 − `alpha`.

    Examples
    --------
    >>> import fmgis
    >>> survey = fmgis.read_points("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> checks = fmgis.read_points("data/surveys/sample/synthetic-check.csv", crs="EPSG:5254")
    >>> fine, coarse = (fmgis.assess_accuracy(fmgis.build_dem(survey, cell), checks) for cell in (5, 25))
    >>> fmgis.compare_accuracy(fine, coarse).summary[["run", "deviation_m"]].round(1)
       run  deviation_m
    0    1          0.6
    1    2          0.7
    """

    deviations_m: tuple[float, ...]
    counts: tuple[int, ...]
    alpha: float

    @property
    def summary(self) -> pd.DataFrame:
        deviations, freedoms = np.array(self.deviations_m), np.array(self.counts) - 1
        # f·s²/σ² follows χ² with f degrees of freedom.
        tails = self.alpha / 2, 1 - self.alpha / 2
        low, high = (deviations * np.sqrt(freedoms / special.chdtri(freedoms, tail)) for tail in tails)
        columns = {"check_points": self.counts, "deviation_m": deviations, "low_m": low, "high_m": high}
        return pd.DataFrame({"run": np.arange(len(deviations)) + 1, **columns})

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, statistical_tests.findings_table([self], Language(current_language())))

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw each run's standard deviation with its confidence interval, under the test's verdict.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        title = f"{self.title(language)}: {self.verdict(language)}"
        return plots.deviations(self.summary, title, 1 - self.alpha, Language(language))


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
    """Test a DEM, or the surface through some points, at check points.

    It gives the statistics of the differences, and tests whether their mean is zero and whether they are normal
    (Cömert 1988, §5). A cloud of over 40,000 points is tested in sample plots.

    Parameters
    ----------
    source : xarray.DataArray, PointCloud, GeoDataFrame, array_like or path
        A DEM, or points as for `build_dem`. A file that ends in .tif, .tiff, .vrt or .img is a DEM.
    check_points : PointCloud, GeoDataFrame, array_like or path, optional
        Other points with known heights. Without them a fifth of the points, 1,000 at most, are held out.
        A DEM needs them.
    crs : str, int or pyproj.CRS, optional
        The points' CRS, as for `build_dem`. It also holds for any other file that states none.
    breaklines : GeoDataFrame, shapely geometries or path, optional
        Lines across which points have no influence, as for `build_dem`. Not for a DEM.
    mode : {"local", "global"}, default "local"
        How points are interpolated. See `Multiquadric`.
    trend : {0, 1, 2}, default 1
        The degree of the surface's trend.
    alpha : float, default 0.05
        The significance level of the tests, from 0.001 to under 0.5.

    Returns
    -------
    Accuracy
        With the statistics in `summary`, the `tests`, and each check point's difference in `points`.

    See Also
    --------
    compare_accuracy : Test whether two results differ.

    Examples
    --------
    >>> import fmgis
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> accuracy = fmgis.assess_accuracy(dem, "data/surveys/sample/synthetic-check.csv", crs="EPSG:5254")
    >>> accuracy.figures.count, round(accuracy.figures.rmse_m, 1)
    (459, 0.6)
    """
    statistical_tests.require_alpha(alpha)
    if isinstance(source := open_if_raster(source, crs), xr.DataArray):
        if check_points is None or breaklines is not None:
            raise InputError(
                "A finished DEM needs check_points, and takes no breaklines. Or give the points that it was made from."
            )
        reader = DemReader.of(source)
        checks = PointSample.of_check_points(read_in_own_crs(check_points, "read_points", crs), reader.grid.crs)
        heights, spacing = reader.heights_at(checks.xyz[:, :2]), math.nan
    else:
        reference, checks = split_checks(*PointSample.with_checks(source, crs, breaklines, check_points))
        heights, spacing = interpolate(reference, Multiquadric(mode, trend=trend), checks), reference.spacing()
    covered = covered_by_all([heights])
    return Accuracy.of(checks.select(covered), heights[covered], spacing, alpha)


def compare_accuracy(*runs: Accuracy, alpha: float = ALPHA) -> AccuracyComparison:
    """Test whether several surfaces are equally precise.

    Two standard deviations get the F test, and more get Bartlett's. Both assume normal, independent differences, so
    trust only a clear result.

    Parameters
    ----------
    *runs : Accuracy
        Two or more results of `assess_accuracy`.
    alpha : float, default 0.05
        The significance level of the tests, from 0.001 to under 0.5.

    Returns
    -------
    AccuracyComparison
        A `Finding`, with `significant` and `verdict()`, that also has `summary` and `plot()`.

    Examples
    --------
    >>> import fmgis
    >>> survey = fmgis.read_points("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> checks = fmgis.read_points("data/surveys/sample/synthetic-check.csv", crs="EPSG:5254")
    >>> fine, coarse = (fmgis.assess_accuracy(fmgis.build_dem(survey, cell), checks) for cell in (5, 25))
    >>> fmgis.compare_accuracy(fine, coarse).verdict()
    'The precision differs.'
    """
    statistical_tests.require_alpha(alpha)
    if len(runs) < 2:
        template = "A comparison needs two or more results of assess_accuracy, and there {count:is #|are #}."
        raise InputError(template, count=len(runs))
    test = statistical_tests.f_test if len(runs) == 2 else statistical_tests.bartlett_test
    deviations, counts = tuple(run.figures.deviation_m for run in runs), tuple(run.figures.count for run in runs)
    finding = test(deviations, [count - 1 for count in counts], alpha)
    return AccuracyComparison(**asdict(finding), deviations_m=deviations, counts=counts, alpha=alpha)


def split_checks(sample: PointSample, checks: PointSample | None) -> tuple[PointSample, PointSample]:
    """Reference points and check points, of which none is among the others."""
    if checks is not None:
        # The surface passes through its own points, so such a check would show no error.
        own = KDTree(sample.xyz).query(checks.xyz)[0] < ON_LINE / 10
        if own.all():
            raise InputError("The check points are among the points. Give others, or none to have points held out.")
        if count := int(own.sum()):
            template = "{count:# check point was|# check points were} among the points, and so not used."
            notify("warning", template, count=count)
        return sample, checks.select(~own)
    draws, free = sample.draws(), sample.core & ~always_kept(sample)
    count = min(round(_HELD_SHARE * free.sum()), _MOST_HELD)
    if count < _FEWEST_HELD:
        template = "Of {count:# point|# points}, too few can be held out. Give more points, or check points."
        raise InputError(template, count=len(draws))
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
        template = "{count:# check point was|# check points were} not used, because a surface has no height there."
        notify("warning", template, count=missed)
    return covered
