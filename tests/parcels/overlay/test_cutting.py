"""The compiled overlay on layers that are made to be awkward. GEOS is the oracle."""

from fractions import Fraction

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from fmgis import measure_area, overlay_areas
from fmgis.parcels.overlay import linework, noding

ORIGIN = np.array([610_000.0, 4_400_000.0])  # far from the meridian, where true and grid areas differ most
FRAME = shapely.box(0, 0, 1000, 1000)


def cells(random, count=12):
    return shapely.intersection(
        shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 1000, (count, 2)))).geoms, FRAME
    )


def merged(random, shapes, count):
    """Unions of shapes chosen at random, so with holes, several parts, and parts that touch at a corner."""
    group = random.integers(0, count + 1, len(shapes))
    return np.array([shapely.union_all(shapes[group == number]) for number in np.unique(group[group < count])])


def squares(count):
    west, south = np.mgrid[:count, :count].reshape(2, -1) * 960 / count
    return shapely.box(west, south, west + 960 / count, south + 960 / count)


def turned(shapes, angle):
    return shapely.transform(shapes, lambda xy: xy @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def shaken(shapes, random):
    pace = random.uniform(1, 9, 2)
    return shapely.transform(shapes, lambda xy: xy + 2e-9 * np.sin(xy * pace))


def unrelated(random):
    return merged(random, cells(random), 6), merged(random, cells(random, 30), 12)


def shared_borders(random):
    common = cells(random, 25)
    return merged(random, common, 4), merged(random, common, 8)


def on_a_lattice(random):
    return merged(random, squares(6), 2), merged(random, squares(8), 3)


def on_a_turned_lattice(random):
    """Edges that lie on each other but for round-off."""
    angle = random.uniform(0, 2)
    return [turned(shapes, angle) for shapes in on_a_lattice(random)]


def redrawn(random):
    """The same borders with other corners, each a few last bits from the line."""
    parcels, zones = shared_borders(random)
    return parcels, shaken(shapely.segmentize(zones, 90), random)


def copied(random):
    """Many zones on each other, all but for the last bits, which is the worst for rounded crossings."""
    common = cells(random, 3)
    return common, np.concatenate([shaken(shapely.segmentize(common, step), random) for step in (170, 290, 410, 2000)])


def overlapping(random):
    """The long rings are those whose corners are skipped by blocks."""
    discs = shapely.buffer(shapely.points(random.uniform(0, 1000, (6, 2))), random.uniform(50, 600, 6), quad_segs=150)
    return cells(random), np.append(shapely.difference(discs[0], discs[1]), discs[2:])


KINDS = [unrelated, shared_borders, on_a_lattice, on_a_turned_lattice, redrawn, copied, overlapping]


def layers(kind, seed, crs=5254):
    for shapes in kind(np.random.default_rng(seed)):
        shapes = gpd.GeoSeries(shapely.transform(shapes, lambda xy: xy + ORIGIN), crs=5254).to_crs(crs)
        shapes = shapes.make_valid(method="structure", keep_collapsed=False)
        yield gpd.GeoDataFrame({"zone": np.arange(len(shapes)) % 7}, geometry=shapes)[~shapes.is_empty]


def check_against_geos(parcels, zones):
    pieces = overlay_areas(parcels, zones, "zone", sliver_m2=0)
    true = pieces.groupby("parcel_id")["geodesic_m2"].sum()
    assert true.to_numpy() == pytest.approx(measure_area(parcels).to_numpy(), rel=1e-12)
    assert pieces.is_valid.all()
    assert (pieces["geodesic_m2"] > 0).all()

    # On a grid of some nanometres, for on such layers GEOS itself can go wrong in floats.
    grid, m2 = (1e-13, 1e-10) if parcels.crs.is_geographic else (1e-8, 1)
    rest, expected, found = parcels.geometry.to_numpy(), np.zeros((len(parcels), 8)), np.zeros((len(parcels), 8))
    for zone, shape in zip(zones["zone"], zones.geometry, strict=True):
        before, rest = rest, shapely.difference(rest, shape, grid_size=grid)
        rest = np.array(
            [shapely.MultiPolygon([part for part in shapely.get_parts(each) if part.area]) for each in rest]
        )
        expected[:, zone] += shapely.area(before) - shapely.area(rest)
    expected[:, 7] = shapely.area(rest)
    drawn = shapely.area(pieces.geometry.to_numpy())
    found[parcels.index.get_indexer(pieces["parcel_id"]), pieces["zone"].fillna(7).to_numpy(int)] = drawn
    assert found == pytest.approx(expected, abs=1e-3 * m2)
    if "grid_m2" in pieces:
        assert pieces["grid_m2"].to_numpy() == pytest.approx(drawn, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.sampled_from(KINDS), st.integers(0, 10_000), st.sampled_from([5254, 5252]))
def test_pieces_are_valid_add_up_and_equal_those_of_geos(kind, seed, crs):
    check_against_geos(*layers(kind, seed, crs))


@pytest.mark.parametrize("kind", [unrelated, overlapping, on_a_lattice])
def test_geos_takes_over_where_lines_do_not_settle(kind, monkeypatch):
    monkeypatch.setattr(noding, "MOST_ROUNDS", 1)
    check_against_geos(*layers(kind, 1))


def test_the_size_of_a_run_changes_nothing(monkeypatch):
    parcels, zones = layers(overlapping, 2)
    whole = overlay_areas(parcels, zones, "zone")
    monkeypatch.setattr(linework, "POINTS_AT_ONCE", 150)
    assert overlay_areas(parcels, zones, "zone").equals(whole)


def test_the_side_of_a_line_is_that_of_exact_fractions():
    random, sides = np.random.default_rng(1), []
    for _ in range(500):
        a, b = random.normal(0, 10.0 ** random.integers(-3, 7), (2, 2)) @ [1, 1j]
        c = a + (b - a) * random.choice([0.5, 1, 2, random.uniform(-1, 2)])
        (ax, ay), (bx, by), (cx, cy) = ((Fraction(p.real), Fraction(p.imag)) for p in (a, b, c))
        sides.append(np.sign((bx - ax) * (cy - ay) - (by - ay) * (cx - ax)))
        assert noding._side(a, b, c) == sides[-1]
    assert set(sides) == {-1, 0, 1}
