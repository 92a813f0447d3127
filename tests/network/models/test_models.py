"""Snooping and the three models, on plane figures and on the simulated survey 100 km from the central meridian."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from fmgis import adjust, read_network
from fmgis.errors import InputError
from fmgis.network import adjust_in_two_steps
from fmgis.sample.network import BAD_DIRECTION, BAD_DIRECTION_CC, MOVED_CONTROL, survey
from tests.network.figures import SQUARE, every_sight, observe, places, scattered, with_blunder

BRACED = every_sight("ABCDE")
FAR_EAST = 100_000.0


def simulated(folder, **how):
    made = survey(shift_east=FAR_EAST, **how)
    return read_network(made.write(folder)), made.truth[["easting", "northing"]].to_numpy()


def in_ellipses(result, truth):
    """Each new point's error, as a share of its confidence ellipse."""
    points = result.points
    turned = (places(result) - truth) @ [1j, 1] * np.exp(-1j * np.radians(points["ellipse_bearing_deg"].to_numpy()))
    shares = 1000 * np.hypot(turned.real / points["confidence_a_mm"], turned.imag / points["confidence_b_mm"])
    return shares[points["role"] == "new"]


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("survey"), exact_control=True)


def test_the_chain_finds_the_bad_direction_and_the_moved_control(faulty):
    network, truth = faulty
    result = adjust(network, "hierarchical")
    sides = result.reductions.distances["plane_m"]
    assert 5000 < sides.min() < sides.max() < 7000
    assert result.outliers[["from", "to", "action"]].to_numpy().tolist() == [[*BAD_DIRECTION, "removed"]]
    assert result.outliers["error"].item() == pytest.approx(BAD_DIRECTION_CC, abs=7)
    control = result.hierarchy.control.set_index("id")
    assert (
        control.index[control["verdict"] != "passed"].tolist()
        == control.index[~control["held"]].tolist()
        == [MOVED_CONTROL]
    )
    assert result.hierarchy.doubtful["shift_mm"].item() == pytest.approx(300, abs=30)
    assert result.model_test.passed and not result.hierarchy.scale_test.significant
    assert in_ellipses(result, truth).max() < 1.3


def test_without_noise_the_chain_recovers_the_truth(tmp_path):
    network, truth = simulated(tmp_path, noise=False, exact_control=True)
    result = adjust(network, "hierarchical")
    assert len(result.outliers) == 1
    np.testing.assert_allclose(places(result), truth, atol=0.0002, rtol=0)
    rough = network.starting_at(np.where(network.with_role("fixed")[:, None], truth, truth + np.array([400, -300])))
    np.testing.assert_allclose(places(adjust(rough, snoop=True)), truth, atol=0.0002, rtol=0)


@pytest.mark.slow
def test_about_95_percent_of_true_points_lie_in_their_ellipses(tmp_path):
    exact, truth = simulated(tmp_path, noise=False, exact_control=True, faults=False)
    plane = adjust(exact).reductions.values
    table = exact.observations.replace({"type": {"slope_distance": "distance"}})
    exact, random, shares = replace(exact.starting_at(truth), reduced=True), np.random.default_rng(0), []
    for _ in range(60):
        noisy = replace(exact, observations=table.assign(value=random.normal(plane, table["stdev"])))
        shares.extend(in_ellipses(adjust(noisy), truth))
    assert np.mean(np.array(shares) < 1) == pytest.approx(0.95, abs=0.03)


def test_a_wrong_scale_of_the_distances_is_significant():
    network = observe(SQUARE, BRACED, fixed="ABCD", seed=1)
    stretched = network.observations["value"] * np.where(network.of_type("distance"), 1 + 30e-6, 1)
    result = adjust(replace(network, observations=network.observations.assign(value=stretched)), "hierarchical")
    assert result.hierarchy.scale_test.significant and result.hierarchy.control["held"].all()
    assert result.hierarchy.scale_test.difference_ppm == pytest.approx(30, abs=5)


