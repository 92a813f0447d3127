"""The charts of accuracy, gross errors, the experiment and progressive sampling."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fmgis.core.display import AMBER, BLUE, GREEN, GREY, INK, RED, as_map, new_axes, style
from fmgis.core.translation import Language
from fmgis.terrain.dem.error_statistics import ErrorStatistics, histogram
from fmgis.terrain.study.point_sample import PointSample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS, _MOST_LABELS = 40_000, 12


def class_names(say: Language) -> dict[str, str]:
    return {"I": say("I, gentle"), "II": say("II, moderate"), "III": say("III, rough"), "IV": say("IV, man-made")}


def differences(points: gpd.GeoDataFrame, statistics: ErrorStatistics, say: Language) -> "Figure":
    bars, plan = _chart_and_map(say)
    values = points["difference_m"].to_numpy()
    edges, counts = histogram(values)
    bars.stairs(counts, edges, fill=True, color=GREEN, label=say("Check points"))
    if statistics.deviation_m > 1e-4:
        along = np.linspace(edges[0], edges[-1], 200)
        bell = np.exp(-(((along - statistics.mean_m) / statistics.deviation_m) ** 2) / 2) / np.sqrt(2 * np.pi)
        expected = bell * len(values) * (edges[1] - edges[0]) / statistics.deviation_m
        bars.plot(along, expected, color=INK, lw=1, label=say("Normal distribution"))
    bars.set_xlabel(say("Interpolated minus known (m)"), fontsize=9)
    bars.locator_params(nbins=5)
    bars.locator_params(axis="y", integer=True)
    legend_below(bars)
    order = np.argsort(np.abs(values))  # the largest on top
    east, north = points[["easting_m", "northing_m"]].to_numpy()[order].T
    dots = plan.scatter(east, north, 14, values[order], cmap="RdBu_r", vmin=edges[0], vmax=edges[-1], ec=GREY, lw=0.3)
    scale = plan.figure.colorbar(dots, shrink=0.8, extend="both", format=plan.yaxis.get_major_formatter())
    scale.set_label(say("Difference (m)"), fontsize=9)
    scale.ax.tick_params(labelsize=8)
    return plan.figure


def deviations(runs: pd.DataFrame, title: str, confidence: float, say: Language) -> "Figure":
    axes: Any = new_axes(say, 7, 1.5 + 0.3 * min(len(runs), 20))
    interval = say("Confidence interval ({percent:g} %)", percent=100 * confidence)
    axes.hlines(runs["run"], runs["low_m"], runs["high_m"], GREY, lw=2, label=interval)
    axes.plot(runs["deviation_m"], runs["run"], "o", color=GREEN, label=say("Standard deviation"))
    axes.set_yticks(runs["run"], [say("Run {number}", number=number) for number in runs["run"]])
    axes.set(xlim=(0, None), ylim=(len(runs) + 0.6, 0.4))
    axes.set_xlabel(say("Standard deviation of the differences (m)"), fontsize=9)
    axes.set_title(title, loc="left", fontsize=10)
    legend_below(axes)
    return axes.figure


def gross_errors(sample: PointSample, flagged: gpd.GeoDataFrame, say: Language) -> "Figure":
    axes: Any = as_map(new_axes(say, 7, 4.4), say)
    _draw_points(axes, sample, say)
    east, north = flagged["easting_m"], flagged["northing_m"]
    axes.scatter(east, north, 70, facecolors="none", edgecolors=RED, lw=1.4, label=say("Flagged"), zorder=3)
    for point in flagged.head(_MOST_LABELS if "id" in flagged else 0)[::-1].itertuples():  # the worst on top
        place, box = (point.easting_m, point.northing_m), {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        axes.annotate(
            str(point.id)[:20], place, (7, 5), textcoords="offset points", color=RED, size=8, bbox=box, parse_math=False
        )
    legend_below(axes)
    return axes.figure


def error_by_spacing(table: pd.DataFrame, say: Language) -> "Figure":
    axes: Any = new_axes(say, 7, 3.8)
    for label, runs in table.groupby("label", sort=False):
        run = runs.iloc[0]
        colour = INK if run["method"] == "tin" else GREEN if run["breaklines"] else AMBER
        colour = BLUE if run["method"] == "local" and (table["method"] == "global").any() else colour
        marks = "x-" if run["method"] == "tin" else ("^:", "o-", "s--")[run["trend"]]
        axes.plot(runs["spacing_m"], runs["rmse_m"], marks, color=colour, label=label, lw=1.2, ms=5, mfc="none")
    axes.set_xlabel(say("Mean distance to the nearest point (m)"), fontsize=9)
    axes.set_ylabel(say("RMSE (m)"), fontsize=9)
    axes.set_ylim(bottom=0)
    axes.figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return axes.figure


def progression(
    sample: PointSample, kept: gpd.GeoDataFrame, rounds: pd.DataFrame, tolerance: float, say: Language
) -> "Figure":
    curve, plan = _chart_and_map(say)
    curve.plot(rounds["points"], rounds["largest_m"], ".-", lw=1, color=GREEN, label=say("Largest miss"))
    curve.axhline(tolerance, color=RED, lw=0.8, ls="--", label=say("Tolerance"))
    curve.set_ylim(0, 8 * tolerance)
    curve.set_xlabel(say("Points kept"), fontsize=9)
    curve.set_ylabel(say("Miss (m)"), fontsize=9)
    curve.locator_params(axis="x", nbins=4, integer=True)
    _draw_points(plan, sample, say)
    east, north = kept["easting_m"], kept["northing_m"]
    plan.scatter(east, north, _dot_size(len(kept)), GREEN, lw=0, label=say("Points kept"), zorder=3)
    legend_below(plan)
    return plan.figure


def _chart_and_map(say: Language) -> tuple[Any, Any]:
    chart: Any = new_axes(say, 7, 3.3)
    cells = chart.figure.add_gridspec(1, 2, width_ratios=(2, 3))
    chart.set_subplotspec(cells[0])
    return chart, as_map(style(chart.figure.add_subplot(cells[1]), say), say, ticks=3)


def _draw_points(axes: Any, sample: PointSample, say: Language) -> None:
    shown = sample.xyz[:: 1 + len(sample.xyz) // (_MOST_DOTS + 1)]
    axes.scatter(shown[:, 0], shown[:, 1], _dot_size(len(shown)) / 2, GREY, lw=0, label=say("Points"))
    if sample.lines:
        path = np.pad(sample.lines.segments[..., :2], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*path.reshape(-1, 2).T, color=AMBER, lw=1, label=say("Break lines"))


def _dot_size(count: int) -> float:
    return float(np.clip(8000 / count, 1, 12))


def legend_below(axes: Any) -> None:
    axes.figure.legends.clear()
    axes.figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=8, columnspacing=1.2)
