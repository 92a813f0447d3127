import json

import geopandas as gpd
import pandas as pd
import pytest
from typer.testing import CliRunner

from fmgis.cli.main import app
from fmgis.errors import InputError
from tests.areas.oracle import bow_tie, ring_by_ring, study_parcels


def area(*arguments):
    CliRunner().invoke(app, ["area", *map(str, arguments)], catch_exceptions=False)


def test_table_has_the_promised_columns_and_a_row_for_each_parcel(tmp_path):
    sound = study_parcels(1)
    own = {"ada": [101, 101, 102], "parsel": [1, 2, 1], "tm3_m2": ["a", "b", "c"]}
    gpd.GeoDataFrame(own, geometry=[sound[0], bow_tie(), None], crs=5254).to_file(tmp_path / "in.gpkg")
    options = "--id ada --id parsel --method tm3 --method east=EPSG:5255"
    area(tmp_path / "in.gpkg", "-o", tmp_path / "new" / "out.csv", *options.split())
    table = pd.read_csv(tmp_path / "new" / "out.csv")
    assert " ".join(table) == "parcel_id geodesic_m2 tm3_m2 east_m2 status note ada parsel tm3_m2_1"
    assert table[["parcel_id", "status"]].to_numpy().tolist() == [
        ["101/1", "ok"],
        ["101/2", "repaired"],
        ["102/1", "rejected"],
    ]
    assert table["geodesic_m2"][0] == pytest.approx(ring_by_ring(sound)[0], abs=0.001)
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["out.csv"]


def test_input_is_never_overwritten(tmp_path):
    study_parcels(1).to_frame("geometry").to_parquet(tmp_path / "in.parquet")
    with pytest.raises(InputError, match="is an input"):
        area(tmp_path / "in.parquet", "-o", tmp_path / "in.parquet")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inputs", "inputs/more"])
def test_each_awkward_file_gives_its_known_areas_or_a_telling_error(beside_real_data, tmp_path, name):
    folder = beside_real_data(name)
    cases = [case for case in json.loads((folder / "cases.json").read_bytes()) if case["command"] == "area"]
    assert cases
    for case in cases:
        arguments = [folder / case["file"], "-o", tmp_path / "out.csv", *case["args"]]
        if "error" in case:
            with pytest.raises(InputError, match="(?i)" + "|".join(word.lstrip("-") for word in case["error"])):
                area(*arguments)
        else:
            area(*arguments)
            ordered = sorted if case.get("any_order") else list
            expected = pytest.approx(ordered(case["areas_m2"]), abs=case.get("tolerance_m2", 0.01), rel=0)
            assert ordered(pd.read_csv(tmp_path / "out.csv")["geodesic_m2"]) == expected, case["file"]
            assert all(word in (tmp_path / "out.csv").read_text("utf-8") for word in case.get("text", [])), case["file"]
