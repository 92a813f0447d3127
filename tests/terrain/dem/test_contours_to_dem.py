from dataclasses import replace

import contourpy
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator

from fmgis.core.notices import collecting
from fmgis.io.geotiff import open_raster
from fmgis.terrain.dem.build import build_dem
from fmgis.terrain.dem.input_points import as_cloud
from tests.terrain.ground_truth import ORIGIN, centres, cloud_of, fractal, rmse

HILLS = fractal(4, 25, 2.5)


def traced(ground=HILLS, width=700, interval=10):
    axes = ORIGIN[:, None] + np.arange(0, width + 1, 4.0)
    tracer = contourpy.contour_generator(*axes, ground(np.stack(np.meshgrid(*axes), axis=-1)))
    rows = [(level, shapely.LineString(line)) for level in range(800, 1000, interval) for line in tracer.lines(level)]
    return gpd.GeoDataFrame(rows, columns=["KOT", "geometry"], crs=5254)


def with_spots(contours, ground, step=70):
    xy = ORIGIN + np.stack(np.meshgrid(*[np.arange(10.0, 300, step)] * 2), axis=-1).reshape(-1, 2)
    xy += np.random.default_rng(0).uniform(-8, 8, xy.shape)
    return pd.concat([contours, gpd.GeoDataFrame({"KOT": ground(xy)}, geometry=shapely.points(xy), crs=5254)])


def from_river(xy):
    east, north = np.moveaxis(xy - ORIGIN, -1, 0)
    return np.abs(east - 150 - 15 * np.sin(north / 50))


def valley(floor, sides):
    return lambda xy: floor + sides * (from_river(xy) - 80).clip(0)


def waves(xy):
    east, north = np.moveaxis(xy - ORIGIN, -1, 0)
    return 900 + 0.1 * east + 12 * np.sin(east / 60) * np.cos(north / 45) + 2 * np.sin(east / 17 + north / 23)


def warnings_of(*layers):
    files = [replace(as_cloud(layer, None, "KOT").sources[0], name=f"{n}.shp") for n, layer in enumerate(layers)]
    with collecting() as notices:
        build_dem(cloud_of(*files), 20)
    return [notice.values for notice in notices]


def rings(radii, heights):
    lines = shapely.boundary(shapely.buffer(shapely.Point(ORIGIN), radii, quad_segs=24))
    return gpd.GeoDataFrame({"KOT": heights}, geometry=lines, crs=5254)


def tin_of(contours, column, places):
    xy, line = shapely.get_coordinates(contours.geometry, return_index=True)
    return LinearNDInterpolator(xy - xy[0], contours[column].to_numpy(float)[line])(places - xy[0])


def test_contours_beat_a_tin_without_holes_and_state_their_error_in_any_tiling():
    contours = traced()
    dem = build_dem(contours, 10, height_column="KOT", uncertainty=True)
    truth, tin = HILLS(centres(dem)), tin_of(contours, "KOT", centres(dem))
    errors, stated = (dem.elevation.values - truth)[np.isfinite(tin)], dem.uncertainty.values[np.isfinite(tin)]
    assert rmse(errors) < 0.65 * rmse((tin - truth)[np.isfinite(tin)])
    assert 0.5 < rmse(stated) / rmse(errors) < 2 and np.mean(np.abs(errors) < 1.96 * stated) > 0.85
    xr.testing.assert_equal(build_dem(contours, 10, height_column="KOT", uncertainty=True, tile_size=31), dem)
    xr.testing.assert_equal(build_dem(contours, 10, height_column="KOT"), dem.elevation)


def test_the_bends_of_contours_do_not_flatten_the_ground_as_in_plain_kriging():
    """The cubic is these hills' true covariance, so no surface that is linear in the heights does much better."""
    contours = traced(width=500)
    dem = build_dem(contours, 20, height_column="KOT")[2:-2, 2:-2]
    xy, line = shapely.get_coordinates(contours.geometry, return_index=True)
    plain = RBFInterpolator(xy[::4] - ORIGIN, contours.KOT.to_numpy(float)[line[::4]], kernel="cubic", smoothing=1e-3)
    places = centres(dem).reshape(-1, 2)
    assert rmse(dem.values.ravel() - HILLS(places)) < 0.8 * rmse(plain(places - ORIGIN) - HILLS(places))


