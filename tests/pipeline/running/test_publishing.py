"""A run's results are replaced all together, or not at all."""

import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest

import fmgis
from fmgis.core import atomic_files
from fmgis.errors import RunError
from tests.commands import fmgis_here

P = "pipelines/p.yaml"
OAK, ELM = ("OAK", "3", "OAK|"), ("ELMS", "4", "ELMS|")


def results(project):
    return tuple(project.read(f"out/one/{name}") for name in ("loud.txt", "letters", "joined.txt"))


@pytest.fixture
def tonight(project):
    """Last night went well, and the input has changed since."""
    fmgis.run(P)
    project.write("in/a.txt", "elms")
    return project


@pytest.fixture
def refused(tonight):
    """The last stage has failed, for its second input is not text."""
    (tonight.folder / "in/b.txt").write_bytes(b"\xff")
    with pytest.raises(RunError) as raised:
        fmgis.run(P, {"extra": "in/b.txt"})
    return raised.value.run


def test_a_late_failure_replaces_nothing_and_the_rerun_takes_up_the_finished_work(tonight, refused):
    assert (results(tonight), tonight.record()["published"]) == (OAK, False)
    assert refused.load("loud") == refused.outputs["loud"].read_text("utf-8") == "ELMS"
    again = fmgis.run(P)
    assert [result.status for result in again.stages.values()] == ["cached", "ran"]
    assert [stage["made_by"] for stage in tonight.record()["stages"].values()] == [refused.id, again.id]
    assert (results(tonight), tonight.record()["published"]) == (ELM, True)
    assert not list(tonight.folder.glob("out/one/.fmgis/stages/*/*/held"))


def test_taking_a_refused_input_back_redoes_nothing(tonight, refused):
    tonight.write("in/a.txt", "oak")
    assert {result.reason for result in fmgis.run(P).stages.values()} == {"nothing changed"}
    assert results(tonight) == OAK


def test_a_damaged_held_result_is_made_again(tonight, refused):
    refused.outputs["loud"].write_text("ELMZ", "utf-8")
    fmgis.run(P)
    assert results(tonight) == ELM


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_a_kill_at_any_rename_even_a_refused_night_leaves_one_nights_results(tonight, tmp_path):
    def run_until(count):
        renames, replace = itertools.count(), Path.replace
        Path.replace = lambda *paths: os._exit(9) if next(renames) == count else replace(*paths)
        try:
            fmgis.run(P)
        finally:
            os._exit(0)

    last_night, seen = shutil.copytree("out", tmp_path / "last"), set()
    for count in itertools.count():
        shutil.rmtree("out")
        shutil.copytree(last_night, "out")
        tonight.write("in/a.txt", "elms")
        if os.waitpid(os.fork() or run_until(count), 0)[1] == 0:
            break
        seen.add(killed := results(tonight))
        assert all(found in (old, new) for found, old, new in zip(killed, OAK, ELM, strict=True))
        assert killed in (OAK, ELM) or tonight.record()["status"] == "running"
        tonight.write("in/a.txt", "rot")
        fmgis_here("run", P, status=1)
        assert results(tonight) in (OAK, ELM)
        assert not list(Path("out").rglob(".fmgis-draft*"))
    assert seen > {OAK, ELM}  # some kills did fall between two files


@pytest.mark.parametrize("found_early", [True, False])
def test_a_locked_result_is_named_and_none_is_replaced(tonight, monkeypatch, found_early):
    def as_on_windows(source, target, replace=Path.replace):
        if Path(target) == tonight.folder / "out/one/joined.txt" and (found_early or source != target):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as locked:
        locked.setattr(atomic_files, "PATIENCE_SECONDS", 0.1)
        locked.setattr(Path, "replace", as_on_windows)
        assert "joined.txt cannot be replaced. Close it" in fmgis_here("run", P, status=1)
    assert (results(tonight), tonight.record()["status"]) == (OAK, "failed")
    assert {result.status for result in fmgis.run(P).stages.values()} == {"cached"}
    assert results(tonight) == ELM


def test_a_short_lock_is_waited_out(tonight, monkeypatch):
    refusals = [PermissionError(13, "Access is denied")] * 2

    def scanned(source, target, replace=Path.replace):
        if Path(target).name == "loud.txt" and refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", scanned)
    fmgis_here("run", P)
    assert (results(tonight), refusals) == (ELM, [])


def test_a_result_reaches_another_file_system(tonight):
    places = filter(Path.is_dir, [Path("/dev/shm"), Path(tempfile.gettempdir())])
    elsewhere = [place for place in places if place.stat().st_dev != tonight.folder.stat().st_dev]
    if not elsewhere:
        pytest.skip("needs a second file system")
    with tempfile.TemporaryDirectory(dir=elsewhere[0]) as other:
        tonight.edit("catalog.yaml", "${outputs}/loud.txt", f"{other}/loud.txt")
        fmgis_here("run", P)
        assert [(file.name, file.read_text("utf-8")) for file in Path(other).iterdir()] == [("loud.txt", "ELMS")]


def test_a_skipped_stages_results_go_but_an_edited_one_stays_with_a_warning(tonight):
    tonight.write("out/one/joined.txt", "the forester's own notes")
    said = fmgis_here("run", P, "--set", "source=")
    assert sorted(file.name for file in Path("out/one").iterdir() if file.is_file()) == ["joined.txt", "run.json"]
    assert "joined.txt is not a result of this run" in said


def test_one_stage_runs_alone_and_the_folder_is_partial_until_a_whole_run(tonight):
    assert "not asked for" in fmgis_here("plan", P, "--stage", "shout")
    for _ in range(2):
        assert "joined.txt" in fmgis_here("run", P, "--stage", "shout")
        assert (results(tonight), tonight.record()["status"]) == (("ELMS", "4", "OAK|"), "partial")
    fmgis_here("run", P, "--stage", "join")
    assert (results(tonight), tonight.record()["status"]) == (ELM, "ok")
    assert "Did you mean 'shout'" in fmgis_here("run", P, "--stage", "shot", status=2)


def test_an_edit_that_keeps_size_and_times_is_noticed_where_ctime_is_the_time_of_creation(project, monkeypatch):
    def as_on_windows(path, stat=Path.stat, **options):
        status = stat(path, **options)
        return os.stat_result(status, {"st_mtime_ns": status.st_mtime_ns, "st_ctime_ns": 1_234_567})

    monkeypatch.setattr(Path, "stat", as_on_windows)
    os.utime("in/a.txt", ns=(1, 1))
    fmgis.run(P)
    project.write("in/a.txt", "elm")
    os.utime("in/a.txt", ns=(1, 1))
    assert fmgis.run(P).load("loud") == "ELM"


@pytest.mark.parametrize(("name", "left"), [("a.tif", "a.tif.ovr"), ("a.shp", "a.qix"), ("a.gpkg", "a.gpkg-journal")])
def test_what_a_gis_left_beside_a_file_goes_with_it(tmp_path, name, left):
    for file in name, left:
        (tmp_path / file).write_text("old", "utf-8")
    atomic_files.write_text(tmp_path / name, "new")
    assert [file.name for file in tmp_path.iterdir()] == [name]
