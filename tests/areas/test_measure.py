import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fmgis import compare_areas, measure_area
from fmgis.areas.methods import METHODS
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from tests.areas.oracle import bow_tie, ring_by_ring, square, study_parcels


class LazyFrame:
    """All that fmgis asks of a dask-geopandas frame."""

    def __init__(self, frame):
        self.crs, self.frame = frame.crs, frame

    def to_delayed(self):
        return [dask.delayed(self.frame.iloc[start : start + 4]) for start in range(0, len(self.frame), 4)]


def test_result_keeps_the_frames_index_even_if_it_repeats():
    parcels = study_parcels(3).set_axis(["b", "a", "b"]).to_frame("outline")
    areas = measure_area(parcels)
    assert (areas.name, areas.index.tolist()) == ("geodesic_m2", ["b", "a", "b"])
    assert compare_areas(parcels, ["tm3"]).table["parcel_id"].tolist() == ["b", "a", "b"]


def test_lazy_frame_gives_the_areas_of_the_whole_one():
    parcels = study_parcels(10)
    assert measure_area(LazyFrame(parcels), "albers").equals(measure_area(parcels, "albers"))
    assert compare_areas(LazyFrame(parcels.to_frame("shape"))).table.equals(compare_areas(parcels).table)


def test_repair_and_rejection_are_never_silent():
    parcels = gpd.GeoDataFrame({"parcel_id": ["101/1", "101/2"]}, geometry=[bow_tie(), None], crs=5254)
    with collecting(silent=True) as said:
        areas = measure_area(parcels)
    assert areas.tolist() == pytest.approx([19_999.7808, float("nan")], abs=0.001, nan_ok=True)
    assert ["101/1: its outline crosses itself" in str(said[0]), "101/2: it has no" in str(said[1])] == [True, True]
    assert not parcels.geometry[0].is_valid


@pytest.mark.parametrize(
    ("shape", "crs", "cause"),
    [
        (square(100), 4326, "metres, not degrees"),
        (shapely.box(0, 0, 100, 100), 4326, "outside WGS 84"),
        (shapely.box(30, 39, 30.1, 39.1), 5254, "look like degrees"),
        (square(100, 4_362_000, 521_000), 5254, "swapped"),
        (square(100), None, "no CRS"),
        (square(100), 4978, "not a map"),
    ],
)
def test_coordinates_that_cannot_belong_to_the_crs_are_refused(shape, crs, cause):
    with pytest.raises(CRSError, match=cause):
        measure_area(gpd.GeoSeries([shape], crs=crs))


def test_degrees_far_from_their_datums_home_are_measured_with_a_warning():
    parcels = gpd.GeoSeries([shapely.box(30, 39, 30.1, 39.1)], crs=4267)
    with collecting(silent=True) as said:
        assert measure_area(parcels).to_numpy() == pytest.approx(ring_by_ring(parcels), abs=0.01)
    assert "NAD27" in str(said[0])


@pytest.mark.parametrize(
    ("method", "options", "cure"),
    [
        ("sinusodial", {}, "Did you mean 'sinusoidal'"),
        ("utm=EPSG:32636", {}, "no built-in method's name"),
        ("EPSG:4326", {}, "Give a projected CRS"),
        (["tm3", "utm"], {}, "use compare_areas"),
        (["a=EPSG:5254", "a=EPSG:5255"], {}, "a name of its own"),
        ("utm", {"utm_zone": 61}, "1 to 60"),
        ("tm3", {"tm3_meridian": 10}, "multiple of 3"),
        ("gillissen", {"chord_length": 0}, "1 metre or more"),
        ("laea", {"edges": "geodetic"}, "Did you mean 'geodesic'"),
    ],
)
def test_bad_method_or_option_gets_its_cure(method, options, cure):
    with pytest.raises(InputError, match=cure):
        measure_area(study_parcels(1), method, **options)


def test_layer_in_degrees_has_no_grid_area():
    parcels = study_parcels(2).to_crs(5252)
    with pytest.raises(CRSError, match="no grid area"):
        measure_area(parcels, "grid")
    table = compare_areas(parcels, ["grid"]).table
    assert table["grid_m2"].isna().all()
    assert table["note"].tolist() == ["", ""]


def test_users_column_never_overwrites_ours():
    own = {"status": "leased", "Geodesic_M2": 1.0, "note_1": "a", "note": "b", "area": 2.0}
    table = compare_areas(gpd.GeoDataFrame(own, geometry=study_parcels(1), index=[0]), ["tm3"]).table
    assert table.columns[:5].tolist() == ["parcel_id", "geodesic_m2", "tm3_m2", "status", "note"]
    assert table.iloc[0, 3:].to_dict() == {
        "status": "ok", "note": "", "status_1": "leased", "Geodesic_M2_1": 1.0, "note_1": "a", "note_2": "b",
        "area": 2.0,
    }  # fmt: skip


@pytest.mark.parametrize("shapes", [[], [None]])
def test_layer_without_a_measurable_parcel_gives_empty_figures(shapes):
    result = compare_areas(gpd.GeoSeries(shapes, crs=5254), METHODS, edges="geodesic")
    assert len(result.table) == len(shapes)
    assert result.summary["parcels"].tolist() == [0] * len(METHODS)
    assert result.summary["total_m2"].isna().all()


def test_plain_table_is_no_layer():
    with pytest.raises(InputError, match="GeoDataFrame"):
        measure_area(pd.DataFrame({"area": [1]}))


def test_the_reason_for_a_repair_is_stored_in_english_and_shown_in_turkish(monkeypatch):
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")
    bow_tie = shapely.Polygon(np.array([(0, 0), (10, 10), (10, 0), (0, 10)]) + np.array([500_000, 4_400_000]))
    with collecting(silent=True) as notices:
        measure_area(gpd.GeoSeries([bow_tie], [25], crs=5254))
    assert notices[0].values["notes"] == "25: its outline crosses itself (500005.00 4400005.00)"
    assert str(notices[0]).endswith("25: sınırı kendini kesiyor (500005.00 4400005.00).")
