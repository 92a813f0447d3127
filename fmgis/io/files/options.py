"""What the user says about how to read a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from fmgis.core.name_matching import did_you_mean, fold, listing
from fmgis.core.translation import DecimalMark
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike

ColumnNames = str | Mapping[str, str | int]
HeightUnit = Literal["m", "ft", "us-ft"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Every reader takes the ones that apply to its format. None leaves it to the file, or to detection."""

    crs: CRSLike | None = None
    layer: str | None = None  # also a sheet, or a KML folder
    swap_axes: bool = False
    # Text and tables
    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    columns: ColumnNames | None = None
    # Parcels
    id: str | Sequence[str] | None = None
    default_id: str | None = None
    # Points
    classes: str | int | Sequence[int] = "ground"
    height_unit: HeightUnit | None = None
    height_column: str | None = None  # of a layer

    @property
    def id_columns(self) -> tuple[str, ...]:
        return (self.id,) if self.id and isinstance(self.id, str) else tuple(self.id or ())


DETECT = ReadOptions()

LayerKind = Literal["layer", "sheet", "folder"]
_UNKNOWN = {
    "layer": "{file} has no layer {name!r}. {hint}",
    "sheet": "{file} has no sheet {name!r}. {hint}",
    "folder": "{file} has no folder {name!r}. {hint}",
}
_NONE = {"layer": "{file} holds no layer.", "sheet": "{file} holds no sheet.", "folder": "{file} holds no folder."}
_SEVERAL = {
    "layer": "{file} has {count} layers: {names}. Choose one with `--layer`.",
    "sheet": "{file} has {count} sheets: {names}. Choose one with `--layer`.",
    "folder": "{file} has {count} folders: {names}. Choose one with `--layer`.",
}


def choose_layer(file: str, layers: Sequence[str], wanted: str | None, kind: LayerKind = "layer") -> str:
    """The layer that was asked for, in any case, or the only one."""
    if wanted is not None:
        if matches := [name for name in layers if name == wanted] or [n for n in layers if fold(n) == fold(wanted)]:
            return matches[0]
        raise InputError(_UNKNOWN[kind], file=file, name=wanted, hint=did_you_mean(wanted, layers))
    if len(layers) == 1:
        return layers[0]
    if not layers:
        raise InputError(_NONE[kind], file=file)
    raise InputError(_SEVERAL[kind], file=file, count=len(layers), names=listing(layers, most=30))
