import re
import shutil
from decimal import Decimal
from html import unescape

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import fmgis
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.parcels.area_sheets.calculation import calculate
from tests.conftest import ROOT

ORIGIN = np.array([500_000, 4_400_000])


def layer(shapes, crs=5254, **columns):
    placed = [shapely.box(*each) if isinstance(each, tuple) else each for each in shapes.values()]
    placed = shapely.transform(np.array(placed), lambda xy: xy + ORIGIN)
    return gpd.GeoDataFrame({"parcel_id": list(shapes), **columns}, geometry=placed, crs=5254).to_crs(crs)


def printed(sheets):
    """The text of each sheet, with a bar between its elements."""
    articles = re.findall(r"<article>(.*?)</article>", sheets.html(), re.DOTALL)
    return [unescape(re.sub(r"(\s*<[^>]*>\s*)+", "|", article)) for article in articles]


def test_one_parcels_repair_is_on_no_other_owners_sheet():
    crossed = shapely.Polygon([(100, 0), (160, 50), (160, 0), (100, 40)])
    sheets = fmgis.area_sheets(layer({"sound": (0, 0, 40, 25), "crossed": crossed}))
    sound, repaired = printed(sheets)
    assert "Nothing on this sheet needs attention." in sound and "cross" not in sound
    assert "Registered area|–|" in sound
    assert "The outline was repaired" in repaired and "1 parcel has a repaired outline" in sheets.opening


def test_the_kocaeli_parcel_and_its_six_parts(real_data):
    parcels = fmgis.read_parcels(real_data / "forest/kocaeli/ifraz_106_20.gpkg", id="label")
    sheets = fmgis.area_sheets(parcels, parents="106/20", language="tr")
    split = sheets.splits.iloc[0]
    assert (split.parts, split.parent_m2, split.parts_m2) == (6, 13_479.98, 13_480.03)
    assert (split.verdict, split.fits) == ("within", True)
    check, parent, *parts = printed(sheets)
    assert "Parçaların toplamı|13.480,03 m²|Ana parsel|13.479,98 m²|Fark|+0,05 m²" in check
    assert "F = 13.479,98 m²" in parent and len(parts) == 6
    assert sorted(re.findall('class="id"[^>]*>106/([A-F])<', sheets.html().partition("</svg>")[0])) == list("ABCDEF")


def test_a_triangle_as_it_is_worked_by_hand():
    anticlockwise = shapely.Polygon([(0, 0), (40.5, 0), (0, 30.25)])
    (text,) = printed(fmgis.area_sheets(layer({"<i>7": anticlockwise}, registered_m2=[610]), rounding=0.01))
    assert (
        "|FM1|500000.00|4400000.00|-40.50|-178,200,000.0000"
        "|FM2|500000.00|4400030.25|+40.50|+178,201,225.1250"
        "|FM3|500040.50|4400000.00|+0.00|+0.0000|ΣΔY = 0.00|Σ = 1,225.1250|2F = 1,225.1250 m²|F = 612.56 m²"
    ) in text
    # 5 % of 10, 2 % of 90, 1 % of 400 and 0.5 % of 110.
    assert "registered area|+2.56 m²|Allowed difference|6.85 m²" in text
    assert "Nothing on this sheet needs attention.|The difference is within the tolerance." in text
    assert "Parcel <i>7|" in text and "secondary sources" in text and "Approved by" in text


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3, 12]))
def test_the_printed_numbers_give_the_area_that_geos_gives(seed, decimals):
    random = np.random.default_rng(seed)
    angles, radii = (np.arange(12) + random.random(12)) * np.pi / 6, random.uniform(100, 900, 12)
    outer = (ORIGIN + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])).round(decimals)
    hole = shapely.box(*ORIGIN, *(ORIGIN + 20)).exterior
    shape = shapely.Polygon(outer[:: random.choice([1, -1])], [hole])
    sheet = calculate(shape)
    assert abs(float(sheet.area) - shape.area) < 0.0052 and sheet.rings[1].twice_area == -800
    eastings, northings, *_ = zip(*sheet.rings[0].corners, strict=True)
    # The other form of the formula, which a checker uses.
    twice = sum(y * (northings[i - 1] - northings[(i + 1) % 12]) for i, y in enumerate(eastings))
    assert abs(twice - sheet.rings[0].twice_area) < Decimal("0.001") and sheet.rings[0].step_sum == 0
    assert sheet.decimals == decimals or decimals == 12


@pytest.mark.parametrize("crs", [5252, "+proj=tmerc +lon_0=30 +x_0=500000 +ellps=GRS80 +units=ft"])
def test_degrees_and_feet_give_the_area_in_the_zone_s_metres(crs):
    sheets = fmgis.area_sheets(layer({"a": (120_000, 0, 120_300, 200)}, crs))
    assert sheets.parcels.area_m2[0] == 60_000 == round(sheets.parcels.grid_m2[0], 2)
    assert sheets.corners.easting.min() == 620_000


