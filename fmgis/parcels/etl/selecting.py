"""Choosing a layer's rows and columns, and renaming columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import Names, find_column, find_columns, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.parcels.etl.conditions import Condition, Specification, all_hold, columns_in, parsed
from fmgis.parcels.etl.layers import Columns, LayerOrTable, in_parts, map_each, with_ids_renamed
from fmgis.parcels.layer_schema import InParts, schema_of


def select_rows(layer: LayerOrTable, where: Specification) -> pd.DataFrame:
    """Keep the rows that meet all conditions.

    A notice counts the others.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The layer or table.
    where : dict or list of dict
        Each names a `column` and any of the tests `equals`, `one_of`, `none_of`, `min`, `max`, `above`, `below`,
        `starts_with` and `empty`. `{"any": [...]}` holds if one of its conditions does.

    Returns
    -------
    GeoDataFrame or DataFrame
        These rows, in their order and with their index.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"code": ["Çkb3", "OT", "Çzc2"], "slope": [35, 10, 62]})
    >>> where = [{"column": "code", "starts_with": "Ç"}, {"column": "slope", "max": 60}]
    >>> fmgis.select_rows(stands, where).code.tolist()
    ['Çkb3']
    """
    return split_rows(in_parts(layer), parsed(Condition, where))[0].compute()


def select_columns(layer: LayerOrTable, columns: Names | None = None, *, drop: Names | None = None) -> pd.DataFrame:
    """Keep some of the columns, or drop some.

    A layer keeps its geometry. A name is found whatever its case and Turkish letters.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The layer or table.
    columns : str or list of str, optional
        Those to keep, in this order. By default all.
    drop : str or list of str, optional
        Those to leave out.

    Returns
    -------
    GeoDataFrame or DataFrame
        All the rows, with the chosen columns.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> list(fmgis.select_columns(pd.DataFrame(columns=["İL", "ADA", "NOT"]), ["ada", "il"]))
    ['ADA', 'İL']
    """
    return with_columns_chosen(in_parts(layer), columns, drop).compute()


def rename_columns(layer: LayerOrTable, columns: Mapping[str, str]) -> pd.DataFrame:
    """Give columns new names, all at once, so that two can swap theirs.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The layer or table.
    columns : dict
        The new name for each old one. A name that another column has, in any case, is refused.

    Returns
    -------
    GeoDataFrame or DataFrame
        The same rows and values, under the new names.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> list(fmgis.rename_columns(pd.DataFrame(columns=["BLM_NO", "EGIM"]), {"blm_no": "compartment"}))
    ['compartment', 'EGIM']
    """
    return with_columns_renamed(in_parts(layer), columns).compute()


def split_rows(layer: InParts, where: Sequence[Condition]) -> tuple[InParts, InParts, tuple[int, int]]:
    """The rows that meet the conditions, the others, and the counts of both."""
    columns = Columns.of(layer, columns_in(where))
    chosen = all_hold(where, columns)
    count = int(chosen.sum())
    if count < len(chosen):
        notify("assumption" if count else "warning",
               "Of {total:# row|# rows}, {count:# was|# were} selected and {others:,} left out.",
               count=count, total=len(chosen), others=len(chosen) - count)  # fmt: skip
    selected, others = (map_each(layer, Rows.take, columns.split(rows)) for rows in (chosen, ~chosen))
    return selected, others, (count, len(chosen) - count)


def with_columns_chosen(layer: InParts, columns: Names | None, drop: Names | None) -> InParts:
    if columns is None and drop is None:
        return layer
    names = schema_of(layer).names
    dropped = find_columns(drop, names)
    kept = [name for name in (names if columns is None else find_columns(columns, names)) if name not in dropped]
    return with_ids_renamed(layer.select(kept).map_rows(_in_order, kept), {name: name for name in kept})


def with_columns_renamed(layer: InParts, columns: Mapping[str, str]) -> InParts:
    names = schema_of(layer).names
    changes = {find_column(old, names): new for old, new in columns.items()}
    if len(changes) < len(columns):
        raise InputError("Two of these name the same column: {columns}. Keep one.", columns=listing(columns))
    new_names = {name: changes.get(name, name) for name in names}
    uses = Counter(name.casefold() for name in [*new_names.values(), "geometry"])
    for old, new in changes.items():
        if not new.strip():
            raise InputError(
                "The column {old} cannot be called {new!r}: that is no name. Choose another.", old=old, new=new
            )
        if uses[new.casefold()] > 1:
            raise InputError(
                "The column {old} cannot be called {new!r}: that name is taken, and files do not tell names apart by "
                "case. Choose another.",
                old=old,
                new=new,
            )
    return with_ids_renamed(layer.map_rows(Rows.with_names, list(new_names.values())), new_names)


def _in_order(rows: Rows, names: list[str]) -> Rows:
    return replace(rows, table=rows.table.select(names))
