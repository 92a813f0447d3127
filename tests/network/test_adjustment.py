from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from fmgis.errors import InputError
from fmgis.network import adjust
from fmgis.network.network import Network
from tests.network.figures import SQUARE, dense_statistics, every_sight, observe, places, scattered, with_blunder

BRACED = every_sight("ABCDE")


def assert_matches_dense(network):
    result = adjust(replace(network, sigma0_used="apriori"))
    cofactors, redundancy, tested, weights = dense_statistics(network, places(result))
    table = result.observations
    np.testing.assert_allclose(result.covariance(result.points["id"]), cofactors, atol=1e-5 * cofactors.max())
    np.testing.assert_allclose(
        result.points[["sy_mm", "sx_mm"]].to_numpy().ravel() ** 2, 1e6 * cofactors.diagonal(), rtol=1e-4
    )
    np.testing.assert_allclose(table["redundancy"], redundancy, atol=1e-5)
    per_unit = table["stdev"] / network.observations["stdev"]
    checked = table["w"].notna().to_numpy()
    w = (weights @ (table["residual"] / per_unit))[checked] / np.sqrt(tested[checked])
    np.testing.assert_allclose(table["w"][checked], w, atol=1e-3)
    np.testing.assert_allclose(
        (table["detectable_error"] / per_unit)[checked], 4.13 / np.sqrt(tested[checked]), rtol=1e-3
    )
    assert table["redundancy"].sum() == pytest.approx(result.degrees_of_freedom)


@settings(max_examples=6)
@given(st.integers(5, 90), st.integers(0, 999), st.booleans(), st.booleans())
def test_sparse_statistics_equal_the_dense_textbook_ones(count, seed, free, with_distances):
    truth, plan = scattered(count, seed, ("direction", "distance")[: 1 + with_distances])
    roles = {"datum": truth} if free else {"fixed": [min(truth), max(truth)]}
    assert_matches_dense(observe(truth, plan, seed=seed, **roles))


def test_correlated_observations_of_every_type_equal_the_dense_statistics():
    plan = [*BRACED, ("angle", "E", "A", "C"), ("azimuth", "B", "D"), ("easting", "C"), ("northing", "C")]
    chain = np.where(np.arange(len(plan) - 1) % 5, 0.4, 0)
    correlations = sparse.csr_array(np.diag(chain, 1) + np.diag(chain, -1))
    assert_matches_dense(observe(SQUARE, plan, fixed="A", seed=1, correlations=correlations))


def test_two_stations_that_see_every_point_leave_the_factor_sparse():
    truth = scattered(1500, 0)[0] | {"S": (-900, 7000), "T": (21000, 9000)}
    plan = [
        (kind, station, name)
        for station in "ST"
        for name in truth
        if name != station
        for kind in ("direction", "distance")
    ]
    result = adjust(observe(truth, plan, fixed="ST"))
    assert max(len(front.rows) for front in result.solution.normals._dissection.fronts) < 150
    np.testing.assert_allclose(places(result), list(truth.values()), atol=1e-6)


def test_a_partly_free_datum_moves_its_points_least_and_changes_no_residual():
    whole, part = (adjust(observe(SQUARE, BRACED, datum=datum, seed=2)) for datum in ("ABCDE", "ABE"))
    given = np.array([SQUARE[name] for name in "ABE"])
    moves, arms = places(part)[[0, 1, 4]] - given, given - given.mean(axis=0)
    np.testing.assert_allclose([*moves.sum(axis=0), (moves * arms[:, ::-1] * [1, -1]).sum()], 0, atol=1e-6)
    np.testing.assert_allclose(part.observations["residual"], whole.observations["residual"], atol=1e-5)
    assert whole.mean_precision_mm < part.mean_precision_mm
    np.testing.assert_allclose(places(adjust(observe(SQUARE, BRACED, fixed="AB", seed=2), "free")), places(whole))


def test_the_ellipse_of_a_polar_point_lies_across_its_sight():
    truth = {"A": (0, 0), "P": (1000 * np.sin(np.radians(30)), 1000 * np.cos(np.radians(30)))}
    result = adjust(observe(truth, [("azimuth", "A", "P"), ("distance", "A", "P")], fixed="A"))
    point = result.points.iloc[1]
    assert point[["ellipse_a_mm", "ellipse_b_mm", "ellipse_bearing_deg"]].tolist() == pytest.approx([8.72665, 4, 120])
    assert point["confidence_a_mm"] / point["ellipse_a_mm"] == pytest.approx(2.4477, abs=1e-4)
    assert result.mean_precision_mm == pytest.approx(np.sqrt((8.72665**2 + 16) / 2))
    assert result.model_test.passed is None and np.isnan(result.sigma0_aposteriori)


