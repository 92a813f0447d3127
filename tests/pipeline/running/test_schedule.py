"""Stages and regions run side by side, and it looks as if they had run one after another."""

import _thread
import json
import re
import shutil
import signal
import threading
import time
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fmgis
from fmgis.core.tasks import run_tasks
from fmgis.core.tasks.cores import claim
from fmgis.errors import RunError

PATIENCE = 30


@pytest.fixture
def script(project):
    from fmgis_scripted import script

    yield script
    script.clear()


def write(**stages):
    """Each stage is its kind and its inputs, as in `b="shared a source"`, and writes a dataset of its own name."""
    datasets = {name: {"kind": "note", "path": f"${{outputs}}/{name}.txt"} for name in stages}
    entries = {}
    for name, line in stages.items():
        use, *inputs = line.split()
        entries[name] = {
            "use": f"scripted.{use}",
            "in": dict(zip(["first", "second"], inputs, strict=False)),
            "with": {"name": "${region}" + name},
            "out": {"text": name} | ({"book": "book"} if use == "load" else {}),
        }
    datasets["book"] = {"kind": "ledger", "path": "out/book"}
    file = {"version": 1, "params": {"region": "", "outputs": "out"}, "datasets": datasets, "stages": entries}
    Path("p.yaml").write_text(json.dumps(file), "utf-8")
    repeat = {"pipeline": "p.yaml", "over": ["x", "y", "z"], "set": {"region": "${name}", "outputs": "out/${name}"}}
    Path("night.yaml").write_text(json.dumps({"version": 1, "params": {"outputs": "out"}, "repeat": repeat}), "utf-8")


def run(workers, pipeline="p.yaml"):
    try:
        return fmgis.run(pipeline, workers=workers)
    except RunError as error:
        return error.run


def refuse():
    raise ValueError("refused")


def awaiting(event, then=lambda: None):
    def act():
        assert event.wait(PATIENCE)
        then()

    return act


def everything_written():
    """Results, records and logs, without times, ids and tracebacks."""
    found = {}
    for file in Path("out").rglob("*"):
        if file.is_file() and ".fmgis" not in file.parts:
            lines = [line for line in file.read_text("utf-8").splitlines() if file.suffix != ".log" or line[:2] == "20"]
            varying = r"\d{8}T\d{6}Z-\w{6}|\d{4}-\d\d-\d\dT[\d:.+]+|\d+\.\d+"
            found[re.sub(varying, "", str(file))] = re.sub(varying, "", "\n".join(lines))
    return found


@st.composite
def graphs(draw):
    stages, fates = {}, {}
    for name in "abcde":
        inputs = draw(st.lists(st.sampled_from(["source", *stages]), min_size=1, max_size=2, unique=True))
        stages[name] = " ".join([draw(st.sampled_from(["shared", "shared", "later", "load", "alone"])), *inputs])
        for region in "xyz":
            fates[region + name] = draw(st.sampled_from([0, 0, 0.01, 0.01, 0.03, 0.03, None]))
    return stages, fates


@pytest.mark.slow
@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(graphs())
def test_results_records_and_logs_are_those_of_one_worker(script, graph):
    stages, fates = graph
    write(**stages)
    script.update({name: refuse if delay is None else partial(time.sleep, delay) for name, delay in fates.items()})
    nights = []
    for workers in 1, 3:
        shutil.rmtree("out", ignore_errors=True)
        run(workers, "night.yaml")
        nights.append(everything_written())
    assert nights[0] == nights[1]
    assert "Region y" in nights[1]["out/logs/.log"]
    assert not re.search(r"\b[xz][a-e]\b", nights[1]["out/y/logs/.log"])


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_stages_tasks_and_lazy_arrays_together_fill_the_workers_and_no_more(script, workers):
    busy, counts = set(), []

    def piece(block=None):
        busy.add(mine := object())
        time.sleep(0.004)
        counts.append(len(busy))
        busy.remove(mine)
        return block

    def work():
        piece()
        run_tasks([piece] * 6, "")
        dask.array.zeros(6, chunks=1).map_blocks(piece, meta=np.zeros(0)).compute()

    write(a="shared source", b="shared source", c="shared a")
    script.update({region + name: work for region in "xyz" for name in "abc"})
    assert run(workers, "night.yaml").status == "ok"
    assert (len(counts), max(counts)) == (9 * 13, workers)


def test_regions_meet_and_a_lone_stage_has_all_cores(script):
    meet = partial(threading.Barrier(2).wait, PATIENCE)
    write(a="shared source")
    script.update(xa=meet, ya=meet, za=partial(run_tasks, [meet, meet], ""))
    assert run(2, "night.yaml").status == "ok"


def test_the_longest_chain_starts_first(script):
    write(a="shared source", b="shared source", c="shared source", d="shared c")
    script.update(c=(started := threading.Event()).set, a=awaiting(started), b=awaiting(started))
    assert list(run(2).stages) == list("abcd")
    assert Path("out/d.txt").exists()


