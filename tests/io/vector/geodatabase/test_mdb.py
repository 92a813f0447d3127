import json
import math
import pickle
import shutil
import struct
import subprocess
import zlib
from datetime import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import CRS

from fmgis.core.layers.arcs import from_wkb
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.io.points.read import read_points
from fmgis.io.vector.geodatabase.mdb import open_mdb
from fmgis.io.vector.geodatabase.shapes import shape_wkb
from fmgis.io.vector.parcels import read_parcels
from fmgis.io.vector.read import open_attributes, open_layer
from tests.io.mutations import survive_mutations
from tests.io.survey_files import EAST, NORTH
from tests.io.vector.geodatabase.writer import Database, Table, geodatabase, shape

CURVED = 1 << 29
FORMS = [
    {"version": 4},
    {"version": 4, "compressed": False, "mapped_on_pages": True},
    {"version": 4, "key": 0x1234ABCD},
    {"version": 3},
    {"version": 3, "mapped_on_pages": True},
]
VALUES = {
    "bool": [True, False],
    "byte": [0, 255],
    "short": [-32768, 7],
    "long": [2**31 - 1, -5],
    "money": [1234.5678, -0.5],
    "single": [0.5, -1024.25],
    "double": [math.pi, -1e300],
    "date": [datetime(2024, 2, 29, 13, 45, 10), datetime(1885, 3, 1, 6)],
    "binary": [b"\0\1\2", b"x"],
    "text": ["Çkbc3 Gümüşdağ İğdeli", "ışık"],
    "ole": [bytes(range(256)) * 40, b"short"],
    "memo": ["Şeflik " * 900, "Kütahya ağaçlandırma " * 20],
    "guid": ["{00112233-4455-6677-8899-AABBCCDDEEFF}", "{B286C06B-0879-11D2-AACA-00C04FA33C20}"],
    "decimal": [123456789012.345, -0.001],
    "digits": ["1234567890123456789012345678", "-7"],
}


@cache
def has_pgeo():
    driver = shutil.which("ogr2ogr") and subprocess.run(["ogrinfo", "--formats"], capture_output=True, text=True).stdout
    return bool(driver and "PGeo" in driver and shutil.which("mdb-json"))


def by_gdal(file, layer):
    if not has_pgeo():
        pytest.skip("needs GDAL's programs, mdbtools and odbc-mdbtools")
    command = ["ogr2ogr", "-f", "GeoJSON", "-lco", "SIGNIFICANT_FIGURES=17", "/vsistdout/", file, layer]
    features = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["features"]
    return pd.DataFrame([each["properties"] for each in features]), [
        shapely.geometry.shape(each["geometry"]) for each in features
    ]


def ring(east=0, north=0, side=100, height=1100):
    corners = [(0, 0), (0, side), (side, side), (side, 0), (0, 0)]
    return np.add([(x, y, 0) for x, y in corners], (EAST + east, NORTH + north, height))


def stands(*shapes, **how):
    return Table({"OBJECTID": "long", "Shape": "ole"}, list(enumerate(shapes, 1)), **how)


def read(buffer):
    return shapely.from_wkb(shape_wkb(buffer))


