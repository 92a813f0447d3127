import json
import pickle
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.core.array_store import ArrayStore
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import PipelineError, RunError
from fmgis.pipeline import Workspace
from fmgis.sample import ed50, region
from fmgis.stages.areas import measure
from tests.areas.oracle import bow_tie, ring_by_ring, study_parcels


def run(project, pipeline, outputs, **params):
    fmgis.run(project / "pipelines" / f"{pipeline}.yaml", params | {"outputs": outputs})
    return outputs


def test_layer_output_has_the_repaired_outlines_and_travels_to_a_cluster(tmp_path):
    parcels = gpd.GeoDataFrame({"parcel_id": ["a", "b"]}, geometry=[bow_tie(), bow_tie().centroid], crs=5254)
    table, layer = measure(PartitionedLayer.of(parcels), Workspace(ArrayStore(tmp_path), tmp_path), methods=["grid"])
    layer = pickle.loads(pickle.dumps(layer)).compute()
    assert (layer.is_valid.all(), layer.area[0], layer.geometry[1]) == (True, 20_000, parcels.geometry[1])
    assert table.compute().equals(pd.DataFrame(layer.drop(columns="geometry")))


@pytest.mark.slow
def test_study_of_the_sample_finds_its_two_wrong_registered_areas(new_project, tmp_path):
    (tmp_path / "ready.csv").write_text("parcel_id;a_m2;b_m2\nA1;1.000,5;1.020,5\n", "utf-8")
    ready = {"table": tmp_path / "ready.csv", "table_reference": "a"}
    outputs = run(new_project, "projection_study", tmp_path / "out", turkish_excel=True, language="tr", **ready)

    def read(name):
        return pd.read_csv(outputs / name, sep=";", decimal=",", encoding="utf-8-sig")

    true = ring_by_ring(region.parcels())
    assert read("areas.csv")["danielsen_m2"].to_numpy() == pytest.approx(true, abs=0.01)
    assert read("comparison.csv").set_index("method")["total_ha"]["laea"] == pytest.approx(true.sum() / 1e4, abs=0.001)
    assert read("registered.csv").query("grid_verdict == 'outside'")["parcel_id"].tolist() == [7, 18]
    assert read("table/comparison.csv")["sum_abs_difference_m2"].tolist() == [0, 20]
    record = json.loads((outputs / "recommendation.json").read_bytes())
    assert np.abs(region.parcels().to_crs(record["wkt"]).area - true).max() < 0.01

    page = (outputs / "report.html").read_text("utf-8")
    assert all(text in page for text in (record["proj_string"], "Ölçek mi, doğru kenarlar mı", "sınır dışında"))
    places = [page.index(text) for text in ("no.lu parsellerin tapu alanı", "<h2", "Öneri</h2>", "PROJCRS")]
    assert places == sorted(places)
    workbook = openpyxl.load_workbook(outputs / "projection_study.xlsx")
    assert [cell.value for cell in workbook["Alanlar (ha)"]["B"]] == [
        "Gerçek alan (ha)",
        *map(pytest.approx, true / 1e4),
    ]
    headings = [cell.value for sheet in workbook if sheet.title != "Alanlar" for cell in sheet[1]]
    assert [heading for heading in headings if "_" in heading] == []


@pytest.mark.slow
def test_study_follows_the_thesis_on_a_faulty_layer_in_degrees(new_project, tmp_path):
    shapes = [*study_parcels(2), bow_tie(), None]
    layer = gpd.GeoDataFrame(
        {"name": ["<b>1", "$a_b_c$", "3", "4"], "ha": [1, 2, 2.0001, 4]}, geometry=shapes, crs=5254
    )
    layer.to_crs(5252).to_file(tmp_path / "layer.gpkg")
    params = {"parcels": tmp_path / "layer.gpkg", "id": "name", "parameters": "thesis", "reference": "gillissen"}
    params |= {
        "methods": ["gillissen", "grid", "utm"],
        "registered": "ha",
        "unit": "ha",
        "tolerance": {"constant_m2": 2},
    }
    outputs = run(new_project, "projection_study", tmp_path / "out", **params)
    in_zone_35 = layer[:2].to_crs("+proj=utm +zone=35 +ellps=GRS80").area - ring_by_ring(layer[:2])
    assert pd.read_csv(outputs / "differences.csv")["utm_difference_m2"][:2].tolist() == pytest.approx(
        in_zone_35.tolist(), abs=0.01
    )
    assert pd.read_csv(outputs / "registered.csv")["grid_verdict"].tolist() == [
        "outside",
        "outside",
        "within",
        "not measured",
    ]
    page = (outputs / "report.html").read_text("utf-8")
    assert all(text in page for text in ("&lt;b&gt;1", "its outline crosses itself", "1 more was rejected"))


