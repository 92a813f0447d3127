"""Rows come from a file's content, a ring's role from containment, and attributes whole."""

import json
import os
import struct
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from fmgis.core.digests import FileState
from fmgis.core.layers.geometries import Geometries
from fmgis.core.notices import collecting
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import CRSError, FmgisError, InputError
from fmgis.io.files.balance import Balance
from fmgis.io.vector.features import Features, RowBatch
from fmgis.io.vector.parcels import parcel_files, read_parcels
from fmgis.io.vector.read import open_attributes
from fmgis.io.vector.ring_nesting import may_be_misnested
from fmgis.io.vector.ring_roles import settle_ring_roles
from tests.io.survey_files import EAST, NORTH, parcels, write
from tests.io.vector import other_writers as writers
from tests.io.vector.test_drawn_parcels import box, lines
from tests.io.vector.test_parcels import export, save, sql


def ring(east, north, side):
    return [*box(east, north, side), box(east, north, side)[0]]


TEN = [(str(number), [ring(200 * number, 0, 100)]) for number in range(10)]


def heard(path, **options):
    with collecting(silent=True) as notices:
        layer = read_parcels(path, **{"crs": 5254} | options)
    return layer, " ".join(map(str, notices))


def patch(file, at, code, value):
    content = bytearray(file.read_bytes())
    struct.pack_into(code, content, at, value)
    file.write_bytes(content)


def test_a_reader_whose_rows_do_not_add_up_is_stopped():
    piece = RowBatch(3, lambda _: pa.table({"a": [1, 2]}))
    with pytest.raises(FmgisError, match="3 rows were read, but 4 should have been"):
        Features("a", "test", None, pa.schema([]), (piece,), Balance("a", "rows", 5, {"deleted": 1}))
    with pytest.raises(FmgisError, match="gave 2 rows, where 3"):
        piece.read(False)


@pytest.mark.parametrize("claimed", [0, 4, 17, 10**6])
def test_a_geopackages_cached_count_is_only_a_claim(tmp_path, claimed):
    file = save(parcels(no=range(12)), tmp_path / "a.gpkg")
    sql(file, "DELETE FROM a WHERE no IN (3, 11)")
    sql(file, "UPDATE gpkg_ogr_contents SET feature_count = ?", claimed)
    layer, said = heard(file)
    assert layer["no"].tolist() == [0, 1, 2, 4, 5, 6, 7, 8, 9, 10]
    assert f"says that it has {claimed:,} rows, but holds 10" in said


def test_a_long_geopackage_with_a_stale_count_gives_each_row_once(tmp_path):
    file = writers.geopackage(tmp_path / "a.gpkg", [])
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT ?) SELECT i, i FROM n"
    sql(file, f"INSERT INTO a (fid, no) {numbers}", ROWS_PER_PART + 9)
    sql(file, "CREATE TABLE gpkg_ogr_contents AS SELECT 'a' AS table_name, 5 AS feature_count")
    assert open_attributes(file).compute()["no"].astype(int).tolist() == list(range(1, ROWS_PER_PART + 10))


@pytest.mark.parametrize("folder", ["plain", "yeni!"])
def test_a_log_left_by_a_crash_is_read_and_no_file_is_touched(tmp_path, folder):
    file = save(parcels(), tmp_path / "new" / "a.gpkg")
    edit = "PRAGMA journal_mode = WAL; DELETE FROM a WHERE fid = 1"
    crash = f"import os, sqlite3; held = sqlite3.connect({str(file)!r}); held.executescript({edit!r}); os._exit(0)"
    subprocess.run([sys.executable, "-c", crash], check=True)
    file = file.parent.rename(tmp_path / folder) / "a.gpkg"
    before = [FileState.of(each) for each in parcel_files(file)]
    assert (len(before), len(read_parcels(file))) == (2, 2)
    assert [FileState.of(each) for each in parcel_files(file)] == before


@pytest.mark.parametrize("claimed", [0, 4, 17])
def test_a_shapefiles_headers_are_only_claims(tmp_path, claimed):
    file = writers.shapefile(tmp_path / "a.shp", TEN)
    patch(file.with_suffix(".dbf"), 4, "<I", claimed)
    patch(file.with_suffix(".shx"), 24, ">I", 50 + 4 * claimed)
    if claimed < 10:
        os.truncate(file.with_suffix(".shx"), 100 + 8 * claimed)
    layer, said = heard(file)
    assert (layer["no"].tolist(), layer.area.sum()) == (list("0123456789"), 100_000)
    assert "but holds 10" in said


