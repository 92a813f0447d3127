"""What the regional report and its workbook call each column, and how they explain it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fmgis.core.columns import TEXT
from fmgis.core.translation import Language, translate_note
from fmgis.report.regional.totals import STATUSES, TRUE_AREA
from fmgis.terrain.products.zonal_statistics import DENSITY, ERROR

HEIGHTS_AND_SLOPE = ("elevation_min_m", "elevation_mean_m", "elevation_max_m", "slope_mean_deg")
TERRAIN_AREAS = ("terrain_level_m2", "surface_m2")
QUALITY_DECIMALS = {ERROR: 3, DENSITY: 4}
PARCEL_DECIMALS = dict.fromkeys(HEIGHTS_AND_SLOPE, 1) | dict.fromkeys(TERRAIN_AREAS, 0) | QUALITY_DECIMALS


def parcel_headings(say: Language) -> dict[str, str]:
    return {
        "parcel_id": say("Parcel"),
        "geodesic_m2": say("True area (m²)"),
        "geodesic_ha": say("True area (ha)"),
        "status": say("Status"),
        "note": say("Note"),
        "dem_coverage": say("DEM coverage"),
        "dem_coverage_percent": say("DEM coverage (%)"),
        "elevation_min_m": say("Lowest (m)"),
        "elevation_mean_m": say("Mean elevation (m)"),
        "elevation_max_m": say("Highest (m)"),
        "slope_mean_deg": say("Mean slope (°)"),
        "terrain_level_m2": say("Area at ground level (m²)"),
        "surface_m2": say("Sloping surface (m²)"),
        ERROR: say("DEM error (m)"),
        DENSITY: say("Ground points per m²"),
    }


def comparison_headings(say: Language) -> dict[str, str]:
    return {
        "method": say("Method"),
        "parcels": say("Number of parcels"),
        "total_m2": say("Total (m²)"),
        "total_ha": say("Total (ha)"),
        "mean_abs_difference_m2": say("Mean difference (m²)"),
        "max_abs_difference_m2": say("Largest difference (m²)"),
        "sum_abs_difference_m2": say("Summed difference (m²)"),
        "ppm": "ppm",
        "net_ppm": say("Difference of the totals (ppm)"),
        "rank": say("Place, from the closest"),
    }


def translate_statuses(parcels: pd.DataFrame, say: Language) -> pd.DataFrame:
    """The parcels with their status and note translated."""
    status = _translated(parcels.status, lambda word: say(word) if word in STATUSES else word)
    return parcels.assign(status=status, note=_translated(parcels.note, lambda note: translate_note(note, say)))


def _translated(texts: pd.Series, translate: Callable[[str], str]) -> pd.Series:
    """Each distinct text is translated once."""
    codes, distinct = pd.factorize(texts)
    return pd.Series(pd.array(list(map(translate, distinct)), TEXT).take(codes, allow_fill=True), texts.index)


def parcels_as_shown(parcels: pd.DataFrame, say: Language) -> pd.DataFrame:
    """Translated, and with hectares and per cent."""
    return translate_statuses(parcels, say).assign(
        geodesic_ha=parcels[TRUE_AREA] / 1e4, dem_coverage_percent=100 * parcels.get("dem_coverage", np.nan)
    )


def true_area_explained(say: Language) -> str:
    return say(
        "A parcel's true area is measured on the ellipsoid of its own datum, along the shortest lines between its "
        "corners. It depends on no map projection."
    )


def terrain_explained(say: Language) -> str:
    return say(
        "Elevations and slope are those of the covered part. The area at ground level is the true area lifted from "
        "the ellipsoid to the parcel's own height; the sloping surface also follows its slopes. Those two are given "
        "only where the DEM covers at least 99 % of the parcel. The DEM error is the root mean square of the standard "
        "errors of the parcel's cells."
    )
