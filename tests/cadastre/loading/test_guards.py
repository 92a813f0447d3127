"""An office's mishaps, through the command: each warns, or is refused until its own code accepts it."""

import numpy as np
import pandas as pd
import pytest
import shapely

from fmgis.errors import InputError
from tests.cadastre.stands import EAST, NORTH, assert_same, code_in, resurveyed, shifted, stands, terrain

pytestmark = pytest.mark.usefixtures("in_a_folder")

REFUSE = "--guards", "refuse"


def without_geometry(parcels, count):
    return parcels.set_geometry(parcels.geometry.mask(parcels.index < count))


MISHAPS = {
    "another region's file": (shifted(stands(), north=3000), "moved", "20 of the 20 ids"),
    "ids shifted by one": (stands().assign(no=np.arange(2, 22)), "moved", "19 of the 19 ids"),
    "a wrong zone": (stands(crs=5255), "moved", "20 of the 20 ids"),
    "a damaged file": (without_geometry(stands(), 5), "rejected", "5 of the 20 parcels"),
    "shrunken parcels": (stands().set_geometry(stands().scale(0.8, 1)), "area", "-20.0 %, from 20.00 to 16.00 ha"),
    "other land too": (stands(30), "area", "+50.0 %"),
}


def test_each_mishap_is_refused_if_asked_and_else_warned_of(place):
    place.load(stands())
    before = place.dump()
    for mishap, (parcels, guard, words) in MISHAPS.items():
        refusal = place.load_file(parcels, *REFUSE, status=2)
        assert words in refusal, mishap
        assert code_in(refusal).startswith(guard), mishap
    assert place.dump() == before
    warning = place.load_file(stands().assign(no=np.arange(2, 22)))
    assert "19 of the 19 ids" in warning
    assert "Load 2 was made all the same. To have such a load refused, pass --guards refuse." in warning
    assert place.cadastre.history()["guards"].tolist() == ["", "moved warned"]


def test_a_resurvey_passes_also_in_another_crs(place):
    parcels = stands()
    parcels.loc[:2, "geometry"] = shapely.box(
        EAST, NORTH - np.arange(1, 4) * 9, EAST + 90, NORTH - np.arange(1, 4) * 9 + 0.9
    )
    place.load(parcels)
    for survey in resurveyed(parcels), parcels.to_crs(2320), resurveyed(parcels).to_crs(4326):
        assert "0 added, 20 changed, 0 retired, 0 unchanged, 0 rejected.\n" in place.load_file(survey, *REFUSE)


def test_ids_that_swap_the_two_halves_of_a_square_lie_on_other_ground(geopackage):
    corners = np.array([[0, 0], [90, 0], [90, 90], [0, 90]]) + np.array([EAST, NORTH])
    halves = stands(2).set_geometry(shapely.polygons([corners[:3], corners[[2, 3, 0]]]), crs=5254)
    geopackage.load(halves)
    assert geopackage.load(halves.assign(no=[2, 1])).guards[["guard", "percent"]].to_numpy().tolist() == [
        ["moved", 100]
    ]


def test_a_code_accepts_its_own_change_once_and_no_other(place):
    place.load(stands())
    north, south = shifted(stands(), north=3000), shifted(stands(), north=-3000)
    code = code_in(place.load_file(north, *REFUSE, "--dry-run"))
    assert "it was for another change" in place.load_file(south, *REFUSE, "--accept", code, status=2)
    assert "was accepted" in place.load_file(north[::-1].assign(tür="Kn"), *REFUSE, "--accept", code)
    assert "(accepted)" in place.command("history", "--load", 2)
    place.command("revert", "--to-load", 1)
    assert code_in(place.load_file(north, *REFUSE, "--accept", code, status=2)) != code
    assert "accepts nothing" in place.load_file(north, "--accept", "moved", status=2)
    assert "warn or refuse" in place.load_file(north, "--guards", "off", status=2)
    assert_same(place.cadastre.export(), stands())


def test_retiring_many_is_refused_also_where_guards_only_warn(place):
    place.load(stands())
    code = code_in(place.load_file(stands(10), status=2))
    place.load_file(stands(9), "--accept", code, status=2)
    both = code_in(place.load_file(stands(10), *REFUSE, "--accept", code, status=2))
    assert [each.split("-")[0] for each in both.split(",")] == ["retired", "area"]
    assert "10 retired" in place.load_file(stands(10), *REFUSE, "--accept", both)


def test_a_known_rejection_does_not_stop_every_load_and_a_refused_first_load_leaves_no_store(place):
    damaged = without_geometry(stands(), 5)
    code = code_in(place.load_file(damaged, *REFUSE, status=2))
    assert "There is no cadastre" in place.command("history", status=2)
    place.load_file(damaged, *REFUSE, "--accept", code)
    place.load_file(without_geometry(stands(), 6), *REFUSE)
    assert "3 of the 20" in place.load_file(without_geometry(stands(), 9), *REFUSE, status=2)


def test_a_load_on_top_of_another_region_is_measured_and_a_neighbour_is_not(place):
    place.load(stands())
    place.load_file(resurveyed(shifted(stands(), north=100)), *REFUSE, region="north")
    refusal = place.load_file(stands().to_crs(2320), *REFUSE, region="b", status=2)
    assert "About 100 % of the area of orman.parquet, loaded as 'b', lies on parcels of 'a'" in refusal
    [percent] = place.load(shifted(stands(), north=-70), "c", dry_run=True).guards["percent"]
    assert percent == pytest.approx(30, abs=3)


def test_heights_that_are_lost_are_guarded_and_a_dems_new_edge_is_not(geopackage):
    parcels, values = stands(), terrain(stands())
    geopackage.load(parcels, terrain=values)
    assert geopackage.load(parcels, terrain=values.assign(dem_coverage=0.9), guards="refuse").recomputed == 20
    values = values.assign(dem_coverage=pd.Series({3: 0.5}).reindex(values.index, fill_value=0.9))
    for survey in parcels, resurveyed(parcels):
        with pytest.raises(InputError, match=r"Of the 20 parcels .* 1 \(5\.0 %\) loses them, wholly or in part: 4\."):
            geopackage.load(survey, terrain=values, guards="refuse")
