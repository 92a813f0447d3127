"""One projection's drawing: its graticule, a layer, Tissot's ellipses and lines of equal distortion."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import shapely

from fmgis.core.display import AMBER, BLUE, GREY, INK, RED, new_axes
from fmgis.core.translation import Language
from fmgis.geodesy.crs import in_metres
from fmgis.geodesy.zones import wrap_longitude
from fmgis.messages import LanguageCode
from fmgis.projections.base import Pair, Projection
from fmgis.projections.from_proj import ProjProjection
from fmgis.projections.maps.antimeridian import outlines, single_parts
from fmgis.projections.maps.clipping import MapWindow
from fmgis.projections.maps.graticule import Graticule
from fmgis.projections.maps.isolines import Isoline, Isolines, trace_isolines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SEA, _LAND, _COAST = "#f2f7fa", "#dbe5d3", "#62805f"
_ELLIPSES_ACROSS = 12
_MOST_ELLIPSES = 200  # at the user's own points


@dataclass(frozen=True, eq=False)
class Drawing:
    """Arrays of shapely geometry in the projection's plane, in metres, all cut at the map's edge."""

    projection: Projection
    face: Any = field(repr=False)
    graticule: np.ndarray = field(repr=False)
    fills: np.ndarray = field(repr=False)
    lines: np.ndarray = field(repr=False)
    points: np.ndarray = field(repr=False)
    ellipses: np.ndarray = field(repr=False)
    angles: Isolines = field(repr=False)
    areas: Isolines = field(repr=False)

    def layers(self, language: LanguageCode = "en") -> dict[str, gpd.GeoDataFrame]:
        """The drawing as named layers of lines and points. Isolines have a `value`, and points with a `label`."""
        plain = {
            "outline": shapely.get_rings(single_parts(np.array([self.face]), 2)),
            "graticule": self.graticule,
            "layer": self.lines,
            "points": self.points,
            "tissot": shapely.get_rings(self.ellipses),
        }
        layers = {name: gpd.GeoDataFrame(geometry=shapes) for name, shapes in plain.items()}
        say, columns = Language(language), ["value", "label", "geometry"]
        for name, isolines, side in ("angular_distortion", self.angles, 1), ("area_distortion", self.areas, -1):
            rows = [(line.value, None, shape) for line in isolines.lines for shape in line.lines]
            labels = [(line.value, _label(line, say), at) for line, at in self._label_places(isolines, side)]
            layers[name] = gpd.GeoDataFrame([*rows, *labels], columns=columns, geometry="geometry")
        return {name: layer.set_crs(self._crs) for name, layer in layers.items() if len(layer)}

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """The graticule, the layer and Tissot's ellipses."""
        axes = self._new_axes(Language(language))
        self.draw_on(axes)
        return axes.figure  # type: ignore[return-value]

    def plot_isolines(self, language: LanguageCode = "en") -> "Figure":
        """Lines of equal angular and area distortion."""
        say = Language(language)
        axes = self._new_axes(say)
        self._draw_base_map(axes, 0.6)
        sets = (
            (self.angles, 1, RED, "solid", say("Greatest angular distortion")),
            (self.areas, -1, BLUE, "dashed", say("Area distortion")),
        )
        for isolines, side, colour, dashes, name in sets:
            for line in isolines.lines:
                draw_lines(axes, line.lines, color=colour, linewidth=0.8, linestyle=dashes)
            for line, at in self._label_places(isolines, side):
                box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0}
                text = _label(line, say).replace("-", "−")  # a hyphen would pass for a dash of the line
                axes.text(at.x, at.y, text, color=colour, size=7, ha="center", va="center", bbox=box)
            if not isolines.lines:
                even = Isoline(round(isolines.typical, 2), isolines.unit, np.empty(0))
                name = say("{distortion}: {value} everywhere", distortion=name, value=_label(even, say))
            axes.plot([], [], color=colour, linewidth=0.8, linestyle=dashes if isolines.lines else "none", label=name)
        axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
        return axes.figure  # type: ignore[return-value]

    def draw_on(self, axes: "Axes", weight: float = 1.0) -> None:
        """Draw what `plot` shows on axes of your own. `weight` scales the width of lines."""
        self._draw_base_map(axes, weight)
        _draw_faces(axes, self.ellipses, AMBER + "66")
        draw_lines(axes, shapely.get_rings(self.ellipses), color=RED, linewidth=0.5 * weight)

    @property
    def height_ratio(self) -> float:
        west, south, east, north = self.face.bounds
        return (north - south) / (east - west)

    @property
    def _crs(self) -> Any:
        if isinstance(self.projection, ProjProjection):
            return in_metres(self.projection.crs)
        return f'LOCAL_CS["{self.projection.title}",UNIT["metre",1]]'

    def _new_axes(self, say: Language) -> "Axes":
        axes = new_axes(say, 7.0, 0.65 + float(np.clip(6.9 * self.height_ratio, 1.5, 5.5)))
        axes.set_title(say(self.projection.title), fontsize=10, color=INK, parse_math=False, wrap=True)
        return axes

    def _draw_base_map(self, axes: "Axes", weight: float) -> None:
        face = single_parts(np.array([self.face]), 2)
        _draw_faces(axes, face, _SEA)
        _draw_faces(axes, self.fills, _LAND)
        draw_lines(axes, self.graticule, color=GREY, linewidth=0.3 * weight)
        draw_lines(axes, self.lines, color=_COAST, linewidth=0.4 * weight)
        draw_lines(axes, shapely.get_rings(face), color=INK, linewidth=0.7 * weight)
        axes.plot(*shapely.get_coordinates(self.points).T, ".", color=INK, markersize=2 * weight)
        west, south, east, north = self.face.bounds
        margin = 0.005 * max(east - west, north - south)
        axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect="equal")
        axes.set_axis_off()
        for axis in axes.xaxis, axes.yaxis:
            axis.set_visible(False)  # or the layout would measure ticks that are never drawn

    def _label_places(self, isolines: Isolines, side: int) -> list[tuple[Isoline, Any]]:
        """A place on each isoline: near a slanted line through the map's middle, east for angles and west for areas."""
        west, south, east, north = self.face.bounds
        middle, size = np.array([west + east, south + north]) / 2, np.array([east - west, north - south])
        room = size.max() * np.array([0.07, 0.022])
        taken: list[tuple[Isoline, Any]] = []
        for line in isolines.lines:
            places = shapely.get_coordinates(shapely.segmentize(line.lines, size.max() / 200))
            across, up = ((places - middle) / size * side).T
            # The weights only keep labels apart and off the outline. They are a matter of looks, and not derived.
            cost = np.abs(across - 0.6 * up) + (up < 0) / 2 + 2 * np.maximum(np.hypot(across, up) - 0.44, 0)
            for _, other in taken:
                cost += 2 * (np.abs(places - other.coords[0]) < room).all(axis=1)
            taken.append((line, shapely.Point(places[cost.argmin()])))
        return taken


