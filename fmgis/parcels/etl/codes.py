"""Replacing a column's codes by what a list says that they mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import find_column, like_named, require_choice
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl.column_types import common_type, converted
from fmgis.parcels.etl.keys import Match
from fmgis.parcels.etl.layers import Columns, LayerOrTable, in_parts, map_each
from fmgis.parcels.etl.lookup import Lookup, attribute_table, taken
from fmgis.parcels.layer_schema import InParts

Unknown = Literal["refuse", "keep", "empty"]
Meaning = bool | int | float | str | None
Codes: TypeAlias = Mapping[str, Meaning] | Mapping[int, Meaning] | pd.DataFrame | FilePath


@dataclass(frozen=True)
class CodeSettings:
    """The options of `map_codes`, which explains them."""

    column: str
    into: str | None
    key: str | None
    value: str | None
    unknown: Unknown
    match: Match

    def __post_init__(self) -> None:
        require_choice("unknown", self.unknown, Unknown)
        require_choice("match", self.match, Match)


def map_codes(
    layer: LayerOrTable,
    column: str,
    codes: Codes,
    *,
    into: str | None = None,
    key: str | None = None,
    value: str | None = None,
    unknown: Unknown = "refuse",
    match: Match = "exact",
) -> pd.DataFrame:
    """Replace each code in a column by its value in a list.

    An empty cell stays empty.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The rows whose codes are to be replaced.
    column : str
        The column of codes.
    codes : dict, DataFrame or path
        The value for each code. A code with two different values is refused.
    into : str, optional
        A new column for the values. By default they replace the codes.
    key : str, optional
        If `codes` is a table, its column of codes. By default the first that is not `value`.
    value : str, optional
        That table's column of values. By default the first that is not `key`.
    unknown : {"refuse", "keep", "empty"}, default "refuse"
        For a code that the list lacks. A warning names those that are kept or emptied.
    match : {"exact", "loose"}, default "exact"
        "loose" also ignores case, Turkish letters and leading zeros, as in `join_table`.

    Returns
    -------
    GeoDataFrame or DataFrame
        The same rows, with the values in place of the codes, or in the column `into` beside them.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"KADASTRO": [1.0, 3.0]})
    >>> fmgis.map_codes(stands, "KADASTRO", {1: "orman", 3: "2/B"}).KADASTRO.tolist()
    ['orman', '2/B']
    """
    settings = CodeSettings(column, into, key, value, unknown, match)
    return with_codes_mapped(in_parts(layer), codes, settings).compute()


def with_codes_mapped(layer: InParts, codes: Codes, settings: CodeSettings) -> InParts:
    columns = Columns.of(layer, [settings.column])
    column = find_column(settings.column, columns.names)
    name = settings.into or column
    if name != column and like_named(name, [*columns.names, "geometry"]):
        raise InputError(
            "The layer has a column {column!r} already. Give `--into` a new name, or drop that column.", column=name
        )
    (known, meanings), own = _code_list(codes, settings), columns[column]
    lookup = Lookup.of([own], [known], pa.table([meanings], [""]), settings.match)
    lacking = lookup.has_key & (lookup.counts == 0)
    _judge(lookup, lacking, column, settings.unknown)
    values = taken(meanings, lookup.first)
    if settings.unknown == "keep":  # the type must not depend on whether tonight's codes are all known
        kind = common_type([own.type, meanings.type])
        values = pc.if_else(lacking, converted(own, kind, column), converted(values, kind, column))
    by_part = [{name: values.take(rows)} for rows in columns.split(np.arange(len(columns)))]
    return map_each(layer, Rows.with_columns, by_part, [columns.names.index(column) + 1] * len(by_part))


def _code_list(codes: Codes, settings: CodeSettings) -> tuple[pa.Array, pa.Array]:
    if isinstance(codes, Mapping):
        return _one_column(list(codes), "codes"), _one_column(list(codes.values()), "values")
    table = attribute_table(codes)
    names = table.column_names
    if len(names) < 2:
        raise InputError("The table of codes has fewer than two columns. Give it one of codes and one of values.")
    value = settings.value and find_column(settings.value, names, tr("The table"))
    key = find_column(settings.key, names, tr("The table")) if settings.key else next(n for n in names if n != value)
    return table[key].combine_chunks(), table[value or next(n for n in names if n != key)].combine_chunks()


def _one_column(values: list[Meaning], name: str) -> pa.Array:
    cells = [pa.array([value], from_pandas=True) for value in values]
    kind = common_type([cell.type for cell in cells])
    return pa.chunked_array([converted(cell, kind, name) for cell in cells], kind).combine_chunks()


def _judge(lookup: Lookup, lacking: np.ndarray, column: str, unknown: Unknown) -> None:
    if (several := lookup.counts > 1).any():
        raise InputError(
            "The list gives different values for these codes: {codes}. Keep one of each.", codes=lookup.listing(several)
        )
    if not lacking.any():
        return
    near, count, codes = lookup.near_misses(), int(lacking.sum()), lookup.listing(lacking)
    if unknown == "refuse":
        cure = (
            tr("`--match loose` would match {pairs}.", pairs=near)
            if near
            else tr("Add them, or pass `--unknown keep`.")
        )
        raise InputError(
            "The list lacks these codes of the column {column}: {codes}. Rows with them: {count:,}. {cure}",
            column=column,
            codes=codes,
            count=count,
            cure=cure,
        )
    template = (
        "Rows whose code in {column} is not in the list, and was kept: {count:,}. The codes: {codes}."
        if unknown == "keep"
        else "Rows whose code in {column} is not in the list, and whose value is empty: {count:,}. The codes: {codes}."
    )
    notify("warning", template, column=column, count=count, codes=codes)
    if near:
        notify(
            "warning", "These keys differ only in spelling, and `--match loose` would match them: {pairs}.", pairs=near
        )
