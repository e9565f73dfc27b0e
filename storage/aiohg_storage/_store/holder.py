"""Naming a process as hg's locks do, `HOST/PID-NAMESPACE:PID`, and telling whether it lives."""

import os
from contextlib import suppress

from .._base.errors import printable, quoted


def _host() -> bytes:
    host = os.fsencode(os.uname().nodename)
    with suppress(OSError):
        host += b"/%x" % os.stat("/proc/self/ns/pid").st_ino
    return host


def this_process(kernel_locked: bool = False) -> bytes:
    """A leading zero says that the process also holds a kernel lock."""
    return b"%s:%s%d" % (_host(), b"0" * kernel_locked, os.getpid())


def is_dead(holder: bytes, kernel_locked: bool = False) -> bool:
    """Whether it is known to be. `kernel_locked` says that the caller holds the kernel lock."""
    host, _, pid = holder.rpartition(b":")
    if not pid.isdigit():
        return False
    if kernel_locked and pid.startswith(b"0"):
        return True
    if host != _host():
        return False
    try:
        os.kill(int(pid), 0)
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False


def describe(holder: bytes) -> str:
    host, _, pid = holder.rpartition(b":")
    if not pid.isdigit():
        return quoted(holder) if holder else "another aiohg process"
    return f"process {int(pid)} on {printable(host)}"
