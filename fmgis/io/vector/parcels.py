"""A user's parcel layer: its CRS checked against its coordinates, and an id for every row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from fmgis.core.columns import TEXT, distinct_names, id_text, joined_ids
from fmgis.core.layers import arcs
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import did_you_mean, fold
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike, check_coordinates
from fmgis.io.files.declared_crs import resolve_crs
from fmgis.io.files.options import DETECT, ColumnNames, ReadOptions
from fmgis.io.files.paths import FilePaths, find_files
from fmgis.io.vector.detect_format import open_features, parts_of
from fmgis.io.vector.features import Features
from fmgis.io.vector.gdal.dbf import NAME_BYTES
from fmgis.io.vector.read import lazy_parts
from fmgis.io.vector.suffixes import SUFFIXES
from fmgis.parcels.ids import ids_with_places

_OUR_COLUMNS = ("parcel_id", "geometry", "status", "note")


def read_parcels(
    path: FilePaths,
    *,
    crs: CRSLike | None = None,
    layer: str | None = None,
    id: str | Sequence[str] | None = None,
    default_id: str | None = None,
    swap_axes: bool = False,
    encoding: str | None = None,
    columns: ColumnNames | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
) -> gpd.GeoDataFrame:
    """Read parcels from a layer, a drawing or a list of corners.

    It reads GeoPackage, Shapefile (also zipped), GeoJSON, FlatGeobuf, GeoParquet, KML and KMZ, GML, MapInfo, DXF, ESRI
    geodatabases (.gdb and .mdb), and lists of corners as text or .xlsx. Every row is kept, also one whose geometry is
    missing or invalid. The options are for what a file does not say, or says wrongly.

    Parameters
    ----------
    path : path or list of paths
        A file, a folder or a glob. Several files are read as one layer, and must have the same CRS.
    crs : CRS, str or int, optional
        The CRS that the coordinates are in, such as "EPSG:5254". It replaces the file's own, and transforms nothing.
        Needed for a DXF drawing and a list of corners.
    layer : str, optional
        The layer, KML folder or sheet. Needed only if several could hold the parcels. By default every folder of a
        KML file is read.
    id : str or list of str, optional
        The column that names a parcel, or several, whose values are joined by "/". By default the column `parcel_id`;
        or else the format's own label, such as a KML name or the text inside a DXF outline; or else the row number.
    default_id : str, optional
        A column that is used as `id` if the layer has it, and `id` is not given.
    swap_axes : bool, default False
        The file holds the northing first.
    encoding : str, optional
        Text encoding, such as "windows-1254". Detected if not given.
    columns : str or dict, optional
        The columns of a list of corners, by heading or by number from 1, as in "parcel=1,easting=Y,northing=X".
        Detected if not given.
    separator : str, optional
        Column separator of a text table: one character, or "tab", "semicolon", "bar", "comma" or "space". Detected if
        not given.
    decimal : {".", ","}, optional
        Decimal mark. Detected if not given. A number such as 2.992 is refused if nothing shows which is meant.

    Returns
    -------
    GeoDataFrame
        `parcel_id` as text, the file's attributes, and the geometry, with the easting first. Several files add
        `source_file`. An attribute called `status` or `note` is renamed, with a notice.

    Raises
    ------
    CRSError
        The CRS is not known, or the coordinates cannot lie in it.
    InputError
        The file is missing or damaged, or it is not clear which layer or column is meant.

    See Also
    --------
    measure_area : The true areas of the parcels.
    write_layer : Write them in another format.

    Examples
    --------
    >>> import fmgis
    >>> stands = fmgis.read_parcels("data/forest_plan/plan.gpkg", layer="BOLMECIK", id=["BLM_NO", "BLC_NO"])
    >>> stands["parcel_id"].head(3).tolist()
    ['1/1', '1/2', '1/3']
    >>> stands.crs.name
    'TUREF / TM30'
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "path"})
    return open_parcels(path, options).compute()


def open_parcels(path: FilePaths, options: ReadOptions = DETECT) -> PartitionedLayer:
    """As `read_parcels`, but in parts that each read their own rows."""
    return as_parcels(open_features(path, options), options)


