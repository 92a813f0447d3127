"""The report of a network adjustment, and its station abstract."""

from typing import Any

import pandas as pd

from fmgis.core.translation import Language
from fmgis.geodesy.crs import describe_crs
from fmgis.messages import LanguageCode
from fmgis.network.adjustment import Adjustment, Hierarchy
from fmgis.network.network import PER_DEGREE, SMALL_UNIT
from fmgis.report.network.field_work import heights_section, rounds_section, stake_out_section, traverse_section
from fmgis.report.network.findings import flag_adjustment
from fmgis.report.network.headings import DECIMALS, UNIT_SIGNS, headings
from fmgis.report.network.tables import Tables, points_as_shown
from fmgis.report.notice_texts import warnings_in
from fmgis.report.page import ROWS_ON_A_SHEET, Page

_MOST_SETS = 200
_MOST_PRINTED_POINTS = 200
_NAMES = ("type", "from", "backsight", "to")
_COMPASS = {"n": "north", "s": "south", "e": "east", "w": "west"}


def network_report(adjustment: Adjustment, parcels: pd.DataFrame, stakes: pd.DataFrame, language: LanguageCode) -> Page:
    """The verdicts and the results first, and then the chain from the field book to them."""
    say = Language(language)
    page = Page(say("Network adjustment"), say, _subtitle(adjustment, say))
    report = _Report(page, adjustment, say, headings(say, adjustment.network.confidence))
    flag_adjustment(page, adjustment)
    report.overview()
    report.outliers()
    if adjustment.hierarchy:
        report.control(adjustment.hierarchy)
    report.statistics()
    if len(parcels):
        report.parcels(parcels)
    report.coordinates()
    if adjustment.traverses:
        traverse_section(report, adjustment.traverses)
    if adjustment.heights:
        heights_section(report, adjustment.heights)
    if len(stakes):
        stake_out_section(report, stakes)
    if adjustment.hierarchy:
        report.models(adjustment.hierarchy)
    if adjustment.network.rounds:
        rounds_section(report, adjustment.network.rounds)
    report.reductions()
    report.observations()
    page.notices(adjustment.notices)
    return page


def abstract_page(adjustment: Adjustment, language: LanguageCode = "en") -> Page:
    """The "Genel Abris": a block for each direction set."""
    say, network, abstract = Language(language), adjustment.network, adjustment.station_abstract()
    page = Page(say("Station abstract"), say, _subtitle(adjustment, say))
    flag_adjustment(page, adjustment)
    if count := len(warnings_in(adjustment.notices, say)):
        page.attention(say("the report of the adjustment has {count:# warning|# warnings}", count=count))
    if abstract.empty:
        page.paragraph(say("This network has no direction sets."))
        return page
    page.paragraph(
        say("Observed + (t − T) + v is the adjusted direction. With the orientation added, it is the bearing."),
        say("Bearings and sides are those of the plane. A direction without a residual v was left out."),
    )
    sets = abstract.groupby(["from", "set"], sort=False)
    if sets.ngroups > _MOST_SETS:
        template = "This page holds {shown:,} of {total:# direction set|# direction sets}. The workbook has them all."
        page.warning(say(template, shown=_MOST_SETS, total=sets.ngroups))
    orientation, names = f"orientation_{network.angle_unit}", headings(say, network.confidence)
    columns = {name: names[name] for name in abstract if name not in ("from", "set", "status", orientation)}
    firsts = sets[orientation].first().head(_MOST_SETS)
    places = adjustment.points.set_index("id")[["easting", "northing"]].reindex(firsts.index.get_level_values("from"))
    for ((station, label), rows), angle, place in zip(sets, firsts, places.to_numpy(), strict=False):
        easting, northing = (say.number(value, 4) for value in place)
        page.subsection(say("Station {name}, set {label}", name=station, label=label))
        page.paragraph(
            say("Easting {easting} m, northing {northing} m.", easting=easting, northing=northing),
            say(
                "Orientation {angle} {unit}.",
                angle=say.number(angle, DECIMALS[orientation]),
                unit=UNIT_SIGNS[network.angle_unit],
            ),
        )
        page.table(rows, columns, decimals=DECIMALS)
    return page


def _subtitle(adjustment: Adjustment, say: Language) -> str:
    network = adjustment.network
    crs = [describe_crs(network.crs)] if network.crs else []
    return " · ".join([network.name, say("Model: {name}", name=say(adjustment.model)), *crs])


