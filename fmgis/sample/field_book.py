"""A synthetic traverse as a Turkish field book holds it: raw readings, in two faces and several rounds.

It is made from straight lines between points in space, and shares no formula with the reductions that undo it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj

from fmgis.sample.region import CRS

COLLIMATION_CC, INDEX_CC = 25.0, -40.0
ROUND_STDEV_CC = 6.0

# Metres east and north of the first control point, and the height.
_ORIGIN = 521_000.0, 4_362_000.0
_POINTS = {
    "N1": (0, 0, 1105), "N2": (1180, 310, 1192), "N3": (-620, 940, 1260), "N4": (1900, -650, 1040),
    "P1": (190, 95, 1121), "P2": (410, 30, 1150), "P3": (585, 175, 1138), "P4": (800, 120, 1171),
    "P5": (965, 280, 1204), "K1": (520, 210, 1141), "K2": (560, 290, 1149), "K3": (680, 270, 1158),
    "K4": (650, 190, 1144),
}  # fmt: skip
_ROUTE = "N3", "N1", "P1", "P2", "P3", "P4", "P5", "N2", "N4"
_CORNERS, _CORNERS_FROM = ("K1", "K2", "K3", "K4"), "P3"
_GEOID_M, _TRUNNION_CC, _RADIUS = 38.0, 15.0, 6_373_000.0
_PLANE, _TO_SPACE = pyproj.Proj(CRS), pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
_SETTINGS = {
    "Koordinat sistemi": CRS,  # English: none; the sample's own heading
    "Açı birimi": "grad",
    "Doğrultu ort. hatası (cc)": ROUND_STDEV_CC,
    "Düşey açı ort. hatası (cc)": ROUND_STDEV_CC,
    "Kenar ort. hatası (mm)": 2,  # English: none; the sample's own heading
    "Dalga boyu (µm)": 0.658,  # English: none; the sample's own heading
    "Referans kırılma indisi": 1.0002863,
    "Jeoit yüksekliği (m)": _GEOID_M,
}


class Conditions(NamedTuple):
    """Standard deviations, but for the mean `refraction`. `noise` scales those of the readings."""

    noise: float = 1.0
    tape_m: float = 0.002
    refraction: float = 0.13
    refraction_stdev: float = 0.1
    centring_m: float = 0.0


_USUAL = Conditions()


def traverse_tables(
    seed: int = 3, conditions: Conditions = _USUAL, *, rounds: int = 2, shift_east: float = 0.0
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables by name, and the true `easting`, `northing` and `height_m` by point."""
    random = np.random.default_rng(seed)
    truth = pd.DataFrame(_POINTS, index=["easting", "northing", "height_m"]).T
    truth = (truth + random.uniform(-5, 5, truth.shape) + np.array([_ORIGIN[0] + shift_east, _ORIGIN[1], 0])).round(3)
    lines = []
    for back, station, fore in zip(_ROUTE, _ROUTE[1:], _ROUTE[2:], strict=False):
        corners = _CORNERS if station == _CORNERS_FROM else ()
        lines += _station(truth, station, (back, fore), corners, rounds, conditions, random)
    control = truth[truth.index.str.startswith("N")].set_axis(["Y", "X", "Kot"], axis=1)
    tables = {
        "noktalar": control.rename_axis("Nokta No").reset_index().assign(Tür="sabit"),
        "ölçüler": pd.DataFrame(lines).astype({"Silsile": "Int64"}),
        "ayarlar": pd.DataFrame({"Ayar": list(_SETTINGS), "Değer": list(map(str, _SETTINGS.values()))}),
        "parseller": pd.DataFrame({"Parsel": "synthetic-1", "Nokta": _CORNERS}),
    }
    return tables, truth


