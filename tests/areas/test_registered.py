import geopandas as gpd
import numpy as np
import pytest
import shapely

from fmgis import change_datum, read_parcels, write_layer
from fmgis.areas.registered import VERDICTS, Tolerance, check_registered_areas, tolerance_rule
from fmgis.areas.standard_error import area_standard_error
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.messages import turkish
from tests.areas.oracle import polygon, ragged, square, study_parcels

SURVEYED = square(100, 620_000.1234, 4_362_000.4321)  # 10,000 m² on the grid, and 3.5 m² less in truth


def register(areas, shape=SURVEYED, crs=5254):
    return gpd.GeoDataFrame({"Yüzölçümü": areas}, geometry=[shape] * len(areas), crs=crs)


def test_tolerance_rules_give_the_published_figures():
    assert tolerance_rule("2022")([10, 100, 25_000, 125_000]) == pytest.approx([0.5, 2.3, 84.8, 234.8])
    assert tolerance_rule("1988-built-up", 1000)(1000) == pytest.approx(0.013 * 1000 + 0.3)
    assert tolerance_rule("1988-open", 5000)(10_000) == pytest.approx(0.0004 * 5000 * 100 + 3)


def test_verdicts_on_the_grid_area_and_the_true_area_can_differ():
    table = check_registered_areas(register(["10.000,00", "10.039,00", "10.041,00", "", "0"]), "YUZOLCUMU")
    assert table["grid_verdict"].tolist() == ["within", "within", "outside", "not registered", "not registered"]
    assert table["true_verdict"][:3].tolist() == ["within", "outside", "outside"]
    assert table["grid_difference_m2"][:3].tolist() == pytest.approx([0, -39, -41], abs=1e-6)


@pytest.mark.parametrize(("value", "unit"), [(10.002, "dekar"), (1.0002, "ha")])
def test_units_and_a_rule_of_ones_own_are_applied(value, unit):
    row = check_registered_areas(register([value]), "Yüzölçümü", unit=unit, tolerance=Tolerance(constant_m2=1)).iloc[0]
    assert (row["registered_m2"], row["tolerance_m2"], row["grid_verdict"]) == (pytest.approx(10_002), 1, "outside")


def test_rounding_to_five_decimals_never_turns_a_true_area_into_a_failure():
    random = np.random.default_rng(0)
    shapes = [polygon(521e3 + 4362e3j + 500 * n + 25 * ragged(random, 6)) for n in range(300)]
    parcels = gpd.GeoDataFrame({"registered_m2": shapely.area(shapes)}, geometry=shapes, crs=5254).to_crs(5252)
    assert set(check_registered_areas(parcels)["grid_verdict"]) == {"within"}
    parcels.geometry = shapely.transform(parcels.geometry, lambda xy: xy.round(5))
    table = check_registered_areas(parcels)
    assert set(table["grid_verdict"]) == {"too coarse"}
    assert (table["grid_difference_m2"] / table["rounding_error_m2"]).std() == pytest.approx(1, abs=0.12)
    parcels["registered_m2"] *= 1.5  # beyond anything that rounding can do
    assert set(check_registered_areas(parcels)["grid_verdict"]) == {"outside"}


def test_stated_rounding_overrides_what_the_decimals_show():
    parcels = register([400.0], square(20))
    assert check_registered_areas(parcels, "Yüzölçümü")["grid_verdict"][0] == "too coarse"
    assert check_registered_areas(parcels, "Yüzölçümü", rounding=0)["grid_verdict"][0] == "within"


def test_land_registrys_exports_are_too_coarse_but_for_one_that_is_926_m2_off(real_data):
    table = check_registered_areas(read_parcels(real_data / "parcels" / "tkgm_antalya"))
    assert table["grid_verdict"].value_counts().to_dict() == {"too coarse": 47, "outside": 1}
    assert table["registered_m2"][0] == 2992


def test_wrong_unit_and_an_unlikely_grid_are_warned_of():
    with collecting(silent=True) as said:
        check_registered_areas(register([1.0]).to_crs(3857), "Yüzölçümü")
    warnings = [str(notice) for notice in said if notice.topic == "warning"]
    assert ["its unit" in warnings[0], "Set grid to tm3" in warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("areas", "options", "message"),
    [
        (["2.992"], {}, "Parcel 0, column Yüzölçümü: '2.992' may have decimals"),
        ([-5.0], {}, "negative"),
        ([1.0], {"column": "Yüzölçüm"}, "Did you mean 'Yüzölçümü'"),
        ([1.0], {"unit": "acre"}, "m2, dekar or ha"),
        ([1.0], {"tolerance": "1988-open"}, "Give map_scale"),
        ([1.0], {"corner_accuracy": -1}, "0 or more"),
    ],
)
def test_bad_register_is_refused_with_the_reason(areas, options, message):
    with pytest.raises(InputError, match=message):
        check_registered_areas(register(areas), **{"column": "Yüzölçümü"} | options)


