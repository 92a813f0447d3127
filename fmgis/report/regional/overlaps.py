"""Whether the report's total counts any ground twice."""

from contextlib import suppress
from pathlib import Path

from fmgis.core.notices import collecting
from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import InputError
from fmgis.parcels.topology.overlaps import SLIVER_WIDTH_M, SMALLEST_M2, overlaps_of
from fmgis.report.page import Page

MOST_PARCELS = 20_000  # beyond this, the search would take longer than the rest of the report


def add_overlaps(page: Page, parcels: PartitionedLayer, count: int, scratch: Path | None) -> str:
    """Returns what the page may say if nothing needs attention."""
    say, found = page.say, None
    if scratch and 0 < count <= MOST_PARCELS:
        with suppress(InputError), collecting(silent=True):  # some layers cannot be cut, such as one across 180°
            found = overlaps_of(parcels, scratch, SLIVER_WIDTH_M, SMALLEST_M2).query("kind == 'overlap'")
    if found is None:
        return say("Overlaps were not looked for: pipelines/overlaps.yaml does that.")
    if found.empty:
        return say("No parcels overlap.")
    largest = found.iloc[0]
    page.attention(say("parcels overlap in {count:# place|# places}", count=len(found)))
    page.warning(
        say("The overlaps add up to {area:,.2f} m², which the total counts twice.", area=found.area_m2.sum()),
        say("The largest is between {one} and {other}.", one=str(largest.parcel_id), other=str(largest.other_id)),
        say("pipelines/overlaps.yaml lists them all."),
    )
    return ""
