"""Gross errors: points whose height their neighbours contradict, by far more than the ground there is rough."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from fmgis.core.columns import drop_geometry
from fmgis.core.display import notebook_html
from fmgis.core.notices import notify
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import LanguageCode, tr
from fmgis.terrain.dem.input_points import Points
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.raster.grid import require_length
from fmgis.terrain.raster.to_dem_crs import Lines
from fmgis.terrain.study import plots
from fmgis.terrain.study.point_sample import ON_LINE, PointSample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Empirical, as are the constants below. Errors on real ground have heavier tails than a normal distribution, so the
# usual 3 standard errors would flag many good points.
LIMIT, LEAST_M = 8.0, 0.5

_NEIGHBOURS, _FEWEST_NEIGHBOURS = 20, 10
_NOISE = 0.05  # of a patch's radius: two measurements of one place differ as do points this far apart
# On the trend's terms. Neighbours along one line leave a slope open, and a few to one side leave the curvature open.
_DAMPING = np.array([0, 1e-6, 1e-6, 0.05, 0.05, 0.05])
_IGNORED = 1e9  # a variance that takes all weight from a neighbour
_POINTS_AT_ONCE, _ROUNDS = 4000, 4


@dataclass(frozen=True, eq=False, repr=False)
class GrossErrors:
    """The points whose heights their neighbours contradict, as `find_gross_errors` gives them.

    Attributes
    ----------
    points : geopandas.GeoDataFrame
        The flagged points, with the largest difference first.

        - `id`: for points from a GeoDataFrame or an array.
        - `easting_m`, `northing_m`, `height_m`: as measured.
        - `expected_m`: the height that the neighbours predict.
        - `difference_m`: expected minus measured.
        - `ratio`: the size of that difference, in standard errors.
    flagged : numpy.ndarray
        Booleans that mark the same points in `source.xyz`.
    source : PointSample
        All points that were tested. Its `xyz` has the shape (n, 3), and not always the order of the file.

    Examples
    --------
    >>> import fmgis
    >>> errors = fmgis.find_gross_errors("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> errors
    GrossErrors(1 of 267 points flagged)
    >>> errors.source.xyz[~errors.flagged].shape
    (266, 3)
    """

    points: gpd.GeoDataFrame
    flagged: np.ndarray
    source: PointSample

    def __repr__(self) -> str:
        return f"GrossErrors({len(self.points):,} of {len(self.flagged):,} points flagged)"

    def _repr_html_(self) -> str:
        template = "Flagged: {flagged:,} of {count:# point|# points}."
        count = tr(template, flagged=len(self.points), count=len(self.flagged))
        return notebook_html(count, drop_geometry(self.points))

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw a map of all points, with a ring around the flagged ones.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.gross_errors(self.source, self.points, Language(language))


def find_gross_errors(
    points: Points,
    *,
    crs: CRSLike | None = None,
    breaklines: Lines | None = None,
    limit: float = LIMIT,
    least: float = LEAST_M,
) -> GrossErrors:
    """Find the points whose heights are probably wrong.

    Each height is predicted from its 20 nearest neighbours, without those across a break line. A point is flagged if
    it misses by both `limit` and `least`. A cluster of wrong points is not found. It takes up to 2,000,000 points.

    Parameters
    ----------
    points : PointCloud, GeoDataFrame, array_like or path
        Points with heights, as for `build_dem`.
    crs : str, int or pyproj.CRS, optional
        The points' CRS, as for `build_dem`. It also holds for any other file that states none.
    breaklines : GeoDataFrame, shapely geometries or path, optional
        Lines across which points have no influence, as for `build_dem`.
    limit : float, default 8.0
        The least miss, in standard errors of the prediction. Lower it to see more.
    least : float, default 0.5
        The least miss, in metres.

    Returns
    -------
    GrossErrors
        With the flagged `points`, and for each its `expected_m`, `difference_m` and `ratio`.

    Examples
    --------
    >>> import fmgis
    >>> errors = fmgis.find_gross_errors("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> errors.points.difference_m.round().tolist()  # one height was written 10 m too high
    [-10.0]
    """
    require_length("least", least)
    if not 1 < limit < np.inf:
        raise InputError(
            "The limit is {limit!r}. Give a number of standard errors above 1, such as {usual:g}.",
            limit=limit,
            usual=LIMIT,
        )
    sample = PointSample.of(points, crs, breaklines)
    if len(sample.xyz) <= _FEWEST_NEIGHBOURS + 1:
        raise InputError(
            "{count:# point is|# points are} too few to check each other. Give {fewest} or more.",
            count=len(sample.xyz),
            fewest=_FEWEST_NEIGHBOURS + 2,
        )
    flagged, differences, ratios = _screen(sample, limit, least)
    worst = np.flatnonzero(flagged)[np.argsort(-np.abs(differences[flagged]), kind="stable")]
    found = sample.select(worst)
    if on_lines := int(found.on_lines().sum()):
        template = "{count:# flagged point lies|# flagged points lie} on a break line, which may hold the same error."
        notify("warning", template, count=on_lines)
    expected = found.xyz[:, 2] + differences[worst]
    layer = found.frame(expected_m=expected, difference_m=differences[worst], ratio=ratios[worst])
    return GrossErrors(layer, flagged, sample)


def _screen(sample: PointSample, limit: float, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A blunder can hide a smaller one or flag a good point, so those near one are tested again without it."""
    xyz = sample.xyz
    flagged, (differences, ratios) = np.zeros(len(xyz), bool), np.zeros((2, len(xyz)))
    wanted = np.arange(len(xyz))
    for _ in range(_ROUNDS):
        trusted = np.flatnonzero(~flagged)
        tree, count = KDTree(xyz[trusted, :2]), min(_NEIGHBOURS + 1, len(trusted))
        tasks = []
        for part in np.split(wanted, range(_POINTS_AT_ONCE, len(wanted), _POINTS_AT_ONCE)):
            tasks.append(partial(_test_points, xyz, part, tree, trusted, count, sample.lines))
        differences[wanted], ratios[wanted] = np.concatenate(run_tasks(tasks, tr("Gross errors")), axis=1)
        before, flagged = flagged, (ratios > limit) & (np.abs(differences) > least)
        if np.array_equal(before, flagged) or (~flagged).sum() <= _FEWEST_NEIGHBOURS:
            break
        around = tree.query(xyz[before != flagged, :2], k=min(3 * _NEIGHBOURS, len(trusted)))[1]
        wanted = np.union1d(trusted[around], np.flatnonzero(flagged | before))
    return flagged, differences, ratios


def _test_points(
    xyz: np.ndarray, rows: np.ndarray, tree: KDTree, trusted: np.ndarray, count: int, lines: BreakLines | None
) -> np.ndarray:
    near = trusted[tree.query(xyz[rows, :2], k=count)[1]]
    near = np.take_along_axis(near, np.argsort(near == rows[:, None], axis=1, kind="stable")[:, :-1], axis=1)
    offsets = xyz[near] - xyz[rows, None]
    visible = np.ones(near.shape, bool) if lines is None else ~_behind(lines, xyz[rows, :2], offsets[..., :2])
    return _predict(offsets, visible)


def _behind(lines: BreakLines, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Which neighbours a line stands before. A point on a line belongs to both its sides."""
    lengths, behind = np.linalg.norm(offsets, axis=-1), np.zeros(offsets.shape[:2], bool)
    rows = np.unique(lines.index.query(shapely.points(places), "dwithin", lengths.max(axis=1))[0])
    margins = np.minimum(ON_LINE / np.maximum(lengths[rows], 1e-9), 0.49)[..., None]
    ends = np.stack([offsets[rows] * margins, offsets[rows] * (1 - margins)], axis=2) + places[rows, None, None]
    crossed = lines.index.query(shapely.linestrings(ends.reshape(-1, 2, 2)), "crosses")[0]
    behind[rows[crossed // offsets.shape[1]], crossed % offsets.shape[1]] = True
    return behind


def _predict(offsets: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """The difference at each patch's origin, and its ratio to its standard error.

    A trend with cones is kriging with a linear variogram. So the same system also says how far the neighbours'
    heights scatter, and how uncertain the prediction is for their layout.
    """
    patches, count = visible.shape
    radii = np.maximum(np.abs(offsets[..., :2]).max(axis=(1, 2)), ON_LINE)
    places = offsets[..., :2] @ [1, 1j] / radii[:, None]
    u, v, terms = places.real, places.imag, len(_DAMPING)
    system = np.zeros((patches, count + terms, count + terms))
    system[:, :count, :count] = -np.abs(places[:, :, None] - places[:, None])
    system[:, range(count), range(count)] = np.where(visible, _NOISE, _IGNORED)
    system[:, :count, count:] = np.stack([np.ones(visible.shape), u, v, u * u, u * v, v * v], axis=-1)
    system[:, count:, :count] = system[:, :count, count:].transpose(0, 2, 1)
    system[:, count:, count:] = -np.diag(_DAMPING)
    inverse = np.linalg.inv(system)
    heights = np.pad(offsets[..., 2], ((0, 0), (0, terms)))
    origin = np.hstack([-np.abs(places), np.tile(np.eye(terms)[0], (patches, 1))])
    factors, weights = (np.einsum("nij,nj->ni", inverse, side) for side in (heights, origin))
    # The neighbour that fits worst is left out, for it may be a blunder itself: one rank less in the inverse.
    # factor / diagonal is each neighbour's leave-one-out residual (Dubrule 1983; Rippa 1999).
    diagonal = np.maximum(inverse[:, range(count), range(count)], 1 / _IGNORED)
    worst = np.arange(patches), np.argmax(factors[:, :count] ** 2 / diagonal, axis=1)
    factor, weight, pivot = factors[worst], weights[worst], diagonal[worst]
    differences = (weights * heights).sum(axis=1) - weight * factor / pivot
    scatter = ((factors * heights).sum(axis=1) - factor**2 / pivot) / np.maximum(visible.sum(axis=1) - terms - 1, 1)
    layout = _NOISE - (weights * origin).sum(axis=1) + weight**2 / pivot
    ratios = np.abs(differences) / np.sqrt(np.maximum(scatter * layout, 1e-6))
    return np.stack([differences, np.where(visible.sum(axis=1) >= _FEWEST_NEIGHBOURS, ratios, 0)])
