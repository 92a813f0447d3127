"""A lazy point cloud: sources that are decoded chunk by chunk, each by its own task."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from fmgis.core.digests import digest_of
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.geodesy.crs import describe_crs
from fmgis.messages import tr

# The kinds of a scan's return, as bits. One with none of them is a first return, from anything but ground or a roof.
LATER_RETURN, ON_GROUND, ON_BUILDING = 1, 2, 4
OF_SEVERAL = 8  # its pulse gave more than one return

_ROWS_WANTED = {
    2: "Give a row of easting and northing for each.",
    3: "Give a row of easting, northing and height for each.",
}


@dataclass(frozen=True)
class PointChunk:
    """Easting, northing and height in metres, shape (n, 3), all finite; and the points left out, by reason.

    The other fields are None where a format does not have them.
    """

    xyz: np.ndarray
    dropped: Mapping[str, int] = field(default_factory=dict)
    returns: np.ndarray | None = None  # (m, 2): one place in each square metre that has a return of any class but noise
    water: np.ndarray | None = None  # (n,): whether each point is classed as water
    strips: np.ndarray | None = None  # (n,): each point's flight strip
    lines: np.ndarray | None = None  # (n,): the line whose vertex it is, in order along it; -1 for a spot height
    scan: "PointChunk | None" = None  # the same stretch of the file with every return, if that was asked for
    kinds: np.ndarray | None = None  # (n,): of a scan's returns


class PointSource(Protocol):
    """One file, as a rule. It is small and picklable: the points are read where `chunks` is called."""

    @property
    def name(self) -> str: ...

    @property
    def is_cloud(self) -> bool:
        """Whether a scanner measured the points. A cloud's blunders are left out, and a surveyor's only named."""

    def key(self) -> str:
        """A digest of the content and of every option that changes the points."""

    def chunks(self) -> Iterator[PointChunk]: ...

    def with_every_class(self) -> "PointSource | None":
        """The same source with vegetation and buildings left in, or None if it was not filtered for ground."""


@runtime_checkable
class ScannedSource(PointSource, Protocol):
    """A source that may hold more than the ground."""

    def with_scan(self) -> PointSource | None:
        """The same source of ground points, whose chunks also have a `scan`. None if no scanner measured them."""


@dataclass(frozen=True)
class Scan:
    """Every return of a source that `with_scan` gave."""

    source: PointSource
    is_cloud = True

    @property
    def name(self) -> str:
        return self.source.name

    def key(self) -> str:
        return digest_of("scan 2", self.source.key())

    def chunks(self) -> Iterator[PointChunk]:
        return (chunk.scan for chunk in self.source.chunks() if chunk.scan)

    def with_every_class(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class PointsInMemory:
    xyz: np.ndarray
    name: str = "points"
    lines: np.ndarray | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    is_cloud: bool = False

    def key(self) -> str:
        arrays = [self.xyz] if self.lines is None else [self.xyz, self.lines]
        return digest_of([hashlib.sha256(np.ascontiguousarray(a).data).hexdigest() for a in arrays], dict(self.dropped))

    def chunks(self) -> Iterator[PointChunk]:
        yield PointChunk(self.xyz, self.dropped, lines=self.lines)

    def with_every_class(self) -> None:
        return None


@dataclass(frozen=True, repr=False)
class PointCloud:
    """Points with heights that stay in their files until they are needed. `read_points` makes one.

    Pass it to `build_dem`, `build_canopy` or `filter_ground`, which read it piece by piece.

    Attributes
    ----------
    sources : tuple
        One for each file. Each has a `name`.
    crs : pyproj.CRS
        The projected CRS of the eastings and northings. Its unit is the metre.
    heights : pyproj.CRS or None
        The height system, where the files state one.

    Examples
    --------
    >>> import fmgis
    >>> points = fmgis.read_points("data/surveys/sample/synthetic.csv", crs="EPSG:5254")
    >>> points
    PointCloud(synthetic.csv; TUREF / TM30 (EPSG:5254))
    >>> points.compute().shape
    (267, 3)
    """

    sources: tuple[PointSource, ...]
    crs: pyproj.CRS
    heights: pyproj.CRS | None = None

    def compute(self) -> np.ndarray:
        """Read all points into memory.

        Returns
        -------
        numpy.ndarray
            Easting, northing and height in metres, with shape (n, 3).
        """
        return np.concatenate([np.empty((0, 3)), *(chunk.xyz for source in self.sources for chunk in source.chunks())])

    def __repr__(self) -> str:
        heights = f"; heights in {self.heights.name}" if self.heights else ""
        return f"PointCloud({listing((each.name for each in self.sources), most=3)}; {describe_crs(self.crs)}{heights})"


def as_rows(values: ArrayLike, columns: int) -> np.ndarray:
    """A user's coordinates as floats: easting and northing, and with 3 columns the height."""
    try:
        rows = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            "The points are not numbers. {cure} For files, call read_points first.", cure=tr(_ROWS_WANTED[columns])
        ) from error
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError("The points have the shape {shape}. {cure}", shape=rows.shape, cure=tr(_ROWS_WANTED[columns]))
    return rows


def complete_rows(xyz: np.ndarray) -> np.ndarray:
    """Which points have all three coordinates. The user is told of the others."""
    complete = np.isfinite(xyz).all(axis=1)
    if missing := int((~complete).sum()):
        template = "{count:# point has|# points have} no position or no height, and {count:was|were} left out."
        notify("warning", template, count=missing)
    return complete
