"""The map against the forest: each stand's recorded closure class beside its measured canopy cover."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fmgis.areas.geometry.prepared_parcels import Parcels, PreparedParcels, as_layer
from fmgis.areas.measure import parcel_ids
from fmgis.canopy.by_parcel import COLUMNS, COVER, SURVEYED, ParcelCanopy
from fmgis.canopy.survey import Survey
from fmgis.core.array_store import ArrayStore
from fmgis.core.columns import TEXT, id_text
from fmgis.core.display import notebook_html
from fmgis.core.layers.parts import read_rows
from fmgis.core.name_matching import find_column, fold, like_named, listing
from fmgis.core.notices import notify
from fmgis.core.partitions import Part, PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.core.tasks import run_task, run_tasks
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.forest.stand_codes import read_stand_code
from fmgis.messages import tr
from fmgis.terrain.points.cloud import PointCloud

# The forest service's classes, and the covers between them. B is "boşluklu": gappy.
CLASSES, LIMITS = ("B", "1", "2", "3"), (0.0, 0.1, 0.4, 0.7, 1.0)
NO_CLASS = "none"
USUAL_COLUMNS = ("KAPALILIK", "MES_TIP", "MESCERE", "MESCERE_TIPI", "closure", "stand_type")

LEAST_SURVEYED = 0.5  # of a stand, for its cover to stand for the whole
MARGIN = 0.05  # of cover; no eye judges closure more finely

_NAMED = {"0": "B", "b": "B", "bosluklu": "B", "gevsek": "1", "orta": "2", "normal": "3", "tam": "3"}


@dataclass(frozen=True, repr=False)
class ClosureComparison:
    """Recorded closure classes against measured ones. LiDAR's cover is not the closure that is judged in the field.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `recorded_class`, and "none". `measured_B_ha` to `measured_3_ha` and `total_ha` are true areas.
    stands : pandas.DataFrame
        Those of which half or more was surveyed: `parcel_id`, `recorded` as it is written, `recorded_class`,
        `measured_class`, `geodesic_m2`, the columns of `measure_canopy`, and `cover_beyond_class`, which is how far
        the cover lies above (+) or below (−) the recorded class.
    column : str
        The parcels' column that held the recorded closure.
    to_visit : pandas.DataFrame
        The `stands` whose cover is more than 0.05 beyond their class. Large stands that are far off come first.

    Examples
    --------
    >>> import fmgis
    >>> import geopandas as gpd
    >>> import shapely
    >>> outline = shapely.box(515_420, 4_349_800, 515_570, 4_349_900)  # felled since the map was made
    >>> stands = gpd.GeoDataFrame({"MES_TIP": ["Çkc3"]}, geometry=[outline], crs="EPSG:5254")
    >>> comparison = fmgis.compare_closure(stands, "data/regions/sample/later_flight")
    >>> comparison.to_visit[["recorded", "recorded_class", "measured_class"]]
      recorded recorded_class measured_class
    0     Çkc3              3              B
    """

    table: pd.DataFrame
    stands: pd.DataFrame
    column: str

    @property
    def to_visit(self) -> pd.DataFrame:
        beyond = self.stands["cover_beyond_class"].abs().to_numpy()
        order = np.argsort(-beyond * self.stands["geodesic_m2"].to_numpy(), kind="stable")
        return self.stands.iloc[order[beyond[order] > MARGIN]]

    def __repr__(self) -> str:
        template = "ClosureComparison({column!r}: {count:# stand|# stands}, {to_visit:,} to visit)"
        return Language()(template, column=self.column, count=len(self.stands), to_visit=len(self.to_visit))

    def _repr_html_(self) -> str:
        template = "{count:# stand was|# stands were} compared with {column}; {to_visit:,} to visit."
        summary = tr(template, column=self.column, count=len(self.stands), to_visit=len(self.to_visit))
        return notebook_html(summary, self.table, self.to_visit)


def compare_closure(
    parcels: Parcels, points: PointCloud | FilePath, column: str | None = None, *, work_folder: FilePath | None = None
) -> ClosureComparison:
    """Set each stand's recorded closure class against the class of its measured canopy cover.

    The classes are B (up to 10 %), 1 (to 40 %), 2 (to 70 %) and 3. Cover from LiDAR is not the same measure as closure
    judged in the field, so a difference is a reason to visit a stand, and no proof that the map is wrong.

    Parameters
    ----------
    parcels : GeoDataFrame or path
        The stands, in any CRS.
    points : PointCloud or path
        As for `measure_canopy`.
    column : str, optional
        It holds classes (B or 0, 1, 2, 3, or their Turkish names) or stand codes such as Çkbc3. By default the first
        of KAPALILIK, MES_TIP, MESCERE, MESCERE_TIPI, closure and stand_type that the layer has.
    work_folder : path, optional
        As for `build_canopy`.

    Returns
    -------
    ClosureComparison
        With `table` in hectares, `stands`, and those `to_visit`.

    Examples
    --------
    >>> import fmgis
    >>> import geopandas as gpd
    >>> import shapely
    >>> outline = shapely.box(515_420, 4_349_800, 515_570, 4_349_900)  # felled since the map was made
    >>> stands = gpd.GeoDataFrame({"MES_TIP": ["Çkc3"]}, geometry=[outline], crs="EPSG:5254")
    >>> fmgis.compare_closure(stands, "data/regions/sample/later_flight")
    ClosureComparison('MES_TIP': 1 stand, 1 to visit)
    """
    layer = as_layer(parcels)
    if (found := closure_column(layer, column)) is None:
        raise InputError(
            "The parcels have none of the columns {columns}. Name the one that holds the closure in `column`.",
            columns=listing(USUAL_COLUMNS, most=9),
        )
    return compare_measured(ParcelCanopy.of(layer, Survey.of(points, ArrayStore.at(work_folder))), found)


def compare_measured(canopy: ParcelCanopy, column: str) -> ClosureComparison:
    stands = surveyed_stands(canopy, column)
    recorded = stands["recorded"].map({code: closure_class(code) for code in stands["recorded"].unique()})
    stands.insert(2, "recorded_class", recorded.astype(TEXT))
    stands.insert(3, "measured_class", measured_classes(stands[COVER]))
    low, high = (recorded.map(dict(zip(CLASSES, ends, strict=True))) for ends in (LIMITS[:-1], LIMITS[1:]))
    stands["cover_beyond_class"] = (stands[COVER] - stands[COVER].clip(low, high)).where(recorded != NO_CLASS)
    if len(unknown := stands["recorded"][recorded == NO_CLASS]):
        template = "For {count:# stand|# stands}, {column} gives no closure class: {codes}."
        codes = listing(repr(code) for code in unknown.value_counts().index)
        notify("assumption", template, column=column, count=len(unknown), codes=codes)
    return ClosureComparison(_hectares(stands), stands, column)


def closure_column(layer: PartitionedLayer, wanted: str | None) -> str | None:
    """The layer's own spelling of that column, or by default of the first usual one that it has."""
    names = run_task(partial(_column_names, layer.without_geometry().parts[0]))
    if wanted is None:
        return next((name for usual in USUAL_COLUMNS for name in like_named(usual, names)), None)
    return find_column(wanted, names, tr("The parcels' layer"))


