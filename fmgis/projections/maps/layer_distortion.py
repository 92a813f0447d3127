"""A map of one projection's area distortion over a parcel layer."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from fmgis.core.display import INK, as_map, new_axes
from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import Language
from fmgis.errors import CRSError
from fmgis.geodesy.crs import layer_with_crs
from fmgis.geodesy.ellipsoid import Ellipsoid, to_degrees
from fmgis.geodesy.zones import TM3, ZONINGS, Zones, wrap_longitude
from fmgis.messages import LanguageCode
from fmgis.projections.base import Projection
from fmgis.projections.by_name import ProjectionLike, projection
from fmgis.projections.maps.antimeridian import Window, shapes_of
from fmgis.projections.maps.drawing import draw_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OUTLINES = 3000  # more parcels than this are too small to see, and become dots
_NODES = 121
_NODES_PER_ZONE = 16
_NARROWEST_NAMED = 0.09  # of the map's width
_SMALLEST_SEEN = 0.005  # of the map's size; a smaller outline gets a dot
_NOISE_PPM = 0.01


def layer_distortion_map(
    layer: gpd.GeoDataFrame | gpd.GeoSeries | FilePath, crs: ProjectionLike, language: LanguageCode = "en"
) -> "Figure":
    """Draw by how many ppm an area in a projection exceeds the true one, with a layer on top.

    Parameters
    ----------
    layer : GeoDataFrame, GeoSeries or path
        A layer with a CRS. The map covers its extent.
    crs : str, int, CRS or Projection
        The projection, as for `projection`. "tm3" and "utm" show each zone's own distortion, side by side.
    language : {"en", "tr"}, default "en"
        Language of the labels and numbers.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook. Save it with `savefig`.

    Examples
    --------
    >>> import fmgis
    >>> figure = fmgis.projections.layer_distortion_map("data/regions/sample/parcels.gpkg", 32636)
    >>> figure.axes[0].get_title()
    'WGS 84 / UTM zone 36N (EPSG:32636)'
    """
    say, frame = Language(language), layer_with_crs(layer)
    zones = ZONINGS.get(crs) if isinstance(crs, str) else None
    chosen = _zone_at_greenwich(zones, frame.crs) if zones else projection(crs)
    shapes = shapes_of(frame)
    marks = _marks_in_degrees(shapes, frame.crs)
    west, south, east, north = _with_margin(shapely.total_bounds(marks))
    if zones:
        longitude, latitude = np.meshgrid(_nodes_by_zone(zones, west, east), np.linspace(south, north, _NODES))
        from_meridian = wrap_longitude(longitude - zones.central_meridian(zones.number(longitude)))
    else:
        longitude, latitude = Window(west, south, east, north).grid(_NODES, _NODES)
        from_meridian = longitude
    ppm = (chosen.distortion(from_meridian, latitude)["area_scale"].to_numpy().reshape(longitude.shape) - 1) * 1e6

    stretch = 1 / np.cos(np.radians((south + north) / 2))
    axes = new_axes(say, 7.0, float(np.clip(0.8 + 5.2 * stretch * (north - south) / (east - west), 2.6, 5.6)))
    axes.set(xlim=(west, east), ylim=(south, north))
    as_map(axes, say, frame.crs.geodetic_crs, aspect=stretch)
    remark = _shade(axes, longitude, latitude, ppm, say)
    if len(shapes) > _MOST_OUTLINES:
        axes.plot(*shapely.get_coordinates(marks).T, ".", color=INK, markersize=1, alpha=0.25, rasterized=True)
    else:
        draw_lines(axes, marks, color=INK, linewidth=0.6)
        left, bottom, right, top = shapely.bounds(marks).T
        tiny = np.maximum(right - left, top - bottom) < _SMALLEST_SEEN * max(east - west, north - south)
        axes.plot((left + right)[tiny] / 2, (bottom + top)[tiny] / 2, ".", color=INK, markersize=3)
    title = _mark_zones(axes, zones, west, east, say) if zones else chosen.title
    axes.set_title(f"{title}\n{remark}".strip(), fontsize=10, color=INK, parse_math=False, wrap=True)
    axes.xaxis.set_major_formatter(lambda x, _: say.format_field(round(float(wrap_longitude(x)), 8), "z.10g"))
    return axes.figure  # type: ignore[return-value]


def _zone_at_greenwich(zones: Zones, crs: pyproj.CRS) -> Projection:
    """All zones are this one projection of the longitude from their own meridian."""
    return projection(f"+proj=tmerc +k={zones.scale} {Ellipsoid.of(crs).proj_terms}")


def _nodes_by_zone(zones: Zones, west: float, east: float) -> np.ndarray:
    """With one on each edge, where the distortion peaks."""
    count = max(_NODES, int(_NODES_PER_ZONE * (east - west) / zones.width))
    return np.union1d(np.linspace(west, east, count), zones.edges(west, east))


def _mark_zones(axes: "Axes", zones: Zones, west: float, east: float, say: Language) -> str:
    """Draw their edges and names, and return a title."""
    edges = zones.edges(west, east)
    axes.vlines(edges, *axes.get_ylim(), color=INK, linewidth=0.8, linestyles="dashed")
    for left, right in pairwise([west, *edges, east]):
        if right - left > _NARROWEST_NAMED * (east - west):
            number = zones.number(middle := (left + right) / 2)
            name = f"TM{zones.central_meridian(number):g}" if zones == TM3 else f"UTM {number}"
            axes.text(
                middle, 0.97, name, transform=axes.get_xaxis_transform(), ha="center", va="top", size=9, color=INK
            )
    return say("Zones of {width}°, each with its own central meridian", width=zones.width)


def _marks_in_degrees(shapes: np.ndarray, crs: Any) -> np.ndarray:
    """Outlines, or a dot for each shape. Longitudes run on past 180°, so that a layer across it stays whole."""
    if len(shapes) > _MOST_OUTLINES:
        boxes = shapely.bounds(shapes)
        marks = np.array([shapely.multipoints((boxes[:, :2] + boxes[:, 2:]) / 2)])
    else:
        marks = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)

    def unproject(points: np.ndarray) -> np.ndarray:
        longitude, latitude = to_degrees(crs, *points.T)
        known = np.isfinite(longitude + latitude) & (np.abs(latitude) <= 90.000001)
        if not known.any():
            raise CRSError(
                "The layer lies nowhere on Earth in {crs}. Give it the CRS that it is really in.", crs=crs.name
            )
        longitude, latitude = np.where(known, longitude, np.nan), np.where(known, latitude, np.nan)
        around = wrap_longitude(longitude - 180) + 180
        crosses = np.ptp(around[known]) < 180 < np.ptp(longitude[known])
        return np.column_stack([around if crosses else longitude, latitude])

    return shapely.transform(marks, unproject)


def _with_margin(bounds: np.ndarray) -> np.ndarray:
    margin = max(0.06 * (bounds[2:] - bounds[:2]).max(), 1e-4)
    return np.clip(bounds + margin * np.array([-1, -1, 1, 1]), [-540, -90, -540, -90], [540, 90, 540, 90])


def _shade(axes: "Axes", longitude: np.ndarray, latitude: np.ndarray, ppm: np.ndarray, say: Language) -> str:
    """Draw bands of distortion, or return why there are none."""
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import MaxNLocator

    known = ppm[np.isfinite(ppm)]
    if not len(known):
        return say("The projection does not reach this layer.")
    if np.ptp(known) < _NOISE_PPM:
        return say("Area distortion is {ppm} ppm everywhere.", ppm=say.number(known.mean(), 1))
    levels = MaxNLocator(10).tick_values(known.min(), known.max())
    scale = CenteredNorm(0, 1.5 * np.abs(levels).max())  # pale enough for outlines to show
    bands = axes.contourf(longitude, latitude, ppm, levels, cmap="RdBu_r", norm=scale)
    axes.contour(longitude, latitude, ppm, levels, colors="white", linewidths=0.6, linestyles="solid")
    numbers = axes.yaxis.get_major_formatter()  # with the language's decimal mark
    bar = axes.figure.colorbar(bands, cax=axes.inset_axes((1.03, 0, 0.035, 1)), format=numbers)
    bar.set_label(say("Area distortion (ppm)"), fontsize=9)
    bar.ax.tick_params(labelsize=9)
    return ""
