"""From a text file's bytes to its text."""

import codecs
import re

from ppl_sim.core.options import spelt
from ppl_sim.errors import PplSimError, warn

_NOT_TEXT = "It is not a text file or a workbook. Save it as CSV or as .xlsx."
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)]


def decoded(content: bytes, encoding: str | None, name: str) -> str:
    """With plain line endings."""
    for packer, mark in _PACKED.items():
        if re.match(mark, content):
            raise PplSimError(f"It is compressed with {packer}. Unpack it, and give that file.")
    chosen = encoding or _declared(content)
    if not chosen and re.search(rb"[\x00-\x08]", content[:100_000]):
        raise PplSimError(_NOT_TEXT)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise PplSimError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if chosen:
            raise PplSimError(
                f"It is not {chosen} text throughout ({error}). Save it again as UTF-8, or give "
                f"the right one with {spelt('encoding')}."
            ) from None
        _check_not_mixed(content)
        text = _in_code_page(content, name)
    if re.search(r"[\x00-\x08]", text[:100_000]) or "\0" in text:
        raise PplSimError(_NOT_TEXT)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(odd - even) > len(start) / 5:  # in UTF-16 one of a digit's two bytes is zero
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _check_not_mixed(content: bytes) -> None:
    """In a code page, the UTF-8 part of a mixed file would spell one label in two ways."""
    text = content.decode("utf-8", "replace")
    wrong = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * wrong:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise PplSimError(
            f"It is UTF-8, but for a character in line {line}. Type that again; or, if it is not "
            f"UTF-8, give {spelt('encoding')}."
        )


def _in_code_page(content: bytes, name: str) -> str:
    """Digits are the same in all, so a wrong guess can change only names and labels."""
    from charset_normalizer import from_bytes

    start = content[:2_000_000]
    words = list(dict.fromkeys(re.findall(rb"[\w\x80-\xff]*[\x80-\xff][\w\x80-\xff]*", start)))
    sample = b" ".join(words[:500])
    # A few accents among Latin letters tell too little, and are most often Western European.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise PplSimError(
            "Its encoding could not be told. Save it as UTF-8, or give it with "
            f"{spelt('encoding')}."
        ) from None
    if found := re.search(r"\w*[^\W\x00-\x7f]\w*", text[: len(start)]):
        warn(
            f"{name} is not UTF-8, and was read as {encoding}. If {found[0]!r} is misspelt, give "
            f"the right code page with {spelt('encoding')}."
        )
    return text
