"""`fmgis cadastre verify`, on stores that were damaged past their protection."""

import geopandas as gpd
import pytest

from tests.cadastre.stands import edited, shifted, split, stands, terrain

pytestmark = pytest.mark.usefixtures("in_a_folder")

LAYER, VERSIONS = "cadastre_parcels", "cadastre_versions"


@pytest.fixture
def store(place):
    place.load(stands(), terrain=terrain(stands()), columns={"species": "tür"})
    place.load(edited(stands()))
    place.load(shifted(stands(2, crs=2320), north=5000), "eski")
    return place


def faults_in(said):
    return " ".join(said.split())


@pytest.mark.slow
def test_each_fault_of_the_map_layer_is_named_and_repaired(store):
    sound = store.dump()
    assert "is sound: 3 loads, 22 parcels" in store.command("verify")
    other_outline = f"(SELECT geom FROM {LAYER} WHERE parcel_id = '9')"
    for no, value in enumerate(
        ["geodesic_m2 = 1", "slope_mean_deg = NULL", "species = 'Kn'", f"geom = {other_outline}"], 4
    ):
        store.tamper(LAYER, f"UPDATE {LAYER} SET {value} WHERE parcel_id = '{no}'")
    store.sql(f"UPDATE {LAYER} SET fid = 999 WHERE parcel_id = '8'")
    assert "pass --repair" in store.command("verify", status=1)
    said = faults_in(store.command("verify", "--repair"))
    for fault in "from the history's 3 4, 5, 6", "than surveyed 1 7", "are missing 1 8", "lacks 1 8", "open to edits 1":
        assert fault in said
    assert store.dump() == sound
    for damage, fault in {f"DELETE FROM {LAYER}": "are missing 22", f"DROP TABLE {LAYER}": "no table"}.items():
        store.tamper(LAYER, damage)
        assert fault in faults_in(store.command("verify", "--repair"))
        assert store.dump() == sound
    if not store.is_postgis:
        assert len(gpd.read_file(store.address, layer=LAYER, bbox=(29, 39, 31, 40))) == 22


def test_an_outline_that_is_a_centimetre_off_is_found(postgis):
    postgis.load(stands(2))
    postgis.tamper(LAYER, f"UPDATE {LAYER} SET geom = ST_Translate(geom, 0, 1e-7) WHERE fid = 2")
    assert postgis.cadastre.verify().faults.iloc[0, 1:].tolist() == [
        "parcels that are drawn otherwise than surveyed",
        1,
        "2",
    ]


def test_each_fault_of_the_history_is_named_and_nothing_is_rebuilt_from_it(store):
    layer, other_outline = (
        store.sql(f"SELECT * FROM {LAYER} ORDER BY fid"),
        f"SELECT surveyed FROM {VERSIONS} WHERE fid = 9",
    )
    for version, value in {
        1: "geodesic_m2 = geodesic_m2 + 0.1",
        2: "to_load = NULL",
        7: "attributes = '[]'",
        8: f"surveyed = ({other_outline})",
    }.items():
        store.tamper(VERSIONS, f"UPDATE {VERSIONS} SET {value} WHERE version_id = {version}")
    store.sql(f"DELETE FROM {VERSIONS} WHERE version_id = 6")
    store.tamper("cadastre_loads", "DELETE FROM cadastre_loads WHERE load_id = 2")
    assert "It was left as it is" in store.command("verify", "--repair", status=1)
    assert store.sql(f"SELECT * FROM {LAYER} ORDER BY fid") == layer
    assert store.cadastre.verify().faults.query("part == 'history'").set_index("fault")["examples"].to_dict() == {
        "loads that are missing": "2",
        "loads whose counts differ from their versions": "1",
        "loads whose rows were altered": "1",
        "versions out of sequence": "2",
        "ids in force twice": "2",
        "statistics out of sequence, by fid": "6",
        "outlines that were altered": "8",
        "attributes that were altered": "7",
        "areas that are not those of their outlines": "1",
    }
    store.sql("DROP TABLE cadastre_lineage")
    assert store.cadastre.verify().faults["examples"].tolist() == ["cadastre_lineage"]


@pytest.mark.slow
def test_an_edit_of_any_table_of_the_history_breaks_its_loads_seal_and_the_layer_is_kept(place):
    place.load(stands(3), terrain=terrain(stands(3)))
    place.load(split(stands(3), 1, [1, 4]))
    place.load(stands(3)[2:].set_geometry([None], crs=5254), partial=True)
    place.cadastre.rename_region("a", "b", decision_reference="2026/1")
    place.tamper(VERSIONS, f"UPDATE {VERSIONS} SET parcel_id = '99' WHERE parcel_id = '3'")
    assert "has a damaged history" in place.command("verify", "--repair", status=1)
    assert place.sql(f"SELECT parcel_id FROM {LAYER} WHERE fid = 3") == [("3",)]
    place.sql(f"UPDATE {VERSIONS} SET parcel_id = '3' WHERE parcel_id = '99'")
    for table, value in {
        "cadastre_statistics": "slope_mean_deg = 12.001",
        "cadastre_lineage": "kind = 'merge'",
        "cadastre_rejections": "note = ''",
        "cadastre_loads": "decision_reference = NULL",
    }.items():
        place.tamper(table, f"UPDATE {table} SET {value}")
    place.sql("UPDATE cadastre_statistics SET to_load = 3 WHERE fid = 2")
    assert place.cadastre.verify().faults.query("part == 'history'").set_index("fault")["examples"].to_dict() == {
        "loads whose rows were altered": "1, 2, 3, 4",
        "statistics out of sequence, by fid": "2",
    }


@pytest.mark.slow
def test_a_layer_that_a_gis_cannot_find_or_search_is_named_and_repaired(place):
    place.load(stands(2))
    damages = ["DROP INDEX cadastre_parcels_geom"]
    if not place.is_postgis:
        damages = [f"DELETE FROM gpkg_{table}" for table in ("contents", "geometry_columns", "spatial_ref_sys")]
        damages += ["DROP TABLE gpkg_contents", "UPDATE rtree_cadastre_parcels_geom SET minx = 0, maxx = 0"]
    for damage in damages:
        place.sql(damage)
        found = place.cadastre.verify(repair=True)
        assert (found.ok, found.repaired["fault"].str.contains("index").tolist()) == (True, [True]), damage
    if not place.is_postgis:
        assert len(gpd.list_layers(place.address)) == 7
        assert len(gpd.read_file(place.address, layer=LAYER, bbox=(29, 39, 31, 40))) == 2


def test_a_load_draws_its_region_again_if_the_layer_lacks_parcels(store):
    for damage in f"DELETE FROM {LAYER} WHERE parcel_id = '7'", f"DROP TABLE {LAYER}":
        store.tamper(LAYER, damage)
        assert "was drawn again" in store.load_file(stands())
        assert store.sql(f"SELECT count(*), count(species) FROM {LAYER}") == [(22, 20)]
