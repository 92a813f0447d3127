"""Registered areas against measured ones, and how well the corners fix each area."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Literal, get_args

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.measure import parcel_ids, prepared, statuses_and_notes
from fmgis.areas.methods import Method, MethodPlan, MethodSettings, parse_methods
from fmgis.areas.provisional import SurveyMethod, area_margins, corner_radius
from fmgis.areas.register_column import UNITS_M2, RegisterColumn, find_register
from fmgis.areas.standard_error import area_gradients
from fmgis.core.columns import TEXT
from fmgis.core.name_matching import did_you_mean, fold, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.rounding import rounding_columns, rounding_steps

RuleName = Literal["2022", "2022-provisional", "1988-built-up", "1988-open"]
SurveyMethods = SurveyMethod | Sequence[SurveyMethod]

WITHIN, OUTSIDE, TOO_COARSE, UNREGISTERED, UNMEASURED = VERDICTS = (
    "within", "outside", "too coarse", "not registered", "not measured"
)  # fmt: skip

_SIGMAS = 3  # rounding moves an area by less than this many standard errors, 997 times in 1,000
_SHORT_OF_HALF_M2 = 0.000025  # corners in centimetres give areas in steps of twice this


@dataclass(frozen=True)
class Tolerance:
    """A rule of your own for how far a measured area may differ from the registered one.

    For a registered area F in m², the tolerance is `constant_m2` + `root`·√F + `share`·F, plus a percentage of the part
    of F in each band. Call it with areas in m² to get their tolerances in m². At least one term must be above 0.

    Parameters
    ----------
    constant_m2 : float, default 0.0
        A fixed part, in m².
    root : float, default 0.0
        Factor of √F, in metres.
    share : float, default 0.0
        Factor of F: 0.001 is 0.1 %.
    bands : tuple of (float, float), default ()
        Pairs of where a band starts, in m², and its percentage. The first starts at 0, and each runs up to the next.
    corner_radius_m : float, default 0.0
        Adds what the area can lose or gain if each corner moves this far, in metres. That depends on the outline, so
        `check_registered_areas` applies it, and a call with an area does not.

    Examples
    --------
    >>> import fmgis
    >>> tolerance = fmgis.Tolerance(bands=((0, 1.0), (1000, 0.5)))
    >>> tolerance([500, 3000]).tolist()
    [5.0, 20.0]
    """

    constant_m2: float = 0.0
    root: float = 0.0
    share: float = 0.0
    bands: tuple[tuple[float, float], ...] = ()
    corner_radius_m: float = 0.0

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012  # in a pipeline, a misspelt term must not count as 0

    def __post_init__(self) -> None:
        terms = [self.constant_m2, self.root, self.share, self.corner_radius_m, *(percent for _, percent in self.bands)]
        starts = [start for start, _ in self.bands]
        if not any(terms) or not all(0 <= term < math.inf for term in terms):
            raise InputError(
                "A tolerance needs constant_m2, root, share, bands or corner_radius_m above 0, and none below."
            )
        if starts and (starts[0] != 0 or not all(low < high for low, high in pairwise(starts))):
            raise InputError(
                "The tolerance's bands start at {starts}. Start the first at 0, and let them rise.", starts=starts
            )

    def __call__(self, area_m2: ArrayLike) -> np.ndarray:
        area = np.asarray(area_m2, float)
        allowed = self.constant_m2 + self.root * np.sqrt(area) + self.share * area
        for (start, percent), (end, _) in pairwise([*self.bands, (math.inf, 0)]):
            allowed = allowed + (np.clip(area, start, end) - start) * percent / 100
        return allowed


Terms = Mapping[str, float | Sequence[Sequence[float]]]
ToleranceLike = RuleName | int | Tolerance | Terms


def tolerance_rule(
    rule: ToleranceLike, map_scale: float | None = None, survey_method: SurveyMethods | None = None
) -> Tolerance:
    """A Turkish cadastral rule by its year, as secondary sources give it. Those of 1988 need the map's scale."""
    if rule == "2022-provisional":
        return Tolerance(corner_radius_m=corner_radius(survey_method, map_scale))
    if survey_method:
        raise InputError("survey_method counts only for provisional coordinates. Set tolerance to 2022-provisional.")
    if isinstance(rule, Tolerance):
        return rule
    if isinstance(rule, Mapping):
        return _of_terms(rule)
    if str(rule) not in get_args(RuleName):
        raise InputError(
            "There is no tolerance rule {rule!r}. {hint}", rule=rule, hint=did_you_mean(str(rule), get_args(RuleName))
        )
    if str(rule) == "2022":
        return Tolerance(bands=((0, 5), (10, 2), (100, 1), (500, 0.5), (1000, 0.4), (5000, 0.3), (25_000, 0.15)))
    if map_scale is None or not 1 <= map_scale < math.inf:
        raise InputError(
            "The rule {rule} depends on the map's scale. Give map_scale, such as 5000 for 1:5000.", rule=rule
        )
    return Tolerance(root=0.013 * math.sqrt(map_scale) if rule == "1988-built-up" else 0.0004 * map_scale, share=0.0003)


