"""Hardy's multiquadric: a surface through scattered heights, as a trend plus a sum of cones."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from fmgis.core.name_matching import did_you_mean
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.multiquadric.local_mode import LocalSurface
from fmgis.terrain.multiquadric.quadtree import Quadtree
from fmgis.terrain.points.cloud import as_rows
from fmgis.terrain.points.density import PointCounts, PointSpacing, require_spread, without_strays
from fmgis.terrain.raster.grid import require_length

if TYPE_CHECKING:
    from fmgis.terrain.raster.to_dem_crs import Lines

Mode = Literal["local", "global"]
Trend = Literal[0, 1, 2]
Kernel = Literal["auto", "cone", "hyperboloid"]

MOST_GLOBAL_POINTS = 5_000  # their matrix takes 200 MB


class Interpolant(Protocol):
    def heights(self, xy: np.ndarray) -> np.ndarray: ...


class _WithErrors(Interpolant, Protocol):
    def heights_and_errors(self, xy: np.ndarray) -> np.ndarray: ...


@dataclass(eq=False)
class Multiquadric:
    """A surface through scattered heights, which can be evaluated at any place.

    It is the surface that `build_dem` grids: a polynomial trend plus a sum of cones or hyperboloids (Hardy 1971).
    Unlike a DEM it does not end at the survey's outline, levels no lake and leaves no gross error out.

    Parameters
    ----------
    mode : {"local", "global"}, default "local"
        "local" blends small patches, and takes any number of points. "global" solves one system for up to 5,000
        points, as Cömert (1988) did.
    trend : {0, 1, 2}, default 1
        The degree of the polynomial that is fitted first.
    kernel : {"auto", "cone", "hyperboloid"}, default "auto"
        Cones pass through every point, and hyperboloids are rounded. "auto" means cones in the global mode. In the
        local mode each patch weighs both, and some smoothing, by its own points.
    shape : float, optional
        The hyperboloids' width √f in metres, for the global mode only. By default 0.815 times the mean distance to the
        nearest point.
    breaklines : GeoDataFrame, shapely geometries or path, optional
        Lines, or the polygons of sub-regions, across which points have no influence. Heights on a line are used.
        They must be in the points' CRS.
    max_gap : float, optional
        For the local mode only: a place that is more metres than this from every point has no height. By default 30;
        or 60, 120 and so on for sparse points.

    Examples
    --------
    >>> import fmgis
    >>> corners = [(0, 0), (20, 0), (0, 20), (20, 20)]
    >>> surface = fmgis.Multiquadric("global").fit(corners, [100, 102, 104, 106])
    >>> surface.predict([(10, 10), (5, 0)]).round(2).tolist()
    [103.0, 100.5]
    """

    mode: Mode = "local"
    _: KW_ONLY
    trend: Trend = 1
    kernel: Kernel = "auto"
    shape: float | None = None
    breaklines: "Lines | None" = field(default=None, repr=False)
    max_gap: float | None = None
    _surface: Interpolant | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if str(self.kernel) == "paraboloid":
            raise InputError(
                "Paraboloids cannot interpolate: any sum of them is one paraboloid, so their matrix has rank 4 at "
                'most. Use kernel="cone" or "hyperboloid".'
            )
        _require_choice("mode", self.mode, ("local", "global"))
        _require_choice("kernel", self.kernel, ("auto", "cone", "hyperboloid"))
        if self.trend not in (0, 1, 2):
            raise InputError("The trend's degree is {trend!r}. Choose 0, 1 or 2.", trend=self.trend)
        for name, length in ("shape", self.shape), ("max_gap", self.max_gap):
            if length is not None:
                require_length(name, length)
        if self.shape is not None and (self.mode, self.kernel) != ("global", "hyperboloid"):
            raise InputError('shape is for mode="global" with kernel="hyperboloid". Leave it out, or set those.')
        if self.max_gap is not None and self.mode == "global":
            raise InputError("max_gap is for the local mode: the global surface has a height everywhere. Leave it out.")

    def fit(self, xy: ArrayLike, z: ArrayLike) -> Self:
        """Fit the surface to points.

        Parameters
        ----------
        xy : array_like
            Eastings and northings in metres, with shape (n, 2). At least 3, and not all on one line.
        z : array_like
            Heights in metres, with shape (n,). None may be missing.

        Returns
        -------
        Multiquadric
            This object, ready for `predict`.
        """
        xyz = _checked_points(xy, z)
        require_spread([xyz], tr("The points"))
        point_counts = PointCounts.of(xyz)
        spacing = PointSpacing.of(point_counts, self.max_gap, points=lambda: xyz)
        if self.mode == "local":
            spacing.report_strays()
            xyz = without_strays(xyz, spacing.strays)
        lines = BreakLines.among(self.breaklines, None, point_counts, spacing.bounds)
        self._surface = fit_surface(self, xyz, spacing, lines)
        return self

    def predict(self, xy: ArrayLike) -> np.ndarray:
        """Give the surface's heights at some places.

        Parameters
        ----------
        xy : array_like
            Eastings and northings in metres, with shape (m, 2).

        Returns
        -------
        numpy.ndarray
            Heights in metres, with shape (m,). NaN where the surface has none.
        """
        if self._surface is None:
            raise InputError("This Multiquadric has no points yet. Call fit(xy, z) first.")
        return self._surface.heights(as_rows(xy, 2))


def fit_surface(method: Multiquadric, xyz: np.ndarray, spacing: PointSpacing, lines: BreakLines | None) -> Interpolant:
    """The surface through all or some of the points of a cloud with this spacing."""
    if method.mode == "local":
        return _local_surface(method, xyz, spacing, lines)
    from fmgis.terrain.multiquadric.global_mode import GlobalSurface

    xyz = _with_line_points(xyz, spacing, lines)
    require_global_size(len(xyz))
    return GlobalSurface.fit(xyz, int(method.trend), method.kernel, method.shape, lines)


def heights_and_errors(
    method: Multiquadric, xyz: np.ndarray, spacing: PointSpacing, lines: BreakLines | None, xy: np.ndarray
) -> np.ndarray:
    """That surface's heights and their standard errors, shape (2, m)."""
    if method.mode == "local":
        return _local_surface(method, xyz, spacing, lines).heights_and_errors(xy)
    # The global surface is off by what the local one is, and by its distance from that.
    whole = replace(spacing, root=spacing.whole_root, max_gap=math.inf)
    local, errors = _local_surface(Multiquadric(), xyz, whole, None).heights_and_errors(xy)
    if lines:
        parted = _local_surface(Multiquadric(), xyz, whole, lines).heights_and_errors(xy)
        local, errors = np.where(np.isnan(parted), [local, errors], parted)
    heights = fit_surface(method, xyz, spacing, lines).heights(xy)
    return np.array([heights, np.hypot(errors, heights - local)])


