import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import fmgis
from fmgis.canopy import by_parcel
from fmgis.core import partitions
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from tests.canopy.forests import BASE, RADIUS, SPACING, TOP, Cloud, closed_forest, ground, layer

WHOLE = layer(shapely.box(10, 10, 90, 90))
RING = shapely.Point(45, 50).buffer(40) - shapely.box(30, 30, 55, 60)
AWKWARD = layer(
    RING,
    shapely.box(20.5, 20.5, 70.25, 40.125),  # it overlaps the first
    shapely.MultiPolygon([shapely.box(2, 2, 9, 9), shapely.Polygon([(60, 70), (95, 60), (80, 97)])]),
    shapely.box(3, 3, 4.5, 4.5),
)


def said(notices):
    return " ".join(map(str, notices))


def test_cones_on_a_slope_have_the_cover_and_heights_of_the_closed_form(cone_file, work):
    [row] = fmgis.measure_canopy(WHOLE, fmgis.read_points(cone_file), work_folder=work).itertuples()
    cover = np.pi * RADIUS**2 / SPACING**2
    assert row.canopy_cover == pytest.approx(cover, abs=0.003)
    assert row.canopy_mean_m == pytest.approx(BASE + (TOP - BASE) / 3, abs=0.03)
    assert row.canopy_p95_m == pytest.approx(TOP - (TOP - BASE) * np.sqrt(0.05), abs=0.05)
    assert row.canopy_max_m == pytest.approx(TOP, abs=0.15)
    assert row.returns_per_m2 == pytest.approx(4 * (1 + cover / 4), rel=0.01)
    assert row.surveyed_share == 1


@pytest.mark.parametrize("crs", [5254, 4326])
def test_holes_overlaps_and_seams_agree_with_a_test_of_every_return(cloud, cone_file, work, crs, monkeypatch):
    monkeypatch.setattr(partitions, "ROWS_PER_PART", 3)
    found = fmgis.measure_canopy(AWKWARD.to_crs(crs).set_axis([7, 7, 3, 1]), cone_file, work_folder=work)
    assert found.index.tolist() == [7, 7, 3, 1]
    for row, shape in zip(found.itertuples(), AWKWARD.translate(-519_890, -4_360_400), strict=True):
        own = cloud[shapely.contains_xy(shape, cloud.x + 1e-5, cloud.y + 1e-5)]
        heights = own.above[own.above >= 2]
        assert row.canopy_cover == pytest.approx(np.mean(own.above[own.numbers == 1] >= 2), abs=3e-4)
        assert row.returns_per_m2 * shape.area == pytest.approx(len(own.x), rel=3e-4)
        expected = heights.mean(), np.percentile(heights, 95), heights.max()
        assert (row.canopy_mean_m, row.canopy_p95_m, row.canopy_max_m) == pytest.approx(expected, abs=0.015)


def test_a_return_on_a_shared_boundary_counts_once(cloud, tmp_path, work):
    along = np.arange(10.0, 90, 0.5)
    file = cloud.plus(along, along, 10).plus(along, 10, 10).write(tmp_path / "a.las")
    halves = [shapely.Polygon([(10, 10), (90, 90), corner]) for corner in [(90, 10), (10, 90)]]
    parcels = layer(shapely.box(10, 10, 90, 90), *halves)
    whole, *parts = fmgis.measure_canopy(parcels, file, work_folder=work).returns_per_m2 * parcels.area
    assert sum(parts) == pytest.approx(whole, abs=1e-6)


@given(st.lists(st.integers(200, 260), min_size=1, max_size=200))
def test_the_percentile_of_a_histogram_is_numpys(heights):
    assert by_parcel._percentile(np.bincount(heights), len(heights)) == pytest.approx(np.percentile(heights, 95))


def test_unsurveyed_ground_is_told_from_open_ground(cloud, tmp_path, work):
    file = cloud[~((abs(cloud.x - 50) < 10) & (abs(cloud.y - 50) < 10))].write(tmp_path / "hole.las")
    shapes = shapely.box(30, 30, 70, 70), shapely.box(80, 20, 120, 60), shapely.box(9, 9, 11, 11)
    found = fmgis.measure_canopy(layer(*shapes, shapely.box(500, 0, 600, 50), None), file, work_folder=work)
    np.testing.assert_allclose(found.surveyed_share, [0.75, 0.5, 1, 0, np.nan], atol=0.005)
    np.testing.assert_allclose(found.canopy_cover, [0.503, 0.503, 0, np.nan, np.nan], atol=0.01)
    assert found.canopy_max_m.isna().tolist() == [False, False, True, True, True]
    with collecting() as notices:
        assert fmgis.measure_canopy(layer(shapely.box(500, 0, 600, 50)), file, work_folder=work).surveyed_share[0] == 0
    assert "covers none of the parcels" in said(notices)