def _of_terms(terms: Terms) -> Tolerance:
    """By the same validation as in a pipeline."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(Tolerance).validate_python(dict(terms))
    except ValidationError as error:
        fault, known = error.errors()[0], [field.name for field in fields(Tolerance)]
    if not fault["loc"]:
        raise InputError(str(fault["ctx"]["error"]))
    if (name := str(fault["loc"][0])) not in known:
        raise InputError("A tolerance has no term {term!r}. {hint}", term=name, hint=did_you_mean(name, known))
    raise InputError(
        "The tolerance's {term} is {value!r}. Give a number, or for bands pairs of numbers.",
        term=name,
        value=terms[name],
    )


@dataclass(frozen=True)
class RegisterSettings:
    """The options of `check_registered_areas`, which explains them."""

    column: str | None
    unit: str | None
    decimal: DecimalMark | None
    tolerance: ToleranceLike
    map_scale: float | None
    grid: Method | None
    corner_accuracy: float | None
    rounding: float | None
    survey_method: SurveyMethods | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and fold(self.unit) not in UNITS_M2:
            raise InputError("{unit!r} is not a unit of area. Choose m2, dekar or ha.", unit=self.unit)
        for name, metres in ("corner_accuracy", self.corner_accuracy), ("rounding", self.rounding):
            if metres is not None and not 0 <= metres < math.inf:
                raise InputError(
                    "{option} is {metres}. Give a length in metres, 0 or more.", option=name, metres=metres
                )

    @property
    def rule(self) -> Tolerance:
        return tolerance_rule(self.tolerance, self.map_scale, self.survey_method)


def check_registered_areas(
    parcels: Parcels,
    column: str | None = None,
    *,
    unit: str | None = None,
    decimal: DecimalMark | None = None,
    tolerance: ToleranceLike = "2022",
    map_scale: float | None = None,
    grid: Method | None = None,
    corner_accuracy: float | None = None,
    rounding: float | None = None,
    survey_method: SurveyMethods | None = None,
) -> pd.DataFrame:
    """Compare each parcel's registered area with its grid area and its true area, and give a verdict on each.

    A verdict is "within" or "outside" the tolerance, "too coarse" where the rounding of the corners could decide it,
    "not registered" or "not measured". Areas and tolerances are compared to 0.01 m², as they are printed. The named
    rules are from secondary sources.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        Polygons with a CRS, also of dask-geopandas. A path is read with `read_parcels`.
    column : str, optional
        Column of the registered areas. By default it is found by its heading, such as `registered_m2`, Tapu Alanı,
        Yüzölçümü, or Alan in the land registry's exports. A notice says which was taken, or that none was.
    unit : {"m2", "dekar", "ha"}, optional
        Unit of that column. By default the one that its heading ends in, or else m².
    decimal : {".", ","}, optional
        Its decimal mark, where text such as 2.992 leaves that open.
    tolerance : str, Tolerance or dict, default "2022"
        The rule: "2022"; "2022-provisional", for provisional coordinates; "1988-built-up" or "1988-open"; or a
        `Tolerance`, or its terms, as in `{"corner_radius_m": 1.5}`.
    map_scale : float, optional
        Scale denominator of the map, such as 5000. The rules of 1988 need it, as do survey methods from a map or
        photos.
    grid : str, int or CRS, optional
        The projection that the register was computed in. By default the layer's own, or "tm3" for a layer in degrees.
    corner_accuracy : float, optional
        Standard error of a corner's coordinates, in metres. With it, each area gets a standard error.
    rounding : float, optional
        The step that the corners were rounded to, in metres, or 0. By default their decimals show it, or the columns
        that `change_datum` added.
    survey_method : str or list of str, optional
        For "2022-provisional", how the corners were found: "digital", "prismatic", "tacheometric",
        "tacheometric-within-100-m", "prismatic-sheet", "tacheometric-sheet", "photogrammetric",
        "digital-photogrammetric" or "photoplan". Of several, the coarsest counts.

    Returns
    -------
    DataFrame
        A row for each parcel, with the layer's index:

        - `parcel_id`, `geodesic_m2`, `grid_m2`, and the outline's `status` and `note`.
        - With registered areas: `registered_m2`, `tolerance_m2`, `rounding_error_m2`, `grid_difference_m2` and
          `true_difference_m2` (measured minus registered), `grid_verdict` and `true_verdict`.
        - With a corner radius: `smallest_m2` and `largest_m2`, between which the registered area must lie.
        - With `corner_accuracy`: `standard_error_m2`, which includes the rounding.

    Examples
    --------
    >>> import fmgis
    >>> checked = fmgis.check_registered_areas("data/regions/sample/parcels.gpkg", "registered_m2")
    >>> checked[["parcel_id", "grid_difference_m2", "tolerance_m2", "grid_verdict"]].head(3).round(2)
      parcel_id  grid_difference_m2  tolerance_m2 grid_verdict
    0         1                6.46       4969.13       within
    1         2              850.98       5034.47       within
    2         3              396.56       8830.03       within
    """
    settings = RegisterSettings(
        column, unit, decimal, tolerance, map_scale, grid, corner_accuracy, rounding, survey_method
    )
    return check_registered_in_parts(as_layer(parcels), settings).compute()


def hundredths(area_m2: ArrayLike) -> np.ndarray:
    """In whole dm², as a register and a sheet state it. Halves go up, also where a float falls just short of one."""
    return np.floor(100 * (np.asarray(area_m2, float) + _SHORT_OF_HALF_M2) + 0.5)


def check_registered_in_parts(
    layer: PartitionedLayer, settings: RegisterSettings, *, with_margin: bool = False
) -> PartitionedTable:
    """The margin is how far the grid's difference must be from the tolerance to get a verdict."""
    column = find_register(layer, settings.column, settings.unit, settings.decimal)
    named = parse_methods(settings.grid or ("tm3" if layer.crs.is_geographic else "grid"))
    if len(named) != 1:
        raise InputError("grid is {grid!r}. Give one projection, such as tm3.", grid=settings.grid)
    if column and not settings.grid and layer.crs.is_geographic:
        notify("assumption", "The layer is in degrees, so the register's grid was taken to be each parcel's 3° zone.")
    tolerance = settings.rule
    if column and not isinstance(settings.tolerance, Tolerance | Mapping):
        notify("assumption", "The tolerance is that of the rule {rule}.", rule=str(settings.tolerance))
    if column and tolerance.corner_radius_m:
        template = "Each corner may lie within {metres:g} m of its place. That rule is from secondary sources."
        notify("assumption", template, metres=tolerance.corner_radius_m)
    if settings.corner_accuracy is not None:
        template = "Each coordinate of a corner was taken to have a standard error of {metres:g} m."
        notify("assumption", template, metres=settings.corner_accuracy)
    plan = MethodPlan.of(layer, named, MethodSettings())
    return PartitionedTable(layer.map(_check_part, plan, settings, column, tolerance, with_margin).parts)


