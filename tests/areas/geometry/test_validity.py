import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import fmgis
from fmgis import compare_areas
from fmgis.areas.geometry import validity
from fmgis.areas.geometry.rings import Rings
from fmgis.areas.geometry.self_intersection import surely_simple
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.translation import Language, translate_note
from fmgis.messages import turkish
from tests.areas.oracle import bow_tie, in_degrees, polygon, ragged, ring_by_ring, square


def row_of(shape, crs=5254):
    sound = square(100) if crs == 5254 else shapely.box(30, 39, 30.1, 39.1)
    table = compare_areas(gpd.GeoSeries([sound, shape, sound], crs=crs), ["grid"] if crs == 5254 else []).table
    assert table["status"][[0, 2]].tolist() == ["ok", "ok"]
    return table.iloc[1]


@given(seed=st.integers(0, 2**32), corners=st.integers(3, 9), step=st.sampled_from([1, 0.1]))
def test_quick_proof_passes_no_ring_that_geos_refuses_even_on_a_coarse_grid(seed, corners, step):
    shapes = shapely.polygons(np.random.default_rng(seed).integers(0, 5, (400, corners, 2)) * step + 30)
    shapes = shapes[np.bincount(Rings.of(shapes).parcel) == 1]
    proved, valid = surely_simple(Rings.of(shapes)), shapely.is_valid(shapes)
    assert valid[proved].all()
    assert proved[valid].sum() >= 0.7 * valid.sum() - 3


@given(seed=st.integers(0, 2**32), corners=st.integers(10, 400))
def test_quick_proof_agrees_with_geos_on_crescents_with_one_corner_moved(seed, corners):
    random = np.random.default_rng(seed)
    rings = np.array([ragged(random, corners) for _ in range(20)])
    rings = (2 + rings.real) * np.exp(1.5j * rings.imag)
    rings[np.arange(10), random.integers(0, corners, 10)] += random.normal(0, 0.3, 10)
    shapes = np.array([polygon(ring) for ring in rings])
    assert surely_simple(Rings.of(shapes)).tolist() == shapely.is_valid(shapes).tolist()


def test_pentagram_always_turns_one_way_and_is_still_not_simple():
    assert not surely_simple(Rings.of(np.array([polygon(np.exp(4j * np.pi * np.arange(5) / 5))]))).any()


@pytest.mark.parametrize(
    ("shape", "grid_m2", "note"),
    [
        (bow_tie(), 20_000, "its outline crosses itself (521100.00 4362100.00)"),
        (shapely.MultiPolygon([square(100), square(100, 521_050)]), 15_000, "its outline crosses itself"),
        (shapely.MultiPolygon([square(100), square(10, 521_010, 4_362_010)]), 10_000, "one part lies inside another"),
        (polygon(np.array([0, 100, 150, 100, 100 + 100j, 100j]) + 521e3 + 4362e3j), 10_000, "its outline"),
        (shapely.GeometryCollection([square(100), shapely.Point(521e3, 4362e3)]), 10_000, validity.MIXED),
        (shapely.GeometryCollection([square(100)]), 10_000, validity.COLLECTION),
    ],
)
def test_faulty_outline_is_measured_as_repaired_and_says_why(shape, grid_m2, note):
    row = row_of(shape)
    assert (row["status"], row["grid_m2"]) == ("repaired", pytest.approx(grid_m2))
    assert row["geodesic_m2"] == pytest.approx(grid_m2, rel=2e-5)
    assert row["note"].startswith(note)


@pytest.mark.filterwarnings("ignore:invalid value encountered in linearrings")
@pytest.mark.parametrize(
    ("make", "crs", "note"),
    [
        (lambda: None, 5254, validity.NO_GEOMETRY),
        (shapely.Polygon, 5254, validity.NO_GEOMETRY),
        (lambda: square(10).exterior, 5254, f"{validity.NOT_AN_AREA} (LinearRing)"),
        (lambda: polygon(np.array([0, 100, 200]) + 521e3 + 4362e3j), 5254, validity.NO_AREA),
        (lambda: shapely.Polygon([(521e3, 4362e3), (np.nan, 4362e3), (522e3, 4363e3)]), 5254, validity.NOT_FINITE),
        (lambda: shapely.Polygon([(30, 39), (np.inf, 39), (31, 40)]), 4326, validity.NOT_FINITE),
        (lambda: square(100, 4_362_000, 521_000), 5254, validity.OFF_THE_MAP),
        (lambda: square(100), 4326, validity.OFF_THE_MAP),
        (lambda: shapely.box(-180, -10, 180, 10), 4326, validity.NO_AREA),
    ],
)
def test_parcel_that_cannot_be_measured_keeps_its_row_and_gets_a_reason(make, crs, note):
    row = row_of(make(), crs)
    assert (row["status"], row["note"]) == ("rejected", note)
    assert np.isnan(row["geodesic_m2"])


def test_across_180_degrees_a_ring_is_judged_on_the_globe_and_not_in_the_plane():
    sound, crossed = (
        [(179, 0), (-179, 0), (-178, 1), (-179, 2), (179, 2), (179.5, 1)],
        [(179, -1), (-179, 1), (-179, -1), (179, 1)],
    )
    table = compare_areas(in_degrees(sound, crossed), []).table
    assert table["status"].tolist() == ["ok", "repaired"]
    whole, half = ring_by_ring(in_degrees(sound, [(179, -1), (180, 0), (179, 1)]))
    assert table["geodesic_m2"].tolist() == pytest.approx([whole, 2 * half], rel=1e-9)


def test_a_notice_translates_the_notes_of_its_rows_and_not_their_ids():
    rows = [f"ok: {validity.NO_GEOMETRY}", f"added: {validity.UNMEASURABLE} (albers, bonne)", f"7: {validity.NO_AREA}"]
    notice, say = Notice("warning", "{notes}", {"notes": listing([*rows, "8"], 3)}), Language("tr")
    assert notice.text(say) == (
        f"ok: {say(validity.NO_GEOMETRY)}, added: bu yöntemlerle hesaplanamıyor (albers, bonne), "
        f"7: {say(validity.NO_AREA)} … (+1)"
    )


def test_note_is_translated_phrase_by_phrase_and_keeps_its_details():
    note = f"its outline crosses itself (1.50 2.25); {validity.UNMEASURABLE} (albers, bonne)"
    assert translate_note(note, Language("tr")) == (
        "sınırı kendini kesiyor (1.50 2.25); bu yöntemlerle hesaplanamıyor (albers, bonne)"
    )
    phrases = [text for name, text in vars(validity).items() if name.isupper() and isinstance(text, str)]
    assert {*phrases, *validity.GEOS_REASONS.values()} <= set(turkish())


def test_a_hairline_spike_does_not_turn_a_parcel_inside_out():
    corners = [
        (500339.35645192646, 4350158.330628816), (500339.3369316793, 4350157.6178299645),
        (500339.3166166848, 4350156.8760102205), (500327.6876113627, 4350115.461533321),
        (500326.8850192943, 4350119.974779702), (500338.7030693584, 4350156.248018785),
        (500339.31781298935, 4350156.919694326), (500339.33732505975, 4350157.632194595),
    ]  # fmt: skip
    shape = shapely.Polygon(corners)
    assert fmgis.measure_area(gpd.GeoSeries([shape], crs=5254), "grid")[0] == pytest.approx(shape.area, abs=1e-6)
