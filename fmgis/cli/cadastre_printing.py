"""A cadastre's loads and history on the screen."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from fmgis.cli.printing import WORDS, print_table
from fmgis.core.library_errors import translate_phrases
from fmgis.core.translation import Language, translate_note
from fmgis.messages import current_language, formatted, tr, tr_word

if TYPE_CHECKING:
    import pandas as pd

    from fmgis.cadastre.changes import Load

_MOST_SHOWN = 20
# As the column `lineage` has them.
LINEAGE_PHRASES = (
    *("split into {ids}", "split from {ids}", "merged into {ids}", "merged from {ids}"),
    *("renumbered to {ids}", "renumbered from {ids}", "redivided into {ids}", "redivided from {ids}"),
)


def show_load(load: "Load", output: Path | None, lineage: Path | None = None) -> None:
    typer.echo(str(load))
    if load.decision_date or load.decision_reference:
        decision = ", ".join(map(str, filter(None, [load.decision_reference, load.decision_date])))
        typer.echo(tr("Decision: {decision}", decision=decision))
    is_first = load.load_id and load.added and load.added == len(load.parcels) and not load.unchanged
    for table, path, flag in (load.parcels, output, "-o changes.csv"), (load.lineage, lineage, "--lineage lineage.csv"):
        if len(table) and not is_first:
            print_frame(table[:_MOST_SHOWN])
            if len(table) > _MOST_SHOWN and not path:
                more = (
                    "… and {count:,} more. To see all, use `fmgis cadastre history` with --load {load} {flag}."
                    if load.load_id
                    else "… and {count:,} more. To see all, use {flag}."
                )
                typer.echo(tr(more, count=len(table) - _MOST_SHOWN, load=load.load_id, flag=flag))
        if path:
            from fmgis.io.tables.write import write_table

            write_table(table, path)


def print_frame(table: "pd.DataFrame") -> None:
    from fmgis.cadastre.history import local_time
    from fmgis.core.columns import decimals_for

    def texts(name: str, values: "pd.Series") -> "pd.Series":
        if values.dtype.kind == "f":
            spec = f",.{decimals_for(name, values)}f"
            return values.map(lambda value: formatted(current_language(), value, spec))
        return values.astype(object).map(local_time if values.dtype.kind == "M" else partial(_in_words, name))

    cells = table.assign(**{name: texts(name, table[name].dropna()) for name in table}).astype(object).fillna("")
    print_table(list(table.columns), cells.to_numpy().tolist())


def _in_words(column: str, value: object) -> str:
    """A cell in the user's language, if it holds fmgis's own words."""
    text = str(value)
    if current_language() == "en":
        return text
    if text in WORDS.get(column, ()):
        return tr_word(column, text)
    if column == "detail":
        return translate_note(text, Language(current_language()))
    if column == "lineage":
        return "; ".join(translate_phrases(phrase, LINEAGE_PHRASES) for phrase in text.split("; "))
    if column == "guards":
        return re.sub(r"(warned|accepted|refused)\b", lambda outcome: f"({tr(outcome[0])})", text)
    return text
