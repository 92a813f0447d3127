"""An adjustment as layers, a workbook and a record."""

import json
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from fmgis.core.columns import drop_geometry
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.network.adjustment import Adjustment
from fmgis.network.plots import ellipse_enlargement, ellipse_outlines, sight_lines
from fmgis.report.network.headings import DECIMALS, headings, translate_values
from fmgis.report.network.tables import points_as_shown

_RECORD_VERSION = 1


def network_layers(
    adjustment: Adjustment, parcels: gpd.GeoDataFrame, stakes: gpd.GeoDataFrame
) -> dict[str, gpd.GeoDataFrame]:
    points, crs = adjustment.points.dropna(subset="easting"), adjustment.network.crs
    rows, ends = sight_lines(adjustment.network, adjustment.points)
    lines = shapely.linestrings(adjustment.points[["easting", "northing"]].to_numpy()[ends])
    adjusted = points[points["confidence_a_mm"] > 0]
    enlargement = ellipse_enlargement(adjustment.network, adjustment.points)
    ellipses = adjusted[["id", "confidence_a_mm", "confidence_b_mm"]].assign(enlargement=enlargement)
    layers = {
        "points": (points, shapely.points(points[["easting", "northing"]].to_numpy())),
        "observations": (adjustment.observations.iloc[rows], lines),
        "ellipses": (ellipses, shapely.polygons(ellipse_outlines(adjusted, enlargement))),
        "parcels": (drop_geometry(parcels), parcels.geometry.to_numpy()),
        "stake_out": (drop_geometry(stakes), stakes.geometry.to_numpy()),
    }
    return {
        name: gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=crs)
        for name, (table, shapes) in layers.items()
        if len(table)
    }


def network_workbook(adjustment: Adjustment, parcels: pd.DataFrame, stakes: pd.DataFrame, say: Language) -> Workbook:
    hierarchy, rounds = adjustment.hierarchy, adjustment.network.rounds
    traverses, heights = adjustment.traverses, adjustment.heights
    comparison = hierarchy.comparison if hierarchy else None
    tables = {
        say("Adjusted coordinates"): points_as_shown(adjustment),
        say("Distance reductions"): adjustment.reductions.distances,
        say("Direction reductions"): adjustment.reductions.directions,
        say("Data snooping"): adjustment.outliers,
        say("Test of the control"): hierarchy.control if hierarchy else None,
        say("Fixed against freed"): hierarchy.doubtful if hierarchy else None,
        say("The three models"): comparison.models if comparison else None,
        say("Points in the three models"): comparison.points if comparison else None,
        say("Parcels"): parcels,
        say("Station abstract"): adjustment.station_abstract(),
        say("Means of the rounds"): rounds.means if rounds else None,
        say("Instrument errors"): rounds.stations if rounds else None,
        say("Precision of the rounds"): rounds.precision if rounds else None,
        say("Traverse misclosures"): traverses.misclosures if traverses else None,
        say("Traverse sheets"): traverses.sheets if traverses else None,
        say("Trigonometric heights"): heights.points if heights else None,
        say("Height misclosures"): heights.routes if heights else None,
        say("Reciprocal heights"): heights.reciprocal if heights else None,
        say("Height differences"): heights.differences if heights else None,
        say("Stake-out"): stakes,
    }
    sheets = {
        name: translate_values(table.drop(columns="row", errors="ignore"), say)
        for name, table in tables.items()
        if table is not None and len(table)
    }
    return Workbook(sheets, headings(say, adjustment.network.confidence), language=say.code, decimals=DECIMALS)


def network_record(adjustment: Adjustment, parcels: pd.DataFrame) -> dict[str, Any]:
    table, hierarchy = adjustment.observations, adjustment.hierarchy
    record: dict[str, Any] = {"version": _RECORD_VERSION, **adjustment.summary}
    record["left_out"] = table.loc[table["status"] == "left out", ["type", "from", "to", "backsight", "note"]]
    record |= {"outliers": adjustment.outliers, "parcels": parcels}
    if hierarchy:
        record |= {
            "free_adjustment": hierarchy.free.summary,
            "scale_test": hierarchy.scale_test
            and asdict(hierarchy.scale_test) | {"significant": hierarchy.scale_test.significant},
            "control": hierarchy.control,
            "doubtful": hierarchy.doubtful,
            "models": hierarchy.comparison.models if hierarchy.comparison else None,
        }
    if rounds := adjustment.network.rounds:
        record["rounds"] = {"precision": rounds.precision, "stations": rounds.stations}
    if traverses := adjustment.traverses:
        record |= {"traverse_limits": asdict(adjustment.network.traverse_limits), "traverses": traverses.misclosures}
    if heights := adjustment.heights:
        record["heights"] = {
            "degrees_of_freedom": heights.degrees_of_freedom,
            "model_test": asdict(heights.model_test),
            "routes": heights.routes,
        }
    # JSON has no NaN, so a value that does not exist becomes null.
    return json.loads(json.dumps(record, default=lambda frame: frame.to_dict("records")), parse_constant=lambda _: None)
