"""`fmgis cadastre`: loading the legal record, and asking it what was."""

import gc
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.cadastre_printing import print_frame, show_load
from fmgis.core.notices import log
from fmgis.errors import FmgisError, InputError
from fmgis.messages import tr

if TYPE_CHECKING:
    from fmgis.core.partitions import PartitionedLayer

commands = typer.Typer(help="Keep parcels in a cadastre with history.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(commands, name="cadastre")


_STORE = "A GeoPackage, or postgresql://USER@HOST/DATABASE."
_RARE = (
    "recomputed",
    "lineage",
    "decision_date",
    "decision_reference",
    "guards",
)  # shown only where they say something

File = Annotated[str, typer.Argument(metavar="FILE", help="A parcel layer, or a folder or glob of them.")]
Address = Annotated[str, typer.Argument(metavar="URL_OR_GPKG", help=_STORE)]
Schema = Annotated[str, typer.Option(metavar="NAME", help="In PostGIS, the schema that holds the cadastre.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the changes, but do not make them.")]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The layer to write: .gpkg, .parquet, .geojson or .fgb.")
]
Table = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the whole list: .csv, .xlsx or .parquet.")
]
Lineage = Annotated[Path | None, typer.Option(metavar="TABLE", help="Write the splits, merges and new numbers.")]
DecisionDate = Annotated[str | None, typer.Option(metavar="DATE", help="The date of the decision behind this load.")]
DecisionReference = Annotated[
    str | None, typer.Option(metavar="TEXT", help="The reference of that decision, such as 2026/114.")
]


