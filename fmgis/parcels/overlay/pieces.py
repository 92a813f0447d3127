"""The table of pieces that every overlay gives, and the account of it."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fmgis.areas.geometry.prepared_parcels import PreparedParcels
from fmgis.areas.measure import OWN_COLUMNS, parcel_ids, prepared, statuses_and_notes, warn_of_faults
from fmgis.areas.register_column import RegisterColumn, find_register
from fmgis.core.columns import rename_clashing
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.spool import StoredRows
from fmgis.core.name_matching import Names, find_columns, listing, require_choice
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.geodesy.crs import unit_of
from fmgis.messages import tr
from fmgis.parcels.layer_schema import schema_of
from fmgis.parcels.overlay.shared_ids import shares_of_register

AreaUnit = Literal["m2", "dekar", "ha"]

SLIVER_M2 = 0.01  # areas are shown to this
ROUND_OFF_M2 = 1e-5  # a float's last bit, 1 nm, along 10 km of border: less is no land, and is not counted as a sliver

_RESULTS = ("parcel_id", "geodesic_m2", "grid_m2", "share", "prorated_m2", "geometry")
_FAR_OFF = 1.1  # a registered area that misses by this factor is beyond every tolerance: a wrong unit, or column
_NAMED = 20  # overlaps that the summary lists


@dataclass(frozen=True)
class PieceSettings:
    """The options that `overlay_areas` and `overlay_classes` share, and explain."""

    keep: Names = ()
    sliver_m2: float = SLIVER_M2
    registered: str | None = None
    registered_unit: AreaUnit | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.sliver_m2 < math.inf:
            raise InputError(
                "A sliver cannot be {area} m². Give 0 or more, as in `--sliver-m2 1`.", area=self.sliver_m2
            )
        if self.registered_unit is not None:
            require_choice(tr("The unit"), self.registered_unit, AreaUnit)


class Overlap(NamedTuple):
    """The land of one parcel that lies in several zones, and the rows, counted from 1, of two that share most of it."""

    area_m2: float
    parcel: int | str  # its position in the part, and later its id
    zone_row: int
    other_zone_row: int


@dataclass(frozen=True)
class Pieces:
    """Of some parcels of a part. A parcel's pieces are next to each other."""

    parcels: np.ndarray  # positions in the part
    classes: pa.Table
    is_remainder: np.ndarray
    true_areas: np.ndarray
    plane_areas: np.ndarray  # in the CRS's unit
    slivers: np.ndarray  # the area of each
    wkb: pa.Array | None = None
    overlaps: Sequence[Overlap] = ()
    largest_gap_m2: float = 0.0


Split = Callable[[PreparedParcels, pd.Series], Sequence[Pieces]]  # it is also given the ids, and gives at least one


@dataclass
class Summary:
    """What an overlay found. `largest_gap_m2` is the most that a piece was given or lost so that the pieces add up."""

    parcels: int = 0
    rejected: int = 0
    pieces: int = 0
    geodesic_m2: float = 0.0
    remainder_m2: float = 0.0
    slivers: int = 0
    slivers_m2: float = 0.0
    parcels_with_overlaps: int = 0
    overlaps_m2: float = 0.0
    largest_gap_m2: float = 0.0
    largest_overlaps: list[Overlap] = field(default_factory=list)

    def __add__(self, other: "Summary") -> "Summary":
        sums = Summary(**{name: value + getattr(other, name) for name, value in vars(self).items()})
        largest = sorted(sums.largest_overlaps, key=lambda overlap: -overlap.area_m2)[:_NAMED]
        return replace(sums, largest_gap_m2=max(self.largest_gap_m2, other.largest_gap_m2), largest_overlaps=largest)

    def record(self) -> dict:
        overlaps = [overlap._asdict() for overlap in self.largest_overlaps]
        return {"version": 1, **vars(self), "largest_overlaps": overlaps}


