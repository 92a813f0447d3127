import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from fmgis.core.display import new_axes
from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.report.page import Page, write_page

MARKUP = '"></td></script><img src=x onerror="console.log(1)">{{ 7 * 7 }}'


def cells(frame, language="en", **options):
    page = Page("", Language(language))
    page.table(pd.DataFrame(frame), **options)
    return re.findall(r"<td[^>]*>(.*?)</td>", page.html())


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        ("en", ["1234", "1,234,567.89", "123.4568", "0.000", "12,000", "0.0012346", "yes", "–", "1.10"]),
        ("tr", ["1234", "1.234.567,89", "123,4568", "0,000", "12.000", "0,0012346", "evet", "–", "1.10"]),
    ],
)
def test_numbers_follow_the_language_and_the_unit_but_names_do_not(language, expected):
    row = {"parcel_id": 1234, "a_m2": 1234567.891, "a_ha": 123.45678, "v_m": -1e-9, "count": 12000, "k": 0.00123456}
    assert cells([row | {"fixed": True, "s_mm": np.nan, "name": "1.10"}], language) == expected


def test_headings_choose_and_order_the_columns():
    frame = {"a": [1], "b_m": [2.0], "c": [3]}
    assert cells(frame, headings={"b_m": "B", "absent": "X", "a": "A"}, decimals={"b_m": 1}) == ["2.0", "1"]


def test_a_capped_table_says_how_many_rows_there_are():
    page = Page("")
    page.table(pd.DataFrame({"n": range(1500)}), most=10)
    assert page.html().count("<td") == 10
    assert "10 of 1,500 rows" in page.html()


def test_notices_are_translated_through_their_templates_and_said_once():
    notice = Notice("assumption", "{count:# more is|# more are} in run.json.", {"count": 1200})
    page = Page("", Language("tr"))
    page.notices([notice, notice, Notice("datum", "A plug-in's own {thing}.", {"thing": "{text}"})])
    assert re.findall("<li>(.*?)</li>", html.unescape(page.html())) == [
        "Diğer 1.200 not run.json dosyasındadır.",
        "A plug-in's own {text}.",
    ]


def test_a_notebook_shows_the_same_page_as_the_file(tmp_path):
    page = Page("Iğdır")
    write_page(page, tmp_path / "a.html")
    framed = re.search('srcdoc="([^"]*)"', page._repr_html_())[1]
    assert html.unescape(framed) == (tmp_path / "a.html").read_text("utf-8")


def test_markup_stays_text_in_every_block(browser):
    page = Page(MARKUP, subtitle=MARKUP)
    page.headline(MARKUP, MARKUP, unit=MARKUP, note=MARKUP)
    for add in page.section, page.subsection, page.paragraph, page.warning, page.code:
        add(MARKUP)
    page.bullets([MARKUP])
    page.facts({MARKUP: MARKUP})
    page.figure(new_axes(page.say, 1, 1).figure, MARKUP)
    page.table(pd.DataFrame({MARKUP: [MARKUP] * 2}), caption=MARKUP, sortable=True)
    script = 'return [document.querySelector("main").textContent, document.images.length]'
    browser.open(page.html())
    text, images = browser.evaluate(script)
    assert (text.count(MARKUP), images, browser.console) == (20, 1, [])


def test_the_console_is_heard_and_the_network_is_forbidden(browser):
    browser.open(Page("").html().replace("<main>", '<main><img src="beside.png">'))
    assert "Content Security Policy" in browser.console[0]
    assert [address.rpartition("/")[2] for address in browser.requests] == ["beside.png"]


def test_a_table_sorts_by_value_and_by_the_turkish_alphabet_and_filters_without_case(browser):
    names = ["Zeytinli", "Çamlık", "Ilıca", "Dere 10", "Dere 9", "İncebel"]
    page = Page("", Language("tr"))
    page.table(pd.DataFrame({"name": names, "a_m2": [1000.5, 999.9, np.nan, -3, 20, 1e6]}), sortable=True)
    script = """
        const names = () => [...document.querySelectorAll("tbody tr")]
            .filter((row) => row.offsetHeight).map((row) => row.cells[0].textContent);
        const click = (column) => { document.querySelectorAll("th button")[column].click(); return names(); };
        const type = (text) => {
            const input = document.querySelector("input");
            input.value = text;
            input.dispatchEvent(new Event("input"));
            return [...names(), document.querySelector("output").value];
        };
        return [click(0), click(1), click(1), type("ILICA"), type("cam"), type("dere 20,00"), type("")];
    """
    browser.open(page.html())
    by_name, rising, falling, *filtered, cleared = browser.evaluate(script)
    assert by_name == ["Çamlık", "Dere 9", "Dere 10", "Ilıca", "İncebel", "Zeytinli"]
    assert rising == ["Dere 10", "Dere 9", "Çamlık", "Zeytinli", "İncebel", "Ilıca"]
    assert falling == ["İncebel", "Zeytinli", "Çamlık", "Dere 9", "Dere 10", "Ilıca"]
    assert filtered == [["Ilıca", "1 / 6"], ["Çamlık", "1 / 6"], ["Dere 9", "1 / 6"]]
    assert cleared == [*falling, "6 / 6"]
    assert browser.console == []


def test_it_prints_on_a4_and_a_long_table_stops_where_it_was_told_to(browser):
    page = Page("")
    page.table(pd.DataFrame({"n": range(1000)}), sortable=True, most_printed=60)
    browser.open(page.html())
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", browser.pdf())
    np.testing.assert_allclose(np.array(sizes, float) / 72 * 25.4, [[210, 297]] * 2, atol=0.5)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs Poppler's pdftotext")
def test_the_signatures_stay_whole_and_with_some_text_wherever_the_sheet_ends(browser):
    page = Page("", signatures={"Chief": "Name\nTitle", "Clerk": None})
    page.subsection("Warnings")
    page.bullets(["First.", "Last."])
    for millimetres in range(190, 240, 8):
        browser.open(page.html().replace("</style>", f"header {{ height: {millimetres}mm }}</style>"))
        text = subprocess.run(["pdftotext", "-", "-"], input=browser.pdf(), capture_output=True, check=True).stdout
        last = text.decode().split("\f")[-2]
        assert all(word in last for word in ("Last.", "Chief", "Date and signature", "Made with")), millimetres


def test_a_wide_table_fits_the_paper_and_a_title_stays_text_in_the_style_sheet(browser):
    page = Page('"; } } body { display: none } </style>' + MARKUP, office=MARKUP, signatures={MARKUP: MARKUP})
    page.table(pd.DataFrame({f"Coordinate_{n}_m": [-4_400_000.125] for n in range(12)} | {"note": "word " * 20}))
    browser.open(page.html().replace("@media print", "@media all"), width=round(180 / 25.4 * 96))
    script = """return [document.querySelector("table").offsetWidth / innerWidth, document.body.innerText]"""
    share, text = browser.evaluate(script)
    assert (0.9 < share <= 1, text.count(MARKUP), browser.console) == (True, 4, [])


@pytest.mark.parametrize(("name", "shown"), [("Alet Yük.", "Alet Yük."), ("../..", "../..."), ("Nem", "Nem.")])
def test_a_notice_that_ends_in_an_abbreviation_has_one_full_stop(name, shown):
    assert Notice("warning", "See {name}.", {"name": name}).text(Language()) == f"See {shown}"
