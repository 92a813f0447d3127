"""Finding the row that the database refuses. Its own message seldom says, and is in the server's language."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import psycopg
from psycopg import errors

from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.postgis.table import Session, Table

_REFUSALS = {
    "take": "{table} refuses to take {row}: {reason} Nothing was changed.",
    "add": "{table} refuses to add {row}: {reason} Nothing was changed.",
    "update": "{table} refuses to update {row}: {reason} Nothing was changed.",
    "delete": "{table} refuses to delete {row}: {reason} Nothing was changed.",
}
_SEVERAL_PARTS = r"\(Multi(\w+)\) does not match column type \(\1\)"  # English: as PostGIS says it


@dataclass(frozen=True)
class Step:
    """`apply(first, end)` does the work for those of `count` rows. `label(row)` names one, as in "101/7 (row 3)"."""

    action: Literal["take", "add", "update", "delete"]
    apply: Callable[[int, int], object]
    count: int
    label: Callable[[int], str]


def apply_all(db: Session, table: Table, steps: Sequence[Step]) -> None:
    """Each step for all its rows at once. After a refusal they are tried again by halves, which costs about as much."""
    is_deferred = False
    try:
        with db.connection.transaction():
            for step in steps:
                step.apply(0, step.count)
            is_deferred = True
            _check_deferred(db)
    except psycopg.OperationalError:  # the server's state, and no row's fault
        raise
    except psycopg.Error as error:
        if not (found := _first_refused(db, steps, is_deferred)):
            raise
        step, row, own = found
        # A row may refer to a later one, or be right only together with it. Then it fails by itself, but is no cause.
        if (is_deferred or isinstance(own, errors.ForeignKeyViolation)) and _differ(own, error):
            raise
        raise InputError(_REFUSALS[step.action], table=table, row=step.label(row), reason=_reason(own)) from None


def _first_refused(db: Session, steps: Sequence[Step], is_deferred: bool) -> tuple[Step, int, psycopg.Error] | None:
    def refusal(step: Step, first: int, end: int) -> psycopg.Error | None:
        """What passes stays, for a later row may clash with it."""
        try:
            with db.connection.transaction():
                step.apply(first, end)
                if is_deferred:
                    _check_deferred(db)
        except psycopg.OperationalError:
            raise
        except psycopg.Error as error:
            return error
        return None

    for step in steps:
        first, end = 0, step.count
        if refusal(step, 0, 0):  # a missing right, say
            return None
        if not refusal(step, first, end):
            continue
        while end - first > 1:
            middle = (first + end) // 2
            first, end = (first, middle) if refusal(step, first, middle) else (middle, end)
        return (step, first, error) if (error := refusal(step, first, end)) else None
    return None


def _check_deferred(db: Session) -> None:
    """Now, and not at the commit. Undone, so that later steps can still defer theirs."""
    with db.connection.transaction(force_rollback=True):
        db.execute("SET CONSTRAINTS ALL IMMEDIATE")


def _differ(one: psycopg.Error, other: psycopg.Error) -> bool:
    return (one.sqlstate, one.diag.constraint_name) != (other.sqlstate, other.diag.constraint_name)


def _reason(error: psycopg.Error) -> str:
    said = error.diag
    column = re.search(r"^COPY \S+, line \d+, column (.+?): ", said.context or "", re.MULTILINE)
    repeats_the_row = isinstance(error, errors.CheckViolation | errors.NotNullViolation)
    message = str(said.message_primary)
    parts = [tr("{message} (column {column})", message=message, column=column[1]) if column else message]
    parts += [said.message_detail] if said.message_detail and not repeats_the_row else []
    if re.search(_SEVERAL_PARTS, message):
        parts.append(tr("It has several parts. Split it, or have the column's type changed"))
    return " ".join(f"{' '.join(part.split()).rstrip('.')}." for part in parts)
