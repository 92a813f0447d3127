"""Writing into an office's own table, on a real PostGIS. SQL reads back what is there."""

import json
import uuid
from datetime import UTC, date, datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import psycopg
import pytest
import shapely
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fmgis
from fmgis.cadastre.backends import base, postgis_table_source
from fmgis.core.notices import collecting
from fmgis.errors import CRSError, FmgisError, InputError, LockedError, RunError
from fmgis.parcels.etl import layers

UTM_ON_ITRF96 = (
    'PROJCS["ITRF96_UTM_36N",GEOGCS["GCS_ITRF_1996",DATUM["D_ITRF_1996",SPHEROID["GRS_1980",6378137,298.257222101]],'
    'PRIMEM["Greenwich",0],UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],'
    'PARAMETER["False_Easting",500000],PARAMETER["False_Northing",0],PARAMETER["Central_Meridian",33],'
    'PARAMETER["Scale_Factor",0.9996],PARAMETER["Latitude_Of_Origin",0],UNIT["Meter",1]]'
)


class Office:
    """A schema of its own, and what fmgis has said."""

    def __init__(self, server, connection, notices):
        self.server, self.connection, self.notices = server, connection, notices
        self.address, self.schema = server.address("forest"), f"office_{uuid.uuid4().hex}"
        self.sql(f"CREATE SCHEMA {self.schema}; SET search_path = {self.schema}, public")

    def sql(self, statement):
        cursor = self.connection.execute(statement)
        return cursor.fetchall() if cursor.description else None

    def write(self, layer, table="t", login="postgres", **options):
        return fmgis.write_postgis(layer, self.server.address("forest", login), table, schema=self.schema, **options)

    def said(self):
        return "\n".join(map(str, self.notices))


@pytest.fixture
def office(server, monkeypatch):
    monkeypatch.setattr(layers, "ROWS_PER_PART", 4)
    with psycopg.connect(server.address("forest"), autocommit=True) as connection, collecting(silent=True) as notices:
        yield Office(server, connection, notices)


def stands(numbers, **columns):
    west = 5e5 + 100 * np.arange(len(numbers))
    shapes = shapely.box(west, 44e5, west + 100, 4_400_100)
    return gpd.GeoDataFrame({"no": numbers, **columns}, geometry=shapes, crs=5254)


def test_a_new_table_holds_every_value_and_users_text_stays_text(office):
    name, heading = 'Bölme"; DROP TABLE t; --', 'tür %s $1 ") --'
    texts = ["'); DROP TABLE t; --", 'a "b", c\n\\.\n', "", None, "\\N", " İı "]
    layer = stands(
        ["007", "7a", "b", "c", "d", "e"],
        **{
            heading: texts,
            "n": pd.array([2**62 + 1, None, 1, 2, 3, 4]),
            "shape": [0.1 + 0.2, np.inf, 1e-9, np.nan, 12345678901.0, -1],
        },
        ok=True,
        day=date(2024, 4, 3),
        seen=datetime(2024, 4, 3, 12, tzinfo=UTC),
        fid=b"\0\xff",
    )
    layer.loc[1, "geometry"] = shapely.union_all([layer.geometry[1], layer.geometry[3]])
    layer.loc[2, "geometry"] = None
    assert repr(office.write(layer, name, key="no")).endswith("created, 6 inserted)")
    table = base.quoted(name)
    rows = office.sql(f"SELECT no, {base.quoted(heading)}, n, shape, ok, day, seen, fid FROM {table} ORDER BY fid_1")
    wanted = layer.drop(columns="geometry").astype(object)
    assert rows == list(wanted.where(wanted.notna(), None).itertuples(index=False, name=None))
    shapes = shapely.from_wkb([wkb for (wkb,) in office.sql(f"SELECT ST_AsBinary(geom) FROM {table} ORDER BY fid_1")])
    assert np.array_equal(shapely.get_coordinates(shapes), layer.get_coordinates())
    listed = office.sql(f"SELECT type, srid FROM geometry_columns WHERE f_table_schema = '{office.schema}'")
    assert listed == [("MULTIPOLYGON", 5254)]
    assert office.write(layer, name, key="no", mode="replace").unchanged == 6
    with pytest.raises(InputError, match="exists already"):
        office.write(layer, name)


