"""Textbook and field networks, against the results of GNU Gama 2.33."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fmgis import adjust, read_network


def read(real_data, case):
    return read_network(real_data / "networks" / case / "network.gkf")


def compare(result, expected):
    points = pd.DataFrame(expected["points"]).T
    ours = result.points.set_index("id").loc[points.index]
    np.testing.assert_allclose(ours[["x", "y"]], points[["x", "y"]], atol=1e-4, rtol=0)
    errors = ["sx_mm", "sy_mm", "ellipse_a_mm", "ellipse_b_mm"]
    np.testing.assert_allclose(ours[errors], points[errors], atol=0.05, rtol=0)
    np.testing.assert_allclose(ours["cxy_mm2"], points["cxy_mm2"], atol=0.05, rtol=1e-3)

    summary = result.summary
    for name in "equations", "unknowns", "defect", "degrees_of_freedom", "sigma0_used":
        assert summary[name] == expected[name]
    assert summary["sigma0_aposteriori"] == pytest.approx(expected["sigma0_aposteriori"], rel=1e-3)
    assert summary["model_test"] == pytest.approx(expected["global_test"], abs=1e-3)
    assert max(summary["nonlinear_check"].values()) < 0.001

    theirs, used = pd.DataFrame(expected["observations"]), result.observations[result.network.used]
    given = theirs["r"].notna().to_numpy()
    np.testing.assert_allclose(used["redundancy"][given], theirs["r"][given], atol=1e-3)
    residuals = used["residual"] / np.where(used["residual_unit"] == "arcsec", 0.324, 1)
    np.testing.assert_allclose(residuals, theirs["v"], atol=0.02)
    statistics = used["w" if expected["sigma0_used"] == "apriori" else "tau"].abs().to_numpy()
    tested = (theirs["r"] > 0.002).to_numpy() & theirs["w"].notna().to_numpy()
    np.testing.assert_allclose(statistics[tested], theirs["w"][tested], atol=0.01)
    left_out = result.observations.loc[~result.network.used, ["type", "from"]].to_numpy().tolist()
    assert left_out == [[one["type"], one["from"]] for one in expected["removed_observations"]]


@pytest.mark.slow
def test_every_reference_network_matches_gnu_gama(real_data):
    cases = sorted((real_data / "networks").glob("*/expected.json"))
    assert len(cases) >= 34
    for case in cases:
        try:
            compare(adjust(read(real_data, case.parent.name)), json.loads(case.read_text("utf-8")))
        except AssertionError as error:
            error.add_note(f"in {case.parent.name}")
            raise


def test_snooping_finds_the_blunder_in_hoepkes_network(real_data):
    found = adjust(read(real_data, "hoepke-free-blunder"), snoop=True).outliers
    assert found[["from", "to", "action"]].to_numpy().tolist() == [["1087", "20", "removed"]]


@pytest.mark.parametrize("limit", [None, 1.0])
def test_snooping_finds_both_of_ghilanis_blunders_with_or_without_screening(real_data, limit):
    found = adjust(replace(read(real_data, "ghilani-21-1-blunders"), gross_limit_m=limit), snoop=True).outliers
    assert found[["type", "from", "to"]].to_numpy().tolist()[:2] == [["distance", "3", "4"], ["angle", "103", "1"]]
    assert found["error"][0] == pytest.approx(50_000, rel=0.01)


def test_control_that_only_one_station_sees_is_held_untested(real_data):
    network = read(real_data, "grossmann")
    result = adjust(network, "hierarchical")
    assert "untested" in set(result.hierarchy.control["verdict"])
    assert result.network.used.all()
    np.testing.assert_allclose(result.points["x"], adjust(network).points["x"], atol=1e-5, rtol=0)
