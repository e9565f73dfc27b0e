"""Find and run the programs under test, away from the user's own settings."""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process does the starting.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class BenchmarkError(Exception):
    """A program failed or gave a wrong answer, so no figure can be trusted."""


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def run_main(main: Callable[[], None]) -> None:
    # Servers have their own sessions, so they are stopped only if we unwind.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        main()
    except (BenchmarkError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def find(name: str) -> str:
    """The program's path, preferring the environment that runs the benchmark."""
    path = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if path is None:
        raise BenchmarkError(f"{name} is not installed; install aiohg with its dev extra")
    return path


def environment(**extra: str) -> dict[str, str]:
    """Variables that leave every program at its default settings."""
    configuring = ("HG", "AIOHG_", "GUNICORN_")
    kept = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(configuring) and not key.lower().endswith("_proxy")
    }
    return kept | {"HGRCPATH": "", "HGPLAIN": "1", "HGENCODING": "utf-8"} | extra


def _output(name: str, *arguments: str | Path) -> bytes:
    done = subprocess.run(
        [find(name), *arguments], env=environment(), stdin=subprocess.DEVNULL, capture_output=True
    )
    if done.returncode:
        command = " ".join(map(str, [name, *arguments]))
        printed = (done.stdout[-2000:] + done.stderr[-2000:]).decode(errors="replace")
        raise BenchmarkError(f"`{command}` failed:\n{printed}")
    return done.stdout


def run(name: str, *arguments: str | Path) -> str:
    """Run a program to its end and return what it printed."""
    return _output(name, *arguments).decode(errors="replace")


class Cost(NamedTuple):
    seconds: float
    peak_memory: int  # bytes


def measured(name: str, *arguments: str | Path) -> Cost:
    """Run a program, and return what it took from its start to its exit."""
    seconds, kibibytes = run("python", "-c", _METER, find(name), *arguments).split()
    return Cost(float(seconds), 1024 * int(kibibytes))


def hg_bytes(repository: Path, *arguments: str | Path) -> bytes:
    return _output("hg", "-R", repository, *arguments)


def hg(repository: Path, *arguments: str | Path) -> str:
    return run("hg", "-R", repository, *arguments)
