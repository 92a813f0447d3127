"""What the readers see in a file, and what they would assume."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice, collecting
from fmgis.core.tasks import run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import describe_crs, parse_crs
from fmgis.io.files.balance import report_balance
from fmgis.io.files.declared_crs import fault_of
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.paths import FilePaths, once_for_all_files, require_files
from fmgis.io.geotiff import open_raster, raster_balance
from fmgis.io.points import read
from fmgis.io.points.ascii_grid import is_ascii_grid
from fmgis.io.points.las import read_header
from fmgis.io.points.xyz_ncn import open_start
from fmgis.io.tables.coordinate_columns import find_coordinates
from fmgis.io.tables.csv_dialect import BLANKS
from fmgis.io.vector import detect_format
from fmgis.io.vector.corner_list import names_parcels
from fmgis.io.vector.detect_format import open_features
from fmgis.io.vector.features import Features
from fmgis.io.vector.parcels import as_parcels
from fmgis.messages import current_language, tr
from fmgis.terrain.points.cloud import PointSource

Facts = Iterator[tuple[str, str]]

_SEPARATED = {
    "\t": "text, separated by tabs",
    ";": "text, separated by semicolons",
    "|": "text, separated by bars",
    ",": "text, separated by commas",
    BLANKS: "text, separated by spaces",
}
_ROLES = {
    "easting": "Easting column",
    "northing": "Northing column",
    "height": "Height column",
    "id": "Id column",
    "parcel": "Parcel column",
    "classes": "Classes column",
}
_RASTERS = (".tif", ".tiff", ".vrt", ".img")
_TABLES = {*read.SUFFIXES[1], *read.SUFFIXES[2], *detect_format.SUFFIXES[-1]}


@dataclass(frozen=True)
class Inspection:
    """`problem` is what would stop a run, found after the facts before it."""

    facts: list[tuple[str, str]]
    notices: list[Notice]
    problem: str | None


def inspect_files(path: FilePaths, options: ReadOptions) -> Inspection:
    """Read all of it. Raises only if nothing can be seen."""
    kinds = (detect_format.SUFFIXES[0], *read.SUFFIXES[:2], *detect_format.SUFFIXES[1:], read.SUFFIXES[2])
    files = require_files(path, kinds, "layer or point file")
    facts, problem = [], None
    with collecting(silent=True) as notices:
        try:
            for fact in _facts(files, options):
                facts.append(fact)  # one by one, so that those before an error are kept
        except InputError as error:
            if not facts:
                raise
            problem = str(error)
    return Inspection([(tr("Files"), listing(file.name for file in files)), *facts], notices, problem)


def _facts(files: list[Path], options: ReadOptions) -> Facts:
    first = files[0]
    if first.suffix.lower() in _RASTERS:
        yield from _raster_facts(first, options.crs)
    elif first.suffix.lower() == ".gkf":
        yield from _network_facts(first, options)
    elif first.is_dir():
        yield from _layer_facts(files, options)
    elif is_ascii_grid(first):
        yield tr("Format"), tr("ASCII grid")
        yield from _point_facts(files, options)
    elif read.is_las(first):
        header = read_header(first)
        yield tr("Format"), header.format
        yield tr("CRS in the file"), _own_crs(header.crs)
        yield tr("Height system"), tr(header.heights.name if header.heights else "not stated")
        yield from _point_facts(files, options)
    elif first.suffix.lower() in _TABLES:
        yield from _table_facts(files, options)
    else:
        yield from _layer_facts(files, options)


def _layer_facts(files: list[Path], options: ReadOptions) -> Facts:
    """As parcels, or as heights if it holds none."""
    if options.height_column:
        yield from _point_facts(files, options)
        return
    try:
        features = open_features(files, options)
    except InputError as error:
        if not _is_drawing_with_heights(files[0], options):
            raise
        yield from [(tr("Format"), "DXF"), (tr("Not read as parcels"), str(error))]
        yield from _point_facts(files, options)
        return
    if not (yield from _parcel_facts(features, options)):
        try:
            yield from _point_facts(files, options)
        except InputError as error:  # it may be a layer of break lines or roads
            yield tr("Not read as heights"), str(error)


def _is_drawing_with_heights(file: Path, options: ReadOptions) -> bool:
    from fmgis.io.vector.dxf_read import open_dxf_heights

    return file.suffix.lower() == ".dxf" and open_dxf_heights(file, None, options.encoding).rows > 0


def _table_facts(files: list[Path], options: ReadOptions) -> Facts:
    table = open_start(files[0], options)
    if table.separator:
        template = _SEPARATED.get(table.separator, "text, separated by {separator!r}")
        yield tr("Table"), tr(template, separator=table.separator)
    else:
        yield tr("Table"), tr("workbook")
    yield tr("Headings"), listing(table.cells, most=30) if table.has_headings else tr("none")
    if len(table.cells):
        yield tr("First row"), f"{table.place(table.cells.index[0])}: {listing(table.cells.iloc[0], most=12)}"
    if table.find("from", "durulan"):
        yield from _network_facts(files[0], options)
        return
    found = find_coordinates(table, parse_crs(options.crs) if options.crs else None, options.columns)
    yield from ((tr(label), name) for role, label in _ROLES.items() if (name := getattr(found, role)))
    is_parcels = names_parcels(table) or found.parcel or options.id or not found.height
    yield from _parcel_facts(open_features(files, options), options) if is_parcels else _point_facts(files, options)


def _parcel_facts(features: Features, options: ReadOptions) -> Generator[tuple[str, str], None, bool]:
    """Returns False for a layer of points or lines."""
    report_balance(features.balance)  # now, for what follows may fail
    yield tr("Format"), tr(features.format)
    yield tr("CRS in the file"), _own_crs(features.crs)
    yield tr("Rows"), _number(features.rows)
    yield tr("Columns"), listing(features.schema.names, most=40) or tr("none")
    parcels = as_parcels(features, options)
    kinds, boxes, names = zip(*parcels.each(tr("Reading"), _summarise_parcels), strict=True)
    shapes = sum(kinds, Counter[str]())
    is_parcels = not shapes or any("Point" not in kind and "Line" not in kind for kind in shapes)
    template = "parcels in {crs}" if is_parcels else "a layer in {crs}"
    yield tr("Read as"), tr(template, crs=describe_crs(parcels.crs))
    yield tr("Geometry"), _counts(shapes)
    yield from _extent(np.vstack(boxes), *_axes(parcels.crs.is_geographic))
    every = pd.concat(names)
    ids = listing(every)
    if repeated := int(every.duplicated().sum()):
        ids = tr("{ids} ({count:,} repeated)", ids=ids, count=repeated)
    yield tr("Parcel ids" if is_parcels else "Ids"), ids
    return is_parcels


def _summarise_parcels(part: Any) -> tuple[Counter[str], np.ndarray, pd.Series]:
    kinds = part.geom_type.fillna(tr("missing or unreadable")).tolist()
    corners = shapely.bounds(part.geometry.to_numpy()).reshape(-1, 2)
    return Counter(kinds), _extremes(corners), part["parcel_id"]


def _point_facts(files: list[Path], options: ReadOptions) -> Facts:
    cloud = read.open_points(files, options)
    yield tr("Read as"), tr("points in {crs}", crs=describe_crs(cloud.crs))
    with once_for_all_files():
        summaries = run_tasks([partial(_summarise_points, source) for source in cloud.sources], tr("Reading"))
    kept, dropped, boxes = zip(*summaries, strict=True)
    yield tr("Points used"), _number(sum(kept))
    yield tr("Points left out"), _counts(sum(dropped, Counter()), tr)
    box = np.vstack(boxes)
    yield from _extent(box, (tr("Eastings (m)"), tr("Northings (m)"), tr("Heights (m)")), 2)
    if not sum(kept) and cloud.sources[0].with_every_class():
        yield tr("Ground"), tr("no point is classed as ground, so a DEM would have to find it first")
    elif len(box) and not box[:, 2].any():
        yield tr("Ground"), tr("every height is 0, so these points describe no terrain")


def _summarise_points(source: PointSource) -> tuple[int, Counter[str], np.ndarray]:
    kept, dropped, boxes = 0, Counter[str](), [np.empty((0, 3))]
    for chunk in source.chunks():
        kept += len(chunk.xyz)
        dropped.update(chunk.dropped)
        boxes.append(_extremes(chunk.xyz))
    return kept, dropped, np.vstack(boxes)


def _network_facts(file: Path, options: ReadOptions) -> Facts:
    from fmgis.io.network.read import read_network

    network = read_network(
        file, crs=options.crs, encoding=options.encoding, separator=options.separator, decimal=options.decimal
    )
    yield tr("Read as"), tr("a network of {count:# point|# points}", count=len(network.points))
    yield tr("Observations"), _counts(Counter(network.observations["type"].str.replace("_", " ")), tr)


def _raster_facts(file: Path, crs: Any) -> Facts:
    raster = open_raster(file, crs=crs)
    yield tr("Read as"), tr("a raster in {crs}", crs=describe_crs(parse_crs(raster.rio.crs.to_wkt())))
    width, height = map(abs, raster.rio.resolution())
    rows, columns = raster.shape
    template = "{columns:,} × {rows:,}, each {width:g} × {height:g}"
    yield tr("Cells"), tr(template, columns=columns, rows=rows, width=width, height=height)
    yield from _extent(np.reshape(raster.rio.bounds(), (2, 2)), *_axes(raster.rio.crs.is_geographic))
    report_balance(raster_balance(raster, file.name))


def _extremes(rows: np.ndarray) -> np.ndarray:
    finite = rows[np.isfinite(rows).all(axis=1)]
    return np.array([finite.min(axis=0), finite.max(axis=0)]) if len(finite) else finite


def _axes(in_degrees: bool) -> tuple[tuple[str, str], int]:
    """Their names, and the decimals to show."""
    return ((tr("Longitudes"), tr("Latitudes")), 6) if in_degrees else ((tr("Eastings"), tr("Northings")), 2)


def _extent(rows: np.ndarray, axes: tuple[str, ...], decimals: int) -> Facts:
    for axis, values in zip(axes, rows.T, strict=True):
        if len(values):
            yield axis, tr("{low} to {high}", low=_number(values.min(), decimals), high=_number(values.max(), decimals))


def _own_crs(crs: CRS | None) -> str:
    return fault_of(crs) or (describe_crs(crs) if crs else tr("none"))


def _number(value: float, decimals: int = 0) -> str:
    return Language(current_language()).number(value, decimals)


def _counts(counts: Counter[str], shown: Callable[[str], str] = str) -> str:
    return ", ".join(f"{_number(count)} {shown(name)}" for name, count in counts.most_common()) or tr("none")
