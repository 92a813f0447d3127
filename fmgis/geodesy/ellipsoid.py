"""The ellipsoid of a datum, and longitudes and latitudes on it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from fmgis.errors import CRSError


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid of revolution; a sphere has flattening 0. Latitudes are degrees and lengths are metres."""

    a: float
    flattening: float

    @classmethod
    def of(cls, crs: pyproj.CRS) -> Self:
        shape = _geodetic(crs).ellipsoid
        assert shape is not None
        return cls(shape.semi_major_metre, 1 / shape.inverse_flattening if shape.inverse_flattening else 0.0)

    @property
    def b(self) -> float:
        return self.a * (1 - self.flattening)

    @property
    def e2(self) -> float:
        """The first eccentricity, squared."""
        return self.flattening * (2 - self.flattening)

    @property
    def area(self) -> float:
        return float(4 * np.pi * self.zone_area(90))

    @property
    def geod(self) -> pyproj.Geod:
        return pyproj.Geod(a=self.a, f=self.flattening)

    @property
    def proj_terms(self) -> str:
        """The ellipsoid as part of a PROJ string."""
        return f"+a={self.a!r} +rf={1 / self.flattening!r}" if self.flattening else f"+R={self.a!r}"

    def meridian_radius(self, latitude: ArrayLike) -> np.ndarray:
        return self.a * (1 - self.e2) / self._w(latitude) ** 1.5

    def normal_radius(self, latitude: ArrayLike) -> np.ndarray:
        return self.a / np.sqrt(self._w(latitude))

    def gauss_radius(self, latitude: ArrayLike) -> np.ndarray:
        """The radius of the sphere that has the ellipsoid's curvature at this latitude."""
        return self.b / self._w(latitude)

    def zone_area(self, latitude: ArrayLike) -> np.ndarray:
        """The area between the equator and a parallel, per radian of longitude."""
        sine, e = np.sin(np.radians(latitude)), math.sqrt(self.e2)
        return self.b**2 / 2 * (sine / self._w(latitude) + (np.arctanh(e * sine) / e if e else sine))

    def _w(self, latitude: ArrayLike) -> np.ndarray:
        return 1 - self.e2 * np.sin(np.radians(latitude)) ** 2


GRS80 = Ellipsoid(6_378_137.0, 1 / 298.257222101)


def to_degrees(crs: pyproj.CRS, easting: ArrayLike, northing: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Longitude east of Greenwich and latitude, on the CRS's own datum. No datum shift takes part."""
    conversion, degrees_per_unit, prime_meridian = _unprojection(crs)
    first, second = np.asarray(easting, float), np.asarray(northing, float)
    if conversion:
        first, second = conversion.transform(first, second)
    return np.asarray(first) * degrees_per_unit + prime_meridian, np.asarray(second) * degrees_per_unit


def from_degrees(crs: pyproj.CRS, longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `to_degrees`."""
    conversion, degrees_per_unit, prime_meridian = _unprojection(crs)
    first = (np.asarray(longitude, float) - prime_meridian) / degrees_per_unit
    second = np.asarray(latitude, float) / degrees_per_unit
    if conversion:
        first, second = conversion.transform(first, second, direction="INVERSE")
    return np.asarray(first), np.asarray(second)


def bounds_in_degrees(crs: pyproj.CRS, bounds: ArrayLike) -> tuple[float, float, float, float]:
    """West, south, east and north of a box in the CRS. Across 180°, west is greater than east."""
    conversion, degrees_per_unit, prime_meridian = _unprojection(crs)
    box = np.asarray(bounds, float)
    west, south, east, north = np.multiply(conversion.transform_bounds(*box) if conversion else box, degrees_per_unit)
    return float(west + prime_meridian), float(south), float(east + prime_meridian), float(north)


@lru_cache(maxsize=64)
def _unprojection(crs: pyproj.CRS) -> tuple[pyproj.Transformer | None, float, float]:
    geodetic = _geodetic(crs)
    meridian = geodetic.prime_meridian
    assert meridian is not None
    is_plain = crs.is_geographic and not crs.is_derived
    return (
        None if is_plain else pyproj.Transformer.from_crs(crs, geodetic, always_xy=True),
        round(math.degrees(geodetic.axis_info[0].unit_conversion_factor), 13),  # WKT cuts a degree's radians short
        math.degrees(meridian.longitude * float(meridian.unit_conversion_factor)),
    )


def _geodetic(crs: pyproj.CRS) -> pyproj.CRS:
    geodetic = crs.geodetic_crs
    if geodetic is not None and geodetic.is_derived:  # a rotated pole
        geodetic = geodetic.source_crs
    if geodetic is None or not geodetic.is_geographic:
        raise CRSError(
            "The CRS {crs!r} is not a map of an ellipsoid. Give a geographic or projected CRS, such as EPSG:5254.",
            crs=crs.name,
        )
    return geodetic
