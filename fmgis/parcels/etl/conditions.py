"""Conditions on a row's cells. They are data, in YAML or in a dict, and nothing in them is run."""

import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Self, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from fmgis.core.library_errors import broken_rule
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.layers import Columns


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | Mapping | BaseModel) else value


Value: TypeAlias = Annotated[bool | int | float | str | date, BeforeValidator(_plain)]
OneOrMore = BeforeValidator(_as_list)
Model = TypeVar("Model", bound=BaseModel)

LIMITS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}

_DAY = r"\d{4}-\d\d-\d\d"


class Tests(BaseModel):
    """What both a condition and a rule can ask of a cell."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    equals: Value | None = None
    one_of: Annotated[list[Value], OneOrMore] | None = None
    none_of: Annotated[list[Value], OneOrMore] | None = None
    min: float | date | None = None
    max: float | date | None = None
    above: float | date | None = None
    below: float | date | None = None
    starts_with: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                template = "There is no key {key!r}; a column is named as in {example}. {hint}"
                hint = did_you_mean(str(key), cls.model_fields)
                raise ValueError(tr(template, key=key, example="{column: NAME, min: 1}", hint=hint))
        return given

    @property
    def tests(self) -> dict[str, Any]:
        return {name: value for name in Tests.model_fields if (value := getattr(self, name)) is not None}


class Condition(Tests):
    """A `column` and tests that must all hold; or `any` of several conditions."""

    column: str | None = None
    empty: bool | None = None
    any: "list[Condition] | None" = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        has_test = bool(self.tests) or self.empty is not None
        if self.any is not None and (self.column is not None or has_test or not self.any):
            raise ValueError(tr("`any` stands alone, with a list of conditions"))
        if self.any is None and not (self.column is not None and has_test):
            raise ValueError(tr("A condition needs a `column` and a test, such as `equals` or `empty: true`"))
        return self


Conditions: TypeAlias = Annotated[list[Condition], OneOrMore]
Specification: TypeAlias = Mapping[str, object] | Sequence[Mapping[str, object]]


def parsed(model: type[Model], given: Specification) -> list[Model]:
    """A caller's conditions or rules. A pipeline's are checked when it is opened."""
    models = []
    for entry in _as_list(given):
        try:
            models.append(model.model_validate(entry))
        except ValidationError as error:
            fault = error.errors()[0]
            reason = ": ".join([*map(str, fault["loc"][:1]), broken_rule(fault)])
            template = (
                "The condition {entry!r:.200} cannot be used. {reason}"
                if model is Condition
                else "The rule {entry!r:.200} cannot be used. {reason}"
            )
            raise InputError(template, entry=entry, reason=reason) from None
    return models


def columns_in(conditions: Sequence[Condition]) -> Iterator[str]:
    for condition in conditions:
        yield from columns_in(condition.any or ()) if condition.column is None else [condition.column]


def all_hold(conditions: Sequence[Condition], columns: Columns) -> np.ndarray:
    return np.logical_and.reduce([np.ones(len(columns), bool), *(_holds(each, columns) for each in conditions)])


def _holds(condition: Condition, columns: Columns) -> np.ndarray:
    if condition.column is None:
        return np.logical_or.reduce([_holds(each, columns) for each in condition.any or ()])
    values = columns[condition.column]
    results = [passes(values, condition.column, test, wanted) for test, wanted in condition.tests.items()]
    return np.logical_and.reduce(results + [is_empty(values) == condition.empty] * (condition.empty is not None))


def is_empty(values: pa.Array) -> np.ndarray:
    return keys.truths((keys.trimmed(values) if pa.types.is_string(values.type) else values).is_null())


def passes(values: pa.Array, column: str, test: str, wanted: Any) -> np.ndarray:
    """An empty cell passes `none_of`, and no other test."""
    if test in LIMITS:
        return LIMITS[test](*_comparable(values, column, wanted))
    if test == "starts_with":
        return keys.truths(pc.starts_with(_composed(keys.trimmed(values)), _composed(pa.array([wanted]))[0].as_py()))
    return _is_among(values, column, [wanted] if test == "equals" else wanted) != (test == "none_of")


def _composed(texts: pa.Array) -> pa.Array:
    """With a mark between the letters, so that Ç, which may be stored as C and a cedilla, does not start with C."""
    letters = pc.utf8_normalize(texts, "NFD")
    return pc.replace_substring_regex(letters, r"(\P{Mn}\p{Mn}*)", r"\1|")


def _comparable(values: pa.Array, column: str, limit: float | date) -> tuple[np.ndarray, Any]:
    holds_days = pa.types.is_temporal(values.type)
    if holds_days != isinstance(limit, date) and values.null_count < len(values):
        template = (
            "The column {column} holds dates, and its limit is {limit}. Give a date, such as 2024-06-01."
            if holds_days
            else "The column {column} holds no dates, and its limit is {limit}. Give a number."
        )
        raise InputError(template, column=column, limit=limit)
    if isinstance(limit, date):
        days = values.cast(pa.date32()) if holds_days else pa.nulls(len(values), pa.date32())
        return days.to_numpy(zero_copy_only=False), np.datetime64(limit)
    return keys.numbers_of(values, column), limit


def _is_among(values: pa.Array, column: str, wanted: Sequence[Value]) -> np.ndarray:
    """The column's type decides: in a column of text, 7 is not 007."""
    if pa.types.is_timestamp(values.type) and all(type(day) is date or re.fullmatch(_DAY, str(day)) for day in wanted):
        values = values.cast(pa.date32())
    cells = (values.cast(pa.string()) if pa.types.is_null(values.type) else values).dictionary_encode()
    known = _spellings(wanted, values.type)
    _require_possible(values, column, wanted, known)
    found = keys.places_in(distinct := keys.exact_keys(cells.dictionary), known) >= 0
    if (near := ~found & (keys.places_in(keys.loose_keys(distinct), keys.loose_keys(known)) >= 0)).any():
        notify("warning", "In the column {column}, these values differ only in spelling from one that is listed, and "
               "were not taken for it: {values}.", column=column,
               values=listing(map(repr, cells.dictionary.filter(near).to_pylist())))  # fmt: skip
    return np.append(found, False)[cells.indices.fill_null(-1).to_numpy()]