def moved(fixed, by):
    network = observe(SQUARE, BRACED, fixed=fixed, seed=1, gross_limit_m=1.0)
    network.points.loc[2, "easting"] += by
    return network


def test_control_that_moved_beyond_the_gross_limit_costs_no_observation():
    result = adjust(moved("ABCD", 5.0), "hierarchical")
    assert result.network.used.all()
    np.testing.assert_allclose(places(result), list(SQUARE.values()), atol=0.01)


def test_a_failed_point_can_be_kept_and_a_sound_one_doubted():
    network = moved("ABCD", 0.2)
    result = adjust(network, "hierarchical", keep_fixed=["C"], doubtful=["A"])
    np.testing.assert_allclose(places(result), places(adjust(network)), atol=1e-6)
    trials = result.hierarchy.doubtful.set_index("id")
    assert trials.index.tolist() == ["A", "C"]
    assert trials["sigma0_ratio_freed"]["C"] < 1.5 < trials["sigma0_ratio_freed"]["A"]
    with pytest.raises(InputError, match="no control point 'E'"):
        adjust(network, "hierarchical", keep_fixed=["E"])


def test_three_control_points_cannot_say_which_one_moved():
    result = adjust(moved("ABC", 0.3), "hierarchical")
    assert result.hierarchy.control["held"].all() and not result.model_test.passed
    assert any("too few sound points" in str(notice) for notice in result.notices)


def test_outliers_go_one_at_a_time_and_no_sound_observation_with_them():
    truth, plan = scattered(30, 2)
    rows = [plan.index(step) for step in [("distance", "P014", "P015"), ("direction", "P014", "P020")]]
    network = with_blunder(with_blunder(observe(truth, plan, datum=truth, seed=2), rows[0], 0.3), rows[1], 0.01)
    assert (adjust(network).observations["status"] == "suspect").sum() > 1
    result = adjust(network, snoop=True)
    assert result.outliers["row"].tolist() == rows and result.model_test.passed


@pytest.mark.parametrize("model", ["stated", "hierarchical"])
def test_an_outlier_whose_loss_would_weaken_the_network_is_kept_for_re_measurement(model):
    plan = BRACED + [("distance", name, "F") for name in "BCD"]
    network = observe(SQUARE | {"F": (1500, 1500)}, plan, fixed="ABCD", seed=1)
    result = adjust(with_blunder(network, len(plan) - 2, 0.2), model, snoop=True)
    assert result.outliers[["to", "action", "rivals"]].to_numpy().tolist() == [["F", "re-measure", 2]]
    assert result.network.used.all() and result.observations["status"][result.outliers["row"].item()] == "re-measure"


def with_uncertain_control(kinds, exact=""):
    truth, plan = scattered(16, 4, kinds)
    fixed, random = ["P000", "P003", "P012", "P015"], np.random.default_rng(4)
    network = observe(truth, plan, fixed=fixed, seed=4)
    root = (
        random.normal(0, 0.003, (32, 32))
        * np.repeat(network.points["id"].isin(set(fixed) - {exact}), 2).to_numpy()[:, None]
    )
    network = network.starting_at(network.coordinates + (root @ random.normal(size=32)).reshape(-1, 2))
    return replace(network, control_covariance=sparse.csr_array(root @ root.T))


@pytest.mark.parametrize(
    ("kinds", "exact"), [(("direction", "distance"), ""), (("direction",), ""), (("direction", "distance"), "P003")]
)
def test_the_dynamic_model_is_the_same_in_one_step_and_in_two(kinds, exact):
    network = with_uncertain_control(kinds, exact)
    one, two = adjust(network, "dynamic"), adjust_in_two_steps(network)
    np.testing.assert_allclose(places(one), places(two), atol=2e-6, rtol=0)
    errors = ["sx_mm", "sy_mm", "cxy_mm2"]
    np.testing.assert_allclose(one.points[errors], two.points[errors], atol=0.005, rtol=1e-4)
    assert one.degrees_of_freedom == two.degrees_of_freedom
    assert one.model_test.ratio == pytest.approx(two.model_test.ratio, rel=1e-5)


