"""The office, the signatures and the inputs of a page, from Python and from a project."""

import html
import re
import shlex

import pytest

import fmgis
from fmgis.errors import InputError, PipelineError
from fmgis.pipeline.config.parameters import parse_settings
from fmgis.pipeline.saving import save_results

STAGES = """
from fmgis import Page
from fmgis.pipeline import stage

@stage("own.shout", version=1, output="text")
def shout(text: str, *, office: dict | None = None) -> str:
    return text.upper()

@stage("own.report", version=1, output="page")
def report(text: str) -> Page:
    return Page(text)
"""
PIPELINE = """version: 1
stage_files: own.py
params: {notes: data/notes.txt, %s}
datasets:
  notes: {kind: text, path: "${notes}"}
  loud: {kind: text, path: out/loud.txt}
  report: {kind: page, path: out/report.html}
  unsigned: {kind: page, path: out/unsigned.html, signatures: []}
stages:
  shout: {use: own.shout, in: {text: notes}, with: {%s}, out: {text: loud}}
  report: {use: own.report, in: {text: loud}, out: {page: [report, unsigned]}}
"""


def signers(page_html):
    return [tuple(map(html.unescape, pair)) for pair in re.findall(r"<div><b>(.*?)</b><p>(.*?)</p>", page_html, re.S)]


def office(page_html):
    return re.findall("<div>(.*?)</div>", "".join(re.findall('<div class="office">(.*)</div>', page_html)[:1]))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/notes.txt").write_text("pine")
    (tmp_path / "own.py").write_text(STAGES)

    def run(defaults="office: null, signatures: null", options="", **params):
        (tmp_path / "job.yaml").write_text(PIPELINE % (defaults, options), "utf-8")
        done = fmgis.run("job.yaml", params, workers=1)
        return done, (tmp_path / "out/report.html").read_text("utf-8")

    return run


def ran(done):
    return [name for name, result in done.stages.items() if result.status == "ran"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, []),
        (["Hazırlayan", "Onaylayan"], [("Hazırlayan", ""), ("Onaylayan", "")]),
        ({"Onaylayan": "<b>A", "Hazırlayan": None}, [("Onaylayan", "<b>A"), ("Hazırlayan", "")]),
        ([{"Üye": "A"}, {"Üye": "B"}, "Başkan"], [("Üye", "A"), ("Üye", "B"), ("Başkan", "")]),
    ],
)
def test_those_who_sign_stand_in_the_order_given(given, expected):
    assert signers(fmgis.Page("", signatures=given).html()) == expected


@pytest.mark.parametrize("options", [{"signatures": "Onaylayan"}, {"signatures": {"A": ["B"]}}, {"office": {"a": 1}}])
def test_a_letterhead_of_another_shape_is_refused_with_the_right_one(options):
    with pytest.raises(InputError, match="list of"):
        fmgis.Page("", **options).html()


def test_a_projects_letterhead_reaches_its_pages_and_a_change_reruns_only_their_stage(run, tmp_path):
    _, page = run()
    assert (office(page), signers(page)) == ([], [])
    done, page = run("office: [OGM, <Emet>], signatures: {Hazırlayan: A, Onaylayan: null}")
    assert (ran(done), office(page)) == (["report"], ["OGM", "&lt;Emet&gt;"])
    assert signers(page) == [("Hazırlayan", "A"), ("Onaylayan", "")]
    assert signers((tmp_path / "out/unsigned.html").read_text("utf-8")) == []
    done, page = run("office: [OGM, <Emet>], signatures: {Onaylayan: null, Hazırlayan: A}")
    assert (ran(done), signers(page)[0]) == (["report"], ("Onaylayan", ""))


def test_a_page_names_the_files_that_it_goes_back_to_without_their_folders(run, tmp_path):
    done, page = run()
    assert "Inputs: notes.txt</p>" in page and done.id in page and tmp_path.name not in page
    (tmp_path / "data/notes.txt").rename(tmp_path / "data/renamed.txt")
    assert "Inputs: renamed.txt</p>" in run(notes="data/renamed.txt")[1]


def test_the_command_that_reruns_a_pipeline_keeps_its_signatures(run):
    given = {"Hazırlayan": "A\nHarita Mühendisi", "Onaylayan": None}
    done, _ = run(signatures=given)
    assert parse_settings(shlex.split(done.pipeline.command())[-1:]) == {"signatures": given}
    assert not done.warnings


def test_a_wrong_letterhead_stops_a_run_unless_the_parameter_is_the_projects_own(run):
    with pytest.raises(PipelineError, match=r"job.yaml:3: .*list of lines"):
        run("office: {code: 7}")
    assert office(run("office: {code: 7}", 'office: "${office}"')[1]) == []


@pytest.mark.parametrize(
    ("catalog", "lines", "warns"),
    [
        (None, [], False),
        ("version: 1", [], False),
        ("version: 1\nparams: {unit: Emet, office: [OGM, '${unit}'], signatures: {Müdür: A}}", ["OGM", "Emet"], False),
        ("version: 1\nparams: {office: {code: 7}}", [], True),
        ("sources: [of another program", [], True),
    ],
)
def test_a_commands_pages_get_the_letterhead_of_the_folders_catalog(
    tmp_path, monkeypatch, caplog, catalog, lines, warns
):
    monkeypatch.chdir(tmp_path)
    if catalog:
        (tmp_path / "catalog.yaml").write_text(catalog, "utf-8")
    save_results(tmp_path / "out", dict.fromkeys(["a.html", "b.html"], ("page", fmgis.Page(""))), [tmp_path / "in.xml"])
    page = (tmp_path / "out/b.html").read_text("utf-8")
    assert (office(page), signers(page)) == (lines, [("Müdür", "A")] if lines else [])
    assert "Inputs: in.xml" in page and caplog.text.count("could not be read") == warns
