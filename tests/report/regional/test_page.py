import html
import re
import sys
import warnings

import dask
import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import shapely
from rasterio.errors import NotGeoreferencedWarning
from rasterio.features import rasterize

from fmgis import read_parcels, write_layer
from fmgis.areas.comparison import compare_areas
from fmgis.core.notices import Notice, collecting
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.errors import InputError
from fmgis.io.tables.xlsx_write import write_workbook
from fmgis.report.regional import maps
from fmgis.report.regional.page import regional_report
from fmgis.report.regional.parcel_shapes import shapes_in_views
from fmgis.report.regional.totals import total_parcels
from fmgis.stages.report import workbook
from fmgis.terrain.raster.grid import Grid

CRS = pyproj.CRS(5254)
EAST, NORTH = 500_000, 4_350_000
GRID = Grid.covering((EAST, NORTH, EAST + 200, NORTH + 100), 2.0, CRS)
DEM = GRID.to_array(1000 + 0.1 * np.tile(GRID.eastings - EAST, (GRID.rows, 1)))
ACCURACY = {
    "points_used": 5000,
    "dropped": {"not ground": 1200},
    "check_points": 500,
    **{"mean_m": -0.004, "rmse_m": 0.123, "nmad_m": 0.1, "p95_m": 0.25},
    "histogram": {"edges_m": [-0.2, 0, 0.2], "counts": [240, 250]},
}
CHANGES = {
    **{"loaded": True, "store": "postgresql://ayse:secret@db/orman", "region": "emet", "load_id": 7},
    "loaded_at": "2026-03-02T01:30:00+00:00",
    **{"added": 1, "changed": 1500, "retired": 1, "unchanged": 2, "rejected": 1},
    "parcels": [
        {"parcel_id": "a", "change": "changed", "old_m2": 10_250.5, "new_m2": 10_000.0},
        {"parcel_id": "z", "change": "retired", "old_m2": 70.0, "new_m2": None},
    ],
}


@pytest.fixture
def parcels():
    """One hectare wholly on the DEM, three of which a third is, and one without an outline."""
    columns = {
        "parcel_id": ["a", "$b^$", "c"],
        "geodesic_m2": [10_000.0, 30_000.0, np.nan],
        "tm3_m2": [10_001.0, 30_003.0, np.nan],
        "utm_m2": [9_990.0, 29_970.0, np.nan],
        "status": ["ok", "repaired", "rejected"],
        "note": ["", "its outline crosses itself", "it has no geometry"],
        "dem_coverage": [1, 1 / 3, np.nan],
        "elevation_min_m": [1000, 1010, np.nan],
        "elevation_mean_m": [1005, 1015, np.nan],
        "elevation_max_m": [1010, 1020, np.nan],
        "slope_mean_deg": [5, 7, np.nan],
        "method": ["<b>Çamlık</b>", "=1+1", None],
    }
    boxes = shapely.box([EAST, EAST + 100], NORTH, [EAST + 100, EAST + 400], NORTH + 100)
    return gpd.GeoDataFrame(columns, geometry=[*boxes, None], crs=CRS)


def comparison_of(parcels, **options):
    return compare_areas(pd.DataFrame(parcels.drop(columns="geometry")), **options).summary


def one_by_one(frame):
    return PartitionedLayer(tuple(frame[row : row + 1].copy for row in range(len(frame))), frame.crs)


def text_of(page):
    body = re.search("<main>(.*)</main>", page.html(), re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def report(parcels, *inputs, **options):
    return regional_report(PartitionedLayer.of(parcels), comparison_of(parcels), *inputs, **options)


def squares(count, side):
    column, row = np.divmod(np.arange(count), int(count**0.5))
    shapes = shapely.box(EAST + side * column, NORTH + side * row, EAST + side * (column + 1), NORTH + side * (row + 1))
    columns = {
        "parcel_id": np.arange(count).astype(str),
        "geodesic_m2": 1.0 + np.arange(count),
        "status": "ok",
        "note": "",
    }
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS)


