"""The `fmgis` command. Each module of this package adds its commands to `app`."""

import typer

from fmgis.cli.typer_words import RootGroup

app = typer.Typer(
    name="fmgis",
    cls=RootGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
