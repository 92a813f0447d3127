"""Every error that fmgis raises on purpose. A message names the place, the bad value and the cure.

An error takes a template and its values, as `messages.tr` does: `InputError("{file} is empty.", file=path.name)`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fmgis.advice import spell_options
from fmgis.messages import tr


class FmgisError(Exception):
    """Work could not be done."""

    exit_status = 1

    def __init__(self, template: str = "", /, *more: object, **values: object) -> None:
        super().__init__(tr(template, **values) if isinstance(template, str) else template, *more)

    def __str__(self) -> str:
        return spell_options(super().__str__())


class InputError(FmgisError, ValueError):
    """A file, a value or an option cannot be used as it is."""

    exit_status = 2


class CRSError(InputError):
    """A coordinate reference system is missing, or does not fit the coordinates."""


class PipelineError(InputError):
    """A catalog or pipeline file is wrong. Nothing was run."""


class UnusableInputError(InputError):
    """A pipeline's dataset could not even be opened."""


class RunError(FmgisError):
    """A stage or region failed. `run` is the `Run`, which holds what the others did."""

    def __init__(self, message: str, run: Any = None, exit_status: int = 1) -> None:
        super().__init__(message)
        self.run, self.exit_status = run, exit_status


class InputChangedError(FmgisError):
    """A file was edited while it was being read."""


class LockedError(FmgisError):
    """Another run is writing to the same place."""

    exit_status = 3


class FileInUseError(FmgisError, PermissionError):
    """A result cannot be replaced, because another program holds it open."""


class TasksError(FmgisError):
    """Some named pieces of work failed while the others finished."""

    def __init__(self, message: str, failures: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})


class UndeterminedError(InputError):
    """The observations leave some points free to move."""

    def __init__(self, message: str, points: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.points = list(points)


class ConvergenceError(InputError):
    """The iteration does not settle. `row` is the observation that fits the others worst."""

    def __init__(self, message: str, row: int = -1) -> None:
        super().__init__(message)
        self.row = row
