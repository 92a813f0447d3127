"""The surveyor's own names of corners, matched to a parcel's by their coordinates."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from fmgis.areas.nearby import mover
from fmgis.core.columns import id_text
from fmgis.core.name_matching import find_column
from fmgis.errors import InputError
from fmgis.geodesy.crs import same_crs
from fmgis.messages import tr

MATCH_M = 0.01  # a list in centimetres moves a corner by up to 7 mm


@dataclass(frozen=True)
class CornerNames:
    """A list may number each parcel's corners from 1 again. Its rows then fall into `runs`, one for each parcel."""

    names: list[str]
    runs: list[int]
    reused: frozenset[str]  # the names that stand for several places
    tree: shapely.STRtree

    @classmethod
    def of(cls, points: gpd.GeoDataFrame, layer_crs: pyproj.CRS, plane: pyproj.CRS) -> Self:
        """Points without a CRS are in the layer's."""
        if not isinstance(points, gpd.GeoDataFrame) or not points.geom_type.eq("Point").all():
            raise InputError("The corners' names must be points with an `id`, as fmgis.read_corner_names gives them.")
        names = id_text(points[find_column("id", list(map(str, points.columns)), tr("The layer of corners"))])
        named = ((names != "") & ~points.is_empty).to_numpy()
        xy, crs = shapely.get_coordinates(points.geometry.to_numpy()[named]), points.crs or layer_crs
        if len(xy) and not same_crs(crs, plane):
            xy = mover(crs, plane, np.concatenate([xy.min(axis=0), xy.max(axis=0)]))(xy)
        kept = names[named].tolist()
        return cls(kept, *_runs(kept, xy), shapely.STRtree(shapely.points(xy)))

    def for_corners(self, xy: np.ndarray) -> tuple[list[str | None], list[str]]:
        """First those of the run that has the most of these corners. No name goes to two places.

        Also the names that a corner did not get for that reason.
        """
        corners, rows = self.tree.query(shapely.points(xy), "dwithin", MATCH_M)
        distances = shapely.distance(shapely.points(xy[corners]), self.tree.geometries[rows])
        pairs = [(int(corners[i]), int(rows[i])) for i in np.lexsort((rows, distances))]
        matched = Counter(run for _, run in {(corner, self.runs[row]) for corner, row in pairs})
        own = max(sorted(matched), key=matched.__getitem__, default=None)
        found: dict[int, str] = {}
        pairs.sort(key=lambda pair: 0 if self.runs[pair[1]] == own else 1 + (self.names[pair[1]] in self.reused))
        for corner, row in pairs:
            name = self.names[row]
            if self.runs[row] == own or name not in self.reused or name not in found.values():
                found.setdefault(corner, name)
        withheld = dict.fromkeys(self.names[row] for corner, row in pairs if corner not in found)
        return [found.get(corner) for corner in range(len(xy))], list(withheld)


def _runs(names: list[str], xy: np.ndarray) -> tuple[list[int], frozenset[str]]:
    """A run ends where a name comes again at another place."""
    runs: list[int] = []
    places: dict[str, list[complex]] = defaultdict(list)
    current: dict[str, complex] = {}
    run = 0
    for row, (name, place) in enumerate(zip(names, (xy[:, 0] + 1j * xy[:, 1]).tolist(), strict=True)):
        if abs(current.setdefault(name, place) - place) > MATCH_M:
            first, run = next(iter(current)), run + 1
            if names[row - 1] == first != name:  # both parcels start at the same corner
                runs[-1], current = run, {first: current[first], name: place}
            else:
                current = {name: place}
        runs.append(run)
        places[name].append(place)
    return runs, frozenset(name for name, each in places.items() if max(abs(p - each[0]) for p in each) > MATCH_M)
