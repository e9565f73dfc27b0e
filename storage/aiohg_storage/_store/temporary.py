"""Temporary files. They have no name, so neither a crash nor a cleaner of TMPDIR matters."""

import os
import tempfile
from typing import IO


def nameless_file(directory: str | os.PathLike[str] | None = None) -> IO[bytes]:
    """In that directory, or else in TMPDIR, which is made again if it has been removed."""
    try:
        return tempfile.TemporaryFile(dir=directory)
    except FileNotFoundError:
        if directory is not None:
            raise
    try:
        os.makedirs(tempfile.gettempdir(), 0o700, exist_ok=True)
    except OSError:
        tempfile.tempdir = None  # so that the next usable folder is chosen
    return tempfile.TemporaryFile()
