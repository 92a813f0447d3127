"""Stake-out lists (aplikasyon): the angle and the distance from a station to each corner of a parcel."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fmgis.core.columns import id_text
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import notify
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import CRSError, InputError
from fmgis.geodesy.corners import CORNER_PREFIX, notify_of_new_names
from fmgis.geodesy.crs import describe_crs, identify, same_crs
from fmgis.geodesy.datum_operations import same_datum, transformer
from fmgis.network.adjustment import Adjustment
from fmgis.network.network import ANGULAR, PER_DEGREE, Network, PointNames, point_names
from fmgis.network.reductions import nearest_heights, on_the_ground, working_heights
from fmgis.parcels.from_network import require_adjustment

_FARTHEST_M = 2_000.0  # beyond this, a corner is more likely of the wrong parcel than in sight


def stake_out(
    adjustment: Adjustment,
    stations: PointNames,
    backsights: PointNames = (),
    *,
    parcels: gpd.GeoDataFrame | FilePath | None = None,
    parcel_ids: PointNames = (),
) -> gpd.GeoDataFrame:
    """List the angle and the distance to set at each station, to find each corner of a parcel on the ground.

    Parameters
    ----------
    adjustment : Adjustment
        The result of `adjust`.
    stations : str or list of str
        The points of the network on which the instrument stands.
    backsights : str or list of str, optional
        One for each station. By default the farthest point that the station sighted.
    parcels : GeoDataFrame or path, optional
        A layer in the network's datum, whose corners get names such as 101/7-FM3. By default the network's parcels
        table, whose corners keep their names.
    parcel_ids : str or list of str, optional
        Only these parcels.

    Returns
    -------
    GeoDataFrame
        A point for each station and corner. Each station's first row is its backsight, as a check. Angles are in the
        network's unit, so their columns end in `_gon` or `_deg`.

        - `from` and `backsight`; the corner's `parcel_id`, `id`, `easting` and `northing`.
        - `turn_gon`: clockwise from the backsight. `ground_m`: the level distance at the station's height. Both have
          the reductions to the plane undone.
        - `bearing_gon` and `side_m`: the same line in the plane.
        - `next_corner_m`: the distance on the ground to the next corner, for a check with a tape.
        - `position_error_mm`: what the errors of the station and the backsight alone do to the stake.

    Examples
    --------
    >>> import fmgis
    >>> adjustment = fmgis.adjust("data/networks/poligon")
    >>> fmgis.stake_out(adjustment, "P2", "P1")[["id", "turn_gon", "ground_m"]].round(2)
       id  turn_gon  ground_m
    0  P1      0.00    235.35
    1  K1    116.18    207.87
    2  K2    113.76    295.67
    3  K3    135.14    360.62
    4  K4    142.23    285.66
    """
    require_adjustment(adjustment)
    stations, backsights = point_names(stations), point_names(backsights)
    if not stations or len(backsights) not in (0, len(stations)):
        raise InputError("To stake out, name a station. Give each station a backsight, or none of them.")
    wanted = point_names(parcel_ids)
    corners = (
        _own_corners(adjustment, wanted) if parcels is None else _layer_corners(adjustment.network, parcels, wanted)
    )
    pairs = zip(stations, backsights or [_farthest_sighted(adjustment, name) for name in stations], strict=True)
    table = pd.concat([_from_station(adjustment, *pair, corners) for pair in pairs], ignore_index=True)
    if len(far := table[(table["side_m"] > _FARTHEST_M) & (table["parcel_id"] != "")]):
        template = "These parcels have corners over 2 km from the station: {names}."
        notify("warning", template, names=listing(far["parcel_id"].unique(), 10))
    places = shapely.points(table[["easting", "northing"]].to_numpy())
    return gpd.GeoDataFrame(table, geometry=places, crs=adjustment.network.crs)


def points_to_load(adjustment: Adjustment, stakes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """For an instrument's memory: the stations, backsights and corners of a list, each once."""
    names = stakes["from"].unique().tolist()
    stations = gpd.GeoDataFrame({"id": names}, geometry=shapely.points(_places(adjustment, names)), crs=stakes.crs)
    points = pd.concat([stations, stakes[["id", "geometry"]]], ignore_index=True).drop_duplicates("id")
    heights = pd.Series(working_heights(adjustment.network), adjustment.points["id"])
    if adjustment.heights:
        heights.update(adjustment.heights.points.set_index("id")["height_m"])
    return points.assign(height_m=points["id"].map(heights))


def _from_station(adjustment: Adjustment, station: str, backsight: str, corners: pd.DataFrame) -> pd.DataFrame:
    network, (here, there) = adjustment.network, _places(adjustment, [station, backsight])
    if (here == there).all():
        raise InputError(
            "The backsight {backsight} lies at its station {station}. Choose another point.",
            backsight=backsight,
            station=station,
        )
    check = pd.DataFrame({"parcel_id": "", "id": [backsight], "easting": there[0], "northing": there[1], "ring": -1})
    table = pd.concat([check, corners], ignore_index=True)
    places = table[["easting", "northing"]].to_numpy()
    starts, height = np.broadcast_to(here, places.shape), np.full(len(places), _height(adjustment, station))
    ground = on_the_ground(network, starts, places, height)
    following = table.groupby("ring")[["easting", "northing"]].transform(np.roll, -1).to_numpy()
    sights = (places - here) @ [1j, 1]
    directions = np.angle(sights, deg=True) - ground.arc_to_chord_deg

    # A stake moves with the station, and turns about it with the line to the backsight.
    moves = np.array([1j, 1, 0, 0])
    turns = ((np.array([0, 0, 1j, 1]) - moves) / sights[0]).imag
    effects = moves + 1j * np.outer(sights, turns)
    variances = ((effects @ adjustment.covariance([station, backsight])) * effects.conj()).sum(axis=1).real
    unit = network.angle_unit
    columns = {
        f"turn_{unit}": np.where(sights == 0, np.nan, (directions - directions[0]) % 360 * PER_DEGREE[unit]),
        "ground_m": ground.level_m,
        f"bearing_{unit}": np.where(sights == 0, np.nan, np.angle(sights, deg=True) % 360 * PER_DEGREE[unit]),
        "side_m": np.abs(sights),
        "next_corner_m": np.r_[np.nan, on_the_ground(network, places, following, height).level_m[1:]],
        "position_error_mm": np.r_[np.nan, 1000 * np.sqrt(np.maximum(variances[1:], 0))],
    }
    return pd.DataFrame({"from": station, "backsight": backsight, **table.drop(columns="ring"), **columns})


