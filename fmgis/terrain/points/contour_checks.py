"""Contours whose heights disagree with those of their neighbours, or with those of the lines that continue them."""

from itertools import pairwise

import numpy as np

from fmgis.core.notices import notify
from fmgis.terrain.points.contour_tin import ContourTin

_FEWEST_JUMPS = 6  # edges of the TIN
_FEWEST_LEVELS = 5  # between which a rise recurs, if it is no mistake
_LEVEL_COST = 0.3  # of a jump's: two contours of one height may be neighbours, but that is the exception
_JOINT = 0.02  # usual distances between contours, within which two ends meet
_FEWEST_JOINTS = 3  # with one difference, to make a step between sheets
_MOST_NAMED = 5


def report_doubtful(tin: ContourTin, line: np.ndarray, across: float, name: str) -> None:
    """Warn of both kinds. `line` numbers the TIN's points, which are in order, and `across` is the lines' distance."""
    found, interval = _out_of_step(tin, line)
    if interval and not found:
        _report_skipped_level(tin, interval, name)
    template = (
        "{file}: the contour of {height:g} m at easting {easting:.0f}, northing {northing:.0f} is out of step with its "
        "neighbours, which lie {interval:g} m apart. It was used. Check its height."
    )
    for number in found[:_MOST_NAMED]:
        east, north, height = tin.xyz[line == number][np.count_nonzero(line == number) // 2].tolist()
        notify("warning", template, file=name, height=height, easting=east, northing=north, interval=interval)
    if len(found) > _MOST_NAMED:
        template = "{file}: in all, {count:# contour is|# contours are} out of step."
        notify("warning", template, file=name, count=len(found))
    template = (
        "{file}: contours change their height by {step:,.2f} m where two lines meet, {count:once|# times}, as at "
        "easting {easting:.0f}, northing {northing:.0f}. The DEM has a step there. Check the heights of both sheets."
    )
    places, steps = _joints(tin.xyz, line, _JOINT * across)
    sizes, firsts, counts = np.unique(steps.round(2), return_index=True, return_counts=True)
    for row in np.argsort(-counts, kind="stable")[:_MOST_NAMED]:
        if counts[row] >= _FEWEST_JOINTS and sizes[row]:
            (east, north), step, count = places[firsts[row]].tolist(), float(sizes[row]), int(counts[row])
            notify("warning", template, file=name, step=step, count=count, easting=east, northing=north)


def _report_skipped_level(tin: ContourTin, interval: float, name: str) -> None:
    """At a cliff lines are left out too, but their levels are drawn elsewhere."""
    one, other = tin.edges(~tin.on_rim)
    levels = np.unique(tin.xyz[:, 2])
    for low, high in pairwise(levels.tolist()):
        if high - low > 1.25 * interval:
            across = one[(tin.xyz[one, 2] == low) & (tin.xyz[other, 2] == high)]
            if len(across) >= 4 * _FEWEST_JUMPS:
                east, north, _ = tin.xyz[across[len(across) // 2]].tolist()
                template = (
                    "{file}: the contours of {low:g} m and {high:g} m are neighbours, as at easting {easting:.0f}, "
                    "northing {northing:.0f}, but others lie {interval:g} m apart. Check that none was skipped in "
                    "numbering them."
                )
                values = {"low": low, "high": high, "easting": east, "northing": north, "interval": interval}
                notify("warning", template, file=name, **values)
                return


def _out_of_step(tin: ContourTin, line: np.ndarray) -> tuple[list[int], float]:
    """The wrong lines, and the usual interval.

    A sound contour is within one interval of its neighbours. A wrong one jumps, and so does a neighbour of it, but only
    for the wrong one is there another height that fits both its sides.
    """
    one, other = (line[ends] for ends in tin.edges(~tin.on_rim))
    one, other, heights = one[one != other], other[one != other], np.zeros(line[-1] + 1)
    heights[line] = tin.xyz[:, 2]
    rises = np.abs(heights[one] - heights[other]).round(3)
    if not rises.any():
        return [], 0.0
    interval, order = _usual_rise(rises[rises > 0], heights[one][rises > 0]), np.argsort(one, kind="stable")
    beside = np.split(other[order], one[order].searchsorted(np.arange(1, len(heights))))
    jumps = np.bincount(one, rises > 1.25 * interval, len(heights))
    # Each edge is counted from both its triangles.
    suspects = np.flatnonzero(jumps >= np.maximum(2 * _FEWEST_JUMPS, [0.2 * len(lines) for lines in beside]))
    gains = {number: _better_height(heights[number], heights[beside[number]], interval)[0] for number in suspects}
    found = []
    for number in sorted(gains, key=gains.__getitem__, reverse=True):  # once it is mended, its neighbours have no jump
        gain, height = _better_height(heights[number], heights[beside[number]], interval)
        if gain > 0:
            heights[number] = height
            found.append(int(number))
    return found, interval


def _usual_rise(rises: np.ndarray, levels: np.ndarray) -> float:
    """The commonest; but if part of the sheet has supplementary contours, the interval of the main ones."""
    sizes, counts = np.unique(rises, return_counts=True)
    edges = {size: np.unique(levels[rises == size], return_counts=True)[1] for size in sizes[counts > len(rises) / 10]}
    regular = [size for size, by_level in edges.items() if (by_level >= 4 * _FEWEST_JUMPS).sum() >= _FEWEST_LEVELS]
    return float(max([sizes[counts.argmax()], *regular]))


def _better_height(own: float, neighbours: np.ndarray, interval: float) -> tuple[float, float]:
    """How much better the best height fits a line's neighbours, and that height. The gain is 0 if jumps would stay."""
    levels, counts = np.unique(neighbours, return_counts=True)
    choices = np.concatenate([[own], levels - interval, levels + interval])
    rises = np.abs(choices[:, None] - levels) / interval
    jumps = (rises > 1.25) @ counts
    costs = jumps + _LEVEL_COST * ((rises < 0.25) @ counts)
    best = costs.argmin()
    return (costs[0] - costs[best] if jumps[0] >= 5 * max(jumps[best], 1) else 0.0), choices[best]


def _joints(xyz: np.ndarray, line: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Where one line continues another, and their difference in height. Lines that end side by side do not count."""
    from scipy.spatial import KDTree

    firsts, lasts = np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))
    ends, inner = np.concatenate([firsts, lasts]), np.concatenate([firsts + 1, lasts - 1]).clip(0, len(line) - 1)
    pairs = KDTree(xyz[ends, :2]).query_pairs(within, output_type="ndarray")
    one, other = pairs[np.lexsort(pairs.T)].T
    outwards = xyz[ends, :2] - xyz[inner, :2]
    opposed = (outwards[one] * outwards[other]).sum(axis=1) < 0
    one, other = ends[one[opposed]], ends[other[opposed]]
    steps = np.abs(xyz[one, 2] - xyz[other, 2])
    # Where lines crowd at a cliff, an end meets its own continuation and others as well.
    continued = np.concatenate([one[steps == 0], other[steps == 0]])
    lone = ~np.isin(one, continued) & ~np.isin(other, continued)
    return xyz[one[lone], :2], steps[lone]
