"""Every public function that takes parcels also takes their file."""

from pathlib import Path

import geopandas as gpd
import pytest

import fmgis
from tests.areas.oracle import square

FUNCTIONS = [
    fmgis.measure_area,
    fmgis.compare_areas,
    fmgis.check_registered_areas,
    fmgis.recommend_projection,
    fmgis.find_overlaps,
]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("paths") / "parseller.gpkg"
    shapes = [square(100), square(100, 521_090)]
    gpd.GeoDataFrame({"registered_m2": [10_000, 9_000]}, geometry=shapes, crs=5254).to_file(path)
    return path


def test_a_file_is_measured_checked_and_searched(file):
    assert fmgis.measure_area(file, "grid").tolist() == [10_000, 10_000]
    assert fmgis.check_registered_areas(str(file), rounding=0)["grid_verdict"].tolist() == ["within", "outside"]
    assert fmgis.find_overlaps(file)["area_m2"].tolist() == pytest.approx([1000], abs=0.1)
    assert fmgis.recommend_projection(file, "tm3", tm3_meridian=33, edges="geodesic").crs.to_epsg() == 5255


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_missing_file_and_what_is_no_layer_are_explained(function, tmp_path):
    with pytest.raises(fmgis.InputError, match=r"absent\.gpkg"):
        function(tmp_path / "absent.gpkg")
    with pytest.raises(fmgis.InputError, match="or a path, not list"):
        function([square(100)])


@pytest.mark.parametrize(
    ("corners", "accuracy"),
    [("parcels.gpkg", 0.1), (Path("parcels.gpkg"), 0.1), ([(0, 0), (1, 0), (0, 1)], "covariance.csv")],
)
def test_a_standard_error_of_a_file_points_to_the_function_that_reads_one(corners, accuracy):
    with pytest.raises(fmgis.InputError, match="use check_registered_areas with corner_accuracy"):
        fmgis.area_standard_error(corners, accuracy)
