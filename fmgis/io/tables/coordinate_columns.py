"""Which columns of a table hold the coordinates: by the headings, the magnitudes and the CRS together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from pyproj import CRS

from fmgis.core.name_matching import fold, heading_words, listing
from fmgis.core.notices import notify
from fmgis.core.number_parsing import NumberTexts
from fmgis.errors import InputError
from fmgis.geodesy.crs import FAR, NEAR, degrees_outside, describe_crs, horizontal_crs, zone_number
from fmgis.io.files.options import ColumnNames
from fmgis.io.tables.csv_dialect import BLANKS
from fmgis.io.tables.read import TextTable, is_id
from fmgis.messages import tr

Pair = tuple[str, str]

_ROLES = ("id", "parcel", "easting", "northing", "height", "class")
_EASTING = {"easting", "eastings", "east", "saga", "sagadeger", "dogu", "longitude", "long", "lon", "lng", "boylam"}
_NORTHING = {"northing", "northings", "north", "yukari", "yukarideger", "kuzey", "latitude", "lat", "enlem"}
_HEIGHT = {"z", "h", "zcoord", "height", "elevation", "elev", "altitude", "alt", "kot", "kotu", "yukseklik", "rakim"}
_ERRORS = {"sigma", "std", "sd", "rms", "error", "hata", "delta", "fark", "normal", "mm", "cm"}
_IDS = (
    "id", "nokta no", "nokta adi", "nokta numarasi", "nokta", "nn", "kose no", "kose", "point id",  # English: headings
    "point no", "point name", "point", "corner", "name", "no", "ad", "adi", "number", "sira no",  # English: headings
)  # fmt: skip
_CLASSES = ("classification", "class", "sinif")
_CURE = "Name the columns, by heading or number, as in `--columns {example}`."

# In these formats the easting stands first by definition.
_EASTING_FIRST = (".xyz", ".ncn", ".pts")


@dataclass(frozen=True)
class CoordinateColumns:
    easting: str
    northing: str
    height: str | None = None
    id: str | None = None
    parcel: str | None = None
    classes: str | None = None
    height_is_named: bool = False  # by the user


def find_coordinates(table: TextTable, crs: CRS | None, columns: ColumnNames | None = None) -> CoordinateColumns:
    """The user's `columns` come first: "easting=Y,northing=3", or the roles in order, "id,northing,easting,-,height".

    Where the order of easting and northing is in doubt, this raises rather than guess.
    """
    named = {role: table.column(column) for role, column in _parse(columns).items()}
    if len(set(named.values())) < len(named) or ("easting" in named) != ("northing" in named):
        raise InputError(
            "`--columns {columns}`: name both the easting and the northing, and each column only once.", columns=columns
        )
    if table.cells.empty:
        raise InputError("{file} has no rows.", file=table.name)
    free = [name for name in table.cells if name not in named.values()]
    if "easting" in named:
        easting, northing = named["easting"], named["northing"]
    else:
        easting, northing = _choose_pair(table, free, crs and horizontal_crs(crs))
    free = [name for name in free if name not in (easting, northing)]
    names = list(table.cells)
    first, last = sorted([names.index(easting), names.index(northing)])
    labelled = table.has_headings and any(_pairs_by_heading(names))
    before = names[first - 1] if first and not labelled else None
    found = {
        "height": named.get("height") or _height(table, free, names[last + 1 : last + 2], labelled),
        "id": named.get("id") or next((name for name in (table.find(*_IDS), before) if name in free), None),
        "classes": named.get("class") or next((name for name in [table.find(*_CLASSES)] if name in free), None),
    }
    return CoordinateColumns(easting, northing, parcel=named.get("parcel"), height_is_named="height" in named, **found)


def plane_coordinates(table: TextTable, columns: CoordinateColumns, *, required: bool = True) -> np.ndarray:
    """Eastings and northings, shape (n, 2)."""
    xy = np.column_stack([table.numbers(name, required=required) for name in (columns.easting, columns.northing)])
    placed = np.isfinite(xy).all(axis=1)
    if table.separator in (BLANKS, ",") and placed.any():
        # A space in a name, a missing name or a decimal comma moves a row's numbers into other columns.
        widths = (table.cells != "").sum(axis=1).to_numpy()
        centre = np.median(xy[placed], axis=0)
        far = (np.abs(xy - centre) > np.maximum(np.abs(centre) / 2, 5_000)).any(axis=1)
        if (moved := far & (widths != np.bincount(widths).argmax())).any():
            raise InputError(
                "{place} has another number of cells than the rest, and its coordinates are far from theirs. Fill in "
                "what is missing, and put a name with spaces in quotes.",
                place=table.place(table.cells.index[moved.argmax()]),
            )
    return xy


def heights_in(table: TextTable, column: str) -> np.ndarray:
    """NaN where one is missing. Between blanks a missing height leaves no cell, and the next one takes its place."""
    heights, names = table.numbers(column, required=False), list(table.cells)
    if (
        table.separator != BLANKS
        or column == names[-1]
        or not table.holds_numbers(after := names[names.index(column) + 1])
    ):
        return heights
    # An NCN's last cells are empty texts, so a row's width cannot be counted; but the cell after its height is gone.
    whole = table.cells[column].str.fullmatch(r"-?\d+").to_numpy(bool)
    short = (table.cells[after] == "").to_numpy(bool) & np.isfinite(heights)
    full = ~short & np.isfinite(heights)
    if not short.any() or not full.any():
        return heights
    low, high = heights[full].min(), heights[full].max()
    is_unlike = (whole & ~whole[full].any()) | (np.abs(heights - (low + high) / 2) > 1.5 * (high - low) + 10)
    if (moved := short & is_unlike).any():
        notify("warning", "{file}: these lines seem to lack their height, and were read without one: {lines}.",
               file=table.name, lines=listing(table.cells.index[moved]))  # fmt: skip
    return np.where(moved, np.nan, heights)


def report_height_column(table: TextTable, found: CoordinateColumns) -> None:
    """Without a heading the heights are the numbers after the coordinates. Some lists have a code there."""
    names = list(table.cells)
    if not found.height or found.height_is_named or _with_word([found.height], _HEIGHT) or found.height == names[-1]:
        return
    if table.holds_numbers(after := names[names.index(found.height) + 1]):
        is_whole = [table.cells[name].str.fullmatch(r"(-?\d+)?").all() for name in (found.height, after)]
        notify("warning" if is_whole == [True, False] else "assumption",
               "{file}: column {column} was taken for the heights. If they are in the next, pass "
               "`--columns height={next}`.", file=table.name, column=found.height, next=after)  # fmt: skip


def _parse(columns: ColumnNames | None) -> dict[str, str | int]:
    if isinstance(columns, str):
        entries = [entry.strip().partition("=") for entry in columns.split(",")]
        columns = {role: column if equals else place for place, (role, equals, column) in enumerate(entries, 1)}
    roles = {fold(role): column for role, column in (columns or {}).items() if role not in ("", "-")}
    for role in roles.keys() - set(_ROLES):
        raise InputError(
            "`--columns`: {role!r} is not a role that a column can have. Choose from: {roles}.",
            role=role,
            roles=", ".join(_ROLES),
        )
    return roles


def _with_word(names: Sequence[str], words: set[str]) -> list[str]:
    return [name for name in names if (own := set(heading_words(name))) & words and not own & _ERRORS]


def _pairs_by_heading(names: Sequence[str]) -> tuple[list[Pair], list[Pair]]:
    """Pairs whose headings say which is the easting, and pairs of an x and a y, which do not."""
    eastings, northings = _with_word(names, _EASTING), _with_word(names, _NORTHING)
    plain = list(product(eastings, northings)) or list(product(_with_word(names, {"e"}), _with_word(names, {"n"})))
    xs, ys = (_with_word(names, {axis, f"{axis}coord", f"coord{axis}", f"{axis}koord"}) for axis in "xy")
    lettered = [pair for pair in product(xs, ys) if not {*pair} & {name for each in plain for name in each}]
    return [pair for pair in plain if len({*pair}) == 2], [pair for pair in lettered if len({*pair}) == 2]


def _choose_pair(table: TextTable, names: list[str], crs: CRS | None) -> Pair:
    numeric = [name for name in names if table.holds_numbers(name) and not is_id(name)]
    plain, lettered = _pairs_by_heading(names if table.has_headings else [])
    if len(plain) == 1 and not lettered:
        return plain[0]
    centres = {name: _centre(table, name) for name in numeric}
    open_pairs = lettered if plain or lettered else _pairs_by_position(table, centres)
    orders = [*plain, *open_pairs, *(pair[::-1] for pair in open_pairs)]
    for name in {name for pair in orders for name in pair} - centres.keys():
        centres[name] = _centre(table, name)
    fitting = _fitting(orders, centres, crs)
    if len({tuple(centres[name] for name in pair) for pair in fitting}) == 1 and fitting[0] in plain:
        return fitting[0]  # also where x and y repeat the easting and the northing
    if len(fitting) == 2 and fitting[0] == fitting[1][::-1]:
        fitting = _by_convention(table, fitting[0], bool(lettered), crs) or fitting
    if not fitting and crs and len(open_pairs) == 1 and not plain:
        return open_pairs[0]  # the check against the CRS will tell what is wrong with them
    if len(fitting) != 1:
        if crs:
            template = (
                "{file}: neither the headings nor the magnitudes in {crs} settle which column is the easting. {cure}"
            )
        else:
            template = (
                "{file}: neither the headings nor the magnitudes, without a CRS, settle which column is the easting. "
                "{cure}"
            )
        cure = _advice(table, fitting or orders, lettered)
        raise InputError(template, file=table.name, crs=crs and describe_crs(crs), cure=cure)
    notify("assumption", "{file}: column {easting} was taken for the easting, and {northing} for the northing.",
           file=table.name, easting=fitting[0][0], northing=fitting[0][1])  # fmt: skip
    return fitting[0]


def _advice(table: TextTable, orders: list[Pair], lettered: list[Pair]) -> str:
    """The wrong order mirrors a local survey, and nothing would show it. So X and Y get both, with their meaning."""
    if not {orders[0], orders[0][::-1]} & {*lettered} or orders[0][::-1] not in orders:
        return tr(_CURE, example="easting={},northing={}".format(*orders[0]))
    x, y = orders[0] if orders[0] in lettered else orders[0][::-1]
    cures = [
        tr("If {y} points east, as surveyors have it, pass `--columns easting={y},northing={x}`.", x=x, y=y),
        tr("If {x} points east, as in a GIS, pass `--columns easting={x},northing={y}`.", x=x, y=y),
    ]
    names = list(table.cells)
    is_surveyors = names.index(y) < names.index(x) or _with_word(names, {"nokta", "nn", "kot", "kose"})
    return " ".join([*(cures if is_surveyors else cures[::-1]), tr("The wrong one mirrors the points.")])


def _centre(table: TextTable, name: str) -> float:
    head = table.cells.iloc[:500]
    readable = head[~NumberTexts.of(head[name]).foreign]
    try:
        values = replace(table, cells=readable).numbers(name, required=False)
    except InputError:  # reported if the column turns out to be needed
        values = np.array(
            [float(re.sub(r"\D", "", re.split(r"[.,]\d*$", text)[0]) or "nan") for text in readable[name]]
        )
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _pairs_by_position(table: TextTable, centres: dict[str, float]) -> list[Pair]:
    """Neighbouring columns of numbers: the large ones, or else the first after the points' own numbers."""
    pairs = [pair for pair in pairwise(table.cells) if {*pair} <= centres.keys()]
    if not pairs or len(centres) > 20:
        raise InputError(
            "{file}: no columns of coordinates were found among {columns}. A table needs a row for each point. {cure}",
            file=table.name,
            columns=listing(table.cells),
            cure=tr(_CURE, example="easting=2,northing=3"),
        )
    sizes = [min(abs(centres[name]) for name in pair) for pair in pairs]
    if max(sizes) > 20_000:
        return [pair for pair, size in zip(pairs, sizes, strict=True) if size > max(sizes) / 3]
    opening = table.cells[pairs[0][0]]
    counts_points = len(pairs) > 1 and opening.str.fullmatch(r"\d+").all() and opening.is_unique
    return [pairs[int(counts_points)]]


