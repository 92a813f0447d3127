"""The record of a run: run.json, the past runs, and the same in Python."""

import json
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from fmgis.core import atomic_files
from fmgis.core.display import notebook_html
from fmgis.core.library_errors import describe_error
from fmgis.core.notices import Notice
from fmgis.core.records import RunStamp, record_json
from fmgis.core.redaction import redact
from fmgis.core.translation import Language
from fmgis.core.versions import library_versions
from fmgis.errors import InputError
from fmgis.messages import current_language, tr, tr_word
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.config.pipeline import Pipeline
from fmgis.pipeline.config.steps import Step, saved_by
from fmgis.pipeline.running.cache import LOGS, StageFolder, WorkFolder, placed_in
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


@dataclass(repr=False)
class Run:
    """What happened in a run. `run` gives one, and so does a `RunError`, as its `run`.

    Attributes
    ----------
    pipeline : Pipeline
        What was run.
    status : {"running", "ok", "partial", "failed", "interrupted"}
        A run is partial if it was asked for one stage, and left other results in its folder out of date.
    error : str or None
        Why it failed.
    id : str
        Its name in run.json, in the reports and among the logs.
    started : datetime
        In UTC.
    stamp : RunStamp
        `id` and `started` as one value.
    seconds : float
        How long it took.
    stages : dict
        For each stage's name, its `status` (ran, cached, failed or skipped), the `reason` for that, its `seconds`, and
        its statistics in `figures`.
    finished_steps : list
        The pipeline's steps that ran or were cached.
    regions : dict of Run
        For each region's name, its own run.
    inputs : dict
        For each dataset that was read, the digest of each file.
    notices : list
        The notices that belong to no single stage.
    gone_outputs : dict of Path
        The folder of each region in `gone`.
    published : bool
        Whether its results replaced the earlier ones.
    log_file : Path
        Its log.
    work : WorkFolder
        The work files.

    Examples
    --------
    >>> import fmgis
    >>> run = fmgis.run("pipelines/overlaps.yaml")
    >>> run.status, run.published, run.outputs["overlaps"].name
    ('ok', True, 'overlaps.gpkg')
    """

    pipeline: Pipeline
    status: Literal["running", "ok", "partial", "failed", "interrupted"] = "running"
    error: str | None = None
    stamp: RunStamp = field(default_factory=new_stamp)
    seconds: float = 0.0
    stages: dict[str, StageResult] = field(default_factory=dict)
    regions: dict[str, "Run"] = field(default_factory=dict)
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    gone_outputs: dict[str, Path] = field(default_factory=dict)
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

    @property
    def finished_steps(self) -> list[Step]:
        done = {name for name, result in self.stages.items() if result.status in ("ran", "cached")}
        return [step for step in self.pipeline.steps if step.name in done]

    @property
    def outputs(self) -> dict[str, Path]:
        """Each up-to-date result's path, by dataset. After a failure, the new ones are among the work files."""
        made = (d for step in self.finished_steps for d in step.written if d.name not in self.stages[step.name].unmade)
        paths = {dataset.name: str(where_now(self, dataset).path) for dataset in made}
        return {name: Path(path) for name, path in paths.items() if "://" not in path and Path(path).exists()}

    @property
    def warnings(self) -> list[Notice]:
        """Its own warnings and its regions', with the balances in which something was left out unexpectedly."""
        own = [n for n in self._all_notices() if n.topic == "warning" or (n.topic == "balance" and not n.is_routine)]
        return own + [notice for region in self.regions.values() for notice in region.warnings]

    def load(self, name: str) -> Any:
        """Read a dataset as this run has it, also if the run failed and published nothing.

        Parameters
        ----------
        name : str
            Its name in the catalog or in the pipeline.

        Returns
        -------
        object
            As from `Catalog.load`. A result that this run did not make is refused, even if an older file is there.
        """
        for step in self.pipeline.all_steps:
            result = self.stages.get(step.name, StageResult("skipped", tr("it was not reached")))
            if result.status in ("failed", "skipped") and any(dataset.name == name for dataset in step.written):
                raise InputError(
                    "This run did not make {name!r}: {stage} {status} ({reason}).",
                    name=name,
                    stage=step.name,
                    status=tr_word("status", result.status),
                    reason=result.reason,
                )
            if name in result.unmade:
                raise InputError(
                    "This run did not make {name!r}: {stage} had none to give. See its notices.",
                    name=name,
                    stage=step.name,
                )
        return where_now(self, self.pipeline.catalog.dataset(name, tr("The catalog"))).load()

    def save(self) -> None:
        """Write run.json, and its copy among the logs. A run does this itself."""
        self.seconds = (datetime.now(UTC) - self.started).total_seconds()
        write_record(self.pipeline.outputs, self._record())

    def _all_notices(self) -> list[Notice]:
        return each_once([*self.notices, *(notice for result in self.stages.values() for notice in result.notices)])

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

    def __repr__(self) -> str:
        parts = [f"{self.pipeline.path.name}: {self.status} in {self.seconds:.1f} s"]
        for noun, results in ("regions", self.regions), ("stages", self.stages):
            counts = Counter(result.status for result in results.values())
            parts += [f"{noun}: {', '.join(f'{n} {status}' for status, n in counts.items())}"] if counts else []
        return f"Run({'; '.join(parts)}; warnings: {len(self.warnings)})"

    def _repr_html_(self) -> str:
        say = Language(current_language())
        results: list[tuple[str, Run | StageResult, str]] = [(n, r, r.error or "") for n, r in self.regions.items()]
        results += [(name, result, result.reason) for name, result in self.stages.items()]
        rows = [(name, tr_word("status", r.status), say.number(r.seconds, 1), why) for name, r, why in results]
        headings = [tr_word("heading", name) for name in ("stage", "status", "seconds", "reason")]
        title = f"{self.pipeline.path.name}: {tr_word('status', self.status)}"
        return notebook_html(title, pd.DataFrame(rows, columns=headings))


def folder_of(run: Run, step: Step) -> StageFolder:
    return run.work.stage(run.pipeline.path.stem, step.name)


def where_now(run: Run, dataset: Dataset) -> Dataset:
    """The dataset as this run has it: a result is held among the work files until it is published."""
    for step in run.finished_steps if dataset.path else ():
        if any(saved.name == dataset.name for saved in step.saved):
            is_held = run.stages[step.name].is_held and not run.published
            return replace(placed_in(folder_of(run, step).held, dataset) if is_held else dataset, is_result=True)
    return dataset


def each_once(notices: Iterable[Notice]) -> list[Notice]:
    """By their English, because the cache depends on them, and must not depend on the language."""
    return list({notice.text(Language("en")): notice for notice in notices}.values())


def _balance(notice: Notice) -> dict[str, Any]:
    return {name: notice.values[name] for name in ("file", "unit", "found", "used")} | {"left_out": notice.left_out}


def explain(error: BaseException) -> str:
    return describe_error(error) if isinstance(error, Exception) else tr("The run was stopped.")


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
