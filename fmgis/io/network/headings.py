"""The headings of a field book, in English and Turkish, in full or cut short; and the columns with other ones."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from fmgis.core.name_matching import fold, heading_words, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.tables.read import TextTable

Vocabulary = Mapping[str, Sequence[str]]


def vocabulary(**names: str) -> Vocabulary:
    """Each name's spellings, the best first: itself, and then those given, which are parted by commas."""
    return {name: [name.replace("_", " "), *filter(None, others.split(", "))] for name, others in names.items()}


def stdev_spellings(names: Iterable[str]) -> list[str]:
    words = "stdev", "ortalama hatasi", "ortalama hata", "standart sapmasi", "standart sapma", "duyarligi"
    return [f"{name} {word}" for name in names for word in words]


READINGS = vocabulary(
    direction="dogrultu, yatay dogrultu, hz, horizontal direction, dogrultu okumasi, yatay okuma, yatay daire",
    horizontal_angle="yatay aci, yatay aci okumasi, hz angle, ha",  # a direction, unless it has a backsight
    angle="aci, kirilma acisi, poligon acisi",
    azimuth="bearing, semt, aciklik acisi, semt acisi",
    zenith="zenith angle, dusey aci, basucu acisi, zenit, zenit acisi, basucu, dusey okuma, dusey aci okumasi, "
    "dusey daire, vertical angle, v, va, za",
    distance="horizontal distance, kenar, uzunluk, yatay uzunluk, yatay mesafe, yatay kenar, hd, mesafe",
    slope_distance="egik uzunluk, egik kenar, egik mesafe, sd",
)
_ROWS = vocabulary(
    id="no, sira no",  # English: headings
    type="kind, tur, tip, olcu turu",
    value="val, observed, deger, olcu",
    stdev="sigma, standard deviation, standart sapma, ortalama hata",
)
_STATION = (
    "station, durulan, durulan nokta, dn, istasyon, durulan nokta no, istasyon no, durak, "  # English: headings
    "durak noktasi"
)
_SIGHTS = vocabulary(
    **{"from": _STATION},
    to="target, foresight, fs, bakilan, bakilan nokta, bn, hedef, bakilan nokta no, hedef no, ileri, ileri nokta, "
    "nokta no, nokta",  # English: headings
    backsight="bs, geri, geri nokta, geri bakis",
    set="silsile, dizi, round, seri, silsile no, dizi no",  # English: headings
    face="durbun durumu, durum, konum, yuz",
    unit="birim",
    temperature_c="temperature, sicaklik, isi, hava sicakligi, kuru sicaklik",
    pressure_hpa="pressure, basinc, hava basinci",
    humidity_percent="humidity, nem, bagil nem, nispi nem",
    instrument_height_m="instrument height, alet yuksekligi, alet yukseklik, alet boyu, ay, hi, ih",
    target_height_m="target height, isaret yuksekligi, reflektor yuksekligi, prizma yuksekligi, yansitici yuksekligi, "
    "hedef yuksekligi, jalon yuksekligi, reflektor yukseklik, prizma yukseklik, reflektor boyu, prizma boyu, "
    "prism height, reflector height, ry, hr, ht, th",
    note="notes, remark, not, aciklama",
)
_STDEVS = {f"{name}_stdev": stdev_spellings(spellings) for name, spellings in READINGS.items()}
_MEASURED = {*READINGS, "instrument_height_m", "target_height_m"}
_ABBREVIATED = {**READINGS, **_SIGHTS, **_STDEVS}
_HEADINGS = {**_ROWS, **_ABBREVIATED}
# What may hold numbers, and is known to be no measurement.
_REMARKS = {"code", "kod", "kodu", "date", "tarih", "tarihi", "time", "saat", "saati", "year", "yil", "page", "sayfa"}
_REMARKS |= {"sira", "pafta", "ada", "parsel", "note", "not", "aciklama", "operator"}

_UNITS = {"m", "mm", "cm", "km", "gon", "grad", "deg", "derece", "cc", "hpa", "mbar", "mmhg", "ppm"}
_SYMBOLS = {"a", "d", "h", "i", "ii", "p", "r", "s", "t", "v", "z", "β", "hz", "1", "2"}  # in brackets, but no units
_FACE_FIRST = re.compile(r"(?P<face>ii|i|1|2) durum ?(?P<rest>.*)")
_FACE_LAST = re.compile(r"(?P<rest>.+?)(?: durum | face | f| |(?<=[a-z])(?=\d))(?P<face>ii|i|1|2)(?: durum)?")
# Under a heading that is merged over two columns, the faces stand alone: first of the direction, then of the zenith.
_UNDER_MERGED = {"": "direction", "1": "zenith"}


def unit_in(heading: str) -> str:
    """What stands in brackets or at the end, as in "Kenar (m)" or "kenar_m"."""
    stated = [fold(text) for text in re.findall(r"[(\[](.*?)[)\]]", heading)]
    last = _UNITS.intersection(heading_words(heading)[1:][-1:])
    return next((text for text in stated if text not in _SYMBOLS), "".join(last))


