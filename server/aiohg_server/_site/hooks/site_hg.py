"""The site's own hg, started as a program for the hooks that can only run inside it."""

import json
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from aiohg_storage import ConfigError
from aiohg_storage._base import quoted

NONE = "none"
_RELAY = Path(__file__).with_name("relay.py")
_LOCATING_TIMEOUT = 30


def find(setting: str | None) -> str | None:
    if setting == NONE:
        return None
    found = shutil.which(os.path.expanduser(setting or "hg"))
    if found is None and setting is not None:
        raise ConfigError(f"--hg must be a program or '{NONE}', and {quoted(setting)} is neither")
    return found and os.path.abspath(found)


@cache
def locate_extension(program: str, name: str) -> str | None:
    """Its main file, which may be in a Python other than ours."""
    command = [program, "--config", f"extensions.{name}=", "debugextensions", "-T{source}\\n"]
    try:
        environment = {**os.environ, "HGRCPATH": "", "HGRCSKIPREPO": "1", "HGPLAIN": "1"}
        done = subprocess.run(
            command,
            env=environment,
            cwd="/",
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LOCATING_TIMEOUT,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return os.fsdecode(done.stdout.strip()) or None


@dataclass(frozen=True)
class SiteHg:
    program: str
    hgrc_paths: Sequence[str]  # all that comes before the repository's own
    overrides: Sequence[str]  # SECTION.KEY=VALUE

    def command(self, repository: str) -> str:
        """For a shell. The relay ends hg before the command `root` itself can run."""
        relay = f"hooks.pre-root.aiohg=python:{_RELAY}:run"
        # We may hold the lock, and a hook that wants it would otherwise wait ten minutes.
        settings = (*self.overrides, "hooks.priority.pre-root.aiohg=9999", "ui.timeout=30", relay)
        options = [word for setting in settings for word in ("--config", setting)]
        return "exec " + shlex.join([self.program, "-R", repository, *options, "root"])

    @property
    def variables(self) -> dict[str, str]:
        return {
            "HG": self.program,
            "HGRCPATH": os.pathsep.join(self.hgrc_paths),
            "HGENCODING": "utf-8",
            "HGPLAINEXCEPT": "revsetalias,templatealias",
        }

    @staticmethod
    def request(kind: str, refuses: bool, calls: Sequence[object]) -> bytes:
        return json.dumps({"type": kind, "refuses": refuses, "calls": calls}).encode()
