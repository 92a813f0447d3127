"""Saving a set of results outside a run, with the savers that pipelines use."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fmgis.core.atomic_files import publish_together, temporary_folder
from fmgis.core.name_matching import listing
from fmgis.core.notices import log
from fmgis.core.records import RunStamp
from fmgis.errors import InputError, PipelineError
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Dataset, shared_options_here
from fmgis.pipeline.registry import find_kind


def save_results(folder: Path, results: Mapping[str, tuple[str, Any]], inputs: Iterable[Path]) -> None:
    """Save each kind and value under its file name. All are made before any replaces an older file.

    In a project's folder, pages get its office and signatures.
    """
    if folder.is_file():
        raise InputError("{folder} is a file. Give a folder for the results.", folder=folder)
    inputs = list(inputs)
    stamp = RunStamp.now((listing((file.name for file in inputs), most=12),) if inputs else ())
    options = {kind: _project_options(kind) for kind in {kind for kind, _ in results.values()}}
    with temporary_folder(folder) as drafts:
        for name, (kind, value) in results.items():
            dataset = Dataset(name, kind, str(folder / name), options[kind])
            dataset.save(value, drafts / name, stamp if dataset.kind.banner else None)
        publish_together({drafts: folder}, inputs)


def _project_options(kind_name: str) -> dict[str, Any]:
    """The results do not depend on the catalog, which may even be another program's. So its faults stop nothing."""
    try:
        return shared_options_here(kind) if (kind := find_kind(kind_name)) else {}
    except PipelineError as error:
        log.warning(tr("The office and the signatures could not be read, and are left out. {reason}", reason=error))
        return {}
