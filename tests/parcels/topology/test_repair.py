import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from fmgis import InputError, check_topology, measure_area, repair_topology
from fmgis.core.notices import collecting
from tests.parcels.topology.plans import ORIGIN, WEDGED, block, in_small_pieces, layer, ragged_plan, shaken


def changes(parcels, **options):
    table = repair_topology(parcels, **options).changes
    columns = table["parcel_id"], table["change"], table["merged_into"].fillna(""), table["change_m2"].round(2)
    return list(zip(*columns, strict=True))


def assert_unchanged(parcels, **options):
    repair = repair_topology(parcels, **options)
    assert repair.changes.empty
    pd.testing.assert_frame_equal(repair.layer.to_wkb(), parcels.to_wkb())


def test_a_valid_layer_comes_back_unchanged_though_its_corners_are_near_each_other():
    stands, compartments, _ = ragged_plan(3)
    stands = stands.assign(kind=pd.Categorical(["Çk"] * 36)).set_axis(np.arange(36)[::-1])
    assert_unchanged(stands, snap_m=5, parents=compartments, merge_below_m2=5000)
    dense = layer(*block(2)).segmentize(0.25).to_frame("geometry")
    assert_unchanged(dense, snap_m=0.5, parents=layer((0, 0, 200, 200)), neighbours=dense.translate(200))
    assert_unchanged(layer())


@pytest.mark.parametrize("file", ["forest/brin/units.gpkg", "parcels/bc_tsa24/stands.shp"])
def test_a_real_valid_layer_comes_back_unchanged(real_data, file):
    parcels = gpd.read_file(real_data / file)
    assert shapely.coverage_is_valid(parcels.geometry.to_numpy())
    assert_unchanged(parcels)


@pytest.mark.parametrize("crs", [5254, 5252])
def test_the_corner_that_is_off_goes_back_to_the_one_that_its_neighbours_share(crs):
    boxes = block(2)
    off = shapely.Polygon([(0, 0), (100, 0), (99.8, 99.9), (0, 100)])
    repair = repair_topology(layer(off, *boxes[1:]).to_crs(crs), snap_m=0.5)
    assert repair.layer.normalize().to_wkb().tolist() == layer(*boxes).to_crs(crs).normalize().to_wkb().tolist()
    assert repair.changes["change_m2"].tolist() == pytest.approx([15], abs=1e-3)
    assert repr(repair) == "TopologyRepair(snapped: 1)"


def test_a_missing_corner_is_added_with_the_height_of_its_edge():
    long = shapely.MultiPolygon([shapely.Polygon([(0, 0, 0), (100, 0, 0), (100, 50, 20), (0, 50, 10)])])
    repaired = repair_topology(layer(long, (0, 50, 30, 100), (30, 50, 100, 100))).layer.geometry
    assert shapely.get_coordinates(repaired[0], include_z=True)[3].tolist() == [ORIGIN[0] + 30, ORIGIN[1] + 50, 13]
    assert repaired.geom_type.tolist() == ["MultiPolygon", "Polygon", "Polygon"]
    assert shapely.coverage_is_valid(repaired.to_numpy())


@pytest.mark.parametrize(
    ("other", "parents", "told"),
    [
        ((98, 10, 200, 90), None, "did not mend: 2. They are 0, 1."),
        (WEDGED, None, "did not mend: 2. They are 0, 1."),
        ((100, 0, 199, 100), layer((0, 0, 200, 100)), "their parcels do not fill: 1."),
    ],
)
def test_a_fault_that_is_wider_than_the_snap_distance_stays_and_is_told(other, parents, told):
    with collecting() as notices:
        assert_unchanged(layer((0, 0, 100, 100), other), parents=parents, snap_m=0.5)
    assert told in str(notices[0])


@pytest.mark.parametrize("parents", [None, layer((0, 0, 100, 100), (100, 0, 200, 100))])
def test_a_gap_beside_a_thin_stand_is_closed_and_not_the_stand_covered(parents):
    stands = layer((0, 0, 99.7, 100), (99.75, 0, 100, 100), (100, 0, 200, 100))
    repaired = repair_topology(stands, parents=parents, snap_m=0.5).layer
    assert repaired.area.tolist() == pytest.approx([9970, 30, 10_000], abs=1e-6)
    assert check_topology(repaired, parents=parents).is_valid


def faulty_ground(stands, homes):
    """By plain overlay: what two stands claim, and with parents what one claims outside its own, or none in them."""
    faults = [a & b for a, b in itertools.combinations(stands.geometry, 2)]
    if homes is not None:
        faults += [*stands.difference(homes[stands.index]), homes.union_all() - stands.union_all()]
    return shapely.union_all([part for part in shapely.get_parts(faults) if part.area])


