"""Maps of the faults: all at once, and a few from near."""

from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from fmgis.core.display import AMBER, BLUE, GREEN, GREY, INK, RED, SERIES, as_map, new_axes
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode
from fmgis.parcels.topology.coverage import Coverage, widened
from fmgis.parcels.topology.faults import KINDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = dict(zip(KINDS, (INK, RED, BLUE, SERIES[4], SERIES[5], AMBER, SERIES[6], GREEN), strict=True))
_NESTED_LINES = (GREY, 0.4, "-"), (INK, 0.7, "-"), (INK, 1.3, "-")
_NEIGHBOURS_LINES = GREY, 0.8, "--"
_MOST_SHAPES = 3_000  # of a layer, on one map
_CLOSE_UPS = 6


class Sketch(NamedTuple):
    """What is drawn of one layer: its outlines, or points where they would be too many."""

    name: str
    shapes: np.ndarray
    style: tuple[str, float, str]  # the lines' colour, width and dashes


class Backdrop(NamedTuple):
    """Boxes and shapes are in the layer's CRS."""

    box: np.ndarray
    aspect: float
    layers: list[Sketch]
    close_ups: dict[int, tuple[np.ndarray, list[Sketch]]]  # by the fault's row


def kind_names(say: Language) -> dict[str, str]:
    names = say("Invalid outline"), say("Overlap"), say("Gap"), say("Outside its parents"), say("Uncovered")
    return dict(zip(KINDS, (*names, say("Crossing a border"), say("Wrong parent"), say("Unmatched edge")), strict=True))


def layer_name(name: str, say: Language) -> str:
    """A name that the user gave stays as it is."""
    roles = {"layer": say("Layer"), "parents": say("Parents"), "boundary": say("Boundary")}
    return (roles | {"neighbours": say("Neighbours")}).get(name, name)


def backdrop_of(coverage: Coverage, nested: int, faults: gpd.GeoDataFrame) -> Backdrop:
    """The first `nested` layers fill the map. The close-ups are of the largest faults of each kind in turn."""
    styles = *_NESTED_LINES[:nested], _NEIGHBOURS_LINES
    units = np.tile(coverage.metres, 2)

    def sketches(box: np.ndarray) -> list[Sketch]:
        return [
            Sketch(layer.name, _outlines(coverage.only(layer), box), style)
            for layer, style in zip(coverage.layers, styles, strict=False)
        ]

    whole = coverage.only(*coverage.layers[:nested]).bounds()
    whole = widened(whole, 0.03 * (whole[2:] - whole[:2]).max()) if np.isfinite(whole).all() else np.array([0, 0, 1, 1])
    drawn = faults[faults.geometry.notna()].sort_values("area_m2", ascending=False, kind="stable")
    close_ups = {}
    for row in drawn.groupby("kind").cumcount().sort_values(kind="stable").index[:_CLOSE_UPS]:
        bounds = shapely.bounds(faults.geometry[row]) * units
        box = widened(np.tile((bounds[:2] + bounds[2:]) / 2, 2), max(0.7 * (bounds[2:] - bounds[:2]).max(), 5))
        close_ups[row] = box / units, sketches(box)
    return Backdrop(whole / units, coverage.metres[1] / coverage.metres[0], sketches(whole), close_ups)


def fault_map(faults: gpd.GeoDataFrame, backdrop: Backdrop, language: LanguageCode) -> "Figure":
    say, (west, south, east, north) = Language(language), backdrop.box
    tall = backdrop.aspect * (north - south) / (east - west)
    axes = new_axes(say, 7.0, float(np.clip(6.0 * tall + 1.2, 2.6, 6.4)))
    _draw_layers(axes, backdrop.box, backdrop.layers, say)
    as_map(axes, say, faults.crs, aspect=backdrop.aspect, ticks=5 if tall < 1.2 else 2)
    for kind, name in reversed(kind_names(say).items()):  # the gravest on top
        shapes = faults.geometry[faults["kind"] == kind].dropna().to_numpy()
        if len(shapes):
            _fill(axes, shapes[:_MOST_SHAPES], _COLOURS[kind], (east - west) / 2000)
            places = shapely.get_coordinates(shapely.point_on_surface(shapes))
            size = 5 if len(faults) < 200 else 2.5
            axes.plot(*places.T, "o", color=_COLOURS[kind], markersize=size, mec="white", mew=size / 10, label=name)
    legend = axes.figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return axes.figure  # type: ignore[return-value]


def close_up_maps(faults: gpd.GeoDataFrame, backdrop: Backdrop, language: LanguageCode) -> "Figure":
    say, rows = Language(language), -(-len(backdrop.close_ups) // 3)
    figure = new_axes(say, 7.0, 2.75 * rows).figure
    figure.clear()
    for place, (row, (box, layers)) in enumerate(backdrop.close_ups.items(), 1):
        axes, fault = figure.add_subplot(rows, 3, place), faults.loc[row]
        _draw_layers(axes, box, layers, say)
        _fill(axes, np.array([fault.geometry]), _COLOURS[fault["kind"]], (box[2] - box[0]) / 1000)
        is_line = fault["kind"] == "unmatched_edge"
        size = f"{say.number(fault['length_m'], 2)} m" if is_line else f"{say.number(fault['area_m2'], 2)} m²"
        ids = " · ".join(text[-18:] for text in fault[["parcel_id", "other_id"]].dropna())
        axes.set_title(f"{kind_names(say)[fault['kind']]}, {size}\n{ids}", size=8, parse_math=False)
        axes.set(xticks=[], yticks=[], aspect=backdrop.aspect)
        axes.spines[:].set_color(GREY)
    return figure  # type: ignore[return-value]


def _outlines(layer: Coverage, box: np.ndarray) -> np.ndarray:
    rows = layer.near(box[None])
    if len(rows) > _MOST_SHAPES:
        boxes = layer.boxes()[rows[:: len(rows) // (10 * _MOST_SHAPES) + 1] - layer.layers[0].first]
        return shapely.points((boxes[:, :2] + boxes[:, 2:]) / 2 / layer.metres)
    box = box / np.tile(layer.metres, 2)
    lines = shapely.clip_by_rect(shapely.boundary(layer.drawn(rows).shapes()), *box)
    return shapely.get_parts(shapely.simplify(lines, (box[2:] - box[:2]).max() / 2000, preserve_topology=False))


def _draw_layers(axes: "Axes", box: np.ndarray, layers: list[Sketch], say: Language) -> None:
    axes.set(xlim=box[::2], ylim=box[1::2], autoscale_on=False)
    for name, shapes, (colour, width, dashes) in layers:
        xy, line = shapely.get_coordinates(shapes, return_index=True)
        if len(shapes) and shapes[0].geom_type == "Point":
            axes.plot(*xy.T, ".", color=colour, markersize=1, alpha=0.4, label=layer_name(name, say))
        else:
            xy = np.insert(xy, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0)
            axes.plot(*xy.T, color=colour, linewidth=width, linestyle=dashes, label=layer_name(name, say))


def _fill(axes: "Axes", shapes: np.ndarray, colour: str, detail: float) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(shapely.simplify(shapes, detail))))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring)) for ring in rings))
    axes.add_collection(PathCollection([path], facecolor=(colour, 0.45), edgecolor=colour, linewidth=1.2, zorder=2))
