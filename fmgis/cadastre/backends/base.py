"""What the cadastre needs of a database. All else is written once, in the SQL that PostgreSQL and SQLite share."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from fmgis.core.columns import TEXT
from fmgis.core.layers.values import to_frame
from fmgis.core.layers.wkb import as_large_binary
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import InputError, LockedError

ColumnType = Literal[
    "key", "integer", "srid", "real", "text", "boolean", "local_time", "time", "json", "bytes", "outline"
]

MAP_SRID = 4326
LOCK_TIMEOUT_S = 300.0  # how long a load waits for another to end
DTYPES = {"key": "Int64", "integer": "Int64", "srid": "Int64", "real": float, "boolean": "boolean", "bytes": object}
NAME_BYTES = 63  # PostgreSQL cuts a longer name without a word, so that two can become one

Named = Literal["region", "schema", "column", "decision"]
_BAD_NAME = {
    "region": "{name!r} cannot name a region. Give a name of ordinary letters.",
    "schema": "{name!r} cannot name a schema. Give a name of ordinary letters.",
    "column": "{name!r} cannot name a column. Give a name of ordinary letters.",
    "decision": "{name!r} cannot name a decision. Give a name of ordinary letters.",
}


class Database(ABC):
    """One open connection. Values go into SQL as $1, $2…, and names through `quoted`."""

    types: ClassVar[Mapping[ColumnType, str]]
    outline_wkb: ClassVar[str]  # SQL for a layer's `geom` as WKB
    name: str

    @abstractmethod
    def reading(self) -> AbstractContextManager[None]:
        """A transaction that sees one state of the store, and cannot change it."""

    @abstractmethod
    def writing(self) -> AbstractContextManager[None]:
        """A transaction that holds the store's one lock."""

    @abstractmethod
    def execute(self, sql: str, *values: Any) -> Any:
        """Run one statement, and return its cursor."""

    @abstractmethod
    def columns(self, table: str) -> dict[str, str]:
        """The type of each column, as in `types`. Empty if there is no such table."""

    @abstractmethod
    def prepare(self) -> None:
        """Make ready for a first table."""

    @abstractmethod
    def register(self, table: str, *, as_layer: bool = False) -> None:
        """Make a new table known to GIS programs. A layer's column `geom` gets a spatial index."""

    @abstractmethod
    def unregister(self, table: str) -> None:
        """Undo `register`, or what is left of it."""

    @abstractmethod
    def is_registered(self, table: str, *, as_layer: bool = False) -> bool:
        """Whether all that `register` made is there."""

    @abstractmethod
    def is_indexed(self, layer: str) -> bool:
        """Whether a GIS program finds all the rows of a registered layer through its spatial index."""

    @abstractmethod
    def protect(self, table: str) -> None:
        """Refuse every edit that is not a load."""

    @abstractmethod
    def is_protected(self, table: str) -> bool: ...

    @abstractmethod
    def may_alter(self, table: str) -> bool:
        """False for a user who may only read."""

    @abstractmethod
    def regions_at(self, layer: str, points: np.ndarray, besides: str) -> list[tuple[int, str]]:
        """The number of each point (longitude, latitude) that lies in a parcel of another region, with that region."""

    @abstractmethod
    def append(self, table: str, columns: Mapping[str, ColumnType], rows: pd.DataFrame) -> None:
        """Append rows in bulk. `geom` is WKB, within the `west`, `south`, `east` and `north` of its row."""

    @abstractmethod
    def bulk_insert(self, layer: str) -> AbstractContextManager[None]:
        """The block in which rows are added to a layer, directly or through a staging table."""

    @abstractmethod
    def aggregated(self, columns: Mapping[str, ColumnType], source: str) -> dict[str, np.ndarray | pa.Array]:
        """For `select_in_bulk`: each column of whole numbers, reals or text from one aggregate, without its NULLs."""

    @abstractmethod
    def attribute(self, name: str, kind: ColumnType) -> str:
        """SQL for one value of the column `attributes`. `name` is the placeholder of its name."""

    def refresh(self, layer: str) -> None:  # noqa: B027
        """Bring up to date what GIS programs read of a layer's extent. In PostgreSQL, autovacuum does that."""

    def share_like(self, table: str, model: str) -> None:  # noqa: B027
        """Give a new table the owner and the rights of an older one. A file has none."""

    def create(self, table: str, columns: Mapping[str, ColumnType], *, temporary: bool = False) -> None:
        definitions = ", ".join(f"{quoted(name)} {self.types[kind]}" for name, kind in columns.items())
        self.execute(f"CREATE {'TEMPORARY ' * temporary}TABLE {table} ({definitions})")

    @contextmanager
    def listed(self, numbers: pd.Series) -> Iterator[str]:
        """SQL for any count of keys, to follow IN. Only for writing: it makes a temporary table."""
        self.create("listed", {"number": "integer"}, temporary=True)
        self.append("listed", {"number": "integer"}, numbers.to_frame("number"))
        self.execute("ANALYZE listed")
        yield "(SELECT number FROM listed)"
        self.execute("DROP TABLE listed")

    def next_key(self, table: str, key: str) -> int:
        return (self.value(f"SELECT max({key}) FROM {table}") or 0) + 1

    def value(self, sql: str, *values: Any) -> Any:
        """The first value of the first row, or None."""
        row = self.execute(sql, *values).fetchone()
        return row[0] if row else None

    def select(self, columns: Mapping[str, ColumnType], source: str, *values: Any) -> pd.DataFrame:
        """`SELECT columns FROM source`, with dtypes that follow from the kinds alone."""
        names = ", ".join(f"CAST({name} AS text)" if kind == "json" else name for name, kind in columns.items())
        cursor = self.execute(f"SELECT {names} FROM {source}", *values)
        batches = iter(lambda: cursor.fetchmany(ROWS_PER_PART), [])
        return pd.concat([as_frame(rows, columns) for rows in batches] or [as_frame([], columns)], ignore_index=True)

    def select_in_bulk(self, columns: Mapping[str, ColumnType], source: str) -> pd.DataFrame:
        """As `select`, in any order, for very many rows. It makes no Python object of each, and leaves the GIL free."""
        found = self.aggregated(columns, source)
        if len(sizes := {len(values) for values in found.values()}) > 1 or sizes == {0}:
            return self.select(columns, source)
        return to_frame(pa.table(found))

    def _busy(self) -> LockedError:
        return LockedError(
            "Another program has been using {store} for {seconds:g} s. Nothing was changed. Try again when it has "
            "ended.",
            store=self.name,
            seconds=LOCK_TIMEOUT_S,
        )


