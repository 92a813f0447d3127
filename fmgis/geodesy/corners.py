"""Every corner of a layer, with its coordinates before and after a change of datum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion

from fmgis.core.columns import TEXT
from fmgis.core.notices import notify
from fmgis.core.partitions import Part, PartitionedLayer, PartitionedTable
from fmgis.geodesy.crs import horizontal_crs, identify
from fmgis.geodesy.ellipsoid import to_degrees
from fmgis.geodesy.zones import TM3
from fmgis.messages import tr

Move = Callable[[np.ndarray], np.ndarray]
Table = TypeVar("Table")
Layer = TypeVar("Layer")

COORDINATE_COLUMNS = ("old_easting", "old_northing", "new_easting", "new_northing")
# A layer holds no names of corners. Bare numbers would pass for those of the user's list, and name other stones.
CORNER_PREFIX = "FM"


@dataclass(frozen=True)
class Corners(Generic[Table, Layer]):
    """Corners are named FM1, FM2 and so on as they come, and one that neighbours share has one name, its `id`.

    table: a row for each corner of each parcel: `parcel_id`, `id`, and the old and the new easting and northing.
    old, new: each corner once, as layers of points for NCN files. Degrees become the 3° zone of the layer's middle.
    """

    table: Table
    old: Layer
    new: Layer
    rows: int  # of the table

    def __repr__(self) -> str:
        return f"Corners(rows={self.rows}; see .table, .old and .new)"


def list_corners(
    layer: PartitionedLayer, move: Move, target: pyproj.CRS
) -> Corners[PartitionedTable, PartitionedLayer]:
    notify_of_new_names(f"{CORNER_PREFIX}1")
    places = layer.each(tr("Numbering the corners"), _places)
    numbers, distinct = pd.factorize(np.concatenate(places))
    is_first = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    ends = np.cumsum([len(each) for each in places])
    table = PartitionedTable(
        tuple(
            partial(_corner_rows, part, move, range(start, end), numbers[start:end] + 1, is_first[start:end])
            for part, start, end in zip(layer.parts, [0, *ends[:-1]], ends, strict=True)
        )
    )
    sample = distinct[:: len(distinct) // 1000 + 1]
    longitude = float(np.median(to_degrees(layer.crs, sample.real, sample.imag)[0])) if len(sample) else 0.0
    old, new = (
        PartitionedLayer(table.map(_points, side, crs, plane).parts, plane)
        for side, crs in (("old", layer.crs), ("new", target))
        for plane in [in_a_plane(crs, longitude)]
    )
    return Corners(table.map(_for_people, coordinate_decimals(layer.crs, target, of_metres=4)), old, new, len(numbers))


def notify_of_new_names(first: str) -> None:
    template = (
        "The corners were named anew, from {first} on. These are not the point numbers of a corner list or a sketch: "
        "match the two by their coordinates."
    )
    notify("assumption", template, first=first)


def coordinate_decimals(source: pyproj.CRS, target: pyproj.CRS, of_metres: int) -> dict[str, int]:
    """For each of the table's coordinates. Degrees need five more than metres."""
    systems = zip(COORDINATE_COLUMNS, (source, source, target, target), strict=True)
    return {column: of_metres + 5 * crs.is_geographic for column, crs in systems}


def _corners(part: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Easting, northing and height, and each one's row. A parcel has each corner once, also where its ring closes."""
    xyz, rows = shapely.get_coordinates(part.geometry.to_numpy(), include_z=True, return_index=True)
    repeated = pd.DataFrame({"row": rows, "easting": xyz[:, 0], "northing": xyz[:, 1]}).duplicated().to_numpy()
    kept = np.isfinite(xyz[:, :2]).all(axis=1) & ~repeated
    return xyz[kept], rows[kept]


def _places(part: gpd.GeoDataFrame) -> np.ndarray:
    return _corners(part)[0][:, :2] @ [1, 1j]


def _corner_rows(read: Part, move: Move, index: range, numbers: np.ndarray, is_first: np.ndarray) -> pd.DataFrame:
    part = read()
    xyz, rows = _corners(part)
    parcels = part["parcel_id"] if "parcel_id" in part else pd.Series(part.index.to_flat_index())
    names = CORNER_PREFIX + pd.Series(numbers).astype(TEXT)
    columns = {"parcel_id": parcels.astype(TEXT).array.take(rows), "id": names.array, "number": numbers}
    columns |= dict(zip(COORDINATE_COLUMNS, [*xyz[:, :2].T, *move(xyz[:, :2]).T], strict=True))
    return pd.DataFrame(columns | {"height": xyz[:, 2], "is_first": is_first}, index)


def _for_people(rows: pd.DataFrame, decimals: dict[str, int]) -> pd.DataFrame:
    return rows.drop(columns=["number", "height", "is_first"]).round(decimals)


def _points(rows: pd.DataFrame, side: str, crs: pyproj.CRS, plane: pyproj.CRS) -> gpd.GeoDataFrame:
    first = rows[rows["is_first"]]
    points = gpd.points_from_xy(first[f"{side}_easting"], first[f"{side}_northing"], crs=crs)
    layer = gpd.GeoDataFrame(first[["id", "height"]], geometry=points).set_axis(first["number"].to_numpy() - 1)
    return layer.to_crs(plane) if crs.is_geographic else layer


def in_a_plane(crs: pyproj.CRS, longitude: float) -> pyproj.CRS:
    if not crs.is_geographic:
        return crs
    meridian = float(TM3.central_meridian(TM3.number(longitude)))
    zone = TransverseMercatorConversion(longitude_natural_origin=meridian, false_easting=500_000)
    return identify(pyproj.CRS(ProjectedCRS(zone, f"{crs.name} / TM{meridian:g}", geodetic_crs=horizontal_crs(crs))))
