"""What a release has promised. Files under formats/ are added to, and never changed."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

import fmgis
import fmgis.pipeline
from fmgis.cli.main import app
from fmgis.core import notices, partitions, tasks
from fmgis.pipeline.registry import all_kinds, all_stages
from fmgis.pipeline.running.listing import list_runs
from fmgis.pipeline.running.run_record import read_record
from tests.small_region import write_parcels, write_tile

FORMATS = Path(__file__).with_name("formats")
# Version 1.0 took `**options` or `**settings` here. Each keyword that they stood for now has a line of its own.
SPELT_OUT = {
    "python fmgis.change_datum options",
    "python fmgis.check_registered_areas options",
    "python fmgis.compare_areas settings",
    "python fmgis.recommend_projection settings",
}


def public_interface():
    """A line for each thing that a user's program, command or YAML file can rely on."""
    for module in fmgis, fmgis.pipeline, fmgis.areas, fmgis.network, fmgis.projections, notices, partitions, tasks:
        for name in getattr(module, "__all__", None) or own_names(module):
            yield (line := f"python {module.__name__}.{name}")
            thing = getattr(module, name)
            if inspect.isfunction(thing) or name in ("Multiquadric", "Tolerance"):
                for place, p in enumerate(inspect.signature(thing).parameters.values()):
                    yield f"{line} {p.name}" + (f" at {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else "")
    yield from commands(get_command(app), "command fmgis")
    for name, stage in all_stages().items():
        if stage.function.__module__.startswith("fmgis."):
            yield from (f"stage {name} in {port}" for port in stage.inputs)
            yield from (f"stage {name} with {field.alias}" for field in stage.options.model_fields.values())
            yield from (f"stage {name} out {port}" for port in stage.outputs)
    for name, kind in all_kinds().items():
        if all(f.__module__.startswith("fmgis.") for f in [*kind.loaders.values(), *kind.savers.values()]):
            yield f"kind {name}"
            yield from (f"kind {name} {field.alias}" for field in kind.options.model_fields.values())


def own_names(module):
    """What a module that plug-ins import defines itself."""
    return re.findall(r"^(?:def |class |(?=\w+ = ))([a-zA-Z]\w+)", inspect.getsource(module), re.MULTILINE)


def commands(command, line):
    yield line
    yield from (f"{line} {flag}" for parameter in command.params for flag in parameter.opts if flag.startswith("-"))
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{line} {name}")


def test_the_public_interface_is_the_pinned_one():
    pinned, current = set((FORMATS / "public.txt").read_text("utf-8").splitlines()), set(public_interface())
    assert sorted(pinned - current - SPELT_OUT) == [], "these were promised"
    assert sorted(current - pinned) == [], "add these to formats/public.txt, if they are meant to stay"


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "fmgis", "--help"]
    report = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "dask", "pyproj", "shapely", "numba", "pydantic", "matplotlib"}


@pytest.mark.parametrize("path", sorted(FORMATS.glob("project_v1/pipelines/*.yaml")), ids=lambda path: path.name)
def test_a_pipeline_of_version_1_is_valid(path):
    assert fmgis.open_pipeline(path, {"regions": ["one"]} if path.stem == "nightly" else {}).steps


def test_a_project_of_version_1_runs(tmp_path):
    project = shutil.copytree(FORMATS / "project_v1", tmp_path / "project")
    write_parcels(project / "data/regions/sample")
    write_tile(project / "data/regions/sample", 0)
    run = fmgis.run(project / "pipelines/regional.yaml", {"id": "no", "resolution": 10})
    areas = pd.read_csv(run.outputs["areas"])
    assert [*areas.columns[:2], *areas.columns[-3:]] == ["parcel_id", "geodesic_m2", "status", "note", "no"]
    assert areas["grid_m2"].tolist() == [150 * 150] * 12

    old, new = read_record(FORMATS / "run_v1.json"), read_record(run.pipeline.outputs / "run.json")
    assert old.keys() <= new.keys()
    assert all(stage.keys() <= new["stages"][name].keys() for name, stage in old["stages"].items())


def test_a_run_record_of_version_1_is_listed(tmp_path):
    (tmp_path / "logs").mkdir()
    shutil.copy(FORMATS / "run_v1.json", tmp_path / "logs" / f"{read_record(FORMATS / 'run_v1.json')['id']}.json")
    ((_, status, _, pipeline, stages, _),) = list_runs([tmp_path])
    assert (status, pipeline, stages) == ("ok", "regional.yaml", "7 ran")


@pytest.mark.parametrize("name", ["slope", "build_dem"])
def test_a_program_that_takes_a_raster_function_has_the_rio_accessor(name):
    subprocess.run([sys.executable, "-c", f"from fmgis import {name}; import xarray; xarray.DataArray.rio"], check=True)
