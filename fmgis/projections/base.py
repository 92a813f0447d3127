"""What every projection offers. Its distortion follows from its four partial derivatives alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmgis.core.jit import kernel
from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.geodesy.zones import wrap_longitude

Pair = tuple[np.ndarray, np.ndarray]
Triple = tuple[np.ndarray, np.ndarray, np.ndarray]

# A point that lies outside the map by this share of the radius (6 µm) is on its edge, and only rounded.
EDGE = 1e-12


class Derivatives(NamedTuple):
    """Metres on the map per radian on the globe."""

    easting_by_longitude: np.ndarray
    easting_by_latitude: np.ndarray
    northing_by_longitude: np.ndarray
    northing_by_latitude: np.ndarray


@dataclass(frozen=True)
class Projection(ABC):
    """A map projection with its distortion, from `fmgis.projection`.

    The methods take numbers or arrays, which broadcast. Angles are degrees and lengths are metres. A point that is off
    the map gives NaN.

    Attributes
    ----------
    name : str
        Short name, as it stands in tables.
    title : str
        Name for people, as it stands on maps.
    ellipsoid : Ellipsoid
        The ellipsoid or sphere that is mapped. Its `a` is the semi-major axis in metres.
    central_meridian : float
        In degrees east of Greenwich.

    Examples
    --------
    >>> import fmgis
    >>> zone = fmgis.projection(5254)
    >>> zone
    Projection('TUREF / TM30 (EPSG:5254)', central_meridian=30)
    >>> [round(float(degrees), 6) for degrees in zone.inverse(500_000, 4_400_000)]
    [30.0, 39.73405]
    """

    name: str
    title: str
    ellipsoid: Ellipsoid
    central_meridian: float

    @abstractmethod
    def forward(self, longitude: ArrayLike, latitude: ArrayLike) -> Pair:
        """Project points onto the map.

        Parameters
        ----------
        longitude : array_like
            In degrees east of Greenwich.
        latitude : array_like
            In degrees north.

        Returns
        -------
        tuple of ndarray
            Easting and northing in metres.
        """

    @abstractmethod
    def inverse(self, easting: ArrayLike, northing: ArrayLike) -> Pair:
        """Find where points of the map lie on the globe.

        Parameters
        ----------
        easting : array_like
            In metres.
        northing : array_like
            In metres.

        Returns
        -------
        tuple of ndarray
            Longitude, from −180° to 180°, and latitude.
        """

    @abstractmethod
    def derivatives(self, longitude: ArrayLike, latitude: ArrayLike) -> Derivatives:
        """Compute the partial derivatives of easting and northing.

        Parameters
        ----------
        longitude : array_like
            In degrees east of Greenwich.
        latitude : array_like
            In degrees north.

        Returns
        -------
        Derivatives
            `easting_by_longitude`, `easting_by_latitude`, `northing_by_longitude` and `northing_by_latitude`, in metres
            per radian.
        """

    def distortion(self, longitude: ArrayLike, latitude: ArrayLike) -> pd.DataFrame:
        """Compute the distortion of lengths, areas and angles.

        Parameters
        ----------
        longitude : array_like
            In degrees east of Greenwich.
        latitude : array_like
            In degrees north.

        Returns
        -------
        DataFrame
            A row for each point: the scales along the meridian (`h`) and the parallel (`k`), the largest and smallest
            scale (`a`, `b`), `area_scale`, and the greatest change of an angle (`omega_deg`). At a pole all are NaN.
        """
        east, north = self._unit_vectors(longitude, latitude)
        similar, deforming = _conformal_split(east, north)
        sizes = np.abs(similar), np.abs(deforming)
        area_scale, a = np.abs((east.conj() * north).imag), sizes[0] + sizes[1]
        with np.errstate(invalid="ignore"):
            b, omega = area_scale / a, np.degrees(2 * np.arcsin(np.minimum(*sizes) / np.maximum(*sizes)))
        return pd.DataFrame(
            {"h": np.abs(north), "k": np.abs(east), "a": a, "b": b, "area_scale": area_scale, "omega_deg": omega}
        )

    def tissot(self, longitude: ArrayLike, latitude: ArrayLike) -> pd.DataFrame:
        """Compute Tissot's indicatrix: the ellipse that a small unit circle becomes.

        Parameters
        ----------
        longitude : array_like
            In degrees east of Greenwich.
        latitude : array_like
            In degrees north.

        Returns
        -------
        DataFrame
            A row for each point: the half axes `a` and `b`, and `bearing_deg`, the direction of `a` clockwise from the
            map's north, from 0° to 180°.
        """
        similar, deforming = _conformal_split(*self._unit_vectors(longitude, latitude))
        bearing = 90 - np.degrees(np.angle(similar) + np.angle(deforming)) / 2
        a = np.abs(similar) + np.abs(deforming)
        return pd.DataFrame({"a": a, "b": np.abs(np.abs(similar) - np.abs(deforming)), "bearing_deg": bearing % 180})

    def _unit_vectors(self, longitude: ArrayLike, latitude: ArrayLike) -> Pair:
        """What a metre eastward and a metre northward become on the map, each as easting + i·northing."""
        longitude, latitude = (values.ravel() for values in as_pair(longitude, latitude))
        latitude = np.where(np.abs(latitude) < 90, latitude, np.nan)  # a pole has no east
        by = self.derivatives(longitude, latitude)
        parallel = self.ellipsoid.normal_radius(latitude) * np.cos(np.radians(latitude))
        east = (by.easting_by_longitude + 1j * by.northing_by_longitude) * (1 / parallel)
        north = (by.easting_by_latitude + 1j * by.northing_by_latitude) * (1 / self.ellipsoid.meridian_radius(latitude))
        defined = np.isfinite(east + north)
        return np.where(defined, east, np.nan), np.where(defined, north, np.nan)

    def __repr__(self) -> str:
        return f"Projection({self.title!r}, central_meridian={self.central_meridian:g})"


@dataclass(frozen=True, repr=False)
class Pseudocylindrical(Projection):
    """A map of a sphere with straight, evenly divided parallels: easting = R·λ·width(φ) and northing = R·height(φ)."""

    @property
    def radius(self) -> float:
        return self.ellipsoid.a

    @abstractmethod
    def _parallel(self, latitude: np.ndarray) -> Pair:
        """Width and height at latitudes from −90° to 90°, or NaN."""

    @abstractmethod
    def _slopes(self, latitude: np.ndarray) -> Triple:
        """The width, and the change of width and of height per radian."""

    @abstractmethod
    def _parallel_at(self, height: np.ndarray) -> Pair:
        """Width and latitude at a height; NaN beyond the poles."""

    def forward(self, longitude: ArrayLike, latitude: ArrayLike) -> Pair:
        offset, latitude = self._on_globe(longitude, latitude)
        width, height = self._parallel(latitude)
        return self.radius * offset * width, self.radius * height

    def inverse(self, easting: ArrayLike, northing: ArrayLike) -> Pair:
        easting, northing = as_pair(easting, northing)
        return self._unproject(easting, *self._parallel_at(northing / self.radius))

    def derivatives(self, longitude: ArrayLike, latitude: ArrayLike) -> Derivatives:
        offset, latitude = self._on_globe(longitude, latitude)
        width, narrowing, rise = self._slopes(latitude)
        return Derivatives(self.radius * width, self.radius * offset * narrowing, 0 * width, self.radius * rise)

    def _on_globe(self, longitude: ArrayLike, latitude: ArrayLike) -> Pair:
        """Radians from the central meridian, and the latitude, which is NaN for a point that is nowhere."""
        longitude, latitude = as_pair(longitude, latitude)
        with np.errstate(invalid="ignore"):
            offset = np.radians(wrap_longitude(longitude - self.central_meridian))
        return offset, np.where((np.abs(latitude) <= 90) & np.isfinite(offset), latitude, np.nan)

    def _unproject(self, easting: np.ndarray, width: np.ndarray, latitude: np.ndarray) -> Pair:
        across = np.ravel(easting / self.radius)
        longitude, latitude = _along_parallels(across, np.ravel(width), np.ravel(latitude), self.central_meridian)
        return longitude.reshape(easting.shape)[()], latitude.reshape(easting.shape)[()]


@kernel()
def _along_parallels(across: np.ndarray, widths: np.ndarray, latitudes: np.ndarray, meridian: float) -> Pair:
    longitudes, kept = np.empty_like(across), np.empty_like(across)
    for point, width in enumerate(widths):
        # The inverse of easting = R·λ·width. A point within EDGE of the outline is put on it.
        on_map = abs(across[point]) <= np.pi * width + EDGE
        offset = np.degrees(across[point] / width) if width > EDGE else 0.0  # a pointed pole has no width
        longitude = meridian + min(max(offset, -180.0), 180.0)
        longitudes[point] = longitude - 360 * np.rint(longitude / 360) if on_map else np.nan
        kept[point] = latitudes[point] if on_map else np.nan
    return longitudes, kept


def as_pair(first: ArrayLike, second: ArrayLike) -> Pair:
    """Two arrays of floats with one shape."""
    try:
        one, other = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    except (TypeError, ValueError) as error:
        raise InputError("Coordinates must be two arrays of numbers of one shape: {error}", error=error) from error
    return one, other


def _conformal_split(east: np.ndarray, north: np.ndarray) -> Pair:
    """The local mapping as z → similar·z + deforming·z̄.

    The sizes of the two give a and b without the root of h² + k² − 2s, which loses half its digits where a is near b.
    """
    return (east - 1j * north) / 2, (east + 1j * north) / 2
