"""Draw the manual's pictures, and store the notebooks' results. All of it comes from synthetic data.

`make pictures` does all. For some, name them: `python -m docs.pictures.draw canopy parcel-areas`.
"""

import sys
from base64 import b64decode, b64encode
from contextlib import chdir
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image

from docs.pictures import of_geodesy, of_parcels, of_terrain
from fmgis.core.display import as_png
from fmgis.sample.project import start_project
from tests.docs.notebooks import without_progress

FOLDER = Path(__file__).parent
NOTEBOOKS = {path.stem: path for path in sorted(FOLDER.parent.glob("*.ipynb"))}
# Each is called in a new project, and returns a figure or the bytes of a screenshot.
PICTURES = {
    "grid-and-true-area": of_geodesy.grid_and_true_area,
    "straight-edges": of_geodesy.straight_edges,
    "tissot": of_geodesy.tissot,
    "network": of_geodesy.network,
    "helmert": of_geodesy.helmert,
    "dem-error": of_terrain.dem_error,
    "dem-contours": of_terrain.dem_contours,
    "break-lines": of_terrain.break_lines,
    "ground-filter": of_terrain.ground_filter,
    "canopy": of_terrain.canopy,
    "terrain-classes": of_terrain.terrain_classes,
    "cadastre-history": of_parcels.cadastre_history,
    "topology": of_parcels.topology,
    "report": of_parcels.report,
    "map": of_parcels.interactive_map,
}


def with_a_palette(png, colours=128):
    """The same picture in far fewer bytes."""
    picture, smaller = Image.open(BytesIO(png)).convert("RGB"), BytesIO()
    picture.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=1).save(smaller, "png", optimize=True)
    return smaller.getvalue()


def draw(name):
    drawn, file = PICTURES[name](), FOLDER / f"{name}.png"
    file.write_bytes(with_a_palette(drawn, 256) if isinstance(drawn, bytes) else with_a_palette(as_png(drawn, dpi=110)))
    return file


def store_results(file):
    notebook = nbformat.read(file, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}  # without this computer's version
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = without_progress(cell.outputs)
        for output in cell.outputs:
            if png := output.get("data", {}).get("image/png"):
                output.data["image/png"] = b64encode(with_a_palette(b64decode(png))).decode()
    nbformat.write(notebook, file)
    return file


def main(names):
    known = [*PICTURES, *NOTEBOOKS]
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose among {', '.join(known)}.")
    with TemporaryDirectory() as project, chdir(project):
        start_project(Path(project))
        for name in names or known:
            file = draw(name) if name in PICTURES else store_results(NOTEBOOKS[name])
            print(f"{file.name}: {file.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