@pytest.mark.parametrize("split", [PartitionedLayer.of, one_by_one])
def test_totals_weigh_terrain_by_covered_area_however_the_layer_is_split(parcels, split):
    totals = total_parcels(split(parcels))
    assert (totals.count, totals.true_m2, totals.covered_parcels, totals.coverage) == (3, 40_000, 2, 0.5)
    assert totals.terrain == {
        "elevation_min_m": 1000,
        "elevation_max_m": 1020,
        "elevation_mean_m": 1010,
        "slope_mean_deg": 6,
    }
    assert totals.bounds.tolist() == [EAST, NORTH, EAST + 400, NORTH + 100]
    assert totals.faulty.status.tolist() == ["rejected", "repaired"]


def test_a_layer_that_was_not_measured_is_refused_with_the_cure(parcels):
    with pytest.raises(InputError, match=r"geodesic_m2.*areas\.measure"):
        total_parcels(PartitionedLayer.of(parcels.drop(columns="geodesic_m2")))


def test_the_report_states_each_number(parcels):
    text = text_of(report(parcels, DEM, ACCURACY, CHANGES.copy, region="Emet"))
    for expected in [
        "1 repaired, 1 rejected",
        "True area 4.0000 ha 40,000.00 m²",
        "DEM coverage 50.0 %",
        "DEM error 0.123 m",
        "2 39,960.00 3.9960 20.00 30.00 40.00 1,000.00",  # the row of UTM
        "covers 2.00 ha of the parcels. There the ground lies between 1,000.0 and 1,020.0 m, at 1,010.0 m",
        "not ground: 1,200",
        "10 lie beyond",
        "rejected – it has no geometry",
        "a changed 10,250.50 10,000.00 -250.50 z retired 70.00 – -70.00 This table holds 2 of 1,502 rows",
        "<b>Çamlık</b>",
    ]:
        assert expected in text
    assert "secret" not in text
    assert "synthetic" not in text.lower()


@pytest.mark.slow
def test_the_turkish_report_works_offline_with_no_english_and_nothing_too_wide(parcels, browser):
    page = report(parcels, DEM, ACCURACY, CHANGES.copy, language="tr")
    text = text_of(page)
    assert "40.000,00 m²" in text
    assert re.findall(r"\b(?:the|of|and|its?|is|zone|area|nan|None|rejected)\b", text, re.IGNORECASE) == []
    script = """
        const boxes = [...document.querySelectorAll("main, .scroll, .card")];
        const tooWide = boxes.filter((e) => e.scrollWidth > e.clientWidth);
        return [[...document.images].map((image) => image.naturalWidth > 500), tooWide.length];
    """
    browser.open(page.html())
    assert (browser.evaluate(script), browser.console) == ([[True] * 4, 0], [])


def test_the_report_opens_with_its_faulty_parcels_or_says_that_it_has_none(parcels):
    assert report(parcels).opening == (
        "Needs attention: 1 parcel was rejected, with no area; 1 parcel has a repaired outline."
    )
    assert report(parcels[:1]).opening.startswith("Nothing needs attention.")


def test_what_is_missing_is_said_and_not_shown_as_zero(parcels):
    unknown = ACCURACY | {"check_points": 0, "rmse_m": None}
    unloaded = {"loaded": False, "reason": "No id."}
    text = text_of(report(parcels.assign(dem_coverage=np.nan), None, unknown, unloaded.copy))
    assert "DEM coverage" not in text
    assert "error could not be checked" in text
    assert "Nothing was loaded into the cadastre. No id." in text


@pytest.mark.parametrize(("language", "words"), [("en", "is marked as synthetic"), ("tr", "yapay (sentetik)")])
def test_a_layer_that_is_marked_as_synthetic_is_a_warning_above_all_sections(parcels, tmp_path, language, words):
    write_layer(parcels, tmp_path / "trial.gpkg", synthetic=True)
    with collecting() as notices:
        read_parcels(tmp_path / "trial.gpkg")
    top = report(parcels, notices=notices.copy, language=language).html().partition("<h2")[0]
    assert f'<p class="warning" role="note">trial.gpkg {words}' in top


