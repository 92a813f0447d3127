"""The map of terrain classes, with as many of the zones' numbers as can be read."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import shapely

from fmgis.core.columns import id_text
from fmgis.core.display import INK, RED, as_map, new_axes
from fmgis.core.translation import Language
from fmgis.terrain.study.plots import class_names, legend_below

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLASS_COLOURS = {"I": "#dcebd0", "II": "#f3dfa2", "III": "#dba47c", "IV": "#b9b3cc"}
_MOST_LINES = 40_000
_FIGURE_INCHES = 7, 4.8
_MAP_POINTS = 420, 265  # the least that the layout leaves for the map; asking it would draw everything twice
_SMALLEST_TYPE, _LARGEST_TYPE = 6.0, 9.0  # points
_LETTER_WIDTH = 0.64  # of the type's size
_LONGEST_LABEL = 16


def class_map(zones: gpd.GeoDataFrame, breaklines: gpd.GeoDataFrame, say: Language) -> "Figure":
    from matplotlib.collections import LineCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    axes: Any = as_map(new_axes(say, *_FIGURE_INCHES), say)
    zones = zones[zones["terrain_class"].notna()].to_crs(breaklines.crs)
    zones = zones.set_geometry(zones.make_valid(method="structure", keep_collapsed=False).orient_polygons())
    for name, label in class_names(say).items():
        if rings := _rings(zones.geometry[zones["terrain_class"] == name]):
            shape = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            axes.add_patch(PathPatch(shape, fc=_CLASS_COLOURS[name], ec="white", lw=0.3, label=label))
    if len(breaklines):
        longest = breaklines.geometry[breaklines.length.nlargest(_MOST_LINES).index]
        lines, width = list(map(shapely.get_coordinates, longest)), 1 if len(longest) < 300 else 0.3
        axes.add_collection(LineCollection(lines, colors=RED, lw=width, label=say("Break lines found")))
    outlines = _rings(zones.dissolve("group").geometry)
    width = 0.7 if len(outlines) < 100 else 0.3
    axes.add_collection(LineCollection(outlines, colors=INK, lw=width, label=say("Groups of like zones")))
    axes.autoscale_view()
    _label_zones(axes, zones, say)
    legend_below(axes)
    return axes.figure


def _label_zones(axes: Any, zones: gpd.GeoDataFrame, say: Language) -> None:
    """Where labels are larger than their zones, fewer are shown, each above a dot in its own zone."""
    labels = _labels(zones)
    places = shapely.get_coordinates(zones.representative_point())
    points_per_metre = min(_MAP_POINTS / np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1))
    areas = zones.area.round(2).to_numpy()
    room = np.array([_LETTER_WIDTH * max(map(len, labels)) + 0.4, 1.3])  # for a label, in sizes of its type
    in_small_zone, in_usual_zone = np.sqrt(np.quantile(areas, [0.1, 0.5])) * points_per_metre / room.max()
    size, is_crowded = np.clip(0.95 * in_small_zone, _SMALLEST_TYPE, _LARGEST_TYPE), in_usual_zone < _SMALLEST_TYPE
    if is_crowded:
        room += (1.5, 1.8)  # or the labels would hide the map
    shown = _apart(places * points_per_metre / (room * size), np.argsort(-areas, kind="stable"))
    look = {"size": size, "color": INK, "ha": "center", "va": "bottom" if is_crowded else "center"}
    look |= {"bbox": {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.6}, "parse_math": False, "in_layout": False}
    for row in shown:
        axes.annotate(labels[row], places[row], (0, 2 * is_crowded), textcoords="offset points", **look)
    if is_crowded:
        axes.scatter(*places[shown].T, 3, INK, lw=0, zorder=4)
    if len(shown) < len(zones):
        note = say("Labelled: {shown:,} of {count:# zone|# zones}.", shown=len(shown), count=len(zones))
        order = say("Blocks are numbered in rows, from the north-west.") if "block" in zones else ""
        axes.set_title(f"{note} {order}".strip(), loc="left", fontsize=8)


def _labels(zones: gpd.GeoDataFrame) -> list[str]:
    names = next((zones[name] for name in ("block", "parcel_id") if name in zones), zones.index.to_series())
    texts = id_text(names)
    return [text if len(text) <= _LONGEST_LABEL else f"…{text[1 - _LONGEST_LABEL :]}" for text in texts]


def _apart(places: np.ndarray, order: np.ndarray) -> list[int]:
    """The rows, taken in this order, that lie 1 or more from all those before, across or up."""
    chosen = []
    while len(order):
        chosen.append(int(order[0]))
        order = order[np.abs(places[order] - places[order[0]]).max(axis=1) >= 1]
    return chosen


def _rings(polygons: gpd.GeoSeries) -> list[np.ndarray]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(polygons.array))]
