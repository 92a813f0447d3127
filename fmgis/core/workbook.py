"""A workbook as plain tables: what a report fills, and a writer saves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from fmgis.core.partitions import PartitionedTable
from fmgis.core.records import RunStamp
from fmgis.core.translation import Language
from fmgis.messages import LanguageCode


@dataclass(frozen=True, repr=False)
class Workbook:
    """Tables by sheet name, with their headings and notes. `write_workbook` saves it as an Excel file.

    Numbers keep all their digits. They are shown with the decimals that suit the unit at the end of the column's
    name. A table that is too long for one sheet continues on further sheets, and a note says so.

    Parameters
    ----------
    sheets : mapping of str to DataFrame
        Each sheet's name and its table.
    headings : mapping of str to str, optional
        The headings to show in place of column names, on every sheet.
    notes : sequence of str, optional
        Paragraphs for a last sheet.
    language : {"en", "tr"}, default "en"
        The language of the notes that fmgis adds.
    decimals : mapping of str to int, optional
        The decimals to show, by column.
    footer : str, optional
        Text for the foot of every printed page.
    header : str, optional
        Text for the head of every printed page.
    totals : mapping of str to sequence of int, optional
        By sheet, the rows to set in bold, counted from 0.

    Examples
    --------
    >>> import fmgis, pandas
    >>> areas = pandas.DataFrame({"parcel_id": ["101/1", "101/2"], "geodesic_m2": [1250.5, 980.25]})
    >>> workbook = fmgis.Workbook({"Areas": areas}, {"geodesic_m2": "True area (m²)"})
    >>> workbook
    Workbook(Areas)
    >>> fmgis.write_workbook(workbook, "outputs/areas.xlsx")
    """

    sheets: Mapping[str, pd.DataFrame | PartitionedTable]
    headings: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    language: LanguageCode = "en"
    decimals: Mapping[str, int] = field(default_factory=dict)
    footer: str = ""
    header: str = ""
    totals: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Workbook({', '.join(self.sheets)})"


def stamp_workbook(workbook: Workbook, run: RunStamp) -> Workbook:
    line = run.line(Language(workbook.language))
    return replace(workbook, notes=[line, *workbook.notes], footer=line)
