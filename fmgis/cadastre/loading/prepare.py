"""Preparing a load before the store is locked. Every row is digested; only those that differ are measured and kept."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import shapely

from fmgis.cadastre import attributes, history
from fmgis.cadastre.attributes import Fields
from fmgis.cadastre.backends.base import number_list
from fmgis.cadastre.ground import batches
from fmgis.cadastre.history import Reading, RegionState
from fmgis.cadastre.loading import lossy_formats
from fmgis.cadastre.loading.diff import IDENTIFYING, Current, are_among, compare
from fmgis.cadastre.loading.digests import shape_digests, text_digests
from fmgis.cadastre.loading.former_ids import stored_former_ids
from fmgis.cadastre.loading.inputs import Inputs, Source, aligned_terrain, ids_of, read_part, require_ids, srid_of
from fmgis.cadastre.loading.measure import binary_column, map_operation, measure, stored_geometries, with_outlines
from fmgis.cadastre.loading.own_columns import ColumnRoles, Evidence, column_roles, sampled
from fmgis.core.columns import TEXT
from fmgis.core.layers.geometries import Geometries
from fmgis.core.layers.rows import Rows, Selection
from fmgis.core.layers.spool import StoredRows
from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART, Part
from fmgis.core.tasks import run_tasks
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.parcels.ids import with_former_ids

_SUMMARY = ["geodesic_m2", "status", "note"]
_KEPT = ["attributes", "grid_m2", "surveyed", "geom", "west", "south", "east", "north"]
_DTYPES = {pa.binary(): pd.ArrowDtype(pa.binary()), pa.string(): TEXT}


@dataclass(frozen=True)
class PreparedLoad:
    """`keys` has the few small columns of every row, beside those of its `current` version; see `diff.compare`.

    The rows that differ have their other columns in the scratch file that the keys' column `part` names. `restored`
    replaces some of their attributes. All are indexed by row number.
    """

    current: Current
    keys: pd.DataFrame
    parts: Sequence[StoredRows | None]
    terrain: pd.DataFrame | None
    srid: int
    shifted_crs: str | None
    id_columns: list[str]
    fields: Fields
    source: Source
    restored: pd.Series = field(default_factory=lambda: pd.Series(dtype=TEXT))

    def parts_with(self, wanted: pd.Index, columns: Sequence[str] = _KEPT) -> Iterator[pd.DataFrame]:
        """These rows, about a part's worth at a time. A file that has none of them is not read."""
        numbers, gathered = self.keys["part"].loc[wanted].to_numpy(), []
        for number in (needed := np.unique(numbers)):
            stored = self.parts[number]
            assert stored is not None
            rows = stored(Selection(frozenset(columns)))
            is_wanted = np.isin(rows.index, wanted[numbers == number])
            gathered.append(rows if is_wanted.all() else rows.take(is_wanted))
            if number == needed[-1] or 2 * sum(map(len, gathered)) > ROWS_PER_PART:
                rows, gathered = Rows.concat(gathered), []
                part = rows.table.to_pandas(types_mapper=_DTYPES.get, use_threads=False).set_axis(rows.index)
                if "attributes" in part and len(self.restored):
                    part["attributes"] = self.restored.reindex(part.index).fillna(part["attributes"])
                yield part
                del part, rows  # before the next is read

    def shapes(self, wanted: pd.Index, column: str = "surveyed") -> np.ndarray:
        found = pd.concat([part[column] for part in self.parts_with(wanted, [column])])
        return shapely.from_wkb(found.loc[wanted].to_numpy())


@dataclass(frozen=True)
class _Job:
    """What the task of each part needs."""

    source: str
    id_columns: list[str]
    former_ids: dict[str, str]
    scratch: Path
    fingerprints: np.ndarray
    srid: int
    to_wgs84: str | None
    roles: ColumnRoles = field(default_factory=ColumnRoles)
    known_kinds: Fields | None = None  # of the attributes, if the layer's format may have lost them
    true_areas: pd.Series | None = None


