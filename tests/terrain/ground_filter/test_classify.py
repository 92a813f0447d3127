import pickle

import dask
import laspy
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.terrain.ground_filter import tiles
from fmgis.terrain.ground_filter.classify import classify_ground, filter_ground, work_keys
from fmgis.terrain.points.cloud import PointCloud, PointsInMemory
from tests.terrain.ground_filter.scenes import landform, steep_forest
from tests.terrain.landforms import CORNER, CRS, woodland


def cloud_of(*parts):
    return PointCloud(tuple(PointsInMemory(part) for part in parts), pyproj.CRS(CRS))


def kappa(found, known):
    chance = found.mean() * known.mean() + (1 - found.mean()) * (1 - known.mean())
    return ((found == known).mean() - chance) / (1 - chance)


@pytest.mark.slow
def test_mean_kappa_on_the_isprs_samples_is_at_least_88_per_cent(real_data):
    samples = [laspy.read(path) for path in sorted(real_data.glob("lidar/isprs/*.laz"))]
    kappas = [kappa(classify_ground(las.xyz), np.asarray(las.classification) == 2) for las in samples]
    assert len(kappas) == 11 and np.mean(kappas) >= 0.88


@pytest.mark.parametrize("density", [0.3, 1.5, 8])
def test_trees_roofs_and_pits_go_and_the_ground_stays(density):
    xyz, known = woodland(density)
    found = classify_ground(xyz)
    assert found[~known].mean() < 0.001
    assert found[known].mean() > 0.98


@pytest.mark.parametrize(
    "terrain", [lambda x, y: 1.0 * x, lambda x, y: 7.0 * (x > 3), lambda x, y: 30 * np.exp(-(x**2 + y**2) / 1800)]
)
def test_bare_slopes_banks_and_hilltops_are_ground(terrain):
    x, y = np.random.default_rng(2).uniform(-60, 60, (2, 30_000))
    found = classify_ground(np.column_stack([x, y, terrain(x, y)]))
    assert found.mean() > 0.98 and found[np.hypot(x + 4, y) < 5].mean() > 0.9


def test_tiles_leave_no_seams(monkeypatch):
    xyz = steep_forest(density=6)[0] + CORNER
    tiled = classify_ground(xyz)
    np.testing.assert_array_equal(tiled, classify_ground(xyz + np.array([256, 256, 0])))
    monkeypatch.setattr(tiles, "HALO", 1)
    monkeypatch.setattr(tiles, "NEAR", 1)
    assert (classify_ground(xyz) != tiled).any()


def test_files_that_cut_through_a_roof_give_what_one_array_gives():
    xyz, _ = woodland()
    xyz[:, :2] += 200
    west = xyz[:, 0] < CORNER[0] + 200
    filtered = filter_ground(cloud_of(xyz[~west], xyz[west], xyz[:0]))
    expected = classify_ground(xyz)
    found = pickle.loads(pickle.dumps(filtered)).compute()
    assert sorted(found.tolist()) == sorted(xyz[expected].tolist())
    assert sum(sum(c.dropped.values()) for s in filtered.sources for c in s.chunks()) == (~expected).sum()


def test_wide_roofs_are_named_once_also_from_a_filled_store(tmp_path):
    xyz, store = (
        landform(lambda x, y: 9.0 * ((abs(x - 10) < 30) & (abs(y) < 25)), 0.3, half=60)[0],
        ArrayStore(tmp_path),
    )
    cloud = cloud_of(xyz + CORNER)
    for run in lambda: classify_ground(xyz + CORNER), *[lambda: filter_ground(cloud, store)] * 2:
        with collecting(silent=True) as notices:
            run()
        (notice,) = (notice for notice in notices if "roofs" in notice.template)
        assert notice.values["count"] == 1 and notice.values["area"] == pytest.approx(60 * 50, rel=0.1)
        assert abs(notice.values["easting"] - CORNER[0] - 10) < 2 and abs(notice.values["northing"] - CORNER[1]) < 2


def test_a_filtered_cloud_covers_the_roofs_and_counts_its_noise():
    xyz, known = woodland()
    chunks = list(filter_ground(cloud_of(xyz)).sources[0].chunks())
    pits = ~known & (xyz[:, 2] < 795 + 0.25 * (xyz[:, 0] - CORNER[0]))
    returns = np.concatenate([chunk.returns for chunk in chunks[1:]])
    assert sorted(returns.tolist()) == sorted(xyz[~pits, :2].tolist())
    assert sum(chunk.dropped.get("noise", 0) for chunk in chunks) == pits.sum() > 0


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.3, 6]), st.integers(1, 3))
def test_the_order_of_the_points_and_the_number_of_workers_change_nothing(seed, density, workers):
    xyz = woodland(density, half=25, seed=seed)[0].round(1)  # rounded, so that the lowest points tie
    order = np.random.default_rng(seed).permutation(len(xyz))
    with dask.config.set(num_workers=workers):
        shuffled = classify_ground(xyz[order])
    np.testing.assert_array_equal(shuffled, classify_ground(xyz)[order])


def test_a_key_changes_only_with_points_within_reach(tmp_path):
    xyz, store = woodland(half=20)[0] + (100, 100, 0), ArrayStore(tmp_path)

    def key_beside(offset):
        return filter_ground(cloud_of(xyz, xyz + np.array([offset, 0, 0])), store).sources[0].key()

    alone = filter_ground(cloud_of(xyz), store).sources[0].key()
    assert key_beside(760) == key_beside(5000) == alone != key_beside(40)


def test_damaged_and_lost_work_files_are_made_again(tmp_path):
    cloud, store = cloud_of(woodland(half=20)[0]), ArrayStore(tmp_path)
    filtered = filter_ground(cloud, store)
    expected = filtered.compute()
    assert all(key in store for key in work_keys(filtered)) and not store.keep_only(work_keys(filtered))
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-20])
    np.testing.assert_array_equal(filter_ground(cloud, store).compute(), expected)
    store.keep_only([])
    np.testing.assert_array_equal(filtered.compute(), expected)


def test_few_far_and_missing_points():
    assert classify_ground(np.empty((0, 3))).shape == (0,)
    points = [[0, 0, 5], [0.2, 0.2, 25], [np.nan, 1, 1], [-3e6, 4e6, 900], [1, 1, np.inf]]
    assert classify_ground(points).tolist() == [True, False, False, True, False]


@pytest.mark.parametrize(
    ("points", "complaint"),
    [
        (np.zeros((3, 10)), "shape"),
        ([["a", "b", "c"]], "numbers"),
        ([[0, 0, -3.4e38]], "Point 0"),
        (np.linspace([30, 39, 900], [30.01, 39.01, 950], 2000), "degrees"),
    ],
)
def test_what_is_not_points_in_metres_is_refused(points, complaint):
    with pytest.raises(InputError, match=complaint):
        classify_ground(points)
