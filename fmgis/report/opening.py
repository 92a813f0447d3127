"""The sentence or two with which a report opens."""

from collections.abc import Sequence
from typing import NamedTuple

from fmgis.core.name_matching import listing
from fmgis.core.translation import Language


class Opening(NamedTuple):
    lead: str
    text: str
    is_calm: bool


def opening_of(
    findings: Sequence[str], below: int, later: Sequence[str], all_clear: str | None, say: Language
) -> Opening | None:
    """None if nothing was found, and nobody vouches that anything was checked.

    `below` counts the warnings that follow at once. `later` has, for each of the others, the title of its section.
    """
    if not (findings or below or later):
        return None if all_clear is None else Opening(say("Nothing needs attention."), all_clear, True)
    sentences = [f"{'; '.join(findings)}."] if findings else []
    if below and findings:
        sentences.append(say("Read also {count:the warning|the # warnings} below.", count=below))
    elif below:
        sentences.append(say("read {count:the warning|the # warnings} below.", count=below))
    if later:
        if below:
            template = "{count:# more is|# more are} under {sections}."
        elif findings:
            template = "Read also {count:the warning|the # warnings} under {sections}."
        else:
            template = "read {count:the warning|the # warnings} under {sections}."
        sections = listing((f"“{title}”" for title in dict.fromkeys(later)), most=3)
        sentences.append(say(template, count=len(later), sections=sections))
    if all_clear and not findings:
        sentences.append(all_clear)
    return Opening(say("Needs attention:"), " ".join(sentences), False)
