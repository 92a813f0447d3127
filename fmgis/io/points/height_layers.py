"""Heights from a layer or a drawing: spot heights and contours, by their Z or by a column."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from fmgis.core.layers.arcs import from_wkb
from fmgis.core.name_matching import did_you_mean, fold, heading_words, listing
from fmgis.core.notices import notify
from fmgis.core.number_parsing import NumberTexts, parse_numbers
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.height_systems import HeightSystem, heights_of
from fmgis.io.files.balance import report_balance
from fmgis.io.files.options import ReadOptions
from fmgis.io.points.classes import PointHeader, unit_in_heading
from fmgis.io.vector.detect_format import open_features
from fmgis.io.vector.features import Features
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointChunk

# The second group also names the heights of trees and buildings, so it counts only where the first is absent.
_HEADINGS = (
    {"yukseklik", "yuksekli", "kot", "kotu", "rakim", "elevation", "elev", "altitude", "contour", "z", "zvalue"},
    {"height", "h", "ele", "alt", "level", "hoehe", "hohe"},
)
_NOT_HEIGHTS = {"id", "no", "tip", "tipi", "type", "tur", "turu", "mode", "interval", "min", "max", "sigma", "error"}
_SAME_HEIGHT = 0.05
_NEAR_THE_SEA = 50.0  # metres
_ABOVE_ALL_LAND = 30_000  # even in feet that nobody declared


@dataclass(frozen=True)
class HeightLayer:
    """`column` holds heights. If `by_z`, a shape's own Z comes first. `unit` is in metres, if a heading tells it."""

    features: Features = field(repr=False)
    layer: str | None
    column: str | None
    by_z: bool
    decimal: DecimalMark | None = None
    unit: float | None = None

    def read(self, metres: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each vertex's coordinates, with NaN for no height; its line, or -1; and its row in the file."""
        parts, rows, lines = [(np.empty((0, 3)), np.empty(0, np.int64), np.empty(0, np.int64))], 0, 0
        name, cells = self.features.name, []
        report_balance(self.features.balance)
        for piece in self.features.pieces:
            table = piece.read(True)
            shapes = _shapes(table)
            if missing := int((shapely.is_missing(shapes) | shapely.is_empty(shapes)).sum()):
                notify("warning", "{file}: rows without a geometry were left out: {count:,}.", file=name, count=missing)
            if self.column is not None:
                cells.append(_cells(self.features, table, self.column))
            xyz, line, row = _vertices(shapes)
            parts.append((xyz, np.where(line < 0, -1, line + lines), row + rows))
            rows, lines = rows + piece.rows, lines + line.max(initial=-1) + 1
        xyz, line, row = map(np.concatenate, zip(*parts, strict=True))
        values = self._numbers(pd.concat(cells, ignore_index=True), metres) if cells else np.full(rows, np.nan)
        xyz[:, 2] = self._heights(xyz[:, 2], row, values)
        return xyz, line, row + 1

    def _numbers(self, cells: pd.Series, metres: float) -> np.ndarray:
        """Of the whole column, for any of its rows may show the decimal mark."""
        if cells.dtype.kind == "f":
            return cells.to_numpy()
        name, spelling = self.features.name, NumberTexts.of(cells)
        is_open = not (self.decimal or spelling.marks) and spelling.doubtful.any()
        mark = _mark_of_heights(spelling, metres) if is_open else None
        if self.by_z:  # only a fallback, so a remark or a doubt in it does not stop the reading
            cells = cells.mask(spelling.foreign | (spelling.doubtful & (is_open and not mark)))
        if mark and spelling.matching("[,]" if mark == "." else "[.]")[spelling.doubtful].any():
            notify("assumption", "{file}: the heights in the column {column} were read with a thousands mark. "
                   "If that is wrong, pass `--decimal`.", file=name, column=str(self.column))  # fmt: skip
        return parse_numbers(
            cells,
            decimal=self.decimal,
            where=lambda position: tr(
                "{file}, row {row}, column {column}", file=name, row=position + 1, column=self.column
            ),
            settle=lambda _: mark,
        )

    def _heights(self, z: np.ndarray, row: np.ndarray, values: np.ndarray) -> np.ndarray:
        stated = values[row]
        if not self.by_z:
            return stated
        # Programs that make every shape three-dimensional give a flat one the Z 0.
        has_z = np.bincount(row, np.nan_to_num(z) != 0, len(values))[row] > 0
        both = has_z & (np.nan_to_num(stated) != 0)
        if (differ := np.unique(row[both & (np.abs(z - stated) > _SAME_HEIGHT)])).size:
            notify("warning", "{file}: Z differs from the column {column} in {count:# row|# rows}, and Z was taken. "
                   "To take the column, pass `--height-column {column}`.",
                   file=self.features.name, column=str(self.column), count=len(differ))  # fmt: skip
            if 2 * len(differ) > len(np.unique(row[both])):  # it holds something else, such as the heights of trees
                return z
        return np.where(has_z | np.isnan(stated), z, stated)


@dataclass(frozen=True)
class HeightLayers:
    """The layers of one file that make a terrain together, such as its contours and its spot heights."""

    layers: tuple[HeightLayer, ...]

    def chunks(self, name: str, metres: float) -> Iterator[PointChunk]:
        """One chunk, for whether a 0 is a height depends on all the others. `metres` is the unit of height."""
        parts = [layer.read(metres) for layer in self.layers]
        starts = np.cumsum([0, *(line.max(initial=-1) + 1 for _, line, _ in parts)])
        xyz, rows = np.vstack([part[0] for part in parts]), np.concatenate([part[2] for part in parts])
        lines = np.concatenate([np.where(p[1] < 0, -1, p[1] + start) for p, start in zip(parts, starts, strict=False)])
        xyz[_unknown_zeros(xyz, lines, metres), 2] = np.nan
        lost = (lines >= 0) & ~np.isin(lines, lines[np.isfinite(xyz[:, 2])])
        if lost.any():
            notify("warning", "{file}: lines without a height were left out: {count:,}, in the rows {rows}.",
                   file=name, count=len(np.unique(lines[lost])), rows=listing(np.unique(rows[lost])))  # fmt: skip
        yield PointChunk(xyz, lines=lines if (lines >= 0).any() else None)


def open_height_layers(path: Path, options: ReadOptions) -> tuple[PointHeader, HeightLayers]:
    """`options.layer` may name several layers, with commas between them."""
    try:
        opened = [(options.layer, _open(path, options))]
    except InputError:
        if "," not in (options.layer or ""):
            raise
        names = dict.fromkeys(name.strip() for name in str(options.layer).split(","))
        opened = [(name, _open(path, replace(options, layer=name))) for name in names]
    layers, samples = zip(*(_with_heights(features, name, options) for name, features in opened), strict=True)
    first = layers[0].features
    if len({layer.features.crs for layer in layers}) > 1 and options.crs is None:
        raise InputError(
            "{file}: the layers {layers} differ in CRS. Export them in one.", file=path.name, layers=options.layer
        )
    units = {layer.unit for layer in layers}
    if len(units - {None, 1.0}) and len(units) > 1:
        raise InputError(
            "{file}: the layers {layers} differ in their unit of height. Export them in one.",
            file=path.name,
            layers=options.layer,
        )
    heights = HeightSystem(metres=max(units, key=bool)).or_else(heights_of(first.crs))
    return PointHeader(first.format, np.vstack(samples), first.crs, heights), HeightLayers(layers)


def _open(path: Path, options: ReadOptions) -> Features:
    if path.suffix.lower() != ".dxf":
        return open_features(path, options)
    from fmgis.io.vector.dxf_read import open_dxf_heights

    return open_dxf_heights(path, options.layer, options.encoding)


def _with_heights(features: Features, layer: str | None, options: ReadOptions) -> tuple[HeightLayer, np.ndarray]:
    """Where its heights are, as its first rows show; and some of its eastings and northings."""
    name, wanted = features.name, options.height_column
    first = next((piece for piece in features.pieces if piece.rows), None)
    table = first.read(True) if first else None
    shapes = np.empty(0, object) if table is None else _shapes(table)
    xyz, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    has_z, sample = np.nan_to_num(xyz[:, 2]).any(), xyz[:: max(len(xyz) // 200, 1), :2]

    def taking(column: str | None, by_z: bool) -> tuple[HeightLayer, np.ndarray]:
        unit = _unit_of_z(features, table, xyz[:, 2], rows) if by_z else unit_in_heading(column, features.crs)
        return HeightLayer(features, layer, column, by_z, options.decimal, unit), sample

    if wanted is not None:
        column = _named_column(features, wanted, shapely.has_z(shapes).any())
        return taking(column, by_z=column is None)
    columns = _likely_columns(features.schema)
    column = columns[0] if len(columns) == 1 else None
    if has_z or not len(xyz) or (not columns and shapely.has_z(shapes).any()):
        return taking(column, by_z=True)
    if (shapely.get_dimensions(shapes) != 2).sum() == shapely.is_missing(shapes).sum():
        raise InputError(
            "{file} holds polygons without heights. Give points or contour lines. If these outlines are contours, "
            "name the column of their heights with `--height-column`.",
            file=name,
        )
    if column is None:
        if columns:
            raise InputError(
                "{file} has no heights as Z, and {columns} could each hold them. Name the column with "
                "`--height-column`.",
                file=name,
                columns=listing(columns),
            )
        raise InputError(
            "{file} has no heights as Z, and no column is named as heights are. Name the column with "
            "`--height-column`. Its columns: {columns}.",
            file=name,
            columns=listing(features.schema.names, most=20) or tr("none"),
        )
    notify("assumption", "{file}: the column {column} was taken for the heights.", file=name, column=column)
    return taking(column, by_z=False)


def _unit_of_z(features: Features, table: pa.Table | None, z: np.ndarray, rows: np.ndarray) -> float | None:
    """Where Z repeats a column such as ELEV_FT, it is in that column's unit."""
    has_z = np.nan_to_num(z) != 0
    for column in _likely_columns(features.schema):
        if table is not None and (unit := unit_in_heading(column, features.crs)):
            cells = _cells(features, table, column)
            for values in _readings(cells):
                gaps = np.abs(values[rows] - z)[has_z & (np.nan_to_num(values[rows]) != 0)]
                if 2 * (gaps <= 0.5).sum() > len(gaps):  # the column may be rounded to whole units
                    return unit
    return None


def _readings(cells: pd.Series) -> Iterator[np.ndarray]:
    """The numbers, or what the texts say under each decimal mark."""
    if cells.dtype.kind == "f":
        yield cells.to_numpy()
        return
    spelling = NumberTexts.of(cells)
    for mark, valid in spelling.valid.items():
        values = np.full(len(cells), np.nan)
        values[valid] = spelling.read(valid, mark)
        yield values


def _named_column(features: Features, wanted: str, has_z: bool) -> str | None:
    """None for the shapes' own Z. One column's name serves several files, so a file with Z may lack it."""
    names = features.schema.names
    if matches := [name for name in names if name == wanted] or [name for name in names if fold(name) == fold(wanted)]:
        return matches[0]
    if not has_z:
        raise InputError(
            "{file} has no column {name!r}. {hint}", file=features.name, name=wanted, hint=did_you_mean(wanted, names)
        )
    if fold(wanted) != "z":
        notify("warning", "{file} has no column {column}, so its Z was taken.", file=features.name, column=wanted)
    return None


def _likely_columns(schema: pa.Schema) -> list[str]:
    usable = [column.name for column in schema if _is_numeric(column.type) or "string" in str(column.type)]
    words = {name: set(heading_words(name)) for name in usable}
    groups = (
        [name for name in usable if words[name] & known and not words[name] & _NOT_HEIGHTS] for known in _HEADINGS
    )
    return next(filter(None, groups), [])


def _shapes(table: pa.Table) -> np.ndarray:
    return from_wkb(table.columns[-1].to_numpy().astype(object))


def _cells(features: Features, table: pa.Table, column: str) -> pd.Series:
    """As floats or as texts."""
    cells = table.column(features.schema.names.index(column))
    return pd.Series(cells.cast(pa.float64() if _is_numeric(cells.type) else pa.string(), safe=False).to_numpy())


def _mark_of_heights(spelling: NumberTexts, metres: float) -> DecimalMark | None:
    """The decimal mark of a column whose every mark may part thousands too. None if both readings are heights."""
    marks: tuple[DecimalMark, ...] = (".", ",")
    highest = {mark: np.abs(spelling.read(spelling.doubtful, mark)).max() for mark in marks}
    possible = [mark for mark in marks if highest[mark] < _ABOVE_ALL_LAND / min(1, metres / 0.3048)]
    if len(possible) < 2:
        return next(iter(possible), None)
    # Beside 950, 1.050 is a thousand and fifty, unless another row spells its thousands without a mark.
    if spelling.matching("^[1-9][0-9]{2}$").any() and not spelling.matching("^[0-9]{4,}$").any():
        return max(marks, key=lambda mark: highest[mark])
    return None


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _vertices(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coordinates, line numbers and rows. Each part is a line of its own, and so is each ring of a polygon."""
    rows = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        rows = rows[within]
    rings, within = shapely.get_rings(shapes, return_index=True)
    others = shapely.get_dimensions(shapes) < 2
    shapes, rows = np.concatenate([shapes[others], rings]), np.concatenate([rows[others], rows[within]])
    xyz, shape = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    return xyz, np.where(shapely.get_dimensions(shapes)[shape] == 1, shape, -1), rows[shape]


def _unknown_zeros(xyz: np.ndarray, lines: np.ndarray, metres: float) -> np.ndarray:
    """Planners write 0 for a height that they do not know. It is a height only where the ground comes down to it.

    So beside a true contour of 0 lies the next one, and beside a true spot height of 0 the ground is low.
    """
    placed = np.isfinite(xyz).all(axis=1)
    zero, known = placed & (xyz[:, 2] == 0), placed & (xyz[:, 2] != 0)
    if not (zero.any() and known.any()):
        return np.zeros(len(xyz), bool)
    from scipy.spatial import KDTree

    beside = np.abs(xyz[known, 2][KDTree(xyz[known, :2]).query(xyz[zero, :2])[1]])
    is_level = np.bincount(lines[zero] + 1, minlength=lines.max() + 2) == np.bincount(lines + 1)
    along = (lines[zero] >= 0) & is_level[lines[zero] + 1]
    too_high = beside > np.where(along, 1.5 * _interval(xyz[known, 2], lines[known], metres), _NEAR_THE_SEA / metres)
    share = np.bincount(lines[zero] + 1, too_high) / np.maximum(np.bincount(lines[zero] + 1), 1)
    zero[zero] = np.where(along, share[lines[zero] + 1] > 0.25, too_high)
    return zero


def _interval(heights: np.ndarray, lines: np.ndarray, metres: float) -> float:
    """The usual step between the level lines, if there are enough of them to show one."""
    same_line = (lines[1:] == lines[:-1]) & (lines[1:] >= 0)
    sloping = lines[1:][same_line & (heights[1:] != heights[:-1])]
    levels = np.unique(heights[(lines >= 0) & ~np.isin(lines, sloping)])
    return float(np.median(np.diff(levels))) if len(levels) > 2 else _NEAR_THE_SEA / metres / 1.5
