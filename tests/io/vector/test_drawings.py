"""Every entity of a drawing is used or counted."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS

from fmgis import compare_areas
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.io.vector.drawings import reasons
from fmgis.io.vector.drawings.loose_lines import find_faces
from fmgis.io.vector.dxf_read import open_dxf_heights, open_dxf_lines
from fmgis.io.vector.parcels import read_parcels
from fmgis.io.vector.read import layer_of
from fmgis.messages import turkish
from tests.io.survey_files import EAST, NORTH, write
from tests.io.vector.other_writers import dxf_text
from tests.io.vector.test_drawn_parcels import Drawing, box


def at(*corners):
    return [(EAST + corner[0], NORTH + corner[1], *corner[2:]) for corner in corners]


class Sheet(Drawing):
    def lines(self, *corners, layer="0"):
        for start, end in zip(at(*corners), at(*corners[1:]), strict=False):
            self.space.add_line(start, end, {"layer": layer})

    def read(self, crs=5254, **options):
        self.document.saveas(self.path)
        with collecting(silent=True) as notices:
            self.layer = read_parcels(self.path, crs=crs, **options)
        self.balance = next(notice for notice in notices if notice.topic == "balance")
        return self.layer.area.tolist()

    def notes(self):
        return self.layer.get("repair_note", self.layer["parcel_id"] * 0).fillna("").tolist()


@pytest.fixture
def sheet(tmp_path):
    return Sheet(tmp_path)


def exactly(areas, tolerance=1e-4):
    return pytest.approx(areas, abs=tolerance, rel=0)


def test_lines_and_arcs_that_cross_overshoot_and_stop_short_make_parcels(sheet):
    sheet.lines((-0.5, 0), (200, 0))
    sheet.lines((0, -3), (0, 100), (200, 100))
    sheet.lines((100, 0.04), (100, 100.3))
    sheet.space.add_arc(*at((200, 50)), 50, -90, 90)
    sheet.text("A", *at((5, 5)))
    assert sheet.read() == exactly([10_000, 10_000 + math.pi * 50**2 / 2])
    assert sheet.layer["parcel_id"].tolist() == ["A", "#2"]
    assert sheet.notes() == ["a gap in its outline was closed (0.040 m)"] * 2
    assert (sheet.balance.values["used"], sheet.balance.left_out) == (6, {})


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_grid_whose_every_line_misses_its_corners_keeps_its_cells(seed):
    chance = np.random.default_rng(seed)
    nodes = (np.add.outer(np.arange(4), 1j * np.arange(4)) * 50 + chance.uniform(-5, 5, (4, 4, 2)) @ [1, 1j]).round(3)
    nodes = nodes * np.exp(1j * chance.uniform(0, 7)) + complex(EAST, NORTH)
    ends = np.vstack([np.stack([each[:-1].ravel(), each[1:].ravel()], axis=1) for each in (nodes, nodes.T)])
    along = np.diff(ends) / np.abs(np.diff(ends))
    ends = ends + along * chance.uniform(-0.049, 0.049, ends.shape) * chance.integers(0, 2, ends.shape)
    lines = shapely.linestrings(ends.real, ends.imag)
    one, other = nodes[1:, 1:] - nodes[:-1, :-1], nodes[:-1, 1:] - nodes[1:, :-1]
    cells = np.abs((one.conj() * other).imag).ravel() / 2
    assert sorted(face.polygon.area for face in find_faces(lines, lines[:0], 0.1)) == exactly(sorted(cells), 0.01)


@pytest.mark.parametrize(("end", "area"), [((0, 0.1), 10_000), ((0, -0.05), 10_000), ((0.0005, 0), 10_000)])
def test_a_polyline_that_nearly_closes_is_measured_and_marked(sheet, end, area):
    sheet.space.add_lwpolyline(at((0, 0), (100, 0), (100, 100), (0, 100), end))
    assert sheet.read() == exactly([area])
    assert compare_areas(sheet.layer, "grid").table["status"].tolist() == ["ok" if end[0] else "repaired"]


def test_the_tolerance_is_in_metres_whatever_the_unit(sheet):
    sheet.space.add_lwpolyline([(30, 39), (30.01, 39), (30.01, 39.01), (30, 39.01), (30, 39.0000005)])
    sheet.space.add_lwpolyline([(31, 39), (31.01, 39), (31.01, 39.01), (31, 39.01), (31, 39.00001)])
    sheet.document.saveas(sheet.path)
    assert read_parcels(sheet.path, crs=4326).geom_type.tolist() == ["Polygon", "LineString"]


@pytest.mark.parametrize("gap", [0, 0.02, 1.5, 30])
def test_the_house_is_never_taken_for_the_parcel(sheet, gap):
    sheet.lines((0, 0), (100, 0), (100, 100), (0, 100), (0, gap), layer="PARSEL")
    sheet.outline(box(40, 40, 12), layer="BINA")
    with pytest.raises(InputError, match="2 layers: PARSEL, BINA"):
        sheet.read()
    if gap > 0.1:
        with pytest.raises(InputError, match=r"gaps of up to 0\.1 m"):
            sheet.read(layer="PARSEL")


def test_lines_close_against_a_neighbours_polyline_and_make_islands(sheet):
    sheet.outline(box(0, 0, 100), "A")
    sheet.lines((100, 20), (150, 20), (150, 60), (100.03, 60))
    sheet.lines((10, 10), (20, 10), (20, 20), (10, 20), (10, 10))
    sheet.lines((0, 0), (0, 100))
    assert sheet.read() == exactly([9900, 2000])
    assert sheet.balance.left_out == {"drawn twice": 1}


@pytest.mark.parametrize(
    ("labels", "reach", "areas"),
    [("AB", 5, [3000, 7000]), ("", 0, [3000, 7000]), ("A", 0, [10_000]), ("", 5, [10_000])],
)
def test_a_line_divides_a_closed_outline_only_on_evidence(sheet, labels, reach, areas):
    sheet.outline(box(0, 0, 100))
    sheet.lines((30, -reach), (30, 100 + reach))
    for label, place in zip(labels, at((5, 5), (50, 5)), strict=False):
        sheet.text(label, place)
    assert sorted(sheet.read()) == exactly(areas)
    assert sheet.balance.is_routine == (len(areas) == 2)


def test_a_dividing_line_that_falls_far_short_marks_its_parcel(sheet):
    sheet.lines((0, 0), (100, 0), (100, 100), (0, 100), (0, 0))
    sheet.lines((50, 0), (50, 99.5))
    assert (sheet.read(), sheet.notes()) == ([10_000], [reasons.LOOSE_INSIDE])


def test_faces_solids_and_meshes_are_parcels(sheet):
    first, second = (sheet.space.add_3dface(at(*each)) for each in ([(0, 0), (9, 0), (9, 9)], [(9, 9), (0, 9), (0, 0)]))
    first.dxf.invisible_edges, second.dxf.invisible_edges = 8, 4
    sheet.space.add_trace(at((20, 0), (30, 0), (20, 10), (30, 10)))
    sheet.space.add_solid([(-e, n) for e, n in at((40, 0), (50, 0), (40, 10))], {"extrusion": (0, 0, -1)})
    sheet.space.add_polyface().append_faces(
        [at((60, 0, 1), (70, 0, 2), (70, 4, 3)), at((60, 0, 1), (70, 4, 3), (60, 4, 0))]
    )
    grid = sheet.space.add_polymesh((2, 3))
    for place in np.ndindex(2, 3):
        grid.set_mesh_vertex(place, at((80 + 7 * place[0], 3 * place[1], 5))[0])
    with sheet.space.add_mesh().edit_data() as mesh:
        mesh.add_face(at((100, 0, 0), (111, 0, 0), (111, 3, 0), (100, 3, 0)))
    assert sheet.read() == exactly([81, 100, 50, 40, 42, 33])


def test_what_cannot_be_read_is_counted_by_reason(sheet):
    sheet.outline(box(0, 0, 100))
    sheet.space.add_region().sat = ["400 0 1 0"]
    sheet.space.add_blockref("elsewhere", (0, 0), {"layer": "OTHER"})
    sheet.space.add_mline(at((0, 0), (5, 5)))
    sheet.space.add_xline((0, 0), (1, 1))
    sheet.space.add_point((0, 0))
    sheet.space.add_circle((0, 0), 50, {"invisible": 1})
    sheet.space.add_3dface(at((0, 0, 0), (5, 0, 0), (5, 0, 9)))
    sheet.space.add_lwpolyline([(0, 0), (math.nan, 1), (1, 1)], close=True)
    sheet.document.layout().add_circle((0, 0), 50)
    assert sheet.read() == [10_000]
    unexpected = [reasons.ACIS, reasons.MISSING_BLOCK, reasons.OTHER_KIND, reasons.NO_AREA, reasons.DAMAGED]
    expected = [reasons.ANNOTATION, reasons.POINT, reasons.INVISIBLE, reasons.ON_A_LAYOUT]
    assert sheet.balance.left_out == dict.fromkeys([*unexpected, *expected], 1)
    assert {reasons.OTHER_KIND, reasons.MISSING_BLOCK} <= open_dxf_lines(sheet.path, None, None).balance.left_out.keys()
    assert (sheet.balance.values["found"], sheet.balance.values["unexpected"]) == (10, 5)


def test_an_unknown_entity_is_counted_on_its_own_layer(tmp_path):
    circle = "CIRCLE", [(8, "P"), (10, EAST), (20, NORTH), (40, 30)]
    file = write(tmp_path / "a.dxf", dxf_text([circle, ("AECC_PARCEL", [(8, "p")])]))
    with collecting(silent=True) as notices:
        read_parcels(file, crs=5254)
    assert notices[-1].left_out == {reasons.OTHER_KIND: 1}


@pytest.mark.parametrize("header", ["", "9\n$INSUNITS\n70\n6\n", "9\n$ACADVER\n1\nAC1009\n"])
def test_a_newer_polyline_stays_closed_and_on_its_layer_in_a_drawing_without_its_version(tmp_path, header):
    corners = [tag for corner in box(0, 0, 100) for tag in zip((10, 20), corner, strict=True)]
    polyline = [(100, "AcDbEntity"), (8, "P"), (100, "AcDbPolyline"), (90, 4), (70, 1), *corners]
    text = (header and f"0\nSECTION\n2\nHEADER\n{header}0\nENDSEC\n") + dxf_text([("LWPOLYLINE", polyline)])
    assert read_parcels(write(tmp_path / "a.dxf", text), crs=5254, layer="P").area.tolist() == [10_000]


def test_closed_splines_and_ellipses_have_their_closed_form_areas(sheet):
    square = at((0, 0, 0), (60, 0, 0), (60, 60, 0), (0, 60, 0))
    sheet.space.add_spline().set_closed(square, degree=2)  # four parabolas through the middles of the sides
    corners = [(250, 0), (250, 50), (200, 50), (150, 50), (150, 0), (150, -50), (200, -50), (250, -50), (250, 0)]
    knots = [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]
    sheet.space.add_rational_spline(at(*corners), [1, 0.5**0.5] * 4 + [1], degree=2, knots=knots)
    sheet.space.add_ellipse(*at((400, 0)), (60, 80), 0.3)
    # The periodic cubic through a square's corners leaves each along its diagonal's normal, at 3/4 of the side.
    sheet.space.add_spline(at((600, 0), (660, 0), (660, 60), (600, 60))).closed = True
    assert sheet.read() == exactly([3600 * 5 / 6, math.pi * 2500, math.pi * 3000, 3600 * 1.525], 1e-3)
    assert sheet.notes() == [""] * 4


@pytest.mark.parametrize(("across", "up"), [(3, 0.5), (-2, 40)])
def test_arcs_keep_their_area_in_unevenly_scaled_and_nested_blocks(sheet, across, up):
    inner, outer = sheet.document.blocks.new("I", base_point=(1, 1)), sheet.document.blocks.new("O")
    inner.add_lwpolyline([(0, 0, 0), (10, 0, 1), (10, 10, 0), (0, 10, 0)], "xyb", close=True)
    inner.add_text("7").set_placement((5, 5))
    inner.add_hatch().paths.add_edge_path().add_arc((50, 0), 10)
    outer.add_blockref("I", (0, 0), {"rotation": 30})
    sheet.space.add_blockref("O", (EAST, NORTH), {"xscale": across, "yscale": up, "rotation": 10})
    assert sheet.read() == exactly(np.array([100 + math.pi * 12.5, math.pi * 100]) * abs(across * up))
    assert sheet.layer["parcel_id"].tolist() == ["7", "#2"]


def test_a_circle_on_a_tilted_plane_is_seen_from_above(sheet):
    circle = sheet.space.add_circle((0, 0), 40, {"extrusion": (0, -0.6, 0.8)})
    circle.dxf.center = circle.ocs().from_wcs((EAST, NORTH, 900))
    sheet.text("5", (EAST, NORTH))
    assert (sheet.read(), sheet.layer["parcel_id"][0]) == (exactly([math.pi * 1600 * 0.8]), "5")


def test_a_hatch_counts_where_no_outline_or_other_hatch_lies(sheet):
    sheet.outline(box(0, 0, 100))
    sheet.lines((0, 200), (50, 200), (50, 250), (0, 250), (0, 200))
    for rings in [at((0, 0), (130, 0), (130, 100), (0, 100))], [box(0, 200, 50), box(300, 0, 20)], [box(300, 0, 20)]:
        hatch = sheet.space.add_hatch()
        for ring in rings:
            hatch.paths.add_polyline_path(ring)
    assert sheet.read() == exactly([10_000, 2500, 3000, 400])
    assert sheet.notes() == ["", "", reasons.REST_OF_FILL, ""]


def test_a_shape_counts_once_however_it_is_drawn_again(sheet):
    sheet.space.add_circle(*at((0, 0)), 40)
    sheet.outline(at((0, 40, 1), (0, -40, 1)))
    corners = [(100, 0), (170, 10), (160, 80), (90, 70)]
    sheet.outline(at(*corners))
    sheet.outline(at(corners[0], (123.333, 3.333), *corners[1:])[::-1])
    sheet.lines(*corners, corners[0])
    sheet.outline(box(300, 0, 100))
    sheet.outline(box(300, 0, 100.03))
    assert sheet.read() == exactly([math.pi * 1600, 5000, 10_000])
    assert (sheet.notes(), sheet.balance.left_out) == (["", "", reasons.OTHER_COPY], {"drawn twice": 7})


def test_a_round_parcel_at_a_roads_end_is_no_marker(sheet):
    sheet.outline(box(0, 0, 100))
    sheet.space.add_circle(box(0, 0, 100)[1], 4)
    sheet.outline(box(-0.5, -0.5, 1))
    for east, radius in (300, 40), (400, 6):
        sheet.space.add_circle(*at((east, 0)), radius)
        sheet.space.add_lwpolyline(at((east, 200), (east, 0)), dxfattribs={"layer": "YOL"})
    assert sheet.read() == exactly([10_000, math.pi * 1600, math.pi * 36])
    assert sheet.balance.left_out == {"corner marker": 2, "on another layer": 2}


def test_a_pylons_square_and_a_sample_plot_are_no_markers(sheet):
    sheet.space.add_lwpolyline(at((0, 0), (100, 0), (200, 50)), dxfattribs={"layer": "HAT"})
    sheet.outline(box(98, -2, 4))
    sheet.space.add_point(*at((300, 0)))
    sheet.space.add_circle(*at((300, 0)), 7.98)
    for place, radius in ((100, 0), 2), ((300, 0), 0.5):
        sheet.space.add_circle(*at(place), radius, {"layer": "NOKTA"})
    assert sheet.read() == exactly([16, math.pi * 7.98**2])
    assert sheet.read(layer="NOKTA") == exactly([math.pi * 4, math.pi / 4])


def test_layer_names_ignore_case_but_not_accents(sheet):
    for number, name in enumerate(["SINIR", "sınır", "Sinir", "ŞINIR"]):
        sheet.outline(box(20 * number, 0, 10), layer=name)
    assert (len(sheet.read(layer="SINIR")), len(sheet.read(layer="ŞINIR"))) == (3, 1)


def test_heights_come_from_points_symbols_contours_and_faces(sheet):
    sheet.document.blocks.new("S").add_circle((0, 0), 0.5)
    sheet.space.add_point(*at((0, 0, 101)))
    sheet.space.add_blockref("S", *at((10, 0, 102)))
    sheet.space.add_circle(*at((20, 0, 103)), 0.5)
    sheet.space.add_lwpolyline(at((0, 9), (9, 9)), dxfattribs={"elevation": 104})
    sheet.space.add_3dface(at((0, 0, 101), (30, 0, 105), (30, 9, 106)))
    sheet.outline(box(0, 0, 100))
    sheet.document.saveas(sheet.path)
    features = open_dxf_heights(sheet.path, None, None)
    xyz = layer_of(features, CRS(5254), ["Layer"]).compute().get_coordinates(include_z=True) - [EAST, NORTH, 100]
    assert xyz.to_numpy().tolist() == [[0, 0, 1], [10, 0, 2], [20, 0, 3], [0, 9, 4], [9, 9, 4], [30, 0, 5], [30, 9, 6]]
    assert features.balance.left_out == {"no height": 1}


def test_every_reason_has_a_turkish_text():
    assert {text for name, text in vars(reasons).items() if name.isupper() and name != "EXPECTED"} <= turkish().keys()


@pytest.mark.parametrize("parcel", ["outline", "lines", "hatch"])
@pytest.mark.parametrize("bubble", ["circle", "two circles", "oval", "block", "across the edge"])
def test_a_circle_round_a_parcels_number_is_no_parcel(sheet, parcel, bubble):
    corners = [(0, 0), (100, 0), (100, 100), (0, 100)]
    if parcel == "hatch":
        sheet.space.add_hatch().paths.add_polyline_path(at(*corners))
    else:
        sheet.outline(at(*corners)) if parcel == "outline" else sheet.lines(*corners, corners[0])
    (centre,) = at((2 if bubble == "across the edge" else 50, 50))
    if bubble == "block":
        sheet.document.blocks.new("NO").add_circle((0, 0), 3)
        sheet.space.add_blockref("NO", centre).add_attrib("NO", "17", centre)
    else:
        sheet.text("17", centre, 2)
        sheet.space.add_ellipse(centre, (4, 0), 0.7) if bubble == "oval" else sheet.space.add_circle(centre, 3)
    if bubble == "two circles":
        sheet.space.add_circle(centre, 3.5)
    sheet.text("10000 m2", *at((50, 30)), 0.5)
    assert (sheet.read(), sheet.layer["parcel_id"].tolist()) == ([10_000], ["17"])
    assert sheet.balance.left_out == {reasons.BUBBLE: 1 + (bubble == "two circles")}


def test_a_round_parcel_stays_one(sheet):
    sheet.outline(box(0, 0, 100), "in a numbered one")
    sheet.outline(box(200, 0, 100))
    for name, east, radius in ("1", 50, 3), ("2", 250, 20), ("3", 450, 3):
        sheet.space.add_circle(*at((east, 50)), radius)
        sheet.text(name, *at((east, 50)))
    small, large = math.pi * 3**2, math.pi * 20**2
    with collecting(silent=True) as notices:
        found = sheet.areas()
    assert list(found.values()) == exactly([10_000 - small, 10_000 - large, small, large, small], 1e-3)
    assert any("small circles around 1 were taken for parcels" in str(notice) for notice in notices)


@pytest.mark.parametrize("hide", ["freeze", "off"])
def test_a_hidden_text_is_the_id_only_where_there_is_no_other(sheet, hide):
    getattr(sheet.document.layers.add("Eski"), hide)()
    sheet.outline(box(0, 0, 100), "101/1")
    sheet.outline(box(100, 0, 100))
    for text, east in ("ESKI 7", 40), ("101/2", 140):
        sheet.space.add_text(text, height=5, dxfattribs={"insert": (EAST + east, NORTH + 40), "layer": "ESKI"})
    assert list(sheet.areas()) == ["101/1", "101/2"]


@pytest.mark.parametrize(
    ("layer", "other_layer", "other_place"),
    [("PARSEL", "NOKTA", (97, 97)), ("YAZI", "PARSEL", (97, 97)), ("PARSEL", "ALAN", (50, 60))],
)
def test_of_equally_tall_texts_a_corners_name_and_another_layer_give_way(sheet, layer, other_layer, other_place):
    sheet.outline(box(0, 0, 100), layer="PARSEL")
    for text, place, its_layer in ("101/1", (50, 50), layer), ("7", other_place, other_layer):
        sheet.space.add_text(text, height=2, dxfattribs={"insert": at(place)[0], "layer": its_layer})
    assert list(sheet.areas(layer="PARSEL")) == ["101/1"]
