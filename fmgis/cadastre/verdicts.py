"""What a guard is: a measure of a load, a limit, and a code by which one finding over the limit is accepted once."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Literal, Self, get_args

from fmgis.core.digests import digest_of
from fmgis.core.notices import Notice, notify, post
from fmgis.errors import InputError

GuardMode = Literal["warn", "refuse"]

_CODE = re.compile(r"([a-z]+)-[0-9a-f]{8}")


@dataclass(frozen=True)
class Finding:
    """What a guard measured. `evidence` is plain data that tells this event from every other, for the code."""

    percent: float
    notice: Notice
    evidence: object


@dataclass(frozen=True)
class Verdict:
    """A finding that was over its guard's limit, and what came of it. The load's record keeps it."""

    guard: str
    percent: float
    limit_percent: float
    outcome: Literal["warned", "accepted", "refused"]
    code: str
    notice: Notice


@dataclass(frozen=True)
class Policy:
    """What the user asked of the guards."""

    mode: GuardMode = "warn"
    accepted: frozenset[str] = frozenset()

    @classmethod
    def of(cls, mode: str, accept: str | Sequence[str] | None) -> Self:
        if mode not in get_args(GuardMode):
            raise InputError("guards cannot be {mode!r}. Give warn or refuse.", mode=mode)
        codes = " ".join([accept] if isinstance(accept, str) else map(str, accept or ())).replace(",", " ").split()
        for code in codes:
            if not _CODE.fullmatch(code):
                raise InputError(
                    "{code!r} accepts nothing. Give the code that a refusal or a dry run names, such as "
                    "moved-5c0e91ab: it holds for that one change.",
                    code=code,
                )
        return cls(mode, frozenset(codes))  # type: ignore[arg-type]

    def judge(self, guard: str, finding: Finding, limit_percent: float, *, always_refuses: bool) -> Verdict | None:
        if finding.percent <= limit_percent:
            return None
        code = f"{guard}-{digest_of(guard, finding.evidence)[:8]}"
        refuses = always_refuses or self.mode == "refuse"
        outcome: Literal["warned", "accepted", "refused"] = "refused" if refuses else "warned"
        outcome = "accepted" if code in self.accepted else outcome
        return Verdict(guard, finding.percent, limit_percent, outcome, code, finding.notice)

    def refusal(self, verdicts: Sequence[Verdict]) -> list[Notice]:
        """All the reasons to refuse, and how to accept them. Empty if there is none."""
        refused = [verdict for verdict in verdicts if verdict.outcome == "refused"]
        if not refused:
            return []
        reasons = [verdict.notice for verdict in refused]
        if {verdict.guard for verdict in refused} & {code.partition("-")[0] for code in self.accepted}:
            reasons.append(
                Notice("warning", "The code that was given does not accept this: it was for another change.")
            )
        # The pipelines that refuse have a parameter for it. Those of version 1.0 have none.
        option = "--accept|accept" if self.mode == "refuse" else "--accept"
        codes = ",".join(verdict.code for verdict in verdicts if verdict.outcome != "warned")
        cure = Notice(
            "warning", "To accept this change, once, pass `{option} {codes}`.", {"option": option, "codes": codes}
        )
        return [*reasons, cure]


def announce(verdicts: Sequence[Verdict], load_id: int | None) -> None:
    """Tell the user of the findings that did not stop a load. With a `load_id`, also how they could have."""
    for verdict in verdicts:
        if verdict.outcome == "warned":
            post(verdict.notice)
        elif verdict.outcome == "accepted":
            notify("assumption", "What the guard {guard} found was accepted, by the code {code}.",
                   guard=verdict.guard, code=verdict.code)  # fmt: skip
    if load_id and any(verdict.outcome == "warned" for verdict in verdicts):
        notify("warning", "Load {load} was made all the same. To have such a load refused, pass `--guards refuse`.",
               load=load_id)  # fmt: skip


def verdicts_to_json(verdicts: Iterable[Verdict]) -> str:
    return json.dumps([asdict(verdict) for verdict in verdicts])


def verdicts_from_json(text: object) -> tuple[Verdict, ...]:
    """A load of version 1 has none."""
    stored = json.loads(text) if isinstance(text, str) else []
    return tuple(Verdict(**verdict | {"notice": Notice(**verdict["notice"])}) for verdict in stored)