NIGHT = st.dictionaries(st.integers(0, 7), st.none() | st.integers(0, 2), min_size=1)


@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from(["upsert", "replace"]), NIGHT), min_size=2, max_size=3))
def test_nights_of_upserts_and_replacements_are_those_of_a_dict(office, nights):
    office.sql("DROP TABLE IF EXISTS t; CREATE TABLE t (no text, age int, remark text, geom geometry(Polygon, 5254))")
    model, remarked = {}, set()
    for mode, night in nights:
        layer = stands(list(night), age=pd.array(list(night.values()), "Int64"))
        done = office.write(layer.set_geometry([layer.geometry[0]] * len(layer), crs=5254), mode=mode, key="no")
        lacking = len(model.keys() - night.keys())
        assert (done.inserted, done.unchanged) == (len(night.keys() - model.keys()), len(night.items() & model.items()))
        assert (done.deleted, done.untouched) == ((lacking, 0) if mode == "replace" else (0, lacking))
        model = model | night if mode == "upsert" else night
        wanted = {(no, age, "ours" if no in remarked else None) for no, age in model.items()}
        assert sorted(office.sql("SELECT no::int, age, remark FROM t")) == sorted(wanted)
        office.sql("UPDATE t SET remark = 'ours'")
        remarked = set(model)


def test_a_clerk_s_load_keeps_the_table_s_columns_views_and_grants(office):
    clerk = f"clerk_{office.schema}"
    office.sql(
        f"""CREATE TABLE t (id serial PRIMARY KEY, "NO" varchar(8) UNIQUE, egim numeric(4, 1), not_ text DEFAULT 'yeni',
                            the_geom geometry(MultiPolygon, 5254),
                            alan float GENERATED ALWAYS AS (ST_Area(the_geom)) STORED);
            INSERT INTO t ("NO", not_) VALUES ('a ', 'eski'), ('z', 'eski'); CREATE VIEW v AS TABLE t;
            CREATE ROLE {clerk} LOGIN PASSWORD 'x'; GRANT USAGE ON SCHEMA {office.schema} TO {clerk};
            GRANT SELECT, INSERT, UPDATE ON t TO {clerk}; GRANT USAGE ON t_id_seq TO {clerk}"""
    )
    identity = office.sql("SELECT oid, relacl::text FROM pg_class WHERE oid = 't'::regclass")
    layer = stands(["a", " b"], EĞİM=["12,34", "5"], alan=1.0, parcel_id=["1", "2"])
    layer.geometry = layer.force_3d(850)
    office.write(layer, login=f"{clerk}:x", mode="upsert", key="no")
    rows = office.sql('SELECT id, "NO", egim::float, not_, alan FROM v ORDER BY id')
    assert rows == [(1, "a ", 12.3, "eski", 1e4), (2, "z", None, "eski", None), (3, "b", 5, "yeni", 1e4)]
    assert office.sql("SELECT oid, relacl::text FROM pg_class WHERE oid = 't'::regclass") == identity
    for part in "type numeric(4,1): 1", "heights were left out", "computes them: alan, parcel_id":
        assert part in office.said()
    with pytest.raises(FmgisError, match=r"says: permission denied for table t\. Nothing was changed"):
        office.write(layer, login=f"{clerk}:x", mode="replace", key="no")


TRIGGER = """CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             IF NEW.v = 'bad' THEN {}; END IF; RETURN NEW; END $$;
             CREATE TRIGGER f BEFORE INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION f()"""
REFERENCE = "CREATE TABLE known AS SELECT unnest('{1,2,3,4,5,6,7,8,9}'::text[]) AS v; ALTER TABLE known ADD UNIQUE (v);"


