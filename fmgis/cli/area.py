"""`fmgis area`: the areas of one layer."""

from pathlib import Path
from typing import Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.core.notices import log
from fmgis.messages import tr


@app.command()
def area(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A parcel layer, or a folder or glob of them.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The table to write: .csv, .xlsx or .parquet.")
    ],
    crs: options.Crs = None,
    layer: options.Layer = None,
    id: options.Id = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also measure by this method: kimerling, gillissen, danielsen, grid, tm3, utm, albers, cylindrical, "
            "behrmann, bonne, laea, sinusoidal, or NAME=CRS. May be repeated.",
        ),
    ] = None,
    encoding: options.Encoding = None,
    swap_axes: options.SwapAxes = False,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    turkish_excel: options.TurkishExcel = False,
) -> None:
    """Measure the true area of each parcel in a layer."""
    from fmgis.areas.measure import measure_layer, warn_and_total
    from fmgis.areas.methods import MethodSettings, parse_methods
    from fmgis.core.atomic_files import refuse_to_overwrite, temporary_folder
    from fmgis.io.files.paths import check_suffix
    from fmgis.io.tables.write import TABLE_SUFFIXES, write_table
    from fmgis.io.vector.parcels import open_parcels, parcel_files

    check_suffix(output, TABLE_SUFFIXES, tr("a table"))
    methods = parse_methods(method or [])
    parcels = open_parcels(file, options.read_options(context))
    refuse_to_overwrite(output, parcel_files(file))
    with temporary_folder(output.parent) as scratch:
        table = (
            measure_layer(parcels, methods, MethodSettings()).without_geometry().spool(scratch, tr("Measuring areas"))
        )
        count, total = warn_and_total(table)
        write_table(table, output, turkish_excel=turkish_excel)
    summary = "Parcels measured: {count:,}, with {hectares:,.4f} ha in all. See {output}"
    log.info(tr(summary, count=count, hectares=total / 1e4, output=output))
