import hashlib
import os
from contextlib import nullcontext

import pytest

import fmgis
from fmgis.errors import InputError, RunError
from fmgis.pipeline.running import cache
from fmgis.pipeline.running.runner import plan

P = "pipelines/p.yaml"


def ran(**params):
    return {name: result.reason for name, result in fmgis.run(P, params).stages.items() if result.status == "ran"}


def test_order_follows_from_inputs_and_outputs(project):
    run = fmgis.run(P, {"times": 2})
    assert list(run.stages) == ["shout", "join"]
    assert run.load("joined") == "OAKOAK|"
    assert run.outputs["letters"].read_text("utf-8") == "3"


def test_the_record_holds_parameters_hashes_and_versions(project):
    fmgis.run(P)
    record = project.record()
    assert (record["status"], record["parameters"]["outputs"]) == ("ok", "out/one")
    assert record["inputs"]["source"] == {"a.txt": hashlib.sha256(b"oak").hexdigest()}
    assert {"PROJ", "pyproj", "fmgis"} <= record["libraries"].keys()
    assert "shout: ran" in project.read(f"out/one/logs/{record['id']}.log")


@pytest.mark.parametrize("text", ["oak", "rot"])
def test_a_large_input_is_digested_beside_its_first_stage_whether_that_fails_or_not(project, monkeypatch, text):
    monkeypatch.setattr(cache, "_LARGE_BYTES", 1)
    project.write("in/a.txt", text)
    with pytest.raises(RunError) if text == "rot" else nullcontext():
        fmgis.run(P, workers=2)
        assert ran() == {}
    assert project.record()["inputs"]["source"] == {"a.txt": hashlib.sha256(text.encode()).hexdigest()}


def test_cosmetic_changes_cause_no_rerun(project, monkeypatch):
    fmgis.run(P)
    project.edit(P, "{text: loud, letters: letters}", "{letters: letters, text: loud}  # reordered")
    project.edit(P, '{times: "${times}"}', "{mark: '', times: '1'}")
    os.utime("in/a.txt", (0, 0))
    monkeypatch.chdir(project.folder.parent)
    monkeypatch.chdir(project.folder.rename(project.folder.with_name("moved")))
    assert ran() == {}


def test_each_real_change_reruns_what_it_reaches_and_says_why(project):
    ran()
    assert ran(times=2) == {"shout": "the options changed", "join": "the input first changed"}
    project.write("in/a.txt", "Oak")
    assert ran(times=2) == {"shout": "the input text changed"}  # the same result, so nothing after it runs
    project.write("out/one/joined.txt", "tampered")
    assert ran(times=2) == {"join": "the output joined was altered"}
    (project.folder / "out/one/letters").unlink()
    assert ran(times=2) == {"shout": "the output letters is missing"}


def test_a_new_version_of_a_stage_reruns_it(project):
    import fmgis_notes

    ran()
    try:
        fmgis_notes.stage("notes.shout", version=2)(fmgis_notes.shout)
        assert ran() == {"shout": "the stage's version changed"}
    finally:
        fmgis_notes.stage("notes.shout", version=1)(fmgis_notes.shout)


def test_an_edit_that_keeps_size_and_time_is_noticed(project):
    ran()
    before = (project.folder / "in/a.txt").stat()
    project.write("in/a.txt", "elm")
    os.utime("in/a.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "shout" in ran()


def test_force_reruns_everything(project):
    ran()
    assert {result.reason for result in fmgis.run(P, force=True).stages.values()} == {"forced"}


def test_a_damaged_receipt_costs_a_rerun(project):
    ran()
    for cache_entry in project.folder.glob("out/one/.fmgis/stages/*/shout*/receipt.json"):
        cache_entry.write_bytes(cache_entry.read_bytes().replace(b"letters", b"lettesr"))
    assert ran() == {"shout": "no earlier result"}


def test_a_cached_stage_still_passes_its_notices_on(project):
    project.write("in/a.txt", "guess")
    ran()
    (project.folder / "out/one/joined.txt").unlink()
    assert list(ran()) == ["join"]
    assert project.read("out/one/joined.txt") == "GUESS||Guessed the tone."
    assert [notice["text"] for notice in project.record()["notices"]] == ["Guessed the tone."]


def test_a_plan_says_what_a_run_would_do_and_writes_nothing(project):
    assert plan(fmgis.open_pipeline(P)).stages["shout"].reason == "no earlier result"
    assert not (project.folder / "out").exists()
    ran()
    assert {result.status for result in plan(fmgis.open_pipeline(P)).stages.values()} == {"cached"}
    project.write("in/a.txt", "elm")
    planned = plan(fmgis.open_pipeline(P)).stages
    assert [result.reason for result in planned.values()] == ["the input text changed", "if shout gives a new result"]
    assert project.read("out/one/loud.txt") == "OAK"


def test_a_stage_without_its_input_is_skipped_and_its_old_output_is_not_used(project):
    ran()
    run = fmgis.run(P, {"source": None})
    assert [(r.status, r.reason) for r in run.stages.values()] == [
        ("skipped", "source not given"),
        ("skipped", "loud not given"),
    ]


def test_a_failure_keeps_the_last_good_outputs_and_is_recorded(project):
    ran()
    project.write("in/a.txt", "rot")
    with pytest.raises(RunError, match="the text is rotten") as raised:
        ran()
    assert project.read("out/one/joined.txt") == "OAK|"
    record = project.record()
    assert (record["status"], [s["status"] for s in record["stages"].values()]) == ("failed", ["failed", "skipped"])
    with pytest.raises(InputError, match="did not make 'joined'"):
        raised.value.run.load("joined")


def test_a_vanished_input_does_not_leave_last_nights_ok_standing(project):
    ran()
    (project.folder / "in/a.txt").unlink()
    with pytest.raises(InputError, match="has no file"):
        ran()
    assert project.record()["status"] == "failed"
