"""A throwaway PostgreSQL with PostGIS. It listens on a Unix socket in a folder of its own, and on no port."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg

# Without fsync a crash of the server still loses nothing; only one of the machine would.
# Each connection would otherwise load PostGIS and its libraries anew, which takes longer than a small load.
SETTINGS = "--listen_addresses=", "--fsync=off", "--shared_preload_libraries=postgis-3"


def programs():
    """The folder of PostgreSQL's programs, if it has PostGIS. Debian keeps them off the path."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    for initdb in filter(None, [*debian, shutil.which("initdb")] if os.name == "posix" else []):
        folder = Path(initdb).resolve().parent
        shared = Path("/usr/share/postgresql", folder.parent.name)
        if not shared.is_dir() and (folder / "pg_config").exists():
            shared = Path(subprocess.check_output([folder / "pg_config", "--sharedir"], encoding="utf-8").strip())
        if (shared / "extension" / "postgis.control").exists():
            return folder
    return None


class Server:
    def __init__(self, folder):
        self.folder, self.programs, self.process, self.numbers = folder, programs(), None, itertools.count()
        # PostgreSQL refuses to run as root.
        self.owner = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}

    def address(self, database, login="postgres"):
        return f"postgresql://{login}@/{database}?host={self.folder}"

    def sql(self, database, statement, *values):
        with psycopg.connect(self.address(database), autocommit=True) as connection:
            cursor = connection.execute(statement, values or None)
            return cursor.fetchall() if cursor.description else None

    def dump(self, database, schema):
        """As SQL, without the lines that only psql reads."""
        options = ["-h", self.folder, "-U", "postgres", "-n", schema, "--inserts", database]
        text = subprocess.check_output([self.programs / "pg_dump", *options], encoding="utf-8")
        return "\n".join(line for line in text.splitlines() if not line.startswith("\\"))

    def new_database(self):
        """The name of an empty database with PostGIS."""
        name = f"forest{next(self.numbers)}"
        self.sql("postgres", f"CREATE DATABASE {name} TEMPLATE forest")
        return name

    def create(self):
        if self.owner:
            shutil.chown(self.folder, "postgres")
        options = ["-U", "postgres", "-E", "UTF8", "--locale=C", "--auth=trust", "--no-sync"]
        self._run("initdb", *options, stdout=subprocess.DEVNULL).wait()
        (self.folder / "data" / "pg_hba.conf").write_text("local all postgres trust\nlocal all all md5\n", "utf-8")
        self.start()
        self.sql("postgres", "CREATE DATABASE forest")
        self.sql("forest", "CREATE EXTENSION postgis")

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = self._run("postgres", "-k", self.folder, *SETTINGS, stderr=log)
        while True:
            try:
                return self.sql("postgres", "SELECT 1")
            except psycopg.OperationalError:
                assert self.process.poll() is None, (self.folder / "log").read_text("utf-8")
                time.sleep(0.05)

    def crash(self):
        """Stop at once, with no checkpoint. The next start must recover as after a power cut."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def _run(self, program, *arguments, **streams):
        command = [self.programs / program, "-D", self.folder / "data", *arguments]
        return subprocess.Popen(command, cwd=self.folder, **self.owner, **streams)


@contextmanager
def running():
    # Not under pytest's folder: a socket's path holds about 100 bytes, and the server's user must be able to enter.
    with tempfile.TemporaryDirectory(prefix="fmgis-pg-", dir="/tmp") as folder:
        server = Server(Path(folder))
        try:
            server.create()
            yield server
        finally:
            server.crash()
