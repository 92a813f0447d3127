"""Stages that split parcels by zones, or by the classes of a raster.

Topic: Areas
keep: Columns of the parcels to repeat in each piece.
registered: A column of registered areas, to share out among the pieces.
registered_unit: The unit of the registered areas. By default that of the heading, or m².
-> summary: The counts of parcels and pieces, and their total areas.
"""

from typing import NamedTuple

import xarray as xr
from pydantic import NonNegativeFloat

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.parcels.overlay.classes import Quantity, overlay_raster
from fmgis.parcels.overlay.pieces import SLIVER_M2, AreaUnit, PieceSettings
from fmgis.parcels.overlay.zones import Overlaps, overlay_zones
from fmgis.pipeline import Record, Workspace, stage


class Cut(NamedTuple):
    table: PartitionedTable
    layer: PartitionedLayer
    summary: Record


class Classed(NamedTuple):
    table: PartitionedTable
    summary: Record


@stage("overlay.zones", version=2)
def by_zones(
    parcels: PartitionedLayer,
    zones: PartitionedLayer,
    work: Workspace,
    *,
    by: list[str] | str = [],  # noqa: B006
    keep: list[str] | str = [],  # noqa: B006
    sliver_m2: NonNegativeFloat = SLIVER_M2,
    overlaps: Overlaps = "first",
    registered: str | None = None,
    registered_unit: AreaUnit | None = None,
) -> Cut:
    """Cut parcels by zones, into pieces that add up to each parcel's true area.

    zones: Polygons in any CRS.
    by: The zones' columns that tell them apart. Without any, a piece is either inside or outside.
    overlaps: Whether land in several zones goes to the first, or stops the run.
    -> table: A row for each parcel and zone, and one for the part in no zone.
    -> layer: The same, with the pieces' outlines.
    """
    settings = PieceSettings(keep, sliver_m2, registered, registered_unit)
    layer, summary = overlay_zones(parcels, zones, by, settings, overlaps, work.scratch, with_outlines=True)
    return Cut(layer.without_geometry(), layer, summary.record())


@stage("overlay.classes", version=2)
def by_classes(
    parcels: PartitionedLayer,
    raster: xr.DataArray,
    work: Workspace,
    *,
    of: Quantity = "slope",
    limits: list[float] | None = None,
    keep: list[str] | str = [],  # noqa: B006
    sliver_m2: NonNegativeFloat = SLIVER_M2,
    registered: str | None = None,
    registered_unit: AreaUnit | None = None,
) -> Classed:
    """Split each parcel's true area by classes of slope, elevation or a raster's values.

    raster: A DEM, or any raster of one band.
    of: What to class: a DEM's slope in per cent, its elevation in metres, or the cells' values.
    limits: The values between the classes. By default 10, 20, 35, 50 and 70 % of slope, every 100 m of elevation, or a
        class for each value.
    -> table: A row for each parcel and class.
    """
    settings = PieceSettings(keep, sliver_m2, registered, registered_unit)
    layer, summary = overlay_raster(parcels, raster, of, limits, settings, work.scratch)
    return Classed(layer.without_geometry(), summary.record())
