"""Whole commands on parcels by the clock, each beside its peer: a GeoPandas script, DuckDB, and version 1.0.

usage: commands.py [start] [duckdb] [PARCELS…]     By default all, with the main job on 300000 and 1000000 parcels.
Needs about 12 GB in the temporary folder.
"""

import os
import shutil
import sqlite3
import statistics
import sys
import tempfile
from contextlib import closing
from itertools import zip_longest
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from made_parcels import write_parcels
from timing import ROOT, Cost, print_speed, released_source, run_command

GEOPANDAS = """
import sys, geopandas, pyproj
parcels = geopandas.read_file(sys.argv[1])
geod = pyproj.Geod(ellps="GRS80")
parcels["m2"] = [abs(geod.geometry_area_perimeter(shape)[0]) for shape in parcels.to_crs(5252).geometry]
parcels.drop(columns="geometry").to_csv(sys.argv[2])
"""
# Without always_xy the result is latitude first, as ST_Area_Spheroid wants it; the input must then be northing first.
DUCKDB = """
import sys, duckdb, duckdb_extensions
duckdb_extensions.import_extension("spatial")
duckdb.sql("LOAD spatial")
area = "ST_Area_Spheroid(ST_Transform(ST_FlipCoordinates(geometry), 'EPSG:5254', 'EPSG:5252'))"
duckdb.sql(f"COPY (SELECT no, {area} AS m2, stand FROM read_parquet('{sys.argv[1]}')) TO '{sys.argv[2]}'")
"""


def parcels_in(folder: Path, count: int) -> Path:
    if not (file := folder / f"{count}.gpkg").exists():
        write_parcels(file, count)
    return file


def area_seconds(script: str, file: Path) -> tuple[float, float]:
    """Ours, and then the script's. Their areas must agree."""
    ours, theirs = file.with_name("ours.csv"), file.with_name("theirs.csv")
    seconds = run_command("-m", "fmgis", "area", file, "-o", ours).wall, run_command("-c", script, file, theirs).wall
    np.testing.assert_allclose(pd.read_csv(ours)["geodesic_m2"], pd.read_csv(theirs)["m2"], rtol=0, atol=0.01)
    return seconds


def start_up(folder: Path) -> None:
    rounds = [area_seconds(GEOPANDAS, parcels_in(folder, 3)) for _ in range(8)][1:]  # the first warms the caches
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    print_speed("`fmgis area` on three parcels", ours, "A GeoPandas script", theirs, 1 / 1.8)


def beside_duckdb(folder: Path) -> None:
    for count in 3_000, 1_000_000:  # the first warms the caches
        # In DuckDB's own row groups. It would read GeoPandas' single group on one core.
        file = folder / f"{count}.parquet"
        gpd.read_file(parcels_in(folder, count), use_arrow=True).to_parquet(file, row_group_size=122_880)
        ours, theirs = area_seconds(DUCKDB, file)
    print_speed("`fmgis area` on a million parcels", ours, "DuckDB", theirs, 4)


def main_job(source: Path, file: Path, outputs: Path, workers: int) -> Cost:
    shutil.rmtree(outputs, ignore_errors=True)
    os.sync()  # or this run would wait for the last one's files to reach the disk
    settings = (f"--set={setting}" for setting in (f"parcels={file}", "points=", "id=no", f"outputs={outputs}"))
    pipeline = source / "pipelines/regional.yaml"
    return run_command("-m", "fmgis", "run", pipeline, *settings, f"--workers={workers}", source=source)


def beside_the_release(folder: Path, count: int) -> None:
    few, file = parcels_in(folder, 21_000), parcels_in(folder, count)
    release, old, new = released_source(), folder / "old", folder / "new"
    main_job(release, few, old, 2), main_job(ROOT, few, new, 2)  # they compile the kernels
    before, alone, both = main_job(release, file, old, 2), main_job(ROOT, file, new, 1), main_job(ROOT, file, new, 2)
    require_the_same_results(old, new)
    work = f"The main job on {count:,} parcels, in {both.peak_mib:,.0f} MiB"
    print_speed(work, both.wall, f"Version 1.0, in {before.peak_mib:,.0f} MiB", before.wall, 3)
    print_speed("The same", both.wall, "One worker", alone.wall, 1.5)


def require_the_same_results(old: Path, new: Path) -> None:
    assert (old / "areas.csv").read_bytes() == (new / "areas.csv").read_bytes()
    for file, query in [
        ("parcels.gpkg", "SELECT parcel_id, geodesic_m2, geom FROM parcels ORDER BY fid"),
        ("cadastre.gpkg", "SELECT parcel_id, geodesic_m2, surveyed FROM cadastre_versions ORDER BY parcel_id"),
    ]:
        with closing(sqlite3.connect(old / file)) as one, closing(sqlite3.connect(new / file)) as other:
            assert all(a == b for a, b in zip_longest(one.execute(query), other.execute(query))), file


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for case in sys.argv[1:] or ["start", "duckdb", "300000", "1000000"]:
            if case.isdecimal():
                beside_the_release(Path(scratch), int(case))
            else:
                {"start": start_up, "duckdb": beside_duckdb}[case](Path(scratch))
