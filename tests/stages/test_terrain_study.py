"""The study, through the engine and real files."""

import shutil

import geopandas as gpd
import pandas as pd
import pytest

import fmgis
from fmgis.sample.field_survey import BLUNDER, BLUNDER_M

SURVEY = "data/surveys/sample/synthetic"


@pytest.fixture
def project(new_project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(new_project, tmp_path / new_project.name))
    return tmp_path / new_project.name


@pytest.mark.slow
def test_the_sample_is_studied_with_the_files_beside_it(project):
    run = fmgis.run("pipelines/dem_study.yaml", params={"language": "tr", "densities": [100], "outputs": "out"})
    errors, table = pd.read_csv("out/gross_errors.csv", dtype={"id": str}), run.load("comparison")
    assert list(errors["id"]) == [BLUNDER]
    assert errors["difference_m"][0] == pytest.approx(-BLUNDER_M, abs=1)
    assert set(table["check_points"]) == {459}
    assert BLUNDER not in set(gpd.read_file("out/study.gpkg", layer="sample")["id"])
    page = (project / "out/report.html").read_text("utf-8")
    assert "Kaba hatalar" in page
    assert "synthetic.brk dosyası kırık hatlar" in page


@pytest.mark.slow
def test_other_points_get_neither_the_samples_lines_nor_its_check_points(project):
    shutil.copy(f"{SURVEY}.csv", "mine.csv")
    params = {"points": "mine.csv", "points_crs": 5254, "densities": [100], "outputs": "out"}
    fmgis.run("pipelines/dem_study.yaml", params=params)
    assert not pd.read_csv("out/comparison.csv")["breaklines"].any()
    assert "held out from the points" in (project / "out/report.html").read_text("utf-8")


def test_each_part_is_a_stage_of_its_own(project):
    (project / "pipelines/parts.yaml").write_text(
        f"""
version: 1
params: {{outputs: out}}
datasets:
  survey: {{kind: survey, path: {SURVEY}.csv}}
  checks: {{kind: points, path: {SURVEY}-check.csv, crs: "EPSG:5254"}}
  accuracy: {{kind: table, path: out/accuracy.csv}}
  runs: {{kind: table, path: out/runs.csv}}
  errors: {{kind: layer, path: out/errors.gpkg}}
  zones: {{kind: layer, path: out/zones.gpkg}}
  few: {{kind: layer, path: out/few.gpkg}}
stages:
  grid: {{use: terrain.dem, in: {{points: survey}}, out: {{dem: dem}}}}
  judge: {{use: terrain.accuracy, in: {{dem: dem, check_points: checks}}, out: {{table: accuracy}}}}
  runs:
    use: terrain.experiment
    in: {{points: survey, check_points: checks}}
    with: {{densities: [100]}}
    out: {{table: runs}}
  screen: {{use: terrain.gross_errors, in: {{points: survey}}, out: {{layer: errors}}}}
  classify: {{use: terrain.classes, in: {{dem: dem}}, with: {{block: 100}}, out: {{zones: zones}}}}
  thin: {{use: terrain.progressive_sample, in: {{points: survey}}, with: {{tolerance: 1}}, out: {{layer: few}}}}
""",
        "utf-8",
    )
    run = fmgis.run("pipelines/parts.yaml")
    local = run.load("runs").query("method == 'local'")
    assert run.load("accuracy")["rmse_m"].item() == pytest.approx(local["rmse_m"].item(), rel=0.05)
    assert list(run.load("errors")["id"]) == [BLUNDER]
    assert run.load("zones")["covered_ha"].sum() == pytest.approx(6, rel=0.02)
    assert BLUNDER in set(run.load("few")["id"])
