"""The sentence or two with which a report opens."""

from collections.abc import Sequence
from typing import NamedTuple

from fmgis.core.translation import Language


class Opening(NamedTuple):
    lead: str
    text: str
    is_calm: bool


def opening_of(findings: Sequence[str], warnings: int, all_clear: str | None, say: Language) -> Opening | None:
    """None if nothing was found, and nobody vouches that anything was checked."""
    lead = say("Needs attention:")
    if findings:
        also = say("Read also {count:the warning|the # warnings} below.", count=warnings) if warnings else ""
        return Opening(lead, f"{'; '.join(findings)}. {also}".strip(), False)
    if warnings:
        read = say("read {count:the warning|the # warnings} below.", count=warnings)
        return Opening(lead, f"{read} {all_clear or ''}".strip(), False)
    return None if all_clear is None else Opening(say("Nothing needs attention."), all_clear, True)
