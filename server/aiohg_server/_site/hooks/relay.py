"""Given to the site's own hg as a `python:` hook, to have it run its hooks of one type.

This file runs in hg's Python, which may be older than ours, and imports nothing from either.
Standard input is JSON: the type, whether a failure refuses, and the variables of each call.
"""

import json
import sys
from typing import Any


def _as_hg_has_it(value: Any) -> Any:
    if isinstance(value, dict):
        return {_as_hg_has_it(key): _as_hg_has_it(item) for key, item in value.items()}
    return value.encode("utf-8", "surrogateescape") if isinstance(value, str) else value


def run(ui: Any, repo: Any, **_: Any) -> None:
    asked = json.load(sys.stdin)
    kind, status = asked["type"].encode(), 0
    for variables in asked["calls"]:
        arguments = {name: _as_hg_has_it(value) for name, value in variables.items()}
        try:
            repo.unfiltered().hook(kind, throw=asked["refuses"], **arguments)
        except Exception as error:  # or hg would show the pusher a traceback
            message = getattr(error, "message", None)
            ui.warn((message if isinstance(message, bytes) else str(error).encode()) + b"\n")
            status = 1
            break
    ui.flush()
    raise SystemExit(status)
