"""One tile of a DEM: a small task that reads its own points, and keeps its results under a key of all it used."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import shapely

from fmgis.core.array_store import Arrays, ArrayStore
from fmgis.core.digests import digest_of
from fmgis.terrain.dem.lakes import Lakes
from fmgis.terrain.multiquadric.breaklines import BreakLines
from fmgis.terrain.multiquadric.estimator import Multiquadric, fit_surface, heights_and_errors
from fmgis.terrain.multiquadric.quadtree import REACH
from fmgis.terrain.points.cache import PointBlock
from fmgis.terrain.points.density import USUAL_ROOT, PointSpacing, is_inside, without_strays
from fmgis.terrain.points.footprint import EmptyDiscs, within_hulls
from fmgis.terrain.raster.grid import Bounds, tile_name

SURFACE_VERSION = 7  # raise it whenever the same points would give other heights or errors

Raster = Literal["elevation", "uncertainty", "point_density"]

_CHECKS_PER_TILE = 200
_LARGEST_CHECK_SHARE = 0.1
_ERROR_BITS = np.uint32(0xFFFFE000)  # three digits of a float32 are enough for an error, and compress far better


class CheckErrors(NamedTuple):
    """Errors at the tile's points whose random draw, from 0 to 1 and fixed by their position, is under `share`."""

    share: float
    draws: np.ndarray
    errors: np.ndarray


class TileSummary(NamedTuple):
    computed: bool
    checks: CheckErrors
    cells: int  # with a height
    variances: float  # their sum
    lake_cells: int