def test_a_summit_is_round_and_meets_its_spot_height():
    heights = np.arange(990, 930, -10)
    dome = rings(np.sqrt((997 - heights) * 1000), heights)  # 997 m at the top, less the squared radius over 1,000
    assert float(build_dem(dome, 10, height_column="KOT").max()) == pytest.approx(997, abs=1.5)
    spot = gpd.GeoDataFrame({"KOT": [993]}, geometry=[shapely.Point(ORIGIN + 5)], crs=5254)
    dem = build_dem(pd.concat([dome, spot]), 10, height_column="KOT")
    assert float(dem.sel(x=ORIGIN[0] + 5, y=ORIGIN[1] + 5)) == pytest.approx(993, abs=0.1)


@pytest.mark.parametrize("up", [1, -1])
def test_a_gentle_top_above_steep_flanks_is_no_crater_and_a_hollow_no_mound(up):
    radii, heights = [130, 300, 320, 340, 360], 1000 - up * np.arange(0, 50, 10)
    dem = build_dem(rings(radii, heights), 20, height_column="KOT")
    distances, rises = np.linalg.norm(centres(dem) - ORIGIN, axis=-1), up * (dem.values - 1000)
    assert 2 < rises[distances < 60].min() < rises[distances < 60].max() < 10
    between = (distances > 130) & (distances < 300)
    np.testing.assert_allclose(rises[between], (130 - distances[between]) / 17, atol=1)


def test_a_gentle_slope_below_a_steep_one_is_no_terrace():
    eastings = np.array([0, 200, 400, 600, 620, 640, 660, 680])
    heights = 800 + 10 * np.arange(len(eastings))
    lines = [shapely.LineString(np.add(ORIGIN, [(east, 0), (east, 400)])) for east in eastings]
    dem = build_dem(gpd.GeoDataFrame({"KOT": heights}, geometry=lines, crs=5254), 20, height_column="KOT")
    slopes = np.diff(dem.sel(x=slice(None, ORIGIN[0] + 600, 3)).values) / 60
    assert 0.05 / 3 < slopes.min() < slopes.max() < 0.05 * 2


def test_a_quarry_makes_no_terraces_in_the_plane_around_it():
    def ground(xy):
        return 903 + (xy - ORIGIN) @ [0.12, 0.01] - (2 * (80 - np.linalg.norm(xy - ORIGIN - 250, axis=-1))).clip(0, 40)

    dem = build_dem(traced(ground, 500), 20, height_column="KOT")
    around = np.linalg.norm(centres(dem) - ORIGIN - 250, axis=-1) > 140
    assert np.nanmin(np.gradient(dem.values, 20, axis=1)[around]) > 0.12 / 3


def test_a_break_line_at_the_rim_of_a_gentle_top_leaves_no_hole_and_the_summit_as_it_is():
    contours = rings([60, 180, 305, 310, 315, 320, 325], np.arange(1020, 950, -10))
    plain, parted = (
        build_dem(contours, 15, height_column="KOT", breaklines=rim) for rim in (None, rings([300], [0]).geometry)
    )
    assert parted.count() == plain.count() and float(parted.max()) == pytest.approx(float(plain.max()), abs=0.1)


def test_contours_with_a_break_line_give_the_same_dem_in_any_tiling():
    contours, line = (
        traced(lambda xy: 803 + (xy - ORIGIN) @ [0.3, 0.1] + waves(xy) / 9 - 100, 300, 5),
        shapely.LineString(np.add(ORIGIN, [(5, 5), (30, 20)])),
    )
    whole, tiled = (build_dem(contours, 20, height_column="KOT", breaklines=[line], tile_size=n) for n in (20, 8))
    xr.testing.assert_equal(tiled, whole)