def test_no_column_and_no_regions_name_makes_a_layer_synthetic(parcels, tmp_path):
    parcels = parcels.assign(source="synthetic")
    write_layer(parcels, tmp_path / "real.gpkg")
    with collecting() as notices:
        read_parcels(tmp_path / "real.gpkg")
    assert "synthetic" not in text_of(report(parcels, notices=notices.copy, region="sample")).partition("The region")[0]
    assert [notice for notice in notices if notice.topic == "warning"] == []


@pytest.mark.parametrize("rows", [slice(0), slice(2, 3)])
def test_a_layer_with_nothing_to_measure_has_a_report_too(parcels, rows):
    assert "True area 0.0000 ha" in text_of(report(parcels[rows]))


def test_another_reference_than_the_true_area_is_named(parcels):
    page = regional_report(PartitionedLayer.of(parcels), comparison_of(parcels, reference="utm"))
    assert "by the reference (UTM" in text_of(page)


@pytest.mark.parametrize(
    ("coverage", "language", "words"),
    [
        (1e-5, "en", "Needs attention: the DEM covers less than 0.1 % of the parcels' area"),
        (1e-5, "tr", "Dikkat: SYM, parsellerin alanının %0,1'inden azını kapsıyor"),
        (0.25, "en", "Needs attention: the DEM covers only 25.0 % of the parcels' area"),
        (0.0, "en", "Needs attention: the DEM lies elsewhere than the parcels"),
        (1.0, "en", "Nothing needs attention."),
    ],
)
def test_a_report_opens_with_a_dem_that_covers_little_of_the_parcels(parcels, coverage, language, words):
    assert report(parcels[:1].assign(dem_coverage=coverage), DEM, language=language).opening.startswith(words)


def test_the_warnings_that_the_opening_counts_stand_right_below_it(parcels):
    notices = [Notice("warning", "Look."), Notice("warning", "Look again.")]
    page = report(parcels.assign(dem_coverage=0.0), DEM, None, CHANGES.copy, notices=notices.copy)
    assert page.opening.endswith("Read also the 3 warnings below. 1 more is under “Cadastre”.")
    top, _, rest = page.html().partition('<div class="cards"')
    assert (top.count('<p class="warning"'), rest.count('<p class="warning" role')) == (3, 1)


def test_a_dem_far_from_the_parcels_is_a_warning_with_the_distance(parcels):
    # The central meridian of a zone is true to scale.
    moved = parcels.assign(geometry=parcels.translate(-100, 80_000).to_crs(4326), dem_coverage=0.0).set_crs(
        4326, allow_override=True
    )
    assert "covers none of the parcels, so they have no terrain statistics. Its middle is 80.0 km" in text_of(
        report(moved, DEM)
    )


@pytest.mark.parametrize("crs", [5254, 4326, 32636])
def test_parcels_in_any_crs_are_drawn_where_they_lie_on_the_dem(parcels, crs):
    (drawn,) = shapes_in_views(one_by_one(parcels.to_crs(crs)), [GRID])
    assert (shapely.hausdorff_distance(drawn.outlines, parcels.geometry[:2]) < 0.01).all()
    masks = drawn.masks(GRID)
    assert masks["ok"][:, :50].all()
    assert (masks["repaired"] == ~masks["ok"]).all()


def test_a_view_in_degrees_has_dots_that_are_square_on_the_ground():
    view = maps.view_of((10, 59.9, 10.2, 60.1), pyproj.CRS(4326))
    assert view.cell_width / view.cell_height == pytest.approx(2)
    assert shapely.box(*view.bounds).contains(shapely.box(10, 59.9, 10.2, 60.1))


def test_a_hundred_thousand_parcels_make_a_page_of_a_few_megabytes_that_leaves_none_out_of_its_sums():
    parcels = squares(100_000, side=10)
    page = report(parcels, DEM)
    text = text_of(page)
    assert len(page.html().encode()) < 3_000_000
    assert "5,000,050,000.00 m²" in text  # n(n + 1) / 2
    assert "99999 100,000.00" in text
    assert "1,000 of 100,000 rows" in text


