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
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import LanguageCode
from fmgis.terrain.products import plots
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.raster.grid import Grid, require_length
from fmgis.terrain.raster.to_dem_crs import Shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATIONS = 10_000_000
_SAME_PLACE_M = 1e-6


@dataclass(frozen=True, repr=False)
class Profile:
    """The ground along one or more lines, as `profile` gives it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each station.

        - `line`: the line's row number in its layer, from 1.
        - `distance_m`: horizontal, from the line's start.
        - `easting`, `northing`: in the DEM's CRS.
        - `elevation_m`: NaN where the DEM has no height.
        - `grade_pct`: the rise from the row before, in per cent.

    Examples
    --------
    >>> import fmgis
    >>> import shapely
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> road = shapely.LineString([(515_100, 4_349_100), (515_200, 4_349_100)])
    >>> fmgis.profile(dem, road)
    Profile(1 line, 100.0 m, 11 rows)
    """

    table: pd.DataFrame

    def __repr__(self) -> str:
        lengths = self.table.groupby("line")["distance_m"].max()
        template = "Profile({lines:# line|# lines}, {length:,.1f} m, {rows:# row|# rows})"
        return Language()(template, lines=len(lengths), length=lengths.sum(), rows=len(self.table))

    def _repr_html_(self) -> str:
        return notebook_html(self.table)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw height against distance, for the first eight lines.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.profile(self.table, Language(language))


@dataclass(frozen=True, repr=False)
class CrossSections:
    """The ground across one or more lines, as `cross_sections` gives it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each point of each section.

        - `line`: the line's row number in its layer, from 1.
        - `distance_m`: of the section, from the line's start.
        - `offset_m`: from the line; negative to the left.
        - `easting`, `northing`: in the DEM's CRS.
        - `elevation_m`: NaN where the DEM has no height.

    Examples
    --------
    >>> import fmgis
    >>> import shapely
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> road = shapely.LineString([(515_100, 4_349_100), (515_200, 4_349_100)])
    >>> fmgis.cross_sections(dem, road)
    CrossSections(6 sections on 1 line, 30 rows)
    """

    table: pd.DataFrame

    def __repr__(self) -> str:
        sections = self.table.groupby(["line", "distance_m"]).ngroups
        template = "CrossSections({sections:# section|# sections} on {lines:# line|# lines}, {rows:# row|# rows})"
        return Language()(template, sections=sections, lines=self.table["line"].nunique(), rows=len(self.table))

    def _repr_html_(self) -> str:
        return notebook_html(self.table)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw up to twelve sections, evenly chosen, all at one scale and without exaggeration.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in Jupyter; `savefig` writes it to a file.
        """
        return plots.cross_sections(self.table, Language(language))


def profile(dem: Dem, line: Shapes | shapely.Geometry, step: float | None = None) -> Profile:
    """Read a DEM's heights along a line, such as a planned road.

    There is a station at every `step`, at each corner and at the end. Heights are bilinear between the cells' centres.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    line : GeoDataFrame, GeoSeries, shapely line or path
        One or more lines, in any CRS; a shapely line must be in the DEM's.
    step : float, optional
        The horizontal distance between stations, in metres. By default one cell.

    Returns
    -------
    Profile
        Its `table` has `line`, `distance_m`, `easting`, `northing`, `elevation_m` and `grade_pct`.

    Examples
    --------
    >>> import fmgis
    >>> import shapely
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> road = shapely.LineString([(515_100, 4_349_100), (515_200, 4_349_100)])
    >>> fmgis.profile(dem, road, step=50).table[["distance_m", "elevation_m"]].round()
       distance_m  elevation_m
    0         0.0       1063.0
    1        50.0       1055.0
    2       100.0       1044.0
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
    """Read a DEM's heights across a line, at regular distances along it.

    A section is square to the line, and at a corner it halves the angle. The last one is at the line's end.

    Parameters
    ----------
    dem : xarray.DataArray or path
        A DEM with a CRS in metres, or its raster file.
    line : GeoDataFrame, GeoSeries, shapely line or path
        One or more lines, in any CRS; a shapely line must be in the DEM's.
    spacing : float, default 20.0
        The distance between sections, in metres.
    half_width : float, default 15.0
        How far a section reaches to each side, in metres.
    step : float, optional
        The distance between the points of a section, in metres. By default one cell.

    Returns
    -------
    CrossSections
        Its `table` has `line`, `distance_m`, `offset_m`, `easting`, `northing` and `elevation_m`.

    Examples
    --------
    >>> import fmgis
    >>> import shapely
    >>> dem = fmgis.build_dem("data/surveys/sample/synthetic.csv", resolution=10, crs="EPSG:5254")
    >>> road = shapely.LineString([(515_100, 4_349_100), (515_200, 4_349_100)])
    >>> sections = fmgis.cross_sections(dem, road, spacing=50, half_width=20).table
    >>> sections.distance_m.unique().tolist(), sections.offset_m.unique().tolist()
    ([0.0, 50.0, 100.0], [-20.0, -10.0, 0.0, 10.0, 20.0])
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
        template = "{count:# line lies|# lines lie} outside the DEM, and {count:was|were} left out: {lines}."
        notify("warning", template, count=int((~near).sum()), lines=listing(np.flatnonzero(~near) + 1))
    move = to_dem_crs.onto_grid(crs, grid) if near.any() else np.asarray
    joined = shapely.remove_repeated_points(joined)
    lines = {int(row) + 1: move(shapely.get_coordinates(joined[row])) for row in np.flatnonzero(near)}
    if lost := [number for number, corners in lines.items() if not np.isfinite(corners).all()]:
        raise InputError(
            "Line {number} has a corner that is not a place in {crs}. Correct or remove it.",
            number=lost[0],
            crs=grid.crs.name,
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
        if isinstance(shape, shapely.LineString | None):
            raise InputError("Line {number} has no length. Correct or remove it.", number=number)
        raise InputError(
            "Line {number} is a {kind}, not a line. Give only lines; for a polygon, give its boundary.",
            number=number,
            kind=shape.geom_type,
        )
    return shape


def _distances(corners: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])


def _step(step: float | None, grid: Grid) -> float:
    return min(grid.cell_width, grid.cell_height) if step is None else require_length("step", step)


def _stations(length: float, step: float, parameter: str, rows_each: int = 1) -> np.ndarray:
    """The multiples of the step, and the end."""
    if rows_each * length / step > _MOST_STATIONS:
        raise InputError(
            "A `{parameter}` of {step:g} m over {length:,.0f} m gives too many rows. Choose a longer one.",
            parameter=parameter,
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
        template = "The DEM has no height at {missing:,} of {count:# place|# places} along the line."
        notify("warning", template, missing=missing, count=len(table))
    return table
