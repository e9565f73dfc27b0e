"""Slowing down password guessing, whichever workers the guesses reach."""

import hashlib
import ipaddress
import math
import struct
import time
from collections import OrderedDict
from contextlib import suppress

from ..._base.bulletin import Bulletin
from ..._base.errors import ThrottledError

_WINDOW = 60.0
_MAX_KEYS = 100_000
_USERS_PER_ADDRESS = 10  # an office behind one address gets this many users' worth of mistakes

_UNDECIDED, _WRONG, _RIGHT = range(3)
_NOTICE = struct.Struct("dB16s16s32s")  # time, outcome, address, address with user, guess


class _Recent:
    """For each key, its distinct guesses of the last minute, and when each was made."""

    def __init__(self) -> None:
        self._guesses: OrderedDict[bytes, dict[bytes, float]] = OrderedDict()

    def of(self, key: bytes) -> dict[bytes, float]:
        oldest = time.monotonic() - _WINDOW
        return {guess: at for guess, at in self._guesses.get(key, {}).items() if at >= oldest}

    def add(self, key: bytes, guess: bytes, at: float) -> None:
        self._guesses[key] = self.of(key) | {guess: at}
        self._guesses.move_to_end(key)
        if len(self._guesses) > _MAX_KEYS:
            self._guesses.popitem(last=False)

    def remove(self, key: bytes, guess: bytes) -> None:
        guesses = self._guesses.get(key, {})
        guesses.pop(guess, None)
        if not guesses:
            self._guesses.pop(key, None)


class Throttle:
    """Counts recent failures by address and user, and by address alone.

    Never by user alone, which would let anyone lock anyone out. A guess is a keyed digest of 32
    bytes. Make the throttle before the workers are forked.
    """

    def __init__(self, limit: int, workers: int) -> None:
        self._limit = limit
        self._bulletin = Bulletin(workers, _NOTICE)
        self._failures, self._undecided = _Recent(), _Recent()

    def check(self, address: str, user: str, guess: bytes) -> None:
        """Other guesses for this user that are being checked count as wrong until they are."""
        self._catch_up()
        source, pair = _keys(address, user)
        undecided = self._undecided.of(pair).keys() - self._failures.of(pair).keys() - {guess}
        for key, limit in (
            (pair, self._limit - len(undecided)),
            (source, self._limit * _USERS_PER_ADDRESS),
        ):
            times = self._failures.of(key).values()
            if len(times) >= limit:
                wait = math.ceil(min(times) + _WINDOW - time.monotonic()) if times else 1
                raise ThrottledError(max(wait, 1))

    def has_failed(self, address: str, user: str, guess: bytes) -> bool:
        """hg sends one wrong password several times, and that is a single guess."""
        return guess in self._failures.of(_keys(address, user)[1])

    def begin(self, address: str, user: str, guess: bytes) -> None:
        self._bulletin.post(time.monotonic(), _UNDECIDED, *_keys(address, user), guess)

    def end(self, address: str, user: str, guess: bytes, wrong: bool) -> None:
        outcome = _WRONG if wrong else _RIGHT
        self._bulletin.post(time.monotonic(), outcome, *_keys(address, user), guess)

    def _catch_up(self) -> None:
        oldest = time.monotonic() - _WINDOW
        for at, outcome, source, pair, guess in self._bulletin.news():
            if at < oldest:
                continue
            if outcome == _UNDECIDED:
                self._undecided.add(pair, guess, at)
            else:
                self._undecided.remove(pair, guess)
            if outcome == _WRONG:
                self._failures.add(pair, guess, at)
                self._failures.add(source, pair + guess, at)


def _keys(address: str, user: str) -> tuple[bytes, bytes]:
    source = _source(address)
    return _digest(source), _digest(source, user)


def _digest(*words: str) -> bytes:
    return hashlib.blake2b(ascii(words).encode(), digest_size=16).digest()


def _source(address: str) -> str:
    """An IPv6 host commonly has a whole /64 to choose from."""
    if ":" in address:
        with suppress(ValueError):
            mapped = ipaddress.IPv6Address(address).ipv4_mapped
            return str(mapped or ipaddress.ip_network(f"{address}/64", strict=False))
    return address
