"""The help and typer's own messages in the user's language.

typer has no way to translate them: its newer releases do not use gettext. So the root command translates the tree of
commands before it parses, a formatter translates the words around that, and a usage error is reworded on its way out.
"""

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperGroup

from fmgis.core.library_errors import broken_rule, decimal_hint, translate_phrases
from fmgis.messages import current_language, tr, tr_word

# These are typer's classes, or click's in older releases, and have no name that holds for both.
_UsageError: Any = typer.BadParameter.__base__
_HelpFormatter: Any = typer.Context.formatter_class

HELP_PHRASES = ("Show this message and exit.", "[default: {value}]", "[required]")
ERROR_PHRASES = (
    "Missing argument {name}.",
    "Missing option {name}.",
    "Missing command.",
    "No such command {name}.",
    "No such option: {name} (Possible options: {names})",
    "No such option: {name}",
    "No such option {name}.",
    "Did you mean {names}?",
    "Choose from:",
    "Got unexpected extra argument(s) {words}",
    "Got unexpected extra arguments {words}",
    "Got unexpected extra argument {words}",
    "Option {name} requires an argument.",
    "Option {name} does not take a value.",
    "Invalid value for {name}: {reason}",
)
VALUE_PHRASES = (
    "is not a valid integer range.",
    "is not a valid integer.",
    "is not a valid float range.",
    "is not a valid float.",
    "is not in the range {range}",
    "is not one of {choices}",
    "Path {path} is not readable.",
)


class RootGroup(TyperGroup):
    def make_context(self, *arguments: Any, **settings: Any) -> Any:
        for command in commands_below(self):
            _prepare_help(command)
        with _usage_errors_translated():
            return super().make_context(*arguments, **settings)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors_translated():
            return super().invoke(ctx)


def commands_below(command: Any) -> Iterator[Any]:
    yield command
    for below in getattr(command, "commands", {}).values():
        yield from commands_below(below)


def paragraphs_of(text: str | None) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in inspect.cleandoc(text or "").split("\n\n")]


def _prepare_help(command: Any) -> None:
    paragraphs = [*map(tr, paragraphs_of(command.help))]
    command.help, command.short_help = "\n\n".join(paragraphs), paragraphs[0]  # or typer would cut the summary short
    command.context_class, command.options_metavar = _Context, tr_word("help", "[OPTIONS]")
    if isinstance(command, TyperGroup):
        command.subcommand_metavar = tr_word("help", "COMMAND [ARGS]...")
    for parameter in command.params:
        parameter.help = parameter.help and tr(parameter.help)
        parameter.metavar = parameter.metavar and tr_word("help", parameter.metavar)


class _Formatter(_HelpFormatter):
    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        # Newer releases put a required argument in braces, which mean a choice.
        super().write_usage(prog, re.sub(r"\{(\w+)\}", r"\1", args), tr_word("help", "Usage") + ": ")

    def write_heading(self, heading: str) -> None:
        super().write_heading(tr_word("help", heading))

    def write_dl(self, rows: Any, *arguments: Any, **settings: Any) -> None:
        # Newer releases write an argument's Python type after its name: FILE <list[str]>.
        rows = [(name.partition(" <")[0], translate_phrases(text, HELP_PHRASES)) for name, text in rows]
        super().write_dl(rows, *arguments, **settings)


class _Context(typer.Context):
    formatter_class = _Formatter


@contextmanager
def _usage_errors_translated() -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        if type(error).__name__ == "NoArgsIsHelpError":  # whose message is the help
            raise
        error.message = _reason(error)
        if current_language() == "en":
            raise
        if error.ctx:
            hint = tr("Try '{command} --help' for help.", command=error.ctx.command_path)
            typer.echo(f"{error.ctx.get_usage()}\n{hint}\n", err=True)
        typer.echo(tr("Error: {message}", message=translate_phrases(error.format_message(), ERROR_PHRASES)), err=True)
        raise typer.Exit(error.exit_code) from error


def _reason(error: Any) -> str:
    if faults := getattr(error.__cause__, "errors", None):  # newer releases check values with pydantic
        reason, hint = broken_rule(faults()[0]), decimal_hint(faults()[0])
    else:
        is_no_number = "is not a valid float" in error.message  # English: typer's
        reason, hint = error.message, decimal_hint({"type": "float_parsing", "input": error.message}) * is_no_number
    return translate_phrases(reason, VALUE_PHRASES) + hint