@pytest.mark.slow
@pytest.mark.parametrize("with_parents", [False, True])
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_ground_that_was_sound_stays_sound(seed, with_parents):
    true = strips(0, 30, 30.3, 60, 60.2, 60.6, 99.7, 100, 100.4, 150, 200)
    compartments = strips(0, 100, 200)
    homes = compartments.geometry[[0] * 7 + [1] * 3].reset_index(drop=True) if with_parents else None
    stands = shaken(shaken(true, seed, 0.04, share=0.5), seed + 1, 0.7, share=0.6 * (true.area > 100))
    stands = stands.set_geometry(stands.make_valid())
    repaired = repair_topology(stands, parents=compartments if with_parents else None, snap_m=0.5).layer
    new = faulty_ground(repaired, homes) - faulty_ground(stands, homes)
    assert new.buffer(-0.001).is_empty


def test_a_shared_border_moves_onto_its_parents_line():
    stands, compartments = layer((0, 0, 100.3, 100), (100.3, 0, 200, 100)), layer((0, 0, 100, 100), (100, 0, 200, 100))
    assert changes(stands, snap_m=0.5) == []
    assert changes(stands, snap_m=0.5, parents=compartments) == [("0", "snapped", "", -30), ("1", "snapped", "", 30)]


@pytest.mark.parametrize(("east", "north"), [(199.7, 99.8), (200, 99.8), (200, 100.2), (200.3, 100.2)])
def test_parcels_that_end_short_of_their_parent_s_line_or_beyond_it_reach_it(east, north):
    stands = layer((0, 0, 80, north), (80, 0, east, north))
    repaired = repair_topology(stands, parents=layer((0, 0, 200, 100)), snap_m=0.5).layer
    assert repaired.area.tolist() == pytest.approx([8000, 12_000], abs=1e-6)


@pytest.mark.parametrize("east", [99.8, 100.01, 100.3])
@pytest.mark.parametrize("other_line", [99.7, 100.3])
def test_a_stand_s_own_parent_wins_over_a_neighbour_and_over_another_parent(east, other_line):
    own, beside = (0, 0, 100, 100), [(other_line, 0, 200, 40), (other_line, 40, 200, 100)]
    repair = repair_topology(layer((0, 0, east, 100)), parents=layer(own), neighbours=layer(*beside), snap_m=0.5)
    assert repair.layer.area.tolist() == pytest.approx([10_000], abs=1e-6)
    if east < other_line > 100:
        repair = repair_topology(layer((0, 0, east, 100), *beside), parents=layer(own, *beside), snap_m=0.5)
        assert repair.layer.area.tolist() == pytest.approx(layer(own, *beside).area.tolist(), abs=1e-6)


def test_a_thin_tip_between_two_parcels_is_not_snapped_across():
    wedge = shapely.Polygon([(0, 0), (100, 0.99), (100, -0.99)])
    above = shapely.Polygon([(0, 0), (20, 0.21), (100, 0.99), (100, 50), (0, 50)])
    below = shapely.Polygon([(0, 0), (0, -50), (100, -50), (100, -0.99)])
    repair = repair_topology(layer(wedge, above, below), snap_m=0.5)
    assert repair.changes["parcel_id"].tolist() == ["0"] and check_topology(repair.layer).is_valid


def test_the_layer_takes_its_neighbour_s_line_corner_for_corner():
    beside = layer(shapely.Polygon([(100, 0), (200, 0), (200, 100), (100, 100), (100.2, 70), (100, 40)]))
    repaired = repair_topology(layer((0, 0, 99.9, 100)), neighbours=beside, snap_m=0.5).layer
    assert repaired.area[0] == pytest.approx(10_006)
    assert check_topology(repaired, neighbours=beside).is_valid


def test_faulty_and_collapsed_parcels_are_accounted_for():
    bow = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    parcels = layer(bow, None, (100, 0, 200, 100), (300.1, 0, 300.2, 100))
    repair = repair_topology(parcels, parents=layer((100, 0, 300, 100)), snap_m=0.5)
    assert repair.changes["change"].tolist() == ["made_valid", "collapsed"]
    assert repair.changes["change_m2"].tolist() == pytest.approx([0, -10], abs=1e-4)
    assert repair.layer.index.tolist() == [0, 1, 2] and repair.layer.geometry[0].is_valid


