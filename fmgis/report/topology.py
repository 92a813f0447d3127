"""The pages on a layer's topology: its faults, and what a repair changed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from fmgis.core.notices import Notice
from fmgis.core.translation import Language, translate_note
from fmgis.messages import LanguageCode
from fmgis.parcels.topology.check import TopologyCheck
from fmgis.parcels.topology.faults import KINDS
from fmgis.parcels.topology.open_gaps import OPEN_NOTE
from fmgis.parcels.topology.plots import close_up_maps, kind_names, layer_name
from fmgis.parcels.topology.repair import CHANGES, Repair
from fmgis.report.page import ROWS_ON_A_SHEET, Page

_MOST_ROWS = 500
_MOST_PRINTED = 100


def check_report(check: TopologyCheck, language: LanguageCode, notices: Sequence[Notice]) -> Page:
    say, faults = Language(language), check.faults
    layers = [f"{layer_name(name, say)} ({say.number(count)})" for name, count in check.counts.items()]
    page = Page(say("Topology check"), say, " · ".join(layers))
    page.headline(
        say("Faults"), say.number(len(faults)), note=say("at a tolerance of {metres:g} m", metres=check.tolerance_m)
    )
    bands = {say("Overlaps"): ["overlap"], say("Gaps"): ["gap"]}
    if (faults["kind"].isin(not_nested := ["outside", "uncovered", "crossing"])).any():
        bands[say("Not nested")] = not_nested
    for label, kinds in bands.items():
        areas = faults["area_m2"][faults["kind"].isin(kinds)]
        page.headline(label, say.number(len(areas)), note=say("{area:,.2f} m² in all", area=areas.sum()))
    page.all_clear(say("No fault was found."))
    if not check.is_valid:
        _add_summary(page, check)
    page.section(say("Where the faults are") if len(faults) else say("What was checked"))
    page.figure(check.plot(language), say("A dot marks each fault, however small.") if len(faults) else "")
    if check.backdrop.close_ups:
        page.figure(close_up_maps(faults, check.backdrop, language), say("The largest faults of each kind, from near."))
    if len(faults):
        _add_faults(page, check)
    page.notices(notices)
    return page


def _add_summary(page: Page, check: TopologyCheck) -> None:
    say = page.say
    template = "the check found {count:# fault|# faults}, over {area:,.2f} m² in all"
    page.attention(say(template, count=len(check.faults), area=check.faults["area_m2"].sum()))
    page.section(say("Faults by kind"))
    headings = {"layer": say("Layer"), "other_layer": say("Other layer"), "kind": say("Fault")}
    headings |= {"count": say("How many"), "area_m2": say("Area (m²)"), "length_m": say("Length (m)")}
    page.table(_translated(check.summary, say), headings)
    meanings = (
        say("The outline is faulty in itself. It was checked as repaired, if it has an area."),
        say("Ground that two parcels claim."),
        say("Ground that no parcel claims: enclosed, or open and narrowing to {metres:g} m, or along a neighbour.",
            metres=check.sliver_width_m),
        say("A part of a parcel that lies outside the layer above it."),
        say("A part of a parent that the layer below it does not reach."),
        say("A part of a parcel that lies in another parent than most of it does."),
        say("The parcel names another parent than the one it lies in. The note gives that name."),
        say("Two parcels follow the same line to within the tolerance, but not with the same corners."),
    )  # fmt: skip
    names, found = kind_names(say), set(check.faults["kind"])
    page.facts({names[kind]: meaning for kind, meaning in zip(KINDS, meanings, strict=True) if kind in found})


def _add_faults(page: Page, check: TopologyCheck) -> None:
    say, faults = page.say, check.faults
    # The first of every group, so that one frequent kind does not crowd out the others.
    places = faults.groupby(["layer", "kind"]).cumcount().sort_values(kind="stable")
    shown = faults.loc[places.index[:_MOST_ROWS].sort_values()]
    inside = shapely.point_on_surface(shown.geometry.to_numpy())
    is_invalid = shown["kind"] == "invalid"
    notes = shown["note"].mask(is_invalid, shown["note"][is_invalid].map(lambda note: translate_note(note, say)))
    is_open = (shown["kind"] == "gap") & notes.notna()
    table = _translated(pd.DataFrame(shown), say).assign(
        easting=shapely.get_x(inside),
        northing=shapely.get_y(inside),
        note=notes.mask(is_open, say(OPEN_NOTE)),
    )
    headings = {
        "kind": say("Fault"),
        "layer": say("Layer"),
        "parcel_id": say("Parcel"),
        "other_id": say("Other parcel"),
    }
    headings |= {"area_m2": say("Area (m²)"), "width_m": say("Width (m)"), "length_m": say("Length (m)")}
    in_degrees = faults.crs.is_geographic
    headings["easting"] = say("Longitude") if in_degrees else say("Easting (Y)")
    headings["northing"] = say("Latitude") if in_degrees else say("Northing (X)")
    page.section(say("List of faults"))
    page.table(
        table.dropna(axis="columns", how="all"),
        headings | {"note": say("Note")},
        caption=say("Areas are true areas, and widths are mean widths. The layer of faults holds them all."),
        decimals=dict.fromkeys(["easting", "northing"], 6 if in_degrees else 1),
        sortable=True,
        total=len(faults),
        most_printed=_MOST_PRINTED,
    )


def _translated(table: pd.DataFrame, say: Language) -> pd.DataFrame:
    layers = {name: table[name].map(lambda text: layer_name(text, say), "ignore") for name in ("layer", "other_layer")}
    return table.assign(kind=table["kind"].map(kind_names(say)), **layers)


def repair_report(repair: Repair, language: LanguageCode, notices: Sequence[Notice]) -> Page:
    say, changes, settings = Language(language), repair.changes, repair.settings
    page = Page(say("Topology repair"), say)
    note = say("of {count:,}; snapped within {metres:g} m", count=int(repair.shapes.starts[-1]), metres=settings.snap_m)
    page.headline(say("Parcels changed"), say.number(len(changes)), note=note)
    if settings.merge_below_m2 or settings.special:
        note = say("under {area:,.0f} m²", area=settings.merge_below_m2)
        if settings.special:
            note += say("; special areas under {area:,.0f} m²", area=settings.special["merge_below_m2"])
        page.headline(say("Parcels merged"), say.number((changes["change"] == "merged").sum()), note=note)
    largest = np.abs(changes["change_m2"][changes["change"] == "snapped"].to_numpy()).max(initial=0)
    page.headline(say("Largest change by snapping alone"), say.number(largest, 2), unit="m²")
    page.headline(say("Change of the total area"), say.number(changes["change_m2"].sum(), 2), unit="m²")
    page.all_clear(say("No parcel was changed."))
    if gone := int(changes["change"].isin(["collapsed", "merged"]).sum()):
        page.attention(say("{count:# parcel no longer exists|# parcels no longer exist}", count=gone))
    if len(kept := changes[~changes["change"].isin(["collapsed", "merged"])]):
        template = "{count:# parcel has|# parcels have} a new outline, which changes an area by up to {area:,.2f} m²"
        page.attention(say(template, count=len(kept), area=kept["change_m2"].abs().max()))
    if small := len(repair.too_small):
        page.attention(say("{count:# parcel is|# parcels are} still too small", count=small))
        page.section(say("Small parcels that stay"))
        headings = {"parcel_id": say("Parcel"), "area_m2": say("Area (m²)")}
        page.table(repair.too_small, headings, most=_MOST_ROWS, most_printed=ROWS_ON_A_SHEET)
    if len(changes):
        _add_changes(page, changes)
    page.notices(notices)
    return page


def _add_changes(page: Page, changes: pd.DataFrame) -> None:
    say = page.say
    names = say("Outline repaired"), say("Snapped"), say("Enlarged by a merge"), say("Collapsed"), say("Merged away")
    shown = changes.sort_values("change_m2", key=abs, ascending=False, kind="stable")
    headings = {"parcel_id": say("Parcel"), "change": say("What happened"), "merged_into": say("Merged into")}
    headings |= {"old_m2": say("Before (m²)"), "new_m2": say("After (m²)"), "change_m2": say("Change (m²)")}
    page.section(say("Areas before and after"))
    page.table(
        shown.assign(change=shown["change"].map(dict(zip(CHANGES, names, strict=True)))).dropna(axis=1, how="all"),
        headings,
        caption=say("True areas, the largest change first. The layer's own columns of area keep their old values."),
        sortable=True,
        most=_MOST_ROWS,
        most_printed=_MOST_PRINTED,
    )
