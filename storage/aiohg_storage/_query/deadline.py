"""How long a query may take."""

import math
from collections.abc import Callable
from time import monotonic

from .._base.errors import AbandonedError, LimitError


class QueryLimitError(LimitError):
    """A query needs more time or memory than it may have."""


class Deadline:
    """Counts from its making. `abandoned` tells when nobody waits for the answer any more."""

    def __init__(
        self, seconds: float = math.inf, abandoned: Callable[[], bool] = lambda: False
    ) -> None:
        self._seconds = seconds
        self._end = monotonic() + seconds
        self._abandoned = abandoned

    def check(self) -> None:
        """Raises `QueryLimitError` or `AbandonedError`."""
        if monotonic() >= self._end:
            raise QueryLimitError(f"this query takes longer than the {self._seconds:g} s allowed")
        if self._abandoned():
            raise AbandonedError("the query was abandoned")


NEVER = Deadline()
