import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fmgis.errors import InputError
from fmgis.terrain.study.terrain_classes import PARAMETERS, TerrainClasses, classify_terrain
from fmgis.terrain.study.zone_merging import ZoneMoments
from tests.terrain.landforms import CRS, EAST, NORTH, cone, dem_of, hills, plane


def layer(*shapes):
    return gpd.GeoSeries(shapes, crs=CRS).translate(EAST, NORTH)


def zone(height, shape=None, **options):
    return classify_terrain(dem_of(height), layer(shape or shapely.box(-50, -50, 50, 50)), **options).zones.iloc[0]


def test_a_plane_has_its_slope_and_no_roughness():
    found = zone(plane)
    expected = dict.fromkeys(PARAMETERS, 0) | {"gradient_mean": 0.5, "plane_slope_mean": 0.5, "covered_ha": 1}
    expected |= {"surface_ratio": 1.25**0.5, "vector_strength": 1.25**-0.5}
    expected |= dict.fromkeys(["eigenvector_deg", "slope_skewness", "slope_excess"], np.nan)
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-9, nan_ok=True)


def test_a_trough_has_the_closed_forms_of_a_parabola():
    found = zone(lambda x, y: 500 + 0.001 * x**2, spacing=1)
    expected = {
        "gradient_mean": 0.05,
        "gradient_variance": 0.1**2 / 12,
        "curvature_mean": 0.002,
        "bump_variance_m2": 2.5**2 * 4 / 45,
        "eigenvalue_1": 0.1**2 / 3,
        "eigenvector_deg": 90,
        "slope_excess": -1.2,  # that of an even distribution
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.01)
    assert found["breaks_per_ha"] == 0


def test_a_roof_with_a_short_steep_side_has_a_two_point_distribution():
    found = zone(lambda x, y: 500 + np.minimum(0.25 * (x + 25.5), -0.75 * (x + 25.5)), spacing=1)
    share, cosines = 0.755, np.array([1.0625, 1.5625]) ** -0.5
    assert found["vector_dispersion"] == pytest.approx(np.ptp(cosines) * (share * (1 - share)) ** 0.5)
    assert found["vector_strength"] == pytest.approx((cosines**2 @ [1 - share, share]) ** 0.5)
    assert found["slope_skewness"] == pytest.approx(stats.bernoulli(share).stats("s"))
    assert (found["breaks_per_ha"], found["break_length_m"]) == pytest.approx((1, 100), rel=0.02)


def test_the_foot_of_a_cone_is_found_as_a_break_line_and_smooth_hills_have_none():
    lines = classify_terrain(dem_of(cone)).breaklines.query("kind == 'concave'")
    assert np.hypot(*(lines.get_coordinates().to_numpy() - (EAST, NORTH)).T) == pytest.approx(80, abs=2)
    assert lines.buffer(2.5).union_all().contains(shapely.Point(EAST, NORTH).buffer(80).exterior)
    assert classify_terrain(dem_of(hills)).breaklines.empty


@pytest.mark.parametrize(("slope", "name", "advice"), [(0.05, "I", 20), (0.06, "II", 40), (0.21, "III", 100)])
def test_slope_gives_silars_class(slope, name, advice):
    assert list(zone(lambda x, y: 500 + slope * x)[["terrain_class", "points_per_ha_min"]]) == [name, advice]


def test_many_break_lines_raise_the_class_of_gentle_ground():
    found = zone(lambda x, y: 500 + 0.15 * (np.floor(x / 12) % 2), spacing=1, least_break=10)
    assert (found["gradient_mean"] < 0.05, found["terrain_class"]) == (True, "II")


def test_like_neighbours_merge_and_man_made_ground_stands_apart():
    dem = dem_of(lambda x, y: 500 + np.where(x < 0, 0.3, 0.45) * x + 0.3 * np.sin(y / 3))
    zones = classify_terrain(dem, block=50, man_made=layer(shapely.box(45, 45, 100, 100)).to_crs(4326)).zones
    west, built = zones.centroid.x < EAST, zones["terrain_class"] == "IV"
    assert (len(zones), built.sum(), zones["group"].nunique()) == (16, 1, 3)
    assert zones["group"][west].nunique() == zones["group"][~west & ~built].nunique() == 1
    assert zones["points_per_ha_min"][built].isna().all()


@given(st.integers(0, 999), st.integers(2, 5))
def test_the_analysis_of_variance_agrees_with_scipy(seed, count):
    random = np.random.default_rng(seed)
    groups = [random.normal(random.normal(0, 0.3), 1, random.integers(3, 40)) for _ in range(count)]
    means, variances = (np.array([[moment(group)] for group in groups]) for moment in (np.mean, np.var))
    found = ZoneMoments(np.array(list(map(len, groups))), means, variances).p_values()
    assert found[0] == pytest.approx(stats.f_oneway(*groups).pvalue)


def test_no_parcel_vanishes_and_its_crs_does_not_matter():
    parcels = layer(shapely.box(0, 0, 60, 60), shapely.box(9000, 0, 9100, 60), None).set_axis([7, 7, 9])
    found = classify_terrain(dem_of(hills), parcels.to_crs(4326))
    assert list(found.zones.index) == [7, 7, 9]
    assert list(found.zones["covered_ha"]) == pytest.approx([0.36, 0, 0])
    assert list(found.zones["terrain_class"].isna()) == [False, True, True]
    (axes,) = found.plot("tr").axes
    assert axes.get_xlim()[0] == pytest.approx(EAST, abs=100)
    assert len(axes.texts) == 1
    with pytest.raises(InputError, match="overlap"):
        classify_terrain(dem_of(hills), parcels.iloc[1:])


@pytest.mark.parametrize(("columns", "rows", "all_fit"), [(30, 2, True), (50, 50, False)])
def test_numbers_on_the_map_lie_in_their_own_blocks_and_never_overlap(columns, rows, all_fit):
    west, north = (100.0 * steps.ravel() for steps in np.meshgrid(np.arange(columns), -np.arange(rows)))
    blocks = shapely.box(EAST + west, NORTH + north - 100, EAST + west + 100, NORTH + north)
    table = {"block": np.arange(len(blocks)) + 1, "terrain_class": "I", "group": 1}
    zones = gpd.GeoDataFrame(table, geometry=blocks, crs=CRS)
    figure = TerrainClasses(zones, zones.iloc[:0], 2.0).plot()
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert len(labels) == len(blocks) if all_fit else 50 < len(labels) < 300
    assert ("of 2,500 zones" in figure.axes[0].get_title("left")) != all_fit
    assert all(shapely.contains_xy(blocks[int(label.get_text()) - 1], *label.xy) for label in labels)
    boxes = shapely.box(*np.transpose([label.get_window_extent().extents for label in labels]))
    assert shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum())
