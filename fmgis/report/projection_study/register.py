"""The projection study's sections on registered areas: the verdicts that need attention, and then the rest."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import pandas as pd

from fmgis.areas.registered import OUTSIDE, TOO_COARSE, VERDICTS, WITHIN
from fmgis.core.partitions import PartitionedTable
from fmgis.messages import tr
from fmgis.report.findings import outside_tolerance
from fmgis.report.page import Page
from fmgis.report.projection_study import tables
from fmgis.report.projection_study.tables import StudyTables

_VERDICT_COLUMNS = ["grid_verdict", "true_verdict"]
_ERRORS = ["rounding_error_m2", "standard_error_m2"]
_CHECKED = ["parcel_id", "registered_m2", "grid_less_registered_m2", "true_difference_m2", "tolerance_m2", *_ERRORS]
_MOST_OUTSIDE, _MOST_PRINTED_OUTSIDE, _MOST_OTHERS = 1000, 100, 30

Tally = Counter[tuple[str, str]]


@dataclass(frozen=True)
class Register:
    """`tally` counts by column and verdict. Both tables are by grid area, and have the worst parcels first."""

    tally: Tally
    outside: pd.DataFrame
    others: pd.DataFrame

    @classmethod
    def of(cls, registered: PartitionedTable) -> Self:
        tallies, outside, others = zip(*registered.each(tr("Counting verdicts"), _summary_of), strict=True)
        worst = _worst(pd.concat(outside), _MOST_OUTSIDE), _worst(pd.concat(others), _MOST_OTHERS)
        return cls(sum(tallies, Counter()), *worst)

    def count(self, verdict: str) -> int:
        return self.tally["grid_verdict", verdict]


def add_verdicts(page: Page, study: StudyTables, register: Register) -> None:
    say, tally = page.say, register.tally
    _flag(page, register)
    page.section(say("Registered areas"))
    if len(register.outside):
        page.table(
            tables.registered_in_words(register.outside, say),
            study.headings_of(say, *_CHECKED, "grid_verdict"),
            caption=say("The parcels that are outside the tolerance, the worst first."),
            sortable=len(register.outside) > 15,
            total=register.count(OUTSIDE),
            most_printed=_MOST_PRINTED_OUTSIDE,
        )
    counts = {column: [tally[column, verdict] for verdict in VERDICTS] for column in _VERDICT_COLUMNS}
    summary = pd.DataFrame({"verdict": [say(verdict) for verdict in VERDICTS], **counts})
    headings = {"verdict": say("Verdict"), "grid_verdict": say("By grid area"), "true_verdict": say("By true area")}
    page.table(summary[summary[list(counts)].any(axis=1)], headings, caption=say("Number of parcels."))
    page.paragraph(tables.verdicts_explained(say))


def add_other_parcels(page: Page, study: StudyTables, register: Register) -> None:
    say, rows = page.say, register.others
    if rows.empty or not (register.tally or "standard_error_m2" in rows):
        return
    if register.tally:
        page.section(say("The other registered areas") if len(register.outside) else say("Each registered area"))
        columns = [*_CHECKED, "grid_verdict"]
    else:
        page.section(say("How well the areas are known"))
        page.paragraph(say("No registered areas were checked; the notes at the end say why."))
        columns = ["parcel_id", "geodesic_m2", *_ERRORS]
    page.table(
        tables.registered_in_words(rows, say),
        study.headings_of(say, *columns),
        caption=tables.standard_error_explained(say) if "standard_error_m2" in rows else "",
        sortable=True,
        total=study.recommendation["parcels"] - register.count(OUTSIDE),
    )


def _flag(page: Page, register: Register) -> None:
    say = page.say
    if count := register.count(OUTSIDE):
        page.attention(outside_tolerance(count, register.outside["parcel_id"].tolist(), say))
    elif count := register.tally["true_verdict", OUTSIDE]:
        page.attention(say("{count:# parcel is|# parcels are} outside the tolerance by true area only", count=count))
    if count := register.count(TOO_COARSE):
        template = "the corners of {count:# parcel|# parcels} are rounded too coarsely for a verdict"
        page.attention(say(template, count=count))
    if count := register.count(WITHIN):
        page.all_clear(
            say("{count:The one registered area is|All # registered areas are} within the tolerance.", count=count)
        )


def _summary_of(part: pd.DataFrame) -> tuple[Tally, pd.DataFrame, pd.DataFrame]:
    columns = part.columns.intersection(_VERDICT_COLUMNS)
    counts = {(column, verdict): n for column in columns for verdict, n in part[column].value_counts().items()}
    is_outside = part.filter(["grid_verdict"]).eq(OUTSIDE).any(axis=1)
    return Counter(counts), _worst(part[is_outside], _MOST_OUTSIDE), _worst(part[~is_outside], _MOST_OTHERS)


def _worst(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Without verdicts, the largest."""
    measured = table.dropna(subset="geodesic_m2")
    if "grid_verdict" not in table:
        return measured.nlargest(most, "geodesic_m2")
    excess = measured["grid_difference_m2"].abs() / measured["tolerance_m2"]
    return measured.iloc[(-excess).to_numpy(float).argsort(kind="stable")[:most]]
