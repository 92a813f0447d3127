"""A run that fails before it can start must still not leave last night's `ok` in run.json."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmgis.core.notices import log
from fmgis.core.records import Banner
from fmgis.errors import FmgisError, PipelineError
from fmgis.pipeline.config.catalog import Dataset
from fmgis.pipeline.config.faulty_files import readable_parameters
from fmgis.pipeline.config.parameters import command_line
from fmgis.pipeline.config.pipeline import outputs_folder
from fmgis.pipeline.config.yaml_reader import YamlLocation
from fmgis.pipeline.running.cache import LOGS, WorkFolder
from fmgis.pipeline.running.publishing import finish_publishing, set_banner, stored_path
from fmgis.pipeline.running.run_log import logging_to
from fmgis.pipeline.running.run_record import (
    bare_record,
    last_record,
    new_stamp,
    region_outputs_in,
    write_record,
)


def record_undefined(pipeline: Path, params: Mapping[str, Any], reason: str) -> None:
    """For a pipeline that could not be defined, in the folder where the same command last ran."""
    for outputs in _folders_of(pipeline, params):
        record_failure(outputs, pipeline, command_line(pipeline, params), reason)


def record_failure(outputs: Path, pipeline: Path | None, command: str | None, reason: str) -> None:
    """Also in its regions' folders. A folder that this pipeline has not run in, or that a run holds, is left alone.

    Without `pipeline` and `command`, they are the last run's.
    """
    if not (last := last_record(outputs, pipeline)):
        return
    run, work, regions = new_stamp(), WorkFolder(outputs), region_outputs_in(last, outputs)
    record = bare_record(run, "failed", reason, Path(last["pipeline"]), command or last["command"])
    record |= {key: last[key] for key in ("outputs", "gone") if key in last}
    record["region_outputs"] = {name: stored_path(folder, outputs) for name, folder in regions.items()}
    # The failure that is being recorded is the one to report.
    with suppress(FmgisError, OSError), work.locked():
        (outputs / "run.json").unlink()  # on a full disk, no record is better than last night's
        write_record(outputs, record)
        with logging_to(outputs / LOGS / f"{run.id}.log", as_json=False):
            log.debug("%s", reason)
        finish_publishing(work)
        files = [outputs / name for name in last["outputs"].values()] if last.get("outputs") else outputs.glob("*")
        pages = [Dataset(file.name, "page", str(file), {}) for file in files if file.suffix == ".html"]
        set_banner(pages, Banner(run, "failed", reason))
        for name, folder in regions.items():
            if name not in last.get("gone", ()):
                record_failure(folder, None, None, reason)


def _folders_of(pipeline: Path, params: Mapping[str, Any]) -> list[Path]:
    parameters, catalog = readable_parameters(pipeline, params)
    with suppress(PipelineError):
        outputs = outputs_folder(parameters, YamlLocation(pipeline))
        if last_record(outputs, pipeline) or ("outputs" in parameters.defaults and catalog and catalog.is_file()):
            return [outputs]
    # Not even the outputs' place can be read. The records say where this command has run.
    roots = {parameters.folder, pipeline.absolute().parent.parent}
    folders = {record.parent for root in roots for record in root.glob("outputs/**/run.json")}
    return [folder for folder in sorted(folders) if _is_of_this_command(last_record(folder, pipeline), params)]


def _is_of_this_command(record: Mapping[str, Any], params: Mapping[str, Any]) -> bool:
    def settings(command: str) -> set[str]:
        return set(re.findall(r"--set ['\"]?([^= ]+)=(?=[^ '\"])", command))

    given = {name for name, value in params.items() if value is not None}
    if not record or settings(record["command"]) != given:
        return False
    return all(str(record["parameters"].get(name, params[name])) == str(params[name]) for name in given)
