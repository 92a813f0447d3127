"""Several projections side by side: a table of distortion, a ranking and drawings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import layer_with_crs
from fmgis.geodesy.ellipsoid import from_degrees, to_degrees
from fmgis.geodesy.zones import wrap_longitude
from fmgis.messages import LanguageCode, tr
from fmgis.projections.base import Pair, Projection, as_pair
from fmgis.projections.by_name import PSEUDOCYLINDRICAL, ProjectionLike, projection
from fmgis.projections.from_proj import ProjProjection
from fmgis.projections.maps.antimeridian import WORLD, Window, cut_to_map, layer_in_degrees, single_parts
from fmgis.projections.maps.drawing import Drawing, draw, side_by_side
from fmgis.projections.maps.graticule import Graticule, usual_step
from fmgis.projections.ranking import Criterion, Samples, rank_projections

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Over = Literal["world", "layer"]
Region = Literal[Over, "area of use"]  # English: a stored value


@dataclass(frozen=True, eq=False)
class ProjectionComparison:
    """The result of `compare_projections`.

    Attributes
    ----------
    ranking : DataFrame
        A row for each `projection`, the best first: `rank`, `overall_percent`, `area_mean_percent`, `omega_mean_deg`
        and `coverage_percent` of the region. Means are weighted by area. One that misses a part of the region comes
        last.
    table : DataFrame
        A row for each `projection` and point: `longitude_deg`, `latitude_deg`, `easting_m`, `northing_m`, the columns
        of `Projection.distortion`, and the `bearing_deg` of Tissot's ellipse.
    drawings : dict
        Each projection's map by its name, the best first. Its `layers()` are GeoDataFrames.
    rank_by : str
        The distortion that was ranked by.
    region : {"world", "layer", "area of use"}
        What was ranked over.

    Examples
    --------
    >>> import fmgis
    >>> fmgis.compare_projections("robinson", step=90)
    ProjectionComparison(region='world', rank_by='overall', best first: robinson)
    """

    ranking: pd.DataFrame
    table: pd.DataFrame
    drawings: dict[str, Drawing]
    rank_by: Criterion
    region: Region

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the maps side by side, the best first.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            Language of the labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook. Save it with `savefig`.
        """
        return side_by_side(list(self.drawings.values()), self.ranking["rank"].tolist(), language)

    def __repr__(self) -> str:
        ranked = listing(self.drawings)
        return f"ProjectionComparison(region={self.region!r}, rank_by={self.rank_by!r}, best first: {ranked})"

    def _repr_html_(self) -> str:
        return notebook_html(self.ranking)


def compare_projections(
    projections: ProjectionLike | Sequence[ProjectionLike] = PSEUDOCYLINDRICAL,
    layer: gpd.GeoDataFrame | gpd.GeoSeries | FilePath | None = None,
    *,
    over: Over = "world",
    rank_by: Criterion = "overall",
    step: float | None = None,
    points: pd.DataFrame | FilePath | None = None,
    radius: float | None = None,
    central_meridian: float | None = None,
) -> ProjectionComparison:
    """Measure, rank and draw the distortion of one projection or several.

    Parameters
    ----------
    projections : str, CRS, Projection or list, default the ten pseudocylindrical ones
        Each as for `projection`.
    layer : GeoDataFrame, GeoSeries or path, optional
        A layer to draw on each map.
    over : {"world", "layer"}, default "world"
        The region to rank over. "world" narrows to the area of use of any CRS among the projections. "layer" is the
        layer's polygons, and the maps close in on them.
    rank_by : {"overall", "area", "angle"}, default "overall"
        The distortion to rank by. "overall" is Airy and Kavrayskiy's criterion.
    step : float, optional
        Spacing of the graticule in degrees. By default it suits the region.
    points : DataFrame or path, optional
        Points for the table, in place of the graticule's nodes: `longitude_deg`, `latitude_deg` and an optional `id`.
    radius : float, optional
        Radius of the sphere in metres, for a projection by name. By default 6,371,000.
    central_meridian : float, optional
        In degrees east of Greenwich, for a projection by name. By default 0.

    Returns
    -------
    ProjectionComparison
        The ranking, the distortion at each point, and the drawings.

    Examples
    --------
    >>> import fmgis
    >>> result = fmgis.compare_projections(["robinson", "quartic_authalic"], rank_by="area", step=90)
    >>> result.ranking[["rank", "projection", "area_mean_percent", "omega_mean_deg"]].round(1)
       rank        projection  area_mean_percent  omega_mean_deg
    0     1  quartic_authalic                0.0            36.0
    1     2          robinson               17.8            21.3
    """
    chosen = _distinct_projections(projections, radius, central_meridian)
    if over not in ("world", "layer"):
        raise InputError("Projections cannot be compared over {over!r}. Choose world or layer.", over=over)
    if over == "layer" and layer is None:
        raise InputError("There is no layer to compare over. Give one to draw, or compare over the world.")
    layer = None if layer is None else layer_with_crs(layer)
    shapes = np.empty(0, object) if layer is None else layer_in_degrees(layer)
    window = Window.around(shapes) if over == "layer" else _common_area_of_use(chosen)
    samples = Samples.of_polygons(single_parts(shapes, 2)) if over == "layer" else Samples.of_window(window)
    ranking = rank_projections(chosen, samples, rank_by)

    step = usual_step(window) if step is None else step
    graticules = {one.name: Graticule(window.about(one.central_meridian), step) for one in chosen}
    given = read_if_path(points, "read_table")
    places = None if given is None else _coordinates(given)
    table = pd.concat([_table(one, graticules[one.name], places, given) for one in chosen], ignore_index=True)
    tasks = [partial(draw, one, graticules[one.name], _on_datum(one, layer, shapes, window), places) for one in chosen]
    drawings = {drawing.projection.name: drawing for drawing in run_tasks(tasks, tr("Laying out maps"))}
    region: Region = over if over == "layer" or window == WORLD else "area of use"  # English: a stored value
    return ProjectionComparison(ranking, table, {name: drawings[name] for name in ranking.projection}, rank_by, region)


