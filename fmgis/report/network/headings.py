"""The headings and number formats of a network's tables, on pages and in the workbook."""

import pandas as pd

from fmgis.core.translation import Language
from fmgis.network.network import SMALL_UNIT

_WORD_COLUMNS = ("type", "role", "status", "note", "action", "verdict", "model", "kind")
_ANGLES = ("observed", "plane", "adjusted", "orientation", "bearing", "direction", "zenith", "angle", "turn")
_SMALL_ANGLES = ("collimation", "index", "direction_stdev", "zenith_stdev", "correction", "angular", "angular_limit")

UNIT_SIGNS = {"gon": "gon", "cc": "cc", "deg": "°", "arcsec": "″"}

# Only what a column's unit does not tell. Control surveys are read to 0.1 mm and 0.1 cc, finer than maps are.
DECIMALS = dict.fromkeys(
    ["easting", "northing", "x", "y", "observed_m", "plane_m", "distance_m", "slope_distance_m"], 4
)
DECIMALS |= {f"{angle}_{unit}": places for angle in _ANGLES for unit, places in (("gon", 5), ("deg", 6))}
DECIMALS |= {"ellipse_bearing_deg": 0, "ellipse_bearing_gon": 0}  # an ellipse's bearing is never known more closely
# t − T is often a few hundredths of a second.
DECIMALS |= {f"{name}_{unit}": 2 for name in ("arc_to_chord", "residual") for unit in ("cc", "arcsec")}
# These have their unit in another column, or have none.
DECIMALS |= {"observed": 5} | dict.fromkeys(["residual", "stdev", "detectable_error", "error", "round_stdev"], 1)
DECIMALS |= {f"{name}_arcsec": 1 for name in _SMALL_ANGLES} | {"rounds": 1}
DECIMALS |= dict.fromkeys(["redundancy", "w", "tau", "statistic", "limit"], 2)
DECIMALS |= dict.fromkeys(["sigma0_ratio", "sigma0_ratio_fixed", "sigma0_ratio_freed"], 3)


def translate_values(table: pd.DataFrame, say: Language) -> pd.DataFrame:
    """With our own words translated. Users' names are not."""
    words = {name: table[name].astype(str).str.replace("_", " ").map(say) for name in _WORD_COLUMNS if name in table}
    answers = {name: table[name].map({True: say("yes"), False: say("no")}) for name in table.select_dtypes(bool)}
    units = {name: table[name].replace(UNIT_SIGNS) for name in ("unit", "residual_unit") if name in table}
    return table.assign(**words, **answers, **units)