@pytest.mark.parametrize("passes", [True, False])
def test_a_load_prepares_beside_a_check_and_changes_nothing_until_that_has_passed(script, passes):
    def check():
        time.sleep(0.05)
        assert not Path("out/book").exists()
        assert passes

    write(load="load source", check="shared source", report="later source load")
    drawn = threading.Event()  # the report can only have the core that the waiting load has left
    script.update(check=awaiting(drawn, check), report=drawn.set)
    statuses = [result.status for result in run(2).stages.values()]
    assert statuses == (["ran"] * 3 if passes else ["failed", "skipped", "skipped"])
    assert Path("out/book").exists() == Path("out/report.txt").exists() == passes


def test_a_load_gets_a_later_input_without_waiting_for_the_other_stages(script):
    write(a="shared source", load="load source a", check="shared source")
    script.update(load=(prepared := threading.Event()).set, check=awaiting(prepared))
    assert run(2).load("load") == "load(oak,a(oak))"


def test_a_stage_is_cached_or_not_by_its_later_input_too(script, project):
    write(a="shared extra", b="later source a")
    script["b"] = partial((starts := []).append, 1)
    for text, reason in ("elm", "no earlier result"), ("elm", "nothing changed"), ("fir", "the input second changed"):
        project.write("in/b.txt", text)
        done = fmgis.run("p.yaml", {"extra": "in/b.txt"}, workers=2)
        assert (done.stages["b"].reason, done.load("b")) == (reason, f"b(oak,a({text}),2)")
    assert len(starts) == 2


def test_regions_load_in_their_order_though_the_first_is_the_slowest(script):
    write(a="shared source", load="load a")
    script.update(za=(last := threading.Event()).set, xa=awaiting(last))
    assert run(3, "night.yaml").status == "ok"
    assert Path("out/book").read_text("utf-8").split() == ["xload", "yload", "zload"]


def test_a_region_that_reads_anothers_result_gets_tonights(script, project):
    write(a="shared source")
    project.edit("night.yaml", '["x", "y", "z"]', '["x", {"name": "y", "source": "out/x/a.txt"}]')
    assert run(2, "night.yaml").regions["y"].load("a") == "ya(xa(oak))"


def test_a_stage_that_never_expected_company_runs_alone_in_order_on_the_main_thread(script):
    moments = []

    def note(name):
        moments.append(f"+{name}")
        time.sleep(0.01)
        moments.append(f"-{name}")
        assert name[1] != "b" or threading.current_thread() is threading.main_thread()

    write(a="shared source", b="alone source", c="shared source")
    script.update({region + name: partial(note, region + name) for region in "xyz" for name in "abc"})
    assert run(3, "night.yaml").status == "ok"
    for region in "xyz":
        before, after = "".join(moments).split(f"+{region}b-{region}b")
        assert (before.count("+"), f"-{region}a" in before, f"+{region}c" in after) == (before.count("-"), True, True)
    assert [moment for moment in moments if re.match(r"\+.b", moment)] == ["+xb", "+yb", "+zb"]


def test_only_one_stage_at_a_time_has_a_claimed_library(script):
    meet, drawing = threading.Barrier(2), threading.Lock()

    def draw():
        meet.wait(PATIENCE)
        claim("matplotlib")
        assert drawing.acquire(blocking=False)
        time.sleep(0.05)
        drawing.release()

    write(a="shared source", b="shared source")
    script.update(a=draw, b=draw)
    assert run(2).status == "ok"


def test_ctrl_c_in_a_notebook_unwinds_every_stage_and_marks_each_open_region(script, project, request):
    # A test run in the background starts with Ctrl-C ignored.
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    meet, unwound = threading.Barrier(2, _thread.interrupt_main), []

    def endless():
        try:
            meet.wait(PATIENCE)
            for _ in range(100 * PATIENCE):
                time.sleep(0.01)
        finally:
            unwound.append(True)

    write(a="shared source", load="load source")
    script.update(xa=endless, ya=endless)
    with pytest.raises(KeyboardInterrupt):
        run(2, "night.yaml")
    assert (unwound, Path("out/book").exists()) == ([True, True], False)
    assert [project.record(folder)["status"] for folder in ("out", "out/x", "out/y")] == ["interrupted"] * 3
    script.clear()
    assert run(2, "night.yaml").status == "ok"


def test_two_stages_may_import_a_library_from_different_ends_at_the_same_moment(script, project, monkeypatch):
    # By itself either order works. Python lets two threads that wait for each other go on with half a module.
    project.write("site/ring_a.py", "import time\ntime.sleep(0.1)\nimport ring_b\ntime.sleep(0.1)\nREADY = True")
    project.write("site/ring_b.py", "import time\ntime.sleep(0.1)\nimport ring_a\ntime.sleep(0.1)\nREADY = True")
    monkeypatch.syspath_prepend(project.folder / "site")
    write(a="shared source", b="shared source")
    script.update(a=lambda: __import__("ring_a").ring_b.READY, b=lambda: __import__("ring_b").ring_a.READY)
    assert run(2).error is None
