"""A load is whole or absent, whatever happens to it."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fmgis.cadastre import store
from fmgis.cadastre.backends import base
from fmgis.errors import FmgisError, LockedError
from tests.cadastre.stands import assert_same, counts, edited, stands
from tests.conftest import ROOT

# It writes everything, with so small a cache that SQLite must put that into the file, and waits before the commit.
HANGS = """
import sys, time
from fmgis.cadastre import store
from tests.cadastre.stands import Place, stands

def hang(db, plan, apply_plan=store.apply_plan):
    if "://" not in sys.argv[1]:
        db.execute("PRAGMA cache_size = 1")
    apply_plan(db, plan)
    print("written", flush=True)
    time.sleep(600)

store.apply_plan = hang
Place(*sys.argv[1:]).load(stands(500).assign(hacim=1.5))
"""


@pytest.fixture
def before_commit(monkeypatch):
    """Call it with what is to happen, once, when a load has written all its rows."""
    actions, apply_plan = [], store.apply_plan

    def interrupted(db, plan):
        load = apply_plan(db, plan)
        if actions:
            actions.pop()()
        return load

    monkeypatch.setattr(store, "apply_plan", interrupted)
    return actions.append


@pytest.mark.slow
def test_a_killed_client_leaves_the_store_as_it_was(place):
    place.load(stands())
    before, command = place.dump(), [sys.executable, "-c", HANGS, place.address, place.schema]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as client:
        try:
            assert client.stdout.readline() == "written\n"
        finally:
            client.kill()
    assert_same(place.cadastre.export(), stands())
    assert place.dump() == before
    assert counts(place.load(edited(stands()))) == (1, 2, 1, 17, 0)


@pytest.mark.slow
def test_a_stopped_server_leaves_the_store_as_it_was(server, postgis, before_commit):
    postgis.load(stands())
    before = postgis.dump()
    before_commit(server.crash)
    try:
        with pytest.raises(FmgisError, match=r"connection .* was lost"):
            postgis.load(edited(stands()))
        with pytest.raises(FmgisError, match="cannot be reached"):
            postgis.cadastre.history()
    finally:
        server.start()
    assert postgis.dump() == before
    assert postgis.load(edited(stands())).changed == 2


def test_of_two_loads_at_once_the_second_waits_and_sees_the_first(place, before_commit, caplog):
    def until_the_other_waits():
        written.set()
        deadline = time.monotonic() + 60
        while "Waiting for another load" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)

    written = threading.Event()
    caplog.set_level("INFO", "fmgis")
    before_commit(until_the_other_waits)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(place.load, stands())
        assert written.wait(60)
        assert counts(place.load(edited(stands()))) == (1, 2, 1, 17, 0)
    assert "Waiting for another load" in caplog.text
    assert first.result().added == 20
    assert_same(place.cadastre.export(), edited(stands()))


def test_loads_that_race_to_create_the_store_all_land(place):
    with ThreadPoolExecutor(3) as pool:
        loads = list(pool.map(lambda region: place.load(stands(), region), "aab"))
    assert sorted(load.load_id for load in loads) == [1, 2, 3]
    assert sum(load.added for load in loads) == 40
    assert place.sql("SELECT count(*) FROM cadastre_parcels") == [(40,)]


def test_during_a_load_readers_see_the_last_and_a_writer_gives_up_in_time(place, before_commit, monkeypatch):
    def meanwhile():
        assert_same(place.cadastre.export(), stands())
        with pytest.raises(LockedError, match="Nothing was changed"):
            place.load(stands())

    place.load(stands())
    monkeypatch.setattr(base, "LOCK_TIMEOUT_S", 0.2)
    before_commit(meanwhile)
    assert place.load(edited(stands())).load_id == 2
