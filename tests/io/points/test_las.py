"""What a LAS file's header and records claim, held against its content."""

import struct

import dask
import laspy
import numpy as np
import pytest
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from pyproj import CRS

from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.io.points import las as las_module
from fmgis.io.points.las import write_ground_points
from fmgis.io.points.read import read_points
from tests.io.points.test_read import US_FOOT, XYZ, assert_points, moved
from tests.io.survey_files import slope, write_las

WKT = CRS(5254).to_wkt("WKT1_GDAL")
ESRI = CRS(5254).to_wkt("WKT1_ESRI")
FORMS = [("a.las", 1), ("a.las", 6), ("a.laz", 0), ("a.laz", 3), ("a.laz", 6), ("a.laz", 8)]


def with_count(file, count):
    content = bytearray(file.read_bytes())
    content[107:131] = struct.pack("<I", count * (content[25] < 4)) + bytes(20)
    if content[25] >= 4:
        content[247:375] = struct.pack("<Q", count) + bytes(120)
    file.write_bytes(content)
    return file


def declaring(file, wkt=None, keys=None, *, bit=True, version="1.4", xyz=XYZ, vlrs=()):
    cloud = laspy.convert(laspy.read(write_las(file, xyz, crs=None, keys=keys, vlrs=vlrs)), file_version=version)
    cloud.header.vlrs.extend([WktCoordinateSystemVlr(wkt)] if wkt else [])
    cloud.header.global_encoding.wkt = bit and version == "1.4"
    cloud.write(file)
    return file


def compound(vertical):
    return f'COMPD_CS["both",{WKT},{vertical}]'


def orthometric(datum, name="h", unit='UNIT["metre",1]'):
    return compound(f'VERT_CS["{name}",VERT_DATUM["{datum}",2005],{unit}]')


@pytest.mark.parametrize(("name", "point_format"), FORMS)
@pytest.mark.parametrize("count", [0, 1, 59])
def test_points_beyond_the_headers_count_are_read(tmp_path, name, point_format, count):
    file = with_count(write_las(tmp_path / name, XYZ, point_format=point_format), count)
    with collecting(silent=True) as said:
        assert_points(read_points(file))
    assert f"counts {count} point{'s' * (count != 1)}, but it holds 60" in str(said[0])
    assert (said[-1].values["found"], said[-1].values["used"]) == (60, 60)


@pytest.mark.parametrize(("name", "point_format"), FORMS)
def test_no_point_is_invented_to_fill_the_headers_count(tmp_path, name, point_format):
    file = with_count(write_las(tmp_path / name, XYZ, point_format=point_format), 61)
    with pytest.raises(InputError, match="holds 60 of the 61"):
        read_points(file).compute()


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(("held", "count"), [(50_001, 50_000), (50_001, 50_001), (50_000, 50_000), (50_300, 20_000)])
def test_the_count_is_found_across_chunks(tmp_path, point_format, held, count):
    file = with_count(write_las(tmp_path / "a.laz", slope(held), point_format=point_format), count)
    assert len(read_points(file).compute()) == held


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize("workers", [1, 2, 3])
def test_any_number_of_workers_decodes_the_points_in_their_order(tmp_path, monkeypatch, point_format, workers):
    monkeypatch.setattr(las_module, "POINTS_PER_CHUNK", 120_000)
    xyz = XYZ[0] + np.random.default_rng(0).integers(0, 100, (170_001, 3))
    with dask.config.set(num_workers=workers):
        assert_points(read_points(write_las(tmp_path / "a.laz", xyz, point_format=point_format)), xyz)


def test_a_file_with_hundreds_of_impossible_heights_is_taken_for_damaged(tmp_path):
    xyz = slope(2000)
    xyz[1000:1300, 2] = 50_000 + 17.3 * np.arange(300)
    with pytest.raises(InputError, match=r"300 different heights .* damaged"):
        read_points(write_las(tmp_path / "a.laz", xyz)).compute()