def test_misspelt_term_of_a_tolerance_is_refused_before_any_work(new_project, tmp_path):
    with pytest.raises(PipelineError, match="tolerance"):
        run(new_project, "projection_study", tmp_path, tolerance={"root": 0.2, "shares": 0.0003})


def test_ed50_sample_returns_to_turef_within_centimetres_by_common_points_and_metres_by_proj(new_project, tmp_path):
    def outcome(**params):
        outputs = run(new_project, "datums", tmp_path / str(len(params)), **params)
        moved = gpd.read_file(outputs / "transformed.gpkg")
        assert moved.crs.to_epsg() == 5254
        gaps = shapely.get_coordinates(moved.geometry) - shapely.get_coordinates(region.parcels().geometry)
        return np.abs(gaps).max(), json.loads((outputs / "transformation.json").read_bytes()), outputs

    gap, record, outputs = outcome()
    assert (0.1 < gap < 2.1, record["accuracy_m"]) == (True, 2.1)
    assert "EPSG:1783" in (outputs / "run.json").read_text("utf-8")
    gap, record, outputs = outcome(common_points=new_project / "data" / "ed50" / "common_points.csv")
    assert (gap < 0.03, record["outliers"]) == (True, ["N7"])
    assert pd.read_csv(outputs / "residuals.csv")["used"].sum() == 11
    corners = pd.read_csv(outputs / "corners.csv").drop_duplicates("id")
    for side in "old", "new":
        listed = corners[[f"{side}_easting", f"{side}_northing"]].to_numpy()
        assert np.loadtxt(outputs / f"corners_{side}.ncn", str, usecols=0).tolist() == corners["id"].tolist()
        assert np.loadtxt(outputs / f"corners_{side}.ncn", usecols=(1, 2)) == pytest.approx(listed, abs=2e-4, rel=0)


def test_new_project_refuses_a_fit_over_its_limit_and_the_released_pipeline_warns(new_project, tmp_path):
    points = ed50.common_points()
    points.iloc[:, 1:3] += np.random.default_rng(0).normal(0, 0.5, (len(points), 2))
    points.to_csv(tmp_path / "points.csv", index=False)
    gpd.GeoSeries([shapely.box(*region.BOUNDS)], crs=2320).to_file(tmp_path / "parcels.gpkg")
    params = {"common_points": tmp_path / "points.csv", "parcels": tmp_path / "parcels.gpkg"}
    with pytest.raises(RunError, match="over its limit"):
        run(new_project, "datums", tmp_path / "new", **params)
    assert not (tmp_path / "new" / "transformed.gpkg").exists()
    released = shutil.copytree(Path(__file__).parents[1] / "formats/project_v1", tmp_path / "released")
    outputs = run(released, "datums", tmp_path / "old", language="tr", **params)
    assert "0,1 m sınırını (max_sigma0) aşıyor" in (outputs / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("montargis_onf.gpkg", 261), ("tr-cities.json", 81), ("tkgm_antalya", 48)])
def test_study_of_a_real_layer_measures_every_parcel_as_pyproj_does(new_project, real_data, tmp_path, name, count):
    file = real_data / "parcels" / name
    outputs = run(new_project, "projection_study", tmp_path, parcels=file)
    areas = gpd.read_parquet(outputs / "parquet" / "areas.parquet")
    assert len(areas) == count
    assert areas["geodesic_m2"].to_numpy() == pytest.approx(ring_by_ring(areas), abs=0.01)
    assert json.loads((outputs / "recommendation.json").read_bytes())["parcels"] == count
    registered = pd.read_csv(outputs / "registered.csv").filter(["registered_m2"])
    assert registered.count().sum() == (count if name == "tkgm_antalya" else 0)
