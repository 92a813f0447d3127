"""How much of each parcel lies in each class of a raster. A cell counts by the share of it that lies in the parcel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fmgis.areas.geometry.boxes import total_bounds
from fmgis.areas.geometry.prepared_parcels import Parcels, PreparedParcels, as_layer
from fmgis.areas.nearby import mover
from fmgis.core.name_matching import Names, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.path_arguments import read_if_path
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.overlay.pieces import (
    ROUND_OFF_M2,
    SLIVER_M2,
    AreaUnit,
    Overlay,
    Pieces,
    PieceSettings,
    split_parcels,
)
from fmgis.terrain.products.relief import gradient
from fmgis.terrain.products.zonal_statistics import SLOPE_LIMITS, tiles_under
from fmgis.terrain.raster import cell_coverage, to_dem_crs
from fmgis.terrain.raster.cell_coverage import Outlines
from fmgis.terrain.raster.dem_reader import Dem, DemReader
from fmgis.terrain.raster.grid import Window
from fmgis.terrain.raster.stored_values import Decoding, nodata_of, north_up

Quantity = Literal["slope", "elevation", "value"]

COLUMNS = {"slope": "slope_class", "elevation": "elevation_class", "value": "class"}
ELEVATION_STEP_M = 100.0

_MOST_VALUES = 1000  # in one tile; a raster with more holds measurements, not classes
_EXACT_CODES = 2.0**53  # from here on, a float takes neighbouring whole numbers for one
_WHOLE = 1 - 1e-10  # of a parcel: the rest is the round-off of a sum over many cells
_REMAINDER = np.inf  # a class is known by its least value, and this one sorts last


def overlay_classes(
    parcels: Parcels,
    raster: Dem,
    of: Quantity = "slope",
    *,
    limits: Sequence[float] | None = None,
    keep: Names = (),
    sliver_m2: float = SLIVER_M2,
    registered: str | None = None,
    registered_unit: AreaUnit | None = None,
) -> pd.DataFrame:
    """Measure each parcel's area in each class of slope, of elevation, or of a raster's values.

    A cell counts by the share of it that lies in the parcel. A parcel's classes add up to its true area.

    Parameters
    ----------
    parcels : GeoDataFrame or path
        In any CRS. Their ids are the column `parcel_id`, or else the index.
    raster : DataArray or path
        A DEM, or for `of="value"` any raster of one band.
    of : {"slope", "elevation", "value"}, default "slope"
        What to class: the slope in per cent, the height in metres, or the cells' values as they are.
    limits : list of float, optional
        Rising values between the classes; a value on a limit is in the class above. By default slopes are parted at
        10, 20, 35, 50 and 70 % and elevations every 100 m, and each value is a class of its own.
    keep : str or list of str, optional
        Columns of the parcels to repeat in each row.
    sliver_m2 : float, default 0.01
        A class with less of a parcel joins that parcel's largest. A notice counts them.
    registered : str, optional
        The parcels' column of registered areas, to share out among the classes.
    registered_unit : {"m2", "dekar", "ha"}, optional
        Its unit; by default that of its heading, or else m².

    Returns
    -------
    DataFrame
        A row for each parcel and class: `parcel_id`, the `keep` columns, the class, `geodesic_m2`, `grid_m2` (unless
        the parcels are in degrees), `share` (of the true area, 0 to 1) and `prorated_m2` (with `registered`).
        The class is in `slope_class`, `elevation_class` or `class`, as text such as "10–20", or "3" for a value.
        It is empty for the part that the raster has no value for.

    Examples
    --------
    >>> import fmgis, geopandas as gpd, numpy as np, rioxarray, shapely, xarray as xr
    >>> east, north = 500_005 + 10 * np.arange(10), 4_400_095 - 10 * np.arange(10)
    >>> dem = xr.DataArray(np.tile(east - 499_030, (10, 1)), {"y": north, "x": east}).rio.write_crs(5254)
    >>> parcels = gpd.GeoDataFrame(geometry=[shapely.box(500_000, 4_400_000, 500_100, 4_400_100)], crs=5254)
    >>> fmgis.overlay_classes(parcels, dem, "elevation")[["elevation_class", "geodesic_m2"]].round(2)
      elevation_class  geodesic_m2
    0        900–1000       3000.0
    1       1000–1100       7000.0
    """
    settings = PieceSettings(keep, sliver_m2, registered, registered_unit)
    return overlay_raster(as_layer(parcels), raster, of, limits, settings, None).layer.compute()


def overlay_raster(
    parcels: PartitionedLayer,
    raster: Dem,
    of: Quantity,
    limits: Sequence[float] | None,
    settings: PieceSettings,
    scratch: Path | None,
) -> Overlay:
    """`overlay_classes` for a layer of any size. The result lies in `scratch`, or else in memory."""
    require_choice(tr("The quantity to class"), of, Quantity)
    if limits is None and of == "slope":
        limits = SLOPE_LIMITS
    least = 0 if of == "slope" else -np.inf
    if limits is not None and not (len(limits) and np.isfinite(limits).all() and (np.diff([least, *limits]) > 0).all()):
        raise InputError(
            "The limits {limits} must rise, and those of slope be above 0, such as 10, 30 and 50.", limits=list(limits)
        )
    classes = _Classes(of, None if limits is None else np.array([least, *limits], float))
    reader = _reader_of_values(raster) if of == "value" else DemReader.of(raster, true_to_scale=of == "slope")
    overlay = split_parcels(
        parcels, partial(_split, reader, classes, settings.sliver_m2), [COLUMNS[of]], settings, scratch
    )
    if overlay.summary.remainder_m2:
        template = "The raster has no value for {area:,.2f} m² of the parcels, which are in no class."
        notify("warning", template, area=overlay.summary.remainder_m2)
    return overlay


@dataclass(frozen=True)
class _Classes:
    of: Quantity
    lows: np.ndarray | None  # the least value of each class, if they are fixed

    def lows_among(self, values: np.ndarray) -> np.ndarray:
        if self.lows is not None:
            return self.lows
        values = values[~np.isnan(values)]
        lows = np.sort(pd.unique(values if self.of == "value" else values // ELEVATION_STEP_M * ELEVATION_STEP_M))
        if len(lows) > _MOST_VALUES:
            raise InputError(
                "The raster has more than {most:,} different values, too many for each to be a class. Give the limits "
                "between the classes, with `--limits`.",
                most=_MOST_VALUES,
            )
        if len(lows) and np.abs(lows).max() >= _EXACT_CODES:
            raise InputError(
                "The raster holds {value:.6g}, which is too long to be a class's code. If it marks missing cells, "
                "declare it as the nodata value. If not, give the classes smaller numbers.",
                value=max(lows, key=abs),
            )
        return lows

    def labels(self, lows: np.ndarray) -> pa.Array:
        found, places = np.unique(lows, return_inverse=True)
        return pa.array([None if low == _REMAINDER else self._label(low) for low in found], pa.string()).take(places)

    def _label(self, low: float) -> str:
        if self.lows is None and self.of == "value":  # by the shortest text that gives the stored number
            return np.format_float_positional(np.float32(low) if np.float32(low) == low and low % 1 else low, trim="-")
        high = low + ELEVATION_STEP_M if self.lows is None else self.lows[self.lows > low].min(initial=np.inf)
        # An en dash: a spreadsheet would take 10-20 for a date.
        return f"<{high:.15g}" if low == -np.inf else f"{low:.15g}+" if high == np.inf else f"{low:z.15g}–{high:z.15g}"


def _reader_of_values(raster: Dem) -> DemReader:
    """Without a DEM's checks: the values need be no heights, nor the grid in metres."""
    raster = read_if_path(raster, "open_raster")
    if not isinstance(raster, xr.DataArray) or raster.dtype.kind not in "biuf":
        raise InputError("The raster must be an xarray.DataArray of numbers, or a file's path.")
    stored, grid, coordinates = north_up(raster)
    scale, offset = float(raster.attrs.get("scale_factor", 1.0)), float(raster.attrs.get("add_offset", 0.0))
    return DemReader(
        stored, Decoding(nodata_of(raster), scale, offset), replace(grid, crs=grid.crs.to_2d()), coordinates
    )


