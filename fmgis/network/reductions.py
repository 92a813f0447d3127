"""From what the instrument showed to the projection plane.

The last steps, s − S and t − T, compare the chord between the approximate positions with the geodesic between them.
So they hold for any projection and any length, with no series to cut off.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.ellipsoid import GRS80, Ellipsoid, from_degrees, to_degrees
from fmgis.messages import tr
from fmgis.network.least_squares.equations import wrapped
from fmgis.network.network import ABOVE_MARKS, DISTANCES, PER_DEGREE, SMALL_UNIT, WEATHER, Network

_USUAL_HUMIDITY = 60.0  # percent; at 20 °C, the whole range from 0 to 100 changes a distance by under 1 ppm
MEAN_RADIUS = float(GRS80.gauss_radius(45.0))  # only for the curvature of a sight, so the latitude does not matter


@dataclass(frozen=True, eq=False)
class Reductions:
    """`values` are all the network's observations in the plane. The tables have a row for each that was reduced."""

    values: np.ndarray
    distances: pd.DataFrame
    directions: pd.DataFrame

    def __repr__(self) -> str:
        return f"Reductions(distances={len(self.distances)}, directions={len(self.directions)})"


class GroundLines(NamedTuple):
    level_m: np.ndarray
    arc_to_chord_deg: np.ndarray  # clockwise; taken from a bearing, it gives the direction on the ground


def reduce_observations(network: Network, coordinates: np.ndarray | None) -> Reductions:
    """Without `coordinates`, or in a local plane, distances are only made horizontal.

    A slope distance never lies in the plane, so it goes the whole way also in a network that is `reduced`.
    """
    values = network.observations["value"].to_numpy(float, copy=True)
    coordinates = None if network.crs is None else coordinates
    projecting = coordinates is not None and not network.reduced
    rows = network.used & network.of_type(*(("slope_distance",) if network.reduced else DISTANCES))
    distances = _distances(network, rows, coordinates)
    values[rows] = distances["plane_m"]
    rows = network.used & network.of_type("direction", "angle") & projecting
    directions = _directions(network, rows, coordinates if rows.any() else None)
    values[rows] = directions[f"plane_{network.angle_unit}"] / PER_DEGREE[network.angle_unit]
    if projecting and (network.used & network.of_type("azimuth")).any():
        notify("assumption", "Azimuths are taken as grid bearings, and are not reduced.")
    return Reductions(values, distances, directions)


def refractive_index(
    wavelength_um: float, temperature_c: ArrayLike, pressure_hpa: ArrayLike, humidity_percent: ArrayLike
) -> np.ndarray:
    """The group index of moist air for light, by the IAG's closed formula of 1999 and Buck's vapour pressure."""
    celsius, pressure = np.asarray(temperature_c, float), np.asarray(pressure_hpa, float)
    # IAG resolution 3 of 1999: the group refractivity of dry air at 0 °C and 1013.25 hPa, with 375 ppm of CO₂.
    standard = 287.6155 + 4.88660 / wavelength_um**2 + 0.06800 / wavelength_um**4
    # Buck (1981): the saturation pressure over water in hPa, times the enhancement factor of moist air.
    saturated = (1.0007 + 3.46e-6 * pressure) * 6.1121 * np.exp(17.502 * celsius / (240.97 + celsius))
    vapour = saturated * np.asarray(humidity_percent, float) / 100
    # The same resolution: the refractivity is scaled to the air's density, less a term for the vapour.
    return 1 + 1e-6 * (273.15 / 1013.25 * standard * pressure - 11.27 * vapour) / (273.15 + celsius)


