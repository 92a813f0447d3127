import json
import subprocess
import sys

import geopandas as gpd
import laspy
import numpy as np
import pyproj
import pytest
import shapely
from typer.testing import CliRunner

from fmgis.cli.main import app
from fmgis.errors import InputError
from fmgis.io.geotiff import open_raster
from fmgis.io.points.read import read_points
from fmgis.pipeline.running.runner import run
from fmgis.terrain.dem.build import build_dem
from tests.commands import fmgis_here
from tests.terrain.ground_truth import ORIGIN, centres, plane, scatter, survey


def write_las(path, xyz, classes, crs=5254):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.offsets, header.scales = [*ORIGIN, 0], [0.001] * 3
    header.add_crs(pyproj.CRS(crs))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    las.classification = np.full(len(xyz), classes)
    las.write(path)
    return path


def dem(folder, *arguments):
    CliRunner().invoke(app, ["dem", *map(str, arguments), "-o", str(folder / "dem.tif")], catch_exceptions=False)
    return open_raster(folder / "dem.tif").compute()


def test_the_dem_names_the_height_system_of_its_cloud(tmp_path):
    cloud = write_las(tmp_path / "a.las", survey(plane, scatter(300, 20)), 2, "EPSG:5254+5775")
    heights = dem(tmp_path, cloud)
    assert (heights.height_system, heights.units, heights.rio.crs.to_epsg()) == ("Antalya", "m", 5254)


def test_an_unclassified_file_is_filtered_also_if_its_water_is_classed_and_a_lake_is_not(tmp_path, caplog):
    ground = survey(plane, scatter(6000, 60))
    trees = survey(plane, scatter(2000, 50, seed=1) + 5) + np.array([0, 0, 12])
    write_las(tmp_path / "classified.las", survey(plane, ground[:, :2] - [60, 0]), 2)
    write_las(tmp_path / "raw.las", np.vstack([ground, trees]), np.repeat([9, 1], [20, 7980]))
    write_las(tmp_path / "lake.las", ground * [1, 1, 0] + [300, 0, 1000], 1)
    heights = dem(tmp_path, tmp_path, "--resolution", 2, "--workers", 1)
    assert heights.shape == (30, 60)
    np.testing.assert_allclose(heights, plane(centres(heights)), atol=0.01, rtol=0)
    assert "raw.las: no point is classed as ground" in caplog.text
    assert "lake.las has no ground points" in caplog.text


def test_contours_in_a_column_give_a_clipped_dem_with_its_errors_and_record(tmp_path, caplog):
    caplog.set_level("INFO", "fmgis")
    rings = shapely.boundary(shapely.buffer(shapely.Point(ORIGIN), np.arange(40, 401, 40), quad_segs=32))
    heights = [*range(990, 900, -10), None]
    gpd.GeoDataFrame({"H": heights}, geometry=rings, crs=5254).to_file(tmp_path / "contours.gpkg")
    boundary = shapely.Point(ORIGIN + 100).buffer(150)
    gpd.GeoSeries([boundary], crs=5254).to_crs(4326).to_file(tmp_path / "plan.geojson")
    sigma, record = tmp_path / "other" / "sigma.tif", tmp_path / "record.json"
    options = "--height-column", "H", "--clip", tmp_path / "plan.geojson", "--uncertainty", sigma, "--accuracy", record
    said = fmgis_here("dem", tmp_path / "contours.gpkg", "-o", tmp_path / "dem.tif", "--resolution", 10, *options)
    cone, errors, record = open_raster(tmp_path / "dem.tif"), open_raster(sigma), json.loads(record.read_bytes())
    np.testing.assert_array_equal(cone.notnull(), shapely.contains_xy(boundary, *np.meshgrid(cone.x, cone.y)))
    np.testing.assert_array_equal(cone.notnull(), errors > 0)
    radii = np.linalg.norm(centres(cone) - ORIGIN, axis=-1)
    assert np.nanmax(np.abs(cone.values - (1000 - radii / 4))[radii > 80]) < 0.3
    assert record["cell_rmse_m"] == pytest.approx(float(np.sqrt((errors**2).mean())), abs=1e-4)
    assert record["contours_used"] == 9 and record["dropped"]["no height"] > 0
    assert f"RMSE {record['cell_rmse_m']:.3f} m" in said
    assert "both name" in fmgis_here("dem", tmp_path / "contours.gpkg", "-o", sigma, "--uncertainty", sigma, status=2)


