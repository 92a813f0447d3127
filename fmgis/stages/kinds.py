"""The kinds of dataset that are files. A reader's or writer's keywords are the kind's options in the catalog."""

import copy
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NewType

import geopandas as gpd
import pandas as pd
from pydantic import BeforeValidator

from fmgis.core.name_matching import listed
from fmgis.core.notices import collecting
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.records import record_json
from fmgis.core.translation import DecimalMark
from fmgis.core.workbook import stamp_workbook
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.io.breaklines import breakline_files, read_breaklines
from fmgis.io.corner_names import CornerLists
from fmgis.io.files.options import ReadOptions
from fmgis.io.geotiff import open_raster, raster_files, write_raster
from fmgis.io.points.classified_las import save_classified
from fmgis.io.points.las import write_ground_points
from fmgis.io.points.read import point_files, read_points
from fmgis.io.read_table import read_table
from fmgis.io.tables.write import TABLE_SUFFIXES, write_table
from fmgis.io.tables.xlsx_write import write_workbook
from fmgis.io.vector.parcels import open_parcels, parcel_files, read_parcels
from fmgis.io.vector.read import open_attributes, open_layer
from fmgis.io.vector.write import LAYER_SUFFIXES, Layer, write_layer
from fmgis.pipeline import Record, dataset_kind
from fmgis.pipeline.signatures import options_for
from fmgis.report.banner import with_banner
from fmgis.report.letterhead import Office, Signatures, office_lines, signers
from fmgis.report.page import Page, stamp_page, write_page
from fmgis.stages import READING

parcels = dataset_kind(
    "parcels",
    "Parcels from a file, a folder or a glob. They are checked, and each gets a `parcel_id`.",
    files=parcel_files,
    version=2,
    meanings=READING | {"default_id": "The column to use if `id` is not given and the layer has it."},
)
parcels.loader(read_parcels)


@parcels.lazy_loader
def _parcels_in_parts(path: str, **options: Any) -> PartitionedLayer:
    return open_parcels(path, ReadOptions(**options))


@parcels.lazy_loader
def _names_of_corners(path: str, **options: Any) -> CornerLists:
    return CornerLists(path, ReadOptions(**options))


points = dataset_kind(
    "points",
    "A point cloud or point list: a file, a folder or a glob.",
    files=point_files,
    optional=True,
    version=2,
    meanings=READING
    | {
        "classes": "`ground` (2, 8 and 9), `all` (without noise), or LAS class numbers.",
        "height_unit": "The unit of the heights. It replaces what a file says.",
        "height_column": "The column of a layer or list that holds the heights.",
    },
)
points.lazy_loader(read_points)
points.saver(write_ground_points)
points.saver(save_classified)

breaklines = dataset_kind(
    "breaklines",
    "Break lines: a layer, a DXF drawing, or a .brk file beside its point list.",
    files=breakline_files,
    version=2,
    meanings=READING,
)


@breaklines.loader
def _load_breaklines(
    path: str, *, crs: CRSLike | None = None, layer: str | None = None, columns: str | None = None
) -> gpd.GeoDataFrame:
    return read_breaklines(path, crs=crs, layer=layer, columns=columns)


layer = dataset_kind(
    "layer",
    "Any vector layer, as it is.",
    files=parcel_files,
    suffixes=LAYER_SUFFIXES,
    version=2,
    meanings=READING
    | {
        "layer": "The layer to read, if there are several, or the name to write it under.",
        "colours": "For a GeoPackage's QGIS style, the column of colour codes. By default RENK_KODU.",
        "labels": "For a GeoPackage's QGIS style, the column to label by.",
    },
)


@layer.loader
def _whole_layer(path: str, *, layer: str | None = None, crs: CRSLike | None = None) -> gpd.GeoDataFrame:
    return open_layer(path, layer=layer, crs=crs).compute()


@layer.loader
def _whole_attributes(path: str, *, layer: str | None = None) -> pd.DataFrame:
    return open_attributes(path, layer=layer).compute()


@layer.saver
def _save_layer(
    value: gpd.GeoDataFrame | PartitionedLayer | dict[str, Layer],
    path: Path,
    *,
    layer: str | None = None,
    colours: str | None = None,
    labels: str | None = None,
) -> None:
    write_layer(value, path, layer=layer, colours=colours, labels=labels)


