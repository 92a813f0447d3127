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
from fmgis.network.settings import Instrument, TraverseLimits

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
_TYPE_WORDS = {"slope_distance": "slope distance"}
_COMPASS = {"e": (1, 0), "w": (-1, 0), "n": (0, 1), "s": (0, -1)}
_POINT_DEFAULTS = {"easting": np.nan, "northing": np.nan, "height_m": np.nan, "role": "new", "benchmark": False}
_OBSERVATION_DEFAULTS = {"to": "", "backsight": "", "set": "", "place": "", "left_out": ""}


@dataclass(frozen=True, eq=False)
class Rounds:
    """What raw readings in two faces showed. The network's observations are their means.

    `means` has a row for each target of a setup, and `stations` one for each setup. `precision` has one for each type
    of reading: its standard deviation in one round, over the whole book.
    """

    means: pd.DataFrame
    stations: pd.DataFrame
    precision: pd.DataFrame

    def __repr__(self) -> str:
        return f"Rounds(stations={len(self.stations)}, means={len(self.means)})"

    def _repr_html_(self) -> str:
        return notebook_html(self.precision, self.stations, self.means)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A horizontal control network: what `read_network` gives and `adjust` takes.

    Build one from two tables, or change a setting with `dataclasses.replace`. A faulty row raises `InputError`.

    Parameters
    ----------
    points : DataFrame
        `id`; `easting` and `northing` in metres, NaN if unknown; `height_m`; and `role`: "fixed", "new", or "datum" for
        a new point whose given coordinates help to place a free network. The height of a fixed point is held, and that
        of a `benchmark`. Only `id` is required.
    observations : DataFrame
        A row for each observation:

        - `type`: "direction", "angle", "azimuth", "distance", "slope_distance", or the "easting" or "northing" of
          `from`.
        - `from`, `to`, and the `backsight` of an angle.
        - `value` and `stdev`, both in degrees or both in metres.
        - `set`: directions from one point with the same label share an orientation.
        - `place` says where the row was read, and `left_out` why it is not to be used.
        - Optional: `temperature_c`, `pressure_hpa`, `humidity_percent`, `instrument_height_m`, `target_height_m`,
          `zenith_deg` and `zenith_stdev_deg`.
    name : str, default "network"
        Its name in messages and reports.
    correlations : scipy.sparse.csr_array, optional
        Correlations between the observations: symmetric, with an empty diagonal.
    control_covariance : scipy.sparse.csr_array, optional
        Covariance of the fixed points in m², with rows for the easting and northing of every point in turn.
    parcels : dict, optional
        For each parcel, the ids of the points at its corners.
    crs : pyproj.CRS, optional
        A projected CRS in metres. Without one the plane is local.
    reduced : bool, default True
        Whether the observations already lie in the plane of the CRS. Slope distances are always reduced.
    instrument : Instrument, optional
        The distance meter.
    geoid_height_m : float, optional
        Height of the geoid above the ellipsoid. Without it, heights are taken as ellipsoidal.
    axes : str, default "ne"
        Where the user's x and y point: "ne" is x north and y east.
    clockwise : bool, default True
        Whether angles count clockwise.
    angle_unit : {"gon", "deg"}, default "gon"
        Unit of the angles in the results.
    sigma0 : float, default 1.0
        The a priori standard deviation of unit weight, σ₀.
    sigma0_freedom : int, optional
        Degrees of freedom of σ₀, if it is itself an estimate. The model test is then an F test.
    sigma0_used : {"aposteriori", "apriori"}, default "aposteriori"
        Whether m₀ or σ₀ scales the standard errors.
    confidence : float, default 0.95
        Confidence level of the tests and the ellipses.
    gross_limit_m : float, optional
        Leave out the observations that miss the approximate coordinates by more than this, in metres.
    notices : tuple, default ()
        What was assumed in reading it.
    refraction : float, default 0.13
        Coefficient of refraction k: the Earth's radius over that of the line of sight.
    traverse_limits : TraverseLimits, optional
        The largest misclosures allowed in a traverse.
    rounds : Rounds, optional
        If the observations are means of readings in two faces: the tables `means`, `stations` and `precision`.

    Attributes
    ----------
    coordinates : ndarray, shape (points, 2)
        A copy of the eastings and northings.
    used : ndarray of bool
        For each observation, whether it is not left out.

    Examples
    --------
    >>> import fmgis, pandas
    >>> points = pandas.DataFrame({"id": ["A", "B", "P"], "role": ["fixed", "fixed", "new"]})
    >>> points["easting"], points["northing"] = [0, 600, 299], [0, 0, 401]
    >>> sides = pandas.DataFrame({"type": "distance", "from": ["A", "B"], "to": "P", "value": 500.0, "stdev": 0.003})
    >>> network = fmgis.Network(points, sides, name="arc section")
    >>> network
    Network('arc section', 3 points, 2 observations)
    >>> fmgis.adjust(network).points[["id", "easting", "northing"]].round(3)
      id  easting  northing
    0  A      0.0       0.0
    1  B    600.0       0.0
    2  P    300.0     400.0
    """

    points: pd.DataFrame
    observations: pd.DataFrame
    name: str = "network"
    correlations: sparse.csr_array | None = None
    control_covariance: sparse.csr_array | None = None
    parcels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    crs: CRS | None = None
    reduced: bool = True
    instrument: Instrument = field(default_factory=Instrument)
    geoid_height_m: float | None = None
    axes: str = "ne"
    clockwise: bool = True
    angle_unit: AngleUnit = "gon"
    sigma0: float = 1.0
    sigma0_freedom: int | None = None
    sigma0_used: Literal["apriori", "aposteriori"] = "aposteriori"
    confidence: float = 0.95
    gross_limit_m: float | None = None
    notices: tuple[Notice, ...] = ()
    refraction: float = 0.13
    traverse_limits: TraverseLimits = field(default_factory=TraverseLimits)
    rounds: Rounds | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", _completed(self.points, ["id"], _POINT_DEFAULTS))
        required = ["type", "from", "value", "stdev"]
        object.__setattr__(self, "observations", _completed(self.observations, required, _OBSERVATION_DEFAULTS))
        self._check_points()
        self._check_observations()

    @property
    def coordinates(self) -> np.ndarray:
        return np.column_stack([self.points[axis].to_numpy(float) for axis in ("easting", "northing")])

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
        """Find points in `points`.

        Parameters
        ----------
        ids : list of str
            Names of points.

        Returns
        -------
        ndarray of int
            Each point's row, or -1 for an unknown name.
        """
        codes, names = pd.factorize(pd.Index(ids), use_na_sentinel=False)
        return pd.Index(self.points["id"]).get_indexer(names)[codes]

    def of_type(self, *types: str) -> np.ndarray:
        """Select observations by their type.

        Parameters
        ----------
        *types : str
            Such as "direction".

        Returns
        -------
        ndarray of bool
            For each observation, whether it has one of these types.
        """
        return np.array([name in types for name in (*_TYPES, None)])[self._types]

    def condition(self, name: str) -> np.ndarray:
        """Get a column of numbers that the observations may lack.

        Parameters
        ----------
        name : str
            Such as "temperature_c".

        Returns
        -------
        ndarray of float
            A value for each observation, or NaN.
        """
        table = self.observations
        return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)

    def require_rows(self, ids: Sequence[str]) -> np.ndarray:
        """Find points in `points`, and raise `InputError` for an unknown name.

        Parameters
        ----------
        ids : list of str
            Names of points.

        Returns
        -------
        ndarray of int
            Each point's row.
        """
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
        """Select points by their role.

        Parameters
        ----------
        role : {"fixed", "new", "datum"}
            The role to look for.

        Returns
        -------
        ndarray of bool
            For each point, whether it has this role.
        """
        return self.points["role"].to_numpy() == role

    def touching(self, ids: Sequence[str]) -> np.ndarray:
        """Select observations by their points.

        Parameters
        ----------
        ids : list of str
            Names of points.

        Returns
        -------
        ndarray of bool
            For each observation, whether it is from or to any of these points.
        """
        return np.isin(self.ends, self.rows_of(list(ids))).sum(axis=0) > 0

    def leaving_out(self, rows: np.ndarray, reason: str) -> Self:
        """Leave observations out of the adjustment.

        Parameters
        ----------
        rows : ndarray of bool
            True for each observation to leave out.
        reason : str
            Text for `left_out`. Those that are left out already keep their reason.

        Returns
        -------
        Network
            A changed copy.
        """
        return self._with_reason(rows & self.used, reason)

    def restoring(self, *reasons: str) -> Self:
        """Use again the observations that were left out.

        Parameters
        ----------
        *reasons : str
            The texts in `left_out` to clear.

        Returns
        -------
        Network
            A changed copy.
        """
        return self._with_reason(self.observations["left_out"].isin(reasons).to_numpy(), "")

    def assigning(self, role: str, points: np.ndarray) -> Self:
        """Give points another role.

        Parameters
        ----------
        role : {"fixed", "new", "datum"}
            The new role.
        points : ndarray of bool or int
            A mask of the points, or their rows.

        Returns
        -------
        Network
            A changed copy.
        """
        roles = self.points["role"].to_numpy(object, copy=True)
        roles[points] = role
        return self._changed(points=self.points.assign(role=roles))

    def starting_at(self, coordinates: np.ndarray) -> Self:
        """Replace the coordinates, and turn off the screening for gross errors.

        Parameters
        ----------
        coordinates : ndarray, shape (points, 2)
            Easting and northing of every point, in metres.

        Returns
        -------
        Network
            A changed copy.
        """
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
        """Name an observation in words.

        Parameters
        ----------
        row : int
            Its row in `observations`.
        say : Language, optional
            A report's language. By default that of the messages.

        Returns
        -------
        str
            Such as "direction 101 → 102".
        """
        one, words = self.observations.iloc[row], say or tr
        targets = " → ".join(name for name in (one["backsight"], one["to"]) if name)
        joint = ": " if one["backsight"] else " → "
        ends = f"{one['from']}{joint + targets if targets else ''}"
        return words("{kind} {ends}", kind=words(_TYPE_WORDS.get(one["type"], str(one["type"]))), ends=ends)

    def locate(self, row: int) -> str:
        """Name an observation and where it was read, to start a message.

        Parameters
        ----------
        row : int
            Its row in `observations`.

        Returns
        -------
        str
            Its `place`, or else the network's name, and then what `describe` gives.
        """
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
