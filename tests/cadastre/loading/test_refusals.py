"""What a load refuses, and what it leaves alone."""

import sqlite3
from pathlib import Path

import psycopg
import pytest
import shapely

from fmgis.cadastre import schema
from fmgis.cadastre.api import open_cadastre
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, InputError
from tests.cadastre.stands import EAST, NORTH, Place, assert_same, counts, edited, stands

NAMELESS = "+proj=tmerc +lon_0=30 +k=1 +x_0=500000 +ellps=GRS80"


def test_a_refused_load_or_a_dry_run_changes_nothing(place):
    place.load(stands())
    before, parcels = place.dump(), edited(stands())
    refusals = {
        r"rows have no id in no, .*: 2, 4\.": parcels.assign(no=parcels["no"].mask(parcels.index.isin([1, 3]))),
        r"repeated.*'7' \(rows 1, 6\)": parcels.assign(no=[7, *parcels["no"][1:]]),
        "is unidentified": parcels.set_crs(NAMELESS, allow_override=True),
        "no CRS": parcels.set_crs(None, allow_override=True),
        r"would retire 3 of the 20 parcels .*15\.0 %.*18, 19, 20": stands(17),
        "would retire 20 of the 20": stands(0),
        "no column 'no'": parcels.drop(columns="no"),
    }
    for message, faulty in refusals.items():
        with pytest.raises(InputError, match=message):
            place.load(faulty)
    with pytest.raises(InputError, match="no id in no, tür"):
        place.load(parcels.assign(tür=" "), id=["no", "tür"])
    with collecting() as notices:
        assert counts(place.load(stands(10), dry_run=True)) == (0, 0, 10, 10, 0)
    refused, reason, cure = map(str, notices[-3:])
    assert "would be refused" in refused and "would retire 10 of the 20" in reason and 'accept="retired-' in cure
    assert place.dump() == before
    assert place.load(stands(18)).retired == 2
    assert place.load(stands(1), max_retired_percent=100).retired == 17


def test_neither_a_dry_run_nor_a_refused_first_load_creates_a_store(place):
    assert place.load(stands(), dry_run=True).added == 20
    with pytest.raises(CRSError):
        place.load(stands(crs=NAMELESS))
    with pytest.raises(InputError, match="There is no cadastre"):
        place.cadastre.history()
    assert not Path(place.address).exists()


def test_a_rejected_geometry_never_retires_its_parcel(place):
    place.load(stands())
    parcels = stands(21).assign(tür="Kn").drop(columns="hacim")
    parcels.loc[[0, 1, 20], "geometry"] = [None, shapely.Point(EAST, NORTH), shapely.Polygon()]
    load = place.load(parcels, max_retired_percent=0)
    assert counts(load) == (0, 18, 0, 0, 3)
    assert_same(place.cadastre.export()[:2], stands(2))
    assert place.cadastre.changes(2).parcels.equals(load.parcels)
    assert place.cadastre.history(parcel=21)[["change", "detail"]].to_numpy().tolist() == [
        ["rejected", "it has no geometry"]
    ]


def test_a_partial_load_adds_and_changes_only(place):
    place.load(stands())
    some = edited(stands()).iloc[[0, 5, -1]]
    assert counts(place.load(some, partial=True)) == (1, 1, 0, 1, 0)
    assert len(place.cadastre.export()) == 21
    with pytest.raises(InputError, match="18 parcels of 'a' would stay in EPSG:5254"):
        place.load(some.to_crs(5255), partial=True)
    assert place.load(place.cadastre.export().to_crs(5255)).changed == 21


def test_the_record_cannot_be_edited_past_its_history(place):
    place.load(stands())
    for edit in "UPDATE cadastre_parcels SET geodesic_m2 = 1", "DELETE FROM cadastre_versions":
        with pytest.raises((sqlite3.Error, psycopg.Error), match=r"only.by.fmgis.loads"):
            place.sql(edit)


def test_a_store_from_a_newer_version_is_refused_untouched(place):
    place.load(stands())
    place.sql("INSERT INTO cadastre_schema VALUES (99)")
    before = place.dump() if place.is_postgis else Path(place.address).read_bytes()
    for use in lambda: place.load(stands()), place.cadastre.export, lambda: place.cadastre.revert(1):
        with pytest.raises(InputError, match=r"newer fmgis: its schema has version 99.*Upgrade"):
            use()
    assert (place.dump() if place.is_postgis else Path(place.address).read_bytes()) == before


def test_an_older_store_takes_all_further_steps_or_none(place, monkeypatch):
    def adds_a_column(db):
        db.execute("ALTER TABLE cadastre_loads ADD COLUMN remark text")

    def fails(db):
        raise RuntimeError("half way")

    place.load(stands())
    before = place.dump()
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, adds_a_column, fails])
    with pytest.raises(RuntimeError, match="half way"):
        place.load(stands())
    assert place.dump() == before
    schema.MIGRATIONS.pop()
    assert_same(place.cadastre.export(), stands())
    assert place.sql("SELECT max(version), count(remark) FROM cadastre_schema, cadastre_loads") == [(4, 0)]


def test_a_cadastre_lives_beside_the_users_own_tables(place):
    if place.is_postgis:
        place.sql(f"CREATE SCHEMA {place.schema}; CREATE TABLE {place.schema}.parcels AS SELECT 7 AS no")
    else:
        stands(7)[6:].to_file(place.address, layer="parcels")
    place.load(stands())
    assert place.sql("SELECT no FROM parcels") == [(7,)]


def test_a_file_of_another_kind_is_left_alone(tmp_path):
    text, database = Place(str(tmp_path / "notes.gpkg")), Place(str(tmp_path / "other.gpkg"))
    Path(text.address).write_text("notes " * 100, "utf-8")
    database.sql("CREATE TABLE mine (a)")
    for place in text, database:
        before = Path(place.address).read_bytes()
        with pytest.raises(InputError, match="no GeoPackage"):
            place.load(stands())
        assert Path(place.address).read_bytes() == before
    with pytest.raises(InputError, match=r"ends in \.gpkg"):
        open_cadastre(tmp_path / "cadastre.shp")
