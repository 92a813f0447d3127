"""Approximate coordinates for points that have none.

Points are placed one by one, the best connected first, where their lines of position cross. Where that stalls, as in
a traverse without an orientation, a part is built in a frame of its own and fitted to the points already placed.
"""

import cmath
import heapq
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import UndeterminedError
from fmgis.geodesy.helmert import fit_helmert
from fmgis.messages import tr
from fmgis.network.least_squares.equations import Equations
from fmgis.network.loci import Arc, Circle, Locus, Ray, best_crossing

_ENOUGH_COMMON = 4  # points that tie a part to the rest: two place it, and a third tells it from its mirror image
_AGREEMENT = 0.01  # radians; a sight back that differs by more is taken for a blunder


def approximate_coordinates(equations: Equations) -> np.ndarray:
    """The network's coordinates, with those that are missing filled in."""
    coordinates = equations.network.coordinates
    observed = np.flatnonzero(~equations.sighted & np.isnan(coordinates[equations.station, 0]))
    coordinates[equations.station[observed], equations.northing[observed].astype(int)] = equations.values[observed]
    missing = equations.observed_points & np.isnan(coordinates).any(axis=1)
    if not missing.any():
        return coordinates
    given = np.flatnonzero(equations.observed_points & ~missing).tolist()
    frame = _Frame(_SightsByPoint(equations), {point: complex(*coordinates[point, ::-1]) for point in given})
    wanted = np.flatnonzero(missing).tolist()
    list(frame.grow())
    while (wanted := [point for point in wanted if point not in frame.places]) and _join_a_part(frame, wanted):
        list(frame.grow())
    if wanted:
        raise _unplaced(equations, wanted, frame.ambiguous)
    coordinates[list(frame.places)] = _pairs(list(frame.places.values()))
    return coordinates


@dataclass(eq=False)
class _Bundle:
    """Clockwise directions from one station that share an orientation."""

    station: int
    directions: dict[int, float]
    from_north: bool = False


class _SightsByPoint:
    """The observations, looked up by point."""

    def __init__(self, equations: Equations) -> None:
        self.bundles: dict[int, list[_Bundle]] = defaultdict(list)
        self.neighbours: dict[int, dict[int, None]] = defaultdict(dict)  # ordered sets
        lengths: dict[tuple[int, int], list[float]] = defaultdict(list)
        sets: dict[int, _Bundle] = {}
        set_of = iter(equations.sets.tolist())
        types = equations.network.observations["type"].iloc[equations.rows].tolist()
        ends = (column.tolist() for column in (equations.station, equations.target, equations.backsight))
        for kind, station, target, backsight, value in zip(types, *ends, equations.values.tolist(), strict=True):
            for other in sorted({target, backsight} - {station}):
                self.neighbours[station][other] = self.neighbours[other][station] = None
            turn = equations.sense * value
            if kind == "direction":
                sets.setdefault(next(set_of), _Bundle(station, {})).directions.setdefault(target, turn)
            elif kind == "angle":
                self._add(_Bundle(station, {backsight: 0.0, target: turn}))
            elif kind == "azimuth":
                self._add(_Bundle(station, {target: turn}, from_north=True))
                self._add(_Bundle(target, {station: turn + np.pi}, from_north=True))
            elif station != target:
                lengths[min(station, target), max(station, target)].append(value)
        for bundle in sets.values():
            self._add(bundle)
        self._lengths = {line: statistics.median(values) for line, values in lengths.items()}

    def length(self, one: int, other: int) -> float | None:
        return self._lengths.get((min(one, other), max(one, other)))

    def _add(self, bundle: _Bundle) -> None:
        """Bundles that share a target become one."""
        for other in list(self.bundles[bundle.station]):
            shared = [target for target in bundle.directions if target in other.directions]
            if shared and not (bundle.from_north and other.from_north):
                self.bundles[bundle.station].remove(other)
                bundle, other = (bundle, other) if bundle.from_north else (other, bundle)
                turn = _median_angle([(bundle.directions[target] - other.directions[target], 1) for target in shared])
                bundle.directions = {t: value + turn for t, value in other.directions.items()} | bundle.directions
        self.bundles[bundle.station].append(bundle)


