import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.io.points.read import read_points
from fmgis.terrain.multiquadric.estimator import Multiquadric
from tests.terrain.ground_truth import ORIGIN, hills, plane, rmse, scatter, survey


def tin(xy, z, places):
    with threadpool_limits(1):
        return LinearNDInterpolator(xy - xy[0], z)(places - xy[0])


def franke(xy):
    x, y = 9 * xy.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


@pytest.fixture
def davis(real_data):
    table = pd.read_csv(real_data / "points" / "davis_topo.csv")
    return table[["x", "y"]].to_numpy(), table["z"].to_numpy(float)


@given(
    st.integers(4, 600), st.sampled_from([1, 40, 700, 20_000]), st.integers(0, 99), st.sampled_from(["local", "global"])
)
def test_a_plane_is_reproduced_at_any_density(count, width, seed, mode):
    xy = scatter(count, width, seed=seed)
    between = (xy + xy[KDTree(xy).query(xy, 2)[1][:, 1]]) / 2
    np.testing.assert_allclose(
        Multiquadric(mode).fit(xy, plane(xy)).predict(between), plane(between), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("mode", ["local", "global"])
def test_a_trend_of_degree_two_reproduces_a_saddle(mode):
    xy, places = scatter(400, 200), scatter(300, 180, seed=1) + 10

    def saddle(xy):
        return 500 + np.prod(xy - ORIGIN - 80, axis=1) / 400

    assert np.abs(Multiquadric(mode, trend=2).fit(xy, saddle(xy)).predict(places) - saddle(places)).max() < 1e-4
    assert np.abs(Multiquadric(mode, trend=1).fit(xy, saddle(xy)).predict(places) - saddle(places)).max() > 1e-2


@pytest.mark.parametrize("trend", [0, 1, 2])
@pytest.mark.parametrize(("kernel", "shape"), [("cone", None), ("hyperboloid", 0.5)])
def test_the_global_mode_meets_davis_points_and_a_dense_solution_between_them(davis, trend, kernel, shape):
    xy, z = davis
    surface = Multiquadric("global", trend=trend, kernel=kernel, shape=shape).fit(xy, z)
    assert np.abs(surface.predict(xy) - z).max() < 1e-8

    def terms(xy):
        return np.column_stack([xy[:, 0] ** i * xy[:, 1] ** j for i in range(3) for j in range(trend + 1 - i)])

    polynomial = np.linalg.lstsq(terms(xy), z)[0]
    basis = {"kernel": "multiquadric", "epsilon": 1 / shape} if shape else {"kernel": "linear"}
    peer = RBFInterpolator(xy, z - terms(xy) @ polynomial, degree=-1, **basis)
    places = np.random.default_rng(0).uniform(0, 6.3, (200, 2))
    np.testing.assert_allclose(surface.predict(places), terms(places) @ polynomial + peer(places), atol=1e-7, rtol=0)


def test_local_cones_pass_through_the_points():
    points = survey(hills, scatter(3000, 100), noise=0.1)
    surface = Multiquadric(kernel="cone").fit(points[:, :2], points[:, 2])
    assert np.percentile(np.abs(surface.predict(points[:, :2]) - points[:, 2]), 99) < 1e-3


def test_noise_in_dense_points_is_smoothed_but_a_sparse_survey_is_honoured():
    dense, places = survey(hills, scatter(8000, 60), noise=0.1), scatter(2000, 60, seed=2)
    smoothed, exact = (Multiquadric(kernel=k).fit(dense[:, :2], dense[:, 2]).predict(places) for k in ("auto", "cone"))
    assert rmse(smoothed - hills(places)) < 0.9 * rmse(exact - hills(places))
    sparse = scatter(500, 600)
    assert rmse(Multiquadric().fit(sparse, hills(sparse)).predict(sparse) - hills(sparse)) < 0.05


@pytest.mark.parametrize(
    "method", [Multiquadric(), Multiquadric("global"), Multiquadric("global", kernel="hyperboloid")]
)
def test_frankes_function_is_met_better_than_by_a_tin(real_data, method):
    nodes = pd.read_csv(real_data / "points" / "franke_nodes.csv")[["x", "y"]].to_numpy()[:100]
    places = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 2), axis=-1).reshape(-1, 2)
    theirs = tin(nodes, franke(nodes), places) - franke(places)
    ours = method.fit(nodes, franke(nodes)).predict(places) - franke(places)
    assert np.isfinite(ours).all()
    assert rmse(ours[np.isfinite(theirs)]) < 0.75 * rmse(theirs[np.isfinite(theirs)])


@pytest.mark.parametrize("file", ["coromandel.laz", "Topography.laz", "isprs/samp52-utm.laz", "isprs/samp54-utm.laz"])
def test_held_out_lidar_points_are_met_better_than_by_a_tin(real_data, file):
    points = read_points(real_data / "lidar" / file).compute()
    held_out = np.random.default_rng(0).random(len(points)) < 0.1
    known, checks = points[~held_out], points[held_out]
    theirs = tin(known[:, :2], known[:, 2], checks[:, :2]) - checks[:, 2]
    ours = Multiquadric().fit(known[:, :2], known[:, 2]).predict(checks[:, :2]) - checks[:, 2]
    assert rmse(ours[np.isfinite(theirs)]) < 0.95 * rmse(theirs[np.isfinite(theirs)])


