"""Running one shell hook. What users wrote reaches it only through variables."""

import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from aiohg_storage._hooks import ShellHook, hook_variables, wait_for

MAX_OUTPUT = 1 << 20


class Outcome(NamedTuple):
    output: bytes
    failure: str | None


def run(
    hook: ShellHook,
    folder: str,
    variables: Mapping[str, str],
    timeout: float,
    abandoned: threading.Event,
) -> Outcome:
    """Output goes to a file, so that a child left in the background cannot keep us waiting."""
    # The server's own settings may hold passwords.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("AIOHG_", "HG_"))}
    environment |= hook_variables(hook, variables)
    deadline = time.monotonic() + timeout

    def out_of_time() -> str | None:
        return f"timed out after {timeout:g} seconds" if time.monotonic() >= deadline else None

    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            hook.command,
            shell=True,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            failure = wait_for(process, abandoned, out_of_time)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        return Outcome(os.pread(output.fileno(), MAX_OUTPUT, 0), failure)