def test_parts_that_add_up_but_overlap_are_found_also_from_an_earlier_layer():
    old = layer({"1": (0, 0, 100, 50)}, tapu=[5000])
    new = layer({"2": (0, 0, 60, 50), "9": (100, 0, 200, 50), "3": (58, 0, 98, 50)})
    with collecting() as notices:
        sheets = fmgis.area_sheets(new, 9, parents=1, earlier=old, column="tapu")
    split = sheets.splits.iloc[0]
    assert (split.difference_m2, split.verdict, split.fits) == (0, "within", False)
    assert (split.overlap_m2, split.uncovered_m2, split.beyond_m2) == pytest.approx((100, 100, 0))
    assert sheets.parcels.parcel_id.tolist() == ["1", "2", "3", "9"]
    assert "do not make up" in str(notices[-1]) and "do not make up" not in printed(sheets)[-1]
    assert "do not fill the parent" in printed(sheets)[0]


def test_a_missing_part_is_outside_the_tolerance():
    split = fmgis.area_sheets(layer({"1": (0, 0, 100, 50), "A": (0, 0, 60, 50)}), parents="1").splits.iloc[0]
    assert (split.difference_m2, split.verdict) == (-2000, "outside")


def test_a_repair_and_a_provisional_range_are_stated_and_a_parcel_without_area_keeps_its_row():
    bow_tie = shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])
    parcels = layer({"a": bow_tie, "b": None}, registered_m2=[300, 1])
    sheets = fmgis.area_sheets(parcels, tolerance="2022-provisional", survey_method="prismatic", rounding=0)
    (text,) = printed(sheets)
    assert all(words in text for words in ["F = 200.00", "was repaired", "MK = 0.21", "Largest", "is outside"])
    assert sheets.parcels.status.tolist() == ["repaired", "rejected"] and "rejected, with no area" in sheets.html()


def test_parcels_are_found_in_any_part_of_a_layer(monkeypatch):
    monkeypatch.setattr("fmgis.core.partitions.ROWS_PER_PART", 2)
    parcels = layer({f"p{n}": (10 * n, 0, 10 * n + 1 + n, 10) for n in range(6)} | {"all": (38, 0, 60, 10)})
    sheets = fmgis.area_sheets(parcels, ["p3", "p0"], parents="all")
    assert sheets.parcels.set_index("parcel_id").area_m2.to_dict() == {
        "all": 220,
        "p4": 50,
        "p5": 60,
        "p3": 40,
        "p0": 10,
    }


def test_an_ncn_names_the_corners_that_it_holds(real_data):
    ncn = real_data / "forest/kocaeli/nokta.NCN"
    points = fmgis.read_point_table(ncn, crs=5254).set_index("id").geometry
    corners = [*shapely.get_coordinates(points[["52", "53", "332", "341"]].to_numpy()) + 0.004, (484_580, 4_504_580)]
    sheets = fmgis.area_sheets(gpd.GeoSeries([shapely.Polygon(corners)], crs=5254), corners=ncn)
    assert sheets.corners.id.tolist() == ["52", "53", "332", "341", "FM1"]
    with collecting() as notices:
        fmgis.area_sheets(layer({"far": (0, 0, 9, 9)}), corners=ncn)
    assert "No named point" in str(notices[-1])


def test_the_pipeline_takes_each_parcel_s_own_numbers_from_its_corner_list(tmp_path):
    rings = {"101/1": [(10, 0), (0, 0), (0, 10), (10, 10)], "101/2": [(10, 0), (10, 10), (25, 10), (25, 0)]}
    rows = [f"{name};{n};{500_000 + y};{4_400_000 + x}" for name in rings for n, (y, x) in enumerate(rings[name], 1)]
    (tmp_path / "list.csv").write_text("\n".join(["Parsel;Nokta No;Y;X", *rows]), "utf-8")
    for file in "catalog.yaml", "pipelines/area_sheets.yaml":
        shutil.copy(ROOT / file, tmp_path)
    run = fmgis.run(tmp_path / "area_sheets.yaml", params={"parcels": tmp_path / "list.csv", "crs": "EPSG:5254"})
    corners = pd.read_csv(run.outputs["sheet_corners"])
    assert corners.id.tolist() == [1, 2, 3, 4] * 2
    assert (corners[["easting", "northing"]] - ORIGIN).to_numpy().tolist() == [
        [*xy] for r in rings.values() for xy in r
    ]
    assert run.outputs["sheets"].read_text("utf-8").count("<article>") == 2


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"ids": "101/7"}, "Did you mean '101/1'"),
        ({"ids": "twice"}, "2 parcels have the id"),
        ({"ids": "void"}, "has no area"),
        ({"ids": []}, "No parcel was chosen"),
        ({"parents": "101/1"}, "No other parcel lies in"),
        ({"parents": "void"}, "has no area"),
    ],
)
def test_a_choice_that_gives_no_sheet_is_refused(options, reason):
    parcels = layer({"101/1": (0, 0, 9, 9), "twice": (20, 0, 29, 9), "again": (30, 0, 39, 9), "void": None})
    with pytest.raises(InputError, match=reason):
        fmgis.area_sheets(parcels.replace({"again": "twice"}), **options)


