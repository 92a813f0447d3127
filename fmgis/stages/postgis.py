"""Any PostGIS table or view, as a source of parcels; and any table as a target.

Topic: Cadastre and databases
"""

from dataclasses import asdict
from functools import partial
from typing import Any

import geopandas as gpd

from fmgis.cadastre.backends.addresses import database_name
from fmgis.cadastre.loading.inputs import Source
from fmgis.core.partitions import PartitionedLayer
from fmgis.geodesy.crs import CRSLike
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.files.options import ReadOptions
from fmgis.io.vector.features import Features, RowBatch
from fmgis.io.vector.parcels import as_parcels
from fmgis.pipeline import Record, Target, Workspace, dataset_kind, stage
from fmgis.postgis.table import Destination
from fmgis.postgis.write import COUNTS, ExtraColumns, Mode, WriteSettings, write
from fmgis.stages import READING


def _state(path: str, *, table: str, schema: str | None = None) -> str:
    from fmgis.cadastre.backends.postgis_table_source import table_digest

    return table_digest(path, table, schema)


postgis = dataset_kind(
    "postgis",
    "Any PostGIS table or view to read parcels from, or a table to write into.",
    state=_state,
    version=3,
    meanings=READING
    | {
        "table": "The name of the table or view.",
        "schema": "The schema that holds it.",
        "geometry": "The geometry column, if there are several.",
        "crs": "The CRS of the table's coordinates, such as EPSG:5254.",
    },
)


@postgis.loader
def _whole_table(path: str, **options: Any) -> gpd.GeoDataFrame:
    return _table_in_parts(path, **options).compute()


@postgis.lazy_loader
def _table_in_parts(
    path: str,
    *,
    table: str,
    schema: str | None = None,
    geometry: str | None = None,
    id: str | list[str] | None = None,
    crs: CRSLike | None = None,
) -> PartitionedLayer:
    from fmgis.cadastre.backends.postgis_table_source import open_table

    found = open_table(path, table, schema, geometry)
    pieces = tuple(RowBatch(span.rows, partial(found.read, span)) for span in found.spans)
    balance = Balance(table, "rows", sum(span.rows for span in found.spans))
    features = Features(table, "PostGIS", declared_crs(found.crs, table), found.schema, pieces, balance)
    return as_parcels(features, ReadOptions(crs=crs, id=id))


@postgis.loader
def _table_as_source(path: str, *, table: str, schema: str | None = None) -> Source:
    return Source(f"{database_name(path)} (table {'.'.join(filter(None, [schema, table]))})")


@postgis.loader
def _destination(
    path: str, *, table: str, schema: str | None = None, geometry: str | None = None, crs: CRSLike | None = None
) -> Destination:
    return Destination(path, table, schema, geometry, crs)


@stage("postgis.write", version=2, output="changes")
def write_table(
    layer: PartitionedLayer,
    table: Target[Destination],
    work: Workspace,
    *,
    mode: Mode = "create",
    key: str | list[str] | None = None,
    columns: dict[str, str] | None = None,
    extra_columns: ExtraColumns = "refuse",
) -> Record:
    """Write a layer into your own PostGIS table, completely or not at all.

    layer: The layer to write.
    mode: `create` makes a new table. `upsert` updates the rows whose key it finds, and adds the others. `replace` also
        deletes the rows that the layer lacks.
    key: The column, or columns, that identify a row.
    columns: The table's name for each of the layer's columns, where they differ.
    extra_columns: What happens to columns that the table lacks.
    -> changes: The counts of rows that were added, updated and deleted.
    -> table: The table to write into.
    """
    settings = WriteSettings(mode, key, columns, extra_columns)
    changes = write(layer, table, settings, work.scratch, before_commit=work.require_unchanged)
    work.figures.update({name: getattr(changes, name) for name in COUNTS})
    return {"version": 1, "mode": mode, **asdict(changes)}
