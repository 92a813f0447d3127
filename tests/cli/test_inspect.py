import re
from functools import reduce
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
import typer.main
from typer.testing import CliRunner

import fmgis
from fmgis.cli.main import app
from fmgis.errors import InputError
from tests.io.survey_files import parcels, slope, write, write_las
from tests.io.vector.other_writers import dxf_text


def inspect(*arguments):
    output = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False).stdout
    return [" ".join(line.split()) for line in output.splitlines()]


def test_a_layer_is_described_with_what_was_assumed(tmp_path):
    parcels().to_file(tmp_path / "a.shp", encoding="cp1254")
    (tmp_path / "a.cpg").unlink()
    said = inspect(tmp_path / "a.shp", "--id", "mevki")
    assert {"Rows 3", "Geometry 3 Polygon", "Parcel ids Gümüşdağ, İğdeli, Şaphane"} <= set(said)
    assert said[-2] == "Balance a.shp: 3 rows found, 3 used."
    assert said[-1].startswith("Assumption a.shp is not UTF-8")


def test_a_list_whose_height_column_is_named_is_described_in_turkish(tmp_path, monkeypatch):
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")
    (tmp_path / "a.csv").write_text("No;Y;X;Deger\nP1;515000,5;4349000,5;1077,25\nP2;515010,5;4349010,5;1078,5\n")
    said = inspect(tmp_path / "a.csv", "--crs", "5254", "--columns", "height=4")
    assert "Tablo noktalı virgülle ayrılmış metin" in said
    assert {"Yükseklik sütunu Deger", "Yükseklikler (m) 1.077,25 – 1.078,50"} <= set(said)


def test_a_cloud_is_described_by_its_points(tmp_path):
    said = inspect(write_las(tmp_path / "a.laz", slope() * [1, 1, 0], classification=np.repeat([2, 5], 30)))
    assert {"Points used 30", "Points left out 30 not ground", "Heights (m) 0.00 to 0.00"} <= set(said)
    assert "every height is 0" in said[-2]
    assert said[-1] == "Balance a.laz: 60 points found, 30 used. Left out: not ground (30)."


def test_a_layer_or_a_drawing_of_points_is_described_as_heights(tmp_path):
    gpd.GeoDataFrame({"KOT": slope()[:, 2]}, geometry=shapely.points(slope()[:, :2]), crs=5254).to_file(
        tmp_path / "a.fgb"
    )
    write(tmp_path / "a.dxf", dxf_text(("POINT", zip((10, 20, 30), xyz, strict=True)) for xyz in slope()))
    for name in "a.fgb", "a.dxf":
        assert f"Balance {name}: 60 points found, 60 used." in inspect(tmp_path / name, "--crs", "5254")


def test_what_would_stop_a_run_follows_what_could_be_seen(tmp_path):
    file = write(tmp_path / "a.csv", "NN;X;Y;Z\n1;4362000,5;521000,5;1100\n")
    said = inspect(file)
    assert "Easting column Y" in said
    assert said[-1].startswith("A run would stop a.csv does not say which CRS")
    assert "Points used 1" in inspect(file, "--crs", "5254")


def test_a_file_in_which_nothing_can_be_seen_is_an_error(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        inspect(write(tmp_path / "a.gpkg", "not a database"))


@pytest.mark.parametrize(
    ("command", "not_for_it"),
    [
        ("inspect", set()),
        ("area", {"--classes", "--height-unit", "--height-column"}),
        ("cadastre load", {"--classes", "--height-unit", "--height-column"}),
        ("cadastre overlaps", {"--classes", "--height-unit", "--height-column"}),
        ("dem", {"--id"}),
    ],
)
def test_every_flag_that_a_reader_suggests_exists(command, not_for_it):
    package = Path(fmgis.__file__).parent
    readers = [
        file for folder in ("files", "tables", "points", "vector") for file in package.glob(f"io/{folder}/**/*.py")
    ]
    files = [package / "geodesy/crs.py", *readers]
    suggested = {flag for file in files for flag in re.findall(r"--[a-z][a-z-]+", file.read_text("utf-8"))}
    found = reduce(lambda group, name: group.commands[name], command.split(), typer.main.get_command(app))
    offered = {flag for option in found.params for flag in option.opts}
    assert "--swap-axes" in suggested
    assert suggested - not_for_it - offered == set()
