"""The ground along a line, such as a planned road, and across it. Distances are horizontal, in the DEM's grid."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.tasks import run_task
from fmgis.core.translation import Language, LanguageCode
from fmgis.errors import InputError
from fmgis.terrain.products import plots
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.raster.grid import Grid, require_length
from fmgis.terrain.raster.to_dem_crs import Shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATIONS = 10_000_000
_SAME_PLACE_M = 1e-6


@dataclass(frozen=True)
class Profile:
    """`table` has `line`, `distance_m`, `easting`, `northing`, `elevation_m`, and `grade_pct` from the row before."""

    table: pd.DataFrame

    def _repr_html_(self) -> str:
        return notebook_html(self.table)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Height against distance, for the first eight lines."""
        return plots.profile(self.table, Language(language))


@dataclass(frozen=True)
class CrossSections:
    """`table` has `line`, `distance_m`, `offset_m` (negative to the left), `easting`, `northing` and `elevation_m`."""

    table: pd.DataFrame

    def _repr_html_(self) -> str:
        return notebook_html(self.table)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Up to twelve sections, evenly chosen, all at one scale and without exaggeration."""
        return plots.cross_sections(self.table, Language(language))


def profile(dem: Dem, line: Shapes | shapely.Geometry, step: float | None = None) -> Profile:
    """Heights at every `step` metres along a line, and at its corners. The step defaults to one cell.

    `line` is a shapely line in the DEM's CRS, or a GeoDataFrame, GeoSeries or file of lines in any CRS.
    """
    reader = DemReader.of(dem)
    stations = []
    for number, corners in _lines(line, reader.grid).items():
        along = _distances(corners)
        regular = _stations(along[-1], _step(step, reader.grid), "step")
        distances = np.union1d(regular, along[_gaps(along, regular) > _SAME_PLACE_M])
        easting, northing = (np.interp(distances, along, axis) for axis in corners.T)
        stations.append({"line": number, "distance_m": distances, "easting": easting, "northing": northing})
    table = _with_heights(stations, reader, ["distance_m"])
    steps = table.groupby("line")[["elevation_m", "distance_m"]].diff()
    return Profile(table.assign(grade_pct=100 * steps["elevation_m"] / steps["distance_m"]))


def cross_sections(
    dem: Dem,
    line: Shapes | shapely.Geometry,
    spacing: float = 20.0,
    half_width: float = 15.0,
    step: float | None = None,
) -> CrossSections:
    """Heights across a line, at every `spacing` metres along it and at its end, out to `half_width` on each side.

    `line` and `step` are as in `profile`. At a corner a section halves the angle.
    """
    reader = DemReader.of(dem)
    right = _stations(require_length("half_width", half_width), _step(step, reader.grid), "step")
    offsets = np.concatenate([-right[:0:-1], right])
    stations = []
    for number, corners in _lines(line, reader.grid).items():
        along = _distances(corners)
        distances = _stations(along[-1], require_length("spacing", spacing), "spacing", len(offsets))
        centres = np.column_stack([np.interp(distances, along, axis) for axis in corners.T])
        places = centres[:, None] + offsets[:, None] * _rightwards(corners, along, distances)[:, None]
        grid = {"distance_m": distances.repeat(len(offsets)), "offset_m": np.tile(offsets, len(distances))}
        stations.append({"line": number, **grid, "easting": places[..., 0].ravel(), "northing": places[..., 1].ravel()})
    return CrossSections(_with_heights(stations, reader, ["distance_m", "offset_m"]))


def _lines(line: Any, grid: Grid) -> dict[int, np.ndarray]:
    """The corners, in the grid's CRS, of each line that is near it, by the line's row number from 1."""
    shapes, crs = to_dem_crs.geometries_of(to_dem_crs.in_memory(line, "read_breaklines"), "line", shape_crs=grid.crs)
    if not len(shapes):
        raise InputError("The layer of lines is empty. Give one that holds a line.")
    joined = np.array([_one_line(shape, number) for number, shape in enumerate(shapes, 1)])
    near = to_dem_crs.near(joined, crs, grid)
    if not near.all():
        template = "These lines lie outside the DEM, and were left out: {lines}."
        notify("warning", template, lines=listing(np.flatnonzero(~near) + 1))
    move = to_dem_crs.onto_grid(crs, grid) if near.any() else np.asarray
    joined = shapely.remove_repeated_points(joined)
    lines = {int(row) + 1: move(shapely.get_coordinates(joined[row])) for row in np.flatnonzero(near)}
    if lost := [number for number, corners in lines.items() if not np.isfinite(corners).all()]:
        raise InputError(
            "Line {lost} has a corner that is no place in {crs}. Correct or remove it.", lost=lost[0], crs=grid.crs.name
        )
    return lines


def _one_line(shape: Any, number: int) -> shapely.LineString:
    if isinstance(shape, shapely.MultiLineString):
        # The line's own direction is kept where its parts agree on one.
        directed = shapely.line_merge(shape, directed=True)
        shape = directed if isinstance(directed, shapely.LineString) else shapely.line_merge(shape)
        if isinstance(shape, shapely.MultiLineString):
            raise InputError(
                "Line {number} has gaps or branches. Join its parts, or split them with explode().", number=number
            )
    if not isinstance(shape, shapely.LineString) or not shape.length > 0:
        found = "no length" if isinstance(shape, shapely.LineString | None) else shape.geom_type
        raise InputError(
            "Line {number} is no line ({found}). Give lines alone; of a polygon, give its boundary.",
            number=number,
            found=found,
        )
    return shape


def _distances(corners: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])


def _step(step: float | None, grid: Grid) -> float:
    return min(grid.cell_width, grid.cell_height) if step is None else require_length("step", step)


def _stations(length: float, step: float, name: str, rows_each: int = 1) -> np.ndarray:
    """The multiples of the step, and the end."""
    if rows_each * length / step > _MOST_STATIONS:
        raise InputError(
            "A `{name}` of {step:g} m over {length:,.0f} m gives too many rows. Choose a longer one.",
            name=name,
            step=step,
            length=length,
        )
    return np.append(np.arange(max(math.ceil((length - _SAME_PLACE_M) / step), 1)) * step, length)


def _gaps(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """How far each value is from the nearest of `ordered`."""
    after = np.searchsorted(ordered, values).clip(1, len(ordered) - 1)
    return np.minimum(np.abs(ordered[after] - values), np.abs(values - ordered[after - 1]))


def _rightwards(corners: np.ndarray, along: np.ndarray, distances: np.ndarray) -> np.ndarray:
    edges = np.diff(corners, axis=0)
    edges /= np.hypot(*edges.T)[:, None]
    arriving, leaving = (
        edges[(np.searchsorted(along, distances + shift) - 1).clip(0, len(edges) - 1)]
        for shift in (-_SAME_PLACE_M, _SAME_PLACE_M)
    )
    ahead = np.where(np.hypot(*(arriving + leaving).T)[:, None] > 1e-9, arriving + leaving, arriving)  # or turns back
    return np.column_stack([ahead[:, 1], -ahead[:, 0]]) / np.hypot(*ahead.T)[:, None]


def _with_heights(stations: list[dict[str, Any]], reader: DemReader, measures: list[str]) -> pd.DataFrame:
    empty = {"line": np.empty(0, np.int64)} | dict.fromkeys([*measures, "easting", "northing"], np.empty(0))
    table = pd.concat(map(pd.DataFrame, stations or [empty]), ignore_index=True)
    table["elevation_m"] = run_task(partial(reader.heights_at, table[["easting", "northing"]].to_numpy()))
    if missing := int(table["elevation_m"].isna().sum()):
        template = "The DEM has no height at {missing:,} of {count:,} places along the line, so those are empty."
        notify("warning", template, missing=missing, count=len(table))
    return table
