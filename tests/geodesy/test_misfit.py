"""The advice for coordinates outside their CRS names the caller's own options, in either language."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest

import fmgis
from fmgis.core.notices import collecting
from fmgis.geodesy.crs import check_coordinates

OLD = np.array([(505e3, 4339e3), (512e3, 4339e3), (512e3, 4346e3), (505e3, 4346e3)])
NEW = OLD - (35, 184)
LAYER = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*OLD.T), crs=2320)
PREFIX = 10e6, 0


@pytest.mark.parametrize("language", ["en", "tr"])
@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        (OLD[:, ::-1], NEW[:, ::-1], '["id", "b", "a", "d", "c"]'),
        (OLD, NEW + PREFIX, 'target="EPSG:5270"'),
        (OLD + PREFIX, NEW, "`columns`"),
    ],
)
def test_common_points_get_the_options_of_a_change_of_datum(monkeypatch, language, old, new, cure):
    monkeypatch.setenv("FMGIS_LANGUAGE", language)
    points = pd.DataFrame(np.column_stack([range(4), old, new]), columns=["id", *"abcd"])
    with pytest.raises(fmgis.CRSError) as refused:
        fmgis.find_datum_change(LAYER, common_points=points)
    message = str(refused.value)
    assert cure in message and "swap_axes" not in message and "crs=" not in message


def test_the_notice_of_a_far_layer_is_stored_alike_in_both_languages(monkeypatch):
    stored = []
    for language in "en", "tr":
        monkeypatch.setenv("FMGIS_LANGUAGE", language)
        with collecting(silent=True) as notices:
            check_coordinates([1.4e6], [4.4e6], pyproj.CRS(5254))
        stored.append(notices)
    assert stored[0] == stored[1] and str(stored[0][0]).startswith("Katman, TUREF / TM30")
