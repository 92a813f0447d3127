"""What a load is given, and the checks on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from fmgis.cadastre.loading.own_columns import statistic_names
from fmgis.cadastre.schema import TERRAIN
from fmgis.core.columns import TEXT, drop_geometry, id_text, joined_ids
from fmgis.core.digests import FileState, digest_files, digest_of
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.parts import ArrowPart, read_rows
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.partitions import Part, PartitionedLayer, PartitionedTable
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.crs import describe_crs, horizontal_crs, identify, own_shift, same_crs
from fmgis.messages import tr
from fmgis.parcels.ids import place_columns, with_former_ids


@dataclass(frozen=True)
class Source:
    """Where parcels came from: a file's name without its folder, and the files as they stood."""

    name: str
    files: tuple[FileState, ...] = ()
    is_synthetic: bool = False

    @classmethod
    def of_files(cls, place: str, files: list[Path], is_synthetic: bool) -> "Source":
        return cls(Path(place).name, tuple(map(FileState.of, files)), is_synthetic)

    @cached_property
    def sha256(self) -> str | None:
        """Of several files, such as a Shapefile's, it is the digest of their digests, in the order of their names."""
        digests = digest_files(self.files)
        return None if not digests else digests[0] if len(digests) == 1 else digest_of(*digests)


@dataclass(frozen=True)
class Inputs:
    """`terrain` and `areas`, which is the areas table of a run, have a row for each of the layer's.

    The terrain statistics are asked for last, so a run may still be making them while the parcels are compared.
    """

    layer: PartitionedLayer
    source: Source
    terrain: Callable[[], pd.DataFrame | None] = field(default=lambda: None)
    areas: PartitionedTable | None = None

    def measured_areas(self) -> pd.DataFrame | None:
        """`parcel_id`, and the `geodesic_m2` of the sound parcels."""
        if self.areas is None:
            return None
        table = self.areas.select(names := ["parcel_id", "geodesic_m2", "status"]).compute()
        if lacking := [name for name in names if name not in table]:
            raise InputError(
                "The areas lack {columns}. Give those that the stage areas.measure makes.", columns=listing(lacking)
            )
        areas = table["geodesic_m2"].astype(float).where(table["status"] == "ok")
        return pd.DataFrame({"parcel_id": table["parcel_id"].astype(TEXT), "geodesic_m2": areas})


def terrain_statistics(table: PartitionedTable | None) -> pd.DataFrame | None:
    """None if there was no DEM: the parcels then keep the statistics that they have."""
    if table is None:
        return None
    coverage = table.select(["dem_coverage"]).compute()
    if "dem_coverage" in coverage and coverage["dem_coverage"].isna().all():
        return None
    return table.select(["parcel_id", *statistic_names()]).compute()


def read_part(part: Part) -> tuple[pd.DataFrame, Geometries, pa.Array]:
    """The attributes, the geometries, and their WKB just as surveyed.

    A user's frame is not taken through `Rows`, which would change a column of mixed values, and drop M.
    """
    if isinstance(part, ArrowPart):
        rows = read_rows(part)
        return rows.attributes(), rows.geometries, rows.geometries.wkb
    frame = part()
    wkb = pa.array(shapely.to_wkb(frame.geometry.to_numpy(), byte_order=1, flavor="iso"), pa.large_binary())
    return drop_geometry(frame), Geometries(wkb), wkb


def srid_of(crs: pyproj.CRS | None, source: str) -> tuple[int, str | None]:
    """The code, without which there is no record of where the corners are; and the WKT, if it has its own shift."""
    if crs is None:
        raise CRSError(
            "{file} does not say which CRS its coordinates are in. Read it with its EPSG code, as in `--crs|crs "
            "EPSG:5254`.",
            file=source,
        )
    known = identify(horizontal_crs(crs, keep_shift=True))
    plane = horizontal_crs(known)
    code = plane.to_epsg(min_confidence=90) or (same_crs(plane, pyproj.CRS(4326)) and 4326)
    if not code:
        raise CRSError(
            "{file}: the CRS {crs} is unidentified, so nothing was loaded. Read it with its EPSG code, as in "
            "`--crs|crs EPSG:5254`, or transform the layer to a CRS that has one.",
            file=source,
            crs=describe_crs(plane),
        )
    return code, known.to_wkt() if own_shift(known) else None


def ids_of(part: pd.DataFrame, columns: list[str], source: str) -> pd.Series:
    """As the readers give them, but empty where any of several columns is."""
    for name in columns:
        if name not in part:
            raise InputError(
                "{file} has no column {column!r} for the id. {hint}",
                file=source,
                column=name,
                hint=did_you_mean(name, map(str, part.columns)),
            )
    texts = [id_text(part[name]) for name in columns]
    return joined_ids(texts).where(np.all([text != "" for text in texts], axis=0), "")


def require_ids(ids: pd.Series, columns: Sequence[str], source: str, layer_columns: Sequence[str]) -> None:
    names = listing(columns)
    if len(missing := ids.index[(ids == "") | ids.str.contains("\0", regex=False)]):
        raise InputError(
            "{file}: {count:this row has|these rows have} no id in {columns}, so nothing was loaded: {rows}. Fill "
            "{count:it|them} in, or name other columns as the id.",
            file=source,
            count=len(missing),
            columns=names,
            rows=listing(missing + 1),
        )
    if len(repeated := ids[ids.duplicated(keep=False)]):
        distinct = repeated.unique()
        shown = [
            tr("{id!r} (rows {rows})", id=one, rows=listing(repeated.index[repeated == one] + 1))
            for one in distinct[:5]
        ]
        places = [name for name in place_columns(layer_columns) if name not in columns]
        hint = " " + tr("If the numbers start again in each village, put {columns} first.", columns=listing(places))
        raise InputError(
            "{file}: these ids in {columns} are repeated, so nothing was loaded: {ids}. Correct them, join the pieces "
            "into one parcel, or name further columns as the id.{hint}",
            hint=hint if places else "",
            file=source,
            columns=names,
            ids=listing([*shown, *distinct[5:]]),
        )


def aligned_terrain(terrain: pd.DataFrame, ids: pd.Series, former: Mapping[str, str]) -> pd.DataFrame:
    if lacking := [name for name in TERRAIN if name not in terrain]:
        raise InputError(
            "The terrain statistics lack {columns}. Give those that fmgis makes for parcels.", columns=listing(lacking)
        )
    theirs = with_former_ids(terrain, former)["parcel_id"].astype(TEXT) if "parcel_id" in terrain else ids
    if len(terrain) != len(ids) or not theirs.array.equals(ids.array):
        raise InputError("The terrain statistics do not match these parcels row by row. Compute them again.")
    names = [name for name in statistic_names() if name in TERRAIN or (name in terrain and terrain[name].notna().any())]
    return terrain[names].astype(float).set_axis(ids.index)