def test_a_tile_that_counts_none_is_still_brought_into_the_zone_of_the_others(tmp_path):
    with_count(write_las(tmp_path / "a.laz", moved(5255), crs=5255), 0)
    for name in "b.laz", "c.laz":
        write_las(tmp_path / name, XYZ)
    assert_points(read_points(tmp_path), np.tile(XYZ, (3, 1)), 0.001)


@pytest.mark.parametrize("tail", [bytes(512), b"Written by the scanner. " * 20, bytes(range(256))], ids=len)
@pytest.mark.parametrize("count", [60, 20])
def test_what_follows_the_points_is_not_taken_for_points(tmp_path, tail, count):
    file = with_count(write_las(tmp_path / "a.las", XYZ), count)
    file.write_bytes(file.read_bytes() + tail)
    assert_points(read_points(file))


def test_extended_records_end_the_points(tmp_path):
    cloud = laspy.read(write_las(tmp_path / "a.las", XYZ, crs=None, point_format=6))
    cloud.evlrs = VLRList([WktCoordinateSystemVlr(WKT)])
    cloud.write(tmp_path / "a.las")
    assert_points(read_points(with_count(tmp_path / "a.las", 0)))
    with pytest.raises(InputError, match="holds 60 of the 62"):
        read_points(with_count(tmp_path / "a.las", 62)).compute()


@pytest.mark.parametrize(("name", "point_format"), FORMS)
def test_random_points_come_back_with_their_water_strips_and_footprint(tmp_path, name, point_format):
    chance = np.random.default_rng(point_format)
    xyz, classes = slope(3000), chance.choice([1, 2, 5, 7, 8, 9, 18], 3000)
    strips, ground = chance.integers(1, 2**16, 3000), np.isin(classes, [2, 8, 9])
    file = write_las(tmp_path / name, xyz, point_format=point_format, classification=classes, point_source_id=strips)
    (source,) = read_points(file).sources
    (chunk,) = source.chunks()
    np.testing.assert_allclose(chunk.xyz, xyz[ground], rtol=0, atol=1e-6)
    assert (chunk.water.tolist(), chunk.strips.tolist()) == ((classes[ground] == 9).tolist(), strips[ground].tolist())
    stored = laspy.read(file).xyz
    squares = np.unique(np.floor(stored[~np.isin(classes, [7, 18]), :2]), axis=0)
    assert sorted(np.floor(chunk.returns).tolist()) == squares.tolist()
    assert (source.is_cloud, source.claim) == (True, (pytest.approx(np.prod(np.ptp(xyz[:, :2], axis=0))), 3000))


@pytest.mark.parametrize(
    ("wkt", "metres"),
    [
        (f'{ESRI},VERTCS["h",VDATUM["Antalya"],PARAMETER["Direction",1.0],UNIT["Foot",0.3048]]', 0.3048),
        (f'{ESRI},VERTCS["h",DATUM["D_X",SPHEROID["G",6378137,298.257]],UNIT["Foot_US",0.304800609601]]', US_FOOT),
        (WKT[:-1] + ',VERTCS["Antalya",VERT_DATUM["Antalya",2005],UNIT["Foot_US",0.3048006096012192]]]', US_FOOT),
        (WKT + 'VERT_CS["h",VERT_DATUM["h",2005],UNIT["ft",0.3048]]', 0.3048),
        (orthometric("h", unit='UNIT["US survey foot",1.0]'), US_FOOT),
        (orthometric("h", unit='UNIT["International Feet",3.28084]'), 0.3048),
        (orthometric("h", unit='UNIT["unknown",1,AUTHORITY["EPSG","9003"]]'), US_FOOT),
        (orthometric("h", unit='UNIT["metre",0.3048]'), 0.3048),
        (compound('VERT_CS["NAVD88 height (ftUS)",VERT_DATUM["NAVD88",2005]]'), US_FOOT),
        (compound('VERT_CS["h",VERT_DATUM["Ellipsoid",2002],UNIT["foot",0.3048],AXIS["Up",UP]]'), 0.3048),
        (CRS("EPSG:5254+8228").to_wkt(), 0.3048),
        (
            CRS(5254).to_3d().to_wkt().replace('ORDER[3],LENGTHUNIT["metre",1', 'ORDER[3],LENGTHUNIT["foot",0.3048'),
            0.3048,
        ),
        (orthometric("Antalya", unit='UNIT["metre",1],AXIS["Depth",DOWN]'), -1),
        (orthometric("Antalya"), 1),
    ],
    ids=lambda value: str(value)[-45:],
)
@pytest.mark.parametrize("crs", [None, 5254])
def test_the_unit_of_height_is_found_in_every_spelling_of_wkt(tmp_path, wkt, metres, crs):
    cloud = read_points(declaring(tmp_path / "a.las", wkt), crs=crs)
    assert_points(cloud, XYZ * [1, 1, metres])
    assert cloud.crs == CRS(5254)


