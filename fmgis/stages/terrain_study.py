"""Judging a DEM: each part of the study as a stage, and all of them as one with its page.

Topic: Terrain studies
check_points: Points that were measured separately, to test against. By default a fifth of the points are held out.
parcels: Parcels to class the terrain by, instead of square blocks.
man_made: Polygons of artificial ground. A zone that lies mostly in them is of class IV.
alpha: The significance level of the tests.
densities (%): The shares of the points to compare.
trends: The degrees of trend to compare.
limit: A gross error misses the surface of its neighbours by at least this many standard errors.
least (m): A gross error also misses it by at least this much.
block (m): The side of a block. By default 100; less for a small DEM, and more for a large one.
tolerance (m): The sample's linear TIN stays this close to all the other points.
-> tests: Each statistical test, with its verdict.
"""

from typing import Annotated, NamedTuple

import geopandas as gpd
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from pydantic import Field, PositiveFloat

from fmgis.core.columns import drop_geometry, rounded
from fmgis.core.name_matching import listing
from fmgis.core.translation import Language
from fmgis.errors import InputError
from fmgis.geodesy.crs import CRSLike
from fmgis.io.survey_files import SurveyFiles, open_survey, survey_files, with_ids
from fmgis.messages import LanguageCode
from fmgis.pipeline import Workspace, dataset_kind, stage
from fmgis.report.dem_study import dem_study_page
from fmgis.report.page import Page
from fmgis.stages import READING
from fmgis.terrain.multiquadric.estimator import Mode, Trend
from fmgis.terrain.points.cloud import PointCloud
from fmgis.terrain.study.accuracy import assess_accuracy
from fmgis.terrain.study.experiment import DENSITIES, TRENDS, run_experiment
from fmgis.terrain.study.gross_errors import LEAST_M, LIMIT, find_gross_errors
from fmgis.terrain.study.progressive_sampling import sample_progressively
from fmgis.terrain.study.run import TOLERANCE_M, study_dem
from fmgis.terrain.study.statistical_tests import ALPHA, findings_table
from fmgis.terrain.study.terrain_classes import LEAST_BREAK_PERCENT, SPACING_M, classify_terrain

Alpha = Annotated[float, Field(ge=0.001, lt=0.5)]
Limit = Annotated[float, Field(gt=1, allow_inf_nan=False)]
Densities = Annotated[tuple[Annotated[float, Field(gt=0, le=100)], ...], Field(min_length=1)]
Trends = Annotated[tuple[Trend, ...], Field(min_length=1)]


survey_kind = dataset_kind(
    "survey",
    "Survey points. A list NAME.csv may come with NAME.prj (CRS), NAME.brk (break lines) and NAME-check.csv "
    "(check points).",
    files=survey_files,
    version=2,
    meanings=READING,
)
survey_kind.lazy_loader(open_survey)


@survey_kind.lazy_loader
def _survey_points(path: str, *, crs: CRSLike | None = None, columns: str | None = None) -> PointCloud:
    return open_survey(path, crs=crs, columns=columns).points()


class AccuracyOutputs(NamedTuple):
    table: pd.DataFrame
    tests: pd.DataFrame
    differences: gpd.GeoDataFrame
    chart: Figure


class PointsOutputs(NamedTuple):
    layer: gpd.GeoDataFrame
    chart: Figure


class ClassesOutputs(NamedTuple):
    zones: gpd.GeoDataFrame
    breaklines: gpd.GeoDataFrame
    chart: Figure


class StudyOutputs(NamedTuple):
    table: pd.DataFrame
    tests: pd.DataFrame
    gross_errors: pd.DataFrame
    classes: pd.DataFrame
    sample: pd.DataFrame
    layers: dict[str, gpd.GeoDataFrame]
    dem: xr.DataArray
    report: Page


@stage("terrain.accuracy", version=1)
def accuracy(
    points: PointCloud | None = None,
    dem: xr.DataArray | None = None,
    check_points: PointCloud | None = None,
    breaklines: gpd.GeoDataFrame | None = None,
    *,
    mode: Mode = "local",
    trend: Trend = 1,
    alpha: Alpha = ALPHA,
    language: LanguageCode = "en",
) -> AccuracyOutputs:
    """Measure and test the error of a DEM, or of the surface through points.

    points: The ground points. Give either these or `dem`.
    dem: The DEM to test. It needs `check_points`.
    -> table: The error statistics.
    -> differences: The check points, each with its interpolated minus its known height.
    """
    if (points is None) == (dem is None):
        raise InputError("Accuracy is that of points or of a dem. Give exactly one of the two inputs.")
    source, checks = with_ids(points) if points else dem, check_points and with_ids(check_points)
    found = assess_accuracy(source, checks, breaklines=breaklines, mode=mode, trend=trend, alpha=alpha)
    tests = findings_table(found.findings, Language(language))
    return AccuracyOutputs(found.summary, tests, found.points, found.plot(language))


