"""One part's parcels cut by a layer of zones of any size, a few thousand zones at a time."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from fmgis.areas.geometry.prepared_parcels import PreparedParcels
from fmgis.areas.geometry.rings import Rings
from fmgis.areas.nearby import NearbyShapes
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.layers.values import to_frame
from fmgis.errors import InputError
from fmgis.geodesy.crs import unit_of
from fmgis.messages import tr
from fmgis.parcels.overlay.cutting import Cut, cut, shares_of_gaps
from fmgis.parcels.overlay.pieces import ROUND_OFF_M2, SLIVER_M2, Overlap, Pieces
from fmgis.terrain.raster.to_dem_crs import valid_polygons

INSIDE = "inside"
ZONES_PER_TILE = 10_000  # a parcel over more is cut in tiles, to bound the memory

_CUT_ERROR = 1e-7  # of a parcel's area in the plane: far above round-off, so that pieces which miss it are wrong


class _Batch(NamedTuple):
    cut: Cut  # its overlaps name the zones by their rows in the layer, counted from 1
    classes: pa.Table  # of each piece
    is_remainder: np.ndarray

    def as_pieces(self) -> Pieces:
        cut, gap = self.cut, float(np.abs(self.cut.gaps).max())
        areas = cut.true_areas, cut.plane_areas, cut.slivers
        return Pieces(cut.parcels, self.classes, self.is_remainder, *areas, cut.wkb, _overlaps(cut), gap)


@dataclass(frozen=True)
class Cutter:
    """A `Split`. Without `by`, its one column is INSIDE."""

    zones: NearbyShapes
    by: list[str]
    sliver_m2: float
    with_outlines: bool
    spare_zones: bool = False  # whether only land in no zone can be a sliver

    def __call__(self, parcels: PreparedParcels, ids: pd.Series) -> list[Pieces]:
        if len(crossing := _across_180(parcels.rings, parcels.crs)):
            _refuse_across_180(tr("Parcel {parcel}", parcel=ids.iloc[crossing[0]]))
        boxes = parcels.rings.parcel_bounds().T
        large = np.flatnonzero(self.zones.counts(boxes) > ZONES_PER_TILE)
        boxes[large] = np.nan
        batches = [*self._batches(parcels, boxes), *(self._in_tiles(parcels, position) for position in large.tolist())]
        _require_whole([batch.cut for batch in batches], parcels, ids)
        return [batch.as_pieces() for batch in batches] or [self._no_pieces()]

    def _batches(self, parcels: PreparedParcels, boxes: np.ndarray, are_tiles: bool = False) -> Iterator[_Batch]:
        """Of the parcels that have a box."""
        for positions, zones in self.zones.batches(boxes):
            own = parcels.rings.select(np.isin(parcels.rings.parcel, positions[~np.isnan(boxes[positions, 0])]))
            if not len(own):
                continue
            zones = zones.take(~are_blank(zones)) if self.by else zones
            outlines, rows = Rings.of(zones.geometries), zones.index.to_numpy() + 1
            classes, values = self._classes(zones)
            if len(crossing := _across_180(outlines, parcels.crs)):
                _refuse_across_180(tr("The zone in row {row}", row=rows[crossing[0]]))
            found = cut(
                parcels, own, outlines, classes, self.sliver_m2, self.with_outlines, are_tiles, self.spare_zones
            )
            found.overlaps[:, 1:] = rows[found.overlaps[:, 1:]]
            yield _Batch(found, values.take(found.classes), found.classes == classes[-1])

    def _in_tiles(self, parcels: PreparedParcels, position: int) -> _Batch:
        shapes = list(self._tiles(parcels.geometries.shapes([position])[0]))
        tiles = PreparedParcels(Geometries(np.array(shapes), parcels.crs))
        return _joined(list(self._batches(tiles, tiles.rings.parcel_bounds().T, are_tiles=True)), parcels, position)

    def _tiles(self, shape: shapely.Geometry) -> Iterator[shapely.Geometry]:
        """Halve it until few zones meet each piece, or halving no longer helps."""
        box = shapely.bounds(shape)
        axis, size = np.argmax(box[2:] - box[:2]), box[2:] - box[:2]
        halves = np.tile([*(box[:2] - size), *(box[2:] + size)], (2, 1))
        halves[0, axis + 2] = halves[1, axis] = box[axis] + size[axis] / 2
        whole, *counts = self.zones.counts(np.vstack([box, halves.clip(np.tile(box[:2], 2), np.tile(box[2:], 2))]))
        if whole <= ZONES_PER_TILE or min(counts) > 0.9 * whole:
            yield shape
            return
        for half in filter(None, valid_polygons(shapely.intersection(shape, shapely.box(*halves.T)))):
            yield from self._tiles(half)

    def _no_pieces(self) -> Pieces:
        none, wkb = np.empty(0), pa.array([], pa.large_binary()) if self.with_outlines else None
        values = self._classes(self.zones.take(none.astype(int)))[1][:0]
        return Pieces(none.astype(int), values, none.astype(bool), none, none, none, wkb)

    def _classes(self, zones: Rows) -> tuple[np.ndarray, pa.Table]:
        """Each zone's class, and then that of no zone, which is the last; and the classes' values, in rising order."""
        if not self.by:
            return np.append(np.zeros(len(zones), np.int64), 1), pa.table({INSIDE: [True, False]})
        classes = zones.attributes().groupby(self.by, dropna=False).ngroup().to_numpy(np.int64)
        examples = np.unique(classes, return_index=True)[1]
        values = zones.table.select(self.by).take(pa.array([*examples.tolist(), None], pa.int64()))
        return np.append(classes, len(examples)), values


def _joined(tiles: list[_Batch], parcels: PreparedParcels, position: int) -> _Batch:
    """The pieces of one parcel, from those of its tiles."""
    cuts, classes, remainders = zip(*tiles, strict=True)
    every = {name: np.concatenate([getattr(cut, name) for cut in cuts]) for name in Cut._fields if name != "wkb"}
    values, is_remainder = pa.concat_tables(classes, promote_options="permissive"), np.concatenate(remainders)
    piece = to_frame(values).groupby([is_remainder, *values.schema.names], dropna=False).ngroup().to_numpy(np.int64)
    first = np.unique(piece, return_index=True)[1]
    parcel, on_outline = np.full(len(first), position), np.bincount(piece, every["on_outline"]) > 0
    true, plane = np.bincount(piece, every["true_areas"] - every["gaps"]), np.bincount(piece, every["plane_areas"])
    gaps, wkb = shares_of_gaps(parcel, true, on_outline, parcels.true_areas), None
    if cuts[0].wkb is not None:
        outlines, order = Geometries(pa.chunked_array([cut.wkb for cut in cuts])), np.argsort(piece, stable=True)
        groups = np.split(order, np.cumsum(np.bincount(piece))[:-1])
        several = [number for number, group in enumerate(groups) if len(group) > 1]
        unions = [shapely.union_all(outlines.shapes(groups[number])) for number in several]
        wkb = outlines.take(first).replaced(several, unions).wkb
    every["overlaps"][:, 0] = position
    found = every["slivers"], every["overlaps"], every["overlap_areas"]
    whole = Cut(parcel, np.arange(len(first)), true + gaps, plane, gaps, on_outline, wkb, *found)
    return _Batch(whole, values.take(first), is_remainder[first])


def as_code(text: str) -> str:
    """Without the spaces around it, and with Ç as one character, which some files store as two."""
    return unicodedata.normalize("NFC", text).strip()


def with_codes(zones: Rows) -> Rows:
    """Each text `as_code`, so that zones which read the same count as one."""
    zones = zones.plain()
    texts = {name: zones.table[name].combine_chunks() for name in zones.names}
    coded = {name: values.dictionary_encode() for name, values in texts.items() if values.type == pa.string()}
    return zones.with_columns(
        {
            name: pa.array(map(as_code, each.dictionary.to_pylist()), pa.string()).take(each.indices)
            for name, each in coded.items()
        }
    )


def are_blank(zones: Rows) -> np.ndarray:
    """Such a zone could not be told from no zone in a table."""
    values = zones.attributes()
    for name in values.select_dtypes("string"):
        values[name] = values[name].mask(values[name].str.strip() == "")
    return values.isna().all(axis=1).to_numpy()


def _across_180(rings: Rings, crs: pyproj.CRS) -> np.ndarray:
    """The rows with an edge that goes the other way round the globe than its longitudes say."""
    if not crs.is_geographic:
        return np.empty(0, int)
    west, _, east, _ = rings.bounds().T * np.degrees(unit_of(crs))
    wide = rings.select(east - west > 180)
    longitude, latitude = wide.xy.T * np.degrees(unit_of(crs))
    step, on_pole = np.abs(wide.ahead(longitude) - longitude), np.abs(latitude + wide.ahead(latitude)) > 179.999
    return wide.per_corner(wide.parcel)[(step > 180) & (step < 359.999) & ~on_pole]


def _refuse_across_180(what: str) -> None:
    raise InputError(
        "{shape} crosses 180° of longitude, so it cannot be cut in degrees. Bring the parcels to a projected CRS "
        "first.",
        shape=what,
    )


def _require_whole(cuts: list[Cut], parcels: PreparedParcels, ids: pd.Series) -> None:
    """The true areas are made to add up, so only those in the plane can show that land was lost."""
    found = sum(np.bincount(cut.parcels, cut.plane_areas, len(ids)) for cut in cuts)
    missed = found / parcels.rings.net_areas(parcels.rings.plane_areas()) - 1
    if (wrong := np.abs(missed) > _CUT_ERROR + ROUND_OFF_M2 / parcels.true_areas).any():
        raise InputError(
            "The pieces of parcel {parcel} miss its area by {percent:.2f} %, because its outline crosses itself in "
            "the plane of {crs}. Bring the parcels to a projected CRS first.",
            parcel=ids.iloc[wrong.argmax()],
            percent=100 * missed[wrong][0],
            crs=parcels.crs.name,
        )


def _overlaps(found: Cut) -> list[Overlap]:
    """Of each parcel with enough of them to show in an area."""
    areas, order = np.bincount(found.overlaps[:, 0], found.overlap_areas), np.argsort(-found.overlap_areas, stable=True)
    largest = found.overlaps[order][np.unique(found.overlaps[order, 0], return_index=True)[1]]
    parcel, one, other = largest[areas[largest[:, 0]] >= SLIVER_M2].T
    return list(map(Overlap, *(values.tolist() for values in (areas[parcel], parcel, one, other))))
