"""Browsing gives way to clones and pushes, with which it shares the interpreter lock.

Browsing spends processor time from an allowance that refills slowly. While a transfer runs, a
thread that has overspent sleeps until the debt is paid. Readers seldom use the allowance up, and a
flood always does. With no transfer, nobody sleeps and no debt is kept.
"""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_SHARE = 0.08  # of one core, for browsing during a transfer
_ALLOWANCE = 0.25  # seconds
_MAX_DEBT = 0.5
_LINGER = 1.0  # a clone is several requests, with the client's own work between them
_NAP = 0.05
_LOOK_EVERY = 0.001


class Pace:
    def __init__(self) -> None:
        self._transfers = 0
        self._quiet_from = 0.0
        self._lock = threading.Lock()
        self._balance, self._counted = _ALLOWANCE, time.monotonic()
        self._thread = threading.local()

    @contextmanager
    def transfer(self) -> Iterator[None]:
        """Only on the event loop."""
        self._transfers += 1
        try:
            yield
        finally:
            self._quiet_from = time.monotonic() + _LINGER
            self._transfers -= 1

    def run(self, work: Callable[[], T]) -> T:
        self._thread.mark = time.thread_time()
        self._rest()
        try:
            return work()
        finally:
            self._settle()

    def blocks(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Each may be asked for by another thread."""
        try:
            while (block := self.run(lambda: next(blocks, None))) is not None:
                yield block
        finally:
            if isinstance(blocks, Generator):
                blocks.close()

    def breathe(self) -> None:
        """For long work within `run` to call often, holding no lock."""
        if time.monotonic() - self._counted > _LOOK_EVERY:
            self._rest()

    def _rest(self) -> None:
        while self._settle() < 0:
            time.sleep(_NAP)

    def _settle(self) -> float:
        """Charge what this thread has used, and return what is left."""
        used = time.thread_time()
        spent, self._thread.mark = used - self._thread.mark, used
        with self._lock:
            now = time.monotonic()
            refilled = min(self._balance + (now - self._counted) * _SHARE, _ALLOWANCE)
            lowest = -_MAX_DEBT if self._transfers or now < self._quiet_from else 0.0
            self._balance, self._counted = max(refilled - spent, lowest), now
            return self._balance
