import numpy as np
import pytest
import rasterio
import shapely

import fmgis
from fmgis.canopy.rasters import CanopyRaster
from fmgis.canopy.survey import Survey
from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from tests.canopy.forests import BASE, RADIUS, SPACING, TOP, Cloud, closed_forest, cones, layer, places
from tests.commands import fmgis_here

SLOPE = (TOP - BASE) / RADIUS


def finished(file, work):
    raster = CanopyRaster.of(Survey.of(file, ArrayStore(work)), "canopy_height", 1.0)
    return raster.finish()[1], raster.array().compute()


@pytest.mark.parametrize("resolution", [0.3, 1.0, 2.0])
def test_the_model_lies_on_the_dems_grid_and_follows_the_cones(cone_file, work, resolution):
    canopy = fmgis.build_canopy(cone_file, resolution, work_folder=work)
    dem = fmgis.build_dem(cone_file, resolution, work_folder=work)
    assert canopy.chunks and canopy.dtype == np.float32
    assert (canopy.shape, canopy.rio.transform(), canopy.rio.crs) == (dem.shape, dem.rio.transform(), dem.rio.crs)
    (x, y), heights = places(canopy), canopy.to_numpy()
    from_stem, leeway = np.hypot(x % SPACING - 5, y % SPACING - 5), max(resolution * 0.71, 1.0)
    inside, outside = (
        from_stem < RADIUS - leeway,
        (from_stem > RADIUS + leeway) & (x > 0) & (x < 100) & (y > 0) & (y < 100),
    )
    assert np.abs(heights - cones(x, y))[inside].max() < SLOPE * leeway
    assert heights[outside].max() < 0.05


def test_cover_is_that_of_the_closed_form_in_every_whole_cell(cone_file, work):
    cover = fmgis.build_canopy_cover(cone_file, 10.0, work_folder=work)
    assert cover.shape == (10, 10)
    np.testing.assert_allclose(cover, np.pi * RADIUS**2 / SPACING**2, atol=0.035)
    assert cover.mean() == pytest.approx(np.pi * RADIUS**2 / SPACING**2, abs=0.003)


def test_pits_are_closed_but_a_gap_stays_and_unsurveyed_ground_has_no_value(tmp_path, work):
    def crowns(x, y):
        deep = np.random.default_rng(3).random(len(x)) < 0.04  # pulses that go far into the crowns
        return np.where(deep, 3, 20) * ~((abs(x - 20) < 2) & (abs(y - 20) < 2))

    cloud = Cloud.flown(crowns, side=60, density=1)
    file = cloud[~((abs(cloud.x - 40) < 6) & (abs(cloud.y - 40) < 6))].write(tmp_path / "a.las")
    canopy = fmgis.build_canopy(file, work_folder=work)[2:-2, 2:-2]
    (x, y), heights = places(canopy), canopy.to_numpy()
    gap, void = (np.maximum(abs(x - middle), abs(y - middle)) for middle in (20, 40))
    assert (np.isnan(heights) == (void < 6)).all()
    assert (heights[gap < 2] == 0).all()
    assert np.mean(heights[(gap > 3) & (void > 7)] < 19) < 0.002


