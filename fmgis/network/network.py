"""A horizontal network: its points, its observations and the conventions that they were written in."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy import sparse

from fmgis.core.display import notebook_html
from fmgis.core.name_matching import did_you_mean
from fmgis.core.notices import Notice
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.messages import tr

ANGULAR = ("direction", "angle", "azimuth")
DISTANCES = ("distance", "slope_distance")
COORDINATES = ("easting", "northing")
ENDS = ("from", "to", "backsight")
WEATHER = ("temperature_c", "pressure_hpa", "humidity_percent")
ABOVE_MARKS = ("instrument_height_m", "target_height_m")
ROLES = ("fixed", "new", "datum")
AXES = ("ne", "en", "sw", "ws", "nw", "wn", "se", "es")

PointNames = Sequence[str | int] | str | int
AngleUnit = Literal["gon", "deg"]
PER_DEGREE = {"gon": 400 / 360, "deg": 1.0, "cc": 4e6 / 360, "arcsec": 3600.0}
SMALL_UNIT = {"gon": "cc", "deg": "arcsec"}

_TYPES = (*ANGULAR, *DISTANCES, *COORDINATES)
_COMPASS = {"e": (1, 0), "w": (-1, 0), "n": (0, 1), "s": (0, -1)}
_POINT_DEFAULTS = {"easting": np.nan, "northing": np.nan, "height_m": np.nan, "role": "new", "benchmark": False}
_OBSERVATION_DEFAULTS = {"to": "", "backsight": "", "set": "", "place": "", "left_out": ""}


@dataclass(frozen=True)
class Instrument:
    """A distance meter. Its reading holds for air of `reference_index`; the last two come from its calibration."""

    wavelength_um: float | None = None
    reference_index: float | None = None
    additive_constant_mm: float = 0.0
    scale_ppm: float = 0.0


@dataclass(frozen=True)
class TraverseLimits:
    """The largest misclosures of a traverse of n points whose ends lie S km apart.

    They are `angular_cc`·√n, `across_m` + `across_growth_m`·√S, and `along_m` + `along_growth_m`·√(n − 1). The
    defaults are the customary Turkish ones, from secondary sources: see docs/traverses.md.
    """

    angular_cc: float = 150.0
    across_m: float = 0.05
    across_growth_m: float = 0.15
    along_m: float = 0.05
    along_growth_m: float = 0.04

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(
                    "The traverse limit {limit} is {value}. Give a number of 0 or more.", limit=name, value=value
                )


@dataclass(frozen=True, eq=False)
class Rounds:
    """What raw readings in two faces showed. The network's observations are their means.

    `means` has a row for each target of a setup, and `stations` one for each setup. `precision` has one for each type
    of reading: its standard deviation in one round, over the whole book.
    """

    means: pd.DataFrame
    stations: pd.DataFrame
    precision: pd.DataFrame

    def _repr_html_(self) -> str:
        return notebook_html(self.precision, self.stations, self.means)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """What `read_network` gives and `adjust` takes.

    `points` has `id`, `easting`, `northing` (NaN if unknown), `height_m` and `role`: `fixed`, `new`, or `datum` for a
    new point whose given coordinates help to place a free network. The height of a fixed point is held, and that of a
    `benchmark`.

    `observations` has `type`, `from`, `to`, `backsight` (of an angle), `set` (directions from one point with the same
    label share an orientation), and `value` and `stdev`, both in degrees or both in metres. An observed `easting` or
    `northing` is that of `from`. `place` says where the row was read, and `left_out` why it is not to be used. A
    sight may have `temperature_c`, `pressure_hpa`, `humidity_percent`, `instrument_height_m`, `target_height_m`,
    `zenith_deg` and `zenith_stdev_deg`.
    """

    points: pd.DataFrame
    observations: pd.DataFrame
    name: str = "network"
    correlations: sparse.csr_array | None = None  # between observations: symmetric, with an empty diagonal
    control_covariance: sparse.csr_array | None = None  # m²; easting and northing of each point in turn
    parcels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the points at each parcel's corners
    crs: CRS | None = None
    reduced: bool = True  # whether the observations lie in the plane of the CRS already
    instrument: Instrument = Instrument()
    geoid_height_m: float | None = None
    axes: str = "ne"  # where the user's x and y point
    clockwise: bool = True
    angle_unit: AngleUnit = "gon"  # of the results
    sigma0: float = 1.0
    sigma0_freedom: int | None = None  # if sigma0 is itself an estimate
    sigma0_used: Literal["apriori", "aposteriori"] = "aposteriori"
    confidence: float = 0.95
    gross_limit_m: float | None = None
    notices: tuple[Notice, ...] = ()  # what was assumed in reading it
    refraction: float = 0.13  # Gauss's k, the Earth's radius over that of the line of sight; 0.13 is the customary mean
    traverse_limits: TraverseLimits = TraverseLimits()
    rounds: Rounds | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", _completed(self.points, ["id"], _POINT_DEFAULTS))
        required = ["type", "from", "value", "stdev"]
        object.__setattr__(self, "observations", _completed(self.observations, required, _OBSERVATION_DEFAULTS))
        self._check_points()
        self._check_observations()

    @property
    def coordinates(self) -> np.ndarray:
        return self.points[["easting", "northing"]].to_numpy(float, copy=True)

    @cached_property
    def ends(self) -> np.ndarray:
        """The rows of each observation's from, to and backsight points, shape (3, n). -1 where there is none."""
        return np.array([self.rows_of(self.observations[end]) for end in ENDS])

    @cached_property
    def sets(self) -> np.ndarray:
        """A number that the directions of one set share."""
        return pd.factorize(self.observations["set"])[0] * (len(self.points) + 1) + self.ends[0]

    @cached_property
    def used(self) -> np.ndarray:
        return (self.observations["left_out"] == "").to_numpy()

    @cached_property
    def _types(self) -> np.ndarray:
        codes, names = pd.factorize(self.observations["type"], use_na_sentinel=False)
        return np.array([_TYPES.index(name) if name in _TYPES else -1 for name in names], int)[codes]

    def rows_of(self, ids: Sequence[str] | pd.Series | np.ndarray) -> np.ndarray:
        """Each point's row, or -1 for an unknown name."""
        codes, names = pd.factorize(pd.Index(ids), use_na_sentinel=False)
        return pd.Index(self.points["id"]).get_indexer(names)[codes]

    def of_type(self, *types: str) -> np.ndarray:
        return np.array([name in types for name in (*_TYPES, None)])[self._types]

    def condition(self, name: str) -> np.ndarray:
        """A column of numbers that the observations may lack, with NaN where they do."""
        table = self.observations
        return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)

    def require_rows(self, ids: Sequence[str]) -> np.ndarray:
        """As `rows_of`, but an unknown name is an error."""
        rows = self.rows_of(list(ids))
        if (rows < 0).any():
            name = str(list(ids)[int(rows.argmin())])
            raise InputError(
                "{network} has no point {id!r}. {hint}",
                network=self.name,
                id=name,
                hint=did_you_mean(name, self.points["id"]),
            )
        return rows

    def with_role(self, role: str) -> np.ndarray:
        return self.points["role"].to_numpy() == role

    def touching(self, ids: Sequence[str]) -> np.ndarray:
        """The observations from or to any of these points."""
        return np.isin(self.ends, self.rows_of(list(ids))).sum(axis=0) > 0

    def leaving_out(self, rows: np.ndarray, reason: str) -> Self:
        """Mark the observations of a mask. Those that are left out already keep their reason."""
        return self._with_reason(rows & self.used, reason)

    def restoring(self, *reasons: str) -> Self:
        """Use again what was left out for these reasons."""
        return self._with_reason(self.observations["left_out"].isin(reasons).to_numpy(), "")

    def assigning(self, role: str, points: np.ndarray) -> Self:
        """Give the points of a mask, or of some rows, this role."""
        roles = self.points["role"].to_numpy(object, copy=True)
        roles[points] = role
        return self._changed(points=self.points.assign(role=roles))

    def starting_at(self, coordinates: np.ndarray) -> Self:
        """With these approximate coordinates, and without the screening for gross errors."""
        points = self.points.assign(easting=coordinates[:, 0], northing=coordinates[:, 1])
        return self._changed(points=points, gross_limit_m=None)

    def _with_reason(self, rows: np.ndarray, reason: str) -> Self:
        if not rows.any():
            return self
        table = self.observations.assign(left_out=self.observations["left_out"].mask(rows, reason))
        return self._changed(observations=table, used=(table["left_out"] == "").to_numpy())

    def _changed(self, **attributes: object) -> Self:
        """Unlike `replace`, this keeps what was checked and looked up: snooping makes many such copies."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def describe(self, row: int, say: Language | None = None) -> str:
        """An observation in words, as in "direction 101 → 102"."""
        one, words = self.observations.iloc[row], say or tr
        targets = " → ".join(name for name in (one["backsight"], one["to"]) if name)
        joint = ": " if one["backsight"] else " → "
        ends = f"{one['from']}{joint + targets if targets else ''}"
        return words("{kind} {ends}", kind=words(str(one["type"]).replace("_", " ")), ends=ends)

    def locate(self, row: int) -> str:
        """The start of a message about an observation."""
        place = self.observations["place"].iloc[row] or self.name
        return tr("{place}: the {observation}", place=place, observation=self.describe(row))

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {len(self.points):,} points, {len(self.observations):,} observations)"

    def _repr_html_(self) -> str:
        shown = self.observations[["type", "from", "backsight", "to", "value", "stdev"]]
        return notebook_html(self.points, shown)

    def _check_points(self) -> None:
        known, fixed = np.isfinite(self.coordinates), self.with_role("fixed")
        twice, unknown_role = self.points["id"].duplicated().to_numpy(), ~self.points["role"].isin(ROLES).to_numpy()
        faults = {
            "{network}: the point {id} is listed twice. Keep one.": twice,
            "{network}: the point {id} has a role other than fixed, new or datum.": unknown_role,
            "{network}: the point {id} has only one coordinate. Give both or none.": known[:, 0] != known[:, 1],
            "{network}: the point {id} is fixed but has no coordinates. Give them, or make it a new point.": (
                fixed & ~known[:, 0]
            ),
        }
        for template, rows in faults.items():
            if rows.any():
                raise InputError(template, network=self.name, id=str(self.points["id"].iloc[rows.argmax()]))

    def _check_observations(self) -> None:
        table = self.observations
        value, stdev = table["value"].to_numpy(float), table["stdev"].to_numpy(float)
        at_station = (table["from"] == table["to"]) | (table["from"] == table["backsight"])
        faults = {
            "{observation} is of no known type.": ~self.of_type(*_TYPES),
            "{observation} has no value.": ~np.isfinite(value),
            "{observation} needs a standard deviation above 0.": ~(np.isfinite(stdev) & (stdev > 0)),
            "{observation} must be longer than 0.": self.of_type(*DISTANCES) & (value <= 0),
            "{observation} has no target.": ~self.of_type(*COORDINATES) & (table["to"] == "").to_numpy(),
            "{observation} has no backsight.": self.of_type("angle") & (table["backsight"] == "").to_numpy(),
            "{observation} aims at its own station.": at_station,
        }
        for template, rows in faults.items():
            if rows.any():
                fault = tr(template, observation=self.locate(int(rows.argmax())))
                raise InputError("{fault} Correct it, or take it out.", fault=fault)


def axes_matrix(axes: str) -> np.ndarray:
    """Its rows are the user's x and y as (easting, northing): `xy @ matrix` is (easting, northing)."""
    return np.array([_COMPASS[letter] for letter in axes], float)


def point_names(points: PointNames | None) -> list[str]:
    return [str(points)] if isinstance(points, str | int) else [str(name) for name in points or ()]


def turned(degrees: ArrayLike) -> np.ndarray:
    """The same angles, from −180° to 180°."""
    return (np.asarray(degrees, float) + 180) % 360 - 180


def coordinate_rows(points: np.ndarray) -> np.ndarray:
    """Where these points' eastings and northings stand among the unknowns."""
    return (2 * points[:, None] + [0, 1]).ravel()


def _completed(table: pd.DataFrame, required: list[str], defaults: Mapping[str, object]) -> pd.DataFrame:
    if missing := [name for name in required if name not in table]:
        raise InputError(
            "A network's table lacks the column {column!r}. It needs {required}.",
            column=missing[0],
            required=", ".join(required),
        )
    return table.assign(**{name: value for name, value in defaults.items() if name not in table}).reset_index(drop=True)
