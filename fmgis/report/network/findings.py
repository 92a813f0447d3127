"""What needs attention in an adjustment, the gravest first."""

from fmgis.core.name_matching import listing
from fmgis.network.adjustment import Adjustment
from fmgis.network.heights import Heights
from fmgis.report.page import Page


def flag_adjustment(page: Page, adjustment: Adjustment) -> None:
    say, test, statuses = page.say, adjustment.model_test, adjustment.observations["status"]
    if test.passed is None:
        page.attention(say("no observation is checked by another, so a blunder would go unseen"))
    elif test.ratio > test.upper:
        page.attention(say("the model test fails, because the residuals are too large"))
    elif not test.passed:
        page.attention(say("the model test fails, because the residuals are smaller than expected"))
    if hierarchy := adjustment.hierarchy:
        if len(failed := hierarchy.control["id"][hierarchy.control["verdict"] == "failed"]):
            template = "the control {count:point|points} {ids} failed {count:its|their} test"
            page.attention(say(template, count=len(failed), ids=listing(failed, 3)))
        if (scale := hierarchy.scale_test) and scale.significant:
            page.attention(say("the scale differs from the control's by {ppm:+.1f} ppm", ppm=scale.difference_ppm))
    if adjustment.traverses and (count := (adjustment.traverses.misclosures["verdict"] == "exceeded").sum()):
        page.attention(say("{count:# traverse exceeds|# traverses exceed} a limit", count=count))
    if count := statuses.isin(["suspect", "re-measure"]).sum():
        page.attention(say("{count:# observation is|# observations are} suspect, and still in use", count=count))
    if count := (statuses == "left out").sum():
        page.attention(say("{count:# observation was|# observations were} left out", count=count))
    if adjustment.heights:
        _flag_heights(page, adjustment.heights)
    page.all_clear(say("The model test passes, and no observation is suspect."))


def _flag_heights(page: Page, heights: Heights) -> None:
    say = page.say
    if heights.model_test.passed is None:
        page.attention(say("no height is checked by another"))
    elif not heights.model_test.passed:
        page.attention(say("the model test of the heights fails"))
    closed = [table["verdict"] for table in (heights.routes, heights.reciprocal) if "verdict" in table]
    if count := sum((verdicts == "exceeded").sum() for verdicts in closed):
        page.attention(
            say("{count:# height misclosure exceeds its|# height misclosures exceed their} limit", count=count)
        )
    if count := (heights.differences["status"] != "used").sum():
        page.attention(say("{count:# height difference is|# height differences are} suspect or left out", count=count))