def test_deleted_records_are_in_the_balance(tmp_path):
    file = writers.shapefile(tmp_path / "a.shp", TEN)
    patch(file.with_suffix(".dbf"), 65 + 21, "c", b"*")
    assert "10 rows found, 9 used. Left out: marked as deleted (1)." in heard(file)[1]


@pytest.mark.parametrize(("claimed", "index"), [(0, "NO"), (4, "NO"), (14, "NO"), (4, "YES"), (14, "YES")])
def test_a_flatgeobufs_count_is_only_a_claim(tmp_path, claimed, index):
    parcels(no=range(11)).to_file(file := tmp_path / "a.fgb", SPATIAL_INDEX=index)
    patch(file, file.read_bytes().index(struct.pack("<Q", 11)), "<Q", claimed)
    if index == "NO" and claimed < 11:
        assert read_parcels(file)["no"].tolist() == list(range(11))
    else:
        with pytest.raises(InputError, match="header"):
            read_parcels(file)


def test_a_second_collection_in_a_geojson_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match=r"after its collection|damaged"):
        read_parcels(write(tmp_path / "a.json", export({}) + export({})))


NESTED = [ring(0, 0, 100), ring(10, 10, 30), ring(20, 20, 5), ring(100, 100, 50), ring(110, 110, 10)]


@pytest.mark.parametrize("writer", [writers.shapefile, writers.geojson, writers.geopackage, writers.kml, writers.gml])
def test_a_rings_role_follows_from_containment_in_every_format(tmp_path, writer):
    chance = np.random.default_rng(5)
    layer = [(str(n), [NESTED[at][:: chance.choice([-1, 1])] for at in chance.permutation(5)]) for n in range(20)]
    found, said = heard(writer(tmp_path / f"a.{writer.__name__.replace('shapefile', 'shp')}", layer))
    assert found.area.tolist() == [100**2 - 30**2 + 5**2 + 50**2 - 10**2] * 20
    assert found.is_valid.all()
    assert "by containment" in said


@given(st.permutations(range(5)), st.sets(st.integers(1, 4)), st.booleans())
def test_the_compiled_check_doubts_just_the_rows_that_geos_finds_invalid(order, cuts, with_z):
    rings = [[(*corner, 5)[: 2 + with_z] for corner in NESTED[at]] for at in order]
    parts = [rings[start:stop] for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 5], strict=True)]
    sound = shapely.MultiPolygon([(NESTED[0], NESTED[1:2]), (NESTED[2], []), (NESTED[3], NESTED[4:])])
    for shape in shapely.MultiPolygon([(part[0], part[1:]) for part in parts]), sound:
        for flavor in "iso", "extended":
            geometries = Geometries(pa.array([sound.wkb, shapely.to_wkb(shape, flavor=flavor)]))
            assert may_be_misnested(geometries).tolist() == [False, not shape.is_valid]
        wkb, changed = settle_ring_roles(pa.array([None, shape.wkb] * 2)[1:], False)
        settled = shapely.from_wkb(wkb[2].as_py())
        assert (settled.equals(sound), settled.has_z, changed) == (True, shape.has_z, [] if shape.is_valid else [0, 2])


def test_rings_that_cross_or_span_the_antimeridian_are_left_as_stated():
    crossing = shapely.Polygon(ring(0, 0, 100), [ring(90, 0, 30)])
    across = shapely.Polygon([(179, 0), (-179, 0), (-179, 2), (179, 2)], [[(179.2, 1), (179.4, 1), (179.4, 1.2)]])
    assert settle_ring_roles(pa.array([crossing.wkb]), False)[1] == []
    assert settle_ring_roles(pa.array([across.wkb]), True)[1] == []


@pytest.mark.parametrize(("stored", "shown"), [("yüzölçümü", "yüzölç"), ("abcdefghiş", "abcdefghi")])
def test_a_name_cut_inside_a_letter_is_read_and_found_by_its_whole_form(tmp_path, stored, shown):
    file = writers.shapefile(tmp_path / "a.shp", TEN[:2], (stored.encode()[:10], b"C", 5, 0))
    layer, _ = heard(file, id=stored)
    assert layer[shown].tolist() == layer["parcel_id"].tolist() == ["0", "1"]


