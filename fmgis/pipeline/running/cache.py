"""The cache in the hidden folder among the outputs: what each stage last made, and whether it must run again."""

import json
import re
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import filelock

from fmgis.core import atomic_files, digests
from fmgis.core.array_store import ArrayStore
from fmgis.core.digests import FileState, digest_files, digest_of
from fmgis.core.notices import Notice
from fmgis.core.records import json_default
from fmgis.core.tasks.cores import current_cores
from fmgis.errors import InputError, LockedError
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Dataset, Snapshot
from fmgis.pipeline.config.steps import Step

FOLDER_NAME = ".fmgis"
LOGS = "logs"
RECEIPT = "receipt.json"
VERSION = 1  # a work file of another version reads as missing, which costs only a rerun

_LONGEST_NAME = 10  # Windows allows a whole path 260 characters
_LARGE_BYTES = 64 * 2**20
_INPUT = "the input "  # English: the start of a stored key


@dataclass(frozen=True)
class CacheEntry:
    """What a stage's outputs were made from, and what they were."""

    causes: dict[str, str]
    outputs: dict[str, dict[str, str]]
    figures: dict[str, Any]
    notices: list[Notice]
    needed: list[str]
    made_by: str = ""  # the run's id


@dataclass(frozen=True)
class StageFolder:
    """Its own receipt is that of the published results. Newer ones wait in `held`, with theirs, until a run passes."""

    path: Path

    @property
    def store(self) -> ArrayStore:
        return ArrayStore(self.path / "store")

    @property
    def held(self) -> Path:
        return self.path / "held"

    def published_entry(self) -> CacheEntry | None:
        return _entry_in(self.path)

    def held_entry(self) -> CacheEntry | None:
        return _entry_in(self.held)

    def begin(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / "unfinished").touch()

    def hold(self, drafts: Path) -> None:
        """Take the folder that the stage has saved into. It counts as a result once `finish` gives it a receipt."""
        self.drop_held()
        for name in atomic_files.files_below(drafts):
            atomic_files.flush(drafts / name)
        atomic_files.rename(drafts, self.held)

    def finish(self, cache_entry: CacheEntry) -> None:
        write_work_file(self.held / RECEIPT, asdict(cache_entry))
        (self.path / "unfinished").unlink(missing_ok=True)

    def settle(self) -> None:
        """After a run has published: no earlier attempt is left to resume."""
        self.drop_held()
        (self.path / "unfinished").unlink(missing_ok=True)

    def drop_held(self) -> None:
        (self.held / RECEIPT).unlink(missing_ok=True)
        if self.held.exists():
            shutil.rmtree(self.held)

    def clean(self) -> None:
        # What an unfinished attempt left is what the next run resumes from.
        if not (self.path / "unfinished").exists():
            entries = filter(None, [self.published_entry(), self.held_entry()])
            self.store.keep_only(key for entry in entries for key in entry.needed)


def placed_in(folder: Path, dataset: Dataset) -> Dataset:
    """The dataset as it lies in a folder of drafts or of held results. Its file keeps its name."""
    return replace(dataset, path=str(folder / digest_of(dataset.name)[:6] / dataset.file.name))


def _entry_in(folder: Path) -> CacheEntry | None:
    content = read_work_file(folder / RECEIPT)
    return content and CacheEntry(**content | {"notices": [Notice(**notice) for notice in content["notices"]]})


