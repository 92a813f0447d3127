"""Loads, versions, export and revert, on both kinds of store."""

import getpass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import shapely

from fmgis.cadastre import history
from fmgis.core import partitions
from fmgis.errors import InputError
from fmgis.terrain.products import zonal_statistics
from tests.cadastre.stands import EAST, NORTH, assert_same, counts, edited, stands, terrain


@pytest.mark.parametrize("place", ["geopackage", "postgis"], indirect=True)  # not slow: `make test` takes both
def test_a_load_says_what_it_changed_and_history_says_the_same(place):
    start = datetime.now(UTC) - timedelta(seconds=1)
    assert counts(place.load(stands(), source="orman.shp")) == (20, 0, 0, 0, 0)
    assert counts(place.load(stands())) == (0, 0, 0, 20, 0)
    load = place.load(edited(stands()))
    assert counts(load) == (1, 2, 1, 17, 0)
    listed = load.parcels.set_index("parcel_id")
    assert listed["change"].to_dict() == {"3": "retired", "1": "changed", "2": "changed", "99": "added"}
    assert listed["detail"].tolist() == ["", "shape", "attributes", ""]
    np.testing.assert_allclose(
        listed[["old_m2", "new_m2"]], [[1e4, np.nan], [1e4, 5e3], [1e4, 1e4], [np.nan, 3e3]], 2e-5
    )
    pd.testing.assert_frame_equal(place.cadastre.changes(3).parcels, load.parcels)
    assert "1 added, 2 changed" in load._repr_html_()
    assert [bar.get_width() for bar in load.plot("tr").axes[0].patches] == [1, 2, 1, 17, 0]

    loads = place.cadastre.history()
    assert loads[["load_id", "added", "unchanged"]].to_numpy().tolist() == [[1, 20, 0], [2, 0, 20], [3, 1, 17]]
    assert (loads["source"][0], loads["loaded_by"][0]) == ("orman.shp", getpass.getuser())
    assert start < loads["loaded_at"][0] <= loads["loaded_at"][2] == load.loaded_at <= datetime.now(UTC)


def test_export_and_revert_give_back_exactly_what_was_there(place, monkeypatch):
    monkeypatch.setattr(partitions, "ROWS_PER_PART", 8)
    monkeypatch.setattr(history, "ROWS_PER_PART", 7)
    place.load(stands(), terrain=terrain(stands()))
    before = place.cadastre.export()
    place.load(edited(stands()))
    assert_same(place.cadastre.export(), edited(stands()))
    pd.testing.assert_frame_equal(place.cadastre.export(load=1), before, check_exact=True)

    assert counts(place.cadastre.revert(1, dry_run=True)) == counts(place.cadastre.revert(1)) == (1, 2, 1, 17, 0)
    after, numbers = place.cadastre.export(), ["parcel_version", "load_id"]
    assert_same(after, stands())
    pd.testing.assert_frame_equal(after.drop(columns=numbers), before.drop(columns=numbers), check_exact=True)
    assert after["parcel_version"].tolist() == [3, 3, 2] + [1] * 17
    assert_same(place.cadastre.export(load=2), edited(stands()))
    assert place.cadastre.history()["kind"].tolist() == ["full", "full", "revert"]
    assert place.sql("SELECT count(*) FROM cadastre_versions") == [(20 + 3 + 3,)]
    assert place.sql("SELECT count(*), sum(version) FROM cadastre_parcels") == [(20, 25)]
    assert place.cadastre.history(parcel=3)["change"].tolist() == ["added", "retired", "added"]
    assert place.cadastre.history(parcel="1")["geodesic_m2"].tolist() == pytest.approx([1e4, 5e3, 1e4], rel=2e-5)


def test_a_date_means_the_end_of_that_day(place):
    first, second = place.load(stands()), place.load(edited(stands()))
    today = second.loaded_at.astimezone().date()
    assert_same(place.cadastre.export(as_of=first.loaded_at + timedelta(microseconds=1)), stands())
    for now in today, f"{today:%d.%m.%Y}", history.local_time(pd.Timestamp(second.loaded_at)), "9999-12-31":
        assert_same(place.cadastre.export(as_of=now), edited(stands()))
    with pytest.raises(InputError, match=r"no load by then\. The first was load 1"):
        place.cadastre.export(as_of=today - timedelta(days=2))
    with pytest.raises(InputError, match="'last March' is not a date"):
        place.cadastre.export(as_of="last March")
    with pytest.raises(InputError, match="no load 7"):
        place.cadastre.revert(7)


def test_another_way_to_write_the_same_parcels_is_no_change(place):
    place.load(stands())
    parcels = stands()[::-1][["hacim", "geometry", "tür", "no"]].astype({"no": float}).assign(empty=None)
    turned = [np.roll(shapely.get_coordinates(shape)[:-1], 2, axis=0)[::-1] for shape in parcels.geometry]
    parcels.geometry = [shapely.MultiPolygon([shapely.Polygon(corners)]) for corners in turned]
    assert counts(place.load(parcels)) == (0, 0, 0, 20, 0)


