"""The readers' errors are Turkish in every piece that they are put together from, and their results are the same."""

import pandas as pd
import pytest

import fmgis
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from tests.io.survey_files import parcels


@pytest.fixture(autouse=True)
def turkish(monkeypatch):
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")


@pytest.mark.parametrize(
    ("name", "content", "reader", "message"),
    [
        (
            "a.csv",
            b"No;Y;X;Z\n1;515000,5;4349000,5;10\n2;515010,5;4349010,5;11\n3;515020,5;43490I0,5;12\n",
            fmgis.read_point_table,
            "a.csv, satır 4, sütun X: '43490I0,5' bir sayı değil. Düzeltin ya da boş bırakın.",
        ),
        (
            "a.ncz",
            b"\0\1",
            fmgis.read_parcels,
            "a.ncz bir Netcad çizimi; fmgis bu biçimi okumaz. "
            "Çizimi DXF olarak ya da parsellerini Shapefile olarak dışa aktarın.",
        ),
        (
            "a.las",
            b"not a cloud",
            fmgis.read_points,
            "a.las bozuk ya da eksik (bir LAS dosyası gibi başlamıyor). Yeniden kopyalayın.",
        ),
        (
            "a.gkf",
            b"<gama-local><network><points-observations><obs>\n<z-angle/>",
            fmgis.read_network,
            "a.gkf, satır 2: <z-angle> bir düşey açı. Yalnızca yatay ağlar dengelenir; bu öğeyi çıkarın.",
        ),
    ],
)
def test_the_place_the_cause_and_the_cure_are_all_turkish(tmp_path, name, content, reader, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as refused:
        reader(tmp_path / name, crs=5254)
    assert str(refused.value) == message


def test_a_near_file_name_is_offered(tmp_path):
    (tmp_path / "orman.gpkg").touch()
    with pytest.raises(InputError, match=r"ormn\.gpkg bulunamadı\. .*'orman\.gpkg'"):
        fmgis.read_parcels(tmp_path / "ormn.gpkg")


def test_the_fault_of_a_crs_keeps_its_turkish_letters(tmp_path):
    parcels().to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").write_text((tmp_path / "a.prj").read_text()[:-30])
    with pytest.raises(InputError, match=r"a\.shp: koordinat sisteminin WKT tanımı hatalı"):
        fmgis.read_parcels(tmp_path / "a.shp")


def test_rows_and_stored_notices_do_not_depend_on_the_language(tmp_path, monkeypatch):
    parcels().to_file(tmp_path / "a.gpkg")
    (tmp_path / "b.csv").write_text("parsel,Y,X\n7,515000,4349000\n7,515100,4349000\n7,515100,4349100\nToplam,,\n")

    def read():
        with collecting(silent=True) as notices:
            return fmgis.read_parcels([tmp_path / "a.gpkg", tmp_path / "b.csv"], crs=5254), notices

    layer, notices = read()
    monkeypatch.setenv("FMGIS_LANGUAGE", "en")
    english_layer, english_notices = read()
    pd.testing.assert_frame_equal(layer, english_layer)
    assert notices == english_notices
    assert {"files": "a.gpkg, b.csv"} in [notice.values for notice in notices]
