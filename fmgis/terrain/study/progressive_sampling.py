"""Progressive sampling (Cömert 1988, §3.13): start coarse, and add points only where a tolerance is not yet held."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd

from fmgis.core.display import notebook_html
from fmgis.core.notices import notify
from fmgis.core.tasks import one_blas_thread
from fmgis.core.translation import Language
from fmgis.geodesy.crs import CRSLike
from fmgis.messages import LanguageCode, tr
from fmgis.terrain.dem.input_points import Points
from fmgis.terrain.points.density import FINE_SQUARE
from fmgis.terrain.points.z_order import z_order
from fmgis.terrain.raster.dem_reader import Dem
from fmgis.terrain.raster.grid import require_length
from fmgis.terrain.study import plots
from fmgis.terrain.study.point_sample import PointSample, open_if_raster
from fmgis.terrain.study.tin import Tin, on_hull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEARLY_WORST = 0.5  # a round adds points for the misses above this share of the largest
_PRUNING_ROUNDS = 12


@dataclass(frozen=True, eq=False, repr=False)
class ProgressiveSample:
    """The few points that describe the ground within a tolerance, as `sample_progressively` gives them.

    Attributes
    ----------
    points : geopandas.GeoDataFrame
        The points kept: `easting_m`, `northing_m` and `height_m`. Those from a GeoDataFrame or an array have an `id`.
    rounds : pandas.DataFrame
        A row for each round: how many `points` were kept, and their TIN's `largest_m` miss and `rmse_m`.
    tolerance_m : float
        The tolerance that was asked for.
    largest_m : float
        The final TIN's largest miss at any of the given points.
    share : float
        The part of the points that was kept, 0 to 1.
    source : PointSample
        All given points. Its `xyz` has the shape (n, 3).

    Examples
    --------
    >>> import fmgis
    >>> sample = fmgis.sample_progressively("data/surveys/sample/synthetic.csv", 1.0, crs="EPSG:5254")
    >>> sample.largest_m <= sample.tolerance_m
    True
    """

    points: gpd.GeoDataFrame
    rounds: pd.DataFrame
    tolerance_m: float
    largest_m: float
    source: PointSample

    @property
    def share(self) -> float:
        return len(self.points) / len(self.source.xyz)

    def __repr__(self) -> str:
        kept = f"{len(self.points):,} of {len(self.source.xyz):,} points"
        return f"ProgressiveSample({kept}, tolerance {self.tolerance_m:g} m, largest miss {self.largest_m:.3f} m)"

    def _repr_html_(self) -> str:
        template = "{kept:,} of {count:# point|# points} are enough for a tolerance of {tolerance:g} m."
        kept = tr(template, kept=len(self.points), count=len(self.source.xyz), tolerance=self.tolerance_m)
        return notebook_html(kept, self.rounds)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the largest miss as points are added, and a map of the points kept.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.progression(self.source, self.points, self.rounds, self.tolerance_m, Language(language))


def sample_progressively(points: Points | Dem, tolerance: float, *, crs: CRSLike | None = None) -> ProgressiveSample:
    """Choose a few points whose linear TIN stays within a tolerance of all the others.

    It starts from the corners of the convex hull, adds points where the TIN misses most, and drops those that later
    ones made needless (Cömert 1988, §3.13). The set is small, but may not be the smallest. It takes up to 2,000,000
    points.

    Parameters
    ----------
    points : PointCloud, GeoDataFrame, array_like, xarray.DataArray or path
        Points as for `build_dem`; or a DEM or its raster file, whose cells are then the points.
    tolerance : float
        The largest miss in height, in metres.
    crs : str, int or pyproj.CRS, optional
        The points' CRS, as for `build_dem`.

    Returns
    -------
    ProgressiveSample
        With the `points` kept, and their `share`.

    Examples
    --------
    >>> import fmgis
    >>> sample = fmgis.sample_progressively("data/surveys/sample/synthetic.csv", 1.0, crs="EPSG:5254")
    >>> round(sample.share, 1)
    0.2
    """
    require_length("tolerance", tolerance)
    sample = PointSample.of(open_if_raster(points, crs), crs)
    rows = _one_at_each_place(sample.xyz)
    xyz, rounds = sample.xyz[rows], list[tuple[int, float, float]]()
    with one_blas_thread():  # scipy calls LAPACK for each triangle, and idle threads would spin
        kept = _grow(xyz, on_hull(xyz), tolerance, rounds)
        # Grown once more, because four points on one circle may be joined otherwise once others are gone.
        kept = _grow(xyz, _prune(xyz, kept, tolerance), tolerance, rounds)
        misses = _misses(Tin.of(xyz[kept]), sample.xyz)[1]
    if beyond := int((misses > tolerance).sum()):
        template = (
            "{count:# point misses|# points miss} the tolerance, because another at the same place has another height."
        )
        notify("warning", template, count=beyond)
    table = pd.DataFrame(rounds, columns=["points", "largest_m", "rmse_m"]).drop_duplicates(ignore_index=True)
    return ProgressiveSample(sample.select(rows[kept]).frame(), table, tolerance, float(misses.max()), sample)


def _one_at_each_place(xyz: np.ndarray) -> np.ndarray:
    """Row numbers, with the middle height of duplicates. They come in Z-order, so their triangles are soon found."""
    order = np.lexsort(xyz.T[::-1])
    _, first, counts = np.unique(xyz[order, :2] @ [1, 1j], return_index=True, return_counts=True)
    rows = order[first + counts // 2]
    return rows[np.argsort(z_order(xyz[rows], xyz[:, :2].min(axis=0), FINE_SQUARE), kind="stable")]


def _misses(tin: Tin, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    triangles, heights = tin.locate(xyz[:, :2])
    return triangles, np.abs(heights - xyz[:, 2])


def _grow(xyz: np.ndarray, kept: np.ndarray, tolerance: float, rounds: list[tuple[int, float, float]]) -> np.ndarray:
    """In each round, the triangles that miss most each gain their worst point."""
    kept = kept.copy()
    while True:
        triangles, misses = _misses(Tin.of(xyz[kept]), xyz)
        kept |= (outside := np.isnan(misses) & ~kept)  # on the hull's very edge, by round-off
        misses[kept] = 0
        if not outside.any():
            rounds.append((int(kept.sum()), float(misses.max()), float(np.sqrt(np.mean(misses**2)))))
            if misses.max() <= tolerance:
                return kept
        bad = np.flatnonzero(misses > max(tolerance, _NEARLY_WORST * misses.max()))
        bad = bad[np.argsort(-misses[bad], kind="stable")]
        kept[bad[np.unique(triangles[bad], return_index=True)[1]]] = True


def _prune(xyz: np.ndarray, kept: np.ndarray, tolerance: float) -> np.ndarray:
    """Drop points that later ones made needless. No two on trial are neighbours, so a miss has one cause."""
    kept, untried = kept.copy(), kept & ~on_hull(xyz)
    turns = np.random.default_rng(0).permutation(len(xyz))
    for _ in range(_PRUNING_ROUNDS):
        if not untried.any():
            break
        tin = Tin.of(xyz[kept])
        corners, turn = np.flatnonzero(kept)[tin.mesh.simplices], np.where(untried, turns, len(xyz))
        on_trial = untried.copy()
        on_trial[corners[turn[corners] > turn[corners].min(axis=1, keepdims=True)]] = False
        kept, untried = kept & ~on_trial, untried & ~on_trial
        missed = ~(_misses(Tin.of(xyz[kept]), xyz)[1] <= tolerance)
        kept[corners[tin.locate(xyz[missed, :2])[0]]] = True
    return kept
