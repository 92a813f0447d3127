import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors

from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.terrain.study.statistical_tests import bartlett_test, f_test, normality_tests, t_test

samples = st.builds(
    lambda seed, count, freedom: np.random.default_rng(seed).standard_t(freedom, count) * 0.2 + 0.02,
    st.integers(0, 999),
    st.sampled_from([20, 60, 459, 3000]),
    st.sampled_from([4, 15, 1000]),
)


@pytest.mark.parametrize(
    ("deviations", "freedoms", "ratio", "limit", "significant"),
    [((0.375, 0.240), (458, 458), 2.44, 1.201, True), ((0.22, 0.24), (234, 458), 1.19, 1.255, False)],
)
def test_the_thesis_f_ratios_meet_their_true_limits(deviations, freedoms, ratio, limit, significant):
    found = f_test(deviations, freedoms)
    assert (round(found.statistic, 2), round(found.limit, 3), found.significant) == (ratio, limit, significant)


@pytest.mark.parametrize(
    ("mean", "deviation", "count", "t", "significant"),
    [(-0.082, 0.375, 459, -4.68, True), (-0.014, 0.201, 340, -1.28, False), (-0.007, 0.182, 340, -0.71, False)],
)
def test_the_thesis_t_figures_follow_from_its_summaries(mean, deviation, count, t, significant):
    found = t_test(mean, deviation, count)
    assert (round(found.statistic, 2), found.significant) == (t, significant)
    assert ("too low" in found.verdict()) == significant


def test_the_thesis_bartlett_figure_follows_from_its_summaries():
    found = bartlett_test([0.220, 0.201, 0.182], [339] * 3)
    assert (round(found.statistic, 2), round(found.limit, 3), found.significant) == (12.11, 5.991, True)


@given(samples, samples, samples)
def test_t_f_and_bartlett_agree_with_scipy(a, b, c):
    deviations, freedoms = [x.std(ddof=1) for x in (a, b, c)], [len(x) - 1 for x in (a, b, c)]
    for found, expected in [
        (t_test(a.mean(), deviations[0], len(a)), stats.ttest_1samp(a, 0)),
        (bartlett_test(deviations, freedoms), stats.bartlett(a, b, c)),
    ]:
        assert (found.statistic, found.p_value) == pytest.approx(tuple(expected), abs=1e-6)
    below = stats.f(*freedoms[:2]).cdf((deviations[0] / deviations[1]) ** 2)
    assert f_test(deviations[:2], freedoms[:2]).p_value == pytest.approx(2 * min(below, 1 - below), abs=1e-9)


@given(samples)
def test_the_normality_tests_agree_with_scipy_and_statsmodels(values):
    mann_wald, skewness, kurtosis, kolmogorov = normality_tests(values)
    classes = min(25, len(values) // 5)
    edges = stats.norm(values.mean(), values.std(ddof=1)).ppf(np.arange(1, classes) / classes)
    expected = stats.chisquare(np.bincount(np.digitize(values, edges), minlength=classes), ddof=2)
    assert (mann_wald.statistic, mann_wald.p_value) == pytest.approx(tuple(expected))
    assert skewness.statistic**2 + kurtosis.statistic**2 == pytest.approx(stats.normaltest(values).statistic)
    assert np.sign(skewness.statistic) == np.sign(stats.skew(values))
    gap, p_value = lilliefors(values, pvalmethod="approx")
    assert kolmogorov.statistic == pytest.approx(gap)
    # Dallal and Wilkinson's formula holds below 0.1. Above it, scipy is the judge.
    assert min(kolmogorov.p_value, 0.1) == pytest.approx(min(p_value, 0.1), abs=0.01)


@pytest.mark.parametrize("count", [30, 60, 459])
def test_the_lilliefors_p_value_agrees_with_scipys_simulation(count):
    values = np.random.default_rng(1).standard_t(15, count)
    expected = stats.goodness_of_fit(stats.norm, values, statistic="ks", rng=0)
    assert normality_tests(values)[3].p_value == pytest.approx(expected.pvalue, abs=0.02)


def test_normal_differences_fail_each_test_about_once_in_twenty():
    random = np.random.default_rng(5)
    failed = [[f.significant for f in normality_tests(random.normal(3, 0.2, 340))] for _ in range(400)]
    assert np.mean(failed, axis=0) == pytest.approx([0.05] * 4, abs=0.025)


@pytest.mark.parametrize("values", [np.zeros(100), np.arange(5.0)])
def test_too_little_gets_no_verdict(values):
    assert all(f.verdict().startswith("Not tested") for f in normality_tests(values))


def test_a_verdict_takes_a_language_code_and_still_what_version_1_took():
    found, turkish = t_test(0.5, 0.1, 30), Language("tr")
    verdicts = {found.verdict("tr"), found.verdict(language="tr"), found.verdict(turkish), found.verdict(say=turkish)}
    assert verdicts == {"Yüzey ortalama olarak zeminden yüksek."}
    assert (found.title(), found.title("tr")) == ("t test", "t testi")
    with pytest.raises(InputError, match="Choose en or tr"):
        found.verdict("de")
