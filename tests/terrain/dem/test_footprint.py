import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.terrain.dem.build import build_dem
from fmgis.terrain.points.footprint import EmptyDiscs, within_hulls
from tests.terrain.ground_truth import ORIGIN, Scan, centres, cloud_of, hills, plane, scatter, survey


def beyond(dem, shape):
    """Each cell's distance from a shape."""
    return shapely.distance(shape, shapely.points(centres(dem)))


@given(st.integers(0, 99), st.integers(1, 300))
@settings(max_examples=10)
def test_an_empty_disc_reaches_to_the_nearest_return(seed, count):
    places = np.floor(scatter(count, 150, seed=seed) - ORIGIN - 70) + 0.5
    discs = EmptyDiscs.among(places, (-50.0, -20.0, 13.3, 90.0))
    nearest = KDTree(places).query(np.column_stack([discs.eastings, discs.northings]))[0]
    np.testing.assert_allclose(discs.radii, nearest.clip(max=55))


@given(st.integers(0, 99), st.integers(3, 60))
@settings(max_examples=10)
def test_within_one_window_the_footprint_of_sparse_points_is_their_convex_hull(seed, count):
    places, axis = scatter(count, 150, seed=seed) - ORIGIN, np.arange(-20.5, 170, 7)
    expected = shapely.dwithin(shapely.multipoints(places).convex_hull, shapely.points(*np.meshgrid(axis, axis)), 3)
    np.testing.assert_array_equal(within_hulls(places, 64, axis, axis, 3), expected)


@pytest.mark.parametrize("extrapolate", [0, 10, 45])
def test_heights_end_at_the_edge_of_a_flight_block_or_as_far_beyond_as_asked(extrapolate):
    xy = scatter(10_000, 100)
    xy = xy[(xy - ORIGIN) @ [-0.6, 1] < 20]
    dem, hull = build_dem(survey(plane, xy), 2, crs=5254, extrapolate=extrapolate), shapely.multipoints(xy).convex_hull
    assert extrapolate - 2 < beyond(dem, hull)[dem.notnull()].max() < extrapolate + 2.5
    assert np.isfinite(dem.values[beyond(dem, hull.buffer(-2)) <= max(extrapolate - 2, 0)]).all()


def test_the_inner_corner_of_a_flight_block_stays_empty():
    xy = scatter(20_000, 200)
    dem = build_dem(survey(plane, xy[(xy - ORIGIN).min(axis=1) < 60]), 4, crs=5254)
    assert np.isnan(dem.values[(centres(dem) - ORIGIN).min(axis=-1) > 60 + 18]).all()


def test_ground_under_dense_trees_is_covered_at_the_edge_and_in_the_middle():
    xy = scatter(25_000, 180, 140)
    hidden = (xy[:, 0] > ORIGIN[0] + 160) | (np.linalg.norm(xy - ORIGIN - 70, axis=1) < 45)
    dem = build_dem(cloud_of(Scan(survey(plane, xy[~hidden]), trees=xy[hidden])), 4)
    assert dem.shape == (35, 45)
    np.testing.assert_allclose(dem, plane(centres(dem)), atol=0.01)
    assert build_dem(cloud_of(Scan(survey(plane, xy[~hidden]))), 4).isnull().sum() > 30


def test_a_boundary_cuts_the_raster_and_one_elsewhere_is_refused():
    points, boundary = survey(plane, scatter(3000, 100)), shapely.Point(ORIGIN + 50).buffer(20)
    dem = build_dem(points, 2, crs=5254, clip=boundary, tile_size=7)
    assert dem.shape == (20, 20)
    np.testing.assert_array_equal(dem.notnull(), shapely.contains_xy(boundary, *np.meshgrid(dem.x, dem.y)))
    with pytest.raises(InputError, match="meets the points"):
        build_dem(points, 2, crs=5254, clip=shapely.Point(ORIGIN - 500).buffer(20))


def test_a_boundary_that_leaves_no_cell_is_refused():
    xy = scatter(8000, 160)
    points = survey(plane, xy[(xy - ORIGIN).min(axis=1) < 40])
    with pytest.raises(InputError, match="no cell of 2 m has its centre"):
        build_dem(points, 2, crs=5254, clip=shapely.box(*ORIGIN + 20.1, *ORIGIN + 20.6))
    with pytest.raises(InputError, match="would be empty"):
        build_dem(points, 2, crs=5254, clip=shapely.box(*ORIGIN + 100, *ORIGIN + 140), uncertainty=True)


@pytest.mark.parametrize("spacing", [12, 36, 58])
def test_a_densely_surveyed_road_takes_nothing_from_the_sparse_points_around_it(spacing):
    along = np.tile(np.arange(0, 300, 1.0), 3)
    road = np.column_stack([along, 150 + 20 * np.sin(along / 50) + np.repeat([-3, 0, 3], 300)])
    grid = np.stack(np.meshgrid(*[np.arange(5.0, 300, spacing)] * 2), axis=-1).reshape(-1, 2)
    xy = ORIGIN + np.vstack([road, grid + np.random.default_rng(0).uniform(-5, 5, grid.shape)])
    with collecting() as notices:
        dem = build_dem(survey(hills, xy, 0.02), 5, crs=5254, uncertainty=True)
    assert (
        not notices and np.isfinite(dem.elevation.values[beyond(dem, shapely.multipoints(xy).convex_hull) == 0]).all()
    )


def test_a_dozen_points_far_away_are_named():
    xy = np.vstack([scatter(2000, 100), scatter(12, 20) + np.array([100_000, 0])])
    with collecting() as notices:
        build_dem(survey(lambda xy: np.full(len(xy), 900), xy), 5, crs=5254)
    assert str(notices[0]).startswith("12 points up to")