def _spellings(wanted: Sequence[Value], kind: pa.DataType) -> pa.Array:
    """As keys of a column of this type. Many formats have no truth values, and store true as 1."""
    texts = [keys.as_text(pa.array([value]))[0].as_py() for value in wanted]
    if pa.types.is_boolean(kind):
        texts = [{"1": "true", "0": "false"}.get(text, text.lower()) for text in texts]
    else:
        truths = [value for value in wanted if isinstance(value, bool)]
        texts += [text for truth in truths for text in (f"{truth:d}", str(truth), str(truth).upper())]
    known = keys.exact_keys(pa.array(texts, pa.string()))
    return keys.number_keys(known) if keys.is_numeric(kind) else known


def _require_possible(values: pa.Array, column: str, wanted: Sequence[Value], known: pa.Array) -> None:
    """Values that the column's type cannot hold would match no row on any night."""
    if pa.types.is_boolean(values.type):
        held, pattern = tr("true and false"), "^(true|false)$"
    elif pa.types.is_temporal(values.type):
        held, pattern = tr("dates, such as 2024-06-01"), f"^{_DAY}"
    elif keys.is_numeric(values.type):
        held, pattern = tr("numbers"), r"^-?\d+(\.\d+)?(e[+-]?\d+)?$"
    else:
        return
    if wanted and values.null_count < len(values) and not keys.truths(pc.match_substring_regex(known, pattern)).any():
        raise InputError(
            "The column {column} holds {type}, and so can never be {values}. Give a value of its type.",
            column=column,
            type=held,
            values=listing(map(repr, wanted)),
        )
