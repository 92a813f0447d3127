"""The ETL stages in a pipeline, on threads and on a cluster."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.errors import PipelineError, RunError

LAYERS = "appended chosen others renamed mapped joined clipped merged moved bad"
PIPELINE = """
version: 1
params: {outputs: out, least: 100, test: {column: KADASTRO, one_of: [1, 3]}}
datasets:
  west: {kind: parcels, path: west.gpkg, id: "no"}
  east: {kind: parcels, path: east.parquet, id: "no"}
  border: {kind: layer, path: border.parquet}
  owners: {kind: table, path: owners.csv}
  problems: {kind: table, path: "${outputs}/problems.csv"}
  faults: {kind: table, path: "${outputs}/faults.csv"}
LAYERS
stages:
  append: {use: etl.append, in: {first: west, second: east}, with: {source_column: file}, out: {layer: appended}}
  select: {use: etl.select, in: {layer: appended}, with: {where: "${test}"}, out: {layer: chosen, others: others}}
  rename: {use: etl.rename, in: {layer: chosen}, with: {columns: {KADASTRO: use}}, out: {layer: renamed}}
  map: {use: etl.map_codes, in: {layer: renamed}, with: {column: use, codes: {1: orman, 3: 2/B}}, out: {layer: mapped}}
  join: {use: etl.join, in: {layer: mapped, table: owners}, with: {key: "no"}, out: {layer: joined, problems: problems}}
  clip: {use: etl.clip, in: {layer: joined, boundary: border}, out: {layer: clipped}}
  dissolve: {use: etl.dissolve, in: {layer: clipped}, with: {by: use, sum: trees}, out: {layer: merged}}
  reproject: {use: etl.reproject, in: {layer: merged}, with: {crs: 5252}, out: {layer: moved}}
  check: {use: etl.check, in: {layer: clipped}, with: {rules: [{least_area_m2: "${least}"}]}}
  faults:
    use: etl.faults
    in: {layer: joined}
    with: {rules: {column: trees, required: true}}
    out: {table: faults, layer: bad}
""".replace("LAYERS", "\n".join(f'  {n}: {{kind: layer, path: "${{outputs}}/{n}.parquet"}}' for n in LAYERS.split()))


@pytest.fixture
def pipeline(tmp_path):
    """Six parcels of a hectare in a row, the last three in degrees. The border takes off half of the first."""
    west = 5e5 + 100 * np.arange(6)
    columns = {"no": [f"00{n}" for n in range(6)], "KADASTRO": [1, 1, 2, 3, 1, 3]}
    parcels = gpd.GeoDataFrame(columns, geometry=shapely.box(west, 44e5, west + 100, 4_400_100), crs=5254)
    parcels[:3].to_file(tmp_path / "west.gpkg")
    parcels[3:].to_crs(5252).to_parquet(tmp_path / "east.parquet")
    gpd.GeoDataFrame(geometry=[shapely.box(500_050, 43e5, 6e5, 45e5)], crs=5254).to_parquet(tmp_path / "border.parquet")
    (tmp_path / "owners.csv").write_text("no;trees\n000;10\n001;20\n003;40\n004;50\n5;60\n", "utf-8")
    (tmp_path / "catalog.yaml").write_text("version: 1\n", "utf-8")
    (tmp_path / "etl.yaml").write_text(PIPELINE, "utf-8")
    return tmp_path / "etl.yaml"


def assert_right(run):
    moved = gpd.read_parquet(run.outputs["moved"])
    assert (moved.crs, moved[["use", "row_count", "trees"]].values.tolist()) == (
        5252,
        [["2/B", 2, 40], ["orman", 3, 80]],
    )
    np.testing.assert_allclose(moved.geodesic_m2, [20_000, 25_000], atol=0.01)
    assert run.load("others").parcel_id.tolist() == ["002"]
    assert pd.read_csv(run.outputs["problems"], dtype=str).iloc[0].tolist() == ["005", "no match", "1", "0", "5"]
    assert run.load("bad")[["id", "rule"]].values.tolist() == [["005", "required"]]
    assert run.load("bad").total_bounds[0] == pytest.approx(500_500)


def test_the_stages_work_together_and_a_check_keeps_last_night_s_results(pipeline):
    assert_right(run := fmgis.run(pipeline))
    with pytest.raises(RunError, match=r"least_area_m2: 6000”: 1\. They are 000 \(5000\)"):
        fmgis.run(pipeline, {"least": 6000, "test": {"column": "KADASTRO", "equals": 1}})
    assert len(gpd.read_parquet(run.outputs["moved"])) == 2


@pytest.mark.slow
def test_a_cluster_gives_the_same(pipeline):
    from distributed import Client

    # Its workers are threads, to start quickly, but tasks and results travel as pickles all the same.
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=2, **local):
        assert_right(fmgis.run(pipeline))


def test_a_wrong_condition_is_found_before_any_work(pipeline):
    with pytest.raises(PipelineError, match=r"etl\.yaml:\d+: .*Did you mean 'one_of'"):
        fmgis.open_pipeline(pipeline, {"test": {"column": "KADASTRO", "oneof": [1]}})


def test_a_table_s_codes_reach_the_layer_as_they_are_spelt(pipeline):
    pipeline.with_name("owners.csv").write_text("no,trees,a,b\n000,1,3.1,1.10\n001,2,3.10,1.11\n", "utf-8")
    pipeline.write_text(PIPELINE.replace("owners.csv", "owners.csv, text: b"), "utf-8")
    assert fmgis.run(pipeline).load("joined")[["a", "b"]][:2].values.tolist() == [["3.1", "1.10"], ["3.10", "1.11"]]
