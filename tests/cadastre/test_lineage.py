"""Splits, merges and new numbers, and the decision behind a load."""

from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fmgis.cadastre import ground, lineage
from fmgis.cadastre.changes import changes_record
from fmgis.core import partitions
from fmgis.core.translation import Language
from fmgis.report.page import Page
from fmgis.report.regional.cadastre_changes import add_changes
from tests.cadastre.stands import EAST, NORTH, resurveyed, shifted, split, stands

pytestmark = pytest.mark.usefixtures("in_a_folder")

LINKS = {
    ("1", "101", "split"): 4000,
    ("1", "102", "split"): 6000,
    ("2", "2", "split"): 4000,
    ("2", "103", "split"): 6000,
    ("4", "104", "merge"): 10_000,
    ("5", "104", "merge"): 10_000,
    ("7", "107", "renumber"): 10_000,
    **{(old, new, "redivision"): 5000 for old in ("9", "10") for new in ("108", "109")},
}


def box(west, south, east, north):
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


def decided():
    """Those of LINKS, and a boundary between 12 and 13 that moves by 30 m."""
    parcels = split(split(stands(), 1, [101, 102]), 2, [2, 103]).set_index("no").drop(index=5)
    shapes = {4: box(300, 0, 500, 100), 9: box(800, 0, 1000, 50), 10: box(800, 50, 1000, 100)}
    for no, shape in (shapes | {12: box(1100, 0, 1230, 100), 13: box(1230, 0, 1300, 100)}).items():
        parcels.loc[no, "geometry"] = shape
    return parcels.rename(index={4: 104, 7: 107, 9: 108, 10: 109}).reset_index()


def links(load):
    return load.lineage.set_index(["old_id", "new_id", "kind"])["area_m2"].to_dict()


@pytest.mark.slow
def test_the_commands_and_the_report_say_what_became_of_each_parcel_and_on_whose_decision(place):
    place.load(stands())
    decision = "--decision-date", "02.03.2026", "--decision-reference", "2026/114 <K>"
    said = place.load_file(decided(), "--max-retired-percent", 30, *decision, "--lineage", "lineage.csv")
    assert "Of the old parcels, 2 split, 2 merged, 1 renumbered, 2 redivided." in said
    load = place.cadastre.changes(2)
    assert links(load) == pytest.approx(LINKS, rel=2e-5)
    assert len(pd.read_csv("lineage.csv")) == len(LINKS)
    assert (load.decision_date, load.decision_reference) == (date(2026, 3, 2), "2026/114 <K>")
    phrases = {1: "split into 101, 102", 103: "split from 2", 104: "merged from 4, 5", 7: "renumbered to 107"}
    for parcel, phrase in phrases.items():
        assert " ".join(place.command("history", "--parcel", parcel).split()).endswith(
            f"{phrase} 2026-03-02 2026/114 <K>"
        )
    add_changes(page := Page("", Language("tr")), changes_record("store", "a", load))
    for words in "İfraz", "Tevhit", "3.999,96", "2026/114 &lt;K&gt;":
        assert words in page.html()
    assert "named the decision 2026/114 <K> too" in place.load_file(decided().assign(tür="Kn"), *decision)
    assert "in the future" in place.load_file(decided(), "--decision-date", "2206-03-02", status=2)
    assert links(place.cadastre.revert(1))["101", "1", "merge"] == pytest.approx(4000, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("crs", [4326, 2320])
def test_a_resurvey_at_the_same_time_and_small_batches_change_no_link(geopackage, monkeypatch, crs):
    for module in partitions, ground, lineage:
        monkeypatch.setattr(module, "ROWS_PER_PART", 6)
    geopackage.load(stands())
    load = geopackage.load(resurveyed(decided()).to_crs(crs), max_retired_percent=100)
    assert links(load) == pytest.approx(LINKS, rel=0.03)


def test_a_small_piece_that_is_cut_out_is_a_split_and_one_that_is_laid_on_top_is_not(geopackage):
    geopackage.load(stands(2))
    piece = stands(1).assign(no=9, geometry=[box(45, 45, 55, 55)])
    parcels = pd.concat([shifted(stands(2), 0.3), piece], ignore_index=True)
    assert geopackage.load(parcels, dry_run=True).lineage.empty
    parcels.loc[0, "geometry"] = parcels.geometry[0].difference(piece.geometry[0])
    assert links(geopackage.load(parcels)) == pytest.approx({("1", "1", "split"): 9870, ("1", "9", "split"): 100}, 2e-5)


def test_a_faulty_outline_has_a_lineage_too(geopackage):
    bow_tie = shapely.Polygon(np.array([[0, 0], [100, 100], [100, 0], [0, 100]]) + np.array([EAST, NORTH]))
    geopackage.load(stands(1).set_geometry([bow_tie], crs=5254))
    wings = stands(2).assign(no=[2, 3], geometry=shapely.get_parts(shapely.make_valid(bow_tie)))
    load = geopackage.load(wings, max_retired_percent=100)
    assert links(load) == pytest.approx({("1", "2", "split"): 2500, ("1", "3", "split"): 2500}, 2e-5)


@pytest.fixture
def editions(real_data):
    """Two years of a city's parcels, without the ids that either repeats. All corners moved by 0.36 m between them."""
    both = [gpd.read_parquet(real_data / f"editions/parcels_fy{year}.parquet") for year in (2013, 2014)]
    repeated = pd.concat([each["ML"][each["ML"].duplicated()] for each in both])
    return [each.loc[~each["ML"].isin(repeated), ["ML", "geometry"]].dropna().set_index("ML") for each in both]


def only_shifted(old, new):
    """The ids whose outline is nowhere a metre from last year's."""
    both = old.index.intersection(new.index).sort_values()
    return both[old.loc[both].to_crs(26986).hausdorff_distance(new.loc[both].to_crs(26986)) < 1]


@pytest.mark.slow
def test_a_citys_known_split_and_merge_are_found_and_its_shift_makes_none(geopackage, editions):
    old, new = editions
    geopackage.load(old, id="ML")
    found = geopackage.load(new, id="ML", guards="refuse").lineage
    named = found[found["old_id"].isin(["16-31", "111-56", "111-59"])]
    assert sorted(map(tuple, named[["old_id", "new_id", "kind"]].to_numpy())) == [
        ("111-56", "111-60", "merge"),
        ("111-59", "111-60", "merge"),
        ("16-31", "16-32", "split"),
        ("16-31", "16-33", "split"),
    ]
    assert len(unchanged := only_shifted(old, new)) > 12_000
    assert not found[["old_id", "new_id"]].isin(unchanged).any(axis=None)


@pytest.mark.slow
def test_with_new_numbers_too_the_shifted_parcels_are_only_renumbered(geopackage, editions):
    old, new = editions
    same = only_shifted(old, new)[:1000]
    geopackage.load(old.loc[same], id="ML")
    found = geopackage.load(new.loc[same].rename(index="N{}".format), id="ML", max_retired_percent=100).lineage
    assert found[["old_id", "new_id", "kind"]].to_numpy().tolist() == [[no, f"N{no}", "renumber"] for no in same]
