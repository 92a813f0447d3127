"""Letting a function take a file's path in place of its content."""

import os
from importlib import import_module
from typing import Any, Literal

from fmgis.errors import InputError
from fmgis.messages import tr

FilePath = str | os.PathLike[str]
Reader = Literal[
    "read_parcels", "read_table", "read_network", "read_points", "read_breaklines", "read_corner_names", "open_raster"
]


def read_if_path(value: Any, reader: Reader, **options: Any) -> Any:
    """A path as the public reader of that name gives it, and anything else as it is.

    The reader is looked up when it is needed, so that the science imports no file format.
    """
    if not isinstance(value, str | os.PathLike):
        return value
    try:
        return getattr(import_module("fmgis"), reader)(value, **options)
    except InputError as error:
        if "`--" in error.args[0]:  # the caller may not take the option that is advised
            advice = tr("That is an option of fmgis.{reader}: read the file with it first.", reader=reader)
            error.args = (f"{error.args[0]} {advice}",)
        raise
