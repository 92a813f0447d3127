"""The report's section on the forest: a map of canopy height, the stands, and their closure beside the map's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmgis.core.translation import Language
from fmgis.report.page import ROWS_ON_A_SHEET, Page
from fmgis.report.regional import headings, maps
from fmgis.report.regional.parcel_shapes import ParcelShapes
from fmgis.terrain.raster.dem_reader import DemReader
from fmgis.terrain.raster.grid import Grid

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

    from fmgis.canopy.closure import ClosureComparison

TINTS = ("#efe6c8", "#c9d98c", "#7fb562", "#3a8548", "#14512f", "#082b20")  # from open ground to the tallest trees
DECIMALS = dict.fromkeys(("canopy_mean_m", "canopy_p95_m", "canopy_max_m"), 1)
DECIMALS |= {"area_ha": 2, "returns_per_m2": 2, "cover_percent": 0, "surveyed_percent": 0}

_MOST_ROWS = 200


def summary_record(
    stands: pd.DataFrame, closure: "ClosureComparison | None", returns: Mapping[str, Any] | None
) -> dict[str, Any]:
    """What the section says of the surveyed stands. Its size does not grow with their number."""
    surveyed = stands["geodesic_m2"] * stands["surveyed_share"]
    largest = stands.sort_values("geodesic_m2", ascending=False, kind="stable")
    record = {"version": 1, "stands": len(stands), "surveyed_m2": surveyed.sum(), "returns": returns}
    record["canopy_cover"] = np.average(stands["canopy_cover"], weights=surveyed) if len(stands) else None
    record["largest"] = largest.head(_MOST_ROWS).to_dict("list")
    record["closure"] = closure and {
        "column": closure.column,
        "table": closure.table.to_dict("list"),
        "stands_to_visit": len(closure.to_visit),
        "to_visit": closure.to_visit.head(_MOST_ROWS).to_dict("list"),
    }
    return record


def add_section(page: Page, summary: Mapping[str, Any] | None, heights: "Figure | None") -> None:
    say = page.say
    page.section(say("The forest"))
    page.paragraph(
        say("Canopy cover is the share of the laser's pulses that first met something 2 m or more above the ground."),
        say("The heights are those of all returns from 2 m up, so they are lower than the heights of the trees."),
    )
    if heights:
        page.figure(heights, say("The height of the canopy above the ground. White was not surveyed."))
    if summary and summary["stands"]:
        _add_cover(page, summary)
    if summary and (returns := summary["returns"]):
        dropped = [f"{say(reason)}: {say.number(count)}" for reason, count in returns["dropped"].items()]
        used = say.number(returns["returns_used"])
        page.facts({say("Returns used"): used, say("Returns left out"): "; ".join(dropped) or "0"})
    if summary and summary["stands"] and summary["closure"]:
        _add_closure(page, summary["closure"])


def _add_cover(page: Page, summary: Mapping[str, Any]) -> None:
    say = page.say
    template = (
        "Parcels of which half or more was surveyed: {count:,}. On their {area:,.2f} ha the cover is {cover:.0f} %."
    )
    page.paragraph(
        say(template, count=summary["stands"], area=summary["surveyed_m2"] / 1e4, cover=100 * summary["canopy_cover"])
    )


def add_stands(page: Page, summary: Mapping[str, Any] | None) -> None:
    if summary and summary["stands"]:
        page.subsection(page.say("Canopy of each parcel"))
        columns = ["parcel_id", "area_ha", *statistic_headings(page.say)]
        _add_table(page, summary["largest"], columns, summary["stands"])


def _add_closure(page: Page, closure: Mapping[str, Any]) -> None:
    say = page.say
    page.subsection(say("Recorded and measured closure"))
    page.paragraph(
        say("The recorded class comes from the column {column}.", column=closure["column"]),
        say("Class B is a cover of up to 10 %, class 1 up to 40 %, class 2 up to 70 %, and class 3 more."),
        say(
            "Cover from LiDAR is not the same measure as closure judged in the field: it sees the gaps within crowns, "
            "counts tall shrubs, misses trees under 2 m, and is lower without leaves. So a difference is a reason to "
            "visit a stand, and no proof that the map is wrong."
        ),
    )
    table = pd.DataFrame(closure["table"]).replace({"recorded_class": {"none": say("no class")}})
    names = {name: say("Measured {name} (ha)", name=name.split("_")[1]) for name in table.columns[1:-1]}
    names = {"recorded_class": say("Recorded class"), **names, "total_ha": say("Total (ha)")}
    page.table(table, names, decimals=dict.fromkeys(names, 2))
    if not closure["stands_to_visit"]:
        page.paragraph(say("No stand's cover is more than 5 points beyond its recorded class."))
        return
    template = "{count:# stand is|# stands are} worth a visit, because the measured closure differs from the map's"
    page.attention(say(template, count=closure["stands_to_visit"]))
    page.paragraph(say("These stands are worth a visit: their cover is more than 5 points beyond the recorded class."))
    columns = ["parcel_id", "recorded", "recorded_class", "measured_class", "cover_percent", "canopy_p95_m", "area_ha"]
    _add_table(page, closure["to_visit"], columns, closure["stands_to_visit"])


def _add_table(page: Page, stands: Mapping[str, list], columns: list[str], total: int) -> None:
    say, rows = page.say, as_shown(pd.DataFrame(stands))
    rows = rows.assign(area_ha=rows.geodesic_m2 / 1e4)
    names = headings.parcel_headings(say) | statistic_headings(say)
    names |= {
        "area_ha": say("True area (ha)"),
        "recorded": say("Recorded as"),
        "recorded_class": say("Recorded class"),
        "measured_class": say("Measured class"),
    }
    shown = {name: names[name] for name in columns}
    page.table(rows, shown, decimals=DECIMALS, sortable=total > 15, total=total, most_printed=ROWS_ON_A_SHEET)


def as_shown(stands: pd.DataFrame) -> pd.DataFrame:
    return stands.assign(cover_percent=100 * stands.canopy_cover, surveyed_percent=100 * stands.surveyed_share)


def statistic_headings(say: Language) -> dict[str, str]:
    return {
        "surveyed_percent": say("Surveyed (%)"),
        "cover_percent": say("Canopy cover (%)"),
        "canopy_mean_m": say("Mean height (m)"),
        "canopy_p95_m": say("95th percentile of height (m)"),
        "canopy_max_m": say("Greatest height (m)"),
        "returns_per_m2": say("Returns per m²"),
    }


def tints() -> "Colormap":
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("canopy", TINTS)


def tallest_shown(heights: np.ndarray) -> int:
    """The top of the colour scale: a multiple of 5 m above all but stray cells."""
    known = heights[np.isfinite(heights)]
    return 5 * max(int(np.percentile(known, 99.9) / 5) + 1, 2) if known.size else 10


def height_map(reader: DemReader, parcels: ParcelShapes, view: Grid, say: Language) -> "Figure":
    axes, heights = maps.map_axes(view, say, 5.1, 0.6), maps.thinned(reader)
    tallest = tallest_shown(heights.to_numpy())
    picture = axes.imshow(
        heights.to_numpy(),
        cmap=tints(),
        vmin=0,
        vmax=tallest,
        extent=maps.extent(DemReader.of(heights, true_to_scale=False).grid),
        aspect=axes.get_aspect(),
    )
    bar = axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0.1, 0.028, 0.8)))
    bar.set_label(say("Canopy height (m)"), fontsize=9)
    bar.set_ticks(range(0, tallest + 1, 5 if tallest <= 50 else 10))
    bar.ax.tick_params(labelsize=8)
    maps.draw_parcels(axes, parcels, view)
    return axes.figure  # type: ignore[return-value]