@pytest.mark.slow
@pytest.mark.parametrize("with_parents", [False, True])
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_a_shaken_plan_is_made_whole_alike_in_any_cells_parts_and_order(seed, with_parents):
    true, compartments, _ = ragged_plan(seed)
    stands, options = shaken(true, seed, 0.1, share=0.7), {"parents": compartments if with_parents else None}
    repair = repair_topology(stands, snap_m=0.5, **options)
    shapes = repair.layer.geometry.to_numpy()
    assert shapely.coverage_is_valid(shapes, 0.5) and shapely.is_valid(shapes).all()
    assert not shapely.coverage_union_all(shapes).interiors
    assert (shapely.hausdorff_distance(shapes, true.geometry.to_numpy()) < 0.15).all()
    if with_parents:
        assert check_topology(repair.layer, **options).is_valid
    changed = repair.layer.geometry.to_wkb() != stands.geometry.to_wkb()
    assert repair.changes["parcel_id"].astype(int).tolist() == stands.index[changed].tolist()
    differences = (measure_area(repair.layer) - measure_area(stands))[changed]
    assert repair.changes["change_m2"].tolist() == pytest.approx(differences.tolist(), abs=1e-6)
    with in_small_pieces():
        cut = repair_topology(stands.sample(frac=1, random_state=seed), snap_m=0.5, **options).layer
    assert cut.sort_index().geometry.to_wkb().tolist() == repair.layer.geometry.to_wkb().tolist()
    assert_unchanged(repair.layer, snap_m=0.5, **options)


def strips(*eastings, **columns):
    return layer(*((west, 0, east, 100) for west, east in itertools.pairwise(eastings)), **columns)


def test_a_small_piece_goes_to_the_longest_border_within_its_compartment():
    small = shapely.Polygon([(100, 0), (130, 30), (130, 70), (100, 100)])
    parcels = layer((0, 0, 100, 100), small, (130, 30, 400, 70), BLM=[1, 2, 2])
    assert changes(parcels, merge_below_m2=5000) == [("0", "enlarged", "", 2100), ("1", "merged", "0", -2100)]
    within = [("1", "merged", "2", -2100), ("2", "enlarged", "", 2100)]
    assert changes(parcels, merge_below_m2=5000, merge_within="BLM") == within
    assert changes(parcels, merge_below_m2=5000, parents=layer((0, 0, 100, 100), (100, 0, 400, 100))) == within


def test_a_merge_keeps_the_heights_and_tells_of_ids_that_repeat():
    parcels = strips(0, 20, 200, NO=[7, 7])
    with collecting() as notices:
        repair = repair_topology(parcels.set_geometry(parcels.force_3d(850)), id="NO", merge_below_m2=5000)
    assert set(shapely.get_coordinates(repair.layer.geometry, include_z=True)[:, 2]) == {850}
    assert "whose id is not theirs alone: 2" in str(notices[0])


def test_the_smallest_goes_first_and_one_that_has_grown_enough_stays():
    assert changes(strips(0, 20, 60, 200), merge_below_m2=5000) == [
        ("0", "merged", "1", -2000),
        ("1", "enlarged", "", 2000),
    ]
    assert changes(strips(0, 10, 30, 200), merge_below_m2=5000)[:2] == [
        ("0", "merged", "2", -1000),
        ("1", "merged", "2", -2000),
    ]


def test_special_areas_have_their_own_limit_and_a_lone_small_parcel_is_told():
    parcels = strips(0, 40, 140, 160, 210, 220, TIP=["OT", "Çk", "OT", "Çk", "Çk"], BLM=[1, 1, 1, 1, None])
    special = {"column": "TIP", "values": ["OT", "Z"], "merge_below_m2": 3000}
    repair = repair_topology(parcels, merge_below_m2=5000, merge_within=["BLM"], special=special)
    assert repair.layer.area.tolist() == [4000, 12_000, 5000, 1000]
    assert repair.too_small["parcel_id"].tolist() == ["4"]


@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_merging_keeps_the_ground_alike_in_any_cells_and_parts(seed):
    stands, compartments, _ = ragged_plan(seed)
    repair = repair_topology(stands, parents=compartments, merge_below_m2=15_000)
    assert repair.layer.area.min() >= 15_000 and repair.changes["change_m2"].sum() == pytest.approx(0, abs=1e-5)
    assert check_topology(repair.layer, parents=compartments).is_valid
    with in_small_pieces():
        cut = repair_topology(stands, parents=compartments, merge_below_m2=15_000)
    pd.testing.assert_frame_equal(cut.layer.to_wkb(), repair.layer.to_wkb())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snap_m": -1}, "snap_m must be 0 or more"),
        ({"special": {"column": "TIP"}}, "special takes column, values"),
        ({"merge_within": "BLM"}, "no column 'BLM'"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        repair_topology(layer((0, 0, 1, 1)), **options)