def _split(
    reader: DemReader, classes: _Classes, sliver_m2: float, parcels: PreparedParcels, _: pd.Series
) -> list[Pieces]:
    measured = np.flatnonzero(np.isfinite(parcels.true_areas))
    shares = _shares(reader, classes, parcels, measured)
    covered = np.bincount(shares["parcel"], shares["share"], len(parcels.true_areas))
    lacking = measured[covered[measured] < _WHOLE]
    remainders = pd.DataFrame({"parcel": lacking, "low": _REMAINDER, "share": 1 - covered[lacking]})
    shares = pd.concat([shares, remainders]).sort_values(["parcel", "low"], ignore_index=True)

    parcel, share = shares["parcel"].to_numpy(), shares["share"].to_numpy()
    largest, areas = (
        shares.groupby("parcel")["share"].transform("idxmax").to_numpy(int),
        share * parcels.true_areas[parcel],
    )
    small = (areas < max(sliver_m2, ROUND_OFF_M2)) & (largest != shares.index)
    share = np.bincount(np.where(small, largest, shares.index), share, len(share))[~small]
    parcel, lows = parcel[~small], shares["low"].to_numpy()[~small]
    share = share / np.bincount(parcel, share)[parcel]

    labels = pa.table({COLUMNS[classes.of]: classes.labels(lows)})
    true, plane = parcels.true_areas[parcel], parcels.rings.net_areas(parcels.rings.plane_areas())[parcel]
    slivers = areas[small & (areas >= ROUND_OFF_M2)]
    return [Pieces(parcel, labels, lows == _REMAINDER, share * true, share * plane, slivers)]