def headings(say: Language, confidence: float) -> dict[str, str]:
    names = {
        # Points and parcels
        "id": say("Point"),
        "role": say("Role"),
        "easting": say("Easting (m)"),
        "northing": say("Northing (m)"),
        "x": "x (m)",
        "y": "y (m)",
        "sx_mm": "mx (mm)",
        "sy_mm": "my (mm)",
        "cxy_mm2": say("Covariance (mm²)"),
        "position_error_mm": "mp (mm)",
        "ellipse_a_mm": "a (mm)",
        "ellipse_b_mm": "b (mm)",
        "ellipse_bearing_deg": "θ (°)",
        "ellipse_bearing_gon": "θ (gon)",
        "confidence_a_mm": say("a at {percent:g} % (mm)", percent=100 * confidence),
        "confidence_b_mm": say("b at {percent:g} % (mm)", percent=100 * confidence),
        "parcel_id": say("Parcel"),
        "corners": say("Corner points"),
        "grid_m2": say("Area in the plane (m²)"),
        "geodesic_m2": say("True area (m²)"),
        "standard_error_m2": say("Standard error (m²)"),
        # Observations
        "type": say("Observation"),
        "from": say("Station"),
        "backsight": say("Backsight"),
        "to": say("Target"),
        "set": say("Direction set"),
        "observed": say("Observed value"),
        "unit": say("Unit"),
        "residual": "v",
        "stdev": "σ",
        "detectable_error": "∇",
        "residual_unit": say("Unit of v"),
        "redundancy": "r",
        "w": "w",
        "tau": "τ",
        "status": say("Status"),
        "note": say("Note"),
        "error": say("Estimated blunder"),
        "rivals": say("Others as likely"),
        "action": say("Action"),
        # Reductions and the station abstract
        "observed_m": say("Observed (m)"),
        "meteorological_mm": say("Weather (mm)"),
        "calibration_mm": say("Calibration (mm)"),
        "slope_mm": say("Slope (mm)"),
        "sea_level_mm": say("Sea level (mm)"),
        "projection_mm": "s − S (mm)",
        "plane_m": say("In the plane (m)"),
        "side_m": say("Side (m)"),
        # Faces and rounds
        "rounds": say("Rounds"),
        "targets": say("Targets"),
        "round_stdev": say("Standard deviation of one round"),
        "distance_m": say("Horizontal distance (m)"),
        "slope_distance_m": say("Slope distance (m)"),
        # Traverses
        "traverse": say("Traverse"),
        "kind": say("Kind of traverse"),
        "start": say("Starts at"),
        "end": say("Ends at"),
        "points": say("Number of points"),
        "length_m": say("Length (m)"),
        "easting_misclosure_m": "fy (m)",
        "northing_misclosure_m": "fx (m)",
        "across_m": "fQ (m)",
        "across_limit_m": say("Limit of fQ (m)"),
        "along_m": "fL (m)",
        "along_limit_m": say("Limit of fL (m)"),
        "linear_m": "fS (m)",
        "linear_limit_m": say("Limit of fS (m)"),
        "delta_easting_m": "ΔY (m)",
        "delta_northing_m": "ΔX (m)",
        "correction_easting_mm": "vY (mm)",
        "correction_northing_mm": "vX (mm)",
        "from_adjusted_mm": say("From adjusted (mm)"),
        # Heights
        "height_m": say("Adjusted height (m)"),
        "height_stdev_mm": "mH (mm)",
        "height_confidence_mm": say("± at {percent:g} % (mm)", percent=100 * confidence),
        "given_m": say("Given height (m)"),
        "instrument_height_m": say("Instrument (m)"),
        "target_height_m": say("Prism (m)"),
        "difference_m": "ΔH (m)",
        "difference_stdev_mm": "σ (mm)",
        "forward_m": say("ΔH forward (m)"),
        "back_m": say("ΔH back (m)"),
        "through": say("By way of"),
        "misclosure_mm": say("Misclosure (mm)"),
        "limit_mm": say("Limit (mm)"),
        # Stake-out
        "ground_m": say("On the ground (m)"),
        "next_corner_m": say("To the next corner (m)"),
        # The control, and the models
        "residual_easting_mm": say("v east (mm)"),
        "residual_northing_mm": say("v north (mm)"),
        "residual_mm": "v (mm)",
        "statistic": say("Test value"),
        "limit": say("Critical value"),
        "verdict": say("Test result"),
        "held": say("Held fixed"),
        "shift_mm": say("Its shift (mm)"),
        "most_moved": say("Most moved other point"),
        "most_moved_mm": say("That point's shift (mm)"),
        "sigma0_ratio_fixed": say("m₀/σ₀, fixed"),
        "sigma0_ratio_freed": say("m₀/σ₀, freed"),
        "model": say("Model"),
        "degrees_of_freedom": say("Degrees of freedom"),
        "sigma0_ratio": "m₀/σ₀",
        "mean_precision_mm": say("Mean precision (mm)"),
        "largest_new_shift_mm": say("Largest shift, new points (mm)"),
        "largest_control_shift_mm": say("Largest shift, control (mm)"),
        "hierarchical_error_mm": say("mp, hierarchical (mm)"),
        "dynamic_shift_mm": say("Shift, dynamic (mm)"),
        "dynamic_error_mm": say("mp, dynamic (mm)"),
        "semi_dynamic_shift_mm": say("Shift, semi-dynamic (mm)"),
        "semi_dynamic_error_mm": say("mp, semi-dynamic (mm)"),
    }
    for unit, small_unit in SMALL_UNIT.items():
        sign, small_sign = UNIT_SIGNS[unit], UNIT_SIGNS[small_unit]
        names |= {
            f"observed_{unit}": say("Observed ({unit})", unit=sign),
            f"arc_to_chord_{small_unit}": f"t − T ({small_sign})",
            f"plane_{unit}": say("In the plane ({unit})", unit=sign),
            f"residual_{small_unit}": f"v ({small_sign})",
            f"adjusted_{unit}": say("Adjusted ({unit})", unit=sign),
            f"orientation_{unit}": say("Orientation ({unit})", unit=sign),
            f"bearing_{unit}": say("Bearing ({unit})", unit=sign),
            f"direction_{unit}": say("Direction ({unit})", unit=sign),
            f"zenith_{unit}": say("Zenith angle ({unit})", unit=sign),
            f"collimation_{small_unit}": say("Collimation error ({unit})", unit=small_sign),
            f"index_{small_unit}": say("Index error ({unit})", unit=small_sign),
            f"direction_stdev_{small_unit}": say("m, direction ({unit})", unit=small_sign),
            f"zenith_stdev_{small_unit}": say("m, zenith angle ({unit})", unit=small_sign),
            f"angle_{unit}": say("Traverse angle ({unit})", unit=sign),
            f"correction_{small_unit}": f"vβ ({small_sign})",
            f"angular_{small_unit}": f"fβ ({small_sign})",
            f"angular_limit_{small_unit}": say("Limit of fβ ({unit})", unit=small_sign),
            f"turn_{unit}": say("Angle to turn ({unit})", unit=sign),
        }
    return names