@stage("terrain.gross_errors", version=1)
def gross_errors(
    points: PointCloud,
    breaklines: gpd.GeoDataFrame | None = None,
    *,
    limit: Limit = LIMIT,
    least: PositiveFloat = LEAST_M,
    language: LanguageCode = "en",
) -> PointsOutputs:
    """Flag the points whose height disagrees with their neighbours.

    -> layer: The flagged points, the worst first.
    """
    found = find_gross_errors(with_ids(points), breaklines=breaklines, limit=limit, least=least)
    return PointsOutputs(found.points, found.plot(language))


@stage("terrain.experiment", version=1)
def experiment(
    points: PointCloud,
    check_points: PointCloud | None = None,
    breaklines: gpd.GeoDataFrame | None = None,
    *,
    densities: Densities = DENSITIES,
    trends: Trends = TRENDS,
    alpha: Alpha = ALPHA,
    language: LanguageCode = "en",
) -> AccuracyOutputs:
    """Compare point densities and trends, with and without break lines, and against a linear TIN.

    -> table: The error statistics of each trial.
    -> differences: The differences at the check points, in the best trial.
    """
    named, checks = with_ids(points), check_points and with_ids(check_points)
    found = run_experiment(named, checks, breaklines=breaklines, densities=densities, trends=trends, alpha=alpha)
    tests = found.tests_in(Language(language))
    return AccuracyOutputs(found.table, tests, found.runs[found.best].points, found.plot(language))


@stage("terrain.classes", version=1)
def classes(
    dem: xr.DataArray,
    parcels: gpd.GeoDataFrame | None = None,
    man_made: gpd.GeoDataFrame | None = None,
    *,
    block: PositiveFloat | None = None,
    spacing: PositiveFloat = SPACING_M,
    least_break: PositiveFloat = LEAST_BREAK_PERCENT,
    alpha: Alpha = ALPHA,
    language: LanguageCode = "en",
) -> ClassesOutputs:
    """Measure the terrain's roughness, and give Silar's class and the advised point density.

    spacing (m): The DEM is read at about this spacing, because roughness depends on scale.
    least_break (%): The change of slope that makes a break line.
    -> zones: Each parcel or block, with its roughness, class and advised density.
    -> breaklines: The break lines that were found.
    """
    found = classify_terrain(
        dem, parcels, block=block, man_made=man_made, spacing=spacing, least_break=least_break, alpha=alpha
    )
    return ClassesOutputs(found.zones, found.breaklines, found.plot(language))


@stage("terrain.progressive_sample", version=1)
def progressive_sample(
    points: PointCloud, *, tolerance: PositiveFloat = TOLERANCE_M, language: LanguageCode = "en"
) -> PointsOutputs:
    """Choose few points that still describe the terrain.

    -> layer: The points that were kept.
    """
    found = sample_progressively(with_ids(points), tolerance)
    return PointsOutputs(found.points, found.plot(language))


@stage("terrain.study", version=1)
def study(
    survey: SurveyFiles,
    work: Workspace,
    check_points: PointCloud | None = None,
    breaklines: gpd.GeoDataFrame | None = None,
    parcels: gpd.GeoDataFrame | None = None,
    man_made: gpd.GeoDataFrame | None = None,
    *,
    densities: Densities = DENSITIES,
    trends: Trends = TRENDS,
    alpha: Alpha = ALPHA,
    tolerance: PositiveFloat = TOLERANCE_M,
    limit: Limit = LIMIT,
    least: PositiveFloat = LEAST_M,
    keep_gross_errors: bool = False,
    block: PositiveFloat | None = None,
    resolution: PositiveFloat | None = None,
    language: LanguageCode = "en",
) -> StudyOutputs:
    """Run the whole DEM study: gross errors, the experiment, terrain classes and a sample.

    Of more than 40,000 points, only plots are studied. The DEM and its classes cover all.

    survey: The survey's points.
    check_points: Check points, instead of those beside the survey.
    breaklines: Break lines, instead of those beside the survey.
    keep_gross_errors: Keep the flagged points in the experiment and the sample.
    resolution (m): The cell size of the DEM. By default it follows the survey's size.
    -> table: The error statistics of each trial.
    -> gross_errors: The flagged points, the worst first.
    -> classes: Each parcel or block, with its roughness, class and advised density.
    -> sample: The points that progressive sampling kept.
    -> layers: The study's points, lines and zones as layers.
    -> dem: The heights, in metres.
    """
    cloud, checks = survey.points(), check_points or survey.check_points()
    found = study_dem(
        with_ids(cloud), checks and with_ids(checks),
        survey.breaklines() if breaklines is None else breaklines, parcels, man_made, work.store,
        densities=densities, trends=trends, alpha=alpha, tolerance=tolerance, limit=limit, least=least,
        keep_gross_errors=keep_gross_errors, block=block, resolution=resolution,
    )  # fmt: skip
    work.needed |= found.work_keys
    table, tests = rounded(found.experiment.table), rounded(found.experiment.tests_in(Language(language)))
    lists = {name: rounded(drop_geometry(found.layers[name])) for name in ("gross_errors", "classes", "sample")}
    page = dem_study_page(found, listing((source.name for source in cloud.sources), most=3), language, work.notices)
    return StudyOutputs(table, tests, **lists, layers=found.layers, dem=found.dem, report=page)
