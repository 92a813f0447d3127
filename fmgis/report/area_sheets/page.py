"""The printable page of area sheets, and the function that draws them up."""

import os
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import pandas as pd

from fmgis.areas.geometry.prepared_parcels import Parcels, as_layer
from fmgis.areas.registered import OUTSIDE, TOO_COARSE, WITHIN, RegisterSettings, SurveyMethods, ToleranceLike
from fmgis.core.notices import Notice, collecting, post
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.core.translation import DecimalMark, Language
from fmgis.messages import LanguageCode
from fmgis.parcels.area_sheets.papers import Ids, Papers, draw_up
from fmgis.report.area_sheets import wording
from fmgis.report.area_sheets.sketch import parcel_sketch, split_sketch
from fmgis.report.findings import flag_faults, outside_tolerance
from fmgis.report.letterhead import Office, Signatures
from fmgis.report.notice_texts import warnings_in
from fmgis.report.page import ROWS_ON_A_SHEET, Page
from fmgis.report.rendering import template

_SPLIT_COLUMNS = ("parent_m2", "parts_m2", "difference_m2", "tolerance_m2", "uncovered_m2", "beyond_m2", "overlap_m2")
_NAMING_PARCELS = {"parcel", "parcels", "notes"}  # among the values of a notice
_FEWEST_ON_A_COVER = 10  # parcels; fewer would leave a printed cover nearly empty


