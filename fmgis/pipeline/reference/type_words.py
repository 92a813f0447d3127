"""An option's type in plain words, from its JSON Schema."""

import json
from typing import Any

from fmgis.core.library_errors import one_of
from fmgis.messages import tr, tr_word

# The words for one value, and for a list's items.
TYPES = {
    "string": ("text", "texts"),
    "boolean": ("true or false", "true or false"),  # English: looked up as a word
    "integer": ("whole number", "whole numbers"),
    "number": ("number", "numbers"),
    "object": ("mapping", "mappings"),
    "array": ("list", "lists"),
    "": ("any value", "any values"),
}
_BOUNDS = {
    "exclusiveMinimum": "above {bound}",
    "minimum": "at least {bound}",
    "exclusiveMaximum": "below {bound}",
    "maximum": "at most {bound}",
}

Schema = dict[str, Any]


def type_in_words(schema: Schema, definitions: Schema, *, plural: bool = False) -> str:
    members = _members(schema, definitions)
    words = _words([member for member in members if not member.get("items")], plural)
    for items in (member["items"] for member in members if member.get("items")):
        if words and set(_words(_members(items, definitions), plural)) >= set(words):
            several = _words(_members(items, definitions), plural)
            return tr("{type}, or a list of such", type=one_of(several))
        words.append(tr("list of {items}", items=type_in_words(items, definitions, plural=True)))
    return one_of(words)


def as_typed(value: Any) -> str:
    """As it would stand in a pipeline's file."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_typed, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _members(schema: Schema, definitions: Schema) -> list[Schema]:
    if "$ref" in schema:
        return _members(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        return [each for member in schema["anyOf"] for each in _members(member, definitions)]
    return [] if schema.get("type") == "null" else [schema]


def _words(members: list[Schema], plural: bool) -> list[str]:
    words = []
    for member in members:
        if choices := member.get("enum") or ([member["const"]] if "const" in member else None):
            words += [f"`{as_typed(choice)}`" for choice in choices]
            continue
        noun = tr_word("type", TYPES.get(member.get("type", ""), TYPES[""])[plural])
        limits = [tr(_BOUNDS[key], bound=as_typed(member[key])) for key in _BOUNDS if key in member]
        if "properties" in member:
            words.append(tr("{type} with the keys {keys}", type=noun, keys=", ".join(member["properties"])))
        else:
            words.append(", ".join([noun, *limits]))
    return list(dict.fromkeys(words))