def test_the_semi_dynamic_model_has_the_dynamic_new_points_and_the_given_control():
    network = with_uncertain_control(("direction", "distance"))
    dynamic, semi, control = adjust(network, "dynamic"), adjust(network, "semi-dynamic"), network.with_role("fixed")
    assert semi.points[~control].equals(dynamic.points[~control])
    assert (places(semi)[control] == network.coordinates[control]).all()
    assert np.abs(places(dynamic) - network.coordinates)[control].max() > 0.005
    pairs, covariance = np.repeat(control, 2), semi.covariance(semi.points["id"])
    np.testing.assert_allclose(covariance[pairs][:, pairs], network.control_covariance.toarray()[pairs][:, pairs])
    assert np.linalg.eigvalsh(covariance)[0] > 0

    # So lenient that no sound point or observation fails by chance, and the models have the same data.
    models = adjust(replace(network, confidence=0.9999), "hierarchical").hierarchy.comparison.models.set_index("model")
    assert models["sigma0_ratio"].tolist()[1:] == pytest.approx([dynamic.model_test.ratio] * 3, rel=1e-5)
    assert (models["largest_control_shift_mm"] > 0).tolist() == [False, True, True, False]


def test_control_that_snooping_rejects_does_not_keep_its_coordinates():
    network = replace(moved("ABCD", 0.3), control_covariance=sparse.csr_array(np.eye(10) * 0.005**2))
    result = adjust(network, "semi-dynamic", snoop=True)
    assert result.points["role"].tolist() == ["control", "control", "new", "control", "new"]
    np.testing.assert_allclose(places(result), list(SQUARE.values()), atol=0.01)


def test_observed_coordinates_are_control_too():
    plan = BRACED + [(axis, name) for name in "ABCD" for axis in ("easting", "northing")]
    network = observe(SQUARE, plan, seed=5)
    np.testing.assert_allclose(places(adjust_in_two_steps(network)), places(adjust(network)), atol=2e-6, rtol=0)
    held = places(adjust(network, "hierarchical"))[:4]
    assert held.ravel().tolist() == network.observations["value"][-8:].tolist()


def test_the_dynamic_model_asks_for_the_precision_of_the_control():
    with pytest.raises(InputError, match="how precise the control is"):
        adjust(observe(SQUARE, BRACED, fixed="AB"), "dynamic")


def test_a_folder_is_adjusted_as_the_network_that_it_holds(tmp_path):
    network, _ = simulated(tmp_path, faults=False)
    assert adjust(str(tmp_path), "dynamic").points.equals(adjust(network, "dynamic").points)
    assert adjust_in_two_steps(tmp_path).points.equals(adjust_in_two_steps(network).points)
    with pytest.raises(InputError, match="absent"):
        adjust(tmp_path / "absent")


@pytest.mark.slow
def test_the_two_steps_need_only_a_plain_import(tmp_path):
    network, _ = simulated(tmp_path, faults=False)
    program = "import fmgis, sys; print(fmgis.network.adjust_in_two_steps(sys.argv[1]).degrees_of_freedom)"
    printed = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True, check=True)
    assert int(printed.stdout) == adjust(network, "dynamic").degrees_of_freedom


def test_each_result_shows_itself_in_a_notebook(tmp_path):
    network, _ = simulated(tmp_path)
    result = adjust(network, "hierarchical")
    for shown in network, result, result.hierarchy, result.hierarchy.comparison, adjust_in_two_steps(network):
        assert "<td>K1</td>" in shown._repr_html_()
    assert f"<td>{result.points['northing'][1]:,.3f}</td>" in result._repr_html_()