@pytest.mark.parametrize(
    ("change", "bad", "message"),
    [
        ("ALTER TABLE t ADD CHECK (v <> 'bad')", "bad", "to add g .row 7.: .*violates check constraint"),
        ("ALTER TABLE t ALTER v SET NOT NULL", None, "to add g .row 7.: null value"),
        ("ALTER TABLE t ADD UNIQUE (v)", "2", r"to add g .row 7.: duplicate key.*\(2\) already exists"),
        ("ALTER TABLE t ALTER v TYPE varchar(2)", "bad", r"to take g .row 7.: value too long.*\(column v\)"),
        ("ALTER TABLE t ALTER v TYPE int USING 0", "7,5", 'to take g .row 7.: invalid input.*"7.5"'),
        ("SELECT", "a\0b", "to take g .row 7.: invalid byte"),
        (f"{REFERENCE} ALTER TABLE t ADD FOREIGN KEY (v) REFERENCES known (v) INITIALLY DEFERRED", "bad", "to add g"),
        (TRIGGER.format("RAISE 'Olmaz'"), "bad", "to add g .row 7.: Olmaz"),
        (TRIGGER.format("RETURN NULL"), "bad", "should have 9 rows after 1 update, but had 8"),
        ("ALTER TABLE t ADD CHECK (no <> 'a' OR v = '9')", "7", "to update a .row 1."),
        (
            "CREATE TABLE cut AS SELECT text 'z' AS no; ALTER TABLE cut ADD FOREIGN KEY (no) REFERENCES t",
            "7",
            "to delete z",
        ),
    ],
)
def test_a_refusal_names_the_row_and_changes_nothing(office, change, bad, message):
    office.sql("CREATE TABLE t (no text PRIMARY KEY, v text, geom geometry); INSERT INTO t VALUES ('a', 9), ('z', 8)")
    office.sql(change)
    before = office.sql("TABLE t")
    with pytest.raises(InputError, match=message):
        office.write(stands([*"abcdefghi"], v=[*"123456", bad, *"89"]), mode="replace", key="no")
    assert office.sql("TABLE t") == before


def test_a_polygon_column_takes_a_multipolygon_of_one_part_only(office):
    office.sql("CREATE TABLE t (no int); SELECT AddGeometryColumn('t', 'old', 5254, 'POLYGON', 2, false)")
    office.sql("CREATE TABLE u (no int, geom geometry(Polygon, 5254))")
    layer = stands([1, 2, 3])
    layer.geometry = shapely.multipolygons(layer.geometry.array, indices=[0, 1, 2])
    assert [office.write(layer, table, mode="replace").inserted for table in "tu"] == [3, 3]
    layer.loc[2, "geometry"] = shapely.union_all([layer.geometry[0], layer.geometry[2]])
    with pytest.raises(InputError, match=r"refuses to add row 3: .*It has several parts"):
        office.write(layer, "u", mode="replace")


def test_no_row_is_written_under_a_wrong_srid(office):
    office.sql("CREATE TABLE t (no int, geom geometry(Polygon, 2320)); CREATE TABLE u (no int, geom geometry)")
    with pytest.raises(CRSError, match=r"is in ED50 / TM30.*etl\.reproject"):
        office.write(stands([1]), mode="replace", crs=5254)
    office.sql("INSERT INTO u VALUES (0, 'POINT(0 0)')")
    with pytest.raises(CRSError, match="SRID 0, which names no CRS"):
        office.write(stands([1]), "u", mode="upsert", key="no")
    office.write(stands([1]), "u", mode="upsert", key="no", crs=5254)
    assert office.sql("SELECT DISTINCT ST_SRID(geom) FROM u") == [(0,)]
    office.sql("CREATE TABLE g (no int, geom geography)")
    office.write(stands([1]).to_crs(4326), "g", mode="replace")
    assert office.sql("SELECT round(ST_Area(geom)) FROM g") == [(10_000,)]
    office.write(stands([1]).to_crs("OGC:CRS84"), "degrees")
    assert office.sql("SELECT ST_SRID(geom) FROM degrees") == [(4326,)]


def test_a_crs_without_a_code_is_added_once_and_postgis_can_transform_it(office):
    layer = stands([1]).set_crs(UTM_ON_ITRF96, allow_override=True)
    for table in "t", "u", "u":
        office.write(layer, table, mode="replace")
    sql = "SELECT ST_SRID(u.geom), ST_XMin(ST_Transform(t.geom, 5252)) FROM t, u"
    assert office.sql(sql) == [(910_000, pytest.approx(33, abs=1e-9))]
    assert office.sql("SELECT count(*) FROM spatial_ref_sys WHERE auth_name = 'fmgis'") == [(1,)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ş" * 32: 1}, "1 to 63 bytes"),
        ({"NO": 1}, "could not tell the column 'NO' from 'no'"),
        ({"xmin": 1}, "itself"),
    ],
)
def test_a_name_that_postgresql_would_change_is_refused(office, columns, message):
    with pytest.raises(InputError, match=message):
        office.write(stands([1], **columns))
    assert office.write(stands([1], **columns), columns=dict.fromkeys(columns, "short")).created