def test_standard_error_of_a_square_is_its_diagonal_times_the_corners():
    corners = np.array(SURVEYED.exterior.coords)
    assert area_standard_error(corners[:-1], 0.1) == pytest.approx(0.1 * 100 * np.sqrt(2))
    assert area_standard_error(corners, [0.1] * 5) == pytest.approx(0.1 * 100 * np.sqrt(2))


def test_standard_error_follows_a_full_covariance_as_a_simulation_does():
    random = np.random.default_rng(3)
    corners = shapely.get_coordinates(polygon(200 * ragged(random, 7)))[:-1]
    factor = random.normal(0, 0.02, (14, 14))
    drawn = corners + (random.normal(size=(20_000, 14)) @ factor.T).reshape(-1, 7, 2)
    simulated = shapely.area(shapely.polygons(drawn)).std()
    assert area_standard_error(corners, factor @ factor.T) == pytest.approx(simulated, rel=0.02)
    assert area_standard_error(corners, np.tile(np.eye(2), (7, 7))) == pytest.approx(0, abs=1e-4)  # a common shift


def test_layers_standard_errors_are_those_of_its_corners_in_any_crs_and_with_repeats():
    parcels = study_parcels(5)
    expected = [area_standard_error(shape.exterior.coords, 0.2) for shape in parcels]
    repeated = gpd.GeoSeries([shapely.Polygon(np.repeat(s.exterior.coords, 2, axis=0)) for s in parcels], crs=5254)
    for layer in parcels, parcels.to_crs(5252), repeated:
        errors = check_registered_areas(layer, corner_accuracy=0.2)["standard_error_m2"]
        assert errors.tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("areas", [[], [5.0]])
def test_layer_without_a_measurable_parcel_gets_no_verdict(areas):
    table = check_registered_areas(register(areas, shape=None), "Yüzölçümü", corner_accuracy=0.1)
    assert table["grid_verdict"].tolist() == ["not measured"] * len(areas)


def test_every_verdict_has_a_turkish_text():
    assert set(VERDICTS) <= set(turkish())


def named(**columns):
    return gpd.GeoDataFrame({name: [value] for name, value in columns.items()}, geometry=[SURVEYED], crs=5254)


def checked(layer, **options):
    with collecting(silent=True) as said:
        return check_registered_areas(layer, **options), " ".join(map(str, said))


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        *((name, "10.002,00") for name in ("Tapu Alanı", "TAPU_ALANI", "tapuAlan", "TAPU_YUZOL", "Yüzölçümü")),
        *((name, 10_002) for name in ("Tapu alanı (m²)", "Registered (m²)", "Senet Alanı", "Tescilli Alan")),
        ("Tapu Alanı (ha)", 1.0002),
        ("TAPU_ALANI_DEKAR", 10.002),
        ("Yüzölçümü (dönüm)", 10.002),
    ],
)
def test_register_is_known_by_its_heading_and_so_is_its_unit(heading, value):
    table, said = checked(named(**{"Alan": 1.0, "Tapu": 77, "Tapu No": 5, heading: value}))
    assert table["registered_m2"].item() == pytest.approx(10_002)
    assert f"The column {heading} was taken" in said


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Alan": 1.0, "Shape_Area": 1.0}, "name it with `column`: Alan, Shape_Area"),
        ({"Malik": "Hazine"}, "no column of registered areas"),
        ({"Tapu Alanı": "yok"}, "the column Tapu Alanı cannot be read: parcel 0 has 'yok'"),
    ],
)
def test_check_is_never_skipped_without_a_word(columns, message):
    table, said = checked(named(**columns))
    assert ("grid_verdict" in table, message in said) == (False, True)


def test_second_candidate_and_a_heading_against_the_unit_are_warned_of():
    layer = named(**{"Yüzölçümü": 5.0, "Tapu Alanı (ha)": 1.0})
    table, said = checked(layer, unit="m2")
    assert (table["registered_m2"].item(), "also be in Yüzölçümü" in said, "disagrees" in said) == (10_000, True, True)
    table, said = checked(layer, column="Tapu Alanı (ha)", unit="dekar")
    assert (table["registered_m2"].item(), "disagrees" in said) == (1000, True)


def rounded_parcels(count):
    """With true registered areas, and corners that are good to 0.2 m before they are rounded to five decimals."""
    random = np.random.default_rng(4)
    shapes = [polygon(521e3 + 4362e3j + 100 * n + 25 * ragged(random, 6)) for n in range(count)]
    noisy = [shapely.Polygon(shape.exterior.coords[:-1] + random.normal(0, 0.2, (6, 2))) for shape in shapes]
    parcels = gpd.GeoDataFrame({"registered_m2": shapely.area(shapes)}, geometry=noisy, crs=5254).to_crs(5252)
    return parcels.set_geometry(shapely.transform(parcels.geometry, lambda xy: xy.round(5)), crs=5252)


