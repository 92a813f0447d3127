"""MapInfo layers: MIF with its .mid, and native TAB. GDAL is shown a copy in memory, and so no other file."""

import csv
import io
import re
from pathlib import Path

from fmgis.core.digests import FileState
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.encodings import STRAY_BYTES, choose_code_page, decode, require_codec
from fmgis.io.files.paths import side_file
from fmgis.io.vector.features import Features
from fmgis.io.vector.gdal.layer import GdalLayer, counted_pieces, features_of, in_memory

_SIDE_FILES = {".mif": (".mid",), ".tab": (".dat", ".dbf", ".map", ".id")}
_CHARSETS = {
    "WindowsLatin1": "cp1252", "WindowsLatin2": "cp1250", "WindowsCyrillic": "cp1251", "WindowsGreek": "cp1253",
    "WindowsTurkish": "cp1254", "WindowsHebrew": "cp1255", "WindowsArabic": "cp1256", "WindowsBalticRim": "cp1257",
    "ISO8859_1": "iso8859-1", "ISO8859_9": "iso8859-9", "CodePage857": "cp857",
}  # fmt: skip
_CHARSET = re.compile(r'(?i)(charset\s+"?)([\w-]+)')
_COUNTED = re.compile(r"(?im)^[ \t]*(region|pline\s+multiple|pline|multipoint)((?:\s+[-+.\d]\S*)++)")


def mapinfo_parts(path: Path) -> dict[str, Path]:
    """The files that make up the layer, by suffix."""
    own = path.suffix.lower()
    return {suffix: file for suffix in _SIDE_FILES[own] if (file := side_file(path, suffix))} | {own: path}


def open_mapinfo(path: Path, encoding: str | None) -> Features:
    parts = mapinfo_parts(path)
    states = tuple(FileState.of(file) for file in parts.values())
    files = {suffix: file.read_bytes() for suffix, file in parts.items()}
    return (_open_mif if ".mif" in files else _open_tab)(path.name, files, states, encoding)


def _open_mif(name: str, files: dict[str, bytes], states: tuple[FileState, ...], encoding: str | None) -> Features:
    stated = _CHARSET.search(files[".mif"][:2000].decode("latin-1"))
    page = next((codec for key, codec in _CHARSETS.items() if stated and key.lower() == stated[2].lower()), None)
    codec = encoding or choose_code_page(b" ".join(files.values()), name, page)
    given = None if codec == "utf-8" else codec
    shapes, table = (decode(files.get(suffix, b""), name, given) for suffix in (".mif", ".mid"))
    header, *body = re.split(r"(?im)^[ \t]*data\b", re.sub(r"\r\n?", "\n", shapes), maxsplit=1)
    if not body:
        raise InputError("{file} is damaged or incomplete: it has no line Data. Copy or export it again.", file=name)
    has_columns = not re.search(r"(?im)^\s*columns\s+0", header)
    if has_columns and ".mid" not in files:
        raise InputError("{file} lacks its .mid file, which holds its attributes. Copy both files.", file=name)
    _require_true_counts(name, body[0], header.count("\n") + 1)
    rows = _rows(name, table, header)
    header = _with_long_numbers_as_text(_CHARSET.sub(r"\1Neutral", header, count=1), rows)
    if re.search(r"(?im)^\s*(ellipse|roundrect)\s", body[0]):
        notify("warning", "{file}: its ellipses and rounded boxes were read as chords, which lose 0.02 % of a circle.",
               file=name)  # fmt: skip
    source = in_memory({".mif": f"{header}Data{body[0]}".encode(), ".mid": table.encode()})
    dataset = GdalLayer(name, source, states)
    info = dataset.info()
    # GDAL has counted the objects in the text, and with them each part of a collection.
    found = info["features"] - sum(map(int, re.findall(r"(?im)^[ \t]*collection[ \t]+([0-3])\b", body[0])))
    if has_columns and not sum(map(bool, rows)) <= found <= len(rows):
        raise InputError(
            "{file} has {shapes:# shape|# shapes} but {rows:# row|# rows} in its .mid, so they cannot be matched. If "
            "a file was cut short, copy it again; or else export the layer again.",
            file=name,
            shapes=found,
            rows=len(rows),
        )
    pieces = counted_pieces(dataset, info["features"], found)
    return features_of(dataset, "MapInfo", info, pieces, Balance(name, "rows", found))


