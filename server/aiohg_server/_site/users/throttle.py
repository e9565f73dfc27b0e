"""Slowing down password guessing."""

import ipaddress
import math
import time
from collections import OrderedDict, deque
from contextlib import suppress
from typing import NamedTuple

from ..._base.errors import ThrottledError

_WINDOW = 60.0
_MAX_KEYS = 100_000
_USERS_PER_ADDRESS = 10  # an office behind one address gets this many users' worth of mistakes


class _Failure(NamedTuple):
    time: float
    guess: bytes


class Throttle:
    """Counts recent failures by address and user, and by address alone.

    Never by user alone, which would let anyone lock anyone out.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._failures: OrderedDict[tuple[str, str | None], deque[_Failure]] = OrderedDict()

    def check(self, address: str, user: str, undecided: int = 0) -> None:
        """`undecided` guesses for this user are being checked, and count as wrong until then."""
        now, source = time.monotonic(), _source(address)
        for name, limit in (
            (user, self._limit - undecided),
            (None, self._limit * _USERS_PER_ADDRESS),
        ):
            times = self._failures.get((source, name), deque())
            while times and times[0].time < now - _WINDOW:
                times.popleft()
            if len(times) >= limit:
                wait = math.ceil(times[0].time + _WINDOW - now) if times else 1
                raise ThrottledError(wait)

    def has_failed(self, address: str, user: str, guess: bytes) -> bool:
        """hg sends one wrong password several times, and that is a single guess."""
        return any(old.guess == guess for old in self._failures.get((_source(address), user), ()))

    def record_failure(self, address: str, user: str, guess: bytes) -> None:
        for key in ((_source(address), user), (_source(address), None)):
            self._failures.setdefault(key, deque()).append(_Failure(time.monotonic(), guess))
            self._failures.move_to_end(key)
        while len(self._failures) > _MAX_KEYS:
            self._failures.popitem(last=False)


def _source(address: str) -> str:
    """An IPv6 host commonly has a whole /64 to choose from."""
    if ":" in address:
        with suppress(ValueError):
            mapped = ipaddress.IPv6Address(address).ipv4_mapped
            return str(mapped or ipaddress.ip_network(f"{address}/64", strict=False))
    return address
