"""What the interactive map is given, read back without its script."""

import base64
import io
import json
import re
import zlib

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from fmgis.core.layers.geometries import Geometries
from fmgis.core.notices import collecting
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.report.page import Page
from fmgis.report.regional import maps
from fmgis.report.regional.interactive_map import block, reading
from fmgis.report.regional.interactive_map.backgrounds import canopy_background, terrain_background
from fmgis.report.regional.interactive_map.columns import last_decimals, packed_column
from fmgis.report.regional.interactive_map.outlines import packed_outlines
from fmgis.report.regional.interactive_map.plane import Plane
from fmgis.report.regional.totals import total_parcels
from fmgis.terrain.raster.dem_reader import DemReader
from fmgis.terrain.raster.grid import Grid

CRS = pyproj.CRS(5254)
EAST, NORTH = 500_000, 4_350_000
PLANE = Plane(Grid(EAST, NORTH, 1.0, 1.0, 900, 900, CRS))


def rings_of(outlines):
    """Each row's rings, in eastings and northings."""
    content = iter(base64.b64decode(outlines.text))

    def number():
        byte = next(content)
        return byte if byte < 128 else byte - 128 + 128 * number()

    place, rows = np.zeros(2), []
    for _ in range(outlines.rows):
        rows.append([])
        for _ in range(number()):
            folded = np.array([number() for _ in range(2 * number())]).reshape(-1, 2)
            steps = place + np.where(folded % 2, -(folded + 1) / 2, folded / 2).cumsum(axis=0)
            rows[-1].append((EAST, NORTH) + steps * (outlines.step, -outlines.step))
            place = steps[-1]
    assert next(content, None) is None
    return rows


def numbers_of(column):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(column["numbers"])), np.uint8)
    return planes.reshape(8, -1).T.copy().view("<f8").ravel()


def texts_of(column):
    texts = json.loads(zlib.decompress(base64.b64decode(column["texts"])))
    return [None if np.isnan(place) else texts[int(place)] for place in numbers_of(column)]


def grey_of(background):
    return np.array(Image.open(io.BytesIO(base64.b64decode(background["source"].partition(",")[2]))).convert("L"))


def layer(count=3, **attributes):
    boxes = shapely.box(EAST + 10 * np.arange(count), NORTH, EAST + 10 * np.arange(count) + 9, NORTH + 9)
    columns = {"parcel_id": np.arange(count).astype(str), "geodesic_m2": 81.0, "status": "ok", "note": ""}
    return gpd.GeoDataFrame(columns | attributes, geometry=boxes, crs=CRS)


def page_of(frame, canopy_table=None):
    parcels = PartitionedLayer(tuple(frame[row : row + 2].copy for row in range(0, len(frame), 2)), frame.crs)
    page, totals = Page(""), total_parcels(parcels)
    _, for_map = reading.read_for_maps(parcels, totals, {"parcels": maps.view_of(tuple(totals.bounds), frame.crs)})
    block.add_interactive_map(page, for_map, None, None, canopy_table)
    return page.html().partition("</header>")[2]


def columns_of(page_html):
    data = json.loads(re.search('id="map-data">(.*?)</script>', page_html)[1])
    return {column["title"]: column for column in data["columns"]}


@pytest.mark.parametrize(("most_bytes", "is_simplified"), [(1e6, False), (25_000, False), (3000, True)])
def test_outlines_fit_their_room_and_stray_no_further_than_they_say(most_bytes, is_simplified):
    random, turn = np.random.default_rng(1), np.exp(2j * np.pi * np.arange(400) / 400)
    radii = 30 + np.cumsum(random.normal(0, 0.3, (24, 400)), axis=1) / 2
    corners = radii * turn * random.uniform(0.01, 4, (24, 1)) + complex(EAST + 400, NORTH - 400)
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    outlines = packed_outlines(Geometries(shapes), PLANE, most_bytes)
    drawn = [shapely.LineString([*ring, ring[0]]) for (ring,) in rings_of(outlines)]
    assert len(base64.b64decode(outlines.text)) <= most_bytes + len(shapes)
    assert outlines.error / 2 < shapely.hausdorff_distance(drawn, shapely.boundary(shapes)).max() <= outlines.error
    assert (outlines.error > outlines.step) == is_simplified


def test_every_ring_is_kept_but_those_of_a_row_that_lies_nowhere_near():
    box = shapely.box(EAST, NORTH - 9, EAST + 9, NORTH)
    ring = box.difference(box.centroid.buffer(1))
    with np.errstate(invalid="ignore"):
        broken = shapely.Polygon([(EAST, NORTH), (np.nan, NORTH), (EAST, NORTH - 5)])
    shapes = [ring, None, shapely.box(0, 0, 1e300, 1), broken, box.boundary, shapely.Polygon()]
    shapes += [shapely.MultiPolygon([ring, shapely.box(EAST + 20, NORTH, EAST + 21, NORTH + 1)])]
    shapes += [shapely.GeometryCollection([box, box.centroid]), box.centroid.buffer(0.001)]
    rows = rings_of(packed_outlines(Geometries(np.array(shapes, object)), PLANE, 1e6))
    assert list(map(len, rows)) == [2, 0, 0, 0, 0, 0, 3, 1, 1]
    np.testing.assert_allclose(rows[-1][0], [[EAST + 4.5, NORTH - 4.5]], rtol=0, atol=1e-6)


