"""A page opens with what needs attention, and never says that nothing does while something stands below."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import fmgis
from fmgis.core.notices import Notice
from fmgis.core.partitions import PartitionedTable
from fmgis.core.translation import Language
from fmgis.report.network.page import abstract_page, network_report
from fmgis.report.network.results import network_workbook
from fmgis.report.page import Page
from fmgis.report.projection_study.register import Register, add_verdicts
from fmgis.report.projection_study.tables import StudyTables
from fmgis.report.regional.night_summary import RegionNight, summary_page
from tests.network.figures import SQUARE, every_sight, observe
from tests.report.test_area_sheets import layer, printed

NONE = pd.DataFrame()


def checked():
    page = Page("")
    page.all_clear("All was checked.")
    return page


def test_only_a_page_that_vouches_for_it_says_that_nothing_needs_attention():
    assert (Page("").opening, checked().opening) == ("", "Nothing needs attention. All was checked.")


@pytest.mark.parametrize(
    "trouble",
    [
        lambda page: page.warning("Look."),
        lambda page: page.blank().blank().warning("Look."),
        lambda page: page.notices([Notice("warning", "Look.")]),
    ],
)
def test_a_warning_anywhere_below_is_in_the_opening(trouble):
    trouble(page := checked())
    assert page.opening == "Needs attention: read the warning below. All was checked."
    assert "Nothing needs" not in page.html()


def test_findings_make_one_sentence_and_many_warnings_go_on_at_the_end():
    page = checked()
    page.section("Results")
    page.attention("a is wrong")
    page.attention("b is missing")
    page.notices(Notice("warning", f"No. {n}") for n in range(7))
    assert page.opening == (
        "Needs attention: a is wrong; b is missing. Read also the 5 warnings below. "
        "2 more are under “Notes on this run”."
    )
    top, _, rest = page.html().partition("<h2")
    assert (top.count("No. "), rest.count("No. ")) == (5, 2)


def test_the_opening_counts_the_warnings_that_follow_it_and_says_where_the_others_are():
    page = Page("")
    page.headline("Parcels", "3")
    page.section("Cadastre")
    page.warning("One was not loaded.")
    assert page.opening == "Needs attention: read the warning under “Cadastre”."
    page.attention("a is wrong")
    assert page.opening == "Needs attention: a is wrong. Read also the warning under “Cadastre”."


@pytest.mark.parametrize(
    ("verdicts", "language", "expected"),
    [
        ("within within", "en", "Nothing needs attention. All 2 registered areas are within the tolerance."),
        ("within outside", "en", "Needs attention: the registered area of parcel 25 is outside the tolerance."),
        ("within outside", "tr", "Dikkat: 25 no.lu parselin tapu alanı yanılma sınırı dışında."),
        ("outside " * 40, "en", "Needs attention: the registered areas of 40 parcels are outside the tolerance."),
    ],
)
def test_the_projection_study_opens_with_every_area_that_is_outside(verdicts, language, expected):
    table = pd.DataFrame({"grid_verdict": verdicts.split(), "status": "ok", "note": ""})
    table = table.assign(parcel_id=table.index + 24, geodesic_m2=9.0, grid_difference_m2=1.0, tolerance_m2=1.0)
    page, study = Page("", Language(language)), StudyTables(NONE, pd.DataFrame({"method": []}), NONE, NONE, NONE, {})
    add_verdicts(page, study, Register.of(PartitionedTable.of(table)))
    assert page.opening == expected
    assert len(re.findall(r"<tr><td>\d+</td>", page.html())) == verdicts.count("outside")


def test_the_night_names_the_regions_that_need_attention():
    fine, failed = RegionNight("Emet", "ok"), RegionNight("Tavşanlı", "failed", failure="No file.")
    warned = RegionNight("Simav", "ok", warnings=[Notice("warning", "Look.")])
    assert summary_page([fine], Language()).opening.startswith("Nothing needs attention.")
    assert summary_page([fine, failed, warned], Language()).opening == (
        "Needs attention: 1 region did not finish (Tavşanlı); 1 region has warnings (Simav)."
    )


def test_each_area_sheet_opens_with_its_own_verdict_and_the_cover_with_all():
    parcels = layer({"24": (0, 0, 40, 25), "25": (50, 0, 90, 25)}, registered_m2=[1000, 1100])
    sheets = fmgis.area_sheets(parcels, rounding=0, language="tr", office="Emet", signatures={"Müdür": "A"})
    assert sheets.opening == "Dikkat: 25 no.lu parselin tapu alanı yanılma sınırı dışında."
    sound, outside = printed(sheets)
    assert sound.startswith("|Emet|Alan hesap cetveli|24 no.lu parsel|Bu cetvelde dikkat gerektiren bir durum yok.|")
    assert outside.startswith("|Emet|Alan hesap cetveli|25 no.lu parsel|Dikkat:|Fark yanılma sınırı dışındadır.|")
    assert "|Müdür|A|" in outside and "Onaylayan" not in outside


@pytest.fixture(scope="module")
def network():
    return observe(SQUARE, every_sight("ABCDE"), fixed="AB", seed=1)


def test_an_adjustment_and_its_abstract_open_with_a_blunder(network):
    assert abstract_page(fmgis.adjust(network)).opening.startswith("Nothing needs attention. The model test passes")
    values = network.observations["value"] + 0.05 * (network.observations.index == 3)
    opening = abstract_page(
        fmgis.adjust(replace(network, observations=network.observations.assign(value=values)))
    ).opening
    assert re.match("Needs attention: the model test fails, because the residuals are too large; .* suspect", opening)


@pytest.mark.parametrize(
    ("unit", "axes", "foreign"), [("gon", "ne", r"[°″]"), ("deg", "en", r"\b(gon|cc|deg|arcsec)\b")]
)
def test_a_network_has_one_unit_of_angle_and_its_easting_first_on_the_page_and_in_the_workbook(
    network, unit, axes, foreign
):
    adjustment = fmgis.adjust(replace(network, angle_unit=unit, axes=axes))
    page = network_report(adjustment, NONE, NONE, "tr").html()
    book = network_workbook(adjustment, NONE, NONE, Language("tr"))
    headings = " ".join(book.headings.get(name, name) for sheet in book.sheets.values() for name in sheet)
    east, north = "yx" if axes == "ne" else "xy"
    for text in re.sub("<[^>]*>", " ", page.partition("<main>")[2].partition("</main>")[0]), headings:
        assert not re.search(foreign, text)
        assert re.search(rf"{east} \(m\) +{north} \(m\) +m{east} \(mm\) +m{north} \(mm\)", text)
    shown = book.sheets["Dengeli koordinatlar"][f"ellipse_bearing_{unit}"]
    assert shown.tolist() == pytest.approx(list(adjustment.points.ellipse_bearing_deg / (0.9 if unit == "gon" else 1)))