def random_plan(seed):
    """Stands of 3 to 700 corners, with texts that take a row of Access 97 past 256 and 512 bytes."""
    chance, rows, areas = np.random.default_rng(seed), [], []
    for number in range(40):
        count, radius = chance.choice([3, 9, 40, 700]), chance.uniform(20, 90)
        angles = np.arange(count + 1) % count * math.tau / count
        corners = np.column_stack([radius * np.sin(angles) + EAST + 200 * number, radius * np.cos(angles) + NORTH])
        hole = [ring(200 * number, 0, 5)[:, :2]] * (number % 3 == 0)
        texts = ["".join(chance.choice(list("abcçğıöşüİŞ 12"), chance.integers(1, 250))).strip() or None for _ in "abc"]
        rows.append((number, texts[0], shape(5, [*hole, corners]), *texts[1:], f"{number}-Çk"))
        areas.append(count / 2 * radius**2 * math.sin(math.tau / count) - 25 * len(hole))
    columns = {"OBJECTID": "long", "A": "text", "Shape": "ole", "B": "text", "C": "text", "BLC_NO": "text"}
    return Table(columns, rows, deleted=(0, 7, 20), moved=(5, 7, 39)), areas


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_random_stands_come_back_without_the_deleted_and_with_the_moved(tmp_path, form):
    table, areas = random_plan(len(str(form)))
    kept = [number for number in range(40) if number not in table.deleted]
    file = geodatabase(tmp_path / "plan.mdb", {"BOLMECIK": table}, **form)
    with collecting(silent=True) as said:
        found = read_parcels(file, id="BLC_NO")
    assert (found.crs, said[-1].values["found"]) == (CRS(5254), 37)
    assert found["parcel_id"].tolist() == [f"{number}-Çk" for number in kept]
    np.testing.assert_allclose(found.area, np.take(areas, kept), rtol=1e-9)
    for place, name in (1, "A"), (3, "B"), (4, "C"):
        assert found[name].fillna("").tolist() == [table.rows[number][place] or "" for number in kept]


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_mdbtools_reads_the_same_rows_from_the_written_file(tmp_path, form):
    if not has_pgeo():
        pytest.skip("needs GDAL's programs, mdbtools and odbc-mdbtools")
    file = geodatabase(tmp_path / "plan.mdb", {"BOLMECIK": random_plan(1)[0]}, **form)
    lines = subprocess.run(["mdb-json", file, "BOLMECIK"], capture_output=True, check=True).stdout.splitlines()
    theirs = pd.DataFrame(map(json.loads, lines)).drop(columns="Shape").sort_values("OBJECTID")
    ours = open_attributes(file).compute()
    assert ours.fillna("").to_numpy().tolist() == theirs[ours.columns].fillna("").to_numpy().tolist()


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_every_type_of_attribute_keeps_its_value_and_its_null(tmp_path, form):
    kinds = [kind for kind in VALUES if form["version"] == 4 or kind not in ("decimal", "digits")]
    rows = [[None, *(VALUES[kind][row] for kind in kinds)] for row in (0, 1)]
    rows += [[None] * (1 + len(kinds)), [b"", True, 9]]  # the last was written before the other columns were added
    table = Table({"Shape": "ole"} | {kind: kind for kind in kinds}, rows, dropped_column="short")
    (piece,) = pickle.loads(pickle.dumps(open_mdb(geodatabase(tmp_path / "a.mdb", {"T": table}, **form), None))).pieces
    expected = {kind: [*VALUES[kind], None, None] for kind in kinds if kind != "short"}
    expected |= {"bool": [True, False, False, True], "byte": [0, 255, None, 9]}
    assert piece.read(False).to_pydict() == expected


def test_a_definition_may_fill_several_pages(tmp_path):
    columns = {f"SÜTUN_{number:03}_İLE_UZUN_BİR_AD": "short" for number in range(200)}
    file = geodatabase(tmp_path / "a.mdb", {"T": Table(columns, [range(200)])})
    assert open_attributes(file, layer="t").compute().iloc[0].to_dict() == dict(zip(columns, range(200), strict=True))


@pytest.mark.parametrize("miscount", [-1, 5])
def test_rows_are_counted_in_the_content(tmp_path, miscount):
    file = geodatabase(tmp_path / "a.mdb", {"T": stands(*[shape(5, [ring()])] * 3, miscount=miscount)})
    with collecting(silent=True) as said:
        assert len(read_parcels(file)) == 3
    assert any(f"counts {3 + miscount} rows, but holds 3" in str(notice) for notice in said)


def test_a_layer_is_asked_for_but_arcgis_own_are_not_offered(tmp_path):
    layers = {name: stands(shape(5, [ring()])) for name in ("BOLME", "BOLMECIK", "T_1_DirtyAreas", "GDB_Items")}
    file = geodatabase(tmp_path / "a.mdb", layers)
    with pytest.raises(InputError, match=r"2 layers: BOLME, BOLMECIK\. Choose"):
        read_parcels(file)
    assert len(read_parcels(file, layer="bölmecik")) == 1


def test_what_is_no_usable_geodatabase_is_named(tmp_path):
    with pytest.raises(InputError, match="not an ESRI geodatabase"):
        read_parcels(Database().write(tmp_path / "a.mdb", {"T": stands()}))
    file = geodatabase(tmp_path / "a.mdb", {"T": stands(shape(5, [ring()]))}, "{B286C06B-0879-11D2-AACA-00C04FA33C20}")
    with pytest.raises(CRSError, match="does not say which CRS"):
        read_parcels(file)
    content = file.read_bytes()
    for changed, complaint in (content[:-5000], "cut short"), (content.replace(b"Jet DB", b"ACE DB"), "Access 2007"):
        file.write_bytes(changed)
        with pytest.raises(InputError, match=complaint):
            read_parcels(file, crs=5254)


