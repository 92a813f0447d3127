"""The two maps of a region: all its parcels, and its shaded terrain with the parcels on it."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyproj
import shapely
import xarray as xr

from fmgis.core.display import AMBER, BLUE, GREEN, INK, RED, as_map, new_axes
from fmgis.core.notices import collecting
from fmgis.core.translation import Language
from fmgis.geodesy import datum_operations
from fmgis.report.regional.parcel_shapes import ParcelShapes
from fmgis.terrain.products.relief import hillshade
from fmgis.terrain.raster.dem_reader import DemReader
from fmgis.terrain.raster.grid import Bounds, Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FILLS = {"ok": "#bcd6c0", "repaired": AMBER, "rejected": RED}

_DOTS = 900  # along a map's longer side
_TINTS = ("#6f9e6b", "#a9c287", "#e6dca4", "#cfa877", "#a9826a", "#efe9e2")  # from valley to summit
_MOST_LABELS = 80
_STATIC_CELLS = 1170  # of a raster, along its longer side


class Raster(NamedTuple):
    """A raster that is decoded once for all its pictures, into an `overview` twice as fine as a static map."""

    whole: DemReader
    overview: DemReader

    @classmethod
    def of(cls, whole: DemReader) -> Self:
        return cls(whole, DemReader.of(thinned(whole, 2 * _STATIC_CELLS).astype(np.float32), true_to_scale=False))

    def overview_of(self, bounds: Bounds) -> DemReader | None:
        """A small part is read again, more finely. None if the bounds hold no cell."""
        grid, (west, south, east, north) = self.whole.grid, bounds
        margin = 2 * max(grid.cell_width, grid.cell_height)  # a cell's shade needs its neighbours
        window = grid.window((west - margin, south - margin, east + margin, north + margin))
        sides = [cells.stop - cells.start for cells in window]
        if not all(sides):
            return None
        return self.overview if 2 * max(sides) > max(grid.shape) else self.of(self.whole[window]).overview


def view_of(bounds: Bounds, crs: pyproj.CRS) -> Grid:
    """The dots of a map around these bounds: with a margin, square on the ground, and never a narrow strip."""
    west, south, east, north = bounds
    stretch = _stretch(crs, (south + north) / 2)
    width, height = (east - west) / stretch, north - south
    width, height = max(width, 0.7 * height) or 1.0, max(height, 0.45 * width) or 1.0
    dot = 1.06 * max(width, height) / _DOTS
    rows, columns = math.ceil(1.06 * height / dot), math.ceil(1.06 * width / dot)
    corner = (west + east - columns * dot * stretch) / 2, (south + north + rows * dot) / 2
    return Grid(*corner, dot * stretch, dot, rows, columns, crs)


def outline_in(crs: pyproj.CRS, grid: Grid) -> np.ndarray:
    """The grid's edge as a ring of coordinates in another CRS."""
    box = shapely.box(*grid.bounds)
    ring = shapely.get_coordinates(shapely.segmentize(box, box.length / 64))
    with collecting(silent=True):  # terrain.parcels has reported this operation, in the other direction
        return np.column_stack(datum_operations.transformer(grid.crs, crs, grid.bounds).transform(*ring.T))


def parcel_map(parcels: ParcelShapes, view: Grid, dem_outline: np.ndarray | None, say: Language) -> "Figure":
    """Parcels coloured by status. `dem_outline` is a ring of coordinates in the view's CRS."""
    from scipy.ndimage import binary_dilation

    axes = map_axes(view, say, 5.9, 0.9)
    masks = parcels.masks(view)
    names = {"ok": say("Parcel"), "repaired": say("Repaired"), "rejected": say("Rejected")}
    for status, colour in FILLS.items():
        if masks[status].any():
            axes.fill([], [], facecolor=colour, edgecolor=GREEN, linewidth=0.5, label=names[status])
        if parcels.has_outlines:
            chosen = parcels.outlines[parcels.statuses == status]
            _draw_outlines(axes, chosen, facecolor=colour, edgecolor=GREEN, linewidth=_line_width(parcels))
            _mark_tiny_parcels(axes, chosen, view, GREEN if status == "ok" else colour)
        elif status == "ok":
            _draw_mask(axes, masks[status], view, colour if masks[status].mean() > 0.1 else GREEN)
            _draw_mask(axes, masks["edges"], view, GREEN)
        else:
            _draw_mask(axes, binary_dilation(masks[status], iterations=2), view, colour)
    if dem_outline is not None:
        axes.plot(*dem_outline.T, color=BLUE, linewidth=1.3, linestyle="--", label=say("Extent of the DEM"))
    _label(axes, parcels, view)
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return axes.figure  # type: ignore[return-value]


