import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import fmgis
from fmgis.sample import forest_plan, region
from tests.conftest import ROOT
from tests.styles.test_geopackage import styles_in


@pytest.fixture(scope="module")
def plan():
    return forest_plan.plan()


def run_on(layers, folder, **params):
    for file in "catalog.yaml", "pipelines/forest_plan.yaml":
        shutil.copy(ROOT / file, folder)
    fmgis.write_layer(layers, folder / "plan.gpkg")
    fmgis.run(folder / "forest_plan.yaml", params={"plan": folder / "plan.gpkg", "outputs": folder / "out", **params})
    return folder / "out"


def mean_slope_percent(shape):
    """Of the sample's true ground."""
    east, north = np.meshgrid(*(np.arange(low, high, 10.0) for low, high in np.reshape(shape.bounds, (2, 2)).T))
    east, north = (each[shapely.contains_xy(shape, east, north)] for each in (east, north))
    here = region.ground_height(east, north)
    return (
        100
        * np.hypot(region.ground_height(east + 1, north) - here, region.ground_height(east, north + 1) - here).mean()
    )


@pytest.mark.slow
def test_the_sample_plan_is_sound_and_its_tables_add_up_to_its_boundary(plan, tmp_path):
    out = run_on(plan, tmp_path, slope_resolution=20)
    assert pd.read_csv(out / "faults/stands.csv").empty and gpd.read_file(out / "faults/topology.gpkg").empty
    boundary = plan["PLAN_SINIRI"].to_crs(5252).geometry[0]
    hectares = abs(pyproj.Geod(ellps="GRS80").geometry_area_perimeter(boundary)[0]) / 1e4
    totals = [pd.read_csv(table).iloc[-1, -1] for table in out.glob("tables/*.csv")]
    assert totals == [round(hectares, 2)] * 6 and len(list(out.glob("tables/*.xlsx"))) == 6

    stands = gpd.read_file(out / "stands.gpkg")
    assert set(stands.code_status) == {"understood"} and set(stands.sheet) == {"J24-a3"}
    # Contours 10 m apart miss the small gullies, and slope classes are 10 % wide or more.
    error = stands.slope_mean_percent - stands.geometry.map(mean_slope_percent)
    assert error.abs().mean() < 1 and np.ptp(stands.slope_mean_percent) > 10


def test_every_column_may_have_another_name_and_the_faults_are_listed(plan, tmp_path):
    names = {"BLM_NO": "compartment", "MESCERE": "stand_type", "MES_TIP": "stand", "ISL_SIN": "working_class"}
    names |= {"YAS_SIN": "age_class", "BONITET": "site_class", "RENK_KODU": "colour", "KADASTRO": "cadastre"}
    stands = plan["BOLMECIK"].rename(columns=names)
    stands.loc[0, ["colour", "stand_type"]] = 17, "Çk?"
    middle = stands.geometry[1].centroid
    stands.loc[1, "geometry"] = middle.buffer(36)  # 0.4 ha
    stands.loc[2, ["stand_type", "geometry"]] = "Su", stands.geometry[2].centroid.buffer(36)
    layers = {"s": stands, "BOLME": plan["BOLME"].rename(columns={"BLM_NO": "no"})}
    params = {f"{name}_column": name for name in names.values()} | {"compartment_id_column": "no"}
    params |= {"stands_layer": "s", "boundary": None, "contours": None, "special_types": ["Su"], "language": "tr"}
    out = run_on(layers, tmp_path, **params)
    assert pd.read_csv(out / "faults/stands.csv")[["row", "column"]].to_numpy().tolist() == [
        [1, "colour"],
        [2, "geodesic_m2"],
    ]
    lost = plan["BOLMECIK"].area.sum() - stands.area.sum()
    assert gpd.read_file(out / "faults/topology.gpkg").area_m2.sum() == pytest.approx(lost, rel=1e-4)
    assert gpd.read_file(out / "stands.gpkg").code_status[0] == "not understood"
    assert styles_in(out / "stands.gpkg")["BOLMECIK"].find("renderer-v2").get("attr") == "colour"
    assert sorted(file.stem for file in out.glob("tables/*.csv")) == [
        "age_classes", "cadastre", "species", "stand_types", "stands"
    ]  # fmt: skip
