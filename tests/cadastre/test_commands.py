"""`fmgis cadastre`, as it is typed."""

import hashlib
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

from fmgis import open_cadastre
from tests.cadastre.stands import assert_same, command, edited, stands
from tests.commands import fmgis

pytestmark = pytest.mark.usefixtures("in_a_folder")


def cadastre(*arguments, status=0):
    return command("cadastre", *arguments, status=status)


@pytest.mark.slow
def test_a_real_forest_is_loaded_twice_edited_exported_and_reverted(place, real_data):
    file, store = real_data / "parcels/montargis_onf.gpkg", [place.address, "--schema", place.schema]
    options, forest = ["--to", *store, "--region", "montargis", "--id", "NumPar"], gpd.read_file(file)
    assert "261 added" in cadastre("load", file, *options)
    assert "261 unchanged" in cadastre("load", file, *options)
    later = forest[1:].copy()
    later.loc[5, "geometry"] = later.geometry[5].buffer(-1)
    later.to_file("later.gpkg")
    assert "1 changed, 1 retired, 259 unchanged" in cadastre("load", "later.gpkg", *options)
    cadastre("export", *store, "--load", 1, "-o", "first.gpkg")
    assert "1 added, 1 changed" in cadastre("revert", *store, "--to-load", 1)
    cadastre("export", *store, "-o", "now.gpkg")
    for exported in "first.gpkg", "now.gpkg":
        assert_same(gpd.read_file(exported), forest, id="NumPar")
    assert "261 unchanged" in cadastre("load", "now.gpkg", *options)
    assert place.cadastre.history()["source_sha256"][0] == hashlib.sha256(file.read_bytes()).hexdigest()


def test_the_commands_show_changes_and_write_lists_and_layers(geopackage):
    store, options = geopackage.address, ["--to", geopackage.address, "--id", "no", "--region"]
    stands().to_file("a.gpkg")
    edited(stands()).to_file("b.gpkg")
    Path("columns.yaml").write_text("species: tür\n", "utf-8")
    cadastre("load", "a.gpkg", *options, "a", "--columns", "columns.yaml", "--overlaps", "overlaps.gpkg")
    assert geopackage.sql("SELECT species FROM cadastre_parcels LIMIT 1") == [("Çk0",)]
    assert gpd.read_file("overlaps.gpkg").empty
    shown = cadastre("load", "b.gpkg", *options, "a", "--dry-run", "-o", "changes.csv").splitlines()
    assert shown[-6].startswith("Dry run")
    assert shown[-3].split() == ["1", "changed", "9,999.90", "4,999.95", "shape"]
    assert pd.read_csv("changes.csv")["parcel_id"].tolist() == [3, 1, 2, 99]
    cadastre("load", "b.gpkg", *options, "Çal/2")
    assert [line.split()[1] for line in cadastre("history", store).splitlines()] == ["region", "a", "Çal/2"]
    assert "Çk1" in cadastre("history", store, "--parcel", 2, "--region", "a")
    assert "20 added" in cadastre("history", store, "--load", 2)
    cadastre("export", store, "-o", "all.gpkg")
    assert gpd.list_layers("all.gpkg")["name"].tolist() == ["a", "Çal/2", "layer_styles"]
    for arguments in ("export", store, "-o", store), ("overlaps", "a.gpkg", "-o", store):
        assert "would be lost" in cadastre(*arguments, status=2)


def test_no_output_of_a_load_takes_the_place_of_its_input_or_of_another():
    stands().to_file("a.gpkg")
    load, before = ("load", "a.gpkg", "--region", "a", "--id", "no", "--to"), Path("a.gpkg").read_bytes()
    assert "a.gpkg is the input" in cadastre(*load, "./a.gpkg", status=2)
    assert "both x.parquet" in cadastre(*load, "c.gpkg", "-o", "x.parquet", "--overlaps", "x.parquet", status=2)
    assert [(file.name, file.read_bytes()) for file in Path().iterdir()] == [("a.gpkg", before)]


def test_a_refusal_is_a_message_and_the_status_2():
    stands().assign(no=7, KOY="Işıklar").to_file("a.gpkg")
    done = fmgis("cadastre", "load", "a.gpkg", "--to", "c.gpkg", "--region", "a", "--id", "no", status=2)
    assert "a.gpkg: these ids in no are repeated" in done.stderr and "put KOY first" in done.stderr
    assert not Path("c.gpkg").exists()


def test_a_corner_list_is_loaded_with_the_options_that_every_command_has(tmp_path):
    rows = [f"7|{4362000 + north},5|{521000 + east},5|Meşe" for east, north in [(0, 0), (100, 0), (100, 100), (0, 100)]]
    (tmp_path / "corners.txt").write_text("\n".join(["parsel|a|b|tip", *rows]), "utf-8")
    (tmp_path / "map.yaml").write_text("stand_type: tip")
    reading = "--crs", 5254, "--columns", "easting=b,northing=a", "--separator", "|", "--decimal", ","
    fmgis("cadastre", "load", "corners.txt", "--to", "store.gpkg", "--region", "r", "--id", "parsel", *reading,
          "--columns", "map.yaml", cwd=tmp_path)  # fmt: skip
    assert open_cadastre(tmp_path / "store.gpkg").export().total_bounds.tolist() == [
        521000.5,
        4362000.5,
        521100.5,
        4362100.5,
    ]
    assert gpd.read_file(tmp_path / "store.gpkg", layer="cadastre_parcels")["stand_type"].tolist() == ["Meşe"]
