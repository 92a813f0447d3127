import gc
import tempfile
from dataclasses import dataclass, field

import dask
import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError, TasksError
from fmgis.io.geotiff import open_raster, write_raster
from fmgis.io.points.read import read_points
from fmgis.terrain.dem.build import build_dem
from fmgis.terrain.dem.plan import DemPlan
from fmgis.terrain.multiquadric.estimator import Multiquadric
from fmgis.terrain.points import cache
from fmgis.terrain.points.cloud import PointChunk, PointCloud, PointsInMemory
from tests.terrain.ground_truth import ORIGIN, centres, hills, plane, scatter, survey

TM30 = pyproj.CRS(5254)


@dataclass(frozen=True, eq=False)
class CountedPoints(PointsInMemory):
    readings: list = field(default_factory=list)

    def chunks(self):
        self.readings.append(1)
        yield from map(PointChunk, np.array_split(self.xyz, 3))


def strip(count=4):
    """Abutting files of 100 × 300 m, from south to north, with a lake across the first border."""
    parts = [survey(hills, scatter(6000, 100, 300, seed=n) + np.array([0, 300 * n]), 0.05) for n in range(count)]
    return [part[np.hypot(*(part[:, :2] - ORIGIN - [50, 300]).T) > 35] for part in parts]


def cloud(parts):
    return PointCloud(tuple(CountedPoints(part, f"{n}.laz") for n, part in enumerate(parts)), TM30)


def run(points, folder):
    plan = DemPlan.of(points, 2.0, Multiquadric(), ArrayStore(folder))
    computed, accuracy = plan.finish()
    return plan, computed, accuracy


@pytest.mark.parametrize("resolution", [0.3, 1, 7])
def test_a_tilted_plane_is_reproduced_at_cell_centres(resolution):
    dem = build_dem(survey(plane, scatter(2000, 90)), resolution, crs=5254)
    assert (dem.dims, dem.dtype, dem.rio.crs.to_epsg(), dem.chunks is not None) == (("y", "x"), "float32", 5254, True)
    assert abs(dem - plane(centres(dem))).max() < 2e-4 and dem.notnull().mean() > 0.9
    np.testing.assert_allclose((dem.x / resolution) % 1, 0.5, atol=1e-6)


@pytest.mark.slow
def test_the_dem_is_the_predicted_surface_for_any_tile_size_workers_and_order_of_files():
    parts = strip(2)
    points, dem = np.vstack(parts), build_dem(cloud(parts), 2.0).compute()
    predicted = Multiquadric().fit(points[:, :2], points[:, 2]).predict(centres(dem).reshape(-1, 2))
    both = np.isfinite(dem.values.ravel() - predicted)
    np.testing.assert_allclose(dem.values.ravel()[both], predicted[both], atol=1e-4, rtol=0)
    assert 0 < np.isnan(predicted).sum() < 60 and both.mean() > 0.99
    for tile_size, workers in (13, 3), (500, 1):
        with dask.config.set(num_workers=workers):
            np.testing.assert_array_equal(build_dem(cloud(parts[::-1]), 2.0, tile_size=tile_size), dem)


def test_tiles_agree_round_the_origin_and_where_density_changes_a_hundredfold():
    xy = np.vstack([scatter(4000, 25) - 10, scatter(3000, 300, seed=1) - 150])
    points = survey(hills, xy, 0.1) - [*ORIGIN, 0]
    np.testing.assert_array_equal(*(build_dem(points, 1.5, crs=5254, tile_size=size) for size in (29, 300)))


def test_a_large_file_in_many_batches_gives_the_same_dem(monkeypatch):
    points = np.random.default_rng(0).permutation(np.vstack(strip(2)))
    whole = build_dem(points, 4, crs=5254).values
    monkeypatch.setattr(cache, "_POINTS_AT_ONCE", 2500)
    np.testing.assert_array_equal(build_dem(points, 4, crs=5254), whole)