def test_a_shape_that_cannot_be_read_keeps_its_row(tmp_path):
    spiral = shape(51 | CURVED, [ring()], curves=[struct.pack("<2I3d", 0, 3, 0, 0, 0)])
    file = geodatabase(tmp_path / "a.mdb", {"T": stands(shape(5, [ring()]), spiral, shape(5, [ring()])[:60], bytes(4))})
    with collecting(silent=True) as said:
        assert read_parcels(file).geometry.isna().tolist() == [False, True, True, True]
    assert any("cannot be read: 2, 3." in str(notice) for notice in said)


@pytest.mark.parametrize(
    ("codes", "kind"),
    [((8, 20, 28, 18, 53), "MultiPoint"), ((3, 10, 23, 13, 50), "LineString"), ((5, 19, 25, 15, 51), "Polygon")],
)
@pytest.mark.parametrize(("z", "m"), [(False, False), (True, False), (False, True), (True, True)])
def test_every_type_of_shape_keeps_its_corners_and_heights(codes, kind, z, m):
    for code in codes[z + 2 * m], codes[4] | z << 31 | m << 30:
        found = read(shape(code, [ring()], z=z, m=m))
        assert (found.geom_type, found.has_z) == (kind, z)
        assert shapely.get_coordinates(found, include_z=z).tolist() == ring()[:, : 2 + z].tolist()
    point = struct.pack(f"<I{2 + z + m}d", (1, 9, 21, 11)[z + 2 * m], *(5, 6, 7, 8)[: 2 + z + m])
    assert read(point) == shapely.Point((5, 6, 7)[: 2 + z])


@pytest.mark.parametrize("seed", range(4))
def test_a_rings_role_follows_from_containment_in_any_order_and_winding(seed):
    chance, rings = np.random.default_rng(seed), [ring(), ring(10, 10, 50), ring(20, 20, 10), ring(100, 100, 30)]
    found = read(shape(19, [rings[at][:: chance.choice([1, -1])] for at in chance.permutation(4)], z=True))
    assert (found.area, found.is_valid, found.has_z) == (10_000 - 2500 + 100 + 900, True, True)


def test_a_multipatch_gives_its_faces_and_a_compressed_shape_is_inflated():
    parts = [ring()[[0, 1, 3, 2]], ring(200)[:4], ring(400), ring(410, 10, 10), ring(600)[:3]]
    assert read(shape(32, parts, z=True, roles=[0, 1, 2, 3, 6])).area == 30_000 - 100 + 5000
    packed = zlib.compress(plain := shape(5, [ring()]), 9)
    assert read(struct.pack("<3I", 5, len(plain), len(packed)) + packed).area == 10_000


def curve(kind, *values, at=1):
    """By default along the square's north side, which runs eastwards."""
    places = np.add(values[: 4 if kind == 4 else 2], (EAST, NORTH) * (2 if kind == 4 else 1))
    return struct.pack("<2I" + {1: "2dI", 4: "4d", 5: "5dI"}[kind], at, kind, *places, *values[len(places) :])


CURVES = [
    (curve(1, 50, 150, 0x80), math.pi * 1250),  # through a point
    (curve(1, 50, 50, 0x10), (math.pi / 2 - 1) * 2500),  # by its centre, clockwise
    (curve(1, 50, 150, 0x18), -(math.pi / 2 - 1) * 2500),
    (curve(1, 50, 150, 0), (3 * math.pi / 2 + 1) * 2500),
    (curve(1, 0, 0, 0x20), 0),  # a straight one
    (curve(4, 0, 140, 100, 140), 0.6 * 100 * 40),
    (curve(5, 50, 100, 0, 50, 0.4, 0), math.pi * 500),
    (curve(5, 50, 100, math.pi / 2, 80, 0.625, 0x800), -math.pi * 2000),
]


@pytest.mark.parametrize(("packed", "gain"), CURVES, ids=range(len(CURVES)))
@pytest.mark.parametrize("z_and_m", [False, True])
def test_a_curve_gives_the_area_of_its_closed_form(packed, gain, z_and_m):
    found = read(shape(51 | CURVED | z_and_m * 3 << 30, [ring()], z=z_and_m, m=z_and_m, curves=[packed]))
    assert found.area == pytest.approx(10_000 + gain, abs=1e-5)
    assert not z_and_m or set(shapely.get_coordinates(found, include_z=True)[:, 2]) == {1100}


