"""The Quartic Authalic projection, after Maraş and Yılmaz (2009), eqs. (1) to (6)."""

from dataclasses import dataclass

import numpy as np

from fmgis.projections.base import EDGE, Pair, Pseudocylindrical, Triple

_POLE_HEIGHT = np.sqrt(2)


@dataclass(frozen=True, repr=False)
class QuarticAuthalic(Pseudocylindrical):
    """Equal-area, with pointed poles: width = cos φ / cos(φ/2) and height = 2·sin(φ/2)."""

    def _parallel(self, latitude: np.ndarray) -> Pair:
        height = 2 * np.sin(latitude * (np.pi / 360))
        return _width(height), height

    def _slopes(self, latitude: np.ndarray) -> Triple:
        angle = np.radians(latitude)
        half_cosine = np.cos(angle / 2)
        width = np.cos(angle) / half_cosine  # not `_width`: near a pole, scales need its relative precision
        return width, width * np.tan(angle / 2) / 2 - np.sin(angle) / half_cosine, half_cosine

    def _parallel_at(self, height: np.ndarray) -> Pair:
        height = np.where(np.abs(height) <= _POLE_HEIGHT + EDGE, height, np.nan)
        return _width(height), np.clip(np.arcsin(height / 2) * (360 / np.pi), -90, 90)


def _width(height: np.ndarray) -> np.ndarray:
    # cos φ / cos(φ/2) by the half-angle formulas, which spare two cosines.
    rest = 4 - height * height
    return (rest - 2) / np.sqrt(rest)