def _local_surface(
    method: Multiquadric, xyz: np.ndarray, spacing: PointSpacing, lines: BreakLines | None
) -> _WithErrors:
    tree = Quadtree.of(_with_line_points(xyz, spacing, lines), spacing.root)
    local = LocalSurface(tree, spacing.max_gap, int(method.trend), method.kernel, lines or None)
    if not spacing.along_lines:
        return local
    from fmgis.terrain.multiquadric.between_contours import BetweenContours
    from fmgis.terrain.multiquadric.contour_mode import ContourSurface

    surface = ContourSurface(local, spacing.levels) if method.kernel == "auto" else local
    return BetweenContours(surface, spacing.levels, lines) if spacing.levels else surface


def _with_line_points(xyz: np.ndarray, spacing: PointSpacing, lines: BreakLines | None) -> np.ndarray:
    return np.vstack([xyz, lines.points(spacing.typical / 4)]) if lines else xyz


def require_global_size(count: int) -> None:
    if count > MOST_GLOBAL_POINTS:
        raise InputError(
            "The global mode takes at most {most_points:,} points, because its time grows with their cube, and "
            'there are {count:,}. Use mode="local", which takes any number.',
            most_points=MOST_GLOBAL_POINTS,
            count=count,
        )


def _require_choice(parameter: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        hint = did_you_mean(str(value), choices)
        raise InputError("There is no {parameter} {value!r}. {hint}", parameter=parameter, value=value, hint=hint)


def _checked_points(xy: ArrayLike, z: ArrayLike) -> np.ndarray:
    places, heights = as_rows(xy, 2), np.asarray(z, dtype=np.float64)
    if heights.shape != (len(places),):
        raise InputError(
            "z has the shape {shape}. Give one height for each point; xy has {count:,}.",
            shape=heights.shape,
            count=len(places),
        )
    xyz = np.column_stack([places, heights])
    if not np.isfinite(xyz).all():
        row = int(np.argmin(np.isfinite(xyz).all(axis=1)))
        raise InputError(
            "Row {row} of the points is {point}. Remove points with a missing value.",
            row=row,
            point=xyz[row].tolist(),
        )
    return xyz
