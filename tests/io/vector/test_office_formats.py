"""File Geodatabases, GML and MapInfo; Shapefiles as they are written; and that no file reaches the network."""

import json
import math
import struct
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import CRS

from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.io.read_table import read_table
from fmgis.io.vector.gdal.layer import GdalLayer
from fmgis.io.vector.parcels import parcel_files, read_parcels
from fmgis.io.vector.write import write_layer
from tests.io.survey_files import EAST, NAMES, NORTH, parcels, square, write
from tests.io.vector import other_writers as writers
from tests.io.vector.other_writers import gml_document, gml_polygon
from tests.io.vector.test_counts_and_rings import TEN, heard, patch, ring
from tests.io.vector.test_parcels import export


@pytest.fixture
def geodatabase(tmp_path):
    for name, count in ("BOLME", 1), ("BOLMECIK", 10):
        parcels(no=range(count)).to_file(tmp_path / "plan.gdb", layer=name, driver="OpenFileGDB")
    return tmp_path / "plan.gdb"


@pytest.mark.filterwarnings("ignore")
def test_a_geodatabase_is_one_file_wherever_it_is_found(tmp_path, geodatabase):
    with pytest.raises(InputError, match="2 layers: BOLME, BOLMECIK"):
        read_parcels(geodatabase)
    write(geodatabase / "_gdb.PC.1.sr.lock", "")
    assert {file.suffix for file in parcel_files(tmp_path)} == {".gdbtable", ".gdbtablx"}
    flat = {file.name: file.read_bytes() for file in geodatabase.iterdir()}
    for path in geodatabase, tmp_path, f"{tmp_path}/*.gdb":
        assert read_parcels(path, layer="bolmecik").area.tolist() == [10_000] * 10
    assert len(read_parcels(writers.zipped(tmp_path / "flat.gdb.zip", flat), layer="BOLME")) == 1
    odd = tmp_path / "yeni! ş"
    odd.mkdir()
    assert len(read_parcels(geodatabase.rename(odd / "PLAN.GDB"), layer="BOLME")) == 1
    (odd / "PLAN.GDB/a0000000a.gdbtablx").unlink()
    with pytest.raises(InputError, match=r"lacks a0000000a\.gdbtablx"):
        read_parcels(odd, layer="BOLMECIK")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("claimed", [0, 4, 17])
def test_a_geodatabases_count_is_only_a_claim(geodatabase, claimed):
    patch(geodatabase / "a0000000a.gdbtable", 4, "<I", claimed)
    if claimed:
        assert heard(geodatabase, layer="BOLMECIK")[0]["no"].tolist() == list(range(10))
    else:
        with pytest.raises(InputError, match="header counts no rows"):
            heard(geodatabase, layer="BOLMECIK")


@pytest.mark.parametrize(
    ("system", "order"),
    [
        ("EPSG:5254", 1),
        ("http://www.opengis.net/gml/srs/epsg.xml#5254", 1),
        ("urn:x-ogc:def:crs:EPSG:6.9:5254", -1),
        ("http://www.opengis.net/def/crs/EPSG/0/5254", -1),
    ],
)
def test_gml_axes_follow_the_spelling_of_the_crs(tmp_path, system, order):
    envelope = f'<gml:boundedBy><gml:Envelope srsName="{system}"/></gml:boundedBy>'
    text = gml_document([f"<P>{envelope}<g>{gml_polygon([ring(0, 0, 100)], '', order)}</g></P>"])
    layer = read_parcels(write(tmp_path / "a.xml", text))
    assert (layer.crs, layer.geometry[0].equals(square())) == (CRS(5254), True)


@pytest.mark.parametrize("version", ["GML2", "GML3", "GML3.2"])
def test_gml_keeps_its_types_and_leaves_no_file_behind(tmp_path, version):
    frame = parcels(no=["007", "1.10", None], alan=[1.5, 2, 3], yas=[1, 2, 3])
    frame.to_file(tmp_path / "a.gml", FORMAT=version)
    layer = read_parcels(tmp_path / "a.gml")
    assert layer["no"].tolist()[:2] == ["007", "1.10"]
    assert (layer["alan"].sum(), layer["yas"].sum(), layer.geom_equals(frame.geometry).all()) == (6.5, 6, True)
    assert sorted(tmp_path.iterdir()) == parcel_files(tmp_path) == [tmp_path / "a.gml", tmp_path / "a.xsd"]


