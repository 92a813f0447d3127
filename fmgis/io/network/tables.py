"""A network from its tables: points and observations, and optionally settings, covariances and parcels."""

import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy import sparse

from fmgis.core.name_matching import did_you_mean, fold, heading_words, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.crs import horizontal_crs, parse_crs
from fmgis.io.files.options import ColumnNames, ReadOptions
from fmgis.io.network.headings import account_for, without_columns
from fmgis.io.network.observations import read_observations
from fmgis.io.network.settings import limits_in, read_settings, word_in
from fmgis.io.network.sources import open_tables
from fmgis.io.tables.coordinate_columns import find_coordinates, heights_in, plane_coordinates
from fmgis.io.tables.read import TextTable
from fmgis.messages import tr
from fmgis.network.network import COORDINATES, DISTANCES, ENDS, Network
from fmgis.network.settings import Instrument

_ROLES = dict.fromkeys(["fixed", "control", "known", "sabit", "dayanak", "bilinen"], "fixed")
_ROLES |= dict.fromkeys(["new", "adjusted", "unknown", "yeni", "bilinmeyen", ""], "new") | {"datum": "datum"}
_ROLES |= dict.fromkeys(["benchmark", "roper", "rs"], "benchmark")
_PASSED_ON = "geoid_height_m", "sigma0", "sigma0_freedom", "sigma0_used", "confidence", "refraction"
# A point list may give its places a second time, in another system, or be the points.csv of an earlier adjustment.
_BESIDE_COORDINATES = {"x", "y", "easting", "northing", "saga", "yukari", "lat", "lon", "latitude", "longitude"}
_BESIDE_COORDINATES |= {"enlem", "boylam", "sx", "sy", "cxy", "position", "ellipse", "confidence"}
_STDEVS = [f"stdev_{axis}_mm" for axis in COORDINATES]


def read_network_tables(place: Path, given: Mapping[str, Any], options: ReadOptions) -> Network:
    tables = open_tables(place, options)
    settings = read_settings(tables.get("settings"), given)
    crs = horizontal_crs(parse_crs(settings["crs"])) if "crs" in settings else None
    ignored = [name.strip() for name in settings.get("ignore_columns", "").split(",") if name.strip()]
    points = _read_points(without_columns(tables["points"], ignored), crs, options.columns)
    observations, angle_unit, rounds = read_observations(without_columns(tables["observations"], ignored), settings)
    points = _with_new_points(points, observations, tables["points"].name)
    control_stdevs = points[_STDEVS].to_numpy().ravel()
    observations, correlations, control = _with_covariances(
        tables.get("covariances"), observations, points, control_stdevs
    )
    if crs is None and "reduced" not in settings and observations["type"].isin(DISTANCES).any():
        notify("assumption", "No CRS is given, so nothing is reduced to sea level or to a projection.")
    return Network(
        points.drop(columns=_STDEVS),
        observations,
        name=place.absolute().name,
        correlations=correlations,
        control_covariance=control,
        parcels=_read_parcels(tables["parcels"], points) if "parcels" in tables else {},
        crs=crs,
        reduced=settings.get("reduced", False),
        instrument=Instrument(**{f.name: settings[f.name] for f in fields(Instrument) if f.name in settings}),
        angle_unit=angle_unit,
        traverse_limits=limits_in(settings),
        rounds=rounds,
        **{name: settings[name] for name in _PASSED_ON if name in settings},
    )


