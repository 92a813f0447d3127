"""Stores that released versions wrote, of synthetic parcels. Every later version must go on with them."""

import json
import os
import shutil
from urllib.parse import quote

import pandas as pd
import pytest

from fmgis.errors import FmgisError
from fmgis.geodesy.crs import own_shift
from tests.cadastre.stands import Place, assert_same, counts, edited, shifted, split, stands, terrain
from tests.conftest import ROOT

FORMATS = ROOT / "tests" / "formats"


@pytest.fixture(params=[".gpkg", ".sql"])
def sample(request, tmp_path_factory):
    """Gives a copy of a stored sample, of each kind."""

    def copy(name):
        if request.param == ".gpkg":
            return Place(str(shutil.copy(FORMATS / f"{name}.gpkg", tmp_path_factory.mktemp("store"))))
        server = request.getfixturevalue("server")
        database = server.new_database()
        server.sql(database, (FORMATS / f"{name}.sql").read_text("utf-8"))
        return Place(server.address(database))

    return copy


def plain(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def assert_as_released(cadastre, name, loads=None):
    """The JSON file holds each load's export and changes, as the version that wrote the store gave them."""
    for number, then in json.loads((FORMATS / f"{name}.json").read_text("utf-8")).items():
        if loads is None or int(number) in loads:
            exported, load = cadastre.export(then["region"], load=int(number)), cadastre.changes(int(number))
            assert list(exported) == then["columns"]
            assert plain(pd.DataFrame(exported.to_wkb(hex=True))) == then["rows"]
            assert (list(counts(load)), sorted(plain(load.parcels))) == (then["counts"], then["changes"])


def test_a_released_store_is_read_and_its_digests_still_match(sample):
    released = sample("cadastre_v1")
    cadastre = released.cadastre
    assert cadastre.history()["region"].tolist() == ["kütahya", "kütahya", "eski"]
    assert counts(cadastre.changes(2)) == (1, 2, 1, 6, 1)
    assert_same(cadastre.export("kütahya", load=1), stands(10))
    assert_same(cadastre.export("eski"), stands(2, crs=2320))
    assert released.load(edited(stands(10)), "kütahya").unchanged == 10
    assert counts(cadastre.revert(1)) == (1, 2, 1, 7, 0)
    assert released.load(stands(10), "kütahya", terrain=terrain(stands(10))).unchanged == 10
    assert released.sql("SELECT species FROM cadastre_parcels WHERE region = 'kütahya' AND parcel_id = '2'") == [
        ("Çk1",)
    ]


@pytest.mark.slow
def test_every_load_of_version_1_exports_as_it_did_and_the_store_goes_on(sample):
    """It has loads of terrain statistics alone, a rejection, a revert, a split and a partial load."""
    store, other_dump = sample("cadastre_v1_loads"), sample("cadastre_v1_loads")
    cadastre = store.cadastre
    assert cadastre.verify().ok
    assert store.sql("SELECT max(version) FROM cadastre_schema") == [(3,)]
    assert cadastre.changes(1).store_id == other_dump.cadastre.changes(1).store_id
    assert cadastre.history("kütahya", parcel=5)["lineage"].iloc[-1] == "split into 51, 52"

    parcels = split(stands(10), 5, [51, 52])
    load = store.load(parcels, "kütahya", terrain=terrain(parcels).assign(slope_mean_deg=13.0))
    assert (load.changed, load.recomputed) == (1, 10)
    assert cadastre.revert(2).recomputed == 9
    # The land registry's ids have gained their village since. The stored parcels keep theirs.
    registry = shifted(stands(2), north=9000).drop(columns="no").assign(Mahalle="Boğazkent")
    assert (
        store.load(registry.assign(parcel_id=["Boğazkent/285/1", "Boğazkent/285/2"]), "tapu", "parcel_id").unchanged
        == 2
    )
    assert_as_released(cadastre, "cadastre_v1_loads")
    assert cadastre.verify().ok


@pytest.mark.slow
def test_a_store_of_version_2_is_read_whole(sample):
    cadastre = sample("cadastre_v2").cadastre
    assert_as_released(cadastre, "cadastre_v2", loads=(2, 6, 9, 10, 11))
    assert cadastre.history("kütahya", parcel=51).loc[0, ["lineage", "decision_reference"]].tolist() == [
        "split from 5",
        "2026/114",
    ]
    assert cadastre.changes(11).guards["guard"].tolist() == ["moved"]
    assert cadastre.verify().ok


@pytest.mark.slow
def test_a_store_of_version_3_is_read_whole_and_its_seals_still_hold(sample):
    store = sample("cadastre_v3")
    assert_as_released(store.cadastre, "cadastre_v3")
    assert own_shift(store.cadastre.export("eski").crs)[:3] == (-84, -107, -120)
    assert store.sql("SELECT count(seal), sum(synthetic) FROM cadastre_loads") == [(5, 1)]
    assert store.cadastre.verify().ok


@pytest.mark.slow
def test_where_no_seal_tells_which_id_is_right_the_layer_is_not_rebuilt(sample):
    store = sample("cadastre_v2")
    store.tamper("cadastre_parcels", "UPDATE cadastre_parcels SET parcel_id = '77' WHERE parcel_id = '7'")
    assert "the fault may be the layer's" in store.command("verify", "--repair", status=1)
    store.sql("DROP TABLE cadastre_parcels")
    assert store.cadastre.verify(repair=True).ok


@pytest.mark.slow
@pytest.mark.parametrize("sample", [".sql"], indirect=True)
def test_a_mere_reader_reads_version_1_as_it_is_and_keeps_the_right_after_its_migration(sample, monkeypatch):
    store, reader = sample("cadastre_v1_loads"), 'Okur "1"'
    store.sql('''CREATE ROLE "Okur ""1""" LOGIN PASSWORD 'a'; GRANT USAGE ON SCHEMA cadastre TO "Okur ""1""";
                 GRANT SELECT ON ALL TABLES IN SCHEMA cadastre TO "Okur ""1""";
                 CREATE VIEW heights AS SELECT elevation_mean_m FROM cadastre_versions''')  # fmt: skip
    monkeypatch.setenv("PGPASSWORD", "a")
    theirs = Place(store.address.replace("postgres@", f"{quote(reader)}@"))
    for version in 1, 3:
        assert_as_released(theirs.cadastre, "cadastre_v1_loads", loads=[2])
        assert theirs.cadastre.history("kütahya", parcel=5)["lineage"].iloc[-1] == "split into 51, 52"
        assert theirs.cadastre.verify().ok
        with pytest.raises(FmgisError, match="administrator"):
            theirs.cadastre.retire_region("eski")
        assert store.sql("SELECT max(version) FROM cadastre_schema") == [(version,)]
        store.cadastre.history()


@pytest.mark.parametrize("sample", [".gpkg"], indirect=True)
def test_a_file_that_may_not_be_written_is_read_as_it_is(sample, monkeypatch):
    store = sample("cadastre_v1_loads")
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # root, as in CI, may write anything
    assert_as_released(store.cadastre, "cadastre_v1_loads", loads=[2])
    assert store.sql("SELECT max(version) FROM cadastre_schema") == [(1,)]