def test_a_wide_plateau_in_steep_slopes_has_no_hole_and_stays_below_the_next_contour():
    dem = build_dem(rings(np.arange(400, 460, 15), [950, 940, 930, 920]), 25, height_column="KOT")
    top = dem.values[np.linalg.norm(centres(dem) - ORIGIN, axis=-1) < 390]
    assert 950 < top.min() < top.max() < 960.01


@pytest.mark.parametrize(
    ("floor", "sides", "kernel"), [(908.5, 0.6, "auto"), (901, 0.6, "auto"), (908.5, 0.2, "auto"), (908.5, 0.6, "cone")]
)
def test_a_flat_valley_floor_is_filled_stays_in_its_interval_and_states_what_is_unknown(floor, sides, kernel):
    ground = valley(floor, sides)
    dem = build_dem(traced(ground, 300), 10, height_column="KOT", uncertainty=True, kernel=kernel)
    on_floor = from_river(centres(dem)) < 60
    heights, stated = dem.elevation.values[on_floor], dem.uncertainty.values[on_floor]
    assert 900 < heights.min() <= heights.max() < 910
    if sides > 0.5:  # so steep that they cannot go on for long, and then the middle of the interval is the best guess
        np.testing.assert_allclose(heights, 905, atol=0.1)
    assert np.mean(np.abs(heights - floor) < 1.96 * stated) > 0.85 and stated.max() < 10 / np.sqrt(12) * 1.1


def test_spot_heights_give_a_valley_floor_its_level_in_any_tiling():
    ground = valley(908.5, 0.6)
    layer = with_spots(traced(ground, 300), ground)
    dem = build_dem(layer, 10, height_column="KOT", uncertainty=True)
    assert np.abs(dem.elevation.values[from_river(centres(dem)) < 70] - 908.5).max() < 0.3
    xr.testing.assert_equal(build_dem(layer, 10, height_column="KOT", uncertainty=True, tile_size=19), dem)


def test_the_plains_at_a_scarp_are_filled_between_their_spot_heights_and_do_not_ring():
    def ground(xy):
        return 922 + (xy - ORIGIN)[..., 1] / 50 + 20 * np.tanh(((xy - ORIGIN)[..., 0] - 150) / 4)

    dem = build_dem(with_spots(traced(ground, 300), ground), 10, height_column="KOT", uncertainty=True)
    errors, stated = (dem.elevation - ground(centres(dem))).values, dem.uncertainty.values
    plains = np.abs(centres(dem)[..., 0] - ORIGIN[0] - 150) > 10  # lines traced on a 4 m grid miss the scarp itself
    assert np.isfinite(errors[2:-2, 2:-2]).all() and np.nanmax(np.abs(errors[plains])) < 1
    assert not (np.abs(errors) > 3 * stated)[plains].any()


def test_spot_heights_beyond_the_contours_are_not_held_to_their_intervals():
    def ground(xy):
        return 903 + 0.2 * (xy - ORIGIN)[..., 0]

    layer = with_spots(traced(ground, 300).query("KOT <= 920"), ground, 35)
    dem = build_dem(layer, 10, height_column="KOT")
    assert float(abs(dem - ground(centres(dem))).max()) < 1


def test_beyond_a_sheet_the_stated_error_is_not_held_to_the_interval():
    def ground(xy):
        return 903 + (xy - ORIGIN) @ [0.2, 0.1]

    dem = build_dem(traced(ground, 200, 5), 10, height_column="KOT", uncertainty=True, extrapolate=100)
    errors = np.abs(dem.elevation - ground(centres(dem)))
    assert np.mean(errors > 3 * dem.uncertainty) < 0.01


@pytest.mark.parametrize("shift", [-10, -5, 10, 100])
def test_each_long_contour_with_a_wrong_height_is_named_alone(shift):
    contours = traced(waves, 300, 5)
    for row in contours.length.nlargest(3).index:
        wrong = contours.assign(KOT=contours.KOT + shift * (contours.index == row))
        assert [values["height"] for values in warnings_of(wrong)] == [wrong.KOT[row]]