def prepare_load(
    inputs: Inputs, current: Current, reading: Reading, scratch: Path, *, is_partial: bool
) -> PreparedLoad:
    layer, source, before = inputs.layer, inputs.source, current.state
    (srid, shifted_crs), id_columns, former = srid_of(layer.crs, source.name), list(layer.id_columns), {}
    if before and id_columns == ["parcel_id"]:
        with reading() as db:
            former = stored_former_ids(db, before)
    first = read_part(layer.parts[0])
    job = _Job(source.name, id_columns, former, scratch.absolute(), current.fingerprints(), srid, None)
    evidence = Evidence(partial(_sample, inputs, job), partial(_past, reading, current))
    known = before.mapping.fields if before else None
    columns = list(first[0].columns)
    roles = column_roles(columns, known, evidence, source.name)
    is_lossy = bool(roles.ours or roles.renamed) or source.name.lower().endswith(lossy_formats.SUFFIXES)
    if before and before.srid == srid and (is_partial or roles.ours):  # a Shapefile, for one, loses the shift
        shifted_crs = shifted_crs or before.shifted_crs
    to_wgs84 = map_operation(pyproj.CRS(shifted_crs or srid), first[1])
    areas = inputs.measured_areas()
    job = replace(job, to_wgs84=to_wgs84, roles=roles, known_kinds=known if is_lossy else None)
    job = replace(job, true_areas=None if areas is None else areas["geodesic_m2"])
    tasks = [partial(_from_parcels, first, job), *(partial(_from_parcels, part, job) for part in layer.parts[1:])]
    del first
    by_part, parts, fields = zip(*run_tasks(tasks, tr("Comparing parcels")), strict=True)
    keys = _joined(by_part)
    del by_part, tasks
    require_ids(keys["parcel_id"], id_columns, source.name, columns)
    if areas is not None and not with_former_ids(areas, former)["parcel_id"].equals(keys["parcel_id"]):
        raise InputError("The areas do not match these parcels row by row. Measure them again.")
    if (terrain := inputs.terrain()) is not None:
        terrain = aligned_terrain(terrain, keys["parcel_id"], former)
    merged = attributes.merge_fields(fields)
    prepared = PreparedLoad(
        current, compare(keys, current), parts, terrain, srid, shifted_crs, id_columns, merged, source
    )
    return _with_stored_spellings(prepared, reading, before) if before and is_lossy else prepared


def prepare_revert(state: RegionState, current: Current, reading: Reading, scratch: Path) -> PreparedLoad:
    """A region's past versions, to be loaded again."""
    versions, mapping = history.versions_in_parts(reading, state), state.mapping
    to_wgs84 = map_operation(state.crs, stored_geometries(versions.parts[0](), state.srid))
    job = _Job("", mapping.id_columns, {}, scratch.absolute(), current.fingerprints(), state.srid, to_wgs84)
    by_part, parts, terrain = zip(
        *versions.each(tr("Comparing parcels"), _from_versions, job, state.statistics), strict=True
    )
    keys, source = compare(_joined(by_part), current), Source(f"load {state.load_id}", is_synthetic=state.is_synthetic)
    return PreparedLoad(
        current, keys, parts, pd.concat(terrain), state.srid, state.shifted_crs, job.id_columns, mapping.fields, source
    )


def _from_parcels(
    part: Part | tuple[pd.DataFrame, Geometries, pa.Array], job: _Job
) -> tuple[pd.DataFrame, StoredRows | None, Fields]:
    table, geometries, surveyed = part if isinstance(part, tuple) else read_part(part)
    ids, own = _ids(table, job), job.roles.attributes(table)
    if (
        "parcel_id" in table
        and job.id_columns != ["parcel_id"]
        and (table["parcel_id"].astype(TEXT) != ids)[ids != ""].any()
    ):
        notify("assumption", "{file}: parcel_id was made anew from {columns}.",
               file=job.source, columns=listing(job.id_columns))  # fmt: skip
    own = lossy_formats.with_known_kinds(own, job.known_kinds) if job.known_kinds else own
    texts = attributes.encode(own)
    digests = {"shape_digest": shape_digests(geometries.wkb, job.srid), "attribute_digest": text_digests(texts)}
    keys = pd.DataFrame({"parcel_id": ids, **digests})
    differs, rows = ~are_among(keys, job.fingerprints), None
    if differs.any():
        if not differs.all():
            geometries, surveyed, texts = geometries.take(differs), surveyed.filter(differs), texts[differs]
        geometries.crs = pyproj.CRS(job.srid)
        areas = None if job.true_areas is None else job.true_areas.reindex(texts.index).to_numpy(float)
        rows = measure(geometries, job.to_wgs84, areas).set_axis(texts.index)
        rows = rows.assign(attributes=texts, surveyed=binary_column(surveyed))
    return *_put_aside(keys, rows, job.scratch), attributes.fields_of(own)


