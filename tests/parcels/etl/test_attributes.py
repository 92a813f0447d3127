"""Selecting, renaming, joining, mapping codes and checking, against pandas and against cases worked by hand."""

import unicodedata
from datetime import date

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import fmgis
from fmgis.core.name_matching import fold
from fmgis.errors import InputError
from fmgis.parcels.etl.keys import loose_keys

CODES = st.none() | st.sampled_from(["Çk", "ÇK", "Ck", "007", "7", "OT"])
NUMBERS = st.none() | st.integers(0, 5)
ROWS = st.lists(st.tuples(CODES, NUMBERS), max_size=16)


def frame_of(rows, names=("code", "n")):
    return pd.DataFrame(rows, columns=list(names)).astype(dict(zip(names, ["string", "Int64"], strict=True)))


def cells(column):
    return [None if pd.isna(value) else value for value in column]


@settings(max_examples=15)
@given(ROWS, st.lists(CODES.filter(bool), max_size=3), st.integers(0, 5), st.integers(0, 5))
def test_selected_rows_are_those_of_pandas(rows, codes, low, high):
    frame = frame_of(rows)
    either = [
        {"column": "code", "one_of": codes},
        {"column": "n", "min": low, "below": high},
        {"column": "n", "empty": True},
    ]
    found = fmgis.select_rows(frame, [{"any": either}, {"column": "code", "none_of": "OT"}])
    wanted = frame.code.isin(codes) | ((frame.n >= low) & (frame.n < high)).fillna(False) | frame.n.isna()
    assert found.index.tolist() == frame.index[wanted & ~frame.code.isin(["OT"])].tolist()


@pytest.mark.parametrize(
    ("values", "test", "rows"),
    [
        (["007", "7", " 7\u00a0", ""], {"equals": 7}, [1, 2]),
        ([7.0, 7.5, 12345678901.0], {"one_of": ["007", 12345678901]}, [0, 2]),
        (["1.1", "1.10"], {"equals": 1.1}, [0]),
        (["2.992,00", "150,5", None], {"above": 1000}, [0]),
        (np.array([0.1, 0.2], np.float32), {"max": 0.1}, [0]),
        (["Çk", unicodedata.normalize("NFD", "Çz"), "Ck"], {"starts_with": "Ç"}, [0, 1]),
        (["Çk", "Ck"], {"starts_with": "C"}, [1]),
        (pd.to_datetime(["2024-06-01 15:00", "2024-06-02 00:00", None]), {"max": "2024-06-01"}, [0]),
        (pd.to_datetime(["2024-06-01", "2024-06-02"]), {"equals": date(2024, 6, 2)}, [1]),
        ([True, False], {"equals": False}, [1]),
        ([1, 0, 2], {"equals": True}, [0]),
        ([1.0, 0.0, None], {"none_of": [False]}, [0, 2]),
        (["1", "0", "TRUE", "true"], {"equals": True}, [0, 2, 3]),
        ([True, False], {"equals": 1}, [0]),
        (pd.to_datetime(["2024-06-01 15:00", "2024-06-02 00:00"]), {"equals": "2024-06-01"}, [0]),
        ([None, None], {"min": 0}, []),
        (["a", " ", None], {"empty": True}, [1, 2]),
    ],
)
def test_a_cell_is_compared_as_its_column_s_type(values, test, rows):
    assert fmgis.select_rows(pd.DataFrame({"x": values}), {"column": "x", **test}).index.tolist() == rows


@pytest.mark.parametrize(("cell", "wanted"), [(True, "evet"), (1, "yes"), (date(2024, 4, 3), "03.04.2024")])
def test_a_value_that_the_column_cannot_hold_is_refused(cell, wanted):
    with pytest.raises(InputError, match=f"can never be '{wanted}'"):
        fmgis.select_rows(pd.DataFrame({"x": [cell]}), {"column": "x", "equals": wanted})


