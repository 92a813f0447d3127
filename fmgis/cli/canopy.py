"""`fmgis canopy`: a canopy height model from a point cloud."""

from pathlib import Path
from typing import Annotated

import typer

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.printing import tell_raster, with_left_out
from fmgis.core.notices import collecting, log
from fmgis.errors import InputError
from fmgis.messages import tr


@app.command()
def canopy(
    context: typer.Context,
    points: Annotated[list[str], typer.Argument(metavar="POINTS", help="LAS or LAZ files, folders or globs.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The GeoTIFF of canopy heights to write.")
    ],
    resolution: Annotated[float, typer.Option(metavar="METRES", help="The cell size.")] = 1.0,
    cover: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GeoTIFF to write the canopy cover to, from 0 to 1.")
    ] = None,
    cover_resolution: Annotated[float, typer.Option(metavar="METRES", help="The cell size of the cover.")] = 20.0,
    crs: options.Crs = None,
    classes: Annotated[
        str, typer.Option("--classes", metavar="CLASSES", help="The LAS classes of the ground, if not 2, 8 and 9.")
    ] = "ground",
    height_unit: options.HeightUnit = None,
    swap_axes: options.SwapAxes = False,
    encoding: options.Encoding = None,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    workers: options.Workers = None,
) -> None:
    """Make a canopy height model from a point cloud.

    It holds the height above the ground, on the DEM's grid, as a Cloud-Optimized GeoTIFF.
    """
    import dask

    from fmgis.canopy.rasters import CanopyRaster, checked_resolution
    from fmgis.canopy.survey import Survey
    from fmgis.core.array_store import ArrayStore
    from fmgis.core.atomic_files import move_together, refuse_to_overwrite, temporary_folder
    from fmgis.io.files.paths import check_suffix, once_for_all_files
    from fmgis.io.geotiff import write_raster
    from fmgis.io.points.read import open_points, point_files

    resolution, cover_resolution = checked_resolution(resolution), checked_resolution(cover_resolution)
    if cover and cover.resolve() == output.resolve():
        raise InputError("`--cover` and `--output` both name {output}. Give two files.", output=output)
    for target in filter(None, (output, cover)):
        check_suffix(target, (".tif", ".tiff"), tr("the canopy"))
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
    log.info(with_left_out(tr("Returns used: {count:,}.", count=record["returns_used"]), record["dropped"]))
    tell_raster(heights.grid.columns, heights.grid.rows, resolution, output)
