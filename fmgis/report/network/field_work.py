"""The report's sections on the work in the field: rounds, traverses, heights and stake-out lists."""

import math

import pandas as pd

from fmgis.network.heights import Heights
from fmgis.network.network import PER_DEGREE, SMALL_UNIT, Rounds
from fmgis.network.traverses import Traverses
from fmgis.report.network.headings import UNIT_SIGNS
from fmgis.report.network.tables import Tables

_MOST_SHEETS = 100


def rounds_section(report: Tables, rounds: Rounds) -> None:
    page, say = report.page, report.say
    page.section(say("Faces and rounds"))
    page.paragraph(
        say("The two faces were averaged, and then the rounds. These means are the observations of the adjustment."),
        say("A reading in one face counts as half a round, and is corrected by its station's error."),
    )
    caption = say("The precision that the readings show. It leaves out centring, which all rounds share.")
    report.table(rounds.precision, caption=caption)
    caption = say("The instrument's errors at each station, and m, the standard deviation of one round.")
    report.table(rounds.stations, caption=caption)
    report.table(rounds.means, caption=say("The means. Each set's directions count from its first target."))


def traverse_section(report: Tables, traverses: Traverses) -> None:
    page, say, limits = report.page, report.say, report.adjustment.network.traverse_limits
    unit = SMALL_UNIT[report.adjustment.network.angle_unit]
    page.section(say("Traverses"))
    page.paragraph(
        say(
            "For n points whose ends lie S km apart, the limits are {angular:g}·√n {unit} for the angles, "
            "{across_m:g} + {across_growth_m:g}·√S m across, and {along_m:g} + {along_growth_m:g}·√(n − 1) m along.",
            angular=limits.angular_cc * PER_DEGREE[unit] / PER_DEGREE["cc"],
            unit=UNIT_SIGNS[unit],
            **vars(limits),
        ),
        say("They are the customary Turkish limits, from secondary sources: check them against your regulation.")
        if limits == type(limits)()
        else "",
    )
    page.paragraph(
        say("A misclosure is what should be, less what was measured. Angles and sides are those of the plane."),
        say("A sheet's coordinates follow the compass rule. The result is that of the adjustment, above."),
        say("Y is the easting and X the northing."),
    )
    if len(traverses.misclosures) > 1:
        report.table(traverses.misclosures, ["traverse", "kind", "start", "end", "points", "length_m", "verdict"])
    for _, traverse in traverses.misclosures.head(_MOST_SHEETS).iterrows():
        page.subsection(say("Traverse {traverse}: {start} → {end}", **traverse[["traverse", "start", "end"]]))
        sheet = traverses.sheets[traverses.sheets["traverse"] == traverse["traverse"]]
        report.table(sheet.drop(columns="traverse").dropna(axis="columns", how="all"), most_printed=None)
        _misclosures(report, traverse)
    if len(traverses.misclosures) > _MOST_SHEETS:
        page.paragraph(say("The workbook has the sheets of the other traverses."))


def heights_section(report: Tables, heights: Heights) -> None:
    page, say, test = report.page, report.say, heights.model_test
    page.section(say("Trigonometric heights"))
    page.paragraph(
        say(
            "The height differences are corrected for the Earth's curvature and for refraction (k = {k:g}), and "
            "adjusted between the held heights.",
            k=report.adjustment.network.refraction,
        ),
        say("No height is checked by another, so a blunder would go unseen.")
        if test.passed is None
        else say(
            "m₀ / σ₀ is {ratio}. At {percent:g} % it should lie between {lower} and {upper}.",
            percent=100 * test.confidence,
            **{name: say.number(getattr(test, name), 3) for name in ("ratio", "lower", "upper")},
        ),
    )
    if len(points := heights.points.copy()):
        points.loc[points["held"], ["height_stdev_mm", "height_confidence_mm"]] = None
        report.table(points)
    if len(heights.routes):
        caption = say("Misclosures between held heights, and around loops. A limit is 3.29 standard deviations.")
        report.table(heights.routes, caption=caption)
    if len(heights.reciprocal):
        report.table(heights.reciprocal, caption=say("Lines that were sighted both ways, and the sum of the two."))
    differences = heights.differences.assign(status=heights.differences["status"].replace("used", ""))
    report.table(differences, caption=say("The height difference of each sight, from mark to mark."))


def stake_out_section(report: Tables, stakes: pd.DataFrame) -> None:
    page, say = report.page, report.say
    page.section(say("Stake-out"))
    page.paragraph(
        say("Set 0 on the backsight, which is the first row, and turn clockwise."),
        say("The angle and the distances on the ground have the reductions undone. Bearing and side are of the plane."),
        say("mp is what the errors of the station and the backsight alone do to the stake."),
    )
    for (station, backsight), rows in stakes.groupby(["from", "backsight"], sort=False):
        page.subsection(say("Station {name}, backsight {backsight}", name=station, backsight=backsight))
        report.table(rows.drop(columns=["from", "backsight"]), most_printed=None)


def _misclosures(report: Tables, traverse: pd.Series) -> None:
    page, say, unit = report.page, report.say, SMALL_UNIT[report.adjustment.network.angle_unit]
    if traverse["kind"] == "open":
        page.warning(say("This traverse closes on no known point, so it has no misclosure."))
        return
    facts = {
        say("Length"): say(
            "{metres:,.3f} m, {count:# point|# points}", metres=traverse["length_m"], count=traverse["points"]
        ),
        "fy; fx": " m; ".join(say.number(traverse[f"{axis}_misclosure_m"], 3) for axis in ("easting", "northing"))
        + " m",
    }
    for name, own_unit, decimals, label in [
        ("angular", unit, 1, say("Angular misclosure fβ")),
        ("across", "m", 3, say("Misclosure across, fQ")),
        ("along", "m", 3, say("Misclosure along, fL")),
        ("linear", "m", 3, say("Linear misclosure fS")),
    ]:
        value, limit = traverse[f"{name}_{own_unit}"], traverse[f"{name}_limit_{own_unit}"]
        shown = [f"{say.number(number, decimals)} {UNIT_SIGNS.get(own_unit, own_unit)}" for number in (value, limit)]
        if not math.isnan(limit):
            verdict = say("exceeded") if abs(value) > limit else say("within limits")
            facts[label] = say("{value} (limit {limit}): {verdict}", value=shown[0], limit=shown[1], verdict=verdict)
        elif not math.isnan(value):
            facts[label] = shown[0]
    page.facts(facts)
    if math.isnan(traverse[f"angular_{unit}"]):
        page.paragraph(say("The angles cannot close, for the traverse is not oriented at both ends."))
    if traverse["verdict"] == "exceeded":
        page.warning(say("This traverse exceeds a limit. Find the blunder, or measure it again."))
