"""The help on one stage or dataset kind, in the user's language."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import BaseModel

from fmgis.core.library_errors import one_of
from fmgis.messages import tr, tr_word
from fmgis.pipeline.reference.docstrings import OUTPUT, Meaning, description_of
from fmgis.pipeline.reference.type_words import as_typed, type_in_words
from fmgis.pipeline.registry import DatasetKind, Port, Stage, kinds_for

Section = Literal["in", "with", "out"]


class Row(NamedTuple):
    """An input, option or output. `takes` is an option's type and unit, or the kinds of dataset that fit."""

    section: Section
    name: str
    takes: str
    default: str  # or that it is required
    meaning: str

    @property
    def details(self) -> str:
        default = tr("default {value}", value=self.default) if self.default.startswith("`") else self.default
        return "; ".join(filter(None, [self.takes, default]))


@dataclass(frozen=True)
class Entry:
    name: str
    paragraphs: list[str]
    rows: list[Row]

    @property
    def summary(self) -> str:
        return self.paragraphs[0] if self.paragraphs else ""


def stage_entry(stage: Stage) -> Entry:
    described = description_of(stage)
    meanings = defaultdict(Meaning, described.meanings)
    inputs = [_port_row("in", name, port, meanings[name]) for name, port in stage.inputs.items()]
    outputs = [_port_row("out", name, port, meanings[OUTPUT + name]) for name, port in stage.outputs.items()]
    rows = [*inputs, *_option_rows(stage.options, meanings), *outputs]
    return Entry(stage.name, [*map(tr, described.paragraphs)], rows)


def kind_entry(kind: DatasetKind) -> Entry:
    paragraphs = [tr(kind.summary)]
    if kind.suffixes:
        paragraphs.append(tr("It is written as {suffixes}.", suffixes=one_of(kind.suffixes)))
    meanings = {name: Meaning(text) for name, text in kind.meanings.items()}
    return Entry(kind.name, paragraphs, list(_option_rows(kind.options, meanings)))


def by_topic(stages: Iterable[Stage]) -> dict[str, list[Entry]]:
    """The topics are in the same order in every language."""
    topics = defaultdict(list)
    for stage in stages:
        topics[description_of(stage).topic].append(stage_entry(stage))
    return {tr_word("topic", topic): topics[topic] for topic in sorted(topics)}


def _port_row(section: Section, name: str, port: Port, meaning: Meaning) -> Row:
    kinds = kinds_for(port.type, saving=section == "out" and not port.in_place)
    takes = one_of(kinds) if kinds else tr("no installed kind")
    need = tr_word("help", "required" if port.required else "optional") if section == "in" or port.in_place else ""
    return Row(
        section, name, tr("each region's {kinds}", kinds=takes) if port.gathers else takes, need, tr(meaning.text)
    )


def _option_rows(options: type[BaseModel], meanings: Mapping[str, Meaning]) -> Iterator[Row]:
    schema = options.model_json_schema()
    for name, option in schema["properties"].items():
        text, unit = meanings.get(name) or Meaning()
        takes = type_in_words(option, schema.get("$defs", {})) + f" ({unit})" * bool(unit)
        default = "" if option.get("default") in (None, "", [], {}) else f"`{as_typed(option['default'])}`"
        need = tr_word("help", "required") if name in schema.get("required", ()) else default
        yield Row("with", name, takes, need, tr(text or option.get("description", "")))
