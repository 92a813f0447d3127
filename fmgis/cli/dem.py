"""`fmgis dem`: a DEM from points or contours."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.printing import tell_raster, with_left_out
from fmgis.core.notices import collecting, log, notify
from fmgis.errors import CRSError, InputError
from fmgis.messages import tr

if TYPE_CHECKING:
    import geopandas as gpd
    import pyproj

    from fmgis.io.files.options import ReadOptions
    from fmgis.terrain.points.cloud import PointCloud


@app.command()
def dem(
    context: typer.Context,
    points: Annotated[
        list[str], typer.Argument(metavar="POINTS", help="Files of points or contours, folders or globs.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The GeoTIFF to write.")],
    resolution: Annotated[float, typer.Option(metavar="METRES", help="The cell size.")] = 1.0,
    uncertainty: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GeoTIFF to write each cell's standard error to.")
    ] = None,
    accuracy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A JSON file to write the error statistics and counts to.")
    ] = None,
    clip: Annotated[Path | None, typer.Option(metavar="LAYER", help="Polygons outside which cells stay empty.")] = None,
    clip_layer: Annotated[
        str | None, typer.Option(metavar="NAME", help="The layer of --clip, if there are several.")
    ] = None,
    extrapolate: Annotated[
        float, typer.Option(metavar="METRES", help="Also give heights this far beyond the survey's edge.")
    ] = 0.0,
    breaklines: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Break lines or sub-regions: a layer, a DXF, or a .brk file of point numbers."
        ),
    ] = None,
    breaklines_layer: Annotated[
        str | None, typer.Option(metavar="NAME", help="The layer of --breaklines, if there are several.")
    ] = None,
    max_gap: Annotated[
        float | None,
        typer.Option(
            metavar="METRES",
            help="Cells further than this from every point stay empty. By default 30, and more for a sparse survey.",
        ),
    ] = None,
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="auto, hyperboloid, or cone, which passes through every point.")
    ] = "auto",
    crs: options.Crs = None,
    classes: options.Classes = "ground",
    height_column: options.HeightColumn = None,
    height_unit: options.HeightUnit = None,
    swap_axes: options.SwapAxes = False,
    layer: options.Layer = None,
    encoding: options.Encoding = None,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    workers: options.Workers = None,
) -> None:
    """Make a DEM from ground points or contours.

    The result is a Cloud-Optimized GeoTIFF. The command also prints how accurate it is.
    """
    import dask

    from fmgis.core.array_store import ArrayStore
    from fmgis.core.atomic_files import move_together, refuse_to_overwrite, temporary_folder, write_text
    from fmgis.core.records import record_json
    from fmgis.io.cog import write_cog
    from fmgis.io.files.paths import check_suffix, once_for_all_files
    from fmgis.io.points.read import open_points, point_files
    from fmgis.terrain.dem.plan import DemPlan
    from fmgis.terrain.multiquadric.estimator import Multiquadric

    check_suffix(output, (".tif", ".tiff"), tr("a DEM"))
    if uncertainty:
        check_suffix(uncertainty, (".tif", ".tiff"), tr("the standard errors"))
    if accuracy:
        check_suffix(accuracy, (".json",), tr("the accuracy record"))
    if uncertainty and uncertainty.resolve() == output.resolve():
        raise InputError("`--uncertainty` and `--output` both name {output}. Give two files.", output=output)
    inputs = [*point_files(points), *(_layer_files(clip) if clip else []), *([breaklines] if breaklines else [])]
    for target in filter(None, (output, uncertainty, accuracy)):
        refuse_to_overwrite(target, inputs)
    with collecting():  # so that a list that is read twice is remarked on once
        cloud = open_points(points, options.read_options(context))
        with _layer_option("--breaklines-layer"):
            lines = breaklines and _lines(cloud, breaklines, options.read_options(context, layer=breaklines_layer))
    with _layer_option("--clip-layer"):
        boundary = _boundary(clip, clip_layer, cloud.crs) if clip else None
    method = Multiquadric(kernel=cast(Any, kernel), breaklines=lines, max_gap=max_gap)
    # Beside the output, because the system's temporary folder is often small, or in memory.
    with dask.config.set(num_workers=workers), temporary_folder(output.parent) as scratch:
        store = ArrayStore(scratch / "work")
        with once_for_all_files():
            plan = DemPlan.of(cloud, resolution, method, store, clip=boundary, extrapolate=extrapolate)
        _, record = plan.finish()
        drafts = {scratch / "dem.tif": output, scratch / "errors.tif": uncertainty, scratch / "record.json": accuracy}
        write_cog(plan.reader("elevation"), plan.grid, plan.attributes("elevation"), scratch / "dem.tif")
        if uncertainty:
            write_cog(plan.reader("uncertainty"), plan.grid, plan.attributes("uncertainty"), scratch / "errors.tif")
        write_text(scratch / "record.json", record_json(record))
        move_together([(draft, target) for draft, target in drafts.items() if target])
    _tell_accuracy(record)
    tell_raster(plan.grid.columns, plan.grid.rows, resolution, output)


@contextmanager
def _layer_option(flag: str) -> Iterator[None]:
    """A reader advises `--layer`, which here is that of the points."""
    try:
        yield
    except InputError as error:
        error.args = (error.args[0].replace("`--layer`", f"`{flag}`"), *error.args[1:])
        raise


def _layer_files(path: Path) -> list[Path]:
    from fmgis.io.vector.parcels import parcel_files  # here and below: LAS files alone need no pandas

    return parcel_files(path)


def _lines(cloud: "PointCloud", path: Path, reading: "ReadOptions") -> "gpd.GeoDataFrame":
    from fmgis.io.breaklines import breaklines_for

    return breaklines_for(cloud, path, reading)


def _boundary(path: Path, layer: str | None, crs: "pyproj.CRS") -> "gpd.GeoDataFrame":
    """A file that states no CRS, such as a drawing, is in that of the points."""
    from fmgis.io.vector.parcels import read_parcels

    try:
        return read_parcels(path, layer=layer)
    except CRSError:
        notify("assumption", "{file} was taken to be in the points' CRS.", file=path.name)
        return read_parcels(path, layer=layer, crs=crs)


def _tell_accuracy(accuracy: dict[str, Any]) -> None:
    used = (
        "Points used: {points_used:,}, from {contours_used:# contour|# contours} and any spot heights."
        if accuracy["contours_used"]
        else "Points used: {points_used:,}."
    )
    log.info(with_left_out(tr(used, **accuracy), accuracy["dropped"]))
    log.info(tr("Error of the DEM: RMSE {cell_rmse_m:.3f} m, estimated over its {cells:# cell|# cells}.", **accuracy))
    if accuracy["check_points"]:
        held_out = (
            "Error at {check_points:# held-out point|# held-out points}: RMSE {rmse_m:.3f} m, mean {mean_m:+z.3f} m, "
            "95 % within {p95_m:.3f} m."
        )
        log.info(tr(held_out, **accuracy))