@pytest.mark.parametrize(
    ("values", "area"), [((1, 70, 50, 0x88), 400), ((1, 50, 50, 0x8), 400), ((5, 50, 50, 0, 20, 0.5, 0x2800), 200)]
)
def test_a_whole_circle_or_ellipse_may_be_a_hole(values, area):
    found = read(shape(51 | CURVED, [ring(), ring(30, 50)[[0, 0]]], curves=[curve(*values, at=5)]))
    assert found.area == pytest.approx(10_000 - math.pi * area, abs=1e-5)


def test_gdal_draws_the_same_curves(tmp_path):
    shapes = [shape(51 | CURVED, [ring()], curves=[packed]) for packed, _ in CURVES[:6]]
    shapes.append(shape(51 | CURVED, [ring()], curves=[curve(5, 50, 70, 0, 62.5, 0.8, 0x1000)]))
    file = geodatabase(tmp_path / "a.mdb", {"T": stands(*shapes)})
    distances = shapely.hausdorff_distance(read_parcels(file).geometry.array, by_gdal(file, "T")[1])
    assert distances.max() < 0.1  # GDAL steps by 4°


def test_a_plans_contours_and_spot_heights_make_one_cloud(tmp_path):
    columns = {"Shape": "ole", "YUKSEKLIK": "short"}
    contours = Table(
        columns, [(shape(3, [ring(side=side)]), height) for side, height in [(9, 1100), (50, 0), (90, 1120)]]
    )
    spots = Table({"Shape": "ole"}, [(struct.pack("<I3d", 9, EAST, NORTH, 1095.5),)])
    file = geodatabase(tmp_path / "a.mdb", {"ESYUKSELTI": contours, "KOT": spots})
    assert read_points(file, layer="ESYUKSELTI,KOT").compute()[:, 2].tolist() == [1100] * 5 + [1120] * 5 + [1095.5]


@pytest.mark.parametrize(
    ("name", "layer", "rows"),
    [("GDP", "GDP", 525), ("GDP", "bound", 1), ("city", "buildings", 432), ("city", "road", 41)],
)
def test_files_that_arcgis_wrote_give_its_own_areas_and_what_gdal_reads(real_data, name, layer, rows):
    file = real_data / f"geodatabases/{name}.mdb"
    ours = open_layer(file, layer=layer, crs=3857).compute()
    assert len(ours) == rows
    for column, measured in ("Shape_Area", ours.area), ("Shape_Length", ours.length):
        np.testing.assert_allclose(measured, ours.get(column, 0), rtol=1e-12)
    attributes, shapes = by_gdal(file, layer)
    pd.testing.assert_frame_equal(ours.drop(columns="geometry").astype(object), attributes.astype(object), rtol=1e-14)
    assert shapely.hausdorff_distance(ours.geometry.array, shapes).max() < 1e-8


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [3, 4])
def test_a_mutated_geodatabase_raises_only_our_own_errors(tmp_path, version):
    """The file is nearly all empty space, so the bytes that are in use are mutated, and put back in their places."""
    columns = {"Shape": "ole", "A": "text", "B": "memo", "C": "date", "D": "decimal", "E": "guid", "F": "bool"}
    values = [VALUES[kind][0] for kind in list(columns.values())[3:]]
    curved = shape(51 | CURVED | 1 << 31, [ring(), ring(10, 10, 10)], z=True, curves=[CURVES[0][0], CURVES[5][0]])
    elliptic = shape(51 | CURVED, [ring()], curves=[CURVES[6][0]])
    rows = [
        (buffer, "Gümüşdağ" * 8, "ağaç", *values)
        for buffer in (curved, elliptic, shape(32, [ring()], z=True, roles=[1]))
    ]
    file = geodatabase(tmp_path / "a.mdb", {"T": Table(columns, rows, moved=(1,))}, version=version)
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    used = np.flatnonzero(np.convolve(whole > 0, np.ones(7), "same"))

    def in_place(content):
        changed = whole.copy()
        first = next((at for at, (a, b) in enumerate(zip(content, original, strict=False)) if a != b), len(content))
        end = len(used) if len(content) == len(used) else min(first + 8, len(content), len(used))
        changed[used[:end]] = np.frombuffer(content[:end], np.uint8)
        return changed[: used[first] if first == len(content) < len(used) else None].tobytes()

    def geometries(file):
        return [from_wkb(piece.read(True).columns[-1].to_numpy()) for piece in open_mdb(file, None).pieces]

    original = whole[used].tobytes()
    survive_mutations(file, geometries, original=original, pack=in_place)
