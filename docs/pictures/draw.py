"""Draw the manual's pictures, and store the notebooks' results. All of it comes from synthetic data.

`make pictures` does all. For some, name them: `python -m docs.pictures.draw canopy parcel-areas`.
"""

import sys
from contextlib import chdir
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from docs.pictures import of_terrain
from fmgis.core.display import as_png
from fmgis.sample.project import start_project

FOLDER = Path(__file__).parent
PICTURES = {
    "dem-error": of_terrain.dem_error,
    "dem-contours": of_terrain.dem_contours,
    "break-lines": of_terrain.break_lines,
    "ground-filter": of_terrain.ground_filter,
    "canopy": of_terrain.canopy,
    "terrain-classes": of_terrain.terrain_classes,
}


def with_a_palette(png):
    """A third of the bytes, and it looks the same."""
    smaller = BytesIO()
    Image.open(BytesIO(png)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        smaller, "png", optimize=True
    )
    return smaller.getvalue()


def main(names):
    with TemporaryDirectory() as temporary:
        start_project(project := Path(temporary, "project"))
        for name in names or PICTURES:
            with chdir(project):
                drawn = PICTURES[name]()
            file = FOLDER / f"{name}.png"
            file.write_bytes(with_a_palette(drawn if isinstance(drawn, bytes) else as_png(drawn, dpi=110)))
            print(f"{file.name}: {file.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
