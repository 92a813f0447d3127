import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely.affinity import translate

from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.parcels.terrain import measure_terrain, slope_classes
from fmgis.terrain.raster import dem_reader
from fmgis.terrain.raster.cell_coverage import Outlines
from tests.terrain.landforms import CRS, EAST, NORTH, cone, dem_of, hills, plane

STAND = shapely.Polygon(
    [(-61.3, -40.7), (55.2, -71.9), (80.6, 12.1), (3.3, 9.4), (-20.8, 77.7)], [[(-9, -9.5), (12.2, -30), (-30, -22)]]
)


def layer(*shapes, centre=(EAST, NORTH), crs=CRS):
    return gpd.GeoSeries([shape and translate(shape, *centre) for shape in shapes], crs=crs)


def true_area(parcels):
    return abs(pyproj.Geod(ellps="GRS80").geometry_area_perimeter(parcels.to_crs(5252).orient_polygons()[0])[0])


corner = st.one_of(st.integers(-2, 9).map(float), st.floats(-2, 9))


@given(st.lists(st.tuples(corner, corner), min_size=4, max_size=9))
def test_shares_of_cells_are_the_areas_of_their_intersections(corners):
    polygon = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
    if polygon.area > 0:
        column, row = np.meshgrid(np.arange(2, 7), np.arange(1, 8))
        expected = shapely.area(shapely.intersection(polygon, shapely.box(column, row, column + 1, row + 1)))
        shares = Outlines.of(np.array([polygon])).shares(0, (slice(1, 8), slice(2, 7)))
        np.testing.assert_allclose(shares, expected, atol=2e-7)


@pytest.mark.parametrize("shape", [STAND, shapely.box(-100, -100, 100, 100), shapely.box(0.2, 0.3, 1.1, 0.9)])
def test_surface_of_a_tilted_plane_is_its_area_over_the_cosine(shape):
    """On the central meridian and round height 0, so that the grid's area is the level area."""
    found = measure_terrain(
        layer(shape), dem_of(lambda x, y: plane(x, y) - plane(*shape.centroid.coords[0]), cell=5.0)
    ).iloc[0]
    assert found.surface_m2 == pytest.approx(shape.area / np.cos(np.arctan(0.5)), rel=1e-6)
    assert found.slope_mean_deg == pytest.approx(np.degrees(np.arctan(0.5)), rel=1e-9)
    assert found.dem_coverage == 1


def test_area_at_terrain_height_is_that_of_the_corners_in_space():
    centre = (625_000, NORTH)  # the grid's areas are 385 ppm too large here
    square = layer(shapely.box(-50, -50, 50, 50), centre=centre)
    longitude, latitude = shapely.get_coordinates(square.to_crs(5252)).T
    corners = np.column_stack(pyproj.Transformer.from_crs(5251, 5250).transform(latitude, longitude, [2000] * 5))
    expected = np.linalg.norm(np.cross(corners[2] - corners[0], corners[3] - corners[1])) / 2
    level = measure_terrain(square, dem_of(lambda x, y: 2000.0, centre=centre)).iloc[0]
    assert level.terrain_level_m2 == level.surface_m2 == pytest.approx(expected, rel=1e-8)
    tilted = measure_terrain(square, dem_of(lambda x, y: plane(x, y) + 1100, centre=centre)).iloc[0]
    assert tilted.surface_m2 == pytest.approx(expected * np.sqrt(1.25), rel=1e-8)


def test_elevations_agree_with_exactextract():
    exactextract = pytest.importorskip("exactextract")
    dem, parcels = dem_of(hills, cell=2.0), layer(STAND, shapely.box(70.5, 70.5, 130, 90))
    dem[40:50, 30:40] = np.nan
    peer = exactextract.exact_extract(
        dem, parcels.to_frame("geometry"), ["min", "mean", "max", "count"], output="pandas"
    )
    found = measure_terrain(parcels, dem)
    np.testing.assert_allclose(found.filter(like="elevation"), peer[["min", "mean", "max"]], rtol=1e-7)
    np.testing.assert_allclose(found.dem_coverage, 4 * peer["count"] / parcels.area, rtol=1e-6)


def test_a_part_never_passes_for_the_whole_parcel():
    shapes = shapely.box(96, 0, 196, 50), shapely.box(100, 0, 150, 50), None, shapely.Point(0, 0)
    found = measure_terrain(layer(*shapes), dem_of(plane))
    np.testing.assert_allclose(found.dem_coverage, [0.04, 0, np.nan, np.nan])
    assert found.elevation_mean_m[0] == pytest.approx(plane(98, 25))
    assert found[["terrain_level_m2", "surface_m2"]].isna().all(axis=None)
    assert found.iloc[1:, 1:].isna().all(axis=None)


