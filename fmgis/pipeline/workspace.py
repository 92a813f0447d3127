"""What the engine can hand a stage beside its datasets."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Annotated, Generic, TypeAlias, TypeVar

import numpy as np

from fmgis.core.array_store import ArrayStore
from fmgis.core.notices import Notice, collected_so_far

T = TypeVar("T")


@dataclass(repr=False)
class Workspace:
    """A stage's work files and its place in the run. The engine passes one to a parameter of this type.

    Attributes
    ----------
    store : ArrayStore
        Arrays that are kept from run to run.
    scratch : Path
        A folder that is kept until the stage's outputs are saved.
    upstream : tuple
        The notices of the stages that this one depends on.
    figures : dict
        Statistics for the stage's entry in run.json. One whose name ends in `_computed` counts work, and is 0 when the
        stage is cached.
    needed : set of str
        The store's keys that are still of use. `fmgis clean` frees the others.
    require_unchanged : callable
        Call it before you commit a change to a `Target`. It raises if an input was edited meanwhile.
    previous : dict
        The `figures` of the last time that this stage finished, also if the work files were deleted since.
    run_id : str
        The run's id in run.json.
    started : datetime
        The run's start, in UTC.
    gone : tuple of str
        The regions that earlier runs had, and this one has not.
    earlier_stores : tuple of ArrayStore
        Those of the stages upstream, to read and not to change.
    wait_for_turn : callable
        For a stage that `prepares`. It returns when all stages before this one have passed. If one has not, it ends the
        stage, which then counts as skipped.

    Examples
    --------
    A stage that adds a count to run.json, called here as a test would call it:

    >>> import fmgis
    >>> def count(text: str, work: fmgis.pipeline.Workspace) -> None:
    ...     work.figures["words"] = len(text.split())
    >>> work = fmgis.pipeline.Workspace(store=None, scratch=None)
    >>> count("oak and pine", work)
    >>> work.figures
    {'words': 3}
    """

    store: ArrayStore
    scratch: Path
    upstream: tuple[Notice, ...] = ()
    figures: dict[str, int | float | str] = field(default_factory=dict)
    needed: set[str] = field(default_factory=set)
    require_unchanged: Callable[[], None] = field(default=lambda: None)
    previous: Mapping[str, int | float | str] = field(default_factory=dict)
    run_id: str = ""
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    gone: tuple[str, ...] = ()
    earlier_stores: tuple[ArrayStore, ...] = ()
    wait_for_turn: Callable[[], None] = field(default=lambda: None)

    @property
    def notices(self) -> list[Notice]:
        """Those of all stages upstream, whether they ran tonight or were cached, and this stage's own so far."""
        self.wait_for_turn()
        return [*self.upstream, *(notice for notice in collected_so_far() if notice not in self.upstream)]

    def __repr__(self) -> str:
        return f"Workspace(run {self.run_id}, figures={self.figures})"


@dataclass(frozen=True, repr=False)
class RegionResult(Generic[T]):
    """One region's dataset. A stage gathers the regions with a parameter of the type `list[RegionResult[T]]`.

    Attributes
    ----------
    region : str
        Its name.
    failure : str or None
        Why it failed.
    rerun : str
        The command that runs it alone.
    load : callable or None
        Reads the dataset as a `T`. None if the region failed, or did not write this dataset.
    figures : dict
        The statistics of its finished stages, by each stage's registered name.
    warnings : tuple
        Its warnings.

    Examples
    --------
    >>> import fmgis
    >>> from fmgis.pipeline import RegionResult
    >>> def joined(regions: list[RegionResult[str]]) -> str:
    ...     return ", ".join(region.load() for region in regions if region.load)
    >>> joined([RegionResult("north", None, "", lambda: "oak"), RegionResult("south", "No parcels.", "", None)])
    'oak'
    """

    region: str
    failure: str | None
    rerun: str
    load: Callable[[], T] | None
    figures: Mapping[str, Mapping[str, int | float | str]] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()

    def __repr__(self) -> str:
        return f"RegionResult({self.region}: {'failed' if self.failure else 'ok' if self.load else 'not written'})"


Target = Annotated[T, "target"]
"""The type of an output that a stage changes in place, in a transaction of its own, such as a database.

Write `cadastre: Target[Destination]`. A pipeline lists it under `out`, and the stage runs only after all stages that
do not need it have passed.
"""

Later = Annotated[Callable[[], T | None], "later"]
"""The type of an input that a stage needs only towards its end, so that it can start before that is made.

Write `changes: Later[Record] | None = None`. The stage gets a function, which waits for the dataset and loads it. It
gives None if the dataset is not given.
"""

Record: TypeAlias = dict[
    str, float | Number | Sequence | Mapping | Set | date | PathLike | np.generic | np.ndarray | None
]
"""The type of an output of named plain values, such as `{"parcels": 12}`. The kind `record` saves it as JSON."""