def test_supplementary_contours_on_part_of_a_sheet_put_no_line_out_of_step():
    fine = traced(waves, 400, 2)
    supplementary = fine[fine.KOT % 4 > 0].clip((*ORIGIN, *np.add(ORIGIN, [200, 400])))
    assert warnings_of(pd.concat([fine[fine.KOT % 4 == 0], supplementary])) == []


@pytest.mark.parametrize("step", [0, 5, 35])
def test_a_step_between_sheets_is_measured_in_two_files_and_in_one(step):
    contours = traced(waves, 300, 5)
    west, east = (contours.clip(np.add([x, 0, x + 150, 300], [*ORIGIN, *ORIGIN]).tolist()) for x in (0, 150))
    east = east.assign(KOT=east.KOT + step)
    for layers in (west, east), [pd.concat([west, east])]:
        steps = [values["step"] for values in warnings_of(*layers) if "step" in values]
        assert steps == ([pytest.approx(step, abs=1)] if step else [])


@pytest.mark.parametrize("step", [0, 35])
def test_spot_heights_in_another_height_system_than_the_contours_are_noticed(step):
    spots = with_spots(None, lambda xy: waves(xy) + step)
    steps = [values["step"] for values in warnings_of(traced(waves, 300, 5), spots)]
    assert steps == ([pytest.approx(step, abs=1.5)] if step else [])


@pytest.mark.parametrize("wrong", [None, 860, 940, 950, 965, 980])
def test_a_contour_out_of_step_is_named_and_its_neighbours_are_not(wrong):
    heights = [990, 980, 970, wrong or 960, 950, 940, 930]
    with collecting() as notices:
        build_dem(rings(np.arange(40, 320, 40), heights), 20, height_column="KOT")
    assert [notice.values["height"] for notice in notices] == ([wrong] if wrong else [])


@pytest.mark.slow
def test_real_contours_give_back_the_dem_that_they_were_traced_from(real_data):
    contours, truth = (
        gpd.read_file(real_data / "contours" / "contours.gpkg"),
        open_raster(real_data / "contours" / "dem25.tif"),
    )
    window = shapely.box(3_573_000, 5_711_000, 3_578_000, 5_715_000)
    dem = build_dem(real_data / "contours" / "contours.gpkg", 25, height_column="Z", clip=window)
    truth = truth.sel(x=dem.x, y=dem.y).values
    assert rmse(dem.values - truth) < 0.6 * rmse(tin_of(contours, "Z", centres(dem)) - truth)


def test_ground_beside_a_cliff_stays_between_its_contours():
    def ground(xy):
        east, north = np.moveaxis(xy - ORIGIN, -1, 0)
        return 800 + 0.1 * east + 40 * np.clip((east - 300) / 5, 0, 1) + 3 * np.sin(north / 60)

    dem = build_dem(traced(ground, 600), 10, height_column="KOT")
    east = centres(dem)[..., 0] - ORIGIN[0]
    assert np.nanmax(np.abs(dem.values - ground(centres(dem)))[(east > 100) & (east < 265)]) < 10


@pytest.mark.parametrize("typo", [-40, 40, 4000])
def test_a_mistyped_spot_height_is_named(typo):
    layer = with_spots(traced(waves, 300, 5), waves).reset_index(drop=True)
    assert warnings_of(layer) == []
    layer.loc[len(layer) - 13, "KOT"] += typo
    assert [warning["height"] for warning in warnings_of(layer)] == [layer["KOT"].iloc[-13]]


def test_a_level_that_was_skipped_in_numbering_is_named():
    contours = traced(waves, 300, 5)
    contours.loc[contours["KOT"] >= 915, "KOT"] += 5
    assert [(warning["low"], warning["high"]) for warning in warnings_of(contours)] == [(910, 920)]
