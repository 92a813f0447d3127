"""Parcels that come as drawings and lists: DXF, KML and corner lists."""

import math
import zipfile

import ezdxf
import numpy as np
import pytest

from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from fmgis.io.vector.parcels import read_parcels
from tests.io.survey_files import EAST, NORTH, write


def box(east, north, side):
    return [(EAST + east + e * side, NORTH + north + n * side) for e, n in [(0, 0), (1, 0), (1, 1), (0, 1)]]


def areas(path, **options):
    layer = read_parcels(path, crs=5254, **options)
    return dict(zip(layer["parcel_id"], layer.area.round(4), strict=True))


class Drawing:
    def __init__(self, folder, version="R2010"):
        self.document, self.path = ezdxf.new(version), folder / "a.dxf"
        self.space = self.document.modelspace()

    def outline(self, points, label=None, **attributes):
        self.space.add_polyline2d(points, format="xyb", close=True, dxfattribs=attributes)
        if label:
            self.text(label, np.add(points[0][:2], 1))

    def text(self, text, place, height=1):
        self.space.add_text(text, height=height, dxfattribs={"insert": tuple(place), "layer": "YAZI"})

    def areas(self, **options):
        self.document.saveas(self.path)
        return areas(self.path, **options)


@pytest.fixture
def drawing(tmp_path):
    return Drawing(tmp_path)


def test_an_inner_outline_is_a_hole_and_with_a_label_a_parcel_too(drawing):
    drawing.outline(box(0, 0, 100), "101/1")
    drawing.outline(box(10, 10, 30))
    drawing.outline(box(20, 20, 5))
    drawing.outline(box(60, 60, 20), "101/2")
    assert drawing.areas() == {"101/1": 100**2 - 30**2 - 20**2, "#2": 25, "101/2": 400}


def test_arcs_have_their_exact_area_also_when_mirrored(drawing):
    corners = [(*corner, bulge) for corner, bulge in zip(box(0, 0, 100), [1, 0, -0.5, 0], strict=True)]
    drawing.space.add_lwpolyline(
        [(-e, n, -b) for e, n, b in corners], "xyb", close=True, dxfattribs={"extrusion": (0, 0, -1)}
    )
    drawing.space.add_circle((EAST + 500, NORTH), 40)
    angle = 4 * math.atan(0.5)
    expected = 100**2 + math.pi * 50**2 / 2 - 62.5**2 * (angle - math.sin(angle)) / 2
    assert drawing.areas() == pytest.approx({"1": expected, "2": math.pi * 40**2}, abs=1e-4)


def test_markers_fills_and_twins_do_not_count(drawing):
    drawing.outline(box(0, 0, 100), "7")
    drawing.outline(box(0, 0, 100)[::-1])
    drawing.text("10000 m2", (EAST + 50, NORTH + 50), height=0.5)
    drawing.space.add_circle(box(0, 0, 100)[2], 0.5, dxfattribs={"layer": "NOKTA"})
    drawing.space.add_hatch().paths.add_polyline_path(box(0, 0, 100))
    assert drawing.areas() == {"7": 10_000}


def test_a_hatch_alone_is_a_parcel_with_its_holes(drawing):
    hatch = drawing.space.add_hatch()
    hatch.paths.add_polyline_path(box(0, 0, 100))
    hatch.paths.add_edge_path().add_arc((EAST + 50, NORTH + 50), 10, ccw=False)
    assert drawing.areas() == pytest.approx({"1": 10_000 - math.pi * 100}, abs=1e-4)


def test_an_open_polyline_is_a_row_and_loose_lines_are_reported(drawing):
    drawing.space.add_lwpolyline([*box(0, 0, 100), box(0, 0, 100)[0]])
    drawing.space.add_lwpolyline(box(200, 0, 100))
    drawing.space.add_line(*box(400, 0, 10)[:2])
    with collecting() as notices:
        assert drawing.areas() == {"1": 10_000, "2": 0}
    assert "1 single line or arc bounds" in str(notices[0])


def test_a_block_outline_round_its_parcels_is_not_hollowed_out(drawing):
    drawing.outline(box(0, 0, 100))
    for number, corner in enumerate([(0, 0), (50, 0), (0, 50), (50, 50)]):
        drawing.outline(box(*corner, 50), f"P{number}")
    with collecting() as notices:
        assert list(drawing.areas().values()) == [10_000, 2500, 2500, 2500, 2500]
    assert "count it twice" in str(notices[0])


