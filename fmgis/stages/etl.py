"""Plain stages between layers: select, rename, join, append, dissolve, clip, reproject, check, and read codes."""

from typing import Annotated, NamedTuple

import pandas as pd
from pydantic import Field

from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.forest.map_sheets import with_sheet_names
from fmgis.forest.stand_codes import with_stand_codes
from fmgis.geodesy.datum_change import Guards
from fmgis.parcels.etl import joining, selecting
from fmgis.parcels.etl.appending import appended
from fmgis.parcels.etl.checking import Rule, findings_of
from fmgis.parcels.etl.clipping import Side, clipped
from fmgis.parcels.etl.codes import CodeSettings, Meaning, Unknown, with_codes_mapped
from fmgis.parcels.etl.conditions import Conditions, OneOrMore
from fmgis.parcels.etl.dissolving import Aggregates, dissolved
from fmgis.parcels.etl.keys import Match
from fmgis.parcels.etl.reprojecting import reprojected
from fmgis.pipeline import Workspace, stage
from fmgis.stages.kinds import SpeltTable

Names = str | list[str]
Rules = Annotated[list[Rule], Field(min_length=1), OneOrMore]


class Selected(NamedTuple):
    layer: PartitionedLayer
    others: PartitionedLayer


class Joined(NamedTuple):
    layer: PartitionedLayer
    problems: pd.DataFrame


class Faults(NamedTuple):
    table: pd.DataFrame
    layer: PartitionedLayer


@stage("etl.select", version=1)
def select(
    layer: PartitionedLayer,
    work: Workspace,
    *,
    where: Conditions = [],  # noqa: B006
    columns: Names | None = None,
    drop: Names | None = None,
) -> Selected:
    """Keep the rows `where` all conditions hold; `others` has the rest. Keep these `columns`, or `drop` some.

    A condition names a `column` and its tests, as in {column: EGIM, min: 30}, or lists conditions of which `any` holds.
    """
    chosen, others, counts = selecting.split_rows(layer, where)
    work.figures.update(selected=counts[0], left_out=counts[1])
    return Selected(*(selecting.with_columns_chosen(rows, columns, drop) for rows in (chosen, others)))


@stage("etl.rename", version=1, output="layer")
def rename(layer: PartitionedLayer, *, columns: dict[str, str]) -> PartitionedLayer:
    """Give `columns` new names, as in {BLM_NO: compartment}."""
    return selecting.with_columns_renamed(layer, columns)


@stage("etl.map_codes", version=1, output="layer")
def map_codes(
    layer: PartitionedLayer,
    table: SpeltTable | None = None,
    *,
    column: str,
    codes: dict[str, Meaning] | None = None,
    into: str | None = None,
    key: str | None = None,
    value: str | None = None,
    unknown: Unknown = "refuse",
    match: Match = "exact",
) -> PartitionedLayer:
    """Replace the codes in a `column` by their values, or put those `into` a new column.

    The list is `codes`, as in {1: orman, 3: 2/B}, or the columns `key` and `value` of a `table`, by default its first
    two. `unknown` says what becomes of a code that the list lacks. `match` is as in etl.join.
    """
    lists = [given for given in (codes, table) if given is not None]
    if len(lists) != 1:
        raise InputError("etl.map_codes needs one list of codes. Give either the option `codes` or the input `table`.")
    return with_codes_mapped(layer, lists[0], CodeSettings(column, into, key, value, unknown, match))


@stage("etl.join", version=1)
def join(
    layer: PartitionedLayer,
    table: SpeltTable,
    *,
    key: Names,
    table_key: Names | None = None,
    columns: Names | None = None,
    unmatched: joining.Unmatched = "keep",
    several: joining.Several = "refuse",
    match: Match = "exact",
) -> Joined:
    """Add a table's `columns` to the rows with the same `key`, which the table may call `table_key`.

    `unmatched` says what becomes of a row without a match, and `several` of one with more than one. `problems` lists
    all such keys. A loose `match` ignores case, Turkish letters and leading zeros, for keys that find no exact one.
    """
    return Joined(*joining.join(layer, table, joining.JoinSettings(key, table_key, columns, unmatched, several, match)))