def parcel_files(path: FilePaths) -> list[Path]:
    """Every file whose content counts, side files included. Empty if there is none."""
    return sorted({part for file in find_files(path, SUFFIXES) for part in parts_of(file)})


def as_parcels(features: Features, options: ReadOptions) -> PartitionedLayer:
    """Features that were opened already, as parcels."""
    stored = features.schema.names
    named = _named_columns(features, options.id_columns, options.default_id)
    own = _place(stored, "parcel_id")
    places = named or ([own] if own is not None else [stored.index(name) for name in features.label])
    names = distinct_names(stored, _OUR_COLUMNS)
    absorbed = names[own] if own is not None and places == [own] else None
    for old, new in zip(stored, names, strict=True):
        if old != new != absorbed:
            notify("assumption", "{file}: the column {old} is called {new} here, because its name is taken.",
                   file=features.name, old=old, new=new)  # fmt: skip
    crs, sources = resolve_crs(features.crs, options.crs, features.name), tuple(names[place] for place in places)
    villages = [names[stored.index(name)] for name in features.places if not named and own is None]
    read = partial(_read, features.name, options.swap_axes, _Ids(sources, villages, bool(named), absorbed))
    parts = tuple(ArrowPart(partial(read, part.source)) for part in lazy_parts(features, names, crs))
    return PartitionedLayer(parts, crs, (("parcel_id",) if absorbed else sources) if named else ())


def _place(names: list[str], wanted: str) -> int | None:
    if wanted in names:
        return names.index(wanted)
    return next((place for place, name in enumerate(names) if fold(name) == fold(wanted)), None)


def _named_columns(features: Features, ids: Sequence[str], default_id: str | None) -> list[int]:
    names = features.schema.names
    if not ids:
        return [place] if default_id and (place := _place(names, default_id)) is not None else []
    places = []
    for text in ids:
        for wanted in [text] if _place(names, text) is not None else text.split(","):
            if (place := _place(names, wanted)) is None and features.format == "Shapefile":
                place = _place(names, wanted.encode()[:NAME_BYTES].decode("utf-8", "ignore"))
            if place is None:
                raise InputError(
                    "{file} has no column {name!r} for `--id`. {hint}",
                    file=features.name,
                    name=wanted,
                    hint=did_you_mean(wanted, names),
                )
            places.append(place)
    return places


@dataclass(frozen=True)
class _Ids:
    """How a row gets its id: from `columns`, behind those of its `places`, or else by its number."""

    columns: tuple[str, ...]
    places: list[str]
    is_named: bool  # by the user
    absorbed: str | None  # the file's own parcel_id

    def added_to(self, rows: Rows) -> Rows:
        numbers = pd.Series(pa.array(rows.index.to_numpy() + 1).cast(pa.string()), rows.index, TEXT)
        ids = joined_ids([id_text(rows[column]) for column in self.columns]) if self.columns else numbers
        if self.columns and not self.is_named:  # "#" keeps a row number from passing for another parcel's label
            ids = ids.where(ids.str.strip("/") != "", "#" + numbers)
        if self.places:
            ids = ids_with_places(ids, pd.DataFrame({name: rows[name] for name in self.places}))
        others = Selection(frozenset(rows.names) - {self.absorbed})
        return rows.select(others).with_columns({"parcel_id": ids}, at=0)


def _read(file: str, swap_axes: bool, ids: _Ids, source: Callable[[Selection], Rows], selection: Selection) -> Rows:
    with_ids = "parcel_id" in selection
    rows = source(selection.and_also([*ids.columns, *ids.places]) if with_ids else selection)
    if rows.geometry is not None and swap_axes:
        rows = rows.with_geometry(Geometries(arcs.swap_axes(rows.geometry.shapes()), rows.geometry.crs))
    # The first rows speak for the file. A stray row among the others is rejected by itself when it is measured.
    if rows.geometry is not None and len(rows) and rows.index[0] == 0:
        _check_position(rows.geometry, file)
    return ids.added_to(rows) if with_ids else rows


def _check_position(geometry: Geometries, file: str) -> None:
    assert geometry.crs is not None
    west, south, east, north = shapely.bounds(geometry.sample(1000)).T
    with np.errstate(invalid="ignore", over="ignore"):
        check_coordinates((west + east) / 2, (south + north) / 2, geometry.crs, file)