@pytest.mark.slow
def test_the_result_is_the_same_for_any_tiling_order_buffer_and_workers(cloud, cone_file, tmp_path, work):
    import dask

    shuffled = cloud[np.random.default_rng(1).permutation(len(cloud.x))]
    bare = (shuffled.classes == 2) & (shuffled.y < 20)
    parts = (shuffled.x < 41) & ~bare, (shuffled.x >= 35) & ~bare, bare
    files = [shuffled[part].write(tmp_path / f"{n}.las", point_format=n % 2 * 6) for n, part in enumerate(parts)]
    with dask.config.set(num_workers=3):
        points = fmgis.read_points(files[::-1])
        tiled = fmgis.measure_canopy(AWKWARD, points, work_folder=work), fmgis.build_canopy(points, work_folder=work)
    with dask.config.set(num_workers=1):
        pd.testing.assert_frame_equal(
            tiled[0], fmgis.measure_canopy(AWKWARD, cone_file, work_folder=work), check_exact=True
        )
        assert tiled[1].equals(fmgis.build_canopy(cone_file, work_folder=work))


@pytest.mark.parametrize(
    ("change", "base", "notice"),
    [
        ({}, lambda x, y: 0 * x, "above the ground already"),
        ({"classes": 1}, ground, "found the ground with its own filter"),
    ],
    ids=["normalised", "unclassified"],
)
def test_other_deliveries_give_the_same_statistics(cloud, cone_file, tmp_path, work, change, base, notice):
    file = cloud.but(**{name: np.full(len(cloud.x), value) for name, value in change.items()})
    with collecting() as notices:
        found = fmgis.measure_canopy(WHOLE, file.write(tmp_path / "a.las", base=base), work_folder=work)
    pd.testing.assert_frame_equal(found, fmgis.measure_canopy(WHOLE, cone_file, work_folder=work), atol=0.015, rtol=0)
    assert notice in said(notices)


def test_points_that_were_read_with_all_classes_keep_their_ground(cone_file, work):
    found = fmgis.measure_canopy(WHOLE, fmgis.read_points(cone_file, classes="all"), work_folder=work)
    pd.testing.assert_frame_equal(found, fmgis.measure_canopy(WHOLE, cone_file, work_folder=work))


def test_without_return_numbers_every_point_is_a_first_return(cloud, tmp_path, work):
    own = cloud[(cloud.x < 40) & (cloud.y < 40)]
    rows = np.column_stack([own.x + 519_890, own.y + 4_360_400, ground(own.x, own.y) + own.above, own.classes])
    np.savetxt(tmp_path / "drone.csv", rows, "%.3f,%.3f,%.3f,%d", header="easting,northing,z,class", comments="")
    with collecting() as notices:
        points = fmgis.read_points(tmp_path / "drone.csv", crs=5254)
        found = fmgis.measure_canopy(layer(shapely.box(-1, -1, 41, 41)), points, work_folder=work)
    assert found.canopy_cover[0] == np.mean(own.above >= 2)
    assert "drone.csv: no point is numbered as a second or later return" in said(notices)


def test_the_vercors_plots_have_their_published_statistics(real_data):
    """J.-M. Monnet's, made with lidR."""
    published = pd.read_csv(real_data / "forest/vercors/reference.csv")
    plots = gpd.GeoSeries.from_xy(published.X, published.Y, crs=2154).buffer(15, 64)
    found = fmgis.measure_canopy(plots, fmgis.read_points(real_data / "forest/vercors/*.laz", crs=2154))
    np.testing.assert_allclose(found.canopy_cover, published.p_1st_hmin, rtol=0, atol=0.005)
    np.testing.assert_allclose(found.canopy_mean_m, published.zmean, rtol=0, atol=0.1)
    np.testing.assert_allclose(found.canopy_p95_m, published.zq95, rtol=0, atol=0.15)


