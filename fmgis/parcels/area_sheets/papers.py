"""The sheets and the checks of splits for a choice of parcels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from fmgis.areas.measure import prepared, warn_of_faults
from fmgis.areas.registered import WITHIN, RegisterSettings, Tolerance, tolerance_rule
from fmgis.core.columns import id_text
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import like_named, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import Language, translate_note
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import same_crs
from fmgis.messages import current_language
from fmgis.parcels.area_sheets.choosing import ids_of, parts_of, positions_of_ids, rows_at
from fmgis.parcels.area_sheets.sheet import Namer, Sheet, sheets_for
from fmgis.parcels.area_sheets.split import Split

Ids = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Papers:
    """`table` has a row for each chosen parcel, also for one that has no area, and so no sheet."""

    sheets: list[Sheet]
    splits: list[Split]
    table: pd.DataFrame


def draw_up(
    layer: PartitionedLayer,
    ids: Ids | None,
    parents: Ids | None,
    earlier: PartitionedLayer | None,
    corners: gpd.GeoDataFrame | None,
    settings: RegisterSettings,
) -> Papers:
    """Parents come first, then their parts, then the other `ids`. With neither, every parcel gets a sheet."""
    known, namer, rule = ids_of(layer), Namer(corners, layer.crs), settings.rule
    parents = _texts(parents)
    old, families = _families(layer, known, parents, earlier)
    others = [name for name in _texts(ids) if earlier is not None or name not in parents]
    chosen = list(dict.fromkeys([*(part for parts in families for part in parts), *positions_of_ids(others, known)]))
    if ids is None and not parents:
        chosen = list(range(len(known)))
    if not chosen:
        raise InputError(
            "No parcel was chosen, so there is no sheet to draw up. Give ids, or a layer that has parcels."
        )
    groups = [*([] if old is None else [old]), rows_at(layer, chosen)]
    results = [sheets_for(rows, each, namer) for rows, each in zip(groups, _for_each(groups, settings), strict=True)]
    table = pd.concat([table for _, table in results], ignore_index=True)
    sheets = [sheet for each, _ in results for sheet in each]
    faults = table[table["note"] != ""]
    if not any(sheets):
        raise InputError(
            "Parcel {parcel} has no area: {reason}. Correct it.",
            parcel=faults["parcel_id"].iloc[0],
            reason=translate_note(faults["note"].iloc[0], Language(current_language())),
        )
    warn_of_faults(faults)
    if corners is not None and len(corners) and not namer.matched:
        notify("warning", "No named point lies within 1 cm of a corner. Check that they are in the parcels' CRS.")
    if repeating := [sheet.parcel_id for sheet in sheets if sheet and sheet.repeated_names]:
        template = "The list gives one name to several corners of {parcels}. Only one keeps it: see the sheet's note."
        notify("warning", template, parcels=listing(repeating))
    by_position = dict(zip(chosen, results[-1][0], strict=True))
    # Parts and parent share their corners, so it makes no difference how provisional those are.
    rule = tolerance_rule("2022") if rule.corner_radius_m else rule
    splits = [_split(sheets[n], [by_position[part] for part in parts], rule) for n, parts in enumerate(families)]
    table.insert(1, "area_m2", [float(sheet.area) if sheet else np.nan for sheet in sheets])
    return Papers([sheet for sheet in sheets if sheet], splits, table)


def _texts(ids: Ids | None) -> list[str]:
    each = [] if ids is None else [ids] if isinstance(ids, str | int | np.integer) else list(ids)
    return list(dict.fromkeys(id_text(pd.Series(each))))


def _families(
    layer: PartitionedLayer, known: pd.Series, parents: list[str], earlier: PartitionedLayer | None
) -> tuple[Rows | None, list[list[int]]]:
    """The parents' rows, and the positions of each one's parts."""
    if not parents:
        if earlier is not None:
            raise InputError("An earlier layer serves to check splits. Name the parcels that were split, as parents.")
        return None, []
    if earlier is not None and not same_crs(earlier.crs, layer.crs):
        raise CRSError(
            "The parents are in {parents_crs} and the parts in {parts_crs}, so their areas do not compare. Take them "
            "to one CRS first.",
            parents_crs=earlier.crs.name,
            parts_crs=layer.crs.name,
        )
    positions = positions_of_ids(parents, known if earlier is None else ids_of(earlier))
    old = prepared(rows := rows_at(earlier or layer, positions))
    for row, reason in old.rejected.items():
        raise InputError(
            "The parent {parcel} has no area: {reason}. Correct it.",
            parcel=parents[row],
            reason=translate_note(reason, Language(current_language())),
        )
    families = parts_of(old.geometries.shapes(), layer, positions if earlier is None else ())
    for name, parts in zip(parents, families, strict=True):
        if not parts:
            raise InputError(
                "No other parcel lies in {parcel}. Give the layer of its parts, and its own as earlier.", parcel=name
            )
    return rows, families


def _for_each(groups: list[Rows], settings: RegisterSettings) -> list[RegisterSettings]:
    """New parts are not registered yet, so one layer may lack the column. Its unit and mark then say nothing there."""
    having = [bool(settings.column and like_named(settings.column, rows.names)) for rows in groups]
    by_heading = replace(settings, column=None, unit=None, decimal=None)
    return [settings if has or not any(having) else by_heading for has in having]


def _split(parent: Sheet | None, parts: list[Sheet | None], tolerance: Tolerance) -> Split:
    assert parent is not None
    split = Split.of(parent, [part for part in parts if part], tolerance)
    if split.verdict != WITHIN or not split.fits:
        template = "The parts of {parcel} do not make up their parent. See the check of the split."
        notify("warning", template, parcel=parent.parcel_id)
    return split
