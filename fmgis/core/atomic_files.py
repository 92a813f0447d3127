"""Files that appear whole or not at all, and never in the place of an input or a cadastre."""

import mmap
import os
import shutil
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from fmgis.core.path_arguments import FilePath
from fmgis.errors import FileInUseError, InputError

DRAFT_PREFIX = ".fmgis-draft-"
PATIENCE_SECONDS = 5.0  # a virus scanner or a preview lets go of a file within this time

_FLUSH_SECONDS = 0.25
_CADASTRE_TABLE = "cadastre_schema"
# What a GIS leaves beside a file. Beside a new one, SQLite would replay the old rows, and GDAL show the old overviews.
_COMPANIONS = ("-wal", "-shm", "-journal", ".aux.xml", ".ovr", ".msk")
_SHAPEFILE_INDEXES = (".qix", ".sbn", ".sbx")

Move = tuple[Path | None, Path]  # a draft and its target; without a draft, the target is removed


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a draft path to write to. When the block ends without an error, the draft replaces `path`.

    The draft has the same name, in a folder of its own: drivers choose formats and layer names by it, and
    may put temporary files beside it. Those are discarded.
    """
    target = Path(path)
    refuse_to_overwrite(target)
    with temporary_folder(target.parent) as folder:
        with flushing_meanwhile(folder / target.name):
            yield folder / target.name
        move_together([(folder / target.name, target)])


@contextmanager
def task_draft(path: Path) -> Iterator[Path]:
    """As `replacing`, for a scratch file that need not reach the disk. A cluster may run its task twice at once."""
    yield (draft := path.with_name(uuid.uuid4().hex))
    draft.replace(path)


@contextmanager
def temporary_folder(parent: Path, prefix: str = DRAFT_PREFIX) -> Iterator[Path]:
    # Not tempfile's, which only its owner may enter: a cluster's workers may run as another user.
    folder = parent.absolute() / f"{prefix}{uuid.uuid4().hex[:10]}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def publish_together(homes: Mapping[Path, Path], inputs: Iterable[Path] = ()) -> dict[Path, list[str]]:
    """Move the files of each draft folder to its home, or none if one is refused. Returns their names by folder."""
    names = {drafts: files_below(drafts) for drafts in homes}
    moves, inputs = [(drafts / name, homes[drafts] / name) for drafts in homes for name in names[drafts]], list(inputs)
    for _, target in moves:
        refuse_to_overwrite(target, inputs)
    move_together(moves)
    return names


def files_below(folder: Path) -> list[str]:
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


def move_together(moves: Sequence[Move]) -> None:
    """Make all the moves or none: if one fails, those before it are undone. A target never goes missing meanwhile."""
    with ExitStack() as folders, ExitStack() as undo:
        ready = [(draft and _made_ready(draft, target, folders), target) for draft, target in moves]
        spares: dict[Path, Path] = {}

        def spare_name(target: Path) -> Path:
            if target.parent not in spares:
                spares[target.parent] = folders.enter_context(temporary_folder(target.parent))
            return spares[target.parent] / target.name

        for number, (draft, target) in enumerate(ready, 1):
            # Companions go first: after a kill, the old file without its log is better than the new one with it.
            for old in [*companions_of(target), *([target] if draft is None and target.exists() else [])]:
                rename(old, spare_name(old), held=target)
                undo.callback(_undo, spare_name(old), old)
            if draft is None:
                continue
            if number < len(ready):  # nothing can fail after the last
                undo.callback(_take_back, draft, target, _link(target, spare_name(target)) if target.exists() else None)
            rename(draft, target)
        undo.pop_all()


def move_unless_taken(draft: Path, target: Path) -> bool:
    """Give the draft this name, if no file has it yet."""
    flush(draft)
    try:
        target.hardlink_to(draft)
    except OSError:  # it is taken, or the drive has no links
        if os.path.lexists(target):
            return False
        draft.rename(target)
    return True


def companions_of(path: Path) -> list[Path]:
    beside = [path.with_name(path.name + ending) for ending in _COMPANIONS]
    beside += map(path.with_suffix, _SHAPEFILE_INDEXES if path.suffix.lower() == ".shp" else ())
    return [file for file in beside if os.path.isfile(file)]  # noqa: PTH113  (Path's raises for a long name)


def has_unwritten_edits(path: Path) -> bool:
    """Whether a GeoPackage's newest content is still in the log beside it."""
    return any(file.name.endswith("-wal") and file.stat().st_size for file in companions_of(path))


