"""Parcels made ready for measuring: checked, repaired, and laid on their ellipsoid once for all methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.areas.geometry import validity
from fmgis.areas.geometry.fast_transform import CELL_M, map_rings
from fmgis.areas.geometry.geodesic_area import geodesic_areas
from fmgis.areas.geometry.rings import Rings
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.errors import CRSError
from fmgis.geodesy.crs import check_coordinates, layer_with_crs, unit_of
from fmgis.geodesy.ellipsoid import Ellipsoid, to_degrees
from fmgis.geodesy.zones import wrap_longitude
from fmgis.messages import tr

Parcels = gpd.GeoDataFrame | gpd.GeoSeries | PartitionedLayer | FilePath


class PreparedParcels:
    """One part's parcels. Arrays by parcel are in the part's order, and NaN where a parcel is rejected."""

    def __init__(self, geometry: Geometries | gpd.GeoSeries) -> None:
        assert geometry.crs is not None
        self.crs: pyproj.CRS = geometry.crs
        self.ellipsoid = Ellipsoid.of(self.crs)
        checked = validity.check_shapes(Geometries.of(geometry), self.crs)
        self.geometries, self.repaired, self.rejected = checked.geometries, checked.repaired, checked.rejected
        self.rings, self.degrees = checked.rings, in_degrees(checked.rings, self.crs, checked.reaches_pole)
        self.true_areas = self.degrees.net_areas(geodesic_areas(self.degrees, self.ellipsoid))
        self._reject_without_area()

    @cached_property
    def longitude_spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Each parcel's west and east. Across 180°, east runs on beyond it."""
        west, east = self.degrees.parcel_bounds()[::2]
        if (wide := east - west > 180).any():
            turned_west, turned_east = self.degrees.moved_to(self.degrees.xy % 360).parcel_bounds()[::2]
            narrower = wide & (turned_east - turned_west < east - west)
            west, east = np.where(narrower, turned_west, west), np.where(narrower, turned_east, east)
        return wrap_longitude(west), wrap_longitude(west) + (east - west)

    def ranges(self) -> np.ndarray:
        """(2, 5): the least and greatest easting, northing, longitude from −180°, longitude from 0° and latitude."""
        plane, globe, (west, east) = self.rings.bounds().T, self.degrees.bounds().T, self.longitude_spans
        lows = [np.fmin.reduce(low, initial=np.inf) for low in (*plane[:2], west, west % 360, globe[1])]
        highs = *plane[2:], east, west % 360 + (east - west), globe[3]
        return np.array([lows, [np.fmax.reduce(high, initial=-np.inf) for high in highs]])

    def _reject_without_area(self) -> None:
        failed = ~(self.true_areas > 0)
        for row in np.flatnonzero(failed).tolist():
            self.repaired.pop(row, None)
            self.rejected.setdefault(row, validity.OFF_THE_MAP if np.isnan(self.true_areas[row]) else validity.NO_AREA)
        self.true_areas[failed] = np.nan
        kept = ~failed[self.rings.parcel]
        self.rings, self.degrees = self.rings.select(kept), self.degrees.select(kept)


@dataclass(frozen=True)
class Extent:
    """Where a layer lies: `bounds` in its own CRS, and the rest in degrees. East may lie beyond 180°."""

    bounds: tuple[float, float, float, float]
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of(cls, layer: PartitionedLayer) -> Self:
        return cls.from_ranges(layer.select([]).each_rows(tr("Finding the layer's extent"), _ranges_of_part))

    @classmethod
    def from_ranges(cls, ranges: Sequence[np.ndarray]) -> Self:
        low, high = np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]
        if not np.isfinite(low).all():  # no parcel: any place will do
            low = high = np.zeros(5)
        x, y, west, turned_west, south = low.tolist()
        right, top, east, turned_east, north = high.tolist()
        if turned_east - turned_west < east - west - 1e-9:
            west, east = turned_west, turned_east
        return cls((x, y, right, top), west, south, east, north)


def as_layer(parcels: Any) -> PartitionedLayer:
    """A user's `Parcels`, or a dask-geopandas frame, in parts. The coordinates must fit the CRS."""
    if isinstance(parcels, PartitionedLayer):
        return parcels
    parcels = layer_with_crs(parcels)
    Ellipsoid.of(parcels.crs)  # refuses a CRS that has none
    if hasattr(parcels, "to_delayed"):
        parts = [partial(_computed, delayed) for delayed in parcels.to_delayed()]
        return PartitionedLayer(tuple(parts), parcels.crs).map(_check_position)
    return PartitionedLayer.of(_check_position(parcels))


def _ranges_of_part(rows: Rows) -> np.ndarray:
    return PreparedParcels(rows.geometries).ranges()


def _computed(delayed: Any) -> pd.DataFrame:
    return delayed.compute(scheduler="synchronous")


def _check_position(parcels: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoDataFrame:
    frame = gpd.GeoDataFrame(geometry=parcels) if isinstance(parcels, gpd.GeoSeries) else parcels
    bounds = shapely.bounds(np.asarray(frame.geometry.array)[:: len(frame) // 500 + 1])
    farthest = np.where(np.abs(bounds[:, :2]) > np.abs(bounds[:, 2:]), bounds[:, :2], bounds[:, 2:])
    try:
        check_coordinates(farthest[:, 0], farthest[:, 1], frame.crs)
    except CRSError as error:
        # Beyond 360° of longitude or 90° of latitude (1.5708 radians) they cannot be angles.
        if not frame.crs.is_geographic or np.nanmax(np.abs(farthest) / [4, 1]) * unit_of(frame.crs) > 1.5708:
            cure = tr("For a frame, that is set_crs(…, allow_override=True), or an option of fmgis.read_parcels.")
            raise CRSError("{error} {cure}", error=error, cure=cure) from None
        # Longitudes and latitudes have an area on any ellipsoid, also far from where its datum is used.
        notify("warning", "The parcels lie far outside the area of {crs}. Check the CRS.", crs=frame.crs.name)
    return frame


def in_degrees(rings: Rings, crs: pyproj.CRS, reaches_pole: bool) -> Rings:
    if not crs.is_geographic:
        return map_rings(rings, partial(to_degrees, crs), CELL_M / unit_of(crs))
    if not np.array_equal(to_degrees(crs, [1, 2], [3, 4]), [[1, 2], [3, 4]]):  # grads, or another prime meridian
        rings = rings.moved_to(np.column_stack(to_degrees(crs, *rings.xy.T)))
    return rings.moved_to(np.clip(rings.xy, [-np.inf, -90], [np.inf, 90])) if reaches_pole else rings