@dataclass(frozen=True)
class WorkFolder:
    outputs: Path

    @property
    def path(self) -> Path:
        return self.outputs / FOLDER_NAME

    @property
    def scratch(self) -> Path:
        return self.path / "scratch"

    @property
    def journal(self) -> Path:
        """It exists while results are being published, and after a kill in the middle of that."""
        return self.path / "publishing.json"

    def stage(self, pipeline: str, name: str) -> StageFolder:
        return StageFolder(self.path / "stages" / _file_name(pipeline) / _file_name(name))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, and so releases it when a run dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / "lock")
        try:
            lock.acquire(timeout=0.2)  # `is_locked` holds it for an instant
        except filelock.Timeout:
            raise LockedError(
                "Another run holds the lock on {outputs}. Wait for it to end, or set other outputs.",
                outputs=self.outputs,
            ) from None
        try:
            self._sweep()
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            lock.release()

    def is_locked(self) -> bool:
        try:
            with filelock.FileLock(self.path / "lock", blocking=False):
                return False
        except filelock.Timeout:
            return True

    def recall_digests(self) -> None:
        digests.remember_digests(read_work_file(self.path / "digests.json") or {})

    def store_digests(self, files: Iterable[digests.FileState]) -> None:
        write_work_file(self.path / "digests.json", digests.known_digests(files))

    def note_stages(self, pipeline: str, names: Iterable[str]) -> None:
        """Record which stages the pipeline has now, so that `clean` knows the others for leftovers."""
        write_work_file(
            self.path / "stages" / _file_name(pipeline) / "stages.json", [_file_name(name) for name in names]
        )

    def clean(self, *, everything: bool = False) -> int:
        """Delete the work files that nothing needs, and return the bytes freed."""
        before = self._size()
        with self.locked():
            for folder in self.path.glob("stages/*/*/"):
                current = read_work_file(folder.parent / "stages.json")
                if self.journal.exists():  # the next run needs the held results, to finish publishing them
                    break
                is_of_version_1 = len(folder.parent.name) > _LONGEST_NAME + 7  # which had longer names
                if is_of_version_1 or (current is not None and folder.name not in current):
                    shutil.rmtree(folder)
                elif everything:
                    StageFolder(folder).store.keep_only([])
                    StageFolder(folder).drop_held()
                else:
                    StageFolder(folder).clean()
        return before - self._size()

    def _sweep(self) -> None:
        """Remove what a killed run was in the middle of writing."""
        places = [
            "",
            f"{LOGS}/",
            *(f"{FOLDER_NAME}/{below}" for below in ("", "stages/*/", "stages/*/*/", "stages/*/*/held/")),
        ]
        drafts = [draft for place in places for draft in self.outputs.glob(f"{place}{atomic_files.DRAFT_PREFIX}*")]
        for folder in self.scratch, *drafts:
            shutil.rmtree(folder, ignore_errors=True)

    def _size(self) -> int:
        return sum(file.stat().st_size for file in self.path.rglob("*") if file.is_file())


def _file_name(name: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9_]', '_', name)[:_LONGEST_NAME]}-{digest_of(name)[:6]}"


def write_work_file(path: Path, content: Any) -> None:
    content = json.loads(json.dumps(content, default=json_default))
    atomic_files.write_text(
        path, json.dumps({"version": VERSION, "digest": digests.digest_of(content), "content": content})
    )


