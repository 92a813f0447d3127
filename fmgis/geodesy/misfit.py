"""What to tell the user of coordinates that lie outside their CRS."""

from typing import NamedTuple

import numpy as np

from fmgis.errors import CRSError
from fmgis.messages import current_language, formatted, tr


class Cause(NamedTuple):
    """Two sentences in the user's language. They stay apart, because the cure depends on the caller's options."""

    finding: str
    cure: str
    is_swap: bool = False


class Misfit(NamedTuple):
    """`points` are a row of eastings and one of northings. Without a `cause` they may be right, and get a warning."""

    points: np.ndarray
    crs: str
    degrees: int  # outside the CRS's area of use
    cause: Cause | None

    def error(self, source: str, cure: str | None = None) -> CRSError:
        assert self.cause is not None
        (west, east), (south, north) = map(_least_and_greatest, self.points)
        extent = tr(
            "{source}: eastings run from {west} to {east} and northings from {south} to {north}, outside {crs}.",
            source=source, west=west, east=east, south=south, north=north, crs=self.crs,
        )  # fmt: skip
        return CRSError(extent + "\n" + f"{self.cause.finding} {cure or self.cause.cure}".lstrip())


def _least_and_greatest(values: np.ndarray) -> list[str]:
    spec = ",.0f" if np.abs(values).max() > 1000 else ",.4f"
    return [formatted(current_language(), value, spec) for value in (values.min(), values.max())]
