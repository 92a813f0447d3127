"""What the operations on shapes share: sound outlines that fit their CRS, and their union."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import shapely

from fmgis.areas.geometry.boxes import total_bounds
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError
from fmgis.geodesy.crs import check_coordinates, unit_of
from fmgis.messages import tr
from fmgis.parcels.etl.layers import Columns, row_labels, some_of

_SAMPLE = 100  # rows of each part, to see that the coordinates fit a CRS


@dataclass(frozen=True)
class Faults:
    """The reasons, by a part's rows."""

    repaired: dict[int, str]
    rejected: dict[int, str]

    @staticmethod
    def warn(by_part: Sequence["Faults"], columns: Columns) -> None:
        """`columns` has the layer's `parcel_id`, if it has one."""
        starts, ids = np.cumsum([0, *columns.sizes]).tolist(), [columns[n] for n in columns.names if n == "parcel_id"]

        def facts(reasons: Sequence[dict[int, str]]) -> dict[str, str | int]:
            every = {
                start + row: text for start, own in zip(starts, reasons, strict=False) for row, text in own.items()
            }
            rows = np.array(sorted(every), np.int64)
            shown = some_of(lambda some: map("{}: {}".format, row_labels(ids, some), map(every.get, some)), rows, 3)
            return {"count": len(rows), "notes": shown}

        if (found := facts([part.repaired for part in by_part]))["count"]:
            notify("warning", "Outlines that were repaired first: {count:,}. They are {notes}.", **found)
        if (found := facts([part.rejected for part in by_part]))["count"]:
            notify("warning", "Rows whose shape could not be used: {count:,}. They are {notes}.", **found)


def checked_extent(layer: PartitionedLayer, argument: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Its bounds, and the middles of some rows. Coordinates that cannot be in its CRS are refused.

    `argument` names a layer that is not the main one, such as "boundary".
    """
    extents, samples = zip(
        *layer.select([]).each_rows(tr("Finding the layer's extent"), _extent_and_sample), strict=True
    )
    middles = np.concatenate(samples)
    check_coordinates(middles[:, 0], middles[:, 1], layer.crs, argument)
    return total_bounds(np.array(extents)), middles


def require_plane(geometries: Geometries) -> None:
    """GEOS would take an edge across 180° the long way round the globe."""
    assert geometries.crs is not None
    west, _, east, _ = geometries.bounds.T
    with np.errstate(invalid="ignore"):
        if (
            geometries.crs.is_geographic
            and (np.abs((east - west) * unit_of(geometries.crs) - 1.5 * np.pi) <= np.pi / 2).any()
        ):
            raise CRSError("A shape spans 180° of longitude or more. Reproject the layer to a plane first.")


def union_of(shapes: np.ndarray) -> shapely.Geometry:
    """Of valid polygons."""
    if len(shapes) == 1:
        return shapes[0]
    # Dropping the shared edges is several times faster than an overlay. It is right if what is left is valid and
    # has the area of the parts; an overlap or an unmatched edge spoils one of the two.
    with suppress(shapely.errors.GEOSException):
        union = shapely.coverage_union_all(shapes)
        if abs(union.area / shapely.area(shapes).sum() - 1) < 1e-9 and union.is_valid:
            return union
    return shapely.union_all(shapes)


def _extent_and_sample(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    boxes = rows.geometries.bounds
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    sample = boxes[:: len(boxes) // _SAMPLE + 1]
    return total_bounds(boxes), (sample[:, :2] + sample[:, 2:]) / 2
