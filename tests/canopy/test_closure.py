import numpy as np
import pandas as pd
import pytest
import shapely

import fmgis
from fmgis.canopy.closure import closure_class, measured_classes
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from tests.canopy.forests import layer

CODES = {
    "B": ["0", "0.0", "B", "BÇk", "BMDy-T", "Boşluklu Kapalı"],
    "1": ["1", "Çkbc1", "Mbc1/Sa", "GEVŞEK"],
    "2": ["2", "Knd2/a", "KzDycd2", "Orta Kapalı"],
    "3": [
        "3",
        "3.0",
        "3,00",
        "Çkbc3/BM",
        "BÇk/Knab3",
        "Çkbc3",
        "KnMd1/bc3",
        "ÇkMcb3*",
        "MDyab3-T",
        "GnMIha3",
        "Normal Kapalı",
    ],
    "none": ["", "OT", "Z", "Bk", "Çka", "Çka0", "AgM0a-T", "Su", "35", "30", "0.3", "3.5", "BATAKLIK", "BARAJ"],
}


def test_classes_names_and_stand_codes_are_read():
    assert {name: [code for code in codes if closure_class(code) == name] for name, codes in CODES.items()} == CODES


def test_a_limit_belongs_to_the_class_below_it():
    assert "".join(measured_classes(pd.Series([0, 0.1, 0.101, 0.4, 0.401, 0.7, 0.701, 1]))) == "BB112233"


def test_hectares_add_up_and_the_worst_stand_is_visited_first(cone_file, work):
    """The cones cover 50 %."""
    boxes = [(0, 0, 20, 100), (20, 0, 30, 100), (30, 0, 60, 100), (60, 0, 80, 100), (80, 0, 90, 100), (90, 0, 150, 100)]
    codes = ["Çkc2", "Çkc3", "BÇk", "OT", None, "Çkc3"]
    stands = layer(*(shapely.box(*box) for box in boxes), parcel_id=list("abcdef"), mes_tip=codes)
    with collecting() as notices:
        found = fmgis.compare_closure(stands, cone_file, work_folder=work)
    np.testing.assert_allclose(found.table.measured_2_ha, [0.3, 0, 0.2, 0.1, 0.3], rtol=1e-4)
    assert found.table.total_ha.equals(found.table.measured_2_ha)
    assert found.to_visit.parcel_id.tolist() == ["c", "b"]
    np.testing.assert_allclose(found.to_visit.cover_beyond_class, [0.403, -0.197], atol=0.01)
    assert "For 2 stands, mes_tip gives no closure class" in str(notices[-1])
    assert repr(found) == "ClosureComparison('mes_tip': 5 stands, 2 to visit)"

    numbered = fmgis.compare_closure(stands.assign(K=[2.0, 2, 2, 1, np.nan, 3]), cone_file, "k", work_folder=work)
    assert numbered.to_visit.parcel_id.tolist() == ["d"]
    elsewhere = fmgis.compare_closure(stands.set_geometry(stands.translate(900)), cone_file, work_folder=work)
    assert (elsewhere.table.total_ha.sum(), len(elsewhere.to_visit)) == (0, 0)
    with pytest.raises(InputError, match="have none of the columns KAPALILIK"):
        fmgis.compare_closure(stands[["geometry"]], cone_file)