@dataclass
class _Frame:
    """Placed points. A frame of a part's own has no north, and may have no scale and no handedness either."""

    sightings: _SightsByPoint
    places: dict[int, complex]
    has_north: bool = True
    has_scale: bool = True
    may_mirror: bool = False
    ambiguous: set[int] = field(default_factory=set)
    _orientations: dict[_Bundle, float] = field(default_factory=dict)

    def grow(self) -> Iterator[int]:
        """Place all that can be placed, and yield each point."""
        neighbours, queue, turn = self.sightings.neighbours, list[tuple[int, int, int]](), 0
        fresh = list(self.places)
        while fresh or queue:
            # A new point also orients the stations that see it, and those may see further points.
            near = {other for point in fresh for other in neighbours[point]}
            near |= {far for point in near if self._awaits_orientation(point) for far in neighbours[point]}
            for point in sorted(near.difference(self.places)):
                support = sum(other in self.places for other in neighbours[point])
                heapq.heappush(queue, (-min(support, 3), turn := turn + 1, point))
            fresh = []
            if queue and (entry := heapq.heappop(queue))[2] not in self.places:
                rank, _, point = entry
                if self._place(point, last_chance=rank > 0):
                    fresh = [point]
                    yield point
                elif rank <= 0:  # a flat crossing waits until nothing better is left
                    heapq.heappush(queue, (1, turn := turn + 1, point))

    def _awaits_orientation(self, point: int) -> bool:
        return point in self.places and any(b not in self._orientations for b in self.sightings.bundles[point])

    def _place(self, point: int, *, last_chance: bool) -> bool:
        found = best_crossing(self._loci(point))
        if found and found.is_ambiguous and not (self.may_mirror and len(self.places) == 2):
            self.ambiguous.add(point)
        elif found and (found.has_good_angle or last_chance):
            self.places[point] = found.place
        return point in self.places

    def _loci(self, point: int) -> list[Locus]:
        loci: list[Locus] = []
        known = [other for other in self.sightings.neighbours[point] if other in self.places]
        for other in known:
            for bundle in self.sightings.bundles[other]:
                if point in bundle.directions and (turn := self._orientation(bundle)) is not None:
                    loci.append(Ray(self.places[other], cmath.rect(1, turn + bundle.directions[point])))
            if self.has_scale and (length := self.sightings.length(point, other)):
                loci.append(Circle(self.places[other], length))
        for bundle in self.sightings.bundles[point]:
            seen = [(self.places[other], bundle.directions[other]) for other in known if other in bundle.directions]
            for (first, left), (second, right) in zip(seen, seen[1:] + seen[:1] * (len(seen) > 2), strict=False):
                if first != second:
                    loci.append(Arc(first, second, right - left))
        return loci

    def _orientation(self, bundle: _Bundle) -> float | None:
        if bundle.from_north and self.has_north:
            return 0.0
        if bundle not in self._orientations and (votes := self.votes(bundle)):
            # Sights back decide, where they are no blunders: through coordinates, errors feed on themselves.
            back = list(self._sights_back(bundle))
            median = _median_angle(votes + back)
            near = [turn for angle, _ in back if abs(turn := math.remainder(angle - median, math.tau)) < _AGREEMENT]
            self._orientations[bundle] = median + statistics.fmean(near or [0.0])
        return self._orientations.get(bundle)

    def votes(self, bundle: _Bundle) -> list[tuple[float, float]]:
        """The orientation that each placed target gives, with its distance as the weight."""
        station = self.places[bundle.station]
        sights = [(self.places[t] - station, angle) for t, angle in bundle.directions.items() if t in self.places]
        return [(cmath.phase(sight) - angle, abs(sight)) for sight, angle in sights]

    def _sights_back(self, bundle: _Bundle) -> Iterator[tuple[float, float]]:
        for target, direction in bundle.directions.items():
            for back in self.sightings.bundles[target]:
                if bundle.station in back.directions and back in self._orientations:
                    bearing = self._orientations[back] + back.directions[bundle.station] + math.pi
                    yield bearing - direction, 0.9 * abs(self.places[target] - self.places[bundle.station])


