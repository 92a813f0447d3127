"""The report on how well points make a DEM."""

from collections.abc import Iterable

import pandas as pd

from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode
from fmgis.report.page import ROWS_ON_A_SHEET, Page
from fmgis.terrain.study.experiment import Experiment, Factor
from fmgis.terrain.study.plots import class_names
from fmgis.terrain.study.run import DemStudy
from fmgis.terrain.study.statistical_tests import findings_table

_MOST_ROWS = 300


def dem_study_page(study: DemStudy, name: str, language: LanguageCode = "en", notices: Iterable[Notice] = ()) -> Page:
    say = Language(language)
    page = Page(say("Judging a DEM"), say, subtitle=name)
    _headlines(page, study)
    _flag(page, study)
    _what_was_studied(page, study)
    _gross_errors(page, study)
    _experiment(page, study.experiment)
    _best_run(page, study.experiment)
    _classes(page, study)
    _sample(page, study)
    _terms(page, study.experiment.alpha)
    _runs(page, study.experiment)
    _zones(page, study)
    page.notices(notices)
    return page


def _headlines(page: Page, study: DemStudy) -> None:
    say, best = page.say, study.experiment.best
    found, count = study.experiment.runs[best], len(study.points.xyz)
    page.headline(say("Least RMSE"), say.number(found.figures.rmse_m, 3), unit="m", note=best.label(say))
    spacing, flagged = say.number(found.spacing_m, 2), say.number(len(study.gross_errors.points))
    page.headline(say("Point spacing"), spacing, unit="m", note=say("mean, to the nearest point"))
    page.headline(say("Gross errors"), flagged, note=say("flagged among {count:# point|# points}", count=count))
    to_hold = say("to hold {tolerance:g} m", tolerance=study.sample.tolerance_m)
    page.headline(say("Points needed"), say.number(len(study.sample.points)), note=to_hold)
    if study.points.plots:
        template = (
            "This is a sample: the points in {plots:# round plot|# round plots}, which are {count:,} of {total:,}. "
            "Gross errors, the experiment and progressive sampling cover only the plots; the terrain classes cover "
            "the whole cloud."
        )
        spread = study.experiment.held_out
        where = say("The plots are spread over the cloud." if spread else "Each plot lies round a check point.")
        page.warning(say(template, count=count, total=study.points.total, plots=study.points.plots), where)


def _flag(page: Page, study: DemStudy) -> None:
    say, runs = page.say, study.experiment.runs
    best = runs[study.experiment.best]
    if count := len(study.gross_errors.points):
        page.attention(say("{count:# point looks like a gross error|# points look like gross errors}", count=count))
    failed = {finding.test for finding in best.findings if finding.significant}
    if "t" in failed:
        page.attention(say("even the best run is off by {mean:+z,.3f} m on average", mean=best.figures.mean_m))
    if failed - {"t"}:
        page.attention(say("the errors of the best run are not normally distributed"))
    if not failed and (count := sum(any(each.significant for each in run.findings) for run in runs.values())):
        page.attention(say("{count:# run fails|# runs fail} a test, though the best does not", count=count))
    page.all_clear(say("No gross error was found, and no run fails a test."))


def _what_was_studied(page: Page, study: DemStudy) -> None:
    say, experiment, lines = page.say, study.experiment, study.points.lines
    checks = experiment.runs[experiment.best].figures.count
    page.facts(
        {
            say("Points"): say.number(study.points.total),
            say("Check points"): say(
                "{count:,}, held out from the points; their own noise is part of every error"
                if experiment.held_out
                else "{count:,}, measured apart from the points",
                count=checks,
            ),
            say("Break lines"): say("{count:# segment|# segments}", count=len(lines))
            if lines
            else say("none were given"),
        }
    )


def _gross_errors(page: Page, study: DemStudy) -> None:
    say, flagged = page.say, study.gross_errors.points
    page.section(say("Gross errors"))
    method = say("Each height was predicted from its 20 nearest neighbours, without those across a break line.")
    if flagged.empty:
        page.paragraph(method, say("None misses by enough to be flagged."))
        return
    page.paragraph(
        method,
        say(
            "The points below miss by far more than the ground round them is rough. Look at each: a "
            "wall or a manhole can be right."
        ),
        say(
            "They were left out of the experiment and the sample."
            if study.without_gross_errors
            else "They were kept, as asked."
        ),
    )
    headings = {
        "id": say("Point"),
        "easting_m": say("Easting (m)"),
        "northing_m": say("Northing (m)"),
        "height_m": say("Height (m)"),
        "expected_m": say("Expected (m)"),
        "difference_m": say("Difference (m)"),
        "ratio": say("In standard errors"),
    }
    decimals = dict.fromkeys(headings.keys() - {"id"}, 2) | {"ratio": 1}
    page.table(flagged, headings, decimals=decimals, most=_MOST_ROWS, most_printed=ROWS_ON_A_SHEET)
    page.figure(study.gross_errors.plot(say.code), say("Where the flagged points lie."))


