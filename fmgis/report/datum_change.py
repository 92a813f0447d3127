"""The page on a layer's change of datum."""

import math
from collections.abc import Sequence

import pandas as pd
import pyproj

from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice
from fmgis.core.partitions import PartitionedLayer, PartitionedTable
from fmgis.core.tasks import run_task
from fmgis.core.translation import Language
from fmgis.geodesy.common_points import FitLimits
from fmgis.geodesy.corners import COORDINATE_COLUMNS, Corners, coordinate_decimals
from fmgis.geodesy.crs import describe_crs
from fmgis.geodesy.datum_operations import Operation
from fmgis.geodesy.helmert import HelmertFit
from fmgis.geodesy.transformation import DatumChange
from fmgis.messages import LanguageCode
from fmgis.report.page import ROWS_ON_A_SHEET, Page

_CC_PER_DEGREE = 10_000 / 0.9
_MOST_CORNERS = 200
_CADASTRAL_ACCURACY_M = 0.1


def datum_report(
    change: DatumChange,
    corners: Corners[PartitionedTable, PartitionedLayer],
    language: LanguageCode,
    notices: Sequence[Notice],
) -> Page:
    say = Language(language)
    page = Page(say("Change of datum"), say, f"{describe_crs(change.source)} → {describe_crs(change.target)}")
    if isinstance(change.method, Operation):
        _add_operation(page, change.method)
    else:
        _add_headlines(page, change.method, change.limits)
        _flag_fit(page, change.method, change.limits)
        _add_common_points(page, change.method)
        _add_parameters(page, change.method, change.via)
    _add_corners(page, change, corners)
    if isinstance(change.method, Operation):
        page.subsection(say("The operation, as PROJ writes it"))
        page.code(change.method.pipeline)
    page.notices(notices)
    return page


def _add_operation(page: Page, operation: Operation) -> None:
    say = page.say
    accuracy = operation.accuracy_m if math.isfinite(operation.accuracy_m) else math.nan
    page.headline(say("Accuracy"), say.number(accuracy, 1), unit="m", note=say("as the operation's registry states it"))
    if operation.accuracy_m > _CADASTRAL_ACCURACY_M:
        page.attention(say("without common points, this change of datum is not accurate enough for a cadastre"))
    page.all_clear(say("The operation's stated accuracy is {metres:g} m or better.", metres=_CADASTRAL_ACCURACY_M))
    page.facts({say("Operation"): operation.name or say("None: the datum is the same.")})


def _flag_fit(page: Page, fit: HelmertFit, limits: FitLimits) -> None:
    say = page.say
    if fit.sigma0 > limits.max_sigma0 or fit.largest_residual_m > limits.max_residual:
        page.attention(say("the fit to the common points is outside its limits"))
    if fit.outliers:
        template = "the common {count:point|points} {ids} failed {count:its|their} test"
        page.attention(say(template, count=len(fit.outliers), ids=listing(fit.outliers, 3)))
    page.all_clear(say("The fit is within its limits, and no common point failed its test."))


def _add_headlines(page: Page, fit: HelmertFit, limits: FitLimits) -> None:
    say, test = page.say, fit.scale_test
    note = say("{count:# failed its test|# failed their test}", count=len(fit.outliers))
    page.headline(say("Common points used"), say.number(fit.points["used"].sum()), note=note)
    template = "of a coordinate; limit {limit:g} m; {count:# degree|# degrees} of freedom"
    note = say(template, limit=limits.max_sigma0, count=fit.degrees_of_freedom)
    page.headline(say("Standard error"), say.number(fit.sigma0, 3), unit="m", note=note)
    note = say("of a point used; limit {limit:g} m", limit=limits.max_residual)
    page.headline(say("Largest residual"), say.number(fit.largest_residual_m, 3), unit="m", note=note)
    template = "± {error} ppm; significant" if test.significant else "± {error} ppm; not significant"
    note = say(template, error=say.number(test.standard_error_ppm, 2))
    page.headline(say("Scale less 1"), say.number(test.difference_ppm, 2), unit="ppm", note=note)


def _add_parameters(page: Page, fit: HelmertFit, via: pyproj.CRS | None) -> None:
    say, helmert = page.say, fit.transformation
    page.section(say("Helmert transformation"))
    page.code("Y = cY + a·y + b·x\nX = cX + a·x − b·y")
    page.paragraph(say("Y is the new easting and X the new northing; y and x are the old ones."))
    if via:
        template = "The projections differ, so y and x are the old coordinates after reprojection to {crs}."
        page.warning(say(template, crs=describe_crs(via)))
    # The factors multiply millions of metres, so they need twelve decimals to give tenths of a millimetre.
    decimals = {"a": 12, "b": 12, "cY": 4, "cX": 4}
    facts = {name: say.format_field(value, f"z.{decimals[name]}f") for name, value in helmert.parameters.items()}
    facts[say("Scale factor")] = say.number(helmert.scale, 10)
    facts[say("Rotation, anticlockwise")] = f"{say.number(helmert.rotation_deg * _CC_PER_DEGREE, 4)} cc"
    page.facts(facts)


def _add_common_points(page: Page, fit: HelmertFit) -> None:
    say = page.say
    page.section(say("Common points"))
    page.figure(fit.plot(say.code), say("Transformed less given coordinates. A red point failed its test."))
    headings = {
        "id": say("Point"),
        "residual_easting_m": say("Residual east (m)"),
        "residual_northing_m": say("Residual north (m)"),
        "statistic": say("Test value"),
        "limit": say("Limit"),
        "detectable_m": say("Detectable error (m)"),
        "outlier": say("Outlier"),
        "used": say("Used"),
    }
    caption = say(
        "A point fails if its test value exceeds the limit. Among sound points that happens in 1 fit of 20 or fewer. "
        "The detectable error would bring a point to its limit."
    )
    page.table(fit.points, headings, caption=caption, decimals={"statistic": 2, "limit": 2})


def _add_corners(page: Page, change: DatumChange, corners: Corners[PartitionedTable, PartitionedLayer]) -> None:
    say = page.say
    page.section(say("Old and new coordinates"))
    titles = say("Old easting (y)"), say("Old northing (x)"), say("New easting (Y)"), say("New northing (X)")
    headings = {"parcel_id": say("Parcel"), "id": say("Point")} | dict(zip(COORDINATE_COLUMNS, titles, strict=True))
    decimals = coordinate_decimals(change.source, change.target, of_metres=3)
    caption = say("The names are new, and not those of a corner list. A corner that neighbours share has one name.")
    first = run_task(corners.table.map(pd.DataFrame.head, _MOST_CORNERS).parts[0])
    page.table(
        first,
        headings,
        caption=caption,
        decimals=decimals,
        sortable=True,
        total=corners.rows,
        most_printed=ROWS_ON_A_SHEET,
    )
    if change.source.is_geographic or change.target.is_geographic:
        old, new = describe_crs(corners.old.crs), describe_crs(corners.new.crs)
        page.paragraph(
            say("An NCN file holds metres: the old points are in {old}, the new in {new}.", old=old, new=new)
        )