def test_a_rule_that_applies_to_no_row_says_so(said):
    frame = pd.DataFrame({"aktif": [1, 1], "egim": [999, 5]})
    for truth, rows in (True, [1]), (False, []):
        found = fmgis.find_faults(frame, {"column": "egim", "max": 200, "where": {"column": "aktif", "equals": truth}})
        assert (found.row.tolist(), "A rule for egim checked nothing" in said()) == (rows, not truth)


def test_rows_left_out_and_near_misses_are_told(said):
    fmgis.select_rows(pd.DataFrame({"İL": ["İZMİR", "izmir", "Muğla"]}), {"column": "il", "equals": "İZMİR"})
    assert "Of 3 rows, 1 was selected and 2 left out" in said()
    assert "were not taken for it: 'izmir'" in said()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"x": 1}, "a column is named as in"),
        ({"column": "x", "mni": 1}, "Did you mean 'min'"),
        ({"column": "x"}, "needs a `column` and a test"),
        ("x > 1", "cannot be used"),
        ({"column": "xx", "min": 1}, "Did you mean 'x'"),
        ({"column": "x", "min": 1}, "decimals or thousands"),
        ({"column": "x", "min": "2024-01-01"}, "holds no dates"),
    ],
)
def test_a_bad_condition_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        fmgis.select_rows(pd.DataFrame({"x": ["1.500"]}), where)


def test_columns_are_chosen_and_renamed_beside_the_geometry():
    layer = gpd.GeoDataFrame({"a": [1], "b": [2], "c": [3]}, geometry=[shapely.Point(1, 2)], crs=4326)
    assert list(fmgis.select_columns(layer, ["C", "a"])) == ["c", "a", "geometry"]
    assert fmgis.select_columns(layer, drop=["a", "b", "c"]).geometry.equals(layer.geometry)
    assert fmgis.rename_columns(layer, {"a": "b", "b": "a"}).iloc[0][["a", "b"]].tolist() == [2, 1]
    for taken in "B", "geometry", " ":
        with pytest.raises(InputError, match="cannot be called"):
            fmgis.rename_columns(layer, {"a": taken})


@settings(max_examples=15)
@given(ROWS, ROWS, st.sampled_from(["keep", "drop"]), st.sampled_from(["first", "repeat"]))
def test_a_join_is_that_of_pandas(left, right, unmatched, several):
    layer, table = frame_of(left), frame_of(right, ("code", "m"))
    found = fmgis.join_table(layer, table, "code", unmatched=unmatched, several=several)
    distinct = table.dropna(subset="code").drop_duplicates("code" if several == "first" else None)
    wanted = layer.merge(distinct, "left", "code", indicator=True)
    wanted = wanted[(wanted["_merge"] == "both") | (unmatched == "keep")]
    assert [cells(found.layer[name]) for name in found.layer] == [cells(wanted[name]) for name in ("code", "n", "m")]
    problems = found.problems.groupby("problem")[["layer_rows", "table_rows"]].sum()
    lacking = problems.layer_rows.get("no match", 0) + problems.layer_rows.get("no key", 0)
    assert lacking == (~layer.code.isin(distinct.code)).sum()
    assert problems.table_rows.get("not in the layer", 0) == (~table.code.isin(layer.code.dropna())).sum()


@pytest.mark.parametrize(
    ("own", "theirs", "exact", "loose"),
    [
        ("007", 7, True, True),
        (7, "007", True, True),
        (12.0, 12, True, True),
        (12.0, "12", True, True),
        ("12,0", 12, True, True),
        (12345678901.0, "12345678901", True, True),
        (" 101/7\u00a0", "101/7", True, True),
        ("Çam", unicodedata.normalize("NFD", "Çam"), True, True),
        ("007", "7", False, True),
        ("12.0", "12", False, True),
        ("101 / 07", "101/7", False, True),
        ("IŞIKLI", "ışıklı", False, True),
        ("İZMİR", "izmir", False, True),
        ("1.000", 1, False, False),
        ("1.05", "1.5", False, False),
        ("100", "1", False, False),
        (2**53 + 1, 2**53, False, False),
        ("", "", False, False),
    ],
)
def test_which_keys_match(own, theirs, exact, loose):
    layer, table = pd.DataFrame({"k": [own]}), pd.DataFrame({"k": [theirs], "v": [1]})
    strict = fmgis.join_table(layer, table, "k")
    assert strict.layer.v.notna().item() == exact
    assert strict.problems.similar.notna().any() == (loose and not exact)
    assert fmgis.join_table(layer, table, "k", match="loose").layer.v.notna().item() == loose