def _factor_names(say: Language) -> dict[Factor, str]:
    return {
        "density": say("Point density"),
        "trend": say("Trend degree"),
        "breaklines": say("Break lines"),
        "method": say("Against the TIN"),
    }


def _experiment(page: Page, experiment: Experiment) -> None:
    say, names = page.say, _factor_names(page.say)
    page.section(say("The experiment"))
    page.paragraph(
        say(
            "As in Cömert's thesis (1988), the surface was fitted at several point densities and "
            "trend degrees, and judged at the same check points each time."
        ),
        say("Global is the thesis's multiquadric; local is the one that fmgis makes DEMs with."),
    )
    page.facts({name: text for factor, name in names.items() if (text := _conclusion(experiment, factor, say))})
    page.figure(experiment.plot(say.code), say("The error against the spacing of the points. Lower is better."))


def _runs(page: Page, experiment: Experiment) -> None:
    say, names = page.say, _factor_names(page.say)
    page.section(say("The runs of the experiment"))
    headings = {
        "run": say("Run no."),
        "label": say("Method"),
        "points": say("Points"),
        "spacing_m": say("Spacing (m)"),
        "mean_m": say("Mean (m)"),
        "deviation_m": "s (m)",
        "rmse_m": say("RMSE (m)"),
        "nmad_m": "NMAD (m)",
        "p95_m": say("95 % (m)"),
        "rmse_over_tin": say("RMSE / TIN"),
        "failed": say("Tests failed"),
    }
    signs = {"t": "t", "mann_wald": "χ²", "skewness": "g₁", "kurtosis": "g₂", "kolmogorov": "D"}
    failed = ([signs[f.test] for f in found.findings if f.significant] for found in experiment.runs.values())
    labels = [run.label(say) for run in experiment.runs]
    table = experiment.table.assign(label=labels, failed=list(map("\N{NO-BREAK SPACE}".join, failed)))
    caption = say("Tests failed: t, the mean is not zero; χ² and D, not normal; g₁, skewed; g₂, peaked or flat.")
    page.table(table, headings, decimals={"spacing_m": 2, "rmse_over_tin": 2}, caption=caption)
    page.subsection(say("Tests between runs"))
    tests = experiment.tests_in(say)
    first = {"factor": say("Factor"), "runs": say("Runs compared")}
    _test_table(page, tests.assign(factor=tests["factor"].map(names)), first)


def _conclusion(experiment: Experiment, factor: Factor, say: Language) -> str:
    contrasts = [contrast for contrast in experiment.contrasts if contrast.factor == factor]
    winners = [experiment.most_precise(contrast) for contrast in contrasts if contrast.finding.significant]
    if not winners:
        template = "No difference in precision is shown, in {count:# test|# tests}."
        return say(template, count=len(contrasts)) if contrasts else ""
    count, differ = len(contrasts), len(winners)
    if factor == "trend":
        return say("The trend changes the precision in {differ} of {count:# test|# tests}.", differ=differ, count=count)
    if factor == "density":
        better = sum(run.density_percent == max(experiment.counts) for run in winners)
        template = "The densest points are the most precise in {better} of {count:# test|# tests}."
        return say(template, better=better, count=count)
    if factor == "breaklines":
        better = sum(run.breaklines for run in winners)
        template = "The lines improve the precision in {better} of {count:# test|# tests}, and worsen it in {worse}."
    else:
        better = sum(run.method != "tin" for run in winners)
        template = "The multiquadric is more precise in {better} of {count:# test|# tests}, and less so in {worse}."
    return say(template, better=better, worse=differ - better, count=count)


def _test_table(page: Page, tests: pd.DataFrame, first: dict[str, str]) -> None:
    say = page.say
    headings = {"test": say("Test"), "statistic": say("Test statistic"), "limit": say("Critical value"), "p": "p"}
    p = [f"<{say.number(0.001, 3)}" if value < 0.001 else say.number(value, 3) for value in tests["p_value"]]
    page.table(tests.assign(p=p), first | headings | {"verdict": say("Verdict")}, decimals={"statistic": 3, "limit": 3})