@commands.command()
def load(
    context: typer.Context,
    file: File,
    to: Annotated[str, typer.Option(metavar="URL_OR_GPKG", help=_STORE)],
    region: Annotated[str, typer.Option(metavar="NAME", help="The region that the file holds.")],
    id: Annotated[
        list[str],
        typer.Option(metavar="COLUMN", help="The column that names a parcel. Repeat it to join several with /."),
    ],
    schema: Schema = "cadastre",
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="YAML|ROLE=COLUMN,…",
            help="A file with lines of `column: attribute`, for the map layer to show; or a corner list's columns, "
            "as in easting=Y,northing=X. Repeat it to give both.",
        ),
    ] = None,
    partial: Annotated[bool, typer.Option("--partial", help="Only add and change parcels. Retire none.")] = False,
    max_retired_percent: Annotated[
        float,
        typer.Option(min=0, max=100, metavar="PERCENT", help="Refuse a load that would retire more of the region."),
    ] = 10,
    guards: Annotated[
        str, typer.Option(metavar="warn|refuse", help="What happens if the load looks like a mistake.")
    ] = "warn",
    accept: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="Accept the one change whose refusal named this code.")
    ] = None,
    decision_date: DecisionDate = None,
    decision_reference: DecisionReference = None,
    dry_run: DryRun = False,
    output: Table = None,
    lineage: Lineage = None,
    overlaps: Annotated[Path | None, typer.Option(metavar="LAYER", help="Also write overlaps and slivers.")] = None,
    crs: options.Crs = None,
    layer: options.Layer = None,
    encoding: options.Encoding = None,
    swap_axes: options.SwapAxes = False,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Load a file's parcels into a region, and list the changes.

    The region becomes what the file says, completely or not at all.
    """
    with _without_garbage_collection():
        from fmgis.cadastre.changes import Decision
        from fmgis.cadastre.loading.inputs import Inputs, Source
        from fmgis.cadastre.loading.plan import LoadRequest
        from fmgis.cadastre.store import Store
        from fmgis.cadastre.verdicts import Policy
        from fmgis.io.vector.parcels import open_parcels, parcel_files
        from fmgis.pipeline.config.synthetic import are_synthetic

    store = Store.at(to, schema)
    mapping, roles = _mapping_and_roles(columns or [])
    intent = Policy.of(guards, accept), Decision.of(decision_date, decision_reference)
    request = LoadRequest(
        region,
        "partial" if partial else "full",
        mapping,
        max_retired_percent,
        dry_run,
        *intent,
        mix_synthetic=guards == "warn",
    )
    parcels = open_parcels(file, options.read_options(context, columns=roles))
    files = parcel_files(file)
    store.refuse_to_start_in(files)
    _check_outputs([output, lineage], overlaps, [Path(to), *files])
    if overlaps:
        _write_overlaps(parcels, overlaps)
    source = Source.of_files(file, files, are_synthetic(files, layer))
    with ThreadPoolExecutor(1) as pool:  # the file's digest costs as much as reading it, and is needed only at the end
        digest = pool.submit(lambda: source.sha256)
        done = store.load(Inputs(parcels, source), request, before_writing=digest.result)
    show_load(done, output, lineage)


@commands.command()
def history(
    store: Address,
    region: Annotated[str | None, typer.Option(metavar="NAME", help="Only this region.")] = None,
    parcel: Annotated[str | None, typer.Option(metavar="ID", help="Show this parcel's history.")] = None,
    load: Annotated[int | None, typer.Option(metavar="NUMBER", help="List what this load changed.")] = None,
    schema: Schema = "cadastre",
    output: Table = None,
    lineage: Lineage = None,
) -> None:
    """List the loads: who, when, from which input, and what they changed."""
    from fmgis.cadastre.api import open_cadastre
    from fmgis.io.tables.write import write_table

    _check_outputs([output, lineage], None, [])
    cadastre = open_cadastre(store, schema=schema)
    if load is not None and parcel is not None:
        raise InputError("Give --load or --parcel, not both.")
    if load is not None:
        done = cadastre.changes(load)
        show_load(done, output, lineage)
        for verdict in done.verdicts:
            template = "The guard {guard} ({outcome}): {notice}"
            typer.echo(tr(template, guard=verdict.guard, outcome=tr(verdict.outcome), notice=verdict.notice))
        return
    if lineage:
        raise InputError("--lineage writes the lineage of one load. Name it with --load.")
    table = cadastre.history(region, parcel=parcel)
    unused = [name for name in _RARE if name in table and table[name].dropna().isin(["", 0]).all()]
    print_frame(table.drop(columns=["source_sha256", *unused], errors="ignore"))
    if output:
        write_table(table, output)


@commands.command()
def export(
    store: Address,
    output: Output,
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="The region. By default each one, as a layer of a GeoPackage.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="As they were at the end of this day, or at this time.")
    ] = None,
    load: Annotated[int | None, typer.Option(metavar="NUMBER", help="As they were just after this load.")] = None,
    figures: Annotated[bool, typer.Option(help="Include the areas, status, terrain statistics and version.")] = True,
    schema: Schema = "cadastre",
) -> None:
    """Write the parcels as they are now, or as they were.

    They have their surveyed coordinates.
    """
    from fmgis.cadastre.history import single_region
    from fmgis.cadastre.store import Store
    from fmgis.io.vector.write import write_layer

    _check_output(output, [], is_layer=True)
    opened = Store.at(store, schema)
    states = opened.states(region, as_of, load)
    states = states if output.suffix.lower() == ".gpkg" else [single_region(states, opened.name)]
    write_layer({state.region: opened.layer(state, figures) for state in states}, output)
    for state in states:
        template = "Wrote {region}, as it was after load {load}, to {output}"
        log.info(tr(template, region=state.region, load=state.load_id, output=output))


@commands.command()
def revert(
    store: Address,
    load: Annotated[int, typer.Option("--to-load", metavar="NUMBER", help="Return to the state after this load.")],
    region: Annotated[str | None, typer.Option(metavar="NAME", help="The region. By default that of the load.")] = None,
    decision_date: DecisionDate = None,
    decision_reference: DecisionReference = None,
    dry_run: DryRun = False,
    schema: Schema = "cadastre",
    output: Table = None,
) -> None:
    """Return a region to its state after an earlier load.

    This is a new load: nothing is erased.
    """
    from fmgis.cadastre.api import open_cadastre

    _check_output(output, [], is_layer=False)
    done = open_cadastre(store, schema=schema).revert(
        load, region=region, dry_run=dry_run, decision_date=decision_date, decision_reference=decision_reference
    )
    show_load(done, output)


@commands.command()
def rename_region(
    store: Address,
    region: Annotated[str, typer.Argument(metavar="OLD", help="The region's present name.")],
    new_name: Annotated[str, typer.Argument(metavar="NEW", help="Its new name.")],
    decision_date: DecisionDate = None,
    decision_reference: DecisionReference = None,
    dry_run: DryRun = False,
    schema: Schema = "cadastre",
) -> None:
    """Rename a region.

    This is a load that changes no parcel. The history goes with the region.
    """
    from fmgis.cadastre.api import open_cadastre

    done = open_cadastre(store, schema=schema).rename_region(
        region, new_name, dry_run=dry_run, decision_date=decision_date, decision_reference=decision_reference
    )
    show_load(done, None)


@commands.command()
def retire_region(
    store: Address,
    region: Annotated[str, typer.Argument(metavar="REGION", help="The region to retire.")],
    decision_date: DecisionDate = None,
    decision_reference: DecisionReference = None,
    dry_run: DryRun = False,
    schema: Schema = "cadastre",
    output: Table = None,
) -> None:
    """Retire all of a region's parcels.

    This is a load: nothing is erased, and a revert brings them back.
    """
    from fmgis.cadastre.api import open_cadastre

    _check_output(output, [], is_layer=False)
    done = open_cadastre(store, schema=schema).retire_region(
        region, dry_run=dry_run, decision_date=decision_date, decision_reference=decision_reference
    )
    show_load(done, output)


@commands.command()
def verify(
    store: Address,
    repair: Annotated[bool, typer.Option("--repair", help="Rebuild the map layer from the history.")] = False,
    schema: Schema = "cadastre",
) -> None:
    """Check the history, and the map layer against it.

    If a fault remains, the exit status is 1.
    """
    from fmgis.cadastre.api import open_cadastre
    from fmgis.cadastre.verify import UNDECIDED

    found = open_cadastre(store, schema=schema).verify(repair=repair)
    for faults in found.repaired, found.faults:
        if len(faults):
            print_frame(faults.assign(fault=faults["fault"].map(tr)))
    if found.ok:
        typer.echo(str(found))
    elif found.history_is_sound:
        raise FmgisError("{found} The history is sound: pass --repair to rebuild the layer from it.", found=found)
    elif set(found.faults["fault"][found.faults["part"] == "history"]) == {UNDECIDED}:
        raise FmgisError(
            "{found} It was left as it is: these loads are older than the seals, so the fault may be the layer's. "
            "Compare the parcels with their source. If the history is right, drop the table cadastre_parcels, and "
            "pass --repair. If not, restore a backup.",
            found=found,
        )
    else:
        raise FmgisError(
            "{found} It was left as it is. Restore it from a backup, and load the files again.", found=found
        )


@commands.command()
def overlaps(
    context: typer.Context,
    file: File,
    output: Output,
    id: options.Id = None,
    sliver_width_m: Annotated[float, typer.Option(metavar="METRES", help="A narrower gap is a sliver.")] = 0.5,
    smallest_m2: Annotated[
        float, typer.Option(metavar="NUMBER", help="Leave out overlaps and slivers under this many m².")
    ] = 0.01,
    crs: options.Crs = None,
    layer: options.Layer = None,
    encoding: options.Encoding = None,
    swap_axes: options.SwapAxes = False,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Find overlaps and slivers between a file's parcels.

    They are written as a layer, with their areas.
    """
    from fmgis.io.vector.parcels import open_parcels, parcel_files

    parcels = open_parcels(file, options.read_options(context))
    _check_output(output, parcel_files(file), is_layer=True)
    _write_overlaps(parcels, output, sliver_width_m=sliver_width_m, smallest_m2=smallest_m2)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """What imports create lives to the end. Searching it for garbage again and again costs a twentieth of a load."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _write_overlaps(parcels: "PartitionedLayer", output: Path, **limits: float) -> None:
    from fmgis.io.vector.write import write_layer
    from fmgis.parcels.topology.overlaps import find_overlaps

    found = find_overlaps(parcels, **limits)
    write_layer(found, output)
    log.info(
        tr("Wrote {count:# overlap or sliver|# overlaps and slivers} to {output}", count=len(found), output=output)
    )


def _mapping_and_roles(columns: list[str]) -> tuple[dict[str, str] | None, str | None]:
    """`--columns` names a file for the map layer here, and a table's columns as in every other command."""
    roles = [text for text in columns if not os.path.isfile(text) and ("=" in text or "," in text)]  # noqa: PTH113
    files = [text for text in columns if text not in roles]
    return _read_columns(Path(files[-1])) if files else None, ",".join(roles) or None


