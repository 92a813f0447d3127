"""The tests of Cömert (1988), §5: of one run's height differences, and of several runs against each other."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import LanguageCode

ALPHA = 0.05
FEWEST_FOR_NORMALITY = 20
MANN_WALD_CLASSES = 25

_NO_SPREAD = 1e-7  # metres; less is round-off, which follows no distribution
_SIMULATIONS, _LARGEST_SIMULATED = 20_000, 200


@dataclass(frozen=True, repr=False)
class Finding:
    """The outcome of one statistical test. Its numbers are NaN if there was too little to test.

    Attributes
    ----------
    test : str
        "t", "mann_wald", "skewness", "kurtosis", "kolmogorov", "f" or "bartlett".
    statistic : float
        The test statistic.
    limit : float
        Its critical value, at the significance level that was asked for.
    p_value : float
        The chance of so extreme a statistic if the hypothesis holds.
    significant : bool
        Whether the statistic's absolute value is above the limit.

    Examples
    --------
    >>> import fmgis
    >>> finding = fmgis.Finding("f", statistic=2.44, limit=1.2, p_value=0.001)
    >>> finding
    Finding(F test: 2.44, limit 1.2, p = 0.001. The precision differs.)
    >>> finding.significant, finding.verdict("tr")
    (True, 'Duyarlıklar farklı.')
    """

    test: str
    statistic: float = math.nan
    limit: float = math.nan
    p_value: float = math.nan

    @property
    def significant(self) -> bool:
        return abs(self.statistic) > self.limit

    def title(self, language: LanguageCode | Language = "en", *, say: Language | None = None) -> str:
        """Name the test.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the text.
        say : optional
            What version 1.0 took in place of `language`.

        Returns
        -------
        str
            Such as "Bartlett's test".
        """
        return _texts(self, as_language(say or language))[0]

    def verdict(self, language: LanguageCode | Language = "en", *, say: Language | None = None) -> str:
        """Say what the test found.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the text.
        say : optional
            What version 1.0 took in place of `language`.

        Returns
        -------
        str
            One sentence, such as "The precision differs."
        """
        say = as_language(say or language)
        if math.isnan(self.statistic):
            return say("Not tested: the differences are too few, or all alike.")
        return _texts(self, say)[2 if self.significant else 1]

    def __repr__(self) -> str:
        numbers = f" {self.statistic:.4g}, limit {self.limit:.4g}, p = {self.p_value:.2g}."
        return f"{type(self).__name__}({self.title()}:{'' if math.isnan(self.statistic) else numbers} {self.verdict()})"


def as_language(language: LanguageCode | Language) -> Language:
    return Language(language) if isinstance(language, str) else language


def findings_table(findings: Iterable[Finding], say: Language) -> pd.DataFrame:
    rows = [(f.title(say), f.statistic, f.limit, f.p_value, f.significant, f.verdict(say)) for f in findings]
    return pd.DataFrame(rows, columns=["test", "statistic", "limit", "p_value", "significant", "verdict"])


def require_alpha(alpha: float) -> None:
    if not 0.001 <= alpha < 0.5:
        raise InputError(
            "The significance level alpha is {alpha!r}. Give one from 0.001 to under 0.5, such as 0.05.", alpha=alpha
        )


def t_test(mean: float, deviation: float, count: int, alpha: float = ALPHA) -> Finding:
    """Is the mean difference zero? Two-sided."""
    if count < 2 or not deviation > _NO_SPREAD:
        return Finding("t")
    t, freedom = mean / deviation * math.sqrt(count), count - 1
    return Finding("t", t, float(special.stdtrit(freedom, 1 - alpha / 2)), float(2 * special.stdtr(freedom, -abs(t))))


def f_test(deviations: Sequence[float], freedoms: Sequence[int], alpha: float = ALPHA) -> Finding:
    """Are two standard deviations equal? Two-sided, with the larger variance on top."""
    if not _comparable(deviations, freedoms):
        return Finding("f")
    (small, below), (large, above) = sorted(zip(deviations, freedoms, strict=True))
    ratio = (large / small) ** 2
    tail = float(special.fdtrc(above, below, ratio))
    return Finding("f", ratio, float(special.fdtri(above, below, 1 - alpha / 2)), 2 * min(tail, 1 - tail))


def bartlett_test(deviations: Sequence[float], freedoms: Sequence[int], alpha: float = ALPHA) -> Finding:
    """Are several standard deviations equal?"""
    if not _comparable(deviations, freedoms):
        return Finding("bartlett")
    variances, f, others = np.square(deviations), np.asarray(freedoms, float), len(deviations) - 1
    correction = 1 + ((1 / f).sum() - 1 / f.sum()) / (3 * others)
    statistic = (f.sum() * np.log(f @ variances / f.sum()) - f @ np.log(variances)) / correction
    return _chi_squared("bartlett", max(float(statistic), 0.0), others, alpha)


def normality_tests(differences: np.ndarray, alpha: float = ALPHA) -> list[Finding]:
    """Mann and Wald's χ², skewness, kurtosis and Kolmogorov-Smirnov, with mean and deviation from the sample."""
    if len(differences) < FEWEST_FOR_NORMALITY or not differences.std(ddof=1) > _NO_SPREAD:
        return [Finding(test) for test in ("mann_wald", "skewness", "kurtosis", "kolmogorov")]
    from scipy import stats

    limit = float(special.ndtri(1 - alpha / 2))
    skewness, kurtosis = stats.skewtest(differences), stats.kurtosistest(differences)
    return [
        _mann_wald(differences, alpha),
        Finding("skewness", float(skewness.statistic), limit, float(skewness.pvalue)),
        Finding("kurtosis", float(kurtosis.statistic), limit, float(kurtosis.pvalue)),
        _lilliefors(differences, alpha),
    ]


