from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmgis.errors import InputError
from fmgis.geodesy.helmert import fit_helmert
from fmgis.geodesy.outliers import OutlierSearch
from tests.geodesy.test_helmert import points

LIMITS = {"max_sigma0": 0.1, "max_residual": 0.3}


def search(source, target):
    return OutlierSearch(source @ [1, 1j], target @ [1, 1j], np.ones(len(source)), 0.05, **LIMITS)


@pytest.mark.slow
def test_two_typos_are_found_in_95_sets_of_100_and_at_most_6_sound_sets_are_flagged():
    random, found, flagged = np.random.default_rng(7), [], []
    for seed in range(1000, 1600):
        source, target = points(6 + seed % 10, 0.03, seed)
        flagged.append(not search(source, target).sound_points().all())
        if seed < 1200:
            outermost = np.hypot(*(source - source.mean(axis=0)).T).argsort()[-2:]
            rows = outermost if seed % 20 < 10 else random.choice(len(source), 2, replace=False)
            for row in rows:
                (source, target)[random.integers(2)][row, random.integers(2)] += 10.0 ** random.integers(7)
            found.append(not search(source, target).sound_points()[rows].any())
    assert (np.mean(found) >= 0.95, 0.02 < np.mean(flagged) <= 0.06) == (True, True)


@pytest.mark.parametrize("drop", [True, False])
def test_two_equal_typos_among_six_points_do_not_hide_each_other(drop):
    source, target = points(6, 0.02)
    sound = fit_helmert(source[2:], target[2:])
    target[:2, 0] += 10
    fit = fit_helmert(source, target, drop_outliers=drop)
    assert (fit.outliers, fit.points["used"].sum()) == (["1", "2"], 4 if drop else 6)
    assert (fit.points["statistic"] > fit.points["limit"]).tolist() == fit.points["outlier"].tolist()
    assert (fit.transformation == sound.transformation) == drop


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_points_left_in_are_the_best_of_all_sets_of_their_size_in_any_order(seed):
    source, target = points(7, 0.02, seed)
    target[[1, 4]] += np.random.default_rng(seed).choice([-20, -3, 3, 20], (2, 2))
    sound = search(source, target).sound_points()

    def squares(rows):
        old, new = ((side[list(rows)] - side[0]) @ [1, 1j] for side in (source, target))
        return np.linalg.lstsq(np.column_stack([old**0, old]), new)[1][0]

    assert tuple(np.flatnonzero(sound)) == min(combinations(range(7), sound.sum()), key=squares)
    assert search(source[::-1], target[::-1]).sound_points()[::-1].tolist() == sound.tolist()


def test_a_third_of_many_points_may_be_wrong_in_the_same_way():
    source, target = points(150, 0.02)
    target[:50] += [0.4, 0]
    assert fit_helmert(source, target).outliers == [str(number) for number in range(1, 51)]


def test_detectable_error_brings_a_point_to_its_limit():
    source, target = points(8, 0.02)
    others = fit_helmert(source[1:], target[1:])
    target[0] = others.transformation(source[0])
    fit = fit_helmert(source, target)
    # Its test takes σ₀ from the others, whose sum of squares is the same, with 10 degrees of freedom and not 12.
    target[0, 0] += fit.points["detectable_m"][0] * np.sqrt(12 / 10) * 0.999
    row = fit_helmert(source, target).points.iloc[0]
    assert row["statistic"] == pytest.approx(row["limit"], rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_sigma0": 0}, "above 0"),
        ({"max_residual": np.nan}, "above 0"),
        ({"covariance": np.eye(8), **LIMITS}, "one of"),
    ],
)
def test_limits_that_cannot_apply_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_helmert(*points(4), **options)
