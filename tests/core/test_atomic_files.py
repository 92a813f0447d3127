"""No writer replaces a cadastre or an input."""

import shutil
import sqlite3
from contextlib import closing

import geopandas as gpd
import pytest

import fmgis
from tests import commands
from tests.small_region import ROOT, write_parcels, write_project


@pytest.fixture
def store(tmp_path):
    return shutil.copy(ROOT / "tests/formats/cadastre_v1.gpkg", tmp_path / "store ?#%20.gpkg")


@pytest.mark.parametrize("state", ["idle", "locked by a load", "cut short"])
def test_a_layer_is_never_written_over_a_cadastre(store, tmp_path, state):
    write_parcels(tmp_path)
    if state == "cut short":
        store.write_bytes(store.read_bytes()[:-5000])
    before = store.read_bytes()
    with closing(sqlite3.connect(store)) as other:
        if state == "locked by a load":
            other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(fmgis.InputError, match="is a cadastre"):
            fmgis.write_layer(gpd.read_file(tmp_path / "parcels.gpkg"), tmp_path / "absent/.." / store.name)
    assert store.read_bytes() == before


@pytest.mark.parametrize("exists", [True, False])
def test_a_pipeline_that_would_write_its_layer_over_a_cadastre_is_refused(store, tmp_path, exists):
    write_project(tmp_path)
    target = tmp_path / "outputs/sample/parcels.gpkg"
    target.parent.mkdir(parents=True)
    if exists:
        shutil.copy(store, target)
    with pytest.raises(fmgis.PipelineError, match="is a cadastre" if exists else "already"):
        fmgis.run(tmp_path / "pipelines/regional.yaml", {"id": "no"} | ({} if exists else {"cadastre": target}))
    assert target.read_bytes() == store.read_bytes() if exists else not target.exists()


@pytest.mark.slow
def test_a_command_writes_none_of_its_results_if_one_would_replace_a_cadastre(store, new_project, tmp_path):
    (results := tmp_path / "results").mkdir()
    shutil.copy(store, results / "network.gpkg")
    done = commands.fmgis("adjust", next(new_project.glob("data/networks/*")), "-o", results, status=2)
    assert "is a cadastre" in done.stderr
    assert [file.name for file in results.iterdir()] == ["network.gpkg"]
