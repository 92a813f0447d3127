import json
import math
import pickle
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from fmgis.core.layers.arcs import arc_by_bulge
from fmgis.core.notices import collecting
from fmgis.core.partitions import ROWS_PER_PART
from fmgis.errors import CRSError, InputChangedError, InputError
from fmgis.io.files.options import ReadOptions
from fmgis.io.vector.parcels import open_parcels, parcel_files, read_parcels
from fmgis.io.vector.read import open_attributes, open_layer
from tests.geodesy.test_crs import prj
from tests.io.survey_files import EAST, NAMES, NORTH, parcels, square, write


def save(frame, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        frame.to_parquet(path, **options)
    else:
        frame.to_file(
            path, use_arrow=True, **({"SPATIAL_INDEX": "NO"} if path.suffix in (".gpkg", ".fgb") else {}), **options
        )
    return path


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement, values)


@pytest.fixture(scope="module")
def many():
    rows = np.arange(ROWS_PER_PART + 50)
    numbers = pd.array(rows, "Int64")
    numbers[-1] = None
    shapes = shapely.points(EAST + rows, NORTH)
    return gpd.GeoDataFrame({"no": numbers, "text": np.where(rows < 5, "ş", None)}, geometry=shapes, crs=5254)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".fgb", ".parquet", ".geojson"])
def test_parts_hold_every_row_once_with_the_same_dtypes(tmp_path, many, suffix):
    layer = pickle.loads(pickle.dumps(open_parcels(save(many, tmp_path / f"a{suffix}"))))
    first, last = layer
    assert first.dtypes.equals(last.dtypes)
    assert pd.api.types.is_integer_dtype(first["no"])
    whole = pd.concat([first, last])
    assert list(whole) == ["parcel_id", "no", "text", "geometry"]
    assert whole.index.tolist() == list(range(len(many)))
    assert whole["parcel_id"].iloc[-1] == str(len(many))
    assert whole["no"].astype("Int64").equals(many["no"])
    assert np.array_equal(whole.bounds, many.bounds)
    assert layer.crs == CRS(5254)


def test_rows_deleted_from_a_geopackage_leave_no_gap(tmp_path, many):
    file = save(many, tmp_path / "a.gpkg")
    sql(file, "DELETE FROM a WHERE fid BETWEEN 2 AND 11")
    table = open_attributes(file).compute()
    assert table["no"].iloc[:-1].tolist() == [0, *range(11, len(many) - 1)]
    assert table.index.tolist() == list(range(len(many) - 10))


def test_a_record_deleted_from_a_shapefile_repeats_no_other(tmp_path, many):
    file = save(many, tmp_path / "a.shp")
    table = bytearray(file.with_suffix(".dbf").read_bytes())
    table[struct.unpack_from("<H", table, 8)[0]] = ord("*")
    file.with_suffix(".dbf").write_bytes(table)
    assert read_parcels(file)["no"].iloc[:-1].tolist() == list(range(1, len(many) - 1))


@pytest.mark.parametrize(
    "options", [{"geometry_encoding": "geoarrow"}, {"write_covering_bbox": True, "row_group_size": 2}]
)
def test_geoparquet_is_read_in_each_of_its_encodings(tmp_path, options):
    layer = open_layer(save(parcels(), tmp_path / "a.parquet", **options)).compute()
    assert (list(layer), layer.area.tolist()) == (["mevki", "geometry"], [10_000] * 3)


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".shp"])
def test_a_layer_may_have_no_rows_or_no_attributes(tmp_path, suffix):
    assert list(read_parcels(save(parcels().iloc[:0], tmp_path / f"a{suffix}"))) == ["parcel_id", "mevki", "geometry"]
    bare = save(parcels()[["geometry"]], tmp_path / f"b{suffix}")
    assert len(read_parcels(bare)) == len(open_attributes(bare).compute()) == 3


