"""People and dates, as the raw style writes them."""

import re
import time
from email.utils import format_datetime

from aiohg_storage import Changeset

_DAY = 86400
_UNITS = {"year": 365 * _DAY, "month": 30 * _DAY, "week": 7 * _DAY, "day": _DAY}
_UNITS |= {"hour": 3600, "minute": 60, "second": 1}


def login(user: bytes) -> bytes:
    """`jo` for `Jo Doe <jo.doe@example.org>`."""
    return re.split(rb"[ .]", user.partition(b"@")[0].split(b"<", 1)[-1])[0]


def person(user: bytes) -> bytes:
    if b"@" not in user:
        return user
    name, bracket, _ = user.partition(b"<")
    if bracket:
        return name.strip(b' "').replace(b'\\"', b'"')
    return user.partition(b"@")[0].replace(b".", b" ")


def mail_date(changeset: Changeset) -> bytes:
    return format_datetime(changeset.date.replace(microsecond=0)).encode()


def age(changeset: Changeset) -> bytes:
    """In the largest unit of which there are two. Beyond two years, the day is given."""
    now = time.time()
    seconds, ahead = max(int(abs(now - changeset.time)), 1), changeset.time > now
    if ahead and seconds > 30 * _UNITS["year"]:
        return b"in the distant future"
    if not ahead and seconds > 2 * _UNITS["year"]:
        return changeset.date.date().isoformat().encode()
    unit = next((unit for unit, size in _UNITS.items() if seconds >= 2 * size), "second")
    number = seconds // _UNITS[unit]
    return f"{number} {unit}{'s' * (number != 1)} {'from now' if ahead else 'ago'}".encode()
