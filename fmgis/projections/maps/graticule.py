"""Meridians and parallels at a round step."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from fmgis.errors import InputError
from fmgis.projections.maps.antimeridian import Window

_MOST_NODES = 2_000_000
_MOST_LINES = 72  # across a drawing; more would blacken it


@dataclass(frozen=True)
class Graticule:
    window: Window
    step: float

    def __post_init__(self) -> None:
        west, south, east, north = self.window
        if not 0 < self.step <= 180:
            raise InputError(
                "The graticule's step is {step:g}°. Give one above 0 and up to 180, such as 15.", step=self.step
            )
        if (count := ((east - west) / self.step + 1) * ((north - south) / self.step + 1)) > _MOST_NODES:
            raise InputError(
                "A step of {step:g}° gives {count:,.0f} points, and {most:,} is the most. Widen the step.",
                step=self.step,
                count=count,
                most=_MOST_NODES,
            )

    def longitudes_and_latitudes(self) -> tuple[np.ndarray, np.ndarray]:
        west, south, east, north = self.window
        return _multiples(self.step, west, east), _multiples(self.step, south, north)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes, parallel by parallel from the south-west."""
        longitude, latitude = np.meshgrid(*self.longitudes_and_latitudes())
        return longitude.ravel(), latitude.ravel()

    def lines(self) -> np.ndarray:
        west, south, east, north = self.window
        longitudes, latitudes = self.thinned(_MOST_LINES).longitudes_and_latitudes()
        ends = [[(longitude, south), (longitude, north)] for longitude in longitudes]
        ends += [[(west, latitude), (east, latitude)] for latitude in latitudes]
        return shapely.linestrings(np.reshape(ends, (-1, 2, 2)))

    def thinned(self, most: int) -> "Graticule":
        """Every so many lines, so that at most `most` steps cross the window."""
        return Graticule(self.window, self.step * math.ceil(self.window.span / self.step / most - 1e-9))


def usual_step(window: Window) -> float:
    """15° for the world, and for a region a round step that gives about ten lines."""
    if window.span > 120:
        return 15.0
    power = 10.0 ** math.floor(math.log10(window.span / 12))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= window.span / 12)


def _multiples(step: float, low: float, high: float) -> np.ndarray:
    numbers = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return np.clip(np.round(numbers * step, 10), low, high)