def closure_class(code: str) -> str:
    """Of a class, its name, or a stand code. Of two storeys, as in Knd1/bc3, the denser counts: a laser sees both."""
    word = fold(re.sub(r"(?<=\d)[.,]0+\s*\Z", "", code)).removesuffix("kapali").strip()  # an export may write 3.0
    if word in CLASSES or word in _NAMED:
        return _NAMED.get(word, word)
    stand = read_stand_code(code)
    return next((name for name in CLASSES[::-1] if name in (stand.closure, stand.lower_closure)), NO_CLASS)


def measured_classes(cover: pd.Series) -> pd.Series:
    return pd.Series(np.take(CLASSES, np.searchsorted(LIMITS[1:-1], cover)), cover.index, TEXT)


def surveyed_stands(canopy: ParcelCanopy, column: str | None) -> pd.DataFrame:
    """Those of which enough was surveyed: the id, the column as `recorded`, the true area and the statistics."""
    parts = canopy.layer.select(["parcel_id", *filter(None, [column])]).parts
    pairs = list(zip(parts, canopy.tables, strict=True))
    touched = [(part, table) for part, table in pairs if table[SURVEYED].max() >= LEAST_SURVEYED] or pairs[:1]
    return pd.concat(run_tasks([partial(_stands, *pair, column) for pair in touched], tr("Surveyed stands")))


def _stands(part: Part, table: pd.DataFrame, column: str | None) -> pd.DataFrame:
    chosen = ((table[SURVEYED] >= LEAST_SURVEYED) & table[COVER].notna()).to_numpy()
    rows = read_rows(part).take(chosen)
    stands = {"parcel_id": parcel_ids(rows).array} | ({"recorded": id_text(rows[column]).array} if column else {})
    stands["geodesic_m2"] = PreparedParcels(rows.geometries).true_areas
    return pd.DataFrame(stands | {name: table[name].to_numpy()[chosen] for name in COLUMNS}, rows.index)


def _column_names(part: Part) -> list[str]:
    return read_rows(part).names


def _hectares(stands: pd.DataFrame) -> pd.DataFrame:
    areas = stands.groupby(["recorded_class", "measured_class"])["geodesic_m2"].sum() / 1e4
    table = pd.DataFrame({"recorded_class": [*CLASSES, NO_CLASS]})
    for measured in CLASSES:
        table[f"measured_{measured}_ha"] = [areas.get((recorded, measured), 0.0) for recorded in table.recorded_class]
    return table.assign(total_ha=table.iloc[:, 1:].sum(axis=1))