def test_a_mistyped_resolution_is_refused_before_any_point_is_decoded(tmp_path):
    path = write_las(tmp_path / "cut.las", survey(plane, scatter(6000, 200)), 2)
    cloud = read_points(path)
    path.unlink()
    with pytest.raises(InputError, match=r"resolution of 0\.001 m"):
        build_dem(cloud, 0.001)


@pytest.mark.slow
def test_a_real_survey_in_feet_is_gridded_with_its_numbered_break_lines(tmp_path, real_data):
    survey_file, options = real_data / "points" / "topo0.asc", ("--crs", "EPSG:2264", "--resolution", 0.5)
    heights = dem(tmp_path, survey_file, *options, "--breaklines", survey_file.with_suffix(".brk"))
    points = read_points(survey_file, crs=2264).compute()
    at_points = heights.interp(x=("point", points[:, 0]), y=("point", points[:, 1])).values
    assert np.nanmedian(np.abs(at_points - points[:, 2])) < 0.03
    surveyed = shapely.concave_hull(shapely.multipoints(points[:, :2]), 0.1)
    inside = heights.values[shapely.contains_xy(surveyed, *np.meshgrid(heights.x, heights.y))]
    assert inside.max() < points[:, 2].max() + 0.5


def test_the_stage_takes_break_lines_and_counts_its_tiles(tmp_path):
    xy = scatter(900, 100)
    write_las(tmp_path / "points.las", np.column_stack([xy, plane(xy) + 7 * (xy[:, 0] > ORIGIN[0] + 50)]), 2)
    line = shapely.LineString(ORIGIN + np.array([(50, -40), (50, 140)]))
    gpd.GeoSeries([line], crs=5254).to_file(tmp_path / "scarp.gpkg")
    (tmp_path / "catalog.yaml").write_text(
        """
        version: 1
        datasets:
          lidar: {kind: points, path: points.las}
          scarp: {kind: breaklines, path: scarp.gpkg}
          dem: {kind: raster, path: "${outputs}/dem.tif"}
          accuracy: {kind: record, path: "${outputs}/accuracy.json"}
        """,
        encoding="utf-8",
    )
    (tmp_path / "dem.yaml").write_text(
        """
        version: 1
        params: {outputs: out}
        stages:
          surface:
            use: terrain.dem
            in: {points: lidar, breaklines: scarp}
            out: {dem: dem, accuracy: accuracy}
        """,
        encoding="utf-8",
    )
    run(tmp_path / "dem.yaml")
    heights = open_raster(tmp_path / "out" / "dem.tif")
    assert abs(heights - plane(centres(heights)) - np.repeat([0, 7], 50)).max() < 0.02
    assert heights.notnull().mean() > 0.97
    stage = json.loads((tmp_path / "out" / "run.json").read_bytes())["stages"]["surface"]
    assert stage["tiles_computed"] == stage["tiles_total"] > 0
    assert json.loads((tmp_path / "out" / "accuracy.json").read_bytes())["rmse_m"] == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize("option", ["--breaklines", "--clip"])
def test_a_file_of_several_layers_is_refused_with_its_own_option(tmp_path, option):
    points = write_las(tmp_path / "points.las", survey(plane, scatter(100, 50)), 2)
    for layer in "ab":
        gpd.GeoSeries([shapely.Point(ORIGIN).buffer(30)], crs=5254).to_file(tmp_path / "two.gpkg", layer=layer)
    said = fmgis_here("dem", points, "-o", tmp_path / "dem.tif", option, tmp_path / "two.gpkg", status=2)
    assert f"{option}-layer" in said


def test_las_files_are_gridded_without_the_slow_import_of_pandas():
    modules = "fmgis.cli.main, fmgis.core.records, fmgis.io.cog, fmgis.io.points.read, fmgis.terrain.dem.plan"
    program = f"import sys, {modules}; sys.exit(bool({{'pandas', 'pyarrow', 'xarray'}} & {{*sys.modules}}))"
    subprocess.run([sys.executable, "-c", program], check=True)
