"""What all files of points have in common: what their start tells, and the choice of points by class."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pyproj import CRS

from fmgis.core.name_matching import fold, heading_words
from fmgis.errors import InputError
from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.height_systems import NOT_STATED, HeightSystem, length_unit
from fmgis.terrain.points.cloud import ON_BUILDING, ON_GROUND

Classes = Literal["ground", "all"] | tuple[int, ...]

GROUND, KEY_POINT, WATER = 2, 8, 9
TERRAIN = (GROUND, KEY_POINT, WATER)
NOISE = (7, 18)
UNCLASSIFIED, VEGETATION = 1, (3, 4, 5)
BUILT = (6, 17)  # buildings and bridge decks
POWER_LINE = (13, 14, 15, 16)  # wires, pylons and insulators
ROUTINE_REASONS = ("withheld", "noise", "not ground", "other class")

_LEFT_OUT = 128  # beside the kinds of a return


@dataclass(frozen=True)
class PointHeader:
    """`sample` holds the first eastings and northings. `plane_unit` is in metres, where a file states it."""

    format: str
    sample: np.ndarray
    crs: CRS | None = None
    heights: HeightSystem = NOT_STATED
    plane_unit: float | None = None
    claim: tuple[float, int] | None = None  # the area of the stated bounds, and the stated count


def unit_in_heading(heading: str | None, crs: CRS | None) -> float | None:
    """Metres in the unit that a column of heights names, as "Kot (m)" and "ELEV_FT" do."""
    unit = length_unit(" ".join(word for word in heading_words(heading or "") if word.isalpha()))
    # A CRS in feet tells which foot.
    return unit_of(crs) if unit and crs and math.isclose(unit, unit_of(crs), rel_tol=1e-4) else unit


def parse_classes(classes: str | int | Sequence[int]) -> Classes:
    if isinstance(classes, str) and fold(classes) in ("ground", "all"):
        return "ground" if fold(classes) == "ground" else "all"
    words = str(classes).replace(",", " ").split() if isinstance(classes, str | int) else [str(c) for c in classes]
    if not words or not all(word.isdecimal() and int(word) < 256 for word in words):
        raise InputError(
            "{classes!r} names no LAS classes. Give `--classes` as ground, all, or numbers such as 2,9.",
            classes=classes,
        )
    return tuple(sorted({int(word) for word in words}))


def select_classes(codes: np.ndarray, withheld: np.ndarray, classes: Classes) -> tuple[np.ndarray, dict[str, int]]:
    """The positions of the points to keep, and how many of the others there are for each reason."""
    noise = np.isin(np.arange(256), NOISE)
    wanted = ~noise if classes == "all" else np.isin(np.arange(256), TERRAIN if classes == "ground" else classes)
    counts = np.bincount(codes[~withheld], minlength=256)
    dropped = {
        "withheld": withheld.sum(),
        "noise": counts[noise & ~wanted].sum(),
        "not ground" if classes == "ground" else "other class": counts[~noise & ~wanted].sum(),
    }
    return np.flatnonzero(wanted[codes] & ~withheld), {reason: int(count) for reason, count in dropped.items() if count}


def ground_classes(classes: Classes) -> Classes:
    """A user's choice, if it can be that of the ground. One that takes in the trees is no such choice."""
    if isinstance(classes, str) or set(classes) & set(VEGETATION) or {UNCLASSIFIED, GROUND} <= set(classes):
        return "ground"
    return classes


def select_returns(
    codes: np.ndarray, withheld: np.ndarray, of_pulse: np.ndarray, ground: Classes
) -> tuple[np.ndarray, dict[str, int], np.ndarray]:
    """As `select_classes`, for a scan: all but noise and power lines. Also the kind of each that is kept.

    `of_pulse` has those bits of the kinds that the return numbers give.
    """
    table = np.zeros(256, np.uint8)
    table[[*NOISE, *POWER_LINE]], table[list(BUILT)] = _LEFT_OUT, ON_BUILDING
    table[list(TERRAIN if isinstance(ground, str) else ground)] = ON_GROUND
    kinds = table.take(codes) | of_pulse
    kept = (kinds < _LEFT_OUT) & ~withheld
    others = codes[~(kept | withheld)]
    noise = np.isin(others, NOISE).sum()
    dropped = {"withheld": np.count_nonzero(withheld), "noise": noise, "power line": len(others) - noise}
    return np.flatnonzero(kept), {reason: int(count) for reason, count in dropped.items() if count}, kinds[kept]


def is_return(codes: np.ndarray, withheld: np.ndarray) -> np.ndarray:
    """Which points show that the survey reached their place."""
    return (codes != NOISE[0]) & (codes != NOISE[1]) & ~withheld
