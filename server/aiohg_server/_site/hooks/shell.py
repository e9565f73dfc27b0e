"""Running one shell hook. What users wrote reaches it only through variables."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from aiohg_storage._config import wait_for
from aiohg_storage._store import nameless_file

from ..._base.output import Say

MAX_OUTPUT = 1 << 20


class _Tail:
    """Passes on the lines of a growing file."""

    def __init__(self, descriptor: int, say: Say) -> None:
        self._descriptor = descriptor
        self._say = say
        self._read = 0
        self._unfinished = b""

    def follow(self) -> None:
        news = os.pread(self._descriptor, MAX_OUTPUT - self._read, self._read)
        self._read += len(news)
        lines, newline, self._unfinished = (self._unfinished + news).rpartition(b"\n")
        if newline:
            self._say(lines + newline)

    def finish(self) -> None:
        self.follow()
        if self._unfinished:
            self._say(self._unfinished + b"\n")


def run(
    command: str,
    folder: str,
    variables: Mapping[str, str],
    given: bytes,
    timeout: float,
    abandoned: threading.Event,
    say: Say,
) -> str | None:
    """How the hook failed, if it did. It can read `given`.

    Output goes through a file, so that a child left in the background cannot keep us waiting.
    """
    # The server's own settings may hold passwords.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("AIOHG_", "HG_"))}
    environment |= variables
    deadline = time.monotonic() + timeout

    def look_in() -> str | None:
        tail.follow()
        return f"timed out after {timeout:g} seconds" if time.monotonic() >= deadline else None

    with nameless_file() as output, nameless_file() as standard_input:
        os.pwrite(standard_input.fileno(), given, 0)
        tail = _Tail(output.fileno(), say)
        process = subprocess.Popen(
            command,
            shell=True,
            cwd=folder,
            env=environment,
            stdin=standard_input,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            failure = wait_for(process, abandoned, look_in)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        tail.finish()
        return failure