def _check_part(
    part: gpd.GeoDataFrame,
    plan: MethodPlan,
    settings: RegisterSettings,
    column: RegisterColumn | None,
    tolerance: Tolerance,
    with_margin: bool,
) -> pd.DataFrame:
    parcels = prepared(part)
    (grid,) = (areas := plan.measure(parcels)).values()
    rings, gradients = area_gradients(parcels.degrees, parcels.ellipsoid)
    squares, sizes = (rings.parcel_totals(terms) for terms in (gradients**2, np.abs(gradients)))
    steps = _rounding(part) if settings.rounding is None else np.full_like(squares, settings.rounding)
    # Rounding to a step moves a coordinate evenly within half of it: its variance is step²/12.
    error, bound = np.sqrt((squares * steps**2).sum(axis=1) / 12), (sizes * steps).sum(axis=1) / 2
    table = {"parcel_id": parcel_ids(part).array, "geodesic_m2": parcels.true_areas, "grid_m2": grid}
    if settings.corner_accuracy is not None:
        table["standard_error_m2"] = np.hypot(settings.corner_accuracy * np.sqrt(squares.sum(axis=1)), error)
    if column:
        registered = column.areas_m2(part)
        below = above = tolerance(registered)
        if tolerance.corner_radius_m:
            loss, gain = area_margins(parcels.degrees, parcels.ellipsoid, tolerance.corner_radius_m)
            below, above = below + loss, above + gain
            table |= {"smallest_m2": grid - below, "largest_m2": grid + above}
        table |= {"registered_m2": registered, "tolerance_m2": np.where(registered > grid, above, below)}
        table["rounding_error_m2"] = error
        for name, area in ("grid", grid), ("true", parcels.true_areas):
            allowed = np.where(registered > area, above, below)
            table[f"{name}_difference_m2"] = area - registered
            verdicts, margin = _verdicts(area, registered, allowed, error, bound)
            table[f"{name}_verdict"] = pd.array(verdicts, TEXT)
            if with_margin and name == "grid":
                table["rounding_margin_m2"] = margin
        _warn_of_mismatch(grid, registered, parcels.true_areas, column.name)
    elif settings.corner_accuracy is not None:
        table["rounding_error_m2"] = error
    status, note = statuses_and_notes(parcels, areas)
    return pd.DataFrame(table | {"status": pd.array(status, TEXT), "note": pd.array(note, TEXT)}, index=part.index)