@stage("etl.append", version=1, output="layer")
def append(
    first: PartitionedLayer,
    second: PartitionedLayer,
    third: PartitionedLayer | None = None,
    fourth: PartitionedLayer | None = None,
    *,
    crs: str | int | None = None,
    source_column: str | None = None,
    names: list[str] = ["first", "second", "third", "fourth"],  # noqa: B006
) -> PartitionedLayer:
    """Put layers one after another, with all their columns, in `crs` or else the first one's.

    `source_column` is a new column that says, by their `names`, which layer each row is from.
    """
    given = {place: layer for place, layer in enumerate([first, second, third, fourth]) if layer is not None}
    if len(set(names)) < len(names) or len(names) <= max(given):
        raise InputError(
            "`names` must have a different name for each of the {max} inputs. Correct it.", max=max(given) + 1
        )
    return appended({names[place]: layer for place, layer in given.items()}, crs, source_column)


@stage("etl.dissolve", version=1, output="layer")
def dissolve(
    layer: PartitionedLayer,
    work: Workspace,
    *,
    by: Names | None = None,
    sum: Names | None = None,
    mean: Names | None = None,
    keep: Names | None = None,
) -> PartitionedLayer:
    """Merge the parcels that agree in the columns `by`. Each group gets its `row_count` and its true area.

    Of the other columns, those under `sum` are added up, those under `mean` are averaged by true area, and those under
    `keep` must have one value in each group. The rest are left out.
    """
    return dissolved(layer, Aggregates(by, sum, mean, keep), work.scratch)


@stage("etl.clip", version=1, output="layer")
def clip(
    layer: PartitionedLayer,
    boundary: PartitionedLayer,
    work: Workspace,
    *,
    keep: Side = "inside",
    areas: Names | None = None,
) -> PartitionedLayer:
    """Keep what lies inside the polygons of `boundary`, or outside them, with its true area in `geodesic_m2`.

    Columns of areas get the prefix former_. Name under `areas` any others that a cut makes untrue.
    """
    return clipped(layer, boundary, keep, areas, work.scratch)


@stage("etl.reproject", version=1, output="layer")
def reproject(layer: PartitionedLayer, *, crs: str | int, operation: str | None = None) -> PartitionedLayer:
    """Take a layer to another `crs`. Columns of areas that no longer hold get the prefix former_.

    A change of datum goes by PROJ's `operation`, by default the most accurate for the place, and is refused if there is
    none. For a fit to common points, use datums.transform.
    """
    return reprojected(layer, crs, operation)


@stage("etl.check", version=1)
def check(layer: PartitionedLayer, *, rules: Rules, id: Names | None = None, guards: Guards = "refuse") -> None:
    """Hold a layer to `rules`. If it breaks one, the run publishes and loads nothing, unless `guards` only warn.

    A rule names a `column` and its tests, as in {column: BLM_NO, required: true}, or gives `least_area_m2`. `where`
    limits it to some rows. The columns under `id` name a row in the message.
    """
    findings = findings_of(layer, rules, id)
    return findings.refuse() if guards == "refuse" else findings.warn()


@stage("etl.faults", version=1)
def faults(layer: PartitionedLayer, work: Workspace, *, rules: Rules, id: Names | None = None) -> Faults:
    """Warn of what breaks the `rules` of etl.check, and list it all in a `table`, and a `layer` of those rows."""
    findings = findings_of(layer, rules, id)
    findings.warn()
    table = findings.table()
    work.figures.update(faults=len(table), rows=int(table["row"].nunique()))
    return Faults(table, findings.with_shapes(layer, table))


@stage("etl.stand_codes", version=2, output="layer")
def stand_codes(layer: PartitionedLayer, *, column: str = "MES_TIP", species: Names | None = None) -> PartitionedLayer:
    """Take the stand codes in a `column` apart, into species, stage and closure, and mark those not understood.

    `species` are the plan's own symbols, in place of the usual ones.
    """
    return with_stand_codes(layer, column, species)


@stage("etl.sheet_names", version=2, output="layer")
def sheet_names(layer: PartitionedLayer, *, scale: int = 25_000) -> PartitionedLayer:
    """Add the Turkish map `sheet` (pafta) that holds the most of each shape, and all the `sheets` that it lies in.

    The `scale` is 100000, 50000, 25000, 10000, 5000, 2000 or 1000.
    """
    return with_sheet_names(layer, scale)
