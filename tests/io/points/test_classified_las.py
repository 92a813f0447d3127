import logging

import laspy
import numpy as np
import pyproj
import pytest
from laspy.vlrs.vlrlist import VLRList
from typer.testing import CliRunner

import fmgis
from fmgis.cli.main import app
from fmgis.errors import InputError
from fmgis.io.points import las as las_module
from tests.terrain.landforms import CORNER, CRS, woodland

XYZ, KNOWN = woodland(half=30)
XYZ = XYZ + np.array([200, 200, 0])
PITS = ~KNOWN & (XYZ[:, 2] < 795 + 0.25 * (XYZ[:, 0] - CORNER[0] - 200))
WEST = XYZ[:, 0] < CORNER[0] + 200  # the cut goes through the roof


def write(path, xyz=XYZ, point_format=6, classes=0, withheld=0):
    """A file with noise in every attribute, and records that fmgis does not know."""
    header = laspy.LasHeader(point_format=point_format)
    header.offsets, header.scales = np.array(CORNER), np.full(3, 0.001)
    header.add_extra_dim(laspy.ExtraBytesParams("reflectance", "f4"))
    header.add_crs(pyproj.CRS(CRS))
    header.vlrs.append(laspy.VLR("office", 7, "flight", b"\x01\x02\xff"))
    header.system_identifier, header.file_source_id = "Tarayıcı".encode("cp1254"), 42
    content = np.random.default_rng(3).bytes(len(xyz) * header.point_format.size)
    las = laspy.LasData(header, laspy.PackedPointRecord.from_buffer(bytearray(content), header.point_format))
    las.x, las.y, las.z = xyz.T
    las.classification, las.withheld = np.full(len(xyz), classes), np.full(len(xyz), withheld)
    path.parent.mkdir(exist_ok=True)
    with laspy.open(path, "w", header=header, encoding_errors="ignore") as writer:
        writer.write_points(las.points)
        if point_format >= 6:
            writer.write_evlrs(VLRList([laspy.VLR("office", 8, "log", bytes(70_000))]))
    return path


def records(las):
    kept = (record for record in [*las.vlrs, *(las.evlrs or [])] if record.user_id != "copc")
    return [(record.user_id, record.record_id, record.record_data_bytes()) for record in kept]


def assert_same_but_for_classes(original, copy):
    before, after = laspy.read(original), laspy.read(copy)
    after.classification = before.classification
    assert after.header.are_points_compressed and after.points.array.tobytes() == before.points.array.tobytes()
    assert records(after) == records(before)
    for field in "scales", "offsets", "system_identifier", "file_source_id", "uuid":
        np.testing.assert_array_equal(getattr(after.header, field), getattr(before.header, field))


def classes_in(path):
    return np.asarray(laspy.read(path).classification)


@pytest.mark.parametrize(("name", "point_format"), [("a.las", 1), ("a.laz", 3), ("a.las", 6), ("a.laz", 8)])
def test_only_the_classes_change(tmp_path, monkeypatch, name, point_format):
    monkeypatch.setattr(las_module, "POINTS_PER_CHUNK", 2000)
    original = write(tmp_path / name, point_format=point_format)
    counts = fmgis.write_classified(original, tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.laz"]
    assert_same_but_for_classes(original, tmp_path / "out/a.laz")
    np.testing.assert_array_equal(classes_in(tmp_path / "out/a.laz"), np.select([KNOWN, PITS], [2, 7], 1))
    assert counts.values.tolist() == [["a.laz", len(XYZ), KNOWN.sum(), PITS.sum()]] and PITS.any()


def test_classes_that_say_more_than_the_filter_knows_are_kept(tmp_path):
    on_ground = {0: 2, 1: 2, 2: 2, 3: 2, 6: 6, 7: 7, 8: 8, 9: 9, 11: 11, 18: 18, 64: 64}
    above_it = {0: 1, 1: 1, 2: 1, 3: 3, 6: 6, 7: 7, 8: 1, 9: 9, 11: 11, 18: 18, 64: 64}
    old = np.where(PITS, 2, np.resize(list(on_ground), len(XYZ)))
    withheld = (np.arange(len(XYZ)) % 50 == 0) & ~PITS
    fmgis.write_classified(write(tmp_path / "a.las", classes=old, withheld=withheld), tmp_path / "out")
    expected = [(on_ground if ground else above_it)[code] for code, ground in zip(old, KNOWN, strict=True)]
    np.testing.assert_array_equal(classes_in(tmp_path / "out/a.laz"), np.select([withheld, PITS], [old, 7], expected))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "crs"), [("fusion_pts.laz", 26910), ("simple.copc.laz", 2992), ("4_6_crop.las", None)]
)
def test_real_files_are_copied_whole_and_classed_in_metres(real_data, tmp_path, name, crs):
    original = real_data / "lidar" / name
    cloud = fmgis.read_points(original, crs=crs, classes="all")
    counts = fmgis.write_classified(cloud, tmp_path)
    assert_same_but_for_classes(original, tmp_path / counts.file[0])
    np.testing.assert_array_equal(classes_in(tmp_path / counts.file[0]) == 2, fmgis.classify_ground(cloud.compute()))