def quoted(name: str) -> str:
    """A name as SQL, the same in PostgreSQL and SQLite."""
    return '"' + name.replace('"', '""') + '"'


def number_list(numbers: Iterable[Any]) -> str:
    """SQL for up to a part's count of keys, to follow IN."""
    return f"({', '.join(str(int(number)) for number in numbers) or 'NULL'})"


def shorten_name(name: str, what: Named) -> str:
    """A name that PostgreSQL keeps as it is. A longer one is cut, and ends in a digest of the whole."""
    require_text(name, what)
    whole = name.encode()
    if len(whole) <= NAME_BYTES:
        return name
    short = f"{whole[: NAME_BYTES - 9].decode(errors='ignore')}_{hashlib.sha256(whole).hexdigest()[:8]}"
    notify("assumption", "The name {name} is longer than a database allows. It is {short} there.",
           name=name, short=short)  # fmt: skip
    return short


def require_text(name: str, what: Named) -> None:
    if not name.strip() or re.search("[\0\ud800-\udfff]", name):
        raise InputError(_BAD_NAME[what], name=name)


def as_bytes(values: pd.Series | np.ndarray | pa.Array) -> pa.Array:
    """Text or bytes as one array of large binary. Of a numpy array, each row's own bytes."""
    if isinstance(values, np.ndarray):
        size = values.itemsize * int(np.prod(values.shape[1:]))
        values = pa.Array.from_buffers(pa.binary(size), len(values), [None, pa.py_buffer(np.ascontiguousarray(values))])
    return as_large_binary(pa.array(values, from_pandas=True) if isinstance(values, pd.Series) else values)


def split_text(joined: bytes | None) -> pa.Array:
    """Texts that were joined by the byte FF, which UTF-8 never has."""
    return pc.split_pattern(pa.array([joined], pa.large_binary()), b"\xff").flatten().cast(pa.large_string())


def side_by_side(*columns: pa.Array) -> pa.Array:
    """Each row's bytes, joined."""
    return pc.binary_join_element_wise(*columns, pa.scalar(b"", pa.large_binary()))


def as_frame(rows: list[tuple[Any, ...]], columns: Mapping[str, ColumnType]) -> pd.DataFrame:
    values = zip(*rows, strict=True) if rows else [()] * len(columns)
    return pd.DataFrame({name: _column(each, columns[name]) for name, each in zip(columns, values, strict=True)})


def _column(values: tuple[Any, ...], kind: ColumnType) -> pd.Series | ArrayLike:
    if kind == "time":
        return pd.to_datetime(pd.Series(values, dtype=object), utc=True, format="ISO8601").dt.as_unit("us")
    if kind == "real":  # Arrow reads numbers several times as fast as pandas
        return pa.array(values, pa.float64()).to_numpy(zero_copy_only=False)
    if DTYPES.get(kind) == "Int64":
        return pd.Int64Dtype().__from_arrow__(pa.array(values, pa.int64()))
    return pd.Series(values, dtype=DTYPES.get(kind, TEXT))