def _join_a_part(frame: _Frame, wanted: list[int]) -> bool:
    sightings, tried = frame.sightings, set[int]()
    lines = [(point, other) for point in wanted for other in sightings.neighbours[point]]
    for point, other in sorted(lines, key=lambda line: sightings.length(*line) is None):
        if point in tried and other in tried:
            continue
        length = sightings.length(point, other)
        part = _Frame(sightings, {point: 0j, other: complex(length or 1000)}, False, bool(length), True)
        common = [end for end in part.places if end in frame.places]
        for placed in part.grow():
            common += [placed] * (placed in frame.places)
            if len(common) >= _ENOUGH_COMMON:
                break
        if fitted := _fit(part, frame, common):
            frame.places = fitted | frame.places
            return True
        tried.update(part.places if len(part.places) > 2 else ())
    return False


def _fit(part: _Frame, frame: _Frame, common: list[int]) -> dict[int, complex] | None:
    """The part's places in the frame, if enough ties the two together."""
    places = np.array(list(part.places.values()))
    source, target = (np.array([each.places[point] for point in common]) for each in (part, frame))
    bundles = [bundle for point in part.places for bundle in part.sightings.bundles[point]]
    handed = any(sum(end in part.places for end in bundle.directions) > 1 for bundle in bundles)
    if len(common) >= (2 if handed or len(places) == 2 else 3):
        centred = source - source.mean(), target - target.mean()
        if not handed and abs(np.dot(*centred)) > abs(np.vdot(*centred)):  # distances alone fit a mirror image too
            source, places = source.conj(), places.conj()
        moved = fit_helmert(_pairs(source), _pairs(target)).transformation(_pairs(places)) @ [1j, 1]
    elif len(frame.places) == len(common) < 2 and len(places) > 2:
        votes = [vote for bundle in bundles if bundle.from_north for vote in part.votes(bundle)]
        if not (common and votes and part.has_scale):
            notify("assumption", "Too few points have coordinates to place the network, so its frame is a local one.")
        moved = (places - source.sum()) * cmath.rect(1, -_median_angle(votes) if votes else 0.0) + target.sum()
    else:
        return None
    return dict(zip(part.places, moved.tolist(), strict=True))


def _median_angle(votes: list[tuple[float, float]]) -> float:
    """The angle with the least weighted distance to the others."""
    return min(votes, key=lambda one: sum(weight * abs(math.sin((one[0] - angle) / 2)) for angle, weight in votes))[0]


def _pairs(places: object) -> np.ndarray:
    return np.column_stack([np.imag(np.asarray(places)), np.real(np.asarray(places))])


def _unplaced(equations: Equations, points: list[int], ambiguous: set[int]) -> UndeterminedError:
    names = equations.network.points["id"]
    twofold = [names[point] for point in points if point in ambiguous]
    template = (
        "{network}: the observations do not determine the {count:point|points} {points}: two places fit {twofold}. "
        "Add observations, or give approximate coordinates."
        if twofold
        else "{network}: the observations do not determine the {count:point|points} {points}, or not one by one. "
        "Add observations, or give approximate coordinates."
    )
    shown = {"points": listing(names[points], 10), "twofold": listing(twofold)}
    message = tr(template, network=equations.network.name, count=len(points), **shown)
    return UndeterminedError(message, names[points].tolist())
