from matplotlib.figure import Figure

from fmgis.core.display import style
from fmgis.core.translation import Language


def panels(*titles, height=3.2):
    """Axes side by side in the product's style, one for each title."""
    figure = Figure(figsize=(8, height), layout="constrained")
    row = [style(axes, Language("en")) for axes in figure.subplots(1, len(titles), squeeze=False)[0]]
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, fontsize=10, loc="left")
    return row


def plan(axes):
    """A map whose coordinates mean nothing to the reader."""
    axes.set_aspect("equal")
    axes.set_axis_off()
    return axes
