"""The traverse sheet (poligon hesabı): misclosures against their limits, and coordinates by the compass rule.

A misclosure is what should be, less what was measured, so that it is also the sum of the corrections.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.network.network import PER_DEGREE, SMALL_UNIT, Network, turned
from fmgis.network.traverse_search import NORTH, TraverseSearch


@dataclass(frozen=True, eq=False)
class Traverses:
    """`misclosures` has a row for each `traverse`, and `sheets` one for each of its points."""

    misclosures: pd.DataFrame
    sheets: pd.DataFrame

    def __repr__(self) -> str:
        return f"Traverses({self.misclosures['verdict'].value_counts().to_dict()})"

    def _repr_html_(self) -> str:
        return notebook_html(self.misclosures, self.sheets)


def find_traverses(given: Network, adjusted: Network, values: np.ndarray, coordinates: np.ndarray) -> Traverses | None:
    """Between the fixed points of `given`, from the observations that `adjusted` used, whose plane `values` these are.

    The sheets owe nothing to the adjusted `coordinates`, which they are only compared with.
    """
    search = TraverseSearch(adjusted, values, given.with_role("fixed"))
    places = given.coordinates @ [1j, 1]  # so that a complex number's angle is a bearing
    rows, sheets = [], []
    for number, route in enumerate(search.routes(), 1):
        traverse = _Traverse(given, search, route, places)
        places[route] = traverse.places
        rows.append({"traverse": number, **traverse.misclosures()})
        sheets.append(traverse.sheet(coordinates @ [1j, 1]).assign(traverse=number))
    if not rows:
        return None
    table, sheet = pd.DataFrame(rows), pd.concat(sheets, ignore_index=True)
    names = table["start"] + " → " + table["end"]
    if len(beyond := names[table["verdict"] == "exceeded"]):
        notify("warning", "Traverses whose misclosure exceeds its limit: {names}.", names=listing(beyond, 10))
    if len(unchecked := names[table["kind"] == "open"]):
        notify("warning", "Open traverses, which close on no known point: {names}.", names=listing(unchecked, 10))
    return Traverses(table, sheet[["traverse", *sheet.columns[:-1]]])


class _Traverse:
    """Angles are in degrees. There is one at each point of the route, NaN at an end that is not oriented."""

    def __init__(self, network: Network, search: TraverseSearch, route: list[int], places: np.ndarray) -> None:
        self.network, self.route, self.is_open = network, route, route[-1] not in search.known
        self.sides = np.array([search.sides[one][other] for one, other in pairwise(route)])
        self.back, self.first_bearing = _reference(search, places, route[0], route[1])
        self.fore, self.last_bearing = (None, math.nan) if self.is_open else _reference(search, places, *route[:-3:-1])
        self.given: dict[int | None, complex] = {
            end: places[end] for end in (self.back, self.fore) if end not in (None, NORTH)
        }
        points = [self.back, *route, self.fore]
        turns = zip(route, points, points[2:], strict=False)
        angles = [None if back is None or fore is None else search.angle(at, back, fore) for at, back, fore in turns]
        self.angles = np.array([math.nan if angle is None else angle for angle in angles])

        carried = np.nan_to_num(self.first_bearing) + 180 + np.cumsum(np.nan_to_num(self.angles) - 180)
        self.angular = float(turned(self.last_bearing - carried[-1])) if self.back is not None else math.nan
        self.bearings = carried + np.nan_to_num(self.angular) * np.arange(1, len(route) + 1) / len(route)
        self.steps = self.sides * np.exp(1j * np.radians(self.bearings[:-1]))
        self.chord = complex(math.nan, math.nan) if self.is_open else places[route[-1]] - places[route[0]]
        if self.back is None:  # it is turned to point at its end, which leaves nothing across
            turn = np.angle(self.chord / self.steps.sum())
            self.bearings, self.steps = self.bearings + np.degrees(turn), self.steps * np.exp(1j * turn)
        self.gap = self.chord - self.steps.sum()
        self.corrections = self.gap * self.sides / self.sides.sum()
        self.places = places[route[0]] + np.r_[0, np.cumsum(self.steps + np.nan_to_num(self.corrections))]

    def misclosures(self) -> dict[str, object]:
        network, limits, count = self.network, self.network.traverse_limits, len(self.route)
        ids, small_unit = network.points["id"], SMALL_UNIT[network.angle_unit]
        is_loop = self.route[0] == self.route[-1]
        span_km = (self.sides.sum() if is_loop else abs(self.chord)) / 1000
        angular_limit = limits.angular_cc * math.sqrt(count) * PER_DEGREE[small_unit] / PER_DEGREE["cc"]
        across_limit = limits.across_m + limits.across_growth_m * math.sqrt(span_km)
        along_limit = limits.along_m + limits.along_growth_m * math.sqrt(count - 1)
        # Along the line from start to end, and to its right. A loop has no such line.
        gap = complex(math.nan, math.nan) if is_loop else self.gap * np.exp(-1j * np.angle(self.steps.sum()))
        checks = {
            ("angular", small_unit): (self.angular * PER_DEGREE[small_unit], angular_limit),
            ("across", "m"): (math.nan if self.back is None else gap.imag, across_limit),
            ("along", "m"): (gap.real, along_limit),
            ("linear", "m"): (abs(self.gap), math.hypot(across_limit, along_limit) if is_loop else math.nan),
        }
        row: dict[str, object] = {
            "kind": "open" if self.is_open else "loop" if is_loop else "connected",
            "start": ids[self.route[0]],
            "end": ids[self.route[-1]],
            "points": count,
            "length_m": self.sides.sum(),
            "easting_misclosure_m": self.gap.imag,
            "northing_misclosure_m": self.gap.real,
        }
        for (name, unit), (misclosure, limit) in checks.items():
            row[f"{name}_{unit}"] = misclosure
            row[f"{name}_limit_{unit}"] = math.nan if math.isnan(misclosure) else limit
        is_beyond = any(abs(misclosure) > limit for misclosure, limit in checks.values())
        return row | {"verdict": "untested" if self.is_open else "exceeded" if is_beyond else "within limits"}

    def sheet(self, adjusted: np.ndarray) -> pd.DataFrame:
        """Each row has the angle at its point, and the leg that leaves it. The points that orient it stand outside."""
        unit, ids = self.network.angle_unit, self.network.points["id"].to_numpy()
        large, small_unit, nothing = PER_DEGREE[unit], SMALL_UNIT[unit], complex(math.nan, math.nan)
        steps, corrections = (np.r_[nothing, legs, nothing, nothing] for legs in (self.steps, self.corrections))
        places = np.r_[self.given.get(self.back, nothing), self.places, self.given.get(self.fore, nothing)]
        bearings = np.r_[self.first_bearing + 180, self.bearings[:-1], self.last_bearing, np.nan]
        back, fore = (ids[end] if end in self.given else "" for end in (self.back, self.fore))
        correction = self.angular / len(self.route) * PER_DEGREE[small_unit]
        sheet = pd.DataFrame(
            {
                "id": [back, *ids[self.route], fore],
                f"angle_{unit}": np.pad(self.angles * large, 1, constant_values=np.nan),
                f"correction_{small_unit}": np.pad(np.full(len(self.route), correction), 1, constant_values=np.nan),
                f"bearing_{unit}": bearings % 360 * large,
                "side_m": np.pad(self.sides, (1, 2), constant_values=np.nan),
                "delta_easting_m": steps.imag,
                "delta_northing_m": steps.real,
                "correction_easting_mm": 1000 * corrections.imag,
                "correction_northing_mm": 1000 * corrections.real,
                "easting": places.imag,
                "northing": places.real,
                "from_adjusted_mm": np.pad(1000 * abs(self.places - adjusted[self.route]), 1, constant_values=np.nan),
            }
        )
        return sheet[sheet["id"] != ""]


def _reference(search: TraverseSearch, places: np.ndarray, end: int, neighbour: int) -> tuple[int | None, float]:
    """What orients an end of a traverse, which is north or else the farthest known point, and the bearing to it."""
    points = search.references(end, neighbour)
    if NORTH in points:
        return NORTH, 0.0
    if not points:
        return None, math.nan
    farthest = max(points, key=lambda point: abs(places[point] - places[end]))
    return farthest, float(np.angle(places[farthest] - places[end], deg=True))
