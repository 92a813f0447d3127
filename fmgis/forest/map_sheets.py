"""The names of Turkey's map sheets (pafta), from 1/100,000 to 1/1,000."""

from functools import partial

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import ArrayLike

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.core.columns import TEXT, rename_clashing
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.moving import moved
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.ellipsoid import to_degrees
from fmgis.messages import tr

COLUMNS = ("sheet", "sheets")

# Rows are lettered from A southward, and whether the one south of P is Q or R is not known.
_WEST, _SOUTH, _EAST, _NORTH = 18.5, 36.0, 46.0, 44.0
_PER_DEGREE = {100_000: 2, 50_000: 4, 25_000: 8, 10_000: 20, 5000: 40, 2000: 80, 1000: 160}
# What each scale adds to the name of the sheet that it divides. Quarters run clockwise from the north-west.
_DIVISIONS = {
    50_000: (100_000, np.array([["-a", "-b"], ["-d", "-c"]])),
    25_000: (50_000, np.array([["1", "2"], ["4", "3"]])),
    10_000: (50_000, np.array([f"-{number:02}" for number in range(1, 26)]).reshape(5, 5)),
    5000: (10_000, np.array([["-a", "-b"], ["-d", "-c"]])),
    2000: (5000, np.array([["-1", "-2"], ["-4", "-3"]])),
    1000: (2000, np.array([["-a", "-b"], ["-d", "-c"]])),
}
_ROUND_OFF = 1e-9  # of a sheet: a point that was typed on its edge is on it
_LEAST_SHARE = 1e-6  # of a shape; less is left where one was cut along a sheet's edge
_MOST_SHEETS = 10_000
_CHORD_M, _MOST_CHORDS = 100, 100_000  # such a chord bows by 0.2 mm


def sheet_name(lon: ArrayLike, lat: ArrayLike, scale: int = 25_000) -> np.ndarray:
    """Name the map sheet (pafta) that each point lies in.

    Parameters
    ----------
    lon : array_like
        Longitudes in degrees, on the datum of the sheets.
    lat : array_like
        Latitudes in degrees. A point on an edge goes to the sheet east or north of it.
    scale : {100000, 50000, 25000, 10000, 5000, 2000, 1000}, default 25000
        Scale denominator of the sheets.

    Returns
    -------
    ndarray of str
        Of the same shape. A name is "" for a missing point, and with a warning for one outside 18.5° to 46° east and
        36° to 44° north.

    Examples
    --------
    >>> import fmgis
    >>> fmgis.sheet_name([26.41, 32.86], [41.25001, 39.93]).tolist()
    ['F16-b3', 'I29-b1']
    >>> fmgis.sheet_name([26.41], [41.25001], scale=1000).tolist()
    ['F16-b-24-d-4-c']
    """
    try:
        east, north = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
    except (ValueError, TypeError) as error:
        raise InputError("Give longitudes and latitudes as numbers, as many of each ({error}).", error=error) from None
    names = _names(*_cells(east, north, scale), scale)
    _warn_of_outside(int(np.sum((names == "") & ~np.isnan(east + north))))
    return names[()]


def find_sheets(layer: Parcels, scale: int = 25_000) -> pd.DataFrame:
    """Name the map sheets that each shape of a layer lies in, on the layer's own datum.

    Parameters
    ----------
    layer : GeoDataFrame or path
        Polygons, lines or points, in any CRS.
    scale : {100000, 50000, 25000, 10000, 5000, 2000, 1000}, default 25000
        Scale denominator of the sheets.

    Returns
    -------
    DataFrame
        With the layer's index: `sheet`, which holds the most of the shape, and `sheets`, all that hold some of it,
        from the most down. Both are empty for a shape outside the named sheets.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> plot = geopandas.GeoSeries([shapely.box(26.49, 41.3, 26.53, 41.31)], crs=4326)
    >>> fmgis.find_sheets(plot).values.tolist()
    [['F17-a4', 'F17-a4, F16-b3']]
    """
    return pd.concat(as_layer(layer).select([]).each_rows(tr("Naming sheets"), _table, scale))


def with_sheet_names(layer: PartitionedLayer, scale: int) -> PartitionedLayer:
    """The layer with the columns of `find_sheets` after its own."""
    return layer.map_rows(_with_columns, scale)


def sheets_of(geometries: Geometries, scale: int) -> list[list[str]]:
    """For each shape, from the sheet with the most of it down. "" stands for any ground without a name."""
    crs = geometries.crs
    assert crs is not None
    degrees = moved(geometries, partial(_in_degrees, crs), crs)
    west, south, east, north = np.clip(degrees.bounds.T, -360, 360)
    # An edge that is straight in a plane bows out of its corners' box in degrees, by well under this.
    bow = 0 if crs.is_geographic else np.radians(np.hypot(east - west, north - south) ** 2)
    (left, bottom), (right, top) = _cells(west - bow, south - bow, scale), _cells(east + bow, north + bow, scale)
    names = _names(left, bottom, scale).tolist()
    sheets = [[name] if is_there else [] for name, is_there in zip(names, ~np.isnan(west), strict=True)]
    several = np.flatnonzero((left != right) | (bottom != top))
    for row, shape, corners in zip(several, geometries.shapes(several), degrees.shapes(several), strict=True):
        is_placed = np.isfinite(shapely.get_coordinates(corners)).all()
        sheets[row] = _by_share(_followed(shape, crs), scale) if is_placed else [""]
    return sheets


