"""The network pipeline and `fmgis adjust`, on the synthetic sample."""

import html
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.errors import InputError
from fmgis.messages import turkish
from fmgis.network import control, screening
from fmgis.network.models import snooping
from fmgis.parcels.from_network import parcels_from_points
from fmgis.sample.field_book import traverse_tables
from fmgis.sample.network import BAD_DIRECTION, MOVED_CONTROL, FieldBook, survey
from fmgis.stages.network import results_of
from tests import commands
from tests.network.figures import SQUARE, every_sight, observe, places

ROOT = Path(__file__).parents[2]
FILES = {"points.csv", "observations.csv", "summary.json", "report.html", "abstract.html"}
FILES |= {"network.xlsx", "network.png", "network.gpkg"}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Nirengi ağı")
    shutil.copy(ROOT / "catalog.yaml", folder)
    shutil.copytree(ROOT / "pipelines", folder / "pipelines")
    survey().write(folder / "data/networks/sample")
    fmgis.run(folder / "pipelines/network.yaml", params={"language": "tr"})
    return folder


def text_of(page):
    return html.unescape(re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", page.read_text("utf-8"), flags=re.S))


def test_the_pipeline_finds_the_samples_planted_faults(project):
    outputs = project / "outputs/network"
    assert {file.name for file in outputs.iterdir()} >= FILES
    summary = json.loads((outputs / "summary.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert [(one["from"], one["to"]) for one in summary["outliers"]] == [BAD_DIRECTION]
    assert [one["id"] for one in summary["control"] if not one["held"]] == [MOVED_CONTROL]
    points = gpd.read_file(outputs / "network.gpkg", layer="points")
    assert points.crs.to_epsg() == 5254
    truth = survey().truth[["easting", "northing"]]
    np.testing.assert_allclose(shapely.get_coordinates(points.geometry), truth, atol=0.04, rtol=0)
    ellipse = gpd.read_file(outputs / "network.gpkg", layer="ellipses").iloc[0]
    area = np.pi * ellipse["confidence_a_mm"] * ellipse["confidence_b_mm"] * (ellipse["enlargement"] / 1000) ** 2
    assert ellipse.geometry.area == pytest.approx(area, rel=0.005)


def test_the_reports_speak_turkish(project):
    outputs = project / "outputs/network"
    report, abstract = text_of(outputs / "report.html"), text_of(outputs / "abstract.html")
    assert "uyuşumsuz" in report and "eğik kenar" in report and "yarıdinamik" in report
    assert not re.search(r"\b(the|direction|fixed|passed|dynamic|removed)\b", report + abstract)
    assert "Genel Abris" in abstract and abstract.count("Durulan nokta") == 19
    assert "Genel Abris" in openpyxl.load_workbook(outputs / "network.xlsx", read_only=True).sheetnames
    reasons = [screening.UNDECLARED, screening.ONLY_DIRECTION, screening.GROSS, control.AS_CONTROL]
    assert {*reasons, snooping.OUTLIER, snooping.DIVERGES, snooping.WEAK} <= turkish().keys()


@pytest.mark.slow
def test_the_command_adjusts_a_gama_file_in_its_own_axes(tmp_path):
    (tmp_path / "net.gkf").write_text(
        """<gama-local><network axes-xy="sw"><points-observations distance-stdev="5">
        <point id="A" x="0" y="0" fix="xy"/><point id="B" x="400" y="0" fix="xy"/>
        <point id="&lt;b&gt;$P" x="0.1" y="300" adj="xy"/><obs from="&lt;b&gt;$P">
        <distance to="A" val="300"/><distance to="B" val="500"/></obs></points-observations></network></gama-local>""",
        "utf-8",
    )
    (tmp_path / "catalog.yaml").write_text("version: 1\nparams: {office: Emet, signatures: [Chief]}", "utf-8")
    commands.fmgis("adjust", "net.gkf", "-o", "out", cwd=tmp_path)
    assert all(word in text_of(tmp_path / "out/abstract.html") for word in ("Emet", "Chief"))
    assert {file.name for file in (tmp_path / "out").iterdir()} == FILES
    point = pd.read_csv(tmp_path / "out/points.csv").iloc[2]
    assert point[["easting", "northing", "x", "y", "sy_mm"]].tolist() == pytest.approx([-300, 0, 0, 300, 5], abs=1e-6)
    summary = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    assert (summary["degrees_of_freedom"], summary["sigma0_aposteriori"]) == (0, None)
    assert "<b>$P" in text_of(tmp_path / "out/report.html")


@pytest.mark.slow
def test_the_command_never_overwrites_its_input(project):
    folder = project / "data/networks/sample"
    assert "is an input" in commands.fmgis("adjust", folder, "-o", folder, status=2).stderr


@pytest.mark.slow
def test_the_command_gives_a_raw_traverse_its_sheets_and_a_stake_out_list(tmp_path):
    tables, truth = traverse_tables()
    book, out = FieldBook(tables, truth).write(tmp_path / "karne"), tmp_path / "out"
    outline = shapely.Polygon(truth.loc["K1":"K4", ["easting", "northing"]])
    gpd.GeoDataFrame({"no": ["7", "8"]}, geometry=[outline] * 2, crs=5254).to_file(tmp_path / "parsel.gpkg")
    options = "--language tr --traverse-limits angular_cc=1 --station P3 --backsight P2 --id no --parcel 7"
    commands.fmgis_here("adjust", book, "-o", out, "--parcels", tmp_path / "parsel.gpkg", *options.split())
    points = pd.read_csv(out / "points.csv", index_col="id")
    np.testing.assert_allclose(points.loc["P1":, truth.columns], truth.loc[points.loc["P1":].index], atol=0.01, rtol=0)
    assert json.loads((out / "summary.json").read_text("utf-8"))["traverses"][0]["verdict"] == "exceeded"
    report = text_of(out / "report.html")
    assert all(word in report for word in ("Kolimasyon", "Kırılma açısı", "sınırı aşan", "ΔH gidiş", "Aplikasyon"))
    assert not re.search(r"\b(the|within|connected|exceeded|zenith)\b", report)
    sheets = openpyxl.load_workbook(out / "network.xlsx", read_only=True)
    assert {"Silsile ortalamaları", "Poligon hesabı", "Yükseklik kapanmaları", "Aplikasyon"} <= {*sheets.sheetnames}
    assert not [cell for sheet in sheets for cell in next(sheet.values) if "_" in cell]
    names = [line.split()[0] for line in (out / "stake_out.ncn").read_text("cp1254").splitlines()]
    assert names == ["P3", "P2", "7-FM1", "7-FM2", "7-FM3", "7-FM4"]


def test_the_stage_stakes_out_the_networks_own_parcels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables, truth = traverse_tables()
    FieldBook(tables, truth).write(tmp_path / "karne")
    (tmp_path / "stake.yaml").write_text(
        """version: 1
datasets:
  book: {kind: network, path: karne, traverse_limits: {along_m: 0.03}, ignore_columns: [Nem]}
  stakes: {kind: layer, path: stakes.gpkg}
stages:
  adjust: {use: network.adjust, in: {network: book}, with: {stations: P3}, out: {stake_out: stakes}}
"""
    )
    fmgis.run(tmp_path / "stake.yaml")
    stakes = gpd.read_file(tmp_path / "stakes.gpkg").set_index("id")[1:]
    level = np.hypot(*(truth.loc[stakes.index] - truth.loc["P3"])[["easting", "northing"]].to_numpy().T)
    np.testing.assert_allclose(stakes["side_m"], level, atol=0.01)


def test_what_the_reader_assumed_reaches_the_report(project, tmp_path):
    made = survey(faults=False)
    del made.tables["points"]["role"]
    result = fmgis.adjust(fmgis.read_network(made.write(tmp_path)), "semi-dynamic")
    assert "has no column role" in results_of(result, "en").report.html()


def test_control_that_failed_is_a_warning_above_all_sections(project):
    top = (project / "outputs/network/report.html").read_text("utf-8").partition("<h2")[0]
    assert re.search(f'<p class="warning" role="note">[^<]*{MOVED_CONTROL}', top)


def test_an_areas_standard_error_is_the_spread_of_areas_from_drawn_corners():
    network = observe(SQUARE, every_sight("ABCDE"), fixed="AB", seed=1, sigma0_used="apriori")
    result = fmgis.adjust(replace(network, parcels={"1": ("E", "C", "D")}))
    parcel = parcels_from_points(result).iloc[0]
    corners = places(result)[[4, 2, 3]].ravel()
    drawn = np.random.default_rng(0).multivariate_normal(corners, result.covariance("ECD"), 20_000)
    areas = shapely.area(shapely.polygons(drawn.reshape(-1, 3, 2)))
    assert [parcel["grid_m2"], parcel["standard_error_m2"]] == pytest.approx([areas.mean(), areas.std()], rel=0.02)
    with pytest.raises(InputError, match="crosses itself"):
        parcels_from_points(result, {"2": ["A", "C", "B", "D"]})
    with pytest.raises(InputError, match="must be a dict of each parcel's points, not str"):
        parcels_from_points(result, "parcels.csv")


@pytest.mark.parametrize("use", [parcels_from_points, lambda given: fmgis.stake_out(given, "A")])
def test_a_path_in_place_of_an_adjustment_is_refused_with_the_cure(use):
    with pytest.raises(InputError, match=r"result of fmgis\.adjust, not str"):
        use("data/networks/sample")
