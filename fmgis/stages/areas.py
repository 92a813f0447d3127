"""Stages that measure parcels and compare the methods.

Topic: Areas
"""

from typing import NamedTuple

import pandas as pd

from fmgis.areas import comparison
from fmgis.areas.formulas.projected import Edges, Parameters
from fmgis.areas.measure import measure_layer
from fmgis.areas.methods import PROJECTIONS, MethodSettings, parse_methods
from fmgis.core.layers.parts import read_rows
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.messages import tr
from fmgis.pipeline import Workspace, stage

Methods = list[str | int | dict[str, str | int]] | str


class Measured(NamedTuple):
    table: PartitionedTable
    layer: PartitionedLayer


class Compared(NamedTuple):
    table: pd.DataFrame
    classes: pd.DataFrame
    sizes: pd.DataFrame
    differences: PartitionedTable


@stage("areas.measure", version=2)
def measure(
    parcels: PartitionedLayer,
    work: Workspace,
    *,
    methods: Methods = list(PROJECTIONS),  # noqa: B006
    parameters: Parameters = "fitted",
    edges: Edges = "straight",
    chord_length: float = 100.0,
    tm3_meridian: int | None = None,
    utm_zone: int | None = None,
) -> Measured:
    """Measure each parcel's true area, and its area by other methods.

    edges: Whether an edge is a straight line in each projection, or follows the geodesic.
    chord_length (m): The length of the chords of the method gillissen.
    -> table: A row for each parcel, with its status and its area by each method.
    -> layer: The same, with the repaired outlines.
    """
    settings = MethodSettings(parameters, edges, chord_length, tm3_meridian, utm_zone)
    layer = measure_layer(parcels, parse_methods(methods), settings).spool(work.scratch, tr("Measuring areas"))
    return Measured(layer.without_geometry(), layer)


@stage("areas.compare", version=1)
def compare(
    areas: PartitionedTable,
    *,
    reference: str | None = None,
    limits_m2: tuple[float, ...] = comparison.DIFFERENCE_LIMITS_M2,
    size_limits_ha: tuple[float, ...] = comparison.SIZE_LIMITS_HA,
) -> Compared:
    """Compare the areas that several methods give.

    areas: Any table with columns named `<method>_m2`, such as that of areas.measure.
    reference: The method that the others are compared with. By default the true area.
    limits_m2 (m²): The limits between the classes of difference.
    size_limits_ha (ha): The limits between the classes of parcel size.
    -> table: Each method's total and differences.
    -> classes: How many parcels differ by less than each limit.
    -> sizes: The differences in each class of parcel size.
    -> differences: Each parcel's differences.
    """
    methods, reference = comparison.choose_methods(read_rows(areas.parts[0]).names, None, reference)
    areas = areas.select(["parcel_id", *(f"{method}_m2" for method in methods)])
    summaries = comparison.summarise(areas, methods, reference, limits_m2, size_limits_ha)
    return Compared(*summaries, areas.map(comparison.differences, methods, reference))
