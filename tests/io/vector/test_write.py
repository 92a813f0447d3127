import json
import subprocess
import sys

import ezdxf
import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from matplotlib.figure import Figure

from fmgis.core.partitions import PartitionedLayer
from fmgis.errors import CRSError, InputError
from fmgis.io.figures import write_figure
from fmgis.io.vector.write import write_layer

SUFFIXES = [".gpkg", ".parquet", ".geojson", ".fgb"]
SQUARE = shapely.box(500_000.125, 4_350_000.125, 500_100, 4_350_100)
HOLED = SQUARE.difference(SQUARE.centroid.buffer(10))
TWO_PARTS = shapely.MultiPolygon([SQUARE, shapely.box(500_200, 4_350_000, 500_300, 4_350_050)])


def read(path):
    return gpd.read_parquet(path) if path.suffix == ".parquet" else gpd.read_file(path)


def layer(shapes=(HOLED, None, TWO_PARTS), crs=5254, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_mixed_and_missing_shapes_come_back_in_order(tmp_path, suffix):
    frame = layer(parcel_id=["007", "1.10", "Iğdır"], area_m2=[0.1, np.nan, 1e12 / 3])
    parts = PartitionedLayer((frame[:1].copy, frame[1:1].copy, frame[1:2].copy, frame[2:].copy), frame.crs)
    write_layer(parts, tmp_path / f"a{suffix}")
    found = read(tmp_path / f"a{suffix}")
    assert found.crs.to_epsg() == 5254
    pd.testing.assert_frame_equal(found[["parcel_id", "area_m2"]], frame[["parcel_id", "area_m2"]], rtol=1e-15)
    assert found.geometry.isna().tolist() == [False, True, False]
    np.testing.assert_allclose(found.get_coordinates(), frame.get_coordinates(), rtol=0, atol=1e-9)
    assert [path.name for path in tmp_path.iterdir()] == [f"a{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_empty_layer_keeps_its_crs(tmp_path, suffix):
    write_layer(layer(name=["a", "b", "c"])[:0], tmp_path / f"a{suffix}")
    found = read(tmp_path / f"a{suffix}")
    assert (len(found), found.crs.to_epsg()) == (0, 5254)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_column_name_breaks_a_format_or_hides_another(tmp_path, suffix):
    columns = {"fid": [7, 7], "GEOM": ["a", "b"], "ad": [1, 2], "AD": [3, 4], 'a"; --': [5, 6], "geometry": [8, 9]}
    frame = gpd.GeoDataFrame(columns | {"shape": [SQUARE] * 2}, geometry="shape", crs=5254)
    write_layer(frame, tmp_path / f"a{suffix}")
    if suffix == ".parquet":
        found = list(read(tmp_path / "a.parquet").to_dict("list").values())[:-1]
    else:
        found = [column.tolist() for column in pyogrio.raw.read(tmp_path / f"a{suffix}")[3]]
    assert found == list(columns.values())


@pytest.mark.parametrize(
    ("shapes", "declared"),
    [
        ([SQUARE, HOLED], "Polygon"),
        ([SQUARE, TWO_PARTS], "MultiPolygon"),
        (shapely.force_3d([SQUARE, TWO_PARTS], 5), "MultiPolygon Z"),
        ([shapely.force_3d(SQUARE, 5), TWO_PARTS], "Unknown"),
        ([SQUARE, SQUARE.centroid], "Unknown"),
    ],
)
@pytest.mark.parametrize("suffix", [".gpkg", ".fgb"])
def test_a_layer_declares_the_one_type_that_fits_all_its_shapes(tmp_path, shapes, declared, suffix):
    write_layer(layer(shapes), tmp_path / f"a{suffix}")
    assert pyogrio.read_info(tmp_path / f"a{suffix}")["geometry_type"] == declared
    assert shapely.equals(read(tmp_path / f"a{suffix}").geometry, shapes).all()


def test_a_mapping_gives_the_layers_of_one_geopackage_and_of_no_other_format(tmp_path):
    layers = {"parseller": layer(), "Parseller": layer([SQUARE]), "gpkg_contents": layer([SQUARE], 4326)}
    write_layer(layers, tmp_path / "a.gpkg")
    assert pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0].tolist() == [
        "parseller",
        "Parseller_1",
        "layer_gpkg_contents",
        "layer_styles",
    ]
    with pytest.raises(InputError, match="one layer"):
        write_layer(layers, tmp_path / "a.geojson")


def test_a_crs_without_a_code_survives_or_is_refused(tmp_path):
    frame = layer(crs="+proj=tmerc +lon_0=31.5 +x_0=500000 +ellps=GRS80")
    for suffix in ".gpkg", ".parquet", ".fgb":
        write_layer(frame, tmp_path / f"a{suffix}")
        assert read(tmp_path / f"a{suffix}").crs.equals(frame.crs)
    with pytest.raises(CRSError, match="GeoJSON"):  # readers would take it for longitude and latitude
        write_layer(frame, tmp_path / "a.geojson")


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".dxf", ".png", ".svg", ".pdf"])
def test_the_same_content_gives_the_same_bytes(tmp_path, suffix):
    for folder in "one", "two":
        if suffix in (".png", ".svg", ".pdf"):
            figure = Figure(figsize=(2, 1))
            figure.add_subplot().plot([1, 2])
            write_figure(figure, tmp_path / folder / f"a{suffix}")
        else:
            write_layer(layer(), tmp_path / folder / f"a{suffix}")
    content = (tmp_path / "one" / f"a{suffix}").read_bytes()
    assert content == (tmp_path / "two" / f"a{suffix}").read_bytes()
    assert b"CreationDate" not in content


