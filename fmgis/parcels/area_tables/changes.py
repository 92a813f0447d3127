"""What changed into what between two editions of a layer."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.measure import OWN_COLUMNS
from fmgis.areas.nearby import NearbyShapes, in_crs
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import Names, find_columns
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import LanguageCode, tr
from fmgis.parcels.area_tables.labels import ranked
from fmgis.parcels.area_tables.layout import AreaTable, Grouping, TableStyle, lay_out
from fmgis.parcels.area_tables.table import TRUE_AREA, sums_by_group
from fmgis.parcels.layer_schema import schema_of
from fmgis.parcels.overlay.cutter import Cutter, with_codes
from fmgis.parcels.overlay.own_land import without_overlaps
from fmgis.parcels.overlay.pieces import SLIVER_M2, AreaUnit, PieceSettings, split_parcels
from fmgis.parcels.overlay.slices import in_slices


def change_table(
    before: Parcels,
    after: Parcels,
    by: Names,
    *,
    sliver_m2: float = SLIVER_M2,
    unit: AreaUnit = "ha",
    decimals: int | None = None,
    subtotals: bool = True,
    title: str | None = None,
    headings: Mapping[str, str] | None = None,
    language: LanguageCode = "en",
) -> AreaTable:
    """Tabulate the land that went from each class to each other between two editions of a layer.

    The areas are true areas. The rounded cells add up to the rounded totals, both down and across.

    Parameters
    ----------
    before : GeoDataFrame or path
        The earlier edition. Where an edition's own shapes overlap, the first in the layer has the land, with a warning.
    after : GeoDataFrame or path
        The later edition, in any CRS. Its outlines need not match the earlier one's.
    by : str or list of str
        The columns that give the class, which both have.
    sliver_m2 : float, default 0.01
        A smaller piece joins the one that borders it longest. Raise it to overlook borders that were only redrawn.
    unit : {"ha", "dekar", "m2"}, default "ha"
        The unit of the result.
    decimals : int, optional
        The decimal places of the result. By default 2, and 3 for dekar.
    subtotals : bool, default True
        With several columns in `by`, whether each group of rows is followed by its total.
    title : str, optional
        The title of the workbook's sheet and its printed pages.
    headings : dict, optional
        What the workbook calls the columns in `by`.
    language : {"en", "tr"}, default "en"
        The language of the words in the table and the workbook.

    Returns
    -------
    AreaTable
        The earlier classes are in rows, and the later ones across. Land that only one edition has is in the last
        row or column, "(outside)".

    Examples
    --------
    >>> import fmgis, geopandas as gpd, shapely
    >>> old = gpd.GeoDataFrame({"type": ["OT"]}, geometry=[shapely.box(5e5, 44e5, 500_100, 4_400_100)], crs=5254)
    >>> new = old.set_geometry(old.translate(25, 0)).assign(type="Çk")
    >>> fmgis.change_table(old, new, by="type").table
            type  Çk_ha  (outside)_ha  total_ha
    0         OT   0.75          0.25      1.00
    1  (outside)   0.25           NaN      0.25
    2      Total   1.00          0.25      1.25
    """
    style = TableStyle(unit, decimals, subtotals, title, headings or {}, language)
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        return changes_in_parts(as_layer(before), as_layer(after), by, sliver_m2, style, Path(scratch))


def changes_in_parts(
    before: PartitionedLayer, after: PartitionedLayer, by: Names, sliver_m2: float, style: TableStyle, scratch: Path
) -> AreaTable:
    """`change_table` for layers of any size."""
    names = find_columns(by, schema_of(before).names, tr("The earlier edition"))
    if not names:
        raise InputError("A table of changes needs a column that gives the class. Name one, as in `--by MES_TIP`.")
    later_names = find_columns(by, schema_of(after).names, tr("The later edition"))
    # Each edition's columns get names of their own, and a last one that is true wherever the edition has land.
    old, new = ([f"{edition}_{place}" for place in range(len(names) + 1)] for edition in ("old", "new"))
    before, after = _edition(before, names, old), in_crs(_edition(after, later_names, new), before.crs)
    (before, twice_before), (after, twice_after) = (
        without_overlaps(in_slices(edition.spool(scratch, tr("Reading an edition")), scratch), scratch)
        for edition in (before, after)
    )
    if max(twice_before, twice_after) >= SLIVER_M2:
        template = (
            "Shapes overlap within an edition: on {before:,.2f} m² in the earlier, and on {after:,.2f} m² in the "
            "later. That land went to the first of them in the layer. topology.check finds them."
        )
        notify("warning", template, before=twice_before, after=twice_after)

    values, areas = _sums(before, old, after, new, sliver_m2, scratch)
    # The earlier edition's land is all counted now, so no sliver of it may be added to the new land.
    backward, gained = _sums(after, new, before, old, sliver_m2, scratch, spare_zones=True)
    is_new = backward[old[-1]].isna().to_numpy()
    values, areas = pd.concat([values, backward[is_new]], ignore_index=True), np.append(areas, gained[is_new])

    say, columns = style.say, ", ".join(map(style.heading, names))
    rows, across = (_groupings(values[edition], names, style) for edition in (old, new))
    notes = [
        say("The rows are the earlier edition's classes, and the columns the later one's."),
        say("Land that only one edition has is in the row or column (outside)."),
        say("These are true areas, on the ellipsoid."),
    ]
    return lay_out(areas, rows, across, style, say("Changes of {columns}", columns=columns), notes)


def _edition(layer: PartitionedLayer, names: Sequence[str], new_names: Sequence[str]) -> PartitionedLayer:
    return layer.select([*OWN_COLUMNS, *names]).map_rows(_renamed, names, new_names).map_rows(with_codes)


def _renamed(part: Rows, names: Sequence[str], new_names: Sequence[str]) -> Rows:
    columns = [*(part.table[name] for name in names), np.ones(len(part), bool)]
    return part.select(Selection(frozenset(OWN_COLUMNS))).with_columns(dict(zip(new_names, columns, strict=True)))


def _sums(
    layer: PartitionedLayer,
    own: list[str],
    other: PartitionedLayer,
    theirs: list[str],
    sliver_m2: float,
    scratch: Path,
    spare_zones: bool = False,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The groups of one edition's land, and their areas."""
    zones = NearbyShapes.stored(other.select(theirs), scratch)[0]
    cutter = Cutter(zones, theirs, sliver_m2, with_outlines=False, spare_zones=spare_zones)
    pieces = split_parcels(layer, cutter, theirs, PieceSettings(own, sliver_m2), scratch, by_id=False).layer
    return sums_by_group(pieces.without_geometry().map_rows(_measured), [*own, *theirs], TRUE_AREA)


def _measured(pieces: Rows) -> Rows:
    return pieces.take(pieces[TRUE_AREA].notna().to_numpy())  # the overlay has named the others


def _groupings(values: pd.DataFrame, names: Sequence[str], style: TableStyle) -> list[Grouping]:
    say, outside, groupings = style.say, values.iloc[:, -1].isna().to_numpy(), []
    for name, (_, column) in zip(names, values.items(), strict=False):
        ranks, labels = ranked(column, say)
        groupings.append(Grouping(name, np.where(outside, len(labels), ranks), [*labels, say("(outside)")]))
    return groupings
