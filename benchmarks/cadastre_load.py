"""Whole commands that load synthetic parcels: the first load, a night with 1 % changed, and a plain ogr2ogr copy.

The argument is the count of parcels: 300,000 by default. Times are by the clock, so use an idle machine. With --cpu
they are the CPU time of the command and of the throwaway PostGIS server.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import psutil
import shapely
from timing import print_speed

from fmgis.core.partitions import ROWS_PER_PART, PartitionedLayer
from fmgis.io.vector.write import write_layer

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cadastre.server import Server, running

REPEATS = 3
CORNERS = 50


def part(first: int, edited: bool) -> gpd.GeoDataFrame:
    """With `edited`, every hundredth parcel has moved."""
    numbers, random = np.arange(first, first + ROWS_PER_PART), np.random.default_rng(first)
    centres = 450_000 + numbers % 1000 * 100 + 1j * (4_300_000 + numbers // 1000 * 100)
    centres += edited * (numbers % 100 == 0)
    rays = np.exp(2j * np.pi * np.arange(CORNERS) / CORNERS) * random.uniform(35, 48, (len(numbers), CORNERS))
    corners = (centres[:, None] + rays).round(3)
    attributes = {
        "no": numbers,
        "stand": random.choice(["Çk", "Kn", "Çz", "Ms"], len(numbers)),
        "age": random.integers(5, 160, len(numbers)),
        "volume": random.uniform(0, 600, len(numbers)).round(1),
    }
    outlines = shapely.polygons(np.stack([corners.real, corners.imag], axis=2))
    return gpd.GeoDataFrame(attributes, geometry=outlines, crs=5254).set_axis(numbers)


def write_parcels(path: Path, count: int, edited: bool = False) -> Path:
    parts = tuple(partial(part, first, edited) for first in range(0, count, ROWS_PER_PART))
    write_layer(PartitionedLayer(parts, parts[0]().crs), path)
    return path


def load(file: Path, store: object) -> list[object]:
    return [sys.executable, "-m", "fmgis", "cadastre", "load", file, "--to", store, "--region", "a", "--id", "no"]


def run(server: Server, command: list[object]) -> tuple[float, float]:
    """The command's seconds and its peak MiB."""
    before, start = sum(psutil.Process(server.process.pid).cpu_times()[2:4]), time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")
    if "--cpu" in sys.argv:
        time.sleep(0.5)  # a backend's time counts once it has ended
        seconds = usage.ru_utime + usage.ru_stime + sum(psutil.Process(server.process.pid).cpu_times()[2:4]) - before
    return seconds, usage.ru_maxrss / 1024


def one_round(server: Server, first: Path, edited: Path) -> list[tuple[float, float]]:
    database = server.new_database()
    copy = ["ogr2ogr", "-f", "PostgreSQL", f"PG:host={server.folder} user=postgres dbname={database}", first]
    with tempfile.TemporaryDirectory(dir=first.parent) as folder:
        stores = server.address(database), Path(folder, "cadastre.gpkg")
        results = [run(server, copy)]
        for store in stores:
            results.append(run(server, load(first, store)))
            server.sql(database, "VACUUM ANALYZE")  # as autovacuum does, long before the night
            os.sync()
            results.append(run(server, load(edited, store)))
    server.sql("postgres", f"DROP DATABASE {database}")
    return results


def compare(server: Server, folder: Path, count: int, repeats: int = REPEATS) -> None:
    # In a process of their own: a command's peak memory starts from that of its parent.
    with ProcessPoolExecutor(1) as pool:
        names = (folder / f"{name}.gpkg" for name in ("first", "edited", "few"))
        first, edited, few = pool.map(write_parcels, names, (count, count, 1), (False, True, True))
    run(server, load(few, folder / "warm.gpkg"))  # compiles the kernels
    rounds = np.array([one_round(server, first, edited) for _ in range(repeats)])
    (copy, *seconds), peak = np.median(rounds[..., 0], axis=0), rounds[:, 1:, 1].max()
    print_speed(f"First load of {count:,} parcels into PostGIS", seconds[0], "ogr2ogr", copy, 1 / 1.3)
    for store, (whole, nightly) in ("PostGIS", seconds[:2]), ("a GeoPackage", seconds[2:]):
        print_speed(f"Load with 1 % changed into {store}", nightly, "the first load", whole, 3)
    print(f"No load of {count:,} parcels took more than {peak:,.0f} MiB (the limit is 1,024).")


if __name__ == "__main__":
    with running() as postgres, tempfile.TemporaryDirectory() as scratch:
        postgres.sql("postgres", "ALTER SYSTEM SET autovacuum = off")  # its time would fall to whichever command ran
        postgres.sql("postgres", "SELECT pg_reload_conf()")
        compare(postgres, Path(scratch), next((int(word) for word in sys.argv[1:] if word.isdigit()), 300_000))
