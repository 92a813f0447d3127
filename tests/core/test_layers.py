import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from fmgis.core.layers.geometries import Geometries, type_names
from fmgis.core.layers.parts import read_rows
from fmgis.core.layers.rows import Rows
from fmgis.core.partitions import ROWS_PER_PART, PartitionedLayer
from fmgis.io.vector.parcels import open_parcels
from fmgis.io.vector.read import open_attributes
from fmgis.io.vector.write import write_layer

AWKWARD = [
    None,
    *shapely.from_wkt(
        [
            "POLYGON ((0 0, 4 0, 4 3, 0 0))",
            "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 2 1, 2 2, 1 1), (20 1, 22 1, 22 2, 20 1))",
            "POLYGON Z ((0 0 5, 4 0 6, 4 3 7, 0 0 5))",
            "POLYGON M ((1 0 5, 4 0 6, 4 3 7, 1 0 5))",
            "MULTIPOLYGON ZM (((2 0 5 1, 4 0 6 1, 4 3 7 1, 2 0 5 1)))",
            "MULTIPOLYGON (((0 0, 4 0, 4 3, 0 0)), EMPTY, ((5 5, 9 5, 9 9, 5 5), (8 6, 8.5 6, 8.5 7, 8 6)))",
            "POLYGON EMPTY",
            "MULTIPOLYGON EMPTY",
            "POINT (1 2)",
            "LINESTRING (0 0, 1 7)",
            "GEOMETRYCOLLECTION (POLYGON ((0 0, 4 0, 4 3, 0 0)))",
        ]
    ),
]


@given(st.lists(st.sampled_from(AWKWARD), max_size=12), st.sampled_from(["iso", "extended"]), st.integers(0, 1))
def test_wkb_in_any_dialect_gives_the_rings_and_bounds_that_shapely_has(shapes, flavor, byte_order):
    shapes = np.array(shapes, object)
    wkb = pa.array([b"before the slice", *shapely.to_wkb(shapes, flavor=flavor, byte_order=byte_order)])[1:]
    polygons = [(row, part) for row, shape in enumerate(shapes) if shapely.get_type_id(shape) in (3, 6)
                for part in shapely.get_parts(shape)]  # fmt: skip
    rings = [(row, at > 0, ring) for row, part in polygons for at, ring in enumerate(shapely.get_rings(part))]
    for geometries in Geometries(wkb), Geometries(shapes):
        xy, starts, row, is_hole = geometries.polygons()
        assert list(zip(row, is_hole, strict=True)) == [ring[:2] for ring in rings]
        for start, end, (*_, ring) in zip(starts[:-1], starts[1:], rings, strict=True):
            np.testing.assert_array_equal(xy[start:end], shapely.get_coordinates(ring))
        np.testing.assert_array_equal(geometries.bounds, shapely.bounds(shapes))
        again = shapely.from_wkb(geometries.wkb.to_numpy(zero_copy_only=False))
        np.testing.assert_array_equal(shapely.get_coordinates(again), shapely.get_coordinates(shapes))


def test_an_open_ring_is_closed_and_what_is_cut_short_is_missing():
    corners = [0, 0, 4, 0, 4, 3, 0, 3]
    open_ring = struct.pack("<BIII8d", 1, 3, 1, 4, *corners)
    geometries = Geometries(pa.array([open_ring, open_ring[:-1], b""]))
    assert geometries.polygons().xy.ravel().tolist() == [*corners, 0, 0]
    assert geometries.wkb.is_valid().to_pylist() == [True, False, False]
    assert type_names(geometries.wkb) == {"Polygon"}


def test_rows_keep_their_index_through_taking_and_joining():
    frame = gpd.GeoDataFrame({"a": [1.5, None, 3.0]}, index=["x", "y", "z"], geometry=AWKWARD[:3], crs=5254)
    rows = Rows.of(frame)
    joined = Rows.concat([rows.take([2]), rows.take(np.array([True, True, False]))]).frame()
    pd.testing.assert_frame_equal(joined, frame.iloc[[2, 0, 1]])
    assert rows.with_columns({"b": np.arange(3), "a": np.zeros(3)}, at=0).names == ["b", "a"]


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".fgb"])
def test_a_selection_has_the_columns_of_the_whole_from_a_file_and_from_the_spool(tmp_path, suffix):
    count = ROWS_PER_PART + 2
    points = shapely.points(500_000 + np.arange(count), 4_400_000)
    frame = gpd.GeoDataFrame({"a": np.arange(count), "b": "x", "c": 0.5}, geometry=points, crs=5254)
    write_layer(frame, tmp_path / f"a{suffix}")
    layer = open_parcels(tmp_path / f"a{suffix}")
    whole = layer.compute()
    for source in layer, layer.spool(tmp_path, ""), PartitionedLayer.of(whole):
        pd.testing.assert_frame_equal(source.select(["c", "a", "absent"]).compute(), whole[["a", "c", "geometry"]])
        part = pickle.loads(pickle.dumps(source.without_geometry().select(["parcel_id"]).parts[-1]))
        assert read_rows(part)["parcel_id"].to_dict() == {count - 2: str(count - 1), count - 1: str(count)}
        assert len(read_rows(source.without_geometry().select([]).parts[-1])) == 2


@pytest.mark.slow
@given(order=st.lists(st.integers(0, 4), min_size=1, max_size=8))
def test_the_parts_of_one_large_row_group_are_right_in_any_order(one_row_group, order):
    with ThreadPoolExecutor(3) as threads:
        found = list(threads.map(read_rows, [one_row_group.parts[number] for number in order]))
    for number, rows in zip(order, found, strict=True):
        assert rows["n"].tolist() == list(rows.index) == list(range(number * ROWS_PER_PART, rows.index[-1] + 1))


@pytest.fixture(scope="module")
def one_row_group(tmp_path_factory):
    path = tmp_path_factory.mktemp("group") / "a.parquet"
    pd.DataFrame({"n": np.arange(4 * ROWS_PER_PART + 7)}).to_parquet(path)
    return open_attributes(path)
