"""A table in any format. It stands apart because Parquet is read as a layer is."""

from collections.abc import Collection

import pandas as pd

from fmgis.core.path_arguments import FilePath
from fmgis.core.translation import DecimalMark
from fmgis.io.files.options import ReadOptions
from fmgis.io.files.paths import require_file
from fmgis.io.tables.column_types import with_types
from fmgis.io.tables.read import first_bytes, open_table
from fmgis.io.vector.read import open_attributes


def read_table(
    path: FilePath,
    *,
    text: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    keep_spelling: bool = False,
) -> pd.DataFrame:
    """Read a table from a text file, an .xlsx workbook or a Parquet file.

    Titles above the headings, blank lines, totals and remarks are left out. A column becomes numbers only if all its
    cells are numbers beyond doubt, such as 2.992,00 or 2,992.00. Ids stay text: a column with a heading such as "id",
    "no" or "parsel", and a column with a value such as 007. A Parquet file keeps its own types, and ignores the
    options.

    Parameters
    ----------
    path : path
        The file.
    text : list of str, default ()
        More columns to keep as text.
    sheet : str, optional
        The sheet of a workbook. Needed only if several sheets hold a table.
    encoding : str, optional
        Text encoding, such as "windows-1254". Detected if not given.
    separator : str, optional
        Column separator of a text table: one character, or "tab", "semicolon", "bar", "comma" or "space". Detected if
        not given.
    decimal : {".", ","}, optional
        Decimal mark. Detected if not given. A column such as 2.992 stays text if nothing shows which is meant.
    keep_spelling : bool, default False
        Also keep as text the columns that may be codes: a workbook's text cells, 1.10 beside 1.2, 1E5, and NA among
        whole numbers.

    Returns
    -------
    DataFrame
        The columns under their headings, or "1", "2" and so on if there are none. Empty cells are missing values.

    Raises
    ------
    InputError
        The file is missing, damaged, empty or not a table.

    See Also
    --------
    write_table : Write a table.

    Examples
    --------
    >>> import fmgis
    >>> table = fmgis.read_table("data/networks/poligon/noktalar.csv")
    >>> table.head(2)
      Nokta No           Y            X       Kot    Tür
    0       N1  520995.856  4361997.368  1108.013  sabit
    1       N2  522180.822  4362305.941  1191.331  sabit
    """
    if first_bytes(require_file(path)).startswith(b"PAR1"):
        return open_attributes(path).compute()
    options = ReadOptions(layer=sheet, encoding=encoding, separator=separator, decimal=decimal)
    return with_types(open_table(path, options), text, keep_spelling)
