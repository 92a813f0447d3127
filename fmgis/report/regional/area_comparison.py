"""A report's section on the areas by each method, from the table that `areas.compare` writes."""

import pandas as pd

from fmgis.areas.formulas.projected import EQUAL_AREA
from fmgis.areas.plots import difference_text, method_title, ranking_chart
from fmgis.core.translation import Language
from fmgis.report.page import Page
from fmgis.report.regional.headings import comparison_headings, true_area_explained


def add_comparison(page: Page, comparison: pd.DataFrame) -> None:
    say = page.say
    page.section(say("Areas by each method"))
    page.paragraph(true_area_explained(say), say("The same corners give other areas on a map's plane."))
    headings = comparison_headings(say)
    shown = {column: headings[column] for column in headings if column not in ("net_ppm", "rank")}
    page.table(with_titles(comparison, say), shown, caption=differences_explained(comparison, say), decimals={"ppm": 2})
    ranked = _ranked(comparison)
    if len(ranked) > 1:
        first, last = (
            {"method": method_title(row.method, say), "area": difference_text(row.sum_abs_difference_m2, say)}
            for row in ranked.iloc[[0, -1]].itertuples()
        )
        caption = [
            say("Closest: {method}, by {area} m² over all parcels.", **first),
            say("Furthest: {method}, by {area} m².", **last),
        ]
        page.figure(ranking_chart(ranked, say.code), " ".join(caption))
    if explained := methods_explained(comparison, say):
        page.facts(explained)


def with_titles(comparison: pd.DataFrame, say: Language) -> pd.DataFrame:
    return comparison.assign(method=[method_title(method, say) for method in comparison.method])


def differences_explained(comparison: pd.DataFrame, say: Language) -> str:
    return say(
        "A difference is that between a parcel's area by the method and by the reference ({reference}), without its "
        "sign. ppm is the summed difference in millionths of the total: 100 ppm is 1 m² in every hectare.",
        reference=method_title(_reference(comparison), say),
    )


def methods_explained(comparison: pd.DataFrame, say: Language) -> dict[str, str]:
    """Why each family of the methods in this comparison differs from the true area."""
    families = {
        ("kimerling", "gillissen", "danielsen"): say("Older ways to the area on the ellipsoid, without a map's plane."),
        ("grid",): say("What a GIS or CAD program shows for the layer as it is. A layer in degrees has none."),
        ("tm3", "utm"): say(
            "Transverse Mercator zones, as on cadastral and topographic maps. They keep angles, not areas: the "
            "difference depends on the distance from the zone's central meridian."
        ),
        tuple(EQUAL_AREA): say(
            "Equal-area projections. They differ from the true area only as far as a straight edge on their plane "
            "leaves the shortest line on the ellipsoid."
        ),
    }
    used = {family: [method for method in comparison.method if method in family] for family in families}
    return {
        ", ".join(method_title(method, say) for method in methods): families[family]
        for family, methods in used.items()
        if methods
    }


def _reference(comparison: pd.DataFrame) -> str:
    """The method that differs from itself by nothing, and has no rank."""
    same = comparison[comparison.sum_abs_difference_m2 == 0]
    same = same[same["rank"].isna()] if "rank" in same else same
    return next(iter(same.method), "geodesic")


def _ranked(comparison: pd.DataFrame) -> pd.DataFrame:
    others = comparison[(comparison.method != _reference(comparison)) & comparison.sum_abs_difference_m2.notna()]
    return others.sort_values("sum_abs_difference_m2", kind="stable").assign(rank=range(len(others)))
