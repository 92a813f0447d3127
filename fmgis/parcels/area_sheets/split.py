"""The parts of a split (ifraz) against their parent: by their areas, and on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np
import shapely

from fmgis.areas.registered import OUTSIDE, WITHIN, Tolerance
from fmgis.errors import CRSError
from fmgis.geodesy.crs import same_crs
from fmgis.parcels.area_sheets.calculation import as_compared
from fmgis.parcels.area_sheets.sheet import Sheet

WIDEST_FIT_M = 0.02  # two lists of one corner, each in centimetres, differ by less


@dataclass(frozen=True)
class Split:
    """Areas can add up though parts overlap here and leave a gap there, so `fits` looks at the outlines too."""

    parent: Sheet
    parts: tuple[Sheet, ...]
    tolerance_m2: float
    uncovered_m2: float
    beyond_m2: float
    overlap_m2: float
    misfit: shapely.Geometry  # those three, where they are wider than WIDEST_FIT_M

    @classmethod
    def of(cls, parent: Sheet, parts: Sequence[Sheet], tolerance: Tolerance) -> Self:
        if not all(same_crs(part.plane, parent.plane) for part in parts):
            raise CRSError(
                "The parts of {parcel} lie in two zones. Take the layer to one: etl.reproject.", parcel=parent.parcel_id
            )
        shapes = np.array([part.shape for part in parts])
        whole, (first, second) = shapely.union_all(shapes), shapely.STRtree(shapes).query(shapes)
        overlap = shapely.union_all(shapely.intersection(shapes[first[first < second]], shapes[second[first < second]]))
        faults = [parent.shape - whole, whole - parent.shape, overlap]
        pieces = shapely.get_parts(shapely.get_parts(faults))
        misfit = shapely.union_all(pieces[shapely.area(shapely.buffer(pieces, -WIDEST_FIT_M / 2)) > 0])
        uncovered, beyond, shared = shapely.area(faults).tolist()
        return cls(parent, tuple(parts), float(tolerance(float(parent.area))), uncovered, beyond, shared, misfit)

    @property
    def total(self) -> Decimal:
        """Of the areas as the parts' sheets print them."""
        return sum((part.area for part in self.parts), Decimal())

    @property
    def difference(self) -> Decimal:
        return self.total - self.parent.area

    @property
    def verdict(self) -> str:
        return WITHIN if abs(self.difference) <= as_compared(self.tolerance_m2) else OUTSIDE

    @property
    def fits(self) -> bool:
        return self.misfit.is_empty
