"""The projection study's page: the answer first, and then Kurtipek's tables and charts."""

import math
from collections import Counter
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from fmgis.areas import plots
from fmgis.areas.comparison import differences
from fmgis.areas.formulas.projected import EQUAL_AREA
from fmgis.areas.recommendation import advice
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode, tr
from fmgis.projections import layer_distortion_map
from fmgis.report.findings import flag_faults
from fmgis.report.page import Page
from fmgis.report.projection_study import tables
from fmgis.report.projection_study.register import Register, add_other_parcels, add_verdicts
from fmgis.report.projection_study.tables import StudyTables
from fmgis.report.regional.area_comparison import with_titles
from fmgis.report.regional.headings import translate_statuses, true_area_explained

_MOST_ROWS = 30
_LEAST_SHOWN_M2 = 0.005  # a smaller difference is printed as zero
_MOST_DRAWN = 2500  # few enough for the map to draw outlines, not dots
_METHODS_PER_TABLE = 8  # what fits across A4


def projection_report(
    study: StudyTables, layer: PartitionedLayer, region: str, language: LanguageCode, notices: Sequence[Notice]
) -> Page:
    say = Language(language)
    page = Page(say("Projection study"), say, region)
    parts = study.areas.each(tr("Choosing parcels to list"), _counts_and_rows)
    counts, faults, largest, faulty = zip(*parts, strict=True)
    statuses: Counter[str] = sum(counts, Counter())
    register = None if study.registered is None else Register.of(study.registered)
    _add_headlines(page, study, statuses.total())
    page.all_clear(say("Every parcel was measured as it was drawn. None was repaired or rejected."))
    if register and register.tally:
        add_verdicts(page, study, register)
    flag_faults(page, statuses)
    if any(faults):
        _add_notes(page, study, pd.concat(faulty), sum(faults), sum(faults) - statuses.total() + statuses["ok"])
    if study.recommendation["parcels"]:
        _add_recommendation(page, study, layer)
        _add_ranking(page, study)
        _add_causes(page, study)
        _add_classes(page, study)
        _add_parcels(page, study, _largest(pd.concat(largest)))
        if register:
            add_other_parcels(page, study, register)
        _add_definition(page, study)
    else:
        page.attention(say("no parcel could be measured"))
    page.notices(notices)
    return page


def _add_notes(page: Page, study: StudyTables, rows: pd.DataFrame, count: int, sound: int) -> None:
    """Of the `count` parcels with a note, `sound` were neither repaired nor rejected."""
    say = page.say
    if sound > 0:
        page.attention(say("{count:# parcel|# parcels} could not be measured by every method", count=sound))
    page.section(say("Parcels with a note"))
    headings = study.headings_of(say, "parcel_id", "status", "note")
    page.table(translate_statuses(rows, say), headings, most=_MOST_ROWS, total=count)


def _add_headlines(page: Page, study: StudyTables, rows: int) -> None:
    say, record = page.say, study.recommendation
    total = study.comparison.set_index("method")["total_ha"].get("geodesic", float("nan"))
    note = (
        say("{count:# more was|# more were} rejected", count=rows - record["parcels"])
        if rows > record["parcels"]
        else ""
    )
    page.headline(say("Parcels"), say.number(record["parcels"]), note=note)
    page.headline(say("True area"), say.number(total, 2 if total < 1e6 else 0), unit="ha")
    if record["method"]:
        note = say("equal to it: {count:,} more", count=len(record["equal"])) if record.get("equal") else ""
        page.headline(say("Best projection"), plots.method_title(record["method"], say), note=note)
        note = say("no parcel is off by more than {ppm:,.2f} ppm", ppm=math.ceil(100 * record["worst_error_ppm"]) / 100)
        worst = plots.difference_text(record["worst_error_m2"], say)
        page.headline(say("Its worst error"), worst, unit="m²", note=note)


def _add_recommendation(page: Page, study: StudyTables, layer: PartitionedLayer) -> None:
    say, record = page.say, study.recommendation
    page.section(say("Recommendation"))
    page.paragraph(*advice(record, say))
    if record["method"] in EQUAL_AREA:
        page.paragraph(say("It keeps areas, not angles or distances: go on surveying and staking out in the zone."))
    if record["method"]:
        page.paragraph(say("Its definition is at the end of this report."))
    else:
        page.attention(say("no projection holds all the parcels"))
    page.subsection(say("Zones"))
    page.facts(
        {
            say("Central meridians of the 3° zones"): listing((f"{m}°" for m in record["tm3_meridians"]), most=12),
            say("Parcels across the edge of a 3° zone"): say.number(record["parcels_crossing_tm3_edge"]),
            say("UTM zones"): listing(record["utm_zones"], most=12),
            say("Parcels across the edge of a UTM zone"): say.number(record["parcels_crossing_utm_edge"]),
        }
    )
    _add_distortion_map(page, study, layer)


def _add_definition(page: Page, study: StudyTables) -> None:
    say, record = page.say, study.recommendation
    if record["method"]:
        page.section(say("The advised projection, for your GIS"))
        page.code(record["proj_string"])
        page.paragraph(say("The WKT also names the datum. Paste it into your GIS as a custom CRS."))
        page.code(record["wkt"].replace("],", "], "))