@pytest.mark.parametrize(
    ("keys", "metres"),
    [
        ({4096: 5030, 4099: 9002}, 0.3048),
        ({4096: 5103, 4099: 9003}, US_FOOT),
        ({4096: 8228}, 0.3048),
        ({4096: 6360, 4099: 9001}, 1),
        ({4096: 32767, 4097: (34737, 24, 0)}, 0.3048),
    ],
)
def test_the_unit_of_height_is_found_in_every_form_of_keys(tmp_path, keys, metres):
    citation = laspy.VLR("LASF_Projection", 34737, record_data=b"NAVD88 - Geoid12 (Feet)|\0")
    file = write_las(tmp_path / "a.las", XYZ, keys={1024: 1, 3072: 5254} | keys, vlrs=[citation])
    assert_points(read_points(file), XYZ * [1, 1, metres])


@pytest.mark.parametrize(
    ("wkt", "keys", "how"),
    [
        (WKT, {3072: 2994, 4099: 9002}, {"bit": True}),
        (WKT, {3072: 5254, 4099: 9002}, {"bit": True}),
        (CRS("EPSG:5255+6360").to_wkt("WKT1_GDAL"), {3072: 5254}, {"bit": False}),
        (CRS(5255).to_wkt("WKT1_GDAL"), {3072: 5254}, {"version": "1.2"}),
    ],
    ids=["set", "set, heights alone differ", "clear", "no such bit"],
)
def test_the_wkt_bit_says_which_record_counts_and_the_other_is_reported(tmp_path, wkt, keys, how):
    with collecting(silent=True) as said:
        cloud = read_points(declaring(tmp_path / "a.las", wkt, {1024: 1} | keys, **how))
    assert_points(cloud)
    assert cloud.crs == CRS(5254)
    assert "LAS specification" in str(said[0])


@pytest.mark.parametrize(("wkt", "keys", "bit"), [(WKT, None, False), (None, {3072: 5254}, True)], ids=["wkt", "keys"])
def test_a_lone_record_counts_whatever_the_bit_says(tmp_path, wkt, keys, bit):
    assert read_points(declaring(tmp_path / "a.las", wkt, keys, bit=bit)).crs == CRS(5254)


@pytest.mark.parametrize("wkt", [WKT[:200], WKT.replace('"metre"', '"metre'), "TUREF zone thirty"], ids=len)
def test_a_malformed_wkt_is_named_and_gives_way_to_the_users_crs(tmp_path, wkt):
    file = declaring(tmp_path / "a.las", wkt)
    with pytest.raises(CRSError, match="WKT of its CRS is malformed"):
        read_points(file)
    assert_points(read_points(file, crs=5254))


def test_heights_in_feet_outlive_a_faulty_projection(tmp_path):
    wkt = orthometric("h", unit='UNIT["foot",0.3048]').replace('"central_meridian",30', '"central_meridian",33')
    with pytest.raises(CRSError, match="central meridian is 33, not 30"):
        read_points(declaring(tmp_path / "a.las", wkt))
    assert_points(read_points(tmp_path / "a.las", crs=5254), XYZ * [1, 1, 0.3048])


