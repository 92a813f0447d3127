"""Accuracy, and the experiment that is built on it."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.interpolate import LinearNDInterpolator

from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.sample import field_survey as sample
from fmgis.terrain.study.accuracy import assess_accuracy, compare_accuracy
from fmgis.terrain.study.experiment import Trial, run_experiment
from fmgis.terrain.study.point_sample import SAMPLE_POINTS, PointSample
from fmgis.terrain.study.statistical_tests import Finding
from tests.terrain.landforms import CRS, EAST, NORTH, dem_of, hills, plane


def strewn(height, count, half=90, seed=0, noise=0.0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(-half, half, (2, count))
    return np.column_stack([EAST + x, NORTH + y, height(x, y) + random.normal(0, noise, count)])


def test_a_dem_that_lies_too_high_shows_it_at_check_points_in_another_crs():
    known = strewn(plane, 300)
    errors = np.random.default_rng(1).normal(0.3, 0.1, 300)
    checks = gpd.GeoDataFrame(geometry=shapely.points(known - errors[:, None] * [0, 0, 1]), crs=CRS).to_crs(5255)
    found = assess_accuracy(dem_of(plane), checks)
    assert found.points["difference_m"].to_numpy() == pytest.approx(errors, abs=1e-5)
    assert found.figures.nmad_m == pytest.approx(stats.median_abs_deviation(errors, scale="normal"), abs=1e-5)
    assert found.tests["verdict"][0] == "The surface lies too high on average."
    assert "Mann-Wald" in found._repr_html_()


def test_check_points_off_the_dem_are_counted():
    with collecting() as told:
        found = assess_accuracy(dem_of(plane), np.vstack([strewn(plane, 30), [EAST + 500, NORTH, 1]]))
    assert (found.figures.count, [notice.values for notice in told]) == (30, [{"count": 1}])


def test_the_spacing_of_a_grid_is_its_step():
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(-91, 92, 13.0)] * 2))
    found = assess_accuracy(np.column_stack([EAST + x, NORTH + y, plane(x, y)]), strewn(plane, 40), crs=CRS)
    assert (found.spacing_m, found.figures.rmse_m) == pytest.approx((13, 0), abs=1e-4)


def test_held_out_points_show_their_noise_whatever_the_order_and_though_each_is_there_twice():
    points = np.tile(strewn(plane, 1500, noise=0.1), (2, 1))
    found, backwards = (assess_accuracy(p, crs=CRS) for p in (points, points[::-1]))
    assert 0.095 < found.figures.rmse_m < 0.13
    assert backwards.figures.rmse_m == pytest.approx(found.figures.rmse_m)
    assert compare_accuracy(found, assess_accuracy(strewn(plane, 1500, noise=0.2), crs=CRS)).significant


def test_points_cannot_check_themselves():
    with pytest.raises(InputError, match="among the points"):
        assess_accuracy(strewn(hills, 99), strewn(hills, 99)[:30], crs=CRS)


def test_a_large_cloud_is_sampled_in_plots_that_keep_its_density():
    points, checks = strewn(hills, 150_000, half=400), strewn(hills, 30, half=350, seed=2)
    spread, _ = PointSample.with_checks(points, CRS, None, None)
    assert (spread.total, spread.plots) == (150_000, 16)
    assert SAMPLE_POINTS / 2 < len(spread.xyz) <= SAMPLE_POINTS
    assert spread.spacing() == pytest.approx(0.5 * 800 / 150_000**0.5, rel=0.03)  # Clark and Evans's expectation
    found = assess_accuracy(points, checks, crs=CRS)
    assert found.figures.count == 30
    assert found.figures.rmse_m < 0.03


@pytest.fixture(scope="module")
def escarpment():
    table = sample.survey().query("id != @sample.BLUNDER")
    points, checks = (t[["easting", "northing", "height"]].to_numpy() for t in (table, sample.check_points()))
    lines = [points[table["code"] == code] for code in ("top", "toe")]
    return points, checks, run_experiment(points, checks, crs=CRS, breaklines=lines, densities=[40, 100])


def test_the_experiment_finds_what_the_thesis_found(escarpment):
    *_, found = escarpment
    significant = found.tests.groupby("factor")["significant"]
    assert significant.all()[["density", "breaklines"]].all()
    assert not significant.any()["trend"]
    assert (found.best.density_percent, found.best.breaklines) == (100, True)
    assert len(found.table) == 2 * (2 * 2 + 2)
    assert set(found.table["check_points"]) == {459}


def test_the_tin_is_scipys_linear_interpolation(escarpment):
    points, checks, found = escarpment
    origin = points[0, :2]
    expected = LinearNDInterpolator(points[:, :2] - origin, points[:, 2])(checks[:, :2] - origin)
    assert found.runs[Trial(100, "tin")].points["interpolated_m"].to_numpy() == pytest.approx(expected, abs=1e-8)


def test_many_points_are_run_in_the_local_mode():
    found = run_experiment(strewn(hills, 4000), crs=CRS, densities=[100], trends=[1])
    assert list(found.table["method"]) == ["local", "tin"]
    assert found.table["points"][0] + found.table["check_points"][0] == 4000


@pytest.mark.parametrize("options", [{"densities": [0]}, {"densities": []}, {"trends": [3]}, {"alpha": 5}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="Give"):
        run_experiment(strewn(hills, 99), crs=CRS, **options)


def test_a_comparison_is_a_finding_that_draws_each_deviation_with_its_interval():
    dem, checks = dem_of(plane), [strewn(plane, 41, noise=0.1), strewn(plane, 101, noise=0.3)]
    found = compare_accuracy(*(assess_accuracy(dem, points) for points in checks), alpha=0.1)
    assert isinstance(found, Finding) and found.significant
    for points, run in zip(checks, found.summary.itertuples(), strict=True):
        errors, freedom = points[:, 2] - plane(points[:, 0] - EAST, points[:, 1] - NORTH), len(points) - 1
        ends = errors.std(ddof=1) * np.sqrt(freedom / stats.chi2.ppf([0.95, 0.05], freedom))
        assert (run.low_m, run.high_m) == pytest.approx(ends, abs=1e-4)
    (axes,) = found.plot("tr").axes
    assert axes.get_title("left") == "F testi: Duyarlıklar farklı."
    assert tuple(axes.lines[0].get_xdata()) == found.deviations_m
    assert "The precision differs." in found._repr_html_()
