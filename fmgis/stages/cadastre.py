"""The cadastre in pipelines: a kind of dataset that is both target and source, and the stages that check and load.

Topic: Cadastre and databases
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import geopandas as gpd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from fmgis.cadastre.changes import Decision, changes_record
from fmgis.cadastre.history import single_region
from fmgis.cadastre.last_load import KnownLoad
from fmgis.cadastre.loading.inputs import Inputs, Source, terrain_statistics
from fmgis.cadastre.loading.plan import MAX_RETIRED_PERCENT, LoadRequest
from fmgis.cadastre.store import DEFAULT_SCHEMA, Store
from fmgis.cadastre.verdicts import GuardMode, Policy
from fmgis.core.notices import notify
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.errors import InputError
from fmgis.io.vector.parcels import parcel_files
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M, SMALLEST_M2, overlaps_of
from fmgis.pipeline import Later, Record, Target, Workspace, dataset_kind, stage
from fmgis.pipeline.config.synthetic import are_synthetic
from fmgis.stages import kinds


@dataclass(frozen=True)
class Destination:
    """A region of a store, with the mapping of its columns."""

    store: Store
    region: str
    columns: dict[str, str] | None


def _state(path: str, project: Path, *, region: str | None = None, schema: str = DEFAULT_SCHEMA) -> str:
    return Store.at(path, schema, project).digest(region)


cadastre = dataset_kind(
    "cadastre",
    "A region of a cadastre in a GeoPackage or PostGIS, to load into or to read parcels from.",
    state=_state,
    meanings={
        "region": "The region. A load needs it, and so does reading a cadastre that has several.",
        "schema": "In PostGIS, the schema that holds the cadastre.",
        "as_of": "Read the parcels as they were at the end of this day, or at this time.",
        "load": "Read the parcels as they were just after this load.",
        "columns": "The attributes that the map layer shows, as in `{column: attribute}`.",
    },
)


@cadastre.loader
def _whole_region(path: str, **options: Any) -> gpd.GeoDataFrame:
    return _region_in_parts(path, **options).compute()


@cadastre.lazy_loader
def _region_in_parts(
    path: str,
    *,
    region: str | None = None,
    schema: str = DEFAULT_SCHEMA,
    as_of: str | None = None,
    load: int | None = None,
    **others: Any,
) -> PartitionedLayer:
    store = Store.at(path, schema)
    return store.layer(single_region(store.states(region, as_of, load), store.name), computed=False)


@cadastre.loader
def _destination(
    path: str,
    project: Path,
    *,
    region: str | None = None,
    schema: str = DEFAULT_SCHEMA,
    columns: dict[str, str] | None = None,
) -> Destination:
    if region is None:
        raise InputError("A cadastre that is loaded into needs a `region`. Add it to the dataset.")
    return Destination(Store.at(path, schema, project), region, columns)


# A stage sees a dataset's content and not its place. These tell a load where its parcels came from.
@cadastre.loader
def _store_as_source(path: str, *, region: str | None = None, schema: str = DEFAULT_SCHEMA) -> Source:
    return Source(" ".join(filter(None, [Store.at(path, schema).name, region])))


@kinds.parcels.loader
def _files_as_source(path: str, *, layer: str | None = None) -> Source:
    files = parcel_files(path)
    return Source.of_files(path, files, are_synthetic(files, layer))


@stage("cadastre.load", version=3, output="changes", prepares=True)
def load(
    parcels: PartitionedLayer,
    cadastre: Target[Destination],
    work: Workspace,
    source: Source | None = None,
    terrain: Later[PartitionedTable] | None = None,
    areas: PartitionedTable | None = None,
    *,
    partial: bool = False,
    max_retired_percent: Annotated[float, Field(ge=0, le=100)] = MAX_RETIRED_PERCENT,
    guards: GuardMode = "warn",
    accept: str | list[str] | None = None,
    decision_date: str | None = None,
    decision_reference: str | None = None,
    mix_synthetic: bool = True,
) -> Record:
    """Load parcels into a region of a cadastre, completely or not at all.

    parcels: The parcels. Without an id column, nothing is loaded.
    source: The same dataset as `parcels`, so that the history can name its files.
    terrain: The `layer` of terrain.parcels, to store its statistics too.
    areas: The `layer` of areas.measure, so that the parcels are not measured again.
    partial: Only add and change parcels. Retire none.
    max_retired_percent (%): Refuse a load that would retire more of the region.
    guards: What happens if the load looks like a mistake.
    accept: The codes that a refusal named. Each accepts that one change, once.
    decision_date: The date of the decision behind the load, for the history.
    decision_reference: The reference of that decision, such as 2026/114.
    mix_synthetic: If false, real parcels retire those of the synthetic sample, which cannot be loaded again.
    -> changes: What the load added, changed, retired and rejected.
    -> cadastre: The region to load into.
    """
    known = {name: work.previous[name] for name in ("load_id", "store_id", "loaded_at") if work.previous.get(name)}
    if not parcels.id_columns:
        notify("warning", "Nothing was loaded into the cadastre: no column is named as the id. Set the parameter id.")
        work.figures.update(known, loaded=False)
        return changes_record(cadastre.store.name, cadastre.region, None)
    request = LoadRequest(
        cadastre.region,
        "partial" if partial else "full",
        cadastre.columns,
        max_retired_percent,
        policy=Policy.of(guards, accept),
        decision=Decision.of(decision_date, decision_reference),
        known=(KnownLoad(**known),) if known else (),  # type: ignore[arg-type]
        mix_synthetic=mix_synthetic,
        once=True,  # so that the night's changes outlast a kill behind the commit, and the loss of the work files
    )
    source = source or Source("a pipeline's layer")  # English: stored in the history
    inputs = Inputs(parcels, source, lambda: terrain_statistics(terrain and terrain()), areas)
    done = cadastre.store.load(
        inputs, request, scratch=work.scratch, before_writing=work.wait_for_turn, before_commit=work.require_unchanged
    )
    work.figures.update(loaded=True, load_id=done.load_id or 0, store_id=str(done.store_id))
    work.figures.update(loaded_at=done.loaded_at.isoformat(), **done.counts)
    work.figures.update(recomputed=done.recomputed, **done.lineage_counts)
    return changes_record(cadastre.store.name, cadastre.region, done)


@stage("cadastre.overlaps", version=1, output="layer")
def overlaps(
    parcels: PartitionedLayer,
    work: Workspace,
    *,
    sliver_width_m: PositiveFloat = SLIVER_WIDTH_M,
    smallest_m2: NonNegativeFloat = SMALLEST_M2,
) -> gpd.GeoDataFrame:
    """Find overlaps and slivers between parcels.

    smallest_m2 (m²): Leave out overlaps and slivers that are smaller.
    -> layer: The overlaps and slivers, with their areas.
    """
    found = overlaps_of(parcels, work.scratch, sliver_width_m, smallest_m2)
    work.figures.update({f"{kind}s": int((found["kind"] == kind).sum()) for kind in ("overlap", "sliver")})
    return found