def test_every_gml_feature_is_a_row_with_arcs_links_and_faults(tmp_path):
    circle = f"<gml:posList>{EAST - 50} {NORTH} {EAST} {NORTH + 50} {EAST + 50} {NORTH}</gml:posList>"
    for tag in "Circle", "segments", "Curve", "curveMember", "Ring", "exterior", "Polygon":
        circle = f"<gml:{tag}>{circle}</gml:{tag}>"
    named = gml_polygon([ring(0, 0, 100)], 'gml:id="s" srsName="EPSG:5254"', 1)
    point = f"<at><gml:Point><gml:pos>{EAST} {NORTH}</gml:pos></gml:Point></at>"
    linked = '<g><gml:MultiSurface><gml:surfaceMember xlink:href="{}#s"/></gml:MultiSurface></g>'
    faulty = "<g><gml:Polygon><gml:exterior><gml:LinearRing/></gml:exterior></gml:Polygon></g>"
    parts = [f"{point}<g>{named}</g><id><I><local>7</local></I></id>", faulty, f"<g>{circle}</g>", "<no>4</no>"]
    parts += [linked.format(""), linked.format("other.gml"), '<g xlink:href="#s"/>']
    text = gml_document([*(f"<P>{part}</P>" for part in parts), "<Owner><n>a</n></Owner>"], 'numberMatched="900"')
    layer, said = heard(write(tmp_path / "a.gml", text))
    assert layer.area.fillna(0).tolist() == pytest.approx([10_000, 0, math.pi * 2500, 0, 10_000, 0, 10_000], abs=1e-4)
    assert layer["id_local"][0] == "7"
    assert all(text in said for text in ["8 of the 900", "never fetched", "8 rows found, 7 used"])


def test_gml_in_two_systems_or_with_endless_links_is_refused(tmp_path):
    shapes = [gml_polygon([ring(0, 0, 9)], f'srsName="EPSG:{code}"', 1) for code in (5254, 2320)]
    with pytest.raises(CRSError, match="several systems"):
        read_parcels(write(tmp_path / "a.gml", gml_document(f"<P><g>{shape}</g></P>" for shape in shapes)))
    loop = '<P><g><gml:MultiSurface gml:id="a"><gml:surfaceMember xlink:href="#a"/></gml:MultiSurface></g></P>'
    with pytest.raises(InputError, match="without end"):
        read_parcels(write(tmp_path / "a.gml", gml_document([loop])))


@pytest.mark.parametrize("charset", ["WindowsTurkish", "WindowsLatin1", "Neutral"])
def test_turkish_text_survives_in_a_mif(tmp_path, charset):
    file = writers.mif(tmp_path / "a.mif", [(name, [ring(0, 0, 9)]) for name in NAMES], "Köşe Char(20)", charset)
    assert heard(file)[0]["Köşe"].tolist() == NAMES


@pytest.mark.parametrize("rows", [9, 11])
def test_a_mid_with_another_number_of_rows_is_refused(tmp_path, rows):
    file = writers.mif(tmp_path / "a.mif", TEN)
    write(file.with_suffix(".mid"), '"a"\n' * rows)
    with pytest.raises(InputError, match=f"10 shapes but {rows} rows"):
        heard(file)


def test_a_tabs_deleted_rows_are_counted_and_its_header_is_checked(tmp_path):
    parcels().to_file(file := tmp_path / "a.tab", driver="MapInfo File", encoding="cp1254")
    table = file.with_suffix(".dat")
    patch(table, struct.unpack_from("<H", table.read_bytes(), 8)[0], "c", b"*")
    patch(file.with_suffix(".id"), 0, "<I", 0)
    layer, said = heard(file)
    assert (layer["mevki"].tolist(), "3 rows found, 2 used" in said) == (NAMES[1:], True)
    patch(table, 4, "<I", 2)
    with pytest.raises(InputError, match="header"):
        heard(file)