@dataclass(repr=False, kw_only=True)
class AreaSheets(Page):
    """Area sheets as one HTML page, in which each starts a new sheet of A4. `area_sheets` makes it.

    Each sheet opens with its own verdict, and ends with room to sign. Several parcels get a cover, which says what
    needs attention in all of them. It is printed for ten or more, or if a parcel has no sheet. In Jupyter the page
    shows itself. Blocks that are added with the methods of `Page` go on the cover.

    Parameters
    ----------
    title : str
        The heading of the cover.
    say : Language
        The language of the sheets.
    subtitle : str, default ""
        Shown beside the cover's heading.
    office : str or list of str, optional
        The lines at the head of every sheet.
    signatures : dict or list, optional
        Those who sign every sheet, as for a `Page`. By default: Calculated by, Checked by and Approved by.
    inputs : list of str, optional
        The names of the files that the sheets are based on.

    Attributes
    ----------
    run : RunStamp
        When the sheets were made, and by which run of a pipeline, if by any.
    papers : Papers
        The calculation behind each sheet and each check of a split.
    settings : RegisterSettings
        The column of registered areas, and the tolerance.
    heard : list of Notice
        What was assumed and warned of while the sheets were drawn up.
    parcels : pandas.DataFrame
        A row for each parcel: `parcel_id`, `area_m2` as it is printed, the columns of `check_registered_areas`, and
        `rounding_margin_m2`, by which a difference must clear the tolerance to get a verdict.
    corners : pandas.DataFrame
        `parcel_id`, `ring` (from 1), `is_hole`, `id`, `easting`, `northing`, `delta_y_m` and `x_delta_y_m2`.
    splits : pandas.DataFrame
        A row for each parent: `parcel_id`, `parts`, `parent_m2`, `parts_m2`, `difference_m2`, `tolerance_m2`, the
        `uncovered_m2`, `beyond_m2` and `overlap_m2` of the outlines, the `verdict` on the sum, and whether it `fits`.

    Examples
    --------
    >>> import fmgis
    >>> sheets = fmgis.area_sheets("data/regions/sample/parcels.gpkg", [1, 7])
    >>> sheets
    AreaSheets(sheets=2, splits=0)
    >>> sheets.parcels["grid_verdict"].tolist()
    ['within', 'outside']
    >>> sheets.office = "Forest Management Unit"
    >>> sheets.save("outputs/sheets.html")
    """

    papers: Papers
    settings: RegisterSettings
    heard: list[Notice]

    @property
    def parcels(self) -> pd.DataFrame:
        return self.papers.table

    @property
    def corners(self) -> pd.DataFrame:
        rows = [
            (sheet.parcel_id, number, ring.is_hole, name, *map(float, corner))
            for sheet in self.papers.sheets
            for number, (ring, names) in enumerate(sheet.named_rings, 1)
            for name, corner in zip(names, ring.corners, strict=True)
        ]
        columns = ["parcel_id", "ring", "is_hole", "id", "easting", "northing", "delta_y_m", "x_delta_y_m2"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def splits(self) -> pd.DataFrame:
        rows = [
            (each.parent.parcel_id, len(each.parts), *map(float, (each.parent.area, each.total, each.difference)),
             each.tolerance_m2, each.uncovered_m2, each.beyond_m2, each.overlap_m2, each.verdict, each.fits)
            for each in self.papers.splits
        ]  # fmt: skip
        return pd.DataFrame(rows, columns=["parcel_id", "parts", *_SPLIT_COLUMNS, "verdict", "fits"])

    def html(self) -> str:
        """Give the sheets as text.

        Returns
        -------
        str
            A whole HTML document.
        """
        say, settings = self.say, self.settings
        splits = [(each, split_sketch(each), wording.of_split(each, settings, say)) for each in self.papers.splits]
        sheets = [
            (each, parcel_sketch(each, say), wording.of_sheet(each, settings, say)) for each in self.papers.sheets
        ]
        # A warning about the data belongs on every sheet, but one about certain parcels on nobody else's.
        count, roles = len(self.parcels), [say("Calculated by"), say("Checked by"), say("Approved by")]
        general = (each for each in self.heard if count == 1 or not each.values.keys() & _NAMING_PARCELS)
        return template("area_sheets.html").render(
            self._content(),
            splits=splits,
            sheets=sheets,
            general=warnings_in(general, say),
            has_cover=count > 1,
            prints_cover=count >= _FEWEST_ON_A_COVER or count > len(sheets),
            signing=roles if self.signatures is None else self.signatures,
            page=self,
            say=say,
        )

    def __repr__(self) -> str:
        return f"AreaSheets(sheets={len(self.papers.sheets)}, splits={len(self.papers.splits)})"


def sheets_page(papers: Papers, settings: RegisterSettings, say: Language, notices: list[Notice]) -> AreaSheets:
    page = AreaSheets(say("Area sheets"), say, papers=papers, settings=settings, heard=notices)
    verdicts = papers.table.reindex(columns=["grid_verdict"])["grid_verdict"]
    if len(outside := papers.table["parcel_id"][verdicts == OUTSIDE]):
        page.attention(outside_tolerance(len(outside), outside.tolist(), say))
    if count := sum(split.verdict != WITHIN or not split.fits for split in papers.splits):
        page.attention(say("{count:# split fails its check|# splits fail their checks}", count=count))
    flag_faults(page, papers.table["status"].value_counts().to_dict())
    if count := (verdicts == TOO_COARSE).sum():
        page.attention(
            say("the corners of {count:# parcel|# parcels} are rounded too coarsely for a verdict", count=count)
        )
    page.all_clear(say("Every parcel has its sheet, and none fails a check."))
    _add_list(page, papers.table.assign(grid_verdict=verdicts))
    page.notices(notice for notice in notices if notice.topic not in ("assumption", "datum") and not notice.is_routine)
    return page


def _add_list(page: Page, table: pd.DataFrame) -> None:
    """Those that need attention come first."""
    say = page.say
    is_sound = (table["status"] == "ok") & ~table["grid_verdict"].isin([OUTSIDE, TOO_COARSE])
    rows = table.iloc[is_sound.to_numpy(bool).argsort(kind="stable")]
    words = {name: rows[name].map(say, "ignore") for name in ("status", "grid_verdict")}
    headings = {"parcel_id": say("Parcel"), "status": say("Status"), "area_m2": "F (m²)"}
    headings |= {"registered_m2": say("Registered (m²)"), "tolerance_m2": say("Tolerance (m²)")}
    shown = rows.assign(**words).dropna(axis="columns", how="all")
    page.table(shown, headings | {"grid_verdict": say("Verdict")}, most=max(ROWS_ON_A_SHEET, int((~is_sound).sum())))


def area_sheets(
    parcels: Parcels,
    ids: Ids | None = None,
    *,
    parents: Ids | None = None,
    earlier: Parcels | None = None,
    corners: gpd.GeoDataFrame | FilePath | None = None,
    column: str | None = None,
    unit: str | None = None,
    decimal: DecimalMark | None = None,
    tolerance: ToleranceLike = "2022",
    map_scale: float | None = None,
    survey_method: SurveyMethods | None = None,
    rounding: float | None = None,
    language: LanguageCode = "en",
    office: Office | None = None,
    signatures: Signatures | None = None,
) -> AreaSheets:
    """Draw up an area sheet (alan hesap cetveli) for each chosen parcel, and check the parts of a split.

    Parameters
    ----------
    parcels : GeoDataFrame or path
        In the plane of the register. A parcel in degrees is taken to its 3° zone.
    ids : str, int or list, optional
        Values of `parcel_id`, or without that column of the index. By default all, unless `parents` are given.
    parents : str, int or list, optional
        The ids of parcels that were split. Their parts are the parcels that lie mostly in them. All get a sheet.
    earlier : GeoDataFrame or path, optional
        The layer that holds the parents, if `parcels` does not.
    corners : GeoDataFrame or path, optional
        Points with an `id`, an NCN, or a corner list, in the parcels' CRS. A corner takes the name of a point within
        1 cm. The others are named FM1, FM2 and so on.
    column : str, optional
        The column of registered areas. By default a heading such as Tapu Alanı shows it. Without one there is no
        verdict.
    unit : {"m2", "dekar", "ha"}, optional
        The unit of the registered areas. By default it is the one in the heading, or m².
    decimal : {".", ","}, optional
        Their decimal mark, where text such as 2.992 leaves it open.
    tolerance : str, dict or Tolerance, default "2022"
        The rule for the allowed difference: "2022", "2022-provisional", "1988-built-up", "1988-open", or your own.
    map_scale : float, optional
        The denominator of the sheet's scale, such as 5000. The rules of 1988 need it, and most survey methods.
    survey_method : str or list of str, optional
        How the corners were surveyed, for "2022-provisional": "photogrammetric", for example.
    rounding : float, optional
        The step in metres to which the corners were rounded. By default their decimals show it.
    language : {"en", "tr"}, default "en"
        The language of the sheets, and the marks in their numbers.
    office : str or list of str, optional
        The lines at the head of every sheet.
    signatures : dict or list, optional
        Those who sign every sheet: each role with a name or None, or a list of roles. By default they are
        Calculated by, Checked by and Approved by. An empty list leaves the block out.

    Returns
    -------
    AreaSheets
        With `save(path)`, and the tables `parcels`, `corners` and `splits`, in metres and m².

    Raises
    ------
    InputError
        If an id is unknown or not unique, no chosen parcel has an area, or a parent has no parts.
    CRSError
        If the CRS changes areas by more than 1 %, or `earlier` is in another CRS.

    See Also
    --------
    check_registered_areas : The same verdicts for a whole layer, as a table.

    Examples
    --------
    >>> import fmgis, geopandas, shapely
    >>> plot = geopandas.GeoSeries([shapely.box(500_000, 4_400_000, 500_040, 4_400_025.5)], crs=5254)
    >>> sheets = fmgis.area_sheets(plot, language="tr", signatures=["Hazırlayan", "Kontrol eden", "Onaylayan"])
    >>> sheets.parcels["area_m2"].tolist()
    [1020.0]
    >>> sheets.save("outputs/cetvel.html")
    """
    say = Language(language)
    settings = RegisterSettings(column, unit, decimal, tolerance, map_scale, None, None, rounding, survey_method)
    with collecting(silent=True) as notices:
        layer, old = as_layer(parcels), None if earlier is None else as_layer(earlier)
        points = read_if_path(corners, "read_corner_names", crs=layer.crs)
        papers = draw_up(layer, ids, parents, old, points, settings)
    for notice in notices:
        post(notice)
    page = sheets_page(papers, settings, say, notices)
    files = (Path(each).name for each in (parcels, earlier, corners) if isinstance(each, str | os.PathLike))
    page.office, page.signatures, page.inputs = office, signatures, list(dict.fromkeys(files))
    return page
