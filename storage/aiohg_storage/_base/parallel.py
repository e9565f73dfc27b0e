"""A few threads for C calls that release the interpreter lock for long: a second core's worth.

Work sent here must never wait for other work sent here.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, ParamSpec, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

_USABLE = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
CORES = max(_USABLE or 1, 2)

P = ParamSpec("P")
T = TypeVar("T")


@cache
def pool(name: str, threads: int) -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor  # slow to import, and small jobs do without

    return ThreadPoolExecutor(threads, f"aiohg-{name}")


os.register_at_fork(after_in_child=pool.cache_clear)


def submit(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> "Future[T]":
    return pool("helper", CORES).submit(work, *args, **kwargs)