@given(st.text("aAçÇğĞıIiİöÖşŞüÜâÂ", min_size=1))
def test_loose_keys_fold_letters_as_names_are_folded(text):
    assert loose_keys(pa.array([text]))[0].as_py() == fold(text)


def test_an_exact_match_goes_before_a_loose_one_and_two_loose_ones_are_refused():
    table = pd.DataFrame({"k": ["Çk", "ÇK"], "v": [1, 2]})
    assert fmgis.join_table(pd.DataFrame({"k": ["ÇK"]}), table, "k", match="loose").layer.v.tolist() == [2]
    with pytest.raises(InputError, match="several different rows for these keys: 'çk'"):
        fmgis.join_table(pd.DataFrame({"k": ["çk"]}), table, "k", match="loose")


def test_two_keys_that_a_number_cannot_tell_apart_are_refused():
    with pytest.raises(InputError, match=r"both the keys '1\.1' and '1\.10'"):
        fmgis.join_table(pd.DataFrame({"k": ["1.1", "1.10"]}), pd.DataFrame({"k": [1.1], "v": [1]}), "k")


def test_a_key_of_two_columns_and_a_column_whose_name_is_taken(said):
    layer = pd.DataFrame({"ada": [1, 11, 5], "parsel": ["12", "2", "1"], "geodesic_m2": [1.0, 2.0, 3.0]})
    table = pd.DataFrame({"A": ["11", "1", "9"], "P": [2, 12, 9], "geodesic_m2": [20.0, 10.0, 90.0]})
    found = fmgis.join_table(layer, table, ["ada", "parsel"], table_key=["A", "P"])
    assert (cells(found.layer.geodesic_m2), cells(found.layer.geodesic_m2_1)) == ([1, 2, 3], [10, 20, None])
    assert found.problems[["key", "problem"]].values.tolist() == [["5/1", "no match"], ["9/9", "not in the layer"]]
    assert "which were kept: 1. Their keys: '5/1'" in said()
    with pytest.raises(InputError, match="Their keys: '5/1'"):
        fmgis.join_table(layer, table, ["ada", "parsel"], table_key=["A", "P"], unmatched="refuse")


def test_codes_are_mapped_and_unknown_ones_named(said):
    layer, codes = pd.DataFrame({"k": [1.0, None, 3.0, 9.0] * 3, "z": 0}), {"1": "orman", "3": "2/B"}
    with pytest.raises(InputError, match=r"lacks these codes of the column k: '9'\. Rows with them: 3"):
        fmgis.map_codes(layer, "k", codes)
    assert cells(fmgis.map_codes(layer, "k", codes, unknown="keep").k) == ["orman", None, "2/B", "9"] * 3
    table = pd.DataFrame({"name": codes.values(), "code": codes.keys()})
    found = fmgis.map_codes(layer, "k", table, key="code", into="use", unknown="empty")
    assert (list(found), cells(found.use)) == (["k", "use", "z"], ["orman", None, "2/B", None] * 3)
    assert "whose value is empty: 3. The codes: '9'" in said()
    with pytest.raises(InputError, match="different values for these codes: '1'"):
        fmgis.map_codes(layer, "k", pd.DataFrame({"k": [1, 1], "v": ["a", "b"]}), unknown="keep")
    with pytest.raises(InputError, match="has a column 'Z' already"):
        fmgis.map_codes(layer, "k", codes, into="Z")


