"""A table of observations: one to a row, or as in a field book, with a column for each type."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmgis.core.name_matching import heading_words, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.network.headings import READINGS, account_for, find_columns, unit_in, with_face_headings
from fmgis.io.network.settings import ANGLE_UNITS, word_in
from fmgis.io.network.setups import carried_down, setup_numbers, with_sets
from fmgis.io.tables.coordinate_columns import parse_dms
from fmgis.io.tables.read import TextTable
from fmgis.messages import tr
from fmgis.network.network import ANGULAR, COORDINATES, DISTANCES, PER_DEGREE, AngleUnit, Rounds
from fmgis.network.rounds import mean_readings

_CIRCLES = (*ANGULAR, "zenith")
_TYPES = {word.replace(" ", "_"): name for name in (*ANGULAR, *DISTANCES) for word in READINGS[name]}
_TYPES |= {"easting": "easting", "saga": "easting", "northing": "northing", "yukari": "northing"}
_TYPES |= {"yatay_aci": "horizontal_angle"}
_FACES = {"": 0} | dict.fromkeys(["i", "1", "f1", "i_durum", "1_durum", "l", "left", "sol", "duz"], 1)
_FACES |= dict.fromkeys(["ii", "2", "f2", "ii_durum", "2_durum", "r", "right", "sag", "ters"], 2)
_CONDITIONS = {
    "temperature_c": ("c", "°c", "oc", "derece"),
    "pressure_hpa": ("hpa", "mbar", "mb"),
    "humidity_percent": ("%", "percent"),
    "instrument_height_m": ("m",),
    "target_height_m": ("m",),
}
_USUAL = "direction, zenith, slope_distance, instrument_height or target_height"


class Observations(NamedTuple):
    """Beside a network's columns, `table` has `id`, and `per_unit`: the mm, cc or seconds in a metre or a degree."""

    table: pd.DataFrame
    angle_unit: AngleUnit  # that the angles were written in
    rounds: Rounds | None


def read_observations(table: TextTable, settings: Mapping[str, Any]) -> Observations:
    table = with_face_headings(table)
    reader = _ObservationTable(table, settings)
    readings = reader.readings()
    account_for(table, reader.read, tr(_USUAL))
    if len(empty := table.cells.index[reader.text("to") != ""].difference(readings.index)):
        notify("warning", "{file}: these lines hold no value: {lines}.", file=table.name, lines=listing(empty))
    lengths = readings[readings["type"].isin(DISTANCES)].drop_duplicates(["line", "type"]).index
    if len(twice := lengths[lengths.duplicated()]):
        template = (
            "{file}: these lines hold both a horizontal and a slope distance: {lines}. Each counts as a measurement. "
            "If one was computed from the other, remove it."
        )
        notify("warning", template, file=table.name, lines=listing(twice))
    unit: AngleUnit = "deg" if reader.units_seen == {"deg"} else "gon"
    observations, rounds = mean_readings(readings.reset_index(drop=True), unit, table.name)
    return Observations(with_sets(observations.drop(columns="line"), table.name), unit, rounds)


