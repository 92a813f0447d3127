"""The experiment of Cömert (1988), §5: point density × trend degree × break lines, with a linear TIN for comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from fmgis.core.display import notebook_html
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import LanguageCode, current_language, tr
from fmgis.terrain.dem.input_points import Points
from fmgis.terrain.multiquadric.estimator import Multiquadric, Trend
from fmgis.terrain.points.density import PointCounts, PointSpacing
from fmgis.terrain.raster.to_dem_crs import Lines
from fmgis.terrain.study import accuracy, plots, statistical_tests
from fmgis.terrain.study.accuracy import Accuracy, compare_accuracy
from fmgis.terrain.study.point_sample import PointSample
from fmgis.terrain.study.statistical_tests import ALPHA, Finding
from fmgis.terrain.study.tin import Tin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DENSITIES = (25.0, 50.0, 100.0)
TRENDS: tuple[Trend, ...] = (1, 2)
MOST_FOR_GLOBAL_RUNS = 2500  # points; a dozen larger systems would take minutes

Factor = Literal["density", "trend", "breaklines", "method"]


class Trial(NamedTuple):
    density_percent: float
    method: Literal["global", "local", "tin"]
    trend: Trend | None = None
    breaklines: bool = False

    def label(self, say: Language) -> str:
        """All but the density."""
        if self.method == "tin":
            return say("Linear TIN")
        name = say("Global, trend {trend}" if self.method == "global" else "Local, trend {trend}", trend=self.trend)
        return say("{method}, break lines", method=name) if self.breaklines else name


class Contrast(NamedTuple):
    """Runs that differ in one factor, and whether their precision does."""

    factor: Factor
    runs: tuple[Trial, ...]
    finding: Finding


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Several ways to interpolate the same points, tested at the same check points, as `run_experiment` gives them.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each run.

        - `run`, from 1, and its settings: `density_percent`, `method`, `trend` and `breaklines`.
        - `points`, `spacing_m`: how many points it used, and their mean distance to the nearest.
        - `check_points`, `mean_m`, `deviation_m`, `rmse_m`, `nmad_m`, `p95_m`: as in `Accuracy`.
        - `rmse_over_tin`: its RMSE over that of the TIN at the same density.
        - For each test its statistic, limit and p-value, as in `t`, `t_limit` and `t_p`. `f` is against the TIN.
    tests : pandas.DataFrame
        The F and Bartlett tests between runs that differ in one `factor`: their numbers in `runs`, then `test`,
        `statistic`, `limit`, `p_value`, `significant` and `verdict`.
    best : Trial
        The settings of the run with the least RMSE.
    runs : dict
        Each run's `Accuracy`, by its settings.
    contrasts : tuple of Contrast
        The rows of `tests`, each with its `factor`, `runs` and `finding`.
    counts : dict
        The number of points used, by density.
    held_out : bool
        Whether the check points were taken from the points.
    alpha : float
        The significance level of the tests.

    Examples
    --------
    >>> import fmgis
    >>> experiment = fmgis.run_experiment("data/surveys/sample/synthetic.csv", crs="EPSG:5254", densities=[50])
    >>> len(experiment.runs), experiment.held_out
    (4, True)
    >>> experiment.tests.factor.tolist()
    ['trend', 'method', 'method', 'method']
    """

    runs: dict[Trial, Accuracy]
    contrasts: tuple[Contrast, ...]
    counts: dict[float, int]
    held_out: bool
    alpha: float

    @property
    def best(self) -> Trial:
        return min(self.runs, key=lambda run: self.runs[run].figures.rmse_m)

    @property
    def table(self) -> pd.DataFrame:
        against_tin = {c.runs[0]: [c.finding] for c in self.contrasts if c.factor == "method"}
        rows = []
        for number, (run, found) in enumerate(self.runs.items(), start=1):
            row = {"run": number, **run._asdict(), "points": self.counts[run.density_percent]}
            row |= {"spacing_m": found.spacing_m, **asdict(found.figures)}
            tin_rmse = self.runs[Trial(run.density_percent, "tin")].figures.rmse_m
            row["rmse_over_tin"] = found.figures.rmse_m / tin_rmse if tin_rmse > 1e-7 else np.nan
            for f in *found.findings, *against_tin.get(run, []):
                row |= {f.test: f.statistic, f"{f.test}_limit": f.limit, f"{f.test}_p": f.p_value}
            rows.append(row)
        return pd.DataFrame(rows).astype({"trend": "Int64"}).rename(columns={"count": "check_points"})

    @property
    def tests(self) -> pd.DataFrame:
        return self.tests_in("en")

    def tests_in(self, language: LanguageCode | Language = "en", *, say: Language | None = None) -> pd.DataFrame:
        """Give the table `tests` with its names and verdicts in a language.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the text.
        say : optional
            What version 1.0 took in place of `language`.

        Returns
        -------
        pandas.DataFrame
            With the columns of `tests`.
        """
        say = statistical_tests.as_language(say or language)
        numbers = {run: number for number, run in enumerate(self.runs, start=1)}
        table = statistical_tests.findings_table((contrast.finding for contrast in self.contrasts), say)
        table.insert(0, "factor", [contrast.factor for contrast in self.contrasts])
        table.insert(1, "runs", [" / ".join(str(numbers[run]) for run in c.runs) for c in self.contrasts])
        for row in np.flatnonzero(table["significant"]):
            best = numbers[self.most_precise(self.contrasts[row])]
            table.loc[row, "verdict"] = say("The precision differs: run {run} is the best.", run=best)
        return table

    def most_precise(self, contrast: Contrast) -> Trial:
        """Find the run with the least standard deviation among those that a test compared.

        Parameters
        ----------
        contrast : Contrast
            One of `contrasts`.

        Returns
        -------
        Trial
            A key of `runs`.
        """
        return min(contrast.runs, key=lambda run: self.runs[run].figures.deviation_m)

    def __repr__(self) -> str:
        best, rmse = self.best, self.runs[self.best].figures.rmse_m
        run = f"{best.label(Language())}, at {best.density_percent:g} % of the points"
        return f"Experiment({len(self.runs)} runs; the least RMSE is {rmse:.3f} m: {run})"

    def _repr_html_(self) -> str:
        return notebook_html(self.table.loc[:, :"rmse_over_tin"], self.tests_in(current_language()))

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw each method's RMSE against the spacing of its points.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        say = Language(language)
        return plots.error_by_spacing(self.table.assign(label=[run.label(say) for run in self.runs]), say)


