"""Finding each row's key in a table, for a join and for a list of codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import InputError
from fmgis.parcels.etl import keys
from fmgis.parcels.etl.keys import Match
from fmgis.parcels.etl.layers import pairs_of, require_frame, row_labels, some_of


def attribute_table(table: pd.DataFrame | FilePath) -> pa.Table:
    frame = read_if_path(table, "read_table", keep_spelling=True)
    return Rows.of(require_frame(frame)).table


@dataclass(frozen=True)
class Lookup:
    """The layer's row `i` matches the table's rows `found[starts[i] : starts[i] + counts[i]]`, in the table's order.

    Rows of the table that agree in their key and in all that is taken from them count as one.
    """

    own: Sequence[pa.Array]  # the layer's key columns
    theirs: Sequence[pa.Array]
    found: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    unused: np.ndarray  # the table's rows that no row matches
    near: np.ndarray  # for a row without a match, one of the table's that is loosely the same; else -1

    @classmethod
    def of(cls, own: Sequence[pa.Array], theirs: Sequence[pa.Array], values: pa.Table, match: Match) -> "Lookup":
        pairs = [_comparable(*pair, match) for pair in zip(own, theirs, strict=True)]
        ours, known = zip(*pairs, strict=True)
        exact = keys.combined(known)
        groups, first = keys.places_in(exact, exact), keys.places_in(keys.combined(ours), exact)
        near, missing = np.full(len(first), -1), np.flatnonzero(first < 0)
        loose_groups = np.full(len(groups), -1)
        if len(missing):
            loose = keys.combined([keys.loose_keys(column) for column in known])
            near[missing] = keys.places_in(keys.combined([keys.loose_keys(c.take(missing)) for c in ours]), loose)
            loose_groups = keys.places_in(loose, loose) if match == "loose" else loose_groups
        # A group is named by its first row. The loose ones are numbered after the exact ones.
        wanted = first
        if match == "loose":
            wanted, near = np.where(near >= 0, near + len(groups), first), np.full(len(first), -1)
        groups = np.concatenate([groups, np.where(loose_groups >= 0, loose_groups + len(groups), -1)])
        members = np.flatnonzero(np.isin(groups, wanted[wanted >= 0]))
        rows = members % max(len(exact), 1)
        unused = np.setdiff1d(np.arange(len(exact)), rows)
        distinct = _without_repeats(groups[members], rows, values)
        order = distinct[np.argsort(groups[members][distinct], kind="stable")]
        starts, ends = groups[members][order].searchsorted([wanted, wanted + 1])
        lookup = cls(own, theirs, rows[order], starts, ends - starts, unused, near)
        lookup._notify_of_respelt()
        return lookup

    @cached_property
    def first(self) -> np.ndarray:
        """The table's first row for each of the layer's; -1 if there is none."""
        return np.where(self.counts > 0, np.append(self.found, -1)[self.starts], -1)

    @cached_property
    def has_key(self) -> np.ndarray:
        return keys.truths(self._keys.is_valid())

    def distinct(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows for which this is true, the first with each key, and how many have that key."""
        rows = np.flatnonzero(rows)
        _, first, counts = np.unique(keys.codes_of(self._keys.take(rows)), return_index=True, return_counts=True)
        return rows[first], counts

    def listing(self, rows: np.ndarray) -> str:
        """The keys of the rows for which this is true."""
        return some_of(lambda some: map(repr, row_labels(self.own, some)), self.distinct(rows)[0])

    def near_misses(self) -> str:
        return self._pairs(self.near >= 0, self.near)

    @cached_property
    def _keys(self) -> pa.Array:
        return keys.combined([keys.trimmed(column) for column in self.own])

    def _pairs(self, rows: np.ndarray, partners: np.ndarray) -> str:
        return pairs_of(self.own, self.theirs, self.distinct(rows)[0], partners)

    def _notify_of_respelt(self) -> None:
        partners = taken(keys.combined([keys.trimmed(column) for column in self.theirs]), self.first)
        if (respelt := keys.truths(pc.not_equal(self._keys, partners))).any():
            notify("assumption", "Rows matched to a key that the table spells otherwise: {count:,}. They are {pairs}.",
                   count=int(respelt.sum()), pairs=self._pairs(respelt, self.first))  # fmt: skip


def taken(values: pa.Array | pa.Table, rows: np.ndarray) -> pa.Array | pa.Table:
    """Empty for the row -1."""
    return values.take(pa.array(rows, mask=rows < 0))


def _comparable(own: pa.Array, theirs: pa.Array, match: Match) -> tuple[pa.Array, pa.Array]:
    """Where one side holds numbers, it has lost any zeros, and so the other's do not count."""
    ours, known = keys.exact_keys(own), keys.exact_keys(theirs)
    if keys.is_numeric(own.type) == keys.is_numeric(theirs.type):
        return ours, known
    if match == "exact" and keys.is_numeric(theirs.type):
        _refuse_merged_keys(ours.unique().drop_null(), known)
    return keys.number_keys(ours), keys.number_keys(known)


def _refuse_merged_keys(distinct: pa.Array, known: pa.Array) -> None:
    numbers = keys.number_keys(distinct)
    first = keys.places_in(numbers, numbers)
    if len(twice := np.flatnonzero((first != np.arange(len(first))) & (keys.places_in(numbers, known) >= 0))):
        one, other = distinct.take([first[twice[0]], twice[0]]).to_pylist()
        raise InputError(
            "The layer has both the keys {one!r} and {other!r}, but the table's keys are numbers, which cannot tell "
            "them apart. Store the table's keys as text; or, if the two mean the same, pass `--match loose`.",
            one=one,
            other=other,
        )


def _without_repeats(groups: np.ndarray, rows: np.ndarray, values: pa.Table) -> np.ndarray:
    """The places of those that differ from all earlier ones of their group."""
    shared = np.flatnonzero(np.bincount(groups)[groups] > 1)
    cells = [keys.codes_of(keys.as_text(column.combine_chunks().take(rows[shared]))) for column in values.columns]
    return np.delete(
        np.arange(len(groups)), shared[pd.DataFrame(np.column_stack([groups[shared], *cells])).duplicated()]
    )
