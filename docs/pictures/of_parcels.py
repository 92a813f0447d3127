"""Pictures of the cadastre, of topology, and of the main job's report in Chromium."""

from base64 import b64decode
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import shapely

import fmgis
from docs.pictures.panels import panels, plan
from fmgis.core.display import AMBER, INK, RED
from fmgis.sample.region import CRS
from tests.report.browser import running

PALE = "#e3ede5"


def layer(outlines):
    """Outlines by their ids, in metres from a place in the sample region."""
    placed = gpd.GeoSeries(list(outlines.values()), crs=CRS).translate(515_000, 4_349_000)
    return gpd.GeoDataFrame({"parcel_id": list(outlines)}, geometry=placed)


def show(axes, parcels, colours=PALE):
    parcels.plot(ax=plan(axes), color=colours, edgecolor=INK, linewidth=0.7)
    for name, middle in zip(parcels.parcel_id, parcels.centroid, strict=True):
        axes.text(middle.x, middle.y, name, ha="center", va="center", fontsize=9)


def cadastre_history():
    """Three loads, each read back afterwards, under the lineage that the cadastre found."""
    a, b, c, d = (
        shapely.Polygon([(0, 90), (130, 105), (120, 200), (10, 190)]),
        shapely.Polygon([(130, 105), (230, 95), (220, 185), (120, 200)]),
        shapely.Polygon([(5, 0), (110, 10), (130, 105), (0, 90)]),
        shapely.Polygon([(110, 10), (225, 0), (230, 95), (130, 105)]),
    )
    west = shapely.Polygon([(0, 90), (65, 97.5), (65, 195), (10, 190)])
    split = {"5": west, "6": a - west, "2": b}
    states = {"1": a, "2": b, "3": c, "4": d}, {**split, "3": c, "4": d}, {**split, "7": c | d}
    cadastre = fmgis.open_cadastre("outputs/history.gpkg")
    loads = [cadastre.load(layer(state), region="sample", id="parcel_id", max_retired_percent=50) for state in states]
    row = panels(*(f"Load {load.load_id}{described(load.lineage)}" for load in loads), height=2.6)
    for axes, load in zip(row, loads, strict=True):
        parcels = cadastre.export(load=load.load_id)
        show(axes, parcels, [AMBER + "88" if name in set(load.lineage.new_id) else PALE for name in parcels.parcel_id])
    return row[0].figure


def described(lineage):
    if lineage.empty:
        return ""
    old, new = (" and ".join(sorted(set(lineage[column]))) for column in ("old_id", "new_id"))
    return f": {lineage.kind.iloc[0]} of {old} into {new}"


def topology():
    """The faults are metres wide, so that they can be seen."""
    stands = layer(
        {
            "1": shapely.Polygon([(0, 45), (70, 50), (76, 72), (68, 95), (4, 92)]),
            "2": shapely.Polygon([(70, 50), (140, 44), (136, 90), (68, 95), (70, 72)]),
            "3": shapely.Polygon([(3, 0), (62, 4), (70, 50), (0, 45)]),
            "4": shapely.Polygon([(62, 4), (138, 0), (140, 44), (104, 42), (70, 50)]),
        }
    )
    repaired = fmgis.repair_topology(stands, snap_m=7).layer
    assert fmgis.check_topology(repaired).is_valid
    before, after = panels("The faults that the check finds", "After snapping within 7 m", height=2.8)
    show(before, stands)
    show(after, repaired)
    faults = fmgis.check_topology(stands).faults
    for kind, colour in ("overlap", RED), ("gap", AMBER):
        fault = faults[faults.kind == kind]
        fault.plot(ax=before, color=colour)
        before.annotate(kind, fault.centroid.iloc[0].coords[0], (8, 8), textcoords="offset points", color=colour)
    return before.figure


@cache
def report_html():
    fmgis.run("pipelines/regional.yaml")
    return Path("outputs/sample/report.html").read_text("utf-8")


@contextmanager
def opened_report():
    with TemporaryDirectory() as folder, running(Path(folder)) as browser:
        browser.call("Emulation.setScrollbarsHidden", hidden=True)
        browser.open(report_html(), width=1000, height=720)
        wait_for_the_map(browser)
        yield browser


def wait_for_the_map(browser):
    browser.wait_for('document.querySelector(".map canvas").ariaBusy === "false"')


def report():
    with opened_report() as browser:
        return b64decode(browser.call("Page.captureScreenshot")["data"])


def interactive_map():
    with opened_report() as browser:
        browser.choose(".map [name=colour]", "stand_type")
        browser.fill(".map input", "1")
        browser.press("Enter")
        wait_for_the_map(browser)
        return browser.screenshot(".map")
