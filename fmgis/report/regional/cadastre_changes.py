"""The report's section on the cadastre: what the last load changed, and which parcels became which."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from fmgis.core.redaction import redact
from fmgis.core.translation import Language, translate_note
from fmgis.report.page import ROWS_ON_A_SHEET, Page


def add_changes(page: Page, changes: Mapping[str, Any] | None) -> None:
    """`changes` is the record of cadastre.load. One that version 1.0 wrote has no lineage and no decision."""
    say = page.say
    page.section(say("Cadastre"))
    if not changes or not changes["loaded"]:
        page.paragraph(say("Nothing was loaded into the cadastre."), say((changes or {}).get("reason") or ""))
        return
    place = {"region": str(changes["region"]), "store": redact(str(changes["store"]))}
    page.paragraph(
        say("The parcels were compared with the region {region} in the cadastre {store}.", **place),
        _load_and_time(say, changes) if changes.get("load_id") is not None else "",
    )
    decision = {
        say("Decision"): changes.get("decision_reference"),
        say("Date of the decision"): changes.get("decision_date"),
    }
    if any(decision.values()):
        page.facts({label: value for label, value in decision.items() if value})
    page.headline(say("Added"), say.number(changes["added"]), note=say("new to the cadastre"))
    page.headline(say("Changed"), say.number(changes["changed"]), note=say("in outline or attributes"))
    page.headline(say("Retired"), say.number(changes["retired"]), note=say("gone from the layer, kept in the history"))
    page.headline(say("Unchanged"), say.number(changes["unchanged"]), note=say("left as they were"))
    if changes["rejected"]:
        page.warning(
            say("{rejected:# rejected parcel was|# rejected parcels were} neither loaded nor retired.", **changes)
        )
    if changes.get("recomputed"):
        page.paragraph(
            say("Unchanged parcels with new terrain statistics: {recomputed:,}.", **changes),
            say("Those follow from the DEM, and make no new version of a parcel."),
        )
    if changes.get("lineage"):
        _add_lineage(page, changes)


def _load_and_time(say: Language, changes: Mapping[str, Any]) -> str:
    # A night without changes loads nothing, and the page then still shows the last load.
    moment = datetime.fromisoformat(changes["loaded_at"]).astimezone(UTC)
    values = {"number": changes["load_id"], "time": f"{moment:%Y-%m-%d %H:%M}"}
    return say("These are the changes of load {number}, made at {time} UTC.", **values)


def add_changed_parcels(page: Page, changes: Mapping[str, Any] | None) -> None:
    parcels = [parcel for parcel in (changes or {}).get("parcels", ()) if parcel["change"] != "recomputed"]
    if not (changes and parcels):
        return
    say, total = page.say, changes["added"] + changes["changed"] + changes["retired"]
    page.subsection(say("Changes in the cadastre"))
    rows = pd.DataFrame(parcels, columns=["parcel_id", "change", "old_m2", "new_m2", "detail"])
    rows = rows.astype({"old_m2": float, "new_m2": float})
    gain = rows.new_m2.fillna(0) - rows.old_m2.fillna(0)
    rows["gain_m2"] = gain.where(rows.change != "rejected")
    headings = {
        "parcel_id": say("Parcel"),
        "change": say("Change"),
        "old_m2": say("True area before (m²)"),
        "new_m2": say("True area now (m²)"),
        "gain_m2": say("Gain or loss (m²)"),
    }
    details = {
        "shape": say("its outline"),
        "attributes": say("its attributes"),
        "shape, attributes": say("its outline and attributes"),
    }
    rows["detail"] = [details.get(text) or translate_note(text, say) for text in rows.detail.astype(object).fillna("")]
    headings |= {"detail": say("What differs")} if any(rows.detail) else {}
    rows["change"] = rows.change.map(say)
    page.table(rows, headings, sortable=len(rows) > 15, total=max(total, len(rows)), most_printed=ROWS_ON_A_SHEET)


def _add_lineage(page: Page, changes: Mapping[str, Any]) -> None:
    say, links = page.say, pd.DataFrame(changes["lineage"])
    page.subsection(say("Splits, merges and new numbers"))
    page.paragraph(
        say("Each row is ground that passed from an old parcel to a new one, as their outlines show."),
        say("A redivision is any other way in which parcels gave way to new ones."),
    )
    kinds = {
        "split": say("Split"),
        "merge": say("Merge"),
        "renumber": say("New number"),
        "redivision": say("Redivision"),
    }
    headings = {
        "kind": say("Change"),
        "old_id": say("Old parcel"),
        "new_id": say("New parcel"),
        "area_m2": say("True area that passed (m²)"),
    }
    links["kind"] = links["kind"].map(kinds)
    page.table(links, headings, sortable=len(links) > 15, total=changes["links"], most_printed=ROWS_ON_A_SHEET)
