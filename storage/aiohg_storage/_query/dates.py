"""Spans of time: `DATE`, `<DATE`, `>DATE`, `DATE to DATE` and `-DAYS`.

A date stands for the whole of its last unit, and is in local time unless it names a zone.
"""

import math
import re
import time
from calendar import monthrange
from contextlib import suppress
from datetime import date, datetime, timedelta

from .._base.errors import quoted
from .revset_syntax import RevsetError

_DAYS = ("%Y-%m-%d", "%m/%d/%y", "%m/%d/%Y", "%b %d %Y")
_FORMATS = (
    *("%Y", "%Y-%m", "%b %Y", "%B %Y", *_DAYS),
    *(f"%Y-%m-%d{gap}%H:%M{seconds}" for gap in " T" for seconds in ("", ":%S")),
    "%a %b %d %H:%M:%S %Y",
)
_ZONE = re.compile(r"(.*?) ?(Z|UTC|GMT|(?<=[ :0-9]{3})[+-][0-9]{2}:?[0-9]{2})")


def span(text: str) -> tuple[float, float]:
    """The first and last second."""
    text = text.strip()
    if text.startswith("<"):
        return -math.inf, _bounds(text[1:])[1]
    if text.startswith(">"):
        return _bounds(text[1:])[0], math.inf
    if re.fullmatch(r"-[0-9]{1,9}", text):
        return time.time() + int(text) * 86400, math.inf
    first, _, last = text.partition(" to ")
    return _bounds(first)[0], _bounds(last or first)[1]


def _bounds(text: str) -> tuple[float, float]:
    text = text.strip()
    if text in ("today", "yesterday"):
        text = str(date.today() - timedelta(days=text == "yesterday"))
    if found := re.fullmatch(r"(-?[0-9]{1,12}) -?[0-9]{1,5}", text):  # seconds and a zone
        return int(found[1]), int(found[1])
    spelled, zone = text, ""
    if found := _ZONE.fullmatch(text):
        spelled, zone = found[1], " +0000" if found[2].isalpha() else " " + found[2]
    for form in _FORMATS:
        with suppress(ValueError, OverflowError, OSError):
            start = datetime.strptime(spelled + zone, form + (zone and " %z"))
            return start.timestamp(), _end(start, form).timestamp()
    raise RevsetError(f"cannot read the date {quoted(text)}: write it like 2009-12-31 23:59")


def _end(start: datetime, form: str) -> datetime:
    end = start.replace(month=12) if form == "%Y" else start
    if "%d" not in form:
        end = end.replace(day=monthrange(end.year, end.month)[1])
    if "%H" not in form:
        end = end.replace(hour=23, minute=59)
    return end if "%S" in form else end.replace(second=59)