def test_ties_on_a_regular_grid_do_not_let_the_order_of_points_matter():
    xy = ORIGIN + np.stack(np.meshgrid(np.arange(60.0), np.arange(60.0)), axis=-1).reshape(-1, 2)
    points, places = survey(hills, np.vstack([xy, xy[::7]]), noise=0.3), xy[::3] + 0.5
    shuffled = np.random.default_rng(0).permutation(points)
    one, other = (Multiquadric().fit(p[:, :2], p[:, 2]).predict(places) for p in (points, shuffled))
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("mode", ["local", "global"])
@pytest.mark.parametrize("apart", [0, 0.001, 0.006, 0.05])
def test_twins_of_different_height_raise_no_spike(mode, apart):
    xy, places = scatter(300, 100), scatter(20_000, 90, seed=1) + 5
    twins = xy[::5] + apart
    surface = Multiquadric(mode).fit(np.vstack([xy, twins]), np.r_[plane(xy), plane(twins) + 0.1])
    assert np.abs(surface.predict(places) - plane(places) - 0.05).max() < 0.15


def test_a_lake_is_filled_without_overshoot_and_only_up_to_the_largest_gap():
    xy, middle = scatter(30_000, 200), ORIGIN + 100
    from_shore = np.hypot(*(xy - middle).T) - 40
    land = np.column_stack([xy, 800 + 4 * np.tanh(from_shore / 10)])[from_shore > 0]
    across = middle + np.arange(40)[:, None] * [0.6, 0.8]
    heights = Multiquadric().fit(land[:, :2], land[:, 2]).predict(across)
    assert np.isnan(heights[:10]).all()
    assert np.isfinite(heights[13:]).all()
    assert np.nanmin(heights) > 800 - 4  # the bank's slope of 0.4, carried on, would reach 788 m
    assert np.isfinite(Multiquadric(max_gap=45).fit(land[:, :2], land[:, 2]).predict(across)).all()


def test_a_stray_point_is_left_out_with_a_warning():
    xy = scatter(200, 100)
    with collecting() as notices:
        surface = Multiquadric().fit(np.vstack([xy, [0, 0]]), np.r_[plane(xy), 0])
    assert "easting 0, northing 0" in str(notices[0])
    np.testing.assert_allclose(surface.predict([ORIGIN + 50, [0, 0], [np.nan, 1]]), [1117.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Multiquadric(kernel="paraboloid"), "rank 4"),
        (lambda: Multiquadric("globl"), "Did you mean 'global'"),
        (lambda: Multiquadric(trend=3), "degree is 3"),
        (lambda: Multiquadric(shape=2.0), "shape is for"),
        (lambda: Multiquadric(max_gap=-1), "max_gap is -1"),
        (lambda: Multiquadric().predict([[0, 0]]), "Call fit"),
        (lambda: Multiquadric().fit([[0, 0], [1, 1]], [1, 2]), "at least 3"),
        (lambda: Multiquadric().fit([[0, 0], [1, 1], [3, 3]], [1, 2, 4]), "one line"),
        (lambda: Multiquadric().fit([[0, 0], [1, 1], [3, 0]], [1, np.nan, 4]), "Row 1"),
        (lambda: Multiquadric().fit(np.ones((2, 5)), np.ones(5)), r"shape \(2, 5\)"),
        (lambda: Multiquadric("global").fit(scatter(5001, 900), np.ones(5001)), 'mode="local"'),
        (
            lambda: Multiquadric("global", kernel="hyperboloid", shape=900).fit(scatter(99, 9), np.arange(99)),
            "too wide",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


@pytest.mark.parametrize("seed", range(3))
def test_a_cliff_does_not_ring_at_its_top_or_its_foot(seed):
    points = survey(lambda xy: 900 + 10.0 * ((xy - ORIGIN) @ [1, 0.3] > 30), scatter(2500, 50, seed=seed), 0.03)
    heights = Multiquadric().fit(points[:, :2], points[:, 2]).predict(scatter(20_000, 50, seed=9))
    assert 899.6 < heights.min() < heights.max() < 910.4


def test_profiles_far_apart_are_met_better_than_by_a_tin():
    xy = ORIGIN + np.stack(np.meshgrid(np.arange(0, 301, 50.0), np.arange(0, 301, 2.0)), axis=-1).reshape(-1, 2)
    z, places = survey(hills, xy, 0.03)[:, 2], scatter(1000, 300)
    assert rmse(Multiquadric().fit(xy, z).predict(places) - hills(places)) < 0.6 * rmse(
        tin(xy, z, places) - hills(places)
    )
