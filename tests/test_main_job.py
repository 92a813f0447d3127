"""The main job from files to outputs."""

import json
import shutil

import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely

import fmgis
from fmgis.errors import RunError
from tests import commands
from tests.small_region import OUTPUTS, ROOT, contents, ground, write_parcels, write_project, write_tile

REGIONAL = ROOT / "pipelines/regional.yaml"


def statuses(run):
    return {result.status for result in run.stages.values()}


@pytest.fixture
def region(tmp_path, monkeypatch):
    (tmp_path / "iş").mkdir()
    monkeypatch.chdir(tmp_path / "iş")
    return write_project(tmp_path / "iş")


def test_areas_and_heights_are_the_true_ones_and_a_moved_project_redoes_nothing(region, tmp_path, monkeypatch):
    run = fmgis.run("pipelines/regional.yaml", {"id": "no"})
    rings = gpd.read_file(region / "parcels.gpkg").to_crs(5252).geometry
    expected = [abs(pyproj.Geod(ellps="GRS80").geometry_area_perimeter(ring)[0]) for ring in rings]
    np.testing.assert_allclose(pd.read_csv(run.outputs["areas"])["geodesic_m2"], expected, rtol=0, atol=0.001)
    dem = run.load("dem")
    assert np.nanmedian(np.abs(dem - ground(dem.x, dem.y))) < 0.01

    monkeypatch.chdir(shutil.copytree(tmp_path / "iş", tmp_path / "elsewhere", copy_function=shutil.copyfile))
    assert statuses(fmgis.run("pipelines/regional.yaml", {"id": "no"})) == {"cached"}


def test_a_shapefiles_side_file_counts_as_content(region):
    gpd.read_file(region / "parcels.gpkg").to_file("orman.shp")
    params = {"parcels": "orman.shp", "points": None}
    before = fmgis.run("pipelines/regional.yaml", params, stage="measure").load("areas")["geodesic_m2"]
    with open("orman.prj", "w", encoding="ascii") as side_file:  # noqa: PTH123
        side_file.write(pyproj.CRS(32636).to_wkt("WKT1_ESRI"))
    after = fmgis.run("pipelines/regional.yaml", params, stage="measure").load("areas")["geodesic_m2"]
    np.testing.assert_allclose(after / before, 1 / 0.9996**2, rtol=1e-7)


@pytest.mark.slow
def test_a_broken_tile_fails_its_region_alone(region):
    other = region.with_name("simav")
    write_parcels(other)
    write_tile(other, 0)
    tile = region / "lidar/2.laz"
    tile.write_bytes(tile.read_bytes()[:-5000])
    with pytest.raises(RunError, match=r"(?s)The region sample failed.*2\.laz.*regional\.yaml") as raised:
        fmgis.run("pipelines/nightly.yaml", {"resolution": 10})
    assert raised.value.exit_status == 1
    summary = pd.read_csv("outputs/nightly/summary.csv", index_col="region")
    assert (summary.status["sample"], summary.status["simav"]) == ("failed", "ok")
    assert summary.filter(regex="_m2$|_ha$").loc["sample"].isna().all()
    assert not (region.parents[2] / "outputs/nightly/sample/dem.tif").exists()


@pytest.mark.slow
def test_stand_101d_gets_the_heights_of_the_lidar_under_it(real_data, tmp_path):
    parcels, points = real_data / "parcels/farm_a/Farm_A.shp", real_data / "lidar/MixedEucaNat.laz"
    settings = [f"--set={setting}" for setting in (f"parcels={parcels}", f"points={points}", "outputs=out")]
    commands.fmgis("run", REGIONAL, *settings, cwd=tmp_path)
    assert all((tmp_path / "out" / name).stat().st_size for name in [*OUTPUTS, "run.json"])
    stands = gpd.read_file(tmp_path / "out/parcels.gpkg")
    stand = stands[stands.eq("101d").any(axis=1)].squeeze()
    cloud = laspy.read(points)
    under = (cloud.classification == 2) & (np.array(cloud.withheld) == 0)
    under &= shapely.contains_xy(stand.geometry, cloud.x, cloud.y)
    assert stand.elevation_min_m == pytest.approx(cloud.z[under].min(), abs=0.5)
    assert stand.elevation_max_m == pytest.approx(cloud.z[under].max(), abs=0.5)
    assert stand.dem_coverage == pytest.approx(0.04, abs=0.01)


@pytest.mark.slow
def test_one_changed_lidar_tile_recomputes_only_its_neighbourhood(real_data, tmp_path):
    lidar = shutil.copytree(real_data / "lidar/bcts", tmp_path / "lidar", copy_function=shutil.copyfile)
    params = {"parcels": real_data / "parcels/bc_tsa24/stands.shp", "points": lidar / "*.laz"}
    first = fmgis.run(REGIONAL, params | {"outputs": tmp_path / "nightly"})
    assert first.load("parcel_layer")["elevation_mean_m"].isna().all()  # the stands lie elsewhere
    assert statuses(fmgis.run(REGIONAL, params | {"outputs": tmp_path / "nightly"})) == {"cached"}

    tile = laspy.read(lidar / "bcts_1.laz")
    tile.z = tile.z + 0.25
    tile.write(lidar / "bcts_1.laz")
    for outputs in "nightly", "fresh":
        fmgis.run(REGIONAL, params | {"outputs": tmp_path / outputs})
    stages = json.loads((tmp_path / "nightly/run.json").read_bytes())["stages"]
    assert stages["measure"]["status"] == "cached"
    assert 0 < stages["surface"]["tiles_computed"] < stages["surface"]["tiles_total"]
    assert contents(tmp_path / "nightly") == contents(tmp_path / "fresh")
    with rasterio.open(tmp_path / "nightly/dem.tif") as dem:
        assert (dem.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], dem.crs.to_epsg()) == ("COG", 3005)
