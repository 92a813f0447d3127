"""Finding a project's output folders, and listing the runs in them."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from fmgis.errors import InputError
from fmgis.messages import current_language, formatted, tr_word
from fmgis.pipeline.config.pipeline import open_pipeline
from fmgis.pipeline.running.cache import FOLDER_NAME, LOGS, WorkFolder
from fmgis.pipeline.running.run_record import past_runs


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
                tr_word("status", "killed" if dead else record["status"]),
                formatted(current_language(), record["seconds"], ".1f"),
                record["pipeline"],
                ", ".join(f"{count} {tr_word('status', status)}" for status, count in counts.items()),
                str(folder / LOGS / f"{record['id']}.log"),
            )
            rows.append((record["started"], row))
    return [row for _, row in sorted(rows)]
