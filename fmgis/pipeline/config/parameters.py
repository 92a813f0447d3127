"""Parameters: `${name}` in a file, its default, and what `--set` makes of it."""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmgis.core.name_matching import did_you_mean
from fmgis.core.redaction import redact
from fmgis.errors import PipelineError
from fmgis.pipeline.config.yaml_reader import (
    MOST_BYTES,
    MOST_LEVELS,
    MOST_VALUES,
    YamlLocation,
    parse_document,
    plain_value,
)

_REFERENCE = re.compile(r"\$\{([^${}]*)\}")
_ADDRESS = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)


@dataclass(frozen=True)
class Given:
    """A value from outside the files. It is taken literally; as a relative path, it starts from `folder`."""

    value: Any
    folder: Path


def given_here(values: Mapping[str, Any] | None) -> dict[str, Given]:
    plain = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in (values or {}).items()}
    return {name: Given(value, Path.cwd()) for name, value in plain.items()}


def parse_settings(settings: list[str]) -> dict[str, Any]:
    """The values of `--set NAME=VALUE`. `[a, b]` is a list, `{a: b}` a mapping, and nothing is null."""
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise PipelineError(
                "--set {setting}: expected NAME=VALUE, such as --set resolution=2.", setting=redact(setting)
            )
        is_collection = text[:1] + text[-1:] in ("[]", "{}")
        values[name.strip()] = parse_document(text, Path("--set"))[0] if is_collection else plain_value(text)
    return values


@dataclass
class Parameters:
    defaults: dict[str, tuple[Any, YamlLocation]]
    given: dict[str, Given]
    folder: Path  # the catalog's
    used_as_paths: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    _expanded: int = 0

    def values(self) -> dict[str, Any]:
        aside = replace(self, used=set())  # to list a parameter is not to use it
        return {name: aside._value(name, place, ()) for name, (_, place) in self.defaults.items()}

    def value(self, name: str) -> Any:
        """None also if there is no such parameter."""
        return self._value(name, self.defaults[name][1], ()) if name in self.defaults else None

    def fill(self, template: Any, place: YamlLocation, within: tuple[str, ...] = ()) -> Any:
        """Replace each `${name}`. One that is the whole text keeps its type; a null makes the whole text null."""
        self._expanded += 1
        if self._expanded > 5 * MOST_VALUES or len(within) > MOST_LEVELS:
            raise PipelineError(
                "{place}: the parameters expand past the limit. Refer to fewer, less deeply.", place=place
            )
        if isinstance(template, dict):
            return {key: self.fill(item, place / key, within) for key, item in template.items()}
        if isinstance(template, list):
            return [self.fill(item, place / number, within) for number, item in enumerate(template)]
        if not isinstance(template, str):
            return template
        values = {name: self._value(name, place, within) for name in _REFERENCE.findall(template)}
        if whole := _REFERENCE.fullmatch(template):
            return values[whole[1]]
        if None in values.values():
            return None
        if sum(len(str(values[name])) for name in _REFERENCE.findall(template)) > MOST_BYTES:
            raise PipelineError(
                "{place}: this text expands past the limit of {most_bytes:,} letters.",
                place=place,
                most_bytes=MOST_BYTES,
            )
        return _REFERENCE.sub(lambda reference: str(values[reference[1]]), template)

    def path(self, template: Any, place: YamlLocation) -> str | None:
        """The absolute path, or the database address, that a template stands for."""
        value = self.fill(template, place)
        if value is None:
            return None
        if isinstance(value, list | dict) or "\0" in str(value):
            raise PipelineError(
                "{place}: {value!r} is not a path. Give one file, folder or glob.", place=place, value=redact(value)
            )
        self._refuse_climbing(template, place)
        return absolute(str(value), self.start_of(template, is_path=True))

    def start_of(self, template: Any, *, is_path: bool = False) -> Path:
        """The folder that a relative path starts from: that of whoever gave its first part."""
        while isinstance(template, str) and (leading := _REFERENCE.match(template)):
            if is_path:
                self.used_as_paths.add(leading[1])
            if leading[1] in self.given:
                return self.given[leading[1]].folder
            template = self.defaults[leading[1]][0]
        return self.folder

    def _refuse_climbing(self, template: Any, place: YamlLocation) -> None:
        # In outputs/${region} the region is a name, and must not lead out of the folder.
        for reference in _REFERENCE.finditer(str(template)):
            name = reference[1]
            if reference.start() and ".." in re.split(r"[/\\]", str(self._value(name, place, ()))):
                raise PipelineError(
                    "{place}: the parameter {name!r} is part of a file name here. Take '..' out of it.",
                    place=place,
                    name=name,
                )
            if name not in self.given:
                self._refuse_climbing(*self.defaults[name])

    def _value(self, name: str, place: YamlLocation, within: tuple[str, ...]) -> Any:
        self.used.add(name)
        if name in self.given:
            return self.given[name].value
        if name not in self.defaults:
            raise PipelineError(
                "{place}: there is no parameter {name!r}. {hint}",
                place=place,
                name=name,
                hint=did_you_mean(name, self.defaults),
            )
        if name in within:
            raise PipelineError(
                "{place}: the parameters refer to each other: {ring}.", place=place, ring=" -> ".join([*within, name])
            )
        return self.fill(*self.defaults[name], (*within, name))


def parameter_in(template: Any) -> str | None:
    """The parameter that is the whole of this text, if one is."""
    whole = _REFERENCE.fullmatch(template) if isinstance(template, str) else None
    return whole[1] if whole else None


def command_line(pipeline: Path, settings: Mapping[str, Any], *flags: str) -> str:
    """The command that runs a pipeline from any folder, without passwords."""
    words = ["fmgis", "run", str(pipeline.absolute()), *flags]
    for name, value in settings.items():
        plain = "" if value is None else redact(value)
        text = json.dumps(plain, ensure_ascii=False, default=str) if isinstance(plain, list | dict) else plain
        words += ["--set", f"{name}={text}"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def absolute(path: str, folder: Path) -> str:
    if _ADDRESS.match(path):
        return path
    only_folders = os.sep if path.endswith(("/", os.sep)) and "*" in path else ""
    return str(folder / os.path.expanduser(path)) + only_folders  # noqa: PTH111  (pathlib's refuses "~name.shp")