def _read_points(table: TextTable, crs: CRS | None, columns: ColumnNames | None) -> pd.DataFrame:
    """With the standard deviations of their eastings and northings in mm, 0 where there is none."""
    found = find_coordinates(table, crs, columns)
    if found.id is None:
        raise InputError("{file} has no column of point names. Give it the heading id.", file=table.name)
    ids, places = table.cells[found.id], plane_coordinates(table, found, required=False)
    for line in ids.index[(ids == "") | ids.duplicated()][:1]:
        raise InputError(
            "{place}: the name {name!r} is empty or taken. Give each point its own.",
            place=table.place(line),
            name=ids[line],
        )
    column = table.find("role", "type", "status", "rol", "tur", "tip", "durum")
    if column and (table.cells[column] != "").any():
        roles = [word_in(text, _ROLES, table.place(line, column)) for line, text in table.cells[column].items()]
    else:
        notify("assumption", "{file} has no column role, so points with coordinates are fixed.", file=table.name)
        roles = np.where(np.isnan(places[:, 0]), "new", "fixed").tolist()
    height = found.height or table.find("yuk", "ortometrik_yuk", "ortometrik_yuksekligi", "nokta_yuksekligi")
    stdevs, read = np.zeros_like(places), {found.id, found.easting, found.northing, height, column}
    for axis, name in enumerate(_STDEVS):
        if column := table.find(name, "stdev_mm", "standart_sapma_mm", "ortalama_hata_mm", "ort_hata_mm"):
            read.add(column)
            stdevs[:, axis] = np.nan_to_num(table.numbers(column, required=False))
    for line in ids.index[(stdevs < 0).any(axis=1) | (stdevs.any(axis=1) & ~stdevs.all(axis=1))][:1]:
        raise InputError(
            "{place}: give both coordinates a standard deviation above 0, or neither.", place=table.place(line)
        )
    if table.has_headings:
        read |= {name for name in table.cells if _BESIDE_COORDINATES & {*heading_words(name)}}
        account_for(table, read | {table.find("height_stdev_mm")}, tr("height or stdev_mm"))
    heights = heights_in(table, height) if height else np.nan
    points = {"id": ids.to_numpy(), "easting": places[:, 0], "northing": places[:, 1], "height_m": heights}
    is_benchmark = np.array(roles) == "benchmark"
    for line in ids.index[is_benchmark & np.isnan(heights)][:1]:
        raise InputError(
            "{place}: the benchmark {name} has no height. Fill it in.", place=table.place(line), name=ids[line]
        )
    points |= {"role": np.where(is_benchmark, "new", roles), "benchmark": is_benchmark}
    return pd.DataFrame(points | dict(zip(_STDEVS, stdevs.T, strict=True)))


def _with_new_points(points: pd.DataFrame, observations: pd.DataFrame, file: str) -> pd.DataFrame:
    """A list of the control alone leaves the new points to the field book. In a full list, a strange name is a slip."""
    names = pd.Series(observations[list(ENDS)].to_numpy().ravel()).drop_duplicates()
    names = names[~names.isin([*points["id"], ""])]
    if names.empty or ((points["role"] != "fixed") & ~points["benchmark"]).any():
        return points
    _require_one_spelling(points["id"], names, observations, file)
    template = "{file} lists only control, so the other points that were observed are new: {names}."
    notify("assumption", template, file=file, names=listing(names, 20))
    new = pd.DataFrame({"id": names, "role": "new", "benchmark": False} | dict.fromkeys(_STDEVS, 0.0))
    return pd.concat([points, new], ignore_index=True)


def _require_one_spelling(listed: pd.Series, unlisted: pd.Series, observations: pd.DataFrame, file: str) -> None:
    known = {_plain_name(name): name for name in listed}
    for name in unlisted:
        if (twin := known.setdefault(_plain_name(name), name)) != name:
            first, second = (observations["place"][(observations[list(ENDS)] == n).any(axis=1)] for n in (twin, name))
            raise InputError(
                "{place}: {name!r} would be a new point, but looks like {twin!r} ({twin_place}). Spell them alike. If "
                "they are two points, rename one, or list every point in {file}.",
                place=second.iloc[0],
                name=name,
                twin=twin,
                twin_place=next(iter(first), file),
                file=file,
            )