class _ObservationTable:
    def __init__(self, table: TextTable, settings: Mapping[str, Any]) -> None:
        self.table, self.settings = table, settings
        self.units_seen: set[str] = set()
        self.columns = find_columns(table)
        if (faces := self.columns.get(("face", 0))) and not _names_faces(table.cells[faces]):
            del self.columns["face", 0]  # "durum" is also a status
        self.read = {self.column("note")}
        # A point called 1.10 must not have a say in what the decimal mark is.
        names = [self.column(name) for name in ("id", "from", "to", "backsight", "set", "face", "note")]
        self.numeric = replace(table, cells=table.cells.drop(columns=list(filter(None, names))))
        if self.column("stdev") and not self.column("value"):
            raise InputError(
                "{file}: say which observation the column stdev is for, as in direction_stdev or distance_stdev.",
                file=table.name,
            )

    def column(self, name: str) -> str | None:
        return self.columns.get((name, 0))

    def text(self, name: str, *, required: bool = False) -> pd.Series:
        column = self.column(name)
        if column is None and required:
            raise InputError(
                "{file} has no column {name}. Its columns are {columns}.",
                file=self.table.name,
                name=name,
                columns=listing(self.table.cells, 20),
            )
        self.read.add(column)
        return self.table.cells[column] if column else pd.Series("", self.table.cells.index, dtype=str)

    def words(self, name: str, meanings: Mapping[str, Any], *, required: bool = True) -> pd.Series:
        texts = self.text(name, required=required)
        places = {text: self.table.place(line, self.column(name)) for line, text in texts.drop_duplicates().items()}
        return texts.map({text: word_in(text, meanings, place) for text, place in places.items()})

    def readings(self) -> pd.DataFrame:
        """A row for each value, indexed by its line, with what network/faces.py asks for."""
        parts, lines = [], self.table.cells.index
        if values := self.column("value"):
            part = self._values(self.words("type", _TYPES), values, self.column("stdev"), required=True)
            parts.append(part.assign(face=0))
        for name, face in ((name, face) for name in READINGS for face in (0, 1, 2)):
            if (column := self.columns.get((name, face))) and (not values or name == "zenith"):
                part = self._values(pd.Series(name, lines), column, self.column(f"{name}_stdev"))
                parts.append(part.assign(face=face))
        readings = pd.concat(parts).sort_index(kind="stable") if parts else pd.DataFrame({"type": []})
        if (readings["type"] == "zenith").all():
            raise InputError(
                "{file} has no observations. It needs the headings from and to, and either type and value, or "
                "direction, distance and the like.",
                file=self.table.name,
            )
        self._doubt_a_plain_distance(readings)
        sights = self._sights(readings).loc[readings.index]
        for line in sights.index[sights["from"] == ""][:1]:
            raise InputError("{place} names no station. Fill it in.", place=self.table.place(line))
        own_faces = readings["face"].to_numpy()
        readings = readings.assign(**{name: sights[name].to_numpy() for name in sights})
        types = readings["type"].mask(readings["type"] == "horizontal_angle", self._horizontal_type(readings))
        return readings.assign(
            type=types,
            to=readings["to"].mask(types.isin(COORDINATES), ""),
            backsight=readings["backsight"].where(types == "angle", ""),
            face=np.where(own_faces, own_faces, readings["face"]),
            stdev=np.where(readings["stdev"].isna(), self._default_stdevs(types, readings), readings["stdev"]),
        )

    def _values(self, types: pd.Series, column: str, stdevs: str | None, *, required: bool = False) -> pd.DataFrame:
        self.read |= {column, stdevs}
        angular = types.isin([*_CIRCLES, "horizontal_angle"]).to_numpy()
        if not angular.any():
            self._require_unit(column, "m")
        numbers, in_degrees = self._angles(column, angular, required=required)
        per_unit = np.select([~angular, in_degrees], [1000.0, PER_DEGREE["arcsec"]], PER_DEGREE["cc"])
        if stdevs:
            self._require_unit(stdevs, *np.select([~angular, in_degrees], ["mm", "arcsec"], "cc"), '"', "″")
        own = self.numeric.numbers(stdevs, required=False) if stdevs else np.nan
        frame = pd.DataFrame({"type": types, "value": numbers, "stdev": own / per_unit, "per_unit": per_unit})
        return frame[~np.isnan(numbers)]

    def _sights(self, readings: pd.DataFrame) -> pd.DataFrame:
        """What each line says of its sight. A field book writes on a station's first line what holds for them all."""
        lines, types = self.table.cells.index, readings["type"]
        stations = self.text("from", required=True).replace("", None).ffill().fillna("")
        visits = (stations != stations.shift()).cumsum()

        def down(name: str, *, required: bool = False) -> pd.Series:
            return self.text(name, required=required).replace("", None).groupby(visits).ffill().fillna("")

        faces, targets = (
            self.words("face", _FACES, required=False),
            down("to", required=not types.isin(COORDINATES).all()),
        )
        # Only a second face may go without its target's name. Elsewhere the name was forgotten.
        is_second = (faces == 2) | lines.isin(readings.index[(types == "zenith") & (readings["value"] > 180)])
        targets = targets.where(is_second, self.text("to"))
        conditions = {}
        for name, units in _CONDITIONS.items():
            if column := self.column(name):
                self.read.add(column)
                self._require_unit(column, *units)
                conditions[name] = self.numeric.numbers(column, required=False)
        sights = pd.DataFrame({"from": stations, "to": targets, "visit": visits, **conditions})
        sights = carried_down(sights, types, self.table.name, {name: self.column(name) for name in conditions})
        return sights.drop(columns="visit").assign(
            backsight=down("backsight"),
            set=down("set"),
            face=faces,
            setup=setup_numbers(sights),
            id=self.text("id"),
            line=lines,
            place=[self.table.place(line) for line in lines],
        )

    def _horizontal_type(self, readings: pd.DataFrame) -> str:
        """Instruments call a circle reading a horizontal angle. A book of true angles never sights its backsight."""
        own = readings[readings["type"] == "horizontal_angle"]
        return "angle" if (own["backsight"] != "").any() and (own["backsight"] != own["to"]).all() else "direction"

    def _doubt_a_plain_distance(self, readings: pd.DataFrame) -> None:
        column = self.column("distance") or self.columns.get(("distance", 1)) or ""
        words, types = heading_words(re.sub(r"[(\[].*", "", column)), {*readings["type"]}
        if not column or "zenith" not in types or "slope_distance" in types or words[0][0] in "hy":
            return
        if words[0].startswith("mes"):
            raise InputError(
                "{file}: beside zenith angles, the column {column} may be level or sloping. Call it Yatay Mesafe or "
                "Eğik Mesafe.",
                file=self.table.name,
                column=column,
            )
        template = "{file}: the column {name} was taken as horizontal. If it slopes, call it slope_distance."
        notify("warning", template, file=self.table.name, name=column)

    def _angles(self, column: str, angular: np.ndarray, *, required: bool) -> tuple[np.ndarray, np.ndarray]:
        """The column with its angles in degrees, and which rows were written in degrees."""
        texts = self.table.cells[column]
        if (dates := texts.str.fullmatch(r"(?:\d+ days?, .*|\d{4}-\d\d-\d\d.*)").to_numpy(bool)).any():
            raise InputError(
                "{place} holds a date. Type it as text.", place=self.table.place(texts.index[dates.argmax()], column)
            )
        values = np.array(
            [parse_dms(text) if is_angle else None for text, is_angle in zip(texts, angular, strict=True)], float
        )
        plain = np.isnan(values)
        values[plain] = replace(self.numeric, cells=self.numeric.cells[plain]).numbers(column, required=required)
        units = self.words("unit", {**ANGLE_UNITS, "": "", "m": ""}, required=False).to_numpy(object, copy=True)
        units[~plain] = "deg"
        if (unstated := angular & (units == "") & ~np.isnan(values)).any():
            units[unstated] = self._usual_unit(column, has_dms=not plain.all())
        self.units_seen.update(units[angular & ~np.isnan(values)])
        return np.where(angular & (units == "gon"), values / PER_DEGREE["gon"], values), units == "deg"

    def _usual_unit(self, column: str, *, has_dms: bool) -> str:
        if unit := ANGLE_UNITS.get(unit_in(column)) or self.settings.get("angle_unit"):
            return unit
        if has_dms or self.units_seen == {"deg"}:
            return "deg"
        notify("assumption", "{file}: the angles state no unit, and are taken as gon.", file=self.table.name)
        return "gon"

    def _default_stdevs(self, types: pd.Series, readings: pd.DataFrame) -> pd.Series:
        """A setting that names no unit is in that of its row."""
        settings = self.settings
        angular = types.map({name: settings.get(f"{name}_stdev", np.nan) for name in _CIRCLES}).astype(float)
        stated = types.map({name: settings.get(f"{name}_stdev_per_degree", np.nan) for name in _CIRCLES}).astype(float)
        linear = (
            settings.get("distance_stdev_mm", np.nan) + settings.get("distance_stdev_ppm", 0) * readings["value"] / 1000
        )
        return linear.where(types.isin(DISTANCES), angular) / stated.where(stated > 0, readings["per_unit"])

    def _require_unit(self, column: str, *units: str) -> None:
        stated = unit_in(column)
        if stated and not {*re.split(r"\s*[/,]\s*", stated)} <= {*units}:
            raise InputError(
                "{file}: the column {column} is read in {unit}. Convert it to that.",
                file=self.table.name,
                column=column,
                unit=units[0],
            )


def _names_faces(texts: pd.Series) -> bool:
    return 2 * sum("_".join(heading_words(text)) in _FACES for text in texts if text) > (texts != "").sum()
