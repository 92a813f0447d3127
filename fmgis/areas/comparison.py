"""How far the methods' areas lie from a reference: in sum, by class of difference, and by parcel size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from fmgis.areas.formulas.projected import Edges, Parameters
from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.measure import OWN_COLUMNS, measure_layer, parcel_ids, warn_and_total
from fmgis.areas.methods import PROJECTIONS, Method, MethodSettings, parse_methods
from fmgis.areas.plots import method_title, ranking_chart
from fmgis.core.columns import drop_geometry
from fmgis.core.display import notebook_html
from fmgis.core.name_matching import did_you_mean, listing
from fmgis.core.notices import notify
from fmgis.core.number_parsing import parse_numbers
from fmgis.core.partitions import PartitionedTable
from fmgis.core.path_arguments import read_if_path
from fmgis.core.translation import Language
from fmgis.errors import CRSError, InputError
from fmgis.messages import LanguageCode, current_language, tr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DIFFERENCE_LIMITS_M2 = (15.0, 20.0, 30.0, 50.0)  # Kurtipek's Table 22
SIZE_LIMITS_HA = (1.0, 10.0, 100.0, 300.0, 1000.0, 1500.0, 3000.0)  # from 300 on they are the thesis's


@dataclass(frozen=True)
class AreaComparison:
    """The result of `compare_areas`. A difference is a method's area minus the reference's.

    Attributes
    ----------
    reference : str
        The method that the others are compared with.
    table : DataFrame
        A row for each parcel: `parcel_id`, `<method>_m2`, `status` ("ok", "repaired" or "rejected"), `note`, and the
        layer's own columns. Or the table of areas that was given.
    summary : DataFrame
        A row for each `method`: `parcels`, `total_m2`, `total_ha`, `mean_abs_difference_m2`, `max_abs_difference_m2`,
        `sum_abs_difference_m2`, that sum in `ppm` of the reference's total, the signed `net_ppm`, and the `rank` by
        `ppm`.
    classes : DataFrame
        For each `method`, the `parcels` whose `difference` is "under" each `limit_m2`, or "at least" the last, and
        their `share_percent`.
    sizes : DataFrame
        The statistics of `summary` for each method and class of parcel size, `from_ha` up to `below_ha`.
    differences : DataFrame
        `parcel_id`, the reference's area, and `<method>_difference_m2` for each other method.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> square = geopandas.GeoSeries([shapely.box(600_000, 4_400_000, 600_100, 4_400_100)], crs=5254)
    >>> result = fmgis.compare_areas(square, ["tm3", "utm"])
    >>> result
    AreaComparison(parcels=1, reference='geodesic', closest first: utm, tm3)
    >>> result.differences.round(2)
       parcel_id  geodesic_m2  tm3_difference_m2  utm_difference_m2
    0          0      9997.54               2.46              -1.92
    """

    reference: str
    table: pd.DataFrame
    summary: pd.DataFrame
    classes: pd.DataFrame
    sizes: pd.DataFrame

    @property
    def differences(self) -> pd.DataFrame:
        return differences(self.table, self.summary["method"].tolist(), self.reference)

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw the methods, ranked by their summed difference.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            Language of the labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook. Save it with `savefig`.
        """
        return ranking_chart(self.summary, language)

    def __repr__(self) -> str:
        ranked = listing(self.summary.dropna(subset="rank").sort_values("rank", kind="stable")["method"])
        return f"AreaComparison(parcels={len(self.table)}, reference={self.reference!r}, closest first: {ranked})"

    def _repr_html_(self) -> str:
        say = Language(current_language())
        title = tr(
            "The area of {count:# parcel|# parcels} by each method, the closest to the reference ({method}) first.",
            count=len(self.table),
            method=method_title(self.reference, say),
        )
        ranked = self.summary.sort_values("rank", kind="stable")
        ranked = ranked.sort_values("method", key=lambda methods: methods != self.reference, kind="stable")
        columns = ["method", "parcels", "total_m2", "sum_abs_difference_m2", "max_abs_difference_m2", "ppm"]
        return notebook_html(title, ranked[columns])


