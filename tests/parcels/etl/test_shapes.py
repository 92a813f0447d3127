"""Dissolving, clipping, reprojecting and appending, against GeoPandas and pyproj."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import fmgis
from fmgis.errors import CRSError, InputError

EAST, NORTH = 560_000, 4_400_000
SEEDS = st.integers(0, 10_000)


def box(west, south, east, north):
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


def layer_of(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=5254)


def stands(seed, count=20):
    """A random coverage of a square kilometre."""
    random = np.random.default_rng(seed)
    centres = shapely.multipoints(random.uniform(0, 1000, (count, 2)) + np.array([EAST, NORTH]))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(centres)), box(0, 0, 1000, 1000))
    return layer_of(cells, group=random.choice([*"abcd"], count), trees=random.integers(0, 99, count))


def true_areas(layer):
    geod = pyproj.Geod(ellps="GRS80")
    return np.array([geod.geometry_area_perimeter(s)[0] for s in layer.to_crs(5252).orient_polygons()])


def assert_same_ground(found, wanted, m2=1e-5):
    assert shapely.area(shapely.symmetric_difference(np.array(found), np.array(wanted))).max(initial=0) < m2


@settings(max_examples=6)
@given(SEEDS, st.sampled_from([0, 3]))
def test_dissolving_is_that_of_geopandas_also_where_parcels_overlap(seed, growth):
    layer = stands(seed).assign(slope=lambda frame: frame.trees / 2)
    layer.geometry = layer.buffer(growth) if growth else layer.geometry
    found, wanted = fmgis.dissolve_layer(layer, "group", sum="trees", mean="slope"), layer.dissolve("group", "sum")
    assert list(found) == ["group", "row_count", "geodesic_m2", "trees", "slope", "geometry"]
    assert (found.group.tolist(), found.trees.tolist()) == (wanted.index.tolist(), wanted.trees.tolist())
    assert found.row_count.tolist() == layer.groupby("group").size().tolist()
    assert_same_ground(found.geometry, wanted.geometry)
    assert found.is_valid.all()
    np.testing.assert_allclose(found.geodesic_m2, true_areas(found), atol=0.001, rtol=0)
    weights = pd.Series(true_areas(layer))
    means = (layer.slope * weights).groupby(layer.group).sum() / weights.groupby(layer.group).sum()
    np.testing.assert_allclose(found.slope, means, rtol=1e-7)


@pytest.mark.parametrize(
    ("other", "area", "overlap"),
    [
        (box(0, 0, 100, 100), 10_000, "9,999.1"),  # twice the same
        (box(10, 10, 20, 20), 10_000, "99.99"),  # an island, which must not become a hole
        (box(100, 20, 200, 70), 15_000, None),  # its corners are not the neighbour's
    ],
)
def test_what_is_no_clean_coverage_is_merged_rightly(other, area, overlap, said):
    found = fmgis.dissolve_layer(layer_of([box(0, 0, 100, 100), other]))
    assert (found.area.item(), found.geom_type.item()) == (area, "Polygon")
    assert (f"overlap by {overlap}" in said()) if overlap else "overlap" not in said()


def test_dissolving_accounts_for_every_row_and_column(said):
    bowtie = shapely.Polygon(shapely.get_coordinates(box(0, 0, 10, 10))[[0, 1, 3, 2]])
    layer = layer_of(
        [bowtie, None, box(20, 0, 30, 10), box(30, 0, 40, 10), box(40, 0, 50, 10)],
        tip=["Çk", "Z", None, " ", "çk "],
        il=["Bolu", "Bolu", None, "Bolu", "Bolu"],
        ALAN=[50.0, 1, 100, 100, 100],
        servet=["1,5", None, "2", "3,25", "4"],
    )
    found = fmgis.dissolve_layer(layer, "tip", keep="il", sum="servet").fillna({"tip": "-", "servet": -1})
    assert found[["tip", "row_count", "il", "servet"]].values.tolist() == [
        ["Z", 1, "Bolu", -1], ["Çk", 1, "Bolu", 1.5], ["çk", 1, "Bolu", 4], ["-", 2, "Bolu", 5.25],
    ]  # fmt: skip
    assert found.area.fillna(0).tolist() == [0, 50, 100, 200]
    for part in "left out: ALAN", "#1: its outline crosses", "#2: it has no geometry", "'çk' ~ 'Çk'", "in servet":
        assert part in said()
    with pytest.raises(InputError, match=r"ALAN holds both 50\.0 and 1\.0 in the group Bolu"):
        fmgis.dissolve_layer(layer, "il", keep="ALAN")


@settings(max_examples=6)
@given(SEEDS)
def test_inside_and_outside_are_those_of_geopandas_and_add_up(seed):
    layer, centres = stands(seed), np.random.default_rng(seed + 1).uniform(0, 1000, (9, 2))
    boundary = layer_of(shapely.buffer(shapely.points(centres + np.array([EAST, NORTH])), 170))
    inside, outside = (fmgis.clip_layer(layer, boundary, keep=side) for side in ("inside", "outside"))
    for found, wanted in (inside, layer.intersection), (outside, layer.difference):
        found = found.geometry.reindex(layer.index).fillna(shapely.Polygon())
        assert_same_ground(found, wanted(boundary.union_all()), m2=0.01)
    total = inside.geodesic_m2.add(outside.geodesic_m2, fill_value=0)
    np.testing.assert_allclose(total, true_areas(layer), atol=0.01, rtol=0)


def test_a_clip_and_an_overlay_give_a_piece_the_same_area():
    layer, boundary = stands(0).to_crs(5252), layer_of([box(100, 100, 700, 650)])
    pieces = fmgis.overlay_areas(layer, boundary).query("inside")
    np.testing.assert_allclose(fmgis.clip_layer(layer, boundary).geodesic_m2, pieces.geodesic_m2, atol=1e-4, rtol=0)


def test_a_long_edge_is_straight_in_the_layer_s_crs_as_in_an_overlay(said):
    layer = layer_of([shapely.box(5e5, 4_396_100, 500_300, 4_396_400)])
    sheet = gpd.GeoSeries([shapely.box(29.875, 39.7, 30.125, 39.825)], crs=5252)
    ends, middle = pyproj.Transformer.from_crs(5252, 5254, always_xy=True).transform([29.875, 30], [39.7, 39.7])[1]
    assert fmgis.clip_layer(layer, sheet.segmentize(0.001)).area[0] == pytest.approx(300 * (4_396_400 - middle), abs=1)
    assert "straight" not in said()
    piece = fmgis.overlay_areas(layer, sheet.to_frame("geometry")).query("inside").geodesic_m2.item()
    areas = fmgis.clip_layer(layer, sheet).geodesic_m2[0], piece
    assert areas == pytest.approx([300 * (4_396_400 - ends)] * 2, abs=0.01)
    assert f"up to {ends - middle:.1f} m from there" in said()
    with pytest.raises(CRSError, match=r"^boundary: eastings"):
        fmgis.clip_layer(layer, sheet.set_crs(5254, allow_override=True), keep="outside")


def test_a_parcel_that_only_touches_the_boundary_is_not_cut(said):
    layer = layer_of([box(0, 0, 100, 100), box(100, 0, 200, 100), box(50, 100, 150, 200), None], no=[1, 2, 3, 4])
    halves = layer_of([box(0, 0, 40, 200), box(40, 0, 100, 200)]).to_crs(5252)
    found = fmgis.clip_layer(layer, halves)
    assert (found.no.tolist(), found.area.round(1).tolist()) == ([1, 3], [10_000, 5_000])
    assert found.geometry[0].wkb == layer.geometry[0].wkb
    assert "Of 4 rows, the clip kept 1 whole, cut 1 and left out 2" in said()
    assert "#4: it has no geometry" in said()
    with pytest.raises(InputError, match="has no polygon"):
        fmgis.clip_layer(layer, halves.boundary)


def test_points_and_lines_are_clipped_too():
    road = shapely.LineString([(EAST - 50, NORTH + 10), (EAST + 30, NORTH + 10)])
    layer = layer_of([road, *shapely.points([(EAST + 5, NORTH + 5), (EAST - 5, NORTH)])])
    lengths = [
        fmgis.clip_layer(layer, layer_of([box(0, 0, 99, 99)]), keep=k).length.to_dict() for k in ("inside", "outside")
    ]
    assert lengths == [{0: 30, 1: 0}, {0: 50, 2: 0}]


def test_no_area_of_the_uncut_outline_keeps_its_name():
    layer = stands(1, 7)
    stale = {"geodesic_m2": layer.area, "Shape_Leng": layer.length, "tapuAlani": "2.992,00", "YUZOLCUMU": 1}
    stale |= {"F": (layer.area / 1e4).round(1), "servet": 5.0}
    sound = {"ALAN_KODU": 3, "korunan_alan": "Milli Park", "servet_ha": 120.0}
    stale |= dict.fromkeys(["KALAN_ALAN", "GRAFIKALAN", "UZUNLUK"], 1)
    sound |= dict.fromkeys(["KALAN", "KALAN_SURE", "azalanHacim", "TESLİM_ALAN", "ALAN_YILI"], 1)
    found = fmgis.clip_layer(layer.assign(**stale, **sound), layer_of([box(0, 0, 500, 500)]), areas="servet")
    assert set(found) == {*layer, *sound, "geodesic_m2", *(f"former_{name}" for name in stale)}


def test_reprojected_corners_are_those_of_geopandas_to_the_last_bit():
    ring = box(0, 0, 9, 9).difference(box(1, 1, 2, 2))
    others = [None, shapely.Polygon(), shapely.force_3d(ring, 850), ring.boundary, shapely.Point(EAST, NORTH, 7)]
    layer = layer_of([*stands(2).geometry, *others, shapely.MultiPolygon([ring, box(20, 0, 30, 9)])])
    found = fmgis.reproject_layer(layer, 5255)
    assert (found.crs, found.geometry.to_wkb().tolist()) == (5255, layer.to_crs(5255).geometry.to_wkb().tolist())


def test_a_change_of_datum_is_named_or_refused_and_outdates_the_true_area(said):
    layer = stands(3).assign(geodesic_m2=1.0, grid_m2=1.0, Shape_Area=1.0, TAPU_ALANI=1.0)
    assert set(fmgis.reproject_layer(layer, 5255)) - set(layer) == {"former_grid_m2", "former_Shape_Area"}
    found = fmgis.reproject_layer(layer, 2320)
    assert {"former_geodesic_m2", "TAPU_ALANI"} <= set(found)
    assert "which is good to" in said()
    assert 150 < shapely.distance(found.centroid[0], layer.centroid[0]) < 220  # ED50's known shift in Türkiye
    with pytest.raises(CRSError, match="knows no operation"):
        fmgis.reproject_layer(layer, "+proj=tmerc +lon_0=30 +x_0=500000 +ellps=intl")
    with pytest.raises(CRSError, match="look like metres"):
        fmgis.reproject_layer(layer.set_crs(4326, allow_override=True), 5254)
    with pytest.raises(CRSError, match="Heights are not changed"):
        fmgis.reproject_layer(layer, "EPSG:5254+5775")


def test_coarse_corners_are_recorded_before_a_reprojection_hides_them():
    exported = gpd.GeoDataFrame(geometry=[shapely.box(30.00001, 40.00001, 30.00102, 40.00103)], crs=5252)
    assert fmgis.reproject_layer(exported, 5254).rounding_north_m.item() == pytest.approx(1.11, abs=0.01)


def test_appended_layers_keep_every_value(said):
    west = stands(4, 9).assign(
        ADA=12.0, day=pd.Timestamp("2024-06-01"), parcel_id=[*"abcdefghi"], share=np.float32(0.1)
    )
    east = stands(5, 8).drop(columns="group").assign(Ada="007", trees=0.5, parcel_id=[*"ijklmnop"], share=1)
    found = fmgis.append_layers({"batı": west, "doğu": east.to_crs(5255)}, source_column="from")
    assert list(found) == ["group", "trees", "ADA", "day", "parcel_id", "share", "from", "geometry"]
    assert (found.index.tolist(), found.crs) == (list(range(17)), 5254)
    assert (found.ADA.tolist(), found.share.tolist()) == (["12"] * 9 + ["007"] * 8, [0.1] * 9 + [1] * 8)
    assert found.trees.tolist() == [*west.trees, *east.trees]
    assert found.day.isna().tolist() == (found["from"] == "doğu").tolist() == [False] * 9 + [True] * 8
    assert shapely.equals_exact(found.geometry.array, [*west.geometry, *east.geometry], 1e-6).all()
    for part in "ADA has different types", "doğu lacks these columns", "one layer: 1. They are i", "reprojected from":
        assert part in said()
    with pytest.raises(InputError, match="a value would change"):
        fmgis.append_layers([west.assign(trees=2**53 + 1), east])


def test_a_layer_without_rows_passes_through_everything():
    full = stands(6)
    empty = fmgis.select_rows(full, {"column": "trees", "min": 100})
    for found in (
        fmgis.dissolve_layer(empty, "group", sum="trees"),
        fmgis.dissolve_layer(empty, keep="group", mean="trees"),
        fmgis.clip_layer(empty, full),
        fmgis.reproject_layer(empty, 2320),
        fmgis.append_layers([empty, empty]),
        fmgis.map_codes(empty, "group", {"a": 1}),
    ):
        assert (len(found), "trees" in found, found.crs is None) == (0, True, False)
