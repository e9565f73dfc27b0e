"""Finding and running the installed programs, untouched by the user's settings."""

import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tests.support.forking import Forked, can_fork

LIFETIME_SECONDS = 1200  # A server outlives a killed test run by at most this long.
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


def start(command, **options):
    """A process with no input, which ends within LIFETIME_SECONDS. Our own commands are forked."""
    if can_fork(command[0], options["env"]):
        return Forked(command, lifetime=LIFETIME_SECONDS, **options)
    alarm = partial(signal.alarm, LIFETIME_SECONDS)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=alarm, **options)


def run(*command, cwd=None, status=0, env=None):
    env = environment() if env is None else env
    if not can_fork(command[0], env):
        done = subprocess.run(
            command, cwd=cwd, env=env, stdin=subprocess.DEVNULL, capture_output=True
        )
        return Result.from_bytes(done.returncode, done.stdout, done.stderr).expect(status, command)
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        with start(command, cwd=cwd, env=env, stdout=out, stderr=err) as process:
            try:
                process.wait()
            finally:
                process.kill()
        out.seek(0)
        err.seek(0)
        return Result.from_bytes(process.returncode, out.read(), err.read()).expect(status, command)


def aiohg(*args, cwd=None, status=0):
    return run(installed("aiohg"), *args, cwd=cwd, status=status)
