"""A layer that GDAL reads in ranges of rows, and never from the network."""

import io
import math
import threading
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyogrio.util import vsi_path

from fmgis.core.digests import FileState
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.notices import notify
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import CRSError, InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.files.encodings import STRAY_BYTES
from fmgis.io.files.options import choose_layer
from fmgis.io.vector.features import Features, RowBatch, row_ranges

# A format without an index is scanned from its start for every piece, so it gets few pieces.
_MOST_SCANS = 8
_SYNTHETIC = "{file} is marked as synthetic. Its data is invented, and describes no real place."
_STYLE_TABLES = ("layer_styles", "qgis_projects")
# GDAL chooses a driver by the text that it finds, and these ones open whatever that text names.
_INDIRECT = (b"<OGRVRTDataSource", b"gdal_streamed_alg", b"<OGRWFSDataSource", b"WFS_Capabilities")
_NO_PROXY = "none://none"  # curl knows no such scheme, and gives up before it opens a socket

_lock = threading.Lock()
_earlier_settings: dict[str, list[Any]] = defaultdict(list)

# arcs.py drops measures and closes open rings, read.py settles the rings' roles, and GeoJSON's own ids are not used.
_HANDLED_WARNINGS = (
    r"Measured \(M\) geometry|Non closed ring|.*Several features with id|.*invalid winding order|"
    r".*non conformant file extension|Non-conformant content.*successfully parsed|.*organizePolygons|"
    r".*Retrying with IMMUTABLE|Geometry of feature .* cannot be parsed"  # English: GDAL's
)


