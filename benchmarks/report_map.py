"""The regional report's interactive map: its cost beside the static map's, its size, and its speed in Chromium.

    python benchmarks/report_map.py [PARCELS.gpkg]

The layer is a result of the main job; by default it is 100,000 synthetic parcels of 50 corners. Chromium runs without
a graphics card, and its times are the CPU time of the page's main thread, which a busy machine changes least.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from made_parcels import COUNT, write_parcels
from timing import ROOT, cpu_seconds

import fmgis
from fmgis.io.vector.read import open_layer
from fmgis.report.page import Page
from fmgis.report.regional import maps
from fmgis.report.regional.interactive_map.block import add_interactive_map
from fmgis.report.regional.interactive_map.reading import read_for_maps
from fmgis.report.regional.parcel_shapes import shapes_in_views
from fmgis.report.regional.totals import total_parcels

sys.path.append(str(ROOT))
from tests.report.browser import Browser, running

DRAWN = 'document.querySelector(".map canvas").ariaBusy === "false"'


def measured_layer(folder: Path) -> Path:
    write_parcels(folder / "made.gpkg", COUNT)
    parcels = fmgis.read_parcels(folder / "made.gpkg")
    parcels = parcels.assign(parcel_id=parcels.no, geodesic_m2=fmgis.measure_area(parcels), status="ok", note="")
    fmgis.write_layer(
        parcels[["parcel_id", "geodesic_m2", "status", "note", "no", "stand", "geometry"]], folder / "p.gpkg"
    )
    return folder / "p.gpkg"


def write_page(layer: Path, file: Path) -> None:
    parcels = open_layer(layer)
    totals = total_parcels(parcels)
    view = maps.view_of(tuple(totals.bounds), parcels.crs)

    def with_map() -> None:
        page = Page("")
        add_interactive_map(page, read_for_maps(parcels, totals, {"parcels": view})[1], None, None, None)
        page.save(file)

    static, both = cpu_seconds(lambda: shapes_in_views(parcels, [view]), 3), cpu_seconds(with_map, 3)
    print(f"{totals.count:,} parcels: {static:.2f} CPU s to read for the static map, {both:.2f} s with this one saved")
    print(f"The page has {file.stat().st_size / 1e6:.1f} MB")


def milliseconds(browser: Browser) -> float:
    return 1000 * next(
        m["value"] for m in browser.call("Performance.getMetrics")["metrics"] if m["name"] == "TaskDuration"
    )


def drive(browser: Browser, file: Path) -> None:
    def timed(name: str, action: Callable[..., None], *arguments: object) -> None:
        start = milliseconds(browser)
        action(*arguments)
        browser.wait_for(DRAWN)
        print(f"{name}: {milliseconds(browser) - start:.0f} ms")

    browser.call("Performance.enable", timeDomain="threadTicks")
    browser.open(file.read_text("utf-8"), width=1200, height=900)
    browser.wait_for(DRAWN)
    print(f"Loading, until all is drawn: {milliseconds(browser):.0f} ms")
    timed("Colouring by area", browser.choose, ".map [name=colour]", "True area (m²)")
    left, top, width, height = browser.box_of(".map canvas")
    x, y = left + width / 2, top + height / 2
    timed("A click", browser.click_at, x, y)
    for level in range(7):
        start, frames = milliseconds(browser), 6
        browser.mouse("mousePressed", x, y, button="left")
        for frame in range(1, frames + 1):
            browser.mouse("mouseMoved", x + 10 * frame * (-1) ** level, y, button="left", buttons=1)
        print(f"At {2**level}×, a step of a drag: {(milliseconds(browser) - start) / frames:.0f} ms")
        browser.mouse("mouseReleased", x, y, button="left")
        timed("  zooming in, until all is drawn", browser.press, "+")
    for text in "54321", "no such id":
        browser.fill(".map input", text)
        timed(f"Finding {text}", browser.press, "Enter")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_page(Path(sys.argv[1]) if sys.argv[1:] else measured_layer(folder), folder / "map.html")
        with running(folder) as started:
            drive(started, folder / "map.html")
