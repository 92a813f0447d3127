"""WKT as a plain tree, for what PROJ passes over in silence or refuses without a reason."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from fmgis.messages import tr

_TOKEN = re.compile(r'\s*(?:"((?:[^"]|"")*)"|(\w+)\s*[\[(]|([\])])|([^\s,"\[\]()]+)|(,)|("))')
_START = re.compile(r'\s*[A-Za-z_]{4,}\s*[\[(]\s*["A-Za-z]')
_DEEPEST = 30


@dataclass
class Node:
    """`KEYWORD[values, children]`, which is `text[start:end]`. One that is never closed has no `end`."""

    keyword: str
    start: int
    end: int | None = None
    values: list[str] = field(default_factory=list)
    children: list["Node"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.values[0] if self.values else ""

    @property
    def code(self) -> int | None:
        """Its own EPSG code."""
        stated = next((child.values for child in self.children if child.keyword in ("AUTHORITY", "ID")), [])
        is_epsg = len(stated) > 1 and stated[0].upper() == "EPSG" and re.fullmatch("[0-9]{1,9}", stated[1])
        return int(stated[1]) if is_epsg else None

    def number(self, position: int) -> float | None:
        try:
            return float(self.values[position])
        except (IndexError, ValueError):
            return None

    def every(self, *keywords: str) -> Iterator["Node"]:
        """The nodes below it with one of these keywords, in the text's order."""
        for child in self.children:
            if child.keyword in keywords:
                yield child
            yield from child.every(*keywords)

    def find(self, *keywords: str) -> "Node | None":
        return next(self.every(*keywords), None)


def is_wkt(text: str) -> bool:
    return bool(_START.match(text))


def parse_wkt(text: str) -> tuple[Node, str | None]:
    """A root that holds all that could be read, and the fault that stopped the reading, if there is one."""
    open_nodes, at = [root := Node("", 0)], 0
    while token := _TOKEN.match(text, at):
        quoted, keyword, closing, bare, _, stray_quote = token.groups()
        at = token.end()
        if stray_quote:
            return root, tr("a quotation mark is never closed")
        if keyword:
            if len(open_nodes) > _DEEPEST:
                return root, tr("it is nested too deeply")
            open_nodes[-1].children.append(node := Node(keyword.upper(), token.start(2)))
            open_nodes.append(node)
        elif closing and len(open_nodes) == 1:
            return root, tr("it closes more brackets than it opens")
        elif closing:
            open_nodes.pop().end = at
        elif bare or quoted is not None:
            open_nodes[-1].values.append(bare or quoted.replace('""', '"'))
    if len(open_nodes) > 1:
        return root, tr("it breaks off within {keyword}", keyword=open_nodes[-1].keyword)
    if text[at:].strip():
        return root, tr("a bracket stands at character {position} without a keyword", position=at + 1)
    return root, None
