"""`fmgis overlay`: how much of each parcel lies in each zone."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.core.notices import log
from fmgis.errors import InputError
from fmgis.messages import tr

if TYPE_CHECKING:
    from fmgis.core.partitions import PartitionedLayer

_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".asc")
_LISTS = ("--by", "--keep", "--limits")


class _TakingLists(TyperCommand):
    """After the two files, `--by A B` is `--by A --by B`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt, flag = args[:2], ""
        follows_files = not any(word.startswith("-") for word in spelt)
        for word in args[2:]:
            if re.match(r"-\D", word):
                flag = word
            elif follows_files and flag in _LISTS and spelt[-1] != flag:
                spelt.append(flag)
            spelt.append(word)
        return super().parse_args(ctx, spelt)


@app.command(cls=_TakingLists)
def overlay(
    context: typer.Context,
    parcels: Annotated[str, typer.Argument(metavar="PARCELS", help="A parcel layer, or a folder or glob of them.")],
    zones: Annotated[str, typer.Argument(metavar="ZONES", help="A layer of polygons in any CRS, or a raster.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A table (.csv, .xlsx, .parquet), or a layer of the pieces, such as a .gpkg.",
        ),
    ],
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN…",
            help="The zones' columns that tell them apart. Without any, a piece is either inside or outside. "
            "For a raster: slope, elevation or value.",
        ),
    ] = None,
    id: options.Id = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN…", help="Columns of the parcels to repeat in each piece.")
    ] = None,
    limits: Annotated[
        list[float] | None, typer.Option(metavar="NUMBER…", help="The values between a raster's classes.")
    ] = None,
    sliver_m2: Annotated[
        float, typer.Option(metavar="NUMBER", help="A part under this many m² joins a neighbouring piece.")
    ] = 0.01,
    overlaps: Annotated[
        Literal["first", "stop"],
        typer.Option(metavar="first|stop", help="Whether land in several zones goes to the first, or stops the work."),
    ] = "first",
    registered: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A column of registered areas, to share out among the pieces.")
    ] = None,
    registered_unit: Annotated[
        Literal["m2", "dekar", "ha"] | None,
        typer.Option(
            metavar="m2|dekar|ha", help="The unit of the registered areas. By default that of the heading, or m²."
        ),
    ] = None,
    crs: options.Crs = None,
    layer: options.Layer = None,
    encoding: options.Encoding = None,
    swap_axes: options.SwapAxes = False,
    columns: options.Columns = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    zones_crs: Annotated[str | None, typer.Option(metavar="CRS", help="As --crs, for the zones.")] = None,
    zones_layer: Annotated[str | None, typer.Option(metavar="NAME", help="As --layer, for the zones.")] = None,
    zones_encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As --encoding, for the zones.")] = None,
    turkish_excel: options.TurkishExcel = False,
) -> None:
    """Measure how much of each parcel lies in each zone.

    The zones are polygons, or the classes of a raster.
    """
    from fmgis.core.atomic_files import refuse_to_overwrite, temporary_folder
    from fmgis.io.files.paths import check_suffix
    from fmgis.io.tables.write import TABLE_SUFFIXES, write_table
    from fmgis.io.vector.parcels import open_parcels, parcel_files
    from fmgis.parcels.overlay.pieces import PieceSettings

    is_raster = Path(zones).suffix.lower() in _RASTER_SUFFIXES
    suffixes = TABLE_SUFFIXES if is_raster else (*TABLE_SUFFIXES, ".gpkg", ".geojson", ".fgb", ".shp", ".dxf")
    what = tr("a raster's classes" if is_raster else "the pieces")
    as_layer = check_suffix(output, suffixes, what) not in TABLE_SUFFIXES
    if is_raster and len(by or []) != 1:
        raise InputError("Say what to class in the raster: `--by slope`, `--by elevation` or `--by value`.")
    if limits and not is_raster:
        raise InputError(
            "`--limits` is for the classes of a raster, and {file} is a layer. Leave it out.", file=Path(zones).name
        )
    settings = PieceSettings(keep or [], sliver_m2, registered, registered_unit)
    own = open_parcels(parcels, options.read_options(context))
    refuse_to_overwrite(output, [*parcel_files(parcels), *([] if is_raster else parcel_files(zones))])
    with temporary_folder(output.parent) as scratch:
        if is_raster:
            from fmgis.io.geotiff import open_raster
            from fmgis.parcels.overlay.classes import overlay_raster

            of: Any = (by or [])[0].lower()
            pieces, summary = overlay_raster(
                own, open_raster(zones, crs=zones_crs), of, limits or None, settings, scratch
            )
        else:
            from fmgis.parcels.overlay.zones import overlay_zones

            other = _open_zones(zones, zones_crs, zones_layer, zones_encoding)
            pieces, summary = overlay_zones(own, other, by or [], settings, overlaps, scratch, with_outlines=as_layer)
        if as_layer:
            from fmgis.io.vector.write import write_layer

            write_layer(pieces, output)
        else:
            write_table(pieces.without_geometry(), output, turkish_excel=turkish_excel)
    template = (
        "Parcels: {parcels:,}, in {pieces:# piece|# pieces}, with {total:,.4f} ha in all and {rest:,.4f} ha in no "
        "class. See {output}"
        if is_raster
        else "Parcels: {parcels:,}, in {pieces:# piece|# pieces}, with {total:,.4f} ha in all and {rest:,.4f} ha in no "
        "zone. See {output}"
    )
    hectares = {"total": summary.geodesic_m2 / 1e4, "rest": summary.remainder_m2 / 1e4}
    log.info(tr(template, parcels=summary.parcels - summary.rejected, pieces=summary.pieces, output=output, **hectares))


def _open_zones(path: str, crs: str | None, layer: str | None, encoding: str | None) -> "PartitionedLayer":
    from fmgis.core.layers.parts import read_rows
    from fmgis.io.files.options import ReadOptions
    from fmgis.io.vector.parcels import open_parcels

    try:
        zones = open_parcels(path, ReadOptions(crs=crs, layer=layer, encoding=encoding))
        read_rows(zones.select([]).parts[0])  # the first rows show a wrong CRS
    except InputError as error:
        error.args = (re.sub(r"`--(crs|layer|encoding)\b", r"`--zones-\1", error.args[0]),)
        raise
    return zones
