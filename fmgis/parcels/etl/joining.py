"""Adding a table's columns to a layer's rows by a key."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.columns import TEXT, rename_clashing
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import Names, find_columns, listed, require_choice
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.messages import fill, tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.keys import Match
from fmgis.parcels.etl.layers import Columns, LayerOrTable, in_parts, map_each, row_labels, some_of
from fmgis.parcels.etl.lookup import Lookup, attribute_table, taken
from fmgis.parcels.layer_schema import InParts

Unmatched = Literal["keep", "drop", "refuse"]
Several = Literal["refuse", "first", "repeat"]

_PROBLEMS, _UNUSED = ("no key", "no match", "several matches"), "not in the layer"  # English: a table's values


@dataclass(frozen=True)
class JoinSettings:
    """The options of `join_table`, which explains them."""

    key: Names
    table_key: Names | None
    columns: Names | None
    unmatched: Unmatched
    several: Several
    match: Match

    def __post_init__(self) -> None:
        for option, choices in ("unmatched", Unmatched), ("several", Several), ("match", Match):
            require_choice(option, getattr(self, option), choices)


@dataclass(frozen=True, repr=False)
class Join:
    """The result of `join_table`.

    Attributes
    ----------
    layer : GeoDataFrame or DataFrame
        The layer's rows in their order, with the table's columns after their own.
    problems : DataFrame
        A row for each `key` whose `problem` is "no key", "no match", "several matches" or "not in the layer".
        `layer_rows` and `table_rows` count the rows that have it, and `similar` is a key of the table that differs only
        in spelling.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> owners = pd.DataFrame({"no": ["12A"], "owner": ["Hazine"]})
    >>> fmgis.join_table(pd.DataFrame({"no": ["12a"]}), owners, "no").problems[["key", "problem", "similar"]]
       key           problem similar
    0  12a          no match     12A
    1  12A  not in the layer     NaN
    """

    layer: pd.DataFrame
    problems: pd.DataFrame

    def __repr__(self) -> str:
        counts = self.problems["problem"].value_counts(sort=False)
        found = ", ".join(f"{problem}: {count:,}" for problem, count in counts.items())
        rows = fill("en", "{count:# row|# rows}", {"count": len(self.layer)})
        return f"Join({rows}; {found or 'every key matched once'})"


def join_table(
    layer: LayerOrTable,
    table: pd.DataFrame | FilePath,
    key: Names,
    *,
    table_key: Names | None = None,
    columns: Names | None = None,
    unmatched: Unmatched = "keep",
    several: Several = "refuse",
    match: Match = "exact",
) -> Join:
    """Add a table's columns to the rows that have the same key.

    Notices name the keys that have no match, or several.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The rows that get the new columns.
    table : DataFrame or path
        The table to take them from, such as a workbook of owners.
    key : str or list of str
        The layer's key columns. An empty key matches nothing.
    table_key : str or list of str, optional
        The table's, if they have other names.
    columns : str or list of str, optional
        The table's columns to add. By default all but its key.
    unmatched : {"keep", "drop", "refuse"}, default "keep"
        For a row whose key the table lacks.
    several : {"refuse", "first", "repeat"}, default "refuse"
        For a key that has different rows in the table. "repeat" gives the layer's row once for each.
    match : {"exact", "loose"}, default "exact"
        Spaces around a key never count, and beside a column of numbers 007 is 7. For keys that find no match so,
        "loose" also ignores case, Turkish letters and leading zeros.

    Returns
    -------
    Join
        Its `layer` has the rows in their order, with the new columns. Its `problems` lists the keys that did not match
        exactly once.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> parcels = pd.DataFrame({"no": ["007", "12", "13"]})
    >>> joined = fmgis.join_table(parcels, pd.DataFrame({"no": [7.0, 12.0], "owner": ["Hazine", "Köy"]}), "no")
    >>> joined.layer.owner.tolist(), joined
    (['Hazine', 'Köy', nan], Join(3 rows; no match: 1))
    """
    joined, problems = join(in_parts(layer), table, JoinSettings(key, table_key, columns, unmatched, several, match))
    return Join(joined.compute(), problems)


def join(layer: InParts, table: pd.DataFrame | FilePath, settings: JoinSettings) -> tuple[InParts, pd.DataFrame]:
    whole, key = attribute_table(table), listed(settings.key)
    table_key = find_columns(settings.table_key or key, whole.column_names, tr("The table"))
    if not key or len(key) != len(table_key):
        raise InputError(
            "The key has {count:# column|# columns}, and the table's {table_count:,}. Name as many of each.",
            count=len(key),
            table_count=len(table_key),
        )
    others = [name for name in whole.column_names if name not in table_key]
    added = whole.select(
        find_columns(others if settings.columns is None else settings.columns, whole.column_names, tr("The table"))
    )
    own = Columns.of(layer, key)
    theirs = [whole[name].combine_chunks() for name in table_key]
    lookup = Lookup.of([own[name] for name in key], theirs, added, settings.match)
    _judge(lookup, settings)
    added = added.rename_columns(rename_clashing(added.column_names, [*own.names, "geometry"]))

    copies = np.maximum(lookup.counts, settings.unmatched != "drop")
    copies = copies if settings.several == "repeat" else np.minimum(copies, 1)
    rows = np.repeat(np.arange(len(own)), copies)
    places = lookup.starts[rows] + np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
    partners = np.where(lookup.counts[rows] > 0, np.append(lookup.found, -1)[places], -1)
    by_part = own.split(copies)
    values = [taken(added, some) for some in np.split(partners, np.cumsum([part.sum() for part in by_part])[:-1])]
    return map_each(layer, _with_values, by_part, values), _problems(lookup)


def _with_values(rows: Rows, copies: np.ndarray, values: pa.Table) -> Rows:
    rows = rows if (copies == 1).all() else rows.take(np.repeat(np.arange(len(rows)), copies))
    return rows.with_columns(dict(zip(values.column_names, values.columns, strict=True)))


def _judge(lookup: Lookup, settings: JoinSettings) -> None:
    lacking, several = lookup.counts == 0, lookup.counts > 1
    if several.any() and settings.several == "refuse":
        raise InputError(
            "The table has several different rows for these keys: {keys}. Keep one of each, or add a column to the "
            "key. `--several first` takes the first, and `--several repeat` repeats the row.",
            keys=lookup.listing(several),
        )
    if lacking.any() and settings.unmatched == "refuse":
        near = lookup.near_misses()
        cure = (
            tr("`--match loose` would match {pairs}.", pairs=near)
            if near
            else tr("Add them, or pass `--unmatched keep`.")
        )
        raise InputError(
            "Rows without a match: {count:,}. Their keys: {keys}. {cure}",
            count=lacking.sum(),
            keys=lookup.listing(lacking),
            cure=cure,
        )
    if lacking.any():
        template = (
            "Rows without a match in the table, which were kept: {count:,}. Their keys: {keys}."
            if settings.unmatched == "keep"
            else "Rows without a match in the table, which were left out: {count:,}. Their keys: {keys}."
        )
        notify("warning", template, count=int(lacking.sum()), keys=lookup.listing(lacking))
    if near := lookup.near_misses():
        notify(
            "warning", "These keys differ only in spelling, and `--match loose` would match them: {pairs}.", pairs=near
        )
    if several.any():
        template = (
            "Rows with several matches, of which the first was taken: {count:,}. Their keys: {keys}."
            if settings.several == "first"
            else "Rows that were repeated for each match, so that a total counts their area more than once: {count:,}. "
            "Their keys: {keys}."
        )
        notify("warning", template, count=int(several.sum()), keys=lookup.listing(several))
    if len(lookup.unused):
        unused = some_of(lambda some: map(repr, row_labels(lookup.theirs, some)), lookup.unused)
        notify("assumption", "Rows of the table that match no row of the layer: {count:,}. Their keys: {keys}.",
               count=len(lookup.unused), keys=unused)  # fmt: skip


def _problems(lookup: Lookup) -> pd.DataFrame:
    def spelt(columns: list[pa.Array], rows: np.ndarray) -> pd.Series:
        texts = [keys.trimmed(taken(column, rows)) for column in columns]
        return pd.Series(pc.binary_join_element_wise(*texts, "/"), dtype=TEXT)

    own, theirs, found = list(lookup.own), list(lookup.theirs), []
    kinds = ~lookup.has_key, lookup.has_key & (lookup.counts == 0), lookup.counts > 1
    for problem, chosen in zip(_PROBLEMS, kinds, strict=True):
        rows, counts = lookup.distinct(chosen)
        found.append((spelt(own, rows), problem, counts, lookup.counts[rows], spelt(theirs, lookup.near[rows])))
    unused = spelt(theirs, lookup.unused).value_counts(sort=False, dropna=False)
    nothing = spelt(theirs, np.full(len(unused), -1))
    found.append((pd.Series(unused.index, dtype=TEXT), _UNUSED, np.zeros(len(unused), int), unused.to_numpy(), nothing))
    names = "key", "problem", "layer_rows", "table_rows", "similar"
    return pd.concat([pd.DataFrame(dict(zip(names, each, strict=True))) for each in found], ignore_index=True)
