"""Why a projection's areas differ from the true ones, and which projection suits a layer best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from fmgis.areas.formulas.projected import Edges, OwnPlane, Parameters, Plane, ProjPlane, ZonePlane
from fmgis.areas.geometry.prepared_parcels import Extent, Parcels, PreparedParcels, as_layer
from fmgis.areas.measure import parcel_ids
from fmgis.areas.methods import ON_ELLIPSOID, PROJECTIONS, Method, MethodPlan, MethodSettings, parse_methods
from fmgis.areas.plots import causes_chart, difference_text, method_title
from fmgis.core.display import notebook_html
from fmgis.core.library_warnings import hiding_warnings
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import describe_crs, horizontal_crs
from fmgis.geodesy.ellipsoid import Ellipsoid
from fmgis.geodesy.zones import TM3, ZONINGS
from fmgis.messages import LanguageCode, current_language, tr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAUSES = ("difference", "scale", "edges")
# The layer's own needs no reprojection. The rest go by how many of EPSG's CRSs use the method: thousands the zones',
# 37 Albers's, 21 the azimuthal, and two or none the others. None stands for a CRS of the user's.
_BY_SUPPORT = ("grid", "tm3", "utm", None, "albers", "laea", "behrmann", "cylindrical", "sinusoidal", "bonne")
_FINEST_M = 0.001  # the last digit of a surveyed coordinate
_FINEST_M2 = 0.01  # the last digit of a registered area


@dataclass(frozen=True)
class Recommendation:
    """The result of `recommend_projection`: one CRS that holds every parcel, and the reasons for it.

    Attributes
    ----------
    method : str or None
        The recommended method. None if no candidate holds every parcel in one CRS.
    crs : pyproj.CRS or None
        Its CRS, on the layer's datum.
    causes : DataFrame
        A row for each `method`, closest first: the `parcels` measured; `difference_sum_m2`, `difference_max_m2` and
        `difference_max_ppm`; the part caused by the projection's scale (`scale_sum_m2`, `scale_max_m2`) and by straight
        edges (`edges_sum_m2`, `edges_max_m2`); the `worst_parcel`; and `equal_to_best`. Sums are of absolute values.
    parcels : int
        Number of parcels with a true area.
    zones : dict
        For "tm3" and "utm", the numbers of the zones that the parcels lie in.
    crossing : dict
        For "tm3" and "utm", the number of parcels that cross a zone's edge.
    usual_crs : pyproj.CRS
        The layer's own projection. For a layer in degrees, the 3° zone of its middle, or that of `tm3_meridian`.
    usual_method : str
        "grid", or "tm3" for a layer in degrees.
    by_zone : bool
        Whether `usual_method` measures the parcels in several zones, and not all in `usual_crs`.
    equal : list of str
        The other methods that are as good, the more widely supported first.
    wkt : str or None
        The recommended CRS as WKT.
    proj_string : str or None
        The same as a PROJ string, which names the ellipsoid but not the datum.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> square = geopandas.GeoSeries([shapely.box(600_000, 4_400_000, 600_100, 4_400_100)], crs=5254)
    >>> best = fmgis.recommend_projection(square, ["tm3", "albers", "laea"])
    >>> best
    Recommendation('albers', equal=['laea'], parcels=1)
    >>> best.zones
    {'tm3': [10], 'utm': [36]}
    """

    method: str | None
    crs: pyproj.CRS | None
    causes: pd.DataFrame
    parcels: int
    zones: dict[str, list[int]]
    crossing: dict[str, int]
    usual_crs: pyproj.CRS
    usual_method: str
    by_zone: bool

    @property
    def equal(self) -> list[str]:
        """The other methods that are as good, the more widely supported first."""
        equal = self.causes.loc[self.causes["equal_to_best"], "method"]
        return sorted((method for method in equal if method != self.method), key=_support)

    @property
    def wkt(self) -> str | None:
        return self.crs.to_wkt() if self.crs else None

    @property
    def proj_string(self) -> str | None:
        """It names the ellipsoid but not the datum; the WKT names both."""
        with hiding_warnings("You will likely lose important projection information"):  # English: pyproj's
            return self.crs.to_proj4() if self.crs else None

    def record(self) -> dict[str, Any]:
        """Give the recommendation as plain values, for JSON.

        Returns
        -------
        dict
            `method`, `equal`, `crs`, `proj_string`, `wkt`, `worst_error_m2`, `worst_error_ppm`, `worst_parcel`,
            `summed_error_m2`, `parcels`, the zones, and the usual CRS.
        """
        best = self.causes[self.causes["method"] == self.method].to_dict("records")
        statistics = {"worst_error_m2": "difference_max_m2", "worst_error_ppm": "difference_max_ppm"}
        statistics |= {"worst_parcel": "worst_parcel", "summed_error_m2": "difference_sum_m2"}
        return {
            "version": 1,
            "method": self.method,
            "equal": self.equal,
            "crs": describe_crs(self.crs) if self.crs else None,
            "proj_string": self.proj_string,
            "wkt": self.wkt,
            **{name: best[0][column] if best else None for name, column in statistics.items()},
            "parcels": self.parcels,
            "tm3_meridians": TM3.central_meridian(self.zones["tm3"]).astype(int).tolist(),
            "utm_zones": self.zones["utm"],
            "parcels_crossing_tm3_edge": self.crossing["tm3"],
            "parcels_crossing_utm_edge": self.crossing["utm"],
            "usual_wkt": self.usual_crs.to_wkt(),
            "usual_method": self.usual_method,
            "usual_by_zone": self.by_zone,
        }

    def plot(self, language: LanguageCode = "en") -> "Figure":
        """Draw each projection's summed difference, split into the effects of its scale and of straight edges.

        Parameters
        ----------
        language : {"en", "tr"}, default "en"
            Language of the labels and numbers.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook. Save it with `savefig`.
        """
        return causes_chart(self.causes, language)

    def __repr__(self) -> str:
        return f"Recommendation({self.method!r}, equal={self.equal}, parcels={self.parcels})"

    def _repr_html_(self) -> str:
        definition = [self.proj_string] if self.proj_string else []
        columns = ["method", "difference_sum_m2", "difference_max_m2", "worst_parcel", "equal_to_best"]
        return notebook_html(*advice(self.record(), Language(current_language())), *definition, self.causes[columns])


def recommend_projection(
    parcels: Parcels,
    methods: Method | Sequence[Method] = PROJECTIONS,
    *,
    parameters: Parameters = "fitted",
    edges: Edges = "straight",
    chord_length: float = 100.0,
    tm3_meridian: int | None = None,
    utm_zone: int | None = None,
) -> Recommendation:
    """Find the projection whose areas, with straight edges as a GIS draws them, are closest to the true ones.

    Projections count as equal if no parcel's two areas differ by more than 0.01 m² and by more than a strip 1 mm wide
    along one side of a square of that area. Of those that equal the closest, the most widely supported is recommended.

    Parameters
    ----------
    parcels : GeoDataFrame, GeoSeries or path
        Polygons with a CRS, also of dask-geopandas. A path is read with `read_parcels`.
    methods : str or list, default all projections
        The candidates, as for `measure_area`. Methods on the ellipsoid are ignored.
    parameters : {"fitted", "thesis"}, default "fitted"
        Parameters of the equal-area projections: fitted to the layer's extent, or the fixed ones of Kurtipek's thesis.
        "thesis" also fixes the UTM zone.
    edges : {"straight", "geodesic"}, default "straight"
        Has no effect here: both kinds of edge are measured.
    chord_length : float, default 100.0
        Has no effect here.
    tm3_meridian : int, optional
        Central meridian of one 3° zone for all parcels, in degrees. By default each parcel is in its own zone.
    utm_zone : int, optional
        One UTM zone for all parcels, 1 to 60. By default each parcel is in its own zone.

    Returns
    -------
    Recommendation
        The method and its CRS, and the causes of each candidate's differences.

    Examples
    --------
    >>> import fmgis
    >>> best = fmgis.recommend_projection("data/regions/sample/parcels.gpkg", ["tm3", "utm", "laea"])
    >>> best.method
    'laea'
    >>> best.causes[["method", "difference_max_ppm"]].round(1)
      method  difference_max_ppm
    0   laea                 0.0
    1    tm3                14.7
    2    utm               748.0
    """
    layer = as_layer(parcels)
    unfit = (*ON_ELLIPSOID, "grid") if layer.crs.is_geographic else ON_ELLIPSOID
    named = {name: crs for name, crs in parse_methods(methods).items() if name not in unfit}
    if not named:
        raise InputError("There is no projection among the methods to recommend. Add some, such as tm3, utm and laea.")
    plan = MethodPlan.of(layer, named, MethodSettings(parameters, edges, chord_length, tm3_meridian, utm_zone))
    tables, gaps, ranges, by_zone = zip(*layer.each(tr("Separating scale and edges"), _examine_part, plan), strict=True)
    causes, extent, tally = _sum_causes(tables), Extent.from_ranges(ranges), pd.concat(by_zone)
    zones = {name: sorted(set(tally[name].tolist())) for name in ZONINGS}
    crossing = {name: int(tally["count"][tally[f"crosses_{name}"]].sum()) for name in ZONINGS}
    count = int(tally["count"].sum())
    # Several zones are no single CRS.
    split = [name for name, plane in plan.planes.items() if _is_by_zone(plane) and len(zones[name]) != 1]
    eligible = [method for method in causes.loc[causes["parcels"] == (count or -1), "method"] if method not in split]
    gap = pd.DataFrame(np.max(gaps, axis=0), list(plan.names), list(plan.names))
    equal = [method for method in eligible if gap.loc[eligible[0], method] <= 1]
    causes["equal_to_best"] = causes["method"].isin(equal)
    best = min(equal, key=_support, default=None)
    crs = _single_crs(best, plan.planes[best], layer.crs, zones, extent) if best else None
    if not layer.crs.is_geographic:
        return Recommendation(best, crs, causes, count, zones, crossing, horizontal_crs(layer.crs), "grid", False)
    zone = int(TM3.number((extent.west + extent.east) / 2 if tm3_meridian is None else tm3_meridian))
    usual = _single_crs("tm3", ZonePlane(TM3, zone), layer.crs, zones, extent)
    several = tm3_meridian is None and len(zones["tm3"]) > 1
    return Recommendation(best, crs, causes, count, zones, crossing, usual, "tm3", several)


def _is_by_zone(plane: Plane) -> bool:
    return isinstance(plane, ZonePlane) and not plane.fixed


def _support(method: str) -> int:
    return _BY_SUPPORT.index(method if method in _BY_SUPPORT else None)


def _examine_part(
    part: gpd.GeoDataFrame, plan: MethodPlan
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, pd.DataFrame]:
    parcels = PreparedParcels(part.geometry)
    straight, curved = (
        replace(plan, settings=replace(plan.settings, edges=edges)).measure(parcels)
        for edges in ("straight", "geodesic")
    )
    true, ids = parcels.true_areas, parcel_ids(part)
    causes = pd.DataFrame([_causes(name, straight[name], curved[name], true, ids) for name in plan.names])
    west, east = (side[np.isfinite(true)] for side in parcels.longitude_spans)
    zones = {name: zoning.number((west + east) / 2) for name, zoning in ZONINGS.items()}
    zones |= {f"crosses_{name}": zoning.crosses_edge(west, east) for name, zoning in ZONINGS.items()}
    gaps = _largest_gaps(np.array([straight[name] for name in plan.names]), true)
    return causes, gaps, parcels.ranges(), pd.DataFrame(zones).value_counts().reset_index()


def _largest_gaps(areas: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Between each two methods, the largest difference in a parcel, as a multiple of the least that can be measured."""
    measurable = np.maximum(_FINEST_M * np.sqrt(true), _FINEST_M2)
    return np.fmax.reduce(np.abs(areas[:, None] - areas) / measurable, axis=2, initial=0)


