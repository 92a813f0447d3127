"""The words and number format of one report, workbook or chart, whatever the language of the messages is."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal

from fmgis.errors import InputError
from fmgis.messages import LanguageCode, fill, formatted

DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class Language:
    """Call it to translate and fill a template: `say("{count:# parcel|# parcels}", count=1200)` is "1.200 parsel"."""

    code: LanguageCode = "en"

    def __post_init__(self) -> None:
        if self.code not in ("en", "tr"):
            raise InputError("There are no reports in the language {code!r}. Choose en or tr.", code=self.code)

    def __call__(self, template: str, /, **values: Any) -> str:
        return fill(self.code, template, values)

    def number(self, value: float, decimals: int = 0) -> str:
        """With thousands marks; a dash for a missing value."""
        return "–" if math.isnan(value) else self.format_field(value, f"z,.{decimals}f")

    def format_field(self, value: Any, spec: str) -> str:
        return formatted(self.code, value, spec)


def translate_note(note: str, say: Language) -> str:
    """A stored note, which is English: phrases between semicolons, each perhaps with details in brackets."""
    return re.sub(r"(^|; )([^;,(…]*[^;,(… ])", lambda found: found[1] + say(found[2]), note)
