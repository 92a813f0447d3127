import pytest

from tests.report.browser import program, running


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if program() is None:
        pytest.skip("needs Chromium on the PATH, and a POSIX shell")
    with running(tmp_path_factory.mktemp("chromium")) as started:
        yield started
