import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fmgis.errors import InputError
from fmgis.geodesy.helmert import fit_helmert


def points(count, noise=0.0, seed=0, scale=1 + 5e-6, angle=1e-5):
    random = np.random.default_rng(seed)
    source = random.uniform(0, 8000, (count, 2)) + np.array([520_000, 4_360_000])
    moved = source @ [1, 1j] * scale * np.exp(1j * angle) + (-35 - 185j)
    return source, np.column_stack([moved.real, moved.imag]) + random.normal(0, 1, (count, 2)) * noise


@given(count=st.integers(2, 30), scale=st.floats(0.3, 3), angle=st.floats(-3, 3))
def test_exact_similarity_is_recovered_and_has_no_outlier(count, scale, angle):
    source, target = points(count, scale=scale, angle=angle)
    fit = fit_helmert(source, target)
    assert (fit.transformation.scale, np.radians(fit.transformation.rotation_deg)) == pytest.approx(
        (scale, angle), abs=1e-10
    )
    assert np.abs(fit.transformation(source) - target).max() < 1e-7
    assert fit.outliers == []


def test_fit_and_tests_are_those_of_a_general_regression():
    import statsmodels.api as sm

    source, target = points(9, 0.02)
    weights = np.random.default_rng(1).uniform(0.5, 4, 9)
    east, north = (source - source[0]).T
    design = np.stack([east**0, 0 * east, east, -north, 0 * east, east**0, north, east], axis=1).reshape(-1, 4)
    observed, each = (target - target[0]).ravel(), np.repeat(weights, 2)
    peer, fit = sm.WLS(observed, design, each).fit(), fit_helmert(source, target, weights=weights)
    assert fit.points[["residual_easting_m", "residual_northing_m"]].to_numpy().ravel() == pytest.approx(
        -peer.resid, abs=1e-8
    )
    assert (fit.sigma0, fit.scale_test.standard_error_ppm) == pytest.approx((np.sqrt(peer.scale), peer.bse[2] * 1e6))
    assert fit.scale_test.limit == pytest.approx(stats.t.ppf(0.975, 14) ** 2)
    freed = [sm.WLS(observed, np.hstack([design, np.eye(18)[:, 2 * n : 2 * n + 2]]), each).fit() for n in range(9)]
    assert fit.points["statistic"].tolist() == pytest.approx([one.compare_f_test(peer)[0] for one in freed], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", [None, np.eye(12) * 0.02**2])
def test_sound_points_raise_a_false_alarm_in_one_fit_of_twenty(covariance):
    fits = [fit_helmert(*points(6, 0.02, seed, scale=1), covariance=covariance) for seed in range(200)]
    assert 3 <= sum(bool(fit.outliers) for fit in fits) <= 20
    assert 3 <= sum(fit.scale_test.significant for fit in fits) <= 20


def test_blunders_are_dropped_worst_first_and_keep_their_residuals():
    source, target = points(12, 0.01)
    target[3] += 2.0
    target[8, 0] -= 0.3
    fit = fit_helmert(source, target, ids=list("abcdefghijkl"), drop_outliers=True)
    assert (fit.outliers, fit.degrees_of_freedom) == (["d", "i"], 16)
    assert fit.points["residual_easting_m"][[3, 8]].tolist() == pytest.approx([-2, 0.3], abs=0.04)


def test_free_networks_singular_covariance_gives_the_result_of_any_datum():
    source, target = points(7, 0.01)
    east, north = (source - source.mean(axis=0)).T
    datum = np.stack([east**0, 0 * east, -north, 0 * east, east**0, east], axis=1).reshape(-1, 3)
    factor = np.random.default_rng(2).normal(0, 0.004, (14, 14))
    free = (np.eye(14) - datum @ np.linalg.pinv(datum)) @ factor
    regular, singular = (fit_helmert(source, target, covariance=f @ f.T) for f in (factor, free))
    assert singular.points["statistic"].tolist() == pytest.approx(regular.points["statistic"].tolist(), rel=1e-6)
    assert singular.scale_test.statistic == pytest.approx(regular.scale_test.statistic, rel=1e-3)


def test_three_points_cannot_test_one_another():
    fit = fit_helmert(*points(3, 0.5))
    assert fit.points["statistic"].isna().all()
    assert fit.sigma0 > 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda source, target: (source, target[:, ::-1]), "swapped"),
        (lambda source, target: (source[:1], target[:1]), "two common points"),
        (lambda source, target: (source, target[:3]), "in both systems"),
        (lambda source, target: (source, target * [[1], [np.nan], [1], [1]]), "point 2 lacks"),
    ],
)
def test_unusable_points_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_helmert(*spoil(*points(4, 0.01)))


@pytest.mark.parametrize("given", [{"source": 5}, {"weights": "weights.csv"}, {"covariance": "covariance.csv"}])
def test_what_is_no_array_of_numbers_is_refused(given):
    points = [(0, 0), (1, 0), (0, 1)]
    with pytest.raises(InputError, match="Give"):
        fit_helmert(**{"source": points, "target": points} | given)
