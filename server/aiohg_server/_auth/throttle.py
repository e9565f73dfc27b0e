"""Slowing down password guessing."""

import ipaddress
import math
import time
from collections import OrderedDict, deque
from contextlib import suppress

from .._errors import HttpError

_WINDOW = 60.0
_MAX_KEYS = 100_000
_USERS_PER_ADDRESS = 10  # an office behind one address gets this many users' worth of mistakes


class Throttle:
    """Counts recent failures by address and user, and by address alone.

    Never by user alone, which would let anyone lock anyone out.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._failures: OrderedDict[tuple[str, str | None], deque[float]] = OrderedDict()

    def check(self, address: str, user: str, undecided: int = 0) -> None:
        """`undecided` guesses for this user are being checked, and count as wrong until then."""
        now, source = time.monotonic(), _source(address)
        for name, limit in (
            (user, self._limit - undecided),
            (None, self._limit * _USERS_PER_ADDRESS),
        ):
            times = self._failures.get((source, name), deque())
            while times and times[0] < now - _WINDOW:
                times.popleft()
            if len(times) >= limit:
                wait = math.ceil(times[0] + _WINDOW - now) if times else 1
                message = f"too many failed logins: try again in {wait} seconds"
                raise HttpError(429, message, {"Retry-After": str(wait)})

    def record_failure(self, address: str, user: str) -> None:
        for key in ((_source(address), user), (_source(address), None)):
            self._failures.setdefault(key, deque()).append(time.monotonic())
            self._failures.move_to_end(key)
        while len(self._failures) > _MAX_KEYS:
            self._failures.popitem(last=False)


def _source(address: str) -> str:
    """An IPv6 host commonly has a whole /64 to choose from."""
    if ":" in address:
        with suppress(ValueError):
            return str(ipaddress.ip_network(f"{address}/64", strict=False))
    return address
