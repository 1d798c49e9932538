"""Text in the encodings that people save, as UTF-8 with Unix line endings."""

import codecs

from jaxplan.errors import InputError
from jaxplan.names import quote

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(name: str, content: bytes, encoding: str | None, notices: list[str]) -> bytes:
    encoding = _marked(content) or encoding
    if encoding or not content.isascii():
        content = _text(name, content, encoding, notices).lstrip("\ufeff").encode(errors="replace")
    if b"\r" in content:
        for ending in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(ending, b"\n")
    if (position := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, position) + 1
        remedy = "The file is damaged or of another kind: save it again as UTF-8 text."
        raise InputError(f"{name}, line {line}", "this is not text", remedy)
    return content.removesuffix(b"\x1a")


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that UTF-16 betrays by its zero bytes."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def _text(name: str, content: bytes, encoding: str | None, notices: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        start = error.start
    except (LookupError, ValueError):
        remedy = 'Set encoding to a name such as "cp1250" or "shift_jis".'
        raise InputError(name, f"{quote(encoding)} is not an encoding", remedy) from None
    line = content.count(b"\n", 0, start) + 1
    remedy = 'Save the file as UTF-8, or name a table\'s encoding, as in encoding = "cp1250".'
    if encoding is not None or _mostly_utf8(content):
        cause = f"this is not valid {encoding or 'UTF-8'} text"
        raise InputError(f"{name}, line {line}", cause, remedy)
    # Detectors that guess from letter frequencies misread short tables.
    text = _text(name, content, "cp1252", notices)
    sample = content[max(start - 12, content.rfind(b"\n", 0, start) + 1) : start + 12]
    notices.append(
        f"{name} is not UTF-8, so it was read as Western European text (cp1252). If "
        f"{quote(sample.decode('cp1252').splitlines()[0])} is garbled, set encoding."
    )
    return text


def _mostly_utf8(content: bytes) -> bool:
    """Then a stray byte is damage, and cp1252 would garble all the other accents."""
    text = content[: 1 << 20].decode(errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - stray > stray
