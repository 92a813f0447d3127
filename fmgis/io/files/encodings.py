"""Which encoding a text is in, when nothing says."""

import codecs
import re
import unicodedata

from fmgis.core.notices import notify
from fmgis.errors import InputError

# An error handler for decoding, which reads as Windows-1254 the bytes of a UTF-8 text that are not UTF-8.
STRAY_BYTES = "fmgis-stray-bytes"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TURKISH_LETTERS = "çğıöşüÇĞİÖŞÜâîû"


def codec_named(name: str) -> str | None:
    """Python's name for "UTF8", "ANSI 1254", "88599", "Windows-1254" and the like, or None."""
    text = name.strip("\ufeff\0 \t\r\n").lower()
    if part := re.fullmatch(r"(?:iso)?[\s_-]*8859[\s_-]*(\d+)", text):
        text = f"iso8859-{part[1]}"
    elif page := re.fullmatch(r"(?:ansi|oem|cp|windows|win|ibm|dos)?[\s_-]*(\d{3,5})", text):
        text = "iso8859-9" if page[1] == "28599" else f"cp{page[1]}"
    try:
        b"a".decode(text, "ignore")  # refuses codecs such as "zip" too
    except (LookupError, ValueError):
        return None
    return codecs.lookup(text).name


def require_codec(name: str) -> str:
    if codec := codec_named(name):
        return codec
    raise InputError("{name!r} is not a known encoding. Pass one such as `--encoding windows-1254`.", name=name)


def detect_encoding(data: bytes, file: str, given: str | None = None) -> str:
    """By the byte-order mark, the user's word, or the bytes. `data` may be the start of a file."""
    if marked := next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None):
        return marked
    if given:
        return require_codec(given)
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if is_utf8(data) else guess_code_page(data, file)


def is_utf8(data: bytes) -> bool:
    """Text in a code page is as good as never valid UTF-8. But a UTF-8 file may have a cut or pasted letter."""
    if data.isascii():
        return True
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)  # the last letter may be cut
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= 3 * broken


def choose_code_page(text: bytes, file: str, stated: str | None, marked: str | None = None) -> str:
    """For a format that states its encoding, and often wrongly. `marked` is a weaker statement, as in a .dbf."""
    if is_utf8(text):
        return "utf-8"
    if stated in ("cp1252", "iso8859-1") and _has_turkish_letters(text):
        stated = None
    if stated and not stated.startswith(("utf", "ascii")):
        return stated
    return marked or guess_code_page(text, file)


def _has_turkish_letters(text: bytes) -> bool:
    """Whether a western code page would show ý, þ and ð without the á, í and ó that Icelandic has beside them."""
    return sum(map(text.count, b"\xfd\xfe\xf0\xdd\xde\xd0")) > 5 * sum(map(text.count, b"\xe1\xed\xf3\xc1\xcd\xd3"))


def guess_code_page(data: bytes, file: str) -> str:
    """Windows-1254, which reads western European text too, unless the DOS page gives more Turkish letters."""

    def turkish_letters(codec: str) -> int:
        text = data[:1_000_000].decode(codec, "ignore")
        return sum(map(text.count, _TURKISH_LETTERS)) - len(re.findall("[\u2500-\u259f]", text))  # box drawing

    codec, name = max([("cp1254", "Windows-1254"), ("cp857", "DOS 857")], key=lambda page: turkish_letters(page[0]))
    template = "{file} is not UTF-8, so its text was read as {encoding}. If that is wrong, pass `--encoding`."
    notify("assumption", template, file=file, encoding=name)
    return codec


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """The text, without a byte-order mark, and with each accented letter as one character."""
    codec = detect_encoding(data, file, encoding)
    try:
        text = data.decode(codec, STRAY_BYTES if codec.startswith("utf-8") and not encoding else "strict")
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            "{file}, line {line}: this is not {codec} text. Pass the file's encoding with `--encoding`, or save it as "
            "UTF-8.",
            file=file,
            line=line,
            codec=codec,
        ) from None
    return unicodedata.normalize("NFC", text.lstrip("\ufeff"))


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1254", "replace"), error.end


codecs.register_error(STRAY_BYTES, _stray_byte)
