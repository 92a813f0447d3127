"""A message names an option as the user would type it."""

import re
from pathlib import Path

import pytest

import fmgis
from fmgis.advice import Caller, called_from, spell_options
from fmgis.core.tasks import run_tasks
from tests import commands
from tests.small_region import write_project

PYTHON, COMMAND = Caller(), Caller(command=True)
PYTHON_RUN, COMMAND_RUN = Caller(pipeline=True), Caller(command=True, pipeline=True)


@pytest.mark.parametrize(
    ("message", "origin", "spelt"),
    [
        ("`--crs|points_crs EPSG:5254`", PYTHON, 'crs="EPSG:5254"'),
        ("`--crs|points_crs EPSG:5254`", COMMAND, "--crs EPSG:5254"),
        ("`--crs|points_crs EPSG:5254`", PYTHON_RUN, 'params={"points_crs": "EPSG:5254"}'),
        ("`--crs|points_crs EPSG:5254`", COMMAND_RUN, "--set points_crs=EPSG:5254"),
        ("`--swap-axes`", PYTHON, "swap_axes=True"),
        ("`--swap-axes`", COMMAND_RUN, "swap_axes: true"),
        ("`--max-retired-percent 12`", PYTHON, "max_retired_percent=12"),
        ("`--columns easting=Sağa (m),northing=X`", COMMAND, '--columns "easting=Sağa (m),northing=X"'),
        ("a --crs b.shp", PYTHON, "a --crs b.shp"),
    ],
)
def test_an_option_is_spelt_for_its_caller(message, origin, spelt):
    with called_from(origin):
        assert run_tasks([lambda: spell_options(message)] * 2, "") == [spelt] * 2


def test_one_fault_gets_the_cure_that_fits_the_notebook_the_command_and_the_run(tmp_path):
    write_project(tmp_path)
    (corners := tmp_path / "corners.csv").write_text(
        "parsel,Y,X\n1,521000,4362000\n1,521100,4362000\n1,521100,4362100\n"
    )
    with pytest.raises(fmgis.CRSError, match=r'as in crs="EPSG:5254"\.$'):
        fmgis.read_parcels(corners)
    assert "as in --crs EPSG:5254." in commands.fmgis("area", corners, "-o", tmp_path / "a.csv", status=2).stderr
    settings = "--set", f"parcels={corners}", "--set", "points="
    done = commands.fmgis("run", "pipelines/regional.yaml", *settings, cwd=tmp_path, status=2)
    assert "as in --set crs=EPSG:5254." in done.stderr


def test_no_message_of_the_library_names_a_bare_flag():
    package = Path(fmgis.__file__).parent
    files = [file for file in package.rglob("*.py") if file.relative_to(package).parts[0] not in ("cli", "advice.py")]
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    assert [line for line in lines if re.search(r'(?<![`"-])--(?!set)[a-z]', re.sub("`[^`]*`", "", line))] == []


def test_an_option_that_the_caller_lacks_is_said_to_be_the_readers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "corners.csv").write_text("parsel,Y,X\n1,521000,4362000\n1,521100,4362000\n1,521100,4362100\n")
    with pytest.raises(fmgis.CRSError, match=r"an option of fmgis\.read_parcels"):
        fmgis.measure_area(tmp_path / "corners.csv")
    (tmp_path / "p.yaml").write_text(
        "version: 1\ndatasets: {a: {kind: parcels, path: corners.csv}, b: {kind: table, path: b.csv}}\n"
        "stages: {m: {use: areas.measure, in: {parcels: a}, out: {table: b}}}\n"
    )
    with pytest.raises(fmgis.RunError, match='as in crs: "EPSG:5254"'):
        fmgis.run(tmp_path / "p.yaml")


def test_a_flag_with_a_digit_is_spelt_as_an_argument():
    assert spell_options("Give `--sliver-m2 1`.") == "Give sliver_m2=1."
