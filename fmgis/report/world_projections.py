"""The report on what map projections distort."""

from collections.abc import Iterable

import pandas as pd

from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode
from fmgis.projections.base import Projection
from fmgis.projections.comparison import ProjectionComparison
from fmgis.projections.maps.drawing import Drawing
from fmgis.projections.robinson import Robinson
from fmgis.report.page import ROWS_ON_A_SHEET, Page

_MOST_ROWS = 500


def projections_page(
    result: ProjectionComparison, language: LanguageCode = "en", notices: Iterable[Notice] = ()
) -> Page:
    say = Language(language)
    drawings = list(result.drawings.values())
    regions = {
        "world": say("Over the whole world"),
        "layer": say("Over the layer's polygons"),
        "area of use": say("Over the CRS's area of use"),  # English: a key
    }
    page = Page(say("Distortion of map projections"), say, subtitle=regions[result.region])
    ranking = _in_readable_units(result, say)
    _add_headlines(page, result, ranking)
    if len(partial := ranking["projection"][ranking["coverage_percent"] < 100]):
        template = "{names} {count:does|do} not reach the whole region, so {count:its|their} means hold only for a part"
        page.attention(say(template, count=len(partial), names=listing(partial, 3)))
    best = say("{projection} distorts least.", projection=ranking["projection"].iloc[0])
    page.all_clear(best if len(drawings) > 1 else say("The projection reaches the whole region."))
    if len(drawings) > 1:
        _add_ranking(page, ranking)
    page.section(say("Maps"))
    text = "Each of Tissot's ellipses is a small circle of the globe, enlarged: its size shows area, its shape angles."
    page.figure(result.plot(language) if len(drawings) > 1 else drawings[0].plot(language), say(text))
    page.section(say("Lines of equal distortion"))
    for drawing in drawings:
        page.figure(drawing.plot_isolines(language), _caption(drawing, say))
    _add_terms(page)
    _add_table(page, result, drawings[0].projection)
    page.notices(notices)
    return page


def _in_readable_units(result: ProjectionComparison, say: Language) -> pd.DataFrame:
    """Survey grids differ by ppm, and world maps by percent."""
    titles = [say(drawing.projection.title) for drawing in result.drawings.values()]
    ranking = result.ranking.assign(projection=titles)
    if ranking["overall_percent"].iloc[0] >= 0.5:
        return ranking
    ppm = {f"{name}_ppm": ranking.pop(f"{name}_percent") * 1e4 for name in ("overall", "area_mean")}
    return ranking.assign(**ppm)


def _add_headlines(page: Page, result: ProjectionComparison, ranking: pd.DataFrame) -> None:
    say, best = page.say, ranking.iloc[0]
    if len(ranking) > 1:
        notes = {
            "overall": say("by overall distortion"),
            "area": say("by area distortion"),
            "angle": say("by angular distortion"),
        }
        page.headline(say("First in rank"), best["projection"], note=notes[result.rank_by])
    else:
        page.headline(say("Projection"), best["projection"])
    mean = say("mean over the region")
    for label, column in (say("Overall distortion"), "overall"), (say("Area distortion"), "area_mean"):
        if "overall_percent" in ranking:
            page.headline(label, say("{percent:.1f} %", percent=best[f"{column}_percent"]), note=mean)
        else:
            page.headline(label, say.number(best[f"{column}_ppm"], 1), unit="ppm", note=mean)
    angle = say.number(best["omega_mean_deg"], _angle_decimals(ranking))
    page.headline(say("Angular distortion"), f"{angle}°", note=mean)


def _angle_decimals(ranking: pd.DataFrame) -> int:
    return 1 if "overall_percent" in ranking else 4


def _add_ranking(page: Page, ranking: pd.DataFrame) -> None:
    say = page.say
    headings = {
        "rank": say("Rank"),
        "projection": say("Projection"),
        "overall_percent": say("Overall (%)"),
        "overall_ppm": say("Overall (ppm)"),
        "area_mean_percent": say("Area (%)"),
        "area_mean_ppm": say("Area (ppm)"),
        "omega_mean_deg": say("Angle (°)"),
    }
    if (ranking["coverage_percent"] < 100).any():
        headings["coverage_percent"] = say("Region reached (%)")
    page.section(say("Ranking"))
    caption = say("Means, weighted by true area. To compare areas on a map, choose one without area distortion.")
    page.table(ranking, headings, decimals={"omega_mean_deg": _angle_decimals(ranking)}, caption=caption)


def _caption(drawing: Drawing, say: Language) -> str:
    projection = drawing.projection
    if projection.ellipsoid.flattening:
        text = say("On the ellipsoid of its CRS.")
    else:
        template = "On a sphere of radius {radius:,.10g} m, with the central meridian at {meridian:g}°."
        text = say(template, radius=projection.ellipsoid.a, meridian=projection.central_meridian)
    if isinstance(projection, Robinson) and projection.interpolation == "multiquadric":
        text += " " + say("The lines have steps because the multiquadric has a corner at every 5° of latitude.")
    return text


def _add_table(page: Page, result: ProjectionComparison, projection: Projection) -> None:
    say = page.say
    headings = {
        "id": say("Point"),
        "longitude_deg": say("Longitude (°)"),
        "latitude_deg": say("Latitude (°)"),
        "easting_m": say("Easting (m)"),
        "northing_m": say("Northing (m)"),
        **{name: name for name in "hkab"},
        "area_scale": say("Area scale"),
        "omega_deg": "ω (°)",
    }
    rows = result.table[result.table["projection"] == projection.name]
    rows = rows.sort_values("h", key=pd.isna, kind="stable")  # the poles' empty rows last
    angles = rows[["longitude_deg", "latitude_deg"]]
    places = next((places for places in range(6) if angles.round(places).equals(angles)), 6)
    decimals = dict.fromkeys([*"hkab", "area_scale"], 6) | dict.fromkeys(angles, places) | {"omega_deg": 4}
    page.section(say("Distortion point by point"))
    page.table(
        rows,
        headings,
        caption=say("{projection}. A dash marks a pole, or a point off the map.", projection=say(projection.title)),
        decimals=decimals,
        sortable=True,
        most=_MOST_ROWS,
        most_printed=ROWS_ON_A_SHEET,
    )


def _add_terms(page: Page) -> None:
    say = page.say
    page.section(say("What the figures mean"))
    page.facts(
        {
            "h, k": say("The scale along the meridian, and along the parallel."),
            "a, b": say("The largest and the smallest scale: the half axes of Tissot's ellipse."),
            say("Area scale"): say("Area on the map over true area, a·b."),
            say("Area distortion"): say("The area scale less 1. Its mean takes no account of the sign."),
            say("Angular distortion") + ", ω": say("The most that an angle at the point is changed."),
            say("Overall distortion"): say("Airy and Kavrayskiy's criterion: the root mean square of ln a and ln b."),
        }
    )
