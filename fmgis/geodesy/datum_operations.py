"""Going from one CRS to another. A change of datum is always a named operation, and always reported."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj.transformer import AreaOfInterest, TransformerGroup

from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.name_matching import fold, listing
from fmgis.core.notices import notify
from fmgis.errors import CRSError
from fmgis.geodesy.crs import horizontal_crs, identify, own_shift
from fmgis.geodesy.ellipsoid import bounds_in_degrees, from_degrees
from fmgis.geodesy.zones import wrap_longitude
from fmgis.messages import tr

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Operation:
    """From one CRS to another. `steps` are the name and code of each change of datum in it; there may be none."""

    pipeline: str
    steps: tuple[tuple[str, str], ...]
    accuracy_m: float  # infinite if unknown
    coverage: float  # the share of the data's box that the operation is meant for

    @property
    def name(self) -> str:
        return " + ".join(f"{name} [{code}]" if code else name for name, code in self.steps)

    @property
    def transformer(self) -> pyproj.Transformer:
        """Easting first. It can be pickled, and shared between threads."""
        return pyproj.Transformer.from_pipeline(self.pipeline)

    def is_called(self, wanted: str) -> bool:
        names = [self.name, " + ".join(name for name, _ in self.steps)]
        names += [label.removeprefix("Inverse of ") for step in self.steps for label in step]  # English: PROJ's
        return fold(wanted) in map(fold, names)


def transformer(source: pyproj.CRS, target: pyproj.CRS, bounds: ArrayLike) -> pyproj.Transformer:
    """A transformer, easting first, for data within `bounds`. See `choose_operation`."""
    source, target = _identified_horizontal(source), _identified_horizontal(target)
    if same_datum(source, target):
        return pyproj.Transformer.from_crs(horizontal_crs(source), horizontal_crs(target), always_xy=True)
    return choose_operation(source, target, bounds).transformer


def choose_operation(source: pyproj.CRS, target: pyproj.CRS, bounds: ArrayLike, name: str | None = None) -> Operation:
    """One operation for all data within `bounds` (west, south, east and north in the source CRS), and a notice of it.

    It is the one with this name or code (EPSG:1783); or else a CRS's own shift (TOWGS84); or else the most accurate
    that is meant for that place. Where there is none, this raises rather than take the two datums for one.
    """
    source, target = _identified_horizontal(source), _identified_horizontal(target)
    if same_datum(source, target) or (name is not None and not _names_own_shift(name, source, target)):
        source, target = horizontal_crs(source), horizontal_crs(target)
    box = bounds_in_degrees(source, bounds)
    route = {"source": _datum_name(source), "target": _datum_name(target), "place": _place_text(box)}
    here = [operation for operation in _operations(source, target, box) if operation.coverage]
    if not here:
        raise CRSError(
            "PROJ knows no operation from {source} to {target} for {place}, and taking the two datums for one can be "
            "hundreds of metres wrong. Check both CRSs, or transform the data first by a Helmert fit to common points "
            "(datums.transform).",
            **route,
        )
    fitting = [operation for operation in here if name is None or operation.is_called(name)]
    if not fitting:
        offers = listing(dict.fromkeys(operation.name or tr("none is needed") for operation in here), most=8)
        raise CRSError(
            "No operation from {source} to {target} for {place} is called {name!r}. Choose from: {operations}.",
            name=name,
            operations=offers,
            **route,
        )
    chosen = min(fitting, key=lambda operation: (-operation.coverage, operation.accuracy_m))
    _notify_of(chosen, source, target)
    return chosen


def same_datum(first: pyproj.CRS, second: pyproj.CRS) -> bool:
    """Whether going from one to the other is only a matter of projection and units."""
    one, other = first.geodetic_crs, second.geodetic_crs
    if one is None or other is None:
        return first == second
    return one.equals(other, ignore_axis_order=True) or one.datum == other.datum


def _identified_horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    return horizontal_crs(identify(crs), keep_shift=True)


def _names_own_shift(name: str, *systems: pyproj.CRS) -> bool:
    shifts = [crs.coordinate_operation for crs in systems if crs.is_bound]
    return any(shift and fold(shift.name) in fold(name) for shift in shifts)


def _operations(source: pyproj.CRS, target: pyproj.CRS, box: Box) -> list[Operation]:
    west, south, east, north = box
    if not (np.isfinite(box).all() and -90 <= south <= north <= 90):
        return []
    place = AreaOfInterest(float(wrap_longitude(west)), south, float(wrap_longitude(east)), north)
    with hiding_warnings("Best transformation is not available"):  # English: pyproj's; the notice says what is used
        group = TransformerGroup(source, target, always_xy=True, area_of_interest=place, allow_ballpark=False)
    return [
        Operation(
            found.definition,
            _datum_steps(found.to_json_dict()),
            found.accuracy if found.accuracy >= 0 else math.inf,
            _coverage(found.area_of_use, box),
        )
        for found in group.transformers or _without_grids(source, target, place)
    ]


def _without_grids(source: pyproj.CRS, target: pyproj.CRS, place: AreaOfInterest) -> list[pyproj.Transformer]:
    """A group hides the operations that a grid supersedes, even if that grid is not installed."""
    try:
        any_of = pyproj.Transformer.from_crs(source, target, True, place, allow_ballpark=False)
        any_of.transform(*from_degrees(source, place.west_lon_degree, place.south_lat_degree), errcheck=True)
        return [any_of.get_last_used_operation() if any_of.name == "unknown" else any_of]
    except pyproj.exceptions.ProjError:
        return []


def _datum_steps(operation: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    steps = [step for step in operation.get("steps", [operation]) if step["type"] != "Conversion"]
    return tuple((step["name"], _code(step["id"]) if "id" in step else "") for step in steps)


def _code(identifier: dict[str, Any]) -> str:
    authority = identifier["authority"].rpartition("(")[2].rstrip(")")  # also from INVERSE(EPSG)
    return f"{authority}:{identifier['code']}"


def _coverage(area: Any, box: Box) -> float:
    # PROJ itself applies an operation to points far outside its area of use.
    if area is None:
        return 1.0
    west, south, east, north = box
    longitudes = np.linspace(west, east if east >= west else east + 360, 33)
    latitudes = np.linspace(south, north, 33)
    width = area.east - area.west if area.east >= area.west else area.east - area.west + 360
    across = (longitudes - area.west) % 360 <= width
    return float(across.mean() * ((area.south <= latitudes) & (latitudes <= area.north)).mean())


def _notify_of(operation: Operation, source: pyproj.CRS, target: pyproj.CRS) -> None:
    if not operation.steps:
        return
    route = {"source": _datum_name(source), "target": _datum_name(target), "operation": operation.name}
    if math.isfinite(operation.accuracy_m):
        template = "Transformed from {source} to {target} by {operation}, which is good to {accuracy:g} m."
        notify("datum", template, accuracy=operation.accuracy_m, **route)
    else:
        notify("datum", "Transformed from {source} to {target} by {operation}, of unknown accuracy.", **route)
    for crs in source, target:
        if shift := own_shift(crs):
            notify("datum", "The shift of {datum} is its definition's own: TOWGS84 {parameters}.",
                   datum=_datum_name(crs), parameters=", ".join(f"{value:g}" for value in shift))  # fmt: skip
    if operation.coverage < 1:
        notify("warning", "Part of the data lies outside the area of use of {operation}.", operation=operation.name)


def _place_text(box: Box) -> str:
    west, south, east, north = box
    template = "longitude {west:.2f}° to {east:.2f}°, latitude {south:.2f}° to {north:.2f}°"
    return tr(template, west=west, east=east, south=south, north=north)


def _datum_name(crs: pyproj.CRS) -> str:
    return (crs.geodetic_crs or crs).name
