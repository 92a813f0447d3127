"""How much of each parcel lies in each zone of another layer."""

import tempfile
from pathlib import Path
from typing import Literal

import geopandas as gpd
import numpy as np

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.name_matching import Names, find_columns, listing, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.layer_schema import schema_of
from fmgis.parcels.overlay.cutter import INSIDE, Cutter, are_blank, with_codes
from fmgis.parcels.overlay.pieces import SLIVER_M2, AreaUnit, Overlay, PieceSettings, Summary, split_parcels
from fmgis.parcels.overlay.slices import in_slices

Overlaps = Literal["first", "stop"]


def overlay_areas(
    parcels: Parcels,
    zones: Parcels,
    by: Names = (),
    *,
    keep: Names = (),
    sliver_m2: float = SLIVER_M2,
    overlaps: Overlaps = "first",
    registered: str | None = None,
    registered_unit: AreaUnit | None = None,
) -> gpd.GeoDataFrame:
    """Cut parcels by zones, and measure the pieces.

    The pieces of a parcel add up to its own true area.

    Parameters
    ----------
    parcels : GeoDataFrame or path
        Their ids are the column `parcel_id`, or else the index. An id that repeats gets a warning.
    zones : GeoDataFrame or path
        Polygons in any CRS.
    by : str or list of str, optional
        Columns of the zones. Zones with the same values in them count as one. Without any, the one column is
        `inside`, which is true or false.
    keep : str or list of str, optional
        Columns of the parcels to repeat in each piece.
    sliver_m2 : float, default 0.01
        A connected part that is smaller joins the piece that borders it longest. A notice counts them.
    overlaps : {"first", "stop"}, default "first"
        Land in several zones goes to the first of them in the layer, with a warning; or is an error.
    registered : str, optional
        The parcels' column of registered areas, to share out among the pieces.
    registered_unit : {"m2", "dekar", "ha"}, optional
        Its unit; by default that of its heading, or else m².

    Returns
    -------
    GeoDataFrame
        A row for each parcel and value of `by`, in the parcels' order and CRS: `parcel_id`, the `keep` and `by`
        columns, `geodesic_m2`, `grid_m2` (unless the parcels are in degrees), `share` (of the true area, 0 to 1),
        `prorated_m2` (with `registered`) and the outline. The part of a parcel in no zone comes last, with `by`
        empty. A parcel that cannot be measured has one row without areas.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, shapely
    >>> parcels = gpd.GeoDataFrame(geometry=[shapely.box(500_000, 4_400_000, 500_100, 4_400_100)], crs=5254)
    >>> forest = gpd.GeoDataFrame({"KADASTRO": [1]}, geometry=parcels.translate(70, 0))
    >>> fmgis.overlay_areas(parcels, forest, by="KADASTRO")[["KADASTRO", "geodesic_m2", "share"]].round(2)
       KADASTRO  geodesic_m2  share
    0         1       3000.0    0.3
    1      <NA>       7000.0    0.7
    """
    settings = PieceSettings(keep, sliver_m2, registered, registered_unit)
    with tempfile.TemporaryDirectory(prefix="fmgis-") as scratch:
        layers = as_layer(parcels), as_layer(zones)
        return overlay_zones(*layers, by, settings, overlaps, Path(scratch), with_outlines=True).layer.compute()


def overlay_zones(
    parcels: PartitionedLayer,
    zones: PartitionedLayer,
    by: Names,
    settings: PieceSettings,
    overlaps: Overlaps,
    scratch: Path,
    *,
    with_outlines: bool,
) -> Overlay:
    """`overlay_areas` for layers of any size. The result lies in `scratch`."""
    require_choice("`--overlaps`", overlaps, Overlaps)
    names = find_columns(by, schema_of(zones).names, tr("The zones' layer")) if by else []
    nearby = NearbyShapes.of(zones.select(names).map_rows(with_codes), scratch, parcels.crs)
    cutter = Cutter(nearby, names, settings.sliver_m2, with_outlines)
    overlay = split_parcels(in_slices(parcels, scratch), cutter, names or [INSIDE], settings, scratch)
    _judge_overlaps(overlay.summary, overlaps)
    if names and (blank := _blank_zones(zones.select(names))):
        template = (
            "Zones with nothing in {columns}, whose land counts as in no zone: {count:,}. They are the rows {rows}."
        )
        notify("warning", template, columns=listing(names), count=len(blank), rows=listing(blank))
    summary = overlay.summary
    if summary.pieces and summary.remainder_m2 == summary.geodesic_m2 and not summary.slivers:
        notify("warning", "No parcel meets any zone. Check the CRS of both layers.")
    return overlay


def _blank_zones(zones: PartitionedLayer) -> list[int]:
    by_part = zones.without_geometry().each_rows(tr("Reading the zones' values"), are_blank)
    return (np.flatnonzero(np.concatenate(by_part)) + 1).tolist()


def _judge_overlaps(summary: Summary, overlaps: Overlaps) -> None:
    if not summary.largest_overlaps:
        return
    area, parcel, one, other = summary.largest_overlaps[0]
    if overlaps == "stop":
        raise InputError(
            "Zones overlap on {total:,.2f} m². The most, {area:,.2f} m², is in parcel {parcel}, where the zones in "
            "the rows {one} and {other} do. Correct them, or let the first have the land, with `--overlaps first`.",
            total=summary.overlaps_m2,
            area=area,
            parcel=parcel,
            one=one,
            other=other,
        )
    template = (
        "Parcels in which zones overlap: {count:,}, on {total:,.2f} m² in all. That land went to the first zone in the "
        "layer. The most, {area:,.2f} m², is in parcel {parcel}, where the zones in the rows {one} and {other} overlap."
    )
    notify("warning", template, count=summary.parcels_with_overlaps, total=summary.overlaps_m2,
           area=area, parcel=parcel, one=one, other=other)  # fmt: skip