def run_experiment(
    points: Points,
    check_points: Points | None = None,
    *,
    crs: CRSLike | None = None,
    breaklines: Lines | None = None,
    densities: Sequence[float] = DENSITIES,
    trends: Sequence[Trend] = TRENDS,
    alpha: float = ALPHA,
) -> Experiment:
    """Test what the density of points, the trend and break lines do to a surface's error.

    This is the experiment of Cömert (1988), §5. At each density it runs the global multiquadric with each trend, with
    and without the break lines; then the local one, and a linear TIN. Above about 2,500 points the local mode replaces
    the global one. A cloud of over 40,000 points is studied in sample plots.

    Parameters
    ----------
    points : PointCloud, GeoDataFrame, array_like or path
        Points with heights, as for `build_dem`.
    check_points : PointCloud, GeoDataFrame, array_like or path, optional
        Other points with known heights. Without them a fifth of the points, 1,000 at most, are held out.
    crs : str, int or pyproj.CRS, optional
        The points' CRS, as for `build_dem`. It also holds for any other file that states none.
    breaklines : GeoDataFrame, shapely geometries or path, optional
        Lines across which points have no influence, as for `build_dem`.
    densities : sequence of float, default (25, 50, 100)
        The percentages of the points to use. Each set holds the sparser ones, and all points on break lines.
    trends : sequence of int, default (1, 2)
        The degrees of trend to try, from 0 to 2.
    alpha : float, default 0.05
        The significance level of the tests, from 0.001 to under 0.5.

    Returns
    -------
    Experiment
        With a row for each run in `table`, and the `tests` between runs.

    Examples
    --------
    >>> import fmgis
    >>> survey = fmgis.read_points("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> experiment = fmgis.run_experiment(survey, densities=[25, 100], trends=[1])
    >>> experiment.table[["density_percent", "method", "rmse_m"]].round(1)
       density_percent  method  rmse_m
    0             25.0  global     2.0
    1             25.0   local     2.0
    2             25.0     tin     2.6
    3            100.0  global     1.9
    4            100.0   local     1.8
    5            100.0     tin     2.2
    """
    statistical_tests.require_alpha(alpha)
    if not (len(densities) and all(0 < density <= 100 for density in densities)):
        raise InputError(
            "The densities are {densities}. Give percentages of the points, as in [25, 50, 100].",
            densities=list(densities),
        )
    if not (len(trends) and set(trends) <= {0, 1, 2}):
        raise InputError("The trends are {trends}. Give degrees from 0 to 2, as in [1, 2].", trends=list(trends))
    reference, checks = accuracy.split_checks(*PointSample.with_checks(points, crs, breaklines, check_points))
    thinned = _thinned(reference, sorted({float(density) for density in densities}))
    runs = list(_trials(reference, list(thinned), sorted(set(trends))))
    heights = run_tasks(
        [partial(_heights, run, thinned[run.density_percent], checks) for run in runs], tr("Experiment")
    )
    covered = accuracy.covered_by_all(heights)
    spacings = {density: sample.spacing() for density, sample in thinned.items()}
    results = {
        run: Accuracy.of(checks.select(covered), found[covered], spacings[run.density_percent], alpha)
        for run, found in zip(runs, heights, strict=True)
    }
    contrasts = tuple(
        Contrast(factor, group, compare_accuracy(*(results[run] for run in group), alpha=alpha))
        for factor, group in _groups(runs)
    )
    counts = {density: len(sample.xyz) for density, sample in thinned.items()}
    return Experiment(results, contrasts, counts, check_points is None, alpha)


