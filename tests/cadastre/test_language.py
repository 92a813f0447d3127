"""The cadastre speaks the user's language, and stores the same in each."""

import pandas as pd
import pytest
import shapely

from fmgis.advice import Caller, called_from
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from tests.cadastre.stands import Place, code_in, edited, shifted, split, stands


def eventful_history(folder, language):
    """With a repair, a rejection, a split, guards that warn, a revert and a new name."""
    place, parcels = Place(str(folder / language / "a.gpkg")), split(edited(stands()), 5, [51, 52])
    west, south, east, north = parcels.geometry[6].bounds
    parcels.loc[6, "geometry"] = shapely.Polygon([(west, south), (east, north), (east, south), (west, north - 20)])
    parcels.loc[7, "geometry"] = None
    with called_from(Caller(language=language)):
        place.load(stands())
        place.load(parcels)
        assert place.load(shifted(stands(), north=500), max_retired_percent=50).verdicts
        place.cadastre.revert(1)
        place.cadastre.rename_region("a", "b")
        return place, place.cadastre.history(parcel=5).drop(columns="loaded_at")


def test_what_is_stored_does_not_depend_on_the_language(tmp_path):
    (english, one), (turkish, other) = (eventful_history(tmp_path, language) for language in ("en", "tr"))
    pd.testing.assert_frame_equal(one, other)
    assert "split into 51, 52" in other["lineage"].tolist()
    for table in "versions", "rejections", "lineage", "parcels":
        assert english.sql(f"SELECT * FROM cadastre_{table}") == turkish.sql(f"SELECT * FROM cadastre_{table}") != []
    # A guard's code is a digest of the last load's time.
    loads = "SELECT kind, source, layout, json_remove(guards, '$[0].code', '$[1].code') FROM cadastre_loads"
    assert english.sql(loads) == turkish.sql(loads)


def test_a_refusal_in_turkish_names_a_code_that_holds_in_english(geopackage):
    geopackage.load(stands())
    with called_from(Caller(language="tr")):
        with pytest.raises(InputError, match=r"20 parselden 10 tanesi kaldırılır \(%50,0") as refused:
            geopackage.load(stands(10))
        with collecting() as notices:
            load = geopackage.load(stands(10), dry_run=True)
        assert "10 parsel kaldırıldı" in str(load) and "10 retired" in repr(load)
    assert any("would retire 10 of the 20 parcels" in str(notice) for notice in notices)
    assert geopackage.load(stands(10), accept=code_in(refused.value)).retired == 10
