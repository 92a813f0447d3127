"""The templates of pages, and the pictures that go into them."""

import base64
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from fmgis.core.display import as_png
from fmgis.core.name_matching import Names, listed
from fmgis.report.letterhead import office_lines, signers

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 160
_TALL_INCHES = 7.5
_MOST_INPUTS = 12
_LARGEST_PNG = 400_000  # bytes; a picture beyond this is a shaded map, which JPEG holds in a fraction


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
    environment.filters |= {"css_text": _css_text, "input_list": _input_list}
    environment.filters |= {"office_lines": office_lines, "signers": signers}
    return environment.get_template(name)


def picture_of(figure: "Figure") -> dict[str, str | float | bool]:
    """For a block of a page. A map may shrink on paper, to share a sheet; a tall figure of many panels may not."""
    content, kind = as_png(figure, _DOTS_PER_INCH), "png"
    inches = int.from_bytes(content[16:20]) / _DOTS_PER_INCH  # from the PNG's header: the margins have been cropped
    if len(content) > _LARGEST_PNG:
        from matplotlib.image import imread, imsave

        jpeg = BytesIO()
        imsave(jpeg, imread(BytesIO(content)), format="jpeg", pil_kwargs={"quality": 85, "subsampling": 0})
        if jpeg.tell() < len(content):
            content, kind = jpeg.getvalue(), "jpeg"
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"
    return {"source": source, "inches": round(inches, 2), "is_tall": figure.get_figheight() > _TALL_INCHES}


def _input_list(inputs: Names) -> str:
    """One input may itself be a list of files, with commas."""
    names = listed(inputs)
    more = f" … (+{len(names) - _MOST_INPUTS})" if len(names) > _MOST_INPUTS else ""
    return " · ".join(map(str, names[:_MOST_INPUTS])) + more


def _css_text(text: str) -> str:
    """For a string in a style sheet, where HTML's escapes do not hold. An escape takes the space after it."""
    return "".join(letter if letter.isalnum() else f"\\{ord(letter):x} " for letter in text)
