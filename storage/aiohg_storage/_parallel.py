"""A few threads for C calls that release the interpreter lock for long: a second core's worth.

Work sent here must never wait for other work sent here.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, ParamSpec, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

P = ParamSpec("P")
T = TypeVar("T")


@cache
def _pool() -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor  # slow to import, and small jobs do without

    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), "aiohg-helper")


os.register_at_fork(after_in_child=_pool.cache_clear)


def submit(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> "Future[T]":
    return _pool().submit(work, *args, **kwargs)
