"""A page that knows the headings of a network's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from fmgis.core.translation import Language
from fmgis.network.adjustment import Adjustment
from fmgis.network.network import PER_DEGREE
from fmgis.report.network.headings import DECIMALS, translate_values
from fmgis.report.page import ROWS_ON_A_SHEET, Page

_MOST_ROWS = 500


@dataclass
class Tables:
    page: Page
    adjustment: Adjustment
    say: Language
    headings: dict[str, str]

    def table(
        self,
        frame: pd.DataFrame,
        columns: Sequence[str] = (),
        caption: str = "",
        most_printed: int | None = ROWS_ON_A_SHEET,
    ) -> None:
        """Columns of empty text are left out."""
        shown = translate_values(frame.head(_MOST_ROWS), self.say)
        names = {name: self.headings[name] for name in columns or list(frame) if not shown[name].eq("").all()}
        self.page.table(
            shown,
            names,
            caption=caption,
            decimals=DECIMALS,
            total=len(frame),
            sortable=len(frame) > 30,
            most_printed=most_printed,
        )


def points_as_shown(adjustment: Adjustment) -> pd.DataFrame:
    """For the page and the workbook: the east-west axis first, and the ellipses' bearings in the network's unit."""
    network, points = adjustment.network, adjustment.points
    swaps = {"x": "y", "y": "x", "sx_mm": "sy_mm", "sy_mm": "sx_mm"} if network.axes[0] in "ns" else {}
    shown = points[[swaps.get(name, name) for name in points]]
    shown = shown.assign(ellipse_bearing_deg=points["ellipse_bearing_deg"] * PER_DEGREE[network.angle_unit])
    return shown.rename(columns={"ellipse_bearing_deg": f"ellipse_bearing_{network.angle_unit}"})
