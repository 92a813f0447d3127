"""Messages in the user's language. The English template is the key of the gettext catalogue in locale/.

A template is a format string. A count chooses its words, with # for itself: "{count:# parcel has|# parcels have}".
In the catalogue that is an entry with a singular and a plural.
"""

import os
import re
from functools import cache
from numbers import Number
from pathlib import Path
from string import Formatter
from typing import Any, Literal

from fmgis.advice import caller

LanguageCode = Literal["en", "tr"]

CATALOGUE = Path(__file__).with_name("locale") / "tr/LC_MESSAGES/fmgis.po"

_CHOICE = re.compile(r"(?<!\{)\{(\w+):([^{}|]*)\|([^{}|]*)\}")
_SWAP_MARKS = str.maketrans(",.", ".,")


def current_language() -> LanguageCode:
    """That of FMGIS_LANGUAGE, or else of the pipeline that runs. `tr_TR.UTF-8` is Turkish too."""
    asked = caller.get().language or os.environ.get("FMGIS_LANGUAGE", "")
    return "tr" if asked.strip().lower().startswith("tr") else "en"


def tr(template: str, /, **values: Any) -> str:
    """Translate and fill a template. Without values, it is taken as it stands, braces and all."""
    return fill(current_language(), template, values)


def tr_word(context: str, word: str) -> str:
    """A stored word, such as a status, for the screen. A word has several meanings, so its key is "context|word"."""
    return turkish().get(f"{context}|{word}", word) if current_language() == "tr" else word


def fill(language: LanguageCode, template: str, values: dict[str, Any]) -> str:
    if not values:
        return turkish().get(template, template) if language == "tr" else template
    text = _CHOICE.sub(lambda choice: _chosen(choice, values[choice[1]] == 1), template)
    if language == "en":
        return text.format(**values)
    first = _CHOICE.search(template)
    text = turkish().get(in_number(template, is_one=bool(first and values[first[1]] == 1)), text)
    # What stands in backticks is to be typed, and so keeps its decimal point.
    parts = enumerate(re.split("(`[^`]*`)", text))
    return "".join((_PLAIN if place % 2 else _TURKISH).vformat(part, (), values) for place, part in parts)


def in_number(template: str, *, is_one: bool) -> str:
    """The template with every count in the singular, or in the plural: its two keys in the catalogue."""
    return _CHOICE.sub(lambda choice: _chosen(choice, is_one), template)


def _chosen(choice: re.Match[str], is_one: bool) -> str:
    return choice[2 if is_one else 3].replace("#", f"{{{choice[1]}:,}}")


def formatted(language: LanguageCode, value: Any, spec: str) -> str:
    """As `format`, but a number has the language's marks: 1.234,5 in Turkish."""
    text = format(value, spec)
    return text.translate(_SWAP_MARKS) if language == "tr" and isinstance(value, Number) else text


class _TurkishNumbers(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        return formatted("tr", value, format_spec)


_PLAIN, _TURKISH = Formatter(), _TurkishNumbers()


@cache
def turkish() -> dict[str, str]:
    from babel.messages.pofile import read_po

    with CATALOGUE.open("rb") as file:
        entries = [entry for entry in read_po(file) if entry.id and not entry.fuzzy]
    forms: Any = (zip(e.id, e.string or (), strict=False) if e.pluralizable else [(e.id, e.string)] for e in entries)
    return {english: text for pairs in forms for english, text in pairs if text}
