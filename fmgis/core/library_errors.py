"""The errors of the operating system and of libraries, in plain words and in the user's language."""

import errno
import re
from collections.abc import Iterable, Mapping
from typing import Any

from fmgis.core.redaction import redact
from fmgis.errors import FmgisError
from fmgis.messages import current_language, tr

_OS_ERRORS = {
    errno.ENOENT: "No such file or folder. Check the path.",
    errno.EACCES: "Permission denied. Check your rights to it, and that no other program has it open.",
    errno.EROFS: "The disk is read-only. Write the results to another place.",
    errno.EEXIST: "A file of this name is in the way. Move it, or choose another name.",
    errno.EISDIR: "This is a folder, and a file is needed. Check the path.",
    errno.ENOTDIR: "A part of this path is a file, not a folder. Check the path.",
    errno.ENAMETOOLONG: "The name is too long. Choose a shorter name or folder.",
    errno.EMFILE: "Too many files are open. Use fewer workers, or raise the system's limit.",
    errno.EIO: "The disk or the network drive gave an error. Check it, and run again.",
    errno.ENOSPC: "The disk is full. Free some space, for example with `fmgis clean`, and run again.",
    errno.EFBIG: "The disk is full, or takes no file this large. Free some space, or write to another disk.",
}
_SAME_CAUSE = {errno.EPERM: errno.EACCES, errno.EDQUOT: errno.ENOSPC}

# By the type of pydantic's fault. The placeholders are from its context.
_RULES = {
    "bool": "It should be true or false.",
    "int": "It should be a whole number.",
    "float": "It should be a number.",
    "string": "It should be text.",
    "date": "It should be a date, such as 2026-03-31.",
    "list": "It should be a list.",
    "dict": "It should be a mapping.",
    "finite_number": "It should be a finite number.",
    "greater_than": "It should be greater than {gt}.",
    "greater_than_equal": "It should be at least {ge}.",
    "less_than": "It should be less than {lt}.",
    "less_than_equal": "It should be at most {le}.",
    "too_short": "It should have at least {min_length:# item|# items}.",
    "too_long": "It should have at most {max_length:# item|# items}.",
    "literal_error": "It should be {expected}.",
    "missing": "It is missing.",
    "extra_forbidden": "There is no such key.",
}
_SAME_RULE = {
    **dict.fromkeys(["tuple", "set", "sequence"], "list"),
    **dict.fromkeys(["model", "dataclass", "mapping"], "dict"),
    "enum": "literal_error",
    "unexpected": "extra_forbidden",
}


def describe_error(error: Exception) -> str:
    """The message for the user, without passwords. An error that nobody expected is named by its class."""
    if isinstance(error, FmgisError):
        return redact(str(error))
    if not isinstance(error, OSError):
        return redact(f"{type(error).__name__}: {error}")
    cause = _SAME_CAUSE.get(error.errno or 0, error.errno or 0)
    if cause not in _OS_ERRORS:
        return redact(str(error))
    file = error.filename2 or error.filename  # a move fails at its target
    return redact((f"{file}: " if file else "") + tr(_OS_ERRORS[cause]))


def broken_rule(fault: Mapping[str, Any]) -> str:
    """A sentence for one of the `errors()` of pydantic's ValidationError. A validator's own words stay."""
    family = fault["type"].partition("_")[0]  # int_type, int_parsing and int_from_float ask for the same
    kind = fault["type"] if fault["type"] in _RULES else _SAME_RULE.get(family, family)
    if kind not in _RULES or fault["type"].startswith(("string_too", "string_pattern", "date_past", "date_future")):
        words = fault["msg"].removeprefix("Value error, ")  # English: pydantic's
        return words if words.endswith((".", "?")) else f"{words}."
    limits = {name: _as_typed(value) for name, value in fault.get("ctx", {}).items()}
    if "expected" in limits:
        limits["expected"] = one_of(re.split(", (?=['\\d])| or ", limits["expected"]))
    return tr(_RULES[kind], **limits)


def decimal_hint(fault: Mapping[str, Any]) -> str:
    """A sentence to append to the fault's message, if a number was typed with a comma."""
    has_comma = "parsing" in fault["type"] and "," in str(fault["input"])
    return " " + tr("Write decimals with a point.") if has_comma else ""


def _as_typed(limit: Any) -> Any:
    return f"{limit:g}" if isinstance(limit, float) else limit


def one_of(choices: Iterable[str]) -> str:
    """As in "a, b or c"."""
    *others, last = choices
    return tr("{others} or {last}", others=", ".join(others), last=last) if others else last


def translate_phrases(text: str, phrases: Iterable[str]) -> str:
    """A library's message with these templates translated, wherever they match. The rest stays English."""
    for phrase in phrases if current_language() != "en" else ():
        pattern = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>.+?)", re.escape(phrase)) + "$" * phrase.endswith("}")
        if found := re.search(pattern, text, re.DOTALL):
            text = text[: found.start()] + tr(phrase, **found.groupdict()) + text[found.end() :]
    return text
