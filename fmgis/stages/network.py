"""Control networks: their dataset kind, and the stage that adjusts one.

Topic: Datums, networks and projections
"""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import pandas as pd
from matplotlib.figure import Figure

from fmgis.core.columns import drop_geometry
from fmgis.core.notices import collecting, post
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.io.network.read import network_files, read_network
from fmgis.messages import LanguageCode
from fmgis.network import Network, adjust
from fmgis.network.adjustment import Adjustment, Model
from fmgis.network.network import point_names
from fmgis.parcels.from_network import parcels_from_points
from fmgis.parcels.stake_out import stake_out
from fmgis.pipeline import Record, dataset_kind, stage
from fmgis.report.network.page import abstract_page, network_report
from fmgis.report.network.results import network_layers, network_record, network_workbook
from fmgis.report.page import Page
from fmgis.stages import READING

dataset_kind(
    "network",
    "A control network: gama-local XML, a workbook or a folder of tables.",
    files=network_files,
    version=2,
    meanings=READING
    | {
        "angle_unit": "The unit of a table's angles. It replaces what the settings table says.",
        "reduced": "A table's observations are already reduced to the plane.",
        "control_stdev_mm": "The precision, in mm, of fixed points that state none.",
        "traverse_limits": "Limits of the misclosures: angular_cc, across_m, across_growth_m, along_m and "
        "along_growth_m.",
        "ignore_columns": "Columns of numbers that are not measurements.",
        "columns": "The columns of the table of points, by heading or number. Detected if not given.",
    },
).loader(read_network)

PointNames = tuple[str | int, ...] | str | int


class Results(NamedTuple):
    points: pd.DataFrame
    observations: pd.DataFrame
    summary: Record
    report: Page
    abstract: Page
    workbook: Workbook
    plot: Figure
    layers: dict[str, gpd.GeoDataFrame]
    stake_out: gpd.GeoDataFrame


@stage("network.adjust", version=2)
def adjust_network(
    network: Network,
    parcels: gpd.GeoDataFrame | None = None,
    *,
    model: Model = "stated",
    snoop: bool = False,
    keep_fixed: PointNames = (),
    doubtful: PointNames = (),
    stations: PointNames = (),
    backsights: PointNames = (),
    parcel_ids: PointNames = (),
    language: LanguageCode = "en",
) -> Results:
    """Reduce a control network to the plane, adjust it by least squares, and stake out parcels.

    network: The points and observations.
    parcels: The parcels to stake out. By default the network's own.
    model: How the control points are treated. `stated` keeps the datum that the input gives.
    snoop: Remove outliers, one at a time. The hierarchical model always does.
    keep_fixed: In the hierarchical model, control points to hold even if they fail their test.
    doubtful: In the hierarchical model, control points to adjust both fixed and freed.
    stations: The points to stake out the parcels' corners from.
    backsights: One for each station. By default the farthest point that it sighted.
    parcel_ids: The parcels to stake out. By default all.
    -> points: The adjusted coordinates, with their precision.
    -> observations: Each observation's residual, test and reliability.
    -> summary: The adjustment's statistics and model test.
    -> abstract: The station abstract (Genel Abris).
    -> plot: A map of the network with its error ellipses.
    -> layers: The points, observations, ellipses, parcels and stake-out as layers.
    -> stake_out: The angle and distance to each corner.
    """
    adjustment = adjust(network, model, snoop=snoop, keep_fixed=keep_fixed, doubtful=doubtful)
    return results_of(adjustment, language, stations, backsights, parcels, parcel_ids)


def results_of(
    adjustment: Adjustment,
    language: LanguageCode,
    stations: PointNames = (),
    backsights: PointNames = (),
    to_stake: gpd.GeoDataFrame | None = None,
    parcel_ids: PointNames = (),
) -> Results:
    stakes = gpd.GeoDataFrame(geometry=[], crs=adjustment.network.crs)
    with collecting(silent=True) as notices:
        if to_stake is not None or any(map(point_names, (stations, backsights, parcel_ids))):
            stakes = stake_out(adjustment, stations, backsights, parcels=to_stake, parcel_ids=parcel_ids)
    for notice in notices:
        post(notice)
    adjustment = replace(adjustment, notices=(*adjustment.notices, *notices))
    parcels = parcels_from_points(adjustment)
    areas = drop_geometry(parcels)
    return Results(
        adjustment.points,
        adjustment.observations,
        network_record(adjustment, areas),
        network_report(adjustment, areas, drop_geometry(stakes), language),
        abstract_page(adjustment, language),
        network_workbook(adjustment, areas, drop_geometry(stakes), Language(language)),
        adjustment.plot(language),
        network_layers(adjustment, parcels, stakes),
        stakes,
    )
