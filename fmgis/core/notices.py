"""What fmgis assumed or did on the user's behalf. Each notice reaches the log, run.json and the report."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from fmgis.advice import spell_options
from fmgis.core.translation import Language, translate_note
from fmgis.messages import current_language

Topic = Literal["assumption", "balance", "datum", "warning"]

# Among a balance's values, each reason for leaving something out stands after this prefix, with its count.
LEFT_OUT = "left out: "

log = logging.getLogger("fmgis")


@dataclass(frozen=True)
class Notice:
    """The template stays apart from its values, so that a report can translate it."""

    topic: Topic
    template: str
    values: dict[str, str | int | float] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text(Language(current_language()))

    def text(self, say: Language) -> str:
        words = {"unit": say(str(self.values["unit"]))} if self.topic == "balance" else {}
        if "notes" in self.values:
            # Rows with their stored notes: "7: its outline crosses itself (10 20), 9: it has no geometry".
            first, *others = str(self.values["notes"]).split(": ")
            words["notes"] = ": ".join([first, *(translate_note(note, say) for note in others)])
        text = spell_options(say(self.template, **self.values | words))
        text = re.sub(r"(?<=\w)\.\.(?= |$)", ".", text)  # a sentence may end in an abbreviation, such as "Alet Yük."
        return f"{text} {say('Left out: {reasons}.', reasons=self.reasons(say))}" if self.left_out else text

    def reasons(self, say: Language) -> str:
        return "; ".join(f"{say(reason)} ({say.number(count)})" for reason, count in self.left_out.items())

    @property
    def left_out(self) -> dict[str, int]:
        """Of a balance: the counts by reason."""
        counts = self.values.items()
        return {name.removeprefix(LEFT_OUT): int(count) for name, count in counts if name.startswith(LEFT_OUT)}

    @property
    def is_routine(self) -> bool:
        """A balance with nothing unexpected in it is recorded, but not logged."""
        return self.topic == "balance" and not self.values["unexpected"]


_collector: ContextVar[tuple[list[Notice], bool] | None] = ContextVar("notices", default=None)


def notify(topic: Topic, template: str, /, **values: str | int | float) -> None:
    """Tell the user something. Name a file without its folder: a moved project must give the same report.

    Values are data, never words: a notice is stored, and may be shown later in another language.
    """
    post(Notice(topic, template, values))


def post(notice: Notice) -> None:
    notices, silent = _collector.get() or ([], False)
    if notice not in notices:
        notices.append(notice)
        if not silent and not notice.is_routine:
            log.warning("%s", notice)


def collected_so_far() -> list[Notice]:
    return list((_collector.get() or ([], False))[0])


@contextmanager
def collecting(*, silent: bool = False) -> Iterator[list[Notice]]:
    """Gather the block's notices, each once. Silent ones are not logged: whoever collects them passes them on."""
    notices: list[Notice] = []
    token = _collector.set((notices, silent))
    try:
        yield notices
    finally:
        _collector.reset(token)
