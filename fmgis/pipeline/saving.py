"""Saving a set of results outside a run, with the savers that pipelines use."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fmgis.core.atomic_files import publish_together, temporary_folder
from fmgis.core.name_matching import listing
from fmgis.core.records import RunStamp
from fmgis.errors import InputError
from fmgis.pipeline.config.catalog import Dataset


def save_results(folder: Path, results: Mapping[str, tuple[str, Any]], inputs: Iterable[Path]) -> None:
    """Save each kind and value under its file name. All are made before any replaces an older file."""
    if folder.is_file():
        raise InputError("{folder} is a file. Give a folder for the results.", folder=folder)
    inputs = list(inputs)
    stamp = RunStamp.now((listing((file.name for file in inputs), most=12),) if inputs else ())
    with temporary_folder(folder) as drafts:
        for name, (kind, value) in results.items():
            dataset = Dataset(name, kind, str(folder / name), {})
            dataset.save(value, drafts / name, stamp if dataset.kind.banner else None)
        publish_together({drafts: folder}, inputs)
