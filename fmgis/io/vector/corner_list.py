"""Parcels from a list of their corners, in order round each ring."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import shapely
from pyproj import CRS

from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.files.options import ColumnNames
from fmgis.io.tables.coordinate_columns import CoordinateColumns, find_coordinates, plane_coordinates
from fmgis.io.tables.read import TextTable
from fmgis.io.vector.features import Features, features_in_memory
from fmgis.io.vector.rings_to_polygons import assemble, ring_polygon
from fmgis.parcels.ids import place_columns

_PARCEL = (
    "parcel id", "parsel no", "parsel", "ada parsel", "ada parsel no", "parsel adi",  # English: headings
    "parsel numarasi", "parcel", "parcel no", "parcel number", "parcel name", "bolmecik",  # English: headings
    "bolmecik no", "bolme", "bolme no", "polygon", "polygon id", "plot", "lot", "stand",  # English: headings
    "compartment", "alan adi",
)  # fmt: skip
_BLOCK = ("ada no", "ada", "ada numarasi", "ada nu", "block", "block no", "block number")  # English: headings
SEVERAL = "it may be several parcels of the list"
_RING = ("halka", "halka no", "parca", "parca no", "ring", "ring no", "part", "part no")  # English: headings


def corner_features(table: TextTable, crs: CRS, columns: ColumnNames | None, id: Sequence[str]) -> Features:
    """One parcel for each run of rows with the same name. A name may stand on its first row alone."""
    found = find_coordinates(table, crs, columns)
    label = _naming_columns(table, found, id)
    # Numbers start again in each block, village and district, so a change of these ends a parcel too.
    wider = [*place_columns(table.cells), _block_column(table)] if label else []
    keys = list(dict.fromkeys([*filter(None, wider), *label, *_id_columns(table, id)]))
    texts = {str(name): column.to_numpy(object) for name, column in table.cells.items()}
    named = np.array([_filled_down(texts[key]) for key in keys], object).reshape(len(keys), len(table.cells)).T
    xy = _corners(table, texts, found, keys)
    starts = _starts_by_name(table, named) if keys else _starts_by_gaps(table, found, xy)
    spans = [slice(start, stop) for start, stop in pairwise([*starts, len(xy)])]
    for span in spans:
        _require_no_slip(table, xy, span, crs)
    shapes = [_parcel(table, xy[span], table.cells.index[span.start], bool(keys)) for span in spans]
    used = {found.easting, found.northing, found.height, found.id, *keys}
    values = dict(zip(keys, named[starts].T, strict=True))
    values |= {name: each for name in texts if name not in used and (each := _one_a_parcel(texts[name], spans))}
    unused = {name: texts[name] for name in texts if name not in {*used, *values, table.find(*_RING)}}
    if keys and any(notes := _notes_of_doubt(table, unused, _outline_starts(table, found, xy, spans), starts, keys)):
        values["repair_note"] = notes
    records = [{name: column[at] for name, column in values.items()} for at in range(len(spans))]
    if not keys:
        parts, owners = shapely.get_parts(shapes, return_index=True)
        shapes, records = list(parts), [records[owner] for owner in owners]
        notify("assumption", "{file} names no parcels. Its corners were joined in order, into {count:,}.",
               file=table.name, count=len(shapes))  # fmt: skip
    return features_in_memory(table.balance, "corner list", None, records, shapes, tuple(label))


def names_parcels(table: TextTable) -> bool:
    return table.find(*_PARCEL) is not None


def _block_column(table: TextTable) -> str | None:
    """Compartments (bölme) hold stands (bölmecik) as blocks (ada) hold parcels."""
    return table.find(*_BLOCK) or table.find("bolme", "bolme no")  # English: headings


def _naming_columns(table: TextTable, found: CoordinateColumns, id: Sequence[str]) -> list[str]:
    if found.parcel:
        return [found.parcel]
    if parcel := table.find(*_PARCEL):
        return list(dict.fromkeys(filter(None, [_block_column(table), parcel])))
    if id:
        return [table.column(name) for name in _id_names(table, id)]
    names = list(table.cells)
    leading = names[: min(names.index(found.easting), names.index(found.northing))]
    in_runs = [name for name in leading if _comes_in_runs(table.cells[name].to_numpy(object))]
    if in_runs:
        notify("assumption", "{file}: column {column} was taken for the parcels' names.",
               file=table.name, column=" + ".join(in_runs))  # fmt: skip
    return in_runs


def _id_names(table: TextTable, id: Sequence[str]) -> list[str]:
    return [name for text in id for name in ([text] if table.find(text) else text.split(","))]


def _id_columns(table: TextTable, id: Sequence[str]) -> list[str]:
    """What the user says names a parcel also tells one from the next."""
    return [column for name in _id_names(table, id) if (column := table.find(name))]


def _filled_down(texts: np.ndarray) -> np.ndarray:
    return texts[np.maximum.accumulate(np.where(texts != "", np.arange(len(texts)), 0))]


def _comes_in_runs(texts: np.ndarray) -> bool:
    filled = _filled_down(texts)
    return texts[0] != "" and 3 * (1 + (filled[1:] != filled[:-1]).sum()) <= len(filled)


def _corners(
    table: TextTable, texts: Mapping[str, np.ndarray], found: CoordinateColumns, keys: list[str]
) -> np.ndarray:
    """NaN for a row that only announces a parcel. Any other gap would lose a corner, and so is an error."""
    xy = plane_coordinates(table, found, required=False)
    corner = [name for name in (found.easting, found.northing, found.id) if name and name not in keys]
    has_corner, has_name = (np.any([texts[name] != "" for name in names], axis=0) for names in (corner, keys))
    if (gaps := np.isnan(xy).any(axis=1) & (has_corner | ~has_name)).any():
        line = table.cells.index[gaps.argmax()]
        raise InputError("{place}: a coordinate is missing. Fill it in, or remove the row.", place=table.place(line))
    return xy


def _starts_by_name(table: TextTable, named: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, (named[1:] != named[:-1]).any(axis=1)))
    first: dict[tuple[str, ...], int] = {}
    for start in starts.tolist():
        if first.setdefault(tuple(named[start]), start) != start:
            raise InputError(
                "{place}: parcel {parcel} starts a second time. Keep each parcel's corners together, in order around "
                "it.",
                place=table.place(table.cells.index[start]),
                parcel="/".join(named[start]),
            )
    return starts


def _starts_by_gaps(table: TextTable, found: CoordinateColumns, xy: np.ndarray) -> np.ndarray:
    """Without names, a parcel ends at a blank line, where the numbering starts again, or where its ring closes."""
    marks = [np.flatnonzero(np.diff(np.searchsorted(table.skipped, table.cells.index), prepend=-1))]
    if found.id:
        names = table.cells[found.id]
        marks.append(np.flatnonzero((names == names.iloc[0]) & ((xy != xy[0]).any(axis=1) | (np.arange(len(xy)) == 0))))
    fitting = [starts for starts in marks if len(starts) > 1 and np.diff([*starts, len(xy)]).min() >= 3]
    return fitting[0] if fitting else np.zeros(1, int)


def _outline_starts(table: TextTable, found: CoordinateColumns, xy: np.ndarray, spans: list[slice]) -> np.ndarray:
    """The rows within a parcel where a ring has closed, or where the corners' numbering starts again."""
    marks = np.zeros(len(xy), bool)
    names = table.cells[found.id].to_numpy(object) if found.id else None
    for span in spans:
        rows = span.start + np.flatnonzero(~np.isnan(xy[span, 0]))
        marks[rows[np.cumsum([len(ring) for ring in _rings(xy[rows])], dtype=int)[:-1]]] = True
        if names is not None and len(rows):
            marks[rows[(names[rows] == names[rows[0]]) & (xy[rows] != xy[rows[0]]).any(axis=1)]] = True
    return marks