def read_work_file(path: Path) -> Any:
    try:
        stored = json.loads(path.read_bytes())
        sound = stored["version"] == VERSION and stored["digest"] == digests.digest_of(stored["content"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return stored["content"] if sound else None


@dataclass
class Snapshots:
    """What the datasets hold, each looked at once in a run, so that all stages see the same."""

    snapshots: dict[tuple[str, str | None], Snapshot] = field(default_factory=dict)
    files: dict[Path, FileState] = field(default_factory=dict)
    _states: dict[tuple[str, str | None], tuple[FileState, ...]] = field(default_factory=dict)
    _locks: dict[tuple[str, str | None], threading.Lock] = field(default_factory=dict)

    def of(self, dataset: Dataset) -> Snapshot:
        key = dataset.name, dataset.path
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self.snapshots:
                self.snapshots[key] = dataset.snapshot(self._states_of(dataset))
                self.files.update({file.path: file for file in self.snapshots[key].files})
        return self.snapshots[key]

    def begun(self, dataset: Dataset) -> Snapshot:
        """Enough to notice an edit. One large file, which only one core can digest, is digested by a task meanwhile."""
        files, cores = self._states_of(dataset), current_cores()
        if cores.count == 1 or len(files) != 1 or files[0].size < _LARGE_BYTES:
            return self.of(dataset)
        cores.submit(self.of, dataset)  # if that fails, so does the next `of`
        return Snapshot(dataset, files, {})

    def _states_of(self, dataset: Dataset) -> tuple[FileState, ...]:
        key = dataset.name, dataset.path
        return self._states.get(key) or self._states.setdefault(key, dataset.file_states())

    def seen(self, datasets: Iterable[Dataset]) -> dict[str, dict[str, str]]:
        """By name, the digests of those that were looked at."""
        return {d.name: found.digests for d in datasets if (found := self.snapshots.get((d.name, d.path)))}

    def of_saved(self, dataset: Dataset, names: Iterable[str]) -> dict[str, str]:
        """The digests of those saved files that still exist. Names start from the folder of the dataset's path."""
        folder = dataset.file.parent
        files = {name: FileState.of(folder / name, is_result=True) for name in names if (folder / name).is_file()}
        self.files.update({file.path: file for file in files.values()})
        return dict(zip(files, digest_files(list(files.values())), strict=True))

    def as_saved(self, dataset: Dataset, made: Mapping[str, str]) -> list[str]:
        """Which of the files that a stage saved are unaltered. A banner is no alteration; edits in a log are."""
        found, banner, intact = self.of_saved(dataset, made), dataset.kind.banner, []
        for name, digest in found.items():
            file = dataset.file.parent / name
            if banner and digest != made[name]:
                digest = digests.result_hash(banner(file.read_bytes(), None)).hexdigest()
            if digest == made[name] and not atomic_files.has_unwritten_edits(file):
                intact.append(name)
        return intact

    def moved(self, moves: Iterable[tuple[Path, Path]]) -> None:
        for draft, target in moves:
            if before := self.files.pop(draft, None):
                self.files[target] = digests.remember_moved(before, target)


def input_cause(port: str) -> str:
    return _INPUT + port


def _cause_in_words(cause: str) -> str:
    return tr("the input {port}", port=cause.removeprefix(_INPUT)) if cause.startswith(_INPUT) else tr(cause)


def dependency_digests(step: Step, contents: Snapshots, upstream: tuple[Notice, ...] | None) -> dict[str, str]:
    """A digest of each thing that the outputs depend on, under its English name. These keys are stored."""
    causes = {"the stage's version": digest_of(step.use, step.stage.version), "the options": step.options_digest}
    if step.stage_files:
        causes["the project's stage file"] = digest_of([file.digest for file in step.stage_files])
    for port, dataset in step.inputs.items():
        causes[input_cause(port)] = digest_of(dataset.settings_digest(), contents.of(dataset).digests)
    causes["the outputs' settings"] = digest_of(
        {
            port: sorted(
                (d.name, d.settings_digest(), d.kind.state is None and Path(d.path).name) for d in to if d.path
            )
            for port, to in step.outputs.items()
        }
    )
    if step.stage.has_workspace and upstream is not None:
        causes["the notices upstream"] = digest_of(sorted(digest_of(asdict(notice)) for notice in upstream))
    return causes


def reason_to_run(
    causes: dict[str, str], entry: CacheEntry | None, saved: list[Dataset], targets: list[Dataset], contents: Snapshots
) -> str | None:
    if entry is None:
        return tr("no earlier result")
    if changed := [cause for cause in causes | entry.causes if causes.get(cause) != entry.causes.get(cause)]:
        return tr("{causes} changed", causes=", ".join(map(_cause_in_words, changed)))
    altered, missing = "the output {name} was altered", "the output {name} is missing"
    for dataset in saved:
        if len(contents.as_saved(dataset, entry.outputs[dataset.name])) < len(entry.outputs[dataset.name]):
            return tr(altered if dataset.file.exists() else missing, name=dataset.name)
    for dataset in targets:
        try:
            if dataset.snapshot().digests != entry.outputs[dataset.name]:
                return tr(altered, name=dataset.name)
        except InputError:  # a table that was dropped. If it is anything else, the stage will say so.
            return tr(missing, name=dataset.name)
    return None
