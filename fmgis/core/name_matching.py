"""Matching the names that people type."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias, get_args

from fmgis.errors import InputError
from fmgis.messages import tr

Names: TypeAlias = str | Sequence[str]


def fold(text: str) -> str:
    """Reduce text for matching: no case, no accents, and one letter for i, ı, İ and I."""
    letters = unicodedata.normalize("NFKD", text.replace("ı", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).casefold().strip()


def like_named(wanted: str, names: Collection[str]) -> list[str]:
    """The very name, or else those that `fold` to the same."""
    return [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]


def find_column(wanted: str, names: Collection[str], owner: str | None = None) -> str:
    """The one column that a user means. `owner` starts the error's sentence, and is by default "The layer"."""
    if len(found := like_named(wanted, names)) == 1:
        return found[0]
    owner = owner or tr("The layer")
    if found:
        raise InputError(
            "{owner} has several columns like {wanted!r}: {found}. Spell one exactly.",
            owner=owner,
            wanted=wanted,
            found=listing(found),
        )
    raise InputError(
        "{owner} has no column {wanted!r}. {hint}", owner=owner, wanted=wanted, hint=did_you_mean(wanted, names)
    )


def listed(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def find_columns(wanted: Names | None, names: Sequence[str], owner: str | None = None) -> list[str]:
    """As the owner spells them, each once."""
    return list(dict.fromkeys(find_column(str(name), names, owner) for name in listed(wanted)))


def require_choice(option: str, value: str, choices: Any) -> None:
    """`choices` is a Literal."""
    if value not in get_args(choices):
        raise InputError(
            "{option} cannot be {value!r}. {hint}",
            option=option,
            value=value,
            hint=did_you_mean(str(value), get_args(choices)),
        )


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one may be a slip for."""
    by_folded = {fold(candidate): candidate for candidate in known}
    return next((by_folded[near] for near in difflib.get_close_matches(fold(name), by_folded, n=1)), None)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = sorted({fold(candidate): candidate for candidate in known}.values())
    if (nearest := nearest_name(name, names)) is not None:
        return tr("Did you mean {name!r}?", name=nearest)
    return tr("Choose from: {names}.", names=listing(names, most=20)) if names else tr("There are none.")


def listing(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are. It has no words, so that it suits any language."""
    every = [str(name) for name in names]
    more = f" … (+{len(every) - most})" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def heading_words(heading: str) -> list[str]:
    """ "NoktaNo" and "NOKTA_NO." both give ["nokta", "no"]."""
    return _spaced(heading).split()


@lru_cache(maxsize=4096)
def _spaced(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-zçğıöşü])(?=[A-ZÇĞİÖŞÜ])", " ", heading))))