def _comparable(deviations: Sequence[float], freedoms: Sequence[int]) -> bool:
    return len(deviations) > 1 and min(freedoms) > 0 and all(deviation > _NO_SPREAD for deviation in deviations)


def _chi_squared(test: str, statistic: float, freedom: int, alpha: float) -> Finding:
    return Finding(test, statistic, float(special.chdtri(freedom, alpha)), float(special.chdtrc(freedom, statistic)))


def _normal_probabilities(samples: np.ndarray) -> np.ndarray:
    centred = samples - samples.mean(axis=-1, keepdims=True)
    return special.ndtr(centred / samples.std(axis=-1, ddof=1, keepdims=True))


def _mann_wald(differences: np.ndarray, alpha: float) -> Finding:
    classes = min(MANN_WALD_CLASSES, len(differences) // 5)
    found, expected = np.histogram(_normal_probabilities(differences), classes, (0, 1))[0], len(differences) / classes
    # The total, the mean and the deviation each take a degree of freedom.
    return _chi_squared("mann_wald", float(((found - expected) ** 2).sum() / expected), classes - 3, alpha)


def _largest_gap(samples: np.ndarray) -> np.ndarray:
    count = samples.shape[-1]
    gaps = _normal_probabilities(np.sort(samples)) - (np.arange(count) + 0.5) / count
    return np.abs(gaps).max(axis=-1) + 0.5 / count


def _lilliefors(differences: np.ndarray, alpha: float) -> Finding:
    count, gap = len(differences), float(_largest_gap(differences))
    size = min(count, _LARGEST_SIMULATED)
    # √n·(D + 1/6n) hardly depends on n, so small simulated samples stand in for large ones.
    simulated = (_simulated_gaps(size) + 1 / (6 * size)) * math.sqrt(size / count) - 1 / (6 * count)
    p_value = (1 + np.count_nonzero(simulated >= gap)) / (1 + _SIMULATIONS)
    return Finding("kolmogorov", gap, float(np.quantile(simulated, 1 - alpha)), float(p_value))


@cache
def _simulated_gaps(size: int) -> np.ndarray:
    """With estimated parameters the statistic has no closed distribution. Lilliefors simulated it too."""
    random = np.random.default_rng(size)
    return np.concatenate([_largest_gap(random.standard_normal((_SIMULATIONS // 10, size))) for _ in range(10)])


def _texts(finding: Finding, say: Language) -> tuple[str, str, str]:
    """The test's name, and its verdicts within the limit and beyond it."""
    above = finding.statistic > 0
    normal = say("The differences may be taken as normal."), say("The differences are not normally distributed.")
    equal = say("No difference in precision is shown."), say("The precision differs.")
    return {
        "t": (
            say("t test"),
            say("The mean difference may be taken as zero."),
            say("The surface lies too high on average." if above else "The surface lies too low on average."),
        ),
        "mann_wald": (say("Mann-Wald χ²"), *normal),
        "skewness": (
            say("Skewness"),
            say("The differences may be taken as symmetric."),
            say("Large differences are mostly positive." if above else "Large differences are mostly negative."),
        ),
        "kurtosis": (
            say("Kurtosis"),
            say("The peak and tails may be taken as normal."),
            say("Peaked: large differences are unusually common." if above else "Flatter than a normal distribution."),
        ),
        "kolmogorov": (say("Kolmogorov-Smirnov"), *normal),
        "f": (say("F test"), *equal),
        "bartlett": (say("Bartlett's test"), *equal),
    }[finding.test]
