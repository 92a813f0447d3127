"""Parcels against a layer of zones: closed forms, PostGIS, and what the user is told."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import fmgis
from fmgis import measure_area, overlay_areas
from fmgis.areas import nearby
from fmgis.core import partitions
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.parcels.overlay import cutter, slices
from tests.parcels.overlay.test_cutting import layers, overlapping, unrelated


def boxes(*sides, **columns):
    """On the meridian, where grid areas are true ones."""
    shapes = [side if side is None else shapely.box(*np.add(side, [5e5, 44e5] * 2)) for side in sides]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=5254)


def rows(pieces, *columns):
    table = pieces[list(columns)].round(4).astype(object)
    return table.where(table.notna(), None).to_numpy().tolist()


def told(function, *arguments, **options):
    with collecting(silent=True) as notices:
        return function(*arguments, **options), " ".join(map(str, notices))


def test_a_row_for_each_parcel_and_value_and_the_remainder_last():
    parcels = boxes(
        (0, 0, 100, 100), (200, 0, 210, 10), (0, 200, 10, 210), parcel_id=["b", "a", "a"], village=[7, 8, 9]
    )
    zones = boxes((0, 0, 10, 300), (10, 0, 30, 100), (30, 0, 60, 100), KADASTRO=[2, 1, 2], other=["x", "y", "z"])
    pieces = overlay_areas(parcels, zones, by="kadastro", keep="village")
    assert list(pieces) == ["parcel_id", "village", "KADASTRO", "geodesic_m2", "grid_m2", "share", "geometry"]
    assert rows(pieces, "parcel_id", "village", "KADASTRO", "grid_m2", "share") == [
        ["b", 7, 1, 2000, 0.2],
        ["b", 7, 2, 4000, 0.4],
        ["b", 7, None, 4000, 0.4],
        ["a", 8, None, 100, 1],
        ["a", 9, 2, 100, 1],
    ]
    assert pieces.geometry[1].equals(shapely.union(zones.geometry[0], zones.geometry[2]) & parcels.geometry[0])
    assert (pieces.crs, pieces.index.tolist()) == (parcels.crs, [0, 1, 2, 3, 4])
    assert rows(overlay_areas(parcels[:1], zones), "inside", "grid_m2") == [[True, 6000], [False, 4000]]
    assert len(overlay_areas(parcels[:1], zones, ["KADASTRO", "other"])) == 4


def test_zones_in_another_crs_give_the_same_pieces():
    parcels, zones = layers(unrelated, 1)
    pieces, moved = (overlay_areas(parcels, each, "zone") for each in (zones, zones.to_crs(5252)))
    assert moved["geodesic_m2"].to_numpy() == pytest.approx(pieces["geodesic_m2"].to_numpy(), abs=1e-4)


def test_grid_areas_are_square_metres_also_in_feet():
    parcels = gpd.GeoDataFrame(geometry=[shapely.box(1e6, 2e5, 1_000_100, 200_100)], crs=2263)
    pieces = overlay_areas(parcels, parcels.translate(75, 0))
    assert pieces["grid_m2"].tolist() == pytest.approx(np.array([2500, 7500]) * (1200 / 3937) ** 2)


def test_the_gap_of_a_cut_edge_is_closed_and_a_piece_within_keeps_its_own_area():
    parcel = gpd.GeoDataFrame(geometry=[shapely.Polygon([(30, 40), (30.2, 40), (30.1, 40.2)])], crs=5252)
    shapes = [shapely.box(30.09, 40.05, 30.11, 40.07), shapely.box(29, 39, 30.1, 40.01)]
    pieces = overlay_areas(parcel, gpd.GeoDataFrame({"zone": [1, 2]}, geometry=shapes, crs=5252), "zone")
    geod = pyproj.Geod(ellps="GRS80")
    whole, *alone = (abs(geod.geometry_area_perimeter(shape)[0]) for shape in (*parcel.geometry, *pieces.geometry))
    assert abs(sum(alone) - whole) > 1000
    assert pieces["geodesic_m2"].sum() == pytest.approx(whole, abs=0.01)
    assert pieces["geodesic_m2"][0] == pytest.approx(alone[0], abs=0.01)
    assert "grid_m2" not in pieces


def test_a_hairline_along_a_parallel_has_the_area_that_is_drawn():
    parcel = gpd.GeoSeries([shapely.box(30, 40, 30.02, 40.01)], crs=5252)
    zone = gpd.GeoSeries([shapely.Polygon([(30, 40), (30.02, 40), (30.01, 40 + 1e-8)])], crs=5252)
    geod = pyproj.Geod(ellps="GRS80")
    drawn = geod.inv(30, 40, 30.02, 40)[2] * geod.inv(30, 40, 30, 40 + 1e-8)[2] / 2
    assert measure_area(zone)[0] > 20 * drawn  # the geodesic passes on the other side of the third corner
    assert overlay_areas(parcel, zone)["geodesic_m2"][0] == pytest.approx(drawn, rel=1e-3)


def test_land_in_two_zones_goes_to_the_first_or_stops_the_work():
    parcels = boxes((0, 0, 100, 100), parcel_id=["101/7"])
    zones = boxes((500, 0, 600, 1), (40, 0, 100, 100), (0, 0, 50, 200), zone=["far", "b", "a"])
    pieces, said = told(overlay_areas, parcels, zones, "zone")
    assert rows(pieces, "zone", "grid_m2") == [["a", 4000], ["b", 6000]]
    assert "1,000.00 m², is in parcel 101/7, where the zones in the rows 2 and 3 overlap" in said
    with pytest.raises(InputError, match=r'Zones overlap on 1,000.00 m².*overlaps="first"'):
        overlay_areas(parcels, zones, "zone", overlaps="stop")


def test_a_sliver_joins_the_piece_that_borders_it_longest():
    parcels = boxes((0, 0, 100, 100), (200, 0, 201, 1))
    zones = boxes(
        (0, 0, 90, 30), (0, 30, 90, 100), (90, 0, 90.1, 100), (90.1, 0, 90.2, 50), (200, 0, 200.6, 1), zone=[*"abcda"]
    )
    zones = pd.concat([zones, boxes((90.1, 50, 100, 100), (90.2, 0, 100, 50), zone=["e", "f"])])
    pieces, said = told(overlay_areas, parcels, zones, "zone", sliver_m2=20)
    expected = [["a", 2700], ["b", 6310], ["e", 495], ["f", 495], ["a", 1]]
    assert rows(pieces, "zone", "grid_m2") == expected
    assert set(pieces.geom_type) == {"Polygon"}
    assert "went to another piece: 3, with 15.4000 m² in all" in said


def test_a_sliver_among_slivers_waits_for_them_and_a_small_part_of_a_large_piece_is_one():
    zones = boxes((0, 0, 1, 10), (1, 0, 2, 10), (2, 0, 50, 10), (50, 0, 100, 10), zone=[*"dbcd"])
    pieces = overlay_areas(boxes((0, 0, 100, 10)), zones, "zone", sliver_m2=11)
    assert rows(pieces, "zone", "grid_m2") == [["c", 500], ["d", 500]]


def test_where_all_parts_are_slivers_the_largest_takes_the_others():
    zones = boxes((0, 0, 5.99, 10), (5.99, 0, 14.99, 10), zone=["a", "b"])
    pieces, said = told(overlay_areas, boxes((0, 0, 15, 10)), zones, "zone", sliver_m2=100)
    assert rows(pieces, "zone", "grid_m2") == [["b", 150]]
    assert "another piece: 2, with 60.0000 m²" in said


def test_a_zone_that_was_only_a_sliver_was_still_met():
    pieces, said = told(overlay_areas, boxes((0, 0, 100, 100)), boxes((0, 0, 0.9, 100)), sliver_m2=100)
    assert (rows(pieces, "inside"), "No parcel meets" in said) == ([[False]], False)


def test_prorated_pieces_add_up_to_the_registered_area():
    parcels = boxes(*[(0, 0, 100, 100)] * 3, parcel_id=[*"abc"], tapu=["10,05", None, "100,5"])
    pieces, said = told(overlay_areas, parcels, boxes((0, 0, 30, 100)), registered="tapu", registered_unit="dekar")
    assert rows(pieces, "prorated_m2") == [[3015], [7035], [None], [None], [30150], [70350]]
    assert "not prorated: 1. They are b." in said
    assert "from the true one: 1. They are c." in said


def test_the_rows_of_one_parcel_share_its_registered_area(monkeypatch):
    monkeypatch.setattr(partitions, "ROWS_PER_PART", 2)
    west, east = (0, 0, 50, 100), (50, 0, 100, 100)
    ids, tapu = ["101/1", "2", None, "101/1", "2"], [10_100, 5050, 1, 10_100, 5050]
    parcels = boxes(west, west, None, east, east, parcel_id=ids, tapu=tapu)
    pieces, said = told(overlay_areas, parcels, boxes((0, 0, 30, 100)), registered="tapu")
    assert rows(pieces, "prorated_m2") == [[3030], [2020], [3030], [2020], [None], [5050], [5050]]
    assert "several rows share: 2. They are 101/1, 2." in said
    assert "was shared out: 1. They are 101/1." in said
    assert "from the true one" not in said


def test_no_parcel_vanishes_and_the_user_is_told_of_odd_rows():
    parcels = boxes(None, (0, 0, 10, 10), None, share=[1, 2, 3])
    parcels.loc[2, "geometry"] = shapely.transform(
        shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)]), lambda xy: xy + np.array([5e5, 44e5])
    )
    zones = boxes((0, 0, 5, 10), (5, 0, 10, 10), None, zone=["a", " ", "c"])
    pieces, said = told(overlay_areas, parcels, zones, "zone", keep="share")
    expected = [[1, None, None], [2, "a", 50], [2, None, 50], [3, "a", 25], [3, None, 25]]
    assert rows(pieces, "share_1", "zone", "grid_m2") == expected
    for words in "rejected, with no area: 1", "after a repair: 1", "having no area: 1", "nothing in zone", "share_1":
        assert words in said


def test_layers_without_rows_or_far_apart():
    parcels, zones = boxes((0, 0, 10, 10)), boxes((50, 0, 60, 10), zone=["a"])
    for far in zones, zones[:0], zones[:0].to_crs(4326):
        pieces, said = told(overlay_areas, parcels, far, "zone")
        assert (rows(pieces, "zone", "share"), "No parcel meets any zone" in said) == ([[None, 1]], True)
    assert overlay_areas(parcels[:0], zones, "zone").shape == (0, 6)
    assert rows(overlay_areas(boxes(None), zones, "zone"), "zone", "share") == [[None, None]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "zoen"}, "The zones' layer has no column 'zoen'. Did you mean 'zone'"),
        ({"keep": "x"}, "The parcels' layer has no column 'x'"),
        ({"sliver_m2": -1}, "A sliver cannot be -1"),
        ({"overlaps": "frist"}, "Did you mean 'first'"),
        ({"registered": "tapu"}, "no column 'tapu'"),
        ({"registered_unit": "acre"}, "The unit cannot be 'acre'"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        overlay_areas(boxes((0, 0, 1, 1)), boxes((0, 0, 1, 1), zone=[1]), **options)


def test_degrees_across_180_are_refused():
    across, beside = (gpd.GeoSeries([shapely.box(179, 10, east, 11)], crs=4326) for east in (-179.5, 179.5))
    with pytest.raises(InputError, match="Parcel 0 crosses 180°"):
        overlay_areas(across, beside)
    with pytest.raises(InputError, match="The zone in row 1 crosses 180°"):
        overlay_areas(beside, across)


@pytest.mark.parametrize(("kind", "crs"), [(unrelated, 5252), (overlapping, 5254)])
def test_parts_batches_and_tiles_change_nothing(kind, crs, monkeypatch):
    parcels, zones = layers(kind, 3, crs)
    zones = zones.explode()
    whole, said = told(overlay_areas, parcels, zones, "zone", sliver_m2=0)
    monkeypatch.setattr(slices, "LEAST_ROWS", 2)
    assert overlay_areas(parcels, zones, "zone", sliver_m2=0).equals(whole)
    monkeypatch.setattr(partitions, "ROWS_PER_PART", 4)
    monkeypatch.setattr(nearby, "BATCH_BYTES", 1000)
    assert overlay_areas(parcels, zones, "zone", sliver_m2=0).equals(whole)
    monkeypatch.setattr(cutter, "ZONES_PER_TILE", 3)
    tiled, said_of_tiles = told(overlay_areas, parcels, zones, "zone", sliver_m2=0)
    assert rows(tiled, "parcel_id", "zone") == rows(whole, "parcel_id", "zone")
    assert not tiled.geometry.equals(whole.geometry)  # the seams leave corners
    assert shapely.area(tiled.geometry.to_numpy()) == pytest.approx(
        shapely.area(whole.geometry.to_numpy()), rel=1e-8, abs=1e-14
    )
    assert tiled.count_geometries().tolist() == whole.count_geometries().tolist()
    assert tiled["geodesic_m2"].sum() == pytest.approx(whole["geodesic_m2"].sum(), rel=1e-12)
    assert tiled["geodesic_m2"].to_numpy() == pytest.approx(whole["geodesic_m2"].to_numpy(), rel=1e-3, abs=0.01)
    assert re.findall(r"overlap: \d+, on [\d,]+", said_of_tiles) == re.findall(r"overlap: \d+, on [\d,]+", said)


def test_what_a_seam_cuts_off_is_no_sliver(monkeypatch):
    monkeypatch.setattr(cutter, "ZONES_PER_TILE", 3)
    zones = boxes((0, 0, 20, 10), (20, 0, 51, 10), (51, 0, 80, 10), (80, 0, 100, 10), zone=[*"abcd"])
    pieces = overlay_areas(boxes((0, 0, 100, 10)), zones, "zone", sliver_m2=20)
    assert pieces["grid_m2"].tolist() == [200, 310, 290, 200]


def brin(folder):
    compartments = gpd.read_file(folder / "brin/units.gpkg").dissolve("PARFOR")
    return fmgis.read_parcels(folder / "brin/parcels.gpkg"), compartments.assign(zone=range(len(compartments)))


def istanbul(folder):
    enterprises = fmgis.read_parcels(folder / "istanbul/isletme.parquet")
    return fmgis.read_parcels(folder / "istanbul/seflik"), enterprises.assign(zone=range(len(enterprises)))


@pytest.mark.slow
@pytest.mark.parametrize(("read", "m2"), [(brin, 1), (istanbul, 1 / 9.4e9)])
def test_real_pieces_add_up_and_equal_those_of_postgis(read, m2, real_data, server):
    """`m2` is a square metre in the layer's unit."""
    parcels, zones = read(real_data / "forest")
    pieces = overlay_areas(parcels.drop(columns="parcel_id"), zones, "zone", sliver_m2=0)
    sums = pieces.groupby("parcel_id")["geodesic_m2"].sum().to_numpy()
    geod, degrees = parcels.crs.get_geod(), parcels.to_crs(parcels.crs.geodetic_crs).orient_polygons()
    assert sums == pytest.approx([geod.geometry_area_perimeter(shape)[0] for shape in degrees], abs=0.01, rel=1e-9)
    assert sums == pytest.approx(measure_area(parcels).to_numpy(), rel=1e-12)

    layer = "SELECT n - 1 AS n, ST_GeomFromWKB(wkb) AS shape FROM unnest(%b::bytea[]) WITH ORDINALITY AS given (wkb, n)"
    query = f"""WITH parcels AS MATERIALIZED ({layer}), zones AS MATERIALIZED ({layer})
        SELECT parcels.n, zones.n, ST_Area(ST_Intersection(parcels.shape, zones.shape))
        FROM parcels JOIN zones ON parcels.shape && zones.shape"""
    theirs, ours = np.zeros((2, len(parcels), len(zones)))
    for parcel, zone, area in server.sql(
        "forest", query, *(each.geometry.to_wkb().tolist() for each in (parcels, zones))
    ):
        theirs[parcel, zone] = area
    inside = pieces.dropna(subset="zone")
    areas = inside["grid_m2"] if "grid_m2" in inside else shapely.area(inside.geometry.to_numpy())
    ours[inside["parcel_id"].to_numpy(int), inside["zone"].to_numpy(int)] = areas
    assert ours == pytest.approx(theirs, abs=0.001 * m2)
