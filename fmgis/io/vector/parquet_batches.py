"""Batches of a Parquet row group of any size, each read by a task of its own.

A group can only be decoded from its start, and many programs write a million rows as one. So a reader is kept where it
stopped, for the task that wants the next batch.
"""

import io
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fmgis.core.digests import FileState
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.messages import tr

_LATE = 2  # batches that a reader keeps after passing them, for tasks that were overtaken
_BUFFER = 2**20


class _Reader:
    def __init__(self, state: FileState, group: int, columns: list[str]) -> None:
        file = pq.ParquetFile(_Unheld(state.path), buffer_size=_BUFFER, pre_buffer=False)
        self.key, self.lock = (state, group, columns), threading.Lock()
        self.batches = file.iter_batches(ROWS_PER_PART, [group], columns, use_threads=False)
        self.left = file.metadata.row_group(group).num_rows
        self.position, self.passed = 0, dict[int, pa.RecordBatch]()

    def can_give(self, number: int) -> bool:
        return self.position <= number or number in self.passed

    def take(self, number: int) -> pa.RecordBatch | None:
        """None if that batch lies too far behind."""
        with self.lock:
            while self.position <= number and (batch := next(self.batches, None)) is not None:
                self.passed.pop(self.position - _LATE - 1, None)
                self.passed[self.position] = batch
                self.position, self.left = self.position + 1, self.left - len(batch)
            return self.passed.pop(number, None)


_readers: deque[_Reader] = deque(maxlen=4)
_lock = threading.Lock()


def read_batch(state: FileState, group: int, columns: list[str], number: int) -> pa.RecordBatch:
    """All of a group's batches but the last have ROWS_PER_PART rows."""
    with _lock:
        kept = [each for each in _readers if each.key == (state, group, columns) and each.can_give(number)]
        if (reader := max(kept, key=lambda each: each.position, default=None)) is None:
            _readers.append(reader := _Reader(state, group, columns))
    batch = None
    try:
        batch = reader.take(number)
    finally:
        if batch is None or not (reader.left or reader.passed):
            with _lock, suppress(ValueError):
                _readers.remove(reader)
    if batch is None and (batch := _Reader(state, group, columns).take(number)) is None:  # another task had taken it
        raise ValueError(tr("row group {group} is cut short", group=group + 1))
    return batch


class _Unheld(io.RawIOBase):
    """A file that is open only while it is read. On Windows, one that is held cannot be replaced."""

    def __init__(self, path: Path) -> None:
        self.path, self.place = path, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.place = offset + (0, self.place, self.path.stat().st_size)[whence]
        return self.place

    def read(self, size: int = -1) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.place)
            content = file.read(size)
        self.place += len(content)
        return content
