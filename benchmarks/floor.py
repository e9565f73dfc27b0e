"""The least time that checking every hash of a history can take on this machine."""

import hashlib
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from .servers import CORES

_ENTRY = struct.Struct(">8xii48x")  # of a revlog's index: the stored and the full length
_BLOCK, _BLOCKS, _TRIES = 1 << 20, 100, 3


@cache
def hashed_bytes(repository: Path) -> int:
    """The total length of every revision's full text."""
    total = 0
    for path in (repository / ".hg" / "store").rglob("*.i"):
        index, at = path.read_bytes(), 0
        while at < len(index):
            stored, full = _ENTRY.unpack_from(index, at)
            inline = index[1] & 1
            total += full
            at += _ENTRY.size + (stored if inline else 0)
    return total


@cache
def sha1_rate() -> float:
    """Bytes a second on all cores, at best."""

    def work(block: bytes) -> None:
        digest = hashlib.sha1()
        for _ in range(_BLOCKS):
            digest.update(block)

    times = []
    with ThreadPoolExecutor(CORES) as pool:
        for _ in range(_TRIES):
            started = time.perf_counter()
            list(pool.map(work, [bytes(_BLOCK)] * CORES))
            times.append(time.perf_counter() - started)
    return CORES * _BLOCKS * _BLOCK / min(times)