def terrain_map(reader: DemReader, parcels: ParcelShapes, view: Grid, say: Language) -> "Figure":
    """Hillshade tinted by height."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    axes = map_axes(view, say, 5.1, 0.6)
    heights = thinned(reader)
    known = heights.to_numpy()[np.isfinite(heights.to_numpy())]
    if known.size:
        scale = Normalize(known.min(), max(known.max(), known.min() + 1))
        tints = ScalarMappable(scale, LinearSegmentedColormap.from_list("heights", _TINTS))
        light = np.nan_to_num(hillshade(heights).to_numpy() / 180, nan=1)  # level ground is 180
        picture = tints.to_rgba(heights.to_numpy())
        picture[..., :3] = (picture[..., :3] * (0.1 + 0.85 * light[..., None])).clip(0, 1)
        axes.imshow(picture, extent=extent(DemReader.of(heights, true_to_scale=False).grid), aspect=axes.get_aspect())
        bar = axes.figure.colorbar(tints, cax=axes.inset_axes((1.03, 0.1, 0.028, 0.8)))
        bar.set_label(say("Elevation (m)"), fontsize=9)
        bar.ax.yaxis.set_major_formatter(axes.yaxis.get_major_formatter().func)  # type: ignore[attr-defined]
        bar.ax.tick_params(labelsize=8)
    draw_parcels(axes, parcels, view)
    return axes.figure  # type: ignore[return-value]


def draw_parcels(axes: "Axes", parcels: ParcelShapes, view: Grid) -> None:
    """Their outlines and ids, over a raster."""
    if parcels.has_outlines:
        _draw_outlines(axes, parcels.outlines, facecolor="none", edgecolor=INK, linewidth=1.2 * _line_width(parcels))
    else:
        _draw_mask(axes, parcels.masks(view)["edges"], view, INK)
    _label(axes, parcels, view)


def thinned(reader: DemReader, most: int = _STATIC_CELLS) -> xr.DataArray:
    """Every nth cell, so that `most` at most lie along a side. The DEM passes through memory a block at a time."""
    shape = reader.grid.shape
    coarse = reader.every(*(min(math.ceil(max(shape) / most), count) for count in shape))
    return coarse.grid.to_array(coarse.lazy_heights().compute())


def _stretch(crs: pyproj.CRS, northing: float) -> float:
    """How many units of easting are as long as one of northing."""
    if not crs.is_geographic:
        return 1.0
    return 1 / max(math.cos(northing * crs.axis_info[0].unit_conversion_factor), 0.1)


def extent(grid: Grid) -> tuple[float, float, float, float]:
    west, south, east, north = grid.bounds
    return west, east, south, north


def map_axes(view: Grid, say: Language, inches_across: float, inches_below: float) -> "Axes":
    axes = new_axes(say, 7.0, min(inches_across * view.rows / view.columns + inches_below, 5.8))
    west, east, south, north = extent(view)
    axes.set(xlim=(west, east), ylim=(south, north), autoscale_on=False)
    axes.spines[["top", "right"]].set(visible=True, color=axes.spines["left"].get_edgecolor())
    return as_map(axes, say, view.crs, aspect=view.cell_width / view.cell_height)


def _line_width(parcels: ParcelShapes) -> float:
    return 0.8 if parcels.count <= 100 else 0.5 if parcels.count <= 1000 else 0.25


def _draw_outlines(axes: "Axes", shapes: np.ndarray, **style: Any) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    parts = shapely.orient_polygons(shapely.get_parts(shapes))  # a hole must wind the other way
    rings = [[Path(shapely.get_coordinates(ring)) for ring in shapely.get_rings(part)] for part in parts]
    axes.add_collection(PathCollection([Path.make_compound_path(*paths) for paths in rings if paths], **style))


def _mark_tiny_parcels(axes: "Axes", shapes: np.ndarray, view: Grid, colour: str) -> None:
    """A parcel too small to see gets a dot."""
    boxes = shapely.bounds(shapes)
    tiny = boxes[((boxes[:, 2:] - boxes[:, :2]) < (4 * view.cell_width, 4 * view.cell_height)).all(axis=1)]
    axes.plot(*((tiny[:, :2] + tiny[:, 2:]) / 2).T, "o", color=colour, markersize=2.5)


def _draw_mask(axes: "Axes", mask: np.ndarray, view: Grid, colour: str) -> None:
    from matplotlib.colors import to_rgb

    if mask.any():
        picture = np.empty((*mask.shape, 4), np.float32)
        picture[..., :3], picture[..., 3] = to_rgb(colour), mask
        axes.imshow(picture, extent=extent(view), aspect=axes.get_aspect())


def _label(axes: "Axes", parcels: ParcelShapes, view: Grid) -> None:
    """Name each parcel that has room for its id."""
    from matplotlib.patheffects import withStroke

    if not 0 < len(parcels.outlines) <= _MOST_LABELS:
        return
    visible = shapely.intersection(shapely.make_valid(parcels.outlines), shapely.box(*view.bounds))
    halo = [withStroke(linewidth=2, foreground="white", alpha=0.8)]
    for shape, name in zip(visible, _without_shared_start(list(map(str, parcels.ids))), strict=True):
        if not shape.area:
            continue
        polygon = max(shapely.get_parts(shape), key=lambda part: part.area)
        radius = shapely.maximum_inscribed_circle(polygon, view.cell_height)
        if radius.length > (5 + 4 * len(name)) * view.cell_height:
            x, y = radius.coords[0][:2]
            axes.text(x, y, name, ha="center", va="center", fontsize=8, path_effects=halo, parse_math=False)


def _without_shared_start(ids: list[str]) -> list[str]:
    """Antalya/Serik/300/121 is …/300/121 where all lie in Serik. The block and the parcel always stay."""
    parts = [name.split("/") for name in ids]
    alike = [len(set(column)) == 1 for column in zip(*(each[:-2] for each in parts), strict=False)]
    shared = [*alike, False].index(False)
    return ["/".join(["…", *each[shared:]]) for each in parts] if shared else ids
