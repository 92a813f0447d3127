"""What a load did, as the user is told: at once, or from the record at any later time."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from fmgis.cadastre.backends.base import Database, require_text
from fmgis.cadastre.ground import KEYS, compare_ground, stored_outlines
from fmgis.cadastre.history import parse_date, read_load, select_versions, state_after
from fmgis.cadastre.lineage import KINDS, no_lineage, trace_lineage
from fmgis.cadastre.schema import LINEAGE, LINEAGE_COLUMNS, STATISTICS, identity
from fmgis.cadastre.verdicts import Verdict, verdicts_from_json
from fmgis.core import display
from fmgis.core.columns import TEXT
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import LanguageCode, current_language

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COUNTS = ("added", "changed", "retired", "unchanged", "rejected")

_MOST_LISTED = 1000
_NO_ID = "No column is named as the parcels' id. To load them, set the parameter id."
_PARTICIPLES = dict(zip(KINDS, ("split", "merged", "renumbered", "redivided"), strict=True))
_COUNTED = {
    "added": "{count:,} added",
    "changed": "{count:,} changed",
    "retired": "{count:,} retired",
    "unchanged": "{count:,} unchanged",
    "rejected": "{count:,} rejected",
    "split": "{count:,} split",
    "merged": "{count:,} merged",
    "renumbered": "{count:,} renumbered",
    "redivided": "{count:,} redivided",
}


@dataclass(frozen=True)
class Decision:
    """The decision behind a load, such as a court's or a cadastre commission's."""

    day: date | None = None
    reference: str | None = None

    @classmethod
    def of(cls, day: str | date | None, reference: str | None) -> Self:
        day = parse_date(day.strip()) if isinstance(day, str) else day
        day = day.date() if isinstance(day, datetime) else day
        if day and day > date.today() + timedelta(days=1):  # a day's grace, for time zones
            raise InputError(
                "The decision's date {day} lies in the future. Give the day on which it was taken.", day=day
            )
        if reference is not None:
            require_text(reference := str(reference).strip(), "decision")
        return cls(day, reference)

    @classmethod
    def behind(cls, load: Any) -> Self:
        day, reference = (None if pd.isna(value) else value for value in (load.decision_date, load.decision_reference))
        return cls(date.fromisoformat(day) if day else None, reference)


@dataclass(frozen=True)
class Load:
    """What a load of the cadastre did, or what a dry run would do.

    Attributes
    ----------
    store : str
        The cadastre's name, without user or password.
    region : str
        The region that was loaded.
    load_id : int or None
        The load's number. A dry run has none.
    loaded_at : datetime
        When it was made, in UTC.
    added : int
        Parcels whose id the region did not have.
    changed : int
        Parcels with a new version, because their outline or attributes differ.
    retired : int
        Parcels that are no longer in the region.
    unchanged : int
        Loaded parcels that keep their version.
    rejected : int
        Parcels whose geometry could not be used. A version that they have stays in force.
    parcels : DataFrame
        A row for each parcel that was affected: `parcel_id`, `change` (rejected, retired, changed, added or
        recomputed), the true areas `old_m2` and `new_m2`, and `detail`, which says what differs or why the geometry was
        rejected.
    recomputed : int
        Unchanged parcels that have new terrain statistics.
    lineage : DataFrame
        A row for each link between an old and a new parcel: `old_id`, `new_id`, `kind` (split, merge, renumber or
        redivision), and `area_m2`, the true area that passed from the one to the other.
    decision_date : date or None
        The day of the decision behind the load.
    decision_reference : str or None
        That decision's reference.
    store_id : str or None
        The identity of the cadastre, which its copies and dumps share.
    verdicts : tuple
        The guards' findings as they are stored. `guards` shows them as a table.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    >>> cadastre = fmgis.open_cadastre("outputs/cadastre_lineage.gpkg")
    >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
    >>> parcels.loc[0, "parcel_id"] = "101"
    >>> load = cadastre.load(parcels, region="emet", id="parcel_id")
    >>> load.added, load.retired
    (1, 1)
    >>> load.lineage[["old_id", "new_id", "kind"]]
      old_id new_id      kind
    0      1    101  renumber
    """

    store: str
    region: str
    load_id: int | None
    loaded_at: datetime
    added: int
    changed: int
    retired: int
    unchanged: int
    rejected: int
    parcels: pd.DataFrame
    recomputed: int = 0
    lineage: pd.DataFrame = field(default_factory=no_lineage)
    decision_date: date | None = None
    decision_reference: str | None = None
    store_id: str | None = None
    verdicts: tuple[Verdict, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of added, changed, retired, unchanged and rejected parcels."""
        return {name: getattr(self, name) for name in COUNTS}

    @property
    def lineage_counts(self) -> dict[str, int]:
        """How many of the old parcels were split, merged, renumbered and redivided."""
        kinds = self.lineage.drop_duplicates("old_id")["kind"]
        return {word: int((kinds == kind).sum()) for kind, word in _PARTICIPLES.items()}

    @property
    def guards(self) -> pd.DataFrame:
        """The guards that were over their limit: `guard`, `percent`, `limit_percent`, `outcome`, `code`, `message`."""
        rows = [(v.guard, v.percent, v.limit_percent, v.outcome, v.code, str(v.notice)) for v in self.verdicts]
        return pd.DataFrame(rows, columns=["guard", "percent", "limit_percent", "outcome", "code", "message"])

    def __repr__(self) -> str:
        return self._summary(Language("en"))

    def __str__(self) -> str:
        return self._summary(Language(current_language()))

    def _repr_html_(self) -> str:
        return display.notebook_html(str(self), *(table for table in (self.parcels, self.lineage) if len(table)))

    def _summary(self, say: Language) -> str:
        template = (
            "Load {load} of {region} into {store}: {counts}."
            if self.load_id
            else "Dry run of {region} into {store}: {counts}."
        )
        sentences = [
            say(template, load=self.load_id, region=self.region, store=self.store, counts=_counted(say, self.counts))
        ]
        if lineage := {word: count for word, count in self.lineage_counts.items() if count}:
            sentences.append(say("Of the old parcels, {counts}.", counts=_counted(say, lineage)))
        if self.recomputed:
            sentences.append(say("Of the unchanged, {count:,} with new terrain statistics.", count=self.recomputed))
        return " ".join(sentences)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw a bar for each of the counts.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            The language of the labels.

        Returns
        -------
        matplotlib.figure.Figure
            The chart.
        """
        say, counts = Language(language), list(self.counts.values())
        axes = display.new_axes(say, height=2.4)
        colours = display.GREEN, display.BLUE, display.AMBER, display.GREY, display.RED
        axes.bar_label(axes.barh(range(len(counts)), counts, color=colours), list(map(say.number, counts)), padding=3)
        axes.set_yticks(range(len(counts)), [say(name) for name in COUNTS])
        axes.set_xlabel(say("Number of parcels"))
        axes.locator_params(axis="x", integer=True)
        axes.invert_yaxis()
        return axes.figure  # type: ignore[return-value]


def _counted(say: Language, counts: dict[str, int]) -> str:
    return ", ".join(say(_COUNTED[word], count=count) for word, count in counts.items())


def change_list(
    accepted: pd.DataFrame, retired: pd.DataFrame, rejected: pd.DataFrame, recomputed: pd.DataFrame
) -> pd.DataFrame:
    """`Load.parcels`: first what alters the record, then what adds to it, and last what is only derived."""
    is_new = accepted["old_m2"].isna()
    groups = (  # with the columns that hold old_m2, new_m2 and detail
        ("rejected", rejected, "old_m2", None, "note"),
        ("retired", retired, "geodesic_m2", None, None),
        ("changed", accepted[~is_new], "old_m2", "geodesic_m2", "differs_in"),
        ("added", accepted[is_new], None, "geodesic_m2", None),
        ("recomputed", recomputed.assign(detail="terrain"), "geodesic_m2", "geodesic_m2", "detail"),
    )
    lists = [
        pd.DataFrame(
            {
                "parcel_id": rows["parcel_id"],
                "change": pd.Series(change, rows.index, TEXT),
                "old_m2": rows.get(old, np.nan),
                "new_m2": rows[new] if new else np.nan,
                "detail": rows[detail] if detail else pd.Series("", rows.index, TEXT),
            }
        )
        for change, rows, old, new, detail in [group for group in groups if len(group[1])] or groups[1:2]
    ]
    return pd.concat(lists, ignore_index=True).astype({"old_m2": float, "detail": TEXT})


def past_load(db: Database, load_id: int) -> Load:
    state = state_after(db, load_id)
    row, columns = read_load(db, state), ["parcel_id", "differs_in", "geodesic_m2"]
    begun, ended = _begun_and_ended(db, row, columns)
    begun["old_m2"] = begun["parcel_id"].map(ended.set_index("parcel_id")["geodesic_m2"])
    source = f"cadastre_rejections WHERE load_id = {state.load_id} ORDER BY rejection_id"
    rejected = db.select({"parcel_id": "text", "note": "text"}, source)
    if len(rejected):
        source = f"{state.versions} AND parcel_id IN (SELECT parcel_id FROM cadastre_rejections WHERE load_id = $1)"
        kept = select_versions(db, columns, source, state.load_id).set_index("parcel_id")
        rejected["old_m2"] = rejected["parcel_id"].map(kept["geodesic_m2"])
    recomputed = ended[:0]
    if pd.notna(row.recomputed) and row.recomputed:
        fids = f"SELECT fid FROM {STATISTICS} WHERE region_id = {state.region_id} AND from_load = {state.load_id}"
        source = f"{state.versions} AND from_load < {state.load_id} AND fid IN ({fids}) ORDER BY fid"
        recomputed = select_versions(db, columns, source)
    decision = Decision.behind(row)
    return Load(
        db.name,
        row.region,
        state.load_id,
        row.loaded_at.to_pydatetime(),
        parcels=change_list(begun, ended[~ended["parcel_id"].isin(begun["parcel_id"])], rejected, recomputed),
        recomputed=len(recomputed),
        lineage=past_lineage(db, row),
        decision_date=decision.day,
        decision_reference=decision.reference,
        store_id=identity(db),
        verdicts=verdicts_from_json(row.guards),
        **{name: int(getattr(row, name)) for name in COUNTS},
    )


def past_lineage(db: Database, load: Any, parcel_id: str | None = None) -> pd.DataFrame:
    """A load's links, or those of one parcel. Version 1 recorded none, so there they are traced now."""
    if pd.notna(load.guards):
        columns = {name: LINEAGE_COLUMNS[name] for name in no_lineage()}
        only, values = ("TRUE", []) if parcel_id is None else ("$1 IN (old_id, new_id)", [parcel_id])
        return db.select(columns, f"{LINEAGE} WHERE load_id = {load.load_id} AND {only} ORDER BY link_id", *values)
    if not (load.changed or load.retired):
        return no_lineage()
    begun, ended = _begun_and_ended(db, load, ["version_id", "surveyed_srid", *KEYS])
    same = begun.merge(ended, on=["parcel_id", "shape_digest"])["parcel_id"]
    old, new = (
        stored_outlines(db, side[~side["parcel_id"].isin(same)], int(srid), int(load.surveyed_srid))
        for side, srid in ((ended, ended["surveyed_srid"].iloc[0]), (begun, load.surveyed_srid))
    )
    links = trace_lineage(compare_ground(old, new))
    return links if parcel_id is None else links[(links["old_id"] == parcel_id) | (links["new_id"] == parcel_id)]


