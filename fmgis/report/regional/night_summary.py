"""The night's summary of all regions, as a table and as a page. It has no totals, which would hide a gap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.report.findings import flag_faults
from fmgis.report.notice_texts import capped, warnings_in
from fmgis.report.page import Page
from fmgis.report.regional.totals import STATUSES, Totals

_CHANGES = ("added", "changed", "retired", "split", "merged", "renumbered", "redivided", "recomputed")
_COLUMNS = {
    **dict.fromkeys(("region", "status"), "string"),
    **dict.fromkeys(("parcels", *(f"parcels_{status}" for status in STATUSES)), "Int64"),
    **dict.fromkeys(("geodesic_m2", "geodesic_ha", "dem_coverage"), "float64"),
    **dict.fromkeys(("failure", "rerun"), "string"),
    "load_id": "Int64",
    "loaded_at": "string",
    **dict.fromkeys((*_CHANGES, "warnings"), "Int64"),
    "warning_text": "string",
}
_GONE = (
    "Earlier runs had this region. "  # English: a value of the table
    "Its parcels stay in the cadastre until it is renamed or retired there."
)


@dataclass(frozen=True)
class RegionNight:
    """`totals` is None unless it wrote its parcels. `load` holds the figures of the stage that loads the cadastre."""

    name: str
    status: str
    totals: Totals | None = None
    load: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[Notice] = ()
    failure: str | None = None
    rerun: str | None = None


def summary_table(regions: Sequence[RegionNight]) -> pd.DataFrame:
    return pd.DataFrame([_row(region) for region in regions], columns=list(_COLUMNS)).astype(_COLUMNS)


def _row(region: RegionNight) -> dict[str, Any]:
    row: dict[str, Any] = {"region": region.name, "status": region.status}
    row |= {"warnings": len(region.warnings), "warning_text": " | ".join(map(str, region.warnings)) or None}
    if region.load.get("loaded"):  # also if a later stage failed: the cadastre has changed all the same
        row |= {name: region.load.get(name) for name in ("load_id", "loaded_at", *_CHANGES)}
    if (totals := region.totals) is None:
        failure = region.failure or (_GONE if region.status == "gone" else "It wrote no parcels.")
        return row | {"failure": failure, "rerun": region.rerun}
    row |= {"parcels": totals.count} | {f"parcels_{status}": totals.statuses[status] for status in STATUSES}
    areas = {"geodesic_m2": totals.true_m2, "geodesic_ha": totals.true_m2 / 1e4}
    return row | areas | {"dem_coverage": round(totals.coverage, 6)}


def summary_page(regions: Sequence[RegionNight], say: Language, notices: Sequence[Notice] = ()) -> Page:
    page, table = Page(say("Summary of the regions"), say), summary_table(regions)
    failed = [region for region in regions if region.status in ("failed", "incomplete")]
    gone = [region for region in regions if region.status == "gone"]
    warned = [region for region in regions if region.warnings]
    note = say("of {count:# region|# regions}", count=len(regions) - len(gone))
    page.headline(say("Finished"), say.number(len(regions) - len(failed) - len(gone)), note=note)
    page.headline(say("Not finished"), say.number(len(failed)), note=say("their earlier results stay"))
    page.headline(say("With warnings"), say.number(len(warned)), note=say("listed below"))
    page.headline(say("Gone"), say.number(len(gone)), note=say("were in earlier runs"))
    _flag_regions(page, failed, gone, warned)
    flag_faults(page, {status: int(table[f"parcels_{status}"].sum()) for status in STATUSES})
    page.all_clear(say("Every region finished, with no warning."))
    if failed:
        page.section(say("Regions that did not finish"))
    for region in failed:
        page.subsection(region.name)
        page.paragraph(region.failure or say("It wrote no parcels."))
        page.paragraph(say("This command runs it alone:"))
        page.code(str(region.rerun))
    if gone:
        _add_gone(page, gone)
    _add_regions(page, table)
    _add_loads(page, table[table.load_id.notna()])
    if warned:
        page.section(say("Warnings"))
    for region in warned:
        page.subsection(region.name)
        page.bullets(capped(warnings_in(region.warnings, say), say))
    page.notices(notices)
    return page


def _flag_regions(page: Page, failed: list[RegionNight], gone: list[RegionNight], warned: list[RegionNight]) -> None:
    say = page.say

    def named(regions: list[RegionNight]) -> dict[str, int | str]:
        return {"count": len(regions), "names": listing((region.name for region in regions), most=3)}

    if failed:
        page.attention(say("{count:# region|# regions} did not finish ({names})", **named(failed)))
    if gone:
        page.attention(say("{count:# region|# regions} of earlier runs {count:is|are} gone ({names})", **named(gone)))
    if warned:
        page.attention(say("{count:# region has|# regions have} warnings ({names})", **named(warned)))


def _add_regions(page: Page, table: pd.DataFrame) -> None:
    say = page.say
    statuses = {
        "ok": say("finished"),
        "failed": say("not finished"),
        "incomplete": say("incomplete"),
        "gone": say("gone"),
    }
    headings = {
        "region": say("Region"),
        "status": say("Status"),
        "parcels": say("Number of parcels"),
        "parcels_repaired": say("Repaired"),
        "parcels_rejected": say("Rejected"),
        "geodesic_ha": say("True area (ha)"),
        "dem_coverage_percent": say("DEM coverage (%)"),
        "warnings": say("Warnings"),
    }
    page.section(say("Regions"))
    shown = table.assign(status=table.status.map(statuses), dem_coverage_percent=100 * table.dem_coverage)
    page.table(shown, headings, sortable=len(table) > 15, most=len(table), decimals={"dem_coverage_percent": 1})


def _add_loads(page: Page, loads: pd.DataFrame) -> None:
    say = page.say
    page.section(say("Cadastre"))
    if loads.empty:
        page.paragraph(say("Nothing was loaded into the cadastre."))
        return
    headings = {"region": say("Region"), "load_id": say("Load"), "loaded_at": say("Made at (UTC)")}
    headings |= {"added": say("Added"), "changed": say("Changed"), "retired": say("Retired")}
    headings |= {"split": say("Split"), "merged": say("Merged"), "renumbered": say("Renumbered")}
    caption = say("Each region's last load. An unchanged input makes no new one, so mind the time.")
    shown = loads.assign(loaded_at=loads.loaded_at.map(_to_the_minute, na_action="ignore"))
    page.table(shown, headings, caption=caption, sortable=len(loads) > 15, most=len(loads))


def _to_the_minute(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone(UTC):%Y-%m-%d %H:%M}"


def _add_gone(page: Page, gone: Sequence[RegionNight]) -> None:
    say = page.say
    page.section(say("Regions that have gone"))
    page.bullets(region.name for region in gone)
    page.paragraph(
        say("Their parcels stay in the cadastre until you rename or retire the region there."),
        say("A region is listed here for as long as its folder of results exists."),
    )
    page.code("fmgis cadastre rename-region STORE OLD NEW\nfmgis cadastre retire-region STORE REGION")
