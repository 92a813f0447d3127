"""A run's notices as the lines and the table that a page shows."""

from collections.abc import Iterable

import pandas as pd

from fmgis.core.notices import Notice
from fmgis.core.translation import Language

MOST_NOTICES = 40


def texts_of(notices: Iterable[Notice], topic: str, say: Language) -> list[str]:
    return list(dict.fromkeys(notice.text(say) for notice in notices if notice.topic == topic))


def warnings_in(notices: Iterable[Notice], say: Language) -> list[str]:
    """Each once. A balance is one if something was left out unexpectedly."""
    notices = list(notices)
    return texts_of(notices, "warning", say) + texts_of((n for n in notices if not n.is_routine), "balance", say)


def capped(lines: list[str], say: Language) -> list[str]:
    if (more := len(lines) - MOST_NOTICES) <= 0:
        return lines
    return [*lines[:MOST_NOTICES], say("{count:# more is|# more are} in run.json.", count=more)]


def balance_table(notices: Iterable[Notice], say: Language) -> pd.DataFrame:
    rows = [
        (n.values["file"], say(str(n.values["unit"])), n.values["found"], n.values["used"], n.reasons(say) or "–")
        for n in notices
        if n.topic == "balance"
    ]
    headings = [say("File"), say("Counted in"), say("Number found"), say("Number used"), say("Not used")]
    return pd.DataFrame(list(dict.fromkeys(rows)), columns=headings)
