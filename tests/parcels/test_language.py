"""Messages about parcels are in the user's language. Tables and the values of notices are the same in each."""

import geopandas as gpd
import pandas as pd
import shapely

import fmgis
from fmgis.advice import Caller, called_from
from fmgis.core.notices import collecting


def results_in(language):
    shapes = [shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 7)]), None, shapely.box(8, 0, 20, 9)]
    outlines = gpd.GeoSeries(shapes, crs=5254).translate(500_000, 4_350_000)
    layer = gpd.GeoDataFrame({"no": ["1", "dik", None]}, geometry=outlines)
    with called_from(Caller(language=language)), collecting(silent=True) as notices:
        tables = [
            fmgis.find_faults(layer, {"column": "no", "required": True, "min": 2}),
            fmgis.join_table(layer, pd.DataFrame({"no": ["1", "2"], "owner": "Hazine"}), "no").problems,
            fmgis.dissolve_layer(layer),
        ]
    return tables, notices


def test_tables_and_notices_hold_no_translated_word():
    (english, told), (turkish, told_in_turkish) = results_in("en"), results_in("tr")
    for one, other in zip(english, turkish, strict=True):
        pd.testing.assert_frame_equal(one, other)
    assert turkish[0][["id", "rule"]].to_numpy().tolist()[1] == ["row 2", "a number"]
    assert told == told_in_turkish and len(told) >= 4