@pytest.mark.parametrize(
    ("options", "ids", "named"),
    [
        ({}, ["1", "2"], ()),
        ({"id": "ADA"}, ["101", "102"], ("ada",)),
        ({"id": ["ada", "no"]}, ["101/007", "102/"], ("ada", "no")),
        ({"id": "ada,no"}, ["101/007", "102/"], ("ada", "no")),
        ({"default_id": "no"}, ["007", ""], ("no",)),
        ({"default_id": "absent"}, ["1", "2"], ()),
    ],
)
def test_ids_are_text_from_the_named_columns(tmp_path, options, ids, named):
    layer = open_parcels(
        save(parcels(ada=[101.0, 102.0], no=["007", None]), tmp_path / "a.gpkg"), ReadOptions(**options)
    )
    assert (layer.compute()["parcel_id"].tolist(), layer.id_columns) == (ids, named)


def test_a_column_whose_name_is_taken_is_renamed_and_not_lost(tmp_path):
    file = save(parcels(parcel_id=[5], Status=["a"], status=["b"], status_1=["c"], no=["d"]), tmp_path / "a.parquet")
    own, other = (read_parcels(file, id=id).iloc[0].drop("geometry").to_dict() for id in (None, "no"))
    assert own == {"parcel_id": "5", "Status_2": "a", "status_3": "b", "status_1": "c", "no": "d"}
    assert other == own | {"parcel_id": "d", "parcel_id_1": 5}
    with pytest.raises(InputError, match="Did you mean 'no'"):
        read_parcels(file, id="noo")


def ring(kind, points):
    return struct.pack("<BII", 1, kind, len(points)) + (np.array(points, float) + np.array([EAST, NORTH])).tobytes()


def group(kind, *parts):
    return struct.pack("<BII", 1, kind, len(parts)) + b"".join(parts)


def test_no_row_vanishes_and_curves_keep_their_area(tmp_path):
    circle = ring(8, [(100, 0), (-100, 0), (100, 0)])
    half_disc = group(9, ring(8, [(50, 0), (30, 40), (-50, 0)]), ring(2, [(-50, 0), (50, 0)]))
    open_ring = struct.pack("<BII", 1, 3, 1) + ring(2, [(0, 0), (10, 0), (10, 10), (0, 10)])[5:]
    blobs = [
        group(10, circle),
        group(12, group(10, circle, half_disc)),
        open_ring,
        ring(2, [(0, 0), (1, 1)]),
        b"\1\3junk",
        None,
    ]
    file = save(parcels(no=range(6)), tmp_path / "a.gpkg")
    for row, blob in enumerate(blobs, 1):
        sql(file, "UPDATE a SET geom = ? WHERE fid = ?", blob and b"GP\0\1" + struct.pack("<i", 5254) + blob, row)
    layer = read_parcels(file)
    assert layer.geom_type.fillna("").tolist() == ["Polygon", "MultiPolygon", "Polygon", "LineString", "", ""]
    assert layer.area[:3].tolist() == pytest.approx([math.pi * 100**2, math.pi * (100**2 - 50**2 / 2), 100], abs=1e-5)


@given(st.floats(0.001, 20), st.floats(1, 3000), st.sampled_from([-1, 1]))
def test_chords_enclose_the_area_of_their_arc_and_stay_near_it(bulge, chord, side):
    points = arc_by_bulge(np.zeros(2), np.array([chord, 0]), side * bulge)
    angle = 4 * math.atan(bulge)
    radius = chord / 2 / math.sin(angle / 2)
    assert shapely.Polygon(points).area == pytest.approx(radius**2 * (angle - math.sin(angle)) / 2, rel=1e-7)
    centre = np.array([chord / 2, side * radius * math.cos(angle / 2)])
    assert np.abs(np.hypot(*(points - centre).T) - radius).max() < 0.0011