LONG = ["12345678901234567", "12345678901234568", "-5"]


@pytest.mark.parametrize(
    "make",
    [
        lambda path, layer: writers.shapefile(path / "a.shp", layer, (b"no", b"N", 20, 0)),
        lambda path, layer: writers.shapefile(
            path / "a.shp", [(f"{n}.000", r) for n, r in layer], (b"no", b"F", 24, 3)
        ),
        lambda path, layer: writers.mif(path / "a.mif", layer, "no Decimal(20,0)"),
        lambda path, layer: writers.geojson(path / "a.json", [*((int(n), r) for n, r in layer), (0.5, layer[0][1])]),
        lambda path, layer: writers.gml(path / "a.gml", layer),
        lambda path, layer: [
            save(parcels(no=list(map(int, LONG))), path / "a.gpkg"),
            save(parcels(no=[0.5]), path / "b.gpkg"),
        ],
    ],
)
def test_long_whole_numbers_keep_every_digit(tmp_path, make):
    write(tmp_path / "a.xsd", '<schema><element name="no" type="xs:decimal"/></schema>')
    layer, _ = heard(make(tmp_path, [(number, [ring(0, 0, 9)]) for number in LONG]), id="no")
    assert layer["parcel_id"].tolist()[:3] == LONG


def test_a_line_break_in_a_cell_does_not_end_a_parcel(tmp_path):
    text = "Y;X;Not\n" + lines(
        "{e};{no};{n}", [*box(0, 0, 100)[:3], (EAST + 50, NORTH + 100), *box(0, 0, 100)[3:], (EAST, NORTH + 50)]
    )
    layer, said = heard(write(tmp_path / "a.csv", text.replace(";3\n", ';"dere\n\nkenarı"\n')))
    assert layer.area.tolist() == [10_000]
    assert "7 lines found, 6 used" in said


def test_a_time_keeps_its_zone_in_a_flatgeobuf_from_elsewhere(tmp_path):
    times = pd.to_datetime(["2024-06-01 12:00"]).tz_localize("Europe/Istanbul")
    parcels(t=times).to_file(tmp_path / "a.fgb")
    assert pd.Timestamp(read_parcels(tmp_path / "a.fgb")["t"][0]) == times[0]


@pytest.mark.parametrize("height", ["", ",0", ",1040.5"])
@pytest.mark.parametrize("between", [",", ", ", " ,\n"])
def test_kml_corners_may_be_parted_by_commas(tmp_path, between, height):
    corners = [(30.1, 39.1), (30.2, 39.1), (30.3, 39.1), (30.3, 39.2), (30.1, 39.2), (30.1, 39.1)]
    file = write(tmp_path / "a.kml", writers.kml_document([("a", [corners])], between, height))
    assert read_parcels(file).geometry[0] == shapely.Polygon(corners)


def test_a_kmz_gives_its_document_and_what_that_links(tmp_path):
    def document(name, *links):
        marks = "".join(f"<NetworkLink><Link><href>{link}</href></Link></NetworkLink>" for link in links)
        return writers.kml_document([(name, [ring(0, 0, 9)])]).replace("</Document>", f"{marks}</Document>")

    files = {"old.kml": document("old"), "doc.kml": document("main", "./Files/b%20c.kml")}
    files["files/b c.kml"] = document("linked", "../doc.kml")
    layer, said = heard(writers.zipped(tmp_path / "a.kmz", files))
    assert layer["parcel_id"].tolist() == ["main", "linked"]
    assert said == "a.kmz says WGS 84 (EPSG:4326), but was read as TUREF / TM30 (EPSG:5254), as asked. " + (
        "a.kmz: 3 rows found, 2 used. Left out: in a file that the document does not link (1)."
    )
    assert len(heard(writers.zipped(tmp_path / "a.zip", {"a.kml": document("a"), "b.kml": document("b")}))[0]) == 2


class GeoArrowWkb(pa.ExtensionType):
    """Under this name, pyarrow writes a column with Parquet's own GEOMETRY type."""

    def __init__(self, crs):
        self.crs = crs
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"crs": self.crs}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, *_):
        return cls(None)