def _rounding(part: gpd.GeoDataFrame) -> np.ndarray:
    if columns := rounding_columns(part.columns):
        template = "The corners' rounding before their transformation was taken from {columns}."
        notify("assumption", template, columns=listing(columns))
    return rounding_steps(part)


def _verdicts(
    area: np.ndarray, registered: np.ndarray, allowed: np.ndarray, error: np.ndarray, bound: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """And their margins in m². They rest on the figures as those are printed, so that a reader comes to the same."""
    area, registered, allowed, doubt, bound = map(hundredths, (area, registered, allowed, _SIGMAS * error, bound))
    excess, doubt = np.abs(area - registered) - allowed, np.minimum(doubt, bound)
    # Where rounding alone could use up the tolerance, only an excess that no rounding can explain gets a verdict.
    margin = np.where((excess > 0) & (doubt >= allowed), bound, doubt)
    cases = [np.isnan(area), np.isnan(registered), excess <= -margin, excess > margin]
    return np.select(cases, [UNMEASURED, UNREGISTERED, WITHIN, OUTSIDE], TOO_COARSE), margin / 100


def _warn_of_mismatch(grid: np.ndarray, registered: np.ndarray, true: np.ndarray, column: str) -> None:
    # 0.7 is a factor of five, half the smallest that a wrong unit gives (dekar for ha).
    if np.sum(np.abs(np.log10(registered / true)) > 0.7) > np.sum(np.isfinite(registered / true)) / 2:
        template = "Most areas in {column} are several times too large or too small. Check the column and its unit."
        notify("warning", template, column=column)
    if np.sum(np.abs(grid / true - 1) > 0.01) > np.sum(np.isfinite(true)) / 2:
        notify(
            "warning", "The grid changes areas by more than 1 %, so no register was computed in it. Set grid to tm3."
        )
