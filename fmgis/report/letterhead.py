"""Whose a report is: the office at its head, and those who sign at its foot."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from fmgis.errors import InputError

Office: TypeAlias = str | Sequence[str]
Signatures: TypeAlias = Mapping[str, str | None] | Sequence[str | Mapping[str, str | None]]


class Signer(NamedTuple):
    role: str
    name: str = ""


def office_lines(office: Office | None) -> list[str]:
    lines = [] if office is None else office if isinstance(office, list | tuple) else [office]
    if not all(map(_is_text, lines)):
        raise InputError("Give the office as a text, or as a list of lines.")
    return [line for text in lines for line in str(text).splitlines() if line.strip()]


def signers(signatures: Signatures | None) -> list[Signer]:
    """In the order given. Only a list can hold a role twice, as a commission's members need."""
    entries = [] if signatures is None else [signatures] if isinstance(signatures, Mapping) else signatures
    if isinstance(entries, list | tuple):
        pairs = [pair for each in entries for pair in (each.items() if isinstance(each, Mapping) else [(each, None)])]
        if all(_is_text(role) and (name is None or _is_text(name)) for role, name in pairs):
            return [Signer(str(role), "" if name is None else str(name)) for role, name in pairs]
    raise InputError("Give the signatures as a list of roles, or as a mapping of each role to a name.")


def _is_text(value: object) -> bool:
    return isinstance(value, str | int | float) and not isinstance(value, bool)