def _thinned(reference: PointSample, densities: list[float]) -> dict[float, PointSample]:
    draws, always = reference.draws(), accuracy.always_kept(reference)
    return {density: reference.select(always | (draws < density / 100)) for density in densities}


def _trials(reference: PointSample, densities: list[float], trends: list[Trend]) -> Iterator[Trial]:
    count = len(reference.xyz)
    if reference.lines:  # their heights become points too
        count += len(reference.lines.points(PointSpacing.of(PointCounts.of(reference.xyz)).typical / 2)) // 2
    small = count <= MOST_FOR_GLOBAL_RUNS
    for density in densities:
        for with_lines, trend in product((False, True) if reference.lines else (False,), trends):
            yield Trial(density, "global" if small else "local", trend, with_lines)
        if small:  # the surface that `build_dem` would make
            yield Trial(density, "local", 1, bool(reference.lines))
        yield Trial(density, "tin")


def _heights(run: Trial, reference: PointSample, checks: PointSample) -> np.ndarray:
    if run.method == "tin" or run.trend is None:
        return Tin.of(reference.xyz).heights(checks.xyz[:, :2])
    reference = reference if run.breaklines else replace(reference, lines=None)
    return accuracy.interpolate(reference, Multiquadric(run.method, trend=run.trend), checks)


def _groups(runs: list[Trial]) -> Iterator[tuple[Factor, tuple[Trial, ...]]]:
    fields: dict[Factor, str] = {"density": "density_percent", "trend": "trend", "breaklines": "breaklines"}
    for factor, varied in fields.items():
        groups: dict[tuple[Any, ...], list[Trial]] = {}
        for run in runs:
            groups.setdefault(tuple(v for name, v in run._asdict().items() if name != varied), []).append(run)
        yield from ((factor, tuple(group)) for group in groups.values() if len(group) > 1)
    yield from (("method", (run, Trial(run.density_percent, "tin"))) for run in runs if run.method != "tin")
