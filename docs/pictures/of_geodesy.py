"""Pictures of areas, projections, a network and a change of datum."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

import fmgis
from docs.pictures.panels import panels, plan
from fmgis.core.display import GREY

TUREF = 5252
LATITUDE = 39.0


def grid_and_true_area():
    (axes,) = panels("A hectare at 39° N: grid area minus true area", height=3)
    for method, half_width, label in ("tm3", 1.5, "3° zone"), ("utm", 3.0, "UTM zone"):
        offsets = np.linspace(-half_width + 0.001, half_width - 0.001, 61)
        longitudes = 33 + offsets  # the central meridian of a zone of each kind
        squares = gpd.GeoSeries(shapely.buffer(shapely.points(longitudes, LATITUDE), 0.0005), crs=TUREF)
        axes.plot(
            offsets, 10_000 * (fmgis.measure_area(squares, method) / fmgis.measure_area(squares) - 1), label=label
        )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.legend(frameon=False, loc="upper center")
    axes.set(xlabel="Longitude from the central meridian (°)", ylabel="m²")
    return axes.figure


def straight_edges():
    """An edge that runs north-east, 85 km from the central meridian."""
    line = pyproj.Geod(ellps="GRS80").fwd_intermediate(
        31, LATITUDE, 45, npts=101, del_s=50, initial_idx=0, terminus_idx=0, return_back_azimuth=False
    )
    projections = {
        "Behrmann": "+proj=cea +lat_ts=30",
        "Sinusoidal": "+proj=sinu +lon_0=30",
        "3° zone": "+proj=tmerc +lon_0=30",
    }
    (axes,) = panels("A geodesic of 5 km: its distance from the straight edge on the map", height=3)
    for name, definition in projections.items():
        places = np.column_stack(pyproj.Proj(definition, ellps="GRS80")(line.lons, line.lats))
        gaps = shapely.distance(shapely.points(places), shapely.LineString(places[[0, -1]]))
        between = shapely.Polygon(places - places[0]).area
        axes.plot(np.linspace(0, 5, len(gaps)), 100 * gaps, label=f"{name}: {between:,.0f} m² between them")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlabel="Along the edge (km)", ylabel="cm")
    return axes.figure


def tissot():
    drawings = fmgis.compare_projections(["robinson", "quartic_authalic"], step=30).drawings
    row = panels("Robinson: a compromise", "Quartic Authalic: equal areas", height=2.3)
    for axes, name in zip(row, ("robinson", "quartic_authalic"), strict=True):
        drawings[name].draw_on(plan(axes))
    return row[0].figure


def network():
    return fmgis.adjust("data/networks/sample", "hierarchical").plot()


def helmert():
    return fmgis.find_datum_change("data/ed50/parcels.gpkg", common_points="data/ed50/common_points.csv").method.plot()
