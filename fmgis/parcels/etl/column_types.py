"""One type for values of several types, such that none of them changes."""

from collections.abc import Iterable

import pyarrow as pa

from fmgis.errors import InputError
from fmgis.parcels.etl.keys import as_text, is_numeric


def common_type(types: Iterable[pa.DataType]) -> pa.DataType:
    """Text, where nothing else can hold them all."""
    kinds = set(types) - {pa.null()}
    if len(kinds) == 1:
        return kinds.pop()
    if kinds and all(map(is_numeric, kinds)):
        return pa.int64() if all(map(pa.types.is_integer, kinds)) else pa.float64()
    if kinds and all(map(pa.types.is_temporal, kinds)):
        is_zoned = {getattr(kind, "tz", None) is not None for kind in kinds}
        if len(is_zoned) == 1:
            return pa.timestamp("us", "UTC" if is_zoned.pop() else None)
    return pa.string()


def converted(values: pa.Array, kind: pa.DataType, column: str) -> pa.Array:
    """To their `common_type`."""
    if values.type == kind:
        return values
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    try:
        # By way of text, the single-precision 0.1 stays 0.1.
        return (as_text(values) if kind == pa.string() or values.type == pa.float32() else values).cast(kind)
    except pa.ArrowInvalid as error:
        raise InputError(
            "The column {column} has several types, and a value would change in their common one ({error}). Store the "
            "column as text.",
            column=column,
            error=error,
        ) from None