def _in_degrees(crs: pyproj.CRS, xy: np.ndarray) -> np.ndarray:
    return np.column_stack(to_degrees(crs, *xy.T))


def _followed(shape: shapely.Geometry, crs: pyproj.CRS) -> shapely.Geometry:
    """In degrees, with its edges where the layer draws them."""
    if not crs.is_geographic:
        shape = shapely.segmentize(shapely.make_valid(shape), max(_CHORD_M / unit_of(crs), shape.length / _MOST_CHORDS))
    return shapely.make_valid(shapely.transform(shape, partial(_in_degrees, crs)))


def _per_degree(scale: int) -> int:
    if scale not in _PER_DEGREE:
        raise InputError(
            "There are no sheets of the scale {scale!r}. Choose {scales}.",
            scale=scale,
            scales=", ".join(map(str, _PER_DEGREE)),
        )
    return _PER_DEGREE[scale]


def _cells(longitude: np.ndarray, latitude: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's column and row of sheets, from 0 in the north-west. All beyond the named ones is one step out."""
    count = _per_degree(scale)
    east = np.floor((np.clip(np.nan_to_num(longitude), 0, 90) - _WEST) * count + _ROUND_OFF)
    north = np.floor((np.clip(np.nan_to_num(latitude), 0, 90) - _NORTH) * count + _ROUND_OFF)
    columns, rows = np.clip(east, -1, (_EAST - _WEST) * count), np.clip(-north - 1, -1, (_NORTH - _SOUTH) * count)
    return columns.astype(int), rows.astype(int)


def _names(columns: np.ndarray, rows: np.ndarray, scale: int) -> np.ndarray:
    count = _PER_DEGREE[scale]
    is_named = (columns >= 0) & (columns < (_EAST - _WEST) * count) & (rows >= 0) & (rows < (_NORTH - _SOUTH) * count)
    columns, rows, ending = columns * is_named, rows * is_named, np.array("")
    while scale in _DIVISIONS:
        scale, labels = _DIVISIONS[scale]
        (rows, row), (columns, column) = np.divmod(rows, len(labels)), np.divmod(columns, len(labels))
        ending = np.char.add(labels[row, column], ending)
    start = np.char.add(np.array(list("ABCDEFGHIJKLMNOP"))[rows], np.asarray(columns + 1).astype("U2"))
    return np.where(is_named, np.char.add(start, ending), "")


def _by_share(shape: shapely.Geometry, scale: int) -> list[str]:
    (left, right), (bottom, top) = _cells(np.array(shape.bounds[::2]), np.array(shape.bounds[1::2]), scale)
    columns, rows = np.arange(left, right + 1), np.arange(top, bottom + 1)
    if len(columns) * len(rows) > _MOST_SHEETS:
        raise InputError(
            "A shape spans more than {most:,} sheets of 1/{scale}. Choose a smaller scale.",
            most=_MOST_SHEETS,
            scale=scale,
        )
    (column, row), size = (each.ravel() for each in np.meshgrid(columns, rows)), 1 / _PER_DEGREE[scale]
    west, north = _WEST + column * size, _NORTH - row * size
    pieces = shapely.intersection(shape, shapely.box(west, north - size, west + size, north))
    measure = (shapely.get_num_coordinates, shapely.length, shapely.area)[shapely.get_dimensions(shape)]
    shares = measure(pieces) / measure(shape)
    order = np.argsort(-shares.round(9), kind="stable")
    order = order[shares[order] > _LEAST_SHARE]
    return _names(column[order], row[order], scale).tolist() or [""]


def _table(rows: Rows, scale: int) -> pd.DataFrame:
    found = sheets_of(rows.geometries, scale)
    _warn_of_outside(sum("" in names for names in found))
    named = [(names[0] if names else "", ", ".join(filter(None, names))) for names in found]
    table = pd.DataFrame(named, rows.index, list(COLUMNS), TEXT)
    return table.where(table != "")


def _with_columns(rows: Rows, scale: int) -> Rows:
    table = _table(rows, scale)
    return rows.with_names(rename_clashing(rows.names, COLUMNS)).with_columns({name: table[name] for name in COLUMNS})


def _warn_of_outside(count: int) -> None:
    if count:
        template = "Places outside the named sheets, which cover 18.5° to 46° east and 36° to 44° north: {count:,}."
        notify("warning", template, count=count)