@dataclass(frozen=True, eq=False)
class Tile:
    """`column` and `row` count tiles east and north from the CRS's origin; `reach` holds all that can change it."""

    column: int
    row: int
    cells: int
    resolution: float
    extrapolate: float
    method: Multiquadric
    spacing: PointSpacing  # with only the strays within reach, and the levels of the files there
    store: ArrayStore
    reach: Bounds
    blocks: list[PointBlock]
    returns: list[PointBlock]
    lines: BreakLines | None
    blunders: np.ndarray
    clip: shapely.Geometry | None
    other_returns: bool  # whether the cloud holds more than its ground

    @property
    def bounds(self) -> Bounds:
        west, south, east, north = np.array([self.column, self.row] * 2) + np.array([0, 0, 1, 1])
        side = self.cells * self.resolution
        return west * side, south * side, east * side, north * side

    @property
    def name(self) -> str:
        return tile_name(self.bounds)

    @property
    def margin(self) -> float:
        """How far beyond the survey a cell's centre may lie. A cell that holds a point has a height, as a rule."""
        # A return is known to its square metre, whose middle may lie as far again beyond the edge.
        own = max(self.resolution / 2 + 0.25, 0.75) if self._has_outline else self.resolution / math.sqrt(2)
        return max(min(own, self.spacing.root / 2), self.extrapolate)

    @property
    def has_cells(self) -> bool:
        """Whether the boundary, if there is one, holds the centre of any."""
        eastings, northings = self._axes
        return self.clip is None or bool(shapely.intersects_xy(self.clip, eastings, northings[:, None]).any())

    @cached_property
    def keys(self) -> dict[str, str]:
        """Of its rasters and of its checks."""
        method, spacing = self.method, self.spacing
        key = digest_of(
            (SURFACE_VERSION, self.column, self.row, self.cells, self.resolution, self.extrapolate),
            (method.mode, method.trend, method.kernel, method.shape, method.max_gap),
            (
                spacing.root,
                spacing.max_gap,
                spacing.along_lines,
                spacing.levels,
                self.other_returns,
                spacing.dense and max(spacing.typical, 3),
            ),
            [sorted(block.digest for block in blocks) for blocks in (self.blocks, self.returns)],
            (spacing.strays.lows.tolist(), spacing.strays.highs.tolist(), sorted(self.blunders.tolist())),
            (self.lines.key(), spacing.typical) if self.lines else None,
            None if self.clip is None else self.clip.wkb_hex,
        )
        return {name: digest_of(key, name) for name in (*get_args(Raster), "checks")}

    def raster(self, name: Raster) -> np.ndarray:
        stored = self.store.get(self.keys[name]) or self._grid(self._points(), name != "elevation")[name]
        return stored["values"]

    def finish(self, largest_share: float, bounds: Bounds) -> TileSummary:
        """See that the store has every raster and the checks, and sum up the cells within these bounds."""
        stored = {name: arrays for name, key in self.keys.items() if (arrays := self.store.get(key))}
        if computed := len(stored) < len(self.keys):
            points = self._points()
            if not stored.keys() >= set(get_args(Raster)):
                stored |= self._grid(points, with_errors=True)
            if "checks" not in stored:
                stored["checks"] = self._check(points)
                self.store.put(self.keys["checks"], stored["checks"])
        share, draws, errors = stored["checks"].values()
        checks = CheckErrors(float(share[0]), draws[draws < largest_share], errors[draws < largest_share])
        (west, south, east, north), (eastings, northings) = bounds, self._axes
        window = np.ix_((northings > south) & (northings < north), (eastings > west) & (eastings < east))
        known = (values := stored["uncertainty"]["values"][window])[np.isfinite(values)]
        lake_cells = int(np.unpackbits(stored["uncertainty"]["lakes"], axis=1)[window].sum())
        return TileSummary(computed, checks, len(known), float(np.square(known, dtype=float).sum()), lake_cells)

    @property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        steps = np.arange(self.cells) + 0.5
        return (self.column * self.cells + steps) * self.resolution, (
            self.row * self.cells + steps[::-1]
        ) * self.resolution

    @property
    def _has_outline(self) -> bool:
        """Whether the returns are dense enough to show where they end, and no wider `max_gap` asks for more."""
        return self.spacing.dense and self.spacing.root == USUAL_ROOT and self.method.mode == "local"

    def _points(self) -> np.ndarray:
        blocks = (block.read(self.store) for block in self.blocks)
        parts = [xyz.compress(is_inside(xyz, self.reach), axis=0) for xyz in blocks]
        points = without_strays(np.concatenate([np.empty((0, 3)), *parts]), self.spacing.strays)
        if not len(self.blunders):
            return points
        rows = np.flatnonzero(np.isin(points[:, 2], self.blunders[:, 2]))
        wrong = set(map(tuple, self.blunders.tolist()))
        return np.delete(points, rows[[tuple(point) in wrong for point in points[rows].tolist()]], axis=0)

    def _grid(self, points: np.ndarray, with_errors: bool) -> dict[str, Arrays]:
        # The whole tile, also beyond the raster's edge: a new file that moves that edge then leaves it valid.
        heights, errors = np.full((2, self.cells, self.cells), np.nan)
        water = self._fill(points, heights, errors, with_errors) if len(points) else np.zeros(heights.shape, bool)
        rasters = {"elevation": {"values": heights.astype(np.float32)}}
        if with_errors:
            errors = (errors.astype(np.float32).view(np.uint32) & _ERROR_BITS).view(np.float32)
            rasters["uncertainty"] = {"values": errors, "lakes": np.packbits(water, axis=1)}
            rasters["point_density"] = {"values": np.where(np.isnan(heights), np.float32("nan"), self._density(points))}
        for name, arrays in rasters.items():
            self.store.put(self.keys[name], arrays)
        return rasters

    def _fill(self, points: np.ndarray, heights: np.ndarray, errors: np.ndarray, with_errors: bool) -> np.ndarray:
        """Give the surveyed cells their heights and errors. Returns which of them are levelled lakes."""
        spacing, (eastings, northings) = self.spacing, self._axes
        on_lines = self.lines.points(spacing.typical / 4) if self.lines else np.empty((0, 3))
        ground = np.vstack([points, on_lines[is_inside(on_lines, self.reach)]])
        returns = (block.arrays(self.store)["squares"] for block in self.returns)
        places = np.concatenate(
            [ground[:, :2], *(xy.compress(is_inside(xy, self.reach), axis=0) + 0.5 for xy in returns)]
        )
        discs = EmptyDiscs.among(places, self.bounds) if spacing.dense and self.method.mode == "local" else None
        if discs and self._has_outline:
            # By default a cell under trees needs a return nearby, but no ground point, and one in a lake neither.
            wanted = discs.surveyed(eastings, northings, self.margin)
            near = wanted & discs.near_returns(eastings, northings, self.margin, spacing.max_gap)
            spacing = replace(spacing, max_gap=self.method.max_gap or 2 * spacing.max_gap)
        else:
            root = spacing.root if self.method.mode == "local" else spacing.whole_root
            wanted = near = within_hulls(places, root, eastings, northings, self.margin)
        if self.clip is not None:
            wanted = wanted & shapely.intersects_xy(self.clip, eastings, northings[:, None])
        rows, columns = np.nonzero(wanted)
        water, centres = np.zeros(heights.shape, bool), np.column_stack([eastings[columns], northings[rows]])
        if not len(centres):
            return water
        if with_errors:
            heights[wanted], errors[wanted] = heights_and_errors(self.method, points, spacing, self.lines, centres)
        else:
            heights[wanted] = fit_surface(self.method, points, spacing, self.lines).heights(centres)
        if self.method.max_gap:
            wanted = near = np.isfinite(heights)
        heights[~near] = errors[~near] = np.nan
        cells = eastings, northings, wanted
        if discs and (lakes := Lakes.among(discs, ground, cells, spacing.typical, REACH * spacing.root)):
            dry = np.isnan(heights)
            water = lakes.level(eastings, northings, heights, errors, self.other_returns) & wanted
            heights[dry & ~water] = errors[dry & ~water] = np.nan
        return water

    def _density(self, points: np.ndarray) -> np.ndarray:
        """Points per m² in each cell."""
        columns, rows = (
            np.floor(points[:, axis] / self.resolution).astype(np.int64) - first * self.cells
            for axis, first in enumerate((self.column, self.row))
        )
        own = (columns >= 0) & (columns < self.cells) & (rows >= 0) & (rows < self.cells)
        counts = np.bincount(rows[own] * self.cells + columns[own], minlength=self.cells**2)
        return (counts.reshape(self.cells, self.cells)[::-1] / self.resolution**2).astype(np.float32)

    def _check(self, points: np.ndarray) -> Arrays:
        """Fit again without a few points, and only around them. Duplicate points are held out together."""
        if self.spacing.levels is not None:  # a point that is held out of a contour keeps its neighbours on the line
            points = points[:0]
        own = is_inside(points, self.bounds)
        share = min(_LARGEST_CHECK_SHARE, _CHECKS_PER_TILE / max(int(own.sum()), 1))
        draws = _draws(points, self.spacing.root / 1024)
        held_out = draws < share
        if self.lines:  # a line through a surveyed point would give its height away
            held_out[held_out] = ~self.lines.touches(points[held_out], self.spacing.root / 1024)
        own &= held_out
        if self.clip is not None:
            own[own] = shapely.intersects_xy(self.clip, points[own, :2])
        checks, known, errors = points[own], points.compress(~held_out, axis=0), np.full(own.sum(), np.nan)
        if len(checks) and len(known):
            surface = fit_surface(self.method, known, self.spacing, self.lines)
            errors = surface.heights(checks[:, :2].copy()) - checks[:, 2]
        return {"share": np.array([share]), "draws": draws[own], "errors": errors}


def _draws(points: np.ndarray, side: float) -> np.ndarray:
    """A hash of the small square that holds each point, as a number from 0 to 1."""
    column, row = (np.floor(points[:, axis] / side).astype(np.int64).view(np.uint64) for axis in range(2))
    # A multiply-xorshift hash. Any large odd factors would do, but others would change the stored checks.
    bits = (column * np.uint64(0x9E3779B97F4A7C15)) ^ (row * np.uint64(0xC2B2AE3D27D4EB4F))
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return bits / 2.0**64
