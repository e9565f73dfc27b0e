"""Log lines: one JSON object each, or `key=value` text. Nothing in a value can start a line."""

import json
import logging
import time
from typing import Any

from aiohg_storage._base import printable

from .record import Record

requests = logging.getLogger("aiohg.server.requests")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        when += f".{int(record.msecs):03}Z"
        fields: dict[str, Any] = getattr(record, "fields", None) or {}
        message = str(record.msg) if fields else record.getMessage()
        if record.exc_info:
            fields = {**fields, "exception": self.formatException(record.exc_info)}
        if self._as_json:
            level = record.levelname.lower()
            return json.dumps({"time": when, "level": level, "message": message, **fields})
        pairs = (f"{key}={json.dumps(value)}" for key, value in fields.items() if value is not None)
        return " ".join([when, record.levelname, printable(message), *pairs])


class _NoTracebackForBadRequests(logging.Filter):
    """aiohttp logs a malformed request, which anyone can send, as if it were a crash."""

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if type(error).__module__ == "aiohttp.http_exceptions":
            record.exc_info, record.levelname = None, "WARNING"
            record.msg, record.args = "a malformed request (%s)", (type(error).__name__,)
        return True


def configure(log_format: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=log_format == "json"))
    handler.addFilter(_NoTracebackForBadRequests())
    logging.basicConfig(level=level.upper(), handlers=[handler])


def log_request(level: int, noted: Record, status: int, seconds: float, received: int) -> None:
    """Made by hand, as `Logger.log` would spend longer finding its caller than we do answering."""
    if not requests.isEnabledFor(level):
        return
    line = requests.makeRecord(requests.name, level, "", 0, "request", (), None)
    line.fields = {
        "user": noted.user,
        "address": noted.address,
        "repository": noted.repository,
        "command": noted.command,
        "status": status,
        "duration": round(seconds, 4),
        "received": received,
        "sent": noted.sent,
        "error": noted.error,
    }
    requests.handle(line)
