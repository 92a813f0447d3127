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
    """Parcels whose corners are adjusted points, with each area's standard error from the corners' full covariance.

    `corners` names each parcel's points in turn. By default they are those of the network's parcels table.
    """
    network = adjustment.network
    rows = [_parcel(adjustment, name, ids) for name, ids in (network.parcels if corners is None else corners).items()]
    columns = ["parcel_id", "corners", "grid_m2", "geodesic_m2", "standard_error_m2", "geometry"]
    parcels = gpd.GeoDataFrame(pd.DataFrame(rows, columns=columns), crs=network.crs)
    if network.crs is not None and rows:
        parcels["geodesic_m2"] = measure_area(parcels)
    return parcels


def _parcel(adjustment: Adjustment, name: str, ids: Sequence[str]) -> tuple[Any, ...]:
    covariance = adjustment.covariance(ids)
    places = adjustment.points[["easting", "northing"]].to_numpy()[adjustment.network.rows_of(list(ids))]
    where = f"{adjustment.network.name}: the parcel {name} ({' '.join(ids)})"
    if len(set(ids)) < 3 or np.isnan(places).any():
        raise InputError("{where} needs three corners or more, each of them fixed or observed.", where=where)
    outline = shapely.Polygon(places)
    if not outline.is_valid:
        raise InputError("{where} crosses itself. List its corners in their order along the boundary.", where=where)
    return name, " ".join(ids), outline.area, np.nan, area_standard_error(places, covariance), outline
