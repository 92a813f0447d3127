"""Synthetic parcels, and ways to look at a store that do not go through fmgis."""

import io
import re
import sqlite3
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import psycopg
import pyproj
import shapely
from pyproj.crs.coordinate_operation import ToWGS84Transformation

from fmgis.advice import Caller, called_from
from fmgis.cadastre.api import open_cadastre
from fmgis.cadastre.schema import TABLES, TERRAIN
from fmgis.core.notices import collecting
from fmgis.errors import FmgisError
from tests.commands import main_here

EAST, NORTH = 480_000.123, 4_350_000.456


def stands(count=20, crs=5254):
    """Squares of one hectare in the grid, in rows of 100 that touch. `no` runs from 1."""
    number = np.arange(count)
    west, south = EAST + number % 100 * 100, NORTH + number // 100 * 100
    attributes = {"no": number + 1, "tür": [f"Çk{n % 3}" for n in number], "hacim": number / 7}
    return gpd.GeoDataFrame(attributes, geometry=shapely.box(west, south, west + 100, south + 100), crs=crs)


def edited(parcels):
    """Parcel 1 is half as wide, 2 has another species, 3 is gone, and 99 is new."""
    parcels = parcels.copy()
    parcels.loc[0, "geometry"] = shapely.box(EAST, NORTH, EAST + 50, NORTH + 100)
    parcels.loc[1, "tür"] = "Kn"
    new = parcels[:1].assign(no=99, geometry=[shapely.box(EAST, NORTH - 30, EAST + 100, NORTH)])
    return pd.concat([parcels.drop(index=2), new], ignore_index=True)


def split(parcels, no, ids):
    """The square `no` gives way to two parcels, 40 and 60 m wide."""
    square = parcels[parcels["no"] == no]
    west, south, east, north = square.total_bounds
    pieces = shapely.box([west, west + 40], south, [west + 40, east], north)
    return pd.concat(
        [parcels.drop(index=square.index), square.iloc[[0, 0]].assign(no=ids, geometry=pieces)], ignore_index=True
    )


def shifted(parcels, east=0.0, north=0.0):
    return parcels.set_geometry(parcels.translate(east, north))


def with_shift(code, *metres):
    """The CRS with a TOWGS84 of its own."""
    plane = pyproj.CRS(code)
    return pyproj.crs.BoundCRS(plane, "EPSG:4326", ToWGS84Transformation(plane.geodetic_crs, *metres)).to_wkt()


def resurveyed(parcels, metres=0.4):
    """Every corner is up to so far off in each direction, each parcel's for itself."""
    random, rings = np.random.default_rng(1), [shapely.get_coordinates(shape)[:-1] for shape in parcels.geometry]
    shapes = [shapely.Polygon(ring + random.uniform(-metres, metres, ring.shape)) for ring in rings]
    return parcels.set_geometry(shapes, crs=parcels.crs)


def command(*arguments, status=0):
    """All that `fmgis` says. It runs in this process, which is many times as fast."""
    printed = io.StringIO()
    with called_from(Caller(command=True)), collecting(silent=True) as notices:
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                main_here([*map(str, arguments)])
        except SystemExit as done:
            said, ended = printed.getvalue(), done.code
        except FmgisError as error:
            said, ended = str(error), error.exit_status
        assert ended == status, said
        return "\n".join([*map(str, notices), said])


def code_in(refusal):
    return re.search(r"accept[ =:]+\"?([a-z]+-[0-9a-f]{8}[\w,-]*)", str(refusal))[1]


def terrain(parcels):
    return pd.DataFrame([[1, 900, 950, 1000, 12, 10_003, 10_300]] * len(parcels), parcels.index, TERRAIN, float)


def counts(load):
    return load.added, load.changed, load.retired, load.unchanged, load.rejected


def assert_same(exported, parcels, id="no"):
    """Every attribute, and every bit of every corner."""
    exported, parcels = (frame.sort_values(id).reset_index(drop=True) for frame in (exported, parcels))
    assert exported.crs == parcels.crs
    assert exported.geometry.to_wkb().tolist() == parcels.geometry.to_wkb().tolist()
    for name in parcels.columns.drop(parcels.geometry.name):
        assert _values(exported[name]) == _values(parcels[name]), name


def _values(column):
    return [None if pd.isna(value) else value for value in column]


@dataclass
class Place:
    address: str
    schema: str = "cadastre"

    @property
    def is_postgis(self):
        return "://" in self.address

    @property
    def cadastre(self):
        return open_cadastre(self.address, schema=self.schema)

    def load(self, parcels, region="a", id="no", **options):
        return self.cadastre.load(parcels, region=region, id=id, **options)

    def command(self, name, *arguments, status=0):
        return command("cadastre", name, self.address, *arguments, "--schema", self.schema, status=status)

    def load_file(self, parcels, *arguments, region="a", status=0):
        """By the command, from a file in the current folder."""
        parcels.to_parquet("orman.parquet")
        options = "--to", self.address, "--schema", self.schema, "--region", region, "--id", "no"
        return command("cadastre", "load", "orman.parquet", *options, *arguments, status=status)

    def tamper(self, table, statement):
        """As an administrator can, who takes the table's protection away."""
        if self.is_postgis:
            self.sql(f"DROP TRIGGER IF EXISTS cadastre_guard ON {table}")
        else:
            for (name,) in self.sql(f"SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = '{table}'"):
                self.sql(f"DROP TRIGGER {name}")
        self.sql(statement)

    def sql(self, statement):
        if not self.is_postgis:
            with closing(sqlite3.connect(self.address)) as connection, connection:
                return connection.execute(statement).fetchall()
        with psycopg.connect(self.address) as connection:
            connection.execute("SELECT set_config('search_path', quote_ident(%s) || ', public', false)", [self.schema])
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def dump(self):
        return [self.sql(f"SELECT * FROM {table} ORDER BY 1") for table in ("cadastre_schema", *TABLES)]
