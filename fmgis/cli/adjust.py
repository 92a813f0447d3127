"""`fmgis adjust`: one network adjustment."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.core.notices import log
from fmgis.messages import current_language, tr

# The file and the dataset kind of each output of the stage network.adjust.
_FILES = {
    "points": ("points.csv", "table"),
    "observations": ("observations.csv", "table"),
    "summary": ("summary.json", "record"),
    "report": ("report.html", "page"),
    "abstract": ("abstract.html", "page"),
    "workbook": ("network.xlsx", "workbook"),
    "plot": ("network.png", "figure"),
    "layers": ("network.gpkg", "layer"),
}


@app.command()
def adjust(
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="gama-local XML, a workbook, or a folder of tables.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")],
    model: Annotated[
        str,
        typer.Option(metavar="NAME", help="stated (the input's datum), free, hierarchical, dynamic or semi-dynamic."),
    ] = "stated",
    snoop: Annotated[bool, typer.Option("--snoop", help="Remove outliers, one at a time.")] = False,
    keep_fixed: Annotated[
        list[str] | None, typer.Option(metavar="POINT", help="Hold this control point even if it fails its test.")
    ] = None,
    doubtful: Annotated[
        list[str] | None, typer.Option(metavar="POINT", help="Adjust this control point both fixed and freed.")
    ] = None,
    control_stdev_mm: Annotated[
        float | None, typer.Option(metavar="MM", help="The precision of fixed points that state none.")
    ] = None,
    crs: options.Crs = None,
    angle_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The unit of a table's angles: gon or deg.")
    ] = None,
    reduced: Annotated[
        bool, typer.Option("--reduced", help="A table's observations are already reduced to the plane.")
    ] = False,
    traverse_limits: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=VALUE,…",
            help="Limits of the misclosures: angular_cc, across_m, across_growth_m, along_m and along_growth_m.",
        ),
    ] = None,
    station: Annotated[
        list[str] | None, typer.Option(metavar="POINT", help="Stake out the parcels' corners from this point.")
    ] = None,
    backsight: Annotated[
        list[str] | None,
        typer.Option(metavar="POINT", help="One for each station. By default the farthest point that it sighted."),
    ] = None,
    parcels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The parcels to stake out, if not the network's own.")
    ] = None,
    parcel: Annotated[list[str] | None, typer.Option(metavar="ID", help="Stake out only this parcel.")] = None,
    parcels_crs: Annotated[
        str | None, typer.Option(metavar="CRS", help="The CRS of the parcels, if they state none.")
    ] = None,
    id: options.Id = None,
    layer: options.Layer = None,
    ignore_columns: Annotated[
        str | None, typer.Option(metavar="HEADING,…", help="Columns of numbers that are not measurements.")
    ] = None,
    language: options.Language = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Adjust a control network or a traverse.

    It reads the field book, and can also stake out parcels from the adjusted points.

    The report gets the office and the signatures of catalog.yaml, if the current folder has one.
    """
    from fmgis.core.translation import Language
    from fmgis.io.network.read import network_files, read_network
    from fmgis.io.vector.parcels import parcel_files, read_parcels
    from fmgis.network import adjust
    from fmgis.parcels.stake_out import points_to_load
    from fmgis.pipeline.saving import save_results
    from fmgis.stages.network import results_of

    observed = read_network(
        network, crs=crs, angle_unit=cast(Any, angle_unit), reduced=reduced or None, control_stdev_mm=control_stdev_mm,
        traverse_limits=traverse_limits, ignore_columns=ignore_columns,
        columns=columns, encoding=encoding, separator=separator, decimal=decimal,
    )  # fmt: skip
    to_stake = read_parcels(parcels, crs=parcels_crs, id=id, layer=layer) if parcels else None
    adjustment = adjust(observed, cast(Any, model), snoop=snoop, keep_fixed=keep_fixed or (), doubtful=doubtful or ())
    results = results_of(
        adjustment,
        language or current_language(),
        tuple(station or ()),
        tuple(backsight or ()),
        to_stake,
        tuple(parcel or ()),
    )
    files = {name: (kind, getattr(results, port)) for port, (name, kind) in _FILES.items()}
    if station:
        files["stake_out.ncn"] = "layer", points_to_load(adjustment, results.stake_out)
    save_results(output, files, [*network_files(str(network)), *(parcel_files(str(parcels)) if parcels else ())])
    test = adjustment.model_test
    verdicts = {True: "the model test passes", False: "the model test fails", None: "the model test needs redundancy"}
    log.info(
        tr(
            "Degrees of freedom: {degrees:,}. m0 / sigma0: {ratio}; {verdict}. See {report}",
            degrees=adjustment.degrees_of_freedom,
            ratio=Language(current_language()).number(test.ratio, 3),
            verdict=tr(verdicts[test.passed]),
            report=output / "report.html",
        )
    )