@pytest.mark.parametrize("stated", [None, "ANSI 1254", "88599", "1252", "UTF-8", "nonsense", ""])
def test_turkish_text_survives_a_missing_or_wrong_cpg(tmp_path, stated):
    parcels().to_file(tmp_path / "a.shp", encoding="cp1254")
    (tmp_path / "a.cpg").unlink()
    if stated is not None:
        write(tmp_path / "a.cpg", stated)
    assert read_parcels(tmp_path / "a.shp")["mevki"].tolist() == NAMES


@pytest.mark.parametrize(
    ("encoding", "stated", "name"),
    [("utf-8", "1254", "İğdeli"), ("cp1251", "1251", "Лес"), ("cp1252", "1252", "Þórsmörk á Íslandi")],
)
def test_other_text_is_not_taken_for_turkish(tmp_path, encoding, stated, name):
    parcels(mevki=[name]).to_file(tmp_path / "a.shp", encoding=encoding)
    write(tmp_path / "a.cpg", stated)
    assert read_parcels(tmp_path / "a.shp")["mevki"].tolist() == [name]


def test_a_letter_that_the_field_cuts_in_two_does_not_stop_the_layer(tmp_path):
    table = save(parcels(), tmp_path / "a.shp").with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace("dağ".encode(), b"da\xc4 "))
    assert read_parcels(tmp_path / "a.shp")["mevki"].tolist() == ["GümüşdaÄ", *NAMES[1:]]


