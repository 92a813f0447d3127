"""An office's ordinary mishaps, through the command, on the main job."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio

import fmgis
from fmgis.areas import comparison
from fmgis.pipeline.running.cache import StageFolder
from fmgis.report.banner import with_banner
from tests.cadastre.conftest import geopackage, place, postgis  # noqa: F401
from tests.commands import fmgis_here, wait_for
from tests.small_region import EAST, NORTH, ROOT, write_parcels, write_project, write_tile

# ruff: noqa: F811  (the fixtures above)

pytestmark = pytest.mark.slow

OUT = Path("outputs/sample")
CHECK = '''\
import pandas as pd
from fmgis.pipeline import stage


@stage("office.smallest", version=1)
def smallest(areas: pd.DataFrame) -> None:
    """Refuse a parcel under two hectares."""
    if (areas.geodesic_m2 < 20_000).any():
        raise ValueError("<A parcel> is too small.")
'''


def night(*arguments, pipeline="regional", status=0, **settings):
    settings = [f"--set={name}={value}" for name, value in ({"id": "no", "resolution": 10} | settings).items()]
    return fmgis_here("run", f"pipelines/{pipeline}.yaml", *settings, *arguments, status=status)


def record(outputs=OUT):
    return json.loads((outputs / "run.json").read_bytes())


def results(outputs=OUT):
    """Every published file's bytes, but for the report's banner and run.json."""
    files = [file for pattern in ("*.*", "work/*") for file in outputs.glob(pattern) if file.is_file()]
    found = {file.name: file.read_bytes() for file in files if file.name not in ("run.json", "cadastre.gpkg")}
    return found | {"report.html": with_banner(found["report.html"], None)}


def banner(page=OUT / "report.html"):
    found = re.search(r'<main>\n<div id="later-run".*?</div>', page.read_text("utf-8"), re.DOTALL)
    return found and found[0]


def in_store(place):
    return {"cadastre": place.address, "cadastre_schema": place.schema, "points": ""}


def small_project(folder):
    region = write_project(folder)
    for number in 1, 2, 3:
        (region / f"lidar/{number}.laz").unlink()
    return region


@pytest.fixture
def region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_project(tmp_path)


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    """A project after one good night, in a folder with a mark that GDAL's bindings take for an archive's."""
    small_project(plain := tmp_path_factory.mktemp("first"))
    project = plain.rename(plain.with_name("Dikkat! iş"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(project)
        night()
    return project


@pytest.fixture
def second(first_night, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_night, tmp_path / "iş"))
    return Path("data/regions/sample")


def test_the_report_and_the_workbook_name_their_run_and_the_record_what_was_read(second):
    run = record()
    line = f"Made on {run['started'][:16].replace('T', ' ')} UTC by the run {run['id']}."
    workbook, page = openpyxl.load_workbook(OUT / "areas.xlsx"), (OUT / "report.html").read_text("utf-8")
    assert workbook["Notes"]["A2"].value == workbook["Areas"].oddFooter.left.text == line
    assert line in page.partition("</header>")[0]
    assert [tuple(balance.values()) for balance in run["balances"]] == [
        ("parcels.gpkg", "rows", 12, 12, {}),
        ("0.laz", "points", 6000, 6000, {}),
    ]
    assert '<td>0.laz</td><td>points</td><td class="n">6,000</td>' in page


def test_work_paths_leave_room_within_the_260_characters_of_windows(second):
    assert max(len(str(path.relative_to(OUT))) for path in OUT.rglob("*")) <= 80


def test_a_broken_tile_replaces_nothing_and_the_banner_goes_with_the_fault(second):
    before, tile = results(), (second / "lidar/0.laz").read_bytes()
    write_parcels(second, width=150.2)
    (second / "lidar/0.laz").write_bytes(tile[:-5000])
    assert "No result was replaced" in night(status=1)
    assert results() == before
    assert all(words in banner() for words in ("failed", "0.laz", record()["id"]))
    assert len(fmgis.open_cadastre(OUT / "cadastre.gpkg").history()) == 1

    (second / "lidar/0.laz").write_bytes(tile)
    night()
    assert (record()["stages"]["measure"]["status"], banner()) == ("cached", None)
    assert pd.read_csv(OUT / "areas.csv").grid_m2.tolist() == pytest.approx([150.2 * 150] * 12)


def test_a_wrong_catalog_marks_the_report_which_needs_no_remaking_afterwards(second):
    before, catalog = (OUT / "report.html").read_bytes(), Path("catalog.yaml").read_text("utf-8")
    Path("catalog.yaml").write_text(catalog + "]", "utf-8")
    night(status=2)
    assert (record()["status"], "not valid YAML" in banner()) == ("failed", True)
    Path("catalog.yaml").write_text(catalog, "utf-8")
    night()
    assert (OUT / "report.html").read_bytes() == before


def test_a_check_or_a_guard_stops_the_load_and_leaves_last_nights_results(region, place):
    Path("office.py").write_text(CHECK, "utf-8")
    catalog = Path("catalog.yaml").read_text("utf-8")
    Path("catalog.yaml").write_text(catalog.replace("stage_files: []", "stage_files: [office.py]"), "utf-8")
    with Path("pipelines/regional.yaml").open("a", encoding="utf-8") as pipeline:
        pipeline.write("  last: {use: office.smallest, in: {areas: areas}}\n")
    night(**in_store(place))
    before, parcels = results(), gpd.read_parquet(OUT / "work/measured.parquet")[["no", "geometry"]]

    small = parcels.assign(geometry=parcels.geometry.where(parcels.index > 0, parcels.buffer(-5)))
    for arguments in (), ("--stage", "cadastre"):
        fmgis.write_layer(small, region / "parcels.gpkg")
        night(*arguments, **in_store(place), status=1)
        assert (results(), len(place.cadastre.history())) == (before, 1)
        assert "&lt;A parcel&gt; is too small." in banner()

    fmgis.write_layer(parcels[:6], region / "parcels.gpkg")
    code = re.search(r"--set accept=([\w,-]+)", night(**in_store(place), max_retired_percent=50, status=1))[1]
    assert (results(), len(place.cadastre.history())) == (before, 1)
    night("--stage", "cadastre", **in_store(place), max_retired_percent=50, accept=code)
    assert (record()["stages"]["measure"]["status"], len(pd.read_csv(OUT / "areas.csv"))) == ("cached", 6)


@pytest.mark.parametrize("meanwhile", ["a check refuses", "another load starts the store"])
def test_a_new_geopackage_is_written_beside_the_checks_and_appears_only_after_them(region, meanwhile, monkeypatch):
    def other_load():
        parcels = fmgis.read_parcels(region / "parcels.gpkg")[["no", "geometry"]]
        fmgis.open_cadastre(store).load(parcels.set_geometry(parcels.translate(0, 5000)), region="other", id="no")

    def compare(*arguments, summarise=comparison.summarise):
        wait_for(lambda: list(OUT.glob(".fmgis-draft-*/cadastre.gpkg")))
        assert not store.exists()
        if refuses:
            raise ValueError(meanwhile)
        other_load()
        return summarise(*arguments)

    store, refuses = OUT / "cadastre.gpkg", meanwhile == "a check refuses"
    pipeline = Path("pipelines/regional.yaml")
    pipeline.write_text(pipeline.read_text("utf-8").partition("  report:\n")[0], "utf-8")
    monkeypatch.setattr(comparison, "summarise", compare)
    said = night("--workers", 2, points="", status=int(refuses))
    assert not list(OUT.glob(".fmgis-draft-*"))
    if refuses:
        assert (meanwhile in said, store.exists(), record()["stages"]["cadastre"]["status"]) == (True, False, "skipped")
    else:
        assert fmgis.open_cadastre(store).history()["region"].tolist() == ["other", "sample"]


def test_the_nights_changes_outlast_a_stop_behind_the_commit_and_the_loss_of_work_files(region, place, monkeypatch):
    def stop_after_the_load(folder, drafts, hold=StageFolder.hold):
        if folder.path.name.startswith("cadastre"):
            raise SystemExit
        hold(folder, drafts)

    night(**in_store(place))
    write_parcels(region, width=150.2)
    with monkeypatch.context() as stopping, pytest.raises(SystemExit):
        stopping.setattr(StageFolder, "hold", stop_after_the_load)
        night(**in_store(place))
    assert (len(place.cadastre.history()), "was stopped" in banner()) == (2, True)
    for lost in [], ["work", ".fmgis"]:
        for name in lost:
            shutil.rmtree(OUT / name)
        night(**in_store(place))
        page = (OUT / "report.html").read_text("utf-8")
        assert re.search(r'>Changed</div>\s*<div class="value">(\d+)', page)[1] == "12"


def test_the_dem_of_a_skipped_stage_leaves_the_folder(second, caplog):
    (OUT / "dem.tif.aux.xml").write_text("<PAMDataset/>", "utf-8")
    with caplog.at_level("INFO", "fmgis"):
        night(points="", id="")
    assert re.search(r"Removed, .*dem\.tif", caplog.text)
    assert (record()["status"], list(OUT.glob("dem*"))) == ("ok", [])


def test_a_log_that_qgis_left_is_not_replayed_onto_the_new_layer(second):
    layer = OUT / "parcels.gpkg"
    with closing(sqlite3.connect(layer)) as qgis:
        qgis.execute("PRAGMA journal_mode = WAL")
        for (trigger,) in qgis.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            qgis.execute(f'DROP TRIGGER "{trigger}"')
        qgis.execute("UPDATE parcels SET note = 'seen'")
        qgis.commit()
        left = {file: file.read_bytes() for file in OUT.glob("parcels.gpkg*")}
    for file, content in left.items():  # as after a crash
        file.write_bytes(content)
    write_parcels(second, width=150.2)
    night()
    with closing(sqlite3.connect(layer)) as reader:
        assert [area for (area,) in reader.execute("SELECT grid_m2 FROM parcels")] == pytest.approx([150.2 * 150] * 12)


def test_edits_in_a_log_beside_the_input_are_read(second):
    with closing(sqlite3.connect(second / "parcels.gpkg")) as qgis:
        qgis.execute("PRAGMA journal_mode = WAL")
        qgis.execute("DELETE FROM parcels WHERE no = '10/11'")
        qgis.commit()
        night("--stage", "measure")
    assert len(pd.read_csv(OUT / "areas.csv")) == 11
    assert (record()["status"], "only some of the results" in banner()) == ("partial", True)


def test_a_changed_tile_of_a_vrt_is_a_changed_input(region):
    def write_tile_at(height):
        grid = {"width": 4, "height": 4, "crs": 5254, "transform": rasterio.Affine(100, 0, EAST, 0, -100, NORTH + 300)}
        with rasterio.open(Path("tile.tif"), "w", count=1, dtype="float32", **grid) as tile:
            tile.write(np.full((1, 4, 4), height, "float32"))

    write_tile_at(900)
    rasterio.shutil.copy(Path("tile.tif"), Path("mosaic.vrt"), driver="VRT")
    Path("pipelines/heights.yaml").write_text(
        "version: 1\ndatasets: {mosaic: {kind: raster, path: mosaic.vrt}}\n"
        "stages: {terrain: {use: terrain.cut_and_fill, in: {dem: mosaic}, with: {level: 800}, out: {table: areas}}}",
        "utf-8",
    )
    volumes = []
    for height in 900, 1000:
        write_tile_at(height)
        fmgis_here("run", "pipelines/heights.yaml")
        volumes.append(pd.read_csv(OUT / "areas.csv").cut_m3[0])
    assert volumes[1] == pytest.approx(2 * volumes[0], rel=1e-3)


@pytest.mark.parametrize("released", [False, True])
def test_a_region_without_lidar_gets_its_areas_but_one_that_lost_it_fails(region, released):
    if released:
        shutil.copytree(ROOT / "tests/formats/project_v1", ".", dirs_exist_ok=True)
    shutil.rmtree(region / "lidar")
    night("--stage", "terrain", pipeline="nightly")
    outputs = Path("outputs/nightly/sample")
    assert len(pd.read_csv(outputs / "areas.csv")) == 12
    write_tile(region, 0)
    night("--stage", "terrain", pipeline="nightly")
    shutil.rmtree(region / "lidar")
    assert "To do without it, run with --set points=" in night("--stage", "terrain", pipeline="nightly", status=1)
    assert (outputs / "dem.tif").exists()


def test_the_summary_has_each_regions_load_and_warnings_and_those_that_have_gone(region):
    shutil.rmtree(region / "lidar")
    other, parcels = region.with_name("simav"), fmgis.read_parcels(region / "parcels.gpkg")[["no", "geometry"]]
    fmgis.write_layer(parcels.assign(geometry=parcels.translate(0, 5000))[:3], other / "parcels.gpkg")
    night("--fail-on-warnings", pipeline="nightly")
    shutil.rmtree(other)
    parcels.loc[0, "geometry"] = None
    fmgis.write_layer(parcels, region / "parcels.gpkg")
    for _ in range(2):
        said = night("--fail-on-warnings", pipeline="nightly", status=4)
        assert "The region simav has gone" in said
    assert record(Path("outputs/nightly"))["stages"]["summary"]["status"] == "cached"
    summary = pd.read_csv("outputs/nightly/summary.csv", index_col="region")
    assert summary.status.to_dict() == {"sample": "ok", "simav": "gone"}
    assert summary.loc["sample", ["parcels_rejected", "load_id", "added"]].tolist() == [1, 3, 0]
    assert "10/0" in summary.warning_text["sample"]
    assert "<li>simav</li>" in Path("outputs/nightly/summary.html").read_text("utf-8")
