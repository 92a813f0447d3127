"""A mapping of layers and a record are both dicts, and neither passes for the other."""

from typing import Any, Literal

import geopandas as gpd
import pandas as pd
import pytest

import fmgis
from fmgis.pipeline import Record
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.registry import kinds_for


@pytest.mark.parametrize(
    ("returned", "kinds"),
    [
        (Record, ["record"]),
        (dict[str, int], ["record"]),
        (dict[str, list[float] | Literal["none"] | None], ["record"]),
        (dict[str, gpd.GeoDataFrame], ["layer"]),
        (dict[str, pd.DataFrame], []),
        (dict[str, Any], ["layer", "record"]),
        (dict, ["layer", "record"]),
    ],
)
def test_the_values_of_a_mapping_decide_what_can_save_it(returned, kinds):
    assert [kind for kind in kinds_for(returned, saving=True) if kind in ("layer", "record")] == kinds


@pytest.mark.parametrize(("port", "kind", "file"), [("layers", "record", "a.json"), ("summary", "layer", "a.gpkg")])
def test_a_mapping_of_the_wrong_values_is_refused_before_any_work(tmp_path, port, kind, file):
    (tmp_path / "p.yaml").write_text(
        f"version: 1\ndatasets:\n  net: {{kind: network, path: net}}\n  out: {{kind: {kind}, path: {file}}}\n"
        f"stages:\n  adjust: {{use: network.adjust, in: {{network: net}}, out: {{{port}: out}}}}\n"
    )
    with pytest.raises(fmgis.PipelineError, match=f"is of the kind {kind}, but '{port}' needs"):
        fmgis.open_pipeline(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("kind", "file", "value"), [("record", "a.json", {"a": pd.DataFrame({"b": [1]})}), ("layer", "a.gpkg", {"a": 1})]
)
def test_what_a_type_left_open_is_checked_when_it_is_saved(tmp_path, kind, file, value):
    with pytest.raises(fmgis.InputError, match=r"plain values|not a layer"):
        Dataset("out", kind, str(tmp_path / file), {}).save(value, tmp_path / file)
