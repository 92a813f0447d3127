"""A new project: the catalog, the pipelines and the synthetic sample."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fmgis.core import atomic_files
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.sample import ed50, field_survey, forest_plan, network, region, road

_PACKAGE = Path(__file__).parents[1]


def start_project(folder: Path) -> tuple[list[str], list[str]]:
    """Write the files that `folder` lacks. Returns the names of those written, and of those that were there."""
    if folder.exists() and not folder.is_dir():
        raise InputError("{folder} is a file. Name a folder for the project.", folder=folder)
    writers = _starter_files()
    for sample in ed50, field_survey, forest_plan, network, region, road:
        writers |= sample.FILES
    missing = [name for name in writers if not (folder / name).exists()]
    run_tasks([partial(_write, writers[name], folder / name) for name in missing], tr("Writing the sample"))
    return missing, [name for name in writers if name not in missing]


def _starter_files() -> dict[str, Callable[[Path], object]]:
    # A wheel carries them inside the package; a checkout has them beside it.
    home = _PACKAGE / "starter" if (_PACKAGE / "starter").is_dir() else _PACKAGE.parent
    files = [home / "catalog.yaml", *sorted(home.glob("pipelines/*.yaml"))]
    return {file.relative_to(home).as_posix(): partial(shutil.copyfile, file) for file in files}


def _write(write: Callable[[Path], object], path: Path) -> None:
    with atomic_files.replacing(path) as draft:
        write(draft)