def compare_areas(
    parcels: Parcels | pd.DataFrame,
    methods: Sequence[Method] | None = None,
    *,
    reference: str | None = None,
    limits_m2: Sequence[float] = DIFFERENCE_LIMITS_M2,
    size_limits_ha: Sequence[float] = SIZE_LIMITS_HA,
    parameters: Parameters = "fitted",
    edges: Edges = "straight",
    chord_length: float = 100.0,
    tm3_meridian: int | None = None,
    utm_zone: int | None = None,
) -> AreaComparison:
    """Measure parcels by several methods, and compare each method with the true area.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries, DataFrame or path
        Polygons with a CRS. Or a table of areas that are already measured, with a column `<method>_m2` for each method.
    methods : list, optional
        Methods as for `measure_area`. Give a CRS of your own as "name=EPSG:32636". By default all projections, or all
        the columns of a table.
    reference : str, optional
        The method to compare with. By default "geodesic", or "gillissen" in a table that has only that.
    limits_m2 : list of float, default (15, 20, 30, 50)
        Limits of the classes of difference, in m², rising.
    size_limits_ha : list of float, default (1, 10, 100, 300, 1000, 1500, 3000)
        Limits of the classes of parcel size, in hectares, rising.
    parameters : {"fitted", "thesis"}, default "fitted"
        Parameters of the equal-area projections: fitted to the layer's extent, or the fixed ones of Kurtipek's thesis.
        "thesis" also fixes the UTM zone.
    edges : {"straight", "geodesic"}, default "straight"
        In a projection, whether an edge is the straight line between its corners, or follows the geodesic.
    chord_length : float, default 100.0
        Length of the chords in Gillissen's method, in metres. At least 1.
    tm3_meridian : int, optional
        Central meridian of one 3° zone for all parcels, in degrees. By default each parcel is in its own zone.
    utm_zone : int, optional
        One UTM zone for all parcels, 1 to 60. By default each parcel is in its own zone.

    Returns
    -------
    AreaComparison
        Each parcel's areas, and the differences by method, by class and by parcel size.

    Raises
    ------
    InputError
        If a method is unknown, or an option for measuring is given with a table of areas.

    See Also
    --------
    recommend_projection : Choose the best projection, and see why the areas differ.

    Examples
    --------
    >>> import fmgis
    >>> result = fmgis.compare_areas("data/regions/sample/parcels.gpkg", ["tm3", "utm"])
    >>> result.summary[["method", "parcels", "ppm"]].round(1)
         method  parcels    ppm
    0  geodesic       25    0.0
    1       tm3       25    7.5
    2       utm       25  645.1
    """
    table, settings = _read_if_path(parcels), MethodSettings(parameters, edges, chord_length, tm3_meridian, utm_zone)
    has_geometry = isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table
    if has_geometry or not isinstance(table, pd.DataFrame):
        table, methods = _areas_table(table, methods, reference, settings), None
    elif given := [name for name, value in vars(settings).items() if value != getattr(MethodSettings, name)]:
        raise InputError(
            "A table of areas is not measured again, so {options} cannot apply to it.", options=listing(given)
        )
    names, reference = choose_methods(table.columns, methods, reference)
    summaries = summarise(PartitionedTable.of(table), names, reference, limits_m2, size_limits_ha)
    return AreaComparison(reference, table, *summaries)


def choose_methods(
    columns: Iterable[str], wanted: Sequence[Any] | None, reference: str | None
) -> tuple[list[str], str]:
    """The methods to compare in a table with these columns, and the reference."""
    names = [str(column) for column in columns]
    ours = names[: names.index("status")] if "status" in names else []  # after it come the user's attributes
    methods = _methods_among(ours) or _methods_among(names)
    if not methods:
        raise InputError(
            "The table has no areas among {columns}. Name their columns like utm_m2.", columns=listing(names, most=10)
        )
    if reference is None:
        reference = "geodesic" if "geodesic" in methods or "gillissen" not in methods else "gillissen"
        if reference != "geodesic":
            notify("assumption", "The table has no geodesic areas, so Gillissen's are the reference.")
    for name in (reference, *(wanted or ())):
        if name not in methods:
            template = (
                "The table has no column {method}_m2 to take as the reference. {hint}"
                if name == reference
                else "The table has no column {method}_m2 to compare. {hint}"
            )
            raise InputError(template, method=name, hint=did_you_mean(str(name), methods))
    return methods if wanted is None else list(dict.fromkeys([reference, *wanted])), reference


def differences(table: pd.DataFrame, methods: Sequence[str], reference: str) -> pd.DataFrame:
    """`parcel_id`, the reference's area, and `<method>_difference_m2` for each other method."""
    base = _areas(table, reference)
    others = {f"{method}_difference_m2": _areas(table, method) - base for method in methods if method != reference}
    return pd.DataFrame({"parcel_id": parcel_ids(table).array, f"{reference}_m2": base} | others, index=table.index)


