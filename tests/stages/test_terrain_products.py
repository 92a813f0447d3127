"""The stages, through the engine and real files."""

import shutil

import ezdxf
import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.io.geotiff import open_raster
from fmgis.io.points.read import read_points
from fmgis.terrain.ground_filter.classify import classify_ground
from tests.conftest import ROOT
from tests.terrain.landforms import CRS, EAST, NORTH, plane, woodland


def write_las(path, xyz, classification):
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.offsets, header.scales = np.array([EAST, NORTH, 0]), np.full(3, 0.001)
    header.add_crs(gpd.GeoSeries(crs=CRS).crs)
    las = laspy.LasData(header)
    las.xyz = xyz
    las.classification[:] = classification
    las.write(path)


@pytest.mark.slow
def test_the_pipeline_gives_every_product_of_a_plane(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "catalog.yaml", tmp_path)
    shutil.copytree(ROOT / "pipelines", tmp_path / "pipelines")
    x, y = np.random.default_rng(3).uniform(-50, 50, (2, 3000))
    write_las("points.las", np.column_stack([EAST + x, NORTH + y, plane(x, y)]), 2)
    gpd.GeoSeries([shapely.box(EAST, NORTH, EAST + 20, NORTH + 10)], crs=CRS).to_file("stand.gpkg")
    gpd.GeoSeries([shapely.LineString([(EAST, NORTH), (EAST + 30, NORTH)])], crs=CRS).to_file("road.gpkg")
    inputs = {"points": "points.las", "parcels": "stand.gpkg", "site": "stand.gpkg", "line": "road.gpkg"}
    fmgis.run("pipelines/terrain_products.yaml", params=inputs | {"level": 890, "outputs": "out", "language": "tr"})

    assert float(open_raster("out/slope.tif").mean()) == pytest.approx(np.degrees(np.arctan(0.5)), abs=0.01)
    assert float(open_raster("out/aspect.tif").mean()) == pytest.approx(360 - np.degrees(np.arctan(0.75)), abs=0.01)
    assert pd.read_csv("out/slope_classes.csv").filter(like="_pct_m2").sum().sum() == pytest.approx(200, abs=0.001)
    assert pd.read_csv("out/cut_and_fill.csv").cut_m3[0] == pytest.approx(200 * (plane(10, 5) - 890), abs=0.2)
    for name in "profile", "cross_sections":
        table = pd.read_csv(f"out/{name}.csv")
        np.testing.assert_allclose(table.elevation_m, plane(table.easting - EAST, table.northing - NORTH), atol=0.003)
    levels = gpd.read_file("out/contours.gpkg").elevation_m.tolist()
    assert levels == list(range(870, 935, 5))
    assert [line.dxf.elevation for line in ezdxf.readfile("out/contours.dxf").modelspace()] == levels


def test_the_ground_stage_writes_what_classify_ground_finds(tmp_path):
    write_las(tmp_path / "raw.las", woodland(half=25)[0], 1)
    (tmp_path / "catalog.yaml").write_text(
        "version: 1\ndatasets:\n  raw: {kind: points, path: raw.las}\n  bare: {kind: points, path: out/bare.laz}\n",
        "utf-8",
    )
    (tmp_path / "ground.yaml").write_text(
        "version: 1\nstages:\n  filter: {use: terrain.ground, in: {points: raw}, out: {ground: bare}}\n", "utf-8"
    )
    fmgis.run(tmp_path / "ground.yaml")
    raw, bare = laspy.read(tmp_path / "raw.las").xyz, read_points(tmp_path / "out/bare.laz")
    assert bare.crs == CRS
    assert sorted(bare.compute().round(3).tolist()) == sorted(raw[classify_ground(raw)].round(3).tolist())