def _distinct_projections(names: Any, radius: float | None, central_meridian: float | None) -> list[Projection]:
    listed = names if isinstance(names, list | tuple) else [names]
    if not listed:
        raise InputError("There is no projection to measure. Name one, such as robinson.")
    chosen: dict[str, Projection] = {}
    for name in listed:
        one = projection(name, radius=radius, central_meridian=central_meridian)
        number, base = 1, one
        while chosen.setdefault(one.name, one) != one:  # the same name about another meridian, say
            number += 1
            one = replace(base, name=f"{base.name} ({number})", title=f"{base.title} ({number})")
    return list(chosen.values())


def _common_area_of_use(projections: Sequence[Projection]) -> Window:
    window = WORLD
    for one in projections:
        if not (isinstance(one, ProjProjection) and (area := one.crs.area_of_use)):
            continue
        own = Window(area.west, area.south, area.east + 360 * (area.east < area.west), area.north)
        west, east = (own.west, own.east) if window.encircles else (window.west, window.east)
        if not (own.encircles or window.encircles):
            turn = 360 * round((west + east - own.west - own.east) / 720)
            west, east = max(west, own.west + turn), min(east, own.east + turn)
        window = Window(west, max(window.south, own.south), east, min(window.north, own.north))
        if window.west >= window.east or window.south >= window.north:
            raise InputError(
                "{title} is meant for another part of the world than those before it. Give your region as a layer, "
                "and compare over the layer.",
                title=one.title,
            )
    if window != WORLD:
        notify(
            "assumption",
            "Distortion was taken over the CRS's area of use: longitude {west:g}° to {east:g}°, "
            "latitude {south:g}° to {north:g}°.",
            **window._replace(east=float(wrap_longitude(window.east)))._asdict(),
        )
    return window


def _on_datum(one: Projection, layer: Any, shapes: np.ndarray, window: Window) -> np.ndarray:
    """A drawing in a real CRS must overlay other data in it. A sphere, or a bare ellipsoid, has no datum to go to."""
    if layer is None or not isinstance(one, ProjProjection) or datum_operations.same_datum(layer.crs, one.crs):
        return shapes
    if any(crs.datum is None or crs.datum.name.lower().startswith("unknown") for crs in (layer.crs, one.crs)):
        return shapes
    near = cut_to_map(shapes, window.widened(0.1), (window.west + window.east) / 2)  # more than any shift
    if not len(near):
        return near
    source, target, box = layer.crs.geodetic_crs, one.geodetic_crs, shapely.total_bounds(near)
    shift = datum_operations.transformer(source, target, np.ravel(from_degrees(source, box[::2], box[1::2]), "F"))

    def shifted(points: np.ndarray) -> np.ndarray:
        longitude, latitude = to_degrees(target, *shift.transform(*from_degrees(source, *points.T)))
        return np.column_stack([points[:, 0] + wrap_longitude(longitude - points[:, 0]), latitude])

    return shapely.transform(near, shifted)


def _coordinates(points: pd.DataFrame) -> Pair:
    if missing := [name for name in ("longitude_deg", "latitude_deg") if name not in points]:
        raise InputError(
            "The points have no column {column!r}. Give longitude_deg and latitude_deg.", column=missing[0]
        )
    if points.empty:
        raise InputError("There are no points. Give at least one, or use a graticule.")
    longitude, latitude = as_pair(points["longitude_deg"], points["latitude_deg"])
    for row in np.flatnonzero(~((np.abs(longitude) <= 360) & (np.abs(latitude) <= 90)))[:1]:
        raise InputError(
            "Point {row} has longitude {longitude:.10g} and latitude {latitude:.10g}, which is nowhere on Earth. Give "
            "degrees, with latitudes from -90 to 90.",
            row=row + 1,
            longitude=longitude[row],
            latitude=latitude[row],
        )
    return longitude, latitude


def _table(one: Projection, graticule: Graticule, places: Pair | None, points: pd.DataFrame | None) -> pd.DataFrame:
    longitude, latitude = graticule.nodes() if places is None else places
    if not len(longitude):
        raise InputError(
            "No node of a {step:g}° graticule lies in the region. Give a smaller step, such as {usual_step:g}.",
            step=graticule.step,
            usual_step=usual_step(graticule.window),
        )
    offset = longitude - one.central_meridian
    # The graticule has the edge's meridian twice, once on each side of the map, and PROJ would put both on one.
    on_edge = (np.abs(offset) == 180) & isinstance(one, ProjProjection)
    inside = np.where(on_edge, longitude - np.sign(offset) * 1e-9, longitude)
    easting, northing = one.forward(inside, latitude)
    table = pd.DataFrame({"longitude_deg": longitude, "latitude_deg": latitude})
    table = table.assign(easting_m=easting, northing_m=northing).join(one.distortion(inside, latitude))
    table["bearing_deg"] = one.tissot(inside, latitude)["bearing_deg"]
    if places is None:
        table["longitude_deg"] = np.round(wrap_longitude(longitude), 10)
    elif points is not None and "id" in points:
        table.insert(0, "id", points["id"].to_numpy())
    table.insert(0, "projection", one.name)
    return table
