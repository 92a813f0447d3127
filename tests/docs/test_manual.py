"""The manual is run: its `console` and `python` blocks, in order, in a new project."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from fmgis.cli.main import app
from fmgis.core.array_store import ArrayStore
from fmgis.pipeline.running.cache import StageFolder
from tests.commands import fmgis

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_command(line):
    command, _, redirected = line.partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    if program == "cd":
        os.chdir(*arguments)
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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(console|python)", page.read_text("utf-8"))], ids=name_of
)
def test_the_examples_run(page, new_project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(new_project, tmp_path / new_project.name))
    names = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", code.replace("\\\n", " "), re.MULTILINE):
                run_command(line)
        elif language == "yaml" and (named := re.match(r"# (pipelines/\S+\.yaml)\n", code)):
            Path(named[1]).write_text(code, "utf-8")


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


def test_the_stage_reference_is_current():
    current = fmgis("stages", "--markdown").stdout
    assert (ROOT / "docs/stages.md").read_text("utf-8") == current, "run: fmgis stages --markdown > docs/stages.md"