@settings(max_examples=15)
@given(ROWS)
def test_faults_are_those_that_pandas_finds(rows):
    frame = frame_of(rows)
    rules = [
        {"column": "code", "required": True, "one_of": ["Çk", "007"]},
        {"column": ["code", "n"], "unique": True},
        {"column": "n", "max": 3, "where": {"column": "code", "equals": "OT"}},
    ]
    wanted = {
        "required": frame.code.isna(),
        "one_of: Çk, 007": frame.code.notna() & ~frame.code.isin(["Çk", "007"]),
        "unique": frame.duplicated(keep=False) & frame.notna().any(axis=1),
        "max: 3": (frame.n > 3).fillna(False) & frame.code.isin(["OT"]),
    }
    found = fmgis.find_faults(frame, rules)
    assert sorted(zip(found.row, found.rule, strict=True)) == sorted(
        (row + 1, rule) for rule, broken in wanted.items() for row in frame.index[broken]
    )


def test_an_empty_cell_is_part_of_a_unique_combination():
    frame = pd.DataFrame({"ada": [1, 1, 1, None, None], "parsel": [None, " ", "x", None, None]})
    found = fmgis.find_faults(frame, {"column": ["ada", "parsel"], "unique": True})
    assert found[["row", "value"]].values.tolist() == [[1, "1/"], [2, "1/"]]


def test_a_refusal_names_each_rule_and_its_rows():
    # On the central meridian of a zone with scale 1, true and plane areas agree.
    shapes = [*shapely.box(5e5, 44e5, 5e5 + np.array([50, 49.99, 30]), 4_400_100), None]
    layer = gpd.GeoDataFrame({"no": [*"abcd"], "tip": ["Çk", "Çk", "OT", "Çk"]}, geometry=shapes, crs=5254)
    layer["EGIM"] = ["12,5", "dik", "300", None]
    rules = [
        {"least_area_m2": 5000, "where": [{"column": "tip", "none_of": ["OT"]}]},
        {"least_area_m2": 3000, "where": [{"column": "tip", "equals": "OT"}]},
        {"column": "EGIM", "max": 200},
    ]
    with pytest.raises(InputError) as refusal:
        fmgis.check_layer(layer, rules, id="no")
    assert str(refusal.value).splitlines()[1:-1] == [
        "Rows whose geodesic_m2 breaks the rule “least_area_m2: 5000”: 2. They are b (4999), d.",
        "Rows whose EGIM is not a number: 1. They are b (dik).",
        "Rows whose EGIM breaks the rule “max: 200”: 1. They are c (300).",
    ]
    for rules in [], {"column": "no"}, {"required": True}:
        with pytest.raises(InputError, match="rule"):
            fmgis.check_layer(layer, rules)


@pytest.mark.parametrize(
    ("suffix", "written", "wanted"),
    [
        ("xlsx", ["3.1", "3.10", "4"], ["3.1", "3.10", "4"]),
        ("xlsx", ["NA", "5", "6"], ["NA", "5", "6"]),
        ("xlsx", [3.1, "3.10", 4], ["3.1", "3.10", "4"]),
        ("xlsx", [1.255, "12,50", "-"], [1.255, 12.5, None]),
        ("csv", ["1.10", "1.2", "2.20"], ["1.10", "1.2", "2.20"]),
        ("csv", ["NA", "5", "6"], ["NA", "5", "6"]),
        ("csv", ["1E5", "5", "6"], ["1E5", "5", "6"]),
        ("csv", ["1.10", "1.25", "NA"], [1.1, 1.25, None]),
        ("csv", ["12.0", "3.25", ""], [12, 3.25, None]),
        ("csv", ["1.250", "12,5", "900"], [1250, 12.5, 900]),
        ("csv", ["12345678901", "", "7"], [12345678901, None, 7]),
    ],
)
def test_a_code_in_a_file_keeps_its_spelling_and_a_measure_is_a_number(tmp_path, said, suffix, written, wanted):
    layer, path = pd.DataFrame({"k": [1, 2, 3]}), tmp_path / f"t.{suffix}"
    table = layer.assign(v=written)
    table.to_csv(path, sep=";", index=False) if suffix == "csv" else table.to_excel(path, index=False)
    assert cells(fmgis.join_table(layer, path, "k").layer.v) == cells(fmgis.map_codes(layer, "k", path).k) == wanted
    assert ("1.10 has lost its last zero" in said()) == (wanted[0] == 1.1)
    assert fmgis.read_table(path).v.dtype == float