@pytest.mark.parametrize("crs", [CRS(5254).to_json_dict(), "EPSG:5254", "srid:5254", "OGC:CRS84"])
def test_parquets_own_geometry_type_needs_no_geo_key(tmp_path, crs):
    frame = parcels().to_crs("OGC:CRS84") if crs == "OGC:CRS84" else parcels()
    shapes = GeoArrowWkb(crs).wrap_array(pa.array(frame.geometry.to_wkb(), pa.binary()))
    pq.write_table(pa.table({"shape": shapes, "no": [1, 2, 3]}), tmp_path / "a.parquet", store_schema=False)
    layer = read_parcels(tmp_path / "a.parquet")
    assert (list(layer), layer.crs.equals(frame.crs, True)) == (["parcel_id", "no", "geometry"], True)
    assert layer.geometry.tolist() == frame.geometry.tolist()


def test_swapping_axes_keeps_heights(tmp_path):
    frame = gpd.GeoDataFrame(geometry=[shapely.Point(NORTH, EAST, 7), shapely.Point(NORTH, EAST)], crs=5254)
    layer = read_parcels(save(frame, tmp_path / "a.parquet"), swap_axes=True)
    assert layer.geometry.tolist() == [shapely.Point(EAST, NORTH, 7), shapely.Point(EAST, NORTH)]


def test_two_villages_may_share_a_parcel_number(tmp_path):
    for village in "Akça", "Belek":
        write(tmp_path / f"exports/{village}.json", export({"Mahalle": village, "Ada": "285", "ParselNo": "1"}))
    rows = lines("Akça;285;1;{e};{no}", box(0, 0, 9)) + lines("Belek;285;1;{e};{no}", box(20, 0, 9))
    listed, _ = heard(write(tmp_path / "a.csv", "Mahalle;Ada;Parsel;Y;X\n" + rows))
    together, alone = read_parcels(tmp_path / "exports"), read_parcels(tmp_path / "exports/Belek.json")
    assert listed["parcel_id"].tolist() == together["parcel_id"].tolist() == ["Akça/285/1", "Belek/285/1"]
    assert alone["parcel_id"].tolist() == ["Belek/285/1"]


@pytest.mark.parametrize("dialect", ["WKT1_GDAL", "WKT1_ESRI"])
def test_a_geopackages_definition_is_held_against_its_code(tmp_path, dialect):
    file = writers.geopackage(tmp_path / "a.gpkg", TEN)
    for other, difference in (2320, "ellipsoid"), (5255, "central meridian is 33, not 30"):
        sql(file, "UPDATE gpkg_spatial_ref_sys SET definition = ?", CRS(other).to_wkt(dialect))
        with pytest.raises(CRSError, match=f"labelled .*5254.*{difference}"):
            read_parcels(file)
        assert read_parcels(file, crs=other).crs.to_epsg() == other
    for code, defined in (5254, 5254), (7932, 5254), (999_999, 5254), (3857, 3857):
        update = "UPDATE gpkg_spatial_ref_sys SET definition = ?, organization_coordsys_id = ?"
        sql(file, update, CRS(defined).to_wkt(dialect), code)
        assert read_parcels(file).crs.to_epsg() == defined


@pytest.mark.parametrize(
    ("members", "warning"),
    [
        ({"numberMatched": 500}, "holds 10 of the 500"),
        ({"totalFeatures": 500, "numberMatched": "unknown"}, "holds 10 of the 500"),
        ({"exceededTransferLimit": True}, "its server had more"),
        ({"properties": {"exceededTransferLimit": True}}, "its server had more"),
        ({"links": [{"rel": "next"}]}, "its server had more"),
        ({"numberMatched": 10, "exceededTransferLimit": False, "links": [{"rel": "next"}]}, None),
        ({"other": {"numberMatched": 500}}, None),
    ],
)
def test_one_page_of_a_geojson_download_is_warned_of(tmp_path, members, warning):
    file = writers.geojson(tmp_path / "a.geojson", TEN)
    layer, said = heard(write(file, json.dumps(json.loads(file.read_text()) | members)))
    assert len(layer) == 10
    assert warning in said if warning else "server" not in said