def test_tile_size_winding_and_parts_change_nothing(monkeypatch):
    dem = dem_of(hills)
    parcels = layer(STAND, STAND.reverse(), shapely.MultiPolygon([STAND, shapely.box(85, 85, 95, 95)]))
    whole = measure_terrain(parcels, dem)
    monkeypatch.setattr(dem_reader, "TILE_SIDE", 37)
    np.testing.assert_allclose(measure_terrain(parcels, dem.chunk(64)), whole, rtol=1e-12)
    np.testing.assert_allclose(whole.iloc[0], whole.iloc[1], rtol=1e-12)


def test_both_halves_of_a_bow_tie_count():
    found = measure_terrain(layer(shapely.Polygon([(-20, -9), (20, 9), (20, -9), (-20, 9)])), dem_of(plane)).iloc[0]
    assert (found.dem_coverage, found.elevation_mean_m) == pytest.approx((1, 900))


@pytest.mark.parametrize("crs", [5252, 5255, 5270, 4326, 2320])
def test_parcels_in_another_crs_get_the_same_figures(crs):
    dem, parcels = dem_of(hills), layer(STAND)
    with collecting(silent=True) as notices:
        moved = measure_terrain(parcels.to_crs(crs), dem)
    # ED50's own scale differs from TUREF's by some ppm, and so does the true area.
    np.testing.assert_allclose(moved, measure_terrain(parcels, dem), rtol=2e-5 if crs == 2320 else 1e-8)
    assert any(notice.topic == "datum" for notice in notices) == (crs in (2320, 4326))


@pytest.mark.parametrize(("crs", "centre"), [(31983, (600_000, 7_400_000)), (3005, (1e6, 1e6)), (2193, (1.8e6, 5.9e6))])
def test_parcels_on_another_continent_are_simply_not_covered(crs, centre):
    with collecting(silent=True) as notices:
        found = measure_terrain(layer(STAND, centre=centre, crs=crs), dem_of(plane)).iloc[0]
    assert found.dem_coverage == 0 and found.iloc[1:].isna().all() and not notices


def test_a_dem_across_180_degrees_finds_parcels_on_both_sides():
    centre = pyproj.Transformer.from_crs(4326, 32760, always_xy=True).transform(180, -17)
    parcels = layer(shapely.box(-60, 0, -40, 9), shapely.box(40, 0, 60, 9), centre=centre, crs=32760)
    found = measure_terrain(parcels.to_crs(4326), dem_of(plane, crs=32760, centre=centre))
    np.testing.assert_allclose(found.elevation_mean_m, [plane(-50, 4.5), plane(50, 4.5)])


def test_slope_classes_of_a_bowl_are_rings():
    """The bowl's slope in per cent equals the distance from its centre."""
    parcels = layer(shapely.box(-90.3, -80.2, 85.5, 91.7))
    found = slope_classes(parcels, dem_of(lambda x, y: (x**2 + y**2) / 200, cell=0.5), [30, 60]).iloc[0]
    assert list(found.index) == [
        "dem_coverage",
        "slope_0_to_30_pct_m2",
        "slope_30_to_60_pct_m2",
        "slope_over_60_pct_m2",
        "slope_unknown_m2",
    ]
    np.testing.assert_allclose(found.iloc[1:3], [np.pi * 30**2, np.pi * (60**2 - 30**2)], rtol=2e-3)
    assert found.iloc[1:].sum() == pytest.approx(true_area(parcels), abs=0.01)


def test_what_the_dem_lacks_is_a_class_of_its_own():
    found = slope_classes(layer(shapely.box(90, 0, 190, 50)), dem_of(plane), [40]).iloc[0]
    np.testing.assert_allclose(found, [0.1, 0, 500, 4500], rtol=1e-6)


def test_surface_of_a_cone_is_its_mantle():
    found = measure_terrain(layer(shapely.Point(0, 0).buffer(70, 256)), dem_of(cone, cell=0.5)).iloc[0]
    assert found.surface_m2 / found.terrain_level_m2 == pytest.approx(np.sqrt(1.25), rel=1e-4)


def test_bad_limits_and_a_missing_crs_are_refused():
    with pytest.raises(InputError, match="rising"):
        slope_classes(layer(STAND), dem_of(plane), [30, 10])
    with pytest.raises(CRSError, match="no CRS"):
        measure_terrain(layer(STAND, crs=None), dem_of(plane))