def changes_record(store: str, region: str, load: Load | None) -> dict[str, Any]:
    """A load as plain values, for a report. None stands for parcels that have no id, and were not loaded."""
    record = {"version": 1, "loaded": bool(load), "reason": None if load else _NO_ID, "store": store, "region": region}
    if load is None:
        return record | {"load_id": None, "loaded_at": None, **dict.fromkeys(COUNTS, 0), "parcels": []}
    return record | {
        "store_id": load.store_id,
        "load_id": load.load_id,
        "loaded_at": load.loaded_at.isoformat(),
        "decision_date": load.decision_date and load.decision_date.isoformat(),
        "decision_reference": load.decision_reference,
        **load.counts,
        "recomputed": load.recomputed,
        **load.lineage_counts,
        "links": len(load.lineage),
        "guards": _first_rows(load.guards.drop(columns="message")),
        "parcels": _first_rows(load.parcels),
        "lineage": _first_rows(load.lineage),
    }


def _begun_and_ended(db: Database, load: Any, columns: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    source = f"cadastre_versions WHERE region_id = {load.region_id} AND {{}} = {load.load_id} ORDER BY {{}}"
    begun = select_versions(db, columns, source.format("from_load", "version_id"))
    return begun, select_versions(db, columns, source.format("to_load", "fid"))


def _first_rows(table: pd.DataFrame) -> list[Any]:
    rows = table[:_MOST_LISTED].astype(object)
    return rows.where(rows.notna(), None).to_dict("records")
