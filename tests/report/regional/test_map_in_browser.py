"""The interactive map, driven in Chromium by real input events. Places are metres east and north of the middle."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from PIL import Image

from fmgis.areas.comparison import compare_areas
from fmgis.core.partitions import PartitionedLayer
from fmgis.report.regional.page import regional_report
from fmgis.terrain.raster.grid import Grid

CRS = pyproj.CRS(5254)
EAST, NORTH = 500_000, 4_350_000
MARKUP = '</script><img src="https://example.invalid/x" onerror="console.log(1)"><!--$&{id}'
CANVAS = ".map canvas"

_HOLE = shapely.box(-400, -100, -200, 100)
PARCELS = [
    ("Iğdır/101/7", 160_000.125, shapely.box(-500, -250, -100, 250).difference(_HOLE)),
    ("in the hole", 2.675, shapely.box(-400, 0, -200, 100)),
    ("two parts", 20_000.0, shapely.box(-50, 150, 50, 250).union(shapely.box(-50, -250, 50, -150))),
    ("inner", 10_000.0, shapely.box(250, -50, 350, 50)),
    (MARKUP, 200_000.0, shapely.box(100, -250, 500, 250)),
    ("twin", 1600.0, shapely.box(-50, 60, -10, 100)),
    ("twin", 1601.0, shapely.box(10, 60, 50, 100)),
    ("speck", 0.25, shapely.box(0, -100, 0.5, -99.5)),
    ("lost", np.nan, None),
]


def report(crs, language, *rasters):
    ids, areas, shapes = zip(*PARCELS, strict=True)
    columns = {"parcel_id": ids, "geodesic_m2": areas, "utm_m2": areas, "status": ["ok"] * 8 + ["rejected"], "note": ""}
    columns |= {MARKUP: [MARKUP, *"aabbbb", None, None], "year": pd.array([1990, *[2012] * 3, None, *[2020] * 4])}
    return report_of(columns, shapes, crs, language, *rasters)


def report_of(columns, shapes, crs=CRS, language="en", *rasters):
    parcels = gpd.GeoDataFrame(columns, geometry=list(shapes), crs=CRS)
    parcels = parcels.set_geometry(parcels.translate(EAST, NORTH).to_crs(crs))
    layer = PartitionedLayer((parcels[:4].copy, parcels[4:].copy), parcels.crs)
    comparison = compare_areas(pd.DataFrame(columns)).summary
    return regional_report(layer, comparison, *rasters, language=language).html()


class Reader:
    """Finds a place on the screen as a person would: by the scale bar, from the middle of the map."""

    def __init__(self, browser):
        self.browser = browser

    def wait(self):
        self.browser.wait_for(f'document.querySelector("{CANVAS}").ariaBusy === "false"')

    def texts(self, selector):
        return self.browser.evaluate(f"return [...document.querySelectorAll('{selector}')].map((e) => e.textContent)")

    def metres_per_pixel(self):
        number, unit = self.texts(".map-scale")[0].split()
        return float(number) * {"cm": 0.01, "m": 1, "km": 1000}[unit] / self.browser.box_of(".map-scale")[2]

    def on_screen(self, east, north):
        per_pixel, (left, top, width, height) = self.metres_per_pixel(), self.browser.box_of(CANVAS)
        return left + width / 2 + east / per_pixel, top + height / 2 - north / per_pixel

    def chosen(self):
        return next((text.removeprefix("Parcel ") for text in self.texts(".map h3")), None)

    def pick(self, east, north):
        self.browser.click_at(*self.on_screen(east, north))
        return self.chosen()

    def find(self, text):
        self.browser.fill(".map input", text)
        self.browser.press("Enter")
        return self.chosen()

    def figures(self):
        return dict(zip(self.texts(".map dt"), self.texts(".map dd"), strict=True))

    def colours_at(self, *places):
        self.wait()
        picture, corner = Image.open(io.BytesIO(self.browser.screenshot(CANVAS))), self.browser.box_of(CANVAS)[:2]
        pixels = (tuple(np.subtract(self.on_screen(*place), corner).astype(int)) for place in places)
        return [picture.getpixel(pixel)[:3] for pixel in pixels]

    def swatches(self):
        script = "return [...document.querySelectorAll('.map-legend i')].map((e) => e.style.backgroundColor)"
        return [tuple(map(int, text[4:-1].split(","))) for text in self.browser.evaluate(script) if "rgb" in text]


@pytest.fixture(scope="module")
def english():
    return report(CRS, "en")


@pytest.fixture
def reader(browser):
    yield Reader(browser)
    assert (browser.requests, browser.console) == ([], [])


@pytest.fixture
def opened(reader, english):
    reader.browser.open(english, height=1600)
    reader.wait()
    return reader


def test_a_click_picks_holes_parts_and_nested_parcels_rightly_and_gives_the_tables_figures(opened, browser):
    assert [opened.pick(-450, 0), opened.pick(-300, -50), opened.pick(-300, 50)] == ["Iğdır/101/7", None, "in the hole"]
    assert [opened.pick(0, 200), opened.pick(0, 0), opened.pick(0, -200)] == ["two parts", None, "two parts"]
    assert [opened.pick(3, -98), opened.pick(200, 0), opened.pick(300, 0)] == ["speck", MARKUP, "inner"]
    browser.click(".map-choices button")  # the other parcel at that place
    assert opened.chosen() == MARKUP
    for place, area in [((-450, 0), "160,000.12"), ((-300, 50), "2.67")]:  # JavaScript's own rounding differs
        opened.pick(*place)
        assert opened.figures()["True area (m²)"] == area
        assert area in opened.texts("td")
    opened.pick(-450, 0)
    assert list(opened.figures().items())[1:] == [
        ("True area (ha)", "16.0000"),
        ("Status", "ok"),
        (MARKUP, MARKUP),
        ("year", "1990"),
    ]
    assert opened.texts(".map img") == []


def test_a_search_forgives_case_and_letters_and_says_when_there_is_none_or_several(opened, browser):
    whole = opened.metres_per_pixel()
    assert [opened.find(text) for text in ("IGDIR 101-7", MARKUP, " İnner")] == ["Iğdır/101/7", MARKUP, "inner"]
    assert opened.metres_per_pixel() < whole / 2
    assert [opened.pick(45, 45), opened.pick(55, 0)] == ["inner", MARKUP]  # it is now in the middle
    assert (opened.find("nowhere"), opened.texts(".map-answer")) == (None, ["No parcel has this id."])
    assert (opened.find("101/7"), opened.texts(".map-choices button")) == (None, ["Iğdır/101/7"])
    assert (opened.find("TWIN"), opened.texts(".map-answer p")) == (None, ["Parcels with this id: 2"])
    browser.click(".map-choices button:last-child")
    assert opened.figures()["True area (m²)"] == "1,601.00"
    assert (opened.find("lost"), opened.figures()["True area (m²)"]) == ("lost", "–")
    assert opened.texts(".map-answer p") == ["It has no outline that this map can show."]


def test_wheel_buttons_keys_and_fingers_move_and_zoom(opened, browser):
    whole, (x, y), inner = opened.metres_per_pixel(), opened.on_screen(0, 0), opened.on_screen(300, 0)

    def zoom():
        opened.wait()
        return round(whole / opened.metres_per_pixel(), 2)

    for _ in range(2):
        browser.mouse("mouseWheel", *inner, deltaX=0, deltaY=-240)
    assert zoom() == 4
    browser.click_at(*inner)
    assert opened.chosen() == "inner"  # it stayed under the pointer
    for button, expected in ("out", 2), ("in", 4), ("all", 1), ("out", 1):
        browser.click(f".map [name={button}]")
        assert zoom() == expected
    browser.drag((x, y), opened.on_screen(300, -50))
    assert opened.chosen() == "inner"  # a drag is no click
    browser.press("Enter")
    assert opened.chosen() == "in the hole"
    browser.press("Home", "+", "+", "-", "ArrowRight", "ArrowRight", "Enter")
    assert (zoom(), opened.chosen()) == (2, MARKUP)
    browser.press("Home", "Escape")
    assert (zoom(), opened.chosen()) == (1, None)
    browser.click_at(x, y, times=2)
    assert zoom() == 2
    browser.touch([(x - 40, y), (x + 40, y)], [(x - 60, y), (x + 60, y)])
    assert zoom() == 3
    browser.touch([(x, y)], [opened.on_screen(-120, 0)])
    browser.touch([(x, y)])
    opened.wait()
    assert opened.chosen() == MARKUP


def test_the_map_has_the_legends_colours_and_hatches_what_has_no_value(opened, browser):
    browser.choose(".map [name=colour]", "year")
    assert opened.texts(".map-legend span") == ["1990(1)", "2012(3)", "2020(4)", "No value(1)"]
    places = (-450, 200), (270, -35), (-45, 65), (-300, -50)
    assert opened.colours_at(*places) == [*opened.swatches(), (255, 255, 255)]
    assert set(opened.colours_at(*((400 + step, 200) for step in range(12)))) == {(255,) * 3, (180,) * 3}
    browser.choose(".map [name=colour]", MARKUP)
    assert opened.texts(".map-legend span") == [f"{MARKUP}(1)", "a(2)", "b(4)", "No value(2)"]
    assert opened.colours_at((-450, 200), (-380, 20), (400, 200)) == opened.swatches()


def test_in_a_crowd_every_parcel_is_painted_and_a_faulty_one_stands_out(reader, browser):
    east, north = np.mgrid[-3000:3000:20, -200:200:20].reshape(2, -1)
    status = np.where((east == 1000) & (north == 100), "repaired", "ok")
    columns = {"parcel_id": [f"{e},{n}" for e, n in zip(east, north, strict=True)], "geodesic_m2": 400.0}
    columns |= {"utm_m2": 400.0, "status": status, "note": ""}
    browser.open(report_of(columns, shapely.box(east, north, east + 20, north + 20)), height=1600)
    reader.wait()
    ok, repaired = reader.swatches()
    places = (-2980, -180), (2980, 180), (0, 0), (1010, 110), (0, 230)
    assert reader.colours_at(*places) == [ok, ok, ok, repaired, (255, 255, 255)]
    assert [reader.pick(1030, 110), reader.pick(-2510, -90)] == ["1000,100", "-2520,-100"]


def test_the_static_map_is_shown_on_paper_and_without_scripts_and_only_then(opened, browser, english):
    shown = 'return [...document.querySelectorAll(".map, figure:has(+ .map)")].map((e) => e.offsetHeight > 0)'
    assert browser.evaluate(shown) == [False, True]
    browser.call("Emulation.setEmulatedMedia", media="print")
    assert browser.evaluate(shown) == [True, False]
    browser.open(english, scripts=False)
    assert browser.evaluate(shown) == [True, False]


def test_in_turkish_parcels_in_degrees_lie_on_the_canopy_and_the_scale_bar_is_true(reader, browser):
    grid = Grid.covering((EAST - 600, NORTH - 300, EAST + 400, NORTH + 300), 4.0, CRS)
    is_tall = (np.abs(grid.eastings - EAST - 200) < 40) & (np.abs(grid.northings - NORTH + 160)[:, None] < 40)
    rasters = grid.to_array(np.full(grid.shape, 900.0)), None, None, None, grid.to_array(30.0 * is_tall)
    browser.open(report(4326, "tr", *rasters), height=1600)
    reader.wait()
    assert reader.pick(-495, 245) == "Iğdır/101/7 no.lu parsel"
    assert list(reader.figures().items())[::2][:2] == [("Gerçek alan (m²)", "160.000,12"), ("Durum", "geçerli")]
    assert reader.pick(-505, 245) is reader.pick(-495, 255) is None
    level_ground, beyond_the_dem = reader.colours_at((0, -30), (450, 280))
    assert 200 < min(level_ground) == max(level_ground) < min(beyond_the_dem) == 255
    browser.choose(".map [name=background]", "Tepe çatısı yüksekliği (m)")
    sides = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    colours = reader.colours_at(*(200, -160) + 35 * sides, *(200, -160) + 45 * sides)
    assert [sum(colour) < 380 for colour in colours] == [True] * 4 + [False] * 4
