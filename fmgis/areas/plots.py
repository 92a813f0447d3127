"""What the methods are called, and charts of their differences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fmgis.core.display import AMBER, BLUE, GREEN, GREY, INK, RED, SERIES, new_axes
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_M2 = 0.0001  # the start of a logarithmic axis; a smaller difference is round-off


def method_title(method: str, say: Language) -> str:
    """A CRS of the user's keeps the name that they gave it."""
    titles = {
        "geodesic": say("True area"),
        "kimerling": "Kimerling",
        "gillissen": "Gillissen",
        "danielsen": "Danielsen",
        "grid": say("The layer's own grid"),
        "tm3": say("3° zone"),
        "utm": say("UTM (6° zone)"),
        "albers": say("Albers conic"),
        "cylindrical": say("Equal-area cylindrical"),
        "behrmann": "Behrmann",
        "bonne": "Bonne",
        "laea": say("Lambert azimuthal"),
        "sinusoidal": say("Sinusoidal"),
    }
    return titles.get(method, method)


def difference_text(square_metres: float, say: Language) -> str:
    """With enough decimals to tell the best projections apart, whose differences are square centimetres."""
    return say.number(square_metres, 4 if square_metres < 0.01 else 2)


def ranking_chart(summary: pd.DataFrame, language: LanguageCode = "en") -> "Figure":
    """Each method's summed difference, the closest at the top."""
    say, ranked = Language(language), summary.dropna(subset="rank").sort_values("rank", kind="stable")
    axes = _axes_by_method(ranked["method"], say)
    _draw_dots(axes, ranked["sum_abs_difference_m2"], say, GREEN)
    return _finished(axes)


def causes_chart(causes: pd.DataFrame, language: LanguageCode = "en") -> "Figure":
    """For each projection, the summed difference that its scale causes, and that which straight edges cause."""
    say, causes = Language(language), causes[causes["parcels"] > 0]
    axes = _axes_by_method(causes["method"], say, spacing=0.42)
    _draw_dots(axes, causes["scale_sum_m2"], say, BLUE, -0.2, say("The projection's scale"))
    _draw_dots(axes, causes["edges_sum_m2"], say, AMBER, 0.2, say("Straight edges"))
    return _finished(axes, legend_columns=2)


def classes_chart(classes: pd.DataFrame, language: LanguageCode = "en") -> "Figure":
    """The share of each method's parcels in each class of difference."""
    from matplotlib import colormaps

    say, classes = Language(language), classes.dropna(subset="share_percent")
    methods, limits = classes["method"].unique(), classes["limit_m2"].unique()
    axes = _axes_by_method(methods, say)
    below = classes.loc[classes["difference"] == "under", "share_percent"].to_numpy().reshape(len(methods), len(limits))
    edges = np.pad(below, ((0, 0), (1, 1)), constant_values=(0, 100))
    labels = [say("under {limit:g} m²", limit=limit) for limit in limits] + [say("more")]
    colours = [*colormaps["Greens"](np.linspace(0.85, 0.25, len(limits))), RED]
    for start, end, label, colour in zip(edges.T, edges.T[1:], labels, colours, strict=False):
        axes.barh(range(len(methods)), end - start, 0.7, start, color=colour, label=label)
    axes.set(xlim=(0, 100))
    axes.set_xlabel(say("Share of the parcels (%)"), size=9)
    return _finished(axes, legend_columns=min(len(labels), 6))


def parcels_chart(differences: pd.DataFrame, methods: Sequence[str], language: LanguageCode = "en") -> "Figure":
    """Each parcel's signed difference by a few methods, in the order of the rows."""
    say = Language(language)
    axes, places = new_axes(say, height=3.4), np.arange(len(differences))
    width = 0.8 / max(len(methods), 1)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for number, method in enumerate(methods):
        offset, colour = (number - (len(methods) - 1) / 2) * width, SERIES[number % len(SERIES)]
        heights = differences[f"{method}_difference_m2"]
        axes.bar(places + offset, heights, width, color=colour, label=method_title(method, say))
    # An id that starts with its province and village differs from the others only at its end.
    names = [name if len(name) <= 18 else "…" + name[-17:] for name in map(str, differences["parcel_id"])]
    axes.set_xticks(places, names, rotation=90, size=8, parse_math=False)
    axes.set_xlabel(say("Parcel, from the largest down"), size=9)
    axes.set_ylabel(say("Difference (m²)"), size=9)
    axes.margins(x=0.01)
    return _finished(axes, legend_columns=min(len(methods), 3))


def _axes_by_method(methods: Sequence[str] | pd.Series, say: Language, spacing: float = 0.28) -> "Axes":
    axes = new_axes(say, height=1.1 + spacing * max(len(methods), 2))
    axes.set_yticks(range(len(methods)), [method_title(method, say) for method in methods])
    axes.set_ylim(max(len(methods), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    return axes


def _draw_dots(axes: "Axes", values: pd.Series, say: Language, colour: str, offset: float = 0, label: str = "") -> None:
    """Dots, not bars: on a logarithmic axis a bar's length means nothing."""
    rows, places = np.arange(len(values)) + offset, np.maximum(values.to_numpy(float), _LEAST_M2)
    axes.hlines(rows, _LEAST_M2 / 10, places, color=colour, linewidth=0.6, alpha=0.4)
    axes.plot(places, rows, "o", color=colour, markersize=5, label=label)
    for row, place, value in zip(rows, places, values, strict=True):
        text = difference_text(value, say) if value < 100 else say.number(value)
        axes.annotate(text, (place, row), (6, 0), textcoords="offset points", va="center", size=8, color=INK)
    drawn = np.log10(np.concatenate([[1.0], *(line.get_xdata() for line in axes.lines)]))
    low, high = drawn.min() - 0.3, drawn.max() + 0.3
    axes.set(xscale="log", xlim=(10**low, 10 ** (high + 0.2 * (high - low))))
    powers = np.arange(np.ceil(low), high, 1 + (high - low) // (6 if high < 6 else 4.5))
    axes.set_xticks(10**powers, [say.number(10**power, int(max(-power, 0))) for power in powers])
    axes.set_xlabel(say("Summed difference (m²), on a logarithmic scale"), size=9)
    axes.minorticks_off()


def _finished(axes: "Axes", legend_columns: int = 0) -> "Figure":
    figure = axes.get_figure(root=True)
    assert figure is not None
    if legend_columns and axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=legend_columns, frameon=False, fontsize=9, columnspacing=1.2)
    return figure
