"""Rows put aside in a scratch file, in Arrow's own format, so that several tasks can share them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd
import pyarrow as pa

from fmgis.core.atomic_files import task_draft
from fmgis.core.layers.geometries import Geometries, type_names
from fmgis.core.layers.rows import Rows, Selection

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class StoredRows:
    """Called, it gives the rows back. It also says what a writer must know of all parts before it writes the first."""

    content: Path | pa.Table  # the attributes, and then any WKB
    index: pd.Index
    schema: pa.Schema  # of the attributes
    size: int  # their bytes
    geometry_size: int
    geometry_types: frozenset[str] | None
    crs: "CRS | None"

    @classmethod
    def of(cls, rows: Rows, path: Path | None) -> Self:
        """Without a path they stay in memory."""
        content = table = rows.plain().table
        types = crs = None
        if rows.geometry is not None:
            wkb, crs = rows.geometry.wkb, rows.geometry.crs
            content, types = pa.table([*table.columns, wkb], [*rows.names, ""]), type_names(wkb)
        if path is not None:
            with (
                task_draft(path) as draft,
                pa.OSFile(str(draft), "wb") as file,
                pa.ipc.new_file(file, content.schema) as writer,
            ):
                writer.write_table(content)
        sizes = table.nbytes, content.nbytes - table.nbytes
        return cls(content if path is None else path, rows.index, table.schema, *sizes, types, crs)

    def __call__(self, selection: Selection) -> Rows:
        table = self.read(selection)
        if not selection.geometry or self.geometry_types is None:
            return Rows(table, self.index)
        return Rows(table.remove_column(table.num_columns - 1), self.index, Geometries(table.columns[-1], self.crs))

    def read(self, selection: Selection) -> pa.Table:
        """The attributes, and then any WKB."""
        places = [place for place, name in enumerate(self.schema.names) if name in selection]
        places += [len(self.schema)] * (selection.geometry and self.geometry_types is not None)
        if not isinstance(self.content, Path):
            return self.content.select(places)
        if not places:  # Arrow would take that for all
            return pa.table({})
        options = pa.ipc.IpcReadOptions(included_fields=places, use_threads=False)
        with pa.OSFile(str(self.content)) as file:
            return pa.ipc.open_file(file, options=options).read_all()
