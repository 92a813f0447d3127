import numpy as np
import pandas as pd
import pytest

from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import Notice
from fmgis.core.partitions import PartitionedTable
from fmgis.io.tables.write import write_table
from fmgis.pipeline import RegionResult, Workspace
from fmgis.stages.report import summary

PARCELS = pd.DataFrame(
    {
        "parcel_id": ["a", "b", "c"],
        "geodesic_m2": [30_000.0, 10_000.0, np.nan],
        "status": ["ok", "repaired", "rejected"],
        "note": "",
        "dem_coverage": [0.5, 1.0, np.nan],
    }
)
LOAD = {"loaded": True, "load_id": 7, "loaded_at": "2026-03-01T01:30:00+00:00", "added": 2, "changed": 1, "retired": 0}


@pytest.fixture
def night(tmp_path):
    whole = PartitionedTable((PARCELS[:1].copy, PARCELS[1:].copy))
    warnings = (Notice("warning", "Mind {what}.", {"what": "<this>"}),)
    regions = [
        RegionResult("emet", None, "fmgis run e", lambda: whole, {"cadastre.load": LOAD}, warnings),
        RegionResult("gediz", "a.laz is cut short.", "fmgis run g", None),
        RegionResult("simav", None, "fmgis run s", lambda: PartitionedTable.of(PARCELS.drop(columns="dem_coverage"))),
        RegionResult("tavşanlı", None, "fmgis run t", None),
    ]
    return summary(regions, Workspace(ArrayStore(tmp_path), tmp_path, gone=("domaniç",)))


def test_a_region_that_failed_has_a_cure_and_no_numbers(night, tmp_path):
    write_table(night.table, tmp_path / "summary.csv")
    *lines, gone = (tmp_path / "summary.csv").read_text("utf-8").splitlines()
    assert lines == [
        "region,status,parcels,parcels_ok,parcels_repaired,parcels_rejected,geodesic_m2,geodesic_ha,dem_coverage,"
        "failure,rerun,load_id,loaded_at,added,changed,retired,split,merged,renumbered,redivided,recomputed,"
        "warnings,warning_text",
        "emet,ok,3,1,1,1,40000.0000,4,0.625,,,7,2026-03-01T01:30:00+00:00,2,1,0,,,,,,1,Mind <this>.",
        "gediz,failed,,,,,,,,a.laz is cut short.,fmgis run g,,,,,,,,,,,0,",
        "simav,ok,3,1,1,1,40000.0000,4,,,,,,,,,,,,,,0,",
        "tavşanlı,incomplete,,,,,,,,It wrote no parcels.,fmgis run t,,,,,,,,,,,0,",
    ]
    assert gone.startswith("domaniç,gone,,,,,,,,Earlier runs had this region.")


def test_the_page_shows_loads_failures_warnings_and_what_has_gone(night):
    page = night.page.html()
    for words in "2026-03-01 01:30", "a.laz is cut short.", "fmgis run g", "Mind &lt;this&gt;.", "<li>domaniç</li>":
        assert words in page
