"""A project's own stages, in Python files that its catalog names."""

import hashlib
import linecache
import os
import sys
import threading
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

import cloudpickle

from fmgis.errors import PipelineError
from fmgis.pipeline.config.yaml_reader import YamlLocation
from fmgis.pipeline.registry import Stage, stages_kept_apart

_lock = threading.RLock()


@dataclass(frozen=True)
class StageFile:
    """It carries the source as it was read, so every worker runs the same code, also after an edit in mid-run."""

    path: Path
    source: bytes = field(repr=False)

    @classmethod
    def read(cls, name: str, folder: Path, place: YamlLocation) -> "StageFile":
        path = Path(os.path.normpath(folder / name))
        if path.suffix != ".py" or not path.is_relative_to(os.path.normpath(folder)):
            raise PipelineError(
                "{place}: {name!r} is not a .py file in the catalog's folder. Put it there.", place=place, name=name
            )
        if not path.is_file():
            raise PipelineError("{place}: there is no file {path}. Check the name.", place=place, path=path)
        return cls(path, path.read_bytes())

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def stages(self) -> dict[str, Stage]:
        with _lock:
            return _execute(self)


def own_stages(files: Iterable[StageFile]) -> dict[str, Stage]:
    """They go before installed stages of the same name, so a later release cannot take a project's names."""
    stages: dict[str, Stage] = {}
    for file in files:
        for name, stage in file.stages.items():
            if stages.setdefault(name, stage) is not stage:
                raise PipelineError(
                    "{path}: another of the project's files has a stage {name!r}. Rename one.",
                    path=file.path,
                    name=name,
                )
    return stages


@cache
def _execute(file: StageFile) -> dict[str, Stage]:
    module = ModuleType(f"fmgis_project_{file.digest[:16]}")
    module.__file__ = name = str(file.path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # a worker cannot import it, and tasks may use its functions
    stages = stages_kept_apart(module.__name__)
    try:
        text = decode_source(file.source)
        linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
        exec(compile(text, name, "exec", dont_inherit=True), module.__dict__)
        for stage in stages.values():
            _ = stage.options, stage.outputs  # a wrong signature is a fault of this file
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        line = lines[-1] if lines else getattr(error, "lineno", None) or 1
        raise PipelineError(
            "{file}:{line}: these stages cannot be loaded. {error_type}: {error}",
            file=name,
            line=line,
            error_type=type(error).__name__,
            error=error,
        ) from error
    return dict(stages)
