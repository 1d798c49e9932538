"""Users' names: when two spellings are one name, and how a name is shown in a message."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from jaxplan.errors import InputError

# Control characters, line separators, and the overrides that reverse the text after them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_CODE = re.compile(r"0*([0-9]+)(?:[.,]0+)?")
_SPACES = re.compile("[ \u00a0\u2007\u2009\u202f]+")
_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")


def tidy(text: str) -> str:
    """A name without stray spaces, or the apostrophe that keeps it from being a formula."""
    text = _SPACES.sub(" ", unicodedata.normalize("NFC", text))
    return _GUARD.sub("", text.strip()).strip()


@functools.lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """What all spellings of a name share: case and spacing go, and `01`, `1` and `1.0` are one."""
    text = unicodedata.normalize("NFKC", tidy(text)).casefold().replace("’", "'")
    code = _CODE.fullmatch(text)
    return code[1] if code else " ".join(text.split())


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal does not obey them."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def quote(value: object) -> str:
    text = printable(str(value))
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def listing(names: Iterable[object], most: int = 8) -> str:
    shown = [quote(name)[1:-1] for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of the known names, or else with some of them."""
    spelled = {fold(other): other for other in known}
    nearest = difflib.get_close_matches(fold(name)[:200], spelled, n=1)
    if nearest:
        return f"Did you mean {quote(spelled[nearest[0]])}?"
    return f"The choices are: {listing(spelled.values(), 12)}." if spelled else "Remove it."


def check_name(where: str, name: str) -> None:
    if not name.strip():
        raise InputError(where, "a name is empty", "Give it a name.")
    if _CONTROL.search(name):
        raise InputError(where, f"the name {quote(name)} has a control character", "Remove it.")
    if len(name) > 200:
        raise InputError(where, f"the name {quote(name)} has over 200 characters", "Shorten it.")


def check_regions(where: str, regions: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in regions:
        check_name(where, name)
        if name == "centre":
            cause = '"centre" is the name of the stockpile itself in shipments'
            raise InputError(where, cause, 'Spell the region another way, such as "Centre".')
        if fold(name) in seen:
            cause = f"{quote(seen[fold(name)])} and {quote(name)} are the same region"
            raise InputError(where, cause, "Keep one, or give them different names.")
        seen[fold(name)] = name


def locate(where: str, names: Iterable[str], regions: Sequence[str]) -> list[int]:
    """The position of each name among the study's regions."""
    position = {fold(region): index for index, region in enumerate(regions)}
    found = []
    for name in names:
        if fold(name) not in position:
            cause = f"{quote(name)} is not a region of the study"
            raise InputError(where, cause, suggest(name, regions))
        found.append(position[fold(name)])
    return found
