"""The report's section on the DEM's error: that of its cells, with a map, and that at held-out points."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fmgis.core.display import GREEN, INK, new_axes
from fmgis.core.translation import Language
from fmgis.report.page import Page
from fmgis.report.regional import maps
from fmgis.terrain.raster.dem_reader import DemReader

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEPS = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel()  # metres: the limits of the map's classes


def add_headline(page: Page, accuracy: Mapping[str, Any] | None) -> None:
    say = page.say
    if accuracy and accuracy.get("cell_rmse_m") is not None:
        note = say("RMSE of its cells, as estimated")
        page.headline(say("DEM error"), say.number(accuracy["cell_rmse_m"], 3), unit="m", note=note)
    elif accuracy and accuracy.get("check_points"):  # a record of version 1.0
        note = say("RMSE at {count:# held-out point|# held-out points}", count=accuracy["check_points"])
        page.headline(say("DEM error"), say.number(accuracy["rmse_m"], 3), unit="m", note=note)


def add_section(page: Page, accuracy: Mapping[str, Any], uncertainty: xr.DataArray | None = None) -> None:
    say = page.say
    page.section(say("The DEM's error"))
    if accuracy.get("cell_rmse_m") is not None:
        page.paragraph(
            say(
                "Each cell has a standard error, from the roughness of the ground and the distance to the points "
                "around it. Over all cells its root mean square is {cell_rmse_m:,.3f} m. About nine cells in ten, or "
                "more, lie within twice their standard error of the true ground. A shift of the whole survey comes "
                "on top.",
                **accuracy,
            )
        )
    if uncertainty is not None and (picture := _error_map(uncertainty, say)):
        page.figure(picture, say("The standard error of the DEM's cells. White has no heights."))
    dropped = [f"{say(reason)}: {say.number(count)}" for reason, count in accuracy["dropped"].items() if count]
    points = {say("Ground points used"): say.number(accuracy["points_used"])}
    points[say("Points left out")] = "; ".join(dropped) or "0"
    if accuracy["check_points"]:
        _add_checks(page, accuracy, points)
    else:
        page.attention(say("the DEM's error could not be checked"))
        page.warning(say("There were too few points to hold any out, so the error could not be checked."))
        page.facts(points)


def _add_checks(page: Page, accuracy: Mapping[str, Any], points: dict[str, str]) -> None:
    say = page.say
    page.paragraph(
        say(
            "{count:# ground point was|# ground points were} held out, and interpolated from the others. An error is "
            "the interpolated height minus the measured one. It includes the points' own noise, but not a shift of "
            "the whole survey, and it says little about wide gaps between points.",
            count=accuracy["check_points"],
        )
    )
    statistics = {
        say("RMSE"): say("{rmse_m:,.3f} m, the root of the mean squared error", **accuracy),
        say("Mean error"): say("{mean_m:+z,.3f} m; above zero, the DEM lies too high", **accuracy),
        "NMAD": say("{nmad_m:,.3f} m, the usual spread, unmoved by a few large errors", **accuracy),
        say("95 % of the errors"): say("are within {p95_m:,.3f} m", **accuracy),
    }
    page.facts(statistics | points)
    histogram = accuracy.get("histogram")
    if histogram and any(histogram["counts"]):
        caption = say("How the errors at the held-out points are spread.")
        if beyond := accuracy["check_points"] - sum(histogram["counts"]):
            caption += " " + say("{count:# lies|# lie} beyond the chart's ends.", count=beyond)
        page.figure(_histogram(histogram, say), caption)


def _error_map(uncertainty: xr.DataArray, say: Language) -> "Figure | None":
    """In classes, because errors span orders of magnitude. None if no cell has one."""
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm, ListedColormap

    reader = DemReader.of(uncertainty, true_to_scale=False)
    errors = maps.thinned(reader)
    if not (known := errors.to_numpy()[np.isfinite(errors.to_numpy())]).size:
        return None
    first, last = _STEPS.searchsorted(np.percentile(known, [2, 99.5])).clip(1, len(_STEPS) - 3)
    limits = [0, *_STEPS[first : max(last, first + 1) + 1]]
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.1, 1, len(limits))))
    axes = maps.map_axes(maps.view_of(reader.grid.bounds, reader.grid.crs), say, 5.1, 0.6)
    picture = axes.imshow(
        errors.to_numpy(),
        cmap=colours,
        norm=BoundaryNorm(limits, colours.N, extend="max"),
        extent=maps.extent(DemReader.of(errors, true_to_scale=False).grid),
        aspect=axes.get_aspect(),
    )
    bar = axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0.1, 0.028, 0.8)))
    bar.set_label(say("Standard error (m)"), fontsize=9)
    bar.set_ticks(limits, labels=[say("{limit:g}", limit=limit) for limit in limits], fontsize=8)
    return axes.figure  # type: ignore[return-value]


def _histogram(histogram: Mapping[str, Any], say: Language) -> "Figure":
    axes = new_axes(say, 6.0, 2.4)
    axes.stairs(histogram["counts"], histogram["edges_m"], fill=True, color=GREEN)
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.locator_params(axis="y", integer=True, nbins=5)
    axes.set_xlabel(say("Interpolated minus measured height (m)"), fontsize=9)
    axes.set_ylabel(say("Check points"), fontsize=9)
    return axes.figure  # type: ignore[return-value]