def meaning(text: str, known: Vocabulary, abbreviated: Vocabulary) -> tuple[str, float] | None:
    """The name that a text stands for, and the rank of its spelling. An abbreviation's is infinite."""
    bare = heading_words(re.sub(r"[(\[].*", "", text))
    bare = bare[:-1] if len(bare) > 1 and bare[-1] in _UNITS else bare
    for words in heading_words(text), bare:
        for name, spellings in known.items():
            if "".join(words) in (joined := [spelling.replace(" ", "") for spelling in spellings]):
                return name, joined.index("".join(words)) + 0.5 * (words is bare)
    names = {name for name, spellings in abbreviated.items() if any(_shortens(bare, one.split()) for one in spellings)}
    return (names.pop(), math.inf) if len(names) == 1 else None


def find_columns(table: TextTable) -> dict[tuple[str, int], str]:
    """By name and face, which is 0 unless each face has a column. Of two for one name, the plainer counts."""
    candidates: dict[tuple[str, int], list[tuple[float, str]]] = {}
    for column in table.cells if table.has_headings else ():
        if found := _meaning_with_face(column):
            name, face, rank = found
            candidates.setdefault((name, face), []).append((rank, column))
    columns, shortened = {}, []
    for (name, face), ranked in candidates.items():
        rank, column = min(ranked)
        if len(twins := [other for own, other in ranked if own == rank]) > 1:
            raise InputError(
                "{file}: {columns} could each be {heading!r}. Rename one of them.",
                file=table.name,
                columns=listing(twins),
                heading=name,
            )
        is_repeated = name == "horizontal_angle" and any(other in ("direction", "angle") for other, _ in candidates)
        if not (is_repeated or (face and (name, 0) in candidates)):
            columns[name, face] = column
            if rank == math.inf or (name in _MEASURED and len(heading_words(column)[0]) < 3):
                shortened.append(f"{column} = {name}")
    if shortened:
        notify("assumption", "{file}: these headings were read as abbreviations: {names}.",
               file=table.name, names=listing(shortened, 20))  # fmt: skip
    return columns


def with_face_headings(table: TextTable) -> TextTable:
    """A first row that holds only "I. Durum" and "II. Durum" completes the headings that are merged above it."""
    below = [" ".join(heading_words(text)) for text in table.cells.iloc[0]] if len(table.cells) else []
    if sum(map(bool, below)) < 2 or not all(re.fullmatch("((ii|i)( durum)?|[12] durum)?", text) for text in below):
        return table
    names, merged = {}, ""
    for place, (heading, face) in enumerate(zip(table.cells, below, strict=True), 1):
        merged = merged if face and heading == str(place) else heading  # a column without a heading has its number
        names[heading] = f"{merged} {face.upper()}" if face else heading
    stored = {names.get(name, name): cells for name, cells in table.stored.items()}
    return replace(table, cells=table.cells.iloc[1:].rename(columns=names), stored=stored)


def without_columns(table: TextTable, ignored: Collection[str]) -> TextTable:
    if columns := list(dict.fromkeys(filter(None, map(table.find, ignored)))):
        template = "{file}: these columns were ignored, as asked: {names}."
        notify("assumption", template, file=table.name, names=listing(columns, 20))
    return replace(table, cells=table.cells.drop(columns=columns))


def account_for(table: TextTable, read: Collection[str | None], usual: str) -> None:
    """Refuse a column of numbers that was not read, unless it is a remark. `usual` lists the headings that are read."""
    unread = [name for name in table.cells if name not in read and (table.cells[name] != "").any()]
    if numeric := [name for name in unread if _holds_numbers(table, name) and not _is_remark(name)]:
        raise InputError(
            "{file}: these columns hold numbers, but are not understood or repeat another: {columns}. If they matter, "
            "give them headings such as {usual}. If not, pass `--ignore-columns|ignore_columns {names}`, or name them "
            "in the setting ignore_columns.",
            file=table.name,
            columns=listing(map(repr, numeric), 20),
            usual=usual,
            names=",".join(numeric),
        )
    if unread:
        notify("warning", "{file}: these columns were not used: {names}.", file=table.name, names=listing(unread))


def _meaning_with_face(heading: str) -> tuple[str, int, float] | None:
    whole = meaning(heading, _HEADINGS, _ABBREVIATED)
    words = " ".join(word for word in heading_words(heading) if word not in _UNITS)
    if match := _FACE_FIRST.fullmatch(words) or _FACE_LAST.fullmatch(words):
        rest = match["rest"]
        if found := meaning(_UNDER_MERGED.get(rest, rest), READINGS, READINGS):
            return found[0], 1 if match["face"] in ("i", "1") else 2, found[1]
    return whole and (whole[0], 0, whole[1])


def _shortens(words: list[str], full: list[str]) -> bool:
    """As "Alet Yük." and "D. Açı" do."""
    return len(words) == len(full) and max(map(len, words)) > 2 and all(map(str.startswith, full, words))


def _is_remark(heading: str) -> bool:
    """By its last word: "Parsel No" is one, and "Parsel Kenarı" is not."""
    return bool(_REMARKS.intersection([word for word in heading_words(heading) if word != "no"][-1:]))


def _holds_numbers(table: TextTable, column: str) -> bool:
    """Also 57-32-28 and 1,50 m, but no dates."""
    texts = table.cells[column][table.cells[column] != ""]
    is_date = texts.str.match(r"(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})")
    return table.holds_numbers(column) or 2 * (texts.str.match(r"[-+−]?\d") & ~is_date).sum() >= len(texts)