def test_columns_are_found_added_or_refused(office):
    long = "ş" * 32
    office.sql(f'CREATE TABLE t (no int, "{long}" int, geom geometry)')
    layer = stands([1], **{long: 5}, extra="x")
    with pytest.raises(InputError, match="lacks the columns extra"):
        office.write(layer, mode="replace")
    with pytest.raises(InputError, match="would go into one column"):
        office.write(layer.assign(**{f"{long}2": 6}), mode="replace", extra_columns="ignore")
    with pytest.raises(InputError, match="but it has 't'"):
        office.write(layer, "T", mode="replace")
    office.write(layer, mode="replace", extra_columns="ignore")
    office.write(layer, mode="upsert", key="no", extra_columns="add")
    assert office.sql(f'SELECT no, "{long}", extra FROM t') == [(1, 5, "x")]


@pytest.mark.parametrize(
    ("layer", "options", "message"),
    [
        (stands(["1", None]), {"key": "no"}, "is empty: 1. They are row 2"),
        (stands(["1", "2"], n=["007", "7"]), {"key": "n"}, r"more than once: 1\. The first is that of 007 .row 1., 7"),
        (stands(["1"], n=5), {"key": "n"}, "has several rows with the key of 5"),
        (stands(["7", "b"]), {"key": "no"}, "'7' ~ '007'"),
        (stands(["1"]), {}, "would lose its values of n"),
        (stands(["1"], n="1.500"), {}, "decimals or thousands"),
        (stands(["1"])[:0], {"key": "no"}, "would empty"),
    ],
)
def test_a_replacement_that_would_lose_or_mix_rows_is_refused(office, layer, options, message):
    office.sql("CREATE TABLE t (no text, n numeric, geom geometry); INSERT INTO t VALUES ('007', 5), ('b', 5)")
    with pytest.raises(InputError, match=message):
        office.write(layer, mode="replace", **options)
    assert office.sql("SELECT no FROM t") == [("007",), ("b",)]


def test_the_office_can_go_on_numbering_and_days_come_before_months(office):
    office.sql("CREATE TABLE t (no int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, day date, geom geometry)")
    office.write(stands([1.0, 41.0], day="03.04.2024"), mode="upsert", key="no")
    assert office.sql("INSERT INTO t DEFAULT VALUES RETURNING no") == [(42,)]
    assert office.sql("SELECT day FROM t WHERE no = 1") == [(date(2024, 4, 3),)]


def test_an_area_that_a_new_outline_outdates_is_named(office):
    office.write(stands(["a", "b"], age=1, alan_ha=1.0), key="no")
    layer = stands(["a", "b"], age=2)
    layer.loc[1, "geometry"] = layer.geometry[1].buffer(-1)
    assert office.write(layer, mode="upsert", key="no").updated == 2
    assert "whose alan_ha the layer does not renew: 1. They are b (#2)" in office.said()


@pytest.mark.parametrize("counter", ["serial", "int GENERATED ALWAYS AS IDENTITY", "int DEFAULT nextval('shared')"])
def test_a_layer_s_fid_does_not_renumber_the_table(office, counter):
    office.sql(f"CREATE SEQUENCE shared; CREATE TABLE t (fid {counter} PRIMARY KEY, no int, v text, geom geometry)")
    office.sql("INSERT INTO t (no) VALUES (20), (10)")
    office.write(stands([30, 10, 20], fid=[7, 8, 9], v="new"), mode="upsert", key="no")
    assert office.sql("SELECT fid, no, v FROM t ORDER BY 1") == [(1, 20, "new"), (2, 10, "new"), (3, 30, "new")]
    assert "numbers its rows itself: fid" in office.said()


