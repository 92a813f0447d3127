"""Measuring a layer: one method as a Series, or several as the areas table."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
from pyproj import CRS

from fmgis.areas.formulas.projected import Edges, Parameters
from fmgis.areas.geometry import validity
from fmgis.areas.geometry.prepared_parcels import Parcels, PreparedParcels, as_layer
from fmgis.areas.methods import Method, MethodPlan, MethodSettings, parse_methods
from fmgis.core.columns import rename_clashing
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.errors import CRSError, InputError
from fmgis.messages import tr

OWN_COLUMNS = ("parcel_id", "repair_note")


def measure_area(
    parcels: Parcels,
    method: Method = "geodesic",
    *,
    parameters: Parameters = "fitted",
    edges: Edges = "straight",
    chord_length: float = 100.0,
    tm3_meridian: int | None = None,
    utm_zone: int | None = None,
) -> pd.Series:
    """Measure each parcel's area in m², on the ellipsoid or in a projection.

    Holes are subtracted and parts are added, whatever the winding. A faulty outline is measured as repaired. A warning
    names the parcels that were repaired or could not be measured.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        Polygons with a CRS, also of dask-geopandas. A path is read with `read_parcels`.
    method : str, int or CRS, default "geodesic"
        How to measure:

        - "geodesic": the true area on the ellipsoid of the layer's CRS.
        - "kimerling", "gillissen", "danielsen": other formulas on the ellipsoid.
        - "grid": the plane of the layer's own CRS, as a GIS gives it.
        - "tm3", "utm": the 3° or the 6° zone.
        - "albers", "cylindrical", "behrmann", "bonne", "laea", "sinusoidal": equal-area projections.
        - Any projected CRS, such as "EPSG:32636".
    parameters : {"fitted", "thesis"}, default "fitted"
        Parameters of the equal-area projections: fitted to the layer's extent, or the fixed ones of Kurtipek's thesis.
        "thesis" also fixes the UTM zone.
    edges : {"straight", "geodesic"}, default "straight"
        In a projection, whether an edge is the straight line between its corners, or follows the geodesic.
    chord_length : float, default 100.0
        Length of the chords in Gillissen's method, in metres. At least 1.
    tm3_meridian : int, optional
        Central meridian of one 3° zone for all parcels, in degrees. By default each parcel is in its own zone.
    utm_zone : int, optional
        One UTM zone for all parcels, 1 to 60. By default each parcel is in its own zone.

    Returns
    -------
    Series
        Areas in m², with the layer's index and the name `<method>_m2`. NaN where a parcel cannot be measured.

    Raises
    ------
    CRSError
        If the layer has no CRS or its coordinates do not fit it, or for "grid" on a layer in degrees.

    See Also
    --------
    compare_areas : Several methods side by side.

    Examples
    --------
    A hectare on the map, 100 km east of the central meridian, is smaller on the ground:

    >>> import fmgis, geopandas, shapely
    >>> square = geopandas.GeoSeries([shapely.box(600_000, 4_400_000, 600_100, 4_400_100)], crs=5254)
    >>> fmgis.measure_area(square, "grid").round(2).tolist()
    [10000.0]
    >>> fmgis.measure_area(square).round(2).tolist()
    [9997.54]
    """
    layer, named = as_layer(parcels), parse_methods(method)
    if len(named) != 1:
        raise InputError(
            "measure_area takes one method, not {count}. For several, use compare_areas.", count=len(named)
        )
    if "grid" in named and layer.crs.is_geographic:
        raise CRSError("{crs} is in degrees, and has no grid area. Use geodesic, tm3 or utm.", crs=layer.crs.name)
    plan = MethodPlan.of(layer, named, MethodSettings(parameters, edges, chord_length, tm3_meridian, utm_zone))
    areas, faults = zip(
        *layer.select(OWN_COLUMNS).each_rows(tr("Measuring areas"), _areas_and_faults, plan), strict=True
    )
    warn_of_faults(pd.concat(faults))
    return pd.concat(areas)


def measure_layer(
    layer: PartitionedLayer, named: Mapping[str, CRS | None], settings: MethodSettings
) -> PartitionedLayer:
    """The areas table, lazily, with the repaired geometry. The true area always comes first."""
    return layer.map_rows(_areas_table, MethodPlan.of(layer, {"geodesic": None, **named}, settings))


def warn_and_total(table: PartitionedTable) -> tuple[int, float]:
    """Warn of the areas table's rows that have a note. Return how many parcels have a true area, and its total."""
    table = table.select(["parcel_id", "geodesic_m2", "status", "note"])
    counts, totals, faults = zip(*table.each(tr("Adding up"), _total_and_faults), strict=True)
    warn_of_faults(pd.concat(faults))
    return sum(counts), sum(totals)


