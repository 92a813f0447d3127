"""The map of a Helmert fit's residuals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fmgis.core.display import GREEN, RED, as_map, new_axes
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def residual_map(points: pd.DataFrame, language: LanguageCode) -> "Figure":
    """The points that were used set the scale. The longer arrow of one left out is cut short, and has its length."""
    say = Language(language)
    axes = as_map(new_axes(say, height=5.0), say)
    used, lengths = points["used"].to_numpy(bool), points["residual_m"].to_numpy()
    longest = max(float(lengths[used].max()), 0.001)
    colours = np.where(points["outlier"], RED, GREEN)
    residuals = points[["residual_easting_m", "residual_northing_m"]].to_numpy()
    places = _places(points[["easting", "northing"]].to_numpy(), residuals, used)
    arrows = residuals * (longest / np.maximum(lengths, longest))[:, None]
    axes.quiver(*places.T, *arrows.T, color=colours, width=0.004, scale=8 * longest, scale_units="width")
    axes.scatter(places[:, 0], places[:, 1], c=colours, s=14)
    for name, place, arrow, length in zip(points["id"], places, arrows, lengths, strict=True):
        text = f"{name} ({say.number(length, 3)} m)" if length > longest else name
        offset = 4, -12 if arrow[1] > 0 else 4  # on the side away from the arrow
        axes.annotate(text, place, offset, textcoords="offset points", size=8, parse_math=False)
    axes.set_title(say("Residuals; the longest of a point used is {length:,.3f} m", length=longest), size=10)
    room = 0.2 * np.ptp(places, axis=0).max()  # for the arrows
    axes.update_datalim([places.min(axis=0) - room, places.max(axis=0) + room])
    return axes.figure  # type: ignore[return-value]


def _places(given: np.ndarray, residuals: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Given or transformed, whichever is nearer to the rest: a lost digit puts one of the two far off the map."""
    middle, transformed = given[used].mean(axis=0), given + residuals
    nearer = np.hypot(*(transformed - middle).T) < np.hypot(*(given - middle).T)
    return np.where(nearer[:, None], transformed, given)