def _causes(name: str, straight: np.ndarray, curved: np.ndarray, true: np.ndarray, ids: pd.Series) -> dict[str, Any]:
    measured = np.isfinite(straight - curved)
    differences = np.abs([straight - true, curved - true, straight - curved])[:, measured]
    row: dict[str, Any] = {"method": name, "parcels": measured.sum()}
    for cause, difference in zip(_CAUSES, differences, strict=True):
        row |= {f"{cause}_sum_m2": difference.sum(), f"{cause}_max_m2": difference.max(initial=0)}
    row["difference_max_ppm"] = (differences[0] / true[measured] * 1e6).max(initial=0)
    return row | {"worst_parcel": str(ids[measured].iloc[differences[0].argmax()]) if measured.any() else ""}


def _sum_causes(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(parts).sort_values("difference_max_m2", ascending=False, kind="stable")
    reductions = {column: "max" if "_max_" in column else "sum" for column in rows.columns[1:-1]}
    causes = rows.groupby("method").agg(reductions | {"worst_parcel": "first"}).loc[parts[0]["method"]].reset_index()
    causes.loc[causes["parcels"] == 0, causes.columns[2:-1]] = np.nan
    # To the square centimetre, so that round-off does not choose between the layer's own grid and the same zone.
    order = np.lexsort([causes["difference_sum_m2"].round(4), -causes["parcels"]])
    return causes.iloc[order].reset_index(drop=True)


def _single_crs(
    method: str, plane: Plane, layer_crs: pyproj.CRS, zones: Mapping[str, list[int]], extent: Extent
) -> pyproj.CRS:
    if isinstance(plane, OwnPlane):
        return horizontal_crs(layer_crs)
    if not isinstance(plane, ZonePlane):
        return plane.crs(layer_crs, method_title(method, Language()))
    number = plane.fixed or zones[method][0]
    south = extent.south + extent.north < 0
    title = f"UTM zone {number}{'NS'[south]}" if method == "utm" else f"TM{TM3.central_meridian(number):g}"
    parameters = plane.zones.parameters(number, south=south)
    return ProjPlane("tmerc", parameters, Ellipsoid.of(layer_crs)).crs(layer_crs, title)


def advice(record: Mapping[str, Any], say: Language) -> list[str]:
    """A recommendation's `record` in words."""
    if not record["method"]:
        return [say("None of the projections holds every parcel in one CRS. Use the true areas, which need none.")]
    return [
        say(
            "For areas in the plane, use {projection}. Its areas differ from the true ones by {summed} m² in all, "
            "and by at most {worst} m², in parcel {parcel}.",
            projection=method_title(record["method"], say),
            summed=difference_text(record["summed_error_m2"], say),
            worst=difference_text(record["worst_error_m2"], say),
            parcel=record["worst_parcel"],
        ),
        say("The choice is by the smallest summed difference, with edges straight as a GIS draws them."),
        *_ties_explained(record.get("equal", []), say),
    ]


def _ties_explained(equal: list[str], say: Language) -> list[str]:
    template = (
        "The advised projection is the most widely supported of several that are equal. The others are: {methods}. "
        "In no parcel does any of them differ measurably from the closest: by more than 0.01 m² and more than a strip "
        "1 mm wide along one side."
    )
    return [say(template, methods=", ".join(method_title(method, say) for method in equal))] if equal else []