def parcel_ids(part: Rows | pd.DataFrame) -> pd.Series:
    """The part's own ids, or else its index."""
    return part["parcel_id"] if "parcel_id" in part else pd.Series(part.index.to_flat_index(), part.index)


def prepared(part: Rows | gpd.GeoDataFrame) -> PreparedParcels:
    """With the repairs that the file's reader made, such as closing a gap in a drawing."""
    parcels = PreparedParcels(part.geometry)
    repairs = part["repair_note"] if "repair_note" in part else pd.Series()
    for row in np.flatnonzero(repairs.notna()).tolist():
        if row not in parcels.rejected:
            notes = str(repairs.iloc[row]), parcels.repaired.get(row)
            parcels.repaired[row] = "; ".join(filter(None, notes))
    return parcels


def statuses_and_notes(parcels: PreparedParcels, areas: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    status, note = (np.full(len(parcels.geometries), text, object) for text in ("ok", ""))
    for word, reasons in ("repaired", parcels.repaired), ("rejected", parcels.rejected):
        status[list(reasons)], note[list(reasons)] = word, list(reasons.values())
    for row in np.flatnonzero(np.isnan(sum(areas.values())) & np.isfinite(parcels.true_areas)):
        names = ", ".join(name for name, values in areas.items() if np.isnan(values[row]))
        note[row] = "; ".join(filter(None, [note[row], f"{validity.UNMEASURABLE} ({names})"]))
    return status, note


def _areas_and_faults(part: Rows, plan: MethodPlan) -> tuple[pd.Series, pd.DataFrame]:
    parcels = prepared(part)
    ((name, values),) = (areas := plan.measure(parcels)).items()
    rows = sorted({*parcels.repaired, *np.flatnonzero(np.isnan(values)).tolist()})
    status, note = statuses_and_notes(parcels, areas)
    faults = pd.DataFrame({"parcel_id": parcel_ids(part).iloc[rows].array, "status": status[rows], "note": note[rows]})
    return pd.Series(values, part.index, name=f"{name}_m2"), faults


def _areas_table(part: Rows, plan: MethodPlan) -> Rows:
    parcels = prepared(part)
    areas = plan.measure(parcels)
    status, note = statuses_and_notes(parcels, {name: values for name, values in areas.items() if plan.applies(name)})
    columns = {"parcel_id": parcel_ids(part)} | {f"{name}_m2": values for name, values in areas.items()}
    columns |= {"status": pa.array(status, pa.string()), "note": pa.array(note, pa.string())}
    own = part.select(Selection(frozenset(part.names) - {*OWN_COLUMNS})).with_geometry(parcels.geometries)
    return own.with_names(rename_clashing(own.names, [*columns, "geometry"])).with_columns(columns, at=0)


def _total_and_faults(part: pd.DataFrame) -> tuple[int, float, pd.DataFrame]:
    areas = part["geodesic_m2"]
    return areas.count(), areas.sum(), part.loc[part["note"] != "", ["parcel_id", "status", "note"]]


def warn_of_faults(rows: pd.DataFrame) -> None:
    templates = {
        "repaired": "Parcels measured after a repair: {count:,}. They are {notes}.",
        "rejected": "Parcels rejected, with no area: {count:,}. They are {notes}.",
        "ok": "Parcels that a method cannot measure: {count:,}. They are {notes}.",
    }
    for status, template in templates.items():
        found = rows[rows["status"] == status]
        if len(found):
            each = found["parcel_id"].astype(str) + ": " + found["note"].astype(str)
            notify("warning", template, count=len(found), notes=listing(each, most=3))
