"""The plane Helmert (similarity) transformation, fitted to common points by least squares, and its tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmgis.core.display import notebook_html
from fmgis.errors import InputError
from fmgis.geodesy.outliers import RESOLUTION_M, OutlierSearch
from fmgis.geodesy.plots import residual_map
from fmgis.messages import LanguageCode, tr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINT_COLUMNS = (
    "id", "easting", "northing", "residual_easting_m", "residual_northing_m", "residual_m", "statistic", "limit",
    "outlier", "used",
)  # fmt: skip


@dataclass(frozen=True)
class Helmert:
    """target = target_origin + scale · rotation · (source − source_origin). Points are rows of east, north."""

    source_origin: tuple[float, float]
    target_origin: tuple[float, float]
    scale: float
    rotation_deg: float  # anticlockwise

    def __call__(self, points: ArrayLike) -> np.ndarray:
        angle = math.radians(self.rotation_deg)
        matrix = self.scale * np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        return (np.asarray(points, float) - self.source_origin) @ matrix + self.target_origin

    @property
    def parameters(self) -> dict[str, float]:
        """As survey offices write them, with Y the easting and X the northing.

        Y = cY + a·y + b·x and X = cX + a·x − b·y, where y and x are the source's.
        """
        angle, (easting, northing) = math.radians(self.rotation_deg), self((0.0, 0.0)).tolist()
        return {"a": self.scale * math.cos(angle), "b": -self.scale * math.sin(angle), "cY": easting, "cX": northing}


@dataclass(frozen=True)
class ScaleTest:
    """Whether the scale differs from 1. Without redundancy the statistics are NaN, and nothing is significant."""

    difference_ppm: float
    standard_error_ppm: float
    statistic: float
    limit: float

    @property
    def significant(self) -> bool:
        return bool(self.statistic > self.limit)


@dataclass(frozen=True)
class HelmertFit:
    """The result of `fit_helmert`. Where the points are too few for a statistic, it is NaN.

    Attributes
    ----------
    transformation : Helmert
        Call it with rows of easting and northing. It has `scale`, `rotation_deg` (anticlockwise), and the `parameters`
        a, b, cY and cX of Y = cY + a·y + b·x and X = cX + a·x − b·y, where Y is the easting.
    points : DataFrame
        A row for each common point: `id`; the target's `easting` and `northing`; `residual_easting_m`,
        `residual_northing_m` and `residual_m` (transformed minus given); the test's `statistic` and `limit`; `outlier`;
        and `used`. Without a covariance also `detectable_m`, the error that would bring the point to its limit.
    sigma0 : float
        Standard error of unit weight: metres for a coordinate of weight 1, or a plain factor if a covariance was given.
    degrees_of_freedom : int
        Twice the number of points used, minus 4.
    scale_test : ScaleTest
        The scale's `difference_ppm` from 1, its `standard_error_ppm`, and whether it is `significant`.
    suspects : tuple of str
        If the fit is beyond `max_sigma0` or `max_residual`, the fewest further points without which it would not be.
    rivals : tuple of str
        Points that passed their test, but could be the wrong ones in an outlier's place.
    outliers : list of str
        Points that failed their test.
    largest_residual_m : float
        Largest residual of a point that was used, in metres.

    Examples
    --------
    >>> import fmgis
    >>> old = [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (500, 500), (200, 700)]
    >>> new = [(10.01, 20), (1010, 20.01), (1010, 1020), (9.99, 1020), (510, 519.99), (211, 720)]
    >>> fmgis.fit_helmert(old, new, drop_outliers=True)
    HelmertFit(points=6, outliers=['6'], σ₀ = 0.0068, scale -2.50 ppm)
    """

    transformation: Helmert
    points: pd.DataFrame
    sigma0: float
    degrees_of_freedom: int
    scale_test: ScaleTest
    suspects: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()

    @property
    def outliers(self) -> list[str]:
        return self.points.loc[self.points["outlier"], "id"].tolist()

    @property
    def largest_residual_m(self) -> float:
        """Among the points that were used."""
        return float(self.points.loc[self.points["used"], "residual_m"].max())

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the residuals as arrows on a map of the common points.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            Language of the labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook. Save it with `savefig`.
        """
        return residual_map(self.points, language)

    def __repr__(self) -> str:
        scale = f"scale {self.scale_test.difference_ppm:+z.2f} ppm"
        return f"HelmertFit(points={len(self.points)}, outliers={self.outliers}, σ₀ = {self.sigma0:.4f}, {scale})"

    def _repr_html_(self) -> str:
        ppm, seconds = self.scale_test.difference_ppm, self.transformation.rotation_deg * 3600
        template = "Helmert fit: scale {ppm:+.2f} ppm, rotation {seconds:+.2f}″, σ₀ = {sigma0:.4f}"
        return notebook_html(tr(template, ppm=ppm, seconds=seconds, sigma0=self.sigma0), self.points)


