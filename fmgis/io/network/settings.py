"""The settings of a network: a table of names and values."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from pyproj import CRS

from fmgis.core.name_matching import did_you_mean, fold, heading_words
from fmgis.core.notices import notify
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import describe_crs, parse_crs, same_crs
from fmgis.io.network.headings import READINGS, meaning, stdev_spellings, unit_in, vocabulary
from fmgis.io.tables.read import TextTable
from fmgis.messages import tr
from fmgis.network.network import ANGULAR, PER_DEGREE
from fmgis.network.settings import TraverseLimits

ANGLE_UNITS = dict.fromkeys(["gon", "grad", "g"], "gon")
ANGLE_UNITS |= dict.fromkeys(["deg", "degree", "degrees", "derece", "dms", "°"], "deg")

_YES_NO = dict.fromkeys(["yes", "true", "evet", "1"], True) | dict.fromkeys(["no", "false", "hayir", "0"], False)
_WORDS: dict[str, Mapping[str, Any]] = {
    "angle_unit": ANGLE_UNITS,
    "reduced": _YES_NO,
    "sigma0_used": dict.fromkeys(["apriori", "a_priori", "oncul", "onsel"], "apriori")
    | dict.fromkeys(["aposteriori", "a_posteriori", "soncul", "sonsal"], "aposteriori"),
}
_LIMITS = {f"traverse_{name}": name for name in asdict(TraverseLimits())}
_ANGLE_STDEVS = {f"{name}_stdev": stdev_spellings(READINGS[name]) for name in (*ANGULAR, "zenith")}
_ANGLE_STDEVS["direction_stdev"] += stdev_spellings(READINGS["horizontal_angle"])
_DISTANCE_STDEVS = stdev_spellings([*READINGS["distance"], *READINGS["slope_distance"]])
_NAMES = {
    **_ANGLE_STDEVS,
    "distance_stdev_mm": _DISTANCE_STDEVS,
    "distance_stdev_ppm": [f"{spelling} ppm" for spelling in _DISTANCE_STDEVS],
    **vocabulary(
        crs="koordinat sistemi, koordinat referans sistemi, projeksiyon, epsg, epsg kodu",
        angle_unit="aci birimi",
        reduced="indirgenmis, indirgenmis olculer",
        ignore_columns="yok sayilan sutunlar, kullanilmayan sutunlar",
        wavelength_um="dalga boyu, tasiyici dalga boyu",
        reference_index="referans kirilma indisi, kirilma indisi",
        additive_constant_mm="toplama sabiti, sifir eki, ek sabit",
        scale_ppm="olcek duzeltmesi",
        geoid_height_m="jeoit yuksekligi, jeoid yuksekligi, geoit yuksekligi, ondulasyon, jeoit ondulasyonu",
        refraction="kirilma katsayisi, refraksiyon katsayisi",
        sigma0="birim olcunun ortalama hatasi, oncul ortalama hata",
        sigma0_freedom="oncul serbestlik derecesi",
        sigma0_used="kullanilan ortalama hata",
        confidence="guven duzeyi, istatistik guven",
        traverse_angular_cc="aci kapanma siniri",
        traverse_across_m="enine kapanma siniri",
        traverse_across_growth_m="enine kapanma katsayisi",
        traverse_along_m="boyuna kapanma siniri",
        traverse_along_growth_m="boyuna kapanma katsayisi",
    ),
}
_PER_DEGREE = {"cc": PER_DEGREE["cc"], "mgon": PER_DEGREE["cc"] / 10}
_PER_DEGREE |= dict.fromkeys(["arcsec", '"', "″", "′′"], PER_DEGREE["arcsec"])
# The bounds catch a value in the wrong unit.
_NUMBERS = {
    **dict.fromkeys([*_ANGLE_STDEVS, "distance_stdev_mm", "distance_stdev_ppm"], (0, 10_000)),
    **dict.fromkeys(_LIMITS, (0, 10)),
    "traverse_angular_cc": (5, 10_000),
    "refraction": (-5, 5),
    "wavelength_um": (0.3, 2),
    "reference_index": (1.0001, 1.0004),
    "additive_constant_mm": (-1000, 1000),
    "scale_ppm": (-1000, 1000),
    "geoid_height_m": (-200, 200),
    "sigma0": (1e-6, 1e6),
    "sigma0_freedom": (1, 1e9),
    "confidence": (0.5, 0.99999),
}


def read_settings(table: TextTable | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those in `given` that are not None replace the table's."""
    settings = {} if table is None else _settings_in(table)
    if "crs" in settings and given.get("crs") is not None:
        with suppress(CRSError):  # the option may be there to replace a name that is not understood
            _warn_if_another(parse_crs(settings["crs"]), parse_crs(given["crs"]))
    for name, value in given.items():
        if value is not None:
            settings[name] = word_in(str(value), _WORDS[name], name) if name in _WORDS else value
    return settings