layer.lazy_loader(open_layer)
layer.lazy_loader(open_attributes)

table = dataset_kind(
    "table",
    "A table: CSV, Parquet or a workbook.",
    suffixes=TABLE_SUFFIXES,
    version=2,
    meanings=READING
    | {
        "layer": "The sheet of a workbook, if there are several.",
        "text": "Columns to read as text, such as codes like 1.10.",
        "turkish_excel": "Write a CSV with semicolons and decimal commas.",
    },
)
table.saver(write_table)

# In it, what may be a code, such as 1.10, is text.
SpeltTable = NewType("SpeltTable", pd.DataFrame)  # type: ignore[valid-newtype]


@table.loader
def _whole_table(
    path: str,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    text: str | list[str] | None = None,
) -> pd.DataFrame:
    return read_table(path, text=listed(text), sheet=layer, encoding=encoding, separator=separator, decimal=decimal)


@table.loader
def _spelt_table(
    path: str, *, layer: str | None = None, text: str | list[str] | None = None, **options: Any
) -> SpeltTable:
    spelling = options_for(_whole_table, options)
    return SpeltTable(read_table(path, text=listed(text), sheet=layer, keep_spelling=True, **spelling))


@dataclass(frozen=True)
class TableOfFile(PartitionedTable):
    """A stage may know better than the reader which columns hold codes."""

    path: str
    options: dict[str, Any]

    def with_text(self, columns: list[str]) -> PartitionedTable:
        """The file read again, with these columns as they are spelt."""
        options: dict[str, Any] = self.options | {"text": [*listed(self.options.get("text")), *columns]}
        with collecting(silent=True):  # the first reading has said it all
            return PartitionedTable.of(_whole_table(self.path, **options))


@table.loader
def _table_in_parts(path: str, **options: Any) -> PartitionedTable:
    options = options_for(_whole_table, options)
    return TableOfFile(PartitionedTable.of(_whole_table(path, **options)).parts, path, options)


raster = dataset_kind(
    "raster",
    "A raster of one band, such as a DEM. A result is a Cloud-Optimized GeoTIFF.",
    files=raster_files,
    suffixes=(".tif", ".tiff"),
    version=2,
    meanings=READING,
)
raster.lazy_loader(open_raster)
raster.saver(write_raster)

record = dataset_kind("record", "A few named values, as JSON.", suffixes=(".json",))


@record.loader
def _load_record(path: str) -> dict[str, Any]:
    try:
        return json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise InputError(
            "{file} is not JSON ({error}). Run the stage that writes it.", file=Path(path).name, error=error
        ) from error


@record.saver
def _save_record(value: Record, path: Path) -> None:
    path.write_text(record_json(value), "utf-8")


text = dataset_kind("text", "Plain UTF-8 text.")


@text.loader
def _load_text(path: str) -> str:
    return Path(path).read_text("utf-8-sig")


@text.saver
def _save_text(value: str, path: Path) -> None:
    path.write_text(value, "utf-8")


page = dataset_kind(
    "page",
    "A report: one offline HTML file.",
    suffixes=(".html",),
    stamp=stamp_page,
    banner=with_banner,
    version=2,
    shared_options=("office", "signatures"),
    meanings={
        "office": "The name, or the lines, above the title. By default the parameter `office`.",
        "signatures": "The roles that sign, or each role with its name. By default the parameter `signatures`.",
    },
)


def _plain_signatures(given: Any) -> list[dict[str, str]] | None:
    return None if given is None else [{role: name} for role, name in signers(given)]


@page.saver
def _save_page(
    value: Page,
    path: Path,
    *,
    office: Annotated[Office | None, BeforeValidator(office_lines)] = None,
    signatures: Annotated[Signatures | None, BeforeValidator(_plain_signatures)] = None,
) -> None:
    """What a stage has put on its own page stays."""
    headed = copy.copy(value)
    headed.office = office if value.office is None else value.office
    headed.signatures = signatures if value.signatures is None else value.signatures
    write_page(headed, path)


workbook = dataset_kind("workbook", "A formatted Excel workbook.", suffixes=(".xlsx",), stamp=stamp_workbook)
workbook.saver(write_workbook)
