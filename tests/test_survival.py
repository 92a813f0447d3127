"""The main job under real faults: killed processes, damaged files and a cluster that loses a worker."""

import json
import random
import shutil
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import fmgis
from tests import commands
from tests.commands import start_fmgis, wait_for
from tests.small_region import OUTPUTS, contents, write_parcels, write_project, write_tile

pytestmark = pytest.mark.slow


def record(outputs):
    return json.loads((outputs / "run.json").read_bytes())


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Last night's output folder, a project whose inputs have changed since, and both nights' right results."""
    folder = tmp_path_factory.mktemp("nights")
    region, pipeline = write_project(folder), folder / "pipelines/regional.yaml"
    catalog = (folder / "catalog.yaml").read_text("utf-8")
    catalog = catalog.replace("  id: null", "  id: 'no'").replace("resolution: null", "resolution: 2")
    (folder / "catalog.yaml").write_text(catalog, "utf-8")
    fmgis.run(pipeline, {"outputs": folder / "last"}, workers=1)
    write_parcels(region, width=150.2)
    write_tile(region, 3, lift=0.5)
    # Only the cadastre is carried over, so all else is computed afresh, and one stage after another.
    (folder / "fresh").mkdir()
    shutil.copy(folder / "last/cadastre.gpkg", folder / "fresh")
    fmgis.run(pipeline, {"outputs": folder / "fresh"}, workers=1)
    old, new = contents(folder / "last"), contents(folder / "fresh")
    assert all(old[name] != new[name] for name in OUTPUTS)
    return SimpleNamespace(pipeline=pipeline, last=folder / "last", fresh=folder / "fresh", old=old, new=new)


def start(nights, outputs, *arguments):
    """Start the command, at first on a copy of last night's outputs, and return once it is at work."""
    if not outputs.exists():
        shutil.copytree(nights.last, outputs)
    last = record(outputs)["id"]
    process = start_fmgis("run", nights.pipeline, "--set", f"outputs={outputs}", "--workers", 2, *arguments)
    wait_for(lambda: record(outputs)["id"] != last, process)
    return process


def assert_is_tonights(nights, outputs):
    assert contents(outputs) == nights.new
    assert fmgis.open_cadastre(outputs / "cadastre.gpkg").history()["changed"].tolist() == [0, 12]


def test_a_kill_in_each_stage_in_turn_tears_no_output_and_the_next_run_resumes(nights, tmp_path):
    outputs, seeded, stages, killed = tmp_path / "outputs", random.Random(1), record(nights.fresh)["stages"], 0
    for finished, stage in enumerate(stages.values()):
        with start(nights, outputs) as process:
            told = (line.split()[1] for line in process.stderr if line.partition(": ")[0] in stages)
            assert set([next(told) for _ in range(finished)][:-1]) <= {"cached", "skipped"}
            time.sleep(seeded.random() * stage["seconds"] / 2)
            process.kill()
        killed += record(outputs)["status"] == "running"
        for name, content in contents(outputs).items():
            assert content in (nights.old[name], nights.new[name]), name
    assert killed >= len(stages) - 1  # the last may come too late
    fmgis.run(nights.pipeline, {"outputs": outputs})
    assert_is_tonights(nights, outputs)
    assert not list(outputs.glob(".fmgis-draft*"))


def test_damaged_work_files_are_recomputed_and_clean_frees_only_what_no_result_needs(nights, tmp_path):
    def stored(folder):
        return {file.name: file for file in folder.glob(".fmgis/stages/*/*/store/*")}

    outputs = shutil.copytree(nights.last, tmp_path / "outputs")
    for file in stored(outputs).values():
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0x40
        file.write_bytes(content)
    fmgis.run(nights.pipeline, {"outputs": outputs})
    assert_is_tonights(nights, outputs)

    assert stored(outputs).keys() - stored(nights.fresh)
    commands.fmgis_here("clean", tmp_path)
    assert stored(outputs).keys() <= stored(nights.fresh).keys()
    (outputs / "dem.tif").unlink()
    assert fmgis.run(nights.pipeline, {"outputs": outputs}).stages["surface"].figures["tiles_computed"] == 0


@pytest.fixture
def cluster(tmp_path):
    """The stock scheduler and two single-threaded workers, on loopback."""
    from distributed import Client

    with ExitStack() as stack:

        def start_dask(*arguments):
            arguments += "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            process = stack.enter_context(start_fmgis(*arguments, cwd=tmp_path, program="dask"))
            stack.callback(process.kill)
            threading.Thread(target=process.stderr.read, daemon=True).start()
            return process

        found = tmp_path / "scheduler.json"
        start_dask("scheduler", "--port", "0", "--scheduler-file", found)
        wait_for(lambda: found.exists() and found.read_text("utf-8").rstrip().endswith("}"))
        address = json.loads(found.read_bytes())["address"]
        workers = {name: start_dask("worker", address, "--name", name, "--nthreads", 1, "--no-nanny") for name in "ab"}
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, workers=workers, client=client)


def test_a_cluster_gives_the_threads_results_and_load_also_when_it_loses_a_worker(nights, cluster, tmp_path):
    def busy():
        """The workers that are in a task, once both have finished some."""
        states = cluster.client.run(
            lambda dask_worker: (dask_worker.name, dask_worker.state.executed_count, dask_worker.state.executing_count)
        ).values()
        return all(done for _, done, _ in states) and [name for name, _, doing in states if doing]

    with start(nights, tmp_path / "outputs", "--scheduler", cluster.address, "--force") as process:
        next(line for line in process.stderr if line.startswith("measure:"))
        while not (working := busy()):
            assert process.poll() is None
            time.sleep(0.02)
        cluster.workers[working[0]].kill()
        said = process.communicate()[1]
    assert process.returncode == 0, said
    assert_is_tonights(nights, tmp_path / "outputs")
