"""Synthetic cliffs and sinkholes, beside the roofs and the low noise that look like them."""

import numpy as np
import pytest

from fmgis.terrain.ground_filter.classify import classify_points
from fmgis.terrain.ground_filter.steps import Constants
from tests.terrain.ground_filter.scenes import GROUND, LOW_NOISE, landform

PLATEAUS = {
    "wide": lambda x, y: x > 60,
    "narrower than the opening's window": lambda x, y: x > 90,
    "winding": lambda x, y: x > 60 + 15 * np.sin(y / 15),
    "winding and narrow": lambda x, y: x > 82 + 10 * np.sin(y / 15),
    "bulging": lambda x, y: x > 55 + 0.003 * y**2,
    "across a corner": lambda x, y: x + y > 140,
}
HALLS = {
    "long": lambda x, y: (x > 75) & (abs(y) < 75),
    "a sliver": lambda x, y: (x > 90) & (abs(y) < 40),
    "in a corner": lambda x, y: (x > 60) & (y > 45),
    "long, in a corner": lambda x, y: (x > 65) & (y > -50),
}


def classes_of(xyz, east=256, north=256):
    return classify_points(xyz + np.array([east, north, 0]), Constants())


@pytest.mark.parametrize("top", PLATEAUS.values(), ids=PLATEAUS)
def test_a_sloping_plateau_at_the_edge_is_ground(top):
    xyz, known = landform(lambda x, y: top(x, y) * (20 + 0.1 * (x - 80)), 0.5)
    assert (classes_of(xyz)[top(*xyz.T[:2]) & (known == GROUND)] == GROUND).mean() > 0.95


@pytest.mark.parametrize("roof", HALLS.values(), ids=HALLS)
def test_a_hall_at_the_edge_is_not(roof):
    xyz, _ = landform(lambda x, y: 12.0 * roof(x, y), 0.5, trees=0.01)
    assert (classes_of(xyz)[roof(*xyz.T[:2])] == GROUND).mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("raised", "is_ground"),
    [
        (lambda x, y: (x > 90) & (abs(y) < 120), True),
        (lambda x, y: (abs(x) < 30) & (abs(y) < 110), True),
        (lambda x, y: (abs(x) < 30) & (abs(y) < 95), False),
        (lambda x, y: (abs(x) < 25) & (y > -60), False),
    ],
    ids=["plateau", "table mountain", "hall", "hall at the edge"],
)
def test_a_long_surface_is_judged_alike_wherever_the_tiles_meet(raised, is_ground):
    xyz, known = landform(lambda x, y: 20.0 * raised(x, y), 0.2, half=130, trees=0.01)
    whole = classes_of(xyz)
    assert (whole[raised(*xyz.T[:2]) & (known == GROUND)] == GROUND).mean() == pytest.approx(float(is_ground), abs=0.05)
    for north in -80, 40:
        np.testing.assert_array_equal(classes_of(xyz, north=north), whole)


@pytest.mark.parametrize("density", [1, 6])
@pytest.mark.parametrize(
    ("radius", "depth", "steepness"), [(7, 4, 99), (12, 15, 99), (17, 30, 99), (15, 15, 4), (8, 24, 3)]
)
def test_a_wooded_sinkhole_keeps_its_floor(radius, depth, steepness, density):
    xyz, known = landform(lambda x, y: -np.clip(steepness * (radius - np.hypot(x, y)), 0, depth), density, half=40)
    found, inside = classes_of(xyz), np.hypot(*xyz.T[:2]) < radius - 2
    assert not (found == LOW_NOISE).any()
    assert (found[inside & (known == GROUND)] == GROUND).mean() > 0.9


@pytest.mark.parametrize(("steepness", "density", "half"), [(5, 1, 108), (5, 1, 54), (2, 6, 54)])
def test_close_sinkholes_keep_their_floors_and_the_land_between(steepness, density, half):
    def height(x, y):
        return -np.clip(steepness * (10 - np.hypot(x % 36 - 18, y % 36 - 18)), 0, 12)

    xyz, known = landform(height, density, half=half, trees=0.6)
    found = classes_of(xyz)
    for level in 0, -12:
        assert (found[(known == GROUND) & (height(*xyz.T[:2]) == level)] == GROUND).mean() > 0.95


@pytest.mark.parametrize(("density", "trees"), [(1, 0.01), (12, 0.01), (12, 0.9)])
def test_a_smooth_sheet_under_the_grounds_own_returns_is_noise(density, trees):
    xyz, _ = landform(lambda x, y: 0, density, half=35, trees=trees)
    false = (np.hypot(*xyz.T[:2]) < 6) & (np.arange(len(xyz)) % 2 == 0)
    xyz[false, 2] = 292
    np.testing.assert_array_equal(classes_of(xyz) == LOW_NOISE, false)
