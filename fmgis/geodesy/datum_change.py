"""Finding a layer's way to another datum: by one of PROJ's operations, or by a Helmert fit to common points."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from fmgis.core.name_matching import require_choice
from fmgis.core.notices import collecting, notify, post
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.common_points import (
    FitLimits,
    faults_of,
    first_of_each_mark,
    outlier_notices,
    parse_common_points,
    warn_of_weak_checks,
)
from fmgis.geodesy.crs import (
    TUREF,
    CRSLike,
    describe_crs,
    horizontal_crs,
    identify,
    layer_with_crs,
    parse_crs,
    unit_of,
)
from fmgis.geodesy.datum_operations import choose_operation
from fmgis.geodesy.helmert import HelmertFit, fit_helmert
from fmgis.geodesy.transformation import DatumChange, by_proj, reprojected
from fmgis.messages import tr

Guards = Literal["warn", "refuse"]

_LEAST_DISAGREEMENT_M = 30.0  # old networks are distorted by metres, so only more than this is a mistake
_REACH = 1.5  # times the distance from the common points' middle to the farthest of them


@dataclass(frozen=True)
class ChangeSettings:
    """The options of `change_datum`, which explains them."""

    operation: str | None
    columns: Sequence[str] | None
    drop_outliers: bool
    limits: FitLimits
    guards: Guards

    def __post_init__(self) -> None:
        require_choice("guards", self.guards, Guards)


def change_datum(
    layer: gpd.GeoDataFrame | FilePath,
    target: CRSLike | None = None,
    *,
    operation: str | None = None,
    common_points: pd.DataFrame | FilePath | None = None,
    columns: Sequence[str] | None = None,
    drop_outliers: bool = True,
    max_sigma0: float = FitLimits.max_sigma0,
    max_residual: float = FitLimits.max_residual,
    guards: Guards = "warn",
) -> gpd.GeoDataFrame:
    """Transform a layer to another datum, by one of PROJ's operations or by a Helmert fit to common points.

    A notice says which method was used, and how accurate it is. Heights stay as they are.

    Parameters
    ----------
    layer : GeoDataFrame or path
        A layer with a CRS. A path is read with `read_parcels`.
    target : CRS, str or int, optional
        The new CRS. By default the layer's own projection on TUREF.
    operation : str, optional
        Name or code of PROJ's operation, such as "EPSG:1783". By default the most accurate one for the place.
    common_points : DataFrame or path, optional
        Points known in both systems. With them the method is a plane Helmert fit. Not with `operation`.
    columns : list of str, optional
        Their five columns: the id, the source's easting and northing, and the target's. By default the first five.
    drop_outliers : bool, default True
        Leave out the common points that fail their test, and not only report them.
    max_sigma0 : float, default 0.1
        Limit of the fit's standard error, in metres.
    max_residual : float, default 0.3
        Limit of a common point's residual, in metres.
    guards : {"warn", "refuse"}, default "warn"
        What to do if the fit is over a limit, or has too few points to be checked.

    Returns
    -------
    GeoDataFrame
        The layer in the `target` CRS. If its corners were rounded more coarsely than 2 mm, the added columns
        `rounding_east_m` and `rounding_north_m` record the step.

    Raises
    ------
    CRSError
        If PROJ knows no operation for the place. Two datums are never taken for one.
    InputError
        If the common points put the layer far from where PROJ does, or `guards` refuses the fit.

    See Also
    --------
    find_datum_change : The transformation itself, with its parameters and residuals.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.change_datum("data/ed50/parcels.gpkg", common_points="data/ed50/common_points.csv")
    >>> parcels.crs.name
    'TUREF / TM30'
    """
    arguments = locals() | {"layer": layer_with_crs(layer)}
    return find_datum_change(**arguments)(arguments["layer"])


def find_datum_change(
    layer: gpd.GeoDataFrame | FilePath,
    target: CRSLike | None = None,
    *,
    operation: str | None = None,
    common_points: pd.DataFrame | FilePath | None = None,
    columns: Sequence[str] | None = None,
    drop_outliers: bool = True,
    max_sigma0: float = FitLimits.max_sigma0,
    max_residual: float = FitLimits.max_residual,
    guards: Guards = "warn",
) -> DatumChange:
    """Find the transformation that `change_datum` would apply, to inspect it or to apply it to several layers.

    Parameters
    ----------
    layer : GeoDataFrame or path
        A layer with a CRS. A path is read with `read_parcels`.
    target : CRS, str or int, optional
        The new CRS. By default the layer's own projection on TUREF.
    operation : str, optional
        Name or code of PROJ's operation, such as "EPSG:1783". By default the most accurate one for the place.
    common_points : DataFrame or path, optional
        Points known in both systems. With them the method is a plane Helmert fit. Not with `operation`.
    columns : list of str, optional
        Their five columns: the id, the source's easting and northing, and the target's. By default the first five.
    drop_outliers : bool, default True
        Leave out the common points that fail their test, and not only report them.
    max_sigma0 : float, default 0.1
        Limit of the fit's standard error, in metres.
    max_residual : float, default 0.3
        Limit of a common point's residual, in metres.
    guards : {"warn", "refuse"}, default "warn"
        What to do if the fit is over a limit, or has too few points to be checked.

    Returns
    -------
    DatumChange
        Call it on a layer. It has the parameters, the residuals, and the list of old and new corners.

    Raises
    ------
    CRSError
        If PROJ knows no operation for the place. Two datums are never taken for one.
    InputError
        If the common points put the layer far from where PROJ does, or `guards` refuses the fit.

    Examples
    --------
    >>> import fmgis
    >>> change = fmgis.find_datum_change("data/ed50/parcels.gpkg", common_points="data/ed50/common_points.csv")
    >>> record = change.record()
    >>> record["outliers"], round(record["sigma0_m"], 3)
    (['N7'], 0.027)
    """
    frame, points = layer_with_crs(layer), read_if_path(common_points, "read_table")
    settings = ChangeSettings(operation, columns, drop_outliers, FitLimits(max_sigma0, max_residual), guards)
    return plan_change(frame.crs, [frame.total_bounds], target, points, settings)


def plan_change(
    source: pyproj.CRS,
    part_bounds: Sequence[np.ndarray],
    target: CRSLike | None,
    common_points: pd.DataFrame | None,
    settings: ChangeSettings,
) -> DatumChange:
    bounds = np.append(np.fmin.reduce(part_bounds)[:2], np.fmax.reduce(part_bounds)[2:])
    if not np.isfinite(bounds).all():
        raise InputError("The layer has no geometry to transform. Give one with at least one parcel.")
    source = identify(source)
    target = _on_datum(source, pyproj.CRS.from_epsg(TUREF)) if target is None else parse_crs(target)
    if common_points is None:
        return DatumChange(source, target, choose_operation(source, target, bounds, settings.operation))
    if settings.operation is not None:
        raise InputError(
            "There are common points and also the operation {operation!r}. Give one of the two.",
            operation=settings.operation,
        )
    if not target.is_projected or unit_of(target) != 1:
        raise CRSError(
            "A plane Helmert fit needs metres, and {crs} has none. Give the projected CRS of the common "
            "points' new coordinates, as in `--target|target EPSG:5254`.",
            crs=describe_crs(target),
        )
    return _by_common_points(source, target, bounds, common_points, settings)


def _by_common_points(
    source: pyproj.CRS, target: pyproj.CRS, bounds: np.ndarray, table: pd.DataFrame, settings: ChangeSettings
) -> DatumChange:
    ids, given, new = parse_common_points(table, settings.columns, source, target)
    # No similarity leads from one projection to another, so that step is taken exactly, and first.
    via = None if _projection_of(source) == _projection_of(target) else _on_datum(target, source)
    old = reprojected(given, source, via)
    if (lost := np.isfinite(given).all(axis=1) & ~np.isfinite(old).all(axis=1)).any():
        raise InputError(
            "The common point {id} lies nowhere in {crs}. Correct it.",
            id=ids[lost.argmax()],
            crs=describe_crs(source),
        )
    kept = first_of_each_mark(ids, old, new)
    ids, given, old, new = [ids[row] for row in kept], given[kept], old[kept], new[kept]
    fit = fit_helmert(old, new, ids=ids, drop_outliers=settings.drop_outliers, **asdict(settings.limits))
    change = DatumChange(source, target, fit, via, settings.limits)

    faults = faults_of(fit, settings.limits)
    gap_of_points, gap_of_fit = _gaps_from_proj(change, bounds, given, [new, fit.transformation(old)])
    if gap_of_points or (gap_of_fit and not faults):
        raise InputError(
            "The common points put the layer {metres:,.0f} m from where PROJ puts it in {crs}. Check "
            "both CRSs, and that the columns are in this order: id, source easting, source northing, target easting, "
            "target northing. The option `columns` names others.",
            metres=gap_of_points or gap_of_fit,
            crs=describe_crs(target),
        )
    if faults and (gap_of_fit or settings.guards == "refuse"):
        refusal = (
            tr("The fit is refused. The layer would lie {metres:,.0f} m off.", metres=gap_of_fit)
            if gap_of_fit
            else tr("The fit is refused. `--guards|guards warn` accepts it.")
        )
        raise InputError("\n".join(map(str, [*outlier_notices(fit), *faults, refusal])))

    _notify_of(change, fit)
    for notice in *outlier_notices(fit), *faults:
        post(notice)
    if not faults:
        warn_of_weak_checks(fit, settings.limits)
    used, corners = old[fit.points["used"]], reprojected(bounds[[[0, 1], [0, 3], [2, 1], [2, 3]]], source, via)
    if np.hypot(*(corners - used.mean(axis=0)).T).max() > _REACH * np.hypot(*(used - used.mean(axis=0)).T).max():
        notify("warning", "The layer reaches far beyond the common points, where the fit is less good than it says.")
    return change


def _on_datum(crs: pyproj.CRS, datum_of: pyproj.CRS) -> pyproj.CRS:
    """The projection of one CRS, on the datum of another."""
    geodetic = horizontal_crs(datum_of).geodetic_crs
    assert geodetic is not None
    if crs.is_geographic:
        return geodetic
    definition = horizontal_crs(crs).to_json_dict()
    kept = {key: definition[key] for key in ("type", "conversion", "coordinate_system") if key in definition}
    name = f"{geodetic.name} / {crs.name.rpartition('/')[2].strip()}"
    return identify(pyproj.CRS.from_json_dict(kept | {"name": name, "base_crs": geodetic.to_json_dict()}))


def _projection_of(crs: pyproj.CRS) -> tuple[str, dict[str, Any], float] | None:
    if not crs.is_projected or (conversion := horizontal_crs(crs).coordinate_operation) is None:
        return None
    # Without the false easting and northing, which are only a shift.
    parameters = {p.name: p.value for p in conversion.params if not p.name.startswith("False")}
    return conversion.method_name, parameters, unit_of(crs)


def _gaps_from_proj(change: DatumChange, bounds: np.ndarray, old: np.ndarray, new: list[np.ndarray]) -> list[float]:
    """How far most points of each new set lie from PROJ's; 0 if that is near enough, or unknown.

    A fit with source and target exchanged is as tight as the right one, and moves every parcel the wrong way.
    """
    try:
        with collecting(silent=True):  # the operation is only consulted
            known = choose_operation(change.source, change.target, bounds)
    except CRSError:
        return [0.0] * len(new)
    gaps = np.quantile(np.linalg.norm(np.array(new) - by_proj(known, old), axis=2), 0.5, axis=1, method="lower")
    return np.where(gaps > max(_LEAST_DISAGREEMENT_M, 5 * known.accuracy_m), gaps, 0).tolist()


def _notify_of(change: DatumChange, fit: HelmertFit) -> None:
    source, target = describe_crs(change.source), describe_crs(change.target)
    template = "Transformed from {source} to {target} by a plane Helmert fit to {count:# common point|# common points}."
    notify("datum", template, source=source, target=target, count=int(fit.points["used"].sum()))
    if change.via:
        notify("datum", "The coordinates were first reprojected to {crs}.", crs=describe_crs(change.via))
    if fit.degrees_of_freedom:
        notify("datum", "The fit's standard error of a coordinate is {error:,.3f} m.", error=fit.sigma0)