@pytest.mark.parametrize("side", [2, 12])
def test_the_dots_of_many_parcels_cover_their_ground(side):
    view = Grid.covering((EAST - 30, NORTH - 30, EAST + 800, NORTH + 800), 1.0, CRS)
    (drawn,) = shapes_in_views(PartitionedLayer.of(squares(64**2, side)), [view])
    assert not drawn.has_outlines
    assert drawn.masks(view)["ok"].sum() == pytest.approx((64 * side) ** 2, rel=0.02)


def test_no_warning_of_rasterios_escapes_from_many_parts_on_threads():
    layer, interval = one_by_one(squares(8**2, side=50)), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)  # so that threads do meet inside rasterio's catch_warnings
    try:
        with warnings.catch_warnings(action="error", category=NotGeoreferencedWarning), dask.config.set(num_workers=8):
            (drawn,) = shapes_in_views(layer, [Grid.covering((EAST, NORTH, EAST + 400, NORTH + 400), 1.0, CRS)])
    finally:
        sys.setswitchinterval(interval)
    assert drawn.count == 8**2


def test_the_map_hides_the_very_warning_that_rasterio_gives(parcels, monkeypatch):
    with warnings.catch_warnings(action="error", category=NotGeoreferencedWarning):
        # What another thread does to rasterio's own filter, when it leaves catch_warnings first.
        for function in "simplefilter", "filterwarnings":
            monkeypatch.setattr(warnings, function, lambda *_, **__: None)
        with pytest.raises(NotGeoreferencedWarning):
            rasterize(parcels.geometry[:1], GRID.shape, transform=GRID.transform)
        assert shapes_in_views(one_by_one(parcels), [GRID])[0].masks(GRID)["ok"].any()


def test_the_workbook_speaks_turkish_and_leaves_the_users_columns_alone(parcels, tmp_path):
    table = PartitionedTable.of(pd.DataFrame(parcels.drop(columns="geometry")))
    write_workbook(workbook(table, comparison_of(parcels), language="tr"), tmp_path / "areas.xlsx")
    book = openpyxl.load_workbook(tmp_path / "areas.xlsx")
    assert book.sheetnames == ["Alanlar", "Karşılaştırma", "Açıklamalar"]
    areas = {heading: values for heading, *values in book["Alanlar"].iter_cols(values_only=True)}
    assert areas["Gerçek alan (m²)"] == [10_000, 30_000, None]
    assert areas["Durum"] == ["geçerli", "onarıldı", "reddedildi"]
    assert areas["method"] == ["<b>Çamlık</b>", "=1+1", None]
    assert [cell.value for cell in book["Karşılaştırma"]["C"]] == ["Toplam (m²)", 40_000, 40_004, 39_960]


def test_a_map_drops_only_the_start_that_all_ids_share():
    assert maps._without_shared_start(["A/Serik/300/1", "A/Serik/300/2"]) == ["…/300/1", "…/300/2"]
    assert maps._without_shared_start(["A/Serik/300/1", "A/Aksu/300/1"]) == ["…/Serik/300/1", "…/Aksu/300/1"]
    assert maps._without_shared_start(["10/1", "10/2"]) == ["10/1", "10/2"]


@pytest.mark.parametrize(("shift", "found"), [(0, "10,000.00 m²"), (75, "2,500.00 m²"), (100, None)])
def test_overlapping_parcels_need_attention(parcels, tmp_path, shift, found):
    # On the central meridian, where a hectare of the grid is a true one.
    boxes = [shapely.box(499_950 + east, 4_400_000, 500_050 + east, 4_400_100) for east in (0, shift)]
    two = parcels[:2].assign(status="ok", note="").set_geometry(boxes, crs=5254)
    page = regional_report(PartitionedLayer.of(two), comparison_of(two), scratch=tmp_path)
    assert ("parcels overlap in 1 place" if found else "No parcels overlap.") in page.opening
    assert not found or f"The overlaps add up to {found}" in text_of(page)
