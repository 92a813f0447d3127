"""The canopy in the main job."""

import shutil

import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.io.points import las
from fmgis.pipeline.running.cache import WorkFolder
from tests.canopy.forests import Cloud, layer
from tests.small_region import ROOT

JOB = "pipelines/regional.yaml"
PARAMS = {"parcels": "stands.gpkg", "points": "lidar", "resolution": 2, "outputs": "out", "methods": ["grid"]}
FAR = 900  # metres between the two blocks of the flight


@pytest.fixture
def decoded(tmp_path, monkeypatch):
    """A project with two blocks of forest. Gives the list that gets an entry whenever a file is decoded."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "pipelines", "pipelines")
    shutil.copy(ROOT / "catalog.yaml", ".")
    for number in range(2):
        Cloud.flown(side=30, seed=number).write(tmp_path / f"lidar/{number}.las", (FAR * number, 0, 0))
    boxes = shapely.box([0, FAR, 5000], 0, [30, FAR + 30, 5030], 30)
    layer(*boxes, KAPALILIK=[2, 3, 1]).to_file("stands.gpkg")
    passes, records = [], las._records
    monkeypatch.setattr(las, "_records", lambda *given: passes.append(1) or records(*given))
    return passes


@pytest.mark.slow
def test_each_file_is_decoded_once_and_a_change_redoes_only_what_it_touches(decoded, tmp_path):
    run = fmgis.run(JOB, PARAMS)
    assert len(decoded) == 2
    assert run.load("canopy_height").rio.bounds() == run.load("dem").rio.bounds()
    table = pd.read_csv("out/canopy.csv")
    assert table.canopy_cover.round(1).tolist()[:2] == [0.5, 0.5] and table.surveyed_share.tolist() == [1, 1, 0]
    assert pd.read_csv("out/stands_to_visit.csv").parcel_id.tolist() == [2]
    assert pd.read_csv("out/closure.csv").total_ha.sum() == pytest.approx(0.18, rel=1e-3)
    assert "not the same measure as closure judged in the field" in (tmp_path / "out/report.html").read_text("utf-8")

    WorkFolder(tmp_path / "out").clean()
    cloud = Cloud.flown(side=30, seed=1)
    cloud.but(above=cloud.above / 2).write(tmp_path / "lidar/1.las", (FAR, 0, 0))
    run = fmgis.run(JOB, PARAMS, stage="stands")
    assert len(decoded) == 3
    for name in "canopy", "stands":
        assert 0 < run.stages[name].figures["tiles_computed"] < run.stages[name].figures["tiles_total"]
    assert (pd.read_csv("out/canopy.csv").canopy_max_m / table.canopy_max_m).round(2).tolist()[:2] == [1, 0.5]

    layer(shapely.box(0, 0, 20, 20)).to_file("stands.gpkg")
    run = fmgis.run(JOB, PARAMS, stage="stands")
    assert (len(decoded), run.stages["canopy"].status) == (3, "cached")
    assert "canopy_table" in run.outputs and not (tmp_path / "out/closure.csv").exists()


def test_ground_alone_skips_the_canopy_and_says_so(decoded, tmp_path):
    for number in range(2):
        Cloud.flown(lambda x, y: 0 * x, side=30).write(tmp_path / f"lidar/{number}.las", (FAR * number, 0, 0))
    run = fmgis.run(JOB, PARAMS, stage="stands")
    assert len(decoded) == 2
    assert "dem" in run.outputs and not [*tmp_path.glob("out/canopy*")]
    assert "nothing but the ground, so the canopy was not measured" in (tmp_path / "out/run.json").read_text("utf-8")


@pytest.mark.slow
def test_a_cluster_gives_the_same_results(decoded, tmp_path):
    from distributed import LocalCluster

    fmgis.run(JOB, PARAMS, stage="stands")
    with LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None) as cluster:
        fmgis.run(JOB, PARAMS | {"outputs": "far"}, stage="stands", scheduler=cluster.scheduler_address)
    assert len(decoded) == 2  # the second run's were decoded by the worker
    for name in "canopy.csv", "closure.csv", "canopy_height.tif", "canopy_cover.tif":
        assert (tmp_path / "far" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