def test_the_global_mode_is_gridded_too():
    points = survey(hills, scatter(150, 300))
    dem = build_dem(points, 5, crs=5254, mode="global", trend=2)
    predicted = Multiquadric("global", trend=2).fit(points[:, :2], points[:, 2]).predict(centres(dem).reshape(-1, 2))
    assert np.nanmax(np.abs(dem.values.ravel() - predicted)) < 1e-4
    beyond = shapely.distance(shapely.multipoints(points).convex_hull, shapely.points(centres(dem)))
    np.testing.assert_array_equal(dem.notnull(), beyond < 5 / np.sqrt(2))


@pytest.mark.parametrize(("count", "width"), [(12, 900), (500, 600), (2000, 9000)])
def test_a_sparse_survey_is_filled_between_its_points(count, width):
    dem = build_dem(survey(plane, xy := scatter(count, width)), width / 50, crs=5254)
    inside = shapely.contains_xy(shapely.multipoints(xy).convex_hull, *np.meshgrid(dem.x, dem.y))
    assert np.isfinite(dem.values[inside]).mean() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("change", ["edit", "add", "remove"])
def test_a_changed_file_recomputes_only_tiles_near_it_and_equals_a_fresh_run(tmp_path, change):
    parts = strip(5)
    first, computed, _ = run(cloud(parts[:4]), tmp_path / "kept")
    assert computed == len(first.tiles)
    changed = {"edit": [*parts[:2], parts[2] + [0, 0, 1], parts[3]], "add": parts, "remove": parts[:3]}[change]
    points = cloud(changed)
    plan, computed, accuracy = run(points, tmp_path / "kept")
    northings = parts[{"edit": 2, "add": 4, "remove": 3}[change]][:, 1]
    near = [t for t in plan.tiles if t.bounds[3] > northings.min() - 112 and t.bounds[1] < northings.max() + 112]
    assert 0 < computed <= len(near) < len(plan.tiles)
    assert sum(len(source.readings) for source in points.sources) == (change != "remove")
    fresh, _, fresh_accuracy = run(cloud(changed), tmp_path / "fresh")
    for raster in "elevation", "uncertainty", "point_density":
        np.testing.assert_array_equal(plan.array(raster), fresh.array(raster))
    assert accuracy == fresh_accuracy
    store = ArrayStore(tmp_path / "fresh")
    assert all(key in store for key in plan.keys) and store.keep_only(plan.keys) == 0
    assert run(points, tmp_path / "kept")[1] == 0


def test_damaged_and_missing_work_files_are_made_again(tmp_path):
    points = cloud(strip(2))
    plan, _, accuracy = run(points, tmp_path)
    expected, tile = plan.array().values, plan.tiles[0]
    tile.store._file(tile.blocks[0].key).unlink()
    for key in tile.keys["elevation"], tile.blocks[-1].key:
        with tile.store._file(key).open("r+b") as file:
            file.seek(200)
            file.write(b"rust")
    plan, computed, again = run(points, tmp_path)
    assert (computed, again) == (1, accuracy)
    np.testing.assert_array_equal(plan.array(), expected)


def test_a_failed_tile_is_named_and_the_next_run_does_only_that_one(tmp_path):
    plan = DemPlan.of(cloud(strip(2)), 2.0, Multiquadric(), ArrayStore(tmp_path))
    (obstacle := plan.tiles[1].store._file(plan.tiles[1].keys["elevation"])).mkdir()
    with pytest.raises(TasksError, match=r"1 of \d+ failed \(tile E 520960 N \d+\)") as failure:
        plan.finish()
    assert list(failure.value.failures) == [plan.tiles[1].name]
    obstacle.rmdir()
    assert plan.finish()[0] == 1


