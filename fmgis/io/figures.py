"""Writing matplotlib figures. The same figure gives the same bytes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fmgis.core.atomic_files import replacing
from fmgis.core.display import UNCLIPPED
from fmgis.core.path_arguments import FilePath
from fmgis.io.files.paths import check_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".svg": {"Date": None, "Creator": None},
    ".pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}
FIGURE_SUFFIXES = tuple(_METADATA)


def write_figure(figure: "Figure", path: FilePath) -> None:
    """Write a figure, whole or not at all, as PNG (200 dots an inch), SVG or PDF."""
    import matplotlib

    suffix = check_suffix(Path(path), FIGURE_SUFFIXES, "a figure")
    with replacing(path) as draft, matplotlib.rc_context({"svg.hashsalt": "fmgis"}):
        figure.savefig(draft, format=suffix[1:], dpi=200, metadata=_METADATA[suffix], **UNCLIPPED)
