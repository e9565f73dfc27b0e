"""Finding and running the installed programs, untouched by the user's settings."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

USER = "Test <test@example.com>"


@dataclass(frozen=True)
class Result:
    status: int
    out: str
    err: str

    @property
    def text(self):
        return self.out + self.err

    @classmethod
    def from_bytes(cls, status, out, err):
        return cls(status, os.fsdecode(out), os.fsdecode(err))

    def expect(self, status, command):
        """Fail unless the exit status is `status`; None accepts any."""
        assert status in (None, self.status), f"{command} exited with {self.status}:\n{self.text}"
        return self


def installed(name):
    """The program of that name in the environment that runs the tests."""
    return Path(sys.executable).with_name(name)


def environment(**extra):
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("HG", "AIOHG_")) and not name.lower().endswith("_proxy")
    }
    fixed = {"HGRCPATH": "", "HGPLAIN": "1", "HGENCODING": "utf-8", "HGUSER": USER}
    return kept | fixed | extra


def run(*command, cwd=None, status=0):
    done = subprocess.run(
        command, cwd=cwd, env=environment(), stdin=subprocess.DEVNULL, capture_output=True
    )
    return Result.from_bytes(done.returncode, done.stdout, done.stderr).expect(status, command)


def aiohg(*args, cwd=None, status=0):
    return run(installed("aiohg"), *args, cwd=cwd, status=status)