def _notes_of_doubt(
    table: TextTable, columns: Mapping[str, np.ndarray], new_outline: np.ndarray, starts: np.ndarray, keys: list[str]
) -> list[str | None]:
    """A column that changes only from one outline of a parcel to its next may be telling two parcels apart."""
    notes: list[str | None] = [None] * len(starts)
    for name, texts in columns.items():
        filled = _filled_down(texts)
        changes = np.setdiff1d(np.flatnonzero(filled[1:] != filled[:-1]) + 1, starts)
        if len(changes) and new_outline[changes].all():
            notify("warning", "{file}: outlines that differ in {column} were taken for one parcel, first at line "
                   "{line}. If they are separate parcels, pass `--id {columns}`.", file=table.name, column=name,
                   line=str(table.cells.index[changes[0]]), columns=",".join([*keys, name]))  # fmt: skip
            for parcel in starts.searchsorted(changes) - 1:
                notes[parcel] = f"{SEVERAL} ({name})"
    return notes


def _require_no_slip(table: TextTable, xy: np.ndarray, span: slice, crs: CRS) -> None:
    """A dropped digit, or one row with its axes swapped, puts a corner hundreds of kilometres from the rest."""
    rows = span.start + np.flatnonzero(~np.isnan(xy[span, 0]))
    if len(rows) < 3:
        return
    distances = np.hypot(*(xy[rows] - np.median(xy[rows], axis=0)).T)
    if distances.max() > max(100 * np.median(distances), 1 if crs.is_geographic else 50_000):
        line = table.cells.index[rows[distances.argmax()]]
        raise InputError(
            "{place}: this corner is far from the parcel's others. Check its digits.", place=table.place(line)
        )


def _rings(corners: np.ndarray) -> list[np.ndarray]:
    """A ring ends where it comes back to its first corner. What follows is a hole or a further part."""
    rings, start = [], 0
    while start < len(corners):
        returns = np.flatnonzero((corners[start + 3 :] == corners[start]).all(axis=1))
        stop = start + 4 + returns[0] if len(returns) else len(corners)
        while stop < len(corners) and (corners[stop] == corners[start]).all():
            stop += 1
        rings.append(corners[start:stop])
        start = stop
    return rings


def _parcel(table: TextTable, corners: np.ndarray, line: int, is_named: bool) -> shapely.Geometry | None:
    rings = [ring_polygon(ring) for ring in _rings(corners[~np.isnan(corners).any(axis=1)])]
    if len(rings) < 2 and (is_named or not rings):
        return next(iter(rings), None)
    if not all(isinstance(ring, shapely.Polygon) for ring in rings):
        raise InputError(
            "{place}: the parcel that starts here has a ring of fewer than three corners.", place=table.place(line)
        )
    if not is_named and not shapely.is_valid(rings).all():
        raise InputError(
            "{place}: joined in order from here, the points cross their own path, so they are not the corners of one "
            "parcel. If a column names the parcels, pass it, as in `--columns parcel=1`.",
            place=table.place(line),
        )
    return assemble(rings)


def _one_a_parcel(texts: np.ndarray, spans: list[slice]) -> list[str | None]:
    """Each parcel's value, if the column has one for each, such as its registered area. Otherwise nothing."""
    values = [set(texts[span]) - {""} for span in spans]
    return [next(iter(each), None) for each in values] if max(map(len, values)) == 1 else []