def _from_versions(
    versions: pd.DataFrame, job: _Job, statistics: list[str]
) -> tuple[pd.DataFrame, StoredRows | None, pd.DataFrame]:
    differing = versions[~are_among(versions, job.fingerprints)]
    rows = with_outlines(differing, job.srid, job.to_wgs84) if len(differing) else None
    return *_put_aside(versions[list(IDENTIFYING)], rows, job.scratch), versions[statistics]


def _put_aside(keys: pd.DataFrame, rows: pd.DataFrame | None, scratch: Path) -> tuple[pd.DataFrame, StoredRows | None]:
    if rows is None:
        return keys.assign(geodesic_m2=np.nan, status=pd.Series(dtype=TEXT), note=pd.Series(dtype=TEXT)), None
    table = pa.table({name: pa.array(rows[name], from_pandas=True) for name in _KEPT})
    if table.nbytes >= 2**31:  # Arrow's binary type holds no more
        raise InputError(
            "Rows {first:,} to {last:,} hold over 2 GB. Load fewer, with `--partial`.",
            first=rows.index[0] + 1,
            last=rows.index[-1] + 1,
        )
    return keys.join(rows[_SUMMARY]), StoredRows.of(Rows(table, rows.index), scratch / uuid.uuid4().hex)


def _joined(keys: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each.assign(part=np.int32(number)) for number, each in enumerate(keys)])


def _ids(table: pd.DataFrame, job: _Job) -> pd.Series:
    return ids_of(with_former_ids(table, job.former_ids) if job.former_ids else table, job.id_columns, job.source)


def _sample(inputs: Inputs, job: _Job, names: list[str]) -> pd.DataFrame:
    table = inputs.layer.without_geometry().select([*names, *job.id_columns])
    return pd.concat(table.each(tr("Looking at the columns"), _sample_of_part, job, names))


def _sample_of_part(table: pd.DataFrame, job: _Job, names: list[str]) -> pd.DataFrame:
    return sampled(table, _ids(table, job), names)


def _past(reading: Reading, current: Current, ids: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    assert current.state is not None
    with reading() as db:
        return history.past_values(db, current.state, current.keys["fid"][current.keys["parcel_id"].isin(ids)])


def _with_stored_spellings(prepared: PreparedLoad, reading: Reading, before: RegionState) -> PreparedLoad:
    """See `lossy_formats`."""
    keys, restored = prepared.keys, [prepared.restored]
    doubtful = keys.index[keys["differs_in"].str.endswith("attributes")]
    with reading() as db:
        for batch in batches(len(doubtful)):
            loaded = pd.concat(prepared.parts_with(doubtful[batch], ["attributes"]))["attributes"]
            versions = keys["version_id"].loc[loaded.index]
            source = f"cadastre_versions WHERE version_id IN {number_list(versions)}"
            stored = history.select_versions(db, ["version_id", "attributes"], source).set_index("version_id")
            restored.append(lossy_formats.as_stored(loaded, stored["attributes"].loc[versions], before.mapping.fields))
    texts, digests = pd.concat(restored), keys["attribute_digest"].copy()
    digests.loc[texts.index] = text_digests(texts)
    keys = compare(keys.assign(attribute_digest=digests), prepared.current)
    return replace(prepared, keys=keys, restored=texts[keys["differs"].loc[texts.index]])
