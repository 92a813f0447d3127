"""The options by which every command is told how to read its input. Each is a keyword of the readers."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from fmgis.io.files.options import ReadOptions


def _option(flag: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def read_options(context: typer.Context, **changes: Any) -> "ReadOptions":
    """Those of the command's options that say how to read its input."""
    from fmgis.io.files.options import ReadOptions

    given = {field.name: context.params[field.name] for field in fields(ReadOptions) if field.name in context.params}
    return ReadOptions(**given | changes)


Language = Annotated[
    Literal["en", "tr"] | None,
    _option("--language", "en|tr", "The language of reports and drawings. By default that of FMGIS_LANGUAGE."),
]
TurkishExcel = Annotated[bool, typer.Option("--turkish-excel", help="Write a CSV with semicolons and decimal commas.")]

# For parcels and points
Crs = Annotated[
    str | None, _option("--crs", "CRS", "The CRS of the coordinates, such as EPSG:5254. It replaces what a file says.")
]
Layer = Annotated[str | None, _option("--layer", "NAME", "The layer, KML folder or sheet, if there are several.")]
SwapAxes = Annotated[bool, typer.Option("--swap-axes", help="The file holds the northing first.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="NUMBER", help="Cores to use. By default all.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "Text encoding, such as cp1254. Detected if not given.")]
Columns = Annotated[
    str | None,
    _option(
        "--columns",
        "ROLE=COLUMN,…",
        "A table's columns by heading or number, as in easting=Y,northing=3. "
        "The roles are id, parcel, easting, northing, height and class.",
    ),
]
Separator = Annotated[
    str | None, _option("--separator", "MARK", "Column separator: a character, tab or space. Detected if not given.")
]
Decimal = Annotated[
    Literal[".", ","] | None, _option("--decimal", "MARK", "A table's decimal mark (. or ,). Detected if not given.")
]

# For parcels
Id = Annotated[
    list[str] | None, _option("--id", "COLUMN", "The column that names a parcel. Repeat it to join several with /.")
]

# For points
Classes = Annotated[
    str, typer.Option("--classes", metavar="CLASSES", help="ground (2, 8 and 9), all, or LAS classes such as 2,9.")
]
HeightColumn = Annotated[
    str | None, _option("--height-column", "COLUMN", "The column of a layer or list that holds the heights.")
]
HeightUnit = Annotated[
    Literal["m", "ft", "us-ft"] | None, _option("--height-unit", "UNIT", "The unit of the heights: m, ft or us-ft.")
]
