"""`~` and `$NAME` in the values of settings."""

import os


def expand(path: str | None) -> str | None:
    return os.path.expanduser(os.path.expandvars(path)) if path else None