def require_replaceable(target: Path) -> None:
    """Find out now what would stop a move to `target` later."""
    refuse_to_overwrite(target)
    if target.is_dir():
        raise InputError("{target} is a folder, so no file can take its name. Move it away.", target=target)
    if target.exists():
        rename(target, target)  # this changes nothing, but Windows refuses it for an open file


def flush(path: Path) -> None:
    """Before a rename; otherwise a power cut could leave an empty file."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def flushing_meanwhile(draft: Path) -> Iterator[None]:
    """Let the disk take a large draft while it is being written, so that its last flush is short."""

    def flush_until_done() -> None:
        # On Windows, a file that is held open here could not be renamed by its writer.
        while os.name == "posix" and not done.wait(_FLUSH_SECONDS):
            with suppress(FileNotFoundError):
                flush(draft)

    done = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        flushing = thread.submit(flush_until_done)
        try:
            yield
        finally:
            done.set()
        flushing.result()  # the system reports a failed write only once


def refuse_to_overwrite(target: Path, inputs: Iterable[Path] = ()) -> None:
    """The one rule of all writers: a result may replace an older result, but no input and no cadastre."""
    target = target.resolve()  # "new/../a.gpkg" is no file until the writer has made that folder
    exists = target.is_file()
    if any(target.samefile(path) if exists and path.exists() else target == path.resolve() for path in inputs):
        raise InputError("{target} is an input, and would be lost. Write to another place.", target=target)
    if exists and _holds_cadastre(target):
        raise InputError("{target} is a cadastre, and its history would be lost. Write to another file.", target=target)


def _holds_cadastre(path: Path) -> bool:
    if has_unwritten_edits(path) and _names_cadastre(path.with_name(path.name + "-wal")):
        return True  # a first load may still be in the log alone
    with path.open("rb") as file:
        if file.read(16) != b"SQLite format 3\0":
            return False
        try:
            # As immutable, the file is read without a lock and without leaving side files.
            with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
                return bool(
                    database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [_CADASTRE_TABLE]).fetchone()
                )
        except sqlite3.Error:  # damaged, or in the middle of a load
            return _names_cadastre(path)


def _names_cadastre(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(_CADASTRE_TABLE.encode()) >= 0


def _made_ready(draft: Path, target: Path, folders: ExitStack) -> Path:
    """A rename is atomic only within one file system, so a draft on another is copied over first."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if draft.stat().st_dev != target.parent.stat().st_dev:
        draft = Path(shutil.copy(draft, folders.enter_context(temporary_folder(target.parent))))
    flush(draft)
    return draft


def _link(file: Path, second_name: Path) -> Path:
    try:
        second_name.hardlink_to(file)
    except OSError:  # FAT and some network drives have no links
        shutil.copy2(file, second_name)
    return second_name


def rename(source: Path, target: Path, *, held: Path | None = None) -> None:
    """With patience, for Windows refuses while a program has either open. The error names `held`, or the target."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if time.monotonic() > deadline:
                raise FileInUseError(
                    "{file} cannot be replaced. Close it in the program that has it open, such as Excel or QGIS, and "
                    "run again. If none has, check that you may write to it.",
                    file=held or target,
                ) from error
            time.sleep(0.1)


def _take_back(draft: Path, target: Path, old: Path | None) -> None:
    if draft.exists():
        return
    if old is None:
        _undo(target, draft)
        return
    with suppress(OSError):
        _link(target, draft)
    _undo(old, target)


def _undo(source: Path, target: Path) -> None:
    with suppress(OSError):  # the first fault is the one to report
        source.replace(target)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