@pytest.mark.parametrize("suffix", [".shp", ".dbf", ".shx", ".gpkg", ".fgb", ".parquet", ".geojson"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    file = save(parcels(no=range(40)), tmp_path / f"a{'.shp' if suffix in ('.dbf', '.shx') else suffix}")
    content = file.with_suffix(suffix).read_bytes()
    file.with_suffix(suffix).write_bytes(content[: len(content) * 3 // 4])
    with pytest.raises(InputError, match=r"cut short|incomplete"):
        read_parcels(file)


def test_a_zipped_shapefile_is_found_in_a_folder_and_in_capitals(tmp_path):
    save(parcels(), tmp_path / "in" / "a.shp")
    with zipfile.ZipFile(tmp_path / "teslim.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (tmp_path / "in").iterdir():
            archive.write(file, f"Şeflik/{file.name.upper()}")
        archive.writestr("__MACOSX/._A.SHP", "")
    assert read_parcels(tmp_path / "teslim.zip")["mevki"].tolist() == NAMES


def test_an_archive_that_expands_without_measure_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", bytes(65 * 2**20))
    with pytest.raises(InputError, match="would expand to 65 MiB"):
        read_parcels(tmp_path / "a.kmz")


def test_a_missing_crs_is_asked_for_and_itrf96_is_turef(tmp_path):
    file = save(parcels(), tmp_path / "a.shp")
    write(file.with_suffix(".prj"), prj())
    assert read_parcels(file).crs == CRS(5254)
    file.with_suffix(".prj").unlink()
    with pytest.raises(CRSError, match="crs"):
        open_parcels(file)
    assert read_parcels(file, crs=2320).crs == CRS(2320)


def test_a_prj_that_is_cut_short_gives_way_to_the_users_crs(tmp_path):
    file = save(parcels(), tmp_path / "a.shp")
    write(file.with_suffix(".prj"), prj()[:100])
    with pytest.raises(CRSError, match="crs"):
        read_parcels(file)
    layer = read_parcels(file, crs=5254)
    assert (layer.crs, layer["mevki"].tolist(), layer.area.tolist()) == (CRS(5254), NAMES, [10_000] * 3)


def test_a_prj_in_windows_1254_is_read_loose_and_zipped(tmp_path):
    file = tmp_path / "Şeflik & 'köy'.shp"
    parcels().to_file(file, encoding="cp1254")
    write(file.with_suffix(".prj"), prj().replace('PROJCS["', 'PROJCS["3° Dilim, Kütahya '), "cp1254")
    table = bytearray(file.with_suffix(".dbf").read_bytes())
    table[struct.unpack_from("<H", table, 8)[0]] = ord("*")  # the first record is deleted
    file.with_suffix(".dbf").write_bytes(table)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in parcel_files(file):
            archive.write(part, f"orman/{part.name}")
    for layer in read_parcels(file), read_parcels(tmp_path / "a.zip"):
        assert (layer.crs, layer["mevki"].tolist()) == (CRS(5254), NAMES[1:])
        assert layer.geometry.geom_equals(gpd.GeoSeries([square(1), square(2)], crs=5254)).all()


def test_swapped_axes_are_refused_until_the_user_confirms_them(tmp_path):
    swapped = parcels().set_geometry(parcels().geometry.transform(lambda xy: xy[:, ::-1]))
    with pytest.raises(CRSError, match="swap_axes=True"):
        read_parcels(save(swapped, tmp_path / "a.gpkg"))
    assert read_parcels(tmp_path / "a.gpkg", swap_axes=True).geometry[0] == square()


def test_several_layers_are_listed_until_one_is_chosen(tmp_path):
    for name in "Bölme", "Yol":
        save(parcels(), tmp_path / "a.gpkg", layer=name)
    with pytest.raises(InputError, match=r"2 layers: Bölme, Yol\. Choose one with `layer`"):
        open_parcels(tmp_path / "a.gpkg")
    assert len(read_parcels(tmp_path / "a.gpkg", layer="BOLME")) == 3


def export(properties, **members):
    shape = shapely.geometry.mapping(shapely.box(30.8, 36.9, 30.801, 36.901))
    feature = {"type": members.pop("kind", "Feature"), "geometry": shape, "properties": properties}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **members}, ensure_ascii=False)


def test_an_export_that_was_downloaded_twice_is_named(tmp_path):
    for name, number in ("a (1)", "2"), ("a", "2"), ("b", "3"):
        write(tmp_path / f"{name}.json", export({"Ada": "101", "ParselNo": number}))
    with collecting() as notices:
        read_parcels(tmp_path)
    assert [set(each.values.values()) for each in notices if each.topic == "warning"] == [{"a.json", "a (1).json"}]


def test_a_folder_of_registry_exports_is_one_layer(tmp_path):
    write(tmp_path / "a/1.json", export({"Ada": "101", "ParselNo": "2", "Alan": "2.992,00", "Pafta": "2012/5/3"}))
    write(tmp_path / "b/2.json", export({"adaNo": 7, "parselNo": 1, "alan": "815,50", "Köy": "İğdeli"}), "cp1254")
    write(tmp_path / "oku.txt", "1 2 3")
    layer = read_parcels(tmp_path).drop(columns="geometry").fillna("")
    assert layer[["parcel_id", "Alan", "Pafta", "Köy", "source_file"]].to_numpy().tolist() == [
        ["101/2", "2.992,00", "2012/5/3", "", "1.json"],
        ["İğdeli/7/1", "815,50", "", "İğdeli", "2.json"],
    ]


def test_a_feature_that_gdal_would_pass_over_is_reported(tmp_path):
    with pytest.raises(InputError, match="lists 1 feature,"):
        read_parcels(write(tmp_path / "a.json", export({}, kind="feature")))


def test_a_linked_crs_is_not_followed(tmp_path):
    link = {"type": "link", "properties": {"href": write(tmp_path / "a.prj", prj()).as_uri(), "type": "ogcwkt"}}
    with pytest.raises(InputError, match="never fetched"):
        read_parcels(write(tmp_path / "a.json", export({}, crs=link)))


def test_files_in_different_systems_are_not_merged(tmp_path):
    save(parcels(), tmp_path / "a.gpkg")
    save(parcels().set_crs(2320, allow_override=True), tmp_path / "b.gpkg")
    with pytest.raises(CRSError, match=r"b\.gpkg has ED50"):
        open_parcels(tmp_path)


def test_many_files_alike_give_one_notice(tmp_path):
    for name in "abc":
        write(save(parcels(), tmp_path / f"{name}.shp").with_suffix(".prj"), prj())
    with collecting() as notices:
        open_parcels(tmp_path)
    assert [(notice.topic, notice.values["file"]) for notice in notices] == [
        ("assumption", "a.shp (+2)"),
        ("warning", "b.shp (+1)"),  # they are copies of the first
        ("balance", "a.shp (+2)"),
    ]


@pytest.mark.parametrize("folder", ["Şeflik [2024] ğ", "yeni! #1", "a.zip", "100% {x}; y"])
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.parquet"])
def test_an_existing_folder_is_taken_literally(tmp_path, folder, name):
    save(parcels(), tmp_path / "plain" / name)
    place = (tmp_path / "plain").rename(tmp_path / folder)
    for path in place / name, place, f"{place}/*{name[1:].upper()}", [place / name, place]:
        assert read_parcels(path)["mevki"].tolist() == NAMES


def test_side_files_count_as_content(tmp_path):
    file = save(parcels(), tmp_path / "a.shp")
    file.with_suffix(".dbf").rename(file.with_suffix(".DBF"))
    write(tmp_path / "a.qml", "style")
    assert sorted(each.suffix for each in parcel_files(file)) == [".DBF", ".cpg", ".prj", ".shp", ".shx"]
    assert parcel_files(tmp_path / "b.shp") == parcel_files(f"{tmp_path}/*.gpkg") == []
    with pytest.raises(InputError, match=r"Did you mean 'a\.shp'"):
        open_parcels(tmp_path / "aa.shp")


def test_edits_in_a_geopackages_log_are_read_and_count_as_content(tmp_path):
    file = save(parcels(), tmp_path / "a.gpkg")
    editor = (
        "import sqlite3, sys; database = sqlite3.connect(sys.argv[1], isolation_level=None);"
        "database.executescript('PRAGMA journal_mode = WAL; UPDATE a SET mevki = 7'); print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", editor, file], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qgis:
        qgis.stdout.readline()
        assert parcel_files(file) == [file, tmp_path / "a.gpkg-wal"]
        before = file.read_bytes()
        assert set(read_parcels(file)["mevki"]) == {"7"}
        assert file.read_bytes() == before
        qgis.communicate(b"\n")
    write(tmp_path / "a.gpkg-wal", "")
    assert parcel_files(file) == [file]


def test_a_file_edited_between_its_parts_is_noticed(tmp_path):
    layer = open_parcels(save(parcels(), tmp_path / "a.shp"))
    save(parcels(no=range(9)), tmp_path / "a.shp")
    with pytest.raises(InputChangedError):
        layer.compute()


def test_every_real_layer_is_read_whole(real_data):
    rows = {"tkgm_antalya": 48, "tkgm_parsel.kml": 1, "farm_a": 61, "bc_tsa24": 190, "montargis_onf.gpkg": 261}
    rows |= {"finland": 74, "tr-cities.json": 81, "istanbul": 39, "beytepe": 227, "naturalearth": 177}
    assert {name: read_parcels(real_data / "parcels" / name).geometry.count() for name in rows} == rows


def test_geopackage_times_without_a_zone_are_named(tmp_path):
    local = pd.to_datetime([None, "2024-05-01 23:30"])
    zoned = {"utc": local.tz_localize("UTC"), "offset": local.tz_localize("Etc/GMT+3")}
    layer = gpd.GeoDataFrame({"local": local, **zoned}, geometry=[shapely.box(EAST, NORTH, EAST + 9, NORTH + 9)] * 2)
    layer.set_crs(5254).to_file(tmp_path / "times.gpkg")
    with collecting() as notices:
        read = read_parcels(tmp_path / "times.gpkg")
    assert [notice.values["columns"] for notice in notices if "state no zone" in notice.template] == ["local"]
    assert [read[name][1] for name in ("local", *zoned)] == [zoned["utc"][1], zoned["utc"][1], zoned["offset"][1]]
