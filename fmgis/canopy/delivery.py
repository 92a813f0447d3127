"""What the files of a cloud hold, and which of them cannot show the canopy. The user is told."""

import numpy as np

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.terrain.dem.ground_points import GroundPoints
from fmgis.terrain.points.cache import CachedSource
from fmgis.terrain.points.cloud import LATER_RETURN, OF_SEVERAL, ON_BUILDING, ON_GROUND
from fmgis.terrain.points.density import PointCounts

_HARDLY_ANY = 0.05  # a share of returns
_MOSTLY, _NEARLY_ALL = 0.5, 0.8  # of a file; a tile's buffer is less


class NoCanopyError(InputError):
    """The points hold nothing but the ground."""


class NoFirstReturnsError(NoCanopyError):
    """The first returns have been taken out of every file."""


def with_first_returns(scans: list[CachedSource]) -> list[CachedSource]:
    """Without the files whose first returns from trees were taken out, and are in no other file."""
    partial, whole = [scan for scan in scans if _lacks_tops(scan)], [scan for scan in scans if not _lacks_tops(scan)]
    if not partial:
        return scans
    wooded = [scan for scan in whole if not _is_bare(scan)]
    below, tops = _joined(partial), _joined(wooded)
    # The trees of an open land lie over little of its ground, but all of them lie over it.
    above = _joined([scan for scan in wooded if _share_within(scan, below) > _NEARLY_ALL])
    stripped = [
        scan
        for scan in partial
        if _share_within(scan, tops) < _MOSTLY and above.count_within(scan.point_counts) < _count(scan, LATER_RETURN)
    ]
    if stripped:
        template = (
            "{files}: there are later returns without their first ones, as in a file of ground points or of last "
            "returns. It cannot show the canopy, and counts as not surveyed. Give the file with all its returns."
        )
        notify("warning", template, files=_names(stripped))
    if len(stripped) == len(scans):
        raise NoFirstReturnsError(
            "{files}: the first returns from the trees are missing, as in a file of last returns, so no canopy can be "
            "measured. Give the point cloud with all its returns.",
            files=_names(scans),
        )
    left_out = {scan.key for scan in stripped}
    return [scan for scan in scans if scan.key not in left_out]


def count_pulses(scans: list[CachedSource]) -> int:
    return sum(scan.count - _count(scan, LATER_RETURN) for scan in scans)


def report_kinds(scans: list[CachedSource], ground: GroundPoints) -> None:
    wooded = [scan for scan in scans if not _is_bare(scan)]
    if unnumbered := [scan for scan in wooded if not (_count(scan, LATER_RETURN) or _count(scan, OF_SEVERAL))]:
        template = (
            "{files}: no point is numbered as a second or later return, as in a drone's cloud from photographs. "
            "So every point counts as a first return. If a laser measured them, the canopy cover is too low."
        )
        notify("assumption", template, files=_names(unnumbered))
    filtered = {cached.source.name for cached in ground.filtered}
    if surfaces := [scan for scan in wooded if scan.source.name in filtered and not _count(scan, LATER_RETURN)]:
        template = (
            "{files}: the ground was sought in a cloud that seems to show only the top surface. Where the forest is "
            "closed, crowns pass for ground, and its cover and heights are far too low. Add a file with the ground "
            "points of a laser flight, in the same height system."
        )
        notify("warning", template, files=_names(surfaces))
    if bare := [scan for scan in scans if scan.count and _is_bare(scan) and not _lacks_tops(scan)]:
        tops = _joined(wooded)
        if fields := [scan for scan in bare if _share_within(scan, tops) < _MOSTLY]:
            template = "{files}: there are only ground points, so it counts as open ground. Check that it has no trees."
            notify("assumption", template, files=_names(fields))
    if built := sum(_count(scan, ON_BUILDING) for scan in scans):
        template = "{count:# return|# returns} from buildings and bridges {count:counts|count} as open ground."
        notify("assumption", template, count=built)
    if ground.is_level:
        if not _joined(scans).highs[:, 2].max() > 0:
            raise InputError("{files}: no return is above height 0. Give points with heights.", files=_names(scans))
        template = "{files}: the ground lies at height 0, so the heights were taken to be above the ground already."
        notify("assumption", template, files=_names(scans))


def _count(scan: CachedSource, kind: int) -> int:
    """Of the returns that have all of these bits."""
    return int(scan.return_kinds[np.arange(len(scan.return_kinds)) & kind == kind].sum())


def _is_bare(scan: CachedSource) -> bool:
    return _count(scan, ON_GROUND) == scan.count


def _lacks_tops(scan: CachedSource) -> bool:
    """Whether many pulses met something first that is not in the file. On open ground a pulse has one return."""
    later, of_several = _count(scan, LATER_RETURN), _count(scan, LATER_RETURN | OF_SEVERAL)
    if later <= _HARDLY_ANY * scan.count:
        return False
    return _is_bare(scan) or later == scan.count or _count(scan, OF_SEVERAL) - of_several < _HARDLY_ANY * of_several


def _joined(scans: list[CachedSource]) -> PointCounts:
    return PointCounts.joined(scan.point_counts for scan in scans)


def _share_within(scan: CachedSource, others: PointCounts) -> float:
    return scan.point_counts.count_within(others) / scan.count


def _names(scans: list[CachedSource]) -> str:
    return listing(sorted(scan.source.name for scan in scans), most=3)