def corrected_lengths(network: Network, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These distances corrected for the weather, and then for the calibration too."""
    table, instrument = network.observations[rows], network.instrument
    in_air = table["value"].to_numpy(float) * _velocity_ratio(network, table)
    return in_air, in_air * (1 + instrument.scale_ppm * 1e-6) + instrument.additive_constant_mm / 1000


def sighted_rise(slope_m: np.ndarray, zenith_deg: np.ndarray, refraction: float) -> np.ndarray:
    """Trigonometric levelling: s·cos z, plus curvature less refraction, (1 − k)·d² / 2R."""
    zenith = np.radians(zenith_deg)
    return slope_m * np.cos(zenith) + (1 - refraction) * (slope_m * np.sin(zenith)) ** 2 / (2 * MEAN_RADIUS)


def on_the_ground(network: Network, starts: np.ndarray, ends: np.ndarray, heights: np.ndarray) -> GroundLines:
    """The reductions backwards, for lines between places (n, 2) of the plane, at these heights."""
    lengths, count = np.hypot(*(ends - starts).T), len(starts)
    if network.crs is None or not count:
        return GroundLines(lengths, np.zeros(count))
    lines = _Geodesics(network, np.vstack([starts, ends]), np.arange(count), count + np.arange(count))
    raised = 1 + (heights + (network.geoid_height_m or 0.0)) / lines.radius
    return GroundLines(lengths / lines.scale * raised, lines.arc_to_chord_deg)


def working_heights(network: Network) -> np.ndarray:
    """The heights for reducing: a `carried_m` stands in for the given one."""
    points = network.points
    return (points["carried_m"].fillna(points["height_m"]) if "carried_m" in points else points["height_m"]).to_numpy(
        float
    )


def nearest_heights(network: Network, coordinates: np.ndarray, heights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of these points, the height of the nearest point that has one. NaN if none has."""
    known = np.isfinite(heights) & np.isfinite(coordinates[:, 0])
    if not (known.any() and len(rows)):
        return np.full(len(rows), np.nan)
    template = (
        "These points have no height, so that of the nearest point was used for their distances: {names}. "
        "6.4 m make 1 ppm."
    )
    notify("warning", template, names=listing(network.points["id"][np.unique(rows)], 10))
    return heights[known][KDTree(coordinates[known]).query(coordinates[rows])[1]]


def _distances(network: Network, rows: np.ndarray, coordinates: np.ndarray | None) -> pd.DataFrame:
    table = network.observations[rows]
    observed = table["value"].to_numpy(float)
    in_air, calibrated = corrected_lengths(network, rows)
    rise, height = _rise_and_height(network, table, calibrated)
    level = np.sqrt(calibrated**2 - rise**2)
    geodesic = plane = level
    by_heights = (table["type"] == "slope_distance") & np.isnan(network.condition("zenith_deg")[rows])
    if by_heights.any() or (coordinates is not None and rows.any()):
        _notify_of_zero_heights(network)
    if coordinates is not None and rows.any():
        lacking = np.isnan(height)
        height[lacking] = nearest_heights(
            network, coordinates, working_heights(network), network.ends[0, rows][lacking]
        )
        fault = "{observation} needs the height of one of its points to be reduced to sea level."
        _require(network, table, np.isnan(height), fault)
        if network.geoid_height_m is None:
            notify("assumption", "No geoid height is given, so heights are taken as ellipsoidal. 6.4 m make 1 ppm.")
        lines = _Geodesics(network, coordinates, *network.ends[:2, rows])
        geodesic = _on_ellipsoid(level, height + (network.geoid_height_m or 0.0), rise, lines.radius)
        plane = geodesic * lines.scale
    steps = np.diff([observed, in_air, calibrated, level, geodesic, plane], axis=0) * 1000
    names = "meteorological_mm", "calibration_mm", "slope_mm", "sea_level_mm", "projection_mm"
    return table[["from", "to"]].assign(observed_m=observed, **dict(zip(names, steps, strict=True)), plane_m=plane)


def _notify_of_zero_heights(network: Network) -> None:
    """Point lists from CAD programs hold 0 where no height was measured."""
    heights = network.points["height_m"].dropna()
    if len(heights) and not heights.any():
        template = (
            "Every point's height is 0, so distances were reduced as if at sea level. Give the true heights: "
            "1,000 m make 157 ppm."
        )
        notify("warning", template)


def _velocity_ratio(network: Network, table: pd.DataFrame) -> np.ndarray:
    instrument = network.instrument
    celsius, pressure, humidity = (network.condition(name)[table.index] for name in WEATHER)
    # The limits catch other units, such as kelvin, kPa or inches of mercury.
    fault = "{observation} needs both temperature and pressure, or neither."
    _require(network, table, np.isnan(celsius) != np.isnan(pressure), fault)
    _require(network, table, (celsius < -60) | (celsius > 60), "{observation} needs a temperature from -60 to 60 °C.")
    fault = "{observation} needs a pressure from 400 to 1,100 hPa."
    _require(network, table, (pressure < 400) | (pressure > 1100), fault)
    _require(network, table, (humidity < 0) | (humidity > 100), "{observation} needs a humidity from 0 to 100 %.")
    weather = ~np.isnan(celsius)
    if not weather.all():
        notify("assumption", "Distances without temperature and pressure are taken as corrected by the instrument.")
    if not weather.any():
        return np.ones(len(table))
    if instrument.wavelength_um is None or instrument.reference_index is None:
        raise InputError(
            "{network}: the distances come with weather, but the instrument is not described. Give the settings "
            "wavelength_um and reference_index, from its manual.",
            network=network.name,
        )
    if np.isnan(humidity[weather]).any():
        notify("assumption", "A missing humidity is taken as {percent:.0f} %.", percent=_USUAL_HUMIDITY)
    index = refractive_index(instrument.wavelength_um, celsius, pressure, np.nan_to_num(humidity, nan=_USUAL_HUMIDITY))
    return np.where(weather, instrument.reference_index / index, 1.0)


def _rise_and_height(network: Network, table: pd.DataFrame, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From instrument to target: by the zenith angle if there is one, or else by the heights. The mean height too."""
    above = np.nan_to_num([network.condition(name)[table.index] for name in ABOVE_MARKS])
    start, end = working_heights(network)[network.ends[:2, table.index]] + above
    zenith = network.condition("zenith_deg")[table.index]
    sighted = sighted_rise(lengths, zenith, network.refraction)
    rise = np.where(table["type"] == "slope_distance", np.where(np.isnan(zenith), end - start, sighted), 0.0)
    _require(network, table, np.isnan(rise), "{observation} needs a zenith angle, or the heights of both its points.")
    fault = "{observation} is shorter than the difference of its points' heights."
    _require(network, table, np.abs(rise) >= lengths, fault)
    start, end = np.where(np.isnan(start), end - rise, start), np.where(np.isnan(end), start + rise, end)
    return rise, (start + end) / 2


def _on_ellipsoid(level: np.ndarray, height: np.ndarray, rise: np.ndarray, radius: np.ndarray) -> np.ndarray:
    # On a sphere, chord² = (s² − Δh²) / ((1 + h₁/R)·(1 + h₂/R)), by the law of cosines. Then from chord to arc.
    chord = level * radius / np.sqrt((radius + height) ** 2 - (rise / 2) ** 2)
    return 2 * radius * np.arcsin(chord / (2 * radius))


def _directions(network: Network, rows: np.ndarray, coordinates: np.ndarray | None) -> pd.DataFrame:
    table, unit = network.observations[rows], network.angle_unit
    correction = np.zeros(len(table))
    if coordinates is not None:
        correction += _Geodesics(network, coordinates, *network.ends[:2, rows]).arc_to_chord_deg
        angles = (table["type"] == "angle").to_numpy()
        if angles.any():
            correction[angles] -= _Geodesics(network, coordinates, *network.ends[::2, rows][:, angles]).arc_to_chord_deg
        correction *= 1 if network.clockwise else -1
    columns = {
        f"observed_{unit}": table["value"] * PER_DEGREE[unit],
        f"arc_to_chord_{SMALL_UNIT[unit]}": correction * PER_DEGREE[SMALL_UNIT[unit]],
        f"plane_{unit}": (table["value"] + correction) * PER_DEGREE[unit],
    }
    return table[["from", "backsight", "to"]].assign(**columns)


class _Geodesics:
    """How the geodesics between pairs of points compare with their chords in the plane."""

    def __init__(self, network: Network, coordinates: np.ndarray, start: np.ndarray, end: np.ndarray) -> None:
        assert network.crs is not None
        ellipsoid = Ellipsoid.of(network.crs)
        longitude, latitude = to_degrees(network.crs, *coordinates.T)
        azimuth, _, length = ellipsoid.geod.inv(longitude[start], latitude[start], longitude[end], latitude[end])
        azimuth, chord = np.radians(azimuth), coordinates[end] - coordinates[start]
        # The meridian's grid bearing, by a central difference over ±111 m: far above round-off, and still straight.
        north, south = (np.array(from_degrees(network.crs, longitude, latitude + step)) for step in (1e-3, -1e-3))
        true_north = np.arctan2(*(north - south))[start]
        middle = (latitude[start] + latitude[end]) / 2
        along, across = ellipsoid.meridian_radius(middle), ellipsoid.normal_radius(middle)

        self.scale = np.divide(np.hypot(*chord.T), length, out=np.ones(len(start)), where=length > 0)
        self.arc_to_chord_deg = np.degrees(wrapped(np.arctan2(*chord.T) - true_north - azimuth))
        # Euler's formula: the radius of the normal section in the line's azimuth.
        self.radius = 1 / (np.cos(azimuth) ** 2 / along + np.sin(azimuth) ** 2 / across)


def _require(network: Network, table: pd.DataFrame, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        raise InputError(
            "{fault} Correct that; or, if the observations are in the plane already, give them as the type distance "
            "with the setting reduced = yes.",
            fault=tr(fault, observation=network.locate(table.index[faulty.argmax()])),
        )