def test_standard_error_includes_the_rounding_also_without_a_register():
    parcels = change_datum(rounded_parcels(400), 5254)
    table = check_registered_areas(parcels.drop(columns="registered_m2"), corner_accuracy=0.2)
    assert ((table["grid_m2"] - parcels["registered_m2"]) / table["standard_error_m2"]).std() == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".geojson", ".fgb", ".shp", "_by_gdal.shp"])
@pytest.mark.filterwarnings("ignore:.*(Column names|laundered)")
def test_rounding_survives_two_changes_of_datum_and_a_file(tmp_path, suffix):
    parcels, file = rounded_parcels(5), tmp_path / f"moved{suffix}"
    moved = change_datum(parcels, 2320)
    moved.to_file(file) if "gdal" in suffix else write_layer(moved, file)
    before, after = (check_registered_areas(layer) for layer in (parcels, change_datum(file)))
    assert after["rounding_error_m2"].tolist() == pytest.approx(before["rounding_error_m2"].tolist(), rel=1e-4)
    assert after["grid_verdict"].tolist() == ["too coarse"] * 5
    assert check_registered_areas(file, rounding=0)["rounding_error_m2"].tolist() == [0] * 5


def test_surveyed_corners_get_no_columns_of_rounding():
    assert list(change_datum(register([1.0], square(100, 620_000.123, 4_362_000.432), 2320))) == [
        "Yüzölçümü",
        "geometry",
    ]


def test_land_registrys_verdicts_are_the_same_after_a_change_of_datum(real_data):
    parcels = read_parcels(real_data / "parcels" / "tkgm_antalya")
    before, after = (check_registered_areas(layer)["grid_verdict"] for layer in (parcels, change_datum(parcels, 5254)))
    assert after.tolist() == before.tolist()


def test_readers_repair_shows_in_the_status():
    row = check_registered_areas(named(repair_note="a gap was closed")).iloc[0]
    assert (row["status"], row["note"]) == ("repaired", "a gap was closed")


@pytest.mark.parametrize("crs", [5254, 4326])
@pytest.mark.parametrize(
    ("heading", "text", "mark"),
    [("Tapu Alanı (dekar)", "10,002", ","), ("Tapu Alanı", "10.002", ","), ("Tapu Alanı", "10,002", ".")],
)
def test_the_parcels_size_tells_decimals_from_thousands(tmp_path, crs, heading, text, mark):
    corners = [f"{east:.3f};{north:.3f}".replace(".", ",") for east, north in SURVEYED.exterior.coords]
    rows = "".join(f"101/1;{number};{corner};{text}\n" for number, corner in enumerate(corners, 1))
    (tmp_path / "a.csv").write_text(f"Parsel;Nokta No;Y;X;{heading}\n{rows}", "utf-8")
    layer = read_parcels(tmp_path / "a.csv", crs=5254).to_crs(crs)
    table, said = checked(layer)
    assert layer[heading].item() == text  # as the cadastre has stored it
    assert (table["registered_m2"].item(), table["grid_verdict"].item()) == (pytest.approx(10_002), "within")
    assert f"“{mark}” was taken for the decimal mark" in said


def test_a_register_that_is_far_off_is_not_read_to_fit():
    table, _ = checked(register(["10.002", "9.998", "1.500"]))
    assert table["registered_m2"].tolist() == [10_002, 9_998, 1_500]
    assert table["grid_verdict"].tolist() == ["within", "within", "outside"]


def test_a_tolerance_may_be_given_by_its_terms_as_in_a_pipeline():
    table = check_registered_areas(register([10_000]), tolerance={"constant_m2": 1, "bands": [[0, 0.5], [1000, 0.2]]})
    assert table.tolerance_m2[0] == pytest.approx(1 + 5 + 18)
    for terms, reason in ({"rot": 1}, "Did you mean 'root'"), ({"bands": 5}, "bands is 5"), ({}, "^A tolerance needs"):
        with pytest.raises(InputError, match=reason):
            tolerance_rule(terms)


def test_a_wrong_decimal_mark_is_not_blamed_on_a_column_that_was_guessed():
    parcels = gpd.GeoDataFrame({"Tapu Alanı": ["100"]}, geometry=[shapely.box(5e5, 44e5, 500_010, 4_400_010)], crs=5254)
    with pytest.raises(InputError, match="not a decimal mark"):
        check_registered_areas(parcels, decimal=";")
