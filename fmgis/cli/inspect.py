"""`fmgis inspect`: what fmgis sees in a file."""

from typing import Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.printing import print_rows
from fmgis.messages import tr


@app.command()
def inspect(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="A file, or a folder or glob that is read as one.")
    ],
    crs: options.Crs = None,
    layer: options.Layer = None,
    id: options.Id = None,
    classes: options.Classes = "ground",
    height_unit: options.HeightUnit = None,
    height_column: options.HeightColumn = None,
    swap_axes: options.SwapAxes = False,
    encoding: options.Encoding = None,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Show what fmgis sees in a file, and what it would assume."""
    from fmgis.io.inspection import inspect_files

    found = inspect_files(files, options.read_options(context))
    headings = {"balance": tr("Balance"), "warning": tr("Warning")}
    balances_first = sorted(found.notices, key=lambda notice: notice.topic != "balance")
    notices = [(headings.get(notice.topic, tr("Assumption")), str(notice)) for notice in balances_first]
    problem = [(tr("A run would stop"), " ".join(found.problem.splitlines()))] if found.problem else []
    print_rows([*found.facts, *notices, *problem])
