"""How a message names an option: as a flag in a command, an argument in Python, or a key in a pipeline.

A message writes the option in backticks, as a flag: `--crs EPSG:5254`. Where the pipelines that `fmgis init` writes
have a parameter for it, its name follows a bar: `--crs|points_crs EPSG:5254`. A parameter that no command has
as a flag is written `--set points=`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_OPTION = re.compile(r"`--([a-z][a-z0-9-]*)(?:\|(\w+))?(?: ([^`]+))?`")
_SWITCHES = ("swap-axes", "partial")


class Caller(NamedTuple):
    """How the user started the work."""

    command: bool = False
    pipeline: bool = False
    parameters: frozenset[str] | None = None  # the pipeline's, once it is open
    language: str | None = None  # of the messages; by default that of FMGIS_LANGUAGE


_IN_PYTHON = Caller()
caller: ContextVar[Caller] = ContextVar("caller", default=_IN_PYTHON)


@contextmanager
def called_from(current: Caller) -> Iterator[None]:
    token = caller.set(current)
    try:
        yield
    finally:
        caller.reset(token)


def spell_options(message: str) -> str:
    """The message with each option as the current caller would type it."""
    return _OPTION.sub(lambda option: _spell(*option.groups()), message)


def _spell(flag: str, parameter: str | None, value: str | None) -> str:
    name, (command, pipeline, parameters, _) = flag.replace("-", "_"), caller.get()
    parameter = parameter if parameters is None or parameter in parameters else None
    if flag == "set" and value:
        return f"--set {value}" if command else _as_params(value)
    if command and not pipeline:
        return f"--{flag} {_for_shell(value)}" if value else f"--{flag}"
    if flag in _SWITCHES:
        return f"{name}: true" if pipeline else f"{name}=True"
    if value is None:
        return f"`{parameter if pipeline and parameter else name}`"
    quote = "'" if '"' in value else '"'
    literal = value if re.fullmatch(r"\d+(\.\d+)?", value) else quote + value + quote
    if not pipeline:
        return f"{name}={literal}"
    if parameter is None:
        return f"{name}: {literal}"
    return f"--set {parameter}={_for_shell(value)}" if command else f'params={{"{parameter}": {literal}}}'


def _as_params(setting: str) -> str:
    name, _, value = setting.partition("=")
    literal = {"": "None", "true": "True", "false": "False"}.get(value, f'"{value}"')
    return f'params={{"{name}": {literal}}}'


def _for_shell(value: str) -> str:
    if re.fullmatch(r"[\w:+=,.-]+", value):
        return value
    return f"'{value}'" if '"' in value else f'"{value}"'
