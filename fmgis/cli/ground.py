"""`fmgis ground`: LAZ files with their ground classed."""

from pathlib import Path
from typing import Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.core.notices import collecting, log
from fmgis.messages import tr


@app.command()
def ground(
    context: typer.Context,
    points: Annotated[list[str], typer.Argument(metavar="POINTS", help="LAS or LAZ files, folders or globs.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="The folder for the copies.")],
    crs: options.Crs = None,
    height_unit: options.HeightUnit = None,
    swap_axes: options.SwapAxes = False,
    workers: options.Workers = None,
) -> None:
    """Find the ground in point clouds.

    Each file is copied as LAZ, with the ground in class 2 and low noise in class 7. Everything else is kept.
    """
    import dask

    from fmgis.io.points.classified_las import write_classified
    from fmgis.io.points.read import open_points

    with collecting(), dask.config.set(num_workers=workers):  # a file is read twice, and remarked on once
        counts = write_classified(open_points(points, options.read_options(context)), output)
    total = counts.drop(columns="file").sum()
    log.info(tr("Points: {points:,}. Ground: {ground:,}. Low noise: {low_noise:,}.", **total))
    log.info(tr("Wrote {count:# file|# files} to {output}", count=len(counts), output=output))
