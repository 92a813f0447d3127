"""Running the real `fmgis` command."""

import io
import logging
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import pytest


def fmgis(*arguments, cwd=None, status=0, before=None, fresh=False):
    """In a process of its own. A `fresh` one starts Python anew, which costs seconds."""
    with start_fmgis(*arguments, cwd=cwd, before=before, fresh=fresh) as process:
        done = subprocess.CompletedProcess(arguments, None, *process.communicate())
    done.returncode = process.returncode
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def start_fmgis(*arguments, cwd=None, before=None, fresh=False, program="fmgis"):
    """`before` is called in the new process, before the command."""
    if fresh or os.name == "nt":
        command, pipes = [sys.executable, "-m", program], {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*command, *map(str, arguments)], cwd=cwd, encoding="utf-8", preexec_fn=before, **pipes)
    return Forked([program, *map(str, arguments)], Path(cwd or "").absolute(), before)


class Forked:
    """What the tests use of a Popen, for a command forked from a server that has imported the libraries already."""

    def __init__(self, arguments, cwd, before):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.preloaded"])
        self.stdout = tempfile.NamedTemporaryFile("r", encoding="utf-8")  # noqa: SIM115
        reading, writing = context.Pipe(duplex=False)
        with reading, writing:
            given = arguments, cwd, dict(os.environ), self.stdout.name, writing, before
            self.process = context.Process(target=_be_the_command, args=given)
            with pytest.MonkeyPatch.context() as patch:  # the server starts with the first command
                patch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
                self.process.start()
            self.stderr = os.fdopen(os.dup(reading.fileno()), encoding="utf-8")
        self.kill = self.process.kill

    @property
    def returncode(self):
        return self.process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, seconds=None):
        self.process.join(seconds)
        return self.returncode

    def send_signal(self, number):
        os.kill(self.process.pid, number)

    def communicate(self):
        said = self.stderr.read()
        self.wait()
        return self.stdout.read(), said

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if error[0]:
            self.kill()
        with self.stdout, self.stderr:
            self.communicate()


def _be_the_command(arguments, cwd, environment, stdout, stderr, before):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    os.dup2(os.open(stdout, os.O_WRONLY), 1)
    os.dup2(stderr.fileno(), 2)
    sys.stdout, sys.stderr = (os.fdopen(number, "w", 1, "utf-8", closefd=False) for number in (1, 2))
    sys.argv = arguments
    if before:
        before()
    runpy.run_module(arguments[0], run_name="__main__")


def wait_for(condition, process=None, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        assert process is None or process.poll() is None or condition(), process.stderr.read()
        time.sleep(0.01)


def fmgis_here(*arguments, status=0):
    """The same command in this process, where a process of its own is not the point. Returns all that it said."""
    from fmgis.advice import Caller, called_from
    from fmgis.errors import FmgisError

    said, log = io.StringIO(), logging.getLogger("fmgis")
    log.addHandler(handler := logging.StreamHandler(said))
    handler.setLevel(logging.INFO)
    try:
        with called_from(Caller(command=True)), redirect_stdout(said):
            try:
                ended = main_here([*map(str, arguments)], standalone_mode=False) or 0
            except FmgisError as error:
                print(error)
                ended = error.exit_status
    finally:
        log.removeHandler(handler)
    assert ended == status, said.getvalue()
    return said.getvalue()


def main_here(arguments, **settings):
    """As `app(arguments)`, which would build the whole tree of commands at each call."""
    from fmgis.messages import current_language

    return _commands_in(current_language()).main(arguments, "fmgis", **settings)


@cache
def _commands_in(language):
    from typer.main import get_command

    from fmgis.cli.main import app

    return get_command(app)