@pytest.fixture
def server():
    """On the loopback address. Its `asked` lists the paths that were requested."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        own.asked, own.address = asked, f"http://127.0.0.1:{own.server_port}"
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield own
        own.shutdown()


def test_opening_a_file_never_touches_the_network(tmp_path, server):
    url, shape = server.address, gml_polygon([ring(0, 0, 9)])
    vrt = f'<OGRVRTLayer name="a"><SrcDataSource>{url}/a</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{vrt}</OGRVRTDataSource>"
    schema = f"{url}/wfs?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=P"
    link = export({}, crs={"type": "link", "properties": {"href": f"{url}/crs", "type": "ogcwkt"}})
    files = {
        "schema.gml": gml_document([f"<P><g>{shape}</g></P>"], f'xsi:schemaLocation="urn:a {schema}"'),
        "schema.xsd": f'<schema><include schemaLocation="{url}/a.xsd"/></schema>',
        "link.gml": gml_document([f'<P><g><gml:Polygon><gml:exterior xlink:href="{url}/a#b"/></gml:Polygon></g></P>']),
        "crs.gml": gml_document([f"<P><g>{shape.replace('urn:ogc:def:crs:EPSG::5254', url)}</g></P>"]),
        "entity.gml": f'<!DOCTYPE a SYSTEM "{url}/a.dtd">' + gml_document([]),
        "link.kml": f"<kml><NetworkLink><Link><href>{url}/a.kml</href></Link></NetworkLink></kml>",
        "link.json": link,
        "escaped.json": link.replace('"link"', '"\\u006cink"').replace('"crs"', "'CRS'"),
        "named.json": export({}, crs={"type": "name", "properties": {"name": f"{url}/crs"}}),
        "a.gdalg.json": json.dumps(
            {"type": "gdal_streamed_alg", "features": [], "command_line": f"gdal vector pipeline read {url}/a"}
        ),
        "view.tab": f'!table\n!version 300\nOpen Table "/vsicurl/{url}/a" Hide\nCreate View a As\nFields 1',
        "late.mif": f"Version 300\n{vrt}\nData\n",
    }
    files |= {f"vrt{suffix}": vrt for suffix in (".vrt", ".gml", ".mif", ".tab", ".shp", ".gpkg", ".json")}
    paths = [write(tmp_path / name, text) for name, text in files.items()]
    for path in *paths, writers.zipped(tmp_path / "a.zip", {"a.shp": vrt, "a.shx": vrt}):
        with suppress(InputError), collecting(silent=True):
            read_parcels(path, crs=5254)
    assert server.asked == []
    assert len(list(tmp_path.iterdir())) == len(files) + 1


@pytest.mark.filterwarnings("ignore")
def test_gdal_has_no_network_while_it_reads_for_us(server, monkeypatch):
    for name in "no_proxy", "NO_PROXY", "http_proxy", "all_proxy", "ALL_PROXY":
        monkeypatch.delenv(name, raising=False)
    link = export({}, crs={"type": "link", "properties": {"href": f"{server.address}/crs", "type": "ogcwkt"}}).encode()
    with suppress(InputError):
        GdalLayer("a", link, ()).info()
    assert server.asked == []
    pyogrio.set_gdal_config_options({"GDAL_HTTP_TIMEOUT": "1"})  # pyogrio may hold the lock that the server needs
    try:
        with suppress(pyogrio.errors.DataSourceError):
            pyogrio.read_info(link)
    finally:
        pyogrio.set_gdal_config_options({"GDAL_HTTP_TIMEOUT": None})
    threading.Event().wait(0.2)
    assert server.asked == ["/crs"]


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.dwg", b"AC1032\0\0", "DWG drawing.*Save it as DXF"),
        ("a.dxf", b"AC1032\0\0", "DWG drawing"),
        ("a.ncz", b"\1\2", "Netcad drawing.*DXF"),
        ("a.zip", b"Rar!\x1a\x07\0", "RAR archive.*Unpack"),
        ("a.xls", b"\xd0\xcf\x11\xe0", r"Office file.*\.xlsx"),
        ("a.gpx", b"<gpx/>", "GPX file.*QGIS"),
        ("a.pdf", b"%PDF-1.4", "PDF"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_cure(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    for read in read_parcels, read_table:
        with pytest.raises(InputError, match=advice):
            read(tmp_path / name)


def test_a_written_shapefile_says_what_it_cannot_hold(tmp_path):
    columns = {"geodesic_m2": [1234567890.1234], "yüzölçümü_a": [1], "yüzölçümü_b": [2], "geodesi_m2": [0.5]}
    columns |= {"text": ["a" + "ş" * 200], "long": [2**62], "ok": [True]}
    columns["time"] = pd.to_datetime(["2024-06-01 12:00"]).tz_localize("Europe/Istanbul")
    with collecting(silent=True) as notices:
        write_layer(parcels(**columns), tmp_path / "a.shp")
    said = " ".join(map(str, notices))
    assert all(text in said for text in ["geodesic_m2 → geodes1_m2", "text: long, time", "1 in text was cut"])
    layer = gpd.read_file(tmp_path / "a.shp")
    assert layer.drop(columns="geometry").iloc[0].to_dict() == {
        "geodes1_m2": 1234567890.1234, "yüzölç": 1, "yüzölç1": 2, "geodesi_m2": 0.5, "text": "a" + "ş" * 126,
        "long": str(2**62), "ok": True, "time": "2024-06-01T12:00:00+03:00",
    }  # fmt: skip
    assert read_parcels(tmp_path / "a.shp").crs == CRS(5254)


def test_a_shapefile_replaces_all_of_an_older_one_or_nothing(tmp_path):
    for name in "a.DBF", "a.qix", "a.prj", "a.qml":
        write(tmp_path / name, "old")
    mixed = parcels().set_geometry([square(), square(1).boundary, None])
    with pytest.raises(InputError, match="one kind of shape"):
        write_layer(mixed, tmp_path / "a.shp")
    assert len(list(tmp_path.iterdir())) == 4
    shapes = [square(), shapely.MultiPolygon([square(1), square(2)]), None]
    write_layer(gpd.GeoDataFrame(geometry=shapes), tmp_path / "a.shp")
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [".cpg", ".dbf", ".qml", ".shp", ".shx"]
    assert read_parcels(tmp_path / "a.shp", crs=5254).area.fillna(0).tolist() == [10_000, 20_000, 0]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".fgb", ".shp", ".parquet"])
def test_a_time_in_a_named_zone_keeps_its_moment_also_in_an_odd_folder(tmp_path, suffix):
    times = pd.to_datetime(["2024-06-01 12:00", "2010-01-01 01:00", None]).tz_localize("Europe/Istanbul")
    frame, file = parcels(t=times), tmp_path / "yeni!" / f"a! [1]{suffix}"
    write_layer({"a": frame, "b": frame} if suffix == ".gpkg" else frame, file)
    found = read_parcels(file, layer="a" if suffix == ".gpkg" else None)["t"]
    assert [pd.Timestamp(time) for time in found[:2]] == list(times[:2])


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        (parcels(), "only points"),
        (parcels().set_geometry(parcels().centroid).to_crs(4326), "in degrees"),
        (parcels(id=["a b", "a_b", "c"]).set_geometry(parcels().centroid), "one name"),
        (parcels(id=["Лес", "b", "c"]).set_geometry(parcels().centroid), "Windows-1254"),
    ],
)
def test_what_an_ncn_list_cannot_hold_is_refused(tmp_path, frame, complaint):
    with pytest.raises(InputError, match=complaint):
        write_layer(frame, tmp_path / "a.ncn")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("true", "stale"),
    [("\n5\n", "\n3\n"), ("\n5\n", "\n6\n"), ("Region 2", "Region 1"), ("Region 2", "Pline Multiple 1")],
)
def test_a_mif_shape_is_held_against_its_counts(tmp_path, true, stale):
    file = writers.mif(tmp_path / "a.mif", [("a", [ring(0, 0, 100), ring(200, 0, 50)])])
    text = file.read_text() + "  Pen (1,2,0)\n  Brush (2,0,0)\n  Center 500050 4400050\n"
    assert heard(write(file, text))[0].area.tolist() == [12_500]
    with pytest.raises(InputError, match=r"line 7: .* other parts or corners than it counts"):
        heard(write(file, text.replace(true, stale, 1)))


@pytest.mark.parametrize(
    ("crs", "heights", "said"),
    [
        ("EPSG:5254+8228", [304.8, 100], "converted to metres, at 0.3048"),
        ("EPSG:5254+5715", [-1000, 100], "converted to metres, at -1"),
        ("EPSG:2222", [1000, 328.084], "in units of 0.3048 m"),
    ],
)
def test_an_ncn_list_has_its_heights_in_the_unit_of_its_eastings(tmp_path, crs, heights, said):
    shapes = [shapely.Point(EAST, NORTH, 1000), shapely.Point(EAST, NORTH)]
    with collecting(silent=True) as notices:
        write_layer(gpd.GeoDataFrame({"height_m": [None, 100]}, geometry=shapes, crs=crs), file := tmp_path / "a.ncn")
    assert [float(line.split()[3]) for line in file.read_text().splitlines()] == heights
    assert [said in str(notice) and "a.ncn" in str(notice) for notice in notices] == [True]


@pytest.mark.parametrize("kind", ["Integer", "SmallInt"])
@pytest.mark.parametrize(
    "ids", [["3000000000", "3000000001"], ["-2147483649", "1"], ["101/1", "101/2"], ["70000", "1"]]
)
def test_a_mif_id_that_its_column_cannot_hold_stays_whole(tmp_path, kind, ids):
    file = writers.mif(tmp_path / "a.mif", [(name, [ring(0, 0, 9)]) for name in ids], f"no {kind}")
    assert heard(file, id="no")[0]["parcel_id"].tolist() == ids


def test_a_mif_collection_is_one_row(tmp_path):
    file = writers.mif(tmp_path / "a.mif", TEN[:3])
    line = f"{EAST} {NORTH}\n{EAST + 1} {NORTH}\n"
    parts = f"Collection 3\nPline 2\n{line}Multipoint 2\n{line}Region"
    layer, _ = heard(write(file, file.read_text().replace("Region", parts, 2)))
    assert (layer["no"].tolist(), layer.area.tolist()) == (["0", "1", "2"], [10_000] * 3)
    write(file.with_suffix(".mid"), '"a"\n' * 2)
    with pytest.raises(InputError, match="3 shapes but 2 rows"):
        heard(file)
