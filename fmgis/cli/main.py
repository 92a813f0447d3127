"""The program's start and end: logging, signals, and errors as messages with an exit status."""

import atexit
import gc
import logging
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from fmgis import __version__
from fmgis.advice import Caller, caller
from fmgis.cli.app import app
from fmgis.cli.signals import Stopped, end_now, stop_on_signals
from fmgis.core.library_errors import describe_error
from fmgis.core.redaction import redact
from fmgis.core.tasks.cores import share_freed_memory
from fmgis.errors import FmgisError
from fmgis.messages import tr

for _module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    import_module(f"fmgis.cli.{_module.name}")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fmgis {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """True parcel areas, elevation models and cadastre loads for forest offices.

    For help and messages in Turkish, set the environment variable FMGIS_LANGUAGE=tr.
    """
    # `main` reads --debug itself, so that it may stand anywhere on the line


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time: a progress bar replaces it to keep messages above itself.
        print(redact(self.format(record)), file=sys.stderr)


def main() -> None:
    # Importing makes a million objects that stay. Searching them for cycles, then and at exit, took a third of a
    # short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Arrow's own allocator keeps what each thread has freed: a tenth of a large run's memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    share_freed_memory()
    debug = "--debug" in sys.argv
    log = logging.getLogger("fmgis")
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    log.addHandler(_Messages(log.level))
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]  # a Windows pipe may lack Turkish letters
    stop_on_signals()
    caller.set(Caller(command=True))
    try:
        app([argument for argument in sys.argv[1:] if argument != "--debug"], prog_name="fmgis")
    except Stopped as stopped:
        log.error(tr("Stopped. Finished work is kept."))
        logging.shutdown()
        end_now(stopped.number)
    except Exception as error:
        log.debug(tr("Traceback:"), exc_info=error)
        more = "" if isinstance(error, FmgisError | OSError) else "\n" + tr("Run with --debug for the traceback.")
        log.error(describe_error(error) + more)
        sys.exit(error.exit_status if isinstance(error, FmgisError) else 1)
