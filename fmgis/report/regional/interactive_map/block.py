"""The map as a block of the regional report."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fmgis.core.columns import id_text
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import describe_crs
from fmgis.report.page import Page, add_map
from fmgis.report.regional import canopy, headings, maps
from fmgis.report.regional.interactive_map.backgrounds import canopy_background, terrain_background
from fmgis.report.regional.interactive_map.columns import packed_column, packed_texts
from fmgis.report.regional.interactive_map.reading import MOST_PARCELS, MapParcels

_ATTRIBUTE_BYTES = 4_000_000  # as they stand in the page

Column = dict[str, Any]


def add_interactive_map(
    page: Page,
    parcels: MapParcels | None,
    dem: maps.Raster | None,
    canopy_heights: maps.Raster | None,
    canopy_table: Callable[[], pd.DataFrame | None] | None,
) -> None:
    """Call it right after the figure of the parcels, whose place it takes on a screen. None stands for too many."""
    say = page.say
    if parcels is None:
        template = "With more than {most:,} parcels the report has no interactive map. Open parcels.gpkg in a GIS."
        page.paragraph(say(template, most=MOST_PARCELS))
        return
    plane, ids = parcels.plane, id_text(parcels.rows.parcel_id)
    own, left_out = _attribute_columns(parcels.rows[parcels.attributes], say)
    groups = {
        say("Area and terrain"): _parcel_columns(parcels.rows, say),
        say("The forest"): _canopy_columns(canopy_table() if canopy_table else None, ids, say),
        say("Your layer"): own,
    }
    backgrounds = [
        dem and terrain_background(dem, plane, say),
        canopy_heights and canopy_background(canopy_heights, plane, say),
    ]
    data = plane.record() | {
        "marks": say.number(1000, 1)[1::4],  # of thousands and of decimals
        "ids": packed_texts(ids.tolist()),
        "parts": [{"rows": part.rows, "step": part.step, "error": part.error} for part in parcels.outlines],
        "columns": [column | {"group": group} for group, columns in groups.items() for column in columns],
        "statuses": [(say(status), colour) for status, colour in maps.FILLS.items()],
        "backgrounds": list(filter(None, backgrounds)),
    }
    add_map(page, data, [part.text for part in parcels.outlines], _caption(parcels, left_out + parcels.unread, say))


def _caption(parcels: MapParcels, left_out: int, say: Language) -> str:
    error = np.ceil(100 * max(part.error for part in parcels.outlines)) / 100
    sentences = [
        say("The parcels, in {crs}.", crs=describe_crs(parcels.plane.view.crs)),
        say("Outlines are drawn to about {error:,.2f} m. The figures come from the exact ones.", error=error),
    ]
    if left_out:
        template = "To keep the page small, {count:# column|# columns} of your layer {count:is|are} left out."
        sentences.append(say(template, count=left_out))
    return " ".join(sentences)


def _parcel_columns(rows: pd.DataFrame, say: Language) -> Iterator[Column]:
    shown = headings.parcels_as_shown(rows, say).drop(columns=["parcel_id", "dem_coverage"], errors="ignore")
    titles = {name: title for name, title in headings.parcel_headings(say).items() if name in shown}
    for name, title in titles.items():
        if column := packed_column(name, shown[name], say, headings.PARCEL_DECIMALS.get(name)):
            yield column | {"title": title, "isStatus": name == "status"}


def _canopy_columns(table: pd.DataFrame | None, ids: pd.Series, say: Language) -> Iterator[Column]:
    """Its rows are in the layer's order. They are matched by that, for an id may repeat, and checked by the id."""
    if table is None:
        return
    from fmgis.canopy.by_parcel import COLUMNS  # only now: a run without LiDAR need not import the canopy
    from fmgis.canopy.closure import LEAST_SURVEYED

    if missing := [name for name in ("parcel_id", *COLUMNS) if name not in table]:
        template = "canopy_table has no column {missing}. Give the table that canopy.parcels writes."
        raise InputError(template, missing=listing(missing))
    table = table.reset_index(drop=True).reindex(ids.index)
    if not (matches := id_text(table.parcel_id) == ids).all():
        template = "The map gives no canopy statistics for {count:# parcel|# parcels}: canopy_table has other ids."
        notify("warning", template, count=int((~matches).sum()))
    # As in the report's tables, a surveyed corner does not stand for a whole parcel.
    shown = canopy.as_shown(table.where(matches & (table.surveyed_share >= LEAST_SURVEYED), axis=0))
    shown["surveyed_percent"] = 100 * table.surveyed_share.where(matches)
    for name, title in canopy.statistic_headings(say).items():
        if column := packed_column(name, shown[name], say, canopy.DECIMALS[name]):
            yield column | {"title": title}


def _attribute_columns(attributes: pd.DataFrame, say: Language) -> tuple[list[Column], int]:
    """Those that have a value and fit, and the number of those that do not fit."""
    columns, room, left_out = [], _ATTRIBUTE_BYTES, 0
    for name, values in attributes.items():
        if (column := packed_column(str(name), values, say)) is None:
            continue
        if (size := len(column["numbers"]) + len(column.get("texts", ""))) > room:
            left_out += 1
        else:
            columns.append(column | {"title": name})
            room -= size
    return columns, left_out
