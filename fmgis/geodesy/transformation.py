"""A change of datum that has been found: applying it to layers and corners, and its record."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from fmgis.core.display import notebook_html
from fmgis.core.layers import moving
from fmgis.core.layers.rows import Rows
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.errors import CRSError
from fmgis.geodesy.common_points import (
    FitLimits,
    faults_of,
    outlier_notices,
)
from fmgis.geodesy.corners import Corners, list_corners
from fmgis.geodesy.crs import (
    describe_crs,
    identify,
    layer_with_crs,
    same_crs,
)
from fmgis.geodesy.datum_operations import Operation
from fmgis.geodesy.ellipsoid import from_degrees, to_degrees
from fmgis.geodesy.helmert import POINT_COLUMNS, HelmertFit
from fmgis.geodesy.rounding import is_coarse, recorded_rounding
from fmgis.messages import tr


@dataclass(frozen=True)
class DatumChange:
    """One transformation between two CRSs, from `find_datum_change`.

    Call it on any layer in the `source` CRS, or on its path, to get a GeoDataFrame in the `target` CRS. Heights stay as
    they are.

    Attributes
    ----------
    source : pyproj.CRS
        The old CRS.
    target : pyproj.CRS
        The new CRS.
    method : Operation or HelmertFit
        PROJ's operation, with its `name` and `accuracy_m`, or the fit to the common points.
    via : pyproj.CRS or None
        The target's projection on the source's datum, if coordinates go there before the Helmert transformation.
    limits : FitLimits
        The `max_sigma0` and `max_residual` that the fit was checked against, in metres.
    residuals : DataFrame
        The `points` of the `HelmertFit`. It has no rows for PROJ's operation.

    Examples
    --------
    >>> import fmgis
    >>> change = fmgis.find_datum_change("data/ed50/parcels.gpkg", common_points="data/ed50/common_points.csv")
    >>> change
    DatumChange('ED50 / TM30' → 'TUREF / TM30', HelmertFit(points=12, outliers=['N7'], σ₀ = 0.0266, scale +3.39 ppm))
    >>> change("data/ed50/parcels.gpkg").crs.to_epsg()
    5254
    """

    source: pyproj.CRS
    target: pyproj.CRS
    method: Operation | HelmertFit
    via: pyproj.CRS | None = None
    limits: FitLimits = field(default_factory=FitLimits)

    def __call__(self, layer: gpd.GeoDataFrame | FilePath) -> gpd.GeoDataFrame:
        frame = self._in_source(layer)
        return self._moved(frame.assign(**recorded_rounding(frame)) if is_coarse(frame) else frame)

    def corners(self, layer: gpd.GeoDataFrame | FilePath) -> Corners[pd.DataFrame, gpd.GeoDataFrame]:
        """List the old and new coordinates of a layer's corners.

        Parameters
        ----------
        layer : GeoDataFrame or path
            A layer in the `source` CRS.

        Returns
        -------
        Corners
            Its `table` has a row for each corner of each parcel. `old` and `new` have each corner once, as layers of
            points to write as NCN. Corners are named FM1, FM2 and so on.
        """
        listed = list_corners(PartitionedLayer.of(self._in_source(layer)), self.move, self.target)
        return Corners(listed.table.compute(), listed.old.compute(), listed.new.compute(), listed.rows)

    def move(self, points: np.ndarray) -> np.ndarray:
        """Transform bare coordinates.

        Parameters
        ----------
        points : ndarray, shape (n, 2)
            Eastings and northings in the `source` CRS.

        Returns
        -------
        ndarray, shape (n, 2)
            Eastings and northings in the `target` CRS.
        """
        if isinstance(self.method, Operation):
            moved = by_proj(self.method, points)
        else:
            moved = self.method.transformation(reprojected(points, self.source, self.via))
        if (lost := np.isfinite(points).all(axis=1) & ~np.isfinite(moved).all(axis=1)).any():
            easting, northing = points[lost][0]
            raise CRSError(
                "PROJ cannot transform the corner {easting:,.3f}, {northing:,.3f}. Correct it, or the CRS.",
                easting=easting,
                northing=northing,
            )
        return moved

    def in_parts(self, layer: PartitionedLayer) -> PartitionedLayer:
        """Transform a layer part by part, as a pipeline's stage does.

        Parameters
        ----------
        layer : PartitionedLayer
            A layer in the `source` CRS. That is not checked.

        Returns
        -------
        PartitionedLayer
            The layer in the `target` CRS. Each part is transformed when it is read.
        """
        coarse = any(layer.each_rows(tr("Finding the corners' rounding"), is_coarse))
        return replace(layer.map_rows(self._moved_rows, coarse), crs=self.target)

    @property
    def residuals(self) -> pd.DataFrame:
        if isinstance(self.method, Operation):
            return pd.DataFrame(columns=[*POINT_COLUMNS, "detectable_m"])
        return self.method.points

    def record(self) -> dict[str, Any]:
        """Give the transformation as plain values, for JSON. An unknown number is None.

        Returns
        -------
        dict
            `source`, `target` and `method`. For "proj" also `operation`, `accuracy_m` and `pipeline`. For "helmert"
            also `a`, `b`, `cY`, `cX`, `scale`, `rotation_deg`, `sigma0_m`, `largest_residual_m`, `points_used`,
            `outliers`, `suspects`, `trusted`, and the limits and the scale test.
        """
        facts: dict[str, Any] = {"version": 1, "source": describe_crs(self.source), "target": describe_crs(self.target)}
        if isinstance(self.method, Operation):
            facts |= {"method": "proj", "operation": self.method.name, "accuracy_m": self.method.accuracy_m}
            facts |= {"pipeline": self.method.pipeline}
        else:
            fit, test = self.method, self.method.scale_test
            facts |= {"method": "helmert", "points_used": int(fit.points["used"].sum()), "outliers": fit.outliers}
            facts |= {"suspects": [*fit.suspects, *fit.rivals], "trusted": not faults_of(fit, self.limits)}
            facts |= {"sigma0_m": fit.sigma0, "max_sigma0_m": self.limits.max_sigma0}
            facts |= {"largest_residual_m": fit.largest_residual_m, "max_residual_m": self.limits.max_residual}
            facts |= {"degrees_of_freedom": fit.degrees_of_freedom, "via": describe_crs(self.via) if self.via else None}
            facts |= fit.transformation.parameters | asdict(fit.transformation)
            facts |= {"scale_error_ppm": test.standard_error_ppm, "scale_significant": test.significant}
        return {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in facts.items()}

    def __repr__(self) -> str:
        method = repr(self.method.name) if isinstance(self.method, Operation) else self.method
        return f"DatumChange({self.source.name!r} → {self.target.name!r}, {method})"

    def _repr_html_(self) -> str:
        title = f"{describe_crs(self.source)} → {describe_crs(self.target)}"
        if isinstance(self.method, HelmertFit):
            faults = [*faults_of(self.method, self.limits), *outlier_notices(self.method)]
            return notebook_html(title, *map(str, faults)) + self.method._repr_html_()
        if not self.method.name:
            return notebook_html(title, tr("The datum is the same."))
        if math.isfinite(accuracy := self.method.accuracy_m):
            return notebook_html(title, self.method.name, tr("Its stated accuracy is {metres:g} m.", metres=accuracy))
        return notebook_html(title, self.method.name, tr("Its accuracy is not known."))

    def _in_source(self, layer: gpd.GeoDataFrame | FilePath) -> gpd.GeoDataFrame:
        frame = layer_with_crs(layer)
        if not same_crs(identify(frame.crs), self.source):
            raise CRSError(
                "The layer is in {crs}, but this change starts from {source}. Find a change for this "
                "layer with find_datum_change.",
                crs=describe_crs(frame.crs),
                source=describe_crs(self.source),
            )
        return gpd.GeoDataFrame(geometry=frame) if isinstance(frame, gpd.GeoSeries) else frame

    def _moved(self, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        shapes = shapely.transform(
            layer.geometry.to_numpy(), lambda xyz: np.column_stack([self.move(xyz[:, :2]), xyz[:, 2:]]), include_z=None
        )
        moved = layer.set_crs(self.target, allow_override=True)
        moved[layer.geometry.name] = type(layer.geometry)(shapes, layer.index, self.target)
        return moved

    def _moved_rows(self, rows: Rows, coarse: bool) -> Rows:
        rows = rows.with_columns(recorded_rounding(rows)) if coarse else rows
        return rows.with_geometry(moving.moved(rows.geometries, self.move, self.target))


def reprojected(points: np.ndarray, source: pyproj.CRS, via: pyproj.CRS | None) -> np.ndarray:
    return points if via is None else np.column_stack(from_degrees(via, *to_degrees(source, *points.T)))


def by_proj(operation: Operation, points: np.ndarray) -> np.ndarray:
    return np.column_stack(operation.transformer.transform(points[:, 0], points[:, 1]))
