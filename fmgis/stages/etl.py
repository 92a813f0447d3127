"""Plain stages between layers: select, rename, join, append, dissolve, clip, reproject, check, and read codes.

Topic: Layers and topology
match: `loose` also ignores case, Turkish letters and leading zeros, for keys that have no exact match.
rules: A rule names a `column` and its tests, as in `{column: BLM_NO, required: true}`, or gives `least_area_m2`. Its
    `where` limits it to some rows.
"""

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
    """Keep the rows that meet conditions, and keep or drop columns.

    where: Conditions that must all hold. Each names a `column` and its tests, as in `{column: EGIM, min: 30}`, or lists
        alternatives under `any`.
    columns: The columns to keep. By default all.
    drop: The columns to leave out.
    -> layer: The rows that meet the conditions.
    -> others: The other rows.
    """
    chosen, others, counts = selecting.split_rows(layer, where)
    work.figures.update(selected=counts[0], left_out=counts[1])
    return Selected(*(selecting.with_columns_chosen(rows, columns, drop) for rows in (chosen, others)))


@stage("etl.rename", version=1, output="layer")
def rename(layer: PartitionedLayer, *, columns: dict[str, str]) -> PartitionedLayer:
    """Rename columns.

    columns: The new name for each column, as in `{BLM_NO: compartment}`.
    -> layer: The layer with the new names.
    """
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
    """Replace the codes in a column by their values.

    table: A table of codes and values, instead of `codes`.
    column: The column of codes.
    codes: The value for each code, as in `{1: orman, 3: 2/B}`.
    into: A new column for the values. By default they replace the codes.
    key: The table's column of codes. By default its first.
    value: The table's column of values. By default its second.
    unknown: What happens to a code that is not in the list.
    -> layer: The layer with the values.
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
    """Add a table's columns to the rows that have the same key.

    table: The table to take columns from.
    key: The layer's key columns.
    table_key: The table's key columns, if they have other names.
    columns: The table's columns to add. By default all but its key.
    unmatched: What happens to a row whose key is not in the table.
    several: What happens to a row whose key has different rows in the table. `repeat` gives the row once for each.
    -> layer: The layer with the added columns.
    -> problems: The keys that have no match, or several.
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
    """Put up to four layers into one, with all their columns.

    first: The layer whose rows come first.
    second: The next layer.
    third: The next layer.
    fourth: The next layer.
    crs: The CRS of the result. By default that of the first layer.
    source_column: A new column that says which layer each row is from.
    names: What that column calls the layers.
    -> layer: All the rows.
    """
    given = {place: layer for place, layer in enumerate([first, second, third, fourth]) if layer is not None}
    if len(set(names)) < len(names) or len(names) <= max(given):
        raise InputError(
            "`names` must have a different name for each of the {inputs} inputs. Correct it.", inputs=max(given) + 1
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
    """Merge the parcels that have the same values in some columns.

    by: The columns that make the groups.
    sum: Columns to add up.
    mean: Columns to average, weighted by true area.
    keep: Columns to keep, which must have one value in each group. All other columns are left out.
    -> layer: A row for each group, with its `row_count` and its true area.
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
    """Keep what lies inside a boundary, or outside it.

    boundary: The polygons to clip by.
    keep: Which side of the boundary to keep.
    areas: More columns that the cut makes wrong. Like the known columns of areas, they get the prefix `former_`.
    -> layer: What is kept, with its true area in `geodesic_m2`.
    """
    return clipped(layer, boundary, keep, areas, work.scratch)


@stage("etl.reproject", version=1, output="layer")
def reproject(layer: PartitionedLayer, *, crs: str | int, operation: str | None = None) -> PartitionedLayer:
    """Take a layer to another CRS.

    A change of datum is refused if PROJ has no operation for it. For a fit to common points, use datums.transform.

    crs: The new CRS, such as EPSG:5254.
    operation: The PROJ operation for a change of datum. By default the most accurate for the place.
    -> layer: The layer in the new CRS. Columns of areas that no longer hold get the prefix `former_`.
    """
    return reprojected(layer, crs, operation)


@stage("etl.check", version=1)
def check(layer: PartitionedLayer, *, rules: Rules, id: Names | None = None, guards: Guards = "refuse") -> None:
    """Check a layer against rules. If it breaks one, the run publishes and loads nothing.

    guards: With `warn`, a broken rule is only a warning.
    """
    findings = findings_of(layer, rules, id)
    return findings.refuse() if guards == "refuse" else findings.warn()


@stage("etl.faults", version=1)
def faults(layer: PartitionedLayer, work: Workspace, *, rules: Rules, id: Names | None = None) -> Faults:
    """List all that breaks the rules, and warn of it.

    -> table: A row for each fault.
    -> layer: The rows that have faults, with their shapes.
    """
    findings = findings_of(layer, rules, id)
    findings.warn()
    table = findings.table()
    work.figures.update(faults=len(table), rows=int(table["row"].nunique()))
    return Faults(table, findings.with_shapes(layer, table))


@stage("etl.stand_codes", version=2, output="layer")
def stand_codes(layer: PartitionedLayer, *, column: str = "MES_TIP", species: Names | None = None) -> PartitionedLayer:
    """Split stand codes into species, stage and closure.

    column: The column of stand codes.
    species: The plan's own species symbols, instead of the usual ones.
    -> layer: The layer with the parts of each code. Codes that are not understood are marked.
    """
    return with_stand_codes(layer, column, species)


@stage("etl.sheet_names", version=2, output="layer")
def sheet_names(layer: PartitionedLayer, *, scale: int = 25_000) -> PartitionedLayer:
    """Add the names of the Turkish map sheets (pafta) that each shape lies in.

    scale: The scale of the sheets: 100000, 50000, 25000, 10000, 5000, 2000 or 1000.
    -> layer: The layer with the `sheet` that holds most of each shape, and all its `sheets`.
    """
    return with_sheet_names(layer, scale)
