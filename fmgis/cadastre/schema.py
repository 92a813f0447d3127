"""The store's tables, and the steps that lead from each version of them to the next.

A released step is never edited: a change is a further step. So a step spells its columns out.
"""

import uuid
from collections.abc import Callable

from fmgis.cadastre.backends.base import ColumnType, Database
from fmgis.errors import InputError

LAYER, STATISTICS, LINEAGE = "cadastre_parcels", "cadastre_statistics", "cadastre_lineage"

_V1_COMPUTED: dict[str, ColumnType] = {
    "geodesic_m2": "real",
    "grid_m2": "real",
    "status": "text",
    "note": "text",
    "dem_coverage": "real",
    "elevation_min_m": "real",
    "elevation_mean_m": "real",
    "elevation_max_m": "real",
    "slope_mean_deg": "real",
    "terrain_level_m2": "real",
    "surface_m2": "real",
}
_V1: dict[str, dict[str, ColumnType]] = {
    # The current parcels, for GIS programs. All of it follows from the versions.
    LAYER: {
        "fid": "key",  # a parcel keeps it through all its versions
        "region": "text",
        "parcel_id": "text",
        "version": "integer",
        "from_load": "integer",
        **_V1_COMPUTED,
        "surveyed_srid": "srid",
        "attributes": "json",
        "geom": "outline",
    },
    # The record. A version holds from one load until another, and is never deleted.
    "cadastre_versions": {
        "version_id": "key",
        "region_id": "integer",  # the region's first load. An index could not hold every name.
        "fid": "integer",
        "version": "integer",
        "from_load": "integer",
        "to_load": "integer",
        "parcel_id": "text",
        "differs_in": "text",
        "shape_digest": "integer",
        "attribute_digest": "integer",
        **_V1_COMPUTED,
        "surveyed_srid": "srid",
        "attributes": "json",
        "surveyed": "bytes",
    },
    "cadastre_loads": {
        "load_id": "key",
        "region": "text",
        "region_id": "integer",
        "kind": "text",
        "loaded_at": "time",
        "loaded_by": "text",
        "source": "text",
        "source_sha256": "text",
        "added": "integer",
        "changed": "integer",
        "retired": "integer",
        "unchanged": "integer",
        "rejected": "integer",
        "surveyed_srid": "srid",
        "layout": "json",
    },
    "cadastre_rejections": {"rejection_id": "key", "load_id": "integer", "parcel_id": "text", "note": "text"},
}

_V1_TERRAIN = list(_V1_COMPUTED)[4:]

_V2: dict[str, dict[str, ColumnType]] = {
    "cadastre_identity": {"identity_id": "key", "store_id": "text"},
    # What is derived from a DEM has a history of its own, apart from the parcel's. A load adds the columns it needs.
    STATISTICS: {
        "statistics_id": "key",
        "region_id": "integer",
        "fid": "integer",
        "from_load": "integer",
        "to_load": "integer",
        **dict.fromkeys(_V1_TERRAIN, "real"),
    },
    LINEAGE: {
        "link_id": "key",
        "load_id": "integer",
        "old_id": "text",
        "new_id": "text",
        "kind": "text",
        "area_m2": "real",
    },
}
_V2_LOADS: dict[str, ColumnType] = {
    "recomputed": "integer",
    "decision_date": "text",
    "decision_reference": "text",
    "guards": "json",  # NULL in a load of version 1, which also recorded no lineage
}
_V3_LOADS: dict[str, ColumnType] = {
    "surveyed_crs": "text",  # as WKT, where it has a shift to WGS 84 of its own, which the SRID does not say
    "synthetic": "integer",  # 1 if the region's parcels are those of the sample
    "seal": "integer",  # see loading/seal.py
}
_LATER_LOADS = {2: _V2_LOADS, 3: _V3_LOADS}

# The tables as they are today. The terrain columns of the versions stay, for users' views may name them.
TABLES = [*_V1, *_V2]
TERRAIN = _V1_TERRAIN
MEASURED = [name for name in _V1_COMPUTED if name not in TERRAIN]
LAYER_COLUMNS, REJECTION_COLUMNS = _V1[LAYER], _V1["cadastre_rejections"]
VERSION_COLUMNS = {name: kind for name, kind in _V1["cadastre_versions"].items() if name not in TERRAIN}
LOAD_COLUMNS = _V1["cadastre_loads"] | _V2_LOADS | _V3_LOADS
STATISTICS_KEYS = {name: kind for name, kind in _V2[STATISTICS].items() if name not in TERRAIN}
LINEAGE_COLUMNS = _V2[LINEAGE]
LISTED = [*_V1, STATISTICS, LINEAGE]  # the tables that GIS programs offer