def _read_columns(path: Path) -> dict[str, str]:
    from fmgis.cadastre.column_mapping import parse_columns
    from fmgis.pipeline.config.yaml_reader import read_document

    if not path.is_file():
        raise InputError("There is no file {path} for --columns.", path=path)
    return parse_columns(*read_document(path))


def _check_output(output: Path | None, inputs: list[Path], *, is_layer: bool) -> None:
    """Before any work: a load must not succeed and then fail to report."""
    from fmgis.core.atomic_files import refuse_to_overwrite
    from fmgis.io.files.paths import check_suffix
    from fmgis.io.tables.write import TABLE_SUFFIXES
    from fmgis.io.vector.write import LAYER_SUFFIXES

    if output:
        check_suffix(output, *((LAYER_SUFFIXES, tr("a layer")) if is_layer else (TABLE_SUFFIXES, tr("a table"))))
        refuse_to_overwrite(output, inputs)


def _check_outputs(tables: list[Path | None], layer: Path | None, inputs: list[Path]) -> None:
    named = [path.resolve() for path in (*tables, layer) if path]
    if repeated := [path for path in named if named.count(path) > 1]:
        raise InputError("Two outputs are both {file}. Give each a file of its own.", file=repeated[0].name)
    for table in tables:
        _check_output(table, inputs, is_layer=False)
    _check_output(layer, inputs, is_layer=True)