def _add_distortion_map(page: Page, study: StudyTables, layer: PartitionedLayer) -> None:
    say, record = page.say, study.recommendation
    most = _MOST_DRAWN // len(layer.parts) + 1
    shapes = pd.concat(layer.each(tr("Choosing parcels to draw"), _shapes_to_draw, most))
    if record.get("usual_by_zone"):
        plane, caption = "tm3", say("By how much each parcel's own 3° zone enlarges areas, as in the tables.")
    else:
        plane = record["usual_wkt"]
        caption = say("By how much the layer's own grid, or for a layer in degrees its 3° zone, enlarges areas.")
    for ppm in study.comparison.loc[study.comparison["method"] == record.get("usual_method"), "net_ppm"].dropna():
        caption += " " + say("Over all the parcels it is {ppm} ppm.", ppm=say.number(ppm, 1))
    page.figure(layer_distortion_map(shapes, plane, say.code), caption)


def _add_ranking(page: Page, study: StudyTables) -> None:
    say = page.say
    page.section(say("Ranking of the methods"))
    page.paragraph(true_area_explained(say), say("Kimerling, Gillissen and Danielsen are three other ways to it."))
    page.figure(plots.ranking_chart(study.comparison, say.code), say("The closest method is at the top."))
    statistics = [f"{kind}_abs_difference_m2" for kind in ("mean", "max", "sum")]
    partial = ["parcels"] if tables.ranking(study, say)["parcels"].nunique() > 1 else []
    headings = study.headings_of(say, "method", *partial, "total_m2", "total_ha", *statistics, "ppm", "net_ppm")
    headings |= study.headings_of(say, "equal_to_best") if study.recommendation.get("equal") else {}
    caption = tables.differences_explained(study, say)
    page.table(tables.ranking(study, say), headings, caption=caption, decimals={"ppm": 2, "net_ppm": 2})


def _add_causes(page: Page, study: StudyTables) -> None:
    say = page.say
    page.section(say("Scale or straight edges"))
    page.paragraph(tables.causes_explained(say))
    page.figure(plots.causes_chart(study.causes, say.code), say("Each cause by itself, summed over the parcels."))
    columns = [f"{cause}_{kind}_m2" for cause in ("difference", "scale", "edges") for kind in ("sum", "max")]
    caption = say("Differences from the true area. The two causes may be of opposite sign, and partly cancel.")
    page.table(with_titles(study.causes, say), study.headings_of(say, "method", *columns), caption=caption)


def _add_classes(page: Page, study: StudyTables) -> None:
    say = page.say
    page.section(say("Classes of difference"))
    page.figure(plots.classes_chart(study.classes, say.code), say("The parcels by the size of their difference."))
    page.table(tables.classes_by_method(study, say), caption=say("Number and share of the parcels."))
    page.subsection(say("By parcel size"))
    sizes = tables.sizes_by_method(study, say)
    caption = say("Mean difference in m². In brackets is the number of parcels of that size.")
    page.table(sizes, caption=caption, decimals=dict.fromkeys(sizes.columns[1:], 2))


def _add_parcels(page: Page, study: StudyTables, largest: pd.DataFrame) -> None:
    say, reference, count = page.say, study.reference, study.recommendation["parcels"]
    page.section(say("Parcel by parcel"))
    page.paragraph(say("The largest parcels come first. The workbook has them all, by every method, in m² and ha."))
    by_parcel = differences(largest, study.methods, reference)
    others = [method for method in study.methods if method != reference]
    alike = [method for method in others if by_parcel[f"{method}_difference_m2"].abs().max() < _LEAST_SHOWN_M2]
    if alike:
        template = "In these parcels, the following differ from the reference by less than 0.005 m²: {methods}."
        page.paragraph(say(template, methods=", ".join(plots.method_title(method, say) for method in alike)))
    others = [method for method in others if method not in alike]
    projections = [method for method in study.causes["method"] if method in others]
    for start in range(0, len(projections), 3):
        some = projections[start : start + 3]
        caption = say("Differences by {methods}.", methods=", ".join(plots.method_title(m, say) for m in some))
        page.figure(plots.parcels_chart(by_parcel, some, say.code), caption)
    columns = [f"{method}_difference_m2" for method in others]
    for share in np.array_split(columns, math.ceil(len(columns) / _METHODS_PER_TABLE)) if columns else ():
        headings = study.headings_of(say, "parcel_id", f"{reference}_m2", *share.tolist())
        caption = say("The reference area, and each method's difference from it.")
        page.table(by_parcel, headings, caption=caption, total=count)


def _shapes_to_draw(part: gpd.GeoDataFrame, most: int) -> gpd.GeoSeries:
    shapes = part.geometry[part["status"] != "rejected"]
    return shapes.iloc[:: len(shapes) // most + 1]


def _counts_and_rows(part: pd.DataFrame) -> tuple[Counter[str], int, pd.DataFrame, pd.DataFrame]:
    faulty = part[part["note"].fillna("") != ""]
    return Counter(part["status"].value_counts().to_dict()), len(faulty), _largest(part), faulty.head(_MOST_ROWS)


def _largest(areas: pd.DataFrame) -> pd.DataFrame:
    return areas.dropna(subset="geodesic_m2").nlargest(_MOST_ROWS, "geodesic_m2")