def test_a_primary_key_that_the_layer_brings_is_added_but_never_changed(office):
    office.sql("CREATE TABLE t (tapu text PRIMARY KEY, no int, geom geometry)")
    office.write(stands([1, 2], tapu=["a", "b"]), mode="upsert", key="no")
    with pytest.raises(InputError, match=r"would change tapu, the primary key of .*, for 2 \(row 2\)"):
        office.write(stands([1, 2], tapu=["a", "c"]), mode="upsert", key="no")
    assert office.sql("SELECT tapu FROM t ORDER BY no") == [("a",), ("b",)]


@pytest.mark.parametrize("kind", ["geometry(MultiPolygon, 4326)", "geography"])
def test_a_row_without_a_shape_keeps_the_stored_outline(office, kind):
    office.sql(f"CREATE TABLE t (no int, age int, geom {kind})")
    office.write(stands([1, 2], age=1).to_crs(4326), mode="upsert", key="no")
    before = office.sql("SELECT geom FROM t ORDER BY no")
    layer = stands([1, 2, 3], age=[2, 1, 1]).set_geometry([None, shapely.Polygon(), None], crs=5254).to_crs(4326)
    done = office.write(layer, mode="replace", key="no")
    assert (done.updated, done.unchanged, done.inserted) == (1, 1, 1)
    assert office.sql("SELECT geom FROM t ORDER BY no") == [*before, (None,)]
    assert "has: 2. They are 1 (#1), 2 (#2)" in office.said()
    assert "without a shape: 1. They are 3 (#3)" in office.said()


def test_no_time_changes_its_zone_unsaid(office):
    office.sql("CREATE TABLE t (no int, clock timestamp, moment timestamptz, geom geometry)")
    with pytest.raises(InputError, match=r"different offsets from UTC \(\+00:00, \+03:00\)"):
        office.write(stands([1, 2], clock=["2024-04-03T01:00:00+03:00", "2024-04-03T01:00:00Z"]), mode="replace")
    office.write(stands([1, 2], clock=["2024-04-03", "03.04.2024 1:00 PM"], moment="2024-04-03 01:00Z"), mode="replace")
    assert not office.said()
    layer = stands([1, 2], clock=["2024-04-03 01:00+03", "2024-04-03 01:00:00+0300"], moment=datetime(2024, 4, 3))
    office.write(layer, mode="replace")
    assert office.sql("SELECT DISTINCT clock FROM t") == [(datetime(2024, 4, 3, 1),)]
    assert "clock at +03:00" in office.said()
    assert "Times of moment that name no time zone" in office.said()


def test_a_long_number_keeps_its_digits_or_is_counted_as_rounded(office):
    office.sql("CREATE TABLE t (no float, a numeric(22, 4), b numeric(22, 3), geom geometry)")
    long = ["-123.456.789.012.345,6789", "1,5"]
    office.write(stands([2**53 + 1, 2], a=long, b=long), mode="replace")
    assert office.sql("SELECT a::text FROM t ORDER BY t.a") == [("-123456789012345.6789",), ("1.5000",)]
    assert [notice.split()[2] for notice in office.said().splitlines()] == ["no", "b"]


def test_degrees_that_are_labelled_as_metres_are_refused(office):
    with pytest.raises(CRSError, match="degrees"):
        office.write(stands([1]).to_crs(5252).set_crs(5254, allow_override=True))
    assert office.sql("SELECT to_regclass('t')") == [(None,)]


def test_an_open_edit_stops_the_load(office, monkeypatch):
    monkeypatch.setattr(base, "LOCK_TIMEOUT_S", 0.05)
    office.write(stands([1]))
    with office.connection.transaction(), pytest.raises(LockedError, match="Another program"):
        office.sql("UPDATE t SET no = 2")
        office.write(stands([1]), mode="replace")


PIPELINE = """
version: 1
params: {outputs: out}
datasets:
  stands: {kind: parcels, path: stands.parquet, id: "no"}
  office: {kind: postgis, path: "ADDRESS", table: SCHEMA.bolmecik}
  changes: {kind: record, path: "${outputs}/changes.json"}
stages:
  load:
    use: postgis.write
    in: {layer: stands}
    with: {mode: replace, key: "no"}
    out: {table: office, changes: changes}
  check: {use: etl.check, in: {layer: stands}, with: {rules: {column: age, min: 0}}}
"""