class Overlay(NamedTuple):
    layer: PartitionedLayer  # it has no geometry unless outlines were asked for
    summary: Summary


def split_parcels(
    layer: PartitionedLayer,
    split: Split,
    classes: Sequence[str],
    settings: PieceSettings,
    scratch: Path | None,
    *,
    by_id: bool = True,
) -> Overlay:
    """Split all parts now, into `scratch` or else into memory. `classes` name the columns that `split` gives.

    Unless the result is to be read `by_id`, ids may repeat unsaid.
    """
    own = find_columns(settings.keep, schema_of(layer).names, tr("The parcels' layer")) if settings.keep else []
    own = [name for name in own if name != "parcel_id"]
    register = (
        find_register(layer, settings.registered, settings.registered_unit, None) if settings.registered else None
    )
    names = rename_clashing([*classes, *own], _RESULTS)
    table = _Table(own, [*names[len(classes) :], *names[: len(classes)]], register)
    needed = layer.select([*OWN_COLUMNS, *own, *([register.name] if register else [])])
    by_part = needed.each_rows(tr("Overlaying"), _split_part, split, table, scratch)
    stored, summaries, faults, accounts = zip(*by_part, strict=True)

    summary, ends = sum(summaries, Summary()), np.cumsum([len(part.index) for part in stored])
    warn_of_faults(pd.concat(faults))
    if by_id:
        every = pd.concat(accounts, ignore_index=True)
        ids, true, registered = every["parcel_id"], every["true"].to_numpy(), every["registered"].to_numpy()
        shares = shares_of_register(ids, true, registered)
        by_row = np.split(np.repeat(shares, every["rows"]), ends[:-1])
        stored = tuple(_prorated_by(part, each, scratch) for part, each in zip(stored, by_row, strict=True))
        if register:
            _warn_of_register(ids, true, registered * shares)
    if summary.slivers:
        template = "Slivers under {least:g} m² that went to another piece: {count:,}, with {area:,.4f} m² in all."
        notify("assumption", template, least=settings.sliver_m2, count=summary.slivers, area=summary.slivers_m2)
    numbered = (
        replace(part, index=pd.RangeIndex(end - len(part.index), end)) for part, end in zip(stored, ends, strict=True)
    )
    return Overlay(PartitionedLayer(tuple(map(ArrowPart, numbered)), layer.crs), summary)


class _Table(NamedTuple):
    own: list[str]  # the parcels' columns to keep
    names: list[str]  # of those and of the classes, in the result
    register: RegisterColumn | None


def _split_part(
    part: Rows, split: Split, table: _Table, scratch: Path | None
) -> tuple[StoredRows, Summary, pd.DataFrame, pd.DataFrame]:
    parcels, ids = prepared(part), parcel_ids(part)
    batches = split(parcels, ids)
    registered = table.register.areas_m2(part.frame()) if table.register else None
    rows = _rows(part, parcels, batches, table, registered)
    accounts = _accounts(parcels, ids, batches, registered)
    return _store(rows, scratch), _summary(parcels, ids, batches), _faults(parcels, ids), accounts


def _rows(
    part: Rows, parcels: PreparedParcels, batches: Sequence[Pieces], table: _Table, registered: np.ndarray | None
) -> Rows:
    """In the parcels' order. A rejected parcel has one row, without an area."""
    found = np.concatenate([pieces.parcels for pieces in batches])
    parcel = np.append(found, np.array(list(parcels.rejected), np.int64))
    order = np.argsort(parcel, kind="stable")
    parcel, places = parcel[order], pa.array(order, mask=order >= len(found))

    def by_row(name: str) -> np.ndarray:
        return np.concatenate([*(getattr(pieces, name) for pieces in batches), [np.nan] * len(parcels.rejected)])[order]

    true = by_row("true_areas")
    areas = {"geodesic_m2": true, "grid_m2": by_row("plane_areas") * unit_of(parcels.crs) ** 2}
    areas["share"] = true / np.bincount(parcel, true)[parcel]
    if parcels.crs.is_geographic:
        del areas["grid_m2"]
    if registered is not None:
        areas["prorated_m2"] = areas["share"] * registered[parcel]
    classes = pa.concat_tables([pieces.classes for pieces in batches], promote_options="permissive").take(places)
    columns = [*(part.table[name].take(parcel) for name in table.own), *classes.columns]
    rows = Rows(pa.table(columns, table.names), pd.RangeIndex(len(parcel)))
    rows = rows.with_columns({"parcel_id": parcel_ids(part).iloc[parcel]}, at=0).with_columns(areas)
    if batches[0].wkb is None:
        return rows
    return rows.with_geometry(
        Geometries(pa.chunked_array([pieces.wkb for pieces in batches]).take(places), parcels.crs)
    )


