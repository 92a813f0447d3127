"""The projection study's tables as people read them, on the page and in the workbook."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fmgis.areas.comparison import differences
from fmgis.areas.plots import method_title
from fmgis.areas.recommendation import advice
from fmgis.core.partitions import PartitionedTable
from fmgis.core.translation import Language
from fmgis.core.workbook import Workbook
from fmgis.messages import LanguageCode
from fmgis.report.regional.area_comparison import with_titles
from fmgis.report.regional.headings import comparison_headings, parcel_headings, translate_statuses, true_area_explained


@dataclass(frozen=True)
class StudyTables:
    """What the stages areas.measure, areas.compare, areas.recommend and areas.registered wrote."""

    areas: PartitionedTable
    comparison: pd.DataFrame
    classes: pd.DataFrame
    sizes: pd.DataFrame
    causes: pd.DataFrame
    recommendation: dict[str, Any]
    registered: PartitionedTable | None = None

    @property
    def methods(self) -> list[str]:
        """Those that measured anything, and the reference."""
        measured = (self.comparison["parcels"] > 0) | (self.comparison["method"] == self.reference)
        return self.comparison.loc[measured, "method"].tolist()

    @property
    def reference(self) -> str:
        """The method that was compared with no other."""
        return self.comparison.loc[~self.comparison["method"].isin(self.classes["method"]), "method"].iloc[0]

    def headings_of(self, say: Language, *columns: str) -> dict[str, str]:
        known = self.headings(say)
        return {column: known[column] for column in columns}

    def headings(self, say: Language) -> dict[str, str]:
        headings = comparison_headings(say) | parcel_headings(say)
        for method in self.comparison["method"]:
            title = method_title(method, say)
            headings |= {f"{method}_m2": f"{title} (m²)", f"{method}_ha": f"{title} (ha)"}
            headings[f"{method}_difference_m2"] = f"{title} (m²)"
        return headings | {
            "rank": say("Rank"),
            "net_ppm": say("Net ppm"),
            "size": say("Parcel size"),
            "difference": say("Difference"),
            "share_percent": say("Share (%)"),
            "difference_sum_m2": say("Summed difference (m²)"),
            "difference_max_m2": say("Largest difference (m²)"),
            "difference_max_ppm": say("Largest difference (ppm)"),
            "scale_sum_m2": say("From scale, summed (m²)"),
            "scale_max_m2": say("From scale, largest (m²)"),
            "edges_sum_m2": say("From edges, summed (m²)"),
            "edges_max_m2": say("From edges, largest (m²)"),
            "worst_parcel": say("Worst parcel"),
            "equal_to_best": say("Equal to the best"),
            "register_grid_m2": say("Grid area (m²)"),
            "standard_error_m2": say("Standard error (m²)"),
            "registered_m2": say("Registered (m²)"),
            "tolerance_m2": say("Tolerance (m²)"),
            "rounding_error_m2": say("Error from rounding (m²)"),
            "grid_less_registered_m2": say("Grid less registered (m²)"),
            "grid_verdict": say("Verdict on grid area"),
            "true_difference_m2": say("True less registered (m²)"),
            "true_verdict": say("Verdict on true area"),
        }


def projection_workbook(study: StudyTables, language: LanguageCode) -> Workbook:
    say, record = Language(language), study.recommendation
    sheets: dict[str, pd.DataFrame | PartitionedTable] = {
        say("Ranking"): ranking(study, say),
        say("Areas"): study.areas.map(translate_statuses, say),
        say("Areas in hectares"): study.areas.map(_hectares, study.methods),
        say("Differences"): study.areas.map(differences, study.methods, study.reference),
        say("Classes"): with_titles(_labelled_classes(study.classes, say), say),
        say("By parcel size"): with_titles(_labelled_sizes(study.sizes, say), say),
        say("Causes"): with_titles(study.causes, say),
    }
    definitions = [record["proj_string"], record["wkt"]] if record["method"] else []
    notes = [*advice(study.recommendation, say), *definitions]
    notes += [true_area_explained(say), differences_explained(study, say), causes_explained(say)]
    if study.registered is not None:
        sheets[say("Register")] = study.registered.map(registered_in_words, say)
        notes += [verdicts_explained(say), standard_error_explained(say)]
    return Workbook(sheets, study.headings(say), notes, language)


def ranking(study: StudyTables, say: Language) -> pd.DataFrame:
    """The reference, and then the methods from the closest on."""
    measured = study.comparison[study.comparison["method"].isin(study.methods)]
    ranked = measured.sort_values("rank", na_position="first", kind="stable")
    ranked = ranked.merge(study.causes.filter(["method", "equal_to_best"]), how="left")
    return with_titles(ranked[["rank", *ranked.columns.drop("rank")]].astype({"rank": "Int64"}), say)


def classes_by_method(study: StudyTables, say: Language) -> pd.DataFrame:
    """A row for each method, with the count and share of its parcels in each class."""
    classes = _labelled_classes(study.classes.dropna(subset="share_percent"), say)
    pairs = zip(classes["parcels"], classes["share_percent"], strict=True)
    classes["cell"] = [say("{count:,} ({share:.0f} %)", count=count, share=share) for count, share in pairs]
    return _pivot_by_method(classes, "difference", "cell", say)


def sizes_by_method(study: StudyTables, say: Language) -> pd.DataFrame:
    """A row for each method, with its mean difference in each class of size."""
    sizes = _labelled_sizes(study.sizes.sort_values("from_ha", kind="stable"), say)
    sizes["size"] += " (" + sizes.groupby("size")["parcels"].transform("max").map(say.number).astype(str) + ")"
    return _pivot_by_method(sizes, "size", "mean_abs_difference_m2", say)


def registered_in_words(table: pd.DataFrame, say: Language) -> pd.DataFrame:
    """Translated, and with other names for the columns that mean something else in the areas table."""
    verdicts = {column: table[column].map(say, "ignore") for column in table if column.endswith("_verdict")}
    renamed = {"grid_m2": "register_grid_m2", "grid_difference_m2": "grid_less_registered_m2"}
    return translate_statuses(table, say).assign(**verdicts).rename(columns=renamed)


def differences_explained(study: StudyTables, say: Language) -> str:
    return say(
        "A difference is a parcel's area by a method less its reference area ({reference}). Means, largest values and "
        "sums take it without its sign. ppm is the summed difference in millionths of the reference's total: 100 ppm "
        "is 1 m² in every hectare. In the net ppm, differences of opposite sign cancel.",
        reference=method_title(study.reference, say),
    )


def causes_explained(say: Language) -> str:
    return say(
        "A projection's area differs from the true one for two reasons. Its scale enlarges or shrinks the ground; an "
        "equal-area projection does not. And a straight edge on the map is not the shortest line on the ground; that "
        "part vanishes when long edges are given more corners along the geodesic."
    )


def verdicts_explained(say: Language) -> str:
    return say(
        "A registered area is a grid area, so the verdict on the grid area is the one that counts. Where the rounding "
        "of the corners could decide it, it is “too coarse”: use surveyed coordinates. The built-in tolerance rules "
        "come from secondary sources; check them against the regulation before you act on a verdict."
    )


def standard_error_explained(say: Language) -> str:
    return say(
        "An area's standard error follows from the corners' stated accuracy and from their rounding, both taken as "
        "independent at every corner."
    )


def _hectares(areas: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    return areas[["parcel_id"]].assign(**{f"{method}_ha": areas[f"{method}_m2"] / 1e4 for method in methods})


def _labelled_classes(classes: pd.DataFrame, say: Language) -> pd.DataFrame:
    labels = [
        say("under {limit:g} m²", limit=limit) if kind == "under" else say("{limit:g} m² or more", limit=limit)
        for kind, limit in zip(classes["difference"], classes["limit_m2"], strict=True)
    ]
    return classes.assign(difference=labels).drop(columns="limit_m2")


def _labelled_sizes(sizes: pd.DataFrame, say: Language) -> pd.DataFrame:
    labels = [
        say("{low:,g} ha or more", low=low) if math.isnan(high) else say("{low:,g}–{high:,g} ha", low=low, high=high)
        for low, high in zip(sizes["from_ha"], sizes["below_ha"], strict=True)
    ]
    labelled = sizes.drop(columns=["from_ha", "below_ha"])
    labelled.insert(1, "size", pd.Series(labels, sizes.index, dtype=str))
    return labelled


def _pivot_by_method(table: pd.DataFrame, across: str, values: str, say: Language) -> pd.DataFrame:
    wide = table.pivot(index="method", columns=across, values=values)
    wide = wide.reindex(index=table["method"].unique(), columns=table[across].unique())
    return with_titles(wide.rename_axis(index="method").reset_index(), say).rename(columns={"method": say("Method")})