def _best_run(page: Page, experiment: Experiment) -> None:
    say, best = page.say, experiment.best
    found = experiment.runs[best]
    page.section(say("The best run"))
    page.paragraph(
        say(
            "Run {run} ({method}; {points:# point|# points}) has the least RMSE. Its mean difference is "
            "{mean:+z,.3f} m, s is {deviation:,.3f} m, and 95 % of its differences are within {p95:,.3f} m.",
            run=list(experiment.runs).index(best) + 1,
            method=best.label(say),
            points=experiment.counts[best.density_percent],
            mean=found.figures.mean_m,
            deviation=found.figures.deviation_m,
            p95=found.figures.p95_m,
        )
    )
    caption = say(
        "The differences at the check points; red is where the surface lies too high. The histogram "
        "may leave out the largest 1 %."
    )
    page.figure(found.plot(say.code), caption)
    _test_table(page, findings_table(found.findings, say), {})


def _classes(page: Page, study: DemStudy) -> None:
    say, classes, names = page.say, study.classes, class_names(page.say)
    zones = classes.zones[classes.zones["terrain_class"].notna()]
    page.section(say("Terrain classes"))
    page.paragraph(
        say(
            "Slope and break lines, read from the DEM every {spacing:g} m, give each zone its class after Silar. "
            "Neighbours of one class that an analysis of variance cannot tell apart were merged, which leaves "
            "{groups:# group|# groups} from {zones:# zone|# zones}.",
            spacing=classes.spacing_m,
            zones=len(zones),
            groups=zones["group"].nunique(),
        )
    )
    caption = say("Class I slopes up to 5 %, II up to 20 %, and III more. Many break lines raise a zone's class.")
    page.figure(classes.plot(say.code), caption)
    summary = classes.summary.assign(terrain_class=classes.summary["terrain_class"].map(names))
    for column in "points_per_ha", "points":
        ranges = summary[[f"{column}_min", f"{column}_max"]].to_numpy()
        summary[column] = ["–" if pd.isna(low) else f"{say.number(low)} – {say.number(high)}" for low, high in ranges]
    headings = {"terrain_class": say("Terrain class"), "zones": say("Number of zones"), "covered_ha": say("Area (ha)")}
    headings |= {"points_per_ha": say("Advised points per ha"), "points": say("Advised points in all")}
    page.table(summary, headings, decimals={"covered_ha": 2})


def _zones(page: Page, study: DemStudy) -> None:
    say, zones = page.say, study.classes.zones.dropna(subset="terrain_class")
    page.section(say("Terrain of each zone"))
    headings = {
        "block": say("Block"),
        "parcel_id": say("Parcel"),
        "terrain_class": say("Terrain class"),
        "group": say("Group"),
        "slope_percent": say("Mean slope (%)"),
        "curvature_mean": say("Curvature (1/m)"),
        "surface_ratio": say("Surface ratio"),
        "bump_mean_m": say("Bumps (m)"),
        "vector_dispersion": say("Vector dispersion"),
        "breaks_per_ha": say("Breaks per ha"),
    }
    decimals = {"curvature_mean": 4, "surface_ratio": 4, "vector_dispersion": 4, "bump_mean_m": 2, "breaks_per_ha": 1}
    zones = zones.assign(slope_percent=100 * zones["gradient_mean"])
    page.table(zones, headings, decimals=decimals, sortable=True, most=_MOST_ROWS, most_printed=ROWS_ON_A_SHEET)


def _sample(page: Page, study: DemStudy) -> None:
    say, sample = page.say, study.sample
    page.section(say("Progressive sampling"))
    page.paragraph(
        say(
            "Points were added where a linear TIN missed most, and those that later ones made needless were dropped. "
            "That leaves {kept:,} of {count:# point|# points} ({percent:.1f} %), and their TIN misses none by "
            "more than {largest:,.3f} m.",
            kept=len(sample.points),
            count=len(sample.source.xyz),
            percent=100 * sample.share,
            largest=sample.largest_m,
        )
    )
    caption = say("The largest miss as points were added and dropped, and the points that are left.")
    page.figure(sample.plot(say.code), caption)


def _terms(page: Page, alpha: float) -> None:
    say = page.say
    page.section(say("What the figures mean"))
    page.facts(
        {
            say("Height difference"): say("Interpolated minus known."),
            "s": say("The standard deviation of the differences about their mean."),
            say("RMSE"): say("The root of the mean squared difference. It holds both the mean and s."),
            "NMAD": say("Equals s for normal differences, but is unmoved by a few large ones."),
            say("Critical value") + ", p": say(
                "A test fails if its statistic, without the sign, passes the critical value: then p "
                "is under {alpha:g}. "
                "F and Bartlett's test assume normal differences; where those are peaked, trust only a clear result.",
                alpha=alpha,
            ),
            say("Surface ratio"): say("The area of the sloping ground over that of its plan."),
            say("Bumps (m)"): say("The mean distance of the ground from the zone's best-fitting plane."),
            say("Vector dispersion"): say("The standard deviation of the cosines of the slope angles; 0 for a plane."),
        }
    )
