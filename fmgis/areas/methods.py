"""The methods by name, and what a choice of them needs to know before any part of a layer is measured."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import pyproj

from fmgis.areas.formulas import projected
from fmgis.areas.formulas.danielsen import danielsen_areas
from fmgis.areas.formulas.gillissen import gillissen_areas
from fmgis.areas.formulas.kimerling import kimerling_areas
from fmgis.areas.formulas.projected import EQUAL_AREA, Edges, Parameters, Plane, ZonePlane
from fmgis.areas.geometry.prepared_parcels import Extent, PreparedParcels
from fmgis.core.name_matching import did_you_mean, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError, InputError
from fmgis.geodesy import datum_operations
from fmgis.geodesy.crs import CRSLike, describe_crs, parse_crs
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.geodesy.zones import TM3, UTM

Method = CRSLike | Mapping[str, CRSLike]  # a name from METHODS, or a CRS; see parse_methods

ON_ELLIPSOID = ("geodesic", "kimerling", "gillissen", "danielsen")
PROJECTIONS = ("grid", "tm3", "utm", *EQUAL_AREA)
METHODS = (*ON_ELLIPSOID, *PROJECTIONS)


@dataclass(frozen=True)
class MethodSettings:
    """The options of the methods; `measure_area` explains them."""

    parameters: Parameters = "fitted"
    edges: Edges = "straight"
    chord_length: float = 100.0
    tm3_meridian: int | None = None
    utm_zone: int | None = None

    def __post_init__(self) -> None:
        require_choice("parameters", self.parameters, Parameters)
        require_choice("edges", self.edges, Edges)
        if not 1 <= self.chord_length < math.inf:
            raise InputError(
                "chord_length is {chord_length}. Give 1 metre or more; 100 is within 0.01 m².",
                chord_length=self.chord_length,
            )
        if self.tm3_meridian not in (None, *range(-180, 181, 3)):
            raise InputError(
                "tm3_meridian is {tm3_meridian!r}. Give a multiple of 3 degrees, such as 30 or 33.",
                tm3_meridian=self.tm3_meridian,
            )
        if self.utm_zone not in (None, *range(1, 61)):
            raise InputError(
                "utm_zone is {utm_zone!r}. Give a number from 1 to 60; Türkiye has 35 to 38.", utm_zone=self.utm_zone
            )


@dataclass(frozen=True)
class MethodPlan:
    """Methods with all their parameters settled, so that every part of a layer is measured alike."""

    names: tuple[str, ...]
    planes: dict[str, Plane]
    settings: MethodSettings

    @classmethod
    def of(cls, layer: PartitionedLayer, named: Mapping[str, pyproj.CRS | None], settings: MethodSettings) -> Self:
        """`named` is from `parse_methods`. The layer is read only if a method must know where it lies."""
        extent = cache(lambda: Extent.of(layer))
        planes = {name: _plane(name, crs, layer.crs, settings, extent) for name, crs in named.items()}
        return cls(tuple(named), {name: plane for name, plane in planes.items() if plane is not None}, settings)

    def measure(self, parcels: PreparedParcels) -> dict[str, np.ndarray]:
        """Each parcel's area by each method; NaN where a method cannot measure it."""
        areas = projected.projected_areas(parcels, self.planes, self.settings.edges)
        areas |= {name: self._on_ellipsoid(name, parcels) for name in self.names if name not in areas}
        # Only the true area tells the inside of a ring from its outside when that is the smaller.
        huge = parcels.true_areas > parcels.ellipsoid.area / 2
        return {name: np.where(huge & (name not in ("geodesic", "grid")), np.nan, areas[name]) for name in self.names}

    def applies(self, name: str) -> bool:
        """False for `grid`, if the layer is in degrees."""
        return name in ON_ELLIPSOID or name in self.planes

    def _on_ellipsoid(self, name: str, parcels: PreparedParcels) -> np.ndarray:
        rings, ellipsoid = parcels.degrees, parcels.ellipsoid
        if name == "geodesic":
            return parcels.true_areas
        if not len(rings) or not self.applies(name):
            return np.full(rings.parcel_count, np.nan)
        if name == "gillissen":
            return rings.net_areas(gillissen_areas(rings, ellipsoid, self.settings.chord_length))
        return rings.net_areas({"kimerling": kimerling_areas, "danielsen": danielsen_areas}[name](rings, ellipsoid))


def parse_methods(methods: Method | Sequence[Method]) -> dict[str, pyproj.CRS | None]:
    """Each method by its name, with its CRS if it is the user's own.

    That is given as "name=CRS", as {name: CRS}, or as a bare CRS, which is named after its code.
    """
    named: dict[str, pyproj.CRS | None] = {}
    for method in [methods] if isinstance(methods, str | Mapping) or not isinstance(methods, Iterable) else methods:
        for name, crs in _parse_method(method):
            if named.setdefault(name, crs) != crs:
                raise InputError(
                    "Two methods are called {name!r}. Give each CRS a name of its own: name=CRS.", name=name
                )
    return named


def _parse_method(method: Method) -> list[tuple[str, pyproj.CRS | None]]:
    if isinstance(method, Mapping):
        return [(_checked_name(str(name)), _projected_crs(crs)) for name, crs in method.items()]
    if isinstance(method, str) and re.fullmatch(r"(?!(?i:epsg)_?\d)[^\W\d]\w*", method.strip()):
        if (name := method.strip().lower()) not in METHODS:
            raise InputError(
                "There is no area method {method!r}. {hint} Give a CRS of your own as name=EPSG:32636.",
                method=method,
                hint=did_you_mean(name, METHODS),
            )
        return [(name, None)]
    if isinstance(method, str) and (pair := re.fullmatch(r"(?!proj=)(\w+) *=(.+)", method.strip(), re.DOTALL)):
        return _parse_method({pair[1]: pair[2].strip()})
    crs = _projected_crs(method)
    return [("_".join(crs.to_authority(min_confidence=100) or ["custom"]).lower(), crs)]


def _checked_name(name: str) -> str:
    if name.lower() in METHODS or not re.fullmatch(r"\w+", name):
        raise InputError(
            "A CRS cannot be called {name!r}. Use letters, digits and _, and no built-in method's name.", name=name
        )
    return name


def _projected_crs(value: CRSLike) -> pyproj.CRS:
    crs = parse_crs(value)
    if not crs.is_projected:
        raise CRSError(
            "{crs} has no plane to measure in. Give a projected CRS, or use geodesic.",
            crs=describe_crs(crs),
        )
    return crs


def _plane(
    name: str, crs: pyproj.CRS | None, layer_crs: pyproj.CRS, settings: MethodSettings, extent: Callable[[], Extent]
) -> Plane | None:
    thesis = settings.parameters == "thesis"
    if crs is not None:
        return projected.UserPlane(layer_crs, crs, datum_operations.transformer(layer_crs, crs, extent().bounds))
    if name in EQUAL_AREA:
        return projected.equal_area_projection(name, Ellipsoid.of(layer_crs), None if thesis else extent())
    if name == "tm3":
        return ZonePlane(TM3, None if settings.tm3_meridian is None else int(TM3.number(settings.tm3_meridian)))
    if name == "utm":
        return ZonePlane(UTM, settings.utm_zone or (projected.THESIS_UTM_ZONE if thesis else None))
    if name == "grid" and not layer_crs.is_geographic:
        return projected.OwnPlane()
    if name == "grid":
        notify("assumption", "The layer is in degrees and has no plane of its own, so its grid areas are empty.")
    return None
