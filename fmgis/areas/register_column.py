"""Which of a layer's columns holds the registered areas, and in which unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import shapely

from fmgis.areas.comparison import describe_cell
from fmgis.areas.measure import parcel_ids
from fmgis.core.name_matching import did_you_mean, fold, listing
from fmgis.core.notices import collecting, notify
from fmgis.core.number_parsing import NumberTexts, parse_numbers
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.ellipsoid import GRS80
from fmgis.messages import tr

UNITS_M2 = {"m2": 1.0, "dekar": 1000.0, "donum": 1000.0, "da": 1000.0, "ha": 10_000.0}

_UNIT_WORDS = {**{unit: unit for unit in UNITS_M2}, "metrekare": "m2", "hektar": "ha", "hectares": "ha"}
# Without case, accents, spaces and unit; the surest first. A Shapefile cuts a name to ten letters, as in TAPU_YUZOL
# or tapu_al_m2.
_HEADINGS = (
    r"registe(red(area)?)?",
    r"tapu(daki)?(al(a|an|ani)?|yu(z\w*)?)?",
    r"(tescil(li)?|senet)(al(a|an|ani)?|yuz\w*)",
    r"yuzolcu(mu?)?",
)
_MIGHT_BE_AREAS = r"alan|area|yuzol|^(m2|ha|dekar|donum|hektar)$"


@dataclass(frozen=True)
class RegisterColumn:
    name: str
    unit: str
    decimal: DecimalMark | None

    def areas_m2(self, part: gpd.GeoDataFrame, place: Callable[[int], str] | None = None) -> np.ndarray:
        """`place` names a faulty row in an error."""
        place = place or partial(describe_cell, part, self.name)
        numbers = parse_numbers(part[self.name], decimal=self.decimal, where=place, settle=lambda _: self._mark(part))
        areas = numbers * UNITS_M2[fold(self.unit)]
        if (negative := np.flatnonzero(areas < 0)).size:
            raise InputError("{place}: the area is negative. Correct it, or leave it empty.", place=place(negative[0]))
        return np.where(areas > 0, areas, np.nan)  # a register holds 0 for an area that it lacks

    def _mark(self, part: gpd.GeoDataFrame) -> DecimalMark | None:
        """The two readings of 8,023 are a thousand times apart, so the parcels' sizes tell which is meant."""
        spelling, sizes = NumberTexts.of(part[self.name].map(str)), _rough_areas_m2(part)
        rows = (
            spelling.doubtful & part[self.name].map(lambda value: isinstance(value, str)).to_numpy(bool) & (sizes > 0)
        )
        marks: tuple[DecimalMark, ...] = (",", ".")
        for mark in marks:
            ratios = spelling.read(rows, mark) * UNITS_M2[fold(self.unit)] / sizes[rows]
            if 2 * ((ratios > 0.5) & (ratios < 2)).sum() > len(ratios):
                template = (
                    "In the column {column}, “{mark}” was taken for the decimal mark, as the parcels' sizes show."
                )
                notify("assumption", template, column=self.name, mark=mark)
                return mark
        return None


def _rough_areas_m2(part: gpd.GeoDataFrame) -> np.ndarray:
    shapes = part.geometry.to_numpy()
    areas = shapely.area(shapes) * unit_of(part.crs) ** 2
    if not part.crs.is_geographic:
        return areas
    latitudes = shapely.bounds(shapes)[:, 1] * unit_of(part.crs)
    return areas * GRS80.gauss_radius(np.degrees(latitudes)) ** 2 * np.cos(latitudes)