def _fitting(orders: list[Pair], centres: dict[str, float], crs: CRS | None) -> list[Pair]:
    """The orders that put the points nearest to the CRS's area."""
    east, north = np.array([[centres[name] for name in pair] for pair in orders]).T
    if crs is None:  # only a transverse Mercator zone's magnitudes speak for themselves
        distances = np.where((east > 1e5) & (east < 9e5) & (north > 3e6) & (north < 1e7), 0, np.inf)
    else:
        distances = degrees_outside(east, north, crs)
    if crs and crs.is_projected and not (distances <= NEAR).any():  # a zone prefix too many or too few
        with np.errstate(invalid="ignore"):
            distances = np.minimum(distances, degrees_outside(east % 1e6 + zone_number(crs) * 1e6, north, crs))
    for limit in 0.25, NEAR, FAR:
        if fitting := [pair for pair, distance in zip(orders, distances, strict=True) if distance <= limit]:
            return fitting
    return []


def _by_convention(table: TextTable, pair: Pair, lettered: bool, crs: CRS | None) -> list[Pair]:
    """Both orders fit. The CRS may define its X and Y, and a format may define its order."""
    if not lettered:
        return [pair] if not table.has_headings and table.name.lower().endswith(_EASTING_FIRST) else []
    if crs is None or not crs.is_projected:
        return []
    axes = {axis.abbrev: axis.direction for axis in crs.axis_info}
    x_stands_first = list(table.cells).index(pair[0]) < list(table.cells).index(pair[1])
    if axes.get("X") == "north" and not x_stands_first:
        return [pair[::-1]]
    return [pair] if crs.axis_info[0].direction == "east" and x_stands_first else []


def _height(table: TextTable, free: list[str], following: list[str], labelled: bool) -> str | None:
    headed = _with_word(free, _HEIGHT) if table.has_headings else []
    if len(headed) > 1:
        return None  # ellipsoidal and orthometric, say: whoever needs a height must ask
    if headed or labelled:
        return next(iter(headed), None)
    return next((name for name in following if name in free and table.holds_numbers(name)), None)


_DMS = re.compile(
    r"""([+-]?)(\d+)(?:-|:|\s*[°º]\s*|\s+)([0-5]?\d)(?:-|:|\s*['′’]\s*|\s+)(\d+(?:[.,]\d*)?)\s*(?:["″”]|'')?"""
)


def parse_dms(text: str) -> float | None:
    """The degrees in 57-32-28.4, 57:32:28.4 or 57°32'28.4". None for any other text."""
    if not (match := _DMS.fullmatch(text.strip())) or (seconds := float(match[4].replace(",", "."))) > 60:
        return None
    degrees = int(match[2]) + int(match[3]) / 60 + seconds / 3600
    return -degrees if match[1] == "-" else degrees
