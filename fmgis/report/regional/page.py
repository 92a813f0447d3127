"""The report of the main job: one region's areas, terrain and cadastre, for a reader who did not run it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from fmgis.core.notices import Notice
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import Language
from fmgis.geodesy.crs import describe_crs
from fmgis.geodesy.ellipsoid import bounds_in_degrees
from fmgis.messages import LanguageCode
from fmgis.report.findings import flag_faults
from fmgis.report.page import ROWS_ON_A_SHEET, Page
from fmgis.report.regional import canopy, dem_error, headings, maps
from fmgis.report.regional.area_comparison import add_comparison
from fmgis.report.regional.cadastre_changes import add_changed_parcels, add_changes
from fmgis.report.regional.interactive_map.block import add_interactive_map
from fmgis.report.regional.interactive_map.reading import read_for_maps
from fmgis.report.regional.overlaps import add_overlaps
from fmgis.report.regional.parcel_shapes import ParcelShapes
from fmgis.report.regional.totals import SIZE_LIMITS_HA, TRUE_AREA, Totals, total_parcels
from fmgis.terrain.products.zonal_statistics import DENSITY, ERROR, LEAST_COVERAGE
from fmgis.terrain.raster.dem_reader import DemReader
from fmgis.terrain.raster.grid import Grid

_PRINTED_WHOLE = 5 * ROWS_ON_A_SHEET  # parcels; of a longer list, paper shows one sheet
_MOST_PRINTED_FAULTS = 100
_LEAST_SHOWN = 0.001  # a share, as a percentage with one decimal


def regional_report(
    parcels: PartitionedLayer,
    comparison: pd.DataFrame,
    dem: xr.DataArray | None = None,
    accuracy: Mapping[str, Any] | None = None,
    changes: Callable[[], Mapping[str, Any] | None] | None = None,
    uncertainty: xr.DataArray | None = None,
    canopy_heights: xr.DataArray | None = None,
    stands: Mapping[str, Any] | None = None,
    canopy_table: Callable[[], pd.DataFrame | None] | None = None,
    *,
    region: str = "",
    language: LanguageCode = "en",
    notices: Callable[[], Sequence[Notice]] = tuple,
    scratch: Path | None = None,
) -> Page:
    """Build the page. Its size is bounded, whatever the number of parcels and of the DEM's cells.

    `changes` and `notices` are asked for last, so that the maps can be drawn while the cadastre is being loaded.
    Overlaps are looked for only with a `scratch` folder.
    """
    say, totals = Language(language), total_parcels(parcels)
    reader = None if dem is None else DemReader.of(dem, true_to_scale=False)
    trees = None if canopy_heights is None else DemReader.of(canopy_heights, true_to_scale=False)
    views = {"terrain": maps.view_of(raster.grid.bounds, raster.grid.crs)} if (raster := reader or trees) else {}
    if np.isfinite(totals.bounds).all():
        views["parcels"] = maps.view_of(tuple(totals.bounds), parcels.crs.to_2d())
    in_views, for_map = read_for_maps(parcels, totals, views)
    ground, crowns = (maps.Raster.of(each) if each else None for each in (reader, trees))

    page = Page(say("Parcel areas and terrain"), say, region)
    _add_headlines(page, totals, accuracy)
    _add_missed_dem(page, totals, parcels.crs, reader)
    measured = say("Every parcel was measured as it was drawn. None was repaired or rejected.")
    page.all_clear(f"{measured} {add_overlaps(page, parcels, totals.count, scratch)}".strip())
    _add_faults(page, totals)
    if "parcels" in views:
        _add_overview(page, totals, in_views["parcels"], views["parcels"], reader)
        beneath = (ground, crowns) if raster and in_views["terrain"].count else (None, None)
        add_interactive_map(page, for_map, *beneath, canopy_table)
        _add_sizes(page, totals)
    cadastre = page.blank()
    if ground:
        _add_terrain(page, totals, in_views["terrain"], views["terrain"], ground)
    if accuracy is not None:
        dem_error.add_section(page, accuracy, uncertainty)
    if trees or stands:
        picture = canopy.height_map(crowns.overview, in_views["terrain"], views["terrain"], say) if crowns else None
        canopy.add_section(page, stands, picture)
    add_comparison(page, comparison)
    _add_parcels(page, totals)
    if reader and totals.covered_parcels:
        _add_terrain_table(page, totals)
    canopy.add_stands(page, stands)
    load = changes() if changes else None
    add_changes(cadastre, load)
    add_changed_parcels(page, load)
    page.notices(notices())
    return page


def _add_headlines(page: Page, totals: Totals, accuracy: Mapping[str, Any] | None) -> None:
    say, statuses = page.say, totals.statuses
    faults = say(
        "{repaired:,} repaired, {rejected:,} rejected", repaired=statuses["repaired"], rejected=statuses["rejected"]
    )
    page.headline(say("Number of parcels"), say.number(totals.count), note=faults)
    hectares = say.number(totals.true_m2 / 1e4, 4 if totals.true_m2 < 1e6 else 2 if totals.true_m2 < 1e10 else 0)
    note = say("{area:,.2f} m² on the ellipsoid", area=totals.true_m2)
    page.headline(say("True area"), hectares, unit="ha", note=note.replace(" m²", "\N{NO-BREAK SPACE}m²"))
    if np.isfinite(totals.coverage):
        note = say("of the true area, in {count:,} of the parcels", count=totals.covered_parcels)
        page.headline(say("DEM coverage"), _percent(totals.coverage, say), note=note)
    dem_error.add_headline(page, accuracy)


def _percent(share: float, say: Language) -> str:
    """Never rounded to none or to all."""
    if 0 < share < _LEAST_SHOWN:
        return "< " + _percent(_LEAST_SHOWN, say)
    return say("{percent:.1f} %", percent=min(100 * share, 99.9) if share < 1 - 1e-9 else 100.0)


def _add_missed_dem(page: Page, totals: Totals, crs: pyproj.CRS, reader: DemReader | None) -> None:
    say = page.say
    if reader and totals.has_terrain and not totals.covered_parcels and np.isfinite(totals.bounds).all():
        apart = _kilometres_apart(crs, totals.bounds, reader.grid)
        page.attention(say("the DEM lies elsewhere than the parcels"))
        page.warning(
            say("The DEM covers none of the parcels, so they have no terrain statistics."),
            say("Its middle is {distance:,.1f} km from theirs.", distance=apart) if np.isfinite(apart) else "",
            say("If they should meet, check both files and their coordinate systems."),
        )
    elif reader and totals.coverage < _LEAST_SHOWN:
        page.attention(say("the DEM covers less than 0.1 % of the parcels' area"))
    elif reader and totals.coverage < LEAST_COVERAGE:
        page.attention(say("the DEM covers only {share} of the parcels' area", share=_percent(totals.coverage, say)))


def _kilometres_apart(crs: pyproj.CRS, bounds: np.ndarray, grid: Grid) -> float:
    if grid.crs.geodetic_crs is None:
        return np.nan
    middles = [np.tile(np.reshape(box, (2, 2)).mean(axis=0), 2) for box in (bounds, grid.bounds)]
    here, there = bounds_in_degrees(crs, middles[0])[:2], bounds_in_degrees(grid.crs, middles[1])[:2]
    return pyproj.Geod(ellps="WGS84").inv(*here, *there)[2] / 1000


def _add_overview(page: Page, totals: Totals, parcels: ParcelShapes, view: Grid, reader: DemReader | None) -> None:
    say = page.say
    page.section(say("The region"))
    outline = maps.outline_in(view.crs, reader.grid) if reader and totals.covered_parcels else None
    caption = say("The parcels, in {crs}.", crs=describe_crs(view.crs))
    if not parcels.has_outlines:
        caption += " " + say("There are too many to outline each one.")
    page.figure(maps.parcel_map(parcels, view, outline, say), caption)


def _add_sizes(page: Page, totals: Totals) -> None:
    say = page.say
    names = [say("under {high:,g} ha", high=SIZE_LIMITS_HA[0])]
    names += [say("{low:,g} to {high:,g} ha", low=low, high=high) for low, high in pairwise(SIZE_LIMITS_HA)]
    names += [say("{low:,g} ha and more", low=SIZE_LIMITS_HA[-1])]
    sizes = totals.sizes.assign(
        size=[names[number] for number in totals.sizes.index],
        true_ha=totals.sizes.true_m2 / 1e4,
        share_percent=100 * totals.sizes.true_m2 / totals.true_m2,
    )
    headings = {"size": say("Parcel size"), "parcels": say("Number of parcels"), "true_ha": say("True area (ha)")}
    page.table(sizes, headings | {"share_percent": say("Share of the area (%)")})


def _add_terrain(page: Page, totals: Totals, parcels: ParcelShapes, view: Grid, dem: maps.Raster) -> None:
    say, grid = page.say, dem.whole.grid
    page.section(say("Terrain"))
    page.paragraph(
        say("The DEM (digital elevation model) gives the height of the ground, under the trees."),
        say(
            "Its grid is {columns:,} × {rows:,}, with cells of {size:g} m.",
            columns=grid.columns,
            rows=grid.rows,
            size=grid.cell_width,
        ),
    )
    caption = say("The ground, lit from the north-west, in {crs}. White has no heights.", crs=describe_crs(grid.crs))
    if parcels.masks(view)["edges"].any():
        caption += " " + say("Dark lines are parcel boundaries.")
    page.figure(maps.terrain_map(dem.overview, parcels, view, say), caption)
    if not totals.covered_parcels:
        return
    page.paragraph(
        say(
            "The DEM covers {area:,.2f} ha of the parcels. There the ground lies between {elevation_min_m:,.1f} and "
            "{elevation_max_m:,.1f} m, at {elevation_mean_m:,.1f} m on average, and its mean slope is "
            "{slope_mean_deg:.1f}°.",
            area=totals.covered_m2 / 1e4,
            **totals.terrain,
        )
    )


def _add_terrain_table(page: Page, totals: Totals) -> None:
    say = page.say
    page.subsection(say("Terrain of each parcel"))
    columns = ["dem_coverage_percent", *headings.HEIGHTS_AND_SLOPE, TRUE_AREA, *headings.TERRAIN_AREAS]
    quality = [name for name in (ERROR, DENSITY) if totals.covered[name].notna().any()]
    page.table(
        headings.parcels_as_shown(totals.covered, say),
        _id_headings(totals, say) | _headings([*columns, *quality], say),
        caption=headings.terrain_explained(say),
        decimals=headings.PARCEL_DECIMALS | {TRUE_AREA: 0},
        sortable=totals.covered_parcels > 15,
        total=totals.covered_parcels,
        most_printed=ROWS_ON_A_SHEET,
    )


def _add_faults(page: Page, totals: Totals) -> None:
    say, count = page.say, totals.count - totals.statuses["ok"]
    if not totals.count:
        page.attention(say("the layer has no parcels"))
    if not count:
        return
    flag_faults(page, totals.statuses)
    page.section(say("Repaired and rejected parcels"))
    page.paragraph(
        say("A repaired parcel had a faulty outline, and its area is that of the mended one: check it before use."),
        say("A rejected parcel could not be measured, and is in no total. Your own file was not changed."),
    )
    titles = _id_headings(totals, say) | _headings(["status", TRUE_AREA, "note"], say)
    rows = headings.parcels_as_shown(totals.faulty, say)
    page.table(rows, titles, sortable=count > 15, total=count, most_printed=_MOST_PRINTED_FAULTS)


def _add_parcels(page: Page, totals: Totals) -> None:
    say = page.say
    page.section(say("Parcels"))
    if len(totals.largest) < totals.count:
        page.paragraph(say("These are the largest. All are in the areas table and the workbook, with every method."))
    else:
        page.paragraph(say("The areas table and the workbook also give each parcel's area by every method."))
    columns = [TRUE_AREA, "geodesic_ha", "status"] + ["dem_coverage_percent"] * bool(totals.covered_parcels)
    titles = _headings(["parcel_id"], say) | {name: name for name in totals.labels} | _headings(columns, say)
    rows = headings.parcels_as_shown(totals.largest, say)
    printed = _PRINTED_WHOLE if totals.count <= _PRINTED_WHOLE else ROWS_ON_A_SHEET
    page.table(rows, titles, sortable=True, total=totals.count, most_printed=printed)


def _id_headings(totals: Totals, say: Language) -> dict[str, str]:
    """The id, which may be a mere row number, and the user's column that best tells the parcels apart."""
    best = sorted(totals.labels, key=lambda name: -totals.largest[name].astype(str).nunique())[:1]
    return _headings(["parcel_id"], say) | {name: name for name in best}


def _headings(columns: list[str], say: Language) -> dict[str, str]:
    known = headings.parcel_headings(say)
    return {column: known[column] for column in columns}
