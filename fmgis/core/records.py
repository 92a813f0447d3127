"""Records: named plain values, stored as JSON; and what a result says of the runs that concern it."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

from fmgis.core.translation import Language
from fmgis.errors import InputError


@dataclass(frozen=True)
class RunStamp:
    """Which run, as its run.json names it. `started` is in UTC. `inputs` name the files behind one of its reports."""

    id: str
    started: datetime
    inputs: tuple[str, ...] = ()

    @classmethod
    def now(cls, inputs: tuple[str, ...] = ()) -> Self:
        """Outside a pipeline, where a result has a date but no run."""
        return cls("", datetime.now(UTC), inputs)

    @property
    def time(self) -> str:
        return f"{self.started:%Y-%m-%d %H:%M}"

    def line(self, say: Language) -> str:
        if not self.id:
            return say("Made on {date}.", date=f"{self.started.astimezone():%Y-%m-%d}")
        return say("Made on {time} UTC by the run {id}.", time=self.time, id=self.id)


@dataclass(frozen=True)
class Banner:
    """A later run that left a report as it was. `changed` names the databases that it had changed by then."""

    run: RunStamp
    status: Literal["failed", "interrupted", "partial"]
    reason: str = ""
    changed: tuple[str, ...] = ()


def record_json(record: Any) -> str:
    """Indented, and with letters as they are. JSON has no NaN or infinity, so they become null."""
    plain = json.loads(json.dumps(record, default=json_default), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2, ensure_ascii=False) + "\n"


def json_default(value: Any) -> Any:
    """For `json.dumps`: numpy's numbers as Python's, and anything else but a table as text."""
    import pandas as pd

    from fmgis.core.partitions import Partitioned

    if isinstance(value, pd.DataFrame | Partitioned):
        raise InputError(
            "A record holds plain values, not {kind}. Save that as a table or a layer.", kind=type(value).__name__
        )
    return value.tolist() if hasattr(value, "tolist") else str(value)