class _Report(Tables):
    def overview(self) -> None:
        page, say, adjustment = self.page, self.say, self.adjustment
        roles, test = adjustment.points["role"], adjustment.model_test
        page.headline(
            say("Adjusted points"),
            say.number(roles.isin(["new", "datum"]).sum()),
            note=say(
                "{count:# more is a control point|# more are control points}",
                count=roles.isin(["fixed", "control"]).sum(),
            ),
        )
        page.headline(
            say("Observations used"),
            say.number(adjustment.network.used.sum()),
            note=say("{count:,} left out", count=(~adjustment.network.used).sum()),
        )
        verdict = {True: say("the model test passes"), False: say("the model test fails"), None: say("no redundancy")}
        page.headline("m₀ / σ₀", say.number(test.ratio, 2), note=verdict[test.passed])
        page.headline(say("Mean coordinate precision"), say.number(adjustment.mean_precision_mm, 1), unit="mm")
        if adjustment.traverses:
            verdicts = adjustment.traverses.misclosures["verdict"]
            note = say("{count:# is|# are} within the limits", count=(verdicts == "within limits").sum())
            page.headline(say("Traverses"), say.number(len(verdicts)), note=note)
        if test.ratio > test.upper:
            page.paragraph(
                say(
                    "The residuals are larger than the stated precision allows. Look for a blunder, for control "
                    "that has moved, or for standard deviations that are too small."
                )
            )
        elif test.ratio < test.lower:
            page.paragraph(say("The residuals are smaller than the stated precision leads one to expect."))
        page.figure(adjustment.plot(say.code), say("The network, with the confidence ellipse of each adjusted point."))

    def reductions(self) -> None:
        page, say, reductions = self.page, self.say, self.adjustment.reductions
        if len(reductions.distances) or len(reductions.directions):
            page.section(say("Reductions"))
        if len(reductions.distances):
            caption = say("Distances. The corrections, added to the observed length, give the length in the plane.")
            self.table(reductions.distances, caption=caption)
        if len(reductions.directions):
            self.table(reductions.directions, caption=say("Directions. t − T turns the geodesic into its chord."))

    def outliers(self) -> None:
        page, say, found, table = self.page, self.say, self.adjustment.outliers, self.adjustment.observations
        if found is not None:
            page.section(say("Data snooping"))
            if self.adjustment.hierarchy:
                free = self.adjustment.hierarchy.free
                page.paragraph(
                    say(
                        "The observations were tested in a free adjustment, which the control cannot strain. Without "
                        "outliers it has {freedom:# degree|# degrees} of freedom, and m₀ / σ₀ is {ratio}.",
                        freedom=free.degrees_of_freedom,
                        ratio=say.number(free.model_test.ratio, 2),
                    )
                )
            if len(found):
                self.table(
                    found,
                    [*_NAMES, "w", "tau", "redundancy", "error", "unit", "rivals", "action"],
                    say(
                        "In the order found. The error is how far the observation is off; w, τ and r are explained "
                        "with the residuals."
                    ),
                )
            else:
                page.paragraph(say("No outlier was found."))
        if len(left_out := table[table["status"] == "left out"]):
            page.section(say("Observations left out"))
            self.table(left_out, [*_NAMES, "observed", "unit", "note"])

    def control(self, hierarchy: Hierarchy) -> None:
        page, say, scale = self.page, self.say, hierarchy.scale_test
        page.section(say("Test of the control"))
        page.paragraph(
            say(
                "A Helmert transformation fits the control to the free network. A point whose residual v is "
                "more than the precision of both explains fails, and becomes a new point."
            )
        )
        self.table(hierarchy.control)
        if scale:
            page.paragraph(
                say(
                    "The free network's scale differs from the control's by {ppm:+.2f} ± {error:.2f} ppm.",
                    ppm=scale.difference_ppm,
                    error=scale.standard_error_ppm,
                ),
                say("That is significant.") if scale.significant else say("That is not significant."),
            )
        if len(hierarchy.doubtful):
            page.subsection(say("Fixed against freed"))
            page.paragraph(
                say(
                    "Each doubtful point was adjusted both ways. If the shifts do not matter for the work, it can "
                    "be kept fixed."
                )
            )
            self.table(hierarchy.doubtful)

    def statistics(self) -> None:
        say, test = self.say, self.adjustment.model_test
        summary: dict[str, Any] = self.adjustment.summary
        check, estimated = summary["nonlinear_check"], summary["sigma0_used"] == "aposteriori"
        unit = SMALL_UNIT[self.adjustment.network.angle_unit]
        self.page.section(say("Adjustment"))
        self.page.facts(
            {
                say("Observations used"): say.number(summary["equations"]),
                say("Unknowns, with orientations"): say.number(summary["unknowns"]),
                say("Datum defect"): say.number(summary["defect"]),
                say("Degrees of freedom"): say.number(summary["degrees_of_freedom"]),
                "[pvv]": say.number(summary["sum_pvv"], 3),
                say("σ₀, a priori"): say.number(summary["sigma0_apriori"], 3),
                say("m₀, a posteriori"): say.number(summary["sigma0_aposteriori"], 3),
                say("Model test"): say(
                    "m₀ / σ₀ is {ratio}. At {percent:g} % it should lie between {lower} and {upper}.",
                    percent=100 * test.confidence,
                    **{name: say.number(getattr(test, name), 3) for name in ("ratio", "lower", "upper")},
                ),
                say("Standard errors follow from"): "m₀" if estimated else "σ₀",
                say("Iterations"): say.number(summary["iterations"]),
                say("Final check"): say(
                    "The residuals agree with the nonlinear equations within {mm:.4f} mm and {angle:.4f} {unit}.",
                    mm=check["largest_mm"],
                    angle=check["largest_cc"] * PER_DEGREE[unit] / PER_DEGREE["cc"],
                    unit=UNIT_SIGNS[unit],
                ),
            }
        )

    def coordinates(self) -> None:
        say, network, points = self.say, self.adjustment.network, points_as_shown(self.adjustment)
        axes = [name for name in points if name in ("x", "y")]
        ways = dict(zip("xy", (say(_COMPASS[letter]) for letter in network.axes), strict=True))
        names = {"first": axes[0], "second": axes[1]}
        self.page.section(say("Adjusted coordinates"))
        self.page.paragraph(
            *(say("{axis} points {way}.", axis=axis, way=ways[axis]) for axis in axes),
            say(
                "m{first}, m{second} and mp are the standard errors of {first}, {second} and the position. a and b are "
                "the half-axes of the standard error ellipse, and θ is the bearing of a.",
                **names,
            ),
        )
        if (points["role"] == "fixed").any():
            self.page.paragraph(say("These errors take the fixed points as free of error."))
        errors = [f"s{axis}_mm" for axis in axes] + ["position_error_mm", "ellipse_a_mm", "ellipse_b_mm"]
        errors.append(f"ellipse_bearing_{network.angle_unit}")
        points.loc[points["role"] == "fixed", errors] = None
        self.table(points, ["id", "role", *axes, *errors], most_printed=_MOST_PRINTED_POINTS)

    def parcels(self, areas: pd.DataFrame) -> None:
        self.page.section(self.say("Parcels"))
        self.page.paragraph(self.say("The standard error follows from the full covariance of the corners."))
        self.table(
            areas[[name for name in self.headings if name in areas]].dropna(axis="columns", how="all"),
            most_printed=_MOST_PRINTED_POINTS,
        )

    def models(self, hierarchy: Hierarchy) -> None:
        page, say = self.page, self.say
        page.section(say("The three models"))
        if hierarchy.comparison is None:
            page.paragraph(say("The dynamic models need the precision of the control, and none is given."))
            return
        page.paragraph(
            say(
                "The dynamic model takes the control's coordinates as observations, and corrects them. The "
                "semi-dynamic model has the same new points, and leaves the control unchanged. Shifts are "
                "from the hierarchical result."
            )
        )
        self.table(hierarchy.comparison.models)
        self.table(hierarchy.comparison.points)

    def observations(self) -> None:
        page, say, reliability = self.page, self.say, self.adjustment.reliability
        table = self.adjustment.observations[self.adjustment.network.used]
        page.section(say("Residuals and reliability"))
        page.paragraph(
            say(
                "v is the residual and σ the stated standard deviation. r is the share of a blunder that "
                "shows in v, and ∇ the smallest blunder that would be detected."
            ),
            say("w and τ are v over its own standard error, by σ₀ and by m₀."),
            say(
                "An observation is suspect if |w| exceeds {w:.2f} and |τ| exceeds {tau:.2f}.",
                w=reliability.w_limit,
                tau=reliability.tau_limit,
            )
            if reliability.tau_limit
            else say("An observation is suspect if |w| exceeds {w:.2f}.", w=reliability.w_limit),
        )
        if len(table) > ROWS_ON_A_SHEET:
            page.paragraph(say("Those with the largest |w| come first."))
            table = table.sort_values("w", key=abs, ascending=False)
        numbers = ["observed", "residual", "stdev", "detectable_error", "residual_unit", "redundancy", "w", "tau"]
        self.table(table.assign(status=table["status"].replace("used", "")), [*_NAMES, *numbers, "status"])