def test_terrain_statistics_have_a_history_of_their_own_beyond_their_noise(place):
    parcels, values = stands(), terrain(stands())
    place.load(parcels, terrain=values)
    assert place.load(parcels, terrain=values * (1 + 2e-7)).unchanged == 20
    assert place.load(parcels).unchanged == 20
    values.loc[4, "elevation_mean_m"] += 0.02
    load = place.load(parcels, terrain=values)
    assert (counts(load), load.recomputed) == ((0, 0, 0, 20, 0), 1)
    assert load.parcels[["parcel_id", "change", "detail"]].to_numpy().tolist() == [["5", "recomputed", "terrain"]]
    pd.testing.assert_frame_equal(place.cadastre.changes(4).parcels, load.parcels)
    assert place.cadastre.history(parcel=5)[["change", "version"]].to_numpy().tolist() == [
        ["added", 1],
        ["recomputed", 1],
    ]
    assert [place.cadastre.export(load=n)["elevation_mean_m"][4] for n in (3, 4)] == [950, 950.02]
    assert place.sql("SELECT version, elevation_mean_m FROM cadastre_parcels WHERE parcel_id = '5'") == [(1, 950.02)]
    place.load(edited(parcels))
    heights = place.cadastre.export().set_index("parcel_id")["elevation_mean_m"]
    assert np.isnan(heights["1"]), "its shape has changed, so the old figure is not its own"
    assert heights["2"] == 950


def test_a_new_statistic_needs_no_migration_and_leaves_a_users_column_of_its_name_alone(place, monkeypatch):
    parcels = stands(2)
    place.load(parcels, terrain=terrain(parcels), columns={"aspect_deg": "hacim"})
    monkeypatch.setattr(zonal_statistics, "COLUMNS", (*zonal_statistics.COLUMNS, "roughness_m", "aspect_deg"))
    load = place.load(parcels, terrain=terrain(parcels).assign(roughness_m=[0.5, None], aspect_deg=90.0))
    assert (load.changed, load.recomputed) == (0, 2)
    assert "roughness_m" not in place.cadastre.export(load=1)
    assert place.cadastre.export().loc[0, ["roughness_m", "aspect_deg"]].tolist() == [0.5, 90]
    assert place.sql("SELECT roughness_m, aspect_deg FROM cadastre_parcels ORDER BY fid") == [(0.5, 0), (None, 1 / 7)]
    assert place.load(place.cadastre.export()).unchanged == 2
    assert place.cadastre.verify().ok
    assert place.cadastre.revert(1).recomputed == 2
    assert place.sql("SELECT count(roughness_m) FROM cadastre_parcels") == [(0,)]


def test_regions_of_different_zones_and_datums_share_a_store(place):
    degrees = stands(4).to_crs(4326)
    regions = {"kütahya": stands(), "ankara": stands(5, crs=5255), "eski": stands(6, crs=2320), "gps": degrees}
    for name, parcels in regions.items():
        assert place.load(parcels, name).added == len(parcels)
    for name, parcels in regions.items():
        assert_same(place.cadastre.export(name), parcels)
    assert place.cadastre.export("eski")["grid_m2"].tolist() == pytest.approx([1e4] * 6, abs=1e-5)
    assert place.cadastre.export("gps")["grid_m2"].isna().all()
    assert_same(place.cadastre.export("kütahya", load=3), stands())
    with pytest.raises(InputError, match="several regions"):
        place.cadastre.export()
    with pytest.raises(InputError, match="Did you mean 'kütahya'"):
        place.cadastre.history("kutahya")


def test_holes_parts_heights_and_faults_come_back_as_surveyed(place):
    def at(text):
        return shapely.transform(shapely.from_wkt(text), lambda xy: xy + np.array([EAST, NORTH]))

    ring = "(0 0, 90 0, 90 90, 0 90, 0 0), (10 10, 20 10, 20 20, 10 20, 10 10)"
    shapes = [
        at(f"POLYGON ({ring})"),
        at(f"MULTIPOLYGON (({ring}), ((100 0, 110 0, 110 10, 100 10, 100 0)))"),
        shapely.force_3d(at(f"POLYGON ({ring})"), 1012.25),
        at("POLYGON ((0 0, 10 10, 10 0, 0 10, 0 0))"),
        at(f"GEOMETRYCOLLECTION (POLYGON ({ring}), POINT (1 1))"),
    ]
    parcels = stands(5).set_geometry(shapes, crs=5254)
    place.load(parcels)
    exported = place.cadastre.export()
    assert_same(exported, parcels)
    assert exported["grid_m2"].tolist() == pytest.approx([8000, 8100, 8000, 50, 8000], abs=1e-5)
    assert exported["status"].tolist() == ["ok"] * 3 + ["repaired"] * 2
    assert place.load(parcels).unchanged == 5


def test_an_export_can_be_edited_and_loaded_again(place):
    place.load(stands())
    exported = place.cadastre.export()
    exported.loc[1, "tür"] = "Kn"
    assert counts(place.load(exported)) == (0, 1, 0, 19, 0)
    assert list(place.cadastre.export(figures=False)) == ["parcel_id", "no", "tür", "hacim", "geometry"]


def test_a_parcel_is_named_by_several_columns(place):
    parcels = stands(4).assign(ada=[101.0, 101.0, 102.0, 102.0], parsel=["1", "2", "1", " 2 "])
    place.load(parcels.set_index("ada"), id=["ada", "parsel"])
    assert place.cadastre.export()["parcel_id"].tolist() == ["101/1", "101/2", "102/1", "102/2"]


def test_files_are_loaded_as_the_frames_that_they_hold(geopackage, tmp_path):
    parcels = stands()
    parcels.to_file(tmp_path / "orman.gpkg")
    terrain(parcels).to_csv(tmp_path / "terrain.csv", index=False)
    assert geopackage.load(str(tmp_path / "orman.gpkg"), terrain=tmp_path / "terrain.csv").added == 20
    assert geopackage.load(parcels, terrain=terrain(parcels)).unchanged == 20
    assert geopackage.cadastre.history()["source"].tolist() == ["orman.gpkg", "a GeoDataFrame"]
    assert_same(geopackage.cadastre.export(), parcels)