@given(st.lists(st.floats(-1e9, 1e9) | st.integers(-(10**9), 10**9).map(lambda n: n / 2000)), st.integers(0, 4))
def test_numbers_are_rounded_as_the_tables_round_them(values, places):
    values = [*values, 2.675, 0.125, 0.285, 1.005, 2.5]
    expected = [int(re.sub("[,.]", "", Language().number(value, places))) for value in values]
    assert last_decimals(np.array(values), places).tolist() == expected


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("a", pd.array([True, None, False]), ["evet", None, "hayır"]),
        ("a", pd.to_datetime(["2024-03-01", None]), ["2024-03-01", None]),
        ("a", pd.array(["Çk", "", None, "Çk"], "str"), ["Çk", None, None, "Çk"]),
        ("a", pd.array([2**60 + 1, None]), ["1152921504606846977", None]),
        ("a", [np.inf, 1.5], ["inf", "1.5"]),
        ("owner_id", [1234, 7], ["1234", "7"]),
    ],
)
def test_what_is_no_quantity_is_shown_as_text(name, values, expected):
    assert texts_of(packed_column(name, pd.Series(values), Language("tr"))) == expected


@pytest.mark.parametrize(("crs", "side"), [(5254, 300), (32636, 2500), (4326, 300), (3857, 2500), (2320, 300)])
def test_a_background_lies_where_proj_puts_it_in_the_parcels_crs(crs, side):
    """A dark spot on a canopy of 900 by 600 cells, of which the parcels' view takes a part or all."""
    grid, spot = Grid(EAST, NORTH, 2.0, 2.0, 600, 900, CRS), shapely.Point(EAST + 1210, NORTH - 310)
    heights = 30.0 * (np.hypot(*np.meshgrid(grid.eastings - spot.x, grid.northings - spot.y)) < 40)
    moved = gpd.GeoSeries([spot, spot.buffer(side / 2)], crs=CRS).to_crs(crs)
    plane = Plane(maps.view_of(moved[1].bounds, moved.crs))
    background = canopy_background(maps.Raster.of(DemReader.of(grid.to_array(heights))), plane, Language())
    grey = grey_of(background)
    shares = (np.argwhere(grey < 140).mean(axis=0) + 0.5) / grey.shape
    near, far = np.reshape(background["box"], (2, 2))
    assert near + shares[::-1] * (far - near) == pytest.approx(plane.box(moved[0].bounds)[:2], abs=0.25)


def test_a_parcel_within_one_cell_has_the_shade_of_its_slope():
    grid = Grid(EAST, NORTH, 25.0, 25.0, 40, 40, CRS)
    dem = maps.Raster.of(DemReader.of(grid.to_array(np.tile(1000 - (grid.eastings - EAST) / 2, (40, 1)))))
    small = Plane(maps.view_of((EAST + 510, NORTH - 512, EAST + 512, NORTH - 510), CRS))
    in_small, in_whole = (grey_of(terrain_background(dem, plane, Language())) for plane in (small, PLANE))
    assert {*in_small.flat} == {*in_whole.flat} != {255}


def test_the_canopy_is_given_only_for_the_right_parcel_and_where_half_was_surveyed():
    table = pd.DataFrame({"parcel_id": ["0", "1", "other"], "canopy_cover": 0.5, "surveyed_share": [1, 0.2, 1]})
    table[["canopy_mean_m", "canopy_p95_m", "canopy_max_m", "returns_per_m2"]] = 1.0
    with collecting() as notices:
        columns = columns_of(page_of(layer(), table.copy))
    np.testing.assert_equal(numbers_of(columns["Canopy cover (%)"]), [50, np.nan, np.nan])
    np.testing.assert_equal(numbers_of(columns["Surveyed (%)"]), [100, 20, np.nan])
    assert [notice.values for notice in notices] == [{"count": 1}]
    with pytest.raises(InputError, match=r"canopy_cover.*canopy\.parcels"):
        page_of(layer(), table.drop(columns="canopy_cover").copy)


def test_columns_that_do_not_fit_are_counted(monkeypatch):
    monkeypatch.setattr(block, "_ATTRIBUTE_BYTES", 200)
    monkeypatch.setattr(reading, "_MOST_ATTRIBUTE_CELLS", 9)
    long = np.random.default_rng(1).bytes(250).hex()
    page_html = page_of(layer(long=long, empty=np.nan, short=1, beyond=2))
    assert list(columns_of(page_html)) == ["True area (m²)", "True area (ha)", "Status", "short"]
    assert "2 columns of your layer are left out" in page_html


def test_beyond_the_limit_a_sentence_points_to_the_layer(monkeypatch):
    monkeypatch.setattr(reading, "MOST_PARCELS", 3)
    assert "<canvas" in page_of(layer(3))
    assert "<canvas" not in (page_html := page_of(layer(4)))
    assert "no interactive map. Open parcels.gpkg" in page_html


def test_the_map_is_the_same_for_any_number_of_workers():
    frame, pages = layer(12, stand=list("abcbcacbaabd")), set()
    for workers in 1, 4:
        with dask.config.set(num_workers=workers):
            pages.add(page_of(frame))
    assert len(pages) == 1


@pytest.mark.parametrize(("values", "decimals"), [([0.001234, 98_765.5], 6), ([2.5, 3.0], 1), ([1 / 3, 1e9], 6)])
def test_a_users_numbers_keep_their_decimals(values, decimals):
    assert packed_column("V", pd.Series(values), Language())["decimals"] == decimals
