"""A region's columns: which name its parcels, what its attributes are, and which of them the map layer shows."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

from fmgis.cadastre.attributes import Fields
from fmgis.cadastre.backends.base import ColumnType, Database, quoted, shorten_name
from fmgis.cadastre.schema import LAYER, LAYER_COLUMNS
from fmgis.core.name_matching import did_you_mean, fold
from fmgis.errors import InputError

_KINDS_FOR_EMPTY: list[ColumnType] = ["integer", "real", "boolean", "time", "local_time"]  # nulls fit any column
_SYSTEM_COLUMNS = ("tableoid", "xmin", "xmax", "cmin", "cmax", "ctid", "rowid", "oid", "_rowid_")


@dataclass(frozen=True)
class ColumnMapping:
    """Each load records one. `columns` maps a column of the map layer to the attribute that fills it.

    `statistics` are the terrain statistics that the region has, beyond those that every region has.
    """

    id_columns: list[str]
    fields: Fields
    columns: dict[str, str]
    statistics: list[str] = field(default_factory=list)

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))


def parse_columns(document: object, place: object) -> dict[str, str]:
    """The mapping in a YAML document: by itself, or under `columns` as in a catalog. `place` starts an error."""
    if isinstance(document, dict) and isinstance(document.get("columns"), dict):
        document = document["columns"]
    if not isinstance(document, dict) or not all(isinstance(name, str | int) for name in document.values()):
        raise InputError("{place}: expected lines of `column: attribute`, such as `stand_type: MES_TIPI`.", place=place)
    return {str(column): str(name) for column, name in document.items()}


def checked_columns(columns: Mapping[str, str], fields: Fields, statistics: Iterable[str] = ()) -> dict[str, str]:
    """The user's mapping, with names that a database keeps, and attributes as the layer names them."""
    taken = {*LAYER_COLUMNS, *statistics, *_SYSTEM_COLUMNS}
    checked = {}
    for column, wanted in columns.items():
        name = shorten_name(column, "column")
        if name.lower() in taken:
            raise InputError(
                "columns: the cadastre has a column {column!r} already. Map {attribute!r} to another name.",
                column=column,
                attribute=wanted,
            )
        alike = [wanted] if wanted in fields else [own for own in fields if fold(own) == fold(wanted)]
        if len(alike) != 1:
            raise InputError(
                "columns: the layer has no attribute {attribute!r}. {hint}",
                attribute=wanted,
                hint=did_you_mean(wanted, fields),
            )
        taken.add(name.lower())
        checked[name] = alike[0]
    return checked


def column_kinds(db: Database, mapping: ColumnMapping) -> dict[str, ColumnType]:
    """The kind of each mapped column. One that the map layer has already must be able to hold the attribute."""
    existing, kinds = db.columns(LAYER), {}
    for column, attribute in mapping.columns.items():
        given = mapping.fields.get(attribute)
        possible: list[ColumnType] = ["text"] if given in (None, "bytes") else [given, "text"]  # type: ignore[list-item]
        possible += ["real"] if given == "integer" else [] if given else _KINDS_FOR_EMPTY
        same = next((name for name in existing if name.lower() == column.lower()), column)
        if same != column:
            raise InputError(
                "columns: {column!r} differs from the cadastre's {existing!r} only in case. Spell it the same way.",
                column=column,
                existing=same,
            )
        possible = [kind for kind in possible if existing.get(column, db.types[kind]) == db.types[kind]]
        if not possible:
            raise InputError(
                "columns: the cadastre's column {column!r} is of the type {column_type}, but the attribute "
                "{attribute!r} is {attribute_type}. Map it to a new column.",
                column=column,
                column_type=existing[column],
                attribute=attribute,
                attribute_type=given,
            )
        kinds[column] = possible[0]
    return kinds


def add_columns(db: Database, kinds: Mapping[str, ColumnType]) -> None:
    existing = db.columns(LAYER)
    for column, kind in kinds.items():
        if column not in existing:
            db.execute(f"ALTER TABLE {LAYER} ADD COLUMN {quoted(column)} {db.types[kind]}")


def refill_columns(
    db: Database, region: str, before: ColumnMapping, mapping: ColumnMapping, kinds: Mapping[str, ColumnType]
) -> None:
    """After the mapping has changed. That makes no new version, for the record keeps attributes by their own names."""
    existing = db.columns(LAYER)
    fresh = {column: name for column, name in mapping.columns.items() if before.columns.get(column) != name}
    settings = [f"{quoted(column)} = {db.attribute(f'${n}', kinds[column])}" for n, column in enumerate(fresh, 2)]
    settings += [f"{quoted(column)} = NULL" for column in before.columns if column in existing and column not in kinds]
    if settings:
        db.execute(f"UPDATE {LAYER} SET {', '.join(settings)} WHERE region = $1", region, *fresh.values())