def _version_1(db: Database) -> None:
    _require_free(db, [*_V1, *_V2])
    db.prepare()
    db.create("cadastre_schema", {"version": "key"})
    for table, columns in _V1.items():
        db.create(table, columns)
        db.register(table, as_layer=table == LAYER)
        db.protect(table)
    db.execute("CREATE UNIQUE INDEX cadastre_versions_parcel ON cadastre_versions (region_id, fid, version)")


def _version_2(db: Database) -> None:
    """No row of version 1 is changed: a version that differs in its terrain alone stays a version."""
    _require_free(db, list(_V2))
    for table, columns in _V2.items():
        db.create(table, columns)
        db.share_like(table, "cadastre_versions")
        db.protect(table)
    for table in STATISTICS, LINEAGE:
        db.register(table)
    for name, kind in _V2_LOADS.items():
        db.execute(f"ALTER TABLE cadastre_loads ADD COLUMN {name} {db.types[kind]}")
    terrain = ", ".join(_V1_TERRAIN)
    db.execute(
        f"""INSERT INTO {STATISTICS} SELECT version_id, region_id, fid, from_load, to_load, {terrain}
            FROM cadastre_versions WHERE coalesce({terrain}) IS NOT NULL"""
    )
    db.execute(f"CREATE UNIQUE INDEX {STATISTICS}_parcel ON {STATISTICS} (region_id, fid, from_load)")
    db.execute(f"CREATE INDEX {LINEAGE}_load ON {LINEAGE} (load_id)")
    db.execute("INSERT INTO cadastre_identity VALUES (1, $1)", _identity_by_first_load(db) or str(uuid.uuid4()))


def _version_3(db: Database) -> None:
    """Earlier loads get no seal, for it would vouch for whatever has been done to them."""
    for name, kind in _V3_LOADS.items():
        db.execute(f"ALTER TABLE cadastre_loads ADD COLUMN {name} {db.types[kind]}")


def _identity_by_first_load(db: Database) -> str | None:
    """So that every dump of one older store becomes the same store."""
    first = db.select({"loaded_at": "time", "region": "text"}, "cadastre_loads WHERE load_id = 1")
    names = [f"{load.loaded_at.isoformat()} {load.region}" for load in first.astype(object).itertuples()]
    return str(uuid.uuid5(uuid.NAMESPACE_OID, names[0])) if names else None


def _require_free(db: Database, tables: list[str]) -> None:
    if taken := [table for table in tables if db.columns(table)]:
        raise InputError(
            "{store} has a table {table} that is not fmgis's. Rename it, or choose another place.",
            store=db.name,
            table=taken[0],
        )


MIGRATIONS: list[Callable[[Database], None]] = [_version_1, _version_2, _version_3]


def stored_version(db: Database) -> int:
    """0 where there is no store yet. A store from a newer fmgis is refused."""
    version = (db.columns("cadastre_schema") and db.value("SELECT max(version) FROM cadastre_schema")) or 0
    if version > len(MIGRATIONS):
        raise InputError(
            "{store} was written by a newer fmgis: its schema has version {version}, and this one knows up to "
            "{known}. It was left untouched. Upgrade fmgis.",
            store=db.name,
            version=version,
            known=len(MIGRATIONS),
        )
    return version


def identity(db: Database) -> str | None:
    """What tells this store, and its dumps, from every other. None where there is no store yet."""
    if (version := stored_version(db)) > 1:
        return db.value("SELECT store_id FROM cadastre_identity")
    return _identity_by_first_load(db) if version else None


# A user who may only read cannot migrate a store. These two give an older one the look of today's.
def loads_table(db: Database) -> str:
    version = stored_version(db)
    lacking = [column for since, columns in _LATER_LOADS.items() if since > version for column in columns.items()]
    later = ", ".join(f"CAST(NULL AS {db.types[kind]}) AS {name}" for name, kind in lacking)
    return f"(SELECT *, {later} FROM cadastre_loads) AS loads" if later else "cadastre_loads"


def statistics_table(db: Database) -> str:
    return "cadastre_versions" if stored_version(db) == 1 else STATISTICS


def is_outdated(version: int) -> bool:
    return 0 < version < len(MIGRATIONS)


def migrate(db: Database) -> None:
    """Create the tables, or bring them up to date. Call it while writing, so that all steps are taken or none."""
    for version in range(stored_version(db), len(MIGRATIONS)):
        MIGRATIONS[version](db)
        db.execute("INSERT INTO cadastre_schema VALUES ($1)", version + 1)
