"""The record of a run: run.json, the past runs, and the same in Python."""

import errno
import json
import os
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from fmgis.core import atomic_files
from fmgis.core.display import notebook_html
from fmgis.core.notices import Notice
from fmgis.core.records import RunStamp, record_json
from fmgis.core.redaction import redact
from fmgis.core.versions import library_versions
from fmgis.errors import FmgisError, InputError
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.config.pipeline import Pipeline, open_pipeline
from fmgis.pipeline.config.steps import Step, saved_by
from fmgis.pipeline.running.cache import FOLDER_NAME, LOGS, StageFolder, WorkFolder, placed_in
from fmgis.pipeline.running.publishing import stored_path

RECORD_VERSION = 1

_STAGE_KEYS = ("status", "reason", "seconds", "made_by")  # the others are the stage's own figures


@dataclass(frozen=True)
class StageResult:
    status: Literal["ran", "cached", "failed", "skipped"]
    reason: str
    seconds: float = 0.0
    figures: dict[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()  # its own and those upstream
    made_by: str = ""  # the id of the run that made its outputs
    is_held: bool = False  # they are newer than the results that were published before this run
    is_broken: bool = False  # it failed, or waits for one that did
    error: Exception | None = field(default=None, repr=False)
    unmade: tuple[str, ...] = ()  # the datasets for which it had no value; later stages take them as not given

    def as_record(self) -> dict[str, Any]:
        values = self.status, self.reason, round(self.seconds, 3), self.made_by or None
        return dict(zip(_STAGE_KEYS, values, strict=True)) | self.figures


def new_stamp() -> RunStamp:
    now = datetime.now(UTC)
    return RunStamp(f"{now:%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}", now)


@dataclass
class Run:
    """What happened in a run. `run.load(name)` gives one of its datasets, and `run.outputs` their paths.

    A run is `partial` if it was asked for one stage, and left other results in its folder out of date.
    """

    pipeline: Pipeline
    status: Literal["running", "ok", "partial", "failed", "interrupted"] = "running"
    error: str | None = None
    stamp: RunStamp = field(default_factory=new_stamp)
    seconds: float = 0.0
    stages: dict[str, StageResult] = field(default_factory=dict)
    regions: dict[str, "Run"] = field(default_factory=dict)
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list, repr=False)  # those of no single stage
    gone_outputs: dict[str, Path] = field(default_factory=dict, repr=False)
    published: bool = False

    @property
    def id(self) -> str:
        return self.stamp.id

    @property
    def started(self) -> datetime:
        return self.stamp.started

    @property
    def gone(self) -> tuple[str, ...]:
        """The regions that earlier runs had, and this one has not."""
        return tuple(self.gone_outputs)

    @property
    def log_file(self) -> Path:
        return self.pipeline.outputs / LOGS / f"{self.id}.log"

    @property
    def work(self) -> WorkFolder:
        return WorkFolder(self.pipeline.outputs)

    def folder_of(self, step: Step) -> StageFolder:
        return self.work.stage(self.pipeline.path.stem, step.name)

    @property
    def finished_steps(self) -> list[Step]:
        done = {name for name, result in self.stages.items() if result.status in ("ran", "cached")}
        return [step for step in self.pipeline.steps if step.name in done]

    @property
    def outputs(self) -> dict[str, Path]:
        """The files that are up to date. After a failure, the new ones lie among the work files."""
        made = (d for step in self.finished_steps for d in step.written if d.name not in self.stages[step.name].unmade)
        paths = {dataset.name: str(self.where_now(dataset).path) for dataset in made}
        return {name: Path(path) for name, path in paths.items() if "://" not in path and Path(path).exists()}

    @property
    def warnings(self) -> list[Notice]:
        """Its own and its regions', with the balances in which something was left out unexpectedly."""
        own = [n for n in self._all_notices() if n.topic == "warning" or (n.topic == "balance" and not n.is_routine)]
        return own + [notice for region in self.regions.values() for notice in region.warnings]

    def load(self, name: str) -> Any:
        for step in self.pipeline.all_steps:
            result = self.stages.get(step.name, StageResult("skipped", "it was not reached"))
            if result.status in ("failed", "skipped") and any(dataset.name == name for dataset in step.written):
                raise InputError(
                    "This run did not make {name!r}: {step} {status} ({reason}).",
                    name=name,
                    step=step.name,
                    status=result.status,
                    reason=result.reason,
                )
            if name in result.unmade:
                raise InputError(
                    "This run did not make {name!r}: {step} had none to give. See its notices.",
                    name=name,
                    step=step.name,
                )
        return self.where_now(self.pipeline.catalog.dataset(name, "The catalog")).load()

    def where_now(self, dataset: Dataset) -> Dataset:
        """The dataset as this run has it: a result is held among the work files until it is published."""
        for step in self.finished_steps if dataset.path else ():
            if any(saved.name == dataset.name for saved in step.saved):
                is_held = self.stages[step.name].is_held and not self.published
                return replace(placed_in(self.folder_of(step).held, dataset) if is_held else dataset, is_result=True)
        return dataset

    def save(self) -> None:
        self.seconds = (datetime.now(UTC) - self.started).total_seconds()
        write_record(self.pipeline.outputs, self._record())

    def _all_notices(self) -> list[Notice]:
        told = [*self.notices, *(notice for result in self.stages.values() for notice in result.notices)]
        return list({str(notice): notice for notice in told}.values())

    def _record(self) -> dict[str, Any]:
        pipeline, notices = self.pipeline, self._all_notices()
        saved = saved_by(pipeline.all_steps)
        region_outputs = {name: region.outputs for name, region in pipeline.regions.items()} | self.gone_outputs
        return bare_record(self.stamp, self.status, self.error, pipeline.path, pipeline.command()) | {
            "seconds": round(self.seconds, 3),
            "published": self.published,
            "parameters": pipeline.catalog.parameters.values(),
            "stages": {name: result.as_record() for name, result in self.stages.items()},
            "regions": {
                name: {"status": r.status, "error": r.error, "command": r.pipeline.command()}
                for name, r in self.regions.items()
            },
            "gone": self.gone,
            "region_outputs": {name: stored_path(folder, pipeline.outputs) for name, folder in region_outputs.items()},
            "inputs": self.inputs,
            "outputs": {dataset.name: stored_path(dataset.file, pipeline.outputs) for dataset in saved},
            "warnings": len(self.warnings),
            "balances": [_balance(notice) for notice in notices if notice.topic == "balance"],
            "datum_operations": [str(notice) for notice in notices if notice.topic == "datum"],
            "notices": [{"text": str(notice), **asdict(notice)} for notice in notices if not notice.is_routine],
        }

    def _repr_html_(self) -> str:
        rows: list[tuple[Any, ...]] = [(name, r.status, r.seconds, r.error or "") for name, r in self.regions.items()]
        rows += [(name, r.status, r.seconds, r.reason) for name, r in self.stages.items()]
        table = pd.DataFrame(rows, columns=["stage", "status", "seconds", "reason"]).round(1)
        return notebook_html(f"{self.pipeline.path.name}: {self.status}", table)


