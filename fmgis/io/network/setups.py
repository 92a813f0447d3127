"""What a field book writes once for a station: the heights of instrument and target, the weather, the direction set."""

from collections.abc import Mapping

import pandas as pd

from fmgis.core.name_matching import listing
from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.network.network import ABOVE_MARKS, DISTANCES


def carried_down(lines: pd.DataFrame, types: pd.Series, file: str, headings: Mapping[str, str | None]) -> pd.DataFrame:
    """With the empty cells of the columns in `headings` filled in, within each `visit` to a station.

    `types` has that of each reading, by its line. Nothing is carried from one station to the next.
    """
    filled = lines.copy()
    for name in headings:
        above = lines.groupby("visit")[name].ffill()
        if name == "target_height_m":
            # A target keeps its height through the faces and rounds. Only a new one takes that of the line above.
            own = lines[name].fillna(above[~lines.duplicated(["visit", "to"])])
            filled[name] = own.groupby([lines["visit"], lines["to"]]).ffill().fillna(above)
        else:
            filled[name] = above.groupby(lines["visit"]).bfill()
    measured = lines.index.isin(types.index[types.isin([*DISTANCES, "zenith"])])
    if carried := [
        text for name, text in headings.items() if (lines[name].isna() & filled[name].notna())[measured].any()
    ]:
        template = "{file}: in these columns an empty cell took the station's value: {names}."
        notify("assumption", template, file=file, names=listing(carried))
    _notify_of_missing_heights(filled[lines.index.isin(types.index[types.isin(["slope_distance", "zenith"])])], file)
    return filled


def setup_numbers(lines: pd.DataFrame) -> pd.Series:
    """A new setup begins with each visit, and wherever the instrument's height changes."""
    state = lines.reindex(columns=["visit", "instrument_height_m"]).fillna(0.0)
    return (state != state.shift()).any(axis=1).cumsum()


def with_sets(observations: pd.DataFrame, file: str) -> pd.DataFrame:
    """Directions without a set share an orientation for as long as the station stays the same."""
    is_direction = observations["type"] == "direction"
    loose = observations[is_direction & (observations["set"] == "")]
    if len(loose) and (observations["set"][is_direction] != "").any():
        raise InputError(
            "{place}: this direction has no set, while others do. Fill it in.", place=loose["place"].iloc[0]
        )
    visits = (loose["from"] != loose["from"].shift()).groupby(loose["from"]).cumsum().astype(str)
    if loose.assign(set=visits).duplicated(["from", "set", "to"]).any():
        template = "{file}: a station aims twice at one point. With no column set, both count as one direction set."
        notify("assumption", template, file=file)
    observations.loc[loose.index, "set"] = visits
    return observations.assign(set=observations["set"].where(is_direction, ""))


def _notify_of_missing_heights(sloping: pd.DataFrame, file: str) -> None:
    """Where neither height is given they may be equal, and cancel. Where only one is, they do not."""
    missing = sloping.reindex(columns=list(ABOVE_MARKS)).isna()
    if len(sloping) and missing.all(axis=None):
        notify("assumption", "{file}: no heights of instrument and target are given. They are taken as 0.", file=file)
    elif len(stations := sloping["from"][missing.any(axis=1)].unique()):
        template = (
            "{file}: at these stations a height of the instrument or a target is missing, and taken as 0: {names}."
        )
        notify("warning", template, file=file, names=listing(stations, 10))