def _places(adjustment: Adjustment, ids: list[str]) -> np.ndarray:
    places = adjustment.points[["easting", "northing"]].to_numpy()[adjustment.network.require_rows(ids)]
    for name in np.array(ids)[np.isnan(places[:, 0])]:
        raise InputError(
            "{network}: the point {point} is neither fixed nor observed. Choose another.",
            network=adjustment.network.name,
            point=name,
        )
    return places


def _height(adjustment: Adjustment, station: str) -> float:
    network, row = adjustment.network, adjustment.network.require_rows([station])
    heights = working_heights(network)
    if network.crs is None or not np.isnan(heights[row[0]]):
        return float(heights[row[0]])
    if np.isnan(heights).all():
        raise InputError(
            "{network}: distances on the ground need the height of {station}. Give it one.",
            network=network.name,
            station=station,
        )
    return float(nearest_heights(network, adjustment.points[["easting", "northing"]].to_numpy(), heights, row)[0])


def _farthest_sighted(adjustment: Adjustment, station: str) -> str:
    network, here = adjustment.network, _places(adjustment, [station])
    sights = network.used & network.of_type(*ANGULAR) & (network.observations["from"] == station).to_numpy()
    seen = adjustment.points.iloc[np.setdiff1d(network.ends[1:, sights], [-1])]
    if seen.empty:
        raise InputError(
            "{network}: nothing was sighted from {station}. Name its backsight.", network=network.name, station=station
        )
    return seen["id"].iloc[np.hypot(*(seen[["easting", "northing"]].to_numpy() - here).T).argmax()]


def _is_wanted(names: pd.Series, wanted: list[str]) -> np.ndarray:
    for name in sorted({*wanted} - {*names}):
        raise InputError("There is no parcel {parcel!r}. {hint}", parcel=name, hint=did_you_mean(name, names.unique()))
    return names.isin(wanted).to_numpy() | (not wanted)


def _own_corners(adjustment: Adjustment, wanted: list[str]) -> pd.DataFrame:
    rings = adjustment.network.parcels
    if not rings:
        raise InputError(
            "{network} has no parcels to stake out. Add the table parcels, or give a layer of them.",
            network=adjustment.network.name,
        )
    rows = [(name, corner, ring) for ring, (name, ids) in enumerate(rings.items()) for corner in ids]
    table = pd.DataFrame(rows, columns=["parcel_id", "id", "ring"])
    table = table[_is_wanted(table["parcel_id"], wanted)]
    easting, northing = _places(adjustment, table["id"].tolist()).T
    return table.assign(easting=easting, northing=northing)


def _layer_corners(network: Network, parcels: gpd.GeoDataFrame | FilePath, wanted: list[str]) -> pd.DataFrame:
    """A corner is named after its parcel, as in 101/7-FM3. The numbers run on through its holes and parts."""
    layer = read_if_path(parcels, "read_parcels")
    ids = id_text(layer["parcel_id"] if "parcel_id" in layer else layer.index.to_series())
    chosen = _is_wanted(ids, wanted)
    layer, names = layer[chosen], ids.to_numpy()[chosen]
    parts, parcel = shapely.get_parts(layer.geometry.to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    if not len(layer):
        raise InputError("The layer has no rows, so there is nothing to stake out. Give a layer of parcels.")
    if len(lacking := np.setdiff1d(np.arange(len(layer)), parcel[part])):
        raise InputError("Only polygons have corners to stake out, unlike: {parcels}.", parcels=listing(names[lacking]))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    is_corner = np.r_[ring[1:] == ring[:-1], False]  # a ring's last point repeats its first
    xy, ring = _in_plane_of(network, layer, xy[is_corner]), ring[is_corner]
    table = pd.DataFrame({"parcel_id": names[parcel[part][ring]], "ring": ring})
    numbers = (table.groupby("parcel_id").cumcount() + 1).astype(str)
    corners = table["parcel_id"] + f"-{CORNER_PREFIX}" + numbers
    notify_of_new_names(corners.iloc[0])
    return table.assign(id=corners, easting=xy[:, 0], northing=xy[:, 1])


def _in_plane_of(network: Network, layer: gpd.GeoDataFrame, xy: np.ndarray) -> np.ndarray:
    if layer.crs is None or network.crs is None:
        if layer.crs is None and network.crs is None:
            return xy
        raise CRSError("Of the network and the parcels, only one has a CRS. Give both theirs.")
    if same_crs(layer.crs, network.crs):
        return xy
    if not same_datum(identify(layer.crs), identify(network.crs)):
        raise CRSError(
            "The parcels are in {parcels_crs}, and the network in {network_crs}. A published change of datum is "
            "metres off: move the parcels by common points first, with change_datum.",
            parcels_crs=describe_crs(layer.crs),
            network_crs=describe_crs(network.crs),
        )
    return np.column_stack(transformer(layer.crs, network.crs, layer.total_bounds).transform(*xy.T))
