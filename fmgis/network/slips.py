"""Slips of the pen that no residual shows: a value in another unit, and one point under two names."""

import numpy as np
from scipy.spatial import KDTree

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.network.network import ABOVE_MARKS, DISTANCES, Network
from fmgis.network.reductions import working_heights

# The limits are a judgement.
_TALLEST_M = 50.0  # above the mark; survey towers are lower
_USUAL_M = (2.5, 5.5)  # the tallest tripod, and the longest pole
_WEATHER = 0.07  # the share by which the weather may change the pressure; mmHg are 25 % short of hPa
_MOST_MMHG = 800.0
_SAME_PLACE_M = 0.1
_NEAR_STATION_M = 1.0  # wider, for the gap is then the misclosure of the traverse that the slip has cut


def check_heights_above_marks(network: Network) -> None:
    """On a side shot, 165 for 1.65 goes whole into the point's height."""
    matters = network.used & (network.of_type(*DISTANCES) | ~np.isnan(network.condition("zenith_deg")))
    doubted: list[str] = []
    for name, usual, end in zip(ABOVE_MARKS, _USUAL_M, ("from", "to"), strict=True):
        heights = np.where(matters, network.condition(name), np.nan)
        for row in np.flatnonzero(np.abs(heights) > _TALLEST_M)[:1].tolist():
            raise InputError(
                "{observation} has {metres:g} m for its {height}. Give it in metres, not in centimetres or "
                "millimetres. A signal that is so high needs a point of its own, with the height 0 above it.",
                observation=network.locate(row),
                metres=heights[row],
                height=tr("instrument height") if end == "from" else tr("target height"),
            )
        tall = np.abs(heights) > usual
        points = network.observations[end][tall]
        doubted += [f"{point} ({height:g} m)" for point, height in zip(points, heights[tall], strict=True)]
    if doubted:
        template = "The instrument or the target stands unusually high at these points: {names}. Heights are in metres."
        notify("warning", template, names=listing(dict.fromkeys(doubted), 10))


def doubt_pressures(network: Network) -> None:
    """Hold each against the standard atmosphere (ISO 2533) at its station's height."""
    rows = network.used & network.of_type(*DISTANCES)
    pressures, heights = network.condition("pressure_hpa")[rows], working_heights(network)
    if np.isnan(heights).all():
        odd = pressures < _MOST_MMHG
    else:
        stations = np.nan_to_num(heights, nan=float(np.nanmedian(heights)))[network.ends[0, rows]]
        standard = 1013.25 * np.maximum(1 - 2.25577e-5 * stations, 0) ** 5.25588
        odd = np.abs(pressures - standard) > _WEATHER * standard
    if odd.any():
        template = (
            "The pressure is unlikely for the height of these stations: {names}. Give it in hPa (mmHg × 1.3332), as "
            "measured there and not reduced to sea level. 10 hPa make 3 ppm."
        )
        pairs = zip(network.observations["from"][rows][odd], pressures[odd], strict=True)
        notify("warning", template, names=listing(dict.fromkeys(f"{name} ({hpa:g} hPa)" for name, hpa in pairs), 10))


def doubt_twin_points(network: Network, coordinates: np.ndarray) -> None:
    """A misspelt name makes a new point beside the real one, and takes away the check that the sight was for."""
    placed = np.flatnonzero(np.isfinite(coordinates[:, 0]))
    pairs = placed[KDTree(coordinates[placed]).query_pairs(_NEAR_STATION_M, output_type="ndarray")]
    stations, ends = network.ends[0, network.used], network.ends[:, network.used]
    fixed, names, twins = network.with_role("fixed"), network.points["id"].to_numpy(), []
    is_main = fixed | np.isin(np.arange(len(fixed)), stations)

    def seen_from(point: int) -> set[int]:
        return set(stations[(ends == point).any(axis=0)])

    for first, second in sorted(pairs[~fixed[pairs].all(axis=1)].tolist()):
        gap = float(np.hypot(*(coordinates[first] - coordinates[second])))
        # A station that has both in its book has told them apart.
        if gap < _SAME_PLACE_M or (is_main[[first, second]].any() and not seen_from(first) & seen_from(second)):
            twins.append(f"{names[first]} ≈ {names[second]} ({gap * 1000:.0f} mm)")
    if twins:
        template = (
            "These points lie almost in one place: {names}. If they are one point, give it one name: under two, its "
            "sights do not check each other, and no traverse closes through it."
        )
        notify("warning", template, names=listing(twins, 10))