@dataclass(frozen=True)
class GdalLayer:
    """How to open a layer. `source` is GDAL's name for it, or its content. `read_as` is for reading rows alone."""

    name: str
    source: str | bytes = field(repr=False)
    files: tuple[FileState, ...]
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    read_as: dict[str, Any] = field(default_factory=dict, hash=False)

    def choose(self, wanted: str | None) -> str:
        """The layer that was asked for, or the only one with geometry."""
        with self.reading():
            layers = {name: kind for name, kind in pyogrio.list_layers(self.source) if name not in _STYLE_TABLES}
        spatial = [name for name, kind in layers.items() if kind]
        return choose_layer(self.name, spatial if spatial and wanted is None else list(layers), wanted)

    def info(self) -> dict[str, Any]:
        """Its "features" may come from a header or a cache."""
        with self.reading():
            return pyogrio.read_info(self.source, force_feature_count=True, **self.options)

    def keys(self) -> np.ndarray:
        """The id of every row that is really there, in order."""
        return np.sort(self.read(False, columns=[], return_fids=True).column(0).to_numpy())

    def read(self, with_geometry: bool, **selection: Any) -> pa.Table:
        with self.reading():
            options = self.options | self.read_as | selection
            meta, table = pyogrio.read_arrow(self.source, read_geometry=with_geometry, **options)
            table = pa.table([self._plain(column) for column in table.columns], table.column_names)
        if with_geometry and meta["geometry_type"] is None:
            table = table.append_column("", pa.nulls(len(table), pa.binary()))
        return table

    def _plain(self, column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
        """GDAL passes on bytes that are not UTF-8, such as a letter that its field's width has cut in two."""
        if pa.types.is_dictionary(column.type):  # a coded domain: the code is the value, the text only describes it
            return pa.chunked_array([chunk.indices for chunk in column.chunks], column.type.index_type)
        if column.type != pa.string():
            return column
        with suppress(pa.ArrowInvalid):
            column.validate(full=True)
            return column
        notify("warning", "{file} holds some text that is not UTF-8. Check its letters.", file=self.name)
        values = column.cast(pa.binary()).to_pylist()
        return pa.array(
            [None if value is None else value.decode("utf-8", STRAY_BYTES) for value in values], pa.string()
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            with (
                # GDAL would search its whole database for an unusual .prj, for seconds, each time that a part is read.
                gdal_setting("USE_OSR_FIND_MATCHES", False),
                gdal_setting("GDAL_HTTP_PROXY", _NO_PROXY),
                gdal_setting("GDAL_HTTPS_PROXY", _NO_PROXY),
                hiding_warnings(_HANDLED_WARNINGS),
            ):
                yield
        except pyogrio.errors.CRSError as error:
            raise CRSError(
                "{file}: its CRS is unreadable ({error}). Export it again, with its CRS.", file=self.name, error=error
            ) from error
        except InputError:
            raise
        except (DataSourceError, DataLayerError, OSError, ValueError, IndexError) as error:
            reason = str(error).split("; It might help")[0]
            raise InputError(
                "{file} is damaged or incomplete ({error}). Copy or export it again.", file=self.name, error=reason
            ) from error
        finally:
            for file in self.files:
                file.require_unchanged()


@contextmanager
def gdal_setting(name: str, value: str | bool) -> Iterator[None]:
    """It belongs to the process, so it is put back when the last thread is done. All must give the same value."""
    with _lock:
        _earlier_settings[name].append(pyogrio.get_gdal_config_option(name))
        pyogrio.set_gdal_config_options({name: value})
    try:
        yield
    finally:
        with _lock:
            pyogrio.set_gdal_config_options({name: _earlier_settings[name].pop()})


def is_plain_name(path: Path) -> bool:
    """Whether pyogrio leaves it alone. It takes "yeni!/a.gpkg" for a file in an archive."""
    return vsi_path(str(path)) == str(path)


def gdal_name(path: Path) -> str:
    return str(path) if is_plain_name(path) else f"/vsisubfile/0,{path}"


def in_memory(files: Mapping[str, bytes | bytearray]) -> bytes:
    """Several files, by their suffixes, as one source."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for suffix, data in files.items():
            archive.writestr(f"layer{suffix}", data)
    return content.getvalue()


def require_own_data(name: str, text: bytes) -> None:
    if any(mark in text for mark in _INDIRECT):
        raise InputError(
            "{file} points to data elsewhere, which is never fetched. Export that data as GeoPackage.", file=name
        )


def warn_of_stale_count(name: str, claimed: int, found: int) -> None:
    if claimed != found:
        notify("warning", "{file} says that it has {claimed:# row|# rows}, but holds {found:,}. All of those were "
               "read.",
               file=name, claimed=claimed, found=found)  # fmt: skip


def warn_of_partial_download(name: str, found: int, claimed: int) -> None:
    notify("warning", "{file} holds {found:,} of the {claimed:# feature|# features} that its server had. Fetch the "
           "rest.",
           file=name, found=found, claimed=claimed)  # fmt: skip


def features_of(
    dataset: GdalLayer, format: str, info: Mapping[str, Any], pieces: Sequence[RowBatch], balance: Balance
) -> Features:
    options = dataset.options | dataset.read_as
    with dataset.reading(), pyogrio.open_arrow(dataset.source, use_pyarrow=True, **options) as (meta, reader):
        fields = list(reader.schema)[: len(meta["fields"])]
    if (info["layer_metadata"] or {}).get("SYNTHETIC") == "YES":
        notify("warning", _SYNTHETIC, file=dataset.name)
    types = [getattr(each.type, "storage_type", getattr(each.type, "index_type", each.type)) for each in fields]
    schema = pa.schema(zip([each.name for each in fields], types, strict=True))
    return Features(dataset.name, format, declared_crs(info["crs"], dataset.name), schema, tuple(pieces), balance)


def scanned_pieces(dataset: GdalLayer, rows: int) -> list[RowBatch]:
    spans = row_ranges(rows, max(ROWS_PER_PART, math.ceil(rows / _MOST_SCANS)))
    return [RowBatch(len(span), partial(_read_span, dataset, span)) for span in spans]


def counted_pieces(dataset: GdalLayer, claimed: int, found: int) -> list[RowBatch]:
    """GDAL finds a row by its own count. Where that is wrong, the layer is read in one piece."""
    return scanned_pieces(dataset, found) if claimed == found else [RowBatch(found, dataset.read)]


def _read_span(dataset: GdalLayer, span: range, with_geometry: bool) -> pa.Table:
    table = dataset.read(with_geometry, skip_features=span.start, max_features=len(span), batch_size=len(span))
    if len(table) != len(span):
        raise InputError(
            "{file} is cut short after row {row:,}. Copy it again.", file=dataset.name, row=span.start + len(table)
        )
    return table
