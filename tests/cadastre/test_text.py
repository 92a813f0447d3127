"""Users' names and values stay text, and passwords stay secret."""

import traceback
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmgis.cadastre import attributes
from fmgis.cadastre.api import open_cadastre
from fmgis.cadastre.backends.base import quoted, shorten_name
from fmgis.core.columns import TEXT
from fmgis.errors import FmgisError, InputError
from tests.cadastre.stands import Place, assert_same, stands

ODD = 'İşletme\'nin "ığ"; DROP TABLE x; -- %s $1 \\N {a}'
LONG = "Ağaçlandırma Şefliği " * 8
VAST = "".join(map(chr, np.random.default_rng(1).integers(0x100, 0x17F, 6000)))  # more than an index entry holds


def test_quotes_semicolons_turkish_and_long_names_stay_text(place):
    own = {ODD: [ODD, "a\tb\nc", ""], LONG + "1": [VAST, None, "null"], LONG + "2": [1, 2, 3], "TÜR": "x", "Tür": "y"}
    parcels = stands(3).assign(no=[ODD, VAST, "1.10"], **own)
    columns = {ODD: ODD, LONG + "1": LONG + "1", LONG + "2": LONG + "2", "select": "Tür"}
    for schema in (ODD, LONG + "1", LONG + "2") if place.is_postgis else ["cadastre"]:
        there = Place(place.address, schema)
        assert there.load(parcels, ODD + VAST, columns=columns, source=ODD).load_id == 1
    assert there.load(parcels, ODD + VAST).unchanged == 3
    assert_same(there.cadastre.export(ODD + VAST), parcels)
    assert there.cadastre.history(parcel=ODD)[["region", "source"]].to_numpy().tolist() == [[ODD + VAST, ODD]]
    names = ", ".join(quoted(shorten_name(name, "column")) for name in columns)
    there.schema = shorten_name(there.schema, "schema")
    assert there.sql(f"SELECT parcel_id, {names} FROM cadastre_parcels ORDER BY fid")[0] == (ODD, ODD, VAST, 1, "y")


def test_attributes_keep_their_types(place):
    parcels = stands(2).assign(
        whole=pd.array([2**62 + 1, None], "Int64"),
        real=[0.1 + 0.2, np.inf],
        flag=pd.array([False, None], "boolean"),
        day=pd.to_datetime(["1999-12-31", None]),
        moment=pd.to_datetime([None, "2020-01-02 03:04:05.678+03:00"]),
        photo=[b"\0\xff", None],
        code=["007", "1e3"],
    )
    place.load(parcels, columns={name: name for name in ("whole", "real", "flag", "day", "moment", "photo", "code")})
    assert_same(place.cadastre.export(), parcels)
    first, second = place.sql('SELECT whole, "real", flag, code, day, moment FROM cadastre_parcels ORDER BY fid')
    assert first[:4] == (2**62 + 1, 0.1 + 0.2, False, "007")
    assert pd.Timestamp(first[4]) == datetime(1999, 12, 31)
    assert pd.Timestamp(second[5]) == datetime(2020, 1, 2, 0, 4, 5, 678000, UTC)


@pytest.mark.slow
@given(st.one_of(*(st.lists(st.none() | kind, max_size=5) for kind in (
    st.text(), st.floats(allow_nan=False), st.integers(-(2**63) + 1, 2**63 - 1), st.booleans(), st.binary(),
    st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)),
))), st.text())  # fmt: skip
def test_any_column_survives_its_encoding(values, name):
    frame = pd.DataFrame({name: pd.Series(values, dtype=object)})
    back = attributes.decode(attributes.encode(frame), attributes.fields_of(frame))
    assert [None if pd.isna(value) else value for value in back[name]] == values