def test_birds_wires_noise_and_roofs_are_no_canopy_but_a_lone_spire_is(tmp_path, work):
    def crowns(x, y):
        return np.where(x < 30, closed_forest(x, y), np.maximum(18 - 12 * np.hypot(x - 45, y - 10), 0))

    clean, along = Cloud.flown(crowns, side=60, density=8), np.arange(0.3, 60, 0.6)
    cloud = clean.plus([10, 10.2, 50, 20], [10, 10.1, 20, 40], [40, 40.1, 15, 400])  # birds
    cloud = cloud.plus(38 + along / 30, along, 14 + ((along - 30) / 20) ** 2)  # a sagging wire
    for offset in 0, 1.2:  # and a pair
        cloud = cloud.plus(54 + offset, along, 9)
    cloud = cloud.plus([5, 6, 7], 5, 30, classes=[7, 18, 14]).plus(*np.mgrid[44:48:0.5, 40:44:0.5], 6, classes=6)
    with collecting() as notices:
        record, canopy = finished(cloud.write(tmp_path / "a.las"), work)
    expected = finished(clean.write(tmp_path / "clean.las"), work)[1]
    np.testing.assert_allclose(canopy[2:-2], expected[2:-2], atol=0.02)  # a wire's last metres are too short a line
    assert canopy.where(places(canopy)[0] > 35)[2:-2].max() == pytest.approx(clean.above[clean.x > 35].max(), abs=0.02)
    assert record["returns_used"] + sum(record["dropped"].values()) == len(cloud.x)
    assert (record["dropped"]["noise"], record["dropped"]["power line"]) == (2, 1)
    assert "64 returns from buildings and bridges count as open ground" in " ".join(map(str, notices))


def test_a_lone_tree_under_sparse_pulses_is_no_bird(tmp_path, work):
    cloud = Cloud.flown(lambda x, y: 0 * x, side=200, density=1 / 25).plus([50, 150], [50, 150], [25, 80])
    record, canopy = finished(cloud.write(tmp_path / "a.las"), work)
    assert record["dropped"] == {"bird or wire": 1}
    assert canopy.max() == pytest.approx(25, abs=0.1)
    assert canopy[8:-8, 8:-8].notnull().all()


def test_the_command_writes_both_rasters_as_cogs(cone_file, tmp_path, work, caplog):
    caplog.set_level("INFO", "fmgis")
    said = fmgis_here("canopy", cone_file, "-o", tmp_path / "chm.tif", "--resolution", 2, "--cover", tmp_path / "c.tif")
    assert "Wrote 50 × 50 cells of 2 m" in said
    with rasterio.open(tmp_path / "chm.tif") as heights, rasterio.open(tmp_path / "c.tif") as cover:
        assert (heights.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], heights.nodata, cover.res) == ("COG", -9999, (20, 20))
        np.testing.assert_array_equal(heights.read(1), fmgis.build_canopy(cone_file, 2.0, work_folder=work))
    assert "Give from 0.05 to 200 metres" in fmgis_here(
        "canopy", cone_file, "-o", tmp_path / "x.tif", "--resolution", 500, status=2
    )


def test_ground_alone_is_refused_and_among_other_files_was_not_surveyed(cloud, tmp_path, work):
    stripped = cloud[(cloud.classes == 2) & (cloud.x < 50)].write(tmp_path / "stripped.las")
    with pytest.raises(InputError, match=r"stripped\.las: there are only ground points"):
        fmgis.build_canopy(stripped, work_folder=work)
    with pytest.raises(InputError, match="The points are of type ndarray"):
        fmgis.build_canopy(np.zeros((9, 3)))
    with collecting() as notices:
        cloud[cloud.x >= 50].write(tmp_path / "whole.las")
        found = fmgis.measure_canopy(layer(shapely.box(10, 10, 90, 90)), tmp_path, work_folder=work)
    assert "stripped.las: there are later returns without their first ones" in " ".join(map(str, notices))
    assert (found.surveyed_share[0], found.canopy_cover[0]) == pytest.approx((0.5, 0.503), abs=0.005)
    record, canopy = finished(tmp_path, work)
    assert record["returns_used"] + record["dropped"]["first returns missing"] == np.sum(
        (cloud.classes == 2) | (cloud.x >= 50)
    )
    assert np.isnan(canopy.to_numpy()[places(canopy)[0] < 50]).all()


def test_lost_or_damaged_work_files_are_made_again(tmp_path):
    file = Cloud.flown(side=30).write(tmp_path / "a.las")
    expected = fmgis.build_canopy(file).compute()
    lazy = fmgis.build_canopy(file, work_folder=tmp_path / "work")
    for entry in (tmp_path / "work").iterdir():
        entry.write_bytes(entry.read_bytes()[:-3])
    assert lazy.equals(expected)