def find_register(
    layer: PartitionedLayer, wanted: str | None, unit: str | None, decimal: DecimalMark | None
) -> RegisterColumn | None:
    """The column that is `wanted`, or else the one whose heading says so. The user is told which, or that none is."""
    names = [str(name) for name in layer.parts[0]().columns]
    if wanted is not None:
        return _with_unit(_named(names, wanted), unit, decimal, guessed=False)
    if not (known := _by_heading(names)):
        _say_none_was_found(names)
        return None
    column = _with_unit(known[0], unit, decimal, guessed=True)
    # These two always held the register. Any other may be a column of remarks, which must not stop a run.
    if fold(column.name) not in ("registered_m2", "alan") and (
        fault := next(filter(None, layer.each(tr("Reading registered areas"), _fault, column)), None)
    ):
        template = (
            "The registered areas were not checked, because the column {column} cannot be read: parcel {id} has "
            "{value!r}. To see why, name the column with `--column|registered`."
        )
        notify("warning", template, column=column.name, id=fault[0], value=fault[1])
        return None
    notify("assumption", "The column {column} was taken for the registered areas.", column=column.name)
    if known[1:]:
        template = "The registered areas may also be in {columns}. If so, name the column with `--column|registered`."
        notify("warning", template, columns=listing(known[1:]))
    return column


def _named(names: list[str], wanted: str) -> str:
    if wanted in names:
        return wanted
    if found := next((name for name in names if fold(name) == fold(wanted)), None):
        return found
    raise InputError(
        "The layer has no column {column!r} of registered areas. {hint}",
        column=wanted,
        hint=did_you_mean(wanted, names),
    )


def _by_heading(names: list[str]) -> list[str]:
    stems = {name: stem_and_unit(name)[0] for name in names}
    # Elsewhere than in the land registry's exports, a bare Alan is as often the area that a GIS computed.
    of_export = [name for name in names if fold(name) == "alan"] if "parselno" in stems.values() else []
    ours = [name for name in names if fold(name) == "registered_m2"]
    others = [name for pattern in _HEADINGS for name in names if re.fullmatch(pattern, stems[name])]
    # A bare Tapu is as often the deed's number.
    return list(dict.fromkeys([*of_export, *ours, *(name for name in others if fold(name) != "tapu")]))


def stem_and_unit(heading: str) -> tuple[str, str | None]:
    words = re.findall(r"[a-z0-9]+", fold(re.sub(r"(?<=[a-zı])(?=[A-Z])", " ", heading)))
    unit = _UNIT_WORDS.get(words[-1]) if words else None
    return "".join(words[:-1] if unit else words), unit


def _with_unit(name: str, unit: str | None, decimal: DecimalMark | None, guessed: bool) -> RegisterColumn:
    stated = stem_and_unit(name)[1]
    # A pipeline may give m2 only as its default, so for a column that nobody named, a heading in hectares counts.
    chosen = stated if stated and (unit is None or (guessed and unit == "m2")) else unit or "m2"
    if stated and unit and UNITS_M2[stated] != UNITS_M2[fold(unit)]:
        template = "The heading {column} disagrees with the unit {given}. Its areas were read as {unit}."
        notify("warning", template, column=name, given=unit, unit=chosen)
    elif unit is None and chosen != "m2":
        notify(
            "assumption", "The areas in {column} were read as {unit}, as its heading says.", column=name, unit=chosen
        )
    return RegisterColumn(name, chosen, decimal)


def _fault(part: gpd.GeoDataFrame, column: RegisterColumn) -> tuple[str, str] | None:
    """The id and the value of a parcel whose area cannot be read."""
    rows: list[int] = []

    def place(row: int) -> str:
        rows.append(row)
        return ""

    try:
        with collecting(silent=True):  # the check itself says what it assumes
            column.areas_m2(part, place)
    except InputError:
        if not rows:  # an option is wrong, not the column
            raise
        return str(parcel_ids(part).iloc[rows[-1]]), str(part[column.name].iloc[rows[-1]])[:40]
    return None


def _say_none_was_found(names: list[str]) -> None:
    if likely := [name for name in names if re.search(_MIGHT_BE_AREAS, fold(name))]:
        template = (
            "The registered areas were not checked, because no heading names them. "
            "If one of these columns holds them, name it with `--column|registered`: {columns}."
        )
        notify("warning", template, columns=listing(likely))
    else:
        notify("assumption", "The layer has no column of registered areas, such as Tapu Alanı, so none was checked.")
