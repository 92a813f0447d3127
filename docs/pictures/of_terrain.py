"""Pictures of the DEM, the ground filter and the canopy."""

import numpy as np
import rioxarray  # noqa: F401  (gives DataArrays their `rio` accessor)
import shapely
import xarray as xr
from scipy.interpolate import LinearNDInterpolator

import fmgis
from docs.pictures.panels import panels, plan
from fmgis.core.display import AMBER, BLUE, GREEN, GREY, INK, RED
from fmgis.sample import field_survey
from fmgis.sample.region import CRS, LATER_BOUNDS, ground_height
from fmgis.sample.trees import crown_heights

SURVEY = "data/surveys/sample/synthetic"


def show(axes, raster, label=None, **options):
    west, south, east, north = raster.rio.bounds()
    image = plan(axes).imshow(raster, extent=(west, east, south, north), interpolation="nearest", **options)
    if label:
        axes.figure.colorbar(image, label=label, shrink=0.8)


def shade(axes, dem):
    show(axes, fmgis.hillshade(dem), cmap="gray", vmin=110, vmax=200)  # stretched, for the hills are gentle


def dem_error():
    """Scattered points on the sample's hills, with none under three thickets."""
    random, corner = np.random.default_rng(1), np.array([515_000, 4_349_400])
    xy = random.uniform(0, (600, 480), (5000, 2))
    for x, y, radius in (150, 340, 27), (420, 150, 25), (470, 370, 20):
        xy = xy[np.hypot(xy[:, 0] - x, xy[:, 1] - y) > radius]
    xy += corner
    heights = ground_height(*xy.T) + random.normal(0, 0.04, len(xy))
    rasters = fmgis.build_dem(np.column_stack([xy, heights]), 3, crs=CRS, uncertainty=True)
    left, right = panels("Hillshade, and the ground points", "Standard error of each cell", height=3)
    shade(left, rasters.elevation)
    left.plot(*xy.T, ",", color=INK)
    show(right, rasters.uncertainty, "m", cmap="YlOrRd", vmin=0, vmax=0.4)
    return left.figure


def dem_contours():
    east, north = 515_004 + 8.0 * np.arange(130), 4_350_396 - 8.0 * np.arange(130)
    true = xr.DataArray(ground_height(*np.meshgrid(east, north)), {"y": north, "x": east}).rio.write_crs(CRS)
    contours = fmgis.trace_contours(true, interval=10)
    dem = fmgis.build_dem(contours, 8).reindex_like(true)
    corners = shapely.get_coordinates(contours.geometry, include_z=True)
    tin = true.copy(data=LinearNDInterpolator(corners[:, :2], corners[:, 2])(*np.meshgrid(east, north)))
    both = tin.notnull() & dem.notnull()
    lines, *shaded = panels("Contours at 10 m", "A linear TIN", "fmgis", height=2.9)
    contours.plot(ax=plan(lines), color=AMBER, linewidth=0.7)
    lines.margins(0)
    for axes, surface in zip(shaded, (tin, dem), strict=True):
        shade(axes, surface.where(both))
    return lines.figure


def break_lines():
    east, north = np.arange(140, 205, 0.2), 90.0
    section = np.column_stack([east + 515_000, np.full_like(east, north + 4_349_000)])
    points = field_survey.survey()
    (axes,) = panels("A section through the escarpment", height=2.8)
    axes.plot(east, field_survey.height(east, np.full_like(east, north)), color=GREY, linewidth=5, alpha=0.5)
    for lines, colour in (None, RED), (fmgis.read_breaklines(f"{SURVEY}.brk", crs=CRS), GREEN):
        surface = fmgis.Multiquadric(breaklines=lines).fit(points[["easting", "northing"]], points["height"])
        axes.plot(east, surface.predict(section), color=colour)
    axes.legend(["The true ground", "Without break lines", "With them"], frameon=False)
    axes.set(xlabel="Distance (m)", ylabel="Height (m)")
    return axes.figure


def ground_filter():
    """Two pulses a square metre on a wooded hillside with a house. Half get through the crowns."""
    random = np.random.default_rng(2)
    x, y = random.uniform(0, (170, 60), (20_400, 2)).T
    ground = 900 + 0.12 * x + 3 * np.sin(x / 16) + random.normal(0, 0.04, len(x))
    crowns = crown_heights(x - 900, y) * ((x < 88) | (x > 135)) * (random.random(len(x)) < 0.55)
    z = ground + crowns * (1 - 0.5 * random.random(len(x)) ** 4)
    z = np.where((abs(x - 112) < 8) & (abs(y - 30) < 7), 924 - 0.4 * abs(x - 112), z)
    strip = abs(y - 30) < 2
    z[np.flatnonzero(strip & (crowns == 0))[:4]] -= 7
    found = fmgis.classify_ground(np.column_stack([x, y, z]))
    (axes,) = panels("A strip 4 m wide", height=2.9)
    for chosen, colour, label in (~found, BLUE, "Not ground"), (found, AMBER, "Ground, by the filter"):
        axes.plot(x[strip & chosen], z[strip & chosen], ".", markersize=3, color=colour, label=label)
    axes.legend(frameon=False, markerscale=3, loc="lower right")
    axes.set(xlabel="Distance (m)", ylabel="Height (m)")
    return axes.figure


def canopy():
    flights = "data/regions/sample/lidar/synthetic_sw.laz", "data/regions/sample/later_flight"
    west, south, east, _ = LATER_BOUNDS
    row = panels("First flight", "Second flight, and the loss found", height=3)
    for axes, flight, label in zip(row, flights, (None, "Canopy height (m)"), strict=True):
        heights = fmgis.build_canopy(flight, 5).rio.clip_box(west, south, east, 4_350_000)
        show(axes, heights, label, cmap="YlGn", vmin=0, vmax=30)
    loss = fmgis.find_canopy_loss(*flights).polygons
    loss.boundary.plot(ax=row[1], color=RED)
    return row[0].figure


def terrain_classes():
    dem = fmgis.build_dem(f"{SURVEY}.csv", 2, crs=CRS, breaklines=f"{SURVEY}.brk")
    return fmgis.classify_terrain(dem, block=50).plot()
