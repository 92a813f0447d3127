"""The real command, with stages that it finds through another package's entry point."""

import json
import os
import signal
from functools import partial

import pytest

from tests.commands import fmgis, start_fmgis, wait_for

P = "pipelines/p.yaml"
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")

pytestmark = pytest.mark.usefixtures("installed_plugin")


@pytest.fixture
def waiting(project):
    """A run that is in the middle of a stage, and the function that lets it go on."""
    project.write(
        "w.yaml",
        "version: 1\nparams: {outputs: out/one}\nstages:\n"
        "  wait: {use: notes.wait, in: {text: source}, with: {signal: waiting}, out: {text: loud}}",
    )
    project.write("out/one/loud.txt", "last good")
    with start_fmgis("run", "w.yaml", "--workers", 2) as process:
        wait_for((project.folder / "waiting").exists, process)
        yield process, (project.folder / "waiting").unlink
        process.kill()


@pytest.mark.slow
def test_another_packages_stage_runs_and_logs_json_on_request(project):
    said = fmgis("run", P, "--set", "times=2", "--json-logs", fresh=True).stderr
    assert project.read("out/one/loud.txt") == "OAKOAK"
    logged = project.read(f"out/one/logs/{project.record()['id']}.log")
    for text in said, logged:
        entries = [json.loads(line) for line in text.splitlines()]
        assert [entry["status"] for entry in entries if entry.get("stage") == "shout"] == ["ran"]


def test_a_second_run_exits_with_3_and_a_dead_runs_lock_blocks_nobody(project, waiting):
    process, _ = waiting
    assert "Another run" in fmgis("run", P, status=3).stderr
    process.kill()
    process.wait()
    assert project.record()["status"] == "running"
    fmgis("run", P)
    assert [line.split()[2] for line in fmgis("runs").stdout.splitlines()[1:]] == ["killed", "ok"]


@pytest.mark.slow
@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_without_waiting_for_its_tasks(project, waiting, number):
    process, _ = waiting
    process.send_signal(number)
    assert process.wait(60) == 128 + number  # the tasks would go on for 120 s
    assert (project.record()["status"], project.read("out/one/loud.txt")) == ("interrupted", "last good")


def test_an_input_edited_in_mid_run_fails_the_stage(project, waiting):
    process, go_on = waiting
    project.write("in/a.txt", "elm")
    go_on()
    assert "a.txt was changed while it was being read" in process.communicate()[1]
    assert (process.returncode, project.read("out/one/loud.txt")) == (1, "last good")


@posix
def test_a_write_that_finds_no_room_keeps_the_last_good_output(project):
    import resource

    limit_file_size = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (100_000, 100_000))
    fmgis("run", P)
    said = fmgis("run", P, "--set", "times=100000", status=1, before=limit_file_size).stderr
    assert "disk is full" in said
    assert (project.record()["status"], project.read("out/one/loud.txt")) == ("failed", "OAK")


def test_no_password_reaches_a_message_a_log_or_the_record(project):
    project.edit(P, "region: one", "region: one, database: null")
    project.write("in/a.txt", "rot")
    said = fmgis("run", P, "--set", "database=postgresql://ayse:g!z/l@i@/orman", status=1).stderr
    written = [file.read_text("utf-8") for file in project.folder.glob("out/**/*") if file.is_file()]
    assert "postgresql://ayse:***@/orman" in said
    assert not any("g!z" in text for text in [said, *written])