def test_buildings_on_another_layer_make_the_user_choose(drawing):
    drawing.outline(box(0, 0, 100), layer="PARSEL")
    drawing.outline(box(10, 10, 10), layer="BINA")
    with pytest.raises(InputError, match="2 layers: PARSEL, BINA"):
        drawing.areas()
    assert drawing.areas(layer="parsel") == {"1": 10_000}


def test_blocks_are_expanded_up_to_a_limit(drawing):
    block = drawing.document.blocks.new("P")
    block.add_lwpolyline([(0, 0), (1, 0), (1, 1), (0, 1)], close=True)
    drawing.space.add_blockref("P", (EAST, NORTH), dxfattribs={"xscale": 10, "yscale": 20})
    assert drawing.areas() == {"1": 200}
    block.add_blockref("P", (0, 0))
    with pytest.raises(InputError, match="limit"):
        drawing.areas()


def test_turkish_labels_survive_an_old_drawing(tmp_path):
    drawing = Drawing(tmp_path, "R12")
    drawing.outline(box(0, 0, 10), "Gümüşdağ")
    drawing.outline(box(50, 0, 10), "LABEL")
    drawing.areas()
    drawing.path.write_bytes(drawing.path.read_bytes().replace(b"LABEL", "Şaphane İçi".encode("cp1254")))
    assert list(areas(drawing.path)) == ["Gümüşdağ", "Şaphane İçi"]


def ring(west, side=0.01):
    corners = [(west, 39), (west + side, 39), (west + side, 39 + side), (west, 39 + side), (west, 39)]
    return "<coordinates>" + "\n".join(f"{lon}, {lat},0" for lon, lat in corners) + "</coordinates>"


def polygon(west, holes=""):
    return f"<Polygon><outerBoundaryIs><LinearRing>{ring(west)}</LinearRing></outerBoundaryIs>{holes}</Polygon>"


HOLE = f"<innerBoundaryIs><LinearRing>{ring(30.001, 0.005)}</LinearRing></innerBoundaryIs>"
KML = f"""<?xml version="1.0" encoding="windows-1254"?>
<kml xmlns="http://earth.google.com/kml/2.1"><Document xsi:schemaLocation="none">
<Folder><name>Şeflik</name>
<Placemark><name>İğdeli</name><ExtendedData><Data name="Alan"><value>2.992,00</value></Data></ExtendedData>
{polygon(30, HOLE)}</Placemark>
<Folder><name>Alt</name><Placemark><name>B</name><MultiGeometry><Point><coordinates>30,39</coordinates></Point>
{polygon(31)}{polygon(32)}</MultiGeometry></Placemark></Folder></Folder>
<Placemark><name>C</name><LineString>{ring(33)}</LineString></Placemark>
<Placemark><name>D</name><Point><coordinates>30,39</coordinates></Point></Placemark>
<Placemark>{polygon(34).replace(".", ",")}</Placemark>
</Document></kml>"""


@pytest.mark.parametrize("zipped", [False, True])
def test_every_placemark_of_every_folder_is_a_row(tmp_path, zipped):
    file = write(tmp_path / "a.kml", KML, "cp1254")
    if zipped:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("files/DOC.KML", KML.encode("cp1254"))
    layer = read_parcels(file)
    assert layer["parcel_id"].tolist() == ["İğdeli", "B", "C", "D", "#5"]
    assert [shape and round(shape.area * 1e6) for shape in layer.geometry] == [75, 200, 100, 0, None]
    assert (layer["Alan"][0], layer["folder"][1]) == ("2.992,00", "Şeflik/Alt")
    assert len(read_parcels(file, layer="Şeflik")) == 2


@pytest.mark.parametrize("definition", ['"text"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_never_expanded(tmp_path, definition):
    write(tmp_path / "other.txt", "text")
    file = write(tmp_path / "a.kml", f"<!DOCTYPE kml [<!ENTITY e {definition}>]><kml><Placemark>&e;</Placemark></kml>")
    with pytest.raises(InputError, match="entities"):
        read_parcels(file)


def lines(template, points):
    return "".join(template.format(n=n, e=e, no=no, i=i) + "\n" for i, (e, no) in enumerate(points) for n in [i + 1])


A, B = box(0, 0, 100), box(200, 0, 50)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Parsel;Nokta;Y;X\n" + lines("1.10;{n};{e};{no}", A) + lines("1.1;{n};{e};{no}", B), ["1.10", "1.1"]),
        (
            "ADA;PARSEL NO;X;Y\n101;1;;\n" + lines(";;{no};{e}", A) + ";2;;\n" + lines(";;{no};{e}", B),
            ["101/1", "101/2"],
        ),
        ("lot,Northing,Easting\n" + lines("a,{no},{e}", A) + lines("b,{no},{e}", [*B, B[0]]), ["a", "b"]),
        (lines("101/1 {n} {e}.00 {no}.00", A) + lines("101/2 {n} {e}.00 {no}.00", B), ["101/1", "101/2"]),
        (lines('{n} {e} {no} 0.000 0 "" "" ""', A) + lines('{n} {e} {no} 0.000 0 "" "" ""', B), ["1", "2"]),
        (lines("{no}\t{e}", A) + "\n" + lines("{no}\t{e}", B), ["1", "2"]),
        (lines("{e} {no}", [*A, A[0], *B, B[0]]), ["1", "2"]),
    ],
)
def test_corners_become_parcels_however_they_are_grouped(tmp_path, text, expected):
    assert areas(write(tmp_path / "a.txt", text)) == dict(zip(expected, [10_000, 2500], strict=True))


