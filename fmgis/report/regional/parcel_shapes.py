"""A layer of any size, reduced part by part to what a map can show of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio.features import rasterize

from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.partitions import PartitionedLayer
from fmgis.messages import tr
from fmgis.report.regional.totals import STATUSES
from fmgis.terrain.raster import to_dem_crs
from fmgis.terrain.raster.grid import Grid

MOST_OUTLINES = 3000  # with more in view, parcels are drawn as dots

_SMALL_DOTS = 4  # a parcel this small is as good as its bounding box
_OUTLINED_DOTS = 12  # smaller ones would be all outline


@dataclass(frozen=True)
class ParcelShapes:
    """The parcels in view: as simplified outlines if they are few, and as masks of the view's dots in any case."""

    count: int
    outlines: np.ndarray
    ids: np.ndarray
    statuses: np.ndarray
    packed_masks: np.ndarray

    @property
    def has_outlines(self) -> bool:
        return len(self.outlines) == self.count

    def masks(self, view: Grid) -> dict[str, np.ndarray]:
        """Where there are parcels of each status, and `edges`."""
        masks = np.unpackbits(self.packed_masks, axis=-1, count=view.columns).astype(bool)
        return dict(zip((*STATUSES, "edges"), masks, strict=True))


def shapes_in_views(parcels: PartitionedLayer, views: Sequence[Grid]) -> list[ParcelShapes]:
    """For each view, from one reading of the layer. A view's cells are the map's dots."""
    by_part = parcels.select(["parcel_id", "status"]).each_rows(tr("Drawing the parcels"), shapes_of_part, views)
    return merged_shapes(by_part)


def merged_shapes(by_part: Sequence[list[ParcelShapes]]) -> list[ParcelShapes]:
    return [_merged(parts) for parts in zip(*by_part, strict=True)]


def shapes_of_part(part: Rows, views: Sequence[Grid]) -> list[ParcelShapes]:
    geometries = part.geometries
    assert geometries.crs is not None
    crs, drawable = geometries.crs.to_2d(), np.isfinite(geometries.bounds).all(axis=1)
    others = drawable & ~geometries.is_polygonal
    drawable[others] = shapely.get_dimensions(geometries.shapes(others)) == 2
    in_views = []
    for view in views:
        if crs.equals(view.crs, ignore_axis_order=True):
            in_views.append(_shapes_in_view(part, drawable, view))
            continue
        near = part.take(drawable & to_dem_crs.boxes_near(geometries.bounds, crs, view))
        shapes = near.geometries.shapes()
        shapes = shapely.transform(shapes, to_dem_crs.onto_grid(crs, view)) if len(shapes) else shapes
        in_views.append(_shapes_in_view(near.with_geometry(Geometries(shapes)), np.ones(len(near), bool), view))
    return in_views


def _shapes_in_view(part: Rows, drawable: np.ndarray, view: Grid) -> ParcelShapes:
    west, south, east, north = part.geometries.bounds.T
    left, right = (west - view.west) / view.cell_width, (east - view.west) / view.cell_width
    top, bottom = (view.north - north) / view.cell_height, (view.north - south) / view.cell_height
    seen = np.flatnonzero(drawable & (right >= 0) & (left < view.columns) & (bottom >= 0) & (top < view.rows))
    boxes, statuses = np.column_stack([left, top, right, bottom])[seen], part["status"].iloc[seen]
    dots = (boxes[:, 2:] - boxes[:, :2]).max(axis=1)
    large, are_few = dots > _SMALL_DOTS, len(seen) <= MOST_OUTLINES
    shapes = np.full(len(seen), None)
    shapes[large | are_few] = part.geometries.shapes(seen[large | are_few])
    simple = shapely.simplify(shapes[large], view.cell_height / 3, preserve_topology=False)
    shapes[large] = np.where(shapely.is_empty(simple), shapes[large], simple)  # a thin strip would vanish
    groups = [statuses.eq(status).to_numpy(bool) for status in STATUSES]
    masks = [_fill_boxes(boxes[~large & group], view) | _burn(shapes[large & group], view) for group in groups]
    masks.append(_burn(shapely.boundary(shapes[dots > _OUTLINED_DOTS]), view))
    kept = np.arange(len(seen) if are_few else 0)
    ids, statuses = part["parcel_id"].take(seen[kept]).to_numpy(object), statuses.take(kept).to_numpy(object)
    return ParcelShapes(len(seen), shapes[kept], ids, statuses, np.packbits(masks, axis=-1))


def _fill_boxes(boxes: np.ndarray, view: Grid) -> np.ndarray:
    mask = np.zeros(view.shape, bool)
    left, top, right, bottom = np.floor(boxes).astype(np.int64).T
    for down, across in np.ndindex(_SMALL_DOTS + 1, _SMALL_DOTS + 1):
        rows, columns = np.minimum(top + down, bottom), np.minimum(left + across, right)
        mask[rows.clip(0, view.rows - 1), columns.clip(0, view.columns - 1)] = True
    return mask


def _burn(shapes: np.ndarray, view: Grid) -> np.ndarray:
    shapes = shapes[~shapely.is_missing(shapes)]
    if not len(shapes):
        return np.zeros(view.shape, bool)
    # rasterio hides this warning about its own scratch raster, but not safely among threads.
    with hiding_warnings("Dataset has no geotransform"):  # English: rasterio's
        return rasterize(shapes, view.shape, transform=view.transform, dtype="uint8") > 0


def _merged(parts: Sequence[ParcelShapes]) -> ParcelShapes:
    count = sum(part.count for part in parts)
    kept = slice(None if count <= MOST_OUTLINES else 0)
    return ParcelShapes(
        count,
        np.concatenate([part.outlines[kept] for part in parts]),
        np.concatenate([part.ids[kept] for part in parts]),
        np.concatenate([part.statuses[kept] for part in parts]),
        np.bitwise_or.reduce([part.packed_masks for part in parts]),
    )
