"""Renaming and retiring a region."""

import geopandas as gpd
import pytest

from tests.cadastre.stands import assert_same, code_in, edited, shifted, stands

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.slow
def test_a_renamed_region_keeps_its_versions_and_its_past(place):
    place.load(stands())
    place.load(edited(stands()))
    before = place.dump()
    assert "Dry run of Çal" in place.command("rename-region", "a", "Çal", "--dry-run")
    assert place.dump() == before
    place.command("rename-region", "a", "Çal", "--decision-reference", "2026/7")
    assert place.sql("SELECT DISTINCT region FROM cadastre_parcels") == [("Çal",)]
    assert "20 unchanged" in place.load_file(edited(stands()), "--guards", "refuse", region="Çal")
    loads = place.cadastre.history("Çal")
    assert (loads["region"].tolist(), loads["kind"][2]) == (["a", "a", "Çal", "Çal"], "rename")
    for name in "a", "Çal":
        assert_same(place.cadastre.export(name, load=1), stands())
    assert "It is 'Çal' now" in place.command("export", "--region", "a", "-o", "a.gpkg", status=2)
    assert "Load 5 of Çal" in place.command("revert", "--to-load", 1)
    assert place.cadastre.history(parcel=1)["version"].tolist() == [1, 2, 3]

    place.load(shifted(stands(3), north=500))
    assert [len(place.cadastre.export("a", load=load)) for load in (1, 6)] == [20, 3]
    assert "has a region 'a' already" in place.command("rename-region", "Çal", "a", status=2)
    assert "Did you mean 'Çal'" in place.command("rename-region", "Cal", "b", status=2)
    place.command("verify")


def test_a_doubled_region_is_retired_and_gives_its_name_to_the_first(place):
    place.load(stands())
    assert "would count twice" in place.load_file(stands(), region="b")
    assert "20 retired" in place.command("retire-region", "b")
    assert "retired already" in place.command("retire-region", "b", status=2)
    assert place.sql("SELECT count(*) FROM cadastre_parcels") == [(20,)]
    place.command("export", "-o", "all.gpkg")
    assert gpd.list_layers("all.gpkg")["name"].tolist() == ["a", "layer_styles"]
    place.command("rename-region", "a", "b")
    assert "another is called 'b' now" in place.command("revert", "--to-load", 2, status=2)
    assert place.cadastre.export("b")["load_id"].unique().tolist() == [1]
    place.command("verify")


def test_a_retired_region_comes_back_only_on_purpose(place):
    place.load(stands())
    place.command("retire-region", "a")
    refusal = place.load_file(stands(), "--guards", "refuse", status=2)
    assert "brings 20.00 ha back to 'a', which was retired" in refusal
    assert "20 added" in place.load_file(stands(), "--guards", "refuse", "--accept", code_in(refusal))
    assert place.cadastre.history(parcel=1)["change"].tolist() == ["added", "retired", "added"]
