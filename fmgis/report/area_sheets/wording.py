"""What stands on a sheet beside its sketch and its corners."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from fmgis.areas.registered import OUTSIDE, TOO_COARSE, UNREGISTERED, WITHIN, RegisterSettings, Tolerance
from fmgis.core.translation import Language, translate_note
from fmgis.geodesy.crs import describe_crs
from fmgis.parcels.area_sheets.calculation import as_compared
from fmgis.parcels.area_sheets.sheet import MAP_SCALE, Sheet
from fmgis.parcels.area_sheets.split import WIDEST_FIT_M, Split
from fmgis.report.opening import Opening

_MOST_MAP_SHEETS = 4


class Wording(NamedTuple):
    """`facts` say where the parcel is, and `areas` are in m². A verdict is a sentence, and whether it is a pass."""

    facts: dict[str, str]
    areas: dict[str, str]
    verdicts: list[tuple[str, bool]]
    notes: list[str]

    def opening(self, warnings: int, say: Language) -> Opening:
        """Of this sheet alone, for each goes to another owner."""
        failed = [sentence for sentence, passes in self.verdicts if not passes]
        passed = [sentence for sentence, passes in self.verdicts if passes]
        if not (failed or warnings):
            text = " ".join(passed) or say("There is no registered area to check.")
            return Opening(say("Nothing on this sheet needs attention."), text, True)
        also = [say("Read {count:the warning|the # warnings} below.", count=warnings)] if warnings else []
        return Opening(say("Needs attention:"), " ".join([*failed, *also, *passed]), False)


def of_sheet(sheet: Sheet, settings: RegisterSettings, say: Language) -> Wording:
    check = sheet.check
    areas = {say("Grid area, F"): _m2(sheet.area, say), say("True area"): _m2(check["geodesic_m2"], say)}
    verdicts, notes = [], [say("The true area is that on the ellipsoid. The verdict is on the grid area.")]
    if check.get("grid_verdict", UNREGISTERED) == UNREGISTERED:
        areas[say("Registered area")] = "–"
        notes = [say("The true area is that on the ellipsoid. There is no registered area, and so no verdict.")]
    else:
        areas[say("Registered area")] = _m2(check["registered_m2"], say)
        areas[say("F less the registered area")] = _m2(sheet.area - as_compared(check["registered_m2"]), say, "+")
        if not math.isnan(check.get("smallest_m2", math.nan)):
            loss, gain = check["grid_m2"] - check["smallest_m2"], check["largest_m2"] - check["grid_m2"]
            areas[say("Smallest possible area")] = _m2(sheet.area - as_compared(loss), say)
            areas[say("Largest possible area")] = _m2(sheet.area + as_compared(gain), say)
        areas[say("Allowed difference")] = _m2(check["tolerance_m2"], say)
        verdicts.append((_verdict(check["grid_verdict"], say), check["grid_verdict"] == WITHIN))
        notes.append(_rule(settings, say))
        if check["grid_verdict"] == TOO_COARSE:
            areas[say("Doubt from the corners' rounding")] = "±" + _m2(check["rounding_margin_m2"], say)
            notes.append(say("With that doubt, the difference could lie on either side of the allowed one."))
        if check["grid_verdict"] == OUTSIDE and str(settings.tolerance) == "2022":
            notes.append(say("If the coordinates are provisional, another tolerance applies."))
    if check["status"] == "repaired":
        verdicts.append((say("The outline was repaired: {reason}.", reason=translate_note(check["note"], say)), False))
    if sheet.repeated_names:
        template = "Names that the list gives to several corners, of which only one keeps each: {names}."
        verdicts.append((say(template, names=", ".join(sheet.repeated_names)), False))
    if sheet.made_names:
        notes.append(say("Names that start with FM were made for this sheet, and are not the survey's."))
    if sheet.calculation.decimals > 3:
        template = "The coordinates have {count:# decimal|# decimals}, because fewer would change F."
        notes.append(say(template, count=sheet.calculation.decimals))
    return Wording(_facts(sheet, say), areas, verdicts, notes)


def of_split(split: Split, settings: RegisterSettings, say: Language) -> Wording:
    areas = {
        say("Sum of the parts"): _m2(split.total, say),
        say("Parent parcel"): _m2(split.parent.area, say),
        say("Difference"): _m2(split.difference, say, "+"),
        say("Allowed difference"): _m2(split.tolerance_m2, say),
        say("Of the parent, in no part"): _m2(split.uncovered_m2, say),
        say("Of the parts, beyond the parent"): _m2(split.beyond_m2, say),
        say("In two parts at once"): _m2(split.overlap_m2, say),
    }
    fitting = "The parts fill the parent: no gap or overlap is wider than {width:g} cm."
    misfitting = "The parts do not fill the parent. Gaps and overlaps wider than {width:g} cm are marked in the sketch."
    fit = say(fitting if split.fits else misfitting, width=100 * WIDEST_FIT_M)
    rule = _named_rule("2022", say) if settings.rule.corner_radius_m else _rule(settings, say)
    verdicts = [(_verdict(split.verdict, say), split.verdict == WITHIN), (fit, split.fits)]
    return Wording(_facts(split.parent, say), areas, verdicts, [say("These are grid areas."), rule])


def _facts(sheet: Sheet, say: Language) -> dict[str, str]:
    facts = dict(sheet.places)
    if names := sheet.map_sheets:
        shown = [*names[:_MOST_MAP_SHEETS], *["…"] * (len(names) > _MOST_MAP_SHEETS)]
        facts[say("Map sheet, 1/{scale:,}", scale=MAP_SCALE)] = ",\n".join(shown)  # or one would break at a hyphen
    return facts | {say("Coordinate system"): describe_crs(sheet.plane)}


def _m2(value: float | Decimal, say: Language, sign: str = "") -> str:
    return say.format_field(value if isinstance(value, Decimal) else as_compared(value), f"{sign}z,.2f")


def _verdict(verdict: str, say: Language) -> str:
    return {
        WITHIN: say("The difference is within the tolerance."),
        OUTSIDE: say("The difference is outside the tolerance."),
        TOO_COARSE: say("The corners are rounded too coarsely for a verdict."),
    }[verdict]


def _rule(settings: RegisterSettings, say: Language) -> str:
    if radius := settings.rule.corner_radius_m:
        template = (
            "The coordinates are provisional: each corner may lie within MK = {radius:.2f} m of its place. "
            "The rule is from secondary sources."
        )
        return say(template, radius=radius)
    if isinstance(settings.tolerance, Tolerance | Mapping):
        return say("The tolerance is the office's own.")
    return _named_rule(str(settings.tolerance), say)


def _named_rule(name: str, say: Language) -> str:
    return say("The tolerance is that of the rule {rule}, from secondary sources.", rule=name)
