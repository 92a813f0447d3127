"""XML as data only: nothing is fetched, and no entity is expanded."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from fmgis.errors import InputError
from fmgis.io.files.encodings import codec_named, decode, is_utf8


def parse_xml(content: bytes, file: str, encoding: str | None = None) -> Element:
    """The root element. Tags lose their namespaces, which programs get wrong in every way."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", content)
    stated = codec_named(declared[1].decode()) if declared and not is_utf8(content) else None
    text = decode(content, file, encoding or (None if stated and stated.startswith("utf") else stated))
    try:
        root = ElementTree.fromstring(_with_prefixes_declared(re.sub(r"^\s*<\?xml[^>]*>", "", text, count=1)))
    except DefusedXmlException:
        raise InputError(
            "{file} defines XML entities, which are never expanded. Remove its DOCTYPE.", file=file
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(
            "{file} is damaged or incomplete XML ({error}). Export it again.", file=file, error=error
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _with_prefixes_declared(text: str) -> str:
    """ArcGIS and Google Earth use these prefixes without declaring them."""
    missing = [prefix for prefix in ("xsi", "gx", "atom") if f"xmlns:{prefix}" not in text]
    declarations = "".join(f' xmlns:{prefix}="{prefix}"' for prefix in missing)
    return re.sub(r"<[A-Za-z][\w:.-]*", lambda tag: tag[0] + declarations, text, count=1)
