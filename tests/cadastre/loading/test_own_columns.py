"""What fmgis added to a layer never passes for an attribute, and an attribute never for fmgis's."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import fmgis
from tests.cadastre.stands import assert_same, command, counts, split, stands, terrain

pytestmark = pytest.mark.usefixtures("in_a_folder")


def with_our_names():
    return stands(4).assign(status="ok", note="", grid_m2=7.0, tapu_m2=9.0)


def test_an_export_with_a_column_moved_or_dropped_is_no_change(place):
    place.load_file(with_our_names())
    place.command("export", "-o", "export.gpkg")
    exported = gpd.read_file("export.gpkg")
    for edit in exported.iloc[:, ::-1], exported.drop(columns="geodesic_m2"):
        assert "4 unchanged" in place.load_file(edit)
    place.command("export", "-o", "bare.gpkg", "--no-figures")
    assert "4 unchanged" in place.load_file(gpd.read_file("bare.gpkg"))


def test_it_does_not_matter_which_columns_of_an_export_are_kept(geopackage):
    geopackage.load(with_our_names(), terrain=terrain(stands(4)))
    exported = geopackage.cadastre.export()
    ours = list(exported.columns[1 : exported.columns.get_loc("no")])
    for dropped in ours[:3], ours[3:], ours[1:], ours[:-1], [name for name in ours if name != "elevation_mean_m"]:
        assert geopackage.load(exported.drop(columns=dropped), dry_run=True).unchanged == 4, dropped
    assert "4 unchanged" in geopackage.load_file(exported[sorted(exported)])
    assert counts(geopackage.load(split(exported, 1, [5, 6]), max_retired_percent=25)) == (2, 0, 1, 3, 0)


def test_an_areas_table_in_any_order_goes_into_a_new_store_without_its_areas(geopackage):
    geopackage.load(stands(4).assign(utm_m2=1.0, note="", geodesic_m2=1.0, status="ok"))
    assert list(geopackage.cadastre.export(figures=False)) == ["parcel_id", "no", "tür", "hacim", "geometry"]


def test_an_offices_columns_that_only_sound_like_ours_are_kept_also_if_they_come_later(place):
    own = {"geodesic_m2": 5.0, "elevation_mean_m": 900.0, "status": "tescilli", "note": [None, "2/B"]}
    place.load(stands(2), "later", terrain=terrain(stands(2)))
    for region in "first", "later":
        place.load(stands(2).assign(**own), region)
        assert place.cadastre.export(region, figures=False).loc[1, list(own)].tolist() == [5, 900, "tescilli", "2/B"]
    assert place.load(place.cadastre.export("later"), "later").unchanged == 2


def test_a_note_that_is_typed_into_an_export_changes_that_parcel_alone(geopackage):
    geopackage.load(stands(3))
    exported = geopackage.cadastre.export().assign(note=["Mahkeme kararı", "", ""])
    assert [geopackage.load(exported).changed for _ in range(2)] == [1, 0]
    assert geopackage.cadastre.export(figures=False)["note"].dropna().tolist() == ["Mahkeme kararı"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")  # GDAL's, of the names that it cuts
def test_what_a_shapefile_or_geojson_does_to_an_export_is_no_change(place):
    long = {"Meşcere Tipi Kodu": "Çkbc2", "Meşcere Tipi Adı": "Ç" * 200, "surface_m2": 5.0, "geodesic_m2": 1e-17}
    parcels = stands(3).assign(**long, boş="", ölçüm=pd.Timestamp("2020-01-02 03:04"), tapu=2**60 + 1, orman=True)
    place.load(parcels, terrain=terrain(parcels), columns={"surveyed_on": "ölçüm"})
    options = "--to", place.address, "--schema", place.schema, "--region", "a", "--id", "no"
    for file in "e.shp", "e.geojson":
        place.command("export", "-o", file)
        assert "3 unchanged" in command("cadastre", "load", file, *options), file
    exported = place.cadastre.export().drop(columns="ölçüm").assign(ölçüm="2020-01-02T03:04:00", tapu=str(2**60 + 1))
    exported.drop(columns="geodesic_m2_1").assign(geodesic_m2_1="1e-17", tür=["Kn", "Çk1", "Çk2"]).to_file("gdal.shp")
    assert "1 changed, 0 retired, 2 unchanged" in command("cadastre", "load", "gdal.shp", *options)
    back = place.cadastre.export(figures=False)
    assert_same(back.set_geometry(parcels.geometry), parcels.assign(tür=["Kn", "Çk1", "Çk2"]))
    assert counts(place.load(split(gpd.read_file("gdal.shp"), 3, [3, 4]))) == (1, 1, 0, 2, 0)
    assert place.cadastre.export().iloc[-1][["ölçüm", "tapu"]].tolist() == parcels.loc[0, ["ölçüm", "tapu"]].tolist()


@pytest.mark.parametrize(("place", "own"), [("postgis", [1, 7]), ("geopackage", ["1001", "1002"])], indirect=["place"])
def test_a_layers_own_parcel_id_is_kept_as_the_command_keeps_it(place, own):
    parcels = stands(2).assign(parcel_id=own, no=[8, 9])
    place.load(parcels)
    exported = place.cadastre.export()
    assert (exported["parcel_id"].tolist(), exported["parcel_id_1"].tolist()) == (["8", "9"], own)
    assert "2 unchanged" in place.load_file(parcels)
    assert "2 unchanged" in place.load_file(exported)
    assert place.load(exported).unchanged == 2


def test_the_row_numbers_that_a_reader_gives_are_no_attribute(geopackage):
    stands(4).assign(no=list("abcd")).to_file("orman.gpkg")
    parcels = fmgis.read_parcels("orman.gpkg")
    geopackage.load(parcels)
    assert geopackage.load(pd.concat([parcels[2:], parcels[:2]], ignore_index=True)).unchanged == 4
    assert "parcel_id_1" not in geopackage.cadastre.export()


def test_swapped_axes_keep_their_heights(place):
    parcels = stands(2).set_geometry(stands(2).force_3d(1012.5))
    swapped = shapely.transform(parcels.geometry.to_numpy(), lambda xyz: xyz[:, [1, 0, 2]], include_z=True)
    place.load_file(parcels.set_geometry(swapped, crs=5254), "--swap-axes")
    assert_same(place.cadastre.export(), parcels)