def test_arrow_spells_a_typed_column_as_python_spells_its_values():
    random, count = np.random.default_rng(0), 4000
    sizes = random.normal(size=count) * 10.0 ** random.integers(-8, 20, count)
    columns = {
        "bits": random.integers(-(2**63) + 1, 2**63, count).view(float),
        "sizes": sizes,
        "rounded": sizes.round(2),
        "single": sizes.astype(np.float32),
        "ties": random.integers(1, 2**21, count) / 2**17,  # half way between their two shortest spellings
        "edges": np.resize([0.0, -0.0, 1e-4, 1e9, 1e16, np.inf, -np.inf], count),
        "text": pd.array(["".join(map(chr, random.integers(0, 400, n % 4))) for n in range(count)], TEXT),
        "whole": pd.array(random.integers(-(2**63) + 1, 2**63, count), "Int64"),
        "flag": pd.array(sizes > 0, "boolean"),
        "time": pd.to_datetime(random.integers(0, 10**9, count), unit="s"),
    }
    frame = pd.DataFrame(columns).mask(random.random((count, len(columns))) < 0.1)
    assert attributes.encode(frame).tolist() == attributes.encode(frame.astype(object)).tolist()


def test_the_stored_text_of_attributes_is_fixed():
    frame = pd.DataFrame({"b": [5.0], "ç": ['"İ"'], "a": [date(2020, 3, 1)], "empty": [None]})
    assert attributes.encode(frame).tolist() == ['{"a":"2020-03-01T00:00:00","b":5,"ç":"\\"İ\\""}']


def test_a_new_mapping_refills_the_layer_and_makes_no_version(place):
    place.load(stands(2), columns={"species": "TUR"})
    place.load(stands(2).assign(hacim="çok"), "b")
    assert place.load(stands(2), columns={"volume": "hacim"}).unchanged == 2
    place.load(stands(3))
    shown = place.sql("SELECT region, species, volume FROM cadastre_parcels ORDER BY region, fid")
    assert shown == [("a", None, 0), ("a", None, 1 / 7), ("a", None, 2 / 7), ("b", None, None), ("b", None, None)]
    refusals = {"is of the type": {"volume": "hacim"}, "only in case": {"Volume": "no"}, "already": {"GEOM": "no"}}
    for message, columns in (refusals | {"Did you mean 'hacim'": {"v": "hacm"}}).items():
        with pytest.raises(InputError, match=message):
            place.load(stands(2).assign(hacim="çok"), "b", columns=columns)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://ayse:gizli@/forest?host={socket}",
        "postgresql:///forest?host={socket}&user=ayse&password=gizli",
        "postgresql://ayse:x@gizli@/forest?host={socket}",
        "postgresql://ayse:x/gizli@/forest?host={socket}",
        "postgresql://ayse:x%gizli@/forest?host={socket}",
        "postgresql://ayse:x gizli@/forest?host={socket}",
        "postgresql://ayse:gizli@[/forest?host={socket}",
        "postgresql://ayse:gizli/forest?host={socket}",
        "postgresql:///forest?host={socket}&password=x&gizli",
        "postgresql:/ayse:gizli@/forest?host={socket}",
        "host={socket} user=ayse password=gizli",
    ],
)
def test_no_error_shows_the_password(server, address):
    with pytest.raises(FmgisError) as caught:
        cadastre = open_cadastre(address.format(socket=server.folder))
        assert "gizli" not in repr(cadastre)
        cadastre.history()
    assert "gizli" not in "".join(traceback.format_exception(caught.value, limit=0))


def test_a_user_needs_only_the_right_to_create_tables_in_one_schema(server, postgis, monkeypatch):
    postgis.sql(f"CREATE ROLE mehmet LOGIN PASSWORD 'a@b/c'; CREATE SCHEMA {postgis.schema}")
    theirs = Place(server.address("forest", "mehmet"), postgis.schema)
    monkeypatch.setenv("PGPASSWORD", "a@b/c")
    with pytest.raises(FmgisError, match="permission denied"):
        theirs.load(stands())
    postgis.sql(f"GRANT USAGE, CREATE ON SCHEMA {postgis.schema} TO mehmet")
    assert theirs.load(stands()).added == 20
    with pytest.raises(InputError, match="CREATE EXTENSION postgis"):
        Place(server.address("postgres")).load(stands())
