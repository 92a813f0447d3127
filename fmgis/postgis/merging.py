"""From the staged rows into the table: which rows to delete, update and insert, and the proof that it was done."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.area_columns import names_an_area
from fmgis.parcels.etl.layers import pairs_of, some_of
from fmgis.postgis.refusals import Step, apply_all
from fmgis.postgis.staging import STAGED, Staged
from fmgis.postgis.table import Column, Session, Table

_PLAN, _GONE = "pg_temp.fmgis_plan", "pg_temp.fmgis_gone"


@dataclass
class Merge:
    """`values` has SQL over the staged rows `s` for each column that is written. The table's rows are `t`."""

    db: Session
    table: Table
    staged: Staged
    values: dict[Column, str]
    key: Sequence[Column]
    deletes: bool
    _updated: int = 0

    def apply(self) -> Counter[str]:
        """The counts of the rows that were inserted, updated, unchanged, deleted, and untouched."""
        before = self._count()
        if self.deletes and before:
            self._require_safe_deletion()
        counts = self._plan()
        if counts["deleted"]:
            self._require_own_rows()
        counts["untouched"] = before - counts["updated"] - counts["unchanged"] - counts["deleted"]
        if self.key and counts["inserted"] and (counts["untouched"] or counts["deleted"]):
            self._judge_near_misses()
        if counts["updated"]:
            self._require_same_primary_keys()
            self._warn_of_stale_areas()
        if any(column.is_spatial for column in self.values):
            self._warn_of_missing_shapes()
            self._warn_of_faulty_shapes()
        steps = {
            "deleted": Step("delete", self._delete, counts["deleted"], self._deleted_key),
            "updated": Step("update", self._update, self.staged.count, self.staged.label),
            "inserted": Step("add", self._insert, self.staged.count, self.staged.label),
        }
        apply_all(self.db, self.table, [step for action, step in steps.items() if counts[action]])
        self._require_done(before + counts["inserted"] - counts["deleted"], counts["updated"])
        if counts["inserted"]:
            self._advance_sequences()
        if counts["deleted"] and (others := self.table.referrers(self.db, cascading=True)):
            notify("warning", "The deletions in {table} also reach the rows that refer to them, in {others}.",
                   table=str(self.table), others=listing(others))  # fmt: skip
        return counts

    @cached_property
    def _same_key(self) -> str:
        stored = (rf"btrim(t.{c.sql}::text, E' \t\r\n')" if c.category == "S" else f"t.{c.sql}" for c in self.key)
        return " AND ".join(f"{own} = s.{column.sql}" for own, column in zip(stored, self.key, strict=True)) or "false"

    @cached_property
    def _changeable(self) -> dict[Column, str]:
        """The new values of a row that the table has. One without a shape keeps the stored one."""
        values = {column: value for column, value in self.values.items() if column not in self.key}
        for column in filter(lambda column: column.is_spatial, values):
            stored = f"t.{column.sql}::{self.db.postgis}.geometry"
            values[column] = f"CASE WHEN {self._has_no_shape} THEN {stored} ELSE {values[column]} END"
        return values

    @property
    def _has_no_shape(self) -> str:
        return f"coalesce({self.db.postgis}.ST_IsEmpty(s.{self.staged.shape}), true)"

    def _count(self) -> int:
        return self.db.value(f"SELECT count(*) FROM {self.table.sql}")

    def _differs(self, column: Column) -> str:
        # As text or bytes, because json has no equality, and an old PostGIS compares only the geometries' boxes.
        stored, new, postgis = f"t.{column.sql}", self._changeable[column], self.db.postgis
        if column.is_spatial:
            return f"{postgis}.ST_AsEWKB({stored}::{postgis}.geometry) IS DISTINCT FROM {postgis}.ST_AsEWKB({new})"
        return f"{stored}::text IS DISTINCT FROM {new}::text"

    def _plan(self) -> Counter[str]:
        differences = map(self._differs, self._changeable)
        self.db.execute(
            f"""CREATE TEMP TABLE {_PLAN} ON COMMIT DROP AS
                SELECT s.{self.staged.number} AS n, t.tableoid AS home, t.ctid AS place, CASE
                    WHEN t.ctid IS NULL THEN 'inserted' WHEN {" OR ".join(differences) or "false"} THEN 'updated'
                    ELSE 'unchanged' END AS action
                FROM {STAGED} AS s LEFT JOIN {self.table.sql} AS t ON {self._same_key}"""
        )
        self.db.execute(f"ANALYZE {_PLAN}")
        counts = Counter(dict(self.db.rows(f"SELECT action, count(*) FROM {_PLAN} GROUP BY 1")))
        if counts.total() > self.staged.count:
            rows = np.ravel(self.db.rows(f"SELECT n FROM {_PLAN} GROUP BY 1 HAVING count(*) > 1 ORDER BY 1"))
            raise InputError(
                "{table} has several rows with the key of {rows}. Keep one of each there, or add a column to `--key`. "
                "Nothing was changed.",
                table=self.table,
                rows=some_of(self.staged.in_words, rows),
            )
        if self.deletes:
            counts["deleted"] = self.db.execute(
                f"""CREATE TEMP TABLE {_GONE} ON COMMIT DROP AS
                    SELECT row_number() OVER () - 1 AS n, t.tableoid AS home, t.ctid AS place,
                           concat_ws('/', {", ".join(f"t.{column.sql}" for column in self.key) or "''"}) AS key
                    {self._unmatched}"""
            ).rowcount
        return counts

    @property
    def _unmatched(self) -> str:
        return f"""FROM {self.table.sql} AS t
                   WHERE NOT EXISTS (SELECT FROM {_PLAN} AS p WHERE p.home = t.tableoid AND p.place = t.ctid)"""

    def _delete(self, first: int, end: int) -> None:
        sql = f"""DELETE FROM {self.table.sql} AS t USING {_GONE} AS g
                  WHERE g.home = t.tableoid AND g.place = t.ctid AND g.n >= $1 AND g.n < $2"""
        self.db.execute(sql, first, end)

    def _deleted_key(self, row: int) -> str:
        return self.db.value(f"SELECT key FROM {_GONE} WHERE n = $1", row) or tr("a row")

    def _update(self, first: int, end: int) -> None:
        # By key and not by place, for a trigger may have moved the row since.
        settings = ", ".join(f"{column.sql} = {value}" for column, value in self._changeable.items())
        sql = f"UPDATE {self.table.sql} AS t SET {settings} FROM {STAGED} AS s WHERE {self._same_key} AND"
        self._updated = self.db.execute(f"{sql} {self._planned('updated')}", first, end).rowcount

    def _insert(self, first: int, end: int) -> None:
        own_numbers = "OVERRIDING SYSTEM VALUE" if any(column.sequence for column in self.values) else ""
        sql = f"""INSERT INTO {self.table.sql} ({", ".join(column.sql for column in self.values)}) {own_numbers}
                  SELECT {", ".join(self.values.values())} FROM
                  (SELECT * FROM {STAGED} AS s WHERE {self._planned("inserted")} ORDER BY {self.staged.number}) AS s"""
        self.db.execute(sql, first, end)

    def _planned(self, action: str) -> str:
        return f"s.{self.staged.number} IN (SELECT n FROM {_PLAN} WHERE action = '{action}' AND n >= $1 AND n < $2)"

    def _require_done(self, rows: int, updated: int) -> None:
        """A trigger or a row policy can pass over a row without an error."""
        if (found := self._count()) != rows or self._updated != updated:
            raise InputError(
                "{table} should have {rows:# row|# rows} after {updates:# update|# updates}, but had {found_rows:,} "
                "after {found_updates:,}. A trigger, a rule or a row policy skips some, or adds others. Ask its "
                "administrator. Nothing was changed.",
                table=self.table,
                rows=rows,
                updates=updated,
                found_rows=found,
                found_updates=self._updated,
            )

    def _require_safe_deletion(self) -> None:
        if not self.staged.count:
            raise InputError(
                "The layer has no rows, and would empty {table}. If that is meant, do it in SQL.", table=self.table
            )
        if self.key:
            return
        cure = tr("Name the columns that tell the rows apart with `--key`. Nothing was changed.")
        if others := self.table.referrers(self.db):
            raise InputError(
                "{others} refers to the rows of {table}, and all would be deleted. {cure}",
                others=listing(others),
                table=self.table,
                cure=cure,
            )
        own = self._offices_columns()
        counts = self.db.rows(f"SELECT {', '.join(f'count({c.sql})' for c in own)} FROM {self.table.sql} LIMIT 1")[0]
        if filled := [column.name for column, count in zip(own, counts, strict=True) if count]:
            raise InputError(
                "{table} would lose its values of {columns}, which the layer lacks. {cure}",
                table=self.table,
                columns=listing(filled),
                cure=cure,
            )

    def _require_own_rows(self) -> None:
        """A query of a table also gives the rows of those that inherit from it, such as an archive."""
        sql = f"""SELECT DISTINCT home::regclass::text FROM {_GONE} JOIN pg_class AS c ON c.oid = home
                  WHERE home <> to_regclass($1) AND NOT relispartition ORDER BY 1"""
        if heirs := [name for (name,) in self.db.rows(sql, self.table.sql)]:
            raise InputError(
                "Rows of {children}, which inherits from {table}, would be deleted. Pass `--mode upsert`, and delete "
                "in SQL what should go. Nothing was changed.",
                children=listing(heirs),
                table=self.table,
            )

    def _offices_columns(self) -> list[Column]:
        """Those that neither the layer nor the database fills."""
        columns = self.table.columns(self.db).values()
        return [column for column in columns if not (column in self.values or column.is_generated or column.sequence)]

    def _matched(self, condition: str) -> np.ndarray:
        """The layer's rows that the table has, and for which this SQL holds."""
        sql = f"SELECT s.{self.staged.number} FROM {STAGED} AS s JOIN {self.table.sql} AS t ON {self._same_key}"
        return np.ravel(self.db.rows(f"{sql} WHERE {condition} ORDER BY 1"))

    def _require_same_primary_keys(self) -> None:
        for column in self._changeable:
            if column.is_primary and len(rows := self._matched(self._differs(column))):
                raise InputError(
                    "The layer would change {column}, the primary key of {table}, for {rows}. Drop that column from "
                    "the layer, or name it with `--key`. Nothing was changed.",
                    column=column.name,
                    table=self.table,
                    rows=some_of(self.staged.in_words, rows),
                )

    def _warn_of_missing_shapes(self) -> None:
        sql = f"SELECT s.{self.staged.number} FROM {STAGED} AS s WHERE {self._has_no_shape} ORDER BY 1"
        if not len(rows := np.ravel(self.db.rows(sql))):
            return
        shape = next(column for column in self.values if column.is_spatial)
        kept = self._matched(f"{self._has_no_shape} AND t.{shape.sql} IS NOT NULL")
        for some, template in (
            (kept, "Rows without a shape, which keep the one that {table} has: {count:,}. They are {rows}."),
            (np.setdiff1d(rows, kept), "Rows that are in {table} without a shape: {count:,}. They are {rows}."),
        ):
            if len(some):
                labels = some_of(self.staged.labels, some)
                notify("warning", template, table=str(self.table), count=len(some), rows=labels)

    def _warn_of_faulty_shapes(self) -> None:
        shape, number = f"s.{self.staged.shape}", f"s.{self.staged.number}"
        sql = f"""SELECT {number} FROM {STAGED} AS s JOIN {_PLAN} AS p ON p.n = {number} WHERE CASE
                  WHEN p.action <> 'unchanged' THEN NOT ({self.db.postgis}.ST_IsValidDetail({shape})).valid END"""
        if len(rows := np.sort(np.ravel(self.db.rows(sql)))):
            notify("warning", "Faulty outlines that were written as they are, so that {table} gives wrong areas for "
                   "them: {count:,}. They are {rows}.", table=str(self.table), count=len(rows),
                   rows=some_of(self.staged.labels, rows))  # fmt: skip

    def _warn_of_stale_areas(self) -> None:
        areas = [column for column in self._offices_columns() if column.category == "N" and names_an_area(column.name)]
        for shape in (column for column in self.values if column.is_spatial and areas):
            has_area = f"num_nonnulls({', '.join(f't.{column.sql}' for column in areas)}) > 0"
            if len(rows := self._matched(f"{has_area} AND {self._differs(shape)}")):
                notify("warning", "Rows of {table} with a new outline, whose {columns} the layer does not renew: "
                       "{count:,}. They are {rows}.", table=str(self.table), count=len(rows),
                       columns=listing(c.name for c in areas), rows=some_of(self.staged.labels, rows))  # fmt: skip

    def _judge_near_misses(self) -> None:
        """The table's 007 and the layer's 7 would be two parcels; or the office's columns would go with the old one."""
        if not any(column.category == "S" for column in self.key):
            return
        new = self._keys("s", f"FROM {STAGED} AS s WHERE {self._planned('inserted')}", 0, self.staged.count)
        old = self._keys("t", self._unmatched)
        near = keys.places_in(*(keys.combined([keys.loose_keys(keys.trimmed(c)) for c in side]) for side in (new, old)))
        if len(rows := np.flatnonzero(near >= 0)):
            pairs = pairs_of(new, old, rows, near)
            if self.deletes:
                raise InputError(
                    "These keys of the layer differ only in spelling from keys of {table}, whose rows would be "
                    "deleted: {pairs}. Spell them alike on both sides. Nothing was changed.",
                    table=self.table,
                    pairs=pairs,
                )
            notify("warning", "These keys were added, though {table} has them in another spelling: {pairs}.",
                   table=str(self.table), pairs=pairs)  # fmt: skip

    def _keys(self, alias: str, source: str, *values: int) -> list[pa.Array]:
        rows = self.db.rows(f"SELECT {', '.join(f'{alias}.{c.sql}::text' for c in self.key)} {source}", *values)
        return [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]

    def _advance_sequences(self) -> None:
        """Or the next row that someone draws in a GIS would get a number that the layer brought."""
        for column in (column for column in self.values if column.sequence):
            sql = "SELECT has_sequence_privilege($1, 'UPDATE') AND has_sequence_privilege($1, 'USAGE, SELECT')"
            if not self.db.value(sql, column.sequence):
                notify("warning", "This user may not advance the counter of {column} in {table}, so a new row may get "
                       "a number that is taken.", column=column.name, table=str(self.table))  # fmt: skip
                continue
            sql = f"""SELECT setval($1::regclass, max({column.sql})) FROM {self.table.sql}
                      HAVING max({column.sql}) > coalesce(pg_sequence_last_value($1::regclass), 0)"""
            self.db.execute(sql, column.sequence)