def limits_in(settings: Mapping[str, Any]) -> TraverseLimits:
    return TraverseLimits(**{field: settings[name] for name, field in _LIMITS.items() if name in settings})


def changed_limits(limits: TraverseLimits, changes: str | Mapping[str, float]) -> TraverseLimits:
    """`changes` may be a text, such as "angular_cc=100,along_m=0.03"."""
    pairs = [entry.partition("=")[::2] for entry in changes.split(",")] if isinstance(changes, str) else changes.items()
    names = {name: name for name in _LIMITS.values()}
    try:
        numbers = {name: float(value) for name, value in pairs}
    except ValueError:
        raise InputError(
            "The traverse limits {changes!r} are not understood. Give names and numbers with a decimal point, as in "
            "`--traverse-limits|traverse_limits angular_cc=100,along_m=0.03`.",
            changes=changes,
        ) from None
    return replace(limits, **{word_in(name, names, tr("Traverse limits")): value for name, value in numbers.items()})


def word_in(text: str, words: Mapping[str, Any], place: str) -> Any:
    """What a word stands for, whatever its case, accents and spacing."""
    key = "_".join(heading_words(text)) or fold(text)
    if key not in words:
        raise InputError(
            "{place}: {text!r} is not understood. {hint}",
            place=place,
            text=text,
            hint=did_you_mean(text, filter(None, words)),
        )
    return words[key]


def _warn_if_another(own: CRS, given: CRS) -> None:
    if not same_crs(own, given):
        template = "The network's settings name {own}, but it was adjusted in {given}, as `--crs|network_crs` asked."
        notify("warning", template, own=describe_crs(own), given=describe_crs(given))


def _settings_in(table: TextTable) -> dict[str, Any]:
    names, values = table.find("setting", "name", "ayar", "parametre"), table.find("value", "deger", "degeri")
    if not (names and values):
        raise InputError("{file} needs the headings setting and value.", file=table.name)
    settings: dict[str, Any] = {}
    for line, written, text in table.cells.loc[table.cells[values] != "", [names, values]].itertuples():
        name = _setting_called(written, table.place(line))
        if name in _ANGLE_STDEVS and unit_in(written):
            settings[f"{name}_per_degree"] = _PER_DEGREE[unit_in(written)]
        if name in settings:
            raise InputError("{place}: {name} is given twice. Keep one.", place=table.place(line), name=name)
        if name in _NUMBERS:
            numbers = table.cells[table.cells[values].str.fullmatch(r"[-+\d.,]+") | (table.cells.index == line)]
            settings[name] = float(replace(table, cells=numbers).numbers(values)[numbers.index.get_loc(line)])
            least, most = _NUMBERS[name]
            if not least <= settings[name] <= most:
                raise InputError(
                    "{place}: {name} is {text}. Give a value from {least:g} to {most:g}.",
                    place=table.place(line),
                    name=name,
                    text=text,
                    least=least,
                    most=most,
                )
        else:
            settings[name] = word_in(text, _WORDS[name], table.place(line)) if name in _WORDS else text
    return settings


def _setting_called(written: str, place: str) -> str:
    """A unit in the name, as in "Toplama sabiti (mm)", must be the setting's own."""
    found, unit = meaning(written, _NAMES, _NAMES), unit_in(written)
    if found is None:
        known = [*_NAMES, *(spellings[1] for name, spellings in _NAMES.items() if "stdev" not in name)]
        raise InputError(
            "{place}: {text!r} is not understood. {hint}", place=place, text=written, hint=did_you_mean(written, known)
        )
    name = "distance_stdev_ppm" if (found[0], unit) == ("distance_stdev_mm", "ppm") else found[0]
    units = list(_PER_DEGREE) if name in _ANGLE_STDEVS else [name.rpartition("_")[2]]
    if unit and (name in _ANGLE_STDEVS or units[0] in ("m", "mm", "ppm", "cc")) and unit not in units:
        raise InputError(
            "{place}: {text} is read in {unit}. Convert it to that.", place=place, text=written, unit=units[0]
        )
    return name