def _balance(notice: Notice) -> dict[str, Any]:
    return {name: notice.values[name] for name in ("file", "unit", "found", "used")} | {"left_out": notice.left_out}


def explain(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "The run was stopped."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The disk is full ({error.strerror}). Free some space, with `fmgis clean` for one, and run again."
    return redact(str(error) if isinstance(error, FmgisError | OSError) else f"{type(error).__name__}: {error}")


def bare_record(run: RunStamp, status: str, error: str | None, pipeline: Path, command: str) -> dict[str, Any]:
    """Every key, as it stands before any work."""
    return {
        "version": RECORD_VERSION,
        "id": run.id,
        "status": status,
        "error": error,
        "pipeline": pipeline.name,
        "command": command,
        "started": run.started.isoformat(timespec="milliseconds"),
        "seconds": 0.0,
        "published": False,
        "warnings": 0,
        **{key: {} for key in ("parameters", "stages", "regions", "region_outputs", "inputs", "outputs")},
        **{key: [] for key in ("gone", "balances", "datum_operations", "notices")},
        "libraries": library_versions(),
    }


def write_record(outputs: Path, record: Mapping[str, Any]) -> None:
    text = record_json(redact(record))
    text = text.encode(errors="backslashreplace").decode()  # a file name need not be valid Unicode
    atomic_files.write_text(outputs / "run.json", text)
    atomic_files.write_text(outputs / LOGS / f"{record['id']}.json", text)


def last_record(outputs: Path, pipeline: Path | None) -> dict[str, Any]:
    """The folder's run.json. It is empty if that cannot be read, or is of another than this pipeline."""
    try:
        record = read_record(outputs / "run.json")
        return record if pipeline is None or record["pipeline"] == pipeline.name else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def region_outputs_in(record: Mapping[str, Any], outputs: Path) -> dict[str, Path]:
    """The folders, by region, that a record knows of and that still hold results."""
    places = record.get("region_outputs") or {name: name for name in record.get("regions", ())}  # as in version 1.0
    return {name: outputs / place for name, place in places.items() if (outputs / place / "run.json").is_file()}


def read_record(path: Path) -> dict[str, Any]:
    record = json.loads(path.read_bytes())
    if record["version"] > RECORD_VERSION:
        raise InputError(
            "{path} was written by a newer fmgis (record version {version}). Upgrade fmgis.",
            path=path,
            version=record["version"],
        )
    return record


def past_runs(outputs: Path) -> Iterator[dict[str, Any]]:
    for path in (outputs / LOGS).glob("*Z-*.json"):
        try:
            yield read_record(path)
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            yield {"id": path.stem, "status": "unreadable", "started": "", "seconds": 0, "pipeline": "", "stages": {}}


def recorded_figures(pipeline: Pipeline, stage: str) -> dict[str, Any]:
    """The stage's figures in the last run in which it finished. Records outlast the work files."""
    for record in sorted(past_runs(pipeline.outputs), key=lambda record: record["started"], reverse=True):
        entry = record["stages"].get(stage, {})
        if record["pipeline"] == pipeline.path.name and entry.get("status") in ("ran", "cached"):
            return {name: value for name, value in entry.items() if name not in _STAGE_KEYS}
    return {}


def output_folders(where: Path, params: dict[str, Any]) -> list[Path]:
    """Those of a pipeline file with these parameters, or all those in or below a folder."""
    if not where.is_dir():
        pipeline = open_pipeline(where, params)
        folders = [pipeline.outputs, *(region.outputs for region in pipeline.regions.values())]
        return [folder for folder in folders if (folder / FOLDER_NAME).is_dir()]
    if params:
        raise InputError("--set belongs to a pipeline. Name the pipeline's file, not a folder.")
    found = []
    for folder, below, _ in os.walk(where):
        found += [Path(folder)] if FOLDER_NAME in below else []
        below[:] = sorted(name for name in below if not name.startswith("."))
    return found


def list_runs(folders: list[Path]) -> list[tuple[str, ...]]:
    """Start, status, seconds, pipeline, stages and log of each run, the oldest first."""
    rows = []
    for folder in folders:
        records = sorted(past_runs(folder), key=lambda record: record["started"])
        for record in records:
            # A killed run could not say so itself. It is known by the lock that it no longer holds.
            dead = record["status"] == "running" and not (record is records[-1] and WorkFolder(folder).is_locked())
            counts = Counter(stage["status"] for stage in record["stages"].values())
            row = (
                record["started"][:19].replace("T", " "),
                "killed" if dead else record["status"],
                f"{record['seconds']:.1f}",
                record["pipeline"],
                ", ".join(f"{count} {status}" for status, count in counts.items()),
                str(folder / LOGS / f"{record['id']}.log"),
            )
            rows.append((record["started"], row))
    return [row for _, row in sorted(rows)]
