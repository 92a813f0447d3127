"""The one look of every report: a page that is built from top to bottom, and is one offline file.

    say = Language(language)
    page = Page(say("Network adjustment"), say, subtitle=network.name)
    page.headline(say("Points"), say.number(12), note=say("{count:,} are fixed", count=3))
    page.headline(say("Largest error"), say.number(4.2, 1), unit="mm")
    page.warning(say("Two observations look like blunders."))

    page.section(say("Coordinates"))
    page.paragraph(say("A standard error says how well the observations fix a point."))
    page.figure(result.plot(language), say("Error ellipses, enlarged."))
    page.table(points, {"id": say("Point"), "easting_m": say("Easting (m)")}, sortable=True)
    page.facts({say("Degrees of freedom"): say.number(14)})
    page.notices(work.notices)

All text is shown as it is: translate it first, and never escape it. Headlines in a row form one band of cards. A
page of three sections or more gets a list of contents. In Jupyter it shows itself; `write_page` saves it.
"""

import base64
import copy
import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from io import BytesIO
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fmgis.core import atomic_files
from fmgis.core.columns import decimals_for, decimals_shown
from fmgis.core.display import as_png
from fmgis.core.notices import Notice
from fmgis.core.path_arguments import FilePath
from fmgis.core.records import RunStamp
from fmgis.core.translation import Language

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 160
_LARGEST_PNG = 400_000  # bytes; a picture beyond this is a shaded map, which JPEG holds in a fraction
_MOST_NOTICES = 40
_LONGEST_TEXT = 500


@dataclass(repr=False)
class Page:
    """A report. Each method adds one block below the last; see the module's docstring for an example."""

    title: str
    say: Language = field(default_factory=Language)
    subtitle: str = ""
    run: RunStamp | None = None
    _blocks: list[dict[str, Any]] = field(default_factory=list, init=False)

    def headline(self, label: str, value: str, *, unit: str = "", note: str = "") -> None:
        """One large number on a card, with a few words below that explain it."""
        if not self._blocks or self._blocks[-1]["kind"] != "headlines":
            self._add("headlines", cards=[])
        self._blocks[-1]["cards"].append({"label": label, "value": value, "unit": unit, "note": note})

    def section(self, title: str) -> None:
        self._add("section", text=title)

    def subsection(self, title: str) -> None:
        self._add("subsection", text=title)

    def paragraph(self, *sentences: str) -> None:
        self._add("paragraph", text=" ".join(filter(None, sentences)))

    def warning(self, *sentences: str) -> None:
        """A paragraph that the reader must not miss."""
        self._add("warning", text=" ".join(filter(None, sentences)))

    def warn_of(self, notices: Iterable[Notice]) -> None:
        """A `warning` for each notice that is one. Call it near the top: `notices` lists them only at the end."""
        for line in self.warnings_in(notices):
            self.warning(line)

    def warnings_in(self, notices: Iterable[Notice]) -> list[str]:
        """In the page's language. A balance is one if something was left out unexpectedly."""
        notices = list(notices)
        return self._lines(notices, "warning") + self._lines((n for n in notices if not n.is_routine), "balance")

    def bullets(self, lines: Iterable[str]) -> None:
        self._add("bullets", lines=list(lines))

    def code(self, text: str) -> None:
        """A command or a formula, in fixed-width letters."""
        self._add("code", text=text)

    def facts(self, values: Mapping[str, str]) -> None:
        """Labels with a value or an explanation beside each."""
        self._add("facts", pairs=list(values.items()))

    def figure(self, figure: "Figure", caption: str) -> None:
        """A matplotlib figure, as it is now. One of 7 inches fills the width of an A4 page."""
        self._add("figure", source=_picture(figure), caption=caption, inches=float(figure.get_figwidth()))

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
        """The columns that `headings` names, in its order, or else all. Those that the frame lacks are left out.

        Numbers get the decimals that suit the unit at the end of the column's name (core.columns), unless
        `decimals` names the column. Text is not translated: use `frame.status.map(say)`. A `sortable` table also
        has a filter. Beyond `most` rows, or `most_printed` on paper, a line says how many are left out; give
        `total` if the frame is itself only the first rows of more.
        """
        shown = frame.head(most)
        if headings is None:
            chosen = [(str(name), str(name), values) for name, values in shown.items()]
        else:
            chosen = [(name, heading, shown[name]) for name, heading in headings.items() if name in shown]
        columns = [_column(*column, decimals or {}, self.say) for column in chosen]
        self._add(
            "table",
            columns=columns,
            rows=list(zip(*(column.cells for column in columns), strict=True)),
            total=len(frame) if total is None else total,
            caption=caption,
            sortable=sortable and len(shown) > 1,
            most_printed=most_printed,
        )

    def notices(self, notices: Iterable[Notice]) -> None:
        """A section on what the run read, assumed, transformed and warned of. Without notices there is none."""
        say, notices = self.say, list(notices)
        titles = {"warning": say("Warnings"), "assumption": say("Assumptions"), "datum": say("Datum operations")}
        if notices:
            self.section(say("Notes on this run"))
        for topic, title in titles.items():
            if lines := self._lines(notices, topic):
                self.subsection(title)
                self.bullets(lines)
        if balances := [notice for notice in notices if notice.topic == "balance"]:
            self._add_balances(balances)

    def blank(self) -> "Page":
        """A place to fill later: what is added to the returned page will stand here."""
        part = Page(self.title, self.say)
        self._add("part", blocks=part._blocks)
        return part

    def html(self) -> str:
        blocks = [each for block in self._blocks for each in block.get("blocks", [block])]
        return template("page.html").render(page=self, blocks=blocks, say=self.say)

    def __repr__(self) -> str:
        return f"Page({self.title!r})"

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its styles and the notebook's leave each other alone.
        return (
            f'<iframe title="{html.escape(self.title)}" srcdoc="{html.escape(self.html())}" sandbox="allow-scripts" '
            'style="width:100%;height:720px;border:1px solid #d9ded9"></iframe>'
        )

    def _lines(self, notices: Iterable[Notice], topic: str) -> list[str]:
        texts = (notice.text(self.say) for notice in notices if notice.topic == topic)
        lines = list(dict.fromkeys(texts))
        if len(lines) > _MOST_NOTICES:
            lines[_MOST_NOTICES:] = [self.say("{count:,} more are in run.json.", count=len(lines) - _MOST_NOTICES)]
        return lines

    def _add_balances(self, balances: list[Notice]) -> None:
        say = self.say
        rows = [
            (n.values["file"], say(str(n.values["unit"])), n.values["found"], n.values["used"], n.reasons(say) or "–")
            for n in balances
        ]
        headings = [say("File"), say("Counted in"), say("Number found"), say("Number used"), say("Not used")]
        self.subsection(say("What was read"))
        self.table(pd.DataFrame(dict.fromkeys(rows).keys(), columns=headings), most=_MOST_NOTICES)

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def stamp_page(page: Page, run: RunStamp) -> Page:
    stamped = copy.copy(page)
    stamped.run = run
    return stamped