def test_no_area_is_computed_in_web_mercator():
    with pytest.raises(CRSError, match="more than 1 %"):
        fmgis.area_sheets(layer({"a": (0, 0, 9, 9)}, 3857))


def test_a_column_s_unit_and_mark_do_not_pass_to_the_layer_that_lacks_it():
    old = layer({"P": (0, 0, 100, 50)}, **{"Tapu Alanı": ["5.000,00"]})
    new = layer({"a": (0, 0, 40, 50), "b": (40, 0, 100, 50)}, ALAN_HA=["0.200", "0.300"])
    table = fmgis.area_sheets(
        new, parents="P", earlier=old, column="ALAN_HA", unit="ha", decimal=".", rounding=0
    ).parcels
    assert table.registered_m2.tolist() == [5000, 2000, 3000] and set(table.grid_verdict) == {"within"}


def figure(text, label):
    return Decimal(re.search(rf"{label}\|±?([-+\d,.]+) m²", text)[1].replace(",", ""))


@pytest.mark.parametrize(
    ("options", "edge", "expected"),
    [
        ({"rounding": 0}, 1008.84, {"within", "outside"}),  # 8.83536 m² are allowed
        ({"rounding": 0.01}, 1008.42, {"within", "too coarse"}),  # three errors are 0.41 m²
        ({"rounding": 0.01}, 1009.25, {"too coarse", "outside"}),
        ({"rounding": 0, "tolerance": "2022-provisional", "survey_method": "digital"}, 1008.51, {"within", "outside"}),
    ],
)
def test_the_verdict_follows_from_the_printed_figures_and_is_that_of_the_check(options, edge, expected):
    shapes = {str(n): (0, 0, 40, 25 + n % 2 * 0.00012) for n in range(9)}
    parcels = layer(shapes, registered_m2=(edge + np.arange(-4, 5) / 100).round(2))
    verdicts = fmgis.check_registered_areas(parcels, **options).grid_verdict
    assert set(verdicts) == expected
    for text, verdict in zip(printed(fmgis.area_sheets(parcels, **options)), verdicts, strict=True):
        excess = abs(figure(text, "F less the registered area")) - figure(text, "Allowed difference")
        if verdict == "too coarse":
            assert "too coarsely" in text and abs(excess) <= figure(text, "rounding")
            continue
        assert f"is {verdict} the" in text and (excess <= 0) == (verdict == "within")
        if "Largest" in text:
            assert figure(text, "Registered area") - figure(text, "Largest possible area") == excess


@pytest.mark.parametrize(("allowed", "verdict"), [(0.3, "within"), (0.296, "within"), (0.294, "outside")])
def test_the_sum_of_a_split_is_set_against_the_printed_tolerance(allowed, verdict):
    parcels = layer({"P": (0, 0, 100, 30), "a": (0, 0, 99.99, 30)})
    split = fmgis.area_sheets(parcels, parents="P", tolerance=fmgis.Tolerance(allowed)).splits.iloc[0]
    assert (split.difference_m2, split.verdict) == (-0.3, verdict)


@pytest.mark.parametrize(("again", "first"), [((900, 900), "101"), ((40, 0), "FM1")])
def test_a_name_that_the_list_repeats_is_kept_or_its_loss_is_told(again, first):
    points = gpd.points_from_xy(*(ORIGIN + np.array([(0, 0), again, (0, 50), (40, 50)])).T)
    corners = gpd.GeoDataFrame({"id": ["101", "101", "7", "8"]}, geometry=points)
    plot = shapely.Polygon([(0, 0), (0, 50), (40, 50), (40, 0)])
    with collecting() as notices:
        sheets = fmgis.area_sheets(layer({"a": plot}), corners=corners)
    assert sheets.corners.id.tolist() == [first, "7", "8", "FM1" if first == "101" else "101"]
    told = "several corners of a" in str(notices[-1]), "keeps each: 101." in printed(sheets)[0]
    assert told == (first == "FM1",) * 2


def test_a_sheet_takes_the_terms_of_a_tolerance():
    parcels = layer({"a": (0, 0, 100, 100)}, registered_m2=[10_280])
    (text,) = printed(fmgis.area_sheets(parcels, tolerance={"corner_radius_m": 1.5}, rounding=0))
    assert float(figure(text, "Largest possible area")) == pytest.approx((100 + 1.5 * 2**0.5) ** 2, abs=0.02)
    assert "office's own" in printed(fmgis.area_sheets(parcels, tolerance={"share": 0.01}))[0]