def summarise(
    table: PartitionedTable, methods: list[str], reference: str, limits_m2: Sequence[float], limits_ha: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """An AreaComparison's `summary`, `classes` and `sizes`. A parcel counts for a method if it has both areas."""
    limits, size_limits = _checked_limits(limits_m2, "limits_m2"), _checked_limits(limits_ha, "size_limits_ha")
    tallies = pd.concat(table.each(tr("Comparing areas"), _tally, methods, reference, limits, size_limits))
    by_method, by_size = _sum_by(tallies, ["method"]), _sum_by(tallies, ["method", "size"])
    others = by_method["method"] != reference
    summary = _statistics(by_method)
    summary["rank"] = summary["ppm"].where(others).rank(method="min").astype("Int64")
    by_size = by_size[(by_size["method"] != reference) & (by_size["parcels"] > 0)].reset_index(drop=True)
    sizes, edges = _statistics(by_size), np.array([0, *size_limits, np.nan])
    sizes.insert(1, "from_ha", edges[by_size["size"]])
    sizes.insert(2, "below_ha", edges[by_size["size"] + 1])
    return summary, _classes(by_method[others], limits), sizes


def describe_cell(table: pd.DataFrame, column: str, position: int) -> str:
    return tr("Parcel {id}, column {column}", id=str(parcel_ids(table).iloc[position]), column=column)


def _read_if_path(source: Any) -> Any:
    # Text and workbooks state no CRS, so they cannot be parcels. Parquet may be either.
    suffix = Path(source).suffix.lower() if isinstance(source, str | Path) else ""
    try:
        return read_if_path(source, "read_table" if suffix in (".csv", ".tsv", ".txt", ".xlsx") else "read_parcels")
    except CRSError:
        if suffix == ".parquet" and _methods_among((table := read_if_path(source, "read_table")).columns):
            return table
        raise


def _areas_table(
    parcels: Parcels, methods: Sequence[Method] | None, reference: str | None, settings: MethodSettings
) -> pd.DataFrame:
    layer = as_layer(parcels)
    default = [name for name in PROJECTIONS if name != "grid" or not layer.crs.is_geographic]
    named = parse_methods(default if methods is None else methods)
    named |= {} if reference is None or reference in named else parse_methods(reference)
    table = measure_layer(layer, named, settings).without_geometry().compute()
    if isinstance(parcels, gpd.GeoDataFrame):  # its own columns come back as they were, of whatever type
        own = drop_geometry(parcels).drop(columns=list(OWN_COLUMNS), errors="ignore")
        table.isetitem(list(range(table.shape[1] - own.shape[1], table.shape[1])), own.set_axis(table.index))
        table["parcel_id"] = parcel_ids(parcels).array
    warn_and_total(PartitionedTable.of(table))
    return table


def _methods_among(columns: Iterable[str]) -> list[str]:
    return [column.removesuffix("_m2") for column in columns if column.endswith("_m2")]


def _areas(table: pd.DataFrame, method: str) -> np.ndarray:
    return parse_numbers(table[f"{method}_m2"], where=partial(describe_cell, table, f"{method}_m2"))


def _checked_limits(limits: Sequence[float], name: str) -> list[float]:
    if not len(limits) or not all(low < high for low, high in pairwise([0, *limits, np.inf])):
        raise InputError(
            "{option} is {limits}. Give one or more numbers above 0, in rising order.", option=name, limits=list(limits)
        )
    return [float(limit) for limit in limits]


def _tally(
    part: pd.DataFrame, methods: Sequence[str], reference: str, limits: list[float], size_limits: list[float]
) -> pd.DataFrame:
    """Sums by method and size class, which add up over the parts."""
    base, size_count = _areas(part, reference), len(size_limits) + 1
    size = np.searchsorted(size_limits, base / 1e4, side="right")
    tallies = []
    for method in methods:
        area = _areas(part, method)
        both = ~np.isnan(area - base)
        gap, largest = np.abs(area - base)[both], np.full(size_count, np.nan)
        np.fmax.at(largest, size[both], gap)
        terms = {"parcels": None, "total": area[both], "base": base[both], "gap": gap}
        terms |= {f"under {limit}": gap < limit for limit in limits}
        sums = {name: np.bincount(size[both], weights, size_count) for name, weights in terms.items()}
        tallies.append(pd.DataFrame({"method": method, "size": range(size_count), "largest": largest, **sums}))
    return pd.concat(tallies)


def _sum_by(tallies: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    reductions = {column: "max" if column == "largest" else "sum" for column in tallies if column not in keys}
    return tallies.groupby(keys, sort=False).agg(reductions).reset_index()


def _statistics(tally: pd.DataFrame) -> pd.DataFrame:
    total, gap = (tally[column].where(tally["parcels"] > 0) for column in ("total", "gap"))
    return pd.DataFrame(
        {
            "method": tally["method"],
            "parcels": tally["parcels"],
            "total_m2": total,
            "total_ha": total / 1e4,
            "mean_abs_difference_m2": gap / tally["parcels"],
            "max_abs_difference_m2": tally["largest"],
            "sum_abs_difference_m2": gap,
            "ppm": gap / tally["base"] * 1e6,
            "net_ppm": (total / tally["base"] - 1) * 1e6,
        }
    )


def _classes(tally: pd.DataFrame, limits: list[float]) -> pd.DataFrame:
    rows = []
    for sums in tally.to_dict("records"):
        counts = [("under", limit, int(sums[f"under {limit}"])) for limit in limits]
        counts.append(("at least", limits[-1], sums["parcels"] - counts[-1][2]))  # English: a stored value
        rows += [(sums["method"], *count, 100 * count[2] / (sums["parcels"] or np.nan)) for count in counts]
    return pd.DataFrame(rows, columns=["method", "difference", "limit_m2", "parcels", "share_percent"])
