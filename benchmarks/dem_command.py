"""The whole command `fmgis dem` beside Whitebox's TIN, by the clock: on bcts, and on two clouds of 20 million points.

usage: dem_command.py [MILLIONS [ROUNDS]]

Whitebox grids each file by itself, which is its quickest way and leaves seams. For a DEM without them it needs one
file, so the forest is also timed as that. CPU times are printed too, for a machine that is not idle.
"""

import math
import statistics
import sys
import tempfile
from pathlib import Path

import laspy
import numpy as np
import pyproj
from timing import print_speed, real_data, run_command

WHITEBOX = """
import sys, whitebox_workflows
grid = whitebox_workflows.WbEnvironment().lidar.interpolation_gridding.lidar_tin_gridding
others = [code for code in range(32) if code not in (2, 8, 9)]
for number, file in enumerate(sys.argv[1:]):
    grid(input=file, resolution=1.0, excluded_classes=others, output=f"tin{number}.tif")
"""
TILE_M = 1000


def forest(tiles: list[Path], count: float, folder: Path) -> list[Path]:
    """Copies of real files side by side, in which one return in nineteen is ground."""
    clouds, files = [laspy.read(tile) for tile in tiles], []
    width = max(cloud.header.x_max for cloud in clouds) - min(cloud.header.x_min for cloud in clouds)
    for copy in range(max(round(count / sum(map(len, clouds))), 1)):
        for number, cloud in enumerate(clouds):
            files.append(folder / f"forest-{copy}-{number}.laz")
            cloud.write(files[-1])
            cloud.X = cloud.X + round(width / cloud.header.x_scale)
    return files


def joined(files: list[Path], folder: Path) -> list[Path]:
    with laspy.open(folder / "joined.laz", "w", header=laspy.read(files[0]).header) as whole:
        for file in files:
            whole.write_points(laspy.read(file).points)
    return [folder / "joined.laz"]


def bare_ground(count: float, folder: Path) -> list[Path]:
    """Synthetic tiles of a million points, all of them ground, in the order of a scanner's sweeps."""
    random, files, tiles = np.random.default_rng(0), [], math.ceil(count / TILE_M**2)
    for number in range(tiles):
        x, y = random.uniform(0, TILE_M, (2, TILE_M**2)) + TILE_M * np.array(divmod(number, 4))[:, None]
        order = np.lexsort([x, y // 2])
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.scales, header.offsets = np.full(3, 0.01), np.array([500_000.0, 4_400_000.0, 0])
        header.add_crs(pyproj.CRS(5254))
        cloud = laspy.LasData(header)
        cloud.x, cloud.y = x[order] + header.x_offset, y[order] + header.y_offset
        cloud.z = (900 + 30 * np.sin(x / 90) * np.cos(y / 130) + random.normal(0, 0.05, len(x)))[order]
        cloud.classification = np.full(len(x), 2, np.uint8)
        files.append(folder / f"ground-{number}.laz")
        cloud.write(files[-1])
    return files


def compare(name: str, files: list[Path], folder: Path, rounds: int, target: float) -> None:
    commands = ("-m", "fmgis", "dem", *files, "-o", "dem.tif"), ("-c", WHITEBOX, *files)
    costs = [[run_command(*command, folder=folder) for command in commands] for _ in range(rounds)]  # by turns
    for clock, label, least in ("wall", "by the clock", target), ("cpu", "CPU", None):
        ours, theirs = (statistics.median(getattr(pair[side], clock) for pair in costs) for side in range(2))
        print_speed(f"`fmgis dem` on {name}, {label}", ours, "Whitebox's TIN", theirs, least)


if __name__ == "__main__":
    millions, rounds = int((sys.argv[1:] or [20])[0]), int((sys.argv[2:] or [3])[0])
    bcts = sorted(real_data().glob("lidar/bcts/*.laz"))
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run_command("-m", "fmgis", "dem", bcts[0], "-o", "dem.tif", folder=scratch)  # compiles the kernels
        compare("bcts", bcts, scratch, rounds, 1 / 1.25)
        tiles = forest(bcts, 1e6 * millions, scratch)
        compare(f"{millions} million returns of a forest", tiles, scratch, rounds, 2.5)
        compare("the same in one file", joined(tiles, scratch), scratch, rounds, 2.5)
        compare(f"{millions} million ground points", bare_ground(1e6 * millions, scratch), scratch, rounds, 2.5)