def test_a_ring_after_the_closing_corner_is_a_hole_and_parcel_columns_are_kept(tmp_path):
    text = "Parsel;Y;X;Alan;Tür\n" + lines("5;{e};{no};9.900,00;t{n}", [*A, A[0], *box(10, 10, 10)])
    layer = read_parcels(write(tmp_path / "a.csv", text), crs=5254)
    assert (layer.area[0], list(layer), layer["Alan"][0]) == (
        9900,
        ["parcel_id", "Parsel", "Alan", "geometry"],
        "9.900,00",
    )


def test_columns_can_be_named(tmp_path):
    file = write(tmp_path / "a.csv", "a;b;c;d;e\n" + lines("{no};{no};{e};{e};P", A))
    assert areas(file, columns="parcel=e,easting=3,northing=A") == areas(file, columns="-,northing,-,easting,parcel")
    assert areas(file, columns={"easting": "c", "northing": "b"}, id="e") == {"P": 10_000}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "Parsel;Y;X\n" + lines("1;{e};{no}", A) + lines("2;{e};{no}", B) + lines("1;{e};{no}", A),
            "line 10: parcel 1 starts a second",
        ),
        ("Parsel;No;Y;X\n" + lines("1;{n};{e};{no}", A) + "1;5;;\n", "line 6: a coordinate is missing"),
        ("Parsel;Y;X\n" + lines("1;{e};{no}", A) + "1;521000;436205\n", "line 6: this corner is far"),
        (lines("{n} {e} {no}", [A[0], A[2], A[1], A[3]]), "cross their own path"),
    ],
)
def test_a_list_that_would_give_a_wrong_area_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        areas(write(tmp_path / "a.csv", text))


def test_a_zone_prefix_in_a_list_names_the_right_crs(tmp_path):
    with pytest.raises(CRSError, match="EPSG:5270"):
        areas(write(tmp_path / "a.csv", "Parsel;X;Y\n" + lines("1;{no};10{e}", A)))


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("Ada Numarası;Parsel Numarası", "101;1", "102;1"),
        ("Mahalle Adı;Ada;Parsel", "Aslıhanlar;101;1", "Bölcek;101;1"),
        ("Köy;Mahalle;Parsel", "Aslıhanlar;Merkez;1", "Bölcek;Merkez;1"),
        ("Şeflik;Bölme No", "Çamlıca;1", "Sabuncu;1"),
    ],
)
def test_neighbours_in_a_list_that_share_a_number_stay_two_parcels(tmp_path, headings, first, second):
    outlines = (first, box(0, 0, 100)), (second, box(300, 200, 50))
    rows = [f"{name};{east};{north}" for name, corners in outlines for east, north in corners]
    file = write(tmp_path / "a.csv", "\n".join([f"{headings};Y;X", *rows]))
    layer = read_parcels(file, crs=5254, id=headings.split(";"))
    assert layer["parcel_id"].tolist() == [first.replace(";", "/"), second.replace(";", "/")]
    assert layer.area.tolist() == [10_000, 2_500]


def test_a_new_block_ends_a_parcel_also_where_the_parcels_column_is_named(tmp_path):
    text = "Ada;Parsel;Y;X\n" + lines("101;1;{e};{no}", [*A, A[0]]) + lines("102;1;{e};{no}", [*B, B[0]])
    layer = read_parcels(write(tmp_path / "a.csv", text), crs=5254, columns="parcel=Parsel,easting=Y,northing=X")
    assert (layer["Ada"].tolist(), layer.area.tolist()) == (["101", "102"], [10_000, 2500])
