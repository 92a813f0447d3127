"""How fast points become a DEM, beside scipy's multiquadric, a linear TIN, and the mere decoding of LAZ."""

import logging
import tempfile
from functools import partial
from pathlib import Path

import laspy
import numpy as np
import startinpy
from scipy.interpolate import RBFInterpolator
from threadpoolctl import threadpool_limits
from timing import cpu_seconds, print_speed, real_data

from fmgis.core.array_store import ArrayStore
from fmgis.io.geotiff import write_raster
from fmgis.io.points.read import read_points
from fmgis.terrain.dem.build import build_dem
from fmgis.terrain.dem.plan import DemPlan
from fmgis.terrain.multiquadric.estimator import Multiquadric


def grid_by_fmgis(xyz: np.ndarray, resolution: float) -> np.ndarray:
    return build_dem(xyz, resolution, crs=5254).to_numpy()


def cell_centres(xyz: np.ndarray, resolution: float) -> np.ndarray:
    dem = build_dem(xyz, resolution, crs=5254)
    return np.stack(np.meshgrid(dem.x, dem.y), axis=-1)


def grid_by_tin(xyz: np.ndarray, centres: np.ndarray) -> np.ndarray:
    tin = startinpy.DT()
    tin.insert(xyz, insertionstrategy="BBox")
    return tin.interpolate({"method": "TIN"}, centres.reshape(-1, 2))


def beside_scipy(xyz: np.ndarray, ours: float) -> None:
    distinct = xyz[np.unique(xyz[:, :2], axis=0, return_index=True)[1]]  # a repeated point makes it singular
    surface = RBFInterpolator(distinct[:, :2], distinct[:, 2], neighbors=32, kernel="linear", degree=1)
    theirs = cpu_seconds(partial(surface, cell_centres(xyz, 1.0).reshape(-1, 2)), 1, warm_up=False)
    print_speed("Fit and grid ign at 1 m", ours, "scipy's RBFInterpolator, 32 neighbours", theirs, 60)


def beside_tin(name: str, xyz: np.ndarray, resolution: float) -> float:
    ours = cpu_seconds(partial(grid_by_fmgis, xyz, resolution))
    theirs = cpu_seconds(partial(grid_by_tin, xyz, cell_centres(xyz, resolution)))
    print_speed(f"Fit and grid {name} at {resolution:g} m", ours, "startinpy's linear TIN", theirs, 1)
    return ours


def synthetic_million() -> np.ndarray:
    """In the order of a scanner's sweeps. In random order the TIN would take many times as long."""
    random = np.random.default_rng(0)
    east, north = random.uniform(0, 1000, (2, 1_000_000))
    heights = 900 + 30 * np.sin(east / 90) * np.cos(north / 130) + random.normal(0, 0.05, len(east))
    sweep = north // 2
    return np.column_stack([east + 500_000, north + 4_360_000, heights])[np.lexsort([east * (-1) ** sweep, sweep])]


def laz_to_geotiff(files: list[Path]) -> None:
    """What `fmgis dem` does, with its measure of the error."""
    with tempfile.TemporaryDirectory() as folder:
        plan = DemPlan.of(read_points(files), 1.0, Multiquadric(), ArrayStore(Path(folder)))
        plan.finish()
        write_raster(plan.array(), Path(folder, "dem.tif"))


if __name__ == "__main__":
    logging.disable()  # arrays count as field surveys, whose doubtful points are named in each round
    threadpool_limits(1, "blas")  # more threads only slow scipy's many small systems down
    lidar = real_data() / "lidar"
    ign, tiles = read_points(lidar / "ign_2023_0292_6833.laz").compute(), sorted(lidar.glob("bcts/*.laz"))
    beside_scipy(ign, beside_tin("ign", ign, 1.0))
    beside_tin("bcts", read_points(tiles).compute(), 0.5)
    beside_tin("a million synthetic points", synthetic_million(), 1.0)
    decoding = cpu_seconds(lambda: [laspy.read(tile) for tile in tiles])
    print_speed("bcts from LAZ to GeoTIFF", cpu_seconds(partial(laz_to_geotiff, tiles)), "laspy alone", decoding, 0.4)
