"""The stage that takes a layer to another datum.

Topic: Datums, networks and projections
"""

from operator import attrgetter
from typing import NamedTuple

import pandas as pd
from pydantic import PositiveFloat

from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.geodesy.common_points import FitLimits
from fmgis.geodesy.corners import list_corners
from fmgis.geodesy.datum_change import ChangeSettings, Guards, plan_change
from fmgis.messages import LanguageCode, tr
from fmgis.pipeline import Record, Workspace, stage
from fmgis.report.datum_change import datum_report
from fmgis.report.page import Page


class Transformed(NamedTuple):
    layer: PartitionedLayer
    record: Record
    residuals: pd.DataFrame
    page: Page
    corners: PartitionedTable
    old_corners: PartitionedLayer
    new_corners: PartitionedLayer


@stage("datums.transform", version=2)
def transform(
    layer: PartitionedLayer,
    work: Workspace,
    common_points: pd.DataFrame | None = None,
    *,
    target: str | int | None = None,
    operation: str | None = None,
    columns: list[str] | None = None,
    drop_outliers: bool = True,
    max_sigma0: PositiveFloat = FitLimits.max_sigma0,
    max_residual: PositiveFloat = FitLimits.max_residual,
    guards: Guards = "warn",
    language: LanguageCode = "en",
) -> Transformed:
    """Take a layer to another datum, by a Helmert fit or by a PROJ operation.

    common_points: Points known in both systems, for a plane Helmert fit with a test of each point.
    target: The new CRS. By default the same projection on TUREF.
    operation: Without common points, the PROJ operation, such as EPSG:1783. By default the most accurate for the place.
    columns: The common points' columns: id, old easting and northing, new easting and northing. By default the
        first five.
    drop_outliers: Leave out common points that fail their test.
    max_sigma0 (m): The largest standard error that the fit may have.
    max_residual (m): The largest residual that a point in the fit may have.
    guards: What happens if the fit is over a limit, or has too few points to be checked.
    -> layer: The layer in the new CRS.
    -> record: The transformation's parameters and accuracy.
    -> residuals: Each common point's residuals and test. Without common points it has no rows.
    -> corners: Every corner's old and new coordinates.
    -> old_corners: The corners as points in the old CRS, for an NCN file.
    -> new_corners: The corners as points in the new CRS, for an NCN file.
    """
    bounds = layer.each(tr("Finding the layer's extent"), attrgetter("total_bounds"))
    settings = ChangeSettings(operation, columns, drop_outliers, FitLimits(max_sigma0, max_residual), guards)
    change = plan_change(layer.crs, bounds, target, common_points, settings)
    moved, corners = change.in_parts(layer), list_corners(layer, change.move, change.target)
    page = datum_report(change, corners, language, work.notices)
    return Transformed(moved, change.record(), change.residuals, page, corners.table, corners.old, corners.new)
