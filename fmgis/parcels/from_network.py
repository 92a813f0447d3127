"""Parcels whose corners are the points of an adjusted network."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.areas.measure import measure_area
from fmgis.areas.standard_error import area_standard_error
from fmgis.errors import InputError
from fmgis.network.adjustment import Adjustment


def parcels_from_points(adjustment: Adjustment, corners: Mapping[str, Sequence[str]] | None = None) -> gpd.GeoDataFrame:
    """Make parcels from the points of an adjusted network, with the standard error of each area.

    The standard error comes from the full covariance of the corners.

    Parameters
    ----------
    adjustment : Adjustment
        The result of `adjust`.
    corners : dict, optional
        Each parcel's points, in their order along its boundary, as `{"101/7": ["K1", "K2", "K3"]}`. By default those of
        the network's parcels table.

    Returns
    -------
    GeoDataFrame
        A row for each parcel, in the network's CRS: `parcel_id`, `corners` (their names), `grid_m2`, `geodesic_m2` (the
        true area; empty if the network has no CRS) and `standard_error_m2`.

    Raises
    ------
    InputError
        If a parcel has fewer than three corners, has one without coordinates, or crosses itself.

    Examples
    --------
    >>> import fmgis
    >>> adjustment = fmgis.adjust("data/networks/poligon")
    >>> fmgis.parcels_from_points(adjustment)[["corners", "geodesic_m2", "standard_error_m2"]].round(1)
           corners  geodesic_m2  standard_error_m2
    0  K1 K2 K3 K4      10309.3                0.2
    """
    require_adjustment(adjustment)
    network = adjustment.network
    corners = network.parcels if corners is None else corners
    if not isinstance(corners, Mapping):
        raise InputError(
            "corners must be a dict of each parcel's points, not {type}. A file of them is read with the network, as "
            "its table parcels.",
            type=type(corners).__name__,
        )
    rows = [_parcel(adjustment, name, list(map(str, ids))) for name, ids in corners.items()]
    columns = ["parcel_id", "corners", "grid_m2", "geodesic_m2", "standard_error_m2", "geometry"]
    parcels = gpd.GeoDataFrame(pd.DataFrame(rows, columns=columns), crs=network.crs)
    if network.crs is not None and rows:
        parcels["geodesic_m2"] = measure_area(parcels)
    return parcels


def require_adjustment(given: object) -> None:
    """A network is not adjusted here, because its model and its outliers are for the user to judge."""
    if not isinstance(given, Adjustment):
        raise InputError(
            "Give the result of fmgis.adjust, not {type}. Adjust the network first.", type=type(given).__name__
        )


def _parcel(adjustment: Adjustment, name: str, ids: Sequence[str]) -> tuple[Any, ...]:
    covariance = adjustment.covariance(ids)
    places = adjustment.points[["easting", "northing"]].to_numpy()[adjustment.network.rows_of(list(ids))]
    parcel = {"network": adjustment.network.name, "parcel": name, "corners": " ".join(ids)}
    if len(set(ids)) < 3 or np.isnan(places).any():
        raise InputError(
            "{network}: the parcel {parcel} ({corners}) needs three corners or more, each of them fixed or observed.",
            **parcel,
        )
    outline = shapely.Polygon(places)
    if not outline.is_valid:
        raise InputError(
            "{network}: the parcel {parcel} ({corners}) crosses itself. List its corners in their order along the "
            "boundary.",
            **parcel,
        )
    return name, " ".join(ids), outline.area, np.nan, area_standard_error(places, covariance), outline