def fit_helmert(
    source: ArrayLike,
    target: ArrayLike,
    *,
    ids: Sequence[str] | None = None,
    weights: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    alpha: float = 0.05,
    drop_outliers: bool = False,
    max_sigma0: float = math.inf,
    max_residual: float = math.inf,
) -> HelmertFit:
    """Fit a plane Helmert (similarity) transformation to common points, and test its scale and each point.

    Without `covariance` the variance is estimated from the residuals, and the points are tested against a robust fit,
    singly and in groups, by F tests. It takes four points to find one that is wrong, and six to be sure of two. With
    `covariance` the variance is taken as known, and the tests are χ² tests, worst point first.

    Parameters
    ----------
    source : array_like, shape (n, 2)
        Eastings and northings in the old system, in metres.
    target : array_like, shape (n, 2)
        The same points in the new system.
    ids : list of str, optional
        Names of the points. By default 1 to n.
    weights : array_like, shape (n,), optional
        Relative weight of each point. Equal by default.
    covariance : array_like, shape (2n, 2n), optional
        Covariance of the differences between the two sets, in m², with the easting and northing of each point in turn.
        It may be a free network's, which is singular. Not with `weights`, `max_sigma0` or `max_residual`.
    alpha : float, default 0.05
        The chance that any point of a set of good points is called an outlier. Also the level of the scale test.
    drop_outliers : bool, default False
        Leave the outliers out of the fit, and not only mark them.
    max_sigma0 : float, default inf
        Largest standard error that a good fit is expected to have, in metres.
    max_residual : float, default inf
        Largest residual that a good fit is expected to have, in metres.

    Returns
    -------
    HelmertFit
        The transformation, each point's residuals, and the tests.

    Raises
    ------
    InputError
        If there are fewer than two distinct points, or easting and northing are swapped in one set.

    See Also
    --------
    change_datum : Transform a whole layer by a table of common points.

    Examples
    --------
    The last point is 1 m wrong:

    >>> import fmgis
    >>> old = [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (500, 500), (200, 700)]
    >>> new = [(10.01, 20), (1010, 20.01), (1010, 1020), (9.99, 1020), (510, 519.99), (211, 720)]
    >>> fit = fmgis.fit_helmert(old, new, drop_outliers=True)
    >>> fit.outliers
    ['6']
    >>> fit.transformation([(300, 400)]).round(2).tolist()
    [[310.0, 420.0]]
    """
    try:
        source, target = np.array(source, float, ndmin=1), np.array(target, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError("Give two arrays of eastings and northings. For a file, use find_datum_change.") from None
    names = np.array([str(name) for name in (range(1, len(source) + 1) if ids is None else ids)], dtype=object)
    _check_points(source, target, names)
    cofactors = _cofactors(len(source), weights, covariance)
    for name, metres in ("max_sigma0", max_sigma0), ("max_residual", max_residual):
        if not metres > 0:
            raise InputError("{option} is {metres}. Give a length in metres, above 0.", option=name, metres=metres)
        if covariance is not None and metres < math.inf:
            raise InputError(
                "A covariance states the precision already, so {option} cannot apply. Give one of the two.", option=name
            )
    if covariance is not None:
        return _fit_with_covariance(source, target, names, cofactors, alpha, drop_outliers)

    search = OutlierSearch(source @ [1, 1j], target @ [1, 1j], 1 / cofactors[::2], alpha, max_sigma0, max_residual)
    sound = search.sound_points()
    used = sound | (not drop_outliers)
    fit = _fit(source[used], target[used], cofactors[np.repeat(used, 2)], alpha)
    points = _point_table(names, target, fit.transformation(source) - target, np.transpose(search.tests(sound)), used)
    points = points.assign(outlier=~sound, detectable_m=search.detectable_errors(sound))
    suspects, rivals = tuple(names[search.suspects(sound)]), tuple(names[search.rivals(sound)])
    return replace(fit, points=points, suspects=suspects, rivals=rivals)


def _fit_with_covariance(
    source: np.ndarray, target: np.ndarray, names: np.ndarray, covariance: np.ndarray, alpha: float, drop_outliers: bool
) -> HelmertFit:
    # No blunder can enlarge a known variance, so none hides another.
    used, test_values = np.ones(len(source), bool), np.full((len(source), 2), np.nan)
    while True:
        pairs = np.repeat(used, 2)
        fit = _fit(source[used], target[used], covariance[np.ix_(pairs, pairs)], alpha)
        test_values[used] = fit.points[["statistic", "limit"]]
        failing = np.where(used & (test_values[:, 0] > test_values[:, 1]), test_values[:, 0], 0)
        if not drop_outliers or not failing.any():
            break
        used[failing.argmax()] = False
    return replace(fit, points=_point_table(names, target, fit.transformation(source) - target, test_values, used))


def _fit(source: np.ndarray, target: np.ndarray, cofactors: np.ndarray, alpha: float) -> HelmertFit:
    """One adjustment. Its `points` are only the tests, and only if `cofactors` is a covariance."""
    from scipy.special import chdtri, fdtri

    # About the centroids and in units of the points' spread, the normal equations are as good as diagonal.
    source_origin, target_origin = source.mean(axis=0), target.mean(axis=0)
    spread = math.sqrt(np.mean((source - source_origin) ** 2))
    design = _design((source - source_origin) / spread)
    differences = ((target - target_origin) - (source - source_origin)).ravel()
    weight, added = _weight_matrix(cofactors, design)
    weighted_design = weight @ design
    inverse_normal = np.linalg.inv(design.T @ weighted_design)
    unknowns = inverse_normal @ (weighted_design.T @ differences)
    residuals = design @ unknowns - differences
    squares, freedom = max(float(residuals @ (weight @ residuals)), 0.0), len(differences) - 4
    if cofactors.ndim == 2:
        variance, scale_limit = 1.0, chdtri(1, alpha)
        reductions = _reductions_without_each(weight, weighted_design, inverse_normal, residuals)
        # Šidák's level for each point, so that the chance of any false alarm in the set is alpha.
        limit = chdtri(2, 1 - (1 - alpha) ** (1 / len(source))) / 2
        tests = pd.DataFrame({"statistic": reductions / 2, "limit": limit})
    else:
        variance = max(squares / freedom, RESOLUTION_M**2 / cofactors.mean()) if freedom else math.nan
        scale_limit, tests = fdtri(1, freedom, 1 - alpha) if freedom else math.nan, pd.DataFrame()

    a, b = 1 + unknowns[2] / spread, unknowns[3] / spread
    scale, (easting, northing) = math.hypot(a, b), target_origin + unknowns[:2]
    origins = (float(source_origin[0]), float(source_origin[1])), (float(easting), float(northing))
    transformation = Helmert(*origins, scale, math.degrees(math.atan2(b, a)))
    gradient = np.array([0, 0, a, b]) / (scale * spread)
    scale_cofactor = max(float(gradient @ (inverse_normal - added * np.eye(4)) @ gradient), 0.0)
    error = math.sqrt(scale_cofactor * variance)
    statistic = ((scale - 1) / error) ** 2 if error else math.nan
    scale_test = ScaleTest((scale - 1) * 1e6, error * 1e6, statistic, float(scale_limit))
    return HelmertFit(transformation, tests, math.sqrt(squares / freedom) if freedom else math.nan, freedom, scale_test)


def _design(points: np.ndarray) -> np.ndarray:
    easting, northing = points.T
    one, zero = np.ones(len(points)), np.zeros(len(points))
    return np.stack([one, zero, easting, -northing, zero, one, northing, easting], axis=1).reshape(-1, 4)


def _weight_matrix(cofactors: np.ndarray, design: np.ndarray) -> tuple[Any, float]:
    """The weights, and what they add to each unknown's cofactor."""
    from scipy.sparse import diags_array

    if cofactors.ndim == 1:
        return diags_array(1 / cofactors).tocsr(), 0.0
    # Variance along the transformation's own directions changes no residual, and fills a free network's defect (Rao).
    added = float(cofactors.diagonal().mean()) / len(design)
    filled = cofactors + added * design @ design.T
    if np.linalg.matrix_rank(filled, hermitian=True) < len(filled):
        raise InputError("The covariance of the common points is singular. Give each coordinate a variance above 0.")
    return np.linalg.inv(filled), added


def _reductions_without_each(
    weight: Any, weighted_design: np.ndarray, inverse_normal: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """By how much the weighted sum of squares would fall if each point were left out."""
    # (Pv)ᵢᵀ·(P·Qvv·P)ᵢᵢ⁻¹·(Pv)ᵢ for the 2 by 2 block of point i, which needs no second fit.
    if len(residuals) == 4:
        return np.full(2, np.nan)
    diagonal, across = weight.diagonal(), weight.diagonal(1)[::2]
    blocks = np.stack([diagonal[::2], across, across, diagonal[1::2]], axis=1).reshape(-1, 2, 2)
    rows = weighted_design.reshape(-1, 2, 4)
    redundancy = blocks - rows @ inverse_normal @ rows.transpose(0, 2, 1)
    weighted = (weight @ residuals).reshape(-1, 2)
    return np.einsum("ni,nij,nj->n", weighted, np.linalg.pinv(redundancy, hermitian=True), weighted)


def _point_table(
    names: np.ndarray, target: np.ndarray, residuals: np.ndarray, test_values: np.ndarray, used: np.ndarray
) -> pd.DataFrame:
    columns = [names, *target.T, *residuals.T, np.hypot(*residuals.T), *test_values.T, np.greater(*test_values.T), used]
    return pd.DataFrame(dict(zip(POINT_COLUMNS, columns, strict=True)))


def _cofactors(count: int, weights: ArrayLike | None, covariance: ArrayLike | None) -> np.ndarray:
    if covariance is not None:
        matrix = _numbers(covariance)
        if weights is not None or matrix.shape != (2 * count, 2 * count) or not np.isfinite(matrix).all():
            raise InputError(
                "Give either {count} weights or a finite covariance of {size} by {size}.",
                count=count,
                size=2 * count,
            )
        return matrix
    each = np.ones(count) if weights is None else _numbers(weights)
    if each.shape != (count,) or not (np.isfinite(each) & (each > 0)).all():
        raise InputError("Give {count} weights, one for each common point, and all above 0.", count=count)
    return np.repeat(1 / each, 2)


def _numbers(values: ArrayLike) -> np.ndarray:
    """NaN for what is no array of numbers, which the caller then refuses."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _check_points(source: np.ndarray, target: np.ndarray, names: np.ndarray) -> None:
    if source.shape != target.shape or source.shape != (len(names), 2):
        raise InputError(
            "The common points have shapes {source} and {target}, and {count:# id|# ids}. Give an easting "
            "and a northing for each point in both systems.",
            source=source.shape,
            target=target.shape,
            count=len(names),
        )
    if (missing := ~np.isfinite(np.hstack([source, target])).all(axis=1)).any():
        raise InputError(
            "The common point {id} lacks a coordinate. Give it, or leave the point out.", id=names[missing][0]
        )
    if len(source) < 2 or not np.ptp(source, axis=0).any() or not np.ptp(target, axis=0).any():
        raise InputError("A Helmert fit needs two common points in different places, and four to test them.")
    old, new = (source - source.mean(axis=0)) @ [1, 1j], (target - target.mean(axis=0)) @ [1, 1j]
    straight, mirrored = (np.linalg.norm(new - z * np.vdot(z, new) / np.vdot(z, z)) for z in (old, old.conj()))
    # A mirror image must fit a hundred times better, and the plain fit miss by 1 % of the points' spread. Both
    # limits are a judgement: points on one line fit either way, and must pass.
    if straight > max(100 * mirrored, 0.01 * np.linalg.norm(new)):
        raise InputError(
            "The two sets of common points are mirror images: easting and northing are swapped in one of them. "
            "Give the easting (Y, sağa) first in both."
        )
