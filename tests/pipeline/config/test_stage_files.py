"""A project's own stages and checks."""

import pytest

import fmgis
from fmgis.errors import PipelineError
from tests.commands import fmgis_here

P = "pipelines/p.yaml"
OFFICE = '''\
from fmgis.core.tasks import run_tasks
from fmgis.pipeline import stage
from fmgis_notes import Note


def mark():
    return "!"


@stage("office.sign", version=1, output="text")
def sign(first: Note) -> Note:
    """Sign it."""
    return Note(first + "".join(run_tasks([mark, mark], "Signing")))


@stage("office.short", version=1)
def short(text: Note, *, most: int = 3) -> None:
    """Refuse a long text."""
    if len(text) > most:
        raise ValueError(f"{text} is too long")
'''


@pytest.fixture
def office(project):
    project.write("office.py", OFFICE)
    project.edit("catalog.yaml", "params:", "stage_files: [office.py]\nparams:")
    project.edit(P, "notes.join\n    in: {first: loud, second: extra}", "office.sign\n    in: {first: loud}")
    project.write(P, project.read(P) + "  check: {use: office.short, in: {text: loud}}\n")
    return project


def test_own_stages_rerun_when_their_file_changes_and_no_others_do(office):
    fmgis_here("run", P)
    assert office.read("out/one/joined.txt") == "OAK!!"
    assert {result.status for result in fmgis.run(P).stages.values()} == {"cached"}
    office.edit("office.py", '"!"', '"?"')
    again = fmgis.run(P)
    assert (again.load("joined"), again.stages["shout"].status) == ("OAK??", "cached")
    assert again.stages["join"].reason == "the project's stage file changed"
    assert "Refuse a long text." in fmgis_here("stages")
    assert '"const": "office.short"' in fmgis_here("schema", "pipeline")


@pytest.mark.parametrize("arguments", [(), ("--stage", "shout")])
def test_a_check_that_fails_holds_back_every_result(office, arguments):
    fmgis_here("run", P)
    office.write("in/a.txt", "beech")
    assert "BEECH is too long" in fmgis_here("run", P, *arguments, status=1)
    assert (office.read("out/one/loud.txt"), office.read("out/one/joined.txt")) == ("OAK", "OAK!!")


def test_a_check_cannot_refuse_by_returning_false(office):
    office.edit("office.py", "    if len(text)", "    return False\n    if len(text)")
    assert "A check refuses by raising" in fmgis_here("run", P, status=1)


def test_a_file_that_the_catalog_does_not_name_gives_no_stages(office):
    fmgis.open_pipeline(P)
    office.edit("catalog.yaml", "stage_files: [office.py]\n", "")
    with pytest.raises(PipelineError, match=r"there is no stage 'office\.sign'"):
        fmgis.open_pipeline(P)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("office.py", "def mark():", "def mark(:", "office.py:6: these stages cannot be loaded. SyntaxError"),
        ("office.py", "from fmgis_notes", "from absent", "office.py:3: these stages cannot be loaded. ModuleNotFound"),
        ("office.py", "first: Note", "first", "annotate first"),
        ("catalog.yaml", "office.py", "ofice.py", "catalog.yaml:2: there is no file"),
        ("catalog.yaml", "office.py", "../office.py", "not a .py file in the catalog's folder"),
    ],
)
def test_a_faulty_file_is_named_before_any_work(office, file, old, new, words):
    office.edit(file, old, new)
    assert words in fmgis_here("run", P, status=2)
    assert not (office.folder / "out").exists()


@pytest.mark.slow
def test_own_stages_and_their_functions_travel_to_a_worker(office):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=1, preload="fmgis_notes", **local) as cluster:
        assert fmgis.run(P, scheduler=cluster.scheduler_address).load("joined") == "OAK!!"
