"""Finding the tables that make up a network, as files beside each other or as the sheets of a workbook."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from fmgis.core.name_matching import heading_words, listing
from fmgis.errors import InputError
from fmgis.io.files.archives import open_archive
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.xml import parse_xml
from fmgis.io.tables.read import TextTable, is_workbook, open_table
from fmgis.messages import tr

_NAMES = {
    "points": ("points", "noktalar", "koordinatlar"),
    "observations": ("observations", "olculer", "gozlemler"),
    "settings": ("settings", "ayarlar"),
    "covariances": ("covariances", "kovaryanslar"),
    "parcels": ("parcels", "parseller"),
}
_TABLE_OF = {name: table for table, names in _NAMES.items() for name in names}
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MISSING = {
    "observations": "{file}: the network's observations were not found. {cure}",
    "points": "{file}: the network's points were not found. {cure}",
}
_CURE = (
    "Give a workbook with the sheets points and observations, or a folder with points.csv and observations.csv, or a "
    "gama-local XML file."
)


def table_files(place: Path) -> dict[str, Path]:
    """By table. Beside north_observations.csv they are north_points.csv and so on, or else points.csv and so on."""
    if place.is_file() and is_workbook(place) and len(sheets := _by_table(_sheet_names(place), place.name)) > 1:
        return dict.fromkeys(sheets, place)
    folder = place if place.is_dir() else place.parent
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~"]
    books = [file for file in files if _split(file.stem)[1] == "observations"] if place.is_dir() else [place]
    prefix, own = _split(books[0].stem) if len(books) == 1 else ([], None)
    found: dict[str, Path] = {}
    for wanted in [], prefix:
        names = _by_table((file.name for file in files if _split(file.stem)[0] == wanted), str(folder), is_file=True)
        found |= {table: folder / name for table, name in names.items()}
    return found if place.is_dir() else found | {own or "observations": place}


def open_tables(place: Path, options: ReadOptions) -> dict[str, TextTable]:
    files = table_files(place)
    for table, template in _MISSING.items():
        if table not in files:
            raise InputError(template, file=place.name, cure=tr(_CURE))
    if len(set(files.values())) > 1:
        return {table: open_table(file, options) for table, file in files.items()}
    return {
        table: replace(open_table(place, replace(options, layer=sheet)), name=f"{place.name} [{sheet}]")
        for table, sheet in _by_table(_sheet_names(place), place.name).items()
    }


def _sheet_names(path: Path) -> list[str]:
    with open_archive(path) as archive:
        listed = [name for name in archive.namelist() if name.lower() == "xl/workbook.xml"]
        sheets = parse_xml(archive.read(listed[0]), path.name).iter("sheet") if listed else []
        return [sheet.get("name", "") for sheet in sheets]


def _split(name: str) -> tuple[list[str], str | None]:
    """The words before a table's name, and the table."""
    *prefix, last = heading_words(name) or [""]
    return (prefix, _TABLE_OF[last]) if last in _TABLE_OF else ([*prefix, last], None)


def _by_table(names: Iterable[str], where: str, *, is_file: bool = False) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in names:
        if table := _split(Path(name).stem if is_file else name)[1]:
            if table in found:
                raise InputError(
                    "{place}: {names} could each be the {table}. Rename one.",
                    place=where,
                    names=listing([found[table], name]),
                    table=table,
                )
            found[table] = name
    return found
