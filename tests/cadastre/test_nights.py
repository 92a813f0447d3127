"""The cadastre's mishaps from one night to the next, through `fmgis run` and the shipped files."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import pytest

from fmgis.io.vector.write import write_layer
from tests.cadastre.stands import Place, code_in, command, shifted, stands
from tests.conftest import ROOT
from tests.small_region import write_parcels, write_project

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder")]

REGION, OUTPUTS = Path("data/regions/sample"), Path("outputs/sample")


@pytest.fixture
def night(place, tmp_path):
    write_project(tmp_path)

    def run(*options, status=0, **params):
        params = {"cadastre": place.address, "cadastre_schema": place.schema, "id": "no", "points": "", **params}
        settings = [word for name, value in params.items() for word in ("--set", f"{name}={value}")]
        return command("run", "pipelines/regional.yaml", "--stage", "cadastre", *settings, *options, status=status)

    return run


def changes():
    return json.loads((OUTPUTS / "work/changes.json").read_text("utf-8"))


def back_up(place, request):
    """A function that restores the store as it is now."""
    if not place.is_postgis:
        copy = Path(place.address).read_bytes()
        return lambda: Path(place.address).write_bytes(copy)
    server = request.getfixturevalue("server")
    dump = server.dump("forest", place.schema)
    return lambda: server.sql("forest", f"DROP SCHEMA {place.schema} CASCADE; {dump}")


def delete(place):
    if place.is_postgis:
        place.sql(f"DROP SCHEMA {place.schema} CASCADE")
    else:
        Path(place.address).unlink()


def test_a_store_that_was_restored_deleted_or_recreated_is_noticed(place, night, request):
    night()
    restore = back_up(place, request)
    write_parcels(REGION, width=151)
    night()
    restore()
    write_parcels(Path("other"), width=152)
    place.load("other/parcels.gpkg", "sample")  # another load 2
    refusal = night(status=1)
    assert "no longer holds load 2" in refusal
    night(accept=(code := code_in(refusal)))

    delete(place)
    shutil.rmtree(OUTPUTS / ".fmgis")
    assert "is not the cadastre into which load 3 was made" in night(accept=code, status=1)
    assert "There is no cadastre" in place.command("history", status=2)
    place.load(REGION / "parcels.gpkg", "sample")
    night(accept=(code := code_in(night(status=1))))
    delete(place)
    assert "it was for another change" in night(accept=code, status=1)


def test_loads_by_command_are_missed_after_a_restore(place, night, request):
    night()
    restore = back_up(place, request)
    place.load_file(shifted(stands(2), north=9000), region="simav")
    restore()
    assert "no longer holds load 2" in place.command("rename-region", "sample", "emet", "--dry-run")
    refusal = night(status=1)
    assert "no longer holds load 2" in refusal
    night(accept=code_in(refusal))
    assert "no longer" not in place.load_file(shifted(stands(2), north=9000), region="simav")


@pytest.mark.parametrize("place", ["postgis"], indirect=True)
def test_a_night_without_changes_notes_a_load_that_was_made_elsewhere(place, night, request, tmp_path_factory):
    night()
    restore = back_up(place, request)
    with chdir(tmp_path_factory.mktemp("elsewhere")):
        place.load(shifted(stands(2), north=9000), "simav")
    night()
    restore()
    assert "no longer holds load 2" in night(status=1)


def test_a_deleted_store_is_noticed_also_under_a_new_name_of_the_region_and_is_accepted_once(place, night):
    night()
    delete(place)
    refusal = night(region="emet", status=1)
    assert "is not the cadastre into which load 1 was made" in refusal
    night(region="emet", accept=code_in(refusal))
    place.command("rename-region", "emet", "sample")
    night()  # its own record still names the first store


def test_real_parcels_retire_the_sample_which_cannot_come_back(place, night):
    write_layer(shifted(stands(3), north=9000), "made_up.gpkg", synthetic=True)
    night(parcels="made_up.gpkg", region="deneme")
    night()
    assert "was the synthetic sample. Load 2 retired it" in (OUTPUTS / "run.json").read_text("utf-8")
    assert place.sql("SELECT region, count(*) FROM cadastre_parcels GROUP BY 1") == [("sample", 12)]
    options = "cadastre", "load", "made_up.gpkg", "--to", place.address, "--schema", place.schema, "--id", "no"
    for region in "deneme", "sample":
        assert "would mix the synthetic" in command(*options, "--region", region, "--guards", "refuse", status=2)
    assert "mixes the synthetic sample with real parcels (deneme, sample)" in command(*options, "--region", "deneme")


def test_the_files_of_version_1_only_warn(tmp_path):
    write_project(tmp_path)
    shutil.copytree(ROOT / "tests/formats/project_v1", tmp_path, dirs_exist_ok=True)
    arguments = "run", "pipelines/regional.yaml", "--stage", "cadastre", "--set", "id=no", "--set", "points="
    command(*arguments)
    (OUTPUTS / "cadastre.gpkg").unlink()
    command(*arguments)
    assert [(guard["guard"], guard["outcome"]) for guard in changes()["guards"]] == [("store", "warned")]
    assert "is not the cadastre into which" in (OUTPUTS / "run.json").read_text("utf-8")
    assert Place(str(OUTPUTS / "cadastre.gpkg")).cadastre.history()["added"].tolist() == [12]


def test_a_renamed_folder_is_refused_until_its_region_is_renamed(place, night):
    night()
    assert "use `fmgis cadastre rename-region`" in night(region="emet", status=1)
    place.command("rename-region", "sample", "emet")
    night(region="emet")
    assert place.sql("SELECT region, count(*), max(version) FROM cadastre_parcels GROUP BY 1") == [("emet", 12, 1)]


def test_the_nights_changes_outlast_the_work_files_and_an_emptied_layer_is_drawn_again(place, night):
    night()
    write_parcels(REGION, width=151)
    night(decision_date="2026-03-02", decision_reference=114)
    first = changes()
    assert [first[key] for key in ("changed", "decision_date", "decision_reference")] == [12, "2026-03-02", "114"]
    for folder in ".fmgis", "work":
        shutil.rmtree(OUTPUTS / folder)
    night()
    assert changes() == first
    place.tamper("cadastre_parcels", "DELETE FROM cadastre_parcels")
    night()
    assert place.sql("SELECT count(*) FROM cadastre_parcels") == [(12,)]
    assert len(place.cadastre.history()) == 2


def test_lost_heights_are_refused_and_make_no_new_versions(place, night):
    lidar = {"points": REGION / "lidar/*.laz", "resolution": 10}
    night(**lidar)
    assert "The DEM would be empty" in night(**lidar | {"resolution": 5000}, status=1)
    (REGION / "lidar/3.laz").unlink()
    refusal = night(**lidar, status=1)
    assert "3 (25.0 %) lose them, wholly or in part: 10/9, 10/10, 10/11." in refusal
    night(**lidar, accept=code_in(refusal))
    assert (changes()["changed"], changes()["recomputed"] >= 3) == (0, True)
    assert place.sql("SELECT count(*) FROM cadastre_versions") == [(12,)]
    assert place.cadastre.history(parcel="10/11")["change"].tolist() == ["added", "recomputed"]
