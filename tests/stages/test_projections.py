import shutil

import pandas as pd
import pytest

import fmgis
from fmgis.errors import InputError
from fmgis.io.projection_files import read_places
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Nokta;Enlem;Boylam\nKütahya;39,42;29,98\nQuito;-0,22;-78,5\n", {}),
        ("name,lon,lat\nKütahya,29°58'48\",39-25-12\nQuito,-78-30-00,-0-13-12\n", {}),
        ("Kütahya 39.42 29.98\nQuito -0.22 -78.5\n", {"columns": "id,northing,easting"}),
    ],
)
def test_places_are_read_as_people_type_them(tmp_path, text, options):
    (tmp_path / "places.txt").write_text(text, "utf-8")
    places = read_places(str(tmp_path / "places.txt"), **options)
    assert list(places["id"]) == ["Kütahya", "Quito"]
    assert [*places.longitude_deg, *places.latitude_deg] == pytest.approx([29.98, -78.5, 39.42, -0.22])


@pytest.mark.parametrize(
    ("text", "message"),
    [("lon,lat\n10,20\n40,120\n", "line 3, column lat: 120 is not a latitude"), ("39.4 29.9\n40.1 30.2\n", "columns=")],
)
def test_doubtful_places_are_refused(tmp_path, text, message):
    (tmp_path / "places.txt").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        read_places(str(tmp_path / "places.txt"))


@pytest.mark.slow
def test_the_pipeline_ranks_and_draws_without_a_layer(tmp_path):
    shutil.copy(ROOT / "catalog.yaml", tmp_path)
    shutil.copytree(ROOT / "pipelines", tmp_path / "pipelines")
    (tmp_path / "places.csv").write_text("id,lon,lat\n007,180,75\n", "utf-8")
    params = {"projections": ["quartic_authalic", "Eckert IV"], "coordinates": str(tmp_path / "places.csv")}
    fmgis.run(tmp_path / "pipelines/world_projections.yaml", params=params)
    outputs = tmp_path / "outputs/world_projections"
    first = pd.read_csv(outputs / "distortion.csv", dtype={"id": str}).iloc[0]
    assert (first["id"], first.omega_deg) == ("007", pytest.approx(119.9898, abs=5e-5))
    assert list(pd.read_csv(outputs / "ranking.csv").projection) == ["eckert_iv", "quartic_authalic"]
    assert len(list(outputs.glob("drawings/*"))) == 10
    assert "Ranking" in (outputs / "report.html").read_text("utf-8")
