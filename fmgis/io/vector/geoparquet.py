"""GeoParquet layers, read by row groups."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fmgis.core.digests import FileState
from fmgis.errors import InputError
from fmgis.io.files.balance import Balance
from fmgis.io.files.declared_crs import declared_crs
from fmgis.io.vector.features import Features, RowBatch, row_ranges
from fmgis.io.vector.parquet_batches import read_batch


def open_geoparquet(path: Path) -> Features:
    state = FileState.of(path)
    with _reading(state), pq.ParquetFile(path) as file:
        stored = file.schema_arrow
        geo = json.loads((stored.metadata or {}).get(b"geo", b"{}"))
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        _require_true_counts(path.name, file)
        native = _native_geometry(file)
        geometry = geo.get("primary_column") or next(iter(native), None)
        about: dict[str, Any] = native.get(geometry or "", {}) | geo.get("columns", {}).get(geometry, {})
        about = about if geometry else {"crs": None}
    helpers = {geometry, "__index_level_0__", *(path[0] for path in about.get("covering", {}).get("bbox", {}).values())}
    schema = pa.schema([(each.name, _plain(each.type)) for each in stored if each.name not in helpers])
    read = partial(_read, state, schema.names, geometry, about.get("encoding", "WKB"))
    pieces = [
        RowBatch(len(span), partial(read, group, number, len(span)), selects=True)
        for group, rows in enumerate(sizes)
        for number, span in enumerate(row_ranges(rows))
    ]
    crs = declared_crs(about.get("crs", "OGC:CRS84"), path.name)
    return Features(path.name, "GeoParquet", crs, schema, tuple(pieces), Balance(path.name, "rows", sum(sizes)))


def _require_true_counts(name: str, file: pq.ParquetFile) -> None:
    """A row group states its rows, and each of its plain columns its values, which are what gets decoded."""
    flat = next((at for at, column in enumerate(file.schema) if not column.max_repetition_level), None)
    for group in map(file.metadata.row_group, range(file.num_row_groups) if flat is not None else ()):
        if (values := group.column(flat).num_values) != group.num_rows:
            raise InputError(
                "{file}: its header counts {stated:# row|# rows} of {held:,}. Export it again.",
                file=name,
                stated=group.num_rows,
                held=values,
            )


def _native_geometry(file: pq.ParquetFile) -> dict[str, dict[str, Any]]:
    """Columns of Parquet's own GEOMETRY or GEOGRAPHY type, or marked as GeoArrow, as GeoParquet would describe them."""
    found, metadata = {}, file.metadata.metadata or {}
    for column in file.schema:
        about = json.loads(column.logical_type.to_json()) if column.physical_type == "BYTE_ARRAY" else {}
        if about.get("Type") in ("Geometry", "Geography"):
            scheme, _, rest = (crs := about.get("crs") or "OGC:CRS84").partition(":")
            stored = metadata.get(rest.encode(), b"").decode()
            found[column.name] = {"crs": {"srid": rest != "0" and f"EPSG:{rest}", "projjson": stored}.get(scheme, crs)}
    for field in file.schema_arrow:
        marks = field.metadata or {}
        scheme, _, encoding = marks.get(b"ARROW:extension:name", b"").decode().partition(".")
        if scheme == "geoarrow" and encoding not in ("wkt", "box") and field.name not in found:
            crs = json.loads(marks.get(b"ARROW:extension:metadata") or "{}").get("crs")
            found[field.name] = {"crs": crs, "encoding": "WKB" if encoding == "wkb" else encoding}
    return dict(sorted(found.items(), key=lambda item: item[0].lower() not in ("geometry", "geom")))


def _plain(kind: pa.DataType) -> pa.DataType:
    # Each row group has a dictionary of its own, which would give each part other categories.
    return kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind)


@contextmanager
def _reading(state: FileState) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, AttributeError) as error:
        raise InputError(
            "{file} is damaged or incomplete ({error}). Copy or export it again.", file=state.path.name, error=error
        ) from error
    finally:
        state.require_unchanged()


def _read(
    state: FileState,
    names: list[str],
    geometry: str | None,
    encoding: str,
    group: int,
    number: int,
    rows: int,
    with_geometry: bool,
    columns: list[str] | None = None,
) -> pa.Table:
    names = names if columns is None else columns
    columns = [*names, geometry] if with_geometry and geometry else names
    with _reading(state):
        table = pa.table(read_batch(state, group, columns, number)).select(columns)
    if not with_geometry or (geometry and encoding == "WKB"):
        return table
    wkb = _native_to_wkb(table.column(geometry), encoding) if geometry else pa.nulls(rows, pa.binary())
    return pa.table([*table.select(names).columns, wkb], [*names, ""])


def _native_to_wkb(column: pa.ChunkedArray, encoding: str) -> pa.Array:
    import geopandas as gpd

    field = pa.field("geometry", _plain(column.type), metadata={"ARROW:extension:name": f"geoarrow.{encoding}"})
    values = pa.concat_arrays([getattr(chunk, "storage", chunk) for chunk in column.chunks])
    return pa.array(gpd.GeoDataFrame.from_arrow(pa.table([values], schema=pa.schema([field]))).geometry.to_wkb())
