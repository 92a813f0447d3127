"""Raw circle readings: which face and round each belongs to, and the mean of each pair of faces.

A table of readings has the columns of a network's observations, with `zenith` as one more type, and also: the `line`
of the field book, the `setup` of the instrument, and the `face` (1, 2, or 0 where the book does not say).
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from fmgis.core.notices import notify
from fmgis.errors import InputError
from fmgis.messages import tr
from fmgis.network.network import PER_DEGREE, turned

# 0.1 gon is far beyond the errors of any theodolite: readings that differ by more are not of one sight.
GROSS_DEG = 0.09


def with_faces(readings: pd.DataFrame) -> pd.DataFrame:
    """With the `face` and `round` of each direction, the face of each zenith angle, and the `sine` of each line's."""
    is_zenith, is_direction = readings["type"] == "zenith", readings["type"] == "direction"
    angles = readings["value"][is_zenith & (readings["value"] != 0)]
    if (angles < 0).any() or (np.abs(np.sin(np.radians(angles))) < 0.5).mean() > 0.5:
        raise InputError(
            "{place}: the vertical angles seem to count from the horizon. Give zenith angles, which are 100 gon for a "
            "level sight.",
            place=readings["place"][angles.idxmin()],
        )
    beyond = is_zenith & (readings["value"] > 180)
    for place in readings["place"][beyond & (readings["face"] == 1)][:1]:
        raise InputError(
            "{place}: this zenith angle is beyond 200 gon, but is marked as face I. Correct one of them.", place=place
        )
    faces = readings["face"].mask(is_zenith & (readings["face"] == 0), 1 + beyond)
    zeniths = readings.assign(face=faces)[is_zenith]
    by_zenith = readings["line"].map(zeniths.drop_duplicates("line", keep=False).set_index("line")["face"]).fillna(0)
    sines = np.abs(np.sin(np.radians(zeniths.groupby("line")["value"].first())))
    readings = readings.assign(
        face=faces.mask(faces == 0, by_zenith).astype(int), round=0, sine=readings["line"].map(sines).fillna(1.0)
    )
    if is_direction.any():
        readings.loc[is_direction, ["face", "round"]] = _faces_and_rounds(readings[is_direction])
    return readings


def has_two_faces(readings: pd.DataFrame) -> bool:
    """Whether a set holds both. Faces that stand in sets of their own each get an orientation, and need no means."""
    circles = readings[readings["type"].isin(["direction", "zenith"])]
    return bool((circles.groupby(["setup", "set", "type"])["face"].nunique() == 2).any())


def paired(readings: pd.DataFrame, target: str) -> pd.DataFrame:
    """A row for each `target` of each round: its mean `value`, in face I, and half its faces' difference, the `error`.

    A reading in one face has no error of its own. It is corrected by its setup's, or else the book's, and its
    `weight` is half.
    """
    keys = ["setup", "round", target]
    first = readings.groupby([*keys, "face"])["value"].transform("first")
    refuse_gross(readings, turned(readings["value"] - first), tr("an earlier reading in the same round and face"))
    values = (first + turned(readings["value"] - first)).groupby([readings[key] for key in (*keys, "face")]).mean()
    pairs = readings.drop_duplicates(keys).set_index(keys)
    one, two = values.unstack().reindex(index=pairs.index, columns=[1, 2]).to_numpy().T
    pairs, both = pairs.reset_index(), ~np.isnan(one + two)
    if (pairs["type"] == "zenith").any():
        two, sine = np.minimum(two, 360 - two), np.ones(len(pairs))
    else:
        # Some instruments store face II already turned by 200 gon.
        is_turned = 2 * (np.abs(turned(one - two)) < 90).sum() > both.sum()
        two, sine = two + (0 if is_turned else 180), pairs["sine"].to_numpy()
    refuse_gross(pairs, turned(one - two) / 2, tr("the mean of its two faces"))
    errors = pd.Series(turned(one - two) / 2 * sine)  # a collimation error c turns a direction by c / sin z
    usual = errors.groupby(pairs["setup"]).transform("mean").fillna(errors.mean()).fillna(0.0)
    corrections = errors.fillna(usual) / sine
    means = np.where(np.isnan(one), two + corrections, one - corrections)
    return pairs.assign(value=means, error=errors, weight=np.where(both, 1.0, 0.5))


def refuse_gross(readings: pd.DataFrame, differences: np.ndarray, compared_with: str) -> None:
    if (np.abs(differences) > GROSS_DEG).any():
        worst = int(np.nanargmax(np.abs(differences)))
        one, gon = readings.iloc[worst], abs(differences[worst]) * PER_DEGREE["gon"]
        raise InputError(
            "{place}: the {type} {station} → {target} differs from {compared_with} by {gon:.4f} gon. Check its "
            "readings, and their target, face, round and unit.",
            place=one["place"],
            type=tr(one["type"]),
            station=one["from"],
            target=one["to"],
            compared_with=compared_with,
            gon=gon,
        )


def _faces_and_rounds(directions: pd.DataFrame) -> np.ndarray:
    """Where no set is named, a round ends when a target that has both its faces is read anew."""
    counts: dict[int, int] = defaultdict(int)
    rounds: dict[tuple[int, str | int], dict[str, dict[int, float]]] = defaultdict(dict)  # values by target and face
    found, guessed = [], False
    for setup, label, target, value, face in directions[["setup", "set", "to", "value", "face"]].to_numpy().tolist():
        earlier = rounds[setup, label or counts[setup]].setdefault(target, {})
        # The last reading of a round may close the horizon, on its first target in face II.
        if not label and len(earlier) == 2 and (face == 1 or not _agree(value, earlier[2])):
            counts[setup] += 1
            earlier = rounds[setup, counts[setup]].setdefault(target, {})
        if not face:
            face = 2 if 1 in earlier and _agree(value + 180, earlier[1], 50 * GROSS_DEG) else 1
            guessed |= face == 2
        earlier.setdefault(face, value)
        found.append((face, f"{setup} {label or counts[setup]}"))
    if guessed:
        notify("assumption", "No face is named, so the first of two opposite readings is taken as face I.")
    faces, labels = zip(*found, strict=True)
    return np.column_stack([faces, pd.factorize(np.array(labels))[0]])


def _agree(one: float, other: float, within: float = GROSS_DEG) -> bool:
    return abs((one - other + 180) % 360 - 180) < within