def draw(projection: Projection, graticule: Graticule, shapes: np.ndarray, points: Pair | None) -> Drawing:
    """Lay out shapes that are in degrees. Ellipses stand at the points if they are few, and else on the graticule."""
    view = MapWindow(projection, graticule.window)
    polygons, marks = single_parts(shapes, 2), single_parts(shapes, 0)
    spaced = graticule.thinned(_ELLIPSES_ACROSS)
    longitude, latitude = spaced.nodes()
    inner = np.abs(wrap_longitude(longitude - projection.central_meridian)) < 180 - 1e-9
    centres = points if points is not None and len(points[0]) <= _MOST_ELLIPSES else (longitude[inner], latitude[inner])
    return Drawing(
        projection,
        view.face,
        view.simplified_lines(graticule.lines()),
        view.faces(polygons),
        view.lines(np.append(outlines(polygons), single_parts(shapes, 1))),
        view.points(marks if points is None else np.append(marks, shapely.points(*points))),
        _ellipses(view, centres, min(spaced.step, view.window.span / _ELLIPSES_ACROSS) / 6),
        *trace_isolines(view),
    )


def side_by_side(drawings: Sequence[Drawing], ranks: Sequence[int], language: LanguageCode) -> "Figure":
    height_ratio = float(np.clip(np.median([drawing.height_ratio for drawing in drawings]), 0.3, 1.4))
    columns = min(len(drawings), 2 if height_ratio < 0.65 else 3)
    rows = math.ceil(len(drawings) / columns)
    say = Language(language)
    first = new_axes(say, 7.0, rows * (min(6.8 / columns * height_ratio, 5.5) + 0.25))
    figure = first.figure
    first.remove()
    for place, (drawing, rank) in enumerate(zip(drawings, ranks, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, place)
        drawing.draw_on(axes, weight=0.6)
        title = "\n".join(textwrap.wrap(f"{rank}. {say(drawing.projection.title)}", 96 // columns, max_lines=3))
        axes.set_title(title, fontsize=8, color=INK, pad=3, parse_math=False)
    return figure  # type: ignore[return-value]


def draw_lines(axes: "Axes", lines: np.ndarray, **style: Any) -> None:
    _add_path(axes, shapely.get_parts(lines), fill=False, joinstyle="round", **style)


def _draw_faces(axes: "Axes", polygons: np.ndarray, colour: str) -> None:
    _add_path(axes, shapely.get_rings(shapely.orient_polygons(shapely.get_parts(polygons))), facecolor=colour, lw=0)


def _add_path(axes: "Axes", lines: np.ndarray, **style: Any) -> None:
    """All as one path, so that no hairline shows between neighbouring faces."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points, line = shapely.get_coordinates(lines, return_index=True)
    codes = np.where(np.diff(line, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    axes.add_artist(PathPatch(Path(points, codes), **style))


def _ellipses(view: MapWindow, places: Pair, radius_deg: float) -> np.ndarray:
    """Tissot's ellipses, for circles of this radius on the globe, less those that would swamp the map."""
    centres, axes = view.place(*places), view.projection.tissot(*places).to_numpy()
    radius = min(np.radians(radius_deg) * view.projection.ellipsoid.a, view.size / 60)
    shown = np.isfinite(centres) & (axes[:, 0] * radius < view.size / 10) & (axes[:, 1] > 0)
    a, b, bearing = axes[shown].T[..., None]
    turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    direction = np.exp(1j * np.radians(90 - bearing))
    rims = centres[shown, None] + radius * (a * np.cos(turn) + 1j * b * np.sin(turn)) * direction
    ellipses = shapely.polygons(np.stack([rims.real, rims.imag], axis=-1))
    return single_parts(shapely.intersection(ellipses, view.face), 2)


def _label(line: Isoline, say: Language) -> str:
    number = say.format_field(abs(line.value), ",.10g")
    if line.unit == "°":
        return f"{number}°"
    sign = "-" if line.value < 0 else "+" if line.value else ""
    return sign + (say("{number} %", number=number) if line.unit == "%" else f"{number} {line.unit}")
