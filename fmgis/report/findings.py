"""What several reports say in their openings."""

from collections.abc import Mapping

from fmgis.core.name_matching import listing
from fmgis.core.translation import Language
from fmgis.report.page import Page


def flag_faults(page: Page, statuses: Mapping[str, int]) -> None:
    """From the number of parcels with each status."""
    if count := statuses.get("rejected"):
        page.attention(page.say("{count:# parcel was|# parcels were} rejected, with no area", count=count))
    if count := statuses.get("repaired"):
        page.attention(page.say("{count:# parcel has|# parcels have} a repaired outline", count=count))


def outside_tolerance(count: int, first_ids: list[str], say: Language) -> str:
    """A few parcels are named, and more are counted."""
    if count > 3:
        return say("the registered areas of {count:# parcel|# parcels} are outside the tolerance", count=count)
    if count > 1:
        return say("the registered areas of parcels {ids} are outside the tolerance", ids=listing(first_ids[:count]))
    return say("the registered area of parcel {id} is outside the tolerance", id=str(first_ids[0]))
