import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy.interpolate import RegularGridInterpolator
from shapely.affinity import translate

from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.terrain.products.profiles import cross_sections, profile
from fmgis.terrain.raster import dem_reader
from tests.terrain.landforms import CRS, EAST, NORTH, cone, dem_of, hills, plane


def line(*corners):
    return translate(shapely.LineString(corners), EAST, NORTH)


def test_profile_of_a_plane_has_its_grades_and_the_lines_corner():
    table = profile(dem_of(plane), line((0, 0), (25, 0), (25, 0), (25, 20)), step=10).table
    assert table.distance_m.tolist() == [0, 10, 20, 25, 30, 40, 45]
    np.testing.assert_allclose(table.elevation_m, plane(table.easting - EAST, table.northing - NORTH))
    np.testing.assert_allclose(table.grade_pct, [np.nan, 30, 30, 30, -40, -40, -40])


def test_heights_agree_with_scipy_across_tiles_and_from_another_crs(monkeypatch):
    monkeypatch.setattr(dem_reader, "TILE_SIDE", 31)
    dem = dem_of(hills)
    lines = gpd.GeoSeries([line((-99, -90), (80, 99)), line((0, 0), (9, 0))], crs=CRS)
    table = profile(dem.chunk(50), lines.to_crs(5252)).table
    peer = RegularGridInterpolator((dem.y.values, dem.x.values), dem.values)
    np.testing.assert_allclose(table.elevation_m, peer(table[["northing", "easting"]].to_numpy()), atol=1e-6)
    np.testing.assert_allclose(table.groupby("line").distance_m.max(), lines.length)


def test_sections_of_a_cone_are_hyperbolas():
    table = cross_sections(dem_of(cone), line((10, 0), (60, 0)), spacing=20, half_width=12.5).table
    assert table.distance_m.unique().tolist() == [0, 20, 40, 50] and table.offset_m.iloc[0] == -12.5
    np.testing.assert_allclose(table.elevation_m, cone(10 + table.distance_m, table.offset_m), atol=0.007)


def test_right_is_positive_and_a_section_at_a_corner_halves_the_angle():
    table = cross_sections(dem_of(plane), line((0, 0), (20, 0), (20, 20)), half_width=2).table
    ends = table[table.offset_m == 2][["easting", "northing"]] - np.array([EAST, NORTH])
    np.testing.assert_allclose(ends, [(0, -2), (20 + 2**0.5, -(2**0.5)), (22, 20)], atol=1e-8)


def test_places_off_the_dem_are_empty_and_counted():
    with collecting(silent=True) as notices:
        table = profile(dem_of(plane), line((80, 0), (120, 0)), step=10).table
    assert table.elevation_m.isna().tolist() == [False, False, True, True, True]
    assert notices[0].values == {"missing": 3, "count": 5}


@pytest.mark.parametrize("product", [profile, cross_sections])
def test_lines_elsewhere_are_left_out_by_number(product):
    lines = gpd.GeoSeries([line((500, 0), (600, 0)), line((0, 0), (9, 0))], crs=CRS)
    with collecting(silent=True) as notices:
        both, none = product(dem_of(plane), lines), product(dem_of(plane), lines[:1])
    assert set(both.table.line) == {2} and notices[0].values == {"count": 1, "lines": "1"}
    assert none.table.empty and none.table.dtypes.equals(both.table.dtypes)
    assert "no height" in none.plot().axes[0].texts[0].get_text()


@pytest.mark.parametrize(
    ("shape", "options", "complaint"),
    [
        (line((0, 0), (0, 0)), {}, "no length"),
        (line((0, 0), (9, 0)).buffer(1), {}, "Polygon"),
        (line((0, 0), (9, 0)) | line((20, 0), (29, 0)), {}, "gaps"),
        (line((0, 0), (9, 0)), {"step": 0}, "step"),
        (line((0, 0), (9, 0)), {"step": 1e-9}, "too many"),
    ],
)
def test_a_line_that_gives_no_profile_is_refused(shape, options, complaint):
    with pytest.raises(InputError, match=complaint):
        profile(dem_of(plane), shape, **options)


def test_charts_show_the_table_in_turkish():
    dem, road = dem_of(hills), line((-50, 0), (50, 0))
    along = profile(dem, road)
    axes = along.plot("tr").axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), along.table.elevation_m)
    assert axes.get_title("left") == "Boy kesit"
    titles = [axes.get_title() for axes in cross_sections(dem, road, spacing=50).plot("tr").axes]
    assert titles == ["Km 0+000,00", "Km 0+050,00", "Km 0+100,00"]