def _station(
    truth: pd.DataFrame,
    station: str,
    targets: tuple[str, ...],
    corners: tuple[str, ...],
    rounds: int,
    conditions: Conditions,
    random: np.random.Generator,
) -> list[dict[str, object]]:
    """The corners are shot once, in face I. A height is written where it changes, and the weather once."""
    instrument, celsius, humidity = random.uniform([1.4, 5, 30], [1.7, 32, 80]).round(3)
    hpa = 1013 * np.exp(-truth["height_m"][station] / 8400)
    poles = dict.fromkeys(targets, round(random.uniform(1.3, 1.8), 2)) | dict.fromkeys(corners, 2.15)

    def above(name: str, height: float) -> np.ndarray:
        slips = random.normal(0, [conditions.centring_m, conditions.centring_m, conditions.tape_m])
        return truth.loc[name].to_numpy() + np.array([0, 0, _GEOID_M + height]) + slips

    axis = above(station, instrument)
    sights = {name: _sight(axis, above(name, pole), conditions, random) for name, pole in poles.items()}
    once: dict[str, object] = {"Alet Yük.": instrument, "Sıcaklık (°C)": round(celsius, 1)}
    once |= {"Basınç (hPa)": round(hpa, 1), "Nem (%)": round(humidity)}
    lines: list[dict[str, object]] = []
    for number in range(rounds):
        zero = sights[targets[0]][0] - 200 * number / rounds - random.uniform(0, 0.2)
        plan = [(name, 1) for name in (*targets, *(() if number else corners))] + [(name, -1) for name in targets[::-1]]
        for at, (name, face) in enumerate(plan):
            azimuth, zenith, length = sights[name]
            slips = conditions.noise * random.normal(0, ROUND_STDEV_CC * np.sqrt(2), 2)
            length += conditions.noise * random.normal(0, 0.0005)
            lean = (COLLIMATION_CC + _TRUNNION_CC * np.cos(zenith * np.pi / 200)) / np.sin(zenith * np.pi / 200)
            line = {
                "D.N.": None if lines else station,
                "Silsile": None if at else number + 1,
                "B.N.": name,
                "Durum": "I" if face == 1 else "II",
                "Yatay Açı": round((azimuth - zero + 100 * (1 - face) + (face * lean + slips[0]) / 1e4) % 400, 5),
                "Düşey Açı": round((face * zenith + (INDEX_CC + slips[1]) / 1e4) % 400, 5),
                "Eğik Mesafe": round(length / (1 + _first_velocity_ppm(celsius, hpa, humidity) / 1e6), 4),
                "Reflektör Yük.": poles[name] if not lines or name in corners[:1] else None,
            }
            if name in (_ROUTE[0], _ROUTE[-1]):  # a far signal, which only orients
                line |= {"Eğik Mesafe": None, "Düşey Açı": None}
            lines.append(line if lines else line | once)
    return lines


def _sight(
    start: np.ndarray, end: np.ndarray, conditions: Conditions, random: np.random.Generator
) -> tuple[float, float, float]:
    """The azimuth and the refracted zenith angle in gon, and the length, with the error that all its readings share."""
    places = np.array([start, end])
    longitude, latitude = _PLANE(places[:, 0], places[:, 1], inverse=True)
    line = np.diff(_TO_SPACE.transform(longitude, latitude, places[:, 2])).ravel()
    lon, lat = np.radians([longitude[0], latitude[0]])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    level, length = np.hypot(line @ east, line @ np.cross(up, east)), np.linalg.norm(line)
    bend = random.normal(conditions.refraction, conditions.refraction_stdev) * level / (2 * _RADIUS)
    azimuth, zenith = np.arctan2(line @ east, line @ np.cross(up, east)), np.arctan2(level, line @ up) - bend
    return azimuth * 200 / np.pi, zenith * 200 / np.pi, float(length) + conditions.noise * random.normal(0, 0.002)


def _first_velocity_ppm(celsius: float, hpa: float, humidity: float) -> float:
    """For light of 658 nm, in the form that instruments' manuals give, with Magnus's vapour pressure."""
    vapour = 10 ** (7.5 * celsius / (237.3 + celsius) + 0.7857) * humidity
    return 286.3 - (0.29535 * hpa - 4.126e-4 * vapour) / (1 + celsius / 273.15)