def test_keys_whose_parameters_contradict_their_code_are_refused(tmp_path):
    def file(scale):
        keys = {1024: 1, 3072: 5254, 3075: 1, 3076: 9001}
        keys |= {key: (34736, 1, place) for place, key in enumerate([3080, 3081, 3082, 3083, 3092])}
        doubles = laspy.VLR("LASF_Projection", 34736, record_data=struct.pack("<5d", 30, 0, 500_000, 0, scale))
        return write_las(tmp_path / "a.las", XYZ, keys=keys, vlrs=[doubles])

    assert read_points(file(1)).crs == CRS(5254)
    with pytest.raises(CRSError, match=r"scale is 0\.9996, not 1"):
        read_points(file(0.9996))


ANTALYA = [
    {"keys": {3072: 5254, 4096: 5775}},
    {"keys": {3072: 5254, 4096: 32767, 4098: 5173}},
    {"wkt": orthometric("Antalya Mean Sea Level")},
    {"wkt": orthometric("D_ANTALYA_MSL")},
    {"wkt": orthometric("TUDKA-99")},
    {"wkt": orthometric("unknown", name="Antalya height")},
]
NAVD88 = [
    {"keys": {3072: 5254, 4096: 5103}},
    {"wkt": orthometric("NAVD_1988")},
    {"wkt": orthometric("NAVD88 - Geoid18")},
    {"wkt": orthometric("North_American_Vertical_Datum_1988")},
]
ELLIPSOIDAL = [
    {"keys": {3072: 5254, 4096: 5019}},
    {"keys": {3072: 5254, 4096: 4979}},
    {"wkt": CRS(5254).to_3d().to_wkt()},
    {"wkt": compound('VERT_CS["h",VERT_DATUM["x",2002],UNIT["metre",1]]')},
]


@pytest.mark.parametrize(("same", "other"), [(ANTALYA, ELLIPSOIDAL), (NAVD88, ANTALYA), (ELLIPSOIDAL, NAVD88)])
def test_a_height_system_is_one_in_every_spelling_and_apart_from_the_others(tmp_path, same, other):
    files = [declaring(tmp_path / f"{number}.las", **form) for number, form in enumerate(same)]
    assert len(read_points(files).sources) == len(same)
    odd = declaring(tmp_path / "odd.las", **other[0])
    for file in files:
        with pytest.raises(CRSError, match="differ in height system"):
            read_points([file, odd])
    assert len(read_points([*files, odd], crs="EPSG:5254+5775").sources) == len(same) + 1


@pytest.mark.parametrize(
    ("code", "datum"),
    [
        (5775, 'VERT_DATUM["Antalya",2005,AUTHORITY["EPSG","5173"]],UNIT["metre",1'),
        (6360, '1988",2005,AUTHORITY["EPSG","5103"]],UNIT["metre",1'),
        (5030, 'VERT_DATUM["Ellipsoid",2002],UNIT["metre",1'),
    ],
)
def test_written_las_has_wkt1_and_its_height_system_in_metres(tmp_path, code, datum):
    cloud = read_points(write_las(tmp_path / "a.las", XYZ, keys={1024: 1, 3072: 5254, 4096: code}))
    write_ground_points(cloud, tmp_path / "b.laz")
    header = laspy.read(tmp_path / "b.laz").header
    wkt = header.vlrs.get("WktCoordinateSystemVlr")[0].string
    assert (header.global_encoding.wkt, wkt[:8], 'PROJCS["TUREF / TM30"' in wkt) == (True, "COMPD_CS", True)
    assert datum in wkt
    assert [axis.unit_name for axis in header.parse_crs().axis_info] == ["metre"] * 3
    assert_points(read_points([tmp_path / "a.las", tmp_path / "b.laz"]), np.tile(cloud.compute(), (2, 1)), 0.00051)
