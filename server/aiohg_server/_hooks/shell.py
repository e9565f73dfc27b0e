"""Running one shell hook. What users wrote reaches it only through variables."""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from aiohg_storage._errors import AbandonedError

from .config import ShellHook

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
    environment |= {
        "HG": os.environ.get("HG") or shutil.which("hg") or "hg",
        "HGPLAIN": "1",
        "HG_HOOKNAME": hook.name,
        "HG_HOOKTYPE": hook.name.partition(".")[0],
        **{name: value.replace("\0", "") for name, value in variables.items()},
    }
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
            failure = _wait(process, timeout, abandoned)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        return Outcome(os.pread(output.fileno(), MAX_OUTPUT, 0), failure)


def _wait(
    process: "subprocess.Popen[bytes]", timeout: float, abandoned: threading.Event
) -> str | None:
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        if abandoned.is_set():
            raise AbandonedError("the hook was abandoned")
        with suppress(subprocess.TimeoutExpired):
            if (status := process.wait(0.02)) < 0:
                return f"was killed by signal {-status}"
            return f"exited with status {status}" if status else None
    return f"timed out after {timeout:g} seconds"
