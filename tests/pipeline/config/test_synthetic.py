"""The sample never mixes silently with a user's data."""

import json
import shutil
from pathlib import Path

import pytest

import fmgis
from fmgis.pipeline.config.pipeline import with_sources_checked
from fmgis.pipeline.config.synthetic import is_synthetic
from fmgis.sample import region as sample
from tests.commands import fmgis_here
from tests.small_region import ROOT, write_parcels, write_tile

REGIONAL = "pipelines/regional.yaml"


@pytest.fixture
def new(new_project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(new_project, tmp_path / "project"))
    write_parcels(Path("own"))
    write_tile(Path("own"), 0)


@pytest.fixture
def released(new):
    """As version 1.0 wrote it: its layer has no mark."""
    shutil.copytree(ROOT / "tests/formats/project_v1", ".", dirs_exist_ok=True)
    fmgis.write_layer(sample.parcels().drop(columns="parcel_id"), "data/regions/sample/parcels.gpkg")


def checked(pipeline=REGIONAL, **params):
    return {step.name: step for step in with_sources_checked(fmgis.open_pipeline(pipeline, params)).steps}


def warnings(steps):
    return [str(notice) for step in steps.values() for notice in step.notices]


@pytest.mark.slow
def test_every_file_of_the_sample_that_can_meet_another_is_known(new):
    files = [file for file in Path("data").rglob("*.*") if "networks" not in file.parts and file.suffix != ".prj"]
    assert [file for file in files if not is_synthetic(file)] == []
    assert not any(map(is_synthetic, Path("own").rglob("*.*")))


@pytest.mark.parametrize(
    ("setting", "cure"), [("parcels=own/parcels.gpkg", "--set points="), ("points=own/lidar", "--set parcels=PATH")]
)
def test_a_new_project_refuses_half_a_sample_before_any_work(new, setting, cure):
    said = fmgis_here("run", REGIONAL, "--set", setting, status=2)
    assert cure in said
    assert "--set mix_synthetic=true" in said
    assert not Path("outputs").exists()


def test_it_is_known_by_content_wherever_it_lies(new):
    shutil.copy("data/regions/sample/lidar/synthetic_ne.laz", "own/lidar/9.laz")
    own = "--set=parcels=own/parcels.gpkg", "--set=points=own/lidar"
    assert "(9.laz)" in fmgis_here("run", REGIONAL, *own, status=2)
    shutil.copy("own/parcels.gpkg", "data/regions/sample")
    assert "would mix" in fmgis_here("run", REGIONAL, status=2)


def test_it_mixes_on_purpose_with_a_warning_and_unrelated_stages_do_not_mix(new):
    assert "these results are not real" in warnings(checked(parcels="own/parcels.gpkg", mix_synthetic=True))[0]
    assert warnings(checked(parcels="own/parcels.gpkg", points="own/lidar")) == []
    Path("own/table.csv").write_text("a_m2,b_m2\n1,2\n", "utf-8")
    assert warnings(checked("pipelines/projection_study.yaml", table="own/table.csv")) == []


def test_a_released_project_runs_its_unmarked_sample_and_warns_of_a_mix(released):
    assert warnings(checked()) == []
    assert "is mixed with" in warnings(checked(points="own/lidar"))[0]


@pytest.mark.slow
def test_a_released_project_keeps_the_samples_heights_out_of_the_cadastre(released):
    settings = "--set=parcels=own/parcels.gpkg", "--set=id=no", "--set=resolution=50"
    for tile in sorted(Path("data/regions/sample/lidar").iterdir())[1:]:
        tile.unlink()
    parcels = sample.parcels()[:2][["geometry"]].assign(no=["a", "b"])
    fmgis.write_layer(parcels, "own/parcels.gpkg")
    assert "so it was not used with parcels.gpkg" in fmgis_here("run", REGIONAL, *settings)
    assert fmgis.open_cadastre("outputs/sample/cadastre.gpkg").export().elevation_mean_m.isna().tolist() == [True] * 2
    assert "so it was not used" in Path("outputs/sample/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("pipeline", "setting", "own", "shown"),
    [("datums", "parcels", "own/parcels.gpkg", "ed50"), ("dem_study", "points", "own/lidar/0.laz", "surveys")],
)
def test_a_pipeline_has_its_own_sample_only_until_the_catalog_names_other_data(new, pipeline, setting, own, shown):
    def source():
        return fmgis.open_pipeline(f"pipelines/{pipeline}.yaml").sources[0].file

    assert source().is_relative_to(Path("data", shown).absolute())
    catalog = Path("catalog.yaml").read_text("utf-8")
    for path in own, "own/mistyped":
        Path("catalog.yaml").write_text(catalog.replace(f"  {setting}: data", f"  {setting}: {path} #", 1), "utf-8")
        assert source() == Path(path).absolute()


def test_the_sample_region_stays_out_of_the_cadastre_that_real_ones_share(new):
    shutil.rmtree("data/regions/sample/lidar")
    write_parcels(Path("data/regions/simav"))
    fmgis_here("run", "pipelines/nightly.yaml", "--set=id=", "--stage=cadastre")
    stages = {
        name: json.loads(Path(f"outputs/nightly/{name}/run.json").read_bytes())["stages"]
        for name in ("sample", "simav")
    }
    assert [each["cadastre"]["status"] for each in stages.values()] == ["skipped", "ran"]
