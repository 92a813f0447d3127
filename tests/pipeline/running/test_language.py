"""A project's `language` is that of its messages, and changes no result."""

import json

import pytest

import fmgis
from fmgis.errors import PipelineError, RunError
from fmgis.messages import current_language
from tests.commands import fmgis_here

P = "pipelines/p.yaml"
OWN_STAGES = """
from fmgis.core.notices import notify
from fmgis.core.tasks import run_tasks
from fmgis.messages import current_language
from fmgis.pipeline import Workspace, stage

@stage("own.remark", version=1, output="text", concurrent=True)
def remark(text: str, work: Workspace) -> str:
    notify("warning", "{file}: a point was taken for the decimal mark.", file="a.txt")
    work.figures["spoken"] = " ".join([current_language(), *run_tasks([current_language] * 2, "")])
    return text
"""


@pytest.fixture
def turkish(project):
    project.edit("catalog.yaml", "params:\n", "stage_files: [own.py]\nparams:\n  language: tr\n")
    project.write("own.py", OWN_STAGES)
    project.edit("catalog.yaml", "joined: {kind: note", "joined: {kind: text")
    project.edit("catalog.yaml", 'extra: {kind: note, path: "${extra}"}', "extra: {kind: text, path: in/a.txt}")
    project.edit(P, "use: notes.join\n    in: {first: loud, second: extra}", "use: own.remark\n    in: {text: extra}")
    return project


def test_the_parameter_reaches_the_log_the_threads_and_the_tasks_but_not_the_records_keys(turkish):
    done = fmgis.run(P, workers=2, json_logs=True)
    assert done.stages["join"].figures["spoken"] == "tr tr tr"
    lines = [json.loads(line) for line in done.log_file.read_text("utf-8").splitlines()]
    assert [line["status"] for line in lines if "saniyede çalıştı (önceki" in line["message"]] == ["ran", "ran"]
    assert (turkish.record()["status"], turkish.record()["stages"]["join"]["status"]) == ("ok", "ran")
    assert current_language() == "en"


def test_the_parameter_reaches_the_workers_of_a_cluster(turkish):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None):
        assert fmgis.run(P).stages["join"].figures["spoken"] == "tr tr tr"


def test_the_environment_wins_and_leaves_the_cache_whose_notices_follow_it(turkish, monkeypatch):
    assert "ondalık ayırıcı nokta" in fmgis_here("run", P)
    monkeypatch.setenv("FMGIS_LANGUAGE", "en")
    said = fmgis_here("run", P)
    assert "a point was taken for the decimal mark" in said and "join: cached (nothing changed)" in said


def test_setting_the_language_is_no_unused_parameter(turkish):
    assert fmgis.open_pipeline(P, {"language": "en"}).notices == ()


def test_the_plan_and_the_list_of_runs_are_in_the_projects_language(turkish):
    fmgis.run(P)
    turkish.write("in/a.txt", "elm")
    assert "çalışacak  text girdisi değişti" in fmgis_here("plan", P)
    assert "başarılı" in fmgis_here("runs") and "2 çalıştı" in fmgis_here("runs", P)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (P, "times: 1", "times: many", "times için 'many' verilemez. Tam sayı olmalı."),
        (P, "    out: {text: joined}", "    uot: {text: joined}", "'uot' adlı bir anahtar yok."),
        (P, "  shout:", "\tshout:", "karakteri burada kullanılamaz"),
        ("catalog.yaml", "  extra: null", "  extra: a: b", "geçerli bir YAML değil (burada iki nokta"),
    ],
)
def test_a_fault_in_the_files_themselves_is_told_in_their_language(turkish, file, old, new, words):
    turkish.edit(file, old, new)
    for function in fmgis.run, fmgis.open_pipeline:
        with pytest.raises(PipelineError) as refused:
            function(P)
        assert words in str(refused.value)


def test_a_failed_region_is_told_in_the_language_of_the_whole_run(night):
    night.edit("catalog.yaml", "params:\n", "params:\n  language: en\n")
    with pytest.raises(RunError, match=r"(?s)x bölgesi başarısız oldu.*dosyası yok.*Yeniden çalıştırmak için"):
        fmgis.run("night.yaml", {"language": "tr", "regions": ["in/a.txt", "x"]})
