import uuid

import pytest

from tests.cadastre.stands import Place


@pytest.fixture
def postgis(server):
    return Place(server.address("forest"), f"test_{uuid.uuid4().hex}")


@pytest.fixture
def geopackage(tmp_path):
    return Place(str(tmp_path / "kadastro ğ.gpkg"))


@pytest.fixture(params=["geopackage", pytest.param("postgis", marks=pytest.mark.slow)])
def place(request):
    """An empty place for a store, of each kind."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
