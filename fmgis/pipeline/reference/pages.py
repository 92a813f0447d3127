"""The reference as Markdown for the manual, and as text for the terminal."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from fmgis.messages import tr, tr_word
from fmgis.pipeline.reference.entries import Entry, by_topic, kind_entry, stage_entry
from fmgis.pipeline.registry import DatasetKind, Stage, all_kinds, all_stages

_SECTIONS = {"in": "Inputs (`in`)", "with": "Options (`with`)", "out": "Outputs (`out`)"}
_WIDEST = 110


def reference_page() -> str:
    topics = _topics(all_stages().values())
    lines = [f"# {tr('Stage reference')}", ""]
    lines += [
        tr(
            "A pipeline names a stage after `use`. It gives a dataset for each input under `in`, the options under "
            "`with`, and a dataset for each output that it wants under `out`; see [Pipelines and the catalog]"
            "(pipelines.md). An input or output takes a dataset of one of the kinds that are listed."
        ),
        tr("`fmgis stages NAME` prints one entry, and `fmgis stages --markdown` this page."),
        "",
    ]
    for topic, entries in topics.items():
        links = (f"[{entry.name}](#{re.sub(r'[^a-z0-9_-]', '', entry.name.lower())})" for entry in entries)
        lines.append(f"- **{topic}:** {', '.join(links)}")
    for topic, entries in topics.items():
        lines += ["", f"## {topic}"]
        for entry in entries:
            lines += ["", *_markdown(entry, is_stage=entry.name not in all_kinds())]
    return "\n".join(lines) + "\n"


def overview(stages: Iterable[Stage]) -> str:
    """Each stage and kind with its summary."""
    topics, lines = _topics(stages), []
    width = max(len(entry.name) for entries in topics.values() for entry in entries)
    for topic, entries in topics.items():
        lines += [f"{topic}:", *(_wrapped(entry.summary, f"  {entry.name:{width}}  ") for entry in entries), ""]
    return "\n".join([*lines, tr("`fmgis stages NAME` explains one of them.")])


def help_on(thing: Stage | DatasetKind) -> str:
    if isinstance(thing, Stage):
        entry, title = stage_entry(thing), tr("{name} (version {version})", name=thing.name, version=thing.version)
    else:
        entry, title = kind_entry(thing), tr("{name} (a kind of dataset)", name=thing.name)
    blocks = [title, *map(_wrapped, entry.paragraphs)]
    width = max((len(row.name) for row in entry.rows), default=0)
    for section, rows in groupby(entry.rows, attrgetter("section")):
        lines = [f"{tr(_SECTIONS[section]) if isinstance(thing, Stage) else tr_word('help', 'Options')}:"]
        for row in rows:
            lines.append(_wrapped(f"{row.meaning}  [{row.details}]".lstrip(), f"  {row.name:{width}}  "))
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks).replace("`", "")


def _topics(stages: Iterable[Stage]) -> dict[str, list[Entry]]:
    return by_topic(stages) | {tr("Dataset kinds"): [*map(kind_entry, all_kinds().values())]}


def _markdown(entry: Entry, *, is_stage: bool) -> Iterator[str]:
    yield from (f"### {entry.name}", "", " ".join(entry.paragraphs))
    if entry.rows:
        headings = [tr_word("help", word) for word in ("Name", "Meaning", "Takes", "Default")]
        yield from ("", _table_line([""] * is_stage + headings), "|---" * (is_stage + len(headings)) + "|")
    for section, rows in groupby(entry.rows, attrgetter("section")):
        for number, row in enumerate(rows):
            label = "" if number else f"**{section}**"
            yield _table_line([label] * is_stage + [f"`{row.name}`", row.meaning, row.takes, row.default])


def _table_line(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _wrapped(text: str, start: str = "") -> str:
    width = max(min(shutil.get_terminal_size().columns - 1, _WIDEST) - len(start), 30)
    lines = textwrap.wrap(text.replace("`", ""), width, break_on_hyphens=False)
    return start + f"\n{' ' * len(start)}".join(lines)
