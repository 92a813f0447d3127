"""Every speed benchmark, one after another. Run it on an idle machine; it takes about an hour on two cores."""

import subprocess
import sys
from pathlib import Path

BESIDE_A_PEER = [
    "commands.py",
    "area_speed.py",
    "dem_speed.py",
    "dem_simd.py",
    "dem_cost.py",
    "canopy.py",
    "dem_command.py",
    "cadastre_guards.py",
    "area_methods.py",
    "parcel_terrain.py",
    "overlay.py",
    "topology.py",
    "projection_speed.py",
    "xyz_reading.py",
    "writers.py",
    "ground_filter.py speed",
    "cadastre_wkb.py",
    "cadastre_load.py",
    "etl.py",
    "report_map.py",
]
OTHERS = [
    "dem_accuracy.py",
    "dem_error.py",
    "canopy.py accuracy",
    "canopy.py memory 10e6",
    "canopy.py memory 100e6",
    "datum_typos.py",
    "field_book_accuracy.py",
    "ground_filter.py memory",
    "network_scaling.py",
    "overlay.py --scale",
    "cadastre_load.py 1000000",
    "scale.py",
]


def succeeds(benchmark: str) -> bool:
    script, *arguments = benchmark.split()
    return subprocess.run([sys.executable, Path(__file__).with_name(script), *arguments]).returncode == 0


if __name__ == "__main__":
    print("| Work | fmgis | Peer | Its time | Times as fast | Target |\n|---|---|---|---|---|---|", flush=True)
    failed = [benchmark for benchmark in BESIDE_A_PEER if not succeeds(benchmark)]
    for benchmark in OTHERS:
        print(f"\n{benchmark}", flush=True)
        failed += [] if succeeds(benchmark) else [benchmark]
    sys.exit(f"These did not finish: {', '.join(failed)}" if failed else 0)
