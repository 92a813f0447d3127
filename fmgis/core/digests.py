"""Digests of files' content, remembered so that an unchanged file is read once."""

import hashlib
import json
import threading
import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from fmgis.core.tasks import run_tasks
from fmgis.errors import InputChangedError
from fmgis.messages import tr

_MOST_REMEMBERED = 100_000
_END_BYTES = 128 * 1024
_WORTH_A_TASK = 4 * 1024**2
_CHUNK_BYTES = 8 * 1024**2  # large, for beside a busy thread each chunk has to wait for the GIL
_remembered: dict[str, str] = {}  # by file signature, the oldest first
_lock = threading.Lock()
_being_read: dict[Path, threading.Lock] = {}  # so that a second thread waits for the first one's digest


@dataclass(frozen=True)
class FileState:
    """A file as it stood at one moment.

    Its digest is SHA-256, which records show. A stage's result is only ever compared with itself, so it gets XXH3,
    which is twenty times as fast.
    """

    path: Path
    size: int
    inode: int
    modified_ns: int
    # These two catch an edit that puts the modification time back. On Windows only the second does: there
    # st_ctime is the time of creation.
    changed_ns: int
    ends_checksum: int
    is_result: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, path: Path, *, is_result: bool = False) -> "FileState":
        status = path.stat()
        times, ends = (status.st_mtime_ns, status.st_ctime_ns), _ends_checksum(path, status.st_size)
        return cls(path.absolute(), status.st_size, status.st_ino, *times, ends, is_result)

    @property
    def signature(self) -> str:
        # An inode survives a move of the project. Some network drives have none.
        facts = self.inode or self.path, self.size, self.modified_ns, self.changed_ns, self.ends_checksum
        return "result:" * self.is_result + ":".join(map(str, facts))

    def digest(self) -> str:
        return digest_files([self])[0]

    def require_unchanged(self) -> None:
        """Call after reading: what was read belongs to this state only if the file still has it."""
        if not self.path.exists() or FileState.of(self.path) != self:
            raise InputChangedError(
                "{file} was changed while it was being read. Run again when the edit or copy has ended.",
                file=self.path.name,
            )


def digest_files(files: Sequence[FileState]) -> list[str]:
    """The digest of each file's content. Those that are not remembered are read in parallel."""
    is_one_large = len(files) == 1 and files[0].size >= _WORTH_A_TASK
    with _being_read.setdefault(files[0].path, threading.Lock()) if is_one_large else nullcontext():
        return _digests_of(files)


def _digests_of(files: Sequence[FileState]) -> list[str]:
    known = known_digests(files)
    unknown = [file for file in files if file.signature not in known]
    if sum(file.size for file in unknown) < _WORTH_A_TASK:
        results = list(map(_read_digest, unknown))
    else:
        results = run_tasks([partial(_read_digest, file) for file in unknown], tr("Checking files"))
    read = dict(zip(unknown, results, strict=True))
    remember_digests({file.signature: digest for file, (digest, lasting) in read.items() if lasting})
    return [read[file][0] if file in read else known[file.signature] for file in files]


def known_digests(files: Iterable[FileState]) -> dict[str, str]:
    """By signature, the remembered digests of these files. A run stores them for the next one."""
    with _lock:
        return {file.signature: _remembered[file.signature] for file in files if file.signature in _remembered}


def remember_digests(by_signature: Mapping[str, str]) -> None:
    with _lock:
        _remembered.update(by_signature)
        for signature in list(_remembered)[:-_MOST_REMEMBERED] if len(_remembered) > _MOST_REMEMBERED else ():
            del _remembered[signature]


def remember_moved(before: FileState, path: Path) -> FileState:
    """The state of a file that was renamed to `path`. It keeps its digest, so that it is not read again."""
    after = FileState.of(path, is_result=before.is_result)
    if replace(before, path=after.path, changed_ns=after.changed_ns) == after:
        known = known_digests([before])
        remember_digests({after.signature: known[before.signature]} if known else {})
    return after


def _ends_checksum(path: Path, size: int) -> int:
    """Of a file's start and end, where formats keep their counts, extents and change counters."""
    with suppress(OSError), path.open("rb") as file:  # whoever reads the file reports the fault
        start = file.read(_END_BYTES)
        file.seek(max(size - _END_BYTES, len(start)))
        return zlib.crc32(file.read(_END_BYTES), zlib.crc32(start))
    return 0


def _read_digest(file: FileState) -> tuple[str, bool]:
    # A second edit within one tick of the file system's clock would leave the signature as it is. So wait
    # out a short tick, and do not remember a file that is younger than a long one.
    edited_ns = max(file.modified_ns, file.changed_ns)
    tick = 0.02 if edited_ns % 10_000_000 else 2.0
    age = time.time() - edited_ns / 1e9
    if age < tick < 1:
        time.sleep(tick - max(age, 0))
    digest, chunk = result_hash() if file.is_result else hashlib.sha256(), bytearray(min(file.size + 1, _CHUNK_BYTES))
    with file.path.open("rb", buffering=0) as content:
        while count := content.readinto(chunk):
            digest.update(memoryview(chunk)[:count])
    file.require_unchanged()
    return digest.hexdigest(), tick < 1 or age > tick


def result_hash(content: bytes | memoryview = b"") -> Any:
    import xxhash

    return xxhash.xxh3_128(content)


def digest_of(*values: object) -> str:
    """SHA-256 of plain data. The order of a mapping's keys does not count."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()
