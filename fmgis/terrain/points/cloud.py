"""A lazy point cloud: sources that are decoded chunk by chunk, each by its own task."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from fmgis.core.digests import digest_of
from fmgis.core.notices import notify
from fmgis.errors import InputError

# The kinds of a scan's return, as bits. One with none of them is a first return, from anything but ground or a roof.
LATER_RETURN, ON_GROUND, ON_BUILDING = 1, 2, 4
OF_SEVERAL = 8  # its pulse gave more than one return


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


@dataclass(frozen=True)
class PointCloud:
    """Points in one projected CRS whose unit is the metre."""

    sources: tuple[PointSource, ...]
    crs: pyproj.CRS
    heights: pyproj.CRS | None = None  # the height system, where the files state one

    def compute(self) -> np.ndarray:
        """All points in memory, shape (n, 3)."""
        return np.concatenate([np.empty((0, 3)), *(chunk.xyz for source in self.sources for chunk in source.chunks())])


def as_rows(values: ArrayLike, columns: int) -> np.ndarray:
    """A user's coordinates as floats: easting and northing, and with 3 columns the height."""
    wanted = f"Give a row of {'easting, northing and height' if columns == 3 else 'easting and northing'} for each."
    try:
        rows = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            "The points are not numbers. {wanted} For files, call read_points first.", wanted=wanted
        ) from error
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise InputError("The points have the shape {shape}. {wanted}", shape=rows.shape, wanted=wanted)
    return rows


def complete_rows(xyz: np.ndarray) -> np.ndarray:
    """Which points have all three coordinates. The user is told of the others."""
    complete = np.isfinite(xyz).all(axis=1)
    if missing := int((~complete).sum()):
        notify("warning", "Points without a position or a height were left out: {count:,}.", count=missing)
    return complete
