"""The plane of the map: the parcels' own coordinates, scaled to about metres, with y down as on a screen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fmgis.geodesy.crs import unit_of
from fmgis.geodesy.ellipsoid import GRS80, Ellipsoid, to_degrees
from fmgis.terrain.raster.grid import Bounds, Grid

_SCALE_NODES = 17  # along each side of the view


@dataclass(frozen=True)
class Plane:
    """Its origin is the top left corner of the static map's `view`."""

    view: Grid

    @property
    def dot(self) -> float:
        """The side of one of the view's dots."""
        crs = self.view.crs
        return self.view.cell_height * unit_of(crs) * (GRS80.a if crs.is_geographic else 1)

    @property
    def size(self) -> tuple[float, float]:
        return self.view.columns * self.dot, self.view.rows * self.dot

    @property
    def placing(self) -> np.ndarray:
        """Its origin, and its scale: an easting and a northing, less the first row, times the second, are x and y."""
        view = self.view
        return np.array([[view.west, view.north], [self.dot / view.cell_width, -self.dot / view.cell_height]])

    def box(self, bounds: Bounds) -> list[float]:
        """Left, top, right and bottom."""
        (west, south, east, north), (origin, scale) = bounds, self.placing
        return ((np.array([[west, north], [east, south]]) - origin) * scale).ravel().tolist()

    def record(self) -> dict[str, Any]:
        return {"size": self.size, "groundScale": self._ground_scale().round(5).tolist()}

    def _ground_scale(self) -> np.ndarray:
        """Metres on the ground in one unit of x, at nodes over the view, for the scale bar; 0 off the Earth.

        It is far from 1 in Web Mercator, and changes with the latitude in degrees.
        """
        view, crs = self.view, self.view.crs
        west, south, east, north = view.bounds
        x, y = np.meshgrid(np.linspace(west, east, _SCALE_NODES), np.linspace(north, south, _SCALE_NODES))
        lengths = Ellipsoid.of(crs).geod.inv(*to_degrees(crs, x, y), *to_degrees(crs, x + view.cell_width, y))[2]
        return np.nan_to_num(lengths / self.dot, posinf=0)