def write_page(page: Page, path: FilePath) -> None:
    """Write the page as one HTML file, whole or not at all."""
    atomic_files.write_text(path, page.html())


class _Cell(NamedTuple):
    """A number sorts by its `order`, for its text is rounded and has the language's marks."""

    text: str
    order: str = ""


class _Column(NamedTuple):
    heading: str
    numeric: bool
    cells: list[_Cell]
    longest_unbroken: int = 24


def _column(name: str, heading: str, column: pd.Series, decimals: Mapping[str, int], say: Language) -> _Column:
    values = [None if pd.api.types.is_scalar(value) and pd.isna(value) else value for value in column.tolist()]
    present = [value for value in values if value is not None]
    has_unit = decimals_shown(name) is not None
    is_id = name not in decimals and (name == "id" or name.endswith("_id"))  # which takes no thousands mark
    if is_id or not (present or has_unit) or not all(isinstance(v, Real) and not isinstance(v, bool) for v in present):
        # An id that is broken inside a number reads as another parcel's.
        return _Column(heading, False, [_Cell(_text(value, say)) for value in values], 48 if is_id else 24)
    places = decimals.get(name, decimals_for(name, present))
    cells = [_Cell("–") if v is None else _Cell(say.number(v, places), _order(v)) for v in values]
    return _Column(heading, True, cells)


def _order(value: float) -> str:
    return f"{value:.15g}".replace("inf", "Infinity")


def _text(value: Any, say: Language) -> str:
    if isinstance(value, bool | np.bool_):
        return say("yes") if value else say("no")
    text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _picture(figure: "Figure") -> str:
    content, kind = as_png(figure, _DOTS_PER_INCH), "png"
    if len(content) > _LARGEST_PNG:
        from matplotlib.image import imread, imsave

        jpeg = BytesIO()
        imsave(jpeg, imread(BytesIO(content)), format="jpeg", pil_kwargs={"quality": 85, "subsampling": 0})
        if jpeg.tell() < len(content):
            content, kind = jpeg.getvalue(), "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"


@cache
def template(name: str) -> "Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates"), encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)