def test_a_pipeline_loads_only_what_passes_its_check_and_mends_the_table(office, tmp_path):
    (tmp_path / "catalog.yaml").write_text("version: 1\n", "utf-8")
    pipeline = tmp_path / "load.yaml"
    pipeline.write_text(PIPELINE.replace("ADDRESS", office.address).replace("SCHEMA", office.schema), "utf-8")
    stands([1, 2], age=[10, 20]).to_parquet(tmp_path / "stands.parquet")
    assert json.loads(fmgis.run(pipeline).outputs["changes"].read_bytes())["inserted"] == 2
    assert fmgis.run(pipeline).stages["load"].status == "cached"
    office.sql("DROP TABLE bolmecik")
    assert fmgis.run(pipeline).load("changes")["created"]
    stands([1, 2], age=[11, -1]).to_parquet(tmp_path / "stands.parquet")
    with pytest.raises(RunError, match=r"They are 2 \(-1\)"):
        fmgis.run(pipeline)
    assert office.sql("SELECT age FROM bolmecik ORDER BY 1") == [(10,), (20,)]


COPY = """
version: 1
params: {outputs: out}
datasets:
  source: {kind: postgis, path: "ADDRESS", table: SCHEMA.source, id: "no"}
  same: {kind: postgis, path: "ADDRESS", table: SCHEMA.same}
  new: {kind: postgis, path: "ADDRESS", table: SCHEMA.new}
stages:
  fill: {use: postgis.write, in: {layer: source}, with: {mode: upsert, key: "no"}, out: {table: same}}
  create: {use: postgis.write, in: {layer: source}, out: {table: new}}
"""


def test_a_cluster_copies_a_table_with_every_digit_and_day(office, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(postgis_table_source, "ROWS_PER_PART", 2)
    office.sql(
        """CREATE TABLE source (no int, price numeric(22, 4), alan numeric(38, 8), day date, geom geometry);
           CREATE TABLE same (LIKE source);
           INSERT INTO source SELECT n, 1.25 + 123456789012345.4289 * (n / 5), 1.5 * n, date '2024-04-03' + n,
               ST_Multi(ST_MakeEnvelope(5e5, 44e5, 5e5 + n, 4400100, 5254)) FROM generate_series(1, 5) AS n"""
    )
    (tmp_path / "catalog.yaml").write_text("version: 1\n", "utf-8")
    pipeline = tmp_path / "copy.yaml"
    pipeline.write_text(COPY.replace("ADDRESS", office.address).replace("SCHEMA", office.schema), "utf-8")
    # Its workers are threads, to start quickly, but tasks and results travel as pickles all the same.
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=2, **local) as client:
        fmgis.run(pipeline)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    wanted = office.sql("TABLE source ORDER BY no")
    assert office.sql("TABLE same ORDER BY no") == wanted
    assert office.sql("SELECT no, price::numeric, alan, day, geom FROM new ORDER BY no") == wanted


def test_an_outline_that_crosses_itself_is_named_once(office):
    layer = stands([1, 2])
    layer.loc[1, "geometry"] = shapely.Polygon(shapely.get_coordinates(layer.geometry[1])[[0, 2, 1, 3]])
    for _ in range(2):
        office.write(layer, mode="upsert", key="no")
    assert office.said().count("gives wrong areas for them: 1. They are 2") == 1
    assert office.sql("SELECT no FROM t WHERE ST_Area(geom) = 0") == [(2,)]


def test_a_replacement_spares_a_table_that_inherits_but_reaches_into_partitions(office):
    office.write(stands([1, 2]), key="no")
    office.sql("CREATE TABLE archive () INHERITS (t); INSERT INTO archive (fid, no) VALUES (9, 9)")
    with pytest.raises(InputError, match="archive, which inherits from"):
        office.write(stands([1]), mode="replace", key="no")
    assert office.sql("SELECT count(*) FROM t") == [(3,)]
    office.sql("CREATE TABLE p (no bigint, geom geometry(Polygon, 5254)) PARTITION BY RANGE (no)")
    office.sql("CREATE TABLE p1 PARTITION OF p DEFAULT; INSERT INTO p (no) VALUES (9)")
    assert office.write(stands([1]), "p", mode="replace", key="no").deleted == 1