def _shares(reader: DemReader, classes: _Classes, parcels: PreparedParcels, measured: np.ndarray) -> pd.DataFrame:
    """A row for each parcel and class that meet: the parcel's position, the class's least value, and its share."""
    shapes, found = parcels.geometries.shapes(measured), [np.empty((3, 0))]
    in_degrees = reader.grid.crs.is_geographic  # then every parcel has a place on the grid, however far
    near = np.ones(len(shapes), bool) if in_degrees else to_dem_crs.near(shapes, parcels.crs, reader.grid)
    if near.any():
        grid, bounds = reader.grid, total_bounds(parcels.rings.bounds())
        move = mover(parcels.crs, grid.crs, bounds) if in_degrees else to_dem_crs.onto_grid(parcels.crs, grid)
        outlines = Outlines.of(shapes[near], lambda corners: grid.to_cells(move(corners)))
        tasks = [partial(_cells_by_class, reader, classes, outlines, *tile) for tile in tiles_under(outlines, reader)]
        sizes = cell_coverage.areas_in_cells(outlines)
        for polygons, lows, cells in run_tasks(tasks, tr("Classes of the parcels")):
            found.append(np.array([measured[near][polygons], lows, cells / sizes[polygons]]))
    table = pd.DataFrame(np.hstack(found).T, columns=["parcel", "low", "share"]).astype({"parcel": int})
    return table.groupby(["parcel", "low"], as_index=False).sum()


def _cells_by_class(
    reader: DemReader, classes: _Classes, outlines: Outlines, window: Window, polygons: np.ndarray, boxes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each polygon and class that meet in one tile: the polygon, the class's least value, and the cells covered."""
    values = _values(reader, classes.of, window)
    lows = classes.lows_among(values)
    limits = _as_stored(lows[1:], reader) if classes.lows is not None and classes.of != "slope" else lows[1:]
    cells = cell_coverage.sum_cells(
        outlines, polygons, boxes, values, values, limits / (100 if classes.of == "slope" else 1)
    )
    rows, columns = np.nonzero(cells := cells[:, cell_coverage.FIRST_CLASS :])
    return polygons[rows], lows[columns], cells[rows, columns]


def _as_stored(limits: np.ndarray, reader: DemReader) -> np.ndarray:
    """A cell that was given the value 0.7 holds a little less in float32, and is still on the limit 0.7."""
    return limits.astype(np.float32).astype(float) if reader.stored.dtype == np.float32 else limits


def _values(reader: DemReader, of: Quantity, window: Window) -> np.ndarray:
    """Of these cells, with NaN for none. A slope is its tangent."""
    if of == "elevation":
        return reader.read_task(window)()
    if of == "slope":
        east, north = gradient(reader.read_task(window, halo=1)(), reader.grid.cell_width, reader.grid.cell_height)
        return np.sqrt(east * east + north * north)
    stored = reader.stored[window]
    values = reader.decoding(stored.data.compute(scheduler="synchronous") if stored.chunks else stored.values)
    return np.ascontiguousarray(np.where(np.isfinite(values), values, np.nan))
