from contextlib import nullcontext

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.report.topology import check_report
from tests.parcels.topology.plans import WEDGED, layer

PIPELINE = """
version: 1
params: {guards: warn}
datasets:
  stands: {kind: layer, path: plan.gpkg, layer: BOLMECIK}
  compartments: {kind: layer, path: plan.gpkg, layer: BOLME}
  faults: {kind: layer, path: out/faults.gpkg}
  summary: {kind: table, path: out/summary.csv}
  check_page: {kind: page, path: out/check.html}
  repaired: {kind: layer, path: out/repaired.gpkg}
  changes: {kind: table, path: out/changes.csv}
  repair_page: {kind: page, path: out/repair.html}
  left: {kind: layer, path: out/left.gpkg}
  left_page: {kind: page, path: out/left.html}
stages:
  check:
    use: topology.check
    in: {layer: stands, parents: compartments}
    with: {id: [BLM_NO, BLC_NO], parent_id: blm_no, names: {layer: "<b>$x^$"}, language: tr, guards: "${guards}"}
    out: {faults: faults, summary: summary, page: check_page}
  repair:
    use: topology.repair
    in: {layer: stands, parents: compartments}
    with:
      id: [BLM_NO, BLC_NO]
      snap_m: 0.5
      merge_below_m2: 5000
      special: {column: BLC_NO, values: [4], merge_below_m2: 3000}
      language: tr
    out: {layer: repaired, changes: changes, page: repair_page}
  again:
    use: topology.check
    in: {layer: repaired, parents: compartments}
    out: {faults: left, page: left_page}
"""


@pytest.fixture
def pipeline(tmp_path):
    boxes = (0, 0, 100.2, 100), (100, 0, 140, 100), (140, 0, 160, 100), (160, 0, 200, 100), (200, 0, 300, 99.7)
    layer(*boxes, BLM_NO=[1, 2, 2, 2, 3], BLC_NO=[1, 4, 2, 4, 1]).to_file(tmp_path / "plan.gpkg", layer="BOLMECIK")
    compartments = layer((0, 0, 100, 100), (100, 0, 200, 100), (200, 0, 300, 100), BLM_NO=[1, 2, 3])
    compartments.to_file(tmp_path / "plan.gpkg", layer="BOLME")
    (tmp_path / "catalog.yaml").write_text("version: 1\n")
    (tmp_path / "plan.yaml").write_text(PIPELINE)
    return tmp_path / "plan.yaml"


def cluster():
    from distributed import Client

    # Its workers are threads, to start quickly, but tasks and results travel as pickles all the same.
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    return Client(n_workers=1, threads_per_worker=2, **local)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [nullcontext, cluster])
def test_a_plan_is_checked_repaired_and_then_passes(pipeline, workers):
    with workers():
        fmgis.run(pipeline)
    out = pipeline.parent / "out"
    faults = gpd.read_file(out / "faults.gpkg")
    assert faults[["kind", "parcel_id", "area_m2"]].round(2).fillna(0).to_numpy().tolist() == [
        ["overlap", "1/1", 20],
        ["crossing", "1/1", 20],
        ["unmatched_edge", "2/4", 0],
        ["uncovered", "3", 30],
    ]
    assert pd.read_csv(out / "summary.csv")["count"].tolist() == [1, 1, 1, 1]
    page = (out / "check.html").read_text("utf-8")
    assert "Kaplanmamış alan" in page and "toplam 20,00 m²" in page and "<b>$x" not in page

    repaired = gpd.read_file(out / "repaired.gpkg")
    assert repaired["BLC_NO"].tolist() == [1, 4, 4, 1] and repaired.area.tolist() == [10_000, 6000, 4000, 10_000]
    assert shapely.get_num_coordinates(repaired.geometry).tolist() == [5, 7, 5, 5]
    changes = pd.read_csv(out / "changes.csv")
    assert changes["change_m2"].tolist() == pytest.approx([-20, 2000, -2000, 30], abs=1e-3)
    assert "Komşusuna katıldı" in (out / "repair.html").read_text("utf-8")
    assert gpd.read_file(out / "left.gpkg").empty and "No fault was found." in (out / "left.html").read_text("utf-8")


def test_the_page_says_that_a_gap_is_open():
    page = check_report(fmgis.check_topology(layer((0, 0, 100, 100), WEDGED)), "tr", [])
    assert "ucu dışa açık" in page.html()


def test_guards_can_refuse_a_plan_with_faults(pipeline):
    with pytest.raises(fmgis.RunError, match=r"Faults of topology: 4\. Among them: Overlap at .* 1/1"):
        fmgis.run(pipeline, params={"guards": "refuse"})
    assert not (pipeline.parent / "out/repaired.gpkg").exists()
