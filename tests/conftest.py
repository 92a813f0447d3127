import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
REAL_DATA = Path(os.environ.get("FMGIS_TEST_DATA", ROOT.parent / "shared" / "data"))
NO_REAL_DATA = "needs the real data of docs/test-data.md: set FMGIS_TEST_DATA to its folder"
IN_MEMORY = Path("/dev/shm")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real LiDAR, parcel layers and networks. They belong to others, so the repository has none."""
    if not REAL_DATA.is_dir():
        pytest.skip(NO_REAL_DATA)
    return REAL_DATA.resolve()


@pytest.fixture(scope="session")
def beside_real_data(real_data):
    """Finds a folder that the maintainers keep beside the real data, and that cannot be fetched from elsewhere."""

    def find(name):
        if not (real_data.parent / name).is_dir():
            pytest.skip(f"{NO_REAL_DATA}, with the folder {name} beside it")
        return real_data.parent / name

    return find


@pytest.fixture(scope="session")
def server():
    from tests.cadastre.server import programs, running

    if programs() is None:
        pytest.skip("needs PostgreSQL's initdb, and PostGIS")
    with running() as started:
        yield started


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    """What `fmgis init` writes, in a folder with spaces and Turkish letters. Copy it before changing it."""
    from fmgis.sample.project import start_project

    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = shared / "new" / "Orman İşletme Şefliği"
    with FileLock(shared / "new.lock"):
        if not folder.exists():
            start_project(folder)
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """A disk makes the tests wait for thousands of flushed files. To keep a test's files, pass --basetemp."""
    if not config.option.basetemp and os.access(IN_MEMORY, os.W_OK) and shutil.disk_usage(IN_MEMORY).free > 6e9:
        config.option.basetemp = folder = tempfile.mkdtemp(prefix="fmgis-tests-", dir=IN_MEMORY)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_sessionstart():
    gc.set_threshold(20_000)  # at the usual 700, the imports alone cause hundreds of garbage collections


def pytest_collection_finish():
    """Otherwise every full garbage collection walks through all that the imports made."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs all that a test needs but the real data, so any other skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and NO_REAL_DATA not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"Skipped in CI: {report.longrepr}"
    return report