def test_a_drawing_passes_the_audit_and_gdal_finds_its_shapes_and_heights(tmp_path):
    contour, track = shapely.LineString([(0, 0), (5, 5)]), shapely.LineString([(0, 0, 1), (5, 5, 2)])
    layers = {
        "Parsel/sınırı": layer(parcel_id=["Ç 1", "2", "3"]),
        "contours": layer([contour, track], elevation_m=[1250.0, np.nan]),
        "points": layer([shapely.Point(1, 2, 3)]),
    }
    write_layer(layers, tmp_path / "a.dxf")
    drawing = ezdxf.readfile(tmp_path / "a.dxf")
    audit = drawing.audit()
    assert (audit.errors, audit.fixes, drawing.units) == ([], [], ezdxf.units.M)
    assert [text.plain_text() for text in drawing.modelspace().query("TEXT")] == ["Ç 1", "3", "3"]
    assert [line.closed for line in drawing.modelspace().query("LWPOLYLINE")] == [True] * 4 + [False]
    found = gpd.read_file(tmp_path / "a.dxf")
    rings = found[found.Layer.str.startswith("Parsel_") & (found.length > 0)]
    assert rings.length.sum() == pytest.approx(HOLED.length + TWO_PARTS.length, abs=1e-6)
    heights = found[found.Layer.isin(["contours", "points"])].get_coordinates(include_z=True).z
    assert heights.tolist() == [1250, 1250, 1, 2, 3]


FULL_DISK = """
import json, pathlib, resource, signal, sys
import geopandas, shapely
from fmgis.errors import FmgisError
from fmgis.io.vector.write import write_layer
from fmgis.io.tables.write import write_table

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
frame = geopandas.GeoDataFrame({"n": range(400)}, geometry=shapely.box(range(400), 0, 500, 1), crs=5254)
outcomes = {}
for suffix in ".gpkg", ".parquet", ".geojson", ".fgb", ".dxf", ".csv", ".xlsx":
    path = pathlib.Path(sys.argv[1], "a" + suffix)
    write, value = (write_table, frame[["n"]]) if suffix in (".csv", ".xlsx") else (write_layer, frame)
    write(value, path)
    whole = path.read_bytes()
    for room in 100, len(whole) // 2, len(whole) - 5000, len(whole) - 100, len(whole) - 3:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max(room, 1), -1))
        try:
            write(value, path)
            raised = False
        except (OSError, FmgisError):
            raised = True
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        outcomes[f"{suffix} {room} of {len(whole)}"] = raised and path.read_bytes() == whole
        path.write_bytes(whole)
print(json.dumps(outcomes))
"""


@pytest.mark.slow
def test_a_full_disk_raises_wherever_it_strikes_and_the_older_file_stays(tmp_path):
    pytest.importorskip("resource", reason="needs a limit on the size of files")
    done = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [case for case, safe in json.loads(done.stdout).items() if not safe] == []
    assert len(list(tmp_path.iterdir())) == 7
