"""What a report says about a layer of measured parcels, added up part by part so that any size will do."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.name_matching import listing
from fmgis.core.partitions import Partitioned
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.terrain.products import zonal_statistics

TRUE_AREA = "geodesic_m2"
STATUSES = ("ok", "repaired", "rejected")
SIZE_LIMITS_HA = (0.1, 1, 10, 100, 1000)
MOST_ROWS = 1000  # of any list of parcels

_REQUIRED = ("parcel_id", TRUE_AREA, "status", "note")
_MOST_LABELS = 3


@dataclass(frozen=True)
class Totals:
    """Rejected parcels have no area, so they are in no sum. Terrain statistics are of the part that the DEM covers."""

    statuses: Counter[str]
    true_m2: float
    sizes: pd.DataFrame  # parcels and their true area, for each class between SIZE_LIMITS_HA
    has_terrain: bool
    covered_parcels: int
    covered_m2: float
    terrain: dict[str, float]  # the lowest, mean and highest elevation and the mean slope, by column name
    bounds: np.ndarray  # west, south, east, north; NaN if nothing can be drawn
    attributes: list[str]  # the user's own columns
    labels: list[str]  # the user's first columns of text, which help to tell parcels apart
    largest: pd.DataFrame  # these three hold at most MOST_ROWS
    covered: pd.DataFrame
    faulty: pd.DataFrame

    @property
    def count(self) -> int:
        return self.statuses.total()

    @property
    def coverage(self) -> float:
        return self.covered_m2 / self.true_m2 if self.has_terrain and self.true_m2 else math.nan


def total_parcels(parcels: Partitioned) -> Totals:
    """Total the output of `areas.measure` or `terrain.parcels`, with or without its geometry."""
    parts = parcels.each_rows(tr("Adding up the parcels"), _totals_of)
    covered_m2 = np.array([part.covered_m2 for part in parts])
    terrain = pd.DataFrame([part.terrain for part in parts])
    corners = pd.DataFrame([part.bounds for part in parts])
    return Totals(
        statuses=sum((part.statuses for part in parts), Counter()),
        true_m2=math.fsum(part.true_m2 for part in parts),
        sizes=pd.concat([part.sizes for part in parts]).groupby(level=0).sum(),
        has_terrain=any(part.has_terrain for part in parts),
        covered_parcels=sum(part.covered_parcels for part in parts),
        covered_m2=math.fsum(covered_m2),
        terrain=_terrain_of(terrain, covered_m2),
        bounds=np.array([*corners[[0, 1]].min(), *corners[[2, 3]].max()]),
        attributes=parts[0].attributes,
        labels=parts[0].labels,
        largest=_largest(_joined([part.largest for part in parts])),
        covered=_best_covered(_joined([part.covered for part in parts])),
        faulty=_worst(_joined([part.faulty for part in parts])),
    )


def _totals_of(part: Rows) -> Totals:
    if missing := [column for column in _REQUIRED if column not in part]:
        raise InputError(
            "The parcels have no column {missing}. Give the layer that areas.measure writes.", missing=listing(missing)
        )
    own = _own_columns(part)
    labels = [field.name for field in own if field.type in (pa.string(), pa.large_string())][:_MOST_LABELS]
    rows = part.select(Selection(frozenset([*_REQUIRED, *labels]))).attributes()
    for column in TRUE_AREA, *zonal_statistics.COLUMNS:
        rows[column] = part[column].astype(float) if column in part else np.nan
    area = rows[TRUE_AREA].dropna()
    classes = np.searchsorted(SIZE_LIMITS_HA, area / 1e4, side="right")
    covered = rows[rows.dem_coverage > 0]
    covered_m2 = (covered[TRUE_AREA] * covered.dem_coverage).fillna(0).to_numpy()
    return Totals(
        statuses=Counter(rows.status.value_counts().to_dict()),
        true_m2=math.fsum(area),
        sizes=area.groupby(classes).agg(parcels="size", true_m2="sum"),
        has_terrain=bool(rows.dem_coverage.notna().any()),
        covered_parcels=len(covered),
        covered_m2=math.fsum(covered_m2),
        terrain=_terrain_of(covered, covered_m2),
        bounds=_bounds(part),
        attributes=[field.name for field in own],
        labels=labels,
        largest=_largest(rows),
        covered=_best_covered(covered),
        faulty=_worst(rows[rows.status != "ok"]),
    )


def _own_columns(part: Rows) -> list[pa.Field]:
    after_ours = list(part.table.schema)[part.names.index("note") + 1 :]
    return [field for field in after_ours if field.name not in (*_REQUIRED, *zonal_statistics.COLUMNS)]


def _bounds(part: Rows) -> np.ndarray:
    # A rejected parcel may lie anywhere, and would shrink the others to a dot.
    boxes = np.empty((0, 4)) if part.geometry is None else part.geometry.bounds[part["status"] != "rejected"]
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    return np.array([*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0)]) if len(boxes) else np.full(4, np.nan)


def _terrain_of(rows: pd.DataFrame, weights: np.ndarray) -> dict[str, float]:
    def mean(column: str) -> float:
        known = rows[column].notna().to_numpy() & (weights > 0)
        return float(np.average(rows[column][known], weights=weights[known])) if known.any() else math.nan

    extremes = {"elevation_min_m": rows.elevation_min_m.min(), "elevation_max_m": rows.elevation_max_m.max()}
    return extremes | {column: mean(column) for column in ("elevation_mean_m", "slope_mean_deg")}


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _largest(rows: pd.DataFrame) -> pd.DataFrame:
    """All of them in the layer's order, if they fit."""
    return rows if len(rows) <= MOST_ROWS else _first(rows, -rows[TRUE_AREA])


def _best_covered(rows: pd.DataFrame) -> pd.DataFrame:
    return _first(rows, -rows.dem_coverage)


def _worst(rows: pd.DataFrame) -> pd.DataFrame:
    return _first(rows, rows.status != "rejected")


def _first(rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    # Taken, not sliced: a slice would keep the whole part in memory.
    return rows.take(np.argsort(key.to_numpy(float), kind="stable")[:MOST_ROWS])
