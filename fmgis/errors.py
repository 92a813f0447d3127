"""Every error that fmgis raises on purpose. A message names the place, the bad value and the cure.

An error takes a template and its values, as `messages.tr` does: `InputError("{file} is empty.", file=path.name)`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fmgis.advice import spell_options
from fmgis.messages import tr


class FmgisError(Exception):
    """Work could not be done. Every error that fmgis raises on purpose is one of these.

    Attributes
    ----------
    exit_status : int
        What the command ends with: 2 for unusable input, 3 for a lock, and otherwise 1.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.read_parcels("missing.gpkg")
    ... except fmgis.FmgisError as error:
    ...     print(error.exit_status)
    2
    """

    exit_status = 1

    def __init__(self, template: str = "", /, *more: object, **values: object) -> None:
        super().__init__(tr(template, **values) if isinstance(template, str) else template, *more)

    def __str__(self) -> str:
        return spell_options(super().__str__())


class InputError(FmgisError, ValueError):
    """A file, a value or an option cannot be used as it is. It is also a `ValueError`.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.read_parcels("data/regions/sample/parcels.gpkg", id="parcel_n")
    ... except fmgis.InputError as error:
    ...     print(error)
    parcels.gpkg has no column 'parcel_n' for `id`. Did you mean 'parcel_id'?
    """

    exit_status = 2


class CRSError(InputError):
    """A coordinate reference system is missing, or does not fit the coordinates.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.read_parcels("data/regions/sample/parcels.gpkg", crs="EPSG:4326")
    ... except fmgis.CRSError as error:
    ...     print("These are no degrees.")
    These are no degrees.
    """


class PipelineError(InputError):
    """A catalog or pipeline file is wrong. Nothing was run.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.open_pipeline("pipelines/regional.yaml", {"resolutoin": 2})
    ... except fmgis.PipelineError as error:
    ...     print(str(error).split(". ")[-1])
    Did you mean 'resolution'?
    """


class UnusableInputError(InputError):
    """A pipeline's dataset could not even be opened. It is the cause of a `RunError` with the exit status 2.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.run("pipelines/overlaps.yaml", {"parcels": "catalog.yaml", "outputs": "outputs/unusable"})
    ... except fmgis.RunError as error:
    ...     print(type(error.__cause__).__name__)
    UnusableInputError
    """


class RunError(FmgisError):
    """A stage or region failed.

    Attributes
    ----------
    run : Run
        The run, which holds what the other stages and regions did.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     fmgis.run("pipelines/overlaps.yaml", {"parcels": "catalog.yaml", "outputs": "outputs/failed"})
    ... except fmgis.RunError as error:
    ...     print(error.run.status)
    failed
    """

    def __init__(self, message: str, run: Any = None, exit_status: int = 1) -> None:
        super().__init__(message)
        self.run, self.exit_status = run, exit_status


class InputChangedError(FmgisError):
    """A file was edited while it was being read. Nothing was made from it, so the work can simply be repeated.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    ... except fmgis.InputChangedError:  # a copy was still arriving
    ...     parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    >>> len(parcels)
    25
    """


class LockedError(FmgisError):
    """Another run is writing to the same outputs, or another load to the same cadastre.

    Examples
    --------
    >>> import fmgis
    >>> try:
    ...     status = fmgis.run("pipelines/overlaps.yaml", {"outputs": "outputs/locked"}).status
    ... except fmgis.LockedError:
    ...     status = "try again later"
    >>> status
    'ok'
    """

    exit_status = 3


class FileInUseError(FmgisError, PermissionError):
    """A result cannot be replaced, because another program holds it open."""


class TasksError(FmgisError):
    """Some named pieces of work, such as point files or tiles, failed while the others finished.

    Attributes
    ----------
    failures : dict of str to str
        Each failed piece's name and its error.

    Examples
    --------
    >>> import fmgis
    >>> from fmgis.core.tasks import run_to_the_end
    >>> try:
    ...     run_to_the_end({"north": lambda: 1 / 0, "south": lambda: 1}, "Tiles")
    ... except fmgis.TasksError as error:
    ...     print(error.failures)
    {'north': 'division by zero'}
    """

    def __init__(self, message: str, failures: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})


class UndeterminedError(InputError):
    """The observations leave some points free to move.

    Attributes
    ----------
    points : list of str
        Their ids. It is empty if the whole network can move.

    Examples
    --------
    >>> import fmgis
    >>> import dataclasses
    >>> network = fmgis.read_network("data/networks/sample")
    >>> loose = dataclasses.replace(network, points=network.points.assign(role="new"))
    >>> try:
    ...     fmgis.adjust(loose)
    ... except fmgis.UndeterminedError as error:
    ...     print(error.points)
    []
    """

    def __init__(self, message: str, points: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.points = list(points)


class ConvergenceError(InputError):
    """The iteration of an adjustment does not settle, as a rule because of a gross error.

    Attributes
    ----------
    row : int
        The position of the observation that fits the others worst, or -1.

    Examples
    --------
    >>> import fmgis
    >>> network = fmgis.read_network("data/networks/sample")
    >>> try:
    ...     adjustment = fmgis.adjust(network)  # the sample's does settle
    ... except fmgis.ConvergenceError as error:
    ...     print(network.observations.iloc[error.row])
    """

    def __init__(self, message: str, row: int = -1) -> None:
        super().__init__(message)
        self.row = row