def _plain_name(name: str) -> tuple[str, ...]:
    """The same for P2, p2, P.2, P 2 and P02, but not for 1.12 and 11.2, or A and A′."""
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]|['′’*+]", fold(name)))


def _with_covariances(
    table: TextTable | None, observations: pd.DataFrame, points: pd.DataFrame, control_stdevs: np.ndarray
) -> tuple[pd.DataFrame, sparse.csr_array | None, sparse.csr_array]:
    """The observations, their correlations, and the control's covariance. The table's variances replace others."""
    count = len(observations)
    stdevs = np.r_[observations["stdev"] * observations["per_unit"], control_stdevs]
    across = sparse.csr_array((len(stdevs),) * 2)
    if table is not None:
        names = [*observations["id"], *(f"{name} {axis}" for name in points["id"] for axis in COORDINATES)]
        first, second, values = _read_covariances(table, names, count)
        own = first == second
        stdevs[first[own]] = np.sqrt(values[own])
        with np.errstate(divide="ignore", invalid="ignore"):
            values = values / (stdevs[first] * stdevs[second])
        for line in table.cells.index[~own & ~(np.abs(values) < 1)][:1]:
            raise InputError(
                "{place}: the covariance must be less than the product of the two stdevs.", place=table.place(line)
            )
        across = sparse.csr_array((values[~own], (first[~own], second[~own])), shape=across.shape)
        across = across + across.T
    for row in np.flatnonzero(np.isnan(stdevs))[:1]:
        raise InputError(
            "{place}: the {kind} has no standard deviation. Fill in the column stdev, or give settings such as "
            "direction_stdev and distance_stdev_mm.",
            place=observations["place"][row],
            kind=tr(observations["type"][row].replace("_", " ")),
        )
    scale, correlations = sparse.diags_array(stdevs[count:] / 1000), across[:count, :count]
    return (
        observations.assign(stdev=stdevs[:count] / observations["per_unit"]).drop(columns=["id", "per_unit"]),
        correlations if correlations.nnz else None,
        sparse.csr_array(scale @ (across[count:, count:] + sparse.eye_array(len(control_stdevs))) @ scale),
    )


def _read_covariances(table: TextTable, names: list[str], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first `count` names are the observations', and the rest those of coordinates."""
    rows_by_name = pd.Series(range(len(names)), names)
    known = rows_by_name[~rows_by_name.index.duplicated(keep=False) & (rows_by_name.index != "")]
    ends = []
    for column in map(table.column, ("first", "second")):
        for line, name in table.cells[column][~table.cells[column].isin(known.index)].items():
            raise InputError(
                "{place}: {name!r} is neither the id of exactly one observation, nor a point's name followed by "
                "easting or northing. {hint}",
                place=table.place(line, column),
                name=name,
                hint=did_you_mean(name, known.index),
            )
        ends.append(known[table.cells[column]].to_numpy())
    (first, second), values = np.sort(ends, axis=0), table.numbers(table.column("covariance"))
    pairs = pd.DataFrame({"first": first, "second": second, "value": values}, table.cells.index)
    faults = {
        "{place}: an observation cannot be correlated with the control.": (first < count) != (second < count),
        "{place}: this pair is given twice. Keep one.": pairs.duplicated(["first", "second"]),
        "{place}: a variance must be above 0.": (first == second) & (values <= 0),
    }
    for template, rows in faults.items():
        for line in pairs.index[rows][:1]:
            raise InputError(template, place=table.place(line))
    return first, second, values


def _read_parcels(table: TextTable, points: pd.DataFrame) -> dict[str, tuple[str, ...]]:
    parcel, corner = table.find("parcel_id", "parcel", "parsel", "parsel_no"), table.find("point", "nokta", "nokta_no")
    if not (parcel and corner):
        raise InputError(
            "{file} needs the headings parcel and point, and a row for each corner in turn.", file=table.name
        )
    corners, names = table.cells[corner], table.cells[parcel]
    for line, name in corners[~corners.isin(points["id"])].items():
        raise InputError(
            "{place}: there is no point {name!r}. {hint}",
            place=table.place(line),
            name=name,
            hint=did_you_mean(name, points["id"]),
        )
    rings = corners.groupby(names.mask(names == "").ffill().fillna(""), sort=False)
    return {str(name): tuple(ring[:-1] if ring.iloc[0] == ring.iloc[-1] else ring) for name, ring in rings}
