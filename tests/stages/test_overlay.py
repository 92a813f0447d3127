"""The overlays and the area tables in one pipeline, on a cluster."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from dask.distributed import Client

import fmgis
from tests.parcels.overlay.test_classes import GRID
from tests.parcels.overlay.test_zones import boxes

PIPELINE = """
version: 1
datasets:
  plots: {kind: parcels, path: plots.gpkg}
  stands: {kind: layer, path: stands.parquet}
  heights: {kind: raster, path: dem.tif}
  pieces: {kind: layer, path: out/pieces.gpkg}
  summary: {kind: record, path: out/summary.json}
  slopes: {kind: table, path: out/slopes.csv}
  by_type: {kind: table, path: out/by_type.csv}
  book: {kind: workbook, path: out/by_type.xlsx}
  by_slope: {kind: table, path: out/by_slope.csv}
  changed: {kind: table, path: out/changed.csv}
stages:
  cut:
    use: overlay.zones
    in: {parcels: plots, zones: stands}
    with: {by: tip, keep: [bolme]}
    out: {layer: pieces, summary: summary}
  classed: {use: overlay.classes, in: {parcels: plots, raster: heights}, out: {table: slopes}}
  types:
    use: tables.areas
    in: {table: pieces}
    with: {rows: bolme, across: tip}
    out: {table: by_type, workbook: book}
  steep: {use: tables.areas, in: {table: slopes}, with: {rows: slope_class, language: tr}, out: {table: by_slope}}
  same: {use: tables.changes, in: {before: stands, after: stands}, with: {by: tip}, out: {table: changed}}
"""


@pytest.mark.slow
def test_from_layers_to_tables_on_a_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fmgis.write_layer(boxes((0, 0, 100, 40), (0, 40, 100, 100), bolme=[1, 2]), tmp_path / "plots.gpkg")
    fmgis.write_layer(boxes((0, 0, 50, 100), (50, 0, 100, 50), tip=["Çk", "OT"]), tmp_path / "stands.parquet")
    fmgis.write_raster(GRID.to_array(np.tile(np.arange(10) * 1.5, (10, 1))), tmp_path / "dem.tif")
    (tmp_path / "plan.yaml").write_text(PIPELINE, "utf-8")
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        fmgis.run(tmp_path / "plan.yaml")

    def lines(name):
        return pd.read_csv(tmp_path / "out" / name).fillna(0).to_numpy().tolist()

    assert lines("by_type.csv") == [["1", 0.2, 0.2, 0, 0.4], ["2", 0.3, 0.05, 0.25, 0.6], ["Total", 0.5, 0.25, 0.25, 1]]
    assert lines("by_slope.csv") == [["10–20", 1], ["Toplam", 1]]
    assert lines("changed.csv") == [["Çk", 0.5, 0, 0.5], ["OT", 0, 0.25, 0.25], ["Total", 0.5, 0.25, 0.75]]
    assert openpyxl.load_workbook(tmp_path / "out/by_type.xlsx").active["E4"].value == 1
    summary = json.loads((tmp_path / "out/summary.json").read_bytes())
    assert (summary["parcels"], summary["pieces"], round(summary["remainder_m2"])) == (2, 5, 2500)


@pytest.mark.parametrize("name", ["pieces.csv", "pieces.xlsx"])
def test_the_codes_that_a_table_is_grouped_by_stay_as_they_are_spelt(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pieces = pd.DataFrame({"tip": ["1.1", "1.10", "1.1"], "yas": ["2.10", "2.10", "2.20"], "geodesic_m2": 1e4})
    fmgis.write_table(pieces, tmp_path / name)
    (tmp_path / "plan.yaml").write_text(f"""
version: 1
datasets: {{pieces: {{kind: table, path: {name}}}, sums: {{kind: table, path: sums.parquet}}}}
stages:
  add: {{use: tables.areas, in: {{table: pieces}}, with: {{rows: TIP, across: yas}}, out: {{table: sums}}}}
""")
    for sums in fmgis.run(tmp_path / "plan.yaml").load("sums"), fmgis.area_table(tmp_path / name, "TIP", "yas").table:
        assert list(sums) == ["tip", "2.10_ha", "2.20_ha", "total_ha"]
        assert sums[["tip", "total_ha"]].to_numpy().tolist() == [["1.1", 2], ["1.10", 1], ["Total", 3]]
