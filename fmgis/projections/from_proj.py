"""Any projection that PROJ has, with derivatives by finite differences.

PROJ's own scale factors will not do: for a spherical formula on an ellipsoid, as in Web Mercator, they describe the
sphere, and they step across a map's edge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from fmgis.errors import CRSError
from fmgis.geodesy.crs import describe_crs, horizontal_crs, unit_of
from fmgis.geodesy.ellipsoid import Ellipsoid, from_degrees, to_degrees
from fmgis.geodesy.zones import wrap_longitude
from fmgis.projections.base import Derivatives, Pair, Projection, as_pair

_STEP_DEGREES = math.degrees(1e-5)  # 64 m, where round-off and curvature each cost about 1e-11
_CORNER = 1e-4  # slopes on the two sides of a point that differ by this share do not belong to one smooth map
_ROUND_TRIP = 1e-5  # of the radius; some of PROJ's inverses are approximate
_MERIDIAN_CODES = ("8802", "8812", "8822", "8833")  # EPSG's names for the longitude of an origin or centre


@dataclass(frozen=True, repr=False)
class ProjProjection(Projection):
    """A projected CRS. Longitudes count from Greenwich on its own datum, and lengths are metres whatever its unit."""

    crs: pyproj.CRS

    @classmethod
    def of(cls, crs: pyproj.CRS, name: str | None = None, title: str | None = None) -> Self:
        crs = horizontal_crs(crs)
        if not crs.is_projected:
            raise CRSError(
                "{crs} is not a map projection. Give a projected CRS, such as EPSG:5254.",
                crs=describe_crs(crs),
            )
        title = title or describe_crs(crs)
        return cls(name or title, title, Ellipsoid.of(crs), _central_meridian(crs), crs)

    def forward(self, longitude: ArrayLike, latitude: ArrayLike) -> Pair:
        longitude, latitude = as_pair(longitude, latitude)
        on_globe = np.where(np.abs(latitude) <= 90, latitude, np.nan)
        easting, northing = self._conversion.transform(*from_degrees(self.geodetic_crs, longitude, on_globe))
        metres = np.where(np.isfinite(easting) & np.isfinite(northing), unit_of(self.crs), np.nan)
        return easting * metres, northing * metres

    def inverse(self, easting: ArrayLike, northing: ArrayLike) -> Pair:
        easting, northing = as_pair(easting, northing)
        try:
            longitude, latitude = to_degrees(self.crs, easting / unit_of(self.crs), northing / unit_of(self.crs))
        except pyproj.exceptions.ProjError:
            raise CRSError("PROJ has no inverse for {title}. Use it forward only.", title=self.title) from None
        # PROJ folds many points that are off the map back onto it. Those do not return to where they were.
        latitude = np.clip(latitude, -90, 90)
        on_map = np.zeros(easting.shape, bool)
        with np.errstate(invalid="ignore"):
            for nudge in 1e-9, -1e-9:  # the meridian at the edge is on both sides of the map
                east, north = self.forward(longitude + nudge, latitude)
                on_map |= np.hypot(east - easting, north - northing) <= _ROUND_TRIP * self.ellipsoid.a
            return np.where(on_map, wrap_longitude(longitude), np.nan)[()], np.where(on_map, latitude, np.nan)[()]

    def derivatives(self, longitude: ArrayLike, latitude: ArrayLike) -> Derivatives:
        longitude, latitude = as_pair(longitude, latitude)

        def moved(east: ArrayLike, north: ArrayLike) -> np.ndarray:
            easting, northing = self.forward(longitude + east, latitude + north)
            return easting + 1j * northing

        here = moved(0, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            east = _slope(lambda step: moved(step, 0), here, np.asarray(_STEP_DEGREES))
            north = _slope(lambda step: moved(0, step), here, np.minimum(_STEP_DEGREES, (90 - abs(latitude)) / 5000))
        return Derivatives(east.real, north.real, east.imag, north.imag)

    @cached_property
    def geodetic_crs(self) -> pyproj.CRS:
        assert self.crs.geodetic_crs is not None
        return self.crs.geodetic_crs

    @cached_property
    def _conversion(self) -> pyproj.Transformer:
        # Built in this direction, for some projections have no inverse.
        try:
            return pyproj.Transformer.from_crs(self.geodetic_crs, self.crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise CRSError("PROJ cannot compute with {title}. Choose another projection.", title=self.title) from None


def _slope(moved: Callable[[np.ndarray], np.ndarray], here: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Central differences. At an edge, a cut or a corner, one-sided ones of the same order from the smoother side."""
    ahead, behind = moved(step) - here, here - moved(-step)
    change = (ahead + behind) / 2
    smooth = np.abs(ahead - behind) <= _CORNER * np.abs(change)
    if not np.all(smooth | np.isnan(here)):
        bend_ahead, bend_behind = moved(2 * step) - here - 2 * ahead, moved(-2 * step) - here + 2 * behind
        use_ahead = (np.abs(bend_ahead) <= np.abs(bend_behind)) | np.isnan(bend_behind)
        change = np.where(smooth, change, np.where(use_ahead, ahead - bend_ahead / 2, behind + bend_behind / 2))
    return change / np.radians(step)


def _central_meridian(crs: pyproj.CRS) -> float:
    assert crs.coordinate_operation is not None and crs.prime_meridian is not None
    origins = [p for p in crs.coordinate_operation.params if p.code in _MERIDIAN_CODES or p.name in ("lon_0", "lonc")]
    from_prime = float(origins[0].value) * origins[0].unit_conversion_factor if origins else 0.0
    prime = crs.prime_meridian.longitude * float(crs.prime_meridian.unit_conversion_factor)
    return float(wrap_longitude(round(math.degrees(from_prime + prime), 11)))
