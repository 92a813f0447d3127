"""`fmgis distortion`: what one or several projections distort."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.printing import print_table
from fmgis.core.notices import collecting, log
from fmgis.messages import current_language, formatted, tr


@app.command()
def distortion(
    projections: Annotated[
        list[str],
        typer.Argument(
            metavar="PROJECTION",
            help="robinson, robinson_spline, quartic_authalic, sinusoidal, mollweide, eckert_iv, eckert_vi, "
            "kavrayskiy_vii, wagner_vi, equal_earth, natural_earth, an EPSG code or a PROJ string. Several are ranked.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")],
    step: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES", help="The spacing of the graticule. By default 15 for the world, and less for a region."
        ),
    ] = None,
    coordinates: Annotated[
        str | None, typer.Option(metavar="FILE", help="Longitudes and latitudes to tabulate instead of the graticule.")
    ] = None,
    draw: Annotated[str | None, typer.Option(metavar="FILE", help="A layer to draw, such as coastlines.")] = None,
    over: Annotated[
        Literal["world", "layer"], typer.Option(metavar="world|layer", help="The region to map and rank over.")
    ] = "world",
    rank_by: Annotated[
        Literal["overall", "area", "angle"],
        typer.Option(metavar="overall|area|angle", help="Which distortion decides the ranking."),
    ] = "overall",
    central_meridian: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="The central meridian of named projections. By default 0.")
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The radius of the sphere of named projections. By default 6371000."),
    ] = None,
    language: options.Language = None,
    crs: options.Crs = None,
    layer: options.Layer = None,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Measure, rank and draw the distortion of map projections.

    The report gets the office and the signatures of catalog.yaml, if the current folder has one.
    """
    from fmgis.errors import InputError
    from fmgis.io.projection_files import Drawings, read_places
    from fmgis.io.vector.read import open_layer
    from fmgis.pipeline.saving import save_results
    from fmgis.projections import compare_projections
    from fmgis.report.world_projections import projections_page

    language = language or current_language()
    if not draw and (crs or layer):
        raise InputError("--crs and --layer describe the file of --draw. Give that too, or leave them out.")
    with collecting() as notices:
        result = compare_projections(
            projections,
            open_layer(draw, layer=layer, crs=crs).compute() if draw else None,
            over=over,
            rank_by=rank_by,
            step=step,
            points=read_places(coordinates, columns=columns, separator=separator, decimal=decimal)
            if coordinates
            else None,
            radius=radius,
            central_meridian=central_meridian,
        )
    files = {
        "distortion.csv": ("table", result.table),
        "ranking.csv": ("table", result.ranking),
        ".": ("drawings", Drawings(result.drawings, language)),
        "report.html": ("page", projections_page(result, language, notices)),
    }
    save_results(output, files, [Path(file) for file in (coordinates, draw) if file])
    ranking, spoken = result.ranking.to_numpy(), current_language()
    rows = [[cell if isinstance(cell, str) else formatted(spoken, cell, ".4g") for cell in row] for row in ranking]
    print_table(list(result.ranking), rows)
    log.info(tr("See {report}", report=output / "report.html"))
