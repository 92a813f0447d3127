"""The files of a comparison of projections: a list of places going in, and a folder of drawings coming out."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import CRS

from fmgis.core.columns import free_name
from fmgis.core.name_matching import fold
from fmgis.core.tasks import progress_bar
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.io.figures import write_figure
from fmgis.io.files.options import ReadOptions
from fmgis.io.tables.coordinate_columns import find_coordinates, parse_dms
from fmgis.io.tables.read import TextTable, open_table
from fmgis.io.vector.write import write_layer
from fmgis.messages import LanguageCode, tr
from fmgis.projections.maps.drawing import Drawing


@dataclass(frozen=True)
class Drawings:
    by_name: dict[str, Drawing]
    language: LanguageCode


def drawing_files(path: str) -> list[Path]:
    return sorted(file for file in Path(path).glob("*") if file.suffix in (".png", ".svg", ".dxf"))


def read_places(
    path: str, *, columns: str | None = None, separator: str | None = None, decimal: DecimalMark | None = None
) -> pd.DataFrame:
    """The columns longitude_deg and latitude_deg, and id if the file names its points."""
    table = open_table(path, ReadOptions(separator=separator, decimal=decimal))
    found = find_coordinates(table, CRS.from_epsg(4326), columns)
    longitude = _degrees(table, found.easting, "longitude", 360)
    latitude = _degrees(table, found.northing, "latitude", 90)
    frame = pd.DataFrame({"longitude_deg": longitude, "latitude_deg": latitude})
    return frame.assign(id=table.cells[found.id].to_numpy()) if found.id else frame


def write_drawings(value: Drawings, path: Path) -> None:
    """For each projection NAME.png and NAME_isolines.png, the same as SVG, and NAME.dxf with all their lines."""
    stems: list[str] = []
    with progress_bar(tr("Drawing"), len(value.by_name)) as advance:
        for name, drawing in value.by_name.items():
            stem = free_name("_".join(re.findall(r"[a-z0-9]+", fold(name)))[:60] or "projection", stems)
            figures = {stem: drawing.plot(value.language), f"{stem}_isolines": drawing.plot_isolines(value.language)}
            stems += figures
            for title, figure in figures.items():
                write_figure(figure, path / f"{title}.png")
                write_figure(figure, path / f"{title}.svg")
            write_layer(drawing.layers(value.language), path / f"{stem}.dxf")
            advance()


def _degrees(table: TextTable, column: str, what: str, limit: int) -> np.ndarray:
    texts = table.cells[column]
    values = np.array([parse_dms(text) for text in texts], float)
    if np.isnan(values).any():
        values = table.numbers(column)
    for line in texts.index[np.abs(values) > limit][:1]:
        raise InputError(
            "{place}: {text} is not a {what}. Give degrees from -{limit} to {limit}, or name the columns, as in "
            "`--columns easting=2,northing=1`.",
            place=table.place(line, column),
            text=texts[line],
            what=tr(what),
            limit=limit,
        )
    return values
