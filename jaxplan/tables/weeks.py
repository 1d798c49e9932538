"""Numbered weeks, each of which stands for its last day.

An ISO week runs from Monday to Sunday, and an MMWR week from Sunday to Saturday. In both, week 1
is the one that holds 4 January.
"""

import datetime
import re

_STANDARD = re.compile(r"(?P<year>\d{4})-? ?w(?P<week>\d\d?)")
_WORD = r"(?:w|wk|week|kw|woche|s|se|sem|semaine|semana|settimana|ew|cw)\.? ?"
_WORDED = [
    re.compile(rf"(?P<year>\d{{4}})[-/_., ]*{_WORD}(?P<week>\d\d?)"),
    re.compile(rf"{_WORD}(?P<week>\d\d?)[-/_., ]+(?P<year>\d{{4}})"),
]
# These could as well be months, so they are weeks only where the study says so.
_BARE = [
    re.compile(r"(?P<year>\d{4})(?:[-/_ ]|(?=\d\d))(?P<week>\d\d?)"),
    re.compile(r"(?P<week>\d\d?)[-/](?P<year>\d{4})"),
]


def is_week(text: str) -> bool:
    """Whether it is written as ISO 8601 writes a week, such as 2026-W52."""
    return _STANDARD.fullmatch(text.strip().lower()) is not None


def week_end(text: str, system: str | None) -> datetime.date | None:
    """None if it is no week. Without a system, only the form 2026-W52 is read, as ISO's."""
    patterns = [_STANDARD, *_WORDED, *_BARE] if system else [_STANDARD]
    found = next(filter(None, (p.fullmatch(text.strip().lower()) for p in patterns)), None)
    if found is None or not 1800 <= (year := int(found["year"])) <= 2200:
        return None
    fourth, last_weekday = datetime.date(year, 1, 4), 5 if system == "mmwr" else 6
    days = (last_weekday - fourth.weekday()) % 7 + 7 * (int(found["week"]) - 1)
    end = fourth + datetime.timedelta(days)
    return end if (end - datetime.timedelta(3)).year == year else None