def _summary(parcels: PreparedParcels, ids: pd.Series, batches: Sequence[Pieces]) -> Summary:
    summary = Summary(len(ids), len(parcels.rejected))
    for pieces in batches:
        largest = sorted(pieces.overlaps, key=lambda overlap: -overlap.area_m2)[:_NAMED]
        summary += Summary(
            pieces=len(pieces.parcels),
            geodesic_m2=float(pieces.true_areas.sum()),
            remainder_m2=float(pieces.true_areas[pieces.is_remainder].sum()),
            slivers=len(pieces.slivers),
            slivers_m2=float(pieces.slivers.sum()),
            parcels_with_overlaps=len(pieces.overlaps),
            overlaps_m2=math.fsum(overlap.area_m2 for overlap in pieces.overlaps),
            largest_gap_m2=pieces.largest_gap_m2,
            largest_overlaps=[overlap._replace(parcel=str(ids.iloc[overlap.parcel])) for overlap in largest],
        )
    return summary


def _accounts(
    parcels: PreparedParcels, ids: pd.Series, batches: Sequence[Pieces], registered: np.ndarray | None
) -> pd.DataFrame:
    """What must be known of each parcel once all parts are split. `rows` counts those that it has in the result."""
    rows = np.bincount(np.concatenate([pieces.parcels for pieces in batches]), minlength=len(ids)).clip(1)
    areas = {"true": parcels.true_areas, "registered": np.nan if registered is None else registered}
    return pd.DataFrame({"parcel_id": ids.array, "rows": rows, **areas})


def _faults(parcels: PreparedParcels, ids: pd.Series) -> pd.DataFrame:
    status, note = statuses_and_notes(parcels, {"geodesic": parcels.true_areas})
    rows = np.flatnonzero(status != "ok")
    return pd.DataFrame({"parcel_id": ids.iloc[rows].array, "status": status[rows], "note": note[rows]})


def _prorated_by(part: StoredRows, shares: np.ndarray, scratch: Path | None) -> StoredRows:
    if (shares == 1).all():
        return part
    rows = part(Selection())
    return _store(rows.with_columns({"prorated_m2": rows["prorated_m2"] * shares}), scratch)


def _store(rows: Rows, scratch: Path | None) -> StoredRows:
    return StoredRows.of(rows, None if scratch is None else scratch.absolute() / uuid.uuid4().hex)


def _warn_of_register(every_id: pd.Series, true: np.ndarray, registered: np.ndarray) -> None:
    if len(ids := every_id[np.isnan(registered) & ~np.isnan(true)]):
        template = "Parcels without a registered area, whose pieces are not prorated: {count:,}. They are {parcels}."
        notify("warning", template, count=len(ids), parcels=listing(ids))
    if len(ids := every_id[np.maximum(registered / true, true / registered) > _FAR_OFF]):
        template = (
            "Parcels whose registered area is more than {percent:.0f} % from the true one: {count:,}. "
            "They are {parcels}. Check the column and its unit."
        )
        notify("warning", template, percent=100 * (_FAR_OFF - 1), count=len(ids), parcels=listing(ids))