def test_ground_and_trees_in_separate_files_are_one_cloud(cloud, cone_file, tmp_path, work):
    cloud[cloud.classes == 2].write(tmp_path / "ground.las")
    cloud[cloud.classes != 2].write(tmp_path / "trees.las")
    with collecting() as notices:
        found = fmgis.measure_canopy(AWKWARD, tmp_path, work_folder=work)
    pd.testing.assert_frame_equal(found, fmgis.measure_canopy(AWKWARD, cone_file, work_folder=work), check_exact=True)
    assert fmgis.build_dem(tmp_path, work_folder=work).equals(fmgis.build_dem(cone_file, work_folder=work))
    assert "trees.las: no point is classed as ground, but other files hold the ground there" in said(notices)
    assert [notice for notice in notices if notice.topic == "warning"] == []


@pytest.mark.parametrize("point_format", [1, 6])
def test_last_returns_are_refused_unless_the_others_come_with_them(tmp_path, work, point_format):
    cloud = Cloud.flown(side=40)
    file = laspy.read(cloud.write(tmp_path / "all.las", point_format=point_format))
    is_twice = np.isin(cloud.x + 1j * cloud.y, (cloud.x + 1j * cloud.y)[cloud.numbers == 2])
    file.number_of_returns, is_last = 1 + is_twice, cloud.numbers == 1 + is_twice
    file[is_last].write(last := tmp_path / "last.las")
    file[~is_last].write(others := tmp_path / "others.las")
    with pytest.raises(InputError, match=r"last\.las: the first returns from the trees are missing"):
        fmgis.measure_canopy(WHOLE, last, work_folder=work)
    found = fmgis.measure_canopy(WHOLE, fmgis.read_points([last, others]), work_folder=work)
    pd.testing.assert_frame_equal(found, fmgis.measure_canopy(WHOLE, tmp_path / "all.las", work_folder=work))


def test_a_top_surface_is_warned_of_and_is_right_over_a_lasers_ground(tmp_path, work):
    laser, stand = Cloud.flown(closed_forest, side=50), layer(shapely.box(5, 5, 45, 45))
    drone = laser.photographed().write(tmp_path / "drone.las")
    with collecting() as notices:
        fmgis.measure_canopy(stand, drone, work_folder=work)
    assert "crowns pass for ground" in said(notices)
    laser[laser.classes == 2].write(tmp_path / "ground.las")
    with collecting() as notices:
        [row] = fmgis.measure_canopy(stand, tmp_path, work_folder=work).itertuples()
    inside = (np.maximum(abs(laser.x - 25), abs(laser.y - 25)) < 20) & (laser.numbers == 1)
    assert (row.canopy_cover, row.canopy_mean_m) == pytest.approx((1, laser.above[inside].mean()), abs=0.01)
    assert "crowns pass for ground" not in said(notices)


def test_a_return_that_two_tiles_class_differently_counts_once(tmp_path, work):
    cloud = Cloud.flown(side=40)
    cloud = cloud.but(classes=np.where((cloud.above > 0) & (cloud.y < 20), 6, cloud.classes))
    cloud = cloud.but(above=np.where(cloud.above > 0, cloud.above, np.random.default_rng(0).random(len(cloud.x)) / 9))
    cloud[cloud.x < 30].write(tmp_path / "tiles/west.las")
    cloud.but(classes=np.where(cloud.x < 30, 1, cloud.classes))[cloud.x > 10].write(tmp_path / "tiles/east.las")
    tiled, whole = (
        fmgis.measure_canopy(WHOLE, path, work_folder=work)
        for path in (tmp_path / "tiles", cloud.write(tmp_path / "whole.las"))
    )
    pd.testing.assert_frame_equal(tiled, whole, check_exact=True)


def test_a_normalised_cloud_needs_no_ground_under_its_canopy(tmp_path, work):
    cloud = Cloud.flown(lambda x, y: np.where(x > 20, 15, 0), side=260, density=0.5)
    file = cloud[(cloud.classes != 2) | (cloud.x <= 20)].write(tmp_path / "a.las", base=lambda x, y: 0 * x)
    [row] = fmgis.measure_canopy(layer(shapely.box(30, 10, 250, 250)), file, work_folder=work).itertuples()
    assert (row.canopy_cover, row.canopy_mean_m, row.surveyed_share) == (1, 15, 1)
