"""The manual is run: its `console` and `python` blocks, in order, in a new project."""

import os
import re
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import laspy
import pytest
from ruamel.yaml import YAML
from typer.main import get_command
from typer.testing import CliRunner

from fmgis import read_parcels, write_layer
from fmgis.cli.main import app
from fmgis.core.array_store import ArrayStore
from fmgis.pipeline.running.cache import StageFolder
from tests.commands import fmgis

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL, TURKISH_TUTORIAL = ROOT / "docs/tutorial.md", ROOT / "docs/tr/baslangic.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    return [code for language, code in BLOCK.findall(page.read_text("utf-8")) if language in languages]


def copy_in_own_files():
    """The tutorial's reader's: a Shapefile and a flight, without the marks of the sample."""
    Path("data/simav/lidar").mkdir(parents=True)
    parcels = read_parcels("data/regions/sample/parcels.gpkg")
    write_layer(parcels[["parcel_id", "geometry"]].rename(columns={"parcel_id": "BOLME_NO"}), "data/simav/orman.shp")
    flight = laspy.read("data/regions/sample/later_flight/synthetic_later.laz")
    flight.header.system_identifier = "OTHER"
    flight.write("data/simav/lidar/flight.laz")


def edit_catalog(shown):
    catalog = Path("catalog.yaml").read_text("utf-8")
    for line, name in re.findall(r"^(  (\w+): .*)", shown, re.MULTILINE):
        catalog, count = re.subn(rf"^  {name}: .*", line, catalog, count=1, flags=re.MULTILINE)
        assert count, f"catalog.yaml has no line for {name}"
    Path("catalog.yaml").write_text(catalog, "utf-8")


def run_command(line):
    command, _, redirected = line.partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    if program == "cd":
        os.chdir(*arguments)
        copy_in_own_files()
        return
    assert program == "fmgis", f"only fmgis and cd belong in a console block: {line}"
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    if redirected:
        Path(redirected).write_text(result.stdout, "utf-8")


@pytest.fixture(scope="module", autouse=True)
def tiles_computed_once():
    """Many pages grid the same sample. Each stage may read the work files of the earlier pages."""
    earlier = {}

    def store(stage):
        earlier[stage.path] = ArrayStore(stage.path / "store")
        return ArrayStore(stage.path / "store", list(earlier.values()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StageFolder, "store", property(store))
        yield


def follow(page):
    names = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", code.replace("\\\n", " "), re.MULTILINE):
                run_command(line)
        elif language == "yaml" and (named := re.match(r"# (pipelines/\S+\.yaml)\n", code)):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "yaml" and code.startswith("# catalog.yaml\n"):
            edit_catalog(code)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console", "python") and page not in (TUTORIAL, TURKISH_TUTORIAL)],
    ids=name_of,
)
def test_the_examples_run(page, new_project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(new_project, tmp_path / new_project.name))
    if page.parent.name == "tr":
        monkeypatch.setenv("FMGIS_LANGUAGE", "tr")
    follow(page)


@pytest.mark.slow
def test_the_tutorial_leads_from_an_empty_folder_to_a_report_to_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(TUTORIAL)
    listed = re.findall(r"`(\w+\.\w+)`", TUTORIAL.read_text("utf-8").partition("| In `outputs/simav/`")[2])
    assert len(listed) > 5 and [name for name in listed if not Path("outputs/simav", name).exists()] == []
    report = Path("outputs/simav/report.html").read_text("utf-8")
    assert all(words in report for words in ("Simav Forest Enterprise", "orman.shp", "Approved by"))
    assert "marked as synthetic" not in report


def test_the_turkish_tutorial_takes_the_same_steps():
    assert blocks(TURKISH_TUTORIAL, "console") == blocks(TUTORIAL, "console")
    english, turkish = (YAML().load(*blocks(page, "yaml"))["params"] for page in (TUTORIAL, TURKISH_TUTORIAL))
    assert english.keys() == turkish.keys()
    assert {name for name in english if english[name] != turkish[name]} == {"language", "office", "signatures"}


def unknown_in(line):
    """The flags and parameters of a command that fmgis does not have."""
    words, command = shlex.split(line, comments=True)[1:], get_command(app)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    known = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    used = {word for word in words if re.match("--?[a-z]", word)}
    if "--set" in words:
        known |= {name for file in ("catalog.yaml", words[0]) for name in YAML().load(ROOT / file)["params"]}
        used |= {value.partition("=")[0] for flag, value in pairwise(words) if flag == "--set"}
    return used - known


def test_the_commands_that_cannot_be_run_have_real_flags_and_parameters():
    assert unknown_in("fmgis run pipelines/regional.yaml --fast --set id=no --set ids=no") == {"--fast", "ids"}
    shown = "".join(code for page in PAGES for code in blocks(page, "sh", "text")).replace("\\\n", " ")
    assert [line for line in re.findall(r"^fmgis .*", shown, re.MULTILINE) if unknown_in(line)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=name_of)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8")))
    broken = []
    for file, anchor in links:
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = README.read_text("utf-8")
    names = [name_of(page) for page in [*PAGES[1:], *ROOT.glob("docs/**/*.ipynb")]]
    assert [name for name in names if f"({name})" not in readme] == []


@pytest.mark.slow
def test_the_stage_reference_is_current():
    current = fmgis("stages", "--markdown").stdout
    assert (ROOT / "docs/stages.md").read_text("utf-8") == current, "run: fmgis stages --markdown > docs/stages.md"
