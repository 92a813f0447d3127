"""The one look of every report: a page that is built from top to bottom, and is one offline file."""

import copy
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from fmgis.core import atomic_files
from fmgis.core.notices import Notice
from fmgis.core.path_arguments import FilePath
from fmgis.core.records import RunStamp
from fmgis.core.translation import Language
from fmgis.report.letterhead import Office, Signatures
from fmgis.report.notice_texts import MOST_NOTICES, balance_table, capped, texts_of, warnings_in
from fmgis.report.opening import opening_of
from fmgis.report.rendering import picture_of, template
from fmgis.report.table_cells import column_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS_ON_A_SHEET = 30  # of A4, with a heading and the signatures: where a table for reference stops on paper

_FIRST_WARNINGS = 5  # more would push the headlines off the first sheet


@dataclass(repr=False)
class Page:
    """A report: one HTML file that needs no network, and prints on A4. In Jupyter it shows itself.

    Most methods add one block below the last. What needs attention stands at the top, whenever it is added.
    All text is shown as it is: translate it first, and never escape it. A stage of your own can return a `Page`,
    to be saved as a dataset of the kind `page`.

    Parameters
    ----------
    title : str
        The heading. On paper it is also at the foot of every sheet, beside the sheet's number.
    say : Language, default English
        The language of fmgis's own words and of numbers: `fmgis.core.translation.Language("tr")` for Turkish.
    subtitle : str, default ""
        What the report is about, such as a region.
    office : str or list of str, optional
        The lines above the title. In a pipeline it is by default the parameter `office`.
    signatures : dict or list, optional
        Those who sign at the end: each role with a name or None, or a list of roles and of such pairs. In a pipeline
        it is by default the parameter `signatures`.
    inputs : list of str, optional
        The names of the files that the report is based on. A pipeline fills them in.

    Attributes
    ----------
    run : RunStamp
        When the page was made, and by which run of a pipeline, if by any.

    Examples
    --------
    >>> import fmgis, pandas
    >>> page = fmgis.Page("Thinning", subtitle="Compartment 101", office="Forest Management Unit")
    >>> page.signatures = {"Prepared by": "A. Name", "Approved by": None}
    >>> page.headline("Marked", "412", unit="trees")
    >>> page.section("Stands")
    >>> page.table(pandas.DataFrame({"stand": ["Çkbc3"], "area_ha": [4.25]}), {"stand": "Stand", "area_ha": "ha"})
    >>> page.attention("one stand is not yet marked")
    >>> page.opening
    'Needs attention: one stand is not yet marked.'
    >>> page.save("outputs/thinning.html")
    """

    title: str
    say: Language = field(default_factory=Language)
    subtitle: str = ""
    office: Office | None = field(default=None, kw_only=True)
    signatures: Signatures | None = field(default=None, kw_only=True)
    inputs: Sequence[str] = field(default=(), kw_only=True)
    run: RunStamp = field(default_factory=RunStamp.now, kw_only=True)
    _blocks: list[dict[str, Any]] = field(default_factory=list, init=False)

    @property
    def opening(self) -> str:
        """The sentence or two at the top. It is empty if there is no warning, `attention` or `all_clear`."""
        opening = self._content()["opening"]
        return f"{opening.lead} {opening.text}".strip() if opening else ""

    def attention(self, finding: str) -> None:
        """Name something that needs attention, in the page's first sentence.

        Parameters
        ----------
        finding : str
            A short clause without a capital or a full stop: "2 parcels were rejected". Give the gravest first.
        """
        self._add("attention", text=finding)

    def all_clear(self, sentence: str) -> None:
        """Let the page open with "Nothing needs attention.", provided that it has no `attention` and no warning.

        Parameters
        ----------
        sentence : str
            What was checked. It follows those words, and also stays if there are only warnings.
        """
        self._add("all_clear", text=sentence)

    def headline(self, label: str, value: str, *, unit: str = "", note: str = "") -> None:
        """Add one large number on a card. Headlines in a row form one band.

        Parameters
        ----------
        label : str
            What the number is.
        value : str
            The number as it is to be shown, from `page.say.number` for example.
        unit : str, default ""
            Shown after it, in smaller letters.
        note : str, default ""
            A few words below it.
        """
        if not self._blocks or self._blocks[-1]["kind"] != "headlines":
            self._add("headlines", cards=[])
        self._blocks[-1]["cards"].append({"label": label, "value": value, "unit": unit, "note": note})

    def section(self, title: str) -> None:
        """Start a section. A page of three or more gets a list of contents on the screen.

        Parameters
        ----------
        title : str
            Its heading.
        """
        self._add("section", text=title)

    def subsection(self, title: str) -> None:
        """Start a part of a section.

        Parameters
        ----------
        title : str
            Its heading.
        """
        self._add("subsection", text=title)

    def paragraph(self, *sentences: str) -> None:
        """Add a paragraph.

        Parameters
        ----------
        *sentences : str
            Joined by spaces. Empty ones are left out.
        """
        self._add("paragraph", text=" ".join(filter(None, sentences)))

    def warning(self, *sentences: str) -> None:
        """Add a paragraph that the reader must not miss. The page's opening counts it, and names its section.

        One that is added before the first section stands at the top, below the opening.

        Parameters
        ----------
        *sentences : str
            Joined by spaces. Empty ones are left out.
        """
        self._add("warning", text=" ".join(filter(None, sentences)))

    def bullets(self, lines: Iterable[str]) -> None:
        """Add a list.

        Parameters
        ----------
        lines : iterable of str
            One for each item.
        """
        self._add("bullets", lines=list(lines))

    def code(self, text: str) -> None:
        """Add text in fixed-width letters.

        Parameters
        ----------
        text : str
            A command or a formula. Its line breaks stay.
        """
        self._add("code", text=text)

    def facts(self, values: Mapping[str, str]) -> None:
        """Add labels with a text beside each.

        Parameters
        ----------
        values : dict of str to str
            The value or the explanation for each label.
        """
        self._add("facts", pairs=list(values.items()))

    def figure(self, figure: "Figure", caption: str) -> None:
        """Add a picture.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            Drawn as it is now. One of 7 inches fills the width of A4.
        caption : str
            The text below it.
        """
        self._add("figure", caption=caption, **picture_of(figure))

    def table(
        self,
        frame: pd.DataFrame,
        headings: Mapping[str, str] | None = None,
        *,
        caption: str = "",
        decimals: Mapping[str, int] | None = None,
        sortable: bool = False,
        most: int = 1000,
        total: int | None = None,
        most_printed: int | None = None,
    ) -> None:
        """Add a table. On paper its letters shrink until it fits, and its headings repeat on every sheet.

        Parameters
        ----------
        frame : pandas.DataFrame
            The rows. The index is not shown, and text is not translated.
        headings : dict of str to str, optional
            The columns to show, in order, each with its heading. Those that the frame lacks are left out. By
            default all are shown, under their names.
        caption : str, default ""
            The text below the table.
        decimals : dict of str to int, optional
            By column. Other columns get those that suit the unit at the end of their name, such as `_m2`.
        sortable : bool, default False
            Whether the reader can sort and filter it.
        most : int, default 1000
            The most rows to hold. A line says how many are left out.
        total : int, optional
            The number of rows in all, if the frame is itself only the first of them.
        most_printed : int, optional
            The most rows on paper. By default all are printed.
        """
        shown = frame.head(most)
        if headings is None:
            chosen = [(str(name), str(name), values) for name, values in shown.items()]
        else:
            chosen = [(name, heading, shown[name]) for name, heading in headings.items() if name in shown]
        columns = [column_of(*column, decimals or {}, self.say) for column in chosen]
        self._add(
            "table",
            columns=columns,
            rows=list(zip(*(column.cells for column in columns), strict=True)),
            ems=round(sum(column.least_ems(is_first=not place) for place, column in enumerate(columns))) or 1,
            total=len(frame) if total is None else total,
            caption=caption,
            sortable=sortable and len(shown) > 1,
            most_printed=most_printed,
        )

    def notices(self, notices: Iterable[Notice]) -> None:
        """Add a section on what a run read, assumed and transformed. Its warnings go to the top of the page.

        Parameters
        ----------
        notices : iterable of Notice
            In a stage, the `notices` of its `Workspace`. Without any there is no section.
        """
        say, notices = self.say, list(notices)
        warnings = warnings_in(notices, say)
        self._add("first_warnings", lines=warnings[:_FIRST_WARNINGS])
        lists = {
            say("Further warnings"): warnings[_FIRST_WARNINGS:],
            say("Assumptions"): texts_of(notices, "assumption", say),
            say("Datum operations"): texts_of(notices, "datum", say),
        }
        balances = balance_table(notices, say)
        if len(balances) or any(lists.values()):
            self._add("section", text=say("Notes on this run"), warnings=len(warnings[_FIRST_WARNINGS:]))
        for title, lines in lists.items():
            if lines:
                self.subsection(title)
                self.bullets(capped(lines, say))
        if len(balances):
            self.subsection(say("What was read"))
            self.table(balances, most=MOST_NOTICES)

    def blank(self) -> "Page":
        """Keep a place, to fill later.

        Returns
        -------
        Page
            What is added to it will stand here.
        """
        part = Page(self.title, self.say)
        self._add("part", blocks=part._blocks)
        return part

    def html(self) -> str:
        """Give the page as text.

        Returns
        -------
        str
            A whole HTML document, with its pictures and styles inside.
        """
        return template("page.html").render(self._content(), page=self, say=self.say)

    def save(self, path: FilePath) -> None:
        """Write one HTML file, whole or not at all. Print it from a browser, at 100 %.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced.
        """
        write_page(self, path)

    def __repr__(self) -> str:
        return f"Page({self.title!r})"

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its styles and the notebook's leave each other alone.
        return (
            f'<iframe title="{html.escape(self.title)}" srcdoc="{html.escape(self.html())}" sandbox="allow-scripts" '
            'style="width:100%;height:720px;border:1px solid #d9ded9"></iframe>'
        )

    def _content(self) -> dict[str, Any]:
        """For the template. The opening follows from the blocks, so that it cannot overlook a warning."""
        blocks, first, later, section = [], [], [], ""
        for block in _flattened(self._blocks):
            kind = block["kind"]
            section = block["text"] if kind == "section" else section
            if kind == "warning" and not section:
                first.append(block["text"])
                continue
            first += block["lines"] if kind == "first_warnings" else []
            later += [section] * (1 if kind == "warning" else block.get("warnings", 0))
            blocks.append(block)
        findings, calm = ([each["text"] for each in blocks if each["kind"] == k] for k in ("attention", "all_clear"))
        opening = opening_of(findings, len(first), later, calm[-1] if calm else None, self.say)
        return {"blocks": blocks, "opening": opening, "warnings": first}

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def add_map(page: Page, data: Mapping[str, Any], outlines: Sequence[str], caption: str) -> None:
    """A page's one interactive map. On a screen it takes the place of the figure just before it."""
    page._add("map", data=data, outlines=outlines, caption=caption)


def stamp_page(page: Page, run: RunStamp) -> Page:
    stamped = copy.copy(page)
    stamped.run, stamped.inputs = run, page.inputs or run.inputs
    return stamped


def write_page(page: Page, path: FilePath) -> None:
    """Write the page as one HTML file, whole or not at all."""
    atomic_files.write_text(path, page.html())


def _flattened(blocks: list[dict[str, Any]]) -> Iterable[dict[str, Any]]:
    for block in blocks:
        yield from _flattened(block["blocks"]) if block["kind"] == "part" else [block]
