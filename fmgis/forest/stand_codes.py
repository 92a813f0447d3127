"""Stand codes (meşcere tipi) taken apart: species, stage and closure, as in Çkbc3."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from itertools import combinations, product

import pandas as pd

from fmgis.core.columns import TEXT, id_text, rename_clashing
from fmgis.core.layers.parts import read_rows
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import find_column, listed, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.messages import tr

SPECIES = (
    "Çz", "Çk", "Çs", "Çf", "Çh", "Çm", "Çr", "G", "L", "S", "Ar", "An", "Sr", "P", "D", "Di",
    "Kn", "Gn", "Kz", "Kv", "Ks", "Dş", "Ih", "Ak", "Ka", "Ky", "Çn", "Ok", "Sğ", "Fn", "Sö", "H", "Df", "Cv", "Ya",
    "M", "Mc", "Mk", "Mkr", "Ml", "Mm", "Mp", "Mr", "Ms", "Mt", "Mz", "Dy",
)  # fmt: skip
LAND_USES = ("OT", "Z", "İs", "Me", "Su", "Bk", "Oc", "Ku", "T", "E", "EH", "KDA", "Ö.A", "Ö.O")
GAPPY = "B"  # boşluklu: a closure of up to 10 %
COPPICE = "Bt"  # baltalık, which is written in place of a stage

UNDERSTOOD, AMBIGUOUS, UNKNOWN_SPECIES, NOT_UNDERSTOOD, EMPTY = (
    "understood", "ambiguous", "unknown species", "not understood", "empty"  # English: stored values
)  # fmt: skip

_STAGES = {"".join(letters) for count in (1, 2) for letters in combinations("abcde", count)}
_SYMBOL = r"[A-ZÇĞİÖŞÜ][a-zçğıöşü]*"
# A second use of the land, the stand's number among those of its type in the compartment, or a star.
_SUFFIX = re.compile(rf"(?:-(?:{'|'.join(map(re.escape, LAND_USES))}|[0-9]+)|\*)*\Z")
_STOREY = re.compile(r"(\D+)([0-3]?)")
# K is karışık: a mixture whose species are not named.
_COPPICE = re.compile(rf"({GAPPY}(?![a-zçğıöşü]))?(?:K|((?:{_SYMBOL})*)){COPPICE}(?(1)|([0-3])?)")
_LONGEST = 60  # letters; the longest real code has a quarter of that

_Storey = tuple[tuple[str, ...], str | None, str | None]  # species, stage and closure


@dataclass(frozen=True)
class StandCode:
    """Its fields are the columns of `split_stand_codes`."""

    species: str | None = None
    main_species: str | None = None
    stage: str | None = None
    closure: str | None = None
    lower_species: str | None = None
    lower_stage: str | None = None
    lower_closure: str | None = None
    land_use: str | None = None
    code_suffix: str | None = None
    code_status: str = NOT_UNDERSTOOD


COLUMNS = [field.name for field in fields(StandCode)]


def split_stand_codes(codes: Iterable[str | None], *, species: Sequence[str] | None = None) -> pd.DataFrame:
    """Take the forest service's stand codes apart. A warning names those that are not fully understood.

    Parameters
    ----------
    codes : Series or list of str
        Such as Çkbc3, BÇk, KnMd1/bc3, BKBt or OT. Case counts.
    species : list of str, optional
        The plan's own symbols of species, in place of the usual ones.

    Returns
    -------
    DataFrame
        Text, with the index of `codes`: `species` (as in "Kn+M"), `main_species`, `stage` and `closure` (B, or 0 to
        3); `lower_species`, `lower_stage` and `lower_closure` of a second storey; `land_use`, if it is no stand;
        `code_suffix`, as written; and `code_status`. That is "understood"; "ambiguous", as Mcd2 is, which is read as
        M, cd and not as Mc, d; "unknown species", with only the closures given; "not understood"; or "empty".

    Examples
    --------
    >>> import fmgis
    >>> fmgis.split_stand_codes(["KnMd1/bc3", "BÇk"])[["species", "closure", "code_status"]].values.tolist()
    [['Kn+M', '1', 'understood'], ['Çk', 'B', 'understood']]
    """
    if isinstance(codes, str):
        codes = [codes]
    texts = id_text(codes if isinstance(codes, pd.Series) else pd.Series(list(codes), dtype=object))
    symbols = _checked_symbols(species)
    _warn_of_doubts(texts.value_counts(), symbols)
    return _table(texts, symbols)


def with_stand_codes(layer: PartitionedLayer, column: str, species: Sequence[str] | None) -> PartitionedLayer:
    """The layer with the columns of `split_stand_codes` after its own."""
    attributes, symbols = layer.without_geometry(), _checked_symbols(species)
    column = find_column(column, read_rows(attributes.parts[0]).names)
    counts = attributes.select([column]).each_rows(tr("Reading stand codes"), _counts, column)
    _warn_of_doubts(pd.concat(counts).groupby(level=0).sum(), symbols)
    return layer.map_rows(_with_columns, column, symbols)


def read_stand_code(code: str, symbols: Sequence[str] = SPECIES) -> StandCode:
    if not (code := "".join(unicodedata.normalize("NFC", code).split())):
        return StandCode(code_status=EMPTY)
    if len(code) > _LONGEST:
        return StandCode()
    body = _SUFFIX.sub("", code)
    suffix = code[len(body) :] or None
    if body in LAND_USES:
        return StandCode(land_use=body, code_suffix=suffix, code_status=UNDERSTOOD)
    readings = list(_readings(body))
    known = [storeys for storeys in readings if all(name in symbols for names, _, _ in storeys for name in names)]
    if known:
        (names, stage, closure), (lower, lower_stage, lower_closure) = (*known[0], ((), None, None))[:2]
        below = "+".join(lower or (names if lower_stage in _STAGES else ())) or None
        status = AMBIGUOUS if known[1:] else UNDERSTOOD
        upper = "+".join(names) or None, next(iter(names), None), stage, closure
        return StandCode(*upper, below, lower_stage, lower_closure, code_suffix=suffix, code_status=status)
    # Where a symbol ends and the stage begins is then open, but the closure is not.
    closure, lower_closure = (*(storey[2] for storey in next(iter(readings), ())), None, None)[:2]
    if (closure or lower_closure) and not body.isupper():  # BARAJ is a word
        return StandCode(closure=closure, lower_closure=lower_closure, code_suffix=suffix, code_status=UNKNOWN_SPECIES)
    return StandCode()


def _readings(body: str) -> Iterator[tuple[_Storey, ...]]:
    """Every way to read it, whatever the symbols. Those with the shorter symbols come first."""
    if len(storeys := body.split("/")) <= 2:
        readings = product(*map(_storey_readings, storeys))
        yield from (reading for reading in readings if reading[0][0] or reading[0][1] == COPPICE)


def _storey_readings(text: str) -> Iterator[_Storey]:
    if coppice := _COPPICE.fullmatch(text):
        yield tuple(re.findall(_SYMBOL, coppice[2] or "")), COPPICE, coppice[1] or coppice[3]
    elif re.fullmatch(rf"{GAPPY}(?:{_SYMBOL})+", text):
        yield tuple(re.findall(_SYMBOL, text[1:])), None, GAPPY
    elif found := _STOREY.fullmatch(text):
        letters, closure = found[1], found[2] or None
        for length in 2, 1:
            names, stage = letters[:-length], letters[-length:]
            if len(stage) == length and stage in _STAGES and re.fullmatch(rf"(?:{_SYMBOL})*", names):
                yield tuple(re.findall(_SYMBOL, names)), stage, closure


def _checked_symbols(species: Sequence[str] | None) -> tuple[str, ...]:
    if species is None:
        return SPECIES
    symbols = tuple(unicodedata.normalize("NFC", name) for name in listed(species))
    for symbol in symbols:
        if not re.fullmatch(_SYMBOL, symbol):
            raise InputError(
                "{symbol!r} is no symbol of a species. Give a capital and any small letters, as in Çk.", symbol=symbol
            )
    return symbols


def _table(texts: pd.Series, symbols: Sequence[str]) -> pd.DataFrame:
    places, distinct = pd.factorize(texts)
    table = pd.DataFrame([astuple(read_stand_code(code, symbols)) for code in distinct], columns=COLUMNS, dtype=TEXT)
    return table.take(places).set_axis(texts.index)


def _counts(rows: Rows, column: str) -> pd.Series:
    return id_text(rows[column]).value_counts()


def _with_columns(rows: Rows, column: str, symbols: Sequence[str]) -> Rows:
    table = _table(id_text(rows[column]), symbols)
    return rows.with_names(rename_clashing(rows.names, COLUMNS)).with_columns({name: table[name] for name in COLUMNS})


def _warn_of_doubts(counts: pd.Series, symbols: Sequence[str]) -> None:
    counts = counts.sort_index().sort_values(ascending=False, kind="stable")
    statuses = [read_stand_code(code, symbols).code_status for code in counts.index]
    for status, found in counts.groupby(statuses):
        count, codes = int(found.sum()), listing(found.index, most=10)
        if status == AMBIGUOUS:
            notify("warning", "Stand codes with two readings, of which that with the shorter symbol of a species was "
                   "taken: {count:,}. They are {codes}. Give the plan's own symbols as species.",
                   count=count, codes=codes)  # fmt: skip
        elif status == UNKNOWN_SPECIES:
            notify("warning", "Stand codes with an unknown species: {count:,}. They are {codes}. Give the plan's own "
                   "symbols as species.", count=count, codes=codes)  # fmt: skip
        elif status == NOT_UNDERSTOOD:
            template = "Stand codes that were not understood: {count:,}. They are {codes}."
            notify("warning", template, count=count, codes=codes)
