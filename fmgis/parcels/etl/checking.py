"""Holding a layer to rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field, PositiveFloat, model_validator

from fmgis.areas.geometry.prepared_parcels import PreparedParcels
from fmgis.core.columns import TEXT
from fmgis.core.layers.rows import Rows
from fmgis.core.name_matching import Names, find_columns, listed, listing
from fmgis.core.notices import Notice, notify, post
from fmgis.core.number_parsing import NumberTexts
from fmgis.core.partitions import Partitioned, PartitionedLayer
from fmgis.errors import CRSError, InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.conditions import (
    LIMITS,
    Conditions,
    OneOrMore,
    Specification,
    Tests,
    all_hold,
    columns_in,
    is_empty,
    parsed,
    passes,
)
from fmgis.parcels.etl.layers import Columns, LayerOrTable, in_parts, map_each, row_labels, some_of
from fmgis.parcels.layer_schema import schema_of

_A_NUMBER = "a number"  # English: the rule's name in a table of faults


class Rule(Tests):
    """What a `column` must hold, or the least true area; in all rows, or only `where` these conditions hold."""

    column: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    required: bool = False
    unique: bool = False
    least_area_m2: PositiveFloat | None = None
    where: Conditions = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        has_test = bool(self.required or self.unique or self.tests)
        if bool(self.column) != has_test or not (has_test or self.least_area_m2):
            raise ValueError(tr("A rule needs a `column` and a test, such as `required: true`; or `least_area_m2`"))
        return self


@dataclass(frozen=True)
class Breach:
    """The rows that fail one test, and what they hold."""

    rule: str
    column: str
    rows: np.ndarray
    values: pa.Array


@dataclass(frozen=True)
class Findings:
    breaches: list[Breach]
    ids: list[pa.Array]
    sizes: list[int]  # of the layer's parts

    def table(self) -> pd.DataFrame:
        """By row, and then in the rules' order."""
        counts = [len(breach.rows) for breach in self.breaches]
        rows = np.concatenate([np.zeros(0, np.int64), *(breach.rows for breach in self.breaches)])
        texts = {
            "id": row_labels(self.ids, rows, "row {row}"),
            "rule": np.repeat([breach.rule for breach in self.breaches], counts),
            "column": np.repeat([breach.column for breach in self.breaches], counts),
            "value": pa.chunked_array([breach.values for breach in self.breaches], pa.string()),
        }
        table = pd.DataFrame({"row": rows + 1} | {name: pd.Series(cells, dtype=TEXT) for name, cells in texts.items()})
        return table.sort_values("row", kind="stable", ignore_index=True)

    def with_shapes(self, layer: PartitionedLayer, table: pd.DataFrame) -> PartitionedLayer:
        starts = np.cumsum([0, *self.sizes])
        cuts = table["row"].searchsorted(starts, side="right")
        by_part = [table.iloc[first:end].copy() for first, end in pairwise(cuts)]
        return PartitionedLayer(map_each(layer.select([]), _with_shapes, by_part, starts[:-1]).parts, layer.crs)

    def warn(self) -> None:
        for notice in self._notices():
            post(notice)

    def refuse(self) -> None:
        if self.breaches:
            raise InputError(
                "The layer breaks its rules.\n{breaches}\nCorrect these rows. etl.faults, or fmgis.find_faults, lists "
                "them all.",
                breaches="\n".join(map(str, self._notices())),
            )

    def _notices(self) -> Iterator[Notice]:
        for breach in self.breaches:

            def labels(some: np.ndarray, breach: Breach = breach) -> list[str]:
                cells = zip(row_labels(self.ids, breach.rows[some]), breach.values.take(some).to_pylist(), strict=True)
                return [label if value is None else f"{label} ({value:.40})" for label, value in cells]

            facts: dict[str, str | int | float] = {"column": breach.column, "rule": breach.rule}
            facts |= {"count": len(breach.rows), "rows": some_of(labels, np.arange(len(breach.rows)))}
            template = (
                "Rows whose {column} is not a number: {count:,}. They are {rows}."
                if breach.rule == _A_NUMBER
                else "Rows whose {column} breaks the rule “{rule}”: {count:,}. They are {rows}."
            )
            yield Notice("warning", template, facts)


def find_faults(layer: LayerOrTable, rules: Specification, *, id: Names | None = None) -> pd.DataFrame:
    """List the rows that break a rule.

    Nothing is refused or changed. To stop at a fault, use `check_layer`.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The rows to check.
    rules : dict or list of dict
        Each names a `column`, or several, and any of the tests `required`, `unique` (several columns: together),
        `equals`, `one_of`, `none_of`, `min`, `max`, `above`, `below` and `starts_with`. Or it gives `least_area_m2`,
        for the true area. `where` limits it to some rows, as in `select_rows`. An empty cell breaks only `required`,
        but counts as a value in a `unique` combination whose other cells are filled.
    id : str or list of str, optional
        The columns that name a row. By default `parcel_id`, or else its number.

    Returns
    -------
    DataFrame
        For each fault, the `row` (from 1), its `id`, the `rule`, the `column` and the `value` as text.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"no": ["1a", "1b"], "EGIM": [35, 620]})
    >>> fmgis.find_faults(stands, {"column": "EGIM", "min": 0, "max": 200}, id="no").values.tolist()
    [[2, '1b', 'max: 200', 'EGIM', '620']]
    """
    return findings_of(in_parts(layer), parsed(Rule, rules), id).table()


