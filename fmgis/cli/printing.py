"""What commands print. A table's headings and fixed words are translated on the screen, though never in a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import typer

from fmgis.core.notices import log
from fmgis.messages import tr, tr_word

HEADINGS = (
    *("started (UTC)", "status", "seconds", "pipeline", "stage", "stages", "reason", "log"),
    *("load_id", "region", "kind", "loaded_at", "loaded_by", "source", "decision_date", "decision_reference", "guards"),
    *("added", "changed", "retired", "unchanged", "rejected", "recomputed"),
    *("parcel_id", "change", "detail", "version", "geodesic_m2", "old_m2", "new_m2", "attributes", "lineage"),
    *("old_id", "new_id", "area_m2", "part", "fault", "count", "examples"),
    *("rank", "projection", "overall_percent", "area_mean_percent", "omega_mean_deg", "coverage_percent"),
)
# The stored words that commands show, by their column.
WORDS = {
    "status": ("running", "ok", "partial", "failed", "interrupted", "killed", "unreadable", "ran", "cached", "skipped"),
    "plan": ("run", "cached", "skip", "fail"),
    "change": ("added", "changed", "retired", "unchanged", "rejected", "recomputed"),
    "kind": ("full", "partial", "revert", "rename", "retire", "split", "merge", "renumber", "redivision"),
    "detail": ("shape", "attributes", "shape, attributes", "terrain"),
    "part": ("history", "layer"),
}


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print_rows([[tr_word("heading", heading) for heading in headings], *rows])


def with_left_out(used: str, dropped: Mapping[str, int]) -> str:
    """The sentence on what was used, and one on the counts that were not, by reason."""
    reasons = "; ".join(tr("{reason}: {count:,}", reason=tr(reason), count=count) for reason, count in dropped.items())
    return f"{used} {tr('Left out: {reasons}.', reasons=reasons)}" if dropped else used


def tell_raster(columns: int, rows: int, size: float, output: Path) -> None:
    template = "Wrote {columns:,} × {rows:# cell|# cells} of {size:g} m to {output}"
    log.info(tr(template, columns=columns, rows=rows, size=size, output=output))