def _require_true_counts(name: str, body: str, first_line: int) -> None:
    """GDAL reads as many rings and corners as a shape counts, and passes over the rest."""
    for shape in _COUNTED.finditer(body):
        if not _fits_its_counts(shape[2].split(), has_parts=shape[1].lower() not in ("pline", "multipoint")):
            line = first_line + body.count("\n", 0, shape.start())
            raise InputError(
                "{file}, line {line}: this {shape} lists other parts or corners than it counts, so it is cut short or "
                "was edited. Correct its counts, or export the layer again.",
                file=name,
                line=line,
                shape=shape[1],
            )


def _fits_its_counts(numbers: list[str], has_parts: bool) -> bool:
    at, parts = int(has_parts), 0
    while at < len(numbers) and numbers[at].isdecimal() and len(numbers[at]) < 12:
        at, parts = at + 1 + 2 * int(numbers[at]), parts + 1
    return at == len(numbers) and (numbers[0].zfill(12) == f"{parts:012}" if has_parts else parts == 1)


def _rows(name: str, table: str, header: str) -> list[list[str]]:
    stated = re.search(r'(?im)^\s*delimiter\s+"([^"\n])"', header)
    try:
        return list(csv.reader(io.StringIO(table.rstrip("\x1a"), newline=""), delimiter=stated[1] if stated else "\t"))
    except (csv.Error, ValueError) as error:
        raise InputError(
            "{file}: its .mid is damaged ({error}). Copy or export it again.", file=name, error=error
        ) from None


def _with_long_numbers_as_text(header: str, rows: list[list[str]]) -> str:
    """GDAL would lose a float's last digits, and cut an integer down to what 32 bits hold."""
    if not (columns := re.search(r"(?im)^\s*columns\s+\d+\s*\n", header)):
        return header
    lines = [line for line in header[columns.end() :].split("\n") if line.strip()]
    for at, line in enumerate(lines):
        kind = re.search(r"(?i)\s(decimal\s*\(.*\)|float|integer|smallint|largeint)\s*$", line)
        if kind and not all(_holds(kind[1].lower(), row[at].strip()) for row in rows if at < len(row)):
            lines[at] = line[: kind.start()] + " Char(254)"
    return header[: columns.end()] + "".join(f"{line}\n" for line in lines)


def _holds(kind: str, cell: str) -> bool:
    if "int" not in kind:
        return len(cell) <= 15 or not cell.lstrip("-").isdecimal()
    whole = re.fullmatch(r"([-+]?[0-9]{1,19})(\.0*)?", cell)
    return abs(int(whole[1])) < 2 ** (63 if kind == "largeint" else 31) if whole else not cell


def _open_tab(name: str, files: dict[str, bytes], states: tuple[FileState, ...], encoding: str | None) -> Features:
    header = files[".tab"].decode("latin-1")
    if re.search(r"(?i)IsSeamless|create\s+view|open\s+table", header) or not re.search(r"(?i)\bfields\s+\d", header):
        raise InputError(
            "{file} is a raster, a view or a list of other tables. Save a copy of it as a plain table.", file=name
        )
    table = files.get(".dat") or files.get(".dbf")
    if not table or not {".map", ".id"} <= files.keys():
        raise InputError("{file} lacks its .dat, .map or .id file. Copy all of the table's files.", file=name)
    if encoding and (asked := next((k for k, page in _CHARSETS.items() if page == require_codec(encoding)), None)):
        files[".tab"] = _CHARSET.sub(rf"\g<1>{asked}", header).encode("latin-1")
    elif not (stated := _CHARSET.search(header)) or stated[2].lower() == "neutral":
        files[".tab"] = files[".tab"].decode("utf-8", STRAY_BYTES).encode()  # the columns' names
    dataset = GdalLayer(name, in_memory(files), states)
    info, used = dataset.info(), len(dataset.keys())
    # The .dat starts as a .dbf does, and the .id has four bytes for each row up to the last with a shape.
    start, width = (int.from_bytes(table[at : at + 2], "little") for at in (8, 10))
    found = (len(table) - start) // max(width, 1)
    if found != int.from_bytes(table[4:8], "little") or len(files[".id"]) // 4 > found:
        raise InputError(
            "{file} is cut short or damaged: its .dat holds other rows than its header counts. Copy it again.",
            file=name,
        )
    deleted = table[start : start + found * width : width].count(b"*")
    balance = Balance(name, "rows", found, {"marked as deleted": deleted}, ["marked as deleted"])
    return features_of(dataset, "MapInfo", info, counted_pieces(dataset, info["features"], used), balance)