def test_the_command_filters_its_files_together_and_writes_one_for_each(tmp_path, caplog):
    for name, rows in {"west.las": WEST, "doğu.laz": ~WEST, "empty.las": WEST & ~WEST}.items():
        write(tmp_path / "raw" / name, XYZ[rows])
    with caplog.at_level(logging.INFO, "fmgis"):
        CliRunner().invoke(app, ["ground", str(tmp_path / "raw"), "-o", str(tmp_path / "out")], catch_exceptions=False)
    for name, rows in {"west.laz": WEST, "doğu.laz": ~WEST, "empty.laz": WEST & ~WEST}.items():
        np.testing.assert_array_equal(classes_in(tmp_path / "out" / name) == 2, KNOWN[rows])
    assert f"Ground: {KNOWN.sum():,}. Low noise: {PITS.sum()}." in caplog.text


def test_the_stage_writes_a_folder_that_the_dem_reads_and_follows_its_input(tmp_path):
    write(tmp_path / "raw/west.las", XYZ[WEST])
    east = write(tmp_path / "raw/east.las", XYZ[~WEST])
    (tmp_path / "pipeline.yaml").write_text(
        """
version: 1
datasets:
  raw: {kind: points, path: raw}
  classed: {kind: points, path: outputs/classed}
  dem: {kind: raster, path: outputs/dem.tif}
stages:
  classify: {use: terrain.classify, in: {points: raw}, out: {classified: classed}}
  dem: {use: terrain.dem, in: {points: classed}, out: {dem: dem}}
""",
        "utf-8",
    )
    (tmp_path / "catalog.yaml").write_text("version: 1\ndatasets: {}\n", "utf-8")
    fmgis.run(tmp_path / "pipeline.yaml")
    np.testing.assert_array_equal(classes_in(tmp_path / "outputs/classed/east.laz") == 2, KNOWN[~WEST])
    under_roof = fmgis.open_raster(tmp_path / "outputs/dem.tif").interp(x=CORNER[0] + 200, y=CORNER[1] + 200)
    assert float(under_roof) == pytest.approx(800, abs=0.2)
    assert {stage.status for stage in fmgis.run(tmp_path / "pipeline.yaml").stages.values()} == {"cached"}
    east.unlink()
    fmgis.run(tmp_path / "pipeline.yaml")
    assert [path.name for path in (tmp_path / "outputs/classed").iterdir()] == ["west.laz"]


@pytest.mark.parametrize(
    ("names", "folder", "complaint"),
    [
        (["a.las"], "raw", "holds the input"),
        (["a.las"], "out.laz", "Give a folder"),
        (["a.las", "A.laz"], "out", "would both be written"),
    ],
)
def test_no_file_is_written_over_another(tmp_path, names, folder, complaint):
    files = {write(tmp_path / "raw" / name, XYZ[number::2]) for number, name in enumerate(names)}
    with pytest.raises(InputError, match=complaint):
        fmgis.write_classified(tmp_path / "raw", tmp_path / folder)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == files


def test_a_point_list_is_refused(tmp_path):
    np.savetxt(tmp_path / "a.xyz", XYZ[:50], "%.3f")
    with pytest.raises(InputError, match=r"a\.xyz is not a LAS"):
        fmgis.write_classified(fmgis.read_points(tmp_path / "a.xyz", crs=CRS), tmp_path / "out")


def test_one_damaged_file_leaves_the_older_copies_as_they_were(tmp_path):
    write(tmp_path / "raw/a.las", XYZ[WEST])
    damaged = write(tmp_path / "raw/b.las", XYZ[~WEST], point_format=1)
    damaged.write_bytes(damaged.read_bytes()[:-5000])
    (tmp_path / "out").mkdir()
    (tmp_path / "out/a.laz").write_bytes(b"older")
    with pytest.raises(InputError, match=r"b\.las"):
        fmgis.write_classified(tmp_path / "raw", tmp_path / "out")
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"older"]
