"""What a stage's docstring says of it, and of each input, option and output.

A paragraph of lines such as `interval (m): The height between contours.` describes inputs and options, and
`-> chart: A map.` an output. In the docstring of a module or a package, such a line holds for all its stages, and a
line such as `Topic: Terrain` groups them.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fmgis.pipeline.registry import Stage

OUTPUT = "-> "  # before its name, which an input may have too

_ENTRY = re.compile(rf"((?:{OUTPUT})?\w+)(?: \(([^()]+)\))?: (.+)")
_TOPIC = "Topic"


class Meaning(NamedTuple):
    text: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Description:
    """In English. The first of the `paragraphs` is the summary."""

    topic: str
    paragraphs: list[str]
    meanings: dict[str, Meaning]


def description_of(stage: Stage) -> Description:
    meanings: dict[str, Meaning] = {}
    module = stage.function.__module__ or ""
    for name in module.rpartition(".")[0], module:
        for _, entries in _paragraphs(sys.modules[name].__doc__ or "" if name in sys.modules else ""):
            meanings |= entries
    topic = meanings.get(_TOPIC, Meaning(stage.name.partition(".")[0])).text
    names = {parameter.name for parameter in stage.parameters} | {OUTPUT + name for name in stage.outputs}
    paragraphs = []
    for text, entries in _paragraphs(stage.help):
        if entries and entries.keys() <= names:
            meanings |= entries
        else:
            paragraphs.append(text)
    return Description(topic, paragraphs, {name: meaning for name, meaning in meanings.items() if name in names})


def _paragraphs(docstring: str) -> Iterator[tuple[str, dict[str, Meaning]]]:
    """Each as one line, with its entries if it consists of such. An indented line continues an entry."""
    for paragraph in filter(None, inspect.cleandoc(docstring).split("\n\n")):
        lines = [_ENTRY.fullmatch(line) for line in re.sub(r"\n +", " ", paragraph).splitlines()]
        entries = {line[1]: Meaning(line[3], line[2] or "") for line in lines if line} if all(lines) else {}
        yield " ".join(paragraph.split()), entries