def test_the_temporary_work_folder_lasts_just_as_long_as_the_lazy_dem(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    dem = build_dem(survey(plane, scatter(200, 50)), 5, crs=5254)[:3]
    gc.collect()
    assert dem.notnull().all()
    del dem
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_the_measured_error_is_that_of_points_which_the_surface_has_not_seen(tmp_path):
    noisy = survey(plane, scatter(20_000, 400), noise=0.1)
    accuracy = run(cloud([noisy, noisy]), tmp_path)[2]  # a copy of a held-out point must not vouch for it
    assert 0.1 < accuracy["rmse_m"] < 0.125
    assert accuracy["nmad_m"] == pytest.approx(accuracy["rmse_m"], rel=0.12)
    assert accuracy["p95_m"] == pytest.approx(1.96 * accuracy["rmse_m"], rel=0.12)
    assert sum(accuracy["histogram"]["counts"]) >= 0.99 * accuracy["check_points"] > 400


def test_a_stray_point_is_counted_and_does_not_stretch_the_raster(tmp_path):
    points = survey(plane, scatter(500, 100))
    with collecting() as notices:
        plan, _, accuracy = run(cloud([np.vstack([points, [0, 0, 0], points[0] + [900, 0, 0]])]), tmp_path)
    assert (plan.grid.shape, accuracy["points_used"], accuracy["dropped"]) == (
        (50, 50),
        500,
        {"far from all others": 2},
    )
    assert "far from all others" in str(notices[0])


def test_a_geodataframe_brings_its_own_crs():
    points = survey(plane, scatter(200, 50))
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*points.T), crs=5254)
    np.testing.assert_array_equal(build_dem(frame, 2), build_dem(points, 2, crs=5254))
    with pytest.raises(CRSError, match="is not in metres"):
        build_dem(frame.to_crs(4326))
    with pytest.raises(InputError, match="no heights"):
        build_dem(frame.force_2d())


def test_the_height_system_goes_from_the_points_to_the_dem_and_its_file(tmp_path):
    points = survey(plane, scatter(200, 50))
    assert "height_system" not in build_dem(points, 5, crs=5254).attrs
    dem = build_dem(points, 5, crs="EPSG:5254+5775")
    write_raster(dem, tmp_path / "dem.tif")
    stored = open_raster(tmp_path / "dem.tif")
    assert (dem.height_system, stored.height_system, stored.rio.crs.to_epsg()) == ("Antalya", "Antalya", 5254)
    in_feet = build_dem(points / [1, 1, 0.3048], 5, crs="EPSG:5254+8228")
    np.testing.assert_allclose(in_feet, dem, atol=1e-3)


def test_windows_hold_the_cells_of_the_lazy_array(tmp_path):
    points = cloud([survey(plane, scatter(300, 100)) - [*ORIGIN + 40, 0]])
    plan = DemPlan.of(points, 3, Multiquadric(), ArrayStore(tmp_path), 16)
    whole = plan.array().values
    for window in plan.grid.tiles(13):
        np.testing.assert_array_equal(plan.reader("elevation")(window), whole[window])


@pytest.mark.parametrize(
    ("change", "resolution", "words"),
    [
        (lambda points: [points * [1, 1, 0]], 1, "0.laz: every height is 0"),
        (lambda points: [points, points * [1, 1, 0] + [200, 0, 0]], 1, "1.laz: every height is 0"),
        (lambda points: [np.linspace(points[0], points[1], 50).round(2)], 1, "one line"),
        (lambda points: [points[:1]], 1, "at least 3"),
        (lambda points: [points[:0]], 1, "no points"),
        (lambda points: [points], 0.001, "Check the resolution"),
        (lambda points: [points], 0, "resolution is 0"),
        (lambda points: [points], float("nan"), "resolution is nan"),
    ],
)
def test_points_that_make_no_terrain_are_refused_with_the_reason(change, resolution, words):
    with pytest.raises(InputError, match=words):
        build_dem(cloud(change(survey(plane, scatter(500, 100)))), resolution)


def test_a_tile_of_sea_beside_a_coast_is_accepted():
    coast = survey(lambda xy: np.maximum(xy[:, 0] - ORIGIN[0] - 100, 0) / 5, scatter(3000, 200))
    at_sea = coast[:, 2] == 0
    assert build_dem(cloud([coast[at_sea], coast[~at_sea]]), 5).max() == pytest.approx(19.5, abs=0.01)


def test_a_height_normalised_cloud_is_refused(real_data):
    with pytest.raises(InputError, match=r"Megaplot\.laz.*height-normalised"):
        build_dem(read_points(real_data / "lidar" / "Megaplot.laz"))
