"""Lines of text into rows of cells, by the separator that the lines themselves show."""

import csv
import re
from collections.abc import Sequence
from itertools import islice

from fmgis.core.number_parsing import is_number
from fmgis.errors import InputError

BLANKS = " "  # as a separator: any run of spaces and tabs

_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", BLANKS: "space"}
# A no-break space before three digits is a thousands mark.
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|((?:\S|(?<=\d)[\u00a0\u202f](?=\d{3}(?!\d)))+)')
_MOST_LINES_A_ROW = 20
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"(?![^\s,;|])')


def parse_separator(text: str) -> str:
    """One character, or its name."""
    separator = {name: mark for mark, name in _NAMES.items()}.get(text.lower(), text.replace("\\t", "\t"))
    if len(separator) != 1 or separator in '"\r\n' or not separator.isascii():
        raise InputError(
            "{text!r} is not a separator. Give one character, or one of {names}.",
            text=text,
            names=", ".join(_NAMES.values()),
        )
    return separator


def split_lines(text: str) -> list[str]:
    """Unlike `str.splitlines`, it counts lines as an editor does. DOS programs end a file with Ctrl-Z."""
    return text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")


def detect_separator(lines: Sequence[str]) -> str:
    """From a file's first lines. Those that hold numbers decide, for a title may hold anything."""
    if lines and (stated := re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.I)):  # Excel's own hint
        return parse_separator(stated[1])
    # What stands in quotes proves no separator, so only its digits are kept.
    text = _QUOTED.sub(lambda cell: re.sub(r"\D", "", cell[0]) or "0", "\n".join(lines))
    plain = [line for line in text.split("\n") if line.strip() and not re.match(r"\s*(#\D|//)", line)]
    digits = [sum(map(str.isdigit, line)) for line in plain]
    usual = sorted(digits)[3 * len(digits) // 4] if digits else 0
    rows = [line for line, count in zip(plain, digits, strict=True) if 2 * count >= usual]
    rows = rows[(len(rows) + 1) // 3 :]
    for mark in "\t;|":
        if _mostly([mark in line for line in rows]) and not _only_inside_cells(mark, plain[0], rows):
            return BLANKS if mark == "\t" and _tabs_only_align(rows) else mark
    if _mostly(["," in line for line in rows]) and not _mostly([_commas_are_in_numbers(line) for line in rows]):
        return ","
    return BLANKS if _mostly([len(line.split()) > 1 for line in rows]) else ";"


def split_rows(lines: Sequence[str], separator: str, file: str, first_line: int = 1) -> list[tuple[int, list[str]]]:
    """Each row's line number and trimmed cells. A quoted cell may run over several lines."""
    if separator == BLANKS:
        return [(number, _tokens(line)) for number, line in enumerate(lines, first_line)]
    # The added line shows a quotation mark that is never closed, which would swallow the rows after it.
    reader = csv.reader([*(line + "\n" for line in lines), "end"], delimiter=separator, skipinitialspace=True)
    rows, number = [], first_line
    try:
        for cells in reader:
            rows.append((number, [cell.strip() for cell in cells]))
            number = first_line + reader.line_num
    except csv.Error:
        rows.append((number, []))
    if rows[-1][1] != ["end"]:
        raise InputError(
            "{file}, line {line}: a quotation mark is never closed. Close or remove it.", file=file, line=rows[-1][0]
        )
    return rows[:-1]


def quoted_rows(text: str, separator: str) -> frozenset[int]:
    """The lines on which a row starts whose every cell is quoted, in a table that has other rows too.

    That is how `write_table` marks headings such as 2024 as headings, and a row such as "Total" as data. A spreadsheet
    quotes only where it must, or all.
    """
    if separator == BLANKS or not (text.startswith('"') or '\n"' in text):
        return frozenset()
    cell, mark, lines = '"(?:[^"]|"")*+"', re.escape(separator), split_lines(text)
    try:
        first, second = islice(csv.reader(lines, delimiter=separator), 2)
    except (csv.Error, ValueError):
        return frozenset()
    row = re.compile(f"{cell}(?:{mark}{cell}){{{len(first) - 1}}}(?:\n|$)")
    starts = (at for at, line in enumerate(lines) if line.startswith('"'))
    found = frozenset(at + 1 for at in starts if row.match("\n".join(lines[at : at + _MOST_LINES_A_ROW])))
    bare = (line for line in split_lines(re.sub(cell, "", text)) if line.strip(separator + " "))
    quotes_all = not any(separator in line or len(first) == 1 for line in bare)
    quotes_all |= 1 in found and not row.fullmatch(lines[0])
    return frozenset() if quotes_all or len(first) != len(second) else found


def _tokens(line: str) -> list[str]:
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _TOKEN.findall(line)]


def _commas_are_in_numbers(line: str) -> bool:
    tokens = _tokens(line)
    others = [token for token in tokens if "," in token and not is_number(token)]
    if not others:
        return len(tokens) > 1
    return sum(map(is_number, tokens)) > 1 and all(re.fullmatch(r"[^\d,][^,]*,[^,]+", token) for token in others)


def _mostly(truths: list[bool]) -> bool:
    return 2 * sum(truths) > len(truths)


def _only_inside_cells(mark: str, heading: str, rows: Sequence[str]) -> bool:
    """As in a comma-separated file whose notes hold semicolons: its heading has none, but has the rows' commas."""
    if mark in heading or "," not in heading or any(is_number(cell.strip()) for cell in rows[-1].split(mark)):
        return False
    return _mostly([line.count(",") == heading.count(",") for line in rows])


def _tabs_only_align(rows: Sequence[str]) -> bool:
    """Whether tabs are mixed with spaces, or doubled, to line the columns up."""
    if len({len(_tokens(line)) for line in rows}) > 1:
        return False
    cells = [cell.strip() for cell in rows[-1].split("\t")]
    crowded = any(len(cell.split()) > 1 and all(map(is_number, cell.split())) and not is_number(cell) for cell in cells)
    return crowded or len({line.rstrip().count("\t") for line in rows}) > 1
