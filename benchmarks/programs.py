"""Find and run the programs under test, away from the user's own settings."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path


class BenchmarkError(Exception):
    """A program failed or gave a wrong answer, so no figure can be trusted."""


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def find(name: str) -> str:
    """The program's path, preferring the environment that runs the benchmark."""
    path = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if path is None:
        raise BenchmarkError(f"{name} is not installed; install aiohg with its dev extra")
    return path


def environment(**extra: str) -> dict[str, str]:
    """Variables that leave every program at its default settings."""
    configuring = ("HG", "AIOHG_", "GUNICORN_")
    kept = {key: value for key, value in os.environ.items() if not key.startswith(configuring)}
    return kept | {"HGRCPATH": "", "HGPLAIN": "1", "HGENCODING": "utf-8"} | extra


def run(name: str, *arguments: str | Path) -> str:
    """Run a program to its end and return what it printed."""
    done = subprocess.run(
        [find(name), *arguments],
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        command = " ".join(map(str, [name, *arguments]))
        raise BenchmarkError(f"`{command}` failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def hg(repository: Path, *arguments: str | Path) -> str:
    return run("hg", "-R", repository, *arguments)
