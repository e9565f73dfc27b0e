"""What is noted about a request as it is handled, for its log line and the metrics."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(slots=True)
class Record:
    command: str = "other"  # from a fixed set, since it becomes a metric's label
    user: str | None = None
    address: str | None = None
    repository: str | None = None
    sent: int = 0  # bytes that went around the front's own count
    error: str | None = None


_current: ContextVar[Record] = ContextVar("aiohg_record")


def begin() -> Record:
    _current.set(record := Record())
    return record


def current() -> Record:
    """Only on the event loop, within a request."""
    return _current.get()
