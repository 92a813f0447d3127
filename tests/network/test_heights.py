"""Trigonometric heights: on a level line worked out by hand, and on a survey that is simulated in space."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fmgis import adjust, read_network
from fmgis.sample.field_book import COLLIMATION_CC, INDEX_CC, ROUND_STDEV_CC, Conditions, traverse_tables
from fmgis.sample.network import FieldBook
from tests.network.figures import observe, said

LINE = {"A": (0, 0), "P": (100, 0), "Q": (200, 0), "B": (300, 0)}


def levelled(differences, heights=(10, np.nan, np.nan, 13.006), fixed="AB"):
    """Level sights without curvature, so that the target's height alone makes each difference."""
    plan = [(kind, *sight) for sight in differences for kind in ("distance", "azimuth")]
    network = observe(LINE, plan, fixed=fixed, refraction=1.0, sigma0_used="apriori")
    poles = np.repeat([5 - difference for difference in differences.values()], 2)
    table = network.observations.assign(
        zenith_deg=90.0, zenith_stdev_deg=1e-9, instrument_height_m=5.0, target_height_m=poles
    )
    return replace(network, observations=table, points=network.points.assign(height_m=heights))


BOTH_WAYS = {"AP": 1.0, "PA": -1.0, "PQ": 1.0, "QP": -1.0, "QB": 1.0, "BQ": -1.0}


def test_a_misclosure_is_shared_out_among_equal_sights():
    heights = adjust(levelled({"AP": 1.0, "PQ": 1.0, "QB": 1.0})).heights
    assert heights.points["height_m"].tolist() == pytest.approx([10, 11.002, 12.004, 13.006])
    # Each sight has two taped heights of 2 mm. A point's variance is that of 1 and 2 sights side by side.
    assert heights.points["height_stdev_mm"].tolist() == pytest.approx(
        [0, (16 / 3) ** 0.5, (16 / 3) ** 0.5, 0], rel=1e-3
    )
    route = heights.routes.iloc[0]
    assert route[["start", "through", "end", "verdict"]].tolist() == ["A", "P Q", "B", "within limits"]
    assert route[["length_m", "misclosure_mm", "limit_mm"]].tolist() == pytest.approx(
        [300, 6, 3.29 * 24**0.5], rel=1e-3
    )


def test_a_loop_closes_on_itself_without_its_stem():
    heights = adjust(levelled({"AP": 1.0, "PQ": 1.0, "QB": 1.0, "BP": -2.05}, fixed="A")).heights
    assert heights.routes[["start", "through", "end", "verdict"]].to_numpy().tolist() == [["P", "Q B", "P", "exceeded"]]
    assert heights.routes["misclosure_mm"].item() == pytest.approx(50)


def test_a_wrong_prism_height_is_marked_and_snooping_removes_it():
    network = levelled(BOTH_WAYS | {"PQ": 1.3}, heights=(10, np.nan, np.nan, 13))
    marked, snooped = adjust(network), adjust(network, snoop=True)
    assert marked.heights.reciprocal["misclosure_mm"].tolist() == pytest.approx([0, 300, 0], abs=1e-6)
    assert "do not close within their limit: P → Q, A → B" in said(marked)
    assert "left out as outliers: P → Q." in said(snooped)
    assert snooped.points["height_m"].tolist() == pytest.approx([10, 11, 12, 13])


def test_snooping_removes_none_of_sights_that_are_equally_likely():
    result = adjust(levelled({"AP": 1.0, "PQ": 1.3, "QB": 1.0}), snoop=True)
    assert set(result.heights.differences["status"]) == {"suspect"}


@pytest.mark.parametrize(
    ("given", "expected", "notice"),
    [
        ((10, 0, 0, 0), [10, 11, 12, 13], "0 is taken as unknown: P, Q, B"),
        ((10, 11.4, 50, np.nan), [10, 11, 12, 13], "over 1 m from their given heights, which were not used: Q."),
        ((np.nan, 21, np.nan, np.nan), [20, 21, 22, 23], "carried from P"),
        (np.nan, [np.nan] * 4, "only their differences are given"),
    ],
)
def test_only_a_known_height_is_held(given, expected, notice):
    result = adjust(levelled(BOTH_WAYS, given))
    np.testing.assert_allclose(result.points["height_m"].astype(float), expected)
    assert notice in said(result)


def test_a_benchmark_is_held_though_its_place_is_new():
    network = levelled({"AP": 1.0, "PQ": 1.0, "QB": 1.0}, (10, np.nan, 12.004, np.nan))
    network = replace(network, points=network.points.assign(benchmark=[False, False, True, False]))
    assert adjust(network).points["height_m"][1:3].tolist() == pytest.approx([11.002, 12.004])


def surveyed(folder, seed, conditions, edit=lambda book: book, **how):
    tables, truth = traverse_tables(seed, conditions, shift_east=100_000, **how)
    result = adjust(read_network(FieldBook(tables | {"ölçüler": edit(tables["ölçüler"])}, truth).write(folder)))
    points = result.points.set_index("id").query("role == 'new'")
    return result, points, 1000 * (points[truth.columns] - truth.loc[points.index])


EXACT = Conditions(noise=0, tape_m=0, refraction_stdev=0)


def test_a_raw_field_book_without_noise_returns_the_truth(tmp_path):
    result, _, errors_mm = surveyed(tmp_path, 0, EXACT)
    assert errors_mm.abs().max(axis=None, skipna=False) < 0.3
    stations = result.network.rounds.stations
    np.testing.assert_allclose(stations["index_cc"], INDEX_CC, atol=0.1)
    np.testing.assert_allclose(stations["collimation_cc"], COLLIMATION_CC, atol=2)  # the trunnion's tilt is in it


def test_a_distance_that_lies_in_the_plane_is_not_taken_for_one_on_the_ground(tmp_path):
    result, *_ = surveyed(tmp_path, 0, EXACT)
    table = result.network.observations.assign(value=result.reductions.values).replace("slope_distance", "distance")
    reduced = adjust(replace(result.network, observations=table, reduced=True))
    np.testing.assert_allclose(reduced.points["height_m"], result.points["height_m"], atol=1e-4, rtol=0)


def test_a_sight_without_a_distance_takes_its_length_from_the_coordinates(tmp_path):
    def no_way_back(book):
        is_back = book["B.N."] < book["D.N."].ffill()
        return book.assign(**{"Eğik Mesafe": book["Eğik Mesafe"].mask(is_back & book["B.N."].str.startswith("P"))})

    result, *_ = surveyed(tmp_path, 0, EXACT, no_way_back)
    assert len(result.heights.reciprocal) == 6
    assert result.heights.reciprocal["misclosure_mm"].abs().max() < 0.1


@pytest.mark.slow
def test_raw_field_books_return_the_truth_within_their_stated_errors(tmp_path):
    scores, shown = [], []
    for seed in range(6):
        result, points, errors_mm = surveyed(tmp_path, seed, Conditions(), rounds=3)
        ratios = [result.model_test.ratio] * 2 + [result.heights.model_test.ratio]
        scores.append(errors_mm * ratios / points[["sy_mm", "sx_mm", "height_stdev_mm"]].to_numpy())
        shown.append(result.network.rounds.precision["round_stdev"][:2])
    # By σ₀ the scores are normal, which so few books can show. benchmarks/field_book_accuracy.py tests those by m₀.
    assert np.sqrt((pd.concat(scores) ** 2).mean()).between(0.7, 1.4).all()
    assert np.sqrt(np.mean(np.square(shown), axis=0)) == pytest.approx([ROUND_STDEV_CC] * 2, rel=0.2)
