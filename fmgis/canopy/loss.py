"""Where canopy was lost between two flights."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.areas.geometry.prepared_parcels import Parcels, PreparedParcels, as_layer
from fmgis.canopy.by_parcel import PlacedParcels
from fmgis.canopy.flights import LARGEST_SHIFT, Flights, View
from fmgis.canopy.survey import Survey
from fmgis.core.array_store import ArrayStore
from fmgis.core.display import notebook_html
from fmgis.core.layers.geometries import Geometries
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import run_to_the_end
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.raster.grid import Grid, require_length, tile_name
from fmgis.terrain.raster.to_dem_crs import valid_polygons

LEAST_HEIGHT, LEAST_AREA = 5.0, 100.0  # metres and m²

_GAP = 2.5  # cells: a gap of a smaller radius is part of the canopy around it
_AROUND_CORE = 5.0  # cells: as far as a clearing's corner lies from its core
_HALO = 12  # cells: those two, as often as they are applied
_LEAST_IN_SPACINGS = 25  # squared pulse spacings: fewer pulses can all miss the trees of an open stand
_MOST_GAIN = 0.25  # of the cells that dropped, between flights whose crowns do not match
_SAME_GROUND_CM = 200  # two grounds differ by so much on steep slopes, and under dense trees


@dataclass(frozen=True, repr=False)
class CanopyLoss:
    """The canopy that was lost between two flights, in the position and the CRS of the first.

    Attributes
    ----------
    polygons : geopandas.GeoDataFrame
        The largest first: `loss_id`, the true area `geodesic_m2`, and `height_before_m`, the canopy's mean height.
    compared : shapely.Geometry
        The ground that both flights surveyed.
    shift_m : tuple of float
        How far east and north of the first flight the second lay. This was taken out.

    Examples
    --------
    >>> import fmgis
    >>> flight = "data/regions/sample/later_flight"
    >>> loss = fmgis.find_canopy_loss(flight, flight)  # nothing is lost between a flight and itself
    >>> len(loss.polygons), round(loss.compared.area / 10_000), loss.shift_m
    (0, 36, (0.0, 0.0))
    """

    polygons: gpd.GeoDataFrame
    compared: shapely.Geometry
    shift_m: tuple[float, float]

    def by_parcel(self, parcels: Parcels) -> pd.DataFrame:
        """Give each parcel its share of the loss.

        Parameters
        ----------
        parcels : GeoDataFrame, GeoSeries or path
            Polygons in any CRS.

        Returns
        -------
        pandas.DataFrame
            With the parcels' index: `lost_m2`, a true area, which is NaN where nothing was compared; and
            `compared_share`, the part of the parcel, 0 to 1, that both flights surveyed.
        """
        grid = Grid.covering(self.compared.bounds, 1.0, self.polygons.crs)
        return pd.concat(map(self._of_part, PlacedParcels.of_layer(as_layer(parcels), grid)))

    def _of_part(self, part: PlacedParcels) -> pd.DataFrame:
        shapes, losses = shapely.make_valid(part.polygons), np.asarray(self.polygons.geometry.array)
        parcel, loss = shapely.STRtree(losses).query(shapes, predicate="intersects")
        pieces = _true_areas(shapely.intersection(shapes[parcel], losses[loss]), self.polygons.crs)
        shapely.prepare(self.compared)
        seen = np.ones(len(shapes))
        edge = np.flatnonzero(~shapely.covers(self.compared, shapes))
        seen[edge] = shapely.area(shapely.intersection(shapes[edge], self.compared)) / shapely.area(shapes[edge])
        lost, shares = np.full(len(part.labels), np.nan), np.where(part.has_area, 0.0, np.nan)
        lost[part.rows], shares[part.rows] = np.where(seen > 0, np.bincount(parcel, pieces, len(shapes)), np.nan), seen
        return pd.DataFrame({"lost_m2": lost, "compared_share": shares}, part.labels)

    def _totals(self) -> dict[str, float]:
        lost = self.polygons["geodesic_m2"].sum()
        return {"count": len(self.polygons), "lost": lost / 1e4, "compared": self.compared.area / 1e4}

    def __repr__(self) -> str:
        template = "CanopyLoss({count:# polygon|# polygons}, {lost:,.2f} ha of {compared:,.1f} ha compared)"
        return Language()(template, **self._totals())

    def _repr_html_(self) -> str:
        template = "Of {compared:,.1f} ha compared, {lost:,.2f} ha were lost, in {count:# polygon|# polygons}."
        return notebook_html(tr(template, **self._totals()), pd.DataFrame(self.polygons.drop(columns="geometry")))


def find_canopy_loss(
    before: PointCloud | FilePath,
    after: PointCloud | FilePath,
    *,
    least_height: float = LEAST_HEIGHT,
    least_area: float = LEAST_AREA,
    work_folder: FilePath | None = None,
) -> CanopyLoss:
    """Find where canopy was lost between two flights.

    Each flight is measured from its own ground, and the second is moved onto the first by matching their crowns. So
    a shift of up to 30 m, in any direction, does not pass for felling, and neither does another density.
    Nor does ground that has risen, as where crowns were taken for it: the surface itself must have sunk.

    Parameters
    ----------
    before, after : PointCloud or path
        The two flights, in one CRS. Each is as for `build_canopy`.
    least_height : float, default 5.0
        The canopy must have dropped by so many metres, and to less than half of its height.
    least_area : float, default 100.0
        Smaller losses, in m², are left out. For sparse pulses it is raised, with a notice.
    work_folder : path, optional
        As for `build_canopy`.

    Returns
    -------
    CanopyLoss
        With the `polygons` and their true areas, and `by_parcel(parcels)`.

    Examples
    --------
    >>> import fmgis
    >>> sample = "data/regions/sample"
    >>> loss = fmgis.find_canopy_loss(f"{sample}/lidar/synthetic_sw.laz", f"{sample}/later_flight")
    >>> loss.polygons.geodesic_m2.round(-3).tolist()
    [15000.0]
    """
    least_height = require_length("least_height", least_height)
    if not 0 <= least_area < np.inf:
        raise InputError("The least area is {least_area!r}. Give a number of m², 0 or more.", least_area=least_area)
    store = ArrayStore.at(work_folder)
    return loss_between(Survey.of(before, store), Survey.of(after, store), least_height, least_area)


def loss_between(before: Survey, after: Survey, least_height: float, least_area: float) -> CanopyLoss:
    flights, spacing = Flights.of(before, after), max(before.pulse_spacing, after.pulse_spacing)
    if least_area < _LEAST_IN_SPACINGS * spacing**2:
        least_area = _LEAST_IN_SPACINGS * spacing**2
        notify("assumption", "The pulses are too sparse to show a loss of under {area:,.0f} m².", area=least_area)
    shift = flights.shift()
    found = _compare(flights, shift or (0, 0), least_height)
    polygons, compared = _lost(found, flights.tiles[0].crs, least_area), shapely.union_all(found.compared)
    if not compared.area:
        raise InputError("The two flights have no ground in common. Check the files, and their CRS.")
    if shift is None and len(polygons):
        _require_little_gain(found.m2["dropped"], found.m2["grown"])
    _report_grounds(found.m2["ground risen"], found.m2["ground sunk"], least_area)
    if shift and any(shift):
        template = "The second flight lies {east:g} m east and {north:g} m north of the first. It was moved back."
        notify("assumption", template, east=shift[0] + 0, north=shift[1] + 0)
    return CanopyLoss(polygons, compared, shift or (0.0, 0.0))


class _Patches(NamedTuple):
    """The lost patches with the sum of their heights in metres times m², the compared ground, and areas of change."""

    lost: list[shapely.Geometry]
    volumes: list[float]
    compared: list[shapely.Geometry]
    m2: Counter[str]


def _compare(flights: Flights, shift: tuple[float, float], least_height: float) -> _Patches:
    views, lift_cm = flights.views(flights.tiles, _HALO, shift), flights.lift_cm(shift)
    tasks = {
        tile_name(tile.bounds): partial(_patches, tile, *pair, lift_cm, 100 * least_height)
        for tile, pair in zip(flights.tiles, views, strict=True)
    }
    *lists, m2 = zip(*run_to_the_end(tasks, tr("Comparing the flights")).values(), strict=True)
    patches, volumes, compared = ([each for part in parts for each in part] for parts in lists)
    return _Patches(patches, volumes, compared, sum(m2, Counter[str]()))


def _lost(found: _Patches, crs: pyproj.CRS, least_area: float) -> gpd.GeoDataFrame:
    patches, volumes = found.lost, found.volumes
    shapes = shapely.simplify(shapely.get_parts(shapely.union_all(patches)), 0)
    insides = shapely.point_on_surface(np.array(patches, object))
    patch, shape = shapely.STRtree(shapes).query(insides, predicate="within")
    heights = np.bincount(shape, np.take(volumes, patch), len(shapes)) / shapely.area(shapes)
    areas = _true_areas(shapes, crs)
    order = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas >= least_area)]
    columns = {"loss_id": np.arange(len(order)) + 1, "geodesic_m2": areas[order], "height_before_m": heights[order]}
    return gpd.GeoDataFrame(columns, geometry=shapes[order], crs=crs)


def _patches(tile: Grid, before: View, after: View, lift_cm: float | None, least_cm: float) -> _Patches:
    from scipy import ndimage

    (first, first_ground), (second, second_ground) = before.read(), after.read()
    common, gap = (first >= 0) & (second >= 0), _disc(_GAP)
    rise = np.zeros(first.shape) if lift_cm is None else np.nan_to_num(second_ground - first_ground - lift_cm)
    # Ground that has risen is most likely crowns, so there the second flight is measured from the first's ground.
    # Open ground that has sunk was either crowns or has been dug away, and nothing tells which.
    second = np.where(common & (rise > _SAME_GROUND_CM), second + rise, second)
    compared = common & ~((rise <= -least_cm) & (first < least_cm))
    canopy, highest_left = ndimage.grey_closing(first, footprint=gap), ndimage.grey_dilation(second, footprint=gap)

    def has_dropped(to: np.ndarray) -> np.ndarray:
        return compared & (canopy - to >= least_cm) & (to < canopy / 2)

    # In a core no tall return is left even nearby, which sampling and small shifts cannot bring about. The outline
    # comes from both flights treated alike, so it lies neither inside nor outside the true one.
    cores = ndimage.binary_opening(has_dropped(highest_left), np.ones((3, 3)))
    lost = has_dropped(ndimage.grey_erosion(highest_left, footprint=gap))
    lost &= ndimage.binary_dilation(cores, _disc(_AROUND_CORE))
    inner = slice(_HALO, -_HALO), slice(_HALO, -_HALO)
    labels, _ = ndimage.label(lost[inner])
    volumes = np.bincount(labels.ravel(), canopy[inner].ravel()) * tile.cell_width**2 / 100
    patches = _polygons(labels, tile)
    outlines = [shape for shape, _ in _polygons(compared[inner], tile)]
    changes = {
        "dropped": (first - second >= least_cm) & (second < first / 2),
        "grown": (second - first >= least_cm) & (first < second / 2),
        "ground risen": rise >= least_cm,
        "ground sunk": ~compared,
    }
    m2 = Counter({name: int((cells & common)[inner].sum() * tile.cell_width**2) for name, cells in changes.items()})
    return _Patches([shape for shape, _ in patches], [volumes[label] for _, label in patches], outlines, m2)


def _disc(radius: float) -> np.ndarray:
    steps = np.arange(-int(radius), int(radius) + 1)
    return np.hypot(steps, steps[:, None]) <= radius


def _polygons(labels: np.ndarray, grid: Grid) -> list[tuple[shapely.Geometry, int]]:
    from rasterio.features import shapes

    with hiding_warnings("Dataset has no geotransform"):  # English: rasterio's
        found = list(shapes(labels.astype(np.int32), mask=labels > 0, transform=grid.transform))
    return [(shapely.geometry.shape(outline), int(label)) for outline, label in found]


def _true_areas(shapes: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """0 for what has no area."""
    return np.nan_to_num(PreparedParcels(Geometries(valid_polygons(shapes), crs)).true_areas)


def _report_grounds(risen: float, sunk: float, least_area: float) -> None:
    if risen > least_area:
        template = (
            "On {area:,.0f} m² the second flight's ground lies far above the first's, as where crowns were taken for "
            "ground. There it was measured from the first flight's ground."
        )
        notify("warning", template, area=risen)
    if sunk > least_area:
        template = (
            "On {area:,.0f} m² the first flight's open ground lies far above the second's ground. Either crowns were "
            "taken for ground, or it has been dug away. It was not compared."
        )
        notify("warning", template, area=sunk)


def _require_little_gain(lost: float, gained: float) -> None:
    """These are of single cells. Of whole clearings there are too few for chance to balance them."""
    if gained > _MOST_GAIN * lost:
        raise InputError(
            "The crowns of the two flights do not match, and tall canopy seems to be gained ({gained:,.0f} m²) as "
            "well as lost ({lost:,.0f} m²). They may lie more than {largest_shift:g} m apart. Check the CRS and the "
            "datum of both.",
            gained=gained,
            lost=lost,
            largest_shift=LARGEST_SHIFT,
        )
    notify("assumption", "The crowns of the two flights could not be matched, so they were compared as they lie.")
