"""YAML as plain data, with the line of every entry, within limits."""

import codecs
import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from fmgis.core.library_errors import translate_phrases
from fmgis.errors import PipelineError
from fmgis.messages import tr

MOST_BYTES = 1_000_000
MOST_LEVELS = 40
MOST_VALUES = 200_000  # counted with every alias expanded

Keys = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# The parser's words for the usual slips.
PARSER_PHRASES = (
    "mapping values are not allowed here",
    "sequence entries are not allowed here",
    "could not find expected {mark}",
    "found character {mark} that cannot start any token",
    "found unknown escape character {mark}",
    "found unexpected end of stream",
    "expected <block end>, but found {found}",
    "expected the node content, but found {found}",
    "expected alphabetic or numeric character, but found {found}",
    "expected escape sequence of {digits} hexdecimal numbers, but found {found}",
    "expected ',' or {mark}, but got {found}",
)


@dataclass(frozen=True)
class YamlLocation:
    """An entry of a file. `place / "key"` is the entry below it, and its text is `file:line`."""

    path: Path
    lines: dict[Keys, int] = field(default_factory=dict, repr=False)
    keys: Keys = ()

    def __truediv__(self, key: str | int) -> "YamlLocation":
        return YamlLocation(self.path, self.lines, (*self.keys, key))

    def __str__(self) -> str:
        nearest = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        return f"{self.path}:{next((self.lines[keys] for keys in nearest if keys in self.lines), 1)}"


def read_document(path: Path) -> tuple[Any, YamlLocation]:
    if path.stat().st_size > MOST_BYTES:
        raise PipelineError(
            "{path} is larger than {most_bytes:,} bytes, the limit for a catalog or pipeline file.",
            path=path,
            most_bytes=MOST_BYTES,
        )
    data, place = _parse_once(_decode(path), path)
    return deepcopy(data), place


def parse_document(text: str, path: Path) -> tuple[Any, YamlLocation]:
    builder = _Builder(iter(YAML(typ="safe", pure=True).parse(text)), path)
    try:
        return builder.document(), YamlLocation(path, builder.lines)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise PipelineError(
            "{path}:{line}: this is not valid YAML ({problem}). Indent with spaces, not tabs. Put single quotes around "
            "a text that holds a backslash, a colon, a star or a ${{parameter}}.",
            path=path,
            line=mark.line + 1,
            problem=translate_phrases(str(error.problem), PARSER_PHRASES),
        ) from error
    except YAMLError as error:
        raise PipelineError(
            "{path}: this is not a text file of YAML ({error}). Save it as UTF-8.", path=path, error=error
        ) from error


_parse_once = lru_cache(16)(parse_document)  # every region reads the same two files


def plain_value(text: str) -> Any:
    """Unquoted text is a number only if nothing is lost by that: `007` and `1.10` may be names.

    Where an option wants a number, such text becomes one then.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", text):
        number = float(text) if "." in text else int(text)
        return number if str(number) == text else text
    return text


def _decode(path: Path) -> str:
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        # A comment in a Windows code page does no harm. Anywhere else a guess could name the wrong region.
        lines = content.splitlines()
        for number, line in enumerate(lines, 1):
            if not re.sub(rb"(^|\s)#[^'\"]*$|^\s*#.*", b"", line).isascii():
                raise PipelineError(
                    "{path}:{line}: this line is not UTF-8. Save the file as UTF-8.", path=path, line=number
                ) from error
        return content.decode("ascii", errors="ignore")


class _Builder:
    """Builds data from the parser's events. It makes nothing but mappings, lists and scalars."""

    def __init__(self, stream: Iterator[Any], path: Path) -> None:
        self.stream, self.path = stream, path
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.deepest = 0

    def document(self) -> Any:
        found = []
        for event in self.stream:
            if isinstance(event, events.NodeEvent):
                found.append(self._value(event, ()))
                if len(found) > 1 and found[-1] is not None:
                    raise self._error(event, tr("a second document starts here. Keep one in each file."))
        return found[0] if found else None

    def _value(self, event: Any, keys: Keys) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                problem = tr("no anchor &{name} ends above. Quote a text that starts with a star.", name=event.anchor)
                raise self._error(event, problem)
            value, size, height = self.anchors[event.anchor]
            self._count(event, size, len(keys) + height)
            return value
        if event.tag is not None and not str(event.tag).endswith((":str", ":int", ":float", ":bool", ":seq", ":map")):
            raise self._error(event, tr("the tag {tag} is not allowed. These files hold plain data.", tag=event.tag))
        values_before, deepest_before, self.deepest = self.values, self.deepest, 0
        self._count(event, 1, len(keys))
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style or str(event.tag).endswith(":str") else plain_value(event.value)
        else:
            value = self._mapping(keys) if isinstance(event, events.MappingStartEvent) else self._list(keys)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - values_before, self.deepest - len(keys)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def _list(self, keys: Keys) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            self.lines[(*keys, len(items))] = event.start_mark.line + 1
            items.append(self._value(event, (*keys, len(items))))
        return items

    def _mapping(self, keys: Keys) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, tr("a key must be a plain name. Put quotes around a ${parameter}."))
            below = (*keys, event.value)
            if event.value in entries:
                problem = tr(
                    "{key!r} stands on line {line} already. Keep one.", key=event.value, line=self.lines[below]
                )
                raise self._error(event, problem)
            self.lines[below] = event.start_mark.line + 1
            entries[event.value] = self._value(next(self.stream), below)
        merged = entries.pop("<<", [])
        for mapping in merged if isinstance(merged, list) else [merged]:
            if not isinstance(mapping, dict):
                raise self._error(event, tr("<< merges mappings only."))
            entries = mapping | entries
        return entries

    def _count(self, event: Any, values: int, level: int) -> None:
        self.values, self.deepest = self.values + values, max(self.deepest, level)
        if level > MOST_LEVELS:
            problem = tr("the nesting is deeper than the limit of {most} levels. Flatten it.", most=MOST_LEVELS)
            raise self._error(event, problem)
        if self.values > MOST_VALUES:
            problem = tr("with its aliases expanded, the file passes the limit of {most:,} values.", most=MOST_VALUES)
            raise self._error(event, problem)

    def _error(self, event: Any, message: str) -> PipelineError:
        return PipelineError(f"{self.path}:{event.start_mark.line + 1}: {message}")
