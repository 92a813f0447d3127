"""One parcel's sheet: its calculation in a plane, its corners' names, and its registered area with the verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import count, islice
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.areas.measure import prepared
from fmgis.areas.registered import RegisterSettings, check_registered_in_parts
from fmgis.core.columns import id_text
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.rows import Rows
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError
from fmgis.forest.map_sheets import sheets_of
from fmgis.geodesy.corners import CORNER_PREFIX, in_a_plane
from fmgis.geodesy.crs import horizontal_crs, in_metres, unit_of
from fmgis.geodesy.ellipsoid import from_degrees, to_degrees
from fmgis.geodesy.zones import TM3
from fmgis.parcels.area_sheets.calculation import Calculation, Ring, calculate
from fmgis.parcels.area_sheets.corner_names import CornerNames
from fmgis.parcels.ids import place_columns

MAP_SCALE = 5000  # of the map sheets that are named

_MOST_DISTORTION = 0.01


@dataclass(frozen=True)
class Sheet:
    """`check` is the parcel's row of `check_registered_areas`. `names` follow the calculation's corners."""

    parcel_id: str
    places: dict[str, str]
    map_sheets: list[str]
    plane: pyproj.CRS
    shape: shapely.Geometry
    calculation: Calculation
    names: list[str]
    made_names: int
    repeated_names: list[str]  # that the list gives to several of these corners
    check: Mapping[Any, Any]

    @property
    def area(self) -> Decimal:
        return self.calculation.area

    @property
    def named_rings(self) -> list[tuple[Ring, list[str]]]:
        names = iter(self.names)
        return [(ring, list(islice(names, len(ring.corners)))) for ring in self.calculation.rings]


@dataclass
class Namer:
    """A corner without a name of its own gets one, which it keeps on every sheet."""

    points: gpd.GeoDataFrame | None
    layer_crs: pyproj.CRS
    matched: int = 0
    _lists: dict[pyproj.CRS, CornerNames] = field(default_factory=dict)
    _made: dict[tuple[float, ...], str] = field(default_factory=dict)
    _numbers: Iterator[int] = field(default_factory=partial(count, 1))

    def names(self, xy: np.ndarray, plane: pyproj.CRS) -> tuple[list[str], int, list[str]]:
        """And how many of them were made, and the list's names that more than one corner has."""
        repeated: list[str] = []
        own: list[str | None] = [None] * len(xy)
        if self.points is not None:
            if plane not in self._lists:
                self._lists[plane] = CornerNames.of(self.points, self.layer_crs, plane)
            own, repeated = self._lists[plane].for_corners(xy)
        self.matched += len(own) - own.count(None)
        places = map(tuple, xy.round(3).tolist())
        names = [name or self._made_name(place) for name, place in zip(own, places, strict=True)]
        return names, own.count(None), repeated

    def _made_name(self, place: tuple[float, ...]) -> str:
        while place not in self._made:
            name = f"{CORNER_PREFIX}{next(self._numbers)}"
            if not any(name in each.names for each in self._lists.values()):  # a list that fmgis wrote has such names
                self._made[place] = name
        return self._made[place]


def sheets_for(rows: Rows, settings: RegisterSettings, namer: Namer) -> tuple[list[Sheet | None], pd.DataFrame]:
    """For each row its sheet, or None if it has no area; and the rows' table of `check_registered_areas`."""
    parcels = prepared(rows)
    layer = PartitionedLayer((ArrowPart(rows.select),), parcels.crs)
    table = check_registered_in_parts(layer, settings, with_margin=True).compute()
    places = {name: id_text(rows[name]).tolist() for name in place_columns(rows.names)}
    shapes, middles = parcels.geometries.shapes(), np.mean(parcels.longitude_spans, axis=0)
    planes: dict[int, pyproj.CRS] = {}
    sheets: list[Sheet | None] = [None] * len(rows)
    for row in np.flatnonzero(np.isfinite(parcels.true_areas)).tolist():
        if (zone := int(TM3.number(middles[row]))) not in planes:
            planes[zone] = in_metres(in_a_plane(horizontal_crs(parcels.crs), middles[row]))
        shape = shapely.transform(shapes[row], partial(_to_plane, parcels.crs, planes[zone]))
        if abs(shape.area / parcels.true_areas[row] - 1) > _MOST_DISTORTION:
            raise CRSError(
                "{crs} changes the area of {parcel} by more than 1 %, so no area is computed in it. Take the layer to "
                "its 3° zone, with etl.reproject or fmgis.reproject_layer.",
                crs=planes[zone].name,
                parcel=rows["parcel_id"].iloc[row],
            )
        calculation, check = calculate(shape), table.iloc[row].to_dict()
        names = namer.names(np.concatenate([ring.xy for ring in calculation.rings]), planes[zone])
        own = {name: values[row] for name, values in places.items() if values[row]}
        map_sheets = list(filter(None, sheets_of(parcels.geometries.take([row]), MAP_SCALE)[0]))
        sheets[row] = Sheet(check["parcel_id"], own, map_sheets, planes[zone], shape, calculation, *names, check)
    return sheets, table.reset_index(drop=True)


def _to_plane(crs: pyproj.CRS, plane: pyproj.CRS, xy: np.ndarray) -> np.ndarray:
    return np.column_stack(from_degrees(plane, *to_degrees(crs, *xy.T))) if crs.is_geographic else xy * unit_of(crs)
