"""`fmgis canopy`: a canopy height model from a point cloud."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.errors import InputError


@app.command()
def canopy(
    context: typer.Context,
    points: Annotated[list[str], typer.Argument(metavar="POINTS…", help="LAS or LAZ files, folders or globs.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The GeoTIFF of canopy heights to write.")],
    resolution: Annotated[float, typer.Option(metavar="METRES", help="The side of a cell.")] = 1.0,
    cover: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GeoTIFF to write the canopy cover to, from 0 to 1.")
    ] = None,
    cover_resolution: Annotated[float, typer.Option(metavar="METRES", help="The side of a cell of cover.")] = 20.0,
    crs: options.Crs = None,
    classes: Annotated[
        str, typer.Option("--classes", metavar="CLASSES", help="Those of the ground, where they are not 2, 8 and 9.")
    ] = "ground",
    height_unit: options.HeightUnit = None,
    swap_axes: options.SwapAxes = False,
    encoding: options.Encoding = None,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    workers: options.Workers = None,
) -> None:
    """Grid the height of the canopy above the ground to a Cloud-Optimized GeoTIFF, on the DEM's grid."""
    import dask

    from fmgis.canopy.rasters import CanopyRaster, checked_resolution
    from fmgis.canopy.survey import Survey
    from fmgis.core.array_store import ArrayStore
    from fmgis.core.atomic_files import move_together, refuse_to_overwrite, temporary_folder
    from fmgis.core.notices import collecting
    from fmgis.io.files.arrow_rows import check_suffix
    from fmgis.io.files.paths import once_for_all_files
    from fmgis.io.geotiff import write_raster
    from fmgis.io.points.read import open_points, point_files

    resolution, cover_resolution = checked_resolution(resolution), checked_resolution(cover_resolution)
    if cover and cover.resolve() == output.resolve():
        raise InputError("`--cover` and `--output` both name {output}. Give two files.", output=output)
    for target in filter(None, (output, cover)):
        check_suffix(target, (".tif", ".tiff"), "the canopy")
        refuse_to_overwrite(target, point_files(points))
    with collecting(), dask.config.set(num_workers=workers), temporary_folder(output.parent) as scratch:
        cloud = open_points(points, options.read_options(context))
        with once_for_all_files():
            survey = Survey.of(cloud, ArrayStore(scratch / "work"))
        heights = CanopyRaster.of(survey, "canopy_height", resolution)
        _, record = heights.finish()
        write_raster(heights.array(), scratch / "heights.tif")
        if cover:
            write_raster(CanopyRaster.of(survey, "canopy_cover", cover_resolution).array(), scratch / "cover.tif")
        move_together([(scratch / "heights.tif", output), *([(scratch / "cover.tif", cover)] if cover else [])])
    log, grid = logging.getLogger("fmgis"), heights.grid
    dropped = "; ".join(f"{reason}: {count:,}" for reason, count in record["dropped"].items())
    log.info(f"Returns used: {record['returns_used']:,}." + (f" Left out: {dropped}." if dropped else ""))
    log.info(f"Wrote {grid.columns:,} × {grid.rows:,} cells of {resolution:g} m to {output}")