def test_the_model_test_is_an_f_test_when_sigma0_is_an_estimate():
    result = adjust(observe(SQUARE, BRACED, fixed="AB", seed=3, sigma0_freedom=12))
    limits = np.sqrt(stats.f.ppf([0.025, 0.975], result.degrees_of_freedom, 12))
    assert [result.model_test.lower, result.model_test.upper] == pytest.approx(limits)


def test_the_abstract_closes_on_the_true_bearings():
    abstract = adjust(observe(SQUARE, BRACED, fixed="AB", seed=4, angle_unit="deg")).station_abstract()
    np.testing.assert_allclose(abstract["observed_deg"] + abstract["residual_arcsec"] / 3600, abstract["adjusted_deg"])
    np.testing.assert_allclose(abstract["orientation_deg"], 37, atol=0.002)
    assert abstract.groupby("from")["orientation_deg"].std().max() < 1e-9
    assert abstract[["bearing_deg", "side_m"]].iloc[0].tolist() == pytest.approx([86.82017, 901.38782])


def test_what_is_left_out_is_listed_with_its_reason():
    truth = SQUARE | {"F": (5, 500), "X": (1, 1), "U": (2, 2)}
    plan = [*BRACED, ("direction", "F", "A"), ("distance", "A", "X"), ("distance", "E", "B")]
    network = with_blunder(observe(truth, plan, fixed="ABF", gross_limit_m=1.0), len(plan) - 1, 1.2)
    result = adjust(replace(network, points=network.points[network.points["id"] != "X"]))
    notes = result.observations["note"].tolist()
    assert notes[:-3] == [""] * len(BRACED)
    assert all(words in note for words, note in zip(["only one", "not declared", "gross"], notes[-3:], strict=True))
    assert result.points["role"].iloc[-1] == "unused"
    assert [str(notice).rpartition(": ")[2] for notice in result.notices[1:]] == ["X.", "U."]


FAR = SQUARE | {"F": (3000, 0), "G": (3000, 900), "H": (2200, 500)}


@pytest.mark.parametrize("roles", [{"fixed": "AB"}, {"datum": FAR}, {"fixed": "AB", "unknown": "CFGH"}])
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ([("distance", "C", "F")], "not determine the point F[.,]"),
        ([("direction", "C", "F"), ("direction", "B", "G")], "not determine the points F, G[.,]"),
        ([("direction", "F", "A"), ("direction", "F", "C")], "not determine the point F[.,]"),
        (every_sight("CFGH", ["distance"]), "not determine the points F, G, H[.,]"),
        (every_sight("FGH"), "the points F, G, H are disconnected"),
    ],
)
def test_a_failure_names_the_points_that_are_loose(roles, more, cause):
    with pytest.raises(InputError, match=cause):
        adjust(observe(FAR, BRACED + more, seed=5, **roles))


def test_a_point_with_observed_coordinates_alone_is_their_mean():
    network = observe(FAR, BRACED + [("easting", "F"), ("northing", "F")] * 2, fixed="AB", seed=8)
    means = network.observations["value"].to_numpy()[-4:].reshape(2, 2).mean(axis=0)
    assert places(adjust(network))[5] == pytest.approx(means, abs=1e-7)


def test_a_missing_datum_is_named_with_its_defect():
    with pytest.raises(InputError, match=r"can turn \(datum defect 1\)"):
        adjust(observe(SQUARE, BRACED, fixed="A"))


def test_bad_approximate_coordinates_are_named_when_screening_takes_a_point_away():
    network = observe(SQUARE, BRACED, fixed="AB", gross_limit_m=1.0)
    network.points.loc[4, "easting"] += 40
    with pytest.raises(InputError, match=r"determine E\..*miss the approximate coordinates by more than 1 m"):
        adjust(network)


def test_the_observation_that_stops_convergence_is_named_and_snooped():
    row = BRACED.index(("distance", "C", "E"))
    network = with_blunder(observe(SQUARE, BRACED, fixed="AB", seed=6), row, 70_000)
    with pytest.raises(InputError, match="the distance C → E stops the adjustment from converging"):
        adjust(network)
    assert adjust(network, snoop=True).outliers["row"].tolist() == [row]


def test_weights_too_far_apart_to_compute_with_are_refused():
    network = observe(SQUARE, BRACED, fixed="AB", seed=7)
    row = BRACED.index(("distance", "C", "E"))
    network.observations.loc[row, "stdev"] = 1e-12
    with pytest.raises(InputError, match="C → E"):
        adjust(network)


@pytest.mark.parametrize(("kind", "words"), [("slope_distance", "eğik kenar"), ("direction", "doğrultu")])
def test_a_faulty_observation_is_named_in_turkish(monkeypatch, kind, words):
    monkeypatch.setenv("FMGIS_LANGUAGE", "tr")
    sights = pd.DataFrame({"type": [kind], "from": "A", "to": "B", "value": 10.0, "stdev": 0.0})
    with pytest.raises(InputError, match=f"^network: A → B {words} ölçüsü için sıfırdan büyük"):
        Network(pd.DataFrame({"id": ["A", "B"]}), sights)
