"""The cadastre as the target and the source of pipelines, and any PostGIS table as a source."""

import json
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.cadastre import store
from fmgis.cadastre.backends import postgis_table_source
from fmgis.errors import CRSError, FmgisError, InputChangedError, InputError
from fmgis.pipeline.config.catalog import open_catalog
from tests.cadastre.stands import Place, assert_same, edited, stands
from tests.conftest import ROOT

LOAD = """
version: 1
datasets:
  changes: {kind: record, path: "${outputs}/changes.json"}
stages:
  cadastre: {use: cadastre.load, in: {parcels: parcels, source: parcels}, out: {cadastre: cadastre, changes: changes}}
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    shutil.copytree(ROOT / "pipelines", folder / "pipelines")
    shutil.copy(ROOT / "catalog.yaml", folder)
    (folder / "pipelines" / "load.yaml").write_text(LOAD, "utf-8")
    monkeypatch.chdir(folder)
    stands().to_file("orman.gpkg")
    return folder


def run(pipeline="load", **params):
    return fmgis.run(f"pipelines/{pipeline}.yaml", {"parcels": "orman.gpkg", "id": "no", **params})


def statuses(done):
    return {name: result.status for name, result in done.stages.items()}


def dataset(folder, **entry):
    (folder / "own.yaml").write_text(json.dumps({"version": 1, "datasets": {"it": entry}}), "utf-8")
    return open_catalog(folder / "own.yaml").dataset("it", "the test")


@pytest.mark.slow
def test_the_main_job_loads_a_geopackage_and_reports_the_nights_changes(project, monkeypatch):
    assert run("regional", points=None).load("changes")["added"] == 20
    edited(stands()).to_file("orman.gpkg")
    changes = run("regional", points=None).load("changes")
    assert [changes[key] for key in ("store", "load_id", "added", "changed", "retired")] == [
        "cadastre.gpkg",
        2,
        1,
        2,
        1,
    ]
    assert "Gain or loss" in Path("outputs/sample/report.html").read_text("utf-8")
    cadastre = Place("outputs/sample/cadastre.gpkg").cadastre
    assert cadastre.history()["source"].tolist() == ["orman.gpkg"] * 2
    areas = pd.read_csv("outputs/sample/areas.csv")["geodesic_m2"]
    assert cadastre.export()["geodesic_m2"].tolist() == pytest.approx(areas.tolist(), abs=1e-3)
    monkeypatch.chdir(project.parent)
    monkeypatch.chdir(project.rename(project.with_name("moved")))
    assert "ran" not in statuses(run("regional", points=None)).values()


def test_without_an_id_nothing_is_loaded_and_the_run_says_so(project):
    done = run(id=None)
    assert done.load("changes")["loaded"] is False
    assert "Nothing was loaded into the cadastre" in Path("outputs/sample/run.json").read_text("utf-8")
    assert not list(project.rglob("cadastre.gpkg"))
    assert statuses(run(id=None)) == {"cadastre": "cached"}


@pytest.mark.slow
def test_regions_that_share_a_store_do_not_make_each_other_run(project, place):
    shared = {"cadastre": place.address, "cadastre_schema": place.schema}
    assert [statuses(run(region=region, **shared))["cadastre"] for region in "abab"] == ["ran"] * 2 + ["cached"] * 2
    place.load(edited(stands()), "b")
    assert [statuses(run(region=region, **shared))["cadastre"] for region in "ab"] == ["cached", "ran"]
    assert_same(place.cadastre.export("b"), stands())


def test_a_file_that_is_edited_during_its_load_is_not_loaded(project, monkeypatch):
    def edit_meanwhile(db, plan, apply_plan=store.apply_plan):
        stands(19).to_file("orman.gpkg")
        return apply_plan(db, plan)

    monkeypatch.setattr(store, "apply_plan", edit_meanwhile)
    with pytest.raises(FmgisError, match="changed while it was being read"):
        run()
    with pytest.raises(FmgisError, match="There is no cadastre"):
        Place("outputs/sample/cadastre.gpkg").cadastre.history()


def test_no_password_reaches_the_outputs(project, server, postgis):
    postgis.sql("CREATE ROLE zeynep LOGIN SUPERUSER PASSWORD 'gizli'")
    run(cadastre=server.address("forest", "zeynep:gizli"), cadastre_schema=postgis.schema)
    for wrong in "zeynep:gizli2", "zeynep:x@gizli":
        with pytest.raises(FmgisError, match=r"authentication failed|two ways") as caught:
            run(cadastre=server.address("forest", wrong))
        assert "gizli" not in str(caught.value)
    assert [file for file in project.rglob("*") if file.is_file() and b"gizli" in file.read_bytes()] == []


def test_a_cadastre_is_a_source_of_parcels_now_or_as_it_was(tmp_path, place):
    place.load(stands())
    now, first = (
        dataset(tmp_path, kind="cadastre", path=place.address, schema=place.schema, **o) for o in ({}, {"load": 1})
    )
    state = now.snapshot().digests
    place.load(stands())
    assert now.snapshot().digests == state
    place.load(edited(stands()))
    assert now.snapshot().digests != state
    assert_same(now.load(), edited(stands()))
    assert_same(first.load(), stands())


def test_the_check_for_overlaps_writes_a_layer(project):
    parcels = stands()
    parcels.loc[0, "geometry"] = shapely.affinity.translate(parcels.geometry[0], 2)
    parcels.to_file("orman.gpkg")
    [overlap] = gpd.read_file(run("overlaps").outputs["overlaps"]).itertuples()
    assert (overlap.parcel_id, overlap.other_id, overlap.area_m2) == ("1", "2", pytest.approx(200, abs=0.01))


@pytest.fixture
def office(postgis):
    """A schema with a table of five parcels, whose names and types are awkward."""
    postgis.sql(
        f'''CREATE SCHEMA {postgis.schema};
            CREATE TABLE {postgis.schema}."Bölme; ""A""" AS
            SELECT n AS "key", n::numeric(25) + 1e20::numeric(25) AS "tapu no", 'Çk' || n AS "tür %s",
                   0.1::real AS whole, DATE '2020-03-01' AS source,
                   ST_MakeEnvelope(5e5, 435e4, 5e5 + n, 435e4 + 10, 5254) AS geom
            FROM generate_series(1, 5) AS n;
            ALTER TABLE {postgis.schema}."Bölme; ""A""" ALTER "tapu no" TYPE numeric(25)'''
    )
    return postgis


def test_any_table_or_view_is_a_source_of_parcels(office, tmp_path, monkeypatch):
    monkeypatch.setattr(postgis_table_source, "ROWS_PER_PART", 2)
    office.sql('''CREATE VIEW seen AS TABLE "Bölme; ""A"""; CREATE TABLE keyed AS TABLE seen;
                  ALTER TABLE keyed ADD PRIMARY KEY ("tür %s"); CREATE TABLE bare AS TABLE seen LIMIT 0''')  # fmt: skip
    where = {"kind": "postgis", "path": office.address, "schema": office.schema}
    for table in 'Bölme; "A"', "seen", "keyed":
        parcels = dataset(tmp_path, **where, table=table, id="tapu no").load()
        assert parcels["parcel_id"].tolist() == [str(10**20 + n) for n in range(1, 6)]
        assert (parcels.crs, parcels.area.tolist()) == (5254, [10, 20, 30, 40, 50])
        assert parcels.iloc[1][["tür %s", "whole", "source"]].tolist() == ["Çk2", 0.1, pd.Timestamp("2020-03-01")]
    assert dataset(tmp_path, **where, table="bare", crs=5254).load().empty
    with pytest.raises(InputError, match=r"Did you mean '.*\.keyed'"):
        dataset(tmp_path, **where, table="keyd").load()


def test_an_edit_of_a_table_is_noticed(office, tmp_path):
    source = dataset(tmp_path, kind="postgis", path=office.address, table=f'{office.schema}.Bölme; "A"')
    state, opened = (
        source.snapshot().digests,
        postgis_table_source.open_table(office.address, 'Bölme; "A"', office.schema, None),
    )
    assert source.snapshot().digests == state
    office.sql('''UPDATE "Bölme; ""A""" SET geom = ST_SetSRID(geom, 5255) WHERE key = 2''')
    assert source.snapshot().digests != state
    with pytest.raises(InputChangedError):
        opened.read(opened.spans[0], True)
    with pytest.raises(CRSError, match="mixes the SRIDs 5254, 5255"):
        source.load()