def check_layer(layer: LayerOrTable, rules: Specification, *, id: Names | None = None) -> None:
    """Refuse a layer that breaks a rule.

    Parameters
    ----------
    layer : GeoDataFrame, DataFrame or path
        The rows to check.
    rules : dict or list of dict
        Each names a `column` and its tests, such as `{"column": "EGIM", "min": 0}`. `find_faults` lists the tests.
    id : str or list of str, optional
        The columns that name a row in the error. By default `parcel_id`, or else the row's number.

    Raises
    ------
    InputError
        It names each broken rule, with the count of its rows and the first of them.

    See Also
    --------
    find_faults : The same faults as a table.

    Examples
    --------
    >>> import fmgis, pandas as pd
    >>> stands = pd.DataFrame({"no": ["1a", "1b"], "EGIM": [35, 620]})
    >>> fmgis.check_layer(stands, {"column": "no", "required": True, "unique": True})
    >>> fmgis.check_layer(stands, {"column": "EGIM", "max": 200}, id="no")
    Traceback (most recent call last):
    fmgis.errors.InputError: The layer breaks its rules.
    Rows whose EGIM breaks the rule “max: 200”: 1. They are 1b (620).
    Correct these rows. etl.faults, or fmgis.find_faults, lists them all.
    """
    findings_of(in_parts(layer), parsed(Rule, rules), id).refuse()


def findings_of(layer: Partitioned, rules: Sequence[Rule], id: Names | None) -> Findings:
    if not rules:
        raise InputError("There are no rules to check. Give one or more.")
    names = schema_of(layer).names
    ids = listed(id) or ["parcel_id"] * ("parcel_id" in names)
    used = [name for rule in rules for name in (*rule.column, *columns_in(rule.where))]
    columns = Columns.of(layer, [*ids, *used], names)
    areas = _true_areas(layer) if any(rule.least_area_m2 for rule in rules) else np.zeros(0)
    breaches = [breach for rule in rules for breach in _breaches(rule, columns, areas) if len(breach.rows)]
    return Findings(breaches, [columns[name] for name in ids], columns.sizes)


def _breaches(rule: Rule, columns: Columns, areas: np.ndarray) -> Iterator[Breach]:
    applies, names = all_hold(rule.where, columns), find_columns(rule.column, columns.names)
    if len(columns) and not applies.any():
        limiting = listing(dict.fromkeys(columns_in(rule.where)))
        notify(
            "warning",
            "A rule for {column} checked nothing, because no row meets its conditions on {columns}.",
            column=listing(names) or "geodesic_m2",
            columns=limiting,
        )

    def breach(test: str, column: str, broken: np.ndarray, values: pa.Array) -> Breach:
        rows = np.flatnonzero(broken & applies)
        return Breach(test, column, rows, keys.trimmed(values.take(rows)))

    for name in names:
        values = columns[name]
        is_open = ~is_empty(values)
        if rule.required:
            yield breach("required", name, ~is_open, values)
        numbers, is_number = _numbers_only(values) if LIMITS.keys() & rule.tests.keys() else (values, is_open)
        yield breach(_A_NUMBER, name, is_open & ~is_number, values)
        for test, wanted in rule.tests.items():
            cells, judged = (numbers, is_number) if test in LIMITS else (values, is_open)
            yield breach(_described(test, wanted), name, judged & ~passes(cells, name, test, wanted), values)
    if rule.unique:
        codes = keys.codes_of(keys.combined([keys.exact_keys(columns[name]).fill_null("") for name in names]))
        codes[~applies | np.logical_and.reduce([is_empty(columns[name]) for name in names])] = -1
        shown = pc.binary_join_element_wise(*(keys.trimmed(columns[name]).fill_null("") for name in names), "/")
        yield breach("unique", "/".join(names), (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1), shown)
    if least := rule.least_area_m2:
        shown = areas.round(2)  # a parcel that is printed as 5,000.00 m² is not under 5,000 m²
        yield breach(
            _described("least_area_m2", least), "geodesic_m2", ~(shown >= least), pa.array(shown, from_pandas=True)
        )


def _numbers_only(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """A word among numbers is one row's fault, and must not keep the others from being checked."""
    if not pa.types.is_string(values.type):
        return values, ~is_empty(values)
    spelling = NumberTexts.of(pd.Series(keys.trimmed(values), dtype=TEXT))
    is_number = ~(spelling.foreign | spelling.missing)
    return pc.if_else(is_number, values, pa.scalar(None, pa.string())), is_number


def _described(test: str, wanted: object) -> str:
    values = wanted if isinstance(wanted, list) else [wanted]
    return f"{test}: {listing((keys.as_text(pa.array([value]))[0] for value in values), most=8)}"


def _true_areas(layer: Partitioned) -> np.ndarray:
    """NaN for a row that has none."""
    if not isinstance(layer, PartitionedLayer) or layer.crs is None:
        raise CRSError("least_area_m2 needs a layer with a CRS. Give one, or check a column of areas with `min`.")
    return np.concatenate(layer.select([]).each_rows(tr("Measuring areas"), _areas_of_part))


def _areas_of_part(rows: Rows) -> np.ndarray:
    return PreparedParcels(rows.geometries).true_areas


def _with_shapes(rows: Rows, faults: pd.DataFrame, start: int) -> Rows:
    return Rows.of(faults).with_geometry(rows.geometries.take(faults["row"].to_numpy() - 1 - start))
