"""In Jupyter a result says what it found in words, with numbers as a report rounds them."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import fmgis

SQUARE = gpd.GeoSeries([shapely.box(600_000, 4_400_000, 600_100, 4_400_100)], crs=5254)
RAW = re.compile(r"\d\.\d{7}|\b(None|nan|NaN)\b|<p>\w+: ")


def shown(result):
    text = result._repr_html_()
    assert not RAW.search(re.sub(r"\+proj=[^<]*", "", text)), text
    return text


@pytest.mark.parametrize(("language", "words"), [("en", "For areas in the plane, use Albers"), ("tr", "Albers")])
def test_a_recommendation_gives_its_advice_and_the_definition(monkeypatch, language, words):
    monkeypatch.setenv("FMGIS_LANGUAGE", language)
    text = shown(fmgis.recommend_projection(SQUARE, ["tm3", "albers"]))
    assert words in text and "+proj=aea" in text and ("For areas" in text) == (language == "en")


def test_a_comparison_lists_the_reference_and_then_the_closest():
    text = shown(fmgis.compare_areas(SQUARE, ["tm3", "utm", "albers"]))
    assert "The area of 1 parcel by each method" in text
    assert re.findall(r"<tr>\s*<td>(\w+)", text) == ["geodesic", "albers", "utm", "tm3"]


def test_a_datum_change_names_its_operation_and_accuracy():
    text = shown(fmgis.find_datum_change(SQUARE.set_crs(2320, allow_override=True)))
    assert "ED50 / TM30" in text and re.search(r"stated accuracy is \d", text)


def test_a_fitted_datum_change_names_the_point_that_failed():
    old = np.random.default_rng(1).uniform(0, 2000, (9, 2)) + np.array([599_000, 4_399_000])
    new = old - [30, 185] + np.random.default_rng(2).normal(0, 0.01, old.shape)
    new[4] += 1
    points = pd.DataFrame(np.hstack([old, new]), columns=["old_easting", "old_northing", "new_easting", "new_northing"])
    points.insert(0, "id", list("ABCDEFGHI"))
    layer = SQUARE.set_crs(2320, allow_override=True)
    text = shown(fmgis.find_datum_change(layer, common_points=points))
    assert "Helmert fit: scale" in text and re.search(r"<p>These common points failed[^<]*: E\b", text)
